//! CSV, with commas, semicolons, tabs or bars between the cells.

use super::{Cell, Row, Rows, header};

/// Of two that fit as well, the earlier is taken, since a comma may also be a part of a number.
const SEPARATORS: [u8; 4] = *b"\t;|,";
/// For a single column, whose numbers may have commas.
const NO_SEPARATOR: u8 = 0;
const SAMPLE: usize = 200;

/// The separator and the rows.
pub(super) fn read(text: &str) -> Result<(u8, Vec<Row>), String> {
    // Excel reads the separator from a first line such as `sep=;`.
    let first = text.lines().next().unwrap_or("");
    if let Some(&[stated, ..]) = first.trim_start_matches('"').strip_prefix("sep=").map(str::as_bytes) {
        return Ok((stated, rows(&text[first.len()..], stated, usize::MAX)?));
    }
    let header_at = |separator: u8| {
        let sample = rows(text, separator, SAMPLE).ok()?;
        let (header, body) = sample[header::find(&sample)?..].split_first()?;
        let wide = body.iter().filter(|row| row.cells.len() > 1).count();
        let fits = header.cells.len() > 1
            && 2 * wide >= body.len()
            && body.first().is_none_or(|it| it.cells.len() > 1);
        fits.then_some((header.number, separator))
    };
    let found = SEPARATORS.into_iter().filter_map(header_at).min_by_key(|found| found.0);
    let has_comma =
        || text.lines().find(|line| !line.trim().is_empty()).is_some_and(|line| line.contains(','));
    let separator = found.map_or_else(|| if has_comma() { b',' } else { NO_SEPARATOR }, |found| found.1);
    Ok((separator, rows(text, separator, usize::MAX)?))
}

fn rows(text: &str, separator: u8, most: usize) -> Result<Vec<Row>, String> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let (mut rows, mut record) = (Rows::default(), csv::StringRecord::new());
    // The reader's own count of lines leaves out the empty ones before a record.
    let (mut line, mut counted) = (1, 0);
    while rows.list.len() < most && reader.read_record(&mut record).map_err(|error| error.to_string())? {
        let (from, end) =
            (record.position().map_or(0, |it| it.byte() as usize), reader.position().byte() as usize);
        let raw = &text.as_bytes()[from..end];
        let start = from + raw.iter().take_while(|&&byte| byte == b'\n').count();
        line += text.as_bytes()[counted..start].iter().filter(|&&byte| byte == b'\n').count() as u32;
        counted = start;
        if record.iter().any(|cell| cell.contains('\n'))
            && raw.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
        {
            return Err(format!("a double quote in row {line} is never closed"));
        }
        // A blank before the opening quote keeps the reader from seeing it.
        let cell = |cell: &str| {
            let quoted = cell.strip_prefix(' ').and_then(|it| it.trim().strip_prefix('"')?.strip_suffix('"'));
            Cell::of_text(quoted.unwrap_or(cell))
        };
        rows.push(Row { number: line, cells: record.iter().map(cell).collect() })?;
    }
    Ok(rows.list)
}
