//! Writes the equations of a model as a fault tree in the Open-PSA Model Exchange Format.

use super::{Reduced, StaticTree, with_limits};
use crate::bdd::{Equations, Gate, Literal};
use crate::error::Result;
use crate::exact::DEFAULT_MEMORY;
use crate::measure::context::Context;
use crate::numbers::listed;
use guardsim_lang::fault_tree::{DEFAULT_MISSION_TIME, FailureLaw, PeriodicTest, Unavailability};
use guardsim_lang::gts::{Expr, Model, Number};
use guardsim_lang::load::Loaded;
use guardsim_lang::source::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

/// Gives out names that the format allows: no dot, and single hyphens between the other characters.
#[derive(Default)]
struct Names(FxHashSet<String>);

impl Names {
    fn fresh(&mut self, wanted: &str) -> String {
        let words = wanted.split(|c: char| {
            !c.is_ascii_alphanumeric() && c != '_' && !('À'..='ſ').contains(&c) || "×÷".contains(c)
        });
        let mut name = Vec::from_iter(words.filter(|word| !word.is_empty())).join("-");
        if !name.starts_with(|c: char| c.is_alphabetic() || c == '_') {
            name.insert(0, '_');
        }
        let mut candidates =
            [name.clone()].into_iter().chain((self.0.len()..).map(|number| format!("{name}-{number}")));
        candidates.find(|candidate| self.0.insert(candidate.clone())).unwrap_or_default()
    }
}

fn label(text: &str) -> String {
    maud::html! { label { (text.replace(char::is_control, " ")) } }.0
}

fn expression(Unavailability { share, law }: Unavailability) -> String {
    let floats = |numbers: &[f64]| {
        String::from_iter(numbers.iter().map(|&it| format!("<float value=\"{}\"/>", Number(it))))
    };
    let (tag, arguments) = match law {
        FailureLaw::Certain if share.is_nan() => return String::new(),
        FailureLaw::Certain => return floats(&[share]),
        FailureLaw::Repairable { gamma: 0.0, lambda, mu: 0.0 } => ("exponential", vec![lambda]),
        FailureLaw::Repairable { gamma, lambda, mu } => ("GLM", vec![gamma, lambda, mu]),
        FailureLaw::Weibull { scale, shape, shift } => ("Weibull", vec![scale, shape, shift]),
        FailureLaw::Tested(it @ PeriodicTest { mu: f64::INFINITY, .. }) => {
            ("periodic-test", vec![it.lambda, it.interval, it.first])
        }
        FailureLaw::Tested(
            it @ PeriodicTest { gamma: 0.0, duration: 0.0, coverage: 1.0, omega: 0.0, .. },
        ) => ("periodic-test", vec![it.lambda, it.mu, it.interval, it.first]),
        FailureLaw::Tested(it) => {
            let rates = [it.lambda, it.lambda_in_test, it.mu, it.interval, it.first];
            (
                "periodic-test",
                [rates, [it.gamma, it.duration, it.is_available_in_test.into(), it.coverage, it.omega]]
                    .concat(),
            )
        }
    };
    let law = format!("<{tag}>{}<system-mission-time/></{tag}>", floats(&arguments));
    if share == 1.0 { law } else { format!("<mul>{}{law}</mul>", floats(&[share])) }
}

struct Writer<'a> {
    equations: &'a Equations,
    names: Names,
    events: Vec<String>,
    is_used: Vec<bool>,
    /// The flow that each literal is, if any.
    flows: FxHashMap<Literal, &'a str>,
    gates: FxHashMap<Literal, String>,
    pending: std::collections::VecDeque<Literal>,
}

impl Writer<'_> {
    fn argument(&mut self, literal: Literal) -> String {
        match self.equations.circuit.gates()[literal.node()] {
            _ if literal.node() == 0 => format!("<constant value=\"{}\"/>", literal == Literal::TRUE),
            Gate::Variable(event) => {
                self.is_used[event] = true;
                let event = format!("<basic-event name=\"{}\"/>", self.events[event]);
                if literal.is_negated() { format!("<not>{event}</not>") } else { event }
            }
            Gate::And(_) => {
                let name = self.gates.entry(literal).or_insert_with(|| {
                    self.pending.push_back(literal);
                    let opposite = self.flows.get(&!literal).map(|name| format!("not-{name}"));
                    self.names
                        .fresh(self.flows.get(&literal).copied().or(opposite.as_deref()).unwrap_or("gate"))
                });
                format!("<gate name=\"{name}\"/>")
            }
        }
    }

    /// Negations are pushed down to the events.
    fn formula(&mut self, literal: Literal) -> String {
        let (votes, inputs) = (&self.equations.votes, self.equations.circuit.inputs(literal.node()));
        let (tag, needed, inputs, negates) = match (votes.get(&literal), votes.get(&!literal)) {
            (Some((needed, inputs)), _) => ("atleast", Some(*needed), &inputs[..], false),
            (_, Some((needed, inputs))) => ("atleast", Some(inputs.len() + 1 - needed), &inputs[..], true),
            _ if inputs.is_empty() => return format!("      {}\n", self.argument(literal)),
            _ => (if literal.is_negated() { "or" } else { "and" }, None, inputs, literal.is_negated()),
        };
        let inputs = String::from_iter(
            inputs.iter().map(|it| format!("        {}\n", self.argument(it.negated_if(negates)))),
        );
        format!(
            "      <{tag}{}>\n{inputs}      </{tag}>\n",
            needed.map_or(String::new(), |it| format!(" min=\"{it}\""))
        )
    }
}

fn write(
    model: &Model,
    down: &str,
    equations: &Equations,
    events: &[String],
    laws: &[Unavailability],
) -> String {
    let mut names = Names::default();
    let flows = equations
        .flows
        .iter()
        .map(|&(flow, literal)| (literal, &*model.variables[flow].name))
        .filter(|it| !it.1.is_empty());
    let (own, is_used, (gates, pending)) =
        (events.iter().map(|it| names.fresh(it)).collect(), vec![false; events.len()], Default::default());
    let mut writer =
        Writer { equations, names, events: own, is_used, flows: flows.collect(), gates, pending };
    let (tree, top) = (
        Names::default().fresh(&model.name),
        writer.names.fresh(writer.flows.get(&equations.root).unwrap_or(&"top")),
    );
    let mut text = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<opsa-mef>\n  <define-fault-tree name=\"{tree}\">\n"
    );
    text += &format!(
        "    <define-gate name=\"{top}\">\n      {}\n{}    </define-gate>\n",
        label(down),
        writer.formula(equations.root)
    );
    while let Some(gate) = writer.pending.pop_front() {
        let formula = writer.formula(gate);
        text += &format!("    <define-gate name=\"{}\">\n{formula}    </define-gate>\n", writer.gates[&gate]);
    }
    text += "  </define-fault-tree>\n  <model-data>\n";
    for (event, name) in writer.events.iter().enumerate().filter(|it| writer.is_used[it.0]) {
        let label = if *name == events[event] { String::new() } else { label(&events[event]) };
        text += &format!(
            "    <define-basic-event name=\"{name}\">{label}{}</define-basic-event>\n",
            expression(laws[event])
        );
    }
    text + "  </model-data>\n</opsa-mef>\n"
}

/// The tree whose top is `down`, which `text` spells. What the format cannot hold is a warning of `context`.
pub fn to_open_psa(context: &Context, loaded: &Loaded, down: &Expr, text: &str) -> Result<String> {
    let warn = |message: String| context.warn(Diagnostic::warning(message));
    if loaded.basic_events.as_ref().is_some_and(|events| !events.uncertain.is_empty()) {
        warn("each uncertain parameter is written as its mean".into());
    }
    match super::reduce(context, loaded, down, Some(DEFAULT_MISSION_TIME))? {
        Reduced::Static(tree) => {
            let StaticTree { equations, names, probabilities, laws, .. } = &*tree;
            let fixed =
                Vec::from_iter(names.iter().zip(laws).filter(|it| it.1.is_none()).map(|it| it.0.as_str()));
            if !fixed.is_empty() {
                warn(format!(
                    "the probability of {} is written as a number: its value at {DEFAULT_MISSION_TIME}",
                    listed(&fixed)
                ));
            }
            let laws =
                laws.iter().zip(probabilities).map(|(law, &it)| law.unwrap_or(Unavailability::constant(it)));
            Ok(write(&loaded.model, text, equations, names, &Vec::from_iter(laws)))
        }
        Reduced::Dependent(parts) => {
            warn("the events are written with no probability: they depend on one another or have no law in Open-PSA, so the \
                  tree has the cut sets of the model, and leaves out order and timing".into());
            if let Some(order) = parts.complete_to() {
                warn(format!(
                    "there are too many states to find all cut sets: some of more than {order} events may be missing"
                ));
            }
            let (circuit, root) =
                with_limits(context, DEFAULT_MEMORY, |limits| parts.cut_set_equations(limits))?;
            let equations = Equations {
                circuit,
                root,
                undefined: Literal::FALSE,
                flows: Vec::new(),
                votes: FxHashMap::default(),
            };
            Ok(write(
                &loaded.model,
                text,
                &equations,
                parts.names(),
                &vec![Unavailability::constant(f64::NAN); parts.names().len()],
            ))
        }
    }
}
