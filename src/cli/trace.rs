//! `guardsim trace`.

use super::arguments::{EngineArguments, ModelArguments, count, duration};
use super::output::OutputArguments;
use super::terminal::{self, Progress, Result};
use guardsim::{Execution, Trace, Warning};

/// Show one history, event by event
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  guardsim trace plant.alt --time 20000 --history 7
  guardsim trace plant.alt --time 175200 --find 'not production'")]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// The length of the history
    #[arg(long, value_name = "T", value_parser = duration, allow_negative_numbers = true)]
    time: Option<f64>,
    /// The history that `run` drew under this number, from 1
    #[arg(long, value_name = "K", value_parser = count, default_value = "1")]
    history: u64,
    /// Instead: the first history in which this condition holds
    #[arg(long, value_name = "CONDITION", conflicts_with = "history")]
    find: Option<String>,
    /// With --find: how many histories to search
    #[arg(long, value_name = "N", value_parser = count, default_value = "1e6")]
    runs: u64,
    /// The seed of the run [default: 1]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Replay a history of `compare`, `sweep`, `optimize` or `run --paired`
    #[arg(long)]
    paired: bool,
    /// Show the changes of flow variables too
    #[arg(long, help_heading = "Output")]
    flows: bool,
    /// Show at most this many firings
    #[arg(long, value_name = "N", value_parser = count, default_value = "100000", help_heading = "Output")]
    max_firings: u64,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    engine: EngineArguments,
}

impl Arguments {
    pub fn execute(self, mut execution: Execution) -> Result<()> {
        let output = self.output.open(&self.model.files)?;
        let (model, official) = self.model.read_with_official()?;
        let run = official.run(self.time)?;
        let mut trace = Trace::new(run.time);
        (trace.history, trace.find, trace.runs) = (self.history, self.find, self.runs);
        (trace.seed, trace.paired) = (self.seed.unwrap_or(run.sampling.seed), self.paired);
        (trace.flows, trace.max_firings) = (self.flows, self.max_firings as usize);
        execution.engine = self.engine.engine;
        let progress = Progress::start(&mut execution, false);
        let results = trace.execute(&model, &execution);
        progress.clear();
        let results = results?;
        output.write(&results.render(output.format))?;
        if let (shown, fired) = (results.firings.len(), results.fired)
            && fired > shown as u64
        {
            terminal::warn(&Warning::new(format!(
                "only the first {shown} of {fired} firings are shown; raise --max-firings"
            )));
        }
        results.error.map_or(Ok(()), Err)
    }
}
