//! Ranges, loops, subscripts and aggregates, in a model and in an indicator alike.

use super::ast::{self, ExprKind as Syntax, Loop, Path, Step};
use super::lexer::{quote, unquote};
use super::limits::MAX_ELEMENTS;
use super::tables;
use super::typing::{Scope, all};
use crate::gts::{BinaryOp, EventId, Expr, NaryOp, Profile, Type, Value};
use crate::source::{Diagnostic, Relevance, Span};
use crate::table::Table;
use rustc_hash::FxHashMap;
use std::rc::Rc;
use std::sync::Arc;

/// The functions that take lists.
pub const AGGREGATES: [&str; 5] = ["sum", "min", "max", "any", "all"];

/// The subscripts of an array, or the values of the index of a loop.
#[derive(Clone)]
pub struct Indices {
    pub first: i64,
    pub count: usize,
    pub labels: Labels,
}

#[derive(Clone)]
pub enum Labels {
    None,
    /// The indices are its rows, which it may name.
    Table(Arc<Table>),
    /// As flat names spell them.
    Listed(Rc<Vec<String>>),
}

impl PartialEq for Indices {
    fn eq(&self, other: &Self) -> bool {
        let table =
            |it: &Self| if let Labels::Table(table) = &it.labels { Some(Arc::as_ptr(table)) } else { None };
        (self.first, self.count, table(self)) == (other.first, other.count, table(other))
    }
}

impl Indices {
    pub fn of_table(table: Arc<Table>) -> Self {
        Self { first: 1, count: table.rows(), labels: Labels::Table(table) }
    }

    /// The flat name of the element at a position, which counts from 0.
    pub fn element_name(&self, array: &str, position: usize) -> String {
        match &self.labels {
            Labels::Table(table) if let Some(label) = table.label(position) => {
                format!("{array}[{}]", quote(label))
            }
            Labels::Listed(labels) => format!("{array}[{}]", labels[position]),
            _ => format!("{array}[{}]", self.first + position as i64),
        }
    }

    pub fn of_label(&self, label: &str) -> Option<usize> {
        match &self.labels {
            Labels::None => None,
            Labels::Table(table) => table.row_of(label),
            Labels::Listed(labels) => {
                Some(quote(label)).and_then(|label| labels.iter().position(|it| *it == label))
            }
        }
    }

    pub fn of_number(&self, number: i64) -> Option<usize> {
        usize::try_from(number.checked_sub(self.first)?).ok().filter(|&position| position < self.count)
    }

    fn extent(&self, array: &str) -> String {
        match self.count {
            0 => format!("`{array}` has no element"),
            count => format!("`{array}` goes from {} to {}", self.first, self.first + (count as i64 - 1)),
        }
    }

    pub fn binding(&self, position: usize) -> Binding {
        let table = if let Labels::Table(table) = &self.labels { Some(table.clone()) } else { None };
        Binding { number: self.first + position as i64, table }
    }
}

/// The value of an index: a number, which may be that of a row of a table.
#[derive(Clone)]
pub struct Binding {
    pub number: i64,
    pub table: Option<Arc<Table>>,
}

/// What a scope keeps while it reads an expression.
#[derive(Default)]
pub struct Locals {
    /// The indices of the open loops, the innermost last.
    pub bindings: Vec<(Box<str>, Binding)>,
    /// Each path with `[*]` in the open aggregates, by its address, and its value at this turn. That of an event is
    /// its number.
    stars: Vec<(usize, Expr)>,
    /// Whether `sample` may stand here.
    pub may_draw: bool,
    /// For each place in the text that has read a cell: the last such table, row and column.
    pub cells: FxHashMap<super::report::Place, (Span, Arc<Table>, usize, usize)>,
    /// By the address of a table, its two columns and the bits of the period.
    pub profiles: FxHashMap<(usize, [usize; 2], Option<u64>), Arc<Profile>>,
}

impl Locals {
    pub fn star(&self, path: &Path) -> Option<Expr> {
        self.stars.iter().rfind(|star| star.0 == std::ptr::from_ref(path) as usize).map(|star| star.1.clone())
    }

    pub fn binding(&self, name: &str) -> Option<&Binding> {
        self.bindings.iter().rfind(|binding| *binding.0 == *name).map(|binding| &binding.1)
    }
}

/// What a path with subscripts leads to.
pub enum Found<T> {
    One(T),
    /// Through `[*]`.
    Each(Vec<Self>),
    /// Through a subscript that depends on the state: a condition for each element, and the fault if none holds.
    Chosen(Vec<(Expr, Self)>, String, Span),
}

impl<T> Found<T> {
    pub fn map<U>(self, map: &mut impl FnMut(T) -> Option<U>) -> Option<Found<U>> {
        Some(match self {
            Self::One(only) => Found::One(map(only)?),
            Self::Each(each) => Found::Each(all(each, |one| one.map(map))?),
            Self::Chosen(cases, fault, span) => {
                Found::Chosen(all(cases, |it| Some((it.0, it.1.map(map)?)))?, fault, span)
            }
        })
    }

    /// All that it stands for, unless that depends on the state.
    pub fn fixed(self, scope: &mut impl Scope) -> Option<Vec<T>> {
        match self {
            Self::One(only) => Some(vec![only]),
            Self::Each(each) => Some(all(each, |one| one.fixed(scope))?.into_iter().flatten().collect()),
            Self::Chosen(_, _, span) => {
                let error =
                    Diagnostic::error("this subscript depends on the state, but a constant is needed here");
                scope.refuse(error.at(&span).help("write a loop over the elements, with a condition in it"))
            }
        }
    }
}

impl Found<Expr> {
    /// One value, or one for each element that `[*]` stands for.
    fn values(self, scope: &mut impl Scope) -> Option<Vec<Expr>> {
        let (cases, fault, span) = match self {
            Self::One(only) => return Some(vec![only]),
            Self::Each(each) => return Some(all(each, |one| one.values(scope))?.concat()),
            Self::Chosen(cases, fault, span) => (cases, fault, span),
        };
        let cases = all(cases, |(condition, one)| Some((condition, one.values(scope)?)))?;
        let Some(count) =
            cases.iter().map(|case| case.1.len()).reduce(|a, b| if a == b { a } else { usize::MAX })
        else {
            return scope.refuse(Diagnostic::error(fault).at(&span));
        };
        if count == usize::MAX {
            return scope.refuse(
                Diagnostic::error("this subscript chooses among arrays of different sizes").at(&span),
            );
        }
        all(0..count, |index| {
            let own: Vec<_> = cases.iter().map(|case| (case.0.clone(), case.1[index].clone())).collect();
            all(&own, |case| {
                scope.alike((&case.1, &span), (&own[0].1, &span), "the elements have different types")
            })?;
            let fault = Expr::fail(&fault, own[0].1.ty(), span.clone());
            scope.bounded(Expr::cases(own, fault, span.clone()))
        })
    }
}

pub fn whole_array(name: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("`{name}` is an array")).at(span).help(format!(
        "`{name}[1]` is one element, and `{name}[*]` stands for all of them, as in `sum` or `#`"
    ))
}

fn bound(scope: &mut impl Scope, syntax: &ast::Expr) -> Option<i64> {
    let bound = scope.typed(syntax, Type::Integer.into())?;
    Some(scope.constant(&bound, "the bound of a range")?.word() as i64)
}

/// `1..0` is empty, as is any range that ends before it starts.
pub fn range(scope: &mut impl Scope, head: &Loop) -> Option<Indices> {
    let ast::Range { first, last } = &head.range;
    if let (None, Some(path)) = (first, last.path())
        && let Some((table, [])) = scope.table(&path.steps)?
    {
        if table.rows() == 0 {
            let warning = Diagnostic::warning(format!("`{}` has no row under its header", table.file));
            scope.report(warning.at(&last.span).relevance(Relevance::Results));
        }
        return Some(Indices::of_table(table));
    }
    let (start, end) = (first.as_ref().map_or(Some(1), |first| bound(scope, first)), bound(scope, last)?);
    let (start, error) = (start?, |message: String| Diagnostic::error(message).at(&last.span));
    if first.is_none() && head.index.is_some() {
        let error = error("expected a range or a table".into());
        return scope.refuse(error.help(format!("write `1..{}`", last.span.text())));
    } else if first.is_none() && end < 0 {
        return scope.refuse(error(format!("the size of an array cannot be {end}")));
    }
    let count = (i128::from(end) - i128::from(start) + 1).max(0);
    if count > MAX_ELEMENTS.into() {
        return scope
            .refuse(error(format!("this range has {count} values, and the limit is {MAX_ELEMENTS}")));
    }
    Some(Indices { first: start, count: count as usize, labels: Labels::None })
}

/// Reads `body` once for each value of the index. `size` is that of its text, in terms.
pub fn repeat<S: Scope, T>(
    scope: &mut S,
    head: &Loop,
    size: u32,
    mut body: impl FnMut(&mut S) -> Option<T>,
) -> Option<Vec<T>> {
    let (indices, index) = (range(scope, head)?, head.index.as_ref()?);
    if scope.locals().binding(&index.text).is_some() {
        let error =
            Diagnostic::error(format!("`{}` is already the index of a loop around this one", index.text));
        return scope.refuse(error.at(&index.span).help("give it another name"));
    }
    scope.charge(indices.count as u64 * u64::from(size), &index.span)?;
    all(0..indices.count, |position| {
        // Past the limit, the loops around this one must not go on either.
        scope.charge(0, &index.span)?;
        scope.locals().bindings.push((index.text.clone(), indices.binding(position)));
        let result = body(scope);
        scope.locals().bindings.pop();
        result
    })
}

/// The position that a subscript names; or the subscript itself, if it depends on the state.
fn subscript<S: Scope>(
    scope: &mut S,
    (array, indices): (&str, &Indices),
    syntax: &ast::Expr,
) -> Option<Result<usize, Expr>> {
    let (span, text) = (&syntax.span, syntax.span.text());
    let by_label = |scope: &mut S, label: &str| {
        let error = || Diagnostic::error(format!("`{array}` has no element called `{label}`")).at(span);
        indices.of_label(label).or_else(|| scope.refuse(error().note(indices.extent(array))))
    };
    let name = syntax.path().and_then(Path::single).filter(|name| scope.locals().binding(name).is_none());
    if let Some(name) = name
        && (text.starts_with('\'') && indices.of_label(&unquote(text)).is_some()
            || !scope.has_name(name) && (text.starts_with('\'') || indices.of_label(name).is_some()))
    {
        let position = by_label(scope, name)?;
        return Some(Ok(position));
    }
    let subscript = scope.expr(syntax)?;
    if let Some(Value::Symbol(symbol)) = subscript.constant_value() {
        let label = scope.model().symbols[symbol].clone();
        let position = by_label(scope, &label)?;
        return Some(Ok(position));
    }
    let subscript = scope.convert(subscript, Type::Integer.into(), span)?;
    if subscript.draws() {
        return scope.refuse(drawn_twice("a subscript", span));
    } else if !subscript.reads_state() {
        let number = scope.constant(&subscript, "a subscript")?.word() as i64;
        let error = || {
            Diagnostic::error(format!("the subscript `{text}` is {number}, but {}", indices.extent(array)))
        };
        let position = indices.of_number(number).or_else(|| scope.refuse(error().at(span)))?;
        return Some(Ok(position));
    }
    Some(Err(subscript))
}

/// The position that a subscript names, unless it depends on the state, which is no error.
pub fn fixed_position(scope: &mut impl Scope, array: (&str, &Indices), syntax: &ast::Expr) -> Option<usize> {
    subscript(scope, array, syntax)?.ok()
}

/// The position that a subscript over parameters names.
pub fn position(scope: &mut impl Scope, array: (&str, &Indices), syntax: &ast::Expr) -> Option<usize> {
    subscript(scope, array, syntax)?
        .map_or_else(|varying| scope.constant(&varying, "this subscript").and(None), Some)
}

/// Follows a subscript into an array. `element` goes on from the element at a position.
pub fn select<S: Scope, T>(
    scope: &mut S,
    (array, indices): (&str, &Indices),
    step: &Step,
    span: &Span,
    mut element: impl FnMut(&mut S, usize) -> Option<Found<T>>,
) -> Option<Found<T>> {
    let Step::Index(syntax) = step else {
        scope.charge(indices.count as u64, span)?;
        return all(0..indices.count, |position| element(scope, position)).map(Found::Each);
    };
    let subscript = match subscript(scope, (array, indices), syntax)? {
        Ok(position) => return element(scope, position),
        Err(varying) => varying,
    };
    let (span, text) = (&syntax.span, syntax.span.text());
    scope.charge(indices.count as u64 * (3 + u64::from(subscript.size())), span)?;
    let cases = all(0..indices.count, |position| {
        let number = Expr::integer(indices.first + position as i64);
        Some((
            Expr::binary(BinaryOp::Equal, subscript.clone(), number, span.clone()),
            element(scope, position)?,
        ))
    })?;
    Some(Found::Chosen(
        cases,
        format!("the subscript `{text}` is out of bounds: {}", indices.extent(array)),
        span.clone(),
    ))
}

pub fn drawn_twice(place: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("`sample` cannot stand in {place}, which may be read several times"))
        .at(span)
        .help("assign the draw to a variable, and read that in a later transition")
}

/// What a path stands for, if it starts with an index or a table, or has a subscript.
fn locate(scope: &mut impl Scope, path: &Path) -> Option<Option<Found<Expr>>> {
    let span = &path.span;
    if let Some(Binding { number, table }) = scope.locals().binding(path.steps[0].text()).cloned() {
        return Some(Some(Found::One(match (&path.steps[1..], table) {
            ([], _) => Expr::constant(Value::Integer(number), span.clone()),
            ([Step::Name(name)], Some(table)) => {
                let column = tables::column(scope, &table, name)?;
                tables::cell(scope, &table, number as usize - 1, column, span)?
            }
            _ => {
                let message =
                    format!("`{}` is the index of a loop, and has no such member", path.steps[0].text());
                return scope.refuse(Diagnostic::error(message).at(span));
            }
        })));
    }
    match scope.table(&path.steps)? {
        Some((table, rest)) => tables::look_up(scope, &table, rest, path).map(Some),
        None if path.has_subscript() => scope.elements(path).map(Some),
        None => Some(None),
    }
}

/// The value of any path.
pub fn path(scope: &mut impl Scope, path: &Path) -> Option<Expr> {
    if path.has_star() {
        let value = scope.locals().star(path);
        let error =
            || Diagnostic::error(format!("`{path}` stands for several values, but one is needed here"));
        let help = "put it in `#`, `sum`, `min`, `max`, `any` or `all`, or write a loop";
        let value = value.or_else(|| scope.refuse(error().at(&path.span).help(help)))?;
        return scope.admit(value, path);
    }
    let value = match locate(scope, path)? {
        Some(found) => found.values(scope)?.pop()?,
        None => scope.name(path)?,
    };
    scope.admit(value, path)
}

/// The paths with `[*]` in an argument, but for those of other aggregates: those of values, and those of events.
fn stars<'a>(syntax: &'a ast::Expr, found: &mut [Vec<&'a ast::Expr>; 2]) {
    let has_star = |it: &&ast::Expr| it.path().is_some_and(Path::has_star);
    match &syntax.kind {
        Syntax::Path(_) => found[0].extend(Some(syntax).filter(has_star)),
        Syntax::Logic(NaryOp::Count, _) => {}
        Syntax::Call(name, events) if *name.text == *"firings" => {
            found[1].extend(events.iter().filter(has_star))
        }
        Syntax::Call(name, _) if AGGREGATES.contains(&&*name.text) || *name.text == *"steps" => {}
        _ => syntax.operands().into_iter().for_each(|operand| stars(operand, found)),
    }
}

/// Reads each value that the arguments of an aggregate stand for. Paths with `[*]` in one argument go in step.
pub fn spread<S: Scope, T>(
    scope: &mut S,
    arguments: &[ast::Expr],
    read: &mut dyn FnMut(&mut S, &ast::Expr) -> Option<T>,
) -> Option<Vec<T>> {
    spread_among(scope, arguments, arguments.len() > 1, read)
}

/// `firings(u[*].failure)` is the total if the aggregate `has_others` and the argument has no other star, as in
/// `max(0, firings(u[*].failure) - 5)`. Otherwise its star goes in step like the rest.
fn spread_among<S: Scope, T>(
    scope: &mut S,
    arguments: &[ast::Expr],
    has_others: bool,
    read: &mut dyn FnMut(&mut S, &ast::Expr) -> Option<T>,
) -> Option<Vec<T>> {
    let lists = all(arguments, |argument| {
        if let Syntax::Generator(parts) = &argument.kind {
            let lists = repeat(scope, &parts.1, parts.0.extent.size, |scope| {
                spread_among(scope, std::slice::from_ref(&parts.0), true, read)
            })?;
            return Some(lists.into_iter().flatten().collect());
        }
        let mut found = Default::default();
        if argument.extent.has_subscript {
            stars(argument, &mut found);
        }
        let [values, mut events] = found;
        events.retain(|_| !(scope.is_model() || has_others && values.is_empty()));
        let mut lists = all(&values, |it| locate(scope, it.path()?)??.values(scope))?;
        let numbered = |events: Vec<EventId>| events.into_iter().map(|id| Expr::integer(id as i64)).collect();
        lists.extend(all(&events, |it| scope.events(it).map(numbered))?);
        let paths: Vec<_> = values.iter().chain(&events).filter_map(|it| it.path()).collect();
        let count = lists.first().map_or(1, Vec::len);
        if let Some((other, list)) = paths.iter().zip(&lists).find(|it| it.1.len() != count) {
            let error = Diagnostic::error("these arrays have different sizes");
            return scope.refuse(
                error.label(&other.span, list.len().to_string()).label(&paths[0].span, count.to_string()),
            );
        }
        scope.charge(count.saturating_sub(1) as u64 * u64::from(argument.extent.size), &argument.span)?;
        let before = scope.locals().stars.len();
        all(0..count, |index| {
            let values = paths
                .iter()
                .zip(&lists)
                .map(|(path, list)| (std::ptr::from_ref(*path) as usize, list[index].clone()));
            scope.locals().stars.extend(values);
            let value = read(scope, argument);
            scope.locals().stars.truncate(before);
            value
        })
    });
    Some(lists?.into_iter().flatten().collect())
}

/// The value of a condition that no state bears on. What it rules out need not have its subscripts in bounds.
pub fn decided(condition: &Expr) -> Option<bool> {
    condition.constant_value().map(|value| value == Value::Boolean(true))
}

type Cases<T> = Vec<(Expr, T)>;

/// The cases that parameters and indices leave possible, and whether the default is too. With no subscript in
/// the `whole`, all are kept, and so checked.
pub fn open_cases<'a, S: Scope, B: 'a, T>(
    scope: &mut S,
    whole: ast::Extent,
    cases: impl IntoIterator<Item = &'a (ast::Expr, B)>,
    mut read: impl FnMut(&mut S, &'a B) -> Option<T>,
) -> (Option<Cases<T>>, Option<&'a B>) {
    let mut certain = None;
    let kept = all(cases, |(condition, branch)| {
        if certain.is_some() {
            return Some(None);
        }
        let condition = scope.condition(condition);
        match condition.as_ref().filter(|_| whole.has_subscript).and_then(decided) {
            Some(holds) => certain = holds.then_some(branch),
            // An error in the condition may be all that keeps the branch in bounds.
            None if condition.is_none() && whole.has_subscript => return None,
            None => return condition.zip(read(scope, branch)).map(Some),
        }
        Some(None)
    });
    (kept.map(|kept| kept.into_iter().flatten().collect()), certain)
}

/// The operands of `and` or `or`, up to one that decides it before a subscript.
pub fn junction(
    scope: &mut impl Scope,
    op: NaryOp,
    whole: &ast::Expr,
    operands: &[ast::Expr],
) -> Option<Expr> {
    let mut decider = None;
    let read = all(operands, |operand| {
        if decider.is_some() {
            return Some(None);
        }
        let value = scope.condition(operand)?;
        if whole.extent.has_subscript && decided(&value) == Some(op == NaryOp::Or) {
            decider = Some(value.clone());
        }
        Some(Some(value))
    })?;
    Some(decider.unwrap_or_else(|| Expr::nary(op, read.into_iter().flatten().collect(), whole.span.clone())))
}
