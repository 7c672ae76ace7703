//! Linear expressions of levels, whose coefficients are constant between changes.

use crate::gts::{BinaryOp, Expr, NaryOp, UnaryOp};
use crate::source::Span;
use std::collections::BTreeMap;

/// What changes continuously.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Moving {
    Date,
    /// An index into `Unfolded::levels`.
    Level(usize),
}

/// `offset` plus the sum of each coefficient times its level. All are Reals.
#[derive(Clone, Debug)]
pub struct Linear {
    pub offset: Expr,
    /// In order, and each once.
    pub terms: Vec<(Moving, Expr)>,
}

fn folded(expr: Expr) -> Expr {
    expr.constant_value().map_or_else(|| expr.clone(), |value| Expr::constant(value, expr.span().clone()))
}

fn is(expr: &Expr, number: f64) -> bool {
    expr.constant_value().is_some_and(|value| value.to_f64() == number)
}

impl Linear {
    pub fn constant(offset: Expr) -> Self {
        Self { offset: folded(offset), terms: Vec::new() }
    }

    pub fn of(moving: Moving) -> Self {
        Self { offset: Expr::real(0.0), terms: vec![(moving, Expr::real(1.0))] }
    }

    /// The offset, then the coefficients.
    pub fn parts(&self) -> impl Iterator<Item = &Expr> {
        [&self.offset].into_iter().chain(self.terms.iter().map(|term| &term.1))
    }

    /// `scale` must keep 0 as it is.
    fn map(self, scale: impl Fn(Expr) -> Expr) -> Self {
        let scale = |part: Expr| if is(&part, 0.0) { part } else { folded(scale(part)) };
        Self {
            offset: scale(self.offset),
            terms: self.terms.into_iter().map(|it| (it.0, scale(it.1))).collect(),
        }
    }

    pub fn negated(self, span: &Span) -> Self {
        self.map(|part| Expr::unary(UnaryOp::Negate, part, span.clone()))
    }

    pub fn times(self, factor: &Expr, span: &Span) -> Self {
        self.map(|part| match is(&part, 1.0) {
            true => factor.clone(),
            false => Expr::nary(NaryOp::Product, vec![part, factor.clone()], span.clone()),
        })
    }

    pub fn over(self, divisor: &Expr, span: &Span) -> Self {
        self.map(|part| Expr::binary(BinaryOp::Divide, part, divisor.clone(), span.clone()))
    }

    pub fn sum(parts: Vec<Self>, span: &Span) -> Self {
        let (mut offsets, mut terms) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for part in parts {
            offsets.extend(Some(part.offset).filter(|offset| !is(offset, 0.0)));
            part.terms.into_iter().for_each(|(moving, factor)| terms.entry(moving).or_default().push(factor));
        }
        let sum = |parts| folded(Expr::nary(NaryOp::Sum, parts, span.clone()).to_real());
        Self { offset: sum(offsets), terms: terms.into_iter().map(|it| (it.0, sum(it.1))).collect() }
    }

    /// The first of `values` whose condition holds, or else the last.
    pub fn cases(conditions: &[Expr], values: &[Self], span: &Span) -> Self {
        let choose = |part: &dyn Fn(&Self) -> Expr| {
            let cases = conditions.iter().cloned().zip(values.iter().map(part)).collect();
            folded(Expr::cases(cases, part(&values[conditions.len()]), span.clone()))
        };
        let mut all: Vec<_> = values.iter().flat_map(|value| &value.terms).map(|term| term.0).collect();
        all.sort_unstable();
        all.dedup();
        let coefficient = |moving: Moving| {
            choose(&|value| {
                let found = value.terms.binary_search_by_key(&moving, |term| term.0);
                found.map_or_else(|_| Expr::real(0.0), |index| value.terms[index].1.clone())
            })
        };
        Self {
            offset: choose(&|value| value.offset.clone()),
            terms: all.into_iter().map(|moving| (moving, coefficient(moving))).collect(),
        }
    }

    /// Equal for two forms that are built alike.
    pub fn key(&self) -> String {
        let terms = self.terms.iter().map(|(moving, factor)| format!("{moving:?}{}", factor.structure()));
        terms.chain([self.offset.structure()]).collect()
    }
}
