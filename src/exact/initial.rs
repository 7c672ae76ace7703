//! Where a chain starts.

use super::chain::Start;
use super::code::Stop;
use super::control::Meter;
use super::rules::Rules;
use super::states::States;
use super::vanishing::Resolver;
use guardsim_lang::gts::Fault;
use std::ops::ControlFlow;

/// The most expression nodes evaluated in the search for the states of an `init` block.
const MAX_WORK: u64 = 4_000_000_000;

/// Adds the initial states to `states`, which is empty. `memory` is in bytes.
pub fn start(rules: &Rules, states: &mut States, memory: usize, meter: Meter) -> Result<Start, Stop> {
    let mut state = rules.initial();
    if let Some(condition) = &rules.model.initial_states {
        let search = rules.model.satisfying(condition, |state, work| {
            if let Some(state) = state {
                states.add(state);
            }
            match work > MAX_WORK || states.len() * (8 * states.layout.words + 48) > memory {
                _ if meter.is_cancelled() => ControlFlow::Break(Stop::Cancelled),
                true => ControlFlow::Break(Stop::TooMany),
                false => ControlFlow::Continue(()),
            }
        });
        if let ControlFlow::Break(stop) = search? {
            return Err(stop);
        }
        return match states.len() {
            0 => Err(Fault::new(condition.span(), "no state satisfies the `init` block").into()),
            1 => Ok(Start::Distribution(vec![(0, 1.0)])),
            count => Ok(Start::Several(count)),
        };
    }
    rules.propagate(&mut state).map_err(|fault| Fault::from(rules.in_state(fault, &state)))?;
    let (mut resolver, mut distribution) = (Resolver::new(rules, memory, meter), Vec::new());
    if resolver.enter(&mut state, 1.0)? {
        distribution.push((states.add(&state), 1.0));
    }
    resolver.finish(&mut |state, chance| {
        distribution.push((states.add(state), chance));
        Ok(())
    })?;
    super::matrix::merge(&mut distribution);
    let sum: f64 = distribution.iter().map(|&(_, chance)| chance).sum();
    Ok(Start::Distribution(distribution.into_iter().map(|(state, chance)| (state, chance / sum)).collect()))
}
