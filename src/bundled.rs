//! The files of `models/`, which are built into the program.

use crate::error::Result;
use guardsim_lang::source::Diagnostic;
use std::borrow::Cow;
use std::path::Path;
use std::sync::LazyLock;

#[derive(rust_embed::Embed)]
#[folder = "models"]
struct Files;

/// The path in `models/` and the text of each, folder by folder.
pub static BUNDLED: LazyLock<Vec<(&str, &str)>> = LazyLock::new(|| {
    let file = |path: Cow<'static, str>| match (Files::get(&path)?.data, path) {
        (Cow::Borrowed(bytes), Cow::Borrowed(path)) if !file_name(path).starts_with('.') => {
            Some((path, str::from_utf8(bytes).ok()?))
        }
        _ => None,
    };
    let mut files: Vec<_> = Files::iter().filter_map(file).collect();
    files.sort_by_key(|&(path, _)| (Path::new(path).parent(), path));
    files
});

/// A model that comes with guardsim.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Example {
    /// Its path among the bundled models, such as `lines/two.line.toml`.
    pub name: &'static str,
    /// Its whole text.
    pub text: &'static str,
}

fn without_extension(path: &str) -> &str {
    path.split('.').next().unwrap_or(path)
}

fn file_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

fn bare_name(path: &str) -> &str {
    without_extension(file_name(path))
}

impl Example {
    /// All of them.
    pub fn all() -> impl Iterator<Item = Self> {
        BUNDLED.iter().map(|&(name, text)| Self { name, text })
    }

    /// The one of this name, in which the folder and the extension may be left out.
    pub fn find(name: &str) -> Result<Self> {
        let name = name.strip_prefix("models/").unwrap_or(name);
        let spellings: [fn(&str) -> &str; 4] = [|path| path, without_extension, file_name, bare_name];
        let matches = |spell: fn(&str) -> &str| {
            Self::all().filter(|example| spell(example.name) == name).collect::<Vec<_>>()
        };
        let error = match spellings.into_iter().map(matches).find(|found| !found.is_empty()).as_deref() {
            Some([only]) => return Ok(*only),
            // A model comes before its table.
            Some([model, table] | [table, model])
                if table.name.ends_with(".csv") && !model.name.ends_with(".csv") =>
            {
                return Ok(*model);
            }
            Some(several) => {
                let paths: Vec<_> = several.iter().map(|it| it.name).collect();
                Diagnostic::error(format!("several examples are called `{name}`"))
                    .help(format!("say which: {}", paths.join(", ")))
            }
            None => Diagnostic::error(format!("there is no example called `{name}`"))
                .suggest(without_extension(name), Self::all().map(|it| bare_name(it.name)))
                .help("`guardsim example` lists them"),
        };
        Err(error.into())
    }

    /// What it is: the text of its first comment.
    pub fn summary(&self) -> &'static str {
        let marks = ["//", "#", "'", "%%", "<!--"];
        let comment = |line| marks.iter().find_map(|mark| str::strip_prefix(line, mark));
        self.text.lines().find_map(comment).unwrap_or("").trim_end_matches("-->").trim()
    }
}
