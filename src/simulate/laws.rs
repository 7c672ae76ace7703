//! Drawing delays.

mod hazard;
mod power;
mod residual;
mod ziggurat;

pub use hazard::{age_at_hazard, cumulative_hazard, hazard_rate};
pub use power::pow;
pub use ziggurat::{EXPONENTIAL, exponential, finish_exponential};

use super::random::{Stream, unit};
use guardsim_lang::gts::{Law, Transition};
use ziggurat::gamma;

pub struct Sampler {
    pub law: Law,
    /// Checked; `None` if they depend on the state.
    pub arguments: Option<Box<[f64]>>,
    /// Whether the clock keeps what is left of its delay when it is stopped.
    pub remembers: bool,
}

impl Sampler {
    pub fn new(transition: &Transition, remembers: bool) -> Self {
        let delay = &transition.delay;
        Self { law: delay.law, arguments: delay.constant_arguments().map(Vec::into_boxed_slice), remembers }
    }
}

/// Whether a delay that was drawn had a positive probability, and so is a fixed delay.
pub fn is_atom(law: Law, arguments: &[f64], delay: f64) -> bool {
    match (law, arguments) {
        (Law::Dirac | Law::Constant, _) => true,
        (Law::Uniform | Law::Triangular, [low, .., high]) => low == high,
        (Law::Lognormal | Law::Normal, &[_, spread]) => spread == 0.0,
        (Law::Derived(base), &[ref own @ .., age, shift]) => {
            delay == shift || is_atom(base.law(), own, delay - shift + age)
        }
        (Law::Curve, _) => arguments.iter().step_by(2).any(|&date| date == delay),
        _ => false,
    }
}

#[inline(never)]
fn derived(base: Law, count: usize, argument: &dyn Fn(usize) -> f64, stream: &mut Stream) -> f64 {
    let (few, many): ([f64; 3], Vec<f64>);
    let own = if count <= 5 {
        few = std::array::from_fn(|index| argument(index.min(count - 1)));
        &few[..count - 2]
    } else {
        many = (0..count - 2).map(argument).collect();
        &many
    };
    argument(count - 1) + residual::residual(base, own, argument(count - 2), stream)
}

/// A delay, infinite for never. `argument` gives those that `Law::check` has accepted, of which there
/// are `count`. An exponential delay is drawn for a rate of 1.
#[inline(always)]
pub fn draw(law: Law, count: usize, argument: impl Fn(usize) -> f64, stream: &mut Stream) -> f64 {
    let normal = |stream: &mut Stream| argument(0) + argument(1) * ziggurat::normal(stream);
    match law {
        Law::Dirac => argument(0),
        Law::Step => 1.0,
        Law::Derived(base) => derived(base.law(), count, &argument, stream),
        Law::Exponential => exponential(stream),
        Law::Uniform => argument(0) + (argument(1) - argument(0)) * unit(stream),
        Law::Weibull => argument(0) * pow(exponential(stream), argument(1).recip()),
        Law::Constant if unit(stream) < argument(0) => 0.0,
        Law::Constant => f64::INFINITY,
        Law::Lognormal => power::exp(normal(stream)),
        // The mean is not negative, so at least half of the draws are kept.
        Law::Normal => loop {
            let delay = normal(stream);
            if delay >= 0.0 {
                break delay;
            }
        },
        Law::Gamma => gamma(argument(0), stream) * argument(1),
        Law::Erlang => gamma(argument(0), stream) / argument(1).abs(),
        Law::Triangular => {
            let (low, mode, high) = (argument(0), argument(1), argument(2));
            let along = unit(stream) * (high - low);
            if along < mode - low {
                low + (along * (mode - low)).sqrt()
            } else {
                (high - ((high - low - along) * (high - mode)).sqrt()).max(low)
            }
        }
        Law::Curve => {
            let (chance, point) = (unit(stream), |i: usize| (argument(2 * i), argument(2 * i + 1)));
            match (0..count / 2).find(|&i| chance < point(i).1) {
                None => f64::INFINITY,
                Some(0) => point(0).0,
                Some(i) => {
                    let ((from, below), (to, above)) = (point(i - 1), point(i));
                    from + (to - from) * (chance - below) / (above - below)
                }
            }
        }
    }
}
