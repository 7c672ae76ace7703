//! Runs the histories of a simulation: a fixed number or to a precision, a shard's part of them, and from
//! a checkpoint. This is the only place that knows of shards and checkpoints while a study runs.

use super::context::Context;
use super::samples::{HEADER_ROWS, Quantity, Samples, add_rows, excess_width};
use super::sampling::{Ending, Sampling};
use crate::error::{Error, Result};
use crate::model::{ModelIdentity, ParsedModel, Settings};
use crate::shell::command_line;
use crate::simulate::driver::{self, Control, Experiment, Failure};
use crate::simulate::{Stop, Streams};
use crate::stats::{Accumulator, Histogram};
use guardsim_lang::gts::Number;
use rayon::prelude::*;
use std::ops::Range;
use std::time::{Duration, Instant};

/// Histories before a precision is first tested, so that a lucky start cannot end a run; and samples under
/// branching, which has its own test of that.
const FIRST_ROUND: [u64; 2] = [1000, 300];
/// The budget for a precision, if the user gave none.
pub const DEFAULT_MAX_RUNS: u64 = 100_000_000;
pub const DEFAULT_MAX_SECONDS: f64 = 120.0;
/// The most values of single histories that are kept: 4 GB.
const MAX_VALUES: u64 = 500_000_000;
/// The most quantities of one simulation, without and with histograms.
const MAX_QUANTITIES: [usize; 2] = [1_000_000, 5_000];

/// A property, at one value of each constant that has several.
#[derive(Clone, Debug, PartialEq)]
pub struct Question {
    pub text: String,
    pub name: Option<String>,
    /// Of the constants that have several values, those of the model and those that the property reads.
    pub set: Settings,
}

/// Tells a simulation from the others of its study. Each holds its whole model, so that two variants can
/// never be taken for one another.
pub enum Key {
    Indicators {
        model: ModelIdentity,
        names: Vec<String>,
    },
    /// One operator of a property, or the only operators of several that share their histories.
    Operators {
        model: ModelIdentity,
        /// The constants of the properties, with all the values that they take at this point.
        constants: Vec<(String, Vec<String>)>,
        questions: Vec<Question>,
        operator: usize,
        /// For a long-run value: the length of a batch, and whether a slow clock or a drift lengthened it.
        batches: Option<(f64, bool)>,
    },
    /// The whole property of this index, as one number from each history.
    Property {
        index: usize,
        operators: Vec<Key>,
    },
    Paired(Vec<Key>),
    /// With branching, of which the text holds the tuning and the routes.
    Branched(Box<Key>, String),
}

/// An experiment whose sampler fills the rows of [`Samples`].
pub trait Simulation: Experiment {
    fn quantities(&self) -> Vec<Quantity>;
    /// The rows after the quantities.
    fn terms(&self) -> usize {
        0
    }
    /// What its trials have taken from the budget of time.
    fn spent(&self) -> Duration {
        Duration::ZERO
    }
    fn key(&self) -> Key;
    /// The error for a fault in one of its histories.
    fn failure(&self, failure: Failure) -> Error;
}

/// A range of histories of one simulation.
pub struct Batch {
    pub key: Key,
    pub seed: u64,
    pub histories: Range<u64>,
}

/// Where progress is saved.
pub trait Store: Sync {
    /// How many of the first histories of the batch are done, and the rows that they gave.
    fn recall(&self, batch: &Batch) -> Option<(u64, Vec<Accumulator>)>;
    fn record(&self, batch: &Batch, done: u64, rows: &[Accumulator]);
    /// When a running simulation should next stop to be recorded.
    fn next_save(&self) -> Instant;
}

/// Shard `index` of `count`, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Part {
    /// From 1 to `count`.
    pub index: u32,
    /// The number of shards.
    pub count: u32,
}

/// A context, and the way in which its histories are split and saved.
#[derive(Clone, Copy)]
pub struct Runner<'a> {
    pub context: &'a Context,
    pub part: Option<Part>,
    pub store: Option<&'a dyn Store>,
}

impl<'a> Runner<'a> {
    /// Runs all histories, and saves none.
    pub fn new(context: &'a Context) -> Self {
        Self { context, part: None, store: None }
    }

    /// This shard's share of the histories 1 to `runs`.
    fn histories(&self, runs: u64) -> Range<u64> {
        let Part { index, count } = self.part.unwrap_or(Part { index: 1, count: 1 });
        let limit = |index: u32| 1 + (u128::from(runs) * u128::from(index) / u128::from(count)) as u64;
        limit(index - 1)..limit(index)
    }

    /// Announces histories of the whole study, of which a shard runs its share.
    pub fn expect(&self, histories: u64) {
        self.context.expect(histories / self.part.map_or(1, |part| part.count.into()));
    }

    /// Runs histories from number 1 on, as many as `sampling` asks for.
    pub fn sample(&self, simulation: &dyn Simulation, sampling: &Sampling) -> Result<Samples> {
        self.sample_until(simulation, sampling, &|samples, relative| {
            let intervals =
                (0..samples.quantities.len()).map(|it| samples.interval(it, sampling.confidence).0);
            intervals.map(|it| excess_width(it.mean, it.low, it.high, relative)).fold(0.0, f64::max)
        })
    }

    /// `excess` says how many times too wide the intervals are for a relative precision.
    pub fn sample_until(
        &self,
        simulation: &dyn Simulation,
        sampling: &Sampling,
        excess: &dyn Fn(&Samples, f64) -> f64,
    ) -> Result<Samples> {
        self.context.start_clock();
        let quantities = simulation.quantities();
        let empty = self.empty_rows(simulation, &quantities, sampling)?;
        let mut samples = Samples { quantities, rows: empty.clone(), ending: Ending::Complete };
        let (max_runs, max_seconds) = match (sampling.max_runs, sampling.max_seconds) {
            (None, None) if sampling.precision.is_some() => (DEFAULT_MAX_RUNS, Some(DEFAULT_MAX_SECONDS)),
            (runs, seconds) => (runs.unwrap_or(Sampling::MAX_RUNS), seconds),
        };
        let budget = max_seconds.and_then(|it| Duration::try_from_secs_f64(it).ok());
        let deadline =
            budget.and_then(|it| Instant::now().checked_add(it.saturating_sub(simulation.spent())));
        let job = Job { simulation, sampling, empty: &empty, deadline };
        let Some(relative) = sampling.precision else {
            let runs = sampling.wanted_runs().min(max_runs);
            samples.ending = if runs < sampling.wanted_runs() { Ending::CutByRuns } else { Ending::Complete };
            self.extend(&job, &mut samples, self.histories(runs))?;
            return Ok(samples);
        };
        let mut target = FIRST_ROUND[usize::from(samples.has_branched())].min(max_runs);
        loop {
            let histories = samples.runs() + 1..target + 1;
            self.extend(&job, &mut samples, histories)?;
            // A sequential test has no precision to reach.
            let shortfall =
                if relative > 0.0 { samples.shortfall(sampling.confidence, relative) } else { 0.0 };
            let excess = excess(&samples, relative).max(shortfall);
            if excess <= 1.0 || samples.ending != Ending::Complete {
                return Ok(samples);
            }
            if target == max_runs {
                return Ok(Samples { ending: Ending::OutOfRuns, ..samples });
            }
            // The rounds depend on the values alone, so not on the threads. Each aims a little past the goal.
            target = ((target as f64 * (1.1 * excess * excess).clamp(1.25, 4.0)) as u64).min(max_runs);
        }
    }

    /// The quantities of each of the first `count` histories, one history after the other.
    pub fn values(&self, simulation: &dyn Simulation, seed: u64, count: u64) -> Result<Vec<f64>> {
        let (context, width) = (self.context, simulation.quantities().len());
        let size = count.checked_mul(width as u64).filter(|&size| size <= MAX_VALUES).ok_or_else(|| {
            Error::usage(format!("these histories have over {MAX_VALUES} values"))
                .help("ask for fewer histories or dates")
        })?;
        let mut all = vec![0.0; size as usize];
        let share = (count as usize).div_ceil(16 * rayon::current_num_threads()).max(1);
        context.plan(count, false);
        let fill = |(index, part): (usize, &mut [f64])| {
            let (mut sampler, mut rows) = (
                simulation.sampler(seed, &context.cancel),
                vec![0.0; HEADER_ROWS + width + simulation.terms()],
            );
            for (history, values) in ((index * share) as u64 + 1..).zip(part.chunks_mut(width)) {
                match sampler(history, &mut rows) {
                    Ok(()) if !context.is_cancelled() => {
                        values.copy_from_slice(&rows[HEADER_ROWS..][..width])
                    }
                    Err(Stop::Fault { fault, date }) => {
                        return Err(simulation.failure(Failure { seed, history, date, fault }));
                    }
                    _ => return Err(Error::interrupted()),
                }
            }
            context.done((part.len() / width) as u64);
            Ok(())
        };
        all.par_chunks_mut((share * width).max(1)).enumerate().try_for_each(fill)?;
        Ok(all)
    }

    fn empty_rows(
        &self,
        simulation: &dyn Simulation,
        quantities: &[Quantity],
        sampling: &Sampling,
    ) -> Result<Vec<Accumulator>> {
        let (count, limit) = (quantities.len(), MAX_QUANTITIES[usize::from(sampling.keeps_distributions())]);
        if count > limit {
            return Err(Error::model(format!(
                "the indicators and dates make {count} rows, and the limit is {limit}"
            ))
            .help("ask for fewer dates or fewer indicators"));
        }
        let mut rows = vec![Accumulator::new(None); HEADER_ROWS + count + simulation.terms()];
        if sampling.keeps_distributions() {
            // The first history gives every shard the same typical value. A fault in it is reported later.
            let mut typical = vec![f64::NAN; rows.len()];
            _ = simulation.sampler(sampling.seed, &self.context.cancel)(1, &mut typical);
            for ((row, typical), quantity) in rows.iter_mut().zip(typical).skip(HEADER_ROWS).zip(quantities) {
                *row = Accumulator::new(Some(Histogram::new(&[typical, quantity.support.limits().1])));
            }
        }
        Ok(rows)
    }

    /// Adds some histories to `samples`, or as many as cancelling and the deadline allow.
    fn extend(&self, job: &Job, samples: &mut Samples, histories: Range<u64>) -> Result<()> {
        let (context, seed, total) = (self.context, job.sampling.seed, histories.end - histories.start);
        let store = self
            .store
            .map(|it| (it, Batch { key: job.simulation.key(), seed, histories: histories.clone() }));
        let fits = |(done, rows): &(u64, Vec<_>)| {
            *done <= total && [job.empty.len(), HEADER_ROWS + samples.quantities.len()].contains(&rows.len())
        };
        let saved = store.as_ref().and_then(|(store, batch)| store.recall(batch));
        let (mut done, mut rows) = saved.filter(fits).unwrap_or_default();
        context.plan(total, job.sampling.precision.is_some());
        context.done(done);
        while done < total {
            if context.is_cancelled() {
                samples.ending = Ending::Interrupted;
                break;
            }
            let is_late = job.deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if is_late && samples.runs() + done > 0 {
                samples.ending = job.sampling.precision.map_or(Ending::CutByTime, |_| Ending::OutOfTime);
                break;
            }
            // However short the budget of time, one history is run.
            let (first, pause) = (histories.start + done, self.store.map(Store::next_save));
            let (range, deadline) = match is_late {
                true => (first..first + 1, None),
                false => (first..histories.end, job.deadline.into_iter().chain(pause).min()),
            };
            let control =
                Control { seed, interrupt: &context.cancel, deadline, progress: &|it| context.done(it) };
            let sampled = driver::sample(job.simulation, job.empty, range, &control);
            let sampled = sampled.map_err(|failure| job.simulation.failure(failure))?;
            add_rows(&mut rows, sampled.rows);
            done += sampled.count;
            if let Some((store, batch)) = store.as_ref().filter(|_| !sampled.has_gaps) {
                store.record(batch, done, &rows);
            }
        }
        add_rows(&mut samples.rows, rows);
        Ok(())
    }
}

struct Job<'a> {
    simulation: &'a dyn Simulation,
    sampling: &'a Sampling,
    empty: &'a [Accumulator],
    deadline: Option<Instant>,
}

/// The command that shows one history.
pub fn trace_command(model: &ParsedModel, streams: Streams, time: f64, seed: u64, history: u64) -> String {
    let mut words = [vec!["guardsim".to_owned(), "trace".to_owned()], model.arguments()].concat();
    words.extend(["--time".into(), Number(time).to_string(), "--history".into(), history.to_string()]);
    if seed != Sampling::default().seed {
        words.extend(["--seed".to_owned(), seed.to_string()]);
    }
    words.extend((streams == Streams::Paired).then(|| "--paired".to_owned()));
    command_line(&words)
}

/// The error for a fault in a history, with the command that shows that history.
pub fn history_error(model: &ParsedModel, streams: Streams, time: f64, failure: Failure) -> Error {
    let Failure { seed, history, date, fault } = failure;
    Error::from(fault)
        .note(format!("in history {history}, at date {}", Number(date)))
        .help(format!("to see it: {}", trace_command(model, streams, time, seed, history)))
}
