//! CSV in which a user's text stays text.

use guardsim_lang::gts::Number;
use serde_json::Value;

/// Puts an apostrophe wherever a spreadsheet would see a formula begin. Besides the start of the cell, that is
/// after a semicolon, a tab or a line end, since many locales split there whatever the quotes say.
fn defuse(text: &str) -> String {
    let piece = |(index, piece): (usize, &str)| {
        let start = piece.trim_start_matches([' ', '"']);
        let is_formula =
            start.starts_with(['=', '+', '-', '@']) || index == 0 && start.starts_with(['\t', '\r']);
        format!("{}{piece}", if is_formula { "'" } else { "" })
    };
    text.split_inclusive([';', '\t', '\r', '\n']).enumerate().map(piece).collect()
}

pub fn write(rows: &[Vec<Value>]) -> String {
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) if text == "-Infinity" => text.clone(),
        Value::String(text) => defuse(text),
        Value::Number(number) if number.is_f64() => Number(number.as_f64().unwrap_or(f64::NAN)).to_string(),
        other => other.to_string(),
    };
    let mut writer = csv::WriterBuilder::new().flexible(true).from_writer(Vec::new());
    rows.iter()
        .for_each(|row| writer.write_record(row.iter().map(cell)).expect("writing to memory cannot fail"));
    String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned()
}
