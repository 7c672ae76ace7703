//! Sums of values and of their squares with no rounding at all, so that the order of additions is
//! irrelevant and the variance suffers no cancellation.

use num_bigint::{BigInt, BigUint};
use num_traits::{ToPrimitive, Zero};
use serde::{Deserialize, Serialize};

/// The sums over the values of one binary exponent, in units of their last place. Good for 2^64 values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Bin {
    sum: i128,
    squares: u128,
    /// How often `squares` wrapped.
    carries: u64,
}

impl Bin {
    #[inline(always)]
    fn add(&mut self, other: Self) {
        let (squares, carry) = self.squares.overflowing_add(other.squares);
        *self = Self {
            sum: self.sum.wrapping_add(other.sum),
            squares,
            carries: self.carries.wrapping_add(other.carries).wrapping_add(carry.into()),
        };
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    /// The biased exponent of the first bin.
    first: u16,
    bins: Vec<Bin>,
}

impl Moments {
    /// `value` must be finite, and `times` below 2^22.
    #[inline(always)]
    pub fn add(&mut self, value: f64, times: u32) {
        if value == 0.0 {
            return;
        }
        let (field, fraction) = ((value.to_bits() >> 52) as usize & 0x7ff, value.to_bits() & ((1 << 52) - 1));
        let significand = fraction | u64::from(field > 0) << 52;
        let signed = if value < 0.0 { -(significand as i64) } else { significand as i64 };
        self.bin(field.max(1)).add(Bin {
            sum: i128::from(signed) * i128::from(times),
            squares: u128::from(significand) * u128::from(significand) * u128::from(times),
            carries: 0,
        });
    }

    #[inline(always)]
    fn bin(&mut self, exponent: usize) -> &mut Bin {
        if exponent.wrapping_sub(self.first.into()) >= self.bins.len() {
            self.cover(exponent);
        }
        &mut self.bins[exponent - usize::from(self.first)]
    }

    #[cold]
    fn cover(&mut self, exponent: usize) {
        let old = if self.bins.is_empty() { exponent } else { self.first.into() };
        self.bins.splice(0..0, vec![Bin::default(); old.saturating_sub(exponent)]);
        self.first = old.min(exponent) as u16;
        self.bins.resize(self.bins.len().max(exponent + 1 - usize::from(self.first)), Bin::default());
    }

    pub fn merge(&mut self, other: &Self) {
        for (index, &bin) in other.bins.iter().enumerate() {
            self.bin(usize::from(other.first) + index).add(bin);
        }
    }

    /// The mean of `count` values, and their standard deviation (with `count - 1` degrees of freedom).
    pub fn mean_and_deviation(&self, count: u64) -> (f64, f64) {
        let (mut sum, mut squares) = (BigInt::zero(), BigUint::zero());
        for (index, bin) in self.bins.iter().enumerate() {
            sum += BigInt::from(bin.sum) << index;
            squares += ((BigUint::from(bin.carries) << 128) + bin.squares) << (2 * index);
        }
        let unit = i32::from(self.first) - 1075;
        let (mean, scale) = quotient(&sum, count.into());
        let spread = BigInt::from(squares) * count - &sum * &sum;
        let (variance, twice) = quotient(&spread, u128::from(count) * u128::from(count.saturating_sub(1)));
        (libm::scalbn(mean, unit + scale), libm::scalbn(variance.sqrt(), unit + twice / 2))
    }
}

/// A quotient as a real near 1 and an even power of two; NaN for a divisor of 0.
fn quotient(dividend: &BigInt, divisor: u128) -> (f64, i32) {
    if divisor == 0 {
        return (f64::NAN, 0);
    }
    let scaled: BigInt = (dividend << 256) / divisor;
    let excess = (scaled.bits() as i32 - 128).max(0) & !1;
    ((scaled >> excess).to_f64().unwrap_or(f64::NAN), excess - 256)
}

#[cfg(test)]
mod tests {
    use super::Moments;

    fn of(values: &[f64]) -> Moments {
        let mut moments = Moments::default();
        values.iter().for_each(|&value| moments.add(value, 1));
        moments
    }

    #[test]
    fn large_values_do_not_cancel() {
        assert_eq!(of(&[1e9, 1e9 + 1.0, 1e9 + 2.0]).mean_and_deviation(3), (1e9 + 1.0, 1.0));
        assert_eq!(of(&[1e300, 3.0, -1e300]).mean_and_deviation(3), (1.0, 1e300));
        assert_eq!(of(&[0.1; 7]).mean_and_deviation(7), (0.1, 0.0));
        assert_eq!(of(&[-5e-324, -5e-324]).mean_and_deviation(2), (-5e-324, 0.0));
    }

    #[test]
    fn order_and_grouping_are_irrelevant() {
        let mut merged = of(&[1e-7, 0.0, 3.3]);
        merged.merge(&of(&[-2e5, 0.1]));
        assert_eq!(merged, of(&[0.1, 3.3, -2e5, 1e-7, 0.0]));
    }

    #[test]
    fn squares_carry_past_128_bits() {
        let mut moments = of(&[1.9375]);
        (0..40).for_each(|_| moments.merge(&moments.clone()));
        assert_eq!(moments.mean_and_deviation(1 << 40), (1.9375, 0.0));
    }
}
