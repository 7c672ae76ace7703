//! Collects diagnostics. A mistake in a class is met once for each instance, and is told once.

use crate::source::{Diagnostic, Diagnostics, Severity, Span};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most errors that are kept. Warnings are all kept.
const MAX_SHOWN: usize = Diagnostics::MAX_SHOWN;

/// A span as a key: the address of its text, and its length.
pub type Place = (usize, usize);

pub fn place(span: &Span) -> Place {
    (span.text().as_ptr() as usize, span.text().len())
}

#[derive(Clone, Default)]
pub struct Report {
    entries: Vec<Entry>,
    /// The index of each entry, by its place and by the words of its message before the first name.
    known: FxHashMap<(Place, String), usize>,
    faulty: FxHashSet<Place>,
    errors: usize,
}

#[derive(Clone)]
struct Entry {
    diagnostic: Diagnostic,
    /// The path of each instance that has the mistake.
    instances: FxHashSet<String>,
    first: Option<String>,
}

impl Report {
    pub fn push(&mut self, diagnostic: Diagnostic) {
        self.push_in(diagnostic, None);
    }

    /// `instance` is the flat name of the object in which the mistake showed.
    pub fn push_in(&mut self, diagnostic: Diagnostic, instance: Option<&str>) {
        let at = diagnostic.labels.first().map(|label| place(&label.0));
        let words = if at.is_some() { diagnostic.message.split('`').next() } else { None };
        let key = (at.unwrap_or_default(), words.unwrap_or(&diagnostic.message).to_owned());
        if let Some(&index) = self.known.get(&key) {
            if let Some(entry) = self.entries.get_mut(index) {
                entry.instances.extend(instance.map(String::from));
            }
            return;
        }
        let is_error = diagnostic.severity == Severity::Error;
        self.faulty.extend(at.filter(|_| is_error));
        self.errors += usize::from(is_error);
        if is_error && self.errors > MAX_SHOWN {
            self.known.insert(key, usize::MAX);
            return;
        }
        self.known.insert(key, self.entries.len());
        let first = instance.map(String::from);
        self.entries.push(Entry { diagnostic, instances: first.iter().cloned().collect(), first });
    }

    /// Whether an error at this place would be shown, and so is worth a search for a suggestion.
    pub fn is_news(&self, span: &Span) -> bool {
        self.errors < MAX_SHOWN && !self.faulty.contains(&place(span))
    }

    pub fn has_errors(&self) -> bool {
        self.errors > 0
    }

    /// The errors if there are any, else the warnings; in the order of the text.
    pub fn finish(mut self) -> Result<Diagnostics, Diagnostics> {
        let severity = if self.has_errors() { Severity::Error } else { Severity::Warning };
        self.entries.retain(|entry| entry.diagnostic.severity == severity);
        self.entries.sort_by_cached_key(|entry| {
            let span = &entry.diagnostic.labels.first()?.0;
            Some((span.source()?.name().to_owned(), span.bytes().start))
        });
        let mut list: Vec<_> = self.entries.into_iter().map(Entry::finish).collect();
        if self.errors > MAX_SHOWN {
            list.push(Diagnostic::error(format!("{} more errors are not shown", self.errors - MAX_SHOWN)));
        }
        if severity == Severity::Error { Err(Diagnostics(list)) } else { Ok(Diagnostics(list)) }
    }
}

impl Entry {
    fn finish(mut self) -> Diagnostic {
        if let Some(first) = self.first {
            let others = match self.instances.len() - 1 {
                0 => String::new(),
                1 => " and in 1 other".into(),
                others => format!(" and in {others} others"),
            };
            self.diagnostic.notes.insert(0, format!("note: in the instance `{first}`{others}"));
        }
        self.diagnostic
    }
}

pub fn declared_twice(name: &str, span: &Span, first: &Span) -> Diagnostic {
    Diagnostic::error(format!("`{name}` is declared twice")).at(span).label(first, "first declared here")
}
