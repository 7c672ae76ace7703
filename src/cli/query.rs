//! `guardsim query`.

use super::arguments::{Numbers, SamplingArguments, Settings, numbers, official_files};
use super::execution::ExecutionArguments;
use super::measures::MethodArguments;
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::{Execution, Model, OfficialFiles, TextFile};
use std::path::{Path, PathBuf};

/// Answer questions in PCTL or CSL: exactly if the model is a Markov chain, or else by simulation
#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  guardsim query pumps.alt 'S=? [ running ]'                        long-run availability
  guardsim query pumps.alt 'P=? [ F<=T !running ]' --set T=0:100:1000   unreliability, as a curve
  guardsim query pumps.alt 'R{"time"}=? [ F !running ]'             mean time to failure
  guardsim query cluster.sm --props cluster.csl --set N=16
  guardsim query four.line.toml                                     the usual figures of a line

--set also takes a list or a range (LOW:STEP:HIGH), and constants that only the properties use.
An exact value has a relative error below 1e-6, or below --precision if that is given."#)]
pub struct Arguments {
    /// The model's file; the name picks the language
    #[arg(value_name = "MODEL")]
    model: PathBuf,
    /// Properties, in PRISM's syntax; also further files of the model
    #[arg(value_name = "PROPERTY")]
    properties: Vec<String>,
    /// A file of properties, answered after those above, which may use its constants and labels; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Query")]
    props: Vec<PathBuf>,
    /// Answer only the properties of these names, or these numbers from 1, as in 1,4; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Query")]
    only: Vec<String>,
    /// With no property: the time limit of a fault tree, or the horizon of a line or a state machine
    #[arg(long, value_name = "DATES", value_parser = numbers, help_heading = "Query")]
    time: Option<Numbers>,
    /// For a line: stop its first machine, and give the probability that it has emptied by each date
    #[arg(long, value_name = "DATES", value_parser = numbers, conflicts_with = "time", help_heading = "Query")]
    lead_time: Option<Numbers>,
    /// Also give the lead time when this machine never breaks; a list gives it for each
    #[arg(
        long,
        value_name = "MACHINES",
        value_delimiter = ',',
        requires = "lead_time",
        help_heading = "Query"
    )]
    unbroken: Vec<usize>,
    #[command(flatten)]
    method: MethodArguments,
    #[command(flatten)]
    settings: Settings,
    #[command(flatten)]
    sampling: SamplingArguments,
    #[command(flatten)]
    output: ResultArguments,
    #[command(flatten)]
    execution: ExecutionArguments,
}

impl Arguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        let (mut files, mut texts, mut props) = (vec![self.model], Vec::new(), Vec::new());
        for word in self.properties {
            match Path::new(&word).is_file()
                && (Model::is_file_name(&word) || OfficialFiles::is_file_name(&word))
            {
                true => files.push(word.into()),
                false if TextFile::is_properties(&word) => props.push(word.into()),
                false => texts.push(word),
            }
        }
        props.extend(self.props);
        let (official, model_files) = official_files(&files)?;
        let mut query = self.method.query(&texts, &props, &official, &self.sampling)?;
        (query.only, query.lead_time, query.unbroken) = (self.only, self.lead_time.is_some(), self.unbroken);
        query.dates = self.time.or(self.lead_time).map_or(Vec::new(), |dates| dates.0);
        let model = self.settings.read(&model_files)?;
        self.execution.carry_out(query, &[model], &[files, props].concat(), &self.output, execution)
    }
}
