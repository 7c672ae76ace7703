//! Results as people and programs read them: tables, JSON, CSV and HTML.

mod causes;
mod check;
mod compare;
pub mod console;
mod csv;
mod estimates;
mod grid;
mod html;
mod optimize;
mod query;
mod routes;
mod run;
mod sensitivity;
mod step;
mod sweep;
mod trace;
mod uncertainty;

use crate::study::analysis::Outcome;
use crate::study::check::CheckResults;
use crate::study::trace::TraceResults;
use serde::Serialize;
use serde_json::Value;

/// How results are written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// For people. It may change between releases.
    #[default]
    Table,
    /// One object: the serde form of the results.
    Json,
    /// A header, and a row for each result.
    Csv,
    /// The rows of the CSV as an array of arrays in JSON, so that each cell keeps its type.
    Rows,
}

/// Results that have rows and columns.
trait Tabular {
    fn table(&self) -> String;
    /// The header, then the rows. Each cell is a number, a text or null.
    fn csv(&self) -> Vec<Vec<Value>>;
}

/// A partial result says so in a column of its own, since a CSV file has no other place for it.
fn render(results: &impl Serialize, tabular: &dyn Tabular, is_partial: bool, format: Format) -> String {
    match format {
        Format::Table => tabular.table(),
        Format::Json => {
            serde_json::to_string_pretty(results).expect("results have only texts as keys") + "\n"
        }
        Format::Csv | Format::Rows => {
            let mut rows = tabular.csv();
            for (index, row) in rows.iter_mut().enumerate().filter(|_| is_partial) {
                row.push(if index == 0 { "partial".into() } else { true.into() });
            }
            if format == Format::Csv { csv::write(&rows) } else { Value::from(rows).to_string() + "\n" }
        }
    }
}

impl Outcome {
    /// The results as the command prints them.
    pub fn render(&self, format: Format) -> String {
        let tabular: &dyn Tabular = match self {
            Self::Run(results) => results,
            Self::Query(results) => results,
            Self::Sweep(results) => results,
            Self::Compare(results) => results,
            Self::Optimize(results) => results,
            Self::Sensitivity(results) => results,
            Self::Uncertainty(results) => results,
            Self::CutSets(results) => results,
            Self::Importance(results) => results,
            Self::Sequences(results) => results,
        };
        let routes = if format == Format::Table { routes::tables(self) } else { String::new() };
        render(self, tabular, self.summary().partial, format) + &routes
    }

    /// One page that needs no network. It has plots of histories if the study was executed with a report.
    pub fn html(&self) -> String {
        html::render(self)
    }

    /// What could not be drawn on that page, and why.
    pub fn omissions(&self) -> &[String] {
        self.summary().header.replay.as_ref().map_or(&[], |replay| &replay.omissions)
    }
}

impl CheckResults {
    /// The results as the command prints them.
    pub fn render(&self, format: Format) -> String {
        render(self, self, false, format)
    }
}

impl TraceResults {
    /// The history as the command prints it.
    pub fn render(&self, format: Format) -> String {
        render(self, self, false, format)
    }
}
