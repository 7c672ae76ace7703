//! Reads the texts that are numbers or Booleans, in any locale.
//!
//! `1,234` and `1.234` can each be read in two ways. Other cells of the column decide, then those of the table,
//! then the separator. Where nothing does, the cell is faulty.

use super::{Cell, Column};

const TRUE: [&str; 8] = ["true", "vrai", "wahr", "verdadero", "vero", "waar", "verdadeiro", "prawda"];
const FALSE: [&str; 6] = ["false", "faux", "falsch", "falso", "onwaar", "fałsz"];
const CURRENCIES: [char; 5] = ['$', '€', '£', '¥', ' '];
/// Whole numbers from here on are Reals, since they have lost digits.
const MAX_WHOLE: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// Indices into what [`readings`] gives.
const POINT: usize = 0;
const COMMA: usize = 1;

fn boolean(text: &str) -> Option<bool> {
    let word = (text.len() <= 10).then(|| text.to_lowercase())?;
    TRUE.contains(&&*word).then_some(true).or(FALSE.contains(&&*word).then_some(false))
}

/// The number, if `mark` is the decimal mark.
fn parse(text: &str, mark: char) -> Option<f64> {
    let text = text.trim_matches(CURRENCIES);
    let (text, scale) = text.strip_suffix('%').map_or((text, 0), |rest| (rest.trim_end(), -2));
    let negative = text.strip_prefix(['-', '−', '–']).or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    let text = negative.or(text.strip_prefix('+')).unwrap_or(text).trim_matches(CURRENCIES);
    let (digits, exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, exponent.replace('−', "-").parse::<i16>().ok()?),
        None => (text, 0),
    };
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let groups: Vec<_> = whole.split([if mark == '.' { ',' } else { '.' }, ' ', '\'', '’']).collect();
    // Indian numbers have groups of two before the last.
    let is_grouped = match &groups[..] {
        [first, middle @ .., last] => {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && digits.len() == text.len()
                && last.len() == 3
                && [2, 3].iter().any(|&size| middle.iter().all(|group| group.len() == size))
        }
        _ => true,
    };
    if !is_grouped
        || !groups.iter().all(|group| is_digits(group))
        || !is_digits(fraction)
        || digits.len() == usize::from(digits.contains(mark))
    {
        return None;
    }
    let sign = if negative.is_some() { "-" } else { "" };
    let plain = format!("{sign}0{}.{fraction}0e{}", groups.concat(), i32::from(exponent) + scale);
    plain.parse().ok().filter(|number: &f64| number.is_finite())
}

/// With a decimal point, and with a decimal comma.
fn readings(text: &str) -> [Option<f64>; 2] {
    // The common cases, quickly.
    if text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        && let Ok(number) = text.parse::<f64>()
        && number.is_finite()
    {
        match text.split_once('.') {
            None => return [Some(number); 2],
            Some((_, fraction)) if fraction.len() != 3 => return [Some(number), None],
            _ => {}
        }
    }
    if text.starts_with(char::is_alphabetic) { [None; 2] } else { ['.', ','].map(|mark| parse(text, mark)) }
}

pub(super) fn is_value(text: &str) -> bool {
    readings(text) != [None; 2] || boolean(text).is_some()
}

/// Turns the texts that are values into those.
pub(super) fn read(columns: &mut [Column], separator: Option<u8>) {
    // For each column, whether a cell can only be read with a point, and whether one can only with a comma.
    let evidence: Vec<_> = columns.iter_mut().map(read_plain).collect();
    let overall = [POINT, COMMA].map(|mark| evidence.iter().any(|own| own[mark]));
    for (column, own) in columns.iter_mut().zip(evidence) {
        let decided = match if own == [false; 2] { overall } else { own } {
            [true, false] => Some(Some(POINT)),
            [false, true] => Some(Some(COMMA)),
            [true, true] => Some(None),
            [false, false] => None,
        };
        read_doubtful(column, decided, separator);
        let numbers = || {
            column.cells.iter().filter_map(|cell| if let Cell::Number(it) = cell { Some(it) } else { None })
        };
        let texts = column.cells.iter().filter(|cell| matches!(cell, Cell::Text(_))).count();
        column.is_whole = numbers().all(|number| number.fract() == 0.0 && number.abs() < MAX_WHOLE);
        column.is_numeric = numbers().count() >= texts.max(1);
    }
}

/// Reads the cells that have one reading, and tells which marks they show.
fn read_plain(column: &mut Column) -> [bool; 2] {
    let mut evidence = [false; 2];
    for cell in &mut column.cells {
        let Cell::Text(text) = cell else { continue };
        *cell = match readings(text) {
            [Some(point), Some(comma)] if point == comma => Cell::Number(point),
            [Some(_), Some(_)] => continue,
            [None, None] => match boolean(text) {
                Some(truth) => Cell::Boolean(truth),
                None => continue,
            },
            [point, comma] => {
                evidence[if point.is_some() { POINT } else { COMMA }] = true;
                Cell::Number(point.or(comma).unwrap_or_default())
            }
        };
    }
    evidence
}

/// `decided` is the mark that other cells show, which is `Some(None)` if they disagree.
fn read_doubtful(column: &mut Column, decided: Option<Option<usize>>, separator: Option<u8>) {
    // Beside `450`, a spreadsheet writes `1.100` only for a thousand and a hundred.
    let is_padded = |cell: &Cell| matches!(cell, Cell::Text(text) if text.ends_with('0') && readings(text)[POINT].is_some());
    let looks_grouped = column.cells.iter().any(is_padded)
        && column.cells.iter().any(|cell| matches!(cell, Cell::Number(1.0..)));
    for (row, cell) in column.cells.iter_mut().enumerate() {
        let Cell::Text(text) = cell else { continue };
        let [Some(point), Some(comma)] = readings(text) else { continue };
        let mark = decided.unwrap_or_else(|| match (text.contains(','), separator) {
            (true, Some(b',')) => {
                column.guessed = column.guessed.or((!looks_grouped).then_some(row));
                Some(POINT)
            }
            (true, Some(b';')) => (!looks_grouped).then_some(COMMA),
            (true, _) | (false, Some(b';')) => None,
            (false, _) => (!looks_grouped).then_some(POINT),
        });
        *cell = match mark {
            Some(mark) => Cell::Number([point, comma][mark]),
            None => Cell::Faulty(Box::new((
                format!("holds `{text}`, which may be {} or {}", point.min(comma), point.max(comma)),
                "save it with no thousands separator, and with more or fewer than three decimals",
            ))),
        };
    }
}
