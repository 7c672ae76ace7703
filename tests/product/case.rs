//! A model file and its true answers, which both the exact engine and simulation must give.

use crate::support::{Finished, Scratch, number, project};
use serde_json::Value;

/// An interval at this confidence is about 4.4 standard errors wide on each side.
pub const SAMPLED: &str = "--method simulate --confidence 0.99999";

pub const MTTF: &str = "R{\"time\"}=? [ F failed ]";

pub struct Case {
    pub scratch: Scratch,
    /// The file, and the options that every command gets.
    model: String,
}

impl Case {
    pub fn new(name: &str, contents: impl AsRef<[u8]>) -> Self {
        Self { scratch: Scratch::with(name, contents), model: name.into() }
    }

    /// A file under `models/`.
    pub fn bundled(path: &str) -> Self {
        Self::new(path, std::fs::read(project(&format!("models/{path}"))).unwrap())
    }

    pub fn with(mut self, options: &str) -> Self {
        self.model += &format!(" {options}");
        self
    }

    pub fn command(&self, command: &str, options: &str) -> std::process::Command {
        self.scratch.command(&format!("{command} {} {options}", self.model))
    }

    pub fn guardsim(&self, command: &str, options: &str) -> Finished {
        self.command(command, options).output().unwrap().into()
    }

    #[track_caller]
    pub fn json(&self, command: &str, options: &str) -> Value {
        self.guardsim(command, &format!("--format json {options}")).json()
    }

    #[track_caller]
    pub fn ask(&self, options: &str, properties: &[&str]) -> Value {
        self.json("query", &format!("{options} -- {}", shlex::try_join(properties.iter().copied()).unwrap()))
    }

    /// Asserts the exact value of each property, and returns the number of states.
    #[track_caller]
    pub fn exactly(&self, truths: &[(&str, f64)]) -> u64 {
        let (properties, truths): (Vec<_>, Vec<_>) = truths.iter().copied().unzip();
        let json = self.ask("--method exact", &properties);
        assert_values(&json, &truths);
        json["states"].as_u64().unwrap()
    }

    #[track_caller]
    pub fn by_simulation(&self, truths: &[(&str, f64)]) {
        let (properties, truths): (Vec<_>, Vec<_>) = truths.iter().copied().unzip();
        assert_covered(&self.ask(&format!("{SAMPLED} --runs 40000 --batch-time 10"), &properties), &truths);
    }

    #[track_caller]
    pub fn both_ways(&self, truths: &[(&str, f64)]) {
        self.exactly(truths);
        self.by_simulation(truths);
    }
}

#[track_caller]
pub fn results(json: &Value) -> &[Value] {
    json["results"].as_array().expect("there are results")
}

/// The results that have these names, in this order, as if they were all.
#[track_caller]
pub fn named(json: &Value, names: &[&str]) -> Value {
    let all = |name| results(json).iter().filter(move |result| result["name"] == name);
    serde_json::json!({ "results": names.iter().flat_map(|&name| all(name)).collect::<Vec<_>>() })
}

/// Asserts each value to the precision that the exact engine promises.
#[track_caller]
pub fn assert_values(json: &Value, truths: &[f64]) {
    assert_eq!(results(json).len(), truths.len());
    for (result, &truth) in results(json).iter().zip(truths) {
        assert_eq!(result["method"], "exact");
        if truth.is_infinite() {
            assert_eq!(result["value"], "Infinity", "{result}");
        } else {
            assert!((number(&result["value"]) - truth).abs() <= 1e-6 * truth, "expected {truth}: {result}");
        }
    }
}

/// Asserts that each interval holds the truth, and is narrow enough for that to mean something.
#[track_caller]
pub fn assert_covered(json: &Value, truths: &[f64]) {
    assert_eq!(results(json).len(), truths.len());
    for (result, &truth) in results(json).iter().zip(truths) {
        assert_ne!(result["method"], "exact");
        let (low, high, rounding) = (number(&result["low"]), number(&result["high"]), 1e-9 * truth);
        assert!(low - rounding <= truth && truth <= high + rounding, "expected {truth}: {result}");
        // That is ten standard errors of a Poisson count with this mean, or of an exponential time.
        let runs = number(&result["runs"]).max(10_000.0);
        let allowed = 10.0 * truth.max(truth.sqrt()) / runs.sqrt() + 15.0 / number(&result["runs"]);
        assert!(high - low <= allowed.min(0.08 * truth.max(1.0)), "wider than {allowed}: {result}");
    }
}
