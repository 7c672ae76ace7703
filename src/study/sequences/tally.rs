//! Counts histories for the minimal sequences that they come down to.

use super::Sequence;
use crate::causes::{Marked, Path};
use crate::measure::context::Context;
use crate::measure::sampling::Sampling;
use crate::measure::simulation::trace_command;
use crate::model::ParsedModel;
use crate::shell::command_line;
use crate::simulate::Streams;
use crate::stats::{Accumulator, Branched, Interval, Support};
use guardsim_lang::gts::{Expr, TransitionId};
use std::collections::BTreeMap;

/// What is sought, and in which model.
pub struct Search<'a> {
    pub context: &'a Context,
    pub model: &'a ParsedModel,
    pub marked: &'a Marked,
    pub down: &'a Expr,
    /// With nothing in it yet.
    pub path: &'a Path,
    pub time: f64,
    pub sampling: &'a Sampling,
}

/// A history that shows a sequence, after the number of its firings. The least is kept.
#[derive(Clone, PartialEq, PartialOrd)]
pub enum Example {
    /// Its number, and the date at which it goes down.
    History(u64, u64, f64),
    /// A copy has no number, so its transitions are fired by hand.
    Script(usize, Vec<TransitionId>),
}

/// A history that went down: what the minimiser made of it, its weight, and itself.
pub type Hit = (Result<Vec<usize>, Vec<usize>>, f64, Example);

/// The accumulators have only the samples that gave them something.
pub struct Tally {
    pub runs: u64,
    pub total: Accumulator,
    pub sequences: BTreeMap<Vec<usize>, (Accumulator, Example)>,
    /// The histories that could not be minimised.
    pub unreduced: u64,
    /// The samples in which copies could not follow the importance.
    pub capped: u64,
    /// `None` for plain histories.
    pub branched: Option<Branched>,
}

impl Example {
    fn command(&self, search: &Search) -> String {
        match self {
            // The replay ends just after the outage begins.
            &Self::History(_, number, date) => {
                let end = format!("{:.4e}", date * 1.0001).parse().unwrap_or(date).min(search.time);
                trace_command(search.model, Streams::Shared, end, search.sampling.seed, number)
            }
            Self::Script(_, transitions) => {
                let lines =
                    transitions.iter().map(|&it| format!("fire {}", search.marked.model.event_name(it)));
                let step =
                    [vec!["guardsim".to_owned(), "step".to_owned()], search.model.arguments()].concat();
                format!("printf '%s\\n' {} | {}", command_line(&Vec::from_iter(lines)), command_line(&step))
            }
        }
    }
}

impl Tally {
    pub fn new(branched: Option<Branched>) -> Self {
        Self {
            runs: 0,
            total: Accumulator::new(None),
            sequences: BTreeMap::new(),
            unreduced: 0,
            capped: 0,
            branched,
        }
    }

    fn sequence(&mut self, events: Vec<usize>, example: Example) -> &mut Accumulator {
        let own = self.sequences.entry(events).or_insert_with(|| (Accumulator::new(None), example.clone()));
        if example < own.1 {
            own.1 = example;
        }
        &mut own.0
    }

    /// All the hits of one independent sample.
    pub fn add(&mut self, hits: Vec<Hit>) {
        let mut weights = BTreeMap::<_, (f64, Example)>::new();
        for (minimal, weight, example) in hits {
            self.unreduced += u64::from(minimal.is_err());
            let own = weights
                .entry(minimal.unwrap_or_else(|events| events))
                .or_insert_with(|| (0.0, example.clone()));
            own.0 += weight;
            if example < own.1 {
                own.1 = example;
            }
        }
        if !weights.is_empty() {
            self.total.add(weights.values().map(|own| own.0).sum());
        }
        weights
            .into_iter()
            .for_each(|(events, (weight, example))| self.sequence(events, example).add(weight));
    }

    pub fn merge(&mut self, other: Self) {
        self.runs += other.runs;
        (self.unreduced, self.capped) = (self.unreduced + other.unreduced, self.capped + other.capped);
        self.total.merge(&other.total);
        other
            .sequences
            .into_iter()
            .for_each(|(events, (own, example))| self.sequence(events, example).merge(&own));
    }

    /// With a 0 for each sample that gave nothing.
    pub fn padded(&self, values: &Accumulator) -> Accumulator {
        let (mut all, mut zeros, mut missing) =
            (values.clone(), Accumulator::new(None), self.runs - values.count());
        zeros.add(0.0);
        while missing > 0 {
            if missing & 1 == 1 {
                all.merge(&zeros);
            }
            zeros.merge(&zeros.clone());
            missing >>= 1;
        }
        all
    }

    pub fn interval(&self, values: &Accumulator, confidence: f64) -> Interval {
        match &self.branched {
            Some(branched) => branched.interval(&self.padded(values), Support::BINARY, confidence),
            None => Interval::new(&self.padded(values), Support::BINARY, true, confidence),
        }
    }

    pub fn is_precise(&self, precision: f64, confidence: f64) -> bool {
        let interval = self.interval(&self.total, confidence);
        let is_trusted = |it: &Branched| {
            it.shortfall(&self.padded(&self.total), Support::BINARY, interval, precision) <= 1.0
        };
        interval.high - interval.low <= 2.0 * precision * interval.mean
            && self.branched.as_ref().is_none_or(is_trusted)
    }

    pub fn likeliest(&self, search: &Search, limit: usize) -> Vec<Sequence> {
        let sum = |values: &Accumulator| values.mean_and_deviation().0 * values.count() as f64;
        let mut all = Vec::from_iter(&self.sequences);
        all.sort_by_cached_key(|(events, own)| (crate::causes::rank(sum(&own.0)), events.len()));
        let sequence = |(events, (values, example)): (&Vec<usize>, &(Accumulator, Example))| {
            let Interval { mean: probability, low, high, .. } =
                self.interval(values, search.sampling.confidence);
            let events = events.iter().map(|&event| search.marked.names[event].clone()).collect();
            Sequence {
                events,
                probability,
                low,
                high,
                samples: values.count(),
                replay: example.command(search),
            }
        };
        all.into_iter().take(limit).map(sequence).collect()
    }
}
