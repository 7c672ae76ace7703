//! A short look at the rare routes to a payoff, for a study that simulates it plainly.
//!
//! A few trees follow a small surrogate. A state of level L is worth about L times the mean payoff, so what is earned
//! after it tells how often plain histories come there. The trees run under the true laws: a poor surrogate may miss
//! a route, but makes none up.

use super::branch::HighScore;
use super::expand::{Expanded, has_choice};
use super::payoff::Payoff;
use super::pilot::{ARITHMETIC, FIRST_NUMBER, FIRST_SCALE, START_COST};
use super::plan::Branching;
use super::request::Request;
use super::steering::{Horizon, Steering, Tuning};
use super::surrogate::Form;
use super::tree::Tree;
use super::{draws, totals};
use crate::simulate::Engine;
use guardsim_lang::gts::Model;
use std::collections::{BTreeMap, BTreeSet};

/// Work is counted in terms of expressions that are evaluated. This is the cost of a firing in a tree.
pub const SURVEY_FIRING: f64 = 50.0;
/// That of each transition and assignment of the model, before the first tree.
const SET_UP: f64 = 1000.0;
/// So many trees would show a route that gives a few percent of the payoff.
const MAX_TREES: u64 = 100;

pub struct RareRoute {
    pub events: Vec<String>,
    /// What it adds to the payoff of a history that takes it.
    pub effect: f64,
    /// How often a history takes it, on average.
    pub frequency: f64,
}

/// The model with a transition for each outcome of a choice. A rare outcome then earns its own amount, and not a
/// share of the mean.
fn with_outcomes(model: &Model, payoff: &mut Payoff, date: f64) -> Model {
    let mut model = model.clone();
    draws::rewrite(&mut model, payoff);
    let choosing: BTreeSet<_> =
        model.transitions.iter().filter(|it| has_choice(&it.action)).map(|it| it.event).collect();
    choosing.into_iter().for_each(|event| model.events[event].name += " (one outcome)");
    let mut model = Expanded::new(&model, date).model;
    totals::earn_by_firings(&mut model, payoff);
    model
}

impl Request<'_> {
    /// The routes that add much to a payoff by a date, and seldom. The surrogate and the trees each get about `work`.
    /// `None` if the model is too large for that, or a tree meets a fault.
    pub fn survey(&self, model: &Model, mut payoff: Payoff, date: f64, work: f64) -> Option<Vec<RareRoute>> {
        if (model.transitions.len() + model.assertion.len()) as f64 * SET_UP > work {
            return None;
        }
        let (model, horizon) = (with_outcomes(model, &mut payoff, date), Horizon::Dates(vec![date]));
        let steering = Steering::of_form(&model, &payoff, &horizon, Form::Limited(work as usize)).ok()?;
        // Compiling would take longer than all the trees do.
        let request = Request { engine: Engine::Interpreter, ..*self };
        let plan = Branching::new(steering, payoff, &horizon, &request).ok()?;
        let (mut leg, mut tree, budget) =
            (plan.legs[0].clone(), Tree::new(&plan, self.interrupt), work / SURVEY_FIRING);
        (leg.tuning, leg.max_firings, leg.patience) =
            (Tuning { scale: FIRST_SCALE, power: 1.0 }, budget as u64, 2);
        tree.examples();
        tree.high_scores();
        let (mut trees, mut spent) = (0, 0.0);
        while trees < MAX_TREES && spent + tree.work() as f64 / ARITHMETIC < budget {
            trees += 1;
            let scores = tree.grow(&leg, self.seed, FIRST_NUMBER + trees).ok()?;
            spent += START_COST + (scores.firings[0] + scores.firings[1] + scores.rejections) as f64;
        }
        // By route, sign and power of 4 of the peak: the mean amount, and the frequency.
        let mut sums = BTreeMap::<_, [f64; 2]>::new();
        for &HighScore { route, peak, amount } in tree.high_scores() {
            let (sum, worth) = (
                sums.entry((route, amount > 0.0, (peak as u64).ilog(4))).or_default(),
                (peak - 1.0) / FIRST_SCALE * leg.unit,
            );
            *sum = [sum[0] + amount / trees as f64, sum[1] + amount.abs() / worth / trees as f64];
        }
        let examples = tree.examples();
        let route = |((key, ..), [mean, frequency]): ((u64, bool, u32), [f64; 2])| {
            let events = plan.routes.names(examples.get(&key)?);
            (frequency > 0.0 && !events.is_empty()).then(|| RareRoute {
                events,
                effect: mean / frequency,
                frequency,
            })
        };
        Some(sums.into_iter().filter_map(route).collect())
    }
}
