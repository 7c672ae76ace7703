//! Actions: what a firing does to the state variables.

use super::{Expr, Fault, Model, Number, Type, VariableId, Word};
use crate::source::{Diagnostic, Relevance, Span};

/// How far from 1 the probabilities of a choice may sum: 1e-5, as in PRISM, and the rounding of that sum. Each is
/// then divided by the sum.
pub const PROBABILITY_TOLERANCE: f64 = 1e-5 + PROBABILITY_ROUNDING;

/// A sum of probabilities that is this near to 1 needs no warning.
pub const PROBABILITY_ROUNDING: f64 = 1e-9;

/// Every expression of an action reads the state from before the firing.
#[derive(Clone, Debug)]
pub enum Instruction {
    /// `value` has the type of `target`.
    Assign { target: VariableId, value: Expr, span: Span },
    /// All at once; the empty block does nothing.
    Block(Vec<Instruction>),
    /// The first case whose condition holds, else the default.
    Cases(Vec<(Expr, Instruction)>, Box<Instruction>),
    /// One branch, drawn by weight, independently of any other choice. A branch of weight 0 is never run.
    Choice { branches: Vec<Branch>, weights: Weights, span: Span },
}

#[derive(Clone, Debug)]
pub struct Branch {
    /// A Real, finite and not negative.
    pub weight: Expr,
    pub action: Instruction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Weights {
    /// Any positive sum.
    Relative,
    /// The sum must be 1.
    Probabilities,
}

impl Weights {
    fn wrong_sum(sum: f64) -> String {
        format!("the probabilities sum to {}, not to 1", Number(format!("{sum:.12e}").parse().unwrap_or(sum)))
    }

    /// The warning for probabilities whose sum is near to 1, but further than rounding explains.
    pub fn rescaled(sum: f64, span: &Span) -> Diagnostic {
        Diagnostic::warning(format!("{}, and are rescaled", Self::wrong_sum(sum)))
            .at(span)
            .help("write them in full, as in `1/3`")
            .relevance(Relevance::Results)
    }

    /// The weight of each branch in `state`, appended to `weights`; returns their sum.
    pub fn evaluate(
        self,
        branches: &[Branch],
        span: &Span,
        state: &[Word],
        weights: &mut Vec<f64>,
    ) -> Result<f64, Fault> {
        let mut sum = 0.0;
        for branch in branches {
            let weight = branch.weight.number(state)?;
            if !(0.0..f64::INFINITY).contains(&weight) {
                let what = if self == Self::Probabilities { "probability" } else { "weight" };
                let message =
                    format!("the {what} is {}, but must be finite and not negative", Number(weight));
                return Err(Fault::new(branch.weight.span(), message));
            }
            weights.push(weight);
            sum += weight;
        }
        match self {
            Self::Probabilities if (sum - 1.0).abs() > PROBABILITY_TOLERANCE => {
                Err(Fault::new(span, Self::wrong_sum(sum)))
            }
            Self::Relative if sum == 0.0 || sum == f64::INFINITY => {
                Err(Fault::new(span, format!("the weights of this choice sum to {sum}")))
            }
            _ => Ok(sum),
        }
    }
}

/// A new value for a state variable, and the assignment that gave it.
#[derive(Clone, Copy, Debug)]
pub struct Update<'a> {
    pub target: VariableId,
    pub value: Word,
    pub span: &'a Span,
}

impl<'a> Update<'a> {
    /// Evaluates an assignment. Leaving the range of the variable is a fault, as is NaN.
    pub fn new(
        model: &Model,
        target: VariableId,
        value: &Expr,
        span: &'a Span,
        state: &[Word],
    ) -> Result<Self, Fault> {
        let (variable, value) = (&model.variables[target], value.eval(state)?);
        if variable.ty == Type::Real && f64::from_bits(value).is_nan() {
            return Err(Fault::new(span, format!("the new value of `{}` is not a number", variable.name)));
        }
        if let Some((low, high)) = variable.range
            && !(low..=high).contains(&(value as i64))
        {
            let (name, value) = (&variable.name, value as i64);
            return Err(Fault::new(
                span,
                format!("`{name}` would be {value}, outside its range {low}..{high}"),
            ));
        }
        Ok(Self { target, value, span })
    }

    /// Writes the updates of one firing into `state`. Two values for one variable are a fault.
    pub fn apply(updates: &[Self], model: &Model, state: &mut [Word]) -> Result<(), Fault> {
        updates.iter().for_each(|update| state[update.target] = update.value);
        for first in updates.iter().filter(|update| update.value != state[update.target]) {
            let variable = &model.variables[first.target];
            if let Some(last) = updates.iter().rfind(|update| update.target == first.target)
                && !variable.ty.same(first.value, last.value)
            {
                let gives = |update: &Self| format!("gives {}", model.show(variable.ty, update.value));
                let message = format!("one firing gives `{}` two different values", variable.name);
                let conflict =
                    Diagnostic::error(message).label(last.span, gives(last)).label(first.span, gives(first));
                return Err(conflict.help("the assignments of an action happen at once, not in turn").into());
            }
        }
        Ok(())
    }
}

impl Instruction {
    pub const SKIP: Self = Self::Block(Vec::new());

    /// Collects the updates that firing from `state` makes. At each choice, `choose` gets the weights
    /// and their sum, and returns the index of a branch of positive weight.
    pub fn execute<'a>(
        &'a self,
        model: &Model,
        state: &[Word],
        choose: &mut impl FnMut(&[f64], f64) -> usize,
        updates: &mut Vec<Update<'a>>,
    ) -> Result<(), Fault> {
        match self {
            Self::Assign { target, value, span } => {
                updates.push(Update::new(model, *target, value, span, state)?);
                Ok(())
            }
            Self::Block(parts) => {
                parts.iter().try_for_each(|part| part.execute(model, state, choose, updates))
            }
            Self::Cases(cases, default) => {
                Self::chosen_case(cases, default, state)?.execute(model, state, choose, updates)
            }
            Self::Choice { branches, weights: rule, span } => {
                let mut weights = Vec::with_capacity(branches.len());
                let sum = rule.evaluate(branches, span, state, &mut weights)?;
                branches[choose(&weights, sum)].action.execute(model, state, choose, updates)
            }
        }
    }

    pub fn chosen_case<'a>(
        cases: &'a [(Expr, Self)],
        default: &'a Self,
        state: &[Word],
    ) -> Result<&'a Self, Fault> {
        for (condition, action) in cases {
            if condition.holds(state)? {
                return Ok(action);
            }
        }
        Ok(default)
    }

    /// Calls `visit` for this instruction and each one inside it, in the order of the text.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Self)) {
        visit(self);
        match self {
            Self::Assign { .. } => {}
            Self::Block(parts) => parts.iter().for_each(|part| part.walk(visit)),
            Self::Cases(cases, default) => {
                cases.iter().for_each(|(_, action)| action.walk(visit));
                default.walk(visit);
            }
            Self::Choice { branches, .. } => branches.iter().for_each(|branch| branch.action.walk(visit)),
        }
    }

    /// Calls `visit` for each value, condition and weight.
    pub fn for_each_expr<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        self.walk(&mut |instruction| match instruction {
            Self::Assign { value, .. } => visit(value),
            Self::Block(_) => {}
            Self::Cases(cases, _) => cases.iter().for_each(|(condition, _)| visit(condition)),
            Self::Choice { branches, .. } => branches.iter().for_each(|branch| visit(&branch.weight)),
        });
    }

    /// The same instruction with each value, condition and weight replaced.
    pub fn map_exprs(&self, map: &mut impl FnMut(&Expr) -> Expr) -> Self {
        match self {
            Self::Assign { target, value, span } => {
                Self::Assign { target: *target, value: map(value), span: span.clone() }
            }
            Self::Block(parts) => Self::Block(parts.iter().map(|part| part.map_exprs(map)).collect()),
            Self::Cases(cases, default) => Self::Cases(
                cases.iter().map(|(condition, action)| (map(condition), action.map_exprs(map))).collect(),
                Box::new(default.map_exprs(map)),
            ),
            Self::Choice { branches, weights, span } => {
                let branch =
                    |old: &Branch| Branch { weight: map(&old.weight), action: old.action.map_exprs(map) };
                Self::Choice {
                    branches: branches.iter().map(branch).collect(),
                    weights: *weights,
                    span: span.clone(),
                }
            }
        }
    }
}
