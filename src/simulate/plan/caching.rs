//! Which words of a history's memory make up a state of the step cache, and which are kept beside it.

use super::graph::Work;
use super::{Plan, counters};
use crate::simulate::code::Address;
use crate::simulate::random;
use guardsim_lang::gts::{Role, TransitionId, Type};
use std::ops::Range;

/// Of what a cached step reads or writes.
pub const MAX_ADDRESS: Address = u16::MAX as Address;

pub struct Caching {
    /// The state variables but the counters. With the due list, they identify a cached state.
    pub key_cells: Vec<Address>,
    /// The words that follow from those: flows, enabled sets, weights and marks.
    pub other_cells: Vec<Address>,
    /// The transitions that have clocks, by slot.
    pub clocks: Vec<(usize, TransitionId)>,
    /// For each transition, whether its action draws.
    pub has_choice: Vec<bool>,
    /// Counters and tallies.
    pub sums: Vec<Sum>,
    /// The nodes that depend on counters, in order, and their cells.
    pub derived_nodes: Vec<u32>,
    pub derived_cells: Vec<Address>,
    /// The other cells that those nodes read, each with the set of the nodes that read it.
    pub derived_inputs: Vec<(Address, u64)>,
    pub watches: Vec<Watch>,
    pub watch_groups: Groups,
    pub derived_groups: Groups,
    /// Whether there are no derived nodes, and the pool has no special way to pick.
    pub is_simple: bool,
}

/// A cell that firings add to.
pub struct Sum {
    pub cell: Address,
    pub ty: Type,
    pub is_counter: bool,
    /// The set of the derived nodes that read it.
    pub readers: u64,
}

pub struct Watch {
    pub cell: Address,
    pub track: Address,
    pub is_real: bool,
    pub is_derived: bool,
}

/// Lets one word stand for a set of any number of items, with a bit for each run of them. The highest bit is free.
#[derive(Clone, Copy)]
pub struct Groups {
    count: usize,
    size: usize,
    /// The set of all items.
    pub all: u64,
}

impl Groups {
    fn new(count: usize) -> Self {
        let size = count.div_ceil(63).max(1);
        Self { count, size, all: (1 << count.div_ceil(size)) - 1 }
    }

    pub fn bit(self, item: usize) -> u64 {
        1 << (item / self.size)
    }

    /// Removes the lowest bit of a set that is not empty, and gives its items.
    #[inline(always)]
    pub fn pop(self, set: &mut u64) -> Range<usize> {
        let first = set.trailing_zeros() as usize * self.size;
        *set &= *set - 1;
        first..self.count.min(first + self.size)
    }
}

impl Caching {
    pub fn new(plan: &Plan) -> Self {
        let (model, graph, layout) = (&*plan.model, &plan.graph, &plan.layout);
        let counters = counters::find(model, &plan.flows, &plan.observed);
        let (derived_nodes, is_derived) = derived(plan, &counters);
        let derived_groups = Groups::new(derived_nodes.len());
        let mut readers = vec![0; graph.cell_count];
        for (index, &node) in derived_nodes.iter().enumerate() {
            graph.nodes[node as usize]
                .work
                .for_each_read(model, &mut |cell| readers[cell] |= derived_groups.bit(index));
        }
        let is_state = |cell: Address| model.variables.get(cell).is_some_and(|it| it.role == Role::State);
        let kept = (0..graph.cell_count).filter(|&cell| !is_derived[cell] && graph.is_updated(cell));
        let (key_cells, mut other_cells): (Vec<_>, Vec<_>) = kept.partition(|&cell| is_state(cell));
        let mut clocks: Vec<_> =
            (0..model.transitions.len()).filter_map(|id| Some((plan.slot_of(id)?, id))).collect();
        clocks.sort_unstable();
        for &(_, id) in &clocks {
            other_cells.push(layout.running + id);
            if plan.samplers[id].arguments.is_none()
                && super::timing::rate_of(&model.transitions[id]).is_some()
            {
                other_cells.push(layout.rates + id);
            }
        }
        other_cells.extend(layout.pool.cells().chain(layout.marks.clone()));
        let counter = |&cell: &Address| Sum {
            cell,
            ty: model.variables[cell].ty,
            is_counter: true,
            readers: readers[cell],
        };
        let tally =
            |tally| Sum { cell: layout.tallies + tally, ty: Type::Real, is_counter: false, readers: 0 };
        let watch = |(watch, &cell): (usize, &Address)| Watch {
            cell,
            track: layout.track(watch),
            is_real: plan.observed.watches[watch].ty() == Type::Real,
            is_derived: is_derived[cell],
        };
        let watches: Vec<_> = graph.watch_cells.iter().enumerate().map(watch).collect();
        let watch_groups = Groups::new(watches.len());
        let pool = &layout.pool;
        Self {
            is_simple: derived_nodes.is_empty()
                && !(pool.is_tree() || pool.is_thinned || pool.has_one_member),
            key_cells,
            other_cells,
            clocks,
            has_choice: model
                .transitions
                .iter()
                .map(|transition| random::has_choice(&transition.action))
                .collect(),
            sums: counters.iter().map(counter).chain((0..plan.observed.tallies.len()).map(tally)).collect(),
            derived_nodes,
            derived_cells: (0..graph.cell_count).filter(|&cell| is_derived[cell]).collect(),
            derived_inputs: (0..graph.cell_count)
                .filter(|&cell| !is_derived[cell] && readers[cell] != 0)
                .map(|cell| (cell, readers[cell]))
                .collect(),
            watches,
            watch_groups,
            derived_groups,
        }
    }
}

/// The nodes that depend on counters, and for each cell whether it is a counter or is written by one of them.
fn derived(plan: &Plan, counters: &[Address]) -> (Vec<u32>, Vec<bool>) {
    let mut is_derived = vec![false; plan.graph.cell_count];
    counters.iter().for_each(|&counter| is_derived[counter] = true);
    let nodes = if counters.is_empty() { &[][..] } else { &plan.graph.nodes };
    for node in nodes {
        let mut reads_one = false;
        node.work.for_each_read(&plan.model, &mut |cell| reads_one |= is_derived[cell]);
        node.work.outputs().for_each(|cell| is_derived[cell] |= reads_one);
    }
    // A wide sum is kept by differences, so all its terms go with it.
    let mut found = Vec::new();
    for (index, node) in nodes.iter().enumerate() {
        if node.work.outputs().any(|cell| is_derived[cell]) {
            found.push(index as u32);
            if let Work::Term { cell, .. } = node.work {
                is_derived[cell] = true;
            }
        }
    }
    (found, is_derived)
}
