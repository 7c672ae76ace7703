//! Conditions that the user types, and whether a condition is good or bad news.
//!
//! The latter is guessed from its name and its first value. It bears on no number, and whatever uses it says so.

use crate::error::{Error, Result};
use crate::measure::spec::IndicatorSpec;
use guardsim_lang::altarica::{parse_expression, print_name};
use guardsim_lang::gts::{Expr, Flows, Measure, Model, Type};
use guardsim_lang::source::{Diagnostic, Source};

const GOOD: [&str; 9] =
    ["up", "ok", "available", "working", "operational", "operating", "running", "producing", "production"];
const BAD: [&str; 6] = ["down", "failed", "failure", "unavailable", "broken", "outage"];

/// The condition under which the system is down.
pub struct Down {
    pub text: String,
    pub holds: Expr,
}

pub fn parse(model: &Model, text: &str) -> Result<Expr> {
    let condition = parse_expression(model, &Source::new("condition", text))?;
    if condition.ty() != Type::Boolean {
        return Err(Diagnostic::error(format!("this is a {}, not a condition", condition.ty()))
            .at(condition.span())
            .help("compare it with a value")
            .into());
    }
    Ok(condition)
}

/// A text that is one name, perhaps after `not`: the name, and whether it stands alone.
fn literal(text: &str) -> Option<(&str, bool)> {
    let (name, truth) =
        text.trim().strip_prefix("not ").map_or((text.trim(), true), |rest| (rest.trim(), false));
    let is_quoted = name.starts_with('\'') && name.ends_with('\'') && name.matches('\'').count() == 2;
    (is_quoted || name.chars().all(|c| c.is_alphanumeric() || "_.".contains(c))).then_some((name, truth))
}

pub fn is_good_by_name(text: &str) -> Option<bool> {
    let (name, truth) = literal(text)?;
    let word = name.rsplit('.').next()?.to_lowercase();
    GOOD.contains(&&*word).then_some(truth).or(BAD.contains(&&*word).then_some(!truth))
}

/// By its name; failing that, what holds at the start is good.
pub fn is_good(model: &Model, text: &str, condition: &Expr) -> Option<bool> {
    is_good_by_name(text).or_else(|| condition.holds(&model.initial_state(&Flows::new(model)).ok()?).ok())
}

/// Each measure in the text of an indicator, with the text of its argument.
pub fn measures(indicator: &str) -> impl Iterator<Item = (Measure, &str)> {
    indicator.match_indices('(').filter_map(|(open, _)| {
        let before =
            indicator[..open].trim_end().rsplit(|c: char| !c.is_alphanumeric() && c != '_').next()?;
        let measure = Measure::ALL.into_iter().find(|measure| measure.name() == before)?;
        let (mut depth, mut is_quoted) = (0, false);
        let length = indicator[open..].find(|c| {
            is_quoted ^= c == '\'';
            depth += if is_quoted { 0 } else { i32::from(c == '(') - i32::from(c == ')') };
            depth == 0
        })?;
        Some((measure, indicator[open + 1..open + length].trim()))
    })
}

impl Down {
    pub fn given(model: &Model, text: &str) -> Result<Self> {
        Ok(Self { text: text.into(), holds: parse(model, text).map_err(|error| error.note("in --down"))? })
    }

    /// For a study that is about being down.
    pub fn required(model: &Model, text: Option<&str>) -> Result<Self> {
        let missing = || {
            Error::usage("the model has no Boolean observer that says when the system is down")
                .help("give the condition, as in --down 'not working'")
        };
        text.map_or_else(|| Self::likely(model, &[]).ok_or_else(missing), |text| Self::given(model, text))
    }

    /// Of the conditions that are measured, then the observers: the first with a telling name, or else the first.
    pub fn likely(model: &Model, specs: &[IndicatorSpec]) -> Option<Self> {
        let measured = specs.iter().flat_map(|spec| measures(spec.text())).filter(|it| !it.0.is_numeric());
        let observers = model.observers.iter().filter(|observer| observer.value.ty() == Type::Boolean);
        let mut texts: Vec<_> =
            measured.map(|it| it.1.to_owned()).chain(observers.map(|it| print_name(&it.name))).collect();
        // A part's `failed` does not speak for the system.
        texts.sort_by_key(|text| is_good_by_name(text).is_none() || text.contains('.'));
        texts.into_iter().find_map(|text| {
            let condition = parse(model, &text).ok().filter(Expr::reads_state)?;
            if !is_good(model, &text, &condition)? {
                return Some(Self { text, holds: condition });
            }
            let text = match literal(&text) {
                Some((name, true)) => format!("not {name}"),
                Some((name, false)) => name.to_owned(),
                None => format!("not ({text})"),
            };
            Some(Self { text, holds: condition.negated() })
        })
    }
}
