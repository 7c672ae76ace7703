//! The errors of classes, blocks, operators and functions that the main block does not use. They are warnings,
//! since the model is sound without them.

use super::{Work, flatten_body};
use crate::altarica::ast::{self, Body, BodyKind, Item, Member, Routine, RoutineBody};
use crate::altarica::definitions::Definitions;
use crate::altarica::project::Project;
use crate::altarica::report::{Report, place};
use crate::gts::Model;
use crate::source::{Diagnostic, Relevance, Severity, Span};
use rustc_hash::FxHashSet;

/// Each unused body is flattened by itself, which could take quadratic time. These limit the total.
const MAX_TERMS: u64 = 5_000_000;
const MAX_BODIES: usize = 1000;

/// `work` has the bodies that the main block uses.
pub(super) fn check<'a>(
    project: &'a Project,
    definitions: &'a Definitions<'a>,
    empty: &Model,
    mut work: Work,
) -> Vec<Diagnostic> {
    let (mut warnings, mut told, mut tried) = (Vec::new(), FxHashSet::default(), 0);
    work.terms = 0;
    // The last first: a class is best checked as a part of one that uses it, and those tend to come later.
    for item in project.items.iter().rev() {
        let name = match item {
            Item::Body(body) if !work.bodies.contains(&std::ptr::from_ref(body)) => &body.name,
            Item::Routine(routine) if !work.routines.contains(&std::ptr::from_ref(routine)) => &routine.name,
            _ => continue,
        };
        if name.span.source().is_some_and(|source| project.bundled.contains(source)) {
            continue;
        }
        let (span, name) = (&name.span, &name.text);
        if work.terms > MAX_TERMS || tried == MAX_BODIES {
            let message = format!("`{name}`, and what else is unused before it, is checked for syntax only");
            warnings.push(
                Diagnostic::warning(message)
                    .at(span)
                    .help("check one with --top")
                    .relevance(Relevance::Unused),
            );
            break;
        }
        tried += 1;
        work.terms += empty.symbols.len() as u64;
        let mut errors_of = |body: &Body| {
            let flat =
                flatten_body(project, definitions, body, &[], empty.clone(), Report::default(), &mut work);
            flat.err().map(|errors| errors.0).unwrap_or_default()
        };
        let errors = match item {
            Item::Body(body) => errors_of(body),
            // A function suits either the assertion or an action.
            Item::Routine(routine) => {
                let is_own = |error: &Diagnostic| {
                    let at = error.labels.first().map(|label| place(&label.0));
                    !routine.arguments.iter().any(|(_, argument)| Some(place(&argument.span)) == at)
                };
                let uses = callers(routine)
                    .into_iter()
                    .map(|body| errors_of(&body).into_iter().filter(is_own).collect());
                let misplaced = |error: &&Diagnostic| error.message.contains("cannot assign");
                uses.min_by_key(|errors: &Vec<_>| (errors.iter().filter(misplaced).count(), errors.len()))
                    .unwrap_or_default()
            }
            _ => continue,
        };
        for error in errors {
            if error.labels.first().is_some_and(|(span, _)| !looks_outside(span) && told.insert(place(span)))
            {
                let warning =
                    Diagnostic { severity: Severity::Warning, relevance: Relevance::Unused, ..error };
                warnings.push(
                    warning.note(format!("this is an error in `{name}`, which the model does not use")),
                );
            }
        }
    }
    warnings
}

/// Blocks that call an operator or a function, in each place where it may stand. They declare its arguments
/// as variables that are neither state nor flow, which is an error at those names but lets either be assigned.
fn callers(routine: &Routine) -> Vec<Body> {
    let (name, span) = (&routine.name, &routine.name.span);
    let path =
        |name: &ast::Name| ast::Path { steps: vec![ast::Step::Name(name.clone())], span: name.span.clone() };
    let single = |name: &ast::Name| ast::Declarator { name: name.clone(), dimensions: Vec::new() };
    let arguments = || {
        let value = |(_, name): &(_, _)| ast::Expr::new(ast::ExprKind::Path(path(name)), span.clone());
        routine.arguments.iter().map(value).collect()
    };
    let call = || ast::Instruction::new(ast::InstructionKind::Call(name.clone(), arguments()), span.clone());
    let uses = match &routine.body {
        RoutineBody::Operator(ty, _) => {
            let value = ast::Expr::new(ast::ExprKind::Call(name.clone(), arguments()), span.clone());
            vec![vec![Member::Observer(ast::Definition {
                ty: ty.clone(),
                name: name.clone(),
                dimensions: Vec::new(),
                value,
            })]]
        }
        RoutineBody::Function(_) => {
            let what = ast::Move::Inline(
                ast::Expr::new(ast::ExprKind::Boolean(true), span.clone()),
                Box::new(call()),
            );
            let alternatives = vec![vec![ast::Participant { optional: false, what, bang: None }]];
            let transition = ast::Transition { event: path(name), alternatives, span: span.clone() };
            vec![
                vec![Member::AssertionSection, Member::Assertion(call())],
                vec![
                    Member::Events(vec![single(name)], Vec::new()),
                    Member::TransitionSection,
                    Member::Transition(transition),
                ],
            ]
        }
    };
    let declare =
        |(ty, name): &(ast::Name, ast::Name)| Member::Declaration(ty.clone(), vec![single(name)], Vec::new());
    let block = |members| {
        Body::new(
            BodyKind::Block,
            name.clone(),
            routine.arguments.iter().map(declare).chain(members).collect(),
        )
    };
    uses.into_iter().map(block).collect()
}

/// Whether this is, or is a step of, a path from `owner` or `main`. Those mean nothing without an instance.
fn looks_outside(span: &Span) -> bool {
    let Some(source) = span.source() else { return false };
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let start = source.text()[..span.bytes().start].trim_end_matches(|c| is_word(c) || c == '.').len();
    matches!(source.text()[start..].split(|c| !is_word(c)).next(), Some("owner" | "main"))
}
