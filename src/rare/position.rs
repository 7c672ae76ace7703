//! Where a history stands in the surrogate, and what each transition would add to its importance.

use super::chain::{Chain, NO_TRANSITION};
use super::forecast::Scratch;
use super::importance::{Importance, Part, Worth};
use super::pieces::number;
use super::surrogate::{Form, Spawning};
use crate::simulate::mix;
use guardsim_lang::gts::{TransitionId, Word};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// The bytes of gains that a thread keeps. They are worked out again once they have been dropped.
const MAX_BYTES: usize = 64 << 20;
/// Candidates for a copy by hazard come this many times as often as the surrogate's rate, since a hazard varies.
const HAZARD_MARGIN: f64 = 4.0;

/// A transition that would raise the worth of a part, in each of some members of a class that share a state.
struct Raise {
    class: u32,
    state: u32,
    members: u32,
    /// The index of its first move in the chain.
    step: u32,
    /// Of candidates for a copy; 0 if copies are made in a tie.
    rate: f64,
    gain: f64,
}

/// What is known of a part in one state.
#[derive(Default)]
struct Gains {
    /// Its worth above that of the usual state.
    excess: f64,
    /// The sum of members times rate times gain.
    intensity: f64,
    has_ties: bool,
    /// By class.
    raises: Vec<Raise>,
}

/// The gains that one thread has worked out. They depend on the key alone, so no digit depends on what is kept.
#[derive(Default)]
pub struct GainCache {
    known: FxHashMap<(u32, u32, u64), Rc<Gains>>,
    bytes: usize,
    scratch: Scratch,
    states: Vec<u32>,
    /// The arithmetic done so far, in edges of diagrams times lanes.
    pub work: u64,
    /// Whether excess is measured from the nominal state alone, and not also from the initial one.
    is_long_run: bool,
}

/// A candidate for a copy.
#[derive(Clone, Copy)]
pub struct Candidate {
    pub transition: TransitionId,
    /// The rate at which it is proposed, for each unit of gain.
    pub rate: f64,
}

#[derive(Default)]
pub struct Position {
    /// The state of each chain, or its last known one.
    pub states: Vec<u32>,
    /// Whether the last state that was looked up is unknown to its chain.
    pub is_lost: bool,
    /// For the chains that have a symmetry, the [order](super::symmetry::Symmetry) of the state that is known.
    orders: Vec<u32>,
    /// Room to sort a state.
    sorting: (Vec<Word>, Vec<u32>),
    /// For each part, a sum over its members that is the same however they are arranged.
    keys: Vec<u64>,
    gains: Vec<Option<Rc<Gains>>>,
    /// The wide transitions that would raise the worth, each with its gain.
    wide: Vec<(Candidate, f64)>,
    /// The index of the time that is left.
    pub lag: usize,
    /// These sum up the parts.
    pub excess: f64,
    pub intensity: f64,
    pub has_ties: bool,
}

/// It is never 0, so that every member counts in a sum.
fn key(class: usize, state: u32) -> u64 {
    mix(!((class as u64) << 32 | u64::from(state)))
}

impl GainCache {
    pub fn new(is_long_run: bool) -> Self {
        Self { is_long_run, ..Self::default() }
    }

    fn get(&mut self, importance: &Importance, index: usize, position: &Position) -> Rc<Gains> {
        let key = (index as u32, position.lag as u32, position.keys[index]);
        if let Some(known) = self.known.get(&key) {
            return known.clone();
        } else if self.bytes > MAX_BYTES {
            self.known.clear();
            self.bytes = 0;
        }
        let gains = Rc::new(self.work_out(importance, &importance.parts[index], position));
        self.bytes += 128 + size_of::<Raise>() * gains.raises.capacity();
        self.known.insert(key, gains.clone());
        gains
    }

    fn work_out(&mut self, importance: &Importance, part: &Part, position: &Position) -> Gains {
        let lag = position.lag;
        self.states.clear();
        for class in &part.classes {
            let first = self.states.len();
            self.states.extend(class.members.iter().map(|&chain| position.states[chain]));
            self.states[first..].sort_unstable();
        }
        let worth = match &part.worth {
            Worth::Table { values, .. } => values[lag][self.states[0] as usize],
            Worth::Forecast(forecast) => {
                self.work += (forecast.diagram.edges * forecast.lanes) as u64;
                forecast.worth(&self.states, lag, &mut self.scratch)
            }
        };
        let usual = match importance.surrogate.form {
            // Here the usual state is the very one that gains in worth, as time passes.
            Form::Survival => 0.0,
            _ if self.is_long_run => part.nominal[lag],
            _ => part.nominal[lag].max(part.initial[lag]),
        };
        let (mut gains, mut rest) =
            (Gains { excess: (worth - usual).max(0.0), ..Gains::default() }, &self.states[..]);
        for (index, class) in part.classes.iter().enumerate() {
            let (chain, mut member) = (&importance.surrogate.chains[class.members[0]], 0);
            for same in rest.split_off(..class.members.len()).unwrap_or_default().chunk_by(|a, b| a == b) {
                let (state, mut first) = (same[0], chain.span(same[0] as usize).start);
                for moves in chain.moves_from(state as usize).chunk_by(|a, b| a.transition == b.transition) {
                    let steps = first..first + moves.len();
                    first = steps.end;
                    let gain_of = |step: usize| match &part.worth {
                        Worth::Table { values, amounts } => {
                            values[lag][chain.moves[step].to as usize] + amounts.get(step).unwrap_or(&0.0)
                                - worth
                        }
                        Worth::Forecast(it) => {
                            it.gain((index, member), [state, chain.moves[step].to], lag, &self.scratch)
                        }
                    };
                    let rate: f64 = class.rates[steps.clone()].iter().sum();
                    let change =
                        steps.clone().map(|step| class.rates[step] * gain_of(step)).sum::<f64>() / rate;
                    let gain = (worth - usual + change).max(0.0) - gains.excess;
                    if moves[0].transition == NO_TRANSITION
                        || gain <= 1e-6 * gains.excess
                        || !gain.is_finite()
                    {
                        continue;
                    }
                    let rate = match importance.surrogate.spawning[moves[0].transition as usize] {
                        Spawning::ByRate => rate,
                        Spawning::ByHazard if !chain.is_vanishing[state as usize] => HAZARD_MARGIN * rate,
                        Spawning::ByTie => 0.0,
                        Spawning::ByHazard | Spawning::Wide => continue,
                    };
                    let (members, step) = (same.len() as u32, steps.start as u32);
                    gains.intensity += f64::from(members) * rate * gain;
                    gains.has_ties |= rate == 0.0;
                    gains.raises.push(Raise { class: index as u32, state, members, step, rate, gain });
                }
                member += same.len();
            }
        }
        gains
    }
}

impl Position {
    /// In the initial state. Call [`Self::update`] next.
    pub fn initial(importance: &Importance) -> Self {
        let of_part = |part: &Part| {
            let each = part
                .classes
                .iter()
                .enumerate()
                .map(|(it, class)| key(it, 0).wrapping_mul(class.members.len() as u64));
            each.fold(0, u64::wrapping_add)
        };
        let (states, gains) =
            (vec![0; importance.surrogate.chains.len()], vec![None; importance.parts.len()]);
        let classes = importance.surrogate.chains.iter().flat_map(|chain| &chain.symmetry.classes);
        let orders = classes.flat_map(|class| 0..class.transitions.len() as u32).collect();
        Self {
            states,
            orders,
            keys: importance.parts.iter().map(of_part).collect(),
            gains,
            ..Self::default()
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.states.clone_from(&other.states);
        self.orders.clone_from(&other.orders);
        self.keys.clone_from(&other.keys);
        self.gains.clone_from(&other.gains);
        self.wide.clone_from(&other.wide);
        (self.is_lost, self.lag, self.has_ties) = (other.is_lost, other.lag, other.has_ties);
        (self.excess, self.intensity) = (other.excess, other.intensity);
    }

    pub fn set_lag(&mut self, lag: usize) {
        self.lag = lag;
        self.gains.fill(None);
    }

    fn set_state(&mut self, importance: &Importance, chain: usize, state: u32) {
        let old = std::mem::replace(&mut self.states[chain], state);
        for &(part, class) in importance.memberships[chain].iter().filter(|_| old != state) {
            self.keys[part] = self.keys[part].wrapping_sub(key(class, old)).wrapping_add(key(class, state));
            self.gains[part] = None;
        }
    }

    /// Follows a firing. Call [`Self::update`] next.
    #[inline]
    pub fn follow(&mut self, importance: &Importance, transition: TransitionId, state: &[Word]) {
        importance.chains_of[transition].iter().for_each(|&chain| self.look_up(importance, chain, state));
    }

    /// Takes the first move of a transition in each chain, and if it `settles`, the likeliest that follow in no time.
    /// Call [`Self::update`] next.
    pub fn suppose(&mut self, importance: &Importance, transition: TransitionId, settles: bool) {
        for &index in &importance.chains_of[transition] {
            let chain = &importance.surrogate.chains[index];
            let moves = chain.moves_from(self.states[index] as usize);
            if let Some(step) = moves.iter().find(|step| step.transition as usize == transition) {
                self.set_state(
                    importance,
                    index,
                    if settles { chain.settled(step.to as usize) as u32 } else { step.to },
                );
            }
        }
    }

    /// Finds the state of every chain. Call [`Self::update`] next.
    pub fn locate(&mut self, importance: &Importance, state: &[Word]) {
        (0..self.states.len()).for_each(|chain| self.look_up(importance, chain, state));
    }

    #[inline]
    fn look_up(&mut self, importance: &Importance, chain: usize, state: &[Word]) {
        let (own, (sorted, order)) = (&importance.surrogate.chains[chain], &mut self.sorting);
        let found = if own.symmetry.is_empty() {
            own.find(state)
        } else {
            own.symmetry.sort(state, sorted, order);
            own.find(sorted).inspect(|_| self.orders[own.first_unit..][..order.len()].copy_from_slice(order))
        };
        self.is_lost = found.is_none();
        self.set_state(importance, chain, found.unwrap_or(self.states[chain]));
    }

    /// The transition of this history that a move of a chain stands for.
    fn transition_of(&self, chain: &Chain, step: u32) -> TransitionId {
        chain.symmetry.real(chain.moves[step as usize].transition as usize, &self.orders[chain.first_unit..])
    }

    fn sum_parts(&mut self, importance: &Importance, cache: &mut GainCache) {
        (self.excess, self.intensity, self.has_ties) = (0.0, 0.0, false);
        for part in 0..self.gains.len() {
            if self.gains[part].is_none() {
                self.gains[part] = Some(cache.get(importance, part, self));
            }
            if let Some(gains) = &self.gains[part] {
                (self.excess, self.intensity) =
                    (self.excess + gains.excess, self.intensity + gains.intensity);
                self.has_ties |= gains.has_ties;
            }
        }
    }

    /// Brings the sums up to date, in this state of the model.
    #[inline]
    pub fn update(&mut self, importance: &Importance, cache: &mut GainCache, state: &[Word]) {
        self.sum_parts(importance, cache);
        self.wide.clear();
        for wide in &importance.wide {
            let (transition, mut after) =
                (&importance.surrogate.model().transitions[wide.transition], Self::default());
            if transition.guard.holds(state) != Ok(true) {
                continue;
            }
            after.copy_from(self);
            after.suppose(importance, wide.transition, false);
            after.sum_parts(importance, cache);
            let gain =
                after.excess - self.excess + wide.amount.as_ref().map_or(0.0, |it| number(it, state).abs());
            let rate = number(&transition.delay.arguments[0], state);
            if gain > 0.0 && rate > 0.0 && (gain * rate).is_finite() {
                self.wide.push((Candidate { transition: wide.transition, rate }, gain));
                self.intensity += rate * gain;
            }
        }
    }

    /// What the wide transitions would add over this time.
    pub fn wide_worth(&self, time: f64) -> f64 {
        self.wide.iter().map(|(candidate, gain)| candidate.rate * time * gain).sum()
    }

    /// What firing this transition would add to the excess, summed over the parts that it would raise.
    pub fn gain(&self, importance: &Importance, transition: TransitionId) -> f64 {
        if importance.surrogate.spawning[transition] == Spawning::Wide {
            return self.wide.iter().find(|it| it.0.transition == transition).map_or(0.0, |it| it.1);
        }
        let mut total = 0.0;
        for &chain in &importance.chains_of[transition] {
            let (Chain { moves, symmetry, first_unit, .. }, state) =
                (&importance.surrogate.chains[chain], self.states[chain]);
            let transition = symmetry.sorted(transition, &self.orders[*first_unit..]);
            for &(part, class) in &importance.memberships[chain] {
                let raises = self.gains[part].as_ref().map_or(&[][..], |gains| &gains.raises);
                let of_class = raises[raises.partition_point(|it| (it.class as usize) < class)..].iter();
                let mut own =
                    of_class.take_while(|it| it.class as usize == class).filter(|it| it.state == state);
                total += own
                    .find(|it| moves[it.step as usize].transition as usize == transition)
                    .map_or(0.0, |it| it.gain);
            }
        }
        total
    }

    /// The candidate at this share of the intensity.
    pub fn candidate(&self, importance: &Importance, share: f64) -> Option<Candidate> {
        let mut left = share * self.intensity;
        let mut passes = |weight: f64| {
            let is_here = left < weight;
            left -= if is_here { 0.0 } else { weight };
            is_here.then_some(left)
        };
        for (part, gains) in importance.parts.iter().zip(self.gains.iter().flatten()) {
            if passes(gains.intensity).is_none() {
                continue;
            }
            let weighed = |raise: &Raise| f64::from(raise.members) * raise.rate * raise.gain;
            let (raise, left) =
                gains.raises.iter().find_map(|raise| Some((raise, passes(weighed(raise))?)))?;
            let mut members = part.classes[raise.class as usize]
                .members
                .iter()
                .filter(|&&it| self.states[it] == raise.state);
            let chain =
                &importance.surrogate.chains[*members.nth((left / (raise.rate * raise.gain)) as usize)?];
            return Some(Candidate { transition: self.transition_of(chain, raise.step), rate: raise.rate });
        }
        self.wide.iter().find(|(candidate, gain)| passes(candidate.rate * gain).is_some()).map(|it| it.0)
    }

    /// The transitions that would raise the excess by winning a tie, or a step of discrete time.
    pub fn tied(&self, importance: &Importance, found: &mut Vec<TransitionId>) {
        for (part, gains) in
            importance.parts.iter().zip(self.gains.iter().flatten()).filter(|it| it.1.has_ties)
        {
            for raise in gains.raises.iter().filter(|raise| raise.rate == 0.0) {
                let members = part.classes[raise.class as usize]
                    .members
                    .iter()
                    .filter(|&&it| self.states[it] == raise.state);
                found.extend(
                    members.map(|&it| self.transition_of(&importance.surrogate.chains[it], raise.step)),
                );
            }
        }
        found.sort_unstable();
        found.dedup();
    }
}
