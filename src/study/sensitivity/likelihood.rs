//! Derivatives by rates from likelihood ratios: one set of histories serves for all parameters.
//!
//! The derivative of a mean by a parameter is its covariance with the score, the derivative of the logarithm of a
//! history's likelihood. A transition of rate r adds r' (firings / r - time enabled) to the score (Glynn, 1990).

use crate::error::{Error, Result};
use crate::measure::estimate::Estimate;
use crate::measure::indicator::{Indicators, MissionSimulation};
use crate::measure::samples::{HEADER_ROWS, Quantity};
use crate::measure::sampling::{Ending, Rare, Sampling};
use crate::measure::simulation::{Key, Runner, Simulation};
use crate::measure::spec::Run;
use crate::model::ParsedModel;
use crate::simulate::Streams;
use crate::simulate::driver::{Experiment, Failure, Sampler};
use crate::stats::{Method, Support};
use guardsim_lang::altarica::print_name;
use guardsim_lang::gts::{self, Law, Observer};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// With fewer parameters, paired differences cost little and have narrower intervals.
const MIN_PARAMETERS: usize = 24;
/// The noise of a score grows with the firings of its transitions in a history. Past this many, differences are better.
const MAX_FIRINGS: f64 = 100.0;
/// With fewer firings in all the histories, or fewer histories on each side of a yes or no, an interval may not hold.
const MIN_SEEN: f64 = 100.0;
/// The relative step that finds how a rate depends on a parameter.
const STEP: f64 = 1e-7;

/// Takes the constant rates out of a model. Any other transition gets 0.
fn take_rates(mut flat: gts::Model) -> (Vec<f64>, gts::Model) {
    let rate = |transition: &mut gts::Transition| match transition.delay.constant_arguments() {
        Some(arguments) if transition.delay.law == Law::Exponential => {
            transition.delay.arguments.clear();
            arguments[0]
        }
        _ => 0.0,
    };
    let rates = flat.transitions.iter_mut().map(rate).collect();
    flat.parameters.clear();
    (rates, flat)
}

struct Rates<'a> {
    model: &'a ParsedModel,
    indicators: Indicators,
    rates: Vec<f64>,
    /// The model and the indicator without the rates, spelled out.
    rest: String,
}

impl Rates<'_> {
    fn moved(&self, parameters: &[(&str, f64)]) -> Option<gts::Model> {
        let settings =
            parameters.iter().map(|(name, value)| (name.to_string(), format!("{:e}", value * (1.0 + STEP))));
        Some(self.model.with(&Vec::from_iter(settings)).instantiate().ok()?.model)
    }

    fn spell(&self, runner: Runner, flat: gts::Model) -> Option<String> {
        Some(format!("{:?}", (self.indicators.compile(runner.context, &flat).ok()?, take_rates(flat).1)))
    }

    /// Those of the parameters that bear on nothing but constant rates. They are tried together, then by halves.
    fn of_rates_alone<'a>(&self, runner: Runner, parameters: &[(&'a str, f64)]) -> Vec<(&'a str, f64)> {
        if self
            .moved(parameters)
            .and_then(|flat| self.spell(runner, flat))
            .is_some_and(|rest| rest == self.rest)
        {
            return parameters.to_vec();
        } else if parameters.len() == 1 || runner.context.is_cancelled() {
            return Vec::new();
        }
        let (left, right) = parameters.split_at(parameters.len() / 2);
        let (left, right) =
            rayon::join(|| self.of_rates_alone(runner, left), || self.of_rates_alone(runner, right));
        [left, right].concat()
    }

    /// The score of a parameter and the firings that it counts, as indicators. `None` if a rate is 0, or if the
    /// transitions of one event change unlike.
    fn score(&self, flat: &gts::Model, (name, value): (&str, f64)) -> Option<[String; 2]> {
        let moved = take_rates(self.moved(&[(name, value)])?).0;
        let (mut terms, mut events) = (vec!["0".to_owned()], BTreeMap::new());
        for (id, transition) in flat.transitions.iter().enumerate() {
            let slope = (moved[id] - self.rates[id]) / (value * STEP);
            let relative = if slope == 0.0 { 0.0 } else { slope / self.rates[id] };
            if !relative.is_finite()
                || (*events.entry(transition.event).or_insert(relative) - relative).abs()
                    > 1e-6 * relative.abs()
            {
                return None;
            }
            terms.extend((slope != 0.0).then(|| format!("({:e}) * sojourn_time('guard {id}')", -slope)));
        }
        events.retain(|_, relative| *relative != 0.0);
        let firings = |event: usize| format!("firings({})", print_name(&flat.events[event].name));
        terms.extend(events.iter().map(|(&event, relative)| format!("({relative:e}) * {}", firings(event))));
        let counts = ["0".to_owned()].into_iter().chain(events.into_keys().map(firings));
        Some([terms.join(" + "), Vec::from_iter(counts).join(" + ")])
    }
}

/// The result, and a score and a count of firings for each parameter. Each score is multiplied by how far the result
/// is from its mean.
struct Products {
    inner: MissionSimulation,
    mean: f64,
}

impl Experiment for Products {
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        let mut inner = self.inner.sampler(seed, interrupt);
        let mut all = vec![0.0; HEADER_ROWS + self.inner.quantities().len() + self.inner.terms()];
        Box::new(move |number, values| {
            inner(number, &mut all)?;
            values.copy_from_slice(&all[..values.len()]);
            values[HEADER_ROWS + 1..]
                .iter_mut()
                .step_by(2)
                .for_each(|score| *score *= all[HEADER_ROWS] - self.mean);
            Ok(())
        })
    }
}

impl Simulation for Products {
    fn quantities(&self) -> Vec<Quantity> {
        let free = Support::between(f64::NEG_INFINITY, f64::INFINITY);
        self.inner.quantities().iter().map(|it| Quantity::new(&it.name, it.date, free)).collect()
    }

    fn key(&self) -> Key {
        self.inner.key()
    }

    fn failure(&self, failure: Failure) -> Error {
        self.inner.failure(failure)
    }
}

/// The derivative, with its interval, by each parameter that this method suits. `run` has the one indicator, whose
/// estimate is `base`.
pub fn derivatives<'a>(
    runner: Runner,
    (model, flat): (&ParsedModel, &gts::Model),
    run: &Run,
    base: &Estimate,
    parameters: &[(&'a str, f64)],
    sampling: &Sampling,
) -> Result<(BTreeMap<&'a str, [f64; 3]>, Ending)> {
    let (runs, none) = (base.samples as f64, Ok((BTreeMap::new(), Ending::Complete)));
    let is_informative = match base.method {
        Method::ClopperPearson => runs * base.mean.min(1.0 - base.mean) >= MIN_SEEN,
        method => method == Method::Student,
    };
    if parameters.len() < MIN_PARAMETERS
        || !is_informative
        || base.left_out > 0
        || !base.notes.is_empty()
        || sampling.rare == Rare::On
    {
        return none;
    }
    let mut rates = Rates {
        model,
        indicators: Indicators::new(run),
        rates: take_rates(flat.clone()).0,
        rest: String::new(),
    };
    rates.rest = rates.spell(runner, flat.clone()).unwrap_or_default();
    let candidates = rates.of_rates_alone(runner, parameters);
    let scores: Vec<_> =
        candidates.par_iter().filter_map(|&it| Some((it.0, rates.score(flat, it)?))).collect();
    if scores.len() < MIN_PARAMETERS {
        return none;
    }
    let (mut watched, mut run) = (flat.clone(), run.clone());
    let guard = |(id, it): (usize, &gts::Transition)| Observer {
        name: format!("guard {id}"),
        value: it.guard.clone(),
        span: it.span.clone(),
    };
    watched.definitions.extend(flat.transitions.iter().enumerate().map(guard));
    for (number, (_, [score, firings])) in scores.iter().enumerate() {
        run = run
            .indicator(&format!("score_{number} = {score}"))
            .indicator(&format!("firings_{number} = {firings}"));
    }
    let silent = runner.context.silent();
    let Ok(inner) =
        Indicators::new(&run).prepare(&silent, model, &Arc::new(watched), Streams::Shared, sampling)
    else {
        return none;
    };
    let samples = runner.sample(&Products { inner, mean: base.mean }, sampling)?;
    let own = |(number, (name, _)): (usize, &(&'a str, _))| {
        let (slope, firings) = (
            samples.interval(1 + 2 * number, sampling.confidence).0,
            samples.values(2 + 2 * number).mean_and_deviation().0,
        );
        let is_sound = slope.method == Method::Student
            && firings <= MAX_FIRINGS
            && firings * samples.runs() as f64 >= MIN_SEEN;
        is_sound.then_some((*name, [slope.mean, slope.low, slope.high]))
    };
    Ok((scores.iter().enumerate().filter_map(own).collect(), samples.ending))
}
