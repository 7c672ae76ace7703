//! The parts that formats 1 and 2 write alike, and their way to and from the types that a study works with.

use crate::measure::property::answer::{Evaluated, Source};
use crate::measure::property::estimator::{Estimator, OperatorKind, QUANTITIES};
use crate::measure::property::formula::{self, Function};
use crate::measure::samples::{self, HEADER_ROWS};
use crate::measure::sampling::Ending;
use crate::measure::simulation;
use crate::model::Settings;
use crate::stats::{self, Accumulator};
use crate::study::data::{self, Direction};
use serde::{Deserialize, Serialize};

/// Why a record makes no sense.
pub type Checked<T> = Result<T, &'static str>;

pub const ENDINGS: [(Ending, &str); 6] = [
    (Ending::Complete, "Complete"),
    (Ending::OutOfRuns, "OutOfRuns"),
    (Ending::OutOfTime, "OutOfTime"),
    (Ending::CutByRuns, "CutByRuns"),
    (Ending::CutByTime, "CutByTime"),
    (Ending::Interrupted, "Interrupted"),
];
const DIRECTIONS: [(Direction, &str); 2] =
    [(Direction::Minimize, "Minimize"), (Direction::Maximize, "Maximize")];
#[rustfmt::skip]
const FUNCTIONS: [(Function, &str); 15] = [
    (Function::Not, "Not"), (Function::And, "And"), (Function::Or, "Or"), (Function::Less, "Less"),
    (Function::LessEqual, "LessEqual"), (Function::Negate, "Negate"), (Function::Sum, "Sum"),
    (Function::Product, "Product"), (Function::Min, "Min"), (Function::Max, "Max"), (Function::Divide, "Divide"),
    (Function::Power, "Power"), (Function::Ln, "Ln"), (Function::Floor, "Floor"), (Function::Ceil, "Ceil"),
];

pub fn name_of<T: PartialEq>(names: &[(T, &str)], value: T) -> String {
    names.iter().find(|known| known.0 == value).expect("each value has a stored name").1.into()
}

pub fn named<T: Copy>(names: &[(T, &str)], name: &str) -> Checked<T> {
    names.iter().find(|known| known.1 == name).map(|known| known.0).ok_or("it has an unknown name in it")
}

#[derive(Serialize, Deserialize)]
pub struct Goal {
    direction: String,
    is_assumed: bool,
}

impl Goal {
    pub fn new(goal: data::Goal) -> Self {
        Self { direction: name_of(&DIRECTIONS, goal.direction), is_assumed: goal.is_assumed }
    }

    pub fn read(self) -> Checked<data::Goal> {
        Ok(data::Goal { direction: named(&DIRECTIONS, &self.direction)?, is_assumed: self.is_assumed })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Seconds {
    pub compile: f64,
    pub simulate: f64,
}

#[derive(Serialize, Deserialize)]
struct Support {
    low: Option<f64>,
    high: Option<f64>,
    binary: bool,
}

#[derive(Serialize, Deserialize)]
struct RareCause {
    name: String,
    effect: [f64; 2],
    frequency: Frequency,
}

#[derive(Serialize, Deserialize)]
enum Frequency {
    Moved(usize),
    Positive(usize),
    Expected(f64),
}

#[derive(Serialize, Deserialize)]
struct Quantity {
    name: String,
    /// A property has none.
    date: Option<f64>,
    support: Support,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    rare_causes: Vec<RareCause>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rare: Option<Treatment>,
}

#[derive(Serialize, Deserialize)]
enum Treatment {
    Plain(String),
    Branching {
        baseline: f64,
        first_row: usize,
        routes: Vec<Vec<String>>,
        unforeseen: Vec<String>,
        has_unmet_term: bool,
        #[serde(default)]
        expected: f64,
        #[serde(default)]
        is_divisor: bool,
    },
}

impl Treatment {
    fn new(treatment: stats::Treatment) -> Self {
        match treatment {
            stats::Treatment::Plain(reason) => Self::Plain(reason),
            stats::Treatment::Branching(stats::Branched {
                baseline,
                first_row,
                routes,
                unforeseen,
                has_unmet_term,
                expected,
                is_divisor,
            }) => Self::Branching {
                baseline,
                first_row,
                routes,
                unforeseen,
                has_unmet_term,
                expected,
                is_divisor,
            },
        }
    }

    fn read(self) -> stats::Treatment {
        match self {
            Self::Plain(reason) => stats::Treatment::Plain(reason),
            Self::Branching {
                baseline,
                first_row,
                routes,
                unforeseen,
                has_unmet_term,
                expected,
                is_divisor,
            } => {
                let first_row = first_row.min(u32::MAX as usize);
                stats::Treatment::Branching(stats::Branched {
                    baseline,
                    first_row,
                    routes,
                    unforeseen,
                    has_unmet_term,
                    expected,
                    is_divisor,
                })
            }
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Samples {
    quantities: Vec<Quantity>,
    pub rows: Vec<Accumulator>,
    ending: String,
}

impl Samples {
    pub fn new(samples: samples::Samples) -> Self {
        let cause = |stats::RareCause { name, effect, frequency }| {
            let effect = effect.map(|effect| effect.clamp(f64::MIN, f64::MAX));
            let frequency = match frequency {
                stats::Frequency::Moved(row) => Frequency::Moved(row),
                stats::Frequency::Positive(row) => Frequency::Positive(row),
                stats::Frequency::Expected(mean) => Frequency::Expected(mean),
            };
            RareCause { name, effect, frequency }
        };
        let quantity = |samples::Quantity {
                            name,
                            date,
                            support: stats::Support { low, high, binary },
                            rare_causes,
                            rare,
                        }| {
            Quantity {
                name,
                date: (!date.is_nan()).then_some(date),
                support: Support { low, high, binary },
                rare_causes: rare_causes.into_iter().map(cause).collect(),
                rare: rare.map(Treatment::new),
            }
        };
        let quantities = samples.quantities.into_iter().map(quantity).collect();
        Self { quantities, rows: samples.rows, ending: name_of(&ENDINGS, samples.ending) }
    }

    pub fn read(self) -> Checked<samples::Samples> {
        let cause = |RareCause { name, effect, frequency }| {
            let frequency = match frequency {
                Frequency::Moved(row) => stats::Frequency::Moved(row),
                Frequency::Positive(row) => stats::Frequency::Positive(row),
                Frequency::Expected(mean) => stats::Frequency::Expected(mean),
            };
            stats::RareCause { name, effect, frequency }
        };
        let quantity =
            |Quantity { name, date, support: Support { low, high, binary }, rare_causes, rare }| {
                samples::Quantity {
                    name,
                    date: date.unwrap_or(f64::NAN),
                    support: stats::Support { low, high, binary },
                    rare_causes: rare_causes.into_iter().map(cause).collect(),
                    rare: rare.map(Treatment::read),
                }
            };
        let runs = self.rows.first().map_or(0, Accumulator::count);
        if self.rows.len() < HEADER_ROWS + self.quantities.len()
            || self.rows.iter().any(|row| row.count() > runs)
        {
            return Err("its rows do not fit its quantities");
        }
        let quantities = self.quantities.into_iter().map(quantity).collect();
        Ok(samples::Samples { quantities, rows: self.rows, ending: named(&ENDINGS, &self.ending)? })
    }
}

#[derive(Serialize, Deserialize)]
pub struct Question {
    text: String,
    name: Option<String>,
    set: Settings,
}

impl Question {
    pub fn new(question: &simulation::Question) -> Self {
        let simulation::Question { text, name, set } = question.clone();
        Self { text, name, set }
    }
}

#[derive(Serialize, Deserialize)]
enum Formula {
    /// The bits of a real, since JSON has no infinity.
    Number(u64),
    Operator(usize),
    Apply(String, Vec<Formula>),
}

impl Formula {
    fn new(formula: formula::Formula) -> Self {
        match formula {
            formula::Formula::Number(bits) => Self::Number(bits),
            formula::Formula::Operator(index) => Self::Operator(index),
            formula::Formula::Apply(function, operands) => {
                Self::Apply(name_of(&FUNCTIONS, function), operands.into_iter().map(Self::new).collect())
            }
        }
    }

    fn read(self) -> Checked<formula::Formula> {
        Ok(match self {
            Self::Number(bits) => formula::Formula::Number(bits),
            Self::Operator(index) => formula::Formula::Operator(index),
            Self::Apply(name, operands) => formula::Formula::Apply(
                named(&FUNCTIONS, &name)?,
                operands.into_iter().map(Self::read).collect::<Checked<_>>()?,
            ),
        })
    }
}

#[derive(Serialize, Deserialize)]
enum Operator {
    Path {
        #[serde(rename = "most_firings")]
        max_firings: u64,
    },
    LongRun {
        batch_time: f64,
        #[serde(default)]
        notes: Vec<String>,
    },
}

/// How the samples of a property's operators give its value.
#[derive(Serialize, Deserialize)]
pub struct Property {
    formula: Formula,
    is_boolean: bool,
    /// Each operator, and the confidence of its interval.
    operators: Vec<(Operator, f64)>,
}

impl Property {
    pub fn new(Estimator { formula, is_boolean, operators }: Estimator) -> Self {
        let operator = |(kind, confidence)| match kind {
            OperatorKind::Path { max_firings } => (Operator::Path { max_firings }, confidence),
            OperatorKind::LongRun { batch_time, notes } => {
                (Operator::LongRun { batch_time, notes }, confidence)
            }
        };
        Self {
            formula: Formula::new(formula),
            is_boolean,
            operators: operators.into_iter().map(operator).collect(),
        }
    }

    /// Takes the samples of its operators from the front of `samples`.
    pub fn read(
        self,
        question: Question,
        samples: &mut impl Iterator<Item = samples::Samples>,
    ) -> Checked<Evaluated> {
        let mut samples: Vec<_> = samples.take(self.operators.len()).collect();
        if samples.len() != self.operators.len() || samples.iter().any(|it| it.quantities.len() != QUANTITIES)
        {
            return Err("a property lacks some of its rows");
        }
        samples.iter_mut().flat_map(|it| &mut it.quantities).for_each(|quantity| quantity.name.clear());
        let operator = |(operator, confidence): (_, f64)| match operator {
            _ if !(confidence > 0.0 && confidence <= 1.0) => Err("a confidence is out of range"),
            Operator::Path { max_firings } => Ok((OperatorKind::Path { max_firings }, confidence)),
            Operator::LongRun { batch_time, notes } => {
                Ok((OperatorKind::LongRun { batch_time, notes }, confidence))
            }
        };
        let operators = self.operators.into_iter().map(operator).collect::<Checked<_>>()?;
        let estimator = Estimator { formula: self.formula.read()?, is_boolean: self.is_boolean, operators };
        let Question { text, name, set } = question;
        Ok(Evaluated {
            question: simulation::Question { text, name, set },
            source: Source::Simulated { estimator, samples },
        })
    }
}
