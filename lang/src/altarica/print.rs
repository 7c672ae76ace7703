//! The expressions of a flat model as AltaRica text, with the brackets that keep their grouping.

use super::lexer::{Token, is_identifier, quote, tokens};
use crate::gts::{
    BinaryOp, Delay, Expr, ExprKind, Law, Model, NaryOp, Number, Profile, Type, UnaryOp, Value, Written,
    is_zero,
};

/// An expression, as [`super::parse_expression`] reads it.
pub fn print_expr(model: &Model, expr: &Expr) -> String {
    Printer::new(model, print_name).finish(|printer| printer.expr(expr, Level::If))
}

pub fn print_delay(model: &Model, delay: &Delay) -> String {
    Printer::new(model, print_name).finish(|printer| printer.delay(delay))
}

/// A flat name as an indicator would write it: in quotes unless it is a path of identifiers and subscripts.
pub fn print_name(flat_name: &str) -> String {
    if flat_name.split('.').all(is_identifier) || is_element(flat_name) {
        flat_name.into()
    } else {
        quote(flat_name)
    }
}

fn is_element(name: &str) -> bool {
    use Token::*;
    let lexemes: Vec<_> = tokens(name).collect();
    let is_tight = lexemes.iter().map(|it| (it.2 - it.0) as usize).sum::<usize>() == name.len();
    let kinds: Vec<_> = lexemes.iter().map(|lexeme| lexeme.1).collect();
    let [Identifier, rest @ ..] = &kinds[..] else { return false };
    let mut rest = rest;
    while let [Dot, Identifier, next @ ..] | [OpenSquare, Integer | Quoted, CloseSquare, next @ ..] = rest {
        rest = next;
    }
    is_tight && rest.is_empty()
}

/// How tightly a form binds, from loosest to tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Level {
    If,
    Or,
    And,
    Not,
    Comparison,
    Sum,
    Product,
    Atom,
}

pub(super) struct Printer<'a> {
    pub model: &'a Model,
    pub text: String,
    spell: fn(&str) -> String,
}

impl<'a> Printer<'a> {
    pub fn new(model: &'a Model, spell: fn(&str) -> String) -> Self {
        Self { model, text: String::new(), spell }
    }

    pub fn finish(mut self, print: impl FnOnce(&mut Self)) -> String {
        print(&mut self);
        self.text
    }

    pub fn put(&mut self, text: &str) -> &mut Self {
        self.text.push_str(text);
        self
    }

    pub fn name(&mut self, name: &str) -> &mut Self {
        self.put(&(self.spell)(name))
    }

    pub fn delay(&mut self, delay: &Delay) {
        let (law, own, Some([age, shift])) = delay.parts() else {
            return self.law(delay.law, &delay.arguments);
        };
        if !is_zero(shift) {
            self.expr(uncast(shift), Level::Product);
            self.put(" + ");
        }
        if is_zero(age) && !is_zero(shift) {
            return self.law(law, own);
        }
        self.put("residual(").law(law, own);
        self.put(", ").expr(uncast(age), Level::If);
        self.put(")");
    }

    fn profile(&mut self, profile: &Profile) {
        let (points, period) = match &profile.written {
            Written::During(arguments) => return self.call("during", &arguments.each_ref()),
            Written::Steps(points, period) => (points, period),
        };
        let constant = |value| Expr::constant(value, Default::default());
        let steps = profile.dates.iter().zip(&profile.values);
        let steps = steps
            .flat_map(|(&date, &word)| [Value::Real(date), Value::from_word(profile.ty, word)])
            .map(constant);
        for (index, point) in points.clone().unwrap_or_else(|| steps.collect()).iter().enumerate() {
            let comma = if index % 16 == 0 { ",\n      " } else { ", " };
            self.put(if index == 0 { "steps([" } else { [comma, ": "][index % 2] }).expr(point, Level::If);
        }
        self.put("]");
        period.iter().for_each(|period| self.put(", ").expr(period, Level::If));
        self.put(")");
    }

    fn law(&mut self, law: Law, arguments: &[Expr]) {
        let arguments: Vec<_> = arguments.iter().map(uncast).collect();
        if law != Law::Curve {
            return self.call(law.signature().0, &arguments);
        }
        for (index, argument) in arguments.into_iter().enumerate() {
            self.put(if index == 0 { "curve [" } else { [", ", ": "][index % 2] }).expr(argument, Level::If);
        }
        self.put("]");
    }

    pub fn value(&mut self, value: Value) {
        let model = self.model;
        match value {
            Value::Symbol(symbol) => self.name(&model.symbols[symbol]),
            // These have no literal.
            Value::Integer(i64::MIN) => self.put("(-9223372036854775807 - 1)"),
            Value::Real(real) if real.is_nan() => self.put("sqrt(-1.0)"),
            Value::Real(real) if real.is_infinite() => {
                self.put(if real < 0.0 { "-exp(1000)" } else { "exp(1000)" })
            }
            Value::Real(real) => {
                let digits = Number(real).to_string();
                self.put(&digits).put(if digits.contains(['.', 'e']) { "" } else { ".0" })
            }
            _ => self.put(&model.show(value.ty(), value.word())),
        };
    }

    /// In brackets if it binds less tightly than `context`.
    pub fn expr(&mut self, expr: &Expr, context: Level) {
        let (expr, model) = (unchecked(expr), self.model);
        let bracketed = level(expr) < context;
        self.put(if bracketed { "(" } else { "" });
        match expr.kind() {
            ExprKind::Constant(value) => self.value(*value),
            ExprKind::Parameter(id, _) => _ = self.name(&model.parameters[*id].name),
            ExprKind::Variable(id) => _ = self.name(&model.variables[*id].name),
            ExprKind::Unary(op, operand) => self.unary(*op, operand),
            ExprKind::Binary(op, left, right) => self.binary(*op, left, right),
            ExprKind::Nary(op, operands) => self.nary(*op, operands),
            ExprKind::Cases(cases, default) => self.cases(cases, default),
            ExprKind::Date => _ = self.put("time()"),
            ExprKind::Profile(profile) => self.profile(profile),
            ExprKind::Sample(law, arguments) => {
                self.put("sample(").delay(&Delay::new(*law, arguments, Default::default()));
                self.put(")");
            }
            ExprKind::Fail(_) => {
                self.put("switch { case false: ").value(Value::from_word(expr.ty(), 0));
                self.put(" }");
            }
        }
        self.put(if bracketed { ")" } else { "" });
    }

    fn call(&mut self, name: &str, arguments: &[&Expr]) {
        self.put(name).put("(");
        self.list(arguments, ", ", Level::If);
        self.put(")");
    }

    fn list(&mut self, operands: &[&Expr], separator: &str, context: Level) {
        for (index, operand) in operands.iter().enumerate() {
            self.put(if index == 0 { "" } else { separator }).expr(operand, context);
        }
    }

    fn unary(&mut self, op: UnaryOp, operand: &Expr) {
        match op {
            UnaryOp::Not => self.put("not ").expr(operand, Level::Atom),
            UnaryOp::Negate => self.put("-").expr(operand, Level::Atom),
            UnaryOp::Round => {
                self.put("floor(").expr(operand, Level::Product);
                self.put(" + 0.5)");
            }
            UnaryOp::Abs => self.call("abs", &[operand]),
            UnaryOp::ToReal => match operand.kind() {
                ExprKind::Constant(value) => self.value(Value::Real(value.to_f64())),
                _ => self.call("Real", &[operand]),
            },
            UnaryOp::Truncate => self.call("Integer", &[operand]),
            UnaryOp::Floor => self.call("floor", &[operand]),
            UnaryOp::Ceil => self.call("ceil", &[operand]),
            UnaryOp::Exp => self.call("exp", &[uncast(operand)]),
            UnaryOp::Ln => self.call("log", &[uncast(operand)]),
            UnaryOp::Log10 => self.call("log10", &[uncast(operand)]),
            UnaryOp::Sqrt => self.call("sqrt", &[uncast(operand)]),
            UnaryOp::Fit32 | UnaryOp::NonNegative => self.expr(operand, Level::Atom),
            _ => self.call(op.trigonometric_name().unwrap_or_default(), &[uncast(operand)]),
        }
    }

    fn binary(&mut self, op: BinaryOp, left: &Expr, right: &Expr) {
        let operands = with_fewest_casts([left, right]);
        let sign = match op {
            BinaryOp::Equal => " == ",
            BinaryOp::NotEqual => " != ",
            BinaryOp::Less => " < ",
            BinaryOp::LessEqual => " <= ",
            BinaryOp::Greater => " > ",
            BinaryOp::GreaterEqual => " >= ",
            BinaryOp::Divide | BinaryOp::DivideIeee => {
                self.expr(operands[0], Level::Product);
                return self.put(" / ").expr(operands[1], Level::Atom);
            }
            BinaryOp::Quotient => return self.call("div", &operands),
            BinaryOp::Remainder => return self.call("mod", &operands),
            BinaryOp::Power => return self.call("pow", &operands),
            BinaryOp::Modulo => {
                self.put("mod(").call("mod", &operands);
                self.put(" + ").expr(right, Level::Product);
                self.put(", ").expr(right, Level::If);
                self.put(")");
                return;
            }
        };
        self.list(&operands, sign, Level::Sum);
    }

    fn nary(&mut self, op: NaryOp, operands: &[Expr]) {
        let operands = with_fewest_casts(operands);
        match op {
            NaryOp::And => self.list(&operands, " and ", Level::Not),
            NaryOp::Or => self.list(&operands, " or ", Level::And),
            NaryOp::Count => self.call("#", &operands),
            NaryOp::Min => self.call("min", &operands),
            NaryOp::Max => self.call("max", &operands),
            NaryOp::Product => self.list(&operands, " * ", Level::Atom),
            NaryOp::Sum => {
                self.expr(operands[0], Level::Product);
                for term in &operands[1..] {
                    match *term.kind() {
                        ExprKind::Unary(UnaryOp::Negate, ref term) => {
                            self.put(" - ").expr(term, Level::Product)
                        }
                        ExprKind::Constant(Value::Integer(integer @ -0x7fff_ffff_ffff_ffff..0)) => {
                            self.put(" - ").value(Value::Integer(-integer))
                        }
                        ExprKind::Constant(Value::Real(real)) if real < 0.0 => {
                            self.put(" - ").value(Value::Real(-real))
                        }
                        _ => self.put(" + ").expr(term, Level::Product),
                    }
                }
            }
        }
    }

    /// A `switch` without a default is the way to write a failure.
    fn cases(&mut self, cases: &[(Expr, Expr)], default: &Expr) {
        let is_switch = matches!(default.kind(), ExprKind::Fail(_));
        let values =
            with_fewest_casts(cases.iter().map(|case| &case.1).chain((!is_switch).then_some(default)));
        let [before, between, after] =
            if is_switch { ["case ", ": ", " "] } else { ["if ", " then ", " else "] };
        self.put(if is_switch { "switch { " } else { "" });
        for ((condition, _), value) in cases.iter().zip(&values) {
            self.put(before).expr(condition, Level::Or);
            self.put(between).expr(value, Level::Or);
            self.put(after);
        }
        if is_switch { _ = self.put("}") } else { self.expr(values[cases.len()], Level::Or) }
    }
}

fn level(expr: &Expr) -> Level {
    match expr.kind() {
        ExprKind::Cases(_, default) if !matches!(default.kind(), ExprKind::Fail(_)) => Level::If,
        ExprKind::Nary(NaryOp::Or, _) => Level::Or,
        ExprKind::Nary(NaryOp::And, _) => Level::And,
        ExprKind::Unary(UnaryOp::Not, _) => Level::Not,
        ExprKind::Binary(op, ..) if op.is_comparison() => Level::Comparison,
        ExprKind::Nary(NaryOp::Sum, _) => Level::Sum,
        ExprKind::Nary(NaryOp::Product, _)
        | ExprKind::Binary(BinaryOp::Divide | BinaryOp::DivideIeee, ..) => Level::Product,
        _ => Level::Atom,
    }
}

/// Without the checks of other languages, which AltaRica cannot write.
fn unchecked(mut expr: &Expr) -> &Expr {
    while let ExprKind::Unary(UnaryOp::Fit32 | UnaryOp::NonNegative, operand) = expr.kind() {
        expr = operand;
    }
    expr
}

/// For a place where an Integer becomes a Real anyway.
pub(super) fn uncast(expr: &Expr) -> &Expr {
    match unchecked(expr).kind() {
        ExprKind::Unary(UnaryOp::ToReal, operand) => unchecked(operand),
        _ => unchecked(expr),
    }
}

/// One Real among the operands makes them all Reals, so at most the first needs its cast.
fn with_fewest_casts<'a>(operands: impl IntoIterator<Item = &'a Expr>) -> Vec<&'a Expr> {
    let mut operands = operands.into_iter().peekable();
    let first = operands.peek().copied();
    let mut bare: Vec<_> = operands.map(uncast).collect();
    if let Some(first) = first.filter(|_| bare.iter().all(|operand| operand.ty() != Type::Real)) {
        bare[0] = unchecked(first);
    }
    bare
}
