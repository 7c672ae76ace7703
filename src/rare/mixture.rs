//! Delays that are one of a few simpler ones: by the state in which they start, or by chance, since some single values
//! have a positive probability.

use super::expand::MAX_LOTS;
use guardsim_lang::gts::{Delay, Expr, ExprKind, Law, NaryOp};

/// Puts one side in place of the first condition that reads the state, unless one was `found` before.
fn decide(expr: &Expr, truth: bool, found: &mut Option<Expr>) -> Expr {
    match expr.kind() {
        _ if found.is_some() || !expr.reads_state() => expr.clone(),
        ExprKind::Cases(cases, default) => {
            *found = Some(cases[0].0.clone());
            if truth {
                cases[0].1.clone()
            } else {
                Expr::cases(cases[1..].to_vec(), default.clone(), expr.span().clone())
            }
        }
        _ => expr.map_operands(|operand| decide(operand, truth, found)),
    }
}

/// The forms of a delay with memory whose arguments are `if`s of constants, each after its condition.
pub fn cases(delay: &Delay) -> Option<Vec<(Expr, Delay)>> {
    let (mut open, mut forms) = (vec![(Vec::new(), delay.clone())], Vec::new());
    while let Some((conditions, delay)) = open.pop().filter(|_| open.len() + forms.len() < MAX_LOTS) {
        if delay.constant_arguments().is_some() {
            forms.push((Expr::nary(NaryOp::And, conditions, delay.span.clone()), delay));
            if open.is_empty() {
                return Some(forms).filter(|forms| forms.len() > 1 && forms[0].1.law != Law::Exponential);
            }
            continue;
        }
        for truth in [false, true] {
            let mut found = None;
            let arguments = delay.arguments.iter().map(|it| decide(it, truth, &mut found)).collect();
            let condition = if truth { found? } else { found?.negated() };
            open.push(([&conditions[..], &[condition]].concat(), Delay { arguments, ..delay.clone() }));
        }
    }
    None
}

/// The parts of a delay with atoms, each after its probability. With the probability that is left, the delay never ends.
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
