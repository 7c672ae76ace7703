//! Numbers with as many digits as mean something.

use guardsim_lang::gts::Number;

/// `1234567` as `1,234,567`.
pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

pub fn counted(count: u64, singular: &str, plural: &str) -> String {
    format!("{} {}", grouped(count), if count == 1 { singular } else { plural })
}

/// The first few names in backquotes, and how many more there are.
pub fn listed(names: &[&str]) -> String {
    let more = if names.len() > 8 { format!(" and {} more", names.len() - 8) } else { String::new() };
    format!("`{}`{more}", names[..names.len().min(8)].join("`, `"))
}

/// A share as a percentage, without the noise of multiplying by 100.
pub fn percent(share: f64) -> String {
    format!("{}%", significant(100.0 * share, 10))
}

/// At most this many significant digits; `-` for what is undefined.
pub fn significant(value: f64, digits: usize) -> String {
    match value {
        _ if value.is_nan() => "-".into(),
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ => Number(format!("{value:.*e}", digits - 1).parse().unwrap_or(value)).to_string(),
    }
}

/// Seven digits of a value that is known to lie within these bounds, or as many as they leave sure.
pub fn exact(value: f64, low: f64, high: f64) -> String {
    let is_rough = high - low > 2e-6 * value.abs() && value != 0.0;
    significant(value, if is_rough { libm::log10(value.abs() / (high - low)).max(1.0) as usize } else { 7 })
}

/// A mean and the ends of its interval, to the second digit of the half-width. The ends are rounded
/// outwards, so the interval shown holds whenever the true one does.
pub fn with_interval(mean: f64, low: f64, high: f64) -> [String; 3] {
    let half = (high - low) / 2.0;
    if !half.is_normal() || half < mean.abs() * 1e-13 {
        return [mean, low, high].map(|value| significant(value, 12));
    }
    let place = half.log10().floor() as i32 - 1;
    let unit = 10f64.powi(place);
    let show = |value: f64, round: fn(f64) -> f64| {
        let rounded = round(value / unit) * unit + 0.0;
        if rounded == 0.0 {
            "0".to_owned()
        } else if (1e-4..1e12).contains(&low.abs().max(high.abs())) {
            format!("{rounded:.*}", (-place).max(0) as usize)
        } else {
            format!("{rounded:.*e}", (rounded.abs().log10().floor() as i32 - place).max(0) as usize)
        }
    };
    // A small mean in a wide interval keeps two digits of its own.
    let shown =
        if mean != 0.0 && mean.abs() < 10.0 * unit { significant(mean, 2) } else { show(mean, f64::round) };
    [shown, show(low, |steps| (steps + 1e-6).floor()), show(high, |steps| (steps - 1e-6).ceil())]
}

#[cfg(test)]
mod tests {
    use super::with_interval;

    #[test]
    fn digits_follow_the_width_and_ends_round_outwards() {
        assert_eq!(with_interval(0.995_063_2, 0.994_958, 0.995_161), ["0.99506", "0.99495", "0.99517"]);
        assert_eq!(with_interval(174_335.2, 174_317.7, 174_352.7), ["174335", "174317", "174353"]);
        assert_eq!(with_interval(0.0, 0.0, 0.003_682), ["0", "0", "0.0037"]);
        assert_eq!(with_interval(1.842e-7, 1.8e-7, 1.884e-7), ["1.842e-7", "1.800e-7", "1.884e-7"]);
        assert_eq!(with_interval(3.0, 3.0, 3.0), ["3", "3", "3"]);
    }
}
