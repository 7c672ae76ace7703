//! Bounds for a function whose diagram is too large.
//!
//! Each gate gets two functions, one that implies it and one that it implies. An operation gives up on a path once
//! the variables that are true on it are less likely than the cut-off. So both functions are right wherever the
//! true variables are at least that likely, and the minimal cut sets down to the cut-off are exact.

use super::circuit::{Circuit, Gate, Literal};
use super::cut_sets::CutSets;
use super::diagram::{Diagram, Module};
use super::function::{Functions, MAX_LEVELS, branches};
use super::modules::Input;
use super::table::{Edge, FALSE, Graph, Limits, TRUE};
use super::{order, sets, simplify};

/// Cut-offs are tried down to 2 to the minus this power.
const MAX_BUDGET: u32 = 1000;

pub struct CutOff {
    /// A function that implies the true one, and one that it implies.
    pub bounds: [Diagram; 2],
    /// Minimal cut sets of the true function. They include all whose probability is at least `threshold`.
    pub sets: CutSets,
    pub threshold: f64,
}

struct Truncation<'a> {
    functions: Functions<'a>,
    /// For each level, minus the logarithm to base 2 of its probability, rounded down.
    weights: &'a [u32],
}

impl Truncation<'_> {
    /// A bound on the conjunction, which is right on each path that weighs no more than the budget.
    fn and(&mut self, a: Edge, b: Edge, budget: Option<u32>, is_upper: bool) -> Option<Edge> {
        let (a, b) = (a.min(b), a.max(b));
        if a <= TRUE || a | 1 == b | 1 {
            return self.functions.and(a, b);
        }
        let Some(budget) = budget else { return Some(if is_upper { a } else { FALSE }) };
        let key = [a, b, 1 + 2 * budget + u32::from(is_upper)];
        if let Some(known) = self.functions.0.recall(key) {
            return Some(known);
        }
        self.functions.0.step()?;
        let level = self.functions.level(a).min(self.functions.level(b));
        let [left, right] = [a, b].map(|edge| branches(&self.functions.0.nodes, edge, level));
        let low = self.and(left[0], right[0], Some(budget), is_upper)?;
        let high = self.and(left[1], right[1], budget.checked_sub(self.weights[level as usize]), is_upper)?;
        let result = self.functions.node(level, low, high);
        Some(self.functions.0.remember(key, result))
    }

    /// The lower and the upper function of the root.
    fn bounds(&mut self, circuit: &Circuit, root: Literal, levels: &[u32], budget: u32) -> Option<[Edge; 2]> {
        let mut all = Vec::<[Edge; 2]>::new();
        let of = |all: &[[Edge; 2]], literal: Literal| match all[literal.node()] {
            [lower, upper] if literal.is_negated() => [upper ^ 1, lower ^ 1],
            bounds => bounds,
        };
        for (gate, readers) in circuit.gates().iter().zip(circuit.readers(root)) {
            let mut bounds = [TRUE; 2];
            match gate {
                _ if readers == 0 => {}
                Gate::Variable(variable) => bounds.fill(self.functions.variable(levels[*variable])),
                Gate::And(inputs) => {
                    let mut inputs: Vec<_> = inputs.iter().map(|&input| of(&all, input)).collect();
                    inputs.sort_by_key(|input| std::cmp::Reverse(self.functions.level(input[1])));
                    for (input, side) in inputs.iter().flat_map(|input| [(input, 0), (input, 1)]) {
                        bounds[side] = self.and(bounds[side], input[side], Some(budget), side == 1)?;
                    }
                }
            }
            all.push(bounds);
        }
        Some(of(&all, root))
    }
}

impl CutOff {
    /// The lowest cut-off that the limits allow, if they allow any.
    pub fn new(circuit: &Circuit, root: Literal, probabilities: &[f64], mut limits: Limits) -> Option<Self> {
        let (circuit, root) = simplify::simplify(circuit, root);
        let order = Some(order::likely(&circuit, root)).filter(|order| order.len() <= MAX_LEVELS)?;
        let levels = order::levels(&order, probabilities.len());
        let weight = |&variable: &usize| (-libm::log2(probabilities[variable])).clamp(1.0, 2000.0) as u32;
        let weights: Vec<_> = order.iter().map(weight).collect();
        // A variable that is likelier than a half weighs 1 all the same, which raises the threshold.
        let likely = order.iter().map(|&variable| (2.0 * probabilities[variable]).max(1.0));
        let (excess, lightest) = (likely.product::<f64>(), weights.iter().copied().min().unwrap_or(1));
        let module = |graph| Module { graph, inputs: order.iter().map(|&it| Input::Variable(it)).collect() };
        let (mut best, mut budget) = (None, 0);
        while budget <= MAX_BUDGET.min(weights.iter().fold(0, |sum, &it| sum.saturating_add(it))) {
            let mut truncation = Truncation { functions: Functions::new(limits), weights: &weights };
            let Some(roots) = truncation.bounds(&circuit, root, &levels, budget) else { break };
            let table = truncation.functions.0;
            limits.work = limits.work.saturating_sub(table.work + circuit.size() as u64);
            let graphs = roots.map(|root| Graph::new(table.nodes.clone(), root));
            drop(table);
            let Some(sets) = sets::minimal_solutions(&graphs[0], false, (&weights, budget), &mut limits)
            else {
                break;
            };
            best = Some(Self {
                bounds: graphs.map(|graph| Diagram { modules: vec![module(graph)], is_monotone: false }),
                sets: CutSets { modules: vec![module(sets)] },
                threshold: (excess * libm::exp2(-f64::from(budget))).min(1.0),
            });
            budget += lightest.max(2).max(budget / 8);
        }
        best.filter(|_| !limits.is_cancelled())
    }
}
