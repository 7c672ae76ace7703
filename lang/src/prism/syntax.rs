//! The syntax tree. A name is its span, without quotes.

use crate::gts::{BinaryOp, Type};
use crate::source::{Source, Span};

/// An index into a [`Tree`].
pub type NodeId = usize;

/// All the expressions of some files. They refer to one another by index, so no depth can overflow the
/// stack when they are dropped.
#[derive(Default)]
pub struct Tree(Vec<(Node, Span)>);

impl Tree {
    pub fn node(&self, id: NodeId) -> &Node {
        &self.0[id].0
    }

    pub fn span(&self, id: NodeId) -> &Span {
        &self.0[id].1
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter_map(|(node, _)| if let Node::Name(name) = node { Some(name.text()) } else { None })
    }
}

/// What the grammar builds with.
pub struct Builder<'a> {
    pub tree: &'a mut Tree,
    pub source: &'a Source,
}

impl Builder<'_> {
    pub fn add(&mut self, start: usize, node: Node, end: usize) -> NodeId {
        self.tree.0.push((node, self.source.span(start..end)));
        self.tree.0.len() - 1
    }

    /// Adds an operand to the chain `left` if that is one of this level and has no brackets round it.
    pub fn chain(&mut self, start: usize, left: NodeId, op: Infix, right: NodeId, end: usize) -> NodeId {
        if let (Node::Chain(_, rest), span) = &mut self.tree.0[left]
            && rest[0].0.level() == op.level()
            && span.bytes().start == start
        {
            rest.push((op, right));
            *span = self.source.span(start..end);
            return left;
        }
        self.add(start, Node::Chain(left, vec![(op, right)]), end)
    }

    /// `condition ? value : otherwise`, as one list however long the chain.
    pub fn case(&mut self, start: usize, case: (NodeId, NodeId), otherwise: NodeId, end: usize) -> NodeId {
        if let (Node::Cases(cases, _), span) = &mut self.tree.0[otherwise] {
            cases.push(case);
            *span = self.source.span(start..end);
            return otherwise;
        }
        self.add(start, Node::Cases(vec![case], otherwise), end)
    }

    pub fn unquoted(&self, start: usize, end: usize) -> Span {
        let quotes = usize::from(self.source.text()[start..].starts_with(['"', '\'']));
        self.source.span(start + quotes..end - quotes)
    }
}

pub enum Node {
    Number,
    Truth(bool),
    Name(Span),
    /// A label or a named property.
    Quoted(Span),
    Negate(NodeId),
    Not(NodeId),
    /// Operators of one level, from left to right.
    Chain(NodeId, Vec<(Infix, NodeId)>),
    /// The cases are listed last first.
    Cases(Vec<(NodeId, NodeId)>, NodeId),
    Call(Span, Vec<NodeId>),
    Temporal(Box<Temporal>),
    Operator(Box<Operator>),
    Filter(Span, NodeId, Option<NodeId>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Infix {
    Power,
    Times,
    Divide,
    Plus,
    Minus,
    Compare(BinaryOp),
    And,
    Or,
    Iff,
    Implies,
}

impl Infix {
    /// The same for operators that one chain may mix.
    fn level(self) -> Self {
        match self {
            Self::Divide => Self::Times,
            Self::Minus => Self::Plus,
            Self::Compare(_) => Self::Compare(BinaryOp::Equal),
            other => other,
        }
    }
}

pub struct Temporal {
    /// One of `X F G U W R`.
    pub letter: char,
    pub left: Option<NodeId>,
    pub time: Option<TimeBound>,
    pub right: NodeId,
}

#[derive(Clone, Copy)]
pub enum TimeBound {
    Compare(BinaryOp, NodeId),
    Between(NodeId, NodeId),
}

pub struct Operator {
    pub body: Body,
    pub threshold: Option<(BinaryOp, NodeId)>,
    /// The old form of a filter: `{states}{min}{max}`.
    pub braces: Vec<NodeId>,
}

pub enum Body {
    Probability(NodeId),
    /// The probability of the first path, given the second.
    Conditional(NodeId, NodeId),
    LongRun(NodeId),
    /// The mean time until the end of a path.
    Time(NodeId),
    Reward(Option<NodeId>, Accrual),
}

pub enum Accrual {
    Cumulative(Option<NodeId>),
    Instant(NodeId),
    /// A path, which must be a plain `F`.
    Path(NodeId),
    LongRun,
}

pub enum Item {
    Type(Span),
    Constant(Constant),
    Formula(Span, NodeId),
    Label(Span, NodeId),
    Global(Variable),
    Module(Span, Module),
    Rewards {
        name: Option<Span>,
        items: Vec<RewardItem>,
        span: Span,
    },
    Init(NodeId),
    /// Its name if it has one, and its parts in postfix order.
    System(Option<Span>, Vec<Process>, Span),
    Property(Option<Span>, NodeId),
}

pub struct Constant {
    pub name: Span,
    pub ty: Type,
    pub value: Option<NodeId>,
}

pub struct Variable {
    pub name: Span,
    pub ty: Type,
    pub range: Option<(NodeId, NodeId)>,
    pub initial: Option<NodeId>,
}

pub enum Module {
    Written(Vec<Variable>, Vec<Command>),
    Renamed(Span, Vec<(Span, Span)>),
}

pub struct Command {
    pub action: Option<Span>,
    pub guard: NodeId,
    pub updates: Vec<(Option<NodeId>, Vec<Assignment>)>,
    pub span: Span,
}

pub struct Assignment {
    pub target: Span,
    pub value: NodeId,
    pub span: Span,
}

pub struct RewardItem {
    /// `None` for a state item, `Some(None)` for `[]`.
    pub action: Option<Option<Span>>,
    pub guard: NodeId,
    pub value: NodeId,
}

pub enum Process {
    Module(Span),
    /// The `system` block of this name.
    System(Span),
    /// Two processes, synchronised on these actions, or on all that they share.
    Parallel(Option<Vec<Span>>),
    Hide(Vec<Span>),
    Rename(Vec<(Span, Span)>),
}

pub fn join(mut left: Vec<Process>, right: Vec<Process>, last: Process) -> Vec<Process> {
    left.extend(right);
    left.push(last);
    left
}
