//! The best parameters for a noisy objective.
//!
//! Each round ranks its candidates on common random numbers, keeps the best, and draws new ones closer around
//! them; the histories grow as the candidates draw together. The winner is then estimated on other histories,
//! so that its figure is free of selection bias.

mod dimension;
mod results;
mod search;

pub use dimension::Bounds;
pub use results::{Best, Candidate, Constraint, ConstraintCheck, Optimum};

use super::data::Direction;
use super::summary::Header;
use super::sweep;
use crate::error::{Error, ErrorKind, Result, require};
use crate::measure::BRANCHING_COST;
use crate::measure::estimate::Estimate;
use crate::measure::evaluation::Evaluation;
use crate::measure::evaluator::Evaluator;
use crate::measure::sampling::{Ending, Rare, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::{IndicatorSpec, Measures, Query};
use crate::model::{ParsedModel, Settings, show_settings};
use crate::simulate::Streams;
use dimension::Dimension;
use guardsim_lang::gts::Number;
use rustc_hash::{FxHashMap, FxHashSet};
use search::Sequence;
use serde::{Deserialize, Serialize};
use std::time::Instant;

/// By default a candidate of the last rounds gets the histories that take about this many firings.
const FIRINGS_PER_CANDIDATE: f64 = 4e6;
/// A constraint is asked to hold by this many standard errors, so that fresh histories confirm it about nine
/// times in ten: if they are as many as those of the search, and if they are four times as many.
const MARGINS: [f64; 2] = [4.0, 2.5];
/// The candidates that go on to the next round.
const ELITE: usize = 4;
/// The share of a budget of time that the search may take. The rest is for the winner's fresh estimate.
const SEARCH_SHARE: f64 = 0.8;

/// Simulation optimisation: the parameters that make an indicator or a property least or greatest.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Optimize {
    /// The mission or the query, with any further results that are wanted at the best point.
    pub measures: Measures,
    /// Whether the objective is to be least or greatest.
    pub direction: Direction,
    /// An indicator or its name, a formula of parameters, or a property.
    pub objective: String,
    /// The parameters to search. One that is an Integer takes whole values.
    pub vary: Vec<Bounds>,
    /// Limits on other means.
    #[serde(default)]
    pub constraints: Vec<Constraint>,
}

/// A candidate, as it was last evaluated.
struct Evaluated {
    /// The objective, then the subject of each constraint, then any other results.
    estimates: Vec<Estimate>,
    runs: u64,
    ending: Ending,
}

impl Optimize {
    /// Seeks the least or the greatest `objective`, over the mission of a [`Run`](crate::Run) or as a [`Query`].
    pub fn new(measures: impl Into<Measures>, direction: Direction, objective: &str) -> Self {
        let (vary, constraints) = Default::default();
        Self { measures: measures.into(), direction, objective: objective.into(), vary, constraints }
    }

    /// Adds a parameter and its bounds.
    #[must_use]
    pub fn vary(mut self, name: &str, low: f64, high: f64) -> Self {
        self.vary.push(Bounds { name: name.into(), low, high });
        self
    }

    /// Adds the constraint `subject >= limit`.
    #[must_use]
    pub fn at_least(mut self, subject: &str, limit: f64) -> Self {
        self.constraints.push(Constraint { subject: subject.into(), is_lower_limit: true, limit });
        self
    }

    /// Adds the constraint `subject <= limit`.
    #[must_use]
    pub fn at_most(mut self, subject: &str, limit: f64) -> Self {
        self.constraints.push(Constraint { subject: subject.into(), is_lower_limit: false, limit });
        self
    }

    /// Puts the objective and the subjects of the constraints first among the measures.
    pub(crate) fn resolve(&mut self, model: &ParsedModel) -> Result<()> {
        sweep::check_names(model, self.vary.iter().map(|bounds| &bounds.name))?;
        let is_range = |it: &Bounds| it.low < it.high && (it.high - it.low).is_finite();
        require(self.vary.iter().all(is_range), "the low bound must be below the high one")?;
        require(
            self.constraints.iter().all(|it| it.limit.is_finite()),
            "the limit of a constraint must be finite",
        )?;
        let constrained = self.constraints.iter().map(|constraint| constraint.subject.clone());
        let subjects: Vec<_> = [self.objective.clone()].into_iter().chain(constrained).collect();
        match &mut self.measures {
            Measures::Indicators(run) => {
                require(
                    run.at.is_empty(),
                    "--at does not go with optimize, which measures at the end of the mission",
                )?;
                run.put_first(&subjects);
                for spec in &mut run.indicators[..subjects.len()] {
                    *spec = IndicatorSpec::Objective { objective: spec.text().into() };
                }
            }
            Measures::Properties(query) => {
                let are_properties =
                    subjects.iter().any(|text| Query::is_property(text)) || !query.files.is_empty();
                require(are_properties, "an indicator cannot be optimised beside properties")?;
                require(query.only.is_empty(), "an optimisation cannot leave out some properties")?;
                query.properties.splice(0..0, subjects);
            }
        }
        Ok(())
    }

    /// Each parameter at its high bound.
    pub(crate) fn corner(&self) -> Settings {
        self.vary.iter().map(|bounds| (bounds.name.clone(), Number(bounds.high).to_string())).collect()
    }

    fn dimensions(&self, runner: Runner, evaluator: &Evaluator) -> Result<Vec<Dimension>> {
        let flat = evaluator.load(runner.context, &evaluator.point(&self.corner()))?.model;
        let dimension = |bounds: &Bounds| {
            let Bounds { name, low, high } = bounds;
            let is_integer = evaluator.is_integer(&flat, name);
            let message = format!("`{name}` is an Integer, so its bounds must be whole");
            require(!is_integer || low.fract() == 0.0 && high.fract() == 0.0, message)?;
            Ok(Dimension { bounds: bounds.clone(), is_integer })
        };
        self.vary.iter().map(dimension).collect()
    }

    /// Whether the number of histories is left to be fitted to the model.
    fn fits_runs(&self) -> bool {
        self.measures.sampling().runs.is_none() && self.measures.sampling().precision.is_none()
    }

    /// Lower is better: first how far the constraints are from holding, then the objective.
    fn score(&self, candidate: &Evaluated, final_runs: u64) -> (f64, f64) {
        let or_worst = |value: f64| if value.is_nan() { f64::INFINITY } else { value };
        let breach = |(constraint, estimate): (&Constraint, &Estimate)| {
            let is_spread_known = !estimate.sd.is_nan();
            let error = if is_spread_known {
                estimate.sd / (final_runs as f64).sqrt()
            } else {
                (estimate.high - estimate.low) / 4.0
            };
            let margin = if error.is_finite() { MARGINS[usize::from(self.fits_runs())] * error } else { 0.0 };
            or_worst(constraint.breach(estimate.mean) + margin).max(0.0)
                / constraint.limit.abs().max(f64::MIN_POSITIVE.sqrt())
        };
        let objective =
            candidate.estimates[0].mean * if self.direction == Direction::Minimize { 1.0 } else { -1.0 };
        (
            self.constraints.iter().zip(&candidate.estimates[1..]).map(breach).sum::<f64>() + 0.0,
            or_worst(objective),
        )
    }

    pub(crate) fn solve(&self, runner: Runner, model: &ParsedModel) -> Result<Optimum> {
        let (context, given, began) = (runner.context, self.measures.sampling(), Instant::now());
        let evaluator = Evaluator::new(model, &self.measures, Streams::Paired, &self.corner())?;
        let dimensions = self.dimensions(runner, &evaluator)?;
        let settings = |point: &[f64]| -> Settings {
            let setting =
                |(it, &place): (&Dimension, _)| (it.bounds.name.clone(), Number(it.value(place)).to_string());
            dimensions.iter().zip(point).map(setting).collect()
        };
        // With fixed runs, a budget of time is for the whole study.
        let budget = given.max_seconds.filter(|_| given.precision.is_none());
        let time_left = |share: f64| budget.map(|seconds| share * seconds - began.elapsed().as_secs_f64());
        // `None` if the study is cancelled meanwhile.
        let evaluate =
            |sets: &[Settings], sampling: &Sampling| -> Result<Option<Vec<(Evaluated, Evaluation)>>> {
                let points: Vec<_> = sets.iter().map(|set| evaluator.point(set)).collect();
                let evaluations = evaluator.evaluate_all(runner, &points, sampling)?;
                let read = |(it, set): (Evaluation, &Settings)| {
                    let estimates = it
                        .estimates(sampling)
                        .map_err(|it| it.note(format!("at the point {}", show_settings(set))))?;
                    Ok((Evaluated { estimates, runs: it.runs(), ending: it.ending() }, it))
                };
                (!context.is_cancelled())
                    .then(|| evaluations.into_iter().flatten().zip(sets).map(read).collect())
                    .transpose()
            };
        // The search has fixed runs, so whether it needs branching is settled once, as the last evaluation would.
        let centre = [settings(&vec![0.5; dimensions.len()])];
        let is_open = given.rare == Rare::Auto && given.precision.is_some();
        let probe = is_open
            .then(|| evaluate(&centre, &Sampling { max_runs: Some(1), ..given.clone() }))
            .transpose()?;
        let is_rare = probe.into_iter().flatten().flatten().any(|it| it.1.has_branched());
        let searching = |runs| Sampling {
            rare: if is_rare { Rare::On } else { given.rare },
            seed: given.seed.wrapping_add(1),
            max_seconds: time_left(SEARCH_SHARE).map(|seconds| seconds.max(1e-9)),
            ..given.with_runs(runs)
        };
        let no_point = || {
            Error::new(
                ErrorKind::Interrupted,
                "interrupted before any candidates were ranked, so there is no best point",
            )
        };

        let count = dimensions.len();
        let (_, trial) = evaluate(&centre, &searching(100))?.ok_or_else(no_point)?.remove(0);
        let is_exact = trial.runs() == 0;
        let runs = given.runs.unwrap_or(trial.samples().map_or(Sampling::DEFAULT_RUNS, |samples| {
            let cost =
                (samples.fired().mean + 10.0) * if samples.has_branched() { BRANCHING_COST } else { 1.0 };
            (FIRINGS_PER_CANDIDATE / cost / 100.0).round().clamp(5.0, 2000.0) as u64 * 100
        }));
        let rounds = (5 + 3 * count) * if is_exact { 2 } else { 1 };
        let shrink = libm::pow(if is_exact { 2e-4 } else { 0.03 }, 1.0 / (rounds - 1) as f64);
        // If only some candidates can be solved exactly, the others get all their histories in every round.
        let runs_in = |round: usize| {
            if is_exact { runs } else { (runs >> ((rounds - round) * 5 / rounds)).max(runs.min(200)) }
        };
        let mut fresh = if self.fits_runs() { given.with_runs(4 * runs) } else { given.clone() };
        let (newcomers, mut sequence) = (3 + 5 * count, Sequence::new(count));
        let (mut candidates, mut radius, mut spent) = (sequence.everywhere(24 * count), 0.25, trial.runs());
        let mut known = FxHashMap::<Settings, (u64, Evaluated)>::default();
        let (mut elite, mut ending) = (Vec::new(), Ending::Complete);
        for round in 0..=rounds {
            let effort = runs_in(round);
            if !is_exact {
                let later =
                    (round + 1..=rounds).map(|round| runs_in(round).saturating_mul(newcomers as u64 + 1));
                let now = effort.saturating_mul(candidates.len() as u64);
                runner.expect(later.chain([now]).chain(fresh.fixed_runs()).fold(0, u64::saturating_add));
            }
            let mut seen = FxHashSet::default();
            candidates.retain(|point| seen.insert(settings(point)));
            let sets = candidates.iter().map(|point| settings(point));
            let unknown: Vec<_> =
                sets.filter(|set| known.get(set).is_none_or(|known| known.0 != effort)).collect();
            let Some(evaluated) = evaluate(&unknown, &searching(effort))? else { break };
            for (set, (candidate, _)) in unknown.into_iter().zip(evaluated) {
                (spent, ending) = (spent + candidate.runs, ending.max(candidate.ending));
                known.insert(set, (effort, candidate));
            }
            let scored =
                candidates.into_iter().map(|point| (self.score(&known[&settings(&point)].1, runs), point));
            let mut scored: Vec<_> = scored.collect();
            scored.sort_by(|a, b| a.0.0.total_cmp(&b.0.0).then(a.0.1.total_cmp(&b.0.1)));
            elite = scored.into_iter().take(ELITE).map(|(_, point)| point).collect();
            if round < rounds && time_left(SEARCH_SHARE).is_some_and(|seconds| seconds <= 0.0) {
                ending = Ending::CutByTime;
                break;
            }
            let radii: Vec<_> =
                dimensions.iter().map(|dimension| dimension.least_radius().max(radius)).collect();
            (candidates, radius) = (sequence.around(&elite, &radii, newcomers), radius * shrink);
        }

        let place = elite.first().ok_or_else(no_point)?;
        let best = settings(place);
        let candidate = |(set, (_, evaluated)): (&Settings, &(u64, Evaluated))| Candidate {
            set: set.clone(),
            means: evaluated.estimates.iter().take(1 + self.constraints.len()).map(|it| it.mean).collect(),
            meets_constraints: self.score(evaluated, runs).0 == 0.0,
        };
        let mut tried: Vec<_> = known.iter().map(candidate).collect();
        tried.sort_by(|a, b| a.set.cmp(&b.set));
        fresh.max_seconds =
            time_left(1.0).zip(budget).map(|(left, all)| left.max(0.1 * all)).or(fresh.max_seconds);
        let winner = match evaluate(std::slice::from_ref(&best), &fresh)?.map(|mut found| found.remove(0).0) {
            Some(winner) => {
                spent += winner.runs;
                winner
            }
            None => Evaluated { ending: Ending::Interrupted, ..known.remove(&best).ok_or_else(no_point)?.1 },
        };
        let objective = &winner.estimates[0];
        if objective.mean.is_nan() && !context.is_cancelled() {
            return Err(Error::new(
                ErrorKind::Failed,
                format!("`{}` has no value at the best point found", objective.indicator),
            )
            .note(format!("at the point {}, every history leaves it undefined", show_settings(&best))));
        }
        let is_at_bound =
            |(it, place): &(&Dimension, &f64)| [it.bounds.low, it.bounds.high].contains(&it.value(**place));
        let at_bounds: Vec<_> =
            dimensions.iter().zip(place).filter(is_at_bound).map(|it| &*it.0.bounds.name).collect();
        let header = Header::new(context, evaluator.model_name(), &fresh, ending.max(winner.ending));
        let best = Best::new(best, winner.runs, winner.estimates, &self.constraints);
        Ok(Optimum::new(header, self.direction, best, tried, spent, &at_bounds))
    }
}
