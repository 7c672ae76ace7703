//! One history: its memory, and the pauses of the event loop that runs on it.

mod copies;

pub use copies::Next;

use super::cache::{self, StepCache};
use super::code::Status;
use super::date::Precise;
use super::plan::timing::Timing;
use super::random::Seed;
use super::schedule::NONE;
use super::{Simulator, explain, random, track};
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
    /// Whether [`Self::changed`] is to be called.
    const HEARS_CHANGES: bool = Self::READS_STATE;

    /// After how many more firings [`Self::fired`] is to be called.
    fn patience(&self) -> u64 {
        1
    }

    /// After a firing, with the flows up to date.
    fn fired(&mut self, _transition: TransitionId, _now: f64, _state: &[Word]) -> bool {
        false
    }

    /// After time alone has changed a profile or a comparison, or brought a level to a bound. That is no firing.
    fn changed(&mut self, _now: f64, _state: &[Word]) -> bool {
        false
    }

    /// When all firings of an instant are done, if a watch has changed or one of those two was called. It may
    /// be called after other firings too, which must make no difference; but never twice for one instant.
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
pub struct History<'a> {
    simulator: &'a Simulator,
    interrupt: &'a AtomicBool,
    memory: Vec<Word>,
    /// Borrowed from the simulator when a monitor first allows it.
    cache: Option<Box<StepCache>>,
    seed: Seed,
    /// The first state of the schedule's stream.
    origin: u128,
    fired: u64,
    /// The value of `fired`, and the date, when an instant was last known to be over.
    settled_after: Option<(u64, f64)>,
    /// Whether the initial state that was drawn is at fault.
    has_failed: bool,
    /// Whether the variables in memory are all up to date.
    is_fresh: bool,
    /// The date at the last check of progress, and for how many checks it has stood still.
    stall: (f64, u64),
}

/// The copy has its whole state in its memory, and borrows a cache of its own if it needs one.
impl Clone for History<'_> {
    fn clone(&self) -> Self {
        let (plan, mut memory) = (&self.simulator.plan, self.memory[..self.simulator.memory_size()].to_vec());
        if let Some((cache, caching)) = self.cache.as_ref().zip(plan.caching.as_ref()) {
            cache.write_state(self.simulator, caching, &mut memory);
        }
        plan.show(&mut memory);
        Self { memory, cache: None, is_fresh: true, ..*self }
    }
}

impl Drop for History<'_> {
    fn drop(&mut self) {
        if let Some((mut cache, mut idle)) = self.cache.take().zip(self.simulator.idle_caches.lock().ok()) {
            cache.release();
            idle.push(*cache);
        }
    }
}

impl<'a> History<'a> {
    /// Call [`Self::start`] next.
    pub fn new(simulator: &'a Simulator, interrupt: &'a AtomicBool) -> Self {
        // The margin keeps the memories of two threads off one cache line.
        let mut memory = Vec::with_capacity(simulator.memory_size() + 16);
        memory.extend(&simulator.plan.initial);
        memory.resize(simulator.memory_size(), 0);
        Self {
            simulator,
            interrupt,
            memory,
            cache: None,
            seed: Seed::new(0),
            origin: 1,
            settled_after: None,
            has_failed: false,
            fired: 0,
            is_fresh: true,
            stall: (0.0, 0),
        }
    }

    /// Goes to date 0 of the history of this number, before anything has fired.
    pub fn start(&mut self, seed: u64, number: u64) {
        let plan = &self.simulator.plan;
        let (layout, memory) = (&plan.layout, &mut self.memory);
        if seed != self.seed.value {
            self.seed = Seed::new(seed);
        }
        (self.origin, self.fired, self.stall) = (self.seed.origin(number), 0, (0.0, 0));
        self.settled_after = None;
        random::store(memory, layout.schedule_stream, self.origin);
        for &(address, key) in &plan.stream_keys {
            random::store(memory, address, self.origin.wrapping_mul(key));
        }
        if let Some((cache, caching)) = self.cache.as_mut().zip(plan.caching.as_ref())
            && cache.start(self.simulator, caching, memory)
        {
            self.is_fresh = false;
            return plan.start_race(memory);
        }
        self.is_fresh = true;
        memory[..layout.reset_size].copy_from_slice(&plan.initial);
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
        if plan.draws.has_initial() {
            self.has_failed = plan.draws.draw_initial(&plan.model, memory, self.origin).is_err()
                || self.simulator.run(plan.update_routine(), memory) != Status::Done;
            plan.show(memory);
        }
    }

    pub fn now(&self) -> f64 {
        f64::from_bits(self.memory[self.simulator.plan.layout.now])
    }

    /// The values of the model's variables. After an advance with a monitor that does not read the state,
    /// call [`Self::refresh`] first.
    pub fn state(&self) -> &[Word] {
        assert!(self.is_fresh || self.fired == 0, "the state is read without a refresh");
        let memory = if self.is_fresh { &self.memory } else { &self.simulator.plan.initial };
        &memory[..self.simulator.model().variables.len()]
    }

    /// Brings up to date the variables that running leaves aside: copies, and all that is in the step cache.
    #[inline]
    pub fn refresh(&mut self) {
        let plan = &self.simulator.plan;
        if !std::mem::replace(&mut self.is_fresh, true) {
            if let Some((cache, caching)) = self.cache.as_mut().zip(plan.caching.as_ref()) {
                cache.leave(self.simulator, caching, &mut self.memory);
            }
            plan.show(&mut self.memory);
        }
    }

    #[cfg(test)]
    pub(super) fn replayed(&self) -> u64 {
        self.cache.as_ref().map_or(0, |cache| cache.replayed)
    }

    /// Runs the event loop once, on cached steps if that is allowed and pays.
    #[inline]
    fn run<M: Monitor>(&mut self) -> Status {
        let (simulator, plan) = (self.simulator, &self.simulator.plan);
        if M::READS_STATE {
            self.refresh();
            let status = simulator.advance(&mut self.memory);
            plan.show(&mut self.memory);
            return status;
        }
        self.is_fresh = false;
        let Some(caching) = &plan.caching else { return simulator.advance(&mut self.memory) };
        let cache = self.cache.get_or_insert_with(|| {
            let idle = simulator.idle_caches.lock().ok().and_then(|mut idle| idle.pop());
            Box::new(idle.unwrap_or_else(|| StepCache::new(simulator, caching)))
        });
        cache.advance(simulator, caching, &mut self.memory)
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
        let (plan, origin) = (&self.simulator.plan, self.origin as Word);
        plan.draws.has_initial()
            || self.memory[plan.layout.schedule_stream] != origin
            || plan
                .stream_keys
                .iter()
                .any(|&(address, key)| self.memory[address] != origin.wrapping_mul(key as Word))
    }

    /// See [`track::measure`]; `date` lies between the last instant that is over and the next.
    #[inline]
    pub fn measure(&self, watch: usize, measure: Measure, truth: bool, date: f64) -> f64 {
        let plan = &self.simulator.plan;
        if let Some(dated) = &plan.dated
            && let Some(followed) = dated.followed_of(watch)
        {
            return followed.measure(dated, &self.memory, measure, truth, date);
        }
        track::measure(&self.memory[plan.layout.track(watch)..], measure, truth, date)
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
        if self.has_failed {
            return Err(self.explain_start());
        }
        let changes = if M::HEARS_CHANGES { 1 } else { CHECK_INTERVAL };
        plan.dated.iter().for_each(|dated| self.memory[dated.countdown] = changes);
        (self.memory[layout.horizon], self.memory[layout.monitored]) =
            (horizon.to_bits(), M::HEARS_INSTANTS.into());
        loop {
            let allowed = patience.min(CHECK_INTERVAL - self.fired % CHECK_INTERVAL);
            self.memory[layout.countdown] = allowed;
            let status = self.run::<M>();
            let fired = allowed - self.memory[layout.countdown];
            (self.fired, patience) = (self.fired + fired, patience - fired);
            let pauses = match status {
                Status::Horizon => {
                    self.settled_after = Some((self.fired, self.now()));
                    if let Some(dated) = &plan.dated {
                        let swept = dated.followed.iter().filter(|followed| followed.is_swept());
                        swept.for_each(|followed| followed.close(dated, &mut self.memory, horizon));
                    }
                    return Ok(Pause::Horizon);
                }
                // Entering or leaving the step cache may end an instant a second time.
                Status::Settled => {
                    self.settled_after.replace((self.fired, self.now())) != Some((self.fired, self.now()))
                        && monitor.settled(self.now(), &self.memory)
                }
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
                Status::Changed if self.interrupt.load(Ordering::Relaxed) => return Err(Stop::Interrupted),
                Status::Changed => {
                    plan.dated.iter().for_each(|dated| self.memory[dated.countdown] = changes);
                    M::HEARS_CHANGES && {
                        layout
                            .pending
                            .mark(&mut self.memory, plan.pending_watch(plan.observed.watches.len()));
                        monitor.changed(self.now(), &self.memory)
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
    fn explain_start(&mut self) -> Stop {
        let plan = &self.simulator.plan;
        match plan.draws.draw_initial(&plan.model, &mut self.memory, self.origin) {
            Ok(()) => self.explain(Status::FaultInUpdate),
            Err(fault) => self.stop(fault),
        }
    }

    #[cold]
    fn explain(&mut self, status: Status) -> Stop {
        self.refresh();
        let plan = &self.simulator.plan;
        let fault = match status {
            Status::FaultInWatch => explain::in_watches(plan, &self.memory),
            Status::FaultInChange => explain::in_change(plan, &self.memory),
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
        assert!(
            !self.cache.as_ref().is_some_and(|cache| cache.holds_state()),
            "dates are read without a refresh"
        );
        let (plan, memory) = (&self.simulator.plan, &self.memory);
        let is_listed = memory[plan.layout.positions + transition] != 0;
        match plan.timings.of[transition] {
            Timing::Never | Timing::Pooled { .. } => None,
            Timing::Clock { slot } if !is_listed => (memory[plan.layout.running + transition] != 0)
                .then(|| f64::from_bits(memory[plan.layout.clocks.slot(slot)])),
            _ => is_listed.then(|| self.now()),
        }
    }

    /// The date of the next firing, or one before it if the pool is thinned or time changes something first;
    /// infinite if nothing can fire any more.
    pub fn next_date(&mut self) -> Result<f64, Stop> {
        self.refresh();
        let layout = &self.simulator.plan.layout;
        let clock = f64::from_bits(layout.clocks.earliest(&self.memory)[0]);
        if self.memory[layout.due.count] > 0 || clock <= self.now() || self.is_change_due() {
            return Ok(self.now());
        }
        self.advance(-1.0, &mut Uncached)?;
        Ok(f64::from_bits(self.memory[layout.next_date]))
    }

    /// Whether time is yet to change something at the present date.
    pub fn is_change_due(&self) -> bool {
        self.simulator.plan.dated.as_ref().is_some_and(|dated| dated.is_due(&self.memory))
    }

    /// Fires an enabled transition out of turn, at the date of the next firing if there is one, so that
    /// no clock is left in the past.
    pub fn force(&mut self, transition: TransitionId) -> Result<(), Stop> {
        let date = self.next_date()?;
        self.force_at(transition, date)
    }

    /// Lets time pass up to a date that is not after the next firing.
    fn move_to(&mut self, date: f64) {
        let plan = &self.simulator.plan;
        let [clock, owner] = plan.layout.clocks.earliest(&self.memory);
        let low =
            if clock == date.to_bits() { plan.low_part(&self.memory, owner as TransitionId) } else { 0.0 };
        plan.set_now(&mut self.memory, Precise { high: date, low });
        // The pool has no memory, so its race starts again.
        plan.start_race(&mut self.memory);
    }

    /// Fires an enabled transition out of turn, at a date that is not after [`Self::next_date`]. An infinite
    /// date means now.
    pub fn force_at(&mut self, transition: TransitionId, date: f64) -> Result<(), Stop> {
        let plan = &self.simulator.plan;
        self.refresh();
        if plan.dated.is_some() && date > self.now() && date.is_finite() {
            // Time makes its changes on the way, and those may disable the transition.
            self.advance(date.next_down(), &mut Uncached)?;
            if plan.model.transitions[transition].guard.holds(&self.memory) != Ok(true) {
                return Ok(());
            }
        }
        if date > self.now() {
            // The present instant ends, so its watches are recorded.
            self.next_date()?;
        }
        if date.is_finite() && date > self.now() {
            self.move_to(date);
        }
        if plan.slot_of(transition).is_some() && plan.timings.is_precise[transition] {
            self.memory[plan.layout.lows + transition] = plan.precise_now(&self.memory).low.to_bits();
        }
        cache::force(plan, &mut self.memory, transition);
        (self.memory[plan.layout.countdown], self.fired) = (1, self.fired + 1);
        let status = self.run::<Uncached>();
        self.memory[plan.layout.forced] = NONE;
        match status {
            Status::Fired => Ok(()),
            fault => Err(self.explain(fault)),
        }
    }
}

/// Hears nothing, and keeps the history out of the step cache.
struct Uncached;

impl Monitor for Uncached {
    const HEARS_INSTANTS: bool = false;
    const HEARS_CHANGES: bool = false;

    fn patience(&self) -> u64 {
        u64::MAX
    }
}

/// Notes the next firings of an endless chain.
struct Chain(Vec<TransitionId>);

impl Monitor for Chain {
    fn fired(&mut self, transition: TransitionId, _: f64, _: &[Word]) -> bool {
        self.0.push(transition);
        self.0.len() == 100
    }
}
