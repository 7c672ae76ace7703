//! A model as parts that share no state, and equations that join their outputs.

use super::slice::{Slicer, add_variable, blank, map_assignments, written};
use crate::error::{Error, Result};
use guardsim_lang::fault_tree::{FAILED, Input, Split};
use guardsim_lang::gts::*;
use guardsim_lang::load::{Language, Loaded};
use guardsim_lang::source::Diagnostic;
use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

/// Only so many outputs of a part are compared with a new one, to see if it is the same.
const MAX_COMPARED: usize = 64;

/// A model of its own. Nothing outside it bears on its histories.
#[derive(Clone)]
pub struct Part {
    pub model: Model,
    pub outputs: Vec<Expr>,
}

pub struct Structure {
    pub language: Language,
    pub parts: Vec<Part>,
    /// Flows over variables that stand for the outputs of the parts.
    pub top: Model,
    /// For each part, the variable of `top` for each of its outputs.
    pub inputs: Vec<Vec<VariableId>>,
    pub down: Expr,
}

pub fn undefined() -> Error {
    Error::model("the condition has no value in some states, as after a division by zero")
        .help("`guardsim run` shows the fault if a history meets it")
}

/// The parts that an expression depends on.
#[derive(Clone, Copy, PartialEq)]
enum Support {
    Fixed,
    /// By the variable that stands for its set.
    One(VariableId),
    Several,
}

impl Support {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Fixed, it) | (it, Self::Fixed) => it,
            _ if self == other => self,
            _ => Self::Several,
        }
    }

    fn of(expr: &Expr, variables: &[Self]) -> Self {
        let mut all = Self::Fixed;
        expr.for_each_variable(&mut |variable| all = all.and(variables[variable]));
        all
    }
}

/// Which variables and transitions bear on a condition, and which of them bear on one another.
struct Dependencies<'a> {
    model: &'a Model,
    /// For each flow, its assignments.
    assignments: Vec<Vec<usize>>,
    is_relevant: Vec<bool>,
    /// The transitions that bear on it, by the variable that stands for their part.
    transitions: BTreeMap<VariableId, Vec<TransitionId>>,
    supports: Vec<Support>,
    initial: Vec<Word>,
}

/// What a transition reads in order to decide when it fires, and what it gives to the variables that are wanted.
fn for_each_read(
    transition: &Transition,
    is_wanted: impl Fn(VariableId) -> bool,
    visit: &mut impl FnMut(&Expr),
) {
    let action = map_assignments(&transition.action, &mut |target, _, own| {
        if is_wanted(target) { own.clone() } else { Instruction::SKIP }
    });
    [&transition.guard, &transition.weight]
        .into_iter()
        .chain(&transition.delay.arguments)
        .for_each(&mut *visit);
    action.for_each_expr(&mut |expr| visit(expr));
}

fn reads(transition: &Transition, is_wanted: impl Fn(VariableId) -> bool) -> Vec<VariableId> {
    let mut all = Vec::new();
    for_each_read(transition, is_wanted, &mut |expr| {
        expr.for_each_variable(&mut |variable| all.push(variable))
    });
    all
}

/// Whether each variable bears on a condition, through flows or transitions, and what among them cannot be followed
/// with dates left aside.
pub fn relevant(model: &Model, down: &Expr) -> Result<(Vec<bool>, Option<Extension>)> {
    let dependencies = Dependencies::new(model, down)?;
    let obstacle = dependencies.obstacle(down);
    Ok((dependencies.is_relevant, obstacle))
}

impl<'a> Dependencies<'a> {
    fn new(model: &'a Model, down: &Expr) -> Result<Self> {
        let (count, flows) = (model.variables.len(), Flows::new(model));
        let (mut writers, mut assignments) = (vec![Vec::new(); count], vec![Vec::new(); count]);
        model.assertion.iter().enumerate().for_each(|(index, it)| assignments[it.target].push(index));
        for (id, transition) in model.transitions.iter().enumerate() {
            written(&transition.action).into_iter().for_each(|target| writers[target].push(id));
        }
        let reads_of_flow = |flow: VariableId| {
            let mut all = Vec::new();
            assignments[flow]
                .iter()
                .for_each(|&it| model.assertion[it].for_each_read(&mut |read| all.push(read)));
            let level = model.levels.binary_search_by_key(&flow, |level| level.variable);
            level
                .into_iter()
                .for_each(|level| model.levels[level].rate.for_each_variable(&mut |read| all.push(read)));
            all
        };
        // In discrete time one transition fires at each step, so all bear on one another.
        let is_discrete = model.time == Time::Discrete;
        let (mut is_relevant, mut is_taken) =
            (vec![false; count], vec![is_discrete; model.transitions.len()]);
        let mut pending = Vec::from_iter((0..count).filter(|_| is_discrete));
        down.for_each_variable(&mut |variable| pending.push(variable));
        while let Some(variable) = pending.pop() {
            if !std::mem::replace(&mut is_relevant[variable], true) {
                pending.extend(reads_of_flow(variable));
                for &writer in &writers[variable] {
                    is_taken[writer] = true;
                    pending.extend(reads(&model.transitions[writer], |target| target == variable));
                }
            }
        }
        let propagate = |supports: &mut Vec<Support>| {
            for Component { variables, .. } in &flows.components {
                variables.iter().for_each(|&flow| supports[flow] = Support::Fixed);
                let reads = variables.iter().flat_map(|&flow| reads_of_flow(flow));
                let all = reads.fold(Support::Fixed, |all, read| all.and(supports[read]));
                variables.iter().for_each(|&flow| supports[flow] = all);
            }
        };
        let own = |variable: VariableId| {
            if writers[variable].is_empty() { Support::Fixed } else { Support::One(variable) }
        };
        let mut supports: Vec<_> = (0..count).map(own).collect();
        propagate(&mut supports);
        // The last element stands for the steps of discrete time.
        let (mut sets, mut is_joined, mut firsts) =
            (UnionFind::new(count + 1), vec![false; count], Vec::new());
        for (id, transition) in model.transitions.iter().enumerate().filter(|it| is_taken[it.0]) {
            let mut pending = written(&transition.action);
            pending.retain(|&target| is_relevant[target]);
            let first = if is_discrete { count } else { pending[0] };
            pending.extend(reads(transition, |target| is_relevant[target]));
            while let Some(variable) = pending.pop() {
                if supports[variable] != Support::Fixed {
                    sets.union(first, variable);
                    if !std::mem::replace(&mut is_joined[variable], true) {
                        pending.extend(reads_of_flow(variable));
                    }
                }
            }
            firsts.push((first, id));
        }
        for variable in (0..count).filter(|&variable| !writers[variable].is_empty()) {
            supports[variable] = Support::One(sets.find_mut(variable));
        }
        propagate(&mut supports);
        let mut transitions = BTreeMap::<_, Vec<_>>::new();
        firsts
            .into_iter()
            .for_each(|(first, id)| transitions.entry(sets.find_mut(first)).or_default().push(id));
        Ok(Self {
            model,
            assignments,
            is_relevant,
            transitions,
            supports,
            initial: model.initial_state(&flows)?,
        })
    }

    /// The first profile, level or draw that bears on the condition.
    fn obstacle(&self, down: &Expr) -> Option<Extension> {
        let (model, is_relevant) = (self.model, &self.is_relevant);
        let level = model.levels.iter().find(|level| is_relevant[level.variable]);
        let level = level.map(|it| Extension {
            kind: ExtensionKind::Level,
            span: model.variables[it.variable].span.clone(),
        });
        let initial = model
            .variables
            .iter()
            .zip(is_relevant)
            .filter(|it| *it.1)
            .flat_map(|it| &it.0.initial_definition);
        let flows = model
            .assertion
            .iter()
            .filter(|it| is_relevant[it.target])
            .flat_map(|it| [&it.condition, &it.value]);
        let mut found =
            level.or_else(|| [down].into_iter().chain(initial).chain(flows).find_map(Extension::of));
        for &id in self.transitions.values().flatten() {
            for_each_read(&model.transitions[id], |target| is_relevant[target], &mut |it| {
                found = found.take().or_else(|| Extension::of(it))
            });
        }
        found
    }

    fn part(&self, set: VariableId, outputs: &[Expr]) -> Part {
        let fixed = |variable: VariableId| {
            (self.supports[variable] == Support::Fixed).then(|| self.initial[variable])
        };
        let mut model = blank(self.model);
        let mut slicer = Slicer::new(self.model, &mut model, &fixed);
        for &id in &self.transitions[&set] {
            slicer.transition(&self.model.transitions[id], |target| self.is_relevant[target]);
        }
        let (outputs, mut done) = (outputs.iter().map(|output| slicer.expr(output)).collect(), 0);
        while let Some(&variable) = slicer.taken.get(done) {
            self.assignments[variable]
                .iter()
                .for_each(|&index| slicer.assignment(&self.model.assertion[index]));
            done += 1;
        }
        Part { model, outputs }
    }
}

/// Replaces each largest piece of an expression that lies within one part by a variable.
struct Cutter<'a> {
    dependencies: &'a Dependencies<'a>,
    top: Model,
    /// For each part, its outputs and their variables.
    outputs: BTreeMap<VariableId, Vec<(Expr, VariableId)>>,
    /// The flows over several parts that were met.
    flows: Vec<VariableId>,
}

impl Cutter<'_> {
    fn cut(&mut self, expr: &Expr) -> Expr {
        let (ty, span, Dependencies { supports, initial, .. }) =
            (expr.ty(), expr.span().clone(), self.dependencies);
        match (Support::of(expr, supports), expr.kind()) {
            (Support::Fixed, _) if let Ok(value) = expr.value(initial) => Expr::constant(value, span),
            (Support::Fixed, _) => Expr::fail("it has no value", ty, span),
            (Support::One(part), _) => {
                let own = self.outputs.entry(part).or_default();
                let known = own.iter().take(MAX_COMPARED).find(|it| it.0.is_written_as(expr)).map(|it| it.1);
                let variable = known.unwrap_or_else(|| {
                    own.push((expr.clone(), add_variable(&mut self.top, String::new(), ty)));
                    own[own.len() - 1].1
                });
                Expr::variable(variable, ty, span)
            }
            (_, &ExprKind::Variable(flow)) => {
                self.flows.push(flow);
                expr.clone()
            }
            (_, ExprKind::Nary(op @ (NaryOp::And | NaryOp::Or), operands)) => {
                let (mut groups, mut places) = (Vec::<Vec<Expr>>::new(), BTreeMap::new());
                for operand in operands {
                    let place = match Support::of(operand, supports) {
                        Support::One(part) => *places.entry(part).or_insert(groups.len()),
                        _ => groups.len(),
                    };
                    groups.resize(groups.len().max(place + 1), Vec::new());
                    groups[place].push(operand.clone());
                }
                let groups = groups.into_iter().map(|group| self.cut(&Expr::nary(*op, group, span.clone())));
                Expr::nary(*op, groups.collect(), span.clone())
            }
            _ => expr.map_operands(|operand| self.cut(operand)),
        }
    }
}

impl Structure {
    pub fn new(loaded: &Loaded, down: &Expr) -> Result<Self> {
        let (model, language) = (&loaded.model, loaded.language);
        if language == Language::MaskingTree {
            return Err(Error::usage(
                "a tree with masking has no cut sets: its gates draw their events in rounds",
            )
            .help("`guardsim query --time T` ranks its events"));
        } else if let Some(condition) = &model.initial_states {
            return Err(Diagnostic::error("cut sets need a single initial state")
                .at(condition.span())
                .into());
        }
        let is_top = model.observers.iter().any(|it| it.name == FAILED && it.value.is_written_as(down));
        if let Some(split) = loaded.tree.as_ref().filter(|_| is_top).and_then(|tree| tree.split(false)) {
            return Ok(Self::of_modules(split));
        }
        let dependencies = Dependencies::new(model, down)?;
        if let Some(extension) = dependencies.obstacle(down) {
            return Err(extension
                .refusal("a study of cut sets")
                .help("`guardsim sequences` and `sensitivity` simulate it")
                .into());
        }
        let top = Model { variables: model.variables.clone(), ..blank(model) };
        let mut cutter =
            Cutter { dependencies: &dependencies, top, outputs: BTreeMap::new(), flows: Vec::new() };
        let (down, mut is_done) = (cutter.cut(down), vec![false; model.variables.len()]);
        while let Some(flow) = cutter.flows.pop() {
            if !std::mem::replace(&mut is_done[flow], true) {
                for assignment in dependencies.assignments[flow].iter().map(|&index| &model.assertion[index])
                {
                    let (condition, value) =
                        (cutter.cut(&assignment.condition), cutter.cut(&assignment.value));
                    cutter.top.assertion.push(FlowAssignment { condition, value, ..assignment.clone() });
                }
            }
        }
        let of_part = |(set, outputs): (VariableId, Vec<(Expr, VariableId)>)| {
            let (outputs, inputs): (Vec<_>, Vec<_>) = outputs.into_iter().unzip();
            (dependencies.part(set, &outputs), inputs)
        };
        let (parts, inputs) = cutter.outputs.into_iter().map(of_part).unzip();
        Ok(Self { language, parts, top: cutter.top, inputs, down })
    }

    /// One transition does all that is immediate in a dynamic tree, so its flat model would be one part.
    fn of_modules(Split { modules, gates }: Split) -> Self {
        let (mut top, mut flows) = (Model::default(), Vec::new());
        let mut boolean = || add_variable(&mut top, String::new(), Type::Boolean);
        let inputs: Vec<Vec<_>> =
            modules.iter().map(|it| it.outputs.iter().map(|_| boolean()).collect()).collect();
        let read = |variable| Expr::variable(variable, Type::Boolean, Default::default());
        for (needed, own) in gates {
            let input = |input: &Input| match *input {
                Input::Output { module, output } => read(inputs[module][output]),
                Input::Gate(gate) => read(flows[gate]),
            };
            let (count, span) = (
                Expr::nary(NaryOp::Count, own.iter().map(input).collect(), Default::default()),
                Default::default(),
            );
            let value =
                Expr::binary(BinaryOp::GreaterEqual, count, Expr::integer(needed as i64), Default::default());
            let target = add_variable(&mut top, String::new(), Type::Boolean);
            top.variables[target].role = Role::Flow;
            top.assertion.push(FlowAssignment { condition: Expr::boolean(true), target, value, span });
            flows.push(target);
        }
        let parts =
            modules.into_iter().map(|module| Part { model: module.model, outputs: module.outputs }).collect();
        Self { language: Language::Galileo, parts, top, inputs, down: read(flows[flows.len() - 1]) }
    }
}
