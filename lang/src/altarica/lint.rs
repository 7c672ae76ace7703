//! Warnings about what is legal but probably wrong.

use super::ast::{self, ExprKind as Syntax};
use super::report::place;
use crate::gts::range::Constraints;
use crate::gts::{
    BinaryOp, Expr, ExprKind, Flows, Instruction, Model, Role, Type, UnaryOp, VariableId, Word,
};
use crate::source::{Diagnostic, Relevance, Span};
use rustc_hash::{FxHashMap, FxHashSet};

/// A warning for each flow that nothing assigns. The flows that something reads come first.
pub fn unassigned_flows(model: &Model) -> Vec<(VariableId, Diagnostic)> {
    let assigned: FxHashSet<_> = model.assertion.iter().map(|assignment| assignment.target).collect();
    let is_unassigned = |id: &VariableId| model.variables[*id].role == Role::Flow && !assigned.contains(id);
    let mut flows: Vec<_> = (0..model.variables.len()).filter(is_unassigned).collect();
    let is_read = if flows.is_empty() { Vec::new() } else { read_variables(model) };
    flows.sort_by_key(|&id| !is_read[id]);
    let warn = |id: VariableId| {
        let flow = &model.variables[id];
        let warning = Diagnostic::warning(format!("nothing assigns the flow `{}`", flow.name))
            .label(&flow.span, format!("always {}", model.show(flow.ty, flow.initial.word())))
            .help("connect it in an assertion");
        (id, warning.relevance(if is_read[id] { Relevance::Results } else { Relevance::Unused }))
    };
    flows.into_iter().map(warn).collect()
}

/// Whether a transition or an observer reads each variable, directly or through flows.
fn read_variables(model: &Model) -> Vec<bool> {
    let mut is_read = vec![false; model.variables.len()];
    let mut mark = |expr: &Expr| expr.for_each_variable(&mut |variable| is_read[variable] = true);
    model.observers.iter().for_each(|observer| mark(&observer.value));
    model.levels.iter().for_each(|level| mark(&level.rate));
    model.transitions.iter().for_each(|transition| transition.for_each_expr(&mut mark));
    for component in Flows::new(model).components.iter().rev() {
        if component.variables.iter().any(|&flow| is_read[flow]) {
            for &index in &component.assignments {
                model.assertion[index].for_each_read(&mut |variable| is_read[variable] = true);
            }
        }
    }
    is_read
}

/// An `else` with no brackets takes all that follows it. Where an `if` is an operand, as in
/// `if a then 1 else 0 + if b then 1 else 0`, that is seldom what was meant.
pub fn doubtful_else(expr: &ast::Expr) -> Option<Diagnostic> {
    let is_if = |expr: &ast::Expr| matches!(expr.kind, Syntax::Cases(..)) && tail(expr).is_some();
    let conditional = if is_if(expr) { expr } else { tail(expr).filter(|last| is_if(last))? };
    let otherwise = tail(conditional).filter(|last| tail(last).is_some())?;
    let mut rest = std::iter::successors(Some(otherwise), |last| tail(last));
    let has_operator = rest
        .clone()
        .any(|last| tail(last).is_some() && !matches!(last.kind, Syntax::Not(_) | Syntax::Negate(_)));
    (has_operator && (!is_if(expr) || rest.any(is_if))).then(|| {
        Diagnostic::warning("all of this belongs to the `else`")
            .at(&otherwise.span)
            .help("put brackets around each `if ... else ...` that is an operand")
            .relevance(Relevance::Results)
    })
}

/// The operand or the branch that ends an expression, with no bracket after it.
fn tail(expr: &ast::Expr) -> Option<&ast::Expr> {
    let last = match &expr.kind {
        Syntax::Not(last) | Syntax::Negate(last) | Syntax::Cases(_, Some(last)) => last,
        Syntax::Logic(_, operands) => operands.last()?,
        Syntax::Sum(terms) | Syntax::Product(terms) => &terms.last()?.1,
        Syntax::Compare(_, operands) => &operands[1],
        _ => return None,
    };
    (last.span.bytes().end == expr.span.bytes().end).then_some(last)
}

/// The first read of a variable that the same action assigns earlier in the text.
pub fn read_after_write(action: &Instruction) -> Option<Diagnostic> {
    let (read, write) = stale_read(action, &mut FxHashMap::default(), &mut Vec::new())?;
    let warning =
        Diagnostic::warning(format!("this reads the value that `{}` had before the firing", read.text()))
            .at(read)
            .label(write, "this does not take effect until the action ends")
            .note("the assignments of an action happen at once, not in turn");
    Some(warning.help("if that is meant, put this assignment first").relevance(Relevance::Results))
}

/// `order` lists the keys of `written`, so that a case can take back its own before the next is read.
fn stale_read<'a>(
    instruction: &'a Instruction,
    written: &mut FxHashMap<VariableId, &'a Span>,
    order: &mut Vec<VariableId>,
) -> Option<(&'a Span, &'a Span)> {
    fn reads<'a>(expr: &'a Expr, written: &FxHashMap<VariableId, &'a Span>) -> Option<(&'a Span, &'a Span)> {
        match expr.kind() {
            _ if written.is_empty() || !expr.reads_state() => None,
            ExprKind::Variable(id) => Some((expr.span(), written.get(id)?)),
            kind => kind.operands().find_map(|operand| reads(operand, written)),
        }
    }
    match instruction {
        Instruction::Assign { target, value, span } => {
            let found = reads(value, written);
            if written.insert(*target, span).is_none() {
                order.push(*target);
            }
            found
        }
        Instruction::Block(parts) => parts.iter().find_map(|part| stale_read(part, written, order)),
        Instruction::Cases(cases, default) => {
            let (before, mut inside) = (order.len(), Vec::new());
            let found = cases.iter().find_map(|(condition, _)| reads(condition, written)).or_else(|| {
                cases.iter().map(|case| &case.1).chain([&**default]).find_map(|branch| {
                    let found = stale_read(branch, written, order);
                    inside.extend(order.drain(before..).filter_map(|id| written.remove_entry(&id)));
                    found
                })
            });
            order.extend(
                inside
                    .into_iter()
                    .filter(|&(id, span)| written.insert(id, span).is_none())
                    .map(|entry| entry.0),
            );
            found
        }
        Instruction::Choice { .. } => None,
    }
}

/// Transitions of the text that no instance can ever fire. A guard that parameters switch off is meant.
pub fn dead_guards(model: &Model) -> Vec<Diagnostic> {
    let values = Literals::new(model);
    let mut alive = FxHashSet::default();
    let mut dead = Vec::new();
    for transition in &model.transitions {
        if !alive.contains(&place(&transition.span)) {
            match values.obstacle(model, &transition.guard) {
                Some(obstacle) => dead.push((transition, obstacle)),
                None => _ = alive.insert(place(&transition.span)),
            }
        }
    }
    dead.retain(|(transition, _)| alive.insert(place(&transition.span)));
    let warn = |(transition, (span, why)): (&crate::gts::Transition, (&Span, String))| {
        Diagnostic::warning(format!("the guard of `{}` can never hold", model.events[transition.event].name))
            .label(span, why)
    };
    dead.into_iter().map(warn).collect()
}

/// The literals that are assigned to each state variable. Parameters are left out, since a study may vary them.
struct Literals {
    values: FxHashSet<(VariableId, Word)>,
    /// For each variable, how many values; `None` if it may have any.
    counts: Vec<Option<usize>>,
}

impl Literals {
    fn new(model: &Model) -> Self {
        let mut this = Self { values: FxHashSet::default(), counts: vec![None; model.variables.len()] };
        for (id, variable) in model.variables.iter().enumerate() {
            if variable.role == Role::State && variable.initial_definition.is_none() {
                this.values.insert((id, variable.initial.word()));
                this.counts[id] = Some(1);
            }
        }
        for transition in &model.transitions {
            transition.action.walk(&mut |instruction| {
                if let Instruction::Assign { target, value, .. } = instruction {
                    this.add(*target, value);
                }
            });
        }
        this
    }

    fn add(&mut self, target: VariableId, value: &Expr) {
        match value.kind() {
            ExprKind::Constant(value) => {
                let is_new = self.values.insert((target, value.word()));
                self.counts[target] = self.counts[target].map(|count| count + usize::from(is_new));
            }
            ExprKind::Cases(cases, default) => {
                cases.iter().map(|case| &case.1).chain([default]).for_each(|value| self.add(target, value))
            }
            _ => self.counts[target] = None,
        }
    }

    /// A part of the guard that cannot hold, and why.
    fn obstacle<'a>(&self, model: &Model, guard: &'a Expr) -> Option<(&'a Span, String)> {
        let mut needed = FxHashMap::default();
        let mut excluded = FxHashSet::default();
        let mut constraints = Constraints::default();
        guard.conjuncts().into_iter().find_map(|part| {
            let why = |text: String| Some((part.span(), text));
            if !part.reads_state() {
                let is_false = !uses_parameters(part) && part.holds(&[]) == Ok(false);
                return why("this is false".into()).filter(|_| is_false);
            }
            let contradiction = || why("this contradicts what comes before it".into());
            let (id, op, word) = test(part)?;
            let variable = &model.variables[id];
            if variable.ty == Type::Integer
                && part.as_range_test().is_some_and(|(id, low, high)| !constraints.add(id, low, high))
            {
                return contradiction();
            }
            let shown = || model.show(variable.ty, word);
            let possible = self.values.contains(&(id, word));
            match op {
                BinaryOp::Equal
                    if *needed.entry(id).or_insert(word) != word || excluded.contains(&(id, word)) =>
                {
                    contradiction()
                }
                BinaryOp::Equal if self.counts[id].is_some() && !possible => {
                    why(format!("nothing makes `{}` {}", variable.name, shown()))
                }
                BinaryOp::NotEqual if needed.get(&id) == Some(&word) => contradiction(),
                BinaryOp::NotEqual if self.counts[id] == Some(1) && possible => {
                    why(format!("`{}` is always {}", variable.name, shown()))
                }
                BinaryOp::NotEqual => {
                    excluded.insert((id, word));
                    None
                }
                _ => None,
            }
        })
    }
}

/// A condition as a comparison of a variable with a literal. Reals are left out.
fn test(condition: &Expr) -> Option<(VariableId, BinaryOp, Word)> {
    match condition.kind() {
        ExprKind::Variable(id) => Some((*id, BinaryOp::Equal, 1)),
        ExprKind::Unary(UnaryOp::Not, operand) => match (operand.kind(), test(operand)?) {
            (ExprKind::Variable(_), (id, ..)) => Some((id, BinaryOp::Equal, 0)),
            (_, (id, BinaryOp::Equal, word)) => Some((id, BinaryOp::NotEqual, word)),
            _ => None,
        },
        ExprKind::Binary(op, left, right) if left.ty() != Type::Real => match (left.kind(), right.kind()) {
            (ExprKind::Variable(id), ExprKind::Constant(value)) => Some((*id, *op, value.word())),
            _ => None,
        },
        _ => None,
    }
}

pub fn uses_parameters(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Parameter(..)) || expr.kind().operands().any(uses_parameters)
}
