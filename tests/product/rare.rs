//! Rare events in every command. `scripts/check_rare.py` has many more models.

use crate::support::{Scratch, assert_mean, number, project};
use serde_json::Value;

/// Three units that are never mended. All are down by `time` with probability (1 - exp(-rate time))^3.
const THREE: &str = "
class Unit
  Boolean down (init = false);
  event fail (delay = exponential(owner.rate));
  transition fail: not down -> down := true;
end
block Three
  parameter Real rate = 1.0e-5;
  Unit a, b, c;
  observer Boolean failed = a.down and b.down and c.down;
end";

const RUN: &str = "three.alt --time 100 --indicator 'reached(failed)'";

fn all_down(rate: f64, time: f64) -> f64 {
    (-(-rate * time).exp_m1()).powi(3)
}

fn json(scratch: &Scratch, line: &str) -> Value {
    scratch.guardsim(&format!("{line} --format json")).json()
}

/// Within 4.5 standard errors, by a reliable interval that is narrow.
#[track_caller]
fn assert_branched(result: &Value, truth: f64) {
    let (low, high) = (number(&result["low"]), number(&result["high"]));
    let value = number(result.get("mean").unwrap_or(&result["value"]));
    assert_eq!(
        (&result["rare"]["technique"], &result["rare"]["reliable"]),
        (&"branching".into(), &true.into())
    );
    assert!((value - truth).abs() <= 4.5 * (high - low) / 3.92, "expected {truth}: {result}");
    assert!(high - low <= 0.25 * truth.min(1.0 - truth), "{result}");
}

#[test]
fn a_precision_is_enough_to_ask_for() {
    let scratch = Scratch::with("three.alt", THREE);
    let result = &scratch.on_both_engines(&format!("run {RUN} --precision 0.05"))["results"][0];
    assert_branched(result, all_down(1e-5, 100.0));
    assert_eq!(result["rare"]["routes"][0]["events"][0], "3 of the 3 like a.fail");
}

#[test]
fn common_events_keep_their_plain_digits() {
    let (scratch, line) =
        (Scratch::with("three.alt", THREE), format!("run {RUN} --set rate=0.01 --precision 0.01"));
    assert_eq!(json(&scratch, &line), json(&scratch, &format!("{line} --rare off")));
}

#[test]
fn a_plain_run_names_the_option() {
    let scratch = Scratch::with("three.alt", THREE);
    let cost = "--indicator 'firings(a.fail) + 1.0e6 * occurrences(failed)' --runs 1e5";
    for line in [format!("run {RUN}"), format!("run three.alt --time 100 {cost}")] {
        assert!(scratch.guardsim(&line).stderr.contains("--rare on"), "{line}");
    }
    assert!(
        scratch.guardsim("query three.alt 'P=? [ F<=100 failed ]' --runs 100").stderr.contains("--rare on")
    );
}

#[test]
fn each_kind_of_term_at_each_date() {
    let (scratch, rate) = (Scratch::with("three.alt", THREE), 1e-7);
    let terms = ["holds(failed)", "occurrences(failed)", "sojourn_time(failed)", "5 - 2 * holds(failed)"];
    let indicators: String = terms.iter().map(|term| format!(" --indicator '{term}'")).collect();
    let line =
        format!("run three.alt --set rate={rate} --time 1000 --at 0,100 --rare on --runs 4000{indicators}");
    let found = json(&scratch, &line);
    let results = found["results"].as_array().unwrap();
    for (column, date) in [(1, 100.0), (2, 1000.0)] {
        assert_branched(&results[column], all_down(rate, date));
        assert_branched(&results[3 + column], all_down(rate, date));
        // The integral of the cube, to four digits.
        assert_branched(&results[6 + column], all_down(rate, date) * date / 4.0);
        assert_mean(&results[9 + column], 5.0 - 2.0 * all_down(rate, date));
    }
    assert_eq!((&results[0]["mean"], &results[9]["mean"]), (&0.0.into(), &5.0.into()));
}

#[test]
fn a_near_certain_result_has_the_digits_of_its_complement() {
    let (scratch, truth) = (Scratch::with("three.alt", THREE), all_down(1e-5, 100.0));
    let run = "run three.alt --time 100 --indicator 'holds(not failed)' --rare on --precision 0.05";
    assert_branched(&json(&scratch, run)["results"][0], 1.0 - truth);
    let query = "query three.alt 'P=? [ G<=100 !failed ]' --method simulate --rare on --precision 0.05";
    assert_branched(&json(&scratch, query)["results"][0], 1.0 - truth);
    let queue = project("tests/rare/stalls.sm");
    let query = format!("query {queue} --set places=20 'P=? [ !\"full\" U \"empty\" ]'");
    let exact = number(&json(&scratch, &format!("{query} --precision 1e-9"))["results"][0]["value"]);
    assert_branched(
        &json(&scratch, &format!("{query} --method simulate --rare on --precision 0.1"))["results"][0],
        exact,
    );
}

#[test]
fn a_condition_that_usually_holds_counts_its_returns() {
    // Both are down with probability q^2, and that ends at the rate 2.
    let model = "class U Boolean up (init = true); event f (delay = exponential(1.0e-5)); event r (delay = exponential(1));
        transition f: up -> up := false; r: not up -> up := true; end block B U a, b; end";
    let line = "run m.alt --time 10000 --indicator 'occurrences(a.up or b.up) - 1' --rare on --runs 2000";
    assert_branched(&json(&Scratch::with("m.alt", model), line)["results"][0], 2e-10 * 1e4);
}

#[test]
fn what_cannot_be_treated_is_plain_and_says_so() {
    let scratch = Scratch::with("three.alt", THREE);
    let line = "run three.alt --time 100 --set rate=0.01 --runs 500 --indicator 'first_occurrence(a.down)' \
                --indicator 'holds(a.down) * holds(b.down)' --indicator 'reached(failed)'";
    let (plain, asked) = (json(&scratch, line), json(&scratch, &format!("{line} --rare on")));
    for row in 0..2 {
        assert_eq!(asked["results"][row]["mean"], plain["results"][row]["mean"]);
        assert_eq!(asked["results"][row]["rare"]["technique"], "plain");
    }
    assert!(asked["warnings"].to_string().contains("simulated plainly, since it is not a weighted sum"));
    assert_mean(&asked["results"][2], all_down(0.01, 100.0));
}

/// In each model, the route through `minor` gives 1e-10, and another that the surrogate cannot see gives far more.
#[test]
fn a_minor_route_does_not_hide_one_that_cannot_be_foreseen() {
    for (declared, action, bad, reason) in [
        (
            "continuous Real out (init = 0, rate = if down then 1 else 0);",
            "skip",
            "out >= 45",
            "the level `out`",
        ),
        ("Real load (init = 0);", "load := sample(uniform(0, 1))", "load > 0.999", "`sample`"),
        ("Real load (init = sample(uniform(0, 1)));", "skip", "down and load > 0.999", "`sample`"),
    ] {
        let model = format!(
            "block B Boolean down, x (init = false); {declared}
            event fail (delay = exponential(1.0e-4)); event mend (delay = 10); event minor (delay = exponential(1.0e-13));
            transition fail: not down -> {{ down := true; {action}; }} mend: down -> down := false; minor: not x -> x := true;
            observer Boolean bad = {bad} or x; end"
        );
        let line = "run m.alt --time 1000 --indicator 'reached(bad)' --rare on --runs 1000";
        let result = &json(&Scratch::with("m.alt", model), line)["results"][0];
        assert!(result["rare"]["reason"].to_string().contains(reason), "{result}");
        assert!(number(&result["high"]) > 1e-3, "{result}");
    }
}

#[test]
fn the_pilot_ends_when_a_hazard_is_far_below_its_mean() {
    let model = "block B Integer n (init = 0); event soon (delay = normal(100, 10)); event late (delay = normal(180, 10));
        transition soon: n == 0 -> n := 1; late: n == 0 -> n := 2; end";
    let line = "run m.alt --time 1000 --indicator 'reached(n == 2)' --rare on --runs 100";
    assert_eq!(json(&Scratch::with("m.alt", model), line)["results"][0]["rare"]["reliable"], false);
}

#[test]
fn too_few_samples_are_called_unreliable() {
    let found = json(&Scratch::with("three.alt", THREE), &format!("run {RUN} --rare on --runs 30"));
    assert_eq!(found["results"][0]["rare"]["reliable"], false);
    assert!(found["warnings"].to_string().contains("unreliable: 30 samples count for only"));
}

#[test]
fn a_route_that_fixed_delays_forbid_gives_the_plain_bound() {
    let model = "block B Boolean up (init = true); Boolean lost (init = false);
        event fail (delay = exponential(0.001)); event mend (delay = 2); event lose (delay = 3);
        transition fail: up -> up := false; mend: not up -> up := true; lose: not up -> lost := true; end";
    let line = "run m.alt --time 100 --indicator 'reached(lost)' --rare on --runs 1000";
    let result = &json(&Scratch::with("m.alt", model), line)["results"][0];
    assert_eq!((number(&result["mean"]), &result["rare"]["reliable"]), (0.0, &false.into()));
    assert!((number(&result["high"]) - (1.0 - 0.025f64.powf(0.001))).abs() < 1e-9);
}

#[test]
fn threads_shards_and_checkpoints_give_the_same_digits() {
    let scratch = Scratch::new();
    let wear =
        format!("run {} --time 20000 --indicator 'availability(failed)'", project("tests/rare/wear.alt"));
    let trap = format!("query {} 'P=? [ F \"failed\" ]'", project("tests/rare/trap.pm"));
    for line in [wear, trap].map(|line| format!("{line} --rare on --runs 1500")) {
        let whole = json(&scratch, &format!("{line} --threads 1"));
        assert_eq!(whole["results"][0]["rare"]["technique"], "branching");
        assert_eq!(whole, json(&scratch, &format!("{line} --threads 3")));
        for part in 1..=2 {
            scratch.guardsim(&format!("{line} --shard {part}/2 --output {part}.json")).success();
        }
        assert_eq!(whole["results"], json(&scratch, "merge 1.json 2.json")["results"]);
        for _ in 0..2 {
            assert_eq!(whole, json(&scratch, &format!("{line} --checkpoint saved.json")));
        }
        let plain = line.replace("--rare on", "--rare off");
        scratch.guardsim(&format!("{plain} --checkpoint saved.json")).fails(1, &["saved.json"]);
        std::fs::remove_file(scratch.path("saved.json")).unwrap();
    }
}

#[test]
fn sweeps_comparisons_and_searches() {
    let scratch = Scratch::with("three.alt", THREE);
    let sweep = json(&scratch, &format!("sweep {RUN} --vary rate=1e-4,1e-7 --precision 0.05"));
    for (point, rate) in [1e-4, 1e-7].into_iter().enumerate() {
        assert_branched(&sweep["points"][point]["results"][0], all_down(rate, 100.0));
    }
    let compare = json(
        &scratch,
        &format!("compare {RUN} --variant a:rate=1e-5 --variant b:rate=2e-5 --precision 0.05"),
    );
    assert_mean(&compare["differences"][0], all_down(2e-5, 100.0) - all_down(1e-5, 100.0));
    assert!(number(&compare["differences"][0]["low"]) > 0.0);
    // The cost is 1e9 (100 rate)^3 + 3e-5 / rate, to three digits, and is least at a rate of 1e-5.
    let cost = "--minimize '1.0e9 * reached(failed) + 3.0e-5 / rate'";
    let optimum = json(
        &scratch,
        &format!("optimize three.alt --time 100 --vary rate=2e-6..4e-5 {cost} --precision 0.05"),
    );
    assert!((number(&optimum["best"]["set"]["rate"]) / 1e-5 - 1.0).abs() < 0.2, "{optimum}");
}

#[test]
fn the_table_and_the_report_show_the_routes() {
    let scratch = Scratch::with("three.alt", THREE);
    let table = scratch.guardsim(&format!("run {RUN} --precision 0.1 --report page.html")).success();
    let page = scratch.read("page.html");
    assert!(table.contains("by branching") && table.contains("3 of the 3 like a.fail"), "{table}");
    assert!(page.contains("Routes to rare events") && page.contains("Over time"));
}

#[test]
fn a_fault_that_only_a_copy_meets_is_reported() {
    let model =
        THREE.replace("observer", "observer Real share = 1 / (3 - #(a.down, b.down, c.down)); observer");
    let line = "run three.alt --time 100 --indicator '1.0e12 * reached(failed) + integral(share)' --rare on";
    Scratch::with("three.alt", model).guardsim(line).fails(1, &["division by zero", "branching led to"]);
}

#[test]
fn stored_shards_of_branching_still_merge() {
    let files = [1, 2].map(|index| project(&format!("tests/stored/2/rare-{index}.shard"))).join(" ");
    let result = &json(&Scratch::new(), &format!("merge {files}"))["results"][0];
    assert_branched(result, all_down(1e-5, 100.0));
    assert_eq!(result["rare"]["routes"][0]["share"], 1.0);
}
