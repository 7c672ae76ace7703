//! The frame of a page, and its tables and lists.

use super::markup::{Html, join, prose, visible};
use crate::report::grid::Grid;
use crate::study::replay::Replay;
use crate::study::summary::Summary;
use maud::html;
use maud::{DOCTYPE, PreEscaped};

/// Nothing is fetched or run, even if some text did get through as markup.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'";
/// A longer table is folded, and a much longer one is cut.
const OPEN_ROWS: usize = 16;
const MAX_ROWS: usize = 2000;

pub struct Page {
    /// The kind of study.
    pub kind: &'static str,
    /// What was done, in a line.
    pub extent: String,
    pub answer: Html,
    pub sections: Vec<Section>,
}

pub struct Section {
    /// For links within the page.
    pub id: &'static str,
    pub title: &'static str,
    /// A section with no body is left out.
    pub body: Html,
}

/// A table, folded under `title` if it is long.
pub fn table(title: &str, grid: &Grid) -> Html {
    let is_numeric: Vec<_> = (0..grid.header.len()).map(|column| grid.is_numeric(column)).collect();
    let class = |column: usize| match grid.header[column].as_str() {
        _ if is_numeric[column] => "number",
        title if title.ends_with("% interval") || title == "method" => "brief",
        _ => "text",
    };
    let heads =
        grid.header.iter().enumerate().map(|(column, title)| html! { th class=(class(column)) { (title) } });
    let rows = grid.rows.iter().take(MAX_ROWS).map(|row| {
        let cells = row.iter().zip(&grid.header).enumerate().map(|(column, (cell, title))| {
            html! { td class=(class(column)) data-title=(title) { (cell) } }
        });
        html! { tr { (join(cells)) } "\n" }
    });
    let cut = (grid.rows.len() > MAX_ROWS).then(|| {
        html! {
            p class="note" {
                "These are the first " (MAX_ROWS) " rows; " code { "--format csv" } " gives all."
            }
        }
    });
    let table = html! {
        div class="sheet" { table { thead { tr { (join(heads)) } } tbody { "\n" (join(rows)) } } }
        (join(cut))
    };
    match grid.rows.len() {
        0 => Html::default(),
        1..=OPEN_ROWS => table,
        rows => html! { details { summary { (title) ": " (rows) " rows" } (table) } },
    }
}

pub fn list(class: &str, title: &str, items: &[String]) -> Html {
    let item = |text: &String| html! { li { (prose(text)) } };
    html! {
        @if !items.is_empty() { div class=(class) { h3 { (title) } ul { (join(items.iter().map(item))) } } }
    }
}

fn provenance(summary: &Summary, replay: &Replay) -> Html {
    let pair = |(name, value): &(String, String)| html! { div { dt { (name) } dd { (value) } } "\n" };
    let parameters = html! { dl class="parameters" { (join(replay.parameters.iter().map(pair))) } };
    let parameters = match replay.parameters.len() {
        0 => html! { "none" },
        1..=40 => parameters,
        count => html! { details { summary { "All " (count) } (parameters) } },
    };
    html! {
        (list("remarks", "Warnings", &summary.header.warnings))
        (list("remarks", "Left out of this page", &replay.omissions))
        dl class="facts" {
            "\n" dt { "Version" } dd { "guardsim " (replay.version) } "\n" dt { "Model hash" }
            dd { code { (replay.model_hash) } } "\n" dt { "Parameters" } dd { (parameters) } "\n"
            dt { "Seed" } dd { (summary.seed) } "\n" dt { "Command" } dd { pre { (replay.command) } } "\n"
        }
    }
}

impl Page {
    pub fn render(mut self, summary: &Summary, replay: &Replay) -> String {
        self.sections.push(Section {
            id: "repeat",
            title: "To repeat this study",
            body: provenance(summary, replay),
        });
        self.sections.retain(|section| !section.body.0.is_empty());
        let (title, ending) = (&summary.header.model_name, summary.header.ending.label());
        let page = html! {
            (DOCTYPE) "\n"
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta http-equiv="Content-Security-Policy" content=(POLICY);
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) ": " (self.kind.to_lowercase()) }
                    style { "\n" (PreEscaped(include_str!("style.css"))) }
                }
                "\n"
                body {
                    header {
                        p class="kind" { (self.kind) }
                        h1 { (title) }
                        p class="summary" { (self.extent) @if let Some(unit) = &replay.time_unit { " · times in " (unit) } @if let Some(ending) = ending { " · " (ending) } }
                    }
                    main {
                        section id="answer" aria-label="The answer" {
                            (self.answer) (list("caveats", "Read with care", &summary.caveats))
                        }
                        nav { @for part in &self.sections { a href={ "#" (part.id) } { (part.title) } } }
                        @for part in &self.sections {
                            "\n" section id=(part.id) { h2 { (part.title) } "\n" (part.body) }
                        }
                    }
                }
            }
            "\n"
        };
        // With no apostrophe left, a piece of the page stays text even if it is pasted between single quotes.
        page.0.replace("\r\n", "\n").replace('\'', "&#39;").chars().map(visible).collect()
    }
}
