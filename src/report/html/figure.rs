//! A plot with its title, legend and note, drawn once for a wide screen and once for a narrow one.

use super::axis::Axis;
use super::markup::{Html, join, name};
use super::plot::{PALETTE, Plot, Series, css};
use super::wording;
use maud::html;
use plotters::style::RGBColor;

/// In pixels: the whole width of the page, half of it, and a phone.
const WHOLE: (u32, u32) = (960, 320);
const HALF: (u32, u32) = (456, 250);
const NARROW: (u32, u32) = (320, 230);
/// A curve with more points than this has no dots.
const FEW_POINTS: usize = 25;
/// A curve with more points than this is thinned.
pub const MAX_POINTS: usize = 1000;

pub struct Figure {
    pub title: String,
    /// Under the title; by default, what the title means in plain words.
    pub subtitle: Option<Html>,
    pub plot: Plot,
    /// The title of the horizontal axis.
    pub x_label: String,
    pub legend: Html,
    pub note: String,
    /// Whether it may be drawn wider than those after it.
    pub may_span: bool,
}

/// Picks at most `most` evenly spaced items, among them the first and the last.
pub fn thinned<T>(all: &[T], most: usize) -> impl Iterator<Item = &T> {
    let count = all.len().min(most);
    (0..count).map(move |index| &all[index * (all.len() - 1) / (count - 1).max(1)])
}

pub fn key(colour: RGBColor, label: &str) -> Html {
    html! { span { i style={ "background:" (css(colour)) } {} (name(label)) } }
}

pub fn scale_note(axis: &Axis) -> &'static str {
    if axis.is_log { " (log scale)" } else { "" }
}

impl Figure {
    pub fn new(title: &str, x_label: &str, plot: Plot) -> Self {
        let (legend, note) = Default::default();
        Self {
            title: title.into(),
            subtitle: wording::meaning(title),
            plot,
            x_label: x_label.into(),
            legend,
            note,
            may_span: true,
        }
    }

    /// Curves with their bands, under their names if there are several. The abscissas increase. `scale`
    /// makes the axis of the values.
    pub fn of_curves(
        title: &str,
        x_label: &str,
        curves: Vec<(String, Vec<[f64; 4]>)>,
        scale: fn(Vec<f64>) -> Axis,
    ) -> Self {
        let points = || curves.iter().flat_map(|curve| &curve.1);
        let mut x = Axis::fitted(points().map(|point| point[0]));
        x.is_whole = points().all(|point| point[0].fract() == 0.0);
        let is_log = scale(points().map(|point| point[1]).collect()).is_log;
        let ends = points().filter(|point| point[1].is_finite()).flat_map(|point| &point[1..]).copied();
        let mut y = Axis::linear(ends.filter(|&end| !is_log || end > 0.0));
        y.is_log = is_log;
        let named = curves.iter().zip(PALETTE).filter(|(curve, _)| !curve.0.is_empty());
        let legend = join(named.map(|(curve, colour)| key(colour, &curve.0)));
        let series = curves.into_iter().zip(PALETTE).map(|((_, points), colour)| Series {
            colour,
            has_line: true,
            dot: if points.len() <= FEW_POINTS { 2.5 } else { 0.0 },
            points,
        });
        let x_label = format!("{x_label}{}", scale_note(&x));
        let plot = Plot::Curves { x, y: y.padded(0.04), series: series.collect() };
        let note = if is_log { "Values are on a log scale." } else { "" };
        Self { legend, note: note.into(), ..Self::new(title, &x_label, plot) }
    }

    fn html(&self, is_whole: bool) -> Html {
        let label = format!("{}, by {}", self.title, self.x_label);
        let part =
            |class: &str, body: Html| (!body.0.is_empty()).then(|| html! { p class=(class) { (body) } });
        html! {
            figure class=(if is_whole { "whole" } else { "half" }) {
                figcaption {
                    b { (name(&self.title)) }
                    (join(self.subtitle.as_ref().map(|subtitle| html! { span { (subtitle) } })))
                }
                "\n" (self.plot.svg("wide", &label, if is_whole { WHOLE } else { HALF }))
                (self.plot.svg("narrow", &label, NARROW)) (join(part("axis", name(&self.x_label))))
                (join(part("legend", self.legend.clone()))) (join(part("note", html! { (self.note) })))
            }
            "\n"
        }
    }
}

/// Lays figures out in two columns after an introduction. If their number is odd, the first spans both.
pub fn figures(introduction: &str, all: &[Figure]) -> Html {
    if all.is_empty() {
        return Html::default();
    }
    let each = all
        .iter()
        .enumerate()
        .map(|(index, figure)| figure.html(index == 0 && figure.may_span && all.len() % 2 == 1));
    html! { p class="lead" { (introduction) } "\n" div class="figures" { "\n" (join(each)) } }
}
