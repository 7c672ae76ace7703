//! Properties that have a time bound, as curves over the dates up to it.

use super::{Asked, Concurrency, PointRef, PropertySet};
use crate::error::Result;
use crate::measure::context::Context;
use crate::measure::estimate::Estimate;
use crate::measure::simulation::Runner;
use crate::measure::spec::QueryMethod;
use guardsim_lang::gts::{self, ExprKind};
use guardsim_lang::load::Loaded;
use guardsim_lang::property::{Accrual, Operator, Property, Query, Window};

/// The most measures that get a curve.
pub const MAX_CURVES: usize = 12;
/// The steps of a curve. Exact ones share their work; each simulated one has histories of its own.
const EXACT_STEPS: u32 = 100;
const SIMULATED_STEPS: u32 = 20;

/// Even steps from 0 to `time`; whole ones in discrete time.
pub fn even_dates(model: &gts::Model, time: f64, steps: u32) -> Vec<f64> {
    let date = |step| time * (f64::from(step) / f64::from(steps));
    let whole = |date: f64| if model.time == gts::Time::Discrete { date.floor() } else { date };
    let mut dates: Vec<_> = (0..steps).map(date).map(whole).chain([time]).collect();
    dates.dedup();
    dates
}

fn bound(operator: &Operator) -> Option<f64> {
    match operator.query {
        Query::Until { window: Window { high: time, .. }, .. }
        | Query::Reward(_, Accrual::Cumulative(time) | Accrual::Instant(time)) => {
            Some(time).filter(|time| time.is_finite() && *time > 0.0)
        }
        _ => None,
    }
}

/// The latest time bound.
pub fn horizon(asked: &[Asked]) -> Option<f64> {
    let properties = asked.iter().filter_map(|(_, property)| property.as_ref().ok());
    properties.flat_map(|property| &property.operators).filter_map(bound).reduce(f64::max)
}

/// The property with another bound, if it is one operator that is about a date or the time up to it.
fn at_date(property: &Property, date: f64) -> Option<Property> {
    let mut property = property.clone();
    let is_whole = matches!(property.value.kind(), ExprKind::Variable(id) if *id == property.first_operator);
    let ([Operator { query, threshold: None, .. }], true) = (&mut property.operators[..], is_whole) else {
        return None;
    };
    match query {
        Query::Until { window, .. } if window.low == window.high => (window.low, window.high) = (date, date),
        Query::Until { window, .. } if window.low == 0.0 => window.high = date,
        Query::Reward(_, Accrual::Cumulative(time) | Accrual::Instant(time)) => *time = date,
        _ => return None,
    }
    Some(property)
}

impl PropertySet {
    /// For each property that has a curve, its estimates by date. If the method is `Simulate`, each date
    /// takes `runs` histories, or fewer if a whole curve would cost more than `budget` whole histories.
    pub fn curves(
        &self,
        context: &Context,
        point: PointRef,
        loaded: Loaded,
        runs: u64,
        budget: u64,
    ) -> Result<Vec<Vec<Estimate>>> {
        let is_exact = self.query.chosen_method() != QueryMethod::Simulate;
        // The mean date lies halfway, and so costs half a history.
        let runs = runs.min(2 * budget / u64::from(SIMULATED_STEPS));
        let sampling =
            if is_exact { self.query.sampling.clone() } else { self.query.sampling.with_runs(runs) };
        let (mut dated, mut dates) = (Vec::new(), Vec::new());
        let plain = self
            .ask(&loaded.model, point)?
            .into_iter()
            .filter(|it| it.0.set.is_empty() && (is_exact || runs > 0));
        let bounded = plain.filter_map(|(question, property)| {
            let time = bound(property.as_ref().ok()?.operators.first()?)?;
            Some((question, at_date(&property.ok()?, time)?, time))
        });
        for (question, property, time) in bounded.take(MAX_CURVES) {
            let own = even_dates(&loaded.model, time, if is_exact { EXACT_STEPS } else { SIMULATED_STEPS });
            dated.extend(
                own.iter().filter_map(|&date| Some((question.clone(), Ok(at_date(&property, date)?)))),
            );
            dates.push(own);
        }
        let evaluated =
            self.evaluate(Runner::new(context), point, loaded, dated, &sampling, Concurrency::Alone(""))?;
        let mut estimates = evaluated.into_iter().flatten().map(|it| it.answer(1).into_estimate());
        let curve = |dates: Vec<f64>| {
            let dated = dates.into_iter().zip(estimates.by_ref());
            dated.filter_map(|(date, estimate)| Some(Estimate { date, ..estimate.ok()? })).collect()
        };
        Ok(dates.into_iter().map(curve).collect())
    }
}
