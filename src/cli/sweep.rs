//! `guardsim sweep`.

use super::arguments::{ModelArguments, setting};
use super::execution::ExecutionArguments;
use super::measures::{DistributionArguments, MeasureArguments};
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::{Execution, Sweep, range};

type Axis = (String, Vec<String>);

fn axis(text: &str) -> Result<Axis, String> {
    let (name, values) = setting(text).map_err(|_| "write it as NAME=1,2,5 or NAME=LOW:STEP:HIGH")?;
    Ok((name, range::expand(&values)?))
}

/// Run a model, or answer properties, at every point of a grid of parameters
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  guardsim sweep plant.alt --time 175200 --vary Supervisor.Extraction.testInterval=1000:1000:9000
  guardsim sweep pumps.alt --vary mu=0.05,0.1 --vary T=0:100:1000 --property 'P=? [ F<=T !running ]'

All points use common random numbers, so curves are smooth.")]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// A parameter and its values, as 1,2,5 or LOW:STEP:HIGH; repeat it for a grid
    #[arg(long, value_name = "NAME=RANGE", value_parser = axis, required_unless_present = "points")]
    vary: Vec<Axis>,
    /// A table of points, as CSV or a workbook, whose header names parameters
    #[arg(long, value_name = "FILE.csv")]
    points: Option<std::path::PathBuf>,
    #[command(flatten)]
    measures: MeasureArguments,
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
        let mut sweep = Sweep::new(
            self.measures
                .of_tree(&model, &official)?
                .map_or_else(|| self.measures.read(&official, [].iter()), Ok)?,
        );
        self.distribution.apply(sweep.measures.sampling_mut(), &official, self.output.plain.format())?;
        sweep.vary = self.vary;
        if let Some(path) = &self.points {
            sweep = sweep.points_from(path)?;
        }
        let inputs = [self.model.files, self.measures.props, Vec::from_iter(self.points)].concat();
        self.execution.carry_out(sweep, &[model], &inputs, &self.output, execution)
    }
}
