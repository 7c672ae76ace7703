//! Format 2, which is the one that is written.

use super::format1::Progress;
use super::records::{self, Checked, ENDINGS, Goal, Property, Question, Samples, name_of, named};
use crate::measure::context::Seconds;
use crate::measure::evaluation::{self, PairedDifferences};
use crate::measure::property::answer::{Evaluated, Source};
use crate::measure::sampling;
use crate::measure::simulation::{Batch, Key, Part};
use crate::model::{ModelIdentity, Settings, digest};
use crate::study::data::{self, StudyData};
use crate::study::identity::Identity;
use crate::study::replay::Replay;
use crate::study::summary::Header;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

#[derive(Serialize, Deserialize)]
pub struct Checkpoint {
    pub identity: Identity,
    /// The version of the random draws in the release that began the study.
    pub draws: u32,
    pub progress: Progress,
    /// What was taken over from a checkpoint of format 1, under its keys and in its order of rows.
    #[serde(default, skip_serializing_if = "Progress::is_empty")]
    pub format1: Progress,
}

/// The key of a batch in a checkpoint's progress.
pub fn key(batch: &Batch) -> String {
    fn form(key: &Key) -> Value {
        let model = |it: &ModelIdentity| json!([it.extension, it.sources, it.main, it.settings]);
        match key {
            Key::Indicators { model: own, names } => json!([model(own), names]),
            Key::Operators { model: own, constants, questions, operator, batches } => {
                let questions: Vec<_> = questions.iter().map(Question::new).collect();
                json!([model(own), constants, questions, operator, batches.map(|batches| batches.0)])
            }
            Key::Property { index, operators } => {
                json!([index, operators.iter().map(form).collect::<Value>()])
            }
            Key::Paired(variants) => variants.iter().map(form).collect(),
            Key::Branched(plain, signature) => json!({"plain": form(plain), "branching": signature}),
        }
    }
    let simulation = digest(&form(&batch.key).to_string());
    format!(
        "{} seed {} histories {}..{}",
        &simulation[..32],
        batch.seed,
        batch.histories.start,
        batch.histories.end
    )
}

#[derive(Serialize, Deserialize)]
pub struct Shard {
    pub part: Part,
    pub draws: u32,
    pub identity: Identity,
    /// As format 1 has it, so that the shards of one study may be of both formats.
    pub definition: String,
    pub data: Data,
}

#[derive(Serialize, Deserialize)]
pub struct Data {
    model_name: String,
    sampling: Sampling,
    ending: String,
    layout: Layout,
    evaluations: Vec<Evaluation>,
    /// The paired histories of a comparison, each with the index of its first measure.
    differences: Vec<(usize, Samples)>,
    sorted: Vec<String>,
    warnings: Vec<String>,
    seconds: records::Seconds,
    replay: Option<Replay>,
}

#[derive(Serialize, Deserialize)]
struct Sampling {
    runs: u64,
    seed: u64,
    confidence: f64,
    quantiles: Vec<f64>,
    histogram: bool,
}

#[derive(Serialize, Deserialize)]
enum Layout {
    Run,
    Query,
    Sweep { points: Vec<Settings> },
    Compare { names: Vec<String>, goal: Option<Goal> },
}

#[derive(Serialize, Deserialize)]
enum Evaluation {
    Indicators(Samples),
    Properties(Vec<(Question, Property, Vec<Samples>)>),
}

impl Data {
    /// All its properties must be simulated ones.
    pub fn new(StudyData { header, layout, evaluations, differences, sorted }: StudyData) -> Self {
        let property = |Evaluated { question, source }| match source {
            Source::Simulated { estimator, samples } => (
                Question::new(&question),
                Property::new(estimator),
                samples.into_iter().map(Samples::new).collect(),
            ),
            _ => unreachable!("a shard is simulated, and is not made if a property has an error"),
        };
        let evaluation = |evaluation| match evaluation {
            evaluation::Evaluation::Indicators(samples) => Evaluation::Indicators(Samples::new(samples)),
            evaluation::Evaluation::Properties(all) => {
                Evaluation::Properties(all.into_iter().map(property).collect())
            }
        };
        let Header { model_name, sampling, ending, warnings, seconds, replay } = header;
        let (runs, sampling::Sampling { seed, confidence, quantiles, histogram, .. }) =
            (sampling.wanted_runs(), sampling);
        Self {
            model_name,
            sampling: Sampling { runs, seed, confidence, quantiles, histogram },
            ending: name_of(&ENDINGS, ending),
            layout: match layout {
                data::Layout::Run => Layout::Run,
                data::Layout::Query => Layout::Query,
                data::Layout::Sweep { points } => Layout::Sweep { points },
                data::Layout::Compare { names, goal } => Layout::Compare { names, goal: goal.map(Goal::new) },
            },
            evaluations: evaluations.into_iter().map(evaluation).collect(),
            differences: differences.into_iter().map(|it| (it.first, Samples::new(it.samples))).collect(),
            sorted,
            warnings,
            seconds: records::Seconds { compile: seconds.compile, simulate: seconds.simulate },
            replay,
        }
    }

    pub fn read(self) -> Checked<StudyData> {
        let property = |(question, property, samples): (_, Property, Vec<Samples>)| {
            property.read(
                question,
                &mut samples.into_iter().map(Samples::read).collect::<Checked<Vec<_>>>()?.into_iter(),
            )
        };
        let evaluation = |evaluation| match evaluation {
            Evaluation::Indicators(samples) => samples.read().map(evaluation::Evaluation::Indicators),
            Evaluation::Properties(all) => {
                all.into_iter().map(property).collect::<Checked<_>>().map(evaluation::Evaluation::Properties)
            }
        };
        let differences =
            |(first, samples): (_, Samples)| Ok(PairedDifferences { first, samples: samples.read()? });
        let Sampling { runs, seed, confidence, quantiles, histogram } = self.sampling;
        let build = matches!(self.evaluations.first(), Some(Evaluation::Properties(_))).then_some(0.0);
        let records::Seconds { compile, simulate } = self.seconds;
        Ok(StudyData {
            header: Header {
                model_name: self.model_name,
                sampling: sampling::Sampling {
                    runs: Some(runs),
                    seed,
                    confidence,
                    quantiles,
                    histogram,
                    ..Default::default()
                },
                ending: named(&ENDINGS, &self.ending)?,
                warnings: self.warnings,
                seconds: Seconds { compile, simulate, build, solve: build.map(|_| simulate) },
                replay: self.replay,
            },
            layout: match self.layout {
                Layout::Run => data::Layout::Run,
                Layout::Query => data::Layout::Query,
                Layout::Sweep { points } => data::Layout::Sweep { points },
                Layout::Compare { names, goal } => {
                    data::Layout::Compare { names, goal: goal.map(Goal::read).transpose()? }
                }
            },
            evaluations: self.evaluations.into_iter().map(evaluation).collect::<Checked<_>>()?,
            differences: self.differences.into_iter().map(differences).collect::<Checked<_>>()?,
            sorted: self.sorted,
        })
    }
}
