//! Pools of threads, which are kept from one study to the next.

use crate::error::{Error, ErrorKind, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::{Mutex, PoisonError};

/// Passes over a model recurse as deep as `gts::MAX_DEPTH`. Pages that are not touched cost nothing.
const STACK_SIZE: usize = 128 << 20;
const MAX_IDLE: usize = 3;

struct Pool {
    threads: Option<usize>,
    /// A process that was forked has none of the threads of its parent.
    process: u32,
    pool: ThreadPool,
}

/// A study has its pool to itself.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

/// Runs `work` with a pool of threads that have large stacks; `None` is one for each core.
pub fn with_threads<T: Send>(threads: Option<usize>, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let (process, idle) = (std::process::id(), || IDLE.lock().unwrap_or_else(PoisonError::into_inner));
    let kept = {
        let mut idle = idle();
        idle.extract_if(.., |pool| pool.process != process).for_each(std::mem::forget);
        idle.iter().position(|pool| pool.threads == threads).map(|index| idle.remove(index).pool)
    };
    let build = || ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_SIZE).build();
    let pool = kept.map_or_else(build, Ok).map_err(|error| {
        Error::new(ErrorKind::Failed, format!("cannot start the threads: {error}"))
            .help("ask for fewer with --threads")
    })?;
    let result = pool.install(work);
    let mut idle = idle();
    idle.truncate(MAX_IDLE - 1);
    idle.insert(0, Pool { threads, process, pool });
    result
}
