//! All that is worked out before the first tree: the importance, the simulator, and the runs that cover the dates.

use super::ages::Clocks;
use super::chain::equivalent_rate;
use super::cone::Rule;
use super::importance::Importance;
use super::payoff::{Accrual, Payoff, Term};
use super::pieces::number;
use super::position::{GainCache, Position};
use super::routes::Routes;
use super::surrogate::Surrogate;
use super::tree::{Scores, Tree};
use crate::simulate::{CodeCache, Engine, Observed, Simulator, Stop, age_at_hazard};
use guardsim_lang::gts::{Expr, Law, Model, Time};
use std::sync::Arc;

/// The most lags, unless that would put more than the greater ratio between two.
const MAX_LAGS: f64 = 9.0;
const LAG_RATIOS: [f64; 2] = [2.0, 8.0];
/// Unless something is read at the last date only, the importance no longer changes in this share of the time.
const LAST_SHARE: f64 = 1.0 / 16.0;
/// Up to this many dates each have a run of their own, if something is read at them.
const FEW_DATES: usize = 12;
/// Past this many firings, the new copies of a tree make none of their own.
const MAX_FIRINGS: u64 = 20_000_000;
/// A surrogate has settled when its rate of earning is this near to the last.
const SETTLED: f64 = 0.01;
/// The warm-up is at least this many times the lag at which it has, and this many steps of discrete time.
const WARM_UP: f64 = 3.0;
const MIN_STEPS: f64 = 500.0;
/// It is also that many times the age at which any other law than the exponential has this cumulative hazard.
const LONG_LIFE: f64 = 3.0;

/// When a payoff is wanted.
#[derive(Clone)]
pub enum Horizon {
    /// At each of these positive dates, in increasing order.
    Dates(Vec<f64>),
    /// Once it is decided. A history is cut off after so many firings.
    Unbounded { max_firings: u64 },
    /// In the long run, after a warm-up of about the second length, or of just that if the two are equal.
    LongRun { warm_up: [f64; 2] },
}

/// How the level follows the excess x of the importance, as a share of the expected payoff: it is
/// 1 + scale ((1 + x)^power - 1).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tuning {
    pub scale: f64,
    pub power: f64,
}

/// One tree of each sample, for some of the dates.
#[derive(Clone, Default)]
pub struct Leg {
    pub dates: Vec<f64>,
    /// The indices of the last lag and of the first.
    pub lags: [usize; 2],
    /// The payoff that the surrogate expects.
    pub unit: f64,
    pub tuning: Tuning,
    /// All dates are put off by a random time up to this, so that they fall at all phases of a cycle.
    stagger: f64,
    /// In discrete time, dates are whole.
    is_discrete: bool,
    pub max_firings: u64,
    /// A tree is given up after this many times those firings.
    pub patience: u64,
}

impl Leg {
    /// `phase` lies between 0 and 1.
    pub fn start(&mut self, model: &Self, phase: f64) {
        let (mut dates, delay) = (std::mem::take(&mut self.dates), model.stagger * phase);
        dates.clear();
        dates.extend(
            model.dates.iter().map(|date| date + if model.is_discrete { delay.floor() } else { delay }),
        );
        *self = Self { dates, ..*model };
    }

    /// The date at which the next shorter lag takes over.
    #[inline]
    pub fn shift_date(&self, lags: &[f64], lag: usize) -> f64 {
        let date =
            if lag > self.lags[0] { self.dates[self.dates.len() - 1] - lags[lag - 1] } else { f64::INFINITY };
        if self.is_discrete { date.floor() } else { date }
    }
}

/// A payoff of a model, ready to be estimated by branching.
pub struct Branching {
    pub(super) payoff: Payoff,
    pub(super) importance: Importance,
    pub(super) simulator: Simulator,
    pub(super) clocks: Clocks,
    pub(super) routes: Routes,
    /// For each term: its first watch or its tally, and the value that it is taken to have as a rule.
    pub(super) probes: Vec<usize>,
    pub(super) nominal: Vec<f64>,
    pub(super) max_firings: u64,
    pub(super) legs: Vec<Leg>,
    /// For the long run: the length of the warm-up, and half that of the window after it. Copies are made from
    /// that long before the window, so that they have built up by then.
    pub warm_up: Option<f64>,
    pub half_window: f64,
}

/// Times in geometric progression, from the quickest change up to `last`.
fn lags_up_to(surrogate: &Surrogate, last: f64, max_lags: f64) -> Vec<f64> {
    let fastest = surrogate.chains.iter().map(|chain| chain.fastest_rate()).fold(0.0, f64::max);
    let span = (4.0 * fastest * last).clamp(16.0, 1e18);
    let ratio = libm::pow(span, 1.0 / (max_lags - 1.0)).clamp(LAG_RATIOS[0], LAG_RATIOS[1]);
    let count = (libm::log(span) / libm::log(ratio)).round() as i32;
    (0..=count).rev().map(|steps| last / libm::pow(ratio, steps.into())).collect()
}

/// The surrogate again, the time in which its rate of earning settles, and the warm-up, which is no shorter.
fn settle(
    surrogate: Surrogate,
    payoff: &Payoff,
    [least, most]: [f64; 2],
) -> Result<(Surrogate, [f64; 2]), String> {
    let lags = lags_up_to(&surrogate, 64.0 * most, 16.0);
    let importance = Importance::new(surrogate, payoff, lags.clone())?;
    let rate =
        |lag: usize| (importance.expected(lag) - importance.expected(lag - 1)) / (lags[lag] - lags[lag - 1]);
    let last = rate(lags.len() - 1);
    let unsettled = (1..lags.len()).rfind(|&lag| (rate(lag) - last).abs() > SETTLED * last).unwrap_or(0);
    let steps = if importance.surrogate.model().time == Time::Discrete { MIN_STEPS } else { 0.0 };
    // The surrogate knows nothing of ages and phases, which take some lives to be forgotten.
    let life = |rule: &Rule| {
        let (delay, nominal) = (&rule.transition.delay, &importance.surrogate.nominal);
        let arguments =
            delay.evaluate(nominal).ok().filter(|_| !matches!(delay.law, Law::Exponential | Law::Step))?;
        let mean = || equivalent_rate(delay.law, &arguments, f64::INFINITY).recip();
        Some(age_at_hazard(delay.law, &arguments, LONG_LIFE).unwrap_or_else(mean))
            .filter(|life| life.is_finite())
    };
    let life = importance.surrogate.cone.rules.iter().filter_map(life).fold(0.0, f64::max);
    let settling = (WARM_UP * lags[(unsettled + 1).min(lags.len() - 1)]).max(steps);
    let needed = settling.max(WARM_UP * life);
    if needed > 4.0 * most.max(steps) && least < most {
        return Err("it takes too long to forget the initial state".into());
    }
    let times = if least == most { [settling.min(least), least] } else { [settling, needed] };
    Ok((importance.surrogate, times.map(|time| if steps > 0.0 { time.ceil() } else { time })))
}

impl Branching {
    /// The error says why the payoff cannot be treated.
    pub fn new(
        model: &Model,
        payoff: Payoff,
        horizon: &Horizon,
        engine: Engine,
        cache: &CodeCache,
    ) -> Result<Self, String> {
        let reads_date = payoff.terms.iter().flat_map(Term::watched).any(Expr::reads_date);
        if reads_date || !model.extensions().is_empty() {
            return Err("it has a profile, a level, a residual or shifted delay, or a `sample`".into());
        }
        let (mut payoff, mut warm_up, mut half_window, mut max_firings) = (payoff, None, 0.0, u64::MAX);
        let end = match horizon {
            Horizon::Dates(dates) => dates[dates.len() - 1],
            Horizon::LongRun { warm_up } => 64.0 * warm_up[1],
            Horizon::Unbounded { .. } => f64::INFINITY,
        };
        let mut surrogate = Surrogate::new(model, &payoff, end)?;
        let is_read_at_end = |term: &Term| matches!(term.accrual, Accrual::Final(_));
        let has_final = payoff.terms.iter().any(is_read_at_end);
        let (mut importance, groups) = match horizon {
            Horizon::Dates(dates) => {
                let (lags, mut groups) = (lags_up_to(&surrogate, end, MAX_LAGS), Vec::<Vec<f64>>::new());
                let is_single = has_final && dates.len() <= FEW_DATES;
                for &date in dates.iter().rev() {
                    match groups.last_mut().filter(|group| !is_single && 2.0 * date > group[0]) {
                        Some(group) => group.push(date),
                        None => groups.push(vec![date]),
                    }
                }
                groups.iter_mut().for_each(|group| group.reverse());
                groups.reverse();
                // What is read at many dates is steered as its mean over time would be.
                let mut steering = payoff.clone();
                for term in steering.terms.iter_mut().filter(|_| !is_single) {
                    if let Accrual::Final(value) = &term.accrual {
                        *term = Term {
                            accrual: Accrual::Rate(value.clone()),
                            factor: term.factor,
                            is_averaged: true,
                        };
                    }
                }
                (Importance::new(surrogate, &steering, lags)?, groups)
            }
            Horizon::LongRun { warm_up: limits } => {
                let times;
                (surrogate, times) = settle(surrogate, &payoff, *limits)?;
                let [half, length] = times;
                (warm_up, half_window) = (Some(length), half);
                let lags = lags_up_to(&surrogate, 2.0 * half, MAX_LAGS);
                (
                    Importance::new(surrogate, &payoff, lags)?,
                    vec![vec![length, length + half, length + 2.0 * half]],
                )
            }
            Horizon::Unbounded { max_firings: limit } => {
                max_firings = *limit;
                (Importance::new(surrogate, &payoff, vec![end])?, vec![vec![end]])
            }
        };
        if let [Term { accrual: Accrual::Reached { goal, hold }, factor, .. }] = &payoff.terms[..]
            && importance.expected(importance.lags.len() - 1) > 0.9 * factor.abs()
        {
            if importance.is_hopeless.is_empty() || !importance.surrogate.is_whole() {
                return Err("it is likely, and its complement is rare only by the time that it takes".into());
            }
            let missed = Term::new(Accrual::Missed { goal: goal.clone(), hold: hold.clone() }, -factor);
            payoff = Payoff { constant: payoff.constant + factor, terms: vec![missed] };
            importance = Importance::new(importance.surrogate, &payoff, vec![end])?;
        }

        let (mut observed, mut probes, mut nominal) = (Observed::default(), Vec::new(), Vec::new());
        for term in &payoff.terms {
            if let Accrual::Firings(amounts) = &term.accrual {
                probes.push(observed.tallies.len());
                observed.tallies.push(amounts.clone());
            } else {
                probes.push(observed.watches.len());
                observed.watches.extend(term.watched().into_iter().cloned());
            }
            let usual = if let [value] = term.watched()[..] {
                number(value, &importance.surrogate.nominal)
            } else {
                0.0
            };
            nominal.push(if usual.is_finite() { usual } else { 0.0 });
        }
        let is_discrete = model.time == Time::Discrete;
        let has_calendar = is_discrete || model.transitions.iter().any(|it| it.delay.law != Law::Exponential);
        let leg = |dates: Vec<f64>| {
            let (lags, end) = (&importance.lags, dates[dates.len() - 1]);
            let first = lags.partition_point(|&lag| 1.01 * lag < end).min(lags.len() - 1);
            let last = match has_final && dates.len() == 1 {
                _ if warm_up.is_some() => first,
                true => 0,
                false => lags.partition_point(|&lag| lag < LAST_SHARE * end).min(first),
            };
            let (unit, tuning) =
                (expected(&importance, first, warm_up.is_some()), Tuning { scale: 1.0, power: 1.0 });
            let stagger = if has_calendar { half_window } else { 0.0 };
            Leg {
                dates,
                lags: [last, first],
                unit,
                tuning,
                stagger,
                is_discrete,
                max_firings: MAX_FIRINGS,
                patience: u64::MAX,
            }
        };
        let legs: Vec<_> = groups.into_iter().map(leg).collect();
        if !legs.iter().all(|leg| leg.unit > 1e-280 && leg.unit.is_finite()) {
            return Err("no route to it was found".into());
        }
        let expanded = Arc::new(importance.surrogate.model().clone());
        let simulator = Simulator::for_branching(expanded, observed, engine, cache)
            .map_err(|_| "the model is at fault")?;
        let (clocks, routes) = (Clocks::new(&importance, warm_up.unwrap_or(end)), Routes::new(&importance));
        Ok(Self {
            payoff,
            importance,
            simulator,
            clocks,
            routes,
            probes,
            nominal,
            max_firings,
            legs,
            warm_up,
            half_window,
        })
    }

    pub(super) fn is_long_run(&self) -> bool {
        self.warm_up.is_some()
    }

    /// The payoff at each date if nothing left its nominal state. In the long run, its rate.
    pub fn baselines(&self) -> Vec<f64> {
        self.legs.iter().flat_map(|leg| &leg.dates).map(|&date| self.baseline(date)).collect()
    }

    fn baseline(&self, date: f64) -> f64 {
        let of_term = |(term, nominal): (&Term, &f64)| match term.accrual {
            Accrual::Rate(_) if !term.is_averaged && !self.is_long_run() => term.factor * nominal * date,
            _ => term.factor * nominal,
        };
        self.payoff.constant + self.payoff.terms.iter().zip(&self.nominal).map(of_term).sum::<f64>()
    }

    /// The names of the events that bear on the payoff, and that the importance does not foresee.
    pub fn unforeseen(&self) -> Vec<&str> {
        let mut names: Vec<_> =
            self.importance.unforeseen.iter().map(|&id| self.simulator.model().event_name(id)).collect();
        names.dedup();
        names
    }

    /// What the scores of a leg add to the baseline by each of its dates.
    pub(super) fn deviations<'a>(&'a self, leg: &'a Leg, scores: &'a Scores) -> impl Iterator<Item = f64> {
        let mut sums = vec![0.0; self.payoff.terms.len()];
        leg.dates.iter().enumerate().map(move |(column, &date)| {
            let terms = self.payoff.terms.iter().zip(&mut sums).zip(scores.terms.chunks(leg.dates.len()));
            terms.fold(0.0, |total, ((term, sum), scores)| {
                *sum += scores[column];
                total + term.factor_at(date) * *sum
            })
        })
    }

    /// Runs the sample of this number. `deviations` gets what it adds to the baseline by each date; in the long
    /// run, by the end of the warm-up and of each half of the window. The routes are those of the last date.
    pub fn sample<'t>(
        &self,
        tree: &'t mut Tree,
        seed: u64,
        number: u64,
        deviations: &mut Vec<f64>,
    ) -> Result<Sample<'t>, Stop> {
        deviations.clear();
        let (mut firings, mut was_capped) = (0, false);
        for leg in &self.legs {
            let scores = tree.grow(leg, seed, number)?;
            deviations.extend(self.deviations(leg, scores));
            (firings, was_capped) =
                (firings + scores.firings[0] + scores.firings[1], was_capped || scores.was_capped);
        }
        let scores = tree.scores();
        Ok(Sample { firings, was_capped, is_undecided: scores.is_undecided, routes: &scores.routes })
    }
}

/// What else a sample tells.
pub struct Sample<'a> {
    pub firings: u64,
    pub was_capped: bool,
    pub is_undecided: bool,
    /// What was earned by each route, under its key.
    pub routes: &'a [(u64, f64)],
}

/// The payoff that the surrogate expects over the lag of this index, with that of the wide transitions.
fn expected(importance: &Importance, lag: usize, is_long_run: bool) -> f64 {
    let of_parts: f64 =
        importance.parts.iter().map(|it| if is_long_run { it.nominal[lag] } else { it.initial[lag] }).sum();
    if importance.wide.is_empty() {
        return of_parts;
    }
    let mut position = Position::initial(importance);
    position.set_lag(lag);
    position.update(importance, &mut GainCache::new(is_long_run), &importance.surrogate.nominal);
    of_parts + position.wide_worth(importance.lags[lag])
}
