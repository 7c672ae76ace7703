//! The terms of formulas, the large amounts inside them, and their branches. Each is measured apart, so that one which has
//! hardly moved can widen its formula's interval.

use super::branches::{self, Branch, branches};
use crate::measure::large_amounts::{large_amounts, term_name};
use crate::measure::samples::Quantity;
use crate::measure::support::{self, Limits};
use crate::stats::{Frequency, RareCause};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Indicator, Measure, Model, Term};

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
    /// Their rows come after those, and each has the index of its formula.
    branches: Vec<(usize, Branch)>,
}

impl Terms {
    pub fn new(model: &Model, ranges: &[Range], formulas: &[Indicator]) -> Self {
        let mut this = Self { indicators: Vec::new(), rows: Vec::new(), branches: Vec::new() };
        let alone = |term: &Term| Indicator::of_term(term_name(model, term), term.clone());
        for (formula, indicator) in formulas.iter().enumerate() {
            let (mut amounts, own_branches) = (indicator.amounts.iter(), branches(&indicator.formula));
            let with_amount = |(index, term)| {
                (index, term, matches!(term, &Term::Firings(_)).then(|| amounts.next()).flatten())
            };
            let mut terms: Vec<_> = indicator.terms.iter().enumerate().map(with_amount).collect();
            let size = |amount: Option<&guardsim_lang::gts::Expr>| {
                amount.and_then(|it| it.constant_value()).map_or(f64::INFINITY, |it| it.to_f64().abs())
            };
            terms.sort_by(|a, b| size(b.2).total_cmp(&size(a.2)));
            for (index, term, amount) in terms.into_iter().take(MAX_TERMS) {
                if indicator.terms.len() > 1 || !own_branches.is_empty() {
                    let (amounts, discounts) =
                        (amount.into_iter().cloned().collect(), vec![(0, indicator.discount(index))]);
                    this.indicators.push(Indicator { amounts, discounts, ..alone(term) });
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
            this.branches.extend(own_branches.into_iter().map(|branch| (formula, branch)));
        }
        this.indicators
            .extend(this.branches.iter().map(|(formula, branch)| branch.indicator(&formulas[*formula])));
        this
    }

    /// The rows that hold the terms of a formula, each with its term.
    fn rows_of(&self, formula: usize) -> impl Iterator<Item = (usize, usize)> {
        let rows = self.rows.iter().enumerate();
        rows.filter(move |(_, it)| it.formula == formula && it.amount.is_none())
            .map(|(row, it)| (row, it.term))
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
        let terms_in = |pilot: &[f64], formula: usize, column: usize| {
            let mut terms = vec![0.0; formulas[formula].terms.len()];
            self.rows_of(formula).for_each(|(row, term)| terms[term] = pilot[row * dates.len() + column]);
            terms
        };
        let supports: Vec<_> =
            self.indicators.iter().map(|it| support::of_indicator(it, ranges, dates)).collect();
        for (row, &(formula, ref branch)) in (self.rows.len()..).zip(&self.branches) {
            // A branch that the limits of the terms decide has no other side.
            for column in (0..dates.len()).filter(|&column| supports[row][column].limits() == (0.0, 1.0)) {
                let mut limits = vec![(0.0, f64::INFINITY); formulas[formula].terms.len()];
                self.rows_of(formula).for_each(|(row, term)| limits[term] = supports[row][column].limits());
                let changes =
                    pilots.iter().flat_map(|it| branch.changes(&terms_in(it, formula, column), &limits));
                let effect = changes.fold([0.0; 2], stretched);
                let (name, frequency) =
                    (self.indicators[row].name.clone(), Frequency::Moved(row * dates.len() + column));
                let cause = (effect != [0.0; 2]).then_some(RareCause { name, effect, frequency });
                quantities[formula * dates.len() + column].rare_causes.extend(cause);
            }
        }
        for (row, (own, term_row)) in self.indicators.iter().zip(&self.rows).enumerate() {
            let formula = &formulas[term_row.formula];
            let evaluate = |terms: &[f64]| branches::evaluate(&formula.formula, terms);
            let is_integral = matches!(formula.terms[term_row.term], Term::Measure(Measure::Integral, _));
            for (column, support) in supports[row].iter().enumerate() {
                let (mut effect, span) = ([0f64; 2], if is_integral { dates[column] } else { 1.0 });
                for pilot in pilots {
                    let mut terms = terms_in(pilot, term_row.formula, column);
                    let (usual, value) = (evaluate(&terms), terms[term_row.term]);
                    let of_amount = term_row.amount.map(|amount| [amount.0 * span, amount.1 * span]);
                    for step in of_amount.unwrap_or_else(|| steps(own, ranges, value, support.limits())) {
                        terms[term_row.term] = value + step;
                        effect = stretched(effect, evaluate(&terms) - usual);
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

/// An effect that takes in one more change, if that is a number.
fn stretched(effect: [f64; 2], change: f64) -> [f64; 2] {
    if change.is_finite() { [effect[0].min(change), effect[1].max(change)] } else { effect }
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
