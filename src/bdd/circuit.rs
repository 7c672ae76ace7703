//! Boolean equations as a graph of `and` gates, any of whose inputs may be negated.

use rustc_hash::{FxHashMap, FxHashSet};
use std::ops::Not;

/// A node of a circuit, or its negation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Literal(u32);

impl Literal {
    pub const TRUE: Self = Self(0);
    pub const FALSE: Self = Self(1);

    pub fn constant(truth: bool) -> Self {
        if truth { Self::TRUE } else { Self::FALSE }
    }

    pub fn of(node: usize) -> Self {
        Self((node as u32) << 1)
    }

    pub fn node(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub fn is_negated(self) -> bool {
        self.0 & 1 == 1
    }

    pub fn negated_if(self, negates: bool) -> Self {
        Self(self.0 ^ u32::from(negates))
    }

    /// The same literal in another circuit, given what each node has become there.
    pub fn mapped(self, images: &[Self]) -> Self {
        images[self.node()].negated_if(self.is_negated())
    }
}

impl Not for Literal {
    type Output = Self;

    fn not(self) -> Self {
        self.negated_if(true)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Gate {
    Variable(usize),
    /// Node 0 has no input, and so is true. Any other has at least two.
    And(Box<[Literal]>),
}

/// Each node comes after its inputs, and no two nodes are alike.
#[derive(Clone, Debug)]
pub struct Circuit {
    gates: Vec<Gate>,
    /// The inputs are sorted in the keys.
    known: FxHashMap<Gate, Literal>,
    size: usize,
}

impl Default for Circuit {
    fn default() -> Self {
        Self { gates: vec![Gate::And(Box::default())], known: FxHashMap::default(), size: 0 }
    }
}

/// What a depth-first search does at a node.
#[derive(Clone, Copy, PartialEq)]
pub enum Visit {
    Enter,
    Again,
    Leave,
}

impl Circuit {
    pub fn gates(&self) -> &[Gate] {
        &self.gates
    }

    /// The inputs of all gates, counted together.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn inputs(&self, node: usize) -> &[Literal] {
        if let Gate::And(inputs) = &self.gates[node] { inputs } else { &[] }
    }

    fn add(&mut self, key: Gate, gate: Gate) -> Literal {
        *self.known.entry(key).or_insert_with(|| {
            self.gates.push(gate);
            Literal::of(self.gates.len() - 1)
        })
    }

    pub fn variable(&mut self, variable: usize) -> Literal {
        self.add(Gate::Variable(variable), Gate::Variable(variable))
    }

    pub fn and(&mut self, inputs: impl IntoIterator<Item = Literal>) -> Literal {
        let mut inputs: Vec<_> = inputs.into_iter().filter(|&input| input != Literal::TRUE).collect();
        let mut sorted = inputs.clone();
        sorted.sort_unstable();
        sorted.dedup();
        if sorted.first() == Some(&Literal::FALSE) || sorted.windows(2).any(|pair| pair[0] == !pair[1]) {
            return Literal::FALSE;
        } else if sorted.len() < 2 {
            return sorted.first().copied().unwrap_or(Literal::TRUE);
        } else if sorted.len() < inputs.len() {
            let mut seen = FxHashSet::default();
            inputs.retain(|&input| seen.insert(input));
        }
        self.size += inputs.len();
        self.add(Gate::And(sorted.into()), Gate::And(inputs.into()))
    }

    pub fn or(&mut self, inputs: impl IntoIterator<Item = Literal>) -> Literal {
        !self.and(inputs.into_iter().map(Not::not))
    }

    /// It takes about `2 * needed * (inputs.len() - needed)` gates.
    pub fn at_least(&mut self, needed: usize, inputs: &[Literal]) -> Literal {
        match needed {
            0 => return Literal::TRUE,
            1 => return self.or(inputs.iter().copied()),
            _ if needed == inputs.len() => return self.and(inputs.iter().copied()),
            _ if needed > inputs.len() => return Literal::FALSE,
            _ => {}
        }
        // Whether each number of the inputs after this one hold.
        let mut counts = vec![Literal::FALSE; needed + 1];
        counts[0] = Literal::TRUE;
        for (before, &input) in inputs.iter().enumerate().rev() {
            for count in (needed.saturating_sub(before).max(1)..=needed.min(inputs.len() - before)).rev() {
                let with = self.and([input, counts[count - 1]]);
                counts[count] = self.or([with, counts[count]]);
            }
        }
        counts[needed]
    }

    /// For each node up to `root`, how many gates under `root` read it. The root counts as read once.
    pub fn readers(&self, root: Literal) -> Vec<u32> {
        let mut readers = vec![0; root.node() + 1];
        readers[root.node()] = 1;
        for node in (0..readers.len()).rev() {
            if readers[node] > 0 {
                self.inputs(node).iter().for_each(|input| readers[input.node()] += 1);
            }
        }
        readers
    }

    /// Searches depth first, and takes the inputs of each gate by increasing `rank`, then as they are written.
    pub fn search<K: Ord>(
        &self,
        root: Literal,
        rank: impl Fn(usize) -> K,
        mut visit: impl FnMut(usize, Visit),
    ) {
        let (mut pending, mut is_seen) = (vec![(root.node(), false)], vec![false; root.node() + 1]);
        while let Some((node, is_done)) = pending.pop() {
            if is_done || std::mem::replace(&mut is_seen[node], true) {
                visit(node, if is_done { Visit::Leave } else { Visit::Again });
                continue;
            }
            visit(node, Visit::Enter);
            pending.push((node, true));
            let first = pending.len();
            pending.extend(self.inputs(node).iter().map(|input| (input.node(), false)));
            pending[first..].sort_by_key(|input| rank(input.0));
            pending[first..].reverse();
        }
    }

    /// For each node up to `root`: whether it surely never falls as variables rise, and whether it never rises.
    pub fn trends(&self, root: Literal) -> Vec<[bool; 2]> {
        let mut trends = Vec::<[bool; 2]>::with_capacity(root.node() + 1);
        for gate in &self.gates[..=root.node()] {
            trends.push(match gate {
                Gate::Variable(_) => [true, false],
                Gate::And(inputs) => [false, true].map(|falls| {
                    inputs.iter().all(|input| trends[input.node()][usize::from(input.is_negated() != falls)])
                }),
            });
        }
        trends
    }

    /// Whether no negation is left once all are pushed down to the variables.
    pub fn is_monotone(&self, root: Literal) -> bool {
        self.trends(root)[root.node()][usize::from(root.is_negated())]
    }

    /// The value of `root` for these values of the variables.
    #[cfg(test)]
    pub fn holds(&self, root: Literal, variable: impl Fn(usize) -> bool) -> bool {
        let mut values = Vec::<bool>::with_capacity(root.node() + 1);
        for gate in &self.gates[..=root.node()] {
            values.push(match gate {
                Gate::Variable(index) => variable(*index),
                Gate::And(inputs) => inputs.iter().all(|input| values[input.node()] != input.is_negated()),
            });
        }
        values[root.node()] != root.is_negated()
    }
}
