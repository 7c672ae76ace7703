//! The section on what accrues in each period.

use super::axis::Axis;
use super::figure::{Figure, figures};
use super::page::{Section, table};
use super::wording::{self, histories, spaced};
use crate::numbers::significant;
use crate::report::grid::Grid;
use crate::study::replay::{Periods, Subject};
use maud::html;

pub fn section(subjects: &[Subject]) -> Section {
    let all: Vec<_> =
        subjects.iter().filter_map(|subject| Some((subject, subject.periods.as_ref()?))).collect();
    let mut section = Section { id: "periods", title: "By period", body: html! {} };
    let Some((subject, Periods { length, name, totals })) =
        all.first().filter(|first| !first.1.totals.is_empty())
    else {
        return section;
    };
    let (word, unit) = (name.as_deref().unwrap_or("period"), subject.time_unit.as_deref());
    let figure = |title: &String| {
        let own = |(subject, periods): &(&Subject, &Periods)| {
            let points =
                periods.totals.iter().filter(|total| total.name == *title).flat_map(|total| &total.points);
            (
                subject.name.clone(),
                points.zip(1..).map(|(it, number)| [f64::from(number), it[1], it[2], it[3]]).collect(),
            )
        };
        let subtitle = Some(html! { "in each " (word) });
        Figure { subtitle, ..Figure::of_curves(title, word, all.iter().map(own).collect(), Axis::linear) }
    };
    let plots: Vec<_> = totals.iter().map(|total| figure(&total.name)).collect();
    let (points, runs) = (&totals[0].points, totals[0].runs);
    let mut introduction = format!(
        "What accrues in each {word} of {}: the mean over {}. The band goes from P10 to P90, so it holds eight \
         histories in ten.",
        wording::duration(*length, unit),
        histories(runs)
    );
    if points.last().is_some_and(|last| last[0] < (points.len() as f64 - 1e-6) * length) {
        introduction += &format!(" The last {word} is cut short by the end of the mission.");
    }
    let mut grid = Grid::new(&["total", word, "mean", "P10", "P90"]);
    for (subject, total) in
        all.iter().flat_map(|(subject, own)| own.totals.iter().map(move |total| (subject, total)))
    {
        let title =
            if all.len() > 1 { format!("{}: {}", subject.name, total.name) } else { total.name.clone() };
        for (point, number) in total.points.iter().zip(1..) {
            let values = point[1..].iter().map(|&value| spaced(&significant(value, 4)));
            grid.rows.push([title.clone(), format!("{number}")].into_iter().chain(values).collect());
        }
    }
    section.body = html! { (figures(&introduction, &plots)) (table(&format!("By {word}"), &grid)) };
    section
}
