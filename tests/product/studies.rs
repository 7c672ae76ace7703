//! `sweep`, `compare` and `optimize`, against closed forms.

use crate::semantics::{UNIT, uptime};
use crate::support::{Scratch, assert_mean, number, project};
use serde_json::{Value, json};

fn unit() -> Scratch {
    Scratch::with("unit.alt", UNIT)
}

fn each(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

#[test]
fn a_sweep_covers_its_grid_with_the_last_parameter_fastest() {
    let line = "sweep unit.alt --time 4 --vary lambda=0.1:0.1:0.3 --vary mu=1,2 --indicator 'sojourn_time(up)' --runs 5000";
    let (scratch, grid) = (unit(), [(0.1, 1), (0.1, 2), (0.2, 1), (0.2, 2), (0.3, 1), (0.3, 2)]);
    let json = scratch.on_both_engines(line);
    assert_eq!(each(&json["points"]).len(), grid.len());
    for (point, (lambda, mu)) in each(&json["points"]).iter().zip(grid) {
        assert_eq!(point["set"], json!({"lambda": lambda, "mu": mu}));
        assert_mean(&point["results"][0], uptime(lambda, mu.into(), 4.0));
    }
    let alone = scratch.on_both_engines("run unit.alt --time 4 --set lambda=0.3 --set mu=2 --indicator 'sojourn_time(up)' --runs 5000 --paired");
    assert_eq!(json["points"][5]["results"], alone["results"]);
    let csv = scratch.guardsim(&format!("{line} --format csv")).success();
    assert!(
        csv.starts_with("lambda,mu,date,indicator,")
            && csv.lines().count() == 7
            && csv.contains("\n0.3,2,4,sojourn_time(up),5000,"),
        "{csv}"
    );
    scratch
        .guardsim("sweep unit.alt --time 4 --vary mu=1,-1,2")
        .fails(1, &["negative", "at the point mu=-1"]);
    scratch
        .guardsim("sweep unit.alt --time 4 --vary mu=1:1000 --vary lambda=1:1000")
        .fails(2, &["more than 100000 points"]);
}

#[test]
fn several_results_of_a_point_share_its_row_of_the_csv() {
    for (options, field) in [
        ("--time 4 --indicator 'a = holds(up)' --indicator 'b = holds(not up)'", "mean"),
        ("--property '\"a\": S=? [ up ]' --property '\"b\": S=? [ !up ]'", "value"),
    ] {
        let text =
            unit().guardsim(&format!("sweep unit.alt --vary mu=1,2,3 {options} --format csv")).success();
        let mut reader = csv::Reader::from_reader(text.as_bytes());
        let rows: Vec<std::collections::HashMap<String, String>> =
            reader.deserialize().map(Result::unwrap).collect();
        assert_eq!(rows.iter().map(|row| &row["mu"]).collect::<Vec<_>>(), ["1", "2", "3"]);
        for row in rows {
            let [up, down] = ["a", "b"].map(|name| row[&format!("{name} {field}")].parse::<f64>().unwrap());
            assert!(up > down && (up + down - 1.0).abs() < 1e-6, "{text}");
        }
    }
}

#[test]
fn common_random_numbers_make_a_curve_smooth() {
    let json = unit().on_both_engines(
        "sweep unit.alt --time 50 --vary mu=2:0.001:2.02 --indicator 'availability(up)' --runs 200",
    );
    // Each step is a fiftieth of the standard error.
    let means: Vec<_> =
        each(&json["points"]).iter().map(|point| number(&point["results"][0]["mean"])).collect();
    assert!(means.len() == 21 && means.is_sorted(), "{means:?}");
}

#[test]
fn a_sweep_of_properties_varies_the_model_and_the_time_bound() {
    for method in ["exact", "simulate"] {
        let line = format!(
            "sweep unit.alt --vary lambda=0.5,1 --vary T=1,2,3 --property 'P=? [ F<=T !up ]' --property 'S=? [ up ]' --method {method} --confidence 0.9999 --format json"
        );
        let json = unit().guardsim(&line).json();
        assert_eq!(each(&json["points"]).len(), 6);
        for point in each(&json["points"]) {
            let [lambda, time] = ["lambda", "T"].map(|name| number(&point["set"][name]));
            assert_eq!(each(&point["results"]).len(), 2);
            for (result, truth) in
                each(&point["results"]).iter().zip([1.0 - (-lambda * time).exp(), 2.0 / (2.0 + lambda)])
            {
                assert!(
                    (number(&result["low"]) - 1e-12..=number(&result["high"]) + 1e-12).contains(&truth)
                        && result["method"] == method,
                    "{truth}: {result}"
                );
            }
        }
    }
}

#[test]
fn a_comparison_finds_the_difference_and_says_which_is_better() {
    let line = "compare unit.alt --time 20 --variant today: --variant fast:mu=2.1 --variant frail:lambda=0.6,mu=2 --indicator 'availability(up)'";
    let json = unit().on_both_engines(line);
    let gain = |lambda, mu| (uptime(lambda, mu, 20.0) - uptime(0.5, 2.0, 20.0)) / 20.0;
    assert_mean(&json["differences"][0], gain(0.5, 2.1));
    assert_mean(&json["differences"][1], gain(0.6, 2.0));
    assert!(number(&json["differences"][0]["variance_saved"]) > 0.99);
    // Two intervals share the risk of 5%.
    let difference = &json["differences"][1];
    assert!(
        number(&difference["high"]) - number(&difference["mean"]) >= 2.24 * number(&difference["sd"]) / 100.0
    );
    let conclusion = json["conclusion"].as_str().unwrap();
    assert!(
        ["fast is better than today", "frail is worse than today", "The best of the 3 is fast."]
            .iter()
            .all(|part| conclusion.contains(part)),
        "{conclusion}"
    );
    let reversed = unit().on_both_engines(&format!("{line} --minimize 'availability(up)'"));
    assert!(reversed["conclusion"].as_str().unwrap().ends_with("is frail."));
}

#[test]
fn files_that_share_a_plant_meet_the_same_failures() {
    let scratch = unit();
    let noise = "block Unit Boolean wet (init = false); event rain (delay = uniform(0, 1)); transition rain: true -> wet := not wet;";
    scratch.write("rainy.alt", UNIT.replace("block Unit", noise));
    let json = scratch.on_both_engines("compare unit.alt rainy.alt --time 20 --runs 1000");
    assert_eq!(json["variants"][0]["results"], json["variants"][1]["results"]);
    assert!(
        json["differences"][0]["mean"] == 0.0
            && json["conclusion"].as_str().unwrap().contains("cannot tell rainy.alt from unit.alt")
    );
    scratch.guardsim("compare unit.alt --time 1").fails(2, &["nothing to compare"]);
}

#[test]
fn properties_are_compared_exactly() {
    let json = unit()
        .guardsim("compare unit.alt --variant a: --variant b:mu=4.5 --maximize 'S=? [ up ]' --format json")
        .json();
    assert!((number(&json["differences"][0]["mean"]) - 0.1).abs() < 1e-6);
    assert!(json["conclusion"].as_str().unwrap().starts_with("b is better than a"));
}

#[test]
fn simulated_properties_are_compared_on_paired_histories() {
    let line = "compare unit.alt --variant a: --variant b:mu=2.1 --maximize 'R{\"working\"}=? [ C<=20 ] / 20' \
        --property 'P=? [ F<=2 !up ] * P=? [ F<=2 !up ]' --runs 4000";
    let json = unit().on_both_engines(line);
    let (paired, apart) = (&json["differences"][0], &json["differences"][1]);
    assert_mean(paired, (uptime(0.5, 2.1, 20.0) - uptime(0.5, 2.0, 20.0)) / 20.0);
    assert!(number(&paired["variance_saved"]) > 0.99, "{paired}");
    assert!(json["conclusion"].as_str().unwrap().starts_with("b is better than a"));
    // The mean of a product is not the product of the means, so that one is not paired.
    assert!(apart["variance_saved"].is_null() && number(&apart["low"]) < 0.0 && number(&apart["high"]) > 0.0);
}

#[test]
fn exact_points_come_in_order_whatever_their_size_and_the_threads() {
    let queue = "ctmc const int K; module queue n : [0..K]; [] n < K -> 1 : (n' = n + 1); [] n > 0 -> 1 : (n' = n - 1); endmodule";
    let (scratch, line) = (
        Scratch::with("queue.sm", queue),
        "sweep queue.sm --vary K=1:20,25000,3 --property 'S=? [ n=0 ]' --format json",
    );
    let json = scratch.guardsim(&format!("{line} --threads 1")).json();
    assert_eq!(json, scratch.guardsim(&format!("{line} --threads 3")).json());
    assert_eq!(each(&json["points"]).len(), 22);
    for (point, size) in each(&json["points"]).iter().zip((1..=20).chain([25000, 3])) {
        assert_eq!(point["set"]["K"], size);
        assert!((number(&point["results"][0]["value"]) * f64::from(size + 1) - 1.0).abs() < 1e-6, "{point}");
    }
}

#[test]
fn the_warnings_of_a_sweep_do_not_depend_on_the_threads() {
    let scratch =
        Scratch::with("part.alt", AGE_REPLACEMENT.replace("Weibull(1000, 2.5)", "exponential(0.01)"));
    let line = "sweep part.alt --vary age=1:40 --property 'P=? [ F<=9 spent ]' --format json --threads";
    let json = scratch.guardsim(&format!("{line} 1")).json();
    assert!(each(&json["warnings"]).len() == 40 && json == scratch.guardsim(&format!("{line} 4")).json());
}

#[test]
fn histograms_are_shown_for_each_point_and_each_variant() {
    let options = "--time 5 --runs 100 --indicator 'availability(up)' --histogram";
    let sweep = unit().guardsim(&format!("sweep unit.alt --vary mu=1,2 {options}")).success();
    assert!(
        sweep.contains("availability(up) at 5, mu=1\n") && sweep.contains("availability(up) at 5, mu=2\n")
    );
    let compare =
        unit().guardsim(&format!("compare unit.alt --variant a: --variant b:mu=3 {options}")).success();
    assert!(compare.contains("availability(up) at 5, b\n") && compare.contains("####"));
}

#[test]
fn a_line_that_starts_empty_is_still_better_for_producing() {
    let line = format!(
        "compare '{}' --variant small: --variant large:c1=10 --time 200 --runs 5000",
        project("models/lines/two.line.toml")
    );
    assert!(Scratch::new().guardsim(&line).success().contains("large is better than small"));
}

#[test]
fn an_objective_may_be_a_parameter() {
    let line = "optimize unit.alt --time 50 --runs 1000 --vary mu=0.5..9 --format json";
    let json = unit()
        .guardsim(&format!("{line} --minimize 'price = 2 * mu' --constraint 'availability(up) >= 0.8'"))
        .json();
    let least = (50..900).map(|mu| f64::from(mu) / 100.0).find(|&mu| uptime(0.5, mu, 50.0) >= 40.0).unwrap();
    let mu = number(&json["best"]["set"]["mu"]);
    // The constraint is made to hold by a margin.
    assert!(
        (least - 0.03..least + 0.15).contains(&mu) && number(&json["best"]["mean"]) == 2.0 * mu,
        "{least}: {json}"
    );
    unit().guardsim(&format!("{line} --minimize output")).fails(1, &["output"]);
}

const AGE_REPLACEMENT: &str = "block Part
  parameter Real age = 100;
  Boolean spent (init = false);
  event wearOut (delay = Weibull(1000, 2.5));
  event replace (delay = Dirac(age));
  event renew (delay = Dirac(0));
  transition
    wearOut: not spent -> spent := true;
    replace: not spent -> spent := true;
    renew: spent -> spent := false;
end";

#[test]
fn the_optimum_of_age_replacement_is_that_of_renewal_theory() {
    let survival = |age: f64| (-(age / 1000.0).powf(2.5)).exp();
    let rate = |age: f64| {
        let cycle: f64 =
            (0..2000).map(|step| survival(age * (f64::from(step) + 0.5) / 2000.0) * age / 2000.0).sum();
        (1000.0 * (1.0 - survival(age)) + 100.0 * survival(age)) / cycle
    };
    let least = (100..1000).map(|age| rate(age.into())).fold(f64::INFINITY, f64::min);
    let line = "optimize part.alt --time 2e5 --vary age=50..3000 --minimize 'cost = (1000 * firings(wearOut) + 100 * firings(replace)) / 2e5' --format json";
    let best = &Scratch::with("part.alt", AGE_REPLACEMENT).guardsim(line).json()["best"];
    assert!(
        rate(number(&best["set"]["age"])) <= 1.005 * least
            && (number(&best["mean"]) / least - 1.0).abs() < 0.005,
        "{least}: {best}"
    );
}

#[test]
fn a_constraint_and_an_integer_are_respected_and_the_winner_is_estimated_afresh() {
    let scratch = Scratch::with(
        "unit.alt",
        UNIT.replace("parameter Real mu = 2", "parameter Integer crews = 1; parameter Real mu = 0.5 * crews"),
    );
    let study = "unit.alt --time 50 --runs 2000 --indicator 'cost = crews + 0 * firings(repair)' --indicator 'availability(up)'";
    let json = scratch.on_both_engines(&format!(
        "optimize {study} --vary crews=1..40 --minimize cost --constraint 'availability(up) >= 0.88'"
    ));
    let fewest = (1..40).find(|&crews| uptime(0.5, 0.5 * f64::from(crews), 50.0) >= 44.0).unwrap();
    assert_eq!(json["best"]["set"]["crews"], fewest);
    assert_eq!(
        json["best"]["results"],
        scratch.on_both_engines(&format!("run {study} --set crews={fewest} --paired"))["results"]
    );
    scratch
        .guardsim(&format!(
            "optimize {study} --vary crews=1..3 --minimize cost --constraint 'availability(up) >= 0.99'"
        ))
        .fails(1, &["no point was found"]);
}

#[test]
fn an_exact_objective_is_optimised_in_two_dimensions() {
    // The down share is lambda / (lambda + mu); with these prices the optimum is at lambda = 1, mu = 3.
    let line = "optimize unit.alt --vary lambda=0.2..5 --vary mu=0.5..9 --minimize '16 * S=? [ !up ] + mu + 3 / lambda + pow(mu - 3, 2) + 3 * pow(lambda - 1, 2)' --format json";
    let best = &unit().guardsim(line).json()["best"];
    assert!(
        (number(&best["set"]["lambda"]) - 1.0).abs() < 0.01
            && (number(&best["set"]["mu"]) - 3.0).abs() < 0.01
            && (number(&best["mean"]) - 10.0).abs() < 1e-4,
        "{best}"
    );
}
