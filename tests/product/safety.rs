//! Models with fixed delays on a calendar, solved exactly, and the pattern of a safety channel.

use crate::support::{Scratch, number, project};

fn values(scratch: &Scratch, model: &str, properties: &[&str]) -> Vec<f64> {
    let asked: String = properties.iter().map(|property| format!(" '{property}'")).collect();
    let json = scratch.guardsim(&format!("query {model} --method exact --format json{asked}")).json();
    json["results"].as_array().unwrap().iter().map(|result| number(&result["value"])).collect()
}

#[track_caller]
fn assert_near(found: &[f64], truths: &[f64], relative: f64) {
    assert_eq!(found.len(), truths.len());
    assert!(
        found.iter().zip(truths).all(|(a, b)| (a - b).abs() <= relative * b.abs()),
        "{found:?} {truths:?}"
    );
}

const MEAN: &str = "R{\"failed\"}=? [ C<=87600 ] / 87600";

/// A hidden failure of rate 0.001, which a test puts right at once.
const TESTED: &str = "block B
  parameter Real interval = 100;
  Boolean failed (init = false);
  event fail (delay = exponential(0.001));
  event test (delay = interval);
  transition fail: not failed -> failed := true; test: true -> failed := false;
end";

#[test]
fn the_groups_of_the_standard() {
    // From a Markov chain with a jump at each test, worked out apart from guardsim.
    let (scratch, file) = (Scratch::new(), project("tests/rare/safety.alt"));
    let rows = [(2.5e-6, 0.1, [1.113565e-4, 1.143746e-4]), (5e-7, 0.02, [4.464572e-6, 4.605006e-6])];
    for (rate, beta, truths) in rows {
        for ((top, class), truth) in
            [("S1oo2", "OneOutOfTwo"), ("S2oo3", "TwoOutOfThree")].into_iter().zip(truths)
        {
            let model = format!("{file} --top {top} --set lD={rate} --set beta={beta}");
            assert_near(&values(&scratch, &model, &[MEAN]), &[truth], 1e-6);
            let group = format!(
                "{class} g (dangerousRate = {rate:e}, beta = {beta}); observer Boolean failed = g.failed;"
            );
            scratch.write("m.alt", format!("include \"patterns/safety_channel.alt\"; block B {group} end"));
            assert_near(&values(&scratch, "m.alt", &[MEAN]), &[truth], 1e-6);
        }
    }
}

#[test]
fn each_kind_of_property() {
    let scratch = Scratch::with("m.alt", TESTED);
    let by = |time: f64| -(-0.001 * time).exp_m1();
    let mean = 1.0 - by(100.0) / 0.1;
    let asked = [
        ("P=? [ F=230 failed ]", by(30.0)),
        ("P=? [ F=200 failed ]", 0.0),
        ("P=? [ F<=250 failed ]", by(250.0)),
        ("P=? [ G<=50000 !failed ]", (-50f64).exp()),
        ("P=? [ F[150,220] failed ]", by(120.0)),
        ("P=? [ !failed U[150,220] failed ]", (1.0 - by(150.0)) * by(70.0)),
        ("S=? [ failed ]", mean),
        ("R{\"failed\"}=? [ C<=300 ]", 300.0 * mean),
        ("R{\"firings(test)\"}=? [ C<=300 ]", 3.0),
        ("R{\"firings(fail)\"}=? [ S ]", by(100.0) / 100.0),
    ];
    let (properties, truths): (Vec<_>, Vec<_>) = asked.into_iter().unzip();
    assert_near(&values(&scratch, "m.alt", &properties), &truths, 1e-9);
}

#[test]
fn delays_add_up_as_they_are_written() {
    let scratch = Scratch::with("m.alt", TESTED.replace("= 100", "= 0.1 / 3"));
    assert_near(
        &values(&scratch, "m.alt", &["R{\"firings(test)\"}=? [ C<=1 ]", "P=? [ F=1 failed ]"]),
        &[30.0, 0.0],
        1e-9,
    );
}

#[test]
fn repairs_that_begin_at_a_test_are_on_the_calendar() {
    let found = values(&Scratch::new(), &project("tests/rare/demand.alt"), &["P=? [ F<=8700 failed ]"]);
    assert_near(&found, &[1.535944e-8], 1e-6);
}

#[test]
fn a_delay_that_starts_at_a_random_date_is_refused() {
    let scratch = Scratch::with("m.alt", TESTED.replace("test: true", "test: failed"));
    scratch
        .guardsim("query m.alt 'S=? [ failed ]' --method exact")
        .fails(1, &["`test` can start its delay at a random date"]);
}

#[test]
fn partial_and_staggered_tests() {
    // The usual first-order formulas, which hold here to 0.1%.
    let (rate, interval) = (1e-7, 8760.0);
    let mean = |unit: &str, failed: &str| {
        let settings = "dangerousRate = 1.0e-7, diagnosticCoverage = 0, beta = 0, repairRate = 4";
        let block =
            format!("block B {} observer Boolean failed = {failed}; end", unit.replace('_', settings));
        let scratch = Scratch::with("m.alt", format!("include \"patterns/safety_channel.alt\"; {block}"));
        values(&scratch, "m.alt", &["S=? [ failed ]"])
    };
    let partial = mean("SafetyChannel c (_, partialCoverage = 0.6);", "not c.working");
    assert_near(&partial, &[rate * (0.6 * interval / 8.0 + 0.4 * interval / 2.0)], 1e-3);
    assert_near(&mean("OneOutOfTwo g (_);", "g.failed"), &[(rate * interval).powi(2) / 3.0], 1e-3);
    assert_near(
        &mean("OneOutOfTwo g (_, staggered = true);", "g.failed"),
        &[(rate * interval).powi(2) * 5.0 / 24.0],
        1e-3,
    );
}
