//! Parts whose outputs are a function of independent events, each with a probability in closed form.

use super::events::{Marked, can_end};
use crate::measure::delays::{mean, probability_by};
use guardsim_lang::fault_tree::{FailureLaw, Unavailability};
use guardsim_lang::gts::{Expr, Flows, Law, Model, Transition, Word};

/// The most events of such a part, since each set of them is tried.
const MAX_EVENTS: usize = 12;

/// An event of the part, its probability, and how that depends on the date if a fault tree can say so.
pub type Event = (usize, f64, Option<Unavailability>);

pub struct Independent {
    pub events: Vec<Event>,
    /// The outputs for each set of those events, as a mask.
    pub outputs: Vec<Vec<Word>>,
}

/// The state after a firing that draws nothing; the same state if the transition is not enabled.
fn fire(model: &Model, flows: &Flows, transition: &Transition, state: &[Word]) -> Option<Vec<Word>> {
    if !transition.guard.holds(state).ok()? {
        return Some(state.to_vec());
    }
    let mut all = model.successors(flows, transition, state);
    all.next().filter(|_| all.next().is_none())?.ok().map(|successor| successor.1)
}

impl Independent {
    pub fn new(marked: &Marked, outputs: &[Expr], date: Option<f64>) -> Option<Self> {
        let (model, flows) = (&marked.model, Flows::new(&marked.model));
        let (initial, mut live) = (model.initial_state(&flows).ok()?, Vec::new());
        for (transition, event) in model.transitions.iter().zip(&marked.of_transition) {
            let arguments =
                transition.delay.constant_arguments().filter(|_| !transition.delay.is_immediate())?;
            if can_end(&transition.delay, &[]).ok()? {
                live.push(((*event)?, transition, arguments));
            }
        }
        let (events, states) = Self::lasting(model, &flows, &initial, &live, date)
            .or_else(|| Self::alternating(model, &flows, &initial, &live, date))?;
        let of_state = |state: &Vec<Word>| outputs.iter().map(|it| it.eval(state).ok()).collect();
        Some(Self { events, outputs: states.iter().map(of_state).collect::<Option<_>>()? })
    }

    /// Failures with no repair, where the state depends on which clocks have run out and not on their order.
    fn lasting(
        model: &Model,
        flows: &Flows,
        initial: &[Word],
        live: &[Clock],
        date: Option<f64>,
    ) -> Option<Solved> {
        let is_repeated = |place: usize| live[..place].iter().any(|other| other.0 == live[place].0);
        if live.len() > MAX_EVENTS || (0..live.len()).any(is_repeated) {
            return None;
        }
        let mut states = vec![initial.to_vec()];
        for mask in 1usize..1 << live.len() {
            let members = || (0..live.len()).filter(|place| mask >> place & 1 == 1);
            let last = |place: usize| fire(model, flows, live[place].1, &states[mask ^ 1 << place]);
            let state = last(members().next()?)?;
            let agrees = |it| {
                last(it).as_ref() == Some(&state)
                    && fire(model, flows, live[it].1, &state).as_ref() == Some(&state)
            };
            if !members().all(agrees) {
                return None;
            }
            states.push(state);
        }
        let event = |(event, transition, arguments): &Clock| {
            let certain = |law| Some(Unavailability { share: 1.0, law });
            let law = match (transition.delay.law, &arguments[..]) {
                (Law::Constant, &[probability]) => Some(Unavailability::constant(probability)),
                (Law::Exponential, &[lambda]) => {
                    certain(FailureLaw::Repairable { gamma: 0.0, lambda, mu: 0.0 })
                }
                (Law::Weibull, &[scale, shape]) => certain(FailureLaw::Weibull { scale, shape, shift: 0.0 }),
                _ => None,
            };
            Some((
                *event,
                probability_by(transition.delay.law, arguments, date.unwrap_or(f64::INFINITY))?,
                law,
            ))
        };
        Some((live.iter().map(event).collect::<Option<_>>()?, states))
    }

    /// One failure and one repair, in turn.
    fn alternating(
        model: &Model,
        flows: &Flows,
        initial: &[Word],
        live: &[Clock],
        date: Option<f64>,
    ) -> Option<Solved> {
        let is_enabled = |clock: &Clock, state: &[Word]| clock.1.guard.holds(state) != Ok(false);
        let [failure, repair] = match live {
            [a, b] if is_enabled(a, initial) => [a, b],
            [a, b] => [b, a],
            _ => return None,
        };
        let failed = fire(model, flows, failure.1, initial)?;
        if is_enabled(repair, initial)
            || is_enabled(failure, &failed)
            || fire(model, flows, repair.1, &failed)? != initial
        {
            return None;
        }
        let laws = [failure, repair].map(|clock| clock.1.delay.law);
        let (up, down) = (mean(laws[0], &failure.2)?, mean(laws[1], &repair.2)?);
        let event = match (date, laws) {
            (_, [Law::Exponential, Law::Exponential]) => {
                let law = FailureLaw::Repairable { gamma: 0.0, lambda: failure.2[0], mu: repair.2[0] };
                let law = Unavailability { share: 1.0, law };
                (failure.0, law.at(date.unwrap_or(f64::INFINITY)), Some(law))
            }
            // Two parts with fixed cycles keep in step, so they are not independent over time.
            (None, [Law::Dirac, Law::Dirac]) | (Some(_), _) => return None,
            (None, _) => (failure.0, down / (up + down), None),
        };
        Some((vec![event], vec![initial.to_vec(), failed]))
    }
}

/// An event, its transition, and the arguments of its delay.
type Clock<'a> = (usize, &'a Transition, Vec<f64>);

/// The events with their probabilities, and the state for each set of them.
type Solved = (Vec<Event>, Vec<Vec<Word>>);
