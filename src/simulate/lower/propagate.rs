//! Code that carries a change through the graph: in line while that is cheap, by marks beyond.

use super::Lowering;

use crate::simulate::code::{Address, Builder, Label, Operator, Service, Val};
use crate::simulate::plan::graph::{MANY_READERS, Node, Work};
use guardsim_lang::gts::{Expr, NaryOp, Type, UnaryOp};
use std::collections::BTreeMap;

/// A costlier node is updated only when an input has changed.
const COSTLY: u32 = 100;
/// A chain of this many nodes is worth a branch.
const FAR: usize = 4;
/// The readers of a cell are marked in line if their marks are in this many words.
const FEW_WORDS: usize = 6;
const MANY_INPUTS: usize = 5;
const WATCH_BUDGET: u32 = 64;

/// The state of the propagation within one routine.
#[derive(Default)]
pub struct Propagation {
    /// The cells that may have changed: their type and their value before the routine.
    changed: BTreeMap<Address, (Type, Val)>,
    /// Those of them that have too many readers to name, and whose readers are yet to be marked.
    widely_read: Vec<Address>,
    /// The nodes that are to be marked, by the cell whose change calls for it; `None` for always.
    left: BTreeMap<Option<Address>, Vec<u32>>,
    /// The nodes to consider, each with the changed cells that it reads; `None` for one that must run.
    queue: BTreeMap<u32, Vec<Option<Address>>>,
    /// The lowest level of a model node that is left to the marks. Above it, inputs may be out of date.
    barrier: Option<u32>,
    /// For entries of the pool that have masks: bits that are yet to be stored, and their values.
    pub masks: BTreeMap<usize, Vec<(u64, Val)>>,
    /// Whether the node in hand reads a state variable that was assigned. If so, its code is never skipped.
    pub is_sure: bool,
    /// Whether the inputs of the node in hand may be out of date.
    is_early: bool,
}

impl Propagation {
    pub fn force(&mut self, index: u32) {
        self.queue.entry(index).or_default().push(None);
    }

    pub fn queued(&self) -> impl Iterator<Item = u32> {
        self.queue.keys().copied()
    }

    /// Notes that a node of this level is left to the marks.
    pub fn leave(&mut self, level: u32) {
        self.barrier = Some(self.barrier.map_or(level, |barrier| barrier.min(level)));
    }
}

impl Lowering<'_> {
    /// Stores a value, and queues the readers of the cell.
    pub(super) fn write(&mut self, cell: Address, ty: Type, value: Val) {
        let old = self.read(cell, ty);
        if old == value {
            return;
        }
        self.code.store(cell, value);
        self.values.insert(cell, value);
        if self.propagation.changed.contains_key(&cell) {
            return;
        }
        self.propagation.changed.insert(cell, (ty, old));
        let graph = &self.plan.graph;
        let (readers, watchers) = graph.readers(cell);
        if readers.len() > MANY_READERS {
            self.propagation.leave(graph.nodes[readers[0] as usize].level);
        }
        if readers.len().max(watchers.len()) > MANY_READERS {
            self.propagation.widely_read.push(cell);
        }
        for &index in [readers, watchers].into_iter().filter(|list| list.len() <= MANY_READERS).flatten() {
            self.propagation.queue.entry(index).or_default().push(Some(cell));
        }
    }

    /// `budget` is for the nodes of the model. Those of the watches have their own, so that they have no
    /// bearing on the others. See [`Self::forget_operands`] for `may_differ_by_input`.
    pub(super) fn propagate(&mut self, budget: u32, may_differ_by_input: bool) {
        let graph = &self.plan.graph;
        let mut budgets = [budget, WATCH_BUDGET];
        let mut end = None;
        while let Some((index, causes)) = self.propagation.queue.pop_first() {
            let (node, watches) = (&graph.nodes[index as usize], index as usize >= graph.first_watcher);
            let is_early = self.propagation.barrier.is_some_and(|barrier| node.level > barrier);
            let allowed = match node.work {
                _ if watches => !node.may_fault,
                Work::Loop(_) => false,
                _ => !is_early || self.may_update_early(node),
            };
            if allowed && node.cost <= budgets[usize::from(watches)] {
                self.stop_if_unchanged(index, &causes, &mut end);
            }
            if allowed
                && matches!(node.work, Work::Watch { .. })
                && node.cost <= WATCH_BUDGET / 2
                && end.is_none()
                && self.leave_to_follower(index)
            {
                continue;
            }
            let budget = &mut budgets[usize::from(watches)];
            if allowed && node.cost <= COSTLY.min(*budget) {
                *budget -= node.cost;
                self.propagation.is_sure =
                    causes.iter().flatten().any(|&cell| self.state_variable(cell).is_some());
                self.propagation.is_early = is_early;
                if !may_differ_by_input {
                    self.forget_operands(node);
                }
                self.update(index);
                continue;
            }
            if !watches {
                self.propagation.leave(node.level);
            }
            causes.into_iter().for_each(|cause| self.propagation.left.entry(cause).or_default().push(index));
        }
        self.mark_what_is_left();
        self.propagation.changed.clear();
        self.propagation.is_early = false;
        end.into_iter().for_each(|end| self.code.place(end));
    }

    /// Whether a node may be updated from inputs that will change again, in which case it is updated again.
    /// That must not fault, nor stop a clock.
    fn may_update_early(&self, node: &Node) -> bool {
        !node.may_fault
            && match &node.work {
                Work::Merge { assignments, .. } => assignments.len() == 1,
                Work::Guard { transition, rate, .. } => {
                    rate.is_none() && self.plan.slot_of(*transition).is_none()
                }
                _ => true,
            }
    }

    /// Makes a node of many inputs load them all. Its code is then the same whichever has changed, and the
    /// routines of like components keep one shape.
    fn forget_operands(&mut self, node: &Node) {
        let mut inputs = Vec::new();
        node.work.for_each_read(&self.plan.model, &mut |cell| inputs.push(cell));
        if inputs.len() >= MANY_INPUTS && !matches!(node.work, Work::Guard { .. }) {
            self.values.retain(|cell, _| !inputs.contains(cell));
        }
    }

    fn has_changed(&mut self, cell: Address) -> Val {
        let (ty, old) = self.propagation.changed[&cell];
        let new = self.read(cell, ty);
        // Bit by bit, since 0 and -0 can give different results.
        self.code.differ(if ty == Type::Real { Type::Integer } else { ty }, old, new)
    }

    fn mark_what_is_left(&mut self) {
        self.update_masks();
        for (cause, indices) in std::mem::take(&mut self.propagation.left) {
            let changed = cause.map_or(Val::TRUE, |cell| self.has_changed(cell));
            self.mark_nodes(changed, &indices);
        }
        for cell in std::mem::take(&mut self.propagation.widely_read) {
            let (changed, (readers, watchers)) = (self.has_changed(cell), self.plan.graph.readers(cell));
            for (layer, service) in [Service::MarkReaders, Service::MarkWatchers].into_iter().enumerate() {
                if [readers, watchers][layer].len() > MANY_READERS {
                    self.readers_need_routines(cell, layer);
                    let is_short = layer == 0 && self.plan.graph.reader_masks(cell).len() <= FEW_WORDS;
                    self.when(changed, |this| {
                        if is_short { this.mark_readers(cell) } else { this.code.call(service, cell) }
                    });
                }
            }
        }
    }

    /// As `Service::MarkReaders`.
    fn mark_readers(&mut self, cell: Address) {
        let (layout, code) = (&self.plan.layout, &mut self.code);
        let end = code.label();
        let awake = |code: &mut Builder, &(word, readers): &(usize, u64)| {
            let asleep = code.load(Type::Integer, layout.asleep + word);
            let all = code.compute(Operator::Xor, asleep, Val::Known(u64::MAX));
            (word, code.fold(NaryOp::And, Type::Integer, all, Val::Known(readers)))
        };
        let words: Vec<_> = self.plan.graph.reader_masks(cell).iter().map(|mask| awake(code, mask)).collect();
        let any = words.iter().map(|word| word.1).reduce(|a, b| code.fold(NaryOp::Or, Type::Integer, a, b));
        let any = code.differ(Type::Integer, any.unwrap_or(Val::Known(0)), Val::Known(0));
        code.jump_unless(any, end);
        for (word, bits) in words {
            let mut levels = layout.stale.bits(64 * word);
            for (address, _) in levels.by_ref().take(1) {
                let old = self.code.load(Type::Integer, address);
                let new = self.code.fold(NaryOp::Or, Type::Integer, old, bits);
                self.code.store(address, new);
            }
            let is_marked = self.code.differ(Type::Integer, bits, Val::Known(0));
            self.set_bits(is_marked, levels);
        }
        self.code.place(end);
    }

    /// Where all that is queued hangs on one computed cell and goes a long way, jumps to `end` unless that cell
    /// has changed. `index` is the next node.
    fn stop_if_unchanged(&mut self, index: u32, causes: &[Option<Address>], end: &mut Option<Label>) {
        let (graph, &[Some(cell)]) = (&self.plan.graph, causes) else { return };
        let mut queued = std::iter::once(index).chain(self.propagation.queued());
        if self.state_variable(cell).is_some()
            || self.propagation.queue.values().any(|others| others != causes)
            || !queued.any(|index| graph.leads_on(index, FAR))
        {
            return;
        }
        drop(queued);
        self.mark_what_is_left();
        let (changed, end) = (self.has_changed(cell), *end.get_or_insert_with(|| self.code.label()));
        self.code.jump_unless(changed, end);
    }

    pub(super) fn readers_need_routines(&mut self, cell: Address, layer: usize) {
        if !std::mem::replace(&mut self.readers_markable[cell][layer], true) {
            let (readers, watchers) = self.plan.graph.readers(cell);
            [readers, watchers][layer].iter().for_each(|&index| self.needs_routine(index));
        }
    }

    fn mark_nodes(&mut self, condition: Val, indices: &[u32]) {
        let plan = self.plan;
        indices.iter().for_each(|&index| self.needs_routine(index));
        let bits =
            indices.iter().flat_map(|&index| match (index as usize).checked_sub(plan.graph.first_watcher) {
                None => plan.layout.stale.bits(index as usize),
                Some(number) => plan.layout.pending.bits(number),
            });
        self.set_bits(condition, bits);
    }

    pub(super) fn set_bits(&mut self, condition: Val, bits: impl Iterator<Item = (Address, u64)>) {
        // Bits that share a word by chance are not merged, or like routines would differ in shape.
        let roots = [self.plan.layout.stale.root, self.plan.layout.pending.root];
        let mut masks = Vec::<(Address, u64)>::new();
        for (address, bit) in bits.filter(|_| condition != Val::FALSE) {
            match masks.iter_mut().find(|mask| mask.0 == address && roots.contains(&address)) {
                Some(mask) => mask.1 |= bit,
                None => masks.push((address, bit)),
            }
        }
        if masks.is_empty() {
            return;
        }
        let all = self.code.compute(Operator::WrappingSubtract, Val::Known(0), condition);
        for (address, mask) in masks {
            let mask = self.code.fold(NaryOp::And, Type::Integer, all, Val::Known(mask));
            let word = self.code.load(Type::Integer, address);
            let word = self.code.fold(NaryOp::Or, Type::Integer, word, mask);
            self.code.store(address, word);
        }
    }

    fn update_sleep(&mut self, index: usize, own_conditions: &[&Expr]) {
        let awake = own_conditions.iter().fold(Val::TRUE, |all, part| {
            let holds = self.expr(part);
            self.code.and(all, holds)
        });
        let (code, address, bit) =
            (&mut self.code, self.plan.layout.asleep + index / 64, 1u64 << (index % 64));
        let word = code.load(Type::Integer, address);
        let (set, cleared) = (
            code.fold(NaryOp::Or, Type::Integer, word, Val::Known(bit)),
            code.fold(NaryOp::And, Type::Integer, word, Val::Known(!bit)),
        );
        let word = code.select(Type::Integer, awake, cleared, set);
        code.store(address, word);
    }

    /// What an expression of the model was before the firing, if the guard reveals it.
    pub(super) fn earlier(&self, expr: &Expr) -> Option<Val> {
        let known = |cell| self.before.get(&cell).copied();
        (self.fired.is_some() && expr.size() <= COSTLY)
            .then(|| expr.eval_partial(&known).map(Val::Known))
            .flatten()
    }

    pub(super) fn update(&mut self, index: u32) {
        let plan = self.plan;
        let node = &plan.graph.nodes[index as usize];
        match &node.work {
            Work::Define { cell, value } => {
                // A node of the watches may have been left out of date by an earlier firing.
                if (index as usize) < plan.graph.first_watcher
                    && let Some(Val::Known(word)) = self.earlier(value)
                {
                    self.before.insert(*cell, word);
                    self.values.insert(*cell, Val::Known(word));
                }
                let new = self.expr(value);
                self.write(*cell, value.ty(), new);
            }
            Work::Term { total, cell, value } => {
                let ty = if value.ty() == Type::Real { Type::Real } else { Type::Integer };
                let (new, old) = (self.expr(value), self.read(*cell, ty));
                let sum = self.read(*total, ty);
                self.code.store(*cell, new);
                let sum = if value.ty() == Type::Boolean {
                    let step = self.code.compute(Operator::WrappingSubtract, new, old);
                    self.code.add(sum, step)
                } else if ty == Type::Real {
                    let step = self.code.subtract(new, old);
                    self.code.fold(NaryOp::Sum, ty, sum, step)
                } else {
                    let back = self.code.unary(UnaryOp::Negate, Type::Integer, old);
                    let rest = self.code.fold(NaryOp::Sum, Type::Integer, sum, back);
                    self.code.fold(NaryOp::Sum, Type::Integer, rest, new)
                };
                self.write(*total, ty, sum);
            }
            Work::Merge { cell, assignments } => {
                let (new, ty) = (self.merge(*cell, assignments), plan.model.variables[*cell].ty);
                let not_a_number = if ty == Type::Real { self.code.differ(ty, new, new) } else { Val::FALSE };
                if self.propagation.is_early {
                    // Its own routine will tell whether that is a fault.
                    self.when_rarely(not_a_number, |this| this.mark_nodes(Val::TRUE, &[index]));
                } else {
                    self.code.fault_if(not_a_number);
                }
                self.write(*cell, ty, new);
            }
            Work::Loop(component) => self.update_loop(index, component),
            Work::Slope { level, rate } => self.update_rate(*level, rate),
            Work::Sign { crossing, cell, inputs } => self.update_sign(*crossing, *cell, inputs),
            Work::Guard { transition, guard, rate } => {
                if let Some(own) = plan.graph.own_conditions(node) {
                    self.update_sleep(index as usize, &own);
                }
                self.reschedule(*transition, guard, rate.as_ref());
            }
            Work::Rate { entry, value } => {
                let rate = self.expr(value);
                self.code.store(plan.layout.pool.rates + entry, rate);
                let (_, count) = self.enabled_members(plan.layout.pool.lists[*entry].count.into());
                self.set_group_weight(*entry, count);
            }
            Work::ClockRate { index, value } => {
                self.pass_arguments(std::slice::from_ref(value));
                self.code.call(Service::RescaleClocks, *index);
            }
            Work::Watch { watch, cell, value } => {
                let (new, old) = (self.expr(value), self.code.load(value.ty(), *cell));
                self.code.store(*cell, new);
                if !plan.has_few_watches() {
                    let changed = self.code.differ(value.ty(), new, old);
                    self.set_bits(changed, plan.layout.pending.bits(plan.pending_watch(*watch)));
                }
            }
        }
    }
}
