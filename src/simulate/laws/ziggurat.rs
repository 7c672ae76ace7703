//! Standard exponential, normal and gamma variates, with the same bits on every processor.
//!
//! The first two use the ziggurat method of Marsaglia and Tsang (2000). `rand_distr` has it too, but calls
//! the system's `log`, `exp` and `pow`, whose last bits depend on the processor.

use crate::simulate::random::{Stream, unit};
use rand::Rng;
use std::sync::LazyLock;

const LAYERS: usize = 256;

/// A decreasing density, covered by layers of equal area. Layer 0 is the base, with the tail.
struct Ziggurat {
    /// The right edge of each layer, then 0.
    edges: [f64; LAYERS + 1],
    /// The density at each edge.
    heights: [f64; LAYERS + 1],
}

impl Ziggurat {
    fn new(tail_start: f64, area: f64, density: fn(f64) -> f64, inverse: fn(f64) -> f64) -> Self {
        let mut edges = [0.0; LAYERS + 1];
        (edges[0], edges[1]) = (area / density(tail_start), tail_start);
        for layer in 2..LAYERS {
            edges[layer] = inverse(area / edges[layer - 1] + density(edges[layer - 1]));
        }
        Self { edges, heights: edges.map(density) }
    }

    /// A layer from the low byte of a word, and a point along it from the high 53 bits.
    #[inline(always)]
    fn point(&self, word: u64) -> (usize, f64) {
        let layer = word as usize % LAYERS;
        (layer, (word >> 11) as i64 as f64 * (f64::EPSILON / 2.0) * self.edges[layer])
    }

    fn is_under(&self, layer: usize, density: f64, stream: &mut Stream) -> bool {
        self.heights[layer] + (self.heights[layer + 1] - self.heights[layer]) * unit(stream) < density
    }
}

fn bell(x: f64) -> f64 {
    libm::exp(-0.5 * x * x)
}

static EXPONENTIAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    Ziggurat::new(7.697_117_470_131_05, 3.949_659_822_581_557e-3, |x| libm::exp(-x), |y| -libm::log(y))
});

static NORMAL: LazyLock<Ziggurat> = LazyLock::new(|| {
    Ziggurat::new(3.654_152_885_361_009, 4.928_673_233_974_655e-3, bell, |y| (-2.0 * libm::log(y)).sqrt())
});

#[inline(always)]
pub fn exponential(stream: &mut Stream) -> f64 {
    let table = &*EXPONENTIAL;
    let (layer, x) = table.point(stream.next_u64());
    if x < table.edges[layer + 1] {
        return x;
    }
    // The stream goes by value, so that the common path can keep it in registers.
    let (x, advanced) = exponential_at_edge(layer, x, stream.clone());
    *stream = advanced;
    x
}

#[cold]
#[inline(never)]
fn exponential_at_edge(layer: usize, x: f64, mut stream: Stream) -> (f64, Stream) {
    let drawn = match layer {
        0 => EXPONENTIAL.edges[1] + exponential(&mut stream),
        _ if EXPONENTIAL.is_under(layer, libm::exp(-x), &mut stream) => x,
        _ => exponential(&mut stream),
    };
    (drawn, stream)
}

#[inline(always)]
pub fn normal(stream: &mut Stream) -> f64 {
    let table = &*NORMAL;
    loop {
        let word = stream.next_u64();
        let (layer, mut x) = table.point(word);
        if x >= table.edges[layer + 1] {
            if layer == 0 {
                x = normal_tail(table.edges[1], stream);
            } else if !table.is_under(layer, bell(x), stream) {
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
    fn the_top_layer_has_the_area_of_the_others() {
        for table in [&*EXPONENTIAL, &*NORMAL] {
            let (top, base) = (
                table.edges[LAYERS - 1] * (1.0 - table.heights[LAYERS - 1]),
                table.edges[0] * table.heights[1],
            );
            assert!((top / base - 1.0).abs() < 1e-9, "{top} against {base}");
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
