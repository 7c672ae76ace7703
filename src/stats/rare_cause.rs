//! Widens an interval for what could move the mean a long way, and has hardly been seen.
//!
//! Student's interval knows only the values that came up. A loss of 1e5 in one history of 1000 is often
//! missing from them, and the ordinary spread of the others hides that it is.

use super::interval::{FEWEST_INFORMATIVE, clopper_pearson, student_quantile};
use super::{Accumulator, Interval, Method, Support};
use crate::numbers::{grouped, significant};

/// A widening below this share of the half-width is left out: it would cost about a point of coverage.
const NEGLIGIBLE: f64 = 0.15;
/// The effect of a transition counts only beyond this many standard deviations, since its probe is as
/// noisy as the difference of two histories.
const LARGE_EFFECT: f64 = 4.0;
/// An expected frequency comes from a few pilot histories, and is multiplied by this for safety.
const SAFETY: f64 = 2.0;

#[derive(Clone, Debug, PartialEq)]
pub struct RareCause {
    /// A term, or an event.
    pub name: String,
    /// How far it can lower the value of one history (0 or less), and how far it can raise it.
    pub effect: [f64; 2],
    pub frequency: Frequency,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Frequency {
    /// It came up in the histories in which the term of this row is away from its commonest extreme.
    Moved(usize),
    /// It came up in those in which the term of this row is above 0.
    Positive(usize),
    /// The mean number of firings in a history, from the hazard rate.
    Expected(f64),
}

impl RareCause {
    /// The same cause, for a multiple of the value.
    pub fn scaled(&self, factor: f64) -> Self {
        let [a, b] = self.effect.map(|effect| effect * factor);
        Self { effect: [a.min(b), a.max(b)], ..self.clone() }
    }

    /// Adjusts the index of its term, after this many other terms were put before it.
    pub fn shift_terms(&mut self, rows: usize) {
        if let Frequency::Moved(row) | Frequency::Positive(row) = &mut self.frequency {
            *row += rows;
        }
    }
}

impl Frequency {
    /// In how many of how many histories it came up, if they were counted.
    fn count(self, terms: &[Accumulator]) -> Option<(u64, u64)> {
        let (Self::Moved(row) | Self::Positive(row)) = self else { return None };
        let term = terms.get(row).filter(|term| term.count() > 0)?;
        let usual = match self {
            Self::Moved(_) => term.least.count.max(term.greatest.count),
            _ if term.least.value > 0.0 => 0,
            _ => term.least.count,
        };
        Some((term.count().saturating_sub(usual), term.count()))
    }
}

impl Interval {
    /// Names a large amount that was never paid, if it could outweigh the mean at this frequency.
    fn dwarfing(&self, causes: &[RareCause], terms: &[Accumulator], frequency: f64) -> Option<String> {
        let is_large = |it: &&RareCause| {
            matches!(it.frequency, Frequency::Positive(_))
                && (it.effect[1] - it.effect[0]) * frequency > self.mean.abs()
        };
        causes.iter().filter(is_large).find_map(|cause| {
            let among = grouped(cause.frequency.count(terms).filter(|it| it.0 == 0)?.1);
            let name = &cause.name;
            Some(format!("the interval is wide for `{name}`, which came up in 0 of {among} histories; more histories narrow it"))
        })
    }

    /// Widens the interval of `count` values, and says why if it did. The other methods hold as they are.
    pub fn allow_for(
        &mut self,
        causes: &[RareCause],
        terms: &[Accumulator],
        count: u64,
        support: Support,
        confidence: f64,
    ) -> Option<String> {
        let (n, tail) = (count as f64, (1.0 - confidence) / 2.0);
        // The greatest frequency of something that may well not have come up at all.
        let unseen = -libm::log(tail) / n;
        if self.method == Method::Bounded && self.deviation > 0.0 {
            return self.dwarfing(causes, terms, unseen);
        } else if causes.is_empty() || !matches!(self.method, Method::Student | Method::AssumedRange) {
            return None;
        }
        // By how much a cause may be more frequent than the spread of the values allows for.
        let shortfall = |cause: &RareCause, effect: f64| match cause.frequency {
            Frequency::Moved(_) | Frequency::Positive(_) => {
                let (seen, among) = cause.frequency.count(terms).filter(|it| it.0 < FEWEST_INFORMATIVE)?;
                let share = seen as f64 / among as f64;
                let normal =
                    student_quantile(1.0 - tail, f64::MAX) * (share * (1.0 - share) / among as f64).sqrt();
                Some(clopper_pearson(seen, among, tail).1 - share - normal)
            }
            Frequency::Expected(frequency) => {
                let matters =
                    n * frequency < FEWEST_INFORMATIVE as f64 && effect > LARGE_EFFECT * self.deviation;
                matters.then(|| (SAFETY * frequency).min(unseen))
            }
        };
        let widest = |side: usize| {
            let each = causes.iter().filter_map(|cause| {
                let effect = cause.effect[side].abs();
                Some((effect * shortfall(cause, effect)?, effect, cause))
            });
            let each: Vec<_> = each.collect();
            let (widest, _, cause) = *each.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
            // Expected frequencies add up, but only to that of something unseen.
            let expected = || each.iter().filter(|it| matches!(it.2.frequency, Frequency::Expected(_)));
            let limit = unseen * expected().map(|it| it.1).fold(0.0, f64::max);
            let width = widest.max(expected().map(|it| it.0).sum::<f64>().min(limit));
            let half_width = [self.mean - self.low, self.high - self.mean][side];
            (width > NEGLIGIBLE * half_width).then_some((width, cause))
        };
        let ([below, above], (floor, ceiling), before) =
            ([0, 1].map(widest), support.limits(), (self.low, self.high));
        self.low = below.map_or(self.low, |it| (self.low - it.0).max(floor).min(self.low));
        self.high = above.map_or(self.high, |it| (self.high + it.0).min(ceiling).max(self.high));
        let moved_ends = [below.filter(|_| self.low < before.0), above.filter(|_| self.high > before.1)];
        let (_, cause) = moved_ends.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0))?;
        let reason = match cause.frequency {
            Frequency::Moved(_) | Frequency::Positive(_) => {
                let (seen, among) = cause.frequency.count(terms)?;
                let what = if let Frequency::Moved(_) = cause.frequency {
                    "left its usual value"
                } else {
                    "came up"
                };
                format!("{what} in {} of {} histories", grouped(seen), grouped(among))
            }
            Frequency::Expected(frequency) => {
                let times = significant(n * frequency, 2);
                format!(
                    "has a large effect and is expected about {times} times in {} histories",
                    grouped(count)
                )
            }
        };
        Some(format!(
            "the interval is widened for `{}`, which {reason}; more histories narrow it",
            cause.name
        ))
    }
}
