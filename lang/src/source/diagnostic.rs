//! Errors and warnings, and how they are shown.

use super::{Source, Span, nearest};
use codespan_reporting::diagnostic as codespan;
use codespan_reporting::files::SimpleFiles;
use codespan_reporting::term::{self, termcolor::Buffer};
use std::fmt;

/// Lines longer than this, in bytes, are named by position and not quoted.
const MAX_QUOTED_LINE: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Warning,
    Error,
}

/// How much a warning matters. Warnings are listed in this order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relevance {
    /// Results depend on what it points at.
    Results,
    #[default]
    Model,
    /// Nothing uses what it points at.
    Unused,
}

/// A message with the places it is about. It holds its sources, so it can be shown anywhere.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    /// The first is the place of the fault; the others explain it.
    pub labels: Vec<(Span, String)>,
    pub notes: Vec<String>,
    pub relevance: Relevance,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Self {
        let (labels, notes, relevance) = Default::default();
        Self { severity: Severity::Error, message: message.into(), labels, notes, relevance }
    }

    pub fn warning(message: impl Into<String>) -> Self {
        Self { severity: Severity::Warning, ..Self::error(message) }
    }

    pub fn relevance(self, relevance: Relevance) -> Self {
        Self { relevance, ..self }
    }

    pub fn at(self, span: &Span) -> Self {
        self.label(span, "")
    }

    pub fn label(mut self, span: &Span, text: impl Into<String>) -> Self {
        if span.source().is_some() {
            self.labels.push((span.clone(), text.into()));
        }
        self
    }

    /// Adds a fact.
    pub fn note(mut self, text: impl fmt::Display) -> Self {
        self.notes.push(format!("note: {text}"));
        self
    }

    /// Adds what to do about it.
    pub fn help(mut self, text: impl fmt::Display) -> Self {
        self.notes.push(format!("help: {text}"));
        self
    }

    /// Adds "did you mean", if a candidate is near `name`.
    pub fn suggest<'a>(self, name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Self {
        match nearest(name, candidates) {
            Some(near) => self.help(format!("did you mean `{near}`?")),
            None => self,
        }
    }

    pub fn render(&self, colour: bool) -> String {
        let mut files = SimpleFiles::new();
        let mut sources: Vec<&Source> = Vec::new();
        let (mut labels, mut notes) = (Vec::new(), Vec::new());
        for (index, (span, text)) in self.labels.iter().enumerate() {
            let Some(source) = span.source() else { continue };
            if !is_quotable(source, span) {
                let excerpt: String = span.text().chars().take(60).collect();
                notes.push(format!("at {span}: `{excerpt}` {text}").trim_end().to_owned());
                continue;
            }
            let file = sources.iter().position(|&known| known == source).unwrap_or_else(|| {
                sources.push(source);
                files.add(source.name(), printable(source.text()))
            });
            let style =
                if index == 0 { codespan::LabelStyle::Primary } else { codespan::LabelStyle::Secondary };
            labels.push(codespan::Label::new(style, file, span.bytes()).with_message(printable(text)));
        }
        notes.extend(self.notes.iter().cloned());
        let severity = match self.severity {
            Severity::Warning => codespan::Severity::Warning,
            Severity::Error => codespan::Severity::Error,
        };
        let diagnostic = codespan::Diagnostic::new(severity)
            .with_message(printable(&self.message))
            .with_labels(labels)
            .with_notes(notes.iter().map(|note| printable(note)).collect());
        let mut buffer = if colour { Buffer::ansi() } else { Buffer::no_color() };
        match term::emit_to_write_style(&mut buffer, &term::Config::default(), &files, &diagnostic) {
            Ok(()) => String::from_utf8_lossy(buffer.as_slice()).trim_end().to_owned(),
            Err(_) => self.message.clone(),
        }
    }
}

fn is_quotable(source: &Source, span: &Span) -> bool {
    let (text, bytes) = (source.text(), span.bytes());
    let start = text[..bytes.start].rfind('\n').map_or(0, |newline| newline + 1);
    let end = text[bytes.end..].find('\n').map_or(text.len(), |newline| bytes.end + newline);
    text[start..end].lines().all(|line| line.len() <= MAX_QUOTED_LINE)
}

/// Keeps control characters away from the terminal, and every byte offset as it is.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_control() && c != '\n' && c != '\t', "?")
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Diagnostic {}

/// All that one pass had to say, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl Diagnostics {
    pub const MAX_SHOWN: usize = 50;

    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.0.push(diagnostic);
    }

    /// The first [`Self::MAX_SHOWN`] warnings, then one that counts the rest.
    pub fn abridged(&self) -> Vec<Diagnostic> {
        let hidden = self.0.len().checked_sub(Self::MAX_SHOWN + 1).filter(|&more| more > 0).map(|more| {
            Diagnostic::warning(format!("{} more warnings are not shown", more + 1))
                .help("`guardsim check --all-warnings` shows them all")
        });
        let shown = if hidden.is_some() { Self::MAX_SHOWN } else { self.0.len() };
        self.0[..shown].iter().cloned().chain(hidden).collect()
    }

    pub fn has_errors(&self) -> bool {
        self.0.iter().any(|diagnostic| diagnostic.severity == Severity::Error)
    }

    pub fn render(&self, colour: bool) -> String {
        self.0.iter().map(|diagnostic| diagnostic.render(colour)).collect::<Vec<_>>().join("\n\n")
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.render(false))
    }
}

impl std::error::Error for Diagnostics {}
