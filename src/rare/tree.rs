//! One independent sample: an ordinary history, the trunk, with all the copies that branch from it.

use super::branch::{Branch, Brood, HighScore, OnScore, Progress, Scores, Seen, Shared};
use super::plan::Branching;
use super::position::{GainCache, Position};
use super::steering::Leg;
use crate::simulate::{History, Stop, mix};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

/// The words that the histories of one tree may take. The deepest copies make none of their own.
const MAX_WORDS: usize = 16 << 20;
const MAX_DEPTH: usize = 100_000;
const CHECK_INTERVAL: u64 = 1 << 12;

pub struct Tree<'a> {
    plan: &'a Branching,
    interrupt: &'a AtomicBool,
    /// The histories under way, each a copy of the one before. Those past `depth` are spare.
    stack: Vec<Branch<'a>>,
    shared: Shared<'a>,
    initial: Position,
}

impl<'a> Tree<'a> {
    pub fn new(plan: &'a Branching, interrupt: &'a AtomicBool) -> Self {
        let shared = Shared {
            plan,
            leg: Leg::default(),
            cache: GainCache::new(plan.is_long_run()),
            stream: Pcg64Mcg::seed_from_u64(0),
            scores: Scores::default(),
            route_places: FxHashMap::default(),
            examples: None,
            on_score: None,
            high_scores: None,
            path: Vec::new(),
            tied: Vec::new(),
        };
        Self { plan, interrupt, stack: Vec::new(), shared, initial: Position::initial(&plan.importance) }
    }

    /// From now on, `on_score` hears of every score. The transitions are those of the user's model.
    pub fn listen(&mut self, on_score: OnScore<'a>) {
        self.shared.on_score = Some(on_score);
    }

    /// An example of each route, from the first call on.
    pub(super) fn examples(&mut self) -> &FxHashMap<u64, Vec<u32>> {
        self.shared.examples.get_or_insert_default()
    }

    /// The scores that came after a high level, from the first call on.
    pub(super) fn high_scores(&mut self) -> &[HighScore] {
        self.shared.high_scores.get_or_insert_default()
    }

    /// Those of the last tree.
    pub(super) fn scores(&self) -> &Scores {
        &self.shared.scores
    }

    /// The arithmetic spent on importance so far.
    pub(super) fn work(&self) -> u64 {
        self.shared.cache.work
    }

    fn reserve(&mut self, depth: usize) {
        if self.stack.len() == depth {
            let history = History::new(&self.plan.simulator, self.interrupt);
            let (position, ages, seen, route, at, broods) = Default::default();
            self.stack.push(Branch {
                history,
                position,
                ages,
                seen,
                route,
                at,
                ticket: 0.0,
                credit: 0.0,
                is_capped: false,
                broods,
            });
        }
    }

    /// Runs the tree of this number.
    pub(super) fn grow(&mut self, leg: &Leg, seed: u64, number: u64) -> Result<&Scores, Stop> {
        self.reserve(0);
        let (plan, shared, trunk) = (self.plan, &mut self.shared, &mut self.stack[0]);
        let [high, low] = [mix(!seed) ^ number, mix(number) ^ !seed].map(|it| u128::from(mix(it)));
        shared.stream = Pcg64Mcg::new(high << 64 | low);
        // A mean of three draws leaves far less trace of a cycle than one draw does.
        shared.leg.start(leg, shared.stream.random::<[f64; 3]>().iter().sum::<f64>() / 3.0);
        let Scores { mut terms, mut routes, .. } = std::mem::take(&mut shared.scores);
        terms.clear();
        routes.drain(..).for_each(|route| _ = shared.route_places.remove(&route.0));
        terms.resize(plan.payoff.terms.len() * leg.dates.len(), 0.0);
        shared.scores = Scores { terms, routes, ..Scores::default() };
        trunk.history.start(seed, number);
        trunk.position.copy_from(&self.initial);
        trunk.position.set_lag(leg.lags[1]);
        if trunk.history.has_drawn_state() {
            trunk.position.locate(&plan.importance, trunk.history.state());
        }
        plan.clocks.start(plan.simulator.model(), &trunk.history, &mut trunk.ages);
        trunk.seen.clear();
        trunk.seen.resize(plan.payoff.terms.len(), Seen::default());
        trunk.route.clear();
        trunk.broods.clear();
        (trunk.at, trunk.credit) = (Progress { level: 1.0, ..Progress::default() }, shared.stream.random());
        if plan.is_long_run() {
            shared.warm_up(trunk, shared.leg.dates[0] - plan.half_window)?;
        }
        shared.relevel(trunk);

        let max_depth =
            (MAX_WORDS / (plan.simulator.memory_size() + 8 * trunk.ages.len())).clamp(16, MAX_DEPTH);
        let (mut depth, mut rounds) = (0, 0u64);
        loop {
            rounds += 1;
            if rounds.is_multiple_of(CHECK_INTERVAL) {
                if self.interrupt.load(Ordering::Relaxed) {
                    return Err(Stop::Interrupted);
                } else if leg.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                    return Ok(&self.shared.scores);
                }
            }
            let branch = &mut self.stack[depth];
            let goes_on = match branch.broods.last_mut() {
                None => self.shared.step(branch)?,
                Some(Brood { count: 0, .. }) => branch.broods.pop().is_some(),
                Some(brood) => {
                    brood.count -= 1;
                    let (brood, spent) = (*brood, self.shared.scores.firings[1]);
                    if spent > leg.max_firings.saturating_mul(leg.patience) {
                        self.shared.scores.is_undecided = true;
                        return Ok(&self.shared.scores);
                    }
                    depth += 1;
                    self.copy(depth, brood, depth >= max_depth || spent > leg.max_firings)?
                }
            };
            if !goes_on && depth == 0 {
                return Ok(&self.shared.scores);
            }
            depth -= usize::from(!goes_on);
        }
    }

    /// Makes a copy of the history below this depth. Returns whether it goes on.
    fn copy(
        &mut self,
        depth: usize,
        Brood { transition, band, .. }: Brood,
        is_capped: bool,
    ) -> Result<bool, Stop> {
        self.reserve(depth);
        let (plan, shared) = (self.plan, &mut self.shared);
        let [.., parent, copy] = &mut self.stack[..=depth] else { unreachable!("a copy has a parent") };
        copy.history.branch_from(&parent.history, parent.at.now, shared.stream.random());
        copy.position.copy_from(&parent.position);
        copy.ages.clone_from(&parent.ages);
        copy.seen.clone_from(&parent.seen);
        copy.route.clone_from(&parent.route);
        copy.broods.clear();
        (copy.at, copy.is_capped) = (Progress { next: None, is_tie_covered: false, ..parent.at }, is_capped);
        (copy.ticket, copy.credit) =
            (band[0] + (band[1] - band[0]) * shared.stream.random::<f64>(), shared.stream.random());
        plan.clocks.redraw(&mut copy.history, &copy.ages);
        let Some(transition) = transition else {
            shared.scores.firings[1] += 1;
            return Ok(true);
        };
        copy.history.force_at(transition, parent.at.now)?;
        Ok(shared.follow(copy, transition, band[1]))
    }
}
