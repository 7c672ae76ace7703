//! Events and their attributes, and the transitions that they label.

use super::attributes::OF_EVENTS;
use super::instructions::not_in_loop;
use super::synchronise::{Move, Part, Synchroniser, multiply_out};
use super::{Flattener, Readable};
use crate::altarica::ast::{self, InstructionKind, Path};
use crate::altarica::layout::{Member, Space};
use crate::altarica::objects::ObjectId;
use crate::altarica::typing::{Scope, all};
use crate::altarica::{arrays, delays, lint};
use crate::gts::{Delay, Event, Expr, Instruction, Law, Policy, Role, Transition, Type, Value};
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
            let mut hidden: Vec<_> =
                layout.hidden.iter().filter_map(|path| this.events(path)).flatten().collect();
            layout
                .transitions
                .iter()
                .for_each(|transition| _ = this.add_transition(&mut synchroniser, transition));
            layout.loops.iter().for_each(|around| _ = this.add_loop(&mut synchroniser, around, &mut hidden));
            hidden.into_iter().for_each(|event| events[event].hidden = true);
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
            matches!(transition.delay.parts().0, Law::Exponential | Law::Weibull | Law::Gamma | Law::Erlang);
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
        let delay = delay.map(|written| self.within(written, delays::delay).unwrap_or_else(Delay::immediate));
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

    /// The events that a path names, each by its index among all that are declared.
    fn events(&mut self, path: &Path) -> Option<Vec<usize>> {
        let members = match path.has_subscript() {
            true => self.locate(path, Space::Event)?.fixed(self)?,
            false => vec![self.objects.find(self.here, &path.steps, Space::Event, path)?],
        };
        let index = |(object, member): (ObjectId, Member)| {
            if let Member::Event(index) = member { Some(self.bases[object].event + index) } else { None }
        };
        members.into_iter().map(index).collect()
    }

    fn add_transition(
        &mut self,
        synchroniser: &mut Synchroniser,
        transition: &ast::Transition,
    ) -> Option<()> {
        let event = match transition.event.has_star() {
            true => {
                let error = Diagnostic::error("a transition has one event").at(&transition.event.span);
                self.refuse(error.help("write `for i in 1..n { ... }` around it"))
            }
            false => self.events(&transition.event).and_then(|mut events| events.pop()),
        };
        self.add_lines(synchroniser, event, &transition.alternatives, &transition.span)
    }

    /// A loop around transitions. The events that it hides go to `hidden`.
    fn add_loop(
        &mut self,
        synchroniser: &mut Synchroniser,
        syntax: &ast::Instruction,
        hidden: &mut Vec<usize>,
    ) -> Option<()> {
        let InstructionKind::For(head, body) = &syntax.kind else {
            let error =
                Diagnostic::error("this instruction is outside an `assertion` section").at(&syntax.span);
            return self
                .refuse(error.help("an action of several instructions goes in braces: `guard -> { ... }`"));
        };
        let turn = |this: &mut Self| {
            all(body, |member| match member {
                ast::Member::Transition(transition) => this.add_transition(synchroniser, transition),
                ast::Member::Assertion(inner) => this.add_loop(synchroniser, inner, hidden),
                ast::Member::Hide(paths) => {
                    all(paths, |path| this.events(path)).map(|all| hidden.extend(all.concat()))
                }
                _ => this.refuse(not_in_loop("transitions", &syntax.span)),
            })
            .map(drop)
        };
        arrays::repeat(self, head, syntax.extent.size, turn).map(drop)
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
            synchroniser.add(event?, object, parts.into_iter().flatten().collect(), span);
        }
        Some(())
    }

    fn part(
        &mut self,
        synchroniser: &mut Synchroniser,
        participant: &ast::Participant,
        span: &Span,
    ) -> Option<Vec<(bool, Part)>> {
        let part = match &participant.what {
            // With `[*]`, each element takes part.
            ast::Move::Event(path) => {
                let part = |event| (participant.optional, Part::Event(event, path.span.clone()));
                return Some(self.events(path)?.into_iter().map(part).collect());
            }
            ast::Move::Inline(guard, syntax) => {
                let guard = self.condition(guard);
                let is_off = syntax.extent.has_subscript
                    && guard.as_ref().is_none_or(|it| arrays::decided(it) == Some(false));
                self.locals.may_draw = true;
                let action =
                    if is_off { Some(Instruction::SKIP) } else { self.instruction(syntax, Role::State) };
                self.locals.may_draw = false;
                let (guard, action) = guard.zip(action)?;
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
        Some(vec![(participant.optional, part)])
    }
}
