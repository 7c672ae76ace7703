//! Lists and ranges of numbers, as `1,2,5` or `LOW:STEP:HIGH`.

use guardsim_lang::gts::Number;

/// The most dates, and the most points of a sweep.
pub(crate) const MAX_VALUES: usize = 100_000;

/// A finite number. The error says what is wrong with the text.
pub fn parse_number(text: &str) -> Result<f64, String> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite()).ok_or_else(|| {
        let hint =
            if text.contains(',') { "; decimals take a point, and digits are not grouped" } else { "" };
        format!("`{text}` is not a number{hint}")
    })
}

/// The items of a list, with ranges spelled out. Steps are taken in decimal, so `0:0.1:0.3` ends at 0.3.
/// An item that is no range stays as it is typed.
pub fn expand(text: &str) -> Result<Vec<String>, String> {
    let is_padded = |item: &str| matches!(item.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if !is_padded(text.trim()) && text.split(',').any(is_padded) {
        return Err(format!("`{text}` is not a number; decimals take a point, and commas separate values"));
    }
    let mut values = Vec::new();
    for item in text.split(',').map(str::trim) {
        match item.split(':').collect::<Vec<_>>()[..] {
            [""] => return Err(format!("`{text}` has an empty item")),
            [single] if single.contains("..") => {
                return Err(format!("`{item}` has no step; write a range as LOW:STEP:HIGH"));
            }
            [single] => values.push(single.to_owned()),
            [low, high] => steps([low, "1", high], &mut values)?,
            [low, step, high] => steps([low, step, high], &mut values)?,
            _ => return Err(format!("`{item}` is not a range; write LOW:STEP:HIGH")),
        }
    }
    Ok(values)
}

/// The same, where each item must be a number.
pub fn numbers(text: &str) -> Result<Vec<f64>, String> {
    expand(text)?.iter().map(|value| parse_number(value)).collect()
}

/// The digits of a number, and the power of ten of the last.
fn decimal(number: f64) -> Option<(i128, i32)> {
    let text = format!("{number:e}");
    let (digits, exponent) = text.split_once('e')?;
    let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    Some((digits.replace('.', "").parse().ok()?, exponent.parse::<i32>().ok()? - decimals as i32))
}

fn steps(texts: [&str; 3], values: &mut Vec<String>) -> Result<(), String> {
    let range = texts.join(":");
    let [low, step, high] = [parse_number(texts[0])?, parse_number(texts[1])?, parse_number(texts[2])?];
    if step <= 0.0 || high < low {
        return Err(format!(
            "`{range}` is empty; a range is LOW:STEP:HIGH, with a positive step in the middle"
        ));
    }
    let too_long = || format!("`{range}` makes more than {MAX_VALUES} values; take a larger step");
    let parts =
        [low, step, high].into_iter().map(decimal).collect::<Option<Vec<_>>>().ok_or_else(too_long)?;
    let unit = parts.iter().filter(|part| part.0 != 0).map(|part| part.1).min().unwrap_or(0);
    let scaled = |&(digits, exponent): &(i128, i32)| {
        if digits == 0 { Some(0) } else { digits.checked_mul(10i128.checked_pow((exponent - unit) as u32)?) }
    };
    let Some([low, step, high]) =
        parts.iter().map(scaled).collect::<Option<Vec<_>>>().and_then(|all| <[_; 3]>::try_from(all).ok())
    else {
        return Err(format!("the numbers of `{range}` are too different in size"));
    };
    let last = high.checked_sub(low).ok_or_else(too_long)? / step;
    if last >= MAX_VALUES.saturating_sub(values.len()) as i128 {
        return Err(too_long());
    }
    for index in 0..=last {
        values.push(Number(parse_number(&format!("{}e{unit}", low + index * step))?).to_string());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::expand;

    #[test]
    fn decimal_steps_print_as_typed() {
        assert_eq!(expand("0:0.1:0.3").unwrap(), ["0", "0.1", "0.2", "0.3"]);
        assert_eq!(expand("-1:1, 5,1e-6:2e-6:4e-6").unwrap(), ["-1", "0", "1", "5", "1e-6", "3e-6"]);
        assert_eq!(expand("0.01:0.01:0.99").unwrap().len(), 99);
    }

    #[test]
    fn empty_and_huge_ranges_are_refused() {
        for text in [
            "1:0:5",
            "5:1:1",
            "1,,2",
            "0:1e-9:1",
            "1e-300:1:1e300",
            "1:2:3:4",
            "1..5",
            "0:nan:1",
            "0,01",
            "1,000",
        ] {
            assert!(expand(text).is_err(), "{text}");
        }
    }
}
