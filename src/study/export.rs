//! A model in another language.

use super::condition::Down;
use super::execution::Execution;
use crate::causes;
use crate::error::{Error, Result, Warning};
use crate::measure::context::{Event, lock, with_threads};
use crate::model::Model;
use guardsim_lang::line::{self, Encoding};
use guardsim_lang::load::Language;
use guardsim_lang::{altarica, dot};
use std::sync::{Arc, Mutex};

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
    /// A fault tree in the Open-PSA Model Exchange Format, whose top is that the system is down.
    OpenPsa,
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
    /// Writes a fault tree in Open-PSA whose top is this condition. By default it is guessed, as for [`CutSets`](crate::CutSets).
    pub fn export_fault_tree(&self, down: Option<&str>) -> Result<Exported> {
        let warnings = Arc::new(Mutex::new(Vec::new()));
        let heard = warnings.clone();
        let listener = move |event: Event| {
            lock(&heard).extend(if let Event::Warning(it) = event { Some(it.clone()) } else { None })
        };
        let text =
            Execution { listener: Some(Arc::new(listener)), ..Execution::default() }.start(|context| {
                let loaded = context.load(&self.parse()?)?;
                let down = Down::required(&loaded.model, down)?;
                causes::to_open_psa(&context, &loaded, &down.holds, &down.text)
            })?;
        Ok(Exported { text, checks: None, warnings: std::mem::take(&mut lock(&warnings)) })
    }

    /// Writes the flat model in another language.
    pub fn export(&self, format: ExportFormat) -> Result<Exported> {
        if format == ExportFormat::OpenPsa {
            return self.export_fault_tree(None);
        }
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
                (ExportFormat::OpenPsa, _) => unreachable!("it is written above"),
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
