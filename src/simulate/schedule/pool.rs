//! One race for all exponential transitions: a delay from the sum of their rates, then a winner by rate.
//!
//! This is Gillespie's direct method. It has the same law as a clock for each transition, costs little when one
//! is enabled or its rate changes, and stays fair when delays are shorter than the spacing of dates.

use super::List;
use crate::simulate::code::Address;
use crate::simulate::plan::layout::Allocator;
use crate::simulate::plan::pooling::Entry;
use crate::simulate::plan::timing::Timings;
use crate::simulate::{laws, random};
use guardsim_lang::gts::{TransitionId, Word};
use std::ops::Range;

pub struct Pool {
    /// The weight of each entry: its rate times the number of its enabled members.
    pub weights: Address,
    /// The rate of each entry that has several members, if it depends on the state.
    pub rates: Address,
    /// The enabled members of each entry; an entry of one member always lists it.
    pub lists: Vec<List>,
    /// Whether the entries are so small that each list holds all its members, and has in place of its count
    /// a bit for each that is enabled. That is updated without a branch, and depends on the state alone.
    pub has_masks: bool,
    pub is_thinned: bool,
    /// Whether the winner needs no draw.
    pub has_one_member: bool,
    /// The weights at the top of the tree of sums, which are those of the entries if they are few.
    pub top: Range<Address>,
    /// Where each level below the top starts, from the top down to `weights`.
    pub levels: Vec<Address>,
    /// Whether the entries are groups, and so few that one is best picked by branching.
    pub branches: bool,
    /// In a tree, the address of each entry's list.
    pub directory: Address,
    /// For each transition, if an entry is thinned: its chance to fire once it is picked, in parts of 2^53.
    pub chances: Address,
    /// The pool fires when the integral of its total weight since `Layout::now` comes to this.
    pub hazard: Address,
}

impl Pool {
    /// The weights under each node of the tree of sums, and the most at its top.
    pub const WIDTH: usize = 8;
    pub const TOP: usize = 16;
    /// The most entries for [`Self::branches`].
    pub const BRANCHES: usize = 4;

    /// Running sums are taken within blocks of this many weights, and then added to the sum before the block.
    /// That is a shorter chain of additions, and a weight of 0 still adds exactly nothing.
    const BLOCK: usize = 4;

    /// `add` is the addition of Reals, or writes the code for one.
    pub fn running_sums<T: Copy>(weights: &[T], mut add: impl FnMut(T, T) -> T) -> Vec<T> {
        let mut sums: Vec<T> = Vec::with_capacity(weights.len());
        for block in weights.chunks(Self::BLOCK) {
            let (before, mut within) = (sums.last().copied(), None);
            for &weight in block {
                let sum = *within.insert(within.map_or(weight, |sum| add(sum, weight)));
                sums.push(before.map_or(sum, |before| add(before, sum)));
            }
        }
        sums
    }

    pub fn new(memory: &mut Allocator, timings: &Timings, positions: Address) -> Self {
        let (entries, transitions) = (&timings.entries, timings.of.len());
        let (mut levels, mut width) = (Vec::new(), entries.len());
        while width > Self::TOP {
            width = width.div_ceil(Self::WIDTH);
            levels.insert(0, memory.take(width * Self::WIDTH));
        }
        let top = memory.take(width);
        let has_masks = timings.has_masks;
        let is_thinned = entries.iter().any(|entry| entry.is_thinned);
        Self {
            has_masks,
            is_thinned,
            has_one_member: matches!(&entries[..], [only] if only.members.len() == 1),
            weights: levels.last().copied().unwrap_or(top),
            rates: memory.take(entries.len()),
            lists: entries.iter().map(|entry| List::new(memory, entry.members.len(), positions)).collect(),
            top: top..top + width,
            branches: entries.len() <= Self::BRANCHES && entries.iter().any(|entry| entry.members.len() > 1),
            directory: memory.take(if levels.is_empty() { 0 } else { entries.len() }),
            levels,
            chances: memory.take(if is_thinned { transitions } else { 0 }),
            hazard: memory.take(1),
        }
    }

    /// The words that depend on the state, if the entries have masks.
    pub fn cells(&self) -> impl Iterator<Item = Address> {
        let weights = self.levels.last().copied().unwrap_or(self.top.start)..self.rates + self.lists.len();
        weights.chain(self.lists.iter().map(|list| list.count))
    }

    /// Whether a change of weight needs [`Self::refresh`].
    pub fn is_tree(&self) -> bool {
        !self.levels.is_empty()
    }

    /// `rate_of` gives the rate of a transition whose rate is constant.
    pub fn prepare(
        &self,
        memory: &mut [Word],
        entries: &[Entry],
        rate_of: impl Fn(TransitionId) -> Option<f64>,
    ) {
        for (index, (entry, list)) in entries.iter().zip(&self.lists).enumerate() {
            if let [only] = entry.members[..] {
                list.insert(memory, only);
            } else if self.has_masks {
                (list.count + 1..)
                    .zip(&entry.members)
                    .for_each(|(address, &id)| memory[address] = id as Word);
            }
            if self.is_tree() {
                memory[self.directory + index] = list.count as Word;
            }
            for &member in entry.members.iter().filter(|_| self.is_thinned) {
                let chance = rate_of(member).zip(entry.rate).map_or(1.0, |(own, highest)| own / highest);
                memory[self.chances + member] = (chance / (f64::EPSILON / 2.0)) as Word;
            }
        }
    }

    pub fn enable(
        &self,
        memory: &mut [Word],
        entries: &[Entry],
        entry: usize,
        transition: TransitionId,
        rate: f64,
    ) {
        let (Entry { members, rate: highest, .. }, list) = (&entries[entry], self.lists[entry]);
        if self.has_masks {
            memory[list.count] |= entries[entry].bit(transition);
        } else if members.len() > 1 {
            list.insert(memory, transition);
        }
        let count = if self.has_masks { memory[list.count].count_ones().into() } else { memory[list.count] };
        memory[self.weights + entry] = (count as f64 * highest.unwrap_or(rate)).to_bits();
        self.refresh(memory, entry);
    }

    /// Recomputes the sums above an entry. They are never adjusted by differences, which would drift.
    #[inline]
    pub fn refresh(&self, memory: &mut [Word], mut index: usize) {
        for (depth, start) in self.levels.iter().enumerate().rev() {
            index /= Self::WIDTH;
            let group = &memory[start + index * Self::WIDTH..][..Self::WIDTH];
            let pair = |i: usize| f64::from_bits(group[i]) + f64::from_bits(group[i + 1]);
            let above = if depth == 0 { self.top.start } else { self.levels[depth - 1] };
            memory[above + index] = ((pair(0) + pair(2)) + (pair(4) + pair(6))).to_bits();
        }
    }

    #[inline]
    pub fn start(&self, memory: &mut [Word], stream: Address) {
        memory[self.hazard] =
            random::with_stream(memory, stream, |stream, _| laws::exponential(stream)).to_bits();
    }
}
