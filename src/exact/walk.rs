//! Uniformisation: values are carried backwards through a part of the chain, one step at a time.
//!
//! The steps need not all be taken. If one step has multiplied every value by a factor within some range,
//! so will each later one, since the matrix has no negative entry; and no value will pass the largest of
//! today. Both bound all that is to come, and they close in once the chain has forgotten its start.

use super::approx::{Approx, NEGLIGIBLE, TINY};
use super::chain::Chain;
use super::control::{Meter, Progress};
use super::jumps::Jumps;
use super::matrix::{ABSENT, LANES, Sliced};
use super::squaring;
use rayon::prelude::*;

/// The relative rounding of one step.
const STEP_ROUNDING: f64 = 2.0 * f64::EPSILON;

/// A value has faded when it is this share of the largest.
const FADED: f64 = 1e-22;

/// With more arcs than this, threads share a step.
const SHARED_ARCS: usize = 400_000;

/// Work is counted in arcs followed. When all the steps would take more than the first of these, only the
/// second is spent, in the hope that the bounds close in.
const HOPELESS_WORK: f64 = 2e12;
const HOPEFUL_WORK: f64 = 2e10;

/// The most steps whose values are kept.
const MOST_STEPS: usize = 30_000_000;

/// Some states of a chain, uniformised. What leaves them is lost.
pub struct Part {
    /// In the order of the rows.
    pub states: Vec<u32>,
    matrix: Sliced,
    /// Steps per unit of time.
    pub pace: f64,
    /// For each state, the probabilities that a step stays in it and that it leaves the part.
    pub stays: Vec<f64>,
    pub losses: Vec<f64>,
    pub is_discrete: bool,
}

impl Part {
    pub fn new(chain: &Chain, mut states: Vec<u32>) -> Self {
        let mut index = vec![ABSENT; chain.size()];
        states.iter().for_each(|&state| index[state as usize] = 0);
        Sliced::arrange(&chain.matrix, &mut states, |state| index[state as usize] != ABSENT);
        states.iter().enumerate().for_each(|(rank, &state)| index[state as usize] = rank as u32);
        let (each, is_discrete) = (|| states.iter().map(|&state| state as usize), chain.is_discrete());
        // A little above the fastest rate, so that the steps have no period.
        let fastest = each().map(|state| chain.exits[state]).fold(0.0, f64::max);
        let pace = if is_discrete || fastest == 0.0 { 1.0 } else { 1.02 * fastest };
        let stay =
            |state: usize| if is_discrete { chain.loops[state] } else { 1.0 - chain.exits[state] / pace };
        let loss = |state| {
            chain.matrix.row(state).filter(|arc| index[arc.0] == ABSENT).fold(0.0, |sum, arc| sum + arc.1)
                / pace
        };
        let (stays, losses) = (each().map(stay).collect(), each().map(loss).collect());
        Self { matrix: Sliced::new(&chain.matrix, &states, &index), states, pace, stays, losses, is_discrete }
    }

    pub fn step(&self, values: &[f64], next: &mut [f64]) {
        const CHUNK: usize = 1024;
        let duration = 1.0 / self.pace;
        let chunk = |(rank, next): (usize, &mut [f64])| {
            let rows = rank * CHUNK..rank * CHUNK + next.len();
            let (whole, rest) = next.as_chunks_mut::<LANES>();
            let slices = rows.start / LANES..;
            whole.iter_mut().zip(slices).for_each(|(next, slice)| *next = self.matrix.dots(slice, values));
            if !rest.is_empty() {
                rest.copy_from_slice(&self.matrix.dots(rows.end / LANES, values)[..rest.len()]);
            }
            for (next, (stay, own)) in next.iter_mut().zip(self.stays[rows.clone()].iter().zip(&values[rows]))
            {
                let value = stay * own + duration * *next;
                // Keeps what is possible apart from what is not, and subnormal numbers, which are slow, away.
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

/// What is known of the values of all later steps.
#[derive(Clone, Copy)]
struct Outlook {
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

impl Outlook {
    /// Turns the sum so far and the present value of a state into bounds on the whole sum.
    fn bounds(self, jumps: &Jumps, step: usize, pace: f64) -> impl Fn(f64, f64) -> Approx {
        let (floor, rest) = (self.least * jumps.after(step, self.loss).0, jumps.after(step, 0.0).1);
        let (ceiling, slack) = (self.most * rest, self.ignored * rest * jumps.most());
        let below = jumps.after(step, self.fastest).0;
        let above = (self.slowest > 0.0).then(|| jumps.after(step, self.slowest).1);
        move |sum, now| {
            let high = above.map_or(ceiling, |above| ceiling.min(above * now + slack));
            Approx::between(sum + floor.max(below * now - slack), sum + high) * (1.0 / pace)
        }
    }
}

/// The values after some steps. The measure is their mean at a date, or their integral up to it.
pub struct Walk {
    first: Vec<f64>,
    is_integral: bool,
    values: Vec<f64>,
    previous: Vec<f64>,
    steps: usize,
    outlook: Outlook,
    /// The mean of the values over the starting distribution, at each step so far.
    series: Vec<f64>,
}

impl Walk {
    pub fn new(part: &Part, first: Vec<f64>, is_integral: bool) -> Self {
        let (most, loss) =
            (first.iter().copied().fold(0.0, f64::max), part.losses.iter().copied().fold(0.0, f64::max));
        let outlook =
            Outlook { least: 0.0, most, slowest: 0.0, fastest: 1.0, loss: loss.min(1.0), ignored: 0.0 };
        Self {
            values: first.clone(),
            previous: first.clone(),
            first,
            is_integral,
            steps: 0,
            outlook,
            series: Vec::new(),
        }
    }

    /// Calls `visit` after each step.
    fn advance(
        &mut self,
        part: &Part,
        until: usize,
        mean: f64,
        meter: Meter,
        mut visit: impl FnMut(usize, &[f64]),
    ) {
        let interval = (2e7 / part.work_per_step()) as usize + 1;
        while self.steps < until && !meter.spend(part.work_per_step() as u64) {
            std::mem::swap(&mut self.values, &mut self.previous);
            part.step(&self.previous, &mut self.values);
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
        // States that cannot reach the slowest part of the chain fade at a pace of their own.
        let (mut low, mut high, mut ignored) = (f64::INFINITY, 0.0f64, 0.0f64);
        for (&now, &before) in self.values.iter().zip(&self.previous) {
            if now.max(before) <= FADED * most {
                ignored = ignored.max(now).max(before);
            } else {
                (low, high) = (low.min(now / before), high.max(now / before));
            }
        }
        let margin = 2.0 * STEP_ROUNDING;
        let (slowest, fastest) = ((1.0 - high - margin).min(1.0), (1.0 - low + margin).clamp(0.0, 1.0));
        self.outlook = Outlook { least, most, slowest, fastest, ignored, ..self.outlook };
    }

    /// The law of the number of steps, how many may be taken, and what they are divided by.
    fn plan(&self, part: &Part, date: f64) -> (Jumps, usize, f64) {
        let mean = part.pace * date;
        let work = match squaring::work(part, mean) {
            Some(work) => work,
            None if mean * part.work_per_step() > HOPELESS_WORK => HOPEFUL_WORK,
            None => f64::INFINITY,
        };
        let most = ((work / part.work_per_step()) as usize).min(MOST_STEPS);
        (
            Jumps::new(mean, part.is_discrete, self.is_integral),
            most,
            if self.is_integral { part.pace } else { 1.0 },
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
        part: &Part,
        start: &[(usize, f64)],
        date: f64,
        enough: impl Fn(Approx) -> bool,
        meter: Meter,
    ) -> Approx {
        let mean_of =
            |values: &[f64]| start.iter().fold(0.0, |sum, &(rank, chance)| sum + chance * values[rank]);
        let mass = start.iter().fold(0.0, |sum, &(_, chance)| sum + chance);
        let (jumps, most, pace) = self.plan(part, date);
        if self.series.is_empty() {
            self.series.push(mean_of(&self.values));
        }
        let (mut sum, mut summed) = (0.0, 0);
        loop {
            sum += (summed..=self.steps).map(|step| jumps.weight(step) * self.series[step]).sum::<f64>();
            summed = self.steps + 1;
            let outlook = Outlook { least: mass * self.outlook.least, ..self.outlook };
            let value = outlook.bounds(&jumps, self.steps, pace)(sum, self.series[self.steps]);
            let Some(next) = jumps.next_look(self.steps).filter(|_| !enough(value) && !meter.must_stop())
            else {
                return self.rounded(value, date);
            };
            if self.steps >= most {
                let Some(values) = squaring::measure(part, &self.first, date, self.is_integral, meter) else {
                    return self.rounded(value, date);
                };
                return start.iter().map(|&(rank, chance)| values[rank] * chance).sum();
            }
            let mut series = std::mem::take(&mut self.series);
            self.advance(part, next, part.pace * date, meter, |_, values| series.push(mean_of(values)));
            self.series = series;
        }
    }

    /// The measure from each state.
    pub fn measure_each(mut self, part: &Part, date: f64, tolerance: f64, meter: Meter) -> Vec<Approx> {
        let (jumps, most, pace) = self.plan(part, date);
        let mut sums: Vec<_> = self.values.iter().map(|value| value * jumps.weight(0)).collect();
        loop {
            let bounds = self.outlook.bounds(&jumps, self.steps, pace);
            let values = || sums.iter().zip(&self.values).map(|(&sum, &now)| bounds(sum, now));
            let next = jumps
                .next_look(self.steps)
                .filter(|_| !values().all(|value| value.is_within(tolerance)) && !meter.must_stop());
            let Some(next) = next.filter(|_| self.steps < most) else {
                let squared =
                    next.and_then(|_| squaring::measure(part, &self.first, date, self.is_integral, meter));
                return squared.unwrap_or_else(|| values().map(|value| self.rounded(value, date)).collect());
            };
            self.advance(part, next, part.pace * date, meter, |step, values| {
                let weight = jumps.weight(step);
                if weight > 0.0 {
                    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
                }
            });
        }
    }
}
