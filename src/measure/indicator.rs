//! Indicators over a mission, as a simulation.

mod branches;
mod defaults;
pub mod parse;
mod rounding;
mod terms;

use super::branching::{Branches, Shape, Subject};
use super::context::Context;
use super::rare_routes::rare_routes;
use super::rare_transitions::Pilot;
use super::samples::{HEADER_ROWS, Quantity};
use super::sampling::Sampling;
use super::simulation::{Key, Simulation, history_error};
use super::spec::{IndicatorSpec, Run};
use super::support;
use crate::error::{Error, Result};
use crate::model::ParsedModel;
use crate::rare::{Horizon, Payoff};
use crate::simulate::driver::{Experiment, Failure, Sampler};
use crate::simulate::{History, Mission, Simulator, Streams};
use guardsim_lang::gts::{self, Indicator};
use guardsim_lang::source::Diagnostic;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

/// The indicators and the dates of a study.
pub struct Indicators {
    /// If none was asked for, the first model that is met gives them to the whole study.
    specs: OnceLock<Vec<IndicatorSpec>>,
    /// The observation dates, in increasing order.
    pub dates: Vec<f64>,
}

impl Indicators {
    pub fn new(run: &Run) -> Self {
        let specs = if run.indicators.is_empty() { OnceLock::new() } else { run.indicators.clone().into() };
        Self { specs, dates: run.dates() }
    }

    pub fn specs(&self, context: &Context, model: &gts::Model) -> &[IndicatorSpec] {
        let specs = self.specs.get_or_init(|| defaults::defaults(model));
        if specs.is_empty() {
            let warning = Diagnostic::warning("the model has no observer, so only its firings are counted");
            context.warn(warning.help("declare one, or give --indicator"));
        }
        specs
    }

    /// If none was asked for, takes those of the first model's defaults that all the models have.
    pub fn choose_common(&self, context: &Context, models: &[Arc<gts::Model>]) -> Result<()> {
        let is_common = |spec: &IndicatorSpec| {
            models.iter().all(|model| parse::compile(model, std::slice::from_ref(spec)).is_ok())
        };
        self.specs.get_or_init(|| defaults::defaults(&models[0]).into_iter().filter(is_common).collect());
        if self.specs(&context.silent(), &models[0]).is_empty() {
            return Err(Error::model("the variants have no observer in common")
                .help("say what to compare with --indicator"));
        }
        Ok(())
    }

    pub fn compile(&self, context: &Context, model: &gts::Model) -> Result<Vec<Indicator>> {
        parse::compile(model, self.specs(context, model))
    }

    /// How many results there are at one point.
    pub fn rows(&self, context: &Context, model: &gts::Model) -> Result<usize> {
        Ok(self.compile(context, model)?.len() * self.dates.len())
    }

    pub fn prepare(
        &self,
        context: &Context,
        model: &ParsedModel,
        flat: &Arc<gts::Model>,
        streams: Streams,
        sampling: &Sampling,
    ) -> Result<MissionSimulation> {
        let (mut indicators, dates) = (self.compile(context, flat)?, &self.dates);
        let variables = gts::range::of_variables(flat);
        indicators.iter_mut().for_each(|it| rounding::allow_for(it, &variables, dates[dates.len() - 1]));
        let quantities = |indicator: &Indicator| {
            let supports = support::of_indicator(indicator, &variables, dates);
            dates
                .iter()
                .zip(supports)
                .map(|(&date, it)| Quantity::new(&indicator.name, date, it))
                .collect::<Vec<_>>()
        };
        let terms = terms::Terms::new(flat, &variables, &indicators);
        let measured: Vec<_> = indicators.iter().chain(&terms.indicators).cloned().collect();
        let (mission, mut observed) = Mission::new(&measured, dates);
        let amounts: Vec<_> = measured.iter().flat_map(|indicator| &indicator.amounts).collect();
        assert_eq!(amounts.len(), observed.tallies.len(), "each `Term::Firings` has a tally of its own");
        observed.tallies.iter_mut().zip(amounts).for_each(|(tally, amount)| tally[0].1 = amount.clone());
        let mut simulation = MissionSimulation {
            model: model.clone(),
            streams,
            simulator: context.simulator(flat, observed, streams)?,
            mission,
            quantities: indicators.iter().flat_map(quantities).collect(),
            terms: terms.indicators.len() * dates.len(),
            time: dates[dates.len() - 1],
            branches: Branches::default(),
        };
        let pilots = simulation.pilot_terms(context, sampling);
        terms.add_causes(&indicators, &variables, dates, &pilots, &mut simulation.quantities);
        simulation.add_rare_transitions(context, sampling);
        // Nothing is earned over no time, so date 0 is left to plain histories.
        let skipped = usize::from(dates[0] == 0.0);
        let subject = |(index, indicator): (usize, &Indicator)| Subject {
            first: index * dates.len() + skipped,
            count: dates.len() - skipped,
            shape: Shape::Indicator,
            payoff: Payoff::of_indicator(indicator).map(|it| (it, Horizon::Dates(dates[skipped..].into()))),
        };
        let subjects = || indicators.iter().enumerate().map(subject).filter(|it| it.count > 0).collect();
        for (index, cause) in rare_routes(context, flat, (&simulation, streams), sampling, subjects) {
            simulation.quantities[index].rare_causes.push(cause);
        }
        if let Some(chosen) = Branches::choose(context, flat, &simulation, sampling, subjects)? {
            (simulation.branches, simulation.quantities) = chosen;
        }
        Ok(simulation)
    }
}

/// A model, ready to give the values of some indicators in any history.
pub struct MissionSimulation {
    model: ParsedModel,
    streams: Streams,
    simulator: Simulator,
    mission: Mission,
    quantities: Vec<Quantity>,
    terms: usize,
    time: f64,
    branches: Branches,
}

impl MissionSimulation {
    /// The values of the terms in the first few histories. A fault is left for the study to meet.
    fn pilot_terms(&self, context: &Context, sampling: &Sampling) -> Vec<Vec<f64>> {
        let count =
            if self.terms == 0 { 0 } else { sampling.fixed_runs().map_or(8, |runs| (runs / 50).clamp(1, 8)) };
        let mut sampler = None;
        let pilot = |number| {
            let mut values = vec![f64::NAN; self.rows()];
            sampler.get_or_insert_with(|| self.sampler(sampling.seed, &context.cancel))(number, &mut values)
                .ok()?;
            Some(values.split_off(HEADER_ROWS + self.quantities.len()))
        };
        (1..=count).map_while(pilot).collect()
    }

    fn add_rare_transitions(&mut self, context: &Context, sampling: &Sampling) {
        // The interval of a probability is exact, however rare its event.
        if self.quantities.iter().all(|quantity| quantity.support.binary) {
            return;
        }
        let dates = self.quantities.iter().map(|quantity| quantity.date).collect();
        let (simulator, cancel) = (&self.simulator, &*context.cancel);
        let pilot = Pilot { simulator, cancel, sampling, horizon: self.time, goal: None, dates };
        let (mut scratch, mut all) = (Vec::new(), vec![0.0; self.quantities.len() + self.terms]);
        let causes = pilot.rare_causes(&mut |history, values| {
            self.mission.measure(history, &mut scratch, &mut all)?;
            values.copy_from_slice(&all[..values.len()]);
            Ok(())
        });
        self.quantities
            .iter_mut()
            .zip(causes)
            .for_each(|(quantity, causes)| quantity.rare_causes.extend(causes));
    }
}

impl Experiment for MissionSimulation {
    fn sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        self.branches.sampler(self.plain_sampler(seed, interrupt), seed, interrupt)
    }
}

impl MissionSimulation {
    /// How many values its sampler gives.
    pub fn rows(&self) -> usize {
        HEADER_ROWS + self.quantities.len() + self.terms
    }

    fn plain_sampler<'a>(&'a self, seed: u64, interrupt: &'a AtomicBool) -> Sampler<'a> {
        let (mut history, mut scratch) = (History::new(&self.simulator, interrupt), Vec::new());
        Box::new(move |number, values| {
            history.start(seed, number);
            self.mission.measure(&mut history, &mut scratch, &mut values[HEADER_ROWS..])?;
            (values[0], values[1]) = (history.fired() as f64, history.has_drawn().into());
            Ok(())
        })
    }
}

impl Simulation for MissionSimulation {
    fn quantities(&self) -> Vec<Quantity> {
        self.quantities.clone()
    }

    fn terms(&self) -> usize {
        self.terms + self.branches.rows
    }

    fn spent(&self) -> Duration {
        self.branches.spent
    }

    fn key(&self) -> Key {
        let mut names: Vec<_> = self.quantities.iter().map(|quantity| quantity.name.clone()).collect();
        names.dedup();
        self.branches.key(Key::Indicators { model: self.model.identity(), names })
    }

    fn failure(&self, failure: Failure) -> Error {
        let (never, seed) = (AtomicBool::new(false), failure.seed);
        let plain = |failure| history_error(&self.model, self.streams, self.time, failure);
        self.branches.failure(self.plain_sampler(seed, &never), self.terms, failure, plain)
    }
}
