//! `guardsim step`.

use super::arguments::{EngineArguments, ModelArguments, count};
use super::terminal::{self, Progress, Result};
use guardsim::{Console, Error, ErrorKind, Execution};
use rustyline::error::ReadlineError;
use std::cell::RefCell;
use std::io::IsTerminal;

/// Fire transitions by hand, look at the state, and undo
#[derive(clap::Args)]
#[command(after_help = format!("Commands, typed at the prompt or piped in:\n{}", Console::HELP))]
pub struct Arguments {
    #[command(flatten)]
    model: ModelArguments,
    /// The seed of the dates that are drawn
    #[arg(long, value_name = "S", default_value = "1")]
    seed: u64,
    /// Draw the dates that `trace --paired` draws for this history
    #[arg(long, value_name = "K", value_parser = count, default_value = "1")]
    history: u64,
    #[command(flatten)]
    engine: EngineArguments,
}

/// Completes commands, then the names that they take.
struct Completion<'a, 'b>(&'a RefCell<Console<'b>>);

impl rustyline::completion::Completer for Completion<'_, '_> {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        let start = line[..cursor].rfind([' ', '(', ',']).map_or(0, |separator| separator + 1);
        let mut words = self.0.borrow().words_after(line[..start].split_whitespace().next());
        words.retain(|word| word.starts_with(&line[start..cursor]));
        Ok((start, words))
    }
}

impl rustyline::hint::Hinter for Completion<'_, '_> {
    type Hint = String;
}
impl rustyline::highlight::Highlighter for Completion<'_, '_> {}
impl rustyline::validate::Validator for Completion<'_, '_> {}
impl rustyline::Helper for Completion<'_, '_> {}

fn converse(console: Console) -> Result<()> {
    let (console, is_interactive) = (RefCell::new(console), std::io::stdin().is_terminal());
    let unreadable = |error| Error::new(ErrorKind::File, format!("cannot read commands: {error}"));
    let config =
        rustyline::Config::builder().auto_add_history(true).completion_type(rustyline::CompletionType::List);
    let editor = rustyline::Editor::<_, rustyline::history::DefaultHistory>::with_config(config.build());
    let mut editor = editor.map_err(unreadable)?;
    editor.set_helper(Some(Completion(&console)));
    if is_interactive {
        let list = console.borrow_mut().execute("list")?.unwrap_or_default();
        terminal::print(&format!("Type `help` for the commands; Tab completes names.\n\n{list}"))?;
    }
    for number in 1u64.. {
        let prompt = format!("{}> ", console.borrow().date());
        let lines = match editor.readline(&prompt) {
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => break,
            lines => lines.map_err(unreadable)?,
        };
        // Several lines come at once if they are pasted. Those after a fault would rest on a state that was not reached.
        for line in lines.lines() {
            match console.borrow_mut().execute(line) {
                Ok(None) => return Ok(()),
                Ok(Some(text)) => terminal::print(&text)?,
                Err(error) if is_interactive => {
                    terminal::show_error(&error);
                    break;
                }
                Err(error) => return Err(error.note(format!("in line {number} of the commands"))),
            }
        }
    }
    Ok(())
}

impl Arguments {
    pub fn execute(self, mut execution: Execution) -> Result<()> {
        execution.engine = self.engine.engine;
        Progress::start(&mut execution, false);
        Console::open(&self.model.read()?, self.seed, self.history, &execution, converse)
    }
}
