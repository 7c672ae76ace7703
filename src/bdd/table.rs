//! What both kinds of diagram are kept in: a table of distinct nodes, a cache of results, and a count of work.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Twice the index of a node, plus 1 for its complement. Node 0 is the only terminal.
pub type Edge = u32;

pub const FALSE: Edge = 0;
pub const TRUE: Edge = 1;

/// The level of the terminal.
pub const BOTTOM: u32 = u32::MAX;

/// What a node takes at most, with its share of the table and of the cache.
pub const NODE_BYTES: usize = 48;

const MAX_CACHE: usize = 1 << 23;

/// A test of the variable at `level`. Its two branches lead to older nodes, at greater levels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Node {
    pub level: u32,
    pub low: Edge,
    pub high: Edge,
}

pub fn index(edge: Edge) -> usize {
    (edge >> 1) as usize
}

/// What a computation may take. Work is counted and never timed, so the same trees are refused on every machine.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    /// Steps of the operations on diagrams, each of which takes from 50 ns to 400 ns in a large table.
    pub work: u64,
    pub nodes: usize,
    pub cancel: &'a AtomicBool,
    /// Hears now and then how many nodes there are.
    pub watcher: &'a (dyn Fn(usize) + Sync),
}

impl<'a> Limits<'a> {
    /// The work goes with the bytes: up to about half a minute for 2 GB.
    pub fn new(memory: usize, cancel: &'a AtomicBool, watcher: &'a (dyn Fn(usize) + Sync)) -> Self {
        Self { work: memory as u64 / 20, nodes: (memory / NODE_BYTES).min(1 << 30), cancel, watcher }
    }

    pub fn with_work(self, work: u64) -> Self {
        Self { work, ..self }
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Relaxed)
    }
}

pub struct Table<'a> {
    pub nodes: Vec<Node>,
    /// Indices of nodes, by linear probing; 0 is a free slot. At most half are taken.
    slots: Vec<u32>,
    /// Two operands, a tag, and the result. A new entry overwrites an old one.
    cache: Vec<[u32; 4]>,
    pub work: u64,
    pub limits: Limits<'a>,
}

#[inline]
fn hash(a: u32, b: u32, c: u32) -> usize {
    let mixed = (u64::from(a) << 32 | u64::from(b)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 32).wrapping_add(c.into()).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) as usize
}

impl<'a> Table<'a> {
    pub fn new(limits: Limits<'a>) -> Self {
        let nodes = vec![Node { level: BOTTOM, low: FALSE, high: FALSE }];
        Self { nodes, slots: vec![0; 64], cache: vec![[0; 4]; 32], work: 0, limits }
    }

    /// Counts one step. `None` if a limit is passed, or if the study is cancelled.
    #[inline]
    pub fn step(&mut self) -> Option<()> {
        self.work += 1;
        if self.work.is_multiple_of(1 << 18) {
            (self.limits.watcher)(self.nodes.len());
            if self.limits.is_cancelled() {
                self.limits.work = 0;
            }
        }
        (self.work <= self.limits.work && self.nodes.len() < self.limits.nodes).then_some(())
    }

    /// The edge to a node, which is added if it is new.
    #[inline]
    pub fn insert(&mut self, node: Node) -> Edge {
        let mask = self.slots.len() - 1;
        let mut slot = hash(node.low, node.high, node.level) & mask;
        while self.slots[slot] != 0 {
            if self.nodes[self.slots[slot] as usize] == node {
                return self.slots[slot] << 1;
            }
            slot = (slot + 1) & mask;
        }
        let index = self.nodes.len() as u32;
        self.slots[slot] = index;
        self.nodes.push(node);
        if 2 * self.nodes.len() > self.slots.len() {
            self.rehash(self.slots.len() * if self.slots.len() < 1 << 20 { 4 } else { 2 });
        }
        index << 1
    }

    #[cold]
    fn rehash(&mut self, size: usize) {
        self.slots = Vec::new();
        self.slots = vec![0; size];
        for (index, node) in self.nodes.iter().enumerate().skip(1) {
            let mut slot = hash(node.low, node.high, node.level) & (size - 1);
            while self.slots[slot] != 0 {
                slot = (slot + 1) & (size - 1);
            }
            self.slots[slot] = index as u32;
        }
        if self.cache.len() < (size / 2).min(MAX_CACHE) {
            let old = std::mem::replace(&mut self.cache, vec![[0; 4]; (size / 2).min(MAX_CACHE)]);
            for [a, b, tag, result] in old.into_iter().filter(|entry| entry[0] != 0) {
                self.remember([a, b, tag], result);
            }
        }
    }

    /// The first operand is never 0.
    #[inline]
    pub fn recall(&self, [a, b, tag]: [u32; 3]) -> Option<Edge> {
        let entry = &self.cache[hash(a, b, tag) & (self.cache.len() - 1)];
        (entry[..3] == [a, b, tag]).then_some(entry[3])
    }

    #[inline]
    pub fn remember(&mut self, [a, b, tag]: [u32; 3], result: Edge) -> Edge {
        let slot = hash(a, b, tag) & (self.cache.len() - 1);
        self.cache[slot] = [a, b, tag, result];
        result
    }

    /// Drops the nodes that `roots` do not lead to, and renumbers the roots. Any other edge becomes invalid.
    pub fn collect(&mut self, roots: &mut [Edge]) {
        compact(&mut self.nodes, roots);
        self.cache.fill([0; 4]);
        self.rehash(self.slots.len());
    }
}

/// Keeps the nodes that `roots` lead to, in their order.
pub fn compact(nodes: &mut Vec<Node>, roots: &mut [Edge]) {
    let mut places = vec![0u32; nodes.len()];
    roots.iter().for_each(|&root| places[index(root)] = 1);
    for (old, node) in nodes.iter().enumerate().rev() {
        if places[old] == 1 {
            (places[index(node.low)], places[index(node.high)]) = (1, 1);
        }
    }
    places[0] = 0;
    let moved = |places: &[u32], edge: Edge| places[index(edge)] << 1 | edge & 1;
    let mut count = 1;
    for old in 1..nodes.len() {
        if places[old] == 1 {
            let Node { level, low, high } = nodes[old];
            nodes[count] = Node { level, low: moved(&places, low), high: moved(&places, high) };
            places[old] = count as u32;
            count += 1;
        }
    }
    nodes.truncate(count);
    roots.iter_mut().for_each(|root| *root = moved(&places, *root));
}

/// One diagram, with no node that its root does not lead to.
#[derive(Clone, Debug)]
pub struct Graph {
    pub nodes: Vec<Node>,
    pub root: Edge,
}

impl Graph {
    pub fn new(mut nodes: Vec<Node>, root: Edge) -> Self {
        let mut roots = [root];
        compact(&mut nodes, &mut roots);
        nodes.shrink_to_fit();
        Self { nodes, root: roots[0] }
    }
}
