//! What the law of a delay tells before any of it is drawn.

use crate::simulate::cumulative_hazard;
use guardsim_lang::gts::{Law, Model, TransitionId};
use rustc_hash::FxHashMap;

/// The probability that a delay has ended by a date, which may be infinite. `None` where it has no closed form.
pub fn probability_by(law: Law, arguments: &[f64], date: f64) -> Option<f64> {
    match (law, arguments) {
        (Law::Dirac, &[delay]) => Some((delay <= date).into()),
        (Law::Constant, &[probability]) => Some(probability),
        _ if date.is_infinite() => mean(law, arguments).map(|_| 1.0),
        _ => Some(-libm::expm1(-cumulative_hazard(law, arguments, date)?)),
    }
}

/// `None` where the mean is not finite, or has no closed form.
pub fn mean(law: Law, arguments: &[f64]) -> Option<f64> {
    let mean = match (law, arguments) {
        (Law::Exponential, &[rate]) => 1.0 / rate,
        (Law::Weibull, &[scale, shape]) => scale * libm::tgamma(1.0 + 1.0 / shape),
        (Law::Lognormal, &[mu, sigma]) => libm::exp(mu + sigma * sigma / 2.0),
        (Law::Gamma, &[shape, scale]) => shape * scale,
        (Law::Erlang, &[phases, rate]) => phases / rate,
        (Law::Dirac | Law::Uniform | Law::Triangular, _) => {
            arguments.iter().sum::<f64>() / arguments.len() as f64
        }
        _ => return None,
    };
    mean.is_finite().then_some(mean)
}

/// The mean length of the delay that is under way at a random date: its mean square over its mean. It is the
/// time over which a clock keeps its memory. For a law with a greatest value, that value is taken.
pub fn time_scale(law: Law, arguments: &[f64]) -> f64 {
    match (law, arguments) {
        (Law::Derived(base), &[ref own @ .., _, shift]) => shift + time_scale(base.law(), own),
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
