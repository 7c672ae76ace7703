//! `guardsim cutsets`, `importance` and `sequences`, which share most of their options.

use super::arguments::{ModelArguments, SamplingArguments, count, duration};
use super::execution::{ExecutionArguments, hide_if_unused};
use super::measures::bytes;
use super::output::ResultArguments;
use super::terminal::Result;
use clap::{Arg, Args};
use guardsim::{Analysis, CutSets, Execution, Importance, Sampling, Sequences};

fn adapt_help(option: Arg) -> Arg {
    match option.get_id().as_str() {
        "down" => option
            .help("When the system is down [default: the top of a tree, or guessed from the observers]")
            .help_heading("Model"),
        "checkpoint" | "checkpoint_every" => option.hide(true),
        _ => hide_if_unused(option),
    }
}

fn adapt_help_of_parts(option: Arg) -> Arg {
    match option.get_id().as_str() {
        "runs" => {
            option.help("Histories of each part that must be simulated [default: up to 1e6, by their cost]")
        }
        _ => adapt_help(option),
    }
}

fn size(text: &str) -> Result<usize, String> {
    if text.trim() == "0" { Ok(0) } else { count(text).map(|count| count.try_into().unwrap_or(usize::MAX)) }
}

#[derive(Args)]
struct Common {
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    sampling: SamplingArguments,
    #[command(flatten)]
    output: ResultArguments,
    #[command(flatten)]
    execution: ExecutionArguments,
}

impl Common {
    /// `spec` gets the down condition and the sampling.
    fn execute<T: Into<Analysis>>(
        mut self,
        execution: Execution,
        spec: impl FnOnce(Option<String>, Sampling) -> T,
    ) -> Result<()> {
        let (model, mut sampling) = (self.model.read()?, Sampling::default());
        self.sampling.apply(&mut sampling);
        let spec = spec(self.execution.down.take(), sampling);
        self.execution.carry_out(spec, &[model], &self.model.files, &self.output, execution)
    }
}

#[derive(Args)]
struct DiagramArguments {
    /// The date of the probabilities [default: the long run; for Open-PSA, 8760]
    #[arg(long, value_name = "T", value_parser = duration, allow_negative_numbers = true)]
    time: Option<f64>,
    /// The most memory for decision diagrams, as in 8G; the work that they may take goes with it [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    memory: Option<usize>,
}

/// List the minimal cut sets: the smallest sets of events that bring the system down
#[derive(Args)]
#[command(
    mut_args(adapt_help_of_parts),
    after_help = "\
Examples:
  guardsim cutsets plant.alt
  guardsim cutsets tree.xml data.xml --time 720 --max-order 3 --limit 20"
)]
pub struct CutSetArguments {
    #[command(flatten)]
    diagram: DiagramArguments,
    /// Count and list only the cut sets of at most N events
    #[arg(long, value_name = "N", value_parser = size)]
    max_order: Option<usize>,
    /// List this many, the likeliest first [default: 100]
    #[arg(long, value_name = "N", value_parser = size)]
    limit: Option<usize>,
    #[command(flatten)]
    common: Common,
}

impl CutSetArguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        self.common.execute(execution, |down, sampling| {
            let mut spec = CutSets::new();
            (spec.down, spec.time, spec.memory, spec.sampling) =
                (down, self.diagram.time, self.diagram.memory, sampling);
            (spec.max_order, spec.limit) = (self.max_order, self.limit);
            spec
        })
    }
}

/// Rank the failure events: Birnbaum, criticality, Fussell-Vesely, risk achievement and reduction worth
#[derive(Args)]
#[command(
    mut_args(adapt_help_of_parts),
    after_help = "\
Example:
  guardsim importance plant.alt --down 'not production'

A criticality of 0.6 says that 60% of the probability of being down would go without the event."
)]
pub struct ImportanceArguments {
    #[command(flatten)]
    diagram: DiagramArguments,
    #[command(flatten)]
    common: Common,
}

impl ImportanceArguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        self.common.execute(execution, |down, sampling| {
            let mut spec = Importance::new();
            (spec.down, spec.time, spec.memory, spec.sampling) =
                (down, self.diagram.time, self.diagram.memory, sampling);
            spec
        })
    }
}

/// Find the minimal ordered sequences of events that first bring the system down, by simulation
#[derive(Args)]
#[command(
    mut_args(adapt_help),
    after_help = "\
Example:
  guardsim sequences plant.alt --time 6000 --runs 1e6"
)]
pub struct SequenceArguments {
    /// The length of the mission
    #[arg(long, value_name = "T", value_parser = duration, allow_negative_numbers = true)]
    time: f64,
    /// List this many, the likeliest first [default: 100]
    #[arg(long, value_name = "N", value_parser = size)]
    limit: Option<usize>,
    #[command(flatten)]
    common: Common,
}

impl SequenceArguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        self.common.execute(execution, |down, sampling| {
            let mut spec = Sequences::new(self.time);
            (spec.down, spec.limit, spec.sampling) = (down, self.limit, sampling);
            spec
        })
    }
}
