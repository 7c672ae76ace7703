//! Flat names and expressions in PRISM's syntax.

use super::lexer::is_reserved;
use crate::gts::range::{self, Range};
use crate::gts::*;
use rustc_hash::{FxHashMap, FxHashSet};

/// Makes names into identifiers, each different from the others.
#[derive(Default)]
pub struct Identifiers(FxHashSet<String>);

impl Identifiers {
    pub fn has(&self, name: &str) -> bool {
        self.0.contains(name)
    }

    pub fn fresh(&mut self, name: &str) -> String {
        // Storm keeps these too.
        const KEPT: [&str; 5] = ["deadlock", "player", "endplayer", "smg", "logarithm"];
        let mut stem = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        if !stem.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            stem.insert(0, '_');
        }
        if is_reserved(&stem) || KEPT.contains(&stem.as_str()) {
            stem.push('_');
        }
        let mut identifier = stem.clone();
        while !self.0.insert(identifier.clone()) {
            identifier = format!("{stem}_{}", self.0.len() + identifier.len());
        }
        identifier
    }
}

pub struct Printer {
    pub identifiers: Identifiers,
    pub variables: Vec<String>,
    pub parameters: Vec<String>,
    pub symbols: Vec<String>,
    /// The formulas written so far, by the identity of their expressions.
    pub formulas: FxHashMap<usize, String>,
    ranges: Vec<Range>,
}

pub fn real(value: f64) -> String {
    match value {
        f64::INFINITY => "(1/0)".into(),
        _ if value.is_nan() => "(0/0)".into(),
        _ if value < 0.0 => format!("(-{})", real(-value)),
        _ => format!("{:?}", value.abs()),
    }
}

impl Printer {
    pub fn new(model: &Model) -> Self {
        let mut identifiers = Identifiers::default();
        Self {
            variables: model.variables.iter().map(|variable| identifiers.fresh(&variable.name)).collect(),
            parameters: model.parameters.iter().map(|parameter| identifiers.fresh(&parameter.name)).collect(),
            symbols: model.symbols.iter().map(|symbol| identifiers.fresh(symbol)).collect(),
            identifiers,
            formulas: FxHashMap::default(),
            ranges: model.variables.iter().map(Range::declared).collect(),
        }
    }

    pub fn value(&self, value: Value) -> String {
        match value {
            Value::Boolean(truth) => truth.to_string(),
            Value::Integer(integer) if integer < 0 => format!("({integer})"),
            Value::Integer(integer) => integer.to_string(),
            Value::Real(value) => real(value),
            Value::Symbol(symbol) => self.symbols[symbol].clone(),
        }
    }

    /// With no brackets round the whole.
    pub fn bare(&self, expr: &Expr) -> String {
        self.text(expr).0
    }

    /// Fit to be an operand of anything. Tools differ on precedence, so none is relied on.
    pub fn operand(&self, expr: &Expr) -> String {
        match self.text(expr) {
            (text, true) => text,
            (text, false) => format!("({text})"),
        }
    }

    /// The text, and whether it is in one piece. Checks for faults are left to the tool that reads it.
    fn text(&self, expr: &Expr) -> (String, bool) {
        if let Some(name) = self.formulas.get(&expr.identity()) {
            return (name.clone(), true);
        }
        let atom = match expr.kind() {
            ExprKind::Constant(value) => self.value(*value),
            ExprKind::Parameter(id, _) => self.parameters[*id].clone(),
            ExprKind::Variable(id) => self.variables[*id].clone(),
            ExprKind::Date | ExprKind::Profile(_) | ExprKind::Sample(..) => {
                unreachable!("a model with extensions is refused")
            }
            ExprKind::Fail(_) => if expr.ty() == Type::Boolean { "false" } else { "0" }.into(),
            // PRISM has no such function, so a model is exported only where each has a constant argument.
            ExprKind::Unary(op, _) if op.trigonometric_name().is_some() => {
                self.value(expr.constant_value().unwrap_or(Value::Real(0.0)))
            }
            ExprKind::Unary(op, operand) => return self.unary(*op, operand),
            ExprKind::Binary(op, left, right) => return self.binary(*op, left, right),
            ExprKind::Nary(NaryOp::Min, operands) => self.by_halves("min", operands),
            ExprKind::Nary(NaryOp::Max, operands) => self.by_halves("max", operands),
            ExprKind::Nary(op, operands) => return (self.chain(*op, operands), false),
            ExprKind::Cases(cases, default) => {
                let case = |(condition, value): &(Expr, Expr)| {
                    format!("{} ? {} : ", self.operand(condition), self.operand(value))
                };
                return (cases.iter().map(case).collect::<String>() + &self.operand(default), false);
            }
        };
        (atom, true)
    }

    /// Storm's `min` and `max` take two arguments.
    fn by_halves(&self, function: &str, operands: &[Expr]) -> String {
        match operands.split_at(operands.len() / 2) {
            ([], only) => self.bare(&only[0]),
            (left, right) => {
                format!("{function}({}, {})", self.by_halves(function, left), self.by_halves(function, right))
            }
        }
    }

    fn chain(&self, op: NaryOp, operands: &[Expr]) -> String {
        let mut text = String::new();
        for operand in operands {
            let (sign, operand) = match (op, operand.kind()) {
                _ if text.is_empty() => ("", operand),
                (NaryOp::And, _) => (" & ", operand),
                (NaryOp::Or, _) => (" | ", operand),
                (NaryOp::Product, _) => (" * ", operand),
                (NaryOp::Sum, ExprKind::Unary(UnaryOp::Negate, inner)) => (" - ", inner),
                _ => (" + ", operand),
            };
            let operand = self.operand(operand);
            text += &if op == NaryOp::Count {
                format!("{sign}({operand} ? 1 : 0)")
            } else {
                format!("{sign}{operand}")
            };
        }
        text
    }

    fn unary(&self, op: UnaryOp, operand: &Expr) -> (String, bool) {
        use UnaryOp::*;
        if matches!(op, ToReal | Fit32 | NonNegative) {
            return self.text(operand);
        }
        let (x, e) = (self.operand(operand), real(std::f64::consts::E));
        match op {
            Not => (format!("!{x}"), false),
            Negate => (format!("-{x}"), false),
            Abs => (format!("max({x}, -{x})"), true),
            Truncate => (format!("{x} < 0 ? ceil({x}) : floor({x})"), false),
            Floor => (format!("floor({x})"), true),
            Ceil => (format!("ceil({x})"), true),
            Round => (format!("floor({x} + 0.5)"), true),
            Exp => (format!("pow({e}, {x})"), true),
            Ln => (format!("log({x}, {e})"), true),
            Log10 => (format!("log({x}, 10.0)"), true),
            _ => (format!("pow({x}, 0.5)"), true),
        }
    }

    fn binary(&self, op: BinaryOp, left: &Expr, right: &Expr) -> (String, bool) {
        use BinaryOp::*;
        let (x, y) = (self.operand(left), self.operand(right));
        let quotient = || format!("({x} / {y} < 0 ? ceil({x} / {y}) : floor({x} / {y}))");
        let sign = match op {
            Equal => "=",
            NotEqual => "!=",
            Less => "<",
            LessEqual => "<=",
            Greater => ">",
            GreaterEqual => ">=",
            Divide | DivideIeee => "/",
            Quotient => return (quotient(), true),
            Remainder => return (format!("{x} - {y} * {}", quotient()), false),
            Modulo if range::of(left, &self.ranges).low >= 0.0 => {
                return (format!("mod({x}, {y})"), true);
            }
            // Tools differ on `mod` of a negative number.
            Modulo => return (format!("{x} - {y} * floor({x} / {y})"), false),
            Power if left.ty() == Type::Real => return (format!("pow(1.0 * {x}, {y})"), true),
            Power => return (format!("pow({x}, {y})"), true),
        };
        (format!("{x} {sign} {y}"), false)
    }
}
