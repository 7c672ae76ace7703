//! Transient analysis by uniformisation: a vector of values is multiplied by the matrix of one step, again and
//! again.
//!
//! It can stop early. The matrix has no negative entry, so if one step has multiplied every value by a factor within
//! some range, each later step will too; and no value can pass the present maximum. These two facts bound the rest
//! of the sum, and the bounds tighten as the chain nears its steady state.

use super::approx::{Approx, NEGLIGIBLE, TINY};
use super::chain::Chain;
use super::control::{Meter, Progress};
use super::matrix::{ABSENT, LANES, Sliced};
use super::poisson::StepWeights;
use super::squaring;
use rayon::prelude::*;

/// The relative rounding of one step.
const STEP_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// Values below this share of the largest are left out of the ratios between two steps.
const IGNORED_SHARE: f64 = 1e-22;

/// With more arcs than this, threads share a step.
const SHARED_ARCS: usize = 400_000;

/// In arcs followed. If all the steps would take more than `MAX_FULL_WORK`, only `TRIAL_WORK` is spent, in case the
/// chain reaches its steady state that soon.
const MAX_FULL_WORK: f64 = 2e12;
const TRIAL_WORK: f64 = 2e10;

/// The most steps whose values are kept.
const MAX_STEPS: usize = 30_000_000;

/// The uniformised matrix of a subset of the states. Probability that leaves the subset is lost.
pub struct Subchain {
    /// In the order of the rows.
    pub states: Vec<u32>,
    matrix: Sliced,
    /// The uniformisation rate, in steps per unit of time.
    pub step_rate: f64,
    /// For each state, the probabilities that a step stays in it and that it leaves the part.
    pub stays: Vec<f64>,
    pub losses: Vec<f64>,
    pub is_discrete: bool,
}

impl Subchain {
    pub fn new(chain: &Chain, mut states: Vec<u32>) -> Self {
        let mut index = vec![ABSENT; chain.size()];
        states.iter().for_each(|&state| index[state as usize] = 0);
        Sliced::arrange(&chain.matrix, &mut states, |state| index[state as usize] != ABSENT);
        states.iter().enumerate().for_each(|(position, &state)| index[state as usize] = position as u32);
        let (each, is_discrete) = (|| states.iter().map(|&state| state as usize), chain.is_discrete());
        // A little above the fastest exit rate, so that the uniformised chain is aperiodic.
        let fastest = each().map(|state| chain.exits[state]).fold(0.0, f64::max);
        let step_rate = if is_discrete || fastest == 0.0 { 1.0 } else { 1.02 * fastest };
        let stay = |state: usize| {
            if is_discrete { chain.loops[state] } else { 1.0 - chain.exits[state] / step_rate }
        };
        let loss = |state| {
            chain.matrix.row(state).filter(|arc| index[arc.0] == ABSENT).fold(0.0, |sum, arc| sum + arc.1)
                / step_rate
        };
        let (stays, losses) = (each().map(stay).collect(), each().map(loss).collect());
        Self {
            matrix: Sliced::new(&chain.matrix, &states, &index),
            states,
            step_rate,
            stays,
            losses,
            is_discrete,
        }
    }

    pub fn step(&self, values: &[f64], next: &mut [f64]) {
        const CHUNK: usize = 1024;
        let duration = 1.0 / self.step_rate;
        let chunk = |(index, next): (usize, &mut [f64])| {
            let rows = index * CHUNK..index * CHUNK + next.len();
            let (whole, rest) = next.as_chunks_mut::<LANES>();
            let slices = rows.start / LANES..;
            whole.iter_mut().zip(slices).for_each(|(next, slice)| *next = self.matrix.dots(slice, values));
            if !rest.is_empty() {
                rest.copy_from_slice(&self.matrix.dots(rows.end / LANES, values)[..rest.len()]);
            }
            for (next, (stay, own)) in next.iter_mut().zip(self.stays[rows.clone()].iter().zip(&values[rows]))
            {
                let value = stay * own + duration * *next;
                // A positive value must not underflow to 0, which means impossible; and subnormal numbers are slow.
                *next = if (value > 0.0) & (value < TINY) { TINY } else { value };
            }
        };
        if self.matrix.entries() > SHARED_ARCS && rayon::current_num_threads() > 1 {
            next.par_chunks_mut(CHUNK).with_min_len(8).enumerate().for_each(chunk);
        } else {
            next.chunks_mut(CHUNK).enumerate().for_each(chunk);
        }
    }

    pub fn work_per_step(&self) -> f64 {
        (self.matrix.entries() + 2 * self.states.len() + 20) as f64
    }
}

/// Bounds on the values of all the steps that have not been taken.
#[derive(Clone, Copy)]
struct TailBounds {
    least: f64,
    most: f64,
    /// The smallest and the largest share by which a step can shrink a value.
    slowest: f64,
    fastest: f64,
    /// The largest probability of leaving the part in a step.
    loss: f64,
    /// Values up to this were left out of `slowest` and `fastest`, so each step may be off by as much.
    ignored: f64,
}

impl TailBounds {
    /// Turns the sum so far and the present value of a state into bounds on the whole sum.
    fn bounds(self, weights: &StepWeights, step: usize, step_rate: f64) -> impl Fn(f64, f64) -> Approx {
        let (floor, rest) = (self.least * weights.after(step, self.loss).0, weights.after(step, 0.0).1);
        let (ceiling, slack) = (self.most * rest, self.ignored * rest * weights.most());
        let below = weights.after(step, self.fastest).0;
        let above = (self.slowest > 0.0).then(|| weights.after(step, self.slowest).1);
        move |sum, now| {
            let high = above.map_or(ceiling, |above| ceiling.min(above * now + slack));
            Approx::between(sum + floor.max(below * now - slack), sum + high) * (1.0 / step_rate)
        }
    }
}

/// The values after some steps. The measure is their mean at a date, or their integral up to it.
pub struct Uniformisation {
    first: Vec<f64>,
    is_integral: bool,
    values: Vec<f64>,
    previous: Vec<f64>,
    steps: usize,
    tail: TailBounds,
    /// The mean of the values over the starting distribution, at each step so far.
    series: Vec<f64>,
}

impl Uniformisation {
    pub fn new(subchain: &Subchain, first: Vec<f64>, is_integral: bool) -> Self {
        let (most, loss) =
            (first.iter().copied().fold(0.0, f64::max), subchain.losses.iter().copied().fold(0.0, f64::max));
        let tail =
            TailBounds { least: 0.0, most, slowest: 0.0, fastest: 1.0, loss: loss.min(1.0), ignored: 0.0 };
        Self {
            values: first.clone(),
            previous: first.clone(),
            first,
            is_integral,
            steps: 0,
            tail,
            series: Vec::new(),
        }
    }

    /// Calls `visit` after each step.
    fn advance(
        &mut self,
        subchain: &Subchain,
        until: usize,
        mean: f64,
        meter: Meter,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let interval = (2e7 / subchain.work_per_step()) as usize + 1;
        while self.steps < until && !meter.spend(subchain.work_per_step() as u64) {
            std::mem::swap(&mut self.values, &mut self.previous);
            subchain.step(&self.previous, &mut self.values);
            self.steps += 1;
            visit(self.steps, &self.values);
            if self.steps.is_multiple_of(interval) {
                meter.report(Progress::Stepping { done: self.steps as u64, most: mean as u64 });
            }
        }
        let (least, most) = self
            .values
            .iter()
            .fold((f64::INFINITY, 0.0f64), |(least, most), &now| (least.min(now), most.max(now)));
        // The values of states that cannot reach the slowest part of the chain shrink faster than the rest. They are
        // left out once they are negligible, or the ratios would never agree.
        let (mut low, mut high, mut ignored) = (f64::INFINITY, 0.0f64, 0.0f64);
        for (&now, &before) in self.values.iter().zip(&self.previous) {
            if now.max(before) <= IGNORED_SHARE * most {
                ignored = ignored.max(now).max(before);
            } else {
                (low, high) = (low.min(now / before), high.max(now / before));
            }
        }
        let margin = 2.0 * STEP_ROUNDING;
        let (slowest, fastest) = ((1.0 - high - margin).min(1.0), (1.0 - low + margin).clamp(0.0, 1.0));
        self.tail = TailBounds { least, most, slowest, fastest, ignored, ..self.tail };
    }

    /// The weights of the steps, the most steps that may be taken, and the divisor of the weighted sum.
    fn plan(&self, subchain: &Subchain, date: f64) -> (StepWeights, usize, f64) {
        let mean = subchain.step_rate * date;
        let work = match squaring::work(subchain, mean) {
            Some(work) => work,
            None if mean * subchain.work_per_step() > MAX_FULL_WORK => TRIAL_WORK,
            None => f64::INFINITY,
        };
        let most = ((work / subchain.work_per_step()) as usize).min(MAX_STEPS);
        (
            StepWeights::new(mean, subchain.is_discrete, self.is_integral),
            most,
            if self.is_integral { subchain.step_rate } else { 1.0 },
        )
    }

    fn rounded(&self, value: Approx, date: f64) -> Approx {
        let raised = if value.value > 0.0 { TINY * self.steps as f64 * date.max(1.0) } else { 0.0 };
        value.widened(STEP_ROUNDING * (self.steps + 4) as f64)
            + Approx { value: 0.0, error: raised.min(NEGLIGIBLE / 10.0) }
    }

    /// The measure from the distribution `start`, which must be the same at each call. It goes on from the
    /// steps of earlier calls until the result is `enough`, if it can.
    pub fn measure(
        &mut self,
        subchain: &Subchain,
        start: &[(usize, f64)],
        date: f64,
        enough: impl Fn(Approx) -> bool,
        meter: Meter,
    ) -> Approx {
        let mean_of =
            |values: &[f64]| start.iter().fold(0.0, |sum, &(index, chance)| sum + chance * values[index]);
        let mass = start.iter().fold(0.0, |sum, &(_, chance)| sum + chance);
        let (weights, most, step_rate) = self.plan(subchain, date);
        if self.series.is_empty() {
            self.series.push(mean_of(&self.values));
        }
        let (mut sum, mut summed) = (0.0, 0);
        loop {
            sum += (summed..=self.steps).map(|step| weights.weight(step) * self.series[step]).sum::<f64>();
            summed = self.steps + 1;
            let tail = TailBounds { least: mass * self.tail.least, ..self.tail };
            let value = tail.bounds(&weights, self.steps, step_rate)(sum, self.series[self.steps]);
            let Some(next) = weights.next_check(self.steps).filter(|_| !enough(value) && !meter.must_stop())
            else {
                return self.rounded(value, date);
            };
            if self.steps >= most {
                let Some(values) = squaring::measure(subchain, &self.first, date, self.is_integral, meter)
                else {
                    return self.rounded(value, date);
                };
                return start.iter().map(|&(index, chance)| values[index] * chance).sum();
            }
            let mut series = std::mem::take(&mut self.series);
            self.advance(subchain, next, subchain.step_rate * date, meter, |_, values| {
                series.push(mean_of(values))
            });
            self.series = series;
        }
    }

    /// The measure from each state.
    pub fn measure_each(
        mut self,
        subchain: &Subchain,
        date: f64,
        tolerance: f64,
        meter: Meter,
    ) -> Vec<Approx> {
        let (weights, most, step_rate) = self.plan(subchain, date);
        let mut sums: Vec<_> = self.values.iter().map(|value| value * weights.weight(0)).collect();
        loop {
            let bounds = self.tail.bounds(&weights, self.steps, step_rate);
            let values = || sums.iter().zip(&self.values).map(|(&sum, &now)| bounds(sum, now));
            let next = weights
                .next_check(self.steps)
                .filter(|_| !values().all(|value| value.is_within(tolerance)) && !meter.must_stop());
            let Some(next) = next.filter(|_| self.steps < most) else {
                let squared = next
                    .and_then(|_| squaring::measure(subchain, &self.first, date, self.is_integral, meter));
                return squared.unwrap_or_else(|| values().map(|value| self.rounded(value, date)).collect());
            };
            self.advance(subchain, next, subchain.step_rate * date, meter, |step, values| {
                let weight = weights.weight(step);
                if weight > 0.0 {
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
                }
            });
        }
    }
}
