//! Plots as SVG. Titles and legends are left to the page, where long names can wrap.

use super::axis::Axis;
use super::markup::{Html, visible};
use maud::html;
use plotters::prelude::*;
use plotters::style::colors::colormaps::ViridisRGB;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Plotters draws at whole coordinates. This many to a pixel keep curves smooth.
const GRAIN: u32 = 4;
/// The height of text and the width of a digit, in pixels.
const TEXT: f64 = 12.5;
const DIGIT: u32 = 7;

const INK: RGBColor = RGBColor(0x1c, 0x27, 0x33);
const MUTED: RGBColor = RGBColor(0x56, 0x65, 0x75);
const GRID: RGBColor = RGBColor(0xe4, 0xe9, 0xee);
pub const GREY: RGBColor = RGBColor(0x9a, 0xa6, 0xb2);
pub const GOOD: RGBColor = RGBColor(0x15, 0x80, 0x5d);
pub const BAD: RGBColor = RGBColor(0xc8, 0x37, 0x2d);
pub const PALETTE: [RGBColor; 8] = [
    RGBColor(0x1d, 0x66, 0xb0),
    RGBColor(0xe0, 0x7b, 0x14),
    RGBColor(0x12, 0x9a, 0x85),
    RGBColor(0xb0, 0x45, 0x9a),
    RGBColor(0x5c, 0xad, 0xe2),
    RGBColor(0x8a, 0x66, 0x2a),
    RGBColor(0x5b, 0x4b, 0xc4),
    RGBColor(0x3b, 0x47, 0x53),
];

pub fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// The colour of a heat map at a place from 0 to 1.
pub fn heat(place: f64) -> RGBColor {
    ViridisRGB::get_color(place.clamp(0.0, 1.0))
}

pub struct Series {
    pub colour: RGBColor,
    /// The abscissa, the value, and the ends of its interval; a value that is not finite breaks the line.
    pub points: Vec<[f64; 4]>,
    pub has_line: bool,
    /// The radius of a dot in pixels; 0 for no dots.
    pub dot: f64,
}

pub struct Row {
    pub label: String,
    pub colour: RGBColor,
    pub value: [f64; 3],
}

pub enum Plot {
    Curves {
        x: Axis,
        y: Axis,
        series: Vec<Series>,
    },
    /// The ends and the height of each bar.
    Bars {
        x: Axis,
        y: Axis,
        colour: RGBColor,
        bars: Vec<[f64; 3]>,
    },
    /// Each cell has its column, its row, its place on the scale of colours, and its value as text.
    Heat {
        x: Axis,
        y: Axis,
        cells: Vec<(usize, usize, f64, String)>,
    },
    /// Values with error bars, one under the other; differences also get a line at 0, and a bar from it.
    Intervals {
        rows: Vec<Row>,
        has_zero: bool,
    },
}

type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;
type Area<'a> = DrawingArea<SVGBackend<'a>, plotters::coord::Shift>;
type Chart<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<Axis, Axis>>;

fn font(colour: &RGBColor) -> TextStyle<'_> {
    // The SVG back end divides sizes by this.
    ("sans-serif", 1.24 * TEXT * f64::from(GRAIN)).into_font().color(colour)
}

fn grains(pixels: f64) -> u32 {
    (pixels * f64::from(GRAIN)) as u32
}

/// Shortens a text to a number of characters, by leaving out its middle.
pub fn elided(text: &str, most: usize) -> String {
    let all: Vec<_> = text.chars().map(visible).collect();
    match all.len() <= most {
        true => all.into_iter().collect(),
        false => {
            all[..most / 3].iter().chain(&['…']).chain(&all[all.len() + 1 + most / 3 - most..]).collect()
        }
    }
}

/// The axes, their ticks and the grid.
fn frame<'a, 'b>(area: &'a Area<'b>, x: &Axis, y: &Axis, has_rows: bool) -> Drawn<Chart<'a, 'b>> {
    let (width, height) = area.dim_in_pixel();
    let y = if has_rows { y.clone() } else { y.ticked((height / GRAIN / 34) as usize, usize::MAX) };
    let left = (y.widest_label() as u32 * DIGIT + 10).max(18);
    let x = x.ticked(12, ((width / GRAIN).saturating_sub(left + 20) / DIGIT) as usize);
    // Half of the first and of the last label may lie beyond the axis.
    let overhang = |tick: Option<&(f64, String)>, end: f64| {
        let room = tick.map_or(0.0, |tick| (x.place(tick.0) - end).abs() * 0.6 * f64::from(width / GRAIN));
        (tick.map_or(0, |tick| tick.1.chars().count() as u32) * DIGIT / 2 + 3).saturating_sub(room as u32)
    };
    let mut chart = ChartBuilder::on(area)
        .margin_top(9 * GRAIN)
        .margin_right(overhang(x.ticks.last(), 1.0).max(8) * GRAIN)
        .x_label_area_size(24 * GRAIN)
        .y_label_area_size(left.max(overhang(x.ticks.first(), 0.0)) * GRAIN)
        .build_cartesian_2d(x.clone(), y.clone())?;
    let (x_label, y_label) = (|value: &f64| x.label(*value), |value: &f64| y.label(*value));
    let mut mesh = chart.configure_mesh();
    if !has_rows {
        mesh.disable_x_mesh();
    }
    mesh.bold_line_style(GRID.stroke_width(GRAIN))
        .axis_style(GREY.stroke_width(GRAIN))
        .set_all_tick_mark_size(3 * GRAIN)
        .label_style(font(&MUTED))
        .x_label_formatter(&x_label)
        .y_label_formatter(&y_label)
        .draw()?;
    Ok(chart)
}

fn curves(chart: &Chart, all: &[Series]) -> Drawn {
    let area = chart.plotting_area();
    for series in all.iter().filter(|series| series.has_line) {
        for piece in series.points.split(|point| !point[1].is_finite()) {
            let ends =
                piece.iter().map(|it| (it[0], it[2])).chain(piece.iter().rev().map(|it| (it[0], it[3])));
            area.draw(&Polygon::new(ends.collect::<Vec<_>>(), series.colour.mix(0.2)))?;
        }
    }
    for Series { colour, points, has_line, dot } in all {
        for piece in points.split(|point| !point[1].is_finite()) {
            let line: Vec<_> = piece.iter().map(|point| (point[0], point[1])).collect();
            let radius = grains(if piece.len() == 1 { dot.max(2.5) } else { *dot });
            for &point in line.iter().filter(|_| radius > 0) {
                area.draw(&Circle::new(point, radius, colour.filled()))?;
            }
            if *has_line {
                area.draw(&PathElement::new(line, colour.stroke_width(grains(1.75))))?;
            }
        }
    }
    Ok(())
}

fn intervals(area: &Area, rows: &[Row], has_zero: bool) -> Drawn {
    let x = Axis::linear(rows.iter().flat_map(|row| row.value).chain(has_zero.then_some(0.0)));
    let x = Axis::linear([x.value_at(-0.06), x.value_at(1.06)]);
    let chart = frame(area, &x, &Axis::linear([0.0, rows.len() as f64]), true)?;
    let (inside, end) = (chart.plotting_area(), rows.len() as f64);
    let characters = (inside.dim_in_pixel().0 / GRAIN / DIGIT) as usize;
    for (index, Row { label, colour, value: [mean, low, high] }) in rows.iter().enumerate() {
        let y = end - index as f64 - 0.68;
        if has_zero {
            inside.draw(&PathElement::new([(0.0, y - 0.32), (0.0, y + 0.25)], INK.stroke_width(GRAIN)))?;
        }
        let style = font(&INK).pos(Pos::new(HPos::Left, VPos::Center));
        inside.draw(&Text::new(elided(label, characters), (x.value_at(0.015), y + 0.43), style))?;
        if mean.is_finite() {
            if has_zero {
                inside
                    .draw(&Rectangle::new([(0.0, y - 0.15), (*mean, y + 0.15)], colour.mix(0.3).filled()))?;
            }
            let stroke = colour.stroke_width(2 * GRAIN);
            inside.draw(&PathElement::new([(*low, y), (*high, y)], stroke))?;
            for end in [*low, *high].into_iter().filter(|end| end.is_finite()) {
                inside.draw(&PathElement::new([(end, y - 0.15), (end, y + 0.15)], stroke))?;
            }
            inside.draw(&Circle::new((*mean, y), 4 * GRAIN, colour.filled()))?;
        }
    }
    Ok(())
}

impl Plot {
    fn draw(&self, area: &Area) -> Drawn {
        match self {
            Self::Curves { x, y, series } => curves(&frame(area, x, y, false)?, series),
            Self::Intervals { rows, has_zero } => intervals(area, rows, *has_zero),
            Self::Bars { x, y, colour, bars } => {
                let chart = frame(area, x, y, false)?;
                for &[low, high, height] in bars.iter().filter(|bar| bar[2] > 0.0) {
                    let gap = 0.06 * (high - low);
                    let corners = [(low + gap, y.low), (high - gap, height)];
                    chart.plotting_area().draw(&Rectangle::new(corners, colour.mix(0.8).filled()))?;
                }
                Ok(())
            }
            Self::Heat { x, y, cells } => {
                let chart = frame(area, x, y, false)?;
                let inside = chart.plotting_area();
                let (width, height) = inside.dim_in_pixel();
                let longest = cells.iter().map(|cell| cell.3.len()).max().unwrap_or(0) as u32;
                let has_room = f64::from(width / GRAIN) / (x.high - x.low) >= f64::from(longest * DIGIT + 4)
                    && f64::from(height / GRAIN) / (y.high - y.low) >= TEXT + 4.0;
                for (column, row, place, text) in cells {
                    let (column, row) = (*column as f64, *row as f64);
                    let corners = [(column - 0.5, row - 0.5), (column + 0.5, row + 0.5)];
                    inside.draw(&Rectangle::new(corners, heat(*place).filled()))?;
                    if has_room {
                        let ink = if *place < 0.55 { &WHITE } else { &INK };
                        let style = font(ink).pos(Pos::new(HPos::Center, VPos::Center));
                        inside.draw(&Text::new(text.as_str(), (column, row), style))?;
                    }
                }
                Ok(())
            }
        }
    }

    /// Draws it at this size in pixels. A plot of rows takes the height that they need.
    pub fn svg(&self, class: &str, title: &str, (width, height): (u32, u32)) -> Html {
        let height =
            if let Self::Intervals { rows, .. } = self { 36 + 46 * rows.len() as u32 } else { height };
        let (size, mut svg) = ((width * GRAIN, height * GRAIN), String::new());
        let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        self.draw(&area).and_then(|()| area.present()).expect("drawing in memory cannot fail");
        drop(area);
        // The page gives the size and the font. Plotters has escaped all text, quotes too.
        let shapes = svg.split_once('\n').map_or("", |parts| parts.1).trim_end().trim_end_matches("</svg>");
        let shapes = [" opacity=\"1\"", " stroke=\"none\"", " font-family=\"sans-serif\""]
            .iter()
            .fold(shapes.to_owned(), |shapes, default| shapes.replace(default, ""));
        let view = format!("0 0 {} {}", size.0, size.1);
        html! { svg class=(class) viewBox=(view) role="img" aria-label=(title) { "\n" (maud::PreEscaped(shapes)) } }
    }
}
