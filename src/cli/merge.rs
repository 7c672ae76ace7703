//! `guardsim merge`.

use super::output::ResultArguments;
use super::terminal::{Progress, Result};
use guardsim::Execution;
use std::path::PathBuf;

/// Join the shards of a study into the result of the whole
#[derive(clap::Args)]
pub struct Arguments {
    /// Every file that `--shard I/N --output FILE` wrote, in any order; `*` and `?` match names
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    output: ResultArguments,
}

/// The files that a pattern names, since the shells of Windows leave that to the program.
fn expand(path: PathBuf) -> Vec<PathBuf> {
    let pattern = path.to_str().filter(|name| name.contains(['*', '?']) && !path.exists());
    let matches = pattern.and_then(|name| glob::glob(&name.replace('[', "[[]")).ok());
    let found: Vec<_> = matches.into_iter().flatten().flatten().collect();
    if found.is_empty() { vec![path] } else { found }
}

impl Arguments {
    pub fn execute(self, mut execution: Execution) -> Result<()> {
        let files: Vec<_> = self.files.into_iter().flat_map(expand).collect();
        let results = self.output.open(&files, None)?;
        Progress::start(&mut execution, false);
        results.show(&guardsim::merge(&files, &execution)?)
    }
}
