//! The code of a plan: small routines over one array of words, which both back ends run.
//!
//! Routines that differ only in their constants have one [`Shape`], and each keeps its own constants in
//! a record. So a thousand like components compile to the code of one.

mod builder;
mod shapes;

pub use builder::{Builder, Val};
pub use shapes::Shapes;

use super::laws::{self, EXPONENTIAL};
use guardsim_lang::gts::{BinaryOp, Law, NaryOp, Type, UnaryOp, Word};
use std::hash::{Hash, Hasher};

/// An index into the memory of a history.
pub type Address = usize;
pub type Register = u32;
pub type Label = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Register(Register),
    /// An index into [`Shape::constants`].
    Constant(u32),
}

/// An operator of the flat model with the type that it works on, or one of the simulator's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Unary(UnaryOp, Type),
    Binary(BinaryOp, Type),
    Fold(NaryOp, Type),
    SubtractReals,
    WrappingAdd,
    WrappingSubtract,
    WrappingMultiply,
    WrappingNegate,
    /// The high word of an unsigned product.
    MultiplyHigh,
    /// Less, without sign.
    Below,
    Xor,
    ShiftLeft,
    ShiftRight,
    RotateRight,
    TrailingZeros,
    CountOnes,
    /// The position of the set bit of a rank, from 0, in a word below 256.
    NthBit,
    /// For a random word: an exponential variate, which is valid if it is below the second.
    ZigguratPoint,
    ZigguratEdge,
    /// `laws::pow`, for drawing delays.
    DrawPower,
}

/// By the byte, then the rank; 0 if there is no such bit.
pub static NTH_BIT: [[u8; 8]; 256] = {
    let (mut table, mut index) = ([[0; 8]; 256], 0usize);
    while index < 8 * 256 {
        let (byte, place) = (index / 8, index % 8);
        if byte >> place & 1 == 1 {
            table[byte][(byte % (1 << place)).count_ones() as usize] = place as u8;
        }
        index += 1;
    }
    table
};

impl Operator {
    /// A unary operator ignores `right`.
    #[inline]
    pub fn apply(self, left: Word, right: Word) -> Option<Word> {
        match self {
            Self::Unary(op, ty) => op.apply(ty, left),
            Self::Binary(op, ty) => op.apply(ty, left, right),
            Self::Fold(op, ty) => op.apply(ty, left, right),
            Self::SubtractReals => Some((f64::from_bits(left) - f64::from_bits(right)).to_bits()),
            Self::WrappingAdd => Some(left.wrapping_add(right)),
            Self::WrappingSubtract => Some(left.wrapping_sub(right)),
            Self::WrappingMultiply => Some(left.wrapping_mul(right)),
            Self::WrappingNegate => Some(left.wrapping_neg()),
            Self::MultiplyHigh => Some(((u128::from(left) * u128::from(right)) >> 64) as Word),
            Self::RotateRight => Some(left.rotate_right(right as u32)),
            Self::TrailingZeros => Some(left.trailing_zeros().into()),
            Self::CountOnes => Some(left.count_ones().into()),
            Self::NthBit => Some(NTH_BIT[left as usize][right as usize].into()),
            Self::ZigguratPoint => Some(EXPONENTIAL.point(left).to_bits()),
            Self::ZigguratEdge => Some(EXPONENTIAL.inner_edge(left).to_bits()),
            Self::DrawPower => Some(laws::pow(f64::from_bits(left), f64::from_bits(right)).to_bits()),
            Self::Below => Some((left < right).into()),
            Self::Xor => Some(left ^ right),
            Self::ShiftLeft => Some(left << (right & 63)),
            Self::ShiftRight => Some(left >> (right & 63)),
        }
    }

    pub fn may_fail(self) -> bool {
        match self {
            Self::Unary(UnaryOp::Not | UnaryOp::ToReal, _) => false,
            Self::Unary(UnaryOp::Negate | UnaryOp::Abs, ty)
            | Self::Fold(NaryOp::Sum | NaryOp::Product, ty) => ty == Type::Integer,
            Self::Unary(..) => true,
            Self::Binary(op, _) => !op.is_comparison() && op != BinaryOp::DivideIeee,
            _ => false,
        }
    }

    /// The operator to use where the ranges of the operands rule out a fault.
    pub fn unchecked(self) -> Self {
        match self {
            Self::Fold(NaryOp::Sum, Type::Integer) => Self::WrappingAdd,
            Self::Fold(NaryOp::Product, Type::Integer) => Self::WrappingMultiply,
            Self::Unary(UnaryOp::Negate, Type::Integer) => Self::WrappingNegate,
            other => other,
        }
    }

    pub fn result_type(self) -> Type {
        use UnaryOp::*;
        match self {
            Self::Unary(ToReal, _) | Self::ZigguratPoint | Self::ZigguratEdge => Type::Real,
            Self::Unary(Truncate | Floor | Ceil | Round, _) => Type::Integer,
            Self::Binary(op, _) if op.is_comparison() => Type::Boolean,
            Self::Below => Type::Boolean,
            other => other.operand_type(),
        }
    }

    pub fn operand_type(self) -> Type {
        match self {
            Self::Unary(_, ty) | Self::Binary(_, ty) | Self::Fold(_, ty) => ty,
            Self::SubtractReals | Self::DrawPower => Type::Real,
            _ => Type::Integer,
        }
    }
}

/// Work that a routine hands to the runtime, with what its argument is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Service {
    /// A transition. Arguments of its delay that read the state are in `Layout::arguments`.
    StartClock,
    /// A transition.
    StopClock,
    /// One of `Timings::clock_rates`, whose value is in `Layout::arguments`.
    RescaleClocks,
    /// A slot, whose transition is stopped.
    VacateSlot,
    /// A stream; a delay of this law, for the checked arguments in `Layout::arguments`, goes to `Layout::result`.
    Draw(Law),
    /// A transition whose next delay would now be drawn, while a step is being learnt.
    LogDrawAhead,
    /// A slot whose date changed.
    RefreshSlot,
    /// A pool entry whose weight changed.
    RefreshEntry,
    /// A cell that changed, whose readers in the model are to be updated.
    MarkReaders,
    /// A cell that changed, whose readers among the watches are to be updated.
    MarkWatchers,
    /// One of `Plan::evaluators`; its value goes to `Layout::result`.
    Evaluate,
    /// A node that is a loop of flows too large to compile.
    SolveLoop,
    /// Nothing; one of the transitions that are due now goes to `Layout::chosen`.
    ChooseDue,
    /// A stream, whose word in `Layout::result` gave no valid `Operator::ZigguratPoint`. The variate replaces it.
    FinishExponential,
    /// A stream. `Layout::result` has an index into `Draws::laws`, and gets a draw for `Layout::arguments`.
    Sample,
    /// Nothing; see `Plan::make_changes`.
    MakeChanges,
    /// A level, whose rate has changed.
    ChangeRate,
    /// A level, which the action may have assigned.
    AssignLevel,
    /// A comparison of levels, whose inputs are in `Layout::arguments`. Its sign goes to `Layout::result`.
    Compare,
    /// A watch that is an input of followed values, and is about to change.
    Follow,
}

/// How a routine ended. A fault carries no detail: `explain` finds it again from the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u32)]
pub enum Status {
    Done,
    /// The state is still the one from before the firing.
    FaultInAction,
    /// The state variables have their new values.
    FaultInUpdate,
    FaultInWatch,
    FaultInTie,
    /// A comparison of levels changes endlessly.
    FaultInChange,
    /// The event loop ends with these. Nothing more fires up to `Layout::horizon`.
    Horizon,
    /// An instant in which a watch may have changed is over, and `Layout::monitored` is set.
    Settled,
    /// `Layout::countdown` has come to 0.
    Fired,
    /// `Dated::countdown` has.
    Changed,
}

/// What a routine is for. Only the event loop runs the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum RoutineKind {
    Fire,
    /// A node of the model.
    Update,
    /// A node of the watches, or a watch.
    Watch,
    Loop,
}

impl RoutineKind {
    /// What the event loop reports when a routine ends with `fault`.
    pub fn reported(self, fault: Status) -> Status {
        if self == Self::Watch { Status::FaultInWatch } else { fault }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Load {
        to: Register,
        address: Operand,
    },
    Store {
        address: Operand,
        value: Operand,
    },
    Move {
        to: Register,
        from: Operand,
    },
    Select {
        to: Register,
        condition: Operand,
        then: Operand,
        otherwise: Operand,
    },
    /// If the operator fails, `failed` becomes 1 and `to` is unspecified.
    Compute {
        operator: Operator,
        to: Register,
        failed: Option<Register>,
        left: Operand,
        right: Operand,
    },
    /// The next word of the stream at an address.
    Random {
        to: Register,
        stream: Operand,
    },
    /// Returns `fault` if the service fails.
    Call {
        service: Service,
        argument: Operand,
        fault: Status,
    },
    /// Runs the routine of this number. If that fails, returns what [`RoutineKind::reported`] says.
    Dispatch {
        routine: Operand,
        kind: RoutineKind,
    },
    /// The code from here to the next label seldom runs.
    Rarely,
    Label(Label),
    Jump(Label),
    JumpUnless {
        condition: Operand,
        label: Label,
    },
    ExitIf {
        condition: Operand,
        status: Status,
    },
}

impl Op {
    /// The registers that it sets.
    pub fn results(&self) -> impl Iterator<Item = Register> + use<> {
        let all = match *self {
            Self::Load { to, .. }
            | Self::Move { to, .. }
            | Self::Select { to, .. }
            | Self::Random { to, .. } => [Some(to), None],
            Self::Compute { to, failed, .. } => [Some(to), failed],
            _ => [None; 2],
        };
        all.into_iter().flatten()
    }

    #[inline(always)]
    pub fn for_each_operand(&self, mut visit: impl FnMut(Operand)) {
        match *self {
            Self::Load { address: only, .. }
            | Self::Move { from: only, .. }
            | Self::Random { stream: only, .. }
            | Self::Call { argument: only, .. }
            | Self::Dispatch { routine: only, .. }
            | Self::JumpUnless { condition: only, .. }
            | Self::ExitIf { condition: only, .. } => visit(only),
            Self::Store { address: a, value: b } | Self::Compute { left: a, right: b, .. } => {
                visit(a);
                visit(b);
            }
            Self::Select { condition, then, otherwise, .. } => {
                [condition, then, otherwise].into_iter().for_each(visit)
            }
            Self::Rarely | Self::Label(_) | Self::Jump(_) => {}
        }
    }
}

/// Where the routines of a shape find one of their constants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Constant {
    Fixed(Word),
    /// A field of the record plus an offset, so that one field reaches all the cells of a component.
    Field {
        index: usize,
        offset: i32,
    },
    /// `first + index * step`, by the routine's index among [`Shape::numbers`].
    Stepping {
        first: Word,
        step: Word,
    },
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Body {
    pub ops: Vec<Op>,
    /// What each register holds, so that machine code can keep it where it is best kept.
    pub registers: Vec<Type>,
    pub labels: u32,
}

/// A sample of the operations tells bodies apart well enough, and is much faster to hash.
impl Hash for Body {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.ops.len(), self.registers.len(), self.labels).hash(hasher);
        self.ops.iter().step_by(7).for_each(|op| op.hash(hasher));
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shape {
    pub kind: RoutineKind,
    pub body: Body,
    pub constants: Vec<Constant>,
    /// The number of the first routine and the step to the next, if a constant needs them.
    pub numbers: (usize, usize),
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Routine {
    pub shape: u32,
    /// Where its record starts in [`Code::records`].
    pub record: u32,
}

#[derive(Debug, Default)]
pub struct Code {
    pub shapes: Vec<Shape>,
    /// One for each transition; one for each node, which is only real if the node can be marked; one for
    /// each watch; then those from `Plan::wake_routine` to `advance_routine`.
    pub routines: Vec<Routine>,
    pub records: Vec<Word>,
}
