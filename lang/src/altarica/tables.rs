//! The tables of a model: finding their files, and the values of their cells.

use super::arrays::{self, Found, Indices};
use super::ast::{self, BodyKind, Item, Member, Name, Path, Step};
use super::report::place;
use super::typing::Scope;
use crate::frontend::{Options, Setting};
use crate::gts::{Expr, Value};
use crate::source::{Diagnostic, Relevance, Source, Span, read_bytes};
use crate::table::{self, Cell, Table};
use rustc_hash::FxHashMap;
use std::path::{Path as FilePath, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

struct Declared {
    /// The name of the table, if a setting of that name replaces the file everywhere.
    name: Option<Box<str>>,
    file: Name,
}

/// Each file is read once, when it is first needed.
#[derive(Default)]
pub struct Tables {
    in_memory: Vec<(String, Arc<[u8]>)>,
    library: &'static [(&'static str, &'static str)],
    declared: Vec<Declared>,
    /// The sources that are texts of the library, with their names in it.
    bundled: Vec<(Source, &'static str)>,
    read: Mutex<FxHashMap<String, Result<Arc<Table>, Diagnostic>>>,
}

/// The file that an override such as `(fleet = "other.csv")` names.
pub fn overriding(value: &ast::Expr) -> Option<Name> {
    let text = matches!(value.kind, ast::ExprKind::Text).then(|| value.span.text().trim_matches('"'))?;
    Some(Name { text: text.into(), span: value.span.clone() })
}

impl Tables {
    pub fn new(options: &Options) -> Self {
        Self { in_memory: options.files.clone(), library: options.library, ..Self::default() }
    }

    /// Notes the tables of one file, which may be a text of the library.
    pub fn declare(&mut self, items: &[Item], bundled: Option<&'static str>) {
        let before = self.declared.len();
        for item in items {
            match item {
                Item::Table(table) => self.add(table, true),
                Item::Body(body) => self.declare_in(body, body.kind == BodyKind::Block),
                _ => {}
            }
        }
        let source = self.declared.get(before).and_then(|first| first.file.span.source().cloned());
        self.bundled.extend(source.zip(bundled));
    }

    fn add(&mut self, table: &ast::Table, is_single: bool) {
        self.declared
            .push(Declared { name: is_single.then(|| table.name.text.clone()), file: table.file.clone() });
    }

    fn declare_in(&mut self, body: &ast::Body, is_single: bool) {
        for member in &body.members {
            match member {
                Member::Table(table) => self.add(table, is_single),
                Member::Block(block) => self.declare_in(block, false),
                Member::Declaration(_, _, given)
                | Member::Extends(_, given)
                | Member::Clones(_, _, given) => {
                    let files = given.iter().filter_map(|attribute| overriding(&attribute.value));
                    self.declared.extend(files.map(|file| Declared { name: None, file }));
                }
                _ => {}
            }
        }
    }

    /// The tables that the model may read with these settings.
    pub fn in_use(&self, settings: &[Setting]) -> Vec<Arc<Table>> {
        let is_set = |name: &str| settings.iter().any(|setting| setting.name.trim() == name);
        let own = self.declared.iter().filter(|it| !it.name.as_deref().is_some_and(is_set));
        let is_table = |setting: &&Setting| {
            table::is_file_name(setting.value.trim_matches(['"', ' ']))
                || self.declared.iter().any(|it| it.name.as_deref() == Some(setting.name.trim()))
        };
        let set = settings
            .iter()
            .filter(|_| !self.declared.is_empty())
            .filter(is_table)
            .map(|it| self.of_setting(&it.value));
        own.map(|it| self.of_file(&it.file)).chain(set).flatten().collect()
    }

    /// A file that the model names lies beside the model.
    pub fn of_file(&self, file: &Name) -> Result<Arc<Table>, Diagnostic> {
        let source = file.span.source();
        self.find(&file.text, source.map(folder).as_slice(), source).map_err(|error| error.at(&file.span))
    }

    /// One that a setting names is in the working directory, or else beside the model.
    pub fn of_setting(&self, value: &str) -> Result<Arc<Table>, Diagnostic> {
        let source = self.declared.last().and_then(|last| last.file.span.source());
        let folders: Vec<_> = [PathBuf::new()].into_iter().chain(source.map(folder)).collect();
        self.find(value.trim().trim_matches('"'), &folders, None)
    }

    fn find(
        &self,
        written: &str,
        folders: &[PathBuf],
        from: Option<&Source>,
    ) -> Result<Arc<Table>, Diagnostic> {
        let (file, sheet) = table::file_and_sheet(written);
        let read = |name: &str, bytes: &dyn Fn() -> Result<Arc<[u8]>, Diagnostic>| {
            let name = sheet.map_or_else(|| name.to_owned(), |sheet| format!("{name}#{sheet}"));
            let mut read = self.read.lock().unwrap_or_else(PoisonError::into_inner);
            read.entry(name.clone()).or_insert_with(|| Table::read(&name, &bytes()?).map(Arc::new)).clone()
        };
        if let Some((_, bytes)) = self.in_memory.iter().rfind(|given| given.0 == file) {
            return read(file, &|| Ok(bytes.clone()));
        }
        let paths: Vec<_> = folders.iter().map(|folder| folder.join(file.replace('\\', "/"))).collect();
        if let Some(path) = paths.iter().find(|path| path.is_file()) {
            return read(&path.display().to_string(), &|| read_bytes(path).map(Arc::from));
        }
        let home = self
            .bundled
            .iter()
            .find(|it| Some(&it.0) == from)
            .map(|it| FilePath::new(it.1).with_file_name(file));
        if let Some((name, text)) =
            self.library.iter().find(|it| home.as_deref() == Some(FilePath::new(it.0)))
        {
            return read(name, &|| Ok(text.as_bytes().into()));
        }
        let place = paths.first().map_or_else(|| file.into(), |path| path.display().to_string());
        let error = Diagnostic::error(format!("cannot find the table `{file}`"))
            .note(format!("there is no file `{place}`"));
        Err(match self.library.iter().find(|it| !file.is_empty() && FilePath::new(it.0).ends_with(file)) {
            Some((name, _)) => {
                error.help(format!("`guardsim example {name}` prints the bundled table of that name"))
            }
            None => error,
        })
    }
}

fn folder(source: &Source) -> PathBuf {
    FilePath::new(source.name()).parent().unwrap_or(FilePath::new("")).into()
}

pub fn column(scope: &mut impl Scope, table: &Table, name: &Name) -> Option<usize> {
    table.column(&name.text).map_or_else(|error| scope.refuse(error.at(&name.span)), Some)
}

/// `rest` is what follows the name of the table in `path`.
pub fn look_up(
    scope: &mut impl Scope,
    table: &Arc<Table>,
    rest: &[Step],
    path: &Path,
) -> Option<Found<Expr>> {
    let name = path.steps[path.steps.len() - rest.len() - 1].text();
    let ([Step::Name(column), row] | [row, Step::Name(column)]) = rest else {
        return misuse(scope, name, path);
    };
    if !row.is_subscript() {
        return misuse(scope, name, path);
    }
    let (column, rows) = (self::column(scope, table, column)?, Indices::of_table(table.clone()));
    arrays::select(scope, (name, &rows), row, &path.span, |scope, row| {
        cell(scope, table, row, column, &path.span).map(Found::One)
    })
}

fn misuse<T>(scope: &mut impl Scope, table: &str, path: &Path) -> Option<T> {
    scope.refuse(Diagnostic::error(format!("`{path}` is no cell of the table `{table}`")).at(&path.span).help(format!(
        "write `{table}.COLUMN[ROW]` for a cell, `{table}.COLUMN[*]` for a whole column, or `rows({table})`"
    )))
}

/// The value of a cell, whose row counts from 0.
pub fn value(scope: &mut impl Scope, table: &Table, row: usize, column: usize, span: &Span) -> Option<Value> {
    let own = &table.columns[column];
    let error = |why: &str| Diagnostic::error(format!("{} {why}", table.place(row, column))).at(span);
    match &own.cells[row] {
        Cell::Number(number) => {
            if own.guessed == Some(row) {
                let why = format!("is read as {number}, with its comma as a thousands separator");
                let warning = Diagnostic::warning(error(&why).message).at(span).relevance(Relevance::Results);
                scope.report(
                    warning
                        .help("if it is a decimal comma, save the table with semicolons between the cells"),
                );
            }
            Some(if own.is_whole { Value::Integer(*number as i64) } else { Value::Real(*number) })
        }
        Cell::Boolean(truth) if !own.is_numeric => Some(Value::Boolean(*truth)),
        Cell::Boolean(truth) => scope.refuse(error(&format!("holds {truth}, but the column has numbers"))),
        Cell::Text(text) if own.is_numeric => scope.refuse(
            error(&format!("holds `{text}`, which is not a number"))
                .help("a number takes no unit, and no remark"),
        ),
        Cell::Text(text) => match scope.symbol(text) {
            Some(symbol) => Some(Value::Symbol(symbol)),
            None => scope.refuse(error(&format!("holds `{text}`, which is no symbol of the model"))),
        },
        Cell::Empty => {
            let error = error("is empty").help("give it a value, or delete the row if it is a note");
            scope.refuse(match table.file.to_lowercase().contains(".xls") {
                true => {
                    error.note("a formula has no value until a spreadsheet program has computed and saved it")
                }
                false => error,
            })
        }
        Cell::Faulty(fault) => scope.refuse(error(&fault.0).help(fault.1)),
    }
}

pub fn cell(
    scope: &mut impl Scope,
    table: &Arc<Table>,
    row: usize,
    column: usize,
    span: &Span,
) -> Option<Expr> {
    scope.locals().cells.remove(&place(span));
    let value = value(scope, table, row, column, span)?;
    scope.locals().cells.insert(place(span), (span.clone(), table.clone(), row, column));
    Some(Expr::constant(value, span.clone()))
}

/// Adds to a message the cells that were last read at its place.
pub fn with_cells(locals: &arrays::Locals, mut diagnostic: Diagnostic) -> Diagnostic {
    let Some((at, _)) = diagnostic.labels.first().filter(|_| !locals.cells.is_empty()).cloned() else {
        return diagnostic;
    };
    let is_inside = |span: &Span| span.source() == at.source() && at.bytes().contains(&span.bytes().start);
    let mut cells: Vec<_> = locals.cells.values().filter(|cell| is_inside(&cell.0)).collect();
    cells.sort_by_key(|cell| cell.0.bytes().start);
    for (span, table, row, column) in cells.into_iter().take(4) {
        let text = match &table.columns[*column].cells[*row] {
            Cell::Text(text) => format!(", which holds the text `{text}`"),
            _ => String::new(),
        };
        diagnostic = diagnostic.note(format!("`{}` is {}{text}", span.text(), table.place(*row, *column)));
    }
    diagnostic
}
