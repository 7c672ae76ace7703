//! The terms of formulas, and the large amounts inside them. Each is measured apart, so that one which has
//! hardly moved can widen its formula's interval.

use crate::measure::large_amounts::{large_amounts, term_name};
use crate::measure::samples::Quantity;
use crate::measure::support::{self, Limits};
use crate::stats::{Frequency, RareCause};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Indicator, Measure, Model, Term, Value};

/// A formula with more terms than this has only those of the greatest amounts measured apart.
const MAX_TERMS: usize = 32;

/// What a row of its own stands for.
struct TermRow {
    formula: usize,
    term: usize,
    /// For a large amount inside the term: how far it can move the term's value, or its rate for an integral.
    amount: Option<Limits>,
}

pub struct Terms {
    /// The indicator that measures each row.
    pub indicators: Vec<Indicator>,
    rows: Vec<TermRow>,
}

impl Terms {
    pub fn new(model: &Model, ranges: &[Range], formulas: &[Indicator]) -> Self {
        let mut this = Self { indicators: Vec::new(), rows: Vec::new() };
        let alone = |term: &Term| Indicator::of_term(term_name(model, term), term.clone());
        for (formula, indicator) in formulas.iter().enumerate() {
            let mut amounts = indicator.amounts.iter();
            let with_amount = |(index, term)| {
                (index, term, matches!(term, &Term::Firings(_)).then(|| amounts.next()).flatten())
            };
            let mut terms: Vec<_> = indicator.terms.iter().enumerate().map(with_amount).collect();
            let size = |amount: Option<&guardsim_lang::gts::Expr>| {
                amount.and_then(|it| it.constant_value()).map_or(f64::INFINITY, |it| it.to_f64().abs())
            };
            terms.sort_by(|a, b| size(b.2).total_cmp(&size(a.2)));
            for (index, term, amount) in terms.into_iter().take(MAX_TERMS) {
                if indicator.terms.len() > 1 {
                    this.indicators
                        .push(Indicator { amounts: amount.into_iter().cloned().collect(), ..alone(term) });
                    this.rows.push(TermRow { formula, term: index, amount: None });
                }
                if let Term::Measure(measure, value) = term
                    && measure.is_numeric()
                {
                    for large in large_amounts(model, ranges, (value, 1.0), (&[], 0.0)) {
                        this.indicators.push(alone(&large.probe));
                        this.rows.push(TermRow { formula, term: index, amount: Some(large.effect) });
                    }
                }
            }
        }
        this
    }

    /// Gives each formula a cause for each of its rows. The effect is found by moving the term in `pilots`,
    /// which hold the values of these rows at each date in some histories.
    pub fn add_causes(
        &self,
        formulas: &[Indicator],
        ranges: &[Range],
        dates: &[f64],
        pilots: &[Vec<f64>],
        quantities: &mut [Quantity],
    ) {
        for (row, (own, term_row)) in self.indicators.iter().zip(&self.rows).enumerate() {
            let (formula, supports) =
                (&formulas[term_row.formula], support::of_indicator(own, ranges, dates));
            let evaluate = |terms: &[f64]| {
                let defined = |term: usize| Some(terms[term].to_bits()).filter(|_| !terms[term].is_nan());
                let word = formula.formula.eval_partial(&defined);
                word.map_or(f64::NAN, |word| Value::from_word(formula.formula.ty(), word).to_f64())
            };
            let is_integral = matches!(formula.terms[term_row.term], Term::Measure(Measure::Integral, _));
            let is_sibling = |other: &TermRow| other.formula == term_row.formula && other.amount.is_none();
            for (column, support) in supports.into_iter().enumerate() {
                let (mut effect, span) = ([0f64; 2], if is_integral { dates[column] } else { 1.0 });
                for pilot in pilots {
                    let mut terms = vec![0.0; formula.terms.len()];
                    for (row, sibling) in self.rows.iter().enumerate().filter(|it| is_sibling(it.1)) {
                        terms[sibling.term] = pilot[row * dates.len() + column];
                    }
                    let (usual, value) = (evaluate(&terms), terms[term_row.term]);
                    let of_amount = term_row.amount.map(|amount| [amount.0 * span, amount.1 * span]);
                    for step in of_amount.unwrap_or_else(|| steps(own, ranges, value, support.limits())) {
                        terms[term_row.term] = value + step;
                        let change =
                            Some(evaluate(&terms) - usual).filter(|it| it.is_finite()).unwrap_or(0.0);
                        effect = [effect[0].min(change), effect[1].max(change)];
                    }
                }
                if effect != [0.0; 2] {
                    let row = row * dates.len() + column;
                    let frequency = if term_row.amount.is_some() {
                        Frequency::Positive(row)
                    } else {
                        Frequency::Moved(row)
                    };
                    let cause = RareCause { name: own.name.clone(), effect, frequency };
                    quantities[term_row.formula * dates.len() + column].rare_causes.push(cause);
                }
            }
        }
    }
}

/// How far a term could go from `value`: one firing or occurrence further for a count, and else to its limits.
/// Where there is no limit, its own size is the best guess.
fn steps(term: &Indicator, ranges: &[Range], value: f64, (floor, ceiling): Limits) -> [f64; 2] {
    let steps = match (&term.terms[0], term.amounts.first()) {
        (_, Some(amount)) => support::limits(amount, ranges),
        (Term::Measure(Measure::Occurrences, _), _) => (0.0, 1.0),
        _ => (floor - value, ceiling - value),
    };
    [steps.0, steps.1].map(|step| if step.is_finite() { step } else { value.abs().max(1.0).copysign(step) })
}
