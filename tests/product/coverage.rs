//! Intervals hold as often as they say on hard cases, or say plainly that they may not. `COVERAGE_SEEDS=1000`
//! tries more seeds than the 100 of a plain test run.

use crate::semantics::uptime;
use guardsim::{Compare, Estimate, Execution, Model, Query, Run, Sampling};

pub fn seeds() -> u64 {
    std::env::var("COVERAGE_SEEDS").map_or(100, |seeds| seeds.parse().unwrap())
}

/// `study` gives a 95% interval for a seed. Chance alone fails this once in 1000.
#[track_caller]
pub fn assert_covers(case: &str, seeds: u64, truth: f64, study: impl Fn(u64) -> [f64; 2]) {
    let held = (1..=seeds).map(study).filter(|[low, high]| (*low..=*high).contains(&truth)).count() as f64;
    println!("{case}: {held} of {seeds}");
    let n = seeds as f64;
    assert!(held >= 0.95 * n - 3.1 * (n * 0.95 * 0.05).sqrt(), "{case}: {held} of {seeds}");
}

pub fn model(text: &str) -> Model {
    Model::from_text("m.alt", &format!("block M {text} end"))
}

pub fn sampling(seed: u64, runs: Option<u64>, precision: Option<f64>) -> Sampling {
    let mut sampling = Sampling::default();
    (sampling.seed, sampling.runs, sampling.precision) = (seed, runs, precision);
    sampling
}

pub fn execution() -> Execution {
    let mut execution = Execution::default();
    execution.threads = Some(1);
    execution
}

pub fn mission(time: f64, indicator: &str, sampling: Sampling) -> Run {
    let mut run = Run::new(time).indicator(indicator);
    run.sampling = sampling;
    run
}

fn ends(estimate: &Estimate) -> [f64; 2] {
    [estimate.low, estimate.high]
}

fn simulate(model: &Model, time: f64, indicator: &str, sampling: Sampling) -> Estimate {
    mission(time, indicator, sampling).execute(model, &execution()).unwrap().estimates.remove(0)
}

fn ask(model: &Model, property: &str, sampling: Sampling) -> guardsim::Answer {
    let mut query = Query::new([property]);
    (query.method, query.sampling) = (Some(guardsim::QueryMethod::Simulate), sampling);
    query.execute(model, &execution()).unwrap().answers.remove(0)
}

/// Five small costs of 100 in a mission of 100, and a loss of 1e5 at the rate `rare`.
fn costs() -> Model {
    model(
        "parameter Real rare = 1e-5; Boolean lost (init = false); Real paid (init = 0);
        event small (delay = exponential(0.05)); event loss (delay = exponential(rare));
        transition small: true -> paid := paid + 100; loss: not lost -> { lost := true; paid := paid + 1e5; }",
    )
}

fn cost(rate: f64) -> f64 {
    500.0 - 1e5 * (-100.0 * rate).exp_m1()
}

const FORMULA: &str = "100 * firings(small) + 1e5 * reached(lost)";

#[test]
fn a_rare_loss_is_allowed_for_in_a_formula_a_variable_and_a_product() {
    let product = "100 * firings(small) * (1 + 200 * reached(lost))";
    for indicator in [FORMULA, "value(paid)", product] {
        assert_covers(indicator, seeds(), cost(1e-5), |seed| {
            ends(&simulate(&costs(), 100.0, indicator, sampling(seed, Some(1000), None)))
        });
    }
}

#[test]
fn a_precision_does_not_stop_before_a_rare_loss_is_known() {
    for indicator in [FORMULA, "value(paid)"] {
        assert_covers(&format!("{indicator}, to a precision"), seeds(), cost(1e-5), |seed| {
            ends(&simulate(&costs(), 100.0, indicator, sampling(seed, None, Some(0.1))))
        });
    }
}

#[test]
fn a_widened_interval_names_its_cause_and_a_transition_that_is_too_rare_to_matter_widens_nothing() {
    let few = || sampling(1, Some(1000), None);
    for (indicator, name) in [(FORMULA, "`reached(lost)`"), ("value(paid)", "`firings(loss)`")] {
        let estimate = simulate(&costs().set("rare", 1e-12), 100.0, indicator, few());
        assert!(
            estimate.notes[0].contains(name) && estimate.notes[0].contains(" in 0 of 1,000"),
            "{estimate:?}"
        );
    }
    let notes = |law: &str| simulate(&ruinous(law), 100.0, "availability(up and whole)", few()).notes;
    assert!(notes("exponential(1e-6)")[0].contains("`ruin`") && notes("exponential(1e-12)").is_empty());
}

/// Common, short stops, and a ruin that lasts.
fn ruinous(law: &str) -> Model {
    model(&format!(
        "Boolean up, whole (init = true);
        event trip (delay = exponential(0.1)); event reset (delay = exponential(100)); event ruin (delay = {law});
        transition trip: up -> up := false; reset: not up -> up := true; ruin: whole -> whole := false;"
    ))
}

#[test]
fn a_loss_that_takes_two_rare_steps_is_allowed_for() {
    let model = model(
        "Integer stage (init = 0); event small (delay = exponential(0.05)); event step (delay = exponential(4e-4));
        transition small: true -> skip; step: stage < 2 -> stage := stage + 1;",
    );
    let truth = 500.0 + 1e5 * (1.0 - 1.04 * (-0.04f64).exp());
    assert_covers("two steps", seeds(), truth, |seed| {
        ends(&simulate(
            &model,
            100.0,
            "100 * firings(small) + 1e5 * reached(stage == 2)",
            sampling(seed, Some(1000), None),
        ))
    });
}

#[test]
fn a_rare_lasting_outage_is_allowed_for_beside_common_short_ones() {
    for (law, lost) in
        [("exponential(2e-5)", 1.0 - (1.0 - (-2e-3f64).exp()) / 2e-3), ("Weibull(2000, 2)", 0.0025 / 3.0)]
    {
        let model = ruinous(law);
        assert_covers(law, seeds(), uptime(0.1, 100.0, 100.0) / 100.0 * (1.0 - lost), |seed| {
            ends(&simulate(&model, 100.0, "availability(up and whole)", sampling(seed, Some(500), None)))
        });
    }
}

#[test]
fn a_rare_failure_on_demand_is_allowed_for() {
    let model = model(
        "Boolean asked (init = false); Real paid (init = 0); event demand (delay = exponential(0.05));
        event pass (delay = Dirac(0), expectation = 0.9998); event miss (delay = Dirac(0), expectation = 0.0002);
        transition demand: not asked -> asked := true;
          pass: asked -> { asked := false; paid := paid + 100; } miss: asked -> { asked := false; paid := paid + 1e5; }",
    );
    assert_covers("on demand", seeds(), 5.0 * (99.98 + 20.0), |seed| {
        ends(&simulate(&model, 100.0, "value(paid)", sampling(seed, Some(1000), None)))
    });
}

#[test]
fn a_rare_reward_is_allowed_for_in_a_property() {
    let model = Model::from_text(
        "m.sm",
        "ctmc module m lost : bool; [small] true -> 0.05 : true; [loss] !lost -> 1e-5 : (lost' = true); endmodule
        rewards [small] true : 100; [loss] true : 1e5; endrewards",
    );
    assert_covers("reward", seeds(), cost(1e-5), |seed| {
        let answer = ask(&model, "R=? [ C<=100 ]", sampling(seed, Some(1000), None));
        [answer.low, answer.high]
    });
}

#[test]
fn a_large_amount_behind_a_rare_branch_or_two_rare_steps_is_allowed_for() {
    let branch = Model::from_text(
        "m.sm",
        "ctmc module m hit : bool; [small] true -> 0.05 : true; [] !hit -> 0.99999 : true + 0.00001 : (hit' = true); endmodule
        rewards [small] true : 100; hit : 2000; true : 1; endrewards",
    );
    let hours = 100.0 + (-1e-3f64).exp_m1() / 1e-5;
    assert_covers("a branch, in a property", seeds(), 600.0 + 2000.0 * hours, |seed| {
        let answer = ask(&branch, "R=? [ C<=100 ]", sampling(seed, Some(1000), None));
        [answer.low, answer.high]
    });
    let steps = model(
        "Integer stage (init = 0); Real paid (init = 0); event small (delay = exponential(0.05));
        event crack, burst (delay = exponential(4e-4));
        transition small: true -> paid := paid + 100; crack: stage == 0 -> stage := 1;
          burst: stage == 1 -> { stage := 2; paid := paid + 1e5; }",
    );
    assert_covers(
        "two steps, in a variable",
        seeds(),
        500.0 + 1e5 * (1.0 - 1.04 * (-0.04f64).exp()),
        |seed| ends(&simulate(&steps, 100.0, "value(paid)", sampling(seed, Some(1000), None))),
    );
}

#[test]
fn a_penalty_behind_a_threshold_is_allowed_for() {
    // The small costs come in a Poisson number with a mean of 5.
    let poisson = |count: u32| (1..=count).fold((-5f64).exp(), |chance, it| chance * 5.0 / f64::from(it));
    let beyond =
        |penalty: fn(f64) -> f64| (14..60).map(|count| poisson(count) * penalty(count.into())).sum::<f64>();
    let cases: [(_, f64); 3] = [
        ("(if firings(small) > 13 then 1e5 else 0)", beyond(|_| 1e5)),
        (
            "(if firings(small) > 13 and holds(not lost) == 1 then 1e5 else 0)",
            beyond(|_| 1e5) * (-1e-3f64).exp(),
        ),
        ("1e5 * max(0, firings(small) - 13)", beyond(|count| 1e5 * (count - 13.0))),
    ];
    for (penalty, mean) in cases {
        assert_covers(penalty, seeds(), 500.0 + mean, |seed| {
            let indicator = format!("100 * firings(small) + {penalty}");
            ends(&simulate(&costs(), 100.0, &indicator, sampling(seed, Some(1000), None)))
        });
    }
}

#[test]
fn a_difference_allows_for_a_rare_loss_of_either_variant() {
    for indicator in [FORMULA, "value(paid)"] {
        assert_covers(&format!("{indicator}, compared"), seeds(), cost(1e-6) - cost(1e-5), |seed| {
            let compare = Compare::new(mission(100.0, indicator, sampling(seed, Some(1000), None)));
            let compare = compare.variant("today", &[]).variant("safer", &[("rare", "1e-6")]);
            ends(&compare.execute(&[costs()], &execution()).unwrap().differences[0].estimate)
        });
    }
}

#[test]
fn a_precision_holds_for_a_heavy_tail() {
    let model = model(
        "Boolean done (init = false); event e (delay = lognormal(0, 2)); transition e: not done -> done := true;",
    );
    assert_covers("lognormal", 2 * seeds(), 2f64.exp(), |seed| {
        ends(&simulate(&model, 1e9, "first_occurrence(done)", sampling(seed, None, Some(0.1))))
    });
}

/// A part beside a clock that ticks every hour.
fn ticking(part: &str) -> Model {
    model(&format!(
        "Boolean up (init = true); Integer hour (init = 0); event tick (delay = 1);
        transition tick: true -> hour := mod(hour + 1, 24); {part}"
    ))
}

fn wearing(life: &str, repair: f64) -> Model {
    ticking(&format!(
        "event failure (delay = {life}); event repair (delay = {repair});
        transition failure: up -> up := false; repair: not up -> up := true;"
    ))
}

#[test]
fn a_long_run_value_is_sized_by_the_slowest_clock_that_matters() {
    // The mean of a Weibull law of shape 4 is 0.906403 times its scale.
    let model = wearing("Weibull(30000, 4)", 500.0);
    assert_covers("slow wear", seeds() / 50, 500.0 / (500.0 + 0.906_403 * 30_000.0), |seed| {
        let answer = ask(&model, "S=? [ !up ]", sampling(seed, None, None));
        assert!(answer.notes.len() == 1 && answer.high - answer.low < 0.002, "{answer:?}");
        [answer.low, answer.high]
    });
    let periodic = ask(&wearing("9000", 1100.0), "S=? [ !up ]", sampling(1, None, None));
    assert!((periodic.low..periodic.high).contains(&(1100.0 / 10_100.0)), "{periodic:?}");
}

#[test]
fn a_long_run_value_names_what_is_too_slow_for_it() {
    let counting = ticking(
        "Integer wear (init = 0); event use (delay = 1); event failure (delay = 0); event repair (delay = 10);
        transition use: up -> wear := wear + 1; failure: up and wear > 100000000 -> up := false;
          repair: not up -> { up := true; wear := 0; }",
    );
    let cases = [
        (wearing("Weibull(1e9, 4)", 1e8), "`failure` hardly fired"),
        (wearing("exponential(1e-9)", 5.0), "`failure` hardly fired"),
        (counting, "`wear` keeps rising"),
    ];
    for (model, words) in cases {
        let notes = ask(&model, "S=? [ !up ]", sampling(1, None, None)).notes;
        assert!(notes.iter().any(|note| note.contains("may not hold") && note.contains(words)), "{notes:?}");
    }
    // A slow part that has no bearing on the value is no concern.
    assert_eq!(
        ask(&wearing("Weibull(1e9, 4)", 1e8), "S=? [ hour < 6 ]", sampling(1, None, None)).notes.len(),
        1
    );
}
