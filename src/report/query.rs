//! The results of `query`.

use super::Tabular;
use super::estimates::{self, interval_cells, interval_title};
use super::grid::{Grid, plain};
use crate::exact::{DEFAULT_PRECISION, Extent};
use crate::measure::property::answer::{Answer, method_names};
use crate::numbers::{counted, exact, grouped, significant};
use crate::study::query::{QueryResults, largest};
use crate::value::{Value, real_json, setting_json};
use guardsim_lang::gts::Number;
use rustc_hash::{FxHashMap, FxHashSet};

pub const CSV_FIELDS: [&str; 4] = ["method", "value", "low", "high"];

/// A range of values is in `low` and `high`.
pub fn csv_cells(answer: &Answer) -> [serde_json::Value; 4] {
    let value =
        serde_json::to_value(&answer.value).ok().filter(|value| !value.is_array()).unwrap_or_default();
    [answer.method.name().into(), value, real_json(answer.low), real_json(answer.high)]
}

/// The interval (for a threshold, that of the value tested), the histories and the method.
fn estimation_cells(answer: &Answer) -> [String; 3] {
    let Some(statistics) = &answer.statistics else {
        return [String::new(), String::new(), answer.method.name().into()];
    };
    let own = matches!(answer.value, Value::Real(_)).then_some([0.0, answer.low, answer.high]);
    let interval = statistics.tested.or(own).map(|[_, low, high]| interval_cells(low, low, high)[1].clone());
    [interval.unwrap_or_default(), grouped(statistics.runs), method_names(&statistics.methods)]
}

fn value_of<'a>(answer: &'a Answer, name: &str) -> Option<&'a str> {
    answer.set.iter().find(|(own, _)| own == name).map(|(_, value)| value.as_str())
}

impl QueryResults {
    fn precision(&self) -> f64 {
        self.summary.header.sampling.precision.unwrap_or(DEFAULT_PRECISION)
    }

    fn is_estimated(&self) -> bool {
        self.answers.iter().any(|answer| answer.statistics.is_some())
    }

    /// A value as a person reads it, with the digits that its precision supports.
    pub(super) fn shown(&self, answer: &Answer) -> String {
        let (low, high) = (answer.low, answer.high);
        let digits = (1.0 - self.precision().log10().floor()).clamp(7.0, 15.0) as usize;
        let is_whole = |value: f64| value.fract() == 0.0 && value.abs() < 1e15;
        let show =
            |value: f64| if is_whole(value) { Number(value).to_string() } else { significant(value, digits) };
        match answer.value {
            Value::Real(value) if answer.statistics.is_some() && value.is_nan() => "undecided".into(),
            Value::Real(value) if answer.statistics.is_some() => interval_cells(value, low, high)[0].clone(),
            Value::Real(value) if high - low > 2e-6 * value.abs() && value != 0.0 => exact(value, low, high),
            Value::Real(value) => show(value),
            Value::Range(low, high) => format!("[{}, {}]", show(low), show(high)),
            ref other => other.to_string(),
        }
    }

    /// The constants that have several values, in order.
    fn varied(&self) -> Vec<&str> {
        let (mut seen, all) = (FxHashSet::default(), self.answers.iter().flat_map(|answer| &answer.set));
        all.map(|setting| setting.0.as_str()).filter(|name| seen.insert(*name)).collect()
    }

    /// How the answers were found, unless none was.
    pub(super) fn method(&self) -> Option<String> {
        let Some(size) = largest(&self.answers) else {
            return self.is_estimated().then(|| "estimated by simulation".into());
        };
        let up_to = if self.answers.iter().all(|answer| answer.size == Some(size)) { "" } else { "up to " };
        if size.chains == 0 {
            let rest = if self.is_estimated() { "; the rest is estimated by simulation" } else { "" };
            let nodes = counted(size.states as u64, "node", "nodes");
            return Some(format!("a decision diagram of {up_to}{nodes}, solved exactly{rest}"));
        }
        let has_dead = size.dead_states > 0 && size.chains == 1;
        let dead = if has_dead { format!(" ({} dead)", size.dead_states) } else { String::new() };
        let kind = if self.answers.iter().any(|answer| answer.is_discrete) { "DTMC" } else { "CTMC" };
        let chains = match (size.chains, size.extent) {
            (1, Extent::Whole) => format!("a {kind} of"),
            (1, Extent::Needed) => format!("a {kind}, explored as far as needed:"),
            (1, Extent::Truncated) => format!("a {kind}, truncated to"),
            (1, Extent::Phased) => format!("a {kind} between the dates of a calendar, of"),
            (count, _) => format!("{} independent CTMCs with", grouped(count as u64)),
        };
        Some(format!(
            "{chains} {up_to}{}{dead} and {}, solved exactly (relative error below {}){}",
            counted(size.states as u64, "state", "states"),
            counted(size.arcs as u64, "arc", "arcs"),
            Number(self.precision()),
            if self.is_estimated() { "; the rest is estimated by simulation" } else { "" }
        ))
    }

    pub(super) fn heading(&self) -> String {
        match self.method() {
            None => String::new(),
            Some(method) if self.is_estimated() || self.summary.partial => {
                estimates::heading(&self.summary, &method)
            }
            Some(method) => format!("{}: {method}\n\n", plain(&self.summary.header.model_name)),
        }
    }

    /// A sweep has one property at a time, so that a curve reads down a column.
    pub(super) fn grid(&self, is_sweep: bool) -> Grid {
        let (varied, is_estimated) = (self.varied(), self.is_estimated());
        let has_names = self.answers.iter().any(|answer| answer.name.is_some());
        let interval = interval_title(self.summary.confidence);
        let mut header: Vec<_> =
            has_names.then_some("name").into_iter().chain(["property"]).chain(varied.clone()).collect();
        header.extend(
            ["value"]
                .into_iter()
                .chain([&interval, "histories", "method"].into_iter().filter(|_| is_estimated)),
        );
        let row = |answer: &Answer| {
            let mut row: Vec<_> =
                has_names.then(|| answer.name.clone().unwrap_or_default()).into_iter().collect();
            row.push(answer.property.clone());
            row.extend(varied.iter().map(|name| value_of(answer, name).unwrap_or("").to_owned()));
            row.extend(
                [self.shown(answer)]
                    .into_iter()
                    .chain(estimation_cells(answer).into_iter().filter(|_| is_estimated)),
            );
            row
        };
        let (mut answers, mut order): (Vec<_>, _) = (self.answers.iter().collect(), FxHashMap::default());
        if is_sweep {
            answers.sort_by_cached_key(|answer| {
                let next = order.len();
                *order.entry((answer.property.clone(), answer.name.clone())).or_insert(next)
            });
        }
        Grid { rows: answers.into_iter().map(row).collect(), ..Grid::new(&header) }
    }
}

impl Tabular for QueryResults {
    fn table(&self) -> String {
        // The errors say all that such a table would.
        if self.answers.iter().all(|answer| answer.error.is_some()) {
            return String::new();
        }
        self.heading() + &self.grid(false).render()
    }

    fn csv(&self) -> Vec<Vec<serde_json::Value>> {
        let varied = self.varied();
        let header = ["property"].into_iter().chain(varied.clone()).chain(CSV_FIELDS).chain(["name"]);
        let row = |answer: &Answer| {
            let set = varied.iter().map(|name| value_of(answer, name).map(setting_json).unwrap_or_default());
            let first = [answer.property.as_str().into()].into_iter().chain(set);
            first.chain(csv_cells(answer)).chain([answer.name.clone().into()]).collect()
        };
        [header.map(Into::into).collect()].into_iter().chain(self.answers.iter().map(row)).collect()
    }
}
