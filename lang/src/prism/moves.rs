//! Commands, and their composition into transitions. A synchronisation stays one transition, of the size
//! of its commands, however many combinations of them there are.

use super::exclusive::exclusive;
use super::expression::Checked;
use super::names::declared_twice;
use super::syntax::{Item, Process};
use crate::gts::{Branch, Expr, Instruction, NaryOp, Value, Weights};
use crate::source::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// A command, or some taken together.
pub struct Move {
    pub guard: Expr,
    /// Where the guard holds: the total rate, or in a DTMC the number of enabled combinations of commands.
    /// `None` is 1.
    pub weight: Option<Expr>,
    pub action: Instruction,
    pub span: Span,
}

impl Move {
    /// One of those that are enabled, by weight.
    pub fn either(mut moves: Vec<Self>) -> Self {
        if moves.len() == 1 {
            return moves.remove(0);
        }
        let span = moves[0].span.clone();
        let guards: Vec<_> = moves.iter().map(|one| &one.guard).collect();
        let guard = Expr::nary(NaryOp::Or, guards.iter().copied().cloned().collect(), span.clone());
        let weighed = |one: &Self| (one.guard.clone(), one.weight.clone().unwrap_or_else(|| Expr::real(1.0)));
        if exclusive(&guards) {
            let last = moves.remove(moves.len() - 1);
            let weight = (moves.iter().chain([&last]).any(|one| one.weight.is_some()))
                .then(|| Expr::cases(moves.iter().map(weighed).collect(), weighed(&last).1, span.clone()));
            let cases = moves.into_iter().map(|one| (one.guard, one.action)).collect();
            return Self { guard, weight, action: Instruction::Cases(cases, Box::new(last.action)), span };
        }
        let branch = |one: Self| Branch {
            weight: Expr::cases(vec![weighed(&one)], Expr::real(0.0), one.span),
            action: one.action,
        };
        let branches: Vec<_> = moves.into_iter().map(branch).collect();
        let weights = branches.iter().map(|branch| branch.weight.clone()).collect();
        let weight = Some(Expr::nary(NaryOp::Sum, weights, span.clone()));
        let action = Instruction::Choice { branches, weights: Weights::Relative, span: span.clone() };
        Self { guard, weight, action, span }
    }

    /// All at once.
    fn all(mut moves: Vec<Self>) -> Self {
        if moves.len() == 1 {
            return moves.remove(0);
        }
        let span = moves[0].span.clone();
        let guards = moves.iter().flat_map(|one| one.guard.conjuncts()).cloned();
        let guards = guards.filter(|guard| !is_literal(guard, Value::Boolean(true))).collect();
        let guard = Expr::nary(NaryOp::And, guards, span.clone());
        let weights: Vec<_> = moves.iter().filter_map(|one| one.weight.clone()).collect();
        let weight = (!weights.is_empty()).then(|| Expr::nary(NaryOp::Product, weights, span.clone()));
        Self { guard, weight, action: block(moves.into_iter().map(|one| one.action)), span }
    }
}

/// Whether the expression is this value, written out.
pub fn is_literal(expr: &Expr, value: Value) -> bool {
    use crate::gts::{ExprKind, UnaryOp};
    match expr.kind() {
        ExprKind::Unary(UnaryOp::ToReal, inner) => is_literal(inner, value),
        ExprKind::Constant(own) => own.to_f64() == value.to_f64(),
        _ => false,
    }
}

/// A block with no block in it, or its only instruction.
pub fn block(parts: impl IntoIterator<Item = Instruction>) -> Instruction {
    let mut flat = Vec::new();
    for part in parts {
        match part {
            Instruction::Block(inner) => flat.extend(inner),
            other => flat.push(other),
        }
    }
    if flat.len() == 1 { flat.remove(0) } else { Instruction::Block(flat) }
}

/// The moves of a module or of a part of the system.
#[derive(Default)]
pub struct Behaviour<'a> {
    /// Those with no action, each with a name for its event.
    pub silent: Vec<(String, Move)>,
    /// For each action, the moves that must happen together.
    pub actions: BTreeMap<&'a str, Vec<Move>>,
}

impl<'a> Behaviour<'a> {
    /// Runs `other` alongside, synchronised on the actions in `shared`, or else on all that both have.
    pub fn compose(&mut self, other: Self, shared: Option<&[Span]>) -> Checked<()> {
        let listed: Option<FxHashSet<_>> = shared.map(|shared| shared.iter().map(Span::text).collect());
        self.silent.extend(other.silent);
        for (action, moves) in other.actions {
            if listed.as_ref().is_none_or(|listed| listed.contains(action)) {
                self.actions.entry(action).or_default().extend(moves);
            } else {
                self.offer(action, moves)?;
            }
        }
        Ok(())
    }

    /// Adds another way to take an action.
    fn offer(&mut self, action: &'a str, moves: Vec<Move>) -> Checked<()> {
        let moves = match self.actions.remove(action) {
            Some(known) => {
                let either = Move::either(vec![Move::all(known), Move::all(moves)]);
                either.guard.clone().within_limits()?;
                either.weight.clone().map(Expr::within_limits).transpose()?;
                vec![either]
            }
            None => moves,
        };
        self.actions.insert(action, moves);
        Ok(())
    }

    /// Each move with the name of its event, and its action if it has one.
    pub fn finish(self) -> impl Iterator<Item = (String, Option<&'a str>, Move)> {
        let named =
            self.actions.into_iter().map(|(action, moves)| (action.into(), Some(action), Move::all(moves)));
        named.chain(self.silent.into_iter().map(|(name, one)| (name, None, one)))
    }
}

/// The `system` block that has no name, or else the first, with those that it names written out in it.
pub fn main_system(items: &[Item]) -> Checked<Option<(Vec<&Process>, &Span)>> {
    let (mut named, mut first, mut unnamed) = (FxHashMap::default(), None, None);
    for item in items {
        let Item::System(name, postfix, span) = item else { continue };
        first = first.or(Some((name, postfix, span)));
        if let Some(name) = name {
            if let Some((other, _)) = named.insert(name.text(), (name, Some(postfix))) {
                return Err(declared_twice("the system", name, other));
            }
        } else if let Some((_, _, other)) = unnamed.replace((name, postfix, span)) {
            let error = Diagnostic::error("a model has only one `system` block with no name");
            return Err(error.at(span).label(other, "first here"));
        }
    }
    let Some((name, postfix, span)) = unnamed.or(first) else { return Ok(None) };
    // Each block is taken out as it is used, so none can be in itself.
    name.iter().for_each(|name| _ = named.insert(name.text(), (name, None)));
    let (mut whole, mut rest) = (Vec::new(), Vec::from_iter(postfix.iter().rev()));
    while let Some(process) = rest.pop() {
        let Process::System(name) = process else {
            whole.push(process);
            continue;
        };
        match named.get_mut(name.text()).map(|entry| entry.1.take()) {
            Some(Some(inner)) => rest.extend(inner.iter().rev()),
            Some(None) => {
                return Err(Diagnostic::error(format!("the system names \"{}\" twice", name.text())).at(name));
            }
            None => {
                let error = Diagnostic::error(format!("there is no system \"{}\"", name.text())).at(name);
                return Err(error.suggest(name.text(), named.keys().copied()));
            }
        }
    }
    Ok(Some((whole, span)))
}

/// Composes modules as a `system` block says.
pub fn system<'a>(
    postfix: &[&'a Process],
    span: &Span,
    modules: Vec<(&'a Span, Behaviour<'a>)>,
) -> Checked<Behaviour<'a>> {
    let names: Vec<_> = modules.iter().map(|&(name, _)| name).collect();
    let mut actions: FxHashSet<&str> =
        modules.iter().flat_map(|(_, module)| module.actions.keys().copied()).collect();
    let known = |actions: &FxHashSet<&str>, name: &Span| match actions.contains(name.text()) {
        true => Ok(()),
        false => Err(unknown_action(name, actions.iter().copied())),
    };
    let mut unused: FxHashMap<_, _> =
        modules.into_iter().map(|(name, module)| (name.text(), module)).collect();
    let mut stack: Vec<Behaviour> = Vec::new();
    for process in postfix {
        let mut top = match process {
            Process::Module(name) => unused.remove(name.text()).ok_or_else(|| {
                match names.iter().any(|known| known.text() == name.text()) {
                    true => Diagnostic::error(format!("the system names `{}` twice", name.text())).at(name),
                    false => unknown_module(name, names.iter().map(|name| name.text())),
                }
            })?,
            _ => stack.pop().unwrap_or_default(),
        };
        match process {
            Process::Module(_) | Process::System(_) => {}
            Process::Parallel(shared) => {
                let mut right = std::mem::replace(&mut top, stack.pop().unwrap_or_default());
                for name in shared.iter().flatten() {
                    known(&actions, name)?;
                    // An action that must be shared is blocked if one side lacks it.
                    if top.actions.contains_key(name.text()) != right.actions.contains_key(name.text()) {
                        top.actions.remove(name.text());
                        right.actions.remove(name.text());
                    }
                }
                top.compose(right, shared.as_deref())?;
            }
            Process::Hide(hidden) => {
                for name in hidden {
                    known(&actions, name)?;
                    if let Some(moves) = top.actions.remove(name.text()) {
                        top.silent.push((format!("hidden.{}", name.text()), Move::all(moves)));
                    }
                }
            }
            Process::Rename(pairs) => {
                pairs.iter().try_for_each(|(old, _)| known(&actions, old))?;
                let moved: Vec<_> =
                    pairs.iter().map(|(old, new)| (new.text(), top.actions.remove(old.text()))).collect();
                for (new, moves) in moved {
                    actions.insert(new);
                    moves.map(|moves| top.offer(new, moves)).transpose()?;
                }
            }
        }
        stack.push(top);
    }
    match names.iter().find(|name| unused.contains_key(name.text())) {
        Some(name) => Err(Diagnostic::error(format!("the system leaves out the module `{}`", name.text()))
            .at(span)
            .help("name each module once")),
        None => Ok(stack.pop().unwrap_or_default()),
    }
}

pub fn unknown_action<'a>(name: &Span, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
    Diagnostic::error(format!("no command has the action `{}`", name.text()))
        .at(name)
        .suggest(name.text(), known)
}

pub fn unknown_module<'a>(name: &Span, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
    Diagnostic::error(format!("there is no module `{}`", name.text())).at(name).suggest(name.text(), known)
}
