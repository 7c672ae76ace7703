//! Probabilities of paths and expected rewards, for sets of states that are already known.

use super::approx::{Approx, Tolerances};
use super::bounded::{Bounded, Measure, Origin};
use super::chain::Chain;
use super::control::Meter;
use super::unbounded::{BottomValue, Unbounded};
use guardsim_lang::property::Window;

pub struct Measures<'a> {
    chain: &'a Chain<'a>,
    pub meter: Meter<'a>,
    bounded: Bounded<'a>,
    unbounded: Unbounded<'a>,
}

impl Origin<'_> {
    /// From a value for each state to those that are asked for.
    pub fn select(self, value: impl Fn(usize) -> Approx, size: usize) -> Vec<Approx> {
        let Self::Start(start) = self else { return (0..size).map(value).collect() };
        let first = value(start[0].0 as usize);
        if start.iter().all(|&(state, _)| value(state as usize) == first) {
            return vec![first];
        }
        vec![
            start
                .iter()
                .map(|&(state, chance)| value(state as usize) * chance)
                .sum::<Approx>()
                .widened(1e-14),
        ]
    }

    fn keep(self, values: Vec<Approx>) -> Vec<Approx> {
        if let Self::Each = self { values } else { self.select(|state| values[state], values.len()) }
    }
}

impl<'a> Measures<'a> {
    pub fn new(chain: &'a Chain<'a>, tolerances: Tolerances, meter: Meter<'a>) -> Self {
        Self {
            chain,
            meter,
            bounded: Bounded::new(chain, meter),
            unbounded: Unbounded::new(chain, tolerances, meter),
        }
    }

    pub fn set_tolerances(&mut self, tolerances: Tolerances) {
        self.unbounded.tolerances = tolerances;
    }

    /// The mean of `value` over the states after one jump.
    fn after_jump(&self, state: usize, value: impl Fn(usize) -> Approx) -> Approx {
        let Chain { matrix, exits, loops, .. } = self.chain;
        let arcs = || matrix.row(state).chain([(state, loops[state])]).filter(|arc| arc.1 > 0.0);
        let first = arcs().next().map_or(Approx::ZERO, |(target, _)| value(target));
        if arcs().all(|(target, _)| value(target) == first) {
            return first;
        }
        let sum: Approx = arcs().map(|(target, rate)| value(target) * rate).sum();
        sum.over(Approx::exact(exits[state] + loops[state]))
            .widened((arcs().count() + 2) as f64 * f64::EPSILON)
            .positive()
    }

    /// The mean of `values` after one jump.
    pub fn next(&self, values: &[Approx], origin: Origin) -> Vec<Approx> {
        origin.select(|state| self.after_jump(state, |target| values[target]), values.len())
    }

    /// The probability of `hold U goal`, or of its opposite. That is worked out for itself and not by a
    /// subtraction, so that it keeps its precision when it is small.
    pub fn until(
        &mut self,
        hold: &[bool],
        goal: &[bool],
        window: Window,
        negated: bool,
        origin: Origin,
    ) -> Vec<Approx> {
        let live: Vec<_> = hold.iter().zip(goal).map(|(&hold, &goal)| hold && !goal).collect();
        let ends: Vec<_> = goal.iter().map(|&goal| Approx::truth(goal != negated)).collect();
        let (failure, inner) = (Approx::truth(negated), if window.low > 0.0 { Origin::Each } else { origin });
        let mut values = match window.high {
            f64::INFINITY => inner.keep(self.without_bound(&live, ends, None, BottomValue::Worth(failure))),
            high => self.stopped(&live, &ends, high - window.low, inner),
        };
        if window.low == 0.0 {
            return values;
        }
        let mut wait = window.low;
        if self.chain.is_discrete() && hold.contains(&false) {
            // The state at the first date of the window need not satisfy `hold`.
            values = (0..hold.len()).map(|state| self.after_jump(state, |target| values[target])).collect();
            wait -= 1.0;
        }
        values.iter_mut().zip(hold).filter(|(_, hold)| !**hold).for_each(|(value, _)| *value = failure);
        self.stopped(hold, &values, wait, origin)
    }

    /// The mean of `values` at the date, in the chain that stops when it leaves the live states.
    pub fn stopped(&mut self, live: &[bool], values: &[Approx], date: f64, origin: Origin) -> Vec<Approx> {
        let size = live.len();
        if date == 0.0 || values.iter().all(|&value| value == values[0]) {
            return origin.select(|state| values[state], size);
        }
        let mut sums = origin.select(|state| if live[state] { Approx::ZERO } else { values[state] }, size);
        let most = values.iter().map(|one| one.value).fold(0.0, f64::max);
        let leaving = |state: usize| {
            self.chain
                .matrix
                .row(state)
                .filter(|arc| !live[arc.0])
                .fold(0.0, |sum, (target, rate)| sum + rate * values[target].value)
        };
        let on_live = |value: &dyn Fn(usize) -> f64| {
            (0..size).map(|state| if live[state] { value(state) } else { 0.0 }).collect::<Vec<_>>()
        };
        for (own, is_integral) in [(on_live(&|state| values[state].value), false), (on_live(&leaving), true)]
        {
            if own.iter().any(|&value| value > 0.0) {
                let measure = Measure { live: live.to_vec(), values: own, is_integral, most };
                let solved = self.bounded.solve(measure, date, origin, self.unbounded.tolerances);
                sums.iter_mut().zip(solved).for_each(|(sum, value)| *sum = *sum + value);
            }
        }
        let (share, amount) = Approx::common_error(values.iter().copied());
        let widen = |sum: Approx| {
            if sum == Approx::ZERO { sum } else { sum.widened(share) + Approx { value: 0.0, error: amount } }
        };
        sums.into_iter().map(widen).collect()
    }

    fn without_bound(
        &mut self,
        live: &[bool],
        values: Vec<Approx>,
        rewards: Option<&[f64]>,
        closed: BottomValue,
    ) -> Vec<Approx> {
        self.bounded.forget();
        self.unbounded.solve(live, values, rewards, closed)
    }

    fn everywhere(&mut self, rewards: Option<&[f64]>, closed: BottomValue, origin: Origin) -> Vec<Approx> {
        let size = self.chain.size();
        origin.keep(self.without_bound(&vec![true; size], vec![Approx::ZERO; size], rewards, closed))
    }

    pub fn long_run(&mut self, values: &[f64], origin: Origin) -> Vec<Approx> {
        self.everywhere(None, BottomValue::Average(values), origin)
    }

    /// `date` may be infinite.
    pub fn cumulative(&mut self, rates: Vec<f64>, date: f64, origin: Origin) -> Vec<Approx> {
        let size = rates.len();
        if date == f64::INFINITY {
            self.everywhere(Some(&rates), BottomValue::Endless, origin)
        } else if date == 0.0 || rates.iter().all(|&rate| rate == rates[0]) {
            origin.select(|_| Approx::exact(rates[0] * date), size)
        } else {
            let measure =
                Measure { live: vec![true; size], values: rates, is_integral: true, most: f64::INFINITY };
            self.bounded.solve(measure, date, origin, self.unbounded.tolerances)
        }
    }

    pub fn earned_until(&mut self, rates: &[f64], goal: &[bool], origin: Origin) -> Vec<Approx> {
        let live: Vec<_> = goal.iter().map(|&goal| !goal).collect();
        origin.keep(self.without_bound(
            &live,
            vec![Approx::ZERO; live.len()],
            Some(rates),
            BottomValue::Worth(Approx::INFINITY),
        ))
    }
}
