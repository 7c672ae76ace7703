//! All that is worked out before the first tree.

use super::ages::Clocks;
use super::importance::Importance;
use super::payoff::{Accrual, Payoff, Term};
use super::pieces::number;
use super::request::Request;
use super::routes::Routes;
use super::steering::{Horizon, Leg, Steering};
use super::surrogate::Form;
use crate::simulate::{Observed, Simulator, discounted_length};
use guardsim_lang::gts::TransitionId;
use std::sync::Arc;

/// A clock is quick if it would fire this many times before the last date, or once in the window of a long run.
const QUICK: f64 = 20.0;

/// A payoff of a model, ready to be estimated by branching.
pub struct Branching {
    pub(super) payoff: Payoff,
    pub(super) importance: Importance,
    pub(super) simulator: Simulator,
    pub(super) clocks: Clocks,
    pub(super) routes: Routes,
    /// For each term: its first watch or its tally, and the value that it is taken to have as a rule.
    pub(super) probes: Vec<usize>,
    pub(super) nominal: Vec<f64>,
    pub(super) max_firings: u64,
    pub(super) legs: Vec<Leg>,
    /// For the long run: the length of the warm-up, and half that of the window after it. Copies are made from
    /// that long before the window, so that they have built up by then.
    pub warm_up: Option<f64>,
    pub half_window: f64,
}

impl Branching {
    /// The error says why the payoff cannot be treated.
    pub(super) fn new(
        steering: Steering,
        payoff: Payoff,
        horizon: &Horizon,
        request: &Request,
    ) -> Result<Self, String> {
        let legs: Vec<_> = steering.groups.iter().map(|dates| steering.leg(dates.clone(), &payoff)).collect();
        if !legs.iter().all(|leg| leg.unit > 1e-280 && leg.unit.is_finite()) {
            return Err("no rare route to it was found".into());
        }
        let Steering { importance, long_run, .. } = steering;
        let (mut real, end) = (importance.surrogate.real.clone(), importance.lags[importance.lags.len() - 1]);
        let (mut observed, mut probes, mut nominal) = (Observed::default(), Vec::new(), Vec::new());
        for term in &payoff.terms {
            if let Accrual::Firings(amounts) = &term.accrual {
                probes.push(observed.tallies.len());
                observed.tallies.push(amounts.clone());
            } else {
                probes.push(observed.watches.len());
                term.watched()
                    .into_iter()
                    .try_for_each(|it| real.watched(it).map(|it| observed.watches.push(it)))?;
            }
            let usual = match term.watched()[..] {
                [value] if end.is_finite() => number(&real.dated.expr(value), &importance.surrogate.nominal),
                _ => 0.0,
            };
            if matches!(term.accrual, Accrual::Occurrences(_)) && usual == 1.0 && term.discount != 0.0 {
                return Err("it discounts the occurrences of a condition that usually holds".into());
            }
            nominal.push(if usual.is_finite() { usual } else { 0.0 });
        }
        let simulator =
            Simulator::for_branching(Arc::new(real.model), observed, request.engine, request.cache);
        let warm_up = long_run.map(|[length, _]| length);
        Ok(Self {
            simulator: simulator.map_err(|_| "the model is at fault in its initial state")?,
            clocks: Clocks::new(&importance, long_run.map_or(end / QUICK, |[_, half]| 2.0 * half)),
            routes: Routes::new(&importance, long_run.is_some()),
            max_firings: if let Horizon::Unbounded { max_firings } = horizon {
                *max_firings
            } else {
                u64::MAX
            },
            half_window: long_run.map_or(0.0, |[_, half]| half),
            payoff,
            importance,
            probes,
            nominal,
            legs,
            warm_up,
        })
    }

    /// Whether the surrogate has this transition. It lacks those that only follow what is watched.
    #[inline]
    pub(super) fn knows(&self, transition: TransitionId) -> bool {
        transition < self.importance.chains_of.len()
    }

    pub(super) fn is_long_run(&self) -> bool {
        self.warm_up.is_some()
    }

    /// The payoff at each date if nothing left its nominal state. In the long run, its rate.
    pub fn baselines(&self) -> Vec<f64> {
        self.legs.iter().flat_map(|leg| &leg.dates).map(|&date| self.baseline(date)).collect()
    }

    fn baseline(&self, date: f64) -> f64 {
        let of_term = |(term, nominal): (&Term, &f64)| match term.accrual {
            _ if *nominal == 0.0 => 0.0,
            Accrual::Rate(_) if !term.is_averaged && !self.is_long_run() => {
                term.factor * nominal * discounted_length(date, term.discount)
            }
            _ => term.factor * nominal,
        };
        self.payoff.constant + self.payoff.terms.iter().zip(&self.nominal).map(of_term).sum::<f64>()
    }

    /// The names of what bears on the payoff in a way that the importance does not foresee.
    pub fn unforeseen(&self) -> Vec<&str> {
        self.importance.blind_spots()
    }

    pub(super) fn form(&self) -> Form {
        self.importance.surrogate.form
    }

    /// The size of the payoff that the surrogate expects in the last leg.
    pub(super) fn unit(&self) -> f64 {
        self.legs[self.legs.len() - 1].unit
    }

    /// How far from the baseline the surrogate expects the payoff, or its rate, at each date that ends a leg. The
    /// other dates have 0.
    pub fn expectations(&self) -> Vec<f64> {
        let time = if self.is_long_run() { 2.0 * self.half_window } else { 1.0 };
        let of_leg = |leg: &Leg| std::iter::repeat_n(0.0, leg.dates.len() - 1).chain([leg.unit / time]);
        self.legs.iter().flat_map(of_leg).collect()
    }
}
