//! Files that appear whole or not at all.

use crate::error::{Error, Result};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The waits, in milliseconds, before a failed write is tried again. A shared disk may be full or away for a moment.
const RETRIES: [u64; 4] = [250, 500, 1000, 2000];

/// A file that is replaced in one step, so that a crash never leaves half of it.
#[derive(Clone, Debug)]
pub struct OutputFile(PathBuf);

impl OutputFile {
    /// Fails now, before any work, if the file could not be written.
    pub fn new(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        // Through a link, so that it is the file that gets replaced.
        let target = (path.is_symlink() && path.is_file()).then(|| path.canonicalize().ok()).flatten();
        let file = Self(target.unwrap_or(path.to_owned()));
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
            file.draft().map_err(|error| match error.kind() {
                io::ErrorKind::NotFound => file.error("its folder does not exist"),
                kind => file.error(kind),
            })?;
        }
        Ok(file)
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// A device or a pipe is written to, never replaced.
    fn is_stream(&self) -> bool {
        self.0.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::file(format!("cannot write `{}`: {cause}", self.0.display()))
    }

    fn draft(&self) -> io::Result<tempfile::NamedTempFile> {
        let folder =
            self.0.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        tempfile::Builder::new().prefix(".guardsim-").make_in(folder, |path| std::fs::File::create_new(path))
    }

    pub(crate) fn write_once(&self, text: &str) -> Result<()> {
        let replace = || {
            let mut draft = self.draft()?;
            draft.write_all(text.as_bytes())?;
            draft.as_file().sync_all()?;
            Ok(draft.persist(&self.0).map(drop)?)
        };
        if self.is_stream() { std::fs::write(&self.0, text) } else { replace() }
            .map_err(|error| self.error(error.kind()))
    }

    /// Writes the file, trying for a few seconds if that fails.
    pub fn write(&self, text: &str) -> Result<()> {
        let mut written = self.write_once(text);
        for wait in RETRIES {
            if written.is_ok() || self.is_stream() {
                break;
            }
            std::thread::sleep(Duration::from_millis(wait));
            written = self.write_once(text);
        }
        written
    }

    /// Saves a text that could not go where it should, in a new file whose name ends in `name`: in the current
    /// folder, or else in the temporary one. Returns its path.
    pub fn rescue(name: &str, text: &str) -> Option<PathBuf> {
        let save = |folder: PathBuf| {
            let suffix = format!("-{name}");
            let mut file =
                tempfile::Builder::new().prefix("guardsim-").suffix(&suffix).tempfile_in(folder).ok()?;
            file.write_all(text.as_bytes()).and_then(|()| file.as_file().sync_all()).ok()?;
            Some(file.keep().ok()?.1)
        };
        std::env::current_dir().into_iter().chain([std::env::temp_dir()]).find_map(save)
    }
}
