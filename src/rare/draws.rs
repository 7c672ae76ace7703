//! Rewrites the draws of `sample` in actions, so that the surrogate can foresee them. One that is only compared with
//! a constant becomes a choice. One that only sets the size of what is earned gives way to its mean, which leaves the
//! mean of the payoff as it is.

use super::expand::MAX_LOTS;
use super::payoff::{Accrual, Payoff};
use crate::simulate::cumulative_hazard;
use guardsim_lang::gts::{
    BinaryOp, Branch, Expr, ExprKind, Instruction, Law, Model, NaryOp, Type, UnaryOp, Weights,
};

/// How the payoff depends on a value. The greater of two uses is the one that counts.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Use {
    None,
    /// Once all that has the next use is known, the payoff is linear in it.
    Linear,
    Other,
}

/// For each operand, whether the expression is linear in it.
fn linear_operands(expr: &Expr) -> Vec<bool> {
    let count = expr.kind().operands().count();
    let only = |place: Option<usize>| (0..count).map(|index| Some(index) == place).collect();
    match expr.kind() {
        _ if expr.ty() != Type::Real => only(None),
        ExprKind::Nary(NaryOp::Sum, _) | ExprKind::Unary(UnaryOp::Negate, _) => vec![true; count],
        ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, ..) => only(Some(0)),
        ExprKind::Nary(NaryOp::Product, factors) => {
            let is_real =
                |it: &Expr| it.reads_state() && !matches!(it.kind(), ExprKind::Unary(UnaryOp::ToReal, _));
            only(factors.iter().position(Expr::draws).or_else(|| factors.iter().position(is_real)))
        }
        ExprKind::Cases(..) => (0..count).map(|index| index % 2 == 1 || index + 1 == count).collect(),
        _ => only(None),
    }
}

/// The use of each variable.
fn uses(model: &Model, payoff: &Payoff) -> Vec<Use> {
    let (mut unvisited, mut values) = (Vec::new(), vec![Vec::new(); model.variables.len()]);
    for transition in &model.transitions {
        unvisited.extend(transition.schedule_exprs().map(|it| (it, Use::Other)));
        transition.action.walk(&mut |part| match part {
            Instruction::Assign { target, value, .. } => values[*target].push(value),
            Instruction::Block(_) => {}
            Instruction::Cases(cases, _) => unvisited.extend(cases.iter().map(|it| (&it.0, Use::Other))),
            Instruction::Choice { branches, .. } => {
                unvisited.extend(branches.iter().map(|it| (&it.weight, Use::Other)))
            }
        });
    }
    for assignment in &model.assertion {
        unvisited.push((&assignment.condition, Use::Other));
        values[assignment.target].push(&assignment.value);
    }
    // A level is held at its bounds, which is not linear.
    for level in &model.levels {
        unvisited
            .extend(values[level.variable].iter().copied().chain([&level.rate]).map(|it| (it, Use::Other)));
    }
    for term in &payoff.terms {
        match &term.accrual {
            Accrual::Rate(value) | Accrual::Final(value) => unvisited.push((value, Use::Linear)),
            Accrual::Firings(_) => unvisited.extend(term.amounts().map(|it| (it, Use::Linear))),
            _ => unvisited.extend(term.watched().into_iter().map(|it| (it, Use::Other))),
        }
    }
    let mut uses = vec![Use::None; model.variables.len()];
    model.levels.iter().for_each(|level| uses[level.variable] = Use::Other);
    while let Some((expr, own)) = unvisited.pop() {
        if let ExprKind::Variable(variable) = *expr.kind()
            && own > uses[variable]
        {
            uses[variable] = own;
            unvisited.extend(values[variable].iter().map(|&it| (it, own)));
        }
        let operands = expr.kind().operands().zip(linear_operands(expr)).filter(|it| it.0.reads_state());
        unvisited.extend(operands.map(|(it, is_linear)| (it, if is_linear { own } else { Use::Other })));
    }
    uses
}

fn at_means(expr: &Expr) -> Expr {
    if !expr.draws() {
        return expr.clone();
    }
    let mut is_linear = linear_operands(expr).into_iter();
    let operand = |it: &Expr| if is_linear.next() == Some(true) { at_means(it) } else { it.clone() };
    expr.mean_of_sample().map_or_else(|| expr.map_operands(operand), Expr::real)
}

fn replace_in(action: &mut Instruction, uses: &[Use]) {
    match action {
        Instruction::Assign { target, value, .. } if uses[*target] == Use::Linear => *value = at_means(value),
        Instruction::Assign { .. } => {}
        Instruction::Block(parts) => parts.iter_mut().for_each(|part| replace_in(part, uses)),
        Instruction::Cases(cases, default) => cases
            .iter_mut()
            .map(|case| &mut case.1)
            .chain([&mut **default])
            .for_each(|it| replace_in(it, uses)),
        Instruction::Choice { branches, .. } => {
            branches.iter_mut().for_each(|Branch { action, .. }| replace_in(action, uses))
        }
    }
}

/// The probabilities that a comparison of a `sample` with a constant is false, and that it is true.
fn chances(comparison: &Expr) -> Option<[f64; 2]> {
    use BinaryOp::{Greater, GreaterEqual, Less, LessEqual};
    let ExprKind::Binary(op @ (Less | LessEqual | Greater | GreaterEqual), left, right) = comparison.kind()
    else {
        return None;
    };
    let (draw, limit) = if left.draws() { (left, right) } else { (right, left) };
    let (ExprKind::Sample(law, _), limit) = (draw.kind(), limit.constant_value()?.to_f64()) else {
        return None;
    };
    let arguments = draw.sample_arguments()?;
    let [below, above] = match (law, &arguments[..]) {
        (Law::Uniform, &[low, high]) if low < high && (high - low).is_finite() => {
            [limit - low, high - limit].map(|part| (part / (high - low)).clamp(0.0, 1.0))
        }
        _ => {
            law.check(&arguments).ok()?;
            let hazard = cumulative_hazard(*law, &arguments, limit.max(0.0))?;
            [-libm::expm1(-hazard), libm::exp(-hazard)]
        }
    };
    let chances =
        if matches!(op, Less | LessEqual) == left.draws() { [above, below] } else { [below, above] };
    Some(chances).filter(|_| (below + above).is_finite())
}

/// Puts `truth` in place of the first such comparison, unless one was `found` before.
fn decide(expr: &Expr, truth: bool, found: &mut Option<[f64; 2]>) -> Expr {
    if found.is_some() || !expr.draws() {
        return expr.clone();
    }
    *found = chances(expr);
    if found.is_some() { Expr::boolean(truth) } else { expr.map_operands(|it| decide(it, truth, found)) }
}

/// The action as a choice of at most this many outcomes.
fn as_choice(action: &Instruction, outcomes: usize) -> Instruction {
    let branch = |truth: bool| {
        let mut found = None;
        let decided = action.map_exprs(&mut |expr| decide(expr, truth, &mut found));
        let weight = Expr::real(found.filter(|_| outcomes > 1)?[usize::from(truth)]);
        Some(Branch { weight, action: as_choice(&decided, outcomes / 2) })
    };
    match [false, true].into_iter().map(branch).collect() {
        Some(branches) => {
            Instruction::Choice { branches, weights: Weights::Relative, span: Default::default() }
        }
        None => action.clone(),
    }
}

pub fn rewrite(model: &mut Model, payoff: &Payoff) {
    let mut draws = false;
    model.transitions.iter().for_each(|it| it.action.for_each_expr(&mut |expr| draws |= expr.draws()));
    if draws {
        model.transitions.iter_mut().for_each(|it| it.action = as_choice(&it.action, MAX_LOTS));
        let uses = uses(model, payoff);
        model.transitions.iter_mut().for_each(|it| replace_in(&mut it.action, &uses));
    }
}
