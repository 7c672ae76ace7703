//! Any one analysis: its spec, the same once it is tied to its models, and its results.

use super::compare::{Compare, Comparison};
use super::cut_sets::{CutSetResults, CutSets};
use super::data::{Layout, StudyData};
use super::importance::{Importance, ImportanceResults};
use super::optimize::{Optimize, Optimum};
use super::query::{self, QueryResults, usual};
use super::replay;
use super::run::Results;
use super::scalar;
use super::sensitivity::{Sensitivity, SensitivityResults};
use super::sequences::{SequenceResults, Sequences};
use super::summary::Summary;
use super::sweep::{self, Sweep, SweepResults};
use super::uncertainty::{Uncertainty, UncertaintyResults};
use crate::error::{Error, Result, require};
use crate::measure::evaluation::Evaluation;

use crate::measure::simulation::Runner;
use crate::measure::spec::{Measures, Query, QueryMethod, Run};
use crate::model::{ParsedModel, Settings, Variant, show_settings};
use crate::simulate::Streams;
use guardsim_lang::source::Diagnostic;
use serde::{Deserialize, Serialize};

/// The spec of any analysis.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant is named for its type")]
pub enum Analysis {
    Run(Run),
    Query(Query),
    Sweep(Sweep),
    Compare(Compare),
    Optimize(Optimize),
    Sensitivity(Sensitivity),
    Uncertainty(Uncertainty),
    CutSets(CutSets),
    Importance(Importance),
    Sequences(Sequences),
}

/// The results of any analysis. They serialise as the command's JSON.
#[derive(Clone, Debug, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant is named for its analysis")]
pub enum Outcome {
    Run(Results),
    Query(QueryResults),
    Sweep(SweepResults),
    Compare(Comparison),
    Optimize(Optimum),
    Sensitivity(SensitivityResults),
    Uncertainty(UncertaintyResults),
    CutSets(CutSetResults),
    Importance(ImportanceResults),
    Sequences(SequenceResults),
}

macro_rules! conversions {
    ($($name:ident => $results:ty),*) => {$(
        impl From<$name> for Analysis {
            fn from(spec: $name) -> Self {
                Self::$name(spec)
            }
        }

        impl From<$results> for Outcome {
            fn from(results: $results) -> Self {
                Self::$name(results)
            }
        }
    )*};
}

conversions!(
    Run => Results, Query => QueryResults, Sweep => SweepResults, Compare => Comparison, Optimize => Optimum,
    Sensitivity => SensitivityResults, Uncertainty => UncertaintyResults, CutSets => CutSetResults,
    Importance => ImportanceResults, Sequences => SequenceResults
);

/// An analysis that is checked, with its measures in their final order, and its models.
pub struct Resolved {
    pub analysis: Analysis,
    pub measures: Measures,
    pub variants: Vec<Variant>,
    pub warnings: Vec<Diagnostic>,
    /// The names of the properties whose answers are sorted by value.
    sorted: Vec<String>,
}

impl Analysis {
    fn measures(&self) -> Measures {
        match self {
            Self::Run(run) => run.clone().into(),
            Self::Query(query) => query.clone().into(),
            Self::Sweep(Sweep { measures, .. })
            | Self::Compare(Compare { measures, .. })
            | Self::Optimize(Optimize { measures, .. })
            | Self::Sensitivity(Sensitivity { measures, .. })
            | Self::Uncertainty(Uncertainty { measures, .. }) => measures.clone(),
            Self::CutSets(CutSets { time, sampling, .. })
            | Self::Importance(Importance { time, sampling, .. }) => {
                Run { sampling: sampling.clone(), ..Run::new(time.unwrap_or(0.0)) }.into()
            }
            Self::Sequences(Sequences { time, sampling, .. }) => {
                Run { sampling: sampling.clone(), ..Run::new(*time) }.into()
            }
        }
    }

    /// Whether it looks for the causes of being down. Such a study keeps no sums that could be stored or merged.
    pub(crate) fn is_of_causes(&self) -> bool {
        matches!(self, Self::CutSets(_) | Self::Importance(_) | Self::Sequences(_))
    }

    pub(crate) fn resolve(mut self, mut models: Vec<ParsedModel>) -> Result<Resolved> {
        self.measures().check()?;
        require(models.len() == 1 || matches!(self, Self::Compare(_)), "this analysis takes one model")?;
        let (mut warnings, mut sorted, mut variants) = (Vec::new(), Vec::new(), Vec::new());
        match &mut self {
            Self::Query(query) if query.is_usual() => sorted = usual::ask(query, &mut models[0])?,
            Self::Run(_) | Self::Query(_) => {}
            Self::CutSets(_) | Self::Importance(_) | Self::Sequences(_) => require(
                !self.measures().sampling().keeps_distributions(),
                "quantiles and histograms are for indicators",
            )?,
            Self::Sweep(sweep) => sweep.check(&models[0])?,
            Self::Compare(compare) => {
                variants = compare.resolve(std::mem::take(&mut models), &mut warnings)?
            }
            Self::Optimize(optimize) => optimize.resolve(&models[0])?,
            Self::Sensitivity(sensitivity) => scalar::check(&sensitivity.measures, &models[0])?,
            Self::Uncertainty(uncertainty) => uncertainty.resolve(&models[0])?,
        }
        variants.extend(models.into_iter().map(|model| Variant { name: String::new(), model }));
        let measures = self.measures();
        if let Measures::Properties(query) = &measures
            && query.method == Some(QueryMethod::Exact)
            && query.sampling.runs.is_some()
        {
            warnings.push(Diagnostic::warning("--runs plays no part with --method exact"));
        }
        Ok(Resolved { analysis: self, measures, variants, warnings, sorted })
    }
}

impl Resolved {
    /// Refuses a study whose histories are not known beforehand.
    pub fn check_shards(&self) -> Result<()> {
        let is_exact =
            matches!(&self.measures, Measures::Properties(it) if it.method == Some(QueryMethod::Exact));
        require(
            !matches!(self.analysis, Analysis::Optimize(_)),
            "an optimisation cannot be split into shards",
        )?;
        require(
            !matches!(self.analysis, Analysis::Sensitivity(_) | Analysis::Uncertainty(_)),
            "this study cannot be split into shards; --checkpoint lets it stop and resume",
        )?;
        require(
            !self.analysis.is_of_causes(),
            "this study cannot be split into shards; --threads shares its work",
        )?;
        require(!is_exact, "an exact solution cannot be split into shards")?;
        require(
            self.measures.sampling().precision.is_none(),
            "a run to a precision cannot be split into shards",
        )
    }

    /// All the evaluations of an analysis that can have shards.
    pub fn gather(&self, runner: Runner) -> Result<StudyData> {
        let model = &self.variants[0].model;
        match &self.analysis {
            Analysis::Run(run) => run.gather(runner, model),
            Analysis::Query(_) => query::gather(runner, model, &self.measures, &self.sorted),
            Analysis::Sweep(sweep) => sweep.gather(runner, model),
            Analysis::Compare(compare) => compare.gather(runner, &self.variants),
            _ => unreachable!("this analysis has no shards"),
        }
    }

    /// The histories that a report may replay, and the results.
    pub fn execute(&self, runner: Runner) -> Result<(u64, Outcome)> {
        let model = &self.variants[0].model;
        Ok(match &self.analysis {
            Analysis::Optimize(optimize) => {
                let optimum = optimize.solve(runner, model)?;
                (optimum.best.runs, optimum.into())
            }
            Analysis::Sensitivity(sensitivity) => {
                let results = sensitivity.solve(runner, model)?;
                (results.runs, results.into())
            }
            Analysis::Uncertainty(uncertainty) => {
                let results = uncertainty.solve(runner, model)?;
                (results.runs / results.samples as u64, results.into())
            }
            Analysis::CutSets(spec) => (0, spec.solve(runner.context, model)?.into()),
            Analysis::Importance(spec) => (0, spec.solve(runner.context, model)?.into()),
            Analysis::Sequences(spec) => (0, spec.solve(runner.context, model)?.into()),
            _ => {
                let data = self.gather(runner)?;
                (data.runs(), Outcome::new(data)?)
            }
        })
    }

    /// What a report looks into. For an optimisation that is the best point, once there are results.
    pub fn replay<'a>(&'a self, down: Option<&'a str>, outcome: Option<&Outcome>) -> replay::Request<'a> {
        let at = |name: String, settings: &Settings| Variant {
            name,
            model: self.variants[0].model.with(settings),
        };
        let (mut subjects, mut axes, mut streams) = (self.variants.clone(), &[][..], Streams::Paired);
        match (&self.analysis, outcome) {
            (Analysis::Run(run), _) => streams = run.streams(),
            (Analysis::Query(_), _) => streams = Streams::Shared,
            (Analysis::Sweep(Sweep { measures: Measures::Properties(_), vary, points }), _) => {
                axes = vary;
                subjects.retain(|_| points.is_empty());
            }
            (Analysis::Sweep(sweep), _) => {
                let points = sweep.settings();
                subjects =
                    sweep::representatives(&points).into_iter().map(|it| at(show_settings(it), it)).collect();
            }
            (Analysis::Compare(_) | Analysis::Sensitivity(_), _) => {}
            (Analysis::CutSets(_) | Analysis::Importance(_) | Analysis::Sequences(_), _) => subjects.clear(),
            (Analysis::Uncertainty(uncertainty), _) => {
                subjects = vec![at("at the medians of the laws".into(), &uncertainty.medians())]
            }
            (_, Some(Outcome::Optimize(optimum))) => subjects = vec![at(String::new(), &optimum.best.set)],
            (Analysis::Optimize(optimize), _) => subjects = vec![at(String::new(), &optimize.corner())],
        }
        replay::Request {
            subjects,
            measures: &self.measures,
            axes,
            streams,
            down,
            time_unit: None,
            period: None,
        }
    }
}

impl Outcome {
    pub(crate) fn new(data: StudyData) -> Result<Self> {
        let StudyData { header, layout, evaluations, differences, sorted } = data;
        Ok(match (layout, &evaluations[..]) {
            (Layout::Run, [Evaluation::Indicators(samples)]) => Results::new(header, samples).into(),
            (Layout::Query, [evaluation]) => QueryResults::new(header, evaluation, &sorted).into(),
            (Layout::Sweep { points }, _) => SweepResults::new(header, points, &evaluations).into(),
            (Layout::Compare { names, goal }, _) => {
                Comparison::new(header, names, goal, &evaluations, &differences)?.into()
            }
            (Layout::Run | Layout::Query, _) => unreachable!("a run and a query have one evaluation"),
        })
    }

    /// What all results have.
    pub fn summary(&self) -> &Summary {
        match self {
            Self::Run(Results { summary, .. })
            | Self::Query(QueryResults { summary, .. })
            | Self::Sweep(SweepResults { summary, .. })
            | Self::Compare(Comparison { summary, .. })
            | Self::Optimize(Optimum { summary, .. })
            | Self::Sensitivity(SensitivityResults { summary, .. })
            | Self::Uncertainty(UncertaintyResults { summary, .. })
            | Self::CutSets(CutSetResults { summary, .. })
            | Self::Importance(ImportanceResults { summary, .. })
            | Self::Sequences(SequenceResults { summary, .. }) => summary,
        }
    }

    pub(crate) fn summary_mut(&mut self) -> &mut Summary {
        match self {
            Self::Run(Results { summary, .. })
            | Self::Query(QueryResults { summary, .. })
            | Self::Sweep(SweepResults { summary, .. })
            | Self::Compare(Comparison { summary, .. })
            | Self::Optimize(Optimum { summary, .. })
            | Self::Sensitivity(SensitivityResults { summary, .. })
            | Self::Uncertainty(UncertaintyResults { summary, .. })
            | Self::CutSets(CutSetResults { summary, .. })
            | Self::Importance(ImportanceResults { summary, .. })
            | Self::Sequences(SequenceResults { summary, .. }) => summary,
        }
    }

    /// What went wrong although there are results: properties that have an error, or a constraint that
    /// surely fails at the best point.
    pub fn failure(&self) -> Option<Error> {
        match self {
            Self::Query(results) => query::errors(&results.answers),
            Self::Sweep(results) => query::errors(&results.query.as_ref()?.answers),
            Self::Optimize(optimum) => optimum.infeasibility(),
            _ => None,
        }
    }
}
