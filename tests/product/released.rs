//! What earlier releases offered is still there. `tests/released/` holds what commit 42c5125 printed.

use crate::semantics::{UNIT, uptime};
use crate::support::{Scratch, project};
use serde_json::Value;

fn released(name: &str) -> String {
    std::fs::read_to_string(project(&format!("tests/released/{name}"))).unwrap()
}

#[test]
fn every_option_is_still_there() {
    for line in released("options.txt").lines() {
        let mut words = line.split(' ');
        let help = Scratch::new().guardsim(&format!("{} --help", words.next().unwrap())).success();
        for option in words {
            assert!(help.split([' ', '\n']).any(|word| word == option), "{option} of {line}");
        }
    }
}

/// Asserts that `new` has each field of `old`, with a value of the same type. Draws may change between
/// releases, so numbers are compared only if `is_exact`.
fn assert_keeps(old: &Value, new: &Value, is_exact: bool, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => {
            for (name, value) in old {
                let path = format!("{path}/{name}");
                let found = new.get(name).unwrap_or_else(|| panic!("{path} is gone"));
                assert_keeps(value, found, is_exact && name != "seconds", &path);
            }
        }
        (Value::Array(old), Value::Array(new)) if !path.ends_with("/warnings") => {
            assert!(new.len() == old.len() || path.ends_with("/firings") && !new.is_empty(), "{path}");
            old.iter().zip(new).for_each(|(old, new)| assert_keeps(old, new, is_exact, path));
        }
        (Value::Number(old), Value::Number(new)) => {
            assert_eq!(old.is_f64(), new.is_f64(), "{path}");
            let [old, new] = [old, new].map(|number| number.as_f64().unwrap());
            assert!(!is_exact || (old - new).abs() <= 2e-6 * old.abs(), "{path}: {old} is now {new}");
        }
        (Value::String(_), Value::String(_)) if !is_exact && path.ends_with("method") => {}
        (Value::String(_), Value::String(_)) if path.ends_with("/conclusion") || path.ends_with("/notes") => {
        }
        (Value::Array(_), Value::Array(_)) => {}
        _ => assert_eq!(old, new, "{path}"),
    }
}

#[test]
fn every_json_field_and_csv_column_is_still_there() {
    let scratch = Scratch::with("unit.alt", UNIT);
    for line in released("outputs.jsonl").lines() {
        let old: Value = serde_json::from_str(line).unwrap();
        let command = old["command"].as_str().unwrap();
        let print = |format: &str| scratch.guardsim(&format!("{command} --format {format}")).success();
        let is_exact = !command.contains("--time") && !command.contains("--runs");
        assert_keeps(&old["json"], &serde_json::from_str(&print("json")).unwrap(), is_exact, command);
        assert_eq!(print("csv").lines().next(), old["csv"].as_str(), "{command}");
    }
}

#[test]
fn every_item_of_the_library_is_still_there() {
    use guardsim::{Engine, Error, Estimate, Method, Model, Results, Run};
    fn is_a_value<T: Clone + std::fmt::Debug + Send + Sync + 'static>(value: T) -> T {
        value
    }
    let scratch = Scratch::with("unit.alt", UNIT);
    let models = [
        Model::read(scratch.path("unit.alt")).unwrap(),
        Model::read_all(&[scratch.path("unit.alt")]).unwrap(),
        Model::from_text("unit.alt", UNIT),
    ];
    let run = Run::new(5.0).indicator("sojourn_time(up)").at([1.0]).runs(2000).seed(7).confidence(0.99999);
    let run = is_a_value(run.quantiles([0.5]).threads(1).engine(is_a_value(Engine::default())));
    for model in models {
        let results: Results = is_a_value(run.simulate(&is_a_value(model.top("Unit").set("mu", 3))).unwrap());
        let Results { runs: 2000u64, estimates, warnings, .. } = results else { panic!("{results:?}") };
        let Estimate { indicator, date, samples, mean, sd, low, high, method, quantiles, .. } =
            is_a_value(estimates[1].clone());
        assert_eq!(
            (&*indicator, date, samples, method.name()),
            ("sojourn_time(up)", 5.0, 2000u64, "student")
        );
        assert!((low..high).contains(&uptime(0.5, 3.0, 5.0)) && (low..high).contains(&mean) && sd > 0.0);
        assert_eq!((quantiles[0].0, warnings), (0.5, Vec::<String>::new()));
        assert_ne!(estimates[0], estimates[1]);
    }
    use Method::*;
    let names = [Undefined, Exact, Certain, ClopperPearson, Student, Bounded, AssumedRange].map(Method::name);
    assert_eq!(names.join(" "), "undefined exact certain clopper-pearson student bounded assumed-range");
    assert_ne!(Engine::Jit, Engine::Interpreter);
    let error: Error = is_a_value(run.simulate(&Model::from_text("unit.alt", "block")).unwrap_err());
    assert!((&error as &dyn std::error::Error).to_string().contains("unit.alt"));
}
