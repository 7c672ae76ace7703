//! The derivative of one result by each parameter, from central differences.
//!
//! The error of such a difference grows as the square of its step. So a second one, with twice the step, is off by
//! four times as much, and the gap between the two tells how far to widen the interval.

use super::compare::Comparison;
use super::scalar;
use super::summary::{Header, Summary};
use crate::error::{Error, ErrorKind, Result};
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluator::{Evaluator, evaluate_paired};
use crate::measure::sampling::{Ending, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings};
use crate::numbers::percent;
use crate::simulate::Streams;
use crate::stats::Method;
use glob::Pattern;
use guardsim_lang::gts::{self, ExprKind, Law, Number, Value};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

/// Steps are shares of a parameter's value. Simulation needs a large one to stand out from its noise.
const SIMULATED_STEP: f64 = 0.1;
const EXACT_STEP: f64 = 1e-3;
/// The relative error that is asked of the exact engine, since a difference loses digits.
const EXACT_PRECISION: f64 = 1e-10;
/// A step that the model refuses, as for a probability near 1, is divided by 4 up to this many times.
const REDUCTIONS: i32 = 4;
/// A third of the gap between the two differences estimates the error of the step. This leaves a margin.
const SHARE_OF_GAP: f64 = 0.5;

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
    /// How far the parameter was moved each way.
    pub step: f64,
}

/// Takes differences around the model's own point.
struct Differences<'a> {
    runner: Runner<'a>,
    model: &'a ParsedModel,
    measures: Measures,
    sampling: Sampling,
    /// The result with no parameter moved.
    centre: f64,
}

/// A central difference over twice its step, with the ends of its interval.
struct Slope {
    figures: [f64; 3],
    /// Half of the slope on the right minus that on the left.
    bend: f64,
    ending: Ending,
    caveats: Vec<String>,
}

impl Differences<'_> {
    fn slope(&self, name: &str, value: f64, step: f64) -> Result<Slope> {
        let ends = [value - step, value + step];
        let evaluator = |end: f64| {
            let others = self.model.settings.iter().filter(|setting| setting.0 != name).cloned();
            let model = self.model.with_only(others.chain([(name.into(), format!("{end:e}"))]).collect());
            Evaluator::new(&model, &self.measures, Streams::Paired, &Settings::new())
        };
        let names: Vec<_> = ends.iter().map(|&end| format!("{name}={}", Number(end))).collect();
        let variants = [evaluator(ends[0])?, evaluator(ends[1])?];
        let (evaluations, paired) = evaluate_paired(self.runner, &names, &variants, &self.sampling)?;
        let ending = evaluations.iter().map(|it| it.ending()).max().unwrap_or_default();
        let header = Header::new(self.runner.context, "", &self.sampling, Ending::Complete);
        let comparison = Comparison::new(header, names, None, &evaluations, &paired)?;
        let mut difference = comparison.differences[0].estimate.clone();
        // A mean is over the histories that have a value. Pairs give its change only if those stay the same.
        if comparison.variants.iter().any(|it| it.estimates[0].left_out != difference.left_out) {
            let apart = |end: usize| {
                Ok::<_, Error>(evaluations[end].joint_estimates(&self.sampling, 2)?.swap_remove(0))
            };
            let (left, right) = (apart(0)?, apart(1)?);
            let (mean, low, high) = (right.mean - left.mean, right.low - left.high, right.high - left.low);
            difference = Estimate { mean, low, high, ..right };
        }
        if !difference.mean.is_finite() {
            return Err(Error::new(ErrorKind::Failed, "the result has no finite value nearby"));
        }
        Ok(Slope {
            figures: [difference.mean, difference.low, difference.high].map(|it| it / (ends[1] - ends[0])),
            bend: comparison.variants.iter().map(|it| it.estimates[0].mean - self.centre).sum::<f64>()
                / (ends[1] - ends[0]),
            ending,
            caveats: caveats(Ending::Complete, [&Estimate { left_out: 0, ..difference }].into_iter()),
        })
    }

    /// The step, and the slopes over it and over twice as much.
    fn slopes(&self, name: &str, value: f64, share: f64) -> Result<(f64, Slope, Slope)> {
        let attempt = |reductions: i32| {
            let step = share * value.abs() / 4f64.powi(reductions);
            let wide = self.slope(name, value, 2.0 * step)?;
            Ok((step, self.slope(name, value, step)?, wide))
        };
        (1..=REDUCTIONS).fold(attempt(0), |last: Result<_>, reductions| match last {
            Err(_) if !self.runner.context.is_cancelled() => attempt(reductions),
            last => last,
        })
    }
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

fn listed(names: &[&str]) -> String {
    let more = if names.len() > 8 { format!(" and {} more", names.len() - 8) } else { String::new() };
    format!("`{}`{more}", names[..names.len().min(8)].join("`, `"))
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

    pub(crate) fn solve(&self, runner: Runner, model: &ParsedModel) -> Result<SensitivityResults> {
        let (context, given) = (runner.context, self.measures.sampling());
        let evaluator = Evaluator::new(model, &self.measures, Streams::Paired, &Settings::new())?;
        let point = evaluator.point(&Settings::new());
        let (flat, mut notes) = (evaluator.load(context, &point)?.model, Vec::new());
        let parameters = self.select(&flat, &mut notes)?;
        let sampling = given.sharing_time(1 + 2 * parameters.len());
        let evaluation = evaluator.evaluate(runner, &point, &sampling)?;
        if context.is_cancelled() {
            return Err(Error::interrupted());
        }
        let (base, runs) = (scalar::estimate(&self.measures, &evaluation, given)?, evaluation.runs());
        let (share, sampling) = match base.method {
            Method::Exact => {
                let precision = Some(given.precision.unwrap_or(1.0).min(EXACT_PRECISION));
                (EXACT_STEP, Sampling { precision, runs: None, ..sampling })
            }
            _ => (SIMULATED_STEP, sampling.with_runs(runs)),
        };
        runner.expect(runs.saturating_mul(2 * parameters.len() as u64));
        let centre = match base.method {
            Method::Exact => {
                scalar::estimate(&self.measures, &evaluator.evaluate(runner, &point, &sampling)?, given)?.mean
            }
            _ => base.mean,
        };
        let differences =
            Differences { runner, model, measures: scalar::only(&self.measures, &base), sampling, centre };
        let (mut derivatives, mut ending) = (Vec::new(), evaluation.ending());
        let (mut curved, mut doubts) = (Vec::new(), Vec::<(String, Vec<&str>)>::new());
        for (name, value) in parameters {
            let slopes = differences.slopes(name, value, share);
            if context.is_cancelled() {
                ending = Ending::Interrupted;
                break;
            }
            let (step, near, wide) = match slopes {
                Ok(slopes) => slopes,
                Err(error) => {
                    let reason = error.diagnostics.0.first().map_or("", |it| &it.message);
                    notes.push(format!("left out: `{name}`, which cannot be moved both ways: {reason}"));
                    continue;
                }
            };
            let [derivative, low, high] = near.figures;
            // A smooth curve bends twice as much over twice the step, and a corner just as much.
            let corner =
                Some(2.0 * (2.0 * near.bend - wide.bend).abs()).filter(|it| *it > 4.0 * (high - low));
            let gap = (wide.figures[0] - derivative).abs() + corner.unwrap_or(0.0);
            if gap > high - low + 0.25 * derivative.abs() {
                curved.push(name);
            }
            for caveat in near.caveats {
                match doubts.iter_mut().find(|known| known.0 == caveat) {
                    Some(known) => known.1.push(name),
                    None => doubts.push((caveat, vec![name])),
                }
            }
            let elasticity = if base.mean == 0.0 { f64::NAN } else { derivative * value / base.mean + 0.0 };
            let (low, high) = (low - SHARE_OF_GAP * gap, high + SHARE_OF_GAP * gap);
            derivatives.push(Derivative {
                parameter: name.into(),
                value,
                derivative,
                elasticity,
                low,
                high,
                step,
            });
            ending = ending.max(near.ending).max(wide.ending);
        }
        if derivatives.is_empty() {
            let error = Error::new(ErrorKind::Failed, "no derivative was found");
            return Err(if context.is_cancelled() {
                Error::interrupted()
            } else {
                notes.into_iter().fold(error, Error::note)
            });
        }
        let fixed = in_fixed_delays(&flat);
        let stepwise: Vec<_> =
            derivatives.iter().map(|it| it.parameter.as_str()).filter(|it| fixed.contains(it)).collect();
        if runs > 0 && !stepwise.is_empty() {
            notes.push(format!(
                "fixed delays depend on {}, so the result may move in steps: the slope given is its trend over {} each way",
                listed(&stepwise),
                percent(SIMULATED_STEP)
            ));
        }
        if !curved.is_empty() {
            notes.push(format!(
                "the result bends or jumps within the step of {}, so the interval may not hold; look at it with `sweep`",
                listed(&curved)
            ));
        }
        notes.extend(doubts.iter().map(|(caveat, names)| format!("for {}, {caveat}", listed(names))));
        derivatives.sort_by(|a, b| (b.derivative * b.value).abs().total_cmp(&(a.derivative * a.value).abs()));
        // One whose interval leaves room for more than the first's effect could be the real first.
        let top = (derivatives[0].derivative * derivatives[0].value).abs();
        let is_open =
            |it: &&Derivative| it.low < 0.0 && it.high > 0.0 && it.high.max(-it.low) * it.value.abs() > top;
        let open: Vec<_> = derivatives.iter().filter(is_open).map(|it| it.parameter.as_str()).collect();
        if runs > 0 && !open.is_empty() {
            notes.push(format!(
                "the ranking is unsure: the effect of {} may be none, or the largest; raise --runs",
                listed(&open)
            ));
        }
        let all = [caveats(ending, [&base].into_iter()), notes].concat();
        let summary = Header::new(context, evaluator.model_name(), given, ending).summary(all);
        Ok(SensitivityResults { base, runs, derivatives, summary })
    }
}
