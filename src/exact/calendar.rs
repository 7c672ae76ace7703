//! A model that is Markov but for fixed delays on a set calendar, as a sequence of phases.
//!
//! A fixed delay is on the calendar if its clock starts only at date 0 or at a date when another one ends. Between
//! two such dates the model is a Markov chain, and at each it jumps. A state carries what is left of its running
//! clocks, so the phases come round again when the calendar does.

use super::control::Meter;
use super::{Refusal, rules};
use guardsim_lang::gts::{EventId, Expr, Fault, Flows, Law, Model, Policy, Time, TransitionId, Word};
use guardsim_lang::source::Diagnostic;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Dates are whole numbers of these parts of the unit of time, so that delays add up as they are written. It is
/// a multiple of 1e6, of every number up to 16, and of 365, so thirds, weeks and days of a year are exact.
const TICKS: f64 = 720_720.0 * 1e6 * 73.0;
/// The most phases, and the most rounds of firings at one date.
const MAX_PHASES: usize = 200_000;
const MAX_ROUNDS: usize = 10_000;
/// The work of a firing, for each variable and transition of the model.
const FIRING_WORK: u64 = 10;

pub type Ticks = i128;

/// The nearest number of ticks. A simple fraction that the real stands for is taken exactly.
pub fn ticks(time: f64) -> Ticks {
    let (whole, rest) = (time.trunc(), time.fract());
    let is_near = |parts: f64| ((rest * parts).round() / parts - rest).abs() <= 4.0 * f64::EPSILON * time;
    let parts =
        [1e6, 720_720.0 * 73.0, 720_720.0 * 1e3].into_iter().find(|&parts| is_near(parts)).unwrap_or(TICKS);
    (whole as Ticks)
        .saturating_mul(TICKS as Ticks)
        .saturating_add((rest * parts).round() as Ticks * (TICKS / parts) as Ticks)
}

pub fn time(ticks: Ticks) -> f64 {
    ticks as f64 / TICKS
}

#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct State {
    pub words: Vec<Word>,
    /// The fixed delays that are running, in order, with what is left of each when the phase begins.
    clocks: Vec<(TransitionId, Ticks)>,
}

/// From one state to others, by their indices.
#[derive(Default)]
pub struct Row {
    /// With rates within a phase, and with probabilities in a jump.
    pub arcs: Vec<(u32, f64)>,
    /// The mean of what the firings earn: in a unit of time, or in the jump.
    pub earned: f64,
}

pub struct Phase {
    /// The first `entries` are those in which it can begin.
    pub states: Vec<State>,
    pub entries: usize,
    pub rows: Vec<Row>,
    /// `None` if no clock is running, so that it lasts for ever.
    pub length: Option<Ticks>,
    /// For each state, its jump to the entries of the next phase; and the index of that phase, once it is built.
    pub jumps: Vec<Row>,
    next: Option<usize>,
    next_entries: Vec<State>,
}

pub struct Calendar<'a> {
    model: &'a Model,
    flows: Flows,
    /// What the firings of some events earn.
    impulses: FxHashMap<EventId, Expr>,
    meter: Meter<'a>,
    /// The bytes that are left for states.
    memory: usize,
    /// Into the entries of phase 0.
    pub start: Row,
    pub phases: Vec<Phase>,
    known: FxHashMap<Vec<State>, usize>,
}

/// States with their probabilities, and the mean of what was earned on the way to them.
type Spread = (BTreeMap<State, f64>, f64);

fn is_fixed(model: &Model, id: TransitionId) -> bool {
    let delay = &model.transitions[id].delay;
    delay.law == Law::Dirac && !delay.is_immediate() && !rules::never(delay)
}

/// Whether the laws of a model are those that a calendar can have.
pub fn may_be_calendar(model: &Model) -> bool {
    let is_allowed = |law| matches!(law, Law::Dirac | Law::Exponential);
    model.time == Time::Continuous
        && model.initial_states.is_none()
        && model.extensions_of_behaviour().is_empty()
        && model
            .transitions
            .iter()
            .all(|it| is_allowed(it.delay.law) || it.delay.is_immediate() || rules::never(&it.delay))
}

fn too_large(what: &str) -> Refusal {
    Refusal::TooLarge(
        Diagnostic::error(format!("the fixed delays are on a calendar, but {what}"))
            .help("use --method simulate"),
    )
}

impl<'a> Calendar<'a> {
    /// A refusal as `NotMarkovian` has only a note, on why the delays are on no calendar.
    pub fn new(
        model: &'a Model,
        impulses: &[(EventId, Expr)],
        memory: usize,
        meter: Meter<'a>,
    ) -> Result<Self, Refusal> {
        let (flows, impulses) = (Flows::new(model), impulses.iter().cloned().collect());
        let (start, phases, known) = Default::default();
        let mut this = Self { model, flows, impulses, meter, memory, start, phases, known };
        let words = model.initial_state(&this.flows).map_err(|fault| Refusal::Fault(fault.into()))?;
        let clocks = this.clocks_after(&[], None, &words, true)?;
        let (spread, earned) = this.settle((BTreeMap::from([(State { words, clocks }, 1.0)]), 0.0), true)?;
        this.start = Row { arcs: (0..).zip(spread.values().copied()).collect(), earned };
        this.add_phase(spread.into_keys().collect())?;
        Ok(this)
    }

    pub fn fault(&self, fault: Fault, words: &[Word]) -> Refusal {
        Refusal::Fault(Diagnostic::from(fault).note(format!("in the state {}", self.model.show_state(words))))
    }

    /// Counts work, and says why to stop if it is time to.
    pub fn spend(&self, work: u64) -> Result<(), Refusal> {
        match self.meter.spend(work) {
            true if self.meter.is_cancelled() => Err(Refusal::Cancelled),
            true => Err(too_large("solving its phases takes too long (--method exact would go on)")),
            false => Ok(()),
        }
    }

    /// The clocks that run in a state after a firing. Only on a date of the calendar may one start.
    fn clocks_after(
        &self,
        before: &[(TransitionId, Ticks)],
        fired: Option<TransitionId>,
        words: &[Word],
        is_on_date: bool,
    ) -> Result<Vec<(TransitionId, Ticks)>, Refusal> {
        let mut clocks = Vec::new();
        for (id, transition) in
            self.model.transitions.iter().enumerate().filter(|it| is_fixed(self.model, it.0))
        {
            let refuse = |why: &str| {
                let name = self.model.event_name(id);
                Err(Refusal::NotMarkovian(Diagnostic::error(format!(
                    "it is on no set calendar either, since `{name}` {why}"
                ))))
            };
            let running = before.iter().find(|clock| clock.0 == id && Some(id) != fired);
            match (transition.guard.holds(words).map_err(|it| self.fault(it, words))?, running) {
                (true, Some(clock)) => clocks.push(*clock),
                (true, None) => {
                    let delay = transition.delay.evaluate(words).map_err(|it| self.fault(it, words))?[0];
                    if !is_on_date && delay > 0.0 {
                        return refuse("can start its delay at a random date");
                    } else if delay > 0.0 && ticks(delay) == 0 {
                        return refuse("is too short");
                    }
                    clocks.push((id, ticks(delay)));
                }
                (false, Some(_)) if transition.policy == Policy::Memory => return refuse("can be suspended"),
                (false, _) => {}
            }
        }
        Ok(clocks)
    }

    /// Adds the outcomes of a firing to a spread.
    fn fire(
        &self,
        state: &State,
        id: TransitionId,
        chance: f64,
        is_on_date: bool,
        into: &mut Spread,
    ) -> Result<(), Refusal> {
        let transition = &self.model.transitions[id];
        if let Some(amount) = self.impulses.get(&transition.event) {
            into.1 += chance * amount.number(&state.words).map_err(|it| self.fault(it, &state.words))?;
        }
        for outcome in self.model.successors(&self.flows, transition, &state.words) {
            self.spend(FIRING_WORK * (state.words.len() + self.model.transitions.len()) as u64)?;
            let (share, words) = outcome.map_err(|it| self.fault(it, &state.words))?;
            let clocks = self.clocks_after(&state.clocks, Some(id), &words, is_on_date)?;
            *into.0.entry(State { words, clocks }).or_default() += chance * share;
        }
        Ok(())
    }

    /// Fires all that is due at once, with ties drawn by weight.
    fn settle(&self, (mut passing, earned): Spread, is_on_date: bool) -> Result<Spread, Refusal> {
        let (mut lasting, mut next) = (BTreeMap::new(), (BTreeMap::new(), earned));
        for _ in 0..MAX_ROUNDS {
            for (state, chance) in passing {
                let mut due = Vec::new();
                for (id, transition) in self.model.transitions.iter().enumerate() {
                    let fault = |it| self.fault(it, &state.words);
                    if state.clocks.contains(&(id, 0))
                        || transition.delay.is_immediate()
                            && transition.guard.holds(&state.words).map_err(fault)?
                    {
                        due.push((id, transition.weight_in(&state.words).map_err(fault)?));
                    }
                }
                let total: f64 = due.iter().map(|it| it.1).sum();
                for &(id, weight) in due.iter().filter(|it| it.1 > 0.0 || total == 0.0) {
                    let share = if total > 0.0 { weight / total } else { (due.len() as f64).recip() };
                    self.fire(&state, id, chance * share, is_on_date, &mut next)?;
                }
                if due.is_empty() {
                    *lasting.entry(state).or_default() += chance;
                }
            }
            passing = std::mem::take(&mut next.0);
            // What is left in a loop of immediate firings is then too little for any digit.
            passing.retain(|_, chance| *chance > 1e-200);
            if passing.is_empty() {
                return Ok((lasting, next.1));
            } else if passing.len() * self.state_bytes() > self.memory {
                break;
            }
        }
        Err(too_large("too many firings can follow one another at one date"))
    }

    fn state_bytes(&self) -> usize {
        4 * (8 * self.model.variables.len() + 200)
    }

    /// The exponential firings from a state, with their rates.
    fn moves(&self, state: &State) -> Result<Spread, Refusal> {
        let mut all = Spread::default();
        for (id, transition) in
            self.model.transitions.iter().enumerate().filter(|it| it.1.delay.law == Law::Exponential)
        {
            let fault = |it| self.fault(it, &state.words);
            if transition.guard.holds(&state.words).map_err(fault)?
                && let rate = transition.delay.evaluate(&state.words).map_err(fault)?[0]
                && rate > 0.0
            {
                let mut fired = Spread::default();
                self.fire(state, id, 1.0, false, &mut fired)?;
                let (lasting, earned) = self.settle(fired, false)?;
                lasting
                    .into_iter()
                    .for_each(|(state, chance)| *all.0.entry(state).or_default() += rate * chance);
                all.1 += rate * earned;
            }
        }
        Ok(all)
    }

    fn add_phase(&mut self, entries: Vec<State>) -> Result<usize, Refusal> {
        if let Some(&known) = self.known.get(&entries) {
            return Ok(known);
        } else if self.phases.len() >= MAX_PHASES {
            return Err(too_large("it has too many dates before it repeats"));
        }
        let (mut states, mut rows) = (entries.clone(), Vec::new());
        let mut places: FxHashMap<_, _> = entries.iter().cloned().zip(0u32..).collect();
        while let Some(state) = states.get(rows.len()) {
            let (targets, earned) = self.moves(state)?;
            let bytes = self.state_bytes() + 16 * targets.len();
            self.memory = self
                .memory
                .checked_sub(bytes)
                .ok_or_else(|| too_large("its states do not fit in --memory"))?;
            let place = |(target, rate): (State, f64)| {
                let add = |target: &State| {
                    states.push(target.clone());
                    states.len() as u32 - 1
                };
                (*places.entry(target).or_insert_with_key(add), rate)
            };
            let arcs = targets.into_iter().map(place).filter(|arc| arc.0 as usize != rows.len()).collect();
            rows.push(Row { arcs, earned });
        }
        let length = states
            .iter()
            .flat_map(|state| &state.clocks)
            .map(|clock| clock.1)
            .filter(|&it| it < Ticks::MAX)
            .min();
        let mut spreads = Vec::new();
        for (state, length) in states.iter().filter_map(|state| Some((state, length?))) {
            let left = |&(id, left): &(TransitionId, Ticks)| {
                (id, if left < Ticks::MAX { left - length } else { left })
            };
            let due = State { words: state.words.clone(), clocks: state.clocks.iter().map(left).collect() };
            spreads.push(self.settle((BTreeMap::from([(due, 1.0)]), 0.0), true)?);
        }
        let mut next_entries: Vec<_> = spreads.iter().flat_map(|spread| spread.0.keys()).collect();
        next_entries.sort_unstable();
        next_entries.dedup();
        let jump = |(targets, earned): &Spread| {
            let place = |(state, chance): (&State, &f64)| {
                (next_entries.partition_point(|it| *it < state) as u32, *chance)
            };
            Row { arcs: targets.iter().map(place).collect(), earned: *earned }
        };
        let (jumps, next_entries) =
            (spreads.iter().map(jump).collect(), next_entries.iter().copied().cloned().collect());
        self.phases.push(Phase {
            entries: entries.len(),
            states,
            rows,
            length,
            jumps,
            next: None,
            next_entries,
        });
        self.known.insert(entries, self.phases.len() - 1);
        Ok(self.phases.len() - 1)
    }

    /// The phase after one that ends.
    pub fn after(&mut self, phase: usize) -> Result<usize, Refusal> {
        if let Some(next) = self.phases[phase].next {
            return Ok(next);
        }
        let next = self.add_phase(self.phases[phase].next_entries.clone())?;
        (self.phases[phase].next, self.phases[phase].next_entries) = (Some(next), Vec::new());
        Ok(next)
    }
}
