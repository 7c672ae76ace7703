//! Fault trees whose gates take time and may mask a fault.
//!
//! `work` takes one unit of time in every gate whose inputs are done. `decide` follows at once where a
//! gate's time is up. A gate's events are drawn then, and only if it does not mask: that has the same law
//! as drawing them first, and needs fewer states.

use super::{FAILED, bottom_up, reserved};
use crate::assemble::terms::*;
use crate::assemble::toml_file::{self, Entry, Item};
use crate::assemble::{Builder, Checked, Range, Slot, only_file};
use crate::frontend::{Instance, Options};
use crate::gts::{BinaryOp, Delay, Expr, Instruction, MAX_DEPTH, Time};
use crate::source::{Diagnostic, Source, Span};
use rustc_hash::{FxHashMap, FxHashSet};

const MAX_TIME: i64 = 1_000_000_000;

/// Gates, once each shared one is copied for each of its uses.
const MAX_GATES: usize = 200_000;

struct Event<'a> {
    name: &'a str,
    span: Span,
    probability: Expr,
    /// Whether its trigger stands, at each gate that has it.
    triggers: Vec<Expr>,
}

struct Gate<'a> {
    name: &'a str,
    span: Span,
    is_and: bool,
    events: Vec<usize>,
    gates: Vec<usize>,
    time: Expr,
    masking: Expr,
}

#[derive(Clone, Copy)]
enum Input {
    Event(usize),
    Gate(usize),
}

type Inputs<'a> = FxHashMap<&'a str, Input>;

/// The parsed file of a fault tree.
pub(crate) struct Syntax {
    source: Source,
    root: Item,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Checked<Self> {
        let source = only_file(sources, options, "a fault tree")?;
        Ok(Self { source: source.clone(), root: toml_file::parse(source)? })
    }

    pub fn instantiate(&self, options: &Options) -> Checked<Instance> {
        flatten(&self.source, &self.root, options)
    }
}

fn flatten(source: &Source, root: &Item, options: &Options) -> Checked<Instance> {
    let [top, masking, events, gates] = root.fields(["top", "masking", "events", "gates"])?;
    let missing = |what: &str| Diagnostic::error(format!("`{}` has no {what}", source.name()));
    let top =
        top.ok_or_else(|| missing("`top`").help("name the top gate before any table: top = \"...\""))?;
    let events = events.ok_or_else(|| missing("`[events]`"))?.entries()?;
    let gates = gates.ok_or_else(|| missing("`[gates]`"))?.entries()?;

    let mut builder = Builder::new(source, Time::Discrete, options);
    let inputs = names(&mut builder, events, gates)?;
    let masking = masking.map_or(Ok(Expr::real(0.0)), |item| item.constant())?;
    let masking = builder.parameter(&["masking"], masking, Range::Probability)?;
    let event = |entry: &Entry, builder: &mut Builder| {
        let names = [&format!("{}.probability", entry.key), entry.key.as_str()];
        builder.parameter(&names, entry.item.constant()?, Range::Probability)
    };
    let events = (events.iter())
        .map(|entry| {
            let (name, span) = (entry.key.as_str(), entry.key_span.clone());
            Ok(Event { name, span, probability: event(entry, &mut builder)?, triggers: Vec::new() })
        })
        .collect::<Checked<Vec<_>>>()?;
    let gates = gates.iter().map(|entry| gate(&mut builder, entry, &inputs, &masking));
    let gates = gates.collect::<Checked<Vec<_>>>()?;
    let Input::Gate(top) = find(&inputs, top)? else {
        return Err(Diagnostic::error("the top must be a gate, and this is an event").at(&top.span));
    };
    check_shape(&mut builder, &events, &gates, top)?;

    let mut tree = Unfolding {
        builder,
        events,
        gates: &gates,
        work: Vec::new(),
        decisions: Vec::new(),
        flags: Vec::new(),
    };
    let failed = tree.unfold(top)?;
    let Unfolding { mut builder, events, work, decisions, .. } = tree;
    let span = &gates[top].span;
    builder.transition("work", not(&failed), step(), Instruction::Block(work), span);
    let is_due = any(decisions.iter().map(|(is_due, _)| is_due.clone()));
    let decide = decisions.into_iter().map(|(is_due, action)| when(is_due, action)).collect();
    builder.transition("decide", is_due, Delay::immediate(), Instruction::Block(decide), span);
    builder.observe(FAILED.into(), failed, span);
    for event in events {
        if builder.is_watched(event.name) {
            builder.define(event.name.into(), any(event.triggers), &event.span);
        }
    }
    builder.finish()
}

fn names<'a>(builder: &mut Builder, events: &'a [Entry], gates: &'a [Entry]) -> Checked<Inputs<'a>> {
    let mut inputs = Inputs::default();
    for (id, event) in events.iter().enumerate() {
        if event.key == FAILED {
            return Err(reserved(&event.key_span));
        }
        if event.key.is_empty() || event.key == "masking" || builder.fresh(&event.key) != event.key {
            let error = Diagnostic::error(format!("`{}` cannot be the name of an event", event.key));
            return Err(error.at(&event.key_span).help("choose another, with no quote in it"));
        }
        inputs.insert(&event.key, Input::Event(id));
    }
    for (id, gate) in gates.iter().enumerate() {
        if let Some(Input::Event(event)) = inputs.insert(&gate.key, Input::Gate(id)) {
            let error = Diagnostic::error(format!("`{}` is both an event and a gate", gate.key));
            return Err(error.at(&gate.key_span).label(&events[event].key_span, "the event"));
        }
    }
    Ok(inputs)
}

fn find(inputs: &Inputs, item: &Item) -> Checked<Input> {
    let name = item.text()?;
    inputs.get(name).copied().ok_or_else(|| {
        let error = Diagnostic::error(format!("there is no event or gate `{name}`"));
        error.at(&item.span).suggest(name, inputs.keys().copied())
    })
}

fn gate<'a>(builder: &mut Builder, entry: &'a Entry, inputs: &Inputs, masking: &Expr) -> Checked<Gate<'a>> {
    let (name, span) = (entry.key.as_str(), entry.key_span.clone());
    let [or, and, time, own_masking] = entry.item.fields(["or", "and", "time", "masking"])?;
    let faulty = |what: &str| Diagnostic::error(format!("the gate `{name}` {what}")).at(&span);
    let (is_and, list) = match (or, and) {
        (Some(list), None) => (false, list),
        (None, Some(list)) => (true, list),
        _ => return Err(faulty("needs either `or` or `and`")),
    };
    let time = time.ok_or_else(|| faulty("has no `time`").help("give its working time, which may be 0"))?;
    let time = builder.parameter(&[&format!("{name}.time")], time.constant()?, Range::Whole(0, MAX_TIME))?;
    let masking = own_masking.map_or(Ok(masking.clone()), |item| item.constant())?;
    let masking = builder.parameter(&[&format!("{name}.masking")], masking, Range::Probability)?;
    let (mut events, mut gates, mut seen) = (Vec::new(), Vec::new(), FxHashSet::default());
    for item in list.list("a list of names")? {
        match find(inputs, item)? {
            Input::Event(id) => events.push(id),
            Input::Gate(id) => gates.push(id),
        }
        if !seen.insert(item.text()?) {
            return Err(Diagnostic::error(format!("`{}` is listed twice", item.text()?)).at(&item.span));
        }
    }
    if seen.is_empty() {
        return Err(faulty("has no input"));
    }
    Ok(Gate { name, span, is_and, events, gates, time, masking })
}

/// Refuses cycles, trees too large to unfold and draws among nothing; warns of what the top does not reach.
fn check_shape(builder: &mut Builder, events: &[Event], gates: &[Gate], top: usize) -> Checked<()> {
    let order =
        |roots| bottom_up(gates.len(), roots, |id| &gates[id].gates, |id| (gates[id].name, &gates[id].span));
    order(0..gates.len())?;
    let (mut sizes, mut is_used) = (vec![(0, 0); gates.len()], vec![false; events.len()]);
    for id in order(top..top + 1)? {
        let gate = &gates[id];
        let below = || gate.gates.iter().map(|&input| sizes[input]);
        let size = 1 + below().map(|(size, _)| size).sum::<usize>();
        let depth = 1 + below().map(|(_, depth)| depth).max().unwrap_or(0);
        let refuse =
            |what: String| Err(Diagnostic::error(format!("the gate `{}` {what}", gate.name)).at(&gate.span));
        if size > MAX_GATES {
            return refuse(format!(
                "has more than {MAX_GATES} gates under it, with each use of a shared one counted"
            ));
        }
        if depth > MAX_DEPTH {
            return refuse(format!("has more than {MAX_DEPTH} levels of gates under it"));
        }
        let weighs_nothing = gate.events.iter().all(|&event| number(&events[event].probability) == 0.0);
        if !gate.is_and && gate.gates.is_empty() && weighs_nothing {
            return refuse("must draw one of its events, but they all have probability 0".into());
        }
        sizes[id] = (size, depth);
        gate.events.iter().for_each(|&event| is_used[event] = true);
    }
    let idle_gates =
        gates.iter().zip(sizes).filter(|(_, size)| size.0 == 0).map(|(it, _)| (it.name, &it.span));
    let idle_events = events.iter().zip(is_used).filter(|(_, used)| !used).map(|(it, _)| (it.name, &it.span));
    for (name, span) in idle_events.chain(idle_gates) {
        builder.warn(
            Diagnostic::warning(format!("`{name}` is not under the top gate, and plays no part")).at(span),
        );
    }
    Ok(())
}

struct Unfolding<'a> {
    builder: Builder<'a>,
    events: Vec<Event<'a>>,
    gates: &'a [Gate<'a>],
    work: Vec<Instruction>,
    decisions: Vec<(Expr, Instruction)>,
    /// Triggers and finished gates; those under a gate are next to each other.
    flags: Vec<Slot>,
}

impl Unfolding<'_> {
    /// Adds a copy of a gate and of all under it, and returns whether it has propagated.
    fn unfold(&mut self, id: usize) -> Checked {
        let (gate, first) = (&self.gates[id], self.flags.len());
        let Gate { name, span, time, .. } = gate;
        let mut is_working =
            gate.gates.iter().map(|&input| self.unfold(input)).collect::<Checked<Vec<_>>>()?;
        self.builder.spend(self.flags.len() - first + gate.events.len(), span)?;
        let forget = Instruction::Block(self.flags[first..].iter().map(|flag| flag.set(false)).collect());

        // An event that the study does not look at needs no variable.
        let mut draws = Vec::new();
        for &event in &gate.events {
            let event = &mut self.events[event];
            let mut trigger = Instruction::SKIP;
            if self.builder.is_watched(event.name) {
                let flag = self.builder.flag(&format!("{name}.{}", event.name), &event.span);
                event.triggers.push(flag.value.clone());
                trigger = flag.set(true);
                self.flags.push(flag);
            }
            draws.push((event.probability.clone(), trigger));
        }
        let draw = if gate.is_and || draws.is_empty() {
            Instruction::Block(draws.into_iter().map(|(_, trigger)| trigger).collect())
        } else {
            draws.extend((!gate.gates.is_empty()).then(|| (Expr::real(1.0), Instruction::SKIP)));
            by_weight(draws, span)
        };

        let spent = self.builder.counter(&format!("{name}.spent"), (0, number(time) as i64), span);
        let done = self.builder.flag(&format!("{name}.propagated"), span);
        is_working.push(not(&done.value));
        let is_working = all(is_working);
        self.work.push(when(is_working.clone(), spent.increment()));
        let decision = chance(&gate.masking, forget, Instruction::Block(vec![done.set(true), draw]));
        let is_due = all([compare(&spent.value, BinaryOp::Equal, time), is_working]);
        self.decisions.push((is_due, Instruction::Block(vec![spent.put(0), decision])));
        self.flags.push(done.clone());
        Ok(done.value)
    }
}
