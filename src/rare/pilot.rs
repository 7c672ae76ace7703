//! Tunes the branching on trial trees, which are then thrown away. All work is counted and the trials depend on
//! the seed alone, so every thread and shard finds the same, unless a budget of time ends them.

use super::plan::Branching;
use super::request::{Refusal, Request};
use super::steering::{Leg, Tuning};
use super::surrogate::Form;
use super::tree::Tree;
use crate::stats::ATTEMPTS;
use rustc_hash::FxHashMap;
use std::time::Instant;

/// Work is counted in firings. This is the cost of starting a tree, and the arithmetic that costs one firing.
pub const START_COST: f64 = 12.0;
pub(super) const ARITHMETIC: f64 = 200.0;
/// So many rejected candidates count as one firing of a copy. Uncounted, they would let the scale grow without end.
const REJECTIONS: f64 = 16.0;
/// The work of a trial of the scale, of the first trial of the power, and of all trials.
const SHORT: f64 = 8_000.0;
const LONG: f64 = 60_000.0;
const TOTAL: f64 = 4e6;
/// The copies should take this many times the work of the trunks, and no more than the second.
const COPY_SHARE: [f64; 2] = [4.0, 400.0];
/// Trees are steady enough, with no more copies, if each counts for this share of an effective sample.
const STEADY: f64 = 0.85;
/// A tuning is good enough if an effective sample takes this much work.
const CHEAP: f64 = 700.0;
/// A trial with fewer effective samples says little.
const TELLING: f64 = 12.0;
/// At a scale of 1, an exact surrogate would give every tree just one copy, and the samples would show no spread.
pub(super) const FIRST_SCALE: f64 = 1.137;
const POWER_STEP: f64 = 0.15;
const MAX_ROUTES: usize = 5;
/// Trial trees have numbers that no study reaches.
pub(super) const FIRST_NUMBER: u64 = 1 << 62;

/// A study takes about this many effective samples.
const STUDY: f64 = 1500.0;

/// What some trial trees gave.
#[derive(Clone, Default)]
struct Trial {
    tuning: Tuning,
    trees: f64,
    /// Of the sizes of their payoffs, in units of the expected one.
    sum: f64,
    squares: f64,
    /// Of the trunks and of the copies, and all of it with the arithmetic.
    firings: [f64; 2],
    work: f64,
    has_burst: bool,
    routes: FxHashMap<u64, f64>,
}

impl Trial {
    fn effective(&self) -> f64 {
        if self.squares > 0.0 && !self.has_burst { self.sum * self.sum / self.squares } else { 0.0 }
    }

    /// The work for one effective sample. Where far less is earned than the surrogate expects, a study must go on for
    /// longer, to show that no route is missed.
    fn cost(&self) -> f64 {
        self.work / self.effective().min(self.sum * STUDY / ATTEMPTS)
    }

    fn is_good(&self) -> bool {
        let is_cheap = self.effective() >= TELLING && self.work / self.effective() <= CHEAP;
        self.effective() > STEADY * self.trees || is_cheap
    }

    fn copy_share(&self) -> f64 {
        self.firings[1] / (self.firings[0] + START_COST * self.trees)
    }

    /// Whether its estimate lies far below that of the other. A missed route biases downwards, and looks precise.
    fn falls_short_of(&self, other: &Self) -> bool {
        let bound = |trial: &Self, side: f64| (trial.sum + side * 3.0 * trial.squares.sqrt()) / trial.trees;
        bound(self, 1.0) < bound(other, -1.0)
    }
}

/// What the trials found.
pub struct Pilot {
    /// The work for one effective sample, in firings; infinite if no trial tree earned anything.
    pub cost: f64,
    /// The leading routes: the key and the events of each.
    pub routes: Vec<(u64, Vec<String>)>,
    pub tuning: Tuning,
    /// The terms that earned nothing in any trial.
    pub unmet: Vec<usize>,
    /// Whether the budget of time ended the trials.
    pub was_cut: bool,
}

struct Trials<'a> {
    plan: &'a Branching,
    tree: Tree<'a>,
    seed: u64,
    deadline: Option<Instant>,
    number: u64,
    spent: f64,
    /// For each term.
    is_met: Vec<bool>,
}

impl Trials<'_> {
    fn is_late(&self) -> bool {
        self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    fn run(&mut self, tuning: Tuning, work: f64) -> Result<Trial, Refusal> {
        let mut leg: Leg = self.plan.legs[self.plan.legs.len() - 1].clone();
        (leg.tuning, leg.max_firings, leg.patience) = (tuning, (work as u64).max(200_000), 2);
        leg.deadline = self.deadline;
        let (mut trial, arithmetic) = (Trial { tuning, ..Trial::default() }, self.tree.work());
        while !trial.has_burst && (trial.work < work || trial.trees < 4.0) {
            if self.is_late() {
                return Err(Refusal::Untreated(
                    "--max-seconds left too little time to tune branching".into(),
                ));
            }
            self.number += 1;
            let scores = self.tree.grow(&leg, self.seed, self.number).map_err(Refusal::Stopped)?;
            let terms = self.is_met.iter_mut().zip(scores.terms.chunks(leg.dates.len()));
            terms.for_each(|(is_met, scores)| *is_met |= scores.iter().any(|&score| score != 0.0));
            let size = scores.routes.iter().map(|route| route.1).sum::<f64>() / leg.unit;
            (trial.trees, trial.sum, trial.squares) =
                (trial.trees + 1.0, trial.sum + size, trial.squares + size * size);
            trial.firings = [0, 1].map(|side| trial.firings[side] + scores.firings[side] as f64);
            trial.firings[1] += scores.rejections as f64 / REJECTIONS;
            // Each costs about as much time as a firing, so the pilot's own budget counts it in full.
            self.spent += scores.rejections as f64;
            trial.has_burst =
                scores.firings[1] > leg.max_firings && scores.firings[1] > 100 * scores.firings[0];
            scores.routes.iter().for_each(|&(key, size)| *trial.routes.entry(key).or_default() += size);
            let arithmetic = (self.tree.work() - arithmetic) as f64 / ARITHMETIC;
            trial.work = trial.firings[0] + trial.firings[1] + START_COST * trial.trees + arithmetic;
        }
        self.spent += trial.work;
        Ok(trial)
    }

    /// Finds the scale at which the copies take their share of the work, and then tries it at length.
    fn balance(&mut self, mut tuning: Tuning, work: f64) -> Result<Trial, Refusal> {
        for _ in 0..8 {
            let trial = self.run(tuning, SHORT)?;
            let share = trial.copy_share();
            tuning.scale *= match share {
                _ if trial.has_burst || share > COPY_SHARE[1] => 0.1,
                _ if trial.effective() > STEADY * trial.trees && share > 0.02 => break,
                _ if share < COPY_SHARE[0] / 2.0 => {
                    (COPY_SHARE[0] / share).min(if share > 0.02 { 4.0 } else { 20.0 })
                }
                _ if share > 3.0 * COPY_SHARE[0] && tuning.scale > FIRST_SCALE => {
                    (COPY_SHARE[0] / share).max(FIRST_SCALE / tuning.scale)
                }
                _ => break,
            };
        }
        self.run(tuning, work)
    }

    /// Where copies multiply from level to level the power is too high, and where they dwindle it is too low.
    fn refine(&mut self, best: &mut Trial) -> Result<(), Refusal> {
        let mut work = LONG;
        while self.spent < TOTAL && !best.is_good() {
            work *= 2.0;
            let Tuning { scale, power } = best.tuning;
            let mut all = vec![self.run(best.tuning, work)?];
            if all[0].is_good() {
                *best = all.swap_remove(0);
                break;
            }
            for power in
                [power - POWER_STEP, power + POWER_STEP].into_iter().filter(|it| (0.3..2.0).contains(it))
            {
                all.push(self.balance(Tuning { scale: scale.min(FIRST_SCALE), power }, work)?);
            }
            // Noise must not move the power, so another has to be clearly better.
            let merit = |trial: &Trial| match trial.tuning.power == power {
                _ if all.iter().any(|other| trial.falls_short_of(other)) => 0.0,
                is_same => trial.effective() / trial.work * if is_same { 1.4 } else { 1.0 },
            };
            let chosen =
                match all.iter().max_by(|a, b| merit(a).total_cmp(&merit(b))).filter(|it| merit(it) > 0.0) {
                    Some(chosen) => chosen,
                    None if all[0].has_burst => &all[1],
                    None => all.iter().rfind(|trial| !trial.has_burst).unwrap_or(&all[0]),
                };
            *best = chosen.clone();
            if best.tuning.power == power && best.effective() >= TELLING {
                break;
            }
        }
        Ok(())
    }
}

impl Branching {
    pub(super) fn pilot(&self, request: &Request) -> Result<Pilot, Refusal> {
        let mut trials = Trials {
            plan: self,
            tree: Tree::new(self, request.interrupt),
            seed: request.seed,
            deadline: request.deadline,
            number: FIRST_NUMBER,
            spent: 0.0,
            is_met: vec![false; self.payoff.terms.len()],
        };
        trials.tree.examples();
        let mut best = trials.balance(Tuning { scale: FIRST_SCALE, power: 1.0 }, LONG)?;
        match trials.refine(&mut best) {
            // Out of time, the best tuning so far will do.
            Err(Refusal::Untreated(_)) if !best.has_burst => {}
            other => other?,
        }
        let mut routes: Vec<_> = best.routes.iter().collect();
        routes.sort_by(|a, b| b.1.total_cmp(a.1).then(a.0.cmp(b.0)));
        let examples = trials.tree.examples();
        let name = |(key, _): (&u64, &f64)| Some((*key, self.routes.names(examples.get(key)?)));
        // To avoid a goal takes no event, as a rule.
        let is_shown = |route: &(u64, Vec<_>)| !route.1.is_empty() || self.form() != Form::Survival;
        let routes = routes.into_iter().filter_map(name).filter(is_shown).take(MAX_ROUTES).collect();
        Ok(Pilot {
            cost: best.cost(),
            was_cut: trials.is_late(),
            routes,
            tuning: best.tuning,
            unmet: (0..trials.is_met.len()).filter(|&term| !trials.is_met[term]).collect(),
        })
    }
}
