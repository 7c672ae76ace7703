//! The results of `optimize`.

use super::grid::{Grid, plain};
use super::{Tabular, estimates};
use crate::measure::sampling::Ending;
use crate::numbers::{counted, grouped};
use crate::study::optimize::Optimum;
use crate::value::setting_json;
use serde_json::Value;

impl Optimum {
    /// How much was done.
    pub(super) fn extent(&self) -> String {
        let tried = counted(self.candidates.len() as u64, "candidate", "candidates");
        match self.runs {
            0 => format!("{tried}, each solved exactly"),
            runs => format!("{tried} on {} histories in all", grouped(runs)),
        }
    }

    pub(super) fn grid(&self) -> Grid {
        let rows: Vec<_> =
            self.best.estimates.iter().map(|estimate| (Vec::new(), estimate, self.best.runs)).collect();
        estimates::grid(&[], &rows, &self.summary.header.sampling)
    }
}

impl Tabular for Optimum {
    fn table(&self) -> String {
        let mut text = match self.runs {
            0 if !self.summary.partial => {
                format!("{}: {}\n\n", plain(&self.summary.header.model_name), self.extent())
            }
            _ => estimates::heading(&self.summary, &self.extent()),
        };
        text += &format!("{}:\n\n", plain(&self.headline()));
        text.extend(self.best.set.iter().map(|(name, value)| format!("  {} = {value}\n", plain(name))));
        text += &match self.summary.header.ending {
            _ if self.best.runs == 0 => "\n".to_owned(),
            Ending::Interrupted => "\nAs far as it was estimated, which may flatter it:\n\n".to_owned(),
            _ => format!("\nThere, on {}:\n\n", counted(self.best.runs, "fresh history", "fresh histories")),
        };
        text + &self.grid().render()
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let (names, values): (Vec<_>, Vec<_>) = self
            .best
            .set
            .iter()
            .map(|(name, value)| (Value::from(name.as_str()), setting_json(value)))
            .unzip();
        let header = [names, estimates::csv_header(&self.summary.header.sampling)].concat();
        let row = |estimate| [values.clone(), estimates::csv_row(estimate)].concat();
        [header].into_iter().chain(self.best.estimates.iter().map(row)).collect()
    }
}
