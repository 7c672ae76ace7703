//! Properties of a model, answered exactly or by simulation.

mod constants;
mod modules;
mod simulated;
mod timed;
pub mod usual;

pub use timed::Timed;

use super::estimate::{self, Recipe, Statistics};
use super::outcome::Settings;
use super::samples::{Samples, Sampling};
use super::session::Session;
use super::sweep::Axis;
use crate::error::{Error, Result};
use crate::exact::{self, Chain, Limits, Refusal, Solution, Solver, Watcher};
use crate::model::Model;
use constants::Constants;
use guardsim_lang::gts;
use guardsim_lang::line;
use guardsim_lang::load::Language;
use guardsim_lang::load::Setting;
use guardsim_lang::prism::Properties;
use guardsim_lang::property::{self, Property};
use guardsim_lang::source::{Diagnostic, Source};
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Chains within both limits are solved side by side, one on each thread.
const SMALL_STATES: usize = 20_000;
const SMALL_MEMORY: usize = 64 << 20;
/// How long a state space is explored, unless the exact method is asked for.
const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    Exact,
    Simulate,
}

impl Method {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Simulate => "simulate",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Query {
    /// Properties, and the constants and labels that they share.
    pub sources: Vec<Source>,
    /// The names, or the numbers from 1, of the properties to answer; if empty, all of them.
    pub only: Vec<String>,
    /// `None` is exact if the model allows it.
    pub method: Option<Method>,
    /// The bytes that the exact engine may take, and the relative error that it may make.
    pub memory: usize,
    pub precision: f64,
    pub simulation: estimate::Options,
    /// Constants to vary, beside the settings of the model that are lists.
    pub axes: Vec<Axis>,
    /// This many of the first properties are a ranking: their replies come in order of value.
    pub ranked: usize,
}

/// A property, at one value of each constant that has several.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Question {
    pub text: String,
    pub name: Option<String>,
    /// Of the constants that have several values, those of the model and those that the property reads.
    pub set: Settings,
}

pub struct Reply {
    pub question: Question,
    pub method: Method,
    pub solution: Result<Solution, Diagnostic>,
    pub notes: Vec<String>,
    /// The size of the chain, if one was built.
    pub size: Option<Size>,
    /// How it was estimated, if it was.
    pub statistics: Option<Statistics>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size {
    pub states: usize,
    pub arcs: usize,
    pub dead_states: usize,
    /// A tree that is solved by modules has one for each, and the other numbers are their sums.
    pub chains: usize,
}

impl Size {
    fn of(chains: &[Chain]) -> Self {
        let sum = |count: &dyn Fn(&Chain) -> usize| chains.iter().map(count).sum();
        let (states, arcs) = (sum(&|chain| chain.size()), sum(&|chain| chain.arcs()));
        Self { states, arcs, dead_states: sum(&|chain| chain.dead_states()), chains: chains.len() }
    }
}

#[derive(Default)]
pub struct Replies {
    pub model_name: String,
    pub is_discrete: bool,
    pub precision: f64,
    /// By values of the model's constants, then in the order asked, then by values of the other constants.
    pub replies: Vec<Reply>,
    pub warnings: Vec<String>,
    /// Wall-clock seconds to build the chains, and to answer.
    pub build_seconds: f64,
    pub solve_seconds: f64,
    pub sampling: Sampling,
    /// What the replies that were estimated came from.
    pub gathered: Vec<(Question, Recipe, Vec<Samples>)>,
    /// The points, if this is a sweep.
    pub points: Option<Vec<Settings>>,
}

/// A question, and its property if that has no error.
type Asked = (Question, Result<Property, Diagnostic>);

/// What all the points of a query share.
struct Shared<'a> {
    properties: &'a Properties,
    chosen: &'a [usize],
    constants: &'a Constants,
}

impl Query {
    /// Each text holds a property, or several with semicolons between.
    pub fn new(texts: &[impl AsRef<str>]) -> Self {
        let name = |rank: usize| {
            if texts.len() == 1 { "property".to_owned() } else { format!("property {}", rank + 1) }
        };
        let sources =
            texts.iter().enumerate().map(|(rank, text)| Source::new(name(rank), text.as_ref())).collect();
        Self {
            sources,
            only: Vec::new(),
            method: None,
            memory: exact::DEFAULT_MEMORY,
            precision: exact::DEFAULT_PRECISION,
            simulation: estimate::Options::default(),
            axes: Vec::new(),
            ranked: 0,
        }
    }

    /// A setting of `model` may also be for a constant of the properties, and may be a list or a range.
    /// The chain is built once for each combination of values of the model's own constants, and all the
    /// values of a time bound are answered in one pass. A property with an error stops no other.
    pub fn execute(&self, session: &Session, model: &Model, watcher: Watcher) -> Result<Replies> {
        let properties = Properties::parse(&self.sources)?;
        let chosen = self.chosen(&properties)?;
        let mut model = model.clone();
        model.options.questions = Some(self.sources.iter().map(|source| source.text().into()).collect());
        let constants = Constants::sort(&model, &self.axes, &properties)?;
        let mut all = Replies {
            precision: self.precision,
            sampling: self.simulation.sampling.clone(),
            ..Replies::default()
        };
        let (count, shared) = (
            constants.model_count(),
            Shared { properties: &properties, chosen: &chosen, constants: &constants },
        );
        let (mut models, mut ahead) = (constants.models(), VecDeque::new());
        let mut are_small = count > 1 && self.method != Some(Method::Simulate);
        for done in 0..count {
            if session.is_interrupted() {
                break;
            }
            if count > 1 && all.gathered.is_empty() && self.method != Some(Method::Simulate) {
                watcher(exact::Progress::Points { done, all: count });
            }
            if ahead.is_empty() {
                let began = Instant::now();
                let batch: Vec<_> = models.by_ref().take(4 * rayon::current_num_threads()).collect();
                let solve = |point: (Model, Settings)| {
                    (are_small.then(|| self.solve_small(session, &shared, &point)).flatten(), point)
                };
                ahead = batch.into_par_iter().map(solve).collect();
                are_small = ahead.iter().all(|point| point.0.is_some());
                all.solve_seconds += began.elapsed().as_secs_f64();
            }
            let Some((solved, (model, set))) = ahead.pop_front() else { break };
            if let Some((flat, replies)) = solved {
                (all.model_name, all.is_discrete) = (flat.name.clone(), flat.time == gts::Time::Discrete);
                all.replies.extend(replies);
                continue;
            }
            let flat = session.load(&model)?;
            (all.model_name, all.is_discrete) = (flat.name.clone(), flat.time == gts::Time::Discrete);
            let asked = ask(&properties, &chosen, &flat, &constants, &set)?;
            let (began, first) = (Instant::now(), all.replies.len());
            let (answered, asked) = self.answer_by_modules(&model, &flat, asked, watcher);
            all.solve_seconds += began.elapsed().as_secs_f64();
            let began = Instant::now();
            let sound = asked.iter().filter_map(|(_, property)| property.as_ref().ok());
            let to_come =
                estimate::sure_histories(sound, &self.simulation).saturating_mul((count - done) as u64);
            let is_needed =
                self.method != Some(Method::Simulate) && asked.iter().any(|(_, property)| property.is_ok());
            let explore = || {
                let obstacle = (line_too_large(&model, &flat, self.memory).map(Refusal::TooLarge))
                    .or_else(|| next_with_phases(&flat, &asked).map(Refusal::NotMarkovian));
                match obstacle.filter(|_| self.method.is_none()) {
                    Some(refusal) => Err(refusal),
                    None => Chain::explore(&flat, self.limits(), watcher),
                }
            };
            let explain = |refusal| match refusal {
                Refusal::TooLarge(mut error) => {
                    if let Some(reason) = modules::obstacle(&model, &flat, &asked) {
                        error.message += &format!(", and the tree cannot be solved by modules: {reason}");
                    }
                    Refusal::TooLarge(error)
                }
                other => other,
            };
            match is_needed.then(|| explore().map_err(explain)) {
                Some(Ok(chain)) => {
                    let built = began.elapsed().as_secs_f64();
                    all.replies.extend(self.solve(&chain, asked, watcher));
                    all.build_seconds += built;
                    all.solve_seconds -= built;
                }
                Some(Err(Refusal::NotMarkovian(reason) | Refusal::TooLarge(reason)))
                    if self.method.is_none() =>
                {
                    session.warn(Diagnostic::warning(format!(
                        "estimating by simulation, since {}",
                        reason.message
                    )));
                    session.expect(to_come);
                    self.estimate(session, &model, &flat, asked, &mut all)?;
                }
                Some(Err(Refusal::NotMarkovian(error))) => {
                    return Err(error.help("use --method simulate").into());
                }
                Some(Err(Refusal::TooLarge(error) | Refusal::Fault(error))) => return Err(error.into()),
                Some(Err(Refusal::Cancelled)) => break,
                None if asked.is_empty() => {}
                None => {
                    session.expect(to_come);
                    self.estimate(session, &model, &flat, asked, &mut all)?;
                }
            }
            for (rank, reply) in answered {
                all.replies.insert(all.replies.len().min(first + rank), reply);
            }
            all.solve_seconds += began.elapsed().as_secs_f64();
        }
        for reply in all.replies.iter_mut().filter(|reply| reply.method == Method::Exact) {
            if matches!(reply.solution, Ok(Solution::Number { value, .. }) if value.is_nan())
                && reply.notes.is_empty()
            {
                reply.notes.push("the value is undefined, as is 0 / 0 where a condition never holds".into());
            }
        }
        if self.ranked > 0 {
            let names: Vec<_> = properties.stated()[..self.ranked].iter().map(|it| it.name.clone()).collect();
            usual::rank(&mut all.replies, &names);
        }
        all.warnings = session.warnings();
        Ok(all)
    }

    /// The replies at one point, if its chain is so small that several can be solved side by side. Any other
    /// point, and any error, is left for its turn.
    fn solve_small(
        &self,
        session: &Session,
        shared: &Shared,
        (model, set): &(Model, Settings),
    ) -> Option<(Arc<gts::Model>, Vec<Reply>)> {
        let flat = session.load(model).ok()?;
        let asked = ask(shared.properties, shared.chosen, &flat, shared.constants, set).ok()?;
        let memory = self.memory.min(SMALL_MEMORY);
        let replies = {
            let limits = Limits { memory, states: SMALL_STATES, ..self.limits() };
            let mut chain = Chain::explore(&flat, limits, &|_| {}).ok()?;
            chain.allow(self.memory - memory);
            self.solve(&chain, asked, &|_| {})
        };
        Some((flat, replies))
    }

    fn limits(&self) -> Limits {
        Limits { time: if self.method.is_none() { PATIENCE } else { Duration::MAX }, ..self.memory.into() }
    }

    /// The indices of the properties to answer.
    fn chosen(&self, properties: &Properties) -> Result<Vec<usize>> {
        let stated = properties.stated();
        if stated.is_empty() {
            return Err(Error::new("there is no property to answer"));
        }
        let find = |wanted: &str| -> Result<usize> {
            let by_name = stated.iter().position(|one| one.name.as_deref() == Some(wanted.trim_matches('"')));
            let by_number =
                || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < stated.len());
            by_name.or_else(by_number).ok_or_else(|| {
                let error = Diagnostic::error(format!("there is no property `{wanted}`"));
                let error = error.note(format!("they are numbered from 1 to {}", stated.len()));
                error.suggest(wanted, stated.iter().filter_map(|one| one.name.as_deref())).into()
            })
        };
        if self.only.is_empty() {
            Ok((0..stated.len()).collect())
        } else {
            // A name may hold a comma.
            let each = self.only.iter().flat_map(|list| match find(list) {
                Ok(index) => vec![Ok(index)],
                Err(_) => list.split(',').map(|wanted| find(wanted.trim())).collect(),
            });
            each.collect()
        }
    }

    fn solve(&self, chain: &Chain, asked: Vec<Asked>, watcher: Watcher) -> Vec<Reply> {
        let size = Some(Size::of(std::slice::from_ref(chain)));
        let mut solver = Solver::new(chain, self.precision, watcher);
        let reply = |(question, property): Asked| {
            let (solution, notes) = match property.and_then(|property| solver.solve(&property)) {
                Ok(solved) => (Ok(solved.solution), solved.notes),
                Err(error) => (Err(error), Vec::new()),
            };
            Reply { question, method: Method::Exact, solution, notes, size, statistics: None }
        };
        asked.into_iter().map(reply).collect()
    }
}

/// Each chosen property at each combination of the constants that it reads. `set` has the model's.
fn ask(
    properties: &Properties,
    chosen: &[usize],
    flat: &gts::Model,
    constants: &Constants,
    set: &Settings,
) -> Result<Vec<Asked>> {
    constants.check(flat)?;
    let mut checker = properties.against(flat)?;
    let mut asked = Vec::new();
    for &index in chosen {
        let (stated, mut seen) = (&properties.stated()[index], FxHashSet::default());
        for (settings, varied) in constants.of_properties() {
            let settings: Vec<_> =
                settings.into_iter().map(|(name, value)| Setting { name, value }).collect();
            let property = checker.property(index, &settings);
            let set: Settings = set
                .iter()
                .cloned()
                .chain(varied.into_iter().filter(|(name, _)| checker.used(name)))
                .collect();
            if seen.insert(set.clone()) {
                asked
                    .push((Question { text: stated.text.clone(), name: stated.name.clone(), set }, property));
            }
        }
    }
    Ok(asked)
}

/// The exact engine would take the end of a phase for the next firing.
fn next_with_phases(flat: &gts::Model, asked: &[Asked]) -> Option<Diagnostic> {
    let mut operators = asked.iter().flat_map(|(_, property)| property).flat_map(|it| &it.operators);
    (flat.transitions.iter().any(|transition| transition.delay.law == gts::Law::Erlang)
        && operators.any(|operator| matches!(operator.query, property::Query::Next(_))))
    .then(|| Diagnostic::error("`X` is asked of a model with an Erlang delay"))
}

/// Exploring a long line would take minutes to find that it does not fit.
fn line_too_large(model: &Model, flat: &gts::Model, memory: usize) -> Option<Diagnostic> {
    /// In the matrix and in its copy.
    const ARC_BYTES: f64 = 12.0;
    let is_line = Language::of(model.sources[0].name()).is_ok_and(|language| language == Language::Line);
    let arcs = is_line.then(|| line::rough_arcs(flat))??;
    (arcs * ARC_BYTES > memory as f64)
        .then(|| Diagnostic::error("the chain of this line would not fit in the memory that --memory allows"))
}
