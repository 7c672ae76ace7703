//! The answer to one property.

use super::estimator::{Estimated, Estimator};
use crate::error::{Error, Result};
use crate::exact::{Size, Solution};
use crate::measure::estimate::Estimate;
use crate::measure::samples::Samples;
use crate::measure::sampling::Ending;
use crate::measure::simulation::Question;
use crate::measure::spec::QueryMethod;
use crate::model::Settings;
use crate::stats::{Method, RareDiagnostics};
use crate::value::{self, Value};
use guardsim_lang::source::Diagnostic;
use serde::{Serialize, Serializer};

/// A property, with what was found of it.
#[derive(Clone, Debug)]
pub struct Evaluated {
    pub question: Question,
    pub source: Source,
}

#[derive(Clone, Debug)]
pub enum Source {
    Exact {
        solution: Result<Solution, Diagnostic>,
        notes: Vec<String>,
        size: Size,
        is_discrete: bool,
    },
    /// There are samples for each operator.
    Simulated {
        estimator: Estimator,
        samples: Vec<Samples>,
    },
    Failed {
        method: QueryMethod,
        error: Diagnostic,
    },
}

/// The answer to a property, at one value of each constant that has several.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Answer {
    /// The text of the property.
    pub property: String,
    /// `Exact` or `Simulate`.
    pub method: QueryMethod,
    /// What was found.
    pub value: Value,
    /// The lower end of the value's interval, or of the exact engine's bounds; NaN if it is no number.
    #[serde(serialize_with = "value::real")]
    pub low: f64,
    /// The upper end.
    #[serde(serialize_with = "value::real")]
    pub high: f64,
    /// The name that it was given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Of the constants that have several values, those of the model and those that the property reads.
    #[serde(serialize_with = "value::settings", skip_serializing_if = "Vec::is_empty")]
    pub set: Settings,
    /// Where constants vary, each answer has the size of its own chain, which is null if it was simulated.
    #[serde(skip_serializing_if = "Option::is_none")]
    states: Option<Option<usize>>,
    /// How it was estimated, if it was.
    #[serde(flatten)]
    pub statistics: Option<Statistics>,
    #[serde(skip)]
    is_widened: bool,
    /// Why it has no value.
    #[serde(serialize_with = "message", skip_serializing_if = "Option::is_none")]
    pub error: Option<Error>,
    /// What the value assumes, and what is doubtful in it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// How a rare-event method fared, if one was called for. Of several operators, the least reliable is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rare: Option<RareDiagnostics>,
    #[serde(skip)]
    pub(crate) size: Option<Size>,
    /// Whether its chain is in discrete time.
    #[serde(skip)]
    pub(crate) is_discrete: bool,
}

/// How an answer was estimated.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// The histories of the operator that took the most.
    pub runs: u64,
    /// The histories that were cut off before they decided the property.
    pub undecided: u64,
    /// How the interval of each operator was made.
    #[serde(rename = "interval_method", serialize_with = "names")]
    pub methods: Vec<Method>,
    /// The estimate that a threshold was compared with, then the ends of its interval, if there is just one.
    #[serde(rename = "estimate", serialize_with = "ends", skip_serializing_if = "Option::is_none")]
    pub tested: Option<[f64; 3]>,
}

fn message<S: Serializer>(error: &Option<Error>, serializer: S) -> Result<S::Ok, S::Error> {
    error.as_ref().and_then(|error| error.diagnostics.0.first()).map(|it| &it.message).serialize(serializer)
}

pub fn method_names(methods: &[Method]) -> String {
    let mut names: Vec<_> = methods.iter().map(|method| method.name()).collect();
    names.dedup();
    names.join(", ")
}

fn names<S: Serializer>(methods: &[Method], serializer: S) -> Result<S::Ok, S::Error> {
    method_names(methods).serialize(serializer)
}

fn ends<S: Serializer>(tested: &Option<[f64; 3]>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(
        ["value", "low", "high"].into_iter().zip(tested.iter().flatten().copied().map(Value::Real)),
    )
}

impl Evaluated {
    pub fn samples(&self) -> &[Samples] {
        if let Source::Simulated { samples, .. } = &self.source { samples } else { &[] }
    }

    /// A sequential test that ends undecided says so itself, and is no failure of precision.
    pub fn ending(&self) -> Ending {
        let ending = self.samples().iter().map(|samples| samples.ending).max().unwrap_or_default();
        let is_test = matches!(&self.source, Source::Simulated { estimator, .. } if estimator.is_boolean);
        if is_test && !ending.is_partial() { Ending::Complete } else { ending }
    }

    pub fn matches(&self, other: &Self) -> bool {
        let (Source::Simulated { estimator: a, .. }, Source::Simulated { estimator: b, .. }) =
            (&self.source, &other.source)
        else {
            return false;
        };
        self.question == other.question && a.formula == b.formula && a.operators.len() == b.operators.len()
    }

    pub fn merge(&mut self, other: Self) {
        if let (
            Source::Simulated { estimator, samples },
            Source::Simulated { estimator: other, samples: more },
        ) = (&mut self.source, other.source)
        {
            estimator.merge(other);
            samples.iter_mut().zip(more).for_each(|(samples, more)| samples.merge(more));
        }
    }

    /// The risk of a simulated answer is divided by `count`, for that many to hold together.
    pub fn answer(&self, count: usize) -> Answer {
        let Question { text, name, set } = self.question.clone();
        let size = if let Source::Exact { size, .. } = self.source { Some(size) } else { None };
        let blank = Answer {
            property: text,
            method: QueryMethod::Exact,
            value: Value::Missing,
            low: f64::NAN,
            high: f64::NAN,
            name,
            states: (!set.is_empty()).then_some(size.map(|size| size.states)),
            set,
            statistics: None,
            error: None,
            notes: Vec::new(),
            rare: None,
            is_widened: false,
            size,
            is_discrete: matches!(self.source, Source::Exact { is_discrete: true, .. }),
        };
        match &self.source {
            Source::Failed { method, error } => {
                let method = if *method == QueryMethod::Exact { *method } else { QueryMethod::Simulate };
                Answer { method, error: Some(error.clone().into()), ..blank }
            }
            Source::Exact { solution, notes, .. } => {
                let blank = Answer { notes: notes.clone(), ..blank };
                match solution.clone() {
                    Ok(Solution::Number { value, low, high }) => {
                        Answer { value: Value::Real(value), low, high, ..blank }
                    }
                    Ok(Solution::Range(low, high)) => {
                        Answer { value: Value::Range(low, high), low, high, ..blank }
                    }
                    Ok(Solution::Truth(truth)) => Answer { value: Value::Boolean(truth), ..blank },
                    Ok(Solution::Symbol(symbol)) => Answer { value: Value::Symbol(symbol), ..blank },
                    Err(error) => Answer { error: Some(error.into()), ..blank },
                }
            }
            Source::Simulated { estimator, samples } => {
                let Estimated { range, operators, undecided, methods, notes, is_widened } =
                    estimator.estimate(samples, count);
                let tested = match &operators[..] {
                    [only] if estimator.is_boolean => Some([only.value, only.low, only.high]),
                    _ => None,
                };
                let runs = samples.iter().map(Samples::runs).max().unwrap_or(0);
                let statistics = Some(Statistics { runs, undecided, methods, tested });
                let rare = samples.iter().filter_map(|it| it.rare(0)).min_by_key(|it| it.reliable);
                let blank =
                    Answer { method: QueryMethod::Simulate, statistics, notes, rare, is_widened, ..blank };
                match (estimator.is_boolean, range.low == range.high) {
                    (true, true) => Answer { value: Value::Boolean(range.value != 0.0), ..blank },
                    (true, false) => Answer { value: Value::Real(f64::NAN), ..blank },
                    (false, _) => {
                        Answer { value: Value::Real(range.value), low: range.low, high: range.high, ..blank }
                    }
                }
            }
        }
    }
}

impl Answer {
    /// Its name, or else its text.
    pub fn title(&self) -> &str {
        self.name.as_ref().unwrap_or(&self.property)
    }

    /// Converts it for `compare` and `optimize`, which need a single number.
    pub(crate) fn into_estimate(self) -> Result<Estimate> {
        let indicator = self.title().to_owned();
        let Self { property, value, low, high, set, statistics, error, notes, rare, is_widened, .. } = self;
        error.map_or(Ok(()), Err)?;
        let (Value::Real(mean), true) = (value, set.is_empty()) else {
            return Err(Error::model(format!("`{property}` is not a single number"))
                .help("ask for a value with `=?`, and give each constant one value"));
        };
        let (samples, method) = statistics.map_or((0, Method::Exact), |it| {
            (it.runs, it.methods.last().copied().unwrap_or(Method::Certain))
        });
        Ok(Estimate {
            samples,
            method,
            notes,
            rare,
            is_widened,
            ..Estimate::exact(indicator, mean, low, high)
        })
    }
}
