//! A dynamic fault tree as a flat model.
//!
//! Basic events are state variables and static gates are flows. A dynamic gate remembers its progress in
//! a state variable. One immediate transition, `propagate`, does the first thing that is pending: gates
//! from the bottom up, then dependencies in the order of the file, then events that are failed from the
//! start. So a failure has one outcome, whatever the engine, and no interleavings are explored.

use super::prune;
use super::tree::{Element, Event, Id, Kind, Life, Tree};
use super::{FAILED, FAILS, REPAIRED};
use crate::assemble::terms::*;
use crate::assemble::{Builder, Checked, Slot};
use crate::gts::{BinaryOp, Delay, Expr, Instruction, Policy};
use crate::source::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

/// The progress of a priority gate that can no longer fail.
pub const SAFE: i64 = -1;

/// The pieces of model that it takes to test that one other gate does not use a shared spare.
const PIECES_OF_A_RIVAL: usize = 20;

/// Something to do at once, and the condition that it is pending.
pub type Step = (Expr, Instruction);

/// The variables of an element.
#[derive(Clone)]
pub struct Part {
    pub failed: Expr,
    /// What is set to fail it: a basic event itself, or a mark on a gate that a dependency can fail.
    pub switch: Option<Slot>,
    /// The phase of an Erlang event, whether a `prob` has been drawn, the input that a spare gate uses,
    /// or how many inputs of a priority gate have failed in order. A gate has failed at the top of its range.
    pub progress: Option<Slot>,
    /// Whether a spare module has ever been in use.
    pub woken: Option<Slot>,
}

pub struct Flat<'a, 'b> {
    pub builder: &'a mut Builder<'b>,
    pub tree: &'a Tree,
    pub parts: Vec<Part>,
    /// For each element: whether the study looks at it, and the restrictions and dependencies that list it.
    pub is_watched: Vec<bool>,
    pub rules: Vec<Vec<(Id, usize)>>,
    /// Whether something below an element has an effect that does not pass through that element.
    pub is_exposed: Vec<bool>,
    /// The place of each element in the order of the tree.
    positions: Vec<usize>,
    /// Whether a restriction is above it.
    is_restricted: Vec<bool>,
    /// How many inputs of each mutex have failed.
    counts: FxHashMap<Id, Expr>,
}

/// Flattens a tree, of which the study looks at the top and at the elements that its questions name.
pub fn whole(builder: &mut Builder, tree: &Tree) -> Checked<()> {
    let is_watched = |(id, element): (Id, &Element)| id == tree.top || builder.is_watched(&element.name);
    let is_watched = tree.elements.iter().enumerate().map(is_watched).collect();
    let failed = flatten(builder, tree, is_watched)?.swap_remove(tree.top);
    builder.observe(FAILED.into(), failed, &tree.elements[tree.top].span);
    Ok(())
}

/// Returns whether each element has failed, which may be wrong for one that is not watched.
pub fn flatten(builder: &mut Builder, tree: &Tree, is_watched: Vec<bool>) -> Checked<Vec<Expr>> {
    let mut flat = Flat::new(builder, tree, is_watched);
    tree.order.iter().for_each(|&id| flat.declare(id));
    let mut steps = Vec::new();
    for &id in &tree.order {
        steps.extend(flat.gate_step(id)?);
    }
    let active = flat.activation(&mut steps);
    for id in 0..tree.elements.len() {
        flat.dependency_steps(id, &mut steps)?;
    }
    if flat.is_watched.contains(&false) && !tree.has_repairs() {
        let ((pending, action), goes_on) = prune::step(&mut flat)?;
        // Once all that is watched is decided, the rest of a cascade is skipped.
        steps.insert(0, (all([not(&goes_on), pending.clone()]), action.clone()));
        steps.push((pending, action));
    }
    for &id in &tree.order {
        if let Some(event) = tree.event(id) {
            steps.extend(flat.behave(id, event, &active[id])?);
        }
    }
    let span = &tree.elements[tree.top].span;
    let failed = flat.parts.into_iter().map(|part| part.failed).collect();
    if !steps.is_empty() {
        let pending = any(steps.iter().map(|step| step.0.clone())).within_limits()?;
        builder.transition("propagate", pending, Delay::immediate(), first_of(steps), span);
    }
    Ok(failed)
}

fn vote(needed: usize, inputs: Vec<Expr>) -> Expr {
    match needed {
        1 => any(inputs),
        _ if needed == inputs.len() => all(inputs),
        _ => compare(&count(inputs), BinaryOp::GreaterEqual, &Expr::integer(needed as i64)),
    }
}

impl<'a, 'b> Flat<'a, 'b> {
    fn new(builder: &'a mut Builder<'b>, tree: &'a Tree, is_watched: Vec<bool>) -> Self {
        let (all, size) = (&tree.elements, tree.elements.len());
        let (mut rules, mut positions) = (vec![Vec::new(); size], vec![0; size]);
        for (id, element) in all.iter().enumerate().filter(|(_, element)| !element.kind.has_state()) {
            element.inputs.iter().enumerate().for_each(|(index, &input)| rules[input].push((id, index)));
        }
        let (mut is_exposed, is_restricted) = (vec![false; size], tree.restricted());
        for (index, &id) in tree.order.iter().enumerate() {
            let has_own_effect = |input: Id| {
                let is_cause = |&(rule, index): &(Id, usize)| {
                    index == 0 || !matches!(all[rule].kind, Kind::Dependency(_))
                };
                is_watched[input] || all[input].parents.len() > 1 || rules[input].iter().any(is_cause)
            };
            is_exposed[id] = all[id].inputs.iter().any(|&input| is_exposed[input] || has_own_effect(input));
            positions[id] = index;
        }
        let parts =
            vec![Part { failed: Expr::boolean(false), switch: None, progress: None, woken: None }; size];
        Self {
            builder,
            tree,
            parts,
            is_watched,
            rules,
            is_exposed,
            positions,
            is_restricted,
            counts: FxHashMap::default(),
        }
    }

    fn failed(&self, id: Id) -> Expr {
        self.parts[id].failed.clone()
    }

    fn inputs_failed(&self, id: Id) -> Vec<Expr> {
        self.tree.elements[id].inputs.iter().map(|&input| self.failed(input)).collect()
    }

    pub fn progress(&self, id: Id) -> &Slot {
        self.parts[id].progress.as_ref().expect("this kind of element has a progress")
    }

    /// The progress of a dynamic gate that has failed.
    pub fn last(&self, id: Id) -> i64 {
        self.tree.elements[id].inputs.len() as i64
    }

    fn declare(&mut self, id: Id) {
        let Element { name, span, kind, .. } = &self.tree.elements[id];
        let progress = match kind {
            Kind::Event(event) => match event.life {
                Life::Phases(_, phases @ 2..) => Some(("phase", 0, phases - 1)),
                Life::Chance(_) => Some(("drawn", 0, 1)),
                _ => None,
            },
            Kind::Pand { .. } | Kind::Por { .. } => Some(("progress", SAFE, self.last(id))),
            Kind::Spare(_) => Some(("using", 0, self.last(id))),
            // -1 if the draw spared what depends on it, and 1 if not.
            Kind::Dependency(Some(_)) => Some(("drawn", -1, 1)),
            _ => None,
        };
        self.parts[id].progress = progress
            .map(|(word, low, high)| self.builder.counter(&format!("{name}.{word}"), (low, high), span));
        let own = match kind {
            Kind::Event(_) => {
                let switch = self.builder.state(name.clone(), &Expr::boolean(false), None, span);
                (self.parts[id].failed, self.parts[id].switch) = (switch.value.clone(), Some(switch));
                return;
            }
            Kind::Mutex => {
                let failures = count(self.inputs_failed(id));
                self.counts.insert(id, self.builder.shared(&format!("{name}.count"), failures, span));
                return;
            }
            Kind::Dependency(_) | Kind::Sequence => return,
            Kind::Vote(needed) => vote(*needed, self.inputs_failed(id)),
            _ => self.progress(id).is(self.last(id)),
        };
        let is_forced = |&(rule, index): &(Id, usize)| {
            index > 0 && matches!(self.tree.elements[rule].kind, Kind::Dependency(_))
        };
        let switch =
            self.rules[id].iter().any(is_forced).then(|| self.builder.flag(&format!("{name}.forced"), span));
        let failed = any([own].into_iter().chain(switch.iter().map(|switch| switch.value.clone())));
        (self.parts[id].failed, self.parts[id].switch) =
            (self.builder.flow(name.clone(), failed, span), switch);
    }

    /// The other spare gates that have this input of `gate`, and its index in each.
    pub fn rivals(&self, gate: Id, input: Id) -> impl Iterator<Item = (Id, usize)> {
        let parents = self.tree.elements[input].parents.iter().copied();
        parents.filter(move |&(other, _)| {
            other != gate && matches!(self.tree.elements[other].kind, Kind::Spare(_))
        })
    }

    /// Whether a spare gate could claim each of its inputs, given which have failed.
    fn claimable(&mut self, id: Id, failed: &[Expr]) -> Checked<Vec<Expr>> {
        let Element { inputs, span, .. } = &self.tree.elements[id];
        let rivals: usize = inputs.iter().map(|&input| self.tree.elements[input].parents.len() - 1).sum();
        self.builder.spend(inputs.len() + PIECES_OF_A_RIVAL * rivals, span)?;
        let claimable = |(&input, failed)| {
            let is_free =
                self.rivals(id, input).map(|(rival, index)| not(&self.progress(rival).is(index as i64)));
            all([not(failed)].into_iter().chain(is_free))
        };
        Ok(inputs.iter().zip(failed).map(claimable).collect())
    }

    fn lost_its_input(&self, id: Id, failed: &[Expr]) -> Expr {
        any(failed.iter().zip(0..).map(|(failed, index)| all([self.progress(id).is(index), failed.clone()])))
    }

    /// Whether a dynamic gate that is still open fails when these of its inputs have.
    fn trips(&mut self, id: Id, failed: &[Expr]) -> Checked {
        let (progress, last) = (self.progress(id).clone(), self.last(id));
        let every = || failed.iter().cloned();
        Ok(match self.tree.elements[id].kind {
            Kind::Pand { is_exclusive } => {
                all([progress.is(if is_exclusive { last - 1 } else { 0 })].into_iter().chain(every()))
            }
            Kind::Por { is_exclusive } => {
                let is_alone = failed[1..].iter().filter(|_| is_exclusive).map(not);
                all([progress.is(0), failed[0].clone()].into_iter().chain(is_alone))
            }
            _ => all([self.lost_its_input(id, failed), not(&any(self.claimable(id, failed)?))]),
        })
    }

    fn gate_step(&mut self, id: Id) -> Checked<Option<Step>> {
        let Element { name, span, kind, .. } = &self.tree.elements[id];
        if !matches!(kind, Kind::Pand { .. } | Kind::Por { .. } | Kind::Spare(_)) {
            return Ok(None);
        }
        let (failed, progress, last) = (self.inputs_failed(id), self.progress(id).clone(), self.last(id));
        let is_out_of_order = || any(failed.windows(2).map(|pair| all([not(&pair[0]), pair[1].clone()])));
        let mut moves = match kind {
            Kind::Spare(_) => {
                self.claimable(id, &failed)?.into_iter().zip((0..).map(|index| progress.put(index))).collect()
            }
            _ => vec![(self.trips(id, &failed)?, progress.put(last))],
        };
        let (pending, otherwise) = match kind {
            Kind::Spare(_) => (self.lost_its_input(id, &failed), last),
            Kind::Pand { is_exclusive: true } => {
                let (failures, next) =
                    (count(failed.clone()), sum([progress.value.clone(), Expr::integer(1)]));
                moves.push((
                    all([compare(&failures, BinaryOp::Equal, &next), not(&is_out_of_order())]),
                    progress.increment(),
                ));
                (all([not(&progress.is(SAFE)), compare(&failures, BinaryOp::Greater, &progress.value)]), SAFE)
            }
            Kind::Pand { .. } => (all([progress.is(0), any([all(failed.clone()), is_out_of_order()])]), SAFE),
            _ => (all([progress.is(0), any(failed.clone())]), SAFE),
        };
        let pending = self.builder.shared(&format!("{name}.pending"), pending, span);
        Ok(Some((pending, Instruction::Cases(moves, Box::new(progress.put(otherwise))))))
    }

    /// Whether each element is in use, as opposed to dormant. A spare is when a gate that is in use has
    /// claimed it, and stays so.
    fn activation(&mut self, steps: &mut Vec<Step>) -> Vec<Expr> {
        let tree = self.tree;
        let mut active = vec![Expr::boolean(true); tree.elements.len()];
        for &id in tree.order.iter().rev().filter(|&&id| tree.elements[id].is_under_spare) {
            let Element { name, span, parents, .. } = &tree.elements[id];
            let uses = |&(parent, index): &(Id, usize)| match &tree.elements[parent] {
                Element { kind: Kind::Spare(_), .. } if index == 0 && literal(&active[parent]).is_some() => {
                    active[parent].clone()
                }
                Element { kind: Kind::Spare(_), .. } => {
                    all([active[parent].clone(), self.progress(parent).is(index as i64)])
                }
                // A gate that only triggers a dependency watches its inputs without using them.
                gate if !gate.is_under_spare && !gate.is_under_top => Expr::boolean(false),
                _ => active[parent].clone(),
            };
            let mut is_used = any(parents.iter().map(uses));
            let is_module =
                parents.iter().any(|&(parent, _)| matches!(tree.elements[parent].kind, Kind::Spare(_)));
            if is_module && self.is_exposed[id] && literal(&is_used).is_none() {
                let woken = self.builder.flag(&format!("{name}.woken"), span);
                steps.push((all([not(&woken.value), is_used]), woken.set(true)));
                is_used = woken.value.clone();
                self.parts[id].woken = Some(woken);
            }
            active[id] = self.builder.shared(&format!("{name}.active"), is_used, span);
        }
        active
    }

    /// Whether the failure of an element, now, would keep every `seq` and `mutex`.
    fn may_fail(&mut self, id: Id) -> Checked {
        if !self.is_restricted[id] {
            return Ok(Expr::boolean(true));
        }
        let tree = self.tree;
        // Not a petgraph search: that would clear a bit for every element of the tree, once for each event.
        let (mut above, mut seen, mut next) = (vec![id], FxHashSet::default(), 0);
        while let Some(&element) = above.get(next) {
            let parents = tree.elements[element].parents.iter().map(|&(parent, _)| parent);
            above.extend(parents.filter(|&parent| self.is_restricted[parent] && seen.insert(parent)));
            next += 1;
        }
        above.sort_by_key(|&element| self.positions[element]);
        // Whether each of those would then have failed.
        let mut then = FxHashMap::from_iter([(id, Expr::boolean(true))]);
        let after = |this: &Self, then: &FxHashMap<Id, Expr>, id| {
            then.get(&id).cloned().unwrap_or_else(|| this.failed(id))
        };
        for &gate in &above[1..] {
            let Element { kind, inputs, span, .. } = &tree.elements[gate];
            let inputs: Vec<_> = inputs.iter().map(|&input| after(self, &then, input)).collect();
            let fails = if let Kind::Vote(needed) = kind {
                vote(*needed, inputs)
            } else {
                self.trips(gate, &inputs)?
            };
            let fails = any([self.failed(gate), fails]).within_limits().map_err(|error| error.at(span))?;
            self.builder.spend(fails.size() as usize + tree.elements[gate].inputs.len(), span)?;
            then.insert(gate, fails);
        }
        let (mut conditions, mut added) = (Vec::new(), std::collections::BTreeMap::<Id, Vec<Expr>>::new());
        for &element in &above {
            for &(rule, index) in &self.rules[element] {
                let Element { kind, inputs, .. } = &tree.elements[rule];
                let is_new = all([then[&element].clone(), not(&self.failed(element))]);
                match kind {
                    Kind::Sequence if index > 0 => {
                        conditions.push(any([not(&is_new), after(self, &then, inputs[index - 1])]))
                    }
                    Kind::Mutex => added.entry(rule).or_default().push(is_new),
                    _ => {}
                }
            }
        }
        conditions.extend(added.into_iter().map(|(mutex, new)| {
            compare(&sum([self.counts[&mutex].clone(), count(new)]), BinaryOp::LessEqual, &Expr::integer(1))
        }));
        all(conditions).within_limits()
    }

    fn switch(&self, id: Id) -> &Slot {
        self.parts[id].switch.as_ref().expect("events, and gates that depend on something, have a switch")
    }

    /// Fails an element outright.
    fn fail(&self, id: Id) -> Instruction {
        let mut actions = vec![self.switch(id).set(true)];
        match self.tree.event(id).map(|event| &event.life) {
            Some(Life::Phases(_, 2..)) => actions.push(self.progress(id).put(0)),
            Some(Life::Chance(_)) => actions.push(self.progress(id).put(1)),
            _ => {}
        }
        Instruction::Block(actions)
    }

    /// What leaves an element failed, with all its variables at fixed values.
    pub fn finish(&self, id: Id) -> Instruction {
        let Part { switch, progress, .. } = &self.parts[id];
        if self.tree.event(id).is_some() {
            return self.fail(id);
        }
        let flags = switch.iter().map(|flag| flag.set(true));
        Instruction::Block(flags.chain(progress.iter().map(|progress| progress.put(self.last(id)))).collect())
    }

    fn dependency_steps(&mut self, id: Id, steps: &mut Vec<Step>) -> Checked<()> {
        let Element { kind: Kind::Dependency(probability), inputs, .. } = &self.tree.elements[id] else {
            return Ok(());
        };
        let mut strikes = self.failed(inputs[0]);
        if let Some(probability) = probability {
            let drawn = self.progress(id);
            steps.push((all([strikes, drawn.is(0)]), chance(probability, drawn.put(1), drawn.put(-1))));
            strikes = drawn.is(1);
        }
        for &dependent in &inputs[1..] {
            let pending = all([strikes.clone(), not(&self.failed(dependent)), self.may_fail(dependent)?]);
            steps.push((pending, self.fail(dependent)));
        }
        Ok(())
    }

    /// Adds the transitions of a basic event; one that fails only at the start gives a step instead.
    fn behave(&mut self, id: Id, event: &Event, active: &Expr) -> Checked<Option<Step>> {
        let Element { name, span, .. } = &self.tree.elements[id];
        let (switch, works, may_fail) = (self.switch(id).clone(), not(&self.failed(id)), self.may_fail(id)?);
        if let Some(rate) = &event.repair {
            let delay = exponential(rate.clone(), span);
            self.builder.transition(
                &format!("{name}{REPAIRED}"),
                switch.value.clone(),
                delay,
                switch.set(false),
                span,
            );
        }
        let dormancy = event.dormancy.as_ref().filter(|_| literal(active) != Some(true));
        if let Some(unused) = event.dormancy.as_ref().filter(|it| dormancy.is_none() && number(it) != 1.0)
            && event.is_spare
        {
            let message =
                format!("the spare `{name}` is in use elsewhere from the start, so it is never dormant");
            self.builder.warn(Diagnostic::warning(message).at(unused.span()));
        }
        let (mut guard, mut action) = (all([works, may_fail.clone()]), self.fail(id));
        let phase = self.parts[id].progress.clone();
        if let Some(restoration) = &event.restoration {
            action =
                chance(restoration, phase.as_ref().map_or(Instruction::SKIP, |phase| phase.put(0)), action);
        }
        let delay = match &event.life {
            Life::Chance(probability) => {
                let drawn = self.progress(id);
                return Ok(Some((all([drawn.is(0), may_fail]), chance(probability, action, drawn.put(1)))));
            }
            Life::Phases(rate, phases) => {
                if let Some(phase) = phase {
                    action =
                        Instruction::Cases(vec![(phase.is(phases - 1), action)], Box::new(phase.increment()));
                }
                let slowed = |factor: &Expr| {
                    if_else(active.clone(), rate.clone(), product([factor.clone(), rate.clone()]))
                };
                exponential(dormancy.map_or_else(|| rate.clone(), slowed), span)
            }
            Life::Other(delay) => {
                if let Some(factor) = dormancy {
                    if ![0.0, 1.0].contains(&number(factor)) {
                        let message = format!(
                            "the spare `{name}` is Weibull or lognormal, so its `dorm` must be 0 or 1"
                        );
                        return Err(Diagnostic::error(message).at(factor.span()));
                    }
                    guard = all([
                        guard,
                        any([active.clone(), compare(factor, BinaryOp::Equal, &Expr::real(1.0))]),
                    ]);
                }
                delay.clone()
            }
        };
        self.builder.transition(&format!("{name}{FAILS}"), guard, delay, action, span);
        // An event that a restriction holds back does not age meanwhile, nor is it renewed.
        if let (Life::Other(_), Some(transition)) = (&event.life, self.builder.model.transitions.last_mut()) {
            transition.policy = Policy::Memory;
        }
        Ok(None)
    }
}
