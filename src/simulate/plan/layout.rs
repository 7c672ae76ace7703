//! Where everything that changes during a history lives in its one array of words.

use super::Observed;
use super::draws::Draws;
use super::graph::Graph;
use super::memo::{self, Memo};
use super::timing::{Timing, Timings};
use crate::simulate::code::Address;
use crate::simulate::dated::Dated;
use crate::simulate::schedule::{Clocks, List, Marks, Pool};
use crate::simulate::{Streams, track};
use guardsim_lang::gts::{Model, Time, TransitionId};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// In cells and transitions. The states of a larger model seldom repeat, and take long to copy.
const MAX_CACHED_SIZE: usize = 20_000;

/// Of what a cached step reads or writes.
pub const MAX_CACHED_ADDRESS: Address = u16::MAX as Address;

/// Hands out addresses.
pub struct Allocator(Address);

impl Allocator {
    pub fn take(&mut self, words: usize) -> Address {
        self.0 += words;
        self.0 - words
    }
}

/// The cells of the graph come first, so memory starts with a state of the flat model.
pub struct Layout {
    pub now: Address,
    /// The date at which a precise clock last fired, and its low part.
    pub anchor: Address,
    /// For each transition, if there are clocks: the low part of its date or of its remainder.
    pub lows: Address,
    /// After `Status::Horizon`, the date of the next firing.
    pub next_date: Address,
    /// The leaf of the tree of clocks that the event loop is to refresh, as twice its node; or 0.
    pub changed_leaf: Address,
    /// In the step cache, a date that no slow clock comes before.
    pub slow_bound: Address,
    /// Holds `NEVER`.
    pub never: Address,
    /// The transition that fires, or fired last.
    pub chosen: Address,
    /// A transition that the event loop is to fire first, out of turn, or `NONE`.
    pub forced: Address,
    /// For each transition, the address at which a list holds it, or 0.
    pub positions: Address,
    /// For each transition, if there are clocks: 1 while its clock runs or it is due.
    pub running: Address,
    /// For each transition, if some clock remembers or draws ahead: the rest of its delay, or its next.
    pub remainders: Address,
    /// For each transition, likewise: the rate at which its clock was started.
    pub rates: Address,
    /// For each transition, whether its clock is precise. Only a tree of clocks of both kinds has these.
    pub precise_flags: Option<Address>,
    pub due: List,
    pub pool: Pool,
    pub clocks: Clocks,
    /// The nodes of the model that are out of date.
    pub stale: Marks,
    /// The watches' nodes that are out of date, then the watches that may have changed, then a mark
    /// that only wakes the monitor.
    pub pending: Marks,
    /// A bit for each node of the model, set for a guard that is false whatever its widely read cells hold.
    pub asleep: Address,
    /// The words of the three above.
    pub marks: Range<Address>,
    tracks: Address,
    pub tallies: Address,
    /// Up to here, a history starts as a copy of `Plan::initial`.
    pub reset_size: usize,
    /// What `Status::Horizon`, `Settled` and `Fired` depend on.
    pub horizon: Address,
    pub monitored: Address,
    pub countdown: Address,
    /// For the race of the pool and for ties.
    pub schedule_stream: Address,
    /// Two words for each stream of the transitions.
    pub streams: Address,
    stream_stride: usize,
    pub arguments: Address,
    pub result: Address,
    pub memos: FxHashMap<Address, Memo>,
    /// Whether the step cache suits the model. If so, the code logs its operations on clocks while the word
    /// `is_logging` is set.
    pub may_cache: bool,
    pub is_logging: Address,
    pub log: Range<Address>,
    pub size: usize,
}

impl Layout {
    pub fn new(
        model: &Model,
        graph: &Graph,
        timings: &Timings,
        observed: &Observed,
        mut dated: Option<&mut Dated>,
        draws: &Draws,
        streams: Streams,
    ) -> Self {
        let count = model.transitions.len();
        let memory = &mut Allocator(graph.cell_count);
        let slots = timings.slot_remembers.len();
        let keeps_delays = timings.slot_remembers.contains(&true) || timings.draws_ahead.contains(&true);
        let remembered = if keeps_delays { count } else { 0 };
        let immediate = timings.of.iter().filter(|timing| matches!(timing, Timing::Immediate)).count();
        let positions = memory.take(count);
        let stream_stride = if streams == Streams::Paired { 2 } else { 0 };
        let arguments = model.transitions.iter().map(|transition| transition.delay.arguments.len());
        let inputs = dated.iter().flat_map(|dated| &dated.crossings).map(|crossing| crossing.inputs.len());
        let arguments = arguments.chain(inputs).chain(draws.laws.iter().map(|law| law.1)).max();
        let may_cache = model.time == Time::Continuous
            && graph.cell_count + count <= MAX_CACHED_SIZE
            && timings.has_masks
            && draws.laws.is_empty()
            && dated.as_ref().is_none_or(|dated| dated.suits_cache(model, observed, draws.has_initial()));
        let first_mark = memory.take(0);
        let has_both_kinds = Clocks::make_a_tree(slots)
            && timings.precise_slots.len() > 1
            && (0..count).any(|id| matches!(timings.of[id], Timing::Clock { .. }) && !timings.is_precise[id]);
        let layout = Self {
            stale: Marks::new(memory, graph.first_watcher),
            pending: Marks::new(memory, graph.nodes.len() - graph.first_watcher + observed.watches.len() + 1),
            asleep: memory.take(graph.first_watcher.div_ceil(64)),
            marks: first_mark..memory.take(0),
            changed_leaf: memory.take(1),
            slow_bound: memory.take(1),
            never: memory.take(1),
            chosen: memory.take(1),
            forced: memory.take(1),
            positions,
            running: memory.take(if slots > 0 { count } else { 0 }),
            rates: memory.take(remembered),
            precise_flags: has_both_kinds.then(|| memory.take(count)),
            due: List::new(memory, immediate + slots, positions),
            clocks: Clocks::new(memory, slots),
            // From the pool's hazard to `reset_size` is what a history in the step cache must reset.
            pool: Pool::new(memory, timings, positions),
            now: dated.as_ref().map_or_else(|| memory.take(1), |dated| dated.now),
            anchor: memory.take(2),
            remainders: memory.take(remembered),
            tracks: memory.take(track::SIZE * observed.watches.len()),
            tallies: memory.take(observed.tallies.len()),
            reset_size: {
                dated.iter_mut().for_each(|dated| dated.place(memory));
                memory.take(0)
            },
            next_date: memory.take(1),
            lows: memory.take(if slots > 0 { count } else { 0 }),
            may_cache,
            is_logging: memory.take(1),
            log: 0..0,
            horizon: memory.take(1),
            monitored: memory.take(1),
            countdown: memory.take(1),
            schedule_stream: memory.take(2),
            streams: memory.take((stream_stride * count).max(2)),
            stream_stride,
            arguments: memory.take(arguments.unwrap_or(0)),
            result: memory.take(1),
            memos: memo::tables(model, graph, memory),
            size: 0,
        };
        dated.iter_mut().for_each(|dated| dated.place_scratch(memory, |watch| layout.track(watch)));
        // A cached step may measure, which uses the scratch words.
        let may_cache =
            may_cache && if dated.is_some() { memory.take(0) } else { layout.result } <= MAX_CACHED_ADDRESS;
        let levels = dated.map_or(0, |dated| dated.levels.len());
        // Enough for one firing to stop and start every clock, with the usual number of arguments.
        let log = memory.take(if may_cache { 64 + 12 * slots + 4 * levels } else { 0 })..memory.take(0);
        Self { may_cache, log, size: memory.take(0), ..layout }
    }

    #[inline]
    pub fn track(&self, watch: usize) -> Address {
        self.tracks + track::SIZE * watch
    }

    /// The stream that a transition's delays and choices draw from.
    #[inline]
    pub fn stream(&self, transition: TransitionId) -> Address {
        self.streams + self.stream_stride * transition
    }
}
