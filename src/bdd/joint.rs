//! Functions of variables that come in groups. The groups are independent, and the variables of one are not: each
//! group has a list of outcomes, each of which gives a value to all its variables.

use super::circuit::{Circuit, Literal};
use super::cut_sets::CutSets;
use super::function::{Functions, MAX_LEVELS};
use super::order;
use super::table::{Edge, FALSE, Limits, index};
use rustc_hash::FxHashMap;

/// The branches of a [`Multiway`] diagram take about this share of the memory of as many nodes.
const BRANCHES_FOR_A_NODE: usize = 4;

/// The variables are numbered group by group.
pub struct Joint<'a> {
    functions: Functions<'a>,
    root: Edge,
    /// For each group, its outcomes.
    outcomes: &'a [Vec<Vec<bool>>],
    levels: Vec<u32>,
    /// For each level: its group, and its place in an outcome.
    places: Vec<(usize, usize)>,
}

/// A diagram in which each node tests a group, and has a branch for each outcome.
#[derive(Debug)]
pub struct Multiway {
    /// Nodes 0 and 1 are false and true, and are not listed. Each other comes after those that it leads to.
    tests: Vec<(usize, Box<[u32]>)>,
    root: u32,
}

impl Multiway {
    /// The value of the root, from those of false and true and a way to find that of a test from its branches'.
    pub fn fold<T: Clone>(&self, ends: [T; 2], mut test: impl FnMut(usize, &[u32], &[T]) -> T) -> T {
        let mut values = Vec::from(ends);
        for (group, branches) in &self.tests {
            values.push(test(*group, branches, &values));
        }
        values.swap_remove(self.root as usize)
    }

    /// `chance` gives the probability of an outcome of a group.
    pub fn probability(&self, chance: impl Fn(usize, usize) -> f64) -> f64 {
        self.fold([0.0, 1.0], |group, branches, values| {
            branches
                .iter()
                .enumerate()
                .map(|(outcome, &it)| chance(group, outcome) * values[it as usize])
                .sum()
        })
    }
}

impl<'a> Joint<'a> {
    /// Each group has an outcome at least. `None` if the diagram passes the limits.
    pub fn new(
        circuit: &'a Circuit,
        root: Literal,
        outcomes: &'a [Vec<Vec<bool>>],
        mut limits: Limits<'a>,
    ) -> Option<Self> {
        let of_group =
            |(group, all): (usize, &Vec<Vec<bool>>)| (0..all[0].len()).map(move |place| (group, place));
        let owners: Vec<_> = outcomes.iter().enumerate().flat_map(of_group).collect();
        if owners.len() > MAX_LEVELS {
            return None;
        }
        // A group goes where the first of its variables would.
        let arrange = |order: &[usize]| {
            let mut ranks = vec![usize::MAX; outcomes.len()];
            order.iter().enumerate().rev().for_each(|(rank, &variable)| ranks[owners[variable].0] = rank);
            let mut order: Vec<_> = (0..owners.len()).collect();
            order.sort_by_key(|&variable| ranks[owners[variable].0]);
            order::levels(&order, owners.len())
        };
        let (construction, root) = order::race(circuit, root, arrange, &mut limits)?;
        let (levels, mut places) = (construction.levels().to_vec(), owners.clone());
        levels.iter().zip(owners).for_each(|(&level, owner)| places[level as usize] = owner);
        let mut functions = construction.functions;
        functions.0.limits.work = functions.0.work.saturating_add(limits.work);
        Some(Self { functions, root, outcomes, levels, places })
    }

    /// The function itself.
    pub fn multiway(&mut self) -> Option<Multiway> {
        self.convert(self.root)
    }

    fn convert(&mut self, root: Edge) -> Option<Multiway> {
        let (mut tests, mut known) = (Vec::new(), FxHashMap::from_iter([(0, 0), (1, 1)]));
        let mut room = self.functions.0.limits.nodes * BRANCHES_FOR_A_NODE;
        let root = self.add_test(root, &mut tests, &mut known, &mut room)?;
        Some(Multiway { tests, root })
    }

    fn add_test(
        &mut self,
        edge: Edge,
        tests: &mut Vec<(usize, Box<[u32]>)>,
        known: &mut FxHashMap<Edge, u32>,
        room: &mut usize,
    ) -> Option<u32> {
        if let Some(&test) = known.get(&edge) {
            return Some(test);
        }
        let group = self.places[self.functions.level(edge) as usize].0;
        let mut branches = Vec::with_capacity(self.outcomes[group].len());
        for outcome in &self.outcomes[group] {
            let mut target = edge;
            while let node = self.functions.0.nodes[index(target)]
                && let Some(&(_, place)) = self.places.get(node.level as usize).filter(|it| it.0 == group)
            {
                target = if outcome[place] { node.high } else { node.low } ^ target & 1;
            }
            self.functions.0.step()?;
            branches.push(self.add_test(target, tests, known, room)?);
        }
        *room = room.checked_sub(branches.len() + BRANCHES_FOR_A_NODE)?;
        let mut test = branches[0];
        if branches.iter().any(|&branch| branch != test) {
            tests.push((group, branches.into()));
            test = tests.len() as u32 + 1;
        }
        known.insert(edge, test);
        Some(test)
    }

    /// For each variable of some cut sets, which `variables` turns into one of this function: that this function
    /// holds together with all of some set that has the variable. `None` where the limits do not allow it.
    pub fn with_unions(
        &mut self,
        sets: &CutSets,
        variables: &[Option<usize>],
    ) -> impl Iterator<Item = Option<Multiway>> {
        let edge =
            |variable: &Option<usize>| variable.map_or(FALSE, |it| self.functions.variable(self.levels[it]));
        let edges: Vec<_> = variables.iter().map(edge).collect();
        sets.union_functions(&mut self.functions, &edges).into_iter().map(|union| {
            let both = self.functions.and(self.root, union?)?;
            self.convert(both)
        })
    }
}
