//! The distribution of a real, of either sign and any size, in bounded memory.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Binary exponents that share one `hdrhistogram`, which holds integers of limited range.
const BAND: i32 = 4;
/// The distances of a band are scaled to start at 2^10, from where 3 significant digits are all kept.
const FIRST_BIT: i32 = 10;
const MAX_LISTED: usize = 16_384;

/// The anchor, whether the values are below it, and the band of their distance from it.
type Key = (u8, bool, i32);

/// Each value is kept as its distance from the nearest anchor, to 1 part in 1000. With 0, a typical
/// value and the upper limit as anchors, 1e-12, 1e9 + 1 and 0.999999 are all told from their neighbours.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Histogram {
    anchors: Vec<f64>,
    /// How many values were exactly each anchor.
    at_anchors: Vec<u64>,
    bands: BTreeMap<Key, Band>,
}

/// The scaled distances of one band. A list takes 2 bytes for each, until it is as large as a table of counts.
#[derive(Clone, Debug)]
enum Band {
    List(Vec<u16>),
    Table(Box<hdrhistogram::Histogram<u64>>),
}

impl Band {
    fn record(&mut self, scaled: u64, count: u64) {
        match self {
            Self::List(list) if count <= (MAX_LISTED - list.len()) as u64 => {
                // It is rounded down as the table would do it.
                let dropped = scaled.ilog2().saturating_sub(FIRST_BIT as u32);
                list.extend(std::iter::repeat_n((scaled >> dropped << dropped) as u16, count as usize));
            }
            Self::List(list) => {
                let mut table = hdrhistogram::Histogram::new_with_max(1 << (FIRST_BIT + BAND), 3)
                    .expect("these bounds are valid");
                list.iter().for_each(|&listed| table.saturating_record(listed.into()));
                table.saturating_record_n(scaled, count);
                *self = Self::Table(table.into());
            }
            Self::Table(table) => table.saturating_record_n(scaled, count),
        }
    }

    /// Each scaled distance with its count, in increasing order.
    fn cells(&self) -> Vec<(u64, u64)> {
        match self {
            Self::List(list) => {
                let mut sorted = list.clone();
                sorted.sort_unstable();
                sorted.chunk_by(|a, b| a == b).map(|equal| (equal[0].into(), equal.len() as u64)).collect()
            }
            Self::Table(table) => table
                .iter_recorded()
                .map(|it| (table.lowest_equivalent(it.value_iterated_to()), it.count_at_value()))
                .collect(),
        }
    }
}

impl PartialEq for Histogram {
    fn eq(&self, other: &Self) -> bool {
        self.anchors == other.anchors && self.at_anchors == other.at_anchors && self.cells().eq(other.cells())
    }
}

/// How many values lie in `[low, high)`; the last bar includes its `high`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bar {
    /// The lower edge.
    pub low: f64,
    /// The upper edge.
    pub high: f64,
    /// The histories whose values lie between them.
    pub count: u64,
}

impl Histogram {
    pub fn new(anchors: &[f64]) -> Self {
        let anchors: Vec<_> =
            [0.0].iter().chain(anchors).copied().filter(|anchor| anchor.is_finite()).collect();
        Self { at_anchors: vec![0; anchors.len()], anchors, bands: BTreeMap::new() }
    }

    fn band(&mut self, key: Key) -> &mut Band {
        self.bands.entry(key).or_insert(Band::List(Vec::new()))
    }

    pub fn add(&mut self, value: f64, count: u64) {
        let distance = |anchor: usize| (value - self.anchors[anchor]).abs();
        let anchor = (1..self.anchors.len())
            .fold(0, |best, next| if distance(next) < distance(best) { next } else { best });
        let distance = distance(anchor);
        if distance == 0.0 {
            self.at_anchors[anchor] += count;
            return;
        }
        let band = libm::ilogb(distance).div_euclid(BAND);
        let scaled = libm::scalbn(distance, FIRST_BIT - band * BAND) as u64;
        self.band((anchor as u8, value < self.anchors[anchor], band)).record(scaled, count);
    }

    /// Exact if the anchors are the same, or this one is empty; otherwise values are rounded once more.
    pub fn merge(&mut self, other: &Self) {
        if self.anchors != other.anchors {
            if self.values().is_empty() {
                return self.clone_from(other);
            }
            return other.values().into_iter().for_each(|(value, count)| self.add(value, count));
        }
        self.at_anchors.iter_mut().zip(&other.at_anchors).for_each(|(count, more)| *count += more);
        for (key, scaled, count) in other.cells() {
            self.band(key).record(scaled, count);
        }
    }

    fn cells(&self) -> impl Iterator<Item = (Key, u64, u64)> {
        self.bands.iter().flat_map(|(&key, band)| {
            band.cells().into_iter().map(move |(scaled, count)| (key, scaled, count))
        })
    }

    /// Values with their counts, in increasing order. Rounding is towards the anchor, so small whole
    /// numbers come back exactly.
    fn values(&self) -> Vec<(f64, u64)> {
        let mut values: Vec<_> = self
            .anchors
            .iter()
            .copied()
            .zip(self.at_anchors.iter().copied())
            .filter(|cell| cell.1 > 0)
            .collect();
        values.extend(self.cells().map(|((anchor, below, band), scaled, count)| {
            let distance = libm::scalbn(scaled as f64, band * BAND - FIRST_BIT);
            (self.anchors[usize::from(anchor)] + if below { -distance } else { distance }, count)
        }));
        values.sort_by(|a, b| a.0.total_cmp(&b.0));
        values
    }

    /// The value of this position, from 1.
    pub fn value_at(&self, position: u64) -> f64 {
        let mut passed = 0;
        let reaches = |&(_, count): &(f64, u64)| {
            passed += count;
            passed >= position
        };
        self.values().into_iter().find(reaches).map_or(f64::NAN, |cell| cell.0)
    }

    /// Bars of one round width that cover all values: at most `max_bars` of them, or one more.
    pub fn bars(&self, max_bars: usize) -> Vec<Bar> {
        let values = self.values();
        let Some((&(low, count), &(high, _))) = values.first().zip(values.last()) else { return Vec::new() };
        let rough = high / max_bars as f64 - low / max_bars as f64;
        if !rough.is_normal() {
            return vec![Bar { low, high, count: count.max(values.iter().map(|cell| cell.1).sum()) }];
        }
        let are_whole = values.iter().all(|cell| cell.0.fract() == 0.0);
        let rough = if are_whole { rough.max(1.0) } else { rough };
        let exponent = libm::log10(rough).floor() as i32;
        // Through text, so that an edge is 0.3 and not three times 0.1.
        let decimal = |digits: f64| format!("{digits}e{exponent}").parse::<f64>().unwrap_or(f64::NAN);
        let step = [1.0, 2.0, 5.0].into_iter().find(|&step| decimal(step) >= rough).unwrap_or(10.0);
        let first = (low / decimal(step)).floor();
        let edge = |position: usize| decimal((first + position as f64) * step);
        let mut bars = vec![Bar { low: edge(0), high: edge(1), count: 0 }];
        for (value, count) in values {
            // The last bar of Reals has its upper edge too, so that no bar of a share lies above 1.
            let is_past = |edge: f64| value > edge || (value == edge && (are_whole || value < high));
            while is_past(bars[bars.len() - 1].high) && bars.len() <= max_bars + 1 {
                bars.push(Bar { low: edge(bars.len()), high: edge(bars.len() + 1), count: 0 });
            }
            bars.last_mut().into_iter().for_each(|bar| bar.count += count);
        }
        bars
    }
}

/// The form in shards and checkpoints.
#[derive(Serialize, Deserialize)]
struct Stored {
    anchors: Vec<(f64, u64)>,
    cells: Vec<(Key, u64, u64)>,
}

impl From<Histogram> for Stored {
    fn from(histogram: Histogram) -> Self {
        let cells = histogram.cells().collect();
        Self { anchors: histogram.anchors.into_iter().zip(histogram.at_anchors).collect(), cells }
    }
}

impl TryFrom<Stored> for Histogram {
    type Error = &'static str;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let (anchors, at_anchors) = stored.anchors.into_iter().unzip();
        let mut histogram = Self { anchors, at_anchors, bands: BTreeMap::new() };
        for (key, scaled, count) in stored.cells {
            if usize::from(key.0) >= histogram.anchors.len()
                || key.2.unsigned_abs() > 300
                || !(1..1 << (FIRST_BIT + BAND)).contains(&scaled)
            {
                return Err("a histogram has a cell out of range");
            }
            histogram.band(key).record(scaled, count);
        }
        Ok(histogram)
    }
}

#[cfg(test)]
mod tests {
    use super::Histogram;

    #[test]
    fn values_of_any_sign_and_size_keep_three_digits_of_their_distance_from_an_anchor() {
        let values = [-3e200, -7.0, -2e-200, 0.0, 4e-13, 0.999_999_3, 1.0, 1e9 + 1.0, 1e9 + 2.0];
        let distances = [3e200, 0.0, 2e-200, 0.0, 4e-13, 7e-7, 0.0, 0.0, 0.0];
        let mut histogram = Histogram::new(&[1.0, 1e9]);
        values.iter().rev().for_each(|&value| histogram.add(value, 1));
        for (position, (value, distance)) in values.into_iter().zip(distances).enumerate() {
            assert!((histogram.value_at(position as u64 + 1) - value).abs() <= 1e-3 * distance, "{value}");
        }
    }

    #[test]
    fn a_list_and_a_table_round_alike() {
        let (mut listed, mut tabled) = (Histogram::new(&[]), Histogram::new(&[]));
        for value in (0..5000).map(|step| 1.0 + f64::from(step) * 0.002_99) {
            listed.add(value, 1);
            tabled.add(value, 100_000);
        }
        let scaled: Vec<_> =
            listed.values().into_iter().map(|(value, count)| (value, count * 100_000)).collect();
        assert_eq!(scaled, tabled.values());
    }

    #[test]
    fn histograms_with_other_anchors_merge() {
        let (mut one, mut other) = (Histogram::new(&[10.0]), Histogram::new(&[500.0]));
        one.add(11.0, 1);
        other.add(503.0, 2);
        one.merge(&other);
        assert_eq!(one.values(), [(11.0, 1), (503.0, 2)]);
    }

    #[test]
    fn whole_numbers_get_a_bar_each() {
        let mut histogram = Histogram::new(&[]);
        [2.0, 2.0, 4.0].into_iter().for_each(|value| histogram.add(value, 1));
        let bars: Vec<_> = histogram.bars(20).iter().map(|bar| (bar.low, bar.high, bar.count)).collect();
        assert_eq!(bars, [(2.0, 3.0, 2), (3.0, 4.0, 0), (4.0, 5.0, 1)]);
    }
}
