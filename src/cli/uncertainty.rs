//! `guardsim uncertainty`.

use super::arguments::{ModelArguments, Numbers, count, numbers, setting};
use super::execution::{ExecutionArguments, hide_if_unused};
use super::measures::MeasureArguments;
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::{Execution, Uncertainty};

/// Give the spread of one indicator or property when parameters are uncertain, and its sources
#[derive(clap::Args)]
#[command(
    mut_args(hide_if_unused),
    after_help = "\
Example:
  guardsim uncertainty pumps.alt --property 'S=? [ !running ]' \\
      --uncertain 'lambda=lognormal(-7, 0.5)' --uncertain 'mu=uniform(0.05, 0.2)'

--runs gives the histories of each draw, here 1000 by default."
)]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// A Real parameter and its law, written as a delay is, as in 'lambda=gamma(2, 0.0005)'; repeatable
    /// [default for Open-PSA: its deviates]
    #[arg(long, value_name = "NAME=LAW", value_parser = setting)]
    uncertain: Vec<(String, String)>,
    /// Draws of the parameters [default: 1024]
    #[arg(long, value_name = "N", value_parser = count)]
    samples: Option<u64>,
    /// Quantiles of the true result [default: 0.05,0.5,0.95]
    #[arg(long, alias = "quantile", value_name = "SHARES", value_parser = numbers, help_heading = "Output")]
    quantiles: Vec<Numbers>,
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
        let mut uncertainty = Uncertainty::new(self.measures.read_one(&model, &official)?);
        uncertainty.uncertain = self.uncertain;
        uncertainty.samples = self.samples.map(|count| count.try_into().unwrap_or(usize::MAX));
        uncertainty.quantiles = self.quantiles.into_iter().flat_map(|shares| shares.0).collect();
        let inputs = [self.model.files, self.measures.props].concat();
        self.execution.carry_out(uncertainty, &[model], &inputs, &self.output, execution)
    }
}
