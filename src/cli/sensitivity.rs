//! `guardsim sensitivity`.

use super::arguments::ModelArguments;
use super::execution::{ExecutionArguments, hide_if_unused};
use super::measures::MeasureArguments;
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::{Execution, Sensitivity};

/// Rank the parameters by their effect on one indicator or property
#[derive(clap::Args)]
#[command(
    mut_args(hide_if_unused),
    after_help = "\
Examples:
  guardsim sensitivity plant.alt --time 175200 --indicator 'sojourn_time(not production)'
  guardsim sensitivity pumps.alt --property 'S=? [ !running ]' --parameter '*.failureRate'

An elasticity of 0.7 says that 1% more of the parameter gives 0.7% more of the result."
)]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// A parameter, in whose name `*` stands for any text; repeatable [default: all Real ones]
    #[arg(long, value_name = "PATTERN")]
    parameter: Vec<String>,
    #[command(flatten)]
    measures: MeasureArguments,
    #[command(flatten)]
    output: ResultArguments,
    #[command(flatten)]
    execution: ExecutionArguments,
}

impl Arguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        let (model, official) = self.model.read_with_official()?;
        let mut sensitivity = Sensitivity::new(self.measures.read_one(&model, &official)?);
        sensitivity.parameters = self.parameter;
        let inputs = [self.model.files, self.measures.props].concat();
        self.execution.carry_out(sensitivity, &[model], &inputs, &self.output, execution)
    }
}
