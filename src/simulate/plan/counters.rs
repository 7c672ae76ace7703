//! Counters: state variables that are only added to, and that have no bearing on any transition.
//!
//! A count of starts or a running cost never repeats, so it must stay out of the key of the step cache.
//! Cached steps add to counters directly, and what depends on them is computed apart.

use super::Observed;
use guardsim_lang::gts::range::{self, Range};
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

/// In increasing order. `rates` are those of the levels.
pub fn find<'a>(
    model: &Model,
    flows: &Flows,
    observed: &Observed,
    rates: impl Iterator<Item = &'a Expr>,
) -> Vec<VariableId> {
    // Whether a variable may be read only by flows that cannot fault, and by watches.
    let mut is_free = vec![true; model.variables.len()];
    let mut is_added_to = vec![false; model.variables.len()];
    let mut need = |expr: &Expr| expr.for_each_variable(&mut |variable| is_free[variable] = false);
    observed.tallies.iter().flatten().for_each(|(_, amount)| need(amount));
    rates.for_each(&mut need);
    let mut overwritten = Vec::new();
    for transition in &model.transitions {
        transition.schedule_exprs().for_each(&mut need);
        transition.action.walk(&mut |instruction| match instruction {
            Instruction::Assign { target, value, .. } => match increment(*target, value) {
                Some(term) => {
                    is_added_to[*target] = true;
                    need(term);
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

/// What is added, if `value` is `target` plus one term. With more, rounding or overflow would depend on `target`.
fn increment(target: VariableId, value: &Expr) -> Option<&Expr> {
    let is_plain_sum = matches!(value.kind(), ExprKind::Nary(NaryOp::Sum, terms) if terms.len() == 2);
    range::increment(target, value).filter(|_| is_plain_sum)?.pop()
}

/// The range of each variable while the counters are within their limit; for a flow, only if it cannot fault.
pub fn bounds(model: &Model, flows: &Flows, counters: &[VariableId]) -> Vec<Option<Range>> {
    let declared = model.variables.iter().map(|it| (it.role == Role::State).then(|| Range::declared(it)));
    let mut bounds: Vec<_> = declared.collect();
    counters
        .iter()
        .for_each(|&counter| bounds[counter] = Some(Range::new(-2.0 * MAX_COUNT, 2.0 * MAX_COUNT)));
    for component in flows.components.iter().filter(|component| !component.is_loop) {
        if let [only] = component.assignments[..]
            && model.assertion[only].condition.constant_value() == Some(Value::Boolean(true))
        {
            bounds[component.variables[0]] = safe_range(&model.assertion[only].value, &bounds);
        }
    }
    bounds
}

/// `None` unless every operator is sure to give a number, and one that fits.
pub fn safe_range(expr: &Expr, variables: &[Option<Range>]) -> Option<Range> {
    let of = |operand| safe_range(operand, variables);
    let checked = |range: Range| {
        let fits = if expr.ty() == Type::Integer { range.as_integers().is_some() } else { !range.may_be_nan };
        fits.then_some(range)
    };
    match expr.kind() {
        _ if !expr.reads_state() => Some(Range::of_value(expr.constant_value()?)),
        ExprKind::Variable(id) => {
            Some(variables[*id].unwrap_or(Range::of_type(expr.ty()).meet(Range::NUMBER)))
        }
        ExprKind::Unary(op @ (UnaryOp::Not | UnaryOp::Negate | UnaryOp::Abs | UnaryOp::ToReal), operand) => {
            checked(of(operand)?.unary(*op))
        }
        ExprKind::Binary(op, left, right) if op.is_comparison() || *op == BinaryOp::Divide => {
            checked(of(left)?.binary(*op, left.ty(), of(right)?))
        }
        ExprKind::Nary(op, operands) => {
            operands.iter().map(of).reduce(|a, b| checked(a?.fold(*op, expr.ty(), b?)))?
        }
        ExprKind::Cases(cases, default) => cases
            .iter()
            .try_fold(of(default)?, |all, (condition, value)| of(condition).and(Some(all.hull(of(value)?)))),
        _ => None,
    }
}
