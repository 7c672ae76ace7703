//! The parameters of the model, and the law of each basic event.
//!
//! A value is worked out at the mission time. Where it is a known law of that time, or a multiple of one, the law is
//! kept too, so that it has a value at every date and histories can be drawn from it.

mod operators;

use super::common_cause;
use super::link::Linked;
use super::syntax::{Body, Definitions, Value, ValueKind};
use crate::assemble::terms::number;
use crate::assemble::{Builder, Checked, Range};
use crate::fault_tree::unavailability::*;
use crate::gts::{self, Expr, Number};
use crate::source::{Diagnostic, Relevance, Span};
use rustc_hash::FxHashMap;

/// How deep values may nest, through parameters too.
const MAX_NESTING: usize = 2000;

pub struct Values {
    pub basic: BasicEvents,
    /// The place of each basic event.
    pub spans: Vec<Span>,
    /// For each element that is a basic event or a member of a group: the events that fail it.
    pub causes: FxHashMap<usize, Vec<usize>>,
}

/// How a value depends on the mission time.
#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Constant,
    Time,
    Law(Unavailability),
    Other,
}

#[derive(Clone, Copy)]
struct Quantity {
    value: f64,
    shape: Shape,
    /// Whether it comes from a deviate whose value is set, as each draw of `uncertainty` sets it.
    is_drawn: bool,
}

impl Quantity {
    fn constant(value: f64) -> Self {
        Self { value, shape: Shape::Constant, is_drawn: false }
    }

    /// A value that is worked out from these, in no particular way.
    fn of(value: f64, operands: &[Self]) -> Self {
        let shape = if operands.iter().all(|it| it.shape == Shape::Constant) {
            Shape::Constant
        } else {
            Shape::Other
        };
        Self { value, shape, is_drawn: operands.iter().any(|it| it.is_drawn) }
    }
}

struct Evaluator<'a, 'b> {
    builder: &'a mut Builder<'b>,
    all: &'a Definitions,
    time: f64,
    /// `None` for a parameter that is being worked out.
    parameters: FxHashMap<usize, Option<Quantity>>,
    depth: usize,
    values: Values,
}

fn real(value: f64, span: &Span) -> Expr {
    Expr::constant(gts::Value::Real(value), span.clone())
}

impl Evaluator<'_, '_> {
    /// Makes a parameter of the flat model. `law` is that of a deviate.
    fn declare(
        &mut self,
        name: &str,
        default: Quantity,
        law: Option<String>,
        span: &Span,
    ) -> Checked<Quantity> {
        let name = self.builder.unused(name);
        let is_set = self.builder.is_set(&name);
        let value = number(&self.builder.parameter(&[&name], real(default.value, span), Range::Real)?);
        let is_drawn = if is_set { law.is_some() } else { default.is_drawn };
        self.values.basic.uncertain.extend(law.filter(|_| !is_set).map(|law| (name, law)));
        Ok(Quantity { value, is_drawn, ..default })
    }

    /// A number or a deviate that stands alone here becomes a parameter of this name.
    fn named(&mut self, value: &Value, name: &str, owner: &str) -> Checked<Quantity> {
        match value.kind {
            ValueKind::Number(it) => self.declare(name, Quantity::constant(it), None, &value.span),
            _ => self.value(value, Some(name), owner),
        }
    }

    fn parameter(&mut self, id: usize, span: &Span) -> Checked<Quantity> {
        let element = &self.all.elements[id];
        let (Body::Parameter(value), name) = (&element.body, &element.flat_name) else {
            unreachable!("it is linked")
        };
        if let Some(known) = self.parameters.get(&id) {
            return known.ok_or_else(|| {
                Diagnostic::error(format!("`{name}` is defined in terms of itself")).at(span)
            });
        }
        self.parameters.insert(id, None);
        let mut quantity = self.named(value, name, name)?;
        if quantity.shape == Shape::Constant && !self.builder.is_taken(name) {
            quantity = self.declare(name, quantity, None, &value.span)?;
        }
        self.parameters.insert(id, Some(quantity));
        Ok(quantity)
    }

    /// `name` is for a deviate, and `owner` is put before the names of the parameters inside the value.
    fn value(&mut self, value: &Value, name: Option<&str>, owner: &str) -> Checked<Quantity> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            let message = format!("values and parameters are nested more than {MAX_NESTING} deep");
            return Err(Diagnostic::error(message).at(&value.span));
        }
        let quantity = match &value.kind {
            ValueKind::Number(number) => Quantity::constant(*number),
            ValueKind::MissionTime => Quantity { shape: Shape::Time, ..Quantity::constant(self.time) },
            ValueKind::Reference(it) => self.parameter(self.all.references[*it].target, &value.span)?,
            ValueKind::Apply(operator, operands) => match operators::signature(operator, operands.len()) {
                Some(signature) => self.law(operator, operands, signature, owner, &value.span)?,
                None => {
                    let operands = operands.iter().map(|operand| self.value(operand, None, owner));
                    let operands = operands.collect::<Checked<Vec<_>>>()?;
                    let name = name.map_or_else(|| format!("{owner}.deviate"), String::from);
                    self.apply(operator, &operands, &name, &value.span)?
                }
            },
        };
        self.depth -= 1;
        Ok(quantity)
    }

    fn apply(&mut self, operator: &str, operands: &[Quantity], name: &str, span: &Span) -> Checked<Quantity> {
        let numbers: Vec<_> = operands.iter().map(|operand| operand.value).collect();
        if let Some(deviate) = operators::deviate(operator, &numbers) {
            let (mean, law) = deviate.map_err(|rule| Diagnostic::error(rule).at(span))?;
            let mean = Quantity::of(mean, operands);
            return if mean.shape == Shape::Constant {
                self.declare(name, mean, law, span)
            } else {
                Ok(mean)
            };
        }
        if let "ite" | "switch" = operator {
            let chosen =
                (0..operands.len() / 2).find(|case| numbers[2 * case] != 0.0).map(|case| 2 * case + 1);
            let is_fixed = operands.chunks_exact(2).all(|case| case[0].shape == Shape::Constant);
            let chosen = operands[chosen.unwrap_or(operands.len() - 1)];
            return Ok(if is_fixed { chosen } else { Quantity { shape: Shape::Other, ..chosen } });
        }
        let mut result = Quantity::of(operators::arithmetic(operator, &numbers), operands);
        let (fixed, others): (Vec<&Quantity>, Vec<_>) =
            operands.iter().partition(|it| it.shape == Shape::Constant);
        if let ("mul", [Quantity { shape: Shape::Law(law), .. }]) = (operator, &others[..])
            && let share @ 0.0..=1.0 = fixed.iter().fold(law.share, |share, factor| share * factor.value)
        {
            result.shape = Shape::Law(Unavailability { share, ..*law });
        }
        Ok(result)
    }

    /// A value within its range. A draw that falls outside is put at the end of it, as in SCRAM.
    fn within(&mut self, mut quantity: Quantity, range: Range, what: &str, span: &Span) -> Checked<Quantity> {
        let most = if range == Range::Probability { 1.0 } else { f64::INFINITY };
        if quantity.is_drawn && range != Range::Positive && (quantity.value < 0.0 || quantity.value > most) {
            quantity.value = quantity.value.clamp(0.0, most);
            let message =
                format!("{what} is drawn outside its range, and is then taken as {}", quantity.value);
            self.values.basic.clamped.push(Diagnostic::warning(message).at(span));
        }
        range.admit(real(quantity.value, span), what).map(|_| quantity)
    }

    fn law(
        &mut self,
        operator: &str,
        operands: &[Value],
        signature: &[(&str, Range)],
        owner: &str,
        span: &Span,
    ) -> Checked<Quantity> {
        let mut all = Vec::new();
        for (operand, &(word, range)) in operands.iter().zip(signature) {
            let name = format!("{owner}.{word}");
            let quantity = self.named(operand, &name, owner)?;
            all.push(self.within(quantity, range, &format!("`{name}`"), &operand.span)?);
        }
        let (numbers, last) = (Vec::from_iter(all.iter().map(|it| it.value)), all.len() - 1);
        let law =
            operators::law(operator, &numbers[..last]).map_err(|rule| Diagnostic::error(rule).at(span))?;
        let law = Unavailability { share: 1.0, law };
        let mut result = Quantity::of(law.at(numbers[last]), &all);
        if all[last].shape == Shape::Time && all[..last].iter().all(|it| it.shape == Shape::Constant) {
            result.shape = Shape::Law(law);
        }
        Ok(result)
    }

    fn probability(&mut self, value: &Value, name: &str, owner: &str) -> Checked<Quantity> {
        let quantity = self.named(value, name, owner)?;
        let quantity = self.within(quantity, Range::Probability, &format!("`{name}`"), &value.span)?;
        Ok(if quantity.shape == Shape::Time {
            Quantity { shape: Shape::Other, ..quantity }
        } else {
            quantity
        })
    }

    /// Adds the event whose probability is `share` times `total`.
    fn add_event(&mut self, name: String, share: Quantity, total: Quantity, span: &Span) -> Checked<usize> {
        let unavailability = match (share.shape, total.shape) {
            (Shape::Constant, Shape::Law(law)) => Unavailability { share: share.value * law.share, ..law },
            _ => Unavailability::constant(share.value * total.value),
        };
        if [share.shape, total.shape].contains(&Shape::Other) && !self.values.basic.has_mission_time {
            self.values.basic.has_mission_time = true;
            self.builder.parameter(&[MISSION_TIME], real(DEFAULT_MISSION_TIME, span), Range::NotNegative)?;
            if !self.builder.is_set(MISSION_TIME) {
                let message = format!(
                    "the probability of `{name}` is a formula of the mission time and no known law, so at every date \
                     it has its value at {}",
                    Number(self.time)
                );
                let warning = Diagnostic::warning(message).at(span).relevance(Relevance::Results);
                self.builder.warn(warning.help(format!("choose that date with --set {MISSION_TIME}=T")));
            }
        }
        self.values.basic.events.push(BasicEvent { name, variable: 0, unavailability });
        self.values.spans.push(span.clone());
        Ok(self.values.spans.len() - 1)
    }

    fn group(&mut self, group: usize) -> Checked<()> {
        let (group, elements) = (&self.all.groups[group], &self.all.elements);
        let owner = group.name.text();
        let total = self.probability(&group.total, &format!("{owner}.probability"), owner)?;
        let factors = group
            .factors
            .iter()
            .map(|(level, it)| self.probability(it, &format!("{owner}.factor{level}"), owner));
        let factors = factors.collect::<Checked<Vec<_>>>()?;
        for (places, share) in
            common_cause::events(group, &Vec::from_iter(factors.iter().map(|it| it.value)))?
        {
            let names: Vec<_> =
                places.iter().map(|&place| &*elements[group.members[place]].flat_name).collect();
            let name = format!("[{}]", names.join(" "));
            let event = self.add_event(name, Quantity::of(share, &factors), total, &group.name)?;
            places
                .iter()
                .for_each(|&place| self.values.causes.entry(group.members[place]).or_default().push(event));
        }
        Ok(())
    }
}

pub fn evaluate(builder: &mut Builder, all: &Definitions, tree: &Linked) -> Checked<Values> {
    let set = builder.peek_setting(MISSION_TIME)?.map(|it| Range::NotNegative.admit(it, "the mission time"));
    let time = set.transpose()?.map_or(DEFAULT_MISSION_TIME, |it| number(&it));
    let values = Values { basic: BasicEvents::default(), spans: Vec::new(), causes: FxHashMap::default() };
    let mut this = Evaluator { builder, all, time, parameters: FxHashMap::default(), depth: 0, values };
    for &id in &tree.order {
        let (owner, span) = (&all.elements[id].flat_name, &all.elements[id].name);
        match &all.elements[id].body {
            Body::BasicEvent(value) => {
                let name = format!("{owner}.probability");
                let total = match value {
                    Some(value) => this.probability(value, &name, owner)?,
                    None if this.builder.is_set(&name) => this.probability(
                        &Value { span: span.clone(), kind: ValueKind::Number(0.0) },
                        &name,
                        owner,
                    )?,
                    None => Quantity::constant(f64::NAN),
                };
                let event = this.add_event(owner.clone(), Quantity::constant(1.0), total, span)?;
                this.values.causes.insert(id, vec![event]);
            }
            &Body::Member(group) if !this.values.causes.contains_key(&id) => this.group(group)?,
            _ => {}
        }
    }
    Ok(this.values)
}
