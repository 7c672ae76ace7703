//! What a surrogate cannot foresee. Branching would then follow the other routes alone, and give a narrow interval
//! around too low a value, so such a payoff is left to plain simulation.

use super::cone::{Cone, Wiring, prune};
use super::expand::Expanded;
use super::payoff::Payoff;
use guardsim_lang::gts::{Expr, ExprKind, Transition, Type};

/// Whether it reads `time()`, and not just a profile.
fn reads_time(expr: &Expr) -> bool {
    expr.reads_date() && (matches!(expr.kind(), ExprKind::Date) || expr.kind().operands().any(reads_time))
}

fn conditions(transition: &Transition) -> impl Iterator<Item = &Expr> {
    [&transition.guard, &transition.weight].into_iter().chain(&transition.delay.arguments)
}

/// The error says what the cone depends on that its surrogate does not follow. `real` is the model as it is simulated.
pub fn check_foresight(real: &Expanded, wiring: &Wiring, cone: &Cone, payoff: &Payoff) -> Result<(), String> {
    let model = &real.model;
    if model.extensions().is_empty() && !real.dated.is_used {
        return Ok(());
    }
    let is_inside = |variable| cone.variables.binary_search(&variable).is_ok();
    // The transitions that follow profiles and levels are left out, since they read them whatever the payoff is.
    let mut ids: Vec<_> = cone.rules.iter().map(|rule| rule.id).collect();
    ids.dedup();
    let own = ids.into_iter().filter(|&id| !real.dated.is_follower(id)).map(|id| &model.transitions[id]);
    let is_kept = |variable| is_inside(variable) || real.dated.stands_for(variable).is_some_and(is_inside);
    let actions: Vec<_> = own.clone().filter_map(|it| prune(&it.action, &is_kept)).collect();
    let mut exprs: Vec<_> = own.flat_map(conditions).collect();
    exprs.extend(payoff.terms.iter().flat_map(|term| term.watched()));
    actions.iter().for_each(|action| action.for_each_expr(&mut |expr| exprs.push(expr)));
    exprs.extend(model.levels.iter().filter(|level| is_kept(level.variable)).map(|level| &level.rate));
    // An amount reads `time()` only to be discounted.
    let amounts = payoff.terms.iter().flat_map(|term| term.amounts());
    let reads = wiring.reads(model, exprs.iter().copied().chain(amounts));
    for &index in reads.flows.iter().flat_map(|&flow| &wiring.flows.components[flow].assignments) {
        exprs.extend([&model.assertion[index].condition, &model.assertion[index].value]);
    }
    for level in model.levels.iter().filter(|level| reads.variables.contains(&level.variable)) {
        let (min, max) = level.bounds();
        if !(max - min).is_finite() {
            let name = &model.variables[level.variable].name;
            return Err(format!("branching needs both a `min` and a `max` for the level `{name}`"));
        }
    }
    let variables = || reads.variables.iter().map(|&variable| &model.variables[variable]);
    let mut draws = model.variables.iter().any(|it| it.initial_definition.as_ref().is_some_and(Expr::draws));
    model.transitions.iter().for_each(|it| it.action.for_each_expr(&mut |expr| draws |= expr.draws()));
    // A Real that only a delay reads lies outside the cone, and may be a copy of a drawn one.
    if exprs.iter().any(|expr| expr.draws())
        || variables().any(|it| it.initial_definition.as_ref().is_some_and(Expr::draws))
        || draws && reads.variables.iter().any(|&it| model.variables[it].ty == Type::Real && !is_kept(it))
    {
        return Err("branching cannot foresee the values that `sample` draws".into());
    } else if exprs.into_iter().any(reads_time) {
        return Err("branching cannot foresee what depends on `time()`".into());
    }
    Ok(())
}
