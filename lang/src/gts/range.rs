//! Range analysis: bounds on values that hold in every state, by interval arithmetic.
//!
//! [`Range`] has the arithmetic, [`of`] and [`Evaluator`] bound an expression given bounds on its variables, and
//! [`of_variables`] bounds the variables of a model. A Boolean is 0 or 1, and a symbol is its number.

mod arithmetic;
mod variables;

pub use arithmetic::Range;
pub use variables::{assignments, increment, of_variables, propagate, reachable};

use super::{Expr, ExprKind, Law, Type, Value, VariableId};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Parts of more nodes than this are bounded once, however often they appear.
const SHARED_SIZE: u32 = 16;

/// The values of `expr`, where it has no fault, if each variable lies in its range.
pub fn of(expr: &Expr, variables: &[Range]) -> Range {
    Evaluator::default().of(expr, variables)
}

/// The bounds, ends included, that some conditions put on variables that are not Reals.
#[derive(Clone, Debug, Default)]
pub struct Constraints(pub BTreeMap<VariableId, (i64, i64)>);

impl Constraints {
    /// The bounds that follow from the conjuncts of `guard` that compare a variable with a constant.
    pub fn of(guard: &Expr) -> Self {
        Self::of_tests(guard.conjuncts().into_iter().filter_map(Expr::as_range_test))
    }

    /// Each test is a variable, its least value and its greatest.
    pub fn of_tests(tests: impl IntoIterator<Item = (VariableId, i64, i64)>) -> Self {
        let mut this = Self::default();
        tests.into_iter().for_each(|(variable, low, high)| _ = this.add(variable, low, high));
        this
    }

    /// Tells whether the variable can still have a value.
    pub fn add(&mut self, variable: VariableId, low: i64, high: i64) -> bool {
        let bounds = self.0.entry(variable).or_insert((low, high));
        *bounds = (bounds.0.max(low), bounds.1.min(high));
        bounds.0 <= bounds.1
    }

    /// Whether no state satisfies both.
    pub fn excludes(&self, other: &Self) -> bool {
        self.0.iter().any(|(variable, a)| other.0.get(variable).is_some_and(|b| a.0.max(b.0) > a.1.min(b.1)))
    }

    /// The values of `range` that the variable may have.
    pub fn restrict(&self, variable: VariableId, range: Range) -> Range {
        self.0.get(&variable).map_or(range, |&(low, high)| range.meet(Range::of_integers(low, high)))
    }
}

/// Bounds several expressions over the same variables, and remembers their shared parts.
#[derive(Default)]
pub struct Evaluator {
    constraints: Constraints,
    /// By identity. Holding the expression keeps another from taking its address.
    known: FxHashMap<usize, (Expr, Range)>,
}

impl Evaluator {
    /// For the states in which `guard` holds.
    pub fn given(guard: &Expr) -> Self {
        Self { constraints: Constraints::of(guard), known: FxHashMap::default() }
    }

    /// A variable that is past the end of `variables` may have any value of its type.
    pub fn of(&mut self, expr: &Expr, variables: &[Range]) -> Range {
        if expr.size() <= SHARED_SIZE && !expr.reads_date() {
            return self.compute(expr, variables);
        }
        if let Some(&(_, range)) = self.known.get(&expr.identity()) {
            return range;
        }
        let range = self.compute(expr, variables);
        self.known.insert(expr.identity(), (expr.clone(), range));
        range
    }

    fn compute(&mut self, expr: &Expr, variables: &[Range]) -> Range {
        match expr.kind() {
            ExprKind::Constant(value) | ExprKind::Parameter(_, value) => Range::of_value(*value),
            ExprKind::Variable(variable) => {
                let any = Range::of_type(expr.ty());
                self.constraints.restrict(*variable, variables.get(*variable).map_or(any, |it| it.meet(any)))
            }
            ExprKind::Unary(op, operand) => self.of(operand, variables).unary(*op),
            ExprKind::Binary(op, left, right) => {
                self.of(left, variables).binary(*op, left.ty(), self.of(right, variables))
            }
            ExprKind::Nary(op, operands) => {
                let mut result = self.of(&operands[0], variables);
                for operand in &operands[1..] {
                    if op.decided_by().is_some_and(|word| result == Range::point(word as f64)) {
                        break;
                    }
                    let next = self.of(operand, variables);
                    result = match op.decided_by() {
                        // An operand that can have no value is skipped where an earlier one decides.
                        Some(word) if next.is_empty() => result.meet(Range::point(word as f64)),
                        _ => result.fold(*op, expr.ty(), next),
                    };
                }
                result
            }
            ExprKind::Cases(cases, default) => {
                let mut result = Range::EMPTY;
                for (condition, value) in cases {
                    let truth = self.of(condition, variables);
                    if truth.may_hold() {
                        result = result.hull(self.of(value, variables));
                    }
                    if truth == Range::TRUE {
                        return result;
                    }
                }
                result.hull(self.of(default, variables))
            }
            ExprKind::Date => Range::new(0.0, f64::INFINITY),
            ExprKind::Profile(profile) => {
                let values =
                    profile.values.iter().map(|&word| Range::of_value(Value::from_word(expr.ty(), word)));
                values.fold(Range::EMPTY, Range::hull)
            }
            ExprKind::Sample(Law::Uniform | Law::Triangular | Law::Dirac, ends) => {
                ends.iter().map(|end| self.of(end, variables)).fold(Range::EMPTY, Range::hull)
            }
            ExprKind::Sample(Law::Derived(_), arguments) => {
                Range::new(self.of(&arguments[arguments.len() - 1], variables).low, f64::INFINITY)
            }
            ExprKind::Sample(..) => Range::new(0.0, f64::INFINITY),
            ExprKind::Fail(_) if expr.ty() == Type::Boolean => Range::BOOLEAN,
            ExprKind::Fail(_) => Range::EMPTY,
        }
    }
}
