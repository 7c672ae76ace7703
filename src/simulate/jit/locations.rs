//! Where machine code keeps each register of a shape.
//!
//! Cranelift's time and memory grow with the values that are live times the blocks that they cross. So in
//! a long routine, what lives long is kept on the stack.

use crate::simulate::code::{Body, Op, Operand, Register};
use cranelift_codegen::ir::{StackSlot, StackSlotData, StackSlotKind, Type, Value};
use cranelift_frontend::{FunctionBuilder, Variable};

/// In operations.
const LONG_ROUTINE: usize = 2000;
const LONG_LIFE: usize = 100;

#[derive(Clone, Copy)]
pub enum Location {
    /// It is set once, before every use.
    Value(Option<Value>),
    Variable(Variable),
    /// At this offset.
    Stack(StackSlot, i32),
}

pub fn locations(body: &Body, builder: &mut FunctionBuilder, class: impl Fn(usize) -> Type) -> Vec<Location> {
    // For each register: whether it is assigned, and where it is first and last seen.
    let mut lives = vec![(false, usize::MAX, 0); body.registers.len()];
    for (index, op) in body.ops.iter().enumerate() {
        let mut see = |register: Register| {
            let (is_assigned, first, last) = &mut lives[register as usize];
            *is_assigned |= matches!(*op, Op::Move { to, .. } if to == register);
            (*first, *last) = (index.min(*first), index);
        };
        op.results().for_each(&mut see);
        op.for_each_operand(|operand| {
            if let Operand::Register(register) = operand {
                see(register);
            }
        });
    }
    let slot = builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 0, 3));
    let location = |(register, (is_assigned, first, last)): (usize, (bool, usize, usize))| {
        if body.ops.len() > LONG_ROUTINE && (is_assigned || last.saturating_sub(first) > LONG_LIFE) {
            let size = &mut builder.func.sized_stack_slots[slot].size;
            *size += 8;
            Location::Stack(slot, *size as i32 - 8)
        } else if is_assigned {
            Location::Variable(builder.declare_var(class(register)))
        } else {
            Location::Value(None)
        }
    };
    lives.into_iter().enumerate().map(location).collect()
}
