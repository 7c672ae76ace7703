//! Continuous levels.

use crate::support::{Scratch, expect, simulate};

const TANK: &str = "
class Supply
  Boolean working (init = true);
  event failure (delay = exponential(0.01));
  transition failure: working -> working := false;
end
block Site
  Supply s[2];
  Real inflow, outflow (reset = 0);
  continuous Real level (init = 500, rate = inflow - outflow, min = 0, max = 500);
  assertion
    inflow := 50 * #(s[*].working);
    outflow := if level > 0 then 100 else min(inflow, 100);
end";

/// Filled at 3 from 20 to 80, and drained at 1: a cycle lasts 20 + 60.
const SAWTOOTH: &str = "
block B
  Boolean filling (init = true);
  Real share (reset = 0);
  continuous Real level (init = 20, rate = if filling then 3 else -1);
  event stop, start (delay = 0);
  transition
    stop: filling and level >= 80 -> filling := false;
    start: not filling and level == 20 -> filling := true;
  assertion share := level / 100;
  observer Real shown = level;
end";

#[test]
fn a_tank_runs_dry() {
    // By quadrature over the two dates of failure.
    for options in ["--time 30 --runs 60000", "--time 30 --runs 60000 --paired"] {
        expect(TANK, options, &[("reached(level <= 0)", 0.3328163), ("holds(outflow < 100)", 0.3328163)]);
    }
    // What came in, less what went out, is in the tank.
    let balance = "abs(500 + integral(inflow) - integral(outflow) - value(level)) > 1e-9";
    expect(TANK, "--time 300 --runs 2000", &[(balance, 0.0)]);
}

#[test]
fn a_comparison_that_only_a_flow_reads_has_no_bearing_on_a_history() {
    let model = TANK.replace("rate = inflow - outflow", "rate = inflow - 100");
    let mean = |indicators: &[&str]| simulate(&model, "--time 90 --runs 500", indicators)[0]["mean"].clone();
    assert_eq!(mean(&["integral(level)"]), mean(&["integral(level)", "integral(outflow)"]));
    expect(&model, "--time 30 --runs 60000", &[("holds(outflow < 100)", 0.3328163)]);
}

#[test]
fn crossings_and_integrals_are_exact() {
    expect(
        SAWTOOTH,
        "--time 810 --runs 2",
        &[
            ("firings(stop)", 10.0),
            ("value(level)", 50.0),
            ("integral(level)", 50.0 * 800.0 + 350.0),
            ("time_average(2 * share + 1)", 1.0 + (50.0 * 800.0 + 350.0) / 50.0 / 810.0),
            ("sojourn_time(level > 65)", 200.0),
            ("occurrences(share > 0.65)", 10.0),
            ("occurrences(level >= 80)", 0.0),
            ("occurrences(level <= 20)", 0.0),
            ("first_occurrence(level < time())", 50.0),
            ("integral(if level > 65 then level - 65 else 0)", 1500.0),
            ("integral(max(0, level - 65))", 1500.0),
            // In each cycle, and in the last 10 hours, the distance from 50 is spread evenly from 0 to 30.
            ("integral(abs(level - 50))", 10.0 * 1200.0 + 150.0),
            ("integral(min(level, 100 - level, 70))", 50.0 * 810.0 - 12_150.0),
            ("sojourn_time(min(level, 100 - level) > 35)", 10.0 * 40.0 + 5.0),
            ("integral(if filling then level else 0)", 50.0 * 200.0 + 350.0),
        ],
    );
}

#[test]
fn a_level_is_held_at_its_bounds_and_assigned_by_actions() {
    let model = "block B
      continuous Real level (init = 0, rate = if during(0, 30, 60) then 1 else -2, min = 0, max = 10);
      continuous Real age (init = 0, rate = 1);
      Real read (init = 0);
      event renew (delay = 0);
      event wait (delay = 20 - level);
      transition
        renew: age >= 7 -> { read := read + age; age := 0; }
        wait: time() > 55 and read < 1000 -> { level := 99; read := 1000; }
      end";
    let truths = [
        ("integral(level)", 250.0 + 25.0),
        ("sojourn_time(level == 10)", 20.0),
        ("value(read)", 56.0),
        ("value(age)", 4.0),
    ];
    expect(model, "--time 60 --runs 2", &truths);
    expect(model, "--time 75 --runs 2", &[("value(level)", 10.0), ("first_occurrence(read == 1000)", 75.0)]);
}

#[test]
fn a_tank_that_lasts_as_long_as_the_repair_never_stops_the_supply() {
    let model = "block B
      Boolean up (init = true); Boolean starved (init = false);
      continuous Real level (init = 1.1, rate = if up then 5 else -0.1, min = 0, max = 1.1);
      event failure (delay = exponential(0.01));
      event repair (delay = 11);
      event starve (delay = 0);
      transition
        failure: up and level >= 1.1 -> up := false;
        repair: not up -> up := true;
        starve: not up and level <= 0 and not starved -> starved := true;
      end";
    expect(model, "--time 100000 --runs 20", &[("reached(starved)", 0.0), ("sojourn_time(level <= 0)", 0.0)]);
}

#[test]
fn two_levels_meet_and_move_on_together() {
    let model = "block B
      continuous Real a (init = 0.3, rate = if a > b then -0.7 else 0.1);
      continuous Real b (init = 0.1, rate = 0.1);
      end";
    expect(
        model,
        "--time 10 --runs 2",
        &[("sojourn_time(a > b)", 0.25), ("sojourn_time(a == b)", 9.75), ("value(a + b)", 2.2)],
    );
}

#[test]
fn endless_switching_names_the_level() {
    let flows = "block B continuous Real tank (init = 5, rate = if tank > 1 then -1 else 1); end";
    let events = "block B Boolean on (init = false); continuous Real tank (init = 5, rate = if on then 1 else -1);
      event start, stop (delay = 0); transition start: not on and tank < 1 -> on := true; stop: on and tank > 1 -> on := false; end";
    for model in [flows, events] {
        let run =
            Scratch::with("b.alt", model).guardsim("run b.alt --time 9 --runs 2 --indicator 'value(tank)'");
        run.fails(1, &["endless switching of the level `tank`", "at date 4"]);
    }
}

#[test]
fn a_measure_that_is_not_linear_is_refused() {
    let run =
        Scratch::with("b.alt", SAWTOOTH).guardsim("run b.alt --time 9 --indicator 'integral(level * level)'");
    assert!(!run.fails(1, &["not linear", "help: "]).stderr.contains("initial state"));
}

#[test]
fn a_level_reads_back_shows_in_a_trace_and_is_a_curve_in_a_report() {
    let scratch = Scratch::with("tank.alt", TANK);
    let flat = scratch.guardsim("export tank.alt --to altarica").success();
    let measure = |model: &str| {
        simulate(model, "--time 200 --runs 100", &["integral(level)", "availability(level > 0)"])
    };
    assert_eq!(measure(&flat), measure(TANK));

    scratch.write("saw.alt", SAWTOOTH);
    let trace = scratch.on_both_engines("trace saw.alt --time 30");
    assert_eq!(trace["firings"][0]["date"], 20.0);
    assert_eq!(trace["firings"][0]["changes"], serde_json::json!({"level": 80.0}));
    scratch.guardsim("run saw.alt --time 100 --runs 10 --report saw.html").success();
    assert!(
        scratch.read("saw.html").contains(r#"<polyline points="0.0,97.0 200.0,3.0 800.0,97.0 1000.0,3.0""#)
    );
}
