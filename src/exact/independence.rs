//! Partial order reduction: immediate transitions whose order cannot matter are fired in one order only.
//!
//! Two transitions *conflict* if one can disable the other, or if they can be enabled together and do not commute.
//! One *affects* another if it can enable it or change its weight. A transition is *free* if it is in no conflict
//! and affects only free ones: firing it first changes no probability. The others fall into groups that neither
//! conflict with nor affect one another, and these are followed one group at a time.

use super::effect::{Effect, Trend};
use super::flows::Assertion;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::*;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use petgraph::visit::Dfs;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// The most expression nodes that one analysis may visit. Past that, nothing is taken to be independent.
const MAX_WORK: u64 = 10_000_000;

/// The group of each immediate transition.
pub struct Independence {
    /// A free transition is a group by itself.
    groups: Vec<Group>,
    pub work: u64,
}

/// Any enabled group may be fired first, provided that no free transition is enabled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Group {
    Free(usize),
    Linked(usize),
}

/// How a transition assigns a variable. Two that do so in the same way commute on it, unless that is `Other`.
#[derive(Clone, Copy, PartialEq)]
enum Write {
    Constant(Word),
    /// It adds to an Integer.
    Increment,
    Other,
}

/// What a transition writes, and what its action reads besides the variables that it adds to.
#[derive(Default)]
struct Footprint {
    writes: BTreeMap<VariableId, Write>,
    reads: BTreeSet<VariableId>,
}

impl Footprint {
    fn of(model: &Model, transition: &Transition) -> Self {
        let Self { mut writes, mut reads } = Self::default();
        let mut read = |expr: &Expr| expr.for_each_variable(&mut |variable| _ = reads.insert(variable));
        transition.action.walk(&mut |instruction| match instruction {
            Instruction::Assign { target, value, .. } => {
                let is_counter = value.ty() == Type::Integer && model.variables[*target].range.is_none();
                let terms = range::increment(*target, value).filter(|_| is_counter);
                let write = match (value.constant_value(), &terms) {
                    (Some(constant), _) => Write::Constant(constant.word()),
                    (_, Some(_)) => Write::Increment,
                    _ => Write::Other,
                };
                terms.unwrap_or_else(|| vec![value]).into_iter().for_each(&mut read);
                writes
                    .entry(*target)
                    .and_modify(|old| *old = if *old == write { write } else { Write::Other })
                    .or_insert(write);
            }
            Instruction::Cases(cases, _) => cases.iter().for_each(|case| read(&case.0)),
            Instruction::Choice { branches, .. } => branches.iter().for_each(|branch| read(&branch.weight)),
            Instruction::Block(_) => {}
        });
        Self { writes, reads }
    }
}

/// What the firing of one transition does to the others, by their indices.
#[derive(Default)]
struct Relations {
    conflicts: Vec<usize>,
    affects: Vec<usize>,
    /// Those whose guard it can make true, whether or not it conflicts with them.
    enables: Vec<usize>,
    /// How it moves the guards of the clocks that restart, by their indices.
    clocks: Vec<(usize, Trend)>,
    disables_itself: bool,
}

struct Analysis<'a> {
    rules: Immediates<'a>,
    ranges: &'a [Range],
    footprints: Vec<Footprint>,
    /// For each variable, the transitions that can fire and mention it; and after those, the clocks that do.
    users: FxHashMap<VariableId, BTreeSet<usize>>,
    work: u64,
}

/// The immediate transitions of a model.
#[derive(Clone, Copy)]
pub struct Immediates<'a> {
    pub model: &'a Model,
    pub assertion: &'a Assertion<'a>,
    pub transitions: &'a [&'a Transition],
    /// The guards of the clocks that start again if their guard is false for an instant.
    pub restarted: &'a [&'a Expr],
}

impl Immediates<'_> {
    /// The ranges of the variables in the states that follow `state` with no time passing, while the transition
    /// `idle` does not fire.
    fn ranges_from(self, state: &[Word], idle: Option<usize>) -> Vec<Range> {
        let values = self.model.variables.iter().zip(state).map(|(it, &word)| Value::from_word(it.ty, word));
        let others = self.transitions.iter().enumerate().filter(|it| Some(it.0) != idle).map(|it| *it.1);
        range::reachable(
            self.model,
            &self.assertion.flows,
            &Vec::from_iter(others),
            values.map(Range::of_value).collect(),
        )
    }
}

impl Analysis<'_> {
    /// `before` holds wherever the transition fires.
    fn relations(&mut self, first: usize, before: &[Range]) -> Relations {
        let Immediates { model, assertion, transitions, restarted } = self.rules;
        let mut effect = Effect::new(model, assertion, transitions[first], before, self.ranges);
        let others: BTreeSet<_> =
            effect.variables().filter_map(|it| self.users.get(it)).flatten().copied().collect();
        let disables_itself = !effect.after(&transitions[first].guard).may_hold();
        let mut relations = Relations { disables_itself, ..Relations::default() };
        for other in others.into_iter().filter(|&other| other != first) {
            if let Some(clock) = other.checked_sub(transitions.len()) {
                relations.clocks.push((clock, effect.on(restarted[clock])));
                continue;
            }
            let (second, Footprint { writes, reads }) = (transitions[other], &self.footprints[other]);
            let clashes = |(variable, write): (_, &Write)| {
                writes.get(variable).is_some_and(|other| other != write || *write == Write::Other)
            };
            let commutes = !reads.iter().any(|it| effect.changes(it))
                && !self.footprints[first].writes.iter().any(clashes);
            let guard = effect.on(&second.guard);
            relations.enables.extend(guard.rises.then_some(other));
            if guard.falls || !commutes && effect.before(&second.guard).may_hold() {
                relations.conflicts.push(other);
            } else if guard.rises || effect.on(&second.weight).moves() {
                relations.affects.push(other);
            }
        }
        self.work += effect.work;
        relations
    }
}

impl Independence {
    /// Holds in the states that follow `state` with no time passing; or with none, in every reachable state.
    pub fn new(rules: Immediates, state: Option<&[Word]>) -> Self {
        let Immediates { model, transitions, restarted, .. } = rules;
        let ranges = state.map_or_else(|| range::of_variables(model), |state| rules.ranges_from(state, None));
        let (count, range_work) =
            (transitions.len(), 10 * (model.variables.len() + transitions.len()) as u64);
        let possible: Vec<_> =
            (0..count).filter(|&it| range::of(&transitions[it].guard, &ranges).may_hold()).collect();
        let footprints: Vec<_> =
            transitions.iter().map(|transition| Footprint::of(model, transition)).collect();
        let mut users = FxHashMap::<VariableId, BTreeSet<usize>>::default();
        for &index in &possible {
            let mut add = |variable| _ = users.entry(variable).or_default().insert(index);
            transitions[index].guard.for_each_variable(&mut add);
            transitions[index].weight.for_each_variable(&mut add);
            footprints[index].writes.keys().chain(&footprints[index].reads).copied().for_each(add);
        }
        for (index, guard) in (count..).zip(restarted) {
            guard.for_each_variable(&mut |variable| _ = users.entry(variable).or_default().insert(index));
        }
        let mut analysis = Analysis { rules, ranges: &ranges, footprints, users, work: range_work };
        let mut all: Vec<_> = (0..count).map(|_| Relations::default()).collect();
        for &index in &possible {
            all[index] = analysis.relations(index, &ranges);
            if analysis.work > MAX_WORK {
                return Self { groups: vec![Group::Linked(0); count], work: analysis.work };
            }
        }
        // A transition that fires once at most can conflict only with what the others can bring about without it.
        let enabled: BTreeSet<_> = all.iter().flat_map(|it| &it.enables).copied().collect();
        for &index in possible.iter().filter(|index| !enabled.contains(index)) {
            if let Some(state) = state
                && all[index].disables_itself
                && !all[index].conflicts.is_empty()
            {
                all[index] = analysis.relations(index, &rules.ranges_from(state, Some(index)));
                analysis.work += range_work;
                if !all[index].conflicts.is_empty() || analysis.work > MAX_WORK {
                    break;
                }
            }
        }
        Self { groups: groups(&all, restarted.len()), work: analysis.work }
    }

    pub fn group(&self, transition: usize) -> Group {
        self.groups[transition]
    }
}

fn groups(all: &[Relations], clocks: usize) -> Vec<Group> {
    let (mut conflicts, mut affects, count) = (Vec::new(), Vec::new(), all.len());
    let mut clocks = vec![(Trend::default(), Vec::new()); clocks];
    for (first, relations) in all.iter().enumerate() {
        conflicts.extend(relations.conflicts.iter().map(|&second| (first, second)));
        affects.extend(relations.affects.iter().map(|&second| (first, second)));
        for &(clock, trend) in relations.clocks.iter().filter(|it| it.1.moves()) {
            clocks[clock].0 = clocks[clock].0.or(trend);
            clocks[clock].1.push(first);
        }
    }
    // A guard that only rises, or only falls, is false for an instant in every order or in none.
    for (_, movers) in clocks.iter().filter(|clock| clock.0 == Trend::ANY) {
        conflicts.extend(movers.iter().map(|&mover| (movers[0], mover)));
    }
    // From one more node to those in conflict, and from each to those that affect it: what is reached is not free.
    let mut graph = DiGraph::<(), (), usize>::default();
    (0..=count).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(conflicts.iter().flat_map(|&(first, second)| [(count, first), (count, second)]));
    graph.extend_with_edges(affects.iter().map(|&(cause, affected)| (affected, cause)));
    let mut search = Dfs::new(&graph, NodeIndex::new(count));
    while search.next(&graph).is_some() {}
    let mut sets = UnionFind::new(count);
    for &(first, second) in conflicts.iter().chain(&affects).filter(|pair| search.discovered[pair.1]) {
        sets.union(first, second);
    }
    (0..count)
        .map(|it| if search.discovered[it] { Group::Linked(sets.find(it)) } else { Group::Free(it) })
        .collect()
}
