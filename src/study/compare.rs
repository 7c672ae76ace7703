//! Variants of a model on common random numbers, and their differences from the first.

mod conclusion;

use super::condition;
use super::data::{Direction, Goal, Layout, StudyData};
use super::summary::{Header, Summary};
use crate::error::{Error, Result, require};
use crate::measure::context::Context;
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluation::{Evaluation, PairedDifferences};
use crate::measure::evaluator::{Evaluator, evaluate_paired, in_variant};
use crate::measure::sampling::Ending;
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings, Variant};
use crate::simulate::Streams;
use crate::stats::Method;
use guardsim_lang::gts::{ExprKind, Measure, Term};
use guardsim_lang::prism::Properties;
use guardsim_lang::source::Diagnostic;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

/// Which of several policies is better, and by how much. Each is set against the first.
///
/// The policies are several models, or one model with several `variants`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Compare {
    /// What to find in each.
    pub measures: Measures,
    /// A label for each variant of the one model, and the parameters that it sets.
    #[serde(default)]
    pub variants: Vec<(String, Settings)>,
    /// The indicator or property that decides, and which way. By default it is the first, and the way is guessed.
    #[serde(default)]
    pub objective: Option<(Direction, String)>,
}

/// What a [`Compare`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Comparison {
    /// The paired histories; `None` for properties, each of which has its own.
    pub runs: Option<u64>,
    /// The results of each variant, with intervals at the confidence that was asked for.
    pub variants: Vec<VariantResults>,
    /// For each variant but the first, each measure. These intervals hold all together.
    pub differences: Vec<Difference>,
    /// Which variant is better and by how much, in plain sentences.
    pub conclusion: String,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
    #[serde(skip)]
    pub(crate) goal: Option<Goal>,
}

/// The results of one variant.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct VariantResults {
    /// Its label, or its file.
    pub name: String,
    /// The measures in order; an indicator at every date.
    #[serde(rename = "results")]
    pub estimates: Vec<Estimate>,
}

/// A variant minus the first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Difference {
    /// The mean difference and its interval.
    #[serde(flatten)]
    pub estimate: Estimate,
    /// The name of the variant.
    pub variant: String,
    /// The share of the variance that pairing removed; NaN if the two were not paired.
    pub variance_saved: f64,
}

impl Compare {
    /// A comparison by the measures of a [`Run`](crate::Run) or a [`Query`](crate::Query).
    pub fn new(measures: impl Into<Measures>) -> Self {
        Self { measures: measures.into(), variants: Vec::new(), objective: None }
    }

    /// Adds a variant of the model. With no setting, it is the model as it is.
    #[must_use]
    pub fn variant(mut self, label: &str, settings: &[(&str, &str)]) -> Self {
        self.variants.push((
            label.into(),
            settings.iter().map(|&(name, value)| (name.into(), value.into())).collect(),
        ));
        self
    }

    /// Puts the objective first among the measures, and names the variants.
    pub(crate) fn resolve(
        &mut self,
        models: Vec<ParsedModel>,
        warnings: &mut Vec<Diagnostic>,
    ) -> Result<Vec<Variant>> {
        match (&mut self.measures, &self.objective) {
            (Measures::Indicators(run), Some((_, text))) => run.put_first(std::slice::from_ref(text)),
            (Measures::Properties(query), Some((_, text))) if query.properties.first() != Some(text) => {
                let known = Properties::parse(&query.sources())?;
                let is_meant = |name: &String| name == text.trim().trim_matches('"');
                match known.stated().iter().position(|stated| stated.name.as_ref().is_some_and(is_meant)) {
                    None => query.properties.insert(0, text.clone()),
                    Some(0) => {}
                    Some(first) => {
                        let others = (0..known.stated().len()).filter(|&index| index != first);
                        query.only =
                            [first].into_iter().chain(others).map(|index| (index + 1).to_string()).collect();
                    }
                }
            }
            _ => {}
        }
        let mut variants: Vec<Variant> = Vec::new();
        if let [model] = &models[..] {
            let variant = |(name, settings): &(String, _)| Variant {
                name: name.clone(),
                model: model.with(Vec::as_slice(settings)),
            };
            variants.extend(self.variants.iter().map(variant));
        } else {
            require(self.variants.is_empty(), "variants are for one model, and several were given")?;
            for (model, number) in models.into_iter().zip(1..) {
                let is_repeat = variants.iter().any(|known| known.name == model.file_name());
                let name = model.file_name().to_owned()
                    + &if is_repeat { format!(" ({number})") } else { String::new() };
                variants.push(Variant { name, model });
            }
            drop_foreign_settings(&mut variants, warnings);
        }
        if variants.len() < 2 {
            return Err(Error::usage("there is nothing to compare with").help(
                "give two files, or two --variant options, as in `--variant today: --variant monthly:interval=730`",
            ));
        }
        let mut names = FxHashSet::default();
        match variants.iter().find(|variant| !names.insert(&variant.name)) {
            Some(repeat) => Err(Error::usage(format!("two variants are called `{}`", repeat.name))),
            None => Ok(variants),
        }
    }

    pub(crate) fn gather(&self, runner: Runner, variants: &[Variant]) -> Result<StudyData> {
        let evaluator = |Variant { name, model }: &Variant| {
            Evaluator::new(model, &self.measures, Streams::Paired, &Settings::new())
                .map_err(|error| in_variant(name, error))
        };
        let (context, sampling) = (runner.context, self.measures.sampling());
        let evaluators = variants.iter().map(evaluator).collect::<Result<Vec<_>>>()?;
        let names: Vec<_> = variants.iter().map(|variant| variant.name.clone()).collect();
        let (evaluations, differences) = evaluate_paired(runner, &names, &evaluators, sampling)?;
        let goal = match &self.objective {
            Some((direction, _)) => Some(Goal { direction: *direction, is_assumed: false }),
            None => likely_direction(context, &evaluators[0])
                .map(|direction| Goal { direction, is_assumed: true }),
        };
        let cancelled = context.is_cancelled().then_some(Ending::Interrupted);
        let ending =
            differences.iter().map(|it| it.samples.ending).chain(cancelled).max().unwrap_or_default();
        let header = Header::new(context, &title(&evaluators), sampling, ending);
        Ok(StudyData { differences, ..StudyData::new(header, Layout::Compare { names, goal }, evaluations) })
    }
}

/// Policies differ in their parameters, so a setting is dropped from a model that lacks it if another has it.
fn drop_foreign_settings(variants: &mut [Variant], warnings: &mut Vec<Diagnostic>) {
    if variants.iter().all(|variant| variant.model.settings.is_empty()) {
        return;
    }
    let parameters = |Variant { model, .. }: &Variant| {
        let loaded = model.instantiate().or_else(|_| model.with_only(Settings::new()).instantiate()).ok()?;
        Some(loaded.model.parameters.into_iter().map(|parameter| parameter.name).collect::<Vec<_>>())
    };
    let known: Vec<_> = variants.iter().map(parameters).collect();
    for (Variant { name, model }, own) in variants.iter_mut().zip(&known) {
        let is_foreign = |(parameter, _): &mut (String, String)| {
            own.as_ref().is_some_and(|own| !own.contains(parameter))
                && known.iter().flatten().any(|it| it.contains(parameter))
        };
        warnings.extend(model.settings.extract_if(.., is_foreign).map(|(parameter, _)| {
            Diagnostic::warning(format!(
                "`{name}` has no parameter `{parameter}`, so it is set in the others only"
            ))
        }));
    }
}

/// More of a good condition, such as `production`, is taken to be better, and more of its opposite worse.
fn likely_direction(context: &Context, evaluator: &Evaluator) -> Option<Direction> {
    let indicators = evaluator.indicators()?;
    let model = evaluator.load(context, &evaluator.point(&Settings::new())).ok()?.model;
    let indicator = indicators.compile(context, &model).ok()?.into_iter().next()?;
    if let ([Term::Measure(measure, condition)], ExprKind::Variable(_)) =
        (&indicator.terms[..], indicator.formula.kind())
        && !measure.is_numeric()
    {
        let text =
            condition::measures(indicators.specs(context, &model)[0].text()).next().map_or("", |it| it.1);
        let more_is_better = match measure {
            Measure::Availability | Measure::SojournTime | Measure::Holds | Measure::Reached => {
                condition::is_good(&model, text, condition)?
            }
            Measure::FirstOccurrence => !condition::is_good(&model, text, condition)?,
            Measure::MeanTimeBetween => true,
            _ => false,
        };
        return Some(if more_is_better { Direction::Maximize } else { Direction::Minimize });
    }
    let name = indicator.name.to_lowercase();
    let is_named = |words: &[&str]| !name.contains('(') && words.iter().any(|word| name.contains(word));
    is_named(&["cost", "loss", "downtime"])
        .then_some(Direction::Minimize)
        .or(is_named(&["profit", "revenue"]).then_some(Direction::Maximize))
}

/// The names of the models, where they differ.
fn title(evaluators: &[Evaluator]) -> String {
    let mut seen = FxHashSet::default();
    let names: Vec<_> =
        evaluators.iter().map(Evaluator::model_name).filter(|name| seen.insert(*name)).collect();
    match names.len() {
        ..=3 => names.join(" vs "),
        count => format!("{} and {} others", names[0], count - 1),
    }
}

/// How many different things an evaluation measures. One that is asked twice adds no risk.
fn distinct_measures(evaluation: &Evaluation) -> usize {
    let quantities = evaluation.samples().into_iter().flat_map(|samples| &samples.quantities);
    let properties =
        evaluation.properties().iter().map(|property| (property.question.text.replace(' ', ""), 0));
    quantities
        .map(|it| (it.name.clone(), it.date.to_bits()))
        .chain(properties)
        .collect::<FxHashSet<_>>()
        .len()
}

impl Comparison {
    pub(crate) fn new(
        header: Header,
        names: Vec<String>,
        goal: Option<Goal>,
        evaluations: &[Evaluation],
        paired: &[PairedDifferences],
    ) -> Result<Self> {
        let (sampling, count, measures) = (&header.sampling, names.len(), distinct_measures(&evaluations[0]));
        let results = evaluations.iter().map(|it| it.estimates(sampling)).collect::<Result<Vec<_>>>()?;
        let (width, together) = (results[0].len(), sampling.among((count - 1) * measures));
        // Values that were found apart give a difference whose interval holds if both of theirs do.
        let joint = |it: &Evaluation| {
            if it.samples().is_some() {
                Ok(Vec::new())
            } else {
                it.joint_estimates(sampling, count * measures)
            }
        };
        let apart = evaluations.iter().map(joint).collect::<Result<Vec<_>>>()?;
        let difference = |index: usize| {
            let (variant, row) = (1 + index / width, index % width);
            let (own, name) = (&results[variant][row], names[variant].clone());
            let on_pairs = paired.iter().find_map(|pairs| pairs.difference(count, variant, row, &together));
            let is_whole = |it: &Estimate| it.left_out == 0 && it.mean.is_finite() || !own.is_property();
            if let Some((estimate, variance_saved)) = on_pairs.filter(|it| is_whole(&it.0)) {
                let estimate = Estimate { indicator: own.indicator.clone(), ..estimate };
                return Difference { estimate, variant: name, variance_saved };
            }
            let (own, first) = (&apart[variant][row], &apart[0][row]);
            let method = if own.method == Method::Exact { first.method } else { own.method };
            let (mean, low, high) = (own.mean - first.mean, own.low - first.high, own.high - first.low);
            let estimate =
                Estimate { mean, low, high, method, notes: Vec::new(), is_widened: false, ..own.clone() };
            Difference { estimate, variant: name, variance_saved: f64::NAN }
        };
        let differences: Vec<_> = (0..(count - 1) * width).map(difference).collect();
        let caveats =
            caveats(header.ending, results.iter().flatten().chain(differences.iter().map(|it| &it.estimate)));
        let runs = evaluations[0].samples().map(|samples| samples.runs());
        let variants = names
            .into_iter()
            .zip(results)
            .map(|(name, estimates)| VariantResults { name, estimates })
            .collect();
        let this = Self {
            runs,
            variants,
            differences,
            conclusion: String::new(),
            summary: header.summary(caveats),
            goal,
        };
        Ok(Self { conclusion: this.sentences().join(" "), ..this })
    }

    /// The same results, with other names for the variants.
    pub(crate) fn renamed(&self, names: &[String]) -> Self {
        let mut this = self.clone();
        this.variants.iter_mut().zip(names).for_each(|(variant, name)| variant.name.clone_from(name));
        let width = self.variants[0].estimates.len();
        this.differences
            .iter_mut()
            .enumerate()
            .for_each(|(index, it)| it.variant.clone_from(&names[1 + index / width]));
        this
    }
}
