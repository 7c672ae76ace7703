//! The commands with which a user fires transitions by hand.

use super::step as show;
use super::trace::date_text;
use crate::error::{Error, Result};
use crate::range::parse_number;
use crate::simulate::{Observed, Streams};
use crate::study::execution::Execution;
use crate::study::step::{MAX_FIRINGS, Stepper};
use guardsim_lang::altarica::parse_expression;
use guardsim_lang::gts::Model;
use guardsim_lang::source::{Diagnostic, Source};
use std::sync::Arc;

/// One history that a user drives by typed commands: the prompt of `guardsim step`.
pub struct Console<'a> {
    stepper: Stepper<'a>,
    model: &'a Model,
    /// In a model with levels or profiles: the date that `until` has gone on to, and the firings by then.
    waited: Option<(f64, usize)>,
}

fn commands() -> impl Iterator<Item = &'static str> {
    Console::HELP.lines().filter_map(|line| line.split([' ', ',']).next()).chain(["quit"])
}

fn count(text: &str) -> Result<usize> {
    let number = parse_number(&text.replace('_', "")).map_err(Error::model)?;
    let is_count = number >= 1.0 && number.fract() == 0.0;
    is_count.then_some(number as usize).ok_or_else(|| Error::model("it must be a whole number from 1"))
}

fn fire(stepper: &mut Stepper, name: &str) -> Result<String> {
    let transition = if let Ok(number) = name.parse::<usize>() {
        let entry = stepper.enabled().into_iter().nth(number.wrapping_sub(1));
        entry.ok_or_else(|| Error::model(format!("the list has no number {number}")))?.transition
    } else {
        let obstacles = stepper.obstacles(name)?;
        match obstacles.iter().filter(|entry| entry.parts.is_empty()).collect::<Vec<_>>()[..] {
            [only] => only.transition,
            [] => {
                let why = show::obstacles(stepper.model, stepper.state(), name, &obstacles);
                return Err(why
                    .lines()
                    .fold(Error::model("nothing was fired"), |error, line| error.note(line.trim())));
            }
            _ => {
                return Err(Error::model(format!("several transitions of `{name}` can fire"))
                    .help("give a number of the list"));
            }
        }
    };
    Ok(show::firings(stepper.fire(transition)?))
}

fn advance(stepper: &mut Stepper, count: usize, horizon: f64) -> Result<String> {
    let firings = stepper.advance(count, horizon)?;
    let is_cut = count > MAX_FIRINGS && firings.len() == MAX_FIRINGS;
    Ok(show::firings(firings) + if is_cut { show::CUT_SHORT } else { "" })
}

fn answer(console: &mut Console, command: &str, argument: &str) -> Result<String> {
    let (now, Console { stepper, model, waited }) = (console.now(), console);
    waited.take_if(|_| matches!(command, "undo" | "restart"));
    let name = argument.trim_matches('\'');
    let text = match (command, argument) {
        ("", _) => String::new(),
        ("help" | "?", _) => Console::HELP.into(),
        ("list" | "ls", "") => show::enabled(model, &stepper.enabled()),
        ("next", "") => advance(stepper, 1, f64::MAX)?,
        ("next", _) => advance(stepper, count(argument)?, f64::MAX)?,
        ("undo", "") if stepper.undo() => format!("Back at date {}.\n", date_text(stepper.now())),
        ("undo", "") => "There is nothing to undo.\n".into(),
        ("restart", "") => {
            while stepper.undo() {}
            "Back at date 0.\n".into()
        }
        ("show", _) => show::values(stepper.model, &stepper.state_at(now), name),
        ("trace", "") => show::firings(&stepper.firings),
        ("fire" | "why" | "until" | "print", "") => {
            return Err(Error::model(format!("`{command}` needs an argument")).help("`help` says which"));
        }
        ("fire", _) => fire(stepper, name)?,
        ("why", _) => show::obstacles(stepper.model, stepper.state(), name, &stepper.obstacles(name)?),
        ("until", _) => {
            let date = parse_number(argument).map_err(Error::model)?;
            let text = advance(stepper, usize::MAX, date)?;
            let has_come = stepper.is_dated() && !text.ends_with(show::CUT_SHORT);
            *waited = has_come.then_some((date, stepper.firings.len()));
            text
        }
        ("print", _) => {
            let expr = parse_expression(model, &Source::new("expression", argument))?;
            model.show(expr.ty(), expr.at_date(now).eval(&stepper.state_at(now))?) + "\n"
        }
        _ if commands().any(|known| known == command) => {
            return Err(Error::model(format!("`{command}` takes no argument")));
        }
        _ => {
            return Err(Diagnostic::error(format!("there is no command `{command}`"))
                .suggest(command, commands())
                .help("`help` lists them")
                .into());
        }
    };
    let shows_state = matches!(command, "fire" | "next" | "until" | "show" | "print");
    Ok(if shows_state && stepper.is_mid_instant() { text + show::MID_INSTANT } else { text })
}

impl Console<'_> {
    /// The commands, one on each line.
    pub const HELP: &'static str = "\
list          what can fire, and when it is due
fire EVENT    fire an event, or a number of the list, ahead of its turn if need be
next [N]      let the schedule fire the next transition, or the next N
until DATE    let the schedule fire all that is due up to a date
undo          take back the last command that fired something
restart       go back to date 0
show [TEXT]   the variables and observers, or those whose names contain a text
print EXPR    the value of an expression
why EVENT     the parts of an event's guard that keep it from firing
trace         all that has fired
help, quit
";

    /// Starts the paired history of this number, and hands its console to `session`.
    pub fn open<T: Send>(
        model: &crate::model::Model,
        seed: u64,
        history: u64,
        execution: &Execution,
        session: impl FnOnce(Console) -> Result<T> + Send,
    ) -> Result<T> {
        execution.start(|context| {
            let model = Arc::new(context.load(&model.parse()?)?.model);
            let simulator = context.simulator(&model, Observed::default(), Streams::Paired)?;
            session(Console { stepper: Stepper::new(&simulator, seed, history), model: &model, waited: None })
        })
    }

    /// The present date, as text.
    pub fn date(&self) -> String {
        date_text(self.now())
    }

    fn now(&self) -> f64 {
        self.waited.filter(|it| it.1 == self.stepper.firings.len()).map_or(self.stepper.now(), |it| it.0)
    }

    /// Carries out one line, and returns what it prints; `None` if it is `quit`.
    pub fn execute(&mut self, line: &str) -> Result<Option<String>> {
        let (command, argument) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
        let goes_on = !matches!(command, "quit" | "exit");
        goes_on.then(|| answer(self, command, argument.trim())).transpose()
    }

    /// The words that may follow this command, or the commands themselves if there is none yet.
    pub fn words_after(&self, command: Option<&str>) -> Vec<String> {
        let (model, variables) = (self.model, self.model.variables.iter().map(|it| &it.name));
        match command {
            None => commands().map(str::to_owned).collect(),
            Some("fire" | "why") => model.events.iter().map(|event| event.name.clone()).collect(),
            Some(_) => variables.chain(model.observers.iter().map(|it| &it.name)).cloned().collect(),
        }
    }
}
