//! The words of memory that belong to each cached state, packed, and an index of them by their key.

use crate::simulate::code::Address;
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::schedule::NONE;
use guardsim_lang::gts::{TransitionId, Word};
use hashbrown::HashTable;
use std::hash::BuildHasher;

/// A cell is one byte. This byte stands for a larger value, which is the next of the snapshot's words.
const LARGE: u8 = u8::MAX;

/// Each snapshot has the key cells, then the due list in its words, then the other cells.
#[derive(Default)]
pub struct Snapshots {
    bytes: Vec<u8>,
    words: Vec<Word>,
    /// Where the words of each start.
    starts: Vec<u32>,
    /// The low half of the hash of a key, and the number of its snapshot.
    index: HashTable<(u32, u32)>,
}

/// The table takes its tag from the high bits of a hash, and its place from the low ones.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Snapshots {
    pub fn bytes(&self) -> usize {
        self.bytes.len() + 8 * self.words.len() + 4 * self.starts.len() + 9 * self.index.capacity()
    }

    fn pack(&mut self, cells: &[Address], memory: &[Word]) {
        self.bytes.extend(cells.iter().map(|&cell| {
            u8::try_from(memory[cell]).ok().filter(|&byte| byte != LARGE).unwrap_or_else(|| {
                self.words.push(memory[cell]);
                LARGE
            })
        }));
    }

    /// The number of the snapshot with the key of this memory, or `Err` with a token for [`Self::finish`],
    /// which must then be called, or else [`Self::abandon`].
    pub fn find(&mut self, plan: &Plan, caching: &Caching, memory: &[Word]) -> Result<usize, Pending> {
        let (width, lengths) =
            (caching.key_cells.len() + caching.other_cells.len(), (self.bytes.len(), self.words.len()));
        self.pack(&caching.key_cells, memory);
        self.words.push(memory[plan.layout.due.count]);
        self.words.extend(plan.layout.due.members(memory));
        let key = (&self.bytes[lengths.0..], &self.words[lengths.1..]);
        let hash = rustc_hash::FxBuildHasher.hash_one(key) as u32;
        let is_same = |&(other, number): &(u32, u32)| {
            other == hash
                && self.bytes[number as usize * width..].starts_with(key.0)
                && self.words[self.starts[number as usize] as usize..].starts_with(key.1)
        };
        let (found, pending) = (self.index.find(widen(hash), is_same).copied(), Pending { hash, lengths });
        let Some((_, number)) = found else { return Err(pending) };
        self.abandon(pending);
        Ok(number as usize)
    }

    pub fn abandon(&mut self, pending: Pending) {
        self.bytes.truncate(pending.lengths.0);
        self.words.truncate(pending.lengths.1);
    }

    /// Completes a new snapshot, and gives its number.
    pub fn finish(&mut self, pending: Pending, caching: &Caching, memory: &[Word]) -> usize {
        self.pack(&caching.other_cells, memory);
        self.index.insert_unique(widen(pending.hash), (pending.hash, self.starts.len() as u32), |entry| {
            widen(entry.0)
        });
        self.starts.push(pending.lengths.1 as u32);
        self.starts.len() - 1
    }

    /// Writes the cells, the due list and the owner of each slot. The dates of the slots are left as they are.
    pub fn restore(&self, plan: &Plan, caching: &Caching, number: usize, memory: &mut [Word]) {
        let (layout, width) = (&plan.layout, caching.key_cells.len() + caching.other_cells.len());
        let (key, other) = self.bytes[number * width..][..width].split_at(caching.key_cells.len());
        let words = unpack(&caching.key_cells, key, &self.words[self.starts[number] as usize..], memory);
        let (due, words) = words[1..].split_at(words[0] as usize);
        unpack(&caching.other_cells, other, words, memory);
        while let Some(&last) = layout.due.members(memory).last() {
            layout.due.remove(memory, last as TransitionId);
        }
        due.iter().for_each(|&id| layout.due.insert(memory, id as TransitionId));
        (0..plan.timings.slot_remembers.len()).for_each(|slot| memory[layout.clocks.slot(slot) + 1] = NONE);
        for &(slot, id) in &caching.clocks {
            if is_waiting(plan, memory, id) {
                memory[layout.clocks.slot(slot) + 1] = id as Word;
            }
        }
    }
}

/// A key that is at the end of the vectors, and not yet in the index.
pub struct Pending {
    hash: u32,
    lengths: (usize, usize),
}

/// Whether a transition's clock runs, and has not joined the due list.
pub fn is_waiting(plan: &Plan, memory: &[Word], id: TransitionId) -> bool {
    memory[plan.layout.running + id] != 0 && memory[plan.layout.positions + id] == 0
}

/// Gives the words that are left.
fn unpack<'a>(cells: &[Address], bytes: &[u8], words: &'a [Word], memory: &mut [Word]) -> &'a [Word] {
    let mut used = 0;
    for (&cell, &byte) in cells.iter().zip(bytes) {
        memory[cell] = if byte == LARGE { words[used] } else { byte.into() };
        used += usize::from(byte == LARGE);
    }
    &words[used..]
}
