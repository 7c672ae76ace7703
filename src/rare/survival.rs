//! The surrogate for not reaching a goal in time. Here an error in a rate is multiplied by the whole horizon, and
//! one that made survival look too unlikely would hide it behind another route. So only delays whose effect the
//! surrogate has exactly are taken: exponential ones, and lives that run from date 0 and end in the goal.

use super::expand::nary;
use super::payoff::{Accrual, Payoff};
use super::surrogate::Surrogate;
use crate::simulate::cumulative_hazard;
use guardsim_lang::gts::{Delay, Expr, Law, Model, NaryOp, Transition};

/// By a quarter of the horizon, the lives together may have used this much more than a quarter of their hazard.
const MAX_EARLY_HAZARD: f64 = 1.5;

fn has_memory(delay: &Delay) -> bool {
    !matches!(delay.law, Law::Exponential | Law::Step) && !delay.is_immediate()
}

fn hazard_by(delay: &Delay, age: f64) -> Option<f64> {
    cumulative_hazard(delay.law, &delay.constant_arguments()?, age)
}

/// Stops time at the goal, and gives each life the rate at which it lasts to the horizon as often as it should.
pub fn rewrite(model: &mut Model, payoff: &Payoff, horizon: f64) {
    let Accrual::Missed { goal, .. } = &payoff.terms[0].accrual else { return };
    for Transition { guard, delay, span, .. } in &mut model.transitions {
        if !delay.is_immediate() {
            *guard = nary(NaryOp::And, vec![guard.clone(), goal.negated()]);
        }
        if let Some(hazard) = hazard_by(delay, horizon).filter(|_| has_memory(delay)) {
            *delay = Delay::new(Law::Exponential, &[Expr::real(hazard / horizon)], span.clone());
        }
    }
}

/// The error names a delay that the surrogate does not have exactly.
pub fn check(surrogate: &Surrogate, horizon: f64) -> Result<(), String> {
    let (chain, mut early) = (&surrogate.chains[0], 0.0);
    let is_over = |state: usize| chain.moves_from(chain.settled(state)).is_empty();
    for rule in &surrogate.cone.rules {
        let delay = &surrogate.real.model.transitions[rule.id].delay;
        let ends_it_from = |state: usize| {
            let mut own =
                chain.moves_from(state).iter().filter(|it| it.transition as usize == rule.id).peekable();
            own.peek().is_some() && own.all(|it| is_over(it.to as usize))
        };
        let is_life = || (0..chain.len()).all(|state| is_over(state) || ends_it_from(state));
        let excess =
            hazard_by(delay, horizon / 4.0).zip(hazard_by(delay, horizon)).map(|it| it.0 - it.1 / 4.0);
        early += excess.unwrap_or(0.0).max(0.0);
        if has_memory(&rule.transition.delay) || has_memory(delay) && (early > MAX_EARLY_HAZARD || !is_life())
        {
            let name = surrogate.model().event_name(rule.id);
            return Err(format!("branching cannot foresee what the delay of `{name}` does to it"));
        }
    }
    Ok(())
}
