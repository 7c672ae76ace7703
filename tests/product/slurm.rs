//! `--slurm` against scripts that stand in for a failing Slurm. `scripts/check_slurm.sh` uses a real one.
#![cfg(unix)]

use crate::long_runs::signal;
use crate::semantics::UNIT;
use crate::support::{Finished, Scratch};
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

const STUDY: &str = "run unit.alt --time 5 --runs 300 --quantiles 0.5 --format csv";

/// Job N is the Nth call. The file `fate.N.TASK` gives a task's state, and keeps it from running; `refuse.N` is
/// the error of a call.
const SBATCH: &str = r#"job=$(grep -c '^sbatch' "$LOG")
if [ -e "refuse.$job" ]; then cat "refuse.$job" >&2; exit 1; fi
for word; do case $word in --array=*) tasks=${word#*=};; --quiet|-Q) quiet=1;; esac; done
cp "$word" "script.$job"
for range in $(echo "${tasks%\%*}" | tr , ' '); do
  for task in $(seq "${range%-*}" "${range#*-}"); do
    [ -e "fate.$job.$task" ] || { SLURM_ARRAY_TASK_ID=$task sh "$word"; echo COMPLETED >"fate.$job.$task"; }
  done
done
[ -n "$quiet" ] || echo "$job;far""#;
const SQUEUE: &str = r#"echo 'CLUSTER: far'
for file in fate.*; do id=${file#fate.}; [ "$(cat "$file")" = FORGOTTEN ] || echo "${id%.*}_${id#*.}|$(cat "$file")"; done"#;

struct Cluster(Scratch);

impl Cluster {
    fn new(files: &[(&str, &str)]) -> Self {
        let scratch = Scratch::with("unit.alt", UNIT);
        let scancel = r#"echo "variables: $SCANCEL_STATE" >>"$LOG""#;
        for (name, body) in
            [("sbatch", SBATCH), ("squeue", SQUEUE), ("sacct", "cat accounts"), ("scancel", scancel)]
        {
            scratch
                .write(&format!("bin/{name}"), format!("#!/bin/sh\necho \"{name} $*\" >>\"$LOG\"\n{body}\n"));
            std::fs::set_permissions(scratch.path(format!("bin/{name}")), PermissionsExt::from_mode(0o755))
                .unwrap();
        }
        files.iter().for_each(|(name, text)| scratch.write(name, text));
        Self(scratch)
    }

    fn command(&self, options: &str) -> Command {
        let mut command = self.0.command(&format!("{STUDY} --slurm 3 {options}"));
        command.env("PATH", format!("{}:{}", self.0.path("bin").display(), std::env::var("PATH").unwrap()));
        command.env("LOG", self.0.path("calls")).env("SCANCEL_STATE", "PENDING");
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Returns once the array has been submitted.
    fn start(&self) -> Child {
        let child = self.command("").spawn().unwrap();
        self.0.wait_for("script.1");
        self.0.wait_for(&format!("{}/jobs.json", self.folder().unwrap()));
        child
    }

    fn run(&self, options: &str) -> Finished {
        self.command(options).output().unwrap().into()
    }

    fn calls(&self, program: &str) -> Vec<String> {
        self.0.read("calls").lines().filter(|line| line.starts_with(program)).map(str::to_owned).collect()
    }

    fn folder(&self) -> Option<String> {
        let mut names = std::fs::read_dir(self.0.path(""))
            .unwrap()
            .map(|it| it.unwrap().file_name().into_string().unwrap());
        names.find(|name| name.starts_with("guardsim-slurm-"))
    }

    /// Runs a task that `sbatch` left waiting.
    fn run_task(&self, job: u32, task: u32) {
        let mut script = Command::new("sh");
        script
            .arg(self.0.path(format!("script.{job}")))
            .env("SLURM_ARRAY_TASK_ID", task.to_string())
            .status()
            .unwrap();
    }

    #[track_caller]
    fn assert_done(&self, finished: Finished) {
        assert_eq!(finished.success(), self.0.guardsim(STUDY).success());
        assert_eq!(self.folder(), None);
    }
}

fn finish(child: Child) -> Finished {
    child.wait_with_output().unwrap().into()
}

#[test]
fn a_refused_submission_is_retried_and_cancels_no_healthy_task() {
    let busy = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation";
    let cluster = Cluster::new(&[
        ("refuse.1", busy),
        ("fate.2.1", "NODE_FAIL"),
        ("fate.2.2", "RUNNING"),
        ("refuse.3", busy),
    ]);
    let child = cluster.command("--sbatch=--quiet --max-tasks 2").spawn().unwrap();
    cluster.0.wait_for("fate.4.1");
    cluster.run_task(2, 2);
    cluster.assert_done(finish(child).fails(0, &["trying again", "lost its node"]));
    assert!(cluster.calls("scancel").is_empty() && cluster.calls("sbatch")[3].contains("--array=1%2"));
    assert!(cluster.calls("squeue").iter().all(|call| call.contains("--clusters=far")));
}

#[test]
fn a_wrong_option_fails_at_once_and_leaves_nothing() {
    let cluster = Cluster::new(&[("refuse.1", "sbatch: error: invalid partition specified: none")]);
    cluster.run("--partition none").fails(1, &["invalid partition"]);
    assert_eq!((cluster.calls("sbatch").len(), cluster.folder()), (1, None));
}

#[cfg(target_os = "linux")]
#[test]
fn shards_stay_until_the_output_is_written_and_the_same_command_takes_them_up() {
    let cluster = Cluster::new(&[]);
    let full = cluster.command("").stdout(std::fs::File::create("/dev/full").unwrap()).output();
    Finished::from(full.unwrap()).fails(1, &["cannot write the results", "the same command takes them up"]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    Finished::from(cluster.command("").stdout(writer).output().unwrap())
        .fails(1, &["the same command takes them up"]);
    cluster.assert_done(cluster.run(""));
    assert_eq!(cluster.calls("sbatch").len(), 1);
}

#[test]
fn after_a_hang_up_the_same_command_takes_up_the_array() {
    let cluster = Cluster::new(&[("fate.1.2", "RUNNING"), ("fate.1.3", "RUNNING")]);
    let first = cluster.start();
    cluster.run("").fails(1, &["another guardsim is following"]);
    signal(&first, "HUP");
    finish(first);
    cluster.0.write("fate.1.3", "CANCELLED");
    let second = cluster.command("").spawn().unwrap();
    cluster.0.wait_for("fate.2.3");
    cluster.run_task(1, 2);
    cluster.assert_done(finish(second).fails(0, &["Taking up shards 2 of 3"]));
    assert!(cluster.calls("scancel").is_empty() && cluster.calls("sbatch")[1].contains("--array=3 "));
}

#[test]
fn an_interrupt_cancels_the_array_on_its_cluster_whatever_the_user_s_defaults() {
    let cluster = Cluster::new(&[("fate.1.2", "RUNNING")]);
    let child = cluster.start();
    signal(&child, "INT");
    finish(child).fails(130, &["cancelled"]);
    assert_eq!(
        [cluster.calls("scancel"), cluster.calls("variables")],
        [["scancel --clusters=far 1"], ["variables: "]]
    );
    assert!(cluster.folder().is_some());
}

#[test]
fn a_shard_that_is_slow_to_show_is_waited_for_and_squeue_is_spared() {
    let cluster = Cluster::new(&[("fate.1.2", "COMPLETED"), ("fate.1.3", "FORGOTTEN")]);
    let (child, began) = (cluster.start(), std::time::Instant::now());
    while cluster.calls("squeue").len() < 2 {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    assert!(began.elapsed().as_secs() >= 2, "`squeue` is asked too often");
    (2..=3).for_each(|task| cluster.run_task(1, task));
    cluster.assert_done(finish(child));
    assert_eq!(cluster.calls("sbatch").len(), 1);
}

#[test]
fn a_task_that_the_user_cancels_is_not_submitted_again() {
    let cluster = Cluster::new(&[
        ("fate.1.1", "CANCELLED"),
        ("fate.1.3", "FORGOTTEN"),
        ("accounts", "1_[3%2]|CANCELLED by 0"),
    ]);
    cluster.run("").fails(1, &["shards 1,3 of 3 were cancelled"]);
    assert_eq!(cluster.calls("sbatch").len(), 1);
    cluster.assert_done(cluster.run(""));
}

#[test]
fn running_out_of_memory_or_time_is_named() {
    let mut files = vec![("fate.1.1", "TIMEOUT")];
    files.extend(["fate.1.2", "fate.2.2", "fate.3.2", "fate.4.2"].map(|name| (name, "OUT_OF_MEMORY")));
    Cluster::new(&files)
        .run("")
        .fails(1, &["ran out of time", "shard 2/3 ran out of memory 4 times", "--mem"]);
}

#[test]
fn a_task_needs_no_folder_for_the_output_and_refuses_a_model_that_has_changed() {
    let cluster = Cluster::new(&[("fate.1.2", "PENDING"), ("out/keep", "")]);
    let child = cluster.command("--output out/r.csv --report out/r.html").spawn().unwrap();
    cluster.0.wait_for("fate.1.3");
    std::fs::rename(cluster.0.path("out"), cluster.0.path("away")).unwrap();
    cluster.0.write("unit.alt", UNIT.replace("0.5", "0.6"));
    cluster.run_task(1, 2);
    let folder = cluster.folder().unwrap();
    assert!(cluster.0.read(&format!("{folder}/2.log")).contains("has changed since"));
    cluster.0.write("unit.alt", UNIT);
    signal(&child, "STOP");
    cluster.run_task(1, 2);
    std::fs::rename(cluster.0.path("away"), cluster.0.path("out")).unwrap();
    signal(&child, "CONT");
    finish(child).success();
    assert_eq!(cluster.0.read("out/r.csv"), cluster.0.guardsim(STUDY).success());
    assert!(cluster.0.read("out/r.html").contains("id=\"outages\""));
}
