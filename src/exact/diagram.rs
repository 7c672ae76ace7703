//! A decision diagram over independent variables, each with a few outcomes.

use super::approx::Approx;
use super::control::Meter;
use rustc_hash::FxHashMap;
use std::rc::Rc;

pub type Node = u32;

pub const NEVER: Node = 0;
pub const ALWAYS: Node = 1;

/// A variable, and where each of its outcomes leads. Those nodes are older, and test later variables.
type Test = (usize, Rc<[Node]>);

pub struct Diagram<'a> {
    meter: Meter<'a>,
    tests: Vec<Test>,
    known: FxHashMap<Test, Node>,
    combined: FxHashMap<(Node, Node, Node), Node>,
    /// How many more branches it may take.
    room: usize,
}

impl<'a> Diagram<'a> {
    pub fn new(room: usize, meter: Meter<'a>) -> Self {
        let tests = vec![(usize::MAX, Rc::from([])); 2];
        Self { meter, tests, known: FxHashMap::default(), combined: FxHashMap::default(), room }
    }

    pub fn test(&mut self, variable: usize, branches: Rc<[Node]>) -> Node {
        if branches.iter().all(|&branch| branch == branches[0]) {
            return branches[0];
        }
        *self.known.entry((variable, branches)).or_insert_with_key(|test| {
            self.tests.push(test.clone());
            self.tests.len() as Node - 1
        })
    }

    /// `and` if `decisive` is [`NEVER`], and `or` if it is [`ALWAYS`]. It recurses once for each variable.
    fn combine(&mut self, decisive: Node, a: Node, b: Node) -> Option<Node> {
        let (a, b) = (a.min(b), a.max(b));
        if a == decisive || b == decisive {
            return Some(decisive);
        }
        if a <= ALWAYS || a == b {
            return Some(b);
        }
        if let Some(&known) = self.combined.get(&(decisive, a, b)) {
            return Some(known);
        }
        let (left, right) = (self.tests[a as usize].clone(), self.tests[b as usize].clone());
        let (variable, outcomes) = (left.0, left.1.len()).min((right.0, right.1.len()));
        self.room = self.room.checked_sub(outcomes).filter(|_| !self.meter.is_cancelled())?;
        let mut branches = Vec::with_capacity(outcomes);
        for outcome in 0..outcomes {
            let follow = |node, test: &Test| if test.0 == variable { test.1[outcome] } else { node };
            branches.push(self.combine(decisive, follow(a, &left), follow(b, &right))?);
        }
        let node = self.test(variable, branches.into());
        self.combined.insert((decisive, a, b), node);
        Some(node)
    }

    /// `None` if there is no room for it.
    pub fn at_least(&mut self, needed: usize, inputs: &[Node]) -> Option<Node> {
        // Whether each number of the inputs after this one hold. Going backwards puts each new test on top.
        let mut counts = vec![NEVER; needed + 1];
        counts[0] = ALWAYS;
        for (before, &input) in inputs.iter().enumerate().rev() {
            for count in (needed.saturating_sub(before).max(1)..=needed.min(inputs.len() - before)).rev() {
                let with = self.combine(NEVER, input, counts[count - 1])?;
                counts[count] = self.combine(ALWAYS, with, counts[count])?;
            }
        }
        Some(counts[needed])
    }

    /// Keeps only what `root` leads to.
    pub fn function(mut self, root: Node) -> Function {
        self.tests.truncate(root.max(ALWAYS) as usize + 1);
        let mut is_used = vec![false; self.tests.len()];
        for node in (0..self.tests.len()).rev() {
            is_used[node] |= node == root as usize || node <= ALWAYS as usize;
            if is_used[node] {
                self.tests[node].1.iter().for_each(|&branch| is_used[branch as usize] = true);
            }
        }
        let (mut places, mut tests) = (vec![0; is_used.len()], Vec::new());
        for (node, (variable, branches)) in self.tests.iter().enumerate().filter(|it| is_used[it.0]) {
            places[node] = tests.len() as Node;
            tests.push((*variable, branches.iter().map(|&branch| places[branch as usize]).collect()));
        }
        Function { tests, root: places[root as usize] }
    }
}

pub struct Function {
    tests: Vec<Test>,
    root: Node,
}

impl Function {
    /// The probability that it has the value `truth`, from that of each outcome of each variable. Nothing is
    /// subtracted, and the result is 0 only if it is impossible.
    pub fn probability(&self, truth: bool, chance: impl Fn(usize, usize) -> Approx) -> Approx {
        let mut values = vec![Approx::truth(!truth), Approx::truth(truth)];
        for (variable, branches) in &self.tests[2..] {
            let mut sum = Approx::ZERO;
            for (outcome, &branch) in branches.iter().enumerate() {
                let (chance, value) = (chance(*variable, outcome), values[branch as usize]);
                if chance != Approx::ZERO && value != Approx::ZERO {
                    sum = sum + chance.times(value).positive();
                }
            }
            values.push(sum.widened(branches.len() as f64 * f64::EPSILON));
        }
        values[self.root as usize]
    }
}
