//! From a model and a payoff to a plan that is tuned.

use super::cycles::Cycle;
use super::payoff::Payoff;
use super::pilot::Pilot;
use super::plan::Branching;
use super::steering::{Horizon, Steering};
use super::{draws, totals};
use crate::simulate::{CodeCache, Engine, Stop};
use guardsim_lang::gts::Model;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

/// A term that no trial sample earned casts doubt if it should give this share of the payoff. So many are looked at.
const LARGE_TERM: f64 = 0.2;
const MAX_UNMET: usize = 8;

/// How plans are to be made and tried.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub engine: Engine,
    pub cache: &'a CodeCache,
    pub seed: u64,
    pub interrupt: &'a AtomicBool,
    /// No trial goes on past this.
    pub deadline: Option<Instant>,
}

/// Why there is no plan.
pub enum Refusal {
    /// The payoff cannot be treated, for this reason.
    Untreated(String),
    Stopped(Stop),
}

impl From<String> for Refusal {
    fn from(reason: String) -> Self {
        Self::Untreated(reason)
    }
}

pub struct Prepared {
    pub plan: Branching,
    pub pilot: Pilot,
    /// Whether the surrogate expects much from a term that no trial sample earned.
    pub has_unmet_term: bool,
    /// For [`Horizon::Cycles`]: what a cycle earns. The result is that over the probability which `plan` gives.
    pub dividend: Option<Box<Prepared>>,
}

impl Prepared {
    /// The work for one effective sample, in firings.
    pub fn cost(&self) -> f64 {
        self.pilot.cost + self.dividend.as_ref().map_or(0.0, |it| it.cost())
    }

    /// Whether the budget of time ended a pilot.
    pub fn was_cut(&self) -> bool {
        self.pilot.was_cut || self.dividend.as_ref().is_some_and(|it| it.was_cut())
    }
}

impl Request<'_> {
    pub fn prepare(&self, model: &Model, mut payoff: Payoff, horizon: &Horizon) -> Result<Prepared, Refusal> {
        if let Horizon::Cycles { max_firings } = *horizon {
            let (Cycle { model, reward, reach }, horizon) =
                (Cycle::new(model, &payoff)?, Horizon::Unbounded { max_firings });
            let divisor = self.prepare(&model, reach, &horizon)?;
            return Ok(Prepared {
                dividend: Some(Box::new(self.prepare(&model, reward, &horizon)?)),
                ..divisor
            });
        }
        let mut model = model.clone();
        draws::rewrite(&mut model, &payoff);
        totals::earn_by_firings(&mut model, &mut payoff);
        let steering =
            Steering::new(&model, &payoff, horizon)?.or_complement(&model, &mut payoff, horizon)?;
        let mut plan = Branching::new(steering, payoff, horizon, self)?;
        let pilot = plan.pilot(self)?;
        plan.legs.iter_mut().for_each(|leg| leg.tuning = pilot.tuning);
        let is_large = |&term: &usize| {
            let own = Payoff { terms: vec![plan.payoff.terms[term].clone()], ..Payoff::default() };
            Steering::of_form(&model, &own, horizon, plan.form())
                .is_ok_and(|own| own.unit() > LARGE_TERM * plan.unit())
        };
        let has_unmet_term = pilot.cost.is_finite() && pilot.unmet.iter().take(MAX_UNMET).any(is_large);
        Ok(Prepared { plan, pilot, has_unmet_term, dividend: None })
    }
}
