//! One history, as a strip of colours for each value that changes.

use super::axis::Axis;
use super::figure::key;
use super::markup::{Html, join, name};
use super::plot::{BAD, PALETTE, css};
use super::wording::{spaced, time_axis};
use crate::numbers::{counted, significant};
use crate::study::condition::is_good_by_name;
use crate::study::replay::{Lane, Timeline};
use maud::html;
use plotters::style::RGBColor;

/// The colour of the value that a lane has for longest, unless that is a failure, so that the exceptions stand out.
const USUAL: RGBColor = RGBColor(0xe6, 0xeb, 0xf0);
/// A lane with more numbers than this is shaded from the least to the greatest.
const FEW_VALUES: usize = 4;

fn date(date: f64) -> String {
    spaced(&significant(date, 6))
}

/// The start, the end and the value of each spell.
fn spells(lane: &Lane, end: f64) -> impl Iterator<Item = (f64, f64, &str)> {
    let ends = lane.spells.iter().skip(1).map(|spell| spell.0).chain([end]);
    lane.spells.iter().zip(ends).map(|((from, value), to)| (*from, to, value.as_str()))
}

fn shade(place: f64) -> RGBColor {
    let mix = |from: u8, to: u8| (f64::from(from) + place * (f64::from(to) - f64::from(from))) as u8;
    RGBColor(mix(USUAL.0, PALETTE[0].0), mix(USUAL.1, PALETTE[0].1), mix(USUAL.2, PALETTE[0].2))
}

fn strip(lane: &Lane, label: Html, axis: &Axis, colour: impl Fn(&str) -> RGBColor, legend: Html) -> Html {
    let mut shown: Vec<_> = spells(lane, axis.high).filter(|spell| colour(spell.2) != USUAL).collect();
    // A short spell is drawn wider than it is, and over its neighbours.
    shown.sort_by(|a, b| (b.1 - b.0).total_cmp(&(a.1 - a.0)));
    let spell = |(from, to, value): (f64, f64, &str)| {
        let (left, right) = (100.0 * axis.place(from), 100.0 * axis.place(to));
        let style = format!("left:{left:.2}%;width:{:.2}%;background:{}", right - left, css(colour(value)));
        html! { i style=(style) title={ (value) " from " (date(from)) " to " (date(to)) } {} }
    };
    html! {
        div class="lane" {
            p { b { (label) } span class="legend" { (legend) } }
            div class="strip" { (join(shown.into_iter().map(spell))) }
        }
        "\n"
    }
}

/// A value that changes continuously, between the least and the greatest that it takes.
fn curve(lane: &Lane, axis: &Axis) -> Html {
    let scale = Axis::linear(lane.corners.iter().map(|corner| corner[1]));
    let point = |[date, value]: &[f64; 2]| {
        format!("{:.1},{:.1}", 1000.0 * axis.place(*date), 97.0 - 94.0 * scale.place(*value))
    };
    let mut points: Vec<_> = lane.corners.iter().map(point).collect();
    points.dedup();
    html! {
        div class="lane" {
            p { b { (name(&lane.name)) } span class="legend" { "from " (date(scale.low)) " to " (date(scale.high)) } }
            svg class="level" viewBox="0 0 1000 100" preserveAspectRatio="none" role="img" aria-label=(lane.name) {
                polyline points=(points.join(" ")) stroke=(css(PALETTE[0])) {}
            }
        }
        "\n"
    }
}

/// `known` has the values that have a colour so far, so that one value has one colour in all lanes.
fn lane<'a>(lane: &'a Lane, axis: &Axis, known: &mut Vec<&'a str>) -> Html {
    if !lane.corners.is_empty() {
        return curve(lane, axis);
    }
    let mut times: Vec<(&str, f64)> = Vec::new();
    for (from, to, value) in spells(lane, axis.high) {
        match times.iter_mut().find(|time| time.0 == value) {
            Some(time) => time.1 += to - from,
            None => times.push((value, to - from)),
        }
    }
    let numbers: Option<Vec<f64>> = times.iter().map(|time| time.0.parse().ok()).collect();
    if let Some(numbers) = numbers.filter(|numbers| numbers.len() > FEW_VALUES) {
        let scale = Axis::linear(numbers);
        let legend = html! { (key(USUAL, &date(scale.low))) (key(PALETTE[0], &date(scale.high))) };
        let colour = |value: &str| shade(scale.place(value.parse().unwrap_or(0.0)));
        return strip(lane, name(&lane.name), axis, colour, legend);
    }
    let is_bad = |value: &str| match value.parse::<bool>() {
        Ok(truth) => is_good_by_name(&lane.name) == Some(!truth),
        Err(_) => is_good_by_name(value) == Some(false),
    };
    times.sort_by(|a, b| is_bad(a.0).cmp(&is_bad(b.0)).then(b.1.total_cmp(&a.1)));
    let mut colours: Vec<_> = times.iter().take(1).map(|time| (time.0, USUAL)).collect();
    for &(value, _) in times.iter().skip(1) {
        if is_bad(value) && colours.iter().all(|taken| taken.1 != BAD) {
            colours.push((value, BAD));
            continue;
        }
        if !known.contains(&value) {
            known.push(value);
        }
        let wanted = known.iter().position(|known| *known == value).unwrap_or(0);
        let mut choices = PALETTE.iter().cycle().skip(wanted).take(PALETTE.len());
        let free = choices.find(|colour| colours.iter().all(|taken| taken.1 != **colour));
        colours.push((value, free.copied().unwrap_or(super::plot::GREY)));
    }
    let own = colours.iter().take(1 + PALETTE.len()).map(|(value, colour)| key(*colour, value));
    let legend =
        join(own.chain((colours.len() > 1 + PALETTE.len()).then(|| key(super::plot::GREY, "others"))));
    let colour = |value: &str| colours.iter().find(|known| known.0 == value).map_or(USUAL, |known| known.1);
    strip(lane, name(&lane.name), axis, colour, legend)
}

pub fn html(timeline: &Timeline, unit: Option<&str>) -> Html {
    let Timeline { history, window, is_whole, down, lanes, hidden } = timeline;
    let (axis, mut known) = (Axis::linear(*window), Vec::new());
    let down = down.as_ref().map(|down| {
        let colour = |value: &str| if value == "true" { BAD } else { USUAL };
        let legend = html! { (key(USUAL, "up")) (key(BAD, "down")) };
        strip(down, html! { "The system (down: " (name(&down.name)) ")" }, &axis, colour, legend)
    });
    let ticks = |class: &str, characters: usize| {
        let tick = |(value, label): &(f64, String)| {
            // A label slides from starting at its place, on the left, to ending there, on the right.
            let place = format!("{:.2}", 100.0 * axis.place(*value));
            html! {
                i style={ "left:" (place) "%" } {
                    span style={ "transform:translateX(-" (place) "%)" } { (label) }
                }
            }
        };
        html! {
            div class={ "ticks " (class) } {
                (join(axis.ticked(10, characters).ticks.iter().map(tick)))
            }
        }
    };
    let span = match is_whole {
        true => "over the whole mission".to_owned(),
        false => format!("from {} to {}", date(window[0]), date(window[1])),
    };
    html! {
        p class="lead" {
            "History " (history) ", " (span) ". A short spell is drawn wider than it is."
            @if *hidden > 0 {
                " There is no room for "
                (counted(*hidden as u64, "more value that changes", "more values that change")) "."
            }
        }
        "\n"
        figure class="timeline" {
            "\n" (join(down)) (join(lanes.iter().map(|it| lane(it, &axis, &mut known))))
            (ticks("wide", 120)) (ticks("narrow", 36)) p class="axis" { (time_axis(unit)) }
        }
    }
}
