//! From the text of indicators to their terms and formulas.

use crate::error::Result;
use crate::measure::spec::IndicatorSpec;
use guardsim_lang::altarica::{indicator_parser, parse_expression, read_indicators};
use guardsim_lang::gts::{Indicator, Model};
use guardsim_lang::source::{Diagnostics, Source};

/// `[name =] formula`, if the formula is a number that reads no variable.
fn of_parameters(model: &Model, text: &str) -> Option<Indicator> {
    let number = |(name, formula): (&str, &str)| {
        let formula = parse_expression(model, &Source::new("indicator", formula)).ok()?;
        let is_fixed = formula.ty().is_numeric() && !formula.reads_state() && formula.number(&[]).is_ok();
        is_fixed.then(|| Indicator {
            amounts: Vec::new(),
            discounts: Vec::new(),
            name: name.trim().into(),
            terms: Vec::new(),
            formula: formula.to_real(),
        })
    };
    number((text, text)).or_else(|| number(text.split_once('=')?))
}

/// The indicator that one of the files has under this name.
fn of_files(model: &Model, specs: &[IndicatorSpec], name: &str) -> Option<Indicator> {
    let read = |spec: &IndicatorSpec| {
        if let IndicatorSpec::File(file) = spec { read_indicators(model, &file.source()).ok() } else { None }
    };
    specs.iter().filter_map(read).flatten().find(|indicator| indicator.name == name.trim())
}

/// A text may be the name of an indicator in a later file, which then moves up.
pub fn compile(model: &Model, specs: &[IndicatorSpec]) -> Result<Vec<Indicator>> {
    let (mut indicators, mut errors, mut moved) = (Vec::new(), Diagnostics::default(), Vec::new());
    let mut parse = indicator_parser(model);
    for (index, spec) in specs.iter().enumerate() {
        let found = match spec {
            IndicatorSpec::File(file) => read_indicators(model, &file.source())
                .map(|all| all.into_iter().filter(|it| !moved.contains(&it.name)).collect()),
            IndicatorSpec::Formula(text) | IndicatorSpec::Objective { objective: text } => {
                parse(&Source::new("indicator", text))
                    .or_else(|errors| {
                        of_files(model, &specs[index..], text)
                            .inspect(|indicator| moved.push(indicator.name.clone()))
                            .or_else(|| {
                                of_parameters(model, text)
                                    .filter(|_| matches!(spec, IndicatorSpec::Objective { .. }))
                            })
                            .ok_or(errors)
                    })
                    .map(|indicator| vec![indicator])
            }
        };
        match found {
            Ok(found) => indicators.extend(found),
            Err(diagnostics) => errors.0.extend(diagnostics.0),
        }
    }
    if errors.0.is_empty() { Ok(indicators) } else { Err(errors.into()) }
}
