//! The values of what labels say: parameters, guards, probabilities and delays.

use super::chart::{Chart, Declaration, MAX_NESTING, too_deep};
use super::label::{Clock, Label, identifier, spelled, unbracketed};
use super::units::split_unit;
use crate::assemble::formula::{Formula, Text};
use crate::assemble::terms::*;
use crate::assemble::{Builder, Checked, Range};
use crate::gts::{Delay, Expr, Law, Type, Value};
use crate::source::{Diagnostic, Span, decimal_comma};
use rustc_hash::FxHashMap;

/// What a missing value stands for in the list of options; a later one says more.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Need {
    Truth,
    Number,
    Rate,
}

/// What decides whether an edge is taken.
#[derive(Clone, Default)]
pub struct Guard {
    pub condition: Option<Expr>,
    pub probability: Option<Expr>,
    pub is_else: bool,
}

pub struct Values<'a, 'b> {
    pub builder: &'a mut Builder<'b>,
    /// Whether each state is active; `None` for a name that several have.
    pub states: FxHashMap<String, Option<Expr>>,
    declarations: FxHashMap<&'a str, &'a Declaration>,
    parameters: FxHashMap<String, Expr>,
    /// The parameters whose values are being worked out.
    open: Vec<String>,
    /// Names with no value: the index of the first use, what is needed, and where.
    missing: FxHashMap<String, (usize, Need, Span)>,
    /// The parameters that stand for guards which are not formulas, and the guard of each.
    opaque: FxHashMap<String, String>,
    /// The parameters that were made of a rate or a time in a label, which several edges may share,
    /// each with the text of that label.
    timings: FxHashMap<String, (String, Expr)>,
    /// The model's unit of time, in seconds.
    unit: f64,
}

/// `p = 0.9` would be read as a comparison, which is never what it means.
fn refuse_named_probability(guard: &Text) -> Checked<()> {
    let Some((name, value)) = guard.text.split_once('=') else { return Ok(()) };
    let is_fraction = value.trim().parse::<f64>().is_ok_and(|value| 0.0 < value && value < 1.0);
    if is_fraction && ["p", "pr", "prob", "probability"].contains(&name.trim().to_lowercase().as_str()) {
        let error = Diagnostic::error("cannot tell whether this is a probability or a condition");
        let (name, value) = (name.trim(), value.trim());
        return Err(error.at(&guard.span).help(format!("write `[{value}]`, or `[{name} == {value}]`")));
    }
    Ok(())
}

impl<'a, 'b> Values<'a, 'b> {
    pub fn new(builder: &'a mut Builder<'b>, chart: &'a Chart, unit: f64) -> Checked<Self> {
        let mut declarations = FxHashMap::default();
        for declaration in &chart.declarations {
            let Text { text: name, span } = &declaration.name;
            if let Some(first) = declarations.insert(name.as_str(), declaration) {
                let error = Diagnostic::error(format!("the parameter `{name}` is declared twice"));
                return Err(error.at(span).label(&first.name.span, "first here"));
            }
        }
        let (states, parameters, open, missing, opaque, timings) = Default::default();
        Ok(Self { builder, states, declarations, parameters, open, missing, opaque, timings, unit })
    }

    /// While it is false, stand-ins take the place of missing values, and checks on numbers mean nothing.
    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    /// The error that lists the missing values, if there are any.
    pub fn check_complete(&self) -> Checked<()> {
        let mut missing: Vec<_> = self.missing.iter().collect();
        missing.sort_by_key(|(_, (index, ..))| index);
        if let Some(error) = missing
            .iter()
            .find_map(|(_, (.., span))| decimal_comma::around(span).filter(|_| !span.text().contains('(')))
        {
            return Err(error.note("here the comma would part two triggers, or be a part of a name"));
        }
        let mut error = Diagnostic::error(match missing[..] {
            [] => return Ok(()),
            [(name, _)] => format!("`{name}` has no value"),
            _ => format!("{} names have no value", missing.len()),
        });
        let mut options = Vec::new();
        for (name, (index, need, span)) in missing {
            let (value, meaning) = match need {
                Need::Truth => ("true", "true or false"),
                Need::Number => ("NUMBER", "a number"),
                Need::Rate => ("RATE", "a rate"),
            };
            options.push(format!("--set {name}={value}"));
            if *index < 8 {
                let known = self
                    .parameters
                    .keys()
                    .chain(self.states.keys())
                    .filter(|known| known.len() > 3 && *known != name);
                error = error.label(span, format!("`{name}` needs {meaning}"));
                if *need != Need::Rate {
                    error = error.suggest(name, known.map(String::as_str));
                }
            }
        }
        Err(error.help(format!("add {}", options.join(" "))))
    }

    /// Whether a parameter of this name is declared or in use.
    fn has(&self, name: &str) -> bool {
        self.declarations.contains_key(name)
            || self.parameters.contains_key(name)
            || self.missing.contains_key(name)
    }

    /// A parameter that shares its name with a state is still set by that name.
    fn add(&mut self, name: &str, default: Expr, range: Range) -> Checked {
        let apart = format!("{name}.rate");
        let names = if self.builder.is_taken(name) { &[apart.as_str(), name][..] } else { &[name] };
        let value = self.builder.parameter(names, default, range)?;
        self.parameters.insert(name.into(), value.clone());
        Ok(value)
    }

    fn parameter(&mut self, name: &str, span: &Span, need: Need) -> Checked {
        if let Some(value) = self.parameters.get(name) {
            return Ok(value.clone());
        }
        let declared = self.declarations.get(name).and_then(|declaration| declaration.value.as_ref());
        let value = match (self.builder.setting(&[name, &format!("{name}.rate")])?, declared) {
            (Some(value), _) => value,
            (None, Some(_)) if self.open.iter().any(|open| open == name) => {
                return Err(
                    Diagnostic::error(format!("the parameter `{name}` is defined by itself")).at(span)
                );
            }
            (None, Some(_)) if self.open.len() == MAX_NESTING => {
                return Err(too_deep("parameters refer forwards", span));
            }
            (None, Some(text)) => {
                self.open.push(name.into());
                let value = self.formula(text, None);
                self.open.pop();
                value?
            }
            (None, None) => {
                let index = self.missing.len();
                let known = &mut self.missing.entry(name.into()).or_insert((index, need, span.clone())).1;
                *known = if need > *known { need } else { *known };
                return Ok(if need == Need::Truth { Expr::boolean(true) } else { Expr::real(0.5) });
            }
        };
        if value.reads_state() {
            return Err(
                Diagnostic::error(format!("the parameter `{name}` cannot depend on a state")).at(span)
            );
        }
        self.add(name, value, Range::Any)
    }

    /// Makes the parameters that the file declares, whether or not a label uses them.
    pub fn declare(&mut self, chart: &Chart) -> Checked<()> {
        for Declaration { name, value, .. } in chart.declarations.iter().filter(|it| it.is_explicit) {
            if self.states.contains_key(&name.text) {
                return Err(Diagnostic::error(format!("`{}` is both a state and a parameter", name.text))
                    .at(&name.span));
            }
            if value.is_some() || self.builder.is_set(&name.text) {
                self.parameter(&name.text, &name.span, Need::Number)?;
            }
        }
        Ok(())
    }

    fn check(&mut self, formula: &Formula, wanted: Option<Type>) -> Checked {
        formula.doubtful_comma().into_iter().for_each(|warning| self.builder.warn(warning));
        formula.check(wanted, &mut |name, span, wanted| match self.states.get(name) {
            Some(Some(is_active)) => {
                Ok(if wanted == Some(Type::Real) { is_active.to_real() } else { is_active.clone() })
            }
            Some(None) => Err(Diagnostic::error(format!("several states are called `{name}`"))
                .at(span)
                .help(format!("put the state around it first, as in `Outer.{name}`"))),
            None if wanted == Some(Type::Real) || !self.open.is_empty() && wanted.is_none() => {
                self.parameter(name, span, Need::Number)
            }
            None => self.parameter(name, span, Need::Truth),
        })
    }

    pub fn formula(&mut self, text: &Text, wanted: Option<Type>) -> Checked {
        self.check(&Formula::parse(text)?, wanted)
    }

    /// Prose, or code in some programming language, is a Boolean parameter named after its words.
    pub fn condition(&mut self, text: &Text, wanted: Option<Type>) -> Checked {
        match Formula::parse(text) {
            Ok(formula) if !formula.is_foreign() => self.check(&formula, wanted),
            // `!ready(x)` and `ready(x)` must not both hold.
            Ok(formula) if formula.is_negation() && text.text.starts_with('(') => {
                self.condition(&text.slice(1..text.text.len() - 1), wanted)
            }
            Ok(formula) if formula.is_negation() => {
                let operand = text.after(if text.text.starts_with('!') { 1 } else { "not".len() });
                Ok(not(&self.condition(&unbracketed(operand), Some(Type::Boolean))?))
            }
            Err(error)
                if identifier(&text.text).chars().all(|c| !c.is_alphabetic()) || text.text.len() > 200 =>
            {
                Err(error)
            }
            _ => {
                let mut name = spelled(&text.text);
                while *self.opaque.entry(name.clone()).or_insert_with(|| text.text.clone()) != text.text {
                    self.builder.spend(name.len(), &text.span)?;
                    name.push('_');
                }
                let value = self.parameter(&name, &text.span, Need::Truth)?;
                if value.ty() == Type::Boolean {
                    Ok(value)
                } else {
                    Range::Truth.admit(value, &format!("`{name}`"))
                }
            }
        }
    }

    pub fn guard(&mut self, label: &Label) -> Checked<Guard> {
        let probability =
            label.probability.as_ref().map(|text| self.formula(text, Some(Type::Real))).transpose()?;
        let mut guard = Guard { probability, ..Guard::default() };
        match &label.guard {
            Some(text) if ["else", "otherwise"].contains(&text.text.to_lowercase().as_str()) => {
                guard.is_else = true
            }
            Some(text) => {
                refuse_named_probability(text)?;
                let value = self.condition(text, guard.probability.is_some().then_some(Type::Boolean))?;
                let is_condition = value.ty() == Type::Boolean;
                *(if is_condition { &mut guard.condition } else { &mut guard.probability }) = Some(value);
            }
            None => {}
        }
        if let (Some(probability), Some(text)) =
            (&guard.probability, label.probability.as_ref().or(label.guard.as_ref()))
        {
            if probability.reads_state() {
                return Err(Diagnostic::error("a probability cannot depend on a state")
                    .at(&text.span)
                    .help("use a guard"));
            }
            self.admit(probability, Range::Probability, "this probability", &text.span)?;
        }
        Ok(guard)
    }

    fn admit(&self, value: &Expr, range: Range, what: &str, span: &Span) -> Checked<()> {
        if self.is_complete() && !value.reads_state() {
            range.admit(Expr::constant(value.value(&[])?, span.clone()), what)?;
        }
        Ok(())
    }

    /// The delay of a trigger that has none in the diagram.
    pub fn rate_of(&mut self, trigger: &Text) -> Checked<Delay> {
        let rate = self.parameter(&trigger.text, &trigger.span, Need::Rate)?;
        self.admit(&rate, Range::NotNegative, &format!("the rate of `{}`", trigger.text), &trigger.span)?;
        Ok(exponential(rate, &trigger.span))
    }

    /// With a `name`, a constant rate or time becomes a parameter of that name, if it is free.
    pub fn delay(&mut self, clock: Clock, text: &Text, name: Option<&str>) -> Checked<Delay> {
        let (text, unit) = if clock == Clock::Rate { (text.clone(), None) } else { split_unit(text) };
        let (formula, span) = (Formula::parse(&text)?, &text.span);
        if let Some((law, arguments)) =
            formula.as_call().filter(|_| clock != Clock::Rate && formula.is_foreign())
        {
            if unit.is_some_and(|unit| unit != self.unit) {
                return Err(
                    Diagnostic::error("the arguments of a law are in the model's unit of time").at(span)
                );
            }
            return self.law(law, arguments, span);
        }
        let mut value = self.check(&formula, Some(Type::Real))?;
        if let Some(unit) = unit.filter(|&unit| unit != self.unit) {
            value = product([value, Expr::constant(Value::Real(unit / self.unit), span.clone())]);
        }
        self.admit(
            &value,
            Range::NotNegative,
            if clock == Clock::Rate { "this rate" } else { "this time" },
            span,
        )?;
        let written = text.text.replace(' ', "");
        match name.filter(|name| !self.has(name) && !value.reads_state()) {
            Some(name) if self.is_complete() => {
                value = self.add(name, value, Range::NotNegative)?;
                self.timings.insert(name.into(), (written, value.clone()));
            }
            _ => {
                let known = name.and_then(|name| self.timings.get(name)).filter(|known| known.0 == written);
                value = known.map_or(value, |known| known.1.clone());
            }
        }
        Ok(Delay::new(
            if clock == Clock::Rate { Law::Exponential } else { Law::Dirac },
            &[value],
            span.clone(),
        ))
    }

    fn law(&mut self, name: &str, arguments: &[Formula], span: &Span) -> Checked<Delay> {
        let names = Law::NAMED.map(|law| law.signature().0);
        let law = Law::NAMED
            .into_iter()
            .find(|law| law.signature().0.eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let error =
                    Diagnostic::error(format!("there is no law `{name}`")).at(span).suggest(name, names);
                error.note(format!("the laws are {}", names.join(", ")))
            })?;
        let (name, wanted) = law.signature();
        if arguments.len() != wanted.len() {
            let error = Diagnostic::error(format!("this law is written {name}({})", wanted.join(", ")));
            return Err(decimal_comma::in_call(error, span, arguments.len().saturating_sub(wanted.len())));
        }
        let arguments = arguments.iter().map(|argument| self.check(argument, Some(Type::Real)));
        let delay = Delay::new(law, &arguments.collect::<Checked<Vec<_>>>()?, span.clone());
        if self.is_complete() && !delay.reads_state() {
            delay.evaluate(&[])?;
        }
        Ok(delay)
    }
}
