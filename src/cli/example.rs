//! `guardsim example`.

use super::terminal::{self, Result};
use guardsim::Example;

/// List the bundled models, or print one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  guardsim example plant > plant.alt")]
pub struct Arguments {
    /// A name from the list; its folder and its extension may be left out
    name: Option<String>,
}

impl Arguments {
    pub fn execute(self) -> Result<()> {
        if let Some(name) = &self.name {
            return terminal::print(Example::find(name)?.text);
        }
        let width = Example::all().map(|example| example.name.len()).max().unwrap_or(0);
        let rows =
            [("name", "what it is")].into_iter().chain(Example::all().map(|it| (it.name, it.summary())));
        terminal::print(
            &rows.map(|(name, summary)| format!("{name:width$}  {summary}\n")).collect::<String>(),
        )
    }
}
