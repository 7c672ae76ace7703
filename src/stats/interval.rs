//! Confidence intervals for a mean, by the method that the values at hand allow.

use super::Accumulator;
use statrs::distribution::{ContinuousCDF, Normal, StudentsT};
use statrs::function::beta::beta_reg;
use statrs::function::gamma::{gamma_lr, gamma_ur};

/// The normal approximation needs this many values that are not the least, and as many not the greatest...
pub const FEWEST_INFORMATIVE: u64 = 30;
/// ...and no single value that makes up more than this share of the variance.
const LARGEST_SHARE: f64 = 0.25;
/// Past this share, the value shows a skew that the interval is stretched to allow for.
const HARMLESS_SHARE: f64 = 0.03;
/// A value shows a heavy tail if it lies over the first number of deviations from the mean, and fully so at the
/// second. Larger ones are then still to come, and this many like it are allowed for.
const HEAVY_TAIL: [f64; 2] = [6.0, 12.0];
const UNSEEN_EXTREMES: f64 = 4.5;

/// What is known of the values before any is drawn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Support {
    pub low: Option<f64>,
    pub high: Option<f64>,
    /// Each value is 0 or 1.
    pub binary: bool,
}

impl Support {
    pub const BINARY: Self = Self { low: Some(0.0), high: Some(1.0), binary: true };

    /// Either limit may be infinite.
    pub fn between(low: f64, high: f64) -> Self {
        Self { low: low.is_finite().then_some(low), high: high.is_finite().then_some(high), binary: false }
    }

    pub fn limits(self) -> (f64, f64) {
        (self.low.unwrap_or(f64::NEG_INFINITY), self.high.unwrap_or(f64::INFINITY))
    }
}

/// How an interval was made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// There is no interval: no history gave a value, or one was infinite.
    Undefined,
    /// The exact engine's bounds on its numerical error.
    Exact,
    /// Nothing random bears on the value.
    Certain,
    /// The exact binomial interval, for a probability.
    ClopperPearson,
    /// Student's interval, where the normal approximation is sound.
    Student,
    /// Chernoff's and Bernstein's inequalities, which hold for any bounded indicator.
    Bounded,
    /// As `Bounded`, with limits guessed from the values seen. It may be wrong, and comes with a warning.
    AssumedRange,
}

impl Method {
    /// The name in tables, JSON and CSV.
    pub fn name(self) -> &'static str {
        match self {
            Self::Undefined => "undefined",
            Self::Exact => "exact",
            Self::Certain => "certain",
            Self::ClopperPearson => "clopper-pearson",
            Self::Student => "student",
            Self::Bounded => "bounded",
            Self::AssumedRange => "assumed-range",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub mean: f64,
    pub deviation: f64,
    pub low: f64,
    pub high: f64,
    pub method: Method,
}

impl Interval {
    /// Unless `is_random`, every history is the same one.
    pub fn new(values: &Accumulator, support: Support, is_random: bool, confidence: f64) -> Self {
        let (mean, deviation) = values.mean_and_deviation();
        let (count, tail) = (values.count(), (1.0 - confidence) / 2.0);
        let (n, least, greatest) = (count as f64, values.least, values.greatest);
        let (floor, ceiling) = support.limits();
        let interval = |(low, high): (f64, f64), method| Self {
            mean,
            deviation,
            low: low.max(floor).min(mean),
            high: high.min(ceiling).max(mean),
            method,
        };
        if !mean.is_finite() {
            return Self { mean, deviation, low: mean, high: mean, method: Method::Undefined };
        }
        if !is_random || floor == ceiling {
            return interval((mean, mean), Method::Certain);
        }
        if support.binary {
            let ones = if greatest.value > 0.0 { greatest.count } else { 0 };
            return interval(clopper_pearson(ones, count, tail), Method::ClopperPearson);
        }
        let share = |extreme: f64| ((extreme - mean) / deviation).powi(2) / (n - 1.0);
        let shares = [share(least.value), share(greatest.value)];
        if count - least.count.max(greatest.count) >= FEWEST_INFORMATIVE
            && shares.iter().all(|&share| share <= LARGEST_SHARE)
        {
            // The first Edgeworth term moves the quantile by (2t^2 + 1) / 6 times the skewness of the mean,
            // which is at most the root of the share.
            let (t, error) = (student_quantile(1.0 - tail, n - 1.0), deviation / n.sqrt());
            let skewness = |share: f64| {
                (share.sqrt() - HARMLESS_SHARE.sqrt()).max(0.0)
                    / (1.0 - (HARMLESS_SHARE / LARGEST_SHARE).sqrt())
            };
            // One more value like the extreme would move the mean by the root of its share, in standard errors.
            let unseen = |share: f64| {
                let heaviness =
                    ((share * (n - 1.0)).sqrt() - HEAVY_TAIL[0]) / (HEAVY_TAIL[1] - HEAVY_TAIL[0]);
                UNSEEN_EXTREMES * heaviness.clamp(0.0, 1.0) * (share.sqrt() - HARMLESS_SHARE.sqrt()).max(0.0)
            };
            let [below, above] =
                shares.map(|share| (t + skewness(share) * (2.0 * t * t + 1.0) / 6.0 + unseen(share)) * error);
            return interval((mean - below, mean + above), Method::Student);
        }
        if floor.is_finite() && ceiling.is_finite() {
            return interval(bounded(mean, deviation, n, (floor, ceiling), tail), Method::Bounded);
        }
        let seen = greatest.value - least.value;
        let margin = if seen > 0.0 { seen } else { mean.abs().max(1.0) };
        let assumed = ((least.value - margin).max(floor), (greatest.value + margin).min(ceiling));
        interval(bounded(mean, deviation, n, assumed, tail), Method::AssumedRange)
    }
}

pub fn student_quantile(probability: f64, freedom: f64) -> f64 {
    let z = Normal::standard().inverse_cdf(probability);
    if freedom > 1000.0 {
        // The Cornish-Fisher series, which is exact to rounding here, where the incomplete beta function is not.
        let terms = [(z.powi(3) + z) / 4.0, (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / 96.0];
        return z + terms[0] / freedom + terms[1] / (freedom * freedom);
    }
    StudentsT::new(0.0, 1.0, freedom).map_or(f64::NAN, |law| law.inverse_cdf(probability))
}

/// The point of `from..to` at which `is_past` turns true. Bisects the bits, so tiny results keep their digits.
fn solve(from: f64, to: f64, is_past: impl Fn(f64) -> bool) -> f64 {
    let (mut before, mut past) = (from.to_bits(), to.to_bits());
    while before.abs_diff(past) > 1 {
        let middle = before.midpoint(past);
        *(if is_past(f64::from_bits(middle)) { &mut past } else { &mut before }) = middle;
    }
    f64::from_bits(past)
}

/// `tail` is the chance of missing on each side.
pub fn clopper_pearson(ones: u64, count: u64, tail: f64) -> (f64, f64) {
    if 2 * ones > count {
        let (low, high) = clopper_pearson(count - ones, count, tail);
        return (1.0 - high, 1.0 - low);
    }
    let (k, n) = (ones as f64, count as f64);
    let low = if ones == 0 { 0.0 } else { beta_quantile(k, n - k + 1.0, tail) };
    (low, beta_quantile(k + 1.0, n - k, 1.0 - tail))
}

/// The incomplete beta function loses its digits for very large arguments, where its limits take over.
fn beta_quantile(a: f64, b: f64, probability: f64) -> f64 {
    if a.min(b) > 1e4 {
        let (z, sum) = (Normal::standard().inverse_cdf(probability), a + b);
        let skew = 2.0 * (b - a) * (sum + 1.0).sqrt() / ((sum + 2.0) * (a * b).sqrt());
        return (a + (a * b / (sum + 1.0)).sqrt() * (z + skew * (z * z - 1.0) / 6.0)) / sum;
    }
    if b > 1e7 {
        let is_past = |x| {
            if probability < 0.5 {
                gamma_lr(a, x) >= probability
            } else {
                gamma_ur(a, x) <= 1.0 - probability
            }
        };
        return -libm::expm1(-solve(1e-300, 10.0 * a + 100.0, is_past) / (b + (a - 1.0) / 2.0));
    }
    solve(0.0, 1.0, |x| beta_reg(a, b, x) >= probability)
}

/// The tighter, on each side, of two bounds that each get half of `tail`: Chernoff's in its
/// relative-entropy form (Hoeffding, 1963), which is best near a limit, and the empirical Bernstein
/// bound (Maurer and Pontil, 2009), which is best for a small variance.
fn bounded(mean: f64, deviation: f64, n: f64, (floor, ceiling): (f64, f64), tail: f64) -> (f64, f64) {
    let range = ceiling - floor;
    let level = libm::log(2.0 / tail) / n;
    // How far above `share` of the range the true mean can be; `rest` is 1 - `share`, with its own digits.
    let chernoff = |share: f64, rest: f64| {
        let term =
            |weight: f64, step: f64| if weight > 0.0 { -weight * libm::log1p(step / weight) } else { 0.0 };
        range * solve(0.0, rest, |step| term(share, step) + term(rest, -step) >= level)
    };
    let log = libm::log(4.0 / tail);
    let bernstein = deviation * (2.0 * log / n).sqrt() + 7.0 * range * log / (3.0 * (n - 1.0));
    let [below, above] =
        [mean - floor, ceiling - mean].map(|distance| (distance / range).clamp(0.0, 1.0) + 0.0);
    (mean - chernoff(above, below).min(bernstein), mean + chernoff(below, above).min(bernstein))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clopper_pearson_matches_scipy() {
        // scipy.stats.beta.ppf(0.025, k, n - k + 1) and ppf(0.975, k + 1, n - k).
        let cases = [
            (0, 1_000, 0.0, 0.003682083896865671),
            (3, 10, 0.06673951117773447, 0.6524528500599973),
            (999, 1_000, 0.9944410757201734, 0.9999746825125088),
            (9_000, 20_000, 0.4430879041275301, 0.4569266358667424),
            (9_999, 9_000_000, 0.0010893408870130048, 0.0011329810734845406),
            (10_002, 1_000_000, 0.009807886931396613, 0.010198959110294696),
            (7, 1_000_000_000_000, 2.8143630515243487e-12, 1.442267536164885e-11),
            (9_000, 20_000_000, 0.00044075254998636037, 0.0004593925504350694),
            (400_000_000_000, 1_000_000_000_000, 0.3999990398174561, 0.4000009601831247),
        ];
        for (ones, count, low, high) in cases {
            let (found_low, found_high) = clopper_pearson(ones, count, 0.025);
            assert!(
                (found_low - low).abs().max((found_high - high).abs()) <= 1e-4 * (high - low),
                "{ones} of {count}: {found_low} {found_high}"
            );
        }
    }

    #[test]
    fn student_quantiles_match_the_tables() {
        for (freedom, quantile) in
            [(29.0, 2.045230), (1000.0, 1.962339), (1001.0, 1.962337), (1e12, 1.959964)]
        {
            assert!((student_quantile(0.975, freedom) - quantile).abs() < 1e-6, "{freedom}");
        }
    }
}
