//! The event loop: which transition fires next, and when. It is code too, so that it is written once for
//! both back ends and has the size and the addresses of one model's schedule built in.

use super::Lowering;
use crate::simulate::code::{Label, Operator, Register, RoutineKind, Service, Status, Val};
use crate::simulate::schedule::{Marks, NONE};
use crate::simulate::track::HELD;
use guardsim_lang::gts::{BinaryOp, NaryOp, Time, Type};

/// What the loop knows of the schedule.
pub(super) struct Next {
    /// The earliest date of a clock.
    pub clock: Val,
    pub transition: Register,
    /// Whether `clock` is in fact the date of a change; see [`crate::simulate::dated`].
    pub is_change: Val,
}

impl Lowering<'_> {
    /// Runs until it has a `Status` to report to `History::advance`. Pausing changes nothing in memory,
    /// so a history draws the same numbers wherever it pauses.
    pub(super) fn advance(&mut self) {
        let layout = &self.plan.layout;
        let (top, fire) = (self.code.label(), self.code.label());
        let forced = self.code.load(Type::Integer, layout.forced);
        let transition = self.code.variable(Type::Integer, forced);
        let is_free = self.code.binary(BinaryOp::Equal, Type::Integer, forced, Val::Known(NONE));
        self.code.jump_unless(is_free, fire);
        self.code.place(top);
        self.top = Some(top);
        let mut next = Next { clock: self.earliest_clock(), transition, is_change: Val::FALSE };
        self.choose_due(&next, fire);
        self.make_changes(top);
        self.end_instant();
        (next.clock, next.is_change) = self.clock_or_change(next.clock);
        self.choose_later(&next, top);

        self.code.place(fire);
        self.move_race_origin();
        self.code.store(layout.chosen, Val::In(next.transition));
        self.code.dispatch(Val::In(next.transition), RoutineKind::Fire);
        if self.loop_refreshes_tree {
            self.refresh_changed_leaf();
        }
        self.update_marked();
        let left = self.code.load(Type::Integer, layout.countdown);
        let left = self.code.compute(Operator::WrappingSubtract, left, Val::Known(1));
        self.code.store(layout.countdown, left);
        let is_spent = self.code.binary(BinaryOp::Equal, Type::Integer, left, Val::Known(0));
        self.code.exit_if(is_spent, Status::Fired);
        self.code.jump(top);
    }

    pub(super) fn update_marked(&mut self) {
        let plan = self.plan;
        if self.markable[..plan.graph.first_watcher].contains(&true) {
            self.drain(&plan.layout.stale, plan.model.transitions.len(), RoutineKind::Update);
        }
    }

    /// Runs the routine of each mark, the least first, until there is none.
    fn drain(&mut self, marks: &Marks, first_routine: usize, kind: RoutineKind) {
        let code = &mut self.code;
        let (again, done) = (code.label(), code.label());
        code.place(again);
        let top = code.load(Type::Integer, marks.root);
        let any = code.differ(Type::Integer, top, Val::Known(0));
        code.jump_unless(any, done);
        let mut least = code.compute(Operator::TrailingZeros, top, Val::FALSE);
        let mut words = vec![(Val::from(marks.root), top)];
        for &start in &marks.levels {
            let address = code.add(least, start);
            let word = code.load(Type::Integer, address);
            let (high, low) = (
                code.compute(Operator::WrappingMultiply, least, Val::Known(64)),
                code.compute(Operator::TrailingZeros, word, Val::FALSE),
            );
            least = code.add(high, low);
            words.push((address, word));
        }
        // A word loses its lowest bit if the word below it has just become 0.
        let mut emptied = Val::TRUE;
        for (address, word) in words.into_iter().rev() {
            let less = code.compute(Operator::WrappingSubtract, word, emptied);
            let rest = code.fold(NaryOp::And, Type::Integer, word, less);
            code.store(address, rest);
            emptied = code.binary(BinaryOp::Equal, Type::Integer, rest, Val::Known(0));
        }
        let routine = code.add(least, first_routine);
        code.dispatch(routine, kind);
        code.jump(again);
        code.place(done);
    }

    /// Brings the watches up to date, and pauses for a monitor if one may have changed.
    pub(super) fn end_instant(&mut self) {
        let plan = self.plan;
        let (layout, graph) = (&plan.layout, &plan.graph);
        let unmarked = if plan.has_few_watches() { &graph.watch_cells[..] } else { &[] };
        let unmarked = || unmarked.iter().enumerate().filter(|it| !plan.is_followed(it.0));
        let code = &mut self.code;
        let mut news = code.load(Type::Integer, layout.pending.root);
        for (watch, &cell) in unmarked() {
            // Not bit by bit for a Real, since -0 does not replace 0 in its track.
            let ty = if plan.observed.watches[watch].ty() == Type::Real { Type::Real } else { Type::Integer };
            let [value, held] = [cell, layout.track(watch) + HELD].map(|address| code.load(ty, address));
            let change = code.differ(ty, value, held);
            news = code.fold(NaryOp::Or, Type::Integer, news, change);
        }
        let any = code.differ(Type::Integer, news, Val::Known(0));
        self.when(any, |this| {
            if plan.has_few_watches()
                && layout.pending.levels.is_empty()
                && !this.markable[graph.first_watcher..].contains(&true)
            {
                this.code.store(layout.pending.root, Val::Known(0));
            } else {
                this.drain(
                    &layout.pending,
                    plan.model.transitions.len() + graph.first_watcher,
                    RoutineKind::Watch,
                );
            }
            this.resume_instant();
            unmarked().for_each(|(watch, _)| this.commit(watch));
            let is_monitored = this.code.load(Type::Boolean, layout.monitored);
            this.code.exit_if(is_monitored, Status::Settled);
        });
    }

    /// Goes to `fire` with one of the transitions that are due now, if there are any.
    fn choose_due(&mut self, next: &Next, fire: Label) {
        let (plan, code) = (self.plan, &mut self.code);
        let layout = &plan.layout;
        let has_immediate = plan.timings.has_immediate();
        if layout.clocks.is_empty() && !has_immediate {
            return;
        }
        let (count, now) = (code.load(Type::Integer, layout.due.count), code.load(Type::Real, layout.now));
        let (tie, idle) = (code.label(), code.label());
        if !layout.clocks.is_empty() {
            let is_later = code.binary(BinaryOp::Greater, Type::Real, next.clock, now);
            code.jump_unless(is_later, tie);
        }
        let any = code.differ(Type::Integer, count, Val::Known(0));
        code.jump_unless(any, idle);
        let is_alone = code.binary(BinaryOp::Equal, Type::Integer, count, Val::Known(1));
        code.jump_unless(is_alone, tie);
        let first = code.load(Type::Integer, layout.due.count + 1);
        code.assign(next.transition, first);
        // An immediate transition takes itself off the list, but a clock does not.
        let mut is_clock = Val::FALSE;
        if !layout.clocks.is_empty() {
            let address = code.add(first, layout.running);
            is_clock = code.load(Type::Boolean, address);
        }
        code.jump_unless(is_clock, fire);
        code.place(tie);
        code.rarely();
        self.break_tie(next);
        self.code.jump(fire);
        self.code.place(idle);
    }

    pub(super) fn break_tie(&mut self, next: &Next) {
        self.code.fault = Status::FaultInTie;
        self.code.call(Service::ChooseDue, 0);
        let chosen = self.code.load(Type::Integer, self.plan.layout.chosen);
        self.code.assign(next.transition, chosen);
    }

    /// Moves on to the date of the next firing, and chooses its transition.
    fn choose_later(&mut self, next: &Next, top: Label) {
        let (plan, layout) = (self.plan, &self.plan.layout);
        let sums = self.running_sums(&layout.pool.top.clone().map(Val::from).collect::<Vec<_>>());
        let Some(&total) = sums.last() else { return self.choose_clock(next, |_| {}) };
        let (origin, has_no_clock) =
            (self.race_origin(), layout.clocks.is_empty() && next.is_change == Val::FALSE);
        let code = &mut self.code;
        let now = code.load(Type::Real, origin);
        if plan.model.time == Time::Discrete {
            let any = code.binary(BinaryOp::Greater, Type::Real, total, Val::real(0.0));
            let step = |this: &mut Self| {
                let date = this.code.fold(NaryOp::Sum, Type::Real, now, Val::real(1.0));
                this.choose_pooled(next, &sums, date, top);
            };
            return self.either(any, step, |this| this.choose_clock(next, |_| {}));
        }
        let (hazard, wait) = (code.load(Type::Real, layout.pool.hazard), code.subtract(next.clock, now));
        let race = |this: &mut Self| {
            let delay = this.code.binary(BinaryOp::DivideIeee, Type::Real, hazard, total);
            let date = this.code.fold(NaryOp::Sum, Type::Real, now, delay);
            let date = this.at_least_next(date, now);
            let date =
                if has_no_clock { date } else { this.code.fold(NaryOp::Min, Type::Real, date, next.clock) };
            this.choose_pooled(next, &sums, date, top);
        };
        if has_no_clock {
            // An empty pool gives an infinite date.
            return race(self);
        }
        // With an empty pool and no running clock this is NaN. The pool then loses, and the horizon is reached.
        let spent = code.fold(NaryOp::Product, Type::Real, total, wait);
        let pool_wins = code.binary(BinaryOp::Less, Type::Real, hazard, spent);
        self.either(pool_wins, race, |this| {
            this.choose_clock(next, |this| {
                let left = this.code.subtract(hazard, spent);
                this.code.store(layout.pool.hazard, left);
            });
        });
    }

    /// For before time passes to `date`.
    pub(super) fn stop_at_horizon(&mut self, date: Val) {
        self.pass_to_watched_change(date);
        self.exit_past_horizon(date);
    }

    pub(super) fn exit_past_horizon(&mut self, date: Val) {
        let layout = &self.plan.layout;
        let horizon = self.code.load(Type::Real, layout.horizon);
        let is_past = self.code.binary(BinaryOp::Greater, Type::Real, date, horizon);
        self.when_rarely(is_past, |this| {
            this.code.store(layout.next_date, date);
            this.code.exit_if(Val::TRUE, Status::Horizon);
        });
    }
}
