//! What draws well, but would give numbers that its author does not expect.

use super::chart::*;
use super::label::{identifier, spelled};
use crate::assemble::Builder;
use crate::assemble::formula::Text;
use crate::source::{Diagnostic, Relevance};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most unreachable states for which a like name is looked for. Each search reads all the names.
const MAX_SUGGESTIONS: usize = 10;

/// What is in brackets after the name of a trigger, as a name.
fn arguments(trigger: &Text) -> String {
    let inner = trigger.span.text().strip_suffix(')').and_then(|text| text.split_once('('));
    inner.map_or(String::new(), |(_, inner)| spelled(inner))
}

/// The name of a trigger is its words alone. So that `fail(1)` and `fail(2)` do not fire together, their
/// arguments become a part of their names; of `speed+` and `speed-` there is a warning.
pub fn tell_triggers_apart(builder: &mut Builder, chart: &mut Chart) {
    let mut triggers: Vec<_> =
        chart.edges.iter_mut().filter_map(|edge| edge.label.trigger.as_mut()).collect();
    let (mut firsts, mut varied) = (FxHashMap::default(), FxHashSet::default());
    for trigger in &triggers {
        let own = arguments(trigger);
        if !own.is_empty() && *firsts.entry(trigger.text.clone()).or_insert_with(|| own.clone()) != own {
            varied.insert(trigger.text.clone());
        }
    }
    for trigger in triggers.iter_mut().filter(|trigger| varied.contains(&trigger.text)) {
        trigger.text = identifier(&format!("{} {}", trigger.text, arguments(trigger)));
    }
    let signs = |trigger: &Text| {
        let written = trigger.span.text();
        (written.starts_with(['+', '-']) || written.ends_with(['+', '-'])).then(|| written.contains('+'))
    };
    let mut firsts = FxHashMap::default();
    for trigger in &triggers {
        let first = *firsts.entry(&trigger.text).or_insert(trigger);
        if signs(first) != signs(trigger) {
            let warning = Diagnostic::warning(format!("these two are both the trigger `{}`", trigger.text));
            let warning = warning.at(&trigger.span).label(&first.span, "the other");
            builder.warn(warning.help("only letters and digits tell triggers apart"));
        }
    }
}

/// A mistyped name declares a state, which is then one that nothing leads to.
pub fn unreachable_states(builder: &mut Builder, chart: &Chart) {
    let mut is_entered = vec![false; chart.vertices.len()];
    for edge in chart.edges.iter().filter(|edge| edge.source != edge.target) {
        chart.outwards(edge.target).for_each(|state| is_entered[state] = true);
    }
    let of_kind = |kind| (1..chart.vertices.len()).filter(move |&it| chart.kind(it) == kind);
    let states = || of_kind(Kind::State);
    // A region at the top with no initial node starts in its only state, or else is an error.
    let started: FxHashSet<_> = of_kind(Kind::Initial).map(|initial| chart.region(initial)).collect();
    for state in states().filter(|&it| chart.parent(it) == ROOT && !started.contains(&chart.region(it))) {
        is_entered[state] = true;
    }
    let is_outermost = |state| chart.parent(state) == ROOT || is_entered[chart.parent(state)];
    let lost = states().filter(|&it| !is_entered[it] && !chart.vertices[it].is_implied && is_outermost(it));
    for (index, state) in lost.enumerate() {
        let name = chart.name(state);
        let warning = Diagnostic::warning(format!("no transition leads to `{name}`, so it is never active"));
        let others = states()
            .take_while(|_| index < MAX_SUGGESTIONS)
            .filter(|&it| is_entered[it])
            .map(|it| chart.name(it));
        let alike = others.filter(|other| other.len() > 3 && *other != name);
        builder.warn(warning.at(&chart.vertices[state].span).suggest(name, alike));
    }
}

/// In UML a transition with no label is taken as soon as its source is complete.
pub fn timeless(builder: &mut Builder, chart: &Chart) {
    let from_state = |edge: &&Edge| chart.kind(edge.source) == Kind::State;
    if let Some(first) = chart.edges.iter().find(from_state)
        && !chart.edges.iter().any(|edge| edge.label.waits())
    {
        let warning =
            Diagnostic::warning("no transition has a trigger, a rate or a delay, so the states last no time")
                .label(&first.span, "this is taken at once")
                .help("label it, as in `A --> B : <<rate>> 0.1` or `A --> B : after(5)`");
        builder.warn(warning.relevance(Relevance::Results));
    }
}
