//! Limits on the values of an indicator, by interval arithmetic. They let an interval hold where too few
//! histories are informative for the normal approximation.

use crate::simulate::discounted_length;
use crate::stats::Support;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Expr, ExprKind, Indicator, Measure, NaryOp, Term, Type};

/// The least and the greatest value; either may be infinite.
pub type Limits = (f64, f64);

const ANY: Limits = (f64::NEG_INFINITY, f64::INFINITY);

/// Takes 0 times infinity as 0.
pub fn product(a: Limits, b: Limits) -> Limits {
    let Range { low, high, .. } =
        Range::new(a.0, a.1).fold(NaryOp::Product, Type::Real, Range::new(b.0, b.1));
    if low <= high { (low, high) } else { ANY }
}

/// The end of a machine number is no limit that an interval could use.
pub fn limits(expr: &Expr, variables: &[Range]) -> Limits {
    let Range { low, high, .. } = range::of(expr, variables);
    let is_overflow = |end: f64| {
        [i32::MIN, i32::MAX].map(f64::from).contains(&end)
            || (9.2e18..9.3e18).contains(&end.abs())
            || end.abs() > 1e300
    };
    let usable = |end: f64| if is_overflow(end) { end * f64::INFINITY } else { end };
    if low <= high { (usable(low), usable(high)) } else { ANY }
}

/// The support of an indicator at each date.
pub fn of_indicator(indicator: &Indicator, variables: &[Range], dates: &[f64]) -> Vec<Support> {
    if let ([Term::Measure(Measure::Holds | Measure::Reached, _)], ExprKind::Variable(_)) =
        (&indicator.terms[..], indicator.formula.kind())
    {
        return vec![Support::BINARY; dates.len()];
    }
    let mut amounts = indicator.amounts.iter();
    let measured = |term: &Term| match term {
        Term::Measure(_, expr) => limits(expr, variables),
        Term::Firings(_) => amounts.next().map_or(ANY, |amount| limits(amount, variables)),
    };
    let measured: Vec<_> = indicator.terms.iter().map(measured).collect();
    let at = |&date: &f64| {
        let terms =
            indicator.terms.iter().zip(&measured).enumerate().map(|(index, (term, &values))| match term {
                Term::Measure(measure @ (Measure::SojournTime | Measure::Integral), _)
                    if indicator.discount(index) != 0.0 =>
                {
                    let length = discounted_length(date, indicator.discount(index));
                    product(if *measure == Measure::Integral { values } else { (0.0, 1.0) }, (length, length))
                }
                Term::Measure(Measure::Availability | Measure::Holds | Measure::Reached, _) => (0.0, 1.0),
                Term::Measure(
                    Measure::SojournTime | Measure::MeanTimeBetween | Measure::FirstOccurrence,
                    _,
                ) => (0.0, date),
                Term::Measure(Measure::Occurrences, _) if date == 0.0 => (0.0, 1.0),
                Term::Measure(Measure::Occurrences, _) => (0.0, f64::INFINITY),
                Term::Firings(_) => product(values, (0.0, f64::INFINITY)),
                Term::Measure(Measure::Value | Measure::TimeAverage, _) => values,
                Term::Measure(Measure::Integral, _) => product(values, (date, date)),
            });
        let (low, high) =
            limits(&indicator.formula, &terms.map(|(low, high)| Range::new(low, high)).collect::<Vec<_>>());
        Support::between(low, high)
    };
    dates.iter().map(at).collect()
}
