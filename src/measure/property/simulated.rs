//! Statistical model checking: which simulations some properties need, and how many histories each gets.

use super::answer::Source;
use super::estimator::{Estimator, OperatorKind, QUANTITIES};
use super::formula::{Formula, ValueRange};
use super::long_run;
use super::path::{PathSimulation, Setup, as_mean};
use crate::error::{Error, ErrorKind, Result};
use crate::measure::samples::{Samples, excess_width};
use crate::measure::sampling::{Rare, Sampling};
use crate::measure::simulation::{DEFAULT_MAX_SECONDS, Question, Runner};
use crate::measure::spec::QueryMethod;
use guardsim_lang::gts::Type;
use guardsim_lang::property::{Accrual, Operator, Property, Query};
use std::collections::BTreeMap;

/// A sequential test looks at its samples at most this often, and each look gets its share of the risk.
const MAX_LOOKS: f64 = 20.0;
/// Its budget of histories: in general, for a threshold that only a counterexample can settle, and in the long run.
const TEST_BUDGET: [u64; 3] = [4_096_000, 64_000, 4_000];

/// A sound property, after its index among those asked.
type Sound<'a> = (usize, &'a Question, &'a Property);

fn is_long_run(operator: &Operator) -> bool {
    matches!(operator.query, Query::LongRun(_) | Query::Reward(_, Accrual::LongRun))
}

/// Unless a number of histories is given, a threshold is settled by a sequential test.
fn is_tested(operator: &Operator, sampling: &Sampling) -> bool {
    operator.threshold.is_some() && sampling.runs.is_none()
}

/// For a long-run value, `runs` counts batches.
fn sampling_for(operator: &Operator, sampling: &Sampling) -> Sampling {
    match sampling.precision {
        None if is_long_run(operator) => sampling.with_runs(long_run::histories(sampling.wanted_runs())),
        _ => sampling.clone(),
    }
}

/// Simulates properties, and returns each after its index. Those that cancelling leaves no time for are left out.
pub fn estimate(
    runner: Runner,
    setup: Setup,
    properties: &[Sound],
    points_left: usize,
) -> Result<Vec<(usize, Source)>> {
    // Means over one horizon share their histories.
    let (mut shared, mut groups) = (BTreeMap::<_, Vec<Sound>>::new(), Vec::new());
    for &sound in properties {
        let is_plain = setup.sampling.precision.is_none() && setup.sampling.rare != Rare::On;
        let is_sound = || is_plain && Formula::new(setup.flat, sound.2).is_ok();
        match as_mean(sound.2).filter(|_| is_sound()) {
            Some(horizon) => shared.entry(horizon.to_bits()).or_default().push(sound),
            None => groups.push(vec![sound]),
        }
    }
    groups.extend(shared.into_values());
    let operators = || groups.iter().flat_map(|group| &group[0].2.operators);
    let fixed = operators().filter(|it| !is_tested(it, setup.sampling));
    let sure =
        fixed.filter_map(|it| sampling_for(it, setup.sampling).fixed_runs()).fold(0, u64::saturating_add);
    runner.expect(sure.saturating_mul(points_left as u64));
    let sampling = setup.sampling.sharing_time(operators().count());
    let setup = Setup { sampling: &sampling, ..setup };

    let mut sources = Vec::new();
    while let Some(group) = groups.pop().filter(|_| !runner.context.is_cancelled()) {
        match estimate_group(runner, setup, &group) {
            Ok(found) => sources.extend(group.iter().map(|sound| sound.0).zip(found)),
            Err(error) if error.kind() == ErrorKind::Usage => return Err(error),
            // A fault in one of several means stops no other.
            Err(_) if group.len() > 1 => groups.extend(group.into_iter().map(|sound| vec![sound])),
            Err(mut error) => {
                let error = error.diagnostics.0.swap_remove(0);
                sources.push((group[0].0, Source::Failed { method: QueryMethod::Simulate, error }));
            }
        }
    }
    Ok(sources)
}

/// One property, or several means over one horizon.
fn estimate_group(runner: Runner, setup: Setup, group: &[Sound]) -> Result<Vec<Source>> {
    let formulas = group.iter().map(|it| Formula::new(setup.flat, it.2)).collect::<Result<Vec<_>, _>>()?;
    let members: Vec<_> = group.iter().map(|it| (it.1, it.2)).collect();
    let operators = &group[0].2.operators;
    let prepare = |index| PathSimulation::new(setup, &members, index);
    let simulations = (0..operators.len()).map(prepare).collect::<Result<Vec<_>>>()?;
    let (mut kinds, mut all) = (Vec::new(), Vec::new());
    for (simulation, operator) in simulations.iter().zip(operators) {
        let risk = (1.0 - setup.sampling.confidence) / operators.len() as f64;
        let (confidence, samples) = sample(runner, simulation, operator, setup.sampling, risk)?;
        kinds.push((simulation.kind(), confidence));
        all.push(samples);
    }
    let source = |(index, (formula, sound)): (usize, (Formula, &Sound))| Source::Simulated {
        estimator: Estimator {
            formula,
            is_boolean: sound.2.value.ty() == Type::Boolean,
            operators: kinds.clone(),
        },
        samples: all
            .iter()
            .map(|it: &Samples| it.select(index * QUANTITIES..(index + 1) * QUANTITIES))
            .collect(),
    };
    Ok(formulas.into_iter().zip(group).enumerate().map(source).collect())
}

/// The samples of one operator, after the confidence that its interval is to have.
fn sample(
    runner: Runner,
    simulation: &PathSimulation,
    operator: &Operator,
    given: &Sampling,
    risk: f64,
) -> Result<(f64, Samples)> {
    let (kind, threshold) = (simulation.kind(), operator.threshold.filter(|_| is_tested(operator, given)));
    let sampling = match threshold {
        Some(_) if runner.part.is_some() => {
            return Err(Error::usage("a sequential test cannot be sharded").help("give --runs"));
        }
        Some(threshold) if given.precision.is_none() => {
            let needs_counterexample =
                threshold.bound == 0.0 || threshold.bound == 1.0 && operator.query.is_probability();
            let budget = TEST_BUDGET
                [if let OperatorKind::LongRun { .. } = kind { 2 } else { needs_counterexample.into() }];
            let (max_runs, max_seconds) =
                (given.max_runs.or(Some(budget)), given.max_seconds.or(Some(DEFAULT_MAX_SECONDS)));
            Sampling { precision: Some(0.0), max_runs, max_seconds, ..given.clone() }
        }
        _ if simulation.has_branches() => given.clone(),
        _ => sampling_for(operator, given),
    };
    let confidence = 1.0 - if threshold.is_some() { risk / MAX_LOOKS } else { risk };
    let samples = runner.sample_until(simulation, &sampling, &|samples, relative| {
        let ValueRange { value, low, high } = kind.range(samples, confidence);
        match threshold {
            Some(threshold) if threshold.accepts(low) == threshold.accepts(high) => 0.0,
            Some(_) => f64::INFINITY,
            None => excess_width(if value.is_nan() { low } else { value }, low, high, relative),
        }
    })?;
    Ok((confidence, samples))
}
