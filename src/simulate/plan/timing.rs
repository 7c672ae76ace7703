//! How each transition waits for its turn.

use super::pooling::{self, Entry, constant_rate};
use super::rates::SharedRate;
use guardsim_lang::gts::{
    BinaryOp, Expr, ExprKind, Law, Model, Policy, Transition, TransitionId, Type, UnaryOp, VariableId, Word,
};
use rustc_hash::FxHashMap;

/// From this rate on, a transition is pooled even with paired streams: its delays would be lost in rounding.
const ALMAX_IMMEDIATE: f64 = 1e6;
/// Past this product of rate and date, the spacing of dates is over 1e-4 of an exponential delay.
pub const MAX_RATE_TIMES_DATE: f64 = 1e-4 / f64::EPSILON;
/// Bounds the search for transitions that can share a slot.
const MAX_PER_SLOT: usize = 8;
/// From this many clocks on, following their shared rate in one loop is quicker than a routine for each.
const MANY_SHARERS: usize = 4;

#[derive(Clone, Copy, Debug)]
pub enum Timing {
    /// A rate or a weight of 0.
    Never,
    /// In the list of what is due now, whenever it is enabled.
    Immediate,
    /// In one race with all other exponential transitions, or with all other steps of discrete time.
    Pooled { entry: usize },
    /// With a date of its own. Transitions that are never enabled together share a slot.
    Clock { slot: usize },
}

pub struct Timings {
    pub of: Vec<Timing>,
    pub entries: Vec<Entry>,
    /// See `Pool::has_masks`.
    pub has_masks: bool,
    /// The rates that many clocks share. `Plan::rescale_clocks` follows their changes.
    pub clock_rates: Vec<SharedRate>,
    /// For each slot, whether one of its transitions keeps its delay when it is disabled.
    pub slot_remembers: Vec<bool>,
    /// For each transition, whether its next delay is drawn when it fires, and kept with the remainders.
    pub draws_ahead: Vec<bool>,
    /// For each transition, whether its clock keeps the low part of its date; see [`crate::simulate::date`].
    pub is_precise: Vec<bool>,
    /// The slots with a precise clock. Only these have a real chance to show the same date.
    pub precise_slots: Vec<usize>,
}

/// The rate of an exponential transition, or the weight of a step.
pub fn rate_of(transition: &Transition) -> Option<&Expr> {
    match transition.delay.law {
        Law::Exponential => Some(&transition.delay.arguments[0]),
        Law::Step => Some(&transition.weight),
        _ => None,
    }
}

/// An exponential clock may keep what is left of it, since that has the same law as a new one. It
/// makes paired histories meet the same failures.
pub fn remembers(transition: &Transition) -> bool {
    transition.policy == Policy::Memory || transition.delay.law == Law::Exponential
}

/// Whether an exponential clock started at `now` is so short that rounding its date would bias a race.
#[inline]
pub fn is_lost_in_rounding(rate: f64, now: f64) -> bool {
    now > MAX_RATE_TIMES_DATE / rate
}

/// The values that variables must have for a guard to hold, as far as its form shows.
pub fn facts(guard: &Expr) -> Vec<(VariableId, Word)> {
    let variable = |expr: &Expr| if let ExprKind::Variable(id) = expr.kind() { Some(*id) } else { None };
    let fact = |conjunct: &Expr| match conjunct.kind() {
        ExprKind::Variable(id) => Some((*id, 1)),
        ExprKind::Unary(UnaryOp::Not, operand) => Some((variable(operand)?, 0)),
        ExprKind::Binary(BinaryOp::Equal, a, b) if a.ty() != Type::Real => {
            [(a, b), (b, a)].into_iter().find_map(|(a, b)| Some((variable(a)?, b.constant_value()?.word())))
        }
        _ => None,
    };
    guard.conjuncts().into_iter().filter_map(fact).take(32).collect()
}

fn excludes(first: &Expr, second: &Expr) -> bool {
    let facts = facts(first);
    let known = |variable| facts.iter().find(|fact| fact.0 == variable).map(|fact| fact.1);
    second.eval_partial(&known) == Some(0)
}

impl Timings {
    pub fn has_immediate(&self) -> bool {
        self.of.iter().any(|timing| matches!(timing, Timing::Immediate))
    }

    /// Exponential delays are pooled unless `has_clocks`.
    pub fn new(model: &Model, has_clocks: bool, mut shared: Vec<SharedRate>) -> Self {
        let pooled = |transition: &Transition| match transition.delay.law {
            Law::Exponential => {
                !has_clocks
                    || transition.delay.constant_arguments().is_some_and(|rate| rate[0] >= ALMAX_IMMEDIATE)
            }
            law => law == Law::Step,
        };
        let (mut slots, mut in_pool) = (Slots::default(), Vec::new());
        let timing = |(id, transition): (usize, &Transition)| {
            if constant_rate(model, id) == Some(0.0) {
                Timing::Never
            } else if transition.delay.is_immediate() {
                Timing::Immediate
            } else if pooled(transition) {
                in_pool.push(id);
                Timing::Pooled { entry: 0 }
            } else {
                Timing::Clock { slot: slots.place(model, id) }
            }
        };
        let mut of: Vec<_> = model.transitions.iter().enumerate().map(timing).collect();
        let (entries, has_masks) = pooling::with_masks(model, pooling::entries(model, &in_pool, &shared));
        shared.retain(|rate| {
            rate.members.len() >= MANY_SHARERS
                && rate.members.iter().all(|&id| matches!(of[id], Timing::Clock { .. }))
        });
        for (entry, Entry { members, .. }) in entries.iter().enumerate() {
            members.iter().for_each(|&member| of[member] = Timing::Pooled { entry });
        }
        let any = |members: &[TransitionId], test: fn(&Transition) -> bool| {
            members.iter().any(|&member| test(&model.transitions[member]))
        };
        // A transition that shares its slot is part of a cycle of modes, and so likely to be enabled again.
        let draws_ahead = model.transitions.iter().zip(&of).map(|(transition, timing)| {
            matches!(*timing, Timing::Clock { slot } if slots.members[slot].len() > 1)
                && !is_precise(transition)
                && transition.delay.law != Law::Uniform
                && transition.delay.constant_arguments().is_some()
        });
        Self {
            draws_ahead: draws_ahead.collect(),
            of,
            entries,
            has_masks,
            clock_rates: shared,
            slot_remembers: slots.members.iter().map(|members| any(members, remembers)).collect(),
            is_precise: model.transitions.iter().map(is_precise).collect(),
            precise_slots: (0..slots.members.len())
                .filter(|&slot| any(&slots.members[slot], is_precise))
                .collect(),
        }
    }
}

/// Whether some single delay has a positive probability.
pub fn has_atoms(transition: &Transition) -> bool {
    law_has_atoms(transition.delay.law, transition.delay.constant_arguments().as_deref())
}

fn law_has_atoms(law: Law, arguments: Option<&[f64]>) -> bool {
    match (law, arguments) {
        (Law::Derived(base), Some([own @ .., 0.0, _])) => law_has_atoms(base.law(), Some(own)),
        (Law::Step | Law::Exponential | Law::Weibull | Law::Gamma | Law::Erlang, _) => false,
        (Law::Uniform | Law::Triangular, Some([low, .., high])) => low == high,
        (Law::Lognormal | Law::Normal, Some(&[_, spread])) => spread == 0.0,
        _ => true,
    }
}

/// Whether a delay may be fixed, or has a real chance to be shorter than the spacing of dates.
fn is_precise(transition: &Transition) -> bool {
    const TINY: f64 = 1e-6;
    let (law, own, derived) = transition.delay.parts();
    let argument = |index: usize| own[index].constant_value().map(|value| value.to_f64());
    let is_tiny = |index| argument(index).is_some_and(|value| value < TINY);
    let is_steep = |index| argument(index).is_none_or(|shape| shape < 0.5);
    has_atoms(transition)
        || match law {
            Law::Exponential if derived.is_some() => argument(0).is_some_and(|rate| rate > TINY.recip()),
            Law::Weibull => is_tiny(0) || is_steep(1),
            Law::Gamma => is_steep(0) || is_tiny(1),
            Law::Erlang => argument(1).is_some_and(|rate| rate > TINY.recip()),
            Law::Lognormal => {
                argument(0).zip(argument(1)).is_some_and(|(mu, sigma)| mu - 4.0 * sigma < -14.0)
            }
            Law::Uniform | Law::Normal => is_tiny(1),
            Law::Triangular => is_tiny(2),
            _ => false,
        }
}

#[derive(Default)]
struct Slots {
    members: Vec<Vec<TransitionId>>,
    /// The slots with a guard that reads a variable, oldest first.
    by_variable: FxHashMap<VariableId, Vec<usize>>,
}

impl Slots {
    fn place(&mut self, model: &Model, id: TransitionId) -> usize {
        let guard = &model.transitions[id].guard;
        let mut read = Vec::new();
        if guard.size() <= 200 {
            guard.for_each_variable(&mut |variable| read.push(variable));
        }
        let fits = |slot: &usize| {
            let mut others = self.members[*slot].iter().map(|&member| &model.transitions[member].guard);
            others.len() < MAX_PER_SLOT
                && others.all(|other| excludes(guard, other) || excludes(other, guard))
        };
        let near = read.iter().filter_map(|variable| self.by_variable.get(variable));
        let slot = near.flat_map(|slots| slots.iter().rev().take(MAX_PER_SLOT)).copied().find(fits);
        let slot = slot.unwrap_or_else(|| {
            self.members.push(Vec::new());
            self.members.len() - 1
        });
        self.members[slot].push(id);
        for variable in read {
            let slots = self.by_variable.entry(variable).or_default();
            if slots.last() != Some(&slot) {
                slots.push(slot);
            }
        }
        slot
    }
}
