//! Routes to the payoff: the events that raised the importance, and whose effect still stands when it is earned.

use super::alike::alike;
use super::cone::writes;
use super::importance::Importance;
use crate::simulate::mix;
use guardsim_lang::gts::{Transition, TransitionId, VariableId, Word};
use rustc_hash::FxHashMap;

/// The most events of a route that are kept.
const MAX_EVENTS: usize = 32;

#[derive(Clone, Copy)]
struct Label {
    /// Indices into the names: that which it is shown by, and that of its own event.
    name: usize,
    event: usize,
    /// A variable that it sets, with its nominal value.
    effect: Option<(VariableId, Word)>,
}

pub struct Routes {
    /// The name of an event, with the size of its class if it stands for that.
    names: Vec<(String, Option<usize>)>,
    /// For each transition.
    labels: Vec<Label>,
}

impl Routes {
    pub fn new(importance: &Importance, is_long_run: bool) -> Self {
        let (surrogate, model) = (&importance.surrogate, importance.surrogate.model());
        let show = |(id, class): (usize, Option<(TransitionId, usize)>)| match class {
            Some((first, count)) => (model.event_name(first), Some(count)),
            None => (model.event_name(id), None),
        };
        let shown: Vec<_> = alike(importance, is_long_run).into_iter().enumerate().map(show).collect();
        let (mut names, mut known) = (Vec::new(), FxHashMap::default());
        let mut place = |(name, alike): (&str, Option<usize>)| {
            *known.entry((name.to_owned(), alike)).or_insert_with_key(|name| {
                names.push(name.clone());
                names.len() - 1
            })
        };
        let label = |(id, shown)| {
            let transition: &Transition = &model.transitions[id];
            let set = writes(&transition.action).into_iter().find(|&it| surrogate.homes[it].is_some());
            let effect = set.map(|variable| (variable, surrogate.nominal[variable]));
            Label { name: place(shown), event: place((model.event_name(id), None)), effect }
        };
        let labels = shown.into_iter().enumerate().map(label).collect();
        Self { names, labels }
    }

    /// Call this when a firing raises the importance, before what it earns is scored.
    pub fn add(&self, route: &mut Vec<u32>, fired: TransitionId) {
        if route.len() < MAX_EVENTS && !route.contains(&(fired as u32)) {
            route.push(fired as u32);
        }
    }

    /// Drops the events that have been undone.
    #[inline]
    pub fn prune(&self, route: &mut Vec<u32>, state: &[Word]) {
        route.retain(|&id| {
            self.labels[id as usize].effect.is_some_and(|(variable, nominal)| state[variable] != nominal)
        });
    }

    /// The label of each distinct event.
    fn distinct(&self, route: &[u32]) -> impl Iterator<Item = usize> {
        let label = move |index: usize| self.labels[route[index] as usize];
        let is_new = move |&index: &usize| (0..index).all(|before| label(before).event != label(index).event);
        (0..route.len()).filter(is_new).map(move |index| label(index).name)
    }

    /// The same for all routes of the same names.
    pub fn key(&self, route: &[u32]) -> u64 {
        self.distinct(route).map(|name| mix(name as u64 + 1)).fold(0, u64::wrapping_add)
    }

    /// In the order of the model.
    pub fn names(&self, route: &[u32]) -> Vec<String> {
        let mut names: Vec<_> = self.distinct(route).collect();
        names.sort_unstable();
        let name = |same: &[usize]| match &self.names[same[0]] {
            (name, None) => name.clone(),
            (name, Some(alike)) => format!("{} of the {alike} like {name}", same.len()),
        };
        names.chunk_by(|a, b| a == b).map(name).collect()
    }
}
