//! The results of a study that were estimated by branching.

use super::analysis::Outcome;
use crate::measure::estimate::Estimate;
use crate::measure::property::answer::Answer;
use crate::model::show_settings;
use crate::stats::RareDiagnostics;

type Named<'a> = (String, &'a Option<RareDiagnostics>);

fn named(name: &str, place: &str) -> String {
    if place.is_empty() { name.into() } else { format!("{name}, {place}") }
}

fn of_estimates<'a>(estimates: &'a [Estimate], place: &str) -> Vec<Named<'a>> {
    estimates.iter().map(|it| (named(&it.indicator, place), &it.rare)).collect()
}

fn of_answers(answers: &[Answer]) -> Vec<Named<'_>> {
    answers.iter().map(|it| (named(it.title(), &show_settings(&it.set)), &it.rare)).collect()
}

impl Outcome {
    /// Each with its name.
    pub(crate) fn branched(&self) -> Vec<(String, &RareDiagnostics)> {
        let all = match self {
            Self::Run(results) => of_estimates(&results.estimates, ""),
            Self::Query(results) => of_answers(&results.answers),
            Self::Compare(results) => {
                results.variants.iter().flat_map(|it| of_estimates(&it.estimates, &it.name)).collect()
            }
            Self::Optimize(results) => of_estimates(&results.best.estimates, ""),
            Self::Sensitivity(results) => of_estimates(std::slice::from_ref(&results.base), ""),
            _ => Vec::new(),
        };
        all.into_iter()
            .filter_map(|(name, rare)| {
                Some((name, rare.as_ref().filter(|it| it.effective_samples.is_some())?))
            })
            .collect()
    }
}
