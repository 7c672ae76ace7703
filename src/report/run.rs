//! The results of `run`.

use super::grid::Grid;
use super::{Tabular, estimates};
use crate::numbers::{counted, grouped, significant};
use crate::study::run::Results;
use serde_json::Value;

impl Results {
    pub(super) fn grid(&self) -> Grid {
        let rows: Vec<_> = self.estimates.iter().map(|estimate| (Vec::new(), estimate, self.runs)).collect();
        estimates::grid(&[], &rows, &self.summary.header.sampling)
    }
}

impl Tabular for Results {
    fn table(&self) -> String {
        let mut text = estimates::heading(&self.summary, &counted(self.runs, "history", "histories"));
        if !self.estimates.is_empty() {
            text += &self.grid().render();
            text.extend(self.estimates.iter().map(|estimate| estimates::histogram(estimate, "")));
            text += "\n";
        }
        let (mean, min, max) =
            (significant(self.fired.mean, 5), grouped(self.fired.min), grouped(self.fired.max));
        text + &format!("Transitions fired in a history: mean {mean}, min {min}, max {max}\n")
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let header = estimates::csv_header(&self.summary.header.sampling);
        [header].into_iter().chain(self.estimates.iter().map(estimates::csv_row)).collect()
    }
}
