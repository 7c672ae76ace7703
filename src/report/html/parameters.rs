//! The pages of the studies of parameters: sensitivity and uncertainty.

use super::axis::Axis;
use super::figure::{Figure, figures};
use super::histories;
use super::markup::code;
use super::page::{Page, Section, table};
use super::plot::{GREY, PALETTE, Plot, Row};
use super::wording::{Figures, cards};
use crate::numbers::significant;
use crate::study::replay::Replay;
use crate::study::sensitivity::{Derivative, SensitivityResults};
use crate::study::uncertainty::{SobolIndex, UncertaintyResults};
use maud::html;

/// A ranking shows this many parameters. The table has them all.
const MAX_RANKED: usize = 15;
const BARS: usize = 30;

impl SensitivityResults {
    pub(super) fn page(&self, replay: &Replay) -> Page {
        let confidence = self.summary.confidence;
        let is_sure = |it: &Derivative| it.low > 0.0 || it.high < 0.0;
        // The change in the result when the parameter rises by 1%.
        let change =
            |it: &Derivative| [it.derivative, it.low, it.high].map(|slope| slope * it.value.abs() / 100.0);
        let row = |it: &Derivative| {
            let colour = if is_sure(it) { PALETTE[usize::from(it.derivative < 0.0)] } else { GREY };
            Row { label: it.parameter.clone(), colour, value: change(it) }
        };
        let plot = Plot::Intervals {
            rows: self.derivatives.iter().take(MAX_RANKED).map(row).collect(),
            has_zero: true,
        };
        let tornado = Figure::new(&self.base.indicator, "change when the parameter rises by 1%", plot);
        let introduction =
            "The parameters are ranked by their effect. One in grey cannot be told from no effect.";
        let mut sections = vec![Section {
            id: "ranking",
            title: "What matters most",
            body: figures(introduction, &[tornado]),
        }];
        sections.extend(histories::sections(&replay.subjects, confidence));
        sections.push(Section {
            id: "numbers",
            title: "The numbers",
            body: table("All derivatives", &self.grid()),
        });
        let answer = html! {
            p class="answer" {
                @match self.derivatives.iter().find(|it| is_sure(it)) {
                    Some(first) => {
                        "The largest sure effect is that of " (code(&first.parameter)) ": 1% more of it changes "
                        (code(&self.base.indicator)) " by "
                        (Figures { value: change(first), is_exact: self.runs == 0 }.phrase(false, confidence)) "."
                    }
                    None => { "No parameter has an effect on " (code(&self.base.indicator)) " that can be told from 0." }
                }
            }
            (cards([Figures::from(&self.base).card(&self.base.indicator, None, confidence)]))
        };
        Page { kind: "Sensitivity", extent: self.extent(), answer, sections }
    }
}

impl UncertaintyResults {
    fn histogram(&self) -> Option<Figure> {
        let (least, greatest) = (*self.values.first()?, *self.values.last()?);
        let width = Some((greatest - least) / BARS as f64).filter(|width| width.is_normal())?;
        let mut bars: Vec<_> =
            (0..BARS).map(|bar| least + bar as f64 * width).map(|low| [low, low + width, 0.0]).collect();
        for value in &self.values {
            bars[(((value - least) / width) as usize).min(BARS - 1)][2] += 1.0;
        }
        let (x, y) =
            (Axis::linear([least, greatest]), Axis::linear(bars.iter().map(|bar| bar[2]).chain([0.0])));
        let plot = Plot::Bars { x, y, colour: PALETTE[0], bars };
        Some(Figure::new(&self.indicator, "true value at one draw of the parameters", plot))
    }

    fn ranking(&self) -> Option<Figure> {
        let mut ranked: Vec<_> = self.indices.iter().filter(|index| !index.total.is_nan()).collect();
        ranked.sort_by(|a, b| b.total.total_cmp(&a.total));
        let row = |index: &&SobolIndex| {
            let ([low, high], label) = (index.total_interval, index.parameter.clone());
            Row { label, colour: PALETTE[0], value: [index.total, low, high] }
        };
        let plot =
            Plot::Intervals { rows: ranked.iter().take(MAX_RANKED).map(row).collect(), has_zero: true };
        (ranked.len() > 1).then(|| Figure::new("Where the spread comes from", "total Sobol index", plot))
    }

    pub(super) fn page(&self, replay: &Replay) -> Page {
        let confidence = self.summary.confidence;
        let all: Vec<_> = self.histogram().into_iter().chain(self.ranking()).collect();
        let introduction =
            "This spread comes from the laws of the parameters. The noise of a simulation is taken out.";
        let mut sections =
            vec![Section { id: "spread", title: "The spread", body: figures(introduction, &all) }];
        sections.extend(histories::sections(&replay.subjects, confidence));
        let body =
            html! { (table("All statistics", &self.grid())) (table("All indices", &self.indices_grid())) };
        sections.push(Section { id: "numbers", title: "The numbers", body });
        let card =
            |(name, value): (String, _)| Figures { value, is_exact: false }.card(&name, None, confidence);
        let mean = Figures { value: [self.mean, self.low, self.high], is_exact: false };
        let answer = html! {
            p class="answer" {
                "Over the laws of the parameters, " (code(&self.indicator)) " has a mean of "
                (mean.phrase(false, confidence)) ", and a standard deviation of " b { (significant(self.sd, 3)) } "."
            }
            (cards(self.statistics().map(card)))
        };
        Page { kind: "Uncertainty", extent: self.extent(), answer, sections }
    }
}
