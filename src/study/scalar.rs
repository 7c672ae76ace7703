//! One number as a function of the parameters: what a sensitivity and an uncertainty study are about.

mod closed_form;

pub use closed_form::ClosedForm;

use super::sweep;
use crate::error::{Error, ErrorKind, Result, require};
use crate::measure::estimate::Estimate;
use crate::measure::evaluation::Evaluation;
use crate::measure::sampling::{Rare, Sampling};
use crate::measure::spec::{Measures, QueryMethod};
use crate::model::ParsedModel;
use crate::stats::Method;

/// Refuses measures that are plainly several.
pub fn check(measures: &Measures, model: &ParsedModel) -> Result<()> {
    match measures {
        Measures::Indicators(run) => {
            require(run.dates().len() == 1, "--at does not go with this study, which is of one date")
        }
        Measures::Properties(_) => {
            require(sweep::set_to_a_list(model).is_none(), "--set takes one value in this study")
        }
    }
}

/// The value in an evaluation. Of the default indicators, the first is taken.
pub fn estimate(measures: &Measures, evaluation: &Evaluation, sampling: &Sampling) -> Result<Estimate> {
    let mut all = evaluation.estimates(sampling)?;
    let has_defaults = matches!(measures, Measures::Indicators(run) if run.indicators.is_empty());
    if all.is_empty() || all.len() > 1 && !has_defaults {
        let message = format!("this study is of one indicator or property, and there are {}", all.len());
        return Err(Error::usage(message).help("give one --indicator or one --property"));
    }
    let estimate = all.swap_remove(0);
    match estimate.mean.is_finite() {
        true => Ok(estimate),
        false if estimate.left_out > 0 && estimate.samples == 0 => {
            let message = format!("`{}` is undefined in every history", estimate.indicator);
            Err(Error::new(ErrorKind::Failed, message).help("raise --time or --runs"))
        }
        false => Err(Error::new(ErrorKind::Failed, format!("`{}` has no finite value", estimate.indicator))),
    }
}

/// Measures that ask for this estimate alone, from the engine that gave it.
pub fn only(measures: &Measures, estimate: &Estimate) -> Measures {
    match measures.clone() {
        Measures::Indicators(run) if run.indicators.is_empty() => run.indicator(&estimate.indicator).into(),
        Measures::Indicators(run) => run.into(),
        Measures::Properties(mut query) => {
            let is_exact = estimate.method == Method::Exact;
            query.method = Some(if is_exact { QueryMethod::Exact } else { QueryMethod::Simulate });
            query.into()
        }
    }
}

/// The rare-event method is chosen once, by the first estimate, and then kept for all the others.
pub fn rare(first: &Estimate, sampling: &Sampling) -> Rare {
    match (&first.rare, sampling.rare) {
        (Some(rare), _) if rare.technique == "branching" => Rare::On,
        (_, Rare::Auto) if sampling.precision.is_some() => Rare::Off,
        (_, given) => given,
    }
}
