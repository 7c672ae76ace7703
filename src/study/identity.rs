//! What tells one study from another: a digest of its spec and of its models.
//!
//! The digest covers the whole serde form of the spec, so a new field is in it unless it is taken out here.

use super::analysis::Analysis;
use crate::measure::sampling::Sampling;
use crate::measure::spec::{IndicatorSpec, Measures, Query, Run};
use crate::model::{ModelIdentity, ParsedModel, Settings, digest};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// Raised if the digest of any study would change. A reader for the old one must then stay.
const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub digest: String,
    /// For each model, the digests of its texts and its main block. They only serve to explain a mismatch.
    pub models: Vec<(Vec<String>, String)>,
}

/// Takes out budgets, and what is only a way of reading the sums.
fn strip_sampling(sampling: &mut Sampling) {
    *sampling = Sampling {
        runs: sampling.fixed_runs(),
        // The rounds that reach a precision depend on the level of the intervals.
        confidence: sampling.precision.map_or(0.0, |_| sampling.confidence),
        histogram: sampling.keeps_distributions(),
        quantiles: Vec::new(),
        max_runs: None,
        max_seconds: None,
        ..sampling.clone()
    };
}

fn strip_run(run: &mut Run) {
    strip_sampling(&mut run.sampling);
    run.at = run.dates();
    for spec in &mut run.indicators {
        if let IndicatorSpec::File(file) = spec {
            file.name.clear();
        }
    }
}

/// The choice of engine does not change what a simulation gives.
fn strip_query(query: &mut Query) {
    strip_sampling(&mut query.sampling);
    (query.method, query.memory, query.whole_chain) = (None, None, false);
    query.max_firings = Some(query.firing_limit());
    query.files.iter_mut().for_each(|file| file.name.clear());
}

fn strip_measures(measures: &mut Measures) {
    match measures {
        Measures::Indicators(run) => strip_run(run),
        Measures::Properties(query) => strip_query(query),
    }
}

/// Sorts the fields, and drops those that are empty or false. So a later release can add an option without
/// changing the identity of the studies that do not use it.
fn canonical(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(canonical),
        Value::Object(fields) => {
            fields.values_mut().for_each(canonical);
            fields.retain(|_, field| ![Value::Null, json!(false), json!([]), json!("")].contains(field));
            fields.sort_keys();
        }
        _ => {}
    }
}

/// The texts of a spec that may be the files of tables, as the points of a sweep or variants name them.
fn tables_in(value: &Value, files: &mut Settings) {
    match value {
        Value::String(text) if guardsim_lang::table::is_file_name(text) => {
            files.push((String::new(), text.clone()))
        }
        Value::Array(items) => items.iter().for_each(|item| tables_in(item, files)),
        Value::Object(fields) => fields.values().for_each(|field| tables_in(field, files)),
        _ => {}
    }
}

impl Identity {
    pub fn new(analysis: &Analysis, models: &[ParsedModel]) -> Self {
        let mut analysis = analysis.clone();
        match &mut analysis {
            Analysis::Run(run) => strip_run(run),
            Analysis::Query(query) => strip_query(query),
            Analysis::Sweep(sweep) => strip_measures(&mut sweep.measures),
            Analysis::Compare(compare) => strip_measures(&mut compare.measures),
            Analysis::Optimize(optimize) => strip_measures(&mut optimize.measures),
            Analysis::Sensitivity(sensitivity) => strip_measures(&mut sensitivity.measures),
            Analysis::Uncertainty(uncertainty) => {
                uncertainty.quantiles.clear();
                strip_measures(&mut uncertainty.measures)
            }
            Analysis::CutSets(_) | Analysis::Importance(_) | Analysis::Sequences(_) => {}
        }
        let mut files = Vec::new();
        tables_in(&json!(analysis), &mut files);
        let identity = |model: &ParsedModel| ModelIdentity {
            settings: model.settings.clone(),
            ..model.with(&files).identity()
        };
        let models: Vec<_> = models.iter().map(identity).collect();
        let mut whole = json!({"version": VERSION, "analysis": analysis, "models": models});
        canonical(&mut whole);
        let models = models.into_iter().map(|ModelIdentity { sources, main, .. }| (sources, main)).collect();
        Self { digest: digest(&whole.to_string()), models }
    }

    /// The digest of each text, once and in order of value.
    pub fn texts(&self) -> std::collections::BTreeSet<&String> {
        self.models.iter().flat_map(|model| &model.0).collect()
    }

    /// One digest for all the texts, whatever their order.
    pub fn model_hash(&self) -> String {
        digest(&self.texts().into_iter().map(String::as_str).collect::<String>())
    }

    /// How the models of two studies differ, if they do.
    pub fn model_difference(&self, other: &Self) -> Option<String> {
        let mains = self.models.iter().zip(&other.models).find(|(a, b)| a.0.len() > 1 && a.1 != b.1);
        match mains {
            _ if self.texts() != other.texts() => Some("the text of the model".into()),
            Some((a, b)) => Some(format!("the main block, which is `{}` and `{}`", a.1, b.1)),
            None if self.models != other.models => Some("the order of the files, or the main block".into()),
            None => None,
        }
    }
}
