//! Slow clocks: exponential ones that seldom fire, as those of failures do with paired streams.
//!
//! The replay loop does not scan them. It scans a lower bound on their dates as if it were one more clock,
//! and looks at them only when that comes first.

use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::schedule::NEVER;
use guardsim_lang::gts::{Law, TransitionId, Word};

/// The most that the slow clocks together may make of all firings.
const SHARE: f64 = 0.06;

fn rate(plan: &Plan, id: TransitionId) -> Option<f64> {
    let sampler = &plan.samplers[id];
    let rate = sampler.arguments.as_ref().filter(|_| sampler.law == Law::Exponential)?[0];
    rate.is_normal().then_some(rate)
}

/// `slow_rate` is from [`threshold`].
pub fn is_slow(plan: &Plan, id: TransitionId, slow_rate: f64) -> bool {
    rate(plan, id).is_some_and(|rate| rate < slow_rate)
}

/// The rate below which a clock is slow, in a model that has this many firings in a unit of time.
pub fn threshold(plan: &Plan, caching: &Caching, firing_rate: f64) -> f64 {
    let mut rates: Vec<_> = caching.clocks.iter().filter_map(|clock| rate(plan, clock.1)).collect();
    rates.sort_by(f64::total_cmp);
    let mut total = 0.0;
    let first_fast = rates.into_iter().find(|rate| {
        total += rate;
        total > SHARE * firing_rate
    });
    first_fast.unwrap_or(f64::INFINITY)
}

/// Sets the bound in a memory that is up to date.
pub fn set_bound(plan: &Plan, caching: &Caching, slow_rate: f64, memory: &mut [Word]) {
    let slots = caching.clocks.iter().filter(|clock| is_slow(plan, clock.1, slow_rate));
    let slots = slots.map(|&(slot, id)| (plan.layout.clocks.slot(slot), id as Word));
    let dates = slots.filter(|&(slot, id)| memory[slot + 1] == id).map(|(slot, _)| memory[slot]);
    memory[plan.layout.slow_bound] = dates.min().unwrap_or(NEVER);
}
