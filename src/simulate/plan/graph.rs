//! What depends on what: the nodes that keep flows, guards and watched values up to date.
//!
//! A node reads cells and writes others. The first cells are the model's variables; the rest hold parts
//! of large expressions, and are read through `ExprKind::Variable` just the same.

use super::Observed;
use super::copies::{Copies, Substituted};
use super::exact_sums::ExactSums;
use super::rates::SharedRate;
use super::table::is_table;
use super::timing::{Timing, Timings};
use crate::simulate::Optimisations;
use crate::simulate::code::{Address, Operator};
use crate::simulate::dated::{Crossing, Dated};
use guardsim_lang::gts::{
    BinaryOp, Component, Expr, ExprKind, FlowAssignment, Flows, Law, Model, NaryOp, Role, TransitionId, Type,
    Value,
};
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The readers of a cell that has more of them than this are marked by the runtime.
pub const MANY_READERS: usize = 16;
/// With more operands than this, an operator is kept up to date from the operand that changed.
const WIDE: usize = 6;
/// The same for a Real sum, if it is never rounded.
const WIDE_REAL_SUM: usize = 12;
/// In an expression of more terms than `LARGE`, an operand of more than `WORTH_A_CELL` gets a cell.
const LARGE: u32 = 32;
const WORTH_A_CELL: u32 = 8;

pub enum Work {
    /// `cell := value`.
    Define {
        cell: Address,
        value: Expr,
    },
    /// One operand of a wide count, or of a wide sum that is never rounded: `total += value - cell; cell := value`.
    Term {
        total: Address,
        cell: Address,
        value: Expr,
    },
    /// A flow that has conditional or several assignments.
    Merge {
        cell: Address,
        assignments: Vec<FlowAssignment>,
    },
    Loop(Component),
    /// Puts a transition on or off the schedule. `rate` is there if it is its own and depends on the state.
    Guard {
        transition: TransitionId,
        guard: Expr,
        rate: Option<Expr>,
    },
    /// The rate that the members of an entry of the pool share.
    Rate {
        entry: usize,
        value: Expr,
    },
    /// One of `Timings::clock_rates`. It comes after the guards of its members, which start and stop them.
    ClockRate {
        index: usize,
        value: Expr,
    },
    /// Follows the rate of a level.
    Slope {
        level: usize,
        rate: Expr,
    },
    /// Follows the jumps of the gap of a comparison, whose sign is in `cell`.
    Sign {
        crossing: usize,
        cell: Address,
        inputs: Vec<Expr>,
    },
    /// As `Define`, for the watch of this number.
    Watch {
        watch: usize,
        cell: Address,
        value: Expr,
    },
}

pub struct Node {
    pub work: Work,
    /// Above the level of every node that writes a cell that this one reads.
    pub level: u32,
    /// In expression terms.
    pub cost: u32,
    /// Only watches may be at fault in a state that lasts no time without that being an error.
    pub may_fault: bool,
}

pub struct Graph {
    /// The nodes of the model by level, then those that serve only the watches, by level. So the order
    /// of updates, and with it the use of random draws, does not depend on what is watched.
    pub nodes: Vec<Node>,
    pub first_watcher: usize,
    pub copies: Copies,
    pub cell_count: usize,
    pub watch_cells: Vec<Address>,
    /// For each transition that can fire, its `Guard` node.
    pub guards: Vec<Option<u32>>,
    /// For each variable, whether it is a flow that no state variable bears on.
    constant: Vec<bool>,
    /// The cells that changes by time write, in order.
    driven: Vec<Address>,
    /// `readers[starts[cell]..starts[cell + 1]]` are the nodes that read a cell, in order.
    starts: Vec<usize>,
    readers: Vec<u32>,
    /// Likewise, those of the model as the index and the bits of each word of a set of marks.
    mask_starts: Vec<usize>,
    masks: Vec<(usize, u64)>,
}

impl Graph {
    pub fn new(
        model: &Model,
        flows: &Flows,
        copies: Copies,
        timings: &Timings,
        observed: &Observed,
        dated: Option<&Dated>,
        optimisations: Optimisations,
    ) -> Self {
        let mut builder = GraphBuilder {
            model,
            copies: &copies,
            substituted: Substituted::default(),
            uses_tables: optimisations.uses_tables,
            exact_sums: optimisations.adds_differences.then(|| ExactSums::new(model)),
            levels: vec![0; model.variables.len()],
            nodes: Vec::new(),
            shared: FxHashMap::default(),
        };
        let (levels, crossings) =
            dated.map_or((&[][..], &[][..]), |dated| (&dated.levels[..], &dated.crossings[..]));
        for component in &flows.components {
            match crossings.binary_search_by_key(&component.variables[0], |it| it.comparison.sign) {
                Ok(index) => builder.sign(index, &crossings[index]),
                Err(_) => builder.flow(component),
            }
        }
        for (level, own) in levels.iter().enumerate() {
            let rate = builder.prepare(&own.line.rate, true);
            builder.add(Work::Slope { level, rate });
        }
        let mut shares_clock_rate = vec![false; timings.of.len()];
        for (index, shared) in timings.clock_rates.iter().enumerate() {
            shared.members.iter().for_each(|&id| shares_clock_rate[id] = true);
            builder.clock_rate(index, shared);
        }
        for (transition, timing) in timings.of.iter().enumerate() {
            if !matches!(timing, Timing::Never) && !shares_clock_rate[transition] {
                let guard = builder.prepare(&model.transitions[transition].guard, true);
                let rate =
                    super::timing::rate_of(&model.transitions[transition]).filter(|rate| rate.reads_state());
                let is_shared =
                    matches!(timing, Timing::Pooled { entry } if timings.entries[*entry].members.len() > 1);
                let rate = rate.filter(|_| !is_shared).map(|rate| builder.prepare(rate, false));
                builder.add(Work::Guard { transition, guard, rate });
            }
        }
        for (entry, pooled) in timings
            .entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.members.len() > 1 && entry.rate.is_none())
        {
            if let Some(rate) = super::timing::rate_of(&model.transitions[pooled.members[0]]) {
                let value = builder.prepare(rate, true);
                builder.add(Work::Rate { entry, value });
            }
        }
        let first_watcher = builder.nodes.len();
        let watched = crossings
            .iter()
            .enumerate()
            .filter(|it| model.variables[it.1.comparison.sign].role != Role::Flow);
        watched.for_each(|(index, crossing)| builder.sign(index, crossing));
        let mut watch_cells = Vec::new();
        for (watch, value) in observed.watches.iter().enumerate() {
            let (value, cell) = (builder.prepare(value, true), builder.cell());
            builder.add(Work::Watch { watch, cell, value });
            watch_cells.push(cell);
        }
        let (cell_count, mut nodes) = (builder.levels.len(), builder.nodes);
        nodes[..first_watcher].sort_by_key(|node| node.level);
        nodes[first_watcher..].sort_by_key(|node| node.level);

        let mut guards = vec![None; model.transitions.len()];
        let mut reads = Vec::new();
        for (index, node) in nodes.iter().enumerate() {
            node.work.for_each_read(model, &mut |cell| reads.push((cell as u32, index as u32)));
            if let Work::Guard { transition, .. } = node.work {
                guards[transition] = Some(index as u32);
            }
        }
        reads.sort_unstable();
        reads.dedup();
        let mut starts = vec![0; cell_count + 1];
        reads.iter().for_each(|&(cell, _)| starts[cell as usize + 1] += 1);
        (0..cell_count).for_each(|cell| starts[cell + 1] += starts[cell]);
        let readers = reads.into_iter().map(|(_, index)| index).collect();
        let mut constant = vec![false; model.variables.len()];
        for component in flows.components.iter().filter(|component| !component.is_loop) {
            let mut is_constant = true;
            component.assignments.iter().for_each(|&index| {
                model.assertion[index].for_each_read(&mut |read| is_constant &= constant[read])
            });
            constant[component.variables[0]] = is_constant;
        }
        let mut driven: Vec<_> = dated.into_iter().flat_map(Dated::driven_cells).collect();
        driven.sort_unstable();
        let mut graph = Self {
            constant,
            driven,
            copies,
            nodes,
            first_watcher,
            cell_count,
            watch_cells,
            guards,
            starts,
            readers,
            mask_starts: vec![0],
            masks: Vec::new(),
        };
        for cell in 0..cell_count {
            let words = graph.readers(cell).0.chunk_by(|a, b| a / 64 == b / 64);
            let masks: Vec<_> = words
                .map(|indices| {
                    (indices[0] as usize / 64, indices.iter().map(|index| 1 << (index % 64)).sum())
                })
                .collect();
            graph.masks.extend(masks);
            graph.mask_starts.push(graph.masks.len());
        }
        graph
    }

    /// Whether the code may write a cell: it is neither a constant nor a copy.
    pub fn is_updated(&self, cell: Address) -> bool {
        !self.is_constant(cell) && self.copies.original(cell) == cell
    }

    pub fn is_constant(&self, cell: Address) -> bool {
        self.constant.get(cell) == Some(&true)
    }

    /// Whether these nodes of the model, and all that they lead to, cost no more than a budget.
    pub fn reach_is_within(&self, first: impl Iterator<Item = u32>, budget: u32) -> bool {
        let mut waiting: BTreeSet<_> = first.filter(|&index| (index as usize) < self.first_watcher).collect();
        let mut cost = 0u32;
        while let Some(index) = waiting.pop_first() {
            let node = &self.nodes[index as usize];
            cost = cost.saturating_add(node.cost);
            if cost > budget {
                return false;
            }
            let readers = node.work.outputs().map(|cell| self.readers(cell).0);
            waiting.extend(readers.filter(|readers| readers.len() <= MANY_READERS).flatten());
        }
        true
    }

    /// Whether a chain of this many flows starts at a node, following the last flow that reads each.
    pub fn leads_on(&self, index: u32, length: usize) -> bool {
        let (Work::Define { cell, .. } | Work::Merge { cell, .. }) = self.nodes[index as usize].work else {
            return false;
        };
        length <= 1 || {
            let is_flow = |&&next: &&u32| {
                matches!(self.nodes[next as usize].work, Work::Define { .. } | Work::Merge { .. })
            };
            self.readers(cell)
                .0
                .iter()
                .rev()
                .take(MANY_READERS)
                .find(is_flow)
                .is_some_and(|&next| self.leads_on(next, length - 1))
        }
    }

    #[inline]
    pub fn reader_masks(&self, cell: Address) -> &[(usize, u64)] {
        &self.masks[self.mask_starts[cell]..self.mask_starts[cell + 1]]
    }

    /// For a guard that reads a cell with many readers, such as a shared crew, or one that time changes: the parts of
    /// it that read none. While one is false the guard is asleep: it is not marked when that cell changes.
    pub fn own_conditions<'a>(&self, node: &'a Node) -> Option<Vec<&'a Expr>> {
        let Work::Guard { guard, rate, .. } = &node.work else { return None };
        let is_shared = |expr: &Expr| {
            let mut found = false;
            expr.for_each_variable(&mut |cell| {
                found |=
                    self.readers(cell).0.len() > MANY_READERS || self.driven.binary_search(&cell).is_ok();
            });
            found
        };
        if !(is_shared(guard) || rate.as_ref().is_some_and(is_shared)) || may_fault(guard, true) {
            return None;
        }
        Some(guard.conjuncts().into_iter().filter(|part| !is_shared(part)).collect())
            .filter(|own: &Vec<_>| !own.is_empty())
    }

    #[inline]
    pub fn is_watched(&self, cell: Address) -> bool {
        self.readers[self.starts[cell]..self.starts[cell + 1]]
            .last()
            .is_some_and(|&last| last as usize >= self.first_watcher)
    }

    /// The nodes that read a cell: those of the model, and those of the watches.
    pub fn readers(&self, cell: Address) -> (&[u32], &[u32]) {
        let readers = &self.readers[self.starts[cell]..self.starts[cell + 1]];
        readers.split_at(readers.partition_point(|&index| (index as usize) < self.first_watcher))
    }
}

impl Work {
    /// The cells that it writes for other nodes to read.
    pub fn outputs(&self) -> impl Iterator<Item = Address> {
        let cells = match self {
            Self::Define { cell, .. }
            | Self::Merge { cell, .. }
            | Self::Watch { cell, .. }
            | Self::Sign { cell, .. } => std::slice::from_ref(cell),
            Self::Term { total, .. } => std::slice::from_ref(total),
            Self::Loop(component) => &component.variables,
            Self::Guard { .. } | Self::Rate { .. } | Self::ClockRate { .. } | Self::Slope { .. } => &[],
        };
        cells.iter().copied()
    }

    fn for_each_expr<'a>(&'a self, model: &'a Model, visit: &mut impl FnMut(&'a Expr)) {
        let mut both = |assignment: &'a FlowAssignment| {
            visit(&assignment.condition);
            visit(&assignment.value);
        };
        match self {
            Self::Merge { assignments, .. } => assignments.iter().for_each(both),
            Self::Loop(component) => {
                component.assignments.iter().for_each(|&index| both(&model.assertion[index]))
            }
            Self::Define { value, .. }
            | Self::Term { value, .. }
            | Self::Watch { value, .. }
            | Self::Slope { rate: value, .. }
            | Self::ClockRate { value, .. }
            | Self::Rate { value, .. } => visit(value),
            Self::Sign { inputs, .. } => inputs.iter().for_each(visit),
            Self::Guard { guard, rate, .. } => std::iter::once(guard).chain(rate).for_each(visit),
        }
    }

    /// A loop does not count as reading its own variables.
    pub fn for_each_read(&self, model: &Model, visit: &mut impl FnMut(Address)) {
        let own = if let Self::Loop(component) = self { &component.variables[..] } else { &[] };
        self.for_each_expr(model, &mut |expr| {
            expr.for_each_variable(&mut |cell| {
                if own.binary_search(&cell).is_err() {
                    visit(cell);
                }
            });
        });
    }
}

/// Whether evaluating can be a fault. Unless `overflow_counts`, sums are taken to fit in 64 bits.
pub fn may_fault(expr: &Expr, overflow_counts: bool) -> bool {
    if !expr.reads_state() {
        return expr.constant_value().is_none();
    }
    let own = match expr.kind() {
        ExprKind::Binary(BinaryOp::Remainder, ..) if expr.ty() == Type::Real => true,
        ExprKind::Binary(
            BinaryOp::Divide | BinaryOp::Modulo | BinaryOp::Quotient | BinaryOp::Remainder,
            _,
            divisor,
        ) => !divisor.constant_value().is_some_and(|value| value.to_f64() > 0.0),
        ExprKind::Nary(NaryOp::Sum, _) | ExprKind::Unary(guardsim_lang::gts::UnaryOp::Negate, _)
            if !overflow_counts =>
        {
            false
        }
        ExprKind::Unary(op, operand) => Operator::Unary(*op, operand.ty()).may_fail(),
        ExprKind::Binary(op, left, _) => Operator::Binary(*op, left.ty()).may_fail(),
        ExprKind::Nary(op, _) => Operator::Fold(*op, expr.ty()).may_fail(),
        ExprKind::Sample(..) => true,
        _ => false,
    };
    own || expr.kind().operands().any(|operand| may_fault(operand, overflow_counts))
}

struct GraphBuilder<'a> {
    model: &'a Model,
    copies: &'a Copies,
    substituted: Substituted,
    uses_tables: bool,
    exact_sums: Option<ExactSums>,
    /// For each cell, the highest level of a node that writes it.
    levels: Vec<u32>,
    nodes: Vec<Node>,
    /// What [`Self::split`] made of an expression, by its identity; the original keeps that identity alive.
    shared: FxHashMap<usize, (Expr, Expr)>,
}

impl GraphBuilder<'_> {
    fn cell(&mut self) -> Address {
        self.levels.push(0);
        self.levels.len() - 1
    }

    fn add(&mut self, work: Work) {
        // These must not run on inputs that will change again, as a node that may fault does not.
        let (mut level, mut cost, mut faulty) =
            (1, 2u32, matches!(work, Work::Slope { .. } | Work::Sign { .. } | Work::ClockRate { .. }));
        if let Work::Guard { transition, .. } = work {
            // A clock reads the arguments of its delay as it starts, so the flows among them come first.
            let delay = &self.model.transitions[transition].delay;
            for argument in delay.arguments.iter().filter(|_| delay.law != Law::Exponential) {
                argument.for_each_variable(&mut |cell| {
                    level = level.max(self.levels[self.copies.original(cell)] + 1)
                });
            }
        }
        work.for_each_read(self.model, &mut |cell| level = level.max(self.levels[cell] + 1));
        work.for_each_expr(self.model, &mut |expr| {
            cost = cost.saturating_add(expr.size());
            faulty |= may_fault(expr, false);
        });
        work.outputs().for_each(|cell| self.levels[cell] = self.levels[cell].max(level));
        self.nodes.push(Node { work, level, cost, may_fault: faulty });
    }

    /// Adds the guards of clocks that share a rate, then the node of that rate.
    fn clock_rate(&mut self, index: usize, shared: &SharedRate) {
        let transitions = &self.model.transitions;
        let rate = &transitions[shared.members[0]].delay.arguments[0];
        let (value, span) = (self.prepare(rate, true), || rate.span().clone());
        let is_positive = shared.may_be_zero.then(|| {
            let (cell, value) =
                (self.cell(), Expr::binary(BinaryOp::Greater, value.clone(), Expr::real(0.0), span()));
            self.add(Work::Define { cell, value });
            Expr::variable(cell, Type::Boolean, span())
        });
        // A clock reads the rate as it starts.
        let mut level = 0;
        rate.for_each_variable(&mut |cell| level = level.max(self.levels[self.copies.original(cell)]));
        let mut highest = 0;
        for &transition in &shared.members {
            let mut guard = self.prepare(&transitions[transition].guard, true);
            if let Some(is_positive) = &is_positive {
                guard = Expr::nary(NaryOp::And, vec![guard, is_positive.clone()], span());
            }
            highest = highest.max(self.add_above(level, Work::Guard { transition, guard, rate: None }));
        }
        self.add_above(highest, Work::ClockRate { index, value });
    }

    /// For a node that writes no cell. Gives its level.
    fn add_above(&mut self, level: u32, work: Work) -> u32 {
        self.add(work);
        let node = self.nodes.last_mut().expect("one has just been added");
        node.level = node.level.max(level + 1);
        node.level
    }

    fn sign(&mut self, index: usize, crossing: &Crossing) {
        let inputs = crossing.inputs.iter().map(|input| self.prepare(input, true)).collect();
        self.add(Work::Sign { crossing: index, cell: crossing.comparison.sign, inputs });
    }

    fn flow(&mut self, component: &Component) {
        let (model, cell) = (self.model, component.variables[0]);
        let always =
            |index: usize| model.assertion[index].condition.constant_value() == Some(Value::Boolean(true));
        if let Some(sums) = self.exact_sums.as_mut().filter(|_| !component.is_loop) {
            sums.note_flow(
                model,
                cell,
                component.assignments.iter().map(|&index| &model.assertion[index].value),
            );
        }
        let work = match component.assignments[..] {
            [] => return,
            _ if self.copies.original(cell) != cell => return,
            _ if component.is_loop => Work::Loop(component.clone()),
            // `Merge` also checks that a Real is a number.
            [only] if always(only) && model.variables[cell].ty != Type::Real => {
                Work::Define { cell, value: self.prepare(&model.assertion[only].value, true) }
            }
            ref several => {
                let assignments = several.iter().map(|&index| FlowAssignment {
                    condition: self.prepare(&model.assertion[index].condition, true),
                    value: self.prepare(&model.assertion[index].value, always(index)),
                    ..model.assertion[index].clone()
                });
                Work::Merge { cell, assignments: assignments.collect() }
            }
        };
        self.add(work);
    }

    /// The form in which a node holds an expression of the model.
    fn prepare(&mut self, expr: &Expr, always: bool) -> Expr {
        let expr = self.copies.substitute(expr, &mut self.substituted);
        self.split(&expr, always)
    }

    /// An equal expression whose wide and large parts are read from cells, which new nodes keep up to
    /// date. Those nodes always run, so a part moves only if it is `always` evaluated or cannot fault.
    fn split(&mut self, expr: &Expr, always: bool) -> Expr {
        if expr.size() <= WIDE as u32 + 1 || !expr.reads_state() {
            return expr.clone();
        }
        if let Some((_, done)) = self.shared.get(&expr.identity()) {
            return done.clone();
        }
        if self.uses_tables && is_table(expr) {
            return expr.clone();
        }
        let span = || expr.span().clone();
        let nodes_before = self.nodes.len();
        let lazy = matches!(expr.kind(), ExprKind::Cases(..) | ExprKind::Nary(NaryOp::And | NaryOp::Or, _));
        let always = always && !lazy;
        let movable = |operand: &Expr| always || !may_fault(operand, false);
        let done = match expr.kind() {
            ExprKind::Nary(NaryOp::Sum, _)
                if expr.ty() == Type::Real
                    && let Some(terms) =
                        self.exact_sums.as_ref().and_then(|it| it.terms(expr, WIDE_REAL_SUM))
                    && terms.iter().all(|term| movable(term)) =>
            {
                Some(self.total(Type::Real, terms.into_iter().cloned()))
            }
            ExprKind::Nary(op, operands) if operands.len() > WIDE && operands.iter().all(movable) => {
                let compare = |op, count| Expr::binary(op, count, Expr::integer(0), span());
                match (op, expr.ty()) {
                    (NaryOp::Count | NaryOp::Sum, Type::Integer) => {
                        Some(self.total(Type::Integer, operands.iter().cloned()))
                    }
                    (NaryOp::Or, _) => {
                        Some(compare(BinaryOp::NotEqual, self.total(Type::Integer, operands.iter().cloned())))
                    }
                    (NaryOp::And, _) => Some(compare(
                        BinaryOp::Equal,
                        self.total(Type::Integer, operands.iter().map(Expr::negated)),
                    )),
                    (NaryOp::Min | NaryOp::Max, _) if operands.len() > 8 => {
                        let groups = operands.chunks(8).map(|group| Expr::nary(*op, group.to_vec(), span()));
                        Some(self.split(&Expr::nary(*op, groups.collect(), span()), always))
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        let done = done.unwrap_or_else(|| {
            expr.map_operands(|operand| {
                let value = self.split(operand, always);
                if expr.size() <= LARGE
                    || value.size() <= WORTH_A_CELL
                    || !value.reads_state()
                    || !movable(operand)
                {
                    return value;
                }
                let (cell, ty) = (self.cell(), value.ty());
                self.add(Work::Define { cell, value });
                let read = Expr::variable(cell, ty, span());
                self.shared.insert(operand.identity(), (operand.clone(), read.clone()));
                read
            })
        });
        if self.nodes.len() > nodes_before {
            self.shared.insert(expr.identity(), (expr.clone(), done.clone()));
        }
        done
    }

    fn total(&mut self, ty: Type, operands: impl Iterator<Item = Expr>) -> Expr {
        let total = self.cell();
        for operand in operands {
            let (value, cell) = (self.split(&operand, true), self.cell());
            self.add(Work::Term { total, cell, value });
        }
        Expr::variable(total, ty, Default::default())
    }
}
