//! Results in words and in large figures, for a reader who has not seen the model.

use super::markup::{Html, code, join, name};
use crate::measure::estimate::Estimate;
use crate::numbers::{counted, exact, grouped, percent, with_interval};
use crate::stats::Method;
use crate::study::condition::measures;
use guardsim_lang::gts::{Measure, Number};
use maud::html;

/// More cards than this would bury the answer.
pub const MAX_CARDS: usize = 8;

/// A number with commas between its thousands, if it has five digits or more.
pub fn spaced(number: &str) -> String {
    let (sign, rest) = number.strip_prefix('-').map_or(("", number), |rest| ("-", rest));
    let (whole, fraction) = rest.split_at(rest.find('.').unwrap_or(rest.len()));
    match whole.parse() {
        Ok(whole @ 10_000..) => format!("{sign}{}{fraction}", grouped(whole)),
        _ => number.to_owned(),
    }
}

pub fn date(date: f64) -> String {
    spaced(&Number(date).to_string())
}

/// A length of time, with its unit if that is known.
pub fn duration(length: f64, unit: Option<&str>) -> String {
    let unit = unit.map(|unit| if length == 1.0 { unit.strip_suffix('s').unwrap_or(unit) } else { unit });
    [date(length)].into_iter().chain(unit.map(String::from)).collect::<Vec<_>>().join(" ")
}

/// The title of an axis of dates.
pub fn time_axis(unit: Option<&str>) -> String {
    unit.map_or("time".into(), |unit| format!("time in {unit}"))
}

pub fn histories(runs: u64) -> String {
    counted(runs, "history", "histories")
}

/// A value and the ends of its interval; an exact one has none.
#[derive(Clone, Copy)]
pub struct Figures {
    pub value: [f64; 3],
    pub is_exact: bool,
}

impl From<&Estimate> for Figures {
    fn from(estimate: &Estimate) -> Self {
        let is_exact = matches!(estimate.method, Method::Exact | Method::Certain | Method::Undefined);
        Self { value: [estimate.mean, estimate.low, estimate.high], is_exact }
    }
}

impl Figures {
    pub fn texts(self) -> (String, Option<String>) {
        let [mean, low, high] = self.value;
        if mean.is_nan() {
            return ("undefined".into(), None);
        } else if self.is_exact {
            return (spaced(&exact(mean, low, high)), None);
        }
        let [mean, low, high] = with_interval(mean, low, high).map(|text| spaced(&text));
        (mean, Some(format!("{low} to {high}")))
    }

    /// The value in bold and its interval in brackets, as percentages if `is_share`. A tiny share is not
    /// one, since 6e-8% is easily taken for 6e-8.
    pub fn phrase(self, is_share: bool, confidence: f64) -> Html {
        let (scale, unit) = if is_share && self.value[2] >= 1e-4 { (100.0, "%") } else { (1.0, "") };
        let (mean, interval) = Self { value: self.value.map(|value| scale * value), ..self }.texts();
        let interval =
            interval.map(|ends| format!(" ({ends}{unit}, with {} confidence)", percent(confidence)));
        html! { b { (mean) (unit) } (join(interval)) }
    }

    pub fn card(self, title: &str, note: Option<Html>, confidence: f64) -> Card {
        let (value, interval) = self.texts();
        let interval = interval.map(|ends| format!("{} interval: {ends}", percent(confidence)));
        Card { title: title.into(), value, interval, note, is_best: false }
    }
}

#[derive(Default)]
pub struct Card {
    pub title: String,
    pub value: String,
    pub interval: Option<String>,
    pub note: Option<Html>,
    pub is_best: bool,
}

pub fn cards(all: impl IntoIterator<Item = Card>) -> Html {
    let card = |card: Card| {
        html! {
            div class={ "card" (if card.is_best { " best" } else { "" }) } {
                p class="title" { (name(&card.title)) }
                p class={ "value" (if card.value.len() > 12 { " long" } else { "" }) } { (card.value) }
                (join(card.interval.map(|interval| html! { p class="interval" { (interval) } })))
                (join(card.note.map(|note| html! { p class="note" { (note) } })))
            }
            "\n"
        }
    };
    let all: Vec<_> = all.into_iter().collect();
    let more = (all.len() > MAX_CARDS).then(|| {
        html! { p class="note" { "The other results are among " a href="#numbers" { "the numbers" } "." } }
    });
    html! { div class="cards" { "\n" (join(all.into_iter().take(MAX_CARDS).map(card))) } (join(more)) }
}

/// The measure and its argument, if an indicator is just that.
fn single(indicator: &str) -> Option<(Measure, &str)> {
    measures(indicator)
        .next()
        .filter(|(measure, argument)| indicator == format!("{}({argument})", measure.name()))
}

/// What an indicator measures.
pub fn meaning(indicator: &str) -> Option<Html> {
    let (measure, argument) = single(indicator)?;
    let [before, after] = match measure {
        Measure::Availability => ["share of the time with", ""],
        Measure::SojournTime => ["time spent with", ""],
        Measure::Occurrences => ["how often", " came about"],
        Measure::MeanTimeBetween => ["mean time between two onsets of", ""],
        Measure::FirstOccurrence => ["date at which", " first came about"],
        Measure::Holds => ["probability of", " at the date"],
        Measure::Reached => ["probability of", " at least once"],
        Measure::Value => ["value of", " at the date"],
        Measure::TimeAverage => ["mean of", " over time"],
        Measure::Integral => ["integral of", " over time"],
    };
    Some(html! { (before) " " (code(argument)) (after) })
}

/// An estimate at the end of the mission, as a sentence.
pub fn statement(estimate: &Estimate, unit: Option<&str>, confidence: f64) -> Html {
    let (time, phrase) =
        (duration(estimate.date, unit), |is_share| Figures::from(estimate).phrase(is_share, confidence));
    match single(&estimate.indicator) {
        _ if estimate.mean.is_nan() => html! { "No history gave " (code(&estimate.indicator)) " a value." },
        Some((Measure::Availability, condition)) => {
            html! {
                "Over a mission of " (time) ", the share of the time with " (code(condition)) " is "
                (phrase(true)) "."
            }
        }
        Some((Measure::Reached, condition)) => {
            html! {
                "The probability of " (code(condition)) " within a mission of " (time) " is "
                (phrase(true)) "."
            }
        }
        _ => html! {
            "Over a mission of " (time) ", the mean of " (code(&estimate.indicator)) " is " (phrase(false))
            "."
        },
    }
}
