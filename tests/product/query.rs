//! `guardsim query`, and the exact engine behind it.

mod command;
mod dialects;
mod export;
mod hard_chains;
mod immediate;
mod language;
mod partial;
mod phases;
mod pitfalls;
mod properties;
mod random_chains;

use crate::support::{Finished, Scratch, number};
use serde_json::Value;

/// The name of a file for this text, which is PRISM or AltaRica.
fn file_name(model: &str) -> &'static str {
    if model.contains("module") { "model.prism" } else { "model.alt" }
}

fn quoted(properties: &[&str]) -> String {
    properties.iter().map(|text| format!(" {}", shlex::try_quote(text).unwrap())).collect()
}

fn query(model: &str, options: &str, properties: &[&str]) -> Finished {
    let name = file_name(model);
    Scratch::with(name, model).guardsim(&format!("query {name} {options} --{}", quoted(properties)))
}

#[track_caller]
fn exactly(model: &str, options: &str, properties: &[&str]) -> Value {
    query(model, &format!("--method exact --format json {options}"), properties).json()
}

/// The value has the promised precision, and its interval holds the truth.
#[track_caller]
fn assert_value(result: &Value, truth: f64) {
    match &result["value"] {
        Value::Bool(holds) => assert_eq!(f64::from(*holds), truth, "{result}"),
        value if truth.is_infinite() => assert_eq!(value, "Infinity", "{result}"),
        value => {
            let rounding = 1e-13 * truth.abs();
            assert!((number(value) - truth).abs() <= 1e-6 * truth.abs(), "expected {truth}: {result}");
            assert!(
                number(&result["low"]) - rounding <= truth && truth <= number(&result["high"]) + rounding,
                "{truth} is outside the interval: {result}"
            );
        }
    }
}

/// Asserts the exact value of each property, with 1 for true and 0 for false. Returns the number of states.
#[track_caller]
fn assert_exact(model: &str, options: &str, cases: &[(&str, f64)]) -> u64 {
    let json = exactly(model, options, &cases.iter().map(|case| case.0).collect::<Vec<_>>());
    let results = json["results"].as_array().unwrap();
    assert_eq!(results.len(), cases.len());
    for (result, case) in results.iter().zip(cases) {
        assert_value(result, case.1);
    }
    json["states"].as_u64().unwrap()
}

/// Asserts that the simulator's interval, at 99.99%, holds each value.
#[track_caller]
fn assert_estimated(model: &str, cases: &[(&str, f64)]) {
    let properties: Vec<_> = cases.iter().map(|case| case.0).collect();
    let json = query(model, "--runs 10000 --confidence 0.9999 --format json", &properties).json();
    for (result, &(_, truth)) in json["results"].as_array().unwrap().iter().zip(cases) {
        assert!((number(&result["low"])..=number(&result["high"])).contains(&truth), "{truth}: {result}");
    }
}

#[track_caller]
fn assert_refused(model: &str, property: &str, words: &[&str]) {
    query(model, "--method exact", &[property]).fails(1, words);
}

fn dtmc(body: &str) -> String {
    format!("dtmc module m {body} endmodule\n")
}

fn ctmc(body: &str) -> String {
    format!("ctmc module m {body} endmodule\n")
}

const INFINITY: f64 = f64::INFINITY;

/// Fails at rate 0.5 and is mended at rate 2.
const UNIT: &str = "
    domain Mode {WORKING, FAILED}
    domain Colour {RED, GREEN}
    block Plant
      block pump
        Mode state (init = WORKING);
        parameter Real lambda = 0.5;
        event failure (delay = exponential(lambda));
        event repair (delay = exponential(2));
        transition
          failure: state == WORKING -> state := FAILED;
          repair: state == FAILED -> state := WORKING;
      end
      Boolean F (reset = false);
      Colour lamp (reset = GREEN);
      assertion
        F := pump.state == FAILED;
        lamp := if F then RED else GREEN;
      observer Boolean up = not F;
      observer Real profit = if F then -30.0 else 10.0;
    end";
