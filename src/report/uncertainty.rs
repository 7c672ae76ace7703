//! The results of `uncertainty`.

use super::Tabular;
use super::estimates::{self, interval_cells, interval_title, quantile_name};
use super::grid::{Grid, plain};
use crate::numbers::{grouped, significant};
use crate::study::uncertainty::UncertaintyResults;
use serde_json::Value;

impl UncertaintyResults {
    /// How much was done.
    pub(super) fn extent(&self) -> String {
        let draws = grouped(self.samples as u64);
        match self.runs {
            0 => format!("{draws} draws of the parameters, each solved exactly"),
            runs => format!("{draws} draws of the parameters, on {} histories in all", grouped(runs)),
        }
    }

    /// The mean and the quantiles, each with the ends of its interval.
    pub(super) fn statistics(&self) -> impl Iterator<Item = (String, [f64; 3])> {
        let quantiles =
            self.quantiles.iter().map(|it| (quantile_name(it.share), [it.value, it.low, it.high]));
        [("mean".to_owned(), [self.mean, self.low, self.high])].into_iter().chain(quantiles)
    }

    pub(super) fn grid(&self) -> Grid {
        let mut grid = Grid::new(&["statistic", "value", &interval_title(self.summary.confidence)]);
        for (name, [value, low, high]) in self.statistics() {
            grid.rows.push([name].into_iter().chain(interval_cells(value, low, high)).collect());
        }
        grid.rows.push(vec!["sd".into(), significant(self.sd, 3), String::new()]);
        grid
    }

    pub(super) fn indices_grid(&self) -> Grid {
        let interval = interval_title(self.summary.confidence);
        let mut grid = Grid::new(&["parameter", "first-order index", &interval, "total index", &interval]);
        for index in &self.indices {
            let cells = [(index.first, index.first_interval), (index.total, index.total_interval)]
                .into_iter()
                .flat_map(|(share, [low, high])| interval_cells(share, low, high));
            grid.rows.push([index.parameter.clone()].into_iter().chain(cells).collect());
        }
        grid
    }
}

impl Tabular for UncertaintyResults {
    fn table(&self) -> String {
        let heading = estimates::heading(&self.summary, &self.extent());
        let indices = if self.indices.len() > 1 {
            format!("\n{}", self.indices_grid().render())
        } else {
            String::new()
        };
        format!("{heading}The true value of {}:\n\n{}{indices}", plain(&self.indicator), self.grid().render())
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let row = |statistic: &str, parameter: Option<&str>, figures: [f64; 3]| -> Vec<Value> {
            [statistic.into(), parameter.into()].into_iter().chain(figures.map(Value::from)).collect()
        };
        let mut rows = vec![["statistic", "parameter", "value", "low", "high"].map(Value::from).into()];
        rows.extend(self.statistics().map(|(name, figures)| row(&name, None, figures)));
        rows.push(row("sd", None, [self.sd, f64::NAN, f64::NAN]));
        for it in &self.indices {
            for (name, share, [low, high]) in
                [("first", it.first, it.first_interval), ("total", it.total, it.total_interval)]
            {
                rows.push(row(name, Some(&it.parameter), [share, low, high]));
            }
        }
        rows
    }
}
