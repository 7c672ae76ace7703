//! The elements of arrays.
//!
//! A size may be a parameter, whose value needs the tree of objects. So the tree is built in rounds. Each round notes
//! what it had to know, the flattener answers that, and the next round starts from those answers.

use super::{MAIN, ObjectId, Objects, Site, Target};
use crate::altarica::arrays::Indices;
use crate::altarica::ast::{self, Path, Step};
use crate::altarica::layout::{Member, Space};
use crate::source::{Diagnostic, Span};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy)]
pub enum Asked<'a> {
    /// The range of an array.
    Size(&'a ast::Loop),
    /// An element of an array, in an alias, a copy or an override.
    Element(&'a ast::Expr),
}

pub struct Question<'a> {
    pub key: Key,
    pub site: Site,
    pub array: ObjectId,
    pub asked: Asked<'a>,
}

#[derive(Clone, PartialEq)]
pub enum Answer {
    Size(Indices),
    /// From 0.
    Element(usize),
}

/// The flat names of the objects that ask and that are asked of, and the address of the text.
pub type Key = (String, usize);
pub type Answers = FxHashMap<Key, Answer>;

impl<'a> Objects<'a> {
    fn ask(&mut self, site: Site, array: ObjectId, asked: Asked<'a>) -> Option<Answer> {
        let text = match asked {
            Asked::Size(dimension) => std::ptr::from_ref(dimension) as usize,
            Asked::Element(subscript) => std::ptr::from_ref(subscript) as usize,
        };
        let key = ([self.name(site.element.unwrap_or(site.object)), "\n", self.name(array)].concat(), text);
        let answer = self.answers.get(&key).cloned();
        self.questions.push(Question { key, site, array, asked });
        answer
    }

    /// Where the declaration of an object is read.
    pub fn site_of(&self, object: ObjectId) -> Site {
        Site { object: self.owner(object).unwrap_or(MAIN), element: Some(object) }
    }

    fn ask_size(&mut self, array: ObjectId) -> Option<Indices> {
        let (dimension, _) = self.list[array].layout.array.as_ref()?;
        match self.ask(self.site_of(array), array, Asked::Size(dimension))? {
            Answer::Size(indices) => Some(indices),
            Answer::Element(_) => None,
        }
    }

    pub(super) fn fill_array(&mut self, array: ObjectId, span: &Span) -> Option<()> {
        let Some(indices) = self.ask_size(array) else { return Some(()) };
        let (count, element) = (indices.count, self.list[array].layout.array.as_ref()?.1.clone());
        let times = |each: u64| each.saturating_mul(count as u64);
        let objects = times(element.inner.0.saturating_add(1)).saturating_add(self.list.len() as u64);
        self.fits(objects, times(element.inner.1.saturating_add(element.terms)), span).then_some(())?;
        (self.list[array].indices, self.list[array].targets) =
            (Some(indices), vec![Target::Unresolved; count]);
        (0..count).try_for_each(|index| self.add_child(element.clone(), (array, index), span))
    }

    /// Gives a copy the range of its original. The elements are yet to be copied.
    pub(super) fn copy_array(&mut self, original: ObjectId, copy: ObjectId, span: &Span) {
        let indices = self.list[original].indices.clone();
        // Its declaration is copied too, unless `clones` names the array itself.
        let is_declared = self.owner(copy) >= self.list[copy].origin.map(|origin| origin.roots.1);
        if is_declared && self.ask_size(copy).is_some_and(|own| Some(own) != indices) {
            let error = Diagnostic::error(format!(
                "`{}` cannot have another size than its original",
                self.name(copy)
            ));
            self.report.push(error.at(span).help("declare a class, and an instance of it for each size"));
        }
        self.list[copy].targets = vec![Target::Unresolved; self.list[original].targets.len()];
        self.list[copy].indices = indices;
    }

    /// The range of an array; `None` while it is unknown, and an error for another object.
    pub fn indices(&mut self, from: ObjectId, array: ObjectId, span: &Span) -> Option<Indices> {
        if self.list[array].layout.array.is_none() {
            return self
                .fail(from, Diagnostic::error(format!("`{}` is not an array", self.name(array))).at(span));
        }
        self.list[array].indices.clone()
    }

    pub(super) fn ask_element(
        &mut self,
        site: Site,
        array: ObjectId,
        subscript: &'a ast::Expr,
    ) -> Option<ObjectId> {
        let count = self.indices(site.object, array, &subscript.span)?.count;
        match self.ask(site, array, Asked::Element(subscript))? {
            Answer::Element(index) if index < count => self.resolved(array, index),
            _ => None,
        }
    }

    /// The elements of an array, through all its dimensions; any other object stands for itself.
    pub fn elements(&self, object: ObjectId) -> Vec<ObjectId> {
        if self.list[object].layout.array.is_none() {
            return vec![object];
        }
        let own = (0..self.list[object].targets.len()).filter_map(|index| self.resolved(object, index));
        own.flat_map(|element| self.elements(element)).collect()
    }

    /// The arrays that hold an object within its declaration, outermost first, each with the position in it.
    pub fn positions(&self, object: ObjectId) -> Vec<(ObjectId, usize)> {
        let parents = std::iter::successors(self.list[object].parent, |parent| self.list[parent.0].parent);
        let mut arrays: Vec<_> =
            parents.take_while(|parent| self.list[parent.0].layout.array.is_some()).collect();
        arrays.reverse();
        arrays
    }

    /// The object or the array that a step leads to, where a subscript follows the name.
    pub fn array_named(
        &mut self,
        from: ObjectId,
        object: ObjectId,
        step: &Step,
        wanted: Space,
        path: &Path,
    ) -> Option<ObjectId> {
        let layout = &self.list[object].layout;
        let spaces = [wanted, Space::Object, Space::Value, Space::Event];
        let mut named = spaces.into_iter().filter_map(|space| layout.get(space, step.text()));
        let found = named.clone().find(|member| matches!(member, Member::Link(_))).or(named.next());
        match found.or_else(|| self.member(from, object, step, wanted, path, &[]))? {
            Member::Broken => None,
            Member::Link(link) => self.target(object, link),
            other => {
                let message = format!("`{}` is {}, not an array", step.text(), other.kind());
                self.fail(from, Diagnostic::error(message).at(&path.span))
            }
        }
    }

    /// The objects that the steps of an override lead to, which end with a subscript.
    pub fn walk_all(
        &mut self,
        site: Site,
        from: ObjectId,
        steps: &'a [Step],
        path: &Path,
    ) -> Option<Vec<ObjectId>> {
        let mut objects = vec![from];
        for (index, step) in steps.iter().enumerate() {
            for object in std::mem::take(&mut objects) {
                match step {
                    Step::All => {
                        let count = self.indices(site.object, object, &path.span)?.count;
                        objects.extend((0..count).filter_map(|index| self.resolved(object, index)));
                    }
                    Step::Index(subscript) => objects.push(self.ask_element(site, object, subscript)?),
                    Step::Name(_) if steps.get(index + 1).is_some_and(Step::is_subscript) => {
                        objects.push(self.array_named(site.object, object, step, Space::Object, path)?)
                    }
                    _ => objects.push(self.step_to(site.object, object, step, path)?),
                }
            }
        }
        Some(objects)
    }
}
