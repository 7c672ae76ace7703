//! Runs the code of a plan one operation at a time: the reference for the compiled back end.

use super::code::{Constant, Op, Operand, Status};
use super::plan::Plan;
use super::random;
use guardsim_lang::gts::Word;
use rand::Rng;

pub struct Interpreter {
    /// For each shape, where each label is.
    targets: Vec<Vec<usize>>,
}

impl Interpreter {
    pub fn new(plan: &Plan) -> Self {
        let targets = plan.code.shapes.iter().map(|shape| {
            let mut targets = vec![0; shape.body.labels as usize];
            for (index, op) in shape.body.ops.iter().enumerate() {
                if let Op::Label(label) = op {
                    targets[*label as usize] = index;
                }
            }
            targets
        });
        Self { targets: targets.collect() }
    }

    /// The words that the registers need, after those of the layout.
    pub fn scratch_size(plan: &Plan) -> usize {
        // The event loop's, and those of the routine that it runs.
        2 * plan.code.shapes.iter().map(|shape| shape.body.registers.len()).max().unwrap_or(0)
    }

    pub fn run(&self, plan: &Plan, routine: usize, memory: &mut [Word]) -> Status {
        let (memory, registers) = memory.split_at_mut(plan.layout.size);
        self.call(plan, routine, memory, registers)
    }

    fn call(&self, plan: &Plan, number: usize, memory: &mut [Word], registers: &mut [Word]) -> Status {
        let routine = plan.code.routines[number];
        let (shape, targets) =
            (&plan.code.shapes[routine.shape as usize], &self.targets[routine.shape as usize]);
        let record = &plan.code.records[routine.record as usize..];
        let (registers, spare) = registers.split_at_mut(shape.body.registers.len());
        let mut next = 0;
        while let Some(op) = shape.body.ops.get(next) {
            next += 1;
            let get = |operand| match operand {
                Operand::Register(register) => registers[register as usize],
                Operand::Constant(index) => match shape.constants[index as usize] {
                    Constant::Fixed(word) => word,
                    Constant::Stepping { first, step } => first.wrapping_add(
                        step.wrapping_mul(((number - shape.numbers.0) / shape.numbers.1) as Word),
                    ),
                    Constant::Field { index, offset } => record[index].wrapping_add_signed(offset.into()),
                },
            };
            match *op {
                Op::Load { to, address } => registers[to as usize] = memory[get(address) as usize],
                Op::Store { address, value } => memory[get(address) as usize] = get(value),
                Op::Move { to, from } => registers[to as usize] = get(from),
                Op::Select { to, condition, then, otherwise } => {
                    registers[to as usize] = get(if get(condition) != 0 { then } else { otherwise });
                }
                Op::Compute { operator, to, failed, left, right } => {
                    let result = operator.apply(get(left), get(right));
                    registers[to as usize] = result.unwrap_or(0);
                    if let Some(failed) = failed {
                        registers[failed as usize] = result.is_none().into();
                    }
                }
                Op::Random { to, stream } => {
                    registers[to as usize] =
                        random::with_stream(memory, get(stream) as usize, |stream, _| stream.next_u64());
                }
                Op::Call { service, argument, fault } => {
                    if !plan.serve(service, memory, get(argument) as usize) {
                        return fault;
                    }
                }
                Op::Dispatch { routine, kind } => {
                    match self.call(plan, get(routine) as usize, memory, spare) {
                        Status::Done => {}
                        status => return kind.reported(status),
                    }
                }
                Op::Jump(label) => next = targets[label as usize],
                Op::JumpUnless { condition, label } if get(condition) == 0 => next = targets[label as usize],
                Op::ExitIf { condition, status } if get(condition) != 0 => return status,
                Op::Label(_) | Op::JumpUnless { .. } | Op::ExitIf { .. } | Op::Rarely => {}
            }
        }
        Status::Done
    }
}
