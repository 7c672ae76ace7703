//! The minimal sequences of events that first bring the system down. `plain` or `branching` finds histories that
//! go down, `rounds` runs them, and `tally` counts each for the sequence that it comes down to.

mod branching;
mod plain;
mod rounds;
mod tally;

use super::cut_sets::{checked_limit, load};
use super::summary::{Header, Summary};
use crate::causes::{Marked, Path};
use crate::error::Result;
use crate::measure::context::Context;
use crate::measure::sampling::{Rare, Sampling};
use crate::model::ParsedModel;
use crate::numbers::grouped;
use crate::stats::{Interval, RareDiagnostics, Treatment};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use tally::{Search, Tally};

/// With `--rare auto` and a precision, branching is tried if fewer of so many plain histories go down. With a fixed
/// number of histories, fewer than that get a warning.
const TRIAL_RUNS: u64 = 4000;
const ENOUGH_HITS: u64 = 30;

/// The minimal ordered sequences of events that first bring the system down, by simulation.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Sequences {
    /// The length of the mission.
    pub time: f64,
    /// The condition under which the system is down. By default it is guessed, and for a tree it is the top.
    #[serde(default)]
    pub down: Option<String>,
    /// How many to list; by default 100.
    #[serde(default)]
    pub limit: Option<usize>,
    /// A precision is that of the probability of going down at all.
    #[serde(default)]
    pub sampling: Sampling,
}

/// What [`Sequences`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SequenceResults {
    /// The condition under which the system is down.
    pub down: String,
    /// The length of the mission.
    pub time: f64,
    /// The independent samples.
    pub runs: u64,
    /// The probability of going down within the mission: the sum over all sequences.
    pub probability: f64,
    /// The lower end of its confidence interval.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// How many sequences were seen, listed or not.
    pub count: usize,
    /// How the rare-event method fared, if it was called for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rare: Option<RareDiagnostics>,
    /// The likeliest, in that order.
    pub sequences: Vec<Sequence>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

/// One minimal sequence.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Sequence {
    /// In the order in which they occur. There is none if the system is down with no event.
    pub events: Vec<String>,
    /// The probability that the first outage of a mission comes down to this sequence.
    pub probability: f64,
    /// The lower end of its confidence interval.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// The independent samples that showed it.
    pub samples: u64,
    /// The command that replays an example.
    pub replay: String,
}

impl Sequences {
    /// From 10,000 histories of this length.
    pub fn new(time: f64) -> Self {
        Self { time, down: None, limit: None, sampling: Sampling::default() }
    }

    pub(crate) fn solve(&self, context: &Context, model: &ParsedModel) -> Result<SequenceResults> {
        let limit = checked_limit(self.limit)?;
        let (loaded, down, _) = load(context, model, self.down.as_deref(), Some(self.time))?;
        let (flat, sampling) = (Arc::new(loaded.model), &self.sampling);
        let (marked, path) = (Marked::new(&flat, loaded.language)?, Path::new(&flat, &down.holds)?);
        let search = Search {
            context,
            model,
            marked: &marked,
            down: &down.holds,
            path: &path,
            time: self.time,
            sampling,
        };
        let plain = plain::Histories::new(&search, &flat)?;
        context.start_clock();
        let is_rare = match (sampling.rare, sampling.precision) {
            (Rare::Auto, Some(_)) => {
                rounds::round(&search, &plain, 1..TRIAL_RUNS + 1, None)?.total.count() < ENOUGH_HITS
            }
            (rare, _) => rare == Rare::On,
        };
        let trees = is_rare.then(|| branching::Trees::new(&search, &flat));
        let (tally, ending) =
            rounds::simulate(&search, if let Some(Ok(trees)) = &trees { trees } else { &plain })?;
        let refusal = trees.and_then(Result::err);
        let caveats = ending.caveat().map(String::from).into_iter().chain(self.doubts(
            &tally,
            &down.text,
            refusal.as_deref(),
        ));
        let treatment =
            tally.branched.clone().map(Treatment::Branching).or(refusal.clone().map(Treatment::Plain));
        let Interval { mean: probability, low, high, .. } = tally.interval(&tally.total, sampling.confidence);
        Ok(SequenceResults {
            down: down.text.clone(),
            time: self.time,
            runs: tally.runs,
            probability,
            low,
            high,
            count: tally.sequences.len(),
            rare: treatment.map(|it| it.diagnostics(&tally.padded(&tally.total), &[])),
            sequences: tally.likeliest(&search, limit),
            summary: Header::new(context, &flat.name, sampling, ending).summary(caveats.collect()),
        })
    }

    /// `refusal` says why branching could not be used.
    fn doubts(&self, tally: &Tally, down: &str, refusal: Option<&str>) -> Vec<String> {
        let mut all =
            Vec::from_iter(refusal.map(|reason| format!("the histories are plain, since {reason}")));
        match (&tally.branched, tally.total.count()) {
            (Some(branched), _) => all.extend(branched.doubt(&tally.padded(&tally.total), &[])),
            (None, ENOUGH_HITS..) => {}
            (None, hits) => all.push(format!(
                "`{down}` held in {hits} of {} histories, so sequences may be missing; raise --runs{}",
                grouped(tally.runs),
                if refusal.is_none() { ", or use --rare on" } else { "" }
            )),
        }
        all.extend((tally.capped > 0).then(|| {
            format!("in {} samples the importance leapt further than copies could follow, so some probabilities may be too low", grouped(tally.capped))
        }));
        all.extend((tally.unreduced > 0).then(|| {
            format!(
                "{} of the histories that went down could not be replayed with dates left aside, so their sequences may not be minimal",
                grouped(tally.unreduced)
            )
        }));
        all
    }
}
