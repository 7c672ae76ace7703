//! What the law of a delay tells before any of it is drawn.

use guardsim_lang::gts::{Law, Model, TransitionId};
use rustc_hash::FxHashMap;
use statrs::function::gamma::gamma_ur;
use std::f64::consts::SQRT_2;

/// Minus the logarithm of the probability that a delay exceeds `age`. `None` for a law with atoms.
pub fn cumulative_hazard(law: Law, arguments: &[f64], age: f64) -> Option<f64> {
    let normal_tail = |z: f64| libm::erfc(z / SQRT_2) / 2.0;
    let gamma_tail = |shape: f64, x: f64| match x > 0.0 && x.is_finite() {
        // The series takes ever more terms as the shape grows. Wilson and Hilferty's form is then within 1e-6.
        true if shape > 1e4 => {
            normal_tail((libm::cbrt(x / shape) - 1.0 + 1.0 / (9.0 * shape)) * 3.0 * shape.sqrt())
        }
        true => gamma_ur(shape, x),
        false => f64::from(x <= 0.0),
    };
    let survival = match (law, arguments) {
        (Law::Exponential, &[rate]) => return Some(rate * age),
        (Law::Weibull, &[scale, shape]) => return Some(libm::pow(age / scale, shape)),
        (Law::Lognormal, &[mu, sigma]) if sigma > 0.0 => normal_tail((libm::log(age) - mu) / sigma),
        (Law::Normal, &[mean, sd]) if sd > 0.0 => normal_tail((age - mean) / sd) / normal_tail(-mean / sd),
        (Law::Gamma, &[shape, scale]) => gamma_tail(shape, age / scale),
        (Law::Erlang, &[phases, rate]) => gamma_tail(phases, age * rate),
        (Law::Uniform, &[low, high]) if low < high => ((high - age) / (high - low)).clamp(0.0, 1.0),
        _ => return None,
    };
    Some(-libm::log(survival.max(f64::MIN_POSITIVE)))
}

/// The mean length of the delay that is under way at a random date: its mean square over its mean. It is the
/// time over which a clock keeps its memory. For a law with a greatest value, that value is taken.
pub fn time_scale(law: Law, arguments: &[f64]) -> f64 {
    match (law, arguments) {
        (Law::Exponential, &[rate]) => 2.0 / rate,
        (Law::Weibull, &[scale, shape]) => {
            scale * libm::exp(libm::lgamma(1.0 + 2.0 / shape) - libm::lgamma(1.0 + 1.0 / shape))
        }
        (Law::Lognormal, &[mu, sigma]) => libm::exp(mu + 1.5 * sigma * sigma),
        (Law::Normal, &[mean, deviation]) => mean + deviation,
        (Law::Gamma, &[shape, scale]) => (shape + 1.0) * scale,
        (Law::Erlang, &[phases, rate]) => (phases + 1.0) / rate,
        (Law::Dirac | Law::Uniform | Law::Triangular, &[.., greatest]) | (Law::Curve, &[.., greatest, _]) => {
            greatest
        }
        _ => 0.0,
    }
}

/// For each transition, the first that is like it: written in the same place, as in the instances of a class,
/// and with the same constant arguments.
pub fn first_alike(model: &Model) -> Vec<TransitionId> {
    let mut firsts = FxHashMap::default();
    let first = |(id, transition): (usize, &guardsim_lang::gts::Transition)| {
        let Some(source) = transition.span.source() else { return id };
        let numbers = transition.delay.arguments.iter().chain([&transition.weight]);
        let numbers: Vec<_> =
            numbers.map(|number| number.constant_value().map(|value| value.word())).collect();
        *firsts.entry((source.name().to_owned(), transition.span.bytes(), numbers)).or_insert(id)
    };
    model.transitions.iter().enumerate().map(first).collect()
}
