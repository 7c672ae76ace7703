//! The errors and warnings of a model, and the size of its flat form.

use super::official::OfficialFiles;
use crate::error::{Error, Result, Warning};
use crate::measure::context::with_threads;
use crate::measure::indicator::parse;
use crate::measure::spec::IndicatorSpec;
use crate::model::Model;
use guardsim_lang::gts::{self, Flows, Role};
use guardsim_lang::load::Options;
use guardsim_lang::source::Diagnostics;
use guardsim_lang::table::file_and_sheet;
use serde::{Serialize, Serializer};

/// What [`Model::check`] found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each count is named for what it counts in the flat model")]
pub struct CheckResults {
    pub state_variables: usize,
    pub flow_variables: usize,
    pub parameters: usize,
    pub events: usize,
    pub transitions: usize,
    pub assignments: usize,
    pub observers: usize,
    /// The unit that times are converted to, in a language that has units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
    /// Every warning. Those that bear on results come first.
    #[serde(serialize_with = "texts")]
    pub warnings: Vec<Warning>,
    /// Every name that an option, an indicator or a property can use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<FlatName>>,
    #[serde(skip)]
    pub(crate) model_name: String,
    #[serde(skip)]
    pub(crate) is_unit_stated: bool,
}

/// A name of the flat model.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FlatName {
    /// `parameter`, `observer`, `formula`, `reward`, `state`, `flow` or `event`.
    pub kind: &'static str,
    /// The dotted path, such as `pumpA.failure`.
    pub name: String,
    /// Its value or initial value, or else its type.
    pub value: String,
}

fn texts<S: Serializer>(warnings: &[Warning], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(warnings.iter().map(Warning::to_string))
}

fn names(model: &gts::Model) -> Vec<FlatName> {
    let entry = |kind, name: &String, value: String| FlatName { kind, name: name.clone(), value };
    let parameters = model
        .parameters
        .iter()
        .map(|it| entry("parameter", &it.name, model.show(it.value.ty(), it.value.word())));
    let observers = model.observers.iter().map(|it| entry("observer", &it.name, it.value.ty().to_string()));
    let formulas = model.definitions.iter().map(|it| entry("formula", &it.name, it.value.ty().to_string()));
    let rewards = model.rewards.iter().zip(1..).map(|(it, number): (_, usize)| {
        entry("reward", &if it.name.is_empty() { number.to_string() } else { it.name.clone() }, String::new())
    });
    let kind = |role| if role == Role::State { "state" } else { "flow" };
    let variables =
        model.variables.iter().map(|it| entry(kind(it.role), &it.name, model.show(it.ty, it.initial.word())));
    let events = model.events.iter().map(|it| entry("event", &it.name, String::new()));
    parameters.chain(observers).chain(formulas).chain(rewards).chain(variables).chain(events).collect()
}

impl CheckResults {
    /// The first warnings, then one that counts the rest.
    pub fn abridged_warnings(&self) -> Vec<Warning> {
        let all = Diagnostics(self.warnings.iter().map(|warning| warning.0.clone()).collect());
        all.abridged().into_iter().map(Warning).collect()
    }
}

impl Model {
    /// The names of the files that it is read from, with those that they include and its tables.
    pub fn files(&self) -> Result<Vec<String>> {
        with_threads(Some(1), || {
            let model = self.parse()?;
            let tables = model.parsed().tables(&model.options().settings);
            let tables = tables.iter().map(|table| file_and_sheet(&table.file).0);
            Ok(model.parsed().sources().iter().map(|it| it.name()).chain(tables).map(str::to_owned).collect())
        })
    }

    /// Checks the model, its unused definitions, its initial state, and any indicator files against it.
    pub fn check(&self, files: &OfficialFiles) -> Result<CheckResults> {
        with_threads(Some(1), || {
            let parsed = self.parse()?;
            let loaded = parsed.parsed().instantiate(&Options { check_unused: true, ..parsed.options() })?;
            let model = &loaded.model;
            parse::compile(
                model,
                &files.indicators.iter().cloned().map(IndicatorSpec::File).collect::<Vec<_>>(),
            )?;
            if model.initial_states.is_none() {
                model
                    .initial_state(&Flows::new(model))
                    .map_err(|fault| Error::from(fault).note("in the initial state"))?;
            }
            let with_role = |role| model.variables.iter().filter(|variable| variable.role == role).count();
            Ok(CheckResults {
                state_variables: with_role(Role::State),
                flow_variables: with_role(Role::Flow),
                parameters: model.parameters.len(),
                events: model.events.len(),
                transitions: model.transitions.len(),
                assignments: model.assertion.len(),
                observers: model.observers.len(),
                time_unit: loaded.time_unit.as_ref().map(|unit| unit.name.to_string()),
                warnings: loaded.warnings.0.iter().cloned().map(Warning).collect(),
                names: Some(names(model)),
                model_name: model.name.clone(),
                is_unit_stated: loaded.time_unit.as_ref().is_some_and(|unit| unit.is_stated),
            })
        })
    }
}
