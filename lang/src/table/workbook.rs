//! One sheet of an `.xlsx` workbook.

use super::{Cell, MAX_COLUMNS, Row, Rows};
use crate::source::{Source, nearest};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use miniz_oxide::inflate::decompress_to_vec_with_limit;
use rawzip::{CompressionMethod, ZipArchive};
use std::io::Cursor;

/// In bytes, for all the parts of a workbook.
const MAX_UNPACKED: usize = 1 << 30;
const DAMAGED: &str = "it is not an `.xlsx` workbook, or is damaged";

/// The name and the rows of this sheet, or else of the first that is not hidden.
pub(super) fn read(bytes: &[u8], sheet: Option<&str>) -> Result<(String, Vec<Row>), String> {
    check_size(bytes)?;
    // The library panics on some damaged files.
    std::panic::catch_unwind(|| read_sheet(bytes, sheet)).unwrap_or_else(|_| Err(DAMAGED.into()))
}

/// The sizes that an archive states may be false, so each part is unpacked to find out.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let archive = ZipArchive::from_slice(bytes).map_err(|_| DAMAGED)?;
    let (mut entries, mut room) = (archive.entries(), MAX_UNPACKED);
    while let Some(entry) = entries.next_entry().map_err(|_| DAMAGED)? {
        let packed = archive.get_entry(entry.wayfinder()).map_err(|_| DAMAGED)?.data();
        let stated = usize::try_from(entry.uncompressed_size_hint()).unwrap_or(usize::MAX);
        room = room.checked_sub(stated).ok_or("it unpacks to more than the limit of 1 GiB")?;
        if entry.compression_method() == CompressionMethod::DEFLATE && !packed.is_empty() {
            decompress_to_vec_with_limit(packed, stated + 1).map_err(|_| DAMAGED)?;
        }
    }
    Ok(())
}

fn read_sheet(bytes: &[u8], wanted: Option<&str>) -> Result<(String, Vec<Row>), String> {
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(|_| DAMAGED)?;
    let sheets: Vec<_> =
        workbook.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet).cloned().collect();
    let found = sheets.iter().find(|sheet| match wanted {
        Some(wanted) => sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase(),
        None => sheet.visible == SheetVisible::Visible,
    });
    let Some(sheet) = found else {
        let (wanted, names) = (wanted.unwrap_or(""), || sheets.iter().map(|sheet| &*sheet.name));
        let listed = nearest(wanted, names())
            .map_or_else(|| names().take(12).collect::<Vec<_>>().join("`, `"), String::from);
        return Err(format!("it has no sheet `{wanted}`, but has `{listed}`"));
    };
    let mut reader = workbook.worksheet_cells_reader(&sheet.name).map_err(|_| DAMAGED)?;
    let (mut rows, mut row) = (Rows::default(), Row { number: 0, cells: Vec::new() });
    while let Some(cell) = reader.next_cell().map_err(|_| DAMAGED)? {
        let ((line, column), value) = (cell.get_position(), convert(cell.get_value()));
        let (number, column) = (line.saturating_add(1), column as usize);
        if number < row.number || column >= MAX_COLUMNS {
            return Err(DAMAGED.into());
        } else if number > row.number {
            rows.push(std::mem::replace(&mut row, Row { number, cells: Vec::new() }))?;
        }
        if value != Cell::Empty {
            row.cells.resize(row.cells.len().max(column + 1), Cell::Empty);
            row.cells[column] = value;
        }
    }
    rows.push(row)?;
    Ok((sheet.name.clone(), rows.list))
}

fn convert(value: &DataRef) -> Cell {
    let faulty = |why: String, help| Cell::Faulty(Box::new((why, help)));
    let text = |text: &str| Cell::of_text(Source::new("", text).text());
    match value {
        DataRef::Empty => Cell::Empty,
        DataRef::Int(integer) => Cell::Number(*integer as f64),
        DataRef::Float(real) if real.is_finite() => Cell::Number(*real),
        DataRef::Float(real) => faulty(format!("is {real}"), "give it a finite value"),
        DataRef::Bool(truth) => Cell::Boolean(*truth),
        DataRef::String(own) => text(own),
        DataRef::SharedString(shared) => text(shared),
        DataRef::Error(error) => faulty(format!("holds the error {error}"), "mend its formula"),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => faulty(
            "holds a date or a time of day".into(),
            "write it as a plain number, in the model's unit of time from date 0",
        ),
    }
}
