//! One history as a table or CSV.

use super::Tabular;
use super::grid::{Grid, plain};
use crate::numbers::{counted, significant};
use crate::study::trace::{Firing, Found, InitialState, TraceResults};
use crate::value::Value;
use guardsim_lang::gts::Number;

/// A table leaves out the initial state of a model with more variables than this.
const MAX_INITIAL: usize = 40;

pub fn changes_text(changes: &[(String, Value)]) -> String {
    changes.iter().map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", ")
}

/// Enough digits to tell close dates apart, and no more.
pub fn date_text(date: f64) -> String {
    significant(date, 9)
}

impl Tabular for TraceResults {
    fn table(&self) -> String {
        let (name, time) = (plain(&self.model_name), Number(self.time));
        let mut text = format!("{name}: history {}, seed {}, up to {time}\n", self.history, self.seed);
        if let Some(Found { condition, date }) = &self.found {
            text += &format!(
                "It is the first in which `{}` holds: from {}.\n",
                plain(condition),
                date_text(*date)
            );
        }
        let mut grid = Grid::new(&["date", "event", "what changed"]);
        let mut add = |date: f64, event: &str, changes: &[(String, Value)], observers: &[(String, Value)]| {
            let observers = observers.chunks(1).map(|change| format!("observer {}", changes_text(change)));
            let mut lines = changes.chunks(1).map(changes_text).chain(observers);
            grid.rows.push(vec![date_text(date), event.to_owned(), lines.next().unwrap_or_default()]);
            grid.rows.extend(lines.map(|line| vec![String::new(), String::new(), line]));
        };
        let InitialState { variables, observers } = &self.initial;
        add(0.0, "(start)", if variables.len() <= MAX_INITIAL { variables } else { &[] }, observers);
        self.firings.iter().for_each(|it| add(it.date, &it.event, &it.changes, &it.observers));
        format!("{text}\n{}\n{} fired.\n", grid.render(), counted(self.fired, "transition", "transitions"))
    }

    fn csv(&self) -> Vec<Vec<serde_json::Value>> {
        let row = |Firing { date, event, changes, observers }: &Firing| {
            vec![
                (*date).into(),
                event.as_str().into(),
                changes_text(changes).into(),
                changes_text(observers).into(),
            ]
        };
        [["date", "event", "changes", "observers"].map(Into::into).into()]
            .into_iter()
            .chain(self.firings.iter().map(row))
            .collect()
    }
}
