//! Arithmetic and logic on estimates, which carries their intervals along.

use crate::measure::support::{Limits, product};
use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, Flows, Model, NaryOp, Type, UnaryOp, Word};
use guardsim_lang::property::Property;
use guardsim_lang::source::Diagnostic;

/// An estimate and the ends of its interval. A Boolean is 0 or 1, and spans both where it is undecided.
#[derive(Clone, Copy, Debug)]
pub struct ValueRange {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl ValueRange {
    pub fn new(value: f64, low: f64, high: f64) -> Self {
        Self { value, low, high }
    }

    fn within(value: f64, (low, high): Limits) -> Self {
        Self::new(value, low, high)
    }

    fn truth(surely: bool, possibly: bool) -> Self {
        Self::new(if surely == possibly { surely.into() } else { f64::NAN }, surely.into(), possibly.into())
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Not,
    And,
    Or,
    Less,
    LessEqual,
    Negate,
    Sum,
    Product,
    Min,
    Max,
    Divide,
    Power,
    Ln,
    Floor,
    Ceil,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    /// The bits of a real, so that NaN equals itself.
    Number(Word),
    Operator(usize),
    Apply(Function, Vec<Formula>),
}

pub fn needs_exact(what: &str, span: &guardsim_lang::source::Span) -> Diagnostic {
    Diagnostic::error(format!("{what} cannot be estimated by simulation"))
        .at(span)
        .help("use --method exact, if the model is a Markov chain")
}

impl Formula {
    pub fn new(model: &Model, property: &Property) -> Result<Self, Diagnostic> {
        let state = model.initial_state(&Flows::new(model))?;
        let moves_at_once = model
            .transitions
            .iter()
            .any(|transition| transition.delay.is_immediate() && transition.guard.holds(&state) == Ok(true));
        if property.value.ty() == Type::Symbol {
            return Err(needs_exact("a symbol", property.value.span()));
        }
        let is_drawn = model.variables.iter().flat_map(|it| &it.initial_definition).any(Expr::draws);
        Self::of(&property.value, property, (!moves_at_once && !is_drawn).then_some(&state))
    }

    /// `state` is the initial state, unless that is drawn or left in no time.
    fn of(expr: &Expr, property: &Property, state: Option<&Vec<Word>>) -> Result<Self, Diagnostic> {
        use Function::*;
        if property.operators_in(expr).is_empty() {
            let unknown = || {
                Diagnostic::error(
                    "the initial state is drawn or left in no time, so this has no single value",
                )
                .at(expr.span())
                .help("ask `P=? [ F<=0 ... ]`")
            };
            let state = if expr.reads_state() { &state.ok_or_else(unknown)?[..] } else { &[] };
            return Ok(Self::Number(expr.number(state)?.to_bits()));
        }
        let mut operands = expr
            .kind()
            .operands()
            .map(|operand| Self::of(operand, property, state))
            .collect::<Result<Vec<_>, _>>()?;
        let function = match expr.kind() {
            ExprKind::Variable(variable) => {
                let index = variable - property.first_operator;
                let Some(threshold) = property.operators[index].threshold else {
                    return Ok(Self::Operator(index));
                };
                return Ok(Self::comparison(
                    threshold.comparison,
                    vec![Self::Operator(index), Self::Number(threshold.bound.to_bits())],
                ));
            }
            ExprKind::Unary(UnaryOp::ToReal | UnaryOp::Fit32, _) => return Ok(operands.remove(0)),
            ExprKind::Binary(
                op @ (BinaryOp::Less | BinaryOp::LessEqual | BinaryOp::Greater | BinaryOp::GreaterEqual),
                ..,
            ) => {
                return Ok(Self::comparison(*op, operands));
            }
            ExprKind::Unary(UnaryOp::Not, _) => Not,
            ExprKind::Unary(UnaryOp::Negate, _) => Negate,
            ExprKind::Unary(UnaryOp::Ln, _) => Ln,
            ExprKind::Unary(UnaryOp::Floor, _) => Floor,
            ExprKind::Unary(UnaryOp::Ceil, _) => Ceil,
            ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, ..) => Divide,
            ExprKind::Binary(BinaryOp::Power, ..) => Power,
            ExprKind::Nary(NaryOp::And, _) => And,
            ExprKind::Nary(NaryOp::Or, _) => Or,
            ExprKind::Nary(NaryOp::Sum | NaryOp::Count, _) => Sum,
            ExprKind::Nary(NaryOp::Product, _) => Product,
            ExprKind::Nary(NaryOp::Min, _) => Min,
            ExprKind::Nary(NaryOp::Max, _) => Max,
            _ => return Err(needs_exact("this operation on results", expr.span())),
        };
        Ok(Self::Apply(function, operands))
    }

    fn comparison(op: BinaryOp, mut operands: Vec<Self>) -> Self {
        if matches!(op, BinaryOp::Greater | BinaryOp::GreaterEqual) {
            operands.reverse();
        }
        Self::Apply(
            if matches!(op, BinaryOp::Less | BinaryOp::Greater) {
                Function::Less
            } else {
                Function::LessEqual
            },
            operands,
        )
    }

    /// Whether its value for the means of the operators is the mean of its values.
    pub fn is_linear(&self) -> bool {
        let Self::Apply(function, operands) = self else { return true };
        let is_number = |operand: &Self| matches!(operand, Self::Number(_));
        operands.iter().all(Self::is_linear)
            && match function {
                Function::Sum | Function::Negate => true,
                Function::Product => operands.iter().filter(|operand| !is_number(operand)).count() <= 1,
                Function::Divide => operands[1..].iter().all(is_number),
                _ => false,
            }
    }

    pub fn evaluate(&self, operators: &[ValueRange]) -> ValueRange {
        let unknown = ValueRange::new(f64::NAN, f64::NEG_INFINITY, f64::INFINITY);
        let (function, operands) = match self {
            Self::Number(bits) => {
                return ValueRange::within(
                    f64::from_bits(*bits),
                    (f64::from_bits(*bits), f64::from_bits(*bits)),
                );
            }
            Self::Operator(index) => {
                return operators.get(*index).copied().filter(|it| it.low <= it.high).unwrap_or(unknown);
            }
            Self::Apply(function, operands) => {
                (function, operands.iter().map(|operand| operand.evaluate(operators)))
            }
        };
        // For a function that never decreases in either operand.
        let rising = |a: ValueRange, b: ValueRange, f: fn(f64, f64) -> f64| {
            ValueRange::new(
                if a.value.is_nan() || b.value.is_nan() { f64::NAN } else { f(a.value, b.value) },
                f(a.low, b.low),
                f(a.high, b.high),
            )
        };
        let first = operands.reduce(|a, b| match function {
            Function::And => ValueRange::truth(a.low * b.low > 0.0, a.high * b.high > 0.0),
            Function::Or => ValueRange::truth(a.low + b.low > 0.0, a.high + b.high > 0.0),
            Function::Less => ValueRange::truth(a.high < b.low, a.low < b.high),
            Function::LessEqual => ValueRange::truth(a.high <= b.low, a.low <= b.high),
            Function::Sum => rising(a, b, |x, y| x + y),
            Function::Min => rising(a, b, f64::min),
            Function::Max => rising(a, b, f64::max),
            Function::Product => {
                ValueRange::within(a.value * b.value, product((a.low, a.high), (b.low, b.high)))
            }
            Function::Divide if b.low >= 0.0 || b.high < 0.0 => {
                ValueRange::within(a.value / b.value, product((a.low, a.high), (1.0 / b.high, 1.0 / b.low)))
            }
            Function::Divide => ValueRange { value: a.value / b.value, ..unknown },
            Function::Power if a.low >= 0.0 => {
                let corners = [a.low, a.high]
                    .into_iter()
                    .flat_map(|base| [b.low, b.high].map(|exponent| libm::pow(base, exponent)));
                ValueRange::new(
                    libm::pow(a.value, b.value),
                    corners.clone().fold(f64::INFINITY, f64::min),
                    corners.fold(0.0, f64::max),
                )
            }
            Function::Power => ValueRange { value: libm::pow(a.value, b.value), ..unknown },
            _ => unknown,
        });
        let a = first.unwrap_or(unknown);
        match function {
            Function::Not => ValueRange::truth(a.high == 0.0, a.low == 0.0),
            Function::Negate => ValueRange::new(-a.value, -a.high, -a.low),
            Function::Ln => ValueRange::new(libm::log(a.value), libm::log(a.low.max(0.0)), libm::log(a.high)),
            Function::Floor => rising(a, a, |x, _| x.floor()),
            Function::Ceil => rising(a, a, |x, _| x.ceil()),
            _ => a,
        }
    }
}
