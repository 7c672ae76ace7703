//! Events and their attributes, and the transitions that they label.

use super::attributes::OF_EVENTS;
use super::synchronise::{Move, Part, Synchroniser, multiply_out};
use super::{Flattener, Readable};
use crate::altarica::ast::{self, ExprKind as Syntax, Path};
use crate::altarica::layout::{Member, Space};
use crate::altarica::lint;
use crate::altarica::objects::ObjectId;
use crate::altarica::typing::{FUNCTIONS, Scope, all};
use crate::gts::{Delay, Event, Expr, Law, Policy, Role, Transition, Type, Value};
use crate::source::{Diagnostic, Span};

/// A declared event, hidden or not.
struct Declared<'a> {
    object: ObjectId,
    name: &'a ast::Name,
    /// `None` for the default.
    delay: Option<Delay>,
    weight: Expr,
    policy: Policy,
    hidden: bool,
}

impl<'a> Flattener<'a> {
    pub(super) fn transitions(&mut self) {
        let mut events = Vec::new();
        self.each_object(|this, object| {
            let count = this.objects.list[object].layout.events.len();
            events.extend((0..count).map(|index| this.declared(object, index)));
        });
        let mut synchroniser = Synchroniser::new(events.len());
        self.each_object(|this, object| {
            let layout = this.objects.list[object].layout.clone();
            for event in layout.hidden.iter().filter_map(|path| this.event(path)) {
                events[event].hidden = true;
            }
            for transition in &layout.transitions {
                let event = this.event(&transition.event);
                this.add_lines(&mut synchroniser, event, &transition.alternatives, &transition.span);
            }
        });
        let mut visible = Vec::with_capacity(events.len());
        for event in &events {
            visible.push((!event.hidden).then_some(self.model.events.len()));
            if !event.hidden {
                let name = self.flat_name(event.object, &event.name.text);
                self.model.events.push(Event { name, span: event.name.span.clone() });
            }
        }
        let mut checked = vec![false; events.len()];
        for (id, moves, span) in
            synchroniser.finish(self, |event| visible.get(event).is_some_and(Option::is_some))
        {
            let (event, Some(flat)) = (&mut events[id], visible[id]) else { continue };
            self.here = event.object;
            let delay = event.delay.get_or_insert_with(|| self.default_delay(event.name)).clone();
            for Move { guard, action, .. } in moves {
                let (delay, weight, policy) = (delay.clone(), event.weight.clone(), event.policy);
                let transition =
                    Transition { event: flat, guard, delay, weight, policy, action, span: span.clone() };
                if !std::mem::replace(&mut checked[id], true) {
                    self.check_constants(&transition);
                }
                self.model.transitions.push(transition);
            }
        }
    }

    fn default_delay(&mut self, name: &ast::Name) -> Delay {
        let warning = Diagnostic::warning(format!(
            "the event `{}` has no delay, so it fires as soon as it can",
            name.text
        ));
        self.report(warning.at(&name.span).help(
            "give it one, such as `(delay = exponential(1e-3))`, or `(delay = Dirac(0))` if it is immediate",
        ));
        Delay::new(Law::Constant, &[Expr::real(1.0)], name.span.clone())
    }

    fn check_constants(&mut self, transition: &Transition) {
        let delay = (!transition.delay.reads_state()).then(|| transition.delay.evaluate(&[]).err());
        let weight = (!transition.weight.reads_state()).then(|| transition.weight_in(&[]).err());
        let never_ties =
            matches!(transition.delay.law, Law::Exponential | Law::Weibull | Law::Gamma | Law::Erlang);
        if never_ties && transition.weight.constant_value() != Some(Value::Real(1.0)) {
            let warning = Diagnostic::warning("this `expectation` has no effect")
                .at(transition.weight.span())
                .label(&transition.delay.span, "this delay never ends together with another");
            self.report(warning.help("it only breaks ties; to make an event rarer, change its delay"));
        }
        [delay, weight].into_iter().flatten().flatten().for_each(|fault| self.report(fault.into()));
    }

    fn declared(&mut self, object: ObjectId, index: usize) -> Declared<'a> {
        let (name, attributes) = self.objects.list[object].layout.events[index];
        self.check_attributes(attributes, OF_EVENTS);
        let [delay, weight, policy, hidden] = ["delay", "expectation", "policy", "hidden"]
            .map(|name| self.attribute(object, Member::Event(index), name, attributes));
        let delay = delay.map(|written| self.within(written, Self::delay).unwrap_or_else(Delay::immediate));
        let weight = weight
            .and_then(|written| self.within(written, |this, value| this.typed(value, Type::Real.into())));
        let policy = policy.and_then(|written| self.within(written, Self::policy));
        self.readable = Readable::Parameters;
        let hidden = hidden
            .and_then(|written| self.within(written, Self::condition))
            .and_then(|hidden| self.evaluate(&hidden));
        self.readable = Readable::Variables;
        Declared {
            object,
            name,
            delay,
            weight: weight.unwrap_or_else(|| Expr::real(1.0)),
            policy: policy.unwrap_or_default(),
            hidden: hidden == Some(Value::Boolean(true)),
        }
    }

    fn policy(&mut self, value: &ast::Expr) -> Option<Policy> {
        match value.path().and_then(Path::single) {
            Some("restart") => Some(Policy::Restart),
            Some("memory") => Some(Policy::Memory),
            _ => self.refuse(Diagnostic::error("a policy is `restart` or `memory`").at(&value.span)),
        }
    }

    fn delay(&mut self, value: &ast::Expr) -> Option<Delay> {
        let span = &value.span;
        let (law, arguments) = match &value.kind {
            Syntax::Curve(Some(word), _) if *word.text != *"curve" => {
                return self.refuse(
                    Diagnostic::error("an empirical delay is written `curve [date: probability, ...]`")
                        .at(&word.span),
                );
            }
            Syntax::Curve(_, points) => (Law::Curve, &points[..]),
            Syntax::Call(name, arguments) => match self.law(name, arguments, span)? {
                Some(law) => (law, &arguments[..]),
                None => (Law::Dirac, std::slice::from_ref(value)),
            },
            _ => (Law::Dirac, std::slice::from_ref(value)),
        };
        let arguments = all(arguments, |argument| self.typed(argument, Type::Real.into()))?;
        Some(Delay::new(law, &arguments, span.clone()))
    }

    /// The law of this name; `Some(None)` for a call that computes a fixed delay.
    fn law(&mut self, name: &ast::Name, arguments: &[ast::Expr], span: &Span) -> Option<Option<Law>> {
        let text = &*name.text;
        let is_operator = self.definitions.routines.contains_key(text);
        match Law::NAMED.into_iter().find(|law| law.signature().0 == text) {
            Some(_) if is_operator => self.refuse(
                Diagnostic::error(format!("`{text}` is both a law and an operator"))
                    .at(&name.span)
                    .help("rename the operator"),
            ),
            Some(law) => self.arity(name, law.signature().1.len(), arguments, span).map(|()| Some(law)),
            None if is_operator || FUNCTIONS.contains(&text) => {
                if text == "exp" {
                    let warning =
                        Diagnostic::warning("this is a fixed delay: `exp` is the function, not the law")
                            .at(span);
                    self.report(warning.help(
                        "write `exponential(rate)` for the law, or `Dirac(exp(...))` if this is meant",
                    ));
                }
                Some(None)
            }
            None => {
                let laws = Law::NAMED.map(|law| law.signature().0);
                let error = Diagnostic::error(format!("there is no law `{text}`")).at(&name.span);
                self.refuse(error.note(format!("the laws are {}", laws.join(", "))).suggest(text, laws))
            }
        }
    }

    /// The index of an event among all that are declared.
    fn event(&mut self, path: &Path) -> Option<usize> {
        let (object, Member::Event(index)) = self.objects.find(self.here, &path.steps, Space::Event, path)?
        else {
            return None;
        };
        Some(self.bases[object].event + index)
    }

    /// Checks the alternatives of a transition, and gives them to its event if that is known.
    fn add_lines(
        &mut self,
        synchroniser: &mut Synchroniser,
        event: Option<usize>,
        written: &[Vec<ast::Participant>],
        span: &Span,
    ) -> Option<()> {
        let (object, lists) = (self.here, multiply_out(self, written, span)?);
        for parts in all(lists, |list| all(list, |participant| self.part(synchroniser, participant, span)))? {
            synchroniser.add(event?, object, parts, span);
        }
        Some(())
    }

    fn part(
        &mut self,
        synchroniser: &mut Synchroniser,
        participant: &ast::Participant,
        span: &Span,
    ) -> Option<(bool, Part)> {
        let part = match &participant.what {
            ast::Move::Event(path) => Part::Event(self.event(path)?, path.span.clone()),
            ast::Move::Inline(guard, syntax) => {
                let (guard, action) = self.condition(guard).zip(self.instruction(syntax, Role::State))?;
                if let Some(warning) = lint::read_after_write(&action) {
                    self.report(warning);
                }
                if let Some(bang) = &participant.bang {
                    let warning = Diagnostic::warning("this `!` does not negate the guard")
                        .label(bang, "marks a mandatory member of a synchronisation");
                    self.report(warning.help("to negate, write `not`; otherwise leave the `!` out"));
                }
                Part::Inline(Move { guard, action, extent: syntax.extent })
            }
            ast::Move::Marked(alternatives, _) => {
                let event = synchroniser.add_event();
                self.spend(participant.size(), span)?;
                self.add_lines(synchroniser, Some(event), alternatives, span)?;
                Part::Event(event, span.clone())
            }
            ast::Move::Group(..) => unreachable!("brackets have been multiplied out"),
        };
        Some((participant.optional, part))
    }
}
