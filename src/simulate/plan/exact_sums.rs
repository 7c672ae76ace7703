//! Real sums that are never rounded, such as that of the ratings of the units that run. They have the same bits in
//! any order, so they can be kept up to date by differences.

use guardsim_lang::gts::{Expr, ExprKind, Model, NaryOp, Type, UnaryOp, VariableId};

/// Every value is a multiple of the inverse of this, and their sizes add up to at most [`MAX_SUM`].
const STEPS_IN_ONE: f64 = 1024.0;
const MAX_SUM: f64 = (1u64 << 40) as f64;
/// In terms. A larger operand is not looked into.
const MAX_OPERAND_SIZE: u32 = 64;

/// For each Real flow that is known to take only such values, the greatest size of one.
pub struct ExactSums(Vec<Option<f64>>);

/// A sum of zeros would keep the sign of -0, and a difference would not.
fn size(value: f64) -> Option<f64> {
    ((value * STEPS_IN_ONE).fract() == 0.0 && value.to_bits() != (-0f64).to_bits()).then_some(value.abs())
}

/// The operands of a sum and of the sums in it.
fn leaves<'a>(expr: &'a Expr, found: &mut Vec<&'a Expr>) {
    match expr.kind() {
        ExprKind::Nary(NaryOp::Sum, terms) if expr.reads_state() => {
            terms.iter().for_each(|it| leaves(it, found))
        }
        _ => found.push(expr),
    }
}

impl ExactSums {
    pub fn new(model: &Model) -> Self {
        Self(vec![None; model.variables.len()])
    }

    /// Call this in the order of the flows, with all the values that one outside any loop is given.
    pub fn note_flow<'a>(&mut self, model: &Model, flow: VariableId, values: impl Iterator<Item = &'a Expr>) {
        if model.variables[flow].ty == Type::Real {
            self.0[flow] = self.greatest(size(model.variables[flow].initial.to_f64()), values);
        }
    }

    fn greatest<'a>(&self, first: Option<f64>, mut values: impl Iterator<Item = &'a Expr>) -> Option<f64> {
        values.try_fold(first?, |most, value| Some(most.max(self.bound(value)?)))
    }

    fn bound(&self, expr: &Expr) -> Option<f64> {
        match expr.kind() {
            _ if expr.size() > MAX_OPERAND_SIZE => None,
            _ if !expr.reads_state() => size(expr.constant_value()?.to_f64()),
            ExprKind::Variable(flow) => *self.0.get(*flow)?,
            ExprKind::Cases(cases, default) => {
                self.greatest(self.bound(default), cases.iter().map(|it| &it.1))
            }
            ExprKind::Unary(UnaryOp::ToReal, count)
                if let ExprKind::Nary(NaryOp::Count, all) = count.kind() =>
            {
                Some(all.len() as f64)
            }
            ExprKind::Nary(NaryOp::Sum, terms) => terms.iter().map(|term| self.bound(term)).sum(),
            _ => None,
        }
    }

    /// The terms of a Real sum, if it is never rounded and has at least this many.
    pub fn terms<'a>(&self, sum: &'a Expr, fewest: usize) -> Option<Vec<&'a Expr>> {
        let mut terms = Vec::new();
        leaves(sum, &mut terms);
        let total: Option<f64> = terms.iter().map(|term| self.bound(term)).sum();
        (terms.len() >= fewest && total? <= MAX_SUM).then_some(terms)
    }
}
