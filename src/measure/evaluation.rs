//! What an evaluation gathers. Those of shards merge, and need no model to become results.

use super::estimate::Estimate;
use super::property::answer::{Answer, Evaluated};
use super::samples::Samples;
use super::sampling::{Ending, Sampling};
use crate::error::Result;

#[derive(Clone, Debug)]
pub enum Evaluation {
    /// The indicators in order, each at every date.
    Indicators(Samples),
    /// The properties in order, each at every value of the constants that it reads.
    Properties(Vec<Evaluated>),
}

impl Evaluation {
    pub fn samples(&self) -> Option<&Samples> {
        if let Self::Indicators(samples) = self { Some(samples) } else { None }
    }

    pub fn properties(&self) -> &[Evaluated] {
        if let Self::Properties(all) = self { all } else { &[] }
    }

    pub fn answers(&self) -> Vec<Answer> {
        self.properties().iter().map(|property| property.answer(1)).collect()
    }

    /// Returns each measure as a number. A property whose value is not a number is an error.
    pub fn estimates(&self, sampling: &Sampling) -> Result<Vec<Estimate>> {
        self.joint_estimates(sampling, 1)
    }

    /// As [`Self::estimates`], with intervals so wide that `count` of them hold together.
    pub fn joint_estimates(&self, sampling: &Sampling, count: usize) -> Result<Vec<Estimate>> {
        match self {
            Self::Indicators(samples) => Ok(Estimate::all(samples, &sampling.among(count))),
            Self::Properties(all) => {
                all.iter().map(|property| property.answer(count).into_estimate()).collect()
            }
        }
    }

    /// The histories of its longest simulation; 0 if all is exact.
    pub fn runs(&self) -> u64 {
        let of_properties = self.properties().iter().flat_map(Evaluated::samples);
        self.samples().into_iter().chain(of_properties).map(Samples::runs).max().unwrap_or(0)
    }

    /// The transitions fired in all its histories.
    pub fn firings(&self) -> f64 {
        let all = self.samples().into_iter().chain(self.properties().iter().flat_map(Evaluated::samples));
        all.filter(|it| it.runs() > 0).map(|it| it.fired().mean * it.runs() as f64).sum()
    }

    pub fn has_branched(&self) -> bool {
        let mut all = self.samples().into_iter().chain(self.properties().iter().flat_map(Evaluated::samples));
        all.any(Samples::has_branched)
    }

    pub fn ending(&self) -> Ending {
        let of_properties = self.properties().iter().map(Evaluated::ending);
        self.samples().map(|it| it.ending).into_iter().chain(of_properties).max().unwrap_or_default()
    }

    /// Whether the two measure the same things, and so can be merged.
    pub fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Indicators(a), Self::Indicators(b)) => a.matches(b),
            (Self::Properties(a), Self::Properties(b)) => {
                a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.matches(b))
            }
            _ => false,
        }
    }

    pub fn merge(&mut self, other: Self) {
        match (self, other) {
            (Self::Indicators(samples), Self::Indicators(more)) => samples.merge(more),
            (Self::Properties(all), Self::Properties(more)) => {
                all.iter_mut().zip(more).for_each(|(property, more)| property.merge(more));
            }
            _ => unreachable!("only evaluations that match are merged"),
        }
    }
}

/// Some consecutive measures in all the variants of a comparison, on paired histories.
#[derive(Clone, Debug)]
pub struct PairedDifferences {
    /// The index of the first of those measures.
    pub first: usize,
    /// The measures of each variant, then their differences from the first for each other variant.
    pub samples: Samples,
}

impl PairedDifferences {
    /// One of `count` variants minus the first, if this has the measure of that index. With it comes the share
    /// of the variance that pairing removed.
    pub fn difference(
        &self,
        count: usize,
        variant: usize,
        measure: usize,
        sampling: &Sampling,
    ) -> Option<(Estimate, f64)> {
        let width = self.samples.quantities.len() / (2 * count - 1);
        let place = measure.checked_sub(self.first).filter(|&place| place < width)?;
        let estimate = Estimate::new(&self.samples, (count + variant - 1) * width + place, sampling);
        let variance =
            |variant: usize| self.samples.values(variant * width + place).mean_and_deviation().1.powi(2);
        let saved = 1.0 - estimate.sd.powi(2) / (variance(0) + variance(variant));
        Some((estimate, saved))
    }
}
