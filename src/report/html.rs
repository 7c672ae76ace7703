//! The report: one HTML page with its style and plots inside it, and no script.

mod axis;
mod causes;
mod figure;
mod histories;
mod markup;
mod outages;
mod page;
mod parameters;
mod periods;
mod plot;
mod routes;
mod studies;
mod surface;
mod timeline;
mod wording;

use crate::study::analysis::Outcome;
use crate::study::replay::Replay;

pub fn render(outcome: &Outcome) -> String {
    let blank = Replay { version: env!("CARGO_PKG_VERSION").into(), ..Replay::default() };
    let replay = outcome.summary().header.replay.as_ref().unwrap_or(&blank);
    let mut page = match outcome {
        Outcome::Run(results) => results.page(replay),
        Outcome::Query(results) => results.page(replay, false),
        Outcome::Sweep(results) => results.page(replay),
        Outcome::Compare(results) => results.page(replay),
        Outcome::Optimize(results) => results.page(replay),
        Outcome::Sensitivity(results) => results.page(replay),
        Outcome::Uncertainty(results) => results.page(replay),
        Outcome::CutSets(results) => results.page(),
        Outcome::Importance(results) => results.page(),
        Outcome::Sequences(results) => results.page(),
    };
    page.sections.insert(page.sections.len().min(1), routes::section(outcome));
    page.render(outcome.summary(), replay)
}
