//! Numbers with a bound on their error.

use std::ops::{Add, Mul};

/// The least positive value. Smaller ones are raised to it, so that 0 always means impossible.
pub const TINY: f64 = 1e-290;

/// Below this, a value is known only to be that small.
pub const NEGLIGIBLE: f64 = 1e-270;

/// A value below this is given as 0, with a note, if its digits could not be found.
pub const UNDERFLOW: f64 = 1e-100;

/// The true value is within `error` of `value`. An error of 0 means that it is exact.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Approx {
    pub value: f64,
    pub error: f64,
}

impl Approx {
    pub const ZERO: Self = Self::exact(0.0);
    pub const ONE: Self = Self::exact(1.0);
    pub const INFINITY: Self = Self::exact(f64::INFINITY);
    /// For a positive value that no method could find.
    pub const UNKNOWN: Self = Self { value: TINY, error: f64::INFINITY };

    pub const fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    pub fn truth(holds: bool) -> Self {
        Self::exact(holds.into())
    }

    pub fn between(low: f64, high: f64) -> Self {
        if high.is_finite() {
            Self { value: low.midpoint(high), error: (high - low).abs() / 2.0 }
        } else {
            Self::UNKNOWN
        }
    }

    /// With a further relative error.
    pub fn widened(self, relative: f64) -> Self {
        if self.value.is_finite() {
            Self { error: self.error + relative * self.value.abs(), ..self }
        } else {
            self
        }
    }

    /// For a value that is known to be positive and finite.
    pub fn positive(self) -> Self {
        if !self.value.is_finite() || self.error.is_nan() {
            Self::UNKNOWN
        } else if self.value < NEGLIGIBLE {
            Self { value: self.value.max(TINY), error: self.error.max(TINY) }
        } else {
            self
        }
    }

    pub fn is_within(self, relative: f64) -> bool {
        self.error <= relative * self.value.abs() || self.error <= NEGLIGIBLE
    }

    /// For values that are not negative.
    pub fn times(self, other: Self) -> Self {
        let error = self.error * (other.value + other.error) + other.error * self.value;
        Self { value: self.value * other.value, error: if error.is_nan() { f64::INFINITY } else { error } }
    }

    /// For values that are not negative.
    pub fn over(self, divisor: Self) -> Self {
        let value = self.value / divisor.value;
        match divisor.value - divisor.error {
            least if least > 0.0 => Self { value, error: (self.error + value * divisor.error) / least },
            _ => Self::UNKNOWN,
        }
    }

    /// Bounds the errors of many values by a share of each, plus one amount for those where that share
    /// would be large.
    pub fn common_error(values: impl Iterator<Item = Self>) -> (f64, f64) {
        values.fold((0.0, 0.0), |(share, amount), one| match one.error / one.value {
            own if own <= 1e-7 => (own.max(share), amount),
            _ => (share, one.error.max(amount)),
        })
    }
}

impl Add for Approx {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, error: self.error + other.error }
    }
}

impl Mul<f64> for Approx {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { value: self.value * factor, error: self.error * factor.abs() }
    }
}

/// Compensated, so that the rounding does not grow with the number of terms.
impl std::iter::Sum for Approx {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let (mut sum, mut lost) = (Self::ZERO, 0.0);
        for term in terms {
            let next = sum + term;
            let (large, small) = if sum.value.abs() >= term.value.abs() { (sum, term) } else { (term, sum) };
            lost += large.value - next.value + small.value;
            sum = next;
        }
        if lost.is_finite() { sum + Self::exact(lost) } else { sum }
    }
}

/// How hard the iterative methods try.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerances {
    /// The relative error to aim for.
    pub tolerance: f64,
    /// The relative error that will do where each further digit is costly.
    pub suffices: f64,
    /// Values below this share of the largest get no relative precision of their own.
    pub floor: f64,
}
