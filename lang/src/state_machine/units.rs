//! Units of time.

use super::chart::Chart;
use super::label::Clock;
use crate::assemble::formula::Text;
use crate::assemble::{Builder, Checked};
use crate::frontend::TimeUnit;
use crate::source::{Diagnostic, Relevance};

/// The name of each unit, its other spellings, and its seconds.
const UNITS: [(&str, &str, f64); 8] = [
    ("microsecond", "us µs microseconds", 1e-6),
    ("millisecond", "ms msec milliseconds", 1e-3),
    ("second", "s sec secs seconds", 1.0),
    ("minute", "m min mins minutes", 60.0),
    ("hour", "h hr hrs hours", 3600.0),
    ("day", "d days", 86_400.0),
    ("week", "w weeks", 604_800.0),
    ("year", "y yr years", 31_536_000.0),
];

pub const STATE_IT: &str =
    "state the unit in a comment of its own: `' unit = h`, or `%% unit = h` in Mermaid";

/// The length of a unit, in seconds.
pub fn seconds(unit: &str) -> Option<f64> {
    // Short symbols are case-sensitive: `m` is a minute, and `M` could be a month.
    let is_meant = |name: &str| name == unit || name.len() > 2 && name.eq_ignore_ascii_case(unit);
    UNITS
        .iter()
        .find(|(name, others, _)| is_meant(name) || others.split(' ').any(is_meant))
        .map(|unit| unit.2)
}

/// A time without its unit, and that unit in seconds.
pub fn split_unit(time: &Text) -> (Text, Option<f64>) {
    let number = time.text.trim_end_matches(char::is_alphabetic);
    let is_apart = number.ends_with(' ') || number.ends_with(')') || number.parse::<f64>().is_ok();
    let follows_value = number.trim_end().ends_with(|c: char| c.is_alphanumeric() || c == ')' || c == '.');
    match seconds(&time.text[number.len()..]).filter(|_| is_apart && follows_value) {
        Some(unit) => (time.slice(0..number.len()), Some(unit)),
        None => (time.clone(), None),
    }
}

/// The model's unit in seconds, and its name unless the diagram has no unit anywhere. It is the one that the
/// file states; else the only one that its times use; else the second.
pub fn of_chart(builder: &mut Builder, chart: &Chart) -> Checked<(f64, Option<TimeUnit>)> {
    let named = |length: f64, is_stated| {
        UNITS.iter().find(|unit| unit.2 == length).map(|&(name, ..)| TimeUnit { name, is_stated })
    };
    if let Some(unit) = &chart.unit {
        let length = seconds(&unit.text).ok_or_else(|| {
            let error = Diagnostic::error(format!("unknown unit of time `{}`", unit.text)).at(&unit.span);
            error.note("the units are us, ms, s, min, h, d, w and y")
        })?;
        return Ok((length, named(length, true)));
    }
    let timings = chart.edges.iter().filter_map(|edge| edge.label.timing.as_ref());
    let mut units = (timings.filter(|(clock, _)| matches!(clock, Clock::After | Clock::At | Clock::Delay)))
        .filter_map(|(_, time)| Some((split_unit(time).1?, &time.span)));
    let Some((first, _)) = units.next() else { return Ok((1.0, None)) };
    let Some((_, span)) = units.find(|&(unit, _)| unit != first) else {
        return Ok((first, named(first, false)));
    };
    builder.warn(
        Diagnostic::warning("times are in several units, so rates and dates are taken in seconds")
            .at(span)
            .help("choose another with a comment such as `' unit = h`, or `%% unit = h` in Mermaid")
            .relevance(Relevance::Results),
    );
    Ok((1.0, named(1.0, false)))
}
