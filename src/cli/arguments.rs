//! Options that several commands share, and the parsing of their values.

use super::terminal::{self, Result};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use guardsim::{Engine, Model, OfficialFiles, Rare, Sampling, range};
use std::path::PathBuf;

pub fn setting(text: &str) -> Result<(String, String), String> {
    match text.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
        Some((name, value)) if !name.is_empty() && !value.is_empty() => {
            Ok((name.to_owned(), value.to_owned()))
        }
        _ => Err("write it as NAME=VALUE".into()),
    }
}

/// A whole number from 1, which may be written `1e6` or `1_000_000`.
pub fn count(text: &str) -> Result<u64, String> {
    let mut groups = text.trim().split(['.', ',', '\'', ' ', '\u{a0}', '\u{202f}']);
    let is_group = |group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit());
    if let Some(separator) = text.trim().chars().find(|c| !c.is_ascii_digit())
        && groups
            .next()
            .is_some_and(|first| !first.is_empty() && first.bytes().all(|byte| byte.is_ascii_digit()))
        && groups.all(is_group)
    {
        let digits: String = text.chars().filter(char::is_ascii_digit).collect();
        return Err(format!(
            "`{separator}` is no separator of thousands here; write {digits}, or group digits with `_`"
        ));
    }
    let number = range::parse_number(&text.replace('_', ""))?;
    let fits = number.fract() == 0.0 && (1.0..=Sampling::MAX_RUNS as f64).contains(&number);
    if fits { Ok(number as u64) } else { Err("it must be a whole number from 1 to 1e15".into()) }
}

pub fn duration(text: &str) -> Result<f64, String> {
    let number = range::parse_number(text)?;
    if number >= 0.0 { Ok(number) } else { Err("it cannot be negative".into()) }
}

pub fn positive(text: &str) -> Result<f64, String> {
    let number = range::parse_number(text)?;
    if number > 0.0 { Ok(number) } else { Err("it must be positive".into()) }
}

/// A number strictly between 0 and 1, which may be written as a percentage.
fn share(text: &str, example: &str) -> Result<f64, String> {
    let number = range::parse_number(
        &text.strip_suffix('%').map_or(text.to_owned(), |percent| format!("{percent}e-2")),
    )?;
    if number > 0.0 && number < 1.0 {
        Ok(number)
    } else {
        Err(format!("it must lie between 0 and 1, as {example} does"))
    }
}

/// Several numbers as the value of one option.
#[derive(Clone, Debug)]
pub struct Numbers(pub Vec<f64>);

pub fn numbers(text: &str) -> Result<Numbers, String> {
    range::numbers(text).map(Numbers)
}

fn engine_parser() -> impl TypedValueParser<Value = Engine> {
    PossibleValuesParser::new(["jit", "interpreter"])
        .map(|name| if name == "jit" { Engine::Jit } else { Engine::Interpreter })
}

#[derive(Args, Debug)]
pub struct Settings {
    /// Set a parameter by its flat name, or an open constant; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = setting, help_heading = "Model")]
    pub set: Vec<(String, String)>,

    /// The main block or class [default: the last block]
    #[arg(long, value_name = "NAME", help_heading = "Model")]
    pub top: Option<String>,
}

impl Settings {
    pub fn read(&self, files: &[PathBuf]) -> Result<Model> {
        let model =
            self.set.iter().fold(Model::read_all(files)?, |model, (name, value)| model.set(name, value));
        Ok(if let Some(top) = &self.top { model.top(top) } else { model })
    }
}

/// Reads the indicator and mission files among `files`, and returns the others too.
pub fn official_files(files: &[PathBuf]) -> Result<(OfficialFiles, Vec<PathBuf>)> {
    OfficialFiles::among(files).inspect(|(official, _)| official.warnings().iter().for_each(terminal::warn))
}

#[derive(Args, Debug)]
pub struct ModelArguments {
    /// The model's file, or files; the name picks the language
    #[arg(value_name = "MODEL", required = true)]
    pub files: Vec<PathBuf>,

    #[command(flatten)]
    pub settings: Settings,
}

impl ModelArguments {
    pub fn read(&self) -> Result<Model> {
        self.settings.read(&self.files)
    }

    /// For the commands that also take indicator and mission files.
    pub fn read_with_official(&self) -> Result<(Model, OfficialFiles)> {
        let (official, files) = official_files(&self.files)?;
        Ok((self.settings.read(&files)?, official))
    }
}

fn rare_parser() -> impl TypedValueParser<Value = Rare> {
    PossibleValuesParser::new(["auto", "on", "off"]).map(|name| match name.as_str() {
        "on" => Rare::On,
        "off" => Rare::Off,
        _ => Rare::Auto,
    })
}

#[derive(Args, Debug)]
pub struct SamplingArguments {
    /// Histories to simulate; 1e6 is accepted [default: 10000]
    #[arg(long, value_name = "N", value_parser = count, allow_negative_numbers = true, help_heading = "Sampling")]
    pub runs: Option<u64>,

    /// Instead of --runs: go on until each interval's half-width is at most R times its mean
    #[arg(long, value_name = "R", value_parser = |text: &str| share(text, "0.05 or 5%"), conflicts_with = "runs", help_heading = "Sampling")]
    pub precision: Option<f64>,

    /// Stop after this many histories, and say so [default with --precision: 1e8]
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Sampling")]
    pub max_runs: Option<u64>,

    /// Stop after this long, and say so [default with --precision: 120, or none if --max-runs is given]
    #[arg(long, value_name = "SECONDS", value_parser = positive, help_heading = "Sampling")]
    pub max_seconds: Option<f64>,

    /// The same seed gives the same digits [default: 1]
    #[arg(long, value_name = "S", help_heading = "Sampling")]
    pub seed: Option<u64>,

    /// Confidence of the intervals
    #[arg(long, value_name = "C", value_parser = |text: &str| share(text, "0.95 or 95%"), default_value = "0.95", help_heading = "Sampling")]
    pub confidence: f64,

    /// Estimate rare events by branching: where it pays for a --precision, always, or never
    #[arg(long, value_name = "WHEN", value_parser = rare_parser(), default_value = "auto", help_heading = "Sampling")]
    pub rare: Rare,
}

impl SamplingArguments {
    /// Options win over what a mission file has put in `sampling`.
    pub fn apply(&self, sampling: &mut Sampling) {
        sampling.runs = self.runs.or(sampling.runs).filter(|_| self.precision.is_none());
        (sampling.precision, sampling.max_runs, sampling.max_seconds) =
            (self.precision, self.max_runs, self.max_seconds);
        (sampling.seed, sampling.confidence) = (self.seed.unwrap_or(sampling.seed), self.confidence);
        sampling.rare = self.rare;
    }
}

#[derive(Args, Debug)]
pub struct EngineArguments {
    /// Machine code or the interpreter; the results are identical
    #[arg(long, value_parser = engine_parser(), default_value = "jit", help_heading = "Execution")]
    pub engine: Engine,
}
