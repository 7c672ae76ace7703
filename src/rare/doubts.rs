//! What a surrogate leaves out that could hide a whole route. No sample would show that, so the result is called unreliable.

use super::cone::Rule;
use super::importance::{Importance, Worth};
use guardsim_lang::gts::{Law, TransitionId, VariableId};
use std::collections::{BTreeMap, BTreeSet};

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

    /// The jumps that curves make at the same age, if other events undo their effects. They may fire together, while
    /// the surrogate spreads them over time and sees them overlap far less often.
    fn joint_jumps(&self) -> Vec<TransitionId> {
        let (real, rules) = (&self.surrogate.real, &self.surrogate.cone.rules);
        if real.mixtures.is_empty() {
            return Vec::new();
        }
        let event = |rule: &Rule| real.origins[rule.id].map(|_| real.model.transitions[rule.id].event);
        let mut writers = BTreeMap::<_, BTreeSet<_>>::new();
        for rule in rules {
            rule.writes.iter().for_each(|&it| writers.entry(it).or_default().extend(event(rule)));
        }
        let mut by_age = BTreeMap::<_, Vec<_>>::new();
        for rule in rules.iter().filter(|rule| event(rule).is_some_and(|it| real.mixtures.contains(&it))) {
            let delay = &real.model.transitions[rule.id].delay;
            if let (Law::Dirac, Some(&[age])) = (delay.law, delay.constant_arguments().as_deref())
                && age > 0.0
                && rule.writes.iter().any(|it| writers[it].len() > 1)
            {
                by_age.entry(age.to_bits()).or_default().push(rule.id);
            }
        }
        by_age.into_values().filter(|ids| ids.len() > 1).flatten().collect()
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
            .chain(surrogate.ageless.iter().copied())
            .chain(self.joint_jumps());
        let events = self.unforeseen.iter().copied().chain(delays).map(|id| model.event_name(id));
        let mut seen = BTreeSet::new();
        shared.chain(events).filter(|name| seen.insert(*name)).collect()
    }
}
