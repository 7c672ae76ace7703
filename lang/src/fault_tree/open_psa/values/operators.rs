//! What the operators, laws and deviates of Open-PSA compute. The reader has checked their numbers of operands.

use crate::assemble::Range::{self, NotNegative, Positive, Probability};
use crate::fault_tree::unavailability::{FailureLaw, PeriodicTest};
use crate::gts::{Number, Type, UnaryOp};

/// NaN where it is undefined, which is an error only if an event takes that value.
pub fn arithmetic(operator: &str, operands: &[f64]) -> f64 {
    use UnaryOp::*;
    let fold = |op: fn(f64, f64) -> f64| operands.iter().copied().reduce(op).unwrap_or(f64::NAN);
    let others = [(Negate, "neg"), (Abs, "abs"), (Exp, "exp"), (Ln, "log"), (Log10, "log10"), (Sqrt, "sqrt")];
    if let Some((op, _)) = UnaryOp::TRIGONOMETRIC.into_iter().chain(others).find(|it| it.1 == operator) {
        return op.apply(Type::Real, operands[0].to_bits()).map_or(f64::NAN, f64::from_bits);
    }
    match (operator, operands) {
        _ if operands.iter().any(|it| it.is_nan()) => f64::NAN,
        ("pi", _) => std::f64::consts::PI,
        ("add", _) => fold(|a, b| a + b),
        ("sub", _) => fold(|a, b| a - b),
        ("mul", _) => fold(|a, b| a * b),
        ("div", _) => fold(|a, b| a / b),
        ("min", _) => fold(f64::min),
        ("max", _) => fold(f64::max),
        ("mean", _) => fold(|a, b| a + b) / operands.len() as f64,
        ("and", _) => operands.iter().all(|&it| it != 0.0).into(),
        ("or", _) => operands.iter().any(|&it| it != 0.0).into(),
        ("not", &[a]) => (a == 0.0).into(),
        ("ceil", &[a]) => a.ceil(),
        ("floor", &[a]) => a.floor(),
        ("mod", &[a, b]) => libm::fmod(a.trunc(), b.trunc()),
        ("pow", &[a, b]) => libm::pow(a, b),
        ("eq", &[a, b]) => (a == b).into(),
        ("df", &[a, b]) => (a != b).into(),
        ("lt", &[a, b]) => (a < b).into(),
        ("gt", &[a, b]) => (a > b).into(),
        ("leq", &[a, b]) => (a <= b).into(),
        ("geq", &[a, b]) => (a >= b).into(),
        _ => unreachable!("the reader knows no other operator"),
    }
}

/// The names and the ranges of the operands of a law.
pub fn signature(operator: &str, operands: usize) -> Option<&'static [(&'static str, Range)]> {
    const LAMBDA: (&str, Range) = ("lambda", NotNegative);
    const MU: (&str, Range) = ("mu", NotNegative);
    const GAMMA: (&str, Range) = ("gamma", Probability);
    const INTERVAL: (&str, Range) = ("interval", Positive);
    const FIRST: (&str, Range) = ("first_test", NotNegative);
    const TIME: (&str, Range) = ("time", NotNegative);
    Some(match (operator, operands) {
        ("exponential", _) => &[LAMBDA, TIME],
        ("GLM", _) => &[GAMMA, LAMBDA, MU, TIME],
        ("Weibull", _) => &[("scale", Positive), ("shape", Positive), ("shift", NotNegative), TIME],
        ("periodic-test", 4) => &[LAMBDA, INTERVAL, FIRST, TIME],
        ("periodic-test", 5) => &[LAMBDA, MU, INTERVAL, FIRST, TIME],
        ("periodic-test", _) => &[
            LAMBDA,
            ("lambda_in_test", NotNegative),
            MU,
            INTERVAL,
            FIRST,
            GAMMA,
            ("duration", NotNegative),
            ("available", Probability),
            ("coverage", Probability),
            ("omega", Probability),
            TIME,
        ],
        _ => return None,
    })
}

/// The operands are those before the time, each within its range.
pub fn law(operator: &str, operands: &[f64]) -> Result<FailureLaw, &'static str> {
    let test = match (operator, operands) {
        ("exponential", &[lambda]) => return Ok(FailureLaw::Repairable { gamma: 0.0, lambda, mu: 0.0 }),
        ("GLM", &[gamma, lambda, mu]) => return Ok(FailureLaw::Repairable { gamma, lambda, mu }),
        ("Weibull", &[scale, shape, shift]) => return Ok(FailureLaw::Weibull { scale, shape, shift }),
        (_, &[lambda, interval, first]) => {
            [lambda, lambda, f64::INFINITY, interval, first, 0.0, 0.0, 1.0, 1.0, 0.0]
        }
        (_, &[lambda, mu, interval, first]) => [lambda, lambda, mu, interval, first, 0.0, 0.0, 1.0, 1.0, 0.0],
        _ => operands.try_into().expect("the reader allows no other number of operands"),
    };
    let [lambda, lambda_in_test, mu, interval, first, gamma, duration, available, coverage, omega] = test;
    let is_available_in_test = available != 0.0;
    let test = PeriodicTest {
        lambda,
        lambda_in_test,
        mu,
        interval,
        first,
        gamma,
        duration,
        is_available_in_test,
        coverage,
        omega,
    };
    if duration < interval {
        Ok(FailureLaw::Tested(test))
    } else {
        Err("a test must end before the next begins")
    }
}

/// The value of the standard normal law that has this share below it.
fn normal_quantile(share: f64) -> f64 {
    let halve = |[low, high]: [f64; 2], _| {
        let middle = low.midpoint(high);
        if libm::erfc(-middle / std::f64::consts::SQRT_2) < 2.0 * share {
            [middle, high]
        } else {
            [low, middle]
        }
    };
    (0..64).fold([-10.0, 10.0], halve)[0]
}

/// For a deviate: its mean, and its law as `uncertainty` reads it unless it has no spread; or what is wrong with it.
pub fn deviate(operator: &str, operands: &[f64]) -> Option<Result<(f64, Option<String>), &'static str>> {
    let law = |name: &str, numbers: &[f64], spread: f64| {
        let numbers: Vec<_> = numbers.iter().map(|&it| Number(it).to_string()).collect();
        (spread > 0.0).then(|| format!("{name}({})", numbers.join(", ")))
    };
    let (result, is_sound, rule) = match (operator, operands) {
        ("uniform-deviate", &[low, high]) => {
            let result = (low.midpoint(high), law("uniform", operands, high - low));
            (result, low <= high, "the low bound cannot be above the high one")
        }
        ("normal-deviate", &[mean, deviation]) => {
            ((mean, law("normal", operands, deviation)), deviation >= 0.0, "the deviation cannot be negative")
        }
        ("lognormal-deviate", &[mu, sigma]) => {
            let result = (libm::exp(mu + sigma * sigma / 2.0), law("lognormal", operands, sigma));
            (result, sigma >= 0.0, "sigma cannot be negative")
        }
        ("lognormal-deviate", &[mean, factor, level]) => {
            let sigma = libm::log(factor) / normal_quantile(level);
            let result = (mean, law("lognormal", &[libm::log(mean) - sigma * sigma / 2.0, sigma], sigma));
            let rule =
                "the mean must be above 0, the error factor 1 or more, and the level between 0.5 and 1";
            (result, mean > 0.0 && factor >= 1.0 && level > 0.5 && level < 1.0, rule)
        }
        ("gamma-deviate", &[a, b]) => {
            ((a * b, law("gamma", operands, 1.0)), a > 0.0 && b > 0.0, "shape and scale must be positive")
        }
        ("beta-deviate", &[a, b]) => {
            ((a / (a + b), law("beta", operands, 1.0)), a > 0.0 && b > 0.0, "both shapes must be positive")
        }
        ("histogram", _) => {
            let lows = [operands[0]].into_iter().chain(operands[1..].iter().copied().step_by(2));
            let bins: Vec<_> =
                lows.zip(operands[1..].chunks(2)).map(|(low, bin)| [low, bin[0], bin[1]]).collect();
            let total: f64 = bins.iter().map(|bin| bin[2]).sum();
            let mean = bins.iter().map(|bin| bin[0].midpoint(bin[1]) * bin[2]).sum::<f64>() / total;
            let is_sound = total > 0.0 && bins.iter().all(|bin| bin[0] < bin[1] && bin[2] >= 0.0);
            (
                (mean, law("histogram", operands, 1.0)),
                is_sound,
                "the bounds must increase, and the weights be positive",
            )
        }
        _ => return None,
    };
    Some(if is_sound { Ok(result) } else { Err(rule) })
}
