//! The options that say what to measure: indicators over a mission, or properties.

use super::arguments::{Numbers, SamplingArguments, count, duration, numbers, positive};
use super::terminal::{self, Result};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use guardsim::{
    Error, Format, Measures, Model, OfficialFiles, Query, QueryMethod, Run, Sampling, TextFile, range,
};
use std::path::PathBuf;

#[derive(Args, Debug)]
pub struct MissionArguments {
    /// The length of the mission, in the model's unit of time
    #[arg(long, value_name = "T", value_parser = duration, allow_negative_numbers = true, help_heading = "Mission")]
    pub time: Option<f64>,

    /// Observation dates, as 1,2,5 or LOW:STEP:HIGH; the mission time always is one
    #[arg(long, value_name = "DATES", value_parser = numbers, help_heading = "Mission")]
    pub at: Vec<Numbers>,

    /// What to measure; repeatable [default: useful ones for every observer]
    ///
    /// Any arithmetic over these terms, with an optional name, as in
    /// "cost = 500 * firings(test) + 80 * sojourn_time(not production)":
    ///   availability(c)       share of the time so far in which the condition c held
    ///   sojourn_time(c)       time for which c held
    ///   occurrences(c)        how often c became true
    ///   mean_time_between(c)  mean time between those occurrences
    ///   first_occurrence(c)   date of the first
    ///   holds(c), reached(c)  1 if c holds at the date; 1 if it has held by then
    ///   value(x), time_average(x), integral(x)  of a number x
    ///   firings(event)        how often the event fired
    ///   reward(name)          what a reward structure of a PRISM model has earned
    #[arg(
        long,
        value_name = "SPEC",
        verbatim_doc_comment,
        allow_hyphen_values = true,
        help_heading = "Mission"
    )]
    pub indicator: Vec<String>,
}

impl MissionArguments {
    /// Options win over a mission file, and add to an indicator file.
    pub fn run(&self, official: &OfficialFiles, sampling: &SamplingArguments) -> Result<Run> {
        let mut run = self.indicator.iter().fold(official.run(self.time)?, |run, text| run.indicator(text));
        if !self.at.is_empty() {
            run.at = self.at.iter().flat_map(|dates| dates.0.clone()).collect();
        }
        sampling.apply(&mut run.sampling);
        Ok(run)
    }
}

#[derive(Args, Debug)]
pub struct DistributionArguments {
    /// Also give these quantiles of each indicator, as in 0.1,0.5,0.9 for P10, the median and P90
    #[arg(long, alias = "quantile", value_name = "SHARES", value_parser = numbers, help_heading = "Output")]
    pub quantiles: Vec<Numbers>,

    /// Also give a histogram of each indicator, in a table or in JSON
    #[arg(long, help_heading = "Output")]
    pub histogram: bool,
}

impl DistributionArguments {
    /// An indicator file may have asked for distributions too.
    pub fn apply(&self, sampling: &mut Sampling, official: &OfficialFiles, format: Format) -> Result<()> {
        const NO_ROOM: &str = "a histogram does not fit in CSV";
        if format == Format::Csv && self.histogram {
            return Err(Error::usage(NO_ROOM).help("use --format json, or --quantiles"));
        } else if format == Format::Csv && std::mem::take(&mut sampling.histogram) {
            official.left_out(false, NO_ROOM).iter().for_each(terminal::warn);
        }
        sampling.histogram |= self.histogram;
        if !self.quantiles.is_empty() {
            sampling.quantiles = self.quantiles.iter().flat_map(|shares| shares.0.clone()).collect();
        }
        Ok(())
    }
}

pub fn bytes(text: &str) -> Result<usize, String> {
    let upper = text.trim().to_uppercase();
    let upper = upper.trim_end_matches('B').trim_end_matches('I');
    let power =
        "KMGT".chars().position(|unit| upper.ends_with(unit)).ok_or("give a unit, as in 500M or 8G")?;
    let size = range::parse_number(&upper[..upper.len() - 1])? * 1024f64.powi(power as i32 + 1);
    if (1024.0..1e17).contains(&size) {
        Ok(size as usize)
    } else {
        Err("it must lie between 1K and 90000T".into())
    }
}

#[derive(Args, Debug)]
pub struct MethodArguments {
    /// How to answer [default: exact, unless the model does not allow it or --runs is given]
    #[arg(long, help_heading = "Query", value_parser = PossibleValuesParser::new(["exact", "simulate"]).map(|name| if name == "exact" { QueryMethod::Exact } else { QueryMethod::Simulate }))]
    method: Option<QueryMethod>,
    /// The most memory for the exact engine, as in 500M or 8G [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = bytes, help_heading = "Query")]
    memory: Option<usize>,
    /// Build the whole Markov chain, even where the properties need only a part of it
    #[arg(long, help_heading = "Query")]
    whole_chain: bool,
    /// By simulation: cut off a history with no time bound after this many firings [default: 1e6]
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Query")]
    max_firings: Option<u64>,
    /// By simulation: the length of a batch for a long-run value [default: by trial, and by the slowest clock]
    #[arg(long, value_name = "T", value_parser = positive, help_heading = "Query")]
    batch_time: Option<f64>,
}

impl MethodArguments {
    fn is_given(&self) -> bool {
        let limits = self.memory.is_some() || self.max_firings.is_some() || self.batch_time.is_some();
        self.method.is_some() || self.whole_chain || limits
    }

    pub fn query(
        &self,
        properties: &[String],
        files: &[PathBuf],
        official: &OfficialFiles,
        sampling: &SamplingArguments,
    ) -> Result<Query> {
        let (mut query, warnings) = official.query();
        warnings.iter().for_each(terminal::warn);
        query.properties = properties.to_vec();
        query.files = files.iter().map(TextFile::read).collect::<Result<_>>()?;
        query.method = self.method.or(query.method.filter(|_| sampling.runs.is_none()));
        (query.memory, query.whole_chain) = (self.memory, self.whole_chain);
        (query.max_firings, query.batch_time) = (self.max_firings, self.batch_time);
        sampling.apply(&mut query.sampling);
        Ok(query)
    }
}

/// Indicators, or properties in their place.
#[derive(Args)]
pub struct MeasureArguments {
    #[command(flatten)]
    pub mission: MissionArguments,
    /// Answer this property, in PRISM's syntax, instead of running a mission; repeatable
    #[arg(long, value_name = "PROPERTY", help_heading = "Query")]
    property: Vec<String>,
    /// A file of properties; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Query")]
    pub props: Vec<PathBuf>,
    #[command(flatten)]
    method: MethodArguments,
    #[command(flatten)]
    sampling: SamplingArguments,
}

impl MeasureArguments {
    /// For an Open-PSA tree of which nothing is asked: the probability of its top.
    pub fn of_tree(&self, model: &Model, official: &OfficialFiles) -> Result<Option<Measures>> {
        let MissionArguments { time, at, indicator } = &self.mission;
        let is_open =
            indicator.is_empty() && at.is_empty() && self.property.is_empty() && self.props.is_empty();
        let property = model.top_probability(*time).filter(|_| is_open);
        property.map(|it| Ok(self.method.query(&[it], &[], official, &self.sampling)?.into())).transpose()
    }

    /// For a study of one mean.
    pub fn read_one(&self, model: &Model, official: &OfficialFiles) -> Result<Measures> {
        self.of_tree(model, official)?.map_or_else(|| self.read_means(official, [].iter()), Ok)
    }

    /// As [`Self::read`], for a study that looks only at means at the end of the mission.
    pub fn read_means<'a>(
        &self,
        official: &OfficialFiles,
        objectives: impl Iterator<Item = &'a String>,
    ) -> Result<Measures> {
        let mut measures = self.read(official, objectives)?;
        if let Measures::Indicators(run) = &mut measures {
            official.left_out(true, "this study gives means only").iter().for_each(terminal::warn);
            (run.sampling.quantiles, run.sampling.histogram) = Default::default();
            // Only the dates of a mission file are dropped. Those of --at are an error.
            run.at.retain(|_| !self.mission.at.is_empty());
        }
        Ok(measures)
    }

    /// They are properties if any is given here, or among the texts of `objectives`.
    pub fn read<'a>(
        &self,
        official: &OfficialFiles,
        mut objectives: impl Iterator<Item = &'a String>,
    ) -> Result<Measures> {
        if self.property.is_empty()
            && self.props.is_empty()
            && !objectives.any(|text| Query::is_property(text))
        {
            return match self.method.is_given() {
                true => Err(Error::usage("--method and its options need a --property")),
                false => Ok(self.mission.run(official, &self.sampling)?.into()),
            };
        }
        let MissionArguments { time, at, indicator } = &self.mission;
        if time.is_some() || !at.is_empty() || !indicator.is_empty() {
            let error = Error::usage("--time, --at and --indicator do not go with a property");
            return Err(error.help("put the time bound in the property, as in `F<=1000`"));
        }
        Ok(self.method.query(&self.property, &self.props, official, &self.sampling)?.into())
    }
}
