//! `guardsim._native`: the library's models, studies and results, for the Python package to wrap. Specs come in as
//! their serde form, so an analysis needs no code here.

#![forbid(unsafe_code)]

/// The sources of the `guardsim` command, so that the wheel needs no second copy of the engine.
#[path = "../../src"]
mod command {
    pub mod cli;
}
mod model;
mod output;
mod stepper;
mod task;

use command::cli;
use pyo3::prelude::*;
use std::ffi::OsString;

/// Runs the command, and returns its exit status.
#[pyfunction]
fn main(py: Python, program: Vec<OsString>, arguments: Vec<OsString>) -> u8 {
    // The command reports a panic as the executable does.
    drop(std::panic::take_hook());
    py.detach(|| cli::main(program, arguments))
}

/// The values that a list or a range of the command line stands for.
#[pyfunction]
fn expand(text: &str) -> PyResult<Vec<String>> {
    guardsim::range::expand(text)
        .map_err(|reason| task::raise(guardsim::Error::usage(format!("`{text}`: {reason}"))))
}

#[pyfunction]
fn is_property(text: &str) -> bool {
    guardsim::Query::is_property(text)
}

/// The points of a sweep, from a table.
#[pyfunction]
fn read_points(path: std::path::PathBuf) -> PyResult<Vec<guardsim::Settings>> {
    let sweep = task::guarded(|| guardsim::Sweep::new(guardsim::Run::new(0.0)).points_from(path));
    sweep.map(|sweep| sweep.points).map_err(task::raise)
}

/// The name and the decoded text of a file.
#[pyfunction]
fn read_text(path: std::path::PathBuf) -> PyResult<(String, String)> {
    guardsim::TextFile::read(path).map(|file| (file.name, file.text)).map_err(task::raise)
}

/// Writes a file whole or not at all. With no text, it only checks that it could.
#[pyfunction]
fn write_text(path: std::path::PathBuf, text: Option<&str>) -> PyResult<()> {
    guardsim::OutputFile::new(&path)
        .and_then(|file| text.map_or(Ok(()), |text| file.write(text)))
        .map_err(task::raise)
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    // A panic becomes an exception with its message, so it is not printed too.
    std::panic::set_hook(Box::new(|_| {}));
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Model>()?;
    module.add_class::<output::Output>()?;
    module.add_class::<stepper::Stepper>()?;
    module.add_function(wrap_pyfunction!(output::execute, module)?)?;
    module.add_function(wrap_pyfunction!(output::shard, module)?)?;
    module.add_function(wrap_pyfunction!(output::merge, module)?)?;
    module.add_function(wrap_pyfunction!(output::trace, module)?)?;
    module.add_function(wrap_pyfunction!(output::check, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(expand, module)?)?;
    module.add_function(wrap_pyfunction!(is_property, module)?)?;
    module.add_function(wrap_pyfunction!(read_points, module)?)?;
    module.add_function(wrap_pyfunction!(read_text, module)?)?;
    module.add_function(wrap_pyfunction!(write_text, module)?)
}
