//! Finds the header of a table, under any title.

use super::{Cell, Row, numbers};
use std::collections::BTreeMap;

/// The rows that tell how wide a table is, and those among which its header is sought.
const SAMPLE: usize = 200;
const MAX_TITLE: usize = 30;

const TOTALS: [&str; 9] =
    ["total", "totals", "grand total", "sum", "totaux", "somme", "summe", "gesamt", "totale"];

fn filled(row: &Row) -> impl Iterator<Item = &Cell> {
    row.cells.iter().filter(|cell| **cell != Cell::Empty)
}

fn is_word(cell: &Cell) -> bool {
    matches!(cell, Cell::Text(text) if !numbers::is_value(text))
}

/// The index of the header: the first row that is as wide as most, unless it is clearly a part of the title.
pub(super) fn find(rows: &[Row]) -> Option<usize> {
    let mut widths = BTreeMap::<usize, usize>::new();
    rows.iter().take(SAMPLE).for_each(|row| *widths.entry(filled(row).count()).or_default() += 1);
    // Lines of one cell may outnumber the rows of a short table.
    let is_wide = |row: &Row| filled(row).count() > 1;
    let ends_wide = rows[..rows.len().min(SAMPLE)].last().is_some_and(is_wide);
    let (&width, _) = widths.iter().filter(|it| *it.0 > 1 || !ends_wide).max_by_key(|it| *it.1)?;
    let is_full = |row: &Row| {
        row.cells.len() >= width && filled(row).count() + 1 >= width && (width == 1 || is_wide(row))
    };
    let first = rows.iter().take(MAX_TITLE).position(is_full)?;
    let is_all_words = |row: &Row| filled(row).all(is_word);
    // Words above a column of numbers, after a gap or in a table of one column.
    let starts_table = |&index: &usize| {
        let (row, above) = (&rows[index], &rows[index - 1]);
        is_full(row)
            && is_all_words(row)
            && row.cells != rows[first].cells
            && filled(row).count() >= filled(&rows[first]).count()
            && rows.get(index + 1).is_some_and(|next| !is_all_words(next))
            && if width == 1 {
                rows[..index].iter().all(is_all_words)
            } else {
                row.number > above.number + 1 && is_title(&rows[first..index])
            }
    };
    let header = (first + 1..rows.len().min(MAX_TITLE)).find(starts_table).unwrap_or(first);
    filled(&rows[header]).any(is_word).then_some(header)
}

/// Lines such as `Site:,North` have two cells at most.
fn is_title(rows: &[Row]) -> bool {
    rows.iter().all(|row| filled(row).count() <= 2)
}

pub(super) fn is_total(row: &Row) -> bool {
    let is_named = |text: &str| TOTALS.contains(&text.trim_end_matches([':', ' ']).to_lowercase().as_str());
    matches!(filled(row).next(), Some(Cell::Text(text)) if is_named(text))
}
