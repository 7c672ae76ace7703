//! A property as one number from each history, so that two models can be paired on it.

use super::estimator::{OperatorKind, QUANTITIES};
use super::formula::{Formula, ValueRange};
use super::path::{PathSimulation, Setup};
use crate::error::{Error, Result};
use crate::measure::samples::{HEADER_ROWS, Quantity};
use crate::measure::simulation::{Key, Question, Simulation};
use crate::simulate::driver::{Experiment, Failure, Sampler};
use crate::stats::Support;
use guardsim_lang::property::{Accrual, Property, Query};
use std::sync::atomic::AtomicBool;

/// The mean of its values is the value of the property. A history that is cut off gives none.
pub struct NumberSimulation {
    index: usize,
    operators: Vec<PathSimulation>,
    formula: Formula,
}

impl NumberSimulation {
    /// `None` unless the property is a weighted sum of probabilities and rewards of paths.
    pub fn new(setup: Setup, index: usize, question: &Question, property: &Property) -> Result<Option<Self>> {
        let formula = Formula::new(setup.flat, property)?;
        let is_long_run =
            |query: &Query| matches!(query, Query::LongRun(_) | Query::Reward(_, Accrual::LongRun));
        if !formula.is_linear()
            || property.operators.is_empty()
            || property.operators.iter().any(|it| is_long_run(&it.query))
        {
            return Ok(None);
        }
        let prepare = |operator| PathSimulation::new(setup, &[(question, property)], operator);
        let operators = (0..property.operators.len()).map(prepare).collect::<Result<Vec<_>>>()?;
        debug_assert!(operators.iter().all(|it| matches!(it.kind(), OperatorKind::Path { .. })));
        Ok(Some(Self { index, operators, formula }))
    }

    fn value(&self, operators: impl Iterator<Item = f64>) -> f64 {
        self.formula.evaluate(&operators.map(|it| ValueRange::new(it, it, it)).collect::<Vec<_>>()).value
    }
}

impl Experiment for NumberSimulation {
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        let rows = |operator: &PathSimulation| vec![0.0; HEADER_ROWS + QUANTITIES + operator.terms()];
        let mut samplers: Vec<_> =
            self.operators.iter().map(|it| (it.sampler(seed, interrupt), rows(it))).collect();
        let mut found = Vec::new();
        Box::new(move |number, values| {
            let (mut next_term, mut is_decided) = (HEADER_ROWS + 1, true);
            values.fill(0.0);
            found.clear();
            for (sampler, rows) in &mut samplers {
                sampler(number, rows)?;
                let [fired, drawn, value, _, cut_off, ref terms @ ..] = rows[..] else { unreachable!() };
                found.push(ValueRange::new(value, value, value));
                is_decided &= cut_off == 0.0;
                (values[0], values[1]) = (values[0] + fired, values[1].max(drawn));
                values[next_term..][..terms.len()].copy_from_slice(terms);
                next_term += terms.len();
            }
            values[HEADER_ROWS] = if is_decided { self.formula.evaluate(&found).value } else { f64::NAN };
            Ok(())
        })
    }
}

impl Simulation for NumberSimulation {
    fn quantities(&self) -> Vec<Quantity> {
        let own: Vec<_> =
            self.operators.iter().map(|operator| operator.quantities().swap_remove(0)).collect();
        let limits =
            own.iter().map(|it| it.support.limits()).map(|(low, high)| ValueRange::new(f64::NAN, low, high));
        let ValueRange { low, high, .. } = self.formula.evaluate(&limits.collect::<Vec<_>>());
        let mut quantity = Quantity::new("", f64::NAN, Support::between(low, high));
        for (index, operator) in own.iter().enumerate() {
            let unit =
                |scale: f64| self.value((0..own.len()).map(|other| if other == index { scale } else { 0.0 }));
            for mut cause in operator.rare_causes.iter().map(|cause| cause.scaled(unit(1.0) - unit(0.0))) {
                cause.shift_terms(self.operators[..index].iter().map(Simulation::terms).sum());
                quantity.rare_causes.push(cause);
            }
        }
        vec![quantity]
    }

    fn terms(&self) -> usize {
        self.operators.iter().map(Simulation::terms).sum()
    }

    fn key(&self) -> Key {
        Key::Property { index: self.index, operators: self.operators.iter().map(Simulation::key).collect() }
    }

    fn failure(&self, failure: Failure) -> Error {
        self.operators[0].failure(failure)
    }
}
