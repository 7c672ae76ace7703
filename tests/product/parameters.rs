//! `sensitivity` and `uncertainty`, against closed forms.

use crate::case::{Case, results};
use crate::coverage::{assert_covers, execution, mission, model, sampling, seeds};
use crate::support::number;
use guardsim::{Sensitivity, Uncertainty};
use serde_json::Value;

/// The failure and repair rates of each unit.
const UNITS: [(&str, f64, f64); 5] = [
    ("grid", 1e-4, 0.25),
    ("diesel", 1e-3, 0.01),
    ("pumpA", 5e-4, 0.02),
    ("pumpB", 1e-4, 0.002),
    ("hx", 1e-5, 0.02),
];

fn cooling() -> Case {
    let units = UNITS.map(|(name, lambda, mu)| format!("Unit {name} (lambda = {lambda:e}, mu = {mu:e});"));
    let text = format!(
        "class Unit parameter Real lambda = 1; parameter Real mu = 1; Boolean ok (init = true);
          event fail (delay = exponential(lambda)); event mend (delay = exponential(mu));
          transition fail: ok -> ok := false; mend: not ok -> ok := true; end
        block Cooling {} observer Boolean up = (grid.ok or diesel.ok) and (pumpA.ok or pumpB.ok) and hx.ok; end",
        units.join(" ")
    );
    Case::new("cooling.alt", text)
}

/// The long-run unavailability, and for each unit its own and its Birnbaum importance.
fn importances() -> (f64, [(f64, f64); 5]) {
    let down = |q: [f64; 5]| 1.0 - (1.0 - q[0] * q[1]) * (1.0 - q[2] * q[3]) * (1.0 - q[4]);
    let q = UNITS.map(|(_, lambda, mu)| lambda / (lambda + mu));
    let with =
        |unit: usize, value: f64| down(std::array::from_fn(|it| if it == unit { value } else { q[it] }));
    (down(q), std::array::from_fn(|unit| (q[unit], with(unit, 1.0) - with(unit, 0.0))))
}

#[track_caller]
fn assert_within(result: &Value, truth: f64, width: f64) {
    let (low, high) = (number(&result["low"]), number(&result["high"]));
    assert!(low <= truth && truth <= high && high - low <= width * truth.abs(), "expected {truth}: {result}");
}

fn of<'a>(all: &'a Value, parameter: &str) -> &'a Value {
    all.as_array().unwrap().iter().find(|it| it["parameter"] == parameter).unwrap()
}

const ONE_UNIT: &str = "parameter Real lambda = 1e-3; Boolean up (init = true);
    event fail (delay = exponential(lambda)); transition fail: up -> up := false;";

fn one_unit() -> Case {
    Case::new("unit.alt", format!("block M parameter Integer n = 2; parameter Real zero = 0; {ONE_UNIT} end"))
}

#[test]
fn exact_derivatives_are_those_of_the_closed_form_and_are_ranked() {
    let json = cooling().json("sensitivity", "--property 'S=? [ !up ]'");
    let (down, importances) = importances();
    for ((name, lambda, mu), (q, birnbaum)) in UNITS.into_iter().zip(importances) {
        let change = birnbaum * q * (1.0 - q);
        assert_within(of(&json["results"], &format!("{name}.mu")), -change / mu, 1e-4);
        let result = of(&json["results"], &format!("{name}.lambda"));
        assert_within(result, change / lambda, 1e-4);
        assert!((number(&result["elasticity"]) - change / down).abs() < 1e-5, "{result}");
    }
    assert!(results(&json).is_sorted_by_key(|it| -number(&it["elasticity"]).abs() + 0.0));
    let some =
        cooling().json("sensitivity", "--property 'S=? [ !up ]' --parameter 'pump*.mu' --parameter hx.mu");
    assert_eq!(results(&some).len(), 3);
}

#[test]
fn simulated_derivatives_hold_for_indicators_properties_and_a_parameter_that_is_set() {
    for measure in ["--time 1000 --indicator 'holds(up)'", "--property 'P=? [ G<=1000 up ]'"] {
        let json = one_unit()
            .json("sensitivity", &format!("{measure} --set lambda=2e-3 --runs 1e5 --confidence 0.9999"));
        assert_within(&results(&json)[0], -1000.0 * (-2f64).exp(), 0.2);
        assert!(json["warnings"].to_string().contains("left out: `n`, `zero`"), "{json}");
    }
}

#[test]
fn the_interval_of_a_derivative_allows_for_the_step() {
    // A central difference of x^8 with a step of a tenth is 7% too high, which is several standard errors here.
    let model = model(
        "parameter Real x = 1; Boolean done (init = false); event e (delay = exponential(1 / pow(x, 8)));
        transition e: not done -> done := true;",
    );
    assert_covers("a curved result", seeds() / 2, 8.0, |seed| {
        let run = mission(1e4, "first_occurrence(done)", sampling(seed, Some(5000), None));
        let found = Sensitivity::new(run).execute(&model, &execution()).unwrap().derivatives.remove(0);
        assert!(found.high - found.low < 3.0, "{found:?}");
        [found.low, found.high]
    });
}

#[test]
fn a_step_shrinks_near_a_limit_and_a_jump_is_named() {
    let case = Case::new(
        "m.alt",
        "block M parameter Real p = 0.98; parameter Real sure = 1; parameter Real delay = 9.5; Boolean a, b, c (init = false);
        event ea (delay = constant(p)); event eb (delay = constant(sure)); event ec (delay = delay);
        transition ea: not a -> a := true; eb: not b -> b := true; ec: not c -> c := true; end",
    );
    let json = case.json("sensitivity", "--time 10 --indicator 'holds(a) + holds(b) + holds(c)' --runs 1e5");
    assert_within(of(&json["results"], "p"), 1.0, 0.5);
    let warnings = json["warnings"].to_string();
    assert!(
        warnings.contains("left out: `sure`") && warnings.contains("within the step of `delay`"),
        "{warnings}"
    );
}

#[test]
fn an_uncertain_rate_gives_the_law_of_the_reliability() {
    // With a gamma rate of shape 2, the mean is (1 + 0.0005 t)^-2, and the quantiles follow from those of the rate.
    for measure in ["--property 'P=? [ G<=1000 up ]'", "--time 1000 --indicator 'holds(up)' --runs 2000"] {
        let options = format!("{measure} --uncertain 'lambda=gamma(2, 0.0005)' --confidence 0.999");
        let json = one_unit().json("uncertainty", &options);
        assert_within(&json, 4.0 / 9.0, 0.02);
        for (index, truth) in [0.093_300_3, 0.432_067_5, 0.837_209_7].into_iter().enumerate() {
            assert_within(&json["quantiles"][index], truth, 0.8);
            assert!((number(&json["quantiles"][index]["value"]) - truth).abs() < 0.01, "{json}");
        }
        assert_eq!(json["indices"][0]["total"], 1.0);
    }
}

#[test]
fn the_interval_of_the_mean_holds_for_the_draws_and_the_noise() {
    assert_covers("an uncertain rate", seeds(), 4.0 / 9.0, |seed| {
        let mut study = Uncertainty::new(mission(1000.0, "holds(up)", sampling(seed, Some(20), None)));
        study.samples = Some(64);
        let found =
            study.uncertain("lambda", "gamma(2, 0.0005)").execute(&model(ONE_UNIT), &execution()).unwrap();
        [found.low, found.high]
    });
}

#[test]
fn sobol_indices_are_those_of_a_product_whatever_the_noise() {
    // The mean is a b. With a on (0, 2) and b on (0, 1), each explains 3/7 of the variance, 7/36, and 1/7 is shared.
    let case = Case::new(
        "m.alt",
        "block M parameter Real a = 1; parameter Real b = 1; parameter Real idle = 1;
        event e (delay = exponential(a * b)); transition e: true -> skip; end",
    );
    let options = "--time 1 --indicator 'firings(e)' --runs 10 --samples 2048 --confidence 0.9999 \
        --uncertain 'a=uniform(0, 2)' --uncertain 'b=uniform(0,1)' --uncertain 'idle=normal(5, 1)'";
    let json = case.json("uncertainty", options);
    assert_within(&json, 0.5, 0.15);
    assert!((number(&json["sd"]) / (7f64 / 36.0).sqrt() - 1.0).abs() < 0.06, "{json}");
    assert!(json["warnings"].to_string().contains("is simulation noise"), "{json}");
    for (parameter, truths) in
        [("a", [3.0 / 7.0, 4.0 / 7.0]), ("b", [3.0 / 7.0, 4.0 / 7.0]), ("idle", [0.0; 2])]
    {
        for (field, truth) in ["first_interval", "total_interval"].into_iter().zip(truths) {
            let [low, high] = [0, 1].map(|end| number(&of(&json["indices"], parameter)[field][end]));
            assert!(low <= truth && truth <= high && high - low < 0.4, "{parameter}: {json}");
        }
    }
}

#[test]
fn an_event_that_no_draw_shows_is_not_said_to_be_impossible() {
    let options =
        "--time 1 --indicator 'reached(not up)' --uncertain 'lambda=uniform(1e-9, 3e-9)' --samples 64";
    let json = one_unit().json("uncertainty", options);
    assert!(number(&json["high"]) > 2e-9 && json["warnings"].to_string().contains("raise --runs"), "{json}");
}

#[test]
fn threads_and_a_checkpoint_change_no_digit_and_each_study_has_a_report() {
    let case = cooling().with("--time 5000 --indicator 'sojourn_time(not up)' --runs 300");
    let uncertain = "--uncertain 'hx.lambda=lognormal(-11, 1)' --uncertain 'pumpA.mu=triangular(0.01, 0.02, 0.05)' --samples 40";
    for (command, options, title) in [
        ("sensitivity", "--parameter 'pump*'", "What matters most"),
        ("uncertainty", uncertain, "The spread"),
    ] {
        let csv = |more: &str| case.guardsim(command, &format!("{options} --format csv {more}")).success();
        let (whole, saving) = (csv("--threads 1"), format!("--checkpoint {command}.checkpoint"));
        assert_eq!(whole, csv(&format!("--threads 3 {saving}")));
        assert_eq!(whole, csv(&format!("{saving} --report r.html")));
        assert!(case.scratch.read("r.html").contains(title));
        case.guardsim(command, &format!("{options} --shard 1/2 --output one")).fails(2, &["cannot be split"]);
    }
}

#[test]
fn mistakes_are_named() {
    let case = one_unit().with("--time 10");
    let refuses =
        |command, options: &str, words: &str| _ = case.guardsim(command, options).fails(2, &[words]);
    refuses("sensitivity", "--parameter lamda", "no parameter of the model matches `lamda`");
    refuses("sensitivity", "--parameter n", "a derivative needs a Real");
    refuses("sensitivity", "--indicator 'holds(up)' --indicator 'reached(up)'", "one indicator or property");
    refuses("sensitivity", "--at 5", "one date");
    for (law, words) in [
        ("cauchy(1, 2)", "write one of"),
        ("gamma(2, 0,5)", "gamma(shape, scale)"),
        ("uniform(2, 1)", "the low bound"),
        ("uniform(2, 2)", "no spread"),
        ("exponential(0)", "no spread"),
    ] {
        refuses("uncertainty", &format!("--uncertain 'lambda={law}'"), words);
    }
    refuses("uncertainty", "--uncertain 'n=uniform(1, 3)'", "is an Integer");
    refuses("uncertainty", "--uncertain 'lambda=uniform(1, 3)' --set lambda=2", "also given elsewhere");
    refuses("uncertainty", "--uncertain 'lambda=uniform(1, 3)' --samples 5", "--samples");
}

#[test]
fn a_corner_and_a_fixed_delay_are_named() {
    let corner = Case::new(
        "m.sm",
        "ctmc const double a = 1; module m x : bool; endmodule rewards true : max(a, 1); endrewards",
    );
    let json = corner.json("sensitivity", "--property 'R=? [ I=1 ]'");
    let [low, high] = ["low", "high"].map(|end| number(&results(&json)[0][end]));
    assert!(
        low < 1e-6 && high > 1.0 - 1e-6 && json["warnings"].to_string().contains("bends or jumps"),
        "{json}"
    );
    let tested = Case::new(
        "m.alt",
        "block M parameter Real tau = 7; parameter Real twice = 2 * tau; event e (delay = twice); transition e: true -> skip; end",
    );
    let json = tested.json("sensitivity", "--time 1000 --indicator 'firings(e)' --parameter tau --runs 10");
    assert!(json["warnings"].to_string().contains("fixed delays depend on `tau`"), "{json}");
}

#[test]
fn the_derivative_of_a_mean_over_some_histories_counts_those_that_come_and_go() {
    // The mean date of a failure that comes by 1000.
    let mean = |rate: f64| 1.0 / rate - 1000.0 / (1000.0 * rate).exp_m1();
    let options = "--time 1000 --indicator 'first_occurrence(not up)' --runs 1e6 --confidence 0.999";
    let json = one_unit().json("sensitivity", options);
    assert_within(&results(&json)[0], (mean(1.001e-3) - mean(0.999e-3)) / 2e-6, 1.0);
}

#[test]
fn a_loss_that_no_draw_shows_widens_the_mean_and_the_indices() {
    let case = Case::new(
        "m.alt",
        "block M parameter Real rare = 1e-9; parameter Real common = 5; Boolean lost (init = false);
        event small (delay = exponential(common)); event loss (delay = exponential(rare));
        transition small: true -> skip; loss: not lost -> lost := true; end",
    );
    let json = case.json(
        "uncertainty",
        "--time 1 --indicator '100 * firings(small) + 1e9 * reached(lost)' --samples 64 \
        --uncertain 'rare=uniform(0, 2e-7)' --uncertain 'common=uniform(4, 6)'",
    );
    assert!(number(&json["high"]) > 600.0 && json["indices"][0]["total_interval"][1] == 1.0, "{json}");
    assert!(json["warnings"].to_string().contains("rare losses"), "{json}");
}

#[test]
fn a_simulated_property_has_its_noise_measured_at_any_confidence_and_is_never_surely_zero() {
    let rare =
        "--property 'P=? [ F<=1 !up ]' --runs 100 --uncertain 'lambda=uniform(1e-9, 3e-9)' --samples 64";
    let json = one_unit().json("uncertainty", rare);
    assert!(
        number(&json["high"]) > 2e-9 && json["warnings"].to_string().contains("differ in only 0"),
        "{json}"
    );
    // The mean square of the reliability is 1/4.
    let common = "--property 'P=? [ G<=1000 up ]' --runs 100 --uncertain 'lambda=gamma(2, 0.0005)' --confidence 0.99999";
    let json = one_unit().json("uncertainty", common);
    assert!((number(&json["sd"]) / (0.25 - 16.0 / 81f64).sqrt() - 1.0).abs() < 0.03, "{json}");
}

/// Units in series, each of which fails at its own rate and is not repaired.
fn in_series(count: usize) -> Case {
    let unit =
        |it: usize| format!("RepairableUnit u{it} (failureRate = {}, repairRate = 0);", 0.002 * it as f64);
    let working = Vec::from_iter((1..=count).map(|it| format!("u{it}.working"))).join(" and ");
    let units = String::from_iter((1..=count).map(unit));
    let model = format!(
        "include \"patterns/units.alt\"; block M {units} parameter Real price = 2; observer Boolean up = {working}; end"
    );
    Case::new("series.alt", model)
}

#[test]
fn many_rates_take_one_diagram_or_one_more_set_of_histories() {
    // Each derivative of the reliability at 1 is minus the reliability.
    let (case, truth) = (in_series(30), -(-0.93f64).exp());
    let exact = case.json("sensitivity", "--property 'P=? [ F[1,1] up ]' --parameter '*.failureRate'");
    assert!(
        results(&exact).iter().all(|it| (number(&it["derivative"]) / truth - 1.0).abs() < 1e-7),
        "{exact}"
    );
    let simulated = case
        .json("sensitivity", "--time 1 --runs 60000 --confidence 0.99999 --indicator 'price * holds(up)'");
    assert_eq!(results(&simulated).len(), 31);
    for result in results(&simulated) {
        let is_rate = result["parameter"] != "price";
        let (truth, low, high) =
            (if is_rate { 2.0 * truth } else { -truth }, number(&result["low"]), number(&result["high"]));
        assert!(low < truth && truth < high && high - low < truth.abs(), "{result}");
        assert_eq!(result["step"] == 0.0, is_rate);
    }
}

#[test]
fn a_sweep_takes_its_points_from_a_table() {
    let case = in_series(2);
    case.scratch.write("points.csv", "\u{feff}u1.failureRate;u2.failureRate\r\n0,5;1\r\n0,25;2\r\n\r\n");
    let exact = case
        .json("sweep", "--points points.csv --vary T=1,2 --property 'P=? [ G<=T up ]' --report page.html");
    let simulated = case.json("sweep", "--points points.csv --time 1 --indicator 'holds(up)'");
    assert_eq!(
        simulated["points"][1]["set"],
        serde_json::json!({"u1.failureRate": 0.25, "u2.failureRate": 2})
    );
    for (point, hazard) in [1.5f64, 3.0, 2.25, 4.5].into_iter().enumerate() {
        assert!(
            (number(&exact["points"][point]["results"][0]["value"]) * hazard.exp() - 1.0).abs() < 1e-6,
            "{exact}"
        );
    }
    crate::support::assert_mean(&simulated["points"][1]["results"][0], (-2.25f64).exp());
    case.scratch.write("gap.csv", "u1.failureRate,u2.failureRate\n1,2\n,3\n");
    case.guardsim("sweep", "--points gap.csv --time 1")
        .fails(1, &["row 3, column `u1.failureRate`", "empty"]);
}
