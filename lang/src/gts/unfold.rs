//! Rewrites a model that depends on the date as one in which all that guards, flows and rates read is constant
//! between changes. This also decides which uses of a level are allowed.
//!
//! A profile becomes a variable. A level becomes a line: a value, a date and a slope. A comparison of levels
//! becomes a test of a variable that holds the sign of their difference. The simulator sets those variables as
//! time passes.

mod linear;

pub use linear::{Linear, Moving};

use super::{
    BinaryOp, Expr, ExprKind, FlowAssignment, Flows, Instruction, Law, MAX_SIZE, Model, NaryOp, Profile,
    Role, Type, UnaryOp, Value, Variable, VariableId,
};
use crate::source::{Diagnostic, Span};
use rustc_hash::FxHashMap;
use std::sync::Arc;

type Result<T> = std::result::Result<T, Diagnostic>;

/// The variables of a level. At a date `t`, it is `base + slope * (t - since)`.
#[derive(Clone, Debug)]
pub struct Line {
    /// That of the original model. Only [`Unfolded::shown`] gives it a value.
    pub variable: VariableId,
    pub rate: Expr,
    pub min: f64,
    pub max: f64,
    pub base: VariableId,
    pub since: VariableId,
    /// The rate, or 0 while the level is held at a bound.
    pub slope: VariableId,
    /// An action that assigns the level puts the value in the first, and adds 1 to the second.
    pub assigned: VariableId,
    pub jumps: VariableId,
}

#[derive(Clone, Debug)]
pub struct Comparison {
    /// An Integer: -1, 0 or 1. It is a flow if the model reads it, and internal if only what is measured does.
    pub sign: VariableId,
    /// The left side less the right one.
    pub gap: Linear,
    pub span: Span,
}

#[derive(Clone, Debug, Default)]
pub struct Unfolded {
    /// The variable that holds the date.
    pub now: VariableId,
    pub profiles: Vec<(VariableId, Arc<Profile>)>,
    pub levels: Vec<Line>,
    /// Each reads only those before it.
    pub comparisons: Vec<Comparison>,
    /// The levels and the flows that move with them, each with its present value. Nothing else reads them.
    pub shown: Vec<(VariableId, Expr)>,
}

pub struct Unfolder {
    pub model: Model,
    pub unfolded: Unfolded,
    /// For each variable of the original model that changes continuously.
    moving: FxHashMap<VariableId, Linear>,
    profiles: FxHashMap<u64, VariableId>,
    signs: FxHashMap<String, VariableId>,
    /// Whether the model is done, so that a new comparison serves only what is measured.
    is_measuring: bool,
}

/// The most operands of a `min` or a `max` of levels. Each pair is a comparison.
const MAX_RIVALS: usize = 16;

const STEPPED: &str = "compare it with a value, as in `if level > 100 then ... else ...`";

impl Unfolder {
    /// Rewrites all but the observers.
    pub fn new(original: &Model) -> Result<Self> {
        let (unfolded, moving, profiles, signs) = Default::default();
        let model =
            Model { levels: Vec::new(), assertion: Vec::new(), tables: Vec::new(), ..original.clone() };
        let mut this = Self { model, unfolded, moving, profiles, signs, is_measuring: false };
        this.unfolded.now = this.add("time()", Role::Internal, Value::Real(0.0), &Span::default());
        original.levels.iter().for_each(|level| this.add_level(level));
        this.flows(original)?;
        for (index, level) in original.levels.iter().enumerate() {
            this.unfolded.levels[index].rate = this.stepped(&level.rate, "the rate of a level")?;
        }
        for (id, transition) in original.transitions.iter().enumerate() {
            this.model.transitions[id].guard = this.stepped(&transition.guard, "a guard")?;
            if transition.delay.law == Law::Exponential {
                let rate = this.stepped(&transition.delay.arguments[0], "the rate of an exponential delay");
                this.model.transitions[id].delay.arguments[0] = rate.map_err(|error| {
                    error.help(
                        "for a hazard that grows with age, write `residual(Weibull(scale, shape), age)`",
                    )
                })?;
            }
        }
        for (id, transition) in original.transitions.iter().enumerate() {
            let arguments = this.model.transitions[id].delay.arguments.clone();
            this.model.transitions[id].delay.arguments =
                arguments.iter().map(|it| this.present(it)).collect();
            this.model.transitions[id].weight = this.present(&transition.weight);
            let action = transition.action.map_exprs(&mut |expr| this.present(expr));
            this.model.transitions[id].action = this.assigning(action);
        }
        this.is_measuring = true;
        this.refuse_loops()?;
        Ok(this)
    }

    /// Rewrites the observers, which can then be evaluated in a state.
    pub fn observers(&mut self) -> Result<()> {
        for index in 0..self.model.observers.len() {
            let value = self.model.observers[index].value.clone();
            self.model.observers[index].value = match self.is_moving(&value) {
                true => self.linear(&value).map(|linear| self.value_of(&linear, value.span()))?,
                false => self.stepped(&value, "an observer")?,
            };
        }
        Ok(())
    }

    fn add(&mut self, name: &str, role: Role, initial: Value, span: &Span) -> VariableId {
        self.model.variables.push(Variable {
            name: name.into(),
            role,
            ty: initial.ty(),
            domain: None,
            range: None,
            initial,
            initial_definition: None,
            span: span.clone(),
        });
        self.model.variables.len() - 1
    }

    fn read(&self, variable: VariableId, span: &Span) -> Expr {
        Expr::variable(variable, self.model.variables[variable].ty, span.clone())
    }

    fn add_level(&mut self, level: &super::Level) {
        let Variable { name, initial, span, .. } = self.model.variables[level.variable].clone();
        let [since, slope, assigned, jumps] =
            [(); 4].map(|()| self.add(&name, Role::Internal, Value::Real(0.0), &span));
        let (base, (min, max)) = (self.add(&name, Role::Internal, initial, &span), level.bounds());
        let definition = self.model.variables[level.variable].initial_definition.take();
        self.model.variables[base].initial_definition = definition.map(|it| clamped(it, min, max));
        let (variable, rate) = (level.variable, Expr::real(0.0));
        let moving = Moving::Level(self.unfolded.levels.len());
        self.unfolded.levels.push(Line { variable, rate, min, max, base, since, slope, assigned, jumps });
        self.moving.insert(variable, Linear::of(moving));
        self.unfolded.shown.push((variable, self.position(moving, &span)));
    }

    fn flows(&mut self, original: &Model) -> Result<()> {
        for component in Flows::new(original).components {
            let assignments = || component.assignments.iter().map(|&index| &original.assertion[index]);
            let Some(first) = assignments().find(|assignment| self.is_moving(&assignment.value)) else {
                for assignment in assignments() {
                    let [condition, value] = [&assignment.condition, &assignment.value]
                        .map(|it| self.stepped(it, "a flow of this type"));
                    self.model.assertion.push(FlowAssignment {
                        condition: condition?,
                        value: value?,
                        ..assignment.clone()
                    });
                }
                continue;
            };
            let flow = &original.variables[first.target];
            if component.is_loop || component.assignments.len() > 1 {
                let error = Diagnostic::error(format!(
                    "`{}` moves with a level, so it takes a single assignment, outside any loop of flows",
                    flow.name
                ));
                return Err(error
                    .at(&first.span)
                    .help("write `flow := if ... then ... else ...;`, with no `:=:`"));
            }
            let mut linear = self.linear(&first.value)?;
            if first.condition.constant_value() != Some(Value::Boolean(true)) {
                let reset = Linear::constant(Expr::constant(flow.initial, flow.span.clone()));
                linear = Linear::cases(
                    &[self.stepped(&first.condition, "a condition")?],
                    &[linear, reset],
                    &first.span,
                );
            }
            self.unfolded.shown.push((first.target, self.value_of(&linear, &first.span)));
            self.moving.insert(first.target, linear);
        }
        Ok(())
    }

    fn refuse_loops(&self) -> Result<()> {
        let comparisons = &self.unfolded.comparisons;
        let flows = if comparisons.is_empty() { Vec::new() } else { Flows::new(&self.model).components };
        let mut looping = flows.iter().filter(|it| it.is_loop).flat_map(|it| &it.variables);
        match looping.find_map(|flow| comparisons.binary_search_by_key(flow, |it| it.sign).ok()) {
            Some(index) => {
                Err(Diagnostic::error("the value that this level is compared with depends on the comparison")
                    .at(&comparisons[index].span)
                    .help("keep the threshold in a state variable, which a transition sets"))
            }
            None => Ok(()),
        }
    }

    /// Whether an expression reads a level or the date, even inside a comparison.
    fn is_touched(&self, expr: &Expr) -> bool {
        let mut found = expr.reads_date();
        if !found && !self.moving.is_empty() {
            expr.for_each_variable(&mut |variable| found |= self.moving.contains_key(&variable));
        }
        found
    }

    /// Whether an expression changes continuously.
    pub fn is_moving(&self, expr: &Expr) -> bool {
        match expr.kind() {
            _ if expr.ty() != Type::Real || !expr.reads_state() => false,
            ExprKind::Date => true,
            ExprKind::Variable(variable) => self.moving.contains_key(variable),
            kind => kind.operands().any(|operand| self.is_moving(operand)),
        }
    }

    fn position(&self, moving: Moving, span: &Span) -> Expr {
        let now = self.read(self.unfolded.now, span);
        let Moving::Level(index) = moving else { return now };
        let (line, of) =
            (&self.unfolded.levels[index], |op, operands| Expr::nary(op, operands, span.clone()));
        let earlier = Expr::unary(UnaryOp::Negate, self.read(line.since, span), span.clone());
        let moved =
            of(NaryOp::Product, vec![self.read(line.slope, span), of(NaryOp::Sum, vec![now, earlier])]);
        clamped(of(NaryOp::Sum, vec![self.read(line.base, span), moved]), line.min, line.max)
    }

    /// The value at the present date.
    pub fn value_of(&self, linear: &Linear, span: &Span) -> Expr {
        let term = |(moving, factor): &(Moving, Expr)| match factor.constant_value() {
            Some(Value::Real(1.0)) => self.position(*moving, span),
            _ => {
                Expr::nary(NaryOp::Product, vec![factor.clone(), self.position(*moving, span)], span.clone())
            }
        };
        let offset = Some(linear.offset.clone()).filter(|it| it.constant_value() != Some(Value::Real(0.0)));
        Expr::nary(
            NaryOp::Sum,
            offset.into_iter().chain(linear.terms.iter().map(term)).collect(),
            span.clone(),
        )
        .to_real()
    }

    fn profile(&mut self, profile: &Arc<Profile>, span: &Span) -> Expr {
        let variable = self.profiles.get(&profile.digest()).copied().unwrap_or_else(|| {
            let variable =
                self.add(&profile.name, Role::State, Value::from_word(profile.ty, profile.values[0]), span);
            self.unfolded.profiles.push((variable, profile.clone()));
            self.profiles.insert(profile.digest(), variable);
            variable
        });
        self.read(variable, span)
    }

    /// For what is read at one date: an action, a delay as its clock starts, a weight or an amount.
    pub fn present(&mut self, expr: &Expr) -> Expr {
        match expr.kind() {
            _ if !self.is_touched(expr) => expr.clone(),
            ExprKind::Date => self.position(Moving::Date, expr.span()),
            ExprKind::Profile(profile) => self.profile(profile, expr.span()),
            _ if let Some(joined) = Profile::joined(expr) => self.profile(&Arc::new(joined), expr.span()),
            ExprKind::Variable(variable) => self.value_of(&self.moving[variable], expr.span()),
            // An action sees a comparison as the guards do.
            ExprKind::Binary(op, left, right)
                if op.is_comparison()
                    && let Some(sign) = self.known_sign(left, right) =>
            {
                Expr::binary(*op, self.read(sign, expr.span()), Expr::integer(0), expr.span().clone())
            }
            _ => expr.map_operands(|operand| self.present(operand)),
        }
    }

    fn known_sign(&mut self, left: &Expr, right: &Expr) -> Option<VariableId> {
        let is_plain = |side: &Expr| !side.draws() && side.size() <= 16 && !has_comparison(side);
        if self.is_measuring
            || !(self.is_moving(left) || self.is_moving(right))
            || !is_plain(left)
            || !is_plain(right)
        {
            return None;
        }
        let gap = self.gap(left, right).ok()?;
        self.signs.get(&gap.key()).copied()
    }

    fn assigning(&self, action: Instruction) -> Instruction {
        match action {
            Instruction::Assign { target, value, span } if self.moving.contains_key(&target) => {
                let levels = &self.unfolded.levels;
                let line = &levels[levels.partition_point(|line| line.variable < target)];
                let more = Expr::nary(
                    NaryOp::Sum,
                    vec![self.read(line.jumps, &span), Expr::real(1.0)],
                    span.clone(),
                );
                Instruction::Block(vec![
                    Instruction::Assign { target: line.assigned, value, span: span.clone() },
                    Instruction::Assign { target: line.jumps, value: more, span },
                ])
            }
            Instruction::Block(parts) => {
                Instruction::Block(parts.into_iter().map(|it| self.assigning(it)).collect())
            }
            Instruction::Cases(cases, default) => Instruction::Cases(
                cases.into_iter().map(|(condition, then)| (condition, self.assigning(then))).collect(),
                Box::new(self.assigning(*default)),
            ),
            other => other,
        }
    }

    /// For what must be constant between changes. `place` says where it stands.
    pub fn stepped(&mut self, expr: &Expr, place: &str) -> Result<Expr> {
        match expr.kind() {
            _ if !self.is_touched(expr) => Ok(expr.clone()),
            ExprKind::Profile(profile) => Ok(self.profile(profile, expr.span())),
            _ if let Some(joined) = Profile::joined(expr) => Ok(self.profile(&Arc::new(joined), expr.span())),
            ExprKind::Date | ExprKind::Variable(_) => {
                let message =
                    format!("`{}` changes continuously, so {place} cannot follow it", self.name(expr));
                let error = Diagnostic::error(message).at(expr.span()).help(STEPPED);
                Err(if expr.reads_date() {
                    error.help("`during` and `steps` give values that follow the date")
                } else {
                    error
                })
            }
            ExprKind::Binary(op, left, right)
                if op.is_comparison() && (self.is_moving(left) || self.is_moving(right)) =>
            {
                self.compare(*op, left, right, expr.span())
            }
            ExprKind::Unary(_, operand) if expr.ty() != Type::Real && self.is_moving(operand) => {
                Err(not_linear(expr))
            }
            _ => {
                let mut error = None;
                let mapped = expr.map_operands(|operand| {
                    self.stepped(operand, place)
                        .unwrap_or_else(|found| (error.get_or_insert(found), operand.clone()).1)
                });
                error.map_or(Ok(mapped), Err)
            }
        }
    }

    fn name(&self, moving: &Expr) -> &str {
        if let ExprKind::Variable(id) = moving.kind() { &self.model.variables[*id].name } else { "time()" }
    }

    fn gap(&mut self, left: &Expr, right: &Expr) -> Result<Linear> {
        let parts = vec![self.linear(left)?, self.linear(right)?.negated(right.span())];
        Ok(Linear::sum(parts, left.span()))
    }

    fn compare(&mut self, op: BinaryOp, left: &Expr, right: &Expr, span: &Span) -> Result<Expr> {
        match left.kind() {
            // So a subscript that reads the state is checked only where the comparison is read.
            ExprKind::Cases(cases, default) if self.is_moving(left) => {
                let mut each = |value: &Expr| match value.kind() {
                    ExprKind::Fail(message) => Ok(Expr::fail(message, Type::Boolean, value.span().clone())),
                    _ => self.stepped(
                        &Expr::binary(op, value.clone(), right.clone(), span.clone()),
                        "a comparison",
                    ),
                };
                let values = cases.iter().map(|case| each(&case.1)).collect::<Result<Vec<_>>>()?;
                let default = each(default)?;
                let conditions = cases.iter().map(|case| self.stepped(&case.0, "a condition"));
                let conditions = conditions.collect::<Result<Vec<_>>>()?;
                Ok(Expr::cases(conditions.into_iter().zip(values).collect(), default, span.clone()))
            }
            _ => {
                let gap = self.gap(left, right)?;
                let key = gap.key();
                let sign = self.signs.get(&key).copied().unwrap_or_else(|| {
                    let side = |side: &Expr| match side.kind() {
                        ExprKind::Variable(_) | ExprKind::Date => self.name(side).to_owned(),
                        _ => side.span().text().to_owned(),
                    };
                    let name = format!("sign({} - ({}))", side(left), side(right));
                    self.add_comparison(&name, gap, span)
                });
                self.signs.insert(key, sign);
                Ok(Expr::binary(op, self.read(sign, span), Expr::integer(0), span.clone()))
            }
        }
    }

    fn add_comparison(&mut self, name: &str, gap: Linear, span: &Span) -> VariableId {
        let role = if self.is_measuring { Role::Internal } else { Role::Flow };
        let sign = self.add(name, role, Value::Integer(0), span);
        if !self.is_measuring {
            // This holds at any date but that of a crossing. It gives the flow its first value and its order.
            let is = |op| Expr::binary(op, self.value_of(&gap, span), Expr::real(0.0), span.clone());
            let cases =
                vec![(is(BinaryOp::Greater), Expr::integer(1)), (is(BinaryOp::Less), Expr::integer(-1))];
            let (condition, value) =
                (Expr::boolean(true), Expr::cases(cases, Expr::integer(0), span.clone()));
            self.model.assertion.push(FlowAssignment { condition, target: sign, value, span: span.clone() });
        }
        self.unfolded.comparisons.push(Comparison { sign, gap, span: span.clone() });
        sign
    }

    /// The least or the greatest operand, as the first one that no later one beats.
    fn extreme(&mut self, op: NaryOp, operands: &[Expr], span: &Span) -> Result<Linear> {
        let (mut parts, fixed): (Vec<_>, Vec<_>) =
            operands.iter().cloned().partition(|it| self.is_moving(it));
        parts.extend((!fixed.is_empty()).then(|| Expr::nary(op, fixed, span.clone())));
        if parts.len() > MAX_RIVALS {
            let message = format!(
                "this has {} operands, counting those that do not move as one, and the limit is {MAX_RIVALS}",
                parts.len()
            );
            return Err(Diagnostic::error(message)
                .at(span)
                .help("compare each level with a threshold of its own"));
        }
        let order = if op == NaryOp::Min { BinaryOp::LessEqual } else { BinaryOp::GreaterEqual };
        let case = |index: usize| {
            let tests = parts[index + 1..]
                .iter()
                .map(|later| Expr::binary(order, parts[index].clone(), later.clone(), span.clone()));
            (Expr::nary(NaryOp::And, tests.collect(), span.clone()), parts[index].clone())
        };
        let cases = Expr::cases(
            (0..parts.len() - 1).map(case).collect(),
            parts[parts.len() - 1].clone(),
            span.clone(),
        );
        self.linear(&cases.within_limits()?)
    }

    /// A Real as a linear expression of levels.
    pub fn linear(&mut self, expr: &Expr) -> Result<Linear> {
        let span = expr.span();
        let linear = match expr.kind() {
            _ if !self.is_moving(expr) => Linear::constant(self.stepped(expr, "this expression")?),
            ExprKind::Date => Linear::of(Moving::Date),
            ExprKind::Variable(variable) => self.moving[variable].clone(),
            ExprKind::Unary(UnaryOp::Negate, operand) => self.linear(operand)?.negated(span),
            ExprKind::Unary(UnaryOp::NonNegative, operand) => self.linear(operand)?,
            ExprKind::Unary(UnaryOp::Abs, operand) => {
                let opposite = Expr::unary(UnaryOp::Negate, operand.clone(), span.clone());
                self.extreme(NaryOp::Max, &[operand.clone(), opposite], span)?
            }
            ExprKind::Nary(op @ (NaryOp::Min | NaryOp::Max), operands) => {
                self.extreme(*op, operands, span)?
            }
            ExprKind::Nary(NaryOp::Sum, terms) => {
                Linear::sum(terms.iter().map(|term| self.linear(term)).collect::<Result<_>>()?, span)
            }
            ExprKind::Nary(NaryOp::Product, factors) => {
                let (moving, others): (Vec<_>, Vec<_>) =
                    factors.iter().cloned().partition(|it| self.is_moving(it));
                let [only] = &moving[..] else { return Err(not_linear(expr)) };
                let factor = self.stepped(&Expr::nary(NaryOp::Product, others, span.clone()), "a factor")?;
                self.linear(only)?.times(&factor, span)
            }
            ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, left, right)
                if !self.is_moving(right) =>
            {
                self.linear(left)?.over(&self.stepped(right, "a divisor")?, span)
            }
            ExprKind::Cases(cases, default) => {
                let conditions = cases
                    .iter()
                    .map(|case| self.stepped(&case.0, "a condition"))
                    .collect::<Result<Vec<_>>>()?;
                let values =
                    cases.iter().map(|case| &case.1).chain([default]).map(|value| self.linear(value));
                let values = values.collect::<Result<Vec<_>>>()?;
                let terms: usize = values.iter().map(|value| value.terms.len()).sum();
                if terms.saturating_mul(values.len()) > MAX_SIZE as usize / 4 {
                    return Err(too_large(span));
                }
                Linear::cases(&conditions, &values, span)
            }
            _ => return Err(not_linear(expr)),
        };
        if linear.parts().map(|part| u64::from(part.size())).sum::<u64>() > u64::from(MAX_SIZE) / 4 {
            return Err(too_large(span));
        }
        linear.parts().try_for_each(|part| part.clone().within_limits().map(drop))?;
        Ok(linear)
    }
}

fn has_comparison(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Binary(op, ..) if op.is_comparison())
        || expr.kind().operands().any(has_comparison)
}

fn clamped(value: Expr, min: f64, max: f64) -> Expr {
    let bounds = [(NaryOp::Max, min), (NaryOp::Min, max)].into_iter().filter(|bound| bound.1.is_finite());
    bounds.fold(value, |value, (op, bound)| {
        let span = value.span().clone();
        Expr::nary(op, vec![value, Expr::real(bound)], span)
    })
}

fn not_linear(expr: &Expr) -> Diagnostic {
    Diagnostic::error("this is not linear in the levels or in `time()`")
        .at(expr.span())
        .note("they may be added up, and multiplied or divided by what is constant between changes")
        .help(match expr.reads_date() {
            true => "`during` and `steps` give values that follow the date, and an action may compute anything from it",
            false => "an action or a delay may compute anything from a level",
        })
}

fn too_large(span: &Span) -> Diagnostic {
    Diagnostic::error("this expression of levels is too large once its flows are expanded").at(span)
}
