//! The points of a sweep, from a table whose header names parameters.

use crate::error::{Error, Result};
use crate::model::Settings;
use crate::range::MAX_VALUES;
use guardsim_lang::gts::Number;
use guardsim_lang::source::read_bytes;
use guardsim_lang::table::{Cell, Table, file_and_sheet};
use std::path::Path;

fn value(table: &Table, row: usize, column: usize) -> Result<String> {
    let (own, place) = (&table.columns[column], || table.place(row, column));
    match &own.cells[row] {
        _ if own.guessed == Some(row) => Err(Error::model(format!(
            "the comma in {} may be a decimal one, or may group thousands",
            place()
        ))
        .help("write the number with no comma")),
        Cell::Number(number) => Ok(Number(*number).to_string()),
        Cell::Boolean(truth) => Ok(truth.to_string()),
        Cell::Text(text) => Ok(text.to_string()),
        Cell::Empty => {
            Err(Error::model(format!("{} is empty", place()))
                .help("each point needs a value for each column"))
        }
        Cell::Faulty(fault) => {
            Err(Error::model(format!("{} has no value: {}", place(), fault.0)).help(fault.1))
        }
    }
}

pub fn read(path: &Path) -> Result<Vec<Settings>> {
    let name = path.to_string_lossy();
    let table = Table::read(&name, &read_bytes(Path::new(file_and_sheet(&name).0))?)?;
    if !(1..=MAX_VALUES).contains(&table.rows()) {
        return Err(Error::model(format!(
            "`{name}` has {} points, and a sweep takes from 1 to {MAX_VALUES}",
            table.rows()
        ))
        .help("name the parameters in its first row, and give a point in each further one"));
    }
    let columns = || {
        table
            .columns
            .iter()
            .enumerate()
            .filter(|(_, it)| !it.name.is_empty() || it.cells.iter().any(|it| *it != Cell::Empty))
    };
    (0..table.rows())
        .map(|row| columns().map(|(column, it)| Ok((it.name.clone(), value(&table, row, column)?))).collect())
        .collect()
}
