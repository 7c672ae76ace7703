//! The parts of a flat model.

use super::{Delay, Expr, Fault, FlowAssignment, Flows, Instruction, Number, SymbolId, Type, Value, Word};
use crate::source::Span;
use crate::table::Table;
use std::sync::Arc;

/// Each of these is an index into the list of that name in a [`Model`].
pub type VariableId = usize;
pub type ParameterId = usize;
pub type EventId = usize;
pub type TransitionId = usize;
pub type DomainId = usize;

/// A checked model, with every parameter given its value. Names are flat, dotted and unquoted.
#[derive(Clone, Debug, Default)]
pub struct Model {
    pub name: String,
    pub time: Time,
    pub symbols: Vec<String>,
    pub domains: Vec<Domain>,
    pub parameters: Vec<Parameter>,
    /// The variables of one object are next to each other, in the same order for like objects.
    pub variables: Vec<Variable>,
    pub events: Vec<Event>,
    pub transitions: Vec<Transition>,
    pub assertion: Vec<FlowAssignment>,
    /// What is measured by default. PRISM's labels are observers.
    pub observers: Vec<Observer>,
    /// Further names that indicators and queries may use, such as PRISM's formulas.
    pub definitions: Vec<Observer>,
    pub rewards: Vec<Reward>,
    /// If present, every valuation within the ranges that satisfies this is an initial state, and the
    /// initial values of the state variables play no part.
    pub initial_states: Option<Expr>,
    /// In the order of their variables.
    pub levels: Vec<Level>,
    /// For indicators to read, by their flat names.
    pub tables: Vec<(String, Arc<Table>)>,
    /// The arrays that have no element, and so do not show in any flat name.
    pub empty_arrays: Vec<String>,
}

/// A Real state variable that also moves by itself. See [`super::unfold`] for what may read it.
#[derive(Clone, Debug)]
pub struct Level {
    pub variable: VariableId,
    /// Its change in a unit of time.
    pub rate: Expr,
    /// Reals over parameters, at which it is held.
    pub min: Option<Expr>,
    pub max: Option<Expr>,
}

impl Level {
    /// Infinite where there is none.
    pub fn bounds(&self) -> (f64, f64) {
        let value = |bound: &Option<Expr>| Some(bound.as_ref()?.constant_value()?.to_f64());
        (value(&self.min).unwrap_or(f64::NEG_INFINITY), value(&self.max).unwrap_or(f64::INFINITY))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Time {
    #[default]
    Continuous,
    /// Every delay is `Law::Step` or immediate. The state after step k holds on [k, k + 1).
    Discrete,
}

#[derive(Clone, Debug)]
pub struct Domain {
    pub name: String,
    pub symbols: Vec<SymbolId>,
}

#[derive(Clone, Debug)]
pub struct Parameter {
    pub name: String,
    pub value: Value,
    /// Over other parameters; a constant if the value was set from outside.
    pub definition: Expr,
    pub domain: Option<DomainId>,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Assigned by actions.
    State,
    /// Assigned by the assertion.
    Flow,
    /// Added by [`super::unfold`], and never shown.
    Internal,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub role: Role,
    pub ty: Type,
    /// For a symbol; the front end makes sure that no other value can be assigned.
    pub domain: Option<DomainId>,
    /// For an Integer state variable, both ends included. Leaving it is a fault.
    pub range: Option<(i64, i64)>,
    /// The `init` value of a state variable, or the `reset` value of a flow.
    pub initial: Value,
    /// How `initial` was written, if it depends on parameters. If it draws, each history has a value of its own.
    pub initial_definition: Option<Expr>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Event {
    /// Unique in the model.
    pub name: String,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Policy {
    /// A transition that is disabled loses its clock.
    #[default]
    Restart,
    /// It keeps what was left of its delay.
    Memory,
}

#[derive(Clone, Debug)]
pub struct Transition {
    pub event: EventId,
    pub guard: Expr,
    pub delay: Delay,
    /// A Real, finite and not negative, read when transitions are due at the same date. If all weigh 0
    /// they are equally likely; but a `Law::Step` transition of weight 0 never fires.
    pub weight: Expr,
    pub policy: Policy,
    pub action: Instruction,
    pub span: Span,
}

impl Transition {
    /// Its guard, its weight and the arguments of its delay.
    pub fn schedule_exprs(&self) -> impl Iterator<Item = &Expr> {
        [&self.guard, &self.weight].into_iter().chain(&self.delay.arguments)
    }

    /// Visits those, and the expressions of its action.
    pub fn for_each_expr(&self, visit: &mut impl FnMut(&Expr)) {
        self.schedule_exprs().for_each(&mut *visit);
        self.action.for_each_expr(visit);
    }

    pub fn weight_in(&self, state: &[Word]) -> Result<f64, Fault> {
        let weight = self.weight.number(state)?;
        if (0.0..f64::INFINITY).contains(&weight) {
            return Ok(weight);
        }
        let message = format!("the weight is {}, but must be finite and not negative", Number(weight));
        Err(Fault::new(self.weight.span(), message))
    }
}

#[derive(Clone, Debug)]
pub struct Observer {
    pub name: String,
    pub value: Expr,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Reward {
    /// Empty if it has none.
    pub name: String,
    /// A Real, earned per unit of time.
    pub rate: Expr,
    /// Reals, earned when the event fires and read in the state before it. One entry at most for an event.
    pub impulses: Vec<(EventId, Expr)>,
    pub span: Span,
}

impl Model {
    /// The initial values, with the assertion propagated.
    pub fn initial_state(&self, flows: &Flows) -> Result<Vec<Word>, Fault> {
        let mut state: Vec<_> = self.variables.iter().map(|variable| variable.initial.word()).collect();
        flows.propagate(self, &mut state)?;
        Ok(state)
    }

    pub fn event_name(&self, transition: TransitionId) -> &str {
        &self.events[self.transitions[transition].event].name
    }

    /// A value as a model would write it.
    pub fn show(&self, ty: Type, word: Word) -> String {
        match Value::from_word(ty, word) {
            Value::Boolean(truth) => truth.to_string(),
            Value::Integer(integer) => integer.to_string(),
            Value::Real(real) => Number(real).to_string(),
            Value::Symbol(symbol) => self.symbols[symbol].clone(),
        }
    }

    /// The state variables as `a=1, b=true`, cut short in a large model.
    pub fn show_state(&self, state: &[Word]) -> String {
        const SHOWN: usize = 24;
        let mut parts = (self.variables.iter().zip(state))
            .filter(|(variable, _)| variable.role == Role::State)
            .map(|(variable, &word)| format!("{}={}", variable.name, self.show(variable.ty, word)));
        let shown = parts.by_ref().take(SHOWN).collect::<Vec<_>>().join(", ");
        if parts.next().is_some() { shown + ", ..." } else { shown }
    }
}
