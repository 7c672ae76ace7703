//! Which settings are for the model, and which for the constants of its properties.

use crate::error::{Error, Result};
use crate::measure::grid::Axis;
use crate::model::{ParsedModel, Settings};
use crate::range;
use guardsim_lang::gts;
use guardsim_lang::load::Language;
use guardsim_lang::prism::Properties;
use guardsim_lang::source::Diagnostic;

/// The names that are set for the properties.
pub struct Constants {
    declared: Vec<String>,
    /// The properties use these, and nothing declares them.
    implicit: Vec<String>,
}

/// The values of each setting: those of a list or a range of numbers, or else its text as one value. Of two
/// settings of one name, the later is kept.
pub fn setting_axes(settings: &Settings) -> Result<Vec<Axis>> {
    let mut axes = Vec::<Axis>::new();
    for (name, value) in settings {
        axes.retain(|axis| axis.0 != *name);
        let is_list =
            value.contains([',', ':']) && value.chars().all(|c| c.is_ascii_digit() || "eE+-.,: ".contains(c));
        let values = if is_list { range::expand(value) } else { Ok(vec![value.clone()]) };
        axes.push((
            name.clone(),
            values.map_err(|reason| Error::usage(format!("in --set {name}: {reason}")))?,
        ));
    }
    Ok(axes)
}

fn variables_and_formulas(flat: &gts::Model) -> impl Iterator<Item = &String> {
    let formulas = flat.observers.iter().chain(&flat.definitions).map(|it| &it.name);
    flat.variables.iter().map(|it| &it.name).chain(formulas)
}

impl Constants {
    /// `settings` has one value for each name that is set anywhere in the study.
    pub fn sort(model: &ParsedModel, mut settings: Settings, properties: &Properties) -> Result<Self> {
        let declared: Vec<_> = properties.constants().map(str::to_owned).collect();
        settings.retain(|setting| !declared.contains(&setting.0));
        let (mentioned, others): (Settings, Settings) =
            settings.iter().cloned().partition(|it| properties.mentions(&it.0));
        let mut implicit: Vec<_> = mentioned.into_iter().map(|setting| setting.0).collect();
        if model.language() == Language::Prism {
            let own = model.parsed().constants();
            if let Some((name, _)) = others.iter().find(|setting| !own.contains(&setting.0)) {
                let known = own.iter().chain(&declared).map(String::as_str);
                return Err(Diagnostic::error(format!("there is no constant `{name}` to set"))
                    .suggest(name, known)
                    .into());
            }
            implicit.retain(|name| !own.contains(name));
        } else if !implicit.is_empty() {
            // Some models need a setting before they compile at all.
            let instantiate = |settings| model.with_only(settings).instantiate();
            let flat = instantiate(others).or_else(|error| instantiate(settings).or(Err(error)))?.model;
            implicit.retain(|name| flat.parameters.iter().all(|own| own.name != *name));
            // These front ends take a setting by the name of a variable, an event or a state too.
            if model.language() != Language::AltaRica {
                implicit.retain(|name| variables_and_formulas(&flat).all(|own| own != name));
            }
        }
        Ok(Self { declared, implicit })
    }

    pub fn contains(&self, name: &str) -> bool {
        self.declared.iter().chain(&self.implicit).any(|own| own == name)
    }

    /// Refuses a setting that would have no effect, since the name is a variable or a formula of the model.
    pub fn check(&self, flat: &gts::Model) -> Result<()> {
        match variables_and_formulas(flat).chain(&flat.symbols).find(|name| self.implicit.contains(name)) {
            Some(name) => Err(Error::model(format!("`{name}` is not a constant, and cannot be set"))),
            None => Ok(()),
        }
    }
}
