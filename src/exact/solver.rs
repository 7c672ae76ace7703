//! Answers properties of a chain to a stated precision, or says that it could not.

use super::approx::{Approx, NEGLIGIBLE, Tolerances, UNDERFLOW};
use super::chain::Chain;
use super::control::Meter;
use super::evaluate::{Evaluator, Remarks};
use super::measures::Measures;
use guardsim_lang::gts::{ExprKind, Law, Number, Type};
use guardsim_lang::property::{Accrual, Property, Query};
use guardsim_lang::source::Diagnostic;

/// The relative error that an exact result has at most, unless another is asked for.
pub const DEFAULT_PRECISION: f64 = 1e-6;

const UNDEFINED: &str = "the value is undefined, as is 0 / 0 where a condition never holds";

#[derive(Clone, Debug, PartialEq)]
pub enum Solution {
    /// The true value lies between `low` and `high`.
    Number {
        value: f64,
        low: f64,
        high: f64,
    },
    Truth(bool),
    /// The least and the greatest value over several states.
    Range(f64, f64),
    Symbol(String),
}

pub struct Solved {
    pub solution: Solution,
    pub notes: Vec<String>,
}

pub struct Solver<'a> {
    chain: &'a Chain<'a>,
    measures: Measures<'a>,
    /// For the probability of reaching the frontier, of which a digit is enough.
    escapes: Measures<'a>,
    precision: f64,
}

/// Why a property has no value.
enum Unsolved {
    Faulty(Diagnostic),
    Imprecise(Diagnostic),
}

impl<'a> Solver<'a> {
    pub fn new(chain: &'a Chain<'a>, precision: f64, meter: Meter<'a>) -> Self {
        let [measures, escapes] = [
            Self::tolerance_levels(precision)[0],
            Tolerances { tolerance: 1e-3, suffices: 0.1, floor: 1e-35 },
        ]
        .map(|tolerances| Measures::new(chain, tolerances, meter));
        Self { chain, measures, escapes, precision }
    }

    /// The tolerances to try in turn. The finer ones serve when errors add up, a value is very small, or a threshold
    /// is very near.
    fn tolerance_levels(precision: f64) -> [Tolerances; 3] {
        let precision = precision.min(DEFAULT_PRECISION);
        let thorough =
            |floor| Tolerances { tolerance: (precision / 1000.0).min(1e-12), suffices: 1e-12, floor };
        [
            Tolerances { tolerance: precision / 1000.0, suffices: precision / 3.0, floor: 1e-11 },
            thorough(1e-35),
            thorough(1e-280),
        ]
    }

    /// Properties that differ only in a time bound share their work if they are asked one after the other.
    pub fn solve(&mut self, property: &Property) -> Result<Solved, Diagnostic> {
        self.solve_with(property, &[]).map_err(|(Unsolved::Faulty(error) | Unsolved::Imprecise(error))| error)
    }

    /// As [`Self::solve`], for a truncated chain. A path that reaches the frontier changes each operator by its
    /// `worth` at most. The outer error is that this loses too much, and has the probability of such a path.
    pub fn solve_truncated(
        &mut self,
        property: &Property,
        worth: &[f64],
    ) -> Result<Result<Solved, Diagnostic>, f64> {
        /// With a likelier frontier than this, only a threshold could be decided.
        const MAX_ESCAPE: f64 = 1e-3;
        let mut evaluator = Evaluator::new(self.chain, &mut self.escapes, property, &[]);
        let escapes =
            match (0..worth.len()).map(|index| evaluator.escape(index)).collect::<Result<Vec<_>, _>>() {
                Ok(escapes) => escapes,
                Err(error) => return Ok(Err(error)),
            };
        let losses: Vec<_> = escapes
            .iter()
            .zip(worth)
            .map(|(&escape, most)| if escape > 0.0 { escape * most } else { 0.0 })
            .collect();
        let (escape, loss) =
            (escapes.iter().copied().fold(0.0, f64::max), losses.iter().copied().fold(0.0, f64::max));
        if loss.is_infinite()
            || escape > MAX_ESCAPE && property.operators.iter().any(|it| it.threshold.is_none())
        {
            return Err(escape);
        }
        match self.solve_with(property, &losses) {
            Ok(solved) => Ok(Ok(solved)),
            Err(Unsolved::Imprecise(_)) if loss > 1e6 * NEGLIGIBLE => Err(escape),
            Err(Unsolved::Faulty(error) | Unsolved::Imprecise(error)) => Ok(Err(error)),
        }
    }

    fn solve_with(&mut self, property: &Property, losses: &[f64]) -> Result<Solved, Unsolved> {
        check_hidden_state(self.chain, property).map_err(Unsolved::Faulty)?;
        let [quick, later @ ..] = Self::tolerance_levels(self.precision);
        let (mut least, mut most, mut remarks) = self.attempt(property, quick, losses)?;
        if remarks.lost_share > self.precision.min(DEFAULT_PRECISION) / 100.0 {
            return Err(Unsolved::Imprecise(self.not_reached(least, property)));
        }
        for tolerances in later {
            let is_done =
                least.is_within(self.precision) && most.is_within(self.precision) && remarks.doubt.is_none();
            // Where no method gave any bound, asking for a finer one is no use.
            if is_done || least.error + most.error == f64::INFINITY || self.measures.meter.must_stop() {
                break;
            }
            (least, most, remarks) = self.attempt(property, tolerances, losses)?;
        }
        let Remarks { tie, doubt, magnitude, printed: mut notes, is_balanced, .. } = remarks;
        if let Some(span) = doubt {
            let message = "the precision was not reached: a value is too close to its threshold to tell";
            return Err(Unsolved::Imprecise(
                Diagnostic::error(message).at(&span).help("ask for the value itself, with `=?`"),
            ));
        }
        notes.extend(self.chain.notes.iter().cloned());
        if least.value.is_nan() {
            notes.push(match is_balanced {
                true => {
                    "the total is undefined: gains and losses go on for ever, and balance in the long run"
                        .into()
                }
                false => UNDEFINED.into(),
            });
        }
        notes.extend(
            tie.map(|_| "a value agrees with its threshold to ten digits, and was taken to equal it".into()),
        );
        let is_negligible = |value: Approx| {
            let high = value.value.abs() + value.error;
            value.error > 0.0
                && high < UNDERFLOW
                && (high < 1e6 * NEGLIGIBLE || !value.is_within(self.precision))
        };
        for value in [least, most] {
            let note = if is_negligible(value) {
                format!(
                    "the value is below {:.0e}, and is shown as 0",
                    (2.0 * (value.value.abs() + value.error)).max(1e6 * NEGLIGIBLE)
                )
            } else if value.is_within(self.precision) {
                continue;
            } else if value.error <= 1e-10 * magnitude && magnitude.is_finite() {
                format!(
                    "this is a difference of close numbers, and is known to within {:.0e} only",
                    value.error
                )
            } else {
                return Err(Unsolved::Imprecise(self.not_reached(value, property)));
            };
            notes.push(note);
        }
        notes.dedup();
        let shown = |value: Approx| if is_negligible(value) { 0.0 } else { value.value + 0.0 };
        let agree = least.value == most.value
            || most.value - least.value <= least.error + most.error
            || least.value.is_nan();
        let is_probability = matches!(property.value.kind(), ExprKind::Variable(_))
            && property.operators.last().is_some_and(|operator| operator.query.is_probability());
        let (floor, ceiling) = if is_probability { (0.0, 1.0) } else { (f64::NEG_INFINITY, f64::INFINITY) };
        let solution = match property.value.ty() {
            Type::Boolean => Solution::Truth(least.value != 0.0),
            Type::Symbol if agree => {
                Solution::Symbol(self.chain.rules.model.symbols[least.value as usize].clone())
            }
            Type::Symbol => {
                return Err(Unsolved::Faulty(
                    Diagnostic::error("this has several values at the start").at(property.value.span()),
                ));
            }
            _ if agree => Solution::Number {
                value: shown(least),
                low: (least.value - least.error).min(shown(least)).clamp(floor, ceiling),
                high: (most.value + most.error).clamp(floor, ceiling),
            },
            _ => Solution::Range(shown(least), shown(most)),
        };
        Ok(Solved { solution, notes })
    }

    fn attempt(
        &mut self,
        property: &Property,
        tolerances: Tolerances,
        losses: &[f64],
    ) -> Result<(Approx, Approx, Remarks), Unsolved> {
        self.measures.set_tolerances(tolerances);
        let mut evaluator = Evaluator::new(self.chain, &mut self.measures, property, losses);
        let (least, most) = evaluator.extremes().map_err(Unsolved::Faulty)?;
        Ok((least, most, evaluator.remarks))
    }

    fn not_reached(&self, Approx { value, error }: Approx, property: &Property) -> Diagnostic {
        let message = format!("the precision of {} was not reached", Number(self.precision));
        let failure = Diagnostic::error(message).at(property.value.span());
        if error < value.abs() {
            let known =
                format!("the value lies between {} and {}", Number(value - error), Number(value + error));
            return failure.note(known).help("accept less with --precision");
        }
        failure
            .note("the chain is too stiff, or the horizon too long, for iteration, and it cannot be solved directly")
            .help("allow more with --memory, make the fastest delays zero, or use --method simulate")
    }
}

/// The phases of an Erlang delay are no part of the model. This refuses a property that would take their
/// ends for firings, or whose value in a state of the model would depend on them.
/// The same goes for what a `constant` delay with memory has drawn.
fn check_hidden_state(chain: &Chain, property: &Property) -> Result<(), Diagnostic> {
    let has_phases = chain.rules.timed.transitions().any(|transition| transition.delay.law == Law::Erlang);
    let (delay, remedy) = match has_phases {
        true => ("an Erlang delay", "write the phases in the model"),
        false => ("a `constant` delay that has memory", "keep its outcome in a variable"),
    };
    for operator in property.operators.iter().filter(|_| chain.rules.has_hidden_state()) {
        let operands = match &operator.query {
            Query::Until { hold, goal, .. } => vec![hold, goal],
            Query::Next(operand) | Query::LongRun(operand) | Query::Reward(_, Accrual::Until(operand)) => {
                vec![operand]
            }
            _ => Vec::new(),
        };
        let (what, help) = match operator.query {
            Query::Next(_) if has_phases => ("`X`", "use --method simulate"),
            Query::Filter { .. } => ("a filter", remedy),
            Query::Initial => ("the label \"init\"", remedy),
            _ if operands.iter().all(|operand| property.operators_in(operand).is_empty()) => continue,
            _ => ("an operator inside another", remedy),
        };
        let message = format!("the exact engine cannot answer {what} on a model with {delay}");
        return Err(Diagnostic::error(message).at(&operator.span).help(help));
    }
    Ok(())
}
