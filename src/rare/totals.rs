//! Turns the final value of a running total, such as `paid := paid + loss`, into amounts that firings earn. The
//! surrogate then needs no state for each value of the total.

use super::cone::{Wiring, writes};
use super::expand::nary;
use super::payoff::{Accrual, Payoff, Term};
use guardsim_lang::gts::range::{self, Range, increment};
use guardsim_lang::gts::{
    BinaryOp, Expr, ExprKind, Instruction, Model, NaryOp, Role, TransitionId, Type, UnaryOp, VariableId,
};
use guardsim_lang::source::Span;
use std::collections::BTreeMap;

/// The most parts of an expression that are looked at.
const MAX_PARTS: usize = 10_000;

fn sum(terms: Vec<Expr>) -> Expr {
    nary(NaryOp::Sum, terms.into_iter().chain([Expr::real(0.0)]).collect())
}

fn scaled(factor: f64, value: &Expr) -> Expr {
    nary(NaryOp::Product, vec![Expr::real(factor), value.to_real()])
}

/// The mean of what an action adds to a variable. `None` if it may do anything else to it.
fn added(action: &Instruction, total: VariableId) -> Option<Expr> {
    let is_written = |part: &&Instruction| writes(part).contains(&total);
    Some(match action {
        _ if !is_written(&action) => Expr::real(0.0),
        Instruction::Assign { value, .. } => sum(increment(total, value)?.into_iter().cloned().collect()),
        Instruction::Block(parts) => match parts.iter().filter(is_written).collect::<Vec<_>>()[..] {
            [part] => added(part, total)?,
            _ => return None,
        },
        Instruction::Cases(cases, default) => {
            let cases = cases.iter().map(|case| Some((case.0.clone(), added(&case.1, total)?)));
            Expr::cases(cases.collect::<Option<_>>()?, added(default, total)?, Span::default())
        }
        Instruction::Choice { branches, span, .. } => {
            let (mut parts, weights) = (Vec::new(), branches.iter().map(|it| it.weight.clone()).collect());
            for branch in branches {
                // The action of a branch that cannot be taken may be a fault.
                let is_possible =
                    Expr::binary(BinaryOp::Greater, branch.weight.clone(), Expr::real(0.0), span.clone());
                let part = nary(NaryOp::Product, vec![branch.weight.clone(), added(&branch.action, total)?]);
                parts.push(Expr::cases(vec![(is_possible, part)], Expr::real(0.0), span.clone()));
            }
            Expr::binary(BinaryOp::Divide, sum(parts), sum(weights), span.clone())
        }
    })
}

/// What each transition adds to a variable, if it is a running total.
fn increments(
    model: &Model,
    wiring: &Wiring,
    ranges: &[Range],
    total: VariableId,
) -> Option<Vec<(TransitionId, Expr)>> {
    let declared = &model.variables[total];
    let is_level = model.levels.iter().any(|level| level.variable == total);
    // A variable with a range has few values.
    if declared.role != Role::State
        || declared.range.is_some()
        || is_level
        || declared.initial_definition.as_ref().is_some_and(Expr::draws)
    {
        return None;
    }
    let writers = model.transitions.iter().enumerate().filter(|it| writes(&it.1.action).contains(&total));
    let all = writers.map(|(id, it)| Some((id, added(&it.action, total)?))).collect::<Option<Vec<_>>>()?;
    // What goes up and down is better read at the date, since its rises and falls would only cancel on average.
    let limits: Vec<_> = all.iter().map(|it| range::of(&it.1, ranges)).collect();
    let is_monotone = limits.iter().all(|it| it.low >= 0.0) || limits.iter().all(|it| it.high <= 0.0);
    let is_known = is_monotone && all.iter().all(|it| !it.1.draws() && !it.1.reads_date());
    (is_known && !wiring.reads(model, all.iter().map(|it| &it.1)).variables.contains(&total)).then_some(all)
}

/// An expression as a weighted sum of parts that are no such sums themselves.
fn parts<'a>(model: &'a Model, wiring: &Wiring, whole: &'a Expr) -> Vec<(f64, &'a Expr)> {
    let (mut unsplit, mut parts, mut count) = (vec![(1.0, whole)], Vec::new(), 0);
    let number = |expr: &Expr| expr.constant_value().map(|it| it.to_f64());
    while let Some((factor, expr)) = unsplit.pop() {
        count += 1;
        let varying: Vec<_> = expr.kind().operands().filter(|it| number(it).is_none()).collect();
        match (expr.kind(), &varying[..]) {
            _ if count > MAX_PARTS => parts.push((factor, expr)),
            (ExprKind::Nary(NaryOp::Sum, terms), _) => unsplit.extend(terms.iter().map(|it| (factor, it))),
            (ExprKind::Unary(UnaryOp::ToReal | UnaryOp::Fit32, inner), _) => unsplit.push((factor, inner)),
            (ExprKind::Unary(UnaryOp::Negate, inner), _) => unsplit.push((-factor, inner)),
            (ExprKind::Nary(NaryOp::Product, all), &[inner]) => {
                unsplit.push((factor * all.iter().filter_map(number).product::<f64>(), inner))
            }
            (ExprKind::Binary(BinaryOp::Divide, inner, by), _) if expr.ty() == Type::Real => {
                match number(by).filter(|&it| it != 0.0) {
                    Some(by) => unsplit.push((factor / by, inner)),
                    None => parts.push((factor, expr)),
                }
            }
            (ExprKind::Variable(flow), _) => match wiring.definition(model, *flow) {
                Some(definition) => unsplit.push((factor, definition)),
                None => parts.push((factor, expr)),
            },
            _ => parts.push((factor, expr)),
        }
    }
    parts
}

/// Each transition that adds to a total gets an event of its own, since amounts go by event.
pub fn earn_by_firings(model: &mut Model, payoff: &mut Payoff) {
    let is_final = |term: &Term| matches!(term.accrual, Accrual::Final(_)) && term.discount == 0.0;
    if !payoff.terms.iter().any(is_final) {
        return;
    }
    let (wiring, mut amounts) = (Wiring::new(model), BTreeMap::<TransitionId, Vec<Expr>>::new());
    let ranges = range::of_variables(model);
    for term in payoff.terms.iter_mut().filter(|term| is_final(term)) {
        let Accrual::Final(value) = &term.accrual else { continue };
        let (all, mut rest) = (parts(model, &wiring, value), Vec::new());
        for &(factor, part) in &all {
            if let ExprKind::Variable(total) = *part.kind()
                && let Some(increments) = increments(model, &wiring, &ranges, total)
            {
                let factor = factor * term.factor;
                payoff.constant += factor * model.variables[total].initial.to_f64();
                increments
                    .iter()
                    .for_each(|(id, it)| amounts.entry(*id).or_default().push(scaled(factor, it)));
            } else {
                rest.push(scaled(factor, part));
            }
        }
        if rest.len() < all.len() {
            term.accrual = Accrual::Final(sum(rest));
        }
    }
    payoff.terms.retain(|term| !matches!(&term.accrual, Accrual::Final(it) if is_zero(it)));
    if payoff.terms.iter().all(|term| !matches!(term.accrual, Accrual::Firings(_))) && !amounts.is_empty() {
        payoff.terms.push(Term::new(Accrual::Firings(Vec::new()), 1.0));
    }
    let Some(Accrual::Firings(paid)) =
        payoff.terms.iter_mut().map(|term| &mut term.accrual).find(|it| matches!(it, Accrual::Firings(_)))
    else {
        return;
    };
    for (id, mut own) in amounts {
        let event = std::mem::replace(&mut model.transitions[id].event, model.events.len());
        model.events.push(model.events[event].clone());
        own.extend(paid.iter().find(|it| it.0 == event).map(|it| it.1.clone()));
        paid.push((model.transitions[id].event, sum(own)));
    }
}

fn is_zero(expr: &Expr) -> bool {
    expr.constant_value().is_some_and(|value| value.to_f64() == 0.0)
}
