//! The ages of the clocks whose hazard is followed. The simulator keeps only the dates at which they are due.

use super::cone::writes;
use super::importance::Importance;
use super::surrogate::{MAX_ARGUMENTS, Spawning, is_continuous};
use crate::simulate::{History, cumulative_hazard, hazard_rate};
use guardsim_lang::gts::{Law, Model, Policy, TransitionId};

/// Up to this many clocks are all drawn again in a copy. Of more, only those that are quick or in a race are.
const FEW_CLOCKS: usize = 12;

struct Followed {
    transition: TransitionId,
    law: Law,
    remembers: bool,
    /// `None` if they read the state.
    arguments: Option<Vec<f64>>,
    count: usize,
}

/// The clocks that are followed in a model.
pub struct Clocks {
    followed: Vec<Followed>,
    /// For each transition: its index among those, and those that its firing may start or stop.
    places: Vec<Option<usize>>,
    affected: Vec<Vec<usize>>,
    redrawn: Vec<usize>,
    /// Whether guards may read levels, which any firing may move.
    is_dated: bool,
}

/// One clock in one history.
#[derive(Clone, Copy, Default)]
pub struct Age {
    is_running: bool,
    /// Whether it has a delay, which it keeps under `policy = memory` while it is stopped.
    is_drawn: bool,
    has_hazard: bool,
    /// While it runs, the date at which its age was 0; else its age.
    origin: f64,
    /// Those that it read when it started.
    arguments: [f64; MAX_ARGUMENTS],
}

impl Followed {
    fn arguments<'a>(&'a self, age: &'a Age) -> &'a [f64] {
        self.arguments.as_deref().unwrap_or_else(|| &age.arguments[..self.count])
    }
}

impl Clocks {
    /// A clock is quick if it is likely to fire within `short`.
    pub fn new(importance: &Importance, short: f64) -> Self {
        let (surrogate, model) = (&importance.surrogate, importance.surrogate.model());
        let (mut followed, mut places) = (Vec::new(), vec![None; model.transitions.len()]);
        let mut readers = vec![Vec::new(); model.variables.len()];
        for (id, transition) in model.transitions.iter().enumerate() {
            if surrogate.spawning[id] == Spawning::ByHazard && !importance.chains_of[id].is_empty() {
                let reads = surrogate.wiring.reads(model, [&transition.guard]).variables;
                reads.into_iter().for_each(|variable| readers[variable].push(followed.len()));
                places[id] = Some(followed.len());
                let (delay, remembers) =
                    (&surrogate.real.model.transitions[id].delay, transition.policy == Policy::Memory);
                let (law, arguments, count) = (delay.law, delay.constant_arguments(), delay.arguments.len());
                followed.push(Followed { transition: id, law, remembers, arguments, count });
            }
        }
        let affected_by = |id: TransitionId| {
            let written = writes(&model.transitions[id].action).into_iter();
            let mut all: Vec<_> =
                written.flat_map(|variable| &readers[variable]).copied().chain(places[id]).collect();
            all.sort_unstable();
            all.dedup();
            all
        };
        let is_quick = |own: &Followed| {
            own.arguments.as_ref().is_some_and(|it| cumulative_hazard(own.law, it, short) > Some(1.0))
        };
        let races = |own: &Followed| {
            surrogate.real.races.iter().flat_map(|race| &race.rates).any(|it| it.0 == own.transition)
        };
        let redrawn = (0..followed.len())
            .filter(|&it| followed.len() <= FEW_CLOCKS || is_quick(&followed[it]) || races(&followed[it]))
            .collect();
        Self {
            affected: (0..model.transitions.len()).map(affected_by).collect(),
            followed,
            places,
            redrawn,
            is_dated: surrogate.real.dated.is_used,
        }
    }

    pub fn start(&self, model: &Model, history: &History, ages: &mut Vec<Age>) {
        ages.clear();
        ages.resize(self.followed.len(), Age::default());
        self.look_at_all(model, history, ages);
    }

    pub fn look_at_all(&self, model: &Model, history: &History, ages: &mut [Age]) {
        (0..ages.len()).for_each(|clock| self.look(model, history, clock, &mut ages[clock]));
    }

    /// Call this after every firing.
    #[inline]
    pub fn follow(&self, model: &Model, history: &History, fired: TransitionId, ages: &mut [Age]) {
        if let Some(clock) = self.places[fired] {
            (ages[clock].is_running, ages[clock].is_drawn) = (false, false);
        }
        if self.is_dated {
            return self.look_at_all(model, history, ages);
        }
        self.affected[fired].iter().for_each(|&clock| self.look(model, history, clock, &mut ages[clock]));
    }

    fn look(&self, model: &Model, history: &History, clock: usize, age: &mut Age) {
        let own = &self.followed[clock];
        if history.due_date(own.transition).is_some() == age.is_running {
            return;
        }
        age.is_running = !age.is_running;
        age.origin = history.now() - if age.is_drawn { age.origin } else { 0.0 };
        if !age.is_running {
            age.is_drawn = own.remembers;
        } else if !std::mem::replace(&mut age.is_drawn, true) {
            age.has_hazard = own.arguments.is_some() || {
                let read =
                    model.transitions[own.transition].delay.evaluate(history.state()).unwrap_or_default();
                age.arguments.iter_mut().zip(&read).for_each(|(kept, read)| *kept = *read);
                is_continuous(own.law, &read)
            };
        }
    }

    /// Whether copies are made by the hazard of this transition, as things stand.
    pub fn has_hazard(&self, transition: TransitionId, ages: &[Age]) -> bool {
        self.places[transition].is_some_and(|clock| ages[clock].is_running && ages[clock].has_hazard)
    }

    pub fn hazard(&self, transition: TransitionId, ages: &[Age], date: f64) -> f64 {
        let Some(clock) = self.places[transition].filter(|_| self.has_hazard(transition, ages)) else {
            return 0.0;
        };
        let (own, age) = (&self.followed[clock], &ages[clock]);
        hazard_rate(own.law, own.arguments(age), date - age.origin).unwrap_or(0.0)
    }

    /// Gives a copy dates of its own, or it would share the fate of its siblings.
    pub fn redraw(&self, history: &mut History, ages: &[Age]) {
        for &clock in self.redrawn.iter().filter(|&&clock| ages[clock].is_running && ages[clock].has_hazard) {
            let (own, age) = (&self.followed[clock], &ages[clock]);
            history.redraw(own.transition, own.arguments(age), history.now() - age.origin);
        }
    }
}
