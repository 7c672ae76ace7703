//! Measures at every point of a grid. All points use common random numbers, so that curves are smooth.

mod points;

use super::data::{Layout, StudyData};
use super::query::{self, ChainSize, QueryResults};
use super::summary::{Header, Summary};
use crate::error::{Error, Result, require};
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluation::Evaluation;
use crate::measure::grid::{self, Axis};
use crate::measure::property::answer::Answer;
use crate::measure::samples::{Fired, Samples};
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings};
use crate::simulate::Streams;
use crate::{range, value};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// A parameter sweep: indicators or properties at every combination of some values.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Sweep {
    /// What to find at each point.
    pub measures: Measures,
    /// Each parameter, or constant of the properties, with its values. The last varies fastest.
    #[serde(default)]
    pub vary: Vec<(String, Vec<String>)>,
    /// Points that are listed one by one, all with the same names in the same order. Each is taken with every combination
    /// of `vary`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub points: Vec<Settings>,
}

/// What a [`Sweep`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepResults {
    /// For properties, the size of the largest chain.
    #[serde(flatten)]
    pub chain: Option<ChainSize>,
    /// In the order of the grid.
    pub points: Vec<SweepPoint>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
    /// For properties, each answer once.
    #[serde(skip)]
    pub(crate) query: Option<Box<QueryResults>>,
}

/// The results at one point of a sweep.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SweepPoint {
    /// The value of each varied parameter.
    #[serde(serialize_with = "value::settings")]
    pub set: Settings,
    /// For indicators, how many histories were simulated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub runs: Option<u64>,
    /// For indicators, the transitions fired in one of them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fired: Option<Fired>,
    /// For indicators, each at every date.
    #[serde(rename = "results", skip_serializing_if = "Option::is_none")]
    pub estimates: Option<Vec<Estimate>>,
    /// For properties, their answers at this point.
    #[serde(rename = "results", skip_serializing_if = "Option::is_none")]
    pub answers: Option<Vec<Answer>>,
}

/// Refuses a name that is varied twice, or both varied and set.
pub fn check_names<'a>(model: &'a ParsedModel, names: impl Iterator<Item = &'a String>) -> Result<()> {
    let mut taken: Vec<_> = model.settings.iter().map(|setting| &setting.0).collect();
    let set = taken.len();
    for name in names {
        if taken.contains(&name) {
            let message = format!("`{name}` is varied, and is also given elsewhere");
            return Err(Error::usage(message).help("give it only once"));
        }
        taken.push(name);
    }
    require(taken.len() > set, "no parameter is varied")
}

/// The first parameter to which the model's own settings give several values.
pub fn set_to_a_list(model: &ParsedModel) -> Option<&String> {
    let is_list = |value: &str| range::numbers(value).is_ok_and(|values| values.len() > 1);
    model.settings.iter().find(|setting| is_list(&setting.1)).map(|setting| &setting.0)
}

/// The points that a report looks into: all of a few, or else the first, the middle and the last.
pub fn representatives<T>(points: &[T]) -> Vec<&T> {
    match points.len() {
        ..=4 => points.iter().collect(),
        count => vec![&points[0], &points[count / 2], &points[count - 1]],
    }
}

impl Sweep {
    /// A sweep of a [`Run`](crate::Run) or a [`Query`](crate::Query), with nothing varied yet.
    pub fn new(measures: impl Into<Measures>) -> Self {
        Self { measures: measures.into(), vary: Vec::new(), points: Vec::new() }
    }

    /// Adds a parameter and its values.
    #[must_use]
    pub fn vary(mut self, name: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        self.vary.push((name.to_owned(), values.into_iter().map(|value| value.to_string()).collect()));
        self
    }

    /// Takes its points from a CSV file or a workbook, whose header names parameters.
    pub fn points_from(mut self, path: impl AsRef<std::path::Path>) -> Result<Self> {
        self.points = points::read(path.as_ref())?;
        Ok(self)
    }

    /// All its points, in order.
    pub(crate) fn settings(&self) -> Vec<Settings> {
        let with_grid = |listed: &Settings| {
            Vec::from_iter(grid::combinations(&self.vary).map(|own| [listed.clone(), own].concat()))
        };
        if self.points.is_empty() {
            with_grid(&Settings::new())
        } else {
            self.points.iter().flat_map(with_grid).collect()
        }
    }

    pub(crate) fn check(&self, model: &ParsedModel) -> Result<()> {
        fn names(point: &Settings) -> impl Iterator<Item = &String> + Clone {
            point.iter().map(|setting| &setting.0)
        }
        let first = self.points.iter().take(1).flat_map(names);
        check_names(model, first.clone().chain(self.vary.iter().map(|axis| &axis.0)))?;
        require(
            self.points.iter().all(|point| names(point).eq(first.clone())),
            "each point must set the same parameters, in the same order",
        )?;
        if let Some((name, _)) = self.vary.iter().find(|axis: &&Axis| axis.1.is_empty()) {
            return Err(Error::usage(format!("`{name}` is varied over no value")));
        }
        if let (Measures::Properties(_), Some(name)) = (&self.measures, set_to_a_list(model)) {
            return Err(Error::usage(format!("--set gives `{name}` several values")).help("use --vary"));
        }
        grid::check_size(
            &[&self.vary[..], &[(String::new(), vec![String::new(); self.points.len().max(1)])]].concat(),
        )
    }

    pub(crate) fn gather(&self, runner: Runner, model: &ParsedModel) -> Result<StudyData> {
        let (header, evaluations) =
            query::gather_grid(runner, model, &self.measures, Streams::Paired, (&self.points, &self.vary))?;
        let is_done = |index: usize| evaluations.get(index).is_none_or(Option::is_some);
        let points =
            self.settings().into_iter().enumerate().filter(|it| is_done(it.0)).map(|it| it.1).collect();
        Ok(StudyData::new(header, Layout::Sweep { points }, evaluations.into_iter().flatten().collect()))
    }
}

/// For each point, the answers that hold there. An answer names only the constants that it reads.
fn by_point(answers: &[Answer], points: &[Settings]) -> Vec<Vec<Answer>> {
    let mut properties: Vec<(_, FxHashMap<Vec<&String>, &Answer>)> = Vec::new();
    for answer in answers {
        let (names, values): (Vec<_>, _) = answer.set.iter().map(|(name, value)| (name, value)).unzip();
        let key = (&answer.property, &answer.name, names);
        let index = properties.iter().position(|known| known.0 == key).unwrap_or_else(|| {
            properties.push((key, FxHashMap::default()));
            properties.len() - 1
        });
        properties[index].1.insert(values, answer);
    }
    let at = |point: &Settings| {
        let value =
            |name: &&String| point.iter().find(|setting| setting.0 == **name).map(|setting| &setting.1);
        let answers = properties.iter().filter_map(|((.., names), answers)| {
            answers.get(&names.iter().map(value).collect::<Option<Vec<_>>>()?).map(|&answer| answer.clone())
        });
        answers.collect()
    };
    points.iter().map(at).collect()
}

impl SweepResults {
    pub(crate) fn new(header: Header, points: Vec<Settings>, evaluations: &[Evaluation]) -> Self {
        let blank = |set| SweepPoint { set, runs: None, fired: None, estimates: None, answers: None };
        if let [evaluation @ Evaluation::Properties(_)] = evaluations {
            let query = QueryResults::new(header, evaluation, &[]);
            let answers = by_point(&query.answers, &points);
            let points = points
                .into_iter()
                .zip(answers)
                .map(|(set, it)| SweepPoint { answers: Some(it), ..blank(set) });
            let (chain, summary) = (Some(query.chain), query.summary.clone());
            return Self { chain, points: points.collect(), summary, query: Some(query.into()) };
        }
        let point = |(set, samples): (_, &Samples)| SweepPoint {
            runs: Some(samples.runs()),
            fired: Some(samples.fired()),
            estimates: Some(Estimate::all(samples, &header.sampling)),
            ..blank(set)
        };
        let points: Vec<_> =
            points.into_iter().zip(evaluations.iter().filter_map(Evaluation::samples)).map(point).collect();
        let caveats = caveats(header.ending, points.iter().flat_map(SweepPoint::indicators));
        Self { chain: None, points, summary: header.summary(caveats), query: None }
    }
}

impl SweepPoint {
    pub(crate) fn indicators(&self) -> &[Estimate] {
        self.estimates.as_deref().unwrap_or_default()
    }
}
