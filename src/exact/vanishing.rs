//! Eliminates vanishing states: those that an immediate transition leaves at once. They are followed to the tangible
//! states, where time can pass, and are kept only while the successors of one tangible state are worked out.

use super::code::{Firing, Stop};
use super::control::Meter;
use super::eliminate::{Factors, Failure};
use super::flows::Scratch;
use super::independence::Independence;
use super::rules::{self, Moves, Rule, Rules};
use guardsim_lang::gts::{Expr, Fault, Word};
use guardsim_lang::source::Diagnostic;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// How many deterministic firings are followed before the state is stored, so that a cycle of them is noticed.
const MAX_RUN: usize = 16;

/// With fewer transitions enabled together, all their orders cost less than asking which are independent.
const MIN_REDUCED: usize = 4;

/// In a graph of more states than this, independence is also analysed from the state at hand. That costs far more
/// than a state does, but sees that some transitions cannot fire now.
const LARGE_GRAPH: usize = 64;

/// The states where immediate transitions branch, and those that they lead to.
#[derive(Default)]
struct Graph {
    ids: FxHashMap<Arc<[Word]>, usize>,
    states: Vec<Arc<[Word]>>,
    /// The rate or probability with which each is entered from outside the graph.
    inflow: Vec<f64>,
}

impl Graph {
    fn id(&mut self, state: &[Word]) -> usize {
        if let Some(&id) = self.ids.get(state) {
            return id;
        }
        self.states.push(state.into());
        self.inflow.push(0.0);
        self.ids.insert(self.states[self.states.len() - 1].clone(), self.states.len() - 1);
        self.states.len() - 1
    }
}

/// Fires the immediate transitions that leave no choice.
struct Runner<'a> {
    rules: &'a Rules<'a>,
    moves: Moves<'a>,
    firing: Firing<'a>,
    /// For each event, what a firing earns; or empty.
    impulses: &'a [Option<&'a Expr>],
    /// What the last run earned.
    earned: f64,
    /// False if what a firing earns depends on the state, and so on the order of the firings.
    may_reorder: bool,
    scratch: Scratch,
}

/// Keeps the moves of one group of transitions, which can go before all the others.
fn reduce(moves: &mut Moves, independence: &Independence) {
    let (count, first) = (moves.len(), moves.iter().map(|(rule, _)| independence.group(rule.index)).min());
    moves.retain(|(rule, _)| Some(independence.group(rule.index)) == first);
    if moves.len() < count {
        rules::normalise(moves);
    }
}

impl Runner<'_> {
    /// Lists the moves that must be followed. `local` is an analysis that holds in this state.
    #[inline]
    fn list_moves(&mut self, state: &[Word], local: Option<&Independence>) -> Result<(), Fault> {
        self.rules.immediate_moves(state, &mut self.moves, &mut self.scratch)?;
        if let Some(local) = local {
            reduce(&mut self.moves, local);
        } else if self.moves.len() >= MIN_REDUCED && self.may_reorder {
            reduce(&mut self.moves, self.rules.independence());
        }
        Ok(())
    }

    #[inline]
    fn impulse(&self, rule: &Rule, state: &[Word]) -> Result<f64, Fault> {
        self.impulses
            .get(rule.transition.event)
            .copied()
            .flatten()
            .filter(|_| !rule.is_miss())
            .map_or(Ok(0.0), |it| it.number(state))
    }

    /// Fires what it can, and tells whether `state` has become tangible.
    #[inline]
    fn run(&mut self, state: &mut [Word], local: Option<&Independence>) -> Result<bool, Fault> {
        self.earned = 0.0;
        for _ in 0..MAX_RUN {
            self.list_moves(state, local)?;
            match self.moves[..] {
                [] => return Ok(true),
                [(rule, _)] if self.firing.begin(&rule.action, state)? => {
                    self.earned += self.impulse(rule, state)?;
                    self.rules.apply(rule, &self.firing.updates, state, &mut self.scratch)?
                }
                _ => break,
            }
        }
        Ok(false)
    }
}

pub struct Resolver<'a> {
    runner: Runner<'a>,
    graph: Graph,
    /// In bytes.
    pub memory: usize,
    meter: Meter<'a>,
    /// What the immediate firings have earned, times the mass that took them.
    pub earned: f64,
}

impl<'a> Resolver<'a> {
    pub fn new(rules: &'a Rules<'a>, memory: usize, meter: Meter<'a>) -> Self {
        Self::with_impulses(rules, &[], memory, meter)
    }

    /// `impulses` has, for each event, what a firing earns.
    pub fn with_impulses(
        rules: &'a Rules<'a>,
        impulses: &'a [Option<&'a Expr>],
        memory: usize,
        meter: Meter<'a>,
    ) -> Self {
        let may_reorder = !impulses.iter().flatten().any(|amount| amount.reads_state());
        let (firing, scratch) = (Firing::new(rules.model), rules.assertion.scratch());
        let runner = Runner { rules, moves: Vec::new(), firing, impulses, earned: 0.0, may_reorder, scratch };
        Self { runner, graph: Graph::default(), memory, meter: meter.unlimited(), earned: 0.0 }
    }

    /// The work since this was last called.
    pub fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.runner.scratch.work)
    }

    /// Tells whether `state`, which this may change, has become tangible. If not, [`Self::finish`] will say
    /// where its mass goes.
    #[inline]
    pub fn enter(&mut self, state: &mut [Word], mass: f64) -> Result<bool, Stop> {
        let rests = self.runner.run(state, None).map_err(|fault| passing(self.runner.rules, fault, state))?;
        self.earned += mass * self.runner.earned;
        if rests {
            return Ok(true);
        }
        let id = self.graph.id(state);
        self.graph.inflow[id] += mass;
        if self.graph.states.len() * bytes_for(state) > self.memory { Err(Stop::TooMany) } else { Ok(false) }
    }

    /// Calls `rest` with each tangible state that the entered mass reaches, and how much of it does.
    pub fn finish(&mut self, rest: &mut impl FnMut(&[Word], f64) -> Result<(), Stop>) -> Result<(), Stop> {
        if self.graph.states.is_empty() {
            return Ok(());
        }
        let mut graph = std::mem::take(&mut self.graph);
        let rules = self.runner.rules;
        let (mut rows, mut exits, mut gains, mut arcs) = (Vec::new(), Vec::new(), Vec::new(), 0);
        let (mut moves, mut firing, mut next) = (Vec::new(), Firing::new(rules.model), Vec::new());
        // After an analysis that gains nothing, twice as many states as before go without one.
        let (mut next_analysis, mut pause) = (0, 1);
        while let Some(state) = graph.states.get(rows.len()).cloned() {
            if self.meter.is_cancelled() {
                return Err(Stop::Cancelled);
            }
            let (mut row, own, mut gain) = (Vec::new(), rows.len(), 0.0);
            self.runner.list_moves(&state, None).map_err(|fault| passing(rules, fault, &state))?;
            moves.clone_from(&self.runner.moves);
            let is_due = graph.states.len() > LARGE_GRAPH && own >= next_analysis && self.runner.may_reorder;
            let local = (is_due && moves.len() >= MIN_REDUCED).then(|| rules.independence_from(Some(&state)));
            if let Some(local) = &local {
                reduce(&mut moves, local);
                pause = if moves.len() < self.runner.moves.len() { 1 } else { 2 * pause };
                next_analysis = own + pause;
                self.runner.scratch.work += 50 * local.work;
            }
            for &(rule, chance) in &moves {
                let listed = firing.outcomes(&rule.action, &state, chance, &mut |chance, updates| {
                    next.clear();
                    next.extend_from_slice(&state);
                    rules.apply(rule, updates, &mut next, &mut self.runner.scratch)?;
                    self.runner.run(&mut next, local.as_ref())?;
                    gain += chance * (self.runner.impulse(rule, &state)? + self.runner.earned);
                    row.extend(Some((graph.id(&next) as u32, chance)).filter(|arc| arc.0 as usize != own));
                    arcs += 1;
                    if graph.states.len() * bytes_for(&state) + 40 * arcs > self.memory {
                        Err(Stop::TooMany)
                    } else {
                        Ok(())
                    }
                });
                listed.map_err(|stop| {
                    if let Stop::Fault(fault) = stop { passing(rules, fault, &state) } else { stop }
                })?;
            }
            super::matrix::merge(&mut row);
            rows.push(row);
            gains.push(gain);
            exits.push(if moves.is_empty() { 1.0 } else { 0.0 });
        }
        self.runner.scratch.work += (arcs * (200 + rules.width())) as u64;
        // A tangible state is left once and for all, so its number of visits is the mass that it gets.
        let visits = match Factors::new(rows, exits.clone(), u64::MAX, self.memory, self.meter) {
            Ok(factors) => factors.solve_transposed(graph.inflow),
            Err(Failure::Trapped(id)) => return Err(self.endless(&graph.states[id]).into()),
            Err(_) if self.meter.is_cancelled() => return Err(Stop::Cancelled),
            Err(Failure::TooCostly) => return Err(Stop::TooMany),
        };
        let paid = gains.iter().zip(&visits).filter(|(gain, _)| **gain != 0.0);
        self.earned += paid.map(|(gain, visits)| gain * visits).sum::<f64>();
        (0..exits.len()).filter(|&id| exits[id] > 0.0).try_for_each(|id| rest(&graph.states[id], visits[id]))
    }

    fn endless(&mut self, state: &[Word]) -> Fault {
        let Runner { rules, moves, scratch, .. } = &mut self.runner;
        if let Err(fault) = rules.immediate_moves(state, moves, scratch) {
            return fault;
        }
        let mut error = Diagnostic::error("immediate transitions fire for ever, and time never passes");
        for (rule, _) in moves.iter().take(3) {
            let event = &rules.model.events[rule.transition.event].name;
            error = error.label(&rule.transition.span, "").note(format!("`{event}` is one of them"));
        }
        let error =
            error.note(format!("they keep coming back to the state {}", rules.model.show_state(state)));
        error.help("give one of them a delay, or a guard that its firing makes false").into()
    }
}

fn bytes_for(state: &[Word]) -> usize {
    size_of_val(state) + 250
}

fn passing(rules: &Rules, fault: Fault, state: &[Word]) -> Stop {
    let note = format!("with no time passing, at or just after the state {}", rules.model.show_state(state));
    Stop::Fault(Diagnostic::from(fault).note(note).into())
}
