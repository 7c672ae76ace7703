//! What accrues in each period of a mission, such as the production or the cost of each year.

use super::record::{Curve, Periods};
use crate::error::{Error, Result};
use crate::measure::context::Context;
use crate::measure::indicator::Indicators;
use crate::measure::samples::HEADER_ROWS;
use crate::measure::sampling::{Rare, Sampling};
use crate::measure::spec::Run;
use crate::model::ParsedModel;
use crate::simulate::Streams;
use crate::simulate::driver::Experiment;
use guardsim_lang::gts::{
    self, Expr, ExprKind, Indicator, Instruction, Measure, NaryOp, Role, Term, UnaryOp, range,
};
use std::sync::Arc;

const MAX_PERIODS: usize = 120;
const MAX_RUNS: u64 = 4000;
const MAX_SHOWN: usize = 6;

/// Each unit of time, its other spellings, and its length in hours.
const UNITS: [(&str, &[&str], f64); 7] = [
    ("year", &["y", "yr", "a"], 8760.0),
    ("month", &["mo"], 730.0),
    ("week", &["w", "wk"], 168.0),
    ("day", &["d"], 24.0),
    ("hour", &["h", "hr"], 1.0),
    ("minute", &["min"], 1.0 / 60.0),
    ("second", &["s", "sec"], 1.0 / 3600.0),
];

fn known(unit: &str) -> Option<(&'static str, f64)> {
    let word = unit.trim().to_lowercase();
    let is = |name: &str| word == name || name.len() > 1 && word.strip_suffix('s') == Some(name);
    UNITS.into_iter().find(|unit| is(unit.0) || unit.1.iter().any(|it| is(it))).map(|unit| (unit.0, unit.2))
}

/// As it stands after a number other than 1. A unit that is not known is left as it was given.
pub fn unit_name(unit: &str) -> String {
    known(unit).map_or_else(|| unit.trim().to_owned(), |(name, _)| format!("{name}s"))
}

/// The length of a period in the model's unit, and its name if it has one.
pub type Period = (f64, Option<&'static str>);

/// `period` is a number or a unit. By default it is the longest unit that fits twice, or else a tenth of the mission.
pub fn choose(period: Option<&str>, unit: Option<&str>, time: f64) -> Result<Period> {
    let hours = unit.and_then(known).map(|unit| unit.1);
    let mut named = UNITS.iter().filter_map(|unit| Some((unit.2 / hours?, Some(unit.0))));
    let fits = |length: f64| time / length <= MAX_PERIODS as f64;
    let Some(text) = period else {
        let usual = named.find(|period| 2.0 * period.0 <= time).filter(|period| fits(period.0));
        return Ok(usual.unwrap_or((time / 10.0, None)));
    };
    let period = match (known(text), crate::range::parse_number(text)) {
        (Some((name, _)), _) => named.find(|period| period.1 == Some(name)).ok_or_else(|| {
            Error::usage(format!("the length of a {name} in this model is not known"))
                .help("add --time-unit, such as `hour`")
        })?,
        (None, Ok(length)) if length > 0.0 => {
            named.find(|period| period.0 == length).unwrap_or((length, None))
        }
        _ => {
            return Err(Error::usage(format!("`{text}` is no period"))
                .help("give a positive number, or a unit such as `year`"));
        }
    };
    let too_many = || {
        Error::usage(format!("the mission has more than {MAX_PERIODS} such periods"))
            .help("give a longer --period")
    };
    fits(period.0).then_some(period).ok_or_else(too_many)
}

/// Whether a number only has amounts added to it, as a running cost does.
fn is_counter(model: &gts::Model, value: &Expr) -> bool {
    let is_added_to = |id: usize| {
        let mut ways = [false; 2];
        for transition in &model.transitions {
            transition.action.walk(&mut |instruction| match instruction {
                Instruction::Assign { target, value, .. } if *target == id => {
                    let adds = |term: &&Expr| range::of(term, &[]).high > 0.0;
                    ways[usize::from(
                        range::increment(id, value).is_some_and(|terms| terms.iter().all(adds)),
                    )] = true;
                }
                _ => {}
            });
        }
        model.variables[id].role == Role::State && ways == [false, true]
    };
    match value.kind() {
        ExprKind::Variable(id) => is_added_to(*id),
        ExprKind::Unary(UnaryOp::ToReal, inner) => is_counter(model, inner),
        _ => false,
    }
}

/// Whether an indicator is a total, with perhaps a fixed amount that falls in the first period.
fn accrues(model: &gts::Model, indicator: &Indicator) -> bool {
    let is_total = |term: usize| match &indicator.terms[term] {
        Term::Measure(Measure::Value, value) => is_counter(model, value),
        term => term.accrues(),
    };
    let parts = match indicator.formula.kind() {
        ExprKind::Nary(NaryOp::Sum, parts) => &parts[..],
        _ => std::slice::from_ref(&indicator.formula),
    };
    indicator.formula.reads_state()
        && parts.iter().all(|part| !part.reads_state() || part.nonlinear_part(&is_total).is_none())
}

/// `run` has the indicators of the study, and as many histories as the budget allows.
pub fn measure(
    context: &Context,
    (model, flat): (&ParsedModel, &Arc<gts::Model>),
    run: &Run,
    streams: Streams,
    (length, name): Period,
) -> Result<Option<Periods>> {
    let ends =
        (1..=MAX_PERIODS).map(|count| count as f64 * length).take_while(|&end| end < run.time * (1.0 - 1e-9));
    let indicators = Indicators::new(&Run { at: ends.collect(), ..run.clone() });
    let (compiled, dates) = (indicators.compile(context, flat)?, &indicators.dates);
    let totals: Vec<_> =
        compiled.iter().enumerate().filter(|it| accrues(flat, it.1)).take(MAX_SHOWN).collect();
    if totals.is_empty() || dates.len() < 2 {
        return Ok(None);
    }
    let plain = Sampling { rare: Rare::Off, ..run.sampling.with_runs(1) };
    let simulation = indicators.prepare(context, model, flat, streams, &plain)?;
    let (mut sampler, runs) =
        (simulation.sampler(run.sampling.seed, &context.cancel), run.sampling.wanted_runs().min(MAX_RUNS));
    let (mut values, mut amounts) =
        (vec![0.0; simulation.rows()], vec![Vec::new(); totals.len() * dates.len()]);
    for history in 1..=runs {
        // The study itself has reported any fault.
        sampler(history, &mut values).map_err(|_| Error::interrupted())?;
        for ((row, _), amounts) in totals.iter().zip(amounts.chunks_mut(dates.len())) {
            let sums = &values[HEADER_ROWS + row * dates.len()..][..dates.len()];
            sums.iter()
                .zip([&0.0].into_iter().chain(sums))
                .zip(amounts)
                .for_each(|((sum, before), all)| all.push(sum - before));
        }
    }
    let point = |(all, &date): (&mut Vec<f64>, &f64)| {
        all.sort_by(f64::total_cmp);
        let quantile = |share: f64| all[((share * all.len() as f64).ceil() as usize).max(1) - 1];
        [date, all.iter().sum::<f64>() / all.len() as f64, quantile(0.1), quantile(0.9)]
    };
    let curve = |((_, indicator), amounts): (&(usize, &Indicator), &mut [Vec<f64>])| {
        let points = amounts.iter_mut().zip(dates).map(point).collect();
        Curve { name: indicator.name.clone(), runs, is_mixed: false, points }
    };
    let curves = totals.iter().zip(amounts.chunks_mut(dates.len())).map(curve);
    let totals =
        curves.filter(|curve| curve.points.iter().flatten().all(|number| number.is_finite())).collect();
    Ok(Some(Periods { length, name: name.map(String::from), totals }))
}
