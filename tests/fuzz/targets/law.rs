//! The law of an uncertain parameter.
#![no_main]

use guardsim::{Model, Run, Study, Uncertainty};

libfuzzer_sys::fuzz_target!(|law: &str| {
    let model = Model::from_text("m.alt", "block M parameter Real x = 1; end");
    _ = Study::new(Uncertainty::new(Run::new(1.0)).uncertain("x", law), &[model])
        .map_err(|it| it.to_string());
});
