//! What a surrogate leaves out that could hide a whole route. No sample would show that, so the result is called unreliable.

use super::importance::{Importance, Worth};
use guardsim_lang::gts::{Law, VariableId};
use std::collections::BTreeSet;

/// With k units waiting for one crew, a surrogate that takes it as free is too low by k factorial. Samples make up for
/// that below this k.
const MANY_WAITING: usize = 6;

impl Importance {
    /// Whether each unit that takes from a shared variable also gives back, and nothing else changes it.
    fn is_a_crew(&self, variable: VariableId) -> bool {
        let surrogate = &self.surrogate;
        let writers = surrogate.cone.rules.iter().filter(|rule| rule.writes.contains(&variable));
        let units: Option<Vec<_>> = writers
            .map(|rule| {
                rule.writes
                    .iter()
                    .find(|it| !surrogate.cuts.variables.contains(it))
                    .map(|&it| surrogate.homes[it])
            })
            .collect();
        units.is_some_and(|units| units.len() >= 2 * BTreeSet::from_iter(&units).len())
    }

    /// The names of the shared variables and of the events through which it does not foresee routes.
    pub fn blind_spots(&self) -> Vec<&str> {
        let (surrogate, model) = (&self.surrogate, &self.surrogate.real.model);
        let is_deep = |worth: &Worth| matches!(worth, Worth::Forecast(it) if (MANY_WAITING..usize::MAX).contains(&it.diagram.order()));
        let are_many_waiting = self.parts.iter().any(|part| is_deep(&part.worth));
        let cut = surrogate.cone.variables.iter().filter(|it| surrogate.cuts.variables.contains(it));
        let shared =
            cut.filter(|&&it| are_many_waiting || !self.is_a_crew(it)).map(|&it| &*model.variables[it].name);
        // A fixed delay has no hazard to follow, and the surrogate forgets the length that it started with.
        let is_unknown = |&id: &usize| {
            let delay = &model.transitions[id].delay;
            surrogate.real.origins[id].is_some() && delay.law == Law::Dirac && delay.reads_state()
        };
        let delays = surrogate
            .cone
            .rules
            .iter()
            .map(|rule| rule.id)
            .filter(is_unknown)
            .chain(surrogate.ageless.iter().copied());
        let events = self.unforeseen.iter().copied().chain(delays).map(|id| model.event_name(id));
        let mut seen = BTreeSet::new();
        shared.chain(events).filter(|name| seen.insert(*name)).collect()
    }
}
