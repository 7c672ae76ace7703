//! The terms of formulas, measured apart so that one which has hardly moved can widen its formula's interval.

use crate::measure::samples::Quantity;
use crate::measure::support::{self, Limits};
use crate::stats::{Frequency, RareCause};
use guardsim_lang::altarica::print_expr;
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Indicator, Measure, Model, Term, Value};

/// A formula with more terms than this has only those of the greatest amounts measured apart.
const MAX_TERMS: usize = 32;
/// In characters.
const MAX_NAME: usize = 60;

pub struct Terms {
    /// Each is one term of a formula.
    pub indicators: Vec<Indicator>,
    /// For each, the index of its formula and its index in that formula.
    places: Vec<(usize, usize)>,
}

fn name(model: &Model, term: &Term) -> String {
    match term {
        Term::Firings(event) => format!("firings({})", model.events[*event].name),
        Term::Measure(measure, expr) => {
            let text =
                (expr.size() < 200).then(|| print_expr(model, expr)).filter(|text| text.len() <= MAX_NAME);
            format!("{}({})", measure.name(), text.unwrap_or_else(|| "...".into()))
        }
    }
}

impl Terms {
    pub fn new(model: &Model, formulas: &[Indicator]) -> Self {
        let mut this = Self { indicators: Vec::new(), places: Vec::new() };
        for (index, formula) in formulas.iter().enumerate().filter(|(_, formula)| formula.terms.len() > 1) {
            let mut amounts = formula.amounts.iter();
            let alone = |term: &Term| Indicator {
                amounts: matches!(term, Term::Firings(_))
                    .then(|| amounts.next())
                    .flatten()
                    .cloned()
                    .into_iter()
                    .collect(),
                ..Indicator::of_term(String::new(), term.clone())
            };
            let mut terms: Vec<_> = formula.terms.iter().map(alone).enumerate().collect();
            let size = |term: &Indicator| {
                term.amounts
                    .first()
                    .and_then(|it| it.constant_value())
                    .map_or(f64::INFINITY, |it| it.to_f64().abs())
            };
            terms.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
            for (place, term) in terms.into_iter().take(MAX_TERMS) {
                this.indicators.push(Indicator { name: name(model, &term.terms[0]), ..term });
                this.places.push((index, place));
            }
        }
        this
    }

    /// Gives each formula a cause for each of its terms. Its effect is found by moving the term in `pilots`,
    /// which hold the values of these terms at each date in some histories.
    pub fn add_causes(
        &self,
        formulas: &[Indicator],
        variables: &[Range],
        dates: &[f64],
        pilots: &[Vec<f64>],
        quantities: &mut [Quantity],
    ) {
        for (row, (term, &(index, place))) in self.indicators.iter().zip(&self.places).enumerate() {
            let (formula, supports) = (&formulas[index], support::of_indicator(term, variables, dates));
            let evaluate = |terms: &[f64]| {
                let defined = |term: usize| Some(terms[term].to_bits()).filter(|_| !terms[term].is_nan());
                let word = formula.formula.eval_partial(&defined);
                word.map_or(f64::NAN, |word| Value::from_word(formula.formula.ty(), word).to_f64())
            };
            for (column, support) in supports.into_iter().enumerate() {
                let mut effect = [0f64; 2];
                for pilot in pilots {
                    let mut terms = vec![0.0; formula.terms.len()];
                    for (row, own) in self.places.iter().enumerate().filter(|it| it.1.0 == index) {
                        terms[own.1] = pilot[row * dates.len() + column];
                    }
                    let (usual, value) = (evaluate(&terms), terms[place]);
                    for moved in moves(term, variables, value, support.limits()) {
                        terms[place] = moved;
                        let change =
                            Some(evaluate(&terms) - usual).filter(|it| it.is_finite()).unwrap_or(0.0);
                        effect = [effect[0].min(change), effect[1].max(change)];
                    }
                }
                if effect != [0.0; 2] {
                    let frequency = Frequency::Counted(row * dates.len() + column);
                    let cause = RareCause { name: term.name.clone(), effect, frequency };
                    quantities[index * dates.len() + column].rare_causes.push(cause);
                }
            }
        }
    }
}

/// Where a term could go from `value`: one firing or occurrence further for a count, and else to its limits.
/// Where there is no limit, its own size is the best guess of a step.
fn moves(term: &Indicator, variables: &[Range], value: f64, (floor, ceiling): Limits) -> [f64; 2] {
    let steps = match (&term.terms[0], term.amounts.first()) {
        (_, Some(amount)) => support::limits(amount, variables),
        (Term::Measure(Measure::Occurrences, _), _) => (0.0, 1.0),
        _ => (floor - value, ceiling - value),
    };
    [steps.0, steps.1]
        .map(|step| value + if step.is_finite() { step } else { value.abs().max(1.0).copysign(step) })
}
