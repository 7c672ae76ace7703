//! Indicators: the numbers that one history gives at each date.

use super::{BinaryOp, EventId, Expr, ExprKind, NaryOp, UnaryOp};

/// What is measured of an expression up to a date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    Availability,
    SojournTime,
    Occurrences,
    MeanTimeBetween,
    FirstOccurrence,
    Holds,
    Reached,
    Value,
    TimeAverage,
    Integral,
}

impl Measure {
    pub const ALL: [Self; 10] = {
        use Measure::*;
        [
            Availability,
            SojournTime,
            Occurrences,
            MeanTimeBetween,
            FirstOccurrence,
            Holds,
            Reached,
            Value,
            TimeAverage,
            Integral,
        ]
    };

    pub fn name(self) -> &'static str {
        match self {
            Self::Availability => "availability",
            Self::SojournTime => "sojourn_time",
            Self::Occurrences => "occurrences",
            Self::MeanTimeBetween => "mean_time_between",
            Self::FirstOccurrence => "first_occurrence",
            Self::Holds => "holds",
            Self::Reached => "reached",
            Self::Value => "value",
            Self::TimeAverage => "time_average",
            Self::Integral => "integral",
        }
    }

    /// Whether the argument is a number; otherwise it is a condition.
    pub fn is_numeric(self) -> bool {
        matches!(self, Self::Value | Self::TimeAverage | Self::Integral)
    }
}

#[derive(Clone, Debug)]
pub enum Term {
    /// The expression is a Real for a numeric measure, else a Boolean. Observers in it are expanded.
    Measure(Measure, Expr),
    Firings(EventId),
}

impl Term {
    /// Whether it is a total, to which each stretch of time adds its own part.
    pub fn accrues(&self) -> bool {
        matches!(
            self,
            Self::Firings(_)
                | Self::Measure(Measure::SojournTime | Measure::Occurrences | Measure::Integral, _)
        )
    }
}

impl Expr {
    /// What keeps a formula from being a sum of multiples of the terms that pass a test.
    pub fn nonlinear_part(&self, is_allowed: &impl Fn(usize) -> bool) -> Option<&Expr> {
        let only = |operands: &'_ [Expr]| operands.iter().filter(|it| it.reads_state()).count() == 1;
        match self.kind() {
            _ if !self.reads_state() => Some(self).filter(|it| it.number(&[]) != Ok(0.0)),
            ExprKind::Variable(term) => (!is_allowed(*term)).then_some(self),
            ExprKind::Unary(UnaryOp::Negate | UnaryOp::ToReal, operand) => operand.nonlinear_part(is_allowed),
            ExprKind::Binary(BinaryOp::Divide, left, right) if !right.reads_state() => {
                left.nonlinear_part(is_allowed)
            }
            ExprKind::Nary(NaryOp::Sum, terms) => {
                terms.iter().find_map(|term| term.nonlinear_part(is_allowed))
            }
            ExprKind::Nary(NaryOp::Product, factors) if only(factors) => {
                factors.iter().find(|it| it.reads_state())?.nonlinear_part(is_allowed)
            }
            ExprKind::Cases(cases, default) if cases.iter().all(|case| !case.0.reads_state()) => {
                cases.iter().map(|case| &case.1).chain([default]).find_map(|it| it.nonlinear_part(is_allowed))
            }
            _ => Some(self),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Indicator {
    /// The name given with `name = ...`, or else the text as typed.
    pub name: String,
    pub terms: Vec<Term>,
    /// A Real in which variable `i` is the Real value of term `i`, not a variable of the model.
    pub formula: Expr,
    /// For each `Term::Firings` in turn, the Real that one firing adds, read in the state before it.
    pub amounts: Vec<Expr>,
    /// The measures that `present_value` weighs, by the index of their term. What accrues at date t counts
    /// exp(-rate * t) times. A firing has that weight in its amount.
    pub discounts: Vec<(usize, f64)>,
}

impl Indicator {
    pub fn of_term(name: String, term: Term) -> Self {
        let amounts = matches!(term, Term::Firings(_)).then(|| Expr::real(1.0)).into_iter().collect();
        Self {
            name,
            terms: vec![term],
            formula: Expr::variable(0, super::Type::Real, Default::default()),
            amounts,
            discounts: Vec::new(),
        }
    }

    /// The continuous rate at which a term is discounted.
    pub fn discount(&self, term: usize) -> f64 {
        self.discounts.binary_search_by_key(&term, |it| it.0).map_or(0.0, |index| self.discounts[index].1)
    }
}
