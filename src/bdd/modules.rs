//! Modules: gates whose inputs, at any depth, nothing outside reads. Each is solved apart, and is then one
//! variable of the module above it.

use super::circuit::{Circuit, Gate, Literal, Visit};
use rustc_hash::FxHashMap;

/// What a variable of a module stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    Variable(usize),
    /// An earlier module.
    Module(usize),
}

pub struct Module {
    /// Its variables are indices into `inputs`.
    pub circuit: Circuit,
    pub root: Literal,
    pub inputs: Vec<Input>,
}

/// Whether each node is a module, by the dates of one search (Dutuit and Rauzy, 1996). Variables count.
pub fn find(circuit: &Circuit, root: Literal) -> Vec<bool> {
    let count = root.node() + 1;
    let (mut first, mut left, mut last, mut date) = (vec![0; count], vec![0; count], vec![0; count], 0usize);
    let visit = |node: usize, visit| {
        date += 1;
        last[node] = date;
        match visit {
            Visit::Enter => first[node] = date,
            Visit::Leave => left[node] = date,
            Visit::Again => {}
        }
    };
    circuit.search(root, |_| (), visit);
    let mut is_module = vec![false; count];
    // `first` and `last` come to cover all that lies under a node.
    for node in (0..count).filter(|&node| left[node] > 0) {
        let inputs = || circuit.inputs(node).iter().map(|input| input.node());
        let earliest = inputs().map(|input| first[input]).min().unwrap_or(usize::MAX);
        let latest = inputs().map(|input| last[input]).max().unwrap_or(0);
        is_module[node] = earliest > first[node] && latest < left[node];
        (first[node], last[node]) = (first[node].min(earliest), last[node].max(latest));
    }
    is_module
}

/// The modules, each after those that it reads. The last is the root. All others are monotone, so that their
/// minimal cut sets can stand in for them.
pub fn split(circuit: &Circuit, root: Literal) -> Vec<Module> {
    let (is_module, trends) = (find(circuit, root), circuit.trends(root));
    // For a node that is a variable above it: what that stands for, and whether the node is its negation.
    let mut stand_ins: Vec<Option<(Input, bool)>> = vec![None; root.node() + 1];
    let mut modules = Vec::new();
    for node in (0..=root.node()).filter(|&node| is_module[node]) {
        if let Gate::Variable(variable) = circuit.gates()[node] {
            stand_ins[node] = Some((Input::Variable(variable), false));
        }
        if node == root.node() {
            modules.push(extract(circuit, root, &stand_ins));
        } else if stand_ins[node].is_none() && trends[node].contains(&true) {
            let falls = !trends[node][0];
            modules.push(extract(circuit, Literal::of(node).negated_if(falls), &stand_ins));
            stand_ins[node] = Some((Input::Module(modules.len() - 1), falls));
        }
    }
    modules
}

fn extract(circuit: &Circuit, root: Literal, stand_ins: &[Option<(Input, bool)>]) -> Module {
    let (mut own, mut inputs, mut images) = (Circuit::default(), Vec::new(), FxHashMap::default());
    let mut pending = vec![(root.node(), false)];
    while let Some((node, is_ready)) = pending.pop() {
        if images.contains_key(&node) {
            continue;
        } else if let Some((input, is_negated)) = stand_ins[node] {
            images.insert(node, own.variable(inputs.len()).negated_if(is_negated));
            inputs.push(input);
        } else if is_ready {
            let image = |input: &Literal| images[&input.node()].negated_if(input.is_negated());
            let gate = own.and(circuit.inputs(node).iter().map(image));
            images.insert(node, gate);
        } else {
            pending.push((node, true));
            pending.extend(circuit.inputs(node).iter().rev().map(|input| (input.node(), false)));
        }
    }
    Module { root: images[&root.node()].negated_if(root.is_negated()), circuit: own, inputs }
}
