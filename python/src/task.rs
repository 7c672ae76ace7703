//! Runs the library's work beside the interpreter, which stays free to show progress and to hear Ctrl-C.

use guardsim::{Engine, Error, ErrorKind, Event, Execution};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use std::any::Any;
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

mod exceptions {
    pyo3::import_exception!(guardsim._errors, Error);
    pyo3::import_exception!(guardsim._errors, FileError);
    pyo3::import_exception!(guardsim._errors, ModelError);
    pyo3::import_exception!(guardsim._errors, UsageError);
}

/// How often Ctrl-C is looked for, and how long the work then has to stop and save its checkpoint.
const POLL: Duration = Duration::from_millis(100);
const GRACE: Duration = Duration::from_millis(700);

/// Its clones share their threads and their machine code.
static SHARED: LazyLock<Execution> = LazyLock::new(Execution::default);

pub fn raise(error: Error) -> PyErr {
    let message = error.to_string().trim_end().to_owned();
    match error.kind() {
        ErrorKind::Usage => exceptions::UsageError::new_err(message),
        ErrorKind::Model => exceptions::ModelError::new_err(message),
        ErrorKind::File => exceptions::FileError::new_err(message),
        ErrorKind::Interrupted => PyKeyboardInterrupt::new_err(message),
        _ => exceptions::Error::new_err(message),
    }
}

fn bug(panic: &(dyn Any + Send)) -> Error {
    let text = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
    Error::new(ErrorKind::Failed, format!("internal error: {}", text.unwrap_or("unknown")))
        .help("please report this, with the model")
}

/// Turns a panic into an error.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(bug(&*panic)))
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn from_json<T: serde::de::DeserializeOwned>(text: &str) -> PyResult<T> {
    serde_json::from_str(text).map_err(|error| {
        let reason = error.to_string();
        raise(Error::usage(format!(
            "an argument is wrong: {}",
            reason.split(" at line ").next().unwrap_or_default()
        )))
    })
}

/// How a task is carried out, from the attributes of a Python object.
#[derive(Default, FromPyObject)]
pub struct Task {
    threads: Option<usize>,
    interprets: bool,
    checkpoint: Option<PathBuf>,
    checkpoint_every: Option<f64>,
    down: Option<String>,
    time_unit: Option<String>,
    period: Option<String>,
    command: Vec<String>,
    /// Called now and then with the histories that are done, those that are planned, and a message.
    progress: Option<Py<PyAny>>,
    /// A list, which gets the text of each warning.
    warnings: Option<Py<PyAny>>,
}

#[derive(Default)]
struct News {
    progress: (u64, u64, String),
    warnings: Vec<String>,
}

impl Task {
    fn execution(&self, news: Arc<Mutex<News>>) -> Execution {
        let mut execution = SHARED.clone();
        (execution.threads, execution.cancel, execution.report_later) = (self.threads, Arc::default(), true);
        execution.engine = if self.interprets { Engine::Interpreter } else { Engine::Jit };
        (execution.checkpoint, execution.down, execution.command) =
            (self.checkpoint.clone(), self.down.clone(), self.command.clone());
        (execution.time_unit, execution.period) = (self.time_unit.clone(), self.period.clone());
        let period = self.checkpoint_every.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        execution.checkpoint_period = period.unwrap_or(execution.checkpoint_period);
        execution.listener = Some(Arc::new(move |event| match event {
            Event::Warning(warning) => lock(&news).warnings.push(warning.to_string()),
            Event::Histories { done, planned, .. } => lock(&news).progress = (done, planned, String::new()),
            Event::Solving(text) => lock(&news).progress = (0, 0, text.into()),
            _ => {}
        }));
        execution
    }

    /// Does `work` on another thread. If it is slow to stop after Ctrl-C, it is left to end by itself.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python,
        work: impl FnOnce(&Execution) -> Result<T, Error> + Send + 'static,
    ) -> PyResult<T> {
        let (news, (sender, receiver)) = (Arc::<Mutex<News>>::default(), mpsc::channel());
        let (execution, receiver) = (self.execution(news.clone()), Mutex::new(receiver));
        let cancel = execution.cancel.clone();
        let spawned =
            std::thread::Builder::new().spawn(move || _ = sender.send(guarded(|| work(&execution))));
        spawned.map_err(|error| {
            raise(Error::new(ErrorKind::Failed, format!("cannot start a thread: {error}")))
        })?;
        let wait = |time| py.detach(|| lock(&receiver).recv_timeout(time));
        let result = loop {
            match wait(POLL) {
                Ok(result) => break result,
                Err(RecvTimeoutError::Disconnected) => break Err(bug(&"the work ended with no result")),
                Err(RecvTimeoutError::Timeout) => {}
            }
            let progress = lock(&news).progress.clone();
            let show = || self.progress.as_ref().map_or(Ok(()), |show| show.call1(py, progress).map(drop));
            if let Err(stop) = py.check_signals().and_then(|()| show()) {
                cancel.store(true, Relaxed);
                _ = wait(GRACE);
                return Err(stop);
            }
        };
        let heard = std::mem::take(&mut lock(&news).warnings);
        if let Some(list) = self.warnings.as_ref().filter(|_| !heard.is_empty()) {
            list.call_method1(py, "extend", (heard,))?;
        }
        result.map_err(raise)
    }
}
