//! Groups the transitions of the pool into few entries, so that picking one costs the same in any model.

use super::rates::SharedRate;
use super::timing::{facts, rate_of};
use crate::simulate::schedule::Pool;
use guardsim_lang::gts::{ExprKind, Law, Model, Time, TransitionId};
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

/// Whether a clock for each unit is quicker than the pool, once a history has started. So it is for units of many unlike
/// rates that do not act on one another: no clock is ever stopped, and a climb up their tree is shorter than a pick among
/// the entries. Where states repeat, though, the step cache does better with the pool.
pub fn suits_clocks(model: &Model) -> bool {
    const MAX_TRANSITIONS: usize = 256;
    /// In bits: the entropy of the state from which on the cache misses too often.
    const VARIED: f64 = 6.0;
    /// Between rates. A quick clock beside slow ones would be lost in rounding.
    const MAX_RATIO: f64 = 1e3;
    let stay = |id: TransitionId| {
        let transition = &model.transitions[id];
        let rate = constant_rate(model, id)
            .filter(|&rate| transition.delay.law == Law::Exponential && rate > 0.0)?;
        let ([(unit, _)], 1) = (&facts(&transition.guard)[..], transition.guard.conjuncts().len()) else {
            return None;
        };
        Some((*unit, rate.recip()))
    };
    let all: Vec<_> = (0..model.transitions.len().min(MAX_TRANSITIONS + 1)).collect();
    let Some(mut stays) = all.iter().map(|&id| stay(id)).collect::<Option<Vec<_>>>() else { return false };
    stays.sort_by_cached_key(|stay| stay.0);
    let entropy = |modes: &[(usize, f64)]| {
        let cycle: f64 = modes.iter().map(|mode| mode.1).sum();
        modes.iter().map(|mode| -mode.1 / cycle * libm::log2(mode.1 / cycle)).sum::<f64>()
    };
    let (shortest, longest) =
        stays.iter().fold((f64::MAX, 0f64), |ends, it| (ends.0.min(it.1), ends.1.max(it.1)));
    all.len() <= MAX_TRANSITIONS
        && longest <= MAX_RATIO * shortest
        && stays.chunk_by(|a, b| a.0 == b.0).map(entropy).sum::<f64>() >= VARIED
        && entries(model, &all, &[]).len() > Pool::BRANCHES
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
