//! Which variant is better, in plain sentences.

use super::{Comparison, Difference};
use crate::measure::estimate::{Estimate, by_indicator};
use crate::numbers::{counted, percent, significant, with_interval};
use crate::stats::Method;
use crate::study::data::Direction;

/// 1 if a difference is surely above 0, -1 if surely below, else 0.
fn sign(difference: &Estimate) -> i32 {
    i32::from(difference.low > 0.0) - i32::from(difference.high < 0.0)
}

impl Comparison {
    /// The index of the result that decides: the first measure, at the end of the mission.
    pub(crate) fn deciding_row(&self) -> usize {
        by_indicator(&self.variants[0].estimates).next().map_or(0, |dates| dates.len() - 1)
    }

    fn sentence(&self, difference: &Difference) -> String {
        let (estimate, own, first) = (&difference.estimate, &difference.variant, &self.variants[0].name);
        let (indicator, side) = (&estimate.indicator, sign(estimate));
        if side == 0 {
            let [_, low, high] = with_interval(estimate.mean, estimate.low, estimate.high);
            return match estimate.method {
                Method::Exact | Method::Certain => {
                    format!("{own} and {first} have the same {indicator}.")
                }
                Method::Undefined => format!(
                    "{own} and {first} cannot be compared: the difference in {indicator} has no finite value."
                ),
                _ => format!(
                    "This many runs cannot tell {own} from {first}: the difference in {indicator} lies between {low} and {high}."
                ),
            };
        }
        let ends = [estimate.low.abs(), estimate.high.abs()];
        let [size, low, high] =
            with_interval(estimate.mean.abs(), ends[0].min(ends[1]), ends[0].max(ends[1]));
        let relative = estimate.mean.abs() / self.variants[0].estimates[self.deciding_row()].mean.abs();
        let relative = if relative.is_finite() {
            format!(", or {}%", significant(100.0 * relative, 2))
        } else {
            String::new()
        };
        let amount = match estimate.method {
            Method::Exact | Method::Certain => format!("{}{relative}", significant(estimate.mean.abs(), 6)),
            _ => format!(
                "{size}{relative} (between {low} and {high}, with {} confidence)",
                percent(self.summary.confidence)
            ),
        };
        let way = if side > 0 { "higher" } else { "lower" };
        match self.goal {
            Some(goal) => {
                let verdict =
                    if (side > 0) == (goal.direction == Direction::Maximize) { "better" } else { "worse" };
                let is_plural = indicator.strip_suffix('s').is_some_and(|rest| !rest.ends_with(['s', 'u']));
                let verb = if is_plural { "are" } else { "is" };
                format!("{own} is {verdict} than {first}: its {indicator} {verb} {way} by {amount}.")
            }
            None => format!("{own} has a {way} {indicator} than {first}, by {amount}."),
        }
    }

    /// The differences in the first measure, at the end of the mission.
    fn deciding(&self) -> impl Iterator<Item = &Difference> {
        self.differences.iter().skip(self.deciding_row()).step_by(self.variants[0].estimates.len().max(1))
    }

    /// The variant that looks best, and those that it does not surely beat.
    pub(crate) fn ranking(&self) -> Option<(usize, Vec<usize>)> {
        let direction = self.goal?.direction;
        // The gain of each variant over the first, which gains 0: least, likeliest and most.
        let gain =
            |Difference { estimate: Estimate { low, mean, high, .. }, .. }: &Difference| match direction {
                Direction::Maximize => [*low, *mean, *high],
                Direction::Minimize => [-high, -mean, -low],
            };
        let gains: Vec<_> = [[0.0; 3]].into_iter().chain(self.deciding().map(gain)).collect();
        let defined = (0..gains.len()).filter(|&variant| !gains[variant][1].is_nan());
        let best = defined.rev().max_by(|&a, &b| gains[a][1].total_cmp(&gains[b][1]))?;
        let is_beaten = |other: usize| other == best || gains[other][2] < gains[best][0];
        Some((best, (0..gains.len()).filter(|&other| !is_beaten(other)).collect()))
    }

    /// About the first indicator at the end of the mission: a sentence for each variant, then the best of them.
    pub(crate) fn sentences(&self) -> Vec<String> {
        let names: Vec<_> = self.variants.iter().map(|variant| &variant.name).collect();
        // A difference over only some histories is not that of the two means, and may even have the other sign.
        let qualified = |difference: &Difference| match &difference.estimate {
            Estimate { left_out: 1.., samples: samples @ 1.., .. } => format!(
                "{} That is over the {} in which both have a value.",
                self.sentence(difference),
                counted(*samples, "history", "histories")
            ),
            _ => self.sentence(difference),
        };
        let mut sentences: Vec<_> = self.deciding().map(qualified).collect();
        if let Some((best, rivals)) = self.ranking().filter(|_| names.len() > 2) {
            let rivals: Vec<_> = rivals.into_iter().map(|other| names[other].as_str()).collect();
            sentences.push(match rivals.is_empty() {
                true => format!("The best of the {} is {}.", names.len(), names[best]),
                false => format!(
                    "The best of the {} may be {}, but these results cannot tell it from {}.",
                    names.len(),
                    names[best],
                    rivals.join(" or ")
                ),
            });
        }
        sentences
    }

    /// What the conclusion takes for granted, if anything.
    pub(crate) fn assumption(&self) -> Option<&'static str> {
        self.goal.filter(|goal| goal.is_assumed).map(|goal| match goal.direction {
            Direction::Maximize => "Higher is taken to be better; if it is not, say so with --minimize.",
            Direction::Minimize => "Lower is taken to be better; if it is not, say so with --maximize.",
        })
    }
}
