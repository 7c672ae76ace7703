//! Finds transitions that seldom fire, and how far each would move the results.
//!
//! A few pilot histories add up the hazard of each enabled transition, which gives its frequency even if it
//! never fires. Each rare one is then forced at a few of those moments, and the history is run to its end. All
//! this is counted work that depends on the seed alone, so every shard finds the same.

use super::delays::first_alike;
use super::sampling::Sampling;
use crate::simulate::{History, Monitor, Pause, Simulator, Stop, cumulative_hazard};
use crate::stats::{Frequency, RareCause};
use guardsim_lang::gts::{Expr, Law, Model, Policy, TransitionId, Word};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use std::collections::btree_map::{BTreeMap, Entry};
use std::sync::atomic::AtomicBool;

/// The work allowed, in firings or evaluations of a guard: this share of the study's, within these bounds.
const BUDGET_SHARE: f64 = 0.02;
const BUDGET: [f64; 2] = [2_000.0, 1e6];
/// The cost of starting a history, in the same unit.
const START_COST: u64 = 4;
const MAX_PILOTS: u64 = 256;
/// How often each rare transition is forced.
const PROBES: usize = 4;
/// A transition that is expected this often in the study needs no allowance.
const COMMON: f64 = 30.0;
/// A tie is lost rarely enough to look into if a weight is below this share of the greatest.
const LIGHT: f64 = 0.1;

/// Runs a history to its end, and gives the quantities.
pub type Finish<'a> = &'a mut dyn FnMut(&mut History, &mut [f64]) -> Result<(), Stop>;

/// The histories to look into.
pub struct Pilot<'a> {
    pub simulator: &'a Simulator,
    pub cancel: &'a AtomicBool,
    pub sampling: &'a Sampling,
    pub horizon: f64,
    /// A history also ends when this holds.
    pub goal: Option<&'a Expr>,
    /// The date of each quantity. What is forced later has no effect on it.
    pub dates: Vec<f64>,
}

/// A place to force a transition.
#[derive(Clone, Copy, Default)]
struct Moment {
    history: u64,
    firings: u64,
    date: f64,
    transition: TransitionId,
}

/// The summed hazard of a group of transitions that are alike.
#[derive(Clone, Default)]
struct Hazard {
    total: f64,
    /// Where to force it. Each moment is drawn in proportion to the hazard, by reservoir sampling.
    moments: [Moment; PROBES],
}

struct Candidate {
    transition: TransitionId,
    /// While it is enabled: the arguments of its delay, or its weight.
    arguments: Vec<f64>,
    is_enabled: bool,
    age: f64,
}

struct HazardSums<'a> {
    model: &'a Model,
    goal: Option<&'a Expr>,
    alike: Vec<TransitionId>,
    candidates: Vec<Candidate>,
    hazards: Vec<Hazard>,
    /// With this much hazard, a transition is common whatever the other pilots show.
    enough: f64,
    random: Pcg64Mcg,
    /// The last firing.
    last: Moment,
    work: u64,
    budget: u64,
}

fn is_tied(model: &Model, transition: TransitionId) -> bool {
    let delay = &model.transitions[transition].delay;
    delay.law == Law::Step || delay.is_immediate()
}

impl HazardSums<'_> {
    /// Adds the hazards from the last firing to `now`, when `fired` fires with this weight.
    fn pass(&mut self, now: f64, fired: Option<(TransitionId, f64)>) {
        let (model, elapsed) = (self.model, now - self.last.date);
        for Candidate { transition, arguments, age, .. } in
            self.candidates.iter_mut().filter(|it| it.is_enabled)
        {
            let law = model.transitions[*transition].delay.law;
            let rival = fired.filter(|it| is_tied(model, it.0) && model.transitions[it.0].delay.law == law);
            let (hazard, date) = match law {
                _ if fired.is_some_and(|it| it.0 == *transition) && is_tied(model, *transition) => (1.0, now),
                _ if is_tied(model, *transition) => {
                    (rival.map_or(0.0, |it| arguments[0] / (arguments[0] + it.1)), now)
                }
                // It is drawn once, when it is enabled.
                Law::Constant => (std::mem::take(&mut arguments[0]), self.last.date),
                _ => {
                    let [before, after] =
                        [*age, *age + elapsed].map(|age| cumulative_hazard(law, arguments, age));
                    let hazard = after.zip(before).map_or(0.0, |(after, before)| after - before);
                    (hazard, self.last.date + elapsed * self.random.random::<f64>())
                }
            };
            *age += elapsed;
            if hazard > 0.0 {
                let sum = &mut self.hazards[self.alike[*transition]];
                sum.total += hazard;
                for moment in &mut sum.moments {
                    if self.random.random::<f64>() * sum.total <= hazard {
                        *moment = Moment { date, transition: *transition, ..self.last };
                    }
                }
            }
        }
        self.candidates.retain(|it| self.hazards[self.alike[it.transition]].total < self.enough);
    }

    /// Notes what is enabled in a new state.
    fn look(&mut self, state: &[Word], fired: Option<TransitionId>, is_first: bool) {
        for candidate in &mut self.candidates {
            let transition = &self.model.transitions[candidate.transition];
            let has_fired = is_first || fired == Some(candidate.transition);
            let is_running = candidate.is_enabled && !has_fired;
            candidate.is_enabled = transition.guard.holds(state) == Ok(true);
            if has_fired || !is_running && transition.policy == Policy::Restart {
                candidate.age = 0.0;
            }
            let is_tied = is_tied(self.model, candidate.transition);
            if candidate.is_enabled && (!is_running || is_tied || transition.delay.law == Law::Exponential) {
                let numbers = if is_tied {
                    std::slice::from_ref(&transition.weight)
                } else {
                    &transition.delay.arguments
                };
                candidate.arguments.clear();
                candidate
                    .arguments
                    .extend(numbers.iter().map(|number| number.number(state).unwrap_or(f64::NAN)));
                candidate.is_enabled = is_tied || transition.delay.law.check(&candidate.arguments).is_ok();
            }
        }
        self.work += 1 + self.candidates.len() as u64;
    }
}

impl Monitor for HazardSums<'_> {
    fn fired(&mut self, transition: TransitionId, now: f64, state: &[Word]) -> bool {
        let weight = self.model.transitions[transition].weight.number(state).unwrap_or(1.0);
        self.pass(now, Some((transition, weight)));
        self.last = Moment { firings: self.last.firings + 1, date: now, ..self.last };
        self.look(state, Some(transition), false);
        self.work > self.budget || self.candidates.is_empty()
    }

    fn changed(&mut self, now: f64, state: &[Word]) -> bool {
        self.pass(now, None);
        self.last.date = now;
        self.look(state, None, false);
        self.work > self.budget
    }

    fn settled(&mut self, _: f64, state: &[Word]) -> bool {
        self.goal.is_some_and(|goal| goal.holds(state) == Ok(true))
    }
}

/// Pauses after this many firings, or once time alone has made very many changes.
struct After(u64, u64);

impl After {
    fn new(firings: u64) -> Self {
        Self(firings, BUDGET[1] as u64)
    }
}

impl Monitor for After {
    const HEARS_INSTANTS: bool = false;

    fn patience(&self) -> u64 {
        self.0
    }

    fn fired(&mut self, _: TransitionId, _: f64, _: &[Word]) -> bool {
        true
    }

    fn changed(&mut self, _: f64, _: &[Word]) -> bool {
        self.1 -= 1;
        self.1 == 0
    }
}

impl Pilot<'_> {
    /// The rare causes of each quantity.
    pub fn rare_causes(&self, finish: Finish) -> Vec<Vec<RareCause>> {
        let mut causes = vec![Vec::new(); self.dates.len()];
        // Any fault is for the study itself to meet and report.
        _ = self.probe(finish, &mut causes);
        causes
    }

    fn probe(&self, finish: Finish, causes: &mut [Vec<RareCause>]) -> Result<(), Stop> {
        let (model, seed) = (self.simulator.model(), self.sampling.seed);
        // A precision is first tested at 1000 histories, and seldom met there.
        let (fewest, likely) =
            self.sampling.fixed_runs().map_or((1e3, 1e5), |runs| (runs as f64, runs as f64));
        if fewest < COMMON || model.transitions.len() as f64 > BUDGET[1] / 20.0 {
            return Ok(());
        }
        let mut history = History::new(self.simulator, self.cancel);
        history.start(seed, 1);
        history.advance(self.horizon.min(f64::MAX), &mut After::new(BUDGET[1] as u64 / 100))?;
        let cost = if self.goal.is_some() { history.fired().min(100) } else { history.fired() } + START_COST;
        let budget = (BUDGET_SHARE * likely * cost as f64).clamp(BUDGET[0], BUDGET[1]) as u64;
        if 4 * cost > budget {
            return Ok(());
        }
        let (mut rare, mut work) = self.hazards(&mut history, budget / 2, fewest)?;
        rare.sort_by(|a, b| b.total.total_cmp(&a.total));

        let (mut plain, mut forced) = (BTreeMap::new(), vec![f64::NAN; self.dates.len()]);
        for Hazard { total, moments } in rare {
            let mut effects = vec![[0.0; 2]; self.dates.len()];
            for Moment { history: number, firings, date, transition } in moments {
                if let Entry::Vacant(entry) = plain.entry(number) {
                    history.start(seed, number);
                    finish(&mut history, &mut forced)?;
                    entry.insert(forced.clone());
                    work += history.fired() + START_COST;
                }
                history.start(seed, number);
                if firings > 0 {
                    history.advance(self.horizon.min(f64::MAX), &mut After::new(firings))?;
                }
                history.force_at(transition, date)?;
                finish(&mut history, &mut forced)?;
                work += history.fired() + START_COST;
                for (index, effect) in effects.iter_mut().enumerate().filter(|it| self.dates[it.0] >= date) {
                    let change = (forced[index] - plain[&number][index]) / PROBES as f64;
                    effect[usize::from(change > 0.0)] += if change.is_finite() { change } else { 0.0 };
                }
            }
            for (causes, effect) in causes.iter_mut().zip(effects).filter(|it| it.1 != [0.0; 2]) {
                let name = model.event_name(moments[0].transition).to_owned();
                causes.push(RareCause { name, effect, frequency: Frequency::Expected(total) });
            }
            if work > budget {
                break;
            }
        }
        Ok(())
    }

    /// The mean hazard in a history of each kind of transition that is rare among `runs`, and the work spent.
    fn hazards(&self, history: &mut History, budget: u64, runs: f64) -> Result<(Vec<Hazard>, u64), Stop> {
        let model = self.simulator.model();
        let weights =
            model.transitions.iter().map(|it| it.weight.constant_value().map(|weight| weight.to_f64()));
        let heaviest = weights.clone().flatten().fold(0.0, f64::max);
        let may_be_rare = |&(id, weight): &(usize, Option<f64>)| match model.transitions[id].delay.law {
            _ if is_tied(model, id) => weight.is_none_or(|weight| weight < LIGHT * heaviest),
            law => !matches!(law, Law::Dirac | Law::Triangular | Law::Curve),
        };
        let candidate =
            |(transition, _)| Candidate { transition, arguments: Vec::new(), is_enabled: false, age: 0.0 };
        let mut sums = HazardSums {
            model,
            goal: self.goal,
            alike: first_alike(model),
            candidates: weights.enumerate().filter(may_be_rare).map(candidate).collect(),
            hazards: vec![Hazard::default(); model.transitions.len()],
            enough: (COMMON / runs * MAX_PILOTS as f64).min(3.0),
            random: Pcg64Mcg::seed_from_u64(self.sampling.seed),
            last: Moment::default(),
            work: 0,
            budget,
        };
        let mut pilots = 0;
        while pilots < MAX_PILOTS && sums.work <= budget && !sums.candidates.is_empty() {
            pilots += 1;
            history.start(self.sampling.seed, pilots);
            sums.last = Moment { history: pilots, ..Moment::default() };
            sums.work += START_COST;
            sums.look(history.state(), None, true);
            if history.advance(self.horizon.min(f64::MAX), &mut sums)? == Pause::Horizon
                && self.horizon.is_finite()
            {
                sums.pass(self.horizon, None);
            }
        }
        // The budget may have ended part of the way through the last pilot.
        let is_cut = sums.work > budget && self.horizon.is_finite() && sums.last.date > 0.0;
        let pilots = pilots as f64 - if is_cut { 1.0 - sums.last.date / self.horizon } else { 0.0 };
        let seen = sums.hazards.into_iter().filter(|it| it.total > 0.0 && it.total < sums.enough);
        let means = seen.map(|hazard| Hazard { total: hazard.total / pilots, ..hazard });
        Ok((means.filter(|hazard| hazard.total * runs < COMMON).collect(), sums.work))
    }
}
