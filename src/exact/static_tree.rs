//! The properties of a static tree that a decision diagram answers: its events have closed forms at any date.

use super::chain::{Extent, Size};
use super::control::Meter;
use super::trees::combine;
use super::{Answer, Options, Solution};
use crate::bdd::{Diagram, Equations, Limits, Literal};
use guardsim_lang::fault_tree::{BasicEvent, Unavailability};
use guardsim_lang::gts::{Expr, ExprKind, Model, Value};
use guardsim_lang::property::{Property, Query};

/// The relative error that rounding may leave.
const ROUNDING: f64 = 1e-12;

/// When a condition is looked at.
#[derive(Clone, Copy, PartialEq)]
struct Moment {
    /// Infinite for the long run.
    date: f64,
    is_negated: bool,
    /// Whether it is asked if the condition has held by then. That is the same only if it can never end.
    is_first: bool,
}

/// The probability that a Boolean function of independent events holds at a date.
pub struct StaticQuery {
    diagram: Diagram,
    moment: Moment,
}

fn recognise(query: &Query) -> Option<(&Expr, Moment)> {
    match query {
        Query::LongRun(condition) => {
            Some((condition, Moment { date: f64::INFINITY, is_negated: false, is_first: false }))
        }
        Query::Until { hold, goal, window, negated }
            if hold.constant_value() == Some(Value::Boolean(true)) =>
        {
            let is_empty = window.low == window.high && (window.low_open || window.high_open);
            (!is_empty).then_some((
                goal,
                Moment { date: window.high, is_negated: *negated, is_first: window.low < window.high },
            ))
        }
        _ => None,
    }
}

impl StaticQuery {
    /// The condition of a property that is one such probability and no more.
    pub fn condition(property: &Property) -> Option<&Expr> {
        let [operator] = &property.operators[..] else { return None };
        let is_bare =
            matches!(*property.value.kind(), ExprKind::Variable(it) if it == property.first_operator);
        recognise(&operator.query).filter(|_| is_bare && operator.threshold.is_none()).map(|it| it.0)
    }

    /// `equations` are those of the query's condition. `None` if it asks something else, or if the diagram is too large.
    pub fn new(equations: &Equations, query: &Query, limits: Limits) -> Option<Self> {
        let moment = recognise(query)?.1;
        if equations.undefined != Literal::FALSE
            || moment.is_first && !equations.circuit.is_monotone(equations.root)
        {
            return None;
        }
        Some(Self { diagram: Diagram::new(&equations.circuit, equations.root, limits)?, moment })
    }

    pub fn has_date_of(&self, query: &Query) -> bool {
        recognise(query).is_some_and(|it| it.1 == self.moment)
    }

    /// The probability of each event, unless one has none at that date.
    pub fn probabilities(&self, laws: impl IntoIterator<Item = Unavailability>) -> Option<Vec<f64>> {
        let Moment { date, is_first, .. } = self.moment;
        laws.into_iter()
            .map(|law| Some(law.at(date)).filter(|it| !(it.is_nan() || is_first && law.is_repaired())))
            .collect()
    }

    /// The value, and its bounds.
    pub fn value(&self, probabilities: &[f64]) -> [f64; 3] {
        let value = self.diagram.chance(probabilities)[usize::from(!self.moment.is_negated)];
        // The complement of an event that is nearly certain has lost digits.
        let lost =
            probabilities.iter().filter(|&&it| it < 1.0).map(|it| f64::EPSILON / (1.0 - it)).sum::<f64>();
        let error =
            (value * (ROUNDING + lost)).min(value * ROUNDING + f64::EPSILON * probabilities.len() as f64);
        [value, (value - error).max(0.0), (value + error).min(1.0)]
    }

    /// The derivative of the value by the probability of each event.
    pub fn gradient(&self, probabilities: &[f64]) -> Vec<f64> {
        let sign = if self.moment.is_negated { -1.0 } else { 1.0 };
        self.diagram.conditionals(probabilities).iter().map(|it| sign * it.birnbaum).collect()
    }
}

/// For an Open-PSA tree.
pub fn solve(
    model: &Model,
    events: &[BasicEvent],
    property: &Property,
    options: &Options,
    meter: Meter,
) -> Option<Answer> {
    let mut reads_model = false;
    property.value.for_each_variable(&mut |variable| reads_model |= variable < property.first_operator);
    let (limits, mut nodes, mut solutions) = (meter.diagram_limits(options.memory), 0, Vec::new());
    for operator in property.operators.iter().filter(|_| !reads_model) {
        let condition = recognise(&operator.query).filter(|it| property.operators_in(it.0).is_empty())?.0;
        let query = StaticQuery::new(
            &Equations::of_basic_events(model, condition, events)?,
            &operator.query,
            limits,
        )?;
        let [value, low, high] =
            query.value(&query.probabilities(events.iter().map(|event| event.unavailability))?);
        solutions.push(Solution::Number { value, low, high });
        nodes = query.diagram.nodes().max(nodes);
    }
    let size = Size { states: nodes, arcs: 0, dead_states: 0, chains: 0, extent: Extent::Whole };
    let solution = solutions.first().and_then(|_| combine(property, &solutions, options.precision))?;
    Some(Answer { solution: Ok(solution), notes: Vec::new(), size })
}
