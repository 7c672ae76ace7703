//! Values from outside the model: which parameters and tables they name.

use super::Flattener;
use crate::altarica::ast;
use crate::altarica::layout::{Member, Space};
use crate::altarica::objects::{MAIN, ObjectId, TOP_LEVEL};
use crate::altarica::parse;
use crate::frontend::Setting;
use crate::gts::ParameterId;
use crate::source::{Diagnostic, Source};
use rustc_hash::FxHashMap;
use std::rc::Rc;

/// The names and subscripts of a path as a shell leaves it, which may be without its quotes.
fn steps(path: &str) -> Option<Vec<(bool, &str)>> {
    let (mut steps, mut rest) = (Vec::new(), path.strip_prefix("main.").unwrap_or(path));
    while !rest.is_empty() {
        let (is_subscript, end) = match rest.strip_prefix('[') {
            Some(inner) if inner.starts_with('\'') => (true, rest.find("']")? + 2),
            Some(_) => (true, rest.find(']')? + 1),
            None => (false, rest.find(['.', '[']).unwrap_or(rest.len())),
        };
        let text = if is_subscript { rest[1..end - 1].trim() } else { rest[..end].trim().trim_matches('\'') };
        steps.push((is_subscript, text));
        rest = rest[end..].strip_prefix('.').unwrap_or(&rest[end..]);
    }
    Some(steps)
}

impl Flattener<'_> {
    /// If a name is set twice, the later value wins, and one element wins over `[*]`. Setting one parameter under
    /// two names is an error, since the results would show a value that was not used.
    pub(super) fn settings(&mut self, settings: &[Setting]) -> FxHashMap<ParameterId, Rc<ast::Expr>> {
        let (mut values, mut names) = (FxHashMap::default(), FxHashMap::default());
        let (general, single): (Vec<_>, Vec<_>) =
            settings.iter().partition(|setting| setting.name.contains("[*]"));
        for setting in general.into_iter().chain(single) {
            let (name, ids) = (setting.name.trim(), self.set_parameters(setting));
            if ids.is_empty() {
                continue;
            }
            let value = parse::expression(&Source::new(format!("the value of {name}"), &setting.value));
            let Ok(value) = value.map(Rc::new).map_err(|error| self.objects.report.push(error)) else {
                continue;
            };
            values.extend(ids.iter().map(|&id| (id, value.clone())));
            if !name.contains("[*]")
                && let Some(first) =
                    names.insert(ids[0], &setting.name).filter(|first| **first != setting.name)
            {
                let error =
                    Diagnostic::error(format!("`{first}` and `{}` are the same parameter", setting.name));
                self.objects
                    .report
                    .push(error.help(format!("call it `{}`", self.model.parameters[ids[0]].name)));
            }
        }
        values
    }

    /// The parameters that a setting names. If it names tables, it is noted for those.
    fn set_parameters(&mut self, setting: &Setting) -> Vec<ParameterId> {
        let name = setting.name.trim();
        let by_name = |name: &str| self.model.parameters.iter().position(|parameter| parameter.name == name);
        if let Some(id) =
            by_name(name).or_else(|| by_name(&name.replace('\'', "")).filter(|_| !name.contains("['")))
        {
            return vec![id];
        }
        let Some(members) = steps(name)
            .and_then(|steps| [MAIN, TOP_LEVEL].into_iter().find_map(|root| self.named(root, &steps)))
        else {
            let names = self.model.parameters.iter().map(|parameter| &*parameter.name);
            let tables =
                self.objects.list.iter().take(2).flat_map(|it| &it.layout.tables).map(|it| &*it.name.text);
            let error = Diagnostic::error(format!("the model has no parameter `{name}`"));
            let error = match self.model.parameters.is_empty() && !self.has_tables {
                true => error.note("it has no parameters at all"),
                false => error.suggest(name, names.chain(tables)),
            };
            self.objects.report.push(error);
            return Vec::new();
        };
        let parameter = |(object, member): (ObjectId, Member)| match member {
            Member::Parameter(index) => Some(self.bases[object].parameter + index),
            Member::Table(index) => {
                self.table_settings.insert((object, index), setting.value.clone()).and(None)
            }
            _ => None,
        };
        members.into_iter().filter_map(parameter).collect()
    }

    /// The parameters or tables that these steps lead to, through aliases too.
    fn named(&self, object: ObjectId, steps: &[(bool, &str)]) -> Option<Vec<(ObjectId, Member)>> {
        let own = &self.objects.list[object];
        let settable = |member| {
            matches!(member, Member::Parameter(_) | Member::Table(_)).then(|| vec![(object, member)])
        };
        let into = |link: usize, rest| self.named(self.objects.resolved(object, link)?, rest);
        match steps {
            [] => settable(own.layout.only?),
            [(true, "*"), rest @ ..] => Some(
                (0..own.indices.as_ref()?.count)
                    .map(|it| into(it, rest))
                    .collect::<Option<Vec<_>>>()?
                    .concat(),
            ),
            [(true, subscript), rest @ ..] => {
                let indices = own.indices.as_ref()?;
                // In quotes, a number is a label and no position.
                into(
                    indices
                        .of_label(subscript.trim_matches('\''))
                        .or_else(|| indices.of_number(subscript.parse().ok()?))?,
                    rest,
                )
            }
            [(false, name)] => settable(own.layout.get(Space::Value, name)?),
            [(false, name), rest @ ..] => [Space::Object, Space::Value].into_iter().find_map(|space| {
                if let Member::Link(link) = own.layout.get(space, name)? { into(link, rest) } else { None }
            }),
        }
    }
}
