//! What the names of a model stand for: constants, formulas and variables, as a module sees them.

use super::expression::{self, Checked, Context, Scope};
use super::syntax::{Constant, Node, NodeId, Tree};
use crate::frontend::Setting;
use crate::gts::{Expr, Parameter, Type, VariableId};
use crate::source::{Diagnostic, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

#[derive(Clone, Copy)]
pub enum Meaning<'a> {
    Constant(&'a Constant),
    Formula(NodeId),
    Variable(VariableId, Type),
}

/// From the names in the text of a module to those of its copy.
pub type Renaming<'a> = Rc<FxHashMap<&'a str, &'a Span>>;

pub struct Names<'a> {
    tree: &'a Tree,
    context: Context,
    settings: FxHashMap<&'a str, &'a Setting>,
    declared: FxHashMap<&'a str, (&'a Span, Meaning<'a>)>,
    /// In the order in which they were first needed, so each after those it reads.
    pub parameters: Vec<Parameter>,
    parameter_ids: FxHashMap<&'a str, usize>,
    renaming: Renaming<'a>,
    /// Formulas as they are under the present renaming.
    expanded: FxHashMap<&'a str, Expr>,
    /// Each label, and its value once that is known.
    labels: FxHashMap<&'a str, (&'a Span, NodeId, Option<Expr>)>,
    /// The definitions being expanded.
    open: FxHashSet<NodeId>,
}

pub fn declared_twice(what: &str, second: &Span, first: &Span) -> Diagnostic {
    Diagnostic::error(format!("{what} `{}` is declared twice", second.text()))
        .at(second)
        .label(first, "first here")
}

pub fn circular(name: &Span) -> Diagnostic {
    Diagnostic::error(format!("`{}` is defined in terms of itself", name.text())).at(name)
}

impl<'a> Names<'a> {
    pub fn new(tree: &'a Tree, settings: &'a [Setting]) -> Self {
        Self {
            tree,
            context: Context::default(),
            settings: settings.iter().map(|setting| (setting.name.as_str(), setting)).collect(),
            declared: FxHashMap::default(),
            parameters: Vec::new(),
            parameter_ids: FxHashMap::default(),
            renaming: Renaming::default(),
            expanded: FxHashMap::default(),
            labels: FxHashMap::default(),
            open: FxHashSet::default(),
        }
    }

    pub fn declare(&mut self, name: &'a Span, meaning: Meaning<'a>) -> Checked<()> {
        match self.declared.insert(name.text(), (name, meaning)) {
            Some((first, _)) => Err(declared_twice("the name", name, first)),
            None => Ok(()),
        }
    }

    pub fn declare_label(&mut self, name: &'a Span, value: NodeId) -> Checked<()> {
        super::properties::free_label(name)?;
        match self.labels.insert(name.text(), (name, value, None)) {
            Some((first, ..)) => Err(declared_twice("the label", name, first)),
            None => Ok(()),
        }
    }

    /// Unlike a formula, a label means the same in every copy of a module.
    pub fn label(&mut self, name: &'a Span) -> Checked {
        let (declared, id) = match self.labels.get(name.text()) {
            Some((_, _, Some(known))) => return Ok(known.clone()),
            Some(&(declared, id, None)) => (declared, id),
            None => {
                let error = Diagnostic::error(format!("the model declares no label \"{}\"", name.text()));
                return Err(error.at(name).suggest(name.text(), self.labels.keys().copied()));
            }
        };
        let value = self
            .defining(name, id, |names| names.renamed(&Renaming::default(), |names| names.condition(id)))?;
        self.labels.insert(name.text(), (declared, id, Some(value.clone())));
        Ok(value)
    }

    pub fn meaning(&self, name: &str) -> Option<Meaning<'a>> {
        self.declared.get(name).map(|&(_, meaning)| meaning)
    }

    pub fn unknown(&self, name: &Span) -> Diagnostic {
        Diagnostic::error(format!("unknown name `{}`", name.text()))
            .at(name)
            .suggest(name.text(), self.declared.keys().copied())
    }

    /// Whether the constant has a definition or a setting.
    pub fn has_value(&self, constant: &Constant) -> bool {
        constant.value.is_some() || self.settings.contains_key(constant.name.text())
    }

    /// Runs `work` with the names as a copy of a module sees them.
    pub fn renamed<T>(&mut self, renaming: &Renaming<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        if renaming.is_empty() && self.renaming.is_empty() {
            return work(self);
        }
        let outer =
            (std::mem::replace(&mut self.renaming, renaming.clone()), std::mem::take(&mut self.expanded));
        let result = work(self);
        (self.renaming, self.expanded) = outer;
        result
    }

    pub fn rename(&self, name: &'a Span) -> &'a Span {
        self.renaming.get(name.text()).copied().unwrap_or(name)
    }

    fn defining<T>(
        &mut self,
        name: &'a Span,
        id: NodeId,
        work: impl FnOnce(&mut Self) -> Checked<T>,
    ) -> Checked<T> {
        if !self.open.insert(id) {
            return Err(circular(name));
        }
        let result = work(self);
        self.open.remove(&id);
        result
    }

    fn parameter(&mut self, constant: &'a Constant, mention: &'a Span) -> Checked<usize> {
        let name = constant.name.text();
        if let Some(&id) = self.parameter_ids.get(name) {
            return Ok(id);
        }
        let (definition, value) = match (self.settings.get(name), constant.value) {
            (Some(setting), _) => {
                let value = expression::setting(setting, Some(constant.ty))?;
                (Expr::constant(value, constant.name.clone()), value)
            }
            (None, Some(id)) => self.defining(mention, id, |names| {
                names
                    .renamed(&Renaming::default(), |names| names.constant(id, constant.ty, "a constant"))
                    .map_err(|error| match error.message.as_str() {
                        "expected an int, found a double" if constant.ty == Type::Integer => {
                            error.help(format!("if `{name}` need not be whole, declare it `const double`"))
                        }
                        _ => error,
                    })
            })?,
            (None, None) => return Err(self.missing_values()),
        };
        let span = constant.name.clone();
        self.parameters.push(Parameter { name: name.into(), value, definition, domain: None, span });
        self.parameter_ids.insert(name, self.parameters.len() - 1);
        Ok(self.parameters.len() - 1)
    }

    /// Names every open constant at once, so that one more try is enough.
    fn missing_values(&self) -> Diagnostic {
        let is_open =
            |meaning: &Meaning| matches!(meaning, Meaning::Constant(constant) if !self.has_value(constant));
        let mut open: Vec<_> =
            self.declared.values().filter(|(_, meaning)| is_open(meaning)).map(|entry| entry.0).collect();
        open.sort_by_key(|name| name.bytes().start);
        no_value(&open)
    }
}

pub fn no_value(constants: &[&Span]) -> Diagnostic {
    let list = |item: fn(&str) -> String, separator| {
        constants.iter().map(|name| item(name.text())).collect::<Vec<_>>().join(separator)
    };
    let names = list(|name| format!("`{name}`"), ", ");
    let message = match constants {
        [_] => format!("the constant {names} has no value"),
        _ => format!("the constants {names} have no value"),
    };
    let error = constants.iter().take(8).fold(Diagnostic::error(message), |error, name| error.at(name));
    error.help(format!("add {}", list(|name| format!("--set {name}=VALUE"), " ")))
}

impl<'a> Scope<'a> for Names<'a> {
    fn tree(&self) -> &'a Tree {
        self.tree
    }

    fn context(&mut self) -> &mut Context {
        &mut self.context
    }

    fn query(&mut self, id: NodeId) -> Checked {
        match self.tree.node(id) {
            Node::Quoted(name) => self.label(name),
            _ => Err(expression::only_in_properties(self.tree.span(id))),
        }
    }

    fn name(&mut self, written: &'a Span) -> Checked {
        let name = self.rename(written);
        match self.meaning(name.text()).ok_or_else(|| self.unknown(name))? {
            Meaning::Variable(variable, ty) => Ok(Expr::variable(variable, ty, written.clone())),
            Meaning::Constant(constant) => {
                let id = self.parameter(constant, name)?;
                Ok(Expr::parameter(id, self.parameters[id].value, written.clone()))
            }
            Meaning::Formula(_) if name != written => {
                self.renamed(&Renaming::default(), |names| names.name(name))
            }
            Meaning::Formula(id) => {
                if let Some(known) = self.expanded.get(name.text()) {
                    return Ok(known.clone());
                }
                let expr = self.defining(name, id, |names| names.check(id))?;
                self.expanded.insert(name.text(), expr.clone());
                Ok(expr)
            }
        }
    }
}
