//! Long horizons of small chains: the matrix of a short time is squared until it covers the whole. The
//! cost grows with the logarithm of the horizon, so stiffness does not matter.

use super::approx::Approx;
use super::control::Meter;
use super::poisson::StepWeights;
use super::uniformisation::Subchain;
use rayon::prelude::*;

const MAX_STATES: usize = 2000;

/// Products below the square of this would be subnormal, and slow.
const MIN_ENTRY: f64 = 1e-150;

/// The transition probabilities over one length of time.
#[derive(Clone)]
struct Propagator {
    /// Where each state is at the end. The last column is for having left the part.
    rows: Vec<Vec<f64>>,
    /// The reward that is earned in that time, from each state.
    gathered: Vec<f64>,
    /// Whether an entry was ever too small to keep.
    has_dropped: bool,
}

impl Propagator {
    /// For the time in which `mean` steps are taken on average. Terms beyond `most` steps are left out.
    fn new(subchain: &Subchain, gains: &[f64], mean: f64, most: usize, meter: Meter) -> Self {
        let size = gains.len();
        let (ends, passes) = (
            StepWeights::new(mean, subchain.is_discrete, false),
            StepWeights::new(mean, subchain.is_discrete, true),
        );
        let mix = |mut values: Vec<f64>, weights: &StepWeights| {
            let (mut sums, mut next) = (vec![0.0; size], vec![0.0; size]);
            for step in (0..=most).take_while(|_| !meter.is_cancelled()) {
                sums.iter_mut().zip(&values).for_each(|(sum, value)| *sum += weights.weight(step) * value);
                subchain.step(&values, &mut next);
                std::mem::swap(&mut values, &mut next);
            }
            sums
        };
        let mut rows = vec![Vec::with_capacity(size + 1); size];
        let unit = |column: usize| (0..size).map(|row| f64::from(row == column)).collect();
        for column in
            (0..size).map(|column| mix(unit(column), &ends)).chain([mix(subchain.losses.clone(), &passes)])
        {
            rows.iter_mut().zip(column).for_each(|(row, entry)| row.push(entry));
        }
        Self::normalised(
            rows,
            mix(gains.iter().map(|gain| gain / subchain.step_rate).collect(), &passes),
            false,
        )
    }

    /// Without this, the rounding in the sum of a row would double at each squaring.
    fn normalised(mut rows: Vec<Vec<f64>>, gathered: Vec<f64>, mut has_dropped: bool) -> Self {
        for row in &mut rows {
            let sum: f64 = row.iter().sum();
            for entry in row {
                has_dropped |= *entry > 0.0 && *entry < MIN_ENTRY;
                *entry = if *entry < MIN_ENTRY { 0.0 } else { *entry / sum };
            }
        }
        Self { rows, gathered, has_dropped }
    }

    fn carry(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        self.rows
            .iter()
            .map(move |row| row.iter().zip(values).fold(0.0, |sum, (chance, value)| sum + chance * value))
    }

    fn doubled(&self, meter: Meter) -> Self {
        let size = self.rows.len();
        // Several rows at a time, so that the other factor is read from memory less often.
        let block = |rows: &[Vec<f64>]| {
            let mut products = vec![vec![0.0; size + 1]; rows.len()];
            for (middle, other) in self.rows.iter().enumerate().take_while(|_| !meter.is_cancelled()) {
                for (product, row) in products.iter_mut().zip(rows).filter(|(_, row)| row[middle] > 0.0) {
                    let chance = row[middle];
                    product.iter_mut().zip(other).for_each(|(sum, onward)| *sum += chance * onward);
                }
            }
            products.iter_mut().zip(rows).for_each(|(product, row)| product[size] += row[size]);
            products
        };
        let gathered = self.carry(&self.gathered).zip(&self.gathered).map(|(later, first)| first + later);
        Self::normalised(
            self.rows.par_chunks(16).flat_map_iter(block).collect(),
            gathered.collect(),
            self.has_dropped,
        )
    }
}

/// The number of squarings. The first interval must have at most half a step on average, and must be so short that a
/// path through all the states seldom takes two steps in one interval.
fn doublings(subchain: &Subchain, mean: f64) -> i32 {
    libm::log2((2.0 * mean).max(subchain.states.len() as f64)).ceil() as i32
}

/// The cost for this mean number of steps, in the units of [`Subchain::work_per_step`], if the part is small enough.
pub fn work(subchain: &Subchain, mean: f64) -> Option<f64> {
    let size = subchain.states.len();
    let cost = || {
        f64::from(doublings(subchain, mean)) * size.pow(3) as f64 / 4.0
            + 30.0 * size as f64 * subchain.work_per_step()
            + 1e6
    };
    (size <= MAX_STATES).then(cost)
}

/// From each state, the mean of `values` at the date, or their integral up to it.
pub fn measure(
    subchain: &Subchain,
    values: &[f64],
    date: f64,
    is_integral: bool,
    meter: Meter,
) -> Option<Vec<Approx>> {
    let mean = subchain.step_rate * date;
    if meter.spend(work(subchain, mean)? as u64) {
        return None;
    }
    let doublings = doublings(subchain, mean);
    let mut result = if is_integral { vec![0.0; values.len()] } else { values.to_vec() };
    // The horizon is `left` times the interval of the propagator.
    let (mut propagator, mut left) = match subchain.is_discrete {
        true => (Propagator::new(subchain, values, 1.0, 1, meter), mean),
        false => (
            Propagator::new(subchain, values, libm::ldexp(mean, -doublings), 30, meter),
            libm::ldexp(1.0, doublings),
        ),
    };
    while left > 0.0 && !meter.is_cancelled() {
        if left % 2.0 == 1.0 {
            let carried = propagator.carry(&result).zip(&propagator.gathered);
            result = carried.map(|(later, first)| if is_integral { first + later } else { later }).collect();
        }
        left = (left / 2.0).floor();
        if left > 0.0 {
            propagator = propagator.doubled(meter);
        }
    }
    let rounding = 8.0 * f64::EPSILON * f64::from(doublings + 30) * (values.len() + 30) as f64;
    let most = values.iter().copied().fold(0.0, f64::max) * if is_integral { date } else { 1.0 };
    let dropped =
        (MIN_ENTRY * mean.max(1.0) * values.len().pow(2) as f64 * most) * f64::from(propagator.has_dropped);
    Some(result.into_iter().map(|value| Approx { value, error: dropped }.widened(rounding)).collect())
}
