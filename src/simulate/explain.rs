//! Says what went wrong in a history. Code only reports that something did; the fault is then found
//! again from the state, by the flat model's own evaluation, so both back ends give the same message.

use super::code::Status;
use super::plan::Plan;
use super::plan::timing::is_lost_in_rounding;
use super::random::{self, Stream};
use guardsim_lang::gts::unfold::Moving;
use guardsim_lang::gts::{Fault, Law, Model, NaryOp, Number, TransitionId, Type, Update, Word};
use guardsim_lang::source::{Diagnostic, Span};

/// With this many firings at one date, a chain is taken to be endless.
pub fn chain_limit(model: &Model) -> u64 {
    (100 * model.transitions.len() as u64).max(1 << 22)
}

pub fn endless_chain(model: &Model, chain: &[TransitionId]) -> Fault {
    let mut distinct = Vec::new();
    for &transition in chain {
        if distinct.len() < 6 && !distinct.contains(&transition) {
            distinct.push(transition);
        }
    }
    let error = Diagnostic::error(format!(
        "an endless chain of firings: time has stood still for {} of them",
        chain_limit(model)
    ));
    let label = |error: Diagnostic, &id: &TransitionId| {
        error.label(&model.transitions[id].span, format!("`{}` fires again and again", model.event_name(id)))
    };
    distinct
        .iter()
        .fold(error, label)
        .help("give one of these events a delay, or a guard that its action makes false")
        .into()
}

#[cold]
pub fn in_firing(plan: &Plan, memory: &[Word], id: TransitionId, status: Status) -> Fault {
    let model = &*plan.model;
    let state = &memory[..model.variables.len()];
    let Some(transition) = model.transitions.get(id) else {
        let fault = in_update(plan, memory).err().unwrap_or_else(|| overflow(&Span::default()));
        return Diagnostic::from(fault).note(format!("in the state {}", model.show_state(state))).into();
    };
    let mut draws = false;
    transition.action.for_each_expr(&mut |expr| draws |= expr.draws() && status == Status::FaultInAction);
    let unknown = || match draws {
        true => Fault::new(&transition.span, "this action has no result for the value that `sample` drew"),
        false => overflow(&transition.span),
    };
    let (found, when, side) = match status {
        Status::FaultInAction => (in_action(plan, state, id), "when", "before"),
        _ => (in_update(plan, memory), "after", "after"),
    };
    Diagnostic::from(found.err().unwrap_or_else(unknown))
        .note(format!(
            "{when} `{}` fired; the state {side} it: {}",
            model.event_name(id),
            model.show_state(state)
        ))
        .into()
}

/// A wide sum is kept up to date term by term, and can overflow on the way to a value that fits.
fn overflow(span: &Span) -> Fault {
    Fault::new(span, NaryOp::Sum.fault())
}

fn in_action(plan: &Plan, state: &[Word], id: TransitionId) -> Result<(), Fault> {
    let (model, transition) = (&*plan.model, &plan.model.transitions[id]);
    for (_, amount) in plan.observed.tallies.iter().flatten().filter(|(event, _)| *event == transition.event)
    {
        amount.eval(state)?;
    }
    // The branches that were drawn are not known, so all are tried, whatever their weight.
    let mut stream = Stream::new(random::Seed::new(0).origin(0));
    for _ in 0..10_000 {
        let mut has_choice = false;
        let mut choose = |weights: &[f64], _| {
            has_choice = true;
            let possible: Vec<_> = (0..weights.len()).filter(|&branch| weights[branch] > 0.0).collect();
            possible[random::below(&mut stream, possible.len() as u64)]
        };
        let mut updates = Vec::new();
        transition.action.execute(model, state, &mut choose, &mut updates)?;
        Update::apply(&updates, model, &mut state.to_vec())?;
        if !has_choice {
            break;
        }
    }
    Ok(())
}

fn in_update(plan: &Plan, memory: &[Word]) -> Result<(), Fault> {
    let model = &*plan.model;
    let mut state = memory[..model.variables.len()].to_vec();
    plan.flows.propagate(model, &mut state)?;
    in_levels(plan, &state)?;
    let now = f64::from_bits(memory[plan.layout.now]);
    for (id, transition) in model.transitions.iter().enumerate() {
        if transition.guard.holds(&state)? {
            let arguments = transition.delay.evaluate(&state)?;
            if transition.delay.law == Law::Exponential
                && plan.slot_of(id).is_some()
                && is_lost_in_rounding(arguments[0], now)
            {
                let error = Diagnostic::error(format!(
                    "at so late a date, the rate {} is too high for paired histories",
                    Number(arguments[0])
                ));
                return Err(error
                    .at(&transition.delay.span)
                    .help("make the event immediate, or use `run` or `query`, which do not pair")
                    .into());
            }
            if transition.delay.law == Law::Step {
                transition.weight_in(&state)?;
            }
        }
    }
    Ok(())
}

/// Finds a rate, a value or a gap of a level that is no finite number.
#[cold]
pub fn in_levels(plan: &Plan, state: &[Word]) -> Result<(), Fault> {
    let Some(dated) = &plan.dated else { return Ok(()) };
    for line in dated.levels.iter().map(|level| &level.line) {
        let (level, rate) = (&plan.model.variables[line.variable], line.rate.number(state)?);
        if !rate.is_finite() {
            return Err(Fault::new(
                line.rate.span(),
                format!("the rate of `{}` is {rate}, but must be finite", level.name),
            ));
        } else if !f64::from_bits(state[line.base]).is_finite() {
            return Err(Fault::new(
                &level.span,
                format!("the level `{}` is given an infinite value", level.name),
            ));
        }
    }
    for comparison in dated.crossings.iter().map(|crossing| &crossing.comparison) {
        for (index, part) in comparison.gap.parts().enumerate() {
            if Some(part.number(state)?).is_some_and(|it| it.is_nan() || index > 0 && it.is_infinite()) {
                return Err(Fault::new(&comparison.span, "a side of this comparison is not a number"));
            }
        }
    }
    Ok(())
}

#[cold]
pub fn in_change(plan: &Plan, memory: &[Word]) -> Fault {
    let Some((dated, crossing)) = plan.dated.as_ref().and_then(|it| Some((it, it.chattering(memory)?)))
    else {
        return overflow(&Span::default());
    };
    let name = |(moving, _): &(Moving, _)| match moving {
        Moving::Date => "time()",
        Moving::Level(level) => &plan.model.variables[dated.levels[*level].line.variable].name,
    };
    let names: Vec<_> = crossing.comparison.gap.terms.iter().take(4).map(name).collect();
    Diagnostic::error(format!("endless switching of the level `{}`: time stands still", names.join("`, `")))
        .label(&crossing.comparison.span, "each change of this turns the level back")
        .help("give it a rate of 0 at the threshold, as in `if level > 0 then demand else min(inflow, demand)`; or switch on and off at two different thresholds")
        .into()
}

#[cold]
pub fn in_tie(plan: &Plan, memory: &[Word]) -> Fault {
    let weights = plan
        .layout
        .due
        .members(memory)
        .iter()
        .map(|&id| plan.model.transitions[id as usize].weight_in(memory));
    weights.filter_map(Result::err).next().unwrap_or_else(|| overflow(&Span::default()))
}

#[cold]
pub fn in_watches(plan: &Plan, memory: &[Word]) -> Fault {
    let fault = plan.observed.watches.iter().find_map(|watch| match watch.eval(memory) {
        Ok(word) => (watch.ty() == Type::Real && f64::from_bits(word).is_nan())
            .then(|| Fault::new(watch.span(), "this is not a number")),
        Err(fault) => Some(fault),
    });
    let fault = fault.or_else(|| in_levels(plan, memory).err()).unwrap_or_else(|| overflow(&Span::default()));
    Diagnostic::from(fault).note(format!("in the state {}", plan.model.show_state(memory))).into()
}
