//! What a replay found. The first shard of a study stores it as it is, so these types are part of every stored
//! format: a field may be added with a default, and none may change.

use crate::measure::estimate::{Estimate, by_indicator};
use crate::measure::property::curves::MAX_CURVES;
use crate::model::Settings;
use crate::stats::Method;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Replay {
    pub version: String,
    pub command: String,
    pub model_hash: String,
    /// Each parameter and its value as text. That is a list or a range where the study varies it.
    pub parameters: Settings,
    pub subjects: Vec<Subject>,
    /// What could not be drawn, and why.
    pub omissions: Vec<String>,
    /// In the plural, as it follows a number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
}

/// The model, one of its variants, or a point of a sweep.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Subject {
    /// The label of the variant or the point; empty if it is the only one.
    pub name: String,
    pub curves: Vec<Curve>,
    pub distributions: Vec<Distribution>,
    pub outages: Option<Outages>,
    pub timeline: Option<Timeline>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub periods: Option<Periods>,
    /// That of the replay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
}

/// What accrues in each period of the mission.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Periods {
    pub length: f64,
    /// Such as `year`.
    pub name: Option<String>,
    /// A point has the end of a period, then the mean, the P10 and the P90 of what accrued in it.
    pub totals: Vec<Curve>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    pub name: String,
    /// The histories behind each point; 0 if the curve is exact.
    pub runs: u64,
    /// Whether some of its intervals are Student's and others are not, which shows as a jump.
    pub is_mixed: bool,
    /// The date, the value, and the ends of its interval. All are finite, for the sake of JSON.
    pub points: Vec<[f64; 4]>,
}

/// The values of an indicator in single histories, at the end of the mission.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Distribution {
    pub name: String,
    /// The ends of each bar, and its histories.
    pub bars: Vec<(f64, f64, u64)>,
    pub quantiles: Vec<(f64, f64)>,
}

impl Curve {
    pub fn of_each(estimates: &[Estimate]) -> Vec<Self> {
        let curve = |dates: &[Estimate]| {
            let runs = dates.iter().map(|estimate| estimate.samples).max().unwrap_or(0);
            let has = |methods: &[Method]| dates.iter().skip(1).any(|it| methods.contains(&it.method));
            let is_mixed = has(&[Method::Student]) && has(&[Method::Bounded, Method::AssumedRange]);
            let finite = dates.iter().filter(|it| it.mean.is_finite());
            let points =
                finite.map(|it| [it.date, it.mean, it.low.max(f64::MIN), it.high.min(f64::MAX)]).collect();
            Self { name: dates[0].indicator.clone(), runs, is_mixed, points }
        };
        by_indicator(estimates).take(MAX_CURVES).map(curve).collect()
    }
}

impl Distribution {
    /// The distributions of those indicators whose histogram says more than their mean does.
    pub fn of_each(estimates: &[Estimate]) -> Vec<Self> {
        let distribution = |dates: &[Estimate]| {
            let last = dates.last()?;
            let bars: Vec<_> = last.histogram.iter().map(|bar| (bar.low, bar.high, bar.count)).collect();
            let is_finite = bars.iter().all(|bar| (bar.1 - bar.0).is_finite());
            let is_binary = last.method == Method::ClopperPearson;
            let quantiles = last.quantiles.iter().copied().filter(|it| it.1.is_finite()).collect();
            (bars.len() > 1 && is_finite && !is_binary).then(|| Self {
                name: last.indicator.clone(),
                bars,
                quantiles,
            })
        };
        by_indicator(estimates).take(MAX_CURVES).filter_map(distribution).collect()
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Outages {
    /// The condition that counts as down.
    pub down: String,
    pub runs: u64,
    /// The most frequent first.
    pub causes: Vec<Cause>,
    /// How many more causes there are, and their sum.
    pub others: (usize, Cause),
    #[serde(default)]
    pub blame: Option<Blame>,
}

/// The downtime of the outages that needed each event, summed over the first histories.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blame {
    pub runs: u64,
    /// All the outages of those histories, and their downtime.
    pub outages: u64,
    pub downtime: f64,
    /// The most downtime first.
    pub events: Vec<(String, f64)>,
    /// How many more events were needed.
    pub hidden: usize,
}

/// Sums over all the histories.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cause {
    /// `None` for being down from the start.
    pub event: Option<String>,
    pub outages: u64,
    pub downtime: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Timeline {
    pub history: u64,
    /// The dates shown, and whether they are the whole mission.
    pub window: [f64; 2],
    pub is_whole: bool,
    /// When the system is down, under the text of that condition.
    pub down: Option<Lane>,
    pub lanes: Vec<Lane>,
    /// How many more change within the window.
    pub hidden: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lane {
    pub name: String,
    /// Each value, after the date from which it holds.
    pub spells: Vec<(f64, String)>,
    /// For a value that moves with a level, in place of spells: the date and the value at each corner of its curve.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub corners: Vec<[f64; 2]>,
}
