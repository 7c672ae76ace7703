//! Follows a job array until all its shards are there.
//!
//! A task is done when its shard is, whatever Slurm says. Slurm is only asked which tasks still live, and how the
//! others ended.

use super::commands::{self, CANNOT_RUN, Job, Listed, ranges};
use crate::cli::signals;
use crate::cli::terminal::{Progress, Result};
use guardsim::{Error, ErrorKind, OutputFile, Study, Warning};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// A task is given up after this many failures in a row that brought its checkpoint no further.
const MAX_FAILURES: u32 = 4;
/// `sbatch` is given up after this many refusals in a row, once no task is alive. The waits double from a second.
const MAX_REFUSALS: u32 = 6;
/// The least and the greatest wait between two calls of `squeue`, and between two looks at the folder.
const QUEUE_WAIT: [Duration; 2] = [Duration::from_secs(2), Duration::from_secs(60)];
const FOLDER_WAIT: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(5)];
/// How long `squeue` may keep failing, as it does while the controller restarts.
const OUTAGE: Duration = Duration::from_secs(3600);
/// How long the shard of a task that may have succeeded gets to show. NFS caches a folder for a minute.
const SHARED_DISK_DELAY: Duration = Duration::from_secs(90);

/// The states in which a task has failed, each with its cause and what to do if that keeps happening.
const FAILURES: [(&str, &str, &str); 9] = [
    ("OUT_OF_MEMORY", "ran out of memory", "ask for more, as with --sbatch=--mem=8G"),
    ("TIMEOUT", "ran out of time", "raise --time-limit, or lower --checkpoint-every"),
    ("DEADLINE", "ran out of time, at the job's deadline", "move the deadline"),
    ("NODE_FAIL", "lost its node", ""),
    ("BOOT_FAIL", "lost its node", ""),
    ("PREEMPTED", "was pre-empted", ""),
    ("REVOKED", "was revoked", ""),
    ("SPECIAL_EXIT", "failed", ""),
    ("FAILED", "failed", ""),
];

/// The folder of an array.
pub struct Folder(pub PathBuf);

impl Folder {
    pub fn file(&self, task: u32, extension: &str) -> PathBuf {
        self.0.join(format!("{task}.{extension}"))
    }

    pub fn script(&self) -> PathBuf {
        self.0.join("job.sh")
    }

    /// The file that records the job in which each task was last submitted.
    fn jobs(&self) -> PathBuf {
        self.0.join("jobs.json")
    }

    fn log(&self, task: u32) -> Option<String> {
        std::fs::read(self.file(task, "log")).ok().map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }
}

/// A task that has no shard yet.
#[derive(Default)]
struct Task {
    /// `None` while it is to be submitted, or if the user has cancelled it.
    job: Option<Job>,
    is_cancelled: bool,
    /// Whether it was waiting in the queue when it was last seen.
    was_pending: bool,
    /// Since when its shard is awaited from the shared disk.
    ended: Option<Instant>,
    /// Its failures in a row, and its checkpoint at the last.
    failures: u32,
    checkpoint: Option<Vec<u8>>,
}

pub struct Array<'a> {
    study: &'a Study,
    folder: &'a Folder,
    count: u32,
    options: Vec<String>,
    throttle: Option<u64>,
    tasks: BTreeMap<u32, Task>,
    /// Jobs that were submitted for a shard that may only have been slow to show.
    doubles: Vec<Job>,
    progress: Progress,
    has_begun: bool,
}

fn failed(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Failed, message)
}

fn is_alive(state: &str) -> bool {
    !["COMPLETED", "CANCELLED"]
        .into_iter()
        .chain(FAILURES.map(|failure| failure.0))
        .any(|ended| ended == state)
}

/// A line for one task wins over one for a range.
fn state_of<'a>(listed: &'a [Listed], index: u32, job: &Job) -> Option<&'a str> {
    let own = listed.iter().filter(|it| it.job == *job && it.tasks.contains(&index));
    own.min_by_key(|it| it.tasks.end() - it.tasks.start()).map(|it| &*it.state)
}

impl<'a> Array<'a> {
    pub fn new(
        study: &'a Study,
        folder: &'a Folder,
        count: u32,
        options: Vec<String>,
        throttle: Option<u64>,
    ) -> Self {
        let saved = std::fs::read(folder.jobs()).ok();
        let mut jobs: BTreeMap<u32, Job> =
            saved.as_ref().and_then(|it| serde_json::from_slice(it).ok()).unwrap_or_default();
        let tasks =
            (1..=count).map(|index| (index, Task { job: jobs.remove(&index), ..Task::default() })).collect();
        let (progress, has_begun) = (Progress::new("shards"), saved.is_some());
        Self { study, folder, count, options, throttle, tasks, doubles: Vec::new(), progress, has_begun }
    }

    /// Whether anything was ever submitted, so that the folder is worth keeping.
    pub fn has_begun(&self) -> bool {
        self.has_begun || self.tasks.len() < self.count as usize
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.tasks.values().filter_map(|task| task.job.as_ref())
    }

    fn indices(&self, is_wanted: impl Fn(&Task) -> bool) -> Vec<u32> {
        self.tasks.iter().filter(|(_, task)| is_wanted(task)).map(|(&index, _)| index).collect()
    }

    fn save_jobs(&self) {
        let jobs: BTreeMap<_, _> =
            self.tasks.iter().filter_map(|(index, task)| Some((index, task.job.as_ref()?))).collect();
        if let Err(error) = OutputFile::new(self.folder.jobs())
            .and_then(|file| file.write(&serde_json::json!(jobs).to_string()))
        {
            self.progress.warn(&Warning::new(error.brief()));
        }
    }

    /// Lists the folder, since a shared disk may remember that a name was missing.
    fn collect_shards(&mut self) {
        let entries = std::fs::read_dir(&self.folder.0).into_iter().flatten().flatten();
        let present: BTreeSet<u32> =
            entries.filter_map(|it| it.file_name().to_str()?.strip_suffix(".shard")?.parse().ok()).collect();
        let is_done = |index: u32| {
            present.contains(&index)
                && self.study.has_shard(index, self.count, &self.folder.file(index, "shard"))
        };
        self.tasks.retain(|&index, _| !is_done(index));
        self.progress.show((self.count as usize - self.tasks.len()) as u64, self.count.into());
    }

    fn cancel(&mut self) {
        if let Err((message, command)) = commands::cancel(self.jobs()) {
            return self.progress.warn(&Warning::new(message).help(format!("run `{command}`")));
        }
        self.tasks.values_mut().for_each(|task| task.job = None);
        self.save_jobs();
    }

    fn submit(&mut self, indices: &[u32]) -> Result<(), String> {
        // An old log would be taken for that of the new task.
        indices.iter().for_each(|&index| _ = std::fs::remove_file(self.folder.file(index, "log")));
        let job = commands::submit(&self.options, indices, self.throttle, &self.folder.script())?;
        self.progress.say(&format!(
            "Submitted job {}: shards {} of {}",
            job.number,
            ranges(indices),
            self.count
        ));
        for (_, task) in self.tasks.iter_mut().filter(|(index, _)| indices.binary_search(index).is_ok()) {
            self.doubles.extend(task.ended.take().map(|_| job.clone()));
            (task.job, task.was_pending) = (Some(job.clone()), false);
        }
        self.has_begun = true;
        self.save_jobs();
        Ok(())
    }

    /// Takes up the tasks of an earlier command that are still alive. The others are to be submitted again.
    fn take_up(&mut self, listed: &[Listed]) {
        for (&index, task) in &mut self.tasks {
            task.job.take_if(|job| {
                !state_of(listed, index, job).is_some_and(|it| is_alive(it) && it != "COMPLETING")
            });
        }
        let alive = self.indices(|task| task.job.is_some());
        if !alive.is_empty() {
            self.progress.say(&format!(
                "Taking up shards {} of {}, which are still in the queue",
                ranges(&alive),
                self.count
            ));
        }
    }

    /// Acts on the tasks that have ended with no shard. Fails if one has failed too often.
    fn review(&mut self, listed: &[Listed]) -> Result<()> {
        let is_forgotten = |(&index, task): (&u32, &'_ Task)| {
            task.job.clone().filter(|job| task.ended.is_none() && state_of(listed, index, job).is_none())
        };
        let accounts =
            commands::accounts(self.tasks.iter().filter_map(is_forgotten).collect::<Vec<_>>().iter());
        let mut causes = BTreeMap::<&str, Vec<u32>>::new();
        for (&index, task) in &mut self.tasks {
            let Some(job) = &task.job else { continue };
            let state = state_of(listed, index, job)
                .or_else(|| state_of(&accounts, index, job).filter(|it| !is_alive(it)));
            if let Some(state) = state.filter(|state| is_alive(state)) {
                (task.was_pending, task.ended) = (state == "PENDING", None);
                continue;
            }
            let (log, waited) =
                (self.folder.log(index), task.ended.get_or_insert_with(Instant::now).elapsed());
            let (cause, help) = match FAILURES.iter().find(|failure| Some(failure.0) == state) {
                Some(&(_, cause, help)) => (cause, help),
                None if state.is_none()
                    && log
                        .as_ref()
                        .is_some_and(|log| log.contains("error: ") && !log.contains("interrupted")) =>
                {
                    ("failed", "")
                }
                None if state != Some("CANCELLED") && waited < SHARED_DISK_DELAY => continue,
                // A task that is cancelled before it starts leaves no record and no log.
                None if state == Some("CANCELLED")
                    || state.is_none() && task.was_pending && log.is_none() =>
                {
                    (task.job, task.is_cancelled) = (None, true);
                    causes.entry("").or_default().push(index);
                    continue;
                }
                None => ("ended with no result", ""),
            };
            let checkpoint = std::fs::read(self.folder.file(index, "checkpoint")).ok();
            task.failures = if checkpoint == task.checkpoint { task.failures + 1 } else { 1 };
            (task.job, task.checkpoint, task.ended) =
                (None, checkpoint, task.ended.filter(|_| waited >= SHARED_DISK_DELAY));
            causes.entry(cause).or_default().push(index);
            if task.failures == MAX_FAILURES {
                let said = match log.as_deref().map(str::trim_end) {
                    None => "it left no log: do the nodes share this folder?".into(),
                    Some("") => "its log is empty".into(),
                    Some(log) => format!("it said:\n{log}"),
                };
                let error =
                    failed(format!("shard {index}/{} {cause} {MAX_FAILURES} times in a row", self.count))
                        .note(said);
                return Err(if help.is_empty() { error } else { error.help(help) });
            }
        }
        for (cause, indices) in causes {
            let shards = ranges(&indices);
            self.progress.warn(&Warning::new(match cause {
                "" => format!("shards {shards} were cancelled, and are not submitted again"),
                _ => format!("shards {shards} ended with no result, and are submitted again: each {cause}"),
            }));
        }
        Ok(())
    }

    /// Returns once all shards are there. Only an interrupt, or a task that cannot succeed, cancels the others.
    pub fn run(&mut self) -> Result<()> {
        signals::catch();
        let result = self.follow();
        self.progress.clear();
        if result.is_ok() {
            _ = commands::cancel(self.doubles.iter());
        }
        result
    }

    fn follow(&mut self) -> Result<()> {
        let (mut is_taken_up, began) = (false, Instant::now());
        let (mut next_query, mut queue_wait, mut answered) = (began, QUEUE_WAIT[0], began);
        let (mut next_submission, mut refusals) = (began, 0);
        loop {
            self.collect_shards();
            if self.tasks.is_empty() {
                return Ok(());
            } else if signals::was_hung_up() {
                return Err(failed("the terminal has gone; the job array goes on"));
            } else if signals::were_received() {
                self.cancel();
                return Err(Error::new(ErrorKind::Interrupted, "interrupted, so the job array is cancelled"));
            }
            if Instant::now() >= next_query {
                match commands::queue(self.jobs()) {
                    Ok(listed) => {
                        // A task may have ended since the last look.
                        self.collect_shards();
                        answered = Instant::now();
                        if !std::mem::replace(&mut is_taken_up, true) {
                            self.take_up(&listed);
                        } else if let Err(error) = self.review(&listed) {
                            self.cancel();
                            return Err(error);
                        }
                    }
                    Err(message) if answered.elapsed() > OUTAGE || message.starts_with(CANNOT_RUN) => {
                        return Err(failed(message));
                    }
                    Err(_) => {}
                }
                (next_query, queue_wait) =
                    (Instant::now() + queue_wait, queue_wait.mul_f64(1.4).min(QUEUE_WAIT[1]));
            }
            let waiting = self.indices(|task| task.job.is_none() && !task.is_cancelled);
            if is_taken_up && !waiting.is_empty() && Instant::now() >= next_submission {
                let refusal = self.submit(&waiting).err();
                refusals = if refusal.is_some() { refusals + 1 } else { 0 };
                if let Some(message) = refusal {
                    // A wrong option stays wrong.
                    let text = message.to_lowercase();
                    let is_final = ["invalid", "unrecognized", "no job number", CANNOT_RUN]
                        .iter()
                        .any(|it| text.contains(it));
                    if self.jobs().next().is_none()
                        && (refusals >= MAX_REFUSALS || is_final && !self.has_begun)
                    {
                        let error = failed(&message);
                        return Err(if text.contains("job array") {
                            error.help("ask for fewer shards than the cluster's MaxArraySize")
                        } else {
                            error
                        });
                    }
                    let wait = Duration::from_secs(1 << (refusals - 1).min(8));
                    self.progress
                        .warn(&Warning::new(format!("{message}; trying again in {} s", wait.as_secs())));
                    next_submission = Instant::now() + wait;
                }
            }
            if !self.tasks.is_empty() && self.tasks.values().all(|task| task.is_cancelled) {
                self.save_jobs();
                return Err(failed(format!(
                    "shards {} of {} were cancelled",
                    ranges(&self.indices(|_| true)),
                    self.count
                )));
            }
            let wake = Instant::now() + (began.elapsed() / 20).clamp(FOLDER_WAIT[0], FOLDER_WAIT[1]);
            while Instant::now() < wake && !signals::were_received() {
                std::thread::sleep(FOLDER_WAIT[0] / 2);
            }
        }
    }
}
