//! The probability of each value that some expressions take together.

use super::approx::{Approx, Tolerances};
use super::bounded::Origin;
use super::chain::{Chain, Scope, Start};
use super::control::{Budget, Control, Meter};
use super::measures::Measures;
use super::{DEFAULT_PRECISION, Refusal};
use guardsim_lang::gts::{Expr, Model, Word};
use guardsim_lang::source::Diagnostic;
use std::collections::BTreeMap;

/// Each value needs a solution of its own, so only a small chain is worth it: some seconds in all.
const MEMORY: usize = 64 << 20;
const WORK: u64 = 4_000_000_000;
const MAX_VALUES_BY_ARCS: usize = 300_000_000;

/// A probability with a smaller error than this is precise enough, however small it is.
const FLOOR: f64 = 1e-35;

/// At a date, or in the long run. The model has one initial state.
pub fn distribution(
    model: &Model,
    outputs: &[Expr],
    date: Option<f64>,
    control: Control,
) -> Result<Vec<(Vec<Word>, f64)>, Refusal> {
    let budget = Budget::new(Some(WORK));
    let meter = Meter::new(control, Some(&budget));
    let too_large = || match meter.is_cancelled() {
        true => Refusal::Cancelled,
        false => Refusal::TooLarge(Diagnostic::error("the chain is too large")),
    };
    let chain = Chain::build(model, MEMORY.into(), Scope::WHOLE, meter)?;
    let (mut state, mut classes) = (vec![0; chain.rules.width()], BTreeMap::<Vec<Word>, Vec<usize>>::new());
    for id in 0..chain.size() {
        chain.load(id, &mut state).map_err(|fault| Refusal::Fault(fault.into()))?;
        let values: Result<_, _> = outputs.iter().map(|output| output.eval(&state)).collect();
        classes.entry(values.map_err(|fault| Refusal::Fault(fault.into()))?).or_default().push(id);
    }
    let Start::Distribution(start) = &chain.start else { return Err(too_large()) };
    if classes.len() * chain.arcs() > MAX_VALUES_BY_ARCS {
        return Err(too_large());
    }
    let tolerances =
        Tolerances { tolerance: DEFAULT_PRECISION / 1e4, suffices: DEFAULT_PRECISION / 100.0, floor: FLOOR };
    let (mut measures, origin) = (Measures::new(&chain, tolerances, meter), Origin::Start(start));
    let solve = |(values, states): (Vec<Word>, Vec<usize>)| {
        let mut shares = vec![0.0; chain.size()];
        states.into_iter().for_each(|state| shares[state] = 1.0);
        let Approx { value, error } = match date {
            Some(date) => {
                let (all, shares) =
                    (vec![true; chain.size()], Vec::from_iter(shares.into_iter().map(Approx::exact)));
                measures.stopped(&all, &shares, if chain.is_discrete() { date.floor() } else { date }, origin)
                    [0]
            }
            None => measures.long_run(&shares, origin)[0],
        };
        let is_precise = error <= (DEFAULT_PRECISION * value).max(1e5 * FLOOR);
        if is_precise && !meter.spend(chain.arcs() as u64) { Ok((values, value)) } else { Err(too_large()) }
    };
    classes.into_iter().map(solve).collect()
}
