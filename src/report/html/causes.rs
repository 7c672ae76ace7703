//! The pages of the studies of causes: cut sets, importance and sequences.

use super::figure::{Figure, figures};
use super::markup::{Html, code, join};
use super::page::{Page, Section, list, table};
use super::plot::{PALETTE, Plot, Row};
use super::wording::{Card, Figures, cards, date};
use crate::causes::Basis;
use crate::numbers::significant;
use crate::report::causes::events;
use crate::study::cut_sets::{CutSetResults, Unavailability};
use crate::study::importance::{EventImportance, ImportanceResults};
use crate::study::sequences::SequenceResults;
use maud::html;

/// A ranking shows this many rows. The table has them all.
const MAX_RANKED: usize = 15;

/// Bars, the longest first. A value that is not finite has none.
fn ranking(
    title: &str,
    axis: &str,
    colour: usize,
    rows: impl Iterator<Item = (String, [f64; 3])>,
) -> Option<Figure> {
    let mut rows: Vec<_> = rows.filter(|row| row.1[0].is_finite()).collect();
    rows.sort_by(|a, b| b.1[0].total_cmp(&a.1[0]));
    let most = 2.0 * rows.first()?.1[0].abs();
    let row = |(label, value): (String, [f64; 3])| Row {
        label,
        colour: PALETTE[colour],
        value: value.map(|it| it.clamp(-most, most)),
    };
    Some(Figure::new(
        title,
        axis,
        Plot::Intervals { rows: rows.into_iter().take(MAX_RANKED).map(row).collect(), has_zero: true },
    ))
}

fn percent_of(part: f64, whole: f64) -> Html {
    html! { b { (significant(100.0 * part / whole, 3)) "%" } }
}

impl Unavailability {
    fn answer(&self, confidence: f64, finding: Option<Html>, more: Option<Card>) -> Html {
        let (figures, title) = (
            Figures { value: [self.probability, self.low, self.high], is_exact: self.low >= self.high },
            "probability of being down",
        );
        let (phrase, card) = match self.method {
            Basis::CutOff => {
                let bounds = figures.texts().1.unwrap_or_else(|| figures.texts().0);
                (
                    html! { "within the bounds " b { (bounds) } },
                    Card { title: title.into(), value: bounds, ..Card::default() },
                )
            }
            _ => (figures.phrase(false, confidence), figures.card(title, None, confidence)),
        };
        html! {
            p class="answer" { "The probability of " (code(&self.down)) " " (self.when()) " is " (phrase) ". " (join(finding)) }
            (cards([card].into_iter().chain(more)))
            (list("remarks", "What these figures stand on", &self.assumptions))
        }
    }
}

impl CutSetResults {
    pub(super) fn page(&self) -> Page {
        let rows =
            self.cut_sets.iter().map(|it| (events(&it.events, ", "), [it.probability, it.low, it.high]));
        let bars = ranking("The likeliest cut sets", "probability", 0, rows);
        let introduction =
            "A minimal cut set is enough to bring the system down, and none of its events can be spared.";
        let body = html! { (table("The cut sets", &self.grid())) (table("By order", &self.orders_grid())) };
        let sections = vec![
            Section {
                id: "ranking",
                title: "How it goes down",
                body: figures(introduction, bars.as_slice()),
            },
            Section { id: "numbers", title: "The numbers", body },
        ];
        let finding = self.cut_sets.first().filter(|it| it.probability > 0.0 && !it.events.is_empty()).map(|first| {
            html! { "The likeliest cut set is " (code(&events(&first.events, ", "))) ", with " (percent_of(first.probability, self.system.probability)) " of that." }
        });
        let title = if self.complete { "minimal cut sets" } else { "minimal cut sets found" };
        let count = Card { title: title.into(), value: self.count.grouped(), ..Card::default() };
        Page {
            kind: "Cut sets",
            extent: self.extent(),
            answer: self.system.answer(self.summary.confidence, finding, Some(count)),
            sections,
        }
    }
}

impl ImportanceResults {
    pub(super) fn page(&self) -> Page {
        let by = |factor: usize| self.events.iter().map(move |it| (it.event.clone(), it.figures()[factor]));
        let bars = [
            ranking("What to improve", "criticality", 0, by(2)),
            ranking("What to keep working", "risk achievement worth", 1, by(4)),
        ];
        let introduction = "Criticality is the share of the probability of being down that would go without the event. \
            The risk achievement worth is how many times likelier it is while the event is in effect.";
        let body = join(self.grids().iter().map(|grid| table("All factors", grid)));
        let sections = vec![
            Section {
                id: "ranking",
                title: "What matters most",
                body: figures(introduction, &Vec::from_iter(bars.into_iter().flatten())),
            },
            Section { id: "numbers", title: "The numbers", body },
        ];
        let finding = self.events.first().filter(|it| it.factors.criticality > 0.0).map(|first| {
            let is_tied = |it: &&EventImportance| it.factors.criticality >= 0.999 * first.factors.criticality;
            let names = Vec::from_iter(self.events.iter().filter(is_tied).take(4).map(|it| it.event.as_str()));
            html! {
                "Without " @for (place, name) in names.iter().enumerate() { @if place > 0 { " or " } (code(name)) }
                ", " (percent_of(first.factors.criticality, 1.0)) " of that would go."
            }
        });
        Page {
            kind: "Importance",
            extent: self.extent(),
            answer: self.system.answer(self.summary.confidence, finding, None),
            sections,
        }
    }
}

impl SequenceResults {
    pub(super) fn page(&self) -> Page {
        let rows =
            self.sequences.iter().map(|it| (events(&it.events, " → "), [it.probability, it.low, it.high]));
        let bars = ranking("The likeliest sequences", "probability", 0, rows);
        let introduction = "Each history that goes down counts for one sequence: what is left of it, up to its first outage, \
            when no more events can be taken out.";
        let replays = html! {
            @for (sequence, number) in self.sequences.iter().zip(1..) { p class="note" { (number) ". " (events(&sequence.events, " → ")) } pre { (sequence.replay) } "\n" }
        };
        let replays = html! { @if !self.sequences.is_empty() { details { summary { "A command for each sequence" } (replays) } } };
        let sections = vec![
            Section {
                id: "ranking",
                title: "How it first goes down",
                body: figures(introduction, bars.as_slice()),
            },
            Section { id: "numbers", title: "The numbers", body: table("The sequences", &self.grid()) },
            Section { id: "replay", title: "To replay an example", body: replays },
        ];
        let (figures, confidence) = (
            Figures { value: [self.probability, self.low, self.high], is_exact: false },
            self.summary.confidence,
        );
        let answer = html! {
            p class="answer" {
                "The probability of " (code(&self.down)) " within a mission of " (date(self.time)) " is " (figures.phrase(false, confidence)) "."
                @if let Some(first) = self.sequences.first() {
                    " The likeliest way is " (code(&events(&first.events, " → "))) ", with " (percent_of(first.probability, self.probability)) " of that."
                }
            }
            (cards([figures.card("probability of going down", None, confidence)]))
        };
        Page { kind: "Sequences", extent: self.extent(), answer, sections }
    }
}
