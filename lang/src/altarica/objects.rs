//! The tree of blocks and instances, with its aliases and copies, and what a path leads to.

mod elements;

pub use elements::{Answer, Answers, Asked, Question};

use super::arrays::Indices;
use super::ast::{BodyKind, Path, Step};
use super::layout::{Layout, LinkKind, Member, Space};
use super::limits::*;
use super::report::Report;
use crate::source::{Diagnostic, Span, nearest};
use std::rc::Rc;

pub type ObjectId = usize;

/// Holds the parameters of the top level. It is no part of the tree.
pub const TOP_LEVEL: ObjectId = 0;
pub const MAIN: ObjectId = 1;

/// How far out a text stands: the depth of its object, then the `extends` it came through. Less is further out.
pub type Rank = (u32, u32);

#[derive(Clone, Copy, PartialEq)]
enum Target {
    Unresolved,
    Resolving,
    Failed,
    Found(ObjectId),
}

/// What `clones` made an object from.
#[derive(Clone, Copy)]
pub struct Origin {
    pub counterpart: ObjectId,
    /// The object that `clones` names, and its copy.
    roots: (ObjectId, ObjectId),
    /// Overrides from further out than this came after the copy was made.
    pub floor: Rank,
    /// Copies of copies.
    generation: u32,
}

pub struct Object<'a> {
    pub layout: Rc<Layout<'a>>,
    /// The parent, and which of its links or its elements this is.
    parent: Option<(ObjectId, usize)>,
    pub depth: u32,
    /// The flat name with a final dot, or nothing for the main block.
    pub prefix: String,
    pub origin: Option<Origin>,
    /// Whether its text is shared, with other instances or with a copy.
    is_instance: bool,
    targets: Vec<Target>,
    /// For an array, once its range is known.
    pub indices: Option<Indices>,
}

/// Where a text is read: in an object and, if it is a part of the declaration of an array, for one element.
#[derive(Clone, Copy)]
pub struct Site {
    pub object: ObjectId,
    pub element: Option<ObjectId>,
}

impl From<ObjectId> for Site {
    fn from(object: ObjectId) -> Self {
        Self { object, element: None }
    }
}

pub struct Objects<'a> {
    pub list: Vec<Object<'a>>,
    pub report: Report,
    pub terms: u64,
    name_bytes: u64,
    /// Aliases and copies being resolved, and levels being copied.
    nesting: u32,
    exhausted: bool,
    /// What is known of sizes and subscripts, and all that was asked of it.
    answers: Rc<Answers>,
    pub questions: Vec<Question<'a>>,
}

impl<'a> Objects<'a> {
    /// Fails only past a limit; other errors are left in the report.
    pub fn new(
        top_level: Rc<Layout<'a>>,
        main: Rc<Layout<'a>>,
        span: &Span,
        report: Report,
        answers: Rc<Answers>,
    ) -> Result<Self, Report> {
        let (list, questions) = Default::default();
        let mut this =
            Self { list, report, terms: 0, name_bytes: 0, nesting: 0, exhausted: false, answers, questions };
        if this.fits(main.inner.0, main.inner.1, span) {
            let roots = [top_level, main].map(|layout| this.create(layout, None, span));
            roots.into_iter().flatten().for_each(|root| _ = this.fill(root, span));
        }
        let mut object = MAIN;
        while object < this.list.len() && !this.exhausted {
            (0..this.list[object].targets.len()).for_each(|link| _ = this.target(object, link));
            object += 1;
        }
        if this.exhausted { Err(this.report) } else { Ok(this) }
    }

    fn fits(&mut self, objects: u64, terms: u64, span: &Span) -> bool {
        let sizes = [
            (objects, MAX_OBJECTS, "objects"),
            (terms, MAX_TERMS, "terms"),
            (self.name_bytes, MAX_NAME_BYTES, "bytes of names"),
        ];
        if let Some((_, limit, what)) = sizes.into_iter().find(|(size, limit, _)| size > limit)
            && !std::mem::replace(&mut self.exhausted, true)
        {
            self.report.push(
                too_large(limit, what, span).note("objects that hold several others multiply at each level"),
            );
        }
        !self.exhausted
    }

    /// One object, with none inside it yet.
    fn create(
        &mut self,
        layout: Rc<Layout<'a>>,
        parent: Option<(ObjectId, usize)>,
        span: &Span,
    ) -> Option<ObjectId> {
        let (mut prefix, mut depth, mut is_instance) = (String::new(), 0, false);
        if let Some((parent, link)) = parent {
            let parent = &self.list[parent];
            prefix = match &parent.indices {
                Some(indices) => indices.element_name(&parent.prefix[..parent.prefix.len() - 1], link) + ".",
                None => [&parent.prefix, &*parent.layout.links[link].name.text, "."].concat(),
            };
            (depth, is_instance) = (parent.depth + 1, parent.is_instance || !layout.is(BodyKind::Block));
        }
        if depth > MAX_NESTING && !std::mem::replace(&mut self.exhausted, true) {
            self.report.push(too_deep("objects are", span));
        }
        self.terms += layout.terms;
        self.name_bytes += layout.name_bytes + (prefix.len() * (1 + layout.members.len())) as u64;
        if !self.fits(self.list.len() as u64, self.terms, span) {
            return None;
        }
        let targets = vec![Target::Unresolved; layout.links.len()];
        self.list.push(Object {
            layout,
            parent,
            depth,
            prefix,
            origin: None,
            is_instance,
            targets,
            indices: None,
        });
        Some(self.list.len() - 1)
    }

    /// Makes all that is inside an object, aliases and copies aside.
    fn fill(&mut self, object: ObjectId, span: &Span) -> Option<()> {
        let layout = self.list[object].layout.clone();
        if layout.array.is_some() {
            return self.fill_array(object, span);
        }
        for (index, link) in layout.links.iter().enumerate() {
            if let LinkKind::Child(child) = &link.kind {
                self.add_child(child.clone(), (object, index), &link.name.span)?;
            }
        }
        Some(())
    }

    fn add_child(&mut self, layout: Rc<Layout<'a>>, parent: (ObjectId, usize), span: &Span) -> Option<()> {
        let child = self.create(layout, Some(parent), span)?;
        self.list[parent.0].targets[parent.1] = Target::Found(child);
        self.fill(child, span)
    }

    /// The object that declares this one, or its array.
    pub fn owner(&self, object: ObjectId) -> Option<ObjectId> {
        let parents = std::iter::successors(Some(object), |&object| Some(self.list[object].parent?.0));
        parents.skip(1).find(|&parent| self.list[parent].layout.array.is_none())
    }

    /// The object that a link names. Aliases and copies are resolved on demand, so their order is free.
    pub fn target(&mut self, object: ObjectId, index: usize) -> Option<ObjectId> {
        let state = self.list[object].targets[index];
        if let Target::Found(target) = state {
            return Some(target);
        }
        let layout = self.list[object].layout.clone();
        let link = layout.links.get(index)?;
        let (LinkKind::Alias(path) | LinkKind::Copy(path)) = link.kind else { return None };
        match state {
            Target::Resolving => {
                let error = Diagnostic::error(format!("`{}` is defined in terms of itself", link.name.text));
                return self.fail(object, error.at(&path.span));
            }
            Target::Unresolved if self.nesting >= MAX_NESTING => {
                return self.fail(object, too_deep("aliases and copies are", &path.span));
            }
            Target::Unresolved => {}
            _ => return None,
        }
        self.list[object].targets[index] = Target::Resolving;
        self.nesting += 1;
        let target = match (&link.kind, self.list[object].origin) {
            (LinkKind::Alias(_), Some(origin)) => {
                self.target(origin.counterpart, index).map(|target| self.in_copy(target, origin))
            }
            (LinkKind::Alias(_), None) => self.follow(object, path),
            _ => self.follow(object, path).and_then(|original| {
                let parent = self.owner(original).unwrap_or(MAIN);
                let common = self.common_ancestor(object, parent);
                let floor = (self.list[common].depth, if common == object { link.level } else { 0 });
                self.copy(original, (object, index), (original, self.list.len()), floor, &path.span)
            }),
        };
        self.nesting -= 1;
        self.list[object].targets[index] = target.map_or(Target::Failed, Target::Found);
        target
    }

    fn copy(
        &mut self,
        counterpart: ObjectId,
        parent: (ObjectId, usize),
        roots: (ObjectId, ObjectId),
        floor: Rank,
        span: &Span,
    ) -> Option<ObjectId> {
        let layout = self.list[counterpart].layout.clone();
        let generation = self.list[counterpart].origin.map_or(1, |origin| origin.generation + 1);
        if generation.max(self.nesting) > MAX_NESTING {
            return self.fail(parent.0, too_deep("aliases and copies are", span));
        }
        let object = self.create(layout.clone(), Some(parent), span)?;
        self.list[object].origin = Some(Origin { counterpart, roots, floor, generation });
        self.list[object].is_instance = true;
        self.nesting += 1;
        if layout.array.is_some() {
            self.copy_array(counterpart, object, span);
        }
        let is_alias =
            |index: &usize| layout.links.get(*index).is_some_and(|it| matches!(it.kind, LinkKind::Alias(_)));
        for index in (0..self.list[object].targets.len()).filter(|index| !is_alias(index)) {
            let child = self
                .target(counterpart, index)
                .and_then(|child| self.copy(child, (object, index), roots, floor, span));
            self.list[object].targets[index] = child.map_or(Target::Failed, Target::Found);
        }
        self.nesting -= 1;
        Some(object)
    }

    /// What stands for `object` in a copy: its own copy if it was inside the original, else itself.
    pub fn in_copy(&self, object: ObjectId, origin: Origin) -> ObjectId {
        let (mut links, mut above) = (Vec::new(), object);
        while above != origin.roots.0 {
            let Some((parent, link)) = self.list[above].parent else { return object };
            links.push(link);
            above = parent;
        }
        links.iter().rev().try_fold(origin.roots.1, |copy, &link| self.resolved(copy, link)).unwrap_or(object)
    }

    pub fn resolved(&self, object: ObjectId, link: usize) -> Option<ObjectId> {
        if let Target::Found(target) = self.list[object].targets[link] { Some(target) } else { None }
    }

    /// The target of a link, unless the link is an alias.
    pub fn child(&self, object: ObjectId, link: usize) -> Option<ObjectId> {
        self.resolved(object, link).filter(|&child| self.list[child].parent == Some((object, link)))
    }

    /// The object that a step leads to, in a finished tree. Reports nothing.
    pub fn step(&self, object: ObjectId, step: &Step) -> Option<ObjectId> {
        match step {
            Step::Main => Some(MAIN),
            Step::Owner => self.owner(object),
            Step::Index(_) | Step::All => None,
            Step::Name(name) => match self.list[object].layout.get(Space::Object, &name.text)? {
                Member::Link(link) => self.resolved(object, link),
                _ => None,
            },
        }
    }

    fn common_ancestor(&self, mut a: ObjectId, mut b: ObjectId) -> ObjectId {
        while a != b {
            let deeper = if self.list[a].depth > self.list[b].depth { &mut a } else { &mut b };
            *deeper = self.list[*deeper].parent.map_or(MAIN, |parent| parent.0);
        }
        a
    }

    /// Every object, each before those inside it, in the order of the declarations.
    pub fn in_order(&self) -> Vec<ObjectId> {
        let (mut order, mut stack) = (Vec::new(), vec![MAIN, TOP_LEVEL]);
        while let Some(object) = stack.pop() {
            order.push(object);
            stack.extend(
                (0..self.list[object].targets.len()).rev().filter_map(|link| self.child(object, link)),
            );
        }
        order
    }

    /// The object that `steps`, a part of `path`, lead to.
    pub fn walk(&mut self, from: ObjectId, steps: &[Step], path: &Path) -> Option<ObjectId> {
        steps.iter().try_fold(from, |object, step| self.step_to(from, object, step, path))
    }

    /// The same for the whole path of an alias or a copy, which may have subscripts.
    fn follow(&mut self, from: ObjectId, path: &'a Path) -> Option<ObjectId> {
        path.steps.iter().try_fold(from, |object, step| match step {
            Step::Index(subscript) => self.ask_element(from.into(), object, subscript),
            _ => self.step_to(from, object, step, path),
        })
    }

    /// One step of a path that is written in `from`.
    pub fn step_to(
        &mut self,
        from: ObjectId,
        object: ObjectId,
        step: &Step,
        path: &Path,
    ) -> Option<ObjectId> {
        match step {
            Step::Main => Some(MAIN),
            Step::Owner => self.owner(object).or_else(|| {
                self.fail(from, Diagnostic::error("the main block has no `owner`").at(&path.span))
            }),
            Step::Index(_) | Step::All => self.fail(
                from,
                Diagnostic::error("`[*]` cannot stand here, where one object is needed").at(&path.span),
            ),
            Step::Name(_) => match self.member(from, object, step, Space::Object, path, &[])? {
                Member::Link(link) => self.target(object, link),
                _ => None,
            },
        }
    }

    /// The member that a whole path names, and its object.
    pub fn find(
        &mut self,
        from: ObjectId,
        steps: &[Step],
        space: Space,
        path: &Path,
    ) -> Option<(ObjectId, Member)> {
        let (last, before) = steps.split_last()?;
        let object = self.walk(from, before, path)?;
        Some((object, self.member(from, object, last, space, path, &[])?))
    }

    /// The member of `object` that a step names, or an error. `others` are further names to suggest.
    pub fn member(
        &mut self,
        from: ObjectId,
        object: ObjectId,
        step: &Step,
        space: Space,
        path: &Path,
        others: &[String],
    ) -> Option<Member> {
        let layout = &self.list[object].layout;
        let Step::Name(name) = step else {
            let error = Diagnostic::error(format!("`{path}` is an object, not {}", space.wanted()));
            return self.fail(from, error.at(&path.span));
        };
        if layout.array.is_some() {
            return self.fail(from, super::arrays::whole_array(self.name(object), &path.span));
        }
        match layout.get(space, &name.text) {
            Some(Member::Broken) => return None,
            None if layout.incomplete => return None,
            Some(Member::Link(_)) if space != Space::Object => {
                return self.fail(from, super::arrays::whole_array(&name.text, &path.span));
            }
            Some(member) => return Some(member),
            None => {}
        }
        let text = &*name.text;
        let spaces = [Space::Value, Space::Object, Space::Event, Space::Observer];
        if let Some((other, declared)) = spaces.iter().find_map(|&other| layout.members.get(&(other, text))) {
            let error = Diagnostic::error(format!("`{text}` is {}, not {}", other.kind(), space.wanted()))
                .at(&name.span)
                .label(&declared.span, "declared here");
            return self.fail(
                from,
                match (other, space) {
                    (Member::Observer(_), Space::Value) => {
                        error.help("an observer is only for measuring; make it a flow variable to read it")
                    }
                    _ => error,
                },
            );
        }
        let is_first = std::ptr::eq(step, &path.steps[0]);
        let mut error = Diagnostic::error(match space {
            Space::Event => format!("there is no event `{text}` in {}", self.describe(object)),
            _ => format!("there is no `{text}` in {}", self.describe(object)),
        })
        .at(&name.span);
        if self.report.is_news(&name.span) {
            let own = layout.members.keys().filter(|key| key.0 == space).map(|key| key.1);
            let far = if is_first { self.elsewhere(object, space, text) } else { None };
            match far.as_deref().or_else(|| nearest(text, own.chain(others.iter().map(String::as_str)))) {
                Some(near) => error = error.help(format!("did you mean `{near}`?")),
                None if space == Space::Event && is_first => {
                    error = error.help(format!("declare it: `event {text} (delay = ...);`"))
                }
                None if space == Space::Value
                    && path.steps.len() == 1
                    && text.len() > 1
                    && !text.contains(char::is_lowercase) =>
                {
                    error = error.help(format!(
                        "if it is a symbol, list it in a domain: `domain State {{{text}, ...}}`"
                    ))
                }
                None => {}
            }
        }
        self.fail(from, error)
    }

    /// A path to a name that is not in `object` itself, but around it or just inside it.
    fn elsewhere(&self, object: ObjectId, space: Space, name: &str) -> Option<String> {
        let has = |object: ObjectId| self.list[object].layout.get(space, name).is_some();
        let owners = std::iter::successors(Some(object), |&object| self.owner(object));
        if let Some((count, owner)) = owners.enumerate().find(|&(_, owner)| has(owner)) {
            return Some(
                if owner == MAIN && count > 1 { "main.".into() } else { "owner.".repeat(count) } + name,
            );
        }
        if space == Space::Object && self.list[MAIN].layout.body.is_some_and(|main| *main.name.text == *name)
        {
            return Some("main".into());
        }
        let mut links = self.list[object].layout.links.iter().enumerate();
        let (_, link) = links.find(|&(link, _)| self.resolved(object, link).is_some_and(has))?;
        Some(format!("{}.{name}", link.name.text))
    }

    pub fn name(&self, object: ObjectId) -> &str {
        self.list[object].prefix.strip_suffix('.').unwrap_or("")
    }

    pub fn describe(&self, object: ObjectId) -> String {
        let Some(body) = self.list[object].layout.body else {
            return if object == TOP_LEVEL {
                "the top level".into()
            } else {
                format!("`{}`", self.name(object))
            };
        };
        let kind = match body.kind {
            BodyKind::Class => "class",
            BodyKind::Block => "block",
            BodyKind::Record => "record",
        };
        format!("the {kind} `{}`", body.name.text)
    }

    /// Reports what was met while reading the text of `object`.
    pub fn fail<T>(&mut self, object: ObjectId, diagnostic: Diagnostic) -> Option<T> {
        let object = &self.list[object];
        self.report.push_in(diagnostic, object.prefix.strip_suffix('.').filter(|_| object.is_instance));
        None
    }
}
