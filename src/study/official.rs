//! The indicator (`.idf`) and mission (`.mdf`) files of the official AltaRica tools.

use crate::error::{Error, Result, Warning};
use crate::measure::spec::{IndicatorSpec, Query, QueryMethod, Run, TextFile};
use guardsim_lang::altarica::{Mission, Statistics, read_mission};
use guardsim_lang::source::{Diagnostic, Source};
use std::path::{Path, PathBuf};

/// Indicator and mission files of the official AltaRica tools. They give a study its defaults.
#[derive(Default)]
pub struct OfficialFiles {
    pub(crate) indicators: Vec<TextFile>,
    statistics: Statistics,
    mission: Option<Mission>,
}

fn has_extension(path: &Path, extension: &str) -> bool {
    path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension))
}

impl OfficialFiles {
    /// Whether a file's name ends in `.idf` or `.mdf`.
    pub fn is_file_name(path: impl AsRef<Path>) -> bool {
        has_extension(path.as_ref(), "idf") || has_extension(path.as_ref(), "mdf")
    }

    /// Reads those of `files` that are such files, and returns the others too.
    pub fn among(files: &[PathBuf]) -> Result<(Self, Vec<PathBuf>)> {
        let (mut this, mut others) = (Self::default(), Vec::new());
        for path in files {
            if has_extension(path, "idf") {
                let file = TextFile::read(path)?;
                this.statistics.read(&file.source())?;
                this.indicators.push(file);
            } else if !has_extension(path, "mdf") {
                others.push(path.clone());
            } else if this.mission.replace(read_mission(&Source::read(path)?)?).is_some() {
                return Err(Error::usage("two mission files were given").help("name one `.mdf` file"));
            }
        }
        Ok((this, others))
    }

    /// What the files have that is not understood.
    pub fn warnings(&self) -> Vec<Warning> {
        let of_mission = self.mission.iter().flat_map(|mission| &mission.warnings.0);
        self.statistics.warnings.iter().chain(of_mission).cloned().map(Warning).collect()
    }

    /// The run that the files describe. A `time` that is given wins over that of the mission file.
    pub fn run(&self, time: Option<f64>) -> Result<Run> {
        let missing =
            || Error::usage("the mission time is missing").help("give it with --time, as in `--time 8760`");
        let mut run =
            Run::new(time.or(self.mission.as_ref().map(|mission| mission.time)).ok_or_else(missing)?);
        if let Some(mission) = &self.mission {
            run.at = mission.dates.iter().copied().filter(|&date| date <= run.time).collect();
            (run.sampling.runs, run.sampling.seed) =
                (mission.runs, mission.seed.unwrap_or(run.sampling.seed));
        }
        run.indicators = self.indicators.iter().cloned().map(IndicatorSpec::File).collect();
        run.sampling.histogram = self.statistics.histogram.is_some();
        if self.statistics.quantiles.is_some() {
            run.sampling.quantiles = (1..10).map(|tenths| f64::from(tenths) / 10.0).collect();
        }
        Ok(run)
    }

    /// A query with the runs and the seed of the mission file, for whatever is simulated, and warnings of what
    /// properties have no use for.
    pub fn query(&self) -> (Query, Vec<Warning>) {
        let mut query = Query::default();
        let unused = |file: &TextFile| {
            Warning::new(format!("the indicators of `{}` play no part beside properties", file.name))
        };
        let mut warnings: Vec<_> = self.indicators.iter().map(unused).collect();
        if let Some(mission) = &self.mission {
            query.method = Some(QueryMethod::Auto);
            (query.sampling.runs, query.sampling.seed) =
                (mission.runs, mission.seed.unwrap_or(query.sampling.seed));
            let message = "the mission file gives its runs and its seed to what is simulated; its time and dates play no \
                part, since a property has its own time bound";
            warnings.push(Warning::new(message));
        }
        (query, warnings)
    }

    /// The warnings for a histogram, and perhaps quantiles, that the files ask for and a study cannot give.
    pub fn left_out(&self, also_quantiles: bool, reason: &str) -> Vec<Warning> {
        let asked =
            self.statistics.quantiles.iter().filter(|_| also_quantiles).chain(&self.statistics.histogram);
        asked
            .map(|span| {
                Warning(Diagnostic::warning(format!("this statistic is left out, since {reason}")).at(span))
            })
            .collect()
    }
}
