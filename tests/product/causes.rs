//! `cutsets`, `importance` and `sequences`, against closed forms.

use crate::case::Case;
use crate::support::number;
use serde_json::{Value, json};

/// An interval at this confidence is about 4.4 standard errors wide on each side.
const SURE: &str = "--confidence 0.99999";

const FIVE: &str = r#"include "patterns/units.alt";
block Five
  RepairableUnit grid (failureRate = 1.0e-4, repairRate = 0.25);
  RepairableUnit diesel (failureRate = 1.0e-3, repairRate = 0.01);
  RepairableUnit pumpA (failureRate = 5.0e-4, repairRate = 0.02);
  RepairableUnit pumpB (failureRate = 1.0e-4, repairRate = 0.002);
  RepairableUnit hx (failureRate = 1.0e-5, repairRate = 0.02);
  observer Boolean up = (grid.working or diesel.working) and (pumpA.working or pumpB.working) and hx.working;
end"#;

/// Neither is repaired.
const STANDBY: &str = r#"include "patterns/units.alt"; include "patterns/standby.alt";
block Pair
  RepairableUnit duty (failureRate = 1, repairRate = 0);
  ColdStandby spare (failureRate = 1, repairRate = 0, refusal = 0.1);
  observer Boolean up = duty.working or spare.working;
  assertion spare.demanded := not duty.working;
end"#;

fn block(patterns: &str, body: &str) -> Case {
    let includes =
        String::from_iter(patterns.split(' ').map(|name| format!("include \"patterns/{name}.alt\";\n")));
    Case::new("model.alt", format!("{includes}block Main\n{body}\nend"))
}

#[track_caller]
pub fn assert_near(value: &Value, truth: f64, relative: f64) {
    assert!((number(value) - truth).abs() <= relative * truth.abs(), "{value} for {truth}");
}

/// The interval holds the truth, and its width is at most this share of it.
#[track_caller]
fn assert_within(figure: &Value, truth: f64, width: f64) {
    let (low, high) = (number(&figure["low"]), number(&figure["high"]));
    assert!(low <= truth && truth <= high && high - low <= width * truth, "{truth} for {figure}");
}

/// Each as the names of its events with spaces between.
pub fn lists(json: &Value, field: &str) -> Vec<String> {
    let words = |it: &Value| {
        Vec::from_iter(it["events"].as_array().unwrap().iter().map(|it| it.as_str().unwrap())).join(" ")
    };
    json[field].as_array().unwrap().iter().map(words).collect()
}

fn event<'a>(json: &'a Value, name: &str) -> &'a Value {
    json["results"].as_array().unwrap().iter().find(|it| it["event"] == name).unwrap()
}

#[test]
fn independent_units_have_their_closed_forms() {
    let case = Case::new("five.alt", FIVE);
    let sets = case.json("cutsets", "");
    assert_eq!(
        lists(&sets, "cutsets"),
        ["pumpA.failure pumpB.failure", "hx.failure", "diesel.failure grid.failure"]
    );
    assert_eq!(
        (&sets["count"], &sets["orders"], &sets["independent"]),
        (&json!(3), &json!([1, 2]), &json!(true))
    );
    assert_near(&sets["probability"], 0.001_696_899, 1e-6);
    assert_near(&sets["cutsets"][2]["probability"], 3.634_910e-5, 1e-6);
    let first = case.json("cutsets", "--max-order 1 --time 10");
    assert_eq!((lists(&first, "cutsets"), &first["count"]), (vec!["hx.failure".into()], &json!(1)));
    assert_near(&first["cutsets"][0]["probability"], 1e-5 / 0.020_01 * (1.0 - (-0.2001f64).exp()), 1e-9);

    let importance = case.json("importance", "");
    let truths = [
        ("grid", [0.090_758_1, 0.0214, 3.634_91e-5 / 0.001_696_899, 54.46, 1.022]),
        ("pumpB", [0.024_377_2, 0.6841, 0.001_161_44 / 0.001_696_899, 14.68, 3.165]),
        ("hx", [0.998_802, 0.2942, 0.000_499_75 / 0.001_696_899, 589.3, 1.417]),
    ];
    for (unit, truths) in truths {
        for (factor, truth) in
            ["birnbaum", "criticality", "fussell_vesely", "raw", "rrw"].into_iter().zip(truths)
        {
            assert_near(&event(&importance, &format!("{unit}.failure"))[factor], truth, 1e-3);
        }
    }
}

#[test]
fn the_report_charges_both_pumps_for_their_outages() {
    let case = Case::new("five.alt", FIVE);
    case.guardsim("run", "--time 1e6 --runs 400 --indicator 'availability(up)' --report page.html").success();
    let page = case.scratch.read("page.html").replace("<wbr>", "");
    let share = |event: &str| {
        let row =
            page.split("<tr><td").find(|row| row.contains(event) && row.contains("class=\"meter")).unwrap();
        row.split_once("<small>").unwrap().1.split_once('%').unwrap().0.parse::<f64>().unwrap()
    };
    // Some 10,000 outages of each kind leave a standard error of half a point.
    assert!((share("pumpA.failure") - 68.4).abs() < 3.0 && share("pumpA.failure") == share("pumpB.failure"));
    assert!((share("hx.failure") - 29.4).abs() < 3.0);
    assert!(page.contains("pumpA.failure</code> was needed for") && page.contains("and <code>pumpB.failure"));
}

#[test]
fn a_loop_of_flows_gives_the_cut_sets_of_a_bridge() {
    let links = [("a", "s", "x"), ("b", "s", "y"), ("c", "x", "y"), ("d", "x", "t"), ("e", "y", "t")];
    let reaches = |node: &str| {
        let ends = links.iter().flat_map(|&(link, from, to)| [(link, from, to), (link, to, from)]);
        Vec::from_iter(
            ends.filter(|end| end.2 == node).map(|(link, from, _)| format!("{link}.working and {from}")),
        )
        .join(" or ")
    };
    let flows = String::from_iter(["x", "y", "t"].map(|node| format!("{node} := {};", reaches(node))));
    let units = "RepairableUnit a, b, c, d, e (failureRate = 1, repairRate = 9);";
    let case = block(
        "units",
        &format!(
            "{units} Boolean s, x, y, t (reset = false); observer Boolean up = t; assertion s := true; {flows}"
        ),
    );
    let sets = case.json("cutsets", "");
    let names = Vec::from_iter(lists(&sets, "cutsets").iter().map(|set| set.replace(".failure", "")));
    assert_eq!(names, ["a b", "d e", "a c e", "b c d"]);
    let q = 0.1f64;
    assert_near(
        &sets["probability"],
        2.0 * q.powi(2) + 2.0 * q.powi(3) - 5.0 * q.powi(4) + 2.0 * q.powi(5),
        1e-12,
    );
}

#[test]
fn capacities_and_votes_are_counted_and_not_listed() {
    let names = Vec::from_iter((0..80).map(|unit| format!("u{unit}")));
    let working = Vec::from_iter(names.iter().map(|name| format!("{name}.working"))).join(", ");
    let units = format!("RepairableUnit {} (failureRate = 1, repairRate = 1);", names.join(", "));
    let text = block("units", &format!("{units} observer Boolean up = #({working}) > 40;"))
        .guardsim("cutsets", "--limit 1 --format json")
        .success();
    // 80 choose 40.
    assert!(text.contains("\"count\": 107507208733336176461620,"), "{text}");

    let sum =
        "(if a.working then 0.5 else 0) + (if b.working then 0.3 else 0) + (if c.working then 0.25 else 0)";
    let case = block(
        "units",
        &format!(
            "RepairableUnit a, b, c (failureRate = 1, repairRate = 3); observer Boolean up = {sum} >= 0.55;"
        ),
    );
    let sets = case.json("cutsets", "");
    assert_eq!(sets["orders"], json!([0, 3]));
    assert_near(&sets["probability"], 3.0 / 16.0 * 0.75 + 1.0 / 64.0, 1e-12);
}

#[test]
fn a_failure_on_demand_is_an_event_and_the_start_is_none() {
    let (case, e) = (Case::new("pair.alt", STANDBY), (-1f64).exp());
    let truths = [0.9 * (1.0 - 2.0 * e), 0.1 * (1.0 - e)];
    let sets = case.json("cutsets", "--time 1");
    let names = ["duty.failure spare.failure", "duty.failure spare.failureOnDemand"];
    assert_eq!(
        (lists(&sets, "cutsets"), &sets["independent"]),
        (names.map(String::from).into(), &json!(false))
    );
    assert!(case.guardsim("cutsets", "--time 1").success().contains("depend on one another"));
    let (sequences, importance) =
        (case.json("sequences", &format!("--time 1 {SURE}")), case.json("importance", "--time 1"));
    assert_eq!(lists(&sequences, "sequences"), names);
    for (place, truth) in truths.into_iter().enumerate() {
        assert_near(&sets["cutsets"][place]["probability"], truth, 1e-7);
        assert_within(&sequences["sequences"][place], truth, 0.4);
    }
    assert_near(
        &event(&importance, "spare.failure")["fussell_vesely"],
        truths[0] / (truths[0] + truths[1]),
        1e-7,
    );
    assert_near(&event(&importance, "duty.failure")["raw"], 1.0 / (1.0 - e), 1e-7);
    assert_eq!(event(&importance, "duty.failure")["rrw"], "Infinity");
    // The likelier of the two is the failure if its name says so.
    assert_eq!(lists(&case.json("cutsets", "--time 1 --set spare.refusal=0.9"), "cutsets")[0], names[1]);
}

#[test]
fn a_common_cause_is_an_event() {
    let case = block(
        "common_cause",
        "CommonCausePair p (failureRate = 1, beta = 0.2, repairRate = 0); observer Boolean up = p.a.working or p.b.working;",
    );
    let (sets, own, shock) = (case.json("cutsets", "--time 1"), 1.0 - (-0.8f64).exp(), 1.0 - (-0.2f64).exp());
    assert_eq!(lists(&sets, "cutsets"), ["p.a.failure p.b.failure", "p.shock"]);
    assert_near(&sets["cutsets"][1]["probability"], shock, 1e-12);
    assert_near(&sets["probability"], shock + (1.0 - shock) * own * own, 1e-12);
}

#[test]
fn a_shared_crew_is_not_taken_for_independence() {
    let body = "RepairCrew crew; CrewedUnit a, b (failureRate = 1, repairRate = 4); RepairableUnit c (failureRate = 1, repairRate = 9);";
    let case =
        block("crew units", &format!("{body} observer Boolean up = (a.working or b.working) and c.working;"));
    // The numbers of failed units have the weights 1, 2/4 and 2/16.
    let (sets, both) = (case.json("cutsets", ""), 1.0 / 13.0);
    assert_eq!(
        (lists(&sets, "cutsets"), &sets["method"]),
        (vec!["c.failure".into(), "a.failure b.failure".into()], &json!("exact"))
    );
    assert_near(&sets["cutsets"][1]["probability"], both, 1e-8);
    assert_near(&sets["probability"], 0.1 + 0.9 * both, 1e-8);
    // Given that `a` is down, which it is for 3/13 of the time, so is `b` for a third of it.
    assert_near(&event(&case.json("importance", ""), "a.failure")["birnbaum"], 0.9 / 3.0, 1e-8);
}

#[test]
fn units_that_are_tested_together_are_simulated_together() {
    let case = block(
        "periodic_test",
        "TestedUnit a, b (failureRate = 0.2, interval = 1, repairTime = 0); observer Boolean up = a.working or b.working;",
    );
    // The mean over an interval of the square of 1 - exp(-0.2 t). The square of the mean is a quarter less.
    let truth = 1.0 - 10.0 * (1.0 - (-0.2f64).exp()) + 2.5 * (1.0 - (-0.4f64).exp());
    let sets = case.json("cutsets", &format!("--runs 2000 {SURE}"));
    assert_within(&sets, truth, 0.2);
    assert_within(&sets["cutsets"][0], truth, 0.2);
    assert_eq!(sets, case.json("cutsets", &format!("--runs 2000 {SURE} --threads 1 --engine interpreter")));
    let importance = case.json("importance", &format!("--time 1.5 --runs 20000 {SURE}"));
    let [low, high] = ["low", "high"].map(|end| number(&event(&importance, "a.failure")[end]["birnbaum"]));
    assert!((low..high).contains(&(1.0 - (-0.1f64).exp())) && high < 0.15, "{importance}");
    // What no history has shown is not taken for impossible.
    let rare = case.json("cutsets", "--time 1.5 --runs 1000 --set a.failureRate=1e-6");
    assert_within(&rare, 5e-7 * (1.0 - (-0.1f64).exp()), 1e5);
}

#[test]
fn dynamic_trees_have_the_cut_sets_of_shared_spares_and_dependencies() {
    let tree = "toplevel T; T or G P; G csp A S; H csp B S; P pand X Y; D pdep=0.5 Z X Y; \
        A lambda=1; B lambda=1; S lambda=1 dorm=0; X lambda=1; Y lambda=1; Z lambda=1;";
    let case = Case::new("tree.dft", tree);
    let sets = case.json("cutsets", "--time 0.3");
    let mut names = lists(&sets, "cutsets");
    names.sort();
    assert_eq!(names, ["A B", "A S", "D Z", "X Y"]);
    let exact = case.ask("", &["P=? [ F<=0.3 failed ]"]);
    assert_near(&sets["probability"], number(&exact["results"][0]["value"]), 1e-6);
    let mut names = lists(&case.json("sequences", "--time 0.3"), "sequences");
    names.sort();
    assert_eq!(names, ["A S", "B A", "X Y", "Z D"]);
}

#[test]
fn sequences_leave_out_what_was_repaired_and_can_be_replayed() {
    let case = block(
        "units",
        "RepairableUnit a (failureRate = 1, repairRate = 3); RepairableUnit b (failureRate = 2, repairRate = 5); \
        RepairableUnit idle (failureRate = 9, repairRate = 9); observer Boolean up = a.working or b.working;",
    );
    let json = case.json("sequences", &format!("--time 100 --runs 20000 {SURE}"));
    // From both up, `a` then `b` has the weight 1 * 2 / (2 + 3), and `b` then `a` has 2 * 1 / (1 + 5).
    assert_eq!(lists(&json, "sequences"), ["a.failure b.failure", "b.failure a.failure"]);
    assert_within(&json["sequences"][0], 6.0 / 11.0, 0.07);
    assert_eq!(json, case.json("sequences", &format!("--time 100 --runs 20000 {SURE} --threads 1")));
    let replay = json["sequences"][1]["replay"].as_str().unwrap().strip_prefix("guardsim ").unwrap();
    let trace = case.scratch.guardsim(&format!("{replay} --format json")).json();
    let events = trace["firings"].as_array().unwrap().iter().map(|it| it["event"].as_str().unwrap());
    assert_eq!(Vec::from_iter(events.filter(|it| !it.starts_with("idle"))), ["b.failure", "a.failure"]);
}

#[test]
fn other_languages_have_causes_too() {
    let prism = "ctmc module m s:[0..2]; [] s=0 -> 1:(s'=1) + 3:(s'=2); endmodule label \"down\" = s=1;";
    let sets = Case::new("race.sm", prism).json("cutsets", "");
    assert_eq!(lists(&sets, "cutsets"), ["s := 1"]);
    assert_near(&sets["probability"], 0.25, 1e-8);
    let diagram = Case::new(
        "a.puml",
        "@startuml\n[*] --> Up\nUp --> Down : fail <<rate>> 1\nDown --> Up : mend <<rate>> 3\n@enduml",
    );
    assert_near(&diagram.json("cutsets", "--down Down")["probability"], 0.25, 1e-8);
    let line = Case::new("a.line.toml", "[[machine]]\nbreaks = 0.1\nmends = 0.3");
    assert_near(&line.json("cutsets", "--down down1")["probability"], 0.25, 1e-8);
    assert_within(
        &line.json("sequences", &format!("--down down1 --time 2 {SURE}"))["sequences"][0],
        0.19,
        0.2,
    );
    Case::bundled("trees/factory.tree.toml").guardsim("cutsets", "").fails(2, &["masking", "query"]);
}

#[test]
fn what_cannot_be_done_is_said() {
    let case = block("units", "RepairableUnit a;");
    case.guardsim("cutsets", "").fails(2, &["--down"]);
    case.guardsim("importance", "--down a.workin").fails(1, &["a.working", "in --down"]);
    case.guardsim("sequences", "--down a.working --time 1 --checkpoint c").fails(2, &["no checkpoint"]);
    case.guardsim("cutsets", "--down a.working --shard 1/2 -o s").fails(2, &["shards"]);
    case.guardsim("cutsets", "--down a.working").fails(0, &["no event at all"]);
    case.guardsim("cutsets", "--down 'a.working and not a.working'").fails(0, &["never holds"]);
}

#[test]
fn rare_sequences_come_from_branching() {
    let units = "RepairableUnit a (failureRate = 1e-6, repairRate = 1); RepairableUnit b (failureRate = 2e-6, repairRate = 4);";
    let case =
        block("units", &format!("{units} observer Boolean up = a.working or b.working;")).with("--time 100");
    case.guardsim("sequences", "").fails(0, &["held in 0 of 10,000", "--rare on"]);
    let json = case.json("sequences", &format!("--precision 0.15 {SURE}"));
    assert_eq!(
        (lists(&json, "sequences"), &json["rare"]["technique"]),
        (vec!["a.failure b.failure".into(), "b.failure a.failure".into()], &json!("branching"))
    );
    // Both rates, times the integral over the mission of the time for which the first stays down.
    assert_within(&json["sequences"][0], 2e-12 * 99.0, 0.6);
    assert_within(&json["sequences"][1], 2e-12 * 99.75 / 4.0, 1.5);
    assert_eq!(
        json["sequences"][1]["replay"],
        "printf '%s\\n' 'fire b.failure' 'fire a.failure' | guardsim step model.alt"
    );
}

#[test]
fn an_overhaul_is_a_cut_set_beside_the_test_that_calls_for_it() {
    let sets = lists(&Case::bundled("plant.alt").json("cutsets", "--time 100 --runs 32"), "cutsets");
    let truths = [
        "Supervisor.Extraction.startTest",
        "Plant.Extraction.unit1.degradation Supervisor.Extraction.startMaintenance",
        "Plant.Packaging.unit1.failure Supervisor.Packaging.serviceUnit2",
    ];
    assert!(truths.iter().all(|truth| sets.iter().any(|set| set == truth)), "{sets:?}");
    assert!(!sets.concat().contains("finish"), "{sets:?}");
}
