//! Central differences.
//!
//! The error of such a difference grows as the square of its step. So a second one, with twice the step, is off by
//! four times as much, and the gap between the two tells how far to widen the interval.

use crate::error::{Error, ErrorKind, Result};
use crate::measure::estimate::{Estimate, caveats};
use crate::measure::evaluator::{Evaluator, evaluate_paired};
use crate::measure::sampling::{Ending, Sampling};
use crate::measure::simulation::Runner;
use crate::measure::spec::Measures;
use crate::model::{ParsedModel, Settings};
use crate::simulate::Streams;
use crate::study::compare::Comparison;
use crate::study::summary::Header;
use guardsim_lang::gts::Number;

/// A step that the model refuses, as for a probability near 1, is divided by 4 up to this many times.
const REDUCTIONS: i32 = 4;
/// A third of the gap between the two differences estimates the error of the step. This leaves a margin.
const SHARE_OF_GAP: f64 = 0.5;

/// The derivative by one parameter, however it was found.
#[derive(Default)]
pub struct Found {
    /// With the ends of its interval.
    pub figures: [f64; 3],
    pub step: f64,
    /// Whether the result bends or jumps within the step.
    pub is_curved: bool,
    pub ending: Ending,
    pub caveats: Vec<String>,
}

/// Takes differences around the model's own point.
pub struct Differences<'a> {
    pub runner: Runner<'a>,
    pub model: &'a ParsedModel,
    pub measures: Measures,
    pub sampling: Sampling,
    /// The result with no parameter moved.
    pub centre: f64,
}

/// A central difference over twice its step, with the ends of its interval.
struct Slope {
    figures: [f64; 3],
    /// Half of the slope on the right minus that on the left.
    bend: f64,
    ending: Ending,
    caveats: Vec<String>,
}

impl Differences<'_> {
    fn slope(&self, name: &str, value: f64, step: f64) -> Result<Slope> {
        let ends = [value - step, value + step];
        let evaluator = |end: f64| {
            let others = self.model.settings.iter().filter(|setting| setting.0 != name).cloned();
            let model = self.model.with_only(others.chain([(name.into(), format!("{end:e}"))]).collect());
            Evaluator::new(&model, &self.measures, Streams::Paired, &Settings::new())
        };
        let names: Vec<_> = ends.iter().map(|&end| format!("{name}={}", Number(end))).collect();
        let variants = [evaluator(ends[0])?, evaluator(ends[1])?];
        let (evaluations, paired) = evaluate_paired(self.runner, &names, &variants, &self.sampling)?;
        let ending = evaluations.iter().map(|it| it.ending()).max().unwrap_or_default();
        let header = Header::new(self.runner.context, "", &self.sampling, Ending::Complete);
        let comparison = Comparison::new(header, names, None, &evaluations, &paired)?;
        let mut difference = comparison.differences[0].estimate.clone();
        // A mean is over the histories that have a value. Pairs give its change only if those stay the same.
        if comparison.variants.iter().any(|it| it.estimates[0].left_out != difference.left_out) {
            let apart = |end: usize| {
                Ok::<_, Error>(evaluations[end].joint_estimates(&self.sampling, 2)?.swap_remove(0))
            };
            let (left, right) = (apart(0)?, apart(1)?);
            let (mean, low, high) = (right.mean - left.mean, right.low - left.high, right.high - left.low);
            difference = Estimate { mean, low, high, ..right };
        }
        if !difference.mean.is_finite() {
            return Err(Error::new(ErrorKind::Failed, "the result has no finite value nearby"));
        }
        Ok(Slope {
            figures: [difference.mean, difference.low, difference.high].map(|it| it / (ends[1] - ends[0])),
            bend: comparison.variants.iter().map(|it| it.estimates[0].mean - self.centre).sum::<f64>()
                / (ends[1] - ends[0]),
            ending,
            caveats: caveats(Ending::Complete, [&Estimate { left_out: 0, ..difference }].into_iter()),
        })
    }

    /// The step, and the slopes over it and over twice as much.
    fn slopes(&self, name: &str, value: f64, share: f64) -> Result<(f64, Slope, Slope)> {
        let attempt = |reductions: i32| {
            let step = share * value.abs() / 4f64.powi(reductions);
            let wide = self.slope(name, value, 2.0 * step)?;
            Ok((step, self.slope(name, value, step)?, wide))
        };
        (1..=REDUCTIONS).fold(attempt(0), |last: Result<_>, reductions| match last {
            Err(_) if !self.runner.context.is_cancelled() => attempt(reductions),
            last => last,
        })
    }

    /// `share` is the step, as a share of the value.
    pub fn derivative(&self, name: &str, value: f64, share: f64) -> Result<Found> {
        let (step, near, wide) = self.slopes(name, value, share)?;
        let [derivative, low, high] = near.figures;
        // A smooth curve bends twice as much over twice the step, and a corner just as much.
        let corner = Some(2.0 * (2.0 * near.bend - wide.bend).abs()).filter(|it| *it > 4.0 * (high - low));
        let gap = (wide.figures[0] - derivative).abs() + corner.unwrap_or(0.0);
        Ok(Found {
            figures: [derivative, low - SHARE_OF_GAP * gap, high + SHARE_OF_GAP * gap],
            step,
            is_curved: gap > high - low + 0.25 * derivative.abs(),
            ending: near.ending.max(wide.ending),
            caveats: near.caveats,
        })
    }
}
