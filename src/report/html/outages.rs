//! The table of outages, and the headline that it gives.

use super::markup::{Html, code, join, name};
use super::wording::{histories, spaced};
use crate::numbers::{counted, grouped, significant};
use crate::study::replay::{Cause, Outages};
use maud::html;

/// A handful of outages is too few to rank their causes.
const ENOUGH_OUTAGES: u64 = 30;
/// The headline names the events whose downtime is within this share of the greatest, up to so many.
const NEAR: f64 = 0.97;
const MAX_NAMED: usize = 3;

fn rounded(value: f64) -> String {
    spaced(&significant(value, 3))
}

fn meter(class: &str, title: &str, part: f64, whole: f64, runs: u64) -> Html {
    let width = format!("{:.1}", if whole > 0.0 { 100.0 * (part / whole) } else { 0.0 });
    html! {
        td class={ "meter " (class) } data-title=(title) {
            span { (rounded(part / runs as f64)) " " small { (share(part, whole)) } }
            i { i style={ "width:" (width) "%" } {} }
        }
    }
}

impl Outages {
    fn total(&self) -> Cause {
        let all = || self.causes.iter().chain([&self.others.1]);
        let (outages, downtime) = (all().map(|it| it.outages).sum(), all().map(|it| it.downtime).sum());
        Cause { event: None, outages, downtime }
    }

    /// The events that matter most, for the answer.
    pub(super) fn headline(&self) -> Option<Html> {
        let Some(blame) = &self.blame else {
            let (total, costliest) =
                (self.total(), self.causes.iter().rev().max_by(|a, b| a.downtime.total_cmp(&b.downtime))?);
            let event = costliest
                .event
                .as_ref()
                .filter(|_| total.outages >= ENOUGH_OUTAGES && self.causes.len() > 1)?;
            return Some(
                html! { (share(costliest.downtime, total.downtime)) " of the downtime followed " (code(event)) ", as the last event before it." },
            );
        };
        let most =
            blame.events.get(1).filter(|_| blame.outages >= ENOUGH_OUTAGES).map(|_| blame.events[0].1)?;
        let named =
            Vec::from_iter(blame.events.iter().take(MAX_NAMED).filter(|event| event.1 >= NEAR * most));
        Some(html! {
            @for (place, (event, downtime)) in named.iter().enumerate() {
                @if place == 0 { (code(event)) " was needed for " (share(*downtime, blame.downtime)) " of the downtime" }
                @else { ", " @if place + 1 == named.len() { "and " } (code(event)) " for " (share(*downtime, blame.downtime)) }
            }
            "."
        })
    }

    /// How to read the table, if there is one.
    pub(super) fn note(&self) -> Option<Html> {
        (!self.causes.is_empty()).then(|| html! {
            p class="note" {
                @if self.blame.is_some() {
                    "The downtime of an outage is charged in full to each event without which it would not have begun, so the "
                    "shares can add up to more than 100%. The other columns count only the last event before each outage."
                } @else {
                    "An outage is charged to the event that began it. With redundancy that is the last failure, and no measure "
                    "of importance."
                }
            }
        })
    }

    pub(super) fn html(&self) -> Html {
        const NEEDED: &str = "downtime in a mission";
        let (total, down) = (self.total(), code(&self.down));
        if total.outages == 0 {
            return html! { p class="lead" { (down) " never held in " (histories(self.runs)) " that were replayed plainly." } };
        }
        let last = if self.blame.is_some() { "downtime as the last event" } else { NEEDED };
        let row = |label: Html, needed: Option<f64>, cause: &Cause| {
            html! {
                tr {
                    td class="text" data-title="event" { (label) }
                    @if let Some(blame) = &self.blame {
                        @if let Some(needed) = needed { (meter("time", NEEDED, needed, blame.downtime, blame.runs)) }
                        @else { td class="number" data-title=(NEEDED) { "-" } }
                    }
                    (meter(if self.blame.is_some() { "count" } else { "time" }, last, cause.downtime, total.downtime, self.runs))
                    (meter("count", "outages in a mission", cause.outages as f64, total.outages as f64, self.runs))
                    td class="number" data-title="mean length" { (rounded(cause.downtime / cause.outages as f64)) }
                    td class="number" data-title="outages seen" { (grouped(cause.outages)) }
                }
                "\n"
            }
        };
        let (blamed, none) = (self.blame.as_ref().map_or(&[][..], |blame| &blame.events), Cause::default());
        let first = blamed.iter().map(|(event, needed)| {
            row(
                name(event),
                Some(*needed),
                self.causes.iter().find(|it| it.event.as_ref() == Some(event)).unwrap_or(&none),
            )
        });
        let rest =
            self.causes.iter().filter(|cause| blamed.iter().all(|it| Some(&it.0) != cause.event.as_ref()));
        let rest = rest.map(|it| {
            row(it.event.as_deref().map_or(html! { em { "down from the start" } }, name), None, it)
        });
        let others = (self.others.0 > 0).then(|| {
            row(
                html! { em { (counted(self.others.0 as u64, "other event", "other events")) } },
                None,
                &self.others.1,
            )
        });
        html! {
            p class="lead" {
                "Down means " (down) ". Over " (histories(self.runs)) ", that happened "
                (rounded(total.outages as f64 / self.runs as f64)) " times in a mission, for a time of "
                (rounded(total.downtime / self.runs as f64)) " in all."
                @if let Some(blame) = &self.blame {
                    @if blame.runs < self.runs { " The first column is from " (histories(blame.runs)) "." }
                    @if blame.hidden > 0 { " It leaves out " (counted(blame.hidden as u64, "event", "events")) " with less downtime." }
                }
            }
            "\n"
            div class="sheet" {
                table class="causes" {
                    thead {
                        tr {
                            th { "event" } @if self.blame.is_some() { th { "downtime that needed it" } } th { (last) }
                            th { "outages in a mission" } th class="number" { "mean length" } th class="number" { "outages seen" }
                        }
                    }
                    tbody { "\n" (join(first.chain(rest).chain(others))) }
                }
            }
        }
    }
}

/// A share in whole percent. A part is never rounded to 0% or to 100%.
fn share(part: f64, whole: f64) -> String {
    match 100.0 * (part / whole) {
        _ if part == 0.0 => "0%".into(),
        ..1.0 => "under 1%".into(),
        percent if percent > 99.0 && part < whole => "over 99%".into(),
        percent => format!("{percent:.0}%"),
    }
}
