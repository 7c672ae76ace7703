//! Tables of data, from CSV or `.xlsx` files as spreadsheets save them.
//!
//! A reader (`text`, `workbook`) gives rows of cells. `header` finds the row that names the columns, and `numbers`
//! reads the cells of each column. A faulty cell is an error only where a model uses it.

mod header;
mod numbers;
mod text;
mod workbook;

use crate::source::{Diagnostic, Source, nearest};
use rustc_hash::FxHashMap;
use std::fmt::Write;

pub const MAX_ROWS: usize = 2_000_000;
pub const MAX_COLUMNS: usize = 16_384;
pub const MAX_CELLS: usize = 30_000_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Cell {
    #[default]
    Empty,
    Number(f64),
    Boolean(bool),
    Text(Box<str>),
    /// Why it has no value, and what to do.
    Faulty(Box<(String, &'static str)>),
}

/// A row as a reader gives it, with no empty cell at its end.
struct Row {
    /// From 1, as a spreadsheet or an editor shows it.
    number: u32,
    cells: Vec<Cell>,
}

#[derive(Debug)]
pub struct Column {
    pub name: String,
    pub cells: Vec<Cell>,
    /// Whether all its numbers are whole, and so Integers.
    pub is_whole: bool,
    /// Whether it has numbers, and no more texts than those. A text is then a mistake.
    pub is_numeric: bool,
    /// The first row whose comma was taken for a thousands separator, though nothing in the file confirms that.
    pub guessed: Option<usize>,
}

#[derive(Debug)]
pub struct Table {
    /// The file, with its sheet if it has any.
    pub file: String,
    pub columns: Vec<Column>,
    numbers: Vec<u32>,
    /// The cells of the first column as they are written, if they are distinct and some is no number; and the row of each.
    labels: Vec<Box<str>>,
    rows_by_label: FxHashMap<Box<str>, usize>,
}

/// Splits `fleet.xlsx#Pumps` into the file and the sheet.
pub fn file_and_sheet(name: &str) -> (&str, Option<&str>) {
    let is_workbook = |file: &str| [".xlsx", ".xlsm"].iter().any(|end| file.to_lowercase().ends_with(end));
    let mark = name.match_indices('#').find(|(at, _)| is_workbook(&name[..*at]));
    mark.map_or((name, None), |(at, _)| (&name[..at], Some(&name[at + 1..])))
}

/// Whether the end of a name is that of a table.
pub fn is_file_name(name: &str) -> bool {
    let file = file_and_sheet(name).0.to_lowercase();
    [".csv", ".tsv", ".txt", ".xlsx", ".xlsm"].iter().any(|end| file.ends_with(end))
}

/// Collects rows, within the limits.
#[derive(Default)]
struct Rows {
    list: Vec<Row>,
    cells: usize,
}

impl Rows {
    fn push(&mut self, mut row: Row) -> Result<(), String> {
        while row.cells.pop_if(|cell| *cell == Cell::Empty).is_some() {}
        self.cells += row.cells.len();
        let sizes = [
            (self.list.len(), MAX_ROWS, "rows"),
            (row.cells.len(), MAX_COLUMNS, "columns"),
            (self.cells, MAX_CELLS, "cells"),
        ];
        if let Some((_, limit, what)) = sizes.into_iter().find(|size| size.0 > size.1) {
            return Err(format!("it has more than the limit of {limit} {what}"));
        }
        self.list.extend(Some(row).filter(|row| !row.cells.is_empty()));
        Ok(())
    }
}

impl Cell {
    fn of_text(text: &str) -> Self {
        let text = text.trim();
        if text.is_empty() { Self::Empty } else { Self::Text(text.replace(char::is_control, " ").into()) }
    }

    fn text(&self) -> String {
        match self {
            Self::Empty | Self::Faulty(_) => String::new(),
            Self::Number(number) => number.to_string(),
            Self::Boolean(truth) => truth.to_string(),
            Self::Text(text) => text.to_string(),
        }
    }
}

impl Table {
    /// Reads a file of either kind. `name` may end with `#` and the name of a sheet.
    pub fn read(name: &str, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let (file, sheet) = file_and_sheet(name);
        let faulty = |why: &str| Diagnostic::error(format!("cannot read the table `{file}`: {why}"));
        if bytes.starts_with(b"PK\x03\x04") || sheet.is_some() {
            let (sheet, rows) = workbook::read(bytes, sheet).map_err(|why| faulty(&why))?;
            return Self::new(format!("{file}#{sheet}"), rows, None);
        }
        if bytes.starts_with(b"\xd0\xcf\x11\xe0") {
            return Err(
                faulty("it is an older `.xls` workbook, or has a password").help("save it as `.xlsx` or CSV")
            );
        }
        let source = Source::from_bytes(file, bytes);
        if source.text().trim_end_matches('\0').contains('\0') {
            return Err(faulty("it is neither text nor a workbook").help("save it as `.xlsx` or CSV"));
        }
        let (separator, rows) =
            text::read(source.text().trim_end_matches('\0')).map_err(|why| faulty(&why))?;
        Self::new(file.into(), rows, Some(separator))
    }

    /// `separator` is that of a text file.
    fn new(file: String, mut rows: Vec<Row>, separator: Option<u8>) -> Result<Self, Diagnostic> {
        let Some(first) = header::find(&rows) else {
            let error = Diagnostic::error(format!("the table `{file}` has no header"));
            return Err(error.help("its first row names the columns, as in `name,rate`"));
        };
        let names: Vec<_> = rows[first].cells.iter().map(Cell::text).collect();
        let header = rows[first].number;
        rows.drain(..=first);
        let at = |row: &Row, what: &str| Diagnostic::error(format!("row {} of `{file}` {what}", row.number));
        if let Some(row) = rows.iter().find(|row| separator.is_some() && row.cells.len() > names.len()) {
            let what =
                format!("has {} cells, but the header in row {header} has {}", row.cells.len(), names.len());
            return Err(at(row, &what)
                .help("a cell that holds the separator, such as a decimal comma, goes in double quotes"));
        }
        // A sheet may have notes beside its table.
        rows.retain(|row| {
            row.cells.iter().zip(&names).any(|(cell, name)| *cell != Cell::Empty && !name.is_empty())
        });
        if let Some(row) = rows.last().filter(|row| header::is_total(row)) {
            return Err(
                at(row, "is a row of totals, which would count as one more element").help("delete that row")
            );
        }
        if rows.len().saturating_mul(names.len()) > MAX_CELLS {
            return Err(Diagnostic::error(format!("`{file}` has more than the limit of {MAX_CELLS} cells")));
        }
        let named = names.into_iter().enumerate().filter(|(_, name)| !name.is_empty());
        let column = |(index, name): (usize, String)| {
            let take = |row: &mut Row| row.cells.get_mut(index).map(std::mem::take).unwrap_or_default();
            let cells = rows.iter_mut().map(take).collect();
            Column { name, cells, is_whole: false, is_numeric: false, guessed: None }
        };
        let mut columns: Vec<_> = named.map(column).collect();
        let cells = columns.iter().take(1).flat_map(|first| &first.cells);
        let has_text = cells.clone().any(|cell| matches!(cell, Cell::Text(text) if !numbers::is_value(text)));
        let mut labels: Vec<Box<str>> = cells.filter(|_| has_text).map(|cell| cell.text().into()).collect();
        let mut rows_by_label: FxHashMap<_, _> = labels.iter().cloned().zip(0..).collect();
        if rows_by_label.len() < rows.len() || rows_by_label.contains_key("") {
            (labels, rows_by_label) = Default::default();
        }
        numbers::read(&mut columns, separator);
        Ok(Self {
            file,
            columns,
            numbers: rows.iter().map(|row| row.number).collect(),
            labels,
            rows_by_label,
        })
    }

    pub fn rows(&self) -> usize {
        self.numbers.len()
    }

    /// The text that names a row, if the first column gives one to each. Rows count from 0 here.
    pub fn label(&self, row: usize) -> Option<&str> {
        self.labels.get(row).map(|label| &**label)
    }

    pub fn row_of(&self, label: &str) -> Option<usize> {
        self.rows_by_label.get(label).copied()
    }

    /// The column of this name, or else the only one that differs from it in case, blanks or `_` alone.
    pub fn column(&self, name: &str) -> Result<usize, Diagnostic> {
        let bare = |name: &str| name.to_lowercase().replace([' ', '_'], "");
        let matching = |is_like: &dyn Fn(&str) -> bool| -> Vec<_> {
            (0..self.columns.len()).filter(|&index| is_like(&self.columns[index].name)).collect()
        };
        let exact = matching(&|other| other == name);
        match if exact.is_empty() { matching(&|other| bare(other) == bare(name)) } else { exact }[..] {
            [only] => Ok(only),
            [] => {
                let names = || self.columns.iter().map(|column| &*column.name);
                let listed: Vec<_> = names().take(12).map(|name| format!("`{name}`")).collect();
                let mut error = Diagnostic::error(format!("`{}` has no column `{name}`", self.file))
                    .note(format!("its header has {}", listed.join(", ")));
                if let (file, Some(_)) = file_and_sheet(&self.file) {
                    error = error.note(format!("another sheet is named as in `{file}#SHEET`"));
                }
                Err(match nearest(name, names()) {
                    Some(near) if near.contains(|c: char| !c.is_ascii_alphanumeric() && c != '_') => {
                        error.help(format!("did you mean `'{near}'`, in single quotes?"))
                    }
                    _ => error.suggest(name, names()),
                })
            }
            _ => Err(Diagnostic::error(format!("`{}` has several columns called `{name}`", self.file))
                .help("rename one")),
        }
    }

    /// Where a cell is, for a message.
    pub fn place(&self, row: usize, column: usize) -> String {
        format!("row {}, column `{}` of `{}`", self.numbers[row], self.columns[column].name, self.file)
    }

    /// All that it holds, as a text that is the same however the file was saved.
    pub fn contents(&self) -> String {
        let mut text = String::new();
        for column in &self.columns {
            _ = write!(text, "\n{:?}", column.name);
            for cell in &column.cells {
                _ = match cell {
                    Cell::Text(own) => write!(text, ",{own:?}"),
                    Cell::Number(number) => write!(text, ",{number:e}"),
                    other => write!(text, ",{}", other.text()),
                };
            }
        }
        text
    }
}
