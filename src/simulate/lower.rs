//! Turns a plan into code: a routine that fires each transition, and one that updates each node.
//!
//! A transition's routine runs its action, then updates in line what that can affect, in topological
//! order and with all that its guard and its constants reveal folded in. What is too wide or too far
//! for that is marked when its input changes, and updated by the routines of the nodes.

mod action;
mod advance;
mod clocks;
mod dated;
mod earliest;
mod expr;
mod flows;
mod follower;
mod memo;
mod propagate;
mod race;
mod schedule;
mod toss;
mod watch;

pub use toss::slices_its_draws;

use super::code::{Address, Builder, Code, Label, RoutineKind, Shapes, Status, Val};
use super::plan::Plan;
use super::plan::table::Evaluator;
use super::plan::timing::{self, Timing};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Expr, NaryOp, Role, TransitionId, Type, Variable, Word};
use propagate::Propagation;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::VecDeque;

/// In expression terms. A firing updates in line all that it can affect, if that is within the first budget.
/// Otherwise it must leave marks in any case, and more code would cost more to compile than it saves.
const WHOLE_BUDGET: u32 = 400;
const PARTIAL_BUDGET: u32 = 72;
/// What the routine of a node updates in line after it.
const NODE_BUDGET: u32 = 80;

/// With more, like components must share their code, even at the cost of a few loads.
const FEW_TRANSITIONS: usize = 64;

/// Large models get less, to bound the time that lowering takes.
fn scaled(plan: &Plan, budget: u32, least: u32) -> u32 {
    let share = (3_000_000 / plan.graph.first_watcher.max(1)) as u32;
    if plan.optimisations.inlines { budget.min(share.max(least)) } else { 0 }
}

/// The code, and the expressions that it leaves to `Service::Evaluate`. `marked` are the nodes that
/// are marked from the start.
pub fn lower(plan: &Plan, marked: &[u32]) -> (Code, Vec<Evaluator>) {
    let (transitions, nodes) = (plan.model.transitions.len(), plan.graph.nodes.len());
    let mut lowering = Lowering {
        plan,
        code: Builder::new(),
        before: FxHashMap::default(),
        values: FxHashMap::default(),
        propagation: Propagation::default(),
        fired: None,
        follower: None,
        top: None,
        change: None,
        stream: 0,
        loop_refreshes_tree: plan.layout.clocks.is_tree() && !plan.timings.has_immediate(),
        branches_on_clocks: false,
        branches_on_entries: false,
        postponed: Vec::new(),
        tallies: vec![Vec::new(); plan.model.events.len()],
        markable: vec![false; nodes],
        readers_markable: vec![[false; 2]; plan.graph.cell_count],
        unwritten: VecDeque::new(),
        evaluators: Vec::new(),
        evaluated: FxHashMap::default(),
    };

    for (tally, amounts) in plan.observed.tallies.iter().enumerate() {
        amounts.iter().for_each(|(event, amount)| lowering.tallies[*event].push((tally, amount)));
    }
    let (mut shapes, mut shape_of) = (Shapes::default(), Vec::new());
    for id in 0..transitions {
        lowering.begin(Some(id));
        lowering.unlist(id);
        lowering.fire(id);
        lowering.fire_follower();
        // Once the processor has guessed the entry, constant addresses let it run ahead of the pick.
        let family = match plan.timings.of[id] {
            Timing::Pooled { entry } if plan.layout.pool.branches => 1 + entry,
            _ => 0,
        };
        shape_of.push(shapes.add(id, RoutineKind::Fire, family, &mut lowering.code));
    }
    let entries = &plan.timings.entries;
    let unlike: FxHashSet<_> = entries.iter().map(|entry| shape_of[entry.members[0]]).collect();
    lowering.branches_on_entries =
        !plan.layout.pool.is_tree() && 2 * unlike.len() > entries.len() && unlike.len() > 2
            || plan.layout.pool.branches;
    let slots = plan.timings.slot_remembers.len();
    lowering.branches_on_clocks = !plan.layout.clocks.is_tree() && (2..shapes.count()).contains(&slots);
    marked.iter().for_each(|&index| lowering.needs_routine(index));
    for cell in plan.dated.iter().flat_map(|dated| dated.driven_cells()) {
        (0..2).for_each(|layer| lowering.readers_need_routines(cell, layer));
    }
    while let Some(index) = lowering.unwritten.pop_front() {
        lowering.begin(None);
        lowering.update(index);
        // Other nodes may be marked, so the inputs of any reader may be out of date.
        lowering.propagation.leave(0);
        lowering.propagate(scaled(plan, NODE_BUDGET, 0), false);
        let kind = if (index as usize) < plan.graph.first_watcher {
            RoutineKind::Update
        } else {
            RoutineKind::Watch
        };
        shapes.add(transitions + index as usize, kind, 0, &mut lowering.code);
    }
    let mut write = |routine: usize, kind: RoutineKind, body: &dyn Fn(&mut Lowering)| {
        lowering.begin(None);
        body(&mut lowering);
        shapes.add(routine, kind, 0, &mut lowering.code);
    };
    for watch in 0..plan.observed.watches.len() {
        write(transitions + nodes + watch, RoutineKind::Watch, &|this| this.commit(watch));
    }
    write(plan.wake_routine(), RoutineKind::Watch, &|_| {});
    if plan.draws.has_initial()
        || plan
            .caching
            .as_ref()
            .is_some_and(|caching| caching.has_changes || !caching.derived_nodes.is_empty())
    {
        write(plan.update_routine(), RoutineKind::Loop, &|this| this.update_marked());
        write(plan.end_instant_routine(), RoutineKind::Loop, &|this| {
            this.update_marked();
            this.end_instant();
        });
    }
    write(plan.advance_routine(), RoutineKind::Loop, &|this| this.advance());
    (shapes.finish(plan.advance_routine() + 1), lowering.evaluators)
}

struct Lowering<'a> {
    plan: &'a Plan,
    code: Builder,
    /// What is known of cells from before the firing.
    before: FxHashMap<Address, Word>,
    /// Where the present values of cells are, other than in memory. Never changed under a condition.
    values: FxHashMap<Address, Val>,
    propagation: Propagation,
    /// The transition whose routine this is.
    fired: Option<TransitionId>,
    /// The stream of the action in hand.
    stream: Address,
    /// The start of the event loop, while that is being written.
    top: Option<Label>,
    /// Likewise, where it makes the changes that are due.
    change: Option<Label>,
    /// An immediate transition that the firing is sure to enable, and that is not yet on the due list.
    follower: Option<TransitionId>,
    /// The nodes of watches that wait for the follower.
    postponed: Vec<u32>,
    /// Whether the event loop has code to refresh the slot that has fired. A follower needs that done sooner.
    loop_refreshes_tree: bool,
    /// Whether the event loop finds the earliest clock by branching. That pays for a few clocks of unlike
    /// transitions, since the processor would have to guess the routine in any case.
    branches_on_clocks: bool,
    /// Likewise for the entry that wins the race of the pool.
    branches_on_entries: bool,
    /// For each event, the tallies that it adds to, and the amounts.
    tallies: Vec<Vec<(usize, &'a Expr)>>,
    /// Which nodes some routine may mark, and which of those have no routine yet.
    markable: Vec<bool>,
    unwritten: VecDeque<u32>,
    /// For each cell, whether all its readers, and all its watchers, are known to be markable.
    readers_markable: Vec<[bool; 2]>,
    evaluators: Vec<Evaluator>,
    /// The number of the evaluator of an expression, by its identity, which the expression keeps alive.
    evaluated: FxHashMap<usize, (Expr, usize)>,
}

impl Lowering<'_> {
    fn begin(&mut self, fired: Option<TransitionId>) {
        self.code.clear();
        self.forget(fired);
    }

    fn forget(&mut self, fired: Option<TransitionId>) {
        // Clearing costs as much as the capacity, which one large routine must not pass on to all.
        self.before.clear();
        self.values.clear();
        self.before.shrink_to(64);
        self.values.shrink_to(64);
        self.propagation = Propagation::default();
        self.fired = fired;
    }

    fn needs_routine(&mut self, index: u32) {
        if !std::mem::replace(&mut self.markable[index as usize], true) {
            self.unwritten.push_back(index);
        }
    }

    fn fire(&mut self, id: TransitionId) {
        let plan = self.plan;
        let transition = &plan.model.transitions[id];
        for (cell, word) in timing::facts(&transition.guard) {
            let cell = plan.graph.copies.original(cell);
            self.before.insert(cell, word);
            self.values.insert(cell, Val::Known(word));
        }
        self.code.fault = Status::FaultInAction;
        for (tally, amount) in self.tallies[transition.event].clone() {
            let (amount, sum) = (self.expr(amount), self.code.load(Type::Real, plan.layout.tallies + tally));
            let sum = self.code.fold(NaryOp::Sum, Type::Real, sum, amount);
            self.code.store(plan.layout.tallies + tally, sum);
        }
        self.stream = plan.layout.stream(id);
        let updates = self.action(&transition.action, self.stream);
        self.code.fault = Status::FaultInUpdate;
        for &(target, value) in &updates {
            self.write(target, plan.model.variables[target].ty, value);
        }
        self.assign_levels(updates.iter().map(|update| update.0));
        let slot = plan.slot_of(id);
        if let Some(slot) = slot {
            self.release_clock(id, slot);
        }
        // It has left the schedule, and must join it again if it is still enabled.
        if !matches!(plan.timings.of[id], Timing::Pooled { .. }) {
            plan.graph.guards[id].into_iter().for_each(|index| self.propagation.force(index));
        }
        let whole = scaled(plan, (100_000 / plan.model.transitions.len() as u32).min(WHOLE_BUDGET), 48);
        let is_whole = plan.graph.reach_is_within(self.propagation.queued(), whole);
        self.propagate(
            if is_whole { whole } else { scaled(plan, PARTIAL_BUDGET, 48) },
            is_whole && plan.model.transitions.len() <= FEW_TRANSITIONS,
        );
        if let Some(slot) = slot {
            self.fired = None;
            if self.loop_refreshes_tree {
                self.code
                    .store(plan.layout.changed_leaf, (2 * (plan.layout.clocks.first_leaf + slot)).into());
            } else {
                self.refresh_slot(slot);
            }
            self.draw_ahead(id);
        }
    }

    fn state_variable(&self, cell: Address) -> Option<&Variable> {
        self.plan.model.variables.get(cell).filter(|variable| variable.role == Role::State)
    }

    fn read(&mut self, cell: Address, ty: Type) -> Val {
        let cell = self.plan.graph.copies.original(cell);
        if self.plan.graph.is_constant(cell) {
            return Val::Known(self.plan.initial[cell]);
        }
        self.values.get(&cell).copied().unwrap_or_else(|| {
            let value = self.code.load(ty, cell);
            let range = self.state_variable(cell).and_then(|variable| variable.range);
            self.code.within(value, range.map_or(Range::NUMBER, |(low, high)| Range::of_integers(low, high)))
        })
    }

    /// Runs `body` only where `condition` holds.
    fn when(&mut self, condition: Val, body: impl FnOnce(&mut Self)) {
        match condition {
            Val::FALSE => {}
            Val::Known(_) => body(self),
            Val::In(_) => {
                let end = self.code.label();
                self.code.jump_unless(condition, end);
                body(self);
                self.code.place(end);
            }
        }
    }

    fn when_rarely(&mut self, condition: Val, body: impl FnOnce(&mut Self)) {
        self.when(condition, |this| {
            this.code.rarely();
            body(this);
        });
    }

    fn either(&mut self, condition: Val, then: impl FnOnce(&mut Self), otherwise: impl FnOnce(&mut Self)) {
        match condition {
            Val::FALSE => otherwise(self),
            Val::Known(_) => then(self),
            Val::In(_) => {
                let end = self.code.label();
                self.when(condition, |this| {
                    then(this);
                    this.code.jump(end);
                });
                otherwise(self);
                self.code.place(end);
            }
        }
    }
}
