//! Measures with no time bound: reachability, total rewards and long-run averages.
//!
//! The chain is solved one strongly connected component at a time, last first. What the arcs alone decide,
//! such as the probabilities 0 and 1, comes out exact.

use super::approx::{Approx, NEGLIGIBLE, Tolerances};
use super::chain::Chain;
use super::control::{Meter, Progress};
use super::eliminate::{Factors, Row};
use super::graph::Components;
use super::iterate::{self, System};
use super::matrix::ABSENT;
use rustc_hash::FxHashMap;

/// The work that elimination may take before iteration is tried, and after that has failed.
const QUICK_WORK: u64 = 100_000_000;
const LAST_WORK: u64 = 200_000_000_000;

/// A larger component goes to iteration at once, unless it is little more than a path.
const QUICK_SIZE: usize = 5000;

/// The value of the states of a bottom component: one that is never left.
#[derive(Clone, Copy)]
pub enum BottomValue<'a> {
    Worth(Approx),
    /// Infinite if it earns anything, else 0.
    Endless,
    /// The long-run average of these values.
    Average(&'a [f64]),
}

pub struct Unbounded<'a> {
    chain: &'a Chain<'a>,
    meter: Meter<'a>,
    pub tolerances: Tolerances,
    /// The index of each state in the component at hand; otherwise [`ABSENT`].
    index: Vec<u32>,
    /// By the first state of a closed class: its distribution up to a factor, and the effort made.
    stationary: FxHashMap<u32, (Vec<Approx>, Tolerances)>,
}

impl<'a> Unbounded<'a> {
    pub fn new(chain: &'a Chain<'a>, tolerances: Tolerances, meter: Meter<'a>) -> Self {
        Self { chain, meter, tolerances, index: Vec::new(), stationary: FxHashMap::default() }
    }

    /// Gives each live state what it earns until it leaves the live states, plus the value of the state
    /// where it does. `values` has those of the others. Nothing is negative.
    pub fn solve(
        &mut self,
        live: &[bool],
        mut values: Vec<Approx>,
        rewards: Option<&[f64]>,
        closed: BottomValue,
    ) -> Vec<Approx> {
        let chain = self.chain;
        self.index.resize(chain.size(), ABSENT);
        let reward = |state: u32| rewards.map_or(0.0, |rewards| rewards[state as usize]);
        let meter = self.meter;
        for states in Components::new(&chain.matrix, live).iter().take_while(|_| !meter.must_stop()) {
            states.iter().enumerate().for_each(|(index, &state)| self.index[state as usize] = index as u32);
            let earns = states.iter().any(|&state| reward(state) > 0.0);
            let beyond =
                states.iter().flat_map(|&state| self.leaving(state)).map(|(target, _)| values[target]);
            let (first, is_uniform, is_infinite) =
                beyond.fold((None, true, false), |(first, uniform, infinite), value| {
                    (
                        first.or(Some(value)),
                        uniform && first.is_none_or(|first| first == value),
                        infinite || value == Approx::INFINITY,
                    )
                });
            let gain = |this: &Self, state: u32| {
                this.leaving(state)
                    .fold(Approx::exact(reward(state)), |sum, (target, rate)| sum + values[target] * rate)
            };
            let shared = match (first, closed, states) {
                (None, BottomValue::Worth(value), _) => Some(value),
                (None, BottomValue::Endless, _) => Some(if earns { Approx::INFINITY } else { Approx::ZERO }),
                (None, BottomValue::Average(of), _) => Some(self.average(states, of)),
                _ if is_infinite => Some(Approx::INFINITY),
                _ if is_uniform && !earns => first,
                (_, _, &[only]) => {
                    let rounding = (chain.matrix.span(only as usize).len() + 2) as f64 * f64::EPSILON;
                    Some(
                        gain(self, only)
                            .over(Approx::exact(chain.exits[only as usize]))
                            .widened(rounding)
                            .positive(),
                    )
                }
                _ => None,
            };
            if let Some(value) = shared {
                states.iter().for_each(|&state| values[state as usize] = value);
            } else {
                let gains: Vec<_> = states.iter().map(|&state| gain(self, state)).collect();
                let solved = self.transient_class(states, &gains);
                states
                    .iter()
                    .zip(solved)
                    .for_each(|(&state, value)| values[state as usize] = value.positive());
            }
            states.iter().for_each(|&state| self.index[state as usize] = ABSENT);
        }
        values
    }

    /// The arcs from a state out of its component.
    fn leaving(&self, state: u32) -> impl Iterator<Item = (usize, f64)> {
        self.chain.matrix.row(state as usize).filter(|&(target, _)| self.index[target] == ABSENT)
    }

    fn exit(&self, state: u32) -> f64 {
        self.leaving(state).fold(0.0, |sum, (_, rate)| sum + rate)
    }

    fn diagonal(&self, states: &[u32]) -> Vec<f64> {
        states.iter().map(|&state| self.chain.exits[state as usize]).collect()
    }

    /// Tries the methods from the cheapest on, until one is precise enough. `direct` gets the rows of the
    /// component and the work that it may take.
    fn cheapest(
        &self,
        states: &[u32],
        direct: impl Fn(Vec<Row>, u64) -> Option<Vec<Approx>>,
        iterative: &[&dyn Fn() -> Option<Vec<Approx>>],
    ) -> Vec<Approx> {
        let matrix = &self.chain.matrix;
        let arcs: usize = states.iter().map(|&state| matrix.span(state as usize).len()).sum();
        let eliminate = |work| {
            let inner =
                |(target, rate)| Some((self.index[target], rate)).filter(|arc: &(u32, f64)| arc.0 != ABSENT);
            let rows = states.iter().map(|&state| matrix.row(state as usize).filter_map(inner).collect());
            (200 * states.len() + 32 * arcs <= self.chain.spare_memory && !self.meter.must_stop())
                .then(|| direct(rows.collect(), work))
                .flatten()
        };
        if (states.len() <= QUICK_SIZE || 2 * arcs <= 5 * states.len())
            && let Some(values) = eliminate(QUICK_WORK + 100 * arcs as u64)
        {
            return values;
        }
        // The worst relative error among the values that are not below the floor.
        let quality = |values: &[Approx]| {
            let floor = self.tolerances.floor * values.iter().map(|one| one.value).fold(0.0, f64::max);
            values.iter().map(|one| one.error / one.value.max(floor)).fold(0.0, f64::max)
        };
        let mut best: Option<Vec<Approx>> = None;
        for method in iterative.iter().take_while(|_| !self.meter.must_stop()) {
            best = best.into_iter().chain(method()).min_by(|a, b| quality(a).total_cmp(&quality(b)));
            if let Some(values) = best.take_if(|values| quality(values) <= 100.0 * self.tolerances.tolerance)
            {
                return values;
            }
        }
        self.meter.report(Progress::Eliminating { states: states.len() });
        let is_usable = best.as_ref().is_some_and(|values| quality(values) <= 1e-7);
        let work = if is_usable { LAST_WORK / 50 } else { LAST_WORK };
        eliminate(work).or(best).unwrap_or_else(|| vec![Approx::UNKNOWN; states.len()])
    }

    fn transient_class(&self, states: &[u32], gains: &[Approx]) -> Vec<Approx> {
        let plain = || gains.iter().map(|gain| gain.value).collect::<Vec<_>>();
        let direct = |rows, work| {
            let exits = states.iter().map(|&state| self.exit(state)).collect();
            Some(Factors::new(rows, exits, work, self.chain.spare_memory, self.meter).ok()?.solve(gains))
        };
        let share = Approx::common_error(gains.iter().copied()).0;
        let gain_error = |index: usize| (gains[index].error - share * gains[index].value).max(0.0);
        let solve = |system: &System, gains: &[f64], gain_error: &dyn Fn(usize) -> f64| {
            if gains.iter().all(|&gain| gain == 0.0) {
                return Some(vec![Approx::ZERO; gains.len()]);
            }
            // The smallest value is often the one that is asked for: a rare event, seen from the start.
            system.solve(
                gains,
                gain_error,
                vec![0.0; gains.len()],
                Tolerances { floor: NEGLIGIBLE, ..self.tolerances },
            )
        };
        let part = || self.chain.matrix.part(states, &self.index, false);
        let whole = || {
            let values =
                solve(&System::new(part(), self.diagonal(states), self.meter), &plain(), &gain_error)?;
            Some(values.into_iter().map(|value| value.widened(share)).collect())
        };
        // A reliable system returns to its first state very often before it leaves, which makes the linear system
        // ill-conditioned. Three systems for one cycle between returns are not: what it earns, the probability that
        // it leaves, and the probability that it returns.
        let by_cycles = || {
            let mut matrix = part();
            let onward: Vec<_> = matrix.row(0).collect();
            matrix.clear_row(0);
            let diagonal = self.diagonal(states);
            let mut at_first = vec![0.0; states.len()];
            at_first[0] = diagonal[0];
            let system = System::new(matrix, diagonal, self.meter);
            let per_cycle = |mut gains: Vec<f64>, gain_error: &dyn Fn(usize) -> f64| {
                let own = Approx { value: std::mem::take(&mut gains[0]), error: gain_error(0) };
                let values =
                    solve(&system, &gains, &|index| if index == 0 { 0.0 } else { gain_error(index) })?;
                Some((onward.iter().fold(own, |sum, &(index, rate)| sum + values[index] * rate), values))
            };
            let leaves = per_cycle(states.iter().map(|&state| self.exit(state)).collect(), &|_| 0.0)?.0;
            let (earns, before) = per_cycle(plain(), &gain_error)?;
            let (first, returns) = (earns.over(leaves), solve(&system, &at_first, &|_| 0.0)?);
            Some(
                before
                    .into_iter()
                    .zip(returns)
                    .map(|(before, returns)| (before + returns.times(first)).widened(share))
                    .collect(),
            )
        };
        self.cheapest(states, direct, &[&by_cycles, &whole])
    }

    fn average(&mut self, states: &[u32], of: &[f64]) -> Approx {
        let first = of[states[0] as usize];
        if states.iter().all(|&state| of[state as usize] == first) {
            return Approx::exact(first);
        }
        if self.stationary.get(&states[0]).is_none_or(|(_, made)| made.floor > self.tolerances.floor) {
            self.stationary.remove(&states[0]);
            self.stationary.insert(states[0], (self.closed_class(states), self.tolerances));
        }
        let shares = &self.stationary[&states[0]].0;
        let terms = states.iter().zip(shares).filter(|(state, _)| of[**state as usize] > 0.0);
        let weighted: Approx = terms.map(|(&state, &share)| share * of[state as usize]).sum();
        weighted.over(shares.iter().copied().sum()).widened(4.0 * f64::EPSILON).positive()
    }

    fn closed_class(&self, states: &[u32]) -> Vec<Approx> {
        let direct = |rows, work| Factors::stationary(rows, work, self.chain.spare_memory, self.meter).ok();
        // The probability of one state is fixed at 1, and the others follow from it. The more often the chain visits
        // that state, the better the system is conditioned; some Gauss-Seidel sweeps find a good one.
        let pinned = |most_sweeps: usize, settled: usize| {
            let (mut matrix, diagonal) =
                (self.chain.matrix.part(states, &self.index, true), self.diagonal(states));
            let mut shares = vec![1e-30; states.len()];
            let (mut busiest, mut since) = (0, 0);
            shares[0] = 1.0;
            for _ in (0..most_sweeps).take_while(|_| !self.meter.must_stop()) {
                iterate::sweep(&matrix, &diagonal, |_| 0.0, &mut shares);
                let flow = |index: usize| shares[index] * diagonal[index];
                let top = (0..states.len())
                    .fold(busiest, |top, index| if flow(index) > flow(top) { index } else { top });
                (busiest, since) = (top, if top == busiest { since + 1 } else { 0 });
                let factor = 1.0 / shares[busiest];
                shares.iter_mut().for_each(|share| *share *= factor);
                if since == settled {
                    break;
                }
            }
            matrix.clear_row(busiest);
            let mut gains = vec![0.0; states.len()];
            gains[busiest] = diagonal[busiest];
            System::new(matrix, diagonal, self.meter).solve(&gains, |_| 0.0, shares, self.tolerances)
        };
        self.cheapest(states, direct, &[&|| pinned(100, 6), &|| pinned(3000, 300)])
    }
}
