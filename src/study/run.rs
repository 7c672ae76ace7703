//! Monte Carlo over a mission.

use super::data::{Layout, StudyData};
use super::summary::{Header, Summary};
use crate::error::Result;
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluator::Evaluator;
use crate::measure::samples::{Fired, Samples};
use crate::measure::sampling::Ending;
use crate::measure::simulation::Runner;
use crate::measure::spec::Run;
use crate::model::{ParsedModel, Settings};
use crate::simulate::Streams;
use serde::Serialize;

/// What a [`Run`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Results {
    /// How many histories were simulated.
    pub runs: u64,
    /// The transitions fired in one of them.
    pub fired: Fired,
    /// The indicators in the order asked, each at every date.
    #[serde(rename = "results")]
    pub estimates: Vec<Estimate>,
    /// What is suspect in the model, and which intervals may not hold.
    #[serde(skip)]
    pub warnings: Vec<String>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

impl Run {
    pub(crate) fn streams(&self) -> Streams {
        if self.paired { Streams::Paired } else { Streams::Shared }
    }

    pub(crate) fn gather(&self, runner: Runner, model: &ParsedModel) -> Result<StudyData> {
        let evaluator = Evaluator::new(model, &self.clone().into(), self.streams(), &Settings::new())?;
        let evaluation = evaluator.evaluate(runner, &evaluator.point(&Settings::new()), &self.sampling)?;
        let header = Header::new(runner.context, evaluator.model_name(), &self.sampling, Ending::Complete);
        Ok(StudyData::new(header, Layout::Run, vec![evaluation]))
    }
}

impl Results {
    pub(crate) fn new(header: Header, samples: &Samples) -> Self {
        let estimates = Estimate::all(samples, &header.sampling);
        let caveats = caveats(header.ending, estimates.iter());
        let summary = header.summary(caveats);
        Self {
            runs: samples.runs(),
            fired: samples.fired(),
            estimates,
            warnings: summary.warnings.clone(),
            summary,
        }
    }
}
