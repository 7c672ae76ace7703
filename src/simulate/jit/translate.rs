//! A shape as a Cranelift function.

mod operators;

use super::locations::{Location, locations};
use super::{Context, Entry};
use crate::simulate::code::{Constant, Op, Operand, Register, RoutineKind, Shape, Status};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I32, I64};
use cranelift_codegen::ir::{self, AbiParam, Block, Function, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use guardsim_lang::gts::Type;
use std::mem::offset_of;

/// The most operations of a routine that is copied into the event loop.
const SHORT_ROUTINE: usize = 2000;

fn words_to(isa: &dyn TargetIsa, arguments: usize, result: ir::Type) -> Signature {
    let mut signature = Signature::new(isa.default_call_conv());
    signature.params = vec![AbiParam::new(I64); arguments];
    signature.returns.push(AbiParam::new(result));
    signature
}

fn class(ty: Type) -> ir::Type {
    match ty {
        Type::Boolean => I8,
        Type::Real => F64,
        Type::Integer | Type::Symbol => I64,
    }
}

/// Memory holds whole words.
fn in_memory(class: ir::Type) -> ir::Type {
    if class == I8 { I64 } else { class }
}

pub fn signature(isa: &dyn TargetIsa) -> Signature {
    words_to(isa, 4, I32)
}

/// The function points into the shapes, which must outlive it. `shape` is one of them.
pub fn translate(shape: &Shape, shapes: &[Shape], isa: &dyn TargetIsa) -> Function {
    let mut function = Function::with_name_signature(Default::default(), signature(isa));
    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut function, &mut context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let [memory, record, shared, number] = [0, 1, 2, 3].map(|index| builder.block_params(entry)[index]);
    let frame = Frame::new(shape, record, number, None, &mut builder);
    let mut translator = Translator { builder, isa, shapes, memory, context: shared, frame };
    translator.body();
    translator.builder.seal_all_blocks();
    translator.builder.finalize(isa.frontend_config());
    function
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    isa: &'a dyn TargetIsa,
    shapes: &'a [Shape],
    memory: Value,
    context: Value,
    frame: Frame<'a>,
}

/// The routine that is being translated.
struct Frame<'a> {
    shape: &'a Shape,
    record: Value,
    number: Value,
    /// Where the event loop goes on, if the routine is part of it.
    after: Option<Block>,
    registers: Vec<Location>,
    labels: Vec<Block>,
    exits: Vec<(Status, Block)>,
}

impl<'a> Frame<'a> {
    fn new(
        shape: &'a Shape,
        record: Value,
        number: Value,
        after: Option<Block>,
        builder: &mut FunctionBuilder,
    ) -> Self {
        let registers = locations(&shape.body, builder, |register| class(shape.body.registers[register]));
        let labels = (0..shape.body.labels).map(|_| builder.create_block()).collect();
        Self { shape, record, number, after, registers, labels, exits: Vec::new() }
    }
}

impl Translator<'_> {
    fn body(&mut self) {
        self.frame.shape.body.ops.iter().for_each(|op| self.op(op));
        self.exit(Status::Done);
        for (status, block) in std::mem::take(&mut self.frame.exits) {
            self.builder.switch_to_block(block);
            self.exit(status);
        }
    }

    fn exit(&mut self, status: Status) {
        let status = match (self.frame.after, status) {
            (Some(after), Status::Done) => {
                self.builder.ins().jump(after, &[]);
                return;
            }
            (_, Status::Done) => status,
            _ => self.frame.shape.kind.reported(status),
        };
        let status = self.builder.ins().iconst(I32, status as i64);
        self.builder.ins().return_(&[status]);
    }

    fn class(&self, register: Register) -> ir::Type {
        class(self.frame.shape.body.registers[register as usize])
    }

    /// The same word as a value of another class.
    fn coerce(&mut self, value: Value, class: ir::Type) -> Value {
        match self.builder.func.dfg.value_type(value) {
            same if same == class => value,
            F64 | I64 if class == I8 => {
                let word = self.coerce(value, I64);
                self.builder.ins().ireduce(I8, word)
            }
            F64 | I64 => self.builder.ins().bitcast(class, MemFlagsData::new(), value),
            _ => {
                let word = self.builder.ins().uextend(I64, value);
                self.coerce(word, class)
            }
        }
    }

    fn field(&mut self, index: usize, class: ir::Type) -> Value {
        let flags = MemFlagsData::trusted().with_readonly().with_can_move();
        self.builder.ins().load(class, flags, self.frame.record, 8 * index as i32)
    }

    /// The routine's index in its shape, times `step`.
    fn steps(&mut self, step: u64) -> Value {
        let ((first, stride), code) = (self.frame.shape.numbers, &mut self.builder);
        let [first, stride, step] =
            [first as i64, stride as i64, step as i64].map(|word| code.ins().iconst(I64, word));
        let past = code.ins().isub(self.frame.number, first);
        let index = code.ins().udiv(past, stride);
        code.ins().imul(index, step)
    }

    fn dispatch(&mut self, routine: Value, kind: RoutineKind) {
        let (code, fixed) = (&mut self.builder, MemFlagsData::trusted().with_readonly().with_can_move());
        let [routines, records] = [offset_of!(Context, routines), offset_of!(Context, records)]
            .map(|offset| code.ins().load(I64, fixed, self.context, offset as i32));
        let offset = code.ins().ishl_imm_u(routine, i64::from(size_of::<Entry>().ilog2()));
        let entry = code.ins().iadd(routines, offset);
        let start = code.ins().uload32(fixed, entry, offset_of!(Entry, record) as i32);
        let start = code.ins().ishl_imm_u(start, 3);
        let record = code.ins().iadd(records, start);
        // One or two shapes become part of the loop. A jump table for more is slower than the call.
        let shapes: Vec<_> =
            self.shapes.iter().zip(0..).filter(|(shape, _)| shape.kind == kind).take(3).collect();
        let is_short = shapes.iter().all(|(shape, _)| shape.body.ops.len() <= SHORT_ROUTINE);
        if kind != RoutineKind::Fire || shapes.len() > 2 || !is_short {
            let function = code.ins().load(I64, fixed, entry, offset_of!(Entry, function) as i32);
            return self.call_routine(function, record, routine);
        }
        let (found, after) =
            (code.ins().load(I32, fixed, entry, offset_of!(Entry, shape) as i32), code.create_block());
        for (index, &(shape, number)) in shapes.iter().enumerate() {
            let next = self.builder.create_block();
            if index + 1 < shapes.len() {
                let is_other = self.builder.ins().icmp_imm_u(IntCC::NotEqual, found, number);
                self.branch(is_other, true, next);
            }
            let inner = Frame::new(shape, record, routine, Some(after), &mut self.builder);
            let outer = std::mem::replace(&mut self.frame, inner);
            self.body();
            self.frame = outer;
            self.builder.switch_to_block(next);
        }
        self.builder.ins().jump(after, &[]);
        self.builder.switch_to_block(after);
    }

    fn call_routine(&mut self, function: Value, record: Value, routine: Value) {
        let code = &mut self.builder;
        let signature = code.import_signature(signature(self.isa));
        let call =
            code.ins().call_indirect(signature, function, &[self.memory, record, self.context, routine]);
        let status = code.inst_results(call)[0];
        let (failed, next) = (code.create_block(), code.create_block());
        code.set_cold_block(failed);
        code.ins().brif(status, failed, &[], next, &[]);
        code.switch_to_block(failed);
        code.ins().return_(&[status]);
        code.switch_to_block(next);
    }

    fn get(&mut self, operand: Operand, class: ir::Type) -> Value {
        let value = match operand {
            Operand::Register(register) => match self.frame.registers[register as usize] {
                Location::Value(value) => value.expect("a register is set before it is read"),
                Location::Variable(variable) => self.builder.use_var(variable),
                Location::Stack(slot, offset) => {
                    let (address, class) =
                        (self.builder.ins().stack_addr(I64, slot, 0), self.class(register));
                    self.builder.ins().load(class, MemFlagsData::trusted(), address, offset)
                }
            },
            Operand::Constant(index) => match self.frame.shape.constants[index as usize] {
                Constant::Fixed(word) if class == F64 => self.builder.ins().f64const(f64::from_bits(word)),
                Constant::Fixed(word) => self.builder.ins().iconst(class, word as i64),
                Constant::Stepping { first, step } => {
                    let steps = self.steps(step);
                    self.builder.ins().iadd_imm_s(steps, first as i64)
                }
                Constant::Field { index, offset: 0 } => self.field(index, in_memory(class)),
                Constant::Field { index, offset } => {
                    let base = self.field(index, I64);
                    self.builder.ins().iadd_imm_s(base, i64::from(offset))
                }
            },
        };
        self.coerce(value, class)
    }

    fn set(&mut self, register: Register, value: Value) {
        let value = self.coerce(value, self.class(register));
        match &mut self.frame.registers[register as usize] {
            Location::Value(location) => *location = Some(value),
            Location::Variable(variable) => self.builder.def_var(*variable, value),
            Location::Stack(slot, offset) => {
                let address = self.builder.ins().stack_addr(I64, *slot, 0);
                self.builder.ins().store(MemFlagsData::trusted(), value, address, *offset);
            }
        }
    }

    /// A pointer and an offset in bytes, as the processor's addressing modes want them.
    fn address(&mut self, operand: Operand) -> (Value, i32) {
        let (index, offset) = match operand {
            Operand::Constant(index) => match self.frame.shape.constants[index as usize] {
                Constant::Fixed(word) => return (self.memory, 8 * word as i32),
                Constant::Field { index, offset } => (self.field(index, I64), 8 * offset),
                Constant::Stepping { first, step } => (self.steps(step), 8 * first as i32),
            },
            register => (self.get(register, I64), 0),
        };
        let bytes = self.builder.ins().ishl_imm_u(index, 3);
        (self.builder.ins().iadd(self.memory, bytes), offset)
    }

    /// Goes to `target` if `condition` is `truth`.
    fn branch(&mut self, condition: Value, truth: bool, target: Block) {
        let next = self.builder.create_block();
        let (then, otherwise) = if truth { (target, next) } else { (next, target) };
        self.builder.ins().brif(condition, then, &[], otherwise, &[]);
        self.builder.seal_block(next);
        self.builder.switch_to_block(next);
    }

    fn exit_if(&mut self, condition: Value, fault: Status) {
        let exit =
            self.frame.exits.iter().find(|exit| exit.0 == fault).map(|exit| exit.1).unwrap_or_else(|| {
                let block = self.builder.create_block();
                if fault != Status::Done {
                    self.builder.set_cold_block(block);
                }
                self.frame.exits.push((fault, block));
                block
            });
        self.branch(condition, true, exit);
    }

    fn call(&mut self, address: usize, arguments: &[Value]) -> Value {
        let signature = self.builder.import_signature(words_to(self.isa, arguments.len(), I64));
        let callee = self.builder.ins().iconst(I64, address as i64);
        let call = self.builder.ins().call_indirect(signature, callee, arguments);
        self.builder.inst_results(call)[0]
    }

    fn op(&mut self, op: &Op) {
        match *op {
            Op::Load { to, address } => {
                let ((pointer, offset), class) = (self.address(address), in_memory(self.class(to)));
                let value = self.builder.ins().load(class, MemFlagsData::trusted(), pointer, offset);
                self.set(to, value);
            }
            Op::Store { address, value } => {
                let class = if let Operand::Register(register) = value {
                    in_memory(self.class(register))
                } else {
                    I64
                };
                let ((pointer, offset), value) = (self.address(address), self.get(value, class));
                self.builder.ins().store(MemFlagsData::trusted(), value, pointer, offset);
            }
            Op::Move { to, from } => {
                let value = self.get(from, self.class(to));
                self.set(to, value);
            }
            // On integers, since a select of floats becomes a branch.
            Op::Select { to, condition, then, otherwise } => {
                let class = if self.class(to) == I8 { I8 } else { I64 };
                let (condition, then, otherwise) =
                    (self.get(condition, I8), self.get(then, class), self.get(otherwise, class));
                let value = self.builder.ins().select(condition, then, otherwise);
                self.set(to, value);
            }
            Op::Compute { ref operator, to, failed, left, right } => {
                let (value, failure) = self.compute(operator, left, right);
                self.set(to, value);
                if let Some((register, failure)) = failed.zip(failure) {
                    self.set(register, failure);
                }
            }
            Op::Random { to, stream } => {
                let word = self.random(stream);
                self.set(to, word);
            }
            Op::Call { service, argument, fault } => {
                let argument = self.get(argument, I64);
                let failed =
                    self.call(super::service_address(service), &[self.memory, self.context, argument]);
                self.exit_if(failed, fault);
            }
            Op::Dispatch { routine, kind } => {
                let routine = self.get(routine, I64);
                self.dispatch(routine, kind);
            }
            Op::Rarely => {
                self.builder.current_block().into_iter().for_each(|block| self.builder.set_cold_block(block))
            }
            Op::Label(label) | Op::Jump(label) => {
                let target = self.frame.labels[label as usize];
                self.builder.ins().jump(target, &[]);
                let next = if let Op::Label(_) = op { target } else { self.builder.create_block() };
                self.builder.switch_to_block(next);
            }
            Op::JumpUnless { condition, label } => {
                let condition = self.get(condition, I8);
                self.branch(condition, false, self.frame.labels[label as usize]);
            }
            Op::ExitIf { condition, status } => {
                let condition = self.get(condition, I8);
                self.exit_if(condition, status);
            }
        }
    }
}
