//! Drops the dependencies that cannot change when the top fails.
//!
//! The failure of a trigger may fail a gate at once, through `or` gates. If all that its dependency fails bears on
//! the top only through that gate, the dependency acts too late to matter. Without it, the tree has more modules.

use super::tree::{Element, Id, Kind, Tree};
use crate::assemble::graph::{self, Graph};
use petgraph::algo::dominators;
use petgraph::graph::NodeIndex;
use std::collections::BTreeSet;

/// The most gates that are looked at in all. Past that, the remaining dependencies are kept.
const MAX_WORK: usize = 50_000_000;

pub struct Dropped {
    pub any: bool,
    /// Triggers that failed the top through dependencies that were dropped. They must be joined to it by an `or`.
    pub triggers: Vec<Id>,
}

fn is_or(element: &Element) -> bool {
    matches!(element.kind, Kind::Vote(1))
}

impl Tree {
    /// A dependency is dropped by leaving it its trigger alone.
    pub(super) fn drop_late_dependencies(&mut self) -> Dropped {
        let (all, size) = (&self.elements, self.elements.len());
        let rules = Vec::from_iter((0..size).filter(|&id| matches!(all[id].kind, Kind::Dependency(_))));
        if rules.is_empty() {
            return Dropped { any: false, triggers: Vec::new() };
        }
        let is_restricted = self.restricted();
        // An edge leads from an `or` gate to each input, and from an element to the trigger of an `fdep` on it.
        let or_edges = || {
            (0..size)
                .filter(|&id| is_or(&all[id]))
                .flat_map(|id| all[id].inputs.iter().map(move |&it| (id, it)))
        };
        let mut causes: Vec<_> = or_edges().collect();
        for rule in all.iter().filter(|it| matches!(it.kind, Kind::Dependency(None))) {
            let free = rule.inputs[1..].iter().filter(|&&dependent| !is_restricted[dependent]);
            causes.extend(free.map(|&dependent| (dependent, rule.inputs[0])));
        }
        let fails_top = |edges| {
            BTreeSet::from_iter(graph::reachable(&graph::from_edges(size, edges), [self.top], |_| true))
        };
        let (fatal, direct) = (fails_top(causes), fails_top(or_edges().collect()));

        let upwards = graph::from_edges(size, or_edges().map(|(gate, input)| (input, gate)));
        let dominators = dominators::simple_fast(&self.influences(&is_restricted), NodeIndex::new(self.top));
        let (mut late, mut triggers, mut work) = (Vec::new(), BTreeSet::new(), 0);
        for rule in rules {
            let trigger = all[rule].inputs[0];
            if fatal.contains(&trigger) {
                triggers.extend((!direct.contains(&trigger)).then_some(trigger));
                late.push(rule);
            } else if work < MAX_WORK
                && let Some(mut gates) = dominators.strict_dominators(NodeIndex::new(rule))
            {
                let failed = BTreeSet::from_iter(graph::reachable(&upwards, [trigger], |_| true));
                work += failed.len() + size / 64;
                late.extend(
                    gates
                        .any(|gate| {
                            work += 1;
                            failed.contains(&gate.index())
                        })
                        .then_some(rule),
                );
            }
        }
        late.iter().for_each(|&rule| self.elements[rule].inputs.truncate(1));
        Dropped { any: !late.is_empty(), triggers: triggers.into_iter().collect() }
    }

    /// An edge leads from each element to all that can affect whether or when it fails.
    fn influences(&self, is_restricted: &[bool]) -> Graph {
        let mut edges = Vec::new();
        for (id, Element { kind, inputs, .. }) in self.elements.iter().enumerate() {
            for (position, &input) in inputs.iter().enumerate() {
                let is_dependency = matches!(kind, Kind::Dependency(_));
                if !is_dependency || position == 0 {
                    edges.push((id, input));
                }
                // A gate acts on its input too if it can claim it as a spare, or hold it back for a restriction.
                let acts = if is_dependency {
                    position > 0
                } else {
                    is_restricted[input] || self.elements[input].is_under_spare
                };
                edges.extend(acts.then_some((input, id)));
            }
        }
        graph::from_edges(self.elements.len(), edges)
    }
}
