//! The interval and the diagnostics of a mean that was estimated by branching.

use super::{Accumulator, Interval, Support};
use crate::numbers::{grouped, percent, significant};
use serde::Serialize;

/// Student's interval is trusted from this many effective samples on, if none holds over this share of the variance.
const MIN_EFFECTIVE: f64 = 200.0;
const MAX_SHARE: f64 = 0.1;
/// Where the mean is a small share of what the surrogate expects, a route as large may be met in only that share of the
/// samples. There must be enough for it to come up this often. No study goes on for that alone past the second number.
pub const ATTEMPTS: f64 = 30.0;
const MAX_ATTEMPTS: f64 = 1e6;
/// A route with less than this share is not listed.
const MIN_ROUTE: f64 = 0.005;
/// Before the rows of its routes, a payoff has these: 1 if copies were held back, and the size of all that was earned.
pub const LEADING_ROWS: usize = 2;

/// How the values of a quantity were had, where a rare-event method was called for.
#[derive(Clone, Debug, PartialEq)]
pub enum Treatment {
    /// From plain histories, for this reason.
    Plain(String),
    Branching(Branched),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Branched {
    /// The value of a sample that met nothing unusual.
    pub baseline: f64,
    /// The first of its rows among the terms.
    pub first_row: usize,
    /// The events of each route that has a row.
    pub routes: Vec<Vec<String>>,
    /// Events and shared variables that bear on it, and that the importance does not foresee.
    pub unforeseen: Vec<String>,
    /// Whether the surrogate expects much of it from a term that no trial sample earned.
    pub has_unmet_term: bool,
    /// How far from the baseline the surrogate expects the mean; 0 if that is not known.
    pub expected: f64,
    /// Whether the result is the mean of the row after its routes, over that of its own values.
    pub is_divisor: bool,
}

/// How a rare-event method fared on one result.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RareDiagnostics {
    /// `branching`, or `plain` if the result could not be treated.
    pub technique: &'static str,
    /// Whether nothing speaks against the interval.
    pub reliable: bool,
    /// Why it was simulated plainly, or why it is unreliable.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The squared sum of the samples over the sum of their squares, from the usual value.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective_samples: Option<f64>,
    /// The greatest share of the variance that one sample holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub largest_share: Option<f64>,
    /// The leading routes, the greatest first. For an indicator they are given at the last date.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub routes: Vec<Route>,
}

/// One way in which a rare result comes about.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Route {
    /// The events that brought it nearer and were not yet undone, in the order of the model.
    pub events: Vec<String>,
    /// Its part of the result, from 0 to 1.
    pub share: f64,
}

impl Branched {
    /// The effective samples, and the largest share of the variance. Values on both sides of the baseline may
    /// cancel, so they all count.
    fn weigh(&self, values: &Accumulator) -> (f64, f64) {
        let ((mean, deviation), count) = (values.mean_and_deviation(), values.count() as f64);
        let (least, greatest, gap) = (values.least.value, values.greatest.value, mean - self.baseline);
        if count < 2.0 || least == self.baseline && greatest == self.baseline {
            return (0.0, 0.0);
        }
        let is_one_sided = least >= self.baseline || greatest <= self.baseline;
        let effective = if is_one_sided { count / (1.0 + (deviation / gap).powi(2)) } else { count };
        let share = ((greatest - mean).max(mean - least) / deviation).powi(2) / (count - 1.0);
        (effective, if deviation > 0.0 { share } else { 0.0 })
    }

    /// The samples that it takes to rule out a route that the surrogate sees, and that none has taken.
    fn attempts(&self, values: &Accumulator) -> f64 {
        let is_one_sided = values.least.value >= self.baseline || values.greatest.value <= self.baseline;
        let gap = (values.mean_and_deviation().0 - self.baseline).abs();
        if is_one_sided && gap > 0.0 { ATTEMPTS * self.expected / gap } else { 0.0 }
    }

    /// The root of how many times more samples the interval needs before it can be trusted. Near certainty, the
    /// relative precision is that of the complement.
    pub fn shortfall(
        &self,
        values: &Accumulator,
        support: Support,
        interval: Interval,
        relative: f64,
    ) -> f64 {
        let ((effective, share), complement) = (self.weigh(values), self.baseline - interval.mean);
        let is_near_certain = support.high == Some(self.baseline) && complement < 0.01 * self.baseline;
        let width = (interval.high - interval.low - 4.0 * f64::EPSILON * self.baseline) / 2.0;
        let excess = if is_near_certain { width / (relative * complement) } else { 0.0 };
        let attempts = Some(self.attempts(values)).filter(|&it| it <= MAX_ATTEMPTS).unwrap_or(0.0);
        (MIN_EFFECTIVE / effective)
            .max(share / MAX_SHARE)
            .max(attempts / values.count() as f64)
            .sqrt()
            .max(excess)
    }

    /// The scores of a sample have no limits, but their mean has. Where nothing was met, the trunks are plain
    /// histories that met nothing, and their bound holds.
    pub fn interval(&self, values: &Accumulator, support: Support, confidence: f64) -> Interval {
        if values.count() == 0 || [values.least.value, values.greatest.value] == [self.baseline; 2] {
            return Interval::new(values, support, true, confidence);
        }
        let (floor, ceiling) = support.limits();
        let own = Interval::new(values, Support::between(f64::NEG_INFINITY, f64::INFINITY), true, confidence);
        // Each value was rounded to the digits of the baseline.
        let rounding = f64::EPSILON * self.baseline.abs();
        let [mean, low, high] =
            [own.mean, own.low - rounding, own.high + rounding].map(|it| it.max(floor).min(ceiling));
        Interval { mean, low, high, ..own }
    }

    /// The interval of the result, where that is a ratio. The two means are independent.
    pub fn quotient(&self, values: &Accumulator, terms: &[Accumulator], confidence: f64) -> Option<Interval> {
        let dividends =
            terms.get(self.first_row + LEADING_ROWS + self.routes.len()).filter(|_| self.is_divisor)?;
        let divisor = self.interval(values, Support::BINARY, confidence);
        let dividend =
            Interval::new(dividends, Support::between(f64::NEG_INFINITY, f64::INFINITY), true, confidence);
        let mean = dividend.mean / divisor.mean;
        if !mean.is_finite() {
            let low = (dividend.low / divisor.high).max(0.0);
            return Some(Interval { mean: f64::NAN, low, high: f64::INFINITY, ..divisor });
        }
        // Each end allows for the errors of the two in quadrature.
        let end = |own: f64, other: f64| libm::hypot(own / divisor.mean - mean, dividend.mean / other - mean);
        let (for_low, for_high) =
            if mean > 0.0 { (divisor.high, divisor.low) } else { (divisor.low, divisor.high) };
        let deviation = libm::hypot(dividend.deviation, mean * divisor.deviation) / divisor.mean;
        let (low, high) = (mean - end(dividend.low, for_low), mean + end(dividend.high, for_high));
        Some(Interval { mean, deviation, low, high, ..divisor })
    }

    /// Why the interval cannot be trusted, if it cannot.
    pub fn doubt(&self, values: &Accumulator, terms: &[Accumulator]) -> Option<String> {
        let ((effective, share), count) = (self.weigh(values), grouped(values.count()));
        let capped = terms.get(self.first_row).map(|row| row.greatest).filter(|it| it.value > 0.0);
        Some(match (capped, &self.unforeseen[..]) {
            _ if values.count() == 0 => "no sample was finished".into(),
            _ if effective == 0.0 => {
                format!("none of {count} samples met it, so there is only the bound of plain histories")
            }
            _ if effective < MIN_EFFECTIVE => format!(
                "{count} samples count for only {}, and {MIN_EFFECTIVE} are needed; run more",
                significant(effective, 2)
            ),
            _ if share > MAX_SHARE => {
                format!(
                    "one sample holds {} of the variance; run more",
                    percent((100.0 * share).round() / 100.0)
                )
            }
            _ if self.attempts(values) > values.count() as f64 => format!(
                "it is {} times less than the model suggests; fixed or narrow delays may rule a route out, or it may be too low",
                significant(self.attempts(values) / ATTEMPTS, 2)
            ),
            _ if self.has_unmet_term => {
                "a term that should give much of it never came up; fixed delays may rule that out, or it may be too low".into()
            }
            (Some(capped), _) => format!(
                "in {} of {count} samples the importance leapt further than copies could follow, so it may be too low",
                grouped(capped.count)
            ),
            (None, [first, more @ ..]) => format!(
                "branching had to simplify the model, and does not foresee the routes through `{first}`{}, so it may be too low",
                if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) }
            ),
            (None, []) => return None,
        })
    }

    fn routes(&self, terms: &[Accumulator]) -> Vec<Route> {
        let mean = |row: usize| terms.get(self.first_row + row).map_or(0.0, |it| it.mean_and_deviation().0);
        let route = |(events, row): (&Vec<String>, usize)| Route {
            events: events.clone(),
            share: mean(row) / mean(1),
        };
        let mut routes: Vec<_> = self.routes.iter().zip(LEADING_ROWS..).map(route).collect();
        routes.retain(|route| route.share >= MIN_ROUTE);
        routes.sort_by(|a, b| b.share.total_cmp(&a.share));
        routes
    }
}

impl Treatment {
    pub fn branched(&self) -> Option<&Branched> {
        if let Self::Branching(branched) = self { Some(branched) } else { None }
    }

    pub fn diagnostics(&self, values: &Accumulator, terms: &[Accumulator]) -> RareDiagnostics {
        let (technique, reason, weights, routes) = match self {
            Self::Plain(reason) => ("plain", Some(reason.clone()), None, Vec::new()),
            Self::Branching(it) => {
                ("branching", it.doubt(values, terms), Some(it.weigh(values)), it.routes(terms))
            }
        };
        let (effective_samples, largest_share) = weights.unzip();
        let reliable = reason.is_none() || weights.is_none();
        RareDiagnostics { technique, reliable, reason, effective_samples, largest_share, routes }
    }
}

impl RareDiagnostics {
    /// What a reader must be told.
    pub(crate) fn note(&self) -> Option<String> {
        let reason = self.reason.as_ref()?;
        Some(if self.reliable {
            format!("simulated plainly, since {reason}")
        } else {
            format!("unreliable: {reason}")
        })
    }
}
