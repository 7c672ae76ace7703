//! The command line: it turns arguments into specs, and shows progress and results. One file for each command.

mod arguments;
mod causes;
mod check;
mod compare;
mod example;
mod execution;
mod export;
mod help;
mod measures;
mod merge;
mod optimize;
mod output;
mod process;
mod query;
mod run;
mod sensitivity;
mod signals;
mod slurm;
mod step;
mod sweep;
mod terminal;
mod trace;
mod uncertainty;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use guardsim::{ErrorKind, Execution};
use process::Invocation;
use std::ffi::OsString;
use terminal::Result;

/// Reliability, availability, safety and cost of a system, by simulation and by exact Markov analysis.
///
/// Reads AltaRica 3.0 (.alt, .ar3w), PRISM (.pm, .sm, .prism), production lines (.line.toml), fault trees
/// (.tree.toml, .dft, Open-PSA .xml) and state machines (.puml, .mmd, .uml, .xmi, .mdzip).
#[derive(Parser)]
#[command(
    name = "guardsim",
    version,
    max_term_width = 110,
    after_help = "\
To start:
  guardsim example plant > plant.alt
  guardsim run plant.alt --time 175200

Exit status: 0 done; 1 a fault in a file, a property or the run; 2 bad options; 130 interrupted."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,

    /// Threads to use [default: one for each core, or for each that Slurm gave the job]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096), help_heading = "Execution")]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Arguments),
    Check(check::Arguments),
    Trace(trace::Arguments),
    Step(step::Arguments),
    Sweep(sweep::Arguments),
    Compare(compare::Arguments),
    Optimize(optimize::Arguments),
    Cutsets(causes::CutSetArguments),
    Importance(causes::ImportanceArguments),
    Sequences(causes::SequenceArguments),
    Sensitivity(sensitivity::Arguments),
    Uncertainty(uncertainty::Arguments),
    Export(export::Arguments),
    Query(query::Arguments),
    Merge(merge::Arguments),
    Example(example::Arguments),
    /// Print the script that completes guardsim's options in a shell
    Completions {
        shell: clap_complete::Shell,
    },
}

impl Command {
    fn execute(self, execution: Execution) -> Result<()> {
        match self {
            Self::Run(arguments) => arguments.execute(execution),
            Self::Check(arguments) => arguments.execute(),
            Self::Trace(arguments) => arguments.execute(execution),
            Self::Step(arguments) => arguments.execute(execution),
            Self::Sweep(arguments) => arguments.execute(execution),
            Self::Compare(arguments) => arguments.execute(execution),
            Self::Optimize(arguments) => arguments.execute(execution),
            Self::Cutsets(arguments) => arguments.execute(execution),
            Self::Importance(arguments) => arguments.execute(execution),
            Self::Sequences(arguments) => arguments.execute(execution),
            Self::Sensitivity(arguments) => arguments.execute(execution),
            Self::Uncertainty(arguments) => arguments.execute(execution),
            Self::Export(arguments) => arguments.execute(),
            Self::Query(arguments) => arguments.execute(execution),
            Self::Merge(arguments) => arguments.execute(execution),
            Self::Example(arguments) => arguments.execute(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "guardsim", &mut script);
                terminal::print(&String::from_utf8_lossy(&script))
            }
        }
    }
}

/// Does what the arguments say, and returns the exit status. `program` has the words that start the command, unless
/// that is this executable. Call it once in a process.
pub fn main(program: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    let arguments = &Invocation { program, arguments }.remember().arguments;
    let matches = help::grouped(Cli::command()).get_matches_from(["guardsim".into()].iter().chain(arguments));
    let (cli, mut execution) =
        (Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()), Execution::default());
    let words = arguments.iter().map(|word| word.to_string_lossy().into_owned());
    execution.command = ["guardsim".to_owned()].into_iter().chain(words).collect();
    execution.threads = cli.threads.map(usize::from).or_else(slurm::cores_of_this_job);
    execution.cancel = signals::cancel_flag();
    let result = cli.command.execute(execution);
    if let Err(error) = &result {
        terminal::show_error(error);
    }
    match result {
        _ if signals::were_received() => signals::INTERRUPTED,
        Ok(()) => 0,
        Err(error) => 1 + u8::from(error.kind() == ErrorKind::Usage),
    }
}
