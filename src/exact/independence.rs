//! Partial order reduction: immediate transitions whose order cannot matter are fired in one order only.
//!
//! Two transitions *conflict* if one can disable the other, or if they can be enabled together and do not commute.
//! One *affects* another if it can enable it or change its weight. A transition is *free* if it is in no conflict
//! and affects only free ones: firing it first changes no probability. The others fall into groups that neither
//! conflict with nor affect one another, and these are followed one group at a time.

use super::flows::Assertion;
use guardsim_lang::gts::range::{self, Evaluator, Range};
use guardsim_lang::gts::*;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::unionfind::UnionFind;
use petgraph::visit::Dfs;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

/// The most expression nodes that one analysis may visit. Past that, nothing is taken to be independent.
const MAX_WORK: u64 = 100_000_000;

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

/// The ways in which a firing can move a value.
#[derive(Clone, Copy, Default, PartialEq)]
struct Trend {
    rises: bool,
    falls: bool,
}

impl Trend {
    const ANY: Self = Self { rises: true, falls: true };

    fn moves(self) -> bool {
        self.rises || self.falls
    }

    fn reversed(self) -> Self {
        Self { rises: self.falls, falls: self.rises }
    }

    fn or(self, other: Self) -> Self {
        Self { rises: self.rises || other.rises, falls: self.falls || other.falls }
    }

    /// What is left of it, for a value that goes from one range to the other.
    fn between(self, before: Range, after: Range) -> Self {
        if before.may_be_nan || after.may_be_nan {
            return self;
        }
        Self { rises: self.rises && after.high > before.low, falls: self.falls && after.low < before.high }
    }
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

/// What one firing does to the variables and the flows.
struct Effect<'a> {
    trends: FxHashMap<VariableId, Trend>,
    /// `ranges` holds in every state. The evaluator adds that the guard holds, and `after` what was assigned.
    ranges: &'a [Range],
    before: Evaluator,
    after: (Evaluator, &'a mut [Range]),
    work: u64,
}

impl<'a> Effect<'a> {
    /// `copy` equals `ranges`, and does again once this is dropped.
    fn new(
        model: &Model,
        assertion: &Assertion,
        transition: &Transition,
        ranges: &'a [Range],
        copy: &'a mut [Range],
    ) -> Self {
        let (before, after) = (Evaluator::given(&transition.guard), (Evaluator::default(), copy));
        let mut this = Self { trends: FxHashMap::default(), ranges, before, after, work: 0 };
        let (mut values, mut stale) = (FxHashMap::<VariableId, Range>::default(), BTreeSet::<u32>::new());
        for (target, value, range) in range::assignments(model, transition, ranges) {
            let old = this.before.of(&Expr::variable(target, value.ty(), Default::default()), ranges);
            let trend = match range::increment(target, value) {
                Some(terms) => terms.iter().fold(Trend::default(), |trend, term| {
                    trend.or(Trend::ANY.between(Range::point(0.0), this.before.of(term, ranges)))
                }),
                None => Trend::ANY.between(old, range),
            };
            let known = this.trends.entry(target).or_default();
            *known = known.or(trend);
            let kept = if always_assigns(&transition.action, target) { Range::EMPTY } else { old };
            let all = values.entry(target).or_insert(kept);
            *all = all.hull(range);
            stale.extend(&assertion.readers[target]);
        }
        values.into_iter().for_each(|(target, range)| this.after.1[target] = range);
        while let Some(index) = stale.pop_first() {
            let component: &Component = &assertion.flows.components[index as usize];
            let mut trend = if component.is_loop { Trend::ANY } else { Trend::default() };
            for assignment in
                component.assignments.iter().map(|&it| &model.assertion[it]).filter(|_| !component.is_loop)
            {
                let switches = this.on(&assignment.condition).moves();
                trend = trend.or(if switches { Trend::ANY } else { this.on(&assignment.value) });
            }
            for &flow in component.variables.iter().filter(|_| trend.moves()) {
                this.trends.insert(flow, trend);
                stale.extend(&assertion.readers[flow]);
            }
        }
        this
    }

    fn on(&mut self, expr: &Expr) -> Trend {
        use {BinaryOp::*, NaryOp::*, UnaryOp::*};
        self.work += 1;
        let unknown = |trend: Trend| if trend.moves() { Trend::ANY } else { trend };
        let trend = match expr.kind() {
            _ if !expr.reads_state() => return Trend::default(),
            ExprKind::Variable(variable) => return self.trends.get(variable).copied().unwrap_or_default(),
            ExprKind::Unary(Not | Negate, operand) => self.on(operand).reversed(),
            ExprKind::Unary(ToReal | Fit32 | NonNegative, operand) => self.on(operand),
            ExprKind::Binary(Less | LessEqual, left, right) => self.on(left).reversed().or(self.on(right)),
            ExprKind::Binary(Greater | GreaterEqual, left, right) => {
                self.on(left).or(self.on(right).reversed())
            }
            kind => {
                let all = kind.operands().fold(Trend::default(), |all, operand| all.or(self.on(operand)));
                if matches!(kind, ExprKind::Nary(And | Or | Count | Sum | Min | Max, _)) {
                    all
                } else {
                    unknown(all)
                }
            }
        };
        if !trend.moves() {
            return trend;
        }
        trend.between(self.before.of(expr, self.ranges), self.after.0.of(expr, self.after.1))
    }

    fn changes(&self, variable: &VariableId) -> bool {
        self.trends.get(variable).is_some_and(|trend| trend.moves())
    }
}

impl Drop for Effect<'_> {
    fn drop(&mut self) {
        self.trends.keys().for_each(|&variable| self.after.1[variable] = self.ranges[variable]);
    }
}

fn always_assigns(action: &Instruction, variable: VariableId) -> bool {
    match action {
        Instruction::Assign { target, .. } => *target == variable,
        Instruction::Block(parts) => parts.iter().any(|part| always_assigns(part, variable)),
        _ => false,
    }
}

impl Independence {
    /// Holds for the states within `ranges`, which these transitions must not leave. Each of `restarted` is the
    /// guard of a clock that starts again if it is false for an instant.
    pub fn new(
        model: &Model,
        assertion: &Assertion,
        transitions: &[&Transition],
        restarted: &[&Expr],
        ranges: &[Range],
    ) -> Self {
        let count = transitions.len();
        let possible: Vec<_> =
            (0..count).filter(|&it| range::of(&transitions[it].guard, ranges).may_hold()).collect();
        let footprints: Vec<_> =
            transitions.iter().map(|transition| Footprint::of(model, transition)).collect();
        // For each variable, the transitions that mention it; and from `count` on, the guards of `restarted`.
        let mut users = FxHashMap::<VariableId, BTreeSet<usize>>::default();
        for &index in &possible {
            let mut add = |variable| _ = users.entry(variable).or_default().insert(index);
            [&transitions[index].guard, &transitions[index].weight].map(|it| it.for_each_variable(&mut add));
            footprints[index].writes.keys().chain(&footprints[index].reads).copied().for_each(add);
        }
        for (index, guard) in (count..).zip(restarted) {
            guard.for_each_variable(&mut |variable| _ = users.entry(variable).or_default().insert(index));
        }

        let (mut conflicts, mut affects, mut work, mut copy) = (Vec::new(), Vec::new(), 0, ranges.to_vec());
        let mut clocks = vec![(Trend::default(), Vec::new()); restarted.len()];
        for &first in &possible {
            let mut effect = Effect::new(model, assertion, transitions[first], ranges, &mut copy);
            let others: BTreeSet<_> =
                effect.trends.keys().filter_map(|it| users.get(it)).flatten().copied().collect();
            for other in others.into_iter().filter(|&other| other != first) {
                let Some(second) = transitions.get(other) else {
                    let (trend, (all, movers)) =
                        (effect.on(restarted[other - count]), &mut clocks[other - count]);
                    *all = all.or(trend);
                    movers.extend(trend.moves().then_some(first));
                    continue;
                };
                let (guard, Footprint { writes, reads }) = (effect.on(&second.guard), &footprints[other]);
                let clashes = |(variable, write): (_, &Write)| {
                    writes.get(variable).is_some_and(|other| other != write || *write == Write::Other)
                };
                let commutes = !reads.iter().any(|it| effect.changes(it))
                    && !footprints[first].writes.iter().any(clashes);
                if guard.falls || !commutes && effect.before.of(&second.guard, ranges).may_hold() {
                    conflicts.push((first, other));
                } else if guard.rises || effect.on(&second.weight).moves() {
                    affects.push((first, other));
                }
            }
            work += effect.work;
            if work > MAX_WORK {
                return Self { groups: vec![Group::Linked(0); count], work };
            }
        }
        // A guard that only rises, or only falls, is false for an instant in every order or in none.
        for (_, movers) in clocks.iter().filter(|clock| clock.0 == Trend::ANY) {
            conflicts.extend(movers.iter().map(|&mover| (movers[0], mover)));
        }
        Self { groups: groups(count, &conflicts, &affects), work }
    }

    pub fn group(&self, transition: usize) -> Group {
        self.groups[transition]
    }
}

fn groups(count: usize, conflicts: &[(usize, usize)], affects: &[(usize, usize)]) -> Vec<Group> {
    // From one more node to those in conflict, and from each to those that affect it: what is reached is not free.
    let mut graph = DiGraph::<(), (), usize>::default();
    (0..=count).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(conflicts.iter().flat_map(|&(first, second)| [(count, first), (count, second)]));
    graph.extend_with_edges(affects.iter().map(|&(cause, affected)| (affected, cause)));
    let mut search = Dfs::new(&graph, NodeIndex::new(count));
    while search.next(&graph).is_some() {}
    let mut sets = UnionFind::new(count);
    for &(first, second) in conflicts.iter().chain(affects).filter(|pair| search.discovered[pair.1]) {
        sets.union(first, second);
    }
    (0..count)
        .map(|it| if search.discovered[it] { Group::Linked(sets.find(it)) } else { Group::Free(it) })
        .collect()
}
