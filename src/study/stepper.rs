//! One history that a program drives.

use super::execution::Execution;
use super::step::{self, MAX_FIRINGS};
use super::trace::{ChangeTracker, Changes, Firing};
use crate::error::{Error, Result, require};
use crate::model::Model;
use crate::simulate::{Observed, Simulator, Streams};
use guardsim_lang::gts::Number;
use std::sync::Arc;

type Inner<'a> = step::Stepper<'a>;

self_cell::self_cell! {
    struct Owned {
        owner: Simulator,
        #[covariant]
        dependent: Inner,
    }
}

/// One history, in which a policy written in a program may fire events of its own choice. Events with a delay
/// fire by themselves as time passes. One that only the policy is to fire has the delay `exponential(0)`.
///
/// Left alone, it is the history of that number in a paired run.
pub struct Stepper {
    history: Owned,
    seed: u64,
    date: f64,
}

impl Stepper {
    /// Starts at date 0 of the history of this number, before anything has fired.
    pub fn new(model: &Model, seed: u64, history: u64, execution: &Execution) -> Result<Self> {
        let simulator = execution.start(|context| {
            let flat = Arc::new(context.load(&model.parse()?)?.model);
            context.simulator(&flat, Observed::default(), Streams::Paired)
        })?;
        Ok(Self {
            history: Owned::new(simulator, |simulator| Inner::new(simulator, seed, history)),
            seed,
            date: 0.0,
        })
    }

    /// Goes to date 0 of another history, without compiling the model again.
    pub fn restart(&mut self, history: u64) {
        self.history.with_dependent_mut(|simulator, own| *own = Inner::new(simulator, self.seed, history));
        self.date = 0.0;
    }

    /// The present date.
    pub fn date(&self) -> f64 {
        self.date
    }

    /// The state variables, the flow variables and the observers, by their flat names.
    pub fn state(&self) -> Changes {
        let (simulator, state) =
            (self.history.borrow_owner(), self.history.borrow_dependent().state_at(self.date));
        let mut tracker = ChangeTracker::new(simulator, true);
        [tracker.variables(&state), tracker.observers(&state)].concat()
    }

    /// The events that can fire, each with the date at which it will if nothing else does; that may be infinite.
    /// The earliest comes first.
    pub fn enabled(&self) -> Vec<(String, f64)> {
        let (model, mut seen) = (self.history.borrow_owner().model(), rustc_hash::FxHashSet::default());
        let all = self.history.borrow_dependent().enabled().into_iter();
        let distinct = all.filter(|it| seen.insert(model.transitions[it.transition].event));
        distinct.map(|it| (model.event_name(it.transition).into(), it.date)).collect()
    }

    /// Fires an enabled event at the present date, and then all that follows from it in no time.
    pub fn fire(&mut self, event: &str) -> Result<Vec<Firing>> {
        let obstacles = self.history.borrow_dependent().obstacles(event)?;
        let Some(transition) = obstacles.iter().find(|it| it.parts.is_empty()).map(|it| it.transition) else {
            let error = Error::usage(format!("`{event}` is not enabled at date {}", Number(self.date)));
            let parts = obstacles.iter().flat_map(|it| &it.parts).take(3);
            return Err(
                parts.fold(error, |error, part| error.note(format!("it needs `{}`", part.span().text())))
            );
        };
        let date = self.date;
        let mut firings = self.history.with_dependent_mut(|_, own| {
            own.fire_at(transition, date).map(drop).map(|()| own.take_firings())
        })?;
        firings.extend(self.advance(date, usize::MAX)?);
        Ok(firings)
    }

    /// Lets time pass up to a date, that date included, and returns what fired. It stops short, at the date of
    /// the last, once there are `limit` firings.
    pub fn advance(&mut self, date: f64, limit: usize) -> Result<Vec<Firing>> {
        let message =
            format!("the date must be finite, and not before the present one, {}", Number(self.date));
        require((self.date..f64::INFINITY).contains(&date), message)?;
        let mut firings = Vec::new();
        while firings.len() < limit {
            let count = (limit - firings.len()).min(MAX_FIRINGS);
            let more = self.history.with_dependent_mut(|_, own| {
                own.advance(count, date).map(drop).map(|()| own.take_firings())
            })?;
            self.date = more.last().map_or(date, |last| last.date);
            if more.is_empty() {
                break;
            }
            firings.extend(more);
        }
        Ok(firings)
    }
}
