//! Learns states and steps, by running the plan's code on a scratch memory in which no time passes.

use super::automaton::{StateId, Step};
use super::effect::{Effect, Limits};
use super::{StepCache, are_counters_small, force};
use crate::simulate::Simulator;
use crate::simulate::code::Status;
use crate::simulate::plan::caching::Caching;
use crate::simulate::plan::timing::MAX_RATE_TIMES_DATE;
use crate::simulate::plan::{Plan, counters};
use crate::simulate::runtime::Logged;
use crate::simulate::schedule::NONE;
use guardsim_lang::gts::{TransitionId, Type, Word};

/// A longer cascade is cut into several steps.
const MAX_FIRINGS: u32 = 1024;

impl StepCache {
    /// The state of a memory that is up to date, or `None` if it is at fault.
    pub(super) fn state_of(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        memory: &[Word],
        size: usize,
    ) -> Option<StateId> {
        let layout = &simulator.plan.layout;
        self.scratch.resize(size, 0);
        self.scratch[..layout.reset_size].copy_from_slice(&memory[..layout.reset_size]);
        layout.clocks.clear(&mut self.scratch);
        (self.scratch[layout.is_logging], self.scratch[layout.horizon]) = (1, (-1f64).to_bits());
        // The event loop divides this by the pool's total weight, which may be 0.
        self.scratch[layout.pool.hazard] = 1f64.to_bits();
        self.scratch[layout.forced] = NONE;
        let state = self.intern(simulator, caching);
        // The slots have lost their owners.
        self.scratch_state = None;
        state
    }

    #[cold]
    pub(super) fn learn_initial(&mut self, simulator: &Simulator, caching: &Caching, size: usize) {
        let plan = &simulator.plan;
        let (mut effects, mut limits) = (Vec::new(), Limits::default());
        for (id, arguments) in &plan.initial_clocks {
            let words: Vec<_> = arguments.iter().map(|argument| argument.to_bits()).collect();
            Effect::of(plan, *id, Logged::Start(&words), &mut effects, &mut limits);
        }
        if are_counters_small(caching, &plan.initial) {
            self.initial =
                self.state_of(simulator, caching, &plan.initial, size).map(|state| (state, effects));
        }
    }

    /// Finds or adds the state of the scratch memory.
    fn intern(&mut self, simulator: &Simulator, caching: &Caching) -> Option<StateId> {
        let (plan, automaton, scratch) = (&simulator.plan, &mut self.automaton, &mut self.scratch[..]);
        self.scratch_state = None;
        plan.layout.due.sort_if_short(scratch);
        let state = match automaton.snapshots.find(plan, caching, scratch) {
            Ok(snapshot) => automaton.state_of_snapshot(snapshot),
            Err(key) => {
                let due = plan.layout.due.members(scratch);
                let weight = |&id: &Word| match due.len() {
                    1 => Some(1.0),
                    _ => plan.tie_weights.of(scratch, id as TransitionId),
                };
                let weights: Option<Vec<_>> = due.iter().map(weight).collect();
                // With a horizon in the past, the event loop only ends the instant.
                match weights
                    .filter(|weights| !weights.is_empty() || simulator.advance(scratch) == Status::Horizon)
                {
                    Some(weights) => automaton.add(plan, caching, scratch, key, &weights),
                    None => {
                        automaton.snapshots.abandon(key);
                        return None;
                    }
                }
            }
        };
        self.scratch_state = Some(state);
        Some(state)
    }

    fn load(&mut self, plan: &Plan, caching: &Caching, state: StateId) {
        if self.scratch_state.take() != Some(state) {
            self.automaton.restore(plan, caching, state, &mut self.scratch);
        }
    }

    /// Learns where a state leads when this set of its waiting clocks joins the due list.
    #[inline(never)]
    pub(super) fn learn_tie(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        state: StateId,
        clocks: u64,
    ) -> Option<()> {
        let (plan, layout) = (&simulator.plan, &simulator.plan.layout);
        self.load(plan, caching, state);
        for index in (0..64).filter(|index| clocks >> index & 1 == 1) {
            let id = self.automaton.transition(self.automaton.edge(state + 2 + 2 * index));
            layout.due.insert(&mut self.scratch, id);
            self.scratch[layout.clocks.slot(plan.slot_of(id)?) + 1] = NONE;
        }
        let target = self.intern(simulator, caching)?;
        self.automaton.ties.insert((state, clocks), target);
        Some(())
    }

    /// Fills in the edge at this place, and returns whether it has a step.
    #[inline(never)]
    pub(super) fn learn_step(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        state: StateId,
        place: usize,
    ) -> bool {
        let first = self.automaton.transition(self.automaton.edge(place));
        let learnt = self.run_step(simulator, caching, state, first).and_then(|mut step| {
            let target = self.intern(simulator, caching)?;
            self.note_changes(caching, state, target, &mut step);
            Some((target, step))
        });
        match learnt.clone() {
            Some((target, step)) => self.automaton.set_step(place, target, step, &self.effects),
            None => self.automaton.set_uncacheable(place),
        }
        learnt.is_some()
    }

    /// Fires `first` and all that is then sure to follow at once.
    fn run_step(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        state: StateId,
        first: TransitionId,
    ) -> Option<Step> {
        let (plan, layout) = (&simulator.plan, &simulator.plan.layout);
        if caching.has_choice[first] {
            return None;
        }
        self.load(plan, caching, state);
        self.effects.clear();
        let (scratch, effects, mut limits) = (&mut self.scratch[..], &mut self.effects, Limits::default());
        let (mut step, mut next) =
            (Step { transition: first as u32, fired: 0, watches: 0, derived: 0 }, first);
        // Starting from 0, a sum ends as what was added to it.
        caching.sums.iter().for_each(|sum| scratch[sum.cell] = 0);
        loop {
            // For a clock that wins alone, replaying sets the anchor without an effect.
            if plan.slot_of(next).is_some()
                && plan.timings.is_precise[next]
                && scratch[layout.positions + next] != 0
            {
                effects.push(Effect::Anchor { low: (layout.lows + next) as u32 });
            }
            force(plan, scratch, next);
            plan.clear_log(scratch);
            scratch[layout.countdown] = 1;
            let status = simulator.advance(scratch);
            scratch[layout.forced] = NONE;
            (status == Status::Fired).then_some(())?;
            plan.logged(scratch)?
                .for_each(|(id, operation)| Effect::of(plan, id, operation, effects, &mut limits));
            for sum in &caching.sums {
                let (cell, amount) = (sum.cell as u32, std::mem::take(&mut scratch[sum.cell]));
                if amount != 0 {
                    (!sum.is_counter || counters::is_below(sum.ty, amount, counters::MAX_INCREMENT))
                        .then_some(())?;
                    step.derived |= sum.readers;
                    add(effects, cell, sum.ty, amount);
                }
            }
            step.fired += 1;
            match *layout.due.members(scratch) {
                [only]
                    if !limits.may_be_due
                        && step.fired < MAX_FIRINGS
                        && !caching.has_choice[only as usize] =>
                {
                    next = only as TransitionId;
                }
                _ => break,
            }
        }
        self.automaton.latest_date = self.automaton.latest_date.min(MAX_RATE_TIMES_DATE / limits.rate);
        Some(step)
    }

    /// A state in which something is due holds no values, so all may differ from those before it.
    fn note_changes(&self, caching: &Caching, source: StateId, target: StateId, step: &mut Step) {
        let automaton = &self.automaton;
        if automaton.header(target).due() == 0 {
            let is_unknown = automaton.header(source).due() > 0;
            let differs = |value: usize| {
                is_unknown || automaton.words[source - 1 - value] != automaton.words[target - 1 - value]
            };
            for (index, watch) in caching.watches.iter().enumerate() {
                if !watch.is_derived && differs(index) {
                    step.watches |= caching.watch_groups.bit(index);
                }
            }
            for (index, (_, readers)) in caching.derived_inputs.iter().enumerate() {
                if differs(caching.watches.len() + index) {
                    step.derived |= readers;
                }
            }
        }
        if step.derived != 0 {
            step.watches |= caching.derived_watches;
        }
    }
}

/// Additions to an Integer are merged. Those to a Real are not, since each is rounded.
fn add(effects: &mut Vec<Effect>, cell: u32, ty: Type, amount: Word) {
    if ty == Type::Real {
        return effects.push(Effect::AddReal { cell, amount });
    }
    match effects
        .iter_mut()
        .find(|effect| matches!(effect, Effect::AddInteger { cell: other, .. } if *other == cell))
    {
        Some(Effect::AddInteger { amount: sum, .. }) => *sum = sum.wrapping_add(amount),
        _ => effects.push(Effect::AddInteger { cell, amount }),
    }
}
