//! Indicators over a mission: from one history, one number for each indicator and date.

use super::{History, Observed, Stop};
use guardsim_lang::gts::{Expr, ExprKind, Indicator, Measure, Term, UnaryOp, Value, Word};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
enum Probe {
    Watch { watch: usize, measure: Measure, truth: bool },
    Tally(usize),
}

pub struct Mission {
    /// Increasing.
    dates: Vec<f64>,
    /// The terms of each indicator, and its formula unless that is just its one term.
    indicators: Vec<(Vec<Probe>, Option<Expr>)>,
}

/// The value of an indicator's formula, given that of each term. NaN stands for undefined, which a term in a
/// branch that is not taken may be.
#[inline]
pub fn formula_value(formula: &Expr, term: impl Fn(usize) -> f64) -> f64 {
    let defined = |index: usize| Some(term(index)).filter(|value| !value.is_nan()).map(f64::to_bits);
    formula.eval_partial(&defined).map_or(f64::NAN, |word| Value::from_word(formula.ty(), word).to_f64())
}

impl Mission {
    /// Also returns what a simulator must observe for it.
    pub fn new(indicators: &[Indicator], dates: &[f64]) -> (Self, Observed) {
        let mut observed = Observed { mission: dates.last().copied(), ..Observed::default() };
        let mut known = FxHashMap::default();
        let mut probe = |term: &Term, discount: f64| match term {
            Term::Firings(event) => {
                observed.tallies.push(vec![(*event, Expr::real(1.0))]);
                Probe::Tally(observed.tallies.len() - 1)
            }
            Term::Measure(measure, expr) => {
                let (mut expr, mut truth) = (expr, true);
                while let ExprKind::Unary(UnaryOp::Not, operand) = expr.kind() {
                    (expr, truth) = (operand, !truth);
                }
                let watch = *known.entry((expr.structure(), discount.to_bits())).or_insert_with(|| {
                    observed
                        .discounts
                        .extend((discount != 0.0).then_some((observed.watches.len(), discount)));
                    observed.watches.push(expr.clone());
                    observed.watches.len() - 1
                });
                Probe::Watch { watch, measure: *measure, truth }
            }
        };
        let indicators = indicators.iter().map(|indicator| {
            let is_plain =
                matches!(indicator.formula.kind(), ExprKind::Variable(0)) && indicator.terms.len() == 1;
            let probes = indicator
                .terms
                .iter()
                .enumerate()
                .map(|(index, term)| probe(term, indicator.discount(index)));
            (probes.collect(), (!is_plain).then(|| indicator.formula.clone()))
        });
        let indicators: Vec<(Vec<_>, _)> = indicators.collect();
        let mut is_sampled = vec![true; observed.watches.len()];
        for probe in indicators.iter().flat_map(|indicator| &indicator.0) {
            if let Probe::Watch { watch, measure, .. } = *probe {
                is_sampled[watch] &= matches!(measure, Measure::Value | Measure::Holds);
            }
        }
        observed.sampled = (0..is_sampled.len()).filter(|&watch| is_sampled[watch]).collect();
        (Self { dates: dates.to_vec(), indicators }, observed)
    }

    /// Runs a started history to the end. `values` gets the indicators in order, each at every date, and
    /// NaN where one is undefined. `terms` is scratch space.
    #[inline]
    pub fn measure(
        &self,
        history: &mut History,
        terms: &mut Vec<Word>,
        values: &mut [f64],
    ) -> Result<(), Stop> {
        for (column, &date) in self.dates.iter().enumerate() {
            history.advance(date, &mut ())?;
            let read = |probe: &Probe| match *probe {
                Probe::Watch { watch, measure, truth } => history.measure(watch, measure, truth, date),
                Probe::Tally(tally) => history.tally(tally),
            };
            for (row, (probes, formula)) in self.indicators.iter().enumerate() {
                values[row * self.dates.len() + column] = match formula {
                    None => read(&probes[0]),
                    Some(formula) => {
                        terms.clear();
                        terms.extend(probes.iter().map(|probe| read(probe).to_bits()));
                        formula_value(formula, |term| f64::from_bits(terms[term]))
                    }
                };
            }
        }
        Ok(())
    }
}
