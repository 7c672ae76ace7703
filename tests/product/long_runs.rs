//! A long run loses nothing: to a budget, a signal, or a file that cannot be written.

use crate::semantics::UNIT;
use crate::support::{Scratch, number};

fn unit() -> Scratch {
    Scratch::with("unit.alt", UNIT)
}

#[test]
fn a_budget_cuts_a_fixed_number_of_histories_short_and_says_so() {
    let scratch = unit();
    for study in [
        "run unit.alt --time 5",
        "query unit.alt 'P=? [ F<=1 !up ]'",
        "compare unit.alt --time 5 --variant a: --variant b:mu=3",
    ] {
        let json = |options: &str| scratch.guardsim(&format!("{study} {options} --format json"));
        let cut = json("--runs 100 --max-runs 5").fails(0, &["cut short by --max-runs"]).json();
        let runs = if cut["runs"].is_null() { &cut["results"][0]["runs"] } else { &cut["runs"] };
        assert!(cut["partial"] == true && runs == 5, "{cut}");
        assert_eq!(
            json("--runs 1e14 --max-seconds 0.1").fails(0, &["cut short by --max-seconds"]).json()["partial"],
            true
        );
        assert_eq!(json("--runs 100 --max-runs 100 --max-seconds 500").json(), json("--runs 100").json());
    }
    let sweep = scratch
        .guardsim("sweep unit.alt --time 5 --vary mu=1:20 --runs 1e14 --max-seconds 0.2 --format json")
        .json();
    assert!(
        sweep["partial"] == true
            && sweep["points"].as_array().unwrap().iter().all(|point| number(&point["runs"]) > 0.0)
    );
    let search = "optimize unit.alt --time 5 --vary mu=1..9 --maximize 'availability(up)' --runs 1e13 --max-seconds 0.3";
    assert!(scratch.guardsim(search).success().contains("partial: cut short"));
}

#[test]
fn a_count_with_a_separator_of_thousands_is_refused() {
    for (count, separator) in
        [("10.000", "`.`"), ("1.000.000", "`.`"), ("10,000", "`,`"), ("'10 000'", "` `")]
    {
        unit().guardsim(&format!("run unit.alt --time 1 --runs {count}")).fails(2, &[separator, "thousands"]);
    }
    assert_eq!(unit().guardsim("run unit.alt --time 1 --runs 1.5e3 --format json").json()["runs"], 1500);
}

#[test]
fn merge_expands_patterns_itself() {
    let (scratch, study) = (unit(), "run unit.alt --time 5 --runs 100");
    (1..=2).for_each(|index| {
        _ = scratch.guardsim(&format!("{study} --shard {index}/2 --output s{index}.shard")).success()
    });
    assert_eq!(scratch.guardsim("merge *.shard").success(), scratch.guardsim(study).success());
    scratch.guardsim("merge *.none").fails(1, &["cannot read `*.none`"]);
}

#[test]
fn a_cell_stays_text_wherever_a_spreadsheet_splits_the_line() {
    let csv = unit()
        .guardsim(
            "compare unit.alt --time 1 --runs 9 --variant 'a;=1+1:' --variant 'b\t @x;\"-2:' --format csv",
        )
        .success();
    assert!(csv.contains("a;'=1+1") && csv.contains("b\t' @x;'\"\"-2"), "{csv}");
}

#[cfg(unix)]
mod unix {
    use super::*;
    use crate::support::{BINARY, Finished};
    use std::process::{Child, Command, Stdio};

    pub fn signal(child: &Child, name: &str) {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -{name} {}", child.id())])
                .status()
                .unwrap()
                .success()
        );
    }

    fn start(mut command: Command) -> Child {
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    const ENDLESS: &str =
        "run unit.alt --time 10 --runs 1e14 --format json --checkpoint-every 0.01 --checkpoint";

    #[test]
    fn two_signals_in_a_row_are_one_request() {
        let scratch = unit();
        for round in 0..8 {
            let child = start(scratch.command(&format!("{ENDLESS} c{round} --quantiles 0.5 --at 0:0.02:10")));
            scratch.wait_for(&format!("c{round}"));
            // The shell sends both before the process can have printed.
            signal(&child, &format!("TERM {0}; kill -INT", child.id()));
            assert!(
                Finished::from(child.wait_with_output().unwrap())
                    .fails(130, &["partial"])
                    .stdout
                    .ends_with("}\n")
            );
        }
    }

    #[test]
    fn under_nohup_a_hang_up_changes_nothing() {
        let (scratch, mut command) = (unit(), Command::new("nohup"));
        command.arg(BINARY).args(ENDLESS.split(' ')).arg("c").current_dir(scratch.path(""));
        let mut child = start(command);
        scratch.wait_for("c");
        signal(&child, "HUP");
        for _ in 0..5 {
            std::fs::remove_file(scratch.path("c")).unwrap();
            scratch.wait_for("c");
        }
        assert!(child.try_wait().unwrap().is_none());
        signal(&child, "TERM");
        Finished::from(child.wait_with_output().unwrap()).fails(130, &["partial"]);
    }

    fn rescued(scratch: &Scratch, end: &str) -> String {
        let mut names = std::fs::read_dir(scratch.path(""))
            .unwrap()
            .map(|it| it.unwrap().file_name().into_string().unwrap());
        names.find(|name| name.starts_with("guardsim-") && name.ends_with(end)).expect("a copy was saved")
    }

    #[test]
    fn work_outlives_the_folder_of_its_checkpoint_and_its_output() {
        let scratch = unit();
        scratch.write("out/keep", "");
        let child =
            start(scratch.command(&format!("{ENDLESS} out/c --output out/r.json --report out/r.html")));
        scratch.wait_for("out/c");
        std::fs::rename(scratch.path("out"), scratch.path("away")).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(200));
        std::fs::remove_file(scratch.path("away/c")).unwrap();
        std::fs::rename(scratch.path("away"), scratch.path("out")).unwrap();
        scratch.wait_for("out/c");
        std::fs::rename(scratch.path("out"), scratch.path("away")).unwrap();
        signal(&child, "INT");
        let finished = Finished::from(child.wait_with_output().unwrap())
            .fails(130, &["cannot write `out/c`", "printed instead"]);
        let runs = number(&serde_json::from_str::<serde_json::Value>(&finished.stdout).unwrap()["runs"]);
        assert!(scratch.read(&rescued(&scratch, "r.html")).contains("partial"));
        let resumed =
            scratch.guardsim(&format!("{ENDLESS} {} --max-seconds 1e-9", rescued(&scratch, "checkpoint")));
        assert_eq!(number(&resumed.json()["runs"]), runs);
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn results_that_cannot_be_printed_are_saved() {
        let (scratch, line) = (unit(), "run unit.alt --time 1 --format csv");
        let full = scratch.command(line).stdout(std::fs::File::create("/dev/full").unwrap()).output();
        Finished::from(full.unwrap()).fails(1, &["cannot write the results", "is saved as"]);
        let expected = scratch.guardsim(line).success();
        assert_eq!(scratch.read(&rescued(&scratch, "results.csv")), expected);
        assert_eq!(
            scratch.guardsim(&format!("{line} --output /dev/full")).fails(1, &["printed instead"]).stdout,
            expected
        );
    }
}

#[cfg(unix)]
pub use unix::signal;

#[test]
fn an_included_file_is_not_overwritten() {
    let scratch = Scratch::with("m.alt", "include \"part.alt\";");
    let part = "block Part Boolean up (init = true); observer Boolean on = up; end";
    scratch.write("part.alt", part);
    for command in ["run m.alt --time 1", "check m.alt", "export m.alt --to altarica"] {
        scratch.guardsim(&format!("{command} --output part.alt")).fails(2, &["would be overwritten"]);
    }
    assert_eq!(scratch.read("part.alt"), part);
}
