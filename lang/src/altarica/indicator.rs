//! Indicators and conditions over a flat model, whichever language it came from.

use super::ast::{self, Name, Path, Step};
use super::parse;
use super::print::print_name;
use super::report::Report;
use super::study_files::KINDS;
use super::typing::Scope;
use crate::gts::{Expr, Indicator, Measure, Model, NaryOp, Term, Type, Value};
use crate::source::{Diagnostic, Diagnostics, Source, Span};
use rustc_hash::FxHashMap;

const FIRINGS: &str = "firings";
const REWARD: &str = "reward";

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
        if let Some(start) =
            start.filter(|_| !scope.names.contains_key(official.split('-').next().unwrap_or("")))
        {
            let error = Diagnostic::error(format!("`{official}` is written `{}` here", measure.name()));
            return Err(error.at(&source.span(start..start + official.len())).into());
        }
    }
    let (name, syntax) = parse::formula(source)?;
    scope.terms = Some(Vec::new());
    let formula = scope.expr(&syntax);
    let (terms, amounts) = (scope.terms.take().unwrap_or_default(), std::mem::take(&mut scope.amounts));
    let formula = match formula {
        Some(formula) if terms.is_empty() || formula.ty() == Type::Symbol => {
            let error = Diagnostic::error("this indicator measures nothing").at(&syntax.span);
            scope.refuse(
                error.help(format!("an indicator is a number, computed from {}", term_names().join(", "))),
            )
        }
        formula => formula,
    };
    let name = name.map_or_else(|| source.text().trim().into(), |name| name.text.into());
    Ok(Indicator { name, terms, amounts, formula: scope.finish(formula)?.to_real() })
}

/// Reads an expression over the observers, variables, parameters and symbols of a model.
pub fn parse_expression(model: &Model, source: &Source) -> Result<Expr, Diagnostics> {
    let syntax = parse::expression(source)?;
    let mut scope = FlatScope::new(model);
    let expr = scope.expr(&syntax);
    scope.finish(expr)
}

fn term_names() -> Vec<&'static str> {
    Measure::ALL.map(Measure::name).into_iter().chain([FIRINGS, REWARD]).collect()
}

#[derive(Clone, Copy)]
enum Meaning<'a> {
    Defined(&'a Expr),
    Variable(usize),
    Parameter(usize),
    Symbol(usize),
}

pub(super) struct FlatScope<'a> {
    model: &'a Model,
    names: FxHashMap<&'a str, Meaning<'a>>,
    events: FxHashMap<&'a str, usize>,
    report: Report,
    /// The terms so far, while in an indicator and outside any term.
    terms: Option<Vec<Term>>,
    /// As [`Indicator::amounts`].
    amounts: Vec<Expr>,
}

impl<'a> FlatScope<'a> {
    pub fn new(model: &'a Model) -> Self {
        // Of two meanings of a name, the later wins.
        let mut names = FxHashMap::default();
        names.extend(model.symbols.iter().enumerate().map(|(id, name)| (&**name, Meaning::Symbol(id))));
        names.extend(
            model.parameters.iter().enumerate().map(|(id, named)| (&*named.name, Meaning::Parameter(id))),
        );
        names.extend(
            model.variables.iter().enumerate().map(|(id, named)| (&*named.name, Meaning::Variable(id))),
        );
        let defined = model.definitions.iter().chain(&model.observers);
        names.extend(defined.map(|named| (&*named.name, Meaning::Defined(&named.value))));
        let events = model.events.iter().enumerate().rev().map(|(id, event)| (&*event.name, id)).collect();
        Self { model, names, events, report: Report::default(), terms: None, amounts: Vec::new() }
    }

    pub fn finish<T>(&mut self, result: Option<T>) -> Result<T, Diagnostics> {
        let warnings = std::mem::take(&mut self.report).finish()?;
        result.ok_or(warnings)
    }

    pub fn lookup(&mut self, name: &str, span: &Span) -> Option<Expr> {
        let Some(&meaning) = self.names.get(name) else {
            let error =
                Diagnostic::error(format!("the model has no observer, variable or parameter `{name}`"))
                    .at(span);
            let error = match name {
                _ if !self.report.is_news(span) => error,
                _ if self.events.contains_key(name) => {
                    error.help(format!("it is an event, which `{FIRINGS}({})` counts", print_name(name)))
                }
                _ if self.model.rewards.iter().any(|reward| reward.name == name) => error.help(format!(
                    "it is a reward structure, which `{REWARD}({})` adds up",
                    print_name(name)
                )),
                _ if term_names().contains(&name) => error.help(format!("say of what: `{name}(...)`")),
                _ => suggest(error, name, self.names.keys().copied()),
            };
            return self.refuse(error);
        };
        Some(match meaning {
            Meaning::Defined(value) => value.clone(),
            Meaning::Variable(id) => Expr::variable(id, self.model.variables[id].ty, span.clone()),
            Meaning::Parameter(id) => Expr::parameter(id, self.model.parameters[id].value, span.clone()),
            Meaning::Symbol(id) => Expr::constant(Value::Symbol(id), span.clone()),
        })
    }

    /// Adds the terms of a reward structure, named or numbered from 1, and returns their sum.
    fn reward(&mut self, argument: &ast::Expr, terms: &mut Vec<Term>) -> Option<Expr> {
        let (rewards, span) = (&self.model.rewards, &argument.span);
        let name = argument.path().map_or_else(|| span.text().into(), flat_name);
        let found = match argument.kind {
            ast::ExprKind::Integer => {
                name.parse::<usize>().ok().and_then(|index| rewards.get(index.checked_sub(1)?))
            }
            _ => rewards.iter().find(|reward| reward.name == name),
        };
        let Some(reward) = found else {
            let error = Diagnostic::error(format!("the model has no reward structure `{name}`")).at(span);
            return self.refuse(match rewards.len() {
                0 => error.help("only PRISM models have them; `integral(x)` adds up a number over time"),
                count => suggest(error, &name, rewards.iter().map(|reward| &*reward.name))
                    .note(format!("they go by name, or by number from 1 to {count}")),
            });
        };
        let first = terms.len();
        terms.push(Term::Measure(Measure::Integral, reward.rate.clone()));
        terms.extend(reward.impulses.iter().map(|&(event, _)| Term::Firings(event)));
        self.amounts.extend(reward.impulses.iter().map(|(_, amount)| amount.clone()));
        let parts = (first..terms.len()).map(|term| Expr::variable(term, Type::Real, span.clone()));
        Some(Expr::nary(NaryOp::Sum, parts.collect(), span.clone()))
    }

    fn term(&mut self, measure: Option<Measure>, argument: &ast::Expr) -> Option<Term> {
        let Some(measure) = measure else {
            let name = argument.path().map_or_else(|| argument.span.text().into(), flat_name);
            let events = self.model.events.iter().map(|event| &*event.name);
            let error = || Diagnostic::error(format!("the model has no event `{name}`")).at(&argument.span);
            let event = self.events.get(&*name).copied().map(Term::Firings);
            self.amounts.push(Expr::real(1.0));
            return event.or_else(|| self.refuse(suggest(error(), &name, events)));
        };
        if !measure.is_numeric() {
            return Some(Term::Measure(measure, self.condition(argument)?));
        }
        let value = self.expr(argument)?.to_real();
        Some(Term::Measure(measure, self.convert(value, Type::Real.into(), &argument.span)?))
    }
}

impl Scope for FlatScope<'_> {
    fn model(&self) -> &Model {
        self.model
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.report.push(diagnostic);
    }

    fn is_model(&self) -> bool {
        false
    }

    fn name(&mut self, path: &Path) -> Option<Expr> {
        let name = flat_name(path);
        let value = self.lookup(&name, &path.span)?;
        if self.terms.is_none() || !value.reads_state() {
            return Some(value);
        }
        let shown = print_name(&name);
        let help = match value.ty() {
            Type::Boolean => format!(
                "write `availability({shown})` for its share of the time, or `holds({shown})` for its value at the date"
            ),
            Type::Symbol => {
                format!("write `availability({shown} == ...)` for the share of the time in one state")
            }
            _ => format!(
                "write `time_average({shown})` for its mean over time, or `value({shown})` for its value at the date"
            ),
        };
        let error = Diagnostic::error(format!("`{name}` changes over time, so say what to measure of it"));
        self.refuse(error.at(&path.span).help(help))
    }

    fn call(&mut self, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
        let measure = Measure::ALL.into_iter().find(|measure| *measure.name() == *name.text);
        if measure.is_none() && ![FIRINGS, REWARD].contains(&&*name.text) {
            return self.built_in(name, arguments, span, &term_names());
        }
        self.arity(name, 1, arguments, span)?;
        let Some(mut terms) = self.terms.take() else {
            let message =
                format!("`{}` measures a whole history, but a value of one state is needed here", name.text);
            return self.refuse(Diagnostic::error(message).at(span));
        };
        let value = if *name.text == *REWARD {
            self.reward(&arguments[0], &mut terms)
        } else {
            self.term(measure, &arguments[0]).map(|term| {
                terms.push(term);
                Expr::variable(terms.len() - 1, Type::Real, span.clone())
            })
        };
        self.terms = Some(terms);
        value
    }
}

fn flat_name(path: &Path) -> String {
    let steps = match &path.steps[..] {
        [Step::Main, rest @ ..] if !rest.is_empty() => rest,
        steps => steps,
    };
    steps.iter().map(Step::text).collect::<Vec<_>>().join(".")
}

/// Suggests a name as it must be typed.
fn suggest<'a>(error: Diagnostic, name: &str, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
    match crate::source::nearest(name, known) {
        Some(near) => error.help(format!("did you mean `{}`?", print_name(near))),
        None => error,
    }
}
