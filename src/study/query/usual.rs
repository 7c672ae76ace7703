//! What `query` asks of a line, a fault tree or a state machine when it is given no property.

use crate::error::{Error, Result, require};
use crate::measure::property::answer::Answer;
use crate::measure::property::constants::setting_axes;
use crate::measure::spec::{Query, TextFile};
use crate::model::ParsedModel;
use crate::value::Value;
use guardsim_lang::fault_tree::{REPAIRED, top_probability};
use guardsim_lang::gts::{self, Number};
use guardsim_lang::load::Language;
use guardsim_lang::{line, prism};

/// Names and properties.
type Questions = Vec<(String, String)>;

/// Gives `query` its properties, and `model` the settings that they need. Returns the names of the
/// properties whose answers are to be sorted by value.
pub fn ask(query: &mut Query, model: &mut ParsedModel) -> Result<Vec<String>> {
    let language = model.language();
    require(!query.lead_time || language == Language::Line, "--lead-time is for production lines")?;
    if matches!(language, Language::AltaRica | Language::Prism) {
        return Err(Error::usage("there is no property to answer")
            .help("give one, as in 'S=? [ working ]', or a file with --props"));
    }
    if query.lead_time {
        model.settings.extend([("up1", "false"), ("r1", "0")].map(|it| (it.0.into(), it.1.into())));
    }
    let axes = setting_axes(&model.settings)?;
    let is_varied = axes.iter().any(|axis| axis.1.len() > 1);
    let firsts = axes.into_iter().map(|(name, mut values)| (name, values.swap_remove(0)));
    let flat = model.with_only(firsts.collect()).instantiate()?.model;
    // Several dates are a constant, which gets a column of its own.
    let is_free = |name: &String| {
        let names = flat.observers.iter().chain(&flat.definitions).map(|it| &it.name);
        let names = names.chain(flat.variables.iter().map(|it| &it.name));
        names.chain(flat.parameters.iter().map(|it| &it.name)).all(|taken| taken != name)
    };
    let dates: Vec<_> = query.dates.iter().map(|&date| Number(date).to_string()).collect();
    let date = match &dates[..] {
        [] | [_] => dates.first().cloned(),
        _ => (0..).map(|length| format!("T{}", "_".repeat(length))).find(is_free),
    };
    if let (Some(name), [_, _, ..]) = (&date, &dates[..]) {
        model.settings.push((name.clone(), dates.join(",")));
    }
    let are_whole = query.dates.iter().all(|date| date.fract() == 0.0);
    let message = "this model is in discrete time, so its dates are whole numbers";
    require(are_whole || flat.time != gts::Time::Discrete, message)?;
    let is_averaged = language == Language::StateMachine || language == Language::Line && !query.lead_time;
    if is_averaged && query.dates.contains(&0.0) {
        return Err(Error::usage("there is no mean over a time of 0").help("give dates above 0"));
    }
    let (date, mut sorted) = (date.as_deref(), Vec::new());
    let questions = match language {
        Language::Line if query.lead_time && starts_empty(&flat) && !is_varied => {
            return Err(Error::usage("the line starts empty, so it has no lead time")
                .help("give the parts that wait in it, as in --set level=10 or --set level2=5"));
        }
        Language::Line if query.lead_time => {
            query.unbroken.sort_unstable();
            query.unbroken.dedup();
            lead_time(line::machines(&flat), date.unwrap_or("0"), &query.unbroken)?
        }
        Language::Line => of_line(line::machines(&flat), date),
        Language::MaskingTree => {
            sorted = flat.definitions.iter().map(|event| event.name.clone()).collect();
            of_masking_tree(&flat, date)
        }
        Language::Galileo => of_galileo(&flat, date),
        Language::OpenPsa => vec![("probability".into(), top_probability(date))],
        _ => of_state_machine(&flat, date),
    };
    let text = questions.iter().map(|(name, property)| format!("\"{name}\": {property};\n")).collect();
    query.files = vec![TextFile { name: "the usual properties".into(), text }];
    Ok(sorted)
}

/// The mean of a reward, up to the date or in the long run.
fn mean(reward: &str, date: Option<&str>) -> String {
    match date {
        Some(date) => format!("R{{\"{reward}\"}}=? [ C<={date} ] / {date}"),
        None => format!("R{{\"{reward}\"}}=? [ S ]"),
    }
}

fn share(label: &str, date: Option<&str>) -> String {
    if date.is_some() { mean(label, date) } else { format!("S=? [ \"{label}\" ]") }
}

fn of_line(machines: usize, date: Option<&str>) -> Questions {
    let mut questions = vec![("throughput".into(), share("producing", date))];
    questions.extend((1..machines).map(|i| (format!("level of buffer {i}"), mean(&format!("b{i}"), date))));
    for i in 1..=machines {
        let states = [("down", true), ("starved", i > 1), ("blocked", i < machines)];
        let asked = states.into_iter().filter(|(_, can_be)| *can_be);
        questions.extend(
            asked.map(|(state, _)| (format!("machine {i} {state}"), share(&format!("{state}{i}"), date))),
        );
    }
    questions
}

fn starts_empty(line: &gts::Model) -> bool {
    line.parameters.iter().filter(|it| it.name.starts_with("level")).all(|level| level.value.word() == 0)
}

fn lead_time(machines: usize, date: &str, unbroken: &[usize]) -> Result<Questions> {
    let mut questions = vec![("line empty".into(), format!("P=? [ F<={date} parts=0 ]"))];
    for &i in unbroken {
        if !(2..=machines).contains(&i) {
            return Err(Error::usage(format!("--unbroken takes a machine from 2 to {machines}, not {i}")));
        }
        let joint = format!("P=? [ m{i}=1 U<={date} parts=0 ]");
        let given = format!("{joint} / P=? [ m{i}=1 U parts=0 ]");
        questions.push((format!("and machine {i} unbroken"), joint));
        questions.push((format!("given machine {i} unbroken"), given));
    }
    Ok(questions)
}

fn mean_time_to_failure() -> (String, String) {
    ("mean time to failure".into(), "R{\"time\"}=? [ F failed ]".into())
}

fn of_masking_tree(flat: &gts::Model, date: Option<&str>) -> Questions {
    let bound = date.map_or(String::new(), |date| format!("<{date}"));
    let of_event = |event: &gts::Observer| {
        (event.name.clone(), format!("P=? [ F{bound} failed & {} ]", prism::property_name(&event.name)))
    };
    let failure = date.map(|_| ("any failure".into(), format!("P=? [ F{bound} failed ]")));
    flat.definitions.iter().map(of_event).chain(failure).chain([mean_time_to_failure()]).collect()
}

fn of_galileo(flat: &gts::Model, date: Option<&str>) -> Questions {
    let mut questions = Questions::new();
    questions.extend(date.map(|date| ("unreliability".into(), format!("P=? [ F<={date} failed ]"))));
    questions.push(mean_time_to_failure());
    if flat.events.iter().any(|event| event.name.ends_with(REPAIRED)) {
        questions
            .extend(date.map(|date| ("availability".into(), format!("P=? [ F[{date},{date}] !failed ]"))));
        questions.push(("long-run availability".into(), "S=? [ !failed ]".into()));
    }
    questions
}

fn of_state_machine(flat: &gts::Model, date: Option<&str>) -> Questions {
    let names = || flat.observers.iter().map(|state| &state.name);
    let mut questions: Questions =
        names().map(|name| (format!("share of time in {name}"), share(name, date))).collect();
    if let Some(date) = date {
        questions.extend(
            names().map(|name| (format!("has reached {name}"), format!("P=? [ F<={date} \"{name}\" ]"))),
        );
    }
    questions
}

/// For each combination of constants, puts the answers that have these names first, the largest first.
pub fn sort(answers: &mut [Answer], names: &[String]) {
    let mut sets = rustc_hash::FxHashMap::default();
    for answer in answers.iter() {
        let next = sets.len();
        sets.entry(answer.set.clone()).or_insert(next);
    }
    let key = |answer: &Answer| match answer.value {
        _ if answer.name.as_ref().is_none_or(|name| !names.contains(name)) => f32::INFINITY,
        // Values that differ only by rounding keep the order of the file.
        Value::Real(value) => -value as f32,
        _ => f32::MAX,
    };
    if !names.is_empty() {
        answers.sort_by(|a, b| sets[&a.set].cmp(&sets[&b.set]).then(key(a).total_cmp(&key(b))));
    }
}
