//! The step cache: an automaton of the model's discrete states, built lazily as histories run.
//!
//! A step is one firing, or a change by time, with the zero-delay firings that follow it without a draw. The first
//! time that a step is taken from a state, the plan's code runs it on a scratch memory, and its effects on clocks and
//! counters are recorded ([`learn`]). From then on it costs one look-up, however deep the flows and long the
//! cascade ([`replay`]). Replaying makes the same draws and the same arithmetic as the plan's code, so a
//! history may enter and leave the cache between any two firings, and no digit depends on what it holds.
//! [`Governor`] uses that freedom to leave the cache off while it does not pay.

mod automaton;
mod derived;
mod effect;
mod governor;
mod learn;
mod replay;
mod slow;
mod snapshot;

use super::Simulator;
use super::code::Status;
use super::plan::Plan;
use super::plan::caching::Caching;
use super::plan::counters;
use super::plan::layout::MAX_CACHED_ADDRESS;
use super::schedule::{NEVER, NONE};
use automaton::{Automaton, StateId};
use effect::Effect;
use governor::Governor;
use guardsim_lang::gts::{TransitionId, Word};
use replay::Exit;

/// When the step cache is used. The digits are the same in every case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheUse {
    /// While it saves time, with up to [`MAX_BYTES`].
    Adaptive,
    /// From the first firing, with up to this many bytes.
    #[cfg(test)]
    Always(usize),
    #[cfg(test)]
    Never,
}

/// For each thread and model. A cache that is full is emptied. Vectors that double may reserve up to twice this.
const MAX_BYTES: usize = 32 << 20;

/// The start of a history's memory. Effects have addresses of 16 bits, so this size spares them all bounds checks.
type Memory = [Word; MAX_CACHED_ADDRESS + 1 + super::track::SIZE];

/// Where a history is in the automaton. While it has one, its memory is up to date only in what no state
/// holds: the date, agendas and levels, the dates of the running clocks, remainders, streams, tracks, counters and tallies.
#[derive(Clone, Copy)]
struct Position {
    state: StateId,
    /// The sets of the watches and of the derived nodes that may have changed in this instant.
    watches: u64,
    derived: u64,
}

/// How every history starts.
struct Initial {
    position: Position,
    /// Those of memory from the pool's hazard on.
    words: Vec<Word>,
    /// They start the clocks.
    effects: Vec<Effect>,
}

pub struct StepCache {
    automaton: Automaton,
    position: Option<Position>,
    /// Whether the history has not run yet. Its tracks are then ahead, since its first instant is not over.
    is_at_start: bool,
    governor: Governor,
    /// The model's time and the firings that have passed outside the cache, from a first guess.
    pace: (f64, f64),
    max_bytes: usize,
    /// The memory on which steps are learnt, and the state that it is in.
    scratch: Vec<Word>,
    scratch_state: Option<StateId>,
    initial: Option<Initial>,
    /// The effects of the step that is being learnt.
    effects: Vec<Effect>,
    /// Firings that were replayed.
    #[cfg(test)]
    pub replayed: u64,
}

impl StepCache {
    pub fn new(simulator: &Simulator, caching: &Caching) -> Self {
        let size = caching.key_cells.len() + caching.other_cells.len() + caching.clocks.len();
        let (governor, max_bytes) = match simulator.plan.optimisations.step_cache {
            CacheUse::Adaptive => (Governor::adaptive(size, simulator.compile_time), MAX_BYTES),
            #[cfg(test)]
            CacheUse::Always(bytes) => (Governor::fixed(true), bytes),
            #[cfg(test)]
            CacheUse::Never => (Governor::fixed(false), 0),
        };
        Self {
            automaton: Automaton::new(caching, 0.0),
            pace: (1.0, 10.0),
            position: None,
            is_at_start: false,
            governor,
            max_bytes,
            scratch: Vec::new(),
            scratch_state: None,
            initial: None,
            effects: Vec::new(),
            #[cfg(test)]
            replayed: 0,
        }
    }

    /// Whether the history's state is in the cache, and not in its memory.
    #[inline]
    pub fn holds_state(&self) -> bool {
        self.position.is_some()
    }

    #[cfg(test)]
    pub fn bytes(&self) -> usize {
        self.automaton.bytes()
    }

    /// Forgets the history in hand.
    #[inline]
    pub fn release(&mut self) {
        self.position = None;
    }

    /// Goes to the initial state, in a memory that has held an earlier history and has its streams set.
    /// Returns false if the history is to start outside the cache.
    #[inline]
    pub fn start(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut Vec<Word>) -> bool {
        let plan = &simulator.plan;
        self.position = None;
        // A start counts as a firing, so that histories in which nothing fires have a pace too.
        self.governor.count(1, false);
        if !self.governor.is_on() || plan.draws.has_initial() {
            return false;
        }
        if self.initial.is_none() {
            self.renew(plan, caching);
            self.learn_initial(simulator, caching);
        }
        let Some(Initial { position, words, effects }) = &self.initial else { return false };
        let memory = widened(memory);
        memory[plan.layout.pool.hazard..][..words.len()].copy_from_slice(words);
        derived::prepare(plan, caching, memory);
        caching.outside_cells.iter().for_each(|&cell| memory[cell] = plan.initial[cell]);
        memory[plan.layout.slow_bound] = NEVER;
        effects.iter().for_each(|effect| effect.apply(plan, memory, &mut Default::default()));
        (self.position, self.is_at_start) = (Some(*position), true);
        true
    }

    /// As `Simulator::advance`, on cached steps where that pays.
    #[inline]
    pub fn advance(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut Vec<Word>) -> Status {
        let layout = &simulator.plan.layout;
        self.is_at_start = false;
        loop {
            let mut burst = governor::EPOCH;
            if self.governor.is_on() {
                if self.position.is_none() {
                    self.enter(simulator, caching, memory);
                }
                burst = 1;
                if self.position.is_some()
                    && let Some(status) = self.run(simulator, caching, memory, &mut burst)
                {
                    return status;
                }
            }
            self.leave(simulator, caching, memory);
            let countdown = memory[layout.countdown];
            let burst = burst.min(countdown);
            memory[layout.countdown] = burst;
            let began = f64::from_bits(memory[layout.now]);
            let status = simulator.advance(memory);
            let fired = burst - memory[layout.countdown];
            (memory[layout.countdown], memory[layout.forced]) = (countdown - fired, NONE);
            self.pace =
                (self.pace.0 + (f64::from_bits(memory[layout.now]) - began), self.pace.1 + fired as f64);
            self.governor.count(fired, self.governor.is_on());
            if status != Status::Fired || fired == countdown {
                return status;
            }
        }
    }

    /// Replays steps, and learns those that are new. `None` means that the plan's code is to make the next
    /// `burst` firings.
    #[inline]
    fn run(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        memory: &mut Vec<Word>,
        burst: &mut u64,
    ) -> Option<Status> {
        let (plan, mut chosen) = (&simulator.plan, None);
        loop {
            let (position, before) = (self.position.as_mut()?, memory[plan.layout.countdown]);
            let exit = self.automaton.replay(plan, caching, widened(memory), position, chosen.take());
            let (at, fired) = (*position, before - memory[plan.layout.countdown]);
            #[cfg(test)]
            {
                self.replayed += fired;
            }
            self.governor.count(fired, !matches!(exit, Exit::Paused(_) | Exit::Derived));

            match exit {
                Exit::Paused(Status::Horizon) if at.derived != 0 => {
                    let status = derived::end_instant(simulator, caching, &self.automaton, at, memory);
                    assert_eq!(status, Status::Done, "a watch that is put off cannot fault");
                    self.position = Some(Position { derived: 0, ..at });
                    return Some(Status::Horizon);
                }
                Exit::Paused(status) => return Some(status),
                Exit::Derived => {
                    let status = derived::end_instant(simulator, caching, &self.automaton, at, memory);
                    matches!(status, Status::Done | Status::Settled).then_some(())?;
                    self.position = Some(Position { derived: 0, ..at });
                    if status == Status::Settled
                        || (at.derived & Position::WAKES != 0 && memory[plan.layout.monitored] != 0)
                    {
                        return Some(Status::Settled);
                    }
                }
                Exit::Unusual => return None,
                Exit::UnknownTie(clocks) => {
                    self.may_learn().then(|| self.learn_tie(simulator, caching, at.state, clocks))??
                }
                Exit::Change(changed) => {
                    if self.automaton.change(at.state, changed).is_none() && self.may_learn() {
                        chosen = self.learn_change(simulator, caching, at.state, changed).filter(|&place| {
                            self.automaton.fits(place, memory[plan.layout.countdown])
                                && self.automaton.is_in_time(plan, memory)
                        });
                    }
                    if chosen.is_none() {
                        self.leave(simulator, caching, memory);
                        plan.dated.iter().for_each(|dated| plan.apply_changes(dated, memory, changed));
                        return Some(simulator.run(plan.update_routine(), memory))
                            .filter(|&status| status != Status::Done);
                    }
                }
                Exit::Edge(place) => {
                    let edge = self.automaton.edge(place);
                    if edge.is_unknown()
                        && self.may_learn()
                        && self.learn_edge(simulator, caching, memory, at.state, place)
                    {
                        chosen = Some(place).filter(|_| self.automaton.is_in_time(plan, memory));
                        if chosen.is_some() {
                            continue;
                        }
                    }
                    if edge.has_step() {
                        *burst = memory[plan.layout.countdown];
                    }
                    self.leave(simulator, caching, memory);
                    force(plan, memory, self.automaton.transition(edge));
                    return None;
                }
            }
        }
    }

    fn may_learn(&self) -> bool {
        self.governor.is_on() && self.automaton.bytes() <= self.max_bytes
    }

    /// Starts a new automaton, if there is none yet or it is full.
    fn renew(&mut self, plan: &Plan, caching: &Caching) {
        if self.automaton.words.is_empty() || self.automaton.bytes() > self.max_bytes {
            self.automaton =
                Automaton::new(caching, slow::threshold(plan, caching, self.pace.1 / self.pace.0));
            (self.initial, self.scratch_state) = (None, None);
        }
    }

    /// Finds the state of a memory in the automaton, or adds it.
    #[inline(never)]
    fn enter(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut [Word]) {
        let plan = &simulator.plan;
        self.renew(plan, caching);
        slow::set_bound(plan, caching, self.automaton.slow_rate, memory);
        if are_counters_small(caching, memory) && self.automaton.is_in_time(plan, memory) {
            let state = self.state_of(simulator, caching, memory);
            self.position =
                state.map(|state| Position::new(caching, state, memory[plan.layout.pending.root] != 0));
            if state.is_some() {
                derived::prepare(plan, caching, memory);
            }
        }
    }

    /// Brings all of the history's memory up to date.
    #[inline]
    pub fn leave(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut [Word]) {
        if self.position.is_some() {
            self.write_state(simulator, caching, memory);
            self.position = None;
        }
    }

    /// Completes a copy of the history's memory.
    #[inline(never)]
    pub fn write_state(&self, simulator: &Simulator, caching: &Caching, memory: &mut [Word]) {
        let (Some(position), plan, layout) = (self.position, &simulator.plan, &simulator.plan.layout) else {
            return;
        };
        self.automaton.restore(plan, caching, position.state, memory);
        for slot in (0..plan.timings.slot_remembers.len()).map(|slot| layout.clocks.slot(slot)) {
            if memory[slot + 1] == NONE {
                memory[slot] = NEVER;
            }
        }
        if self.is_at_start {
            let tracks = layout.track(0)..layout.tallies;
            memory[tracks.clone()].copy_from_slice(&plan.initial[tracks]);
        }
        layout.clocks.rebuild(memory);
        derived::hand_over(simulator, caching, memory);
        // The marks of a snapshot are those of the history that first came to its state.
        if position.watches | position.derived != 0 || self.automaton.header(position.state).due() > 0 {
            (0..caching.watches.len())
                .for_each(|watch| layout.pending.mark(memory, plan.pending_watch(watch)));
            layout.pending.mark(memory, plan.pending_watch(caching.watches.len()));
        }
    }
}

impl Position {
    /// In the set of derived nodes: a monitor is to hear of the end of this instant.
    const WAKES: u64 = 1 << 63;

    fn new(caching: &Caching, state: StateId, wakes: bool) -> Self {
        let derived = caching.derived_groups.all | if wakes { Self::WAKES } else { 0 };
        Self { state, watches: caching.watch_groups.all, derived }
    }
}

#[inline(always)]
fn widened(memory: &mut Vec<Word>) -> &mut Memory {
    if memory.len() < size_of::<Memory>() / size_of::<Word>() {
        memory.resize(size_of::<Memory>() / size_of::<Word>(), 0);
    }
    memory.first_chunk_mut().expect("it has just been made long enough")
}

fn are_counters_small(caching: &Caching, memory: &[Word]) -> bool {
    let mut counters = caching.sums.iter().filter(|sum| sum.is_counter);
    counters.all(|counter| counters::is_below(counter.ty, memory[counter.cell], counters::MAX_COUNT))
}

/// Makes a transition that has been chosen the first that the event loop fires.
pub fn force(plan: &Plan, memory: &mut [Word], transition: TransitionId) {
    memory[plan.layout.forced] = transition as Word;
    // An immediate transition takes itself off the due list, but a clock does not.
    if plan.slot_of(transition).is_some() && memory[plan.layout.positions + transition] != 0 {
        plan.layout.due.remove(memory, transition);
    }
}
