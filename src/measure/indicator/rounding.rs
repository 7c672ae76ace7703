//! Lets the comparisons of a formula see through the rounding of dates.
//!
//! An outage of exactly 8 is measured as the difference of two random dates, so it comes out a little above or below
//! 8. `sojourn_time(down) > 8` would then hold by chance. Values that differ by no more than that rounding count as equal.

use crate::measure::support;
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, Indicator, Measure, NaryOp, Term, UnaryOp};

/// The error of a measured time, as a share of the mission. It allows for thousands of periods in one sum.
const RELATIVE_ERROR: f64 = 64.0 * f64::EPSILON;

/// The error of an expression, from those of the terms. It is 0 where no bound is known.
fn error(expr: &Expr, terms: &[f64]) -> f64 {
    let size = |constant: &Expr| constant.number(&[]).map_or(0.0, f64::abs);
    let of_operands = || expr.kind().operands().map(|operand| error(operand, terms)).sum::<f64>();
    let bound = match expr.kind() {
        ExprKind::Variable(term) => terms[*term],
        ExprKind::Unary(UnaryOp::Negate | UnaryOp::Abs, _)
        | ExprKind::Nary(NaryOp::Sum | NaryOp::Min | NaryOp::Max, _)
        | ExprKind::Cases(..) => of_operands(),
        ExprKind::Nary(NaryOp::Product, factors) => {
            of_operands() * factors.iter().filter(|it| !it.reads_state()).map(size).product::<f64>()
        }
        // A divisor that varies is most often a count, and so at least 1.
        ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, left, right) => {
            error(left, terms) / if right.reads_state() { 1.0 } else { size(right) }
        }
        _ => 0.0,
    };
    if bound.is_finite() { bound } else { 0.0 }
}

fn tolerant(expr: &Expr, terms: &[f64]) -> Expr {
    use BinaryOp::{Equal, Greater, GreaterEqual, Less, LessEqual, NotEqual};
    if !expr.reads_state() {
        return expr.clone();
    }
    let (expr, span) = (expr.map_operands(|operand| tolerant(operand, terms)), || expr.span().clone());
    let margin: f64 = expr.kind().operands().map(|operand| error(operand, terms)).sum();
    let sum = |left: &Expr, right| Expr::nary(NaryOp::Sum, vec![left.clone(), right], span());
    // A time that is above 0 at all has lasted.
    let is_sign = |term: &Expr, limit: &Expr| {
        matches!(term.kind(), ExprKind::Variable(_))
            && !limit.reads_state()
            && limit.number(&[]).is_ok_and(|it| it == 0.0)
    };
    match expr.kind() {
        _ if margin == 0.0 => expr,
        ExprKind::Binary(_, left, right) if is_sign(left, right) || is_sign(right, left) => expr,
        ExprKind::Binary(op @ (Greater | LessEqual), left, right) => {
            Expr::binary(*op, left.clone(), sum(right, Expr::real(margin)), span())
        }
        ExprKind::Binary(op @ (Less | GreaterEqual), left, right) => {
            Expr::binary(*op, left.clone(), sum(right, Expr::real(-margin)), span())
        }
        ExprKind::Binary(op @ (Equal | NotEqual), left, right) => {
            let gap = Expr::unary(
                UnaryOp::Abs,
                sum(left, Expr::unary(UnaryOp::Negate, right.clone(), span())),
                span(),
            );
            Expr::binary(if *op == Equal { LessEqual } else { Greater }, gap, Expr::real(margin), span())
        }
        ExprKind::Unary(op @ (UnaryOp::Floor | UnaryOp::Round | UnaryOp::Truncate), operand) => {
            Expr::unary(*op, sum(operand, Expr::real(margin)), span())
        }
        ExprKind::Unary(UnaryOp::Ceil, operand) => {
            Expr::unary(UnaryOp::Ceil, sum(operand, Expr::real(-margin)), span())
        }
        _ => expr,
    }
}

/// Rewrites the formula for a mission of this length.
pub fn allow_for(indicator: &mut Indicator, ranges: &[Range], time: f64) {
    let greatest = |value: &Expr| {
        let (low, high) = support::limits(value, ranges);
        low.abs().max(high.abs())
    };
    let of_term = |term: &Term| {
        RELATIVE_ERROR
            * match term {
                Term::Measure(
                    Measure::SojournTime | Measure::FirstOccurrence | Measure::MeanTimeBetween,
                    _,
                ) => time,
                Term::Measure(Measure::Availability, _) => 1.0,
                Term::Measure(Measure::Integral, value) => time * greatest(value),
                Term::Measure(Measure::TimeAverage, value) => greatest(value),
                _ => 0.0,
            }
    };
    if indicator.formula.size() > 1 {
        indicator.formula =
            tolerant(&indicator.formula, &indicator.terms.iter().map(of_term).collect::<Vec<_>>());
    }
}
