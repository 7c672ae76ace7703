//! Intervals hold as often as they say, and `--precision` does not stop early.

use crate::semantics::{UNIT, uptime};
use crate::support::{Scratch, number, simulate};
use guardsim::{Engine, Model, Run};

/// Asserts that the 95% interval holds the truth in enough of 400 seeds: chance falls short once in 1000.
fn assert_coverage(model: &Model, time: f64, indicator: &str, runs: u64, truth: f64) {
    let holds = |&seed: &u64| {
        let run =
            Run::new(time).indicator(indicator).runs(runs).seed(seed).threads(1).engine(Engine::Interpreter);
        let estimate = run.simulate(model).unwrap().estimates.remove(0);
        assert!(estimate.low < estimate.high, "{estimate:?}");
        (estimate.low..=estimate.high).contains(&truth)
    };
    let held = (1..=400).filter(holds).count() as f64;
    assert!(held >= 380.0 - 3.1 * f64::sqrt(400.0 * 0.95 * 0.05), "{indicator}, {runs} runs: {held} of 400");
}

fn unit(lambda: f64) -> Model {
    Model::from_text("unit.alt", UNIT).set("lambda", lambda)
}

#[test]
fn intervals_cover_a_common_event() {
    assert_coverage(&unit(0.5), 3.0, "availability(up)", 500, uptime(0.5, 2.0, 3.0) / 3.0);
    assert_coverage(&unit(0.5), 3.0, "reached(not up)", 100, 1.0 - (-1.5f64).exp());
}

#[test]
fn intervals_cover_a_rare_event() {
    // From 0.3 to 100 histories with any downtime, across the change of method.
    for lambda in [1e-4, 3e-3, 1.2e-2, 3.5e-2] {
        assert_coverage(&unit(lambda), 3.0, "availability(up)", 1000, uptime(lambda, 2.0, 3.0) / 3.0);
    }
    assert_coverage(&unit(1e-3), 3.0, "firings(failure)", 1000, 1e-3 * uptime(1e-3, 2.0, 3.0));
    assert_coverage(&unit(1e-3), 3.0, "reached(not up)", 1000, 1.0 - (-3e-3f64).exp());
}

#[test]
fn intervals_cover_a_heavy_tailed_time() {
    let model = "block M Boolean done (init = false); Real t (init = 0); event e (delay = lognormal(0, 1.75)); transition e: not done -> done := true; end";
    for runs in [100, 2000] {
        // Multiplying by a count leaves the indicator with no known limit.
        assert_coverage(
            &Model::from_text("m.alt", model),
            1e9,
            "first_occurrence(done) * firings(e)",
            runs,
            (1.75f64 * 1.75 / 2.0).exp(),
        );
    }
}

#[test]
fn equal_samples_of_a_random_model_never_give_zero_width() {
    let line = "run m.alt --time 1 --runs 1000 --set lambda=1e-6 --indicator 'reached(not up)' --indicator 'availability(up)' --indicator 'firings(failure)'";
    let scratch = Scratch::with("m.alt", UNIT);
    let results = scratch.on_both_engines(line)["results"].clone();
    assert!(results[0]["low"] == 0.0 && (number(&results[0]["high"]) - 0.003_682).abs() < 1e-6);
    assert!(
        number(&results[1]["low"]) < 1.0 - 0.003_682
            && results[1]["high"] == 1.0
            && number(&results[2]["high"]) > 0.003_682
    );
    assert_eq!(
        [0, 1, 2].map(|row| results[row]["method"].clone()),
        ["clopper-pearson", "bounded", "assumed-range"]
    );
    assert!(
        scratch.guardsim(line).stderr.contains("warning: `firings(failure)`: too few informative histories")
    );
}

#[test]
fn a_negative_impulse_has_room_below_its_mean() {
    let model = "dtmc module m k:[0..1]; [go] k=0 -> 0.5:(k'=1) + 0.5:true; endmodule rewards \"r\" [go] true : -3; endrewards";
    let line = "run m.pm --time 100 --indicator 'reward(r)' --confidence 0.9999 --format json";
    let result = &Scratch::with("m.pm", model).guardsim(line).json()["results"][0];
    assert!(
        number(&result["low"]) < -6.0
            && number(&result["low"]) < number(&result["mean"])
            && number(&result["high"]) > -6.0,
        "{result}"
    );
}

#[test]
fn a_model_that_draws_nothing_has_certain_results() {
    let result = &simulate(
        "block M event tick (delay = Dirac(3)); transition tick: true -> skip; end",
        "--time 10",
        &["firings(tick)"],
    )[0];
    assert_eq!(
        (number(&result["low"]), number(&result["high"]), result["method"].as_str()),
        (3.0, 3.0, Some("certain"))
    );
}

#[test]
fn the_deviation_survives_a_large_mean() {
    let model = "block M Real x (init = 0); event a, b (delay = Dirac(0)); transition a: x == 0 -> x := 1e9; b: x == 0 -> x := 1e9 + 1; end";
    let result = &simulate(model, "--time 1 --quantiles 0.25,0.75", &["value(x)"])[0];
    assert!((number(&result["sd"]) - 0.5).abs() < 1e-3);
    assert_eq!([0, 1].map(|rank| number(&result["quantiles"][rank]["value"])), [1e9, 1e9 + 1.0]);
}

#[test]
fn quantiles_and_histograms_follow_the_law_at_any_sign_and_size() {
    for scale in [1.0, -1e-12] {
        let indicator = format!("{scale:e} * first_occurrence(not up)");
        let result =
            &simulate(UNIT, "--time 60 --runs 2e4 --quantiles 0.1,0.5,0.9 --histogram", &[&indicator])[0];
        for (rank, share) in [0.1f64, 0.5, 0.9].into_iter().enumerate() {
            let later = if scale > 0.0 { 1.0 - share } else { share };
            let error = (share * (1.0 - share) / 2e4).sqrt() / (0.5 * later);
            assert!(
                (number(&result["quantiles"][rank]["value"]) / scale + 2.0 * later.ln()).abs()
                    < 4.5 * error + 0.005,
                "{result}"
            );
        }
        for bar in result["histogram"].as_array().unwrap() {
            let [a, b] = ["low", "high"].map(|edge| (-0.5 * (number(&bar[edge]) / scale).max(0.0)).exp());
            let expected = 2e4 * (a - b).abs();
            assert!((number(&bar["count"]) - expected).abs() < 4.5 * expected.sqrt() + 3.0, "{bar}");
        }
    }
}

#[test]
fn precision_is_reached_with_the_same_digits_on_any_threads() {
    let (scratch, line) = (
        Scratch::with("m.alt", UNIT),
        "run m.alt --time 1 --set lambda=1e-3 --precision 0.1 --indicator 'reached(not up)' --rare off --format json",
    );
    let json = scratch.guardsim(&format!("{line} --threads 1")).json();
    assert_eq!(json, scratch.guardsim(&format!("{line} --threads 3")).json());
    let [low, mean, high] = ["low", "mean", "high"].map(|field| number(&json["results"][0][field]));
    assert!(high - low <= 0.2 * mean && json["precision_reached"] == true);
    // About 384 events are needed, at 1 in 1000.
    assert!((3e5..8e5).contains(&number(&json["runs"])));
}

#[test]
fn a_budget_that_ends_first_is_reported() {
    let (scratch, line) = (
        Scratch::with("m.alt", UNIT),
        "run m.alt --time 1 --set lambda=1e-12 --precision 0.1 --indicator 'reached(not up)' --rare off --format json",
    );
    let json = scratch
        .guardsim(&format!("{line} --max-runs 5e4"))
        .fails(0, &["precision was not reached", "--max-runs"])
        .json();
    assert!(json["runs"] == 50_000 && json["precision_reached"] == false);
    scratch
        .guardsim(&format!("{line} --max-seconds 0.05"))
        .fails(0, &["precision was not reached", "--max-seconds"]);
}
