//! `run`, `trace`, `step`, `export` and `example`, as a user meets them.

use crate::semantics::UNIT;
use crate::support::{Finished, Scratch, number};
use serde_json::Value;
use std::io::Write;
use std::process::Stdio;

fn unit() -> Scratch {
    Scratch::with("unit.alt", UNIT)
}

#[test]
fn bad_options_give_status_2_and_bad_files_status_1() {
    let scratch = unit();
    let usage = [
        "",
        "--time -1",
        "--time 1,5",
        "--time 1 --at 2",
        "--time 1 --runs 0",
        "--time 1 --runs 1.5",
        "--time 1 --confidence 95",
        "--time 1 --runs 5 --precision 0.1",
        "--time 1 --set mu",
        "--time 1 --threads 0",
        "--time 1 --at 0:1e-9:1",
        "--time 1 --shard 1/2",
        "--time 1 --shard 3/2 --output s",
        "--time 1 --shard 1/2 --output s --precision 0.1",
        "--time 1 --quantiles 90",
        "--time 1 --output unit.alt",
    ];
    for options in usage {
        scratch.guardsim(&format!("run unit.alt {options}")).fails(2, &["error"]);
    }
    scratch.guardsim("run unit.alt --time 1 --set lamda=1").fails(1, &["lamda", "did you mean `lambda`"]);
    scratch.guardsim("run unit.alt --time 1 --set lambda=-1").fails(1, &["negative", "unit.alt:5:"]);
    scratch
        .guardsim("run unit.alt --time 1 --indicator 'availability(workng)'")
        .fails(1, &["did you mean `working`"]);
    scratch.guardsim("run none.alt --time 1").fails(1, &["cannot read `none.alt`"]);
}

#[test]
fn a_pipe_gets_results_and_nothing_else() {
    let finished = unit().guardsim("run unit.alt --time 100 --runs 2e5 --format csv --indicator 'availability(up)' --indicator '-value(max(output, 0))'");
    assert_eq!(finished.stderr, "");
    let csv = finished.success();
    let lines: Vec<_> = csv.lines().collect();
    assert_eq!(lines[0], "indicator,date,samples,mean,sd,low,high,method");
    assert!(lines[1].starts_with("availability(up),100,200000,0.80"), "{csv}");
    assert!(lines[2].starts_with("\"'-value(max(output, 0))\",100,200000,-"), "a name stays text: {csv}");
}

#[test]
fn a_trace_is_the_history_that_run_drew() {
    let scratch = unit();
    for streams in ["", "--paired"] {
        let run = scratch.on_both_engines(&format!(
            "run unit.alt --time 20 --runs 3 --seed 9 --indicator 'sojourn_time(not up)' {streams}"
        ));
        let down = |history: u64| {
            let trace = scratch
                .on_both_engines(&format!("trace unit.alt --time 20 --seed 9 --history {history} {streams}"));
            let dates: Vec<_> =
                trace["firings"].as_array().unwrap().iter().map(|firing| number(&firing["date"])).collect();
            assert_eq!(trace["firings"][0]["changes"], serde_json::json!({"up": false}));
            dates.chunks(2).map(|pair| pair.get(1).unwrap_or(&20.0) - pair[0]).sum::<f64>()
        };
        assert!(((1..=3).map(down).sum::<f64>() / 3.0 - number(&run["results"][0]["mean"])).abs() < 1e-12);
    }
}

#[test]
fn trace_finds_the_first_history_with_a_condition() {
    let scratch = unit();
    let found = scratch.on_both_engines("trace unit.alt --time 0.01 --find 'not working'");
    let reached = |runs: f64| {
        scratch
            .guardsim(&format!(
                "run unit.alt --time 0.01 --runs {runs} --indicator 'reached(not up)' --format json"
            ))
            .json()
    };
    let history = number(&found["history"]);
    assert_eq!(
        [history - 1.0, history].map(|runs| (number(&reached(runs)["results"][0]["mean"]) * runs).round()),
        [0.0, 1.0]
    );
    assert_eq!(found["found"]["date"], found["firings"][0]["date"]);
    scratch
        .guardsim("trace unit.alt --time 1 --find 'output > 99' --runs 500")
        .fails(1, &["none of the first 500"]);
}

#[test]
fn step_fires_explains_and_undoes() {
    let scratch = unit();
    let mut child = scratch
        .command("step unit.alt")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let script = "list\nwhy repair\nfire failure\nprint output\nwhy repair\nundo\nprint output + 1\nundo\nnext 2\nshow up\nfire falure\nshow up\n";
    child.stdin.take().unwrap().write_all(script.as_bytes()).unwrap();
    let finished = Finished::from(child.wait_with_output().unwrap());
    let shown = finished.fails(1, &["did you mean `failure`", "in line 11"]).stdout;
    assert_eq!(shown.matches("kind").count(), 1, "a script stops at its first fault");
    let mut rest = &shown[..];
    let answers = [
        "exponential(lambda)",
        "`not up` is false, since up = true",
        "failure: up = false",
        "-2\n",
        "can fire",
        "Back at date 0",
        "11\n",
        "nothing to undo",
        "repair: up = true",
        "up    true",
    ];
    for answer in answers {
        rest = rest.split_once(answer).unwrap_or_else(|| panic!("no `{answer}` in:\n{rest}")).1;
    }
}

#[test]
fn official_files_give_the_indicators_and_the_mission() {
    let scratch = unit();
    scratch.write("unit.idf", r#"<ar3ccp><calculation observer="working"><indicator name="down" type="sojourn-time" value="false"><mean/></indicator></calculation></ar3ccp>"#);
    scratch.write("UNIT.MDF", r#"<ar3ccp><simulation seed="7" number-of-runs="500"><schedule mission-time="9"><range from="3" to="9" step="3"/></schedule></simulation></ar3ccp>"#);
    let spelled = scratch.on_both_engines(
        "run unit.alt --time 9 --at 3,6 --runs 500 --seed 7 --indicator 'down = sojourn_time(not working)'",
    );
    assert_eq!(scratch.on_both_engines("run unit.alt unit.idf UNIT.MDF"), spelled);
    assert_eq!(scratch.on_both_engines("run unit.alt unit.idf UNIT.MDF --runs 20")["runs"], 20);
    let search = "optimize unit.alt unit.idf UNIT.MDF --vary mu=1..9 --minimize down --format json";
    let best = &scratch.guardsim(search).json()["best"];
    assert!(number(&best["set"]["mu"]) > 8.0 && best["results"].as_array().unwrap().len() == 1, "{best}");
}

#[test]
fn a_bundled_example_runs_in_an_empty_folder() {
    let scratch = Scratch::new();
    assert!(scratch.guardsim("example").success().contains("plant.alt"));
    scratch.write("farm.alt", scratch.guardsim("example wind_farm").success());
    assert_eq!(scratch.guardsim("run farm.alt --time 100 --runs 5 --format json").json()["runs"], 5);
    assert!(scratch.guardsim("example fleet").success().contains("block "));
    scratch.guardsim("example plnat").fails(1, &["did you mean `plant`"]);
}

#[cfg(unix)]
#[test]
fn an_interrupt_prints_what_was_done_marked_as_partial() {
    let scratch = unit();
    let child = scratch
        .command("run unit.alt --time 10 --runs 1e14 --format json --checkpoint c --checkpoint-every 0.01")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The checkpoint shows that histories are under way.
    scratch.wait_for("c");
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    let finished = Finished::from(child.wait_with_output().unwrap()).fails(130, &["partial"]);
    let partial: Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(partial["partial"], true);
    assert_eq!(
        partial["results"],
        scratch.guardsim(&format!("run unit.alt --time 10 --runs {} --format json", partial["runs"])).json()
            ["results"]
    );
}

#[cfg(target_os = "linux")]
#[test]
fn outputs_that_cannot_be_written_give_a_message_or_a_quiet_exit() {
    let scratch = unit();
    scratch
        .guardsim("run unit.alt --time 10 --runs 1e14 --output none/results.csv")
        .fails(1, &["cannot write `none/results.csv`"]);
    let full =
        scratch.command("run unit.alt --time 1").stdout(std::fs::File::create("/dev/full").unwrap()).output();
    Finished::from(full.unwrap()).fails(1, &["cannot write the results"]);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed =
        Finished::from(scratch.command("trace unit.alt --time 1e4").stdout(writer).output().unwrap());
    assert_eq!((closed.status, closed.stderr.as_str()), (Some(0), ""));
}

#[test]
fn the_name_of_an_output_picks_its_format() {
    let (scratch, run) = (unit(), "run unit.alt --time 10 --runs 100");
    for (options, format) in [("-o out.CSV", "csv"), ("-o out.CSV --format table", "table")] {
        scratch.guardsim(&format!("{run} {options}")).success();
        let written = std::fs::read_to_string(scratch.path("out.CSV")).unwrap();
        assert_eq!(written, scratch.guardsim(&format!("{run} --format {format}")).success());
    }
}

#[test]
fn step_reads_observers_when_an_instant_is_over() {
    let scratch = Scratch::with(
        "spare.alt",
        "block B Boolean duty (init = true); Boolean spare (init = false);
          event failure (delay = 5); event start (delay = 0); event loss (delay = 2);
          transition
            failure: duty -> duty := false; start: not duty and not spare -> spare := true;
            loss: spare -> { spare := false; duty := true; }
          observer Boolean up = duty or spare; observer Boolean degraded = not duty;
        end",
    );
    scratch.write("commands", "next\nnext\nundo\nnext\nuntil 1\n");
    let commands = std::fs::File::open(scratch.path("commands")).unwrap();
    let finished = Finished::from(scratch.command("step spare.alt").stdin(commands).output().unwrap());
    let shown = finished.fails(1, &["the date 1 is already past"]).stdout;
    let start = "5  start: spare = true, degraded = true";
    let more = "More is due at this date. Observers count only when all of it has fired.";
    let lines = ["5  failure: duty = false", more, start, "Back at date 5.", start];
    assert_eq!(shown.lines().collect::<Vec<_>>(), lines);
}

#[test]
fn reward_structures_are_indicators() {
    let scratch = Scratch::with(
        "count.pm",
        "dtmc module m k:[0..3]; [go] k<3 -> (k'=k+1); endmodule
        rewards \"cost\" true : 10; [go] k>0 : k; endrewards rewards [go] true : 0.5; endrewards",
    );
    let json = scratch.on_both_engines("run count.pm --time 5 --runs 2");
    let rows = json["results"].as_array().unwrap().iter().rev().take(2);
    let found: Vec<_> = rows.map(|row| (row["indicator"].as_str().unwrap(), row["mean"].as_f64())).collect();
    assert_eq!(found, [("reward(2)", Some(1.5)), ("reward(cost)", Some(53.0))]);
    let names = scratch.guardsim("check count.pm --list --format csv").success();
    assert!(names.contains("reward,cost,") && names.contains("reward,2,"), "{names}");
    let mixed = "--indicator 'firings(go) + 100 * reward(cost) + reward(2) * firings(go)'";
    assert_eq!(
        scratch.on_both_engines(&format!("run count.pm --time 2 {mixed}"))["results"][0]["mean"],
        2104.0
    );
    scratch.guardsim("run count.pm --time 2 --indicator 'reward(costs)'").fails(1, &["did you mean `cost`"]);
    scratch.guardsim("run count.pm --time 2 --indicator 'reward(0)'").fails(1, &["from 1 to 2"]);
    scratch.guardsim("run count.pm --time 2 --indicator 'P=? [F k=1]'").fails(1, &["guardsim query"]);
}

#[test]
fn other_statistics_of_an_indicator_file_and_unused_classes_are_warned_of() {
    let scratch = Scratch::with("a.alt", "class C Real x (init = y); end block B observer Real one = 1; end");
    let indicator = "<indicator type='value'><mean/><skewness/></indicator>";
    scratch.write("a.idf", format!("<ar3ccp><calculation observer='one'>{indicator}</calculation></ar3ccp>"));
    let run = scratch.guardsim("run a.alt a.idf --time 1 --format json");
    assert!(run.stderr.contains("`skewness` is left out") && !run.stderr.contains("does not use"));
    assert_eq!(run.json()["results"][0]["mean"], 1.0);
    scratch.guardsim("check a.alt").fails(0, &["no `y`", "which the model does not use"]);
}

#[test]
fn an_indicator_file_asks_for_distributions_and_its_value_always_counts() {
    let scratch = Scratch::with(
        "a.alt",
        "block B Boolean up (init = true); event e (delay = uniform(0, 10)); transition e: up -> up := false; end",
    );
    let indicator = "<indicator type='mean-value' value='false'><quantiles/><distribution/></indicator>";
    scratch.write("a.idf", format!("<ar3ccp><calculation observer='up'>{indicator}</calculation></ar3ccp>"));
    // The share of 20 hours that follows the failure is uniform from 0.5 to 1.
    let result = &scratch.guardsim("run a.alt a.idf --time 20 --format json").json()["results"][0];
    assert!((number(&result["quantiles"][0]["value"]) - 0.55).abs() < 0.01, "{result}");
    assert!((number(&result["quantiles"][8]["value"]) - 0.95).abs() < 0.01, "{result}");
    assert_eq!(result["histogram"][0]["low"], 0.5);
    scratch.guardsim("run a.alt a.idf --time 20 --format csv").fails(0, &["does not fit in CSV"]);
}

#[test]
fn an_indicator_that_is_surely_a_mistake_is_refused() {
    let scratch = Scratch::with("a.alt", "domain D {A} domain E {B} block M D d (init = A); end");
    for (indicator, words) in [
        ("holds(d == B)", "never equal"),
        ("value(if d == A then 1 else 0 + if d == A then 1 else 0)", "belongs to the `else`"),
        ("2 * sojourn-time(d == A)", "is written `sojourn_time`"),
    ] {
        scratch.guardsim(&format!("run a.alt --time 1 --indicator '{indicator}'")).fails(1, &[words]);
    }
    let indicator = "<indicator type='has-value' value='B'/>";
    scratch.write("a.idf", format!("<ar3ccp><calculation observer='d'>{indicator}</calculation></ar3ccp>"));
    scratch.guardsim("run a.alt a.idf --time 1").fails(1, &["`B` is not a value of `d`"]);
}

#[test]
fn histories_that_are_left_out_are_told_of() {
    let scratch = unit();
    let first = "unit.alt --time 1 --runs 200 --indicator 'first_occurrence(not up)'";
    scratch
        .guardsim(&format!("run {first}"))
        .fails(0, &["of 200 histories, and its mean is over the others"]);
    assert_eq!(scratch.guardsim(&format!("run {first} --set lambda=99 --at 0.001")).stderr, "");
    let compared = scratch.guardsim(&format!("compare {first} --variant a: --variant b:lambda=2")).success();
    assert!(compared.contains("b is worse") && compared.contains("in which both have a value"), "{compared}");
    let search = "optimize unit.alt --time 1 --runs 10 --vary mu=1..2 --maximize 'first_occurrence(false)'";
    scratch.guardsim(search).fails(1, &["has no value"]);
}
