//! Rewrites what other languages have and AltaRica lacks. A model that came from AltaRica passes unchanged,
//! unless a symbol has the name of a variable.

use super::attributes;
use crate::gts::*;
use crate::source::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

/// Transitions that the random choices of a model may turn into.
const MAX_OUTCOMES: usize = 200_000;

/// The model to print, and what its reader should know.
pub fn adapt(model: &Model) -> Result<(Model, Vec<String>), Diagnostic> {
    if model.time == Time::Discrete {
        return Err(refusal("it is in discrete time").help("`--to prism` can express that"));
    }
    if let Some(states) = &model.initial_states {
        return Err(refusal("it has a set of initial states").at(states.span()));
    }
    let (mut model, mut notes) = (model.clone(), Vec::new());
    if !model.rewards.is_empty() {
        notes.push("The rewards of the original are left out: AltaRica has none.".into());
    }
    if model.variables.iter().any(|variable| variable.range.is_some()) {
        notes.push(
            "The ranges of Integer variables are left out, so leaving one is no longer an error.".into(),
        );
    }
    if model.variables.iter().any(|variable| variable.name.contains('[')) || !model.tables.is_empty() {
        notes.push(
            "Arrays, loops and tables are written out, so no parameter changes their sizes here.".into(),
        );
    }
    split_choices(&mut model)?;
    split_events(&mut model, &mut notes);
    keep_definitions(&mut model, &mut notes);
    separate_names(&mut model);
    Ok((model, notes))
}

fn refusal(reason: &str) -> Diagnostic {
    Diagnostic::error(format!("AltaRica cannot express this model: {reason}"))
}

/// One way that an action can go: where its conditions hold, with the product of its shares as probability.
#[derive(Clone, Default)]
struct Outcome {
    conditions: Vec<Expr>,
    shares: Vec<Expr>,
    actions: Vec<Instruction>,
}

fn has_choice(action: &Instruction) -> bool {
    let mut found = false;
    action.walk(&mut |part| found |= matches!(part, Instruction::Choice { .. }));
    found
}

/// A race of exponential clocks, or a tie of immediate transitions, draws an outcome as a choice would.
fn split_choices(model: &mut Model) -> Result<(), Diagnostic> {
    let mut room = MAX_OUTCOMES;
    for transition in std::mem::take(&mut model.transitions) {
        if !has_choice(&transition.action) {
            model.transitions.push(transition);
            continue;
        }
        let span = &transition.span;
        let is_race = transition.delay.law == Law::Exponential;
        if !is_race && !transition.delay.is_immediate() {
            return Err(refusal("a random choice follows a delay that is not exponential").at(span));
        }
        let too_many =
            || refusal(&format!("its random choices have more than {MAX_OUTCOMES} outcomes")).at(span);
        let list = outcomes(&transition.action, room).ok_or_else(too_many)?;
        room -= list.len();
        for Outcome { conditions, shares, actions } in list {
            let guard =
                Expr::nary(NaryOp::And, [vec![transition.guard.clone()], conditions].concat(), span.clone());
            let mut part = Transition {
                guard,
                action: Instruction::Block(actions),
                delay: transition.delay.clone(),
                weight: transition.weight.clone(),
                span: span.clone(),
                ..transition
            };
            let scaled = if is_race { &mut part.delay.arguments[0] } else { &mut part.weight };
            *scaled = Expr::nary(NaryOp::Product, [vec![scaled.clone()], shares].concat(), span.clone());
            model.transitions.push(part);
        }
    }
    Ok(())
}

/// `None` if there are more than `room`.
fn outcomes(action: &Instruction, room: usize) -> Option<Vec<Outcome>> {
    let mut list = Vec::new();
    let mut add = |inner: &Instruction, conditions: &[Expr], share: Option<Expr>| {
        for mut outcome in outcomes(inner, room - list.len())? {
            outcome.conditions.splice(0..0, conditions.iter().cloned());
            outcome.shares.extend(share.clone());
            list.push(outcome);
        }
        Some(())
    };
    match action {
        Instruction::Choice { branches, span, .. } => {
            let sum = Expr::nary(
                NaryOp::Sum,
                branches.iter().map(|branch| branch.weight.clone()).collect(),
                span.clone(),
            );
            for Branch { weight, action } in branches {
                let is_possible =
                    Expr::binary(BinaryOp::Greater, weight.clone(), Expr::real(0.0), span.clone());
                let is_sure =
                    matches!(super::uncast(weight).kind(), ExprKind::Constant(value) if value.to_f64() > 0.0);
                let share = Expr::binary(BinaryOp::Divide, weight.clone(), sum.clone(), span.clone());
                add(action, (!is_sure).then_some(is_possible).as_slice(), Some(share))?;
            }
        }
        Instruction::Cases(cases, default) if has_choice(action) => {
            let mut conditions = Vec::new();
            for (condition, then) in cases {
                conditions.push(condition.clone());
                add(then, &conditions, None)?;
                *conditions.last_mut()? = condition.negated();
            }
            add(default, &conditions, None)?;
        }
        Instruction::Block(parts) if has_choice(action) => {
            list.push(Outcome::default());
            for part in parts {
                let ways = outcomes(part, room / list.len().max(1))?;
                let join = |before: &Outcome, way: &Outcome| Outcome {
                    conditions: [&before.conditions[..], &way.conditions].concat(),
                    shares: [&before.shares[..], &way.shares].concat(),
                    actions: [&before.actions[..], &way.actions].concat(),
                };
                list = list.iter().flat_map(|before| ways.iter().map(|way| join(before, way))).collect();
            }
        }
        _ => list.push(Outcome { actions: vec![action.clone()], ..Outcome::default() }),
    }
    (list.len() <= room).then_some(list)
}

/// An AltaRica event has one delay. The old name goes, so that `firings` cannot count a part for the whole.
fn split_events(model: &mut Model, notes: &mut Vec<String>) {
    let mut kinds = vec![FxHashMap::default(); model.events.len()];
    let positions: Vec<_> = (model.transitions.iter())
        .map(|transition| {
            let known = &mut kinds[transition.event];
            let next = known.len();
            *known.entry(attributes(model, transition)).or_insert(next)
        })
        .collect();
    if kinds.iter().all(|known| known.len() <= 1) {
        return;
    }
    notes.push("An event with several delays or weights is split into 'name#1', 'name#2' and so on.".into());
    let mut taken = model.events.iter().map(|event| event.name.clone()).collect();
    let mut firsts = Vec::new();
    for (event, known) in std::mem::take(&mut model.events).into_iter().zip(&kinds) {
        firsts.push(model.events.len());
        let part = |index| Event {
            name: fresh(format!("{}#{index}", event.name), &mut taken),
            span: event.span.clone(),
        };
        match known.len() {
            0 | 1 => model.events.push(event),
            count => model.events.extend((1..=count).map(part)),
        }
    }
    for (transition, index) in model.transitions.iter_mut().zip(positions) {
        transition.event = firsts[transition.event] + index;
    }
}

/// As flows, definitions keep their names without being measured by default. A flow is computed in every
/// state, so one that may fail is left out.
fn keep_definitions(model: &mut Model, notes: &mut Vec<String>) {
    fn may_fail(expr: &Expr) -> bool {
        let is_partial = match expr.kind() {
            ExprKind::Binary(op, ..) => !op.is_comparison(),
            ExprKind::Unary(op, _) => {
                matches!(op, UnaryOp::Ln | UnaryOp::Log10 | UnaryOp::Sqrt)
                    || op.trigonometric_name().is_some()
            }
            kind => matches!(kind, ExprKind::Fail(_)),
        };
        is_partial || expr.kind().operands().any(may_fail)
    }
    let mut taken = value_names(model);
    for Observer { name, value, span } in std::mem::take(&mut model.definitions) {
        if may_fail(&value) || !taken.insert(name.clone()) {
            notes.push(format!("The name `{name}` is left out; its definition stands where it was used."));
            continue;
        }
        let (ty, target) = (value.ty(), model.variables.len());
        model.assertion.push(FlowAssignment {
            condition: Expr::boolean(true),
            target,
            value,
            span: span.clone(),
        });
        let initial = Value::from_word(ty, 0);
        model.variables.push(Variable {
            name,
            role: Role::Flow,
            ty,
            domain: None,
            range: None,
            initial,
            initial_definition: None,
            span,
        });
    }
}

/// Every symbol needs a domain, and a name that no variable hides.
fn separate_names(model: &mut Model) {
    let mut taken = value_names(model);
    model.symbols =
        std::mem::take(&mut model.symbols).into_iter().map(|symbol| fresh(symbol, &mut taken)).collect();
    let listed: FxHashSet<_> = model.domains.iter().flat_map(|domain| &domain.symbols).collect();
    let symbols: Vec<_> = (0..model.symbols.len()).filter(|symbol| !listed.contains(symbol)).collect();
    if !symbols.is_empty() {
        model.domains.push(Domain { name: "Symbols".into(), symbols });
    }
    let mut taken = ["Boolean", "Integer", "Real", "Symbol"].map(String::from).into_iter().collect();
    model
        .domains
        .iter_mut()
        .for_each(|domain| domain.name = fresh(std::mem::take(&mut domain.name), &mut taken));
}

fn value_names(model: &Model) -> FxHashSet<String> {
    let parameters = model.parameters.iter().map(|parameter| &parameter.name);
    model.variables.iter().map(|variable| &variable.name).chain(parameters).cloned().collect()
}

fn fresh(mut name: String, taken: &mut FxHashSet<String>) -> String {
    while !taken.insert(name.clone()) {
        name.push('_');
    }
    name
}
