//! How much of a chain a property needs: the states that decide it, and what truncation can lose.

use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::*;
use guardsim_lang::property::{Accrual, Property, Query};

pub struct Needs {
    /// The path that follows such a state has no bearing on the property.
    pub decided: Expr,
    /// For each operator, the most that a path can add to its value or take from it. It may be infinite.
    pub worth: Vec<f64>,
    /// Whether every operator looks only up to some date.
    pub is_time_bounded: bool,
}

impl Needs {
    /// `None` if the property is about all the states, as filters, nested operators and long-run values are.
    /// `ranges` come from [`finite_ranges`].
    pub fn of(property: &Property, model: &Model, ranges: &[Range]) -> Option<Self> {
        let (mut decided, mut worth, mut is_time_bounded) = (Vec::new(), Vec::new(), true);
        for operator in &property.operators {
            let (condition, most, horizon, operands) = match &operator.query {
                Query::Next(goal) => (Expr::boolean(true), 1.0, 1.0, vec![goal]),
                Query::Until { hold, goal, window, .. } => {
                    let ends = [hold.negated()].into_iter().chain((window.low == 0.0).then(|| goal.clone()));
                    (
                        Expr::nary(NaryOp::Or, ends.collect(), operator.span.clone()),
                        1.0,
                        window.high,
                        vec![hold, goal],
                    )
                }
                Query::Reward(_, Accrual::Until(goal)) => {
                    (goal.clone(), f64::INFINITY, f64::INFINITY, vec![goal])
                }
                &Query::Reward(
                    ref reward,
                    ref accrual @ (Accrual::Cumulative(date) | Accrual::Instant(date)),
                ) if date.is_finite() => {
                    let most = match accrual {
                        Accrual::Instant(_) => magnitude(&reward.rate, ranges),
                        _ => date * (magnitude(&reward.rate, ranges) + impulse_rate(model, reward, ranges)),
                    };
                    (Expr::boolean(false), if most.is_nan() { f64::INFINITY } else { most }, date, Vec::new())
                }
                _ => return None,
            };
            if operands.iter().any(|operand| !property.operators_in(operand).is_empty()) {
                return None;
            }
            decided.push(condition);
            worth.push(most);
            is_time_bounded &= horizon.is_finite();
        }
        Some(Self { decided: Expr::nary(NaryOp::And, decided, Default::default()), worth, is_time_bounded })
    }

    /// Whether any state may decide the property.
    pub fn has_decided_states(&self, ranges: &[Range]) -> bool {
        range::of(&self.decided, ranges).may_hold()
    }

    /// Whether the loss from a truncated chain has a bound. In discrete time, a chain that is deep enough loses
    /// nothing up to a date.
    pub fn allows_truncation(&self, model: &Model) -> bool {
        self.worth.iter().all(|most| most.is_finite()) || self.is_time_bounded && model.time == Time::Discrete
    }
}

/// The ranges of a model's variables. An Integer with no other bound has 64 bits, since overflow is a fault. That
/// is loose, but the probability of reaching a frontier falls so fast with its distance that it costs little.
pub fn finite_ranges(model: &Model) -> Vec<Range> {
    let mut ranges = range::of_variables(model);
    for (range, _) in ranges.iter_mut().zip(&model.variables).filter(|(_, it)| it.ty == Type::Integer) {
        *range = range.meet(Range::new(i64::MIN as f64, i64::MAX as f64));
    }
    range::propagate(model, &Flows::new(model), &mut ranges);
    ranges
}

fn magnitude(expr: &Expr, ranges: &[Range]) -> f64 {
    range::of(expr, ranges).magnitude()
}

/// A bound on the firings of a transition in a unit of time: on its rate, if it has one.
fn frequency(transition: &Transition, ranges: &[Range]) -> f64 {
    match (transition.delay.law, &transition.delay.arguments[..]) {
        (Law::Exponential, [rate]) | (Law::Erlang, [_, rate]) => {
            range::Evaluator::given(&transition.guard).of(rate, ranges).magnitude()
        }
        (Law::Step, _) => 1.0,
        _ => f64::INFINITY,
    }
}

/// A bound on what the firings earn in a unit of time.
fn impulse_rate(model: &Model, reward: &Reward, ranges: &[Range]) -> f64 {
    let mut amounts = vec![0.0; model.events.len()];
    reward.impulses.iter().for_each(|(event, amount)| amounts[*event] = magnitude(amount, ranges));
    let paid = model.transitions.iter().filter(|transition| amounts[transition.event] > 0.0);
    paid.map(|transition| amounts[transition.event] * frequency(transition, ranges)).sum()
}
