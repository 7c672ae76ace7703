//! Derived nodes: those that depend on counters, whose values no cached state can hold. The plan's own
//! routines update them in the history's memory.

use super::Position;
use super::automaton::Automaton;
use crate::simulate::Simulator;
use crate::simulate::code::Status;
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use guardsim_lang::gts::Word;

fn mark(plan: &Plan, caching: &Caching, memory: &mut [Word], mut set: u64) {
    while set != 0 {
        for &node in &caching.derived_nodes[caching.derived_groups.pop(&mut set)] {
            match (node as usize).checked_sub(plan.graph.first_watcher) {
                Some(mark) => plan.layout.pending.mark(memory, mark),
                None => plan.layout.stale.mark(memory, node as usize),
            }
        }
    }
}

/// Drops the marks of a memory that enters the cache, since the nodes that are not derived must not run there.
#[inline]
pub fn prepare(plan: &Plan, caching: &Caching, memory: &mut [Word]) {
    if !caching.derived_nodes.is_empty() {
        memory[plan.layout.marks.clone()].fill(0);
    }
}

/// Updates the derived nodes that may have changed, and records their watches.
pub fn end_instant(
    simulator: &Simulator,
    caching: &Caching,
    automaton: &Automaton,
    at: Position,
    memory: &mut [Word],
) -> Status {
    let plan = &simulator.plan;
    for (index, &(cell, _)) in caching.derived_inputs.iter().enumerate() {
        memory[cell] = automaton.value(at.state, caching.watches.len() + index);
    }
    mark(plan, caching, memory, at.derived & !Position::WAKES);
    simulator.run(plan.end_instant_routine(), memory)
}

/// For a memory that leaves the cache: updates the derived nodes of the model, and marks those of the watches.
pub fn hand_over(simulator: &Simulator, caching: &Caching, memory: &mut [Word]) {
    if !caching.derived_nodes.is_empty() {
        mark(&simulator.plan, caching, memory, caching.derived_groups.all);
        let status = simulator.run(simulator.plan.update_routine(), memory);
        assert_eq!(status, Status::Done, "a flow that reads a counter cannot fault");
    }
}
