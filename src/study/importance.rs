//! The importance factors of each event.

use super::cut_sets::{Unavailability, investigate};
use super::summary::Summary;
use crate::causes::{self, Figure, Request};
use crate::error::Result;
use crate::exact::DEFAULT_MEMORY;
use crate::measure::context::Context;
use crate::measure::sampling::Sampling;
use crate::model::ParsedModel;
use crate::value::real;
use serde::{Deserialize, Serialize};

/// How much each basic event or failure event bears on the probability of being down.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Importance {
    /// The condition under which the system is down. By default it is guessed, and for a tree it is the top.
    pub down: Option<String>,
    /// The date of the probabilities. By default they are those of the long run, and for Open-PSA those at 8760.
    pub time: Option<f64>,
    /// The bytes that decision diagrams may take, which also bounds their work; by default 2 GiB.
    pub memory: Option<usize>,
    /// For the parts of the model that have to be simulated.
    pub sampling: Sampling,
}

/// What an [`Importance`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ImportanceResults {
    /// The system as a whole.
    #[serde(flatten)]
    pub system: Unavailability,
    /// The greatest criticality comes first.
    #[serde(rename = "results")]
    pub events: Vec<EventImportance>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

/// The importance of one event.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EventImportance {
    /// Its flat name, or its own name in a tree.
    pub event: String,
    /// The values.
    #[serde(flatten)]
    pub factors: Factors,
    /// The lower ends of their intervals, or their lower bounds. An exact value is its own bound.
    pub low: Factors,
    /// The upper ones.
    pub high: Factors,
}

/// Q is the probability of being down, and Q1 and Q0 are the same given that the event is in effect, or is not. A
/// factor that is undefined is NaN.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Factors {
    /// The probability that the event is in effect.
    pub probability: f64,
    /// Q1 - Q0.
    pub birnbaum: f64,
    /// 1 - Q0 / Q: the share of Q that would go without the event.
    #[serde(serialize_with = "real")]
    pub criticality: f64,
    /// The probability of the union of the minimal cut sets that hold the event, over Q.
    #[serde(serialize_with = "real")]
    pub fussell_vesely: f64,
    /// The risk achievement worth, Q1 / Q.
    #[serde(serialize_with = "real")]
    pub raw: f64,
    /// The risk reduction worth, Q / Q0.
    #[serde(serialize_with = "real")]
    pub rrw: f64,
}

impl Importance {
    /// In the long run.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn solve(&self, context: &Context, model: &ParsedModel) -> Result<ImportanceResults> {
        let memory = self.memory.unwrap_or(DEFAULT_MEMORY);
        let request = Request {
            limit: 0,
            max_order: usize::MAX,
            wants_importance: true,
            memory,
            sampling: &self.sampling,
        };
        let (findings, system, summary) =
            investigate(context, model, self.down.as_deref(), self.time, &request)?;
        let of_event = |causes::Importance { event, probability, factors }| {
            let pick = |end: fn(Figure) -> f64| {
                let [birnbaum, criticality, fussell_vesely, raw, rrw] = factors.map(end);
                Factors { probability: end(probability), birnbaum, criticality, fussell_vesely, raw, rrw }
            };
            EventImportance {
                event,
                factors: pick(|it| it.value),
                low: pick(|it| it.low),
                high: pick(|it| it.high),
            }
        };
        let mut events: Vec<_> = findings.importance.into_iter().map(of_event).collect();
        events.sort_by_cached_key(|it| (causes::rank(it.factors.criticality), it.event.clone()));
        Ok(ImportanceResults { system, events, summary })
    }
}
