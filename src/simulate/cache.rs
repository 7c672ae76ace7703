//! The step cache: an automaton of the model's discrete states, built lazily as histories run.
//!
//! A step is one firing with the zero-delay firings that follow it without a draw. The first time that a
//! step is taken from a state, the plan's code runs it on a scratch memory, and its effects on clocks and
//! counters are recorded ([`learn`]). From then on it costs one look-up, however deep the flows and long the
//! cascade ([`replay`]). Replaying makes the same draws and the same arithmetic as the plan's code, so a
//! history may enter and leave the cache between any two firings, and no digit depends on what it holds.
//! [`Governor`] uses that freedom to leave the cache off while it does not pay.

mod automaton;
mod effect;
mod governor;
mod learn;
mod replay;
mod snapshot;

use super::Simulator;
use super::code::Status;
use super::plan::Plan;
use super::plan::caching::Caching;
use super::plan::counters;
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
const MAX_BYTES: usize = 48 << 20;

/// Where a history is in the automaton. While it has one, its memory is up to date only in what no state
/// holds: the date, the dates of the running clocks, remainders, streams, tracks, counters and tallies.
#[derive(Clone, Copy)]
struct Position {
    state: StateId,
    /// The sets of the watches and of the derived nodes that may have changed in this instant.
    watches: u64,
    derived: u64,
}

pub struct StepCache {
    automaton: Automaton,
    position: Option<Position>,
    governor: Governor,
    max_bytes: usize,
    /// The memory on which steps are learnt, and the state that it is in.
    scratch: Vec<Word>,
    scratch_state: Option<StateId>,
    /// The state at date 0, and the effects that start its clocks.
    initial: Option<(StateId, Vec<Effect>)>,
    /// The effects of the step that is being learnt.
    effects: Vec<Effect>,
    /// Firings that were replayed.
    #[cfg(test)]
    pub replayed: u64,
}

impl StepCache {
    pub fn new(usage: CacheUse) -> Self {
        let (governor, max_bytes) = match usage {
            CacheUse::Adaptive => (Governor::adaptive(), MAX_BYTES),
            #[cfg(test)]
            CacheUse::Always(bytes) => (Governor::fixed(true), bytes),
            #[cfg(test)]
            CacheUse::Never => (Governor::fixed(false), 0),
        };
        Self {
            automaton: Automaton::new(),
            position: None,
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
    pub fn start(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut [Word]) -> bool {
        let plan = &simulator.plan;
        self.position = None;
        if !self.governor.is_on() {
            return false;
        }
        if self.initial.is_none() {
            self.learn_initial(simulator, caching, memory.len());
        }
        let Some((state, effects)) = &self.initial else { return false };
        let live = plan.layout.pool.hazard..plan.layout.reset_size;
        memory[live.clone()].copy_from_slice(&plan.initial[live]);
        caching.derived_cells.iter().for_each(|&cell| memory[cell] = plan.initial[cell]);
        effects.iter().for_each(|effect| effect.apply(plan, memory, &mut Default::default()));
        self.position = Some(Position::new(caching, *state, true));
        true
    }

    /// As `Simulator::advance`, on cached steps where that pays.
    #[inline]
    pub fn advance(&mut self, simulator: &Simulator, caching: &Caching, memory: &mut [Word]) -> Status {
        let layout = &simulator.plan.layout;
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
            self.leave(&simulator.plan, caching, memory);
            let countdown = memory[layout.countdown];
            let burst = burst.min(countdown);
            memory[layout.countdown] = burst;
            let status = simulator.advance(memory);
            let fired = burst - memory[layout.countdown];
            (memory[layout.countdown], memory[layout.forced]) = (countdown - fired, NONE);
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
        memory: &mut [Word],
        burst: &mut u64,
    ) -> Option<Status> {
        let (plan, mut chosen) = (&simulator.plan, None);
        loop {
            let (position, before) = (self.position.as_mut()?, memory[plan.layout.countdown]);
            let exit = self.automaton.replay(plan, caching, memory, position, chosen.take());
            let (state, fired) = (position.state, before - memory[plan.layout.countdown]);
            #[cfg(test)]
            {
                self.replayed += fired;
            }
            self.governor.count(fired, !matches!(exit, Exit::Paused(_)));
            let may_learn = self.governor.is_on() && self.automaton.bytes() <= self.max_bytes;
            match exit {
                Exit::Paused(status) => return Some(status),
                Exit::Unusual => return None,
                Exit::UnknownTie(clocks) => {
                    may_learn.then(|| self.learn_tie(simulator, caching, state, clocks))??
                }
                Exit::Edge(place) => {
                    let edge = self.automaton.edge(place);
                    if edge.is_unknown() && may_learn && self.learn_step(simulator, caching, state, place) {
                        chosen = Some(place).filter(|_| self.automaton.is_in_time(plan, memory));
                        if chosen.is_some() {
                            continue;
                        }
                    }
                    if edge.has_step() {
                        *burst = memory[plan.layout.countdown];
                    }
                    self.leave(plan, caching, memory);
                    force(plan, memory, self.automaton.transition(edge));
                    return None;
                }
            }
        }
    }

    /// Finds the state of a memory in the automaton, or adds it.
    #[inline(never)]
    fn enter(&mut self, simulator: &Simulator, caching: &Caching, memory: &[Word]) {
        let plan = &simulator.plan;
        if self.automaton.bytes() > self.max_bytes {
            (self.automaton, self.initial, self.scratch_state) = (Automaton::new(), None, None);
        }
        if are_counters_small(caching, memory) && self.automaton.is_in_time(plan, memory) {
            let state = self.state_of(simulator, caching, memory, memory.len());
            self.position =
                state.map(|state| Position::new(caching, state, memory[plan.layout.pending.root] != 0));
        }
    }

    /// Brings all of the history's memory up to date.
    #[inline]
    pub fn leave(&mut self, plan: &Plan, caching: &Caching, memory: &mut [Word]) {
        if self.position.is_some() {
            self.write_state(plan, caching, memory);
            self.position = None;
        }
    }

    /// Completes a copy of the history's memory.
    #[inline(never)]
    pub fn write_state(&self, plan: &Plan, caching: &Caching, memory: &mut [Word]) {
        let (Some(position), layout) = (self.position, &plan.layout) else { return };
        self.automaton.restore(plan, caching, position.state, memory);
        for slot in (0..plan.timings.slot_remembers.len()).map(|slot| layout.clocks.slot(slot)) {
            if memory[slot + 1] == NONE {
                memory[slot] = NEVER;
            }
        }
        layout.clocks.rebuild(memory);
        for node in caching.derived_nodes.iter().map(|&node| node as usize) {
            match node.checked_sub(plan.graph.first_watcher) {
                Some(mark) => layout.pending.mark(memory, mark),
                None => _ = replay::update(&plan.graph.nodes[node].work, memory),
            }
        }
        // The marks of a snapshot are those of the history that first came to its state.
        if position.watches != 0 || self.automaton.header(position.state).due() > 0 {
            (0..caching.watches.len())
                .for_each(|watch| layout.pending.mark(memory, plan.pending_watch(watch)));
            layout.pending.mark(memory, plan.pending_watch(caching.watches.len()));
        }
    }
}

impl Position {
    /// In the set of watches: a monitor is to hear of the end of this instant, even if no watch changes.
    const WAKES: u64 = 1 << 63;

    fn new(caching: &Caching, state: StateId, wakes: bool) -> Self {
        Self {
            state,
            watches: caching.watch_groups.all() | if wakes { Self::WAKES } else { 0 },
            derived: caching.derived_groups.all(),
        }
    }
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
