//! What a piece that reads several independent modules still has to earn.
//!
//! Each module gives the probability of each of its branches at some lags ahead. The diagram turns these into the
//! mean amount at each lag, and a weighted sum over the lags gives the worth of the state.

use super::backward::Earnings;
use super::chain::Move;
use super::diagram::{Diagram, Level};
use super::pieces::Kind;
use super::surrogate::Surrogate;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// Modules are alike if no rate of one is more than this many times that of the other.
const ALIKE: f64 = 3.0;
/// The edges that the search for modules that can be swapped may go through.
const MAX_WORK: usize = 40_000_000;
const MAX_NUMBERS: usize = 20_000_000;
/// A frequency is found from the fall in probability over this share of the shortest stay.
const SMALL_STEP: f64 = 1e-4;

/// Modules that are alike and play the same part, so that only their number in each state matters.
pub struct Class {
    /// Chains, with the same states and moves.
    pub members: Vec<usize>,
    /// The mean rate of each move over the members.
    pub rates: Vec<f64>,
}

impl Class {
    pub fn new(surrogate: &Surrogate, members: Vec<usize>) -> Self {
        let mean = |index: usize| {
            members.iter().map(|&it| surrogate.chains[it].moves[index].rate).sum::<f64>()
                / members.len() as f64
        };
        Self { rates: (0..surrogate.chains[members[0]].moves.len()).map(mean).collect(), members }
    }
}

pub struct Forecast {
    pub diagram: Diagram,
    /// For each class, the levels of its members.
    levels: Vec<Vec<usize>>,
    /// For each class: for each state, each branch and each lane, a probability.
    curves: Vec<Vec<f64>>,
    /// For each lag, the weight of each lane in what is earned over that time.
    weights: Vec<Vec<f64>>,
    pub lanes: usize,
}

#[derive(Default)]
pub struct Scratch {
    chances: Vec<f64>,
    slopes: Vec<f64>,
    values: Vec<f64>,
}

fn are_alike(surrogate: &Surrogate, a: &Level, b: &Level) -> bool {
    let (first, second) = (&surrogate.chains[a.chain], &surrogate.chains[b.chain]);
    let spawning = |step: &Move| surrogate.spawning.get(step.transition as usize);
    let is_near = |x: &Move, y: &Move| x.rate.max(y.rate) <= ALIKE * x.rate.min(y.rate);
    // Moves of one transition are next to each other.
    let joins = |pair: &[Move]| pair[0].transition == pair[1].transition;
    a.branch_of == b.branch_of
        && (first.nominal, &first.is_vanishing) == (second.nominal, &second.is_vanishing)
        && (0..first.len()).all(|state| first.span(state) == second.span(state))
        && first
            .moves
            .iter()
            .zip(&second.moves)
            .all(|(x, y)| x.to == y.to && is_near(x, y) && spawning(x) == spawning(y))
        && first.moves.windows(2).map(joins).eq(second.moves.windows(2).map(joins))
}

/// The levels, grouped so that any two of a group are alike and can be swapped.
fn group(surrogate: &Surrogate, diagram: &Diagram) -> Vec<Vec<usize>> {
    let mut stream = Pcg64Mcg::seed_from_u64(0);
    let mut numbers: Vec<_> = (0..diagram.branches).map(|_| stream.next_u64()).collect();
    let (fingerprint, mut groups, mut work) = (diagram.fingerprint(&numbers), Vec::<Vec<usize>>::new(), 0);
    for (index, level) in diagram.levels.iter().enumerate() {
        let fits = |group: &&mut Vec<usize>| {
            let other = &diagram.levels[group[0]];
            if work > MAX_WORK || !are_alike(surrogate, level, other) {
                return false;
            }
            let swap = |numbers: &mut [u64]| {
                (0..level.branches)
                    .for_each(|it| numbers.swap(level.first_branch + it, other.first_branch + it));
            };
            swap(&mut numbers);
            let is_same = diagram.fingerprint(&numbers) == fingerprint;
            swap(&mut numbers);
            work += diagram.edges;
            is_same
        };
        match groups.iter_mut().rev().find(fits) {
            Some(group) => group.push(index),
            None => groups.push(vec![index]),
        }
    }
    groups
}

/// For each branch but the nominal one, each lag and each state: the probability of that branch, over the members.
fn chances(surrogate: &Surrogate, levels: &[&Level], lags: &[f64]) -> Vec<Vec<Vec<f64>>> {
    let of_branch = |branch: usize| {
        let earnings = Earnings::at_end(
            levels[0].branch_of.iter().map(|&it| f64::from(it as usize == branch)).collect(),
        );
        let mut sums = vec![vec![0.0; earnings.last.len()]; lags.len()];
        for level in levels {
            let own = earnings.worth(&surrogate.chains[level.chain], lags);
            sums.iter_mut()
                .flatten()
                .zip(own.iter().flatten())
                .for_each(|(sum, it)| *sum += it / levels.len() as f64);
        }
        sums
    };
    (1..levels[0].branches).map(of_branch).collect()
}

impl Forecast {
    /// Only the last `window` of the time counts. `None` if it would take too much memory.
    pub fn new(
        surrogate: &Surrogate,
        diagram: Diagram,
        kind: Kind,
        (lags, window): (&[f64], f64),
    ) -> Option<(Self, Vec<Class>)> {
        let (levels, count) = (group(surrogate, &diagram), lags.len());
        // For occurrences, a second lane at each lag has the modules a small step on in their repairs. What that
        // takes from the mean is the frequency with which the piece returns to its nominal value.
        let lanes = if kind == Kind::Occurrences { 2 * count } else { count };
        let firsts = || levels.iter().map(|group| &diagram.levels[group[0]]);
        if firsts().map(|level| level.branch_of.len() * level.branches * lanes).sum::<usize>() > MAX_NUMBERS {
            return None;
        }
        let (step, mut curves) = (SMALL_STEP * lags[0], Vec::new());
        for (group, level) in levels.iter().zip(firsts()) {
            let (chain, members) =
                (&surrogate.chains[level.chain], group.iter().map(|&it| &diagram.levels[it]));
            let mut curve = vec![0.0; chain.len() * level.branches * lanes];
            curve.chunks_mut(level.branches * lanes).for_each(|state| state[..lanes].fill(1.0));
            for (branch, chances) in (1..).zip(chances(surrogate, &members.collect::<Vec<_>>(), lags)) {
                let typical = (0..chain.len())
                    .find(|&it| level.branch_of[it] as usize == branch && !chain.is_vanishing[it]);
                let stay = typical.and_then(|state| (0..count).find(|&lag| chances[lag][state] < 0.4));
                let staying = 1.0 - stay.map_or(0.0, |lag| step / lags[lag]);
                for (state, own) in curve.chunks_mut(level.branches * lanes).enumerate() {
                    for lane in 0..lanes {
                        let chance = chances[lane % count][state] * if lane < count { 1.0 } else { staying };
                        own[branch * lanes + lane] = chance;
                        own[lane] -= chance;
                    }
                }
            }
            curves.push(curve);
        }
        let weights_for = |last: usize| {
            let mut weights = vec![0.0; lanes];
            for lag in (0..=last).filter(|_| kind != Kind::Final) {
                let start = if lag > 0 { lags[lag - 1] } else { 0.0 };
                weights[lag] = (lags[lag] - start.max(lags[last] - window)).max(0.0);
                if kind == Kind::Occurrences {
                    (weights[lag], weights[count + lag]) = (weights[lag] / step, -weights[lag] / step);
                }
            }
            weights[last] += f64::from(kind != Kind::Rate);
            weights
        };
        let class = |group: &Vec<usize>| {
            Class::new(surrogate, group.iter().map(|&it| diagram.levels[it].chain).collect())
        };
        let classes = levels.iter().map(class).collect();
        Some((
            Self { weights: (0..count).map(weights_for).collect(), diagram, levels, curves, lanes },
            classes,
        ))
    }

    fn curve(&self, class: usize, state: u32) -> &[f64] {
        let size = self.diagram.levels[self.levels[class][0]].branches * self.lanes;
        &self.curves[class][state as usize * size..][..size]
    }

    /// The worth of a state with this lag to go. `states` has those of the members of each class, in turn.
    pub fn worth(&self, states: &[u32], lag: usize, scratch: &mut Scratch) -> f64 {
        scratch.chances.resize(self.diagram.branches * self.lanes, 0.0);
        let places =
            self.levels.iter().enumerate().flat_map(|(class, all)| all.iter().map(move |&it| (class, it)));
        for ((class, level), &state) in places.zip(states) {
            let (first, curve) =
                (self.diagram.levels[level].first_branch * self.lanes, self.curve(class, state));
            scratch.chances[first..][..curve.len()].copy_from_slice(curve);
        }
        let means = self.diagram.mean(&scratch.chances, self.lanes, &mut scratch.slopes, &mut scratch.values);
        let weighed = || means.iter().zip(&self.weights[lag]);
        // Where one module comes as another goes, their frequencies cancel. What holds at some lag has occurred.
        let seen = weighed()
            .filter(|it| self.lanes > self.weights.len() && *it.1 > 0.0)
            .fold(0.0, |most, it| it.0.max(most));
        weighed().map(|(mean, weight)| mean * weight).sum::<f64>().max(seen)
    }

    /// After [`Self::worth`]: what the worth gains if one member of a class goes from one state to another.
    pub fn gain(
        &self,
        (class, member): (usize, usize),
        [from, to]: [u32; 2],
        lag: usize,
        scratch: &Scratch,
    ) -> f64 {
        let slopes =
            &scratch.slopes[self.diagram.levels[self.levels[class][member]].first_branch * self.lanes..];
        let (before, after, weights) = (self.curve(class, from), self.curve(class, to), &self.weights[lag]);
        let of_branch = |first: usize| {
            let of_lane = |lane: usize| {
                (slopes[first + lane] - slopes[lane]) * (after[first + lane] - before[first + lane])
            };
            weights.iter().enumerate().map(|(lane, weight)| weight * of_lane(lane)).sum::<f64>()
        };
        (self.lanes..before.len()).step_by(self.lanes).map(of_branch).sum()
    }
}
