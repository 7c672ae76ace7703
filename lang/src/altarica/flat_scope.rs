//! What a name means outside the model: in an indicator, a condition or a property.

use super::arrays::{self, Found, Indices, Labels, Locals};
use super::ast::{self, Name, Path, Step};
use super::indicator::{self, FIRINGS, REWARD, Terms, term_names};
use super::limits::{MAX_TERMS, too_large};
use super::parse;
use super::print::print_name;
use super::report::Report;
use super::tables;
use super::typing::Scope;
use crate::gts::{EventId, Expr, Model, SymbolId, Type, Value};
use crate::source::{Diagnostic, Diagnostics, Source, Span};
use crate::table::Table;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use std::sync::Arc;

/// Reads an expression over the observers, variables, parameters and symbols of a model.
pub fn parse_expression(model: &Model, source: &Source) -> Result<Expr, Diagnostics> {
    FlatScope::new(model).whole(&parse::expression(source)?)
}

/// The same for a part of a property.
pub fn parse_part(model: &Model, span: &Span) -> Result<Expr, Diagnostic> {
    FlatScope::new(model)
        .whole(&parse::part(span)?)
        .map_err(|errors| errors.0.into_iter().next().expect("a failure has a reason"))
}

#[derive(Clone, Copy)]
enum Meaning<'a> {
    Defined(&'a Expr),
    Variable(usize),
    Parameter(usize),
    Symbol(usize),
}

pub(super) struct FlatScope<'a> {
    pub model: &'a Model,
    names: FxHashMap<&'a str, Meaning<'a>>,
    events: FxHashMap<&'a str, EventId>,
    /// Found when a subscript is first met.
    arrays: Option<FxHashMap<&'a str, Indices>>,
    report: Report,
    locals: Locals,
    /// Terms that loops have added.
    spent: u64,
    /// The terms so far, while in an indicator and outside any term.
    pub terms: Option<Terms>,
}

/// Each subscript in a flat name, with all that comes before it.
fn subscripts(name: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let open = done + name[done..].find('[')?;
        let (mut is_quoted, mut is_escaped) = (false, false);
        let close = open
            + name[open..].find(|c| {
                is_quoted ^= c == '\'' && !is_escaped;
                is_escaped = c == '\\' && !is_escaped;
                c == ']' && !is_quoted
            })?;
        done = close;
        Some((&name[..open], &name[open + 1..close]))
    })
}

/// The arrays that the flat names show. So those of an exported model are found too.
fn arrays_of(model: &Model) -> FxHashMap<&str, Indices> {
    let names = (model.variables.iter().map(|it| &it.name))
        .chain(model.parameters.iter().map(|it| &it.name))
        .chain(model.observers.iter().map(|it| &it.name))
        .chain(model.events.iter().map(|it| &it.name))
        .chain(&model.empty_arrays);
    let (mut seen, mut lists) = (FxHashSet::default(), FxHashMap::<_, Vec<_>>::default());
    for (array, subscript) in names.flat_map(|name| subscripts(name)).filter(|found| seen.insert(*found)) {
        lists.entry(array).or_default().push(subscript);
    }
    lists.extend(model.empty_arrays.iter().map(|name| (&**name, Vec::new())));
    let indices =
        |list: Vec<&str>| match list.iter().map(|it| it.parse::<i32>().ok()).collect::<Option<Vec<_>>>() {
            Some(numbers) => {
                let (first, last) =
                    (*numbers.iter().min().unwrap_or(&1), *numbers.iter().max().unwrap_or(&0));
                Indices {
                    first: first.into(),
                    count: (i64::from(last) - i64::from(first) + 1) as usize,
                    labels: Labels::None,
                }
            }
            None => Indices {
                first: 1,
                count: list.len(),
                labels: Labels::Listed(Rc::new(list.into_iter().map(String::from).collect())),
            },
        };
    lists.into_iter().map(|(array, list)| (array, indices(list))).collect()
}

fn without_main(steps: &[Step]) -> &[Step] {
    match steps {
        [Step::Main, rest @ ..] if !rest.is_empty() => rest,
        steps => steps,
    }
}

pub(super) fn flat_name(path: &Path) -> String {
    without_main(&path.steps).iter().map(Step::text).collect::<Vec<_>>().join(".")
}

/// Suggests a name as it must be typed.
pub(super) fn suggest<'a>(
    error: Diagnostic,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Diagnostic {
    match crate::source::nearest(name, known) {
        Some(near) => error.help(format!("did you mean `{}`?", print_name(near))),
        None => error,
    }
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
        let (arrays, report, locals, terms) = Default::default();
        Self { model, names, events, arrays, report, locals, spent: 0, terms }
    }

    fn whole(mut self, syntax: &ast::Expr) -> Result<Expr, Diagnostics> {
        let expr = self.expr(syntax);
        self.finish(expr)
    }

    pub fn finish<T>(&mut self, result: Option<T>) -> Result<T, Diagnostics> {
        self.spent = 0;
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
                _ if let Some(array) = self.array_in(name) => arrays::whole_array(array, span),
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

    fn arrays(&mut self) -> &FxHashMap<&'a str, Indices> {
        self.arrays.get_or_insert_with(|| arrays_of(self.model))
    }

    /// The array that a name starts with, if it lacks a subscript there.
    fn array_in<'n>(&mut self, name: &'n str) -> Option<&'n str> {
        let ends = name.match_indices('.').map(|dot| dot.0).chain([name.len()]);
        ends.map(|end| &name[..end]).find(|start| self.arrays().contains_key(start))
    }

    /// The flat names that these steps lead to from `name`.
    fn flat_names(&mut self, mut name: String, mut steps: &[Step], span: &Span) -> Option<Found<String>> {
        while let [step, rest @ ..] = steps {
            if step.is_subscript() {
                let Some(indices) = self.arrays().get(&*name).cloned() else {
                    let error = Diagnostic::error(format!("the model has no array `{name}`")).at(span);
                    let known: Vec<_> = self.arrays().keys().copied().collect();
                    return self.refuse(suggest(error, &name, known));
                };
                return arrays::select(self, (&name, &indices), step, span, |this, position| {
                    this.flat_names(indices.element_name(&name, position), rest, span)
                });
            }
            name = if name.is_empty() { step.text().into() } else { [&name, ".", step.text()].concat() };
            steps = rest;
        }
        Some(Found::One(name))
    }
}

impl Scope for FlatScope<'_> {
    fn model(&self) -> &Model {
        self.model
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.report.push(tables::with_cells(&self.locals, diagnostic));
    }

    fn is_model(&self) -> bool {
        false
    }

    fn locals(&mut self) -> &mut Locals {
        &mut self.locals
    }

    fn charge(&mut self, terms: u64, span: &Span) -> Option<()> {
        self.spent = self.spent.saturating_add(terms);
        if self.spent > MAX_TERMS && !self.report.has_errors() {
            self.report(too_large(MAX_TERMS, "terms", span));
        }
        (self.spent <= MAX_TERMS).then_some(())
    }

    fn has_name(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    fn has_operator(&self, _: &str) -> bool {
        false
    }

    fn symbol(&mut self, name: &str) -> Option<SymbolId> {
        match self.names.get(name) {
            Some(Meaning::Symbol(id)) => Some(*id),
            _ => self.model.symbols.iter().position(|symbol| symbol == name),
        }
    }

    fn table<'p>(&mut self, steps: &'p [Step]) -> Option<Option<(Arc<Table>, &'p [Step])>> {
        let (steps, mut name) = (without_main(steps), String::new());
        for (index, step) in
            steps.iter().enumerate().take_while(|it| !it.1.is_subscript() && !self.model.tables.is_empty())
        {
            name = if index == 0 { step.text().into() } else { [&name, ".", step.text()].concat() };
            let rest = &steps[index + 1..];
            if let Some((_, table)) = self.model.tables.iter().rfind(|table| table.0 == name)
                && !(rest.first().is_some_and(Step::is_subscript) && self.arrays().contains_key(&*name))
            {
                return Some(Some((table.clone(), rest)));
            }
        }
        Some(None)
    }

    fn name(&mut self, path: &Path) -> Option<Expr> {
        self.lookup(&flat_name(path), &path.span)
    }

    fn elements(&mut self, path: &Path) -> Option<Found<Expr>> {
        let names = self.flat_names(String::new(), without_main(&path.steps), &path.span)?;
        names.map(&mut |name| self.lookup(&name, &path.span))
    }

    fn events(&mut self, argument: &ast::Expr) -> Option<Vec<EventId>> {
        let span = &argument.span;
        let names = match &argument.kind {
            ast::ExprKind::Generator(parts) => {
                return Some(arrays::repeat(self, &parts.1, 1, |this| this.events(&parts.0))?.concat());
            }
            ast::ExprKind::Path(path) if let Some(event) = self.locals.star(path) => {
                return Some(vec![event.constant_value()?.word() as EventId]);
            }
            ast::ExprKind::Path(path) => self.flat_names(String::new(), without_main(&path.steps), span)?,
            _ => Found::One(span.text().into()),
        };
        let names = names.fixed(self)?;
        let event = |name: String| {
            self.events.get(&*name).copied().or_else(|| {
                let error = Diagnostic::error(format!("the model has no event `{name}`")).at(span);
                let error = match self.array_in(&name) {
                    Some(array) => arrays::whole_array(array, span),
                    None => suggest(error, &name, self.model.events.iter().map(|event| &*event.name)),
                };
                self.refuse(error)
            })
        };
        names.into_iter().map(event).collect()
    }

    fn admit(&mut self, value: Expr, path: &Path) -> Option<Expr> {
        if self.terms.is_none() || !value.reads_state() {
            return Some(value);
        }
        let name = if path.has_subscript() { path.to_string() } else { flat_name(path) };
        let shown = if path.has_subscript() { name.clone() } else { print_name(&name) };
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
        if term_names().contains(&&*name.text) {
            return indicator::term(self, name, arguments, span);
        }
        let value = self.built_in(name, arguments, span, &term_names())?;
        if self.terms.is_some() && value.reads_date() {
            let error = Diagnostic::error("this changes over time, so say what to measure of it").at(span);
            return self.refuse(error.help(format!("`value({})` is its value at the date", span.text())));
        }
        Some(value)
    }
}
