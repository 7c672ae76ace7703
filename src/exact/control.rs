//! Progress, cancellation, and the count of work.

use crate::bdd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

#[derive(Clone, Copy, Debug)]
pub enum Progress {
    Exploring {
        states: usize,
    },
    /// Steps of uniformisation. It often ends well before `most`.
    Stepping {
        done: u64,
        most: u64,
    },
    Iterating {
        residual: f64,
    },
    Eliminating {
        states: usize,
    },
}

/// Called now and then during long work.
pub type Watcher<'a> = &'a (dyn Fn(Progress) + Sync);

/// How a caller follows and stops the engine.
#[derive(Clone, Copy)]
pub struct Control<'a> {
    pub watcher: Watcher<'a>,
    /// Once this is set, the engine stops within a fraction of a second.
    pub cancel: &'a AtomicBool,
}

impl Control<'static> {
    /// It reports to nobody, and is never cancelled.
    pub fn silent() -> Self {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Self { watcher: &|_| {}, cancel: &NEVER }
    }
}

/// A limit on work. A unit is about one arc followed or one operator evaluated, so it takes some 2 ns,
/// but it is counted and never timed: the same work is refused on every machine.
pub struct Budget {
    spent: AtomicU64,
    limit: u64,
}

impl Budget {
    pub fn new(limit: Option<u64>) -> Self {
        Self { spent: AtomicU64::new(0), limit: limit.unwrap_or(u64::MAX) }
    }

    pub fn is_spent(&self) -> bool {
        self.spent.load(Relaxed) > self.limit
    }
}

/// What the algorithms report to. One that is told to stop returns at once with a meaningless result, so whoever
/// made the meter must ask [`Self::must_stop`] before using any.
#[derive(Clone, Copy)]
pub struct Meter<'a> {
    control: Control<'a>,
    budget: Option<&'a Budget>,
}

impl<'a> Meter<'a> {
    pub fn new(control: Control<'a>, budget: Option<&'a Budget>) -> Self {
        Self { control, budget }
    }

    /// The same, but it stops only when it is cancelled.
    pub fn unlimited(self) -> Self {
        Self { budget: None, ..self }
    }

    /// For a decision diagram of at most so many bytes.
    pub fn diagram_limits(self, memory: usize) -> bdd::Limits<'a> {
        bdd::Limits::new(memory, self.control.cancel, &|_| {})
    }

    pub fn report(self, progress: Progress) {
        (self.control.watcher)(progress);
    }

    /// Counts work that is about to be done or has just been, and tells whether to stop. Work is counted on one
    /// thread only, so that the point where it stops is always the same.
    pub fn spend(self, work: u64) -> bool {
        if let Some(budget) = self.budget {
            budget.spent.fetch_add(work, Relaxed);
        }
        self.must_stop()
    }

    #[inline]
    pub fn is_cancelled(self) -> bool {
        self.control.cancel.load(Relaxed)
    }

    #[inline]
    pub fn must_stop(self) -> bool {
        self.is_cancelled() || self.budget.is_some_and(Budget::is_spent)
    }
}
