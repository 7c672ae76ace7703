//! Finds the values of measures at a point, at many points, or in paired variants.

use super::context::{Context, Event};
use super::estimate::Estimate;
use super::evaluation::{Evaluation, PairedDifferences};
use super::grid::{self, Axis};
use super::indicator::Indicators;
use super::paired::PairedSimulation;
pub use super::paired::in_variant;
use super::property::{Asked, Concurrency, PointRef, PropertySet};
use super::samples::{Samples, excess_width};
use super::sampling::{Rare, Sampling};
use super::simulation::Runner;
use super::spec::Measures;
use crate::error::{Error, Result};
use crate::model::{ParsedModel, Settings, show_settings};
use crate::numbers::grouped;
use crate::simulate::Streams;
use guardsim_lang::gts::{self, Type};
use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

/// The most rows of results of one study.
const MAX_ROWS: usize = 2_000_000;

/// Measures, tied to a model whose parameters may still vary.
pub struct Evaluator {
    model: ParsedModel,
    streams: Streams,
    kind: Kind,
    /// The name of the flat model, once one is loaded.
    name: OnceLock<String>,
}

enum Kind {
    Indicators(Indicators),
    Properties(Box<PropertySet>),
}

/// One value for each parameter of the model.
#[derive(Clone)]
pub struct Point {
    pub model: ParsedModel,
    /// Names it in messages.
    label: Settings,
    /// Those of its settings that differ from the other points of a grid.
    varying: Settings,
    /// The constants of the properties. All their values are answered at once, from one chain.
    constants: Arc<Vec<Axis>>,
}

impl Point {
    fn explain(&self, error: Error) -> Error {
        if self.label.is_empty() {
            error
        } else {
            error.note(format!("at the point {}", show_settings(&self.label)))
        }
    }

    fn as_ref(&self) -> PointRef<'_> {
        PointRef { model: &self.model, varying: &self.varying, constants: &self.constants }
    }
}

impl Evaluator {
    /// `varied` has one value for each parameter that the points will set.
    pub fn new(
        model: &ParsedModel,
        measures: &Measures,
        streams: Streams,
        varied: &Settings,
    ) -> Result<Self> {
        let mut model = model.clone();
        let kind = match measures {
            Measures::Indicators(run) => Kind::Indicators(Indicators::new(run)),
            Measures::Properties(query) => {
                model.questions = Some(query.sources().iter().map(|source| source.text().into()).collect());
                Kind::Properties(Box::new(PropertySet::new(query, &model, streams, varied)?))
            }
        };
        Ok(Self { model, streams, kind, name: OnceLock::new() })
    }

    pub fn model_name(&self) -> &str {
        self.name.get().map_or(self.model.file_name(), String::as_str)
    }

    pub fn indicators(&self) -> Option<&Indicators> {
        if let Kind::Indicators(indicators) = &self.kind { Some(indicators) } else { None }
    }

    pub fn properties(&self) -> Option<&PropertySet> {
        if let Kind::Properties(properties) = &self.kind { Some(properties) } else { None }
    }

    /// Whether a parameter of this flat model, or a constant of the properties, is an Integer.
    pub fn is_integer(&self, flat: &gts::Model, name: &str) -> bool {
        flat.parameters.iter().any(|it| it.name == name && it.value.ty() == Type::Integer)
            || self.properties().is_some_and(|properties| properties.is_integer(name))
    }

    /// The model's own settings. For properties, each may be a list or a range.
    fn own_axes(&self) -> Vec<Axis> {
        self.properties().map_or_else(|| grid::axes_of(&self.model.settings), |it| it.settings.clone())
    }

    /// The points at every combination of these axes and of the model's own settings.
    pub fn grid(&self, varied: &[Axis]) -> Result<Vec<Point>> {
        let axes = match self.kind {
            Kind::Indicators(_) => [&self.own_axes(), varied].concat(),
            Kind::Properties(_) => [varied, &self.own_axes()].concat(),
        };
        grid::check_size(&axes)?;
        Ok(self.points(axes, |name| varied.iter().any(|axis| axis.0 == name)))
    }

    /// The points of the grid, for each of some settings in turn.
    pub fn listed(&self, all: &[Settings], varied: &[Axis]) -> Result<Vec<Point>> {
        let mut points = Vec::new();
        for settings in all {
            let own = self.grid(&[&grid::axes_of(settings), varied].concat())?;
            points.extend(
                own.into_iter().map(|it| Point { varying: [settings.clone(), it.varying].concat(), ..it }),
            );
        }
        Ok(points)
    }

    /// The model with these further settings. Of a list among its own, the first value is taken.
    pub fn point(&self, settings: &Settings) -> Point {
        let axes = [self.own_axes(), grid::axes_of(settings)].concat();
        Point { label: settings.clone(), ..self.points(axes, |_| false).swap_remove(0) }
    }

    fn points(&self, axes: Vec<Axis>, is_named: impl Fn(&str) -> bool) -> Vec<Point> {
        let is_constant = |axis: &Axis| self.properties().is_some_and(|it| it.has_constant(&axis.0));
        let (constants, axes): (Vec<_>, Vec<_>) = axes.into_iter().partition(is_constant);
        let constants = Arc::new(constants);
        let point = |settings: Settings| Point {
            label: settings.iter().filter(|it| is_named(&it.0)).cloned().collect(),
            varying: grid::varying(&axes, &settings),
            model: self.model.with_only(settings),
            constants: constants.clone(),
        };
        grid::combinations(&axes).map(point).collect()
    }

    pub fn load(&self, context: &Context, point: &Point) -> Result<guardsim_lang::load::Loaded> {
        let loaded = context.load(&point.model)?;
        self.name.get_or_init(|| loaded.model.name.clone());
        Ok(loaded)
    }

    /// The properties at one point, checked against its flat model.
    pub fn ask(&self, flat: &gts::Model, point: &Point) -> Result<Vec<Asked>> {
        self.properties().map_or(Ok(Vec::new()), |properties| properties.ask(flat, point.as_ref()))
    }

    /// The values of the measures at one point. If the study is cancelled, they may be partial or fewer.
    pub fn evaluate(&self, runner: Runner, point: &Point, sampling: &Sampling) -> Result<Evaluation> {
        let evaluation = self.attempt(runner, point, sampling, Concurrency::Alone(""))?;
        Ok(evaluation.expect("a point that is alone is never put off"))
    }

    /// `None` if the point's Markov chain is too large to be solved beside others.
    fn attempt(
        &self,
        runner: Runner,
        point: &Point,
        sampling: &Sampling,
        concurrency: Concurrency,
    ) -> Result<Option<Evaluation>> {
        let evaluate = || {
            let loaded = self.load(runner.context, point)?;
            Ok(match &self.kind {
                Kind::Indicators(indicators) => {
                    let flat = Arc::new(loaded.model);
                    let simulation =
                        indicators.prepare(runner.context, &point.model, &flat, self.streams, sampling)?;
                    Some(Evaluation::Indicators(runner.sample(&simulation, sampling)?))
                }
                Kind::Properties(properties) => {
                    let asked = properties.ask(&loaded.model, point.as_ref())?;
                    let all =
                        properties.evaluate(runner, point.as_ref(), loaded, asked, sampling, concurrency)?;
                    all.map(Evaluation::Properties)
                }
            })
        };
        evaluate().map_err(|error| point.explain(error))
    }

    /// Finds most bad ranges before any work, by preparing both ends of a grid. That also fixes the default
    /// indicators by the first point, and fills the code cache.
    pub fn check_ends(&self, context: &Context, points: &[Point]) -> Result<()> {
        let (Some(indicators), [first, .., last]) = (self.indicators(), points) else { return Ok(()) };
        for point in [first, last] {
            let prepare = || indicators.rows(context, &self.load(context, point)?.model);
            let rows = points.len() * prepare().map_err(|error| point.explain(error))?;
            if rows > MAX_ROWS {
                return Err(Error::usage(format!(
                    "the sweep has {rows} rows of results, and the limit is {MAX_ROWS}"
                ))
                .help("ask for fewer points, dates or indicators"));
            }
        }
        Ok(())
    }

    /// Evaluates points on all threads; large chains wait, and are then solved one at a time. A point is `None`
    /// if the study was cancelled before it. The error is that of the first point that has one.
    pub fn evaluate_all(
        &self,
        runner: Runner,
        points: &[Point],
        sampling: &Sampling,
    ) -> Result<Vec<Option<Evaluation>>> {
        let context = runner.context;
        if let [point] = points {
            return Ok(vec![Some(self.evaluate(runner, point, sampling)?)]);
        }
        let sampling = &sampling.sharing_time(points.len().div_ceil(rayon::current_num_threads()));
        if let (Kind::Indicators(_), Some(runs)) = (&self.kind, sampling.fixed_runs()) {
            runner.expect(runs.saturating_mul(points.len() as u64));
        }
        let progress =
            |done: usize| format!("{} of {} points  ", grouped(done as u64), grouped(points.len() as u64));
        let done = AtomicUsize::new(0);
        let side_by_side = |point: &Point| {
            let concurrency = Concurrency::SideBySide { points_left: points.len() - done.load(Relaxed) };
            let attempt =
                (!context.is_cancelled()).then(|| self.attempt(runner, point, sampling, concurrency));
            let evaluation = attempt.transpose()?.flatten();
            let done = done.fetch_add(evaluation.is_some().into(), Relaxed);
            if evaluation.as_ref().is_some_and(|it| it.runs() == 0 && it.samples().is_none()) {
                context.tell(Event::Solving(&progress(done + 1)));
            }
            Ok(evaluation)
        };
        let mut all = context.in_parallel(|| try_each(points, side_by_side))?;
        for (evaluation, point) in all.iter_mut().zip(points).filter(|it| it.0.is_none()) {
            if !context.is_cancelled() {
                let progress = progress(done.fetch_add(1, Relaxed));
                *evaluation = self.attempt(runner, point, sampling, Concurrency::Alone(&progress))?;
            }
        }
        Ok(all)
    }

    /// The values of the indicators in each of the first `count` histories.
    pub fn histories(&self, context: &Context, sampling: &Sampling, count: u64) -> Result<Vec<f64>> {
        let (point, indicators) =
            (self.point(&Settings::new()), self.indicators().expect("a run has indicators"));
        let flat = Arc::new(self.load(context, &point)?.model);
        Runner::new(context).values(
            &indicators.prepare(context, &point.model, &flat, self.streams, sampling)?,
            sampling.seed,
            count,
        )
    }

    /// The latest date that the measures look at, if any has a bound.
    pub fn horizon(&self, context: &Context, point: &Point) -> Result<Option<f64>> {
        Ok(match &self.kind {
            Kind::Indicators(indicators) => indicators.dates.last().copied(),
            Kind::Properties(properties) => super::property::curves::horizon(
                &properties.ask(&self.load(context, point)?.model, point.as_ref())?,
            ),
        })
    }

    /// The properties that have a time bound, as curves over the dates up to it. See [`PropertySet::curves`].
    pub fn curves(
        &self,
        context: &Context,
        point: &Point,
        runs: u64,
        budget: u64,
    ) -> Result<Vec<Vec<Estimate>>> {
        let Some(properties) = self.properties() else { return Ok(Vec::new()) };
        properties.curves(context, point.as_ref(), self.load(context, point)?, runs, budget)
    }
}

/// Does `work` for each item on all threads. The error is that of the first item that has one, and items
/// after it are not begun.
pub fn try_each<I: Sync, T: Send>(items: &[I], work: impl Fn(&I) -> Result<T> + Sync) -> Result<Vec<T>> {
    let failed = AtomicUsize::new(usize::MAX);
    let attempt = |(index, item)| {
        (index < failed.load(Relaxed))
            .then(|| work(item).inspect_err(|_| _ = failed.fetch_min(index, Relaxed)))
    };
    items.par_iter().enumerate().with_max_len(1).filter_map(attempt).collect::<Vec<_>>().into_iter().collect()
}

/// Evaluates the same measures in several variants, and their differences from the first on paired histories
/// wherever a measure allows that.
pub fn evaluate_paired(
    runner: Runner,
    names: &[String],
    variants: &[Evaluator],
    sampling: &Sampling,
) -> Result<(Vec<Evaluation>, Vec<PairedDifferences>)> {
    let (context, count) = (runner.context, variants.len());
    let points: Vec<_> = variants.iter().map(|variant| variant.point(&Settings::new())).collect();
    fn each<T>(names: &[String], work: impl Fn(usize) -> Result<T>) -> Result<Vec<T>> {
        names
            .iter()
            .enumerate()
            .map(|(index, name)| work(index).map_err(|error| in_variant(name, error)))
            .collect()
    }
    let flats = each(names, |index| Ok(Arc::new(variants[index].load(context, &points[index])?.model)))?;

    if let Some(indicators) = variants[0].indicators() {
        indicators.choose_common(context, &flats)?;
        let of_each =
            Sampling { max_seconds: sampling.max_seconds.map(|it| it / count as f64), ..sampling.clone() };
        let prepare = |index: usize| {
            indicators.prepare(context, &points[index].model, &flats[index], Streams::Paired, &of_each)
        };
        let simulation = PairedSimulation::new(names, each(names, prepare)?);
        let (width, joint) = (simulation.width, sampling.among((count - 1) * simulation.width));
        // A difference may be 0, so its width is set against the first variant's mean.
        let samples = runner.sample_until(&simulation, sampling, &|samples, relative| {
            let excess = |index: usize| {
                let is_difference = index >= count * width;
                let own = samples.interval(index, if is_difference { &joint } else { sampling }.confidence).0;
                let scale =
                    samples.values(if is_difference { index % width } else { index }).mean_and_deviation().0;
                excess_width(scale, own.low, own.high, relative)
            };
            (0..samples.quantities.len()).map(excess).fold(0.0, f64::max)
        })?;
        let own = |index: usize| Evaluation::Indicators(samples.select(index * width..(index + 1) * width));
        return Ok(((0..count).map(own).collect(), vec![PairedDifferences { first: 0, samples }]));
    }

    // Each variant is answered by itself, and the histories of a simulated property are then run again in pairs.
    let sampling = &sampling.sharing_time(2 * count);
    let evaluations = each(names, |index| {
        let evaluation = variants[index].evaluate(runner, &points[index], sampling)?;
        evaluation.estimates(sampling).map(|_| evaluation)
    })?;
    let width = evaluations[0].properties().len();
    if context.is_cancelled() && evaluations.iter().any(|it| it.properties().len() < width.max(1)) {
        return Err(Error::interrupted());
    }
    let mut paired = Vec::new();
    for row in (0..width).take_while(|_| !context.is_cancelled()) {
        // Copies part ways at once, so there is little to gain from pairing them.
        if evaluations.iter().flat_map(|it| it.properties()[row].samples()).any(Samples::has_branched) {
            continue;
        }
        let runs =
            evaluations.iter().map(|it| it.properties()[row].samples().iter().map(Samples::runs).max());
        let Some(runs) = runs.collect::<Option<Vec<_>>>() else { continue };
        let sampling = match sampling.precision {
            Some(_) => sampling.with_runs(runs.into_iter().max().unwrap_or(1)),
            None => sampling.clone(),
        };
        let sampling = Sampling { rare: Rare::Off, ..sampling };
        let as_number = |index: usize| match variants[index].properties() {
            Some(properties) => {
                properties.as_number(context, points[index].as_ref(), &flats[index], row, &sampling)
            }
            None => Ok(None),
        };
        if let Some(simulations) = each(names, as_number)?.into_iter().collect() {
            let samples =
                runner.sample(&PairedSimulation::new(names, simulations), &sampling.sharing_time(width))?;
            paired.push(PairedDifferences { first: row, samples });
        }
    }
    Ok((evaluations, paired))
}
