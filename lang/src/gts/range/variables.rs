//! Bounds on the variables of a model: the ranges grow until no firing leaves them.

use super::{Constraints, Evaluator, Range};
use crate::gts::{Expr, ExprKind, Flows, Instruction, Model, NaryOp, Transition, UnaryOp, VariableId};

/// From this pass on, a bound that an action computes from its own variable goes to infinity if it moves.
const WIDEN_INCREMENTS: usize = 1;

/// From this pass on, any bound that moves does.
const WIDEN_ALL: usize = 6;

/// At this pass the search gives up, and takes the declared ranges. So the cost is linear in the model.
const MAX_PASSES: usize = 16;

/// The range of each variable, state or flow, over all the reachable states.
pub fn of_variables(model: &Model) -> Vec<Range> {
    let constraints = model.initial_states.as_ref().map(Constraints::of);
    let start = model.variables.iter().enumerate().map(|(id, variable)| match &constraints {
        Some(constraints) => constraints.restrict(id, Range::declared(variable)),
        None => match variable.initial_definition.as_ref().filter(|it| it.draws()) {
            Some(definition) => super::of(definition, &[]),
            None => Range::of_value(variable.initial),
        },
    });
    let mut start: Vec<_> = start.collect();
    for level in &model.levels {
        start[level.variable] = Range::new(level.bounds().0, level.bounds().1);
    }
    let mut ranges =
        reachable(model, &Flows::new(model), &model.transitions.iter().collect::<Vec<_>>(), start.clone());
    // A level is held within its bounds, whatever is assigned to it.
    model.levels.iter().for_each(|level| ranges[level.variable] = start[level.variable]);
    ranges
}

/// The range of each variable over the states that `transitions` lead to, in any order, from those within `start`.
/// The ranges of flows in `start` are not read.
pub fn reachable(model: &Model, flows: &Flows, transitions: &[&Transition], start: Vec<Range>) -> Vec<Range> {
    let mut ranges = start.clone();
    for pass in 0..=MAX_PASSES {
        if pass == MAX_PASSES {
            ranges = model.variables.iter().map(Range::declared).collect();
        }
        propagate(model, flows, &mut ranges);
        // All that the start and one firing give. Once that is within `ranges`, so is all that follows.
        let (mut next, mut has_grown) = (start.clone(), false);
        for transition in transitions {
            for (target, value, range) in assignments(model, transition, &ranges) {
                next[target] = next[target].hull(range);
                if !range.is_within(ranges[target]) {
                    let widens = pass >= WIDEN_ALL && value.reads_state()
                        || pass >= WIDEN_INCREMENTS && increment(target, value).is_some();
                    let grown =
                        if widens { widened(ranges[target], range) } else { ranges[target].hull(range) };
                    (ranges[target], has_grown) =
                        (grown.meet(Range::declared(&model.variables[target])), true);
                }
            }
        }
        if !has_grown {
            // This takes back what widening added beyond the guards.
            ranges = next;
            break;
        }
    }
    propagate(model, flows, &mut ranges);
    ranges
}

/// The terms that `value` adds to the variable `target`, if it is a sum with that variable among its terms.
pub fn increment(target: VariableId, value: &Expr) -> Option<Vec<&Expr>> {
    match value.kind() {
        ExprKind::Unary(UnaryOp::Fit32, inner) => increment(target, inner),
        ExprKind::Nary(NaryOp::Sum, terms) => {
            let own = terms
                .iter()
                .position(|term| matches!(term.kind(), ExprKind::Variable(id) if *id == target))?;
            Some(terms[..own].iter().chain(&terms[own + 1..]).collect())
        }
        _ => None,
    }
}

fn widened(old: Range, new: Range) -> Range {
    let low = if new.low < old.low { f64::NEG_INFINITY } else { old.low };
    Range::new(low, if new.high > old.high { f64::INFINITY } else { old.high })
}

/// Each assignment that a firing can make: its target, its expression and its values.
pub fn assignments<'a>(
    model: &Model,
    transition: &'a Transition,
    ranges: &[Range],
) -> Vec<(VariableId, &'a Expr, Range)> {
    let (mut evaluator, mut found) = (Evaluator::given(&transition.guard), Vec::new());
    let mut open =
        Vec::from_iter(evaluator.of(&transition.guard, ranges).may_hold().then_some(&transition.action));
    while let Some(instruction) = open.pop() {
        match instruction {
            Instruction::Assign { target, value, .. } => {
                let declared = Range::declared(&model.variables[*target]);
                found.push((*target, value, evaluator.of(value, ranges).meet(declared)));
            }
            Instruction::Block(parts) => open.extend(parts),
            Instruction::Choice { branches, .. } => open.extend(branches.iter().map(|branch| &branch.action)),
            Instruction::Cases(cases, default) => {
                let possible = cases.iter().filter(|case| evaluator.of(&case.0, ranges).may_hold());
                open.extend(possible.map(|case| &case.1).chain([&**default]));
            }
        }
    }
    found
}

/// Gives the flows their ranges, from those of the state variables.
pub fn propagate(model: &Model, flows: &Flows, ranges: &mut [Range]) {
    let mut evaluator = Evaluator::default();
    for component in &flows.components {
        let (flow, mut range, mut is_assigned) = (component.variables[0], Range::EMPTY, false);
        if component.is_loop {
            component
                .variables
                .iter()
                .for_each(|&flow| ranges[flow] = Range::declared(&model.variables[flow]));
            continue;
        }
        for assignment in component.assignments.iter().map(|&index| &model.assertion[index]) {
            let truth = evaluator.of(&assignment.condition, ranges);
            if truth.may_hold() {
                range = range.hull(evaluator.of(&assignment.value, ranges));
            }
            is_assigned |= truth == Range::TRUE;
        }
        let reset = Range::of_value(model.variables[flow].initial);
        ranges[flow] =
            if is_assigned && !range.is_empty() { range } else { range.hull(reset) }.meet(Range::NUMBER);
    }
}
