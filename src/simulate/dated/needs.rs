//! Which profiles and comparisons must go through an agenda, and which only what is measured reads, or nothing.

use super::{OF_MODEL, OF_WATCHES};
use crate::simulate::Observed;
use crate::simulate::plan::graph::may_fault;
use guardsim_lang::gts::unfold::Unfolded;
use guardsim_lang::gts::{Expr, Flows, Model, Profile, Role, VariableId};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;
use std::sync::Arc;

pub struct Needs {
    pub profiles: Vec<(VariableId, Arc<Profile>)>,
    /// For each variable that depends on profiles through flows alone, the indices of those.
    sources: FxHashMap<VariableId, BTreeSet<usize>>,
    /// For each such flow, the index of its assignment, if it has only one.
    pub assignments: FxHashMap<VariableId, usize>,
    agendas: Vec<Option<usize>>,
}

/// The agenda of each comparison, or `None` if nothing will read it. Which are on that of the model does not depend
/// on what is measured.
pub fn of_comparisons(
    model: &Model,
    flows: &Flows,
    unfolded: &Unfolded,
    observed: &Observed,
) -> Vec<Option<usize>> {
    if unfolded.comparisons.is_empty() {
        return Vec::new();
    }
    let mut agendas = vec![observed.mission.is_none().then_some(OF_WATCHES); model.variables.len()];
    let need = |agendas: &mut [Option<usize>], expr: &Expr, agenda: usize| {
        expr.for_each_variable(&mut |read| {
            agendas[read] = Some(agendas[read].map_or(agenda, |it| it.min(agenda)))
        });
    };
    model.transitions.iter().for_each(|it| it.for_each_expr(&mut |expr| need(&mut agendas, expr, OF_MODEL)));
    unfolded.levels.iter().for_each(|line| need(&mut agendas, &line.rate, OF_MODEL));
    let amounts = observed.tallies.iter().flatten().map(|tally| &tally.1);
    observed.watches.iter().chain(amounts).for_each(|expr| need(&mut agendas, expr, OF_WATCHES));
    for comparison in unfolded.comparisons.iter().filter(|it| model.variables[it.sign].role != Role::Flow) {
        agendas[comparison.sign] = Some(OF_WATCHES);
        comparison.gap.parts().for_each(|part| need(&mut agendas, part, OF_WATCHES));
    }
    for component in flows.components.iter().rev() {
        let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);
        let exprs = assignments.flat_map(|it| [&it.condition, &it.value]);
        // A fault must be met, even in a flow that nothing reads.
        let is_risky = component.assignments.len() > 1 || exprs.clone().any(|expr| may_fault(expr, false));
        let own = component.variables.iter().filter_map(|&flow| agendas[flow]).min();
        if let Some(agenda) = own.or(is_risky.then_some(OF_WATCHES)) {
            exprs.for_each(|expr| need(&mut agendas, expr, agenda));
        }
    }
    unfolded.comparisons.iter().map(|comparison| agendas[comparison.sign]).collect()
}

impl Needs {
    pub fn new(model: &Model, flows: &Flows, unfolded: &Unfolded, observed: &Observed) -> Self {
        let profiles = unfolded.profiles.clone();
        let sources = profiles.iter().zip(0..).map(|(profile, index)| (profile.0, [index].into())).collect();
        let agendas = vec![observed.mission.is_none().then_some(OF_WATCHES); profiles.len()];
        let mut this = Self { profiles, sources, assignments: FxHashMap::default(), agendas };
        if this.profiles.is_empty() {
            return this;
        }
        for component in &flows.components {
            let exprs = || {
                component
                    .assignments
                    .iter()
                    .flat_map(|&it| [&model.assertion[it].condition, &model.assertion[it].value])
            };
            let read: BTreeSet<_> = exprs().flat_map(|expr| this.read_by(expr)).collect();
            if read.is_empty() {
                continue;
            }
            match component.assignments[..] {
                [only] if !component.is_loop && !exprs().any(|expr| may_fault(expr, false)) => {
                    this.assignments.insert(component.variables[0], only);
                }
                // A fault at some step must be met.
                _ => exprs().for_each(|expr| this.need(expr, OF_WATCHES)),
            }
            this.sources.extend(component.variables.iter().map(|&flow| (flow, read.clone())));
        }
        observed.tallies.iter().flatten().for_each(|(_, amount)| this.need(amount, OF_WATCHES));
        for comparison in &unfolded.comparisons {
            let agenda =
                if model.variables[comparison.sign].role == Role::Flow { OF_MODEL } else { OF_WATCHES };
            comparison.gap.parts().for_each(|part| this.need(part, agenda));
        }
        let mut need = |expr: &Expr| this.need(expr, OF_MODEL);
        unfolded.levels.iter().for_each(|line| need(&line.rate));
        model.transitions.iter().for_each(|transition| transition.for_each_expr(&mut need));
        this
    }

    pub fn read_by(&self, expr: &Expr) -> BTreeSet<usize> {
        let mut read = BTreeSet::new();
        expr.for_each_variable(&mut |variable| {
            read.extend(self.sources.get(&variable).into_iter().flatten())
        });
        read
    }

    /// Puts the profiles that an expression reads on an agenda, unless they are on that of the model.
    pub fn need(&mut self, expr: &Expr, agenda: usize) {
        self.read_by(expr).into_iter().for_each(|profile| self.need_profile(profile, agenda));
    }

    pub fn need_profile(&mut self, profile: usize, agenda: usize) {
        self.agendas[profile] = Some(self.agendas[profile].map_or(agenda, |known| known.min(agenda)));
    }

    pub fn agenda_of(&self, profile: usize) -> Option<usize> {
        self.agendas[profile]
    }
}
