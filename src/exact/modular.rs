//! A fault tree whose modules share nothing: each has a chain of its own, and a decision diagram combines the
//! probabilities of their outcomes at a date.

use super::approx::{Approx, Tolerances};
use super::bounded::Origin;
use super::chain::{Chain, Scope, Start};
use super::control::Meter;
use super::measures::Measures;
use super::{DEFAULT_PRECISION, Solution, graph};
use crate::bdd::{Circuit, Joint, Multiway};
use guardsim_lang::fault_tree::{Input, Split};
use guardsim_lang::gts::Expr;
use guardsim_lang::property::Window;

/// Each module has a chain of its own.
const MAX_MODULES: usize = 5000;

/// The most combinations of failed outputs in one module. Each needs a solution of its own.
const MAX_OUTCOMES: usize = 256;

/// What one step of a vote takes in a circuit.
const GATE_BYTES: usize = 300;

/// The steps of the integration, in the logarithm of time.
const FIRST_STEP: f64 = 0.5;
const FINEST_STEP: f64 = 1.0 / 256.0;

/// Below this, a probability has lost its digits.
const UNDERFLOW: f64 = 1e-250;

/// What modules can tell of the top event.
#[derive(Clone, Copy, PartialEq)]
pub enum TopQuery {
    /// The probability that the top is failed, or that it is not, at a date that may be infinite.
    Chance { is_failed: bool, date: f64 },
    /// Only for a top that stays failed.
    MeanTime,
}

pub struct Modular<'a> {
    pub chains: Vec<Chain<'a>>,
    /// For each module: how many outcomes it has, and that of each state.
    outcomes: Vec<(usize, Vec<u8>)>,
    top: Multiway,
    stays_failed: bool,
}

/// The combinations of failed outputs that occur, and the index of each state's. With `merges`, all outputs
/// count as failed if one is, and the indices are 0 for none and 1 for all.
fn outcomes(chain: &Chain, outputs: &[Expr], merges: bool) -> Option<(Vec<Vec<bool>>, Vec<u8>)> {
    let mut known =
        Vec::from_iter([false, true].into_iter().filter(|_| merges).map(|it| vec![it; outputs.len()]));
    let (mut state, mut outcome_of) = (vec![0; chain.rules.width()], Vec::with_capacity(chain.size()));
    for id in 0..chain.size() {
        chain.load(id, &mut state).ok()?;
        let mut failed =
            outputs.iter().map(|output| output.holds(&state).ok()).collect::<Option<Vec<_>>>()?;
        if merges && failed.contains(&true) {
            failed.fill(true);
        }
        let index = known.iter().position(|other| *other == failed).unwrap_or(known.len());
        if index == MAX_OUTCOMES {
            return None;
        }
        known.extend((index == known.len()).then_some(failed));
        outcome_of.push(index as u8);
    }
    Some((known, outcome_of))
}

/// The top event as a function of the outcomes of the modules; `None` if it takes more than `memory` bytes.
fn top(split: &Split, outcomes: &[Vec<Vec<bool>>], memory: usize, meter: Meter) -> Option<Multiway> {
    let widths = outcomes.iter().map(|own| own[0].len());
    let firsts: Vec<_> =
        widths.scan(0, |count, width| Some(std::mem::replace(count, *count + width))).collect();
    let (mut circuit, mut gates) = (Circuit::default(), Vec::new());
    for (needed, inputs) in &split.gates {
        let literal = |input: &Input| match *input {
            Input::Gate(gate) => gates[gate],
            Input::Output { module, output } => circuit.variable(firsts[module] + output),
        };
        let inputs: Vec<_> = inputs.iter().map(literal).collect();
        if needed * inputs.len().saturating_sub(*needed) + circuit.size() > memory / GATE_BYTES {
            return None;
        }
        gates.push(circuit.at_least(*needed, &inputs));
    }
    Joint::new(&circuit, *gates.last()?, outcomes, meter.diagram_limits(memory))?.multiway()
}

/// The probability that the top has the value `truth`, from that of each outcome of each module. Nothing is
/// subtracted, and the result is 0 only if it is impossible.
fn probability(top: &Multiway, truth: bool, chance: impl Fn(usize, usize) -> Approx) -> Approx {
    top.fold([Approx::truth(!truth), Approx::truth(truth)], |module, branches, values| {
        let mut sum = Approx::ZERO;
        for (outcome, &branch) in branches.iter().enumerate() {
            let (chance, value) = (chance(module, outcome), values[branch as usize]);
            if chance != Approx::ZERO && value != Approx::ZERO {
                sum = sum + chance.times(value).positive();
            }
        }
        sum.widened(branches.len() as f64 * f64::EPSILON)
    })
}

impl<'a> Modular<'a> {
    /// With `stays_failed`, the outer gates are all `or`, and a module stops at the first failure of an output.
    /// `None` if it would take more than `memory` bytes.
    pub fn new(split: &'a Split, stays_failed: bool, mut memory: usize, meter: Meter) -> Option<Self> {
        if split.modules.len() > MAX_MODULES {
            return None;
        }
        let room = memory / 2;
        let (mut chains, mut outcome_of, mut combinations) = (Vec::new(), Vec::new(), Vec::new());
        for module in &split.modules {
            let chain = Chain::build(&module.model, memory.into(), Scope::WHOLE, meter).ok()?;
            memory = memory.checked_sub(2 * (memory - chain.spare_memory))?;
            let (known, of_states) = outcomes(&chain, &module.outputs, stays_failed)?;
            chains.push(chain);
            outcome_of.push((known.len(), of_states));
            combinations.push(known);
        }
        Some(Self {
            chains,
            outcomes: outcome_of,
            top: top(split, &combinations, room, meter)?,
            stays_failed,
        })
    }

    /// `None` for each whose precision is not reached.
    pub fn solve(&self, queries: &[TopQuery], precision: f64, meter: Meter) -> Vec<Option<Solution>> {
        let precision = precision.min(DEFAULT_PRECISION);
        let suffices = precision / (4 * self.chains.len()) as f64;
        let tolerances = Tolerances { tolerance: suffices.min(precision / 1000.0), suffices, floor: 1e-35 };
        let measures = self.chains.iter().map(|chain| Measures::new(chain, tolerances, meter)).collect();
        let mut solver = ModularSolver { tree: self, measures, meter };
        let solve = |query: &TopQuery| {
            let (Approx { value, error }, ceiling) = match *query {
                TopQuery::Chance { is_failed, date } => {
                    let mut chance = |is_failed| solver.chances(is_failed, &[date])[0];
                    let own = chance(is_failed);
                    let is_sure = own.value + own.error >= 1.0 && chance(!is_failed) == Approx::ZERO;
                    (if is_sure { Approx::truth(true) } else { own }, 1.0)
                }
                TopQuery::MeanTime => (solver.mean_time(precision)?, f64::INFINITY),
            };
            let [value, low, high] = [value, value - error, value + error].map(|it| it.clamp(0.0, ceiling));
            match high < UNDERFLOW {
                true => Some(Solution::Number { value: 0.0, low: 0.0, high }),
                false => (error <= precision * value).then_some(Solution::Number { value, low, high }),
            }
        };
        queries.iter().map(solve).collect()
    }
}

struct ModularSolver<'a> {
    tree: &'a Modular<'a>,
    measures: Vec<Measures<'a>>,
    meter: Meter<'a>,
}

impl ModularSolver<'_> {
    /// The probability of one outcome of a module at each date.
    fn of_outcome(&mut self, module: usize, outcome: usize, dates: &[f64]) -> Vec<Approx> {
        let (measures, outcome_of) = (&mut self.measures[module], &self.tree.outcomes[module].1);
        let Start::Distribution(start) = &self.tree.chains[module].start else {
            unreachable!("only a PRISM model has several initial states")
        };
        let (origin, all) = (Origin::Start(start), vec![true; outcome_of.len()]);
        let wanted = if self.tree.stays_failed { 1 } else { outcome };
        let goal: Vec<_> = outcome_of.iter().map(|&index| usize::from(index) == wanted).collect();
        let values: Vec<_> = goal.iter().map(|&it| Approx::truth(it)).collect();
        let at = |&date: &f64| {
            if self.tree.stays_failed {
                measures.until(&all, &goal, Window { high: date, ..Window::ALWAYS }, outcome == 0, origin)[0]
            } else if date.is_finite() {
                measures.stopped(&all, &values, date, origin)[0]
            } else {
                measures.long_run(&values.iter().map(|it| it.value).collect::<Vec<_>>(), origin)[0]
            }
        };
        dates.iter().map(at).collect()
    }

    fn chances(&mut self, is_failed: bool, dates: &[f64]) -> Vec<Approx> {
        let tree = self.tree;
        let mut of_module = |module: usize| {
            (0..tree.outcomes[module].0).map(|it| self.of_outcome(module, it, dates)).collect()
        };
        let table: Vec<Vec<_>> = (0..tree.chains.len()).map(&mut of_module).collect();
        let at = |date: usize| {
            if self.meter.is_cancelled() {
                return Approx::UNKNOWN;
            }
            probability(&tree.top, is_failed, |module, outcome| table[module][outcome][date])
        };
        (0..dates.len()).map(at).collect()
    }

    /// A bound on the mean time until the outcome of a module is final, from any state.
    fn settling_time(&mut self, module: usize) -> f64 {
        let (matrix, outcome_of) = (&self.tree.chains[module].matrix, &self.tree.outcomes[module].1);
        let live: Vec<_> = outcome_of.iter().map(|&index| index == 0 || !self.tree.stays_failed).collect();
        let changes = |state: usize| matrix.row(state).any(|arc| outcome_of[arc.0] != outcome_of[state]);
        let is_settled: Vec<_> = graph::leading_to(matrix, &live, changes).iter().map(|it| !it).collect();
        let times =
            self.measures[module].earned_until(&vec![1.0; outcome_of.len()], &is_settled, Origin::Each);
        times.iter().map(|time| time.value + time.error).fold(0.0, f64::max)
    }

    /// The integral of the reliability, by the trapezoid rule in the logarithm of time. The integrand is
    /// analytic and fades at both ends, so halving the step about doubles the digits.
    fn mean_time(&mut self, precision: f64) -> Option<Approx> {
        let [first, last] = self.chances(false, &[0.0, f64::INFINITY])[..] else { return None };
        if last != Approx::ZERO {
            return Some(Approx::INFINITY);
        } else if first == Approx::ZERO {
            return Some(first);
        }
        let chains = &self.tree.chains;
        let pace: f64 = chains.iter().map(|chain| chain.exits.iter().copied().fold(0.0, f64::max)).sum();
        let remaining: f64 = (0..chains.len()).map(|module| self.settling_time(module)).sum();
        // The mean is at least `first / pace`, so what lies before `start` is negligible.
        let (negligible, mut step) = (precision / 1000.0, FIRST_STEP);
        let (start, mut sum, mut count) = (negligible / pace, Approx::ZERO, 0);
        let date = |index: f64, step: f64| start * libm::exp(index * step);
        let tail = loop {
            let now = date(f64::from(count), step);
            let reliability = self.chances(false, &[now])[0];
            sum = sum + reliability * now;
            let tail = (reliability.value + reliability.error) * remaining.max(now);
            if !tail.is_finite() {
                return None;
            } else if tail <= negligible * sum.value * step {
                break tail;
            }
            count += 1;
        };
        while step > FINEST_STEP {
            let dates: Vec<_> = (0..count).map(|index| date(f64::from(index) + 0.5, step)).collect();
            let terms = self.chances(false, &dates).into_iter().zip(dates).map(|(it, date)| it * date);
            let coarse = sum.value * step;
            (sum, step, count) = (sum + terms.sum(), step / 2.0, 2 * count);
            let change = (sum.value * step - coarse).abs();
            if change <= precision / 10.0 * coarse {
                let error = change + 2.0 * (first.value * start + tail);
                return Some((sum * step).widened(1e-13) + Approx { value: 0.0, error });
            }
        }
        None
    }
}
