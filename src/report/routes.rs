//! The leading routes to the results that were estimated by branching.

use super::grid::{Grid, plain};
use crate::numbers::{grouped, percent};
use crate::stats::{RareDiagnostics, Route};
use crate::study::analysis::Outcome;

/// The routes are shown for at most this many results.
const MAX_SHOWN: usize = 6;

fn events(route: &Route) -> String {
    if route.events.is_empty() { "no rare step".into() } else { route.events.join(", ") }
}

fn share(route: &Route) -> String {
    percent((100.0 * route.share).round() / 100.0)
}

pub fn grid(rare: &RareDiagnostics) -> Grid {
    let mut grid = Grid::new(&["share", "route"]);
    grid.rows.extend(rare.routes.iter().map(|route| vec![share(route), events(route)]));
    grid
}

pub fn effective(rare: &RareDiagnostics) -> String {
    format!("{} effective samples", grouped(rare.effective_samples.unwrap_or(0.0) as u64))
}

/// The results that have routes, each with its name.
pub fn shown(outcome: &Outcome) -> impl Iterator<Item = (String, &RareDiagnostics)> {
    outcome.branched().into_iter().filter(|it| !it.1.routes.is_empty()).take(MAX_SHOWN)
}

pub fn tables(outcome: &Outcome) -> String {
    let table = |(name, rare): (String, &RareDiagnostics)| {
        format!("\n{}, by branching ({})\n{}", plain(&name), effective(rare), grid(rare).render())
    };
    shown(outcome).map(table).collect()
}
