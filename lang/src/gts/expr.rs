//! Typed expressions, and their evaluation.

use super::{BinaryOp, Fault, Law, NaryOp, ParameterId, Profile, Type, UnaryOp, Value, VariableId, Word};
use crate::source::{Diagnostic, Span};
use std::sync::Arc;

/// The deepest expression or instruction of a flat model. Chains of `+`, `and` or `else if` are one
/// level, however long. Passes over a model recurse, so this bounds the stack they need.
pub const MAX_DEPTH: u32 = 1000;

/// The most nodes in one expression, with shared parts counted each time they appear.
pub const MAX_SIZE: u32 = 20_000_000;

/// A Real sum is a fixed tree with this many terms under each node, so that a simulator can keep
/// partial sums and still get the digits that a plain evaluation gets.
const REAL_SUM_WIDTH: usize = 8;

/// An immutable tree, cheap to clone. Constructors expect operands of the right types, which is for
/// the front end to check, and turn Integers into Reals where a Real is needed.
#[derive(Clone, Debug)]
pub struct Expr(Arc<Node>);

#[derive(Debug)]
struct Node {
    kind: ExprKind,
    span: Span,
    ty: Type,
    reads_state: bool,
    reads_date: bool,
    draws: bool,
    depth: u32,
    size: u32,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Constant(Value),
    /// A parameter, with the value that it has in this model.
    Parameter(ParameterId, Value),
    Variable(VariableId),
    Unary(UnaryOp, Expr),
    Binary(BinaryOp, Expr, Expr),
    /// At least one operand. A difference is a `Sum` with a negated term.
    Nary(NaryOp, Vec<Expr>),
    /// The value of the first case whose condition holds, else the default. Only that one is evaluated.
    Cases(Vec<(Expr, Expr)>, Expr),
    /// A fault with this message, if it is ever evaluated.
    Fail(Arc<str>),
    /// `time()`. A state holds no date, so this and the next evaluate as at date 0: see [`super::unfold`].
    Date,
    Profile(Arc<Profile>),
    /// A Real drawn from a law, in an action or an initial value. It evaluates as one typical draw.
    Sample(Law, Vec<Expr>),
}

impl ExprKind {
    /// The direct operands, in the order of evaluation.
    pub fn operands(&self) -> impl Iterator<Item = &Expr> {
        let (list, cases, pair): (&[Expr], &[(Expr, Expr)], _) = match self {
            Self::Unary(_, operand) => (&[], &[], [Some(operand), None]),
            Self::Binary(_, left, right) => (&[], &[], [Some(left), Some(right)]),
            Self::Nary(_, operands) | Self::Sample(_, operands) => (operands, &[], [None, None]),
            Self::Cases(cases, default) => (&[], cases, [Some(default), None]),
            _ => (&[], &[], [None, None]),
        };
        let cases = cases.iter().flat_map(|(condition, value)| [condition, value]);
        list.iter().chain(cases).chain(pair.into_iter().flatten())
    }
}

impl Expr {
    fn new(kind: ExprKind, ty: Type, span: Span) -> Self {
        let mut reads_date = matches!(kind, ExprKind::Date | ExprKind::Profile(_));
        let mut draws = matches!(kind, ExprKind::Sample(..));
        let mut reads_state = reads_date || draws || matches!(kind, ExprKind::Variable(_));
        let (mut depth, mut size) = (1, 1u32);
        for operand in kind.operands() {
            reads_state |= operand.reads_state();
            reads_date |= operand.reads_date();
            draws |= operand.draws();
            depth = depth.max(operand.depth() + 1);
            size = size.saturating_add(operand.size());
        }
        Self(Arc::new(Node { kind, span, ty, reads_state, reads_date, draws, depth, size }))
    }

    pub fn constant(value: Value, span: Span) -> Self {
        Self::new(ExprKind::Constant(value), value.ty(), span)
    }

    pub fn boolean(truth: bool) -> Self {
        Self::constant(Value::Boolean(truth), Span::default())
    }

    pub fn integer(integer: i64) -> Self {
        Self::constant(Value::Integer(integer), Span::default())
    }

    pub fn real(real: f64) -> Self {
        Self::constant(Value::Real(real), Span::default())
    }

    pub fn parameter(parameter: ParameterId, value: Value, span: Span) -> Self {
        Self::new(ExprKind::Parameter(parameter, value), value.ty(), span)
    }

    pub fn variable(variable: VariableId, ty: Type, span: Span) -> Self {
        Self::new(ExprKind::Variable(variable), ty, span)
    }

    pub fn fail(message: &str, ty: Type, span: Span) -> Self {
        Self::new(ExprKind::Fail(message.into()), ty, span)
    }

    pub fn date(span: Span) -> Self {
        Self::new(ExprKind::Date, Type::Real, span)
    }

    pub fn profile(profile: Arc<Profile>, span: Span) -> Self {
        let ty = profile.ty;
        Self::new(ExprKind::Profile(profile), ty, span)
    }

    pub fn sample(law: Law, arguments: Vec<Expr>, span: Span) -> Self {
        Self::new(ExprKind::Sample(law, arguments), Type::Real, span)
    }

    pub fn unary(op: UnaryOp, operand: Expr, span: Span) -> Self {
        use UnaryOp::*;
        let (operand, ty) = match (op, operand.ty()) {
            (ToReal, Type::Real) | (Truncate | Floor | Ceil | Round, Type::Integer) => return operand,
            (Not | Negate | Abs | Fit32, ty) => (operand, ty),
            (ToReal, _) => (operand, Type::Real),
            (Truncate | Floor | Ceil | Round, _) => (operand, Type::Integer),
            _ => (operand.to_real(), Type::Real),
        };
        debug_assert!(if op == Not { operand.ty() == Type::Boolean } else { operand.ty().is_numeric() });
        Self::new(ExprKind::Unary(op, operand), ty, span)
    }

    pub fn binary(op: BinaryOp, left: Expr, right: Expr, span: Span) -> Self {
        let real = matches!(op, BinaryOp::Divide | BinaryOp::DivideIeee) || left.ty() != right.ty();
        let (left, right) = if real { (left.to_real(), right.to_real()) } else { (left, right) };
        debug_assert_eq!(left.ty(), right.ty());
        let ty = if op.is_comparison() { Type::Boolean } else { left.ty() };
        Self::new(ExprKind::Binary(op, left, right), ty, span)
    }

    /// With no operand this is the neutral element; `Min` and `Max` need one.
    pub fn nary(op: NaryOp, mut operands: Vec<Expr>, span: Span) -> Self {
        if operands.is_empty() {
            let neutral = match op {
                NaryOp::And | NaryOp::Or => Value::Boolean(op == NaryOp::And),
                _ => Value::Integer((op == NaryOp::Product).into()),
            };
            return Self::constant(neutral, span);
        }
        if operands.len() == 1 && op != NaryOp::Count {
            return operands.remove(0);
        }
        if operands.iter().any(|operand| operand.ty() == Type::Real) {
            operands = operands.iter().map(Self::to_real).collect();
            while op == NaryOp::Sum && operands.len() > REAL_SUM_WIDTH {
                let partial = |terms: &[Expr]| Self::nary(op, terms.to_vec(), span.clone());
                operands = operands.chunks(REAL_SUM_WIDTH).map(partial).collect();
            }
        }
        let ty = if op == NaryOp::Count { Type::Integer } else { operands[0].ty() };
        debug_assert!(operands.iter().all(|operand| operand.ty() == operands[0].ty()));
        Self::new(ExprKind::Nary(op, operands), ty, span)
    }

    pub fn cases(mut cases: Vec<(Expr, Expr)>, mut default: Expr, span: Span) -> Self {
        if cases.is_empty() {
            return default;
        }
        if cases.iter().any(|(_, value)| value.ty() != default.ty()) {
            cases.iter_mut().for_each(|(_, value)| *value = value.to_real());
            default = default.to_real();
        }
        debug_assert!(cases.iter().all(|case| (case.0.ty(), case.1.ty()) == (Type::Boolean, default.ty())));
        let ty = default.ty();
        Self::new(ExprKind::Cases(cases, default), ty, span)
    }

    /// A number as a Real; a Boolean becomes 1 or 0.
    pub fn to_real(&self) -> Self {
        let span = || self.span().clone();
        match self.ty() {
            Type::Integer => Self::unary(UnaryOp::ToReal, self.clone(), span()),
            Type::Boolean => Self::nary(NaryOp::Count, vec![self.clone()], span()).to_real(),
            Type::Real | Type::Symbol => self.clone(),
        }
    }

    /// The opposite of a condition.
    pub fn negated(&self) -> Self {
        match self.kind() {
            ExprKind::Unary(UnaryOp::Not, operand) => operand.clone(),
            _ => Self::unary(UnaryOp::Not, self.clone(), self.span().clone()),
        }
    }

    /// The same operator over other operands, which must keep their types.
    pub fn map_operands(&self, mut map: impl FnMut(&Expr) -> Expr) -> Self {
        let kind = match self.kind() {
            ExprKind::Unary(op, operand) => ExprKind::Unary(*op, map(operand)),
            ExprKind::Binary(op, left, right) => ExprKind::Binary(*op, map(left), map(right)),
            ExprKind::Nary(op, operands) => ExprKind::Nary(*op, operands.iter().map(map).collect()),
            ExprKind::Sample(law, operands) => ExprKind::Sample(*law, operands.iter().map(map).collect()),
            ExprKind::Cases(cases, default) => {
                let cases = cases.iter().map(|(condition, value)| (map(condition), map(value))).collect();
                ExprKind::Cases(cases, map(default))
            }
            _ => return self.clone(),
        };
        Self::new(kind, self.ty(), self.span().clone())
    }

    pub fn kind(&self) -> &ExprKind {
        &self.0.kind
    }

    pub fn ty(&self) -> Type {
        self.0.ty
    }

    pub fn span(&self) -> &Span {
        &self.0.span
    }

    /// Whether it can have more than one value: it reads a variable or the date, or it draws.
    pub fn reads_state(&self) -> bool {
        self.0.reads_state
    }

    /// Whether it holds `time()` or a profile.
    pub fn reads_date(&self) -> bool {
        self.0.reads_date
    }

    pub fn draws(&self) -> bool {
        self.0.draws
    }

    /// Equal for two expressions exactly when they are built alike, whatever their parameters are called.
    pub fn structure(&self) -> String {
        fn write(expr: &Expr, text: &mut String) {
            use std::fmt::Write;
            _ = match expr.kind() {
                ExprKind::Unary(op, _) => write!(text, "{op:?}("),
                ExprKind::Binary(op, ..) => write!(text, "{op:?}("),
                ExprKind::Nary(op, _) => write!(text, "{op:?}("),
                ExprKind::Sample(law, _) => write!(text, "{law:?}("),
                ExprKind::Cases(..) => write!(text, "("),
                ExprKind::Parameter(_, value) | ExprKind::Constant(value) => write!(text, "{value:?}("),
                leaf => write!(text, "{leaf:?}("),
            };
            expr.kind().operands().for_each(|operand| write(operand, text));
            text.push(')');
        }
        let mut text = String::new();
        write(self, &mut text);
        text
    }

    pub fn depth(&self) -> u32 {
        self.0.depth
    }

    pub fn size(&self) -> u32 {
        self.0.size
    }

    /// The same for clones of one expression, and different for others while both live.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.0) as usize
    }

    /// Whether both have the same operators and operands. Large ones count as different unless they are clones.
    pub fn is_written_as(&self, other: &Self) -> bool {
        const MAX_COMPARED: u32 = 200;
        let (a, b) = (self, other);
        let same_operator = || match (a.kind(), b.kind()) {
            (ExprKind::Constant(x), ExprKind::Constant(y)) => x == y,
            (ExprKind::Parameter(x, _), ExprKind::Parameter(y, _))
            | (ExprKind::Variable(x), ExprKind::Variable(y)) => x == y,
            (ExprKind::Unary(x, _), ExprKind::Unary(y, _)) => x == y,
            (ExprKind::Binary(x, ..), ExprKind::Binary(y, ..)) => x == y,
            (ExprKind::Nary(x, _), ExprKind::Nary(y, _)) => x == y,
            (ExprKind::Cases(..), ExprKind::Cases(..)) => true,
            _ => false,
        };
        a.identity() == b.identity()
            || a.size() == b.size()
                && a.size() <= MAX_COMPARED
                && same_operator()
                && a.kind().operands().zip(b.kind().operands()).all(|(a, b)| a.is_written_as(b))
    }

    /// Refuses an expression past [`MAX_DEPTH`] or [`MAX_SIZE`]. Costs nothing, so front ends call it
    /// wherever they expand a definition.
    pub fn within_limits(self) -> Result<Self, Diagnostic> {
        let message = if self.depth() > MAX_DEPTH {
            format!("this expression is nested more than {MAX_DEPTH} deep")
        } else if self.size() > MAX_SIZE {
            format!("this expression has more than {MAX_SIZE} terms once its definitions are expanded")
        } else {
            return Ok(self);
        };
        Err(Diagnostic::error(message).at(self.span()).help("keep parts of it in variables of their own"))
    }

    /// Calls `visit` for each mention of a variable.
    pub fn for_each_variable(&self, visit: &mut impl FnMut(VariableId)) {
        match self.kind() {
            ExprKind::Variable(variable) => visit(*variable),
            kind if self.reads_state() => {
                kind.operands().for_each(|operand| operand.for_each_variable(visit))
            }
            _ => {}
        }
    }

    /// The parts that must all hold for this condition to hold, in the order of evaluation.
    pub fn conjuncts(&self) -> Vec<&Expr> {
        match self.kind() {
            ExprKind::Nary(NaryOp::And, operands) => operands.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self],
        }
    }

    /// The variable and the range, ends included, if this condition only says that a variable which is
    /// no Real lies in a range: `x`, `not x`, `x == 3`, `2 < x`.
    pub fn as_range_test(&self) -> Option<(VariableId, i64, i64)> {
        use BinaryOp::*;
        let variable = |expr: &Expr| match expr.kind() {
            ExprKind::Variable(variable) if expr.ty() != Type::Real => Some(*variable),
            _ => None,
        };
        match self.kind() {
            ExprKind::Variable(variable) if self.ty() == Type::Boolean => Some((*variable, 1, 1)),
            ExprKind::Unary(UnaryOp::Not, operand) => Some((variable(operand)?, 0, 0)),
            ExprKind::Binary(op, left, right) => {
                let flipped = variable(left).is_none();
                let (subject, other) = if flipped { (right, left) } else { (left, right) };
                let (subject, value) = (variable(subject)?, other.constant_value()?.word() as i64);
                match (op, flipped) {
                    (Equal, _) => Some((subject, value, value)),
                    (LessEqual, false) | (GreaterEqual, true) => Some((subject, i64::MIN, value)),
                    (GreaterEqual, false) | (LessEqual, true) => Some((subject, value, i64::MAX)),
                    (Less, false) | (Greater, true) => Some((subject, i64::MIN, value.checked_sub(1)?)),
                    (Greater, false) | (Less, true) => Some((subject, value.checked_add(1)?, i64::MAX)),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    /// The value, if it is the same in every state and no fault.
    pub fn constant_value(&self) -> Option<Value> {
        if self.reads_state() { None } else { self.value(&[]).ok() }
    }

    /// The same expression with each constant part replaced by its value, which is quicker to evaluate.
    pub fn folded(&self) -> Self {
        match self.constant_value() {
            Some(value) => Self::constant(value, self.span().clone()),
            None if self.reads_state() => self.map_operands(Self::folded),
            None => self.clone(),
        }
    }

    /// Those of a `sample`, if they are constant and sound.
    pub fn sample_arguments(&self) -> Option<Vec<f64>> {
        let ExprKind::Sample(law, arguments) = self.kind() else { return None };
        let numbers = arguments.iter().map(|it| Some(it.constant_value()?.to_f64()));
        numbers.collect::<Option<Vec<_>>>().filter(|it| law.check_sample(it).is_ok())
    }

    /// For a `sample` whose arguments are constant: see [`Law::mean`].
    pub fn mean_of_sample(&self) -> Option<f64> {
        let ExprKind::Sample(law, _) = self.kind() else { return None };
        law.mean(&self.sample_arguments()?)
    }

    pub fn value(&self, state: &[Word]) -> Result<Value, Fault> {
        Ok(Value::from_word(self.ty(), self.eval(state)?))
    }

    pub fn holds(&self, state: &[Word]) -> Result<bool, Fault> {
        Ok(self.eval(state)? != 0)
    }

    pub fn number(&self, state: &[Word]) -> Result<f64, Fault> {
        Ok(self.value(state)?.to_f64())
    }

    #[inline]
    pub fn eval(&self, state: &[Word]) -> Result<Word, Fault> {
        match self.kind() {
            ExprKind::Constant(value) | ExprKind::Parameter(_, value) => Ok(value.word()),
            ExprKind::Variable(variable) => Ok(state[*variable]),
            _ => self.eval_operator(state),
        }
    }

    fn eval_operator(&self, state: &[Word]) -> Result<Word, Fault> {
        let fault = |message: String| Fault::new(self.span(), message);
        match self.kind() {
            ExprKind::Unary(op, operand) => {
                let word = operand.eval(state)?;
                op.apply(operand.ty(), word).ok_or_else(|| fault(op.fault(word)))
            }
            ExprKind::Binary(op, left, right) => {
                let (ty, left, right) = (left.ty(), left.eval(state)?, right.eval(state)?);
                op.apply(ty, left, right).ok_or_else(|| fault(op.fault(ty, left, right)))
            }
            ExprKind::Nary(op, operands) => {
                let mut result = operands[0].eval(state)?;
                for operand in &operands[1..] {
                    if op.decided_by() == Some(result) {
                        break;
                    }
                    result =
                        op.apply(self.ty(), result, operand.eval(state)?).ok_or_else(|| fault(op.fault()))?;
                }
                Ok(result)
            }
            ExprKind::Cases(cases, default) => {
                for (condition, value) in cases {
                    if condition.holds(state)? {
                        return value.eval(state);
                    }
                }
                default.eval(state)
            }
            ExprKind::Fail(message) => Err(fault(message.to_string())),
            ExprKind::Date => Ok(0f64.to_bits()),
            ExprKind::Profile(profile) => Ok(profile.values[0]),
            ExprKind::Sample(law, operands) => {
                let arguments = operands.iter().map(|it| it.number(state)).collect::<Result<Vec<_>, _>>()?;
                let refuse = |rule| fault(format!("the law is {}, but {rule}", law.show(&arguments)));
                law.check_sample(&arguments).map_err(refuse)?;
                Ok(law.typical(&arguments).to_bits())
            }
            ExprKind::Constant(_) | ExprKind::Parameter(..) | ExprKind::Variable(_) => self.eval(state),
        }
    }

    /// The value when only some variables are known, or `None`. `true or unknown` is true, `false and
    /// unknown` is false, and `if` needs only the chosen branch. A fault counts as unknown.
    pub fn eval_partial(&self, known: &impl Fn(VariableId) -> Option<Word>) -> Option<Word> {
        match self.kind() {
            ExprKind::Constant(value) | ExprKind::Parameter(_, value) => Some(value.word()),
            ExprKind::Variable(variable) => known(*variable),
            ExprKind::Unary(op, operand) => op.apply(operand.ty(), operand.eval_partial(known)?),
            ExprKind::Binary(op, left, right) => {
                op.apply(left.ty(), left.eval_partial(known)?, right.eval_partial(known)?)
            }
            ExprKind::Nary(op, operands) => {
                let mut result = None;
                for (index, operand) in operands.iter().enumerate() {
                    let word = operand.eval_partial(known);
                    if word.is_some() && word == op.decided_by() {
                        return word;
                    }
                    result = match (result, word) {
                        (Some(result), Some(word)) => op.apply(self.ty(), result, word),
                        _ => word.filter(|_| index == 0),
                    };
                }
                result
            }
            ExprKind::Cases(cases, default) => {
                for (condition, value) in cases {
                    if condition.eval_partial(known)? != 0 {
                        return value.eval_partial(known);
                    }
                }
                default.eval_partial(known)
            }
            ExprKind::Fail(_) | ExprKind::Date | ExprKind::Profile(_) | ExprKind::Sample(..) => None,
        }
    }
}
