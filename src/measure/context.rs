//! What all the evaluations of one study share: compiled code, warnings, progress and the request to stop.

use super::sampling::Sampling;
use crate::error::{Error, Result, Warning};
use crate::model::{ParsedModel, Settings};
use crate::rare::{Horizon, Payoff, Prepared, Refusal, Request};
use crate::simulate::{CodeCache, Engine, Observed, Simulator, Streams};
pub use crate::threads::with_threads;
use guardsim_lang::gts;
use guardsim_lang::load::Loaded;
use guardsim_lang::source::Diagnostic;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

const MAX_WARNINGS: usize = 200;
/// A parameter with more values than this is listed by its range.
const MAX_LISTED: usize = 4;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// News of a study that is running. It may come from any thread.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A warning, told once however often it applies. The results list it too.
    Warning(&'a Warning),
    /// Progress of the simulation.
    #[non_exhaustive]
    Histories {
        /// How many are done.
        done: u64,
        /// How many are known to be needed.
        planned: u64,
        /// Whether a precision is sought, so that more rounds may follow.
        is_open_ended: bool,
    },
    /// What the exact engine is doing, in a few words.
    Solving(&'a str),
}

/// Hears the events of a study.
pub type Listener = Arc<dyn Fn(Event) + Send + Sync>;

/// Wall-clock seconds. They are all that varies between identical studies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seconds {
    /// The time before the engines began, for flattening the model and making code.
    pub compile: f64,
    /// The time that the engines took.
    pub simulate: f64,
    /// For properties: the part of `simulate` that went into building Markov chains.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub build: Option<f64>,
    /// For properties: `simulate` less `build`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub solve: Option<f64>,
}

#[derive(Default)]
struct Progress {
    done: u64,
    planned: u64,
    /// What `planned` is expected to reach.
    expected: u64,
    is_open_ended: bool,
}

/// For each parameter, its lowest values and its highest, in order, as numbers and as text.
type ParameterValues = BTreeMap<String, Vec<(f64, String)>>;

type WarningKey = (String, Option<std::ops::Range<usize>>);

pub struct Context {
    pub engine: Engine,
    pub cancel: Arc<AtomicBool>,
    listener: Option<Listener>,
    cache: Arc<CodeCache>,
    /// In order, and the same as a set of messages and places.
    warnings: Mutex<(Vec<Warning>, FxHashSet<WarningKey>)>,
    progress: Mutex<Progress>,
    /// Kept only for a report.
    parameters: Option<Mutex<ParameterValues>>,
    began: Instant,
    ready: OnceLock<Instant>,
    build_seconds: Mutex<Option<f64>>,
}

impl Context {
    pub fn new(
        engine: Engine,
        cancel: Arc<AtomicBool>,
        listener: Option<Listener>,
        cache: Arc<CodeCache>,
    ) -> Self {
        let (warnings, progress, parameters, ready, build_seconds) = Default::default();
        let began = Instant::now();
        Self { engine, cancel, listener, cache, warnings, progress, parameters, began, ready, build_seconds }
    }

    /// For work that is no part of the results. It can be cancelled with the study, and tells nobody anything.
    pub fn silent(&self) -> Self {
        Self::new(self.engine, self.cancel.clone(), None, self.cache.clone())
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancel.load(Relaxed)
    }

    pub fn tell(&self, event: Event) {
        self.listener.iter().for_each(|listener| listener(event));
    }

    /// Says a thing once, however many points of a study it is true of.
    pub fn warn(&self, warning: Diagnostic) {
        let (all, known) = &mut *lock(&self.warnings);
        if known.insert((warning.message.clone(), warning.labels.first().map(|label| label.0.bytes()))) {
            all.push(Warning(warning));
            if all.len() <= MAX_WARNINGS {
                self.tell(Event::Warning(&all[all.len() - 1]));
            }
        }
    }

    /// Runs work on several threads, and sorts the warnings that it gives so that their order is the same each time.
    pub fn in_parallel<T>(&self, work: impl FnOnce() -> T) -> T {
        let before = lock(&self.warnings).0.len();
        let result = work();
        lock(&self.warnings).0[before..].sort_by_cached_key(Warning::to_string);
        result
    }

    pub fn warnings(&self) -> Vec<String> {
        lock(&self.warnings).0.iter().take(MAX_WARNINGS).map(Warning::to_string).collect()
    }

    fn advance(&self, change: impl FnOnce(&mut Progress)) {
        if self.listener.is_some() {
            let mut progress = lock(&self.progress);
            change(&mut progress);
            let Progress { done, planned, expected, is_open_ended } = *progress;
            self.tell(Event::Histories { done, planned: planned.max(expected), is_open_ended });
        }
    }

    /// Announces that about this many histories are yet to be planned, so that one progress bar spans them.
    pub fn expect(&self, histories: u64) {
        self.advance(|it| it.expected = it.expected.max(it.planned.saturating_add(histories)));
    }

    pub fn plan(&self, histories: u64, is_open_ended: bool) {
        self.advance(|it| {
            (it.planned, it.is_open_ended) = (it.planned.saturating_add(histories), is_open_ended)
        });
    }

    pub fn done(&self, histories: u64) {
        self.advance(|it| it.done += histories);
    }

    /// Marks the end of compiling, the first time that it is called.
    pub fn start_clock(&self) {
        self.ready.get_or_init(Instant::now);
    }

    pub fn add_build_seconds(&self, seconds: f64) {
        *lock(&self.build_seconds).get_or_insert(0.0) += seconds;
    }

    pub fn seconds(&self) -> Seconds {
        let ready = self.ready.get().copied().unwrap_or_else(Instant::now);
        let (compile, simulate) = ((ready - self.began).as_secs_f64(), ready.elapsed().as_secs_f64());
        let build = lock(&self.build_seconds).map(|build| build.min(simulate));
        Seconds { compile, simulate, build, solve: build.map(|build| simulate - build) }
    }

    /// From now on, notes the parameters of each model that is loaded.
    pub fn keep_parameters(&mut self) {
        self.parameters = Some(Mutex::default());
    }

    /// The values that each parameter took, as a list or a range. They do not depend on the order of loading.
    pub fn parameters(&self) -> Settings {
        let text = |values: &[(f64, String)]| match values {
            [first, .., last] if values.len() > MAX_LISTED => format!("{} to {}", first.1, last.1),
            _ => values.iter().map(|value| value.1.as_str()).collect::<Vec<_>>().join(", "),
        };
        let texts =
            |all: &Mutex<ParameterValues>| lock(all).iter().map(|it| (it.0.clone(), text(it.1))).collect();
        self.parameters.as_ref().map(texts).unwrap_or_default()
    }

    /// Instantiates a model, and passes on its warnings.
    pub fn load(&self, model: &ParsedModel) -> Result<Loaded> {
        let loaded = model.instantiate()?;
        loaded.warnings.abridged().into_iter().for_each(|warning| self.warn(warning));
        if let Some(mut all) = self.parameters.as_ref().map(lock) {
            for gts::Parameter { name, value, .. } in &loaded.model.parameters {
                let values = all.entry(name.clone()).or_default();
                let (number, text) = (value.to_f64(), loaded.model.show(value.ty(), value.word()));
                if let Err(index) =
                    values.binary_search_by(|it| it.0.total_cmp(&number).then(it.1.cmp(&text)))
                {
                    values.insert(index, (number, text));
                }
                if values.len() > MAX_LISTED + 1 {
                    values.remove(MAX_LISTED);
                }
            }
        }
        Ok(loaded)
    }

    /// From now on, its trials may take half the budget of time.
    pub fn branching(&self, sampling: &Sampling) -> Request<'_> {
        let half = sampling.max_seconds.and_then(|it| Duration::try_from_secs_f64(it / 2.0).ok());
        let deadline = half.and_then(|half| Instant::now().checked_add(half));
        Request {
            engine: self.engine,
            cache: &self.cache,
            seed: sampling.seed,
            interrupt: &self.cancel,
            deadline,
        }
    }

    /// A plan of branching, with a warning if it depends on the clock.
    pub fn prepare(
        &self,
        request: &Request,
        model: &gts::Model,
        payoff: Payoff,
        horizon: &Horizon,
    ) -> Result<Prepared, Refusal> {
        let prepared = request.prepare(model, payoff, horizon)?;
        if prepared.was_cut() {
            let message =
                "--max-seconds cut the pilot of branching short, so another run may give other digits";
            self.warn(Diagnostic::warning(message));
        }
        Ok(prepared)
    }

    pub fn simulator(
        &self,
        model: &Arc<gts::Model>,
        observed: Observed,
        streams: Streams,
    ) -> Result<Simulator> {
        // A measure that cannot follow a level is refused here too, whatever the state.
        let is_of_measure = |fault: &gts::Fault| {
            Diagnostic::from(fault.clone()).notes.iter().any(|it| it.starts_with("help"))
        };
        let is_dated = observed.watches.iter().any(gts::Expr::reads_date) || !model.levels.is_empty();
        let explain = |fault: gts::Fault| match model.initial_states.is_some()
            || is_dated && is_of_measure(&fault)
        {
            true => fault.into(),
            false => Error::from(fault).note("in the initial state: history 1, and every other, at date 0"),
        };
        let simulator =
            Simulator::new(model.clone(), observed, streams, self.engine, &self.cache).map_err(explain)?;
        if let Some(reason) = &simulator.fallback {
            let message =
                format!("using the interpreter, since machine code cannot be made or run here: {reason}");
            self.warn(Diagnostic::warning(message).note("the results are the same, but slower"));
        }
        Ok(simulator)
    }
}
