//! A Markovian model, compiled: which transitions a state enables, and what follows from firing them.

use super::code::{Action, Code, Compiler};
use super::dispatch::Dispatch;
use super::flows::{Assertion, Scratch};
use super::independence::{Immediates, Independence};
use guardsim_lang::gts::*;
use guardsim_lang::source::Diagnostic;
use std::sync::OnceLock;

pub struct Rule<'a> {
    pub transition: &'a Transition,
    guard: Code,
    /// The rate of an exponential transition, or else the weight.
    weight: Code,
    pub action: Action<'a>,
    /// Whether the action might assign one variable twice.
    pub may_clash: bool,
    pub phases: Option<Phases>,
    pub demand: Option<Demand>,
    /// The index of its transition among the immediate ones, or among the timed ones.
    pub index: usize,
    /// The work of evaluating its guard, and that of its rate and its action.
    work: [u64; 2],
}

/// A `constant(p)` delay is two immediate rules that share the weight of the transition. One fires it. The other
/// is the miss: it sets a word of the state, which holds both back until the clock is drawn again.
#[derive(Clone, Copy)]
pub struct Demand {
    word: usize,
    probability: f64,
    is_miss: bool,
}

/// A word of the state, after those of the model's variables, that remembers something of a delay.
pub struct Clock<'a> {
    transition: &'a Transition,
    guard: Code,
    /// Its greatest value.
    pub last: Word,
}

/// An Erlang delay is a row of exponential phases. The number that are over is kept in a word of the
/// state, after those of the model's variables.
#[derive(Clone, Copy)]
pub struct Phases {
    pub word: usize,
    /// When this many phases are over, the end of the next one fires the transition.
    pub last: Word,
}

impl Rule<'_> {
    /// Whether the move is no firing, but a `constant` delay that comes out infinite.
    pub fn is_miss(&self) -> bool {
        self.demand.is_some_and(|demand| demand.is_miss)
    }

    /// Its share of the weight of its transition.
    fn share(&self) -> f64 {
        self.demand.map_or(1.0, |demand| demand.probability)
    }

    /// The word that a move counts up, if it only ends a phase and is no firing.
    #[inline]
    pub fn phase_in(&self, state: &[Word]) -> Option<usize> {
        self.phases.filter(|phases| state[phases.word] < phases.last).map(|phases| phases.word)
    }
}

pub struct RuleSet<'a> {
    rules: Vec<Rule<'a>>,
    dispatch: Dispatch,
}

impl<'a> RuleSet<'a> {
    fn new(rules: Vec<Rule<'a>>) -> Self {
        Self { dispatch: Dispatch::new(rules.iter().map(|rule| &rule.transition.guard)), rules }
    }

    pub fn transitions(&self) -> impl Iterator<Item = &'a Transition> {
        self.rules.iter().filter(|rule| !rule.is_miss()).map(|rule| rule.transition)
    }

    #[inline]
    fn enabled<'b>(
        &'b self,
        state: &[Word],
        moves: &mut Moves<'b>,
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        moves.clear();
        for rule in self.dispatch.candidates(state).iter().map(|&index| &self.rules[index]) {
            scratch.work += rule.work[0];
            if rule.guard.holds(state)? && rule.demand.is_none_or(|demand| state[demand.word] == 0) {
                scratch.work += rule.work[1];
                moves.push((rule, 1.0));
            }
        }
        Ok(())
    }
}

/// Enabled transitions, each with its rate or probability.
pub type Moves<'a> = Vec<(&'a Rule<'a>, f64)>;

pub struct Rules<'a> {
    pub model: &'a Model,
    pub timed: RuleSet<'a>,
    pub immediate: RuleSet<'a>,
    pub assertion: Assertion<'a>,
    /// In the order of their words.
    pub clocks: Vec<Clock<'a>>,
    /// Worked out when it is first needed.
    independence: OnceLock<Independence>,
}

/// Says which event keeps the model from being a Markov chain, if one does.
pub fn markovian(model: &Model) -> Result<(), Diagnostic> {
    if let Some(extension) = model.extensions_of_behaviour().first() {
        let error = Diagnostic::error(format!("the model is not a Markov chain: {}", extension.reason()));
        return Err(error.at(&extension.span));
    }
    let is_memoryless = |delay: &Delay| {
        matches!(delay.law, Law::Exponential | Law::Step)
            || delay.is_immediate()
            || never(delay)
            || demand_probability(delay).is_some()
            || erlang_phases(delay).is_some()
    };
    let mut others = model.transitions.iter().filter(|transition| !is_memoryless(&transition.delay));
    let Some(first) = others.next() else { return Ok(()) };
    let (event, law) = (&model.events[first.event], first.delay.law.signature().0);
    let law = match first.delay.constant_arguments().filter(|arguments| arguments.len() <= 3) {
        Some(arguments) => format!(
            "{law}({})",
            arguments.iter().map(|&x| Number(x).to_string()).collect::<Vec<_>>().join(", ")
        ),
        None => law.into(),
    };
    let place = if first.delay.span.source().is_some() { &first.delay.span } else { &event.span };
    let error =
        Diagnostic::error(format!("the model is not a Markov chain: the delay of `{}` is {law}", event.name))
            .at(place)
            .note("in a Markov chain every delay is exponential or zero, or else `Erlang` or `constant` with constant arguments");
    Err(match others.filter(|other| other.event != first.event).count() {
        0 => error,
        1 => error.note("one other transition has such a delay too"),
        count => error.note(format!("{count} other transitions have such delays too")),
    })
}

/// An Erlang delay with more phases is nearly a fixed delay, and would make too many states.
const MAX_PHASES: f64 = 1e6;

/// An argument that reads the state does so when the clock starts, which a phase would not remember.
fn erlang_phases(delay: &Delay) -> Option<Word> {
    let phases = (delay.law == Law::Erlang).then(|| delay.constant_arguments())??[0];
    (phases <= MAX_PHASES).then_some(phases as Word)
}

/// The probability of a `constant` delay, if it is fixed and neither 0 nor 1.
fn demand_probability(delay: &Delay) -> Option<f64> {
    let probability = (delay.law == Law::Constant).then(|| delay.constant_arguments())??[0];
    (0.0 < probability && probability < 1.0).then_some(probability)
}

/// Whether the transition of this delay never fires.
pub fn never(delay: &Delay) -> bool {
    matches!(
        (delay.law, delay.constant_arguments().as_deref()),
        (Law::Dirac, Some([f64::INFINITY])) | (Law::Constant, Some([0.0])) | (Law::Erlang, Some([_, 0.0]))
    )
}

/// Adds the variables that the instruction may assign to `targets`; true if it may assign one twice.
fn may_clash(instruction: &Instruction, targets: &mut Vec<VariableId>) -> bool {
    let mut own = Vec::new();
    let mut visit = |part: &Instruction, clash: bool| may_clash(part, &mut own) | clash;
    let inner = match instruction {
        Instruction::Assign { target, .. } => {
            targets.push(*target);
            return false;
        }
        Instruction::Block(parts) => parts.iter().fold(false, |clash, part| visit(part, clash)),
        Instruction::Cases(cases, default) => {
            cases.iter().map(|case| &case.1).chain([&**default]).fold(false, |clash, part| visit(part, clash))
        }
        Instruction::Choice { branches, .. } => {
            branches.iter().fold(false, |clash, branch| visit(&branch.action, clash))
        }
    };
    let count = own.len();
    own.sort_unstable();
    own.dedup();
    let repeats = own.len() < count && matches!(instruction, Instruction::Block(_));
    targets.extend(own);
    inner || repeats
}

impl<'a> Rules<'a> {
    /// The model must be [`markovian`].
    pub fn new(model: &'a Model) -> Self {
        let mut compiler = Compiler::default();
        let (mut timed, mut immediate, mut clocks, mut counts) = (Vec::new(), Vec::new(), Vec::new(), [0; 2]);
        for transition in model.transitions.iter().filter(|transition| !never(&transition.delay)) {
            let (delay, word) = (&transition.delay, model.variables.len() + clocks.len());
            let phases =
                erlang_phases(delay).filter(|&count| count > 1).map(|count| Phases { word, last: count - 1 });
            let demand =
                demand_probability(delay).map(|probability| Demand { word, probability, is_miss: false });
            if let Some(last) = phases.map(|phases| phases.last).or(demand.map(|_| 1)) {
                clocks.push(Clock { transition, guard: compiler.code(&transition.guard), last });
            }
            let weight = match delay.law {
                Law::Exponential => &delay.arguments[0],
                Law::Erlang => &delay.arguments[1],
                _ => &transition.weight,
            };
            let (is_immediate, mut work) = (delay.is_immediate() || demand.is_some(), Code::work_of(weight));
            transition.action.for_each_expr(&mut |expr| work += Code::work_of(expr));
            let mut rule = |demand: Option<Demand>| Rule {
                transition,
                guard: compiler.code(&transition.guard),
                weight: compiler.code(weight),
                action: match demand {
                    Some(Demand { is_miss: true, .. }) => Action::Block(Vec::new()),
                    _ => compiler.action(model, &transition.action),
                },
                may_clash: may_clash(&transition.action, &mut Vec::new()),
                phases,
                demand,
                index: counts[usize::from(is_immediate)],
                work: [Code::work_of(&transition.guard), work.min(1000)],
            };
            let rules = if is_immediate { &mut immediate } else { &mut timed };
            rules.push(rule(demand));
            rules.extend(
                demand
                    .map(|it| rule(Some(Demand { probability: 1.0 - it.probability, is_miss: true, ..it }))),
            );
            counts[usize::from(is_immediate)] += 1;
        }
        let (timed, immediate) = (RuleSet::new(timed), RuleSet::new(immediate));
        let assertion = Assertion::new(model, &mut compiler);
        Self { model, timed, immediate, assertion, clocks, independence: OnceLock::new() }
    }

    /// The words of a state.
    pub fn width(&self) -> usize {
        self.model.variables.len() + self.clocks.len()
    }

    /// Whether two states of the chain can have the same variables. Where time passes, a `constant` delay that
    /// restarts has missed just if its guard holds.
    pub fn has_hidden_state(&self) -> bool {
        self.clocks
            .iter()
            .any(|it| it.transition.delay.law == Law::Erlang || it.transition.policy == Policy::Memory)
    }

    /// The variables' initial values, with the flows not yet propagated.
    pub fn initial(&self) -> Vec<Word> {
        let values = self.model.variables.iter().map(|variable| variable.initial.word());
        values.chain(self.clocks.iter().map(|_| 0)).collect()
    }

    pub fn has_immediate(&self) -> bool {
        !self.immediate.rules.is_empty()
    }

    /// Gives every flow its value.
    pub fn propagate(&self, state: &mut [Word]) -> Result<(), Fault> {
        self.assertion.propagate(state, &mut Scratch::default())
    }

    /// Makes the updates of a firing of `rule`, and keeps the flows and the clocks up to date.
    #[inline]
    pub fn apply(
        &self,
        rule: &Rule,
        updates: &[Update],
        state: &mut [Word],
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        for update in updates.iter().filter(|update| state[update.target] != update.value) {
            self.assertion.touch(update.target, scratch);
        }
        if rule.may_clash {
            Update::apply(updates, self.model, state)?;
        } else {
            updates.iter().for_each(|update| state[update.target] = update.value);
        }
        self.assertion.update(state, scratch)?;
        for (word, clock) in (self.model.variables.len()..).zip(&self.clocks) {
            if std::ptr::eq(rule.transition, clock.transition) {
                state[word] = rule.is_miss().into();
            } else if state[word] > 0
                && clock.transition.policy == Policy::Restart
                && !clock.guard.holds(state)?
            {
                state[word] = 0;
            }
        }
        scratch.work += 10 + self.clocks.len() as u64;
        Ok(())
    }

    /// The timed transitions that can fire, with their rates, or their probabilities in discrete time.
    pub fn timed_moves<'b>(
        &'b self,
        state: &[Word],
        moves: &mut Moves<'b>,
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        self.timed.enabled(state, moves, scratch)?;
        let sum = weigh(state, moves)?;
        moves.retain(|&(_, weight)| weight > 0.0);
        if self.model.time == Time::Discrete {
            moves.iter_mut().for_each(|(_, weight)| *weight /= sum);
        }
        Ok(())
    }

    /// The immediate transitions that can fire, with their probabilities.
    #[inline]
    pub fn immediate_moves<'b>(
        &'b self,
        state: &[Word],
        moves: &mut Moves<'b>,
        scratch: &mut Scratch,
    ) -> Result<(), Fault> {
        self.immediate.enabled(state, moves, scratch)?;
        if moves.len() > 1 {
            let are_all_zero = weigh(state, moves)? == 0.0;
            moves
                .iter_mut()
                .for_each(|(rule, weight)| *weight = rule.share() * if are_all_zero { 1.0 } else { *weight });
            moves.retain(|&(_, weight)| weight > 0.0);
            normalise(moves);
        }
        Ok(())
    }

    /// Which immediate transitions are independent in every reachable state.
    pub fn independence(&self) -> &Independence {
        self.independence.get_or_init(|| self.independence_from(None))
    }

    /// Which are independent in the states that follow `state` with no time passing.
    pub fn independence_from(&self, state: Option<&[Word]>) -> Independence {
        let clocks = self.clocks.iter().map(|clock| clock.transition);
        let restarted: &Vec<_> =
            &clocks.filter(|it| it.policy == Policy::Restart).map(|it| &it.guard).collect();
        let transitions: &Vec<_> = &self.immediate.transitions().collect();
        Independence::new(
            Immediates { model: self.model, assertion: &self.assertion, transitions, restarted },
            state,
        )
    }

    /// A fault, with the state in which it came about.
    pub fn in_state(&self, fault: Fault, state: &[Word]) -> Diagnostic {
        Diagnostic::from(fault).note(format!("in the state {}", self.model.show_state(state)))
    }
}

/// Turns weights into probabilities.
pub fn normalise(moves: &mut Moves) {
    let sum: f64 = moves.iter().map(|(_, weight)| weight).sum();
    moves.iter_mut().for_each(|(_, weight)| *weight /= sum);
}

/// Gives each move its rate or weight, and returns their sum.
fn weigh(state: &[Word], moves: &mut Moves) -> Result<f64, Fault> {
    let mut sum = 0.0;
    for (rule, weight) in moves.iter_mut() {
        *weight = match rule.weight.weight(state) {
            Some(weight) => weight,
            None if rule.transition.delay.law == Law::Exponential => {
                rule.transition.delay.evaluate(state)?[0]
            }
            None if rule.transition.delay.law == Law::Erlang => rule.transition.delay.evaluate(state)?[1],
            None => rule.transition.weight_in(state)?,
        };
        sum += *weight;
        if sum == f64::INFINITY {
            return Err(Fault::new(
                &rule.transition.span,
                "the rates or weights of this state add up to infinity",
            ));
        }
    }
    Ok(sum)
}
