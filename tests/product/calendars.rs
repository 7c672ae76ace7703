//! `time()`, `during` and `steps`.

use crate::case::{Case, results};
use crate::support::{Scratch, expect, number, simulate};

const SUPPLY: &str = "
class Unit
  Boolean working (init = true);
  event failure (delay = exponential(0.01));
  event repair (delay = exponential(0.1));
  transition
    failure: working -> working := false;
    repair: not working -> working := true;
end
block Supply
  Unit u[2];
  Real load (reset = 0);
  assertion load := steps([0: 40, 6: 90, 18: 60], 24);
  observer Real short = max(0, load - 50 * #(u[*].working));
end";

const JOB: &str = "
block Job
  parameter Real work = 9;
  Boolean done (init = false);
  event finish (delay = work, policy = memory);
  transition finish: time() >= 110 and not done and during(8, 16, 24) and during(0, 120, 168) -> done := true;
end";

#[test]
fn a_daily_load() {
    // By quadrature of the binomial law of the units that work.
    expect(
        SUPPLY,
        "--time 240 --runs 20000",
        &[("sojourn_time(short > 0)", 30.95429), ("integral(short)", 1000.2995)],
    );
}

#[test]
fn sweeping_a_profile_gives_what_stepping_through_it_gives() {
    // A division may fault, so it puts the profile on the agenda.
    let swept = [
        "sojourn_time(short > 0)",
        "integral(short)",
        "occurrences(short > 0)",
        "value(load)",
        "firings(u[1].failure)",
    ];
    let options = "--time 2400 --at 6,7,1000 --runs 200";
    let stepped = simulate(SUPPLY, options, &[&swept[..], &["value(1 / load)"]].concat());
    for (swept, stepped) in simulate(SUPPLY, options, &swept).iter().zip(&stepped) {
        assert_eq!(swept["mean"], stepped["mean"], "{swept}");
    }
}

#[test]
fn repairs_wait_for_the_day_shift() {
    let model = "block B
      Boolean up (init = true);
      event failure (delay = exponential(0.01));
      event repair (delay = 0);
      transition
        failure: up -> up := false;
        repair: not up and during(8, 16, 24) and during(0, 120, 168) -> up := true;
      end";
    // A gap of length g between two shifts is down for g - 100 (1 - exp(-g / 100)).
    let gap = |length: f64| length - 100.0 * (1.0 - (-length / 100.0).exp());
    for options in ["--time 168 --runs 40000", "--time 168 --runs 40000 --paired"] {
        expect(model, options, &[("sojourn_time(not up)", gap(8.0) + 4.0 * gap(16.0) + gap(56.0))]);
    }
}

#[test]
fn a_job_that_fills_a_shift_ends_in_it() {
    for (work, end) in [(9, 183.0), (10, 184.0), (2, 112.0)] {
        let results = simulate(
            JOB,
            &format!("--time 400 --runs 2 --set work={work}"),
            &["first_occurrence(done)", "firings(finish)"],
        );
        assert_eq!([&results[0]["mean"], &results[1]["mean"]], [end, 1.0]);
    }
    // In days, no date is a binary number.
    let days = "block B Integer jobs (init = 0); event job (delay = 1.0 / 3);
      transition job: during(1.0 / 3, 2.0 / 3, 1) -> jobs := jobs + 1; end";
    expect(days, "--time 1000 --runs 2", &[("value(jobs)", 1000.0)]);
}

#[test]
fn profiles_that_change_together_leave_no_gap() {
    let model = "block B Boolean done (init = false); event job (delay = 30);
      transition job: not done and (during(6, 18, 24) or during(18, 6, 24)) -> done := true; end";
    expect(
        model,
        "--time 48 --runs 2",
        &[
            ("first_occurrence(done)", 30.0),
            ("occurrences(during(6, 18, 24) or during(18, 6, 24))", 1.0),
            ("sojourn_time(during(22, 6, 24))", 16.0),
            ("holds(during(0, 1, 24))", 1.0),
            ("integral(steps([6: 1, 18: 3], 24))", 96.0),
            ("integral(steps([0: 1, 40: 3]))", 64.0),
            ("time_average(time())", 24.0),
            ("sojourn_time(time() > 47.5)", 0.5),
        ],
    );
}

#[test]
fn a_rate_follows_a_profile() {
    let model = "block B event call (delay = exponential(if during(8, 20, 24) then 0.5 else 0.1)); transition call: true -> skip; end";
    for options in ["--time 36 --runs 20000", "--time 36 --runs 20000 --paired"] {
        expect(model, options, &[("firings(call)", 0.5 * 16.0 + 0.1 * 20.0)]);
    }
}

#[test]
fn what_is_measured_has_no_bearing_on_a_history() {
    let plain =
        "block B Real n (init = 0); event e (delay = exponential(0.3)); event f (delay = Weibull(9, 2));
      transition e: true -> n := n + 1; f: true -> n := 0; end";
    let mean = |indicators: &[&str]| simulate(plain, "--time 500 --runs 100", indicators)[0]["mean"].clone();
    let more = ["integral(n)", "availability(time() > 10 * n)", "value(1 / steps([0: 1, 3: 2], 7))"];
    assert_eq!(mean(&["integral(n)"]), mean(&more));
}

#[test]
fn a_trace_and_the_console_show_changes_that_are_no_firings() {
    let scratch = Scratch::with("job.alt", JOB);
    let trace = scratch.on_both_engines("trace job.alt --time 184");
    assert_eq!(trace["fired"], 1);
    let entries = trace["firings"].as_array().unwrap();
    assert_eq!(
        entries[0],
        serde_json::json!({"date": 8.0, "event": "(time)", "changes": {"during(8, 16, 24)": true}, "observers": {}})
    );
    assert!(entries.iter().any(|entry| entry["event"] == "finish" && entry["date"] == 183.0));
    scratch.write("commands", "until 120\nwhy finish\nprint time()\nuntil 183\n");
    let mut step = scratch.command("step job.alt");
    let shown = String::from_utf8(
        step.stdin(std::fs::File::open(scratch.path("commands")).unwrap()).output().unwrap().stdout,
    )
    .unwrap();
    for line in [
        "8  (time): during(8, 16, 24) = true",
        "`during(0, 120, 168)` is false",
        "\n120\n",
        "183  finish: done = true",
    ] {
        assert!(shown.contains(line), "{line} is not in {shown}");
    }
}

#[test]
fn a_swept_profile_gives_what_a_scheduled_one_does() {
    let steps: Vec<_> = (0..90).map(|step| format!("{}: {}", step + step / 7, step * 37 % 50)).collect();
    // A guard that reads the profile puts its steps on the schedule, and draws nothing.
    let model = |guard: &str| {
        format!(
            "block B Integer n (init = 0); Real load (reset = 0); event move (delay = uniform(0, 30)); event never (delay = 0);
             transition move: true -> n := mod(n * 7 + 11, 61); never: {guard} < -1 -> skip;
             assertion load := steps([{}], 110); end",
            steps.join(", ")
        )
    };
    let indicators = [
        "sojourn_time(n < load)",
        "occurrences(load + n < 45)",
        "integral(max(0, load - 0.9 * n))",
        "integral(max(0, n - load))",
    ];
    let run = |guard| {
        let options: String = indicators.iter().map(|it| format!(" --indicator '{it}'")).collect();
        Scratch::with("b.alt", model(guard))
            .on_both_engines(&format!("run b.alt --time 3000 --runs 20{options}"))
    };
    let (swept, scheduled) = (run("n"), run("load"));
    for row in 0..indicators.len() {
        let [found, wanted] = [&swept, &scheduled].map(|it| number(&it["results"][row]["mean"]));
        assert!(
            wanted > 0.0 && (found / wanted - 1.0).abs() < 1e-12,
            "{}: {found}, {wanted}",
            indicators[row]
        );
    }
}

#[test]
fn time_enables_a_guard_that_also_reads_a_shared_variable() {
    let model = "block B Integer busy (init = 0); Boolean done[40] (init = false); event job[40] (delay = 0);
      transition for i in 1..20 {
        job[i]: not done[i] and during(i, 30, 40) and busy < 99 -> { done[i] := true; busy := busy + 1; }
        job[20 + i]: not done[20 + i] and time() >= i + 0.5 and busy < 99 -> done[20 + i] := true;
      } end";
    expect(model, "--time 10.25 --runs 2", &[("value(#(done[*]))", 19.0)]);
}

#[test]
fn joined_profiles_hold_when_their_parts_say() {
    let model = "block B observer Boolean both = during(22, 6, 24) and during(0, 120, 168);
      observer Boolean either = during(8, 16, 24) or during(120, 168, 168); end";
    let wanted = [("sojourn_time(both)", 80.0), ("occurrences(both)", 13.0), ("sojourn_time(either)", 176.0)];
    expect(model, "--time 336 --runs 2", &wanted);
}

#[test]
fn properties_are_simulated_and_the_exact_engine_says_why() {
    let case = Case::new("supply.alt", SUPPLY);
    case.guardsim("query", "--method exact 'S=? [ short > 0 ]'")
        .fails(1, &["not a Markov chain", "depends on the date"]);
    case.guardsim("export", "--to prism").fails(1, &["depends on the date"]);
    // Short with no unit, or with one from hour 6 on.
    let (down, answer) = (1.0 / 11.0, case.ask("--confidence 0.99999", &["S=? [ short > 0 ]"]));
    let (truth, result) = (down * down + 2.0 * down * (1.0 - down) * 0.75, &results(&answer)[0]);
    assert!(
        number(&result["low"]) < truth
            && truth < number(&result["high"])
            && number(&result["high"]) < 1.05 * truth,
        "{result}"
    );
    // An observer that no property reads is no obstacle.
    let unit = "block B Boolean up (init = true); event f (delay = exponential(0.1)); transition f: up -> up := false;
      observer Boolean open = up and during(8, 16, 24); end";
    let answer = Case::new("unit.alt", unit).ask("--method exact", &["P=? [ F<=10 !up ]"]);
    assert!((number(&results(&answer)[0]["value"]) - (1.0 - (-1f64).exp())).abs() < 1e-6);
    // Nothing fires for a long while, yet the history is not trapped.
    assert_eq!(results(&Case::new("job.alt", JOB).ask("--runs 100", &["P=? [ F done ]"]))[0]["value"], 1.0);
}

#[test]
fn the_console_goes_on_to_a_date_between_two_firings() {
    let model = "block B continuous Real l (init = 100, rate = -1); event e (delay = 50); transition e: true -> skip; end";
    let scratch = Scratch::with("b.alt", model);
    scratch.write("commands", "until 12\nprint l\nuntil 61\nprint l + time() / 1000\nrestart\nprint l\n");
    let mut step = scratch.command("step b.alt");
    let shown = step.stdin(std::fs::File::open(scratch.path("commands")).unwrap()).output().unwrap().stdout;
    let shown = String::from_utf8(shown).unwrap();
    let numbers: Vec<f64> = shown.lines().filter_map(|line| line.parse().ok()).collect();
    assert_eq!(numbers, [88.0, 39.061, 100.0], "{shown}");
}
