//! What a model uses that only the simulator can follow.

use super::{Delay, Expr, ExprKind, Law, Model, Observer};
use crate::source::{Diagnostic, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExtensionKind {
    /// `time()`, `during` or `steps`.
    Profile,
    Level,
    Residual,
    /// A fixed time before a random one.
    Shift,
    Sample,
}

/// One use of an extension.
#[derive(Clone, Debug)]
pub struct Extension {
    pub kind: ExtensionKind,
    pub span: Span,
}

impl Extension {
    /// The first profile or draw in an expression.
    pub fn of(expr: &Expr) -> Option<Self> {
        let found = |kind| Some(Self { kind, span: expr.span().clone() });
        match expr.kind() {
            _ if !expr.reads_date() && !expr.draws() => None,
            ExprKind::Date | ExprKind::Profile(_) => found(ExtensionKind::Profile),
            ExprKind::Sample(..) => found(ExtensionKind::Sample),
            kind => kind.operands().find_map(Self::of),
        }
    }

    fn of_delay(delay: &Delay) -> Option<Self> {
        let (Law::Derived(_), [.., age, _]) = (delay.law, &delay.arguments[..]) else { return None };
        let is_new = age.constant_value().is_some_and(|age| age.to_f64() == 0.0);
        let kind = if is_new { ExtensionKind::Shift } else { ExtensionKind::Residual };
        Some(Self { kind, span: delay.span.clone() })
    }

    /// Why a Markov chain or a Boolean function has no place for it.
    pub fn reason(&self) -> &'static str {
        match self.kind {
            ExtensionKind::Profile => "this value depends on the date",
            ExtensionKind::Level => "this level changes continuously",
            ExtensionKind::Residual => "this delay depends on an age",
            ExtensionKind::Shift => "this delay starts with a fixed time",
            ExtensionKind::Sample => "this draw can give endlessly many values",
        }
    }

    /// `subject` is what cannot follow it, such as "the exact engine".
    pub fn refusal(&self, subject: &str) -> Diagnostic {
        Diagnostic::error(format!("{subject} cannot take this model: {}", self.reason())).at(&self.span)
    }
}

impl Model {
    /// The first use of each kind of extension.
    pub fn extensions(&self) -> Vec<Extension> {
        self.extensions_with(&self.observers)
    }

    /// The same, leaving out the observers, which have no bearing on what happens.
    pub fn extensions_of_behaviour(&self) -> Vec<Extension> {
        self.extensions_with(&[])
    }

    fn extensions_with(&self, observers: &[Observer]) -> Vec<Extension> {
        let mut found = Vec::<Extension>::new();
        let mut add = |extension: Option<Extension>| {
            let is_new = |new: &Extension| found.iter().all(|known| known.kind != new.kind);
            let new = extension.filter(is_new);
            found.extend(new);
        };
        let level = |variable: usize| Extension {
            kind: ExtensionKind::Level,
            span: self.variables[variable].span.clone(),
        };
        add(self.levels.first().map(|first| level(first.variable)));
        let mut look = |expr: &Expr| add(Extension::of(expr));
        self.variables.iter().flat_map(|variable| &variable.initial_definition).for_each(&mut look);
        self.levels.iter().for_each(|level| look(&level.rate));
        self.assertion.iter().flat_map(|it| [&it.condition, &it.value]).for_each(&mut look);
        self.transitions.iter().for_each(|transition| transition.for_each_expr(&mut look));
        observers.iter().for_each(|observer| look(&observer.value));
        self.transitions.iter().for_each(|transition| add(Extension::of_delay(&transition.delay)));
        found
    }

    /// Whether something can change while nothing fires.
    pub fn depends_on_date(&self) -> bool {
        self.extensions().iter().any(|it| matches!(it.kind, ExtensionKind::Profile | ExtensionKind::Level))
    }
}
