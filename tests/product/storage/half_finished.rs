//! Checkpoints that each format's release left half finished, one for each kind of study.

use super::forge;
use crate::semantics::{UNIT, uptime};
use crate::support::{Scratch, number, project};
use serde_json::Value;

/// Where the JSON of a study has a result, and its true value.
fn truth(name: &str, json: &Value) -> (&'static str, f64) {
    let best = || number(&json["best"]["set"]["mu"]);
    let down_at_5 = |mu: f64| -(-5.0 * (1.0 + mu)).exp_m1() / (1.0 + mu);
    match name {
        "run" => ("/results/0", uptime(0.5, 3.0, 0.01) / 0.01),
        "precision" => ("/results/0", uptime(0.5, 2.0, 5.0) / 5.0),
        "sweep" => ("/points/1/results/0", 2.0 * uptime(1.0, 2.0, 5.0) + 5.0),
        "compare" => ("/variants/1/results/0", uptime(0.5, 3.0, 5.0) / 5.0),
        "files" => ("/variants/1/results/0", uptime(6.2, 2.0, 5.0) / 5.0),
        "optimize" => ("/best", best() + 30.0 - 6.0 * uptime(0.5, best(), 5.0)),
        "query" => ("/results/0", (-0.5f64).exp()),
        "means" => ("/results/1", uptime(0.5, 2.0, 5.0)),
        "curve" => ("/points/1/results/0", 12.0 * uptime(1.0, 1.0, 2.0) - 4.0),
        "variants" => ("/variants/1/results/0", 12.0 * uptime(1.0, 3.0, 2.0) - 4.0),
        "best" => ("/best", best() + 30.0 * down_at_5(best())),
        "confused" => ("/variants/1/results/0", -(-6.2f64).exp_m1()),
        _ => panic!("`{name}` has no true value"),
    }
}

#[test]
fn a_half_finished_checkpoint_of_every_format_is_taken_up() {
    let stored = |name: &str| std::fs::read_to_string(project(&format!("tests/stored/{name}"))).unwrap();
    let scratch = Scratch::with("unit.alt", stored("1/unit.alt"));
    scratch.write("frail.alt", UNIT.replace("0.5", "6.2"));
    for format in super::formats() {
        for (name, command) in stored("half-finished.txt").lines().filter_map(|line| line.split_once(' ')) {
            // Format 1 gave the histories of one file to both, so none of them can be used.
            if (format, name) == (1, "confused") {
                continue;
            }
            let resume = |checkpoint: &str| {
                scratch.write("saved", checkpoint);
                scratch.guardsim(&format!("{command} --checkpoint saved --format json")).json()
            };
            let checkpoint = stored(&format!("{format}/half/{name}.checkpoint"));
            let json = resume(&checkpoint);
            let (place, truth) = truth(name, &json);
            let [low, high] = ["low", "high"].map(|end| number(&json.pointer(place).unwrap()[end]));
            // A 95% interval is 3.92 standard errors wide.
            assert!(
                ((low + high) / 2.0 - truth).abs() < 4.5 * (high - low) / 3.92,
                "{name}: {truth}, {json}"
            );
            assert_eq!(resume(&scratch.read("saved")), json, "{name}, resumed once more");
            assert_ne!(resume(&forge(&checkpoint)), json, "{name}: the saved histories were not used");
        }
    }
}
