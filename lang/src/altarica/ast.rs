//! The syntax tree. Chains of one operator are lists, and what is nested too deep is replaced by a
//! `TooDeep` leaf as it is built, so no pass over the tree (nor its drop) recurses without bound.

use super::limits::MAX_NESTING;
use crate::gts::{BinaryOp, NaryOp};
use crate::source::Span;
use std::collections::VecDeque;
use std::fmt;

#[derive(Clone)]
pub struct Name {
    pub text: Box<str>,
    pub span: Span,
}

pub enum Step {
    Main,
    Owner,
    Name(Name),
    /// A subscript, and `[*]`.
    Index(Box<Expr>),
    All,
}

/// At least one step.
pub struct Path {
    pub steps: Vec<Step>,
    pub span: Span,
}

impl Path {
    /// The name, if that is all there is.
    pub fn single(&self) -> Option<&str> {
        match &self.steps[..] {
            [Step::Name(name)] => Some(&name.text),
            _ => None,
        }
    }

    pub fn has_subscript(&self) -> bool {
        self.steps.iter().any(Step::is_subscript)
    }

    pub fn has_star(&self) -> bool {
        self.steps.iter().any(|step| matches!(step, Step::All))
    }

    fn extent(&self) -> Extent {
        let own = Extent { has_subscript: self.has_subscript(), ..Extent::LEAF };
        self.steps.iter().fold(own, |extent, step| match step {
            // Each subscript is one more level for the walk along the path.
            Step::Index(subscript) => Extent { depth: extent.depth + 1, ..extent }.above(subscript.extent),
            Step::All => Extent { depth: extent.depth + 1, ..extent },
            _ => extent,
        })
    }
}

impl Step {
    pub fn is_subscript(&self) -> bool {
        matches!(self, Self::Index(_) | Self::All)
    }

    pub fn text(&self) -> &str {
        match self {
            Self::Main => "main",
            Self::Owner => "owner",
            Self::Name(name) => &name.text,
            Self::Index(subscript) => subscript.span.text(),
            Self::All => "*",
        }
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.steps.iter().enumerate().try_for_each(|(index, step)| match step.is_subscript() {
            true => write!(f, "[{}]", step.text()),
            false => write!(f, "{}{}", if index == 0 { "" } else { "." }, step.text()),
        })
    }
}

/// The depth of a tree and its number of nodes.
#[derive(Clone, Copy)]
pub struct Extent {
    pub depth: u32,
    pub size: u32,
    pub has_subscript: bool,
}

impl Extent {
    pub const LEAF: Self = Self { depth: 1, size: 1, has_subscript: false };

    pub fn above(self, child: Self) -> Self {
        Self {
            depth: self.depth.max(child.depth + 1),
            size: self.size.saturating_add(child.size),
            has_subscript: self.has_subscript || child.has_subscript,
        }
    }
}

pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    pub extent: Extent,
}

pub enum ExprKind {
    Boolean(bool),
    /// The digits are the text of the span.
    Integer,
    Real,
    /// In double quotes. Only an attribute that is not read can have one.
    Text,
    Path(Path),
    Call(Name, Vec<Expr>),
    Not(Box<Expr>),
    Negate(Box<Expr>),
    /// `and`, `or` or `#`.
    Logic(NaryOp, Vec<Expr>),
    /// The flag marks a term that is subtracted.
    Sum(Vec<(bool, Expr)>),
    /// The flag marks a divisor.
    Product(Vec<(bool, Expr)>),
    Compare(BinaryOp, Box<[Expr; 2]>),
    Cases(VecDeque<(Expr, Expr)>, Option<Box<Expr>>),
    /// Dates and cumulative probabilities, in turn.
    Curve(Option<Name>, Vec<Expr>),
    /// As in `a.b[1:2]`, which means nothing.
    Slice,
    /// An argument that stands for one value at each turn of a loop.
    Generator(Box<(Expr, Loop)>),
    TooDeep,
}

/// `first..last`; or with no `first`, a size or the name of a table.
pub struct Range {
    pub first: Option<Expr>,
    pub last: Expr,
}

/// The head of a loop, or a dimension of an array, which need not name its index.
pub struct Loop {
    pub index: Option<Name>,
    pub range: Range,
}

impl Loop {
    fn bounds(&self) -> impl Iterator<Item = &Expr> {
        self.range.first.iter().chain([&self.range.last])
    }
}

/// A name that is declared; that of an array, if it has dimensions.
pub struct Declarator {
    pub name: Name,
    pub dimensions: Vec<Loop>,
}

pub struct Table {
    pub name: Name,
    pub file: Name,
}

impl Expr {
    pub fn new(kind: ExprKind, span: Span) -> Self {
        use ExprKind::*;
        let mut extent = Extent::LEAF;
        let mut add = |operand: &Expr| extent = extent.above(operand.extent);
        match &kind {
            Boolean(_) | Integer | Real | Text | Slice | TooDeep => {}
            Path(path) => extent = path.extent(),
            Generator(parts) => parts.1.bounds().chain([&parts.0]).for_each(add),
            Call(_, operands) | Logic(_, operands) | Curve(_, operands) => operands.iter().for_each(add),
            Not(operand) | Negate(operand) => add(operand),
            Sum(terms) | Product(terms) => terms.iter().for_each(|term| add(&term.1)),
            Compare(_, operands) => operands.iter().for_each(add),
            Cases(cases, default) => {
                cases.iter().flat_map(|case| [&case.0, &case.1]).chain(default.as_deref()).for_each(add)
            }
        }
        Self::within_limits(kind, span, extent)
    }

    /// The first loop is the outermost.
    pub fn generator(value: Self, loops: Vec<Loop>, span: Span) -> Self {
        let around = |inner, head| Self::new(ExprKind::Generator(Box::new((inner, head))), span.clone());
        loops.into_iter().rev().fold(value, around)
    }

    /// An `else if` joins the cases that follow it, in constant time.
    pub fn conditional(condition: Self, then: Self, otherwise: Self, span: Span) -> Self {
        match otherwise {
            Self { kind: ExprKind::Cases(mut cases, default @ Some(_)), extent, .. } => {
                let extent = extent.above(condition.extent).above(then.extent);
                cases.push_front((condition, then));
                Self::within_limits(ExprKind::Cases(cases, default), span, extent)
            }
            _ => Self::new(ExprKind::Cases([(condition, then)].into(), Some(Box::new(otherwise))), span),
        }
    }

    fn within_limits(kind: ExprKind, span: Span, extent: Extent) -> Self {
        Self { kind: if extent.depth > MAX_NESTING { ExprKind::TooDeep } else { kind }, span, extent }
    }

    /// The direct operands, subscripts aside.
    pub fn operands(&self) -> Vec<&Self> {
        use ExprKind::*;
        match &self.kind {
            Call(_, operands) | Logic(_, operands) | Curve(_, operands) => operands.iter().collect(),
            Not(operand) | Negate(operand) => vec![operand],
            Sum(terms) | Product(terms) => terms.iter().map(|term| &term.1).collect(),
            Compare(_, operands) => operands.iter().collect(),
            Cases(cases, default) => {
                cases.iter().flat_map(|case| [&case.0, &case.1]).chain(default.as_deref()).collect()
            }
            _ => Vec::new(),
        }
    }

    pub fn path(&self) -> Option<&Path> {
        match &self.kind {
            ExprKind::Path(path) => Some(path),
            _ => None,
        }
    }
}

pub struct Instruction {
    pub kind: InstructionKind,
    pub span: Span,
    pub extent: Extent,
}

pub enum InstructionKind {
    Assign(Path, Expr),
    Connect(Path, Path),
    Call(Name, Vec<Expr>),
    Block(Vec<Instruction>),
    Cases(VecDeque<(Expr, Instruction)>, Option<Box<Instruction>>),
    /// Around instructions or transitions; the grammar takes any member, which leaves a better message for later.
    For(Box<Loop>, Vec<Member>),
    TooDeep,
}

impl Instruction {
    pub fn new(kind: InstructionKind, span: Span) -> Self {
        use InstructionKind::*;
        let leaf = Extent::LEAF;
        let extent = match &kind {
            Assign(target, value) => Extent { depth: 1, ..target.extent() }.above(flat(value)),
            Connect(left, right) => {
                Extent { has_subscript: left.has_subscript() || right.has_subscript(), ..leaf }
            }
            TooDeep => leaf,
            For(head, body) => {
                head.bounds().map(flat).chain(body.iter().map(Member::extent)).fold(leaf, Extent::above)
            }
            Call(_, arguments) => arguments.iter().map(flat).fold(leaf, Extent::above),
            Block(parts) => parts.iter().map(|part| part.extent).fold(leaf, Extent::above),
            Cases(cases, default) => (cases.iter().flat_map(|case| [flat(&case.0), case.1.extent]))
                .chain(default.as_ref().map(|default| default.extent))
                .fold(leaf, Extent::above),
        };
        Self::within_limits(kind, span, extent)
    }

    /// An `else if` joins the cases that follow it, in constant time.
    pub fn conditional(condition: Expr, then: Self, otherwise: Option<Self>, span: Span) -> Self {
        match otherwise {
            Some(Self { kind: InstructionKind::Cases(mut cases, default), extent, .. }) => {
                let extent = extent.above(flat(&condition)).above(then.extent);
                cases.push_front((condition, then));
                Self::within_limits(InstructionKind::Cases(cases, default), span, extent)
            }
            _ => Self::new(InstructionKind::Cases([(condition, then)].into(), otherwise.map(Box::new)), span),
        }
    }

    fn within_limits(kind: InstructionKind, span: Span, extent: Extent) -> Self {
        Self { kind: if extent.depth > MAX_NESTING { InstructionKind::TooDeep } else { kind }, span, extent }
    }
}

/// An expression adds to the size of an instruction, but has its own limit of depth.
fn flat(expr: &Expr) -> Extent {
    Extent { depth: 0, ..expr.extent }
}

/// `name = value`, in the brackets after a declaration.
pub struct Attribute {
    pub path: Path,
    pub value: Expr,
}

/// A parameter or an observer.
pub struct Definition {
    pub ty: Name,
    pub name: Name,
    pub dimensions: Vec<Loop>,
    pub value: Expr,
}

pub enum Move {
    Event(Path),
    Inline(Expr, Box<Instruction>),
    /// Alternatives in brackets, and how deep those nest. Empty if that is past the limit.
    Group(Vec<Vec<Participant>>, u32),
    /// The same after a `!` or a `?`. They take part as a hidden event of their own would.
    Marked(Vec<Vec<Participant>>, u32),
}

/// One member of a synchronisation. A plain transition has a single, inline one.
pub struct Participant {
    pub optional: bool,
    pub what: Move,
    /// The `!` before a guard, where it looks like a negation.
    pub bang: Option<Span>,
}

impl Participant {
    /// `optional` is `None` if no `!` or `?` stands before the brackets.
    pub fn group(optional: Option<bool>, alternatives: Vec<Vec<Self>>) -> Self {
        let below = |member: &Self| {
            if let Move::Group(_, depth) | Move::Marked(_, depth) = member.what { depth } else { 0 }
        };
        let depth = 1 + alternatives.iter().flatten().map(below).max().unwrap_or(0);
        let make = if optional.is_some() { Move::Marked } else { Move::Group };
        let what = make(if depth > MAX_NESTING { Vec::new() } else { alternatives }, depth);
        Self { optional: optional == Some(true), what, bang: None }
    }

    /// Its operators and operands.
    pub fn size(&self) -> u64 {
        match &self.what {
            Move::Event(_) => 1,
            Move::Inline(guard, action) => u64::from(guard.extent.size) + u64::from(action.extent.size),
            Move::Group(alternatives, _) | Move::Marked(alternatives, _) => {
                alternatives.iter().flatten().map(Self::size).sum()
            }
        }
    }
}

pub struct Transition {
    pub event: Path,
    /// Joined by `|`, each a list joined by `&`.
    pub alternatives: Vec<Vec<Participant>>,
    pub span: Span,
}

pub enum Member {
    /// Variables or instances, as the type decides.
    Declaration(Name, Vec<Declarator>, Vec<Attribute>),
    Levels(Name, Vec<Declarator>, Vec<Attribute>),
    Events(Vec<Declarator>, Vec<Attribute>),
    Table(Table),
    Parameter(Definition),
    Observer(Definition),
    Block(Body),
    Extends(Name, Vec<Attribute>),
    Embeds(Path, Name),
    Clones(Path, Name, Vec<Attribute>),
    Deletes(Vec<Path>),
    Hide(Vec<Path>),
    TransitionSection,
    AssertionSection,
    Transition(Transition),
    Assertion(Instruction),
}

impl Member {
    /// As a part of the body of a loop.
    fn extent(&self) -> Extent {
        match self {
            Self::Assertion(instruction) => instruction.extent,
            Self::Block(block) => Extent { depth: block.depth, ..Extent::LEAF },
            Self::Transition(transition) => {
                let members = || transition.alternatives.iter().flatten();
                let depth = |it: &Participant| {
                    if let Move::Inline(_, action) = &it.what { action.extent.depth } else { 1 }
                };
                let size = members().map(Participant::size).sum::<u64>().try_into().unwrap_or(u32::MAX);
                Extent { depth: members().map(depth).max().unwrap_or(1), size, has_subscript: true }
            }
            _ => Extent::LEAF,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BodyKind {
    Class,
    Block,
    Record,
}

pub struct Body {
    pub kind: BodyKind,
    pub name: Name,
    /// Empty if `depth` is past the limit.
    pub members: Vec<Member>,
    pub depth: u32,
}

impl Body {
    pub fn new(kind: BodyKind, name: Name, members: Vec<Member>) -> Self {
        let below = |member: &Member| match member {
            Member::Block(block) => block.depth,
            Member::Assertion(Instruction { kind: InstructionKind::For(..), extent, .. }) => extent.depth,
            _ => 0,
        };
        let depth = 1 + members.iter().map(below).max().unwrap_or(0);
        Self { kind, name, members: if depth > MAX_NESTING { Vec::new() } else { members }, depth }
    }
}

pub enum RoutineBody {
    /// The type of the result, and the result.
    Operator(Name, Expr),
    Function(Instruction),
}

pub struct Routine {
    pub name: Name,
    /// Type and name.
    pub arguments: Vec<(Name, Name)>,
    pub body: RoutineBody,
}

pub enum Item {
    /// The name is that of a file.
    Include(Name),
    Table(Table),
    Domain(Name, Vec<Name>),
    Parameter(Definition),
    Routine(Routine),
    Body(Body),
}

pub enum Parsed {
    File(Vec<Item>),
    /// An expression, with the name that `name =` gives it.
    Formula(Option<Name>, Expr),
}
