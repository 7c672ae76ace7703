//! One independent sample: a tree for each leg, and the sums of their scores.

use super::branch::Scores;
use super::plan::Branching;
use super::steering::Leg;
use super::tree::Tree;
use crate::simulate::Stop;

impl Branching {
    /// What the scores of a leg add to the baseline by each of its dates.
    fn deviations<'a>(&'a self, leg: &'a Leg, scores: &'a Scores) -> impl Iterator<Item = f64> {
        let mut sums = vec![0.0; self.payoff.terms.len()];
        leg.dates.iter().enumerate().map(move |(column, &date)| {
            let terms = self.payoff.terms.iter().zip(&mut sums).zip(scores.terms.chunks(leg.dates.len()));
            terms.fold(0.0, |total, ((term, sum), scores)| {
                *sum += scores[column];
                total + term.factor_at(date) * *sum
            })
        })
    }

    /// Runs the sample of this number. `deviations` gets what it adds to the baseline by each date; in the long
    /// run, by the end of the warm-up and of each half of the window. The routes are those of the last date.
    pub fn sample<'t>(
        &self,
        tree: &'t mut Tree,
        seed: u64,
        number: u64,
        deviations: &mut Vec<f64>,
    ) -> Result<Sample<'t>, Stop> {
        deviations.clear();
        let (mut firings, mut was_capped) = (0, false);
        for leg in &self.legs {
            let scores = tree.grow(leg, seed, number)?;
            deviations.extend(self.deviations(leg, scores));
            (firings, was_capped) =
                (firings + scores.firings[0] + scores.firings[1], was_capped || scores.was_capped);
        }
        let scores = tree.scores();
        Ok(Sample { firings, was_capped, is_undecided: scores.is_undecided, routes: &scores.routes })
    }
}

/// What else a sample tells.
pub struct Sample<'a> {
    pub firings: u64,
    pub was_capped: bool,
    pub is_undecided: bool,
    /// What was earned by each route, under its key.
    pub routes: &'a [(u64, f64)],
}

impl Sample<'_> {
    /// Takes in the work and the doubts of another part of the same result.
    pub fn add(&mut self, other: &Sample) {
        self.firings += other.firings;
        self.was_capped |= other.was_capped;
        self.is_undecided |= other.is_undecided;
    }
}
