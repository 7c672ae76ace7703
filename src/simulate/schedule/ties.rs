//! Which of several transitions that are due at once fires first.

use crate::simulate::plan::copies::Copies;
use crate::simulate::plan::timing::{Timing, Timings};
use crate::simulate::random::{self, Stream};
use guardsim_lang::gts::{Expr, Model, TransitionId, Word};
use rustc_hash::FxHashMap;

/// In a longer list, a member is first sought by rejection, whose cost does not grow with the list.
const SHORT: usize = 8;

pub struct TieWeights {
    /// For each transition, unless it depends on the state.
    constant: Vec<Option<f64>>,
    varying: FxHashMap<TransitionId, Expr>,
    /// The least and the greatest weight of all that can tie, if all are constant.
    range: Option<(f64, f64)>,
}

impl TieWeights {
    pub fn new(model: &Model, timings: &Timings, copies: &Copies) -> Self {
        let constant: Vec<_> = (model.transitions.iter())
            .map(
                |transition| {
                    if transition.weight.reads_state() { None } else { transition.weight_in(&[]).ok() }
                },
            )
            .collect();
        let range = (constant.iter().zip(&timings.of))
            .filter(|(_, timing)| matches!(timing, Timing::Immediate | Timing::Clock { .. }))
            .try_fold((f64::INFINITY, 0.0), |(low, high), (&weight, _)| {
                Some((weight?.min(low), weight?.max(high)))
            });
        let varying = model.transitions.iter().enumerate().filter(|&(id, _)| constant[id].is_none());
        let mut done = Default::default();
        let varying =
            varying.map(|(id, transition)| (id, copies.substitute(&transition.weight, &mut done))).collect();
        Self { constant, varying, range }
    }

    /// `None` on a fault.
    #[inline]
    pub fn of(&self, state: &[Word], id: TransitionId) -> Option<f64> {
        let varying =
            || self.varying[&id].number(state).ok().filter(|weight| (0.0..f64::INFINITY).contains(weight));
        self.constant[id].or_else(varying)
    }

    /// An index below `count`, by weight; uniformly if all weigh 0. Nothing is drawn if there is one.
    #[inline(always)]
    pub fn choose<E>(
        &self,
        count: usize,
        weight: impl Fn(usize) -> Result<f64, E>,
        stream: &mut Stream,
    ) -> Result<usize, E> {
        let any = |stream: &mut Stream| random::below(stream, count as u64);
        match self.range {
            _ if count == 1 => return Ok(0),
            Some((low, high)) if low == high => return Ok(any(stream)),
            Some((_, high)) if count > SHORT => {
                for _ in 0..count / 2 {
                    let candidate = any(stream);
                    if random::unit(stream) * high < weight(candidate)? {
                        return Ok(candidate);
                    }
                }
            }
            _ => {}
        }
        let total = (0..count).try_fold(0.0, |sum, index| weight(index).map(|weight| sum + weight))?;
        let (draw, mut running) = (random::unit(stream) * total, 0.0);
        for index in 0..count {
            running += weight(index)?;
            if draw < running {
                return Ok(index);
            }
        }
        Ok(any(stream))
    }
}
