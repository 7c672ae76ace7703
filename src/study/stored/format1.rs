//! Format 1, as commit 42c5125 wrote it. It is only read.
//!
//! Its identity is a text made from the options, with the set of the model's texts. That leaves out the order of
//! the files, and so the main block and which variant is which.

use super::records::{self, Checked, Goal, Property, Question, Samples};
use crate::measure::context::Seconds;
use crate::measure::evaluation::{Evaluation, PairedDifferences};
use crate::measure::samples::HEADER_ROWS;
use crate::measure::sampling::{self, Ending};
use crate::measure::simulation::{Batch, Key, Part};
use crate::measure::spec::{IndicatorSpec, Measures};
use crate::model::{Settings, Variant, option_words};
use crate::stats::Accumulator;
use crate::study::analysis::{Analysis, Resolved};
use crate::study::data::{Layout, StudyData};
use crate::study::replay::Replay;
use crate::study::summary::Header;
use guardsim_lang::load::Language;
use serde::Deserialize;
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet};

/// For each batch: how many of its first histories are done, and their rows.
pub type Progress = BTreeMap<String, (u64, Vec<Accumulator>)>;

#[derive(Deserialize)]
pub struct Checkpoint {
    pub study: String,
    pub draws: u32,
    /// The digests of the model's texts.
    pub texts: BTreeSet<String>,
    pub progress: Progress,
}

#[derive(Deserialize)]
pub struct Shard {
    pub part: Part,
    pub draws: u32,
    pub outcome: Outcome,
}

#[derive(Deserialize)]
pub struct Outcome {
    study: Study,
    model_name: String,
    pub model_hash: String,
    pub definition: String,
    sampling: Sampling,
    samples: Vec<Samples>,
    warnings: Vec<String>,
    seconds: records::Seconds,
    #[serde(default)]
    background: Option<Replay>,
}

#[derive(Deserialize)]
enum Study {
    Run,
    Sweep { points: Vec<Settings> },
    Compare { names: Vec<String>, goal: Option<Goal> },
    Query { questions: Vec<(Question, Property)>, points: Option<Vec<Settings>> },
}

#[derive(Deserialize)]
enum Effort {
    Runs(u64),
}

#[derive(Deserialize)]
struct Sampling {
    effort: Effort,
    seed: u64,
    confidence: f64,
    quantiles: Vec<f64>,
    histograms: bool,
}

/// This format has the header rows last.
pub fn reorder(rows: &mut [Accumulator]) {
    rows.rotate_right(HEADER_ROWS.min(rows.len()));
}

impl Outcome {
    pub fn read(mut self) -> Checked<StudyData> {
        self.samples.iter_mut().for_each(|samples| reorder(&mut samples.rows));
        let mut samples =
            self.samples.into_iter().map(Samples::read).collect::<Checked<Vec<_>>>()?.into_iter();
        let (mut differences, mut seconds) = (Vec::new(), Seconds::default());
        (seconds.compile, seconds.simulate) = (self.seconds.compile, self.seconds.simulate);
        let (layout, evaluations) = match self.study {
            Study::Run => (Layout::Run, samples.map(Evaluation::Indicators).collect()),
            Study::Sweep { points } => {
                (Layout::Sweep { points }, samples.map(Evaluation::Indicators).collect())
            }
            Study::Compare { names, goal } => {
                let samples = samples.next().filter(|_| !names.is_empty()).ok_or("it has no variant")?;
                let width = samples.quantities.len() / (2 * names.len() - 1);
                let own = |index| Evaluation::Indicators(samples.select(index * width..(index + 1) * width));
                let evaluations = (0..names.len()).map(own).collect();
                differences.push(PairedDifferences { first: 0, samples });
                (Layout::Compare { names, goal: goal.map(Goal::read).transpose()? }, evaluations)
            }
            Study::Query { questions, points } => {
                let properties =
                    questions.into_iter().map(|(question, property)| property.read(question, &mut samples));
                (seconds.build, seconds.solve) = (Some(0.0), Some(seconds.simulate));
                let layout = points.map_or(Layout::Query, |points| Layout::Sweep { points });
                (layout, vec![Evaluation::Properties(properties.collect::<Checked<_>>()?)])
            }
        };
        let Sampling { effort: Effort::Runs(runs), seed, confidence, quantiles, histograms: histogram } =
            self.sampling;
        let sampling = sampling::Sampling {
            runs: Some(runs),
            seed,
            confidence,
            quantiles,
            histogram,
            ..Default::default()
        };
        let (model_name, warnings, replay) = (self.model_name, self.warnings, self.background);
        let header = Header { model_name, sampling, ending: Ending::Complete, warnings, seconds, replay };
        Ok(StudyData { differences, ..StudyData::new(header, layout, evaluations) })
    }
}

/// What a shard of this study has as its `definition`.
pub fn definition(study: &Resolved) -> String {
    let of_variant = |Variant { model, .. }: &Variant| {
        let settings = option_words(model.top(), &model.settings);
        match (&study.measures, &study.analysis) {
            (Measures::Indicators(run), analysis) => {
                let indicators: Vec<_> = run.indicators.iter().map(IndicatorSpec::text).collect();
                json!([
                    settings,
                    indicators,
                    run.dates(),
                    run.paired || !matches!(analysis, Analysis::Run(_))
                ])
            }
            (Measures::Properties(query), analysis) => {
                let texts: Vec<_> = query.sources().iter().map(|source| source.text().to_owned()).collect();
                let axes = if let Analysis::Sweep(sweep) = analysis { &sweep.vary[..] } else { &[] };
                json!([settings, texts, query.only, axes, query.firing_limit(), query.batch_time])
            }
        }
    };
    study.variants.iter().map(|variant| of_variant(variant).to_string()).collect()
}

/// What a checkpoint of this study has as its `study`.
pub fn checkpoint_identity(study: &Resolved) -> String {
    let command = match (&study.analysis, &study.measures) {
        (Analysis::Run(_), _) => "run".to_owned(),
        (Analysis::Sweep(sweep), _) if !sweep.points.is_empty() => "not of this format".into(),
        (Analysis::Sweep(sweep), Measures::Indicators(_)) => format!("sweep {}", json!(sweep.vary)),
        (Analysis::Query(_) | Analysis::Sweep(_), _) => "query".into(),
        (Analysis::Compare(_), _) => "compare".into(),
        (Analysis::Optimize(_), _) => "optimize".into(),
        _ => "not of this format".into(),
    };
    let sampling = study.measures.sampling();
    let effort = match sampling.precision {
        None => format!("runs {}", sampling.wanted_runs()),
        Some(relative) => format!("precision {relative} confidence {}", sampling.confidence),
    };
    let distributions = sampling.keeps_distributions();
    format!("{command} {} {effort} seed {} distributions {distributions}", definition(study), sampling.seed)
}

fn has_several_models(study: &Resolved) -> bool {
    matches!(&study.analysis, Analysis::Compare(compare) if compare.variants.is_empty())
}

/// What this format cannot vouch for in a checkpoint of this study, if anything.
pub fn doubt(study: &Resolved) -> Option<String> {
    let model = &study.variants[0].model;
    if has_several_models(study) {
        let names: Vec<_> = study.variants.iter().map(|variant| &*variant.name).collect();
        return Some(format!("the order of the files: it is taken to have been `{}`", names.join("`, `")));
    }
    (model.language() == Language::AltaRica && model.top().is_none() && model.parsed().sources().len() > 1)
        .then(|| {
            format!(
                "the main block of a model in several files: it is taken to have been `{}`",
                model.parsed().main()
            )
        })
}

/// The key of a batch in a checkpoint's progress, and why its histories cannot be used, if they cannot.
pub fn key(study: &Resolved, batch: &Batch) -> (String, Option<&'static str>) {
    let words = |settings| option_words(study.variants[0].model.top(), settings);
    let varies = |name: &String| match &study.analysis {
        Analysis::Compare(compare) => compare.variants.iter().flat_map(|it| &it.1).any(|it| it.0 == *name),
        Analysis::Optimize(optimize) => optimize.vary.iter().any(|bounds| bounds.name == *name),
        _ => false,
    };
    let (simulation, flaw) = match &batch.key {
        Key::Indicators { model, .. } => (words(&model.settings).join(" "), None),
        Key::Operators { model, constants, questions, operator, batches } => {
            let more = if questions.len() > 1 {
                format!(" and {} more", questions.len() - 1)
            } else {
                String::new()
            };
            let is_shared = has_several_models(study) || constants.iter().any(|constant| varies(&constant.0));
            let flaw = is_shared.then_some("it does not say which variant or candidate they are of");
            let too_short =
                batches.is_some_and(|it| it.1).then_some("their batches were too short for this model");
            (
                format!(
                    "{} #{operator}{more}",
                    json!([words(&model.settings), Question::new(&questions[0])])
                ),
                flaw.or(too_short),
            )
        }
        Key::Paired(variants) => match &variants[0] {
            Key::Property { index, .. } => (format!("comparison {index}"), None),
            _ if variants.iter().any(|it| matches!(it, Key::Branched(..))) => (String::new(), None),
            _ => ("comparison".into(), None),
        },
        Key::Property { .. } | Key::Branched(..) => (String::new(), None),
    };
    (
        format!(
            "{simulation} seed {} histories {}..{}",
            batch.seed, batch.histories.start, batch.histories.end
        ),
        flaw,
    )
}
