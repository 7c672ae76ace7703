//! The part of the event loop that finds the earliest clock. Ties are looked for among precise clocks
//! only: others show the same date by rounding alone, and then the first slot wins.

use super::Lowering;
use super::advance::Next;
use crate::simulate::code::{Builder, Operator, Val};
use crate::simulate::schedule::{NEVER, NONE};
use guardsim_lang::gts::{BinaryOp, NaryOp, Type};
use std::collections::VecDeque;

/// The slots in one chain of selections; several chains run side by side in the processor.
const CHAIN: usize = 5;

impl Lowering<'_> {
    pub(super) fn earliest_clock(&mut self) -> Val {
        let (code, nodes) = (&mut self.code, self.plan.layout.clocks.candidates());
        let mut left: VecDeque<_> = nodes.map(|node| code.load(Type::Real, node)).collect();
        // In pairs, which is a shorter chain than one by one.
        while let (Some(a), b) = (left.pop_front(), left.pop_front()) {
            let Some(b) = b else { return a };
            left.push_back(code.fold(NaryOp::Min, Type::Real, a, b));
        }
        Val::Known(NEVER)
    }

    /// As `Clocks::refresh`, unrolled.
    pub(super) fn refresh_changed_leaf(&mut self) {
        let (layout, code) = (&self.plan.layout, &mut self.code);
        let (mut offset, end) = (code.load(Type::Integer, layout.changed_leaf), code.label());
        let any = code.differ(Type::Integer, offset, Val::Known(0));
        code.jump_unless(any, end);
        code.store(layout.changed_leaf, Val::Known(0));
        let addresses =
            |code: &mut Builder, offset| [0, 1].map(|word| code.add(offset, layout.clocks.start + word));
        let load = |code: &mut Builder, offset| {
            addresses(code, offset).map(|address| code.load(Type::Integer, address))
        };
        let mut best = load(code, offset);
        for _ in 0..layout.clocks.first_leaf.ilog2() {
            let sibling = code.compute(Operator::Xor, offset, Val::Known(2));
            let (other, node) =
                (load(code, sibling), code.compute(Operator::ShiftRight, offset, Val::Known(1)));
            let side = code.fold(NaryOp::And, Type::Integer, node, Val::Known(1));
            let limit = code.add(best[0], side);
            let wins = code.compute(Operator::Below, other[0], limit);
            best = [0, 1].map(|word| code.select(Type::Integer, wins, other[word], best[word]));
            offset = code.compute(Operator::Xor, node, side);
            addresses(code, offset)
                .into_iter()
                .zip(best)
                .for_each(|(address, word)| code.store(address, word));
        }
        code.place(end);
    }

    /// The transition whose clock shows the earliest date, with no branch to mispredict.
    fn owner_of(&mut self, date: Val) -> Val {
        let (code, nodes): (_, Vec<_>) = (&mut self.code, self.plan.layout.clocks.candidates().collect());
        if let [only] = nodes[..] {
            return code.load(Type::Integer, only + 1);
        }
        let found = nodes.chunks(CHAIN).rev().fold(None, |later, chain| {
            let found = chain.iter().rev().fold(Val::Known(NONE), |found, &node| {
                let (own, owner) = (code.load(Type::Integer, node), code.load(Type::Integer, node + 1));
                let is_due = code.binary(BinaryOp::Equal, Type::Integer, own, date);
                code.select(Type::Integer, is_due, owner, found)
            });
            let is_found = code.differ(Type::Integer, found, Val::Known(NONE));
            Some(code.select(Type::Integer, is_found, found, later.unwrap_or(found)))
        });
        found.unwrap_or(Val::Known(0))
    }

    fn branch_to_owner(&mut self, next: &Next) {
        let (plan, end) = (self.plan, self.code.label());
        let (clocks, slots) = (&plan.layout.clocks, plan.timings.slot_remembers.len());
        let is_due = |this: &mut Self, slot: usize| {
            let own = this.code.load(Type::Integer, clocks.slot(slot));
            this.code.binary(BinaryOp::Equal, Type::Integer, own, next.clock)
        };
        for slot in 0..slots {
            let is_here = if slot + 1 < slots { is_due(self, slot) } else { Val::TRUE };
            self.when(is_here, |this| {
                let owner = this.code.load(Type::Integer, clocks.slot(slot) + 1);
                this.code.assign(next.transition, owner);
                let rivals = plan.timings.precise_slots.iter().skip_while(|&&other| other != slot).skip(1);
                let may_tie = rivals.fold(Val::FALSE, |any, &rival| {
                    let ties = is_due(this, rival);
                    this.code.or(any, ties)
                });
                this.when_rarely(may_tie, |this| this.break_tie(next));
                this.code.jump(end);
            });
        }
        self.code.place(end);
    }

    /// `pass_time` runs once it is sure that the clock fires.
    pub(super) fn choose_clock(&mut self, next: &Next, pass_time: impl FnOnce(&mut Self)) {
        let (plan, layout, date) = (self.plan, &self.plan.layout, next.clock);
        self.stop_at_horizon(date);
        pass_time(self);
        self.code.store(layout.now, date);
        self.when(next.is_change, |this| {
            this.move_race_origin();
            this.change.into_iter().for_each(|change| this.code.jump(change));
        });
        if self.branches_on_clocks {
            return self.branch_to_owner(next);
        }
        let (owner, code) = (self.owner_of(date), &mut self.code);
        code.assign(next.transition, owner);
        if plan.timings.precise_slots.len() > 1 {
            let (mut may_tie, mut any) = (Val::Known(layout.clocks.is_tree().into()), Val::FALSE);
            if let Some(flags) = layout.precise_flags {
                let address = code.add(owner, flags);
                may_tie = code.load(Type::Boolean, address);
            }
            for &slot in plan.timings.precise_slots.iter().filter(|_| !layout.clocks.is_tree()) {
                let own = code.load(Type::Integer, layout.clocks.slot(slot));
                let is_due = code.binary(BinaryOp::Equal, Type::Integer, own, date);
                let both = code.and(any, is_due);
                (may_tie, any) = (code.or(may_tie, both), code.or(any, is_due));
            }
            self.when_rarely(may_tie, |this| this.break_tie(next));
        }
    }
}
