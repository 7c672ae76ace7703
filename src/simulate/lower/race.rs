//! The part of the event loop that picks the winner of the pool's race.

use super::Lowering;
use super::advance::Next;
use crate::simulate::code::{Address, Label, Operator, Val};
use crate::simulate::schedule::Pool;
use guardsim_lang::gts::{BinaryOp, NaryOp, Time, Type};

impl<'a> Lowering<'a> {
    pub(super) fn running_sums(&mut self, addresses: &[Val]) -> Vec<Val> {
        let weights: Vec<_> = addresses.iter().map(|&address| self.code.load(Type::Real, address)).collect();
        Pool::running_sums(&weights, |a, b| self.code.fold(NaryOp::Sum, Type::Real, a, b))
    }

    /// A delay of the pool, for a rate of 1.
    fn draw_hazard(&mut self) -> Val {
        self.exponential(self.plan.layout.schedule_stream)
    }

    /// Draws a point below the last of `sums`, and gives a test of whether it is below the sum of an index.
    /// An entry of weight 0 is never picked.
    fn is_below(&mut self, word: Val, sums: &[Val]) -> impl Fn(&mut Self, usize) -> Val + use<'a> {
        let code = &mut self.code;
        let high = code.compute(Operator::ShiftRight, word, Val::Known(11));
        let unit = code.unit(high);
        let (draw, sums) =
            (code.fold(NaryOp::Product, Type::Real, unit, sums[sums.len() - 1]), sums.to_vec());
        move |this, index| this.code.binary(BinaryOp::Less, Type::Real, draw, sums[index])
    }

    /// One of `options` by weight, with no branch to mispredict.
    fn pick(&mut self, word: Val, sums: &[Val], options: impl Fn(usize) -> usize) -> Val {
        let is_below = self.is_below(word, sums);
        let mut runs: Vec<_> = (0..sums.len()).map(|index| (Val::from(options(index)), index)).collect();
        // Each run of options has its winner and its last index. Joining them in pairs keeps the chain short.
        while runs.len() > 1 {
            let join = |pair: &[(Val, usize)]| match *pair {
                [(first, middle), (second, last)] => {
                    let is_first = is_below(self, middle);
                    (self.code.select(Type::Integer, is_first, first, second), last)
                }
                _ => pair[0],
            };
            runs = runs.chunks(2).map(join).collect();
        }
        runs[0].0
    }

    /// The entry was picked by the high bits of the word, so the low half is free to pick the member.
    /// The entry has at most `members`.
    fn pick_member(&mut self, word: Val, list: Val, members: usize) -> Val {
        let ((enabled, count), code) = (self.enabled_members(list), &mut self.code);
        let swapped = code.compute(Operator::RotateRight, word, Val::Known(32));
        let (mut index, first) = (code.compute(Operator::MultiplyHigh, swapped, count), code.add(list, 1));
        if self.plan.layout.pool.has_masks {
            index = self.nth_bit(enabled, index, members);
        }
        let address = self.code.add(index, first);
        self.code.load(Type::Integer, address)
    }

    /// The position of the set bit of a rank, from 0, in a mask of `width` bits. It halves the mask down to a byte.
    fn nth_bit(&mut self, mut mask: Val, mut rank: Val, width: usize) -> Val {
        let (code, mut skipped) = (&mut self.code, Vec::new());
        for half in [32, 16, 8].into_iter().filter(|&half| half < width) {
            let low = code.fold(NaryOp::And, Type::Integer, mask, Val::Known((1 << half) - 1));
            let high = code.compute(Operator::ShiftRight, mask, half.into());
            let count = code.compute(Operator::CountOnes, low, Val::FALSE);
            let rest = code.compute(Operator::WrappingSubtract, rank, count);
            let is_low = code.compute(Operator::Below, rank, count);
            (mask, rank) = (
                code.select(Type::Integer, is_low, low, high),
                code.select(Type::Integer, is_low, rank, rest),
            );
            skipped.push(code.select(Type::Integer, is_low, Val::Known(0), half.into()));
        }
        skipped.push(code.compute(Operator::NthBit, mask, rank));
        skipped.into_iter().reduce(|sum, part| code.add(sum, part)).unwrap_or(rank)
    }

    fn pick_pooled(&mut self, sums: &[Val]) -> Val {
        let (layout, entries) = (&self.plan.layout, &self.plan.timings.entries);
        let pool = &layout.pool;
        let is_plain = !pool.is_tree() && entries.iter().all(|entry| entry.members.len() == 1);
        if is_plain && entries.len() == 1 {
            return entries[0].members[0].into();
        }
        let mut word = self.code.random_word(layout.schedule_stream);
        if is_plain && !self.branches_on_entries {
            return self.pick(word, sums, |entry| entries[entry].members[0]);
        }
        if self.branches_on_entries {
            let (is_below, chosen, end) = (
                self.is_below(word, sums),
                self.code.variable(Type::Integer, Val::Known(0)),
                self.code.label(),
            );
            for (entry, list) in pool.lists.iter().enumerate() {
                let is_here = if entry + 1 < entries.len() { is_below(self, entry) } else { Val::TRUE };
                self.when(is_here, |this| {
                    let member = match &entries[entry].members[..] {
                        [only] => (*only).into(),
                        several => this.pick_member(word, list.count.into(), several.len()),
                    };
                    this.code.assign(chosen, member);
                    this.code.jump(end);
                });
            }
            self.code.place(end);
            return Val::In(chosen);
        }
        let mut list =
            self.pick(word, sums, |entry| if pool.is_tree() { entry } else { pool.lists[entry].count });
        for &start in &pool.levels {
            let first = self.code.compute(Operator::WrappingMultiply, list, Pool::WIDTH.into());
            let addresses: Vec<_> =
                (start..start + Pool::WIDTH).map(|address: Address| self.code.add(first, address)).collect();
            let sums = self.running_sums(&addresses);
            word = self.code.random_word(layout.schedule_stream);
            let within = self.pick(word, &sums, |index| index);
            list = self.code.add(first, within);
        }
        if pool.is_tree() {
            let address = self.code.add(list, pool.directory);
            list = self.code.load(Type::Integer, address);
        }
        self.pick_member(word, list, entries.iter().map(|entry| entry.members.len()).max().unwrap_or(0))
    }

    pub(super) fn choose_pooled(&mut self, next: &Next, sums: &[Val], date: Val, top: Label) {
        let (plan, layout) = (self.plan, &self.plan.layout);
        self.stop_at_horizon(date);
        let transition = self.pick_pooled(sums);
        self.code.assign(next.transition, transition);
        if plan.timings.entries.iter().any(|entry| entry.is_thinned) {
            let code = &mut self.code;
            let (address, draw) =
                (code.add(transition, layout.pool.chances), code.random(layout.schedule_stream));
            let chance = code.load(Type::Integer, address);
            let is_dropped = code.binary(BinaryOp::GreaterEqual, Type::Integer, draw, chance);
            self.when(is_dropped, |this| {
                let (more, hazard) = (this.draw_hazard(), this.code.load(Type::Real, layout.pool.hazard));
                let hazard = this.code.fold(NaryOp::Sum, Type::Real, hazard, more);
                this.code.store(layout.pool.hazard, hazard);
                this.code.jump(top);
            });
        }
        self.code.store(layout.now, date);
        if plan.model.time == Time::Continuous {
            let hazard = self.draw_hazard();
            self.code.store(layout.pool.hazard, hazard);
        }
    }
}
