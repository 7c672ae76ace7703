//! The spread of one true result when parameters are uncertain, and which of them it comes from.

mod law;
mod spread;

pub use spread::{Quantile, SobolIndex};

use super::scalar::{self, ClosedForm};
use super::summary::{Header, Summary};
use super::sweep;
use crate::error::{Error, Result, require};
use crate::measure::context::Event;
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluation::Evaluation;
use crate::measure::evaluator::{Evaluator, try_each};
use crate::measure::sampling::{Ending, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings, show_settings};
use crate::numbers::grouped;
use crate::simulate::Streams;
use crate::stats::{Method, student_quantile};
use guardsim_lang::gts::Number;
use law::ParameterLaw;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use spread::{Draw, REPLICATES, Spread, average};

const DEFAULT_SAMPLES: usize = 1024;
const DEFAULT_RUNS: u64 = 1000;
const DEFAULT_SHARES: [f64; 3] = [0.05, 0.5, 0.95];
/// The sequence has 65,536 points.
const SAMPLES: std::ops::RangeInclusive<usize> = 2 * REPLICATES..=1_000_000;
/// It has this many dimensions, and each parameter takes two. Further ones are scrambled apart.
const DIMENSIONS: usize = 256;
/// With more parameters, Sobol's indices are left out.
const MAX_INDICES: usize = 128;
/// Draws are evaluated this many at a time, which bounds the memory.
const BLOCK: usize = 1024;
/// With fewer draws whose histories differ, their spread says too little of the noise.
const ENOUGH_INFORMATIVE: usize = 30;
/// What is unseen may reach this share of the standard deviation before the indices are in doubt.
const MUCH_UNSEEN: f64 = 0.25;
/// Noise beyond this share of the variance gets a warning.
const MUCH_NOISE: f64 = 0.1;

/// Uncertainty analysis: the law of one result when parameters are drawn from independent laws.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Uncertainty {
    /// One indicator or one property. Its runs are those of each draw, by default 1000.
    pub measures: Measures,
    /// Each Real parameter with its law, as in `gamma(2, 0.0005)`. The deviates of an Open-PSA tree are added to these.
    #[serde(default)]
    pub uncertain: Vec<(String, String)>,
    /// The draws of the parameters, by default 1024. Sobol's indices take as many again for each parameter, and
    /// once more, if there are several.
    #[serde(default)]
    pub samples: Option<usize>,
    /// The shares of the quantiles; by default 0.05, 0.5 and 0.95.
    #[serde(default)]
    pub quantiles: Vec<f64>,
}

/// What an [`Uncertainty`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UncertaintyResults {
    /// The indicator or the property.
    pub indicator: String,
    /// The draws of the parameters.
    pub samples: usize,
    /// The histories of all the evaluations; 0 if they are exact.
    pub runs: u64,
    /// The mean of the result over the laws of the parameters.
    pub mean: f64,
    /// The lower end of the confidence interval of that mean. The quantiles give the spread of the result.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// The standard deviation of the true result.
    pub sd: f64,
    /// The share of the variance among the draws that was simulation noise, and was taken out.
    pub noise_share: f64,
    /// Quantiles of the true result.
    pub quantiles: Vec<Quantile>,
    /// For each parameter, in the order given.
    pub indices: Vec<SobolIndex>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
    /// The result of each draw, in order of size.
    #[serde(skip)]
    pub(crate) values: Vec<f64>,
}

/// Evaluates sets of draws, and keeps count.
struct Evaluations<'a> {
    runner: Runner<'a>,
    evaluator: Evaluator,
    closed: Option<ClosedForm<'a>>,
    measures: Measures,
    sampling: Sampling,
    is_exact: bool,
    /// Gives each draw its own histories, so that their noise is independent.
    seeds: Pcg64Mcg,
    runs: u64,
    /// The draws that were put to the diagram.
    solved: u64,
    ending: Ending,
    /// The first estimate that has something to say about itself.
    doubtful: Option<Estimate>,
}

fn draw(estimate: &Estimate, confidence: f64) -> Draw {
    let Estimate { mean, low, high, sd, samples, method, is_widened, .. } = *estimate;
    // A property has no standard deviation, so its noise is read from its interval where that is possible.
    let (noise, is_widened) = match method {
        _ if sd.is_finite() => (sd * sd / samples as f64, is_widened),
        Method::Student | Method::ClopperPearson if low < mean && mean < high => {
            let deviations = student_quantile(0.5 + confidence / 2.0, f64::MAX);
            (((high - low) / 2.0 / deviations).powi(2), is_widened)
        }
        _ => (0.0, is_widened || matches!(method, Method::Bounded | Method::AssumedRange)),
    };
    Draw { mean, noise, low, high, is_widened }
}

impl Evaluations<'_> {
    fn block(&mut self, sets: &[Settings]) -> Result<Vec<Option<Evaluation>>> {
        let points: Vec<_> = sets.iter().map(|set| self.evaluator.point(set)).collect();
        if self.is_exact {
            return self.evaluator.evaluate_all(self.runner, &points, &self.sampling);
        }
        let seeded: Vec<_> = points.iter().map(|point| (point, self.seeds.next_u64())).collect();
        let context = self.runner.context;
        let evaluate = |&(point, seed): &(_, u64)| {
            let sampling = Sampling { seed, ..self.sampling.clone() };
            (!context.is_cancelled())
                .then(|| self.evaluator.evaluate(self.runner, point, &sampling))
                .transpose()
        };
        context.in_parallel(|| try_each(&seeded, evaluate))
    }

    fn draws(&mut self, count: usize, settings: impl Fn(usize) -> Settings) -> Result<Vec<Draw>> {
        let mut draws = Vec::new();
        for start in (0..count).step_by(BLOCK) {
            let sets: Vec<_> = (start..count.min(start + BLOCK)).map(&settings).collect();
            // What the diagram cannot answer is left to the evaluator.
            let (context, closed) = (self.runner.context, self.closed.as_ref());
            let solve = |set: &Settings| {
                let closed = closed.filter(|_| !context.is_cancelled())?;
                Some(draw(&closed.estimate(&closed.probabilities(set)?), self.sampling.confidence))
            };
            let mut block: Vec<_> = sets.par_iter().map(solve).collect();
            if closed.is_some() {
                self.solved += sets.len() as u64;
                context.tell(Event::Solving(&format!("{} evaluations", grouped(self.solved))));
            }
            let sets: Vec<_> =
                sets.into_iter().zip(&block).filter(|it| it.1.is_none()).map(|it| it.0).collect();
            let evaluations = self.block(&sets)?;
            if self.runner.context.is_cancelled() {
                return Err(Error::interrupted());
            }
            for ((evaluation, set), place) in
                evaluations.into_iter().flatten().zip(&sets).zip(block.iter_mut().filter(|it| it.is_none()))
            {
                let estimate = scalar::estimate(&self.measures, &evaluation, &self.sampling)
                    .map_err(|error| error.note(format!("at the point {}", show_settings(set))))?;
                *place = Some(draw(&estimate, self.sampling.confidence));
                (self.runs, self.ending) =
                    (self.runs + evaluation.runs(), self.ending.max(evaluation.ending()));
                if self.doubtful.is_none() && (estimate.left_out > 0 || !estimate.notes.is_empty()) {
                    self.doubtful = Some(estimate);
                }
            }
            draws.extend(block.into_iter().flatten());
        }
        Ok(draws)
    }
}

impl Uncertainty {
    /// The uncertainty of the one measure of a [`Run`](crate::Run) or a [`Query`](crate::Query).
    pub fn new(measures: impl Into<Measures>) -> Self {
        Self { measures: measures.into(), uncertain: Vec::new(), samples: None, quantiles: Vec::new() }
    }

    /// Adds a parameter and its law.
    #[must_use]
    pub fn uncertain(mut self, name: &str, law: &str) -> Self {
        self.uncertain.push((name.into(), law.into()));
        self
    }

    fn laws(&self) -> Result<Vec<ParameterLaw>> {
        self.uncertain.iter().map(|(name, law)| ParameterLaw::parse(name, law)).collect()
    }

    pub(crate) fn resolve(&mut self, model: &ParsedModel) -> Result<()> {
        scalar::check(&self.measures, model)?;
        let own = model.parsed().basic_events(&model.options()).transpose()?.map(|events| events.uncertain);
        let given = self.uncertain.len();
        for law in own.into_iter().flatten() {
            if self.uncertain[..given].iter().all(|it| it.0 != law.0) {
                self.uncertain.push(law);
            }
        }
        if self.uncertain.is_empty() {
            return Err(Error::usage("no parameter is uncertain")
                .help("give a law, as in --uncertain 'lambda=lognormal(-7, 0.5)'"));
        }
        sweep::check_names(model, self.uncertain.iter().map(|it| &it.0))?;
        require(self.samples.is_none_or(|it| SAMPLES.contains(&it)), "--samples lies between 32 and 1e6")?;
        let are_shares = self.quantiles.iter().all(|&share| share > 0.0 && share < 1.0);
        require(are_shares, "a quantile lies between 0 and 1, as 0.9 does")?;
        let least = self.measures.sampling().fixed_runs().unwrap_or(2);
        require(least > 1, "each draw needs two histories or more, so that its noise can be measured")?;
        self.laws().map(drop)
    }

    fn settings(&self, values: impl Iterator<Item = f64>) -> Settings {
        self.uncertain
            .iter()
            .zip(values)
            .map(|(it, value)| (it.0.clone(), Number(value).to_string()))
            .collect()
    }

    /// Each parameter at the median of its law.
    pub(crate) fn medians(&self) -> Settings {
        self.settings(self.laws().iter().flatten().map(|law| law.quantile(0.5)))
    }

    /// A trial at the medians finds the measure, and the engine for it.
    fn prepare<'a>(
        &self,
        runner: Runner<'a>,
        (model, trial): (&ParsedModel, &'a Evaluator),
        count: usize,
    ) -> Result<(Evaluations<'a>, String)> {
        let (given, medians) = (self.measures.sampling(), self.medians());
        let (point, sampling) =
            (trial.point(&medians), given.sharing_time(count.div_ceil(rayon::current_num_threads())));
        let flat = trial.load(runner.context, &point)?.model;
        for (name, _) in &self.uncertain {
            let is_integer = trial.is_integer(&flat, name);
            require(!is_integer, format!("`{name}` is an Integer, and only a Real can be drawn from a law"))?;
        }
        let simulating = match (sampling.runs, sampling.precision) {
            (None, None) => sampling.with_runs(DEFAULT_RUNS),
            _ => sampling.clone(),
        };
        let closed = ClosedForm::new(runner.context, trial, &self.measures, &medians)?;
        let estimate = match closed.as_ref().and_then(|it| Some(it.estimate(&it.probabilities(&medians)?))) {
            Some(estimate) => estimate,
            None => {
                let evaluation = trial.evaluate(
                    runner,
                    &point,
                    if trial.properties().is_some() { &sampling } else { &simulating },
                )?;
                if runner.context.is_cancelled() {
                    return Err(Error::interrupted());
                }
                scalar::estimate(&self.measures, &evaluation, given)?
            }
        };
        let (measures, is_exact) =
            (scalar::only(&self.measures, &estimate), estimate.method == Method::Exact);
        let evaluations = Evaluations {
            runner,
            evaluator: Evaluator::new(model, &measures, Streams::Shared, &medians)?,
            measures,
            sampling: if is_exact {
                sampling
            } else {
                Sampling { rare: scalar::rare(&estimate, &simulating), ..simulating }
            },
            is_exact,
            seeds: Pcg64Mcg::seed_from_u64(given.seed),
            closed,
            runs: 0,
            solved: 0,
            ending: Ending::Complete,
            doubtful: None,
        };
        Ok((evaluations, estimate.indicator))
    }

    pub(crate) fn solve(&self, runner: Runner, model: &ParsedModel) -> Result<UncertaintyResults> {
        let (laws, given) = (self.laws()?, self.measures.sampling());
        let (samples, count) = (self.samples.unwrap_or(DEFAULT_SAMPLES), laws.len());
        let points = samples * if (2..=MAX_INDICES).contains(&count) { count + 2 } else { 1 };
        let trial = Evaluator::new(model, &self.measures, Streams::Shared, &self.medians())?;
        let (mut evaluations, indicator) = self.prepare(runner, (model, &trial), points)?;
        if let Some(runs) = evaluations.sampling.fixed_runs().filter(|_| !evaluations.is_exact) {
            runner.expect(runs.saturating_mul(points as u64));
        }
        let scramblings: Vec<_> = (0..REPLICATES).map(|_| evaluations.seeds.next_u32()).collect();
        // A draw of the first set, with some of its parameters taken from the second set.
        let settings = |draw: usize, is_from_second: &dyn Fn(usize) -> bool| {
            self.settings(laws.iter().enumerate().map(|(index, law)| {
                let dimension = 2 * index + usize::from(is_from_second(index));
                let share = sobol_burley::sample(
                    (draw / REPLICATES) as u32,
                    (dimension % DIMENSIONS) as u32,
                    scramblings[draw % REPLICATES].wrapping_add((dimension / DIMENSIONS) as u32),
                );
                // The points are multiples of 2^-23 from 0. The middle of such a cell is never 0 or 1.
                law.quantile(f64::from(share) + 0.5f64.powi(24))
            }))
        };
        let draws = evaluations.draws(samples, |draw| settings(draw, &|_| false))?;
        let spread = Spread::new(&draws, given.confidence);
        let mut indices = Vec::new();
        if let [(name, _)] = &self.uncertain[..] {
            indices.push(spread.only_index(name));
        } else if count <= MAX_INDICES {
            let others = evaluations.draws(samples, |draw| settings(draw, &|_| true))?;
            for (index, (name, _)) in self.uncertain.iter().enumerate() {
                let mixed = evaluations.draws(samples, |draw| settings(draw, &|it| it == index))?;
                indices.push(spread.index(name, &others, &mixed));
            }
        }

        let Evaluations { is_exact, runs, ending, doubtful, .. } = evaluations;
        let mut notes = caveats(ending, doubtful.iter());
        notes.extend((count > MAX_INDICES).then(|| {
            format!("Sobol's indices are left out, since more than {MAX_INDICES} parameters are uncertain")
        }));
        let half = spread.half_width(|index| draws[index].mean);
        let informative = draws.iter().filter(|draw| draw.noise > 0.0).count();
        let is_too_rare =
            !is_exact && informative < ENOUGH_INFORMATIVE && draws.iter().any(|it| it.low < it.high);
        // An error that the scatter of the draws cannot show may be the same in all, so it is added in full.
        let unseen = |error: fn(&Draw) -> f64| {
            average(
                draws.iter().map(|it| if is_exact || is_too_rare || it.is_widened { error(it) } else { 0.0 }),
            )
        };
        let (below, above) = (unseen(|it| it.mean - it.low), unseen(|it| it.high - it.mean));
        let (low, high, sd) =
            (spread.mean - half - below, spread.mean + half + above, spread.true_variance().sqrt());
        let mut quantiles =
            spread.quantiles(if self.quantiles.is_empty() { &DEFAULT_SHARES } else { &self.quantiles });
        quantiles.iter_mut().for_each(|it| (it.low, it.high) = (it.low - below, it.high + above));
        let hides_much = !is_exact && below.max(above) > MUCH_UNSEEN * sd;
        for index in indices.iter_mut().filter(|_| hides_much && count > 1) {
            (index.first_interval, index.total_interval) = ([0.0, 1.0], [0.0, 1.0]);
        }
        if is_too_rare {
            notes.push(format!(
                "the histories differ in only {informative} of {} draws, so the quantiles and the indices say little; raise --runs",
                grouped(samples as u64)
            ));
        } else if hides_much {
            notes.push("a draw has too few histories to show its rare losses, so the spread and the indices may leave them out; raise --runs".into());
        } else if spread.noise_share() > MUCH_NOISE {
            notes.push(format!(
                "{:.0}% of the variance among the draws is simulation noise, so the quantiles are rough; raise --runs",
                100.0 * spread.noise_share()
            ));
        }
        Ok(UncertaintyResults {
            indicator,
            samples,
            runs,
            mean: spread.mean,
            low,
            high,
            sd,
            noise_share: spread.noise_share(),
            quantiles,
            indices,
            values: spread.values(),
            summary: Header::new(runner.context, trial.model_name(), given, ending).summary(notes),
        })
    }
}
