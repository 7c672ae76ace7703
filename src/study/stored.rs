//! Files that guardsim writes and reads back: shards and checkpoints.
//!
//! The first line is `guardsim KIND FORMAT SHA256`, and the rest is the JSON that it is the digest of.
//! A change to any stored type needs a new format number, and a reader for the old one.

use crate::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use std::io::Write;
use std::path::{Path, PathBuf};

const FORMAT: u32 = 1;

/// Two builds with the same number draw the same histories from the same model and seed. Raise it with any
/// change to the use of random draws, so that unlike histories are never passed off as one run.
pub const DRAWS: u32 = crate::simulate::DRAWS;

pub const MIXED_DRAWS: &str = "these histories come from releases that draw them differently: the result is sound, \
    but no single run gives its digits";

pub fn digest(text: &str) -> String {
    format!("{:x}", Sha256::digest(text))
}

pub fn encode(kind: &str, value: &impl Serialize) -> Result<String> {
    let body = serde_json::to_string(value)
        .map_err(|error| Error::new(format!("cannot write a {kind}: {error}")))?;
    Ok(format!("guardsim {kind} {FORMAT} {}\n{body}\n", digest(&body)))
}

pub fn read<T: DeserializeOwned>(kind: &str, path: &Path) -> Result<T> {
    let name = path.display();
    let bytes = std::fs::read(path).map_err(|error| Error::new(format!("cannot read `{name}`: {error}")))?;
    let source = guardsim_lang::source::Source::from_bytes("", &bytes);
    // A transfer as text may change line ends and encoding; it is the text as written that is tried first.
    let attempt = |text: &str| {
        let (header, body) = text.split_once('\n').unwrap_or((text, ""));
        let ["guardsim", found, format, sum] = header.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(Error::new(format!("`{name}` is not a guardsim {kind}, or it is cut short")));
        };
        if found != kind {
            return Err(Error::new(format!("`{name}` is a {found}, not a {kind}")));
        }
        if format != FORMAT.to_string() {
            let message =
                format!("`{name}` has format {format}, and this guardsim reads up to format {FORMAT}");
            return Err(Error::new(message).help("use the release that wrote it, or a later one"));
        }
        if digest(body.trim_end()) != sum {
            return Err(Error::new(format!("`{name}` is cut short or damaged: its checksum does not match"))
                .help("make it again"));
        }
        serde_json::from_str(body)
            .map_err(|error| Error::new(format!("`{name}` is not a valid {kind}: {error}")))
    };
    attempt(&String::from_utf8_lossy(&bytes)).or_else(|_| attempt(source.text()))
}

/// A file that appears whole or not at all.
#[derive(Clone, Debug)]
pub struct OutputFile(PathBuf);

impl OutputFile {
    /// Fails now, before any work, if the file could not be written.
    pub fn new(path: &Path) -> Result<Self> {
        // Through a link, so that it is the file that gets replaced.
        let file = Self(if path.is_symlink() && path.is_file() {
            path.canonicalize().unwrap_or(path.to_owned())
        } else {
            path.to_owned()
        });
        if path.is_dir()
            || path.file_name().is_none()
            || path.to_string_lossy().ends_with(std::path::is_separator)
        {
            return Err(file.error("it is a folder"));
        }
        if path.metadata().is_ok_and(|metadata| metadata.permissions().readonly()) {
            return Err(file.error("it is read-only"));
        }
        if !file.is_stream() {
            file.draft()?;
        }
        Ok(file)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    /// A device or a pipe is written to, never replaced.
    fn is_stream(&self) -> bool {
        self.0.metadata().is_ok_and(|metadata| !metadata.is_file())
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(format!("cannot write `{}`: {cause}", self.0.display()))
    }

    fn draft(&self) -> Result<tempfile::NamedTempFile> {
        let folder =
            self.0.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let create = |path: &Path| std::fs::File::create_new(path);
        tempfile::Builder::new()
            .prefix(".guardsim-")
            .make_in(folder, create)
            .map_err(|error| self.error(error.kind()))
    }

    pub fn write(&self, text: &str) -> Result<()> {
        if self.is_stream() {
            return std::fs::write(&self.0, text).map_err(|error| self.error(error));
        }
        let mut draft = self.draft()?;
        draft
            .write_all(text.as_bytes())
            .and_then(|()| draft.as_file().sync_all())
            .map_err(|error| self.error(error.kind()))?;
        draft.persist(&self.0).map(drop).map_err(|error| self.error(error.error))
    }
}
