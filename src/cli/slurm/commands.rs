//! `sbatch`, `squeue`, `sacct` and `scancel`, and the reading of their answers.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::{Command, Stdio};

/// An array, as `sbatch --parsable` names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Job {
    /// Given if the job went to another cluster than the default one.
    pub cluster: Option<String>,
    pub number: u64,
}

/// The state of some tasks of one array.
pub struct Listed {
    pub job: Job,
    pub tasks: RangeInclusive<u32>,
    /// Such as `RUNNING` or `OUT_OF_MEMORY`.
    pub state: String,
}

/// The standard output of a Slurm command, or what it said on failing.
fn call(program: &str, arguments: &[String]) -> Result<String, String> {
    let mut command = Command::new(program);
    // The user's defaults could hide jobs, restrict or prompt for a cancellation, or make `sbatch` wait.
    let is_default =
        |name: &str| ["SQUEUE_", "SCANCEL_", "SACCT_", "SBATCH_WAIT"].iter().any(|it| name.starts_with(it));
    for (name, _) in std::env::vars_os().filter(|(name, _)| is_default(&name.to_string_lossy())) {
        command.env_remove(name);
    }
    if program != "sbatch" {
        // Long lists of tasks are otherwise cut short.
        command.env("SLURM_BITSTR_LEN", "0");
    }
    // In a group of its own, Ctrl-C cannot kill `sbatch` before it has told us the job to cancel.
    #[cfg(unix)]
    std::os::unix::process::CommandExt::process_group(&mut command, 0);
    let output = command.args(arguments).stdin(Stdio::null()).output();
    let output = output.map_err(|error| format!("{CANNOT_RUN} `{program}`: {error}"))?;
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(format!("`{program}` failed: {}", text(&output.stderr)))
    }
}

/// The start of the message for a command that is not there.
pub const CANNOT_RUN: &str = "cannot run";

/// `1-3,7` for 1, 2, 3 and 7.
pub fn ranges(indices: &[u32]) -> String {
    let range = |run: &[u32]| {
        if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() }
    };
    indices.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}

pub fn submit(
    options: &[String],
    tasks: &[u32],
    throttle: Option<u64>,
    script: &Path,
) -> Result<Job, String> {
    let array =
        format!("--array={}{}", ranges(tasks), throttle.map(|most| format!("%{most}")).unwrap_or_default());
    let answer =
        call("sbatch", &[options, &["--parsable".into(), array, script.to_string_lossy().into()]].concat())?;
    // A site's wrapper may print other lines. Ours is the job's number, then perhaps a semicolon and the cluster.
    let job = |line: &str| {
        let (number, cluster) =
            line.trim().split_once(';').map_or((line.trim(), None), |it| (it.0, Some(it.1.to_owned())));
        Some(Job { number: number.parse().ok()?, cluster })
    };
    answer.lines().rev().find_map(job).ok_or_else(|| format!("`sbatch` gave no job number, but: {answer}"))
}

/// For each cluster, the option that names it, and the numbers of its jobs.
fn by_cluster<'a>(
    jobs: impl Iterator<Item = &'a Job>,
) -> impl Iterator<Item = (Option<&'a String>, Vec<String>, Vec<String>)> {
    let mut clusters = BTreeMap::<_, std::collections::BTreeSet<_>>::new();
    jobs.for_each(|job| _ = clusters.entry(job.cluster.as_ref()).or_default().insert(job.number.to_string()));
    clusters.into_iter().map(|(name, numbers)| {
        (name, name.iter().map(|name| format!("--clusters={name}")).collect(), numbers.into_iter().collect())
    })
}

/// Reads a line such as `12_3|RUNNING` or `12_[4-6,9%2]|CANCELLED by 1000`. A bare job number stands for all its tasks.
fn parse(cluster: Option<&String>, line: &str) -> Option<Vec<Listed>> {
    let (id, state) = line.trim().split_once('|')?;
    let (number, tasks) = id.trim().split_once('_').unwrap_or((id.trim(), "*"));
    let job = Job { cluster: cluster.cloned(), number: number.parse().ok()? };
    let state = state.split_whitespace().next()?.trim_end_matches(['+', '|']);
    let listed = |range: &str| {
        let (first, last) =
            range.split(':').next().map(|range| range.split_once('-').unwrap_or((range, range)))?;
        let tasks = if range == "*" { 0..=u32::MAX } else { first.parse().ok()?..=last.parse().ok()? };
        Some(Listed { job: job.clone(), tasks, state: state.to_owned() })
    };
    Some(tasks.trim_matches(['[', ']']).split('%').next()?.split(',').filter_map(listed).collect())
}

fn list<'a>(
    program: &str,
    options: &[&str],
    jobs: impl Iterator<Item = &'a Job>,
) -> Result<Vec<Listed>, String> {
    let mut all = Vec::new();
    for (cluster, mut arguments, numbers) in by_cluster(jobs) {
        arguments.extend(
            options.iter().map(|&option| option.to_owned()).chain([format!("--jobs={}", numbers.join(","))]),
        );
        match call(program, &arguments) {
            // The controller forgets a job some minutes after its end.
            Err(message) if message.contains("Invalid job id") => {}
            answer => all.extend(answer?.lines().filter_map(|line| parse(cluster, line)).flatten()),
        }
    }
    Ok(all)
}

/// What the controller knows of these jobs.
pub fn queue<'a>(jobs: impl Iterator<Item = &'a Job>) -> Result<Vec<Listed>, String> {
    list("squeue", &["--noheader", "--array", "--states=all", "--format=%i|%T"], jobs)
}

/// What the accounts know of them. Not every cluster keeps any.
pub fn accounts<'a>(jobs: impl Iterator<Item = &'a Job>) -> Vec<Listed> {
    list("sacct", &["--noheader", "--parsable2", "--allocations", "--format=JobID,State"], jobs)
        .unwrap_or_default()
}

/// The error has the command to give by hand.
pub fn cancel<'a>(jobs: impl Iterator<Item = &'a Job>) -> Result<(), (String, String)> {
    let each = by_cluster(jobs).map(|(_, option, numbers)| [option, numbers].concat());
    let failures = each
        .filter_map(|words| Some((call("scancel", &words).err()?, format!("scancel {}", words.join(" ")))));
    failures.last().map_or(Ok(()), Err)
}
