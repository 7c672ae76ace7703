//! What counts as an event of a cut set or of a sequence.
//!
//! A transition that has a delay is one. An immediate transition is one only where it wins against a likelier rival,
//! as a failure on demand does against the start. So is each branch of a random choice but the likeliest.

use super::slice::{add_variable, written};
use guardsim_lang::fault_tree::FAILS;
use guardsim_lang::gts::*;
use guardsim_lang::load::Language;

/// A model whose firings tell which events they are.
pub struct Marked {
    /// Each event has a Boolean of its own after the variables of the model, which its branches set. Nothing
    /// clears it.
    pub model: Model,
    pub names: Vec<String>,
    /// The Boolean of event 0.
    pub first_flag: VariableId,
    /// For each transition, the event that it is, or may be if it is immediate.
    pub of_transition: Vec<Option<usize>>,
}

struct Marker<'a> {
    model: &'a Model,
    initial: &'a [Word],
    is_tree: bool,
    names: Vec<String>,
    known: rustc_hash::FxHashMap<String, usize>,
}

impl Marker<'_> {
    fn event(&mut self, name: String) -> usize {
        *self.known.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }

    /// A branch is named by what it assigns.
    fn describe(&self, action: &Instruction) -> Option<String> {
        let mut parts = Vec::new();
        action.walk(&mut |instruction| {
            let Instruction::Assign { target, value, .. } = instruction else { return };
            let name = &self.model.variables[*target].name;
            parts.push(match value.constant_value() {
                _ if self.is_tree => name.trim_end_matches(".drawn").to_owned(),
                Some(Value::Boolean(truth)) => format!("{}{name}", if truth { "" } else { "not " }),
                Some(constant) => format!("{name} := {}", self.model.show(constant.ty(), constant.word())),
                None if value.span().source().is_some() => format!("{name} := {}", value.span().text()),
                None => format!("{name} changes"),
            });
        });
        parts.truncate(if self.is_tree { 1 } else { 3 });
        (!parts.is_empty()).then(|| parts.join(" and "))
    }

    /// The branch that is no event. A race of rates has none, and in a tree the first branch is the failure.
    fn usual(&self, branches: &[Branch], is_race: bool) -> Option<usize> {
        let weight = |&place: &usize| branches[place].weight.number(self.initial).unwrap_or(0.0);
        let heaviest = (0..branches.len()).rev().max_by(|a, b| weight(a).total_cmp(&weight(b)));
        let idle = branches.iter().position(|branch| written(&branch.action).is_empty());
        if self.is_tree { Some(1) } else { idle.or(heaviest).filter(|_| !is_race) }
    }

    fn mark(&mut self, action: &Instruction, is_race: bool) -> Instruction {
        match action {
            Instruction::Block(parts) => {
                Instruction::Block(parts.iter().map(|it| self.mark(it, is_race)).collect())
            }
            Instruction::Cases(cases, default) => Instruction::Cases(
                cases.iter().map(|case| (case.0.clone(), self.mark(&case.1, is_race))).collect(),
                Box::new(self.mark(default, is_race)),
            ),
            Instruction::Choice { branches, weights, span } => {
                let (usual, mut branches) = (self.usual(branches, is_race), branches.clone());
                for (place, Branch { action, .. }) in branches.iter_mut().enumerate() {
                    let name = self.describe(action).filter(|_| Some(place) != usual);
                    *action = self.mark(action, is_race);
                    if let Some(name) = name {
                        let (target, value) =
                            (self.model.variables.len() + self.event(name), Expr::boolean(true));
                        *action = Instruction::Block(vec![
                            Instruction::Assign { target, value, span: span.clone() },
                            action.clone(),
                        ]);
                    }
                }
                Instruction::Choice { branches, weights: *weights, span: span.clone() }
            }
            _ => action.clone(),
        }
    }
}

/// Whether a transition is several with a rate each, as a PRISM command with several updates is.
fn is_race(transition: &Transition) -> bool {
    let mut is_race = false;
    transition
        .action
        .walk(&mut |it| is_race |= matches!(it, Instruction::Choice { weights: Weights::Relative, .. }));
    is_race && transition.delay.law == Law::Exponential
}

impl Marked {
    pub fn new(model: &Model, language: Language) -> Result<Self, Fault> {
        let is_tree = matches!(language, Language::Galileo | Language::OpenPsa);
        let initial = model.initial_state(&Flows::new(model))?;
        let mut marker =
            Marker { model, initial: &initial, is_tree, names: Vec::new(), known: Default::default() };
        let (mut marked, mut of_transition) = (model.clone(), Vec::new());
        for (id, transition) in marked.transitions.iter_mut().enumerate() {
            let (name, is_immediate) = (model.event_name(id), transition.delay.is_immediate());
            let is_race = language == Language::Prism && is_race(transition);
            let name = name.strip_suffix(FAILS).filter(|_| is_tree).unwrap_or(name);
            let is_event = !is_race && transition.delay.law != Law::Step;
            of_transition.push(is_event.then(|| marker.event(name.into())));
            if is_immediate || !is_tree {
                transition.action = marker.mark(&transition.action, is_race);
            }
        }
        marker
            .names
            .iter()
            .for_each(|name| _ = add_variable(&mut marked, format!("{name} has occurred"), Type::Boolean));
        Ok(Self { model: marked, names: marker.names, first_flag: model.variables.len(), of_transition })
    }

    /// The names of the events, but those of their transitions where they have one: `A.fails` in a tree.
    pub fn flat_names(&self) -> impl Iterator<Item = String> {
        let mut names = self.names.clone();
        for (transition, event) in self.of_transition.iter().enumerate() {
            event.iter().for_each(|&event| names[event] = self.model.event_name(transition).into());
        }
        names.into_iter()
    }

    /// Whether the first of two immediate transitions of these weights is the one that goes wrong. Its name may say
    /// so; otherwise it is the lighter.
    pub fn is_mishap(&self, [own, rival]: [TransitionId; 2], weights: [f64; 2]) -> bool {
        let says_so = |id: TransitionId| {
            let word = self.model.event_name(id).rsplit('.').next().unwrap_or_default().to_lowercase();
            ["fail", "refus", "stuck"].iter().any(|it| word.contains(it))
        };
        if says_so(own) == says_so(rival) { weights[0] < weights[1] } else { says_so(own) }
    }

    /// Takes the events of the branches out of a state that a firing has led to.
    pub fn take_flags(&self, state: &mut [Word]) -> Vec<usize> {
        (0..self.names.len())
            .filter(|event| std::mem::take(&mut state[self.first_flag + event]) != 0)
            .collect()
    }
}

/// Whether a delay that starts in this state can end.
pub fn can_end(delay: &Delay, state: &[Word]) -> Result<bool, Fault> {
    Ok(match (delay.law, &delay.evaluate(state)?[..]) {
        (Law::Exponential | Law::Constant | Law::Erlang | Law::Curve, &[.., last]) => last > 0.0,
        (Law::Dirac, &[delay]) => delay.is_finite(),
        _ => true,
    })
}

/// One thing that can happen next, if dates are left aside.
pub struct Move {
    pub transition: TransitionId,
    /// The rival that it wins against, if that makes it an event.
    pub rival: Option<TransitionId>,
    pub events: Vec<usize>,
    pub state: Vec<Word>,
}

/// Whether time can pass in a state, and what can happen next; `None` if that is more than `most` things. Of the
/// transitions that have a delay, only those that are wanted are fired.
pub fn moves(
    marked: &Marked,
    flows: &Flows,
    state: &[Word],
    is_wanted: impl Fn(TransitionId) -> bool,
    most: usize,
) -> Result<Option<(bool, Vec<Move>)>, Fault> {
    let model = &marked.model;
    let mut enabled = Vec::new();
    for (id, transition) in model.transitions.iter().enumerate() {
        if transition.guard.holds(state)? && can_end(&transition.delay, state)? {
            enabled.push((id, transition.weight_in(state)?));
        }
    }
    let is_immediate = |it: &(TransitionId, f64)| model.transitions[it.0].delay.is_immediate();
    let is_lasting = !enabled.iter().any(is_immediate);
    enabled.retain(|it| if is_lasting { is_wanted(it.0) } else { is_immediate(it) });
    if is_lasting && model.time == Time::Discrete || !is_lasting && enabled.iter().any(|it| it.1 > 0.0) {
        enabled.retain(|it| it.1 > 0.0);
    }
    let mut all = Vec::new();
    for &(transition, _) in &enabled {
        for successor in model.successors(flows, &model.transitions[transition], state) {
            let mut state = successor?.1;
            all.push(Move { transition, rival: None, events: marked.take_flags(&mut state), state });
            if all.len() > most {
                return Ok(None);
            }
        }
    }
    let weight = |id: TransitionId| enabled.iter().find(|it| it.0 == id).map_or(0.0, |it| it.1);
    for place in 0..all.len() {
        let own = all[place].transition;
        let beats = |rival: &&Move| {
            marked.is_mishap([own, rival.transition], [own, rival.transition].map(weight))
                && model.transitions[own].guard.holds(&rival.state) == Ok(false)
        };
        let rival = all.iter().filter(|_| !is_lasting).find(beats).map(|rival| rival.transition);
        all[place].events.extend(marked.of_transition[own].filter(|_| is_lasting || rival.is_some()));
        all[place].rival = rival;
    }
    Ok(Some((is_lasting, all)))
}
