//! A mean time, or a reward, up to a rare goal. A history starts afresh whenever it is back in its initial state.
//! So the mean is what one such cycle earns, over the probability that a cycle reaches the goal.

use super::cone::{Cone, Wiring};
use super::expand::{Expanded, compare, nary};
use super::payoff::{Accrual, Payoff, Term};
use guardsim_lang::gts::{BinaryOp, Expr, Instruction, Law, Model, NaryOp, Policy, Value};
use guardsim_lang::source::Span;

pub struct Cycle {
    /// It notes whether the cycle has begun.
    pub model: Model,
    pub reward: Payoff,
    pub reach: Payoff,
}

impl Cycle {
    /// The payoff has an [`Accrual::End`]. The error says why histories do not start afresh.
    pub fn new(model: &Model, payoff: &Payoff) -> Result<Self, String> {
        const AGES: &str = "it is a mean time, and ages or dates keep a history from starting afresh";
        let goal = payoff.end().filter(|it| it.reads_state()).ok_or("it is a total that never ends")?;
        let (mut own, wiring) = (Expanded::unchanged(model), Wiring::new(model));
        let cone = Cone::new(&own, &wiring, payoff).ok_or("the model is too large to look into")?;
        let initial =
            model.initial_state(&wiring.flows).map_err(|_| "the model is at fault in its initial state")?;
        let mut ids: Vec<_> = cone.rules.iter().map(|rule| rule.id).collect();
        ids.dedup();
        let has_age = |&id: &usize| {
            let transition = &model.transitions[id];
            !matches!(transition.delay.law, Law::Exponential | Law::Step)
                && (transition.policy == Policy::Memory || transition.guard.holds(&initial) != Ok(false))
        };
        own.follow_dates(payoff, f64::INFINITY);
        let is_drawn = |&it: &usize| model.variables[it].initial_definition.as_ref().is_some_and(Expr::draws);
        if own.dated.is_used
            || cone.ignores_reals
            || ids.iter().any(has_age)
            || cone.variables.iter().any(is_drawn)
        {
            return Err(AGES.into());
        }
        let (has_begun, target) =
            (own.add_variable("begun", Value::Boolean(false)), own.model.variables.len() - 1);
        for id in ids {
            let begin = Instruction::Assign { target, value: Expr::boolean(true), span: Span::default() };
            own.model.transitions[id].action =
                Instruction::Block(vec![model.transitions[id].action.clone(), begin]);
        }
        let is_initial = |&id: &usize| {
            let declared = &model.variables[id];
            let variable = Expr::variable(id, declared.ty, Span::default());
            compare(BinaryOp::Equal, &variable, Expr::constant(declared.initial, Span::default()))
        };
        let is_back =
            nary(NaryOp::And, [has_begun].into_iter().chain(cone.variables.iter().map(is_initial)).collect());
        let is_over = nary(NaryOp::Or, vec![goal.clone(), is_back.clone()]);
        let within = |term: &Term| {
            let accrual = match &term.accrual {
                Accrual::End(_) => Accrual::End(is_over.clone()),
                Accrual::Rate(rate) => Accrual::Rate(Expr::cases(
                    vec![(is_over.clone(), Expr::real(0.0))],
                    rate.clone(),
                    Span::default(),
                )),
                other => other.clone(),
            };
            Term { accrual, ..*term }
        };
        Ok(Self {
            model: own.model,
            reward: Payoff { terms: payoff.terms.iter().map(within).collect(), ..Payoff::default() },
            reach: Payoff::of_term(Accrual::Reached { goal: goal.clone(), hold: is_back.negated() }),
        })
    }
}
