//! The flat guarded transition system that every language compiles to, and the one definition of its
//! meaning: [`Expr::eval`], [`Instruction::execute`], [`Flows::propagate`] and [`Law::check`].
//! [`Model::successors`] puts them together.
//!
//! A state is a slice of [`Word`]s, one for each variable (state or flow), indexed by [`VariableId`].

mod action;
mod delay;
mod expr;
mod extension;
mod fault;
mod flows;
mod indicator;
mod initial;
mod model;
mod operator;
mod profile;
pub mod range;
mod successors;
pub mod unfold;
mod value;

pub use action::{Branch, Instruction, PROBABILITY_ROUNDING, PROBABILITY_TOLERANCE, Update, Weights};
pub use delay::{BaseLaw, Delay, Law, is_zero};
pub use expr::{Expr, ExprKind, MAX_DEPTH, MAX_SIZE};
pub use extension::{Extension, ExtensionKind};
pub use fault::Fault;
pub use flows::{Component, FlowAssignment, Flows};
pub use indicator::{Indicator, Measure, Term};
pub use model::*;
pub use operator::{BinaryOp, NaryOp, UnaryOp};
pub use profile::{Profile, Written};
pub use value::{Number, SymbolId, Type, Value, Word};
