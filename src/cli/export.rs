//! `guardsim export`.

use super::arguments::ModelArguments;
use super::output::output_file;
use super::terminal::{self, Result};
use guardsim::{Error, ExportFormat};
use std::path::PathBuf;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Target {
    /// The flat model, as AltaRica that gives the same results
    Altarica,
    /// A Markovian model, with its observers as labels and rewards; a line, with one step for a slot
    Prism,
    /// A production line, with a module for each machine and buffer, and two steps for a slot
    PrismTwoSlot,
    /// Blocks and flows, for Graphviz
    Dot,
    /// A fault tree in the Open-PSA Model Exchange Format, whose top is that the system is down
    OpenPsa,
}

/// Write a model in another language
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// What to write
    #[arg(long, value_name = "FORMAT")]
    to: Target,
    /// Write to this file, whole or not at all, instead of standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// With a production line in PRISM: also write its four sanity checks, as a file of properties
    #[arg(long, value_name = "FILE")]
    checks: Option<PathBuf>,
    /// For Open-PSA: when the system is down [default: the top of a tree, or guessed from the observers]
    #[arg(long, value_name = "CONDITION")]
    down: Option<String>,
}

impl Arguments {
    pub fn execute(self) -> Result<()> {
        if self.checks.is_some() && self.checks == self.output {
            return Err(Error::usage("--checks and --output name the same file"));
        }
        let open = |path: &Option<PathBuf>| {
            path.as_ref().map(|path| output_file(path, &self.model.files)).transpose()
        };
        let (file, checks) = (open(&self.output)?, open(&self.checks)?);
        let model = self.model.read()?;
        let exported = match self.to {
            Target::OpenPsa => model.export_fault_tree(self.down.as_deref()),
            _ if self.down.is_some() => Err(Error::usage("--down is for --to open-psa")),
            Target::Altarica => model.export(ExportFormat::AltaRica),
            Target::Prism => model.export(ExportFormat::Prism),
            Target::PrismTwoSlot => model.export(ExportFormat::PrismTwoSlot),
            Target::Dot => model.export(ExportFormat::Dot),
        }?;
        exported.warnings.iter().for_each(terminal::warn);
        if let Some(file) = checks {
            let misplaced =
                || Error::usage("--checks is for a production line, with --to prism or prism-two-slot");
            file.write(&exported.checks.ok_or_else(misplaced)?)?;
        }
        file.map_or_else(|| terminal::print(&exported.text), |file| file.write(&exported.text))
    }
}
