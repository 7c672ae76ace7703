//! The questions about a large fault tree that its independent modules can answer.

use super::chain::{Chain, Scope, Size};
use super::control::{Budget, Control, Meter};
use super::modular::{Modular, TopQuery};
use super::{Answer, Options, Refusal, Solution};
use guardsim_lang::fault_tree::{FAILED, Tree};
use guardsim_lang::gts::{Expr, ExprKind, Type, UnaryOp, Value};
use guardsim_lang::load::Loaded;
use guardsim_lang::property::{self, Accrual, Property};
use std::cell::LazyCell;

/// A tree is solved whole if it has at most so many modules, and its chain takes so many bytes and so much work.
const WHOLE_MODULES: usize = 100;
const WHOLE_MEMORY: usize = 8 << 20;
const WHOLE_WORK: u64 = 200_000_000;

/// Whether a condition is the failure of the top, or its opposite; `None` if it is neither.
fn is_failure(condition: &Expr, top: &Expr) -> Option<bool> {
    match (condition.kind(), top.kind()) {
        (ExprKind::Unary(UnaryOp::Not, inner), _) => is_failure(inner, top).map(|it| !it),
        (ExprKind::Variable(own), ExprKind::Variable(top)) => (own == top).then_some(true),
        _ => None,
    }
}

/// What an operator asks of the top, and whether that is about its first failure and not its state at a date.
fn recognise(query: &property::Query, top: &Expr, is_repaired: bool) -> Option<(TopQuery, bool)> {
    match query {
        property::Query::LongRun(condition) => {
            Some((TopQuery::Chance { is_failed: is_failure(condition, top)?, date: f64::INFINITY }, false))
        }
        property::Query::Until { hold, goal, window, negated } => {
            let fails = is_failure(goal, top)?;
            let is_implied = window.low == 0.0 && is_failure(hold, top) == Some(!fails);
            if !is_implied && hold.constant_value() != Some(Value::Boolean(true)) {
                return None;
            }
            let date = if fails { window.high } else { window.low };
            let is_first = is_repaired && window.low < window.high;
            (!is_first || fails && window.low == 0.0)
                .then_some((TopQuery::Chance { is_failed: fails != *negated, date }, is_first))
        }
        property::Query::Reward(reward, Accrual::Until(goal)) => {
            let is_time =
                reward.impulses.is_empty() && reward.rate.constant_value() == Some(Value::Real(1.0));
            (is_time && is_failure(goal, top)?).then_some((TopQuery::MeanTime, is_repaired))
        }
        _ => None,
    }
}

/// The tree and its top event, if the model is one.
fn top(model: &Loaded) -> Option<(&Tree, &Expr)> {
    Some((
        model.tree.as_deref()?,
        &model.model.observers.iter().find(|observer| observer.name == FAILED)?.value,
    ))
}

/// What each operator asks, if modules can answer them all.
fn top_queries(property: &Property, is_repaired: bool, top: &Expr) -> Option<Vec<(TopQuery, bool)>> {
    let mut reads_model = false;
    property.value.for_each_variable(&mut |variable| reads_model |= variable < property.first_operator);
    let queries = property.operators.iter().map(|operator| recognise(&operator.query, top, is_repaired));
    queries.collect::<Option<Vec<_>>>().filter(|_| !reads_model)
}

/// Why modules left this property unanswered, if the model is a tree.
pub fn obstacle(model: &Loaded, property: &Property) -> Option<String> {
    let (tree, top) = top(model)?;
    let Some(queries) = top_queries(property, tree.has_repairs(), top) else {
        let text = property.value.span().text();
        return Some(format!(
            "they answer `F`, `G` and `S` of `{FAILED}` and its mean time, and not `{text}`"
        ));
    };
    Some(match (tree.split(false), tree.split(queries.iter().any(|query| query.1))) {
        (None, _) => "dynamic gates, dependencies or restrictions join all its events".into(),
        (_, None) => "with `repair`, the time of the first failure splits only under `or` gates".into(),
        (_, Some(split)) => format!(
            "its {} modules, or the decision diagram that joins them, are too large",
            split.modules.len()
        ),
    })
}

/// The value of a property from those of its operators, unless their errors leave it in doubt.
pub fn combine(property: &Property, operators: &[Solution], precision: f64) -> Option<Solution> {
    let (mut state, mut inexact) = (vec![0; property.first_operator], Vec::new());
    for (operator, solution) in property.operators.iter().zip(operators) {
        let Solution::Number { value, low, high } = *solution else { return None };
        match operator.threshold {
            Some(threshold) if threshold.accepts(low) != threshold.accepts(high) => return None,
            Some(threshold) => state.push(threshold.accepts(low).into()),
            None if matches!(property.value.kind(), ExprKind::Variable(_)) => return Some(solution.clone()),
            None => {
                inexact.push((state.len(), [low, high]));
                state.push(value.to_bits());
            }
        }
    }
    let (value, mut error) = (property.value.number(&state).ok()?, 0.0);
    for (variable, ends) in inexact {
        let mut moved = state.clone();
        let [below, above] = ends.map(|end| {
            moved[variable] = end.to_bits();
            property
                .value
                .number(&moved)
                .map_or(f64::INFINITY, |it| if it == value { 0.0 } else { (it - value).abs() })
        });
        error += below.max(above);
    }
    match property.value.ty() {
        Type::Boolean => (error == 0.0).then_some(Solution::Truth(value != 0.0)),
        Type::Real => (error <= precision * value.abs()).then_some(Solution::Number {
            value,
            low: value - error,
            high: value + error,
        }),
        _ => None,
    }
}

/// For each property its answer, if the model is a large tree whose modules give it.
pub fn solve(
    model: &Loaded,
    properties: &[&Property],
    options: &Options,
    control: Control,
) -> Vec<Option<Answer>> {
    let Some((tree, top)) = top(model).filter(|_| !options.whole_chain) else {
        return properties.iter().map(|_| None).collect();
    };
    let is_repaired = tree.has_repairs();
    let queries: Vec<_> =
        properties.iter().map(|it| top_queries(it, is_repaired, top).unwrap_or_default()).collect();
    let mut solved = solve_modules(model, tree, &queries.concat(), options, control).into_iter();
    let answer = |(property, queries): (&&Property, &Vec<_>)| {
        let own: Vec<_> = solved.by_ref().take(queries.len()).collect();
        let (operators, sizes): (Vec<_>, Vec<_>) = own.into_iter().collect::<Option<_>>()?;
        let (size, solution) = (*sizes.first()?, combine(property, &operators, options.precision)?);
        let notes = match solution {
            Solution::Number { value: 0.0, high, .. } if high > 0.0 => {
                vec![format!("the value is below {:.0e}, and is shown as 0", 2.0 * high)]
            }
            _ => Vec::new(),
        };
        Some(Answer { solution: Ok(solution), notes, size })
    };
    properties.iter().zip(&queries).map(answer).collect()
}

/// Each of `queries` comes with whether it is about the first failure.
fn solve_modules(
    model: &Loaded,
    tree: &Tree,
    queries: &[(TopQuery, bool)],
    options: &Options,
    control: Control,
) -> Vec<Option<(Solution, Size)>> {
    let mut solutions = vec![None; queries.len()];
    let is_large = LazyCell::new(|| {
        let (limits, budget) = (options.memory.min(WHOLE_MEMORY).into(), Budget::new(Some(WHOLE_WORK)));
        let whole = Chain::build(&model.model, limits, Scope::WHOLE, Meter::new(control, Some(&budget)));
        matches!(whole, Err(Refusal::TooLarge(_)))
    });
    for is_first in [false, true] {
        let own = queries.iter().enumerate().filter(|(_, query)| query.1 == is_first);
        let (indices, queries): (Vec<_>, Vec<_>) = own.map(|(index, query)| (index, query.0)).unzip();
        let split = (indices.first())
            .and_then(|_| tree.split(is_first))
            .filter(|split| split.modules.len() > WHOLE_MODULES || *is_large);
        let budget = Budget::new(options.budget);
        let meter = Meter::new(control, Some(&budget));
        let Some(modular) = split.as_ref().and_then(|it| Modular::new(it, is_first, options.memory, meter))
        else {
            continue;
        };
        let size = Size::of(&modular.chains);
        for (index, solution) in
            indices.into_iter().zip(modular.solve(&queries, options.precision, meter.unlimited()))
        {
            solutions[index] = solution.map(|solution| (solution, size));
        }
    }
    solutions
}
