//! Makes a part remember which of its events are in effect.
//!
//! An event is in effect from its firing until each variable that it changed is sound again. A value is sound if it
//! is the initial one, if the event can start from it, or if it leads to such a value by immediate transitions alone;
//! but never if the event itself gives it. Of several variables, those count that it moves off their initial values,
//! and of these, those that the outputs read.

use super::events::Marked;
use super::explore::{Exploration, read_by};
use super::slice::{add_variable, map_assignments};
use super::structure::Part;
use guardsim_lang::gts::*;
use std::collections::{BTreeMap, BTreeSet};

/// A variable that an event changes.
struct Trace {
    event: usize,
    /// The Boolean that says that the change lasts.
    mark: VariableId,
    sound: BTreeSet<Word>,
}

fn sound_values(model: &Model, found: &Exploration, event: usize, variable: VariableId) -> BTreeSet<Word> {
    let changes = |by| found.changes.range((by, variable, 0, 0)..=(by, variable, Word::MAX, Word::MAX));
    let given: BTreeSet<_> = changes(Some(event)).map(|change| change.3).collect();
    let sources =
        changes(Some(event)).map(|change| change.2).chain([model.variables[variable].initial.word()]);
    let mut sound: BTreeSet<_> = sources.filter(|value| !given.contains(value)).collect();
    if sound.is_empty() {
        sound.insert(model.variables[variable].initial.word());
    }
    let mut pending = Vec::from_iter(sound.clone());
    let mut leading_to = BTreeMap::<_, Vec<_>>::new();
    changes(None)
        .filter(|it| !given.contains(&it.2))
        .for_each(|it| leading_to.entry(it.3).or_default().push(it.2));
    while let Some(value) = pending.pop() {
        pending
            .extend(leading_to.remove(&value).into_iter().flatten().filter(|&source| sound.insert(source)));
    }
    sound
}

fn any(conditions: impl Iterator<Item = Expr>) -> Expr {
    Expr::nary(NaryOp::Or, conditions.collect(), Default::default())
}

struct Tracker<'a> {
    first_flag: VariableId,
    traces: &'a BTreeMap<VariableId, Vec<Trace>>,
}

impl Tracker<'_> {
    /// `under_way` has the events that this action is part of, each with the condition for that.
    fn rewrite(&self, action: &Instruction, under_way: &[(usize, Expr)]) -> Instruction {
        match action {
            Instruction::Block(parts) => match &parts[..] {
                [Instruction::Assign { target, .. }, branch] if *target >= self.first_flag => self.rewrite(
                    branch,
                    &[under_way, &[(target - self.first_flag, Expr::boolean(true))]].concat(),
                ),
                _ => Instruction::Block(parts.iter().map(|part| self.rewrite(part, under_way)).collect()),
            },
            Instruction::Cases(cases, default) => Instruction::Cases(
                cases.iter().map(|case| (case.0.clone(), self.rewrite(&case.1, under_way))).collect(),
                Box::new(self.rewrite(default, under_way)),
            ),
            Instruction::Choice { branches, weights, span } => {
                let branch = |it: &Branch| Branch {
                    weight: it.weight.clone(),
                    action: self.rewrite(&it.action, under_way),
                };
                Instruction::Choice {
                    branches: branches.iter().map(branch).collect(),
                    weights: *weights,
                    span: span.clone(),
                }
            }
            _ => map_assignments(action, &mut |target, value, own| {
                let marks = self
                    .traces
                    .get(&target)
                    .into_iter()
                    .flatten()
                    .map(|it| Self::update(it, target, value, under_way));
                Instruction::Block([own.clone()].into_iter().chain(marks).collect())
            }),
        }
    }

    fn update(trace: &Trace, target: VariableId, value: &Expr, under_way: &[(usize, Expr)]) -> Instruction {
        let (ty, span) = (value.ty(), || value.span().clone());
        let is = |other: Expr| Expr::binary(BinaryOp::Equal, value.clone(), other, span());
        let set =
            |truth| Instruction::Assign { target: trace.mark, value: Expr::boolean(truth), span: span() };
        let is_sound =
            any(trace.sound.iter().map(|&word| is(Expr::constant(Value::from_word(ty, word), span()))));
        let begins = under_way.iter().filter(|it| it.0 == trace.event).map(|(_, condition)| {
            let changes = is(Expr::variable(target, ty, span())).negated();
            (Expr::nary(NaryOp::And, vec![condition.clone(), changes], span()), set(true))
        });
        Instruction::Cases(
            [(is_sound, set(false))].into_iter().chain(begins).collect(),
            Box::new(Instruction::SKIP),
        )
    }
}

/// The part with one more output for each of `events`: whether it is in effect.
pub fn track(marked: &Marked, outputs: &[Expr], found: &Exploration, events: &[usize]) -> Part {
    let mut model = marked.model.clone();
    model.variables.truncate(marked.first_flag);
    let (is_read, mut traces, mut outputs) =
        (read_by(&model, outputs), BTreeMap::<_, Vec<_>>::new(), outputs.to_vec());
    for &event in events {
        let own = found.changes.range((Some(event), 0, 0, 0)..(Some(event + 1), 0, 0, 0));
        let mut changed: BTreeSet<_> = own.clone().map(|change| change.1).collect();
        let is_moved_off = |&variable: &usize| {
            own.clone().any(|it| it.1 == variable && it.3 != model.variables[variable].initial.word())
        };
        if changed.iter().any(is_moved_off) {
            changed.retain(is_moved_off);
        }
        if changed.iter().any(|&variable| is_read[variable]) {
            changed.retain(|&variable| is_read[variable]);
        }
        outputs.push(any(changed.into_iter().map(|variable| {
            let name = format!("{} after {}", model.variables[variable].name, marked.names[event]);
            let (sound, mark) =
                (sound_values(&model, found, event, variable), add_variable(&mut model, name, Type::Boolean));
            traces.entry(variable).or_default().push(Trace { event, mark, sound });
            Expr::variable(mark, Type::Boolean, Default::default())
        })));
    }
    let tracker = Tracker { first_flag: marked.first_flag, traces: &traces };
    for (id, transition) in model.transitions.iter_mut().enumerate() {
        let rivals =
            found.rivals.get(&id).into_iter().flatten().map(|&it| marked.model.transitions[it].guard.clone());
        let condition = if transition.delay.is_immediate() { any(rivals) } else { Expr::boolean(true) };
        let under_way = Vec::from_iter(marked.of_transition[id].map(|event| (event, condition)));
        transition.action = tracker.rewrite(&transition.action, &under_way);
    }
    Part { model, outputs }
}
