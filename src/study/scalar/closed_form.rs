//! A property that is the probability of a Boolean function of independent events. One decision diagram serves for
//! all values of the parameters, and gives the derivatives by all the events in one pass.

use crate::bdd::Equations;
use crate::causes::{self, StaticTree};
use crate::error::Result;
use crate::exact::{DEFAULT_MEMORY, StaticQuery};
use crate::measure::context::Context;
use crate::measure::estimate::Estimate;
use crate::measure::evaluator::Evaluator;
use crate::measure::spec::{Measures, QueryMethod};
use crate::model::{ParsedModel, Settings};
use guardsim_lang::fault_tree::Unavailability;
use guardsim_lang::load::Loaded;
use guardsim_lang::property::Property;

pub struct ClosedForm<'a> {
    context: &'a Context,
    evaluator: &'a Evaluator,
    query: StaticQuery,
    tree: StaticTree,
    title: String,
    /// Whether the laws can be had without the flat model, and no parameter bears on the equations.
    is_direct: bool,
}

/// The one property that is asked, if it is about a static tree.
fn tree_of(
    evaluator: &Evaluator,
    loaded: &Loaded,
    settings: &Settings,
) -> Option<(String, Property, StaticTree)> {
    let [(question, Ok(property))] =
        <[_; 1]>::try_from(evaluator.ask(&loaded.model, &evaluator.point(settings)).ok()?).ok()?
    else {
        return None;
    };
    let tree = causes::static_tree(loaded, StaticQuery::condition(&property)?)?;
    Some((question.name.unwrap_or(question.text), property, tree))
}

impl<'a> ClosedForm<'a> {
    /// `None` if the measure or the model is of another kind, or if simulation or the whole chain was asked for.
    pub fn new(
        context: &'a Context,
        evaluator: &'a Evaluator,
        measures: &Measures,
        settings: &Settings,
    ) -> Result<Option<Self>> {
        let Measures::Properties(asked) = measures else { return Ok(None) };
        if asked.chosen_method() == QueryMethod::Simulate || asked.whole_chain {
            return Ok(None);
        }
        let loaded = evaluator.load(context, &evaluator.point(settings))?;
        let Some((title, property, tree)) = tree_of(evaluator, &loaded, settings) else { return Ok(None) };
        context.start_clock();
        let query = causes::with_limits(context, asked.memory.unwrap_or(DEFAULT_MEMORY), |limits| {
            StaticQuery::new(&tree.equations, &property.operators[0].query, limits)
        });
        let text = property.value.span().text();
        let is_direct = loaded.basic_events.is_some()
            && loaded
                .model
                .parameters
                .iter()
                .map(|it| &it.name)
                .chain(settings.iter().map(|it| &it.0))
                .all(|it| !text.contains(it.as_str()))
            && matches!(measures, Measures::Properties(query) if query.files.is_empty());
        let this = query.map(|query| Self { context, evaluator, query, tree, title, is_direct });
        Ok(this.filter(|this| this.probabilities(settings).is_some()))
    }

    fn laws_of(&self, model: &ParsedModel) -> Option<Vec<Unavailability>> {
        let events = model.parsed().basic_events(&model.options())?.ok()?;
        events.clamped.into_iter().for_each(|warning| self.context.warn(warning));
        Some(events.events.iter().map(|event| event.unavailability).collect())
    }

    /// The probability of each event with these further settings. `None` if the model refuses them, or if they change
    /// more than the laws: the evaluator must then be asked.
    pub fn probabilities(&self, settings: &Settings) -> Option<Vec<f64>> {
        let model = self.evaluator.point(settings).model;
        if self.is_direct {
            return self.query.probabilities(self.laws_of(&model)?);
        }
        let (_, property, tree) = tree_of(self.evaluator, &model.instantiate().ok()?, settings)?;
        let Equations { circuit, root, .. } = &self.tree.equations;
        let is_same = (tree.equations.circuit.gates(), &tree.equations.root) == (circuit.gates(), root);
        let laws = tree.laws.into_iter().collect::<Option<Vec<_>>>()?;
        self.query
            .probabilities(laws)
            .filter(|_| is_same && self.query.has_date_of(&property.operators[0].query))
    }

    pub fn estimate(&self, probabilities: &[f64]) -> Estimate {
        let [value, low, high] = self.query.value(probabilities);
        Estimate::exact(self.title.clone(), value, low, high)
    }

    pub fn gradient(&self, probabilities: &[f64]) -> Vec<f64> {
        self.query.gradient(probabilities)
    }
}
