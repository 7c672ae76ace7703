//! The results of `sweep`. A sweep of properties has the table of a query.

use super::grid::Grid;
use super::{Tabular, estimates, query};
use crate::measure::estimate::Estimate;
use crate::measure::property::answer::Answer;
use crate::model::show_settings;
use crate::numbers::counted;
use crate::study::sweep::{SweepPoint, SweepResults};
use crate::value::setting_json;
use serde_json::Value;

impl SweepResults {
    fn names(&self) -> Vec<&str> {
        self.points.iter().take(1).flat_map(|point| &point.set).map(|(name, _)| name.as_str()).collect()
    }

    /// How much was simulated.
    pub(super) fn extent(&self) -> String {
        let points = counted(self.points.len() as u64, "point", "points");
        match self.summary.header.sampling.fixed_runs() {
            Some(runs) if !self.summary.partial => {
                format!("{points} of {}", counted(runs, "history", "histories"))
            }
            _ => points,
        }
    }

    /// One indicator and date at a time, so that a curve reads down a column.
    fn rows(&self) -> impl Iterator<Item = (&SweepPoint, &Estimate)> {
        let count = self.points.first().map_or(0, |point| point.indicators().len());
        (0..count).flat_map(|row| {
            self.points.iter().filter_map(move |point| Some((point, point.indicators().get(row)?)))
        })
    }

    pub(super) fn grid(&self) -> Grid {
        // With no runs to go by, a partial result gets a column of samples.
        let runs = |point: &SweepPoint| point.runs.filter(|_| !self.summary.partial).unwrap_or(0);
        let cells = |point: &SweepPoint| point.set.iter().map(|(_, value)| value.clone()).collect();
        let rows: Vec<_> =
            self.rows().map(|(point, estimate)| (cells(point), estimate, runs(point))).collect();
        estimates::grid(&self.names(), &rows, &self.summary.header.sampling)
    }
}

/// The cells that say where a row is, and its results, each with its name.
type Row = (Vec<Value>, Vec<(String, Vec<Value>)>);

/// The CSV of a sweep. A lone result is named in a column called `kind`; several are named in the header.
fn side_by_side(keys: &[&str], kind: &str, fields: &[Value], rows: Vec<Row>) -> Vec<Vec<Value>> {
    let fullest = rows.iter().map(|row| &row.1).max_by_key(|results| results.len());
    let names: Vec<_> = fullest.into_iter().flatten().map(|(name, _)| name.clone()).collect();
    let mut header: Vec<_> = keys.iter().copied().map(Value::from).collect();
    if names.len() == 1 {
        header.extend([&[kind.into()], fields].concat());
    } else {
        let title =
            |name: &str, field: &Value| Value::from(format!("{name} {}", field.as_str().unwrap_or_default()));
        header.extend(names.iter().flat_map(|name| fields.iter().map(|field| title(name, field))));
    }
    let cells = |(mut cells, results): Row| {
        let mut results = results.into_iter().peekable();
        for name in &names {
            cells.extend((names.len() == 1).then(|| name.as_str().into()));
            let found = results.next_if(|result| result.0 == *name);
            cells.extend(found.map_or_else(|| vec![Value::Null; fields.len()], |result| result.1));
        }
        cells
    };
    [header].into_iter().chain(rows.into_iter().map(cells)).collect()
}

impl Tabular for SweepResults {
    fn table(&self) -> String {
        if let Some(query) = &self.query {
            return query.heading() + &query.grid(true).render();
        }
        let mut text = estimates::heading(&self.summary, &self.extent()) + &self.grid().render();
        text.extend(
            self.rows().map(|(point, estimate)| estimates::histogram(estimate, &show_settings(&point.set))),
        );
        text
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let values =
            |point: &SweepPoint| point.set.iter().map(|(_, value)| setting_json(value)).collect::<Vec<_>>();
        if self.query.is_some() {
            let result = |answer: &Answer| (answer.title().to_owned(), query::csv_cells(answer).into());
            let row =
                |point: &SweepPoint| (values(point), point.answers.iter().flatten().map(result).collect());
            let fields = query::CSV_FIELDS.map(Value::from);
            return side_by_side(&self.names(), "property", &fields, self.points.iter().map(row).collect());
        }
        let mut rows = Vec::new();
        for point in &self.points {
            let mut estimates: Vec<_> = point.indicators().iter().collect();
            estimates.sort_by(|a, b| a.date.total_cmp(&b.date));
            rows.extend(estimates.chunk_by(|a, b| a.date == b.date).map(|dated| {
                let result = |it: &&Estimate| (it.indicator.clone(), estimates::csv_row(it).split_off(2));
                ([values(point), vec![dated[0].date.into()]].concat(), dated.iter().map(result).collect())
            }));
        }
        let header = estimates::csv_header(&self.summary.header.sampling);
        side_by_side(&[self.names(), vec!["date"]].concat(), "indicator", &header[2..], rows)
    }
}
