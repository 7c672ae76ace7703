//! The hazard of a delay: how likely it is to end at a given age. Tiny hazards keep their digits, and all
//! functions come from `libm`, since random draws depend on them.

use guardsim_lang::gts::Law;
use std::f64::consts::SQRT_2;

/// The probabilities that a delay is at most an age, and that it is more. The smaller is the precise one.
type Tails = (f64, f64);

fn normal_tails(z: f64) -> Tails {
    (libm::erfc(-z / SQRT_2) / 2.0, libm::erfc(z / SQRT_2) / 2.0)
}

/// The regularised incomplete gamma functions, by a series below the mode and a continued fraction above it.
fn gamma_tails(shape: f64, x: f64) -> Tails {
    if x <= 0.0 || x.is_infinite() {
        return (f64::from(x > 0.0), f64::from(x <= 0.0));
    } else if shape > 1e4 {
        // The terms grow in number with the shape. Wilson and Hilferty's form is then within 1e-6.
        return normal_tails((libm::cbrt(x / shape) - 1.0 + 1.0 / (9.0 * shape)) * 3.0 * shape.sqrt());
    }
    let factor = libm::exp(shape * libm::log(x) - x - libm::lgamma(shape));
    if x < shape + 1.0 {
        let (mut term, mut sum, mut divisor) = (1.0 / shape, 0.0, shape);
        while sum + term > sum {
            (sum, divisor) = (sum + term, divisor + 1.0);
            term *= x / divisor;
        }
        return (factor * sum, 1.0 - factor * sum);
    }
    let depth = 100 + 4 * shape.sqrt() as u32;
    let level = |tail: f64, n: u32| {
        let n = f64::from(n);
        n * (shape - n) / (x + 2.0 * n + 1.0 - shape + tail)
    };
    let above = factor / (x + 1.0 - shape + (1..=depth).rev().fold(0.0, level));
    (1.0 - above, above)
}

fn curve_below(points: &[[f64; 2]], age: f64) -> f64 {
    let passed = points.partition_point(|point| point[0] <= age);
    match (passed.checked_sub(1).map(|index| points[index]), points.get(passed)) {
        (None, _) => 0.0,
        (Some([_, below]), None) => below,
        (Some([from, below]), Some(&[to, above])) => below + (above - below) * (age - from) / (to - from),
    }
}

/// Minus the logarithm of the probability that a delay exceeds `age`. `None` for a law with atoms.
pub fn cumulative_hazard(law: Law, arguments: &[f64], age: f64) -> Option<f64> {
    let (below, above) = match (law, arguments) {
        (Law::Derived(base), &[ref own @ .., start, shift]) => {
            let [before, after] =
                [start, start + (age - shift).max(0.0)].map(|age| cumulative_hazard(base.law(), own, age));
            return Some(after? - before?);
        }
        (Law::Exponential, &[rate]) => return Some(rate * age),
        (Law::Weibull, &[scale, shape]) => return Some(libm::pow(age / scale, shape)),
        (Law::Lognormal, &[mu, sigma]) if sigma > 0.0 => normal_tails((libm::log(age) - mu) / sigma),
        (Law::Normal, &[mean, sd]) if sd > 0.0 => {
            let (own, cut) = (normal_tails((age - mean) / sd), normal_tails(-mean / sd));
            ((own.0 - cut.0) / cut.1, own.1 / cut.1)
        }
        (Law::Gamma, &[shape, scale]) => gamma_tails(shape, age / scale),
        (Law::Erlang, &[phases, rate]) => gamma_tails(phases, age * rate),
        (Law::Uniform, &[low, high]) if low < high => {
            ((age - low) / (high - low), (high - age) / (high - low))
        }
        (Law::Triangular, &[low, mode, high]) if low < high => {
            let (rise, fall) = ((age - low).max(0.0), (high - age).max(0.0));
            if age < mode || mode == high {
                let below = if rise > 0.0 { rise * rise / ((high - low) * (mode - low)) } else { 0.0 };
                (below, 1.0 - below)
            } else {
                let above = fall * fall / ((high - low) * (high - mode));
                (1.0 - above, above)
            }
        }
        (Law::Curve, &[_, first, ..]) => {
            let points = arguments.as_chunks::<2>().0;
            if first > 0.0
                || points.windows(2).any(|pair| pair[0][0] == pair[1][0] && pair[0][1] < pair[1][1])
            {
                return None;
            }
            let below = curve_below(points, age);
            (below, 1.0 - below)
        }
        _ => return None,
    };
    Some(if below < 0.5 { -libm::log1p(-below.max(0.0)) } else { -libm::log(above.max(f64::MIN_POSITIVE)) })
}

/// The slope of the cumulative hazard at `age`, to about nine digits.
pub fn hazard_rate(law: Law, arguments: &[f64], age: f64) -> Option<f64> {
    let [before, after] = [age * (1.0 - 1e-6), age * (1.0 + 1e-6)];
    let rise = cumulative_hazard(law, arguments, after)? - cumulative_hazard(law, arguments, before)?;
    Some(if rise > 0.0 { rise / (after - before) } else { 0.0 })
}

/// The age at which the cumulative hazard reaches `hazard`, to about ten digits; infinite if it never does.
pub fn age_at_hazard(law: Law, arguments: &[f64], hazard: f64) -> Option<f64> {
    if let (Law::Weibull, &[scale, shape]) = (law, arguments) {
        return Some(scale * libm::pow(hazard, shape.recip()));
    }
    // Positive reals are ordered as their bits are.
    let (mut before, mut past) = (0, f64::INFINITY.to_bits());
    while past - before > 1 << 18 {
        let middle = before.midpoint(past);
        let is_past = cumulative_hazard(law, arguments, f64::from_bits(middle))? >= hazard;
        *(if is_past { &mut past } else { &mut before }) = middle;
    }
    Some(f64::from_bits(past))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hazards_match_closed_forms() {
        // An Erlang delay of two phases survives with probability (1 + x) exp(-x).
        let erlang = |x: f64| (x - x.ln_1p(), x / (1.0 + x));
        let cases: [(Law, &[f64], f64, _); 8] = [
            (Law::Erlang, &[2.0, 1.0], 1e-9, (5e-19, 1e-9)),
            (Law::Erlang, &[2.0, 1.0], 2.0, erlang(2.0)),
            (Law::Gamma, &[2.0, 1.0], 80.0, erlang(80.0)),
            (Law::Weibull, &[10.0, 2.0], 5.0, (0.25, 0.1)),
            (Law::Uniform, &[2.0, 10.0], 6.0, (2f64.ln(), 0.25)),
            (Law::Triangular, &[0.0, 0.0, 4.0], 2.0, (4f64.ln(), 1.0)),
            (Law::Lognormal, &[0.0, 1.0], 1.0, (2f64.ln(), (2.0 / std::f64::consts::PI).sqrt())),
            (Law::Curve, &[0.0, 0.0, 10.0, 1e-12], 5.0, (5e-13, 1e-13)),
        ];
        for (law, arguments, age, (cumulative, rate)) in cases {
            let found = [
                cumulative_hazard(law, arguments, age).unwrap() / cumulative,
                hazard_rate(law, arguments, age).unwrap() / rate,
                age_at_hazard(law, arguments, cumulative).unwrap() / age,
            ];
            assert!(found.iter().all(|ratio| (ratio - 1.0).abs() < 1e-7), "{law:?} at {age}: {found:?}");
        }
    }
}
