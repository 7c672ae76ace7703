//! Learns states and steps, by running the plan's code on a scratch memory in which no time passes.

use super::automaton::{Clock, Header, MAX_CLOCKS, StateId, Step};
use super::effect::{Effect, Limits};
use super::snapshot::is_waiting;
use super::{Initial, Position, StepCache, are_counters_small, force};
use crate::simulate::Simulator;
use crate::simulate::code::Status;
use crate::simulate::dated::Changed;
use crate::simulate::plan::caching::Caching;
use crate::simulate::plan::timing::MAX_RATE_TIMES_DATE;
use crate::simulate::plan::{Plan, counters};
use crate::simulate::random;
use crate::simulate::runtime::{ClockOperation, Logged};
use crate::simulate::schedule::NONE;
use guardsim_lang::gts::{TransitionId, Type, Word};
use rand::Rng;

/// A longer cascade is cut into several steps.
const MAX_FIRINGS: u32 = 1024;

impl StepCache {
    /// The state of a memory that is up to date, or `None` if it is at fault.
    pub(super) fn state_of(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        memory: &[Word],
    ) -> Option<StateId> {
        let layout = &simulator.plan.layout;
        self.scratch.resize(simulator.memory_size(), 0);
        self.scratch[..layout.reset_size].copy_from_slice(&memory[..layout.reset_size]);
        layout.clocks.clear(&mut self.scratch);
        for agenda in simulator.plan.dated.iter().flat_map(|dated| &dated.agendas) {
            agenda.clear(&mut self.scratch);
        }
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
    pub(super) fn learn_initial(&mut self, simulator: &Simulator, caching: &Caching) {
        let plan = &simulator.plan;
        let (mut effects, mut limits) = (Vec::new(), Limits::default());
        for (id, arguments) in &plan.initial_clocks {
            let words: Vec<_> = arguments.iter().map(|argument| argument.to_bits()).collect();
            Effect::of(
                plan,
                *id,
                ClockOperation::Start(&words),
                self.automaton.slow_rate,
                &mut effects,
                &mut limits,
            );
        }
        if are_counters_small(caching, &plan.initial) {
            let Some(state) = self.state_of(simulator, caching, &plan.initial) else { return };
            let (mut position, mut memory) = (Position::new(caching, state, true), plan.initial.clone());
            // If nothing can fire at date 0, that instant ends in the same way in every history.
            if self.automaton.header(state).due() == 0
                && !limits.may_be_due
                && !caching.has_changes
                && caching.derived_nodes.is_empty()
            {
                self.automaton.record_watches(plan, caching, &mut memory, position, 0.0);
                let cells = caching.watches.iter().map(|watch| watch.cell);
                effects.extend(cells.map(|cell| Effect::Store { cell: cell as u16, word: memory[cell] }));
                position.watches = 0;
            }
            let words = memory.split_off(plan.layout.pool.hazard);
            self.initial = Some(Initial { position, words, effects });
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
                let clocks = caching.clocks.iter().filter(|clock| is_waiting(plan, scratch, clock.1)).count();
                let weights =
                    due.iter().map(weight).collect::<Option<Vec<_>>>().filter(|_| clocks < MAX_CLOCKS);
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
        for index in (0..MAX_CLOCKS).filter(|index| clocks >> index & 1 == 1) {
            let id = Clock(self.automaton.words[state + Header::FIRST_CLOCK + 2 * index]).transition();
            layout.due.insert(&mut self.scratch, id);
            self.scratch[layout.clocks.slot(plan.slot_of(id)?) + 1] = NONE;
        }
        let target = self.intern(simulator, caching)?;
        self.automaton.ties.insert((state, clocks), target);
        Some(())
    }

    /// Fills in the edge at this place, and returns whether it can be replayed. `memory` is the history's.
    #[inline(never)]
    pub(super) fn learn_edge(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        memory: &[Word],
        state: StateId,
        place: usize,
    ) -> bool {
        let (plan, edge) = (&simulator.plan, self.automaton.edge(place));
        let first = self.automaton.transition(edge);
        self.load(plan, caching, state);
        let learnt = if caching.has_choice[first] && !edge.is_unknown_branch() {
            self.scratch_state = Some(state);
            limits_of_choice(plan, &mut self.scratch, first)
                .map(|limits| self.automaton.set_choice(place, plan.layout.stream(first), limits.into_iter()))
        } else {
            // With the history's stream, a choice takes the branch that the history does.
            let address = plan.layout.stream(first);
            random::store(&mut self.scratch, address, random::load(memory, address).state());
            self.learn_step(simulator, caching, state, Some(first), place)
        };
        if learnt.is_none() {
            self.automaton.set_uncacheable(place);
        }
        learnt.is_some()
    }

    /// Learns where a state leads when time has made these changes, and gives the place of the edge.
    #[inline(never)]
    pub(super) fn learn_change(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        state: StateId,
        changed: Changed,
    ) -> Option<usize> {
        let (plan, place) = (&simulator.plan, self.automaton.place_for_change(state));
        self.load(plan, caching, state);
        plan.dated.iter().for_each(|dated| plan.apply_changes(dated, &mut self.scratch, changed));
        let learnt = self.learn_step(simulator, caching, state, None, place).map(|()| place);
        self.automaton.set_change(state, changed, learnt);
        learnt
    }

    /// Runs a step from the state in the scratch memory, and makes it that of the edge at this place.
    fn learn_step(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        state: StateId,
        first: Option<TransitionId>,
        place: usize,
    ) -> Option<()> {
        let (mut step, may_be_due) = self.run_step(simulator, caching, first)?;
        let target = self.intern(simulator, caching)?;
        // Time may change something at the very date of a firing.
        self.note_changes(caching, [state, target], may_be_due || caching.has_changes, &mut step);
        self.automaton.set_step(place, target, step, &self.effects);
        Some(())
    }

    /// Fires `first`, or without one updates the nodes that are marked; then fires all that is sure to follow at once.
    /// Also gives whether a clock may then be due.
    fn run_step(
        &mut self,
        simulator: &Simulator,
        caching: &Caching,
        first: Option<TransitionId>,
    ) -> Option<(Step, bool)> {
        let (plan, layout) = (&simulator.plan, &simulator.plan.layout);
        self.effects.clear();
        let (scratch, effects, mut limits) = (&mut self.scratch[..], &mut self.effects, Limits::default());
        let (mut step, mut next) =
            (Step { transition: first.unwrap_or(0) as u32, fired: 0, watches: 0, derived: 0 }, first);
        // Starting from 0, a sum ends as what was added to it.
        caching.sums.iter().for_each(|sum| scratch[sum.cell] = 0);
        loop {
            plan.clear_log(scratch);
            match next {
                Some(id) => fire(simulator, caching, scratch, id, effects)?,
                None => (simulator.run(plan.update_routine(), scratch) == Status::Done).then_some(())?,
            }
            plan.logged(scratch)?.for_each(|logged| match logged {
                Logged::Clock(id, operation) => {
                    Effect::of(plan, id, operation, self.automaton.slow_rate, effects, &mut limits)
                }
                Logged::Rate { level, rate } => effects.push(Effect::SetRate { level: level as u16, rate }),
            });
            for sum in &caching.sums {
                let (cell, amount) = (sum.cell as u16, std::mem::take(&mut scratch[sum.cell]));
                if amount != 0 {
                    (!sum.is_counter || counters::is_below(sum.ty, amount, counters::MAX_INCREMENT))
                        .then_some(())?;
                    step.derived |= sum.readers;
                    add(effects, cell, sum.ty, amount);
                }
            }
            step.fired += u32::from(next.is_some());
            match *layout.due.members(scratch) {
                [only]
                    if !limits.may_be_due
                        && step.fired < MAX_FIRINGS
                        && !caching.has_choice[only as usize] =>
                {
                    next = Some(only as TransitionId);
                }
                _ => break,
            }
        }
        self.automaton.latest_date = self.automaton.latest_date.min(MAX_RATE_TIMES_DATE / limits.rate);
        Some((step, limits.may_be_due))
    }

    /// Notes the watches that a step changes: as effects if it is a whole instant, and else for the end of the
    /// instant. A state in which something is due holds no values, so all may differ from those before it.
    fn note_changes(
        &mut self,
        caching: &Caching,
        [source, target]: [StateId; 2],
        may_be_due: bool,
        step: &mut Step,
    ) {
        let automaton = &self.automaton;
        if automaton.header(target).due() == 0 {
            let is_unknown = automaton.header(source).due() > 0;
            let value = |state, index| automaton.value(state, index);
            let differs = |index| is_unknown || value(source, index) != value(target, index);
            for (index, watch) in
                caching.watches.iter().enumerate().filter(|&(index, it)| !it.is_derived && differs(index))
            {
                let (cell, track, new) = (watch.cell as u16, watch.track as u16, value(target, index));
                if is_unknown || may_be_due {
                    step.watches |= caching.watch_groups.bit(index);
                    continue;
                }
                step.derived |= Position::WAKES;
                if watch.is_input {
                    self.effects.push(Effect::SetInput { watch: index as u16, value: new });
                } else if !watch.is_real {
                    self.effects.push(Effect::SetBoolean { cell, track, value: new != 0 });
                } else if !Type::Real.same(new, value(source, index)) {
                    self.effects.push(Effect::SetReal { cell, track, value: new });
                }
            }
            for (index, (_, readers)) in caching.derived_inputs.iter().enumerate() {
                if differs(caching.watches.len() + index) {
                    step.derived |= readers;
                }
            }
        }
    }
}

/// Fires one transition, and appends the effects that the log does not show. `None` on a fault or a second draw.
fn fire(
    simulator: &Simulator,
    caching: &Caching,
    scratch: &mut [Word],
    id: TransitionId,
    effects: &mut Vec<Effect>,
) -> Option<()> {
    let (plan, layout) = (&simulator.plan, &simulator.plan.layout);
    // For a clock that wins alone, replaying sets the anchor without an effect.
    if plan.slot_of(id).is_some() && plan.timings.is_precise[id] && scratch[layout.positions + id] != 0 {
        effects.push(Effect::Anchor { low: (layout.lows + id) as u16 });
    }
    let (address, mut stream) = (layout.stream(id), random::load(scratch, layout.stream(id)));
    force(plan, scratch, id);
    scratch[layout.countdown] = 1;
    let status = simulator.advance(scratch);
    scratch[layout.forced] = NONE;
    (status == Status::Fired).then_some(())?;
    if random::load(scratch, address) != stream {
        stream.next_u64();
        (random::load(scratch, address) == stream).then_some(())?;
        effects.push(Effect::Draw { stream: address as u16 });
    }
    let amounts = caching.dated_amounts.get(&plan.model.transitions[id].event).into_iter().flatten();
    effects.extend(amounts.map(|&(tally, amount)| Effect::AddDated { tally, amount }));
    Some(())
}

/// The limits that part the branches of an action in a state, if it makes at most one choice whichever is taken.
fn limits_of_choice(plan: &Plan, state: &mut [Word], id: TransitionId) -> Option<Vec<u64>> {
    let action = &plan.model.transitions[id].action;
    plan.graph.copies.update(state);
    let (mut limits, mut branch) = (Vec::new(), 0);
    while branch == 0 || branch <= limits.len() {
        let mut choices = 0;
        let mut choose = |weights: &[f64], total| {
            let sums = weights[..weights.len() - 1]
                .iter()
                .scan(0.0, |sum, weight| Some(*sum + weight).inspect(|new| *sum = *new));
            (limits, choices) = (sums.map(|sum| random::limit(sum, total)).collect(), choices + 1);
            let possible = (0..weights.len()).filter(|&index| weights[index] > 0.0);
            possible.min_by_key(|index| index.abs_diff(branch)).unwrap_or(0)
        };
        action.execute(&plan.model, state, &mut choose, &mut Vec::new()).ok()?;
        (choices <= 1 && !crate::simulate::lower::slices_its_draws(action)).then_some(())?;
        branch += 1;
    }
    Some(limits)
}

/// Additions to an Integer are merged. Those to a Real are not, since each is rounded.
fn add(effects: &mut Vec<Effect>, cell: u16, ty: Type, amount: Word) {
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
