//! The front ends for lines, fault trees and state machines. What their models mean is tested with the
//! engines, in `guardsim`.

mod limits;

use guardsim_lang::load::{Loaded, Options, Setting, TimeUnit, compile, parse};
use guardsim_lang::source::Source;

fn load(name: &str, text: &str) -> Result<Loaded, String> {
    compile(&[Source::new(name, text)], &Options::default()).map_err(|errors| errors.to_string())
}

/// The message for each file of `files`, where a line `=== NAME` starts one. Those whose name starts with
/// `warn` must load, and the others must not.
fn messages(files: &str) -> String {
    let message = |file: &str| {
        let (name, text) = file.split_once('\n').expect("a name has a text");
        let message = match (load(name, text), name.starts_with("warn")) {
            (Ok(loaded), true) if !loaded.warnings.0.is_empty() => loaded.warnings.to_string(),
            (Err(errors), false) => errors,
            (other, _) => panic!("{name}: {:?}", other.map(|loaded| loaded.warnings.to_string())),
        };
        format!("=== {name}\n{message}\n\n")
    };
    files.split("=== ").skip(1).map(message).collect()
}

#[test]
fn faulty_lines() {
    insta::assert_snapshot!(messages(include_str!("assembled/faulty_lines.txt")));
}

#[test]
fn faulty_trees() {
    insta::assert_snapshot!(messages(include_str!("assembled/faulty_trees.txt")));
}

#[test]
fn faulty_diagrams() {
    insta::assert_snapshot!(messages(include_str!("assembled/faulty_diagrams.txt")));
}

/// `REGION` opens a machine that starts in the state `a`, and `END` closes it.
#[test]
fn faulty_xmi() {
    let files = include_str!("assembled/faulty_xmi.txt")
        .replace(
            "REGION",
            r#"MODEL<packagedElement xmi:type="uml:StateMachine" xmi:id="m" name="M"><region>START"#,
        )
        .replace("MODEL", "<xmi:XMI xmlns:xmi=\"xmi\" xmlns:uml=\"uml\" xmlns:P=\"profile\">\n")
        .replace(
            "START",
            r#"
<subvertex xmi:type="uml:Pseudostate" xmi:id="i"/><subvertex xmi:type="uml:State" xmi:id="a" name="a"/>
<transition source="i" target="a"/>"#,
        )
        .replace("END", "</region></packagedElement>");
    insta::assert_snapshot!(messages(&files));
}

#[test]
fn the_bundled_models_have_no_warning() {
    for folder in ["lines", "trees", "diagrams"] {
        for entry in std::fs::read_dir(format!("{}/../models/{folder}", env!("CARGO_MANIFEST_DIR"))).unwrap()
        {
            let path = entry.unwrap().path();
            let loaded = load(&path.to_string_lossy(), &std::fs::read_to_string(&path).unwrap()).unwrap();
            assert_eq!(loaded.warnings.to_string(), "");
        }
    }
}

#[test]
fn the_unit_of_time_is_taken_wherever_a_comment_states_it() {
    let body = "[*] --> A\nA --> B : after(30 min)\n";
    for (text, name, is_stated, delay) in [
        (format!("@startuml\n' unit: h\n{body}@enduml"), "hour", true, 0.5),
        (format!("@startuml\n{body}@enduml\n' Unit := hours // as in the manual"), "hour", true, 0.5),
        (format!("@startuml\n' unit: pump\n{body}@enduml"), "minute", false, 30.0),
    ] {
        let loaded = load("a.puml", &text).unwrap();
        assert_eq!(loaded.time_unit, Some(TimeUnit { name, is_stated }));
        assert_eq!(loaded.model.transitions[0].delay.constant_arguments(), Some(vec![delay]));
    }
}

#[test]
fn a_unit_above_the_first_diagram_is_not_passed_over_in_the_second() {
    let diagram = "@startuml\n[*] --> A\nA --> B : after(30 min)\n@enduml\n";
    let sources = [Source::new("a.puml", &format!("' unit = h\n{diagram}{diagram}"))];
    for (top, is_warned) in [("1", false), ("2", true)] {
        let options = Options { top: Some(top.into()), ..Options::default() };
        let warnings = parse(&sources, &options).unwrap().instantiate(&options).unwrap().warnings;
        assert_eq!(format!("{warnings:?}").contains("first diagram only"), is_warned);
    }
}

#[test]
fn a_model_is_parsed_once_and_instantiated_for_each_setting() {
    let sources = [Source::new(
        "a.puml",
        "@startuml one\n[*] --> A\n@enduml\n@startuml two\n[*] --> A\nA : ping / log\n@enduml",
    )];
    let parsed = ["two", "2"]
        .map(|top| parse(&sources, &Options { top: Some(top.into()), ..Options::default() }).unwrap());
    assert_eq!([parsed[0].main(), parsed[1].main()], ["2", "2"]);
    let set = |name: &str| Options {
        settings: vec![Setting { name: name.into(), value: "3".into() }],
        ..Options::default()
    };
    assert!(parsed[0].instantiate(&set("ping")).is_ok() && parsed[0].instantiate(&set("pong")).is_err());
    let tree = parse(&[Source::new("a.dft", "toplevel A; A lambda=1;")], &Options::default()).unwrap();
    let rate = |options| tree.instantiate(&options).unwrap().model.parameters[0].value.to_f64();
    assert_eq!([rate(set("A.lambda")), rate(Options::default())], [3.0, 1.0]);
}
