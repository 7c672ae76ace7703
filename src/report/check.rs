//! The size of a flat model.

use super::Tabular;
use super::grid::{Grid, plain};
use crate::numbers::counted;
use crate::study::check::{CheckResults, FlatName};
use serde_json::Value;

const COLUMNS: [&str; 3] = ["kind", "name", "value"];

fn cells(FlatName { kind, name, value }: &FlatName) -> Vec<String> {
    vec![kind.to_string(), name.clone(), value.clone()]
}

impl CheckResults {
    fn counts(&self) -> [(&'static str, usize); 7] {
        [
            ("state_variables", self.state_variables),
            ("flow_variables", self.flow_variables),
            ("parameters", self.parameters),
            ("events", self.events),
            ("transitions", self.transitions),
            ("assignments", self.assignments),
            ("observers", self.observers),
        ]
    }
}

impl Tabular for CheckResults {
    fn table(&self) -> String {
        let warnings = counted(self.warnings.len() as u64, "warning", "warnings");
        let mut text = format!("{}: no errors, {warnings}\n\n", plain(&self.model_name));
        text.extend(self.counts().map(|(name, count)| format!("{:<16}{count:>8}\n", name.replace('_', " "))));
        if let Some(unit) = &self.time_unit {
            let source = if self.is_unit_stated { "" } else { " (inferred from the times in the diagram)" };
            text += &format!("{:<16}{unit:>8}{source}\n", "unit of time");
        }
        if let Some(names) = &self.names {
            text += &format!(
                "\n{}",
                Grid { rows: names.iter().map(cells).collect(), ..Grid::new(&COLUMNS) }.render()
            );
        }
        text
    }

    fn csv(&self) -> Vec<Vec<Value>> {
        if let Some(names) = &self.names {
            let rows = names.iter().map(|name| cells(name).into_iter().map(Value::from).collect());
            return [COLUMNS.map(Value::from).into()].into_iter().chain(rows).collect();
        }
        let (names, counts) =
            self.counts().into_iter().map(|(name, count)| (Value::from(name), Value::from(count))).unzip();
        vec![names, counts]
    }
}
