//! Indicators and conditions over a flat model, whichever language it came from.

use super::ast::{self, Name};
use super::flat_scope::{FlatScope, flat_name, suggest};
use super::parse;
use super::study_files::KINDS;
use super::typing::{Scope, all};
use crate::gts::{Expr, Indicator, Measure, Model, NaryOp, Number, Term, Type, UnaryOp};
use crate::source::{Diagnostic, Diagnostics, Source, Span};

pub(super) const FIRINGS: &str = "firings";
pub(super) const REWARD: &str = "reward";
const PRESENT_VALUE: &str = "present_value";

/// As the fields of an [`Indicator`].
#[derive(Default)]
pub(super) struct Terms {
    list: Vec<Term>,
    amounts: Vec<Expr>,
    discounts: Vec<(usize, f64)>,
    /// Whether the formula has a term, even one that adds up the firings of an empty array.
    is_measured: bool,
    is_discounting: bool,
}

impl Terms {
    /// Adds terms, and returns their sum.
    fn add(&mut self, terms: impl IntoIterator<Item = Term>, span: &Span) -> Expr {
        let first = self.list.len();
        self.list.extend(terms);
        self.is_measured = true;
        let parts = (first..self.list.len()).map(|term| Expr::variable(term, Type::Real, span.clone()));
        Expr::nary(NaryOp::Sum, parts.collect(), span.clone()).to_real()
    }
}

/// Reads any number of indicators, each as `[name =] formula`, where the formula is arithmetic over terms
/// such as `availability(c)`.
pub fn indicator_parser(model: &Model) -> impl FnMut(&Source) -> Result<Indicator, Diagnostics> {
    let mut scope = FlatScope::new(model);
    move |source| parse_indicator(&mut scope, source)
}

fn parse_indicator(scope: &mut FlatScope, source: &Source) -> Result<Indicator, Diagnostics> {
    // An official name would read as a subtraction.
    for (official, measure) in KINDS.iter().filter(|kind| kind.0.contains('-')) {
        let is_term = |&start: &usize| {
            !source.text()[..start].ends_with(|c: char| c.is_alphanumeric() || "_.".contains(c))
        };
        let start = source.text().find(&format!("{official}(")).filter(is_term);
        if let Some(start) = start.filter(|_| !scope.has_name(official.split('-').next().unwrap_or(""))) {
            let error = Diagnostic::error(format!("`{official}` is written `{}` here", measure.name()));
            return Err(error.at(&source.span(start..start + official.len())).into());
        }
    }
    let (name, syntax) = parse::formula(source)?;
    scope.terms = Some(Terms::default());
    let formula = scope.expr(&syntax);
    let Terms { list: terms, amounts, discounts, is_measured, .. } = scope.terms.take().unwrap_or_default();
    let formula = match formula {
        Some(formula) if !is_measured || formula.ty() == Type::Symbol => {
            let error = Diagnostic::error("this indicator measures nothing").at(&syntax.span);
            scope.refuse(
                error.help(format!("an indicator is a number, computed from {}", term_names().join(", "))),
            )
        }
        formula => formula,
    };
    let name = name.map_or_else(|| source.text().trim().into(), |name| name.text.into());
    Ok(Indicator { name, terms, amounts, discounts, formula: scope.finish(formula)?.to_real() })
}

pub(super) fn term_names() -> Vec<&'static str> {
    Measure::ALL.map(Measure::name).into_iter().chain([FIRINGS, REWARD, PRESENT_VALUE]).collect()
}

/// A call of one of [`term_names`].
pub(super) fn term(scope: &mut FlatScope, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
    let count = match &*name.text {
        PRESENT_VALUE => 3,
        FIRINGS => arguments.len().max(1),
        _ => 1,
    };
    scope.arity(name, count, arguments, span)?;
    if scope.terms.is_some() && *name.text == *PRESENT_VALUE {
        return present_value(scope, arguments, span);
    }
    let Some(mut terms) = scope.terms.take() else {
        let message =
            format!("`{}` measures a whole history, but a value of one state is needed here", name.text);
        return scope.refuse(Diagnostic::error(message).at(span));
    };
    let value = match Measure::ALL.into_iter().find(|measure| *measure.name() == *name.text) {
        Some(measure) => {
            subject(scope, measure, &arguments[0]).map(|it| terms.add([Term::Measure(measure, it)], span))
        }
        None if *name.text == *REWARD => reward(scope, &arguments[0], &mut terms),
        None => all(arguments, |argument| scope.events(argument)).map(|events| {
            let events = events.concat();
            terms.amounts.extend(events.iter().map(|_| Expr::real(1.0)));
            terms.add(events.into_iter().map(Term::Firings), span)
        }),
    };
    scope.terms = Some(terms);
    value
}

fn subject(scope: &mut FlatScope, measure: Measure, argument: &ast::Expr) -> Option<Expr> {
    if !measure.is_numeric() {
        return scope.condition(argument);
    }
    let value = scope.expr(argument)?.to_real();
    scope.convert(value, Type::Real.into(), &argument.span)
}

/// Adds the terms of a reward structure, named or numbered from 1, and returns their sum.
fn reward(scope: &mut FlatScope, argument: &ast::Expr, terms: &mut Terms) -> Option<Expr> {
    let (rewards, span) = (&scope.model.rewards, &argument.span);
    let name = argument.path().map_or_else(|| span.text().into(), flat_name);
    let found = match argument.kind {
        ast::ExprKind::Integer => {
            name.parse::<usize>().ok().and_then(|index| rewards.get(index.checked_sub(1)?))
        }
        _ => rewards.iter().find(|reward| reward.name == name),
    };
    let Some(reward) = found else {
        let error = Diagnostic::error(format!("the model has no reward structure `{name}`")).at(span);
        return scope.refuse(match rewards.len() {
            0 => error.help("only PRISM models have them; `integral(x)` adds up a number over time"),
            count => suggest(error, &name, rewards.iter().map(|reward| &*reward.name))
                .note(format!("they go by name, or by number from 1 to {count}")),
        });
    };
    terms.amounts.extend(reward.impulses.iter().map(|(_, amount)| amount.clone()));
    let impulses = reward.impulses.iter().map(|&(event, _)| Term::Firings(event));
    Some(terms.add([Term::Measure(Measure::Integral, reward.rate.clone())].into_iter().chain(impulses), span))
}

fn present_value(scope: &mut FlatScope, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
    let mut constant = |argument: &ast::Expr| {
        let number = scope.number(argument)?;
        Some(scope.constant(&number, "the rate or the period of a discount")?.to_f64())
    };
    let (rate, period) = constant(&arguments[1]).zip(constant(&arguments[2]))?;
    if !(rate > -1.0 && rate <= 1.0) {
        let error = Diagnostic::error(format!(
            "the discount rate is {}, but must be above -1 and at most 1",
            Number(rate)
        ));
        return scope.refuse(error.at(&arguments[1].span).help("8% is written 0.08"));
    } else if !(period > 0.0 && period.is_finite()) {
        let error =
            Diagnostic::error(format!("the period is {}, but must be positive and finite", Number(period)));
        return scope.refuse(error.at(&arguments[2].span).help("a year is 8760 if the model is in hours"));
    }
    let terms = scope.terms.as_mut()?;
    let (first, first_amount) = (terms.list.len(), terms.amounts.len());
    if std::mem::replace(&mut terms.is_discounting, true) {
        return scope.refuse(Diagnostic::error("this would be discounted twice").at(span));
    }
    let sum = scope.number(&arguments[0]);
    let terms = scope.terms.as_mut()?;
    terms.is_discounting = false;
    let sum = sum?;
    if let Some(part) = sum.nonlinear_part(&|term| terms.list[term].accrues()) {
        let error = Diagnostic::error(match part.reads_state() {
            true => "this does not accrue over time, so it has no date to be discounted from",
            false => "this fixed amount has no date to be discounted from",
        });
        return scope.refuse(error.at(part.span()).help(match part.reads_state() {
            true => "add up multiples of `firings`, `occurrences`, `sojourn_time`, `integral` and `reward`",
            false => {
                "what is paid at date 0 goes outside `present_value`; what is paid all along is an `integral`"
            }
        }));
    }
    let force = libm::log1p(rate) / period;
    if force != 0.0 {
        let product = |factors| Expr::nary(NaryOp::Product, factors, span.clone());
        let weight = Expr::unary(
            UnaryOp::Exp,
            product(vec![Expr::real(-force), Expr::date(span.clone())]),
            span.clone(),
        );
        terms.amounts[first_amount..]
            .iter_mut()
            .for_each(|it| *it = product(vec![it.clone(), weight.clone()]));
        let measured =
            (first..terms.list.len()).filter(|&term| matches!(terms.list[term], Term::Measure(..)));
        terms.discounts.extend(measured.map(|term| (term, force)));
    }
    Some(sum)
}
