//! Which words of a history's memory make up a state of the step cache, and which are kept beside it.

use super::graph::Work;
use super::{Plan, counters};
use crate::simulate::code::Address;
use crate::simulate::dated::{Dated, reads};
use crate::simulate::random;
use guardsim_lang::gts::{EventId, Role, TransitionId, Type};
use rustc_hash::FxHashMap;
use std::ops::Range;

pub struct Caching {
    /// The state variables but the counters, and the signs of comparisons. With the due list, they identify a cached state.
    pub key_cells: Vec<Address>,
    /// The words that follow from those: flows, enabled sets, weights and marks.
    pub other_cells: Vec<Address>,
    /// The transitions that have clocks, by slot.
    pub clocks: Vec<(usize, TransitionId)>,
    /// Whether time changes something, and whether there are such changes or clocks.
    pub has_changes: bool,
    pub has_dates: bool,
    /// For each transition, whether its action draws.
    pub has_choice: Vec<bool>,
    /// Counters, and the tallies that do not read the date.
    pub sums: Vec<Sum>,
    /// For each event, the other tallies that it adds to, each with the index of the amount.
    pub dated_amounts: FxHashMap<EventId, Vec<(u16, u32)>>,
    /// The nodes that depend on counters, in order.
    pub derived_nodes: Vec<u32>,
    /// The cells that are kept up to date in the history's memory: those of counters, derived nodes and levels.
    pub outside_cells: Vec<Address>,
    /// The other cells that those nodes read, each with the set of the nodes that read it.
    pub derived_inputs: Vec<(Address, u64)>,
    pub watches: Vec<Watch>,
    pub watch_groups: Groups,
    pub derived_groups: Groups,
    /// Whether the derived nodes are needed only at a horizon, unless there is a monitor. So it is with the usual
    /// `value(cost)`.
    pub defers_derived: bool,
    /// Whether no derived node is needed sooner, time changes nothing, and the pool has no special way to pick.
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
    /// Whether it is an input of followed values.
    pub is_input: bool,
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
        let levels = || plan.dated.iter().flat_map(|dated| &dated.levels);
        let counters =
            counters::find(model, &plan.flows, &plan.observed, levels().map(|level| &level.line.rate));
        let (derived_nodes, is_derived) = derived(plan, &counters);
        let derived_groups = Groups::new(derived_nodes.len());
        let mut readers = vec![0; graph.cell_count];
        for (index, &node) in derived_nodes.iter().enumerate() {
            graph.nodes[node as usize]
                .work
                .for_each_read(model, &mut |cell| readers[cell] |= derived_groups.bit(index));
        }
        let (mut is_outside, mut is_key) = (is_derived.clone(), vec![false; graph.cell_count]);
        model
            .variables
            .iter()
            .zip(&mut is_key)
            .for_each(|(variable, is_key)| *is_key = variable.role == Role::State);
        plan.dated.iter().flat_map(Dated::moving_cells).for_each(|cell| is_outside[cell] = true);
        plan.dated.iter().flat_map(Dated::driven_cells).for_each(|cell| is_key[cell] = true);
        let kept = (0..graph.cell_count).filter(|&cell| !is_outside[cell] && graph.is_updated(cell));
        let (key_cells, mut other_cells): (Vec<_>, Vec<_>) = kept.partition(|&cell| is_key[cell]);
        other_cells.extend(levels().map(|level| level.words));
        let signs = plan.dated.iter().flat_map(|dated| &dated.crossings).map(|it| it.comparison.sign);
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
            is_input: plan.dated.as_ref().is_some_and(|dated| !dated.dependents[watch].is_empty()),
        };
        let watches: Vec<_> = graph.watch_cells.iter().enumerate().map(watch).collect();
        let watch_groups = Groups::new(watches.len());
        let pool = &layout.pool;
        let defers_derived = !derived_nodes.is_empty() && {
            let bounds = counters::bounds(model, &plan.flows, &counters);
            (0..watches.len()).filter(|&watch| watches[watch].is_derived).all(|watch| {
                plan.observed.sampled.binary_search(&watch).is_ok()
                    && counters::safe_range(&plan.observed.watches[watch], &bounds).is_some()
            })
        };
        let tallies = &plan.observed.tallies;
        let (dated, plain): (Vec<_>, Vec<_>) = (0..tallies.len())
            .partition(|&tally| tallies[tally].iter().any(|(_, amount)| reads(amount, layout.now)));
        let mut dated_amounts = FxHashMap::<_, Vec<_>>::default();
        for tally in dated {
            for (index, (event, _)) in (0..).zip(&tallies[tally]) {
                dated_amounts.entry(*event).or_default().push((tally as u16, index));
            }
        }
        let has_changes = plan.dated.iter().flat_map(|dated| &dated.agendas).any(|agenda| !agenda.is_empty());
        Self {
            has_changes,
            has_dates: has_changes || !clocks.is_empty(),
            dated_amounts,
            defers_derived,
            is_simple: (derived_nodes.is_empty() || defers_derived)
                && !(has_changes || pool.is_tree() || pool.is_thinned || pool.has_one_member),
            key_cells,
            other_cells,
            clocks,
            has_choice: model
                .transitions
                .iter()
                .map(|transition| random::has_choice(&transition.action))
                .collect(),
            sums: counters.iter().map(counter).chain(plain.into_iter().map(tally)).collect(),
            derived_nodes,
            outside_cells: (0..graph.cell_count).filter(|&cell| is_outside[cell]).chain(signs).collect(),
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
