//! Routes to the payoff: the events that raised the importance, and whose effect still stands when it is earned.

use super::cone::writes;
use super::importance::Importance;
use super::position::mix;
use guardsim_lang::gts::{TransitionId, VariableId, Word};
use rustc_hash::FxHashMap;

/// A class of at least this many modules is named by its first.
const MANY: usize = 3;
/// The most events of a route that are kept.
const MAX_EVENTS: usize = 32;

pub struct Routes {
    names: Vec<String>,
    /// For each transition: the index of its name, and a variable that it sets, with the nominal value of that.
    labels: Vec<(usize, Option<(VariableId, Word)>)>,
}

impl Routes {
    pub fn new(importance: &Importance) -> Self {
        let (surrogate, model) = (&importance.surrogate, importance.surrogate.model());
        let mut all: Vec<_> =
            (0..model.transitions.len()).map(|id| model.event_name(id).to_owned()).collect();
        for class in
            importance.parts.iter().flat_map(|part| &part.classes).filter(|it| it.members.len() >= MANY)
        {
            for &member in &class.members {
                let pairs =
                    surrogate.chains[member].moves.iter().zip(&surrogate.chains[class.members[0]].moves);
                for (own, first) in pairs.filter(|it| (it.0.transition as usize) < model.transitions.len()) {
                    let (name, count) = (model.event_name(first.transition as usize), class.members.len());
                    all[own.transition as usize] = format!("{name} (any of {count} alike)");
                }
            }
        }
        let (mut names, mut known) = (Vec::new(), FxHashMap::default());
        let label = |(id, name): (usize, String)| {
            let index = *known.entry(name).or_insert_with_key(|name| {
                names.push(name.clone());
                names.len() - 1
            });
            let set =
                writes(&model.transitions[id].action).into_iter().find(|&it| surrogate.homes[it].is_some());
            (index, set.map(|variable| (variable, surrogate.nominal[variable])))
        };
        let labels = all.into_iter().enumerate().map(label).collect();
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
            self.labels[id as usize].1.is_some_and(|(variable, nominal)| state[variable] != nominal)
        });
    }

    /// The same for all routes of the same names.
    pub fn key(&self, route: &[u32]) -> u64 {
        let label = |index: usize| self.labels[route[index] as usize].0;
        let distinct =
            (0..route.len()).filter(|&index| (0..index).all(|before| label(before) != label(index)));
        distinct.map(|index| mix(label(index) as u64)).fold(0, u64::wrapping_add)
    }

    /// In the order of the model.
    pub fn names(&self, route: &[u32]) -> Vec<String> {
        let mut labels: Vec<_> = route.iter().map(|&id| self.labels[id as usize].0).collect();
        labels.sort_unstable();
        labels.dedup();
        labels.into_iter().map(|label| self.names[label].clone()).collect()
    }
}
