//! A set of transitions with constant-time insertion, removal and uniform choice.

use crate::simulate::code::Address;
use crate::simulate::plan::layout::Allocator;
use guardsim_lang::gts::{TransitionId, Word};

/// A count followed by the members, in an order that depends only on the operations done.
/// `lower::schedule` writes the same two operations as code.
#[derive(Clone, Copy)]
pub struct List {
    pub count: Address,
    /// See `Layout::positions`.
    pub positions: Address,
}

impl List {
    pub fn new(memory: &mut Allocator, capacity: usize, positions: Address) -> Self {
        Self { count: memory.take(1 + capacity), positions }
    }

    #[inline]
    pub fn members(self, memory: &[Word]) -> &[Word] {
        &memory[self.count + 1..][..memory[self.count] as usize]
    }

    /// Gives a short list one order, whatever the operations that led to it. That keeps the cached states of
    /// a tie of n transitions to 2^n rather than n!.
    #[inline]
    pub fn sort_if_short(self, memory: &mut [Word]) {
        const SHORT: usize = 16;
        let members = self.count + 1..self.count + 1 + memory[self.count] as usize;
        if members.len() <= SHORT && !memory[members.clone()].is_sorted() {
            memory[members.clone()].sort_unstable();
            members
                .for_each(|position| memory[self.positions + memory[position] as usize] = position as Word);
        }
    }

    #[inline]
    pub fn insert(self, memory: &mut [Word], transition: TransitionId) {
        memory[self.count] += 1;
        let position = self.count + memory[self.count] as usize;
        memory[position] = transition as Word;
        memory[self.positions + transition] = position as Word;
    }

    #[inline]
    pub fn remove(self, memory: &mut [Word], transition: TransitionId) {
        let position = memory[self.positions + transition];
        let last = memory[self.count + memory[self.count] as usize];
        memory[position as usize] = last;
        memory[self.positions + last as usize] = position;
        memory[self.positions + transition] = 0;
        memory[self.count] -= 1;
    }
}
