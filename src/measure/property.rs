//! Properties of a model, answered exactly or by simulation.

pub mod answer;
mod as_number;
pub mod constants;
pub mod curves;
pub mod estimator;
pub mod formula;
mod long_run;
mod path;
mod payoff;
mod simulated;
mod trap;

use super::context::{Context, Event};
use super::grid::{self, Axis};
use super::sampling::Sampling;
use super::simulation::{Question, Runner};
use super::spec::{Query, QueryMethod};
use crate::error::{Error, Result};
use crate::exact::{self, Progress, Refusal};
use crate::model::{ParsedModel, Settings, to_front_end};
use crate::numbers::grouped;
use crate::simulate::Streams;
use answer::{Evaluated, Source};
use constants::Constants;
use guardsim_lang::gts;
use guardsim_lang::load::Loaded;
use guardsim_lang::prism::Properties;
use guardsim_lang::property::Property;
use guardsim_lang::source::Diagnostic;
use path::Setup;
use rustc_hash::FxHashSet;
use std::sync::Arc;

/// The properties of a query, parsed once for all its points.
pub struct PropertySet {
    query: Query,
    streams: Streams,
    properties: Properties,
    /// The indices of those to answer.
    chosen: Vec<usize>,
    constants: Constants,
    /// The settings of the model, with lists and ranges spelled out.
    pub settings: Vec<Axis>,
}

/// The point at which properties are asked.
#[derive(Clone, Copy)]
pub struct PointRef<'a> {
    pub model: &'a ParsedModel,
    /// The settings that tell it from the other points of a grid.
    pub varying: &'a Settings,
    pub constants: &'a [Axis],
}

/// Whether a point is evaluated alone or beside others.
#[derive(Clone, Copy)]
pub enum Concurrency<'a> {
    /// The point has all the memory. The text is put before the exact engine's progress messages.
    Alone(&'a str),
    /// Other points are under way, so only a small chain may be built.
    SideBySide { points_left: usize },
}

/// A question, and its property if that has no error.
pub type Asked = (Question, Result<Property, Diagnostic>);

fn describe(progress: Progress) -> String {
    match progress {
        Progress::Exploring { states } => format!("exploring: {} states", grouped(states as u64)),
        Progress::Stepping { done, most } => {
            format!("stepping through time: {} of about {} at most", grouped(done), grouped(most))
        }
        Progress::Iterating { residual } => format!("iterating: residual {residual:.0e}"),
        Progress::Eliminating { states } => format!("eliminating {} states", grouped(states as u64)),
    }
}

/// The indices of the properties of these names or numbers; all of them if there is none.
fn choose(properties: &Properties, only: &[String]) -> Result<Vec<usize>> {
    let stated = properties.stated();
    if stated.is_empty() {
        return Err(Error::model("there is no property to answer"));
    } else if only.is_empty() {
        return Ok((0..stated.len()).collect());
    }
    let find = |wanted: &str| -> Result<usize> {
        let by_name = stated.iter().position(|one| one.name.as_deref() == Some(wanted.trim_matches('"')));
        let by_number = || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < stated.len());
        by_name.or_else(by_number).ok_or_else(|| {
            let error = Diagnostic::error(format!("there is no property `{wanted}`"));
            let error = error.note(format!("they are numbered from 1 to {}", stated.len()));
            error.suggest(wanted, stated.iter().filter_map(|one| one.name.as_deref())).into()
        })
    };
    // A name may hold a comma.
    let each = only.iter().flat_map(|list| match find(list) {
        Ok(index) => vec![Ok(index)],
        Err(_) => list.split(',').map(|wanted| find(wanted.trim())).collect(),
    });
    each.collect()
}

impl PropertySet {
    /// `varied` has one value for each name that the points will set.
    pub fn new(query: &Query, model: &ParsedModel, streams: Streams, varied: &Settings) -> Result<Self> {
        let properties = Properties::parse(&query.sources())?;
        let (chosen, settings) =
            (choose(&properties, &query.only)?, constants::setting_axes(&model.settings)?);
        let firsts = settings.iter().map(|(name, values)| (name.clone(), values[0].clone()));
        let constants = Constants::sort(model, firsts.chain(varied.iter().cloned()).collect(), &properties)?;
        Ok(Self { query: query.clone(), streams, properties, chosen, constants, settings })
    }

    /// Whether a setting is for the properties, and not for the model.
    pub fn has_constant(&self, name: &str) -> bool {
        self.constants.contains(name)
    }

    pub fn is_integer(&self, constant: &str) -> bool {
        self.properties.is_integer(constant)
    }

    /// Each chosen property at each combination of the constants that it reads.
    pub fn ask(&self, flat: &gts::Model, point: PointRef) -> Result<Vec<Asked>> {
        self.constants.check(flat)?;
        let (mut checker, mut asked) = (self.properties.against(flat)?, Vec::new());
        for &index in &self.chosen {
            let (stated, mut seen) = (&self.properties.stated()[index], FxHashSet::default());
            for settings in grid::combinations(point.constants) {
                let property = checker.property(index, &to_front_end(&settings));
                let read =
                    grid::varying(point.constants, &settings).into_iter().filter(|it| checker.used(&it.0));
                let set: Settings = point.varying.iter().cloned().chain(read).collect();
                if seen.insert(set.clone()) {
                    asked.push((
                        Question { text: stated.text.clone(), name: stated.name.clone(), set },
                        property,
                    ));
                }
            }
        }
        Ok(asked)
    }

    fn setup<'a>(
        &'a self,
        context: &'a Context,
        point: PointRef<'a>,
        flat: &'a Arc<gts::Model>,
        sampling: &'a Sampling,
    ) -> Setup<'a> {
        let PointRef { model, constants, .. } = point;
        Setup { context, model, constants, flat, query: &self.query, streams: self.streams, sampling }
    }

    /// Answers exactly what can be, and simulates the rest. A property with an error stops no other. `None`
    /// if the chain is too large to be solved beside others.
    pub fn evaluate(
        &self,
        runner: Runner,
        point: PointRef,
        loaded: Loaded,
        asked: Vec<Asked>,
        sampling: &Sampling,
        concurrency: Concurrency,
    ) -> Result<Option<Vec<Evaluated>>> {
        let (context, given) = (runner.context, self.query.chosen_method());
        // The exact engine has no shards.
        let method = if runner.part.is_some() { QueryMethod::Simulate } else { given };
        let failed = |error: &Diagnostic| Source::Failed { method, error: error.clone() };
        let mut sources: Vec<_> = asked.iter().map(|it| it.1.as_ref().err().map(failed)).collect();
        let sound =
            || asked.iter().enumerate().filter_map(|(index, it)| Some((index, &it.0, it.1.as_ref().ok()?)));
        context.add_build_seconds(0.0);
        if method != QueryMethod::Simulate {
            let properties: Vec<_> = sound().map(|it| it.2).collect();
            let answers = match self.solve(context, &loaded, &properties, sampling, concurrency) {
                Ok(answers) => answers,
                Err(Refusal::Cancelled) => return Ok(Some(Vec::new())),
                Err(Refusal::Fault(error) | Refusal::TooLarge(error) | Refusal::NotMarkovian(error)) => {
                    return Err(error.into());
                }
            };
            if matches!(concurrency, Concurrency::SideBySide { .. })
                && answers.iter().any(|it| matches!(it, Err(Refusal::TooLarge(_))))
            {
                return Ok(None);
            }
            let (has_answer, is_discrete) =
                (answers.iter().any(Result::is_ok), loaded.model.time == gts::Time::Discrete);
            for ((index, ..), answer) in sound().zip(answers) {
                let error = match answer {
                    Ok(exact::Answer { solution, notes, size }) => {
                        sources[index] = Some(Source::Exact { solution, notes, size, is_discrete });
                        continue;
                    }
                    Err(Refusal::NotMarkovian(error)) => error.help("use --method simulate"),
                    Err(Refusal::TooLarge(error) | Refusal::Fault(error)) => error,
                    Err(Refusal::Cancelled) => continue,
                };
                match method {
                    QueryMethod::Exact if has_answer => sources[index] = Some(failed(&error)),
                    QueryMethod::Exact => return Err(error.into()),
                    _ => {
                        let mut warning =
                            Diagnostic::warning(format!("estimating by simulation, since {}", error.message));
                        // A reason that speaks of "this" needs its place.
                        if error.message.contains(": this ") {
                            warning.labels = error.labels;
                        }
                        context.warn(warning);
                    }
                }
            }
        }
        let left: Vec<_> = sound().filter(|it| sources[it.0].is_none()).collect();
        if !left.is_empty() {
            let points_left =
                if let Concurrency::SideBySide { points_left } = concurrency { points_left } else { 1 };
            let flat = Arc::new(loaded.model);
            for (index, source) in
                simulated::estimate(runner, self.setup(context, point, &flat, sampling), &left, points_left)?
            {
                sources[index] = Some(source);
            }
        }
        let evaluated =
            |((question, _), source): (Asked, Option<_>)| Some(Evaluated { question, source: source? });
        Ok(Some(asked.into_iter().zip(sources).filter_map(evaluated).collect()))
    }

    fn solve(
        &self,
        context: &Context,
        loaded: &Loaded,
        properties: &[&Property],
        sampling: &Sampling,
        concurrency: Concurrency,
    ) -> Result<Vec<Result<exact::Answer, Refusal>>, Refusal> {
        if properties.is_empty() {
            return Ok(Vec::new());
        }
        let options = exact::Options {
            memory: self.query.memory.unwrap_or(exact::DEFAULT_MEMORY),
            precision: sampling.precision.unwrap_or(exact::DEFAULT_PRECISION),
            whole_chain: self.query.whole_chain,
            budget: match concurrency {
                Concurrency::SideBySide { .. } => Some(exact::SMALL_BUDGET),
                Concurrency::Alone(_) => {
                    (self.query.chosen_method() != QueryMethod::Exact).then_some(exact::DEFAULT_BUDGET)
                }
            },
        };
        let watcher = |progress| {
            if let Concurrency::Alone(prefix) = concurrency {
                context.tell(Event::Solving(&format!("{prefix}{}", describe(progress))));
            }
        };
        context.start_clock();
        let solved = exact::solve(
            loaded,
            properties,
            &options,
            &exact::Control { watcher: &watcher, cancel: &context.cancel },
        )?;
        if let Concurrency::Alone(_) = concurrency {
            context.add_build_seconds(solved.build_seconds);
        }
        Ok(solved.answers)
    }

    /// The property of this index as one number from each history, if it can be had so.
    pub fn as_number(
        &self,
        context: &Context,
        point: PointRef,
        flat: &Arc<gts::Model>,
        index: usize,
        sampling: &Sampling,
    ) -> Result<Option<as_number::NumberSimulation>> {
        let (question, property) = self.ask(flat, point)?.swap_remove(index);
        as_number::NumberSimulation::new(
            self.setup(context, point, flat, sampling),
            index,
            &question,
            &property?,
        )
    }
}
