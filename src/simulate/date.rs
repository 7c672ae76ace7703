//! Dates at which equal sums of fixed delays tie, and at which every positive delay lasts.
//!
//! The schedule compares dates as plain `f64`s. A clock with a fixed delay also keeps what rounding took
//! from its date, and passes that on to the clocks that start when it fires. So a sum of fixed delays is
//! rounded once, from about 32 digits, whatever its terms and its origin.

use std::ops::{Add, Div, Mul, Neg};

/// A double-double number: `high + low`, where `low` is about the last place of `high` or less.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Precise {
    pub high: f64,
    pub low: f64,
}

/// Precise dates that differ by less than this share (2^-75) are one date. It allows for the rounding
/// errors of about 10^9 additions.
const TIE_TOLERANCE: f64 = 1.0 / (1u128 << 75) as f64;
/// A sum is often exactly halfway between two `f64`s. Adding this share (2^-70) makes it round up, whatever
/// its rounding errors.
pub const ROUNDING_BIAS: f64 = 1.0 / (1u128 << 70) as f64;

/// Whether a fixed delay suits [`Precise::after_positive`] at any date.
pub fn is_ordinary_delay(delay: f64) -> bool {
    delay > 0.0 && delay < 1e290
}

/// As `NaryOp::Max`, which compiled code uses. `f64::max` is slower, since it looks for NaN.
#[inline(always)]
pub fn max(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

#[inline(always)]
pub fn min(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// The earliest date at which a positive delay may end.
#[inline(always)]
fn next_after(now: f64) -> f64 {
    f64::from_bits(now.to_bits() + 1)
}

/// The end of a delay of a continuous law, which is positive even if it was rounded to 0.
#[inline(always)]
pub fn after(now: f64, delay: f64) -> f64 {
    max(now + delay, next_after(now))
}

/// Whether the second of two precise dates whose high part is `date` is truly after the first.
#[inline]
pub fn is_after(date: f64, first_low: f64, second_low: f64) -> bool {
    second_low - first_low > TIE_TOLERANCE * date
}

impl Precise {
    /// The end of a delay that starts at this date.
    #[inline]
    pub fn after(self, delay: Self) -> Self {
        match self.high + delay.high {
            _ if delay.high == 0.0 => self,
            f64::INFINITY => f64::INFINITY.into(),
            _ => self.after_positive(delay),
        }
    }

    /// The same, if the delay is positive and its end finite. `lower::clocks` writes this as code.
    #[inline(always)]
    pub fn after_positive(self, delay: Self) -> Self {
        let sum = self.high + delay.high;
        let smaller = min(self.high, delay.high);
        let (error, lows) = (smaller - (sum - max(self.high, delay.high)), self.low + delay.low);
        let high = max(sum + (error + (lows + sum * ROUNDING_BIAS)), next_after(self.high));
        Self { high, low: (error + lows) - (high - sum) }
    }

    /// The same number, with the next `f64` as its high part.
    pub fn postponed(self) -> Self {
        let high = next_after(self.high);
        Self { high, low: self.low - (high - self.high) }
    }

    /// The exact sum (Knuth's two-sum).
    fn sum(a: f64, b: f64) -> Self {
        let high = a + b;
        let part = high - a;
        Self { high, low: (a - (high - part)) + (b - part) }
    }
}

impl From<f64> for Precise {
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Neg for Precise {
    type Output = Self;

    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl Add for Precise {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let highs = Self::sum(self.high, other.high);
        Self::sum(highs.high, highs.low + (self.low + other.low))
    }
}

impl Mul for Precise {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        let error = libm::fma(self.high, other.high, -high);
        Self::sum(high, error + (self.high * other.low + self.low * other.high))
    }
}

impl Div for Precise {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        let high = self.high / other.high;
        let remainder = self + -(other * high.into());
        Self::sum(high, remainder.high / other.high)
    }
}
