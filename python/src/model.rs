//! A model that is parsed once, with the indicator and mission files that came with it.

use crate::task::{Task, guarded, raise};
use guardsim::{Error, ExportFormat, OfficialFiles};
use pyo3::prelude::*;
use std::path::PathBuf;
use std::sync::Arc;

#[pyclass(frozen, module = "guardsim._native")]
pub struct Model {
    pub model: guardsim::Model,
    pub official: Arc<OfficialFiles>,
}

/// The name of a table's file, and its contents.
type Tables = Vec<(String, Vec<u8>)>;

fn load(model: guardsim::Model, top: Option<String>, tables: Tables) -> Result<guardsim::Model, Error> {
    let model = tables.into_iter().fold(model, |model, (name, contents)| model.file(&name, contents));
    top.into_iter().fold(model, |model, top| model.top(&top)).load()
}

fn json(spec: impl serde::Serialize) -> String {
    serde_json::to_string(&spec).expect("a spec has only texts as keys")
}

#[pymethods]
impl Model {
    #[staticmethod]
    fn read(py: Python, paths: Vec<PathBuf>, top: Option<String>) -> PyResult<Self> {
        Task::default().run(py, move |_| {
            let (official, files) = OfficialFiles::among(&paths)?;
            Ok(Self {
                model: load(guardsim::Model::read_all(&files)?, top, Vec::new())?,
                official: official.into(),
            })
        })
    }

    #[staticmethod]
    fn from_text(py: Python, name: String, text: String, top: Option<String>) -> PyResult<Self> {
        Task::default().run(py, move |_| {
            Ok(Self {
                model: load(guardsim::Model::from_text(&name, &text), top, Vec::new())?,
                official: Arc::default(),
            })
        })
    }

    /// The same model with more settings. It is parsed again only for another main block or table, or if it `rereads` its tables.
    fn changed(
        &self,
        py: Python,
        settings: Vec<(String, String)>,
        top: Option<String>,
        tables: Tables,
        rereads: bool,
    ) -> PyResult<Self> {
        let mut model =
            settings.iter().fold(self.model.clone(), |model, (name, value)| model.set(name, value));
        if rereads || top.is_some() || !tables.is_empty() {
            model = Task::default().run(py, move |_| load(model, top, tables))?;
        }
        Ok(Self { model, official: self.official.clone() })
    }

    /// The spec of the run that the files describe, and warnings about them.
    fn run_spec(&self, time: Option<f64>) -> PyResult<(String, Vec<String>)> {
        let run = guarded(|| self.official.run(time)).map_err(raise)?;
        Ok((json(run), self.official.warnings().iter().map(ToString::to_string).collect()))
    }

    fn query_spec(&self) -> (String, Vec<String>) {
        let (query, warnings) = self.official.query();
        (json(query), warnings.iter().map(ToString::to_string).collect())
    }

    fn top_probability(&self, time: Option<f64>) -> Option<String> {
        self.model.top_probability(time)
    }

    /// The files that it is read from.
    fn files(&self) -> PyResult<Vec<String>> {
        guarded(|| self.model.files()).map_err(raise)
    }

    /// The text, and the warnings.
    fn export(&self, py: Python, to: String, down: Option<String>) -> PyResult<(String, Vec<String>)> {
        let model = self.model.clone();
        let exported = Task::default().run(py, move |_| match to.as_str() {
            "open-psa" => model.export_fault_tree(down.as_deref()),
            _ if down.is_some() => Err(Error::usage("`down` is for open-psa")),
            "altarica" => model.export(ExportFormat::AltaRica),
            "prism" => model.export(ExportFormat::Prism),
            "prism-two-slot" => model.export(ExportFormat::PrismTwoSlot),
            "dot" => model.export(ExportFormat::Dot),
            _ => Err(Error::usage(format!("there is no format `{to}`"))
                .help("give altarica, prism, prism-two-slot, open-psa or dot")),
        })?;
        Ok((exported.text, exported.warnings.iter().map(ToString::to_string).collect()))
    }
}
