//! Splits a cone of influence into modules whose states can be listed.

use super::cone::Rule;
use guardsim_lang::gts::{Law, VariableId};
use petgraph::unionfind::UnionFind;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A module of at most this many variables is never split.
pub const FEW_VARIABLES: usize = 10;

/// Variables and the rules that change them. Rules are indices into those of the cone, in increasing order.
#[derive(Clone, Default)]
pub struct Module {
    pub variables: Vec<VariableId>,
    /// Variables of other modules that change by themselves, such as the weather. This one follows them too.
    pub inputs: Vec<VariableId>,
    pub rules: Vec<usize>,
}

/// The variables and the rules that are taken to tie nothing together.
#[derive(Default)]
pub struct Cuts {
    pub variables: FxHashSet<VariableId>,
    pub rules: FxHashSet<usize>,
}

fn touched(rule: &Rule) -> impl Iterator<Item = VariableId> {
    rule.reads.variables.iter().chain(&rule.writes).copied()
}

impl Module {
    /// Its parts that share no variable, once the cuts are made.
    pub fn split(&self, rules: &[Rule], cuts: &Cuts) -> Vec<Self> {
        let count = self.variables.len();
        let node = |variable: VariableId| self.variables.binary_search(&variable).ok();
        let mut sets = UnionFind::<usize>::new(count + self.rules.len() + 1);
        let linking = || (count..).zip(&self.rules).filter(|it| !cuts.rules.contains(it.1));
        for (own, &rule) in linking() {
            for variable in touched(&rules[rule]).filter(|it| !cuts.variables.contains(it)).filter_map(node) {
                sets.union(own, variable);
            }
            if rules[rule].transition.delay.law == Law::Step {
                sets.union(own, count + self.rules.len());
            }
        }
        let mut parts = BTreeMap::<usize, Self>::new();
        for (own, &variable) in self.variables.iter().enumerate() {
            parts.entry(sets.find_mut(own)).or_default().variables.push(variable);
        }
        for (own, &rule) in (count..).zip(&self.rules) {
            let mut homes: Vec<_> = rules[rule].writes.iter().filter_map(|&it| node(it)).collect();
            // A rule that assigns a cut variable alone goes with that variable.
            let is_linking = !cuts.rules.contains(&rule);
            homes.extend((is_linking && homes.is_empty()).then_some(own));
            homes.iter_mut().for_each(|home| *home = sets.find_mut(*home));
            homes.sort_unstable();
            homes.dedup();
            homes.into_iter().for_each(|home| parts.entry(home).or_default().rules.push(rule));
        }
        parts.into_values().collect()
    }

    /// Cuts what is most widely shared, such as a crew, until all parts are small.
    pub fn relax(&self, rules: &[Rule], cuts: &mut Cuts) -> Vec<Self> {
        let (mut large, mut small) = (vec![self.clone()], Vec::new());
        while let Some(module) = large.pop() {
            if module.variables.len() <= FEW_VARIABLES {
                small.push(module);
                continue;
            }
            let is_own = |it: &VariableId| module.variables.binary_search(it).is_ok();
            let (mut degrees, mut widest) = (BTreeMap::<VariableId, usize>::new(), (0, 0));
            for &rule in module.rules.iter().filter(|rule| !cuts.rules.contains(rule)) {
                let own: FxHashSet<_> = touched(&rules[rule]).filter(is_own).collect();
                own.iter().for_each(|&variable| *degrees.entry(variable).or_default() += 1);
                widest = widest.max((own.len(), rule));
            }
            match degrees.into_iter().map(|(variable, degree)| (degree, variable)).max() {
                Some((degree, variable)) if degree > widest.0 => cuts.variables.insert(variable),
                _ => cuts.rules.insert(widest.1),
            };
            large.extend(module.split(rules, cuts));
        }
        let mut writers = FxHashMap::<VariableId, Vec<usize>>::default();
        for &rule in &self.rules {
            rules[rule].writes.iter().for_each(|&target| writers.entry(target).or_default().push(rule));
        }
        writers
            .retain(|&variable, all| all.iter().all(|&rule| touched(&rules[rule]).all(|it| it == variable)));
        for module in &mut small {
            let linking = module.rules.iter().filter(|rule| !cuts.rules.contains(rule));
            let mut inputs: Vec<_> = linking.flat_map(|&rule| touched(&rules[rule])).collect();
            inputs.sort_unstable();
            inputs.dedup();
            inputs.retain(|it| writers.contains_key(it) && !module.variables.contains(it));
            module.rules.extend(inputs.iter().flat_map(|input| &writers[input]));
            module.rules.sort_unstable();
            module.inputs = inputs;
        }
        small.sort_by_key(|module| module.variables.first().copied());
        small
    }
}
