//! Expressions in diagrams, in Galileo files and in settings. Such files come from many tools, so both
//! the spelling of C (`&&`, `!`, `==`) and that of OCL (`and`, `not`, `=`) are read. All numbers are Reals.

mod lexer;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/assemble/formula/grammar.rs"
);

use super::terms::minus;
use super::{Checked, explain_typing};
use crate::gts::*;
use crate::source::{Diagnostic, Relevance, Span, decimal_comma};
use lalrpop_util::ParseError;
use lexer::Token;

/// The deepest nesting of brackets, and of signs, negations and calls.
const MAX_NESTING: usize = 100;

/// A piece of text and where it came from. In XML the two may differ, by escapes.
#[derive(Clone, Default)]
pub struct Text {
    pub text: String,
    pub span: Span,
}

impl Text {
    pub fn of(span: &Span) -> Self {
        Self { text: span.text().into(), span: span.clone() }
    }

    fn place(&self, bytes: std::ops::Range<usize>) -> Span {
        let start = self.span.bytes().start;
        match self.span.source() {
            Some(source) if self.span.bytes().len() == self.text.len() => {
                source.span(start + bytes.start..start + bytes.end)
            }
            _ => self.span.clone(),
        }
    }

    /// A part, without the blanks around it.
    pub fn slice(&self, bytes: std::ops::Range<usize>) -> Self {
        let part = &self.text[bytes.clone()];
        let start = bytes.end - part.trim_start().len();
        Self { text: part.trim().into(), span: self.place(start..start + part.trim().len()) }
    }

    pub fn after(&self, start: usize) -> Self {
        self.slice(start..self.text.len())
    }
}

pub struct Formula {
    node: Node,
    pub span: Span,
    /// The most signs, negations and calls above a leaf.
    nesting: usize,
}

enum Node {
    Constant(Value),
    Name(String),
    Call(String, Vec<Formula>),
    Not(Box<Formula>),
    Logic(NaryOp, Vec<Formula>),
    Compare(BinaryOp, Box<[Formula; 2]>),
    /// Each term with whether it is subtracted, and each factor with whether it divides.
    Sum(Vec<(bool, Formula)>),
    Product(Vec<(bool, Formula)>),
}

impl Node {
    fn operands(&self) -> impl Iterator<Item = &Formula> {
        let (plain, signed): (&[Formula], &[(bool, Formula)]) = match self {
            Self::Constant(_) | Self::Name(_) => (&[], &[]),
            Self::Call(_, parts) | Self::Logic(_, parts) => (parts, &[]),
            Self::Not(operand) => (std::slice::from_ref(operand), &[]),
            Self::Compare(_, sides) => (&sides[..], &[]),
            Self::Sum(parts) | Self::Product(parts) => (&[], parts),
        };
        plain.iter().chain(signed.iter().map(|part| &part.1))
    }
}

fn too_deep(span: &Span) -> Diagnostic {
    Diagnostic::error(format!("this expression is nested more than {MAX_NESTING} deep")).at(span)
}

/// Gives a name its value. The type is the one that its place calls for, if that is known.
pub type Resolver<'a> = dyn FnMut(&str, &Span, Option<Type>) -> Checked + 'a;

/// A formula with no name in it.
pub fn constant(text: &Text) -> Checked {
    Formula::parse(text)?.check(None, &mut |name, span, _| {
        Err(Diagnostic::error(format!("expected a number, `true` or `false`, found `{name}`")).at(span))
    })
}

const FUNCTIONS: &str = "ln log log10 exp sqrt abs pow min max";

impl Formula {
    /// Refuses deep nesting, so that no pass over a formula recurses without bound.
    fn new(node: Node, span: Span) -> Checked<Self> {
        let is_level = matches!(node, Node::Not(_) | Node::Call(..))
            || matches!(&node, Node::Sum(terms) if terms.len() == 1);
        let nesting =
            usize::from(is_level) + node.operands().map(|operand| operand.nesting).max().unwrap_or(0);
        if nesting > MAX_NESTING { Err(too_deep(&span)) } else { Ok(Self { node, span, nesting }) }
    }

    pub fn parse(text: &Text) -> Checked<Self> {
        let tokens = lexer::tokens(text)?;
        let (at, expected) = match grammar::OrParser::new().parse(text, tokens.iter().copied().map(Ok)) {
            Ok(formula) => return Ok(formula),
            Err(ParseError::User { error }) => return Err(error),
            Err(ParseError::UnrecognizedToken { token, expected }) => (token.0, expected),
            Err(ParseError::UnrecognizedEof { expected, .. }) => (text.text.len(), expected),
            Err(ParseError::ExtraToken { token: (at, ..) } | ParseError::InvalidToken { location: at }) => {
                (at, Vec::new())
            }
        };
        let count = |bracket| tokens.iter().filter(|token| token.0 < at && token.1 == bracket).count();
        let wanted = if expected.iter().any(|token| token == "\"name\"") {
            "a number or a name"
        } else if count(Token::Open) > count(Token::Close) {
            "`)`"
        } else {
            "an operator or the end"
        };
        let next = text.text[at..].chars().next();
        let found = next.map_or("the end".into(), |next| format!("`{next}`"));
        let place = text.place(at..at + next.map_or(0, char::len_utf8));
        let error = Diagnostic::error(format!("expected {wanted}, found {found}")).at(&place);
        Err(decimal_comma::around(&place).unwrap_or_else(|| explain_typing(error, &text.text)))
    }

    /// `min` and `max` take any number of arguments, so there a decimal comma is no error.
    pub fn doubtful_comma(&self) -> Option<Diagnostic> {
        match &self.node {
            Node::Call(name, arguments) if matches!(name.as_str(), "min" | "max") && arguments.len() > 2 => {
                let number = decimal_comma::within(&self.span).next()?;
                Some(decimal_comma::two_arguments(&number).relevance(Relevance::Results))
            }
            node => node.operands().find_map(Self::doubtful_comma),
        }
    }

    /// The name and the arguments, if this is a call.
    pub fn as_call(&self) -> Option<(&str, &[Self])> {
        if let Node::Call(name, arguments) = &self.node { Some((name, arguments)) } else { None }
    }

    pub fn is_negation(&self) -> bool {
        matches!(self.node, Node::Not(_))
    }

    /// Whether it calls a function that we do not have, as the guards of generated code do.
    pub fn is_foreign(&self) -> bool {
        match &self.node {
            Node::Call(name, _) if !FUNCTIONS.split(' ').any(|known| known == name) => true,
            node => node.operands().any(Self::is_foreign),
        }
    }

    /// `wanted` is a Boolean, a Real, or either.
    pub fn check(&self, wanted: Option<Type>, resolve: &mut Resolver) -> Checked {
        let expr = self.typed(wanted, resolve)?.within_limits()?;
        let describe = |ty| if ty == Type::Boolean { "a condition" } else { "a number" };
        match wanted {
            Some(ty) if ty != expr.ty() => {
                let message = format!("expected {}, found {}", describe(ty), describe(expr.ty()));
                Err(Diagnostic::error(message).at(&self.span))
            }
            _ => Ok(expr),
        }
    }

    fn typed(&self, wanted: Option<Type>, resolve: &mut Resolver) -> Checked {
        let (span, real, boolean) = (self.span.clone(), Some(Type::Real), Some(Type::Boolean));
        Ok(match &self.node {
            Node::Constant(value) => Expr::constant(*value, span),
            Node::Name(name) => resolve(name, &span, wanted)?,
            Node::Call(name, arguments) => {
                let values = arguments.iter().map(|argument| argument.check(real, resolve));
                call(name, values.collect::<Checked<_>>()?, span)?
            }
            Node::Not(operand) => Expr::unary(UnaryOp::Not, operand.check(boolean, resolve)?, span),
            Node::Logic(op, operands) => {
                let operands = operands.iter().map(|operand| operand.check(boolean, resolve));
                Expr::nary(*op, operands.collect::<Checked<_>>()?, span)
            }
            Node::Compare(op, sides) => {
                let right = match op {
                    BinaryOp::Equal | BinaryOp::NotEqual => sides[1].typed(real, resolve)?,
                    _ => sides[1].check(real, resolve)?,
                };
                Expr::binary(*op, sides[0].check(Some(right.ty()), resolve)?, right, span)
            }
            Node::Sum(terms) => {
                let terms = terms.iter().map(|(subtracted, term)| {
                    term.check(real, resolve).map(|term| if *subtracted { minus(&term) } else { term })
                });
                Expr::nary(NaryOp::Sum, terms.collect::<Checked<_>>()?, span)
            }
            Node::Product(factors) => {
                let mut done = Vec::new();
                for (divides, factor) in factors {
                    let mut value = factor.check(real, resolve)?;
                    if *divides {
                        let above = Expr::nary(NaryOp::Product, std::mem::take(&mut done), span.clone());
                        value = Expr::binary(BinaryOp::Divide, above, value, span.clone()).within_limits()?;
                    }
                    done.push(value);
                }
                Expr::nary(NaryOp::Product, done, span)
            }
        })
    }
}

fn call(name: &str, arguments: Vec<Expr>, span: Span) -> Checked {
    Ok(match (name, &arguments[..]) {
        ("ln" | "log", [x]) => Expr::unary(UnaryOp::Ln, x.clone(), span),
        ("log10", [x]) => Expr::unary(UnaryOp::Log10, x.clone(), span),
        ("exp", [x]) => Expr::unary(UnaryOp::Exp, x.clone(), span),
        ("sqrt", [x]) => Expr::unary(UnaryOp::Sqrt, x.clone(), span),
        ("abs", [x]) => Expr::unary(UnaryOp::Abs, x.clone(), span),
        ("pow", [x, y]) => Expr::binary(BinaryOp::Power, x.clone(), y.clone(), span),
        ("min", [_, ..]) => Expr::nary(NaryOp::Min, arguments, span),
        ("max", [_, ..]) => Expr::nary(NaryOp::Max, arguments, span),
        _ => {
            let message = format!("there is no function `{name}` with {} in brackets", arguments.len());
            let error = decimal_comma::in_call(
                Diagnostic::error(message),
                &span,
                arguments.len().saturating_sub(1 + usize::from(name == "pow")),
            );
            return Err(error.note(format!("the functions are {}", FUNCTIONS.replace(' ', ", "))));
        }
    })
}

pub fn is_name_part(character: char) -> bool {
    character.is_alphanumeric() || character == '_' || character == '.'
}
