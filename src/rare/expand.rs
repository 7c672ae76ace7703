//! Rewrites a model so that its chance lies in which transition fires and when, since a copy of a history can be
//! made to fire a transition. The histories keep their law.

use super::dates::Dated;
use super::mixture;
use super::races::Counted;
use guardsim_lang::gts::{
    BinaryOp, Branch, Delay, Event, Expr, Instruction, Law, Model, NaryOp, PROBABILITY_TOLERANCE, Policy,
    Role, Transition, TransitionId, Type, UnaryOp, Value, Variable, VariableId, Weights,
};
use guardsim_lang::source::Span;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// A transition with more outcomes than this keeps its choices.
const MAX_OUTCOMES: usize = 256;
/// The same, if its delay has memory.
pub const MAX_LOTS: usize = 16;
/// The weight of a transition that is to fire before any other of its instant.
const FIRST: f64 = 1e40;

/// A fixed delay that is cut into equal stages, so that the importance can rise while it runs.
#[derive(Clone, Copy)]
pub struct Stages {
    /// It holds for the last stage.
    pub is_last: (VariableId, i64),
    pub count: f64,
    /// The transition that ends each stage but the last.
    pub tick: TransitionId,
}

/// What picks one form of a transition as its clock starts.
enum Lot {
    Chance(f64),
    When(Expr),
}

#[derive(Clone)]
pub struct Expanded {
    pub model: Model,
    /// For each transition, that of the user's model which it stands for; `None` for one that only keeps books.
    pub origins: Vec<Option<TransitionId>>,
    pub stages: FxHashMap<TransitionId, Stages>,
    pub races: Vec<Counted>,
    /// The events whose delays were cut into parts, of which the fixed ones are the jumps of a curve.
    pub mixtures: BTreeSet<usize>,
    pub dated: Dated,
}

pub fn has_choice(action: &Instruction) -> bool {
    let mut found = false;
    action.walk(&mut |part| found |= matches!(part, Instruction::Choice { .. }));
    found
}

pub fn nary(op: NaryOp, operands: Vec<Expr>) -> Expr {
    let span = operands[0].span().clone();
    let expr = Expr::nary(op, operands, span.clone());
    expr.constant_value().map_or(expr, |value| Expr::constant(value, span))
}

pub fn compare(op: BinaryOp, left: &Expr, right: Expr) -> Expr {
    Expr::binary(op, left.clone(), right, left.span().clone())
}

/// The guard of `owner`, while a counter has this value.
pub fn enabled_at(owner: &Transition, counter: &Expr, value: i64) -> Expr {
    nary(NaryOp::And, vec![compare(BinaryOp::Equal, counter, Expr::integer(value)), owner.guard.clone()])
}

/// `value` if the condition holds, and else `otherwise`.
fn either(condition: Expr, value: Expr, otherwise: Expr) -> Expr {
    match condition.constant_value() {
        Some(Value::Boolean(true)) => value,
        Some(_) => otherwise,
        None => Expr::cases(vec![(condition, value)], otherwise, Span::default()),
    }
}

/// The sum of the weights of a choice, which is a fault where the choice would be one.
fn checked_sum(branches: &[Branch], rule: Weights, span: &Span) -> Expr {
    let checked = |branch: &Branch| Expr::unary(UnaryOp::NonNegative, branch.weight.clone(), span.clone());
    let sum = nary(NaryOp::Sum, branches.iter().map(checked).collect());
    if rule == Weights::Relative {
        return sum;
    }
    let gap = Expr::unary(UnaryOp::Abs, nary(NaryOp::Sum, vec![sum.clone(), Expr::real(-1.0)]), span.clone());
    let fault = Expr::fail("the probabilities do not sum to 1", Type::Real, span.clone());
    either(compare(BinaryOp::Greater, &gap, Expr::real(PROBABILITY_TOLERANCE)), fault, sum)
}

/// Each way in which an action can go, with its probability. `None` if there are too many.
fn outcomes(action: &Instruction) -> Option<Vec<(Expr, Instruction)>> {
    let (zero, one) = (Expr::real(0.0), Expr::real(1.0));
    let mut all = Vec::new();
    match action {
        Instruction::Block(parts) if has_choice(action) => {
            all.push((one, Instruction::SKIP));
            for part in parts {
                let own = outcomes(part).filter(|own| own.len() * all.len() <= MAX_OUTCOMES)?;
                let join = |(chance, action): &(Expr, Instruction), (other, more): &(Expr, Instruction)| {
                    let chance = nary(NaryOp::Product, vec![chance.clone(), other.clone()]);
                    (chance, Instruction::Block(vec![action.clone(), more.clone()]))
                };
                all =
                    all.iter().flat_map(|first| own.iter().map(move |second| join(first, second))).collect();
            }
        }
        Instruction::Cases(cases, default) if has_choice(action) && cases.len() <= MAX_OUTCOMES => {
            let always = Expr::boolean(true);
            let mut passed = Vec::new();
            for (condition, action) in
                cases.iter().map(|case| (&case.0, &case.1)).chain([(&always, &**default)])
            {
                for (chance, action) in outcomes(action)? {
                    let cases = [&passed[..], &[(condition.clone(), chance)]].concat();
                    all.push((Expr::cases(cases, zero.clone(), Span::default()), action));
                }
                passed.push((condition.clone(), zero.clone()));
            }
        }
        Instruction::Choice { branches, weights, span } => {
            let sum = checked_sum(branches, *weights, span);
            for Branch { weight, action } in branches {
                let share = Expr::binary(BinaryOp::Divide, weight.clone(), sum.clone(), span.clone());
                for (chance, action) in outcomes(action)? {
                    let is_possible = compare(BinaryOp::NotEqual, weight, zero.clone());
                    let chance = nary(NaryOp::Product, vec![share.clone(), chance]);
                    all.push((either(is_possible, chance, zero.clone()), action));
                }
            }
        }
        _ if has_choice(action) => return None,
        _ => all.push((one, action.clone())),
    }
    (all.len() <= MAX_OUTCOMES).then_some(all)
}

impl Expanded {
    pub fn unchanged(model: &Model) -> Self {
        let (origins, (stages, races, mixtures, dated)) =
            ((0..model.transitions.len()).map(Some).collect(), Default::default());
        Self { model: model.clone(), origins, stages, races, mixtures, dated }
    }

    /// Gives each outcome of a choice a transition of its own, and likewise each part of a delay that is a mixture.
    pub fn new(original: &Model, horizon: f64) -> Self {
        let mut this = Self::unchanged(&Model { transitions: Vec::new(), ..original.clone() });
        for (id, transition) in original.transitions.iter().enumerate() {
            let cases = mixture::cases(&transition.delay).map(|cases| {
                let form =
                    |(condition, delay)| (Lot::When(condition), Transition { delay, ..transition.clone() });
                this.by_lot(transition, cases.into_iter().map(form).collect(), 0.0)
            });
            for form in cases.unwrap_or_else(|| vec![transition.clone()]) {
                this.parts(form, horizon).into_iter().for_each(|part| this.add_outcomes(part, id));
            }
        }
        this
    }

    fn parts(&mut self, transition: Transition, horizon: f64) -> Vec<Transition> {
        let Some(parts) = mixture::parts(&transition.delay, horizon) else { return vec![transition] };
        self.mixtures.insert(transition.event);
        let never = 1.0 - parts.iter().map(|part| part.0).sum::<f64>();
        let never = if never < parts.len() as f64 * f64::EPSILON { 0.0 } else { never };
        let part = |(chance, delay)| (Lot::Chance(chance), Transition { delay, ..transition.clone() });
        self.by_lot(&transition, parts.into_iter().map(part).collect(), never)
    }

    fn add_outcomes(&mut self, transition: Transition, origin: TransitionId) {
        let all = has_choice(&transition.action)
            .then(|| outcomes(&transition.action))
            .flatten()
            .unwrap_or_default();
        let is_weighed = transition.weight.constant_value().is_some_and(|weight| weight.to_f64() > 0.0);
        let has_no_memory = matches!(transition.delay.law, Law::Exponential | Law::Step)
            || transition.delay.is_immediate() && is_weighed;
        let chances: Option<Vec<_>> = all.iter().map(|it| Some(it.0.constant_value()?.to_f64())).collect();
        let outcomes =
            all.into_iter().map(|(chance, action)| (chance, Transition { action, ..transition.clone() }));
        let added = match chances {
            _ if outcomes.len() == 0 => vec![transition.clone()],
            _ if has_no_memory => Vec::from_iter(outcomes.map(|(chance, mut outcome)| {
                let is_timed = outcome.delay.law == Law::Exponential;
                let scaled = if is_timed { &mut outcome.delay.arguments[0] } else { &mut outcome.weight };
                *scaled = nary(NaryOp::Product, vec![scaled.clone(), chance]);
                outcome
            })),
            // Outcomes that had clocks of their own would not start them again together, so one is drawn beforehand.
            Some(chances) if chances.len() <= MAX_LOTS => self.by_lot(
                &transition,
                chances.into_iter().map(Lot::Chance).zip(outcomes.map(|it| it.1)).collect(),
                0.0,
            ),
            _ => vec![transition.clone()],
        };
        added.into_iter().for_each(|outcome| _ = self.add(outcome, Some(origin)));
    }

    pub fn add(&mut self, transition: Transition, origin: Option<TransitionId>) -> TransitionId {
        self.model.transitions.push(transition);
        self.origins.push(origin);
        self.origins.len() - 1
    }

    pub fn add_variable(&mut self, name: &str, initial: Value) -> Expr {
        let (name, role, ty, span) = (format!("({name})"), Role::State, initial.ty(), Span::default());
        let (domain, range, initial_definition) = (None, None, None);
        self.model.variables.push(Variable {
            name,
            role,
            ty,
            domain,
            range,
            initial,
            initial_definition,
            span,
        });
        Expr::variable(self.model.variables.len() - 1, ty, Span::default())
    }

    /// An Integer that starts at 0.
    pub fn add_counter(&mut self, owner: &Transition) -> Expr {
        let name = format!("{}.stage", self.model.events[owner.event].name);
        self.add_variable(&name, Value::Integer(0))
    }

    /// Adds a transition that sets the newest variable. Its event earns nothing.
    fn add_named(
        &mut self,
        event: Event,
        guard: Expr,
        value: Expr,
        delay: Delay,
        weight: f64,
    ) -> TransitionId {
        let span = event.span.clone();
        self.model.events.push(event);
        let (event, action) = (self.model.events.len() - 1, self.set_counter(value));
        let (weight, policy) = (Expr::real(weight), Policy::Restart);
        self.add(Transition { event, guard, delay, weight, policy, action, span }, None)
    }

    /// The same, under the name of the event of `owner`.
    pub fn add_setter(
        &mut self,
        owner: &Transition,
        guard: Expr,
        value: Expr,
        delay: Delay,
        weight: f64,
    ) -> TransitionId {
        self.add_named(self.model.events[owner.event].clone(), guard, value, delay, weight)
    }

    /// Adds a transition that sets the newest counter before anything else fires. Among its like, it has this chance.
    pub fn add_start(&mut self, owner: &Transition, guard: Expr, value: i64, chance: f64) {
        self.add_setter(owner, guard, Expr::integer(value), Delay::immediate(), FIRST * chance);
    }

    /// Adds a variable that follows an expression, with a transition for each way in which the two can differ.
    /// Returns the variable and the first of those.
    pub fn add_follower(
        &mut self,
        name: &str,
        value: &Expr,
        initial: Value,
        ways: &[BinaryOp],
    ) -> (VariableId, TransitionId) {
        let (follower, first) = (self.add_variable(name, initial), self.origins.len());
        for &way in ways {
            let change =
                [(BinaryOp::Greater, "rises"), (BinaryOp::Less, "falls")].into_iter().find(|it| it.0 == way);
            let event = Event {
                name: format!("{name} {}", change.map_or("changes", |it| it.1)),
                span: Span::default(),
            };
            self.add_named(
                event,
                compare(way, value, follower.clone()),
                value.clone(),
                Delay::immediate(),
                1.0,
            );
        }
        (self.model.variables.len() - 1, first)
    }

    fn set_counter(&self, value: Expr) -> Instruction {
        Instruction::Assign { target: self.model.variables.len() - 1, value, span: Span::default() }
    }

    /// Adds a transition that clears the newest counter as soon as `owner` is disabled, and returns the action of
    /// `owner`, which clears it too.
    pub fn add_reset(&mut self, owner: &Transition, counter: &Expr) -> Instruction {
        if owner.policy == Policy::Restart {
            let is_set = compare(BinaryOp::Greater, counter, Expr::integer(0));
            let guard = nary(NaryOp::And, vec![is_set, owner.guard.negated()]);
            self.add_setter(owner, guard, Expr::integer(0), Delay::immediate(), FIRST);
        }
        Instruction::Block(vec![owner.action.clone(), self.set_counter(Expr::integer(0))])
    }

    /// Some forms of `owner`, each of which now waits for its lot. One is drawn when `owner`
    /// is enabled, or with the probability `never`, none. The lot is 0 until then.
    fn by_lot(&mut self, owner: &Transition, forms: Vec<(Lot, Transition)>, never: f64) -> Vec<Transition> {
        let lot = self.add_counter(owner);
        let when = |value| enabled_at(owner, &lot, value);
        for (value, lot) in (1..).zip(forms.iter().map(|form| &form.0).chain([&Lot::Chance(never)])) {
            match lot {
                Lot::Chance(0.0) => {}
                Lot::Chance(chance) => self.add_start(owner, when(0), value, *chance),
                Lot::When(it) => {
                    self.add_start(owner, nary(NaryOp::And, vec![when(0), it.clone()]), value, 1.0)
                }
            }
        }
        self.add_reset(owner, &lot);
        let form = |(value, (_, form)): (i64, (Lot, Transition))| {
            let action = Instruction::Block(vec![form.action.clone(), self.set_counter(Expr::integer(0))]);
            Transition { guard: when(value), action, ..form }
        };
        (1..).zip(forms).map(form).collect()
    }

    /// Counts the stages of a fixed delay of this length. The count has no effect on the rest of the model.
    pub fn add_stages(&mut self, id: TransitionId, length: f64, count: i64) {
        let owner = self.model.transitions[id].clone();
        let stage = self.add_counter(&owner);
        let has_more = compare(BinaryOp::Less, &stage, Expr::integer(count - 1));
        let guard = nary(NaryOp::And, vec![has_more, owner.guard.clone()]);
        let delay = Delay::new(Law::Dirac, &[Expr::real(length / count as f64)], owner.span.clone());
        let next = nary(NaryOp::Sum, vec![stage.clone(), Expr::integer(1)]);
        let tick = self.add_setter(&owner, guard, next, delay, 1.0);
        self.model.transitions[id].action = self.add_reset(&owner, &stage);
        let is_last = (self.model.variables.len() - 1, count - 1);
        self.stages.insert(id, Stages { is_last, count: count as f64, tick });
    }
}
