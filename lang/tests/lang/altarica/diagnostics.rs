//! Each file of `faulty/` is named for its mistake; its snapshot is what the user sees.

use super::{assert_refused, initially, load};
use guardsim_lang::load::{Options, Setting, compile};
use guardsim_lang::source::Source;

#[test]
fn faulty_models() {
    insta::glob!("faulty/*.alt", |path| {
        let name = path.file_name().unwrap().to_str().unwrap();
        let result = compile(&[Source::from_bytes(name, &std::fs::read(path).unwrap())], &Options::default());
        assert_eq!(result.is_ok(), name.starts_with("warn_"), "{name}");
        let shown = result.map_or_else(|errors| errors, |loaded| loaded.warnings).to_string();
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(shown);
        });
    });
}

#[test]
fn what_is_probably_meant_gets_no_warning() {
    let text = "domain State {UP, SPARE}
        class Unit
          parameter Boolean ages = false;
          State state (init = UP); Integer a, b (init = 0);
          event start, age (delay = 1); event part;
          transition
            start: state == SPARE -> if a > 0 then a := 1; else b := a;
            age: ages -> a := a + 1;
            part: true -> skip;
          hide part;
        end
        block Main Unit first; Unit second (state.init = SPARE); end";
    assert_eq!(load(text, &Options::default()).unwrap().warnings.to_string(), "");
}

#[test]
fn what_the_model_does_not_use_is_checked_on_request() {
    let text = "class Part Boolean up (init = 3); end
        class Spare extends Part; end
        class Tenant embeds main.yard.crew as crew; observer Boolean a = crew.free and owner.up and main.up; end
        class Base observer Boolean b = given; end
        record Tank Integer level (init = 0); end
        operator Real sound(Real x, Tank t) x / t.level end operator Real half(Real x) x / two end
        function fill(Tank t, Integer n) t.level := n; n := 0; end function join(Real a, Real b) a :=: b; end
        function spill(Tank t) t.level := 0.5; end
        block Draft observer Real x = missing; end
        block Main extends Base; Boolean given (init = true); end";
    assert!(load(text, &Options::default()).unwrap().warnings.0.is_empty());
    let warnings = load(text, &Options { check_unused: true, ..Options::default() }).unwrap().warnings;
    let places: Vec<_> = warnings.0.iter().map(|warning| warning.labels[0].0.text()).collect();
    assert_eq!(places, ["missing", "0.5", "two", "3"], "{warnings}");
    assert!(!warnings.has_errors());
}

#[test]
fn a_pattern_that_is_not_included_is_named() {
    let options = Options { library: &[("patterns/crew.alt", "class Crew\nend")], ..Options::default() };
    assert_refused(load("block Main Crew crew; end", &options), "add `include \"patterns/crew.alt\";`");
}

#[test]
fn settings_are_checked_and_dependent_parameters_follow() {
    let text = "domain Gear {LOW, HIGH} domain Other {OFF}
        class Unit parameter Real rate = 1; parameter Real twice = 2 * rate; end
        block Main Unit unit; embeds unit as alias; parameter Integer n = 1; parameter Gear gear = LOW; end";
    let set = |pairs: &[(&str, &str)]| {
        let settings = pairs.iter().map(|&(name, value)| Setting { name: name.into(), value: value.into() });
        load(text, &Options { settings: settings.collect(), ..Options::default() })
    };
    let model =
        set(&[("alias.rate", "7"), ("alias.rate", "1/4"), ("n", "1e3"), ("gear", "HIGH")]).unwrap().model;
    assert_eq!(set(&[("unit.rate", "1/4")]).unwrap().warnings.to_string(), "");
    assert_refused(set(&[("unit.rate", "7"), ("alias.rate", "8")]), "are the same parameter");
    assert_eq!(["unit.twice", "n", "gear"].map(|name| initially(&model, name)), ["0.5", "1000", "HIGH"]);
    assert_refused(set(&[("unit.rat", "1")]), "did you mean `unit.rate`?");
    assert_refused(set(&[("n", "1.5")]), "expected an Integer");
    assert_refused(set(&[("gear", "OFF")]), "not a value of `Gear`");
    assert_refused(set(&[("unit.rate", "0,5")]), "decimal comma");
    assert_refused(set(&[("unit.rate", "")]), "expected an expression");
}

/// Whatever one token is dropped or doubled, the answer is a model or a message.
#[test]
fn damaged_text_never_panics() {
    let words: Vec<_> = super::export::EVERYTHING.split_inclusive([' ', '(', ')', ';', ',', '.']).collect();
    for index in (0..words.len()).filter(|&index| !words[index].trim().is_empty()) {
        for damaged in [
            [&words[..index], &words[index + 1..]],
            [&words[..=index], &words[index..]],
            [&words[..index], &[]],
        ] {
            match compile(&[Source::new("model.alt", &damaged.concat().concat())], &Options::default()) {
                Ok(loaded) => assert!(!loaded.warnings.has_errors()),
                Err(errors) => assert!(errors.to_string().starts_with("error")),
            }
        }
    }
}

#[test]
fn all_warnings_are_kept_and_those_that_bear_on_results_come_first() {
    let spare: String = (0..60).map(|index| format!("Boolean spare{index} (reset = false);")).collect();
    let text = format!(
        "block Main {spare} Boolean wire, lit (reset = false); assertion lit := wire; observer Boolean on = lit; end"
    );
    let warnings = load(&text, &Options::default()).unwrap().warnings;
    assert_eq!((warnings.0.len(), warnings.0[0].message.as_str()), (61, "nothing assigns the flow `wire`"));
    assert_eq!(warnings.abridged()[50].message, "11 more warnings are not shown");
}

#[test]
fn the_files_of_other_dialects_are_named() {
    for (name, dialect) in [("a.altarica", "`node ... edon`"), ("a.GTS", "flat guarded transition system")] {
        assert_refused(compile(&[Source::new(name, "")], &Options::default()), dialect);
    }
}

#[test]
fn a_thousands_separator_in_a_mission_file_is_named() {
    let read = |runs: &str| {
        let text = format!(
            r#"<ar3ccp><simulation number-of-runs="{runs}"><schedule mission-time="1"/></simulation></ar3ccp>"#
        );
        guardsim_lang::altarica::read_mission(&Source::new("a.mdf", &text)).map(|mission| mission.runs)
    };
    for (runs, separator) in [("1.000", "`.`"), ("20,000", "`,`"), ("1.000.000", "`.`"), ("10 000", "` `")] {
        assert!(read(runs).unwrap_err().to_string().contains(&format!("thousands separator {separator}")));
    }
    assert_eq!(["1000.0", "1.000e3"].map(|runs| read(runs).unwrap()), [Some(1000); 2]);
}
