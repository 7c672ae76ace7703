//! UML and SysML state machines with rates.
//!
//! `text` reads PlantUML and Mermaid, and `xmi` what modelling tools save; both give a `chart`.
//! `normalise` rewrites the forms that people draw into those of UML. `flatten` then makes the flat
//! model, with the `values` of the labels and the `moves` between configurations.

mod archive;
mod chart;
mod flatten;
mod label;
mod lint;
mod moves;
mod normalise;
mod text;
mod units;
mod values;
mod xmi;

pub use archive::unpack;

use crate::assemble::{Builder, Checked};
use crate::frontend::{Instance, Options};
use crate::gts::Time;
use crate::source::{Diagnostic, Source};
use chart::Chart;

/// A diagram as it was read.
pub struct Syntax {
    source: Source,
    chart: Chart,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Checked<Self> {
        let (first, top) = (&sources[0], options.top.as_deref());
        let extension = first.name().rsplit('.').next().unwrap_or_default().to_lowercase();
        let has = |word| first.text().contains(word);
        let chart = match extension.as_str() {
            "uml" | "xmi" | "xml" | "mdxml" | "mdzip" => xmi::read(sources, top)?,
            _ if sources.len() > 1 => {
                let message = format!("a diagram is one file, but {} were given", sources.len());
                return Err(Diagnostic::error(message));
            }
            "md" if has("@startuml") && !(has("mermaid") && has("stateDiagram")) => {
                text::read(first, text::Dialect::PlantUml, top)?
            }
            "mmd" | "mermaid" | "md" => text::read(first, text::Dialect::Mermaid, top)?,
            _ => text::read(first, text::Dialect::PlantUml, top)?,
        };
        Ok(Self { source: first.clone(), chart })
    }

    /// The number of the diagram among those of its files, from 1. Names may be missing or repeated.
    pub fn main(&self) -> &str {
        &self.chart.number
    }

    pub fn instantiate(&self, options: &Options) -> Checked<Instance> {
        let mut builder = Builder::new(&self.source, Time::Continuous, options);
        let mut chart = self.chart.clone();
        chart.warnings.drain(..).for_each(|warning| builder.warn(warning));
        chart.resolve_tentative_triggers(&mut builder);
        if let Some(first) = chart.behaviours.first() {
            let message = match chart.behaviours.len() {
                1 => "an entry, exit, do or effect behaviour is ignored".into(),
                count => format!("{count} entry, exit, do or effect behaviours are ignored"),
            };
            let warning = Diagnostic::warning(message).at(first);
            builder.warn(warning.note("a variable that they would change keeps the value that it is given"));
        }
        lint::tell_triggers_apart(&mut builder, &mut chart);
        normalise::normalise(&mut builder, &mut chart)?;
        lint::unreachable_states(&mut builder, &chart);
        lint::timeless(&mut builder, &chart);
        let (unit, time_unit) = units::of_chart(&mut builder, &chart)?;
        flatten::flatten(&mut builder, &chart, unit)?;
        Ok(Instance { time_unit, ..builder.finish()? })
    }
}
