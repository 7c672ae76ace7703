//! For each variable, the union of the minimal cut sets that hold it: what Fussell and Vesely's factor is made of.

use super::cut_sets::CutSets;
use super::diagram::Module;
use super::function::{Chance, Chances, Functions};
use super::modules::Input;
use super::table::{Edge, FALSE, Graph, Limits, TRUE, index};

/// One variable may take this many times its even share of the work that is left.
const SHARE: u64 = 3;
/// Unused nodes are dropped between two variables, once there are so many more.
const COLLECTION: usize = 1 << 21;

/// The functions that the nodes of one family stand for: that all of some set holds.
struct Closure<'a> {
    family: &'a Graph,
    /// The function of each level, then that of each node.
    edges: Vec<Edge>,
    levels: usize,
}

impl<'a> Closure<'a> {
    fn new(functions: &mut Functions, family: &'a Graph, inputs: Vec<Edge>) -> Option<Self> {
        let mut this = Self { family, levels: inputs.len(), edges: inputs };
        this.edges.push(FALSE);
        for node in &family.nodes[1..] {
            this.edges.push(this.either(functions, node.level, this.of(node.low), this.of(node.high))?);
        }
        Some(this)
    }

    fn of(&self, family: Edge) -> Edge {
        self.edges[self.levels + index(family)] ^ family & 1
    }

    fn either(&self, functions: &mut Functions, level: u32, low: Edge, high: Edge) -> Option<Edge> {
        let with = functions.and(self.edges[level as usize], high)?;
        functions.or(low, with)
    }

    /// That all the rest of some set with this level holds.
    fn rest(&self, functions: &mut Functions, level: u32) -> Option<Edge> {
        let mut rests = vec![FALSE; self.family.nodes.len()];
        functions.0.work += rests.len() as u64 / 32;
        functions.0.step()?;
        for (place, node) in self.family.nodes.iter().enumerate().filter(|it| it.1.level <= level) {
            rests[place] = match node.level == level {
                true => self.of(node.high),
                false => {
                    self.either(functions, node.level, rests[index(node.low)], rests[index(node.high)])?
                }
            };
        }
        Some(rests[index(self.family.root)])
    }
}

impl CutSets {
    /// The probability of that union for each of some independent variables; `None` where the limits do not allow it.
    pub fn unions(&self, probabilities: &[f64], limits: Limits) -> Vec<Option<f64>> {
        // A union is the product, over the modules above the variable, of the probability of the rest of a set.
        let (mut chances, mut rests, mut work) = (Vec::<Chance>::new(), Vec::new(), limits.work);
        for module in &self.modules {
            let levels = module.chances_of_levels(probabilities, &chances);
            let mut functions = Functions::new(limits.with_work(work));
            let (chance, own) = rests_of_module(&mut functions, &module.graph, &levels)
                .unwrap_or_else(|| ([f64::NAN; 2], vec![f64::NAN; levels.len()]));
            // The smallest modules are solved whatever a large one has taken.
            work = work.saturating_sub(functions.0.work).max(100_000);
            chances.push(chance);
            rests.push(own);
        }
        let (mut unions, mut outer) = (vec![Some(0.0); probabilities.len()], vec![1.0; rests.len()]);
        for (index, (module, rests)) in self.modules.iter().zip(rests).enumerate().rev() {
            for (input, rest) in module.inputs.iter().zip(rests) {
                let product = if outer[index] == 0.0 { 0.0 } else { outer[index] * rest };
                match *input {
                    Input::Variable(it) => {
                        unions[it] = Some(product * probabilities[it]).filter(|it| !it.is_nan())
                    }
                    Input::Module(module) => outer[module] = product,
                }
            }
        }
        unions
    }

    /// For each variable, the sum of the probabilities of the sets that hold it: a bound on that of their union.
    pub fn sums(&self, probabilities: &[f64]) -> Vec<f64> {
        // For each module, the weight of each level and the sum under each node.
        let mut all = Vec::<(Vec<f64>, Vec<f64>)>::new();
        let under = |sums: &[f64], edge: Edge| if edge == TRUE { 1.0 } else { sums[index(edge)] };
        for Module { graph, inputs } in &self.modules {
            let weight = |input: &Input| match *input {
                Input::Variable(variable) => probabilities[variable],
                Input::Module(module) => under(&all[module].1, self.modules[module].graph.root),
            };
            let (weights, mut sums) = (Vec::from_iter(inputs.iter().map(weight)), vec![0.0]);
            for node in &graph.nodes[1..] {
                sums.push(under(&sums, node.low) + weights[node.level as usize] * under(&sums, node.high));
            }
            all.push((weights, sums));
        }
        let (mut totals, mut outer) = (vec![0.0; probabilities.len()], vec![0.0; all.len()]);
        outer[all.len() - 1] = 1.0;
        for (module, (Module { graph, inputs }, (weights, sums))) in
            self.modules.iter().zip(all).enumerate().rev()
        {
            let mut above = vec![0.0; sums.len()];
            above[index(graph.root)] = outer[module];
            for (place, node) in graph.nodes.iter().enumerate().skip(1).rev() {
                let (reach, weight) = (above[place], weights[node.level as usize]);
                above[index(node.low)] += reach;
                above[index(node.high)] += reach * weight;
                match inputs[node.level as usize] {
                    Input::Variable(variable) => totals[variable] += reach * weight * under(&sums, node.high),
                    Input::Module(inner) => outer[inner] += reach * under(&sums, node.high),
                }
            }
        }
        totals
    }

    /// That union as a function, given that of each variable. `None` where the limits do not allow it.
    pub(super) fn union_functions(&self, functions: &mut Functions, variables: &[Edge]) -> Vec<Option<Edge>> {
        let mut closures = Vec::<Closure>::new();
        for Module { graph, inputs } in &self.modules {
            let edge = |input: &Input| match *input {
                Input::Variable(variable) => variables[variable],
                Input::Module(module) => closures[module].of(self.modules[module].graph.root),
            };
            match Closure::new(functions, graph, inputs.iter().map(edge).collect()) {
                Some(closure) => closures.push(closure),
                None => return vec![None; variables.len()],
            }
        }
        let (mut unions, mut outer) = (vec![Some(FALSE); variables.len()], vec![Some(TRUE); closures.len()]);
        for (index, (module, closure)) in self.modules.iter().zip(closures).enumerate().rev() {
            for (input, level) in module.inputs.iter().zip(0..) {
                let rest =
                    outer[index].zip(closure.rest(functions, level)).and_then(|(a, b)| functions.and(a, b));
                match *input {
                    Input::Variable(it) => {
                        unions[it] = rest.and_then(|rest| functions.and(rest, variables[it]))
                    }
                    Input::Module(module) => outer[module] = rest,
                }
            }
        }
        unions
    }
}

/// The chance of the union of all the sets, and for each level the probability of the rest, or NaN.
fn rests_of_module(
    functions: &mut Functions,
    family: &Graph,
    levels: &[Chance],
) -> Option<(Chance, Vec<f64>)> {
    let (total, inputs) =
        (functions.0.limits.work, (0..levels.len() as u32).map(|it| functions.variable(it)).collect());
    let mut closure = Closure::new(functions, family, inputs)?;
    let (mut chances, mut kept) = (Chances::new(&functions.0.nodes, levels), functions.0.nodes.len());
    let (whole, mut rests) = (chances.of(closure.of(family.root)), Vec::new());
    for level in 0..levels.len() {
        if functions.0.limits.is_cancelled() {
            return None;
        } else if functions.0.nodes.len() > 2 * kept + COLLECTION {
            functions.0.collect(&mut closure.edges);
            (chances, kept) = (Chances::new(&functions.0.nodes, levels), functions.0.nodes.len());
        }
        let left = total.saturating_sub(functions.0.work);
        functions.0.limits.work = functions.0.work + left.min(left / (levels.len() - level) as u64 * SHARE);
        let rest = closure.rest(functions, level as u32);
        chances.extend(&functions.0.nodes, levels);
        rests.push(rest.map_or(f64::NAN, |rest| chances.of(rest)[1]));
    }
    Some((whole, rests))
}
