//! How a study is carried out: here and now, with a checkpoint, as one shard, or as a Slurm job array.

use super::arguments::{EngineArguments, positive};
use super::output::ResultArguments;
use super::slurm::{self, SlurmArguments};
use super::terminal::{Progress, Result};
use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use guardsim::{Analysis, Error, Execution, Model, OutputFile, Study};
use std::path::PathBuf;
use std::time::Duration;

fn part(text: &str) -> Result<(u32, u32), String> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| Some((index.trim().parse().ok()?, count.trim().parse().ok()?)));
    match numbers {
        Some((index, count)) if (1..=count).contains(&index) => Ok((index, count)),
        _ => Err("write it as I/N, with I from 1 to N".into()),
    }
}

#[derive(Args, Debug)]
pub struct ExecutionArguments {
    /// For the report: when the system is down [default: guessed from the indicators and the observers]
    #[arg(long, value_name = "CONDITION", help_heading = "Output")]
    pub down: Option<String>,

    /// For the report: the name of the model's unit of time, such as hour; nothing is converted
    #[arg(long, value_name = "UNIT", value_parser = NonEmptyStringValueParser::new(), help_heading = "Output")]
    time_unit: Option<String>,

    /// For the report: show totals by this period, a length or a unit such as year [default: the longest unit that
    /// fits twice, or a tenth of the mission]
    #[arg(long, value_name = "PERIOD", help_heading = "Output")]
    period: Option<String>,

    #[command(flatten)]
    engine: EngineArguments,

    /// Save progress in this file, and resume from it if it is there
    #[arg(long, value_name = "FILE", help_heading = "Execution")]
    checkpoint: Option<PathBuf>,

    /// Seconds between two saves of the checkpoint
    #[arg(long, value_name = "SECONDS", value_parser = positive, default_value = "10", help_heading = "Execution")]
    checkpoint_every: f64,

    /// Simulate part I of N (from 1) into the --output file, for `merge`
    #[arg(long, value_name = "I/N", value_parser = part, requires = "output", conflicts_with = "precision", help_heading = "Execution")]
    shard: Option<(u32, u32)>,

    #[command(flatten)]
    slurm: SlurmArguments,
}

/// For the help of a study that has one date and no shards.
pub fn hide_if_unused(option: clap::Arg) -> clap::Arg {
    let is_unused =
        ["at", "shard"].contains(&option.get_id().as_str()) || option.get_help_heading() == Some("Slurm");
    if is_unused { option.hide(true) } else { option }
}

impl ExecutionArguments {
    /// Does a study and shows its results, or stores them as a shard. `inputs` must not be overwritten.
    pub fn carry_out(
        self,
        analysis: impl Into<Analysis>,
        models: &[Model],
        inputs: &[PathBuf],
        output: &ResultArguments,
        mut execution: Execution,
    ) -> Result<()> {
        if output.report.is_some() && self.shard.is_some() {
            return Err(Error::usage("a shard has no report of its own").help("give --report to `merge`"));
        }
        if self.down.is_some() && output.report.is_none() && self.shard.is_none() {
            return Err(Error::usage("--down is for the report").help("add `--report FILE.html`"));
        }
        if self.period.is_some() && output.report.is_none() && self.shard.is_none() {
            return Err(Error::usage("--period is for the report")
                .help("add `--report FILE.html`, or give dates with --at"));
        }
        (execution.time_unit, execution.period) = (self.time_unit, self.period);
        let (analysis, progress) = (analysis.into(), Progress::start(&mut execution, true));
        (execution.engine, execution.down, execution.report) =
            (self.engine.engine, self.down, output.report.is_some());
        (execution.checkpoint, execution.checkpoint_period) =
            (self.checkpoint, Duration::from_secs_f64(self.checkpoint_every.min(1e6)));
        // A task of an array writes only to the array's folder.
        if let Some(task) = self.slurm.task() {
            let study = Study::new(analysis.clone(), models)?;
            task.prepare(&slurm::folder_name(&study, &analysis, task.count), &mut execution)?;
            return OutputFile::new(task.shard())?.write(&study.shard(task.index, task.count, &execution)?);
        }
        let mut results = output.open(inputs, execution.checkpoint.as_ref())?;
        let study = Study::new(analysis.clone(), models)?;
        if let Some((index, count)) = self.shard {
            let shard = study.shard(index, count, &execution);
            progress.clear();
            return results.plain.write_shard(&shard?);
        }
        if let Some(count) = self.slurm.slurm {
            study.check_shards(&execution).inspect(|()| progress.clear())?;
            results.plain.needs_reader = true;
            let folder = slurm::folder_name(&study, &analysis, count);
            return self
                .slurm
                .run_array(&study, &folder, count, |shards| results.show(&study.merge(shards, &execution)?));
        }
        let outcome = study.execute(&execution);
        progress.clear();
        let outcome = outcome?;
        results.show(&outcome)?;
        outcome.failure().map_or(Ok(()), Err)
    }
}
