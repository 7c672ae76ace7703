//! A history that Python drives.

use crate::model::Model;
use crate::task::{Task, guarded, lock, raise};
use guardsim::{Changes, Error, Firing, Value};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use std::sync::Mutex;

#[pyclass(frozen, module = "guardsim._native")]
pub struct Stepper(Mutex<guardsim::Stepper>);

/// A date, an event, and the variables and the observers that it changed.
type Fired<'py> = (f64, String, Bound<'py, PyDict>, Bound<'py, PyDict>);

fn dictionary(py: Python<'_>, changes: Changes) -> PyResult<Bound<'_, PyDict>> {
    let dictionary = PyDict::new(py);
    for (name, value) in changes {
        let value = match value {
            Value::Boolean(truth) => truth.into_py_any(py),
            Value::Integer(integer) => integer.into_py_any(py),
            Value::Real(real) => real.into_py_any(py),
            other => other.to_string().into_py_any(py),
        };
        dictionary.set_item(name, value?)?;
    }
    Ok(dictionary)
}

fn fired(py: Python<'_>, firings: Vec<Firing>) -> PyResult<Vec<Fired<'_>>> {
    let convert =
        |it: Firing| Ok((it.date, it.event, dictionary(py, it.changes)?, dictionary(py, it.observers)?));
    firings.into_iter().map(convert).collect()
}

impl Stepper {
    fn with<T>(&self, work: impl FnOnce(&mut guardsim::Stepper) -> Result<T, Error>) -> PyResult<T> {
        guarded(|| work(&mut lock(&self.0))).map_err(raise)
    }
}

#[pymethods]
impl Stepper {
    #[new]
    fn new(py: Python, model: &Model, seed: u64, history: u64, task: Task) -> PyResult<Self> {
        let model = model.model.clone();
        task.run(py, move |execution| {
            Ok(Self(guardsim::Stepper::new(&model, seed, history, execution)?.into()))
        })
    }

    fn restart(&self, history: u64) {
        lock(&self.0).restart(history);
    }

    fn date(&self) -> f64 {
        lock(&self.0).date()
    }

    fn state<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        dictionary(py, self.with(|stepper| Ok(stepper.state()))?)
    }

    fn enabled(&self) -> PyResult<Vec<(String, f64)>> {
        self.with(|stepper| Ok(stepper.enabled()))
    }

    fn fire<'py>(&self, py: Python<'py>, event: &str) -> PyResult<Vec<Fired<'py>>> {
        fired(py, self.with(|stepper| stepper.fire(event))?)
    }

    fn advance<'py>(&self, py: Python<'py>, date: f64, limit: usize) -> PyResult<Vec<Fired<'py>>> {
        fired(py, self.with(|stepper| stepper.advance(date, limit))?)
    }
}
