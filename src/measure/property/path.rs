//! The value of a `P`, `S` or `R` operator on one history.

use super::estimator::{OperatorKind, QUANTITIES};
use super::formula::needs_exact;
use super::long_run::{BATCHES, Batches, Trial, Until};
use super::payoff::payoff_of;
use super::trap::Trap;
use crate::error::{Error, Result};
use crate::measure::branching::{Branches, Shape, Subject};
use crate::measure::context::Context;
use crate::measure::grid::Axis;
use crate::measure::large_amounts::{LargeAmount, large_amounts, term_name};
use crate::measure::rare_routes::rare_routes;
use crate::measure::rare_transitions::Pilot;
use crate::measure::samples::{HEADER_ROWS, Quantity};
use crate::measure::sampling::Sampling;
use crate::measure::simulation::{Key, Question, Simulation, history_error};
use crate::measure::spec;
use crate::measure::support::{self, product};
use crate::model::ParsedModel;
use crate::simulate::driver::{Experiment, Failure, Sampler};
use crate::simulate::{History, Observed, Pause, Simulator, Stop, Streams};
use crate::stats::{Frequency, RareCause, Support};
use guardsim_lang::gts::{self, EventId, Expr, Measure, Term, Word};
use guardsim_lang::property::{Accrual, Operator, Property, Query, Window};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// A history with no time bound is first checked for a trap after this many firings.
const FIRST_CHECK: u64 = 32;

/// All that the simulation of an operator is made from, but the operator.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub context: &'a Context,
    pub model: &'a ParsedModel,
    pub constants: &'a [Axis],
    pub flat: &'a Arc<gts::Model>,
    pub query: &'a spec::Query,
    pub streams: Streams,
    pub sampling: &'a Sampling,
}

/// Watch 0 is the goal or the operand, or the rate of a reward; watch 1 is the other operand, if any. Where
/// several means share their histories, each has the watch of its own index.
enum Path {
    Next,
    Until {
        window: Window,
        negated: bool,
    },
    Cumulative(f64),
    Instant(f64),
    RewardUntil,
    /// The batches are found once there is a simulator.
    LongRun(Option<Batches>),
}

pub struct PathSimulation {
    model: ParsedModel,
    constants: Vec<Axis>,
    questions: Vec<Question>,
    operator: usize,
    simulator: Simulator,
    streams: Streams,
    path: Path,
    quantities: Vec<Quantity>,
    /// One for each large amount of the rewards.
    probes: Vec<Probe>,
    trap: Option<Trap>,
    max_firings: u64,
    branches: Branches,
}

/// Where a history shows whether it has paid a large amount.
enum Probe {
    Watch(usize),
    Tally(usize),
}

impl Probe {
    fn observe(term: Term, observed: &mut Observed) -> Self {
        match term {
            Term::Measure(_, condition) => {
                observed.watches.push(condition);
                Self::Watch(observed.watches.len() - 1)
            }
            Term::Firings(event) => {
                observed.tallies.push(vec![(event, Expr::real(1.0))]);
                Self::Tally(observed.tallies.len() - 1)
            }
        }
    }
}

/// How following a history ended.
#[derive(PartialEq)]
enum End {
    /// At the end of an instant that passed the test.
    Over,
    /// At the horizon; or, with none, in a trap.
    Never,
    CutOff,
}

/// What each of some events earns when it fires.
type Impulses = Vec<(EventId, Expr)>;

/// The verdicts of `Trap::holds`, by effort and state.
type Traps = FxHashMap<(usize, Vec<Word>), bool>;

/// The horizon of a property that is arithmetic on one `S`, `R [ S ]` or `R [ C<=T ]`, with no threshold and no
/// impulse. The long run has an infinite one. What is watched has no bearing on a history, so such properties
/// can share theirs.
pub fn as_mean(property: &Property) -> Option<f64> {
    let [operator] = &property.operators[..] else { return None };
    match &operator.query {
        _ if operator.threshold.is_some() => None,
        Query::Reward(reward, _) if !reward.impulses.is_empty() => None,
        Query::LongRun(_) | Query::Reward(_, Accrual::LongRun) => Some(f64::INFINITY),
        Query::Reward(_, Accrual::Cumulative(date)) if date.is_finite() => Some(*date),
        _ => None,
    }
}

/// The path of an operator, its watches and its impulse rewards.
fn lower(property: &Property, operator: &Operator) -> Result<(Path, Vec<Expr>, Impulses)> {
    let (path, watches, impulses) = match &operator.query {
        Query::Next(operand) => (Path::Next, vec![operand.clone()], Vec::new()),
        Query::Until { hold, goal, window, negated } => {
            (Path::Until { window: *window, negated: *negated }, vec![goal.clone(), hold.clone()], Vec::new())
        }
        Query::LongRun(operand) => (Path::LongRun(None), vec![operand.to_real()], Vec::new()),
        Query::Reward(reward, accrual) => {
            let (path, goal) = match accrual {
                Accrual::Cumulative(time) => (Path::Cumulative(*time), None),
                Accrual::Instant(time) => (Path::Instant(*time), None),
                Accrual::Until(goal) => (Path::RewardUntil, Some(goal.clone())),
                Accrual::LongRun => (Path::LongRun(None), None),
            };
            let impulses = if let Path::Instant(_) = path { Vec::new() } else { reward.impulses.clone() };
            (path, [reward.rate.clone()].into_iter().chain(goal).collect(), impulses)
        }
        Query::Filter { .. } => return Err(needs_exact("a filter", &operator.span).into()),
        Query::Initial => return Err(needs_exact("the label \"init\" of this model", &operator.span).into()),
    };
    match watches.iter().flat_map(|watch| property.operators_in(watch)).next() {
        Some(inner) => Err(needs_exact("an operator inside another", &property.operators[inner].span).into()),
        None => Ok((path, watches, impulses)),
    }
}

/// What a history has earned of a reward by a date.
fn earned(history: &History, reward: usize, date: f64) -> f64 {
    history.measure(reward, Measure::Integral, true, date) + history.tally(0)
}

impl PathSimulation {
    /// For the operator of this index. There are several properties only if all are means over one horizon.
    pub fn new(setup: Setup, properties: &[(&Question, &Property)], operator: usize) -> Result<Self> {
        let mut this = Self::plain(setup, properties, operator)?;
        let warm_up = this.batches().map_or(0.0, |batches| BATCHES / 2.0 * batches.time);
        let warm_up = [if setup.query.batch_time.is_some() { warm_up } else { 0.0 }, warm_up];
        let max_firings = this.max_firings;
        let subject = |(index, (_, property)): (usize, &(_, &Property))| Subject {
            first: index * QUANTITIES,
            count: 1,
            shape: Shape::Operator,
            payoff: payoff_of(&property.operators[operator].query, warm_up, max_firings),
        };
        let subjects = || properties.iter().enumerate().map(subject).collect();
        for (index, cause) in
            rare_routes(setup.context, setup.flat, (&this, setup.streams), setup.sampling, subjects)
        {
            this.quantities[index].rare_causes.push(cause);
        }
        if let Some(chosen) = Branches::choose(setup.context, setup.flat, &this, setup.sampling, subjects)? {
            (this.branches, this.quantities) = chosen;
        }
        Ok(this)
    }

    pub fn has_branches(&self) -> bool {
        !self.branches.is_empty()
    }

    fn plain(setup: Setup, properties: &[(&Question, &Property)], operator: usize) -> Result<Self> {
        let Setup { context, flat, streams, sampling, .. } = setup;
        let mut lowered =
            properties.iter().map(|(_, property)| lower(property, &property.operators[operator]));
        let (path, mut watches, impulses) = lowered.next().expect("there is a property")?;
        for other in lowered {
            watches.extend(other?.1);
        }
        let trap = match path {
            Path::Until { window, .. } if window.high.is_infinite() => {
                Some(Trap::new(flat, watches[0].clone(), Vec::new()))
            }
            Path::Cumulative(f64::INFINITY) => Some(Trap::new(flat, watches[0].clone(), impulses.clone())),
            Path::RewardUntil => Some(Trap::new(flat, watches[1].clone(), Vec::new())),
            _ => None,
        };
        let (variables, rates) = (gts::range::of_variables(flat), &watches[..properties.len()]);
        let quantities = |rate: &Expr| {
            let own = support_of(flat, &variables, &path, rate, &impulses);
            let second = if own.binary { own } else { Support::between(f64::NEG_INFINITY, f64::INFINITY) };
            [own, second, Support::BINARY].map(|support| Quantity::new("", 0.0, support))
        };
        let mut observed =
            Observed { watches: watches.clone(), tallies: vec![impulses.clone()], ..Observed::default() };
        let (mut quantities, mut probes): (Vec<_>, _) =
            (rates.iter().flat_map(quantities).collect(), Vec::new());
        let span = match path {
            Path::Cumulative(date) if date.is_finite() => date,
            _ => 1.0,
        };
        let rewards =
            rates.iter().zip(quantities.iter_mut().step_by(QUANTITIES)).filter(|it| !it.1.support.binary);
        for (rate, quantity) in rewards {
            for LargeAmount { probe, effect } in
                large_amounts(flat, &variables, (rate, span), (&impulses, 1.0))
            {
                let (name, frequency) = (term_name(flat, &probe), Frequency::Positive(probes.len()));
                quantity.rare_causes.push(RareCause { name, effect: effect.into(), frequency });
                probes.push(Probe::observe(probe, &mut observed));
            }
        }
        let mut this = Self {
            model: setup.model.clone(),
            constants: setup.constants.to_vec(),
            questions: properties.iter().map(|it| it.0.clone()).collect(),
            operator,
            simulator: context.simulator(flat, observed, streams)?,
            streams,
            quantities,
            probes,
            path,
            trap,
            max_firings: setup.query.firing_limit(),
            branches: Branches::default(),
        };
        let (simulator, cancel) = (&this.simulator, &*context.cancel);
        let (horizon, goal) = match this.path {
            Path::LongRun(_) => {
                let trial = Trial { simulator, cancel, sampling, rates, impulses: &impulses, earned };
                let batches = trial.batches(setup.query.batch_time).map_err(|it| this.failure(it))?;
                // One impulse is spread over all the batches.
                for cause in this.quantities.iter_mut().flat_map(|quantity| &mut quantity.rare_causes) {
                    if matches!(cause.frequency, Frequency::Positive(row) if matches!(this.probes[row], Probe::Tally(_)))
                    {
                        *cause = cause.scaled(1.0 / (BATCHES * batches.time));
                    }
                }
                this.path = Path::LongRun(Some(batches));
                return Ok(this);
            }
            Path::Cumulative(date) | Path::Instant(date) if date.is_finite() => (date, None),
            Path::RewardUntil => (f64::INFINITY, Some(simulator.watched(1))),
            // The interval of a probability is exact, however rare its event.
            _ => return Ok(this),
        };
        let pilot =
            Pilot { simulator, cancel, sampling, horizon, goal, dates: vec![horizon; this.quantities.len()] };
        let mut traps = Traps::default();
        let causes = pilot.rare_causes(&mut |history, values| this.measure(history, 0, &mut traps, values));
        for (quantity, causes) in this.quantities.iter_mut().zip(causes).step_by(QUANTITIES) {
            quantity.rare_causes.extend(causes);
        }
        Ok(this)
    }

    fn batches(&self) -> Option<&Batches> {
        if let Path::LongRun(batches) = &self.path { batches.as_ref() } else { None }
    }

    pub fn kind(&self) -> OperatorKind {
        match (self.batches(), self.branches.warm_up()) {
            // Branching has a warm-up of its own, and makes up for what hardly fires.
            (Some(batches), Some(warm_up)) => {
                OperatorKind::LongRun { batch_time: warm_up / (BATCHES / 2.0), notes: batches.drifts.clone() }
            }
            (Some(batches), None) => OperatorKind::LongRun {
                batch_time: batches.time,
                notes: [&batches.drifts[..], &batches.notes].concat(),
            },
            (None, _) => OperatorKind::Path { max_firings: self.max_firings },
        }
    }

    /// Runs on until an instant passes the test. `horizon` is infinite exactly when there is a trap to check.
    #[inline]
    fn follow(
        &self,
        history: &mut History,
        horizon: f64,
        traps: &mut Traps,
        is_over: impl Fn(f64, &[Word]) -> bool,
    ) -> Result<End, Stop> {
        let trap = self.trap.as_ref().filter(|_| horizon.is_infinite());
        let (start, mut check) = (history.fired(), FIRST_CHECK.min(self.max_firings));
        let mut monitor = Until::new(if trap.is_some() { check } else { u64::MAX }, is_over);
        loop {
            if history.advance(horizon.min(f64::MAX), &mut monitor)? == Pause::Horizon {
                return Ok(End::Never);
            }
            let Some(trap) = trap.filter(|_| !monitor.was_over) else { return Ok(End::Over) };
            // The search costs about as much as the firings so far. Its verdict depends on the state alone.
            let effort = (check as usize / 4).max(self.simulator.model().transitions.len() * 2).min(1 << 22);
            history.refresh();
            if traps.len() * history.state().len() > 1 << 22 {
                traps.clear();
            }
            if *traps
                .entry((effort, history.state().to_vec()))
                .or_insert_with(|| trap.holds(self.simulator.model(), history.state(), effort))
            {
                return Ok(End::Never);
            }
            if check >= self.max_firings {
                return Ok(End::CutOff);
            }
            check = check.saturating_mul(8).min(self.max_firings);
            (monitor.left, monitor.changes) = (check.saturating_sub(history.fired() - start).max(1), 0);
        }
    }

    /// Whether the path satisfies `hold U goal`; `None` if it was cut off.
    fn until(&self, history: &mut History, window: Window, traps: &mut Traps) -> Result<Option<bool>, Stop> {
        let [goal, hold] = [0, 1].map(|watch| self.simulator.watch_cell(watch));
        let holds = |history: &History, watch| history.measure(watch, Measure::Holds, true, 0.0) > 0.0;
        if self.follow(history, window.low, traps, |now, state| now < window.low && state[hold] == 0)?
            == End::Over
        {
            return Ok(Some(false));
        }
        let is_empty = window.low == window.high && (window.low_open || window.high_open);
        if is_empty || holds(history, 0) || !holds(history, 1) {
            return Ok(Some(!is_empty && holds(history, 0) && (holds(history, 1) || !window.low_open)));
        }
        Ok(
            match self.follow(history, window.high, traps, |_, state| state[goal] != 0 || state[hold] == 0)? {
                End::Over => Some(holds(history, 0) && !(window.high_open && history.now() == window.high)),
                End::Never => Some(false),
                End::CutOff => None,
            },
        )
    }

    /// Runs the history of this number to its end, and gives the quantities that `OperatorKind` describes.
    fn measure(
        &self,
        history: &mut History,
        number: u64,
        traps: &mut Traps,
        values: &mut [f64],
    ) -> Result<(), Stop> {
        let rows = values.as_chunks_mut::<QUANTITIES>().0;
        let decided = |value: f64| [value, f64::NAN, 0.0];
        let cut_off = |history: &History| [earned(history, 0, history.now()), f64::NAN, 1.0];
        rows[0] = match self.path {
            Path::Next => {
                history.advance(0.0, &mut ())?;
                history.advance(f64::MAX, &mut Until::new(1, |_, _: &[Word]| true))?;
                decided(history.measure(0, Measure::Holds, true, 0.0))
            }
            Path::Until { window, negated } => match self.until(history, window, traps)? {
                Some(truth) => [f64::from(truth != negated), f64::from(truth != negated), 0.0],
                None => [0.0, 1.0, 1.0],
            },
            Path::Instant(date) => {
                history.advance(date, &mut ())?;
                decided(history.measure(0, Measure::Value, true, date))
            }
            Path::Cumulative(f64::INFINITY) => {
                match self.follow(history, f64::INFINITY, traps, |_, _| false)? {
                    End::CutOff => cut_off(history),
                    _ => match history.measure(0, Measure::Value, true, 0.0) {
                        0.0 => decided(earned(history, 0, history.now())),
                        rate => decided(rate * f64::INFINITY),
                    },
                }
            }
            Path::RewardUntil => {
                let goal = self.simulator.watch_cell(1);
                match self.follow(history, f64::INFINITY, traps, |_, state| state[goal] != 0)? {
                    End::Over => decided(earned(history, 0, history.now())),
                    End::Never => decided(f64::INFINITY),
                    End::CutOff => cut_off(history),
                }
            }
            Path::Cumulative(date) => {
                history.advance(date, &mut ())?;
                rows.iter_mut()
                    .enumerate()
                    .for_each(|(reward, row)| *row = decided(earned(history, reward, date)));
                return Ok(());
            }
            Path::LongRun(ref batches) => {
                let batches = batches.as_ref().expect("the batches are found before any history is run");
                for (index, date) in batches.dates(number).into_iter().enumerate() {
                    history.advance(date, &mut ())?;
                    rows.iter_mut()
                        .enumerate()
                        .for_each(|(reward, row)| row[index] = earned(history, reward, date));
                }
                for (row, quantity) in rows.iter_mut().zip(self.quantities.iter().step_by(QUANTITIES)) {
                    *row = long_run_quantities(quantity.support, BATCHES / 2.0 * batches.time, *row);
                }
                return Ok(());
            }
        };
        Ok(())
    }
}

/// From what was earned by the end of the warm-up and of each half of the batches, which each last `half`.
fn long_run_quantities(support: Support, half: f64, [start, middle, end]: [f64; 3]) -> [f64; QUANTITIES] {
    let ((floor, ceiling), drift) = (support.limits(), (end - middle) - (middle - start));
    // Rounding in the sums is no drift.
    let drift = if drift.abs() <= 1e-9 * end.abs() { 0.0 } else { drift / half };
    [((end - start) / (2.0 * half)).clamp(floor, ceiling), drift, 0.0]
}

fn support_of(
    model: &gts::Model,
    variables: &[gts::range::Range],
    path: &Path,
    rate: &Expr,
    impulses: &[(usize, Expr)],
) -> Support {
    let time = match *path {
        Path::Next | Path::Until { .. } => return Support::BINARY,
        Path::Instant(_) | Path::LongRun(_) => (1.0, 1.0),
        Path::Cumulative(date) if date.is_finite() => (date, date),
        Path::Cumulative(_) | Path::RewardUntil => (0.0, f64::INFINITY),
    };
    // In discrete time with no immediate transition, one step pays one impulse at most.
    let is_paced = model.transitions.iter().all(|transition| transition.delay.law == gts::Law::Step);
    let amounts = impulses
        .iter()
        .map(|(_, amount)| support::limits(amount, variables))
        .fold((0f64, 0f64), |all, one| (all.0.min(one.0), all.1.max(one.1)));
    let (paid, accrued) = (
        product(amounts, if is_paced { time } else { (0.0, f64::INFINITY) }),
        product(support::limits(rate, variables), time),
    );
    Support::between(
        accrued.0 + paid.0,
        if let Path::RewardUntil = path { f64::INFINITY } else { accrued.1 + paid.1 },
    )
}

impl Experiment for PathSimulation {
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        self.branches.sampler(self.plain_sampler(seed, interrupt), seed, interrupt)
    }
}

impl PathSimulation {
    fn plain_sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        let (mut history, mut traps) = (History::new(&self.simulator, interrupt), Traps::default());
        let is_staggered = self.batches().is_some_and(|batches| batches.is_staggered);
        Box::new(move |number, values| {
            history.start(seed, number);
            let (quantities, probes) = values[HEADER_ROWS..].split_at_mut(self.quantities.len());
            self.measure(&mut history, number, &mut traps, quantities)?;
            for (value, probe) in probes.iter_mut().zip(&self.probes) {
                *value = match *probe {
                    Probe::Watch(watch) => history.measure(watch, Measure::Reached, true, history.now()),
                    Probe::Tally(tally) => history.tally(tally),
                };
            }
            (values[0], values[1]) = (history.fired() as f64, (is_staggered || history.has_drawn()).into());
            Ok(())
        })
    }
}

impl Simulation for PathSimulation {
    fn quantities(&self) -> Vec<Quantity> {
        self.quantities.clone()
    }

    fn terms(&self) -> usize {
        self.probes.len() + self.branches.rows
    }

    fn spent(&self) -> Duration {
        self.branches.spent
    }

    fn key(&self) -> Key {
        self.branches.key(Key::Operators {
            model: self.model.identity(),
            constants: self.constants.clone(),
            questions: self.questions.clone(),
            operator: self.operator,
            batches: self.batches().map(|batches| (batches.time, batches.is_lengthened)),
        })
    }

    fn failure(&self, failure: Failure) -> Error {
        let (never, seed) = (AtomicBool::new(false), failure.seed);
        let plain = |failure: Failure| history_error(&self.model, self.streams, failure.date, failure);
        self.branches.failure(self.plain_sampler(seed, &never), self.probes.len(), failure, plain)
    }
}
