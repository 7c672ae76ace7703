//! Paths with subscripts, the tables of objects, and the sizes of arrays.

use super::attributes::VALUE;
use super::{Flattener, Readable};
use crate::altarica::arrays::{self, Found};
use crate::altarica::ast::{Path, Step};
use crate::altarica::layout::{Member, Space};
use crate::altarica::objects::{Answer, Answers, Asked, ObjectId, Site, TOP_LEVEL};
use crate::altarica::tables::overriding;
use crate::altarica::typing::Scope;
use crate::source::Diagnostic;
use crate::table::Table;
use std::sync::Arc;

impl Flattener<'_> {
    /// Reads in the scope of a site, where the indices of its element have their values.
    pub(super) fn at<T>(&mut self, site: Site, read: impl FnOnce(&mut Self) -> T) -> T {
        let binding = |(array, position): (ObjectId, usize)| {
            let array = &self.objects.list[array];
            Some((
                array.layout.array.as_ref()?.0.index.as_ref()?.text.clone(),
                array.indices.as_ref()?.binding(position),
            ))
        };
        let bindings =
            site.element.iter().flat_map(|&it| self.objects.positions(it)).filter_map(binding).collect();
        let outer = (
            std::mem::replace(&mut self.here, site.object),
            std::mem::replace(&mut self.locals.bindings, bindings),
        );
        let result = read(self);
        (self.here, self.locals.bindings) = outer;
        result
    }

    /// Where the declarations of the members of an object are read.
    pub(super) fn site(&self, object: ObjectId) -> Site {
        if self.objects.list[object].layout.only.is_some() {
            self.objects.site_of(object)
        } else {
            object.into()
        }
    }

    /// Answers what the tree of objects has asked, as far as the parameters allow. Also tells whether all is answered.
    pub(super) fn answers(&mut self) -> (Answers, Option<Diagnostic>) {
        let (mut answers, mut open) = (Answers::default(), None);
        for question in std::mem::take(&mut self.objects.questions) {
            let (name, indices) = (
                self.objects.name(question.array).to_owned(),
                self.objects.list[question.array].indices.clone(),
            );
            let (answer, span) = self.at(question.site, |this| match question.asked {
                Asked::Size(dimension) => {
                    (arrays::range(this, dimension).map(Answer::Size), &dimension.range.last.span)
                }
                Asked::Element(subscript) => {
                    let position = indices.and_then(|it| arrays::position(this, (&name, &it), subscript));
                    (position.map(Answer::Element), &subscript.span)
                }
            });
            match answer {
                Some(answer) => _ = answers.insert(question.key, answer),
                None => {
                    open = open.or_else(|| {
                        Some(
                            Diagnostic::error(format!(
                                "this depends on the elements of `{name}`, which depend on it"
                            ))
                            .at(span),
                        )
                    })
                }
            }
        }
        (answers, open)
    }

    /// The members that a path with subscripts leads to.
    pub(super) fn locate(&mut self, path: &Path, space: Space) -> Option<Found<(ObjectId, Member)>> {
        let has = |object: ObjectId| {
            let layout = &self.objects.list[object].layout;
            [Space::Object, space].iter().any(|&space| layout.get(space, path.steps[0].text()).is_some())
        };
        let (start, steps) = match self.record_argument(&path.steps[0]) {
            Some(record) => (record, &path.steps[1..]),
            None if !self.calls.is_empty() && !has(TOP_LEVEL) => {
                return self.not_an_argument(&path.steps[0], path);
            }
            None if !self.calls.is_empty() || has(TOP_LEVEL) && !has(self.here) => {
                (TOP_LEVEL, &path.steps[..])
            }
            None => (self.here, &path.steps[..]),
        };
        self.descend(start, steps, space, path)
    }

    fn descend(
        &mut self,
        mut object: ObjectId,
        mut steps: &[Step],
        space: Space,
        path: &Path,
    ) -> Option<Found<(ObjectId, Member)>> {
        let (from, sees_observers) =
            (self.here, space == Space::Value && self.readable == Readable::Observers);
        while let [step, rest @ ..] = steps {
            if step.is_subscript() {
                let (indices, name) =
                    (self.objects.indices(from, object, &path.span)?, self.objects.name(object).to_owned());
                return arrays::select(self, (&name, &indices), step, &path.span, |this, position| {
                    this.descend(this.objects.resolved(object, position)?, rest, space, path)
                });
            }
            let is_last = rest.iter().all(Step::is_subscript);
            let has = |space| self.objects.list[object].layout.get(space, step.text()).is_some();
            let own =
                if sees_observers && !has(space) && has(Space::Observer) { Space::Observer } else { space };
            object = match rest.first() {
                None => {
                    return Some(Found::One((
                        object,
                        self.objects.member(from, object, step, own, path, &[])?,
                    )));
                }
                Some(next) if next.is_subscript() && matches!(step, Step::Name(_)) => self
                    .objects
                    .array_named(from, object, step, if is_last { own } else { Space::Object }, path)?,
                Some(_) => self.objects.step_to(from, object, step, path)?,
            };
            steps = rest;
        }
        let layout = &self.objects.list[object].layout;
        let error = match (layout.only, space) {
            (Some(member @ (Member::Variable(_) | Member::Parameter(_))), Space::Value)
            | (Some(member @ Member::Event(_)), Space::Event) => return Some(Found::One((object, member))),
            (Some(member @ Member::Observer(_)), _) if sees_observers => {
                return Some(Found::One((object, member)));
            }
            _ if layout.array.is_some() => arrays::whole_array(self.objects.name(object), &path.span),
            (only, _) => {
                let kind = only.map_or("an object", Member::kind);
                Diagnostic::error(format!("`{path}` is {kind}, not {}", space.wanted())).at(&path.span)
            }
        };
        self.refuse(error)
    }

    /// The table that a path starts with, if it does, and the steps after it.
    pub(super) fn table_at<'p>(&mut self, steps: &'p [Step]) -> Option<Option<(Arc<Table>, &'p [Step])>> {
        if !self.has_tables {
            return Some(None);
        }
        let get =
            |object: ObjectId, space, step: &Step| self.objects.list[object].layout.get(space, step.text());
        let is_own = |step| get(self.here, Space::Value, step).is_some() && self.calls.is_empty();
        let mut object = if self.calls.is_empty() { self.here } else { TOP_LEVEL };
        for (index, step) in steps.iter().enumerate().take_while(|_| !self.is_argument(&steps[0])) {
            let inner = self.objects.step(object, step);
            // An array and the table that it comes from may have one name.
            let is_object = inner.is_some_and(|inner| match steps.get(index + 1) {
                Some(next) => next.is_subscript() == self.objects.list[inner].layout.array.is_some(),
                None => false,
            });
            let holder = if index == 0 && !is_own(step) { TOP_LEVEL } else { object };
            match (get(holder, Space::Value, step), inner) {
                (Some(Member::Table(table)), _) if !is_object => {
                    return Some(Some((self.table_of(holder, table)?, &steps[index + 1..])));
                }
                (_, Some(inner)) => object = inner,
                _ => break,
            }
        }
        Some(None)
    }

    /// Reads a table of an object, from the file that a setting, an override or its declaration names.
    pub(super) fn table_of(&mut self, object: ObjectId, index: usize) -> Option<Arc<Table>> {
        if let Some(known) = self.tables.get(&(object, index)) {
            return known.clone();
        }
        let (declared, tables) = (self.objects.list[object].layout.tables[index], &self.project.tables);
        let table = match (
            self.table_settings.get(&(object, index)),
            self.attribute(object, Member::Table(index), VALUE, &[]),
        ) {
            (Some(file), _) => tables.of_setting(file),
            (None, Some((value, _))) => overriding(value).map_or_else(
                || Err(Diagnostic::error("a table is given as a file name in double quotes").at(&value.span)),
                |file| tables.of_file(&file),
            ),
            (None, None) => tables.of_file(&declared.file),
        };
        let table = table.map_err(|error| self.objects.report.push(error)).ok();
        self.tables.insert((object, index), table.clone());
        table
    }

    /// Gives the flat model what indicators need to know of tables and arrays.
    pub(super) fn list_tables(&mut self) {
        self.each_object(|this, object| {
            let layout = this.objects.list[object].layout.clone();
            for (index, declared) in layout.tables.iter().enumerate() {
                let named = this
                    .table_of(object, index)
                    .map(|table| (this.flat_name(object, &declared.name.text), table));
                this.model.tables.extend(named);
            }
            if this.objects.list[object].indices.as_ref().is_some_and(|indices| indices.count == 0) {
                this.model.empty_arrays.push(this.objects.name(object).into());
            }
        });
    }
}
