//! Firing transitions by hand.

use super::trace::{ChangeTracker, Firing, TIME_PASSES};
use crate::error::{Error, Result};
use crate::simulate::{History, Monitor, Pause, Simulator, Stop};
use guardsim_lang::altarica::indicator_parser;
use guardsim_lang::gts::{Expr, ExprKind, Model, NaryOp, Number, Term, Time, TransitionId, UnaryOp, Word};
use guardsim_lang::source::{Diagnostic, Source};
use std::sync::atomic::AtomicBool;

/// How many firings one command may make.
pub const MAX_FIRINGS: usize = 100_000;

/// A transition whose guard holds.
pub struct Enabled {
    pub transition: TransitionId,
    /// The date at which it is due; infinite if it will not fire by itself.
    pub date: f64,
}

/// Why a transition cannot fire: parts of its guard that are false, each of which is enough.
pub struct Obstacles {
    pub transition: TransitionId,
    pub parts: Vec<Expr>,
}

pub struct Stepper<'a> {
    simulator: &'a Simulator,
    pub model: &'a Model,
    history: History<'a>,
    /// Everything that has fired.
    pub firings: Vec<Firing>,
    /// The state when the last instant ended, in which the observers were last read.
    seen: Vec<Word>,
    /// Before each command: the history, how many firings it had, and `seen`.
    undone: Vec<(History<'a>, usize, Vec<Word>)>,
}

/// `None` for a change that time makes.
struct NextFiring(Option<TransitionId>);

impl Monitor for NextFiring {
    fn fired(&mut self, transition: TransitionId, _: f64, _: &[Word]) -> bool {
        self.0 = Some(transition);
        true
    }

    fn changed(&mut self, _: f64, _: &[Word]) -> bool {
        true
    }
}

impl<'a> Stepper<'a> {
    /// The simulator's streams must be paired, so that each transition has a date of its own.
    pub fn new(simulator: &'a Simulator, seed: u64, number: u64) -> Self {
        static NO_INTERRUPT: AtomicBool = AtomicBool::new(false);
        let mut history = History::new(simulator, &NO_INTERRUPT);
        history.start(seed, number);
        let seen = history.state().to_vec();
        Self { simulator, model: simulator.model(), history, seen, firings: Vec::new(), undone: Vec::new() }
    }

    pub fn now(&self) -> f64 {
        self.history.now()
    }

    pub fn state(&self) -> &[Word] {
        self.history.state()
    }

    /// The state at a date before the next firing, to which levels have moved on.
    pub fn state_at(&self, date: f64) -> Vec<Word> {
        let mut state = self.state().to_vec();
        self.simulator.date_variable().into_iter().for_each(|now| state[now] = date.to_bits());
        for (variable, value) in self.simulator.moving() {
            state[*variable] = value.eval(&state).unwrap_or(state[*variable]);
        }
        state
    }

    /// Whether something changes while nothing fires.
    pub fn is_dated(&self) -> bool {
        self.simulator.date_variable().is_some()
    }

    /// Whether more is due at the present date. Until it has fired, no indicator sees the state.
    pub fn is_mid_instant(&self) -> bool {
        self.history.is_change_due()
            || (0..self.model.transitions.len())
                .any(|id| self.history.due_date(id).is_some_and(|date| date <= self.now()))
    }

    /// The enabled transitions, the earliest first.
    pub fn enabled(&self) -> Vec<Enabled> {
        let date = |id: TransitionId| {
            let is_step = self.model.time == Time::Discrete
                && self.model.transitions[id].weight_in(self.state()).is_ok_and(|weight| weight > 0.0);
            self.history.due_date(id).unwrap_or(if is_step { self.now() + 1.0 } else { f64::INFINITY })
        };
        let holds = |&id: &TransitionId| self.model.transitions[id].guard.holds(self.state()) == Ok(true);
        let mut enabled: Vec<_> = (0..self.model.transitions.len())
            .filter(holds)
            .map(|transition| Enabled { transition, date: date(transition) })
            .collect();
        enabled.sort_by(|a, b| a.date.total_cmp(&b.date));
        enabled
    }

    /// One entry for each transition of an event; it has no parts if that transition can fire.
    pub fn obstacles(&self, event: &str) -> Result<Vec<Obstacles>> {
        let names = || self.model.events.iter().map(|event| event.name.as_str());
        // An indicator knows the other ways to write a name, such as by the number of a row.
        let as_written =
            || match indicator_parser(self.model)(&Source::new("event", &format!("firings({event})")))
                .ok()?
                .terms[..]
            {
                [Term::Firings(event)] => Some(event),
                _ => None,
            };
        let event = names().position(|name| name == event).or_else(as_written).ok_or_else(|| {
            Diagnostic::error(format!("there is no event `{event}`")).suggest(event, names())
        })?;
        let own =
            self.model.transitions.iter().enumerate().filter(|(_, transition)| transition.event == event);
        Ok(own
            .map(|(id, transition)| Obstacles {
                transition: id,
                parts: false_parts(&transition.guard, self.state()),
            })
            .collect())
    }

    /// Fires an enabled transition now, or at the date of the next firing if time must pass first.
    pub fn fire(&mut self, transition: TransitionId) -> Result<&[Firing]> {
        self.command(1, |history| history.force(transition).map(|()| Some(Some(transition))))
    }

    /// Fires an enabled transition at a date that is not after the next firing.
    pub fn fire_at(&mut self, transition: TransitionId, date: f64) -> Result<&[Firing]> {
        self.command(1, |history| history.force_at(transition, date).map(|()| Some(Some(transition))))
    }

    /// Returns all that has fired, which can then no longer be undone.
    pub fn take_firings(&mut self) -> Vec<Firing> {
        self.undone.clear();
        std::mem::take(&mut self.firings)
    }

    /// Lets the schedule fire up to `count` transitions, none later than `horizon`.
    pub fn advance(&mut self, count: usize, horizon: f64) -> Result<&[Firing]> {
        if horizon < self.now() {
            return Err(Error::model(format!("the date {} is already past", Number(horizon)))
                .help("`undo` or `restart` goes back"));
        }
        self.command(count.min(MAX_FIRINGS), |history| {
            let mut next = NextFiring(None);
            Ok((history.advance(horizon, &mut next)? == Pause::Monitor).then_some(next.0))
        })
    }

    /// A fault undoes the whole command.
    fn command(
        &mut self,
        count: usize,
        fire: impl Fn(&mut History) -> Result<Option<Option<TransitionId>>, Stop>,
    ) -> Result<&[Firing]> {
        let before = self.firings.len();
        self.undone.push((self.history.clone(), before, self.seen.clone()));
        let mut tracker = ChangeTracker::new(self.simulator, false);
        (_, _) = (tracker.variables(self.state()), tracker.observers(&self.seen));
        for _ in 0..4 * MAX_FIRINGS {
            if self.firings.len() - before == count {
                break;
            }
            let fired = fire(&mut self.history).and_then(|fired| {
                // The comparisons that only observers read are brought up to date when the instant ends.
                let ends_instant = self.is_dated() && !self.is_mid_instant();
                if ends_instant { self.history.next_date().and(Ok(fired)) } else { Ok(fired) }
            });
            match fired {
                Ok(Some(transition)) => {
                    let (changes, mut observers) = (tracker.variables(self.state()), Vec::new());
                    if !self.is_mid_instant() {
                        observers = tracker.observers(self.state());
                        self.seen.copy_from_slice(self.history.state());
                    }
                    self.firings.push(Firing {
                        date: self.now(),
                        event: transition.map_or(TIME_PASSES, |id| self.model.event_name(id)).into(),
                        changes,
                        observers,
                    });
                    self.firings.pop_if(|last| last.is_idle_change());
                }
                Ok(None) | Err(Stop::Interrupted) => break,
                Err(Stop::Fault { fault, date }) => {
                    self.undo();
                    return Err(
                        Error::from(fault).note(format!("at date {}; the command is undone", Number(date)))
                    );
                }
            }
        }
        if self.firings.len() == before {
            self.undo();
        }
        Ok(&self.firings[before..])
    }

    /// Takes back the last command that fired something. Returns false at the start.
    pub fn undo(&mut self) -> bool {
        let Some((history, firings, seen)) = self.undone.pop() else { return false };
        (self.history, self.seen) = (history, seen);
        self.firings.truncate(firings);
        true
    }
}

fn false_parts(condition: &Expr, state: &[Word]) -> Vec<Expr> {
    let within =
        |parts: &mut dyn Iterator<Item = Expr>| parts.flat_map(|part| false_parts(&part, state)).collect();
    match condition.kind() {
        _ if condition.holds(state) != Ok(false) => Vec::new(),
        ExprKind::Nary(NaryOp::And, operands) => within(&mut operands.iter().cloned()),
        ExprKind::Unary(UnaryOp::Not, operand) => match operand.kind() {
            ExprKind::Nary(NaryOp::Or, operands) => within(&mut operands.iter().map(Expr::negated)),
            _ => vec![condition.clone()],
        },
        _ => vec![condition.clone()],
    }
}
