//! The content of a class or a block, with what it inherits. Worked out once, and shared by its instances.

mod deletes;

use super::ast::{
    self, Attribute, Body, BodyKind, Definition, Instruction, InstructionKind, Loop, Name, Path, Transition,
};
use super::definitions::{Definitions, Named};
use super::limits::{MAX_DIMENSIONS, MAX_NESTING, MAX_TERMS, too_deep, too_large};
use super::report::{Report, declared_twice};
use super::typing::Sort;
use crate::gts::Type;
use crate::source::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// A name may be used once in each space, since its place in the text tells which is meant.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Space {
    Object,
    /// Variables, parameters and tables.
    Value,
    Observer,
    Event,
}

/// An index into one of the lists of a [`Layout`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Member {
    Link(usize),
    Variable(usize),
    Parameter(usize),
    Observer(usize),
    Event(usize),
    Table(usize),
    /// Its declaration has an error, which its uses need not repeat.
    Broken,
}

impl Space {
    pub fn wanted(self) -> &'static str {
        match self {
            Self::Object => "a block or an instance",
            Self::Value => "a variable or a parameter",
            Self::Observer => "an observer",
            Self::Event => "an event",
        }
    }
}

impl Member {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Link(_) | Self::Broken => "an object",
            Self::Variable(_) => "a variable",
            Self::Parameter(_) => "a parameter",
            Self::Observer(_) => "an observer",
            Self::Event(_) => "an event",
            Self::Table(_) => "a table",
        }
    }
}

#[derive(Clone)]
pub enum LinkKind<'a> {
    Child(Rc<Layout<'a>>),
    Alias(&'a Path),
    Copy(&'a Path),
}

/// A name for an object.
#[derive(Clone)]
pub struct Link<'a> {
    pub name: &'a Name,
    pub kind: LinkKind<'a>,
    /// Through how many `extends` the declaration came.
    pub level: u32,
}

/// The brackets after an instance or a copy, or after `extends` if there is no link.
#[derive(Clone)]
pub struct Overrides<'a> {
    pub link: Option<usize>,
    pub attributes: &'a [Attribute],
    pub level: u32,
}

#[derive(Clone, Copy)]
pub struct Variable<'a> {
    pub name: &'a Name,
    pub sort: Sort,
    pub attributes: &'a [Attribute],
    pub is_level: bool,
}

#[derive(Clone, Default)]
pub struct Layout<'a> {
    /// `None` for the top level, an array, and an element that is no instance.
    pub body: Option<&'a Body>,
    pub members: FxHashMap<(Space, &'a str), (Member, &'a Name)>,
    pub links: Vec<Link<'a>>,
    pub variables: Vec<Variable<'a>>,
    pub tables: Vec<&'a ast::Table>,
    pub parameters: Vec<(&'a Definition, Sort)>,
    pub observers: Vec<(&'a Definition, Sort)>,
    pub events: Vec<(&'a Name, &'a [Attribute])>,
    pub overrides: Vec<Overrides<'a>>,
    pub transitions: Vec<&'a Transition>,
    /// The loops around transitions.
    pub loops: Vec<&'a Instruction>,
    /// For an array: its range, and what each element is. It has no member of its own.
    pub array: Option<(&'a Loop, Rc<Layout<'a>>)>,
    /// For an element of an array of variables, parameters, observers or events: its one member, which has no
    /// name of its own.
    pub only: Option<Member>,
    pub hidden: Vec<&'a Path>,
    pub assertion: Vec<&'a Instruction>,
    /// Whether an `extends` failed, so that any name may be missing for that reason.
    pub incomplete: bool,
    /// Terms of one such object, without the objects inside it.
    pub terms: u64,
    /// The length of the names of its members.
    pub name_bytes: u64,
    /// Whether a name holds a dot or a bracket, and so may be the flat name of another member.
    pub has_dotted_name: bool,
    /// Objects and terms inside it, copies aside.
    pub inner: (u64, u64),
}

impl Layout<'_> {
    pub fn get(&self, space: Space, name: &str) -> Option<Member> {
        self.members.get(&(space, name)).map(|found| found.0)
    }

    pub fn is(&self, kind: BodyKind) -> bool {
        self.body.is_some_and(|body| body.kind == kind)
    }
}

pub struct Layouts<'a, 'r> {
    definitions: &'r Definitions<'a>,
    report: &'r mut Report,
    done: FxHashMap<*const Body, Rc<Layout<'a>>>,
    /// Every body that has been read, inherited ones too.
    pub read: FxHashSet<*const Body>,
    /// The bodies being read, outermost first.
    open: Vec<&'a Body>,
    /// Terms of all layouts, each of which the flat model holds at least once.
    terms: u64,
}

/// A layout being filled.
#[derive(Default)]
struct Draft<'a> {
    layout: Layout<'a>,
    /// A class that is inherited by two ways is taken once.
    inherited: FxHashSet<*const Body>,
}

impl<'a, 'r> Layouts<'a, 'r> {
    pub fn new(definitions: &'r Definitions<'a>, report: &'r mut Report) -> Self {
        Self {
            definitions,
            report,
            done: FxHashMap::default(),
            read: FxHashSet::default(),
            open: Vec::new(),
            terms: 0,
        }
    }

    pub fn top_level(&mut self) -> Rc<Layout<'a>> {
        let mut layout = Layout::default();
        self.definitions
            .parameters
            .iter()
            .for_each(|parameter| self.define(&mut layout, parameter, Space::Value));
        self.definitions.tables.iter().for_each(|table| self.table(&mut layout, table));
        Rc::new(layout)
    }

    /// `mention` is the name that asks for it.
    pub fn of(&mut self, body: &'a Body, mention: &Name) -> Option<Rc<Layout<'a>>> {
        if let Some(layout) = self.done.get(&std::ptr::from_ref(body)) {
            return Some(layout.clone());
        }
        let mut draft = Draft::default();
        draft.layout.body = Some(body);
        self.take(&mut draft, body, mention, 0)?;
        self.terms += draft.layout.terms;
        let layout = Rc::new(draft.layout);
        self.done.insert(body, layout.clone());
        Some(layout)
    }

    fn take(&mut self, draft: &mut Draft<'a>, body: &'a Body, mention: &Name, level: u32) -> Option<()> {
        let error = if self.open.iter().any(|open| std::ptr::eq(*open, body)) {
            let cycle = self.open.iter().skip_while(|open| !std::ptr::eq(**open, body)).chain([&body]);
            let names: Vec<_> = cycle.map(|body| &*body.name.text).collect();
            let error = Diagnostic::error(format!("`{}` contains or extends itself", body.name.text));
            Some(error.at(&mention.span).note(format!("the cycle is {}", names.join(" -> "))))
        } else if self.open.len() as u32 + body.depth > MAX_NESTING {
            Some(too_deep("blocks and classes are", &mention.span))
        } else {
            (self.terms > MAX_TERMS).then(|| too_large(MAX_TERMS, "terms", &mention.span))
        };
        if let Some(error) = error {
            self.report.push(error);
            return None;
        }
        if draft.inherited.insert(body) {
            self.read.insert(body);
            self.open.push(body);
            let mut section = None;
            for member in &body.members {
                match misplaced(body, member, section) {
                    Some(error) => self.report.push(error),
                    None if matches!(
                        member,
                        ast::Member::TransitionSection | ast::Member::AssertionSection
                    ) =>
                    {
                        section = Some(member)
                    }
                    None => match (member, section) {
                        (ast::Member::Assertion(around), Some(ast::Member::TransitionSection)) => {
                            draft.layout.loops.push(around)
                        }
                        _ => self.add(draft, member, level),
                    },
                }
            }
            self.open.pop();
        }
        Some(())
    }

    fn add(&mut self, draft: &mut Draft<'a>, member: &'a ast::Member, level: u32) {
        let layout = &mut draft.layout;
        layout.terms += terms(member);
        match member {
            ast::Member::Declaration(ty, names, attributes) | ast::Member::Levels(ty, names, attributes) => {
                let (mut named, is_level) =
                    (self.definitions.named(ty, self.report), matches!(member, ast::Member::Levels(..)));
                if is_level && !matches!(named, None | Some(Named::Sort(Sort { ty: Type::Real, .. }))) {
                    let error = Diagnostic::error("only a Real can be `continuous`").at(&ty.span);
                    self.report.push(error.help("write `continuous Real`"));
                    named = None;
                }
                let template = if let Some(Named::Template(body)) = named { self.of(body, ty) } else { None };
                for ast::Declarator { name, dimensions } in names {
                    if let Some(Named::Sort(sort)) = named {
                        self.member(layout, Space::Value, (name, dimensions), terms(member), |layout| {
                            layout.variables.push(Variable { name, sort, attributes, is_level });
                            Member::Variable(layout.variables.len() - 1)
                        });
                    } else {
                        let child =
                            template.clone().and_then(|element| self.array(element, name, dimensions));
                        self.link(layout, Space::Object, name, child.map(LinkKind::Child), attributes, level);
                    }
                }
            }
            ast::Member::Events(names, attributes) => {
                for ast::Declarator { name, dimensions } in names {
                    self.member(layout, Space::Event, (name, dimensions), terms(member), |layout| {
                        layout.events.push((name, attributes));
                        Member::Event(layout.events.len() - 1)
                    });
                }
            }
            ast::Member::Table(table) => self.table(layout, table),
            ast::Member::Parameter(definition) => self.define(layout, definition, Space::Value),
            ast::Member::Observer(definition) => self.define(layout, definition, Space::Observer),
            ast::Member::Block(block) => {
                let child = self.of(block, &block.name).map(LinkKind::Child);
                self.link(layout, Space::Object, &block.name, child, &[], level);
            }
            ast::Member::Extends(name, attributes) => {
                layout.overrides.push(Overrides { link: None, attributes, level });
                let taken = match self.definitions.named(name, self.report) {
                    Some(Named::Template(body)) => self.take(draft, body, name, level + 1),
                    Some(Named::Sort(_)) => {
                        let error = Diagnostic::error(format!("`{}` is not a class", name.text));
                        self.report.push(error.label(&name.span, "only a class can be extended"));
                        None
                    }
                    None => None,
                };
                draft.layout.incomplete |= taken.is_none();
            }
            ast::Member::Embeds(path, name) => {
                self.link(layout, Space::Object, name, Some(LinkKind::Alias(path)), &[], level)
            }
            ast::Member::Clones(path, name, attributes) => {
                self.link(layout, Space::Object, name, Some(LinkKind::Copy(path)), attributes, level)
            }
            ast::Member::Deletes(paths) => {
                for path in paths {
                    match layout.delete(path, &path.steps) {
                        Ok(work) => self.terms += work,
                        Err(error) => self.report.push(error),
                    }
                    if self.terms > MAX_TERMS {
                        return self.report.push(too_large(MAX_TERMS, "terms", &path.span));
                    }
                }
            }
            ast::Member::Hide(paths) => layout.hidden.extend(paths),
            ast::Member::Transition(transition) => layout.transitions.push(transition),
            ast::Member::Assertion(instruction) => layout.assertion.push(instruction),
            ast::Member::TransitionSection | ast::Member::AssertionSection => {}
        }
    }

    fn link(
        &mut self,
        layout: &mut Layout<'a>,
        space: Space,
        name: &'a Name,
        kind: Option<LinkKind<'a>>,
        attributes: &'a [Attribute],
        level: u32,
    ) {
        let Some(kind) = kind else {
            for space in [Space::Object, Space::Value, Space::Event] {
                layout.members.entry((space, &name.text)).or_insert((Member::Broken, name));
            }
            return;
        };
        if let LinkKind::Child(child) = &kind {
            let (objects, terms) = &mut layout.inner;
            *objects = objects.saturating_add(child.inner.0).saturating_add(1);
            *terms = terms.saturating_add(child.inner.1).saturating_add(child.terms);
        }
        let link = layout.links.len();
        self.declare(layout, space, name, Member::Link(link));
        layout.links.push(Link { name, kind, level });
        if !attributes.is_empty() {
            layout.overrides.push(Overrides { link: Some(link), attributes, level });
        }
    }

    fn define(&mut self, layout: &mut Layout<'a>, definition: &'a Definition, space: Space) {
        let Definition { ty, name, dimensions, value } = definition;
        let Some(sort) = self.definitions.sort(ty, self.report) else {
            return self.declare(layout, space, name, Member::Broken);
        };
        self.member(layout, space, (name, dimensions), 1 + u64::from(value.extent.size), |layout| {
            if space == Space::Value {
                layout.parameters.push((definition, sort));
                Member::Parameter(layout.parameters.len() - 1)
            } else {
                layout.observers.push((definition, sort));
                Member::Observer(layout.observers.len() - 1)
            }
        });
    }

    fn table(&mut self, layout: &mut Layout<'a>, table: &'a ast::Table) {
        self.declare(layout, Space::Value, &table.name, Member::Table(layout.tables.len()));
        layout.tables.push(table);
    }

    /// Declares a member that is no object, or an array of them. `add` puts one in a layout.
    fn member(
        &mut self,
        layout: &mut Layout<'a>,
        space: Space,
        (name, dimensions): (&'a Name, &'a [Loop]),
        terms: u64,
        add: impl FnOnce(&mut Layout<'a>) -> Member,
    ) {
        if dimensions.is_empty() {
            let member = add(layout);
            return self.declare(layout, space, name, member);
        }
        let mut element = Layout { terms, ..Layout::default() };
        element.only = Some(add(&mut element));
        let array = self.array(Rc::new(element), name, dimensions);
        self.link(layout, space, name, array.map(LinkKind::Child), &[], 0);
    }

    /// An array of arrays, one for each dimension; with none, the element itself.
    fn array(
        &mut self,
        element: Rc<Layout<'a>>,
        name: &Name,
        dimensions: &'a [Loop],
    ) -> Option<Rc<Layout<'a>>> {
        if dimensions.len() > MAX_DIMENSIONS {
            let message = format!("`{}` has more than {MAX_DIMENSIONS} dimensions", name.text);
            self.report.push(Diagnostic::error(message).at(&name.span));
            return None;
        }
        let around =
            |inner, dimension| Rc::new(Layout { array: Some((dimension, inner)), ..Layout::default() });
        Some(dimensions.iter().rev().fold(element, around))
    }

    fn declare(&mut self, layout: &mut Layout<'a>, space: Space, name: &'a Name, member: Member) {
        layout.name_bytes += name.text.len() as u64;
        layout.has_dotted_name |= name.text.contains(['.', '[']);
        let (known, first) = *layout.members.entry((space, &name.text)).or_insert((member, name));
        if known != Member::Broken && !std::ptr::eq(first, name) {
            let error = declared_twice(&name.text, &name.span, &first.span);
            let inherits = layout.overrides.iter().take(100).any(|overrides| overrides.link.is_none());
            self.report.push(match member {
                Member::Parameter(_) if inherits => error.help(format!(
                    "to change an inherited parameter, write `extends Class ({} = ...);`",
                    name.text
                )),
                _ => error,
            });
        }
    }
}

/// The grammar takes transitions and instructions anywhere, which leaves a better message for here.
fn misplaced(body: &Body, member: &ast::Member, section: Option<&ast::Member>) -> Option<Diagnostic> {
    use ast::Member::*;
    Some(match (member, section) {
        (Declaration(..) | Levels(..) | Extends(..) | Parameter(_) | Deletes(_), _) => return None,
        _ if body.kind == BodyKind::Record => {
            let error =
                Diagnostic::error(format!("the record `{}` holds more than variables", body.name.text));
            error.at(&body.name.span).help("make it a class")
        }
        (Transition(_), Some(TransitionSection)) | (Assertion(_), Some(AssertionSection)) => return None,
        (Assertion(Instruction { kind: InstructionKind::For(..), .. }), Some(TransitionSection)) => {
            return None;
        }
        (Assertion(Instruction { kind: InstructionKind::For(..), span, .. }), None) => {
            Diagnostic::error("this loop is outside a `transition` or `assertion` section").at(span).help(
                "to declare several objects, write an array, as in `Pump p[i in 1..n] (rate = i * 0.1);`",
            )
        }
        (Transition(transition), _) => Diagnostic::error("this transition is outside a `transition` section")
            .at(&transition.event.span)
            .help("write `transition` before it"),
        (Assertion(instruction), _) => {
            let mut error = Diagnostic::error("this instruction is outside an `assertion` section");
            if section.is_some() {
                error = error.help("an action of several instructions goes in braces: `guard -> { ... }`");
            }
            error.at(&instruction.span).help("if it gives a flow its value, write `assertion` before it")
        }
        _ => return None,
    })
}

/// What a member adds to the flat model, the objects that it declares aside.
fn terms(member: &ast::Member) -> u64 {
    use ast::Member::*;
    let listed = |count: usize, attributes: &[Attribute]| {
        count as u64
            * (1 + attributes.iter().map(|attribute| u64::from(attribute.value.extent.size)).sum::<u64>())
    };
    match member {
        Declaration(_, names, attributes) | Levels(_, names, attributes) | Events(names, attributes) => {
            listed(names.len(), attributes)
        }
        Extends(_, attributes) | Clones(_, _, attributes) => listed(1, attributes),
        Parameter(definition) | Observer(definition) => 1 + u64::from(definition.value.extent.size),
        Assertion(instruction) => instruction.extent.size.into(),
        Transition(transition) => transition.alternatives.iter().flatten().map(ast::Participant::size).sum(),
        Hide(paths) | Deletes(paths) => paths.len() as u64,
        Block(_) | Embeds(..) | Table(_) | TransitionSection | AssertionSection => 1,
    }
}
