//! What the `step` prompt answers.

use super::grid::{Grid, plain};
use super::trace::{changes_text, date_text};
use crate::study::step::{Enabled, Obstacles};
use crate::study::trace::Firing;
use guardsim_lang::altarica::{print_delay, print_expr};
use guardsim_lang::gts::{ExprKind, Model, Role, UnaryOp, Word};

pub const MID_INSTANT: &str = "More is due at this date. Observers count only when all of it has fired.\n";
pub const CUT_SHORT: &str = "Stopped here, at the most firings that one command makes. Repeat it to go on.\n";

pub fn enabled(model: &Model, enabled: &[Enabled]) -> String {
    if enabled.is_empty() {
        return "Nothing can fire.\n".into();
    }
    let row = |(index, entry): (usize, &Enabled)| {
        let date = if entry.date.is_finite() { date_text(entry.date) } else { "never".into() };
        let delay = print_delay(model, &model.transitions[entry.transition].delay);
        vec![(index + 1).to_string(), model.event_name(entry.transition).to_owned(), date, delay]
    };
    Grid { rows: enabled.iter().enumerate().map(row).collect(), ..Grid::new(&["#", "event", "due", "delay"]) }
        .render()
}

pub fn firings(firings: &[Firing]) -> String {
    let line = |firing: &Firing| {
        let changes = changes_text(&[&firing.changes[..], &firing.observers].concat());
        let changes = if changes.is_empty() { "no change".into() } else { changes };
        plain(&format!("{}  {}: {changes}", date_text(firing.date), firing.event)) + "\n"
    };
    if firings.is_empty() { "Nothing fired.\n".into() } else { firings.iter().map(line).collect() }
}

/// The variables and observers whose names contain `filter`.
pub fn values(model: &Model, state: &[Word], filter: &str) -> String {
    let variables = model.variables.iter().zip(state).filter(|it| it.0.role != Role::Internal).map(
        |(variable, &word)| {
            (
                &variable.name,
                model.show(variable.ty, word),
                if variable.role == Role::State { "state" } else { "flow" },
            )
        },
    );
    let observers = model.observers.iter().map(|observer| {
        (
            &observer.name,
            observer
                .value
                .eval(state)
                .map_or("undefined".into(), |word| model.show(observer.value.ty(), word)),
            "observer",
        )
    });
    let rows = variables
        .chain(observers)
        .filter(|row| row.0.contains(filter))
        .map(|(name, value, kind)| vec![name.clone(), value, kind.into()]);
    let grid = Grid { rows: rows.collect(), ..Grid::new(&["name", "value", "kind"]) };
    if grid.rows.is_empty() { format!("No name contains `{}`.\n", plain(filter)) } else { grid.render() }
}

pub fn obstacles(model: &Model, state: &[Word], event: &str, transitions: &[Obstacles]) -> String {
    let mut lines = Vec::new();
    for Obstacles { transition, parts } in transitions {
        let place = model.transitions[*transition].span.to_string();
        let subject = if place.is_empty() { format!("`{event}`") } else { format!("`{event}` ({place})") };
        lines.push(if parts.is_empty() {
            format!("{subject} can fire.")
        } else {
            format!("{subject} cannot fire:")
        });
        for part in parts {
            let mut read = Vec::new();
            part.for_each_variable(&mut |variable| {
                read.extend((read.len() < 12 && !read.contains(&variable)).then_some(variable))
            });
            let value = |&id: &usize| {
                format!("{} = {}", model.variables[id].name, model.show(model.variables[id].ty, state[id]))
            };
            let values: Vec<_> = read.iter().map(value).collect();
            let since =
                if values.is_empty() { String::new() } else { format!(", since {}", values.join(", ")) };
            // The simulator has rewritten what reads a level or a profile, so that is quoted as it was written.
            let is_rewritten = |&id: &usize| model.variables[..id].iter().any(|it| it.role == Role::Internal);
            let is_quoted = read.iter().any(is_rewritten) && part.span().source().is_some();
            let text = match part.kind() {
                _ if !is_quoted => print_expr(model, part),
                ExprKind::Unary(UnaryOp::Not, inner) if inner.span() == part.span() => {
                    format!("not ({})", part.span().text())
                }
                _ => part.span().text().into(),
            };
            lines.push(format!("  `{text}` is false{since}"));
        }
    }
    if lines.is_empty() {
        lines.push(format!("`{event}` has no transition."));
    }
    lines.iter().map(|line| plain(line) + "\n").collect()
}
