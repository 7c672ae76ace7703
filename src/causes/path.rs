//! The firings of one history, and which of them have left a change that lasts.

use super::slice::written;
use super::structure::relevant;
use crate::error::Result;
use guardsim_lang::gts::{Expr, Model, Transition, TransitionId, VariableId, Word};
use std::collections::BTreeSet;

/// Of a longer history, only the firings whose changes last are kept.
const MAX_STEPS: usize = 2000;

/// A firing, with the new value of each variable that it changed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Step {
    pub transition: TransitionId,
    pub changes: Vec<(VariableId, Word)>,
}

/// Follows a history. When a variable comes back to a value that it has had, the changes in between are undone, as
/// a failure is by its repair.
#[derive(Clone)]
pub struct Path {
    /// Whether a profile, a level or a draw bears on the condition. Nothing can then be replayed.
    pub is_dated: bool,
    /// For each transition, the variables that it may assign.
    written: Vec<Vec<VariableId>>,
    /// For each variable: whether it is a number, and how many transitions assign it. A firing is judged by the
    /// variables that say the most about it, so not by a counter that many share.
    vagueness: Vec<(bool, usize)>,
    initial: Vec<Word>,
    /// For each variable, the values that led to its present one, each with the number of its firing.
    trails: Vec<Vec<(Word, u64)>>,
    touched: Vec<VariableId>,
    /// The firings that are kept, by their numbers from 1.
    steps: Vec<(u64, Step)>,
    pub fired: u64,
    next_sweep: usize,
}

impl Path {
    /// Only the variables that bear on `down` are followed.
    pub fn new(model: &Model, down: &Expr) -> Result<Self> {
        let ((is_relevant, obstacle), mut writers) = (relevant(model, down)?, vec![0; model.variables.len()]);
        let targets = |transition: &Transition| {
            Vec::from_iter(BTreeSet::from_iter(
                written(&transition.action).into_iter().filter(|&it| is_relevant[it]),
            ))
        };
        let written: Vec<_> = model.transitions.iter().map(targets).collect();
        written.iter().flatten().for_each(|&variable| writers[variable] += 1);
        Ok(Self {
            is_dated: obstacle.is_some(),
            written,
            vagueness: model.variables.iter().map(|it| it.ty.is_numeric()).zip(writers).collect(),
            initial: model.variables.iter().map(|variable| variable.initial.word()).collect(),
            trails: vec![Vec::new(); model.variables.len()],
            touched: Vec::new(),
            steps: Vec::new(),
            fired: 0,
            next_sweep: MAX_STEPS,
        })
    }

    pub fn clear(&mut self) {
        self.touched.drain(..).for_each(|variable| self.trails[variable].clear());
        self.steps.clear();
        (self.fired, self.next_sweep) = (0, MAX_STEPS);
    }

    /// `state` is the one that the firing has led to.
    pub fn push(&mut self, transition: TransitionId, state: &[Word]) {
        /// A counter never comes back, so only so many of its values are looked at, and remembered.
        const MEMORY: usize = 64;
        self.fired += 1;
        let mut changes = Vec::new();
        for &variable in self.written.get(transition).into_iter().flatten() {
            let (trail, value) = (&mut self.trails[variable], state[variable]);
            if trail.is_empty() {
                trail.push((self.initial[variable], 0));
                self.touched.push(variable);
            }
            match trail.iter().rposition(|known| known.0 == value) {
                Some(place) if place + 1 == trail.len() => continue,
                Some(place) => trail.truncate(place + 1),
                None if trail.len() == MEMORY => trail[MEMORY - 1] = (value, self.fired),
                None => trail.push((value, self.fired)),
            }
            changes.push((variable, value));
        }
        if !changes.is_empty() {
            self.steps.push((self.fired, Step { transition, changes }));
        }
        if self.steps.len() > self.next_sweep {
            self.sweep();
            self.next_sweep = 2 * self.steps.len() + 200;
        }
    }

    /// The firings that have left a change, and the last one.
    fn lasting(&self) -> Vec<(u64, Step)> {
        let last = self.steps.last().map(|step| step.0);
        let lasts = |(number, step): &&(u64, Step)| {
            let least = step.changes.iter().map(|change| self.vagueness[change.0]).min();
            let mut telling = step.changes.iter().filter(|change| Some(self.vagueness[change.0]) == least);
            Some(*number) == last
                || telling.any(|change| self.trails[change.0].iter().any(|it| it.1 == *number))
        };
        self.steps.iter().filter(lasts).cloned().collect()
    }

    pub fn lasting_steps(&self) -> Vec<Step> {
        self.lasting().into_iter().map(|step| step.1).collect()
    }

    /// The transitions of the firings that cannot be undone without ending `is_down`, in their order. The latest is
    /// tried first, and only as far as no later firing has changed its variables again. `state` is the initial one.
    pub fn needed(
        &self,
        mut state: Vec<Word>,
        mut is_down: impl FnMut(&mut [Word]) -> bool,
    ) -> Vec<TransitionId> {
        let (mut trails, mut needed) = (self.trails.clone(), Vec::new());
        self.touched.iter().for_each(|&it| state[it] = trails[it][trails[it].len() - 1].0);
        for (number, step) in self.steps.iter().rev() {
            let on_top = |&it: &VariableId| trails[it].last().is_some_and(|top| top.1 == *number);
            let (own, mut undone) =
                (Vec::from_iter(step.changes.iter().map(|it| it.0).filter(on_top)), state.clone());
            own.iter().for_each(|&it| undone[it] = trails[it][trails[it].len() - 2].0);
            if own.is_empty() || is_down(&mut undone) {
                own.iter().for_each(|&it| _ = trails[it].pop());
                state = undone;
            } else {
                needed.insert(0, step.transition);
            }
        }
        needed
    }

    /// How many are kept.
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Keeps only the firings whose changes last.
    pub fn sweep(&mut self) {
        self.steps = self.lasting();
    }

    /// All that are kept.
    pub fn steps(&self) -> Vec<Step> {
        self.steps.iter().map(|step| step.1.clone()).collect()
    }
}
