//! What a surrogate cannot foresee. Branching would then follow the other routes alone, and give a narrow interval
//! around too low a value, so such a payoff is left to plain simulation.

use super::cone::{Cone, Wiring, prune};
use super::expand::Expanded;
use super::payoff::Payoff;
use guardsim_lang::gts::{Expr, ExprKind, Level, Transition, Type};
use std::collections::BTreeSet;

/// Whether it reads `time()`, and not just a profile.
fn reads_time(expr: &Expr) -> bool {
    expr.reads_date() && (matches!(expr.kind(), ExprKind::Date) || expr.kind().operands().any(reads_time))
}

/// The age of a `residual` delay. Its clock is followed with the true value, so the surrogate can do without.
fn age(transition: &Transition) -> Option<&Expr> {
    transition.delay.parts().2.map(|[age, _]| age).filter(|age| matches!(age.kind(), ExprKind::Variable(_)))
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
    let has_no_range = |level: &&Level| !(level.bounds().1 - level.bounds().0).is_finite();
    let unbounded: BTreeSet<_> =
        model.levels.iter().filter(has_no_range).map(|level| level.variable).collect();
    let is_followed = |variable| is_kept(variable) && !unbounded.contains(&variable);
    let actions: Vec<_> = own.clone().filter_map(|it| prune(&it.action, &is_followed)).collect();
    let mut exprs = Vec::new();
    for transition in own.clone() {
        exprs.extend(
            transition
                .schedule_exprs()
                .filter(|&it| !age(transition).is_some_and(|age| std::ptr::eq(age, it))),
        );
    }
    exprs.extend(payoff.terms.iter().flat_map(|term| term.watched()));
    actions.iter().for_each(|action| action.for_each_expr(&mut |expr| exprs.push(expr)));
    exprs.extend(model.levels.iter().filter(|level| is_kept(level.variable)).map(|level| &level.rate));
    // An amount reads `time()` only to be discounted.
    let amounts = || payoff.terms.iter().flat_map(|term| term.amounts());
    let reads = wiring.reads(model, exprs.iter().copied().chain(amounts()));
    if let Some(&level) = reads.variables.iter().find(|it| unbounded.contains(it)) {
        let name = &model.variables[level].name;
        return Err(format!("branching needs both a `min` and a `max` for the level `{name}`"));
    }
    let reads = wiring.reads(model, exprs.iter().copied().chain(amounts()).chain(own.filter_map(age)));
    for &index in reads.flows.iter().flat_map(|&flow| &wiring.flows.components[flow].assignments) {
        exprs.extend([&model.assertion[index].condition, &model.assertion[index].value]);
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
