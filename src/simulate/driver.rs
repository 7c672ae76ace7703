//! Runs histories on all threads of the current rayon pool.
//!
//! Sums are exact, so the result does not depend on which thread ran which history.

use super::Stop;
use crate::stats::Accumulator;
use guardsim_lang::gts::Fault;
use rayon::prelude::*;
use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A thread takes about this much work at a time.
const CHUNK_TIME: Duration = Duration::from_millis(2);

/// The most histories that a thread takes at a time, which bounds the counts of [`Repeats`].
const MAX_CHUNK: u64 = 1 << 20;

/// Fills in one value for each row from the history of the given number; NaN leaves a row out.
pub type Sampler<'a> = Box<dyn FnMut(u64, &mut [f64]) -> Result<(), Stop> + 'a>;

pub trait Experiment: Sync {
    /// One for each thread.
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a>;
}

pub struct Control<'a> {
    pub seed: u64,
    pub interrupt: &'a AtomicBool,
    /// No history starts after this.
    pub deadline: Option<Instant>,
    /// Called with the number of histories in each finished batch.
    pub progress: &'a (dyn Fn(u64) + Sync),
}

pub struct Sampled {
    pub rows: Vec<Accumulator>,
    pub count: u64,
    /// Whether an interrupt cut a history short. If not, the first `count` of the range were done.
    pub has_gaps: bool,
}

pub struct Failure {
    pub seed: u64,
    pub history: u64,
    pub date: f64,
    pub fault: Fault,
}

/// `empty` has a fresh accumulator for each row. Of several faults, that of the first history is returned.
pub fn sample(
    experiment: &dyn Experiment,
    empty: &[Accumulator],
    histories: Range<u64>,
    control: &Control,
) -> Result<Sampled, Failure> {
    let threads = (rayon::current_num_threads() as u64).min(histories.end - histories.start).max(1);
    let (next, end) = (AtomicU64::new(histories.start), AtomicU64::new(histories.end));
    let failures = Mutex::new(Vec::new());
    let work = |_| {
        let mut done = Sampled { rows: empty.to_vec(), count: 0, has_gaps: false };
        let (mut sampler, mut values) =
            (experiment.sampler(control.seed, control.interrupt), vec![0.0; empty.len()]);
        let mut repeats = Repeats::new(empty.len());
        let (mut size, mut began) = (1, Instant::now());
        while !control.interrupt.load(Relaxed) && control.deadline.is_none_or(|deadline| began < deadline) {
            let (first, before) = (next.fetch_add(size, Relaxed), done.count);
            if first >= end.load(Relaxed) {
                break;
            }
            for history in first..(first + size).min(end.load(Relaxed)) {
                match sampler(history, &mut values) {
                    Ok(()) => repeats.add(&values, &mut done.rows),
                    Err(Stop::Interrupted) => {
                        repeats.flush(&mut done.rows);
                        return Sampled { has_gaps: true, ..done };
                    }
                    Err(Stop::Fault { fault, date }) => {
                        end.fetch_min(history, Relaxed);
                        failures.lock().into_iter().for_each(|mut all| {
                            all.push(Failure { seed: control.seed, history, date, fault: fault.clone() })
                        });
                        return done;
                    }
                }
                done.count += 1;
            }
            repeats.flush(&mut done.rows);
            (control.progress)(done.count - before);
            let ended = Instant::now();
            let share = end.load(Relaxed).saturating_sub(next.load(Relaxed)) / (2 * threads);
            size =
                if ended - began < CHUNK_TIME { 2 * size } else { size / 2 }.min(share).clamp(1, MAX_CHUNK);
            began = ended;
        }
        done
    };
    let all = (0..threads as usize).into_par_iter().with_max_len(1).map(work).reduce_with(|mut all, part| {
        Accumulator::merge_rows(&mut all.rows, &part.rows);
        Sampled { rows: all.rows, count: all.count + part.count, has_gaps: all.has_gaps || part.has_gaps }
    });
    match failures.into_inner().unwrap_or_default().into_iter().min_by_key(|failure| failure.history) {
        Some(failure) => Err(failure),
        None => Ok(all.unwrap_or_else(|| Sampled { rows: empty.to_vec(), count: 0, has_gaps: false })),
    }
}

/// Counts the values that come again and again, such as 0 and 1, which is cheaper than accumulating each.
struct Repeats(Vec<[(u64, u32); Self::WAYS]>);

impl Repeats {
    const WAYS: usize = 8;
    /// With more rows, the counts would outgrow the processor's first cache.
    const MAX_ROWS: usize = 64;

    fn new(rows: usize) -> Self {
        Self(vec![[(0, 0); Self::WAYS]; if rows <= Self::MAX_ROWS { rows } else { 0 }])
    }

    #[inline(always)]
    fn add(&mut self, values: &[f64], rows: &mut [Accumulator]) {
        if self.0.is_empty() {
            return rows.iter_mut().zip(values).for_each(|(row, &value)| row.add(value));
        }
        for ((counts, row), &value) in self.0.iter_mut().zip(rows).zip(values) {
            let hash = (value.to_bits() ^ value.to_bits() >> 40).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let (bits, count) = &mut counts[(hash >> 61) as usize];
            // A value keeps its place once it has come twice.
            if *bits == value.to_bits() {
                *count += 1;
            } else {
                row.add(value);
                *bits = if *count == 0 { value.to_bits() } else { *bits };
            }
        }
    }

    fn flush(&mut self, rows: &mut [Accumulator]) {
        for (counts, row) in self.0.iter_mut().zip(rows) {
            for (bits, count) in counts.iter_mut().filter(|entry| entry.1 > 0) {
                row.add_times(f64::from_bits(*bits), std::mem::take(count));
            }
        }
    }
}
