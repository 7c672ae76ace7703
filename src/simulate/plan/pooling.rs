//! Groups the transitions of the pool into few entries, so that picking one costs the same in any model.

use super::rates::SharedRate;
use super::timing::rate_of;
use crate::simulate::schedule::Pool;
use guardsim_lang::gts::{ExprKind, Model, Time, TransitionId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Up to this many transitions each get an entry of their own, which is cheaper than a list.
const FEW: usize = 6;
/// Each entry slows every pick a little, so only this many are added to give all a mask.
const MAX_EXTRA_ENTRIES: usize = 6;
/// In bits.
const NARROW_MASK: usize = 16;
const WIDE_MASK: usize = 64;

/// Transitions of the same rate, or nearly. The race picks an entry, then one of its enabled members uniformly.
pub struct Entry {
    /// In increasing order.
    pub members: Vec<TransitionId>,
    /// The highest rate of a member, unless the members share one that depends on the state.
    pub rate: Option<f64>,
    /// Whether some members have lower rates. Once picked, they fire with probability own rate / highest rate.
    pub is_thinned: bool,
}

impl Entry {
    /// That of a member in a mask; see `Pool::has_masks`.
    pub fn bit(&self, member: TransitionId) -> u64 {
        1 << self.members.partition_point(|&other| other < member)
    }
}

#[derive(PartialEq, Eq, Hash)]
enum Kind {
    Alone(TransitionId),
    /// The bits of a constant rate, less the last.
    Constant(u64),
    /// The index of a shared rate.
    Varying(usize),
}

/// The rate of a transition, if it is constant and valid.
pub fn constant_rate(model: &Model, id: TransitionId) -> Option<f64> {
    let rate = rate_of(&model.transitions[id])?.constant_value()?.to_f64();
    (0.0..f64::INFINITY).contains(&rate).then_some(rate)
}

pub fn entries(model: &Model, pooled: &[TransitionId], shared: &[SharedRate]) -> Vec<Entry> {
    let shared: FxHashMap<_, _> = shared
        .iter()
        .zip(0..)
        .flat_map(|(rate, index)| rate.members.iter().map(move |&id| (id, index)))
        .collect();
    let rates: Vec<_> = pooled.iter().map(|&id| constant_rate(model, id)).collect();
    // Dropping bits merges rates that are within 3%, 6%, 12%, 25%, 50% or 100% of one another.
    let classes = |dropped: u32| {
        rates.iter().flatten().map(|rate| rate.to_bits() >> dropped).collect::<FxHashSet<_>>().len()
    };
    let dropped = match model.time {
        Time::Continuous if classes(0) > Pool::TOP => {
            let enough = |most| (47..=52).find(|&dropped| classes(dropped) <= most);
            enough(Pool::BRANCHES).or_else(|| enough(Pool::TOP / 2)).unwrap_or(52)
        }
        _ => 0,
    };
    let (mut entries, mut known) = (Vec::<Entry>::new(), FxHashMap::default());
    for (&id, &rate) in pooled.iter().zip(&rates) {
        let kind = match (rate, shared.get(&id)) {
            _ if pooled.len() <= FEW => Kind::Alone(id),
            (Some(rate), _) => Kind::Constant(rate.to_bits() >> dropped),
            (None, Some(&index)) => Kind::Varying(index),
            _ => Kind::Alone(id),
        };
        let index = *known.entry(kind).or_insert(entries.len());
        if index == entries.len() {
            entries.push(Entry { members: Vec::new(), rate, is_thinned: false });
        }
        let entry = &mut entries[index];
        entry.members.push(id);
        entry.is_thinned |= rate != entry.rate;
        entry.rate = entry.rate.zip(rate).map(|(highest, own)| highest.max(own));
    }
    entries
}

/// The entries, cut into parts that fit a mask if masks are to be used, and whether they are.
///
/// The step cache needs masks, but picking from a wide one takes up to 10 ns longer than from a list. So wide
/// masks are for models with cascades or many flows, whose firings are costly and gain most from the cache.
pub fn with_masks(model: &Model, entries: Vec<Entry>) -> (Vec<Entry>, bool) {
    let computed = model.assertion.iter().filter(|it| !matches!(it.value.kind(), ExprKind::Variable(_)));
    let is_costly = model.transitions.iter().any(|it| it.delay.is_immediate())
        || computed.count() >= model.transitions.len();
    let width = if is_costly { WIDE_MASK } else { NARROW_MASK };
    let parts =
        || entries.iter().flat_map(|entry| entry.members.chunks(width).map(move |part| (entry, part)));
    if parts().count() > entries.len() + if is_costly { MAX_EXTRA_ENTRIES } else { 0 } {
        return (entries, false);
    }
    (parts().map(|(entry, part)| Entry { members: part.to_vec(), ..*entry }).collect(), true)
}
