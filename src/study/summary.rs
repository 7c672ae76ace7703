//! What the results of every analysis have in common.

use super::replay::Replay;
use crate::measure::context::{Context, Seconds};
use crate::measure::sampling::{Ending, Sampling};
use crate::model::Settings;
use serde::Serialize;

/// How a study went, apart from what it found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    /// The seed of its histories.
    pub seed: u64,
    /// The level of its intervals.
    pub confidence: f64,
    /// Whether it was cancelled, or cut short by a budget, before it had the histories that were asked for.
    pub partial: bool,
    /// Whether the precision was reached, if one was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub precision_reached: Option<bool>,
    /// What is suspect in the model, and which intervals may not hold. Answers to properties have their own notes.
    pub warnings: Vec<String>,
    /// How long it took.
    pub seconds: Seconds,
    /// What a reader must know before trusting the results. These come only at the end, and are no event.
    #[serde(skip)]
    pub caveats: Vec<String>,
    #[serde(skip)]
    pub(crate) header: Header,
    /// The histories that a replay may take, and the values that the parameters took.
    #[serde(skip)]
    pub(crate) for_replay: (u64, Settings),
}

/// The facts of a study that go with its sums into a shard.
#[derive(Clone, Debug)]
pub struct Header {
    pub model_name: String,
    pub sampling: Sampling,
    pub ending: Ending,
    /// The warnings of the model and the engines, without the caveats of the results.
    pub warnings: Vec<String>,
    pub seconds: Seconds,
    pub replay: Option<Replay>,
}

impl Header {
    pub fn new(context: &Context, model_name: &str, sampling: &Sampling, ending: Ending) -> Self {
        let (warnings, seconds) = (context.warnings(), context.seconds());
        Self {
            model_name: model_name.into(),
            sampling: sampling.clone(),
            ending,
            warnings,
            seconds,
            replay: None,
        }
    }

    pub fn summary(self, caveats: Vec<String>) -> Summary {
        Summary {
            seed: self.sampling.seed,
            confidence: self.sampling.confidence,
            partial: self.ending.is_partial(),
            precision_reached: self.sampling.precision.map(|_| self.ending == Ending::Complete),
            warnings: [&self.warnings[..], &caveats].concat(),
            seconds: self.seconds,
            caveats,
            header: self,
            for_replay: Default::default(),
        }
    }
}
