//! Measures up to a date.
//!
//! From one start, a large chain mostly stays among a few likely states. So those are tried alone first,
//! and what the others could add is bounded by the probability of reaching one.

use super::approx::{Approx, Tolerances};
use super::chain::Chain;
use super::control::Meter;
use super::graph;
use super::uniformisation::{Subchain, Uniformisation};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// With less work than this for all the steps, no smaller set of states is tried.
const SMALL_WORK: f64 = 2e7;

/// With more arcs than this, no more digits are worked out than were asked for.
const LARGE_CHAIN: usize = 100_000;

/// In steps. The arithmetic on a longer one could overflow.
const MAX_HORIZON: f64 = 1e90;

/// The distance of a state is minus the logarithm of the probability of its likeliest path. The first set goes this
/// far past the nearest state that has a value.
const FIRST_DISTANCE: f32 = 36.0;

/// The states from which a measure is computed.
#[derive(Clone, Copy)]
pub enum Origin<'a> {
    /// One value, for this distribution.
    Start(&'a [(u32, f64)]),
    /// A value for each state.
    Each,
}

/// The mean of `values` at a date, or their integral up to it, counting only paths that stay live.
#[derive(PartialEq)]
pub struct Measure {
    pub live: Vec<bool>,
    /// None is negative, and those of the other states are 0.
    pub values: Vec<f64>,
    pub is_integral: bool,
    /// No path is worth more than this at any date; infinite if nothing of the kind is known.
    pub most: f64,
}

/// A set of states, with the steps taken in it.
struct Attempt {
    subchain: Subchain,
    start: Vec<(usize, f64)>,
    steps: Uniformisation,
    /// For the probability of reaching a relevant state outside the set, if there is any.
    escape: Option<Uniformisation>,
}

/// One measure from one start. It keeps its steps, so all dates together cost as much as the latest.
struct Curve {
    measure: Measure,
    start: Vec<(u32, f64)>,
    /// The live states that can lead to a positive value.
    matters: Vec<bool>,
    /// Sets of states that are yet to be tried, the largest first.
    candidates: Option<Vec<Vec<u32>>>,
    attempt: Option<Attempt>,
}

pub struct Bounded<'a> {
    chain: &'a Chain<'a>,
    meter: Meter<'a>,
    /// The latest two, since some properties are the sum of two measures.
    curves: Vec<Curve>,
}

fn members(set: &[bool]) -> Vec<u32> {
    (0..set.len() as u32).filter(|&state| set[state as usize]).collect()
}

impl<'a> Bounded<'a> {
    pub fn new(chain: &'a Chain<'a>, meter: Meter<'a>) -> Self {
        Self { chain, meter, curves: Vec::new() }
    }

    pub fn forget(&mut self) {
        self.curves.clear();
    }

    /// `date` is positive.
    pub fn solve(
        &mut self,
        measure: Measure,
        date: f64,
        origin: Origin,
        tolerances: Tolerances,
    ) -> Vec<Approx> {
        let chain = self.chain;
        let tolerance =
            if chain.matrix.entries() > LARGE_CHAIN { tolerances.suffices } else { tolerances.tolerance };
        if date * chain.exits.iter().copied().fold(1.0, f64::max) > MAX_HORIZON {
            return origin.select(|_| Approx::UNKNOWN, chain.size());
        }
        let matters = |measure: &Measure| {
            graph::leading_to(&chain.matrix, &measure.live, |state| measure.values[state] > 0.0)
        };
        // In continuous time, whatever can happen can happen by any date.
        let signed = |value: Approx| if chain.is_discrete() { value } else { value.positive() };
        let Origin::Start(start) = origin else {
            let states = members(&matters(&measure));
            let mut values = vec![Approx::ZERO; chain.size()];
            if !states.is_empty() {
                let subchain = Subchain::new(chain, states);
                let steps = Uniformisation::new(&subchain, measure.on(&subchain.states), measure.is_integral);
                let solved = steps.measure_each(&subchain, date, tolerance, self.meter);
                subchain
                    .states
                    .iter()
                    .zip(solved)
                    .for_each(|(&state, value)| values[state as usize] = signed(value));
            }
            return values;
        };
        let mut curve =
            match self.curves.iter().position(|curve| curve.measure == measure && curve.start == start) {
                Some(known) => self.curves.remove(known),
                None => Curve {
                    matters: matters(&measure),
                    measure,
                    start: start.to_vec(),
                    candidates: None,
                    attempt: None,
                },
            };
        // An earlier curve is kept only if both fit in the spare memory.
        let room = usize::from(4 * (chain.matrix.bytes() + 60 * chain.size()) < chain.spare_memory);
        self.curves.drain(..self.curves.len().saturating_sub(room));
        let is_possible = start.iter().any(|&(state, _)| curve.matters[state as usize]);
        let value =
            if is_possible { signed(curve.at(chain, date, tolerance, self.meter)) } else { Approx::ZERO };
        self.curves.push(curve);
        vec![value]
    }
}

impl Measure {
    fn on(&self, states: &[u32]) -> Vec<f64> {
        states.iter().map(|&state| self.values[state as usize]).collect()
    }
}

impl Curve {
    fn at(&mut self, chain: &Chain, date: f64, tolerance: f64, meter: Meter) -> Approx {
        let largest = self.measure.values.iter().copied().fold(0.0, f64::max);
        // The most that a path can be worth once it is out of the set.
        let worth = self.measure.most.min(if self.measure.is_integral { largest * date } else { largest });
        // Roughly the value, as the last set that was too small had it.
        let mut guess = None;
        loop {
            if meter.must_stop() {
                return Approx::UNKNOWN;
            }
            let mut attempt = self.attempt.take().unwrap_or_else(|| self.next_attempt(chain, date));
            let Attempt { subchain, start, steps, escape } = &mut attempt;
            let mut beyond = 0.0;
            if let Some(escape) = escape {
                // A bound on what the other states add, if it is small beside `value`.
                let mut left_out = |value: f64| {
                    let allowed = tolerance * value / worth / 2.0;
                    let is_decided = |chance: Approx| {
                        chance.value + chance.error <= allowed || chance.value - chance.error > allowed / 2.0
                    };
                    let chance = escape.measure(subchain, start, date, is_decided, meter);
                    (chance.value + chance.error <= allowed).then_some((chance.value + chance.error) * worth)
                };
                // A few steps usually show that a set is too small, before its own value is known.
                if guess.is_some_and(|guess| guess > 0.0 && left_out(4.0 * guess).is_none()) {
                    continue;
                }
                let rough = steps.measure(subchain, start, date, |value| value.is_within(0.2), meter).value;
                guess = Some(rough);
                let Some(bound) = left_out(rough) else { continue };
                beyond = bound;
            }
            let value = steps.measure(subchain, start, date, |value| value.is_within(tolerance), meter);
            self.attempt = Some(attempt);
            return value + Approx { value: 0.0, error: beyond };
        }
    }

    fn next_attempt(&mut self, chain: &Chain, date: f64) -> Attempt {
        if self.candidates.is_none() {
            let step_rate =
                if chain.is_discrete() { 1.0 } else { chain.exits.iter().copied().fold(0.0, f64::max) };
            let is_large =
                chain.size() > 2000 && (step_rate * date + 20.0) * chain.matrix.entries() as f64 > SMALL_WORK;
            self.candidates = Some(if is_large { self.likely_sets(chain) } else { Vec::new() });
        }
        let likely = self.candidates.as_mut().and_then(Vec::pop);
        let is_whole = likely.is_none();
        let subchain = Subchain::new(chain, likely.unwrap_or_else(|| members(&self.matters)));
        let mut positions = vec![None; chain.size()];
        subchain
            .states
            .iter()
            .enumerate()
            .for_each(|(index, &state)| positions[state as usize] = Some(index as u32));
        let escapes = |&state: &u32| {
            let left_out = chain
                .matrix
                .row(state as usize)
                .filter(|arc| self.matters[arc.0] && positions[arc.0].is_none());
            left_out.fold(0.0, |sum, arc| sum + arc.1)
        };
        let escape = (!is_whole)
            .then(|| Uniformisation::new(&subchain, subchain.states.iter().map(escapes).collect(), true));
        let start = self
            .start
            .iter()
            .filter_map(|&(state, chance)| Some((positions[state as usize]? as usize, chance)));
        let steps =
            Uniformisation::new(&subchain, self.measure.on(&subchain.states), self.measure.is_integral);
        Attempt { start: start.collect(), subchain, steps, escape }
    }

    /// Ever larger sets, up to a quarter of the states, by Dijkstra's algorithm on the probabilities of the
    /// jumps. Each has the start, and a margin beyond the nearest state with a value. petgraph's search cannot
    /// stop after so many states, nor give them in order of distance.
    fn likely_sets(&self, chain: &Chain) -> Vec<Vec<u32>> {
        let most = self.matters.iter().filter(|&&matters| matters).count() / 4;
        // Distances are not negative, so their bits sort as they do.
        let mut distances = vec![f32::INFINITY; chain.size()];
        let mut queue = BinaryHeap::new();
        for &(state, _) in self.start.iter().filter(|(state, _)| self.matters[*state as usize]) {
            distances[state as usize] = 0.0;
            queue.push(Reverse((0, state)));
        }
        let (mut reached, mut sets, mut limit) = (Vec::new(), Vec::<Vec<u32>>::new(), f32::INFINITY);
        while let Some(Reverse((bits, state))) = queue.pop().filter(|_| reached.len() <= most) {
            let distance = f32::from_bits(bits);
            if distance > distances[state as usize] {
                continue;
            }
            if distance > limit && sets.last().is_none_or(|last| reached.len() >= 3 * last.len()) {
                sets.push(reached.clone());
                limit = distance + FIRST_DISTANCE / 4.0;
            }
            if limit == f32::INFINITY && self.measure.values[state as usize] > 0.0 {
                limit = distance + FIRST_DISTANCE;
            }
            reached.push(state);
            for (target, rate) in chain.matrix.row(state as usize).filter(|arc| self.matters[arc.0]) {
                let further =
                    distance + libm::logf((chain.exits[state as usize] / rate) as f32).clamp(0.0, 100.0);
                if further < distances[target] {
                    distances[target] = further;
                    queue.push(Reverse((further.to_bits(), target as u32)));
                }
            }
        }
        if reached.len() <= most {
            sets.push(reached);
        }
        sets.iter_mut().for_each(|set| set.sort_unstable());
        sets.reverse();
        sets
    }
}
