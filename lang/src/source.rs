//! Files, their encodings, places in them, and messages about those places.

pub(crate) mod decimal_comma;
mod decode;
mod diagnostic;
mod suggest;
pub(crate) mod xml;

pub use diagnostic::{Diagnostic, Diagnostics, Relevance, Severity};
pub use suggest::nearest;

use std::fmt;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// The largest input file, in bytes.
pub const MAX_FILE_SIZE: u64 = 256 << 20;

/// A named text: a decoded file, or an argument of the command line. Cheap to clone.
#[derive(Clone)]
pub struct Source(Arc<(String, String)>);

impl Source {
    /// Line ends become `\n` and unusual blanks become spaces, so no reader has to know of them.
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        Self(Arc::new((name.into(), decode::normalise(text))))
    }

    /// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark.
    pub fn from_bytes(name: impl Into<String>, bytes: &[u8]) -> Self {
        Self::new(name, &decode::decode(bytes))
    }

    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        Ok(Self::from_bytes(path.display().to_string(), &read_bytes(path)?))
    }

    pub fn name(&self) -> &str {
        &self.0.0
    }

    pub fn text(&self) -> &str {
        &self.0.1
    }

    /// The place of a range of bytes of [`Self::text`], widened to whole characters.
    pub fn span(&self, bytes: Range<usize>) -> Span {
        let start = self.text().floor_char_boundary(bytes.start);
        let end = self.text().ceil_char_boundary(bytes.end).max(start);
        Span { source: Some(self.clone()), start: start as u32, end: end as u32 }
    }

    pub fn whole(&self) -> Span {
        self.span(0..self.text().len())
    }
}

impl PartialEq for Source {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// Reads a file of at most [`MAX_FILE_SIZE`] bytes.
pub fn read_bytes(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes))
        .map_err(|error| Diagnostic::error(format!("cannot read `{}`: {error}", path.display())))?;
    if bytes.len() as u64 > MAX_FILE_SIZE {
        let message = format!("`{}` is larger than the limit of {} MiB", path.display(), MAX_FILE_SIZE >> 20);
        return Err(
            Diagnostic::error(message).help("check that this is the model, and not a file of results")
        );
    }
    Ok(bytes)
}

/// A place in a source. The default is no place, for what a front end made up itself.
#[derive(Clone, Default, PartialEq)]
pub struct Span {
    source: Option<Source>,
    start: u32,
    end: u32,
}

impl Span {
    pub fn source(&self) -> Option<&Source> {
        self.source.as_ref()
    }

    pub fn bytes(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn text(&self) -> &str {
        self.source.as_ref().map_or("", |source| &source.text()[self.bytes()])
    }

    /// Line and column of the start, from 1. Linear in the size of the file.
    pub fn position(&self) -> Option<(usize, usize)> {
        let before = &self.source.as_ref()?.text()[..self.start as usize];
        let column = before.chars().rev().take_while(|&c| c != '\n').count();
        Some((before.matches('\n').count() + 1, column + 1))
    }
}

/// Prints `file:line:column`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.source.as_ref().zip(self.position()) {
            Some((source, (line, column))) => write!(f, "{}:{line}:{column}", source.name()),
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:?}", self.bytes())
    }
}
