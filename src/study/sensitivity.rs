//! The derivative of one result by each parameter.
//!
//! The probability of a static tree has all its derivatives from one decision diagram. A simulated mean has those by
//! many rates from one more set of histories, in `likelihood`. Any other takes four evaluations, in `differences`.

mod differences;
mod likelihood;

use super::scalar::{self, ClosedForm};
use super::summary::{Header, Summary};

use crate::error::{Error, ErrorKind, Result};
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluator::{Evaluator, Point};
use crate::measure::sampling::{Ending, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings};
use crate::numbers::{listed, percent};
use crate::simulate::Streams;
use crate::stats::Method;
use differences::{Differences, Found};
use glob::Pattern;
use guardsim_lang::gts::{self, ExprKind, Law, Value};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Steps are shares of a parameter's value. Simulation needs a large one to stand out from its noise.
const SIMULATED_STEP: f64 = 0.1;
const EXACT_STEP: f64 = 1e-3;
/// The relative error that is asked of the exact engine, since a difference loses digits.
const EXACT_PRECISION: f64 = 1e-10;
/// The step for the probability of one event, which has a closed form.
const CLOSED_STEP: f64 = 1e-5;

/// Local sensitivity analysis: how fast one result changes with each parameter.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Sensitivity {
    /// One indicator or one property.
    pub measures: Measures,
    /// Names of parameters, in which `*` stands for any text. By default all Real parameters are taken.
    #[serde(default)]
    pub parameters: Vec<String>,
}

/// What a [`Sensitivity`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SensitivityResults {
    /// The result with no parameter moved.
    pub base: Estimate,
    /// The histories of each point; 0 if all are solved exactly.
    pub runs: u64,
    /// The greatest elasticity comes first, whatever its sign.
    #[serde(rename = "results")]
    pub derivatives: Vec<Derivative>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

/// The derivative of the result by one parameter.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Derivative {
    /// Its flat name.
    pub parameter: String,
    /// Its value.
    pub value: f64,
    /// The change in the result for each unit of the parameter.
    pub derivative: f64,
    /// The change in per cent for each per cent of the parameter; NaN if the result is 0.
    pub elasticity: f64,
    /// The lower end of the derivative's interval, which allows for the noise and for the step.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// How far the parameter was moved each way; 0 if the derivative is from likelihood ratios.
    pub step: f64,
}

/// The parameters that a fixed delay reads, itself or through other parameters.
fn in_fixed_delays(flat: &gts::Model) -> FxHashSet<&str> {
    let fixed = flat.transitions.iter().filter(|transition| transition.delay.law == Law::Dirac);
    let mut pending: Vec<_> = fixed.flat_map(|transition| &transition.delay.arguments).collect();
    let (mut names, mut seen) = (FxHashSet::default(), FxHashSet::default());
    while let Some(expr) = pending.pop() {
        match *expr.kind() {
            _ if !seen.insert(expr.identity()) => {}
            ExprKind::Parameter(id, _) => {
                names.insert(flat.parameters[id].name.as_str());
                pending.push(&flat.parameters[id].definition);
            }
            _ => pending.extend(expr.kind().operands()),
        }
    }
    names
}

impl Sensitivity {
    /// The sensitivity of the one measure of a [`Run`](crate::Run) or a [`Query`](crate::Query).
    pub fn new(measures: impl Into<Measures>) -> Self {
        Self { measures: measures.into(), parameters: Vec::new() }
    }

    /// Adds the parameters that match a name or a pattern.
    #[must_use]
    pub fn parameter(mut self, pattern: &str) -> Self {
        self.parameters.push(pattern.into());
        self
    }

    /// The parameters to move, with their values. Those that are left out are named in `caveats`.
    fn select<'a>(&self, flat: &'a gts::Model, caveats: &mut Vec<String>) -> Result<Vec<(&'a str, f64)>> {
        let mut is_wanted = vec![self.parameters.is_empty(); flat.parameters.len()];
        for text in &self.parameters {
            let pieces: Vec<_> = text.split('*').map(Pattern::escape).collect();
            let pattern = Pattern::new(&pieces.join("*")).ok();
            let mut is_matched = false;
            for (parameter, is_wanted) in flat.parameters.iter().zip(&mut is_wanted) {
                if pattern.as_ref().is_some_and(|it| it.matches(&parameter.name)) {
                    (is_matched, *is_wanted) = (true, true);
                }
            }
            if !is_matched {
                let error = Error::usage(format!("no parameter of the model matches `{text}`"));
                return Err(error.help("`guardsim check --list` lists them, and one `*` stands for any text"));
            }
        }
        let (mut moved, mut others) = (Vec::new(), Vec::new());
        for (parameter, _) in flat.parameters.iter().zip(is_wanted).filter(|it| it.1) {
            match parameter.value {
                Value::Real(value) if value.is_normal() => moved.push((parameter.name.as_str(), value)),
                _ => others.push(parameter.name.as_str()),
            }
        }
        const RULE: &str = "a derivative needs a Real parameter that is finite and not 0";
        if moved.is_empty() {
            let error = Error::usage(format!("there is no parameter to move: {RULE}"));
            return Err(error.help("use `sweep` or `compare` for the others"));
        }
        caveats.extend((!others.is_empty()).then(|| format!("left out: {}; {RULE}", listed(&others))));
        Ok(moved)
    }

    /// The result with no parameter moved, its histories, and how that evaluation ended. An exact one is as precise as
    /// differences need.
    fn base(
        &self,
        runner: Runner,
        evaluator: &Evaluator,
        point: &Point,
        sampling: &Sampling,
    ) -> Result<(Estimate, u64, Ending)> {
        let evaluation = evaluator.evaluate(runner, point, sampling)?;
        if runner.context.is_cancelled() {
            return Err(Error::interrupted());
        }
        let base = scalar::estimate(&self.measures, &evaluation, self.measures.sampling())?;
        let is_rough =
            base.method == Method::Exact && base.high - base.low > 2.0 * EXACT_PRECISION * base.mean.abs();
        match is_rough && *sampling != precise(sampling) {
            true => self.base(runner, evaluator, point, &precise(sampling)),
            false => Ok((base, evaluation.runs(), evaluation.ending())),
        }
    }

    pub(crate) fn solve(&self, runner: Runner, model: &ParsedModel) -> Result<SensitivityResults> {
        let (context, given, unmoved) = (runner.context, self.measures.sampling(), Settings::new());
        let evaluator = Evaluator::new(model, &self.measures, Streams::Paired, &unmoved)?;
        let point = evaluator.point(&unmoved);
        let (flat, mut notes) = (evaluator.load(context, &point)?.model, Vec::new());
        let parameters = self.select(&flat, &mut notes)?;
        let sampling = given.sharing_time(1 + 2 * parameters.len());
        let closed = ClosedForm::new(context, &evaluator, &self.measures, &unmoved)?;
        let (mut known, (base, runs, mut ending)) =
            match closed.and_then(|it| from_diagram(runner, &it, &parameters)) {
                Some((known, base)) => (known, (base, 0, Ending::Complete)),
                None => (BTreeMap::new(), self.base(runner, &evaluator, &point, &sampling)?),
            };
        let measures = scalar::only(&self.measures, &base);
        let (share, sampling) = match base.method {
            Method::Exact => (EXACT_STEP, precise(&sampling)),
            _ => (
                SIMULATED_STEP,
                Sampling { rare: scalar::rare(&base, &sampling), ..sampling.with_runs(runs) },
            ),
        };
        if let Measures::Indicators(run) = &measures {
            let (ratios, own) =
                likelihood::derivatives(runner, (model, &flat), run, &base, &parameters, &sampling)?;
            known.extend(
                ratios
                    .into_iter()
                    .map(|(name, figures)| (name, Found { figures, ending: own, ..Found::default() })),
            );
        }
        runner.expect(runs.saturating_mul(2 * (parameters.len() - known.len()) as u64));
        let (differences, mut found) =
            (Differences { runner, model, measures, sampling, centre: base.mean }, Vec::new());
        for (name, value) in parameters {
            let own = known.remove(name).map_or_else(|| differences.derivative(name, value, share), Ok);
            if context.is_cancelled() {
                ending = Ending::Interrupted;
                break;
            }
            match own {
                Ok(own) => found.push((name, value, own)),
                Err(error) => {
                    let reason = error.diagnostics.0.first().map_or("", |it| &it.message);
                    notes.push(format!("left out: `{name}`, which cannot be moved both ways: {reason}"));
                }
            }
        }
        if found.is_empty() {
            let error = Error::new(ErrorKind::Failed, "no derivative was found");
            return Err(if context.is_cancelled() {
                Error::interrupted()
            } else {
                notes.into_iter().fold(error, Error::note)
            });
        }
        notes.extend(doubts(&flat, &found, runs > 0));
        let ending = found.iter().map(|it| it.2.ending).fold(ending, Ord::max);
        let derivative =
            |(name, value, Found { figures: [derivative, low, high], step, .. }): (&str, f64, Found)| {
                let elasticity =
                    if base.mean == 0.0 { f64::NAN } else { derivative * value / base.mean + 0.0 };
                Derivative { parameter: name.into(), value, derivative, elasticity, low, high, step }
            };
        let mut derivatives: Vec<_> = found.into_iter().map(derivative).collect();
        derivatives.sort_by(|a, b| (b.derivative * b.value).abs().total_cmp(&(a.derivative * a.value).abs()));
        notes.extend(unsure_ranking(&derivatives).filter(|_| runs > 0));
        let all = [caveats(ending, [&base].into_iter()), notes].concat();
        let summary = Header::new(context, evaluator.model_name(), given, ending).summary(all);
        Ok(SensitivityResults { base, runs, derivatives, summary })
    }
}

fn precise(sampling: &Sampling) -> Sampling {
    Sampling {
        precision: Some(sampling.precision.unwrap_or(1.0).min(EXACT_PRECISION)),
        runs: None,
        ..sampling.clone()
    }
}

/// By the chain rule: the diagram gives the derivative by each event, and a small step that of the event by a
/// parameter. A parameter that does more than change the laws smoothly is left out.
fn from_diagram<'a>(
    runner: Runner,
    closed: &ClosedForm,
    parameters: &[(&'a str, f64)],
) -> Option<(BTreeMap<&'a str, Found>, Estimate)> {
    let centre = closed.probabilities(&Settings::new())?;
    let (gradient, base) = (closed.gradient(&centre), closed.estimate(&centre));
    let own = |&(name, value): &(&'a str, f64)| {
        let step = Some(CLOSED_STEP * value.abs()).filter(|_| !runner.context.is_cancelled())?;
        let at = |end: f64| closed.probabilities(&vec![(name.into(), format!("{end:e}"))]);
        let (left, right, (mut slope, mut bend, mut error)) =
            (at(value - step)?, at(value + step)?, (0.0, 0.0, 0.0));
        for event in
            (0..centre.len()).filter(|&event| left[event] != right[event] || left[event] != centre[event])
        {
            slope += gradient[event] * (right[event] - left[event]) / (2.0 * step);
            bend +=
                (gradient[event] * (right[event] + left[event] - 2.0 * centre[event])).abs() / (2.0 * step);
            error += 8.0 * f64::EPSILON * (gradient[event] * centre[event]).abs() / step;
        }
        // The error of the step is of the order of the square of the bend, unless the law has a corner or a jump.
        let error = error
            + slope.abs() * 1e-8
            + if bend > 0.0 { bend * (100.0 * bend / slope.abs()).min(1.0) } else { 0.0 };
        let is_curved = bend > 0.01 * slope.abs() && bend * step > 1e-12 * base.mean;
        (!is_curved).then_some((
            name,
            Found { figures: [slope, slope - error, slope + error], step, ..Found::default() },
        ))
    };
    let known = parameters.par_iter().filter_map(own).collect();
    Some((known, base))
}

/// What a reader must know of the derivatives.
fn doubts(flat: &gts::Model, found: &[(&str, f64, Found)], is_simulated: bool) -> Vec<String> {
    let those = |is_meant: &dyn Fn(&str, &Found) -> bool| {
        let names: Vec<_> = found.iter().filter(|it| is_meant(it.0, &it.2)).map(|it| it.0).collect();
        (!names.is_empty()).then(|| listed(&names))
    };
    let (fixed, mut notes) = (in_fixed_delays(flat), Vec::new());
    notes.extend(those(&|name, _| is_simulated && fixed.contains(name)).map(|names| {
        format!(
            "fixed delays depend on {names}, so the result may move in steps: the slope given is its trend over {} each way",
            percent(SIMULATED_STEP)
        )
    }));
    notes.extend(those(&|_, own| own.is_curved).map(|names| {
        format!("the result bends or jumps within the step of {names}, so the interval may not hold; look at it with `sweep`")
    }));
    let mut told = FxHashSet::default();
    for caveat in found.iter().flat_map(|it| &it.2.caveats).filter(|&caveat| told.insert(caveat)) {
        notes.extend(
            those(&|_, own| own.caveats.contains(caveat)).map(|names| format!("for {names}, {caveat}")),
        );
    }
    notes
}

/// One whose interval leaves room for more than the first's effect could be the real first.
fn unsure_ranking(ranked: &[Derivative]) -> Option<String> {
    let top = (ranked[0].derivative * ranked[0].value).abs();
    let is_open =
        |it: &&Derivative| it.low < 0.0 && it.high > 0.0 && it.high.max(-it.low) * it.value.abs() > top;
    let open: Vec<_> = ranked.iter().filter(is_open).map(|it| it.parameter.as_str()).collect();
    (!open.is_empty()).then(|| {
        format!(
            "the ranking is unsure: the effect of {} may be none, or the largest; raise --runs",
            listed(&open)
        )
    })
}
