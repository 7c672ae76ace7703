//! A study as a Slurm job array.
//!
//! Each task runs this very command, and finds in its environment the array's folder and the number of its shard.
//! The folder is named for the study, so the same command, given again, takes up the array and its shards.

mod array;
mod commands;

use super::arguments::count;
use super::process::Invocation;
use super::terminal::{self, Result};
use array::{Array, Folder};
use guardsim::{Analysis, Error, ErrorKind, Execution, Study, Warning};
use sha2::{Digest, Sha256};
use std::path::{Path, PathBuf};

const FOLDER_VARIABLE: &str = "GUARDSIM_SLURM_FOLDER";

#[derive(clap::Args, Debug)]
pub struct SlurmArguments {
    /// Run as a Slurm job array of N shards, wait, and merge
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000), conflicts_with_all = ["shard", "precision", "checkpoint"], help_heading = "Slurm")]
    pub slurm: Option<u32>,
    /// The partition to submit to
    #[arg(long, value_name = "NAME", requires = "slurm", help_heading = "Slurm")]
    partition: Option<String>,
    /// The account to charge
    #[arg(long, value_name = "NAME", requires = "slurm", help_heading = "Slurm")]
    account: Option<String>,
    /// The time limit of a task, as sbatch takes it; a task that runs out goes on from its checkpoint
    #[arg(long, value_name = "TIME", requires = "slurm", help_heading = "Slurm")]
    time_limit: Option<String>,
    /// The cores of a task, and so its threads
    #[arg(long, value_name = "N", value_parser = count, requires = "slurm", help_heading = "Slurm")]
    cpus_per_task: Option<u64>,
    /// Let at most this many tasks run at once
    #[arg(long, alias = "throttle", value_name = "N", value_parser = count, requires = "slurm", help_heading = "Slurm")]
    max_tasks: Option<u64>,
    /// A further option for sbatch, as in --sbatch=--mem=4G; repeatable
    #[arg(
        long,
        value_name = "OPTION",
        allow_hyphen_values = true,
        requires = "slurm",
        help_heading = "Slurm"
    )]
    sbatch: Vec<String>,
}

/// One task of an array, as the process that runs it sees it.
pub struct Task {
    pub index: u32,
    pub count: u32,
    folder: Folder,
    cores: Option<usize>,
}

fn variable<T: std::str::FromStr>(name: &str) -> Option<T> {
    std::env::var(name).ok()?.parse().ok()
}

/// The cores that Slurm gave this process, which may see all those of its node.
pub fn cores_of_this_job() -> Option<usize> {
    variable("SLURM_CPUS_PER_TASK").filter(|&cores| cores > 0)
}

/// Shards merge only if their specs are the same in all respects, so all of it goes into the name.
pub fn folder_name(study: &Study, analysis: &Analysis, count: u32) -> String {
    let digest =
        format!("{:x}", Sha256::digest(serde_json::json!([study.identity(), analysis, count]).to_string()));
    format!("guardsim-slurm-{}", &digest[..12])
}

impl Task {
    pub fn shard(&self) -> PathBuf {
        self.folder.file(self.index, "shard")
    }

    /// `folder` is the name that the study has now, which must be the one that was submitted.
    pub fn prepare(&self, folder: &str, execution: &mut Execution) -> Result<()> {
        if !self.folder.0.ends_with(folder) {
            return Err(Error::new(
                ErrorKind::File,
                "the model or another input has changed since the array was submitted",
            )
            .help("put it back as it was, or give the command again to start a new array"));
        }
        execution.checkpoint = Some(self.folder.file(self.index, "checkpoint"));
        execution.threads = execution.threads.into_iter().chain(self.cores).min();
        Ok(())
    }
}

/// No word of the user's is in an `#SBATCH` line or a file pattern, where quoting would not protect it.
fn job_script(folder: &Path) -> Result<String> {
    let failed = |error| Error::new(ErrorKind::Failed, format!("cannot tell where guardsim runs: {error}"));
    let (invocation, place) = (Invocation::get(), std::env::current_dir().map_err(failed)?);
    let command =
        invocation.program().map_err(failed)?.into_iter().chain(invocation.arguments.iter().cloned());
    let words = [place.into_os_string(), folder.into()].into_iter().chain(command);
    // `sbatch` refuses a script with a DOS line end anywhere in it, so one is parted by empty quotes.
    let quote = |word: std::ffi::OsString| {
        let parts = word
            .to_str()
            .map(|word| word.split_inclusive('\r').chain([""].into_iter().filter(|_| word.is_empty())));
        let quoted =
            parts.and_then(|parts| parts.map(|part| shlex::try_quote(part).ok()).collect::<Option<String>>());
        quoted.ok_or_else(|| Error::usage(format!("`{}` is not Unicode", word.display())))
    };
    let words = words.map(quote).collect::<Result<Vec<_>>>()?;
    let (place, folder, command) = (&words[0], &words[1], words[2..].join(" "));
    Ok(format!(
        "#!/bin/sh\nexport {FOLDER_VARIABLE}={folder}\nexec >\"${FOLDER_VARIABLE}/$SLURM_ARRAY_TASK_ID.log\" 2>&1\n\
         cd {place} && exec {command}\n"
    ))
}

impl SlurmArguments {
    /// The task that this process is, if an array started it.
    pub fn task(&self) -> Option<Task> {
        let (count, folder) = (self.slurm?, Folder(std::env::var_os(FOLDER_VARIABLE)?.into()));
        let index = variable("SLURM_ARRAY_TASK_ID").filter(|index| (1..=count).contains(index))?;
        let cores = self.cpus_per_task.map(|cores| cores as usize).or_else(cores_of_this_job);
        Some(Task {
            index,
            count,
            folder,
            cores: cores.or_else(|| variable("SLURM_CPUS_ON_NODE")).filter(|&it| it > 0),
        })
    }

    /// The options for `sbatch`, but for the array's indices, and the most tasks that may run at once.
    fn sbatch_options(&self) -> (Vec<String>, Option<u64>) {
        let cores = self.cpus_per_task.map(|cores| cores.to_string());
        let chosen = [
            ("partition", &self.partition),
            ("account", &self.account),
            ("time", &self.time_limit),
            ("cpus-per-task", &cores),
        ];
        let mut options = ["--job-name=guardsim", "--output=/dev/null"].map(str::to_owned).to_vec();
        options.extend(
            chosen.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value.as_ref()?))),
        );
        let mut throttle = self.max_tasks;
        for option in &self.sbatch {
            // Long options may be abbreviated.
            let name = option.split('=').next().unwrap_or_default();
            let is =
                |short: &str, long: &str| name.starts_with(short) || name.len() > 4 && long.starts_with(name);
            if is("-a", "--array") {
                throttle = throttle.or_else(|| option.rsplit_once('%')?.1.parse().ok());
                terminal::warn(&Warning::new(format!(
                    "of `{option}`, only a limit after `%` is kept: --slurm gives the tasks"
                )));
            } else if !is("-Q", "--quiet") && !is("-W", "--wait") {
                // Those two would keep the job's number from us.
                options.push(option.clone());
            }
        }
        (options, throttle)
    }

    /// Runs the array to its end, and hands its shards to `deliver`. Its folder, in the current one, is removed
    /// only if that succeeds.
    pub fn run_array(
        &self,
        study: &Study,
        name: &str,
        count: u32,
        deliver: impl FnOnce(&[PathBuf]) -> Result<()>,
    ) -> Result<()> {
        let unwritable = |error| {
            Error::new(ErrorKind::File, format!("cannot make a folder for the shards here: {error}"))
                .help("run from a folder that the nodes share")
        };
        let folder = Folder(std::env::current_dir().map_err(unwritable)?.join(name));
        std::fs::create_dir_all(&folder.0).map_err(unwritable)?;
        // Some shared disks have no locks.
        let lock = std::fs::File::create(folder.0.join("lock")).map_err(unwritable)?;
        if let Err(std::fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Error::new(
                ErrorKind::File,
                format!("another guardsim is following the array of `{name}`"),
            )
            .help("wait for its results, or end it with `kill -HUP`, which leaves the array running"));
        }
        std::fs::write(folder.script(), job_script(&folder.0)?).map_err(unwritable)?;
        let (options, throttle) = self.sbatch_options();
        let mut array = Array::new(study, &folder, count, options, throttle);
        let shards: Vec<_> = (1..=count).map(|index| folder.file(index, "shard")).collect();
        let result = array.run().and_then(|()| deliver(&shards));
        drop(lock);
        if result.is_ok() || !array.has_begun() {
            _ = std::fs::remove_dir_all(&folder.0);
            return result;
        }
        result.map_err(|error| {
            let error = error.note(format!(
                "the shards that are done, the checkpoints and the logs are in `{}`",
                folder.0.display()
            ));
            error.help("the same command takes them up")
        })
    }
}
