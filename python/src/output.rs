//! Carries out analyses, and keeps their results until they are rendered.

use crate::model::Model;
use crate::task::{Task, from_json, guarded, raise};
use guardsim::{Analysis, CheckResults, Error, Format, Outcome, Study, Trace, TraceResults};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use std::path::PathBuf;
use std::sync::Arc;

enum Results {
    /// Merged shards have no study.
    Study(Arc<Outcome>, Option<Arc<Study>>),
    Trace(TraceResults),
    Check(CheckResults),
}

#[pyclass(frozen, module = "guardsim._native")]
pub struct Output(Results);

fn study(spec: &str, models: &[PyRef<Model>]) -> PyResult<impl FnOnce() -> Result<Study, Error> + use<>> {
    let (analysis, models): (Analysis, Vec<_>) =
        (from_json(spec)?, models.iter().map(|it| it.model.clone()).collect());
    Ok(move || Study::new(analysis, &models))
}

#[pyfunction]
pub fn execute(py: Python, spec: &str, models: Vec<PyRef<Model>>, task: Task) -> PyResult<Output> {
    let study = study(spec, &models)?;
    task.run(py, |execution| {
        let study = study()?;
        Ok(Output(Results::Study(study.execute(execution)?.into(), Some(study.into()))))
    })
}

/// The text of the file of one shard.
#[pyfunction]
pub fn shard(
    py: Python,
    spec: &str,
    models: Vec<PyRef<Model>>,
    part: (u32, u32),
    task: Task,
) -> PyResult<String> {
    let study = study(spec, &models)?;
    task.run(py, move |execution| study()?.shard(part.0, part.1, execution))
}

#[pyfunction]
pub fn merge(py: Python, paths: Vec<PathBuf>, task: Task) -> PyResult<Output> {
    task.run(py, move |execution| {
        Ok(Output(Results::Study(guardsim::merge(&paths, execution)?.into(), None)))
    })
}

#[pyfunction]
pub fn trace(py: Python, spec: &str, model: &Model, task: Task) -> PyResult<Output> {
    let (trace, model): (Trace, _) = (from_json(spec)?, model.model.clone());
    task.run(py, move |execution| Ok(Output(Results::Trace(trace.execute(&model, execution)?))))
}

#[pyfunction]
pub fn check(py: Python, model: &Model, lists_names: bool) -> PyResult<Output> {
    let (official, model) = (model.official.clone(), model.model.clone());
    let mut results = Task::default().run(py, move |_| model.check(&official))?;
    results.names.take_if(|_| !lists_names);
    Ok(Output(Results::Check(results)))
}

#[pymethods]
impl Output {
    /// `format` is `table`, `json`, `csv` or `rows`.
    fn render(&self, py: Python, format: &str) -> PyResult<String> {
        let known = [("json", Format::Json), ("csv", Format::Csv), ("rows", Format::Rows)];
        let format = known.into_iter().find(|known| known.0 == format).map_or(Format::Table, |known| known.1);
        let render = || match &self.0 {
            Results::Study(outcome, _) => outcome.render(format),
            Results::Trace(results) => results.render(format),
            Results::Check(results) => results.render(format),
        };
        py.detach(|| guarded(|| Ok(render()))).map_err(raise)
    }

    /// What a reader must know, which comes only at the end.
    fn caveats(&self) -> Vec<String> {
        match &self.0 {
            Results::Study(outcome, _) => outcome.summary().caveats.clone(),
            Results::Check(results) => results.abridged_warnings().iter().map(ToString::to_string).collect(),
            Results::Trace(results) if results.fired > results.firings.len() as u64 => {
                vec![format!(
                    "only the first {} of {} firings are kept; raise max_firings",
                    results.firings.len(),
                    results.fired
                )]
            }
            Results::Trace(_) => Vec::new(),
        }
    }

    /// Raises what the command would fail with, after it has printed these results.
    fn raise_failure(&self) -> PyResult<()> {
        let failure = match &self.0 {
            Results::Study(outcome, _) => outcome.failure(),
            Results::Trace(results) => results.error.clone(),
            Results::Check(_) => None,
        };
        failure.map_or(Ok(()), |error| Err(raise(error)))
    }

    /// The digest of the study, if there is one.
    fn identity(&self) -> Option<String> {
        if let Results::Study(_, Some(study)) = &self.0 { Some(study.identity().into()) } else { None }
    }

    /// The page of a report, with the plots of replayed histories if there is a task; `None` if it has no page.
    fn html(&self, py: Python, task: Option<Task>) -> PyResult<Option<String>> {
        let Results::Study(outcome, study) = &self.0 else { return Ok(None) };
        let (outcome, study) = (outcome.clone(), study.clone().filter(|_| task.is_some()));
        task.unwrap_or_default().run(py, move |execution| {
            let mut outcome = Outcome::clone(&outcome);
            study.map_or(Ok(()), |study| study.add_report(&mut outcome, execution))?;
            Ok(Some(outcome.html()))
        })
    }

    /// The values of the first histories, as 64-bit reals in the order of this machine.
    fn histories<'py>(&self, py: Python<'py>, count: u64, task: Task) -> PyResult<Bound<'py, PyByteArray>> {
        let Results::Study(_, Some(study)) = &self.0 else {
            return Err(raise(Error::usage("only a run gives the values of single histories")));
        };
        let study = study.clone();
        let values = task.run(py, move |execution| study.histories(count, execution))?;
        PyByteArray::new_with(py, 8 * values.len(), |bytes| {
            bytes
                .chunks_mut(8)
                .zip(&values)
                .for_each(|(bytes, value)| bytes.copy_from_slice(&value.to_ne_bytes()));
            Ok(())
        })
    }
}
