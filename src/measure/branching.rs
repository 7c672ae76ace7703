//! Decides which quantities of a simulation are estimated by [branching](crate::rare), and fills in their rows.

use super::context::{Context, Event};
use super::samples::{HEADER_ROWS, Quantity, Samples, excess_width};
use super::sampling::{Rare, Sampling};
use super::simulation::{Key, Runner, Simulation};
use crate::error::{Error, Result};
use crate::rare::{Accrual, Branching, Horizon, Payoff, Prepared, Refusal, START_COST, Term, Tree};
use crate::simulate::driver::{Failure, Sampler};
use crate::simulate::{Stop, mix};
use crate::stats::{Branched, Frequency, LEADING_ROWS, RareCause, Treatment};
use guardsim_lang::gts::{Model, Number};
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

/// Work is counted in plain firings. This is the cost of one firing under branching.
pub const BRANCHING_COST: f64 = 12.0;
/// A study that needs less work than this is simulated plainly.
const SHORT_STUDY: f64 = 2e7;
/// The complement of a result that is 1 in every trial history is worth this much.
const COMPLEMENT_WORK: f64 = 1e9;
/// The plain trial begins with this many histories, and goes on while it has done less work than this.
const FIRST_TRIAL: u64 = 32;
const TRIAL_WORK: f64 = 5e5;
/// A quantity is rare if it leaves its usual value in less than this share of the histories.
const SELDOM: f64 = 0.05;

/// How the value of a payoff goes into the rows of a simulation.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// One quantity for each date.
    Indicator,
    /// The three quantities of an operator of a property.
    Operator,
}

/// Some quantities that branching could estimate together.
pub struct Subject {
    /// The index of the first; those of later dates follow it.
    pub first: usize,
    pub count: usize,
    pub shape: Shape,
    /// The error says why they cannot be treated.
    pub payoff: Result<(Payoff, Horizon), String>,
}

impl Subject {
    fn is_mean_time(&self) -> bool {
        matches!(self.payoff, Ok((_, Horizon::Cycles { .. })))
    }

    /// Not so a `reached`, which is often 1 for a good reason, and whose complement may be far too small to find.
    fn may_be_near_certain(&self) -> bool {
        let is_reached = |term: &Term| matches!(term.accrual, Accrual::Reached { .. }) && term.factor > 0.0;
        self.payoff.as_ref().is_ok_and(|(payoff, _)| !payoff.terms.iter().any(is_reached))
    }
}

struct Treated {
    plan: Branching,
    /// For a ratio; its row comes after those of the routes.
    dividend: Option<Branching>,
    first: usize,
    shape: Shape,
    /// At each date.
    baselines: Vec<f64>,
    routes: Vec<u64>,
    /// Its first row among the terms.
    first_row: usize,
}

/// What branching adds to a plain simulation. It is empty as a rule.
#[derive(Default)]
pub struct Branches {
    treated: Vec<Treated>,
    /// The rows that it adds after the terms of the plain simulation.
    pub rows: usize,
    /// Whether it fills in every quantity, so that no plain history is needed.
    is_alone: bool,
    quantities: usize,
    /// Tells this use of branching from another in a checkpoint.
    signature: String,
    /// The time that it took to choose.
    pub spent: Duration,
}

/// The work that plain simulation needs for a quantity, if that is long because something is rare.
fn rare_work(
    samples: &Samples,
    quantity: usize,
    sampling: &Sampling,
    precision: f64,
    subject: &Subject,
) -> Option<f64> {
    let ((interval, widening), values) =
        (samples.interval(quantity, sampling.confidence), samples.values(quantity));
    let (runs, usual) = (samples.runs() as f64, values.least.count.max(values.greatest.count) as f64);
    let excess = excess_width(interval.mean, interval.low, interval.high, precision);
    // The spread of the trial says nothing of a cause that it has yet to meet.
    let variance = |cause: &RareCause| match cause.frequency {
        Frequency::Expected(frequency) => frequency * (cause.effect[1] - cause.effect[0]).powi(2),
        _ => 0.0,
    };
    let unmet: f64 =
        samples.quantities[quantity].rare_causes.iter().filter(|_| widening.is_some()).map(variance).sum();
    let needed = (runs * excess * excess).max(4.0 * unmet / (precision * interval.mean).powi(2));
    let work = needed * (samples.fired().mean + START_COST);
    let (is_mean_time, support) = (subject.is_mean_time(), samples.quantities[quantity].support);
    // That an availability is near 1 meets any precision, and says nothing of its complement.
    if subject.may_be_near_certain() && values.least.value == 1.0 && support.limits() == (0.0, 1.0) {
        return Some(work.max(COMPLEMENT_WORK));
    }
    // A mean time to something rare makes every history long, and may have had some cut off.
    if is_mean_time && samples.values(quantity + 2).greatest.value > 0.0 {
        return Some(f64::INFINITY);
    }
    (work > SHORT_STUDY && (is_mean_time || widening.is_some() || usual > (1.0 - SELDOM) * runs))
        .then_some(work)
}

/// For each subject, the work that plain simulation needs, if it is worth trying to save. A fault is left for the
/// study to meet.
fn plain_work(
    context: &Context,
    plain: &dyn Simulation,
    subjects: &[Subject],
    sampling: &Sampling,
    deadline: Option<Instant>,
) -> Vec<Option<f64>> {
    let (context, mut runs) = (context.silent(), FIRST_TRIAL);
    while let Some(precision) = sampling.precision.filter(|_| !sampling.keeps_distributions()) {
        let left = deadline.map(|it| it.saturating_duration_since(Instant::now()).as_secs_f64() / 2.0);
        let trial = Sampling { max_runs: None, max_seconds: left, ..sampling.with_runs(runs) };
        let Ok(samples) = Runner::new(&context).sample(plain, &trial) else { break };
        let of_subject = |it: &Subject| {
            (it.first..it.first + it.count)
                .filter_map(|index| rare_work(&samples, index, sampling, precision, it))
                .reduce(f64::max)
        };
        let work: Vec<_> = subjects.iter().map(of_subject).collect();
        let is_spent =
            runs as f64 * (samples.fired().mean + START_COST) > TRIAL_WORK || samples.runs() < runs;
        if is_spent || work.iter().all(Option::is_none) {
            return work;
        }
        runs *= 4;
    }
    vec![None; subjects.len()]
}

/// The error for a fault that only branching met.
fn fault_in_copy(Failure { date, fault, .. }: Failure) -> Error {
    Error::from(fault)
        .note(format!("at date {}, in a history that branching led to", Number(date)))
        .help("the fault may be too rare for plain histories to meet; `trace --find` looks for a state like this one")
}

impl Branches {
    /// Returns it with the quantities of `plain`, marked with their treatment. `subjects` is not called unless a
    /// rare-event method may be wanted.
    pub fn choose(
        context: &Context,
        model: &Model,
        plain: &dyn Simulation,
        sampling: &Sampling,
        subjects: impl FnOnce() -> Vec<Subject>,
    ) -> Result<Option<(Self, Vec<Quantity>)>> {
        if sampling.rare == Rare::Off || sampling.rare == Rare::Auto && sampling.precision.is_none() {
            return Ok(None);
        }
        let (subjects, mut quantities) = (subjects(), plain.quantities());
        let (began, request) = (Instant::now(), context.branching(sampling));
        let work = match sampling.rare {
            Rare::On => vec![Some(f64::INFINITY); subjects.len()],
            _ => plain_work(context, plain, &subjects, sampling, request.deadline),
        };
        let mut this = Self { quantities: quantities.len(), ..Self::default() };
        for (subject, plain_work) in subjects.into_iter().zip(work).filter_map(|it| Some((it.0, it.1?))) {
            context.tell(Event::Solving("looking for the routes to rare events"));
            let own = &mut quantities[subject.first..][..subject.count];
            let payoff = match sampling.keeps_distributions() {
                true => Err("quantiles and histograms are those of plain histories".into()),
                false => subject.payoff,
            };
            let prepare = |(payoff, horizon)| context.prepare(&request, model, payoff, &horizon);
            let prepared = match payoff.map_err(Refusal::Untreated).and_then(prepare) {
                Ok(prepared) => prepared,
                Err(Refusal::Untreated(reason)) => {
                    own.iter_mut().for_each(|it| it.rare = Some(Treatment::Plain(reason.clone())));
                    continue;
                }
                Err(Refusal::Stopped(Stop::Interrupted)) => return Ok(None),
                Err(Refusal::Stopped(Stop::Fault { fault, date })) => {
                    return Err(fault_in_copy(Failure { seed: sampling.seed, history: 0, date, fault }));
                }
            };
            let samples = sampling.precision.map_or(0.0, |precision| (2.0 / precision).powi(2));
            if sampling.rare == Rare::On || prepared.cost() * samples * BRANCHING_COST < plain_work {
                this.add(prepared, (subject.first, subject.shape), own, plain.terms());
            }
        }
        this.spent = began.elapsed();
        let filled = |it: &Treated| if it.shape == Shape::Operator { 3 } else { it.baselines.len() };
        this.is_alone = this.treated.iter().map(filled).sum::<usize>() == quantities.len();
        Ok(Some((this, quantities)))
    }

    /// Takes over some quantities, of which `first` is the index. The plain simulation has so many terms.
    fn add(
        &mut self,
        prepared: Prepared,
        (first, shape): (usize, Shape),
        own: &mut [Quantity],
        terms: usize,
    ) {
        let Prepared { plan, pilot, has_unmet_term, dividend } = prepared;
        let (first_row, (keys, names)): (_, (Vec<_>, Vec<_>)) =
            (terms + self.rows, pilot.routes.into_iter().unzip());
        let (baselines, expectations, count) = (plan.baselines(), plan.expectations(), own.len());
        for (index, quantity) in own.iter_mut().enumerate() {
            // A payoff may have dates of its own before those that are asked for.
            let date = baselines.len() - count + index;
            quantity.rare = Some(Treatment::Branching(Branched {
                baseline: baselines[date],
                first_row,
                routes: if index + 1 == count { names.clone() } else { Vec::new() },
                unforeseen: plan.unforeseen().into_iter().map(str::to_owned).collect(),
                has_unmet_term,
                expected: expectations[date],
                is_divisor: dividend.is_some(),
            }));
            quantity.rare_causes.clear();
        }
        self.signature += &format!("{first} {:?} {:?} {names:?};", pilot.tuning, plan.warm_up);
        self.signature.extend(dividend.iter().map(|it| format!("{:?};", it.pilot.tuning)));
        self.rows += LEADING_ROWS + keys.len() + usize::from(dividend.is_some());
        let dividend = dividend.map(|it| it.plan);
        self.treated.push(Treated { plan, dividend, first, shape, baselines, routes: keys, first_row });
    }

    pub fn is_empty(&self) -> bool {
        self.treated.is_empty()
    }

    /// For a long-run value, the length of the warm-up.
    pub fn warm_up(&self) -> Option<f64> {
        self.treated.first()?.plan.warm_up
    }

    pub fn key(&self, plain: Key) -> Key {
        if self.is_empty() { plain } else { Key::Branched(Box::new(plain), self.signature.clone()) }
    }

    /// The error for a fault, which `plain` explains if the plain history of that number meets it.
    pub fn failure(
        &self,
        mut sampler: Sampler,
        rows: usize,
        failure: Failure,
        plain: impl FnOnce(Failure) -> Error,
    ) -> Error {
        if self.is_empty() {
            return plain(failure);
        }
        match sampler(failure.history, &mut vec![0.0; HEADER_ROWS + self.quantities + rows]) {
            Err(Stop::Fault { fault, date }) => plain(Failure { fault, date, ..failure }),
            _ => fault_in_copy(failure),
        }
    }

    /// Puts the values of branching in place of those of the plain sampler.
    pub fn sampler<'a>(
        &'a self,
        mut plain: Sampler<'a>,
        seed: u64,
        interrupt: &'a AtomicBool,
    ) -> Sampler<'a> {
        if self.is_empty() {
            return plain;
        }
        let tree = |plan| Tree::new(plan, interrupt);
        let mut trees: Vec<_> =
            self.treated.iter().map(|it| (tree(&it.plan), it.dividend.as_ref().map(tree))).collect();
        let mut gains = Vec::new();
        Box::new(move |number, values| {
            let plain_rows = values.len() - self.rows;
            if self.is_alone {
                values.fill(f64::NAN);
                values[0] = 0.0;
            } else {
                plain(number, &mut values[..plain_rows])?;
            }
            values[1] = 1.0;
            for (own, (tree, of_dividend)) in self.treated.iter().zip(&mut trees) {
                let dividend = own.dividend.as_ref().zip(of_dividend.as_mut());
                let dividend = dividend
                    .map(|(plan, tree)| plan.sample(tree, mix(!seed), number, &mut gains))
                    .transpose()?;
                let earned = dividend.as_ref().map(|_| gains[0]);
                let mut sample = own.plan.sample(tree, seed, number, &mut gains)?;
                dividend.into_iter().for_each(|other| sample.add(&other));
                values[0] += sample.firings as f64;
                let (quantities, terms) = values[HEADER_ROWS..].split_at_mut(self.quantities);
                let quantities = &mut quantities[own.first..];
                match (own.shape, own.plan.warm_up, &gains[..]) {
                    (Shape::Indicator, ..) => {
                        quantities
                            .iter_mut()
                            .zip(own.baselines.iter().zip(&gains))
                            .for_each(|(it, (a, b))| *it = a + b);
                    }
                    (_, Some(_), &[start, middle, end]) => {
                        let half = own.plan.half_window;
                        let (mean, drift) =
                            ((end - start) / (2.0 * half), ((end - middle) - (middle - start)) / half);
                        quantities[..3].copy_from_slice(&[own.baselines[0] + mean, drift, 0.0]);
                    }
                    _ if sample.is_undecided => quantities[..3].copy_from_slice(&[0.0, 1.0, 1.0]),
                    _ => {
                        let value = own.baselines[0] + gains[gains.len() - 1];
                        quantities[..3].copy_from_slice(&[value, f64::from(value != 0.0), 0.0]);
                    }
                }
                let (rows, after) = terms[own.first_row..].split_at_mut(LEADING_ROWS + own.routes.len());
                earned.into_iter().for_each(|earned| after[0] = earned);
                rows.fill(0.0);
                rows[0] = f64::from(sample.was_capped);
                for &(key, size) in sample.routes {
                    rows[1] += size;
                    own.routes
                        .iter()
                        .position(|&it| it == key)
                        .into_iter()
                        .for_each(|it| rows[LEADING_ROWS + it] += size);
                }
            }
            Ok(())
        })
    }
}
