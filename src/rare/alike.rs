//! Units that are alike and play the same part, so that a route need only say how many of them it takes.

use super::importance::Importance;
use super::position::{GainCache, Position};
use guardsim_lang::gts::{Law, Model, TransitionId};
use std::collections::{BTreeMap, BTreeSet};

/// A class has at least this many units.
const MANY: usize = 3;
/// Gains within this share of each other are the same.
const TOLERANCE: f64 = 0.02;

/// For each transition: the one that stands for it in the first unit of its class, and the size of the class.
type Classes = Vec<Option<(TransitionId, usize)>>;

/// The unit that owns an event, and the name of the event in it.
fn split_name(model: &Model, id: TransitionId) -> Option<(&str, &str)> {
    model.event_name(id).rsplit_once('.')
}

/// Modules that a diagram has shown to be interchangeable.
fn add_modules(importance: &Importance, classes: &mut Classes) {
    let (chains, count) = (&importance.surrogate.chains, classes.len());
    for class in importance.parts.iter().flat_map(|part| &part.classes).filter(|it| it.members.len() >= MANY)
    {
        for &member in &class.members {
            let pairs = chains[member].moves.iter().zip(&chains[class.members[0]].moves);
            for (own, first) in pairs.filter(|it| (it.0.transition as usize) < count) {
                classes[own.transition as usize] = Some((first.transition as usize, class.members.len()));
            }
        }
    }
}

/// The other units, as the transitions of each, in groups that have the same events and delays.
fn twins(importance: &Importance, classes: &Classes) -> impl Iterator<Item = Vec<Vec<TransitionId>>> {
    let (model, mut units) = (&importance.surrogate.real.model, BTreeMap::<&str, Vec<TransitionId>>::new());
    for id in (0..classes.len()).filter(|&id| classes[id].is_none() && !importance.chains_of[id].is_empty()) {
        split_name(model, id).into_iter().for_each(|(unit, _)| units.entry(unit).or_default().push(id));
    }
    let describe = |&id: &TransitionId| {
        let delay = &model.transitions[id].delay;
        let arguments = delay.evaluate(&importance.surrogate.nominal).unwrap_or_default();
        (split_name(model, id).map(|it| it.1), Law::show(delay.law, &arguments))
    };
    let mut groups = BTreeMap::<Vec<_>, Vec<_>>::new();
    for unit in units.into_values().collect::<BTreeSet<_>>() {
        groups.entry(unit.iter().map(describe).collect()).or_default().push(unit);
    }
    groups.into_values().filter(|group| group.len() >= MANY)
}

/// Whether each unit would add as much to the importance as any other, both at first and once the first has moved.
fn are_interchangeable(importance: &Importance, cache: &mut GainCache, units: &[Vec<TransitionId>]) -> bool {
    let (mut position, nominal) = (Position::initial(importance), &importance.surrogate.nominal);
    position.set_lag(importance.lags.len() - 1);
    position.locate(importance, nominal);
    let mut are_even = |position: &mut Position, units: &[Vec<TransitionId>]| {
        position.update(importance, cache, nominal);
        let gains =
            |unit: &[TransitionId]| Vec::from_iter(unit.iter().map(|&id| position.gain(importance, id)));
        let first = gains(&units[0]);
        let is_near = |(a, b): (f64, &f64)| (a - b).abs() <= TOLERANCE * b;
        units.iter().all(|unit| gains(unit).into_iter().zip(&first).all(is_near)).then_some(first)
    };
    let Some(gains) = are_even(&mut position, units) else { return false };
    let Some(step) = gains.iter().position(|&gain| gain > 0.0) else { return false };
    position.suppose(importance, units[0][step], true);
    are_even(&mut position, &units[1..]).is_some()
}

pub fn alike(importance: &Importance, is_long_run: bool) -> Classes {
    let (model, mut cache) = (importance.surrogate.model(), GainCache::new(is_long_run));
    let mut classes = vec![None; model.transitions.len()];
    add_modules(importance, &mut classes);
    for units in
        importance.surrogate.chains.iter().flat_map(|it| &it.symmetry.classes).map(|it| &it.transitions)
    {
        let pairs = units.iter().flat_map(|unit| unit.iter().zip(&units[0]));
        pairs.for_each(|(&own, &first)| classes[own] = Some((first, units.len())));
    }
    let mut take = |classes: &mut Classes, units: &[Vec<TransitionId>]| {
        let is_class = units.len() >= MANY && are_interchangeable(importance, &mut cache, units);
        for (&own, &first) in units.iter().flat_map(|unit| unit.iter().zip(&units[0])).filter(|_| is_class) {
            classes[own] = Some((first, units.len()));
        }
        is_class
    };
    // Where twins play different parts, those whose names differ only by a number may play the same.
    let stem =
        |unit: &Vec<TransitionId>| model.event_name(unit[0]).replace(|it: char| it.is_ascii_digit(), "");
    for mut units in twins(importance, &classes).collect::<Vec<_>>() {
        if !take(&mut classes, &units) {
            units.sort_by_cached_key(stem);
            units.chunk_by(|a, b| stem(a) == stem(b)).for_each(|same| _ = take(&mut classes, same));
        }
    }
    classes
}
