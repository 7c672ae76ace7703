//! The `if`s, `min`s and `max`es of a formula. A penalty behind a threshold may be rare although its term moves in
//! every history, so the side that each branch takes is measured apart.

use crate::measure::support::Limits;
use crate::simulate::formula_value;
use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, Indicator, NaryOp};

const MAX_BRANCHES: usize = 8;
/// A term is moved by this share of its size at first, and then twice as far each time.
const FIRST_MOVE: f64 = 1e-3;
const MAX_MOVES: i32 = 50;

pub struct Branch {
    /// As the user wrote it.
    name: String,
    /// 1 on one side and 0 on the other.
    side: Expr,
    /// The whole formula, held on the side of 0 and on that of 1.
    held: [Expr; 2],
}

/// The value of a formula, or NaN if it is undefined.
pub fn evaluate(formula: &Expr, terms: &[f64]) -> f64 {
    formula_value(formula, |term| terms[term])
}

fn replaced(expr: &Expr, old: &Expr, new: &Expr) -> Expr {
    if expr.identity() == old.identity() {
        new.clone()
    } else {
        expr.map_operands(|it| replaced(it, old, new))
    }
}

/// The first few branches of a formula.
pub fn branches(formula: &Expr) -> Vec<Branch> {
    let (mut found, mut pending) = (Vec::new(), vec![formula]);
    while let Some(expr) = pending.pop().filter(|_| found.len() < MAX_BRANCHES) {
        let branch = |condition: Expr, part: &Expr, sides: [Expr; 2]| {
            let text = part.span().source().and_then(|source| source.text().get(part.span().bytes()));
            Branch {
                name: text.unwrap_or("a condition").into(),
                side: Expr::cases(vec![(condition, Expr::real(1.0))], Expr::real(0.0), part.span().clone()),
                held: sides.map(|side| replaced(formula, part, &side)),
            }
        };
        match expr.kind() {
            ExprKind::Cases(cases, _) => {
                let conditions = cases.iter().map(|case| &case.0).filter(|it| it.reads_state());
                let each = conditions.map(|it| branch(it.clone(), it, [false, true].map(Expr::boolean)));
                found.extend(each.take(MAX_BRANCHES - found.len()));
            }
            ExprKind::Nary(op @ (NaryOp::Min | NaryOp::Max), operands) if operands.len() == 2 => {
                let (first, second) = (operands[0].clone(), operands[1].clone());
                let wins = if *op == NaryOp::Min { BinaryOp::Less } else { BinaryOp::Greater };
                let condition = Expr::binary(wins, second.clone(), first.clone(), expr.span().clone());
                found.push(branch(condition, expr, [first, second]));
            }
            _ => {}
        }
        pending.extend(expr.kind().operands().filter(|it| it.reads_state()));
    }
    found
}

impl Branch {
    /// What measures the side taken in `whole`.
    pub fn indicator(&self, whole: &Indicator) -> Indicator {
        Indicator { name: self.name.clone(), formula: self.side.clone(), ..whole.clone() }
    }

    /// What the other side would add to the formula in a history with these terms, which have these limits. Each
    /// term in turn goes past the threshold, by as much again. If none crosses alone, the side is just switched.
    pub fn changes(&self, terms: &[f64], limits: &[Limits]) -> Vec<f64> {
        let side = evaluate(&self.side, terms);
        let [usual, other] = if side == 1.0 { [1, 0] } else { [0, 1] }.map(|side| &self.held[side]);
        let change = |terms: &[f64]| evaluate(other, terms) - evaluate(usual, terms);
        let (mut changes, mut read) = (Vec::new(), std::collections::BTreeSet::new());
        self.side.for_each_variable(&mut |term| _ = read.insert(term));
        for (term, sign) in read.into_iter().flat_map(|term| [(term, -1.0), (term, 1.0)]) {
            let moved = |doublings: i32| {
                let (mut moved, (low, high)) = (terms.to_vec(), limits[term]);
                let step = FIRST_MOVE * terms[term].abs().max(FIRST_MOVE) * 2f64.powi(doublings);
                moved[term] = (terms[term] + sign * step).max(low).min(high);
                moved
            };
            let crossing = (0..MAX_MOVES).find(|&it| evaluate(&self.side, &moved(it)) == 1.0 - side);
            changes.extend(crossing.map(|doublings| change(&moved(doublings + 1))));
        }
        if changes.is_empty() { vec![change(terms)] } else { changes }
    }
}
