//! The results of `compare`.

use super::Tabular;
use super::estimates::{self, interval_title};
use super::grid::{Grid, plain};
use crate::measure::estimate::Estimate;
use crate::numbers::counted;
use crate::stats::Method;
use crate::study::compare::{Comparison, Difference};
use crate::value::real_json;
use guardsim_lang::gts::Number;
use serde_json::Value;

/// As a percentage that is rounded down, so that 100% means all.
pub fn saving(share: f64) -> String {
    let decimals = if share > 0.999 && share < 1.0 { 3 } else { 1 };
    let scale = 10f64.powi(decimals);
    format!("{:.*}%", decimals as usize, (100.0 * share * scale).floor() / scale + 0.0)
}

impl Comparison {
    /// How much was simulated.
    pub(super) fn extent(&self) -> String {
        let histories =
            self.runs.map(|runs| format!(" on {}", counted(runs, "paired history", "paired histories")));
        format!("{} variants{}", self.variants.len(), histories.unwrap_or_default())
    }

    /// One measure at a time, in each variant.
    fn rows(&self) -> impl Iterator<Item = (&String, &Estimate)> {
        let width = self.variants[0].estimates.len();
        (0..width)
            .flat_map(|row| self.variants.iter().map(move |variant| (&variant.name, &variant.estimates[row])))
    }

    fn is_exact(&self) -> bool {
        self.rows().all(|(_, estimate)| estimate.method == Method::Exact)
    }

    pub(super) fn results_grid(&self) -> Grid {
        let rows = self.rows().map(|(name, it)| (vec![name.clone()], it, self.runs.unwrap_or(it.samples)));
        estimates::grid(&["variant"], &rows.collect::<Vec<_>>(), &self.summary.header.sampling)
    }

    pub(super) fn differences_grid(&self) -> Grid {
        let interval = interval_title(self.summary.confidence);
        let mut grid =
            Grid::new(&["variant", "indicator", "date", "difference", &interval, "variance saved", "method"]);
        for Difference { variant, estimate, variance_saved } in &self.differences {
            let ([mean, interval], date) = (estimates::cells(estimate), Number(estimate.date).to_string());
            let saved = if variance_saved.is_finite() { saving(*variance_saved) } else { "-".into() };
            let method = estimate.method.name().into();
            grid.rows.push(vec![
                variant.clone(),
                estimate.indicator.clone(),
                date,
                mean,
                interval,
                saved,
                method,
            ]);
        }
        if self.runs.is_none() {
            if self.differences.iter().all(|difference| difference.variance_saved.is_nan()) {
                grid.remove_column("variance saved");
            }
            estimates::for_properties(&mut grid, self.is_exact());
        }
        grid
    }
}

impl Tabular for Comparison {
    fn table(&self) -> String {
        let heading = match self.is_exact() {
            true => {
                format!("{}: {}, solved exactly\n\n", plain(&self.summary.header.model_name), self.extent())
            }
            false => estimates::heading(&self.summary, &self.extent()),
        };
        let histograms: String =
            self.rows().map(|(name, estimate)| estimates::histogram(estimate, name)).collect();
        let together = match self.differences.len() {
            count if count > 1 && !self.is_exact() => format!("; the {count} intervals hold together"),
            _ => String::new(),
        };
        let closing = self.assumption().map(str::to_owned).into_iter().chain(self.sentences());
        format!(
            "{heading}{}{histograms}\nEach variant minus {}{together}:\n\n{}\n{}",
            self.results_grid().render(),
            plain(&self.variants[0].name),
            self.differences_grid().render(),
            closing.map(|line| plain(&line) + "\n").collect::<String>(),
        )
    }

    /// `minus` is empty in the rows of the variants themselves.
    fn csv(&self) -> Vec<Vec<Value>> {
        let row = |variant: &str, minus: Value, cells: Vec<Value>, saved: Value| {
            [vec![variant.into(), minus], cells, vec![saved]].concat()
        };
        let header = estimates::csv_header(&self.summary.header.sampling);
        let mut rows = vec![row("variant", "minus".into(), header, "variance_saved".into())];
        for variant in &self.variants {
            rows.extend(
                variant
                    .estimates
                    .iter()
                    .map(|it| row(&variant.name, Value::Null, estimates::csv_row(it), Value::Null)),
            );
        }
        for Difference { variant, estimate, variance_saved } in &self.differences {
            rows.push(row(
                variant,
                self.variants[0].name.as_str().into(),
                estimates::csv_row(estimate),
                real_json(*variance_saved),
            ));
        }
        rows
    }
}
