//! Writes one routine, folding what is known at compile time.

use super::{Address, Body, Label, Op, Operand, Operator, Register, RoutineKind, Service, Status};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{BinaryOp, NaryOp, Type, UnaryOp, Word};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Val {
    Known(Word),
    In(Register),
}

impl Val {
    pub const FALSE: Self = Self::Known(0);
    pub const TRUE: Self = Self::Known(1);

    pub fn real(real: f64) -> Self {
        Self::Known(real.to_bits())
    }
}

impl From<Address> for Val {
    fn from(index: usize) -> Self {
        Self::Known(index as Word)
    }
}

pub struct Builder {
    pub(super) body: Body,
    pub(super) constants: Vec<Word>,
    /// For each register, its range as an Integer. Checks that these rule out are not written.
    ranges: Vec<Range>,
    /// What a fault from here on returns.
    pub fault: Status,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            body: Body::default(),
            constants: Vec::new(),
            ranges: Vec::new(),
            fault: Status::FaultInUpdate,
        }
    }

    pub fn clear(&mut self) {
        self.body.ops.clear();
        self.body.registers.clear();
        self.body.labels = 0;
        self.constants.clear();
        self.ranges.clear();
        self.fault = Status::FaultInUpdate;
    }

    /// Drops the operations whose results are never read, such as loads of old values that nothing compares.
    pub fn prune(&mut self) {
        let mut reads = vec![0u32; self.body.registers.len()];
        for op in &self.body.ops {
            op.for_each_operand(|operand| {
                if let Operand::Register(register) = operand {
                    reads[register as usize] += 1;
                }
            });
        }
        let mut is_kept = vec![true; self.body.ops.len()];
        for (op, is_kept) in self.body.ops.iter().zip(&mut is_kept).rev() {
            let is_read = |register: Register| reads[register as usize] > 0;
            *is_kept = match *op {
                Op::Load { to, .. } | Op::Move { to, .. } | Op::Select { to, .. } => is_read(to),
                Op::Compute { to, failed, .. } => is_read(to) || failed.is_some_and(is_read),
                _ => true,
            };
            if !*is_kept {
                op.for_each_operand(|operand| match operand {
                    Operand::Register(register) => reads[register as usize] -= 1,
                    Operand::Constant(index) => self.constants[index as usize] = 0,
                });
            }
        }
        let mut is_kept = is_kept.into_iter();
        self.body.ops.retain(|_| is_kept.next() == Some(true));
    }

    fn operand(&mut self, value: Val) -> Operand {
        match value {
            Val::In(register) => Operand::Register(register),
            Val::Known(word) => {
                self.constants.push(word);
                Operand::Constant(self.constants.len() as u32 - 1)
            }
        }
    }

    fn range(&self, value: Val) -> Range {
        match value {
            Val::Known(word) => Range::of_integers(word as i64, word as i64),
            Val::In(register) => self.ranges[register as usize],
        }
    }

    /// Notes that an integer is never outside a range.
    pub fn within(&mut self, value: Val, range: Range) -> Val {
        if let Val::In(register) = value {
            self.ranges[register as usize] = range;
        }
        value
    }

    fn register(&mut self, ty: Type) -> Register {
        self.ranges.push(Range::NUMBER);
        self.body.registers.push(if ty == Type::Symbol { Type::Integer } else { ty });
        self.body.registers.len() as Register - 1
    }

    /// A register that can be given other values with [`Self::assign`].
    pub fn variable(&mut self, ty: Type, initial: Val) -> Register {
        let register = self.register(ty);
        self.assign(register, initial);
        register
    }

    pub fn assign(&mut self, to: Register, value: Val) {
        let from = self.operand(value);
        self.body.ops.push(Op::Move { to, from });
    }

    pub fn load(&mut self, ty: Type, address: impl Into<Val>) -> Val {
        let (to, address) = (self.register(ty), self.operand(address.into()));
        self.body.ops.push(Op::Load { to, address });
        Val::In(to)
    }

    pub fn store(&mut self, address: impl Into<Val>, value: Val) {
        let (address, value) = (self.operand(address.into()), self.operand(value));
        self.body.ops.push(Op::Store { address, value });
    }

    pub fn select(&mut self, ty: Type, condition: Val, then: Val, otherwise: Val) -> Val {
        match (condition, then, otherwise) {
            (Val::FALSE, ..) => otherwise,
            (Val::Known(_), ..) => then,
            _ if then == otherwise => then,
            (_, Val::TRUE, Val::FALSE) if ty != Type::Real => condition,
            (_, _, Val::FALSE) if ty == Type::Boolean => self.and(condition, then),
            (_, Val::TRUE, _) if ty == Type::Boolean => self.or(condition, otherwise),
            _ => {
                let to = self.register(ty);
                self.within(Val::In(to), self.range(then).hull(self.range(otherwise)));
                let [condition, then, otherwise] =
                    [condition, then, otherwise].map(|value| self.operand(value));
                self.body.ops.push(Op::Select { to, condition, then, otherwise });
                Val::In(to)
            }
        }
    }

    /// The result, and whether the operator failed.
    pub fn attempt(&mut self, operator: Operator, left: Val, right: Val) -> (Val, Val) {
        if let (Val::Known(left), Val::Known(right)) = (left, right) {
            return operator
                .apply(left, right)
                .map_or((Val::FALSE, Val::TRUE), |word| (Val::Known(word), Val::FALSE));
        }
        if let (Operator::Fold(op, Type::Boolean), (Val::Known(word), other) | (other, Val::Known(word))) =
            (operator, (left, right))
        {
            return (if op.decided_by() == Some(word) { Val::Known(word) } else { other }, Val::FALSE);
        }
        let is_ranged = matches!(
            operator,
            Operator::Unary(_, Type::Integer)
                | Operator::Binary(_, Type::Integer)
                | Operator::Fold(_, Type::Integer)
        );
        let (a, b) =
            if is_ranged { (self.range(left), self.range(right)) } else { (Range::NUMBER, Range::NUMBER) };
        let range = match operator {
            Operator::Unary(UnaryOp::Fit32, _) if a.is_within(Range::INT32) => return (left, Val::FALSE),
            Operator::Binary(BinaryOp::Equal, Type::Integer) if (a, b) == (Range::BOOLEAN, Range::TRUE) => {
                return (left, Val::FALSE);
            }
            Operator::Binary(op @ (BinaryOp::Less | BinaryOp::Greater), Type::Integer) => {
                match a.binary(op, Type::Integer, b) {
                    truth if truth.is_point() => return (Val::Known(truth.may_hold().into()), Val::FALSE),
                    _ => Range::NUMBER,
                }
            }
            Operator::Fold(
                op @ (NaryOp::Sum | NaryOp::Product | NaryOp::Min | NaryOp::Max),
                Type::Integer,
            ) => a.fold(op, Type::Integer, b),
            Operator::Unary(UnaryOp::Negate, Type::Integer) => a.unary(UnaryOp::Negate),
            _ => Range::NUMBER,
        };
        let operator = if range.as_integers().is_some() { operator.unchecked() } else { operator };
        let to = self.register(operator.result_type());
        self.within(Val::In(to), range);
        let failed = operator.may_fail().then(|| self.register(Type::Boolean));
        let (left, right) = (self.operand(left), self.operand(right));
        self.body.ops.push(Op::Compute { operator, to, failed, left, right });
        (Val::In(to), failed.map_or(Val::FALSE, Val::In))
    }

    /// The result; the routine ends with a fault if there is none.
    pub fn compute(&mut self, operator: Operator, left: Val, right: Val) -> Val {
        let (result, failed) = self.attempt(operator, left, right);
        self.fault_if(failed);
        result
    }

    pub fn unary(&mut self, op: UnaryOp, ty: Type, operand: Val) -> Val {
        self.compute(Operator::Unary(op, ty), operand, Val::FALSE)
    }

    pub fn binary(&mut self, op: BinaryOp, ty: Type, left: Val, right: Val) -> Val {
        self.compute(Operator::Binary(op, ty), left, right)
    }

    pub fn fold(&mut self, op: NaryOp, ty: Type, left: Val, right: Val) -> Val {
        self.compute(Operator::Fold(op, ty), left, right)
    }

    pub fn not(&mut self, condition: Val) -> Val {
        self.unary(UnaryOp::Not, Type::Boolean, condition)
    }

    pub fn and(&mut self, left: Val, right: Val) -> Val {
        self.fold(NaryOp::And, Type::Boolean, left, right)
    }

    pub fn or(&mut self, left: Val, right: Val) -> Val {
        self.fold(NaryOp::Or, Type::Boolean, left, right)
    }

    /// Whether two words differ, as values of `ty`.
    pub fn differ(&mut self, ty: Type, left: Val, right: Val) -> Val {
        self.binary(BinaryOp::NotEqual, ty, left, right)
    }

    /// Whether an integer is outside a range, by one comparison at most.
    pub fn is_outside(&mut self, value: Val, (low, high): (i64, i64)) -> Val {
        if self.range(value).as_integers().is_some_and(|known| low <= known.0 && known.1 <= high) {
            return Val::FALSE;
        }
        let past = self.compute(Operator::WrappingSubtract, value, Val::Known(low as Word));
        self.compute(Operator::Below, Val::Known(high.abs_diff(low)), past)
    }

    pub fn subtract(&mut self, left: Val, right: Val) -> Val {
        self.compute(Operator::SubtractReals, left, right)
    }

    /// A sum of addresses or counts, which cannot overflow.
    pub fn add(&mut self, left: Val, right: impl Into<Val>) -> Val {
        self.compute(Operator::WrappingAdd, left, right.into())
    }

    pub fn random_word(&mut self, stream: Address) -> Val {
        let (to, stream) = (self.register(Type::Integer), self.operand(stream.into()));
        self.body.ops.push(Op::Random { to, stream });
        Val::In(to)
    }

    /// A whole number drawn uniformly below 2^53.
    pub fn random(&mut self, stream: Address) -> Val {
        let word = self.random_word(stream);
        self.compute(Operator::ShiftRight, word, Val::Known(11))
    }

    /// A result of [`Self::random`] as a Real in [0, 1).
    pub fn unit(&mut self, random: Val) -> Val {
        let whole = self.unary(UnaryOp::ToReal, Type::Integer, random);
        self.fold(NaryOp::Product, Type::Real, whole, Val::real(f64::EPSILON / 2.0))
    }

    pub fn call(&mut self, service: Service, argument: usize) {
        let argument = self.operand(argument.into());
        self.body.ops.push(Op::Call { service, argument, fault: self.fault });
    }

    pub fn dispatch(&mut self, routine: Val, kind: RoutineKind) {
        let routine = self.operand(routine);
        self.body.ops.push(Op::Dispatch { routine, kind });
    }

    pub fn fault_if(&mut self, condition: Val) {
        self.exit_if(condition, self.fault);
    }

    pub fn exit_if(&mut self, condition: Val, status: Status) {
        if condition != Val::FALSE {
            let condition = self.operand(condition);
            self.body.ops.push(Op::ExitIf { condition, status });
        }
    }

    pub fn rarely(&mut self) {
        self.body.ops.push(Op::Rarely);
    }

    pub fn label(&mut self) -> Label {
        self.body.labels += 1;
        self.body.labels - 1
    }

    pub fn place(&mut self, label: Label) {
        self.body.ops.push(Op::Label(label));
    }

    pub fn jump(&mut self, label: Label) {
        self.body.ops.push(Op::Jump(label));
    }

    pub fn jump_unless(&mut self, condition: Val, label: Label) {
        if condition != Val::TRUE {
            let condition = self.operand(condition);
            self.body.ops.push(Op::JumpUnless { condition, label });
        }
    }
}
