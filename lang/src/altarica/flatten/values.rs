//! Parameters, variables and observers.

use super::attributes::{OF_VARIABLES, VALUE};
use super::{Flattener, Readable};
use crate::altarica::ast;
use crate::altarica::layout::{Member, Space};
use crate::altarica::lint::uses_parameters;
use crate::altarica::objects::{MAIN, ObjectId};
use crate::altarica::parse;
use crate::altarica::typing::{Scope, Sort};
use crate::frontend::Setting;
use crate::gts::{Expr, Observer, Parameter, ParameterId, Role, Type, Value, Variable};
use crate::source::{Diagnostic, Source, Span};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    Waiting,
    Started,
    Done,
    Failed,
}

/// Parameters, then observers. They may use one another in any order, and in chains of any length: one
/// that meets another not yet read notes it as missing, and is read again after it.
#[derive(Default)]
pub struct Values {
    list: Vec<(ObjectId, usize, Progress)>,
    missing: Vec<usize>,
}

impl Flattener<'_> {
    pub(super) fn parameters(&mut self, settings: &[Setting]) {
        self.each_object(|this, object| {
            for (index, (definition, sort)) in this.objects.list[object].layout.parameters.iter().enumerate()
            {
                this.values.list.push((object, index, Progress::Waiting));
                this.model.parameters.push(Parameter {
                    name: this.flat_name(object, &definition.name.text),
                    value: Value::from_word(sort.ty, 0),
                    definition: Expr::boolean(false),
                    domain: sort.domain,
                    span: definition.name.span.clone(),
                });
            }
        });
        let settings = self.settings(settings);
        self.readable = Readable::Parameters;
        self.settle(0, |this, id, object, index| {
            let (declared, sort) = this.objects.list[object].layout.parameters[index];
            let definition = match settings.get(&id) {
                Some(value) => this.set_value(value, sort)?,
                None => {
                    let written = this.attribute(object, Member::Parameter(index), VALUE, &[]);
                    this.within(written.unwrap_or((&declared.value, object)), |this, value| {
                        this.typed(value, sort)
                    })?
                }
            };
            this.model.parameters[id].value = this.evaluate(&definition)?;
            this.model.parameters[id].definition = definition;
            Some(())
        });
    }

    /// If a name is set twice, the later value wins. Setting one parameter under two names is an error, since the
    /// results would show a value that was not used.
    fn settings(&mut self, settings: &[Setting]) -> FxHashMap<ParameterId, ast::Expr> {
        let (mut values, mut names) = (FxHashMap::default(), FxHashMap::default());
        for setting in settings {
            let Some((id, value)) = self.setting(setting) else { continue };
            values.insert(id, value);
            if let Some(first) = names.insert(id, &setting.name).filter(|first| **first != setting.name) {
                let error =
                    Diagnostic::error(format!("`{first}` and `{}` are the same parameter", setting.name));
                self.objects.report.push(error.help(format!("call it `{}`", self.model.parameters[id].name)));
            }
        }
        values
    }

    fn setting(&mut self, setting: &Setting) -> Option<(ParameterId, ast::Expr)> {
        let name = setting.name.trim();
        let by_name = |name: &str| self.model.parameters.iter().position(|parameter| parameter.name == name);
        let bare = name.replace('\'', "");
        let Some(id) = by_name(name).or_else(|| by_name(&bare)).or_else(|| self.through_aliases(&bare))
        else {
            let names = self.model.parameters.iter().map(|parameter| &*parameter.name);
            let error = Diagnostic::error(format!("the model has no parameter `{name}`"));
            self.objects.report.push(match self.model.parameters.is_empty() {
                true => error.note("it has no parameters at all"),
                false => error.suggest(name, names),
            });
            return None;
        };
        let value = parse::expression(&Source::new(format!("the value of {name}"), &setting.value));
        value.map_err(|error| self.objects.report.push(error)).ok().map(|value| (id, value))
    }

    fn through_aliases(&self, path: &str) -> Option<ParameterId> {
        let mut steps = path.strip_prefix("main.").unwrap_or(path).split('.');
        let (name, mut object) = (steps.next_back()?, MAIN);
        for step in steps {
            let Member::Link(link) = self.objects.list[object].layout.get(Space::Object, step)? else {
                return None;
            };
            object = self.objects.resolved(object, link)?;
        }
        let Member::Parameter(index) = self.objects.list[object].layout.get(Space::Value, name)? else {
            return None;
        };
        Some(self.bases[object].parameter + index)
    }

    /// A value from outside the model, as a constant. `1e3` will do for an Integer.
    fn set_value(&mut self, syntax: &ast::Expr, sort: Sort) -> Option<Expr> {
        const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
        (self.here, self.in_setting) = (MAIN, true);
        let expr = self.expr(syntax);
        self.in_setting = false;
        let value = match self.evaluate(&expr?)? {
            Value::Real(real) if sort.ty == Type::Integer && real.fract() == 0.0 && real.abs() <= EXACT => {
                Value::Integer(real as i64)
            }
            Value::Integer(integer) if sort.ty == Type::Real => Value::Real(integer as f64),
            value => value,
        };
        self.convert(Expr::constant(value, syntax.span.clone()), sort, &syntax.span)
    }

    /// The value of an expression over parameters.
    pub(super) fn evaluate(&mut self, expr: &Expr) -> Option<Value> {
        match expr.value(&[]) {
            Ok(Value::Real(real)) if real.is_nan() => {
                self.refuse(Diagnostic::error("this is not a number").at(expr.span()))
            }
            Ok(value) => Some(value),
            Err(fault) => self.refuse(fault),
        }
    }

    /// Reads every entry from `first` on, each after those that it uses.
    fn settle(
        &mut self,
        first: usize,
        mut read: impl FnMut(&mut Self, usize, ObjectId, usize) -> Option<()>,
    ) {
        let mut stack: Vec<_> = (first..self.values.list.len()).rev().collect();
        while let Some(&entry) = stack.last() {
            let (object, index, progress) = self.values.list[entry];
            if matches!(progress, Progress::Done | Progress::Failed) {
                stack.pop();
                continue;
            }
            self.values.list[entry].2 = Progress::Started;
            self.here = object;
            let result = read(self, entry - first, object, index);
            if self.values.missing.is_empty() {
                self.values.list[entry].2 = result.map_or(Progress::Failed, |()| Progress::Done);
            }
            stack.append(&mut self.values.missing);
        }
    }

    fn ready(&mut self, entry: usize, mention: &Span) -> Option<()> {
        match self.values.list[entry].2 {
            Progress::Done => return Some(()),
            Progress::Waiting => self.values.missing.push(entry),
            Progress::Failed => {}
            Progress::Started => self.report(
                Diagnostic::error(format!("`{}` is defined in terms of itself", mention.text())).at(mention),
            ),
        }
        None
    }

    /// The value of a member, where `span` names it.
    pub(super) fn value_of(&mut self, object: ObjectId, member: Member, span: &Span) -> Option<Expr> {
        let base = self.bases[object];
        match member {
            Member::Parameter(index) => {
                let id = base.parameter + index;
                self.ready(id, span)?;
                Some(Expr::parameter(id, self.model.parameters[id].value, span.clone()))
            }
            Member::Variable(_) if self.readable == Readable::Parameters => {
                let error = Diagnostic::error(format!(
                    "`{}` is a variable, but a constant is needed here",
                    span.text()
                ));
                self.refuse(
                    error.at(span).note("parameters, `init`, `reset` and `hidden` can only use parameters"),
                )
            }
            Member::Variable(index) => {
                let id = base.variable + index;
                Some(Expr::variable(id, self.model.variables[id].ty, span.clone()))
            }
            Member::Observer(index) => {
                self.ready(self.model.parameters.len() + base.observer + index, span)?;
                Some(self.model.observers[base.observer + index].value.clone())
            }
            _ => None,
        }
    }

    pub(super) fn variables(&mut self) {
        self.each_object(|this, object| {
            let layout = this.objects.list[object].layout.clone();
            for (index, &(name, sort, attributes)) in layout.variables.iter().enumerate() {
                this.check_attributes(attributes, OF_VARIABLES);
                let [init, reset] = ["init", "reset"].map(|name| this.attribute(object, Member::Variable(index), name, attributes));
                let has_role = init.is_some() != reset.is_some();
                if !has_role {
                    let fault = if init.is_some() { "both `init` and `reset`" } else { "neither `init` nor `reset`" };
                    this.report(Diagnostic::error(format!("`{}` has {fault}", name.text)).at(&name.span).help(
                        "`(init = ...)` makes a state variable, which actions assign; `(reset = ...)` makes a flow, which the assertion assigns",
                    ));
                }
                let definition = init.or(reset).and_then(|written| this.within(written, |this, value| this.typed(value, sort)));
                let initial = definition.as_ref().and_then(|definition| this.evaluate(definition));
                this.variables.push((object, has_role));
                this.model.variables.push(Variable {
                    name: this.flat_name(object, &name.text),
                    role: if init.is_some() { Role::State } else { Role::Flow },
                    ty: sort.ty,
                    domain: sort.domain,
                    range: None,
                    initial: initial.unwrap_or(Value::from_word(sort.ty, 0)),
                    initial_definition: definition.filter(uses_parameters),
                    span: name.span.clone(),
                });
            }
        });
    }

    pub(super) fn observers(&mut self) {
        self.each_object(|this, object| {
            for (index, (definition, _)) in this.objects.list[object].layout.observers.iter().enumerate() {
                this.values.list.push((object, index, Progress::Waiting));
                let (name, span) =
                    (this.flat_name(object, &definition.name.text), definition.name.span.clone());
                this.model.observers.push(Observer { name, value: Expr::boolean(false), span });
            }
        });
        self.readable = Readable::Observers;
        self.settle(self.model.parameters.len(), |this, id, object, index| {
            let (definition, sort) = this.objects.list[object].layout.observers[index];
            let value = this.typed(&definition.value, sort)?;
            this.spend(
                value.size().saturating_sub(definition.value.extent.size).into(),
                &definition.name.span,
            )?;
            this.model.observers[id].value = value;
            Some(())
        });
        self.readable = Readable::Variables;
    }
}
