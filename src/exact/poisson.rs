//! How much each step of a uniformised chain counts at a date.

use std::cell::OnceCell;

/// Beyond this many standard deviations from its mean, a Poisson law has less mass than a double can hold.
const DEVIATIONS: f64 = 38.0;

/// The number of steps taken by the date: Poisson with this mean, or just that many in discrete time.
/// Step `k` weighs the probability that there are `k`; or, for an integral, that there are more.
pub struct StepWeights {
    mean: f64,
    is_discrete: bool,
    is_integral: bool,
    /// The least number of steps whose probability a double can hold.
    least: f64,
    /// The weights from `least` on.
    window: OnceCell<Vec<f64>>,
}

fn least(mean: f64) -> f64 {
    (mean - DEVIATIONS * mean.sqrt()).floor().max(0.0)
}

impl StepWeights {
    pub fn new(mean: f64, is_discrete: bool, is_integral: bool) -> Self {
        let least = if is_discrete { mean } else { least(mean) };
        Self { mean, is_discrete, is_integral, least, window: OnceCell::new() }
    }

    /// From the mode outwards, by the ratios of neighbours, as Fox and Glynn do.
    fn window(&self) -> &[f64] {
        self.window.get_or_init(|| {
            let mut weights = vec![1.0];
            if !self.is_discrete {
                let (first, mode) = (self.least as usize, self.mean as usize);
                (first..mode)
                    .rev()
                    .for_each(|k| weights.push(weights[weights.len() - 1] * (k + 1) as f64 / self.mean));
                weights.reverse();
                while weights[weights.len() - 1] > 1e-305 {
                    weights.push(weights[weights.len() - 1] * self.mean / (first + weights.len()) as f64);
                }
            }
            let (sum, mut later): (f64, f64) = (weights.iter().sum(), 0.0);
            for weight in weights.iter_mut().rev() {
                let own = *weight / sum;
                *weight = if self.is_integral { later } else { own };
                later += own;
            }
            weights
        })
    }

    #[inline]
    pub fn weight(&self, step: usize) -> f64 {
        if (step as f64) < self.least {
            return self.is_integral.into();
        }
        self.window().get(step - self.least as usize).copied().unwrap_or(0.0)
    }

    /// There are surely no more steps than this.
    pub fn most(&self) -> f64 {
        2.0 * self.mean + DEVIATIONS * DEVIATIONS
    }

    /// The step after which to look next at the error, or `None` if no later one weighs anything.
    pub fn next_check(&self, step: usize) -> Option<usize> {
        let next = step + 4 + step / 24;
        if self.is_discrete {
            return ((step as f64) < self.mean).then(|| next.min(self.mean as usize));
        }
        ((step as f64) < self.least || step < self.least as usize + self.window().len()).then_some(next)
    }

    /// Bounds on the sum over the steps after `step` of their weights, each shrunk by the share `decay`
    /// for every step that it is later.
    pub fn after(&self, step: usize, decay: f64) -> (f64, f64) {
        let (at, keep) = (step as f64, 1.0 - decay);
        if at >= self.least {
            let later = self.window().iter().skip(step + 1 - self.least as usize);
            let sum = later.rev().fold(0.0, |sum, weight| (sum + weight) * keep);
            return (sum, sum);
        }
        // With n the number of further steps, the logarithm of the mean of keep^n, or of keep^(n - 1) for
        // an integral. The generating function of the law gives it, if its terms before `step` are nothing.
        let (log, shift) = (libm::log1p(-decay), at + f64::from(self.is_integral));
        let surely = if self.least > shift { (self.least - shift) * log } else { 0.0 };
        let (low, high) = match self.is_discrete {
            true => (surely, surely),
            false if least(self.mean * keep) > at => {
                (-self.mean * decay - shift * log, -self.mean * decay - shift * log)
            }
            false => (f64::NEG_INFINITY, surely),
        };
        match self.is_integral {
            false => (libm::exp(low), libm::exp(high)),
            true if decay == 0.0 => (self.mean - shift, self.mean - shift),
            true => (-keep * libm::expm1(high) / decay, -keep * libm::expm1(low) / decay),
        }
    }
}
