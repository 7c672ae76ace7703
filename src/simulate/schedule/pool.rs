//! One race for all exponential transitions: a delay from the sum of their rates, then a winner by rate.
//!
//! That has the law of a clock for each, costs next to nothing when a transition is enabled or its rate
//! changes, and stays fair when rates are so high that dates could not tell the clocks apart.

use super::List;
use crate::simulate::code::Address;
use crate::simulate::plan::layout::Allocator;
use crate::simulate::plan::pooling::Entry;
use crate::simulate::{laws, random};
use guardsim_lang::gts::{TransitionId, Word};
use std::ops::Range;

/// Delays are drawn ahead in batches, which grow up to this size so that a short history wastes few.
const LARGEST_BATCH: usize = 64;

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
    /// Delays for a rate of 1, how many of them are unused, and how many have been drawn.
    pub draws: Address,
    pub draws_left: Address,
    drawn: Address,
}

impl Pool {
    /// The weights under each node of the tree of sums, and the most at its top.
    pub const WIDTH: usize = 8;
    pub const TOP: usize = 16;
    /// The most entries for [`Self::branches`].
    pub const BRANCHES: usize = 4;
    /// The most members of an entry for [`Self::has_masks`].
    pub const MASK_BITS: usize = 64;

    pub fn new(memory: &mut Allocator, entries: &[Entry], positions: Address, transitions: usize) -> Self {
        let (mut levels, mut width) = (Vec::new(), entries.len());
        while width > Self::TOP {
            width = width.div_ceil(Self::WIDTH);
            levels.insert(0, memory.take(width * Self::WIDTH));
        }
        let top = memory.take(width);
        let has_masks = entries.iter().all(|entry| entry.members.len() <= Self::MASK_BITS);
        Self {
            has_masks,
            weights: levels.last().copied().unwrap_or(top),
            rates: memory.take(entries.len()),
            lists: entries.iter().map(|entry| List::new(memory, entry.members.len(), positions)).collect(),
            top: top..top + width,
            branches: entries.len() <= Self::BRANCHES && entries.iter().any(|entry| entry.members.len() > 1),
            directory: memory.take(if levels.is_empty() { 0 } else { entries.len() }),
            levels,
            chances: memory.take(if entries.iter().any(|entry| entry.is_thinned) { transitions } else { 0 }),
            hazard: memory.take(1),
            draws_left: memory.take(1),
            drawn: memory.take(1),
            draws: 0,
        }
    }

    /// The delays need no resetting, so they are placed apart.
    pub fn with_draws(self, memory: &mut Allocator) -> Self {
        Self { draws: memory.take(LARGEST_BATCH), ..self }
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
        let any_thinned = entries.iter().any(|entry| entry.is_thinned);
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
            for &member in entry.members.iter().filter(|_| any_thinned) {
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

    #[inline]
    pub fn draw_delays(&self, memory: &mut [Word], stream: Address) {
        let drawn = memory[self.drawn] as usize;
        let count =
            if drawn < 2 * LARGEST_BATCH { (drawn + 2).min(LARGEST_BATCH / 4) } else { LARGEST_BATCH };
        (memory[self.drawn], memory[self.draws_left]) = ((drawn + count) as Word, count as Word);
        random::with_stream(memory, stream, |stream, memory| {
            memory[self.draws..][..count].fill_with(|| laws::exponential(stream).to_bits());
        });
    }
}
