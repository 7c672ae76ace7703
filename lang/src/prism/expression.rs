//! Types and meaning of expressions, in models and in properties.

use super::parse;
use super::syntax::{Infix, Item, Node, NodeId, Tree};
use crate::frontend::Setting;
use crate::gts::range::{Evaluator, Range};
use crate::gts::{BinaryOp, Expr, MAX_DEPTH, NaryOp, Type, UnaryOp, Value};
use crate::source::{Diagnostic, Source, Span};

pub type Checked<T = Expr> = Result<T, Diagnostic>;

/// What a [`Scope`] keeps for the checker.
#[derive(Default)]
pub struct Context {
    /// The values of each variable.
    pub ranges: Vec<Range>,
    evaluator: Evaluator,
    depth: u32,
}

impl Context {
    pub fn new(ranges: Vec<Range>) -> Self {
        Self { ranges, ..Self::default() }
    }

    pub fn range(&mut self, expr: &Expr) -> Range {
        self.evaluator.of(expr, &self.ranges)
    }

    /// Checks for overflow where the ranges allow one. The wider Integers of other languages are let be.
    fn fit(&mut self, expr: Expr) -> Expr {
        if expr.ty() != Type::Integer || self.range(&expr).is_within(Range::INT32) {
            return expr;
        }
        let is_wide =
            |operand: &Expr| operand.ty() == Type::Integer && !self.range(operand).is_within(Range::INT32);
        if expr.kind().operands().any(is_wide) {
            return expr;
        }
        let span = expr.span().clone();
        Expr::unary(UnaryOp::Fit32, expr, span)
    }
}

/// A type as PRISM calls it, with its article.
pub fn type_name(ty: Type) -> &'static str {
    match ty {
        Type::Boolean => "a bool",
        Type::Integer => "an int",
        Type::Real => "a double",
        Type::Symbol => "a value of a domain",
    }
}

fn mismatch(wanted: &str, found: Type, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("expected {wanted}, found {}", type_name(found))).at(span)
}

pub fn only_in_properties(span: &Span) -> Diagnostic {
    Diagnostic::error("this can be used only in a property").at(span)
}

/// Gives names their meaning; the rest of an expression means the same everywhere.
pub trait Scope<'a>: Sized {
    fn tree(&self) -> &'a Tree;
    fn context(&mut self) -> &mut Context;
    fn name(&mut self, name: &'a Span) -> Checked;

    /// A label, an operator, a path or a filter.
    fn query(&mut self, id: NodeId) -> Checked {
        Err(only_in_properties(self.tree().span(id)))
    }

    /// A last look at `left = right` or `left != right`.
    fn equality(&self, _left: &Expr, _right: &Expr, _span: &Span) -> Checked<()> {
        Ok(())
    }

    fn check(&mut self, id: NodeId) -> Checked {
        if self.context().depth >= MAX_DEPTH {
            return Err(Diagnostic::error(format!("this expression is nested more than {MAX_DEPTH} deep"))
                .at(self.tree().span(id))
                .note("each definition that it goes through counts as a level"));
        }
        self.context().depth += 1;
        let checked = node(self, id);
        self.context().depth -= 1;
        checked?.within_limits()
    }

    /// An int will do for a double.
    fn typed(&mut self, id: NodeId, ty: Type) -> Checked {
        let expr = self.check(id)?;
        let span = self.tree().span(id);
        match (expr.ty(), ty) {
            (Type::Integer, Type::Real) => Ok(expr.to_real()),
            (found, _) if found == ty => Ok(expr),
            (Type::Real, Type::Integer) => Err(mismatch("an int", Type::Real, span)
                .help("`floor`, `ceil` and `round` give ints; `/` always gives a double")),
            (found, Type::Real) => Err(mismatch("a number", found, span)),
            (found, _) => Err(mismatch(type_name(ty), found, span)),
        }
    }

    fn condition(&mut self, id: NodeId) -> Checked {
        self.typed(id, Type::Boolean)
    }

    fn number(&mut self, id: NodeId) -> Checked {
        let expr = self.check(id)?;
        if expr.ty().is_numeric() {
            Ok(expr)
        } else {
            Err(mismatch("a number", expr.ty(), self.tree().span(id)))
        }
    }

    /// `what` names the thing that must not depend on the state.
    fn constant(&mut self, id: NodeId, ty: Type, what: &str) -> Checked<(Expr, Value)> {
        let expr = self.typed(id, ty)?;
        if expr.reads_state() {
            return Err(
                Diagnostic::error(format!("{what} cannot depend on the state")).at(self.tree().span(id))
            );
        }
        let value = expr.value(&[])?;
        Ok((expr, value))
    }
}

fn node<'a>(scope: &mut impl Scope<'a>, id: NodeId) -> Checked {
    let span = scope.tree().span(id);
    match scope.tree().node(id) {
        Node::Number => literal(span),
        Node::Truth(truth) => Ok(Expr::constant(Value::Boolean(*truth), span.clone())),
        Node::Name(name) => scope.name(name),
        Node::Negate(operand) => {
            let negated = Expr::unary(UnaryOp::Negate, scope.number(*operand)?, span.clone());
            Ok(scope.context().fit(negated))
        }
        Node::Not(operand) => Ok(Expr::unary(UnaryOp::Not, scope.condition(*operand)?, span.clone())),
        Node::Chain(first, rest) => chain(scope, *first, rest, span),
        Node::Cases(cases, default) => conditional(scope, cases, *default, span),
        Node::Call(name, arguments) => call(scope, name, arguments, span),
        Node::Quoted(_) | Node::Temporal(_) | Node::Operator(_) | Node::Filter(..) => scope.query(id),
    }
}

fn literal(span: &Span) -> Checked {
    let text = span.text();
    let value = if text.bytes().all(|byte| byte.is_ascii_digit()) {
        let integer = text.parse::<i32>().map_err(|_| {
            Diagnostic::error("this int does not fit in 32 bits")
                .at(span)
                .help("add `.0` to make it a double")
        })?;
        Value::Integer(integer.into())
    } else {
        let real = text.parse().ok().filter(|real: &f64| real.is_finite());
        Value::Real(real.ok_or_else(|| Diagnostic::error("this number is too large for a double").at(span))?)
    };
    Ok(Expr::constant(value, span.clone()))
}

fn chain<'a>(scope: &mut impl Scope<'a>, first: NodeId, rest: &[(Infix, NodeId)], span: &Span) -> Checked {
    let all = || [first].into_iter().chain(rest.iter().map(|&(_, operand)| operand));
    let nary = |op, operands| Expr::nary(op, operands, span.clone());
    match rest[0].0 {
        op @ (Infix::And | Infix::Or | Infix::Implies) => {
            let mut operands = all().map(|operand| scope.condition(operand)).collect::<Checked<Vec<_>>>()?;
            if op == Infix::Implies {
                operands[0] = operands[0].negated();
            }
            Ok(nary(if op == Infix::And { NaryOp::And } else { NaryOp::Or }, operands))
        }
        Infix::Plus | Infix::Minus => {
            let mut terms = vec![scope.number(first)?];
            for &(op, operand) in rest {
                let term = scope.number(operand)?;
                let negated = |term| Expr::unary(UnaryOp::Negate, term, scope.tree().span(operand).clone());
                terms.push(if op == Infix::Minus { negated(term) } else { term });
            }
            let is_narrow = |term: &Expr| scope.context().range(term).high <= -Range::INT32.low;
            let narrow = terms.iter().all(is_narrow);
            let sum = nary(NaryOp::Sum, terms);
            let fits = sum.ty() == Type::Real || scope.context().range(&sum).is_within(Range::INT32);
            Ok(if narrow && !fits { Expr::unary(UnaryOp::Fit32, sum, span.clone()) } else { sum })
        }
        Infix::Times | Infix::Divide => {
            let mut factors = vec![scope.number(first)?];
            for &(op, operand) in rest {
                let factor = scope.number(operand)?;
                if op == Infix::Divide {
                    let dividend = scope.context().fit(nary(NaryOp::Product, factors));
                    let quotient = Expr::binary(BinaryOp::DivideIeee, dividend, factor, span.clone());
                    factors = vec![quotient.within_limits()?];
                } else {
                    factors.push(factor);
                }
            }
            Ok(scope.context().fit(nary(NaryOp::Product, factors)))
        }
        Infix::Power => power(scope, first, rest[0].1, span),
        Infix::Iff => rest.iter().try_fold(scope.condition(first)?, |left, &(_, right)| {
            Expr::binary(BinaryOp::Equal, left, scope.condition(right)?, span.clone()).within_limits()
        }),
        Infix::Compare(_) => comparisons(scope, first, rest, span),
    }
}

fn comparisons<'a>(
    scope: &mut impl Scope<'a>,
    first: NodeId,
    rest: &[(Infix, NodeId)],
    span: &Span,
) -> Checked {
    let mut left = scope.check(first)?;
    for &(op, right) in rest {
        let Infix::Compare(op) = op else { continue };
        let right = scope.check(right)?;
        let is_equality = matches!(op, BinaryOp::Equal | BinaryOp::NotEqual);
        if !(left.ty().is_numeric() && right.ty().is_numeric() || is_equality && left.ty() == right.ty()) {
            let (left, right) = (type_name(left.ty()), type_name(right.ty()));
            let verb = if is_equality { "compare" } else { "order" };
            let error = Diagnostic::error(format!("cannot {verb} {left} and {right}")).at(span);
            return Err(if rest.len() > 1 { error.help("write `a<x & x<b` for `a<x<b`") } else { error });
        }
        scope.equality(&left, &right, span)?;
        left = Expr::binary(op, left, right, span.clone()).within_limits()?;
    }
    Ok(left)
}

fn power<'a>(scope: &mut impl Scope<'a>, base: NodeId, exponent: NodeId, span: &Span) -> Checked {
    let power = Expr::binary(BinaryOp::Power, scope.number(base)?, scope.number(exponent)?, span.clone());
    Ok(scope.context().fit(power))
}

fn conditional<'a>(
    scope: &mut impl Scope<'a>,
    cases: &[(NodeId, NodeId)],
    default: NodeId,
    span: &Span,
) -> Checked {
    let mut checked = Vec::with_capacity(cases.len());
    for &(condition, value) in cases.iter().rev() {
        checked.push((scope.condition(condition)?, scope.check(value)?));
    }
    let last = scope.check(default)?;
    let differs = |ty: Type| ty != last.ty() && !(ty.is_numeric() && last.ty().is_numeric());
    match checked.iter().zip(cases.iter().rev()).find(|((_, value), _)| differs(value.ty())) {
        Some(((_, value), &(_, id))) => {
            Err(Diagnostic::error("the values of this conditional have different types")
                .label(scope.tree().span(id), type_name(value.ty()))
                .label(scope.tree().span(default), type_name(last.ty())))
        }
        None => Ok(Expr::cases(checked, last, span.clone())),
    }
}

fn call<'a>(scope: &mut impl Scope<'a>, name: &Span, arguments: &[NodeId], span: &Span) -> Checked {
    let (name, arguments) = match (name.text(), scope.tree().node(arguments[0])) {
        ("func", Node::Name(inner)) => (inner, &arguments[1..]),
        _ => (name, arguments),
    };
    let binary = |op, left, right| Expr::binary(op, left, right, span.clone());
    match (name.text(), arguments) {
        (word @ ("min" | "max"), [_, ..]) => {
            let operands =
                arguments.iter().map(|&argument| scope.number(argument)).collect::<Checked<_>>()?;
            Ok(Expr::nary(if word == "min" { NaryOp::Min } else { NaryOp::Max }, operands, span.clone()))
        }
        (word @ ("floor" | "ceil" | "round"), &[x]) => {
            let op = match word {
                "floor" => UnaryOp::Floor,
                "ceil" => UnaryOp::Ceil,
                _ => UnaryOp::Round,
            };
            let x = scope.number(x)?;
            Ok(if x.ty() == Type::Integer {
                x
            } else {
                scope.context().fit(Expr::unary(op, x, span.clone()))
            })
        }
        ("pow", &[base, exponent]) => power(scope, base, exponent, span),
        ("mod", &[i, n]) => {
            Ok(binary(BinaryOp::Modulo, scope.typed(i, Type::Integer)?, scope.typed(n, Type::Integer)?))
        }
        ("log", &[x, base]) => {
            let ln = |x| Expr::unary(UnaryOp::Ln, x, span.clone());
            Ok(binary(BinaryOp::DivideIeee, ln(scope.number(x)?), ln(scope.number(base)?)))
        }
        (word, _) => {
            let message = match word {
                "floor" | "ceil" | "round" => format!("`{word}` takes one argument"),
                "pow" | "mod" | "log" => format!("`{word}` takes two arguments"),
                "min" | "max" => format!("`{word}` takes at least one argument"),
                "func" => "the first argument of `func` is the name of a function".into(),
                _ => format!("there is no function `{word}`"),
            };
            Err(Diagnostic::error(message).at(span))
        }
    }
}

/// The scope of a value given from outside, which has no names.
struct Nameless<'a>(&'a Tree, Context);

impl<'a> Scope<'a> for Nameless<'a> {
    fn tree(&self) -> &'a Tree {
        self.0
    }

    fn context(&mut self) -> &mut Context {
        &mut self.1
    }

    fn name(&mut self, name: &'a Span) -> Checked {
        Err(Diagnostic::error(format!("expected a number, `true` or `false`, found `{}`", name.text()))
            .at(name))
    }
}

/// The value of `--set NAME=VALUE`, for a constant of that type if one is declared.
pub fn setting(setting: &Setting, ty: Option<Type>) -> Checked<Value> {
    let source = Source::new(format!("--set {}", setting.name), &setting.value);
    if setting.value.split_once(',').is_some_and(|(_, rest)| rest.contains('=')) {
        let error = Diagnostic::error(format!("`{}` needs one value", setting.name)).at(&source.whole());
        return Err(error.help("give each constant a --set of its own"));
    }
    let mut tree = Tree::default();
    let mut entries = parse::entries(&mut tree, &source);
    let only = entries.pop().filter(|_| entries.is_empty());
    let Some(Item::Property(None, id)) = only.map(|entry| entry.item).transpose()? else {
        return Err(Diagnostic::error(format!("`{}` needs one value", setting.name)).at(&source.whole()));
    };
    let value = match setting.value.trim().parse::<i64>() {
        Ok(large) if i32::try_from(large).is_err() => Value::Real(large as f64),
        _ => Nameless(&tree, Context::default()).check(id)?.value(&[])?,
    };
    match (value, ty.unwrap_or(value.ty())) {
        (Value::Integer(integer), Type::Real) => Ok(Value::Real(integer as f64)),
        (Value::Real(real), Type::Integer) if f64::from(real as i32) == real => {
            Ok(Value::Integer(real as i64))
        }
        (_, ty) if ty == value.ty() => Ok(value),
        (_, ty) => {
            let message = format!("`{}` is {}, and cannot be {}", setting.name, type_name(ty), setting.value);
            Err(Diagnostic::error(message).at(&source.whole()))
        }
    }
}
