//! The dates of the next changes, in a tree whose root holds the earliest.

use crate::simulate::code::Address;
use crate::simulate::plan::layout::Allocator;
use crate::simulate::schedule::NEVER;
use guardsim_lang::gts::Word;

/// A computed date is taken to be another if it is at most this many times that one: 1 + 1.4e-14. So a tank that
/// lasts exactly as long as a repair ties with it, whatever the rounding.
pub const LATE: f64 = 1.0 + 64.0 * f64::EPSILON;

/// Each has an index into its list in `Dated`.
#[derive(Clone, Copy)]
pub enum Item {
    Step(usize),
    Bound(usize),
    Crossing(usize),
}

#[derive(Default)]
pub struct Agenda {
    pub items: Vec<Item>,
    /// Node k is at `start + k`. The root is node 1, and the children of k are 2k and 2k + 1.
    start: Address,
    first_leaf: usize,
}

impl Agenda {
    pub fn add(&mut self, item: Item) -> usize {
        self.items.push(item);
        self.items.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn place(&mut self, memory: &mut Allocator) {
        self.first_leaf = self.items.len().next_power_of_two();
        self.start = memory.take(2 * self.first_leaf);
    }

    pub fn clear(&self, memory: &mut [Word]) {
        memory[self.start..][..2 * self.first_leaf].fill(NEVER);
    }

    #[inline]
    pub fn root(&self) -> Address {
        self.start + 1
    }

    #[inline]
    pub fn date(&self, memory: &[Word], leaf: usize) -> f64 {
        f64::from_bits(memory[self.start + self.first_leaf + leaf])
    }

    /// Dates are not negative, so their bits are in their order.
    #[inline]
    pub fn set(&self, memory: &mut [Word], leaf: usize, date: f64) {
        let (tree, mut node, mut earliest) =
            (&mut memory[self.start..], self.first_leaf + leaf, date.to_bits());
        if std::mem::replace(&mut tree[node], earliest) == earliest {
            return;
        }
        while node > 1 {
            earliest = earliest.min(tree[node ^ 1]);
            node /= 2;
            tree[node] = earliest;
        }
    }

    /// The leaf whose date is at most `limit`, if there is exactly one.
    #[inline]
    pub fn only_due(&self, memory: &[Word], limit: f64) -> Option<usize> {
        let (tree, limit, mut node) = (&memory[self.start..], limit.to_bits(), 1);
        while node < self.first_leaf {
            let [left, right] = [0, 1].map(|side| tree[2 * node + side] <= limit);
            if left == right {
                return None;
            }
            node = 2 * node + usize::from(right);
        }
        (tree[node] <= limit).then_some(node - self.first_leaf)
    }

    /// The first leaf from `from` on whose date is at most `limit`.
    #[inline]
    pub fn next_due(&self, memory: &[Word], from: usize, limit: f64) -> Option<usize> {
        let (tree, limit) = (&memory[self.start..], limit.to_bits());
        let mut node =
            if from == 0 { 1 } else { Some(self.first_leaf + from).filter(|_| from < self.first_leaf)? };
        while tree[node] > limit {
            // On to the subtree that follows this one.
            node = Some(node >> node.trailing_ones()).filter(|&node| node > 0)? + 1;
        }
        while node < self.first_leaf {
            node = 2 * node + usize::from(tree[2 * node] > limit);
        }
        Some(node - self.first_leaf)
    }
}
