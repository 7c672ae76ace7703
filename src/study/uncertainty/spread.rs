//! The statistics of results at drawn parameters, with the noise of their simulation taken out.
//!
//! Draw i belongs to replicate i mod 16. Each replicate has its own scrambling of Sobol's sequence, so the
//! replicates are independent, and Student's interval over their means holds for the draws and the noise at once.

use crate::stats::student_quantile;
use serde::Serialize;

pub const REPLICATES: usize = 16;

/// The result at one draw of the parameters.
#[derive(Clone, Copy, Debug)]
pub struct Draw {
    pub mean: f64,
    /// The variance of `mean` that comes from simulating it.
    pub noise: f64,
    pub low: f64,
    pub high: f64,
    /// Whether its interval allows for a rare loss, which `noise` does not show.
    pub is_widened: bool,
}

/// A quantile of the true result.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Quantile {
    /// The probability that the result is no greater.
    pub share: f64,
    /// The quantile.
    pub value: f64,
    /// The lower end of its interval, from the ranks of the draws.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

/// How much of the variance of the true result one parameter explains. It is NaN if there is no variance.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SobolIndex {
    /// Its flat name.
    pub parameter: String,
    /// The share that would go if this parameter were known.
    pub first: f64,
    /// The ends of the interval of that share.
    pub first_interval: [f64; 2],
    /// The share that would stay if all the others were known.
    pub total: f64,
    /// The ends of the interval of that share.
    pub total_interval: [f64; 2],
}

pub fn average(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

pub struct Spread<'a> {
    draws: &'a [Draw],
    confidence: f64,
    pub mean: f64,
    /// The variance of the draws, and the part of it that is noise.
    variance: f64,
    noise: f64,
}

impl<'a> Spread<'a> {
    pub fn new(draws: &'a [Draw], confidence: f64) -> Self {
        let mean = draws[0].mean + average(draws.iter().map(|draw| draw.mean - draws[0].mean));
        let variance = average(draws.iter().map(|draw| (draw.mean - mean).powi(2)));
        Self { draws, confidence, mean, variance, noise: average(draws.iter().map(|draw| draw.noise)) }
    }

    pub fn true_variance(&self) -> f64 {
        (self.variance - self.noise).max(0.0)
    }

    pub fn noise_share(&self) -> f64 {
        if self.noise > 0.0 { (self.noise / self.variance).min(1.0) } else { 0.0 }
    }

    /// Half the width of the interval of the mean of a term over the draws.
    pub fn half_width(&self, term: impl Fn(usize) -> f64) -> f64 {
        let of_replicate = |first| average((first..self.draws.len()).step_by(REPLICATES).map(&term));
        let means: Vec<_> = (0..REPLICATES).map(of_replicate).collect();
        let (mean, freedom) = (average(means.iter().copied()), REPLICATES as f64 - 1.0);
        let variance = average(means.iter().map(|it| (it - mean).powi(2))) / freedom;
        student_quantile(0.5 + self.confidence / 2.0, freedom) * variance.sqrt()
    }

    /// The results in order, each drawn towards the mean so that their variance is the true one.
    pub fn values(&self) -> Vec<f64> {
        let pull = 1.0 - (1.0 - self.noise_share()).sqrt();
        let mut values: Vec<_> = self.draws.iter().map(|it| it.mean + pull * (self.mean - it.mean)).collect();
        values.sort_by(f64::total_cmp);
        values
    }

    /// The interval covers the quantile with and without the noise, since the two laws differ in shape too.
    pub fn quantiles(&self, shares: &[f64]) -> Vec<Quantile> {
        let (values, count) = (self.values(), self.draws.len() as f64);
        let mut noisy: Vec<_> = self.draws.iter().map(|draw| draw.mean).collect();
        noisy.sort_by(f64::total_cmp);
        let at = |values: &[f64], rank: f64| values[(rank.ceil().clamp(1.0, count) - 1.0) as usize];
        let deviations = student_quantile(0.5 + self.confidence / 2.0, count - 1.0);
        let quantile = |&share: &f64| {
            let reach = 1.0 + deviations * (count * share * (1.0 - share)).sqrt();
            let (rank, value) = (count * share, at(&values, count * share));
            let shift = (at(&noisy, rank) - value).abs();
            Quantile {
                share,
                value,
                low: at(&values, rank - reach) - shift,
                high: at(&values, rank + reach) + shift,
            }
        };
        shares.iter().map(quantile).collect()
    }

    /// A mean over the draws as a share of the true variance, with its interval by the delta method.
    fn share_of_variance(&self, term: impl Fn(usize) -> f64) -> (f64, [f64; 2]) {
        let variance = self.true_variance();
        if variance == 0.0 {
            return (f64::NAN, [0.0, 1.0]);
        }
        let share = average((0..self.draws.len()).map(&term)) / variance;
        let square = |index: usize| (self.draws[index].mean - self.mean).powi(2) - self.draws[index].noise;
        let half = self.half_width(|index| term(index) - share * square(index)) / variance;
        let [share, low, high] = [share, share - half, share + half].map(|it| it.clamp(0.0, 1.0));
        (share, [low, high])
    }

    /// Saltelli's estimator of the first-order index, and Jansen's of the total one. `others` are at a second
    /// set of draws, and `mixed` at the first set with this parameter taken from the second. All have
    /// independent noise, which cancels in the first estimator and is subtracted in the second.
    pub fn index(&self, parameter: &str, others: &[Draw], mixed: &[Draw]) -> SobolIndex {
        let change = |index: usize| mixed[index].mean - self.draws[index].mean;
        let (first, first_interval) =
            self.share_of_variance(|index| (others[index].mean - self.mean) * change(index));
        let (total, total_interval) = self.share_of_variance(|index| {
            (change(index).powi(2) - mixed[index].noise - self.draws[index].noise) / 2.0
        });
        SobolIndex { parameter: parameter.into(), first, first_interval, total, total_interval }
    }

    /// A parameter that is alone explains all the variance that there is.
    pub fn only_index(&self, parameter: &str) -> SobolIndex {
        let (share, interval) =
            if self.true_variance() > 0.0 { (1.0, [1.0; 2]) } else { (f64::NAN, [0.0, 1.0]) };
        SobolIndex {
            parameter: parameter.into(),
            first: share,
            first_interval: interval,
            total: share,
            total_interval: interval,
        }
    }
}
