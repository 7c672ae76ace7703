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
    /// `ranges` are those of the model's variables.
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
                    let ranges = ranges_until(model, ranges, date);
                    let most = match accrual {
                        Accrual::Instant(_) => magnitude(&reward.rate, &ranges),
                        _ => date * (magnitude(&reward.rate, &ranges) + impulse_rate(model, reward, &ranges)),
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

/// Narrower ranges that hold up to a date, for counters whose steps and rates are bounded. They fail with a
/// probability below 1e-600, so no reward that a double can hold makes that count.
fn ranges_until(model: &Model, ranges: &[Range], date: f64) -> Vec<Range> {
    // By Bernstein's inequality, a Poisson count passes this with a probability below e to the -1500.
    let max_firings = |mean: f64| if mean == 0.0 { 0.0 } else { (mean + 55.0 * mean.sqrt() + 1000.0).ceil() };
    // For each variable: the values that it can be set to, and how far its increments can take it from those.
    let mut bases: Vec<_> =
        model.variables.iter().map(|variable| Range::of_value(variable.initial)).collect();
    let mut drifts = vec![(0.0, 0.0); bases.len()];
    for transition in &model.transitions {
        let firings = max_firings(date * frequency(transition, ranges));
        for (target, value, range) in range::assignments(model, transition, ranges) {
            let Some(terms) = range::increment(target, value) else {
                bases[target] = bases[target].hull(range);
                continue;
            };
            for step in terms.into_iter().map(|term| range::of(term, ranges)) {
                drifts[target].0 += if step.low < 0.0 { firings * step.low } else { 0.0 };
                drifts[target].1 += if step.high > 0.0 { firings * step.high } else { 0.0 };
            }
        }
    }
    let mut narrowed = ranges.to_vec();
    for (id, (base, (down, up))) in bases.into_iter().zip(drifts).enumerate() {
        if model.initial_states.is_none() && !(down + base.low).is_nan() && !(up + base.high).is_nan() {
            narrowed[id] = ranges[id].meet(Range::new(base.low + down, base.high + up));
        }
    }
    range::propagate(model, &Flows::new(model), &mut narrowed);
    narrowed
}
