//! The instructions for each operator, and for a random draw.

use super::{Translator, class};
use crate::simulate::code::{NTH_BIT, Operand, Operator};
use crate::simulate::jit::{apply_operator, draw_power};
use crate::simulate::laws::EXPONENTIAL;
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{
    AbiParam, InstBuilder, InstructionData, MemFlagsData, Signature, StackSlotData, StackSlotKind, Value,
};
use guardsim_lang::gts::{BinaryOp, NaryOp, Type, UnaryOp};

/// The multiplier of `Pcg64Mcg`, whose step is written out below.
const PCG_MULTIPLIER: u128 = 0x2360_ED05_1FC6_5DA4_4385_DF64_9FCC_F645;

impl Translator<'_> {
    pub(super) fn random(&mut self, stream: Operand) -> Value {
        let ((pointer, offset), flags) = (self.address(stream), MemFlagsData::trusted());
        let code = &mut self.builder;
        let [low, high] = [offset, offset + 8].map(|offset| code.ins().load(I64, flags, pointer, offset));
        let [by_low, by_high] =
            [PCG_MULTIPLIER, PCG_MULTIPLIER >> 64].map(|half| code.ins().iconst(I64, half as i64));
        let parts =
            [code.ins().umulhi(low, by_low), code.ins().imul(low, by_high), code.ins().imul(high, by_low)];
        let cross = code.ins().iadd(parts[0], parts[1]);
        let (low, high) = (code.ins().imul(low, by_low), code.ins().iadd(cross, parts[2]));
        code.ins().store(flags, low, pointer, offset);
        code.ins().store(flags, high, pointer, offset + 8);
        let (folded, turn) = (code.ins().bxor(low, high), code.ins().ushr_imm_u(high, 58));
        code.ins().rotr(folded, turn)
    }

    /// The result, and whether the operator failed if it can.
    pub(super) fn compute(
        &mut self,
        operator: &Operator,
        left: Operand,
        right: Operand,
    ) -> (Value, Option<Value>) {
        use Operator::*;
        let real = operator.operand_type() == Type::Real;
        let [a, b] = [left, right].map(|operand| self.get(operand, class(operator.operand_type())));
        let code = &mut self.builder;
        let checked = |(value, failed): (Value, Value)| (value, Some(failed));
        let value = match *operator {
            SubtractReals => code.ins().fsub(a, b),
            WrappingAdd => code.ins().iadd(a, b),
            WrappingSubtract => code.ins().isub(a, b),
            WrappingMultiply => code.ins().imul(a, b),
            WrappingNegate => code.ins().ineg(a),
            MultiplyHigh => code.ins().umulhi(a, b),
            RotateRight => code.ins().rotr(a, b),
            TrailingZeros => code.ins().ctz(a),
            CountOnes => code.ins().popcnt(a),
            NthBit => {
                let (table, row) = (
                    code.ins().iconst(I64, NTH_BIT.as_ptr().expose_provenance() as i64),
                    code.ins().ishl_imm_u(a, 3),
                );
                let start = code.ins().iadd(table, row);
                let address = code.ins().iadd(start, b);
                code.ins().uload8(I64, MemFlagsData::trusted().with_readonly(), address, 0)
            }
            ZigguratPoint | ZigguratEdge => {
                let table = code.ins().iconst(I64, EXPONENTIAL.layers.as_ptr().expose_provenance() as i64);
                let layer = code.ins().band_imm_u(a, 0xff);
                let row = code.ins().ishl_imm_u(layer, 4);
                let (address, flags) = (code.ins().iadd(table, row), MemFlagsData::trusted().with_readonly());
                if *operator == ZigguratEdge {
                    return (code.ins().load(F64, flags, address, 8), None);
                }
                let (along, scale) = (code.ins().ushr_imm_u(a, 11), code.ins().load(F64, flags, address, 0));
                let along = code.ins().fcvt_from_sint(F64, along);
                code.ins().fmul(along, scale)
            }
            DrawPower => {
                let mut signature = Signature::new(self.isa.default_call_conv());
                (signature.params, signature.returns) =
                    (vec![AbiParam::new(F64); 2], vec![AbiParam::new(F64)]);
                let (signature, callee) = (
                    code.import_signature(signature),
                    code.ins().iconst(I64, draw_power as *const () as i64),
                );
                let call = code.ins().call_indirect(signature, callee, &[a, b]);
                code.inst_results(call)[0]
            }
            ShiftLeft => code.ins().ishl(a, b),
            Xor => code.ins().bxor(a, b),
            Below => code.ins().icmp(IntCC::UnsignedLessThan, a, b),
            ShiftRight => code.ins().ushr(a, b),
            // The opposite comparison can still be fused with a branch.
            Unary(UnaryOp::Not, _) => {
                match code.func.dfg.value_def(a).inst().map(|inst| code.func.dfg.insts[inst]) {
                    Some(InstructionData::IntCompare { cond, args, .. }) => {
                        code.ins().icmp(cond.complement(), args[0], args[1])
                    }
                    _ => code.ins().bxor_imm_u(a, 1),
                }
            }
            Unary(UnaryOp::ToReal, _) => code.ins().fcvt_from_sint(F64, a),
            Unary(UnaryOp::Negate, _) if real => code.ins().fneg(a),
            Unary(UnaryOp::Abs, _) if real => code.ins().fabs(a),
            Unary(op @ (UnaryOp::Negate | UnaryOp::Abs), _) => {
                let value = if op == UnaryOp::Abs { code.ins().iabs(a) } else { code.ins().ineg(a) };
                return (value, Some(code.ins().icmp_imm_s(IntCC::Equal, a, i64::MIN)));
            }
            Unary(UnaryOp::Fit32, _) => {
                let narrow = code.ins().ireduce(I32, a);
                let back = code.ins().sextend(I64, narrow);
                return (a, Some(code.ins().icmp(IntCC::NotEqual, a, back)));
            }
            Unary(UnaryOp::NonNegative, _) => {
                // Adding 0 turns -0 into 0. Then the bits of all that is not allowed are those of infinity or more.
                let zero = code.ins().f64const(0.0);
                let sum = code.ins().fadd(a, zero);
                let bits = code.ins().bitcast(I64, MemFlagsData::new(), sum);
                let infinity = f64::INFINITY.to_bits() as i64;
                return (a, Some(code.ins().icmp_imm_s(IntCC::UnsignedGreaterThanOrEqual, bits, infinity)));
            }
            Binary(op, _) if op.is_comparison() => {
                let (reals, integers) = match op {
                    BinaryOp::Equal => (FloatCC::Equal, IntCC::Equal),
                    BinaryOp::NotEqual => (FloatCC::NotEqual, IntCC::NotEqual),
                    BinaryOp::Less => (FloatCC::LessThan, IntCC::SignedLessThan),
                    BinaryOp::LessEqual => (FloatCC::LessThanOrEqual, IntCC::SignedLessThanOrEqual),
                    BinaryOp::Greater => (FloatCC::GreaterThan, IntCC::SignedGreaterThan),
                    _ => (FloatCC::GreaterThanOrEqual, IntCC::SignedGreaterThanOrEqual),
                };
                if real { code.ins().fcmp(reals, a, b) } else { code.ins().icmp(integers, a, b) }
            }
            Binary(op @ (BinaryOp::Modulo | BinaryOp::Remainder), Type::Integer) => {
                let test = if op == BinaryOp::Modulo { IntCC::SignedLessThanOrEqual } else { IntCC::Equal };
                let (failed, one) = (code.ins().icmp_imm_s(test, b, 0), code.ins().iconst(I64, 1));
                // A divisor of 0 would trap.
                let divisor = code.ins().select(failed, one, b);
                let mut rest = code.ins().srem(a, divisor);
                if op == BinaryOp::Modulo {
                    let sign = code.ins().sshr_imm_u(rest, 63);
                    let correction = code.ins().band(sign, divisor);
                    rest = code.ins().iadd(rest, correction);
                }
                return (rest, Some(failed));
            }
            Binary(BinaryOp::DivideIeee, _) => code.ins().fdiv(a, b),
            Binary(BinaryOp::Divide, _) => {
                let zero = code.ins().f64const(0.0);
                return (code.ins().fdiv(a, b), Some(code.ins().fcmp(FloatCC::Equal, b, zero)));
            }
            Fold(NaryOp::And, _) => code.ins().band(a, b),
            Fold(NaryOp::Or, _) => code.ins().bor(a, b),
            Fold(NaryOp::Sum, _) if real => code.ins().fadd(a, b),
            Fold(NaryOp::Product, _) if real => code.ins().fmul(a, b),
            Fold(NaryOp::Sum, _) => return checked(code.ins().sadd_overflow(a, b)),
            Fold(NaryOp::Product, _) => return checked(code.ins().smul_overflow(a, b)),
            Fold(op @ (NaryOp::Min | NaryOp::Max), _) if real => {
                // Only with `LessThan` does this become one instruction, and not a branch.
                let (lower, higher) = if op == NaryOp::Min { (b, a) } else { (a, b) };
                let wins = code.ins().fcmp(FloatCC::LessThan, lower, higher);
                code.ins().select(wins, b, a)
            }
            Fold(NaryOp::Min, _) => code.ins().smin(a, b),
            Fold(NaryOp::Max, _) => code.ins().smax(a, b),
            _ => return checked(self.call_operator(operator, a, b)),
        };
        (value, None)
    }

    fn call_operator(&mut self, operator: &Operator, left: Value, right: Value) -> (Value, Value) {
        let slot =
            self.builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3));
        let result = self.builder.ins().stack_addr(I64, slot, 0);
        let operator =
            self.builder.ins().iconst(I64, std::ptr::from_ref(operator).expose_provenance() as i64);
        let [left, right] = [left, right].map(|value| self.coerce(value, I64));
        let failed = self.call(apply_operator as *const () as usize, &[operator, left, right, result]);
        (self.builder.ins().load(I64, MemFlagsData::trusted(), result, 0), failed)
    }
}
