//! From the syntax of an expression to a typed one. `None` means that an error has been reported.

use super::arrays::{self, AGGREGATES, Found, Locals};
use super::ast::{self, ExprKind as Syntax, Name, Path, Step};
use super::limits::too_deep;
use super::lint::doubtful_else;
use super::report::place;
use super::{delays, profiles};
use crate::gts::{
    BinaryOp, Domain, DomainId, EventId, Expr, ExprKind, Law, Model, NaryOp, SymbolId, Type, UnaryOp, Value,
};
use crate::source::{Diagnostic, Severity, Span, decimal_comma};
use crate::table::Table;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

pub const FUNCTIONS: [&str; 31] = [
    "min", "max", "abs", "ceil", "floor", "exp", "log", "log10", "sqrt", "pow", "div", "mod", "Real",
    "Integer", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "sum", "any", "all",
    "rows", "time", "during", "steps", "sample",
];

/// A declared type.
#[derive(Clone, Copy)]
pub struct Sort {
    pub ty: Type,
    pub domain: Option<DomainId>,
}

impl From<Type> for Sort {
    fn from(ty: Type) -> Self {
        Self { ty, domain: None }
    }
}

/// Where an expression stands. The required methods give names their meaning; the others are the type rules.
pub trait Scope: Sized {
    fn model(&self) -> &Model;
    fn report(&mut self, diagnostic: Diagnostic);
    /// Whether the text is that of a model, which other tools may read differently, or that of an option.
    fn is_model(&self) -> bool;
    fn locals(&mut self) -> &mut Locals;
    /// Counts terms that the text does not show, and fails past the limit.
    fn charge(&mut self, terms: u64, span: &Span) -> Option<()>;
    /// Whether a lone name has a value.
    fn has_name(&self, name: &str) -> bool;
    fn has_operator(&self, name: &str) -> bool;
    /// The symbol that the text of a cell stands for. Reports nothing.
    fn symbol(&mut self, name: &str) -> Option<SymbolId>;
    /// The table that a path starts with, if it does, and the steps after it.
    fn table<'p>(&mut self, steps: &'p [Step]) -> Option<Option<(Arc<Table>, &'p [Step])>>;
    /// For a path with no subscript, and for one with some.
    fn name(&mut self, path: &Path) -> Option<Expr>;
    fn elements(&mut self, path: &Path) -> Option<Found<Expr>>;
    /// Leaves to [`Self::built_in`] what the scope does not define.
    fn call(&mut self, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr>;

    /// The events that an argument of `firings` names.
    fn events(&mut self, argument: &ast::Expr) -> Option<Vec<EventId>> {
        self.refuse(Diagnostic::error("only an indicator counts firings").at(&argument.span))
    }

    /// Refuses the value of a path if it may not be read here.
    fn admit(&mut self, value: Expr, _: &Path) -> Option<Expr> {
        Some(value)
    }

    /// The value of an expression that must be the same in every state. `what` says what it is.
    fn constant(&mut self, expr: &Expr, what: &str) -> Option<Value> {
        if expr.reads_state() {
            let error = Diagnostic::error(format!("{what} can only use parameters")).at(expr.span());
            return self.refuse(error);
        }
        expr.value(&[]).map_or_else(|fault| self.refuse(fault), Some)
    }

    /// A warning of what is almost surely a mistake. An option is easily typed again, so there it is an error.
    fn doubt(&mut self, warning: Diagnostic) {
        let severity = if self.is_model() { Severity::Warning } else { Severity::Error };
        self.report(Diagnostic { severity, ..warning });
    }

    fn refuse<T>(&mut self, diagnostic: impl Into<Diagnostic>) -> Option<T> {
        self.report(diagnostic.into());
        None
    }

    fn bounded(&mut self, expr: Expr) -> Option<Expr> {
        expr.within_limits().map_or_else(|error| self.refuse(error), Some)
    }

    fn expr(&mut self, syntax: &ast::Expr) -> Option<Expr> {
        let span = syntax.span.clone();
        if let Some(warning) = doubtful_else(syntax) {
            self.doubt(warning);
        }
        let expr = match &syntax.kind {
            Syntax::Boolean(truth) => Expr::constant(Value::Boolean(*truth), span),
            Syntax::Integer | Syntax::Real => {
                literal(syntax).map_or_else(|error| self.refuse(error), Some)?
            }
            Syntax::Text => {
                let error = Diagnostic::error("a text in double quotes is no value").at(&span);
                return self.refuse(error.help("a name goes in single quotes, or in none"));
            }
            Syntax::Path(path) => arrays::path(self, path)?,
            Syntax::Call(name, arguments) => self.call(name, arguments, &span)?,
            Syntax::Not(operand) => Expr::unary(UnaryOp::Not, self.condition(operand)?, span),
            Syntax::Negate(operand) => negate(self.number(operand)?, span),
            Syntax::Logic(NaryOp::Count, operands) => {
                Expr::nary(NaryOp::Count, arrays::spread(self, operands, &mut Self::condition)?, span)
            }
            Syntax::Logic(op, operands) => arrays::junction(self, *op, syntax, operands)?,
            Syntax::Generator(_) => {
                let error =
                    Diagnostic::error("this stands for several values, but one is needed here").at(&span);
                return self.refuse(error.help("put it in `#`, `sum`, `min`, `max`, `any` or `all`"));
            }
            Syntax::Slice => {
                let error = Diagnostic::error("a subscript names one element, or all with `*`").at(&span);
                return self.refuse(error.help("for some of them, write `p[i].x for i in 1..3`"));
            }
            Syntax::Sum(terms) => {
                let terms = all(terms, |(minus, term)| {
                    let value = self.number(term)?;
                    Some(if *minus { negate(value, term.span.clone()) } else { value })
                });
                Expr::nary(NaryOp::Sum, terms?, span)
            }
            Syntax::Product(factors) => self.product(factors, &span)?,
            Syntax::Compare(op, operands) => self.compare(*op, operands, span)?,
            Syntax::Cases(cases, default) => self.cases(cases, default.as_deref(), syntax)?,
            Syntax::Curve(..) => {
                let error = Diagnostic::error("a curve can only be the `delay` of an event");
                return self.refuse(error.at(&span));
            }
            Syntax::TooDeep => return self.refuse(too_deep("this expression is", &start_of(&span))),
        };
        self.bounded(expr)
    }

    fn condition(&mut self, syntax: &ast::Expr) -> Option<Expr> {
        self.typed(syntax, Type::Boolean.into())
    }

    fn number(&mut self, syntax: &ast::Expr) -> Option<Expr> {
        let expr = self.expr(syntax)?;
        if expr.ty().is_numeric() {
            return Some(expr);
        }
        let error =
            Diagnostic::error(format!("expected a number, found {}", describe(expr.ty()))).at(&syntax.span);
        self.refuse(if expr.ty() == Type::Boolean {
            error.help("`#(c)` is 1 if `c` holds, and 0 if not")
        } else {
            error
        })
    }

    fn typed(&mut self, syntax: &ast::Expr, sort: Sort) -> Option<Expr> {
        let expr = self.expr(syntax)?;
        self.convert(expr, sort, &syntax.span)
    }

    fn convert(&mut self, expr: Expr, sort: Sort, span: &Span) -> Option<Expr> {
        let expr = match (expr.ty(), sort.ty, sort.domain) {
            (Type::Symbol, Type::Symbol, Some(domain)) => self.confine(&expr, domain)?,
            (Type::Integer, Type::Real, _) => expr.to_real(),
            (found, wanted, _) if found == wanted => expr,
            (found, wanted, domain) => {
                let name = domain.map(|domain| format!("a value of `{}`", self.model().domains[domain].name));
                let name = name.as_deref().unwrap_or(describe(wanted));
                let error = Diagnostic::error(format!("expected {name}, found {}", describe(found))).at(span);
                return self.refuse(match (found, wanted) {
                    (Type::Real, Type::Integer) => {
                        error.help("`floor`, `ceil`, `Integer` and `div` give whole numbers")
                    }
                    (_, Type::Boolean) => {
                        error.help("a condition compares it with something, as in `x == ...`")
                    }
                    _ => error,
                });
            }
        };
        self.bounded(expr)
    }

    /// A symbol that is never in the domain is an error; one that may not be is checked as the model runs.
    fn confine(&mut self, expr: &Expr, domain: DomainId) -> Option<Expr> {
        match expr.kind() {
            ExprKind::Cases(cases, default) => {
                let cases =
                    all(cases, |(condition, value)| Some((condition.clone(), self.confine(value, domain)?)));
                let default = self.confine(default, domain);
                return Some(Expr::cases(cases?, default?, expr.span().clone()));
            }
            ExprKind::Variable(id) if self.model().variables[*id].domain == Some(domain) => {
                return Some(expr.clone());
            }
            _ => {}
        }
        let (model, span) = (self.model(), expr.span());
        let domain = &model.domains[domain];
        let (inside, outside): (Vec<_>, Vec<_>) = match expr.constant_value() {
            Some(Value::Symbol(symbol)) => vec![symbol],
            _ => possible_symbols(model, expr),
        }
        .into_iter()
        .partition(|symbol| belongs(*symbol, domain));
        if outside.is_empty() {
            return Some(expr.clone());
        }
        let message = format!("`{}` is not a value of `{}`", span.text(), domain.name);
        if inside.is_empty() {
            let values: Vec<_> =
                domain.symbols.iter().take(12).map(|&symbol| &*model.symbols[symbol]).collect();
            let more = if domain.symbols.len() > values.len() { ", ..." } else { "" };
            return self.refuse(
                Diagnostic::error(message)
                    .at(span)
                    .note(format!("its values are {}{more}", values.join(", "))),
            );
        }
        let is = |symbol| {
            Expr::binary(
                BinaryOp::Equal,
                expr.clone(),
                Expr::constant(Value::Symbol(symbol), span.clone()),
                span.clone(),
            )
        };
        let fits = Expr::nary(NaryOp::Or, inside.into_iter().map(is).collect(), span.clone());
        Some(Expr::cases(
            vec![(fits, expr.clone())],
            Expr::fail(&message, Type::Symbol, span.clone()),
            span.clone(),
        ))
    }

    fn product(&mut self, factors: &[(bool, ast::Expr)], span: &Span) -> Option<Expr> {
        let mut product = Vec::new();
        for (factor, (divides, syntax)) in
            all(factors, |factor| self.number(&factor.1))?.into_iter().zip(factors)
        {
            if !divides {
                product.push(factor);
                continue;
            }
            let dividend = Expr::nary(NaryOp::Product, std::mem::take(&mut product), span.clone());
            // Whether a cell is an Integer is an accident of the data.
            let mut is_cell = |operand: &Expr| self.locals().cells.contains_key(&place(operand.span()));
            let is_data = is_cell(&dividend) || is_cell(&factor);
            if (dividend.ty(), factor.ty()) == (Type::Integer, Type::Integer) && self.is_model() && !is_data {
                let warning =
                    Diagnostic::warning("this divides two Integers, and gives a Real: 1 / 2 is 0.5");
                self.report(
                    warning
                        .at(&syntax.span)
                        .help("write `Real(a) / b` to say so, or `div(a, b)` for the whole part"),
                );
            }
            product.push(self.bounded(Expr::binary(BinaryOp::Divide, dividend, factor, span.clone()))?);
        }
        Some(Expr::nary(NaryOp::Product, product, span.clone()))
    }

    fn compare(&mut self, op: BinaryOp, [first, second]: &[ast::Expr; 2], span: Span) -> Option<Expr> {
        if !matches!(op, BinaryOp::Equal | BinaryOp::NotEqual) {
            if matches!(first.kind, Syntax::Compare(..)) {
                let error = Diagnostic::error("comparisons cannot be chained").at(&span);
                return self.refuse(error.help("write `a < b and b < c`"));
            }
            let (left, right) = (self.number(first), self.number(second));
            return Some(Expr::binary(op, left?, right?, span));
        }
        let (left, right) = (self.expr(first), self.expr(second));
        let (left, right) = (left?, right?);
        self.alike((&left, &first.span), (&right, &second.span), "these cannot be compared")?;
        if left.ty() == Type::Symbol && left.reads_state() != right.reads_state() {
            let (varying, fixed) = if left.reads_state() { (&left, &right) } else { (&right, &left) };
            if let (ExprKind::Variable(id), ExprKind::Constant(Value::Symbol(symbol))) =
                (varying.kind(), fixed.kind())
                && let Some(domain) =
                    self.model().variables[*id].domain.map(|domain| &self.model().domains[domain])
                && !belongs(*symbol, domain)
            {
                let message = format!(
                    "these are never equal: `{}` is not a value of `{}`",
                    fixed.span().text(),
                    domain.name
                );
                self.doubt(Diagnostic::warning(message).at(&span));
            }
        }
        Some(Expr::binary(op, left, right, span))
    }

    fn alike(&mut self, (a, at): (&Expr, &Span), (b, other): (&Expr, &Span), message: &str) -> Option<()> {
        if a.ty() == b.ty() || (a.ty().is_numeric() && b.ty().is_numeric()) {
            return Some(());
        }
        self.refuse(Diagnostic::error(message).label(other, describe(b.ty())).label(at, describe(a.ty())))
    }

    fn cases(
        &mut self,
        written: &VecDeque<(ast::Expr, ast::Expr)>,
        default: Option<&ast::Expr>,
        whole: &ast::Expr,
    ) -> Option<Expr> {
        let read = |this: &mut Self, value: &ast::Expr| Some((this.expr(value)?, value.span.clone()));
        let (cases, certain) = arrays::open_cases(self, whole.extent, written, read);
        let (default, span) = (certain.or(default), whole.span.clone());
        let last = default
            .filter(|_| cases.is_some() || !whole.extent.has_subscript)
            .map(|default| self.expr(default));
        let (cases, places): (Vec<_>, Vec<_>) =
            cases?.into_iter().map(|(condition, (value, at))| ((condition, value), at)).unzip();
        let last = match (last, cases.first()) {
            (Some(last), _) => last?,
            (None, Some(first)) => Expr::fail("no case of this `switch` holds", first.1.ty(), span.clone()),
            (None, None) if written.is_empty() => {
                return self.refuse(Diagnostic::error("this `switch` has no case").at(&span));
            }
            (None, None) => {
                return self.refuse(Diagnostic::error("no case of this `switch` holds").at(&span));
            }
        };
        let at = default.or(written.front().map(|case| &case.1)).map_or(&span, |value| &value.span);
        for (case, place) in cases.iter().zip(&places) {
            self.alike((&case.1, place), (&last, at), "the branches have different types")?;
        }
        Some(Expr::cases(cases, last, span))
    }

    /// `others` are the functions that the scope defines, to suggest.
    fn built_in(
        &mut self,
        name: &Name,
        arguments: &[ast::Expr],
        span: &Span,
        others: &[&str],
    ) -> Option<Expr> {
        let text = &*name.text;
        if !FUNCTIONS.contains(&text) {
            let error = Diagnostic::error(format!("there is no function `{text}`")).at(&name.span);
            return self.refuse(match text {
                "mttf" | "MTTF" => error.help("the mean time to failure is the query `R{\"time\"}=? [ F failed ]`"),
                "reliability" | "unreliability" => {
                    error.help("as an indicator, the unreliability is `reached(failed)`, and the reliability `1 - reached(failed)`")
                }
                "ln" => error.help("`log` is the natural logarithm"),
                _ if text == delays::RESIDUAL || Law::NAMED.iter().any(|law| law.signature().0 == text) => {
                    error.note("a law can only be the `delay` of an event, after a fixed time as in `4 + law`, or be drawn with `sample`")
                }
                _ => error.suggest(text, FUNCTIONS.iter().chain(others).copied()),
            });
        }
        let count = match text {
            "during" => return profiles::during(self, name, arguments, span),
            "steps" => return profiles::steps(self, arguments, span),
            "sample" => return delays::sample(self, name, arguments, span),
            "time" => return self.arity(name, 0, arguments, span).map(|()| Expr::date(span.clone())),
            "rows" => {
                return self.arity(name, 1, arguments, span).and_then(|()| self.rows(&arguments[0], span));
            }
            _ if AGGREGATES.contains(&text) => arguments.len().max(1),
            "pow" | "div" | "mod" => 2,
            _ => 1,
        };
        self.arity(name, count, arguments, span)?;
        // These take any number of arguments, so a decimal comma is no error.
        for pair in arguments.windows(2).filter(|_| matches!(text, "min" | "max" | "sum") && count > 2) {
            let [whole, fraction] = [0, 1].map(|index| pair[index].span.bytes());
            if let (ast::ExprKind::Integer, ast::ExprKind::Integer, Some(source)) =
                (&pair[0].kind, &pair[1].kind, span.source())
                && whole.end + 1 == fraction.start
            {
                let number = source.span(whole.start..fraction.end);
                self.doubt(decimal_comma::two_arguments(&number));
            }
        }
        if AGGREGATES.contains(&text) {
            return self.aggregate(text, arguments, span);
        }
        let mut values = all(arguments, |argument| match text {
            "div" => self.typed(argument, Type::Integer.into()),
            _ => self.number(argument),
        })?;
        let unary = |op| Expr::unary(op, values[0].clone(), span.clone());
        let binary =
            |op, values: &[Expr]| Expr::binary(op, values[0].clone(), values[1].clone(), span.clone());
        Some(match text {
            "div" => binary(BinaryOp::Quotient, &values),
            "mod" => binary(BinaryOp::Remainder, &values),
            "pow" => {
                // `pow(10, -3)` can only mean a Real.
                if matches!(values[1].constant_value(), Some(Value::Integer(..0))) {
                    values[0] = values[0].to_real();
                }
                binary(BinaryOp::Power, &values)
            }
            "abs" => unary(UnaryOp::Abs),
            "ceil" => unary(UnaryOp::Ceil),
            "floor" => unary(UnaryOp::Floor),
            "exp" => unary(UnaryOp::Exp),
            "log" => unary(UnaryOp::Ln),
            "log10" => unary(UnaryOp::Log10),
            "sqrt" => unary(UnaryOp::Sqrt),
            "Real" => unary(UnaryOp::ToReal),
            _ => unary(
                UnaryOp::TRIGONOMETRIC.iter().find(|it| it.1 == text).map_or(UnaryOp::Truncate, |it| it.0),
            ),
        })
    }

    fn aggregate(&mut self, name: &str, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
        let (op, mut read): (_, fn(&mut Self, &ast::Expr) -> Option<Expr>) = match name {
            "any" => (NaryOp::Or, Self::condition),
            "all" => (NaryOp::And, Self::condition),
            "min" => (NaryOp::Min, Self::number),
            "max" => (NaryOp::Max, Self::number),
            _ => (NaryOp::Sum, Self::number),
        };
        let values = arrays::spread(self, arguments, &mut read)?;
        if values.is_empty() && matches!(op, NaryOp::Min | NaryOp::Max) {
            let error =
                Diagnostic::error(format!("`{name}` has no value here, since the list is empty")).at(span);
            return self.refuse(error.help("give it one more argument, for that case"));
        }
        Some(Expr::nary(op, values, span.clone()))
    }

    fn rows(&mut self, argument: &ast::Expr, span: &Span) -> Option<Expr> {
        match argument.path().map_or(Some(None), |path| self.table(&path.steps))? {
            Some((table, [])) => Some(Expr::constant(Value::Integer(table.rows() as i64), span.clone())),
            _ => self.refuse(
                Diagnostic::error(format!("`{}` is not a table", argument.span.text())).at(&argument.span),
            ),
        }
    }

    fn arity(&mut self, name: &Name, wanted: usize, arguments: &[ast::Expr], span: &Span) -> Option<()> {
        if arguments.len() == wanted {
            return Some(());
        }
        let plural = if wanted == 1 { "" } else { "s" };
        let message = format!("`{}` takes {wanted} argument{plural}, not {}", name.text, arguments.len());
        self.refuse(decimal_comma::in_call(
            Diagnostic::error(message),
            span,
            arguments.len().saturating_sub(wanted),
        ))
    }
}

/// Maps every item, also after one has failed, so that all their errors are reported.
pub fn all<I: IntoIterator, T>(items: I, mut map: impl FnMut(I::Item) -> Option<T>) -> Option<Vec<T>> {
    let items = items.into_iter();
    let (mut list, mut complete) = (Vec::with_capacity(items.size_hint().0), true);
    for item in items {
        match map(item) {
            Some(mapped) => list.push(mapped),
            None => complete = false,
        }
    }
    complete.then_some(list)
}

/// The first character of what may be too long to quote.
pub fn start_of(span: &Span) -> Span {
    let start = span.bytes().start;
    span.source().map(|source| source.span(start..start + 1)).unwrap_or_default()
}

fn describe(ty: Type) -> &'static str {
    match ty {
        Type::Boolean => "a Boolean",
        Type::Integer => "an Integer",
        Type::Real => "a Real",
        Type::Symbol => "a symbol",
    }
}

fn literal(syntax: &ast::Expr) -> Result<Expr, Diagnostic> {
    let (span, digits) = (&syntax.span, syntax.span.text());
    let error = |message: &str| Diagnostic::error(message).at(span);
    let value = if matches!(syntax.kind, Syntax::Integer) {
        let too_large = |_| error("this Integer does not fit in 64 bits").help("add `.0` to make it a Real");
        Value::Integer(digits.parse().map_err(too_large)?)
    } else {
        let real = digits.parse().ok().filter(|real: &f64| real.is_finite());
        Value::Real(real.ok_or_else(|| error("this number is too large for a Real"))?)
    };
    Ok(Expr::constant(value, span.clone()))
}

fn negate(operand: Expr, span: Span) -> Expr {
    match *operand.kind() {
        ExprKind::Constant(Value::Real(real)) => Expr::constant(Value::Real(-real), span),
        ExprKind::Constant(Value::Integer(integer @ 0..)) => Expr::constant(Value::Integer(-integer), span),
        _ => Expr::unary(UnaryOp::Negate, operand, span),
    }
}

/// The symbols that a domain is the first to list are numbered in a row, which spares a search.
fn belongs(symbol: SymbolId, domain: &Domain) -> bool {
    let guess = domain.symbols.last().and_then(|last| last.checked_sub(symbol));
    guess.and_then(|back| domain.symbols.iter().nth_back(back)) == Some(&symbol)
        || domain.symbols.contains(&symbol)
}

/// The values that a variable may have; none for a failure.
fn possible_symbols(model: &Model, expr: &Expr) -> Vec<SymbolId> {
    let id = match expr.kind() {
        ExprKind::Variable(id) => id,
        ExprKind::Profile(profile) => {
            return BTreeSet::from_iter(profile.values.iter().map(|&word| word as SymbolId))
                .into_iter()
                .collect();
        }
        _ => return Vec::new(),
    };
    match model.variables[*id].domain {
        Some(domain) => model.domains[domain].symbols.clone(),
        None => (0..model.symbols.len()).collect(),
    }
}
