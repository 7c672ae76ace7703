//! A stored file never serves another study than its own, and indicators and properties are treated alike.

use crate::semantics::UNIT;
use crate::support::{Scratch, assert_mean, number, project};
use serde_json::Value;

/// Two units that fail by date 1 with these probabilities.
const CHANCES: [f64; 2] = [0.997_970_569, 0.499_926_4];
const FAILS: &str = "--time 1 --runs 1000 --indicator 'reached(not up)'";

fn two_units() -> Scratch {
    let scratch = Scratch::new();
    for name in ["a.alt", "b.alt", "ab.checkpoint", "ab-1.shard", "ba-2.shard"] {
        scratch.write(name, std::fs::read(project(&format!("tests/stored/1/blocks/{name}"))).unwrap());
    }
    scratch.write("ab.alt", "include \"a.alt\"; include \"b.alt\";");
    scratch.write("ba.alt", "include \"b.alt\"; include \"a.alt\";");
    scratch
}

#[track_caller]
fn assert_within(result: &Value, truth: f64) {
    let [low, high] = ["low", "high"].map(|end| number(&result[end]));
    assert!(((low + high) / 2.0 - truth).abs() < 4.5 * (high - low) / 3.92, "expected {truth}: {result}");
}

#[test]
fn each_variant_keeps_its_own_histories_in_a_checkpoint() {
    let scratch = two_units();
    let line = "compare a.alt b.alt --property 'P=? [ F<=1 !up ]' --method simulate --format json";
    for _ in 0..2 {
        let json = scratch.guardsim(&format!("{line} --checkpoint new")).json();
        assert_eq!(json, scratch.guardsim(line).json());
        (0..2).for_each(|index| assert_within(&json["variants"][index]["results"][0], CHANCES[index]));
    }
}

#[test]
fn each_value_of_a_constant_of_the_properties_keeps_its_own_histories() {
    let scratch = two_units();
    for line in [
        "compare b.alt --variant short:T=1 --variant long:T=2 --property 'P=? [ F<=T !up ]' --runs 500",
        "optimize b.alt --vary T=0.5..4 --maximize 'P=? [ F<=T !up ] - T / 4' --runs 200",
    ] {
        let json = |options: &str| scratch.guardsim(&format!("{line} {options} --format json")).json();
        assert_eq!(json(&format!("--checkpoint {}", &line[..3])), json(""));
    }
}

#[test]
fn files_in_another_order_are_another_study() {
    let scratch = two_units();
    let studies = [
        ("compare a.alt b.alt", "compare b.alt a.alt"),
        ("run a.alt b.alt", "run b.alt a.alt"),
        ("run ab.alt a.alt", "run ab.alt b.alt a.alt --top A"),
    ];
    for (index, (first, second)) in studies.into_iter().enumerate() {
        scratch.guardsim(&format!("{first} {FAILS} --checkpoint saved{index}")).success();
        scratch
            .guardsim(&format!("{second} {FAILS} --checkpoint saved{index}"))
            .fails(1, &["checkpoint of another study"]);
        scratch.guardsim(&format!("{first} {FAILS} --shard 1/2 --output one")).success();
        scratch.guardsim(&format!("{second} {FAILS} --shard 2/2 --output two")).success();
        scratch
            .guardsim("merge one two")
            .fails(1, &["from another study", if index == 0 { "order of the files" } else { "main block" }]);
    }
    // The same files under the same names, with their texts swapped.
    let (a, b) = (scratch.read("a.alt"), scratch.read("b.alt"));
    scratch.write("a.alt", b);
    scratch.write("b.alt", a);
    scratch
        .guardsim(&format!("compare a.alt b.alt {FAILS} --checkpoint saved0"))
        .fails(1, &["order of the files"]);
    scratch.guardsim(&format!("run ab.alt a.alt {FAILS} --checkpoint saved2")).fails(1, &["another study"]);
}

#[test]
fn what_has_no_bearing_on_the_histories_may_change() {
    let scratch = two_units();
    scratch.write("moved/other.alt", scratch.read("b.alt"));
    scratch.guardsim("run b.alt --time 1 --quantiles 0.5 --checkpoint saved").success();
    let line =
        "run moved/other.alt --time 1 --at 1 --runs 1e4 --quantiles 0.9 --confidence 0.9 --format json";
    let resumed = scratch
        .guardsim(&format!("{line} --checkpoint saved --threads 1 --engine interpreter --max-seconds 99"));
    assert_eq!(resumed.json(), scratch.guardsim(line).json());
}

#[test]
fn format_1_is_refused_or_warned_of_where_it_cannot_tell() {
    let scratch = two_units();
    scratch.guardsim("merge ab-1.shard ba-2.shard").fails(1, &["main block", "`B` and `A`"]);
    scratch.guardsim(&format!("run b.alt a.alt {FAILS} --shard 2/2 --output new")).success();
    scratch.guardsim("merge ab-1.shard new").fails(1, &["main block"]);
    scratch.guardsim(&format!("run a.alt b.alt {FAILS} --shard 2/2 --output new")).success();
    let mixed =
        scratch.guardsim("merge new ab-1.shard --format json").fails(0, &["draw them differently"]).json();
    assert_mean(&mixed["results"][0], CHANCES[1]);
    for _ in 0..2 {
        let doubts = ["format 1", "main block", "`A`"];
        scratch.guardsim(&format!("run b.alt a.alt {FAILS} --checkpoint ab.checkpoint")).fails(0, &doubts);
    }

    scratch.write("unit.alt", UNIT);
    scratch.write("frail.alt", UNIT.replace("0.5", "6.2"));
    let resume = |name: &str, line: &str| {
        scratch.write(
            "saved",
            std::fs::read(project(&format!("tests/stored/1/half/{name}.checkpoint"))).unwrap(),
        );
        scratch.guardsim(&format!("compare {line} --checkpoint saved --format json"))
    };
    resume("files", "frail.alt unit.alt --time 5 --runs 3e4 --indicator 'availability(up)'")
        .fails(0, &["order of the files"]);
    let json = resume("confused", "unit.alt frail.alt --property 'P=? [ F<=1 !up ]' --runs 6e4")
        .fails(0, &["run again"])
        .json();
    assert_within(&json["variants"][1]["results"][0], CHANCES[0]);
}

#[test]
fn a_report_blames_only_what_the_down_condition_depends_on() {
    let scratch = Scratch::with("tree.dft", "toplevel T; T or A B; A lambda=1; B lambda=1;");
    scratch.guardsim("query tree.dft 'P=? [ F<=1 failed ]' --report r.html --down B").success();
    let page = scratch.read("r.html");
    let outages = page.split_once("id=\"outages\"").unwrap().1.split_once("</section>").unwrap().0;
    assert!(outages.contains(">B") && !outages.contains(">A.") && !outages.contains(">A<"), "{outages}");
    // B fails by date 1 with probability 0.632, whether or not A has.
    let rate: f64 =
        outages.split_once("that happened ").unwrap().1.split(' ').next().unwrap().parse().unwrap();
    assert!((rate - 0.632).abs() < 4.5 * 0.00482, "{rate}");
}

#[test]
fn properties_take_their_runs_and_seed_from_a_mission_file() {
    let scratch = Scratch::with("unit.alt", UNIT);
    scratch.write("m.mdf", r#"<ar3ccp><simulation seed="7" number-of-runs="500"><schedule mission-time="9"/></simulation></ar3ccp>"#);
    let property = "'P=? [ F<=1 !up ]'";
    for study in [
        format!("sweep --vary mu=1,2 --property {property}"),
        format!("compare --variant a: --variant b:lambda=1 --property {property}"),
        format!("optimize --vary lambda=1..2 --minimize {property}"),
    ] {
        let run = |options: &str| {
            scratch.guardsim(&format!("{study} unit.alt {options} --method simulate --format json"))
        };
        assert_eq!(
            run("m.mdf").fails(0, &["its time and dates play no part"]).json(),
            run("--runs 500 --seed 7").json()
        );
    }
}

#[test]
fn an_integer_constant_of_the_properties_is_optimised_over_whole_numbers() {
    let scratch = Scratch::with("unit.alt", UNIT);
    scratch.write("k.props", "const int k;");
    let line =
        "optimize unit.alt --props k.props --minimize 'S=? [ up ] + (k - 1.47) * (k - 1.47)' --format json";
    assert_eq!(scratch.guardsim(&format!("{line} --vary k=0..5")).json()["best"]["set"]["k"], 1);
    scratch.guardsim(&format!("{line} --vary k=0.5..5")).fails(2, &["must be whole"]);
}

#[test]
fn variants_have_their_intervals_at_the_confidence_and_a_repeat_adds_no_risk() {
    let scratch = Scratch::with("unit.alt", UNIT);
    let json = |line: &str| scratch.guardsim(&format!("{line} --runs 2000 --format json")).json();
    let (first, second) = ("'P=? [ F<=1 !up ]'", "'P=? [ F<=2 !up ] * P=? [ F<=3 !up ]'");
    let compare =
        format!("compare unit.alt --variant a: --variant b:lambda=1 --property {first} --property {second}");
    let (once, twice) = (json(&compare), json(&format!("{compare} --minimize {second}")));
    let alone = json(&format!("sweep unit.alt --vary lambda=0.5,1 --property {first} --property {second}"));
    for end in ["low", "high"] {
        for (variant, row) in [(0, 0), (1, 0), (1, 1)] {
            assert_eq!(
                once["variants"][variant]["results"][row][end],
                alone["points"][variant]["results"][row][end]
            );
        }
        (0..2).for_each(|row| assert_eq!(once["differences"][row][end], twice["differences"][row + 1][end]));
    }
}

#[test]
fn a_property_of_a_file_can_be_the_objective_by_its_name() {
    let scratch = Scratch::with("unit.alt", UNIT);
    scratch.write("p.props", "\"down\": S=? [ !up ]; \"up\": S=? [ up ];");
    let table = scratch
        .guardsim("compare unit.alt --variant a: --variant b:mu=3 --props p.props --maximize up")
        .success();
    assert!(table.contains("b is better than a: its up is higher"), "{table}");
}

#[test]
fn specs_are_values_and_the_library_gives_the_command_s_json() {
    use guardsim::*;
    let (scratch, model) = (Scratch::with("unit.alt", UNIT), Model::from_text("unit.alt", UNIT));
    let (run, query) = (Run::new(5.0).indicator("availability(up)").runs(300), Query::new(["S=? [ up ]"]));
    let mission = "--time 5 --indicator 'availability(up)' --runs 300";
    let studies: [(Analysis, String); 5] = [
        (run.clone().into(), format!("run {mission}")),
        (query.clone().into(), "query".into()),
        (Sweep::new(query).vary("mu", [1, 2]).into(), "sweep --vary mu=1,2 --property 'S=? [ up ]'".into()),
        (
            Compare::new(run.clone()).variant("a", &[]).variant("b", &[("mu", "3")]).into(),
            format!("compare {mission} --variant a: --variant b:mu=3"),
        ),
        (
            Optimize::new(run, Direction::Minimize, "mu")
                .vary("mu", 1.0, 9.0)
                .at_least("availability(up)", 0.9)
                .into(),
            format!("optimize {mission} --vary mu=1..9 --minimize mu --constraint 'availability(up) >= 0.9'"),
        ),
    ];
    let mut identities = std::collections::BTreeSet::new();
    for (spec, line) in studies {
        let copy: Analysis = serde_json::from_str(&serde_json::to_string(&spec).unwrap()).unwrap();
        let [study, copy] = [spec, copy].map(|spec| Study::new(spec, std::slice::from_ref(&model)).unwrap());
        assert!(study.identity() == copy.identity() && identities.insert(study.identity().to_owned()));
        let mut json = serde_json::to_value(copy.execute(&Execution::default()).unwrap()).unwrap();
        json.as_object_mut().unwrap().remove("seconds");
        let property = if line == "query" { "'S=? [ up ]'" } else { "" };
        assert_eq!(json, scratch.guardsim(&format!("{line} unit.alt {property} --format json")).json());
    }
    let kind = |run: Run, text: &str| run.simulate(&Model::from_text("m.alt", text)).unwrap_err().kind();
    assert_eq!(
        [kind(Run::new(-1.0), UNIT), kind(Run::new(1.0), "block")],
        [ErrorKind::Usage, ErrorKind::Model]
    );
}

#[test]
fn an_optimisation_that_is_cancelled_at_once_has_no_best_point() {
    use guardsim::*;
    let execution = Execution::default();
    execution.cancel.store(true, std::sync::atomic::Ordering::Relaxed);
    let spec = Optimize::new(Run::new(5.0), Direction::Maximize, "availability(up)").vary("mu", 1.0, 9.0);
    let error = spec.execute(&Model::from_text("unit.alt", UNIT), &execution).unwrap_err();
    assert!(error.kind() == ErrorKind::Interrupted && error.brief().contains("no best point"), "{error}");
}
