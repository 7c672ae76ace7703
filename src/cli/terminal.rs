//! Standard output, standard error, and the progress bar.

use super::signals;
use guardsim::{Error, ErrorKind, Event, Execution, Warning};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Once};
use std::time::Duration;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Work that is over by then shows no bar.
const QUIET_START: Duration = Duration::from_millis(200);

pub fn try_print(text: &str) -> io::Result<()> {
    let mut output = io::stdout().lock();
    output.write_all(text.as_bytes()).and_then(|()| output.flush())
}

/// Writes to standard output. If its reader has gone, as `head` does, the process ends quietly.
pub fn print(text: &str) -> Result<()> {
    match try_print(text) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        other => {
            other.map_err(|error| Error::new(ErrorKind::File, format!("cannot write the results: {error}")))
        }
    }
}

/// Writes a line to standard error, which has nowhere to report its own failure. The stream drops colours
/// where they are not wanted, and turns them on in a Windows console.
fn say(text: &str) {
    _ = writeln!(anstream::stderr(), "{text}");
}

pub fn warn(warning: &Warning) {
    say(&warning.render(true));
}

pub fn show_error(error: &Error) {
    say(&error.render(true));
}

/// A bar on a terminal, and nothing in a pipe.
#[derive(Clone)]
pub struct Progress(Arc<Shared>);

struct Shared {
    bar: ProgressBar,
    /// A bar for counting, and a spinner for the messages of the exact engine.
    styles: [ProgressStyle; 2],
    is_solving: AtomicBool,
    shown: Once,
}

impl Progress {
    /// `unit` is what is counted, in the plural.
    pub fn new(unit: &str) -> Self {
        let counting = format!(
            "{{bar:30}} {{percent:>3}}%  {{human_pos}} of {{human_len}} {unit}, {{eta}} left {{msg}}"
        );
        let style = |template: &str| {
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
        };
        let styles = [style(&counting), style("{spinner} {msg}")];
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden())
            .with_style(styles[0].clone());
        Self(Arc::new(Shared { bar, styles, is_solving: false.into(), shown: Once::new() }))
    }

    /// Listens to a study. If it `has_partial_results`, signals cancel it once the engines have begun; until
    /// then they end the process.
    pub fn start(execution: &mut Execution, has_partial_results: bool) -> Self {
        let this = Self::new("histories");
        let progress = this.clone();
        execution.listener = Some(Arc::new(move |event| {
            match event {
                Event::Warning(warning) => return progress.warn(warning),
                Event::Histories { done, planned, is_open_ended, .. } => {
                    progress.set_message(false, if is_open_ended { "in this round" } else { "" });
                    progress.show(done, planned);
                }
                Event::Solving(text) => progress.set_message(true, text),
                _ => return,
            }
            if has_partial_results {
                signals::catch();
            }
        }));
        this
    }

    fn set_message(&self, is_solving: bool, text: &str) {
        let Shared { bar, styles, shown, .. } = &*self.0;
        if self.0.is_solving.swap(is_solving, Relaxed) != is_solving {
            bar.set_style(styles[usize::from(is_solving)].clone());
        }
        if bar.elapsed() > QUIET_START {
            shown.call_once(|| bar.set_draw_target(ProgressDrawTarget::stderr_with_hz(10)));
            bar.set_message(text.to_owned());
        }
    }

    pub fn show(&self, done: u64, total: u64) {
        let Shared { bar, shown, .. } = &*self.0;
        if bar.elapsed() > QUIET_START {
            shown.call_once(|| bar.set_draw_target(ProgressDrawTarget::stderr_with_hz(10)));
        }
        bar.update(|state| (state.set_len(total), state.set_pos(done)).0);
    }

    pub fn say(&self, text: &str) {
        self.0.bar.suspend(|| say(text));
    }

    pub fn warn(&self, warning: &Warning) {
        self.say(&warning.render(true));
    }

    pub fn clear(&self) {
        self.0.bar.finish_and_clear();
    }
}
