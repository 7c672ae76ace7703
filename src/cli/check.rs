//! `guardsim check`.

use super::arguments::ModelArguments;
use super::output::OutputArguments;
use super::terminal::{self, Result};

/// Report a model's errors and warnings, and the size of its flat form
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// Also list the flat names of parameters, observers, variables and events
    #[arg(long, help_heading = "Output")]
    list: bool,
    /// Show every warning, and not only the first 50
    #[arg(long, help_heading = "Output")]
    all_warnings: bool,
    #[command(flatten)]
    output: OutputArguments,
}

impl Arguments {
    pub fn execute(self) -> Result<()> {
        let output = self.output.open(&self.model.files)?;
        let (model, official) = self.model.read_with_official()?;
        let mut results = model.check(&official)?;
        results.names.take_if(|_| !self.list);
        let warnings = if self.all_warnings { results.warnings.clone() } else { results.abridged_warnings() };
        warnings.iter().for_each(terminal::warn);
        output.write(&results.render(output.format))
    }
}
