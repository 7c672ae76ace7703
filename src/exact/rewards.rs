//! What a reward structure earns in each state of a chain.

use super::chain::Chain;
use super::code::{Code, Compiler, Firing, Stop};
use super::control::Meter;
use super::vanishing::Resolver;
use guardsim_lang::gts::{Fault, Number, Reward, Word};
use guardsim_lang::source::Diagnostic;

pub struct RewardRates {
    /// Per unit of time. A timed firing, and the immediate ones that it sets off, count for the state it leaves.
    /// A state that was not expanded earns nothing.
    pub rates: Vec<f64>,
    /// By the immediate firings before the chain's first state.
    pub at_start: f64,
}

impl RewardRates {
    pub fn new(chain: &Chain, reward: &Reward, with_firings: bool, meter: Meter) -> Result<Self, Diagnostic> {
        let (rules, mut compiler) = (&chain.rules, Compiler::default());
        let rate = compiler.code(&reward.rate);
        let paid = if with_firings { &reward.impulses[..] } else { &[] };
        let mut impulses = vec![None; rules.model.events.len()];
        paid.iter().for_each(|(event, value)| impulses[*event] = Some(value));
        let codes: Vec<Option<Code>> =
            impulses.iter().map(|it| it.map(|value| compiler.code(value))).collect();
        let follows = rules.immediate.transitions().any(|transition| impulses[transition.event].is_some());
        // The chain was built from these very firings, so they fit in its memory.
        let mut resolver = Resolver::with_impulses(rules, &impulses, usize::MAX, meter);
        let explain = |stop, state: &[Word]| match stop {
            Stop::Fault(fault) => rules.in_state(fault, state),
            _ => Diagnostic::error("the immediate firings are too many to count").at(&reward.span),
        };

        let mut state = rules.initial();
        if follows {
            rules.propagate(&mut state)?;
            let settled = resolver.enter(&mut state, 1.0).and_then(|_| resolver.finish(&mut |_, _| Ok(())));
            settled.map_err(|stop| explain(stop, &state))?;
        }
        let at_start = std::mem::take(&mut resolver.earned);

        let (mut moves, mut firing, mut next) = (Vec::new(), Firing::new(rules.model), state.clone());
        let mut scratch = rules.assertion.scratch();
        let mut earned = |id: usize, state: &mut [Word]| {
            if meter.is_cancelled() {
                return Err(Stop::Cancelled);
            } else if !chain.is_expanded(id) {
                return Ok(0.0);
            }
            chain.states.unpack(id, state);
            rules.propagate(state)?;
            let mut sum = rate.number(state)?;
            if !paid.is_empty() {
                rules.timed_moves(state, &mut moves, &mut scratch)?;
            }
            for &(rule, rate) in moves.iter().filter(|(rule, _)| rule.phase_in(state).is_none()) {
                sum += rate * codes[rule.transition.event].as_ref().map_or(Ok(0.0), |it| it.number(state))?;
                if follows {
                    firing.outcomes(&rule.action, state, rate, &mut |rate, updates| {
                        next.copy_from_slice(state);
                        rules.apply(rule, updates, &mut next, &mut scratch)?;
                        resolver.enter(&mut next, rate).map(drop)
                    })?;
                }
            }
            resolver.finish(&mut |_, _| Ok(()))?;
            sum += std::mem::take(&mut resolver.earned);
            if sum.is_finite() {
                return Ok(sum);
            }
            Err(Fault::new(&reward.span, format!("the reward is {}, but must be finite", Number(sum))).into())
        };
        let rates = (0..chain.size()).map(|id| earned(id, &mut state).map_err(|stop| explain(stop, &state)));
        Ok(Self { rates: rates.collect::<Result<_, _>>()?, at_start })
    }
}
