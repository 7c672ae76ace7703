//! Finds rare causes of several steps, such as two failures that coincide and wreck the plant, by a short
//! [survey](crate::rare::Request::survey). Its work is counted, so every shard finds the same.

use super::branching::Subject;
use super::context::Context;
use super::samples::HEADER_ROWS;
use super::sampling::{Rare, Sampling};
use super::simulation::Simulation;
use crate::rare::{Horizon, RareRoute, START_COST, SURVEY_FIRING};
use crate::simulate::Streams;
use crate::stats::{Frequency, RareCause};
use guardsim_lang::gts::Model;

/// A plain firing is about one unit of work. Each result gets this share of the study's, within these bounds.
const BUDGET_SHARE: f64 = 0.01;
const BUDGET: [f64; 2] = [1.5e5, 3e6];
const MAX_RESULTS: usize = 4;
/// Fewer histories get no survey. A precision is taken to need the default number.
const FEWEST_RUNS: u64 = 1000;
const MAX_CAUSES: usize = 16;

/// Each cause comes after the index of its quantity. `subjects` is called only if a survey may be made.
pub fn rare_routes(
    context: &Context,
    model: &Model,
    (plain, streams): (&dyn Simulation, Streams),
    sampling: &Sampling,
    subjects: impl FnOnce() -> Vec<Subject>,
) -> Vec<(usize, RareCause)> {
    let runs = sampling.fixed_runs().unwrap_or(Sampling::DEFAULT_RUNS);
    if sampling.rare != Rare::Auto || runs < FEWEST_RUNS {
        return Vec::new();
    }
    let (quantities, mut subjects) = (plain.quantities(), subjects());
    // The interval of a probability is exact, however rare its event.
    subjects
        .retain(|it| matches!(it.payoff, Ok((_, Horizon::Dates(_)))) && !quantities[it.first].support.binary);
    let mut first = vec![0.0; HEADER_ROWS + quantities.len() + plain.terms()];
    if subjects.is_empty() || plain.sampler(sampling.seed, &context.cancel)(1, &mut first).is_err() {
        return Vec::new();
    }
    let firings = first[0] + START_COST;
    // A study of many points, or a call in a loop, would pay the least budget again and again.
    let is_alone =
        sampling.precision.is_some() || streams == Streams::Shared && runs >= Sampling::DEFAULT_RUNS;
    let work =
        (BUDGET_SHARE * runs as f64 * firings).clamp(if is_alone { BUDGET[0] } else { 0.0 }, BUDGET[1]);
    if work < BUDGET[0] || work < 2.0 * SURVEY_FIRING * firings {
        return Vec::new();
    }
    let (request, mut causes) = (context.branching(sampling), Vec::new());
    for subject in subjects.into_iter().take(MAX_RESULTS) {
        let Ok((payoff, Horizon::Dates(dates))) = subject.payoff else { continue };
        let index = subject.first + subject.count - 1;
        let mut routes = request.survey(model, payoff, dates[dates.len() - 1], work).unwrap_or_default();
        // One transition that is rare enough by itself is a cause already.
        let known = || {
            quantities[index].rare_causes.iter().filter(|it| matches!(it.frequency, Frequency::Expected(_)))
        };
        routes.retain(|route| !known().any(|cause| route.events.iter().any(|it| it.ends_with(&cause.name))));
        routes.sort_by_cached_key(|route| !(route.effect * route.frequency).abs().to_bits());
        let cause = |RareRoute { events, effect, frequency }| RareCause {
            name: events.join(", "),
            effect: [effect.min(0.0), effect.max(0.0)],
            frequency: Frequency::Expected(frequency),
        };
        causes.extend(routes.into_iter().take(MAX_CAUSES).map(|route| (index, cause(route))));
    }
    causes
}
