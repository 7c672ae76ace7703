//! Powers for drawing delays, from small tables and short series.
//!
//! The system's `pow` would make digits depend on its library, and the portable one takes longer than all the
//! rest of a firing. These use only sums and products. Their relative error is below 1e-15 times the larger
//! of 1 and the result's logarithm, for each unit of the exponent.

use std::f64::consts::{LN_2, LOG2_E};
use std::sync::LazyLock;

const BITS: u32 = 7;
const STEPS: usize = 1 << BITS;

struct Tables {
    /// For the middle of each step of [1, 2): its inverse, and its logarithm to base 2.
    logarithms: [(f64, f64); STEPS],
    /// 2^(step / STEPS).
    powers: [f64; STEPS],
}

static TABLES: LazyLock<Tables> = LazyLock::new(|| Tables {
    logarithms: std::array::from_fn(|step| {
        let inverse = 1.0 / (1.0 + (step as f64 + 0.5) / STEPS as f64);
        (inverse, -libm::log2(inverse))
    }),
    powers: std::array::from_fn(|step| libm::exp2(step as f64 / STEPS as f64)),
});

/// For a `base` that is not negative.
#[inline(always)]
pub fn pow(base: f64, exponent: f64) -> f64 {
    let tables = &*TABLES;
    if (f64::MIN_POSITIVE..f64::INFINITY).contains(&base) {
        exp2(tables, log2(tables, base) * exponent)
    } else {
        libm::pow(base, exponent)
    }
}

#[inline(always)]
pub fn exp(real: f64) -> f64 {
    exp2(&TABLES, real * LOG2_E)
}

#[inline(always)]
fn log2(tables: &Tables, real: f64) -> f64 {
    let bits = real.to_bits();
    let (inverse, middle) = tables.logarithms[(bits >> (52 - BITS)) as usize % STEPS];
    let r = f64::from_bits(bits & (u64::MAX >> 12) | 1f64.to_bits()) * inverse - 1.0;
    let (square, term) = (r * r, |order: f64| LOG2_E / order);
    let [low, mid, high] = [1.0, 3.0, 5.0].map(|order| term(order) - r * term(order + 1.0));
    ((bits >> 52) as i64 - 1023) as f64 + middle + r * (low + square * (mid + square * high))
}

#[inline(always)]
fn exp2(tables: &Tables, real: f64) -> f64 {
    // Adding this rounds to a whole number of steps, and leaves that number in the low bits.
    const ROUND: f64 = 1.5 * (1u64 << (52 - BITS)) as f64;
    if real.abs() > 1000.0 {
        return libm::exp2(real);
    }
    let rounded = real + ROUND;
    let (steps, r) = (rounded.to_bits(), (real - (rounded - ROUND)) * LN_2);
    let scale =
        f64::from_bits(tables.powers[steps as usize % STEPS].to_bits().wrapping_add((steps >> BITS) << 52));
    let square = r * r;
    scale + scale * (r + square * (0.5 + r * (1.0 / 6.0) + square * (1.0 / 24.0 + r * (1.0 / 120.0))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_agree_with_the_standard_library() {
        let bases = (-4000..4000).map(|step| 1.0123f64.powi(step)).chain([0.0, 1.0, 2.0, 1e-310, 1e305]);
        for base in bases {
            for exponent in [1e-9, 0.1, 0.5, 1.0 / 1.5, 1.0, 2.0, 37.0] {
                let (found, expected) = (pow(base, exponent), base.powf(exponent));
                let allowed = 1e-15 * expected.ln().abs().max(1.0) * exponent.max(1.0);
                let is_close = (found - expected).abs() <= allowed * expected + 1e-323;
                assert!(
                    found == expected || (expected.is_finite() && is_close),
                    "{base}^{exponent}: {found}"
                );
            }
        }
        for real in (-7000..7000).map(|step| f64::from(step) * 0.1001) {
            assert!((exp(real) / real.exp() - 1.0).abs() <= 1e-15 * real.abs().max(1.0), "exp({real})");
        }
    }
}
