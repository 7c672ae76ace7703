//! Slots that each hold a date and the transition that is due then.

use super::{NEVER, NONE};
use crate::simulate::code::Address;
use crate::simulate::plan::layout::Allocator;
use guardsim_lang::gts::Word;
use std::hint::select_unpredictable;

/// Up to this many slots are scanned for the earliest; more are the leaves of a tournament tree.
const SCANNED: usize = 20;

/// Node `n` is two words at `start + 2 * n`, a date and its transition. In a tree, node 1 is the root
/// and node `n` is the earlier of nodes `2 * n` and `2 * n + 1`.
pub struct Clocks {
    pub start: Address,
    pub first_leaf: usize,
    slots: usize,
}

impl Clocks {
    pub fn new(memory: &mut Allocator, slots: usize) -> Self {
        // With all leaves at one depth, the end of the climb is never mispredicted.
        let (first_leaf, slots) = if Self::make_a_tree(slots) {
            (slots.next_power_of_two(), slots.next_power_of_two())
        } else {
            (0, slots)
        };
        Self { start: memory.take(2 * (first_leaf + slots)), first_leaf, slots }
    }

    pub fn make_a_tree(slots: usize) -> bool {
        slots > SCANNED
    }

    /// Whether a change of date needs [`Self::refresh`].
    #[inline]
    pub fn is_tree(&self) -> bool {
        self.first_leaf > 0
    }

    pub fn is_empty(&self) -> bool {
        self.slots == 0
    }

    /// The address of a slot's date; its transition is in the next word.
    #[inline]
    pub fn slot(&self, slot: usize) -> Address {
        self.start + 2 * (self.first_leaf + slot)
    }

    #[inline(always)]
    fn nodes<'a>(&self, memory: &'a [Word]) -> &'a [[Word; 2]] {
        memory[self.start..self.slot(self.slots)].as_chunks().0
    }

    #[inline(always)]
    fn nodes_mut<'a>(&self, memory: &'a mut [Word]) -> &'a mut [[Word; 2]] {
        memory[self.start..self.slot(self.slots)].as_chunks_mut().0
    }

    pub fn clear(&self, memory: &mut [Word]) {
        self.nodes_mut(memory).fill([NEVER, NONE]);
    }

    /// The earliest date, and a transition that is due then.
    #[inline(always)]
    pub fn earliest(&self, memory: &[Word]) -> [Word; 2] {
        let nodes = self.nodes(memory);
        if self.is_tree() { nodes[1] } else { nodes.iter().copied().fold([NEVER, NONE], earlier) }
    }

    /// The addresses of the nodes among which the earliest is found.
    pub fn candidates(&self) -> impl Iterator<Item = Address> {
        (if self.is_tree() { 1..2 } else { 0..self.slots }).map(|node| self.start + 2 * node)
    }

    /// Whether this is a tree in which no other slot has the date of this one, the earliest.
    #[inline]
    pub fn is_alone_in_tree(&self, memory: &[Word], slot: usize) -> bool {
        let (nodes, mut node, mut is_alone) = (self.nodes(memory), self.first_leaf + slot, self.is_tree());
        while is_alone && node > 1 {
            is_alone = nodes[node ^ 1][0] != nodes[node][0];
            node /= 2;
        }
        is_alone
    }

    /// Recomputes the nodes from a slot to the root.
    #[inline]
    pub fn refresh(&self, memory: &mut [Word], slot: usize) {
        if self.is_tree() {
            let (nodes, mut node) = (self.nodes_mut(memory), self.first_leaf + slot);
            let [mut date, mut owner] = nodes[node];
            while node > 1 {
                // Of equal dates the left one wins, so the tree depends on its leaves alone.
                let other = nodes[node ^ 1];
                let wins = other[0] < date + (node & 1) as Word;
                (date, owner) =
                    (select_unpredictable(wins, other[0], date), select_unpredictable(wins, other[1], owner));
                node /= 2;
                nodes[node] = [date, owner];
            }
        }
    }

    /// Whether [`Self::rebuild`] costs less than refreshing this many slots.
    pub fn is_quicker_to_rebuild(&self, changed: usize) -> bool {
        changed * self.first_leaf.max(1).ilog2() as usize >= self.first_leaf
    }

    /// Recomputes every node.
    pub fn rebuild(&self, memory: &mut [Word]) {
        let nodes = self.nodes_mut(memory);
        for node in (1..self.first_leaf).rev() {
            nodes[node] = earlier(nodes[2 * node], nodes[2 * node + 1]);
        }
    }
}

#[inline(always)]
fn earlier(a: [Word; 2], b: [Word; 2]) -> [Word; 2] {
    let later = b[0] < a[0];
    [select_unpredictable(later, b[0], a[0]), select_unpredictable(later, b[1], a[1])]
}
