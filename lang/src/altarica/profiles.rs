//! `during` and `steps`.

use super::ast::{self, ExprKind as Syntax, Name, Step};
use super::tables;
use super::typing::{Scope, all};
use crate::gts::{Expr, Profile, Type, Value, Word, Written};
use crate::source::{Diagnostic, Span};
use crate::table::Table;
use std::sync::Arc;

const FORMS: &str = "write `steps(table.dates, table.values, period)` or `steps([0: 40, 6: 90], period)`; the period may be left out";

/// A number over parameters, and its value.
fn fixed(scope: &mut impl Scope, syntax: &ast::Expr) -> Option<(Expr, f64)> {
    let number = scope.number(syntax)?;
    let value = scope.constant(&number, "a date or the period of a profile")?;
    Some((number, value.to_f64()))
}

pub fn during(scope: &mut impl Scope, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
    scope.arity(name, 3, arguments, span)?;
    let read = all(arguments, |argument| fixed(scope, argument))?;
    match Profile::during([0, 1, 2].map(|index| read[index].1), [0, 1, 2].map(|index| read[index].0.clone()))
    {
        Ok(profile) => Some(Expr::profile(Arc::new(profile), span.clone())),
        Err(why) => {
            scope.refuse(Diagnostic::error(why).at(span).note("`during(22, 6, 24)` wraps round midnight"))
        }
    }
}

pub fn steps(scope: &mut impl Scope, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
    let is_listed = matches!(arguments.first().map(|first| &first.kind), Some(Syntax::Curve(None, _)));
    let period = match arguments.get(if is_listed { 1.. } else { 2.. }) {
        Some([]) => None,
        Some([period]) => Some(fixed(scope, period)?),
        _ => {
            return scope
                .refuse(Diagnostic::error("`steps` has the wrong number of arguments").at(span).help(FORMS));
        }
    };
    let profile = match &arguments[0].kind {
        Syntax::Curve(None, points) => listed(scope, points, period, span)?,
        _ => {
            let (dates, values) = (column(scope, &arguments[0]), column(scope, &arguments[1]));
            let ((table, dates), (other, values)) = dates.zip(values)?;
            if !Arc::ptr_eq(&table, &other) {
                return scope.refuse(
                    Diagnostic::error("the dates and the values must be columns of one table").at(span),
                );
            }
            let key =
                (Arc::as_ptr(&table) as usize, [dates, values], period.as_ref().map(|it| it.1.to_bits()));
            let profile = match scope.locals().profiles.get(&key) {
                Some(known) => known.clone(),
                None => of_table(
                    scope,
                    &table,
                    [(dates, &arguments[0].span), (values, &arguments[1].span)],
                    period,
                    span,
                )?,
            };
            scope.locals().profiles.insert(key, profile.clone());
            profile
        }
    };
    Some(Expr::profile(profile, span.clone()))
}

fn column(scope: &mut impl Scope, syntax: &ast::Expr) -> Option<(Arc<Table>, usize)> {
    match syntax.path().map_or(Some(None), |path| scope.table(&path.steps))? {
        Some((table, [Step::Name(name)] | [Step::Name(name), Step::All])) => {
            let column = tables::column(scope, &table, name)?;
            Some((table, column))
        }
        _ => scope.refuse(Diagnostic::error("expected a column of a table").at(&syntax.span).help(FORMS)),
    }
}

/// The type that all the values have, with Integers as Reals if there are both; or the index of one that differs.
fn alike(values: &[Value]) -> Result<(Type, Vec<Word>), usize> {
    let has_reals = values.iter().any(|value| value.ty() == Type::Real);
    let common = |value: &Value| {
        if has_reals && value.ty() == Type::Integer { Value::Real(value.to_f64()) } else { *value }
    };
    let ty = values.first().map_or(Type::Real, |first| common(first).ty());
    let word = |(index, value): (usize, Value)| if value.ty() == ty { Ok(value.word()) } else { Err(index) };
    Ok((ty, values.iter().map(common).enumerate().map(word).collect::<Result<_, _>>()?))
}

fn listed(
    scope: &mut impl Scope,
    points: &[ast::Expr],
    period: Option<(Expr, f64)>,
    span: &Span,
) -> Option<Arc<Profile>> {
    let read = all(points.chunks(2), |point| {
        let (date, value) = (fixed(scope, &point[0]), scope.expr(&point[1])?);
        Some((date?, scope.constant(&value, "a value of a profile")?, value))
    })?;
    let (ty, words) = alike(&read.iter().map(|point| point.1).collect::<Vec<_>>()).map_or_else(
        |index| {
            scope.refuse(Diagnostic::error("the values have different types").at(&points[2 * index + 1].span))
        },
        Some,
    )?;
    let written = read.iter().flat_map(|point| [point.0.0.clone(), point.2.clone()]).collect();
    let (length, steps) = (period.as_ref().map(|it| it.1), read.iter().map(|point| point.0.1).zip(words));
    let name =
        if span.text().len() <= 60 { span.text().replace('\n', " ") } else { format!("steps at {span}") };
    match Profile::new(name, ty, steps, length, Written::Steps(Some(written), period.map(|it| it.0))) {
        Ok(profile) => Some(Arc::new(profile)),
        Err((index, why)) => {
            scope.refuse(Diagnostic::error(why).at(index.map_or(span, |index| &points[2 * index].span)))
        }
    }
}

fn of_table(
    scope: &mut impl Scope,
    table: &Table,
    [dates, values]: [(usize, &Span); 2],
    period: Option<(Expr, f64)>,
    span: &Span,
) -> Option<Arc<Profile>> {
    scope.charge(2 * table.rows() as u64, span)?;
    let mut read = |(column, span): (usize, &Span)| -> Option<Vec<Value>> {
        (0..table.rows()).map(|row| tables::value(scope, table, row, column, span)).collect()
    };
    let (starts, cells) = read(dates).zip(read(values))?;
    let fault = |row: usize, (column, span): (usize, &Span), why: &str| {
        Diagnostic::error(format!("in {}, {why}", table.place(row, column))).at(span)
    };
    if let Some(row) = starts.iter().position(|date| !date.ty().is_numeric()) {
        let help = "a date is a plain number, in the model's unit of time from date 0";
        return scope.refuse(fault(row, dates, "the date is not a number").help(help));
    }
    let (ty, words) = alike(&cells).map_or_else(
        |row| scope.refuse(fault(row, values, "the value has another type than the first")),
        Some,
    )?;
    let (length, steps) =
        (period.as_ref().map(|it| it.1), starts.iter().map(|date| date.to_f64()).zip(words));
    match Profile::new(
        span.text().replace('\n', " "),
        ty,
        steps,
        length,
        Written::Steps(None, period.map(|it| it.0)),
    ) {
        Ok(profile) => Some(Arc::new(profile)),
        Err((Some(row), why)) => scope.refuse(fault(row, dates, &why)),
        Err((None, why)) => scope.refuse(Diagnostic::error(why).at(span)),
    }
}
