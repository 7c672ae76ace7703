//! From files to a flat model: the file name picks the front end.

pub use crate::frontend::{Options, Setting, TimeUnit};

use crate::fault_tree::{self, galileo, masking, open_psa};
use crate::frontend::Instance;
use crate::gts::Model;
use crate::source::{Diagnostic, Diagnostics, Source, read_bytes};
use crate::{altarica, line, prism, state_machine};
use std::path::Path;
use std::sync::Arc;

/// The files of a model, parsed once. Each set of parameters is then [instantiated](Self::instantiate).
pub struct Parsed {
    language: Language,
    sources: Vec<Source>,
    syntax: Syntax,
}

enum Syntax {
    AltaRica(altarica::Syntax),
    Prism(prism::Syntax),
    Line(line::Syntax),
    MaskingTree(masking::Syntax),
    Galileo(galileo::Syntax),
    OpenPsa(open_psa::Syntax),
    StateMachine(state_machine::Syntax),
}

/// A checked model, with a value for each parameter.
#[derive(Clone, Debug)]
pub struct Loaded {
    pub model: Model,
    /// All of them; those that bear on results come first.
    pub warnings: Diagnostics,
    /// Every text that was read, included ones too.
    pub sources: Vec<Source>,
    pub language: Language,
    /// The gates and events of a fault tree in continuous time.
    pub tree: Option<Arc<fault_tree::Tree>>,
    /// The events of an Open-PSA tree.
    pub basic_events: Option<Arc<fault_tree::BasicEvents>>,
    pub time_unit: Option<TimeUnit>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    AltaRica,
    Prism,
    Line,
    MaskingTree,
    Galileo,
    OpenPsa,
    StateMachine,
}

const EXTENSIONS: &[(&str, Language)] = &[
    (".alt", Language::AltaRica),
    (".ar3w", Language::AltaRica),
    (".pm", Language::Prism),
    (".sm", Language::Prism),
    (".prism", Language::Prism),
    (".nm", Language::Prism),
    (".line.toml", Language::Line),
    (".tree.toml", Language::MaskingTree),
    (".dft", Language::Galileo),
    (".opsa", Language::OpenPsa),
    (".puml", Language::StateMachine),
    (".plantuml", Language::StateMachine),
    (".pu", Language::StateMachine),
    (".wsd", Language::StateMachine),
    (".mmd", Language::StateMachine),
    (".mermaid", Language::StateMachine),
    (".md", Language::StateMachine),
    (".uml", Language::StateMachine),
    (".xmi", Language::StateMachine),
    (".xml", Language::StateMachine),
    (".mdxml", Language::StateMachine),
    (".mdzip", Language::StateMachine),
];

/// Whether the name is that of a file of PCTL or CSL properties.
pub fn is_properties(file_name: &str) -> bool {
    [".props", ".csl", ".pctl", ".prctl"].iter().any(|end| file_name.to_lowercase().ends_with(end))
}

impl Language {
    /// An `.xml` file is a state machine unless its root element is of Open-PSA.
    pub fn of_source(source: &Source) -> Result<Self, Diagnostic> {
        let is_tree = source.name().to_lowercase().ends_with(".xml") && open_psa::is_open_psa(source);
        if is_tree { Ok(Self::OpenPsa) } else { Self::of(source.name()) }
    }

    pub fn of(file_name: &str) -> Result<Self, Diagnostic> {
        let lower = file_name.to_lowercase();
        let known = EXTENSIONS.iter().find(|(extension, _)| lower.ends_with(extension));
        known.map(|&(_, language)| language).ok_or_else(|| {
            if is_properties(file_name) {
                return Diagnostic::error(format!("`{file_name}` is a file of properties, not a model"))
                    .help("`guardsim query MODEL --props FILE` answers them");
            }
            if lower.ends_with(".altarica") {
                return Diagnostic::error(format!("`{file_name}` is named as a file in the older `node ... edon` dialect of AltaRica"))
                    .note("guardsim reads AltaRica 3.0, from files whose names end in .alt")
                    .help("rename it if it is AltaRica 3.0; docs/altarica-differences.md has a table to rewrite it if not");
            }
            if lower.ends_with(".gts") {
                return Diagnostic::error(format!("`{file_name}` is a flat guarded transition system, as the AltaRica 3.0 compiler writes"))
                    .help("give the .alt files that it was compiled from");
            }
            let extensions: Vec<_> = EXTENSIONS.iter().map(|&(extension, _)| extension).collect();
            Diagnostic::error(format!("cannot tell the language of `{file_name}` from its name"))
                .help(format!("a model's name ends in {}", extensions.join(", ")))
        })
    }
}

/// Reads the files of one model. Nothing is checked or flattened yet.
pub fn read(paths: &[impl AsRef<Path>]) -> Result<Vec<Source>, Diagnostic> {
    let read = |path: &Path| match path.display().to_string() {
        name if name.to_lowercase().ends_with(".mdzip") => state_machine::unpack(&name, &read_bytes(path)?),
        _ => Source::read(path),
    };
    paths.iter().map(|path| read(path.as_ref())).collect()
}

/// [`parse`], then [`Parsed::instantiate`].
pub fn compile(sources: &[Source], options: &Options) -> Result<Loaded, Diagnostics> {
    parse(sources, options)?.instantiate(options)
}

/// Parses the sources of one model, and the files that they include. A source's name is its path. Of the
/// options, only `top`, `library` and `files` are read.
pub fn parse(sources: &[Source], options: &Options) -> Result<Parsed, Diagnostics> {
    let first = sources.first().ok_or_else(|| Diagnostic::error("no model file was given"))?;
    let language = Language::of_source(first)?;
    for other in &sources[1..] {
        if Language::of_source(other)? != language {
            let message = format!("`{}` and `{}` are in different languages", first.name(), other.name());
            return Err(Diagnostic::error(message).help("give the files of one model").into());
        }
    }
    let syntax = match language {
        Language::AltaRica => Syntax::AltaRica(altarica::Syntax::parse(sources, options)?),
        Language::Prism => Syntax::Prism(prism::Syntax::parse(sources, options)?),
        Language::Line => Syntax::Line(line::Syntax::parse(sources, options)?),
        Language::MaskingTree => Syntax::MaskingTree(masking::Syntax::parse(sources, options)?),
        Language::Galileo => Syntax::Galileo(galileo::Syntax::parse(sources, options)?),
        Language::OpenPsa => Syntax::OpenPsa(open_psa::Syntax::parse(sources, options)?),
        Language::StateMachine => Syntax::StateMachine(state_machine::Syntax::parse(sources, options)?),
    };
    let sources = match &syntax {
        Syntax::AltaRica(syntax) => syntax.sources().to_vec(),
        Syntax::OpenPsa(syntax) => syntax.sources().to_vec(),
        _ => sources.to_vec(),
    };
    Ok(Parsed { language, sources, syntax })
}

impl Parsed {
    pub fn language(&self) -> Language {
        self.language
    }

    /// Every text that was read, included ones too, in reading order.
    pub fn sources(&self) -> &[Source] {
        &self.sources
    }

    /// The tables that the model reads with these settings, in order. One that cannot be read is left out.
    pub fn tables(&self, settings: &[Setting]) -> Vec<Arc<crate::table::Table>> {
        if let Syntax::AltaRica(syntax) = &self.syntax { syntax.tables(settings) } else { Vec::new() }
    }

    /// The main block or diagram, the same however `top` spelled it. Empty where the language has none.
    pub fn main(&self) -> &str {
        match &self.syntax {
            Syntax::AltaRica(syntax) => syntax.main(),
            Syntax::StateMachine(syntax) => syntax.main(),
            Syntax::OpenPsa(syntax) => syntax.top(),
            _ => "",
        }
    }

    /// The names of the constants of a PRISM model, open ones too. Empty for other languages.
    pub fn constants(&self) -> Vec<String> {
        if let Syntax::Prism(syntax) = &self.syntax { syntax.constants() } else { Vec::new() }
    }

    /// The laws of the events of an Open-PSA tree, at less cost than its flat model. `None` for other languages.
    pub fn basic_events(&self, options: &Options) -> Option<Result<fault_tree::BasicEvents, Diagnostic>> {
        if let Syntax::OpenPsa(syntax) = &self.syntax { Some(syntax.basic_events(options)) } else { None }
    }

    /// Checks and flattens the model. Of the options, `top`, `library` and `files` are not read.
    pub fn instantiate(&self, options: &Options) -> Result<Loaded, Diagnostics> {
        let (mut tree, mut basic_events) = (None, None);
        let Instance { model, mut warnings, time_unit } = match &self.syntax {
            Syntax::AltaRica(syntax) => syntax.instantiate(options)?,
            Syntax::Prism(syntax) => syntax.instantiate(options)?,
            Syntax::Line(syntax) => syntax.instantiate(options)?,
            Syntax::MaskingTree(syntax) => syntax.instantiate(options)?,
            Syntax::StateMachine(syntax) => syntax.instantiate(options)?,
            Syntax::Galileo(syntax) => {
                let (instance, checked) = syntax.instantiate(options)?;
                tree = Some(Arc::new(checked));
                instance
            }
            Syntax::OpenPsa(syntax) => {
                let (instance, events) = syntax.instantiate(options)?;
                basic_events = Some(Arc::new(events));
                instance
            }
        };
        warnings.0.sort_by_key(|warning| warning.relevance);
        Ok(Loaded {
            model,
            warnings,
            sources: self.sources.clone(),
            language: self.language,
            tree,
            basic_events,
            time_unit,
        })
    }
}

impl std::fmt::Debug for Parsed {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Parsed").field("sources", &self.sources).field("main", &self.main()).finish()
    }
}
