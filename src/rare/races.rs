//! Delays that race, for the surrogate. An exponential delay of the same mean wins a race far more often than a
//! fixed or a narrow one, and knows nothing of the time that has passed.
//!
//! The model gets a counter for the age of each such delay, and one tick that advances those of a race together.
//! They have no other effect. In the surrogate each delay has a rate for each age, so the importance rises as it runs late.

use super::chain::{Chain, Move};
use super::expand::{Expanded, compare, nary};
use super::surrogate::{Surrogate, is_continuous};
use crate::simulate::{age_at_hazard, cumulative_hazard};
use guardsim_lang::gts::{
    BinaryOp, Delay, Expr, Instruction, Law, Model, NaryOp, Policy, Transition, TransitionId,
};
use guardsim_lang::source::Span;
use std::collections::{BTreeMap, BTreeSet};

/// A delay is taken to be over at this cumulative hazard.
const OVER: f64 = 60.0;
/// A delay is narrow if it has less than this cumulative hazard at a quarter of its life.
pub const NARROW: f64 = 0.15;
/// The most hazard in one tick. More would hang on where the ticks happen to fall.
const MAX_HAZARD: f64 = 3.0;
/// A delay is part of a race if its life is no more than this many times as long as the race.
const COMPARABLE: f64 = 4.0;
/// Ages are counted up to this many times the length of the race, or the life of a comparable delay.
const MAX_AGE: f64 = 2.0;
/// A larger module would have too many states with its ages.
const MAX_STATES: usize = 5_000;

/// A delay that is not exponential, and has constant arguments.
#[derive(Clone)]
pub struct Clock {
    pub id: TransitionId,
    pub law: Law,
    pub arguments: Vec<f64>,
    /// The ages at which its cumulative hazard is 1, and at which it is over.
    pub life: f64,
    end: f64,
}

/// The delays of one module that race. The first seldom wins.
pub struct Race {
    clocks: Vec<Clock>,
    length: f64,
    /// For a race of one such delay: the least rate at which other transitions stop it.
    pressure: f64,
}

/// The counters of one race, or of the [phases](super::phases) of one delay.
#[derive(Clone)]
pub struct Counted {
    /// A tick, and where the surrogate lets time go on: no delay has reached its end.
    pub guard: Option<(TransitionId, Expr)>,
    /// Each delay and tick, with its rate in the surrogate at the age that the counters show.
    pub rates: Vec<(TransitionId, Expr)>,
}

impl Clock {
    pub fn new(real: &Expanded, id: TransitionId) -> Option<Self> {
        real.origins[id]?;
        let delay = &real.model.transitions[id].delay;
        let (law, arguments) = (delay.law, delay.constant_arguments()?);
        let [life, end] = match law {
            Law::Dirac => [arguments[0]; 2],
            _ if law == Law::Exponential || !is_continuous(law, &arguments) => return None,
            _ => [age_at_hazard(law, &arguments, 1.0)?, age_at_hazard(law, &arguments, OVER)?],
        };
        (life > 0.0 && life.is_finite()).then_some(Self { id, law, arguments, life, end })
    }

    pub fn hazard(&self, age: f64) -> f64 {
        cumulative_hazard(self.law, &self.arguments, age).unwrap_or(0.0)
    }

    /// For each count of ticks, the odds that it ends before the next; and whether it is over at the last count.
    /// A counter may be one ahead, so the end is spread over two counts.
    fn odds(&self, step: f64, length: f64) -> (Vec<f64>, bool) {
        let oldest = MAX_AGE * if self.life <= COMPARABLE * length { self.life.max(length) } else { length };
        let (last, ends) = ((self.end.min(oldest) / step) as usize, self.end <= oldest);
        let odds = |count: usize| {
            let [before, after] = [count, count + 1].map(|count| self.hazard(count as f64 * step));
            // The last count stands for all greater ages, so the delay must be able to end there.
            let least = if count > last { (step / self.life).min(MAX_HAZARD) } else { 0.0 };
            if ends && count >= last { 1.0 } else { libm::expm1((after - before).clamp(least, MAX_HAZARD)) }
        };
        ((0..=last + 1).map(odds).collect(), ends)
    }
}

/// The value of this index, which is at least `first`.
pub fn look_up(index: &Expr, first: usize, values: &[f64]) -> Expr {
    if values.iter().all(|&value| value == values[0]) {
        return Expr::real(values[0]);
    }
    let (lower, upper) = values.split_at(values.len() / 2);
    let is_lower = compare(BinaryOp::Less, index, Expr::integer((first + lower.len()) as i64));
    let above = look_up(index, first + lower.len(), upper);
    Expr::cases(vec![(is_lower, look_up(index, first, lower))], above, Span::default())
}

/// What a chain shows of one narrow delay.
#[derive(Default)]
struct Rivalry {
    /// The greatest rate of the moves that stop it, and the least.
    rate: f64,
    least: Option<f64>,
    /// The transitions that run beside it in some state, and those that would stop it in every state.
    beside: BTreeSet<u32>,
    constant: Option<BTreeSet<u32>>,
}

fn rivalries(chain: &Chain, is_narrow: impl Fn(u32) -> bool) -> BTreeMap<u32, Rivalry> {
    let mut all = BTreeMap::<u32, Rivalry>::new();
    for moves in (0..chain.len()).filter(|&it| !chain.is_vanishing[it]).map(|it| chain.moves_from(it)) {
        for own in moves.iter().map(|it| it.transition).filter(|&it| is_narrow(it)) {
            let stops = |other: &&Move| {
                let after = chain.moves_from(chain.settled(other.to as usize));
                other.transition != own && after.iter().all(|it| it.transition != own)
            };
            let (rivals, rivalry): (Vec<_>, _) =
                (moves.iter().filter(stops).collect(), all.entry(own).or_default());
            let rate: f64 = rivals.iter().map(|it| it.rate).sum();
            (rivalry.rate, rivalry.least) =
                (rivalry.rate.max(rate), Some(rate.min(rivalry.least.unwrap_or(rate))));
            rivalry.beside.extend(moves.iter().map(|it| it.transition));
            let constant =
                rivalry.constant.get_or_insert_with(|| rivals.iter().map(|it| it.transition).collect());
            constant.retain(|&id| rivals.iter().any(|it| it.transition == id));
        }
    }
    all
}

impl Race {
    pub fn has(&self, id: TransitionId) -> bool {
        self.clocks.iter().any(|clock| clock.id == id)
    }

    /// The shortest race of each module that has one. The chains are complete.
    pub fn all(surrogate: &Surrogate, horizon: f64) -> Vec<Self> {
        let real = &surrogate.real;
        let of_chain = |chain: &Chain| {
            let ids = chain.module.rules.iter().map(|&rule| surrogate.cone.rules[rule].id);
            let clocks: BTreeMap<_, _> =
                ids.filter_map(|id| Some((id as u32, Clock::new(real, id)?))).collect();
            let narrow: BTreeSet<_> =
                clocks.iter().filter(|(_, it)| it.hazard(it.life / 4.0) < NARROW).map(|it| *it.0).collect();
            let mut losers: Vec<_> = (rivalries(chain, |id| narrow.contains(&id)).into_iter())
                .filter(|(id, rivalry)| rivalry.rate * clocks[id].life >= 0.5)
                .map(|(id, Rivalry { beside, constant, least, .. })| {
                    let restarts = real.model.transitions[id as usize].policy == Policy::Restart;
                    let rivals =
                        constant.iter().flatten().filter(|_| restarts).filter_map(|it| clocks.get(it));
                    let length = rivals.map(|it| it.end).fold(clocks[&id].life, f64::min);
                    (length, id, beside, least.filter(|_| restarts).unwrap_or(0.0))
                })
                .filter(|it| it.0 <= horizon)
                .collect();
            losers.sort_by(|a, b| a.0.total_cmp(&b.0));
            let shortest = losers.first()?.0;
            losers.retain(|it| it.0 <= COMPARABLE * shortest);
            let (length, mut members) = (losers.last()?.0, Vec::from_iter(losers.iter().map(|it| it.1)));
            for id in losers.iter().flat_map(|it| &it.2) {
                let is_comparable = clocks.get(id).is_some_and(|it| it.life <= COMPARABLE * length);
                members.extend((is_comparable && !members.contains(id)).then_some(id));
            }
            let pressure = if members.len() == 1 { losers[0].3 } else { 0.0 };
            Some(Self { clocks: members.iter().map(|id| clocks[id].clone()).collect(), length, pressure })
        };
        // A transition that sets variables of two modules would be in two races.
        let mut taken = BTreeSet::new();
        let races = surrogate
            .chains
            .iter()
            .filter(|chain| chain.len() <= MAX_STATES && chain.symmetry.is_empty())
            .filter_map(of_chain);
        races.filter(|race| race.clocks.iter().all(|it| taken.insert(it.id))).collect()
    }
}

impl Expanded {
    /// Counts the ages in a race, in this many ticks. A delay of under two ticks is left as it is.
    pub fn count_ages(&mut self, race: &Race, ticks: usize) {
        // The half keeps the end of a fixed delay away from a tick.
        let (step, span) = (race.length / (ticks as f64 + 0.5), Span::default);
        let (mut rates, mut running, mut open, mut advances) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        // At this pace, a tick beats those transitions as often as it should.
        let hazard = (race.pressure * step).min(MAX_HAZARD);
        let pace = if hazard > 0.0 { race.pressure / libm::expm1(hazard) } else { step.recip() };
        let mut policy = Policy::Restart;
        for clock in race.clocks.iter().filter(|it| it.life >= 2.0 * step) {
            let (owner, (own, ends)) =
                (self.model.transitions[clock.id].clone(), clock.odds(step, race.length));
            let (age, target) = (self.add_counter(&owner), self.model.variables.len() - 1);
            self.model.transitions[clock.id].action = self.add_reset(&owner, &age);
            let when = |op| {
                nary(
                    NaryOp::And,
                    vec![compare(op, &age, Expr::integer(own.len() as i64 - 1)), owner.guard.clone()],
                )
            };
            let value = nary(NaryOp::Sum, vec![age.clone(), Expr::integer(1)]);
            let advance = (when(BinaryOp::Less), Instruction::Assign { target, value, span: span() });
            advances.push(Instruction::Cases(vec![advance], Box::new(Instruction::SKIP)));
            running.push(when(BinaryOp::Less));
            open.extend(ends.then(|| when(BinaryOp::Equal).negated()));
            rates.push((clock.id, look_up(&age, 0, &Vec::from_iter(own.iter().map(|odds| odds * pace)))));
            if owner.policy == Policy::Memory {
                policy = Policy::Memory;
            }
        }
        let (guard, leader) = (nary(NaryOp::Or, running), &self.model.transitions[race.clocks[0].id]);
        let may_tick = nary(NaryOp::And, open.into_iter().chain([guard.clone()]).collect());
        // Its event has the name of the leader's, and earns nothing.
        self.model.events.push(self.model.events[leader.event].clone());
        let tick = Transition {
            event: self.model.events.len() - 1,
            guard,
            delay: Delay::new(Law::Dirac, &[Expr::real(step)], span()),
            weight: Expr::real(1.0),
            policy,
            action: Instruction::Block(advances),
            span: leader.span.clone(),
        };
        let tick = self.add(tick, None);
        rates.push((tick, Expr::real(pace)));
        self.races.push(Counted { guard: Some((tick, may_tick)), rates });
    }
}

impl Counted {
    /// Turns the model into the one that the surrogate explores.
    pub fn rewrite(&self, model: &mut Model) {
        self.guard.iter().for_each(|(tick, guard)| model.transitions[*tick].guard = guard.clone());
        for (id, rate) in &self.rates {
            model.transitions[*id].delay =
                Delay::new(Law::Exponential, std::slice::from_ref(rate), Span::default());
        }
    }
}
