//! The importance of a payoff over its horizon, and the legs that cover its dates.

use super::chain::equivalent_rate;
use super::importance::Importance;
use super::payoff::{Accrual, Payoff, Term};
use super::position::{GainCache, Position};
use super::surrogate::{Form, Surrogate};
use crate::simulate::age_at_hazard;
use guardsim_lang::gts::{Delay, Law, Model, Time};
use std::time::Instant;

/// The most lags, unless that would put more than the greater ratio between two.
const MAX_LAGS: f64 = 9.0;
const LAG_RATIOS: [f64; 2] = [2.0, 8.0];
/// Unless something is read at the last date only, the importance no longer changes in this share of the time.
const LAST_SHARE: f64 = 1.0 / 16.0;
/// Up to this many dates each have a run of their own, if something is read at them.
const FEW_DATES: usize = 12;
/// Past this many firings, the new copies of a tree make none of their own.
const MAX_FIRINGS: u64 = 20_000_000;
/// The ticks of a race that are tried. The last is tried only if the two before it disagree.
const TICKS: [usize; 4] = [12, 32, 96, 256];
/// Two surrogates agree if neither expects over this many times as much as the other.
const AGREEMENT: f64 = 3.0;
/// A probability above this is measured by its complement.
const NEAR_CERTAIN: f64 = 0.9;
/// That is had at these many even lags, and is given up if the probability is below the second at some date.
const SURVIVAL_LAGS: usize = 64;
const UNLIKELY: f64 = 0.01;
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
    /// At its [`Accrual::End`], which may be far off. It is had from [cycles](super::cycles), each of which is cut off so.
    Cycles { max_firings: u64 },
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
    /// It is given up at this moment too.
    pub deadline: Option<Instant>,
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
    if !surrogate.real.dated.is_periodic {
        return Err("it depends on the date in a way that does not repeat".into());
    }
    let lags = lags_up_to(&surrogate, 64.0 * most, 16.0);
    let importance = Importance::new(surrogate, payoff, lags.clone())?;
    let rate =
        |lag: usize| (importance.expected(lag) - importance.expected(lag - 1)) / (lags[lag] - lags[lag - 1]);
    let last = rate(lags.len() - 1);
    let unsettled = (1..lags.len()).rfind(|&lag| (rate(lag) - last).abs() > SETTLED * last).unwrap_or(0);
    let steps = if importance.surrogate.model().time == Time::Discrete { MIN_STEPS } else { 0.0 };
    // The surrogate knows nothing of ages and phases, which take some lives to be forgotten.
    let Surrogate { real, cone, nominal, .. } = &importance.surrogate;
    let life = |delay: &Delay| {
        let arguments =
            delay.evaluate(nominal).ok().filter(|_| !matches!(delay.law, Law::Exponential | Law::Step))?;
        let mean = || equivalent_rate(delay.law, &arguments, f64::INFINITY).recip();
        Some(age_at_hazard(delay.law, &arguments, LONG_LIFE).unwrap_or_else(mean))
            .filter(|life| life.is_finite())
    };
    let delays =
        cone.rules.iter().flat_map(|it| [&it.transition.delay, &real.model.transitions[it.id].delay]);
    let life = delays.filter_map(life).fold(0.0, f64::max);
    let settling = (WARM_UP * lags[(unsettled + 1).min(lags.len() - 1)]).max(steps);
    let needed = settling.max(WARM_UP * life);
    if needed > 4.0 * most.max(steps) && least < most {
        return Err("it takes too long to forget the initial state".into());
    }
    let times = if least == most { [settling.min(least), least] } else { [settling, needed] };
    Ok((importance.surrogate, times.map(|time| if steps > 0.0 { time.ceil() } else { time })))
}

/// The dates, in groups that one tree serves. Each is alone, or within a factor of two of the last of its group.
fn groups(dates: &[f64], are_alone: bool) -> Vec<Vec<f64>> {
    let mut groups = Vec::<Vec<f64>>::new();
    for &date in dates.iter().rev() {
        match groups.last_mut().filter(|group| !are_alone && 2.0 * date > group[0]) {
            Some(group) => group.push(date),
            None => groups.push(vec![date]),
        }
    }
    groups.into_iter().rev().map(|group| group.into_iter().rev().collect()).collect()
}

/// The importance of a payoff, with the dates of each leg.
pub struct Steering {
    pub importance: Importance,
    pub groups: Vec<Vec<f64>>,
    /// For the long run: the warm-up, and half the window.
    pub long_run: Option<[f64; 2]>,
}

impl Steering {
    /// Each tick of a race is a firing, so this takes the coarsest surrogate that agrees with the finest.
    pub fn new(model: &Model, payoff: &Payoff, horizon: &Horizon) -> Result<Self, String> {
        let agree = |a: f64, b: f64| a.max(b) <= AGREEMENT * a.min(b);
        let mut tried = vec![Self::of_form(model, payoff, horizon, Form::Memoryless)?];
        let has_races = tried[0].importance.surrogate.has_races;
        for ticks in TICKS.into_iter().filter(|_| has_races) {
            if ticks == TICKS[3] && agree(tried[2].unit(), tried[3].unit()) {
                break;
            }
            match Self::of_form(model, payoff, horizon, Form::Aged(ticks)) {
                Ok(aged) if aged.unit() > 0.0 => tried.push(aged),
                _ => break,
            }
        }
        let finest = tried[tried.len() - 1].unit();
        Ok(tried.swap_remove(tried.iter().position(|it| agree(it.unit(), finest)).unwrap_or(0)))
    }

    pub fn of_form(model: &Model, payoff: &Payoff, horizon: &Horizon, form: Form) -> Result<Self, String> {
        Ok(match horizon {
            Horizon::Dates(dates) => Self::for_dates(model, payoff, dates, form)?,
            Horizon::LongRun { warm_up } => {
                let (surrogate, [half, length]) =
                    settle(Surrogate::new(model, payoff, 64.0 * warm_up[1], form)?, payoff, *warm_up)?;
                let (lags, groups) = (
                    lags_up_to(&surrogate, 2.0 * half, MAX_LAGS),
                    vec![vec![length, length + half, length + 2.0 * half]],
                );
                Self {
                    importance: Importance::new(surrogate, payoff, lags)?,
                    groups,
                    long_run: Some([length, half]),
                }
            }
            Horizon::Unbounded { .. } | Horizon::Cycles { .. } => {
                Self::unbounded(Surrogate::new(model, payoff, f64::INFINITY, form)?, payoff)?
            }
        })
    }

    /// What the surrogate expects of the payoff by the last date.
    pub fn unit(&self) -> f64 {
        expected(&self.importance, self.importance.lags.len() - 1, self.long_run.is_some())
    }

    /// Turns a probability near 1 into its complement.
    pub fn or_complement(
        self,
        model: &Model,
        payoff: &mut Payoff,
        horizon: &Horizon,
    ) -> Result<Self, String> {
        let [Term { accrual: Accrual::Reached { goal, hold }, factor, .. }] = &payoff.terms[..] else {
            return Ok(self);
        };
        if self.importance.expected(self.importance.lags.len() - 1) <= NEAR_CERTAIN * factor.abs() {
            return Ok(self);
        } else if payoff.opening > 0.0 {
            return Err("it is likely, in a window that does not start at 0".into());
        }
        let missed = Term::new(Accrual::Missed { goal: goal.clone(), hold: hold.clone() }, -factor);
        *payoff = Payoff { constant: payoff.constant + factor, terms: vec![missed], opening: 0.0 };
        let complement = match horizon {
            Horizon::Dates(dates) => Self::for_survival(model, payoff, dates),
            _ if self.importance.is_hopeless.is_empty() || !self.importance.surrogate.is_whole() => {
                Err("nothing shows when it is out of reach".into())
            }
            _ => Self::unbounded(self.importance.surrogate, payoff),
        };
        complement.map_err(|reason| format!("it is likely, and as for its complement, {reason}"))
    }

    /// The importance of not having reached a goal grows by the same factor in equal times, so the lags are even.
    fn for_survival(model: &Model, payoff: &Payoff, dates: &[f64]) -> Result<Self, String> {
        let end = dates[dates.len() - 1];
        let surrogate = Surrogate::new(model, payoff, end, Form::Survival)?;
        let lags: Vec<_> = (1..=SURVIVAL_LAGS).map(|it| end * (it as f64 / SURVIVAL_LAGS as f64)).collect();
        let first = lags.partition_point(|&lag| lag < dates[0]);
        let importance = Importance::new(surrogate, payoff, lags)?;
        let reached = 1.0 - importance.expected(first) / payoff.terms[0].factor.abs();
        if reached * dates[0] / importance.lags[first] < UNLIKELY {
            return Err("that is nearly certain at the first date".into());
        }
        Ok(Self { importance, groups: groups(dates, dates.len() <= FEW_DATES), long_run: None })
    }

    fn unbounded(surrogate: Surrogate, payoff: &Payoff) -> Result<Self, String> {
        let never = vec![f64::INFINITY];
        Ok(Self {
            importance: Importance::new(surrogate, payoff, never.clone())?,
            groups: vec![never],
            long_run: None,
        })
    }

    fn for_dates(model: &Model, payoff: &Payoff, dates: &[f64], form: Form) -> Result<Self, String> {
        let (end, are_alone) = (dates[dates.len() - 1], has_final(payoff) && dates.len() <= FEW_DATES);
        let (surrogate, mut payoff) = (Surrogate::new(model, payoff, end, form)?, payoff.clone());
        // What is read at many dates is steered as its mean over time would be.
        for term in payoff.terms.iter_mut().filter(|_| !are_alone) {
            if let Accrual::Final(value) = &term.accrual {
                (term.accrual, term.is_averaged) = (Accrual::Rate(value.clone()), true);
            }
        }
        let (window, mut groups) = (end - payoff.opening, groups(dates, are_alone));
        let mut lags = lags_up_to(&surrogate, window, MAX_LAGS);
        if payoff.opening > 0.0 {
            lags.extend(lags_up_to(&surrogate, payoff.opening, MAX_LAGS).into_iter().map(|it| window + it));
            lags.retain(|&lag| lag <= window || lag < 0.999 * end);
            lags.dedup();
            lags.extend((window < end).then_some(end));
            groups[0].insert(0, payoff.opening);
        }
        Ok(Self { importance: Importance::new(surrogate, &payoff, lags)?, groups, long_run: None })
    }

    pub fn leg(&self, dates: Vec<f64>, payoff: &Payoff) -> Leg {
        let Importance { lags, surrogate, .. } = &self.importance;
        let (end, model) = (dates[dates.len() - 1], &surrogate.real.model);
        let first = lags.partition_point(|&lag| 1.01 * lag < end).min(lags.len() - 1);
        let last = match has_final(payoff) && dates.len() == 1 {
            _ if self.long_run.is_some() => first,
            true => 0,
            false => lags.partition_point(|&lag| lag < LAST_SHARE * (end - payoff.opening)).min(first),
        };
        let has_cycles = model.transitions.iter().any(|it| it.delay.law != Law::Exponential);
        Leg {
            dates,
            lags: [last, first],
            unit: expected(&self.importance, first, self.long_run.is_some()),
            tuning: Tuning { scale: 1.0, power: 1.0 },
            stagger: self.long_run.filter(|_| has_cycles).map_or(0.0, |[_, half]| half),
            is_discrete: model.time == Time::Discrete,
            max_firings: MAX_FIRINGS,
            patience: u64::MAX,
            deadline: None,
        }
    }
}

fn has_final(payoff: &Payoff) -> bool {
    payoff.terms.iter().any(|term| matches!(term.accrual, Accrual::Final(_) | Accrual::Missed { .. }))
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
