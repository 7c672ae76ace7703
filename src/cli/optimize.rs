//! `guardsim optimize`.

use super::arguments::{ModelArguments, setting};
use super::compare::GoalArguments;
use super::execution::ExecutionArguments;
use super::measures::MeasureArguments;
use super::output::ResultArguments;
use super::terminal::Result;
use guardsim::range::parse_number;
use guardsim::{Error, Execution, Optimize};

/// A parameter, its low bound and its high bound.
type Bounds = (String, f64, f64);
/// A subject, whether it has a lower limit and not an upper one, and that limit.
type Constraint = (String, bool, f64);

fn bounds(text: &str) -> Result<Bounds, String> {
    let form = "write it as NAME=LOW..HIGH";
    let (name, range) = setting(text).map_err(|_| form)?;
    let (low, high) = range.split_once("..").ok_or(form)?;
    Ok((name, parse_number(low)?, parse_number(high)?))
}

fn constraint(text: &str) -> Result<Constraint, String> {
    let form = "write it as 'INDICATOR >= NUMBER' or 'INDICATOR <= NUMBER'";
    let (subject, limit) = text.split_at(text.rfind(['<', '>']).ok_or(form)?);
    let number = parse_number(limit[1..].trim_start_matches('=')).map_err(|_| form)?;
    Ok((subject.trim().to_owned(), limit.starts_with('>'), number))
}

/// Find the parameters that make an indicator least or greatest
#[derive(clap::Args)]
#[command(mut_group("goal", |group| group.required(true)), after_help = "\
Example:
  guardsim optimize plant.alt --time 175200 --vary Supervisor.Extraction.testInterval=500..10000 \\
      --minimize '6 * firings(Supervisor.Extraction.startTest) + sojourn_time(not production)' \\
      --constraint 'availability(production) >= 0.99'

An Integer parameter takes whole values. --runs gives the histories of each candidate in the last round, and of the \
winner's fresh estimate; by default it is fitted to the model. The objective and the constraints may all be properties.")]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// A parameter and its bounds; repeatable
    #[arg(long, value_name = "NAME=LOW..HIGH", value_parser = bounds, required = true)]
    vary: Vec<Bounds>,
    #[command(flatten)]
    goal: GoalArguments,
    /// A limit on the mean of an indicator, as in 'availability(production) >= 0.99'; repeatable
    #[arg(long, alias = "subject-to", value_name = "LIMIT", value_parser = constraint, allow_hyphen_values = true)]
    constraint: Vec<Constraint>,
    #[command(flatten)]
    measures: MeasureArguments,
    #[command(flatten)]
    output: ResultArguments,
    #[command(flatten)]
    execution: ExecutionArguments,
}

impl Arguments {
    pub fn execute(self, execution: Execution) -> Result<()> {
        let (direction, objective) =
            self.goal.goal().ok_or_else(|| Error::usage("give --minimize or --maximize"))?;
        let (model, official) = self.model.read_with_official()?;
        let subjects = [&objective].into_iter().chain(self.constraint.iter().map(|constraint| &constraint.0));
        let measures = self.measures.read_means(&official, subjects)?;
        let mut optimize = Optimize::new(measures, direction, &objective);
        for (name, low, high) in self.vary {
            optimize = optimize.vary(&name, low, high);
        }
        for (subject, is_lower, limit) in self.constraint {
            optimize =
                if is_lower { optimize.at_least(&subject, limit) } else { optimize.at_most(&subject, limit) };
        }
        let inputs = [self.model.files, self.measures.props].concat();
        self.execution.carry_out(optimize, &[model], &inputs, &self.output, execution)
    }
}
