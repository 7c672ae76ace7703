//! A model in another language.

use crate::error::{Error, Result, Warning};
use crate::measure::context::with_threads;
use crate::model::Model;
use guardsim_lang::line::{self, Encoding};
use guardsim_lang::load::Language;
use guardsim_lang::{altarica, dot};

/// What [`Model::export`] writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ExportFormat {
    /// The flat model, as AltaRica that gives the same results.
    AltaRica,
    /// A Markovian model, with its observers as labels and rewards; a line, with one step for a slot.
    Prism,
    /// A production line, with a module for each machine and buffer, and two steps for a slot.
    PrismTwoSlot,
    /// Blocks and flows, for Graphviz.
    Dot,
}

/// What [`Model::export`] wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exported {
    /// The model.
    pub text: String,
    /// For a production line in PRISM: its four sanity checks, as a file of properties.
    pub checks: Option<String>,
    /// What is suspect in the model.
    pub warnings: Vec<Warning>,
}

impl Model {
    /// Writes the flat model in another language.
    pub fn export(&self, format: ExportFormat) -> Result<Exported> {
        with_threads(None, || {
            let parsed = self.parse()?;
            let encoding = match (format, parsed.language() == Language::Line) {
                (ExportFormat::Prism, true) => Some(Encoding::OneSlot),
                (ExportFormat::PrismTwoSlot, true) => Some(Encoding::TwoSlot),
                (ExportFormat::PrismTwoSlot, false) => {
                    return Err(
                        Error::model("only a production line has a two-slot encoding").help("use --to prism")
                    );
                }
                _ => None,
            };
            let loaded = parsed.instantiate()?;
            let text = match (format, encoding) {
                (_, Some(encoding)) => line::export(&loaded.model, encoding)?,
                (ExportFormat::AltaRica, _) => altarica::export(&loaded.model)?,
                (ExportFormat::Prism | ExportFormat::PrismTwoSlot, _) => {
                    crate::exact::to_prism(&loaded.model)?
                }
                (ExportFormat::Dot, _) => dot::export(&loaded.model),
            };
            let checks = encoding.map(|encoding| line::checks(&loaded.model, encoding));
            Ok(Exported {
                text,
                checks,
                warnings: loaded.warnings.abridged().into_iter().map(Warning).collect(),
            })
        })
    }
}
