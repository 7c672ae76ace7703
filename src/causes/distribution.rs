//! The probability of each value of a part's outputs, from its Markov chain or from histories.

use super::structure::Part;
use crate::error::{Error, Result};
use crate::exact::{self, Control, Refusal};
use crate::measure::context::{Context, Event};
use crate::measure::delays::time_scale;
use crate::measure::sampling::Sampling;
use crate::simulate::{History, Monitor, Observed, Pause, Simulator, Stop, Streams};
use guardsim_lang::gts::*;
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::sync::Arc;

/// Histories fall into this many batches. Leaving out each in turn gives the jackknife's intervals.
pub const BATCHES: usize = 32;
/// By default a part gets as many histories as take this many firings, within these bounds.
const DEFAULT_FIRINGS: f64 = 5e7;
const DEFAULT_RUNS: [f64; 2] = [2.0 * BATCHES as f64, 1e6];
/// A long run is measured over this many times the slowest delay, after one to two times as long.
const WINDOW: f64 = 10.0;
/// The most firings in that window.
const MAX_WINDOW_FIRINGS: u64 = 300_000;
/// The most values of the outputs of one part.
const MAX_OUTCOMES: usize = 200_000;

#[derive(Default)]
pub struct Distribution {
    pub outcomes: Vec<Vec<Word>>,
    /// The probability of each outcome: from all the histories, then with each batch left out. One row if exact.
    pub rows: Vec<Vec<f64>>,
    pub runs: u64,
    /// The most probability that an outcome which was never seen may have.
    pub unseen: f64,
    /// For a long run: the length of the window.
    pub window: Option<f64>,
    /// Why the long run may not have been reached.
    pub doubt: Option<&'static str>,
}

impl Distribution {
    pub fn exact(all: impl IntoIterator<Item = (Vec<Word>, f64)>) -> Self {
        let (outcomes, row) = all.into_iter().unzip();
        Self { outcomes, rows: vec![row], ..Self::default() }
    }

    pub fn row(&self, row: usize) -> &[f64] {
        self.rows.get(row).unwrap_or(&self.rows[0])
    }

    /// `None` if the part is not Markovian, or too large.
    pub fn solve(context: &Context, part: &Part, date: Option<f64>) -> Result<Option<Self>> {
        let watcher = |_| context.tell(Event::Solving("solving the Markov chain of a part"));
        match exact::distribution(
            &part.model,
            &part.outputs,
            date,
            Control { watcher: &watcher, cancel: &context.cancel },
        ) {
            Ok(all) => Ok(Some(Self::exact(all))),
            Err(Refusal::NotMarkovian(_) | Refusal::TooLarge(_)) => Ok(None),
            Err(Refusal::Fault(error)) => Err(error.into()),
            Err(Refusal::Cancelled) => Err(Error::interrupted()),
        }
    }
}

/// Adds up the time for which each outcome holds.
struct Tally<'a> {
    cells: &'a [usize],
    /// For each outcome, its weight in the first and in the second half of the window.
    weights: FxHashMap<Vec<Word>, [f64; 2]>,
    half: usize,
    current: Vec<Word>,
    since: f64,
    /// The longest spell of each outcome.
    longest: FxHashMap<Vec<Word>, f64>,
}

impl Tally<'_> {
    fn add(&mut self, weight: f64) {
        match self.weights.get_mut(&self.current) {
            Some(weights) => weights[self.half] += weight,
            None => self.weights.entry(self.current.clone()).or_default()[self.half] = weight,
        }
    }

    fn close(&mut self, now: f64) {
        let spell = now - std::mem::replace(&mut self.since, now);
        if spell > 0.0 {
            self.add(spell);
            if self.longest.get(&self.current).is_none_or(|&longest| longest < spell) {
                self.longest.insert(self.current.clone(), spell);
            }
        }
    }
}

impl Monitor for Tally<'_> {
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        u64::MAX
    }

    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        if self.cells.iter().zip(&self.current).any(|(&cell, &word)| state[cell] != word) {
            self.close(now);
            self.current.iter_mut().zip(self.cells).for_each(|(word, &cell)| *word = state[cell]);
        }
        false
    }
}

/// Pauses a history after so many firings.
struct Countdown(u64);

impl Monitor for Countdown {
    const HEARS_INSTANTS: bool = false;
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        self.0
    }

    fn fired(&mut self, _: TransitionId, _: f64, _: &[Word]) -> bool {
        true
    }
}

fn stopped(stop: Stop) -> Error {
    match stop {
        Stop::Fault { fault, date } => {
            Error::from(fault).note(format!("in a history, at date {}", Number(date)))
        }
        Stop::Interrupted => Error::interrupted(),
    }
}

/// A part that is ready to be simulated.
pub struct Simulated {
    simulator: Simulator,
    types: Vec<Type>,
    watches: Vec<Expr>,
    seed: u64,
    date: Option<f64>,
    window: f64,
    is_window_short: bool,
    pub default_runs: u64,
}

impl Simulated {
    pub fn new(
        context: &Context,
        Part { model, outputs }: Part,
        date: Option<f64>,
        seed: u64,
    ) -> Result<Self> {
        // The simulator watches only Booleans and Reals.
        let watch = |output: &Expr| {
            let is = |symbol| {
                Expr::binary(
                    BinaryOp::Equal,
                    output.clone(),
                    Expr::constant(Value::Symbol(symbol), Default::default()),
                    Default::default(),
                )
            };
            let symbols = (0..model.symbols.len()).map(|symbol| (is(symbol), Expr::real(symbol as f64)));
            match output.ty() {
                Type::Symbol => Expr::cases(symbols.collect(), Expr::real(0.0), Default::default()),
                Type::Integer => output.to_real(),
                _ => output.clone(),
            }
        };
        let (watches, initial) =
            (Vec::from_iter(outputs.iter().map(watch)), model.initial_state(&Flows::new(&model))?);
        let scale = |it: &Transition| Some(time_scale(it.delay.law, &it.delay.evaluate(&initial).ok()?));
        let slowest =
            model.transitions.iter().filter_map(scale).filter(|it| it.is_finite()).fold(0.0, f64::max);
        let window = if slowest > 0.0 { WINDOW * slowest } else { MAX_WINDOW_FIRINGS as f64 / 10.0 };
        let observed = Observed { watches: watches.clone(), ..Observed::default() };
        let simulator = context.simulator(&Arc::new(model), observed, Streams::Shared)?;
        let (types, is_window_short) = (outputs.iter().map(Expr::ty).collect(), false);
        let mut this =
            Self { simulator, types, watches, seed, date, window, is_window_short, default_runs: 0 };
        let (mut history, mut firings) = (History::new(&this.simulator, &context.cancel), 0);
        for number in 1..=4 {
            history.start(seed, number);
            let most = if date.is_some() { u64::MAX } else { MAX_WINDOW_FIRINGS };
            if history.advance(date.unwrap_or(this.window), &mut Countdown(most)).map_err(stopped)?
                == Pause::Monitor
            {
                (this.window, this.is_window_short) = (
                    history.now().max(f64::MIN_POSITIVE),
                    history.now() < this.window / 3.0 || this.is_window_short,
                );
            }
            firings += 10 + history.fired();
        }
        drop(history);
        let cost = firings as f64 / 4.0 * if date.is_some() { 1.0 } else { 2.5 };
        this.default_runs = (DEFAULT_FIRINGS / cost).clamp(DEFAULT_RUNS[0], DEFAULT_RUNS[1]) as u64;
        Ok(this)
    }

    fn batch<'a>(
        &self,
        context: &Context,
        cells: &'a [usize],
        numbers: impl Iterator<Item = u64>,
    ) -> Result<Tally<'a>> {
        let (weights, half, current, since, longest) = Default::default();
        let mut tally = Tally { cells, weights, half, current, since, longest };
        let (mut history, mut untold) = (History::new(&self.simulator, &context.cancel), 0);
        for number in numbers {
            history.start(self.seed, number);
            // The starts are spread evenly, so that a calendar is caught at every phase.
            let start = self
                .date
                .unwrap_or_else(|| self.window * (1.0 + (number as f64 * 0.618_033_988_749_895).fract()));
            history.advance(start, &mut ()).map_err(stopped)?;
            history.refresh();
            tally.current.clear();
            for watch in &self.watches {
                tally.current.push(watch.eval(history.state())?);
            }
            tally.since = start;
            if self.date.is_some() {
                tally.add(1.0);
            }
            for half in (0..2).filter(|_| self.date.is_none()) {
                let end = start + self.window * (half + 1) as f64 / 2.0;
                tally.half = half;
                history.advance(end, &mut tally).map_err(stopped)?;
                tally.close(end);
            }
            untold += 1;
            if untold == 256 || self.date.is_none() {
                context.done(std::mem::take(&mut untold));
            }
            if context.is_cancelled() {
                return Err(Error::interrupted());
            } else if tally.weights.len() > MAX_OUTCOMES {
                return Err(Error::model(format!(
                    "a part of the model shows more than {MAX_OUTCOMES} combinations of events"
                ))
                .help("give fewer --runs, or use `guardsim sequences`"));
            }
        }
        context.done(untold);
        Ok(tally)
    }

    pub fn run(&self, context: &Context, runs: u64, sampling: &Sampling) -> Result<Distribution> {
        let (runs, cells) = (
            runs.max(BATCHES as u64),
            Vec::from_iter((0..self.watches.len()).map(|it| self.simulator.watch_cell(it))),
        );
        context.plan(runs, sampling.precision.is_some());
        let batch = |first: usize| self.batch(context, &cells, (first as u64 + 1..=runs).step_by(BATCHES));
        let batches = (0..BATCHES)
            .into_par_iter()
            .map(batch)
            .collect::<Vec<_>>()
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
        // For each outcome, its weights in each batch.
        let mut all = BTreeMap::<_, [[f64; 2]; BATCHES]>::new();
        for (place, tally) in batches.iter().enumerate() {
            tally
                .weights
                .iter()
                .for_each(|(outcome, &weights)| all.entry(outcome).or_default()[place] = weights);
        }
        let row = |left_out: Option<usize>| {
            let kept = |own: &[[f64; 2]; BATCHES]| {
                (0..BATCHES).filter(|&it| Some(it) != left_out).map(|it| own[it][0] + own[it][1]).sum()
            };
            let weights: Vec<f64> = all.values().map(kept).collect();
            let total: f64 = weights.iter().sum();
            Vec::from_iter(weights.into_iter().map(|weight| weight / total))
        };
        let rows: Vec<_> = [None].into_iter().chain((0..BATCHES).map(Some)).map(row).collect();
        let drifts = |own: &[[f64; 2]; BATCHES]| {
            let gaps = own.map(|[first, second]| second - first);
            let (sum, squares) = (gaps.iter().sum::<f64>(), gaps.iter().map(|gap| gap * gap).sum::<f64>());
            sum * sum > 0.55 * BATCHES as f64 * squares
                && sum.abs() > 0.02 * own.as_flattened().iter().sum::<f64>()
        };
        let doubt = match self.date {
            None if self.is_window_short => Some("its slowest delay is too long beside its fastest"),
            None if all.values().any(drifts) => Some("its probabilities still drift"),
            _ => None,
        };
        // A spell that was never seen is taken to be no longer than those of the outcomes that are not the commonest.
        let commonest = all.keys().zip(&rows[0]).max_by(|a, b| a.1.total_cmp(b.1)).map(|it| *it.0);
        let spells = batches.iter().flat_map(|tally| &tally.longest).filter(|it| Some(it.0) != commonest);
        let share = spells.map(|it| 2.0 * it.1 / self.window).reduce(f64::max).unwrap_or(1.0).min(1.0);
        let unseen = (-libm::log((1.0 - sampling.confidence) / 2.0) * share / runs as f64).min(1.0);
        let word = |(&word, ty): (&Word, &Type)| match ty {
            Type::Integer | Type::Symbol => f64::from_bits(word) as i64 as Word,
            _ => word,
        };
        let outcomes =
            all.keys().map(|outcome| outcome.iter().zip(&self.types).map(word).collect()).collect();
        Ok(Distribution {
            outcomes,
            rows,
            runs,
            unseen,
            window: self.date.is_none().then_some(self.window),
            doubt,
        })
    }
}
