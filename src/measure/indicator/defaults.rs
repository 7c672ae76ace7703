//! The indicators that a model gets when none is asked for.

use crate::measure::spec::IndicatorSpec;
use guardsim_lang::altarica::print_name;
use guardsim_lang::gts::{ExprKind, Flows, Model, Role, Type};

/// With no observer, a model of at most this many state variables has those measured.
const FEW_VARIABLES: usize = 20;

/// Useful indicators for every observer and reward structure. A condition is counted when it leaves its
/// initial value: the stops of `production`, but the occurrences of `failed`.
pub fn defaults(model: &Model) -> Vec<IndicatorSpec> {
    let state = model.initial_state(&Flows::new(model)).ok();
    let mut subjects: Vec<_> = (model.observers.iter())
        .map(|observer| {
            let domain = if let ExprKind::Variable(id) = observer.value.kind() {
                model.variables[*id].domain
            } else {
                None
            };
            let starts_true = state.as_ref().is_some_and(|state| observer.value.eval(state) == Ok(1));
            (&observer.name, observer.value.ty(), domain, starts_true, Some(&observer.value))
        })
        .collect();
    let variables = model.variables.iter().filter(|variable| variable.role == Role::State);
    if subjects.is_empty() && variables.clone().count() <= FEW_VARIABLES {
        subjects.extend(variables.map(|variable| {
            (&variable.name, variable.ty, variable.domain, variable.initial.word() == 1, None)
        }));
    }
    let mut texts = Vec::new();
    for (name, ty, domain, starts_true, value) in subjects {
        let name = print_name(name);
        match ty {
            Type::Boolean => {
                let change = if starts_true { format!("not {name}") } else { name.clone() };
                texts.extend([
                    format!("availability({name})"),
                    format!("holds({name})"),
                    format!("reached({change})"),
                    format!("occurrences({change})"),
                ]);
            }
            Type::Integer | Type::Real => {
                texts.extend([format!("time_average({name})"), format!("value({name})")])
            }
            Type::Symbol => {
                let mut symbols =
                    domain.map(|domain| model.domains[domain].symbols.clone()).unwrap_or_default();
                value.into_iter().for_each(|value| possible_symbols(model, value, &mut symbols));
                texts.extend(symbols.iter().map(|&symbol| {
                    format!("availability({name} == {})", print_name(&model.symbols[symbol]))
                }));
            }
        }
    }
    texts.extend(model.rewards.iter().zip(1..).map(|(reward, number)| match reward.name.as_str() {
        "" => format!("reward({number})"),
        name => format!("reward({})", print_name(name)),
    }));
    texts.into_iter().map(IndicatorSpec::Formula).collect()
}

fn possible_symbols(model: &Model, value: &guardsim_lang::gts::Expr, symbols: &mut Vec<usize>) {
    let found = match value.kind() {
        ExprKind::Cases(cases, default) => {
            return cases
                .iter()
                .map(|case| &case.1)
                .chain([default])
                .for_each(|value| possible_symbols(model, value, symbols));
        }
        ExprKind::Variable(id) => match model.variables[*id].domain {
            Some(domain) => model.domains[domain].symbols.clone(),
            None => (0..model.symbols.len()).collect(),
        },
        _ => value.constant_value().iter().map(|symbol| symbol.word() as usize).collect(),
    };
    for symbol in found {
        if !symbols.contains(&symbol) {
            symbols.push(symbol);
        }
    }
}
