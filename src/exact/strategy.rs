//! The entry point: which chains are built for some properties.
//!
//! A large fault tree is solved by modules. Otherwise the whole chain is built if it is small, or if a property
//! needs it. A large one is explored only up to the states that decide the properties, and if that is still large,
//! it is truncated ever further out until what is lost is within the precision. Each choice depends on counted
//! work alone.

use super::chain::{Chain, Extent, Limits, Scope, Size};
use super::control::{Budget, Control, Meter};
use super::needs::{self, Needs};
use super::solver::{DEFAULT_PRECISION, Solution, Solved, Solver};
use super::{DEFAULT_MEMORY, Refusal, phases, rules, static_tree, trees};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::{Expr, Extension, Law, Model, NaryOp, Role, Type};
use guardsim_lang::line;
use guardsim_lang::load::{Language, Loaded};
use guardsim_lang::property::{Property, Query};
use guardsim_lang::source::Diagnostic;
use std::time::Instant;

/// Up to about a minute of exploring on one thread, for a caller that can fall back on simulation.
pub const DEFAULT_BUDGET: u64 = 25_000_000_000;

/// For chains that are small enough to be solved side by side.
pub const SMALL_BUDGET: u64 = 50_000_000;

/// A chain is built whole, whatever is asked, if it takes no more work than this and has no more states: the first
/// number if every variable has bounds, and the second if the chain may be endless.
const WHOLE_WORK: u64 = 1_000_000_000;
const WHOLE_STATES: [usize; 2] = [1_000_000, 100_000];

/// Where the variables have no more combinations of values than this, truncation is the last resort.
const FEW_COMBINATIONS: f64 = 5e7;

/// The states that are expanded in the first truncation, and by how much each further one is larger.
const FIRST_TRUNCATION: usize = 4096;
const GROWTH: usize = 4;

/// From this many states on, a property with no time bound stays in only while each truncation halves its loss.
const TRIAL_STATES: usize = 50_000;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The bytes that building and solving a chain may take.
    pub memory: usize,
    /// The relative error that a value may have.
    pub precision: f64,
    /// Build the whole chain, however little of it the properties need.
    pub whole_chain: bool,
    /// The work after which an attempt to explore is given up, in units that are counted, not timed.
    /// If nothing is refused with [`SMALL_BUDGET`], the digits are those that any larger budget gives.
    pub budget: Option<u64>,
}

impl Default for Options {
    fn default() -> Self {
        Self { memory: DEFAULT_MEMORY, precision: DEFAULT_PRECISION, whole_chain: false, budget: None }
    }
}

pub struct Answer {
    pub solution: Result<Solution, Diagnostic>,
    pub notes: Vec<String>,
    /// Of the chain that gave it.
    pub size: Size,
}

pub struct Answers {
    /// One for each property. A refusal here is `NotMarkovian` or `TooLarge`, and simulation may yet answer.
    pub answers: Vec<Result<Answer, Refusal>>,
    /// Wall-clock time spent exploring, for display only.
    pub build_seconds: f64,
}

/// Answers properties of a model. It fails as a whole only for a fault of the model, or when it is cancelled.
///
/// Properties that differ only in a time bound share their work if they are next to each other.
pub fn solve(
    model: &Loaded,
    properties: &[&Property],
    options: &Options,
    control: &Control,
) -> Result<Answers, Refusal> {
    if let Some(extension) = properties.iter().find_map(|property| property.exprs().find_map(Extension::of)) {
        let error = Diagnostic::error(format!("a Markov chain has no date: {}", extension.reason()))
            .at(&extension.span);
        let undated: Vec<_> =
            properties.iter().copied().filter(|it| !it.exprs().any(Expr::reads_date)).collect();
        let Answers { answers, build_seconds } = solve(model, &undated, options, control)?;
        let mut answers = answers.into_iter();
        let answer = |property: &&Property| match property.exprs().any(Expr::reads_date) {
            true => Err(Refusal::NotMarkovian(error.clone())),
            false => answers.next().expect("each property has its answer"),
        };
        return Ok(Answers { answers: properties.iter().map(answer).collect(), build_seconds });
    }
    let by_modules = match model.basic_events.as_ref().filter(|_| !options.whole_chain) {
        Some(basic) => {
            let meter = Meter::new(*control, None);
            properties
                .iter()
                .map(|it| static_tree::solve(&model.model, &basic.events, it, options, meter))
                .collect()
        }
        None => trees::solve(model, properties, options, *control),
    };
    let answers = by_modules.into_iter().map(|answer| answer.map(Ok)).collect();
    let mut job =
        Job { model: &model.model, properties, options, control: *control, answers, build_seconds: 0.0 };
    if let Err(error) = rules::markovian(job.model) {
        let open = job.open();
        let asked: Vec<_> = open.iter().map(|&index| properties[index]).collect();
        for (index, answer) in
            open.into_iter().zip(phases::solve(job.model, &asked, error, options, *control)?)
        {
            job.answers[index] = Some(answer);
        }
    }
    job.refuse_unexplored(model.language);
    job.run()?;
    if Meter::new(*control, None).is_cancelled() {
        return Err(Refusal::Cancelled);
    }
    let mut answers: Vec<_> =
        job.answers.into_iter().map(|it| it.expect("the last chain answers or refuses")).collect();
    let mut obstacle = None;
    for (answer, property) in answers.iter_mut().zip(properties) {
        if let Err(Refusal::TooLarge(error)) = answer
            && let Some(reason) = obstacle.get_or_insert_with(|| trees::obstacle(model, property))
        {
            error.message += &format!(", and the tree cannot be solved by modules: {reason}");
        }
    }
    Ok(Answers { answers, build_seconds: job.build_seconds })
}

struct Job<'a> {
    model: &'a Model,
    properties: &'a [&'a Property],
    options: &'a Options,
    control: Control<'a>,
    /// `None` while a property is open.
    answers: Vec<Option<Result<Answer, Refusal>>>,
    build_seconds: f64,
}

/// A property, by its index, that may do with a part of the chain.
type Partial = (usize, Needs);

impl<'a> Job<'a> {
    fn open(&self) -> Vec<usize> {
        (0..self.answers.len()).filter(|&index| self.answers[index].is_none()).collect()
    }

    fn refuse(&mut self, indices: impl IntoIterator<Item = usize>, refusal: &Refusal) {
        indices.into_iter().for_each(|index| self.answers[index] = Some(Err(refusal.clone())));
    }

    /// Refuses what needs no exploring to be refused.
    fn refuse_unexplored(&mut self, language: Language) {
        /// In the matrix and in its copy.
        const ARC_BYTES: f64 = 12.0;
        if self.options.budget.is_none() {
            return;
        }
        // Exploring a long line would take minutes to find that it does not fit.
        let arcs = (language == Language::Line).then(|| line::rough_arcs(self.model)).flatten();
        if arcs.is_some_and(|arcs| arcs * ARC_BYTES > self.options.memory as f64) {
            let message = "the chain of this line would not fit in the memory that --memory allows";
            return self.refuse(self.open(), &Refusal::TooLarge(Diagnostic::error(message)));
        }
        // The chain would take the end of a phase for the next firing.
        if self.model.transitions.iter().any(|transition| transition.delay.law == Law::Erlang) {
            let mut open = self.open();
            open.retain(|&it| {
                self.properties[it].operators.iter().any(|it| matches!(it.query, Query::Next(_)))
            });
            self.refuse(
                open,
                &Refusal::NotMarkovian(Diagnostic::error("`X` is asked of a model with an Erlang delay")),
            );
        }
    }

    fn run(&mut self) -> Result<(), Refusal> {
        let (model, open) = (self.model, self.open());
        // Most chains are tiny, and a sweep solves thousands of them: those need no analysis.
        if open.is_empty() || self.try_whole(FIRST_TRUNCATION, SMALL_BUDGET)? {
            return Ok(());
        }
        let ranges = needs::finite_ranges(model);
        let needs = |&index: &usize| {
            let needs = Needs::of(self.properties[index], model, &ranges)?;
            (needs.has_decided_states(&ranges) || needs.allows_truncation(model)).then_some((index, needs))
        };
        let partial: Vec<Partial> =
            open.iter().filter(|_| !self.options.whole_chain).filter_map(needs).collect();
        let combinations = combinations(model, &ranges);
        if partial.len() < open.len() {
            let Some(refusal) = self.answer_from(Scope::WHOLE, &open)? else { return Ok(()) };
            self.refuse(open.into_iter().filter(|index| partial.iter().all(|it| it.0 != *index)), &refusal);
        } else if self.try_whole(WHOLE_STATES[usize::from(combinations.is_infinite())], WHOLE_WORK)? {
            return Ok(());
        }
        let may_truncate = |needs: &Needs| {
            needs.allows_truncation(model) && (needs.is_time_bounded || combinations.is_infinite())
        };
        if combinations > FEW_COMBINATIONS {
            self.truncate(partial.iter().filter(|it| may_truncate(&it.1)).collect())?;
        }
        let left: Vec<_> = partial.iter().filter(|it| self.answers[it.0].is_none()).collect();
        let (decided, indices) = (decided(&left), Vec::from_iter(left.iter().map(|it| it.0)));
        if !left.is_empty()
            && let Some(refusal) =
                self.answer_from(Scope { decided: Some(&decided), ..Scope::WHOLE }, &indices)?
        {
            if combinations <= FEW_COMBINATIONS {
                self.truncate(left.into_iter().filter(|it| may_truncate(&it.1)).collect())?;
            }
            self.refuse(self.open(), &refusal);
        }
        Ok(())
    }

    /// The inner error is that the chain is too large.
    fn build(
        &mut self,
        limits: Limits,
        scope: Scope,
        budget: &Budget,
    ) -> Result<Result<Chain<'a>, Refusal>, Refusal> {
        let began = Instant::now();
        let built = Chain::build(self.model, limits, scope, Meter::new(self.control, Some(budget)));
        self.build_seconds += began.elapsed().as_secs_f64();
        match built {
            Err(refusal @ (Refusal::Fault(_) | Refusal::Cancelled)) => Err(refusal),
            other => Ok(other),
        }
    }

    /// Answers all that is open from the whole chain, if that is within these limits. Tells whether none is left.
    fn try_whole(&mut self, states: usize, work: u64) -> Result<bool, Refusal> {
        let is_callers = self.options.budget.is_some_and(|budget| budget < work);
        let budget = Budget::new(if is_callers { self.options.budget } else { Some(work) });
        match self.build(Limits { states, ..self.options.memory.into() }, Scope::WHOLE, &budget)? {
            Ok(chain) => self.answer(&chain, &self.open()),
            // With a larger budget this chain might have been built, and would have given other digits.
            Err(refusal) if is_callers && budget.is_spent() => self.refuse(self.open(), &refusal),
            Err(_) => return Ok(false),
        }
        Ok(true)
    }

    /// Answers these properties from a chain that is not truncated, or returns why it is too large.
    fn answer_from(&mut self, scope: Scope, indices: &[usize]) -> Result<Option<Refusal>, Refusal> {
        let built = self.build(self.options.memory.into(), scope, &Budget::new(self.options.budget))?;
        Ok(built.map(|chain| self.answer(&chain, indices)).err())
    }

    fn answer(&mut self, chain: &Chain, indices: &[usize]) {
        let meter = Meter::new(self.control, None);
        let mut solver = Solver::new(chain, self.options.precision, meter);
        for &index in indices {
            let solved = (!meter.is_cancelled()).then(|| solver.solve(self.properties[index]));
            self.answers[index] = Some(solved.map(|solved| answer(chain, solved)).ok_or(Refusal::Cancelled));
        }
    }

    /// Answers these properties from ever larger truncations. One that they bring no nearer is left open.
    fn truncate(&mut self, mut partial: Vec<&Partial>) -> Result<(), Refusal> {
        let (budget, mut expanded) = (Budget::new(self.options.budget), FIRST_TRUNCATION);
        let (meter, mut losses) =
            (Meter::new(self.control, Some(&budget)), vec![f64::INFINITY; self.answers.len()]);
        while !partial.is_empty() {
            let (decided, indices) = (decided(&partial), Vec::from_iter(partial.iter().map(|it| it.0)));
            let chain = match self.build(
                self.options.memory.into(),
                Scope { decided: Some(&decided), expanded },
                &budget,
            )? {
                Ok(chain) => chain,
                Err(refusal) => {
                    self.refuse(indices, &refusal);
                    break;
                }
            };
            if chain.extent() != Extent::Truncated {
                self.answer(&chain, &indices);
                break;
            }
            let mut solver = Solver::new(&chain, self.options.precision, meter);
            partial.retain(|(index, needs)| {
                match solver.solve_truncated(self.properties[*index], &needs.worth) {
                    _ if meter.must_stop() => true,
                    Ok(solved) => {
                        self.answers[*index] = Some(Ok(answer(&chain, solved)));
                        false
                    }
                    Err(loss) => {
                        let is_nearer = loss < std::mem::replace(&mut losses[*index], loss) / 2.0;
                        needs.is_time_bounded || is_nearer || expanded < TRIAL_STATES
                    }
                }
            });
            expanded = expanded.saturating_mul(GROWTH);
        }
        Ok(())
    }
}

fn answer(chain: &Chain, solved: Result<Solved, Diagnostic>) -> Answer {
    let size = Size::of(std::slice::from_ref(chain));
    match solved {
        Ok(Solved { solution, notes }) => Answer { solution: Ok(solution), notes, size },
        Err(error) => Answer { solution: Err(error), notes: Vec::new(), size },
    }
}

/// Holds in the states that decide all these properties.
fn decided(partial: &[&Partial]) -> Expr {
    let mut conditions: Vec<_> = partial.iter().map(|(_, needs)| needs.decided.clone()).collect();
    conditions.dedup_by(|later, first| later.is_written_as(first));
    Expr::nary(NaryOp::And, conditions, Default::default())
}

/// How many combinations of values the state variables can have. It is infinite only if one has no bound.
fn combinations(model: &Model, ranges: &[Range]) -> f64 {
    let stored = model.variables.iter().zip(ranges).filter(|(variable, _)| variable.role == Role::State);
    stored.fold(1.0, |product: f64, (variable, range)| {
        let is_dense = variable.ty == Type::Real && !range.is_point();
        let count = if is_dense || range.magnitude() >= f64::from(i32::MAX) {
            f64::INFINITY
        } else {
            range.high - range.low + 1.0
        };
        if product.is_finite() && count.is_finite() { (product * count).min(f64::MAX) } else { f64::INFINITY }
    })
}
