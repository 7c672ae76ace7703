//! What must hold of any input, besides that nothing panics.

use guardsim_lang::gts::Model;
use guardsim_lang::load::{self, Options};
use guardsim_lang::source::Source;
use guardsim_lang::{altarica, dot, prism};

/// A file is refused with an error that can be shown, or gives a model.
pub fn compile(name: &str, bytes: &[u8]) -> Result<Model, String> {
    let library = &[("plant/units.alt", include_str!("../../models/plant/units.alt"))];
    match load::compile(&[Source::from_bytes(name, bytes)], &Options { library, ..Options::default() }) {
        Ok(loaded) => {
            loaded.warnings.render(false);
            Ok(loaded.model)
        }
        Err(errors) => {
            assert!(errors.has_errors());
            Err(errors.render(false))
        }
    }
}

/// What is exported reads back.
pub fn read_and_export(name: &str, bytes: &[u8]) {
    let Ok(model) = compile(name, bytes) else { return };
    dot::export(&model);
    for (name, text) in
        [("flat.alt", altarica::export(&model).ok()), ("flat.prism", prism::export::structure(&model))]
    {
        if let Some(text) = text
            && let Err(error) = compile(name, text.as_bytes())
        {
            panic!("{error}\n{text}");
        }
    }
}
