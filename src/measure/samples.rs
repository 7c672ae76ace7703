//! The sums that the histories of one simulation gave, and the intervals that follow from them.

use super::sampling::Ending;
use crate::rare::START_COST;
use crate::stats::{Accumulator, Branched, Interval, RareCause, RareDiagnostics, Support, Treatment};
use serde::Serialize;
use std::ops::Range;

/// In firings. An easy route is known at once, and this leaves a harder one the time to come up.
const LEAST_BRANCHING: f64 = 3e5;

/// Something of which each history gives one value, or none.
#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    pub name: String,
    pub date: f64,
    pub support: Support,
    /// What may move it a long way, and may hardly have been seen.
    pub rare_causes: Vec<RareCause>,
    /// `None` unless a rare-event method was called for.
    pub rare: Option<Treatment>,
}

impl Quantity {
    pub fn new(name: &str, date: f64, support: Support) -> Self {
        Self { name: name.into(), date, support, rare_causes: Vec::new(), rare: None }
    }

    pub fn branched(&self) -> Option<&Branched> {
        self.rare.as_ref()?.branched()
    }

    /// Adjusts the indices of its terms, after this many other terms were put before them.
    pub fn shift_terms(&mut self, rows: usize) {
        self.rare_causes.iter_mut().for_each(|cause| cause.shift_terms(rows));
        if let Some(Treatment::Branching(branched)) = &mut self.rare {
            branched.first_row += rows;
        }
    }
}

/// Before its quantities, a history gives the transitions that it fired, and 1 if it drew a random number.
pub const HEADER_ROWS: usize = 2;

#[derive(Clone, Debug, PartialEq)]
pub struct Samples {
    pub quantities: Vec<Quantity>,
    /// The [`HEADER_ROWS`], one row for each quantity, then one for each term that a rare cause counts.
    pub rows: Vec<Accumulator>,
    pub ending: Ending,
}

/// The transitions fired in one history.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Fired {
    /// Their mean number.
    pub mean: f64,
    /// The fewest.
    pub min: u64,
    /// The most.
    pub max: u64,
}

impl Samples {
    pub fn runs(&self) -> u64 {
        self.rows[0].count()
    }

    pub fn fired(&self) -> Fired {
        let row = &self.rows[0];
        let [min, max] =
            [row.least, row.greatest].map(|end| if self.runs() > 0 { end.value as u64 } else { 0 });
        Fired { mean: row.mean_and_deviation().0, min, max }
    }

    pub fn values(&self, quantity: usize) -> &Accumulator {
        &self.rows[HEADER_ROWS + quantity]
    }

    fn terms(&self) -> &[Accumulator] {
        &self.rows[HEADER_ROWS + self.quantities.len()..]
    }

    /// The interval of a quantity's mean, and what was said in widening it for rare causes.
    pub fn interval(&self, quantity: usize, confidence: f64) -> (Interval, Option<String>) {
        let (values, is_random) = (self.values(quantity), self.rows[1].greatest.value > 0.0);
        let Quantity { support, rare_causes, rare, date, .. } = &self.quantities[quantity];
        if let Some(branched) = self.quantities[quantity].branched() {
            let quotient = branched.quotient(values, self.terms(), confidence);
            return (quotient.unwrap_or_else(|| branched.interval(values, *support, confidence)), None);
        }
        let mut interval = Interval::new(values, *support, is_random, confidence);
        let note = interval.allow_for(rare_causes, self.terms(), values.count(), *support, confidence);
        // Branching leaves date 0 to plain histories.
        let is_refused =
            || rare.is_some() || *date == 0.0 && self.quantities.iter().any(|it| it.rare.is_some());
        (interval, note.map(|note| if is_refused() { note } else { note + ", as does --rare on" }))
    }

    pub fn rare(&self, quantity: usize) -> Option<RareDiagnostics> {
        Some(self.quantities[quantity].rare.as_ref()?.diagnostics(self.values(quantity), self.terms()))
    }

    pub fn has_branched(&self) -> bool {
        self.quantities.iter().any(|quantity| quantity.branched().is_some())
    }

    /// The root of how many times more samples are needed before the intervals from branching can be trusted.
    pub fn shortfall(&self, confidence: f64, relative: f64) -> f64 {
        let each = self.quantities.iter().enumerate().filter_map(|(index, it)| {
            Some(it.branched()?.shortfall(
                self.values(index),
                it.support,
                self.interval(index, confidence).0,
                relative,
            ))
        });
        let work = self.runs() as f64 * (self.fired().mean + START_COST);
        each.map(|own| own.max((LEAST_BRANCHING / work).sqrt())).fold(0.0, f64::max)
    }

    /// The same histories, with only some of the quantities.
    pub fn select(&self, quantities: Range<usize>) -> Self {
        let own = &self.rows[HEADER_ROWS..][quantities.clone()];
        let rows = [&self.rows[..HEADER_ROWS], own, self.terms()].concat();
        Self { quantities: self.quantities[quantities].into(), rows, ending: self.ending }
    }

    /// Whether the two measure the same things. Limits and rare causes may differ between releases.
    pub fn matches(&self, other: &Self) -> bool {
        let same = |(a, b): (&Quantity, &Quantity)| {
            a.name == b.name && a.date.total_cmp(&b.date).is_eq() && a.branched() == b.branched()
        };
        self.quantities.len() == other.quantities.len()
            && self.quantities.iter().zip(&other.quantities).all(same)
    }

    /// Adds other histories. A file of format 1 has no terms, and then those of the other side are kept.
    pub fn merge(&mut self, other: Self) {
        let has_causes = |samples: &Self| samples.quantities.iter().any(|it| !it.rare_causes.is_empty());
        if !has_causes(self) && has_causes(&other) {
            self.quantities = other.quantities;
        }
        self.ending = self.ending.max(other.ending);
        add_rows(&mut self.rows, other.rows);
    }
}

/// Merges row by row, and takes over a row where there is nothing to merge it with.
pub fn add_rows(rows: &mut Vec<Accumulator>, more: Vec<Accumulator>) {
    for (index, row) in more.into_iter().enumerate() {
        match rows.get_mut(index) {
            None => rows.push(row),
            Some(own) if own.count() == 0 => *own = row,
            Some(own) => own.merge(&row),
        }
    }
}

/// How many times too wide an interval is for a half-width of `relative` times `scale`.
pub fn excess_width(scale: f64, low: f64, high: f64, relative: f64) -> f64 {
    let excess = (high - low) / 2.0 / (relative * scale.abs());
    match excess.is_nan() {
        _ if low == high => 0.0,
        true => f64::INFINITY,
        false => excess,
    }
}
