//! The page of each kind of study.

use super::axis::Axis;
use super::figure::{Figure, figures, key, scale_note};
use super::histories;
use super::markup::{Html, code, join};
use super::page::{Page, Section, list, table};
use super::plot::{BAD, GOOD, GREY, PALETTE, Plot, Row, Series};
use super::surface::{self, Surface};
use super::wording::{self, Card, Figures, cards, duration, meaning};
use crate::measure::estimate::{Estimate, by_indicator};
use crate::measure::property::answer::Answer;
use crate::measure::property::curves::MAX_CURVES;
use crate::measure::sampling::Ending;
use crate::model::{Model, show_settings};
use crate::numbers::percent;
use crate::range::parse_number;
use crate::report::compare::saving;
use crate::report::grid::Grid;
use crate::stats::Method;
use crate::study::compare::{Comparison, Difference, VariantResults};
use crate::study::data::Direction;
use crate::study::optimize::{Candidate, Optimum};
use crate::study::query::QueryResults;
use crate::study::replay::{Replay, Subject};
use crate::study::run::Results;
use crate::study::sweep::{self, SweepResults};
use crate::value::Value;
use maud::html;
use std::path::Path;

/// For the line that says what was done.
fn mission(estimate: Option<&Estimate>, replay: &Replay) -> String {
    let dated = estimate.filter(|estimate| !estimate.is_property());
    dated
        .map(|estimate| format!(" · mission of {}", duration(estimate.date, replay.time_unit.as_deref())))
        .unwrap_or_default()
}

/// Each indicator at the end of the mission.
fn finals(estimates: &[Estimate]) -> impl Iterator<Item = &Estimate> {
    by_indicator(estimates).filter_map(<[_]>::last)
}

fn card(estimate: &Estimate, confidence: f64) -> Card {
    Figures::from(estimate).card(&estimate.indicator, meaning(&estimate.indicator), confidence)
}

fn numbers(grid: &Grid) -> Section {
    Section { id: "numbers", title: "The numbers", body: table("All results", grid) }
}

/// The main causes of outages, if there is one subject.
fn causes(subjects: &[Subject]) -> Option<Html> {
    let [Subject { outages: Some(outages), .. }] = subjects else { return None };
    Some(html! { p class="more" { (outages.headline()?) } })
}

impl Results {
    pub(super) fn page(&self, replay: &Replay) -> Page {
        let confidence = self.summary.confidence;
        let subjects = histories::subjects(replay, &[(String::new(), &self.estimates)]);
        let first = finals(&self.estimates).next();
        let statement = first.map_or(html! { "Nothing was measured." }, |first| {
            wording::statement(first, replay.time_unit.as_deref(), confidence)
        });
        let mission = first
            .map(|first| format!(" of length {}", duration(first.date, replay.time_unit.as_deref())))
            .unwrap_or_default();
        let mut sections = histories::sections(&subjects, confidence);
        sections.push(numbers(&self.grid()));
        Page {
            kind: "Simulation",
            extent: wording::histories(self.runs) + &mission,
            answer: html! {
                p class="answer" { (statement) } (join(causes(&subjects)))
                (cards(finals(&self.estimates).map(|estimate| card(estimate, confidence))))
            },
            sections,
        }
    }
}

impl SweepResults {
    pub(super) fn page(&self, replay: &Replay) -> Page {
        if let Some(query) = &self.query {
            return query.page(replay, true);
        }
        let confidence = self.summary.confidence;
        let ends: Vec<Vec<_>> =
            self.points.iter().map(|point| finals(point.indicators()).collect()).collect();
        let surface = |(index, first): (usize, &&Estimate)| {
            let points = self.points.iter().zip(&ends);
            let points =
                points.filter_map(|(point, own)| Some((point.set.clone(), Figures::from(*own.get(index)?))));
            Surface::new(&first.indicator, false, points.collect())
        };
        let surfaces: Vec<_> = ends.iter().take(1).flatten().enumerate().map(surface).collect();
        let points = sweep::representatives(&self.points).into_iter();
        let results: Vec<_> = points.map(|point| (show_settings(&point.set), point.indicators())).collect();
        let mut sections = vec![surface::section(&surfaces, confidence)];
        sections.extend(histories::sections(&histories::subjects(replay, &results), confidence));
        sections.push(numbers(&self.grid()));
        Page {
            kind: "Sweep",
            extent: self.extent() + &mission(ends.iter().flatten().next().copied(), replay),
            answer: surface::answer(&surfaces, Vec::new(), confidence),
            sections,
        }
    }
}

/// A truth is 0 or 1, and what is no number is NaN.
fn figures_of(answer: &Answer) -> Figures {
    match answer.value {
        Value::Real(value) => {
            Figures { value: [value, answer.low, answer.high], is_exact: answer.statistics.is_none() }
        }
        Value::Boolean(truth) => Figures { value: [truth.into(); 3], is_exact: true },
        _ => Figures { value: [f64::NAN; 3], is_exact: true },
    }
}

impl QueryResults {
    pub(super) fn page(&self, replay: &Replay, is_sweep: bool) -> Page {
        let confidence = self.summary.confidence;
        let (single, varied): (Vec<_>, Vec<_>) = self.answers.iter().partition(|it| it.set.is_empty());
        let mut families: Vec<Vec<&Answer>> = Vec::new();
        for answer in varied {
            let is_kin = |other: &Answer| other.property == answer.property && other.name == answer.name;
            match families.iter_mut().find(|family| is_kin(family[0])) {
                Some(family) => family.push(answer),
                None => families.push(vec![answer]),
            }
        }
        let surface = |family: &Vec<&Answer>| {
            let points = family.iter().map(|answer| (answer.set.clone(), figures_of(answer))).collect();
            let is_truth = matches!(family[0].value, Value::Boolean(_));
            Surface::new(
                &format!("{}{}", family[0].title(), if is_truth { " (1 is true)" } else { "" }),
                family[0].property.replace(' ', "").starts_with("P=?"),
                points,
            )
        };
        let surfaces: Vec<_> = families.iter().map(surface).collect();
        let card = |answer: &&Answer| {
            let note = answer.name.is_some().then(|| code(&answer.property));
            let value = wording::spaced(&self.shown(answer));
            Card { value, ..figures_of(answer).card(answer.title(), note, confidence) }
        };
        let others: Vec<_> = single.iter().map(card).collect();
        let statement =
            single.first().zip(others.first()).filter(|_| surfaces.is_empty()).map(|(answer, card)| {
                let value = match answer.value {
                    Value::Real(value) if answer.statistics.is_some() && !value.is_nan() => {
                        figures_of(answer).phrase(false, confidence)
                    }
                    _ => html! { b { (card.value) } },
                };
                let name = answer.name.as_ref().map(|name| html! { (name) ": " });
                html! { p class="answer" { (join(name)) (code(&answer.property)) " is " (value) "." } }
            });
        let failed = self
            .answers
            .iter()
            .filter_map(|answer| Some((answer, answer.error.as_ref()?.diagnostics.0.first()?)));
        let errors: Vec<_> =
            failed.take(10).map(|(it, error)| format!("{}: {}", it.property, error.message)).collect();
        let mut sections = vec![surface::section(&surfaces, confidence)];
        sections.extend(histories::sections(&replay.subjects, confidence));
        sections.push(numbers(&self.grid(is_sweep)));
        Page {
            kind: if is_sweep { "Sweep" } else { "Query" },
            extent: self.method().unwrap_or_default(),
            answer: html! {
                (join(statement)) (surface::answer(&surfaces, others, confidence))
                (list("caveats", "Not answered", &errors))
            },
            sections,
        }
    }
}

impl Comparison {
    /// Each variant minus the first, in one row of the results.
    fn difference_figure(&self, row: usize) -> Figure {
        let (first, differences) = (&self.variants[0], &self.differences);
        let direction = self.goal.filter(|_| row == self.deciding_row()).map(|goal| goal.direction);
        let bar = |Difference { variant, estimate, .. }: &Difference| {
            let colour = match direction {
                _ if !(estimate.low > 0.0 || estimate.high < 0.0) => GREY,
                Some(direction) if (estimate.mean > 0.0) == (direction == Direction::Maximize) => GOOD,
                Some(_) => BAD,
                None => PALETTE[0],
            };
            let figures = Figures::from(estimate);
            let label =
                format!("{variant}: {}{}", if estimate.mean > 0.0 { "+" } else { "" }, figures.texts().0);
            Row { label, colour, value: figures.value }
        };
        let rows: Vec<_> = differences.iter().skip(row).step_by(first.estimates.len()).map(bar).collect();
        let keys = [(GOOD, "better"), (BAD, "worse"), (GREY, "cannot be told apart")];
        let keys = keys.into_iter().filter(|key| rows.iter().any(|row| row.colour == key.0));
        let legend = join(keys.map(|(colour, label)| key(colour, label)));
        let label = format!("difference from {}", first.name);
        Figure {
            legend,
            ..Figure::new(&first.estimates[row].indicator, &label, Plot::Intervals { rows, has_zero: true })
        }
    }

    fn differences(&self) -> Section {
        let (differences, deciding_row) = (&self.differences, self.deciding_row());
        let rows =
            (deciding_row..self.variants[0].estimates.len()).step_by(deciding_row + 1).take(MAX_CURVES);
        let each: Vec<_> = rows.map(|row| self.difference_figure(row)).collect();
        let mut introduction = match differences.iter().all(|it| it.estimate.method == Method::Exact) {
            true => "The differences are exact.".to_owned(),
            false => format!(
                "The bars are intervals that all hold together with {} confidence. One that crosses 0 leaves open which is higher.",
                percent(self.summary.confidence)
            ),
        };
        if let Some(saved) =
            differences.get(deciding_row).map(|it| it.variance_saved).filter(|it| *it > 0.005)
        {
            introduction += &format!(
                " The variants meet the same random draws, which removed {} of the variance of the first difference.",
                saving(saved)
            );
        }
        let body =
            html! { (figures(&introduction, &each)) (table("All differences", &self.differences_grid())) };
        Section { id: "differences", title: "Differences", body }
    }
}

/// Files go by their names alone, with no folder or extension, if that tells them apart.
fn short_names(names: &[String]) -> Option<Vec<String>> {
    let short = |name: &String| {
        let file = Path::new(name).file_name()?.to_str().filter(|file| Model::is_file_name(file))?;
        let stem = Path::new(file).file_stem()?.to_str()?;
        Some([".line", ".tree"].iter().find_map(|end| stem.strip_suffix(end)).unwrap_or(stem).to_owned())
    };
    let short: Vec<_> = names.iter().map(short).collect::<Option<_>>()?;
    (1..short.len()).all(|index| !short[..index].contains(&short[index])).then_some(short)
}

impl Comparison {
    pub(super) fn page(&self, replay: &Replay) -> Page {
        let (names, mut replay): (Vec<_>, _) =
            (self.variants.iter().map(|it| it.name.clone()).collect(), replay.clone());
        let names = short_names(&names).unwrap_or(names);
        replay.subjects.iter_mut().zip(&names).for_each(|(subject, name)| subject.name.clone_from(name));
        self.renamed(&names).page_as_named(&replay)
    }

    fn page_as_named(&self, replay: &Replay) -> Page {
        let (confidence, mut sentences) = (self.summary.confidence, self.sentences());
        // With several sentences, the last names the best.
        if sentences.len() == self.variants.len() {
            sentences.rotate_right(1);
        }
        let sentences = sentences.iter().enumerate().map(|(index, sentence)| {
            html! { p class=(if index == 0 { "answer" } else { "more" }) { (sentence) } }
        });
        let winner = self.ranking().filter(|(_, rivals)| rivals.is_empty()).map(|ranking| ranking.0);
        let card = |(index, VariantResults { name, estimates }): (usize, &VariantResults)| {
            let (estimate, is_best) = (estimates.get(self.deciding_row())?, winner == Some(index));
            let note = html! { (code(&estimate.indicator)) (if is_best { " · the best" } else { "" }) };
            Some(Card { is_best, ..Figures::from(estimate).card(name, Some(note), confidence) })
        };
        let own: Vec<_> = self.variants.iter().map(|it| (it.name.clone(), &it.estimates[..])).collect();
        let mut sections = vec![self.differences()];
        sections.extend(histories::sections(&histories::subjects(replay, &own), confidence));
        sections.push(numbers(&self.results_grid()));
        Page {
            kind: "Comparison",
            extent: self.extent() + &mission(self.variants[0].estimates.last(), replay),
            answer: html! {
                (join(sentences)) (cards(self.variants.iter().enumerate().filter_map(card)))
                (join(self.assumption().map(|text| html! { p class="note" { (text) } })))
            },
            sections,
        }
    }
}

impl Optimum {
    /// The objective of each candidate, or the subject of a constraint, against one parameter.
    fn search_figure(&self, row: usize, index: usize) -> Figure {
        let (name, objective) = (&self.best.set[index].0, &self.best.estimates[row]);
        let point = |value: &str, mean: f64| [parse_number(value).unwrap_or(0.0), mean, mean, mean];
        let of = |meets_constraints: bool| -> Vec<_> {
            let own = self
                .candidates
                .iter()
                .filter(|it| it.meets_constraints == meets_constraints && it.means[row].is_finite());
            own.map(|Candidate { set, means, .. }| point(&set[index].1, means[row])).collect()
        };
        let kinds = [
            (GREY, "does not surely meet the constraints", 2.5, of(false)),
            (PALETTE[0], "candidate", 2.5, of(true)),
            (
                PALETTE[1],
                "the best, estimated afresh",
                5.5,
                vec![point(&self.best.set[index].1, objective.mean)],
            ),
        ];
        let points = || kinds.iter().flat_map(|kind| &kind.3);
        // As the search has it.
        let mut x = Axis::linear(points().map(|point| point[0]));
        (x.is_log, x.is_whole) =
            (x.low > 0.0 && x.high >= 100.0 * x.low, points().all(|it| it[0].fract() == 0.0));
        let mut y = Axis::linear(points().map(|point| point[1]));
        y.is_log = y.low > 0.0 && y.high >= 10.0 * y.low;
        let (label, note) =
            (format!("{name}{}", scale_note(&x)), if y.is_log { "Values are on a log scale." } else { "" });
        let legend =
            join(kinds.iter().rev().filter(|kind| !kind.3.is_empty()).map(|kind| key(kind.0, kind.1)));
        let series =
            kinds.map(|(colour, _, dot, points)| Series { colour, points, has_line: false, dot }).into();
        let plot = Plot::Curves { x: x.padded(0.03), y: y.padded(0.05), series };
        Figure { legend, note: note.into(), ..Figure::new(&objective.indicator, &label, plot) }
    }
}

impl Optimum {
    pub(super) fn page(&self, replay: &Replay) -> Page {
        let (best, confidence) = (&self.best, self.summary.confidence);
        let objective = &best.estimates[0];
        let subjects = histories::subjects(replay, &[(String::new(), &best.estimates)]);
        let is_best = self.infeasibility().is_none();
        let setting = |(name, value): &(String, String)| Card {
            title: name.clone(),
            value: value.clone(),
            is_best,
            ..Card::default()
        };
        let place = self.best.set.iter().enumerate().map(|(index, (name, value))| {
            html! { (if index > 0 { ", " } else { "" }) (code(name)) " = " b { (value) } }
        });
        let source = match self.summary.header.ending {
            _ if objective.method == Method::Exact => String::new(),
            Ending::Interrupted => ", as far as it was estimated, which may flatter it".into(),
            _ => format!(", on {} that played no part in the search", wording::histories(best.runs)),
        };
        let is_parameter =
            |estimate: &Estimate| self.best.set.iter().any(|setting| setting.0 == estimate.indicator);
        let rows = (0..=self.best.constraints.len()).filter(|&row| !is_parameter(&best.estimates[row]));
        let search =
            rows.flat_map(|row| (0..self.best.set.len()).map(move |index| self.search_figure(row, index)));
        let search: Vec<_> = search.take(MAX_CURVES).collect();
        let measured = best.estimates.iter().filter(|it| !is_parameter(it)).map(|it| card(it, confidence));
        let introduction = format!(
            "Each dot is a candidate that was tried{}. Where they lie flat, the exact setting matters little.",
            if self.best.set.len() > 1 { ", with its own values of the other parameters" } else { "" }
        );
        let mut sections =
            vec![Section { id: "search", title: "The search", body: figures(&introduction, &search) }];
        sections.extend(histories::sections(&subjects, confidence));
        sections.push(numbers(&self.grid()));
        Page {
            kind: "Optimisation",
            extent: self.extent() + &mission(Some(objective), replay),
            answer: html! {
                p class="answer" { (self.headline()) " " (join(place)) "." }
                p class="more" {
                    "There, " (code(&objective.indicator)) " is "
                    (Figures::from(objective).phrase(false, confidence)) (source) "."
                }
                (cards(self.best.set.iter().map(setting).chain(measured)))
            },
            sections,
        }
    }
}
