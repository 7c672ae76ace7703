//! From the statements of a Galileo file to a checked tree, with its parameters.

use super::parse::{Body, File, Statement, Value};
use crate::assemble::terms::number;
use crate::assemble::{Builder, Checked, Range};
use crate::fault_tree::tree::{Element, Event, Kind, Life, Tree};
use crate::fault_tree::{FAILED, reserved};
use crate::gts::{Delay, Expr, Law, Type};
use crate::source::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};

const MAX_PHASES: i64 = 1_000_000;

type Parameters<'a> = FxHashMap<&'a str, Expr>;

pub fn tree(builder: &mut Builder, file: &File) -> Checked<Tree> {
    let mut ids = FxHashMap::default();
    for (id, Statement { name, .. }) in file.elements.iter().enumerate() {
        if let Some(first) = ids.insert(name.text(), id) {
            let error = Diagnostic::error(format!("`{}` is defined twice", name.text())).at(name);
            return Err(error.label(&file.elements[first].name, "first here"));
        }
        if name.text() == FAILED && file.top.text() != FAILED {
            return Err(reserved(name));
        }
        if name.text().is_empty() {
            return Err(Diagnostic::error("a name cannot be empty").at(name));
        }
    }
    let find = |name: &Span| {
        ids.get(name.text()).copied().ok_or_else(|| {
            let error = Diagnostic::error(format!("`{}` is not defined", name.text()));
            error.at(name).suggest(name.text(), ids.keys().copied())
        })
    };
    let names: Vec<_> = file.elements.iter().map(|element| builder.fresh(element.name.text())).collect();
    let parameters = parameters(builder, &file.parameters)?;
    let mut elements = Vec::new();
    for (statement, name) in file.elements.iter().zip(names) {
        let (kind, inputs) = match &statement.body {
            Body::Event(attributes) => {
                let event = event(builder, &name, &statement.name, attributes, &parameters)?;
                (Kind::Event(Box::new(event)), Vec::new())
            }
            Body::Gate(_, Some(value), inputs) => {
                let value = value_of(builder, value, &parameters)?;
                let chance = builder.parameter(&[&format!("{name}.prob")], value, Range::Probability)?;
                (Kind::Dependency(Some(chance)), inputs.iter().map(find).collect::<Checked<_>>()?)
            }
            Body::Gate(word, None, inputs) => {
                (gate_kind(word, inputs.len())?, inputs.iter().map(find).collect::<Checked<_>>()?)
            }
        };
        elements.push(Element::new(name, statement.name.clone(), kind, inputs));
    }
    let top = find(&file.top)?;
    if !elements[top].kind.has_state() {
        return Err(Diagnostic::error("the top must be a gate or a basic event").at(&file.top));
    }
    check_inputs(builder, file, &mut elements)?;
    Tree::new(builder, elements, top)
}

/// Drops dependencies and restrictions from the inputs of gates, and checks that enough inputs are left.
fn check_inputs(builder: &mut Builder, file: &File, elements: &mut [Element]) -> Checked<()> {
    for (id, statement) in file.elements.iter().enumerate() {
        let Body::Gate(word, _, spans) = &statement.body else { continue };
        let (is_gate, mut inputs, mut seen) =
            (elements[id].kind.has_state(), Vec::new(), FxHashSet::default());
        for (&input, span) in elements[id].inputs.iter().zip(spans) {
            let faulty = |what: &str| Err(Diagnostic::error(format!("`{}` {what}", span.text())).at(span));
            match elements[id].kind {
                _ if seen.insert(input) => {}
                Kind::Dependency(_) => {}
                Kind::Vote(_) => {
                    let message = format!("`{}` is listed twice, and counts twice", span.text());
                    builder.warn(Diagnostic::warning(message).at(span));
                }
                _ => return faulty("is listed twice"),
            }
            if elements[input].kind.has_state() {
                inputs.push(input);
            } else if !is_gate {
                return faulty("is a dependency or a restriction, and so never fails");
            }
        }
        let element = &mut elements[id];
        let needed = match &mut element.kind {
            Kind::Vote(needed) if word.text().eq_ignore_ascii_case("and") => {
                *needed = inputs.len();
                1
            }
            Kind::Vote(needed) => *needed,
            Kind::Dependency(_) => 2,
            _ => 1,
        };
        if inputs.len() < needed {
            let (name, found) = (&element.name, inputs.len());
            let message =
                format!("`{name}` needs at least {needed} of its inputs to be able to fail, and has {found}");
            return Err(Diagnostic::error(message).at(word));
        }
        elements[id].inputs = inputs;
    }
    Ok(())
}

fn parameters<'a>(builder: &mut Builder, names: &'a [Span]) -> Checked<Parameters<'a>> {
    let (mut known, mut missing) = (Parameters::default(), Vec::new());
    for name in names {
        if builder.is_taken(name.text()) {
            return Err(Diagnostic::error(format!("`{}` is defined twice", name.text())).at(name));
        }
        match builder.setting(&[name.text()])? {
            Some(value) => {
                _ = known.insert(name.text(), builder.parameter(&[name.text()], value, Range::Real)?)
            }
            None => missing.push(name),
        }
    }
    let Some(first) = missing.first() else { return Ok(known) };
    let options: Vec<_> = missing.iter().map(|name| format!("--set {}=NUMBER", name.text())).collect();
    let error = Diagnostic::error(format!("the parameter `{}` has no value", first.text()));
    Err(error.at(first).help(format!("add {}", options.join(" "))))
}

fn value_of(builder: &mut Builder, value: &Value, parameters: &Parameters) -> Checked {
    let formula = value.as_ref().map_err(Diagnostic::clone)?;
    formula.doubtful_comma().into_iter().for_each(|warning| builder.warn(warning));
    formula.check(Some(Type::Real), &mut |name, span, _| {
        let error = || Diagnostic::error(format!("there is no parameter `{name}`")).at(span);
        parameters.get(name).cloned().ok_or_else(|| error().help(format!("declare it: param {name};")))
    })
}

fn gate_kind(word: &Span, inputs: usize) -> Checked<Kind> {
    const TYPES: [&str; 13] =
        ["and", "or", "2of3", "vot2", "pand", "por", "wsp", "csp", "hsp", "spare", "fdep", "seq", "mutex"];
    let text = word.text().to_lowercase();
    let faulty = |message: String| Diagnostic::error(message).at(word);
    let vote = |needed: &str| needed.parse().ok().filter(|&needed| needed > 0).map(Kind::Vote);
    let kind = match text.as_str() {
        "and" => Some(Kind::Vote(inputs)),
        "or" => Some(Kind::Vote(1)),
        "pand" | "pand-incl" | "pand<=" => Some(Kind::Pand { is_exclusive: false }),
        "pand-excl" | "pand<" => Some(Kind::Pand { is_exclusive: true }),
        "por" | "por-incl" | "por<=" => Some(Kind::Por { is_exclusive: false }),
        "por-excl" | "por<" => Some(Kind::Por { is_exclusive: true }),
        "wsp" | "spare" => Some(Kind::Spare(None)),
        "csp" => Some(Kind::Spare(Some(0.0))),
        "hsp" => Some(Kind::Spare(Some(1.0))),
        "fdep" => Some(Kind::Dependency(None)),
        "seq" => Some(Kind::Sequence),
        "mutex" => Some(Kind::Mutex),
        "pdep" => return Err(faulty("`pdep` has no probability".into()).help("write it as `pdep=0.3`")),
        _ if text.starts_with("rdep") => return Err(rate_dependency(word)),
        _ if text.contains("insp") => {
            return Err(faulty(format!("inspection gates such as `{text}` are not supported")));
        }
        _ => match text.split_once("of").map(|(needed, among)| (needed, among.parse::<usize>())) {
            Some((_, Ok(among))) if among != inputs => {
                return Err(faulty(format!("a `{text}` gate has {among} inputs, but this one has {inputs}")));
            }
            Some((needed, Ok(_))) => vote(needed),
            _ => text.strip_prefix("vot").and_then(vote),
        },
    };
    kind.ok_or_else(|| {
        let error = faulty(format!("there is no type of gate `{text}`")).suggest(&text, TYPES);
        error.note(format!("the types are {} and pdep=P", TYPES.join(", ")))
    })
}

/// An `fdep` is spelled alike, but would fail the events outright.
fn rate_dependency(word: &Span) -> Diagnostic {
    Diagnostic::error("rate dependencies (`rdep`) are not supported").at(word).help(
        "write the tree in AltaRica, where a rate may depend on the state: `exponential(if trigger then 2 * l else l)`",
    )
}

const ATTRIBUTES: [(&str, Range); 12] = [
    ("lambda", Range::NotNegative),
    ("phases", Range::Whole(1, MAX_PHASES)),
    ("prob", Range::Probability),
    ("shape", Range::Positive),
    ("rate", Range::Positive),
    ("mean", Range::Real),
    ("stddev", Range::NotNegative),
    ("dorm", Range::NotNegative),
    ("repair", Range::NotNegative),
    ("res", Range::Probability),
    ("cov", Range::Real),
    ("repl", Range::Real),
];

fn event(
    builder: &mut Builder,
    name: &str,
    span: &Span,
    attributes: &[(Span, Value)],
    parameters: &Parameters,
) -> Checked<Event> {
    let mut values = [const { None }; ATTRIBUTES.len()];
    for (key, text) in attributes {
        let word = key.text().to_lowercase();
        let faulty = |message: String| Diagnostic::error(message).at(key);
        let Some(index) = ATTRIBUTES.iter().position(|(known, _)| *known == word) else {
            let known = ATTRIBUTES.map(|(known, _)| known);
            return Err(match word.as_str() {
                "interval" => faulty("`interval`, which is for inspections, is not supported".into()),
                _ => (faulty(format!("unknown attribute `{word}`")).suggest(&word, known))
                    .note(format!("the attributes are {}", known[..10].join(", "))),
            });
        };
        let mut value = value_of(builder, text, parameters)?;
        if !matches!(word.as_str(), "cov" | "repl") {
            value = builder.parameter(&[&format!("{name}.{word}")], value, ATTRIBUTES[index].1)?;
        } else if value.number(&[])? != 1.0 {
            let help = match word.as_str() {
                "cov" => "write an uncovered failure as a `pdep` that fails the top",
                _ => "write each replica as an event of its own",
            };
            return Err(faulty(format!("`{word}` other than 1 is not supported")).help(help));
        }
        if values[index].replace(value).is_some() {
            return Err(faulty(format!("`{word}` is given twice")));
        }
    }
    let [lambda, phases, prob, shape, rate, mean, stddev, dormancy, repair, restoration, ..] = values;
    let (repair, restoration) =
        (repair.filter(|it| number(it) > 0.0), restoration.filter(|it| number(it) > 0.0));
    let other = |law, arguments: [Expr; 2]| Life::Other(Delay::new(law, &arguments, span.clone()));
    let faulty = |what: &str| Diagnostic::error(format!("the basic event `{name}` {what}")).at(span);
    let life = match (lambda, phases, prob, shape.clone().zip(rate.clone()), mean.clone().zip(stddev.clone()))
    {
        _ if shape.is_some() != rate.is_some() => {
            return Err(faulty("needs both `shape` and `rate`, or neither"));
        }
        _ if mean.is_some() != stddev.is_some() => {
            return Err(faulty("needs both `mean` and `stddev`, or neither"));
        }
        (Some(rate), phases, None, None, None) => {
            Life::Phases(rate, phases.map_or(1, |it| number(&it) as i64))
        }
        (None, None, Some(_), None, None) if restoration.is_some() => {
            return Err(faulty("cannot have `res` with `prob`"));
        }
        (None, None, Some(probability), None, None) => Life::Chance(probability),
        (None, None, None, Some((shape, scale)), None) => other(Law::Weibull, [scale, shape]),
        (None, None, None, None, Some((mu, sigma))) => other(Law::Lognormal, [mu, sigma]),
        (Some(_), _, Some(_), ..) => {
            return Err(faulty("has `prob` together with `lambda`, which is not supported"));
        }
        _ => {
            let laws =
                "`lambda` (with `phases` or not), `prob`, `shape` with `rate`, or `mean` with `stddev`";
            return Err(faulty("needs exactly one law of failure").help(format!("give {laws}")));
        }
    };
    Ok(Event { life, dormancy, is_spare: false, repair, restoration })
}
