//! All that a study has gathered: enough to give its results with no model at hand, and to merge with other shards.

use super::summary::Header;
use crate::measure::evaluation::{Evaluation, PairedDifferences};
use crate::model::Settings;
use serde::{Deserialize, Serialize};

/// Which way a measure is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// Less is better.
    Minimize,
    /// More is better.
    Maximize,
}

/// Which way the first measure of a comparison is better, at the last date.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Goal {
    pub direction: Direction,
    /// The user did not say so.
    pub is_assumed: bool,
}

/// How the evaluations of a study are arranged.
#[derive(Clone, Debug, PartialEq)]
pub enum Layout {
    /// There is one evaluation, of indicators.
    Run,
    /// There is one evaluation, which lists the properties of all points.
    Query,
    /// Indicators have an evaluation for each point. Properties have one for all, as in a query.
    Sweep { points: Vec<Settings> },
    /// There is an evaluation for each variant.
    Compare { names: Vec<String>, goal: Option<Goal> },
}

#[derive(Clone, Debug)]
pub struct StudyData {
    pub header: Header,
    pub layout: Layout,
    pub evaluations: Vec<Evaluation>,
    /// The paired histories of a comparison; empty for other analyses.
    pub differences: Vec<PairedDifferences>,
    /// The names of the properties whose answers are sorted by value.
    pub sorted: Vec<String>,
}

impl StudyData {
    /// The header takes the ending of the evaluations, if that is the graver.
    pub fn new(mut header: Header, layout: Layout, evaluations: Vec<Evaluation>) -> Self {
        header.ending = evaluations.iter().map(Evaluation::ending).fold(header.ending, Ord::max);
        Self { header, layout, evaluations, differences: Vec::new(), sorted: Vec::new() }
    }

    /// The histories of its longest simulation; 0 if all is exact.
    pub fn runs(&self) -> u64 {
        self.evaluations.iter().map(Evaluation::runs).max().unwrap_or(0)
    }

    /// Whether the two have the same rows.
    pub fn matches(&self, other: &Self) -> bool {
        let (ours, theirs) = (&self.differences, &other.differences);
        self.layout == other.layout
            && (self.evaluations.len(), ours.len()) == (other.evaluations.len(), theirs.len())
            && self.evaluations.iter().zip(&other.evaluations).all(|(a, b)| a.matches(b))
            && ours.iter().zip(theirs).all(|(a, b)| a.first == b.first && a.samples.matches(&b.samples))
    }

    /// Adds the histories of another shard, which must match.
    pub fn merge(&mut self, other: Self) {
        self.evaluations.iter_mut().zip(other.evaluations).for_each(|(own, more)| own.merge(more));
        self.differences
            .iter_mut()
            .zip(other.differences)
            .for_each(|(own, more)| own.samples.merge(more.samples));
        let (header, more) = (&mut self.header, other.header);
        header.ending = header.ending.max(more.ending);
        header.replay = header.replay.take().or(more.replay);
        header.seconds.compile += more.seconds.compile;
        header.seconds.simulate += more.seconds.simulate;
        header.seconds.solve = header.seconds.solve.map(|_| header.seconds.simulate);
        let new: Vec<_> =
            more.warnings.into_iter().filter(|warning| !header.warnings.contains(warning)).collect();
        header.warnings.extend(new);
    }
}
