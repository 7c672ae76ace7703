//! Numbers that were typed with a decimal comma, as in much of the world.

use super::{Diagnostic, Span};

/// The number whose decimal comma is at this byte, if the comma can be one: it stands between digits, and neither
/// side belongs to a name or to a number with a point.
fn number_at(text: &str, comma: usize) -> Option<std::ops::Range<usize>> {
    let (before, after) = (text.get(..comma)?, text.get(comma..)?.strip_prefix(',')?);
    let is_digit = |c: char| c.is_ascii_digit();
    let (head, tail) = (before.trim_end_matches(is_digit), after.trim_start_matches(is_digit));
    let is_apart = !head.ends_with(|c: char| c.is_alphabetic() || c == '_' || c == '.')
        && !["e-", "e+", "E-", "E+"].iter().any(|exponent| head.ends_with(exponent))
        && !tail.starts_with('.');
    let exponent = tail.strip_prefix(['e', 'E']).map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
    let rest =
        exponent.filter(|it| it.starts_with(is_digit)).map_or(tail, |it| it.trim_start_matches(is_digit));
    (head.len() < before.len() && tail.len() < after.len() && is_apart)
        .then(|| head.len()..text.len() - rest.len())
}

/// The numbers in `span` that may have a decimal comma.
pub fn within(span: &Span) -> impl Iterator<Item = Span> {
    span.text().match_indices(',').filter_map(|(at, _)| {
        let source = span.source()?;
        Some(source.span(number_at(source.text(), span.bytes().start + at)?))
    })
}

fn error(number: &Span) -> Diagnostic {
    let text = number.text();
    let may_be_grouped =
        !text.starts_with('0') && text.split_once(',').is_some_and(|it| it.0.len() <= 3 && it.1.len() == 3);
    let whole = if may_be_grouped {
        format!(", or `{}` if it parts thousands", text.replace(',', ""))
    } else {
        String::new()
    };
    Diagnostic::error("a number is written with a decimal point, not a decimal comma")
        .at(number)
        .help(format!("write `{}`{whole}", text.replace(',', ".")))
}

/// The error for a decimal comma in `span`, or just before or after it.
pub fn around(span: &Span) -> Option<Diagnostic> {
    let wider = span.source()?.span(span.bytes().start.saturating_sub(1)..span.bytes().end + 1);
    within(&wider).next().map(|number| error(&number))
}

/// `arity` says that `call` has `excess` arguments too many. This names decimal commas if they explain that.
pub fn in_call(arity: Diagnostic, call: &Span, excess: usize) -> Diagnostic {
    match &within(call).collect::<Vec<_>>()[..] {
        [number] if excess == 1 => error(number).note(arity.message),
        numbers if (1..=numbers.len()).contains(&excess) => arity
            .at(call)
            .help("a comma parts arguments; a number is written with a decimal point, not a decimal comma"),
        _ => arity.at(call),
    }
}

/// The warning for a function that takes any number of arguments.
pub fn two_arguments(number: &Span) -> Diagnostic {
    Diagnostic::warning("these are two arguments, not one number")
        .at(number)
        .help(format!("write `{}`, or put a blank after the comma", number.text().replace(',', ".")))
}
