//! Code for expressions.

use super::Lowering;
use crate::simulate::code::{Operator, Service, Val};
use crate::simulate::plan::graph::may_fault;
use crate::simulate::plan::table::{self, Evaluator};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Expr, ExprKind, Law, NaryOp, Type};

/// With more terms than this, compiling an expression takes longer than it would save.
pub const OVERSIZED: u32 = 4000;
/// Up to this many terms, evaluating a part that is not needed costs less than a mispredicted branch.
const CHEAP: u32 = 48;

pub fn is_cheap_and_safe(expr: &Expr) -> bool {
    expr.size() <= CHEAP && !may_fault(expr, true)
}

/// The operator that folds the operands of an n-ary expression.
pub fn folding(op: NaryOp, ty: Type) -> Operator {
    if op == NaryOp::Count { Operator::WrappingAdd } else { Operator::Fold(op, ty) }
}

impl Lowering<'_> {
    pub(super) fn is_table(&self, expr: &Expr) -> bool {
        self.plan.optimisations.uses_tables && table::is_table(expr)
    }

    /// Whether the terms that are not in tables are within a budget.
    fn fits(&self, expr: &Expr, budget: &mut u32) -> bool {
        *budget = budget.saturating_sub(1);
        *budget > 0
            && (self.is_table(expr) || expr.kind().operands().all(|operand| self.fits(operand, budget)))
    }

    /// Leaves an expression to the runtime.
    fn evaluate(&mut self, expr: &Expr) -> Val {
        let (_, number) = self.evaluated.entry(expr.identity()).or_insert_with(|| {
            let read = self.plan.graph.copies.substitute(expr, &mut Default::default());
            let uses_tables = self.plan.optimisations.uses_tables;
            self.evaluators.push(if uses_tables { Evaluator::new(&read) } else { Evaluator::Tree(read) });
            (expr.clone(), self.evaluators.len() - 1)
        });
        self.code.call(Service::Evaluate, *number);
        self.code.load(expr.ty(), self.plan.layout.result)
    }

    pub(super) fn expr(&mut self, expr: &Expr) -> Val {
        if let Some(value) = expr.constant_value() {
            return Val::Known(value.word());
        }
        if self.is_table(expr)
            || (expr.size() > OVERSIZED && !expr.draws() && !self.fits(expr, &mut { OVERSIZED }))
        {
            return self.evaluate(expr);
        }
        match expr.kind() {
            ExprKind::Constant(value) | ExprKind::Parameter(_, value) => Val::Known(value.word()),
            ExprKind::Variable(cell) => self.read(*cell, expr.ty()),
            ExprKind::Unary(op, operand) => {
                let value = self.expr(operand);
                self.code.unary(*op, operand.ty(), value)
            }
            ExprKind::Binary(op, left, right) => {
                let (a, b) = (self.expr(left), self.expr(right));
                self.code.binary(*op, left.ty(), a, b)
            }
            ExprKind::Nary(op, operands) => {
                let mut result = self.expr(&operands[0]);
                for operand in &operands[1..] {
                    result = match (op.decided_by(), result) {
                        (Some(decided), Val::Known(word)) if word == decided => break,
                        (Some(decided), Val::In(_)) if !is_cheap_and_safe(operand) => {
                            let needed = if decided == 0 { result } else { self.code.not(result) };
                            self.expr_if(needed, operand, result)
                        }
                        _ => {
                            let value = self.expr(operand);
                            self.code.compute(folding(*op, expr.ty()), result, value)
                        }
                    };
                }
                if *op == NaryOp::Count {
                    self.code.within(result, Range::of_integers(0, operands.len() as i64))
                } else {
                    result
                }
            }
            ExprKind::Cases(cases, default) if is_cheap_and_safe(expr) => {
                let otherwise = self.expr(default);
                cases.iter().rev().fold(otherwise, |otherwise, (condition, value)| {
                    let condition = self.expr(condition);
                    self.expr_if(condition, value, otherwise)
                })
            }
            ExprKind::Cases(cases, default) => {
                let (result, end) = (self.code.variable(expr.ty(), Val::FALSE), self.code.label());
                let mut last = default;
                for (condition, value) in cases {
                    let condition = self.expr(condition);
                    if condition == Val::TRUE {
                        last = value;
                        break;
                    }
                    self.when(condition, |this| {
                        let value = this.expr(value);
                        this.code.assign(result, value);
                        this.code.jump(end);
                    });
                }
                let value = self.expr(last);
                self.code.assign(result, value);
                self.code.place(end);
                Val::In(result)
            }
            ExprKind::Sample(law, _)
                if !matches!(law, Law::Dirac | Law::Curve | Law::Derived(_))
                    && let Some(arguments) = expr.sample_arguments() =>
            {
                self.sample(self.stream, *law, &arguments)
            }
            ExprKind::Sample(law, arguments) => {
                let number = self.plan.draws.laws.iter().position(|known| *known == (*law, arguments.len()));
                self.pass_arguments(arguments);
                self.code.store(self.plan.layout.result, number.expect("the plan lists each law").into());
                self.code.call(Service::Sample, self.stream);
                self.code.load(Type::Real, self.plan.layout.result)
            }
            ExprKind::Date | ExprKind::Profile(_) => unreachable!("these have become variables"),
            ExprKind::Fail(_) => {
                self.code.fault_if(Val::TRUE);
                Val::FALSE
            }
        }
    }

    /// Puts values in `Layout::arguments`, which computing them may use too.
    pub(super) fn pass_arguments(&mut self, arguments: &[Expr]) {
        let values: Vec<_> = arguments.iter().map(|argument| self.expr(argument)).collect();
        values
            .into_iter()
            .zip(self.plan.layout.arguments..)
            .for_each(|(value, address)| self.code.store(address, value));
    }

    /// `expr` where `condition` holds; elsewhere `otherwise`, and no fault of `expr`.
    pub(super) fn expr_if(&mut self, condition: Val, expr: &Expr, otherwise: Val) -> Val {
        if condition == Val::FALSE {
            return otherwise;
        }
        if condition == Val::TRUE || is_cheap_and_safe(expr) {
            let value = self.expr(expr);
            return self.code.select(expr.ty(), condition, value, otherwise);
        }
        let result = self.code.variable(expr.ty(), otherwise);
        self.when(condition, |this| {
            let value = this.expr(expr);
            this.code.assign(result, value);
        });
        Val::In(result)
    }
}
