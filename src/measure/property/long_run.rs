//! The length of the batches of a simulated long-run value.
//!
//! A history has a warm-up of 25 batches, and then 50 more. A batch starts as the time of 1000 firings. It is
//! lengthened for the slowest clock that bears on the value, and then until trial histories settle. What stays
//! too slow for the budget is named in a note. The trials depend on the seed alone, so all shards agree.

use crate::measure::delays::{first_alike, time_scale};
use crate::measure::sampling::Sampling;
use crate::numbers::significant;
use crate::simulate::driver::Failure;
use crate::simulate::{History, Monitor, Pause, Simulator, Stop};
use crate::stats::Accumulator;
use guardsim_lang::gts::{
    EventId, Expr, Instruction, Law, Model, Profile, Role, Time, TransitionId, VariableId, Word,
};
use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;

pub const BATCHES: f64 = 50.0;
pub const BATCH_FIRINGS: f64 = 1000.0;
/// A batch is lengthened at most this many times: about 1e9 firings for the default 200 histories.
const MAX_LENGTHENING: f64 = 64.0;
/// The batches for each time scale of a clock, so that the warm-up spans five of them.
const BATCHES_IN_A_SCALE: f64 = 5.0;
/// Trial histories: to find the pace, and to see whether a length settles.
const PACE_TRIALS: u64 = 16;
const SETTLING_TRIALS: u64 = 6;
/// The guards that the trials may evaluate.
const MAX_LOOKS: usize = 2_000_000;
/// A transition that is expected less often than this in all the histories has hardly fired.
const HARDLY: f64 = 30.0;
/// The most transitions that are forced to see whether the model recovers from them.
const MAX_FORCED: usize = 64;
const MAX_NAMED: usize = 3;

/// The histories for this many batches. Past 1000 histories the batches grow longer instead, so that the
/// bias of the initial state shrinks with the interval.
pub fn histories(batches: u64) -> u64 {
    (batches / BATCHES as u64).clamp(200, 1000)
}

#[derive(Clone, Debug)]
pub struct Batches {
    pub time: f64,
    pub is_lengthened: bool,
    /// Whether the warm-up differs between histories. The batches then begin at all phases of a slow cycle.
    pub is_staggered: bool,
    /// What shows that the value has not settled, and which events hardly fire.
    pub drifts: Vec<String>,
    pub notes: Vec<String>,
}

impl Batches {
    /// The end of the warm-up, the middle of the batches and their end, in the history of this number.
    pub fn dates(&self, history: u64) -> [f64; 3] {
        let half = BATCHES / 2.0 * self.time;
        // Multiples of the golden ratio, modulo 1, spread evenly.
        let phase = history.wrapping_mul(0x9e37_79b9_7f4a_7c15) as f64 / u64::MAX as f64;
        let delay = if self.is_staggered { phase * half } else { 0.0 };
        [half, 2.0 * half, 3.0 * half].map(|date| date + delay)
    }
}

/// Pauses at the end of the instant in which this many more transitions have fired, or a test of the watches
/// is passed. As many changes by time alone make it pause too.
pub struct Until<F> {
    pub is_over: F,
    pub left: u64,
    pub changes: u64,
    pub was_over: bool,
}

impl<F: Fn(f64, &[Word]) -> bool> Until<F> {
    pub fn new(left: u64, is_over: F) -> Self {
        Self { is_over, left, changes: 0, was_over: false }
    }
}

impl<F: Fn(f64, &[Word]) -> bool> Monitor for Until<F> {
    const READS_STATE: bool = false;
    const HEARS_CHANGES: bool = true;

    fn patience(&self) -> u64 {
        if self.left == 0 { u64::MAX } else { self.left }
    }

    fn fired(&mut self, _: usize, _: f64, _: &[Word]) -> bool {
        self.left = 0;
        false
    }

    fn changed(&mut self, _: f64, _: &[Word]) -> bool {
        self.changes += 1;
        self.left = if self.changes >= self.left { 0 } else { self.left };
        false
    }

    #[inline(always)]
    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        self.was_over = (self.is_over)(now, state);
        self.was_over || self.left == 0
    }
}

/// Pauses once the variables have these values again, or after so many firings.
struct Recovery {
    values: Vec<(VariableId, Word)>,
    left: u64,
}

impl Monitor for Recovery {
    fn fired(&mut self, _: TransitionId, _: f64, state: &[Word]) -> bool {
        self.values.retain(|&(variable, value)| state[variable] != value);
        self.left -= 1;
        self.values.is_empty() || self.left == 0
    }

    fn changed(&mut self, now: f64, state: &[Word]) -> bool {
        self.fired(0, now, state)
    }
}

/// The cone of influence of some rewards: the variables and the transitions that can bear on them.
fn cone(model: &Model, rates: &[Expr], impulses: &[(EventId, Expr)]) -> (Vec<bool>, Vec<TransitionId>) {
    // The nodes are the variables, then the transitions. Each has an edge to what it depends on.
    let (variables, mut graph) =
        (model.variables.len(), petgraph::graph::DiGraph::<(), (), usize>::default());
    let root =
        (0..=variables + model.transitions.len()).map(|_| graph.add_node(())).last().unwrap_or_default();
    let mut edges: Vec<(usize, usize)> = Vec::new();
    let mut reads =
        |node: usize, expr: &Expr| expr.for_each_variable(&mut |variable| edges.push((node, variable)));
    let mut writes = Vec::new();
    rates.iter().chain(impulses.iter().map(|it| &it.1)).for_each(|expr| reads(root.index(), expr));
    model.assertion.iter().for_each(|assignment| {
        [&assignment.condition, &assignment.value].into_iter().for_each(|expr| reads(assignment.target, expr))
    });
    for (node, transition) in (variables..).zip(&model.transitions) {
        [&transition.guard, &transition.weight]
            .into_iter()
            .chain(&transition.delay.arguments)
            .for_each(|it| reads(node, it));
        transition.action.for_each_expr(&mut |expr| reads(node, expr));
        transition.action.walk(&mut |instruction| {
            if let Instruction::Assign { target, .. } = instruction {
                writes.push((*target, node));
            }
        });
        writes.extend(impulses.iter().any(|it| it.0 == transition.event).then_some((root.index(), node)));
    }
    graph.extend_with_edges(edges.into_iter().chain(writes));
    let mut is_inside = vec![false; graph.node_count()];
    petgraph::visit::Walker::iter(petgraph::visit::Dfs::new(&graph, root), &graph)
        .for_each(|it| is_inside[it.index()] = true);
    let transitions = (0..model.transitions.len()).filter(|id| is_inside[variables + id]).collect();
    is_inside.truncate(variables);
    (is_inside, transitions)
}

/// The slowest that a kind of transition was seen to be.
struct Clock<'a> {
    transition: TransitionId,
    scale: f64,
    /// For a memoryless one, a history in which it is enabled.
    example: Option<History<'a>>,
}

/// Finds the batches for some rewards of a simulator.
pub struct Trial<'a, F> {
    pub simulator: &'a Simulator,
    pub cancel: &'a AtomicBool,
    pub sampling: &'a Sampling,
    pub rates: &'a [Expr],
    pub impulses: &'a [(EventId, Expr)],
    /// What a history has earned of the reward of this index, by a date that it has been run to.
    pub earned: F,
}

impl<'a, F: Fn(&History, usize, f64) -> f64> Trial<'a, F> {
    /// A length that is `given` is kept, and only checked against the clocks.
    pub fn batches(&self, given: Option<f64>) -> Result<Batches, Failure> {
        let model = self.simulator.model();
        let (is_inside, transitions) = match self.simulator.date_variable() {
            Some(_) => (vec![true; model.variables.len()], (0..model.transitions.len()).collect()),
            None => cone(model, self.rates, self.impulses),
        };
        let mut clocks = BTreeMap::new();
        let pace = self.pace(if given.is_some() { 2 } else { PACE_TRIALS }, &transitions, &mut clocks);
        let runs = self.sampling.fixed_runs().map_or(1000, histories) as f64;
        let stretch =
            self.sampling.fixed_runs().map_or(1.0, |batches| (batches as f64 / BATCHES / runs).max(1.0));
        let base = given.map_or_else(|| pace.map(|pace| (stretch * pace).clamp(1e-150, 1e150)), Ok)?;
        let limit = if given.is_some() { base } else { MAX_LENGTHENING * base };

        let mut clocks: Vec<_> = clocks.into_values().collect();
        clocks.sort_by(|a, b| b.scale.total_cmp(&a.scale));
        let period = clocks.iter().find(|clock| clock.example.is_none()).map_or(0.0, |clock| clock.scale);
        // The batches cover many periods of each profile, and the warm-up covers one that has no period.
        let length = |profile: &Profile| {
            if profile.period.is_finite() { profile.period } else { profile.dates[profile.dates.len() - 1] }
        };
        let calendar = self.simulator.profiles().map(length).fold(0.0, f64::max);
        let (base, period) = (
            if given.is_some() { base } else { base.max(calendar / BATCHES_IN_A_SCALE) },
            period.max(calendar),
        );
        let limit = limit.max(base);
        let (mut time, mut too_slow, mut recovering) = (base, Vec::new(), Vec::new());
        for (index, clock) in
            clocks.iter().take_while(|clock| clock.scale > BATCHES_IN_A_SCALE * base).enumerate()
        {
            match clock.scale / BATCHES_IN_A_SCALE {
                // A rare failure with a quick repair needs many sightings, and no long warm-up.
                _ if index < MAX_FORCED && self.recovers(clock, &is_inside) => recovering.push(clock),
                needed if needed <= limit => time = time.max(needed),
                _ => too_slow.push(clock),
            }
        }
        let (mut drifts, mut notes) = (Vec::new(), Vec::new());
        if given.is_none() {
            (time, drifts) = self.settle(time, limit, &is_inside);
            time = format!("{time:.2e}").parse().unwrap_or(time);
        }
        let names = |clocks: &[&Clock]| {
            let names: Vec<_> =
                clocks.iter().take(MAX_NAMED).map(|it| model.event_name(it.transition)).collect();
            format!("`{}`{}", names.join("`, `"), if clocks.len() > MAX_NAMED { " and others" } else { "" })
        };
        if let Some(slowest) = too_slow.first() {
            notes.push(format!(
                "the interval may not hold: {} hardly fired, being too slow for these histories; --batch-time {} would cover that",
                names(&too_slow),
                significant(slowest.scale / BATCHES_IN_A_SCALE, 2)
            ));
        }
        // The mean of an exponential delay is half its time scale.
        recovering.retain(|clock| runs * BATCHES * time < HARDLY * clock.scale / 2.0);
        if !recovering.is_empty() {
            notes.push(format!(
                "the interval may not hold: {} hardly fired in all these histories; raise --runs",
                names(&recovering)
            ));
        }
        Ok(Batches {
            time: if model.time == Time::Discrete { time.ceil() } else { time },
            is_lengthened: time > 1.5 * base,
            is_staggered: model.time == Time::Continuous && (100.0 * period > time || time > 1.5 * base),
            drifts,
            notes,
        })
    }

    /// The time of 1000 firings, in the fastest trial that lives on; if all die, a hundred times the longest life.
    /// On the way, notes the clocks that are running in the second half of each trial.
    fn pace(
        &self,
        trials: u64,
        transitions: &[TransitionId],
        clocks: &mut BTreeMap<TransitionId, Clock<'a>>,
    ) -> Result<f64, Failure> {
        let (seed, alike) = (self.sampling.seed, first_alike(self.simulator.model()));
        let (mut history, total) =
            (History::new(self.simulator, self.cancel), (BATCHES * BATCH_FIRINGS) as u64);
        let looks = (MAX_LOOKS / (transitions.len() + 1) / trials as usize).clamp(1, 25) as u64;
        let (mut living, mut dead) = (f64::INFINITY, 0f64);
        for number in 1..=trials {
            history.start(seed, number);
            // The steps are uneven, so that they do not meet a cycle always at one phase.
            let mut ends = (0..looks).rev().map(|left| total - left * (total / 2 / looks) - left * left % 7);
            let paused = ends.try_fold(Pause::Monitor, |pause, end| {
                let left = end.saturating_sub(history.fired()).max(1);
                match pause {
                    Pause::Monitor => history.advance(f64::MAX, &mut Until::new(left, |_, _: &[Word]| false)),
                    Pause::Horizon => return Ok(pause),
                }
                .inspect(|_| self.note_clocks(&mut history, transitions, &alike, clocks))
            });
            match paused {
                Ok(Pause::Monitor) => living = living.min(history.now() / BATCHES),
                Ok(Pause::Horizon) | Err(Stop::Interrupted) => dead = dead.max(history.now()),
                Err(Stop::Fault { fault, date }) => {
                    return Err(Failure { seed, history: number, date, fault });
                }
            }
        }
        Ok(if living.is_finite() { living } else { 100.0 * dead })
    }

    fn note_clocks(
        &self,
        history: &mut History<'a>,
        transitions: &[TransitionId],
        alike: &[TransitionId],
        clocks: &mut BTreeMap<TransitionId, Clock<'a>>,
    ) {
        history.refresh();
        let (model, state) = (self.simulator.model(), history.state());
        let is_enabled = |id: &TransitionId| model.transitions[*id].guard.holds(state) == Ok(true);
        let weight = |id: TransitionId| model.transitions[id].weight_in(state).unwrap_or(0.0);
        let is_discrete = model.time == Time::Discrete;
        let weights: f64 =
            (0..model.transitions.len()).filter(|id| is_discrete && is_enabled(id)).map(weight).sum();
        // Memoryless clocks that are alike race as one.
        let mut found = BTreeMap::<TransitionId, (TransitionId, f64, bool)>::new();
        for id in transitions.iter().copied().filter(is_enabled) {
            let delay = &model.transitions[id].delay;
            let scale = match delay.law {
                Law::Step => 2.0 * weights / weight(id),
                law => delay.evaluate(state).map_or(0.0, |arguments| time_scale(law, &arguments)),
            };
            if scale > 0.0 && scale.is_finite() {
                let is_memoryless = matches!(delay.law, Law::Exponential | Law::Step);
                let join = |known: f64| {
                    if is_memoryless { 1.0 / (1.0 / known + 1.0 / scale) } else { known.max(scale) }
                };
                found.entry(alike[id]).and_modify(|it| it.1 = join(it.1)).or_insert((
                    id,
                    scale,
                    is_memoryless,
                ));
            }
        }
        for (kind, (transition, scale, is_memoryless)) in found {
            // A memoryless clock fires in the states where it is fastest.
            let replaces =
                |known: &Clock| if is_memoryless { scale < 0.5 * known.scale } else { scale > known.scale };
            if clocks.get(&kind).is_none_or(replaces) {
                let is_slow = scale > BATCHES_IN_A_SCALE * history.now() / BATCHES / 100.0;
                if is_slow || !is_memoryless {
                    clocks.insert(
                        kind,
                        Clock { transition, scale, example: is_memoryless.then(|| history.clone()) },
                    );
                } else {
                    clocks.insert(kind, Clock { transition, scale: 0.0, example: None });
                }
            }
        }
    }

    /// Whether all that a memoryless transition changes is back as it was within a few batches.
    fn recovers(&self, clock: &Clock, is_inside: &[bool]) -> bool {
        let Some(mut history) = clock.example.clone() else { return false };
        let (model, before) = (self.simulator.model(), history.state().to_vec());
        let date = history.now() + f64::from(model.time == Time::Discrete);
        if history.force_at(clock.transition, date).is_err() {
            return false;
        }
        let has_changed = |&(id, value): &(usize, Word)| {
            is_inside[id] && model.variables[id].role == Role::State && history.state()[id] != value
        };
        let values: Vec<_> = before.into_iter().enumerate().filter(has_changed).collect();
        let mut recovery = Recovery { values, left: (BATCHES_IN_A_SCALE * BATCH_FIRINGS) as u64 };
        recovery.values.is_empty()
            || history.advance(f64::MAX, &mut recovery).is_ok() && recovery.values.is_empty()
    }

    /// Lengthens the batches fourfold while trial histories drift, or a variable moves steadily one way. If
    /// that never ends within the limit, the first length is kept, with a note.
    fn settle(&self, first: f64, limit: f64, is_inside: &[bool]) -> (f64, Vec<String>) {
        let (mut time, mut first_reason) = (first, None);
        while let Some(reason) = self.unsettled(time, is_inside) {
            let reason = first_reason.get_or_insert(reason);
            if 4.0 * time > limit * 1.01 {
                let length = significant(1.5 * BATCHES * time, 2);
                return (
                    first,
                    vec![format!(
                        "the interval may not hold: {reason}, even in trial histories of length {length}"
                    )],
                );
            }
            time *= 4.0;
        }
        // A trend that has only just ended may be one slow cycle, of which the batches need several.
        (if first_reason.is_some() { (4.0 * time).min(limit) } else { time }, Vec::new())
    }

    /// What shows that histories with batches of this length have not reached their long run.
    fn unsettled(&self, time: f64, is_inside: &[bool]) -> Option<String> {
        let (model, mut history) = (self.simulator.model(), History::new(self.simulator, self.cancel));
        let is_number = |id: &usize| {
            is_inside[*id] && model.variables[*id].role == Role::State && model.variables[*id].ty.is_numeric()
        };
        let number = |history: &History, id: usize| {
            guardsim_lang::gts::Value::from_word(model.variables[id].ty, history.state()[id]).to_f64()
        };
        // For each variable: its last value, and the directions in which it has moved.
        let mut trends: Vec<_> =
            (0..model.variables.len()).filter(is_number).map(|id| (id, 0.0, [false; 3])).collect();
        let mut drifts = vec![Accumulator::new(None); self.rates.len()];
        for trial in 1..=SETTLING_TRIALS {
            history.start(self.sampling.seed, trial);
            let mut earned = vec![Vec::new(); self.rates.len()];
            for step in 1..=6 {
                let date = f64::from(step) * BATCHES / 4.0 * time;
                history.advance(date, &mut ()).ok()?;
                history.refresh();
                for (id, last, moves) in &mut trends {
                    let value = number(&history, *id);
                    moves[usize::from(value >= *last) + usize::from(value > *last)] |= step > 1;
                    *last = value;
                }
                earned
                    .iter_mut()
                    .enumerate()
                    .for_each(|(reward, all)| all.push((self.earned)(&history, reward, date)));
            }
            for (drift, earned) in drifts.iter_mut().zip(earned) {
                let change = (earned[5] - earned[3]) - (earned[3] - earned[1]);
                // A part of a cycle at each end is no drift.
                drift.add(if change.abs() > 1e-3 * (earned[5] - earned[1]).abs() { change } else { 0.0 });
            }
        }
        if let Some((id, _, moves)) =
            trends.iter().find(|it| it.2 == [true, false, false] || it.2 == [false, false, true])
        {
            return Some(format!(
                "`{}` keeps {}",
                model.variables[*id].name,
                if moves[2] { "rising" } else { "falling" }
            ));
        }
        let drifts_on = |drift: &Accumulator| {
            let (mean, deviation) = drift.mean_and_deviation();
            mean.abs() > 7.0 * deviation / (SETTLING_TRIALS as f64).sqrt() && deviation > 0.0
        };
        drifts.iter().any(drifts_on).then(|| "early and late batches differ".into())
    }
}
