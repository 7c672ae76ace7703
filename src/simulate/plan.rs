//! The plan of a model: all that is computed before its first history.

pub mod caching;
pub mod copies;
pub mod counters;
pub mod draws;
pub mod exact_sums;
pub mod fixed;
pub mod graph;
pub mod layout;
pub mod memo;
pub mod pooling;
pub mod rates;
pub mod table;
pub mod timing;

use super::code::{Address, Code};
use super::dated::Dated;
use super::laws::Sampler;
use super::schedule::{NEVER, NONE, TieWeights};
use super::{Optimisations, Streams, lower, random, track};
use caching::Caching;
use copies::Copies;
use draws::Draws;
use fixed::FixedDelays;
use graph::{Graph, Work};
use guardsim_lang::gts::range;
use guardsim_lang::gts::{EventId, Expr, Fault, Flows, Model, NaryOp, TransitionId, Type, Word};
use layout::Layout;
use std::sync::Arc;
use table::Evaluator;
use timing::{Timing, Timings};

/// What a study wants to know of each history.
#[derive(Clone, Default)]
pub struct Observed {
    /// Booleans and Reals, read when an instant is over.
    pub watches: Vec<Expr>,
    /// Sums to which the firings of these events add these Reals, read before the firing.
    pub tallies: Vec<Vec<(EventId, Expr)>>,
    /// Watches whose measures count what accrues at date t exp(-rate * t) times, each with its rate.
    pub discounts: Vec<(usize, f64)>,
    /// The last date, if nothing but [`History::measure`](super::History::measure) and the tallies will be read.
    /// A profile that no transition depends on then keeps its first value in the state.
    pub mission: Option<f64>,
    /// The watches of which only the value at a horizon is read, and no measure over time. In increasing order.
    pub sampled: Vec<usize>,
}

pub struct Plan {
    pub model: Arc<Model>,
    pub observed: Observed,
    pub dated: Option<Dated>,
    pub draws: Draws,
    pub flows: Flows,
    pub graph: Graph,
    pub timings: Timings,
    pub layout: Layout,
    /// For each transition; only clocks use theirs.
    pub samplers: Vec<Sampler>,
    pub fixed_delays: FixedDelays,
    pub tie_weights: TieWeights,
    /// The address of each stream of the transitions, and what its first state is multiplied by.
    pub stream_keys: Vec<(Address, u128)>,
    pub optimisations: Optimisations,
    /// If the step cache suits the model.
    pub caching: Option<Caching>,
    pub code: Code,
    /// Tables, and expressions too large to be worth compiling.
    pub evaluators: Vec<Evaluator>,
    /// Memory at the start of every history, with no clock started.
    pub initial: Vec<Word>,
    /// The clocks that start at date 0, with the arguments of those that read the state.
    pub initial_clocks: Vec<(TransitionId, Vec<f64>)>,
}

impl Plan {
    /// A fault here is one of the initial state.
    pub fn new(
        mut model: Arc<Model>,
        mut observed: Observed,
        streams: Streams,
        optimisations: Optimisations,
    ) -> Result<Self, Fault> {
        let (original, mut dated) = (model.clone(), None);
        let flows = if Dated::is_needed(&model, &observed) {
            let (unfolded, flows, changes) = Dated::new(&model, &mut observed)?;
            (model, dated) = (Arc::new(unfolded), Some(changes));
            flows
        } else {
            Flows::new(&model)
        };
        let draws = Draws::new(&model);
        let copies = Copies::new(&model, optimisations.skips_copies.then_some(&flows));
        let shared = rates::shared(&model, &copies, || {
            let mut ranges = range::of_variables(&original);
            dated.iter().for_each(|dated| dated.add_ranges(&model, &mut ranges));
            ranges
        });
        // Starting every clock costs about as much as drawing an initial state does, and would slow short histories.
        let has_clocks = streams == Streams::Paired
            || optimisations.prefers_clocks && draws.has_initial() && pooling::suits_clocks(&model);
        let mut timings =
            Timings::new(&model, has_clocks, if optimisations.shares_rates { shared } else { Vec::new() });
        timings.draws_ahead.iter_mut().for_each(|draws| *draws &= optimisations.draws_ahead);
        let graph = Graph::new(&model, &flows, copies, &timings, &observed, dated.as_ref(), optimisations);
        let layout = Layout::new(&model, &graph, &timings, &observed, dated.as_mut(), &draws, streams);
        let has_clocks = !timings.slot_remembers.is_empty();
        let mut plan = Self {
            samplers: model
                .transitions
                .iter()
                .filter(|_| has_clocks)
                .map(|t| Sampler::new(t, timing::remembers(t)))
                .collect(),
            fixed_delays: FixedDelays::new(&model),
            tie_weights: TieWeights::new(&model, &timings, &graph.copies),
            stream_keys: match streams {
                Streams::Shared => vec![(layout.streams, random::SHARED_KEY)],
                Streams::Paired => random::stream_keys(&model)
                    .into_iter()
                    .map(|(id, key)| (layout.stream(id), key))
                    .collect(),
            },
            optimisations,
            caching: None,
            code: Code::default(),
            evaluators: Vec::new(),
            initial: Vec::new(),
            initial_clocks: Vec::new(),
            model,
            observed,
            dated,
            draws,
            flows,
            graph,
            timings,
            layout,
        };
        let mut marked = plan.prepare_initial()?;
        plan.caching = plan.layout.may_cache.then(|| Caching::new(&plan));
        marked.extend(plan.caching.iter().flat_map(|caching| &caching.derived_nodes));
        (plan.code, plan.evaluators) = lower::lower(&plan, &marked);
        Ok(plan)
    }

    /// Brings up to date the variables that the code leaves aside.
    #[inline]
    pub fn show(&self, memory: &mut [Word]) {
        self.graph.copies.update(memory);
        self.dated.iter().for_each(|dated| dated.show(memory));
    }

    /// Where a node of the watches, or the watch after them, is marked in `Layout::pending`.
    pub fn pending_watch(&self, watch: usize) -> usize {
        self.graph.nodes.len() - self.graph.first_watcher + watch
    }

    /// Whether the watches are so few that they are not marked, but looked at after every instant. So are
    /// any number where updating their nodes may prolong the instant.
    pub fn has_few_watches(&self) -> bool {
        let (followed, compare) =
            self.dated.as_ref().map_or((0, false), |it| (it.followed.len(), it.watches_compare));
        self.observed.watches.len() <= 4 + followed || compare
    }

    /// Whether a watch has only left its place to a followed value, and so never changes.
    pub fn is_followed(&self, watch: usize) -> bool {
        self.dated.as_ref().is_some_and(|dated| dated.followed_of(watch).is_some())
    }

    /// Does nothing; it is the routine of the last mark of `Layout::pending`.
    pub fn wake_routine(&self) -> usize {
        self.model.transitions.len() + self.graph.nodes.len() + self.observed.watches.len()
    }

    /// Updates the nodes of the model that are marked. The step cache uses this and the next, and a history
    /// that draws its initial state uses this.
    pub fn update_routine(&self) -> usize {
        self.wake_routine() + 1
    }

    /// Does the same, then updates and records the watches.
    pub fn end_instant_routine(&self) -> usize {
        self.wake_routine() + 2
    }

    /// The event loop, which is the last routine.
    #[inline]
    pub fn advance_routine(&self) -> usize {
        self.wake_routine() + 3
    }

    /// Returns the nodes of the watches that are at fault in the initial state. They are left marked,
    /// since that state may last no time. If each history draws its initial state, all nodes are, and nothing is
    /// enabled yet.
    fn prepare_initial(&mut self) -> Result<Vec<u32>, Fault> {
        let (model, layout) = (&*self.model, &self.layout);
        let mut memory = model.initial_state(&self.flows)?;
        let state = memory.clone();
        memory.resize(layout.size, 0);
        self.dated.iter().for_each(|dated| dated.prepare(&mut memory));
        (memory[layout.forced], memory[layout.never]) = (NONE, NEVER);
        layout.clocks.clear(&mut memory);
        layout.pool.prepare(&mut memory, &self.timings.entries, |id| pooling::constant_rate(model, id));

        memory[layout.remainders..layout.track(0)].fill(NONE);
        let mut unsettled = Vec::new();
        for (index, node) in self.graph.nodes.iter().enumerate() {
            if self
                .graph
                .own_conditions(node)
                .is_some_and(|own| own.iter().any(|part| part.holds(&memory) == Ok(false)))
            {
                memory[layout.asleep + index / 64] |= 1 << (index % 64);
            }
            let (cell, value) = match &node.work {
                Work::Rate { entry, value } => (layout.pool.rates + entry, value),
                Work::Define { cell, value }
                | Work::Watch { cell, value, .. }
                | Work::Term { cell, value, .. } => (*cell, value),
                work @ (Work::Slope { .. } | Work::Sign { .. }) if !self.draws.has_initial() => {
                    match self.start_level(&mut memory, work) {
                        Err(fault) if index < self.graph.first_watcher => return Err(fault),
                        Err(_) => {
                            layout.pending.mark(&mut memory, index - self.graph.first_watcher);
                            unsettled.push(index as u32);
                        }
                        Ok(()) => {}
                    }
                    continue;
                }
                _ => continue,
            };
            let sum = |word: Word| match node.work {
                Work::Term { total, .. } => {
                    let ty = if value.ty() == Type::Real { Type::Real } else { Type::Integer };
                    NaryOp::Sum.apply(ty, memory[total], word).map(|sum| (total, sum))
                }
                _ => Some((cell, word)),
            };
            let overflow = || Fault::new(value.span(), NaryOp::Sum.fault());
            match value.eval(&memory).and_then(|word| Ok((word, sum(word).ok_or_else(overflow)?))) {
                Ok((word, (total, sum))) => (memory[cell], memory[total]) = (word, sum),
                Err(fault) if index < self.graph.first_watcher => return Err(fault),
                Err(_) => {
                    layout.pending.mark(&mut memory, index - self.graph.first_watcher);
                    unsettled.push(index as u32);
                }
            }
        }
        for (watch, value) in self.observed.watches.iter().enumerate() {
            memory[layout.track(watch)..][..track::SIZE].copy_from_slice(&track::initial(value.ty()));
            layout.pending.mark(&mut memory, self.pending_watch(watch));
        }
        for (id, transition) in model.transitions.iter().enumerate() {
            if let Some(rate) = pooling::constant_rate(model, id).filter(|_| self.slot_of(id).is_some()) {
                memory[layout.rates + id] = rate.to_bits();
            }
            if let Some(flags) = layout.precise_flags {
                memory[flags + id] = self.timings.is_precise[id].into();
            }
            if self.draws.has_initial() || !transition.guard.holds(&state)? {
                continue;
            }
            let arguments = transition.delay.evaluate(&state)?;
            match self.timings.of[id] {
                Timing::Never => {}
                Timing::Immediate => layout.due.insert(&mut memory, id),
                Timing::Pooled { entry } => {
                    let rate =
                        arguments.first().map_or_else(|| transition.weight_in(&state), |&rate| Ok(rate))?;
                    layout.pool.enable(&mut memory, &self.timings.entries, entry, id, rate);
                }
                Timing::Clock { .. } => {
                    if timing::rate_of(transition).is_none() || arguments[0] > 0.0 {
                        memory[layout.running + id] = 1;
                        if timing::rate_of(transition).is_some() {
                            memory[layout.rates + id] = arguments[0].to_bits();
                        }
                        self.initial_clocks
                            .push((id, if transition.delay.reads_state() { arguments } else { Vec::new() }));
                    }
                }
            }
        }
        if self.draws.has_initial() {
            (0..self.graph.first_watcher).for_each(|index| layout.stale.mark(&mut memory, index));
            (0..self.pending_watch(0)).for_each(|index| layout.pending.mark(&mut memory, index));
            (memory[layout.chosen], unsettled) = (NONE, (0..self.graph.nodes.len() as u32).collect());
        }
        self.dated.iter().for_each(|dated| dated.show(&mut memory));
        memory.truncate(layout.reset_size);
        self.initial = memory;
        Ok(unsettled)
    }

    /// Runs the node of a level or of a comparison at date 0.
    fn start_level(&self, memory: &mut [Word], work: &Work) -> Result<(), Fault> {
        let Some(dated) = &self.dated else { return Ok(()) };
        let is_sound = match work {
            Work::Slope { level, rate } => {
                memory[dated.levels[*level].words] = rate.eval(memory)?;
                dated.change_rate(memory, *level)
            }
            Work::Sign { crossing, cell, inputs } => {
                for (index, input) in inputs.iter().enumerate() {
                    memory[self.layout.arguments + index] = input.eval(memory)?;
                }
                dated
                    .compare(memory, *crossing, self.layout.arguments)
                    .map(|sign| memory[*cell] = sign)
                    .is_some()
            }
            _ => true,
        };
        if is_sound { Ok(()) } else { super::explain::in_levels(self, memory) }
    }
}
