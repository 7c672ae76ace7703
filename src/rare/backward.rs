//! What a surrogate chain still has to earn from each of its states, to about three digits however small it is.
//!
//! Time goes by implicit Euler steps, which stay stable in a stiff chain. Each is solved by Gauss-Seidel sweeps, in
//! which nothing is subtracted. Returns to the nominal state are summed in closed form, so a sweep has only to
//! cover one excursion from it.

use super::chain::Chain;

const TOLERANCE: f64 = 1e-3;
/// The moves that all the sweeps for one curve may go through.
const MAX_WORK: usize = 400_000_000;
/// A chain of at most this many moves takes several steps from one lag to the next.
const FEW_MOVES: usize = 5_000;
const SUBSTEPS: usize = 4;

/// For each state of a chain.
pub struct Earnings {
    /// What it earns in a unit of time, or on leaving it if it is vanishing.
    pub income: Vec<f64>,
    /// What it is worth when time is up.
    pub last: Vec<f64>,
    /// Whether it is worth that at any time, since a history ends there.
    pub is_final: Vec<bool>,
}

impl Earnings {
    pub fn at_end(last: Vec<f64>) -> Self {
        Self { income: vec![0.0; last.len()], is_final: vec![false; last.len()], last }
    }

    /// The worth of each state at each of some rising times from the end. The only one may be infinite.
    pub fn worth(&self, chain: &Chain, lags: &[f64]) -> Vec<Vec<f64>> {
        let substeps = if chain.moves.len() <= FEW_MOVES && lags[0].is_finite() { SUBSTEPS } else { 1 };
        let sweeps = (MAX_WORK.min(chain.max_work) / (chain.moves.len() + 1) / lags.len() / substeps)
            .clamp(8, 200_000);
        let (mut worth, mut before) = (self.last.clone(), 0.0);
        let next = |&lag: &f64| {
            let discount = substeps as f64 / (lag - std::mem::replace(&mut before, lag));
            (0..substeps).for_each(|_| worth = self.step(chain, &worth, discount, sweeps));
            worth.clone()
        };
        lags.iter().map(next).collect()
    }

    /// The same, where nothing is earned or reached before the last `window` of the time, which is one of the lags.
    pub fn worth_within(&self, chain: &Chain, lags: &[f64], window: f64) -> Vec<Vec<f64>> {
        let (inside, before) = lags.split_at(lags.partition_point(|&lag| lag <= window));
        let mut worth = self.worth(chain, inside);
        if !before.is_empty() {
            let mut waiting = Self::at_end(worth[inside.len() - 1].clone());
            waiting.is_final = self.is_final.iter().zip(&self.last).map(|it| *it.0 && *it.1 == 0.0).collect();
            worth.extend(waiting.worth(chain, &Vec::from_iter(before.iter().map(|lag| lag - window))));
        }
        worth
    }

    fn step(&self, chain: &Chain, later: &[f64], discount: f64, sweeps: usize) -> Vec<f64> {
        let hub = Some(chain.nominal).filter(|&hub| !self.is_final[hub] && !chain.is_vanishing[hub]);
        // For each state: what is earned before the hub is reached, and the probability that it never is.
        let start = |state: usize| if self.is_final[state] { [self.last[state], 1.0] } else { [0.0; 2] };
        let mut values: Vec<_> = (0..chain.len()).map(start).collect();
        let gather = |values: &[[f64; 2]], state: usize| {
            let discount = if chain.is_vanishing[state] { 0.0 } else { discount };
            let (mut earned, mut lost, mut total) =
                (self.income[state] + discount * later[state], discount, discount);
            for step in chain.moves_from(state).iter().filter(|step| step.to as usize != state) {
                let [gain, loss] = values[step.to as usize];
                (earned, lost, total) =
                    (earned + step.rate * gain, lost + step.rate * loss, total + step.rate);
            }
            if total > 0.0 { [earned / total, lost / total] } else { [0.0, 1.0] }
        };
        for sweep in 0..sweeps {
            let mut has_moved = false;
            for index in 0..chain.len() {
                let state = if sweep % 2 == 0 { chain.len() - 1 - index } else { index };
                if !self.is_final[state] && Some(state) != hub {
                    let (new, old) = (gather(&values, state), values[state]);
                    has_moved |= new[0] > old[0] * (1.0 + TOLERANCE) || new[1] > old[1] * (1.0 + TOLERANCE);
                    values[state] = new;
                }
            }
            if !has_moved {
                break;
            }
        }
        let at_hub =
            hub.map(|hub| gather(&values, hub)).filter(|it| it[1] > 0.0).map_or(0.0, |it| it[0] / it[1]);
        values.into_iter().map(|[earned, lost]| earned + (1.0 - lost).max(0.0) * at_hub).collect()
    }
}

/// For each state, whether it can lead to a goal without passing through a barred state.
pub fn can_reach(chain: &Chain, is_goal: &[bool], is_barred: &[bool]) -> Vec<bool> {
    let mut sources = vec![Vec::new(); chain.len()];
    for state in (0..chain.len()).filter(|&state| !is_barred[state]) {
        chain.moves_from(state).iter().for_each(|step| sources[step.to as usize].push(state as u32));
    }
    let mut can_reach = is_goal.to_vec();
    let mut unvisited: Vec<_> = (0..chain.len()).filter(|&state| is_goal[state]).collect();
    while let Some(state) = unvisited.pop() {
        let sources = sources[state].iter().map(|&source| source as usize);
        unvisited.extend(sources.filter(|&source| !std::mem::replace(&mut can_reach[source], true)));
    }
    can_reach
}
