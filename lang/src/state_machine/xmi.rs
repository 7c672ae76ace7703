//! State machines in UML XMI, as Papyrus, Cameo and Enterprise Architect save them. Namespaces vary with
//! the tool and its version, so only local names are looked at.

mod index;

use super::chart::*;
use super::label::{self, Clock, Label, identifier};
use crate::assemble::formula::Text;
use crate::assemble::{Budget, Checked};
use crate::source::{Diagnostic, Source};
use index::{Element, Index};
use rustc_hash::{FxHashMap, FxHashSet};

const STEREOTYPES: [&str; 3] = ["rate", "delay", "probability"];

pub fn read(sources: &[Source], top: Option<&str>) -> Checked<Chart> {
    let documents = sources.iter().map(crate::source::xml::parse).collect::<Checked<Vec<_>>>()?;
    let index = Index::new(sources, &documents);
    let (position, machine) = main_machine(&index, &sources[0], top)?;
    let (chart, open, ignored) = (Chart::new(machine.span()), Vec::new(), FxHashSet::default());
    let mut reader = Reader { budget: Budget::default(), index: &index, chart, open, ignored };
    reader.chart.number = (position + 1).to_string();
    reader.machine(machine, ROOT)?;
    // The attributes of the machine, and of the block that it belongs to, may be used in labels.
    let mut seen = FxHashSet::default();
    for attribute in
        [Some(machine), machine.parent()].iter().flatten().flat_map(|owner| owner.children("ownedAttribute"))
    {
        if let Some(default) =
            attribute.children("defaultValue").next().filter(|_| seen.insert(attribute.name()))
        {
            let (name, value) = (attribute.text(attribute.name()), index.value(default)?);
            reader.chart.declarations.push(Declaration { name, value, is_explicit: false });
        }
    }
    Ok(reader.chart)
}

/// The one that `top` names, or else the only one that is no submachine; with its index.
fn main_machine<'a>(index: &Index<'a>, source: &Source, top: Option<&str>) -> Checked<(usize, Element<'a>)> {
    if index.machines.is_empty() {
        let error = Diagnostic::error(format!("`{}` has no UML 2 state machine", source.name()));
        return Err(error.note("it would be an element with xmi:type=\"uml:StateMachine\""));
    }
    let is_meant = |(place, machine): &(usize, &Element)| match top {
        Some(top) => machine.name() == top || machine.id() == top || top.parse() == Ok(place + 1),
        None => !index.submachines.contains(machine.id()) || index.machines.len() == 1,
    };
    let meant: Vec<_> = index.machines.iter().enumerate().filter(is_meant).collect();
    if let [(position, only)] = meant[..] {
        return Ok((position, *only));
    }
    let listed = index
        .machines
        .iter()
        .zip(1..)
        .take(50)
        .map(|(machine, place)| format!("{place} `{}`", machine.name()));
    let error = Diagnostic::error(match top {
        Some(top) if meant.is_empty() => format!("there is no state machine `{top}`"),
        _ => format!("`{}` has several state machines", source.name()),
    });
    Err(error.help(format!(
        "choose one with --top, by its number or its name: {}",
        listed.collect::<Vec<_>>().join(", ")
    )))
}

struct Reader<'a> {
    budget: Budget,
    index: &'a Index<'a>,
    chart: Chart,
    /// The machines that are being read, the outermost first.
    open: Vec<&'a str>,
    /// The stereotypes that have been warned of.
    ignored: FxHashSet<&'a str>,
}

/// One use of a machine.
#[derive(Default)]
struct Instance<'a> {
    vertices: FxHashMap<&'a str, VertexId>,
    transitions: Vec<Element<'a>>,
}

impl<'a> Reader<'a> {
    /// Puts a copy of a machine inside a state, and returns its vertices by identifier.
    fn machine(&mut self, machine: Element<'a>, state: VertexId) -> Checked<FxHashMap<&'a str, VertexId>> {
        if self.open.contains(&machine.id()) {
            let error = Diagnostic::error(format!("the machine `{}` is its own submachine", machine.name()));
            return Err(error.at(&self.chart.vertices[state].span));
        }
        self.open.push(machine.id());
        let mut instance = Instance::default();
        self.contents(machine, state, &mut instance)?;
        for &transition in &instance.transitions {
            self.transition(transition, &instance)?;
        }
        self.open.pop();
        Ok(instance.vertices)
    }

    /// The regions and the connection points of a state or a machine.
    fn contents(
        &mut self,
        element: Element<'a>,
        state: VertexId,
        instance: &mut Instance<'a>,
    ) -> Checked<()> {
        if self.chart.outwards(state).nth(MAX_NESTING).is_some() {
            return Err(too_deep("states are nested", &element.span()));
        }
        self.budget.spend(element.node.children().count(), &element.span())?;
        for region in element.children("region") {
            if region.reference("extendedRegion").is_some() {
                let error = Diagnostic::error("a region that extends another is not supported");
                return Err(error.at(&region.span()).help("copy the inherited states into it"));
            }
            let id = self.chart.add_region(state);
            for vertex in region.children("subvertex") {
                self.vertex(vertex, id, instance)?;
            }
            instance.transitions.extend(region.children("transition"));
        }
        for point in element.children("connectionPoint") {
            let region = self.chart.add_region(state);
            self.vertex(point, region, instance)?;
        }
        Ok(())
    }

    fn vertex(&mut self, element: Element<'a>, region: RegionId, instance: &mut Instance<'a>) -> Checked<()> {
        let span = element.span();
        let is_point = element.node.has_tag_name("connectionPoint");
        let kind = match (element.kind(), element.attribute("kind")) {
            ("State", _) => Kind::State,
            ("FinalState", _) => Kind::Final,
            ("Pseudostate", None | Some("initial")) if !is_point => Kind::Initial,
            ("Pseudostate" | "", kind) => match kind.unwrap_or("entryPoint") {
                "choice" => Kind::Choice,
                "junction" => Kind::Junction,
                "fork" => Kind::Fork,
                "join" => Kind::Join,
                "terminate" => Kind::Terminate,
                "entryPoint" if is_point || kind.is_some() => Kind::EntryPoint,
                "exitPoint" => Kind::ExitPoint,
                "shallowHistory" | "deepHistory" => return Err(history(&span)),
                _ => return Err(Diagnostic::error("unknown kind of pseudostate").at(&span)),
            },
            (other, _) => {
                return Err(
                    Diagnostic::error(format!("a `{other}` is not a vertex of a state machine")).at(&span)
                );
            }
        };
        let vertex = self.chart.add_vertex(element.name(), kind, region, &span);
        self.chart.check_size(&span)?;
        if instance.vertices.insert(element.id(), vertex).is_some() && !element.id().is_empty() {
            return Err(
                Diagnostic::error(format!("two vertices have the identifier `{}`", element.id())).at(&span)
            );
        }
        if let Some(deferred) = element.children("deferrableTrigger").next() {
            return Err(deferral(&deferred.span()));
        }
        for application in self.index.applications.get(element.id()).into_iter().flatten() {
            if STEREOTYPES.iter().any(|word| has_word(application.node.tag_name().name(), word)) {
                return Err(rated_state(&application.span()));
            }
        }
        let behaviours = ["entry", "exit", "doActivity"].into_iter().flat_map(|name| element.children(name));
        self.chart.behaviours.extend(behaviours.map(Element::span));
        self.contents(element, vertex, instance)?;
        let Some(submachine) = self.index.follow(element, "submachine")? else { return Ok(()) };
        let inner = self.machine(submachine, vertex)?;
        for connection in element.children("connection") {
            let point =
                connection.reference("entry").or(connection.reference("exit")).and_then(|id| inner.get(id));
            let unknown =
                || Diagnostic::error("this connection is to no entry or exit point of the submachine");
            instance
                .vertices
                .insert(connection.id(), *point.ok_or_else(|| unknown().at(&connection.span()))?);
        }
        // Some tools draw a transition straight to a point of the submachine.
        for point in submachine.children("connectionPoint") {
            instance.vertices.entry(point.id()).or_insert(inner[point.id()]);
        }
        Ok(())
    }

    fn transition(&mut self, element: Element<'a>, instance: &Instance) -> Checked<()> {
        let span = element.span();
        let end = |which: &str| {
            let vertex = element.reference(which).and_then(|id| instance.vertices.get(id)).copied();
            vertex.ok_or_else(|| {
                Diagnostic::error(format!("the {which} of this transition is not in its machine")).at(&span)
            })
        };
        // Papyrus leaves these behind when both ends are deleted.
        if element.reference("source").or(element.reference("target")).is_none() {
            self.chart
                .warnings
                .push(Diagnostic::warning("this transition has no ends, and is left out").at(&span));
            return Ok(());
        }
        let (source, target) = (end("source")?, end("target")?);
        let reach = match element.attribute("kind") {
            None | Some("external") => Reach::External,
            Some("local") => Reach::Local,
            Some("internal") => Reach::Internal,
            Some(other) => {
                return Err(Diagnostic::error(format!("unknown kind of transition `{other}`")).at(&span));
            }
        };
        self.chart.behaviours.extend(element.children("effect").map(Element::span));
        for label in self.labels(element, self.chart.kind(source))? {
            self.chart.edges.push(Edge { source, target, label, reach, span: span.clone() });
        }
        self.chart.check_size(&span)
    }

    /// One for each trigger.
    fn labels(&mut self, transition: Element<'a>, source: Kind) -> Checked<Vec<Label>> {
        let (index, name) = (self.index, transition.text(transition.name()));
        let is_labelled = name.text.contains("<<") || name.text.contains('«');
        let mut label = Label::default();
        if is_labelled {
            label = label::parse(&name, false, &mut self.chart.behaviours)?.swap_remove(0);
        }
        if let Some(guard) = index.follow(transition, "guard")? {
            let text =
                index.follow(guard, "specification")?.map(|value| index.value(value)).transpose()?.flatten();
            label.guard =
                text.or_else(|| (!guard.name().is_empty()).then(|| guard.text(guard.name()))).or(label.guard);
        }
        self.stereotypes(transition, &mut label)?;
        let mut labels = Vec::new();
        for trigger in index.follow_all(transition, "trigger")? {
            let event = index.follow(trigger, "event")?;
            let cause = event.and_then(|event| {
                ["signal", "operation"].iter().find_map(|link| index.follow(event, link).ok()?)
            });
            let mut label = label.clone();
            for carrier in [Some(trigger), event, cause].into_iter().flatten() {
                self.stereotypes(carrier, &mut label)?;
            }
            let value = |link: &str| {
                let value = event.map(|event| index.follow(event, link)).transpose()?.flatten();
                let value = value.map(|value| index.value(value)).transpose()?.flatten();
                value.ok_or_else(|| {
                    Diagnostic::error(format!("this event has no `{link}`"))
                        .at(&event.unwrap_or(trigger).span())
                })
            };
            labels.push(match event.map(|event| (event.kind(), event.attribute("isRelative"))) {
                Some(("TimeEvent", Some("true"))) => label.timed(Clock::After, value("when")?)?,
                Some(("TimeEvent", _)) => label.timed(Clock::At, value("when")?)?,
                Some(("ChangeEvent", _)) => label.timed(Clock::When, value("changeExpression")?)?,
                Some(("AnyReceiveEvent", _)) => {
                    return Err(
                        Diagnostic::error("a trigger on any event is not supported").at(&trigger.span())
                    );
                }
                _ => {
                    let mut names = [cause, event, Some(trigger), Some(transition)]
                        .into_iter()
                        .flatten()
                        .map(Element::name);
                    let unnamed =
                        || Diagnostic::error("this trigger has no event, and no name").at(&trigger.span());
                    label.triggered_by(
                        trigger.text(names.find(|name| !name.is_empty()).ok_or_else(unnamed)?),
                    )?
                }
            });
        }
        if label.timing.is_some() {
            label::check_single(&labels, &transition.span())?;
        }
        let own = identifier(&name.text);
        if labels.is_empty() && !is_labelled && !own.is_empty() && source == Kind::State {
            self.chart.tentative.extend((!label.waits()).then_some(self.chart.edges.len()));
            label.trigger = Some(Text { text: own, span: name.span });
        }
        Ok(if labels.is_empty() { vec![label] } else { labels })
    }

    /// A stereotype counts if it, or one of its properties, is called rate, delay or probability.
    fn stereotypes(&mut self, element: Element<'a>, label: &mut Label) -> Checked<()> {
        for &application in self.index.applications.get(element.id()).into_iter().flatten() {
            self.budget.spend(1, &application.span())?;
            let (tag, mut counts) = (application.node.tag_name().name(), false);
            for word in STEREOTYPES {
                let is_named = has_word(tag, word);
                let others = ["value", "lambda", "law"].into_iter().filter(|_| is_named);
                match [word].into_iter().chain(others).find_map(|key| application.property(key)) {
                    Some(value) => counts |= label.apply(word, self.index.resolve(value)?)?,
                    None if is_named => {
                        let error = Diagnostic::error(format!("this stereotype has no `{word}`"));
                        return Err(error.at(&application.span()));
                    }
                    None => {}
                }
            }
            if !counts && self.ignored.insert(tag) {
                let warning = Diagnostic::warning(format!("the stereotype `{tag}` is ignored"));
                let note = "one counts if it, or a property of it, is called rate, delay or probability";
                self.chart.warnings.push(warning.at(&application.span()).note(note));
            }
        }
        Ok(())
    }
}

/// Whether a name such as `FailureRate`, `failure_rate` or `RatedTransition` starts or ends with this word.
fn has_word(name: &str, word: &str) -> bool {
    let lower = name.to_ascii_lowercase();
    let is_last = |head: &str| head.ends_with('_') || name[head.len()..].starts_with(char::is_uppercase);
    lower.starts_with(word) || lower.strip_suffix(word).is_some_and(is_last)
}
