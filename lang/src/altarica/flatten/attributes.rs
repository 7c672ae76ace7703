//! Attributes, and which override of one wins: the outermost.

use super::Flattener;
use crate::altarica::ast::{self, Attribute, Step};
use crate::altarica::layout::{Member, Space};
use crate::altarica::objects::{ObjectId, Rank, Site};
use crate::altarica::typing::Scope;
use crate::source::{Diagnostic, Span};
use rustc_hash::FxHashMap;

pub const OF_VARIABLES: &[&str] = &["init", "reset"];
pub const OF_LEVELS: &[&str] = &["init", "rate", "min", "max"];
pub const OF_EVENTS: &[&str] = &["delay", "expectation", "hidden", "policy"];
/// The one attribute of a parameter.
pub const VALUE: &str = "";

/// A value, and where it stands.
pub type Written<'a> = (&'a ast::Expr, Site);

/// A member of an object, and one of its attributes.
type Key = (ObjectId, Member, &'static str);

pub type Overrides<'a> = FxHashMap<Key, Vec<(Rank, Written<'a>)>>;

impl<'a> Flattener<'a> {
    pub(super) fn collect_overrides(&mut self) {
        self.each_object(|this, here| {
            let object = &this.objects.list[here];
            // A copy takes its overrides from its original.
            if object.origin.is_some() {
                return;
            }
            let (layout, depth) = (object.layout.clone(), object.depth);
            for overrides in &layout.overrides {
                let Some(from) = overrides.link.map_or(Some(here), |link| this.objects.resolved(here, link))
                else {
                    continue;
                };
                for from in this.objects.elements(from) {
                    let site = Site { object: here, element: overrides.link.map(|_| from) };
                    for attribute in overrides.attributes {
                        this.add_overrides(site, from, attribute, (depth, overrides.level));
                    }
                }
            }
        });
    }

    /// One override, for each element that its subscripts name.
    fn add_overrides(
        &mut self,
        site: Site,
        from: ObjectId,
        attribute: &'a Attribute,
        rank: Rank,
    ) -> Option<()> {
        let path = &attribute.path;
        let (above, rest) =
            path.steps.split_at(path.steps.iter().rposition(Step::is_subscript).map_or(0, |last| last + 1));
        let objects = self.objects.walk_all(site, from, above, path)?;
        self.spend(
            (objects.len() as u64).saturating_sub(1) * u64::from(attribute.value.extent.size),
            &path.span,
        )?;
        for object in objects {
            let key = self.overridden_key(object, rest, attribute)?;
            let known = self.overrides.entry(key).or_default();
            if let Some((_, (first, _))) = known.iter().find(|(other, _)| *other == rank) {
                let error = given_twice(attribute, first);
                return self.refuse(error);
            }
            known.push((rank, (&attribute.value, site)));
        }
        Some(())
    }

    /// The attributes that a variable or an event has.
    fn attributes_of(&self, object: ObjectId, member: Member) -> &'static [&'static str] {
        match member {
            Member::Variable(index) if self.objects.list[object].layout.variables[index].is_level => {
                OF_LEVELS
            }
            Member::Variable(_) => OF_VARIABLES,
            Member::Event(_) => OF_EVENTS,
            _ => &[],
        }
    }

    /// What `steps`, the end of the path of an override, name in an object.
    fn overridden_key(&mut self, from: ObjectId, steps: &[Step], attribute: &Attribute) -> Option<Key> {
        let path = &attribute.path;
        match (self.objects.list[from].layout.only, steps) {
            (Some(member @ Member::Parameter(_)), []) => return Some((from, member, VALUE)),
            (Some(member), [last])
                if let Some(name) =
                    self.attributes_of(from, member).iter().find(|it| **it == last.text()) =>
            {
                return Some((from, member, name));
            }
            (Some(_), _) | (None, []) => {
                return self.refuse(
                    Diagnostic::error(format!("`{path}` is neither a parameter nor an attribute"))
                        .at(&path.span),
                );
            }
            _ => {}
        }
        let (last, before) = steps.split_last()?;
        let mut key = None;
        // `x.init`, unless `x` is an object and `init` its parameter.
        if let Some((name, above)) = before.split_last() {
            let object = self.objects.walk(from, above, path)?;
            let layout = &self.objects.list[object].layout;
            let variable =
                layout.get(Space::Value, name.text()).filter(|member| matches!(member, Member::Variable(_)));
            let mut holders = [
                variable,
                layout.get(Space::Event, name.text()).filter(|member| matches!(member, Member::Event(_))),
            ]
            .map(|member| Some((member?, self.attributes_of(object, member?))))
            .into_iter()
            .flatten();
            key = holders.clone().find_map(|(member, known)| {
                Some((object, member, *known.iter().find(|&&known| known == last.text())?))
            });
            if key.is_none() && layout.get(Space::Object, name.text()).is_none() {
                if let Some((_, known)) = holders.next() {
                    return self.refuse(unknown_attribute(last.text(), &path.span, known));
                }
                if OF_EVENTS.contains(&last.text()) {
                    self.objects.find(from, before, Space::Event, path)?;
                } else if OF_VARIABLES.contains(&last.text()) {
                    self.objects.find(from, before, Space::Value, path)?;
                }
            }
        }
        Some(match key {
            Some(key) => key,
            None => match self.objects.find(from, steps, Space::Value, path)? {
                (object, member @ (Member::Parameter(_) | Member::Table(_))) => (object, member, VALUE),
                _ => {
                    let error =
                        Diagnostic::error(format!("`{path}` is a variable, not a parameter")).at(&path.span);
                    return self.refuse(error.help(format!(
                        "set `{path}.init` for a state variable, or `{path}.reset` for a flow"
                    )));
                }
            },
        })
    }

    /// Checks the brackets of a declaration.
    pub(super) fn check_attributes(&mut self, attributes: &[Attribute], known: &[&'static str]) {
        let mut given = [None; OF_EVENTS.len()];
        for attribute in attributes {
            match known.iter().position(|&known| attribute.path.single() == Some(known)) {
                None => {
                    self.report(unknown_attribute(&attribute.path.to_string(), &attribute.path.span, known))
                }
                Some(index) => {
                    if let Some(first) = given[index].replace(&attribute.value) {
                        self.report(given_twice(attribute, first));
                    }
                }
            }
        }
    }

    /// The value of an attribute: that of the outermost override, or else that of the declaration.
    pub(super) fn attribute(
        &self,
        object: ObjectId,
        member: Member,
        name: &'static str,
        declared: &'a [Attribute],
    ) -> Option<Written<'a>> {
        self.overridden(object, member, name, (0, 0)).or_else(|| {
            let attribute = declared.iter().find(|attribute| attribute.path.single() == Some(name))?;
            Some((&attribute.value, self.site(object)))
        })
    }

    fn overridden(
        &self,
        object: ObjectId,
        member: Member,
        name: &'static str,
        floor: Rank,
    ) -> Option<Written<'a>> {
        let own = self.overrides.get(&(object, member, name)).into_iter().flatten();
        own.filter(|(index, _)| *index >= floor).min_by_key(|(index, _)| *index).map(|found| found.1).or_else(
            || {
                let origin = self.objects.list[object].origin?;
                let (value, site) = self.overridden(origin.counterpart, member, name, origin.floor)?;
                let object = self.objects.in_copy(site.object, origin);
                let element = site
                    .element
                    .map(|it| if object == site.object { it } else { self.objects.in_copy(it, origin) });
                Some((value, Site { object, element }))
            },
        )
    }

    /// Reads a value in the scope where it is written.
    pub(super) fn within<T>(
        &mut self,
        (value, site): Written<'a>,
        read: impl FnOnce(&mut Self, &'a ast::Expr) -> T,
    ) -> T {
        self.at(site, |this| read(this, value))
    }
}

fn unknown_attribute(name: &str, span: &Span, known: &[&'static str]) -> Diagnostic {
    Diagnostic::warning(format!("the attribute `{name}` is unknown, and has no effect"))
        .at(span)
        .note(format!("the attributes here are {}", known.join(", ")))
        .suggest(name, known.iter().copied())
}

fn given_twice(attribute: &Attribute, first: &ast::Expr) -> Diagnostic {
    Diagnostic::error(format!("`{}` is given twice", attribute.path))
        .at(&attribute.path.span)
        .label(&first.span, "first given here")
}
