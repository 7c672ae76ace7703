//! Counters: state variables that are only added to, and that have no bearing on any transition.
//!
//! A count of starts or a running cost never repeats, so it must stay out of the key of the step cache.
//! Cached steps add to counters directly, and what depends on them is computed apart.

use super::Observed;
use guardsim_lang::gts::{
    BinaryOp, Expr, ExprKind, Flows, Instruction, Model, NaryOp, Role, Type, UnaryOp, Value, VariableId, Word,
};

/// Cached steps run only while counters are below 2^46, and add less than 2^30 at a firing. They are checked
/// every 2^16 firings, so no counter passes 2^47.
pub const MAX_COUNT: f64 = (1u64 << 46) as f64;
pub const MAX_INCREMENT: f64 = (1u64 << 30) as f64;

pub fn is_below(ty: Type, word: Word, limit: f64) -> bool {
    Value::from_word(ty, word).to_f64().abs() < limit
}

/// In increasing order.
pub fn find(model: &Model, flows: &Flows, observed: &Observed) -> Vec<VariableId> {
    // Whether a variable may be read only by flows that cannot fault, and by watches.
    let mut is_free = vec![true; model.variables.len()];
    let mut is_added_to = vec![false; model.variables.len()];
    let mut need = |expr: &Expr| expr.for_each_variable(&mut |variable| is_free[variable] = false);
    observed.tallies.iter().flatten().for_each(|(_, amount)| need(amount));
    let mut overwritten = Vec::new();
    for transition in &model.transitions {
        [&transition.guard, &transition.weight]
            .into_iter()
            .chain(&transition.delay.arguments)
            .for_each(&mut need);
        transition.action.walk(&mut |instruction| match instruction {
            Instruction::Assign { target, value, .. } => match increment(*target, value) {
                Some(terms) => {
                    is_added_to[*target] = true;
                    terms.into_iter().for_each(&mut need);
                }
                None => {
                    overwritten.push(*target);
                    need(value);
                }
            },
            Instruction::Cases(cases, _) => cases.iter().for_each(|case| need(&case.0)),
            Instruction::Choice { branches, .. } => branches.iter().for_each(|branch| need(&branch.weight)),
            Instruction::Block(_) => {}
        });
    }
    overwritten.into_iter().for_each(|variable| is_free[variable] = false);
    loop {
        let is_counter =
            |&id: &VariableId| is_free[id] && is_added_to[id] && model.variables[id].range.is_none();
        let counters: Vec<_> = (0..model.variables.len()).filter(is_counter).collect();
        if counters.is_empty() {
            return counters;
        }
        let bounds = bounds(model, flows, &counters);
        for component in flows.components.iter().rev() {
            if component.variables.iter().any(|&flow| !is_free[flow] || bounds[flow].is_none()) {
                for &index in &component.assignments {
                    model.assertion[index].for_each_read(&mut |read| is_free[read] = false);
                }
            }
        }
        if counters.iter().all(|&counter| is_free[counter]) {
            return counters;
        }
    }
}

/// The other terms, if `value` is `target` plus something. A Real has one, or rounding would depend on `target`.
fn increment(target: VariableId, value: &Expr) -> Option<Vec<&Expr>> {
    let ExprKind::Nary(NaryOp::Sum, terms) = value.kind() else { return None };
    let others: Vec<_> =
        terms.iter().filter(|term| !matches!(term.kind(), ExprKind::Variable(id) if *id == target)).collect();
    (others.len() + 1 == terms.len() && others.len() == 1).then_some(others)
}

/// For each variable, a limit on its magnitude, if computing it can be shown never to fault.
fn bounds(model: &Model, flows: &Flows, counters: &[VariableId]) -> Vec<Option<f64>> {
    let of_state = |variable: &guardsim_lang::gts::Variable| match variable.range {
        _ if variable.role == Role::Flow => None,
        Some((low, high)) => Some((low as f64).abs().max((high as f64).abs())),
        None => (!variable.ty.is_numeric()).then_some(1.0),
    };
    let mut bounds: Vec<_> = model.variables.iter().map(of_state).collect();
    counters.iter().for_each(|&counter| bounds[counter] = Some(2.0 * MAX_COUNT));
    for component in flows.components.iter().filter(|component| !component.is_loop) {
        if let [only] = component.assignments[..]
            && model.assertion[only].condition.constant_value() == Some(Value::Boolean(true))
        {
            bounds[component.variables[0]] = bound(&model.assertion[only].value, &bounds);
        }
    }
    bounds
}

fn bound(expr: &Expr, variables: &[Option<f64>]) -> Option<f64> {
    let mut parts = expr.kind().operands().map(|operand| bound(operand, variables));
    let limit = match expr.kind() {
        _ if !expr.reads_state() => expr.constant_value()?.to_f64().abs(),
        ExprKind::Variable(id) if expr.ty().is_numeric() => variables[*id]?,
        ExprKind::Variable(_) => 1.0,
        ExprKind::Nary(NaryOp::Sum | NaryOp::Count, _) => parts.sum::<Option<f64>>()?,
        ExprKind::Nary(NaryOp::Product, _) => {
            parts.map(|part| Some(part?.max(1.0))).product::<Option<f64>>()?
        }
        ExprKind::Binary(BinaryOp::Divide, _, divisor) => {
            parts.next()?? / divisor.constant_value()?.to_f64().abs()
        }
        ExprKind::Binary(op, ..) if !op.is_comparison() => return None,
        ExprKind::Unary(UnaryOp::Not | UnaryOp::Negate | UnaryOp::Abs | UnaryOp::ToReal, _)
        | ExprKind::Binary(..)
        | ExprKind::Nary(..)
        | ExprKind::Cases(..) => parts.try_fold(0.0, |most: f64, part| Some(most.max(part?)))?,
        _ => return None,
    };
    match expr.ty() {
        Type::Real => (limit < 1e300).then_some(limit),
        Type::Integer => (limit < (1u64 << 62) as f64).then_some(limit),
        _ => Some(1.0),
    }
}
