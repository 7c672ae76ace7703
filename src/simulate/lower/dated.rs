//! Code for what changes while nothing fires; see [`crate::simulate::dated`]. A plan without that has none of it.

use super::Lowering;
use crate::simulate::code::{Address, Label, Operator, Service, Status, Val};
use crate::simulate::dated::{Dated, LATE, OF_MODEL, OF_WATCHES};
use crate::simulate::track::HELD;
use guardsim_lang::gts::{BinaryOp, Expr, NaryOp, Type, UnaryOp, VariableId};

impl<'a> Lowering<'a> {
    /// `Dated`, if one of its agendas has something on it.
    fn with_agenda(&self, agenda: usize) -> Option<&'a Dated> {
        self.plan.dated.as_ref().filter(|dated| !dated.agendas[agenda].is_empty())
    }

    pub(super) fn race_origin(&self) -> Address {
        self.plan.dated.as_ref().map_or(self.plan.layout.now, |dated| dated.race_origin)
    }

    pub(super) fn move_race_origin(&mut self) {
        if self.race_origin() != self.plan.layout.now {
            let now = self.code.load(Type::Real, self.plan.layout.now);
            self.code.store(self.race_origin(), now);
        }
    }

    /// Whether the first date is before the second by more than rounding.
    fn is_before(&mut self, first: Val, second: Val) -> Val {
        let late = self.code.fold(NaryOp::Product, Type::Real, first, Val::real(LATE));
        self.code.binary(BinaryOp::Less, Type::Real, late, second)
    }

    fn is_change_due(&mut self) -> Val {
        [OF_MODEL, OF_WATCHES].into_iter().fold(Val::FALSE, |any, agenda| {
            let Some(dated) = self.with_agenda(agenda) else { return any };
            let [now, date] =
                [dated.now, dated.agendas[agenda].root()].map(|it| self.code.load(Type::Real, it));
            let is_later = self.is_before(now, date);
            let is_due = self.code.not(is_later);
            self.code.or(any, is_due)
        })
    }

    /// For when no transition is due now. Makes the changes that are, and goes back to `top`.
    pub(super) fn make_changes(&mut self, top: Label) {
        let Some(dated) = self.with_agenda(OF_MODEL).or(self.with_agenda(OF_WATCHES)) else { return };
        let is_due = self.is_change_due();
        let change = *self.change.insert(self.code.label());
        self.when(is_due, |this| {
            this.code.place(change);
            this.code.fault = Status::FaultInChange;
            this.code.call(Service::MakeChanges, 0);
            this.update_marked();
            let left = this.code.load(Type::Integer, dated.countdown);
            let left = this.code.compute(Operator::WrappingSubtract, left, Val::Known(1));
            this.code.store(dated.countdown, left);
            let is_spent = this.code.binary(BinaryOp::Equal, Type::Integer, left, Val::Known(0));
            this.code.exit_if(is_spent, Status::Changed);
            this.code.jump(top);
        });
    }

    /// Bringing the watches up to date may show that one of their comparisons changes now. The instant then goes on.
    pub(super) fn resume_instant(&mut self) {
        let plan = self.plan;
        if let Some(top) = self.top.filter(|_| plan.dated.as_ref().is_some_and(|dated| dated.watches_compare))
        {
            let is_due = self.is_change_due();
            self.when(is_due, |this| {
                this.set_bits(
                    Val::TRUE,
                    plan.layout.pending.bits(plan.pending_watch(plan.observed.watches.len())),
                );
                this.code.jump(top);
            });
        }
    }

    /// The date of the next clock or change of the model, and whether it is that of a change.
    pub(super) fn clock_or_change(&mut self, clock: Val) -> (Val, Val) {
        let Some(dated) = self.with_agenda(OF_MODEL) else { return (clock, Val::FALSE) };
        let change = self.code.load(Type::Real, dated.agendas[OF_MODEL].root());
        let is_change = self.is_before(change, clock);
        (self.code.select(Type::Real, is_change, change, clock), is_change)
    }

    /// Goes to the date of the next change that only watches read, if that is before `date`.
    pub(super) fn pass_to_watched_change(&mut self, date: Val) {
        let Some((dated, top)) = self.with_agenda(OF_WATCHES).zip(self.top) else { return };
        let change = self.code.load(Type::Real, dated.agendas[OF_WATCHES].root());
        let is_first = self.is_before(change, date);
        self.when(is_first, |this| {
            this.exit_past_horizon(change);
            this.code.store(dated.now, change);
            this.code.jump(top);
        });
    }

    /// For after an action has written these variables.
    pub(super) fn assign_levels(&mut self, written: impl Iterator<Item = VariableId>) {
        let Some(dated) = &self.plan.dated else { return };
        let levels =
            written.filter_map(|cell| dated.levels.binary_search_by_key(&cell, |it| it.line.jumps).ok());
        levels.for_each(|level| self.code.call(Service::AssignLevel, level));
    }

    pub(super) fn update_rate(&mut self, level: usize, rate: &Expr) {
        let Some(dated) = &self.plan.dated else { return };
        let (new, old) = (self.expr(rate), self.code.load(Type::Real, dated.levels[level].words));
        let has_changed = self.code.differ(Type::Real, old, new);
        self.when(has_changed, |this| {
            this.code.store(dated.levels[level].words, new);
            this.code.call(Service::ChangeRate, level);
        });
    }

    pub(super) fn update_sign(&mut self, crossing: usize, cell: Address, inputs: &[Expr]) {
        self.pass_arguments(inputs);
        self.code.call(Service::Compare, crossing);
        let sign = self.code.load(Type::Integer, self.plan.layout.result);
        self.write(cell, Type::Integer, sign);
    }

    /// Commits a watch that is an input of followed values, and tells whether it is one.
    pub(super) fn commit_input(&mut self, watch: usize) -> bool {
        let plan = self.plan;
        let Some(dated) = plan.dated.as_ref().filter(|dated| !dated.dependents[watch].is_empty()) else {
            return false;
        };
        let (held, ty) = (plan.layout.track(watch) + HELD, plan.observed.watches[watch].ty());
        let [value, old] = [plan.graph.watch_cells[watch], held].map(|address| self.code.load(ty, address));
        let has_changed = self.code.differ(ty, value, old);
        self.when(has_changed, |this| {
            let not_a_number = if ty == Type::Real { this.code.differ(ty, value, value) } else { Val::FALSE };
            this.code.exit_if(not_a_number, Status::FaultInWatch);
            this.code.fault = Status::Done;
            let is_calm = dated.calm_range(watch).map_or(Val::FALSE, |calm| {
                let code = &mut this.code;
                let [old, new] = [old, value]
                    .map(|it| if ty == Type::Real { it } else { code.unary(UnaryOp::ToReal, ty, it) });
                let [least, most] = [NaryOp::Min, NaryOp::Max].map(|op| code.fold(op, Type::Real, old, new));
                let above = code.binary(BinaryOp::GreaterEqual, Type::Real, least, Val::real(calm.low));
                let below = code.binary(BinaryOp::LessEqual, Type::Real, most, Val::real(calm.high));
                code.and(above, below)
            });
            let matters = this.code.not(is_calm);
            this.when(matters, |this| this.code.call(Service::Follow, watch));
            this.code.store(held, value);
        });
        true
    }
}
