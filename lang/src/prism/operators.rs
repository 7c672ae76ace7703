//! The operators `P`, `S` and `R`, paths, time bounds and filters.

use super::expression::{Checked, Scope, type_name};
use super::moves::is_literal;
use super::properties::Checker;
use super::syntax::{self, Body, Node, NodeId, Temporal, TimeBound};
use crate::gts::{BinaryOp, Expr, ExprKind, Model, NaryOp, Number, Reward, Time, Type, UnaryOp, Value};
use crate::property::{Accrual, Fold, Operator, Property, Query, Threshold, Window};
use crate::source::{Diagnostic, Span};

pub const LTL: &str = "nested or combined temporal operators (LTL) are not supported";
pub const LTL_HELP: &str =
    "`P [ ... ]` takes one of F, G, U, W and R, after any number of X; an inner one needs a `P` of its own";

const FOLDS: [(&str, Fold); 17] = [
    ("min", Fold::Min),
    ("max", Fold::Max),
    ("avg", Fold::Average),
    ("sum", Fold::Sum),
    ("+", Fold::Sum),
    ("range", Fold::Range),
    ("count", Fold::Count),
    ("forall", Fold::ForAll),
    ("&", Fold::ForAll),
    ("exists", Fold::Exists),
    ("|", Fold::Exists),
    ("state", Fold::State),
    ("first", Fold::First),
    ("argmin", Fold::ArgMin),
    ("argmax", Fold::ArgMax),
    ("print", Fold::Print),
    ("printall", Fold::PrintAll),
];

pub fn ranges_stand_alone(property: &Property) -> Checked<()> {
    let is_whole = |index| matches!(property.value.kind(), ExprKind::Variable(id) if *id == property.first_operator + index);
    for (index, operator) in property.operators.iter().enumerate() {
        if matches!(operator.query, Query::Filter { fold: Fold::Range, .. }) && !is_whole(index) {
            return Err(Diagnostic::error("a range is a pair, and cannot be part of an expression")
                .at(&operator.span)
                .help("use `min` or `max`"));
        }
    }
    Ok(())
}

impl<'a> Checker<'a> {
    pub(super) fn operator(
        &mut self,
        query: Query,
        threshold: Option<Threshold>,
        ty: Type,
        span: &Span,
    ) -> Expr {
        self.operators.push(Operator { query, threshold, ty, span: span.clone() });
        Expr::variable(self.model.variables.len() + self.operators.len() - 1, ty, span.clone())
    }

    pub(super) fn measure(&mut self, operator: &'a syntax::Operator, span: &Span) -> Checked {
        let value = match &operator.body {
            Body::Conditional(path, given) => {
                let value = self.conditional(*path, *given, span)?;
                match self.threshold(operator, true)? {
                    Some(it) => Expr::binary(it.comparison, value, Expr::real(it.bound), span.clone()),
                    None => value,
                }
            }
            body => {
                let query = self.query_of(body, span)?;
                let threshold = self.threshold(operator, query.is_probability())?;
                self.operator(
                    query,
                    threshold,
                    if threshold.is_some() { Type::Boolean } else { Type::Real },
                    span,
                )
            }
        };
        let Some((&states, words)) = operator.braces.split_first() else { return Ok(value) };
        let words: Vec<_> = words.iter().map(|&word| self.tree().span(word).text()).collect();
        let fold = match words[..] {
            [] if operator.threshold.is_some() => Fold::ForAll,
            [] => Fold::State,
            ["min"] => Fold::Min,
            ["max"] => Fold::Max,
            ["min", "max"] | ["max", "min"] => Fold::Range,
            _ => {
                return Err(
                    Diagnostic::error("only `{min}` and `{max}` can follow the states of a filter").at(span)
                );
            }
        };
        let states = self.condition(states)?;
        self.fold(fold, value, states, span)
    }

    fn query_of(&mut self, body: &'a Body, span: &Span) -> Checked<Query> {
        Ok(match body {
            Body::Probability(path) | Body::Conditional(path, _) => self.path(*path)?,
            Body::LongRun(state) => Query::LongRun(self.condition(*state)?),
            Body::Reward(which, accrual) => Query::Reward(self.reward(*which, span)?, self.accrual(accrual)?),
            Body::Time(path) => {
                let time = Reward {
                    name: "time".into(),
                    rate: Expr::real(1.0),
                    impulses: Vec::new(),
                    span: span.clone(),
                };
                Query::Reward(time, self.accrual(&syntax::Accrual::Path(*path))?)
            }
        })
    }

    fn threshold(&mut self, operator: &syntax::Operator, is_probability: bool) -> Checked<Option<Threshold>> {
        let Some((comparison, id)) = operator.threshold else { return Ok(None) };
        let bound = self.constant(id, Type::Real, "a threshold")?.1.to_f64();
        if bound.is_nan() || is_probability && !(0.0..=1.0).contains(&bound) {
            let message =
                format!("the threshold is {}, but a probability lies between 0 and 1", Number(bound));
            return Err(Diagnostic::error(message).at(self.tree().span(id)));
        }
        Ok(Some(Threshold { comparison, bound }))
    }

    /// `P [ F a || F b ]`, which is (P(F a) + P(F b) - P(F a|b)) / P(F b).
    fn conditional(&mut self, path: NodeId, given: NodeId, span: &Span) -> Checked {
        let mut eventually = |id| match self.tree().node(id) {
            Node::Temporal(path) if path.letter == 'F' => {
                let window = path.time.map(|time| self.window(time, span)).transpose()?;
                Ok((self.condition(path.right)?, window.unwrap_or(Window::ALWAYS)))
            }
            _ => Err(Diagnostic::error("a conditional probability is written `P=? [ F a || F b ]`")
                .at(self.tree().span(id))
                .help("`or` is written `|`")),
        };
        let ((event, window), (condition, other)) = (eventually(path)?, eventually(given)?);
        if window != other {
            return Err(
                Diagnostic::error("both sides of `||` must have the same time bound, or none").at(span)
            );
        }
        let nary = |op, operands| Expr::nary(op, operands, span.clone());
        let either = nary(NaryOp::Or, vec![event.clone(), condition.clone()]);
        let [event, condition, either] = [event, condition, either].map(|goal| {
            let query = Query::Until { hold: Expr::boolean(true), goal, window, negated: false };
            self.operator(query, None, Type::Real, span)
        });
        let minus_either = Expr::unary(UnaryOp::Negate, either, span.clone());
        let both = nary(NaryOp::Sum, vec![condition.clone(), minus_either, event]);
        Ok(Expr::binary(BinaryOp::DivideIeee, both, condition, span.clone()))
    }

    pub(super) fn filter(
        &mut self,
        word: &Span,
        value: NodeId,
        states: Option<NodeId>,
        span: &Span,
    ) -> Checked {
        let Some(&(_, fold)) = FOLDS.iter().find(|(known, _)| *known == word.text()) else {
            let error = Diagnostic::error(format!("there is no filter `{}`", word.text())).at(word);
            return Err(error.suggest(word.text(), FOLDS.map(|(known, _)| known)));
        };
        let value = self.check(value)?;
        let states = states.map(|id| self.condition(id)).transpose()?.unwrap_or_else(|| Expr::boolean(true));
        self.fold(fold, value, states, span)
    }

    fn fold(&mut self, fold: Fold, value: Expr, states: Expr, span: &Span) -> Checked {
        let (numeric, boolean) = (value.ty().is_numeric(), value.ty() == Type::Boolean);
        let (fits, ty) = match fold {
            Fold::Min | Fold::Max | Fold::Sum | Fold::Range => (numeric, value.ty()),
            Fold::Average => (numeric, Type::Real),
            Fold::ArgMin | Fold::ArgMax => (numeric, Type::Boolean),
            Fold::Count => (boolean, Type::Integer),
            Fold::ForAll | Fold::Exists => (boolean, Type::Boolean),
            Fold::State | Fold::First | Fold::Print | Fold::PrintAll => (true, value.ty()),
        };
        if !fits {
            return Err(Diagnostic::error(format!("this filter cannot take {}", type_name(value.ty())))
                .at(span)
                .note("`count`, `forall` and `exists` take a condition; `min`, `max`, `avg` and `sum` take a number"));
        }
        Ok(self.operator(Query::Filter { fold, value, states }, None, ty, span))
    }

    /// A path without the `!`s before it, and whether they are odd in number.
    fn unnegated(&self, mut id: NodeId) -> (NodeId, bool) {
        let mut negated = false;
        while let Node::Not(inner) = self.tree().node(id) {
            (id, negated) = (*inner, !negated);
        }
        (id, negated)
    }

    /// A path that may start with several `X`.
    fn path(&mut self, id: NodeId) -> Checked<Query> {
        let ((mut id, mut negated), mut steps) = (self.unnegated(id), 0);
        while let Node::Temporal(outer) = self.tree().node(id)
            && (outer.letter, outer.time.is_none()) == ('X', true)
            && let (inner, flips) = self.unnegated(outer.right)
            && matches!(self.tree().node(inner), Node::Temporal(_))
        {
            (id, negated, steps) = (inner, negated != flips, steps + 1);
        }
        let (always, is_discrete) = (Expr::boolean(true), self.model.time == Time::Discrete);
        let later = |window: Window| Window {
            low: window.low + f64::from(steps),
            high: window.high + f64::from(steps),
            ..window
        };
        // In discrete time a step is a unit of time, and a later window needs no inner operator.
        Ok(match self.simple_path(id, negated)? {
            query if steps == 0 => query,
            Query::Next(goal) if is_discrete => Query::Until {
                hold: always,
                goal,
                window: later(Window { low: 1.0, high: 1.0, ..Window::ALWAYS }),
                negated: false,
            },
            Query::Until { hold, goal, window, negated }
                if is_discrete && is_literal(&hold, Value::Boolean(true)) =>
            {
                Query::Until { hold, goal, window: later(window), negated }
            }
            query => (0..steps).fold(query, |inner, _| {
                Query::Next(self.operator(inner, None, Type::Real, self.tree().span(id)))
            }),
        })
    }

    /// A path of one temporal operator.
    fn simple_path(&mut self, id: NodeId, negated: bool) -> Checked<Query> {
        let span = self.tree().span(id);
        let Node::Temporal(temporal) = self.tree().node(id) else {
            // A bare condition is about the start. It is far more often a forgotten `F`, unless it asks something.
            let (before, goal) = (self.operators.len(), self.condition(id)?);
            if self.operators.len() > before {
                let window = Window { high: 0.0, ..Window::ALWAYS };
                return Ok(Query::Until { hold: Expr::boolean(true), goal, window, negated });
            }
            return Err(Diagnostic::error("`P` needs a path: when is this to hold?")
                .at(span)
                .help("put `F` before it for `eventually`, `F<=T` for `by time T`, or `G` for `always`"));
        };
        let Temporal { letter, left, time, right } = **temporal;
        let left = left.map(|left| self.condition(left)).transpose()?.unwrap_or_else(|| Expr::boolean(true));
        let right = self.condition(right)?;
        let (hold, goal, opposite) = match letter {
            'X' if time.is_some() => return Err(Diagnostic::error("`X` takes no time bound").at(span)),
            'X' => return Ok(Query::Next(if negated { right.negated() } else { right })),
            'F' | 'U' => (left, right, false),
            'G' => (left, right.negated(), true),
            'R' => (left.negated(), right.negated(), true),
            _ => (
                right.negated(),
                Expr::nary(NaryOp::And, vec![left.negated(), right.negated()], span.clone()),
                true,
            ),
        };
        let window = time.map(|time| self.window(time, span)).transpose()?.unwrap_or(Window::ALWAYS);
        Ok(Query::Until { hold, goal, window, negated: negated != opposite })
    }

    fn date(&mut self, id: NodeId) -> Checked<f64> {
        let date = self.constant(id, Type::Real, "a time bound")?.1.to_f64();
        let rule = if !(0.0..f64::INFINITY).contains(&date) {
            "must be finite and not negative"
        } else if self.model.time == Time::Discrete && date.fract() != 0.0 {
            "this model counts time in whole steps"
        } else {
            return Ok(date);
        };
        Err(Diagnostic::error(format!("the time bound is {}, but {rule}", Number(date)))
            .at(self.tree().span(id)))
    }

    fn window(&mut self, time: TimeBound, span: &Span) -> Checked<Window> {
        let mut window = Window::ALWAYS;
        match time {
            TimeBound::Between(low, high) => (window.low, window.high) = (self.date(low)?, self.date(high)?),
            TimeBound::Compare(op, date) => {
                let date = self.date(date)?;
                if !matches!(op, BinaryOp::Less | BinaryOp::LessEqual) {
                    (window.low, window.low_open) = (date, op == BinaryOp::Greater);
                }
                if !matches!(op, BinaryOp::Greater | BinaryOp::GreaterEqual) {
                    (window.high, window.high_open) = (date, op == BinaryOp::Less);
                }
            }
        }
        if window.low > window.high || window.high_open && window.high == 0.0 {
            return Err(Diagnostic::error("no date lies within this time bound").at(span));
        }
        if self.model.time == Time::Discrete {
            window.low += f64::from(std::mem::take(&mut window.low_open));
            window.high -= f64::from(std::mem::take(&mut window.high_open));
        }
        Ok(window)
    }

    fn accrual(&mut self, accrual: &syntax::Accrual) -> Checked<Accrual> {
        Ok(match *accrual {
            syntax::Accrual::Cumulative(None) => Accrual::Cumulative(f64::INFINITY),
            syntax::Accrual::Cumulative(Some(date)) => Accrual::Cumulative(self.date(date)?),
            syntax::Accrual::Instant(date) => Accrual::Instant(self.date(date)?),
            syntax::Accrual::LongRun => Accrual::LongRun,
            syntax::Accrual::Path(id) => match self.tree().node(id) {
                Node::Name(word) if word.text() == "LRA" => Accrual::LongRun,
                Node::Temporal(path) if path.letter == 'F' && path.time.is_none() => {
                    Accrual::Until(self.condition(path.right)?)
                }
                _ => {
                    return Err(Diagnostic::error("this is not a form of reward that is supported")
                        .at(self.tree().span(id))
                        .help("`R` takes `F condition`, `C<=T`, `C`, `I=T` or `S`"));
                }
            },
        })
    }

    fn reward(&mut self, which: Option<NodeId>, span: &Span) -> Checked<Reward> {
        let model = self.model;
        let rewards = model.rewards.iter().map(|reward| reward.name.as_str()).filter(|name| !name.is_empty());
        let known =
            rewards.chain(model.observers.iter().map(|observer| observer.name.as_str())).chain(["time"]);
        let choices = || {
            let names: Vec<_> = known.clone().take(12).map(|name| format!("R{{\"{name}\"}}")).collect();
            format!("there are {}", names.join(", "))
        };
        let position = match which.map(|id| (id, self.tree().node(id))) {
            None => 1,
            Some((_, Node::Quoted(name))) => {
                let text = name.text();
                if let Some(reward) = model.rewards.iter().find(|reward| reward.name == text) {
                    return Ok(reward.clone());
                }
                if let Some(event) = text.strip_prefix("firings(").and_then(|rest| rest.strip_suffix(')')) {
                    return firings(model, event.trim().trim_matches('\''), name);
                }
                let observer = model.observers.iter().find(|observer| observer.name == text);
                let rate = (observer.map(|observer| observer.value.clone()))
                    .or_else(|| (text == "time").then(|| Expr::real(1.0)))
                    .or_else(|| self.of_model(name))
                    .filter(|rate| rate.ty() != Type::Symbol)
                    .ok_or_else(|| {
                        let error =
                            Diagnostic::error(format!("there is no reward structure \"{text}\"")).at(name);
                        if model.events.iter().any(|event| event.name == text) {
                            return error
                                .help(format!("it is an event, which R{{\"firings({text})\"}} counts"));
                        }
                        error.note(choices()).suggest(text, known.clone())
                    })?;
                return Ok(Reward {
                    name: text.into(),
                    rate: rate.to_real(),
                    impulses: Vec::new(),
                    span: name.clone(),
                });
            }
            Some((id, _)) => {
                self.constant(id, Type::Integer, "the number of a reward structure")?.1.word() as i64
            }
        };
        let reward = usize::try_from(position - 1).ok().and_then(|index| model.rewards.get(index));
        reward.cloned().ok_or_else(|| {
            let message = match model.rewards.len() {
                0 => "say which reward is meant: this model has no numbered ones".into(),
                count => {
                    format!("there is no reward structure {position}: they are numbered from 1 to {count}")
                }
            };
            Diagnostic::error(message).at(span).note(choices())
        })
    }
}

/// The reward that pays 1 for each firing of an event.
fn firings(model: &Model, event: &str, span: &Span) -> Checked<Reward> {
    let names = || model.events.iter().map(|known| known.name.as_str());
    let id = names().position(|name| name == event).ok_or_else(|| {
        Diagnostic::error(format!("the model has no event `{event}`")).at(span).suggest(event, names())
    })?;
    let impulses = vec![(id, Expr::real(1.0))];
    Ok(Reward { name: span.text().into(), rate: Expr::real(0.0), impulses, span: span.clone() })
}
