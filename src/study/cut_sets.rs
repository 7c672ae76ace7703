//! The minimal cut sets of a model, and what that study shares with the importance of its events.

use super::condition::Down;
use super::summary::{Header, Summary};
use crate::causes::{self, Basis, Findings, Request};
use crate::error::{Result, require};
use crate::exact::DEFAULT_MEMORY;
use crate::measure::context::Context;
use crate::measure::sampling::Sampling;
use crate::model::ParsedModel;
use guardsim_lang::fault_tree::{DEFAULT_MISSION_TIME, MISSION_TIME};
use guardsim_lang::gts::Number;
use guardsim_lang::load::{Language, Loaded};
use num_bigint::BigUint;
use serde::{Deserialize, Serialize, Serializer};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1_000_000;

/// The minimal cut sets: the smallest sets of events that bring the system down.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct CutSets {
    /// The condition under which the system is down. By default it is guessed, and for a tree it is the top.
    pub down: Option<String>,
    /// The date of the probabilities. By default they are those of the long run, and for Open-PSA those at 8760.
    pub time: Option<f64>,
    /// Count and list only the cut sets of at most this many events.
    pub max_order: Option<usize>,
    /// How many to list; by default 100.
    pub limit: Option<usize>,
    /// The bytes that decision diagrams may take, which also bounds their work; by default 2 GiB.
    pub memory: Option<usize>,
    /// For the parts of the model that have to be simulated.
    pub sampling: Sampling,
}

/// A whole number of any size. In JSON it is a number, with all its digits.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Count(pub(crate) BigUint);

impl Count {
    /// The number, if it fits.
    pub fn to_u64(&self) -> Option<u64> {
        (&self.0).try_into().ok()
    }
}

impl std::fmt::Display for Count {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl Serialize for Count {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let digits =
            || serde_json::value::RawValue::from_string(self.to_string()).map_err(serde::ser::Error::custom);
        match self.to_u64() {
            Some(count) => serializer.serialize_u64(count),
            None => digits()?.serialize(serializer),
        }
    }
}

/// How likely the system is to be down, and what that figure and those beside it stand on.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Unavailability {
    /// The condition under which it is down.
    pub down: String,
    /// The date, or `None` for the long run.
    pub time: Option<f64>,
    /// The probability of being down; NaN if some event has no probability.
    pub probability: f64,
    /// The lower end of its interval, or its lower bound. It is the probability itself if that is exact.
    pub low: f64,
    /// The upper one.
    pub high: f64,
    /// How the figures were found.
    pub method: Basis,
    /// The histories of the part that had the most; 0 if none is simulated.
    pub runs: u64,
    /// Whether the events are independent: by the word of a fault tree, or as found in another model.
    pub independent: bool,
    /// In sentences, what the figures assume and what cut sets leave out.
    pub assumptions: Vec<String>,
}

/// What [`CutSets`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CutSetResults {
    /// The system as a whole.
    #[serde(flatten)]
    pub system: Unavailability,
    /// How many minimal cut sets there are, listed or not.
    pub count: Count,
    /// How many have one event, two, and so on.
    pub orders: Vec<Count>,
    /// The greatest order that was asked for.
    pub max_order: Option<usize>,
    /// False if the model was too large, so that some cut sets may be missing. A warning then says which.
    pub complete: bool,
    /// The likeliest, in that order.
    #[serde(rename = "cutsets")]
    pub cut_sets: Vec<CutSet>,
    /// How it went.
    #[serde(flatten)]
    pub summary: Summary,
}

/// One minimal cut set.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CutSet {
    /// In alphabetical order.
    pub events: Vec<String>,
    /// The probability that all are in effect; for events that depend on one another, and the system down.
    pub probability: f64,
    /// The lower end of its interval.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
}

/// The flat model, its down condition, and the date of a study of causes.
pub fn load(
    context: &Context,
    model: &ParsedModel,
    down: Option<&str>,
    time: Option<f64>,
) -> Result<(Loaded, Down, Option<f64>)> {
    let time = time.or((model.language() == Language::OpenPsa).then_some(DEFAULT_MISSION_TIME));
    let events = model.parsed().basic_events(&model.options()).transpose()?;
    let is_set = model.settings.iter().any(|setting| setting.0 == MISSION_TIME);
    let own = time.filter(|_| !is_set && events.is_some_and(|it| it.has_mission_time));
    let loaded = context
        .load(&model.with(own.map(|time| (MISSION_TIME.into(), Number(time).to_string())).as_slice()))?;
    let down = Down::required(&loaded.model, down)?;
    Ok((loaded, down, time))
}

/// The findings, and the parts of the results that both studies have.
pub fn investigate(
    context: &Context,
    model: &ParsedModel,
    down: Option<&str>,
    time: Option<f64>,
    request: &Request,
) -> Result<(Findings, Unavailability, Summary)> {
    let (loaded, down, time) = load(context, model, down, time)?;
    let mut findings = causes::reduce(context, &loaded, &down.holds, time)?.analyse(context, request)?;
    let (probability, mut caveats) = (findings.probability, std::mem::take(&mut findings.caveats));
    match &findings.counts[..] {
        [] if findings.is_complete && request.max_order == usize::MAX => {
            caveats.push(format!("`{}` never holds, so there is no cut set", down.text))
        }
        [_] => caveats.push(format!(
            "`{}` can hold with no event at all, so the only minimal cut set is empty",
            down.text
        )),
        _ if time.is_none() && probability.value > 1.0 - 1e-9 => {
            caveats.push("in the long run the system is down for good; give a date with --time".into())
        }
        _ => {}
    }
    caveats.extend(findings.ending.caveat().map(String::from));
    let system = Unavailability {
        down: down.text,
        time,
        probability: probability.value,
        low: probability.low,
        high: probability.high,
        method: findings.basis,
        runs: findings.runs,
        independent: findings.is_independent,
        assumptions: std::mem::take(&mut findings.assumptions),
    };
    let summary =
        Header::new(context, &loaded.model.name, request.sampling, findings.ending).summary(caveats);
    Ok((findings, system, summary))
}

pub fn checked_limit(limit: Option<usize>) -> Result<usize> {
    require(limit.is_none_or(|limit| limit <= MAX_LIMIT), "--limit is at most 1e6")
        .map(|()| limit.unwrap_or(DEFAULT_LIMIT))
}

impl CutSets {
    /// The 100 likeliest, with their probabilities in the long run.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn solve(&self, context: &Context, model: &ParsedModel) -> Result<CutSetResults> {
        require(self.max_order != Some(0), "--max-order is 1 or more")?;
        let request = Request {
            limit: checked_limit(self.limit)?,
            max_order: self.max_order.unwrap_or(usize::MAX),
            wants_importance: false,
            memory: self.memory.unwrap_or(DEFAULT_MEMORY),
            sampling: &self.sampling,
        };
        let (findings, system, summary) =
            investigate(context, model, self.down.as_deref(), self.time, &request)?;
        let cut_set = |(events, it): (_, causes::Figure)| CutSet {
            events,
            probability: it.value,
            low: it.low,
            high: it.high,
        };
        Ok(CutSetResults {
            system,
            count: Count(findings.counts.iter().sum()),
            orders: findings.counts.into_iter().skip(1).map(Count).collect(),
            max_order: self.max_order,
            complete: findings.is_complete,
            cut_sets: findings.listed.into_iter().map(cut_set).collect(),
            summary,
        })
    }
}
