//! Carries out any study: whole or as a shard, with its checkpoint, and with the replay that a report needs.

use super::analysis::{Analysis, Outcome, Resolved};
use super::checkpoint::Checkpoint;
use super::compare::{Compare, Comparison};
use super::cut_sets::{CutSetResults, CutSets};
use super::data::StudyData;
use super::identity::Identity;
use super::importance::{Importance, ImportanceResults};
use super::optimize::{Optimize, Optimum};
use super::query::{self, QueryResults};
use super::replay::{self, Replay};
use super::run::Results;
use super::sensitivity::{Sensitivity, SensitivityResults};
use super::sequences::{SequenceResults, Sequences};
use super::shard::{self, Shard};
use super::stored::format1;
use super::sweep::{Sweep, SweepResults};
use super::trace::{Trace, TraceResults};
use super::uncertainty::{Uncertainty, UncertaintyResults};
use crate::error::{Error, ErrorKind, Result, Warning, require};
use crate::measure::context::{Context, Event, Listener, with_threads};
use crate::measure::evaluation::Evaluation;
use crate::measure::evaluator::Evaluator;
use crate::measure::sampling::Ending;
use crate::measure::simulation::{Part, Runner};
use crate::measure::spec::{Query, Run};
use crate::model::{Model, Settings};
use crate::shell::command_line;
use crate::simulate::{CodeCache, Engine, Streams};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// The replay of a first shard makes three passes. Each may cost this share of the shard's own firings, and at
/// least so many, so that the shard costs about what the others do.
const SHARD_REPLAY_SHARE: f64 = 0.08;
const SHARD_REPLAY_FLOOR: f64 = 60_000.0;

/// How a study is carried out. None of it changes a digit of the results.
///
/// It keeps the latest machine code, and shares that with its clones. So use one for many short studies.
#[derive(Clone)]
#[non_exhaustive]
pub struct Execution {
    /// By default there is one for each core.
    pub threads: Option<usize>,
    /// Machine code or the interpreter.
    pub engine: Engine,
    /// Progress is saved in this file, and resumed from it if it is there.
    pub checkpoint: Option<PathBuf>,
    /// The time between two saves; by default 10 seconds.
    pub checkpoint_period: Duration,
    /// Set it from any thread to stop the study. What was done is returned, marked as partial.
    pub cancel: Arc<AtomicBool>,
    /// Hears of warnings and progress.
    pub listener: Option<Listener>,
    /// Whether to replay some histories afterwards, for the plots of [`Outcome::html`].
    pub report: bool,
    /// Whether to keep what [`Study::add_report`] needs, so that the replay can be left until it is wanted.
    pub report_later: bool,
    /// For the report: when the system is down. By default it is guessed.
    pub down: Option<String>,
    /// For the report: the model's unit of time, such as `hour`. It is only a name, and converts nothing.
    pub time_unit: Option<String>,
    /// For the report: the period by which totals are shown, as a number or a unit such as `year`.
    pub period: Option<String>,
    /// For the report: the words of the command that repeats the study.
    pub command: Vec<String>,
    pub(crate) code: Arc<CodeCache>,
}

impl Default for Execution {
    fn default() -> Self {
        let (threads, engine, checkpoint, cancel, listener, report, down, command) = Default::default();
        let checkpoint_period = Duration::from_secs(10);
        let (report_later, code) = Default::default();
        Self {
            threads,
            engine,
            checkpoint,
            checkpoint_period,
            cancel,
            listener,
            report,
            report_later,
            down,
            time_unit: None,
            period: None,
            command,
            code,
        }
    }
}

impl Execution {
    /// Runs `work` on the threads.
    pub(crate) fn start<T: Send>(&self, work: impl FnOnce(Context) -> Result<T> + Send) -> Result<T> {
        with_threads(self.threads, || {
            work(Context::new(self.engine, self.cancel.clone(), self.listener.clone(), self.code.clone()))
        })
    }

    fn blank_replay(&self, model_hash: String) -> Replay {
        Replay {
            version: env!("CARGO_PKG_VERSION").into(),
            command: command_line(&self.command),
            model_hash,
            ..Replay::default()
        }
    }
}

/// An analysis with its models, parsed and checked against each other.
pub struct Study {
    resolved: Resolved,
    identity: Identity,
}

impl Study {
    /// Only a [`Compare`] takes several models. The files that they include are read now.
    pub fn new(analysis: impl Into<Analysis>, models: &[Model]) -> Result<Self> {
        let analysis = analysis.into();
        with_threads(Some(1), || {
            let models = models.iter().map(Model::parse).collect::<Result<Vec<_>>>()?;
            Ok(Self { identity: Identity::new(&analysis, &models), resolved: analysis.resolve(models)? })
        })
    }

    /// A digest of the spec and of the models' texts and main blocks, in order. Two studies with the same one have
    /// the same histories. It leaves out names of files, budgets, the confidence and the shares of the quantiles.
    pub fn identity(&self) -> &str {
        &self.identity.digest
    }

    /// Runs `work` with the checkpoint, which is saved whatever comes of it.
    fn with_runner<T>(
        &self,
        context: &Context,
        execution: &Execution,
        part: Option<Part>,
        work: impl FnOnce(Runner) -> Result<T>,
    ) -> Result<T> {
        let can_resume = execution.checkpoint.is_none() || !self.resolved.analysis.is_of_causes();
        require(can_resume, "this study has no checkpoint: its diagrams and tallies cannot be stored")?;
        self.resolved.warnings.iter().for_each(|warning| context.warn(warning.clone()));
        self.replay_request(execution, None).check(context)?;
        let period = execution.checkpoint_period.min(Duration::from_secs(1_000_000));
        let open = |path: &PathBuf| Checkpoint::open(path, period, &self.resolved, &self.identity, context);
        let checkpoint = execution.checkpoint.as_ref().map(open).transpose()?;
        let result = work(Runner { context, part, store: checkpoint.as_ref().map(|it| it as _) });
        checkpoint.into_iter().for_each(|checkpoint| checkpoint.close(result.as_ref().err()));
        result
    }

    fn replay_request<'a>(
        &'a self,
        execution: &'a Execution,
        outcome: Option<&Outcome>,
    ) -> replay::Request<'a> {
        let (time_unit, period) = (execution.time_unit.as_deref(), execution.period.as_deref());
        replay::Request { time_unit, period, ..self.resolved.replay(execution.down.as_deref(), outcome) }
    }

    fn replay(
        &self,
        context: &Context,
        execution: &Execution,
        outcome: Option<&Outcome>,
        runs: u64,
        budget: u64,
    ) -> Replay {
        let blank =
            Replay { parameters: context.parameters(), ..execution.blank_replay(self.identity.model_hash()) };
        let has_branched = outcome.is_some_and(|outcome| !outcome.branched().is_empty());
        self.replay_request(execution, outcome).fill(context, [runs, budget], has_branched, blank)
    }

    /// Carries out the whole study.
    pub fn execute(&self, execution: &Execution) -> Result<Outcome> {
        execution.start(|mut context| {
            if execution.report || execution.report_later {
                context.keep_parameters();
            }
            let (runs, mut outcome) =
                self.with_runner(&context, execution, None, |runner| self.resolved.execute(runner))?;
            let replay = execution
                .report
                .then(|| self.replay(&context, execution, Some(&outcome), runs, replay::BUDGET));
            let summary = outcome.summary_mut();
            (summary.header.replay, summary.for_replay) = (replay, (runs, context.parameters()));
            Ok(outcome)
        })
    }

    /// Replays some histories for the plots of [`Outcome::html`], as [`Execution::report`] would have. `outcome` is
    /// that of this study, executed with [`Execution::report_later`].
    pub fn add_report(&self, outcome: &mut Outcome, execution: &Execution) -> Result<()> {
        execution.start(|context| {
            self.resolved.replay(execution.down.as_deref(), None).check(&context)?;
            let (runs, parameters) = outcome.summary().for_replay.clone();
            let replay = self.replay(&context, execution, Some(outcome), runs, replay::BUDGET);
            outcome.summary_mut().header.replay = Some(Replay { parameters, ..replay });
            Ok(())
        })
    }

    /// For a [`Run`], the values that its first `count` histories gave: for each history, one for each of its
    /// results in their order, and NaN where that is undefined. Under branching they are those of the samples.
    pub fn histories(&self, count: u64, execution: &Execution) -> Result<Vec<f64>> {
        let Analysis::Run(run) = &self.resolved.analysis else {
            return Err(Error::usage("only a run gives the values of single histories"));
        };
        let (model, streams) =
            (&self.resolved.variants[0].model, if run.paired { Streams::Paired } else { Streams::Shared });
        execution.start(|context| {
            Evaluator::new(model, &self.resolved.measures, streams, &Settings::new())?.histories(
                &context,
                &run.sampling,
                count,
            )
        })
    }

    fn gather_part(&self, context: &Context, execution: &Execution, part: Part) -> Result<StudyData> {
        self.resolved.check_shards()?;
        let data = self.with_runner(context, execution, Some(part), |runner| self.resolved.gather(runner))?;
        if data.header.ending == Ending::Interrupted || context.is_cancelled() {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted, so no shard was written"));
        }
        query::errors(&data.evaluations.iter().flat_map(Evaluation::answers).collect::<Vec<_>>())
            .map_or(Ok(data), Err)
    }

    /// Simulates shard `index` of `count`, from 1, and returns the text of its file for [`merge`].
    pub fn shard(&self, index: u32, count: u32, execution: &Execution) -> Result<String> {
        require((1..=count).contains(&index), "a shard is numbered from 1 to the number of shards")?;
        execution.start(|mut context| {
            if index == 1 {
                context.keep_parameters();
            }
            let mut data = self.gather_part(&context, execution, Part { index, count })?;
            // The first shard always has a replay, since `merge` has no model.
            if index == 1 {
                let firings: f64 = data.evaluations.iter().map(Evaluation::firings).sum();
                let one_history = firings / data.runs().max(1) as f64;
                let budget =
                    (SHARD_REPLAY_SHARE * firings).max(SHARD_REPLAY_FLOOR).max(4.0 * one_history) as u64;
                let runs = self.resolved.measures.sampling().wanted_runs();
                data.header.replay =
                    Some(self.replay(&context, execution, None, runs, budget.min(replay::BUDGET)));
            }
            Ok(shard::encode(
                Part { index, count },
                &self.identity,
                format1::definition(&self.resolved),
                data,
            ))
        })
    }

    /// Prepares all the simulations of a shard, and runs next to no history. It finds most errors before a job
    /// waits in a queue for them.
    pub fn check_shards(&self, execution: &Execution) -> Result<()> {
        execution.start(|context| {
            self.gather_part(&context, execution, Part { index: 1, count: u32::MAX }).map(drop)
        })
    }

    /// Whether a file is whole, and is shard `index` of `count` of this study.
    pub fn has_shard(&self, index: u32, count: u32, path: &Path) -> bool {
        Shard::read(path)
            .is_ok_and(|it| it.part == Part { index, count } && it.identity.as_ref() == Some(&self.identity))
    }

    /// As [`merge`], for shards that must be of this study. With the models at hand, a report is that of the whole.
    pub fn merge(&self, paths: &[impl AsRef<Path>], execution: &Execution) -> Result<Outcome> {
        let mut whole = shard::merge(&paths.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
        if whole.identity.as_ref() != Some(&self.identity) {
            return Err(Error::file("these shards are from another study"));
        }
        let (first, runs) =
            (whole.data.header.replay.take(), self.resolved.measures.sampling().wanted_runs());
        if execution.report {
            let replay = execution
                .start(|context| Ok(self.replay(&context, execution, None, runs, replay::BUDGET)))?;
            whole.data.header.replay =
                Some(Replay { parameters: first.map(|it| it.parameters).unwrap_or_default(), ..replay });
        }
        Outcome::new(whole.data)
    }
}

/// Joins the files of all the shards of a study, in any order, into the results of the whole. It needs no model.
pub fn merge(paths: &[impl AsRef<Path>], execution: &Execution) -> Result<Outcome> {
    let Shard { mut data, model_hash, .. } =
        shard::merge(&paths.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
    for (listener, warning) in
        execution.listener.iter().flat_map(|it| data.header.warnings.iter().map(move |warning| (it, warning)))
    {
        listener(Event::Warning(&Warning::new(warning)));
    }
    let own = execution.blank_replay(model_hash);
    data.header.replay = Some(match data.header.replay.take() {
        Some(first) => Replay {
            command: format!("{}\n# likewise each other shard, then\n{}", first.command, own.command),
            ..first
        },
        None => Replay {
            omissions: vec![
                "the parameters and all that replays histories are left out: no shard has them".into(),
            ],
            ..own
        },
    });
    Outcome::new(data)
}

macro_rules! typed_execute {
    ($($name:ident($models:ident: $type:ty => $slice:expr) -> $results:ty;)*) => {$(
        impl $name {
            /// Carries it out, as [`Study::execute`] does, and returns its own type of results.
            pub fn execute(&self, $models: $type, execution: &Execution) -> Result<$results> {
                match Study::new(self.clone(), $slice)?.execute(execution)? {
                    Outcome::$name(results) => Ok(results),
                    _ => unreachable!("each analysis has its own type of results"),
                }
            }
        }
    )*};
}

typed_execute! {
    Run(model: &Model => std::slice::from_ref(model)) -> Results;
    Query(model: &Model => std::slice::from_ref(model)) -> QueryResults;
    Sweep(model: &Model => std::slice::from_ref(model)) -> SweepResults;
    Compare(models: &[Model] => models) -> Comparison;
    Optimize(model: &Model => std::slice::from_ref(model)) -> Optimum;
    Sensitivity(model: &Model => std::slice::from_ref(model)) -> SensitivityResults;
    Uncertainty(model: &Model => std::slice::from_ref(model)) -> UncertaintyResults;
    CutSets(model: &Model => std::slice::from_ref(model)) -> CutSetResults;
    Importance(model: &Model => std::slice::from_ref(model)) -> ImportanceResults;
    Sequences(model: &Model => std::slice::from_ref(model)) -> SequenceResults;
}

impl Run {
    /// Compiles the model and simulates it.
    pub fn simulate(&self, model: &Model) -> Result<Results> {
        self.execute(model, &Execution { threads: self.threads, engine: self.engine, ..Execution::default() })
    }
}

impl Trace {
    /// Runs the history. A fault in it is in the results, after the firings that led to it.
    pub fn execute(&self, model: &Model, execution: &Execution) -> Result<TraceResults> {
        execution.start(|context| self.record(&context, &model.parse()?))
    }
}
