//! Which guards exclude each other, as far as their text tells.

use crate::gts::range::Constraints;
use crate::gts::{BinaryOp, Expr, ExprKind, UnaryOp};

/// Whether it is plain that no two of these guards hold together.
pub fn exclusive(guards: &[&Expr]) -> bool {
    /// The test is quadratic, and the answer "no" is always safe.
    const MAX_PARTS: usize = 2000;
    let parts: Vec<_> = guards.iter().map(|guard| guard.conjuncts()).collect();
    if parts.iter().map(Vec::len).sum::<usize>() > MAX_PARTS {
        return false;
    }
    let constraints: Vec<_> = guards.iter().map(|guard| Constraints::of(guard)).collect();
    (0..guards.len()).all(|i| {
        (0..i).all(|j| {
            constraints[i].excludes(&constraints[j])
                || [(i, j), (j, i)].into_iter().any(|(i, j)| {
                    parts[i].iter().any(|a| denies(a, guards[j]) || parts[j].iter().any(|b| denies(a, b)))
                })
        })
    })
}

/// Whether `a` is written as the opposite of `b`.
fn denies(a: &Expr, b: &Expr) -> bool {
    use BinaryOp::*;
    match (a.kind(), b.kind()) {
        (ExprKind::Unary(UnaryOp::Not, inner), _) => inner.is_written_as(b),
        (ExprKind::Binary(first, a, b), ExprKind::Binary(second, c, d)) => {
            matches!(
                (first, second),
                (Equal, NotEqual | Less | Greater) | (Less, GreaterEqual | Greater) | (Greater, LessEqual)
            ) && a.is_written_as(c)
                && b.is_written_as(d)
        }
        _ => false,
    }
}
