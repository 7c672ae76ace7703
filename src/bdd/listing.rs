//! The likeliest cut sets, by a best-first search that never looks at the others.

use super::cut_sets::{ByOrder, CutSets, Figure};
use super::modules::Input;
use super::table::{Edge, Limits, index};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// Minus the logarithm of a probability, in units so small that only the last digits of a product are lost. Sums
/// of whole numbers are exact, so equal products are ties whatever the order of their factors.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Cost(u64);

impl Cost {
    const UNIT: f64 = (1u64 << 36) as f64;
    /// An impossible event costs more than the least probability that is not 0.
    const MOST: f64 = 1000.0;
    const NONE: Self = Self(u64::MAX);

    fn of(probability: f64) -> Self {
        Self((-libm::log(probability) * Self::UNIT).clamp(0.0, Self::MOST * Self::UNIT).round() as u64)
    }
}

/// The least cost of a set.
impl Figure for Cost {
    fn ends() -> [Self; 2] {
        [Self::NONE, Self(0)]
    }

    fn add_product(&mut self, a: &Self, b: &Self) -> Option<()> {
        self.0 = self.0.min(a.0.saturating_add(b.0));
        Some(())
    }
}

/// The sets of one order under one node.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Choice {
    module: usize,
    edge: Edge,
    order: usize,
}

/// The cut sets that have these variables, and one set of each choice. The best comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    cost: u64,
    order: usize,
    chosen: Vec<usize>,
    choices: Vec<Choice>,
}

struct Search<'a> {
    sets: &'a CutSets,
    costs: Vec<ByOrder<Cost>>,
    probabilities: &'a [f64],
    queue: BinaryHeap<Reverse<Candidate>>,
    /// No candidate that costs as much can be among those that are wanted.
    too_costly: u64,
}

impl Search<'_> {
    fn cost(&self, choice: Choice) -> u64 {
        let (lowest, costs) = self.costs[choice.module].of(choice.edge);
        choice.order.checked_sub(lowest).and_then(|index| costs.get(index)).unwrap_or(&Cost::NONE).0
    }

    /// The ways to go one node down: the cost, the variable that is taken, and the choices that are left.
    fn ways(&self, Choice { module, edge, order }: Choice) -> Vec<(u64, Option<usize>, [Option<Choice>; 2])> {
        let own = &self.sets.modules[module];
        let node = own.graph.nodes[index(edge)];
        let low = Choice { module, edge: node.low, order };
        let high = |taken: usize| Choice { module, edge: node.high, order: order - taken };
        let mut ways = Vec::new();
        match own.inputs[node.level as usize] {
            Input::Variable(variable) => {
                let cost = self.cost(high(1)).saturating_add(Cost::of(self.probabilities[variable]).0);
                ways.push((cost, Some(variable), [Some(high(1)), None]));
            }
            Input::Module(module) => {
                let edge = self.sets.modules[module].graph.root;
                let (lowest, costs) = self.costs[module].of(edge);
                for (taken, cost) in (lowest..=order).zip(costs) {
                    let choices = [Some(high(taken)), Some(Choice { module, edge, order: taken })];
                    ways.push((self.cost(high(taken)).saturating_add(cost.0), None, choices));
                }
            }
        }
        ways.push((self.cost(low), None, [Some(low), None]));
        ways.retain(|way| way.0 != Cost::NONE.0);
        ways
    }

    /// The best set of a candidate. Its other sets go back in the queue.
    fn complete(&mut self, Candidate { cost, order, mut chosen, mut choices }: Candidate) -> Vec<usize> {
        while let Some(choice) = choices.pop() {
            if choice.order == 0 {
                continue;
            }
            let mut ways = self.ways(choice);
            ways.sort_by_key(|way| way.0);
            for (own, variable, more) in &ways[1..] {
                let cost = cost.saturating_add(own - ways[0].0);
                if cost < self.too_costly {
                    let chosen = chosen.iter().chain(variable).copied().collect();
                    let choices = choices.iter().chain(more.iter().flatten()).copied().collect();
                    self.queue.push(Reverse(Candidate { cost, order, chosen, choices }));
                }
            }
            chosen.extend(ways[0].1);
            choices.extend(ways[0].2.into_iter().flatten());
        }
        chosen
    }

    /// Each candidate holds at least one set, so only the best `wanted` can matter.
    fn trim(&mut self, wanted: usize) {
        if self.queue.len() > 2 * wanted + 64 {
            let mut all = std::mem::take(&mut self.queue).into_vec();
            self.too_costly = all.select_nth_unstable_by(wanted, |a, b| b.cmp(a)).1.0.cost + 1;
            all.truncate(wanted + 1);
            self.queue = all.into();
        }
    }
}

impl CutSets {
    /// The `limit` sets of at most `max_order` variables whose products of probabilities are the greatest, in that
    /// order. Of equal ones the smaller comes first.
    pub fn likeliest(
        &self,
        probabilities: &[f64],
        limit: usize,
        max_order: usize,
        limits: Limits,
    ) -> Option<Vec<Vec<usize>>> {
        let costs = self.by_order(|variable| Cost::of(probabilities[variable]), max_order, limits)?;
        let (module, edge) = (self.modules.len() - 1, self.top());
        let (lowest, tops) = costs[module].of(edge);
        let candidate = |(order, cost): (usize, &Cost)| {
            let choices = vec![Choice { module, edge, order }];
            (*cost != Cost::NONE)
                .then(|| Reverse(Candidate { cost: cost.0, order, chosen: Vec::new(), choices }))
        };
        let queue = (lowest..).zip(tops).filter_map(candidate).collect();
        let (mut search, mut sets) =
            (Search { sets: self, costs, probabilities, queue, too_costly: u64::MAX }, Vec::new());
        while sets.len() < limit
            && let Some(Reverse(candidate)) = search.queue.pop()
        {
            if limits.is_cancelled() {
                return None;
            }
            sets.push(search.complete(candidate));
            search.trim(limit - sets.len());
        }
        Some(sets)
    }
}
