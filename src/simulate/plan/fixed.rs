//! The value that a fixed delay has as it is written: a tenth for `0.1`, where an `f64` is a little more.

use crate::simulate::date::Precise;
use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, Model, NaryOp, Type, UnaryOp};
use rustc_hash::FxHashMap;

/// A fraction whose numerator times denominator is below this is simple: a value within a few rounding
/// errors of it is taken to be it. About four in a million arbitrary values are that near to one.
const SIMPLE: f64 = (1u64 << 32) as f64;
/// Up to this product, a fraction is taken if it rounds to the very value.
const PLAUSIBLE: f64 = (1u64 << 44) as f64;
/// The most terms of an expression, with those of its parameters, that are computed precisely.
const MAX_TERMS: u32 = 200;

/// The constant arguments of a model's delays, by their bits. Equal `f64`s always stand for one value.
pub struct FixedDelays(FxHashMap<u64, Precise>);

impl FixedDelays {
    pub fn new(model: &Model) -> Self {
        let mut known = FxHashMap::default();
        let with_atoms = model.transitions.iter().filter(|transition| super::timing::has_atoms(transition));
        for argument in with_atoms.flat_map(|transition| &transition.delay.arguments) {
            let Some(value) = argument.constant_value().map(|value| value.to_f64()) else { continue };
            known.entry(value.to_bits()).or_insert_with(|| {
                let computed = compute(model, argument, &mut { MAX_TERMS })
                    .filter(|computed| (computed.high / value - 1.0).abs() < 1e-9)
                    .map(|computed| simple(computed.high).unwrap_or(computed));
                simple(value).or(computed).unwrap_or_else(|| as_written(value))
            });
        }
        Self(known)
    }

    #[inline]
    pub fn precise(&self, delay: f64) -> Precise {
        if delay == delay as i64 as f64 {
            return delay.into();
        }
        self.0.get(&delay.to_bits()).copied().unwrap_or_else(|| as_written(delay))
    }
}

/// A constant expression in double-double arithmetic, so that three times `period / 3` is `period`.
fn compute(model: &Model, expr: &Expr, budget: &mut u32) -> Option<Precise> {
    *budget = budget.checked_sub(1)?;
    let mut part = |expr| compute(model, expr, budget);
    match expr.kind() {
        _ if expr.ty() != Type::Real => Some(expr.constant_value()?.to_f64().into()),
        ExprKind::Parameter(id, _) => part(&model.parameters.get(*id)?.definition),
        ExprKind::Unary(UnaryOp::Negate, operand) => Some(-part(operand)?),
        ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, a, b) => Some(part(a)? / part(b)?),
        ExprKind::Nary(NaryOp::Sum, terms) => terms.iter().map(part).reduce(|a, b| Some(a? + b?))?,
        ExprKind::Nary(NaryOp::Product, factors) => factors.iter().map(part).reduce(|a, b| Some(a? * b?))?,
        _ => Some(as_written(expr.constant_value()?.to_f64())),
    }
}

fn simple(real: f64) -> Option<Precise> {
    let (numerator, denominator) = fraction(real, SIMPLE, 4.0 * f64::EPSILON)?;
    Some(Precise::from(numerator) / denominator.into())
}

/// The simplest fraction or decimal that a value stands for, or else the value itself.
fn as_written(real: f64) -> Precise {
    if real < 0.0 {
        return -as_written(-real);
    }
    simple(real).unwrap_or_else(|| {
        let decimal = std::iter::successors(Some(1.0), |power| Some(10.0 * power))
            .take(23)
            .map(|power: f64| ((real * power).round(), power))
            .find(|&(digits, power)| digits < 1e15 && digits / power == real);
        let shorter = fraction(real, decimal.map_or(PLAUSIBLE, |(digits, _)| digits.min(PLAUSIBLE)), 0.0);
        shorter.or(decimal).map_or(real.into(), |(above, below)| Precise::from(above) / below.into())
    })
}

/// The first convergent of the continued fraction that is within a relative `tolerance`, unless its
/// numerator times its denominator passes `limit`.
fn fraction(real: f64, limit: f64, tolerance: f64) -> Option<(f64, f64)> {
    let (mut rest, mut previous, mut denominator) = (real, 0.0, 1.0);
    loop {
        let numerator = (real * denominator).round();
        if !(0.0..=limit).contains(&(numerator.max(1.0) * denominator)) {
            return None;
        }
        if (numerator / denominator - real).abs() <= tolerance * real {
            return Some((numerator, denominator));
        }
        rest = rest.fract().recip();
        (previous, denominator) = (denominator, rest.floor() * denominator + previous);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn equal_sums_end_at_one_date_from_any_origin() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        for case in 0..20_000 {
            let origin = random.random::<f64>() * 10f64.powi(random.random_range(-3..8));
            let denominator = [1, 3, 10, 52, 365, 1000, 8760, 1_000_000][case % 8] as f64;
            let (each, count) = (random.random_range(1..100) as f64, random.random_range(2..60));
            let whole = Precise::from(origin).after(as_written(each * f64::from(count) / denominator));
            let part = as_written(each / denominator);
            let sum = (0..count).fold(Precise::from(origin), |date, _| date.after(part));
            assert_eq!(sum.high, whole.high, "{count} times {each}/{denominator} from {origin}");
            let (first, second) = (sum.low.min(whole.low), sum.low.max(whole.low));
            assert!(!crate::simulate::date::is_after(sum.high, first, second));
        }
    }

    #[test]
    fn a_value_that_is_no_simple_fraction_keeps_its_bits() {
        for real in [std::f64::consts::PI, 0.123_456_789_012, 1e-30, 1e300, 2f64.sqrt(), 0.0, f64::INFINITY] {
            assert_eq!(as_written(real).high, real);
        }
    }
}
