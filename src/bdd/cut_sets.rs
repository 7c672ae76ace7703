//! The minimal cut sets of a function, module by module, and their number.

use super::diagram::{Diagram, Module};
use super::modules::Input;
use super::sets::{NO_SET, minimal_solutions};
use super::table::{Edge, Limits, NODE_BYTES, index};
use num_bigint::BigUint;

/// As a [`Diagram`], with a family of sets for each module. A module in a set stands for any of its own sets.
#[derive(Clone, Debug)]
pub struct CutSets {
    pub(super) modules: Vec<Module>,
}

/// A figure for the sets of each order under each node of one module.
pub(super) struct ByOrder<T> {
    /// For each node: its lowest order, and where its figures end.
    spans: Vec<(u32, u32)>,
    figures: Vec<T>,
}

/// How the figures of sets are put together.
pub(super) trait Figure: Clone {
    /// The figure of no set, and that of the empty set.
    fn ends() -> [Self; 2];
    /// Takes in the unions of a set of `a` with one of `b`. `None` on overflow.
    fn add_product(&mut self, a: &Self, b: &Self) -> Option<()>;
}

impl Figure for u64 {
    fn ends() -> [Self; 2] {
        [0, 1]
    }

    fn add_product(&mut self, a: &Self, b: &Self) -> Option<()> {
        *self = self.checked_add(a.checked_mul(*b)?)?;
        Some(())
    }
}

impl Figure for BigUint {
    fn ends() -> [Self; 2] {
        [0u8.into(), 1u8.into()]
    }

    fn add_product(&mut self, a: &Self, b: &Self) -> Option<()> {
        *self += a * b;
        Some(())
    }
}

impl<T> ByOrder<T> {
    /// The lowest order, and the figures from it on.
    pub fn of(&self, edge: Edge) -> (usize, &[T]) {
        let (lowest, end) = self.spans[index(edge)];
        let start = index(edge).checked_sub(1).map_or(0, |before| self.spans[before].1);
        (lowest as usize, if edge == NO_SET { &[] } else { &self.figures[start as usize..end as usize] })
    }
}

impl CutSets {
    /// `None` if they pass the limits.
    pub fn new(diagram: &Diagram, mut limits: Limits) -> Option<Self> {
        let mut modules = Vec::new();
        for (index, Module { graph, inputs }) in diagram.modules.iter().enumerate() {
            let is_monotone = diagram.is_monotone || index + 1 < diagram.modules.len();
            let graph = minimal_solutions(graph, is_monotone, (&[], 0), &mut limits)?;
            modules.push(Module { graph, inputs: inputs.clone() });
        }
        Some(Self { modules })
    }

    /// The figures of each module, up to an order. `None` on overflow, or if they would not fit in the limits.
    pub(super) fn by_order<T: Figure>(
        &self,
        variable: impl Fn(usize) -> T,
        max_order: usize,
        limits: Limits,
    ) -> Option<Vec<ByOrder<T>>> {
        let ([none, empty], mut all, mut sum) = (T::ends(), Vec::<ByOrder<T>>::new(), Vec::new());
        let (mut work, mut room) = (0, limits.nodes * NODE_BYTES / 2 / size_of::<T>());
        for Module { graph, inputs } in &self.modules {
            let mut own = ByOrder { spans: vec![(0, 1)], figures: vec![empty.clone()] };
            for node in &graph.nodes[1..] {
                let single;
                let input = match inputs[node.level as usize] {
                    Input::Module(module) => all[module].of(self.modules[module].graph.root),
                    Input::Variable(index) => {
                        single = [variable(index)];
                        (1, &single[..])
                    }
                };
                let terms =
                    [((0, std::slice::from_ref(&empty)), own.of(node.low)), (input, own.of(node.high))];
                let terms = || terms.iter().filter(|(a, b)| !a.1.is_empty() && !b.1.is_empty());
                let lowest = terms().map(|(a, b)| a.0 + b.0).min().unwrap_or(0);
                let end = terms().map(|(a, b)| a.0 + b.0 + a.1.len() + b.1.len() - 1).max().unwrap_or(0);
                sum.resize(end.min(max_order.saturating_add(1)).saturating_sub(lowest), none.clone());
                for (a, b) in terms() {
                    for (offset, left) in a.1.iter().enumerate() {
                        let targets = sum.iter_mut().skip(a.0 + b.0 + offset - lowest);
                        targets.zip(b.1).try_for_each(|(target, right)| target.add_product(left, right))?;
                    }
                    work += (a.1.len() * b.1.len()) as u64;
                }
                room = room
                    .checked_sub(sum.len())
                    .filter(|_| work / 16 < limits.work && !limits.is_cancelled())?;
                own.figures.append(&mut sum);
                own.spans.push((lowest as u32, u32::try_from(own.figures.len()).ok()?));
            }
            all.push(own);
        }
        Some(all)
    }

    pub(super) fn top(&self) -> Edge {
        self.modules[self.modules.len() - 1].graph.root
    }

    /// How many there are of each order, from 0 to the greatest that has any and is not above `max_order`.
    pub fn counts(&self, max_order: usize, limits: Limits) -> Option<Vec<BigUint>> {
        fn count<T: Figure + Into<BigUint>>(
            sets: &CutSets,
            most: usize,
            limits: Limits,
        ) -> Option<Vec<BigUint>> {
            let top = sets.by_order(|_| T::ends()[1].clone(), most, limits)?.pop()?;
            let (lowest, counts) = top.of(sets.top());
            Some(
                std::iter::repeat_n(BigUint::ZERO, lowest)
                    .chain(counts.iter().cloned().map(T::into))
                    .collect(),
            )
        }
        let mut counts =
            count::<u64>(self, max_order, limits).or_else(|| count::<BigUint>(self, max_order, limits))?;
        while counts.pop_if(|count| *count == BigUint::ZERO).is_some() {}
        Some(counts)
    }

    /// The variables that are in some set, in increasing order.
    pub fn variables(&self) -> Vec<usize> {
        let (mut variables, mut is_read) = (Vec::new(), vec![false; self.modules.len()]);
        is_read[self.modules.len() - 1] = true;
        for (index, Module { graph, inputs }) in self.modules.iter().enumerate().rev() {
            let mut is_tested = vec![false; inputs.len()];
            graph.nodes[1..].iter().for_each(|node| is_tested[node.level as usize] = is_read[index]);
            for (input, _) in inputs.iter().zip(is_tested).filter(|it| it.1) {
                match *input {
                    Input::Variable(variable) => variables.push(variable),
                    Input::Module(module) => is_read[module] = true,
                }
            }
        }
        variables.sort_unstable();
        variables
    }
}
