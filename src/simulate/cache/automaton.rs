//! The cached states and the steps between them, laid out for the loop that replays them.
//!
//! All that the loop reads of a state is in consecutive words:
//!
//! | Words | Contents |
//! |---|---|
//! | before all the rest, backwards | if nothing is due: the value of each watch, then of each derived input |
//! | four, if nothing is due and the model has changes by time | twice: a [`Changed`] that has come up; its edge |
//! | header | its length with the clocks, the number of due transitions, and that of the snapshot |
//! | one | the total weight of the pool |
//! | two for each waiting clock; at least four if the model has clocks or changes by time | a [`Clock`]; its edge |
//! | two for each due transition | its weight; its edge |
//! | if nothing is due, one for each entry of some weight | a [`Link`] |
//! | two for each [`slow`] clock | as for the others |
//!
//! An edge whose action makes a choice leads to a table: the transition and its stream, then for each branch
//! the limit below which a draw falls in it, and its edge.

use super::effect::Effect;
use super::snapshot::{Pending, Snapshots, is_waiting};
use super::{Memory, slow};
use crate::simulate::code::Address;
use crate::simulate::dated::Changed;
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::random;
use crate::simulate::schedule::Pool;
use guardsim_lang::gts::{TransitionId, Word};
use hashbrown::HashTable;
use rand::Rng;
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
    pub const FIRST_CLOCK: usize = 2;
    /// Two clocks are scanned without a loop, so a state with fewer has some that never fire.
    const LEAST_LENGTH: usize = Self::FIRST_CLOCK + 4;

    #[inline(always)]
    pub fn length(self) -> usize {
        self.0 as u16 as usize
    }

    #[inline(always)]
    pub fn has_more_clocks(self) -> bool {
        self.length() > Self::LEAST_LENGTH
    }

    #[inline(always)]
    pub fn due(self) -> usize {
        (self.0 >> 16) as u16 as usize
    }

    fn snapshot(self) -> usize {
        halves(self.0).1
    }
}

/// The addresses of a clock's date and of its low part, and its transition.
#[derive(Clone, Copy)]
pub struct Clock(pub Word);

impl Clock {
    /// In place of a transition: the bound on the slow clocks. In place of its edge is a link to them.
    const BOUND: TransitionId = u32::MAX as TransitionId;

    #[inline(always)]
    pub fn is_bound(self) -> bool {
        self.transition() == Self::BOUND
    }

    #[inline(always)]
    pub fn date(self, memory: &Memory) -> f64 {
        f64::from_bits(memory[self.0 as u16 as usize])
    }

    #[inline(always)]
    pub fn low(self, memory: &Memory) -> f64 {
        f64::from_bits(memory[(self.0 >> 16) as u16 as usize])
    }

    #[inline(always)]
    pub fn transition(self) -> TransitionId {
        halves(self.0).1
    }
}

/// An entry of a race. The high half is that of the least draw that is past the entry. The low half has the place
/// and the number of the edges of its enabled members; or, high in a tree of sums, the place of more links.
#[derive(Clone, Copy)]
pub struct Link(pub Word);

impl Link {
    /// What a random word is compared with: the links that are less than this are passed.
    #[inline(always)]
    pub fn key(word: Word) -> Word {
        word >> 32 << 32
    }

    /// Whether the high half cannot tell on which side a draw falls, as happens once in 2^32.
    #[inline(always)]
    pub fn is_too_near(self, word: Word) -> bool {
        Self::key(self.0) == Self::key(word)
    }

    #[inline(always)]
    pub fn place(self) -> usize {
        (self.0 as u32 >> 7) as usize
    }

    #[inline(always)]
    pub fn count(self) -> u64 {
        self.0 & 0x7f
    }
}

/// A set of clocks is one word, and scanning more of them would not pay.
pub const MAX_CLOCKS: usize = 64;

/// The next state and the number of a step; or else a mark, with the transition or the place of a table.
#[derive(Clone, Copy)]
pub struct Edge(Word);

impl Edge {
    const UNKNOWN: usize = u32::MAX as usize;
    /// Not yet learnt, in the table of a choice.
    const UNKNOWN_BRANCH: usize = Self::UNKNOWN - 1;
    /// The firing makes several choices, or is at fault, so the plan's code must run it.
    const UNCACHEABLE: usize = Self::UNKNOWN - 2;
    const CHOICE: usize = Self::UNKNOWN - 3;

    fn unknown(transition: TransitionId) -> Word {
        join(transition, Self::UNKNOWN)
    }

    pub fn is_unknown(self) -> bool {
        halves(self.0).1 >= Self::UNKNOWN_BRANCH
    }

    pub fn is_unknown_branch(self) -> bool {
        halves(self.0).1 == Self::UNKNOWN_BRANCH
    }

    pub fn has_step(self) -> bool {
        halves(self.0).1 < Self::CHOICE
    }
}

/// All of a step but its two states. Many edges share one, so steps stay in the processor's cache.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Step {
    /// The first that fires, unless the step starts with changes by time.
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
    /// The place of the edge that some changes by time take from a state, if it can be replayed. The first two of each
    /// state are in its own words.
    changes: FxHashMap<(StateId, Changed), Option<usize>>,
    /// After this date a step may be at fault; see `timing::is_lost_in_rounding`.
    pub latest_date: f64,
    /// See [`slow::threshold`].
    pub slow_rate: f64,
    pub snapshots: Snapshots,
    /// The words of a state that hold changes by time.
    change_words: usize,
    /// For each snapshot.
    states: Vec<u32>,
    step_index: HashTable<u32>,
    effect_count: usize,
}

impl Automaton {
    const CHANGE_WORDS: usize = 4;
    const NO_CHANGE: Changed = Changed::MAX;

    pub fn new(caching: &Caching, slow_rate: f64) -> Self {
        let change_words = if caching.has_changes { Self::CHANGE_WORDS } else { 0 };
        Self { latest_date: f64::INFINITY, slow_rate, change_words, ..Self::default() }
    }

    /// `None` if these changes have not come up in the state. Otherwise the place of their edge, if it can be replayed.
    #[inline(always)]
    pub fn change(&self, state: StateId, changed: Changed) -> Option<Option<usize>> {
        match self.words[state - Self::CHANGE_WORDS..state] {
            [first, ..] if first == changed => Some(Some(state - 3)),
            [_, _, second, _] if second == changed => Some(Some(state - 1)),
            _ => self.other_change(state, changed),
        }
    }

    #[inline(never)]
    fn other_change(&self, state: StateId, changed: Changed) -> Option<Option<usize>> {
        self.changes.get(&(state, changed)).copied()
    }

    /// A place for the edge of some changes that are new to a state. [`Self::set_change`] must follow.
    pub fn place_for_change(&mut self, state: StateId) -> usize {
        let free = [state - 3, state - 1].into_iter().find(|&place| self.words[place - 1] == Self::NO_CHANGE);
        free.unwrap_or_else(|| (self.words.push(0), self.words.len() - 1).1)
    }

    pub fn set_change(&mut self, state: StateId, changed: Changed, place: Option<usize>) {
        match place {
            Some(place) if place < state => self.words[place - 1] = changed,
            _ => _ = self.changes.insert((state, changed), place),
        }
    }

    pub fn bytes(&self) -> usize {
        self.snapshots.bytes()
            + size_of_val(&self.words[..])
            + size_of_val(&self.states[..])
            + size_of_val(&self.steps[..])
            + 5 * self.step_index.capacity()
            + size_of::<Effect>() * self.effect_count
            + 25 * self.ties.capacity()
            + 33 * self.changes.capacity()
    }

    pub fn is_in_time(&self, plan: &Plan, memory: &[Word]) -> bool {
        f64::from_bits(memory[plan.layout.now]) <= self.latest_date
    }

    /// Whether the step of the edge at this place has fewer firings than `countdown`.
    #[inline(always)]
    pub fn fits(&self, place: usize, countdown: u64) -> bool {
        u64::from(self.steps[halves(self.words[place]).1].0.fired) < countdown
    }

    pub fn edge(&self, place: usize) -> Edge {
        Edge(self.words[place])
    }

    #[inline]
    pub fn transition(&self, edge: Edge) -> TransitionId {
        let (low, step) = halves(edge.0);
        let low = if step == Edge::CHOICE { halves(self.words[low]).0 } else { low };
        self.steps.get(step).map_or(low, |step| step.0.transition as TransitionId)
    }

    /// Of a watch, or past those of a derived input, in a state in which nothing is due.
    #[inline]
    pub fn value(&self, state: StateId, index: usize) -> Word {
        self.words[state - self.change_words - 1 - index]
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

    /// `limits` are those of each branch but the last, for a draw below 2^53.
    pub fn set_choice(&mut self, place: usize, stream: Address, limits: impl Iterator<Item = u64>) {
        let transition = self.transition(self.edge(place));
        self.words[place] = join(self.words.len(), Edge::CHOICE);
        self.words.push(join(transition, stream));
        self.words.extend(
            limits.chain([u64::MAX]).flat_map(|limit| [limit, join(transition, Edge::UNKNOWN_BRANCH)]),
        );
    }

    /// If an edge leads to a choice, the place of the edge that the next draw takes. It leaves the draw to that
    /// edge's step, or to the plan's code.
    #[inline(never)]
    pub fn branch(&self, place: usize, memory: &Memory) -> Option<usize> {
        let (table, _) = Some(halves(self.words[place])).filter(|edge| edge.1 == Edge::CHOICE)?;
        let draw = random::load(memory, halves(self.words[table]).1).next_u64() >> 11;
        (table + 1..).step_by(2).find(|&limit| draw < self.words[limit]).map(|limit| limit + 1)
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
            self.words.resize(self.words.len() + self.change_words, Self::NO_CHANGE);
        }
        let state = self.words.len();
        self.words.extend([0, 0]);
        let waiting = || caching.clocks.iter().filter(|clock| is_waiting(plan, memory, clock.1));
        let slow_rate = self.slow_rate;
        let clocks = |slow: bool| {
            let clocks = waiting().filter(move |clock| slow::is_slow(plan, clock.1, slow_rate) == slow);
            clocks.flat_map(|&(slot, id)| {
                [join(layout.clocks.slot(slot) | (layout.lows + id) << 16, id), Edge::unknown(id)]
            })
        };
        self.words.extend(clocks(false));
        let bound = clocks(true).next().map(|_| self.words.len());
        self.words.extend(bound.into_iter().flat_map(|_| [join(layout.slow_bound, Clock::BOUND), 0]));
        if caching.has_dates {
            self.words.resize(self.words.len().max(state + Header::LEAST_LENGTH), layout.never as Word);
        }
        self.words[state] = join((self.words.len() - state) | weights.len() << 16, snapshot);
        for (weight, &id) in weights.iter().zip(layout.due.members(memory)) {
            self.words.extend([weight.to_bits(), Edge::unknown(id as usize)]);
        }
        if weights.is_empty() {
            self.words[state + 1] = self.add_race(plan, memory, 0, 0, layout.pool.top.clone());
        }
        if let Some(bound) = bound {
            self.words[bound + 1] = join(self.words.len(), clocks(true).count());
            self.words.extend(clocks(true));
        }
        self.states.push(state as u32);
        state
    }

    /// `weights` are those of one node of the tree of sums, from index `first` of the level at this depth.
    /// Gives their total.
    fn add_race(
        &mut self,
        plan: &Plan,
        memory: &[Word],
        depth: usize,
        first: usize,
        weights: std::ops::Range<Address>,
    ) -> Word {
        let (pool, start) = (&plan.layout.pool, self.words.len());
        let weights: Vec<_> = memory[weights].iter().map(|&word| f64::from_bits(word)).collect();
        let sums = Pool::running_sums(&weights, |a, b| a + b);
        let total = sums.last().copied().unwrap_or(0.0);
        let entries = || (0..weights.len()).filter(|&index| weights[index] > 0.0);
        self.words.resize(start + entries().count(), 0);
        for (link, index) in (start..).zip(entries()) {
            let (place, entry) = (self.words.len(), first + index);
            let mut count = 0;
            if let Some(level) = pool.levels.get(depth) {
                let first = entry * Pool::WIDTH;
                self.add_race(plan, memory, depth + 1, first, level + first..level + first + Pool::WIDTH);
            } else {
                let (members, mut enabled) =
                    (&plan.timings.entries[entry].members, memory[pool.lists[entry].count]);
                count = enabled.count_ones();
                while enabled != 0 {
                    self.words.push(Edge::unknown(members[enabled.trailing_zeros() as usize]));
                    enabled &= enabled - 1;
                }
            }
            let limit = if sums[index] < total { random::limit(sums[index], total) } else { u64::MAX };
            self.words[link] =
                Link::key(limit.saturating_mul(1 << 11)) | (place as Word) << 7 | Word::from(count);
        }
        total.to_bits()
    }
}
