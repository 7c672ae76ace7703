//! The cached states and the steps between them, laid out for the loop that replays them.
//!
//! All that the loop reads of a state is in consecutive words:
//!
//! | Words | Contents |
//! |---|---|
//! | before the header, backwards | if nothing is due: the value of each watch, then of each derived input |
//! | header | the numbers of waiting clocks, of due transitions and of the snapshot |
//! | two for each waiting clock | the addresses of its date and of its low part; its edge |
//! | two for each due transition | its weight; its edge |
//! | if nothing is due, a race | the total weight, then for each entry of some weight a running sum and a link |
//!
//! A link gives the place and the number of the edges of an entry's enabled members. In a tree of sums, the
//! links of the upper levels give the place of another race.

use super::effect::Effect;
use super::snapshot::{Pending, Snapshots, is_waiting};
use crate::simulate::code::Address;
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::schedule::Pool;
use guardsim_lang::gts::{TransitionId, Word};
use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

/// The place of a state's header.
pub type StateId = usize;

#[inline(always)]
pub fn halves(word: Word) -> (usize, usize) {
    (word as u32 as usize, (word >> 32) as usize)
}

fn join(low: usize, high: usize) -> Word {
    low as Word | (high as Word) << 32
}

#[derive(Clone, Copy)]
pub struct Header(pub Word);

impl Header {
    #[inline(always)]
    pub fn clocks(self) -> usize {
        self.0 as u16 as usize
    }

    #[inline(always)]
    pub fn due(self) -> usize {
        (self.0 >> 16) as u16 as usize
    }

    fn snapshot(self) -> usize {
        halves(self.0).1
    }
}

/// The next state and the number of a step; or the transition and one of two marks.
#[derive(Clone, Copy)]
pub struct Edge(Word);

impl Edge {
    const UNKNOWN: usize = u32::MAX as usize;
    /// The firing draws in its action, or is at fault, so the plan's code must run it.
    const UNCACHEABLE: usize = Self::UNKNOWN - 1;

    fn unknown(transition: TransitionId) -> Word {
        join(transition, Self::UNKNOWN)
    }

    pub fn is_unknown(self) -> bool {
        halves(self.0).1 == Self::UNKNOWN
    }

    pub fn has_step(self) -> bool {
        halves(self.0).1 < Self::UNCACHEABLE
    }
}

/// All of a step but its two states. Many edges share one, so steps stay in the processor's cache.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Step {
    /// The first that fires.
    pub transition: u32,
    pub fired: u32,
    /// The sets of the watches and of the derived nodes that it may change.
    pub watches: u64,
    pub derived: u64,
}

#[derive(Default)]
pub struct Automaton {
    pub words: Vec<Word>,
    pub steps: Vec<(Step, Box<[Effect]>)>,
    /// The state in which a set of a state's waiting clocks has joined the due list.
    pub ties: FxHashMap<(StateId, u64), StateId>,
    /// After this date a step may be at fault; see `timing::is_lost_in_rounding`.
    pub latest_date: f64,
    pub snapshots: Snapshots,
    /// For each snapshot.
    states: Vec<u32>,
    step_index: HashTable<u32>,
    effect_count: usize,
}

impl Automaton {
    pub fn new() -> Self {
        Self { latest_date: f64::INFINITY, ..Self::default() }
    }

    pub fn bytes(&self) -> usize {
        self.snapshots.bytes()
            + size_of_val(&self.words[..])
            + size_of_val(&self.states[..])
            + size_of_val(&self.steps[..])
            + 5 * self.step_index.capacity()
            + size_of::<Effect>() * self.effect_count
            + 25 * self.ties.capacity()
    }

    pub fn is_in_time(&self, plan: &Plan, memory: &[Word]) -> bool {
        f64::from_bits(memory[plan.layout.now]) <= self.latest_date
    }

    pub fn edge(&self, place: usize) -> Edge {
        Edge(self.words[place])
    }

    #[inline]
    pub fn transition(&self, edge: Edge) -> TransitionId {
        let (low, step) = halves(edge.0);
        self.steps.get(step).map_or(low, |step| step.0.transition as TransitionId)
    }

    pub fn header(&self, state: StateId) -> Header {
        Header(self.words[state])
    }

    pub fn state_of_snapshot(&self, snapshot: usize) -> StateId {
        self.states[snapshot] as StateId
    }

    pub fn restore(&self, plan: &Plan, caching: &Caching, state: StateId, memory: &mut [Word]) {
        self.snapshots.restore(plan, caching, self.header(state).snapshot(), memory);
    }

    pub fn set_uncacheable(&mut self, place: usize) {
        self.words[place] = join(self.transition(self.edge(place)), Edge::UNCACHEABLE);
    }

    pub fn set_step(&mut self, place: usize, target: StateId, step: Step, effects: &[Effect]) {
        let steps = &mut self.steps;
        let hash = |step: &Step, effects: &[Effect]| FxBuildHasher.hash_one((step, effects));
        let is_same =
            |&number: &u32| (&steps[number as usize].0, &*steps[number as usize].1) == (&step, effects);
        let rehash = |&number: &u32| hash(&steps[number as usize].0, &steps[number as usize].1);
        let entry = self.step_index.entry(hash(&step, effects), is_same, rehash);
        let number = *entry.or_insert(steps.len() as u32).get() as usize;
        if number == steps.len() {
            steps.push((step, effects.into()));
            self.effect_count += effects.len();
        }
        self.words[place] = join(target, number);
    }

    /// Adds the state of a memory. `weights` are those of its due transitions; if there are none, its watches
    /// must be up to date.
    pub fn add(
        &mut self,
        plan: &Plan,
        caching: &Caching,
        memory: &[Word],
        key: Pending,
        weights: &[f64],
    ) -> StateId {
        let (layout, snapshot) = (&plan.layout, self.snapshots.finish(key, caching, memory));
        if weights.is_empty() {
            let values = caching.watches.iter().map(|watch| watch.cell);
            let values = values.chain(caching.derived_inputs.iter().map(|input| input.0));
            self.words.extend(values.rev().map(|cell| memory[cell]));
        }
        let state = self.words.len();
        self.words.push(join(weights.len() << 16, snapshot));
        for &(slot, id) in caching.clocks.iter().filter(|clock| is_waiting(plan, memory, clock.1)) {
            self.words[state] += 1;
            self.words.extend([join(layout.clocks.slot(slot), layout.lows + id), Edge::unknown(id)]);
        }
        for (weight, &id) in weights.iter().zip(layout.due.members(memory)) {
            self.words.extend([weight.to_bits(), Edge::unknown(id as usize)]);
        }
        if weights.is_empty() {
            self.add_race(plan, memory, 0, 0, layout.pool.top.clone());
        }
        self.states.push(state as u32);
        state
    }

    /// `weights` are those of one node of the tree of sums, from index `first` of the level at this depth.
    fn add_race(
        &mut self,
        plan: &Plan,
        memory: &[Word],
        depth: usize,
        first: usize,
        weights: std::ops::Range<Address>,
    ) {
        let (pool, start) = (&plan.layout.pool, self.words.len());
        let mut sum = 0.0;
        self.words.push(0);
        for (index, weight) in memory[weights].iter().map(|&word| f64::from_bits(word)).enumerate() {
            if weight > 0.0 {
                sum += weight;
                self.words.extend([sum.to_bits(), (first + index) as Word]);
            }
        }
        let end = self.words.len();
        self.words[start] = sum.to_bits();
        if end > start + 1 {
            // The search needs no count, since every draw is below this.
            self.words[end - 2] = f64::INFINITY.to_bits();
        }
        for link in (start + 2..end).step_by(2) {
            let (index, place) = (self.words[link] as usize, self.words.len());
            if let Some(level) = pool.levels.get(depth) {
                let first = index * Pool::WIDTH;
                self.add_race(plan, memory, depth + 1, first, level + first..level + first + Pool::WIDTH);
            } else {
                let (members, mut enabled) =
                    (&plan.timings.entries[index].members, memory[pool.lists[index].count]);
                while enabled != 0 {
                    self.words.push(Edge::unknown(members[enabled.trailing_zeros() as usize]));
                    enabled &= enabled - 1;
                }
            }
            self.words[link] = join(place, self.words.len() - place);
        }
    }
}
