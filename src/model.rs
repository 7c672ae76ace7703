//! A model as the user gave it, and the same once its files are parsed.

use crate::bundled::BUNDLED;
use crate::error::Result;
use crate::threads::with_threads;
use guardsim_lang::fault_tree::top_probability;
use guardsim_lang::gts::Number;
use guardsim_lang::load::{self, Language, Loaded, Options, Parsed, Setting};
use guardsim_lang::source::Source;
use guardsim_lang::table::Table;
use rustc_hash::FxHashMap;
use serde::Serialize;
use sha2::{Digest, Sha256};
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// Parameters by their flat names, with their values as the model's language writes them.
pub type Settings = Vec<(String, String)>;

/// The text of a model, with values for its parameters. It is checked when a study uses it.
#[derive(Clone, Debug)]
pub struct Model {
    sources: Vec<Source>,
    top: Option<String>,
    settings: Settings,
    tables: Vec<(String, Arc<[u8]>)>,
    /// Set by [`Self::load`].
    loaded: Option<Arc<Files>>,
}

impl Model {
    /// Reads a model from a file. The end of its name picks the language, as `.alt` does AltaRica.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Self::read_all(&[path])
    }

    /// Reads a model that is made of several files.
    pub fn read_all(paths: &[impl AsRef<Path>]) -> Result<Self> {
        Ok(Self {
            sources: load::read(paths)?,
            top: None,
            settings: Vec::new(),
            tables: Vec::new(),
            loaded: None,
        })
    }

    /// A model from text. `file_name` picks the language, and is shown in messages.
    pub fn from_text(file_name: &str, text: &str) -> Self {
        Self {
            sources: vec![Source::new(file_name, text)],
            top: None,
            settings: Vec::new(),
            tables: Vec::new(),
            loaded: None,
        }
    }

    /// Whether a file's name is that of a model, in any language.
    pub fn is_file_name(path: impl AsRef<Path>) -> bool {
        Language::of(&path.as_ref().to_string_lossy()).is_ok()
    }

    /// Sets a parameter by its flat name, an open constant, or the file of a table. The value is read as the model's own
    /// language would read it.
    #[must_use]
    pub fn set(mut self, name: &str, value: impl ToString) -> Self {
        self.settings.push((name.to_owned(), value.to_string()));
        self
    }

    /// Gives the contents of a table, as CSV or `.xlsx`, in place of the file of this name. The name is as the
    /// model writes it in `table fleet = "fleet.csv";`, or as [`Self::set`] gives it for `fleet`.
    #[must_use]
    pub fn file(mut self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.tables.push((name.to_owned(), contents.as_ref().into()));
        Self { loaded: None, ..self }
    }

    /// Picks the main block or class of an AltaRica model; by default it is the last block.
    #[must_use]
    pub fn top(mut self, name: &str) -> Self {
        self.top = Some(name.to_owned());
        Self { loaded: None, ..self }
    }

    /// Parses it now, once for all the studies of it and of its clones. Those no longer see changes to the files
    /// that it includes, or to a table that has been read, until this is called again.
    pub fn load(mut self) -> Result<Self> {
        self.loaded = None;
        let loaded = Some(with_threads(Some(1), || self.parse())?.files);
        Ok(Self { loaded, ..self })
    }

    /// For an Open-PSA tree, the property that asks the probability of its top at a date, by default 8760. The commands
    /// that study parameters take it when they are given no measure. `None` for any other language.
    pub fn top_probability(&self, time: Option<f64>) -> Option<String> {
        let is_tree = self
            .sources
            .first()
            .is_some_and(|it| Language::of_source(it).is_ok_and(|it| it == Language::OpenPsa));
        is_tree.then(|| top_probability(time.map(|time| Number(time).to_string()).as_deref()))
    }

    /// Reads the files that it includes, and parses all. A study does this once.
    pub(crate) fn parse(&self) -> Result<ParsedModel> {
        if let Some(files) = self.loaded.clone() {
            return Ok(ParsedModel { files, settings: self.settings.clone(), questions: None });
        }
        let options = Options {
            top: self.top.clone(),
            library: &BUNDLED,
            files: self.tables.clone(),
            ..Options::default()
        };
        let parsed = load::parse(&self.sources, &options)?;
        let names = self.sources.iter().map(|source| source.name().to_owned()).collect();
        let files =
            Arc::new(Files { parsed, names, options, digests: OnceLock::new(), tables: Mutex::default() });
        Ok(ParsedModel { files, settings: self.settings.clone(), questions: None })
    }
}

struct Files {
    parsed: Parsed,
    /// The names of the files that the user gave, without those that they include.
    names: Vec<String>,
    options: Options,
    digests: OnceLock<Vec<String>>,
    /// The digest of each table, by its file.
    tables: Mutex<FxHashMap<String, String>>,
}

impl std::fmt::Debug for Files {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.names.fmt(f)
    }
}

/// A parsed model with values for its parameters. Clones share the syntax trees.
#[derive(Clone)]
pub struct ParsedModel {
    files: Arc<Files>,
    /// If a name is set twice, the later value wins.
    pub settings: Settings,
    /// The texts of all that will be asked, if known. A front end may leave out what they cannot depend on.
    pub questions: Option<Vec<String>>,
}

/// All that decides what a model means, whatever its files are called.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ModelIdentity {
    /// The extension of the first file, which picks the language.
    pub extension: String,
    /// The digest of each text, included ones too, in the order of reading; then that of each table.
    pub sources: Vec<String>,
    pub main: String,
    pub settings: Settings,
}

/// SHA-256, in hexadecimal.
pub fn digest(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}

pub fn to_front_end(settings: &[(String, String)]) -> Vec<Setting> {
    settings.iter().cloned().map(|(name, value)| Setting { name, value }).collect()
}

/// `a=1, b=2`.
pub fn show_settings(settings: &[(String, String)]) -> String {
    settings.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(", ")
}

impl ParsedModel {
    pub fn parsed(&self) -> &Parsed {
        &self.files.parsed
    }

    pub fn language(&self) -> Language {
        self.parsed().language()
    }

    pub fn file_name(&self) -> &str {
        &self.files.names[0]
    }

    /// The main block, if the user named it.
    pub fn top(&self) -> Option<&String> {
        self.files.options.top.as_ref()
    }

    /// Returns the model with these settings added to its own.
    pub fn with(&self, settings: &[(String, String)]) -> Self {
        Self { settings: [&self.settings, settings].concat(), ..self.clone() }
    }

    /// Returns the model with these settings in place of its own.
    pub fn with_only(&self, settings: Settings) -> Self {
        Self { files: self.files.clone(), settings, questions: self.questions.clone() }
    }

    pub fn options(&self) -> Options {
        let (settings, questions) = (to_front_end(&self.settings), self.questions.clone());
        Options { settings, questions, ..self.files.options.clone() }
    }

    /// The flat model at these settings.
    pub fn instantiate(&self) -> Result<Loaded> {
        Ok(self.parsed().instantiate(&self.options())?)
    }

    pub fn identity(&self) -> ModelIdentity {
        let digests = || self.parsed().sources().iter().map(|source| digest(source.text())).collect();
        let mut known = self.files.tables.lock().unwrap_or_else(PoisonError::into_inner);
        let of_table = |table: Arc<Table>| {
            known.entry(table.file.clone()).or_insert_with(|| digest(&table.contents())).clone()
        };
        let tables = self.parsed().tables(&to_front_end(&self.settings)).into_iter().map(of_table);
        ModelIdentity {
            extension: self.file_name().rsplit('.').next().unwrap_or_default().to_lowercase(),
            sources: self.files.digests.get_or_init(digests).iter().cloned().chain(tables).collect(),
            main: self.parsed().main().to_owned(),
            settings: self.settings.clone(),
        }
    }

    /// The words that name this model on a command line.
    pub fn arguments(&self) -> Vec<String> {
        let file = |name: &String| format!("{}{name}", if name.starts_with('-') { "./" } else { "" });
        self.files.names.iter().map(file).chain(option_words(self.top(), &self.settings)).collect()
    }
}

/// `--top` and `--set`, as on a command line.
pub fn option_words(top: Option<&String>, settings: &[(String, String)]) -> Vec<String> {
    let top = top.into_iter().flat_map(|top| ["--top".to_owned(), top.clone()]);
    top.chain(settings.iter().flat_map(|(name, value)| ["--set".to_owned(), format!("{name}={value}")]))
        .collect()
}

/// One of the models of a study. The name is empty if it is the only one.
#[derive(Clone)]
pub struct Variant {
    pub name: String,
    pub model: ParsedModel,
}
