//! Parameters, variables and observers.

use super::attributes::{OF_LEVELS, OF_VARIABLES, VALUE};
use super::{Flattener, Readable};
use crate::altarica::layout::{self, Member};
use crate::altarica::lint::uses_parameters;
use crate::altarica::objects::{MAIN, ObjectId};
use crate::altarica::typing::{Scope, Sort};
use crate::altarica::{arrays, ast};
use crate::frontend::Setting;
use crate::gts::{Expr, Level, Number, Observer, Parameter, Role, Type, Value, Variable};
use crate::source::{Diagnostic, Relevance, Span};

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
                    this.within(written.unwrap_or((&declared.value, this.site(object))), |this, value| {
                        this.typed(value, sort)
                    })?
                }
            };
            this.model.parameters[id].value = this.evaluate(&definition)?;
            this.model.parameters[id].definition = definition;
            Some(())
        });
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
            _ if expr.reads_date() => self.refuse(
                Diagnostic::error("this depends on the date, but a constant is needed here").at(expr.span()),
            ),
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
            Member::Link(_) => self.refuse(arrays::whole_array(span.text(), span)),
            Member::Table(_) => {
                self.refuse(Diagnostic::error(format!("`{}` is a table, not a value", span.text())).at(span))
            }
            _ => None,
        }
    }

    pub(super) fn variables(&mut self) {
        self.each_object(|this, object| {
            (0..this.objects.list[object].layout.variables.len())
                .for_each(|index| this.variable(object, index));
        });
        // A rate may read any variable, so the levels come after all.
        self.each_object(|this, object| {
            let layout = this.objects.list[object].layout.clone();
            for (index, _) in layout.variables.iter().enumerate().filter(|it| it.1.is_level) {
                let level = this.level(object, index);
                this.model.levels.extend(level);
            }
        });
    }

    fn variable(&mut self, object: ObjectId, index: usize) {
        let layout::Variable { name, sort, attributes, is_level } =
            self.objects.list[object].layout.variables[index];
        self.check_attributes(attributes, if is_level { OF_LEVELS } else { OF_VARIABLES });
        let [init, reset] =
            ["init", "reset"].map(|name| self.attribute(object, Member::Variable(index), name, attributes));
        let has_role = init.is_some() != reset.is_some();
        if is_level && (init.is_none() || reset.is_some()) {
            let error =
                Diagnostic::error(format!("the level `{}` needs `init`, and takes no `reset`", name.text));
            self.report(error.at(&name.span).help("write `(init = 0, rate = ...)`"));
        } else if !has_role {
            let fault = if init.is_some() { "both `init` and `reset`" } else { "neither `init` nor `reset`" };
            self.report(Diagnostic::error(format!("`{}` has {fault}", name.text)).at(&name.span).help(
                "`(init = ...)` makes a state variable, which actions assign; `(reset = ...)` makes a flow, which the assertion assigns",
            ));
        } else if let Some(rate) = attributes.iter().find(|it| !is_level && it.path.single() == Some("rate"))
        {
            let warning =
                Diagnostic::warning(format!("`{}` is not `continuous`, so it does not move", name.text));
            self.report(
                warning
                    .at(&rate.value.span)
                    .help("declare it as `continuous Real`")
                    .relevance(Relevance::Results),
            );
        }
        self.locals.may_draw = init.is_some();
        let definition =
            init.or(reset).and_then(|written| self.within(written, |this, value| this.typed(value, sort)));
        self.locals.may_draw = false;
        let initial = definition.as_ref().and_then(|definition| self.evaluate(definition));
        self.variables.push((object, has_role));
        self.model.variables.push(Variable {
            name: self.flat_name(object, &name.text),
            role: if init.is_some() { Role::State } else { Role::Flow },
            ty: sort.ty,
            domain: sort.domain,
            range: None,
            initial: initial.unwrap_or(Value::from_word(sort.ty, 0)),
            initial_definition: definition.filter(|it| it.draws() || uses_parameters(it)),
            span: name.span.clone(),
        });
    }

    fn level(&mut self, object: ObjectId, index: usize) -> Option<Level> {
        let layout::Variable { name, attributes, .. } = self.objects.list[object].layout.variables[index];
        let [min, max, rate] =
            [("min", Readable::Parameters), ("max", Readable::Parameters), ("rate", Readable::Variables)]
                .map(|(name, readable)| {
                    let written = self.attribute(object, Member::Variable(index), name, attributes)?;
                    self.readable = readable;
                    let value = self.within(written, |this, value| this.typed(value, Type::Real.into()));
                    Some(
                        value.filter(|value| {
                            readable == Readable::Variables || self.evaluate(value).is_some()
                        }),
                    )
                });
        self.readable = Readable::Parameters;
        let error =
            |fault: String| Diagnostic::error(format!("the level `{}` {fault}", name.text)).at(&name.span);
        let rate = rate.or_else(|| {
            self.refuse(
                error("has no `rate`".into())
                    .help("give its change in a unit of time: `rate = inflow - outflow`"),
            )
        })??;
        let level = Level {
            variable: self.bases[object].variable + index,
            rate,
            min: min.flatten(),
            max: max.flatten(),
        };
        let (variable, (min, max)) = (&mut self.model.variables[level.variable], level.bounds());
        let start = variable.initial.to_f64();
        if min > max || min == f64::INFINITY || max == f64::NEG_INFINITY {
            return self.refuse(error(format!(
                "has a `min` of {} and a `max` of {}",
                Number(min),
                Number(max)
            )));
        } else if variable.initial_definition.as_ref().is_some_and(Expr::draws) {
            variable.initial = Value::Real(start.clamp(min, max));
        } else if !((min..=max).contains(&start) && start.is_finite()) {
            return self.refuse(error(format!(
                "starts at {}, outside {}..{}",
                Number(start),
                Number(min),
                Number(max)
            )));
        }
        Some(level)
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
            let value =
                this.within((&definition.value, this.site(object)), |this, value| this.typed(value, sort))?;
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
