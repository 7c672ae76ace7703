//! From the samples of a property's operators to its value. Each `P`, `S` and `R` is sampled, and the rest
//! is interval arithmetic.

use super::formula::{Formula, ValueRange};
use super::long_run::{BATCH_FIRINGS, BATCHES};
use crate::measure::estimate::{never_met, too_few};
use crate::measure::samples::Samples;
use crate::measure::sampling::confidence_of_each;
use crate::numbers::{grouped, significant};
use crate::stats::Method;
use guardsim_lang::gts::Number;

/// The quantities that a history gives for one operator. The first is its value.
pub const QUANTITIES: usize = 3;

/// What the other two quantities of an operator are.
#[derive(Clone, Debug, PartialEq)]
pub enum OperatorKind {
    /// The most that the value could have been, and 1 if the history was cut off.
    Path { max_firings: u64 },
    /// The difference between the two halves of the batches, and nothing. The notes name what is too slow for them.
    LongRun { batch_time: f64, notes: Vec<String> },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Estimator {
    pub formula: Formula,
    pub is_boolean: bool,
    /// Each operator, and the confidence that its interval must have.
    pub operators: Vec<(OperatorKind, f64)>,
}

pub struct Estimated {
    /// Its value is NaN if the histories leave it open. A Boolean is 0 or 1.
    pub range: ValueRange,
    pub operators: Vec<ValueRange>,
    pub undecided: u64,
    pub methods: Vec<Method>,
    pub notes: Vec<String>,
    /// Whether an interval was widened for something rare.
    pub is_widened: bool,
}

fn undecided(samples: &Samples) -> u64 {
    let greatest = samples.values(2).greatest;
    if greatest.value > 0.0 { greatest.count } else { 0 }
}

impl OperatorKind {
    pub fn range(&self, samples: &Samples, confidence: f64) -> ValueRange {
        let (own, support) = (samples.interval(0, confidence).0, samples.quantities[0].support);
        let (floor, ceiling) = support.limits();
        match self {
            Self::Path { .. } if undecided(samples) == 0 || own.mean == f64::INFINITY => {
                ValueRange::new(own.mean, own.low, own.high)
            }
            Self::Path { .. } => {
                let high =
                    if support.binary { samples.interval(1, confidence).0.high } else { f64::INFINITY };
                let is_ratio = samples.quantities[0].branched().is_some_and(|it| it.is_divisor);
                let least = if is_ratio { 0.0 } else { own.low };
                let low = if floor >= 0.0 { least } else { f64::NEG_INFINITY };
                ValueRange::new(f64::NAN, low, high)
            }
            // What is left of the initial state shows as a drift, by which the interval is widened. A model
            // that draws nothing still has an error, from the part of a cycle at each end of the batches.
            Self::LongRun { .. } => {
                let drift = samples.interval(1, confidence).0;
                let ends = if own.method == Method::Certain {
                    own.mean.abs() / BATCH_FIRINGS / BATCHES
                } else {
                    0.0
                };
                let bias = (drift.low.max(-drift.high)).max(0.0) + ends;
                ValueRange::new(own.mean, (own.low - bias).max(floor), (own.high + bias).min(ceiling))
            }
        }
    }

    fn notes(&self, samples: &Samples) -> Vec<String> {
        let runs = grouped(samples.runs());
        match self {
            Self::Path { max_firings } if undecided(samples) > 0 => vec![format!(
                "{} of {runs} histories were cut off undecided after {} firings, so there is no estimate, only an \
                 interval that allows for whatever they would have given; raise --max-firings",
                grouped(undecided(samples)),
                grouped(*max_firings),
            )],
            Self::Path { .. } => Vec::new(),
            Self::LongRun { batch_time, notes } => {
                let method = format!(
                    "by batch means over {runs} histories, each of {BATCHES} batches of length {} after a warm-up of {} \
                     more; this assumes that the warm-up forgets the initial state (see --batch-time)",
                    Number(*batch_time),
                    BATCHES / 2.0,
                );
                let method = match samples.has_branched() {
                    true => format!(
                        "by branching, over {runs} histories after a warm-up of {}; this assumes that the warm-up \
                         forgets the initial state (see --batch-time)",
                        significant(BATCHES / 2.0 * batch_time, 3)
                    ),
                    false => method,
                };
                let drift = samples.interval(1, 0.999).0;
                let drifts = drift.method != Method::Certain && (drift.low > 0.0 || drift.high < 0.0);
                let failure =
                    "that assumption fails: early and late batches differ, so the value has not settled";
                [method]
                    .into_iter()
                    .chain(drifts.then(|| failure.into()))
                    .chain(notes.iter().cloned())
                    .collect()
            }
        }
    }
}

impl Estimator {
    /// The risk of each operator is divided by `count`.
    pub fn estimate(&self, samples: &[Samples], count: usize) -> Estimated {
        let (mut operators, mut methods, mut notes) = (Vec::new(), Vec::new(), Vec::new());
        let mut is_widened = false;
        for ((kind, confidence), samples) in self.operators.iter().zip(samples) {
            let confidence = confidence_of_each(*confidence, count);
            let (interval, widening) = samples.interval(0, confidence);
            operators.push(kind.range(samples, confidence));
            methods.push(interval.method);
            is_widened |= widening.is_some();
            notes.extend(kind.notes(samples).into_iter().chain(widening));
            notes.extend(samples.rare(0).and_then(|rare| rare.note()));
            let is_unmet = interval.deviation == 0.0
                && matches!(interval.method, Method::ClopperPearson | Method::Bounded)
                && !samples.has_branched();
            notes.extend((is_unmet && !self.is_boolean).then(|| never_met(samples.rare(0).is_some())));
        }
        let range = self.formula.evaluate(&operators);
        let ending = samples.iter().map(|samples| samples.ending).max().unwrap_or_default();
        if self.is_boolean && range.low != range.high {
            let runs = grouped(samples.iter().map(Samples::runs).max().unwrap_or(0));
            notes.push(format!(
                "undecided: {runs} histories cannot tell the value from its threshold; give more with --runs"
            ));
        } else if !self.is_boolean || ending.is_partial() {
            notes.extend(ending.caveat().map(str::to_owned));
        }
        if methods.contains(&Method::AssumedRange) && !samples.iter().any(Samples::has_branched) {
            notes.push(too_few(samples.iter().any(|it| it.rare(0).is_some())));
        }
        let undecided = samples.iter().map(undecided).sum();
        Estimated { range, operators, undecided, methods, notes, is_widened }
    }

    /// Another release may have found another length of batch. The shorter is the one to state.
    pub fn merge(&mut self, other: Self) {
        for pair in self.operators.iter_mut().zip(other.operators) {
            if let (
                (OperatorKind::LongRun { batch_time, notes }, _),
                (OperatorKind::LongRun { batch_time: other, notes: more }, _),
            ) = pair
            {
                if batch_time.max(other) > 2.0 * batch_time.min(other) {
                    let note = "some shards have much shorter batches than others, so the interval may not hold; make them again";
                    notes.extend((!notes.iter().any(|known| known == note)).then(|| note.to_owned()));
                }
                *batch_time = batch_time.min(other);
                notes.extend(more.into_iter().filter(|note| !notes.contains(note)).collect::<Vec<_>>());
            }
        }
    }
}
