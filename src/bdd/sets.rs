//! Families of sets as zero-suppressed decision diagrams (Minato, 1993), and the minimal solutions of a function
//! (Rauzy, 1993). No edge is complemented, except that to the terminal.

use super::function::branches;
use super::table::{Edge, FALSE, Graph, Limits, Node, TRUE, Table, index};
use rustc_hash::FxHashMap;

/// The family with no set, and that with the empty set alone.
pub const NO_SET: Edge = FALSE;
pub const EMPTY_SET: Edge = TRUE;

struct Minimiser<'a> {
    table: Table<'a>,
    function: &'a [Node],
    is_monotone: bool,
    weights: &'a [u32],
    known: FxHashMap<(Edge, u32), Edge>,
}

impl Minimiser<'_> {
    fn node(&mut self, level: u32, low: Edge, high: Edge) -> Edge {
        if high == NO_SET { low } else { self.table.insert(Node { level, low, high }) }
    }

    /// The sets of `family` that contain none of `others`, in which no set contains another.
    fn without(&mut self, family: Edge, mut others: Edge) -> Option<Edge> {
        let own = self.table.nodes[index(family)];
        while self.table.nodes[index(others)].level < own.level && family != NO_SET {
            others = self.table.nodes[index(others)].low;
        }
        // Between the minimal solutions of the two branches of a monotone function, to contain is to be equal.
        if family == NO_SET || family == others || others == EMPTY_SET && !self.is_monotone {
            return Some(NO_SET);
        } else if others <= EMPTY_SET {
            return Some(family);
        } else if let Some(known) = self.table.recall([family, others, 0]) {
            return Some(known);
        }
        self.table.step()?;
        let theirs = self.table.nodes[index(others)];
        let [low, high] =
            if theirs.level == own.level { [theirs.low, theirs.high] } else { [others, NO_SET] };
        let mut kept = self.without(own.high, high)?;
        if !self.is_monotone {
            kept = self.without(kept, low)?;
        }
        let low = self.without(own.low, low)?;
        let result =
            if [low, kept] == [own.low, own.high] { family } else { self.node(own.level, low, kept) };
        Some(self.table.remember([family, others, 0], result))
    }

    fn minimal(&mut self, function: Edge, budget: u32) -> Option<Edge> {
        if function & 1 == 1 || function == FALSE {
            return Some(function & 1);
        } else if let Some(&known) = self.known.get(&(function, budget)) {
            return Some(known);
        }
        self.table.step().filter(|()| self.known.len() < self.table.limits.nodes / 2)?;
        let level = self.function[index(function)].level;
        let [low, high] = branches(self.function, function, level);
        let low = self.minimal(low, budget)?;
        let rest = budget.checked_sub(self.weights.get(level as usize).copied().unwrap_or(0));
        let high = rest.map_or(Some(NO_SET), |rest| self.minimal(high, rest))?;
        let high = self.without(high, low)?;
        let result = self.node(level, low, high);
        self.known.insert((function, budget), result);
        Some(result)
    }
}

/// The minimal sets of variables that make a function true when all others are false, as far as they weigh no more
/// than `budget`. A level beyond `weights` weighs nothing. The work is taken from `limits`.
pub fn minimal_solutions(
    function: &Graph,
    is_monotone: bool,
    (weights, budget): (&[u32], u32),
    limits: &mut Limits,
) -> Option<Graph> {
    let (table, known) = (Table::new(*limits), FxHashMap::default());
    let mut minimiser = Minimiser { table, function: &function.nodes, is_monotone, weights, known };
    let root = minimiser.minimal(function.root, budget);
    limits.work = limits.work.saturating_sub(minimiser.table.work);
    Some(Graph::new(minimiser.table.nodes, root?))
}
