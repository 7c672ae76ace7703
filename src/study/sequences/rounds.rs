//! Runs independent samples on all threads: a fixed number, or rounds of them up to a precision.

use super::tally::{Search, Tally};
use crate::error::{Error, Result};
use crate::measure::sampling::{Ending, Sampling};
use crate::measure::simulation::{DEFAULT_MAX_RUNS, DEFAULT_MAX_SECONDS};
use crate::simulate::Stop;
use crate::simulate::driver::Failure;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The samples of the first round towards a precision. Each further round doubles them.
const FIRST_ROUND: u64 = 1000;
/// The samples that a thread takes at a time.
const CHUNK: u64 = 32;

/// Adds what the sample of this number shows to a tally.
pub type Sampler<'a> = Box<dyn FnMut(u64, &mut Tally) -> Result<(), Stop> + 'a>;

/// Where histories that go down come from.
pub trait Source: Sync {
    /// One for each thread.
    fn sampler(&self) -> Sampler<'_>;
    fn blank(&self) -> Tally;
    fn failure(&self, failure: Failure) -> Error;
}

/// Runs these samples, or as many of the first as the deadline and cancelling allow.
pub fn round(
    search: &Search,
    source: &dyn Source,
    numbers: Range<u64>,
    deadline: Option<Instant>,
) -> Result<Tally> {
    let (context, next, end) = (search.context, AtomicU64::new(numbers.start), AtomicU64::new(numbers.end));
    context.plan(numbers.end - numbers.start, search.sampling.precision.is_some());
    let work = |_| {
        let (mut sampler, mut tally) = (source.sampler(), source.blank());
        while let first = next.fetch_add(CHUNK, Relaxed)
            && first < end.load(Relaxed)
        {
            let before = tally.runs;
            for number in (first..numbers.end.min(first + CHUNK)).take_while(|_| !context.is_cancelled()) {
                match sampler(number, &mut tally) {
                    Ok(()) => tally.runs += 1,
                    Err(Stop::Interrupted) => {}
                    Err(Stop::Fault { fault, date }) => {
                        end.fetch_min(number, Relaxed);
                        return Err(Failure { seed: search.sampling.seed, history: number, date, fault });
                    }
                }
            }
            context.done(tally.runs - before);
            if context.is_cancelled() || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                break;
            }
        }
        Ok(tally)
    };
    let mut all: Vec<_> =
        (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).map(work).collect();
    all.sort_by_key(|it| it.as_ref().err().map_or(u64::MAX, |failure| failure.history));
    all.into_iter().try_fold(source.blank(), |mut whole, part| {
        whole.merge(part.map_err(|failure| source.failure(failure))?);
        Ok(whole)
    })
}

pub fn simulate(search: &Search, source: &dyn Source) -> Result<(Tally, Ending)> {
    let sampling = search.sampling;
    let (most, seconds) = match (sampling.max_runs, sampling.max_seconds, sampling.precision) {
        (None, None, Some(_)) => (DEFAULT_MAX_RUNS, Some(DEFAULT_MAX_SECONDS)),
        (runs, seconds, _) => (runs.unwrap_or(Sampling::MAX_RUNS), seconds),
    };
    let deadline = seconds.and_then(|it| Instant::now().checked_add(Duration::try_from_secs_f64(it).ok()?));
    let (mut tally, mut target) = (source.blank(), sampling.fixed_runs().unwrap_or(FIRST_ROUND).min(most));
    loop {
        tally.merge(round(search, source, tally.runs + 1..target + 1, deadline)?);
        if tally.runs == 0 {
            return Err(Error::interrupted());
        }
        let ending = match sampling.precision {
            _ if search.context.is_cancelled() => Ending::Interrupted,
            None if tally.runs < target => Ending::CutByTime,
            None if target < sampling.wanted_runs() => Ending::CutByRuns,
            Some(precision) if !tally.is_precise(precision, sampling.confidence) => match tally.runs {
                runs if runs < target => Ending::OutOfTime,
                runs if runs == most => Ending::OutOfRuns,
                runs => {
                    target = (2 * runs).min(most);
                    continue;
                }
            },
            _ => Ending::Complete,
        };
        return Ok((tally, ending));
    }
}
