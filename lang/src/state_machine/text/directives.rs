//! Comments that set something: `parameter NAME = VALUE`, `parameter NAME` and `unit = UNIT`.
//!
//! Any other comment is prose, but one that nearly sets something is never passed over in silence.

use crate::assemble::Checked;
use crate::assemble::formula::{Formula, Text, is_name_part};
use crate::source::{Diagnostic, Relevance, Span};
use crate::state_machine::chart::{Chart, Declaration};
use crate::state_machine::label::after_word;
use crate::state_machine::units::{STATE_IT, seconds};

/// `comment` is what follows the mark that opens it.
pub fn read(comment: &Text, chart: &mut Chart) -> Checked<()> {
    if let Some(unit) = unit(comment) {
        if let Some(first) = chart.unit.as_ref().filter(|first| seconds(&first.text) != seconds(&unit.text)) {
            let error = Diagnostic::error("this diagram has two units of time").at(&unit.span);
            return Err(error.label(&first.span, "the first"));
        }
        chart.unit = Some(unit);
    } else if let Some(declaration) = parameter(comment) {
        chart.declarations.push(declaration);
    } else if let Some(warning) = near_miss(comment) {
        if is_only_a_unit(comment) {
            return Err(Diagnostic::error("this comment does not set the unit of time")
                .at(&comment.span)
                .help(STATE_IT));
        }
        chart.warnings.push(warning);
    }
    Ok(())
}

/// Warns of the lines of a block comment that would set something in a comment of their own, or nearly.
pub fn check_block(inside: &Span, chart: &mut Chart) {
    let (whole, mut start) = (Text::of(inside), 0);
    for line in whole.text.split('\n') {
        let comment = whole.slice(start..start + line.len());
        // A line that is a comment within the block has been put out of use on purpose.
        chart.warnings.extend(near_miss(&comment).filter(|_| !comment.text.starts_with('\'')));
        start += line.len() + 1;
    }
}

/// Warns of a comment at the top of a file that may be meant for all its diagrams, and sets only the first.
pub fn check_preamble(comment: &Text, chart: &mut Chart) {
    if unit(comment).is_some() || parameter(comment).is_some() {
        let warning = Diagnostic::warning("this comment is for the first diagram only").at(&comment.span);
        chart.warnings.push(
            warning.relevance(Relevance::Results).help("put it inside each diagram that it is meant for"),
        );
    }
}

/// What follows `=` or `:`, without a further comment.
fn value(rest: &Text) -> Option<Text> {
    let value = rest
        .text
        .starts_with(['=', ':'])
        .then(|| rest.after(if rest.text.starts_with(":=") { 2 } else { 1 }))?;
    let end = [" '", "%%", "//"].iter().filter_map(|mark| value.text.find(mark)).min();
    Some(value.slice(0..end.unwrap_or(value.text.len())))
}

/// After a colon, only the name of a unit counts: `unit: pump` may be prose, and gets a warning.
fn unit(comment: &Text) -> Option<Text> {
    let rest = after_word(comment, "unit")?;
    value(&rest).filter(|unit| rest.text.starts_with('=') || seconds(&unit.text).is_some())
}

fn parameter(comment: &Text) -> Option<Declaration> {
    let rest = after_word(comment, "parameter")?;
    let length = rest.text.find(|c| !is_name_part(c)).unwrap_or(rest.text.len());
    let (name, rest) = (rest.slice(0..length), rest.after(length));
    (length > 0 && (rest.text.is_empty() || rest.text.starts_with('='))).then(|| Declaration {
        name,
        value: value(&rest),
        is_explicit: true,
    })
}

fn words(comment: &Text) -> impl Iterator<Item = &str> {
    comment.text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

fn is_among(word: &str, list: &str) -> bool {
    list.split(' ').any(|known| known.eq_ignore_ascii_case(word))
}

const UNIT_WORDS: &str = "unit units timeunit timeunits untis uint unti";

/// Whether the comment names a unit and says nothing else, as `time unit: hours` does.
fn is_only_a_unit(comment: &Text) -> bool {
    let is_filler = |word: &&str| is_among(word, "the of time is are in set base default");
    let words: Vec<_> = words(comment).filter(|word| !is_filler(word)).take(3).collect();
    matches!(words[..], [key, unit] if is_among(key, UNIT_WORDS) && seconds(&unit.to_lowercase()).is_some())
}

/// The warning for a comment that speaks of the unit of time, or gives a parameter a value in another form.
fn near_miss(comment: &Text) -> Option<Diagnostic> {
    let warning = |what: &str| {
        Diagnostic::warning(format!("this comment does not set {what}"))
            .at(&comment.span)
            .relevance(Relevance::Results)
    };
    let first = words(comment).next()?;
    let names_unit =
        words(comment).any(|word| seconds(&word.to_lowercase()).is_some() && word.len() > 1 || word == "h");
    let is_short = words(comment).nth(7).is_none();
    let is_about_times = words(comment).any(|word| is_among(word, "time times rates durations delays"))
        && words(comment).any(|word| is_among(word, "in per"));
    let is_about_units = words(comment).any(|word| is_among(word, UNIT_WORDS));
    let is_like_setting =
        is_among(first, UNIT_WORDS) && comment.text.contains([':', '=']) && words(comment).count() == 2;
    if is_like_setting
        || is_only_a_unit(comment)
        || is_short && names_unit && (is_about_units || is_about_times)
    {
        return Some(warning("the unit of time").help(STATE_IT));
    }
    let last = comment.text.rfind(['=', ':', ' ']).map(|at| comment.after(at + 1))?;
    let has_value = comment.text.contains('=')
        || last.text.contains(|c: char| c.is_ascii_digit()) && Formula::parse(&last).is_ok();
    (has_value
        && is_among(first, "parameter parameters param params paramter parametre const constant let var set"))
    .then(|| warning("a parameter").help("write `parameter NAME = VALUE`, one to a comment of its own"))
}
