//! Instructions, of actions and of the assertion alike.

use super::Flattener;
use crate::altarica::arrays::{self, Found};
use crate::altarica::ast::{self, InstructionKind as Syntax, Path, RoutineBody};
use crate::altarica::layout::Space;
use crate::altarica::limits::too_deep;
use crate::altarica::typing::{Scope, Sort, all, start_of};
use crate::gts::{Expr, ExprKind, Instruction, Role, Type};
use crate::source::{Diagnostic, Span};

pub(super) fn not_in_loop(allowed: &str, head: &Span) -> Diagnostic {
    Diagnostic::error(format!("this loop can only hold {allowed}"))
        .at(head)
        .help("to declare several objects, write an array, as in `Pump p[i in 1..n] (rate = i * 0.1);`")
}

/// Runs the assignments to the elements that the subscripts name.
fn choose(found: Found<Instruction>) -> Instruction {
    match found {
        Found::One(only) => only,
        Found::Each(each) => Instruction::Block(each.into_iter().map(choose).collect()),
        Found::Chosen(cases, fault, span) => {
            let fails = vec![(Expr::fail(&fault, Type::Boolean, span), Instruction::SKIP)];
            let otherwise = Instruction::Cases(fails, Box::new(Instruction::SKIP));
            Instruction::Cases(
                cases.into_iter().map(|case| (case.0, choose(case.1))).collect(),
                Box::new(otherwise),
            )
        }
    }
}

impl Flattener<'_> {
    /// `role` is that of the variables that may be assigned.
    pub(super) fn instruction(&mut self, syntax: &ast::Instruction, role: Role) -> Option<Instruction> {
        let span = &syntax.span;
        match &syntax.kind {
            Syntax::Assign(target, value) if self.record(target).is_some() => {
                let pairs = self.field_pairs(target, value.path(), &value.span)?;
                all(pairs, |(target, value)| self.assign(&target, value, role, span)).map(Instruction::Block)
            }
            Syntax::Assign(path, syntax) if path.has_subscript() => {
                let (targets, value) = (self.targets(path), self.expr(syntax));
                let (targets, value) = targets.zip(value)?;
                let assignments = targets.map(&mut |target| {
                    self.spend(value.size().saturating_sub(syntax.extent.size).into(), span)?;
                    self.assign_at(&target, &path.span, value.clone(), &syntax.span, role, span)
                })?;
                match role {
                    Role::Flow => assignments.fixed(self).map(Instruction::Block),
                    _ => Some(choose(assignments)),
                }
            }
            Syntax::For(head, body) => {
                let turns = arrays::repeat(self, head, syntax.extent.size, |this| {
                    all(body, |member| match member {
                        ast::Member::Assertion(inner) => this.instruction(inner, role),
                        _ => this.refuse(not_in_loop("instructions", span)),
                    })
                });
                Some(Instruction::Block(turns?.into_iter().flatten().collect()))
            }
            Syntax::Assign(path, syntax) => {
                let (target, value) = (self.target(path), self.expr(syntax));
                let target = target?;
                self.assign_at(&target, &path.span, value?, &syntax.span, role, span)
            }
            Syntax::Connect(left, right) => self.connect(left, right, role, span),
            Syntax::Call(name, arguments) => {
                let routines = &self.definitions.routines;
                match routines.get(&*name.text).map(|routine| (routine, &routine.body)) {
                    Some((routine, RoutineBody::Function(body))) => {
                        self.expand(routine, name, arguments, span, |this| this.instruction(body, role))
                    }
                    Some(_) => self.refuse(
                        Diagnostic::error(format!(
                            "the operator `{}` gives a value, and is no instruction",
                            name.text
                        ))
                        .at(span),
                    ),
                    None => {
                        let error = Diagnostic::error(format!("there is no function `{}`", name.text));
                        let is_news = self.objects.report.is_news(&name.span);
                        let known = routines.keys().copied().take_while(|_| is_news);
                        self.refuse(error.at(&name.span).suggest(&name.text, known))
                    }
                }
            }
            Syntax::Block(parts) => all(parts, |part| self.instruction(part, role)).map(Instruction::Block),
            Syntax::Cases(cases, default) => {
                let (cases, certain) =
                    arrays::open_cases(self, syntax.extent, cases, |this, then| this.instruction(then, role));
                let default = certain
                    .or(default.as_deref())
                    .filter(|_| cases.is_some() || !syntax.extent.has_subscript)
                    .map_or(Some(Instruction::SKIP), |default| self.instruction(default, role));
                let (cases, default) = cases.zip(default)?;
                Some(if cases.is_empty() && syntax.extent.has_subscript {
                    default
                } else {
                    Instruction::Cases(cases, Box::new(default))
                })
            }
            Syntax::TooDeep => self.refuse(too_deep("this instruction is", &start_of(span))),
        }
    }

    fn connect(&mut self, left: &Path, right: &Path, role: Role, span: &Span) -> Option<Instruction> {
        if role == Role::State {
            let error = Diagnostic::error("`:=:` joins flows, and cannot stand in an action").at(span);
            return self.refuse(error.help("move it to the assertion, or write `:=`"));
        }
        let pairs = match self.record(left) {
            Some(_) => self.field_pairs(left, Some(right), &right.span)?,
            None => vec![self.target(left).zip(self.target(right))?],
        };
        let both = all(pairs, |(a, b)| {
            Some([self.assign(&a, b.clone(), role, span)?, self.assign(&b, a, role, span)?])
        })?;
        Some(Instruction::Block(both.into_iter().flatten().collect()))
    }

    /// The fields of two records of one type, side by side.
    fn field_pairs(&mut self, left: &Path, right: Option<&Path>, at: &Span) -> Option<Vec<(Expr, Expr)>> {
        let record = self.record(left)?;
        let other = self.record_like(self.objects.list[record].layout.body?, right, at)?;
        let (mut lefts, mut rights) = (Vec::new(), Vec::new());
        self.fields(record, &left.span, &mut lefts);
        self.fields(other, at, &mut rights);
        self.spend(2 * lefts.len() as u64, at)?;
        if lefts.len() != rights.len() {
            return self.refuse(Diagnostic::error("the arrays in these records have different sizes").at(at));
        }
        Some(lefts.into_iter().zip(rights).collect())
    }

    fn targets(&mut self, path: &Path) -> Option<Found<Expr>> {
        self.locate(path, Space::Value)?.map(&mut |(object, member)| {
            let value = self.value_of(object, member, &path.span)?;
            self.assignable(value, path)
        })
    }

    fn target(&mut self, path: &Path) -> Option<Expr> {
        let target = arrays::path(self, path)?;
        self.assignable(target, path)
    }

    fn assignable(&mut self, target: Expr, path: &Path) -> Option<Expr> {
        let what = match target.kind() {
            ExprKind::Variable(_) => return Some(target),
            ExprKind::Cases(..) if path.has_subscript() => "an element that depends on the state",
            _ if self.locals.binding(path.steps[0].text()).is_some() => "an index or a cell",
            _ if !self.calls.is_empty() => "not given a variable of its type",
            ExprKind::Parameter(..) => "a parameter",
            _ => "a symbol",
        };
        self.refuse(
            Diagnostic::error(format!("`{path}` is {what}, and cannot be assigned")).at(target.span()),
        )
    }

    fn assign(&mut self, target: &Expr, value: Expr, role: Role, span: &Span) -> Option<Instruction> {
        let at = value.span().clone();
        self.assign_at(target, target.span(), value, &at, role, span)
    }

    fn assign_at(
        &mut self,
        target: &Expr,
        left: &Span,
        value: Expr,
        right: &Span,
        role: Role,
        span: &Span,
    ) -> Option<Instruction> {
        let &ExprKind::Variable(id) = target.kind() else { return None };
        let variable = &self.model.variables[id];
        if variable.role != role && self.variables[id].1 {
            let (what, declared, help) = match role {
                Role::State => (
                    "an action cannot assign the flow variable",
                    "`reset` makes it a flow",
                    "assign it in the assertion, or declare it with `init`",
                ),
                _ => (
                    "the assertion cannot assign the state variable",
                    "`init` makes it a state variable",
                    "assign it in an action, or declare it with `reset`",
                ),
            };
            let error = Diagnostic::error(format!("{what} `{}`", target.span().text()));
            return self.refuse(error.at(left).label(&variable.span, declared).help(help));
        }
        let value = self.convert(value, Sort { ty: variable.ty, domain: variable.domain }, right)?;
        Some(Instruction::Assign { target: id, value, span: span.clone() })
    }
}
