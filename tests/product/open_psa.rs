//! Open-PSA trees. A value that is no closed form is that of SCRAM 0.16.2, to its six digits.

use crate::case::{Case, results};
use crate::causes::{assert_near, lists};
use crate::support::{assert_mean, number};
use serde_json::json;

const TIME: &str = "<system-mission-time/>";

fn floats(numbers: &[f64]) -> String {
    numbers.iter().map(|number| format!("<float value='{number}'/>")).collect()
}

fn events(names: &str) -> String {
    names.split(' ').map(|name| format!("<event name='{name}'/>")).collect()
}

fn basic(name: &str, value: &str) -> String {
    format!("<define-basic-event name='{name}'>{value}</define-basic-event>")
}

fn text(formula: &str, definitions: &str) -> String {
    let top = format!("<define-gate name='top'><label>The top</label>{formula}</define-gate>");
    format!("<opsa-mef><define-fault-tree name='T'>{top}\n{definitions}</define-fault-tree></opsa-mef>")
}

fn tree(formula: &str, definitions: &str) -> Case {
    Case::new("tree.xml", text(formula, definitions))
}

/// The events `a`, `b` and `c`, of probabilities 0.1, 0.2 and 0.3.
fn abc() -> String {
    [("a", 0.1), ("b", 0.2), ("c", 0.3)].map(|(name, it)| basic(name, &floats(&[it]))).concat()
}

/// By the diagram, by histories, and once exported.
#[track_caller]
fn assert_top(case: &Case, truth: f64) {
    assert_near(&case.json("cutsets", "")["probability"], truth, 5e-6);
    assert_mean(
        &case.json("run", "--time 8760 --engine interpreter --indicator 'holds(failed)'")["results"][0],
        truth,
    );
    case.guardsim("export", "--to open-psa --output copy.opsa").success();
    assert_near(
        &case.scratch.guardsim("query copy.opsa --format json").json()["results"][0]["value"],
        truth,
        5e-6,
    );
}

#[test]
fn each_connective_has_its_truth_table() {
    let (two, three) = (events("a b"), events("a b c"));
    let cases = [
        (format!("<nand>{two}</nand>"), 0.98),
        (format!("<nor>{two}</nor>"), 0.72),
        (format!("<xor>{three}</xor>"), 0.404),
        (format!("<iff>{two}</iff>"), 0.74),
        (format!("<imply>{two}</imply>"), 0.92),
        (format!("<atleast min='2'>{three}</atleast>"), 0.098),
        (format!("<cardinality min='1' max='2'>{three}</cardinality>"), 0.49),
    ];
    cases.into_iter().for_each(|(formula, truth)| assert_top(&tree(&formula, &abc()), truth));
    let negated = tree(
        &format!("<or><and>{}<not>{}</not></and><and>{}</and></or>", events("a"), events("b"), events("b c")),
        &abc(),
    );
    assert_top(&negated, 0.14);
    assert_eq!(lists(&negated.json("cutsets", ""), "cutsets"), ["a", "b c"]);
}

#[test]
fn laws_have_the_same_values_in_closed_form_and_in_histories() {
    let law = |tag: &str, numbers: &[f64]| format!("<{tag}>{}{TIME}</{tag}>", floats(numbers));
    let cases = [
        (law("periodic-test", &[1e-3, 730.0, 0.0]), 1.0 - (-0.73f64).exp()),
        (law("periodic-test", &[1e-3, 0.002, 720.0, 100.0]), 0.496_811),
        (law("periodic-test", &[1e-3, 2e-3, 0.02, 720.0, 300.0, 0.05, 24.0, 0.0, 0.8, 0.1]), 0.492_113),
        (law("periodic-test", &[1e-3, 2e-3, 0.02, 720.0, 110.0, 0.05, 24.0, 1.0, 0.8, 0.1]), 0.604_956),
        (law("GLM", &[0.5, 1e-5, 1e-4]), 0.246_984),
        (law("Weibull", &[9000.0, 2.0, 1000.0]), 0.524_518),
        (law("mul", &[1e-5]), 0.0876),
        (format!("<lognormal-deviate>{}</lognormal-deviate>", floats(&[-3.0, 0.5])), (-2.875f64).exp()),
        (
            format!(
                "<histogram>{}<bin>{}</bin><bin>{}</bin></histogram>",
                floats(&[0.0]),
                floats(&[0.1, 3.0]),
                floats(&[0.5, 1.0])
            ),
            0.1125,
        ),
    ];
    cases.into_iter().for_each(|(value, truth)| assert_top(&tree(&events("e"), &basic("e", &value)), truth));
    let formula = tree(&events("e"), &basic("e", &law("mul", &[1e-5])));
    assert_near(&formula.json("cutsets", "--time 100")["probability"], 1e-3, 1e-12);
    formula.guardsim("query", "--time 100").fails(0, &["mission_time"]);
}

#[test]
fn common_cause_groups_are_expanded() {
    let cases: [(_, &[f64], _); 4] = [
        ("MGL", &[0.2, 0.3, 0.4], 0.135_909),
        ("phi-factor", &[0.7, 0.2, 0.06, 0.04], 0.296_682),
        ("alpha-factor", &[0.9, 0.06, 0.04], 0.144_329),
        ("beta-factor", &[0.2], 0.137_761),
    ];
    for (model, factors, truth) in cases {
        let (members, factors) = (
            events("a b c d"),
            String::from_iter(factors.iter().map(|&it| format!("<factor>{}</factor>", floats(&[it])))),
        );
        let group = format!(
            "<define-CCF-group name='G' model='{model}'><members>{members}</members><distribution><exponential>{}{TIME}\
             </exponential></distribution><factors>{factors}</factors></define-CCF-group>",
            floats(&[5e-5])
        );
        assert_top(&tree(&format!("<atleast min='3'>{members}</atleast>"), &group), truth);
    }
}

#[test]
fn a_model_may_have_several_files_tops_and_private_names() {
    let private = format!(
        "<define-component name='C' role='private'><define-gate name='g'>{}</define-gate>{}</define-component>",
        events("a"),
        basic("a", &floats(&[0.5]))
    );
    let other = format!(
        "<define-gate name='other'><and>{}</and></define-gate><define-house-event name='on'/>",
        events("b on")
    );
    let case = tree(&format!("<and>{}</and>", events("a C.g")), &(private + &other));
    case.guardsim("cutsets", "").fails(1, &["`a` is not defined", "reached by its path"]);
    case.scratch.write(
        "data/events.xml",
        format!("\u{feff}<opsa-mef>\r\n<model-data>{}</model-data></opsa-mef>", abc()),
    );
    let sets =
        case.guardsim("cutsets", "data/events.xml --format json").fails(0, &["2 top events", "--top"]).json();
    assert_eq!((lists(&sets, "cutsets"), &sets["probability"]), (vec!["T.C.a a".into()], &json!(0.05)));
    let include = "<opsa-mef xmlns:xi='http://www.w3.org/2001/XInclude'><xi:include href='tree.xml'/>\
        <xi:include href='data/events.xml' xpointer='xpointer(/opsa-mef/*)'/><xi:include href='all.xml'/></opsa-mef>";
    case.scratch.write("all.xml", include);
    assert_eq!(
        case.scratch.guardsim("cutsets all.xml --top other --set on=true --format json").json()["probability"],
        0.2
    );
}

#[test]
fn parameters_are_studied_on_the_diagram() {
    let rate = format!(
        "<define-parameter name='rate'><gamma-deviate>{}</gamma-deviate></define-parameter>",
        floats(&[2.0, 0.0005])
    );
    let fails = basic("e", &format!("<exponential><parameter name='rate'/>{TIME}</exponential>"));
    let case =
        tree(&format!("<and>{}</and>", events("e b")), &[rate, fails, abc()].concat()).with("--time 1000");
    let spread = case.json("uncertainty", "--confidence 0.99999");
    assert!((number(&spread["low"])..number(&spread["high"])).contains(&(0.2 * 5.0 / 9.0)), "{spread}");
    assert_near(&spread["quantiles"][1]["value"], 0.2 * (1.0 - 0.432_067_5), 0.01);
    let slopes = case.json("sensitivity", "");
    assert_eq!(Vec::from_iter(results(&slopes).iter().map(|it| &it["parameter"])), ["b.probability", "rate"]);
    assert_near(&slopes["results"][1]["derivative"], 200.0 / 1f64.exp(), 1e-8);
}

#[test]
fn a_tree_beyond_reach_gets_bounds() {
    // Some two neighbours in a square of 14 by 14 events. No order keeps its diagram under a thousand nodes.
    let pair = |a: usize, b: usize| format!("<and>{}</and>", events(&format!("e{a} e{b}")));
    let pairs = (0..196)
        .flat_map(|it| [(it % 14 < 13).then(|| pair(it, it + 1)), (it < 182).then(|| pair(it, it + 14))]);
    let all = String::from_iter((0..196).map(|it| basic(&format!("e{it}"), &floats(&[1e-4]))));
    let case = tree(&format!("<or>{}</or>", String::from_iter(pairs.flatten())), &all);
    let sets = case.guardsim("cutsets", "--memory 20M --format json").fails(0, &["cut-off", "bounds"]).json();
    assert_eq!(
        (&sets["method"], &sets["complete"], &sets["orders"]),
        (&json!("cut-off"), &json!(false), &json!([0, 364]))
    );
    // By inclusion and exclusion over the 364 pairs, of which 1012 couples share an event.
    let (truth, low, high) = (364e-8 - 1012e-12, number(&sets["low"]), number(&sets["high"]));
    assert!(low < truth + 1e-11 && truth - 1e-11 < high && high < 1.5 * low, "{low} to {high}");
}

#[test]
fn faults_are_named() {
    let cases = [
        (events("a"), "<define-event-tree name='E'/>".into(), "event trees are not supported"),
        (
            events("g"),
            format!("<define-gate name='g'>{}</define-gate>", events("top")),
            "among its own inputs",
        ),
        (format!("<pand>{}</pand>", events("a b")), String::new(), "`<pand>` is not a formula"),
        ("<gate name='a'/>".into(), String::new(), "is a `<basic-event>`"),
        (format!("<atleast min='3'>{}</atleast>", events("a b")), String::new(), "takes at least 3"),
        (events("e"), basic("e", "<float value='0,1'/>"), "decimal comma"),
        (events("e"), basic("e", &floats(&[1.5])), "must be a probability"),
        (events("e"), basic("e", "0.1"), "no text"),
        (events("a"), basic("a", ""), "defined twice"),
        (
            events("e"),
            basic("e", "<parameter name='p'/>")
                + "<define-parameter name='p'><parameter name='p'/></define-parameter>",
            "in terms of itself",
        ),
    ];
    for (formula, definitions, words) in cases {
        tree(&formula, &(definitions + &abc())).guardsim("check", "").fails(1, &[words, "tree.xml:"]);
    }
    let bare = tree(&format!("<and>{}</and>", events("a e")), &(basic("e", "") + &abc()));
    let sets =
        bare.guardsim("cutsets", "--format json").fails(0, &["no probability is given for `e`"]).json();
    assert_eq!((&sets["count"], &sets["probability"]), (&json!(1), &json!(null)));
    bare.guardsim("run", "--time 1").fails(1, &["`e` has no probability"]);
}
