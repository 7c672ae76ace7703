//! `guardsim compare`.

use super::arguments::{ModelArguments, official_files, setting};
use super::execution::ExecutionArguments;
use super::measures::{DistributionArguments, MeasureArguments};
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::{Compare, Direction, Execution, Settings};

/// A comma inside brackets belongs to a value.
fn variant(text: &str) -> Result<(String, Settings), String> {
    let (label, settings) = match text.split_once(':') {
        Some((label, settings)) => (label, settings),
        None if text.contains('=') => (text, text),
        None => (text, ""),
    };
    let mut depth = 0;
    let parts = settings.split(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        c == ',' && depth == 0
    });
    let settings = parts.filter(|_| !settings.trim().is_empty()).map(setting).collect::<Result<_, _>>();
    match settings {
        Ok(settings) if !label.trim().is_empty() => Ok((label.trim().to_owned(), settings)),
        _ => Err("write it as LABEL:NAME=VALUE,NAME=VALUE, or LABEL: for the model as it is".into()),
    }
}

#[derive(clap::Args)]
#[group(id = "goal", multiple = false)]
pub struct GoalArguments {
    /// The indicator or property of which less is better
    #[arg(long, value_name = "I", allow_hyphen_values = true)]
    minimize: Option<String>,
    /// The indicator or property of which more is better
    #[arg(long, value_name = "I", allow_hyphen_values = true)]
    maximize: Option<String>,
}

impl GoalArguments {
    pub fn goal(&self) -> Option<(Direction, String)> {
        let least = self.minimize.clone().map(|text| (Direction::Minimize, text));
        least.or(self.maximize.clone().map(|text| (Direction::Maximize, text)))
    }
}

/// Say which of several policies is better, and by how much
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  guardsim compare tested.alt monitored.alt --time 175200
  guardsim compare plant.alt --time 175200 --variant today: \\
      --variant often:Supervisor.Extraction.testInterval=2000

Each file is compared with the first. With --variant, the files are one model, and each variant is \
compared with the first variant. The conclusion is about --minimize or --maximize, or else the first indicator.")]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// A label, and the parameters that it sets; repeatable
    #[arg(long, value_name = "LABEL:NAME=VALUE,...", value_parser = variant)]
    variant: Vec<(String, Settings)>,
    #[command(flatten)]
    goal: GoalArguments,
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
        let (official, files) = official_files(&self.model.files)?;
        let files_of_a_model = if self.variant.is_empty() { 1 } else { files.len().max(1) };
        let models = files.chunks(files_of_a_model).map(|files| self.model.settings.read(files));
        let (models, objective) = (models.collect::<Result<Vec<_>>>()?, self.goal.goal());
        let mut compare = Compare::new(self.measures.read(&official, objective.iter().map(|it| &it.1))?);
        self.distribution.apply(compare.measures.sampling_mut(), &official, self.output.plain.format())?;
        (compare.variants, compare.objective) = (self.variant, objective);
        let inputs = [self.model.files, self.measures.props].concat();
        self.execution.carry_out(compare, &models, &inputs, &self.output, execution)
    }
}
