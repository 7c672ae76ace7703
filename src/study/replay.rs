//! What a report shows beyond the results: curves, histograms, outages and a timeline.
//!
//! They come from running the first histories of a study again once the results are in, within a budget of
//! firings. So they change no result, and are the same for any number of threads.

mod blame;
mod outages;
mod periods;
mod record;
mod timeline;

pub use record::{Cause, Curve, Distribution, Lane, Outages, Periods, Replay, Subject, Timeline};

use super::condition::Down;
use crate::error::{Error, Result};
use crate::measure::context::Context;
use crate::measure::estimate::Estimate;
use crate::measure::evaluator::{Evaluator, Point, try_each};
use crate::measure::grid::Axis;
use crate::measure::property::curves::{MAX_CURVES, even_dates};
use crate::measure::sampling::{Rare, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::{Measures, QueryMethod, Run};
use crate::model::{ParsedModel, Settings, Variant};
use crate::numbers::grouped;
use crate::simulate::{Observed, Simulator, Streams};
use blame::BlameRequest;
use guardsim_lang::gts::{self, Expr};
use outages::OutageSurvey;
use std::sync::Arc;
use timeline::TimelineRequest;

/// The firings, or work of about that cost, that one pass over the histories of one subject may take.
pub const BUDGET: u64 = 10_000_000;
/// The steps of a curve over the mission.
const STEPS: u32 = 60;
/// The steps and the most samples of a curve that needs branching.
const BRANCHING_STEPS: u32 = 20;
const BRANCHING_RUNS: u64 = 2000;
const MAX_SUBJECTS: usize = 8;

/// What is to be replayed.
pub struct Request<'a> {
    pub subjects: Vec<Variant>,
    pub measures: &'a Measures,
    /// The varied constants of a sweep of properties.
    pub axes: &'a [Axis],
    pub streams: Streams,
    /// The condition under which the system is down, if the user gave one.
    pub down: Option<&'a str>,
    /// As the user gave them, if at all.
    pub time_unit: Option<&'a str>,
    pub period: Option<&'a str>,
}

/// One subject, loaded.
struct Loaded {
    evaluator: Evaluator,
    point: Point,
    /// The whole model. The one that answers properties may lack parts that bear on the down condition.
    flat: Arc<gts::Model>,
    /// `None` if nothing that was asked has an end in time, or if there is no single model.
    time: Option<f64>,
    down: Option<Down>,
    time_unit: Option<String>,
    /// The unit that the text of the model gives.
    own_unit: Option<&'static str>,
}

/// The outages of a subject's first histories; `None` if it has no time to run.
type Surveyed = Result<Option<(Simulator, OutageSurvey)>>;

impl Request<'_> {
    fn load(&self, context: &Context, model: &ParsedModel) -> Result<Loaded> {
        let firsts: Settings =
            self.axes.iter().map(|(name, values)| (name.clone(), values[0].clone())).collect();
        let evaluator = Evaluator::new(model, self.measures, self.streams, &firsts)?;
        let mut points = evaluator.grid(self.axes)?;
        let (is_single, point) = (points.len() == 1, points.swap_remove(0));
        let mut whole = point.model.clone();
        whole.questions = None;
        let loaded = context.load(&whole)?;
        let (flat, own) = (Arc::new(loaded.model), loaded.time_unit.map(|unit| unit.name));
        let time_unit = self.time_unit.or(own).map(periods::unit_name);
        let time = if is_single { evaluator.horizon(context, &point)? } else { None };
        Ok(Loaded { evaluator, point, flat, time, down: None, time_unit, own_unit: own })
    }

    fn down(&self, flat: &gts::Model) -> Result<Option<Down>> {
        let specs = if let Measures::Indicators(run) = self.measures { &run.indicators[..] } else { &[] };
        self.down.map_or_else(|| Ok(Down::likely(flat, specs)), |text| Down::given(flat, text).map(Some))
    }

    /// Finds a fault in what the user asks of the report before the work starts. The study itself reports any other.
    pub fn check(&self, context: &Context) -> Result<()> {
        let subjects = self.subjects.iter().take(if self.down.or(self.time_unit).or(self.period).is_some() {
            MAX_SUBJECTS
        } else {
            0
        });
        let mut loaded = subjects.filter_map(|subject| self.load(&context.silent(), &subject.model).ok());
        loaded.try_for_each(|loaded| {
            if let Some(own) =
                loaded.own_unit.map(periods::unit_name).filter(|own| Some(own) != loaded.time_unit.as_ref())
            {
                return Err(Error::usage(format!("this model counts time in {own}"))
                    .help("leave --time-unit out: it names the unit, and converts nothing"));
            }
            periods::choose(self.period, loaded.time_unit.as_deref(), loaded.time.unwrap_or(0.0))?;
            self.down(&loaded.flat).map(drop)
        })
    }

    fn survey(&self, context: &Context, loaded: &Loaded, runs: u64, budget: u64) -> Surveyed {
        let Some(time) = loaded.time.filter(|&time| time > 0.0) else { return Ok(None) };
        let holds = loaded.down.as_ref().map_or(Expr::boolean(false), |down| down.holds.clone());
        let observed = Observed { watches: vec![holds], ..Observed::default() };
        let (simulator, seed) =
            (context.simulator(&loaded.flat, observed, self.streams)?, self.measures.sampling().seed);
        let survey =
            OutageSurvey::new(&simulator, &context.cancel, simulator.watched(0), seed, time, runs, budget)?;
        Ok(Some((simulator, survey)))
    }

    /// Curves and histograms, on as many of the first `runs` histories as the budget allows. `cost` is that of one.
    fn measure(
        &self,
        context: &Context,
        loaded: &Loaded,
        runs: u64,
        [cost, budget]: [u64; 2],
        subject: &mut Subject,
    ) -> Result<()> {
        let Loaded { evaluator, point, flat, time: Some(time), .. } = loaded else { return Ok(()) };
        let has_branched = self.measures.sampling().rare == Rare::On;
        let runs = if has_branched { runs.min(BRANCHING_RUNS) } else { runs };
        let (Measures::Indicators(run), Some(indicators)) = (self.measures, evaluator.indicators()) else {
            if has_branched {
                return Err(Error::usage(
                    "each date of a rare property is a study of its own; ask for several bounds",
                ));
            }
            let curves = evaluator.curves(context, point, runs, budget / cost)?;
            subject.curves = curves.iter().flat_map(|curve| Curve::of_each(curve)).collect();
            return Ok(());
        };
        let specs: Vec<_> = indicators.specs(context, flat).iter().take(MAX_CURVES).cloned().collect();
        if cost == u64::MAX || specs.is_empty() {
            return Ok(());
        }
        let estimate = |at: Vec<f64>, histogram: bool| -> Result<Vec<Estimate>> {
            // A row costs about a quarter of a firing.
            let runs = runs.min(budget / (cost + (specs.len() * at.len()) as u64 / 4)).max(1);
            let quantiles = if histogram { vec![0.1, 0.5, 0.9] } else { Vec::new() };
            let sampling =
                Sampling { quantiles, histogram, max_seconds: None, ..run.sampling.with_runs(runs) };
            let measures = Run { at, indicators: specs.clone(), ..run.clone() }.into();
            let evaluator = Evaluator::new(&point.model, &measures, self.streams, &Settings::new())?;
            evaluator.evaluate(Runner::new(context), point, &sampling)?.estimates(&sampling)
        };
        if has_branched {
            subject.curves = Curve::of_each(&estimate(even_dates(flat, *time, BRANCHING_STEPS), false)?);
            return Ok(());
        }
        subject.curves = Curve::of_each(&estimate(even_dates(flat, *time, STEPS), false)?);
        subject.distributions = Distribution::of_each(&estimate(Vec::new(), true)?);
        if *time > 0.0 && (self.period.is_some() || loaded.time_unit.is_some()) {
            // A third of the budget will do, since no interval is drawn.
            let sampling =
                run.sampling.with_runs(runs.min(budget / 3 / (cost + 8 * specs.len() as u64)).max(1));
            let (run, period) = (
                Run { indicators: specs, sampling, ..run.clone() },
                periods::choose(self.period, loaded.time_unit.as_deref(), *time)?,
            );
            subject.periods = periods::measure(context, (&point.model, flat), &run, self.streams, period)?;
        }
        Ok(())
    }

    /// The subjects, and what had to be left out of them.
    fn subjects(&self, context: &Context, runs: u64, budget: u64) -> Result<(Vec<Subject>, Vec<String>)> {
        let (given, mut omissions) = (&self.subjects[..self.subjects.len().min(MAX_SUBJECTS)], Vec::new());
        if given.len() < self.subjects.len() {
            omissions.push(format!("only the first {MAX_SUBJECTS} variants are replayed"));
        }
        let all = try_each(given, |subject| {
            let loaded = self.load(context, &subject.model)?;
            let loaded = Loaded { down: self.down(&loaded.flat)?, ..loaded };
            Ok((self.survey(context, &loaded, runs, budget), loaded))
        })?;
        // All show the same history: the first in which one of them goes down.
        let surveys = all.iter().filter_map(|(surveyed, _)| surveyed.as_ref().ok()?.as_ref());
        let history = surveys.filter_map(|(_, survey)| Some(survey.first_outage?.0)).min().unwrap_or(1);
        let (seed, mut subjects) = (self.measures.sampling().seed, Vec::new());
        for (variant, (surveyed, loaded)) in given.iter().zip(&all) {
            let mut subject = Subject {
                name: variant.name.clone(),
                time_unit: loaded.time_unit.clone(),
                ..Subject::default()
            };
            let cost = surveyed.iter().flatten().map(|it| it.1.cost_of_history()).next().unwrap_or(u64::MAX);
            if let Err(error) = self.measure(context, loaded, runs, [cost, budget], &mut subject) {
                omissions.push(format!("curves or histograms are left out: {}", error.brief()));
            }
            match surveyed {
                Ok(Some((simulator, survey))) => {
                    if survey.runs == 0 {
                        omissions.push(format!(
                            "a history is too long to replay (over {} firings), so its outages, and the curves and \
                             histograms that need it, are left out; --at and --histogram give those two",
                            grouped(survey.fired)
                        ));
                    }
                    let down = loaded.down.as_ref();
                    subject.outages = down.filter(|_| survey.runs > 0).map(|down| {
                        let (flat, language, time, runs) =
                            (&*loaded.flat, variant.model.language(), survey.time, survey.runs);
                        let request = BlameRequest { flat, language, down: &down.holds, seed, time, runs };
                        let blame = survey
                            .first_outage
                            .and_then(|_| request.record(simulator, &context.cancel, budget / 2));
                        survey.outages(&down.text, blame)
                    });
                    let outage = survey.first_outage.filter(|first| first.0 == history).map(|first| first.1);
                    let request = TimelineRequest { seed, history, time: survey.time, outage };
                    subject.timeline = request.record(simulator, &context.cancel, down);
                }
                Ok(None) if self.down.is_some() => {
                    omissions.push("--down plays no part: outages need one model and a time bound".into());
                }
                Ok(None) => {}
                Err(error) => omissions.push(format!("no history could be replayed: {}", error.brief())),
            }
            subjects.push(subject);
        }
        Ok((subjects, omissions))
    }

    /// Adds the subjects to `replay`, for a study of `runs` histories; 0 if it was exact. Nothing that goes wrong
    /// here may cost the user the results, so it is only noted.
    pub fn fill(
        self,
        context: &Context,
        [runs, budget]: [u64; 2],
        has_branched: bool,
        replay: Replay,
    ) -> Replay {
        let mut measures = self.measures.clone();
        measures.sampling_mut().rare = if has_branched { Rare::On } else { Rare::Off };
        if let (Measures::Properties(query), 1..) = (&mut measures, runs) {
            query.method = Some(QueryMethod::Simulate);
        }
        let (request, runs) =
            (Request { measures: &measures, ..self }, if runs == 0 { Sampling::DEFAULT_RUNS } else { runs });
        let replayed = (!context.is_cancelled()).then(|| request.subjects(&context.silent(), runs, budget));
        let (subjects, mut omissions) = match replayed.filter(|_| !context.is_cancelled()) {
            Some(Ok(replayed)) => replayed,
            Some(Err(error)) => {
                (Vec::new(), vec![format!("no history could be replayed: {}", error.brief())])
            }
            None => (Vec::new(), vec!["no history was replayed, since the study was interrupted".into()]),
        };
        omissions.sort();
        omissions.dedup();
        let time_unit = subjects
            .first()
            .map_or(request.time_unit.map(periods::unit_name), |first| first.time_unit.clone());
        Replay { subjects, omissions, time_unit, ..replay }
    }
}
