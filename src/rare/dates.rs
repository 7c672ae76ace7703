//! Profiles and levels, for the surrogate.
//!
//! Each is cut into a few classes of values. The model gets a variable that follows the class, by immediate
//! transitions that have no other effect. In the surrogate those transitions take time, and the variable stands for
//! the profile or the level. What is watched is followed in the same way, so every change that matters is a firing.

use super::expand::{Expanded, compare, nary};
use super::payoff::{Accrual, Payoff};
use guardsim_lang::gts::unfold::Unfolder;
use guardsim_lang::gts::{
    BinaryOp, Branch, Delay, Expr, ExprKind, Instruction, Law, Level, Model, NaryOp, Profile, Transition,
    TransitionId, Type, UnaryOp, Value, VariableId, Weights,
};
use guardsim_lang::source::Span;
use std::sync::Arc;

/// The classes of a profile, and those of a level between its ends. Each end is a class too.
const PROFILE_CLASSES: usize = 5;
const LEVEL_CLASSES: usize = 12;

/// A variable that follows the class of a profile or a level.
#[derive(Clone)]
struct Follower {
    variable: VariableId,
    /// The value that each class stands for.
    values: Vec<Value>,
    /// Its transitions.
    first: TransitionId,
}

#[derive(Clone, Default)]
pub struct Dated {
    /// Each with the rate from every class to every other.
    profiles: Vec<(Arc<Profile>, Follower, Vec<Vec<f64>>)>,
    levels: Vec<(Level, Option<Follower>)>,
    /// What `time()` is taken to be.
    date: f64,
    /// Whether anything depends on the date, and whether that ever repeats.
    pub is_used: bool,
    pub is_periodic: bool,
}

fn constant(value: Value) -> Expr {
    Expr::constant(value, Span::default())
}

impl Follower {
    fn class(&self) -> Expr {
        Expr::variable(self.variable, Type::Integer, Span::default())
    }

    /// The one of these that its class picks.
    fn pick(&self, each: impl Iterator<Item = Expr>) -> Expr {
        let is = |class| compare(BinaryOp::Equal, &self.class(), Expr::integer(class));
        let mut cases: Vec<_> = (0..).map(is).zip(each).collect();
        let last = cases.pop().map_or(Expr::real(0.0), |case| case.1);
        Expr::cases(cases, last, Span::default())
    }

    fn value(&self) -> Expr {
        self.pick(self.values.iter().copied().map(constant))
    }

    fn set(&self, value: Expr) -> Instruction {
        Instruction::Assign { target: self.variable, value, span: Span::default() }
    }
}

/// Rewrites every expression of a model's behaviour.
fn map_model(model: &mut Model, map: &mut impl FnMut(&Expr) -> Expr) {
    for assignment in &mut model.assertion {
        (assignment.condition, assignment.value) = (map(&assignment.condition), map(&assignment.value));
    }
    for Transition { guard, weight, delay, action, .. } in &mut model.transitions {
        [guard, weight].into_iter().chain(&mut delay.arguments).for_each(|expr| *expr = map(expr));
        *action = action.map_exprs(map);
    }
    model.levels.iter_mut().for_each(|level| level.rate = map(&level.rate));
}

fn map_payoff(payoff: &Payoff, map: &mut impl FnMut(&Expr) -> Expr) -> Payoff {
    let mut payoff = payoff.clone();
    for term in &mut payoff.terms {
        match &mut term.accrual {
            Accrual::Rate(value)
            | Accrual::Final(value)
            | Accrual::Occurrences(value)
            | Accrual::End(value) => *value = map(value),
            Accrual::Reached { goal, hold } | Accrual::Missed { goal, hold } => {
                (*goal, *hold) = (map(goal), map(hold))
            }
            Accrual::Firings(amounts) => amounts.iter_mut().for_each(|it| it.1 = map(&it.1)),
        }
    }
    payoff
}

/// The class of a level, from the two ends of its range.
fn level_class(level: &Expr, [low, high]: [f64; 2]) -> Expr {
    let edge = |index: usize| low + (high - low) * index as f64 / LEVEL_CLASSES as f64;
    let inner = (1..LEVEL_CLASSES)
        .map(edge)
        .chain([high])
        .map(|edge| compare(BinaryOp::GreaterEqual, level, Expr::real(edge)));
    nary(NaryOp::Count, inner.chain([compare(BinaryOp::Greater, level, Expr::real(low))]).collect())
}

impl Expanded {
    /// Adds the followers of all that a model and a payoff read.
    pub fn follow_dates(&mut self, payoff: &Payoff, horizon: f64) {
        let (mut profiles, mut reads_date) = (Vec::<Arc<Profile>>::new(), false);
        let mut look = |root: &Expr| {
            let mut unvisited = vec![root];
            while let Some(expr) = unvisited.pop() {
                match expr.kind() {
                    ExprKind::Profile(new) if profiles.iter().all(|it| it.digest() != new.digest()) => {
                        profiles.push(new.clone())
                    }
                    ExprKind::Date => reads_date = true,
                    kind => unvisited.extend(kind.operands().filter(|operand| operand.reads_date())),
                }
            }
            root.clone()
        };
        map_model(&mut self.model, &mut look);
        map_payoff(payoff, &mut look);
        self.dated.is_used = reads_date || !profiles.is_empty() || !self.model.levels.is_empty();
        self.dated.is_periodic =
            !reads_date && profiles.iter().all(|it| it.period.is_finite() || it.dates.len() == 1);
        self.dated.date = if horizon.is_finite() { horizon / 2.0 } else { 0.0 };
        profiles.into_iter().for_each(|profile| self.follow_profile(profile, horizon));
        for level in self.model.levels.clone() {
            let follower = self.follow_level(&level);
            self.dated.levels.push((level, follower));
        }
    }

    fn follow_profile(&mut self, profile: Arc<Profile>, horizon: f64) {
        let value = |&word| Value::from_word(profile.ty, word);
        let mut sorted: Vec<_> = profile.values.iter().map(value).collect();
        let rank = |value: Value| if profile.ty.is_numeric() { value.to_f64() } else { value.word() as f64 };
        sorted.sort_by(|&a, &b| rank(a).total_cmp(&rank(b)));
        sorted.dedup();
        // A class stands for its greatest value, since a peak is what matters as a rule. The least value has its own.
        let size = if profile.ty.is_numeric() { sorted.len().div_ceil(PROFILE_CLASSES) } else { 1 };
        let tops = sorted.chunks(size).map(|chunk| chunk[chunk.len() - 1]);
        let mut values: Vec<_> = sorted.first().copied().into_iter().chain(tops).collect();
        values.dedup();
        let classes: Vec<_> = profile
            .values
            .iter()
            .map(|word| values.partition_point(|&top| rank(top) < rank(value(word))))
            .collect();
        let (count, end) = (values.len(), if profile.period.is_finite() { profile.period } else { horizon });
        let (mut rates, mut times) = (vec![vec![0.0; count]; count], vec![0.0; count]);
        for (step, &class) in classes.iter().enumerate() {
            let next = classes.get(step + 1).or(classes.first().filter(|_| profile.period.is_finite()));
            times[class] += (profile.dates.get(step + 1).unwrap_or(&end) - profile.dates[step]).max(0.0);
            next.filter(|&&next| next != class).into_iter().for_each(|&next| rates[class][next] += 1.0);
        }
        rates
            .iter_mut()
            .zip(times)
            .for_each(|(rates, time)| rates.iter_mut().for_each(|it| *it /= time.max(1e-300)));
        let own = Expr::profile(profile.clone(), Span::default());
        let test = if profile.ty.is_numeric() { BinaryOp::LessEqual } else { BinaryOp::Equal };
        let cases = values
            .iter()
            .zip(0..)
            .map(|(&top, class)| (compare(test, &own, constant(top)), Expr::integer(class)));
        let class = Expr::cases(cases.collect(), Expr::integer(0), Span::default());
        let (variable, first) = self.add_follower(
            &profile.name,
            &class,
            Value::Integer(classes[0] as i64),
            &[BinaryOp::NotEqual],
        );
        self.dated.profiles.push((profile, Follower { variable, values, first }, rates));
    }

    /// `None` for a level with no range, such as an age. It is then taken to keep its initial value.
    fn follow_level(&mut self, level: &Level) -> Option<Follower> {
        let (declared, (min, max)) = (self.model.variables[level.variable].clone(), level.bounds());
        let start = declared.initial.to_f64();
        let ends @ [low, high] =
            [if min.is_finite() { min } else { start.min(0.0) }, if max.is_finite() { max } else { start }];
        if low >= high {
            return None;
        }
        let middle = |index: usize| low + (high - low) * (index as f64 + 0.5) / LEVEL_CLASSES as f64;
        let values =
            [low].into_iter().chain((0..LEVEL_CLASSES).map(middle)).chain([high]).map(Value::Real).collect();
        let class = level_class(&Expr::variable(level.variable, Type::Real, declared.span), ends);
        let initial = level_class(&Expr::real(start), ends).constant_value()?;
        let (variable, first) =
            self.add_follower(&declared.name, &class, initial, &[BinaryOp::Greater, BinaryOp::Less]);
        Some(Follower { variable, values, first })
    }

    /// What a history is to watch in place of an expression. The error says why nothing will do.
    pub fn watched(&mut self, expr: &Expr) -> Result<Expr, String> {
        if !self.dated.is_used || !expr.reads_state() {
            return Ok(expr.clone());
        } else if Unfolder::new(&self.model).map_or(true, |unfolder| unfolder.is_moving(expr)) {
            return Err("it measures a value that changes continuously, and not a comparison of one".into());
        }
        let (variable, _) = self.add_follower(
            "what is measured",
            expr,
            Value::from_word(expr.ty(), 0),
            &[BinaryOp::NotEqual],
        );
        Ok(Expr::variable(variable, expr.ty(), expr.span().clone()))
    }
}

impl Dated {
    fn follower(&self, variable: VariableId) -> Option<&Option<Follower>> {
        self.levels.iter().find(|it| it.0.variable == variable).map(|it| &it.1)
    }

    /// The variable that follows a level.
    pub fn stands_for(&self, level: VariableId) -> Option<VariableId> {
        Some(self.follower(level)?.as_ref()?.variable)
    }

    /// Whether a transition only keeps up the class of a profile or a level.
    pub fn is_follower(&self, id: TransitionId) -> bool {
        self.profiles.iter().any(|it| it.1.first == id)
            || self.levels.iter().flat_map(|it| &it.1).any(|it| (it.first..it.first + 2).contains(&id))
    }

    /// The expression as the surrogate reads it.
    pub fn expr(&self, expr: &Expr) -> Expr {
        match expr.kind() {
            _ if !self.is_used || !expr.reads_state() => expr.clone(),
            ExprKind::Date => Expr::real(self.date),
            ExprKind::Profile(profile) => {
                let own = self.profiles.iter().find(|it| it.0.digest() == profile.digest());
                own.map_or_else(|| expr.at_date(0.0), |it| it.1.value())
            }
            ExprKind::Variable(variable) => match self.follower(*variable) {
                Some(Some(follower)) => follower.value(),
                _ => expr.clone(),
            },
            _ => expr.map_operands(|operand| self.expr(operand)),
        }
    }

    pub fn payoff(&self, payoff: &Payoff) -> Payoff {
        map_payoff(payoff, &mut |expr| self.expr(expr))
    }

    /// An assignment to a level sets its class.
    fn action(&self, action: &Instruction) -> Instruction {
        match action {
            Instruction::Assign { target, value, .. } => match self.follower(*target) {
                Some(Some(it)) => {
                    it.set(level_class(value, [0, it.values.len() - 1].map(|end| it.values[end].to_f64())))
                }
                Some(None) => Instruction::SKIP,
                None => action.clone(),
            },
            Instruction::Block(parts) => {
                Instruction::Block(parts.iter().map(|part| self.action(part)).collect())
            }
            Instruction::Cases(cases, default) => Instruction::Cases(
                cases.iter().map(|case| (case.0.clone(), self.action(&case.1))).collect(),
                Box::new(self.action(default)),
            ),
            Instruction::Choice { .. } => action.clone(),
        }
    }

    /// Turns the model into the one that the surrogate explores, in which nothing depends on the date.
    pub fn rewrite(&self, model: &mut Model) {
        if !self.is_used {
            return;
        }
        map_model(model, &mut |expr| self.expr(expr));
        model.transitions.iter_mut().for_each(|it| it.action = self.action(&it.action));
        let span = Span::default;
        for (_, follower, rates) in &self.profiles {
            let branch = |to: usize| Branch {
                weight: follower.pick(rates.iter().map(|row| Expr::real(row[to]))),
                action: follower.set(Expr::integer(to as i64)),
            };
            let (own, rate) = (
                &mut model.transitions[follower.first],
                follower.pick(rates.iter().map(|row| Expr::real(row.iter().sum()))),
            );
            (own.guard, own.delay) = (Expr::boolean(true), Delay::new(Law::Exponential, &[rate], span()));
            own.action = Instruction::Choice {
                branches: (0..rates.len()).map(branch).collect(),
                weights: Weights::Relative,
                span: span(),
            };
        }
        for (level, (_, follower)) in std::mem::take(&mut model.levels).iter().zip(&self.levels) {
            let Some(follower) = follower else { continue };
            let (last, rate) = (follower.values.len() - 1, level.rate.to_real());
            let width = Expr::real(
                (follower.values[last].to_f64() - follower.values[0].to_f64()) / LEVEL_CLASSES as f64,
            );
            let time = Expr::binary(
                BinaryOp::Divide,
                width,
                Expr::unary(UnaryOp::Abs, rate.clone(), span()),
                span(),
            );
            for (offset, (way, end, step)) in
                [(BinaryOp::Greater, last, 1), (BinaryOp::Less, 0, -1)].into_iter().enumerate()
            {
                let own = &mut model.transitions[follower.first + offset];
                let has_room = compare(BinaryOp::NotEqual, &follower.class(), Expr::integer(end as i64));
                own.guard = nary(NaryOp::And, vec![has_room, compare(way, &rate, Expr::real(0.0))]);
                own.delay = Delay::new(Law::Dirac, std::slice::from_ref(&time), span());
                own.action = follower.set(nary(NaryOp::Sum, vec![follower.class(), Expr::integer(step)]));
            }
        }
    }
}
