//! The definitions of an Open-PSA model.

use crate::source::{Diagnostic, Source, Span};

#[derive(Default)]
pub struct Definitions {
    pub elements: Vec<Element>,
    pub groups: Vec<Group>,
    pub references: Vec<Reference>,
    pub sources: Vec<Source>,
    pub warnings: Vec<Diagnostic>,
}

/// An event or a parameter.
pub struct Element {
    pub name: Span,
    /// Its name, after those of its tree and its components.
    pub path: String,
    pub is_private: bool,
    /// Its name in the flat model, which `link` makes unique.
    pub flat_name: String,
    pub body: Body,
}

pub enum Body {
    Gate(Formula),
    BasicEvent(Option<Value>),
    /// A basic event that a common-cause group defines: the index of that group.
    Member(usize),
    HouseEvent(bool),
    Parameter(Value),
}

impl Body {
    /// The element that refers to one of its kind.
    pub fn tag(&self) -> &'static str {
        match self {
            Self::Gate(_) => "gate",
            Self::BasicEvent(_) | Self::Member(..) => "basic-event",
            Self::HouseEvent(_) => "house-event",
            Self::Parameter(_) => "parameter",
        }
    }
}

pub struct Reference {
    pub name: String,
    pub span: Span,
    /// As [`Body::tag`], or `event` for any event.
    pub tag: &'static str,
    /// The path of the container that it stands in.
    pub scope: std::sync::Arc<str>,
    /// The element, once linked.
    pub target: usize,
}

pub enum Formula {
    Constant(bool),
    Reference(usize),
    Apply(Connective, Vec<Formula>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Connective {
    And,
    Or,
    Nand,
    Nor,
    Xor,
    Iff,
    Imply,
    /// From so many to so many inputs hold.
    Between(usize, usize),
}

pub struct Value {
    pub span: Span,
    pub kind: ValueKind,
}

pub enum ValueKind {
    Number(f64),
    Reference(usize),
    MissionTime,
    /// The operands of a `switch` and of a `histogram` are those of its cases or bins, one after the other.
    Apply(&'static str, Vec<Value>),
}

#[derive(Clone, Copy, PartialEq)]
pub enum GroupModel {
    Beta,
    GreekLetters,
    Alpha,
    Phi,
}

/// A common-cause group.
pub struct Group {
    pub name: Span,
    pub model: GroupModel,
    pub members: Vec<usize>,
    /// The probability that one member is down, from any cause.
    pub total: Value,
    /// Each with its level, in increasing order.
    pub factors: Vec<(usize, Value)>,
}

impl Formula {
    pub fn for_each_reference(&self, visit: &mut impl FnMut(usize)) {
        match self {
            Self::Constant(_) => {}
            Self::Reference(reference) => visit(*reference),
            Self::Apply(_, inputs) => inputs.iter().for_each(|input| input.for_each_reference(visit)),
        }
    }
}
