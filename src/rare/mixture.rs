//! Delays of which some single values have a positive probability, as mixtures of fixed delays and a continuous one.

use super::expand::MAX_LOTS;
use guardsim_lang::gts::{Delay, Expr, Law};

/// The parts of such a delay, each after its probability. With the probability that is left, the delay never ends.
/// `None` if it is no mixture, or reads the state.
pub fn parts(delay: &Delay, horizon: f64) -> Option<Vec<(f64, Delay)>> {
    let (law, own, derived) = delay.parts();
    let arguments = matches!(law, Law::Constant | Law::Curve).then(|| delay.constant_arguments())??;
    let (own, rest) = arguments.split_at(own.len());
    let shift =
        if let (Some(_), &[age, shift]) = (derived, rest) { (age == 0.0).then_some(shift)? } else { 0.0 };
    let of = |law, numbers: &[f64]| {
        Delay::new(law, &Vec::from_iter(numbers.iter().copied().map(Expr::real)), delay.span.clone())
    };
    let points = if let &[chance] = own { &[[0.0, chance]] } else { own.as_chunks::<2>().0 };
    // The curve without its jumps, and the jumps.
    let (mut smooth, mut parts, mut before) = (Vec::<[f64; 2]>::new(), Vec::new(), [points[0][0], 0.0]);
    for &point @ [date, below] in points {
        let (rise, so_far) = (below - before[1], smooth.last().map_or(0.0, |last| last[1]));
        if date == before[0] && rise > 0.0 {
            parts.push((rise, of(Law::Dirac, &[date + shift])));
        }
        smooth.push([date + shift, so_far + if date == before[0] { 0.0 } else { rise }]);
        before = point;
    }
    let (jumps, rise) = (parts.iter().map(|part| part.0).sum::<f64>(), smooth[smooth.len() - 1][1]);
    // With a horizon, a delay that never ends is as good as a long one.
    let is_never_apart = horizon.is_infinite() && before[1] < 1.0 && rise > 0.0;
    if parts.is_empty() && !is_never_apart || parts.len() >= MAX_LOTS || jumps >= 1.0 && parts.len() == 1 {
        return None;
    } else if rise > 0.0 {
        let chance = if before[1] < 1.0 && !is_never_apart { (1.0 - jumps).max(rise) } else { rise };
        smooth.iter_mut().for_each(|point| point[1] /= chance);
        parts.push((chance, of(Law::Curve, smooth.as_flattened())));
    }
    Some(parts)
}
