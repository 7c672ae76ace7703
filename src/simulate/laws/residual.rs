//! What is left of a delay, given that it has lasted for an age. Each method stays exact however far in the tail that is.

use super::ziggurat::{exponential, gamma, normal};
use super::{draw, pow};
use crate::simulate::random::{Stream, unit};
use guardsim_lang::gts::Law;

/// `arguments` are those of `law`, checked. Nothing is left at an age that the law cannot reach.
#[inline(never)]
pub fn residual(law: Law, arguments: &[f64], age: f64, stream: &mut Stream) -> f64 {
    let left = match (law, arguments) {
        (Law::Exponential, &[rate]) => exponential(stream) / rate.abs(),
        _ if age == 0.0 => draw(law, arguments.len(), |index| arguments[index], stream),
        (Law::Dirac, &[delay]) => delay - age,
        (Law::Constant, &[1.0]) => 0.0,
        (Law::Uniform, &[low, high]) => {
            let low = low.max(age).min(high);
            low + (high - low) * unit(stream) - age
        }
        (Law::Weibull, &[scale, shape]) => {
            let (spent, more) = (pow(age / scale, shape), exponential(stream));
            match more / spent {
                share @ ..1e-3 => age * libm::expm1(libm::log1p(share) / shape),
                _ => scale * pow(spent + more, shape.recip()) - age,
            }
        }
        (Law::Lognormal, &[mu, 0.0]) => super::power::exp(mu) - age,
        (Law::Lognormal, &[mu, sigma]) => {
            let start = (libm::log(age) - mu) / sigma;
            match normal_excess(start, stream) {
                excess if start > 0.0 => age * libm::expm1(sigma * excess),
                excess => libm::exp(mu + sigma * (start + excess)) - age,
            }
        }
        (Law::Normal, &[mean, 0.0]) => mean - age,
        (Law::Normal, &[mean, deviation]) => deviation * normal_excess((age - mean) / deviation, stream),
        (Law::Gamma, &[shape, scale]) => scale * gamma_excess(shape, age / scale, stream),
        (Law::Erlang, &[phases, rate]) => gamma_excess(phases, age * rate, stream) / rate.abs(),
        (Law::Triangular, &[low, mode, high]) => {
            // In units of the width, so that the chance of lasting is a product of two shares.
            let (width, age_within) = (high - low, age.clamp(low, high));
            let lasts = match age_within < mode {
                true => width - (age_within - low) * (age_within - low) / (mode - low),
                false if age_within == high => return (high - age).max(0.0),
                false => (high - age_within) * (high - age_within) / (high - mode),
            };
            match lasts * (1.0 - unit(stream)) {
                beyond if beyond <= high - mode => high - (beyond * (high - mode)).sqrt() - age,
                beyond => low + ((width - beyond).max(0.0) * (mode - low)).sqrt() - age,
            }
        }
        (Law::Curve, _) => curve(arguments.as_chunks().0, age, stream) - age,
        _ => f64::INFINITY,
    };
    left.max(0.0)
}

/// A draw from a curve that is not before `age`.
fn curve(points: &[[f64; 2]], age: f64, stream: &mut Stream) -> f64 {
    let between = |[from, below]: [f64; 2], [to, above]: [f64; 2], at: f64| {
        below + (above - below) * (at - from) / (to - from)
    };
    let over = match points.iter().position(|point| point[0] >= age) {
        Some(0) => 0.0,
        Some(next) => between(points[next - 1], points[next], age),
        None => points[points.len() - 1][1],
    };
    let (chance, flipped) = (over + (1.0 - over) * unit(stream), |[date, share]: [f64; 2]| [share, date]);
    match points.iter().position(|point| chance < point[1]) {
        _ if over >= 1.0 => age,
        None => f64::INFINITY,
        Some(0) => points[0][0],
        Some(next) => between(flipped(points[next - 1]), flipped(points[next]), chance),
    }
}

/// By how much a standard normal variate exceeds `start`, given that it does. The tail is drawn by rejection from an
/// exponential law (Robert, 1995).
fn normal_excess(start: f64, stream: &mut Stream) -> f64 {
    if start > 1e150 {
        return 0.0;
    }
    let rate = 0.5 * (start + (start * start + 4.0).sqrt());
    loop {
        let excess = if start < 0.0 { normal(stream) - start } else { exponential(stream) / rate };
        if if start < 0.0 {
            excess >= 0.0
        } else {
            2.0 * exponential(stream) >= (excess - rate.recip()).powi(2)
        } {
            return excess;
        }
    }
}

/// The same for a gamma variate of scale 1.
fn gamma_excess(shape: f64, start: f64, stream: &mut Stream) -> f64 {
    loop {
        let (excess, log_chance) = if shape >= 1.0 && start <= shape {
            // Over a third of the plain draws are kept.
            (gamma(shape, stream) - start, 0.0)
        } else if start > 1e150 {
            (exponential(stream), 0.0)
        } else if shape > 1.0 {
            // Under an exponential that touches the density at `start + 1 / rate` (Dagpunar, 1978).
            let beyond = start - shape;
            let rate = (beyond + (beyond * beyond + 4.0 * start).sqrt()) / (2.0 * start);
            let excess = exponential(stream) / rate;
            let share = (excess - rate.recip()) / (start + rate.recip());
            (excess, (shape - 1.0) * (libm::log1p(share) - share))
        } else if start >= 1.0 {
            let excess = exponential(stream);
            (excess, (shape - 1.0) * libm::log1p(excess / start))
        } else {
            // The density is below x^(shape - 1) up to 1, and below exp(-x) from there.
            let head = -libm::expm1(shape * libm::log(start)) / shape;
            match unit(stream) * (head + libm::exp(-1.0)) {
                within if within < head => {
                    let value = libm::exp(libm::log1p(-shape * within) / shape);
                    ((value - start).max(0.0), -value)
                }
                _ => {
                    let value = 1.0 + exponential(stream);
                    (value - start, (shape - 1.0) * libm::log(value))
                }
            }
        };
        if excess >= 0.0 && (log_chance >= 0.0 || exponential(stream) >= -log_chance) {
            return excess;
        }
    }
}
