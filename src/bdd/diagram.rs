//! A function of independent variables, as one diagram for each of its modules.

use super::circuit::{Circuit, Literal};
use super::function::{Chance, Chances, MAX_LEVELS, branches, chance};
use super::modules::{self, Input};
use super::table::{Edge, Graph, Limits, index};
use super::{order, simplify};

/// A diagram, and what the variable at each of its levels stands for.
#[derive(Clone, Debug)]
pub struct Module {
    pub graph: Graph,
    pub inputs: Vec<Input>,
}

#[derive(Clone, Debug)]
pub struct Diagram {
    /// Each comes after those that it reads, and the last is the whole function.
    pub(super) modules: Vec<Module>,
    /// Whether the last module is known to be monotone, as all others are.
    pub(super) is_monotone: bool,
}

/// How the probability of a function depends on one variable.
#[derive(Clone, Copy, Debug)]
pub struct Conditional {
    /// The probability if the variable is false, and if it is true.
    pub given: [f64; 2],
    /// Their difference, with more digits than a subtraction would leave.
    pub birnbaum: f64,
}

/// Adds amounts to ranges of places, and reads the sum at one. Nothing is subtracted, so 0 stays exact.
struct RangeSums(Vec<f64>);

impl RangeSums {
    fn add(&mut self, places: std::ops::Range<usize>, amount: f64) {
        let (mut low, mut high) = (places.start + self.0.len() / 2, places.end + self.0.len() / 2);
        while low < high {
            self.0[low] += if low & 1 == 1 { amount } else { 0.0 };
            self.0[high - 1] += if high & 1 == 1 { amount } else { 0.0 };
            (low, high) = (low.div_ceil(2), high / 2);
        }
    }

    fn at(&self, place: usize) -> f64 {
        std::iter::successors(Some(place + self.0.len() / 2), |&it| (it > 1).then_some(it / 2))
            .map(|it| self.0[it])
            .sum()
    }
}

impl Module {
    pub(super) fn chances_of_levels(&self, variables: &[f64], modules: &[Chance]) -> Vec<Chance> {
        let of_input = |input: &Input| match *input {
            Input::Variable(variable) => chance(variables[variable]),
            Input::Module(module) => modules[module],
        };
        self.inputs.iter().map(of_input).collect()
    }

    /// For all levels, in one pass up and one down.
    fn conditionals(&self, levels: &[Chance]) -> Vec<Conditional> {
        let Graph { nodes, root } = &self.graph;
        let chances = Chances::new(nodes, levels);
        let mut all = vec![Conditional { given: [0.0; 2], birnbaum: 0.0 }; levels.len()];
        // The probability of coming to each edge, and that of the true paths that pass over each level.
        let (mut reach, mut skipping) = (vec![0.0; 2 * nodes.len()], RangeSums(vec![0.0; 2 * levels.len()]));
        let mut follow = |reach: &mut [f64], from: usize, edge: Edge, weight: f64| {
            reach[edge as usize] += weight;
            let to = levels.len().min(nodes[index(edge)].level as usize);
            skipping.add(from..to, weight * chances.of(edge)[1]);
        };
        follow(&mut reach, 0, *root, 1.0);
        for edge in (2..reach.len()).rev() {
            let (weight, level) = (reach[edge], nodes[edge / 2].level);
            if weight == 0.0 {
                continue;
            }
            let (targets, own) = (branches(nodes, edge as Edge, level), &mut all[level as usize]);
            let [low, high] = targets.map(|target| chances.of(target));
            own.given = [own.given[0] + weight * low[1], own.given[1] + weight * high[1]];
            own.birnbaum += weight * if low[1] < 0.5 { high[1] - low[1] } else { low[0] - high[0] };
            for (target, chance) in targets.into_iter().zip(levels[level as usize]) {
                follow(&mut reach, level as usize + 1, target, weight * chance);
            }
        }
        for (level, own) in all.iter_mut().enumerate() {
            own.given = own.given.map(|given| given + skipping.at(level));
        }
        all
    }
}

impl Diagram {
    /// `None` if it passes the limits.
    pub fn new(circuit: &Circuit, root: Literal, limits: Limits) -> Option<Self> {
        let (circuit, root) = simplify::simplify(circuit, root);
        let (mut this, mut work) = (Self { modules: Vec::new(), is_monotone: true }, limits.work);
        for module in modules::split(&circuit, root) {
            let (count, mut limits) = (module.inputs.len(), limits.with_work(work));
            if count > MAX_LEVELS {
                return None;
            }
            let arrange = |order: &[usize]| order::levels(order, count);
            let (construction, root) = order::race(&module.circuit, module.root, arrange, &mut limits)?;
            let mut inputs = module.inputs.clone();
            construction
                .levels()
                .iter()
                .zip(&module.inputs)
                .for_each(|(&level, &it)| inputs[level as usize] = it);
            this.modules.push(Module { graph: Graph::new(construction.functions.0.nodes, root), inputs });
            (this.is_monotone, work) = (module.circuit.is_monotone(module.root), limits.work);
        }
        Some(this)
    }

    pub fn nodes(&self) -> usize {
        self.modules.iter().map(|module| module.graph.nodes.len() - 1).sum()
    }

    fn chances_of_modules(&self, probabilities: &[f64]) -> Vec<Chance> {
        let mut chances = Vec::with_capacity(self.modules.len());
        for module in &self.modules {
            let levels = module.chances_of_levels(probabilities, &chances);
            chances.push(Chances::new(&module.graph.nodes, &levels).of(module.graph.root));
        }
        chances
    }

    /// The probabilities that the function is false and that it is true, given that of each variable.
    pub fn chance(&self, probabilities: &[f64]) -> Chance {
        self.chances_of_modules(probabilities)[self.modules.len() - 1].map(|it| it.clamp(0.0, 1.0))
    }

    /// One for each variable.
    pub fn conditionals(&self, probabilities: &[f64]) -> Vec<Conditional> {
        let chances = self.chances_of_modules(probabilities);
        let unread = Conditional { given: [chances[chances.len() - 1][1]; 2], birnbaum: 0.0 };
        let mut variables = vec![unread; probabilities.len()];
        let mut modules = vec![Conditional { given: [0.0, 1.0], birnbaum: 1.0 }; chances.len()];
        for (index, module) in self.modules.iter().enumerate().rev() {
            let (outer, levels) = (modules[index], module.chances_of_levels(probabilities, &chances));
            for (input, inner) in module.inputs.iter().zip(module.conditionals(&levels)) {
                let given = inner.given.map(|it| (1.0 - it).max(0.0) * outer.given[0] + it * outer.given[1]);
                *match *input {
                    Input::Variable(variable) => &mut variables[variable],
                    Input::Module(module) => &mut modules[module],
                } = Conditional { given, birnbaum: inner.birnbaum * outer.birnbaum };
            }
        }
        variables
    }
}
