//! Direct solution, by taking states out of a chain one at a time.
//!
//! As in the algorithm of Grassmann, Taksar and Heyman, the pivot is the sum of the rates that remain,
//! never a difference. With no subtraction anywhere, every value keeps nearly all its digits, however stiff
//! the chain. States go in Markowitz's order: the one that can make the fewest new arcs first.

use super::approx::{Approx, TINY};
use super::control::Meter;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A state left more slowly than this cannot be told from one that is never left.
const MIN_PIVOT: f64 = 1e-285;

/// Once one pair of states in so many has an arc, the rest is done in a full matrix.
const DENSE_RATIO: usize = 6;

pub type Row = Vec<(u32, f64)>;

pub enum Failure {
    /// It would take more work or memory than allowed, or it was cancelled.
    TooCostly,
    /// This state has no way out, or none that a double can express.
    Trapped(usize),
}

struct Pivot {
    state: usize,
    total: f64,
    /// The arcs to and from the states that were taken out later.
    outgoing: Row,
    incoming: Row,
}

impl Pivot {
    /// Whether an arc that replaces this state may be too slow for a double.
    fn underflows(&self) -> bool {
        let slowest = |arcs: &Row| arcs.iter().map(|arc| arc.1).fold(f64::MAX, f64::min);
        slowest(&self.incoming) * (slowest(&self.outgoing) / self.total) < MIN_PIVOT
    }
}

pub struct Factors {
    pivots: Vec<Pivot>,
    /// States with no way out, which were left in.
    traps: Vec<usize>,
    /// Whether a trap had a way out after all, too slow to keep.
    has_underflowed: bool,
}

impl Factors {
    /// `rows` has the rates between different states, one entry for a pair, and `exits` those to the
    /// outside. `work` is about the number of arcs that may be touched, and `memory` is in bytes.
    pub fn new(
        rows: Vec<Row>,
        exits: Vec<f64>,
        work: u64,
        memory: usize,
        meter: Meter,
    ) -> Result<Self, Failure> {
        let factors = Self::eliminate(rows, exits, work, memory, meter)?;
        factors.traps.first().copied().map_or(Ok(factors), |trap| Err(Failure::Trapped(trap)))
    }

    /// The stationary distribution of an irreducible chain, up to a factor.
    pub fn stationary(
        rows: Vec<Row>,
        work: u64,
        memory: usize,
        meter: Meter,
    ) -> Result<Vec<Approx>, Failure> {
        let size = rows.len();
        let factors = Self::eliminate(rows, vec![0.0; size], work, memory, meter)?;
        let has_underflowed = factors.has_underflowed || factors.pivots.iter().any(Pivot::underflows);
        let &[last] = &factors.traps[..] else { return Err(Failure::Trapped(0)) };
        // Shares can differ by more than the range of a double, so each has an exponent of its own.
        let mut shares = vec![(0.0, i32::MIN / 2); size];
        shares[last] = (1.0, 0);
        for Pivot { state, total, incoming, .. } in factors.pivots.iter().rev() {
            let terms = incoming
                .iter()
                .map(|&(from, rate)| (shares[from as usize], rate))
                .filter(|term| term.1 > 0.0);
            let Some(top) = terms.clone().map(|(share, rate)| share.1 + libm::ilogb(rate)).max() else {
                continue;
            };
            let inflow: f64 =
                terms.map(|((digits, exponent), rate)| digits * libm::ldexp(rate, exponent - top)).sum();
            let (digits, exponent) = libm::frexp(inflow / total);
            shares[*state] = (digits, (exponent + top).max(i32::MIN / 2));
        }
        let top = shares.iter().map(|share| share.1).max().unwrap_or(0);
        // A lost rate could have been all that feeds a part of the chain where it spends much time.
        let mut errors = vec![0.0; size];
        for Pivot { state, total, incoming, .. } in factors.pivots.iter().rev().filter(|_| has_underflowed) {
            let inflow: f64 = incoming.iter().map(|&(from, rate)| rate * errors[from as usize]).sum();
            errors[*state] = (inflow + MIN_PIVOT) / total;
        }
        if !errors.iter().all(|&error| error < 1e-30) {
            return Err(Failure::Trapped(last));
        }
        let share = |((digits, exponent), error): ((f64, i32), f64)| {
            Approx { value: libm::ldexp(digits, exponent - top), error: error + TINY }
                .widened(Self::rounding(size))
        };
        Ok(shares.into_iter().zip(errors).map(share).collect())
    }

    /// As [`Self::gathered`], with the errors of the gains, of rounding and of underflow.
    pub fn solve(&self, gains: &[Approx]) -> Vec<Approx> {
        let values = self.gathered(gains.iter().map(|gain| gain.value).collect());
        let lost = 1e-300 * values.iter().copied().fold(1.0, f64::max);
        let errors = self.gathered(gains.iter().map(|gain| gain.error + lost).collect());
        let bounded = |(value, error)| Approx { value, error }.widened(Self::rounding(gains.len()));
        values.into_iter().zip(errors).map(bounded).collect()
    }

    /// A bound on the relative error of a solution with this many states. It is generous for what is
    /// seen in practice, though below the worst case of the theory.
    fn rounding(size: usize) -> f64 {
        4.0 * f64::EPSILON * (size as f64 + 4.0)
    }

    /// What is gathered from each state until the chain is left, at these rates of gain.
    fn gathered(&self, gains: Vec<f64>) -> Vec<f64> {
        self.substitute(gains, |pivot| (&pivot.incoming, &pivot.outgoing))
    }

    /// The time spent in each state until the chain is left, if it is entered with these masses.
    pub fn solve_transposed(&self, inflow: Vec<f64>) -> Vec<f64> {
        self.substitute(inflow, |pivot| (&pivot.outgoing, &pivot.incoming))
    }

    fn substitute(&self, mut values: Vec<f64>, sides: impl Fn(&Pivot) -> (&Row, &Row)) -> Vec<f64> {
        for pivot in &self.pivots {
            values[pivot.state] /= pivot.total;
            let value = values[pivot.state];
            sides(pivot).0.iter().for_each(|&(other, rate)| values[other as usize] += rate * value);
        }
        for pivot in self.pivots.iter().rev() {
            let later =
                sides(pivot).1.iter().map(|&(other, rate)| rate / pivot.total * values[other as usize]);
            values[pivot.state] += later.sum::<f64>();
        }
        values
    }

    fn eliminate(
        mut rows: Vec<Row>,
        mut exits: Vec<f64>,
        mut work: u64,
        memory: usize,
        meter: Meter,
    ) -> Result<Self, Failure> {
        const NOWHERE: u32 = u32::MAX;
        let size = rows.len();
        let mut this = Self { pivots: Vec::with_capacity(size), traps: Vec::new(), has_underflowed: false };
        // The sources of the arcs into each state; those that are gone are dropped when it goes itself.
        let mut sources = vec![Vec::new(); size];
        for (from, row) in rows.iter().enumerate() {
            row.iter().for_each(|&(to, _)| sources[to as usize].push(from as u32));
        }
        let mut degrees: Vec<_> = sources.iter().map(Vec::len).collect();
        let cost = |rows: &[Row], degrees: &[usize], state: usize| rows[state].len() * degrees[state];
        let mut queue: BinaryHeap<_> =
            (0..size).map(|state| Reverse((cost(&rows, &degrees, state), state))).collect();
        let (mut is_gone, mut position) = (vec![false; size], vec![NOWHERE; size]);
        let (mut arcs, mut kept) = (degrees.iter().sum::<usize>(), 0);
        while let Some(Reverse((queued, state))) = queue.pop() {
            if is_gone[state] || queued != cost(&rows, &degrees, state) {
                continue;
            }
            let left = size - this.pivots.len() - this.traps.len();
            if left > 32 && arcs * DENSE_RATIO > left * left && this.traps.is_empty() {
                let effort = (left as u64).saturating_pow(3) / 12;
                if effort > work || meter.spend(effort) || 16 * kept + 16 * arcs + 24 * left * left > memory {
                    return Err(Failure::TooCostly);
                }
                let states: Vec<_> = (0..size).filter(|&state| !is_gone[state]).collect();
                drop((sources, queue));
                this.finish_densely(&states, rows, &exits, meter);
                return if meter.is_cancelled() { Err(Failure::TooCostly) } else { Ok(this) };
            }
            is_gone[state] = true;
            let outgoing = std::mem::take(&mut rows[state]);
            let total = exits[state] + outgoing.iter().map(|arc| arc.1).sum::<f64>();
            outgoing.iter().for_each(|&(to, _)| degrees[to as usize] -= 1);
            arcs -= outgoing.len();
            let mut incoming = Vec::new();
            if total < MIN_PIVOT {
                this.traps.push(state);
                this.has_underflowed |= !outgoing.is_empty();
            } else {
                for from in
                    std::mem::take(&mut sources[state]).into_iter().filter(|&from| !is_gone[from as usize])
                {
                    let row = &mut rows[from as usize];
                    work = work
                        .checked_sub(2 * (row.len() + outgoing.len()) as u64 + 20)
                        .ok_or(Failure::TooCostly)?;
                    row.iter().enumerate().for_each(|(index, &(to, _))| position[to as usize] = index as u32);
                    let own = position[state] as usize;
                    let share = row[own].1 / total;
                    for &(to, rate) in outgoing.iter().filter(|arc| arc.0 != from) {
                        if position[to as usize] == NOWHERE {
                            row.push((to, share * rate));
                            sources[to as usize].push(from);
                            degrees[to as usize] += 1;
                            arcs += 1;
                        } else {
                            row[position[to as usize] as usize].1 += share * rate;
                        }
                    }
                    row.iter().for_each(|&(to, _)| position[to as usize] = NOWHERE);
                    incoming.push((from, row.swap_remove(own).1));
                    exits[from as usize] += share * exits[state];
                    arcs -= 1;
                }
            }
            let neighbours = incoming.iter().chain(&outgoing).map(|arc| arc.0 as usize);
            queue.extend(neighbours.map(|other| Reverse((cost(&rows, &degrees, other), other))));
            kept += incoming.len() + outgoing.len();
            if 200 * size + 32 * arcs + 24 * kept + 16 * queue.len() > memory
                || meter.spend(100 + 4 * (incoming.len() * outgoing.len()) as u64)
            {
                return Err(Failure::TooCostly);
            }
            if total >= MIN_PIVOT {
                this.pivots.push(Pivot { state, total, outgoing, incoming });
            }
        }
        Ok(this)
    }

    fn finish_densely(&mut self, states: &[usize], mut rows: Vec<Row>, exits: &[f64], meter: Meter) {
        let size = states.len();
        // Column 0 is the outside and state `i` has column `i + 1`. The last go first, so what remains of
        // a row is always its beginning. The diagonal is written to but never read.
        let mut full: Vec<Vec<f64>> = (states.iter())
            .map(|&state| {
                let mut row = vec![0.0; size + 1];
                row[0] = exits[state];
                for (to, rate) in std::mem::take(&mut rows[state]) {
                    row[states.partition_point(|&other| other <= to as usize)] = rate;
                }
                row
            })
            .collect();
        let mut states = states.to_vec();
        // The states before this are traps.
        let mut traps = 0;
        while full.len() > traps && !meter.is_cancelled() {
            let last = full.len() - 1;
            let total: f64 = full[last][..=last].iter().sum();
            if total < MIN_PIVOT {
                self.has_underflowed |= total > 0.0;
                full[last].fill(0.0);
                full.swap(traps, last);
                full.iter_mut().for_each(|row| row.swap(traps + 1, last + 1));
                states.swap(traps, last);
                self.traps.push(states[traps]);
                traps += 1;
                continue;
            }
            let pivot = full.swap_remove(last);
            let mut incoming = Vec::new();
            for (row, &from) in full.iter_mut().zip(&states).filter(|(row, _)| row[last + 1] > 0.0) {
                let share = row[last + 1] / total;
                incoming.push((from as u32, row[last + 1]));
                row[..=last].iter_mut().zip(&pivot).for_each(|(own, rate)| *own += share * rate);
            }
            let outgoing = states.iter().zip(&pivot[1..=last]).filter(|arc| *arc.1 > 0.0);
            let outgoing = outgoing.map(|(&to, &rate)| (to as u32, rate)).collect();
            self.pivots.push(Pivot { state: states[last], total, outgoing, incoming });
        }
    }
}
