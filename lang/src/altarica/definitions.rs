//! What the top level of the files defines, by name.

use super::ast::{Body, BodyKind, Definition, Item, Name, Routine, Table};
use super::limits::MAX_ARGUMENTS;
use super::report::{Report, declared_twice};
use super::typing::Sort;
use crate::gts::{Domain, Model, SymbolId, Type};
use crate::source::Diagnostic;
use rustc_hash::{FxHashMap, FxHashSet};

const BUILT_IN: [(&str, Type); 4] =
    [("Boolean", Type::Boolean), ("Integer", Type::Integer), ("Real", Type::Real), ("Symbol", Type::Symbol)];

#[derive(Clone, Copy)]
pub enum Named<'a> {
    Sort(Sort),
    /// A class or a record.
    Template(&'a Body),
}

#[derive(Default)]
pub struct Definitions<'a> {
    types: FxHashMap<&'a str, Named<'a>>,
    blocks: Vec<&'a Body>,
    pub symbols: FxHashMap<&'a str, SymbolId>,
    pub routines: FxHashMap<&'a str, &'a Routine>,
    pub parameters: Vec<&'a Definition>,
    pub tables: Vec<&'a Table>,
    /// The names and texts of the files that `include` finds built in.
    pub library: &'a [(&'a str, &'a str)],
}

impl<'a> Definitions<'a> {
    /// Also gives `model` its domains and symbols.
    pub fn new(items: &'a [Item], model: &mut Model, report: &mut Report) -> Self {
        let mut this = Self::default();
        this.types.extend(BUILT_IN.map(|(name, ty)| (name, Named::Sort(ty.into()))));
        let mut declared = FxHashMap::default();
        for item in items {
            let (space, name) = match item {
                Item::Include(_) => continue,
                Item::Parameter(definition) => {
                    this.parameters.push(definition);
                    continue;
                }
                Item::Table(table) => {
                    this.tables.push(table);
                    continue;
                }
                Item::Routine(routine) => ("routine", &routine.name),
                Item::Body(body) if body.kind == BodyKind::Block => ("block", &body.name),
                Item::Body(Body { name, .. }) | Item::Domain(name, _) => ("type", name),
            };
            if let Some(first) = declared.insert((space, &name.text), &name.span) {
                report.push(declared_twice(&name.text, &name.span, first));
                continue;
            }
            if space == "type" && this.types.contains_key(&*name.text) {
                report.push(Diagnostic::error(format!("`{}` is a built-in type", name.text)).at(&name.span));
                continue;
            }
            match item {
                Item::Domain(name, symbols) => this.add_domain(name, symbols, model, report),
                Item::Routine(routine) if routine.arguments.len() > MAX_ARGUMENTS => {
                    let message = format!("`{}` has more than {MAX_ARGUMENTS} arguments", name.text);
                    report.push(Diagnostic::error(message).at(&name.span));
                }
                Item::Routine(routine) => _ = this.routines.insert(&name.text, routine),
                Item::Body(body) if body.kind == BodyKind::Block => this.blocks.push(body),
                Item::Body(body) => _ = this.types.insert(&name.text, Named::Template(body)),
                Item::Include(_) | Item::Parameter(_) | Item::Table(_) => {}
            }
        }
        this
    }

    fn add_domain(&mut self, name: &'a Name, symbols: &'a [Name], model: &mut Model, report: &mut Report) {
        let mut domain = Domain { name: name.text.to_string(), symbols: Vec::new() };
        let mut listed = FxHashSet::default();
        for symbol in symbols {
            let id = *self.symbols.entry(&symbol.text).or_insert_with(|| {
                model.symbols.push(symbol.text.to_string());
                model.symbols.len() - 1
            });
            if listed.insert(id) {
                domain.symbols.push(id);
            } else {
                report
                    .push(Diagnostic::warning(format!("`{}` is listed twice", symbol.text)).at(&symbol.span));
            }
        }
        self.types
            .insert(&name.text, Named::Sort(Sort { ty: Type::Symbol, domain: Some(model.domains.len()) }));
        model.domains.push(domain);
    }

    pub fn named(&self, name: &Name, report: &mut Report) -> Option<Named<'a>> {
        let text = &*name.text;
        let found = self.types.get(text).copied();
        if found.is_none() {
            let error = Diagnostic::error(format!("there is no type or class `{text}`")).at(&name.span);
            report.push(match text.to_lowercase().as_str() {
                _ if !report.is_news(&name.span) => error,
                "bool" => error.help("did you mean `Boolean`?"),
                "int" => error.help("did you mean `Integer`?"),
                "float" | "double" => error.help("did you mean `Real`?"),
                _ if self.blocks.iter().any(|block| *block.name.text == *text) => error.help(format!(
                    "`{text}` is a block, a single object; declare it as a `class` to reuse it"
                )),
                _ if let Some(file) = self.pattern_with(text) => {
                    error.help(format!("it is a built-in pattern: add `include \"{file}\";`"))
                }
                _ => error.suggest(text, self.types.keys().copied().chain(["event"])),
            });
        }
        found
    }

    fn pattern_with(&self, class: &str) -> Option<&'a str> {
        let declares =
            |text: &str| text.lines().any(|line| line.split_whitespace().take(2).eq(["class", class]));
        self.library
            .iter()
            .find(|(name, text)| name.starts_with("patterns/") && declares(text))
            .map(|file| file.0)
    }

    /// The type of a parameter, an observer or a result.
    pub fn sort(&self, name: &Name, report: &mut Report) -> Option<Sort> {
        match self.named(name, report)? {
            Named::Sort(sort) => Some(sort),
            Named::Template(_) => {
                let error = Diagnostic::error(format!("`{}` is not a type of values", name.text));
                report.push(error.at(&name.span).help("write `Boolean`, `Integer`, `Real` or a domain"));
                None
            }
        }
    }

    /// The block or class of this name, or else the last block.
    pub fn main(&self, top: Option<&str>) -> Result<&'a Body, Diagnostic> {
        let mut classes: Vec<_> = (self.types.values())
            .filter_map(|named| match named {
                Named::Template(body) if body.kind == BodyKind::Class => Some(*body),
                _ => None,
            })
            .collect();
        classes.sort_by_key(|class| &class.name.text);
        let bodies = || self.blocks.iter().chain(&classes).copied();
        let names = || bodies().map(|body| &*body.name.text);
        let choices = || names().take(12).collect::<Vec<_>>().join(", ");
        match top {
            _ if bodies().next().is_none() => Err(Diagnostic::error("the model has no block")
                .help("put the system between `block Name` and `end`")),
            Some(top) => bodies().find(|body| *body.name.text == *top).ok_or_else(|| {
                Diagnostic::error(format!("the model has no block or class `{top}`"))
                    .note(format!("it has {}", choices()))
                    .suggest(top, names())
            }),
            None => self.blocks.last().copied().ok_or_else(|| {
                Diagnostic::error("the model has classes, but no block")
                    .help(format!("add a block, or name the main class with `--top`: {}", choices()))
            }),
        }
    }
}
