//! The results of `sensitivity`.

use super::grid::{Grid, plain};
use super::{Tabular, estimates};
use crate::numbers::{counted, exact, significant};
use crate::study::sensitivity::{Derivative, SensitivityResults};
use serde_json::{Value, json};

impl SensitivityResults {
    /// How much was done.
    pub(super) fn extent(&self) -> String {
        let parameters = counted(self.derivatives.len() as u64, "parameter", "parameters");
        match self.runs {
            0 => format!("{parameters}, solved exactly"),
            runs if self.derivatives.iter().any(|it| it.step == 0.0) => {
                let ratios = self.derivatives.iter().filter(|it| it.step == 0.0).count();
                format!(
                    "{parameters}, {ratios} of them by likelihood ratios, on {}",
                    counted(runs, "history", "histories")
                )
            }
            runs => format!("{parameters}, on {} each", counted(runs, "paired history", "paired histories")),
        }
    }

    pub(super) fn grid(&self) -> Grid {
        let mut grid = Grid::new(&["parameter", "value", "elasticity", "derivative"]);
        grid.header.extend((self.runs > 0).then(|| estimates::interval_title(self.summary.confidence)));
        for &Derivative { ref parameter, value, derivative, elasticity, low, high, .. } in &self.derivatives {
            let mut row = vec![parameter.clone(), significant(value, 7), significant(elasticity, 3)];
            match self.runs {
                0 => row.push(exact(derivative, low, high)),
                _ => row.extend(estimates::interval_cells(derivative, low, high)),
            }
            grid.rows.push(row);
        }
        grid
    }
}

impl Tabular for SensitivityResults {
    fn table(&self) -> String {
        let heading = match self.runs {
            0 if !self.summary.partial => {
                format!("{}: {}\n\n", plain(&self.summary.header.model_name), self.extent())
            }
            _ => estimates::heading(&self.summary, &self.extent()),
        };
        let [value, interval] = estimates::cells(&self.base);
        let interval = if interval.is_empty() { interval } else { format!(" ({interval})") };
        format!("{heading}{} is {value}{interval}\n\n{}", plain(&self.base.indicator), self.grid().render())
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let header = ["parameter", "value", "derivative", "elasticity", "low", "high", "step"];
        let row = |derivative| {
            let fields = json!(derivative);
            header.map(|name| fields[name].clone()).into()
        };
        [header.map(Value::from).into()].into_iter().chain(self.derivatives.iter().map(row)).collect()
    }
}
