//! Followers: immediate transitions that a firing is sure to enable. The routine of that firing fires its
//! follower too, which saves a turn of the event loop. Memory ends up the same as if the loop had fired it.

use super::Lowering;
use crate::simulate::code::{Operator, Status, Val};
use crate::simulate::plan::timing::Timing;
use guardsim_lang::gts::{BinaryOp, NaryOp, TransitionId, Type};

/// In a model of more transitions, the copies of followers would outgrow the caches.
const FEW_TRANSITIONS: usize = 256;

impl Lowering<'_> {
    /// An immediate transition leaves the due list as it fires.
    pub(super) fn unlist(&mut self, id: TransitionId) {
        if let Timing::Immediate = self.plan.timings.of[id] {
            self.update_list(self.plan.layout.due, id, false);
        }
    }

    /// Whether a transition that has just been enabled is to be the follower, and so not to be listed yet.
    pub(super) fn adopt_follower(&mut self, id: TransitionId) -> bool {
        let is_wanted = self.fired.is_some() && self.plan.model.transitions.len() <= FEW_TRANSITIONS;
        is_wanted && self.propagation.is_sure && *self.follower.get_or_insert(id) == id
    }

    /// Whether a watch is to be computed after the follower, and so only once.
    pub(super) fn leave_to_follower(&mut self, index: u32) -> bool {
        let is_left = self.follower.is_some() && self.postponed.len() < 2;
        if is_left {
            self.postponed.push(index);
        }
        is_left
    }

    fn catch_up(&mut self, watches: &[u32]) {
        self.forget(None);
        watches.iter().for_each(|&index| self.update(index));
    }

    /// Does what the event loop would do next, unless that would be to pause, to update or to break a tie.
    pub(super) fn fire_follower(&mut self) {
        let (Some(id), layout) = (self.follower.take(), &self.plan.layout) else { return };
        let (clock, code) = (self.earliest_clock(), &mut self.code);
        let [due, stale, left] = [layout.due.count, layout.stale.root, layout.countdown]
            .map(|address| code.load(Type::Integer, address));
        let now = code.load(Type::Real, layout.now);
        let (busy, aside) = (code.fold(NaryOp::Or, Type::Integer, due, stale), code.label());
        let conditions = [
            code.binary(BinaryOp::Equal, Type::Integer, busy, Val::Known(0)),
            code.differ(Type::Integer, left, Val::Known(1)),
            if layout.clocks.is_empty() {
                Val::TRUE
            } else {
                code.binary(BinaryOp::Greater, Type::Real, clock, now)
            },
        ];
        conditions.into_iter().for_each(|condition| code.jump_unless(condition, aside));
        let left = code.compute(Operator::WrappingSubtract, left, Val::Known(1));
        code.store(layout.countdown, left);
        code.store(layout.chosen, id.into());
        self.forget(Some(id));
        let postponed = std::mem::take(&mut self.postponed);
        postponed.iter().for_each(|&index| self.propagation.force(index));
        self.fire(id);
        let again = std::mem::take(&mut self.postponed);
        self.catch_up(&again);
        if let Some(next) = self.follower.take() {
            self.update_list(layout.due, next, true);
        }
        self.code.exit_if(Val::TRUE, Status::Done);
        self.code.place(aside);
        self.update_list(layout.due, id, true);
        self.catch_up(&postponed);
    }
}
