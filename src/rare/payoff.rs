//! What branching can estimate: a sum of amounts that a history earns along its path.

use guardsim_lang::gts::{self, BinaryOp, EventId, Expr, ExprKind, Indicator, Measure, NaryOp, UnaryOp};

/// How a term is earned.
#[derive(Clone, Debug)]
pub enum Accrual {
    /// The integral of a Real.
    Rate(Expr),
    /// A Real, read at the date.
    Final(Expr),
    /// How often a condition becomes true.
    Occurrences(Expr),
    /// 1 once `goal` holds, if `hold` has held until then.
    Reached { goal: Expr, hold: Expr },
    /// 1 once that can no longer happen, or at a date by which it has not.
    Missed { goal: Expr, hold: Expr },
    /// Earns nothing, but a history with no horizon ends once this holds, which it surely must. If it is the
    /// constant false, a history ends when it has nothing more to earn.
    End(Expr),
    /// The Reals that firings of these events earn, read before the firing.
    Firings(Vec<(EventId, Expr)>),
}

#[derive(Clone, Debug)]
pub struct Term {
    pub accrual: Accrual,
    pub factor: f64,
    /// Whether it is divided by the date.
    pub is_averaged: bool,
    /// What is earned at date t counts exp(-discount * t) times.
    pub discount: f64,
}

#[derive(Clone, Debug, Default)]
pub struct Payoff {
    pub constant: f64,
    pub terms: Vec<Term>,
    /// For one [`Accrual::Reached`] at one date: its goal counts only from this date on.
    pub opening: f64,
}

impl Term {
    pub fn new(accrual: Accrual, factor: f64) -> Self {
        Self { accrual, factor, is_averaged: false, discount: 0.0 }
    }

    pub fn factor_at(&self, date: f64) -> f64 {
        if self.is_averaged { self.factor / date } else { self.factor }
    }

    pub fn amounts(&self) -> impl Iterator<Item = &Expr> {
        let amounts = if let Accrual::Firings(amounts) = &self.accrual { &amounts[..] } else { &[] };
        amounts.iter().map(|it| &it.1)
    }

    /// The expression that a history must watch for it, then the condition that must hold.
    pub fn watched(&self) -> Vec<&Expr> {
        match &self.accrual {
            Accrual::Rate(value)
            | Accrual::Final(value)
            | Accrual::Occurrences(value)
            | Accrual::End(value) => vec![value],
            Accrual::Reached { goal, hold } | Accrual::Missed { goal, hold } => vec![goal, hold],
            Accrual::Firings(_) => Vec::new(),
        }
    }
}

/// Adds `scale` times a formula to the factors of its terms, and to a constant after them. `None` unless it is linear.
fn add_linear(formula: &Expr, scale: f64, factors: &mut [f64]) -> Option<()> {
    let number = |expr: &Expr| expr.constant_value().map(|value| value.to_f64());
    if !formula.reads_state() {
        *factors.last_mut()? += scale * number(formula)?;
        return Some(());
    }
    match formula.kind() {
        ExprKind::Variable(term) => factors[*term] += scale,
        ExprKind::Unary(UnaryOp::Negate, operand) => add_linear(operand, -scale, factors)?,
        ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, dividend, divisor) => {
            add_linear(dividend, scale / number(divisor)?, factors)?;
        }
        ExprKind::Nary(NaryOp::Sum, operands) => {
            operands.iter().try_for_each(|operand| add_linear(operand, scale, factors))?;
        }
        ExprKind::Nary(NaryOp::Product, operands) => {
            let (varying, fixed): (Vec<_>, Vec<_>) =
                operands.iter().partition(|operand| operand.reads_state());
            let [operand] = varying[..] else { return None };
            add_linear(operand, scale * fixed.into_iter().map(number).product::<Option<f64>>()?, factors)?;
        }
        _ => return None,
    }
    Some(())
}

impl Payoff {
    pub fn of_term(accrual: Accrual) -> Self {
        Self { terms: vec![Term::new(accrual, 1.0)], ..Self::default() }
    }

    /// The condition of its [`Accrual::End`], if it has one.
    pub fn end(&self) -> Option<&Expr> {
        self.terms
            .iter()
            .find_map(|term| if let Accrual::End(goal) = &term.accrual { Some(goal) } else { None })
    }

    /// The error says why the indicator does not add up along a path.
    pub fn of_indicator(indicator: &Indicator) -> Result<Self, String> {
        let mut factors = vec![0.0; indicator.terms.len() + 1];
        add_linear(&indicator.formula, 1.0, &mut factors)
            .filter(|()| factors.iter().all(|factor| factor.is_finite()))
            .ok_or("it is not a weighted sum of its terms")?;
        let mut payoff = Self { constant: factors[indicator.terms.len()], ..Self::default() };
        let (mut amounts, mut firings) = (indicator.amounts.iter(), Vec::new());
        for (index, (term, factor)) in indicator.terms.iter().zip(factors).enumerate() {
            let (measure, value) = match term {
                gts::Term::Measure(measure, value) => (*measure, value),
                gts::Term::Firings(event) => {
                    let amount = amounts.next().expect("each term of firings has an amount").clone();
                    let span = amount.span().clone();
                    firings
                        .push((*event, Expr::nary(NaryOp::Product, vec![Expr::real(factor), amount], span)));
                    continue;
                }
            };
            let accrual = match measure {
                Measure::Availability | Measure::SojournTime | Measure::TimeAverage | Measure::Integral => {
                    Accrual::Rate(value.to_real())
                }
                Measure::Holds | Measure::Value => Accrual::Final(value.to_real()),
                Measure::Occurrences => Accrual::Occurrences(value.clone()),
                Measure::Reached => Accrual::Reached { goal: value.clone(), hold: Expr::boolean(true) },
                Measure::FirstOccurrence | Measure::MeanTimeBetween => {
                    return Err(format!("`{}` does not add up along a history", measure.name()));
                }
            };
            let is_averaged = matches!(measure, Measure::Availability | Measure::TimeAverage);
            payoff.terms.push(Term { accrual, factor, is_averaged, discount: indicator.discount(index) });
        }
        // A tally has one amount for each event.
        firings.sort_by_key(|firing| firing.0);
        let sum = |same: &[(EventId, Expr)]| {
            let amounts = same.iter().map(|firing| firing.1.clone()).collect();
            (same[0].0, Expr::nary(NaryOp::Sum, amounts, same[0].1.span().clone()))
        };
        let firings: Vec<_> = firings.chunk_by(|a, b| a.0 == b.0).map(sum).collect();
        payoff.terms.extend((!firings.is_empty()).then(|| Term::new(Accrual::Firings(firings), 1.0)));
        Ok(payoff)
    }
}
