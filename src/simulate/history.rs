//! One history: its memory, and the pauses of the event loop that runs on it.

use super::code::Status;
use super::interpreter::Interpreter;
use super::plan::Plan;
use super::plan::timing::Timing;
use super::schedule::NONE;
use super::{Machine, Simulator, explain, random, track};
use guardsim_lang::gts::{Fault, Measure, TransitionId, Word};
use std::sync::atomic::{AtomicBool, Ordering};

/// Firings between two checks for an interrupt, and for time that stands still.
const CHECK_INTERVAL: u64 = if cfg!(fuzzing) { 1 << 8 } else { 1 << 16 };

/// Callbacks from a running history. Returning true pauses it. `state` starts with the model's variables.
pub trait Monitor {
    /// Whether [`Self::settled`] is to be called at all.
    const HEARS_INSTANTS: bool = true;
    /// Whether the callbacks read more of `state` than the cells of the watches. If not, the history may run
    /// on cached steps, and [`History::state`] needs [`History::refresh`] first.
    const READS_STATE: bool = true;

    /// After how many more firings [`Self::fired`] is to be called.
    fn patience(&self) -> u64 {
        1
    }

    /// After a firing, with the flows up to date.
    fn fired(&mut self, _transition: TransitionId, _now: f64, _state: &[Word]) -> bool {
        false
    }

    /// When all firings of an instant are done, if a watch may have changed or [`Self::fired`] was called.
    fn settled(&mut self, _now: f64, _state: &[Word]) -> bool {
        false
    }
}

impl Monitor for () {
    const HEARS_INSTANTS: bool = false;
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        u64::MAX
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// Nothing more fires up to the horizon, that date included.
    Horizon,
    Monitor,
}

/// Why a history cannot go on.
#[derive(Debug)]
pub enum Stop {
    Fault { fault: Fault, date: f64 },
    Interrupted,
}

/// The state of one history; reused for the next, so that nothing is allocated.
#[derive(Clone)]
pub struct History<'a> {
    simulator: &'a Simulator,
    interrupt: &'a AtomicBool,
    memory: Vec<Word>,
    /// The first states of the schedule's stream and of the transitions'.
    origins: [u128; 2],
    fired: u64,
    /// The date at the last check of progress, and for how many checks it has stood still.
    stall: (f64, u64),
}

impl<'a> History<'a> {
    /// Call [`Self::start`] next.
    pub fn new(simulator: &'a Simulator, interrupt: &'a AtomicBool) -> Self {
        let plan = &simulator.plan;
        let scratch =
            if let Machine::Interpreted(_) = simulator.machine { Interpreter::scratch_size(plan) } else { 0 };
        // The margin keeps the memories of two threads off one cache line.
        let mut memory = Vec::with_capacity(plan.layout.size + scratch + 16);
        memory.resize(plan.layout.size + scratch, 0);
        Self { simulator, interrupt, memory, origins: [1; 2], fired: 0, stall: (0.0, 0) }
    }

    /// Goes to date 0 of the history of this number, before anything has fired.
    pub fn start(&mut self, seed: u64, number: u64) {
        let plan = &self.simulator.plan;
        let (layout, memory) = (&plan.layout, &mut self.memory[..]);
        memory[..layout.reset_size].copy_from_slice(&plan.initial);
        (self.origins, self.fired, self.stall) = (random::origins(seed, number), 0, (0.0, 0));
        for (address, state) in streams(plan, self.origins) {
            random::store(memory, address, state);
        }
        for (transition, arguments) in &plan.initial_clocks {
            memory[layout.arguments..]
                .iter_mut()
                .zip(arguments)
                .for_each(|(word, argument)| *word = argument.to_bits());
            let started = plan.start_clock(memory, *transition);
            debug_assert!(started, "the plan has checked the initial delays");
        }
        layout.clocks.rebuild(memory);
        plan.start_race(memory);
    }

    pub fn now(&self) -> f64 {
        f64::from_bits(self.memory[self.simulator.plan.layout.now])
    }

    pub fn state(&self) -> &[Word] {
        &self.memory[..self.simulator.model().variables.len()]
    }

    #[cfg(test)]
    pub(super) fn memory(&self) -> &[Word] {
        &self.memory
    }

    pub fn fired(&self) -> u64 {
        self.fired
    }

    /// Whether a random number has been drawn. If not, all histories are this one.
    pub fn has_drawn(&self) -> bool {
        streams(&self.simulator.plan, self.origins)
            .any(|(address, state)| self.memory[address] != state as Word)
    }

    /// See [`track::measure`]; `date` lies between the last instant that is over and the next.
    #[inline]
    pub fn measure(&self, watch: usize, measure: Measure, truth: bool, date: f64) -> f64 {
        track::measure(&self.memory[self.simulator.plan.layout.track(watch)..], measure, truth, date)
    }

    #[inline]
    pub fn tally(&self, tally: usize) -> f64 {
        f64::from_bits(self.memory[self.simulator.plan.layout.tallies + tally])
    }

    /// Fires all that is due up to `horizon`, which is finite, unless the monitor pauses first.
    #[inline]
    pub fn advance<M: Monitor>(&mut self, horizon: f64, monitor: &mut M) -> Result<Pause, Stop> {
        let plan = &self.simulator.plan;
        let layout = &plan.layout;
        let mut patience = monitor.patience();
        (self.memory[layout.horizon], self.memory[layout.monitored]) =
            (horizon.to_bits(), M::HEARS_INSTANTS.into());
        loop {
            let allowed = patience.min(CHECK_INTERVAL - self.fired % CHECK_INTERVAL);
            self.memory[layout.countdown] = allowed;
            let status = self.simulator.advance(&mut self.memory);
            let fired = allowed - self.memory[layout.countdown];
            (self.fired, patience) = (self.fired + fired, patience - fired);
            let pauses = match status {
                Status::Horizon => return Ok(Pause::Horizon),
                Status::Settled => monitor.settled(self.now(), &self.memory),
                Status::Fired => {
                    if self.fired.is_multiple_of(CHECK_INTERVAL) {
                        self.check_progress()?;
                    }
                    patience == 0 && {
                        layout
                            .pending
                            .mark(&mut self.memory, plan.pending_watch(plan.observed.watches.len()));
                        let pauses = monitor.fired(
                            self.memory[layout.chosen] as TransitionId,
                            self.now(),
                            &self.memory,
                        );
                        patience = monitor.patience();
                        pauses
                    }
                }
                fault => return Err(self.explain(fault)),
            };
            if pauses {
                return Ok(Pause::Monitor);
            }
        }
    }

    #[cold]
    fn explain(&mut self, status: Status) -> Stop {
        let plan = &self.simulator.plan;
        let fault = match status {
            Status::FaultInWatch => explain::in_watches(plan, &self.memory),
            Status::FaultInTie => explain::in_tie(plan, &self.memory),
            _ => explain::in_firing(
                plan,
                &self.memory,
                self.memory[plan.layout.chosen] as TransitionId,
                status,
            ),
        };
        self.stop(fault)
    }

    #[cold]
    fn stop(&self, fault: Fault) -> Stop {
        Stop::Fault { fault, date: self.now() }
    }

    #[cold]
    fn check_progress(&mut self) -> Result<(), Stop> {
        if self.interrupt.load(Ordering::Relaxed) {
            return Err(Stop::Interrupted);
        }
        // A delay that is lost in rounding still moves the date, to the next `f64`.
        let has_stalled = self.now().to_bits() - self.stall.0.to_bits() <= CHECK_INTERVAL;
        self.stall = (self.now(), if has_stalled { self.stall.1 + 1 } else { 0 });
        let limit = if cfg!(fuzzing) { CHECK_INTERVAL } else { explain::chain_limit(self.simulator.model()) };
        if self.stall.1 * CHECK_INTERVAL < limit {
            return Ok(());
        }
        let mut chain = Chain(Vec::new());
        self.advance(f64::from_bits(self.memory[self.simulator.plan.layout.horizon]), &mut chain)?;
        Err(self.stop(explain::endless_chain(self.simulator.model(), &chain.0)))
    }

    /// The date at which a transition is due, if it waits on a clock or is due now.
    pub fn due_date(&self, transition: TransitionId) -> Option<f64> {
        let (plan, memory) = (&self.simulator.plan, &self.memory);
        let is_listed = memory[plan.layout.positions + transition] != 0;
        match plan.timings.of[transition] {
            Timing::Never | Timing::Pooled { .. } => None,
            Timing::Clock { slot } if !is_listed => (memory[plan.layout.running + transition] != 0)
                .then(|| f64::from_bits(memory[plan.layout.clocks.slot(slot)])),
            _ => is_listed.then(|| self.now()),
        }
    }

    /// The date of the next firing, or one before it if the pool is thinned; infinite if nothing can fire any more.
    pub fn next_date(&mut self) -> Result<f64, Stop> {
        let layout = &self.simulator.plan.layout;
        let clock = f64::from_bits(layout.clocks.earliest(&self.memory)[0]);
        if self.memory[layout.due.count] > 0 || clock <= self.now() {
            return Ok(self.now());
        }
        self.advance(-1.0, &mut ())?;
        Ok(f64::from_bits(self.memory[layout.next_date]))
    }

    /// Fires an enabled transition out of turn, at the date of the next firing if there is one, so that
    /// no clock is left in the past.
    pub fn force(&mut self, transition: TransitionId) -> Result<(), Stop> {
        let date = self.next_date()?;
        self.force_at(transition, date)
    }

    /// Fires an enabled transition out of turn, at a date that is not after [`Self::next_date`]. An infinite
    /// date means now.
    pub fn force_at(&mut self, transition: TransitionId, date: f64) -> Result<(), Stop> {
        let (simulator, plan) = (self.simulator, &self.simulator.plan);
        if date > self.now() {
            // The present instant ends, so its watches are recorded.
            self.next_date()?;
        }
        let [clock, owner] = plan.layout.clocks.earliest(&self.memory);
        if date.is_finite() && date > self.now() {
            let low = if clock == date.to_bits() {
                plan.low_part(&self.memory, owner as TransitionId)
            } else {
                0.0
            };
            self.memory[plan.layout.now] = date.to_bits();
            self.memory[plan.layout.anchor..][..2].copy_from_slice(&[date.to_bits(), low.to_bits()]);
            // The pool has no memory, so its race starts again.
            plan.start_race(&mut self.memory);
        }
        if plan.slot_of(transition).is_some() && plan.timings.is_precise[transition] {
            self.memory[plan.layout.lows + transition] = plan.precise_now(&self.memory).low.to_bits();
        }
        (self.memory[plan.layout.forced], self.memory[plan.layout.countdown]) = (transition as Word, 1);
        if plan.slot_of(transition).is_some() && self.memory[plan.layout.positions + transition] != 0 {
            plan.layout.due.remove(&mut self.memory, transition);
        }
        self.fired += 1;
        let status = simulator.advance(&mut self.memory);
        self.memory[plan.layout.forced] = NONE;
        match status {
            Status::Fired => Ok(()),
            fault => Err(self.explain(fault)),
        }
    }
}

/// The address and the first state of each stream.
#[inline(always)]
fn streams(plan: &Plan, origins: [u128; 2]) -> impl Iterator<Item = (usize, u128)> {
    let keys = if plan.stream_keys.is_empty() { &[1][..] } else { &plan.stream_keys };
    let own = keys
        .iter()
        .enumerate()
        .map(move |(transition, key)| (plan.layout.stream(transition), origins[1].wrapping_mul(*key)));
    std::iter::once((plan.layout.schedule_stream, origins[0])).chain(own)
}

/// Notes the next firings of an endless chain.
struct Chain(Vec<TransitionId>);

impl Monitor for Chain {
    fn fired(&mut self, transition: TransitionId, _: f64, _: &[Word]) -> bool {
        self.0.push(transition);
        self.0.len() == 100
    }
}
