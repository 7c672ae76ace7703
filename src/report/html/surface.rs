//! One result over a grid of parameters: its extremes, curves and heat maps.

use super::axis::Axis;
use super::figure::{Figure, MAX_POINTS, figures, thinned};
use super::markup::{Html, code, join};
use super::page::Section;
use super::plot::{PALETTE, Plot, Row, css, elided, heat};
use super::wording::{Card, Figures, cards, spaced};
use crate::model::{Settings, show_settings};
use crate::numbers::{percent, significant};
use crate::range::parse_number;
use maud::html;
use rustc_hash::{FxHashMap, FxHashSet};

/// With more than these, evenly spaced ones are drawn: results, curves of a family,
/// categories, and cells along a side of a heat map.
const MAX_SURFACES: usize = 12;
const MAX_CURVES: usize = 6;
const MAX_ROWS: usize = 30;
const MAX_CELLS: usize = 40;

pub struct Surface {
    name: String,
    /// Whether it is the probability of a path, and so may share a plot with others.
    is_probability: bool,
    dimensions: Vec<Dimension>,
    points: Vec<(Settings, Figures)>,
    /// The index of the point at each combination of values.
    index: FxHashMap<Vec<String>, usize>,
}

struct Dimension {
    name: String,
    /// Numbers in increasing order, or else as given.
    values: Vec<String>,
    is_numeric: bool,
}

impl Surface {
    /// All points set the same names. One that has a single value is no dimension.
    pub fn new(name: &str, is_probability: bool, mut points: Vec<(Settings, Figures)>) -> Self {
        let names = points.first().map(|point| point.0.clone()).unwrap_or_default();
        let dimension = |(index, (name, _)): (usize, (String, String))| {
            let mut seen = FxHashSet::default();
            let values = points.iter().filter_map(|point| Some(&point.0.get(index)?.1));
            let mut values: Vec<_> = values.filter(|value| seen.insert(*value)).cloned().collect();
            let is_numeric = values.iter().all(|value| parse_number(value).is_ok());
            if is_numeric {
                values.sort_by(|a, b| {
                    parse_number(a).unwrap_or(0.0).total_cmp(&parse_number(b).unwrap_or(0.0))
                });
            }
            Dimension { name, values, is_numeric }
        };
        let mut dimensions: Vec<_> = names.into_iter().enumerate().map(dimension).collect();
        dimensions.retain(|dimension| dimension.values.len() > 1);
        for (set, _) in &mut points {
            set.retain(|(name, _)| dimensions.iter().any(|dimension| dimension.name == *name));
        }
        let key = |set: &Settings| set.iter().map(|setting| setting.1.clone()).collect();
        let index = points.iter().enumerate().map(|(index, point)| (key(&point.0), index)).collect();
        Self { name: name.into(), is_probability, dimensions, points, index }
    }

    /// The result at the point where some dimensions have these values, and the others their middle one.
    fn at(&self, fixed: &[(usize, &String)]) -> [f64; 3] {
        let value = |(index, dimension): (usize, &Dimension)| {
            fixed.iter().find(|it| it.0 == index).map_or(dimension.middle(), |it| it.1).clone()
        };
        let key: Vec<_> = self.dimensions.iter().enumerate().map(value).collect();
        self.index.get(&key).map_or([f64::NAN; 3], |&index| self.points[index].1.value)
    }

    fn curve(&self, along: usize, across: Option<(usize, &String)>) -> Vec<[f64; 4]> {
        let point = |value: &String| {
            let fixed: Vec<_> = [(along, value)].into_iter().chain(across).collect();
            let [mean, low, high] = self.at(&fixed);
            [parse_number(value).unwrap_or(0.0), mean, low, high]
        };
        thinned(&self.dimensions[along].values, MAX_POINTS).map(point).collect()
    }

    /// Adds to a figure's note where the dimensions that it does not show are held.
    fn sliced(&self, mut figure: Figure, shown: &[usize]) -> Figure {
        let held = self.dimensions.iter().enumerate().filter(|(index, _)| !shown.contains(index));
        let held: Settings = held.map(|(_, it)| (it.name.clone(), it.middle().clone())).collect();
        if !held.is_empty() {
            figure.note = format!("At {}. {}", show_settings(&held), figure.note);
        }
        figure
    }

    /// Plots the result along one dimension, for a few values of another.
    fn along(&self, along: usize, across: Option<usize>) -> Figure {
        let dimension = &self.dimensions[along];
        if !dimension.is_numeric {
            let row = |value: &String| Row {
                label: format!("{}={value}", dimension.name),
                colour: PALETTE[0],
                value: self.at(&[(along, value)]),
            };
            let rows = thinned(&dimension.values, MAX_ROWS).map(row).collect();
            return self.sliced(
                Figure::new(&self.name, "value", Plot::Intervals { rows, has_zero: false }),
                &[along],
            );
        }
        let curves = match across {
            None => vec![(String::new(), self.curve(along, None))],
            Some(index) => {
                let Dimension { name, values, .. } = &self.dimensions[index];
                let curve = |value| (format!("{name}={value}"), self.curve(along, Some((index, value))));
                thinned(values, MAX_CURVES).map(curve).collect()
            }
        };
        let shown: Vec<_> = [along].into_iter().chain(across).collect();
        let scale = if self.is_probability && dimension.is_even() { Axis::linear } else { Axis::fitted };
        self.sliced(Figure::of_curves(&self.name, &dimension.name, curves, scale), &shown)
    }

    fn heat_map(&self, along: usize, across: usize) -> Figure {
        let [columns, rows] = [along, across]
            .map(|index| thinned(&self.dimensions[index].values, MAX_CELLS).collect::<Vec<_>>());
        let places = (0..columns.len()).flat_map(|column| (0..rows.len()).map(move |row| (column, row)));
        let values = places
            .map(|(column, row)| (column, row, self.at(&[(along, columns[column]), (across, rows[row])])[0]));
        let values: Vec<_> = values.filter(|cell| cell.2.is_finite()).collect();
        let scale = Axis::fitted(values.iter().map(|cell| cell.2));
        let digits = (scale.high.abs() / (scale.high - scale.low)).log10().clamp(0.0, 10.0) as usize + 3;
        let text = |value: f64| spaced(&significant(value, digits));
        let cells = values
            .iter()
            .map(|&(column, row, value)| (column, row, scale.place(value), text(value)))
            .collect();
        let [x, y] =
            [columns, rows].map(|all| Axis::of_categories(all.iter().map(|it| elided(it, 12)).collect()));
        let ramp: Vec<_> = (0..=8).map(|step| css(heat(f64::from(step) / 8.0))).collect();
        let legend = html! {
            span {
                (text(scale.low))
                i class="ramp" style={ "background:linear-gradient(90deg," (ramp.join(",")) ")" } {}
                (text(scale.high)) (super::figure::scale_note(&scale))
            }
        };
        let label =
            format!("{} across; {} upwards", self.dimensions[along].name, self.dimensions[across].name);
        let figure = Figure { legend, ..Figure::new(&self.name, &label, Plot::Heat { x, y, cells }) };
        self.sliced(figure, &[along, across])
    }

    fn figures(&self) -> Vec<Figure> {
        // Points that were listed one by one need not fill a grid, and no curve goes through them.
        if self.dimensions.iter().map(|it| it.values.len() as f64).product::<f64>()
            > 2.0 * self.index.len() as f64 - 1.0
        {
            let row = |(set, figures): &(Settings, Figures)| Row {
                label: show_settings(set),
                colour: PALETTE[0],
                value: figures.value,
            };
            let rows = thinned(&self.points, MAX_ROWS).map(row).collect();
            return vec![Figure::new(
                &self.name,
                "value at each point",
                Plot::Intervals { rows, has_zero: false },
            )];
        }
        let mut order: Vec<_> = (0..self.dimensions.len()).collect();
        order.sort_by_key(|&index| {
            std::cmp::Reverse((self.dimensions[index].is_numeric, self.dimensions[index].values.len()))
        });
        match order[..] {
            [] => Vec::new(),
            _ if !self.points.iter().any(|point| point.1.value[0].is_finite()) => Vec::new(),
            [only] => vec![self.along(only, None)],
            [first, second, ref others @ ..] => {
                [self.along(first, Some(second)), self.heat_map(first, second)]
                    .into_iter()
                    .chain(others.iter().map(|&index| self.along(index, None)))
                    .collect()
            }
        }
    }

    /// The first point with the least value, and the first with the greatest.
    fn extremes(&self) -> Option<[&(Settings, Figures); 2]> {
        let defined = || self.points.iter().filter(|point| !point.1.value[0].is_nan());
        let order =
            |a: &&(Settings, Figures), b: &&(Settings, Figures)| a.1.value[0].total_cmp(&b.1.value[0]);
        Some([defined().min_by(order)?, defined().rev().max_by(order)?])
    }

    /// Whether a curve only rises, or only falls; and where a rising probability gets to a half and nine tenths.
    fn trend(&self) -> Option<(bool, Html)> {
        let [Dimension { name, values, is_numeric: true }] = &self.dimensions[..] else { return None };
        let means: Vec<_> = values.iter().map(|value| self.at(&[(0, value)])[0]).collect();
        let is_rising = means.is_sorted();
        let milestone = |level: f64| {
            let index = means.iter().position(|&mean| mean >= level).filter(|&index| index > 0)?;
            Some(html! {
                " It reaches " (level.to_string()) " by " (code(&format!("{name}={}", values[index]))) "."
            })
        };
        let milestones =
            [0.5, 0.9].into_iter().filter(|_| is_rising && self.is_probability).filter_map(milestone);
        (is_rising || means.iter().rev().is_sorted()).then(|| (is_rising, join(milestones)))
    }

    /// One card with the range of the result, for when there is no room for a card for each extreme.
    fn card(&self) -> Option<Card> {
        let [least, most] = self.extremes()?;
        let (value, note) = match least.1.value[0] == most.1.value[0] {
            true => (least.1.texts().0, html! { "at every point" }),
            false => (
                format!("{} to {}", least.1.texts().0, most.1.texts().0),
                html! {
                    "lowest at " (code(&show_settings(&least.0))) ", highest at "
                    (code(&show_settings(&most.0)))
                },
            ),
        };
        Some(Card { title: self.name.clone(), value, note: Some(note), ..Card::default() })
    }

    pub fn statement(&self, confidence: f64) -> Html {
        let Some([least, most]) = self.extremes() else {
            return html! {
                (code(&self.name)) " has no value."
            };
        };
        if least.1.value[0] == most.1.value[0] {
            return html! {
                (code(&self.name)) " is " (least.1.phrase(false, confidence)) " at every point."
            };
        }
        if let Some((is_rising, milestones)) = self.trend() {
            let ([from, to], way) =
                if is_rising { ([least, most], "rises") } else { ([most, least], "falls") };
            let end = |point: &(Settings, Figures)| {
                html! { b { (point.1.texts().0) } " at " (code(&show_settings(&point.0))) }
            };
            return html! {
                (code(&self.name)) " " (way) " from " (end(from)) " to " (end(to)) "." (milestones)
            };
        }
        html! {
            (code(&self.name)) " is lowest, " b { (least.1.texts().0) } ", at "
            (code(&show_settings(&least.0))) ", and highest, " b { (most.1.texts().0) } ", at "
            (code(&show_settings(&most.0))) "."
        }
    }

    fn cards(&self, confidence: f64) -> Vec<Card> {
        let Some(extremes) = self.extremes() else { return Vec::new() };
        let card = |((set, figures), end): (&(Settings, Figures), &str)| {
            let [_, low, high] = figures.value;
            let is_near = |point: &&(Settings, Figures)| point.1.value[1] <= high && point.1.value[2] >= low;
            let rivals = self.points.iter().filter(is_near).count().saturating_sub(1);
            let rivals = (rivals > 0 && !figures.is_exact).then(|| {
                format!(
                    "; the interval overlaps that of {rivals} other point{}",
                    if rivals > 1 { "s" } else { "" }
                )
            });
            figures.card(
                &self.name,
                Some(html! { "the " (end) ", at " (code(&show_settings(set))) (join(rivals)) }),
                confidence,
            )
        };
        match extremes[0].1.value[0] == extremes[1].1.value[0] {
            true => vec![extremes[0].1.card(&self.name, Some(html! { "at every point" }), confidence)],
            false => extremes.into_iter().zip(["lowest", "highest"]).map(card).collect(),
        }
    }
}

impl Dimension {
    fn middle(&self) -> &String {
        &self.values[self.values.len() / 2]
    }

    /// Whether its values are spread over a linear scale.
    fn is_even(&self) -> bool {
        !Axis::fitted(self.values.iter().filter_map(|value| parse_number(value).ok())).is_log
    }
}

/// The extremes of the first in a sentence, then those of each in cards, before `others`.
pub fn answer(surfaces: &[Surface], others: Vec<Card>, confidence: f64) -> Html {
    let statement =
        surfaces.first().map(|first| html! { p class="answer" { (first.statement(confidence)) } });
    let own = |surface: &Surface| {
        if surfaces.len() > 2 { surface.card().into_iter().collect() } else { surface.cards(confidence) }
    };
    html! { (join(statement)) (cards(surfaces.iter().flat_map(own).chain(others))) }
}

pub fn section(surfaces: &[Surface], confidence: f64) -> Section {
    let shown = &surfaces[..surfaces.len().min(MAX_SURFACES)];
    // Probabilities along one and the same dimension are read against each other.
    let along = |surface: &Surface| match &surface.dimensions[..] {
        [only] if surface.is_probability && only.is_numeric => Some(only.name.clone()),
        _ => None,
    };
    let common = shown.iter().find_map(along);
    let (mut joint, mut apart): (Vec<_>, Vec<_>) =
        shown.iter().partition(|it| common.is_some() && along(it) == common);
    let tops = || joint.iter().filter_map(|it| Some(it.extremes()?[1].1.value[0]));
    if !(2..=PALETTE.len()).contains(&joint.len())
        || tops().fold(0.0, f64::max) > 20.0 * tops().fold(1.0, f64::min)
    {
        (joint, apart) = (Vec::new(), shown.iter().collect());
    }
    let together = common.filter(|_| !joint.is_empty()).map(|name| {
        let curves = joint.iter().map(|surface| (surface.name.clone(), surface.curve(0, None))).collect();
        Figure::of_curves("probability", &name, curves, Axis::linear)
    });
    let all: Vec<_> = together.into_iter().chain(apart.into_iter().flat_map(Surface::figures)).collect();
    let mut introduction = match surfaces.iter().flat_map(|it| &it.points).all(|point| point.1.is_exact) {
        true => "The values have no sampling error.".to_owned(),
        false => format!(
            "Bands and bars are {} confidence intervals. All points meet the same random draws, so the shape of a curve \
             is surer than its level.",
            percent(confidence)
        ),
    };
    if surfaces.len() > MAX_SURFACES {
        introduction += &format!(" The first {MAX_SURFACES} results are drawn.");
    }
    Section { id: "sweep", title: "Across the parameters", body: figures(&introduction, &all) }
}
