//! The Markov chain of a model: its reachable states, in breadth-first order, and the rates between them.

use super::code::{Code, Compiler, Firing, Stop};
use super::control::Meter;
use super::flows::Scratch;
use super::initial;
use super::matrix::{self, ABSENT, Builder, Matrix};
use super::rules::{self, Moves, Rules};
use super::states::{Layout, States};
use super::vanishing::Resolver;
use super::{Progress, Refusal};
use guardsim_lang::gts::{Expr, Fault, Model, Time, Weights, Word};
use guardsim_lang::source::Diagnostic;
use rayon::prelude::*;
use std::ops::Range;

/// What the solvers need for each state, in bytes, besides the matrix and one copy of it.
const SOLVER_BYTES: usize = 220;

/// About how many arcs are worked out between two updates of the set of states.
const BATCH_ARCS: usize = 100_000;

/// The fewest states that are worth sharing between threads.
const SHARED_BATCH: usize = 256;

/// The work of finding an arc and storing it, and of a state, besides the expressions.
const ARC_WORK: u64 = 50;
const STATE_WORK: u64 = 100;

/// Which states are expanded. The initial ones always are; any other that is not becomes absorbing.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    /// A state in which this holds is not expanded.
    pub decided: Option<&'a Expr>,
    /// The most states to expand. Those that are found beyond them are the frontier.
    pub expanded: usize,
}

impl Scope<'_> {
    pub const WHOLE: Self = Self { decided: None, expanded: usize::MAX };
}

/// How much of the reachable state space a chain holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Extent {
    Whole,
    /// Nothing past the states that decide the properties.
    Needed,
    /// The states nearest to the start. What the others could add is within the bounds of each value.
    Truncated,
    /// The largest of the chains between the dates of a calendar.
    Phased,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub states: usize,
    pub arcs: usize,
    pub dead_states: usize,
    /// A tree that is solved by modules has a chain for each, and the other numbers are their sums. A static tree
    /// has none, and `states` counts the nodes of its decision diagram.
    pub chains: usize,
    pub extent: Extent,
}

impl Size {
    pub(super) fn of(chains: &[Chain]) -> Self {
        let sum = |count: &dyn Fn(&Chain) -> usize| chains.iter().map(count).sum();
        Self {
            states: sum(&|chain| chain.size()),
            arcs: sum(&|chain| chain.arcs()),
            dead_states: sum(&|chain| chain.dead_states()),
            chains: chains.len(),
            extent: chains.iter().map(Chain::extent).max().unwrap_or(Extent::Whole),
        }
    }
}

/// When exploring gives up.
#[derive(Clone, Copy)]
pub struct Limits {
    /// The most bytes that building and solving may take.
    pub memory: usize,
    pub states: usize,
}

impl From<usize> for Limits {
    fn from(memory: usize) -> Self {
        Self { memory, states: (ABSENT / 2) as usize }
    }
}

pub enum Start {
    /// The states where the model first rests, with their probabilities.
    Distribution(Vec<(u32, f64)>),
    /// The first so many states are all initial, with no probabilities.
    Several(usize),
}

/// A chain in discrete time has probabilities for rates. All but the time-bounded measures treat it as a
/// chain in continuous time with those rates, which has the same values.
pub struct Chain<'a> {
    pub(super) rules: Rules<'a>,
    pub(super) states: States,
    pub(super) matrix: Matrix,
    /// For each state, the sum of its row, and the rate at which it goes to itself.
    pub(super) exits: Vec<f64>,
    pub(super) loops: Vec<f64>,
    pub(super) start: Start,
    /// The bytes that a solver may take.
    pub(super) spare_memory: usize,
    /// The first state of the frontier, which is all the states from there on.
    pub(super) frontier: usize,
    /// The states before the frontier that were not expanded, in ascending order.
    decided: Vec<u32>,
    dead_states: usize,
    /// What holds of every value of the chain.
    pub(super) notes: Vec<String>,
}

impl<'a> Chain<'a> {
    pub fn build(model: &'a Model, limits: Limits, scope: Scope, meter: Meter) -> Result<Self, Refusal> {
        let memory = limits.memory;
        rules::markovian(model).map_err(Refusal::NotMarkovian)?;
        let rules = Rules::new(model);
        let mut states = States::new(Layout::new(&rules));
        let too_large = |found: usize| {
            let message = format!("the state space does not fit in {}", super::show_bytes(memory));
            let error = Diagnostic::error(message).note(match found {
                0 => "the successors of one state are too many, or immediate transitions go on without end"
                    .into(),
                _ => format!("{found} states were found, and there are more"),
            });
            Refusal::TooLarge(error.help("estimate with --method simulate, or allow more with --memory"))
        };
        let start = initial::start(&rules, &mut states, memory / 4, meter).map_err(|stop| match stop {
            Stop::Fault(fault) => Refusal::Fault(fault.into()),
            Stop::Cancelled => Refusal::Cancelled,
            _ => too_large(states.len()),
        })?;
        let (mut builder, mut exits, mut loops) = (Builder::new(), Vec::new(), Vec::new());
        let (mut row, mut batch, mut dead_states) = (Vec::new(), 16, 0);
        let threads = rayon::current_num_threads();
        let (condition, initial) = (scope.decided.map(|it| Compiler::default().code(it)), states.len());
        let mut workers: Vec<_> = (0..threads)
            .map(|_| Worker::new(&rules, condition.as_ref().map(|it| (it, initial)), meter))
            .collect();
        let (mut reported, mut decided, mut rescaled, last) =
            (0, Vec::new(), None, scope.expanded.max(initial));
        while exits.len() < states.len().min(last) {
            if meter.must_stop() {
                let message = "exploring the state space takes too long (--method exact would go on)";
                return Err(if meter.is_cancelled() {
                    Refusal::Cancelled
                } else {
                    Refusal::TooLarge(Diagnostic::error(message))
                });
            }
            let (first, count) = (exits.len(), batch.min(states.len().min(last) - exits.len()));
            let busy = if count >= SHARED_BATCH.min(batch).max(2 * threads) { threads } else { 1 };
            let share = |index: usize| first + count * index / busy..first + count * (index + 1) / busy;
            let stop = match &mut workers[..busy] {
                [only] => only.expand(&states, share(0), memory / 4).err(),
                all => {
                    let work = |(index, worker): (usize, &mut Worker)| {
                        worker.expand(&states, share(index), memory / (4 * busy)).err()
                    };
                    all.par_iter_mut().enumerate().filter_map(work).collect::<Vec<_>>().into_iter().next()
                }
            };
            match stop {
                None => {}
                Some(Stop::Fault(fault)) => return Err(Refusal::Fault(fault.into())),
                Some(Stop::Cancelled) => return Err(Refusal::Cancelled),
                Some(Stop::TooMany) if count == 1 => return Err(too_large(0)),
                Some(Stop::TooMany) => {
                    batch = 1;
                    continue;
                }
                Some(Stop::Narrow(variable, value)) => {
                    states.widen(variable, value);
                    continue;
                }
            }
            for Worker { found, firing, .. } in &workers[..busy] {
                rescaled = rescaled.or(firing.rescaled);
                decided.extend(&found.decided);
                meter.spend(
                    found.work + ARC_WORK * found.arcs.len() as u64 + STATE_WORK * found.ends.len() as u64,
                );
                let (mut fresh, mut from) = (found.fresh.chunks(states.layout.words), 0);
                for &end in &found.ends {
                    row.clear();
                    row.extend_from_slice(&found.arcs[std::mem::replace(&mut from, end)..end]);
                    for ((target, _), packed) in row.iter_mut().filter(|arc| arc.0 == ABSENT).zip(&mut fresh)
                    {
                        *target = states.add_packed(packed);
                    }
                    matrix::merge(&mut row);
                    dead_states += usize::from(row.is_empty());
                    let (mut exit, mut own) = (0.0, f64::from(row.is_empty()));
                    for &(target, rate) in &row {
                        if target as usize == exits.len() {
                            own = rate;
                        } else {
                            builder.push(target, rate);
                            exit += rate;
                        }
                    }
                    builder.end_row();
                    exits.push(exit);
                    loops.push(own);
                }
            }
            let arcs: usize = workers[..busy].iter().map(|worker| worker.found.arcs.len()).sum();
            // Costly states count as many arcs, so that a batch ends soon.
            let work: u64 = workers[..busy].iter().map(|worker| worker.found.work).sum();
            let arcs = arcs.max((work / (4 * ARC_WORK)) as usize);
            batch = (BATCH_ARCS * count / arcs.max(count)).clamp(1, 2 * batch);
            // Estimates the final size: the states that are not yet expanded will have rows like the others.
            let matrix =
                builder.matrix.bytes() as f64 * (1.0 + states.len() as f64 / exits.len() as f64) / 2.0;
            let matrix = if exits.len() > 10_000 { matrix as usize } else { builder.matrix.bytes() };
            if 2 * matrix + states.len() * (8 * states.layout.words + SOLVER_BYTES) > memory
                || states.len() > limits.states
            {
                return Err(too_large(states.len()));
            }
            if exits.len() + builder.matrix.entries() > reported + BATCH_ARCS {
                reported = exits.len() + builder.matrix.entries();
                meter.report(Progress::Exploring { states: states.len() });
            }
        }
        let notes = Vec::from_iter(
            rescaled.map(|(sum, span)| format!("{span}: {}", Weights::rescaled(sum, span).message)),
        );
        drop(workers);
        let (frontier, dead_states) = (exits.len(), dead_states - decided.len());
        (frontier..states.len()).for_each(|_| builder.end_row());
        exits.resize(states.len(), 0.0);
        loops.resize(states.len(), 1.0);
        states.close();
        let matrix = builder.finish();
        let spare_memory =
            memory.saturating_sub(matrix.bytes() + states.len() * (8 * states.layout.words + 64));
        Ok(Self {
            rules,
            states,
            matrix,
            exits,
            loops,
            start,
            spare_memory,
            frontier,
            decided,
            dead_states,
            notes,
        })
    }

    pub fn extent(&self) -> Extent {
        match (self.frontier < self.size(), self.decided.is_empty()) {
            (true, _) => Extent::Truncated,
            (_, false) => Extent::Needed,
            _ => Extent::Whole,
        }
    }

    /// Whether the arcs of a state are those of the model.
    pub(super) fn is_expanded(&self, state: usize) -> bool {
        state < self.frontier && self.decided.binary_search(&(state as u32)).is_err()
    }

    /// The number of states in which time can pass.
    pub fn size(&self) -> usize {
        self.exits.len()
    }

    /// The number of pairs of states with a move from one to the other, or from one to itself.
    pub fn arcs(&self) -> usize {
        self.matrix.entries() + self.loops[..self.frontier].iter().filter(|&&rate| rate > 0.0).count()
            - self.decided.len()
    }

    /// The number of states in which nothing can fire.
    pub fn dead_states(&self) -> usize {
        self.dead_states
    }

    pub(super) fn is_discrete(&self) -> bool {
        self.rules.model.time == Time::Discrete
    }

    /// Writes the variables of a state, flows too, and leaves any further words as they are.
    pub(super) fn load(&self, id: usize, state: &mut [Word]) -> Result<(), Fault> {
        self.states.unpack(id, &mut state[..self.rules.model.variables.len()]);
        self.rules.propagate(state)
    }
}

/// The arcs out of some consecutive states.
#[derive(Default)]
struct Found {
    /// The target is [`ABSENT`] if it is not yet a known state; then it is the next one in `fresh`.
    arcs: Vec<(u32, f64)>,
    fresh: Vec<u64>,
    /// For each state, where its arcs end.
    ends: Vec<usize>,
    /// The states that were not expanded.
    decided: Vec<u32>,
    work: u64,
    /// In bytes.
    memory: usize,
}

impl Found {
    #[inline]
    fn add(&mut self, states: &States, packed: &[u64], rate: f64) -> Result<(), Stop> {
        let target = states.find(packed).unwrap_or_else(|| {
            self.fresh.extend_from_slice(packed);
            ABSENT
        });
        // A move must stay possible even if its rate is too small for a double.
        self.arcs.push((target, rate.max(f64::MIN_POSITIVE)));
        if 16 * self.arcs.len() + 8 * self.fresh.len() > self.memory { Err(Stop::TooMany) } else { Ok(()) }
    }
}

/// Aligned so that two threads never write to one cache line.
#[repr(align(128))]
struct Worker<'a> {
    rules: &'a Rules<'a>,
    moves: Moves<'a>,
    firing: Firing<'a>,
    resolver: Resolver<'a>,
    /// The condition of the states that are not expanded, and the first state that it applies to.
    decided: Option<(&'a Code, usize)>,
    meter: Meter<'a>,
    scratch: Scratch,
    state: Vec<Word>,
    next: Vec<Word>,
    packed: Vec<u64>,
    found: Found,
}

impl<'a> Worker<'a> {
    fn new(rules: &'a Rules<'a>, decided: Option<(&'a Code, usize)>, meter: Meter<'a>) -> Self {
        Self {
            rules,
            moves: Vec::new(),
            firing: Firing::new(rules.model),
            resolver: Resolver::new(rules, 0, meter),
            decided,
            meter,
            scratch: rules.assertion.scratch(),
            state: Vec::new(),
            next: Vec::new(),
            packed: Vec::new(),
            found: Found::default(),
        }
    }

    /// `memory` is in bytes.
    fn expand(&mut self, states: &States, sources: Range<usize>, memory: usize) -> Result<(), Stop> {
        // Allocated by the thread that writes to them, and with room to spare, for the same reason.
        for (buffer, size) in [
            (&mut self.state, self.rules.width()),
            (&mut self.next, self.rules.width()),
            (&mut self.packed, states.layout.words),
        ] {
            buffer.clear();
            buffer.reserve(size + 32);
            buffer.resize(size, 0);
        }
        self.found.arcs.clear();
        self.found.fresh.clear();
        self.found.ends.clear();
        self.found.decided.clear();
        (self.found.memory, self.resolver.memory, self.scratch.work) = (memory, memory, 0);
        for source in sources {
            if let Err(stop) = self.successors(states, source) {
                self.resolver = Resolver::new(self.rules, memory, self.meter);
                return Err(match stop {
                    Stop::Fault(fault) => Stop::Fault(self.rules.in_state(fault, &self.state).into()),
                    other => other,
                });
            }
            self.found.ends.push(self.found.arcs.len());
        }
        self.found.work = self.scratch.work + self.resolver.take_work();
        Ok(())
    }

    fn successors(&mut self, states: &States, source: usize) -> Result<(), Stop> {
        let Self { rules, moves, firing, resolver, decided, meter, scratch, state, next, packed, found } =
            self;
        let layout = &states.layout;
        states.unpack(source, state);
        rules.assertion.propagate(state, scratch)?;
        scratch.work += state.len() as u64;
        // A fault in the condition is the property's, and is reported when that is evaluated.
        if decided
            .is_some_and(|(condition, first)| source >= first && matches!(condition.holds(state), Ok(true)))
        {
            found.decided.push(source as u32);
            return Ok(());
        }
        rules.timed_moves(state, moves, scratch)?;
        for &(rule, rate) in moves.iter() {
            if let Some(word) = rule.phase_in(state) {
                packed.copy_from_slice(states.packed(source));
                layout.set(packed, word, state[word] + 1)?;
                found.add(states, packed, rate)?;
                continue;
            }
            let is_plain = !rule.may_clash && !rules.has_immediate() && rules.clocks.is_empty();
            firing.outcomes(&rule.action, state, rate, &mut |rate, updates| {
                if meter.is_cancelled() {
                    return Err(Stop::Cancelled);
                } else if is_plain {
                    packed.iter_mut().zip(states.packed(source)).for_each(|(to, from)| *to = *from);
                    updates.iter().try_for_each(|update| layout.set(packed, update.target, update.value))?;
                } else {
                    next.copy_from_slice(state);
                    rules.apply(rule, updates, next, scratch)?;
                    scratch.work += next.len() as u64;
                    if !resolver.enter(next, rate)? {
                        return Ok(());
                    }
                    layout.pack(next, packed)?;
                }
                found.add(states, packed, rate)
            })?;
        }
        resolver.finish(&mut |state, rate| {
            layout.pack(state, packed)?;
            found.add(states, packed, rate)
        })
    }
}
