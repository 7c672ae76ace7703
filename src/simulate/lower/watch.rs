//! Code that records the value of a watch at the end of an instant.

use super::Lowering;
use crate::simulate::code::{Status, Val};
use crate::simulate::track::{COUNT, FIRST, HELD, LAST, SINCE, TIME};
use guardsim_lang::gts::{BinaryOp, NaryOp, Type};

impl Lowering<'_> {
    pub(super) fn commit(&mut self, watch: usize) {
        if self.commit_input(watch) {
            return;
        }
        let plan = self.plan;
        let (track, ty) = (plan.layout.track(watch), plan.observed.watches[watch].ty());
        let (value, held) =
            (self.code.load(ty, plan.graph.watch_cells[watch]), self.code.load(ty, track + HELD));
        let changed = self.code.differ(ty, value, held);
        self.when(changed, |this| {
            let code = &mut this.code;
            let (now, since) = (code.load(Type::Real, plan.layout.now), code.load(Type::Real, track + SINCE));
            let lasted = code.subtract(now, since);
            let mut update = |op, side: Val, field: usize, amount: Val| {
                let address = code.add(side, track + field);
                let old = code.load(Type::Real, address);
                let new = code.fold(op, Type::Real, old, amount);
                code.store(address, new);
            };
            if ty == Type::Boolean {
                update(NaryOp::Sum, held, TIME, lasted);
                update(NaryOp::Sum, value, COUNT, Val::real(1.0));
                let [first, last] = [FIRST, LAST].map(|field| code.add(value, track + field));
                let earlier = code.load(Type::Real, first);
                let earliest = code.fold(NaryOp::Min, Type::Real, earlier, now);
                code.store(first, earliest);
                code.store(last, now);
            } else {
                let not_a_number = code.differ(Type::Real, value, value);
                code.exit_if(not_a_number, Status::FaultInWatch);
                // An infinite value that lasts no time adds nothing.
                let (area, counts) = (
                    code.fold(NaryOp::Product, Type::Real, held, lasted),
                    code.binary(BinaryOp::Greater, Type::Real, now, since),
                );
                let (area, integral) = (
                    code.select(Type::Real, counts, area, Val::real(0.0)),
                    code.load(Type::Real, track + TIME),
                );
                let integral = code.fold(NaryOp::Sum, Type::Real, integral, area);
                code.store(track + TIME, integral);
            }
            code.store(track + HELD, value);
            code.store(track + SINCE, now);
        });
    }
}
