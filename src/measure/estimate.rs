//! The estimate of one mean, and what a reader must know before trusting it.

use super::samples::Samples;
use super::sampling::{Ending, Sampling};
use crate::numbers::grouped;
use crate::stats::{Bar, Method, RareDiagnostics};
use crate::value::Value;
use guardsim_lang::gts::Number;
use serde::{Serialize, Serializer};
use std::cmp::Reverse;

const MAX_BARS: usize = 30;
/// A caveat of one kind is given for at most this many indicators.
const MAX_NAMED: usize = 5;

/// The mean of one indicator at one date, or the value of a property. A number that is undefined is NaN.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The indicator's name, or its text if it has none.
    pub indicator: String,
    /// The observation date; NaN for a property.
    pub date: f64,
    /// The histories in which the indicator was defined.
    pub samples: u64,
    /// The mean over those histories.
    pub mean: f64,
    /// The standard deviation of one history's value, not of the mean.
    pub sd: f64,
    /// The lower end of the confidence interval of the mean.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// How the interval was made.
    pub method: Method,
    /// Each quantile that was asked for, after its share.
    pub quantiles: Vec<(f64, f64)>,
    /// The values of single histories, if a histogram was asked for.
    pub histogram: Vec<Bar>,
    /// What the interval assumes, or why it was widened.
    pub notes: Vec<String>,
    /// How a rare-event method fared, if one was called for.
    pub rare: Option<RareDiagnostics>,
    /// The histories in which the indicator was undefined.
    pub(crate) left_out: u64,
    /// Whether its interval was widened for something rare, which its own histories may not show.
    pub(crate) is_widened: bool,
}

impl Estimate {
    pub(crate) fn new(samples: &Samples, index: usize, sampling: &Sampling) -> Self {
        let (quantity, values) = (&samples.quantities[index], samples.values(index));
        let (interval, note) = samples.interval(index, sampling.confidence);
        let histogram = values.histogram.as_ref().filter(|_| sampling.histogram);
        let rare = samples.rare(index);
        Self {
            indicator: quantity.name.clone(),
            date: quantity.date,
            samples: values.count(),
            left_out: samples.runs() - values.count(),
            is_widened: note.is_some(),
            mean: interval.mean,
            sd: interval.deviation,
            low: interval.low,
            high: interval.high,
            method: interval.method,
            quantiles: sampling.quantiles.iter().map(|&share| (share, values.quantile(share))).collect(),
            histogram: histogram.map(|histogram| histogram.bars(MAX_BARS)).unwrap_or_default(),
            notes: note.into_iter().chain(rare.as_ref().and_then(RareDiagnostics::note)).collect(),
            rare,
        }
    }

    /// The value of a property that was solved, with its bounds.
    pub(crate) fn exact(indicator: String, mean: f64, low: f64, high: f64) -> Self {
        let (samples, left_out, quantiles, histogram, notes, rare, is_widened) = Default::default();
        let (date, sd, method) = (f64::NAN, f64::NAN, Method::Exact);
        Self {
            indicator,
            date,
            samples,
            mean,
            sd,
            low,
            high,
            method,
            quantiles,
            histogram,
            notes,
            rare,
            left_out,
            is_widened,
        }
    }

    pub(crate) fn all(samples: &Samples, sampling: &Sampling) -> Vec<Self> {
        (0..samples.quantities.len()).map(|index| Self::new(samples, index, sampling)).collect()
    }

    fn has_branched(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| rare.effective_samples.is_some())
    }

    pub(crate) fn is_property(&self) -> bool {
        self.date.is_nan()
    }
}

/// The estimates of each indicator, by date.
pub fn by_indicator(estimates: &[Estimate]) -> impl Iterator<Item = &[Estimate]> {
    estimates.chunk_by(|a, b| a.date < b.date)
}

/// A property also gets the field names that `query` gives it.
impl Serialize for Estimate {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Quantile {
            share: f64,
            value: Value,
        }
        #[derive(Serialize)]
        struct Fields<'a> {
            indicator: &'a str,
            date: f64,
            samples: u64,
            mean: Value,
            sd: Value,
            low: Value,
            high: Value,
            method: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            property: Option<&'a str>,
            #[serde(skip_serializing_if = "Option::is_none")]
            value: Option<Value>,
            #[serde(skip_serializing_if = "Vec::is_empty")]
            quantiles: Vec<Quantile>,
            #[serde(skip_serializing_if = "<[_]>::is_empty")]
            histogram: &'a [Bar],
            #[serde(skip_serializing_if = "<[_]>::is_empty")]
            notes: &'a [String],
            #[serde(skip_serializing_if = "Option::is_none")]
            rare: &'a Option<RareDiagnostics>,
        }
        let Self { indicator, date, samples, histogram, notes, rare, .. } = self;
        let [mean, sd, low, high] = [self.mean, self.sd, self.low, self.high].map(Value::Real);
        let (property, value) = self.is_property().then(|| (&**indicator, mean.clone())).unzip();
        let quantile = |&(share, value): &(f64, f64)| Quantile { share, value: Value::Real(value) };
        let (quantiles, method) = (self.quantiles.iter().map(quantile).collect(), self.method.name());
        let (date, samples) = (*date, *samples);
        Fields {
            indicator,
            date,
            samples,
            mean,
            sd,
            low,
            high,
            method,
            property,
            value,
            quantiles,
            histogram,
            notes,
            rare,
        }
        .serialize(serializer)
    }
}

/// `was_refused` says that branching was called for and could not be used, so that it is no use advising it.
pub fn too_few(was_refused: bool) -> String {
    format!(
        "too few informative histories for a reliable interval: with no known limit on the values, it assumes that \
         none lies far from those seen; run more histories{}",
        if was_refused { "" } else { ", or use --rare on" }
    )
}

pub fn never_met(was_refused: bool) -> String {
    format!(
        "all histories gave the same value; if another is rare and not impossible, {}",
        if was_refused { "it is missing from the mean" } else { "--rare on estimates it" }
    )
}

/// What a reader must know before trusting these estimates.
pub fn caveats<'a>(ending: Ending, estimates: impl Iterator<Item = &'a Estimate> + Clone) -> Vec<String> {
    let mut caveats: Vec<_> = ending.caveat().into_iter().map(str::to_owned).collect();
    if matches!(ending, Ending::OutOfRuns | Ending::OutOfTime)
        && let Some(zero) =
            estimates.clone().find(|it| it.mean == 0.0 && it.low < it.high && !it.is_property())
    {
        caveats.push(format!(
            "`{}` at {} has a mean of 0 so far, and 0 can never be known to a relative precision",
            zero.indicator,
            Number(zero.date)
        ));
    }
    // Early dates are often undefined, so each indicator is judged at its last.
    let last = estimates.clone().map(|estimate| estimate.date).fold(0.0, f64::max);
    let mut partial: Vec<_> = estimates.clone().filter(|it| it.left_out > 0 && it.date == last).collect();
    partial.sort_by_key(|estimate| (&estimate.indicator, Reverse(estimate.left_out)));
    partial.dedup_by_key(|estimate| &estimate.indicator);
    caveats.extend(partial.iter().take(MAX_NAMED).map(|estimate| {
        format!(
            "`{}` is undefined in {} of {} histories, and its mean is over the others only",
            estimate.indicator,
            grouped(estimate.left_out),
            grouped(estimate.left_out + estimate.samples)
        )
    }));
    let first_of_each = |is_wanted: &dyn Fn(&Estimate) -> bool| {
        let mut found: Vec<&Estimate> = Vec::new();
        for estimate in estimates.clone().filter(|estimate| is_wanted(estimate)) {
            if found.len() <= MAX_NAMED && found.iter().all(|known| known.indicator != estimate.indicator) {
                found.push(estimate);
            }
        }
        found
    };
    let listed = |estimates: &[&Estimate]| {
        let more = if estimates.len() > MAX_NAMED { " and others" } else { "" };
        let names: Vec<_> = estimates.iter().take(MAX_NAMED).map(|it| &*it.indicator).collect();
        (!names.is_empty()).then(|| format!("`{}`{more}", names.join("`, `")))
    };
    let is_guessed = |it: &Estimate| it.method == Method::AssumedRange && !it.is_property();
    let is_unmet = |it: &Estimate| {
        let is_unmoved = it.method == Method::Bounded && it.sd == 0.0
            || it.method == Method::ClopperPearson && (it.mean == 0.0 || it.mean == 1.0);
        is_unmoved && it.date == last
    };
    // Branching leaves date 0 to plain histories.
    let was_called_for = estimates.clone().any(|it| it.rare.is_some());
    let is_refused = |it: &Estimate| it.rare.is_some() || was_called_for && it.date == 0.0;
    for was_refused in [false, true] {
        let names = |is_wanted: &dyn Fn(&Estimate) -> bool| {
            listed(&first_of_each(&|it| is_wanted(it) && !it.has_branched() && is_refused(it) == was_refused))
        };
        caveats.extend(names(&is_guessed).map(|names| format!("{names}: {}", too_few(was_refused))));
        caveats.extend(names(&is_unmet).map(|names| format!("{names}: {}", never_met(was_refused))));
    }
    // A property's notes differ between variants, and each may be the one that matters.
    let of_properties = estimates.clone().filter(|it| it.is_property());
    for estimate in
        first_of_each(&|it| !it.notes.is_empty() && !it.is_property()).into_iter().chain(of_properties)
    {
        for note in estimate.notes.iter().filter(|note| Some(note.as_str()) != ending.caveat()) {
            let caveat = format!("`{}`: {note}", estimate.indicator);
            caveats.extend((!caveats.contains(&caveat)).then_some(caveat));
        }
    }
    caveats
}
