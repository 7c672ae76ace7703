//! What is asked of the causes of a model, and what is found.

use crate::bdd::{Circuit, CutOff, CutSets, Diagram, Limits, Literal};
use crate::error::{Error, ErrorKind, Result};
use crate::measure::sampling::{Ending, Sampling};
use num_bigint::BigUint;
use serde::Serialize;

pub struct Request<'a> {
    /// How many cut sets to list.
    pub limit: usize,
    pub max_order: usize,
    pub wants_importance: bool,
    /// In bytes.
    pub memory: usize,
    pub sampling: &'a Sampling,
}

/// A value, and the ends of its interval or its bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Figure {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Figure {
    pub fn exact(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    pub fn between(low: f64, high: f64) -> Self {
        Self { value: low.midpoint(high), low, high }
    }

    /// A function of some figures that is monotone in each. It is undefined at a corner only where it is unbounded.
    pub fn of<const N: usize>(figures: [Self; N], function: impl Fn([f64; N]) -> f64) -> Self {
        let corner =
            |mask: usize| std::array::from_fn(|it| [figures[it].low, figures[it].high][mask >> it & 1]);
        let (corners, value) =
            ((0..1 << N).map(|mask| function(corner(mask))), function(figures.map(|it| it.value)));
        Self { value, low: corners.clone().fold(value, f64::min), high: corners.fold(value, f64::max) }
    }

    pub fn within(self, least: f64, most: f64) -> Self {
        let [value, low, high] = [self.value, self.low, self.high].map(|it| it.clamp(least, most));
        Self { value, low, high }
    }
}

/// Where the probabilities of cut sets and the importance factors come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Basis {
    /// Closed forms and Markov chains, joined by a decision diagram.
    Exact,
    /// Some parts are simulated, and each figure has a confidence interval.
    Simulate,
    /// The decision diagram was too large, and each figure has bounds.
    CutOff,
}

pub struct Importance {
    pub event: String,
    pub probability: Figure,
    /// Birnbaum's, criticality, Fussell and Vesely's, risk achievement worth and risk reduction worth.
    pub factors: [Figure; 5],
}

pub struct Findings {
    pub probability: Figure,
    pub basis: Basis,
    /// The histories of the part that had the most.
    pub runs: u64,
    pub is_independent: bool,
    /// The minimal cut sets of each order, from 0.
    pub counts: Vec<BigUint>,
    /// Whether there is no other, up to the order that was asked for.
    pub is_complete: bool,
    /// The likeliest first.
    pub listed: Vec<(Vec<String>, Figure)>,
    pub importance: Vec<Importance>,
    /// What the figures stand on.
    pub assumptions: Vec<String>,
    pub caveats: Vec<String>,
    pub ending: Ending,
}

/// The error for a computation that has passed its limits.
pub fn too_large(limits: Limits) -> Error {
    match limits.is_cancelled() {
        true => Error::interrupted(),
        false => Error::new(ErrorKind::Failed, "the decision diagram is too large")
            .help("allow more with --memory"),
    }
}

/// A function with its minimal cut sets: exactly if the limits allow it, or else down to a cut-off.
pub struct Solved {
    pub exact: Option<Diagram>,
    pub bounds: Option<[Diagram; 2]>,
    pub sets: CutSets,
    pub counts: Vec<BigUint>,
    /// No cut set at least as likely as this is missing. `None` if none is.
    pub threshold: Option<f64>,
}

impl Solved {
    pub fn new(
        circuit: &Circuit,
        root: Literal,
        probabilities: &[f64],
        max_order: usize,
        limits: Limits,
    ) -> Result<Self> {
        let exact = Diagram::new(circuit, root, limits);
        let sets =
            exact.as_ref().and_then(|diagram| CutSets::new(diagram, limits.with_work(limits.work / 2)));
        if let Some((counts, sets)) = sets.and_then(|sets| Some((sets.counts(max_order, limits)?, sets))) {
            return Ok(Self { exact, bounds: None, sets, counts, threshold: None });
        }
        let cut_off = (!limits.is_cancelled())
            .then(|| CutOff::new(circuit, root, probabilities, limits.with_work(limits.work / 4)));
        let CutOff { bounds, sets, threshold } = cut_off.flatten().ok_or_else(|| too_large(limits))?;
        let counts = sets.counts(max_order, limits).ok_or_else(|| too_large(limits))?;
        Ok(Self { exact, bounds: Some(bounds), sets, counts, threshold: Some(threshold) })
    }
}

/// The names of a cut set's events, in alphabetical order.
pub fn named(set: &[usize], names: &[String]) -> Vec<String> {
    let mut events: Vec<_> = set.iter().map(|&event| names[event].clone()).collect();
    events.sort();
    events
}

/// The likeliest first; then the smallest, and by name. Probabilities that differ only by rounding are equal.
pub fn sort_listed(listed: &mut [(Vec<String>, Figure)]) {
    listed.sort_by_cached_key(|(events, figure)| (rank(figure.value), events.len(), events.clone()));
}

/// A key that puts greater values first, and undefined ones last.
pub fn rank(value: f64) -> i64 {
    let magnitude = ((value.abs().to_bits() + (1 << 15)) >> 16) as i64;
    if value.is_nan() { i64::MAX } else { magnitude * if value < 0.0 { 1 } else { -1 } }
}
