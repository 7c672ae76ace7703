//! Scales, and ticks at round values.

use super::wording::spaced;
use crate::numbers::{grouped, significant};
use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint, Ranged};
use std::ops::Range;

/// A value beyond this is off every scale; it stands for an end of an interval that has none.
const LARGEST: f64 = 1e300;

#[derive(Clone, Debug)]
pub struct Axis {
    pub low: f64,
    pub high: f64,
    pub is_log: bool,
    /// Ticks fall on whole numbers only.
    pub is_whole: bool,
    /// A label for each whole number from 0, if the axis is one of categories.
    labels: Vec<String>,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    /// A linear axis that just covers the values.
    pub fn linear(values: impl IntoIterator<Item = f64>) -> Self {
        let values = values.into_iter().filter(|value| value.abs() < LARGEST);
        let (mut low, mut high) =
            values.fold((LARGEST, -LARGEST), |(low, high), it| (low.min(it), high.max(it)));
        if low > high {
            (low, high) = (0.0, 1.0);
        } else if high - low <= (1e-12 * high.abs()).max(1.0 / LARGEST) {
            let margin = if high.abs() < 1e-280 { 1.0 } else { 0.05 * high.abs() };
            (low, high) = (if low == 0.0 { 0.0 } else { low - margin }, high + margin);
        }
        Self { low, high, is_log: false, is_whole: false, labels: Vec::new(), ticks: Vec::new() }
    }

    /// An axis for the values, on a log scale if most would otherwise be crowded at the low end.
    pub fn fitted(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values: Vec<_> = values.into_iter().filter(|value| value.abs() < LARGEST).collect();
        values.sort_by(f64::total_cmp);
        let is_log = matches!(values[..], [low, _, .., high]
            if low > 1.0 / LARGEST && high >= 50.0 * low && values[(values.len() - 1) / 2] < 0.125 * high);
        Self { is_log, ..Self::linear(values) }
    }

    pub fn of_categories(labels: Vec<String>) -> Self {
        let ends = Self::linear([-0.5, labels.len() as f64 - 0.5]);
        Self { labels, ..ends }
    }

    /// Adds some room at each end, without crossing 0.
    pub fn padded(self, share: f64) -> Self {
        let (low, high) = (self.value_at(-share), self.value_at(1.0 + share));
        let low = if self.low >= 0.0 { low.max(0.0) } else { low };
        Self {
            low: if self.is_log { low.max(self.low / 1e3) } else { low },
            high: high.min(2.0 * LARGEST),
            ..self
        }
    }

    /// The position of a value, from 0 at the low end to 1 at the high one. A value beyond is clamped.
    pub fn place(&self, value: f64) -> f64 {
        let scale = |value: f64| if self.is_log { value.max(f64::MIN_POSITIVE).ln() } else { value };
        ((scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low))).clamp(0.0, 1.0)
    }

    pub fn value_at(&self, place: f64) -> f64 {
        match self.is_log {
            true => (self.low.ln() + place * (self.high.ln() - self.low.ln())).exp(),
            false => self.low + place * (self.high - self.low),
        }
    }

    /// At most `most` round values.
    fn round_values(&self, most: usize) -> Vec<f64> {
        // Through text, so that a tick is 0.3 and not three times 0.1.
        let decimal = |digits: i64, exponent: i32| format!("{digits}e{exponent}").parse().unwrap_or(f64::NAN);
        let is_within = |value: &f64| (self.low..=self.high).contains(value);
        if self.is_log {
            let decades = self.low.log10().floor() as i32..=self.high.log10().ceil() as i32;
            let with = |digits: &[i64]| {
                let all =
                    decades.clone().flat_map(|exponent| digits.iter().map(move |&it| decimal(it, exponent)));
                all.filter(is_within).collect::<Vec<_>>()
            };
            let values = Some(with(&[1, 2, 5])).filter(|all| all.len() <= most).unwrap_or_else(|| with(&[1]));
            return values.iter().copied().step_by(values.len().div_ceil(most).max(1)).collect();
        }
        let rough = ((self.high - self.low) / most as f64).max(if self.is_whole { 1.0 } else { 0.0 });
        let exponent = rough.log10().floor() as i32;
        let digits = [1, 2, 5].into_iter().find(|&digits| decimal(digits, exponent) >= rough).unwrap_or(10);
        let first = (self.low / decimal(digits, exponent)).floor() as i64;
        (first..=first + most as i64 + 1)
            .map(|index| decimal(index * digits, exponent))
            .filter(is_within)
            .collect()
    }

    /// Adds up to `most` ticks, and no more than have room in a line of this many characters.
    pub fn ticked(&self, most: usize, characters: usize) -> Self {
        let ticks = |count: usize| -> Vec<(f64, String)> {
            if self.labels.is_empty() {
                let values = self.round_values(count);
                return values.iter().copied().zip(texts(&values, self.is_log)).collect();
            }
            let labels = self.labels.iter().enumerate().step_by(self.labels.len().div_ceil(count));
            labels.map(|(index, label)| (index as f64, label.clone())).collect()
        };
        let fits = |ticks: &Vec<(f64, String)>| {
            let width = |tick: &(f64, String)| tick.1.chars().count() as f64 / 2.0 + 1.0;
            let room =
                |pair: &[(f64, String)]| (self.place(pair[1].0) - self.place(pair[0].0)) * characters as f64;
            ticks.windows(2).all(|pair| room(pair) >= width(&pair[0]) + width(&pair[1]))
        };
        Self { ticks: (2..=most).rev().map(ticks).find(fits).unwrap_or_else(|| ticks(2)), ..self.clone() }
    }

    pub fn label(&self, value: f64) -> String {
        self.ticks.iter().find(|tick| tick.0 == value).map(|tick| tick.1.clone()).unwrap_or_default()
    }

    /// The width of the widest label, in characters.
    pub fn widest_label(&self) -> usize {
        // A capital is about a third wider than a digit.
        let width =
            |label: &str| label.chars().count() + label.matches(char::is_uppercase).count().div_ceil(3);
        self.ticks.iter().map(|tick| width(&tick.1)).max().unwrap_or(0)
    }
}

/// The labels of some ticks. On a linear scale they all have the same style and number of decimals.
fn texts(values: &[f64], is_log: bool) -> Vec<String> {
    let largest = values.iter().fold(0f64, |largest, value| largest.max(value.abs()));
    let decimals = |value: &f64| value.to_string().split_once('.').map_or(0, |parts| parts.1.len());
    let decimals = values.iter().map(decimals).max().unwrap_or(0);
    let text = |&value: &f64| match value.abs() {
        0.0 => "0".to_owned(),
        size if size >= 1e6 && largest < 1e9 => format!("{}M", significant(value / 1e6, 12)),
        _ if !is_log && (1e6..1e9).contains(&largest) => format!("{}M", significant(value / 1e6, 12)),
        size if size >= 1e9 => format!("{value:e}"),
        size if largest >= 1e4 && size >= 1e3 && decimals == 0 => {
            format!("{}{}", if value < 0.0 { "-" } else { "" }, grouped(size as u64))
        }
        _ if is_log => spaced(&significant(value, 12)),
        _ if (1e-4..1e6).contains(&largest) => spaced(&format!("{value:.decimals$}")),
        _ => format!("{value:e}"),
    };
    values.iter().map(text).collect()
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.place(*value) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let is_minor = hint.weight().allow_light_points();
        self.ticks.iter().map(|tick| tick.0).filter(|_| !is_minor).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

#[cfg(test)]
mod tests {
    use super::Axis;

    fn labels(axis: Axis) -> Vec<String> {
        axis.ticked(6, 80).ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round_and_tell_close_values_apart() {
        assert_eq!(labels(Axis::linear([0.0, 175_200.0])), ["0", "50,000", "100,000", "150,000"]);
        assert_eq!(
            labels(Axis::linear([0.999_991, 1.0])),
            ["0.999992", "0.999994", "0.999996", "0.999998", "1.000000"]
        );
        assert_eq!(labels(Axis::fitted([1e-6, 1e-5, 1e-4, 1e-3])), ["1e-6", "1e-5", "0.0001", "0.001"]);
    }

    #[test]
    fn any_values_give_a_scale() {
        let odd = [
            0.0,
            -0.0,
            5e-324,
            1e-299,
            1.0,
            1.0 + 1e-15,
            -3.0,
            9e299,
            -9e299,
            f64::MAX,
            f64::INFINITY,
            f64::NAN,
        ];
        for values in odd.iter().flat_map(|&a| odd.map(|b| [a, a, b])) {
            let axis = Axis::fitted(values).padded(0.05).ticked(6, 40);
            assert!(axis.low < axis.high && axis.place(1.0).is_finite(), "{values:?}");
            assert!((1..=7).contains(&axis.ticks.len()), "{values:?}");
        }
    }
}
