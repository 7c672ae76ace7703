//! Binary decision diagrams with complement edges (Brace, Rudell and Bryant, 1990).
//!
//! A low edge is never complemented. So an edge is complemented just if its function holds when no variable does.

use super::circuit::{Circuit, Gate, Literal};
use super::table::{Edge, FALSE, Limits, Node, TRUE, Table, index};

/// Operations recurse once for each level.
pub const MAX_LEVELS: usize = 200_000;

/// Unused nodes are dropped from this many on, and again whenever their number has grown so many times.
const FIRST_COLLECTION: usize = 1 << 21;
const COLLECTION_GROWTH: usize = 3;

/// The two branches of `edge` at a level that is not below its own.
#[inline]
pub fn branches(nodes: &[Node], edge: Edge, level: u32) -> [Edge; 2] {
    let node = nodes[index(edge)];
    if node.level == level { [node.low ^ edge & 1, node.high ^ edge & 1] } else { [edge; 2] }
}

/// A table of Boolean functions. An operation gives `None` once a limit is passed.
pub struct Functions<'a>(pub Table<'a>);

impl<'a> Functions<'a> {
    pub fn new(limits: Limits<'a>) -> Self {
        Self(Table::new(limits))
    }

    #[inline]
    pub fn level(&self, edge: Edge) -> u32 {
        self.0.nodes[index(edge)].level
    }

    #[inline]
    pub fn node(&mut self, level: u32, low: Edge, high: Edge) -> Edge {
        let sign = low & 1;
        if low == high {
            low
        } else {
            self.0.insert(Node { level, low: low ^ sign, high: high ^ sign }) ^ sign
        }
    }

    pub fn variable(&mut self, level: u32) -> Edge {
        self.node(level, FALSE, TRUE)
    }

    #[inline]
    pub fn and(&mut self, a: Edge, b: Edge) -> Option<Edge> {
        let (a, b) = (a.min(b), a.max(b));
        match a {
            _ if a == TRUE || a == b => Some(b),
            _ if a == FALSE || a == b ^ 1 => Some(FALSE),
            _ => self.and_nodes(a, b),
        }
    }

    fn and_nodes(&mut self, a: Edge, b: Edge) -> Option<Edge> {
        let level = self.level(a).min(self.level(b));
        if let Some(known) = self.0.recall([a, b, 0]) {
            return Some(known);
        }
        self.0.step()?;
        let (left, right) = (branches(&self.0.nodes, a, level), branches(&self.0.nodes, b, level));
        let result = match [self.and(left[0], right[0])?, self.and(left[1], right[1])?] {
            same if same == left => a,
            same if same == right => b,
            [low, high] => self.node(level, low, high),
        };
        Some(self.0.remember([a, b, 0], result))
    }

    pub fn or(&mut self, a: Edge, b: Edge) -> Option<Edge> {
        Some(self.and(a ^ 1, b ^ 1)? ^ 1)
    }

    /// The lowest operand is taken first, so that the next one often just goes on top.
    pub fn all(&mut self, mut operands: Vec<Edge>) -> Option<Edge> {
        operands.sort_by_key(|&operand| std::cmp::Reverse(self.level(operand)));
        operands.into_iter().try_fold(TRUE, |all, operand| self.and(all, operand))
    }
}

/// The diagram of a circuit, made gate by gate. It can go on after it has run out of work.
pub struct Construction<'a> {
    pub functions: Functions<'a>,
    circuit: &'a Circuit,
    root: Literal,
    /// The level of each variable.
    levels: Vec<u32>,
    /// The function of each node so far, while a gate that is yet to come reads it.
    edges: Vec<Edge>,
    readers: Vec<u32>,
    next_collection: usize,
}

impl<'a> Construction<'a> {
    pub fn new(circuit: &'a Circuit, root: Literal, levels: Vec<u32>, limits: Limits<'a>) -> Self {
        let (functions, readers) = (Functions::new(limits), circuit.readers(root));
        Self {
            functions,
            circuit,
            root,
            levels,
            edges: Vec::new(),
            readers,
            next_collection: FIRST_COLLECTION,
        }
    }

    pub fn gates_done(&self) -> usize {
        self.edges.len()
    }

    /// The function of the root, unless the work so far passes `work` first, or there is no room.
    pub fn advance(&mut self, work: u64) -> Option<Edge> {
        self.functions.0.limits.work = work;
        let edge =
            |edges: &[Edge], literal: Literal| edges[literal.node()] ^ Edge::from(literal.is_negated());
        for node in self.edges.len()..self.readers.len() {
            let table = &mut self.functions.0;
            if table.nodes.len() > self.next_collection.min(table.limits.nodes / 4 * 3) {
                table.work += table.nodes.len() as u64 / 8;
                table.collect(&mut self.edges);
                self.next_collection = FIRST_COLLECTION.max(COLLECTION_GROWTH * table.nodes.len());
            }
            let function = match &self.circuit.gates()[node] {
                _ if self.readers[node] == 0 => FALSE,
                Gate::Variable(variable) => self.functions.variable(self.levels[*variable]),
                Gate::And(inputs) => {
                    let all = self.functions.all(inputs.iter().map(|&it| edge(&self.edges, it)).collect())?;
                    for input in inputs.iter().map(|input| input.node()) {
                        self.readers[input] -= 1;
                        if self.readers[input] == 0 {
                            self.edges[input] = FALSE;
                        }
                    }
                    all
                }
            };
            self.edges.push(function);
        }
        Some(edge(&self.edges, self.root))
    }

    pub fn levels(&self) -> &[u32] {
        &self.levels
    }
}

/// The probabilities of being false and of being true. Neither is worked out from the other, so a small one keeps
/// its digits.
pub type Chance = [f64; 2];

pub fn chance(probability: f64) -> Chance {
    [1.0 - probability, probability]
}

/// The chance of each node, for independent variables.
pub struct Chances(Vec<Chance>);

impl Chances {
    pub fn new(nodes: &[Node], levels: &[Chance]) -> Self {
        let mut this = Self(vec![[1.0, 0.0]]);
        this.extend(nodes, levels);
        this
    }

    /// Takes in the nodes that were added since.
    pub fn extend(&mut self, nodes: &[Node], levels: &[Chance]) {
        for node in &nodes[self.0.len()..] {
            let ([off, on], low, high) = (levels[node.level as usize], self.of(node.low), self.of(node.high));
            self.0.push([off * low[0] + on * high[0], off * low[1] + on * high[1]]);
        }
    }

    #[inline]
    pub fn of(&self, edge: Edge) -> Chance {
        let [no, yes] = self.0[index(edge)];
        if edge & 1 == 0 { [no, yes] } else { [yes, no] }
    }
}
