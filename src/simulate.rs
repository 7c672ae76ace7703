//! The simulator: a flat model in, histories out.
//!
//! A [`Plan`] holds the dependency graph, the layout of memory and the code. Either back end runs that
//! code; [`History`] is the state that it works on, and the [`driver`] spreads histories over threads.
//! Where states come again and again, the [`cache`] replays whole steps in place of that code.

mod cache;
mod code;
mod date;
mod dated;
pub mod driver;
mod explain;
mod history;
mod interpreter;
mod jit;
mod laws;
mod lower;
mod mission;
mod plan;
mod random;
mod runtime;
mod schedule;
#[cfg(test)]
mod tests;
mod track;

pub use dated::discounted_length;
pub use history::{History, Monitor, Next, Pause, Stop};
pub use jit::CodeCache;
pub use laws::{age_at_hazard, cumulative_hazard, hazard_rate};
pub use mission::{Mission, formula_value};
pub use plan::Observed;
pub use random::mix;

pub(crate) use cache::CacheUse;
use cache::StepCache;
use code::Status;
use guardsim_lang::gts::unfold::Line;
use guardsim_lang::gts::{Expr, Fault, Model, Profile, VariableId, Word};
use interpreter::Interpreter;
use jit::Compiled;
use plan::Plan;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// The version of the use of random draws. Raise it whenever a change gives history k other digits.
pub const DRAWS: u32 = 4;

/// What runs the model. Both give the same digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Engine {
    /// Machine code, or the interpreter where machine code cannot be made or run.
    #[default]
    Jit,
    /// Slower, and portable.
    Interpreter,
}

/// Where the random draws of a history come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Streams {
    /// The fastest way.
    #[default]
    Shared,
    /// Each transition has a stream and a clock of its own, so that history k of two like models meets
    /// the same failures.
    Paired,
}

/// Ways to save work, which tests turn off one at a time. None has a bearing on the law of a history, and
/// the step cache has none on its digits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Optimisations {
    pub step_cache: CacheUse,
    /// See [`plan::copies`].
    pub skips_copies: bool,
    /// See [`plan::table`].
    pub uses_tables: bool,
    /// Whether a routine updates in line what its changes lead to, rather than only marking it.
    pub inlines: bool,
    /// See `Timings::draws_ahead`.
    pub draws_ahead: bool,
    /// See [`plan::rates`].
    pub shares_rates: bool,
    /// See [`plan::exact_sums`].
    pub adds_differences: bool,
    /// See [`plan::pooling::suits_clocks`].
    pub prefers_clocks: bool,
}

impl Default for Optimisations {
    fn default() -> Self {
        Self {
            step_cache: CacheUse::Adaptive,
            skips_copies: true,
            uses_tables: true,
            inlines: true,
            draws_ahead: true,
            shares_rates: true,
            adds_differences: true,
            prefers_clocks: true,
        }
    }
}

enum Machine {
    Compiled(Compiled),
    Interpreted(Interpreter),
}

/// A model made ready to run; shared by all threads.
pub struct Simulator {
    plan: Plan,
    machine: Machine,
    /// The step caches that no history is using. There are at most as many as there were threads at work.
    idle_caches: Mutex<Vec<StepCache>>,
    compile_time: Duration,
    /// Why machine code was asked for and not made.
    pub fallback: Option<String>,
}

impl Simulator {
    /// A fault is one of the initial state.
    pub fn new(
        model: Arc<Model>,
        observed: Observed,
        streams: Streams,
        engine: Engine,
        cache: &CodeCache,
    ) -> Result<Self, Fault> {
        Self::with(model, observed, streams, engine, cache, Optimisations::default())
    }

    /// For histories that are copied. No delay is drawn before its clock starts, or the copies would share it.
    pub fn for_branching(
        model: Arc<Model>,
        observed: Observed,
        engine: Engine,
        cache: &CodeCache,
    ) -> Result<Self, Fault> {
        let optimisations =
            Optimisations { draws_ahead: false, prefers_clocks: false, ..Optimisations::default() };
        Self::with(model, observed, Streams::Shared, engine, cache, optimisations)
    }

    pub(crate) fn with(
        model: Arc<Model>,
        observed: Observed,
        streams: Streams,
        engine: Engine,
        cache: &CodeCache,
        optimisations: Optimisations,
    ) -> Result<Self, Fault> {
        if let Some(condition) = &model.initial_states {
            let error = guardsim_lang::source::Diagnostic::error("a simulation needs a single initial state");
            return Err(error
                .at(condition.span())
                .help("give each variable its `init` value, or use `query --method exact`")
                .into());
        }
        let began = Instant::now();
        let plan = Plan::new(model, observed, streams, optimisations)?;
        let (machine, fallback) = match (engine == Engine::Jit).then(|| Compiled::new(&plan, cache)) {
            Some(Ok(compiled)) => (Machine::Compiled(compiled), None),
            failure => (Machine::Interpreted(Interpreter::new(&plan)), failure.and_then(Result::err)),
        };
        Ok(Self { plan, machine, idle_caches: Mutex::default(), compile_time: began.elapsed(), fallback })
    }

    /// Where a [`Monitor`] finds the value of a watch when an instant is over.
    pub fn watch_cell(&self, watch: usize) -> usize {
        self.plan.graph.watch_cells[watch]
    }

    /// The words that a history needs.
    pub fn memory_size(&self) -> usize {
        let is_interpreted = matches!(self.machine, Machine::Interpreted(_));
        self.plan.layout.size + if is_interpreted { Interpreter::scratch_size(&self.plan) } else { 0 }
    }

    /// Runs the event loop.
    #[inline]
    fn advance(&self, memory: &mut [Word]) -> Status {
        self.run(self.plan.advance_routine(), memory)
    }

    /// `routine` is the event loop, or one of the two that serve the step cache.
    #[inline]
    fn run(&self, routine: usize, memory: &mut [Word]) -> Status {
        match &self.machine {
            Machine::Compiled(code) => code.run(&self.plan, routine, memory),
            Machine::Interpreted(interpreter) => interpreter.run(&self.plan, routine, memory),
        }
    }

    /// If it depends on the date, this is the [unfolded](guardsim_lang::gts::unfold) form of the one given. Its
    /// transitions and its first variables are the same.
    pub fn model(&self) -> &Model {
        &self.plan.model
    }

    /// A Boolean watch, as it can be evaluated in a state of [`Self::model`].
    pub fn watched(&self, watch: usize) -> &Expr {
        &self.plan.observed.watches[watch]
    }

    /// The variable that holds the date, if something changes while nothing fires.
    pub fn date_variable(&self) -> Option<VariableId> {
        self.plan.dated.as_ref().map(|dated| dated.now)
    }

    pub fn levels(&self) -> impl Iterator<Item = &Line> {
        self.plan.dated.iter().flat_map(|dated| &dated.levels).map(|level| &level.line)
    }

    /// The levels and the flows that move with them, each with its value at the date of a state.
    pub fn moving(&self) -> &[(VariableId, Expr)] {
        self.plan.dated.as_ref().map_or(&[], |dated| &dated.shown)
    }

    pub fn profiles(&self) -> impl Iterator<Item = &Profile> {
        self.plan.dated.iter().flat_map(|dated| &dated.profiles).map(|stepping| &*stepping.profile)
    }
}
