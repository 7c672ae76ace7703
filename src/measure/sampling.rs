//! How many histories to simulate, and what to keep of them.

use crate::error::{Result, require};
use serde::{Deserialize, Serialize};

/// The effort and the statistics of a Monte Carlo study.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Sampling {
    /// The number of histories; by default 10,000.
    pub runs: Option<u64>,
    /// In place of `runs`: go on until each interval's half-width is at most this share of its mean.
    pub precision: Option<f64>,
    /// Stop after this many histories. With `precision` and neither budget, it is 1e8.
    pub max_runs: Option<u64>,
    /// Stop after this long. With `precision` and neither budget, it is 120 seconds.
    pub max_seconds: Option<f64>,
    /// The same seed gives the same digits. It is 1 by default.
    pub seed: u64,
    /// The level of the intervals; by default 0.95.
    pub confidence: f64,
    /// Quantiles to give for each indicator, as shares between 0 and 1.
    pub quantiles: Vec<f64>,
    /// Whether to give a histogram of each indicator.
    pub histogram: bool,
    /// Whether rare events are estimated by branching.
    #[serde(skip_serializing_if = "Rare::is_auto")]
    pub rare: Rare,
}

/// When a simulated result is estimated by a rare-event method.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Rare {
    /// Where it pays, if a precision is asked for and no quantiles or histogram are.
    #[default]
    Auto,
    /// Always. The runs are then independent samples, each a history with its copies.
    On,
    /// Never.
    Off,
}

impl Rare {
    fn is_auto(&self) -> bool {
        *self == Self::Auto
    }
}

impl Default for Sampling {
    fn default() -> Self {
        let (runs, precision, max_runs, max_seconds, quantiles, histogram, rare) = Default::default();
        Self { runs, precision, max_runs, max_seconds, seed: 1, confidence: 0.95, quantiles, histogram, rare }
    }
}

impl Sampling {
    pub(crate) const DEFAULT_RUNS: u64 = 10_000;
    /// The most histories of one simulation.
    pub const MAX_RUNS: u64 = 1_000_000_000_000_000;

    pub(crate) fn check(&self) -> Result<()> {
        let is_share = |share: f64| share > 0.0 && share < 1.0;
        let is_count = |runs: Option<u64>| runs.is_none_or(|runs| (1..=Self::MAX_RUNS).contains(&runs));
        require(is_share(self.confidence), "the confidence lies between 0 and 1, as 0.95 does")?;
        require(self.precision.is_none_or(is_share), "the precision lies between 0 and 1, as 0.01 does")?;
        require(self.runs.is_none() || self.precision.is_none(), "give either the runs or a precision")?;
        require(
            is_count(self.runs) && is_count(self.max_runs),
            "the number of histories lies between 1 and 1e15",
        )?;
        require(self.max_seconds.is_none_or(|seconds| seconds > 0.0), "the budget of time must be positive")?;
        let are_shares = self.quantiles.iter().all(|share| (0.0..=1.0).contains(share));
        require(are_shares, "a quantile lies between 0 and 1, as 0.9 does")
    }

    /// The histories that were asked for, where no precision was.
    pub(crate) fn wanted_runs(&self) -> u64 {
        self.runs.unwrap_or(Self::DEFAULT_RUNS)
    }

    /// The histories to run, if their number is known beforehand.
    pub(crate) fn fixed_runs(&self) -> Option<u64> {
        self.precision.is_none().then(|| self.wanted_runs().min(self.max_runs.unwrap_or(u64::MAX)))
    }

    pub(crate) fn with_runs(&self, runs: u64) -> Self {
        Self { runs: Some(runs), precision: None, ..self.clone() }
    }

    /// For one of `count` simulations in a row. With fixed runs they share the budget of time; with a
    /// precision, each has all of it.
    pub(crate) fn sharing_time(&self, count: usize) -> Self {
        let count = if self.precision.is_some() { 1 } else { count.max(1) };
        Self { max_seconds: self.max_seconds.map(|seconds| seconds / count as f64), ..self.clone() }
    }

    /// For one of `count` intervals that are to hold all together, by Bonferroni's inequality.
    pub(crate) fn among(&self, count: usize) -> Self {
        Self { confidence: confidence_of_each(self.confidence, count), ..self.clone() }
    }

    pub(crate) fn keeps_distributions(&self) -> bool {
        self.histogram || !self.quantiles.is_empty()
    }
}

/// Why sampling stopped. The greater of two is the one to report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    #[default]
    Complete,
    /// A budget ended before the precision was reached.
    OutOfRuns,
    OutOfTime,
    /// A budget ended before a fixed number of histories was done.
    CutByRuns,
    CutByTime,
    Interrupted,
}

impl Ending {
    /// Whether fewer histories were run than were asked for.
    pub fn is_partial(self) -> bool {
        self >= Self::CutByRuns
    }

    /// The words that a heading adds for a study that did not end as asked.
    pub fn label(self) -> Option<&'static str> {
        match self {
            Self::Complete => None,
            Self::OutOfRuns | Self::OutOfTime => Some("precision not reached"),
            Self::CutByRuns | Self::CutByTime => Some("partial: cut short"),
            Self::Interrupted => Some("partial: interrupted"),
        }
    }

    pub fn caveat(self) -> Option<&'static str> {
        Some(match self {
            Self::Complete => return None,
            Self::OutOfRuns => {
                "the precision was not reached: the budget of histories ended first; raise --max-runs"
            }
            Self::OutOfTime => {
                "the precision was not reached: the budget of time ended first; raise --max-seconds"
            }
            Self::CutByRuns => {
                "cut short by --max-runs: this is a partial result, from the histories that were done"
            }
            Self::CutByTime => {
                "cut short by --max-seconds: this is a partial result, from the histories that were done"
            }
            Self::Interrupted => "interrupted: this is a partial result, from the histories that were done",
        })
    }
}

pub fn confidence_of_each(confidence: f64, count: usize) -> f64 {
    if count > 1 { 1.0 - (1.0 - confidence) / count as f64 } else { confidence }
}
