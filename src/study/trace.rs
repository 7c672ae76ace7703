//! One history, firing by firing.

use super::condition;
use crate::error::{Error, ErrorKind, Result, require};
use crate::measure::context::Context;
use crate::measure::sampling::Sampling;
use crate::measure::simulation::history_error;
use crate::model::ParsedModel;
use crate::simulate::driver::Failure;
use crate::simulate::{History, Monitor, Observed, Pause, Simulator, Stop, Streams};
use crate::value::Value;
use guardsim_lang::gts::unfold::Line;
use guardsim_lang::gts::{self, Role, TransitionId, Type, Word};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize, Serializer};
use std::sync::Arc;

/// One of the histories that a [`Run`](crate::Run) draws, event by event.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trace {
    /// The length of the history.
    pub time: f64,
    /// Its number, from 1.
    pub history: u64,
    /// In place of a number: the first history in which this condition holds at the end of some instant.
    pub find: Option<String>,
    /// How many histories `find` searches.
    pub runs: u64,
    /// The seed of the run.
    pub seed: u64,
    /// Whether the run used common random numbers.
    pub paired: bool,
    /// Whether the changes of flow variables are wanted too.
    pub flows: bool,
    /// Later firings are simulated and counted, but not kept.
    pub max_firings: usize,
}

/// Variables or observers, with their new values.
pub type Changes = Vec<(String, Value)>;

fn as_map<S: Serializer>(changes: &Changes, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(changes.iter().map(|(name, value)| (name, value)))
}

/// What stands for the event where time alone changes a profile or brings a level to a threshold.
pub const TIME_PASSES: &str = "(time)";

/// One firing of a history, or one change that time makes.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Firing {
    /// When it fired.
    pub date: f64,
    /// The flat name of its event; `(time)` for a change, which is no firing.
    pub event: String,
    /// The variables that it changed.
    #[serde(serialize_with = "as_map")]
    pub changes: Changes,
    /// Observers are read when an instant is over, so their changes go with its last firing.
    #[serde(serialize_with = "as_map")]
    pub observers: Changes,
}

/// The values at date 0, before anything has fired.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct InitialState {
    /// The values of the variables.
    #[serde(serialize_with = "as_map")]
    pub variables: Changes,
    /// The values of the observers.
    #[serde(serialize_with = "as_map")]
    pub observers: Changes,
}

/// Where a sought condition was found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// The text of the condition.
    pub condition: String,
    /// When it first held.
    pub date: f64,
}

/// What a [`Trace`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct TraceResults {
    /// The number of the history.
    pub history: u64,
    /// The seed of the run.
    pub seed: u64,
    /// The length of the history.
    pub time: f64,
    /// How many transitions fired, of which only the first may be kept.
    pub fired: u64,
    /// Where it starts.
    pub initial: InitialState,
    /// In order.
    pub firings: Vec<Firing>,
    /// If a condition was sought.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found: Option<Found>,
    /// The fault that ended the history early, if one did.
    #[serde(skip)]
    pub error: Option<Error>,
    #[serde(skip)]
    pub(crate) model_name: String,
}

/// Remembers values, to tell which have changed.
#[derive(Clone)]
pub struct ChangeTracker<'a> {
    model: &'a gts::Model,
    flows: bool,
    variables: Vec<Option<Word>>,
    observers: Vec<Option<Word>>,
    /// Each level, and its last line. It is shown only where that changes, and not each time that it has moved.
    lines: Vec<(&'a Line, Option<[Word; 3]>)>,
}

impl<'a> ChangeTracker<'a> {
    pub fn new(simulator: &'a Simulator, flows: bool) -> Self {
        let model = simulator.model();
        Self {
            lines: simulator.levels().map(|line| (line, None)).collect(),
            model,
            flows,
            variables: vec![None; model.variables.len()],
            observers: vec![None; model.observers.len()],
        }
    }

    pub fn variables(&mut self, state: &[Word]) -> Changes {
        for (line, known) in &mut self.lines {
            let present = [line.base, line.since, line.slope].map(|cell| state[cell]);
            self.variables[line.variable] =
                (known.replace(present) == Some(present)).then(|| state[line.variable]);
        }
        let shown = self
            .model
            .variables
            .iter()
            .zip(&mut self.variables)
            .zip(state)
            .filter(|((it, _), _)| self.flows && it.role == Role::Flow || it.role == Role::State);
        shown
            .filter_map(|((variable, known), &value)| {
                change(self.model, &variable.name, variable.ty, known, value)
            })
            .collect()
    }

    /// An observer that has no value in this state is left as it was.
    pub fn observers(&mut self, state: &[Word]) -> Changes {
        let all = self.model.observers.iter().zip(&mut self.observers);
        all.filter_map(|(observer, known)| {
            change(self.model, &observer.name, observer.value.ty(), known, observer.value.eval(state).ok()?)
        })
        .collect()
    }
}

fn change(
    model: &gts::Model,
    name: &str,
    ty: Type,
    known: &mut Option<Word>,
    word: Word,
) -> Option<(String, Value)> {
    let value = || match gts::Value::from_word(ty, word) {
        gts::Value::Boolean(truth) => Value::Boolean(truth),
        gts::Value::Integer(integer) => Value::Integer(integer),
        gts::Value::Real(real) => Value::Real(real),
        gts::Value::Symbol(symbol) => Value::Symbol(model.symbols[symbol].clone()),
    };
    (known.replace(word) != Some(word)).then(|| (name.to_owned(), value()))
}

impl Firing {
    pub(crate) fn is_idle_change(&self) -> bool {
        self.event == TIME_PASSES && self.changes.is_empty() && self.observers.is_empty()
    }
}

/// Changes that follow one another at one date make one entry.
pub fn add_change(firings: &mut Vec<Firing>, date: f64, changes: Changes) {
    match firings.last_mut().filter(|last| last.date == date && last.event == TIME_PASSES) {
        Some(last) => {
            let names: FxHashSet<_> = changes.iter().map(|change| &change.0).collect();
            last.changes.retain(|known| !names.contains(&known.0));
            last.changes.extend(changes);
        }
        None => firings.push(Firing { date, event: TIME_PASSES.into(), changes, observers: Vec::new() }),
    }
}

struct Recorder<'a> {
    tracker: ChangeTracker<'a>,
    firings: Vec<Firing>,
    max_firings: usize,
}

impl Monitor for Recorder<'_> {
    fn fired(&mut self, transition: TransitionId, date: f64, state: &[Word]) -> bool {
        let is_full = self.firings.len() == self.max_firings;
        if !is_full {
            self.firings.push(Firing {
                date,
                event: self.tracker.model.event_name(transition).to_owned(),
                changes: self.tracker.variables(state),
                observers: Vec::new(),
            });
        }
        is_full
    }

    fn changed(&mut self, date: f64, state: &[Word]) -> bool {
        let is_full = self.firings.len() == self.max_firings;
        if !is_full {
            add_change(&mut self.firings, date, self.tracker.variables(state));
        }
        is_full
    }

    fn settled(&mut self, _: f64, state: &[Word]) -> bool {
        if let Some(last) = self.firings.last_mut() {
            last.observers = self.tracker.observers(state);
        }
        self.firings.pop_if(|last| last.is_idle_change());
        false
    }
}

/// Pauses at the end of the first instant in which the watch in this cell holds.
struct UntilWatch(usize);

impl Monitor for UntilWatch {
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        u64::MAX
    }

    fn settled(&mut self, _: f64, state: &[Word]) -> bool {
        state[self.0] != 0
    }
}

impl Trace {
    /// The first history of this length, with the default seed.
    pub fn new(time: f64) -> Self {
        let (find, paired, flows, seed) = (None, false, false, Sampling::default().seed);
        Self { time, history: 1, find, runs: 1_000_000, seed, paired, flows, max_firings: 100_000 }
    }

    fn streams(&self) -> Streams {
        if self.paired { Streams::Paired } else { Streams::Shared }
    }

    fn error(&self, model: &ParsedModel, history: u64, stop: Stop) -> Error {
        match stop {
            Stop::Fault { fault, date } => history_error(
                model,
                self.streams(),
                self.time,
                Failure { seed: self.seed, history, date, fault },
            ),
            Stop::Interrupted => Error::interrupted(),
        }
    }

    /// The number of the first history in which the first watch holds, and the date at which it does.
    fn search(
        &self,
        context: &Context,
        model: &ParsedModel,
        simulator: &Simulator,
    ) -> Result<Option<(u64, f64)>> {
        let among = self.runs;
        context.plan(among, false);
        // In batches, so that the threads stay near the start.
        let (mut first, mut size) = (1, 16);
        while first <= among {
            if context.is_cancelled() {
                return Err(Error::interrupted());
            }
            let batch = first..(first + size).min(among + 1);
            let attempt = |history: &mut History, number| {
                history.start(self.seed, number);
                match history.advance(self.time, &mut UntilWatch(simulator.watch_cell(0))) {
                    Ok(pause) => (pause == Pause::Monitor).then(|| Ok((number, history.now()))),
                    Err(stop) => Some(Err(self.error(model, number, stop))),
                }
            };
            let histories =
                batch.clone().into_par_iter().map_init(|| History::new(simulator, &context.cancel), attempt);
            if let Some(found) = histories.find_map_first(|found| found) {
                return found.map(Some);
            }
            context.done(batch.end - batch.start);
            (first, size) = (batch.end, (2 * size).min(1 << 16));
        }
        Ok(None)
    }

    pub(crate) fn record(&self, context: &Context, model: &ParsedModel) -> Result<TraceResults> {
        require((0.0..f64::INFINITY).contains(&self.time), "the time must be finite and not negative")?;
        require(
            self.history > 0 && self.runs <= Sampling::MAX_RUNS,
            "histories are numbered from 1 to 1e15",
        )?;
        let flat = Arc::new(context.load(model)?.model);
        let simulator =
            |watches| context.simulator(&flat, Observed { watches, ..Observed::default() }, self.streams());
        let (mut number, mut found) = (self.history, None);
        if let Some(text) = &self.find {
            let Some((first, date)) =
                self.search(context, model, &simulator(vec![condition::parse(&flat, text)?])?)?
            else {
                let message = format!("`{text}` holds in none of the first {} histories", self.runs);
                return Err(Error::new(ErrorKind::Failed, message)
                    .help("search more with --runs, or longer ones with --time"));
            };
            (number, found) = (first, Some(Found { condition: text.clone(), date }));
        }
        // Numeric and Boolean observers are watched, so that a fault in one is met as `run` meets it.
        let watched = flat.observers.iter().filter(|observer| observer.value.ty() != Type::Symbol);
        let simulator = simulator(watched.map(|observer| observer.value.to_real()).collect())?;
        let mut history = History::new(&simulator, &context.cancel);
        history.start(self.seed, number);
        let mut tracker = ChangeTracker::new(&simulator, self.flows);
        let initial = InitialState {
            variables: tracker.variables(history.state()),
            observers: tracker.observers(history.state()),
        };
        let mut recorder = Recorder { tracker, firings: Vec::new(), max_firings: self.max_firings };
        let ended =
            history.advance(self.time, &mut recorder).and_then(|_| history.advance(self.time, &mut ()));
        Ok(TraceResults {
            history: number,
            seed: self.seed,
            time: self.time,
            fired: history.fired(),
            initial,
            firings: recorder.firings,
            found,
            error: ended.err().map(|stop| self.error(model, number, stop)),
            model_name: flat.name.clone(),
        })
    }
}
