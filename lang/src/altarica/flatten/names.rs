//! What a name means inside an object, an operator or a function.

use super::{Bound, Flattener, Readable};
use crate::altarica::arrays::{self, Found, Locals};
use crate::altarica::ast::{self, BodyKind, Name, Path, Routine, RoutineBody, Step};
use crate::altarica::definitions::Named;
use crate::altarica::layout::{Member, Space};
use crate::altarica::limits::{MAX_EXPANSION, MAX_NESTING, too_deep};
use crate::altarica::objects::{ObjectId, TOP_LEVEL};
use crate::altarica::report::declared_twice;
use crate::altarica::tables::with_cells;
use crate::altarica::typing::{Scope, all};
use crate::gts::{Expr, Model, SymbolId, Value};
use crate::source::{Diagnostic, Span};
use crate::table::Table;
use std::sync::Arc;

impl Scope for Flattener<'_> {
    fn model(&self) -> &Model {
        &self.model
    }

    fn report(&mut self, diagnostic: Diagnostic) {
        self.objects.fail::<()>(self.here, with_cells(&self.locals, diagnostic));
    }

    fn is_model(&self) -> bool {
        !self.in_setting
    }

    fn locals(&mut self) -> &mut Locals {
        &mut self.locals
    }

    fn charge(&mut self, terms: u64, span: &Span) -> Option<()> {
        self.spend(terms, span)
    }

    fn has_name(&self, name: &str) -> bool {
        let has = |object: ObjectId| self.objects.list[object].layout.get(Space::Value, name).is_some();
        let is_argument =
            self.calls.last().is_some_and(|call| call.0.arguments.iter().any(|it| *it.1.text == *name));
        is_argument || has(self.here) || has(TOP_LEVEL)
    }

    fn has_operator(&self, name: &str) -> bool {
        self.definitions.routines.contains_key(name)
    }

    fn symbol(&mut self, name: &str) -> Option<SymbolId> {
        self.definitions.symbols.get(name).or(self.texts.get(name)).copied().or_else(|| {
            self.texts.insert(name.into(), self.model.symbols.len());
            self.model.symbols.push(name.into());
            Some(self.model.symbols.len() - 1)
        })
    }

    fn table<'p>(&mut self, steps: &'p [Step]) -> Option<Option<(Arc<Table>, &'p [Step])>> {
        self.table_at(steps)
    }

    fn elements(&mut self, path: &Path) -> Option<Found<Expr>> {
        self.locate(path, Space::Value)?
            .map(&mut |(object, member)| self.value_of(object, member, &path.span))
    }

    /// A lone name is a member or an argument, else a parameter of the top level, else a symbol.
    fn name(&mut self, path: &Path) -> Option<Expr> {
        let (last, before) = path.steps.split_last()?;
        if let (Some(Bound::Value(value)), []) = (self.argument(&path.steps[0]), before) {
            // Each use of an argument repeats it.
            self.spend(u64::from(value.size()) - 1, &path.span)?;
            return Some(value);
        }
        let object =
            if before.is_empty() && !self.calls.is_empty() { TOP_LEVEL } else { self.object(before, path)? };
        if let Step::Name(name) = last {
            let get = |object: ObjectId, space| {
                Some((object, self.objects.list[object].layout.get(space, &name.text)?))
            };
            let top_level = || get(TOP_LEVEL, Space::Value).filter(|_| before.is_empty());
            if let Some((object, member)) = get(object, Space::Value).or_else(top_level) {
                return self.value_of(object, member, &path.span);
            }
            if let Some(&symbol) = self.definitions.symbols.get(&*name.text).filter(|_| before.is_empty()) {
                return Some(Expr::constant(Value::Symbol(symbol), path.span.clone()));
            }
            if let Some((object, member)) =
                get(object, Space::Observer).filter(|_| self.readable == Readable::Observers)
            {
                return self.value_of(object, member, &path.span);
            }
        }
        if object == TOP_LEVEL && !self.calls.is_empty() {
            return self.not_an_argument(last, path);
        }
        let mut others = Vec::new();
        if before.is_empty() && self.objects.report.is_news(&path.span) {
            let top_level = self.definitions.parameters.iter().map(|parameter| &*parameter.name.text);
            others.extend(
                self.definitions
                    .symbols
                    .keys()
                    .copied()
                    .chain(top_level)
                    .chain(["true", "false"])
                    .map(String::from),
            );
        }
        self.objects.member(self.here, object, last, Space::Value, path, &others).and(None)
    }

    fn call(&mut self, name: &Name, arguments: &[ast::Expr], span: &Span) -> Option<Expr> {
        let routines = &self.definitions.routines;
        let Some(&routine) = routines.get(&*name.text) else {
            let is_unknown = !crate::altarica::typing::FUNCTIONS.contains(&&*name.text);
            let others: Vec<_> = if is_unknown && self.objects.report.is_news(&name.span) {
                routines.keys().copied().collect()
            } else {
                Vec::new()
            };
            return self.built_in(name, arguments, span, &others);
        };
        let RoutineBody::Operator(result, body) = &routine.body else {
            let error = Diagnostic::error(format!(
                "the function `{}` is an instruction, and has no value",
                name.text
            ));
            return self.refuse(error.at(span).help("declare an `operator` to compute a value"));
        };
        let sort = self.definitions.sort(result, &mut self.objects.report)?;
        self.expand(routine, name, arguments, span, |this| this.typed(body, sort))
    }
}

impl<'a> Flattener<'a> {
    fn argument(&self, step: &Step) -> Option<Bound> {
        let (routine, values) = self.calls.last()?;
        let index = routine.arguments.iter().position(|(_, name)| *name.text == *step.text())?;
        Some(values[index].clone())
    }

    pub(super) fn is_argument(&self, step: &Step) -> bool {
        self.argument(step).is_some()
    }

    pub(super) fn record_argument(&self, step: &Step) -> Option<ObjectId> {
        if let Bound::Record(record) = self.argument(step)? { Some(record) } else { None }
    }

    pub(super) fn not_an_argument<T>(&mut self, step: &Step, path: &Path) -> Option<T> {
        let (routine, _) = self.calls.last()?;
        let arguments = routine.arguments.iter().map(|(_, name)| &*name.text);
        let error = Diagnostic::error(format!("there is no `{path}` in `{}`", routine.name.text))
            .at(&path.span)
            .note(
                "an operator or a function sees its arguments, symbols, and the parameters of the top level",
            );
        let news = self.objects.report.is_news(&path.span);
        let symbols = self.definitions.symbols.keys().copied().take_while(|_| news);
        self.objects.report.push(error.suggest(step.text(), arguments.chain(symbols)));
        None
    }

    /// The object that the first `steps` of a path lead to.
    fn object(&mut self, steps: &[Step], path: &Path) -> Option<ObjectId> {
        if self.calls.is_empty() {
            return self.objects.walk(self.here, steps, path);
        }
        match self.argument(&path.steps[0]) {
            Some(Bound::Record(record)) => self.objects.walk(record, steps.get(1..)?, path),
            _ => self.not_an_argument(&path.steps[0], path),
        }
    }

    /// The record that a path names, if it is one. Reports only a faulty subscript.
    pub(super) fn record(&mut self, path: &Path) -> Option<ObjectId> {
        let (mut object, steps) = match self.argument(&path.steps[0]) {
            Some(Bound::Record(record)) => (record, &path.steps[1..]),
            _ if self.calls.is_empty() => (self.here, &path.steps[..]),
            _ => return None,
        };
        for step in steps {
            object = match step {
                Step::Index(subscript) if self.holds_records(object) => {
                    let (indices, name) =
                        (self.objects.list[object].indices.clone()?, self.objects.name(object).to_owned());
                    let position = arrays::fixed_position(self, (&name, &indices), subscript)?;
                    self.objects.resolved(object, position)?
                }
                _ => self.objects.step(object, step)?,
            };
        }
        self.objects.list[object].layout.is(BodyKind::Record).then_some(object)
    }

    /// Whether the elements of an array are objects, which may be or hold records.
    fn holds_records(&self, array: ObjectId) -> bool {
        self.objects.list[array].layout.array.as_ref().is_some_and(|(_, element)| element.only.is_none())
    }

    /// A record of the same type as `like`.
    pub(super) fn record_like(
        &mut self,
        like: &ast::Body,
        path: Option<&Path>,
        span: &Span,
    ) -> Option<ObjectId> {
        let record = path.and_then(|path| self.record(path));
        let record = record
            .filter(|&it| self.objects.list[it].layout.body.is_some_and(|body| std::ptr::eq(body, like)));
        record.or_else(|| {
            self.refuse(Diagnostic::error(format!("expected a record of type `{}`", like.name.text)).at(span))
        })
    }

    /// The variables of a record, and of the records inside it.
    pub(super) fn fields(&mut self, record: ObjectId, span: &Span, fields: &mut Vec<Expr>) {
        let layout = self.objects.list[record].layout.clone();
        fields.extend(
            (0..layout.variables.len())
                .filter_map(|index| self.value_of(record, Member::Variable(index), span)),
        );
        for link in 0..layout.links.len() {
            for inner in
                self.objects.child(record, link).map(|it| self.objects.elements(it)).unwrap_or_default()
            {
                self.fields(inner, span, fields);
            }
        }
    }

    /// Reads the body of an operator or a function, with its arguments bound.
    pub(super) fn expand<T>(
        &mut self,
        routine: &'a Routine,
        name: &Name,
        arguments: &[ast::Expr],
        span: &Span,
        body: impl FnOnce(&mut Self) -> Option<T>,
    ) -> Option<T> {
        self.arity(name, routine.arguments.len(), arguments, span)?;
        let values =
            all(routine.arguments.iter().zip(arguments).enumerate(), |(index, ((ty, name), argument))| {
                if let Some((_, first)) =
                    routine.arguments[..index].iter().find(|(_, other)| other.text == name.text)
                {
                    return self.refuse(declared_twice(&name.text, &name.span, &first.span));
                }
                match self.definitions.named(ty, &mut self.objects.report)? {
                    Named::Sort(sort) => match self.typed(argument, sort)? {
                        value if value.draws() => {
                            self.refuse(arrays::drawn_twice("an argument", &argument.span))
                        }
                        value => Some(Bound::Value(value)),
                    },
                    Named::Template(like) => {
                        self.record_like(like, argument.path(), &argument.span).map(Bound::Record)
                    }
                }
            })?;
        if self.calls.iter().any(|(open, _)| std::ptr::eq(*open, routine)) {
            let error = Diagnostic::error(format!("`{}` calls itself", name.text)).at(span);
            return self.refuse(
                error.note("calls are expanded when the model is compiled, so they cannot be recursive"),
            );
        }
        let extent = match &routine.body {
            RoutineBody::Operator(_, value) => value.extent,
            RoutineBody::Function(instruction) => instruction.extent,
        };
        if self.calls.is_empty() {
            self.expansion = (0, 0);
        }
        let (depth, terms) = self.expansion;
        if terms > MAX_EXPANSION {
            return None;
        }
        if depth + extent.depth > MAX_NESTING {
            return self.refuse(too_deep("calls are", span));
        }
        // The body of the outermost call is in the text, so only what it calls can multiply.
        let terms = terms + if self.calls.is_empty() { 0 } else { extent.size.into() };
        self.expansion.1 = terms;
        if terms > MAX_EXPANSION {
            let name = &self.calls[0].0.name;
            let message = format!("a call of `{}` expands to more than {MAX_EXPANSION} terms", name.text);
            return self.refuse(
                Diagnostic::error(message).at(&name.span).help("keep parts of it in flow variables"),
            );
        }
        self.spend(extent.size.into(), span)?;
        self.expansion.0 = depth + extent.depth;
        self.called.insert(routine);
        self.calls.push((routine, values));
        let bindings = std::mem::take(&mut self.locals.bindings);
        let result = body(self);
        self.locals.bindings = bindings;
        self.calls.pop();
        self.expansion.0 = depth;
        result
    }
}
