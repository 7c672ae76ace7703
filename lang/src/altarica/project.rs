//! The files of one model: those named, those that a project lists, and those that they include.

use super::ast::{Item, Name};
use super::limits::{MAX_NESTING, too_deep};
use super::parse;
use super::tables::Tables;
use crate::frontend::Options;
use crate::source::{Diagnostic, Diagnostics, Source, Span};
use rustc_hash::FxHashSet;
use std::path::{Path, PathBuf};

/// A name and its text.
type Bundled = (&'static str, &'static str);

#[derive(Default)]
pub struct Project {
    /// What a file includes comes before its own items.
    pub items: Vec<Item>,
    pub sources: Vec<Source>,
    /// The sources that came from the library.
    pub bundled: Vec<Source>,
    pub library: Vec<Bundled>,
    pub tables: Tables,
    /// Each file is read once, so includes may form a cycle.
    seen: FxHashSet<Identity>,
    errors: Diagnostics,
}

#[derive(PartialEq, Eq, Hash)]
enum Identity {
    File(PathBuf),
    /// A text of the library, or a copy of it on disk.
    Bundled(&'static str),
}

impl Project {
    pub fn read(sources: &[Source], options: &Options) -> Result<Self, Diagnostics> {
        // A bare name is always a file of the user's: if that is missing, a bundled model must not stand in.
        let library = options.library.iter().copied().filter(|(name, _)| name.contains('/')).collect();
        let mut project = Self { library, tables: Tables::new(options), ..Self::default() };
        sources.iter().for_each(|source| project.add(source.clone(), Path::new(""), 0));
        if project.errors.has_errors() { Err(project.errors) } else { Ok(project) }
    }

    /// A text of the library includes as if it were in the folder `home`, where it was first looked for.
    fn add(&mut self, source: Source, home: &Path, depth: u32) {
        let path = Path::new(source.name());
        let bundled = self.library.iter().copied().find(|(_, text)| *text == source.text());
        let identity = match bundled {
            Some((name, _)) => Identity::Bundled(name),
            None => Identity::File(path.canonicalize().unwrap_or_else(|_| path.into())),
        };
        if !self.seen.insert(identity) {
            return;
        }
        self.sources.push(source.clone());
        self.bundled.extend(bundled.map(|_| source.clone()));
        if source.name().to_lowercase().ends_with(".ar3w") {
            return self.add_listed(&source, depth).unwrap_or_else(|error| self.errors.push(error));
        }
        let items = match parse::file(&source) {
            Ok(items) => items,
            Err(errors) => return self.errors.0.extend(errors.0),
        };
        for item in &items {
            if let Item::Include(name) = item {
                match self.find(&source, home, name, depth) {
                    Ok((included, home)) => self.add(included, &home, depth + 1),
                    Err(error) => self.errors.push(error),
                }
            }
        }
        self.tables.declare(&items, bundled.map(|(name, _)| name));
        self.items.extend(items);
    }

    /// The included text, and its `home`.
    fn find(
        &self,
        from: &Source,
        home: &Path,
        name: &Name,
        depth: u32,
    ) -> Result<(Source, PathBuf), Diagnostic> {
        if depth >= MAX_NESTING {
            return Err(too_deep("includes are", &name.span));
        }
        let (path, written) = (home.join(beside(from, &name.text)), name.text.replace('\\', "/"));
        if path.exists() {
            return Ok((read(&path, &name.span)?, PathBuf::new()));
        }
        let sibling =
            self.library.iter().map(|&(known, _)| Path::new(known)).find(|known| path.ends_with(known));
        let wanted = [Some(Path::new(&written)), sibling.filter(|_| self.bundled.contains(from))];
        match self.library.iter().find(|(known, _)| wanted.contains(&Some(Path::new(known)))) {
            Some((known, text)) => {
                let home = path.ancestors().nth(Path::new(known).components().count());
                Ok((Source::new(*known, text), home.unwrap_or(Path::new("")).into()))
            }
            None => Err(Diagnostic::error(format!("cannot find `{}`", name.text))
                .at(&name.span)
                .note(format!("it is neither at `{}` nor in the built-in library", path.display()))
                .suggest(&name.text, self.library.iter().map(|&(known, _)| known))),
        }
    }

    /// Adds the `.alt` files of an `.ar3w` project, which lists other files too.
    fn add_listed(&mut self, project: &Source, depth: u32) -> Result<(), Diagnostic> {
        let document = crate::source::xml::parse(project)?;
        let is_model = |path: &&str| path.to_lowercase().ends_with(".alt");
        let mut models = 0;
        for file in document.descendants().filter(|node| node.has_tag_name("file")) {
            // `path` is that of the file, or else of its folder.
            let (path, name) = (file.attribute("path"), file.attribute("name"));
            let path = match (path.filter(is_model), name.filter(is_model)) {
                (Some(path), _) => beside(project, path),
                (None, Some(name)) => beside(project, path.unwrap_or("")).join(name),
                (None, None) => continue,
            };
            models += 1;
            match read(&path, &project.span(file.range())) {
                Ok(source) => self.add(source, Path::new(""), depth + 1),
                Err(error) => self.errors.push(error),
            }
        }
        if models == 0 {
            return Err(Diagnostic::error(format!("the project `{}` lists no `.alt` file", project.name()))
                .help("list each one as `<file name=\"pump.alt\" path=\"pump.alt\"/>`"));
        }
        Ok(())
    }
}

/// A path as a file wrote it, perhaps on Windows.
fn beside(from: &Source, path: &str) -> PathBuf {
    Path::new(from.name()).parent().unwrap_or(Path::new("")).join(path.replace('\\', "/"))
}

fn read(path: &Path, mention: &Span) -> Result<Source, Diagnostic> {
    if path.exists() && !path.is_file() {
        return Err(Diagnostic::error(format!("`{}` is not an ordinary file", path.display())).at(mention));
    }
    Source::read(path).map_err(|error| error.at(mention))
}
