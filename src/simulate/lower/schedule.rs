//! Code that puts transitions on and off the schedule.

use super::Lowering;
use crate::simulate::code::{Operator, Service, Val};
use crate::simulate::plan::timing::{self, Timing};
use crate::simulate::schedule::List;
use guardsim_lang::gts::{BinaryOp, Expr, NaryOp, TransitionId, Type, UnaryOp};

impl Lowering<'_> {
    /// Follows a change in what a transition's guard or rate reads.
    pub(super) fn reschedule(&mut self, id: TransitionId, guard: &Expr, rate: Option<&Expr>) {
        let (plan, is_fired) = (self.plan, self.fired == Some(id));
        let layout = &plan.layout;
        let enabled = self.expr(guard);
        let earlier = if is_fired { Some(Val::TRUE) } else { self.earlier(guard) };
        let listed = |this: &mut Self| {
            earlier.unwrap_or_else(|| {
                let position = this.code.load(Type::Integer, layout.positions + id);
                this.code.differ(Type::Integer, position, Val::Known(0))
            })
        };
        match plan.timings.of[id] {
            Timing::Never => {}
            Timing::Immediate => {
                let was = if is_fired { Val::FALSE } else { listed(self) };
                if (was, enabled) == (Val::FALSE, Val::TRUE) && self.adopt_follower(id) {
                    return;
                }
                self.on_change(was, enabled, |this, enabled| _ = this.update_list(layout.due, id, enabled));
            }
            Timing::Pooled { entry } => match plan.timings.entries[entry].members.len() {
                2.. if layout.pool.has_masks => {
                    if earlier != Some(enabled) {
                        let bit = plan.timings.entries[entry].bit(id);
                        self.propagation.masks.entry(entry).or_default().push((bit, enabled));
                    }
                }
                2.. => {
                    let was = listed(self);
                    self.on_change(was, enabled, |this, enabled| {
                        let count = this.update_list(layout.pool.lists[entry], id, enabled);
                        this.set_group_weight(entry, count);
                    });
                }
                _ if earlier == Some(enabled) && (rate.is_none() || enabled == Val::FALSE) => {}
                _ => {
                    let weight = self.rate_if(enabled, id, rate);
                    let mut changed = Val::TRUE;
                    if layout.pool.is_tree() {
                        let old = self.code.load(Type::Integer, layout.pool.weights + entry);
                        changed = self.code.differ(Type::Integer, old, weight);
                    }
                    self.when(changed, |this| this.set_weight(entry, weight));
                }
            },
            Timing::Clock { slot } if rate.is_some() => {
                let new = self.rate_if(enabled, id, rate);
                let (running, old) = (
                    self.code.load(Type::Boolean, layout.running + id),
                    self.code.load(Type::Real, layout.rates + id),
                );
                let old = self.code.select(Type::Real, running, old, Val::real(0.0));
                let changed = self.code.differ(Type::Real, old, new);
                self.when(changed, |this| {
                    this.code.call(Service::StopClock, id);
                    let runs = this.code.binary(BinaryOp::Greater, Type::Real, new, Val::real(0.0));
                    this.code.store(layout.running + id, runs);
                    this.when(runs, |this| {
                        this.code.store(layout.arguments, new);
                        this.code.call(Service::StartClock, id);
                    });
                    this.refresh_slot(slot);
                });
            }
            Timing::Clock { slot } => {
                let was = if is_fired { Some(Val::FALSE) } else { earlier };
                let was = was.unwrap_or_else(|| self.code.load(Type::Boolean, layout.running + id));
                self.on_change(was, enabled, |this, enabled| {
                    this.code.store(layout.running + id, Val::Known(enabled.into()));
                    if enabled {
                        this.start_clock(id, slot)
                    } else {
                        this.stop_clock(id, slot)
                    }
                    this.refresh_slot(slot);
                });
            }
        }
    }

    /// Runs `change`, with the new value, if a condition has changed.
    fn on_change(&mut self, was: Val, is: Val, change: impl Fn(&mut Self, bool)) {
        let changed = self.code.differ(Type::Boolean, was, is);
        self.when(changed, |this| {
            let rises = if let Val::Known(was) = was { Val::Known(was ^ 1) } else { is };
            this.either(rises, |this| change(this, true), |this| change(this, false));
        });
    }

    /// The checked rate of a transition where it is enabled, else 0.
    fn rate_if(&mut self, enabled: Val, id: TransitionId, rate: Option<&Expr>) -> Val {
        let Some(rate) = rate.or(timing::rate_of(&self.plan.model.transitions[id])) else {
            return Val::FALSE;
        };
        let value = self.expr_if(enabled, rate, Val::real(0.0));
        let is_valid = rate
            .constant_value()
            .is_some_and(|rate| UnaryOp::NonNegative.apply(Type::Real, rate.word()).is_some());
        if is_valid { value } else { self.code.unary(UnaryOp::NonNegative, Type::Real, value) }
    }

    /// Stores the guards of `Propagation::masks`, each entry at once.
    pub(super) fn update_masks(&mut self) {
        for (entry, guards) in std::mem::take(&mut self.propagation.masks) {
            let (code, address) = (&mut self.code, self.plan.layout.pool.lists[entry].count);
            let all = u64::MAX >> (64 - self.plan.timings.entries[entry].members.len());
            let kept = guards.iter().fold(all, |kept, (bit, _)| kept & !bit);
            let sure = guards.iter().filter(|guard| guard.1 == Val::TRUE).map(|guard| guard.0).sum();
            let mut mask = Val::Known(sure);
            if kept != 0 {
                let old = code.load(Type::Integer, address);
                let old = code.fold(NaryOp::And, Type::Integer, old, Val::Known(kept));
                mask = code.add(old, mask);
            }
            for &(bit, enabled) in guards.iter().filter(|guard| matches!(guard.1, Val::In(_))) {
                let own = code.compute(Operator::ShiftLeft, enabled, Val::Known(bit.ilog2().into()));
                mask = code.add(mask, own);
            }
            code.store(address, mask);
            let count = code.compute(Operator::CountOnes, mask, Val::FALSE);
            self.set_group_weight(entry, count);
        }
    }

    /// The first word of the list of an entry, and how many of its members are enabled.
    pub(super) fn enabled_members(&mut self, list: Val) -> (Val, Val) {
        let word = self.code.load(Type::Integer, list);
        let has_masks = self.plan.layout.pool.has_masks;
        (word, if has_masks { self.code.compute(Operator::CountOnes, word, Val::FALSE) } else { word })
    }

    pub(super) fn set_group_weight(&mut self, entry: usize, count: Val) {
        let rate = self.plan.timings.entries[entry].rate;
        let rate =
            rate.map_or_else(|| self.code.load(Type::Real, self.plan.layout.pool.rates + entry), Val::real);
        let count = self.code.unary(UnaryOp::ToReal, Type::Integer, count);
        let weight = self.code.fold(NaryOp::Product, Type::Real, count, rate);
        self.set_weight(entry, weight);
    }

    fn set_weight(&mut self, entry: usize, weight: Val) {
        let pool = &self.plan.layout.pool;
        self.code.store(pool.weights + entry, weight);
        if pool.is_tree() {
            self.code.call(Service::RefreshEntry, entry);
        }
    }

    /// As `List::insert` or `List::remove`; gives the new count.
    pub(super) fn update_list(&mut self, list: List, id: TransitionId, insert: bool) -> Val {
        let code = &mut self.code;
        let count = code.load(Type::Integer, list.count);
        let step = if insert { Operator::WrappingAdd } else { Operator::WrappingSubtract };
        let new_count = code.compute(step, count, Val::Known(1));
        code.store(list.count, new_count);
        let end = code.add(if insert { new_count } else { count }, list.count);
        if insert {
            code.store(end, id.into());
            code.store(list.positions + id, end);
        } else {
            let (position, last) =
                (code.load(Type::Integer, list.positions + id), code.load(Type::Integer, end));
            code.store(position, last);
            let moved = code.add(last, list.positions);
            code.store(moved, position);
            code.store(list.positions + id, Val::Known(0));
        }
        new_count
    }
}
