//! Standard exponential, normal and gamma variates, with the same bits on every processor.
//!
//! The first two use the ziggurat method of Marsaglia and Tsang (2000). `rand_distr` has it too, but calls
//! the system's `log`, `exp` and `pow`, whose last bits depend on the processor.

use crate::simulate::random::{Stream, unit};
use rand::Rng;

const LAYERS: usize = 256;

/// A decreasing density, covered by layers of equal area. Layer 0 is the base, with the tail.
pub struct Ziggurat {
    /// For each layer: its width over 2^53, and the width of the one above, within which it is under the density.
    pub layers: [[f64; 2]; LAYERS],
    /// The density at the foot of each layer, then 1.
    heights: [f64; LAYERS + 1],
}

impl Ziggurat {
    /// For the density exp(-x), or with `is_normal` exp(-x^2 / 2). `foot` is its value at `tail_start`.
    const fn new(is_normal: bool, tail_start: f64, foot: f64, area: f64) -> Self {
        const SCALE: f64 = f64::EPSILON / 2.0;
        let (mut layers, mut heights) = ([[area / foot * SCALE, tail_start]; LAYERS], [1.0; LAYERS + 1]);
        (heights[0], heights[1]) = (0.0, foot);
        let mut layer = 1;
        while layer < LAYERS {
            let width = layers[layer - 1][1];
            layers[layer] = [width * SCALE, 0.0];
            if layer + 1 < LAYERS {
                heights[layer + 1] = heights[layer] + area / width;
                let exponent = -const_log(heights[layer + 1]);
                layers[layer][1] = if is_normal { const_sqrt(2.0 * exponent) } else { exponent };
            }
            layer += 1;
        }
        Self { layers, heights }
    }

    /// A point of the layer that the low byte of a word gives, from the high 53 bits.
    #[inline(always)]
    pub fn point(&self, word: u64) -> f64 {
        (word >> 11) as i64 as f64 * self.layers[word as usize % LAYERS][0]
    }

    #[inline(always)]
    pub fn inner_edge(&self, word: u64) -> f64 {
        self.layers[word as usize % LAYERS][1]
    }

    fn is_under(&self, layer: usize, density: f64, stream: &mut Stream) -> bool {
        self.heights[layer] + (self.heights[layer + 1] - self.heights[layer]) * unit(stream) < density
    }
}

/// For a value in (0, 1], by the series of atanh. `libm` cannot run at compile time.
const fn const_log(mut x: f64) -> f64 {
    let mut doublings = 0.0;
    while x < 0.7 {
        (x, doublings) = (2.0 * x, doublings + 1.0);
    }
    let (ratio, mut sum, mut order) = ((x - 1.0) / (x + 1.0), 0.0, 25.0);
    while order > 0.0 {
        (sum, order) = (1.0 / order + ratio * ratio * sum, order - 2.0);
    }
    2.0 * ratio * sum - doublings * std::f64::consts::LN_2
}

/// For a value between 0.01 and 100, by Newton's method.
const fn const_sqrt(x: f64) -> f64 {
    let (mut root, mut steps) = (1.0, 12);
    while steps > 0 {
        (root, steps) = (0.5 * (root + x / root), steps - 1);
    }
    root
}

pub static EXPONENTIAL: Ziggurat =
    Ziggurat::new(false, 7.697_117_470_131_05, 0.0004541343538414966, 3.949_659_822_581_557e-3);
static NORMAL: Ziggurat =
    Ziggurat::new(true, 3.654_152_885_361_009, 0.001260285930498598, 4.928_673_233_974_655e-3);

#[inline(always)]
pub fn exponential(stream: &mut Stream) -> f64 {
    let word = stream.next_u64();
    let mut drawn = EXPONENTIAL.point(word);
    if drawn >= EXPONENTIAL.inner_edge(word) {
        (drawn, *stream) = finish_exponential(word, stream.clone());
    }
    drawn
}

/// For the one word in 45 whose point is past the inner edge. The stream goes by value, so that the caller can
/// keep it in registers.
#[cold]
#[inline(never)]
pub fn finish_exponential(word: u64, mut stream: Stream) -> (f64, Stream) {
    let point = EXPONENTIAL.point(word);
    let drawn = match word as usize % LAYERS {
        0 => EXPONENTIAL.inner_edge(word) + exponential(&mut stream),
        layer if EXPONENTIAL.is_under(layer, super::power::exp(-point), &mut stream) => point,
        _ => exponential(&mut stream),
    };
    (drawn, stream)
}

#[inline(always)]
pub fn normal(stream: &mut Stream) -> f64 {
    loop {
        let word = stream.next_u64();
        let (layer, mut x) = (word as usize % LAYERS, NORMAL.point(word));
        if x >= NORMAL.inner_edge(word) {
            if layer == 0 {
                x = normal_tail(NORMAL.inner_edge(word), stream);
            } else if !NORMAL.is_under(layer, super::power::exp(-0.5 * x * x), stream) {
                continue;
            }
        }
        // Bit 8 of the word is the sign.
        return f64::from_bits(x.to_bits() | (word >> 8) << 63);
    }
}

#[cold]
fn normal_tail(start: f64, stream: &mut Stream) -> f64 {
    loop {
        let excess = exponential(stream) / start;
        if 2.0 * exponential(stream) > excess * excess {
            return start + excess;
        }
    }
}

/// For a scale of 1, by the squeeze method of Marsaglia and Tsang (2000).
pub fn gamma(shape: f64, stream: &mut Stream) -> f64 {
    if shape < 1.0 {
        return gamma(shape + 1.0, stream) * super::power::exp(-exponential(stream) / shape);
    }
    let d = shape - 1.0 / 3.0;
    let c = (9.0 * d).sqrt().recip();
    loop {
        let x = normal(stream);
        let (root, square) = (1.0 + c * x, x * x);
        if root > 0.0 {
            let (v, u) = (root * root * root, unit(stream));
            if u < 1.0 - 0.0331 * square * square
                || libm::log(u) < 0.5 * square + d * (1.0 - v + libm::log(v))
            {
                return d * v;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use statrs::distribution::{ContinuousCDF, Exp, Gamma, Normal};

    #[test]
    fn layers_have_one_area_and_their_corners_are_on_the_density() {
        for (table, power) in [(&EXPONENTIAL, 1), (&NORMAL, 2)] {
            let density = |x: f64| (-x.powi(power) / f64::from(power)).exp();
            let area =
                |layer: usize| table.layers[layer][0] * (table.heights[layer + 1] - table.heights[layer]);
            for layer in 0..LAYERS {
                assert!((area(layer) / area(0) - 1.0).abs() < 1e-9, "layer {layer}");
                assert!((density(table.layers[layer][1]) / table.heights[layer + 1] - 1.0).abs() < 1e-14);
            }
        }
    }

    /// A chi-squared test on 200 bins of equal chance, and a count of each far tail.
    fn check(law: impl ContinuousCDF<f64, f64>, count: u32, draw: impl Fn(&mut Stream) -> f64) {
        const TAIL: f64 = 5e-5;
        let (mut stream, mut bins, mut tails) = (Stream::new(0x1234_5678_9abc_def1), [0.0; 200], [0.0; 2]);
        for _ in 0..count {
            let share = law.cdf(draw(&mut stream));
            bins[((share * 200.0) as usize).min(199)] += 1.0;
            tails[usize::from(share > 0.5)] += f64::from(share.min(1.0 - share) < TAIL);
        }
        let (in_bin, in_tail) = (f64::from(count) / 200.0, f64::from(count) * TAIL);
        let chi_squared: f64 = bins.iter().map(|found: &f64| (found - in_bin).powi(2) / in_bin).sum();
        assert!((chi_squared - 199.0).abs() < 4.5 * 398f64.sqrt(), "{chi_squared}");
        assert!(tails.iter().all(|found: &f64| (found - in_tail).abs() < 4.5 * in_tail.sqrt()), "{tails:?}");
    }

    #[test]
    fn variates_follow_their_laws() {
        check(Exp::new(1.0).unwrap(), 4_000_000, exponential);
        check(Normal::standard(), 4_000_000, normal);
        for shape in [0.3, 1.0, 7.5] {
            check(Gamma::new(shape, 1.0).unwrap(), 400_000, |stream| gamma(shape, stream));
        }
    }
}
