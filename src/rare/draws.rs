//! Puts its mean in place of each `sample` that only sets the size of what is earned. The mean of the payoff is the
//! same, and the surrogate can then foresee it.

use super::payoff::{Accrual, Payoff};
use guardsim_lang::gts::{BinaryOp, Branch, Expr, ExprKind, Instruction, Model, NaryOp, Type, UnaryOp};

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
        let conditions =
            [&transition.guard, &transition.weight].into_iter().chain(&transition.delay.arguments);
        unvisited.extend(conditions.map(|it| (it, Use::Other)));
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

pub fn replace_by_means(model: &mut Model, payoff: &Payoff) {
    let mut draws = false;
    model.transitions.iter().for_each(|it| it.action.for_each_expr(&mut |expr| draws |= expr.draws()));
    if draws {
        let uses = uses(model, payoff);
        model.transitions.iter_mut().for_each(|it| replace_in(&mut it.action, &uses));
    }
}
