//! One history of a tree: what it earns, and the copies that it calls for.
//!
//! Each history has a level, which follows the importance of its state, and scores what it earns divided by that
//! level. When the level goes from L to M, (M - L) / L copies are made on average, with tickets spread evenly between
//! L and M. A copy ends when the level is no longer above its ticket. So at level M there are M histories on average
//! for each that plain simulation would have, and the sum of their scores has no bias. This is RESTART without
//! thresholds. Where a transition is known to raise the level, its copies are made by its hazard or its probability,
//! without waiting for it to fire.

use super::ages::Age;
use super::payoff::Accrual;
use super::plan::Branching;
use super::position::{GainCache, Position};
use super::steering::Leg;
use super::surrogate::Spawning;
use crate::simulate::{History, Next, Stop, discounted_length};
use guardsim_lang::gts::{Measure, Time, TransitionId};
use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;

/// A level rises at most this many times at once, unless the rise was foreseen. The rest is made up later.
const MAX_SPLIT: f64 = 1000.0;
/// A firing is part of a route if it raises the level by this factor.
const NOTABLE: f64 = 1.3;
/// Plain histories seldom come to a level above this.
pub const HIGH: f64 = 20.0;
/// Routes past this many are counted together.
const MAX_ROUTES: usize = 1 << 16;

/// Copies that are yet to be made.
#[derive(Clone, Copy)]
pub struct Brood {
    pub count: u64,
    /// What each fires first.
    pub transition: Option<TransitionId>,
    /// Their tickets lie between these, and the second is their level.
    pub band: [f64; 2],
}

/// What a history has seen of one term.
#[derive(Clone, Copy, Default)]
pub struct Seen {
    /// The watch at the end of the last instant, or the tally.
    value: f64,
    is_over: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub now: f64,
    /// The date of the next firing, once it is known.
    pub next: Option<f64>,
    /// The index of the next observation date.
    pub date: usize,
    pub has_rested: bool,
    /// Whether copies were made for the tie that is next.
    pub is_tie_covered: bool,
    /// The level that the importance of the state asks for, and the level in force.
    pub target: f64,
    pub level: f64,
    /// The highest level since it was last near 1.
    pub peak: f64,
    /// The last firing of this instant that raised the importance, however little; or else the first that the
    /// surrogate follows.
    pub raiser: Option<TransitionId>,
    /// The length of `Tree::path` that is its own.
    pub firings: usize,
}

pub struct Branch<'a> {
    pub history: History<'a>,
    pub position: Position,
    pub ages: Vec<Age>,
    pub seen: Vec<Seen>,
    pub route: Vec<u32>,
    pub at: Progress,
    pub ticket: f64,
    /// The mean number of copies that may still be due before one is made. Counts are rounded by carrying it over.
    pub credit: f64,
    /// It makes no copies, and its level can only fall.
    pub is_capped: bool,
    pub broods: Vec<Brood>,
}

/// What a tree gave.
#[derive(Default)]
pub struct Scores {
    /// For each term and date: what was earned since the date before, beyond the nominal.
    pub terms: Vec<f64>,
    /// The size of all that was earned by each route, under its key.
    pub routes: Vec<(u64, f64)>,
    /// The firings of the trunk, and of the copies.
    pub firings: [u64; 2],
    /// The candidates for which no copy was made.
    pub rejections: u64,
    /// Whether copies were held back, so that a few large scores may be hiding.
    pub was_capped: bool,
    /// Whether a history with no horizon was cut off.
    pub is_undecided: bool,
}

/// What a history earned after its level had been high.
pub struct HighScore {
    /// The key of its route.
    pub route: u64,
    pub peak: f64,
    /// The score times the factor of its term.
    pub amount: f64,
}

/// Told the transitions of a history that earns something, and its score.
pub type OnScore<'a> = Box<dyn FnMut(&[TransitionId], f64) + 'a>;

/// What the histories of a tree have in common.
pub struct Shared<'a> {
    pub plan: &'a Branching,
    pub leg: Leg,
    pub cache: GainCache,
    pub stream: Pcg64Mcg,
    pub scores: Scores,
    /// Where each key is in the routes of the scores.
    pub route_places: FxHashMap<u64, usize>,
    /// An example of each route, if they are to be named.
    pub examples: Option<FxHashMap<u64, Vec<u32>>>,
    pub on_score: Option<OnScore<'a>>,
    /// The scores of all trees whose peak is above [`HIGH`], if they are wanted.
    pub high_scores: Option<Vec<HighScore>>,
    pub path: Vec<TransitionId>,
    pub tied: Vec<TransitionId>,
}

impl Shared<'_> {
    fn level_of(&self, excess: f64) -> f64 {
        let (relative, tuning) = (excess / self.leg.unit, self.leg.tuning);
        1.0 + tuning.scale
            * if tuning.power == 1.0 { relative } else { libm::expm1(tuning.power * libm::log1p(relative)) }
    }

    /// The copies that a gain calls for, for each unit of probability.
    fn copies_for(&self, branch: &Branch, gain: f64) -> f64 {
        if branch.is_capped || gain == 0.0 {
            return 0.0;
        }
        (self.level_of(branch.position.excess + gain) / branch.at.target - 1.0).max(0.0)
    }

    /// The rate of candidates, for each unit of intensity.
    fn slope(&self, branch: &Branch) -> f64 {
        let (target, scale) = (branch.at.target, self.leg.tuning.scale);
        f64::from(!branch.is_capped) * (target - 1.0 + scale)
            / (self.leg.unit + branch.position.excess)
            / target
    }

    fn score(&mut self, branch: &Branch, term: usize, amount: f64) {
        if amount == 0.0 {
            return;
        }
        let discount = self.plan.payoff.terms[term].discount;
        let weight = if discount == 0.0 { 1.0 } else { libm::exp(-discount * branch.at.now) };
        let (dates, score) = (&self.leg.dates, weight * amount / branch.at.level);
        self.scores.terms[term * dates.len() + branch.at.date] += score;
        if let Some(on_score) = &mut self.on_score {
            on_score(&self.path[..branch.at.firings], score);
        }
        let amount = score * self.plan.payoff.terms[term].factor_at(dates[dates.len() - 1]);
        let key = self.plan.routes.key(&branch.route);
        let routes = &mut self.scores.routes;
        let key =
            if routes.len() < MAX_ROUTES || self.route_places.contains_key(&key) { key } else { u64::MAX };
        let place = *self.route_places.entry(key).or_insert(routes.len());
        routes.extend((place == routes.len()).then_some((key, 0.0)));
        routes[place].1 += amount.abs();
        if let Some(all) = &mut self.high_scores {
            let peak = branch.at.peak.max(branch.at.level);
            all.extend((peak > HIGH).then_some(HighScore { route: key, peak, amount }));
        }
        if let Some(examples) = self.examples.as_mut().filter(|all| all.len() < MAX_ROUTES) {
            examples.entry(key).or_insert_with(|| branch.route.clone());
        }
    }

    /// Scores the time up to a date, in which nothing changes.
    fn wait(&mut self, branch: &mut Branch, date: f64) {
        let (plan, length) = (self.plan, date - branch.at.now);
        for (index, term) in plan.payoff.terms.iter().enumerate() {
            if let Accrual::Rate(_) = term.accrual
                && length > 0.0
            {
                let rate = branch.seen[index].value - plan.nominal[index];
                self.score(branch, index, rate * discounted_length(length, term.discount));
            }
        }
        branch.at.now = date;
    }

    /// Scores the end of an instant. Returns whether there is more to earn.
    fn rest(&mut self, branch: &mut Branch, is_stuck: bool) -> bool {
        let (plan, had_rested) = (self.plan, std::mem::replace(&mut branch.at.has_rested, true));
        let known = branch.position.states.first().filter(|_| !branch.position.is_lost);
        let is_hopeless =
            known.and_then(|&state| plan.importance.is_hopeless.get(state as usize)) == Some(&true);
        let (is_early, raiser) = (plan.payoff.opening > 0.0 && branch.at.date == 0, branch.at.raiser.take());
        for (index, term) in plan.payoff.terms.iter().enumerate() {
            let (watch, seen) = (plan.probes[index], branch.seen[index]);
            let holds = |watch| branch.history.measure(watch, Measure::Holds, true, 0.0);
            let (value, amount, is_over) = match term.accrual {
                _ if seen.is_over => continue,
                Accrual::Firings(_) => continue,
                Accrual::End(_) if holds(watch) > 0.0 || is_hopeless => return false,
                Accrual::End(ref goal) => {
                    self.scores.is_undecided |= is_stuck && goal.reads_state();
                    (0.0, 0.0, false)
                }
                Accrual::Rate(_) | Accrual::Final(_) => {
                    (branch.history.measure(watch, Measure::Value, true, 0.0), 0.0, false)
                }
                // A condition that usually holds is counted as it ends, since that is the rare moment.
                Accrual::Occurrences(_) => {
                    let (value, nominal) = (holds(watch), plan.nominal[index]);
                    let before = if had_rested { seen.value } else { 0.0 };
                    (value, f64::from(before == nominal && value != nominal), false)
                }
                Accrual::Reached { .. } if is_early => {
                    (0.0, 0.0, holds(watch + 1) == 0.0 && branch.history.now() < plan.payoff.opening)
                }
                Accrual::Reached { .. } | Accrual::Missed { .. } => {
                    let is_reached = holds(watch) > 0.0;
                    let is_over = is_reached || holds(watch + 1) == 0.0 || is_stuck || is_hopeless;
                    let pays = is_over && is_reached == matches!(term.accrual, Accrual::Reached { .. });
                    (0.0, f64::from(pays), is_over)
                }
            };
            // The last step of a route may be so likely that it hardly raises the level.
            if let Some(fired) = raiser
                && (amount != 0.0 || value != seen.value && value != plan.nominal[index])
            {
                plan.routes.add(&mut branch.route, fired);
                plan.routes.prune(&mut branch.route, branch.history.state());
            }
            branch.seen[index] = Seen { value, is_over };
            self.score(branch, index, amount);
        }
        branch.seen.iter().any(|seen| !seen.is_over) && !is_stuck
    }

    /// Scores an observation date.
    fn observe(&mut self, branch: &mut Branch) {
        let plan = self.plan;
        for (index, term) in plan.payoff.terms.iter().enumerate() {
            let (Seen { value, is_over }, nominal) = (branch.seen[index], plan.nominal[index]);
            let (change, is_on_a_route) = match term.accrual {
                Accrual::Final(_) => (value - nominal, true),
                Accrual::Missed { .. } if !is_over => (1.0, true),
                Accrual::Occurrences(_) if nominal == 1.0 => (value - nominal, false),
                Accrual::Reached { .. } if !is_over && plan.payoff.opening > 0.0 && branch.at.date == 0 => {
                    let [is_reached, goes_on] = [0, 1].map(|it| {
                        branch.history.measure(plan.probes[index] + it, Measure::Holds, true, 0.0) > 0.0
                    });
                    branch.seen[index].is_over = is_reached || !goes_on;
                    self.score(branch, index, is_reached.into());
                    continue;
                }
                _ => continue,
            };
            self.score(branch, index, if is_on_a_route { change } else { 0.0 });
            // This holds at one date only, and sums over dates are taken later.
            let (count, score) = (self.leg.dates.len(), change / branch.at.level);
            let own = &mut self.scores.terms[index * count..][..count];
            own[branch.at.date] += if is_on_a_route { 0.0 } else { score };
            own.get_mut(branch.at.date + 1).into_iter().for_each(|next| *next -= score);
        }
        branch.at.date += 1;
    }

    /// Brings the level in line with the importance. Returns whether the history goes on.
    pub fn relevel(&mut self, branch: &mut Branch) -> bool {
        branch.position.update(&self.plan.importance, &mut self.cache, branch.history.state());
        let (target, level) = (self.level_of(branch.position.excess), branch.at.level);
        branch.at.target = target;
        branch.at.level = target.min(if branch.is_capped { level } else { level * MAX_SPLIT });
        branch.at.peak = if branch.at.level > 2.0 { branch.at.peak.max(branch.at.level) } else { 1.0 };
        let is_warming_up = self.plan.is_long_run() && branch.at.date == 0;
        self.scores.was_capped |= target > 2.0 * branch.at.level && !is_warming_up;
        if branch.at.level > level {
            branch.plan_copies(branch.at.level / level - 1.0, None, [level, branch.at.level]);
        }
        branch.ticket < target
    }

    /// Follows a firing, for which copies have been made up to the level `covered`.
    pub fn follow(&mut self, branch: &mut Branch, fired: TransitionId, covered: f64) -> bool {
        let (plan, before) = (self.plan, std::mem::replace(&mut branch.at.level, covered));
        self.scores.firings[usize::from(branch.ticket > 0.0)] += 1;
        (branch.at.next, branch.at.is_tie_covered) = (None, false);
        if self.on_score.is_some() {
            self.path.truncate(branch.at.firings);
            self.path.extend(plan.importance.surrogate.expanded.origins[fired]);
            branch.at.firings = self.path.len();
        }
        if covered > NOTABLE * before {
            plan.routes.add(&mut branch.route, fired);
        }
        for (index, term) in plan.payoff.terms.iter().enumerate() {
            if let Accrual::Firings(_) = term.accrual {
                let tally = branch.history.tally(plan.probes[index]);
                let before = std::mem::replace(&mut branch.seen[index].value, tally);
                self.score(branch, index, tally - before);
            }
        }
        plan.clocks.follow(plan.simulator.model(), &branch.history, fired, &mut branch.ages);
        branch.position.follow(&plan.importance, fired, branch.history.state());
        let (excess, goes_on) = (branch.position.excess, self.relevel(branch));
        let is_first = branch.at.raiser.is_none() && !plan.importance.chains_of[fired].is_empty();
        if is_first || branch.position.excess > excess {
            branch.at.raiser = Some(fired);
        }
        if branch.at.level > NOTABLE * before {
            plan.routes.add(&mut branch.route, fired);
        }
        plan.routes.prune(&mut branch.route, branch.history.state());
        goes_on
    }

    /// Makes copies for a transition that is proposed at the present date, by how much its hazard bears that out.
    fn propose(&mut self, branch: &mut Branch) {
        let plan = self.plan;
        let Some(candidate) = branch.position.candidate(&plan.importance, self.stream.random()) else {
            self.scores.rejections += 1;
            return;
        };
        let (id, state) = (candidate.transition, branch.history.state());
        let transition = &plan.simulator.model().transitions[id];
        let hazard = match plan.importance.surrogate.spawning[id] {
            Spawning::ByHazard => plan.clocks.hazard(id, &branch.ages, branch.at.now),
            _ if transition.guard.holds(state) == Ok(true) => {
                transition.delay.arguments[0].number(state).unwrap_or(0.0)
            }
            _ => 0.0,
        };
        let gain = branch.position.gain(&plan.importance, id);
        let copies = self.copies_for(branch, gain);
        let mean = hazard / candidate.rate * copies / (self.slope(branch) * gain);
        let (count, level) = ((mean + self.stream.random::<f64>()) as u64, branch.at.level);
        self.scores.rejections += u64::from(count == 0);
        branch.broods.push(Brood { count, transition: Some(id), band: [level, level * (1.0 + copies)] });
    }

    /// Makes copies for the transitions that could win the next tie or step, and would raise the level.
    fn cover_tie(&mut self, branch: &mut Branch, date: f64) {
        let (plan, model, mut tied) =
            (self.plan, self.plan.simulator.model(), std::mem::take(&mut self.tied));
        tied.clear();
        tied.extend(branch.history.tie_at(date).iter().map(|&id| id as TransitionId));
        let (is_step, count) = (tied.is_empty() && model.time == Time::Discrete, tied.len() as f64);
        let weight = |history: &History, id: TransitionId| {
            model.transitions[id].weight_in(history.state()).unwrap_or(0.0)
        };
        let mut total = tied.iter().map(|&id| weight(&branch.history, id)).sum();
        if is_step {
            total = branch.history.weight_of_steps();
            branch.position.tied(&plan.importance, &mut tied);
            tied.retain(|&id| model.transitions[id].guard.holds(branch.history.state()) == Ok(true));
        }
        for &id in
            tied.iter().filter(|&&id| plan.importance.surrogate.spawning.get(id) == Some(&Spawning::ByTie))
        {
            let (copies, level) =
                (self.copies_for(branch, branch.position.gain(&plan.importance, id)), branch.at.level);
            if copies > 0.0 {
                let chance = if total > 0.0 { weight(&branch.history, id) / total } else { count.recip() };
                branch.plan_copies(copies * chance, Some(id), [level, level * (1.0 + copies)]);
            }
        }
        (self.tied, branch.at.is_tie_covered) = (tied, true);
    }

    /// Runs the trunk alone up to a date.
    pub fn warm_up(&mut self, trunk: &mut Branch, date: f64) -> Result<(), Stop> {
        let plan = self.plan;
        loop {
            match trunk.history.step_by(date)? {
                Next::Fired(fired) if plan.knows(fired) => {
                    plan.clocks.follow(plan.simulator.model(), &trunk.history, fired, &mut trunk.ages);
                }
                Next::Nothing => break,
                _ => plan.clocks.look_at_all(plan.simulator.model(), &trunk.history, &mut trunk.ages),
            }
        }
        (trunk.at.now, self.scores.firings[0]) = (date, trunk.history.fired());
        trunk.position.locate(&plan.importance, trunk.history.state());
        for ((term, seen), &tally) in plan.payoff.terms.iter().zip(&mut trunk.seen).zip(&plan.probes) {
            if let Accrual::Firings(_) = term.accrual {
                seen.value = trunk.history.tally(tally);
            }
        }
        Ok(())
    }

    /// Runs a history until it has copies to make or something has happened. Returns whether it goes on.
    pub fn step(&mut self, branch: &mut Branch) -> Result<bool, Stop> {
        let (plan, next) = (self.plan, branch.at.next.map_or_else(|| branch.history.next_date(), Ok)?);
        let is_instant_over = next > branch.history.now();
        // A clock that has drawn "never" still has its hazard, so with a last date the history goes on to it.
        let is_stuck = next.is_infinite() && self.leg.dates[0].is_infinite();
        if branch.at.next.replace(next).is_none() && is_instant_over && !self.rest(branch, is_stuck) {
            return Ok(false);
        }
        let (date, lag) = (self.leg.dates[branch.at.date], branch.position.lag);
        let shift = self.leg.shift_date(&plan.importance.lags, lag);
        let (now, stop) = (branch.at.now, next.min(date).min(shift).max(branch.at.now));
        let rate = branch.position.intensity * self.slope(branch);
        if rate > 0.0 && rate * (stop - now) > branch.credit {
            self.wait(branch, (now + branch.credit / rate).min(stop));
            branch.credit = 1.0;
            self.propose(branch);
            return Ok(true);
        } else if rate > 0.0 {
            branch.credit -= rate * (stop - now);
        }
        self.wait(branch, stop);
        if next > stop || next.is_infinite() {
            if date > stop {
                branch.position.set_lag(lag - 1);
                return Ok(self.relevel(branch));
            }
            self.observe(branch);
            return Ok(branch.at.date < self.leg.dates.len());
        }
        if branch.position.has_ties && !branch.at.is_tie_covered && !branch.is_capped {
            self.cover_tie(branch, next);
            if !branch.broods.is_empty() {
                return Ok(true);
            }
        }
        let fired = match branch.history.step_by(next)? {
            Next::Fired(fired) if plan.knows(fired) => fired,
            other => {
                if let Next::Changed = other {
                    self.scores.firings[usize::from(branch.ticket > 0.0)] += 1;
                    plan.clocks.look_at_all(plan.simulator.model(), &branch.history, &mut branch.ages);
                }
                (branch.at.next, branch.at.is_tie_covered) = (None, false);
                return Ok(true);
            }
        };
        let is_covered = match plan.importance.surrogate.spawning[fired] {
            Spawning::ByRate | Spawning::Wide => true,
            Spawning::ByHazard => plan.clocks.has_hazard(fired, &branch.ages),
            Spawning::ByTie => branch.at.is_tie_covered,
        };
        let gain = if is_covered { branch.position.gain(&plan.importance, fired) } else { 0.0 };
        let goes_on = self.follow(branch, fired, branch.at.level * (1.0 + self.copies_for(branch, gain)));
        let is_cut_off = date.is_infinite() && branch.history.fired() > plan.max_firings;
        self.scores.is_undecided |= is_cut_off;
        Ok(goes_on && !is_cut_off)
    }
}

impl Branch<'_> {
    fn plan_copies(&mut self, mean: f64, transition: Option<TransitionId>, band: [f64; 2]) {
        let count = (mean - self.credit).ceil().max(0.0);
        self.credit += count - mean;
        self.broods.extend((count > 0.0).then_some(Brood { count: count as u64, transition, band }));
    }
}
