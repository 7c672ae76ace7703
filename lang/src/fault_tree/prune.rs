//! Merges the states that differ only in what can no longer matter.
//!
//! An element is *wanted* while it can still affect something that the study looks at. One that is not is
//! set to failed at once, which no watched element can notice. This is sound only without repair.

use super::flatten::{Flat, SAFE, Step};
use super::tree::{Element, Id, Kind};
use crate::assemble::Checked;
use crate::assemble::terms::*;
use crate::gts::{Expr, Instruction};

/// Whether it may still fail.
fn is_open(flat: &Flat, id: Id) -> Expr {
    let works = not(&flat.parts[id].failed);
    match flat.tree.elements[id].kind {
        Kind::Pand { .. } | Kind::Por { .. } if flat.parts[id].switch.is_none() => {
            all([works, not(&flat.progress(id).is(SAFE))])
        }
        _ => works,
    }
}

/// Whether something that a dependency could fail still works.
fn has_working_dependent(flat: &Flat, id: Id) -> Expr {
    any(flat.tree.elements[id].inputs[1..].iter().map(|&dependent| not(&flat.parts[dependent].failed)))
}

/// Whether a spare gate can affect other gates by claiming a spare, even if its own failure no longer matters.
fn claims_matter(flat: &Flat, id: Id) -> Expr {
    let Element { kind: Kind::Spare(_), inputs, .. } = &flat.tree.elements[id] else {
        return Expr::boolean(false);
    };
    let is_contested = |&input: &Id| {
        let parents = flat.tree.elements[input].parents.len();
        let rivals: Vec<_> = flat.rivals(id, input).collect();
        let is_only_a_spare = rivals.len() + 1 == parents
            && !flat.is_watched[input]
            && flat.rules[input].is_empty()
            && rivals.iter().all(|&(_, index)| index > 0)
            && (input != inputs[0] || parents == 1);
        let has_rival = any(rivals.iter().map(|&(rival, _)| not(&flat.progress(rival).is(flat.last(rival)))));
        match (flat.is_exposed[input], is_only_a_spare) {
            (true, _) => Expr::boolean(true),
            (false, true) => all([not(&flat.parts[input].failed), has_rival]),
            (false, false) => not(&flat.parts[input].failed),
        }
    };
    any(inputs.iter().map(is_contested))
}

/// The step that prunes, and the condition that a watched element can still change.
pub fn step(flat: &mut Flat) -> Checked<(Step, Expr)> {
    let (tree, span) = (flat.tree, &flat.tree.elements[flat.tree.top].span);
    let watched =
        (0..tree.elements.len()).filter(|&id| flat.is_watched[id] && tree.elements[id].kind.has_state());
    let goes_on = any(watched.map(|id| is_open(flat, id)));
    let goes_on = flat.builder.shared("undecided", goes_on, span);
    // For each gate or dependency, whether it still needs its inputs or its trigger.
    let mut needs = vec![Expr::boolean(false); tree.elements.len()];
    let mut steps: Vec<Step> = Vec::new();
    for (id, Element { name, span, kind, .. }) in tree.elements.iter().enumerate() {
        let Kind::Dependency(probability) = kind else { continue };
        let has_working_dependent = has_working_dependent(flat, id);
        needs[id] = flat.builder.shared(
            &format!("{name}.matters"),
            all([goes_on.clone(), has_working_dependent.clone()]),
            span,
        );
        if probability.is_some() {
            steps.push((
                all([not(&has_working_dependent), not(&flat.progress(id).is(-1))]),
                flat.progress(id).put(-1),
            ));
        }
    }
    for &id in tree.order.iter().rev().filter(|&&id| tree.elements[id].kind.has_state()) {
        let Element { name, span, kind, parents, .. } = &tree.elements[id];
        let by_rules = flat.rules[id].iter().map(|&(rule, index)| match tree.elements[rule].kind {
            Kind::Dependency(_) if index == 0 => needs[rule].clone(),
            Kind::Dependency(_) => Expr::boolean(false),
            _ => goes_on.clone(),
        });
        let by_gates = parents.iter().map(|&(parent, _)| needs[parent].clone());
        let own = [Expr::boolean(flat.is_watched[id]), all([goes_on.clone(), claims_matter(flat, id)])];
        let wanted = any(own.into_iter().chain(by_gates).chain(by_rules)).within_limits()?;
        let wanted = flat.builder.shared(&format!("{name}.wanted"), wanted, span);
        let part = flat.parts[id].clone();
        let mut unfinished: Vec<_> = part.switch.iter().map(|switch| not(&switch.value)).collect();
        if !matches!(kind, Kind::Event(_)) {
            // A spare gate that a dependency has failed still claims spares.
            let is_busy = match kind {
                Kind::Spare(_) => not(&flat.progress(id).is(flat.last(id))),
                _ => is_open(flat, id),
            };
            let is_needed = all([goes_on.clone(), wanted.clone(), is_busy]);
            needs[id] = flat.builder.shared(&format!("{name}.matters"), is_needed, span);
            unfinished.extend(part.progress.iter().map(|progress| not(&progress.is(flat.last(id)))));
        }
        // Whether a module is awake matters to what is under it, which may outlive it.
        if let Some(woken) = &part.woken {
            steps.push((all([not(&goes_on), not(&woken.value)]), woken.set(true)));
        }
        if !unfinished.is_empty() {
            steps.push((all([not(&wanted), any(unfinished)]), flat.finish(id)));
        }
    }
    let pending = flat.builder.shared("prunable", any(steps.iter().map(|step| step.0.clone())), span);
    let actions = steps.into_iter().map(|(pending, action)| when(pending, action)).collect();
    Ok(((pending, Instruction::Block(actions)), goes_on))
}
