//! `guardsim run`.

use super::arguments::{ModelArguments, SamplingArguments};
use super::execution::ExecutionArguments;
use super::measures::{DistributionArguments, MissionArguments};
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::Execution;

/// Simulate a mission many times (Monte Carlo), and print indicators with confidence intervals
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  guardsim run plant.alt --time 175200
  guardsim run plant.alt --time 175200 --at 0:43800:175200 --indicator 'sojourn_time(production)'
  guardsim run plant.alt plant.idf plant.mdf")]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    mission: MissionArguments,
    #[command(flatten)]
    sampling: SamplingArguments,
    /// Use common random numbers, and so draw the histories that `compare`, `sweep` and `optimize` draw
    #[arg(long, help_heading = "Sampling")]
    paired: bool,
    #[command(flatten)]
    output: ResultArguments,
    #[command(flatten)]
    distribution: DistributionArguments,
    #[command(flatten)]
    execution: ExecutionArguments,
}

impl Arguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        let (model, official) = self.model.read_with_official()?;
        let mut run = self.mission.run(&official, &self.sampling)?;
        self.distribution.apply(&mut run.sampling, &official, self.output.plain.format())?;
        run.paired = self.paired;
        self.execution.carry_out(run, &[model], &self.model.files, &self.output, execution)
    }
}
