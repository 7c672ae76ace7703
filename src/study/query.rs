//! Properties of a model, at every combination of its constants.

pub mod usual;

use super::data::{Layout, StudyData};
use super::summary::{Header, Summary};
use crate::error::{Error, Result};
use crate::exact::Size;
use crate::measure::evaluation::Evaluation;
use crate::measure::evaluator::Evaluator;
use crate::measure::grid::Axis;
use crate::measure::property::answer::Answer;
use crate::measure::sampling::Ending;
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings};
use crate::simulate::Streams;
use guardsim_lang::source::Diagnostics;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

/// The most errors and notes shown. A faulty property may be asked at many values of a constant.
const MAX_ERRORS: usize = 50;
const MAX_CAVEATS: usize = 20;

/// The size of the largest Markov chain of a study. Each number is `None` if no chain was built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ChainSize {
    /// The states that were explored.
    pub states: Option<usize>,
    /// The transitions between them.
    pub arcs: Option<usize>,
    /// The states in which nothing can fire.
    pub dead_states: Option<usize>,
}

/// What a [`Query`](crate::Query) found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct QueryResults {
    /// The size of the chain.
    #[serde(flatten)]
    pub chain: ChainSize,
    /// By values of the model's constants, then in the order asked, then by values of the other constants.
    #[serde(rename = "results")]
    pub answers: Vec<Answer>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

/// Evaluates measures at every point of a grid. The result has one evaluation for each point that was not
/// cancelled; for properties, one for all.
pub fn gather_grid(
    runner: Runner,
    model: &ParsedModel,
    measures: &Measures,
    streams: Streams,
    (listed, axes): (&[Settings], &[Axis]),
) -> Result<(Header, Vec<Option<Evaluation>>)> {
    let firsts = axes.iter().map(|(name, values)| (name.clone(), values[0].clone()));
    let firsts: Settings = listed.iter().take(1).flatten().cloned().chain(firsts).collect();
    let (context, evaluator) = (runner.context, Evaluator::new(model, measures, streams, &firsts)?);
    let points = if listed.is_empty() { evaluator.grid(axes)? } else { evaluator.listed(listed, axes)? };
    evaluator.check_ends(context, &points)?;
    let mut evaluations = evaluator.evaluate_all(runner, &points, measures.sampling())?;
    let ending = if context.is_cancelled() { Ending::Interrupted } else { Ending::Complete };
    if let Measures::Properties(_) = measures {
        let properties =
            |evaluation| if let Evaluation::Properties(all) = evaluation { all } else { Vec::new() };
        evaluations = vec![Some(Evaluation::Properties(
            evaluations.into_iter().flatten().flat_map(properties).collect(),
        ))];
    }
    let is_empty = |it: &Evaluation| it.samples().is_none() && it.properties().is_empty();
    if context.is_cancelled() && evaluations.iter().flatten().all(is_empty) {
        return Err(Error::interrupted());
    }
    Ok((Header::new(context, evaluator.model_name(), measures.sampling(), ending), evaluations))
}

pub fn gather(
    runner: Runner,
    model: &ParsedModel,
    measures: &Measures,
    sorted: &[String],
) -> Result<StudyData> {
    let (header, evaluations) = gather_grid(runner, model, measures, Streams::Shared, (&[], &[]))?;
    let data = StudyData::new(header, Layout::Query, evaluations.into_iter().flatten().collect());
    Ok(StudyData { sorted: sorted.to_vec(), ..data })
}

/// The errors of some answers, each once.
pub fn errors(answers: &[Answer]) -> Option<Error> {
    let mut errors = Diagnostics::default();
    for error in answers.iter().flat_map(|answer| &answer.error).flat_map(|error| &error.diagnostics.0) {
        if errors.0.len() < MAX_ERRORS && !errors.0.contains(error) {
            errors.push(error.clone());
        }
    }
    (!errors.0.is_empty()).then(|| errors.into())
}

/// The notes of the answers. Those that many have alike are given once.
fn caveats(answers: &[Answer]) -> Vec<String> {
    let (mut alike, mut given) = (FxHashMap::<_, usize>::default(), FxHashSet::default());
    answers.iter().for_each(|answer| *alike.entry(&answer.notes).or_default() += 1);
    let mut caveats = Vec::new();
    for Answer { property, set, notes, .. } in answers.iter().filter(|answer| !answer.notes.is_empty()) {
        let set: String = set.iter().map(|(name, value)| format!(", {name}={value}")).collect();
        let others = match alike[notes] {
            ..=2 => String::new(),
            _ if !given.insert(notes) => continue,
            count => format!(", and {} more results", count - 1),
        };
        caveats.push(format!(
            "{property}{set}{others}:{}{}",
            if notes.len() > 1 { "\n  " } else { " " },
            notes.join("\n  ")
        ));
    }
    if caveats.len() > MAX_CAVEATS {
        let more = caveats.split_off(MAX_CAVEATS).len();
        caveats.push(format!("{more} more results have notes, which --format json shows"));
    }
    caveats
}

impl QueryResults {
    pub(crate) fn new(header: Header, evaluation: &Evaluation, sorted: &[String]) -> Self {
        let mut answers = evaluation.answers();
        usual::sort(&mut answers, sorted);
        let mut caveats = caveats(&answers);
        if !answers
            .iter()
            .any(|answer| answer.notes.iter().any(|note| Some(&**note) == header.ending.caveat()))
        {
            caveats.extend(
                header.ending.is_partial().then(|| "this is a partial result: not all was answered".into()),
            );
        }
        let mut summary = Summary { caveats, ..header.summary(Vec::new()) };
        summary.precision_reached.take_if(|_| evaluation.runs() == 0);
        let size = largest(&answers);
        let size = size.filter(|size| size.chains > 0);
        let (states, arcs, dead_states) =
            (size.map(|it| it.states), size.map(|it| it.arcs), size.map(|it| it.dead_states));
        Self { chain: ChainSize { states, arcs, dead_states }, answers, summary }
    }
}

pub fn largest(answers: &[Answer]) -> Option<Size> {
    answers.iter().filter_map(|answer| answer.size).max_by_key(|size| size.states)
}
