//! Times the `guardsim` command beside simulators written by hand and other tools, and checks that they agree.
//!
//! `cargo bench` runs every workload; `cargo bench -- TEXT` runs those whose names contain a text. A time
//! is that of the whole process, compilation included: the best of three. With `BASELINE` set to the path
//! of another build of guardsim, that is timed too.

mod peers;
mod workloads;
mod yardstick;

use peers::Timed;
use serde_json::Value;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use workloads::Workload;

const REPEATS: usize = 3;

/// The seconds and the standard output of each command. They take turns, so that a busy spell of the
/// machine does not fall on one alone.
fn race(commands: &mut [Command]) -> Vec<(f64, String)> {
    let mut best = vec![(f64::INFINITY, String::new()); commands.len()];
    for _ in 0..REPEATS {
        for (command, best) in commands.iter_mut().zip(&mut best) {
            let began = Instant::now();
            let output = command.output().expect("the command starts");
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            *best =
                (best.0.min(began.elapsed().as_secs_f64()), String::from_utf8_lossy(&output.stdout).into());
        }
    }
    best
}

const GUARDSIM: &str = env!("CARGO_BIN_EXE_guardsim");

/// `words` are the command and its further options.
fn guardsim(binary: &str, folder: &Path, workload: &Workload, words: &str) -> Command {
    std::fs::write(folder.join(workload.file), &workload.text).expect("the folder is writable");
    let mut command = Command::new(binary);
    command
        .current_dir(folder)
        .args(words.split(' '))
        .args([workload.file, "--format", "json"])
        .args(&workload.options);
    command
}

/// The number after the last `word` of a rival's output.
fn after(word: &str, output: &str) -> f64 {
    let number = output.rsplit_once(word).and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
    number.unwrap_or_else(|| panic!("no `{word}` in {output}"))
}

fn measure(folder: &Path, workload: &Workload) {
    let plain = format!("run --threads 1 --runs {}", workload.runs);
    let mut commands = vec![guardsim(GUARDSIM, folder, workload, &plain)];
    if let Some((arguments, _)) = &workload.yardstick {
        let mut command = Command::new(std::env::current_exe().expect("this program has a path"));
        command.arg("yardstick").args(arguments.split(' ')).arg(workload.runs.to_string());
        commands.push(command);
    }
    let baseline = std::env::var("BASELINE").ok();
    let variants = [
        (
            "paired streams",
            workload.pairs.then(|| guardsim(GUARDSIM, folder, workload, &format!("{plain} --paired"))),
        ),
        ("the baseline", baseline.map(|binary| guardsim(&binary, folder, workload, &plain))),
    ];
    let (names, others): (Vec<_>, Vec<_>) =
        variants.into_iter().filter_map(|(name, command)| Some((name, command?))).unzip();
    commands.extend(others);
    let times = race(&mut commands);
    let json: Value = serde_json::from_str(&times[0].1).expect("the output is JSON");
    let number = |value: &Value| value.as_f64().expect("a number");
    let runs = workload.runs as f64;
    let ours = 1e9 * times[0].0 / (runs * workload.events.unwrap_or(number(&json["fired"]["mean"])));
    let compile = number(&json["seconds"]["compile"]);
    print!("{:<30}{compile:>10.3}{:>12.1}{ours:>12.1}", workload.name, ours * (1.0 - compile / times[0].0));
    let check = |rival: &str, answer: f64, their_runs: f64| {
        let result = json["results"].as_array().and_then(|results| results.last()).expect("a result");
        let error = number(&result["sd"]) * (1.0 / runs + 1.0 / their_runs).sqrt();
        // The yardstick prints five digits at least.
        let allowed = 4.5 * error + 2e-5 * answer;
        assert!((number(&result["mean"]) - answer).abs() <= allowed, "{rival} finds {answer}: {result}");
    };
    if let Some(((_, word), (seconds, output))) = workload.yardstick.as_ref().zip(times.get(1)) {
        check("the yardstick", after(word, output), runs);
        let theirs = 1e9 * seconds / after("events", output);
        print!("{theirs:>12.1}{:>8.2}", ours / theirs);
    }
    println!();
    for (name, (seconds, output)) in names.iter().zip(&times[times.len() - names.len()..]) {
        let theirs: Value = serde_json::from_str(output).expect("the output is JSON");
        check(
            name,
            number(&theirs["results"].as_array().and_then(|all| all.last()).expect("a result")["mean"]),
            runs,
        );
        let ratio = seconds / times[0].0;
        println!(
            "{:<52}{:>12.1}{ratio:>20.2}",
            format!("  with {name}, and that over the above"),
            ours * ratio
        );
    }
    for Timed { peer, runs, seconds, answer } in workload.peers.into_iter().flat_map(peers::all) {
        check(peer, answer, runs as f64);
        let theirs = 1e9 * seconds / (runs as f64 * number(&json["fired"]["mean"]));
        println!("{:<64}{theirs:>12.1}{:>8.4}", format!("  against {peer}"), ours / theirs);
    }
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if arguments.first().is_some_and(|first| first == "yardstick") {
        return yardstick::main(&arguments[1..]);
    }
    let is_wanted =
        |name: &str| arguments.is_empty() || arguments.iter().any(|text| name.contains(text.as_str()));
    let (folder, workloads) = (tempfile::tempdir().expect("a scratch folder"), workloads::all());
    println!(
        "{:<30}{:>10}{:>12}{:>12}{:>12}{:>8}",
        "one thread, ns/event", "compile, s", "after that", "in all", "rival", "ratio"
    );
    workloads
        .iter()
        .filter(|workload| is_wanted(workload.name))
        .for_each(|workload| measure(folder.path(), workload));
    let time = |workload, lines: &[String]| -> Vec<f64> {
        let mut commands: Vec<_> =
            lines.iter().map(|line| guardsim(GUARDSIM, folder.path(), workload, line)).collect();
        race(&mut commands).into_iter().map(|time| time.0).collect()
    };
    for workload in workloads.iter().filter(|workload| workload.scales && is_wanted("threads")) {
        let lines = [(1, 2 * workload.runs), (2, 2 * workload.runs), (1, 10)];
        let times =
            time(workload, &lines.map(|(threads, runs)| format!("run --threads {threads} --runs {runs}")));
        let (gain, start) = (times[0] / times[1], 1e3 * times[2]);
        println!(
            "{}: two threads are {gain:.2} times as fast as one; 10 histories take {start:.0} ms",
            workload.name
        );
    }
    if is_wanted("sweep") {
        let sweep = "sweep --threads 1 --runs 100 --vary Supervisor.Extraction.testInterval=6071:1:7070";
        let times = time(&workloads[0], &[sweep.into(), "run --threads 1 --runs 1e5 --paired".into()]);
        println!(
            "plant: a sweep of 1000 points of 100 histories takes {:.2} times as long as one run",
            times[0] / times[1]
        );
    }
}
