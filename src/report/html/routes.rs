//! The section on the routes to rare results.

use super::markup::{code, join};
use super::page::{Section, table};
use crate::report::routes::{effective, grid, shown};
use crate::stats::RareDiagnostics;
use crate::study::analysis::Outcome;
use maud::html;

pub fn section(outcome: &Outcome) -> Section {
    let of_result = |(name, rare): (String, &RareDiagnostics)| {
        html! { h3 { (code(&name)) } p class="note" { (effective(rare)) } (table("Routes", &grid(rare))) }
    };
    let body = html! {
        @if shown(outcome).next().is_some() {
            p {
                "These results are too rare for plain histories, and were estimated by branching: a history is copied "
                "as it comes nearer to the event. A route lists the events that brought it nearer and were not yet undone."
            }
            (join(shown(outcome).map(of_result)))
        }
    };
    Section { id: "routes", title: "Routes to rare events", body }
}
