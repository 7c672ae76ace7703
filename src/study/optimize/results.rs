//! The best point of an optimisation, and whether it meets the constraints.

use crate::error::{Error, ErrorKind};
use crate::measure::estimate::{Estimate, caveats};
use crate::model::Settings;
use crate::stats::Method;
use crate::study::data::Direction;
use crate::study::summary::{Header, Summary};
use crate::value;
use guardsim_lang::gts::Number;
use serde::{Deserialize, Serialize};

/// A limit on the mean of an indicator, on a formula of parameters, or on a property.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Constraint {
    /// What is limited.
    pub subject: String,
    /// Whether it must be at least the limit, and not at most.
    pub is_lower_limit: bool,
    /// The limit.
    pub limit: f64,
}

impl Constraint {
    /// By how much a value is on the wrong side; negative if it is on the right one.
    pub(crate) fn breach(&self, value: f64) -> f64 {
        if self.is_lower_limit { self.limit - value } else { value - self.limit }
    }
}

/// A constraint, at the best point.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ConstraintCheck {
    /// As `subject >= limit` or `subject <= limit`.
    pub constraint: String,
    /// `None` if the interval cannot tell.
    pub holds: Option<bool>,
}

/// The best point found, estimated on fresh histories.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Best {
    /// The value of each varied parameter.
    #[serde(serialize_with = "value::settings")]
    pub set: Settings,
    /// The objective there.
    #[serde(serialize_with = "value::real")]
    pub mean: f64,
    /// The lower end of its interval.
    #[serde(serialize_with = "value::real")]
    pub low: f64,
    /// The upper end.
    #[serde(serialize_with = "value::real")]
    pub high: f64,
    /// The fresh histories; 0 if all is exact.
    pub runs: u64,
    /// The objective, then the subject of each constraint, then any other results.
    #[serde(rename = "results")]
    pub estimates: Vec<Estimate>,
    /// Whether each constraint holds, in the order given.
    pub constraints: Vec<ConstraintCheck>,
}

/// A point that was tried, as it was last estimated during the search.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Candidate {
    /// The value of each varied parameter.
    pub set: Settings,
    /// The mean of the objective, then that of the subject of each constraint.
    pub means: Vec<f64>,
    /// Whether they seemed to hold, with a margin.
    pub meets_constraints: bool,
}

/// What an [`Optimize`](crate::Optimize) found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimum {
    /// If no point meets the constraints, it is the nearest.
    pub best: Best,
    /// All histories, those of the search too.
    pub runs: u64,
    /// The points that were tried. JSON has just their number.
    #[serde(serialize_with = "count")]
    pub candidates: Vec<Candidate>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
    #[serde(skip)]
    direction: Direction,
}

fn count<S: serde::Serializer>(candidates: &[Candidate], serializer: S) -> Result<S::Ok, S::Error> {
    candidates.len().serialize(serializer)
}

impl Best {
    pub(crate) fn new(
        set: Settings,
        runs: u64,
        estimates: Vec<Estimate>,
        constraints: &[Constraint],
    ) -> Self {
        let check = |(constraint, estimate): (&Constraint, &Estimate)| {
            let [low, high] = [estimate.low, estimate.high].map(|end| constraint.breach(end) <= 0.0);
            let Constraint { subject, is_lower_limit, limit } = constraint;
            let constraint =
                format!("{subject} {} {}", if *is_lower_limit { ">=" } else { "<=" }, Number(*limit));
            ConstraintCheck { constraint, holds: (low == high).then_some(low) }
        };
        let (Estimate { mean, low, high, .. }, constraints) =
            (&estimates[0], constraints.iter().zip(&estimates[1..]).map(check).collect());
        Self { set, mean: *mean, low: *low, high: *high, runs, constraints, estimates }
    }

    /// What to do about a constraint that the histories cannot settle.
    fn remedy(&self) -> &'static str {
        let is_rare = |it: &Estimate| {
            matches!(it.method, Method::ClopperPearson | Method::Bounded | Method::AssumedRange)
        };
        match self.estimates.iter().skip(1).any(|it| it.rare.is_none() && is_rare(it)) {
            true => "give more with --runs, or use --rare on if it limits a rare event",
            false => "give more with --runs",
        }
    }

    /// The texts of the constraints of which this is known, joined by "and".
    fn constraints_with(&self, is_wanted: impl Fn(Option<bool>) -> bool) -> Option<String> {
        let texts: Vec<_> =
            self.constraints.iter().filter(|it| is_wanted(it.holds)).map(|it| &*it.constraint).collect();
        (!texts.is_empty()).then(|| texts.join(" and "))
    }
}

impl Optimum {
    /// `at_bounds` has the parameters whose best value is one of their bounds.
    pub(crate) fn new(
        header: Header,
        direction: Direction,
        best: Best,
        candidates: Vec<Candidate>,
        runs: u64,
        at_bounds: &[&str],
    ) -> Self {
        let mut caveats = caveats(header.ending, best.estimates.iter());
        let unsure = best.constraints.iter().filter(|check| check.holds.is_none());
        caveats.extend(
            unsure.map(|it| {
                format!("the fresh histories cannot confirm `{}`; {}", it.constraint, best.remedy())
            }),
        );
        caveats.extend(at_bounds.iter().map(|name| {
            format!("the best `{name}` is at the end of its range; a better one may lie beyond")
        }));
        Self { best, runs, candidates, summary: header.summary(caveats), direction }
    }

    /// The error to report if a constraint surely fails at the best point.
    pub(crate) fn infeasibility(&self) -> Option<Error> {
        let broken = self.best.constraints_with(|holds| holds == Some(false))?;
        let help = match self.candidates.iter().any(|it| it.meets_constraints) {
            true => format!(
                "some points seemed to meet it, on too few histories to be sure; {}",
                self.best.remedy()
            ),
            false => "widen the ranges, or ease the constraint".into(),
        };
        Some(Error::new(ErrorKind::Failed, format!("no point was found with {broken}")).help(help))
    }

    /// The start of a sentence, which the best point ends.
    pub(crate) fn headline(&self) -> String {
        let with = self.best.constraints_with(|_| true).map(|all| format!(" with {all}")).unwrap_or_default();
        let goal = if self.direction == Direction::Minimize { "lowest" } else { "highest" };
        match self.infeasibility() {
            None => format!("The {goal} {}{with} was found at", self.best.estimates[0].indicator),
            Some(_) => format!("No point was found{with}. The nearest is"),
        }
    }
}
