//! An operator of a property, as a payoff that branching can estimate.

use crate::rare::{self, Horizon, Payoff, Term};
use guardsim_lang::gts::{Expr, Reward, Value};
use guardsim_lang::property::{Accrual, Query, Window};

fn earned(reward: &Reward) -> Payoff {
    let impulses = (!reward.impulses.is_empty()).then(|| rare::Accrual::Firings(reward.impulses.clone()));
    let accruals = [rare::Accrual::Rate(reward.rate.clone())].into_iter().chain(impulses);
    Payoff { terms: accruals.map(|accrual| Term::new(accrual, 1.0)).collect(), ..Payoff::default() }
}

/// With the date from which the goal counts.
fn until(hold: &Expr, goal: &Expr, window: Window) -> Result<(rare::Accrual, f64), String> {
    let always_holds = hold.constant_value() == Some(Value::Boolean(true));
    match window {
        Window { low_open: false, high_open: false, low, high } if low == high && always_holds => {
            Ok((rare::Accrual::Final(goal.to_real()), 0.0))
        }
        Window { low_open: false, high_open, low, high }
            if low == 0.0 && (high > 0.0 || !high_open) || low < high && high.is_finite() =>
        {
            Ok((rare::Accrual::Reached { goal: goal.clone(), hold: hold.clone() }, low))
        }
        _ => Err("its time bound is not of the form `<T`, `<=T` or `[T1,T2]`".into()),
    }
}

/// `warm_up` bounds that of a long-run value. The error says why the operator cannot be treated.
pub fn payoff_of(query: &Query, warm_up: [f64; 2], max_firings: u64) -> Result<(Payoff, Horizon), String> {
    let by = |date: f64| match date {
        0.0 => Err("it takes no time".to_owned()),
        f64::INFINITY => Ok(Horizon::Unbounded { max_firings }),
        date => Ok(Horizon::Dates(vec![date])),
    };
    Ok(match query {
        Query::Until { hold, goal, window, negated } => {
            let (accrual, opening) = until(hold, goal, *window)?;
            let end = if window.high_open && window.high.is_finite() {
                window.high.next_down()
            } else {
                window.high
            };
            let term = Term::new(accrual, if *negated { -1.0 } else { 1.0 });
            (Payoff { constant: f64::from(*negated), terms: vec![term], opening }, by(end)?)
        }
        Query::LongRun(operand) => {
            (Payoff::of_term(rare::Accrual::Rate(operand.to_real())), Horizon::LongRun { warm_up })
        }
        Query::Reward(reward, Accrual::LongRun) => (earned(reward), Horizon::LongRun { warm_up }),
        Query::Reward(reward, Accrual::Cumulative(date)) if date.is_finite() => (earned(reward), by(*date)?),
        Query::Reward(reward, Accrual::Instant(date)) => {
            (Payoff::of_term(rare::Accrual::Final(reward.rate.clone())), by(*date)?)
        }
        Query::Reward(reward, accrual) => {
            let goal = if let Accrual::Until(goal) = accrual { goal.clone() } else { Expr::boolean(false) };
            let mut payoff = earned(reward);
            let is_time = reward.rate.constant_value().is_some_and(|rate| rate.to_f64() != 0.0);
            payoff.terms.push(Term::new(rare::Accrual::End(goal), 0.0));
            (payoff, if is_time { Horizon::Cycles { max_firings } } else { by(f64::INFINITY)? })
        }
        _ => return Err("it looks only one step ahead".into()),
    })
}
