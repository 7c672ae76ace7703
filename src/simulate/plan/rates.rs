//! Rates that depend on the state, and that several transitions have in common, as when the weather wears all
//! the turbines of a farm. Such a rate is computed once for all of them.

use super::copies::Copies;
use super::graph::may_fault;
use super::timing::rate_of;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Model, TransitionId};
use rustc_hash::FxHashMap;
use std::cell::LazyCell;

/// In terms.
const MAX_SIZE: u32 = 200;
const VALID: Range = Range::new(0.0, 1e15);

/// It is valid in every state, so it may be computed while none of its transitions is enabled.
pub struct SharedRate {
    /// Two or more, in increasing order.
    pub members: Vec<TransitionId>,
    pub may_be_zero: bool,
}

/// In the order of their first members. `ranges` gives those of the variables, and is called only if needed.
pub fn shared(model: &Model, copies: &Copies, ranges: impl FnOnce() -> Vec<Range>) -> Vec<SharedRate> {
    let (mut alike, mut known) = (Vec::<(_, Vec<_>)>::new(), FxHashMap::default());
    for (id, transition) in model.transitions.iter().enumerate() {
        if let Some(rate) = rate_of(transition).filter(|it| it.reads_state() && it.size() <= MAX_SIZE) {
            let rate = copies.substitute(rate, &mut Default::default());
            let index = *known.entry(rate.structure()).or_insert(alike.len());
            alike.extend((index == alike.len()).then(|| (rate, Vec::new())));
            alike[index].1.push(id);
        }
    }
    let ranges = LazyCell::new(ranges);
    let candidates = alike.into_iter().filter(|(rate, members)| members.len() > 1 && !may_fault(rate, true));
    let checked = candidates.filter_map(|(rate, members)| {
        let range = range::of(&rate, &ranges);
        range.is_within(VALID).then(|| SharedRate { members, may_be_zero: range.contains(0.0) })
    });
    checked.collect()
}
