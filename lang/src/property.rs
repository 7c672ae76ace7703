//! Checked PCTL and CSL properties, over the variables of one flat model.

use crate::gts::{BinaryOp, Expr, Reward, Type, VariableId};
use crate::source::Span;

/// An expression with a value in each state. In it, and in the operands of its operators, the variable
/// `first_operator + i` stands for the value of `operators[i]`.
#[derive(Clone, Debug)]
pub struct Property {
    pub value: Expr,
    /// An operator reads only the operators before it.
    pub operators: Vec<Operator>,
    /// The number of variables of the model.
    pub first_operator: VariableId,
}

impl Property {
    /// Its value, and the operands of all its operators.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let operands = self.operators.iter().flat_map(|operator| match &operator.query {
            Query::Next(only) | Query::LongRun(only) => vec![only],
            Query::Until { hold: first, goal: second, .. }
            | Query::Filter { value: first, states: second, .. } => vec![first, second],
            Query::Reward(reward, Accrual::Until(goal)) => vec![&reward.rate, goal],
            Query::Reward(reward, _) => vec![&reward.rate],
            Query::Initial => Vec::new(),
        });
        operands.chain([&self.value])
    }

    /// The indices of the operators that `expr` reads directly, in order.
    pub fn operators_in(&self, expr: &Expr) -> Vec<usize> {
        let mut found = Vec::new();
        expr.for_each_variable(&mut |variable| found.extend(variable.checked_sub(self.first_operator)));
        found.sort_unstable();
        found.dedup();
        found
    }
}

#[derive(Clone, Debug)]
pub struct Operator {
    pub query: Query,
    /// With a threshold the operator is a Boolean; without one, `P`, `S` and `R` are Reals.
    pub threshold: Option<Threshold>,
    pub ty: Type,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    /// `<`, `<=`, `>` or `>=`.
    pub comparison: BinaryOp,
    pub bound: f64,
}

impl Threshold {
    pub fn accepts(self, value: f64) -> bool {
        self.comparison.apply(Type::Real, value.to_bits(), self.bound.to_bits()) == Some(1)
    }
}

#[derive(Clone, Debug)]
pub enum Query {
    /// `P [ X a ]`. A dead state is its own successor. For `X X a`, the operand is the Real that an
    /// inner operator gives, and this is its mean after one jump.
    Next(Expr),
    /// `P [ hold U goal ]`, or the probability of its opposite; `F`, `G`, `W` and `R` come to this.
    Until { hold: Expr, goal: Expr, window: Window, negated: bool },
    /// `S [ a ]`.
    LongRun(Expr),
    /// `R [ ... ]`. A reward may be negative.
    Reward(Reward, Accrual),
    /// `value` folded over the reachable states in which `states` holds.
    Filter { fold: Fold, value: Expr, states: Expr },
    /// The label `"init"` of a model whose initial state may be left in no time: the states where it can
    /// first rest. In other models that label is a plain expression.
    Initial,
}

impl Query {
    pub fn is_probability(&self) -> bool {
        matches!(self, Self::Next(_) | Self::Until { .. } | Self::LongRun(_))
    }
}

/// The dates at which the goal of an until counts. In discrete time the ends are whole and never open.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub low: f64,
    /// Infinite if there is no upper bound.
    pub high: f64,
    pub low_open: bool,
    pub high_open: bool,
}

impl Window {
    pub const ALWAYS: Self = Self { low: 0.0, high: f64::INFINITY, low_open: false, high_open: false };
}

#[derive(Clone, Debug)]
pub enum Accrual {
    /// `C<=t`; infinite for plain `C`.
    Cumulative(f64),
    /// `I=t`: the rate at that date.
    Instant(f64),
    /// `F a`: all that is earned before `a` first holds; infinite unless it surely will.
    Until(Expr),
    /// `S`: per unit of time, in the long run.
    LongRun,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fold {
    Min,
    Max,
    Average,
    Sum,
    /// A pair, so only ever a whole property.
    Range,
    Count,
    ForAll,
    Exists,
    /// The value in the only state.
    State,
    /// The value in the lowest state, comparing variables in their order.
    First,
    /// These two are a Boolean in each state.
    ArgMin,
    ArgMax,
    /// The value in each state, unchanged; those that are not zero, or all, are also listed.
    Print,
    PrintAll,
}
