//! The results of `cutsets`, `importance` and `sequences`.

use super::grid::{Grid, plain};
use super::{Tabular, estimates};
use crate::causes::Basis;
use crate::numbers::{counted, significant, with_interval};
use crate::study::cut_sets::{Count, CutSet, CutSetResults, Unavailability};
use crate::study::importance::{EventImportance, Factors, ImportanceResults};
use crate::study::sequences::{Sequence, SequenceResults};
use crate::study::summary::Summary;
use crate::value::real_json;
use guardsim_lang::gts::Number;
use serde_json::Value;

/// Sentences are wrapped at this column.
const WIDTH: usize = 110;
/// A table shows the commands for this many sequences. JSON and CSV have them all.
const MAX_REPLAYS: usize = 10;

fn wrapped(text: &str) -> String {
    let mut lines = vec![String::new()];
    for word in plain(text).split(' ') {
        match lines.last_mut().filter(|line| line.len() + word.len() < WIDTH) {
            Some(line) => *line += &format!("{}{word}", if line.is_empty() { "" } else { " " }),
            None => lines.push(word.into()),
        }
    }
    lines.join("\n") + "\n"
}

fn share(part: f64, whole: f64) -> String {
    match 100.0 * part / whole {
        percent if percent.is_nan() => "-".into(),
        percent @ 0.1.. => format!("{percent:.1}%"),
        percent => format!("{}%", significant(percent, 1)),
    }
}

/// A value alone if it is exact, and otherwise with its interval in brackets.
fn cell([value, low, high]: [f64; 3], digits: usize) -> String {
    if low < high {
        let digits = |end: f64, round: f64| significant(end * (1.0 + round * end.signum() * 0.005), 3);
        let [value, low, high] = match high - low {
            f64::INFINITY => [significant(value, 3), digits(low, -1.0), digits(high, 1.0)],
            _ => with_interval(value, low, high),
        };
        return format!("{value} ({low} .. {high})");
    }
    significant(value, digits)
}

impl Count {
    /// With commas between its thousands.
    pub(super) fn grouped(&self) -> String {
        let digits = self.to_string();
        let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        groups.join(",")
    }
}

impl Unavailability {
    pub(super) fn when(&self) -> String {
        self.time.map_or("in the long run".into(), |time| format!("at {}", Number(time)))
    }

    pub(super) fn method(&self) -> String {
        match self.method {
            Basis::Exact => "solved exactly".into(),
            Basis::Simulate => {
                format!("simulated part by part, on up to {}", counted(self.runs, "history", "histories"))
            }
            Basis::CutOff => "bounded by a cut-off".into(),
        }
    }

    fn table(&self, summary: &Summary, extent: &str, body: &str) -> String {
        let (heading, kind) = match self.method {
            Basis::Simulate => {
                (estimates::heading(summary, extent), estimates::interval_title(summary.confidence))
            }
            _ => (format!("{}: {extent}\n\n", plain(&summary.header.model_name)), "bounds".into()),
        };
        let value = cell([self.probability, self.low, self.high], 7).replace('(', &format!("({kind}: "));
        let assumptions = wrapped(&self.assumptions.join(" "));
        format!(
            "{heading}The probability of {} {} is {value}\n\n{body}{assumptions}",
            plain(&self.down),
            self.when()
        )
    }
}

pub(super) fn events(events: &[String], separator: &str) -> String {
    if events.is_empty() { "(no event)".into() } else { events.join(separator) }
}

fn rendered(grid: Grid) -> String {
    if grid.rows.is_empty() { String::new() } else { grid.render() + "\n" }
}

impl CutSetResults {
    pub(super) fn extent(&self) -> String {
        let (least, plural) = (
            if self.complete { "" } else { "at least " },
            if self.count.to_u64() == Some(1) { "" } else { "s" },
        );
        let order = self.max_order.map_or(String::new(), |order| format!(" of order {order} or less"));
        format!("{least}{} minimal cut set{plural}{order}, {}", self.count.grouped(), self.system.method())
    }

    pub(super) fn orders_grid(&self) -> Grid {
        let mut grid = Grid::new(&["order", "cut sets"]);
        let orders = self.orders.iter().zip(1..).filter(|it| it.0.to_u64() != Some(0));
        grid.rows.extend(orders.map(|(count, order)| vec![order.to_string(), count.grouped()]));
        grid
    }

    pub(super) fn grid(&self) -> Grid {
        let mut grid = Grid::new(&["probability", "share", "events"]);
        for &CutSet { events: ref own, probability, low, high } in &self.cut_sets {
            grid.rows.push(vec![
                cell([probability, low, high], 6),
                share(probability, self.system.probability),
                events(own, ", "),
            ]);
        }
        grid
    }
}

impl Tabular for CutSetResults {
    fn table(&self) -> String {
        let more = match self.count.to_u64() {
            Some(count) if count <= self.cut_sets.len() as u64 => String::new(),
            _ => format!("These are the first {}; --limit lists more.\n\n", self.cut_sets.len()),
        };
        self.system.table(
            &self.summary,
            &self.extent(),
            &[rendered(self.grid()), more, rendered(self.orders_grid())].concat(),
        )
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let row = |it: &CutSet| {
            let figures = [it.probability, it.low, it.high].map(real_json);
            [it.events.join(" & ").into(), it.events.len().into()]
                .into_iter()
                .chain(figures)
                .chain([self.system.independent.into()])
                .collect()
        };
        let header = ["events", "order", "probability", "low", "high", "independent"].map(Value::from);
        [header.into()].into_iter().chain(self.cut_sets.iter().map(row)).collect()
    }
}

const FACTORS: [&str; 6] = ["probability", "birnbaum", "criticality", "fussell_vesely", "raw", "rrw"];

impl EventImportance {
    /// Each of [`FACTORS`], with the ends of its interval.
    pub(super) fn figures(&self) -> [[f64; 3]; 6] {
        let all =
            |it: Factors| [it.probability, it.birnbaum, it.criticality, it.fussell_vesely, it.raw, it.rrw];
        std::array::from_fn(|place| [self.factors, self.low, self.high].map(|factors| all(factors)[place]))
    }
}

impl ImportanceResults {
    pub(super) fn extent(&self) -> String {
        format!("{}, {}", counted(self.events.len() as u64, "event", "events"), self.system.method())
    }

    /// Some of the columns.
    pub(super) fn grid(&self, columns: std::ops::Range<usize>) -> Grid {
        let titles = ["probability", "Birnbaum", "criticality", "Fussell-Vesely", "RAW", "RRW"];
        let mut grid = Grid::new(&[&["event"], &titles[columns.clone()]].concat());
        for event in &self.events {
            let cells = event.figures().map(|figure| cell(figure, 4));
            grid.rows.push([std::slice::from_ref(&event.event), &cells[columns.clone()]].concat());
        }
        grid
    }

    /// With intervals, one table would be too wide.
    pub(super) fn grids(&self) -> Vec<Grid> {
        match self.system.method {
            Basis::Exact => vec![self.grid(0..6)],
            _ => [2..4, 0..2, 4..6].map(|columns| self.grid(columns)).into(),
        }
    }
}

impl Tabular for ImportanceResults {
    fn table(&self) -> String {
        self.system.table(
            &self.summary,
            &self.extent(),
            &self.grids().into_iter().map(rendered).collect::<String>(),
        )
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let ends = FACTORS.iter().flat_map(|name| ["low", "high"].map(|end| format!("{name}_{end}").into()));
        let header =
            ["event"].into_iter().chain(FACTORS).map(Value::from).chain(ends).chain(["independent".into()]);
        let row = |it: &EventImportance| {
            let (values, ends) =
                (it.figures().map(|it| it[0]), it.figures().into_iter().flat_map(|it| [it[1], it[2]]));
            let figures = values.into_iter().chain(ends).map(real_json);
            [it.event.as_str().into()]
                .into_iter()
                .chain(figures)
                .chain([self.system.independent.into()])
                .collect()
        };
        [header.collect()].into_iter().chain(self.events.iter().map(row)).collect()
    }
}

impl SequenceResults {
    pub(super) fn extent(&self) -> String {
        let sequences = counted(self.count as u64, "minimal sequence", "minimal sequences");
        match self.rare.as_ref().is_some_and(|rare| rare.technique == "branching") {
            true => {
                format!("{sequences} in {}", counted(self.runs, "tree of histories", "trees of histories"))
            }
            false => format!("{sequences} in {}", counted(self.runs, "history", "histories")),
        }
    }

    pub(super) fn grid(&self) -> Grid {
        let mut grid = Grid::new(&[
            "",
            "probability",
            &estimates::interval_title(self.summary.confidence),
            "share",
            "events",
        ]);
        for (&Sequence { events: ref own, probability, low, high, .. }, number) in
            self.sequences.iter().zip(1..)
        {
            let [value, interval] = estimates::interval_cells(probability, low, high);
            grid.rows.push(vec![
                number.to_string(),
                value,
                interval,
                share(probability, self.probability),
                events(own, " -> "),
            ]);
        }
        grid
    }
}

impl Tabular for SequenceResults {
    fn table(&self) -> String {
        let [value, interval] = estimates::interval_cells(self.probability, self.low, self.high);
        let replay = |(it, number): (&Sequence, usize)| format!("{number:>2}  {}\n", plain(&it.replay));
        let replays: String = self.sequences.iter().zip(1..=MAX_REPLAYS).map(replay).collect();
        let others =
            if self.sequences.len() > MAX_REPLAYS { " (JSON and CSV have all the commands)" } else { "" };
        format!(
            "{}The probability of {} within {} is {value} ({interval})\n{}",
            estimates::heading(&self.summary, &self.extent()),
            plain(&self.down),
            Number(self.time),
            if replays.is_empty() {
                replays
            } else {
                format!("\n{}To replay an example{others}:\n{replays}", rendered(self.grid()))
            }
        )
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        let row = |it: &Sequence| {
            let figures = [it.probability, it.low, it.high].map(real_json);
            [it.events.join(" -> ").into()]
                .into_iter()
                .chain(figures)
                .chain([it.samples.into(), it.replay.as_str().into()])
                .collect()
        };
        let header = ["events", "probability", "low", "high", "samples", "replay"].map(Value::from);
        [header.into()].into_iter().chain(self.sequences.iter().map(row)).collect()
    }
}
