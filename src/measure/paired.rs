//! Several variants of a model on common random numbers, with their differences from the first.

use super::samples::{HEADER_ROWS, Quantity};
use super::simulation::{Key, Simulation};
use crate::error::Error;
use crate::simulate::Stop;
use crate::simulate::driver::{Experiment, Failure, Sampler};
use crate::stats::Support;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// Its quantities are those of each variant, then their differences for each variant but the first.
pub struct PairedSimulation<'a, S> {
    names: &'a [String],
    variants: Vec<S>,
    /// The quantities of one variant.
    pub width: usize,
}

pub fn in_variant(name: &str, error: Error) -> Error {
    error.note(format!("in the variant `{name}`"))
}

impl<'a, S: Simulation> PairedSimulation<'a, S> {
    pub fn new(names: &'a [String], variants: Vec<S>) -> Self {
        Self { names, width: variants[0].quantities().len(), variants }
    }

    fn rows_of(&self, variant: &S) -> Vec<f64> {
        vec![0.0; HEADER_ROWS + self.width + variant.terms()]
    }
}

impl<S: Simulation> Experiment for PairedSimulation<'_, S> {
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        let mut samplers: Vec<_> = self
            .variants
            .iter()
            .map(|variant| (variant.sampler(seed, interrupt), self.rows_of(variant)))
            .collect();
        let (count, width) = (samplers.len(), self.width);
        Box::new(move |number, values| {
            let (header, rest) = values.split_at_mut(HEADER_ROWS);
            let (results, rest) = rest.split_at_mut(count * width);
            let (differences, mut terms) = rest.split_at_mut((count - 1) * width);
            header.fill(0.0);
            for (variant, (sampler, own)) in samplers.iter_mut().enumerate() {
                sampler(number, own)?;
                (header[0], header[1]) = (header[0] + own[0], header[1].max(own[1]));
                let (quantities, own_terms) = own[HEADER_ROWS..].split_at(width);
                results[variant * width..][..width].copy_from_slice(quantities);
                terms.split_off_mut(..own_terms.len()).unwrap_or_default().copy_from_slice(own_terms);
            }
            for (index, difference) in differences.iter_mut().enumerate() {
                *difference = results[width + index] - results[index % width];
            }
            Ok(())
        })
    }
}

impl<S: Simulation> Simulation for PairedSimulation<'_, S> {
    fn quantities(&self) -> Vec<Quantity> {
        let (mut all, mut terms) = (Vec::new(), 0);
        for variant in &self.variants {
            for mut quantity in variant.quantities() {
                quantity.shift_terms(terms);
                all.push(quantity);
            }
            terms += variant.terms();
        }
        for index in self.width..all.len() {
            let (mut difference, first) = (all[index].clone(), &all[index % self.width]);
            let (own, other) = (difference.support.limits(), first.support.limits());
            // The scores of branching have no limits.
            difference.support = match difference.branched().or(first.branched()) {
                Some(_) => Support::between(f64::NEG_INFINITY, f64::INFINITY),
                None => Support::between(own.0 - other.1, own.1 - other.0),
            };
            let is_plain = first.branched().is_none() && difference.branched().is_none();
            difference.rare = difference.rare.filter(|_| is_plain);
            difference.rare_causes.extend(first.rare_causes.iter().map(|cause| cause.scaled(-1.0)));
            all.push(difference);
        }
        all
    }

    fn terms(&self) -> usize {
        self.variants.iter().map(Simulation::terms).sum()
    }

    fn spent(&self) -> Duration {
        self.variants.iter().map(Simulation::spent).sum()
    }

    fn key(&self) -> Key {
        Key::Paired(self.variants.iter().map(Simulation::key).collect())
    }

    /// The history is run again to see in which variant it failed.
    fn failure(&self, failure: Failure) -> Error {
        let never = AtomicBool::new(false);
        let fails = |variant: &S| {
            let ended = variant.sampler(failure.seed, &never)(failure.history, &mut self.rows_of(variant));
            matches!(ended, Err(Stop::Fault { .. }))
        };
        let variant = self.variants.iter().position(fails).unwrap_or(0);
        in_variant(&self.names[variant], self.variants[variant].failure(failure))
    }
}
