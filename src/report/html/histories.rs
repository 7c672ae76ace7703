//! The sections that look into histories: curves over time, histograms, outages and a timeline.

use super::axis::Axis;
use super::figure::{Figure, MAX_POINTS, figures, thinned};
use super::markup::{Html, join, name};
use super::page::Section;
use super::plot::{PALETTE, Plot};
use super::wording::{histories, spaced, time_axis};
use super::{periods, timeline};
use crate::measure::estimate::{Estimate, by_indicator};
use crate::measure::property::curves::MAX_CURVES;
use crate::numbers::{grouped, percent, significant};
use crate::report::estimates::{digits_against, quantile_name};
use crate::study::replay::{Curve, Distribution, Outages, Replay, Subject};
use maud::html;

/// If the user asked for this many dates, the curves are drawn from the results and not from the replay.
const ENOUGH_DATES: usize = 8;

/// The subjects of the replay, with the curves and histograms that the results themselves have where
/// those will do, since they come from all histories. `results` has the name and the estimates of each.
pub fn subjects(replay: &Replay, results: &[(String, &[Estimate])]) -> Vec<Subject> {
    let subject = |(name, estimates): &(String, &[Estimate])| {
        let replayed = replay.subjects.iter().find(|subject| subject.name == *name);
        let mut subject =
            replayed.cloned().unwrap_or_else(|| Subject { name: name.clone(), ..Subject::default() });
        let is_shown = |name: &String| estimates.iter().any(|estimate| estimate.indicator == *name);
        subject.curves.retain(|curve| is_shown(&curve.name));
        subject.distributions.retain(|distribution| is_shown(&distribution.name));
        subject.periods.iter_mut().for_each(|periods| periods.totals.retain(|total| is_shown(&total.name)));
        let dates = by_indicator(estimates).next().map_or(0, <[_]>::len);
        if dates >= ENOUGH_DATES || dates > 1 && subject.curves.is_empty() {
            subject.curves = Curve::of_each(estimates);
        }
        if estimates.iter().any(|estimate| !estimate.histogram.is_empty()) {
            subject.distributions = Distribution::of_each(estimates);
        }
        subject
    };
    results.iter().take(PALETTE.len()).map(subject).collect()
}

/// Each name once, in order.
fn distinct<'a>(names: impl Iterator<Item = &'a String>) -> Vec<&'a String> {
    names.fold(Vec::new(), |mut known, name| {
        known.extend((!known.contains(&name)).then_some(name));
        known
    })
}

pub fn over_time(subjects: &[Subject], confidence: f64) -> Section {
    // A value that is certain and never changes, as a parameter's is, needs no plot.
    let tells =
        |curve: &&Curve| curve.points.iter().skip(1).any(|point| point[1..] != [curve.points[0][1]; 3]);
    let curves = || subjects.iter().flat_map(|subject| &subject.curves).filter(tells);
    let figure = |title: &String| {
        let own = |subject: &Subject| {
            let curve = subject.curves.iter().find(|curve| curve.name == *title);
            (
                subject.name.clone(),
                curve.map(|curve| thinned(&curve.points, MAX_POINTS).copied().collect()).unwrap_or_default(),
            )
        };
        Figure::of_curves(
            title,
            &time_axis(subjects[0].time_unit.as_deref()),
            subjects.iter().map(own).collect(),
            Axis::linear,
        )
    };
    let all: Vec<_> = distinct(curves().map(|curve| &curve.name)).into_iter().map(figure).collect();
    let runs = || curves().map(|curve| curve.runs).filter(|&runs| runs > 0);
    let mut introduction = match runs().min().zip(runs().max()) {
        None => "Each value is solved exactly.".to_owned(),
        Some((least, most)) => format!(
            "The mean at each date over {}{}. The band around it is its {} confidence interval, where that is wider \
             than the line.",
            if least < most { format!("{} to ", grouped(least)) } else { String::new() },
            histories(most),
            percent(confidence)
        ),
    };
    if curves().any(|curve| curve.is_mixed) {
        introduction += " It widens at once where too few histories differ, and a safer bound takes over.";
    }
    if all.len() >= MAX_CURVES {
        introduction += &format!(" At most the first {MAX_CURVES} results are drawn.");
    }
    Section { id: "time", title: "Over time", body: figures(&introduction, &all) }
}

/// `span` has the ends of the axis, which variants share.
fn histogram(subject: &Subject, index: usize, distribution: &Distribution, span: &Axis) -> Figure {
    let Distribution { name, bars, quantiles } = distribution;
    let runs: u64 = bars.iter().map(|bar| bar.2).sum();
    // A bar of width 1 from a whole number is drawn around it, if the values look like counts.
    let is_count = !quantiles.is_empty()
        && quantiles.iter().all(|quantile| quantile.1.fract() == 0.0)
        && bars.iter().all(|bar| bar.0.fract() == 0.0 && bar.1 == bar.0 + 1.0);
    let shift = if is_count { 0.5 } else { 0.0 };
    let bars: Vec<_> = bars.iter().map(|bar| [bar.0 - shift, bar.1 - shift, bar.2 as f64]).collect();
    let mut x = Axis::linear([span.low - shift, span.high - shift]);
    x.is_whole = is_count;
    let counts = || bars.iter().map(|bar| bar[2]).filter(|&count| count > 0.0);
    let is_log = Axis::fitted(counts()).is_log;
    let mut y = Axis::linear(counts().chain([if is_log { 0.5 } else { 0.0 }]));
    (y.is_log, y.is_whole) = (is_log, true);
    y.high = y.value_at(1.04);
    let listed = quantiles.iter().map(|&(share, value)| {
        format!(
            "{}\u{a0}{}",
            quantile_name(share),
            spaced(&significant(value, digits_against(value, x.high - x.low)))
        )
    });
    let scale = if is_log { ", counted on a log scale" } else { "" };
    let note =
        [format!("{}{scale}", histories(runs))].into_iter().chain(listed).collect::<Vec<_>>().join(" · ");
    let plot = Plot::Bars { x, y, colour: PALETTE[index], bars };
    let mut figure = Figure { note, ..Figure::new(name, "value in one history", plot) };
    if !subject.name.is_empty() {
        figure.subtitle = Some(html! { (subject.name) });
        figure.may_span = false;
    }
    figure
}

pub fn histograms(subjects: &[Subject]) -> Section {
    let names = distinct(subjects.iter().flat_map(|subject| &subject.distributions).map(|it| &it.name));
    let mut all = Vec::new();
    // With several subjects, only the first indicator gets histograms.
    for name in names.into_iter().take(if subjects.len() > 1 { 1 } else { MAX_CURVES }) {
        let own = subjects.iter().enumerate().filter_map(|(index, subject)| {
            Some((subject, index, subject.distributions.iter().find(|it| it.name == *name)?))
        });
        let span = Axis::linear(own.clone().flat_map(|own| &own.2.bars).flat_map(|bar| [bar.0, bar.1]));
        all.extend(own.map(|(subject, index, distribution)| histogram(subject, index, distribution, &span)));
    }
    let introduction = "A mean hides how much one mission may differ from the next. Each bar counts the histories that \
        ended with such a value; nine in ten ended at or below P90.";
    Section { id: "spread", title: "From one history to the next", body: figures(introduction, &all) }
}

/// A part for each subject, under its name; after the first `open` they are folded.
fn each(subjects: &[Subject], open: usize, part: impl Fn(&Subject) -> Option<Html>) -> Html {
    let parts = subjects.iter().filter_map(|subject| Some((name(&subject.name), part(subject)?)));
    join(parts.enumerate().map(|(index, (name, body))| match name.0.is_empty() {
        true => body,
        false if index < open => html! { h3 { (name) } (body) },
        false => html! { details { summary { (name) } (body) } },
    }))
}

pub fn outages(subjects: &[Subject]) -> Section {
    let parts = each(subjects, 3, |subject| subject.outages.as_ref().map(Outages::html));
    let note = subjects.iter().filter_map(|subject| subject.outages.as_ref()?.note()).next();
    Section { id: "outages", title: "What brought the system down", body: html! { (parts) (join(note)) } }
}

/// The sections on curves, histograms, outages and the timeline.
pub fn sections(subjects: &[Subject], confidence: f64) -> Vec<Section> {
    let body = each(subjects, 1, |subject| {
        subject.timeline.as_ref().map(|it| timeline::html(it, subject.time_unit.as_deref()))
    });
    let timeline = Section { id: "history", title: "One history", body };
    vec![
        over_time(subjects, confidence),
        periods::section(subjects),
        histograms(subjects),
        outages(subjects),
        timeline,
    ]
}
