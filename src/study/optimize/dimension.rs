//! A parameter's range, as the unit interval that the search works on.

use serde::{Deserialize, Serialize};

/// A parameter, and the range in which its best value is sought.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bounds {
    /// Its flat name.
    pub name: String,
    /// The least value.
    pub low: f64,
    /// The greatest value.
    pub high: f64,
}

pub struct Dimension {
    pub bounds: Bounds,
    pub is_integer: bool,
}

impl Dimension {
    /// The value at a place of [0, 1]. A range over two decades or more is searched on a log scale.
    pub fn value(&self, place: f64) -> f64 {
        let Bounds { low, high, .. } = self.bounds;
        if self.is_integer {
            return (low + place * (high - low + 1.0)).floor().min(high);
        }
        let is_wide = low > 0.0 && high >= 100.0 * low;
        let value =
            if is_wide { low * libm::pow(high / low, place) } else { low * (1.0 - place) + high * place };
        // Few digits, so that the value printed is the very one that was tried.
        let digits = 4 + if is_wide {
            0
        } else {
            libm::log10(value.abs() / (high - low)).ceil().clamp(0.0, 12.0) as usize
        };
        format!("{value:.digits$e}").parse().unwrap_or(value).clamp(low, high)
    }

    pub fn least_radius(&self) -> f64 {
        if self.is_integer { 1.5 / (self.bounds.high - self.bounds.low + 1.0) } else { 0.0 }
    }
}
