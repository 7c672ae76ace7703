//! The value of a property: expressions over states, operators, thresholds and filters.

use super::approx::{Approx, NEGLIGIBLE, UNDERFLOW};
use super::bounded::Origin;
use super::chain::{Chain, Start};
use super::code::{Code, Compiler};
use super::measures::Measures;
use super::rewards::RewardRates;
use guardsim_lang::gts::*;
use guardsim_lang::property::{Accrual, Fold, Operator, Property, Query, Threshold, Window};
use guardsim_lang::source::{Diagnostic, Span};
use std::rc::Rc;

/// Two numbers that agree to this, and cannot be told apart, are taken to be equal.
const TIE: f64 = 1e-10;

/// The most states that `filter(print, ...)` lists.
const MAX_PRINTED: usize = 1000;

type Checked<T> = Result<T, Diagnostic>;

/// A value for each state, or one for them all. A Boolean is 0 or 1.
#[derive(Clone)]
pub struct Values(Rc<Vec<Approx>>);

impl Values {
    fn new(values: Vec<Approx>) -> Self {
        Self(Rc::new(values))
    }

    pub fn at(&self, state: usize) -> Approx {
        self.0[if self.0.len() == 1 { 0 } else { state }]
    }
}

/// What the evaluation found, for notes and for the test of precision.
#[derive(Default)]
pub struct Remarks {
    /// The first comparison whose sides agreed to within `TIE`, and the first that the errors left undecided.
    pub tie: Option<Span>,
    pub doubt: Option<Span>,
    /// The largest value that went into a difference.
    pub magnitude: f64,
    pub printed: Vec<String>,
    /// The greatest share of its value that truncation may have cost an operator.
    pub lost_share: f64,
    /// Whether a total reward has no limit that could be found.
    pub is_balanced: bool,
}

pub struct Evaluator<'a, 'b> {
    chain: &'a Chain<'a>,
    measures: &'b mut Measures<'a>,
    property: &'b Property,
    /// The values of the operators that are known in every state.
    known: Vec<Option<Values>>,
    /// For each operator, a bound on what truncation changes of its value at the start; or empty.
    losses: &'b [f64],
    pub remarks: Remarks,
}

fn word(ty: Type, value: f64) -> Word {
    if ty == Type::Real { value.to_bits() } else { value as i64 as Word }
}

impl<'a, 'b> Evaluator<'a, 'b> {
    pub fn new(
        chain: &'a Chain<'a>,
        measures: &'b mut Measures<'a>,
        property: &'b Property,
        losses: &'b [f64],
    ) -> Self {
        Self {
            chain,
            measures,
            property,
            losses,
            known: vec![None; property.operators.len()],
            remarks: Remarks::default(),
        }
    }

    /// The least and the greatest value over the initial states, or over those of a `range` filter.
    pub fn extremes(&mut self) -> Checked<(Approx, Approx)> {
        let Property { value, operators, .. } = self.property;
        let values = match (value.kind(), operators.last(), &self.chain.start) {
            (
                ExprKind::Variable(_),
                Some(Operator { query: Query::Filter { fold: Fold::Range, value, states }, span, .. }),
                _,
            ) => {
                let states = self.selected(states, span)?;
                self.in_states(value, &states)?
            }
            (_, _, Start::Several(count)) => {
                self.in_states(value, &(0..*count as u32).collect::<Vec<_>>())?
            }
            (_, _, Start::Distribution(start)) => {
                let states: Vec<_> = start.iter().map(|&(state, _)| state).collect();
                let values = self.expression(value, &states, Origin::Start(start))?;
                match value.ty().is_numeric() {
                    true => Origin::Start(start)
                        .select(|state| values[states.partition_point(|&other| (other as usize) < state)], 0),
                    false => values,
                }
            }
        };
        Ok((extreme(&values, false), extreme(&values, true)))
    }

    /// A bound on the probability that a path reaches the frontier while an operator still depends on it.
    pub fn escape(&mut self, index: usize) -> Checked<f64> {
        let (chain, anywhere) = (self.chain, Expr::boolean(true));
        let undecided = |hold: &Expr, goal: &Expr| {
            Expr::nary(NaryOp::And, vec![hold.clone(), goal.negated()], Span::default())
        };
        let (live, high) = match &self.property.operators[index].query {
            // The initial states are always expanded.
            Query::Next(_) => return Ok(0.0),
            Query::Until { hold, goal, window, .. } if window.low == 0.0 => {
                (undecided(hold, goal), window.high)
            }
            Query::Until { hold, window, .. } => (hold.clone(), window.high),
            Query::Reward(_, Accrual::Until(goal)) => (goal.negated(), f64::INFINITY),
            Query::Reward(_, Accrual::Cumulative(date) | Accrual::Instant(date)) => (anywhere, *date),
            _ => (anywhere, f64::INFINITY),
        };
        let live = self.set(&live)?;
        let frontier: Vec<_> =
            (0..chain.size()).map(|state| live[state] && state >= chain.frontier).collect();
        let (origin, count) = match &chain.start {
            Start::Distribution(start) => (Origin::Start(start), 1),
            Start::Several(count) => (Origin::Each, *count),
        };
        let chances = self.measures.until(&live, &frontier, Window { high, ..Window::ALWAYS }, false, origin);
        Ok(chances[..count].iter().map(|it| (it.value + it.error).min(1.0)).fold(0.0, f64::max))
    }

    fn in_states(&mut self, expr: &Expr, states: &[u32]) -> Checked<Vec<Approx>> {
        match states {
            &[only] => self.expression(expr, states, Origin::Start(&[(only, 1.0)])),
            _ => self.expression(expr, states, Origin::Each),
        }
    }

    fn all_states(&self) -> Vec<u32> {
        (0..self.chain.size() as u32).collect()
    }

    fn set(&mut self, condition: &Expr) -> Checked<Vec<bool>> {
        if let Some(Value::Boolean(truth)) = condition.constant_value() {
            return Ok(vec![truth; self.chain.size()]);
        }
        Ok(self
            .expression(condition, &self.all_states(), Origin::Each)?
            .iter()
            .map(|truth| truth.value != 0.0)
            .collect())
    }

    /// The value of `expr` in each of `states`, with its operators worked out for `origin`.
    fn expression(&mut self, expr: &Expr, states: &[u32], origin: Origin) -> Checked<Vec<Approx>> {
        let (chain, first) = (self.chain, self.property.first_operator);
        let mut inputs = Vec::new();
        for index in self.property.operators_in(expr) {
            inputs.push((first + index, self.property.operators[index].ty, self.operator(index, origin)?));
        }
        if let (ExprKind::Variable(_), [(_, _, only)]) = (expr.kind(), &inputs[..]) {
            return Ok(states.iter().map(|&state| only.at(state as usize)).collect());
        }
        let leeway = first + self.property.operators.len();
        let softened = || with_tolerance(expr, first, &Expr::variable(leeway, Type::Real, Span::default())).0;
        let code = Compiler::default().code(&if inputs.is_empty() { expr.clone() } else { softened() });
        let mut state = vec![0; leeway + 1];
        let (mut values, mut inexact) = (Vec::with_capacity(states.len()), Vec::new());
        for &id in states {
            if self.measures.meter.is_cancelled() {
                return Err(Diagnostic::error("cancelled"));
            }
            inexact.clear();
            for &(variable, ty, ref input) in &inputs {
                let input = input.at(id as usize);
                state[variable] = word(ty, input.value);
                inexact.extend((input.error > 0.0).then_some((variable, input)));
            }
            let value = chain
                .load(id as usize, &mut state)
                .and_then(|()| self.with_error(&code, expr, &mut state, &inexact));
            values.push(value.map_err(|fault| {
                if expr.reads_state() { chain.rules.in_state(fault, &state) } else { fault.into() }
            })?);
        }
        Ok(values)
    }

    /// Evaluates an expression that was made [`with_tolerance`], and finds how far the result moves when each
    /// inexact input moves by its error.
    fn with_error(
        &mut self,
        code: &Code,
        expr: &Expr,
        state: &mut [Word],
        inexact: &[(usize, Approx)],
    ) -> Result<Approx, Fault> {
        let leeway = state.len() - 1;
        state[leeway] = if inexact.is_empty() { 0.0 } else { TIE }.to_bits();
        let mut result = Approx::exact(code.number(state)?);
        if inexact.is_empty() {
            return Ok(result);
        }
        let center = result.value;
        let mut shift = |variable: usize, to: f64| {
            let before = std::mem::replace(&mut state[variable], to.to_bits());
            let other = code.number(state).unwrap_or(center);
            state[variable] = before;
            // Over an exact zero, no numerator gives a number.
            let is_undefined = other.is_nan() || center.is_nan() && other.is_infinite();
            if other == center || is_undefined { 0.0 } else { (other - center).abs() }
        };
        let mut loosest = TIE;
        for &(variable, Approx { value, error }) in inexact {
            let shifts = shift(variable, value - error).max(shift(variable, value + error));
            result.error += if error.is_finite() { shifts } else { f64::INFINITY };
            loosest = loosest.max((2.0 * error / value.abs()).min(1e-5));
            self.remarks.magnitude =
                self.remarks.magnitude.max(if error <= TIE * value.abs() { value.abs() } else { 0.0 });
        }
        if shift(leeway, 0.0) > 0.0 {
            self.note_near_tie(true, expr.span());
        }
        if shift(leeway, loosest) > 0.0 || expr.ty() != Type::Real && std::mem::take(&mut result.error) > 0.0
        {
            self.note_near_tie(false, expr.span());
        }
        Ok(result)
    }

    fn note_near_tie(&mut self, is_tie: bool, span: &Span) {
        if is_tie { &mut self.remarks.tie } else { &mut self.remarks.doubt }
            .get_or_insert_with(|| span.clone());
    }

    fn operator(&mut self, index: usize, origin: Origin) -> Checked<Values> {
        let Operator { query, threshold, span, .. } = &self.property.operators[index];
        // The values for each state leave out the immediate firings before the first state, so they cannot be reused
        // here.
        let counts_start = matches!(query, Query::Reward(..)) && self.is_model_start(origin);
        if let Some(known) = self.known[index].as_ref().filter(|_| !counts_start) {
            return Ok(known.clone());
        }
        let is_probability = query.is_probability();
        // A double near 1 has lost the digits that decide, so the complement is computed instead.
        let has_opposite = !matches!(query, Query::Next(operand) if operand.ty() == Type::Real);
        let opposite =
            is_probability && has_opposite && threshold.is_some_and(|threshold| threshold.bound > 0.5);
        let signed = |condition: &Expr| if opposite { condition.negated() } else { condition.clone() };
        let mut values = match query {
            Query::Next(operand) => {
                let operand = if operand.ty() == Type::Boolean { signed(operand) } else { operand.clone() };
                let values = self.expression(&operand, &self.all_states(), Origin::Each)?;
                self.measures.next(&values, origin)
            }
            Query::Until { hold, goal, window, negated } => {
                let (hold, goal) = (self.set(hold)?, self.set(goal)?);
                self.measures.until(&hold, &goal, *window, *negated != opposite, origin)
            }
            Query::LongRun(condition) => {
                let holds: Vec<_> = self.set(&signed(condition))?.into_iter().map(f64::from).collect();
                self.measures.long_run(&holds, origin)
            }
            Query::Reward(reward, accrual) => self.reward(reward, accrual, origin)?,
            Query::Filter { fold, value, states } => self.filter(*fold, value, states, span)?,
            Query::Initial => {
                let mut values = vec![Approx::ZERO; self.chain.size()];
                match &self.chain.start {
                    Start::Distribution(start) => {
                        start.iter().for_each(|&(state, _)| values[state as usize] = Approx::ONE)
                    }
                    Start::Several(count) => values[..*count].fill(Approx::ONE),
                }
                values
            }
        };
        let asked = if let Start::Several(count) = self.chain.start { count } else { 1 };
        if let Some(&loss) = self.losses.get(index).filter(|&&loss| loss > 0.0) {
            for value in values.iter_mut().take(asked) {
                value.error += loss;
                if threshold.is_none() && loss > UNDERFLOW / 10.0 {
                    self.remarks.lost_share = self.remarks.lost_share.max(loss / value.value.abs());
                }
            }
        }
        for value in &mut values {
            if is_probability {
                value.value = value.value.min(1.0);
            }
            if let Some(threshold) = threshold {
                *value = Approx::truth(self.decide(*threshold, *value, opposite, span));
            }
        }
        let values = Values::new(values);
        if matches!(origin, Origin::Each) || matches!(query, Query::Filter { .. }) {
            self.known[index] = Some(values.clone());
        }
        Ok(values)
    }

    /// `opposite` means that `value` is 1 less what the threshold is about.
    fn decide(&mut self, threshold: Threshold, value: Approx, opposite: bool, span: &Span) -> bool {
        let bound = if opposite { 1.0 - threshold.bound } else { threshold.bound };
        let mut excess = if value.value == bound { 0.0 } else { value.value - bound };
        // Whether a value is zero is known from the graph.
        let is_barely_positive = value.value > 0.0 && value.value <= NEGLIGIBLE && value.error.is_finite();
        let is_plain =
            bound == 0.0 && (is_barely_positive || value.error == 0.0 || value.error < value.value.abs());
        if !is_plain
            && bound.is_finite()
            && excess.abs() <= value.error + 4.0 * f64::EPSILON * threshold.bound.abs()
        {
            if value.error > 0.0 {
                self.note_near_tie(value.error <= TIE * threshold.bound.abs(), span);
            }
            excess = 0.0;
        }
        Threshold { bound: 0.0, ..threshold }.accepts(if opposite { -excess } else { excess })
    }

    fn reward(&mut self, reward: &Reward, accrual: &Accrual, origin: Origin) -> Checked<Vec<Approx>> {
        let RewardRates { rates, at_start } = RewardRates::new(
            self.chain,
            reward,
            !matches!(accrual, Accrual::Instant(_)),
            self.measures.meter,
        )?;
        let goal = if let Accrual::Until(goal) = accrual { self.set(goal)? } else { Vec::new() };
        let mut solve = |sign: f64, accrual: &Accrual| {
            let rates: Vec<_> = rates.iter().map(|rate| (sign * rate).max(0.0)).collect();
            match *accrual {
                Accrual::Cumulative(date) => self.measures.cumulative(rates, date, origin),
                Accrual::Instant(date) => {
                    let values: Vec<_> = rates.into_iter().map(Approx::exact).collect();
                    self.measures.stopped(&vec![true; values.len()], &values, date, origin)
                }
                Accrual::Until(_) => self.measures.earned_until(&rates, &goal, origin),
                Accrual::LongRun => self.measures.long_run(&rates, origin),
            }
        };
        // Gains and losses are solved apart, since the solvers take no negative number.
        let mut values = solve(1.0, accrual);
        if rates.iter().any(|&rate| rate < 0.0) {
            let (losses, mut long_run) = (solve(-1.0, accrual), None);
            for (index, (value, loss)) in values.iter_mut().zip(losses).enumerate() {
                self.remarks.magnitude = self.remarks.magnitude.max(loss.value.min(value.value));
                if *value != Approx::INFINITY || loss != Approx::INFINITY {
                    *value = *value + loss * -1.0;
                } else if goal.is_empty() {
                    // The total follows the sign of the long-run rate. With a goal that may be missed, it is infinite.
                    let [gains, losses] = long_run
                        .get_or_insert_with(|| [1.0, -1.0].map(|sign| solve(sign, &Accrual::LongRun)));
                    let rate = gains[index] + losses[index] * -1.0;
                    let is_clear = rate.value.abs() > rate.error + TIE * gains[index].value;
                    self.remarks.is_balanced |= !is_clear;
                    *value = Approx::exact(if is_clear { rate.value * f64::INFINITY } else { f64::NAN });
                }
            }
        }
        if at_start != 0.0 && self.is_model_start(origin) && !matches!(accrual, Accrual::LongRun) {
            values.iter_mut().for_each(|value| *value = *value + Approx::exact(at_start).widened(1e-13));
        }
        Ok(values)
    }

    /// Whether the origin is the start of the model, before its first immediate firings.
    fn is_model_start(&self, origin: Origin) -> bool {
        matches!((origin, &self.chain.start), (Origin::Start(asked), Start::Distribution(start)) if std::ptr::eq(asked, &start[..]))
    }

    fn selected(&mut self, condition: &Expr, span: &Span) -> Checked<Vec<u32>> {
        let set = self.set(condition)?;
        let states: Vec<_> = (0..set.len() as u32).filter(|&state| set[state as usize]).collect();
        match states.is_empty() {
            true => {
                Err(Diagnostic::error("no reachable state satisfies the condition of this filter").at(span))
            }
            false => Ok(states),
        }
    }

    /// The state variables of a state, in their order.
    fn valuation(&self, id: u32) -> Vec<Word> {
        let mut state = vec![0; self.property.first_operator];
        self.chain.states.unpack(id as usize, &mut state);
        state
    }

    fn lowest(&self, states: &[u32]) -> Option<u32> {
        let variables = &self.chain.rules.model.variables;
        let key = |id: u32| -> Vec<f64> {
            let own =
                variables.iter().zip(self.valuation(id)).filter(|(variable, _)| variable.role == Role::State);
            own.map(|(variable, word)| Value::from_word(variable.ty, word).to_f64()).collect()
        };
        states.iter().map(|&id| (key(id), id)).reduce(|a, b| if b.0 < a.0 { b } else { a }).map(|(_, id)| id)
    }

    fn filter(&mut self, fold: Fold, expr: &Expr, condition: &Expr, span: &Span) -> Checked<Vec<Approx>> {
        let mut states = self.selected(condition, span)?;
        match fold {
            Fold::State if states.len() > 1 => {
                return Err(Diagnostic::error(format!(
                    "this filter needs one state, but {} satisfy it",
                    states.len()
                ))
                .at(span)
                .help("narrow the condition, or ask for the `min`, `max` or `avg` over them"));
            }
            Fold::First => states = self.lowest(&states).into_iter().collect(),
            Fold::Print | Fold::PrintAll => {
                let values = self.expression(expr, &self.all_states(), Origin::Each)?;
                states.retain(|&id| fold == Fold::PrintAll || values[id as usize].value != 0.0);
                let model = self.chain.rules.model;
                for &id in states.iter().take(MAX_PRINTED) {
                    let value = model.show(expr.ty(), word(expr.ty(), values[id as usize].value));
                    self.remarks.printed.push(format!("{}: {value}", model.show_state(&self.valuation(id))));
                }
                let unlisted = states.len().checked_sub(MAX_PRINTED + 1);
                self.remarks.printed.extend(unlisted.map(|count| format!("and {} more states", count + 1)));
                return Ok(values);
            }
            _ => {}
        }
        let values = self.in_states(expr, &states)?;
        let sum = || values.iter().copied().sum::<Approx>();
        Ok(vec![match fold {
            Fold::Min | Fold::ForAll => extreme(&values, false),
            Fold::Max | Fold::Exists => extreme(&values, true),
            Fold::Sum | Fold::Count => sum(),
            Fold::Average => sum().over(Approx::exact(values.len() as f64)),
            Fold::ArgMin | Fold::ArgMax => {
                let best = extreme(&values, fold == Fold::ArgMax);
                let mut chosen = vec![Approx::ZERO; self.chain.size()];
                for (&state, value) in states.iter().zip(&values) {
                    let is_best = value.value == best.value
                        || (value.value - best.value).abs() <= value.error + best.error;
                    if is_best && !value.is_within(1e-6) {
                        self.note_near_tie(false, span);
                    }
                    chosen[state as usize] = Approx::truth(is_best);
                }
                return Ok(chosen);
            }
            _ => values[0],
        }])
    }
}

/// Rewrites an expression so that rounding errors do not flip it. A computed number counts as equal to what it is
/// compared with, or to the point where `floor`, `ceil` or `round` jumps, if it is within the share `leeway` of
/// that. Also tells whether the expression reads an operator: a variable from `first` on.
fn with_tolerance(expr: &Expr, first: usize, leeway: &Expr) -> (Expr, bool) {
    let mut is_computed = matches!(expr.kind(), ExprKind::Variable(variable) if *variable >= first);
    let inner = expr.map_operands(|operand| {
        let (new, reads) = with_tolerance(operand, first, leeway);
        is_computed |= reads;
        new
    });
    if !is_computed {
        return (expr.clone(), false);
    }
    let span = || expr.span().clone();
    let (unary, nary) = (
        |op, x: &Expr| Expr::unary(op, x.clone(), span()),
        |op, x: &Expr, y: &Expr| Expr::nary(op, vec![x.clone(), y.clone()], span()),
    );
    let snapped = |x: &Expr, to: &Expr| {
        let gap = unary(UnaryOp::Abs, &nary(NaryOp::Sum, x, &unary(UnaryOp::Negate, to)));
        let is_near = Expr::binary(
            BinaryOp::Less,
            gap,
            nary(NaryOp::Product, leeway, &unary(UnaryOp::Abs, to)),
            span(),
        );
        Expr::cases(vec![(is_near, to.clone())], x.clone(), span())
    };
    let result = match inner.kind() {
        // Each of these copies its operands, so nesting many would take too long.
        _ if inner.size() > 10_000 => inner.clone(),
        ExprKind::Binary(op, left, right) if op.is_comparison() && left.ty() == Type::Real => {
            Expr::binary(*op, snapped(left, right), right.clone(), span())
        }
        ExprKind::Unary(op @ (UnaryOp::Floor | UnaryOp::Ceil | UnaryOp::Round), x) => {
            let halves = unary(UnaryOp::Round, &nary(NaryOp::Sum, x, x));
            unary(*op, &snapped(x, &nary(NaryOp::Product, &halves, &Expr::real(0.5))))
        }
        _ => inner.clone(),
    };
    (result, true)
}

/// The greatest or the least of some values, with an error that covers whichever it truly is.
fn extreme(values: &[Approx], greatest: bool) -> Approx {
    let sign = if greatest { 1.0 } else { -1.0 };
    let is_better = |one: &Approx, best: &Approx| sign * one.value > sign * best.value || one.value.is_nan();
    let best = values.iter().fold(values[0], |best, one| if is_better(one, &best) { *one } else { best });
    let reach = |one: &Approx| {
        if one.error.is_finite() { sign * (one.value - best.value) + one.error } else { one.error }
    };
    Approx { error: values.iter().map(reach).fold(best.error, f64::max), ..best }
}
