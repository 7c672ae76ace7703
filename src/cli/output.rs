//! Where results go: to standard output or a file, and to an HTML page. What cannot go there is not lost.

use super::terminal::{self, Result};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use guardsim::{Error, ErrorKind, Format, Model, Outcome, OutputFile, Warning};
use std::io;
use std::path::{Path, PathBuf};

fn format_parser() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(["table", "json", "csv"]).map(|name| match name.as_str() {
        "json" => Format::Json,
        "csv" => Format::Csv,
        _ => Format::Table,
    })
}

#[derive(Args, Debug)]
pub struct OutputArguments {
    /// How to print the results [default: that of an --output named .json or .csv, or else table]
    #[arg(long, value_parser = format_parser(), help_heading = "Output")]
    format: Option<Format>,

    /// Write to this file, whole or not at all, instead of standard output
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
}

/// Where results go, checked before the work starts.
pub struct Output {
    pub format: Format,
    file: Option<OutputFile>,
    /// Whether a reader of standard output that leaves early is a failure. Otherwise it just ends the process.
    pub needs_reader: bool,
}

impl OutputArguments {
    pub fn format(&self) -> Format {
        let extension = self.output.as_ref().and_then(|path| path.extension()?.to_str()).unwrap_or_default();
        self.format.unwrap_or(match extension.to_lowercase().as_str() {
            "json" => Format::Json,
            "csv" => Format::Csv,
            _ => Format::Table,
        })
    }

    /// `inputs` are files that must not be overwritten.
    pub fn open(&self, inputs: &[PathBuf]) -> Result<Output> {
        let path = self.output.as_ref().filter(|path| path.as_os_str() != "-");
        Ok(Output {
            format: self.format(),
            file: path.map(|path| output_file(path, inputs)).transpose()?,
            needs_reader: false,
        })
    }
}

/// The files that these include. They may be one model or several; an error is left for the command to report.
fn included(inputs: &[PathBuf]) -> impl Iterator<Item = String> {
    let models: Vec<_> = inputs.iter().filter(|input| Model::is_file_name(input)).collect();
    let groups = models.chunks(1).chain((models.len() > 1).then_some(&models[..]));
    let files: Vec<_> = groups.filter_map(|group| Model::read_all(group).ok()?.files().ok()).collect();
    files.into_iter().flatten()
}

/// What may be the files of tables that `--set`, `--vary` or `--variant` name.
fn set_files() -> impl Iterator<Item = String> {
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let settings =
        words.filter(|word| !word.starts_with('-') || word.starts_with("--set") || word.starts_with("--var"));
    settings
        .flat_map(|word| {
            word.split('=').skip(1).flat_map(|it| it.split([',', '#'])).map(str::to_owned).collect::<Vec<_>>()
        })
        .filter(|value| [".csv", ".xlsx"].iter().any(|end| value.to_lowercase().ends_with(end)))
}

pub fn output_file(path: &Path, inputs: &[PathBuf]) -> Result<OutputFile> {
    let holds_results = path.extension().is_some_and(|it| ["json", "html"].iter().any(|known| it == *known));
    let is_input = |input: &Path| input.exists() && is_same_file(input, path);
    if inputs.iter().any(|input| is_input(input))
        || path.is_file()
            && !holds_results
            && included(inputs).chain(set_files()).any(|input| is_input(input.as_ref()))
    {
        return Err(Error::usage(format!("`{}` is an input, and would be overwritten", path.display()))
            .help("name another file"));
    }
    OutputFile::new(path)
}

/// Saves a text elsewhere, and adds where to the error of its proper place.
fn rescue(error: Error, name: &str, text: &str) -> Error {
    match OutputFile::rescue(name, text) {
        Some(path) => error.note(format!("it is saved as `{}` instead", path.display())),
        None => error,
    }
}

fn write_or_rescue(file: &OutputFile, text: &str) -> Result<()> {
    let name = file.path().file_name().unwrap_or_default().to_string_lossy();
    file.write(text).map_err(|error| rescue(error, &name, text))
}

impl Output {
    fn print(&self, text: &str) -> Result<()> {
        let extension =
            [(Format::Json, "json"), (Format::Csv, "csv")].into_iter().find(|it| it.0 == self.format);
        match terminal::try_print(text) {
            Ok(()) => Ok(()),
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && !self.needs_reader => {
                std::process::exit(0)
            }
            Err(error) => {
                let error = Error::new(ErrorKind::File, format!("cannot write the results: {error}"));
                Err(rescue(error, &format!("results.{}", extension.map_or("txt", |it| it.1)), text))
            }
        }
    }

    /// If the file cannot be written, the results are printed.
    pub fn write(&self, text: &str) -> Result<()> {
        let Some(file) = &self.file else { return self.print(text) };
        // Without a byte-order mark, Excel reads a CSV file in the local code page.
        let mark =
            if cfg!(windows) && self.format == Format::Csv && !text.is_ascii() { "\u{feff}" } else { "" };
        file.write(&format!("{mark}{text}")).map_err(|error| match terminal::try_print(text) {
            Ok(()) => error.note("the results are printed instead"),
            Err(_) => rescue(error, "results.txt", text),
        })
    }

    pub fn write_shard(&self, text: &str) -> Result<()> {
        self.file.as_ref().map_or_else(|| self.print(text), |file| write_or_rescue(file, text))
    }
}

#[derive(Args, Debug)]
pub struct ResultArguments {
    #[command(flatten)]
    pub plain: OutputArguments,

    /// Also write one HTML page that needs no network: the answer, plots, and how to repeat it
    #[arg(long, value_name = "FILE.html", help_heading = "Output")]
    pub report: Option<PathBuf>,
}

/// Checked before the work starts.
pub struct Results {
    pub plain: Output,
    page: Option<OutputFile>,
}

/// Whether two paths lead to one file, which need not be there yet.
fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolved = |path: &Path| {
        let in_folder =
            || Some(std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?.join(path.file_name()?));
        path.canonicalize().ok().or_else(in_folder)
    };
    resolved(a).is_some_and(|a| Some(a) == resolved(b))
}

impl ResultArguments {
    /// `inputs` are files that must not be overwritten, and so is the checkpoint.
    pub fn open(&self, inputs: &[PathBuf], checkpoint: Option<&PathBuf>) -> Result<Results> {
        let files = [
            ("--report", self.report.as_ref()),
            ("--output", self.plain.output.as_ref()),
            ("--checkpoint", checkpoint),
        ];
        let files: Vec<_> = files.into_iter().filter_map(|(option, path)| Some((option, path?))).collect();
        for (index, (option, path)) in files.iter().enumerate() {
            if let Some((other, _)) = files[..index].iter().find(|other| is_same_file(path, other.1)) {
                return Err(Error::usage(format!("{other} and {option} both name `{}`", path.display()))
                    .help("give each a file of its own"));
            }
        }
        let page = self.report.as_ref().map(|path| {
            // `--report model.alt`, with the name of the page left out.
            if path.is_file() && Model::is_file_name(path) {
                return Err(Error::usage(format!(
                    "`{}` is a model, and would be overwritten",
                    path.display()
                ))
                .help("name the page, as in `--report report.html`"));
            }
            output_file(path, inputs)
        });
        Ok(Results { page: page.transpose()?, plain: self.plain.open(inputs)? })
    }
}

impl Results {
    /// The page comes first, since a reader of standard output that leaves early ends the process. If it
    /// cannot be written, the results are still shown.
    pub fn show(&self, outcome: &Outcome) -> Result<()> {
        let text = outcome.render(self.plain.format);
        // Errors alone have neither a table nor a page.
        if text.is_empty() && outcome.failure().is_some() {
            return Ok(());
        }
        let page = self.page.as_ref().map_or(Ok(()), |file| write_or_rescue(file, &outcome.html()));
        let plain = self.plain.write(&text);
        let omissions = outcome.omissions().iter().filter(|_| self.page.is_some());
        let omissions = omissions.map(|omission| format!("in the report, {omission}"));
        outcome
            .summary()
            .caveats
            .iter()
            .cloned()
            .chain(omissions)
            .for_each(|it| terminal::warn(&Warning::new(it)));
        if let (Err(error), Err(_)) = (&page, &plain) {
            terminal::show_error(error);
        }
        plain.and(page)
    }
}
