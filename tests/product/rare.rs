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
    assert!(high - low <= 0.25 * truth.min((1.0 - truth).abs()), "{result}");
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

/// `reached(late or other)` in 1000 hours, where `other` comes directly with this probability.
fn with_direct_route(chance: f64, declarations: &str, transitions: &str, options: &str) -> Value {
    let model = format!(
        "block B Boolean late, other, down (init = false); event direct (delay = exponential({:e})); {declarations}
        transition direct: not other -> other := true; {transitions} end",
        chance / 1000.0
    );
    let line = format!("run m.alt --time 1000 --indicator 'reached(late or other)' --rare on {options}");
    json(&Scratch::with("m.alt", model), &line)["results"][0].take()
}

const OUTAGES: &str =
    "fail: not down -> down := true; mend: down -> down := false; dry: down and not late -> late := true;";

#[test]
fn a_delay_that_runs_late_is_found_beside_a_direct_route() {
    // The difference of the two delays lies 3 sqrt(2) deviations from 0, and erfc(3) = 2.209e-5.
    let race = with_direct_route(
        1e-5,
        "event soon (delay = normal(100, 10)); event slow (delay = normal(160, 10));",
        "soon: not down -> down := true; slow: not down -> { down := true; late := true; }",
        "--precision 0.1",
    );
    assert_branched(&race, 2.209e-5 / 2.0 + 1e-5);
    // The fuel lasts into the fifth outage, which must begin within 955 hours of uptime.
    let fuel = "event fail (delay = exponential(1.0e-4)); event mend (delay = 10); event dry (delay = 45, policy = memory);";
    let poisson =
        |count: i32| (-0.0955f64).exp() * (1..=count).map(|it| 0.0955 / f64::from(it)).product::<f64>();
    let truth = (5..20).map(poisson).sum::<f64>() + 5e-8;
    assert_branched(&with_direct_route(5e-8, fuel, OUTAGES, "--precision 0.1"), truth);
    // The corner of a cube in three dimensions.
    let deadline = with_direct_route(
        1e-5,
        "Integer done (init = 0); event work (delay = uniform(0, 10)); event due (delay = 29.5);",
        "work: done < 3 -> done := done + 1; due: done < 3 and not late -> late := true;",
        "--precision 0.1",
    );
    assert_branched(&deadline, 0.05f64.powi(3) / 6.0 + 1e-5);
}

/// A repair outlasts the fuel once in 1e7 times. No tick is fine enough for that, and it gives as much as the direct route.
#[test]
fn a_direct_route_does_not_vouch_for_a_race_that_no_sample_has_won() {
    let events = "event fail (delay = exponential(1.0e-5)); event mend (delay = uniform(0, 10.000001)); event dry (delay = 10);";
    let result = with_direct_route(1e-9, events, OUTAGES, "--runs 300");
    assert_eq!(result["rare"]["reliable"], false, "{result}");
}

#[test]
fn the_budget_of_time_bounds_the_pilot() {
    let line = format!("run {RUN} --rare on --precision 0.05 --max-seconds 1e-6");
    let result = &json(&Scratch::with("three.alt", THREE), &line)["results"][0];
    assert!(result["rare"]["reason"].to_string().contains("--max-seconds"), "{result}");
}

#[test]
fn a_study_that_is_interrupted_before_its_first_sample_has_no_interval() {
    use guardsim::{Event, Execution, Model, Rare, Run};
    let (mut execution, mut run) = (Execution::default(), Run::new(100.0).indicator("reached(failed)"));
    let cancel = execution.cancel.clone();
    execution.listener = Some(std::sync::Arc::new(move |event| {
        cancel.fetch_or(matches!(event, Event::Histories { .. }), std::sync::atomic::Ordering::Relaxed);
    }));
    run.sampling.rare = Rare::On;
    let estimate = &run.execute(&Model::from_text("three.alt", THREE), &execution).unwrap().estimates[0];
    assert_eq!((estimate.samples, estimate.rare.as_ref().unwrap().technique), (0, "branching"));
    assert!([estimate.mean, estimate.low, estimate.high].iter().all(|it| it.is_nan()), "{estimate:?}");
}

/// Trips cost 1000 on average. Both units are down by 1000 hours with probability (1 - exp(-1e-4))^2.
const LOSS: &str = "block B Integer down (init = 0); Real paid, perHour (init = 0);
    event trip (delay = exponential(0.01)); event fail (delay = exponential((2 - down) * 1.0e-7));
    transition trip: true -> paid := paid + sample(uniform(50, 150));
      fail: down < 2 -> { down := down + 1; if down == 1 then {
        paid := paid + sample(lognormal(23, 2)); perHour := 2 * sample(normal(1, 2)); } } end";

#[test]
fn a_loss_of_random_size_counts_by_its_mean() {
    let (scratch, both) = (Scratch::with("m.alt", LOSS), (-1e-4f64).exp_m1().powi(2));
    let result = |indicator: &str| {
        let line = format!("run m.alt --time 1000 --indicator '{indicator}' --rare on --runs 2000");
        json(&scratch, &line)["results"][0].take()
    };
    let paid = 1000.0 + both * 25f64.exp();
    assert_branched(&result("value(paid)"), paid);
    assert_branched(&result("value(7 + paid / 2) + 10 * firings(trip)"), 107.0 + paid / 2.0);
    // A normal law that is cut at 0 has the mean 1 + 2 phi(0.5) / Phi(0.5), from tables.
    assert_branched(
        &result("integral(perHour)"),
        2.0 * (1.0 + 2.0 * 0.35207 / 0.69146) * both * 1000.0 / 3.0,
    );
    for indicator in ["value(perHour * perHour)", "value(min(perHour, 1))", "reached(perHour > 3)"] {
        assert_eq!(result(indicator)["rare"]["technique"], "plain", "{indicator}");
    }
}

#[test]
fn a_plain_run_warns_of_a_loss_that_it_has_not_met() {
    let model = "block B Integer down (init = 0); Real paid (init = 0);
        event trip (delay = exponential(0.01)); event fail, burn (delay = exponential(1.0e-7));
        transition trip: true -> paid := paid + sample(uniform(50, 150)); fail: down == 0 -> down := 1;
          burn: down == 1 -> { down := 2; paid := paid + sample(lognormal(23, 2)); } end";
    let scratch = Scratch::with("m.alt", model);
    let warnings = |line: &str| json(&scratch, line)["warnings"].to_string();
    let plain = warnings("run m.alt --time 1000 --indicator 'value(paid)' --rare off");
    assert!(plain.contains("widened for `firings(burn)`") && plain.contains("--rare on"), "{plain}");
    let dated = warnings("run m.alt --time 1000 --at 0 --indicator 'value(paid)' --rare on --runs 1000");
    assert!(!dated.contains("--rare on"), "{dated}");
    // Neither can be branched, so the option is not advised.
    for (indicator, words) in
        [("value(paid) / (1 + firings(trip))", "widened"), ("reached(paid > 1.0e6)", "missing")]
    {
        let refused =
            warnings(&format!("run m.alt --time 1000 --indicator '{indicator}' --rare on --runs 1000"));
        assert!(refused.contains(words) && !refused.contains("--rare on"), "{refused}");
    }
    let chain =
        "ctmc module M n : [0..3]; [] n = 0 -> 1e-4 : (n' = 1); [] n = 1 -> 0.1 : (n' = 0) + 1e-6 : (n' = 2);
        [] n = 2 -> 1e-3 : (n' = 3); endmodule rewards n = 1 : 1; n = 3 : 1e10; endrewards";
    scratch.write("m.sm", chain);
    for property in ["R=? [ I=100 ]", "P=? [ G<=10 n < 3 ]"] {
        let finished = scratch.guardsim(&format!("query m.sm '{property}' --method simulate"));
        assert!(finished.stderr.contains("--rare on"), "{property}");
    }
}

#[test]
fn a_goal_that_is_nearly_sure_to_be_reached_in_time() {
    let model = THREE.replace("exponential(owner.rate)", "Weibull(100, 1.5)");
    let line =
        "run m.alt --time 300 --at 200 --indicator 'reached(a.down or b.down)' --rare on --precision 0.1";
    let found = json(&Scratch::with("m.alt", model), line);
    for (column, lives) in [2f64, 3.0].into_iter().enumerate() {
        assert_branched(&found["results"][column], 1.0 - (-2.0 * lives.powf(1.5)).exp());
    }
}

/// With a falling hazard, or with a spare, survival is far likelier than a constant hazard would make it.
#[test]
fn a_survival_that_the_surrogate_would_misjudge_is_plain() {
    for (law, lives) in [("Weibull(1, 0.3)", 1), ("Weibull(1500, 2)", 2)] {
        let model = format!(
            "block B Integer spent (init = 0); event fail (delay = {law}); transition fail: true -> spent := min(spent + 1, 2); end"
        );
        let line =
            format!("run m.alt --time 10000 --indicator 'reached(spent >= {lives})' --rare on --runs 100");
        let result = &json(&Scratch::with("m.alt", model), &line)["results"][0];
        assert!(result["rare"]["reason"].to_string().contains("the delay of `fail`"), "{result}");
    }
}

#[test]
fn a_window_counts_what_holds_as_it_opens_and_nothing_before() {
    let model = "class U Boolean up (init = true); event f (delay = exponential(1.0e-5)); event r (delay = exponential(0.1));
        transition f: up -> up := false; r: not up -> up := true; end block B U a, b; end";
    let scratch = Scratch::with("m.alt", model);
    let result = |property: &str| {
        let line = format!("query m.alt '{property}' --method simulate --rare on --precision 0.1");
        json(&scratch, &line)["results"][0].take()
    };
    // Both are down as it opens with probability 1e-8, and go down at the rate 2e-9, to three digits.
    assert_branched(&result("P=? [ F[995,1000] !a.up & !b.up ]"), 1e-8 + 2e-9 * 5.0);
    assert_branched(&result("P=? [ G[500,1000] a.up | b.up ]"), 1.0 - 1e-8 - 2e-9 * 500.0);
    // A failure of `a` before the window ends the path, so only those in it count.
    assert_branched(&result("P=? [ a.up U[995,1000] !a.up ]"), (-995e-5f64).exp() * 5e-5);
}

#[test]
fn a_mean_time_to_a_rare_failure_comes_from_cycles() {
    let model =
        "class U Boolean up (init = true); event f (delay = exponential(1.0e-6)); event r (delay = 10);
        transition f: up -> up := false; r: not up -> up := true; end block B U a, b; end";
    let (scratch, query) = (Scratch::with("m.alt", model), "query m.alt 'T=? [ F !a.up & !b.up ]'");
    // A cycle ends in failure if the second unit fails within the repair of the first.
    let truth = 1.0 / (2e-6 * -(-1e-5f64).exp_m1()) + 1e6;
    assert_branched(&json(&scratch, &format!("{query} --precision 0.05"))["results"][0], truth);
    let line = format!("{query} --rare on --runs 1000");
    for part in 1..=2 {
        scratch.guardsim(&format!("{line} --shard {part}/2 --output {part}.json")).success();
    }
    assert_eq!(json(&scratch, &line)["results"], json(&scratch, "merge 1.json 2.json")["results"]);
    scratch.write("m.alt", model.replace("exponential(1.0e-6)", "Weibull(100, 2)"));
    assert!(json(&scratch, &line)["results"][0]["rare"]["reason"].to_string().contains("starting afresh"));
}

#[test]
fn a_route_has_its_last_step_and_counts_like_units_that_share_a_crew() {
    let routes = |model: &str| {
        let line = "run m.alt --time 1000 --indicator 'reached(bad)' --rare on --runs 500";
        let found = json(&Scratch::with("m.alt", model), line);
        Vec::from_iter(
            found["results"][0]["rare"]["routes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it["events"].to_string()),
        )
    };
    let chain = "block B Boolean a, bad (init = false); event first (delay = exponential(1.0e-6)); event second (delay = exponential(1));
        transition first: not a -> a := true; second: a and not bad -> bad := true; end";
    assert_eq!(routes(chain), [r#"["first","second"]"#]);
    let crew = r#"include "patterns/crew.alt";
        block B RepairCrew crew; CrewedUnit u[6] (failureRate = 1.0e-4); observer Boolean bad = #(u[*].working) <= 2; end"#;
    assert_eq!(routes(crew), [r#"["4 of the 6 like u[1].failure"]"#]);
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

#[test]
fn delays_that_may_never_end_or_have_atoms() {
    let three = |law: &str| THREE.replace("exponential(owner.rate)", law);
    for (law, chance) in [
        ("curve [0: 0.0, 100: 0.01]", 0.01f64),
        ("curve [0: 0.0, 50: 0.001, 400: 0.008]", 0.002),
        ("curve [0: 1.0e-4, 100: 2.0e-4, 1.0e6: 1.0]", 2e-4),
        ("curve [0: 0.0, 20: 0.0, 20: 1.0e-3, 200: 1.0e-3, 200: 0.5]", 1e-3),
        ("30 + constant(1.0e-4)", 1e-4),
    ] {
        let scratch = Scratch::with("three.alt", three(law));
        assert_branched(
            &json(&scratch, &format!("run {RUN} --precision 0.05"))["results"][0],
            chance.powi(3),
        );
    }
    let scratch = Scratch::with("three.alt", three("curve [0: 0.0, 100: 0.1]"));
    let query = "query three.alt 'P=? [ F failed ]' --method simulate --rare on --precision 0.05";
    assert_branched(&json(&scratch, query)["results"][0], 1e-3);
}

#[test]
fn a_draw_that_is_compared_with_a_constant_is_a_choice() {
    for (delay, trips) in [("exponential(0.1)", 10.0), ("9", 11.0)] {
        let scratch = Scratch::with(
            "b.alt",
            format!(
                "block B Real paid (init = 0); Boolean lost (init = false); event trip (delay = {delay});
                transition trip: true -> {{ paid := paid + (if sample(uniform(0, 1)) < 1.0e-8 then 1.0e10 else 100);
                  if sample(exponential(1)) > 20 then lost := true; }} end"
            ),
        );
        let run = |indicator: &str| format!("run b.alt --time 100 --indicator '{indicator}'");
        let found = &json(&scratch, &(run("reached(lost)") + " --precision 0.05"))["results"][0];
        assert_branched(found, trips * (-20f64).exp());
        let plain = scratch.guardsim(&(run("value(paid)") + " --format json"));
        assert!(
            plain.stderr.contains("`trip (one outcome)`") && plain.stderr.contains("--rare on"),
            "{}",
            plain.stderr
        );
        assert!(number(&plain.json()["results"][0]["high"]) > 200.0 * trips);
    }
}

#[test]
fn what_the_surrogate_cannot_foresee_is_called_unreliable() {
    let burn = "Boolean burnt (init = false); event burn (delay = exponential(1.0e-11)); transition burn: true -> burnt := true;";
    let stock = format!(
        "class Unit parameter Real rate = 1; Boolean down (init = false); event fail (delay = exponential(rate));
          event swap (delay = exponential(1)); transition fail: not down -> down := true;
          swap: down and owner.stock > 0 -> {{ down := false; owner.stock := owner.stock - 1; }} end
        block B Integer stock (init = 3); Unit u[i in 1..18] (rate = 1.0e-9 * pow(2, i / 2)); {burn}
          event deliver (delay = exponential(1.0e-3)); transition deliver: stock < 3 -> stock := stock + 1;
          observer Boolean failed = burnt or #(u[*].down) >= 3; end"
    );
    let wait = format!(
        "block B Boolean down, flat (init = false); Integer cuts (init = 0); {burn}
          event cut (delay = exponential(1.0e-4)); event back (delay = exponential(2)); event drain (delay = 10 - cuts);
          transition cut: not down -> {{ down := true; cuts := min(cuts + 1, 2); }} back: down -> down := false;
            drain: down and not flat -> flat := true; observer Boolean failed = burnt or flat; end"
    );
    let deadline = format!(
        "block B Boolean done, late (init = false); {burn} event job (delay = lognormal(2, 0.25)); event due (delay = 28);
          transition job: not done -> done := true; due: not late -> late := true;
          observer Boolean failed = burnt or late and not done; end"
    );
    let jumps = format!(
        "class Unit Boolean down (init = false); event mend (delay = 1);
          event crack (delay = curve [0: 0.0, 500: 0.0, 500: 0.001, 1.0e6: 0.002]);
          transition crack: not down -> down := true; mend: down -> down := false; end
        block B Unit u[3]; {burn} observer Boolean failed = burnt or #(u[*].down) == 3; end"
    );
    for (model, words) in [
        (stock, "`stock`"),
        (wait, "`drain`"),
        (deadline, "less than the model suggests"),
        (jumps, ".crack`"),
    ] {
        let run = "run b.alt --time 1000 --indicator 'reached(failed)' --rare on --runs 1000";
        let rare = &json(&Scratch::with("b.alt", model), run)["results"][0]["rare"];
        assert!(
            rare["reliable"] == false && rare["reason"].as_str().unwrap().contains(words),
            "{words}: {rare}"
        );
    }
}

#[test]
fn an_age_needs_no_bounds() {
    let ageing =
        "continuous Real age (init = 2000, rate = 1); event fail (delay = residual(Weibull(1.0e5, 2), age));";
    let scratch =
        Scratch::with("three.alt", THREE.replace("event fail (delay = exponential(owner.rate));", ageing));
    let hazard = 0.021f64.powi(2) - 0.02f64.powi(2);
    assert_branched(
        &json(&scratch, &format!("run {RUN} --precision 0.05"))["results"][0],
        all_down(hazard, 1.0),
    );
}

#[test]
fn an_open_bound_and_an_availability_near_one() {
    let scratch = Scratch::with("three.alt", THREE);
    let query = "query three.alt 'P=? [ F<100 failed ]' --method simulate --precision 0.05";
    assert_branched(&json(&scratch, query)["results"][0], all_down(1e-5, 100.0));
    // The mean of (rate t)^3, to three digits.
    let run = "run three.alt --time 100 --indicator 'availability(not failed)' --precision 0.05";
    assert_branched(&json(&scratch, run)["results"][0], 1.0 - 1e-9 / 4.0);
}

/// Both failures are common, and no term or amount shows the wreck that follows when they coincide.
#[test]
fn a_rare_coincidence_that_lasts_is_not_left_out() {
    let scratch = Scratch::with(
        "pair.alt",
        "class Unit Boolean down (init = false); event fail (delay = exponential(1.0e-3));
          event mend (delay = exponential(1.0e4));
          transition fail: not down -> down := true; mend: down and not owner.wrecked -> down := false; end
        block Pair Unit a, b; Boolean wrecked (reset = false); assertion wrecked := a.down and b.down; end",
    );
    // Short outages give 2e-7 of the time. The wreck comes at the rate 2e-10, and lasts to the end.
    let (run, truth) = ("run pair.alt --time 1e4 --indicator 'sojourn_time(a.down or b.down)'", 2e-3 + 1e-2);
    let plain = scratch.guardsim(&format!("{run} --format json"));
    assert!(
        plain.stderr.contains("`a.fail, b.fail`") && plain.stderr.contains("--rare on"),
        "{}",
        plain.stderr
    );
    let result = &plain.json()["results"][0];
    assert!(number(&result["mean"]) < 3e-3 && number(&result["high"]) > truth, "{result}");
    assert_branched(&json(&scratch, &format!("{run} --precision 0.05"))["results"][0], truth);
}
