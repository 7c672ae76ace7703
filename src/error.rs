//! Errors and warnings.

use guardsim_lang::gts::Fault;
use guardsim_lang::source::{Diagnostic, Diagnostics};
use std::fmt;

/// What an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A value is out of range, or options do not go together.
    Usage,
    /// A model, an indicator or a property cannot be read, or is at fault in some state or history.
    Model,
    /// A shard, a checkpoint or an output cannot be read or written, or belongs to another study.
    File,
    /// The study was cancelled before it had any result.
    Interrupted,
    /// The study ran, and could not give what was asked.
    Failed,
}

/// What stopped a study. It displays as the command prints it: with the lines of the model at fault.
#[derive(Clone)]
pub struct Error {
    kind: ErrorKind,
    pub(crate) diagnostics: Diagnostics,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// An error that points at no place.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, diagnostics: Diagnostic::error(message).into() }
    }

    /// An error of the kind [`ErrorKind::Usage`].
    pub fn usage(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub(crate) fn model(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Model, message)
    }

    pub(crate) fn file(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::File, message)
    }

    pub(crate) fn interrupted() -> Self {
        Self::new(ErrorKind::Interrupted, "interrupted")
    }

    /// What it is about.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Adds a fact.
    #[must_use]
    pub fn note(self, text: impl fmt::Display) -> Self {
        self.amend(|last| last.note(text))
    }

    /// Adds what to do about it.
    #[must_use]
    pub fn help(self, text: impl fmt::Display) -> Self {
        self.amend(|last| last.help(text))
    }

    fn amend(mut self, change: impl FnOnce(Diagnostic) -> Diagnostic) -> Self {
        let last = self.diagnostics.0.pop().map(change);
        self.diagnostics.0.extend(last);
        self
    }

    /// The first message and its place, on one line.
    pub fn brief(&self) -> String {
        self.diagnostics.0.first().map(brief).unwrap_or_default()
    }

    /// The whole text, with or without the colours of a terminal.
    pub fn render(&self, colour: bool) -> String {
        self.diagnostics.render(colour)
    }
}

/// Fails with a usage error unless the condition holds.
pub(crate) fn require(condition: bool, message: impl Into<String>) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::usage(message)) }
}

impl From<Diagnostics> for Error {
    fn from(diagnostics: Diagnostics) -> Self {
        Self { kind: ErrorKind::Model, diagnostics }
    }
}

impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Diagnostics::from(diagnostic).into()
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Diagnostics::from(fault).into()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.diagnostics.fmt(f)
    }
}

/// As `Display`, since `main` and `unwrap` show errors this way.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

/// Something suspect, which does not stop a study. It displays on one line.
#[derive(Clone, Debug, PartialEq)]
pub struct Warning(pub(crate) Diagnostic);

impl Warning {
    /// A warning that points at no place.
    pub fn new(message: impl Into<String>) -> Self {
        Self(Diagnostic::warning(message))
    }

    /// Adds what to do about it.
    #[must_use]
    pub fn help(self, text: impl fmt::Display) -> Self {
        Self(self.0.help(text))
    }

    /// The whole text, with the lines of the model that it is about and then an empty line.
    pub fn render(&self, colour: bool) -> String {
        self.0.render(colour) + if self.0.labels.is_empty() { "" } else { "\n" }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&brief(&self.0))
    }
}

/// A diagnostic on one line.
pub(crate) fn brief(diagnostic: &Diagnostic) -> String {
    match diagnostic.labels.first() {
        Some((span, _)) => format!("{span}: {}", diagnostic.message),
        None => diagnostic.message.clone(),
    }
}
