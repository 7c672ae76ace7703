//! Laws: the delay of an event, and the argument of `sample`.

use super::ast::{self, ExprKind as Syntax, Name};
use super::typing::{FUNCTIONS, Scope, all};
use crate::gts::{Delay, Expr, Law, NaryOp, Type, UnaryOp, is_zero};
use crate::source::{Diagnostic, Relevance, Span};

pub const RESIDUAL: &str = "residual";

/// Whether this is written as a law, and not as a number.
fn is_law(scope: &impl Scope, syntax: &ast::Expr) -> bool {
    match &syntax.kind {
        Syntax::Curve(..) => true,
        Syntax::Call(name, _) => {
            !scope.has_operator(&name.text) && (*name.text == *RESIDUAL || !FUNCTIONS.contains(&&*name.text))
        }
        Syntax::Sum(terms) => terms.iter().any(|term| is_law(scope, &term.1)),
        _ => false,
    }
}

/// A plain number is a fixed delay.
pub fn delay(scope: &mut impl Scope, value: &ast::Expr) -> Option<Delay> {
    let span = &value.span;
    let (law, arguments) = match &value.kind {
        Syntax::Curve(Some(word), _) if *word.text != *"curve" => {
            return scope.refuse(
                Diagnostic::error("an empirical delay is written `curve [date: probability, ...]`")
                    .at(&word.span),
            );
        }
        Syntax::Curve(_, points) => (Law::Curve, &points[..]),
        Syntax::Sum(terms) if is_law(scope, value) => return shifted(scope, terms, span),
        Syntax::Call(name, arguments) if *name.text == *RESIDUAL && is_law(scope, value) => {
            scope.arity(name, 2, arguments, span)?;
            let (law, age) = (delay(scope, &arguments[0]), scope.typed(&arguments[1], Type::Real.into())?);
            if age.constant_value().is_some_and(|age| age.to_f64() < 0.0) {
                return scope.refuse(Diagnostic::error("an age cannot be negative").at(&arguments[1].span));
            }
            return Some(law?.residual(age, span.clone()));
        }
        Syntax::Call(name, arguments) => match law(scope, name, arguments, span)? {
            Some(law) => (law, &arguments[..]),
            None => (Law::Dirac, std::slice::from_ref(value)),
        },
        _ => (Law::Dirac, std::slice::from_ref(value)),
    };
    let arguments = all(arguments, |argument| scope.typed(argument, Type::Real.into()))?;
    Some(Delay::new(law, &arguments, span.clone()))
}

fn shifted(scope: &mut impl Scope, terms: &[(bool, ast::Expr)], span: &Span) -> Option<Delay> {
    let (laws, others): (Vec<_>, Vec<_>) = terms.iter().partition(|term| is_law(scope, &term.1));
    let delays = all(&laws, |law| delay(scope, &law.1));
    let fixed = all(others, |(minus, term)| {
        let value = scope.typed(term, Type::Real.into())?;
        Some(if *minus { Expr::unary(UnaryOp::Negate, value, term.span.clone()) } else { value })
    });
    let (delays, fixed) = delays.zip(fixed)?;
    let ([only], [(false, _)]) = (&delays[..], &laws[..]) else {
        let error = Diagnostic::error("a delay can add a fixed time to one law, and no more").at(span);
        return scope.refuse(error.help("give each random stage an event of its own"));
    };
    let shift = Expr::nary(NaryOp::Sum, fixed, span.clone());
    // With no shift, an exponential delay stays one that the exact engine takes.
    let is_none =
        is_zero(&shift) || shift.constant_value().is_some_and(|it| it.to_f64() == 0.0) && !only.reads_state();
    Some(if is_none { only.clone() } else { only.shifted(shift, span.clone()) })
}

/// The law of this name; `Some(None)` for a call that computes a fixed delay.
fn law(scope: &mut impl Scope, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Option<Law>> {
    let text = &*name.text;
    let is_operator = scope.has_operator(text);
    match Law::NAMED.into_iter().find(|law| law.signature().0 == text) {
        Some(_) if is_operator => scope.refuse(
            Diagnostic::error(format!("`{text}` is both a law and an operator"))
                .at(&name.span)
                .help("rename the operator"),
        ),
        Some(law) => scope.arity(name, law.signature().1.len(), arguments, span).map(|()| Some(law)),
        None if is_operator || FUNCTIONS.contains(&text) => {
            if text == "exp" {
                let warning =
                    Diagnostic::warning("this is a fixed delay: `exp` is the function, not the law").at(span);
                scope
                    .report(warning.help(
                        "write `exponential(rate)` for the law, or `Dirac(exp(...))` if this is meant",
                    ));
            }
            Some(None)
        }
        None => {
            let laws = Law::NAMED.map(|law| law.signature().0);
            let error = Diagnostic::error(format!("there is no law `{text}`")).at(&name.span);
            scope.refuse(
                error
                    .note(format!("the laws are {}", laws.join(", ")))
                    .suggest(text, laws.into_iter().chain([RESIDUAL])),
            )
        }
    }
}

pub fn sample(scope: &mut impl Scope, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
    scope.arity(name, 1, arguments, span)?;
    if !scope.locals().may_draw {
        let error = Diagnostic::error("`sample` can only stand in an action or in `init`").at(span);
        return scope.refuse(error.help("keep the draw in a state variable: `Real x (init = sample(...));`"));
    }
    let Delay { law, arguments, .. } = delay(scope, &arguments[0])?;
    let constants: Option<Vec<_>> = arguments.iter().map(|it| Some(it.constant_value()?.to_f64())).collect();
    if let (Law::Normal, Some(&[mean, deviation])) = (law, constants.as_deref())
        && (0.0..4.0 * deviation).contains(&mean)
    {
        let warning = Diagnostic::warning(
            "`normal` is cut at 0, so this draw is never negative and its mean is higher",
        );
        let help = "for the whole bell, write `mean + deviation * (sample(normal(10, 1)) - 10)`";
        scope.report(warning.at(span).help(help).relevance(Relevance::Results));
    }
    let sample = Expr::sample(law, arguments, span.clone());
    match constants.map(|_| sample.eval(&[])) {
        Some(Err(fault)) => scope.refuse(fault),
        _ => Some(sample),
    }
}
