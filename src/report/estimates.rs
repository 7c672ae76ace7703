//! The columns of an estimate, which every simulated study shows alike.

use super::grid::{Grid, plain};
use crate::measure::estimate::Estimate;
use crate::measure::sampling::Sampling;
use crate::numbers::{exact, grouped, percent, significant, with_interval};
use crate::stats::Method;
use crate::study::summary::Summary;
use crate::value::real_json;
use guardsim_lang::gts::Number;
use serde_json::Value;

/// `P10` for 0.1.
pub fn quantile_name(share: f64) -> String {
    format!("P{}", percent(share).trim_end_matches('%'))
}

pub fn csv_header(sampling: &Sampling) -> Vec<Value> {
    let fixed = ["indicator", "date", "samples", "mean", "sd", "low", "high", "method"].map(Value::from);
    fixed.into_iter().chain(sampling.quantiles.iter().map(|&share| quantile_name(share).into())).collect()
}

pub fn csv_row(estimate: &Estimate) -> Vec<Value> {
    let mut row = vec![estimate.indicator.as_str().into(), estimate.date.into(), estimate.samples.into()];
    row.extend([estimate.mean, estimate.sd, estimate.low, estimate.high].map(real_json));
    row.push(estimate.method.name().into());
    row.extend(estimate.quantiles.iter().map(|quantile| real_json(quantile.1)));
    row
}

pub fn interval_title(confidence: f64) -> String {
    format!("{} interval", percent(confidence))
}

/// The mean, and the interval as one cell.
pub fn interval_cells(mean: f64, low: f64, high: f64) -> [String; 2] {
    let [shown, low, high] = with_interval(mean, low, high);
    if mean.is_nan() { ["-".into(), "-".into()] } else { [shown, format!("{low} .. {high}")] }
}

/// The same for an estimate; an exact value has no interval to show.
pub fn cells(estimate: &Estimate) -> [String; 2] {
    let Estimate { mean, low, high, .. } = *estimate;
    if estimate.method == Method::Exact {
        [exact(mean, low, high), String::new()]
    } else {
        interval_cells(mean, low, high)
    }
}

/// One row for each estimate, after some cells of the caller's. `runs` is given with each, so that the
/// column of samples can be left out where it says nothing.
pub fn grid(leading: &[&str], rows: &[(Vec<String>, &Estimate, u64)], sampling: &Sampling) -> Grid {
    let show_samples = rows.iter().any(|(_, estimate, runs)| estimate.samples != *runs || *runs != rows[0].2);
    let mut grid = Grid::new(
        &[leading, &["indicator", "date", "mean", &interval_title(sampling.confidence), "sd"]].concat(),
    );
    grid.header.extend(sampling.quantiles.iter().map(|&share| quantile_name(share)));
    grid.header.extend(show_samples.then(|| "samples".to_owned()).into_iter().chain(["method".to_owned()]));
    for (cells, estimate, _) in rows {
        let mut row = cells.clone();
        row.extend([estimate.indicator.clone(), Number(estimate.date).to_string()]);
        row.extend(self::cells(estimate));
        row.push(significant(estimate.sd, 3));
        row.extend(
            estimate
                .quantiles
                .iter()
                .map(|quantile| significant(quantile.1, digits_against(quantile.1, estimate.sd))),
        );
        row.extend(
            show_samples
                .then(|| grouped(estimate.samples))
                .into_iter()
                .chain([estimate.method.name().to_owned()]),
        );
        grid.rows.push(row);
    }
    if !rows.is_empty() && rows.iter().all(|row| row.1.is_property()) {
        for_properties(&mut grid, rows.iter().all(|row| row.1.method == Method::Exact));
    }
    grid
}

/// Gives a table of estimates the columns that suit properties.
pub fn for_properties(grid: &mut Grid, is_exact: bool) {
    let interval =
        grid.header.iter().rfind(|title| title.ends_with("% interval")).cloned().unwrap_or_default();
    let unwanted = ["date", "sd", &interval, "method"];
    unwanted[..if is_exact { 4 } else { 2 }].iter().for_each(|title| grid.remove_column(title));
    for title in &mut grid.header {
        match title.as_str() {
            "indicator" => *title = "property".into(),
            "mean" => *title = "value".into(),
            _ => {}
        }
    }
}

/// Enough significant digits to place a value within a distribution of this spread.
pub fn digits_against(value: f64, spread: f64) -> usize {
    ((value / spread).abs().log10().ceil() as isize).clamp(0, 10) as usize + 3
}

/// `place` says at which point or in which variant, if there are several.
pub fn histogram(estimate: &Estimate, place: &str) -> String {
    let Some(tallest) = estimate.histogram.iter().map(|bar| bar.count).max() else { return String::new() };
    let mut grid = Grid::new(&["from", "below", "histories", ""]);
    for bar in &estimate.histogram {
        let length = (40.0 * bar.count as f64 / tallest as f64).ceil() as usize;
        grid.rows.push(vec![
            significant(bar.low, 12),
            significant(bar.high, 12),
            grouped(bar.count),
            "#".repeat(length),
        ]);
    }
    let place = if place.is_empty() { String::new() } else { format!(", {}", plain(place)) };
    format!("\n{} at {}{place}\n{}", plain(&estimate.indicator), Number(estimate.date), grid.render())
}

/// The first line of a table: what was run.
pub fn heading(summary: &Summary, what: &str) -> String {
    let state = summary.header.ending.label().map(|label| format!(" ({label})")).unwrap_or_default();
    format!("{}: {what}, seed {}{state}\n\n", plain(&summary.header.model_name), summary.seed)
}
