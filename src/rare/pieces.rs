//! Splits a payoff into pieces that add up, each of which reads as few modules as can be.

use super::chain::equivalent_rate;
use super::payoff::{Accrual, Payoff};
use super::surrogate::Surrogate;
use guardsim_lang::gts::{Expr, ExprKind, NaryOp, Type, UnaryOp, Word};
use rustc_hash::{FxHashMap, FxHashSet};

/// The modules that an expression reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    None,
    One(usize),
    Many,
}

impl Scope {
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::None, scope) | (scope, Self::None) => scope,
            _ if self == other => self,
            _ => Self::Many,
        }
    }
}

pub struct Scopes {
    variables: Vec<Scope>,
    /// By the identity of an expression, which is kept so that no other takes it.
    known: FxHashMap<usize, (Expr, Scope)>,
}

impl Scopes {
    pub fn new(surrogate: &Surrogate) -> Self {
        let mut variables: Vec<_> =
            surrogate.homes.iter().map(|home| home.map_or(Scope::None, Scope::One)).collect();
        for component in &surrogate.wiring.flows.components {
            let mut scope = Scope::None;
            for &assignment in &component.assignments {
                surrogate.model().assertion[assignment]
                    .for_each_read(&mut |read| scope = scope.and(variables[read]));
            }
            component.variables.iter().for_each(|&flow| variables[flow] = scope);
        }
        Self { variables, known: FxHashMap::default() }
    }

    pub fn of(&mut self, expr: &Expr) -> Scope {
        match (expr.kind(), self.known.get(&expr.identity())) {
            (ExprKind::Variable(variable), _) => self.variables[*variable],
            _ if !expr.reads_state() => Scope::None,
            (_, Some(known)) => known.1,
            (kind, None) => {
                let scope = kind.operands().fold(Scope::None, |scope, operand| scope.and(self.of(operand)));
                self.known.insert(expr.identity(), (expr.clone(), scope));
                scope
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Rate,
    Final,
    /// Each time that the expression leaves its nominal value.
    Occurrences,
}

/// How far an expression is from its nominal value, times a weight.
#[derive(Clone)]
pub struct Piece {
    pub value: Expr,
    pub nominal: f64,
    pub weight: f64,
    pub kind: Kind,
}

impl Piece {
    pub fn amount(&self, value: f64) -> f64 {
        let amount = self.weight * (value - self.nominal).abs();
        if amount.is_finite() { amount } else { 0.0 }
    }
}

pub fn number(expr: &Expr, state: &[Word]) -> f64 {
    if expr.ty() == Type::Boolean { expr.holds(state).map(f64::from) } else { expr.number(state) }
        .unwrap_or(0.0)
}

/// Appends the pieces of an expression. Conditions of which any is enough are taken to add up.
pub fn split(surrogate: &Surrogate, scopes: &mut Scopes, whole: (&Expr, f64, Kind), pieces: &mut Vec<Piece>) {
    let (mut unsplit, mut seen) = (vec![(whole.0, whole.1)], FxHashSet::default());
    let constant = |expr: &Expr| (!expr.reads_state()).then(|| number(expr, &[]));
    while let Some((expr, weight)) = unsplit.pop() {
        let (scope, nominal) = (scopes.of(expr), number(expr, &surrogate.nominal));
        let name = if let ExprKind::Variable(variable) = expr.kind() {
            (true, *variable)
        } else {
            (false, expr.identity())
        };
        if scope == Scope::None || weight == 0.0 || !seen.insert((name, weight.to_bits())) {
            continue;
        }
        let (parts, factor): (Vec<_>, f64) = match expr.kind() {
            _ if scope != Scope::Many => (Vec::new(), 1.0),
            ExprKind::Variable(flow) => {
                (surrogate.wiring.definition(surrogate.model(), *flow).into_iter().collect(), 1.0)
            }
            ExprKind::Unary(
                UnaryOp::Not | UnaryOp::Negate | UnaryOp::ToReal | UnaryOp::NonNegative,
                operand,
            ) => (vec![operand], 1.0),
            ExprKind::Nary(NaryOp::Sum | NaryOp::Count, operands) => (operands.iter().collect(), 1.0),
            ExprKind::Nary(op @ (NaryOp::And | NaryOp::Or), operands)
                if op.decided_by() != Some(nominal as Word) =>
            {
                (operands.iter().collect(), 1.0)
            }
            ExprKind::Nary(NaryOp::Product, operands)
                if operands.iter().filter(|it| it.reads_state()).count() == 1 =>
            {
                (
                    operands.iter().filter(|it| it.reads_state()).collect(),
                    operands.iter().filter_map(constant).product(),
                )
            }
            ExprKind::Cases(cases, default) if cases.len() == 1 => {
                match (constant(&cases[0].1), constant(default)) {
                    (Some(value), Some(otherwise)) => (vec![&cases[0].0], value - otherwise),
                    _ => (Vec::new(), 1.0),
                }
            }
            _ => (Vec::new(), 1.0),
        };
        if parts.is_empty() {
            pieces.push(Piece { value: expr.clone(), nominal, weight, kind: whole.2 });
        }
        unsplit.extend(parts.into_iter().rev().map(|part| (part, weight * factor.abs())));
    }
}

/// The pieces of what a transition earns, for one that reads more than any module holds. `amount` is a Real.
pub fn of_wide_rule(
    surrogate: &Surrogate,
    scopes: &mut Scopes,
    rule: usize,
    amount: &Expr,
    horizon: f64,
) -> Vec<Piece> {
    let (transition, mut pieces) = (&surrogate.cone.rules[rule].transition, Vec::new());
    let arguments = transition.delay.evaluate(&surrogate.nominal).unwrap_or_default();
    let rate =
        if arguments.is_empty() { 0.0 } else { equivalent_rate(transition.delay.law, &arguments, horizon) };
    let earned = Expr::cases(
        vec![(transition.guard.clone(), amount.clone())],
        Expr::real(0.0),
        transition.span.clone(),
    );
    // A transition that disables itself fires at most once each time that it is enabled.
    let is_brief =
        rate.is_infinite() || !surrogate.cone.rules[rule].writes.is_empty() && !amount.reads_state();
    let whole = if is_brief {
        (&earned, (rate * horizon).min(1.0), Kind::Occurrences)
    } else {
        (&earned, rate, Kind::Rate)
    };
    split(surrogate, scopes, whole, &mut pieces);
    pieces
}

/// The pieces of the terms that read an expression. Each has the index of its term.
pub fn of_payoff(
    surrogate: &Surrogate,
    scopes: &mut Scopes,
    payoff: &Payoff,
    horizon: f64,
) -> Vec<(usize, Piece)> {
    let mut all = Vec::new();
    for (index, term) in payoff.terms.iter().enumerate() {
        let (mut pieces, weight) = (Vec::new(), term.factor_at(horizon).abs());
        let (value, kind) = match &term.accrual {
            Accrual::Rate(value) => (value, Kind::Rate),
            Accrual::Final(value) => (value, Kind::Final),
            Accrual::Occurrences(goal) | Accrual::Reached { goal, .. } | Accrual::Missed { goal, .. } => {
                (goal, Kind::Occurrences)
            }
            Accrual::Firings(_) | Accrual::End(_) => continue,
        };
        split(surrogate, scopes, (value, weight, kind), &mut pieces);
        // With no horizon, no amount is earned as a rule.
        pieces.iter_mut().filter(|_| horizon.is_infinite()).for_each(|piece| piece.nominal = 0.0);
        all.extend(pieces.into_iter().map(|piece| (index, piece)));
    }
    all
}
