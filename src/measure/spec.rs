//! What to measure: the indicators of a [`Run`], or the properties of a [`Query`].

use super::sampling::Sampling;
use crate::error::{Error, Result, require};
use crate::simulate::Engine;
use guardsim_lang::gts::Number;
use guardsim_lang::source::Source;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// A file of properties or of indicators, once read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TextFile {
    /// The name of the file, which messages show.
    pub name: String,
    /// Its contents, decoded.
    pub text: String,
}

impl TextFile {
    /// Reads UTF-8, UTF-16 or Windows-1252.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let source = Source::read(path.as_ref())?;
        Ok(Self { name: source.name().into(), text: source.text().into() })
    }

    /// Whether a file's name is that of a file of PCTL or CSL properties.
    pub fn is_properties(name: &str) -> bool {
        guardsim_lang::load::is_properties(name)
    }

    pub(crate) fn source(&self) -> Source {
        Source::new(&self.name, &self.text)
    }
}

/// An indicator as the user gave it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum IndicatorSpec {
    Formula(String),
    /// An objective or a constraint. It may also be a formula of parameters alone, such as a number of spares.
    Objective {
        objective: String,
    },
    /// An `.idf` file of the official AltaRica tools.
    File(TextFile),
}

impl IndicatorSpec {
    pub fn text(&self) -> &str {
        match self {
            Self::Formula(text) | Self::Objective { objective: text } | Self::File(TextFile { text, .. }) => {
                text
            }
        }
    }
}

/// A Monte Carlo study of a mission: what to measure, when, and on how many histories.
///
/// The results depend on the model, the seed and the number of histories, and not on the threads or the engine.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Run {
    /// The length of the mission, in the model's unit of time.
    pub time: f64,
    /// Observation dates. The end of the mission is always one.
    #[serde(default)]
    pub at: Vec<f64>,
    #[serde(default)]
    pub(crate) indicators: Vec<IndicatorSpec>,
    /// How many histories, and which statistics.
    #[serde(default)]
    pub sampling: Sampling,
    /// Whether to use common random numbers, as sweeps, comparisons and optimisations always do.
    #[serde(default)]
    pub paired: bool,
    #[serde(skip)]
    pub(crate) threads: Option<usize>,
    #[serde(skip)]
    pub(crate) engine: Engine,
}

impl Run {
    /// 10,000 histories of this length, with useful indicators for every observer.
    pub fn new(time: f64) -> Self {
        let (at, indicators, sampling, paired, threads, engine) = Default::default();
        Self { time, at, indicators, sampling, paired, threads, engine }
    }

    /// Adds an indicator, such as `availability(production)` or `cost = 500 * firings(test)`.
    #[must_use]
    pub fn indicator(mut self, text: &str) -> Self {
        self.indicators.push(IndicatorSpec::Formula(text.to_owned()));
        self
    }

    /// Adds observation dates. The end of the mission is always one.
    #[must_use]
    pub fn at(mut self, dates: impl IntoIterator<Item = f64>) -> Self {
        self.at.extend(dates);
        self
    }

    /// Sets the number of histories.
    #[must_use]
    pub fn runs(mut self, runs: u64) -> Self {
        self.sampling = self.sampling.with_runs(runs);
        self
    }

    /// Sets the seed, which is 1 by default.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.sampling.seed = seed;
        self
    }

    /// Sets the confidence of the intervals, which is 0.95 by default.
    #[must_use]
    pub fn confidence(mut self, confidence: f64) -> Self {
        self.sampling.confidence = confidence;
        self
    }

    /// Asks for quantiles of every indicator, by their shares: 0.1 and 0.9 give P10 and P90.
    #[must_use]
    pub fn quantiles(mut self, shares: impl IntoIterator<Item = f64>) -> Self {
        self.sampling.quantiles.extend(shares);
        self
    }

    /// Sets the number of threads for [`Self::simulate`]; by default there is one for each core.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Chooses between machine code and the interpreter, for [`Self::simulate`].
    #[must_use]
    pub fn engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        let time = self.time;
        let message = format!("the mission time is {time}, but must be finite and not negative");
        require((0.0..f64::INFINITY).contains(&time), message)?;
        if let Some(&date) = self.at.iter().find(|date| !(0.0..=time).contains(*date)) {
            let (date, time) = (Number(date), Number(time));
            return Err(Error::usage(format!(
                "the date {date} is outside the mission, which ends at {time}"
            )));
        }
        self.sampling.check()
    }

    /// The observation dates in increasing order, ending with the mission time.
    pub(crate) fn dates(&self) -> Vec<f64> {
        let mut dates: Vec<_> = self.at.iter().chain([&self.time]).map(|date| date + 0.0).collect();
        dates.sort_by(f64::total_cmp);
        dates.dedup();
        dates
    }

    /// Puts these indicators first. One may be given by the name of another, which then moves up.
    pub(crate) fn put_first(&mut self, wanted: &[String]) {
        let given = self.indicators.clone();
        let is_meant = |spec: &IndicatorSpec, text: &str| {
            spec.text().trim() == text.trim()
                || spec.text().split_once('=').is_some_and(|(name, _)| name.trim() == text.trim())
        };
        self.indicators.retain(|spec| !wanted.iter().any(|text| is_meant(spec, text)));
        let resolve = |text: &String| {
            let known = given.iter().find(|spec| is_meant(spec, text));
            known.cloned().unwrap_or_else(|| IndicatorSpec::Formula(text.clone()))
        };
        self.indicators.splice(0..0, wanted.iter().map(resolve));
    }
}

/// How a property is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum QueryMethod {
    /// Exactly if the model allows it, and by simulation otherwise.
    Auto,
    /// By probabilistic model checking of the Markov chain.
    Exact,
    /// By statistical model checking.
    Simulate,
}

impl QueryMethod {
    /// The name in tables, JSON and CSV.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Exact => "exact",
            Self::Simulate => "simulate",
        }
    }
}

/// Questions in PCTL or CSL, in PRISM's syntax, for a model in any language.
///
/// A setting of the model may also be for a constant of the properties, and may be a list or a range. With no
/// property at all, a production line, a fault tree or a state machine is asked its usual ones.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Query {
    /// Each text holds a property, or several with semicolons between.
    pub properties: Vec<String>,
    /// Files of properties, answered after those, which may use their constants and labels.
    pub files: Vec<TextFile>,
    /// The names, or the numbers from 1, of the properties to answer; if empty, all of them.
    pub only: Vec<String>,
    /// By default it is `Simulate` if the sampling has a number of runs, and `Auto` otherwise.
    pub method: Option<QueryMethod>,
    /// The bytes that the exact engine may take; by default 2 GiB.
    pub memory: Option<usize>,
    /// Whether to build the whole Markov chain, even where the properties need only a part.
    pub whole_chain: bool,
    /// A simulated history with no time bound is cut off after this many firings; by default a million.
    pub max_firings: Option<u64>,
    /// The length of a batch of a simulated long-run value; by default it is found by trial.
    pub batch_time: Option<f64>,
    /// For simulation. Its `precision` is also the relative error of an exact value, which is 1e-6 by default.
    pub sampling: Sampling,
    /// For the usual properties: the time limits of a fault tree, or the horizons of a line or a state machine.
    pub dates: Vec<f64>,
    /// For a line: ask the probability that it has emptied by each of `dates`, once its first machine is stopped.
    pub lead_time: bool,
    /// Also give the lead time when each of these machines never breaks.
    pub unbroken: Vec<usize>,
}

impl Query {
    /// These properties, with the default method and sampling.
    pub fn new(properties: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { properties: properties.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    /// Whether a text is a property and not an indicator, which never has `=?` in it.
    pub fn is_property(text: &str) -> bool {
        text.replace(' ', "").contains("=?")
    }

    pub(crate) fn check(&self) -> Result<()> {
        let message = "--quantiles and --histogram are for indicators, not for properties";
        require(!self.sampling.keeps_distributions(), message)?;
        require(
            self.batch_time.is_none_or(|time| time > 0.0 && time.is_finite()),
            "a batch time must be positive",
        )?;
        require(self.max_firings != Some(0), "a history must be allowed at least one firing")?;
        if (!self.dates.is_empty() || self.lead_time) && !self.is_usual() {
            return Err(Error::usage("--time and --lead-time do not go with a property")
                .help("a property has its own time bound, as in 'P=? [ F<=100 failed ]'"));
        }
        require(
            self.dates.iter().all(|date| (0.0..f64::INFINITY).contains(date)),
            "a date cannot be negative",
        )?;
        require(self.lead_time || self.unbroken.is_empty(), "--unbroken needs --lead-time")?;
        self.sampling.check()
    }

    pub(crate) fn is_usual(&self) -> bool {
        self.properties.is_empty() && self.files.is_empty()
    }

    pub(crate) fn chosen_method(&self) -> QueryMethod {
        self.method.unwrap_or(if self.sampling.runs.is_some() {
            QueryMethod::Simulate
        } else {
            QueryMethod::Auto
        })
    }

    pub(crate) fn firing_limit(&self) -> u64 {
        self.max_firings.unwrap_or(1_000_000)
    }

    pub(crate) fn sources(&self) -> Vec<Source> {
        let is_alone = self.properties.len() == 1;
        let name =
            |number: usize| if is_alone { "property".to_owned() } else { format!("property {number}") };
        let typed = self.properties.iter().zip(1..).map(|(text, number)| Source::new(name(number), text));
        typed.chain(self.files.iter().map(TextFile::source)).collect()
    }
}

/// What a sweep, a comparison or an optimisation finds at each of its points.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Measures {
    /// Indicators over a mission.
    Indicators(Run),
    /// Properties.
    Properties(Query),
}

impl From<Run> for Measures {
    fn from(run: Run) -> Self {
        Self::Indicators(run)
    }
}

impl From<Query> for Measures {
    fn from(query: Query) -> Self {
        Self::Properties(query)
    }
}

impl Measures {
    /// The sampling of the run or of the query, to change.
    pub fn sampling_mut(&mut self) -> &mut Sampling {
        match self {
            Self::Indicators(Run { sampling, .. }) | Self::Properties(Query { sampling, .. }) => sampling,
        }
    }

    pub(crate) fn sampling(&self) -> &Sampling {
        match self {
            Self::Indicators(Run { sampling, .. }) | Self::Properties(Query { sampling, .. }) => sampling,
        }
    }

    pub(crate) fn check(&self) -> Result<()> {
        match self {
            Self::Indicators(run) => run.check(),
            Self::Properties(query) => query.check(),
        }
    }
}
