//! A tree as modules that share nothing, under static gates.
//!
//! A static gate is *outer* if only outer gates look at it. All other elements are joined to their inputs, and
//! each connected set of them is a module, with a flat model of its own. Its *outputs* are the elements that
//! outer gates look at.

use super::cascade::Dropped;
use super::flatten::flatten;
use super::tree::{Element, Id, Kind, Tree};
use crate::assemble::Builder;
use crate::frontend::Options;
use crate::gts::{Expr, Model, Time};
use crate::source::Source;
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

pub struct Split {
    /// From left to right.
    pub modules: Vec<Module>,
    /// How many inputs fail each outer gate, and its inputs, which come before it. The last is the top.
    pub gates: Vec<(usize, Vec<Input>)>,
}

pub struct Module {
    pub model: Model,
    /// Whether each output has failed.
    pub outputs: Vec<Expr>,
}

#[derive(Clone, Copy)]
pub enum Input {
    Output { module: usize, output: usize },
    Gate(usize),
}

struct Splitter {
    tree: Tree,
    is_outer: Vec<bool>,
    /// The elements of each module.
    sets: UnionFind<Id>,
}

impl Tree {
    /// The independent modules, or `None` if the tree is one module and no simpler as such. With `only_or`, no other gate is outer.
    pub fn split(&self, only_or: bool) -> Option<Split> {
        let (mut tree, source) = (self.clone(), self.elements[self.top].span.source()?);
        let Dropped { any: is_simpler, triggers } = tree.drop_late_dependencies();
        let size = tree.elements.len();
        let mut splitter = Splitter { tree, is_outer: vec![false; size], sets: UnionFind::new(size) };
        splitter.find_outer_gates(only_or);
        splitter.make_dependencies_static();
        if !triggers.is_empty() {
            splitter.tree.top = splitter.add_gate(1, [vec![self.top], triggers].concat());
        }
        for id in 0..splitter.tree.elements.len() {
            if !splitter.is_outer[id] {
                splitter.join_inputs(id);
            }
        }
        splitter.shrink_outer_gates();
        splitter.finish(source).filter(|split| split.modules.len() > 1 || is_simpler)
    }
}

impl Splitter {
    fn find_outer_gates(&mut self, only_or: bool) {
        let all = &self.tree.elements;
        let mut is_listed = vec![false; all.len()];
        let rules = all.iter().filter(|element| !element.kind.has_state());
        rules.flat_map(|rule| &rule.inputs).for_each(|&input| is_listed[input] = true);
        for &id in self.tree.order.iter().rev() {
            let Element { kind: Kind::Vote(needed), inputs, parents, is_under_top: true, .. } = &all[id]
            else {
                continue;
            };
            // A gate over a part of a spare keeps that part in use.
            self.is_outer[id] = (*needed == 1 || !only_or)
                && !is_listed[id]
                && parents.iter().all(|&(parent, _)| self.is_outer[parent])
                && inputs.iter().all(|&input| !all[input].is_under_spare);
        }
    }

    /// An outer gate. Like one that only triggers a dependency, it keeps no spare in use.
    fn add_gate(&mut self, needed: usize, inputs: Vec<Id>) -> Id {
        let (id, Element { name, span, .. }) = (self.tree.elements.len(), &self.tree.elements[inputs[0]]);
        let (name, span, kind) = (format!("{name}.gate"), span.clone(), Kind::Vote(needed));
        self.tree.elements.push(Element::new(name, span, kind, inputs));
        self.is_outer.push(true);
        self.sets.new_set();
        id
    }

    /// To outer gates, an event that an `fdep` fails is that event or the trigger. So a common cause joins no
    /// modules.
    fn make_dependencies_static(&mut self) {
        let all = &mut self.tree.elements;
        let is_plain = |element: &Element| {
            matches!(element.kind, Kind::Event(_))
                && element.parents.iter().all(|&(parent, _)| self.is_outer[parent])
        };
        let mut is_plain: Vec<_> = all.iter().map(is_plain).collect();
        for rule in all.iter().filter(|element| !element.kind.has_state()) {
            let causes = if matches!(rule.kind, Kind::Dependency(_)) { 1 } else { rule.inputs.len() };
            rule.inputs[..causes].iter().for_each(|&cause| is_plain[cause] = false);
        }
        let mut causes = BTreeMap::<Id, Vec<Id>>::new();
        for rule in all.iter_mut().filter(|element| matches!(element.kind, Kind::Dependency(None))) {
            let trigger = rule.inputs[0];
            for event in rule.inputs.extract_if(.., |input| is_plain[*input]) {
                causes.entry(event).or_insert_with(|| vec![event]).push(trigger);
            }
        }
        for (event, causes) in causes {
            let gate = self.add_gate(1, causes);
            for (parent, index) in self.tree.elements[event].parents.clone() {
                self.tree.elements[parent].inputs[index] = gate;
            }
        }
    }

    /// Makes an element a part of one module with its inputs.
    fn join_inputs(&mut self, id: Id) {
        self.is_outer[id] = false;
        for &input in &self.tree.elements[id].inputs {
            self.sets.union(id, input);
        }
    }

    /// The outer gates that the top leads to, each after its inputs, and the outputs among them.
    fn outer_order(&self) -> Vec<Id> {
        let all = &self.tree.elements;
        let inputs = |id: Id| if self.is_outer[id] { &all[id].inputs[..] } else { &[] };
        crate::fault_tree::bottom_up(all.len(), [self.tree.top], inputs, |id| (&all[id].name, &all[id].span))
            .expect("a checked tree has no cycle")
    }

    /// A gate over one module becomes a part of it, and so do the inputs that an `and` or an `or` has in one.
    /// This leaves fewer outputs, and more to prune.
    fn shrink_outer_gates(&mut self) {
        let mut absorbed = Vec::new();
        for id in self.outer_order() {
            let (true, Kind::Vote(needed)) = (self.is_outer[id], &self.tree.elements[id].kind) else {
                continue;
            };
            let (needed, inputs) = (*needed, self.tree.elements[id].inputs.clone());
            let (mut groups, mut positions) = (Vec::<Vec<Id>>::new(), BTreeMap::new());
            for &input in &inputs {
                let index = *positions.entry(self.sets.find_mut(input)).or_insert(groups.len());
                groups.resize_with(groups.len().max(index + 1), Vec::new);
                groups[index].push(input);
            }
            if groups.len() == 1 && !self.is_outer[inputs[0]] {
                self.join_inputs(id);
                absorbed.push(id);
            } else if needed == 1 || needed == inputs.len() {
                let of = |count: usize| if needed == 1 { 1 } else { count };
                self.tree.elements[id].kind = Kind::Vote(of(groups.len()));
                let one = |group: Vec<Id>| {
                    if group.len() == 1 || self.is_outer[group[0]] {
                        return group[0];
                    }
                    let gate = self.add_gate(of(group.len()), group);
                    self.join_inputs(gate);
                    absorbed.push(gate);
                    gate
                };
                let inputs = groups.into_iter().map(one).collect();
                self.tree.elements[id].inputs = inputs;
            }
        }
        // Static gates act in no order, so these can come last.
        let mut is_moved = self.is_outer.clone();
        absorbed.iter().for_each(|&gate| is_moved[gate] = true);
        self.tree.order.retain(|&id| !is_moved[id]);
        self.tree.order.extend(absorbed);
    }

    fn finish(mut self, source: &Source) -> Option<Split> {
        let (mut positions, mut outputs) = (BTreeMap::new(), Vec::<Vec<Id>>::new());
        let (mut gates, mut inputs) = (Vec::new(), BTreeMap::new());
        for id in self.outer_order() {
            let input = match &self.tree.elements[id] {
                Element { kind: Kind::Vote(needed), inputs: own, .. } if self.is_outer[id] => {
                    gates.push((*needed, own.iter().map(|input| inputs[input]).collect()));
                    Input::Gate(gates.len() - 1)
                }
                _ => {
                    let module = *positions.entry(self.sets.find_mut(id)).or_insert(outputs.len());
                    outputs.resize_with(outputs.len().max(module + 1), Vec::new);
                    outputs[module].push(id);
                    Input::Output { module, output: outputs[module].len() - 1 }
                }
            };
            inputs.insert(id, input);
        }
        if gates.is_empty() {
            gates.push((1, vec![inputs[&self.tree.top]]));
        }
        let owners: Vec<_> =
            (0..self.sets.len()).map(|id| positions.get(&self.sets.find_mut(id)).copied()).collect();
        let mut trees: Vec<_> =
            outputs.iter().map(|_| Tree { elements: Vec::new(), top: 0, order: Vec::new() }).collect();
        // The place of each element in its module, which keeps the order of the file.
        let mut places = vec![0; owners.len()];
        for (id, element) in self.tree.elements.into_iter().enumerate() {
            let Some(module) = owners[id] else { continue };
            places[id] = trees[module].elements.len();
            trees[module].elements.push(Element { parents: Vec::new(), ..element });
        }
        for id in self.tree.order {
            owners[id].into_iter().for_each(|module| trees[module].order.push(places[id]));
        }
        let modules = trees.into_iter().zip(&outputs).map(|(tree, ids)| module(source, tree, ids, &places));
        Some(Split { modules: modules.collect::<Option<_>>()?, gates })
    }
}

/// `outputs`, and the inputs in `tree`, are still indices into the whole tree.
fn module(source: &Source, mut tree: Tree, outputs: &[Id], places: &[usize]) -> Option<Module> {
    for id in 0..tree.elements.len() {
        for index in 0..tree.elements[id].inputs.len() {
            let input = places[tree.elements[id].inputs[index]];
            tree.elements[id].inputs[index] = input;
            if tree.elements[id].kind.has_state() {
                tree.elements[input].parents.push((id, index));
            }
        }
    }
    tree.top = places[outputs[0]];
    let mut is_watched = vec![false; tree.elements.len()];
    outputs.iter().for_each(|&output| is_watched[places[output]] = true);
    let options = Options::default();
    let mut builder = Builder::new(source, Time::Continuous, &options);
    let failed = flatten(&mut builder, &tree, is_watched).ok()?;
    let outputs = outputs.iter().map(|&output| failed[places[output]].clone()).collect();
    Some(Module { model: builder.model, outputs })
}
