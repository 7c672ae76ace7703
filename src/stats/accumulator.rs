//! All that is kept of the values of one indicator at one date.

use super::Histogram;
use super::moments::Moments;
use serde::{Deserialize, Serialize};

/// The least or the greatest finite value, and how often it came.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extreme {
    pub value: f64,
    pub count: u64,
}

impl Extreme {
    /// `sign` is 1 for a greatest value, -1 for a least.
    #[inline(always)]
    fn join(&mut self, other: Self, sign: f64) {
        if sign * other.value > sign * self.value {
            *self = other;
        } else {
            self.count += u64::from(other.value == self.value) * other.count;
        }
    }
}

/// Merging is exact: any split of the values, merged in any order, gives the same accumulator.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accumulator {
    finite: u64,
    /// How many values were minus infinity, and plus infinity.
    infinite: [u64; 2],
    moments: Moments,
    pub least: Extreme,
    pub greatest: Extreme,
    pub histogram: Option<Box<Histogram>>,
}

impl Accumulator {
    pub fn new(histogram: Option<Histogram>) -> Self {
        let (least, greatest) =
            (Extreme { value: f64::MAX, count: 0 }, Extreme { value: f64::MIN, count: 0 });
        Self {
            finite: 0,
            infinite: [0; 2],
            moments: Moments::default(),
            least,
            greatest,
            histogram: histogram.map(Box::new),
        }
    }

    /// NaN is left out.
    #[inline(always)]
    pub fn add(&mut self, value: f64) {
        self.add_times(value, 1);
    }

    /// `times` is from 1 to 2^22 - 1.
    #[inline(always)]
    pub fn add_times(&mut self, value: f64, times: u32) {
        let count = u64::from(times);
        if !value.is_finite() {
            self.infinite[usize::from(value > 0.0)] += u64::from(!value.is_nan()) * count;
            return;
        }
        // Turns -0 into 0.
        let value = value + 0.0;
        self.finite += count;
        self.moments.add(value, times);
        self.least.join(Extreme { value, count }, -1.0);
        self.greatest.join(Extreme { value, count }, 1.0);
        if let Some(histogram) = &mut self.histogram {
            histogram.add(value, count);
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.finite += other.finite;
        self.infinite = [0, 1].map(|side| self.infinite[side] + other.infinite[side]);
        self.moments.merge(&other.moments);
        self.least.join(other.least, -1.0);
        self.greatest.join(other.greatest, 1.0);
        if let Some((histogram, other)) = self.histogram.as_mut().zip(other.histogram.as_ref()) {
            histogram.merge(other);
        }
    }

    pub fn merge_rows(rows: &mut [Self], others: &[Self]) {
        rows.iter_mut().zip(others).for_each(|(row, other)| row.merge(other));
    }

    pub fn count(&self) -> u64 {
        self.finite + self.infinite[0] + self.infinite[1]
    }

    /// NaN for what is undefined.
    pub fn mean_and_deviation(&self) -> (f64, f64) {
        match self.infinite {
            [0, 0] => self.moments.mean_and_deviation(self.finite),
            [0, _] => (f64::INFINITY, f64::NAN),
            [_, 0] => (f64::NEG_INFINITY, f64::NAN),
            _ => (f64::NAN, f64::NAN),
        }
    }

    /// The least value that at least this share of the values do not exceed; NaN without a histogram.
    pub fn quantile(&self, share: f64) -> f64 {
        let Some(histogram) = self.histogram.as_ref().filter(|_| self.count() > 0) else { return f64::NAN };
        // The margin keeps 0.1 of 30 values at 3, though the product is a little above.
        let position = ((share * self.count() as f64 * (1.0 - 1e-15)).ceil() as u64).clamp(1, self.count());
        match position.checked_sub(self.infinite[0]) {
            None | Some(0) => f64::NEG_INFINITY,
            Some(position) if position > self.finite => f64::INFINITY,
            Some(position) if position <= self.least.count => self.least.value,
            Some(position) if position > self.finite - self.greatest.count => self.greatest.value,
            Some(position) => histogram.value_at(position).clamp(self.least.value, self.greatest.value),
        }
    }
}
