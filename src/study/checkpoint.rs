//! Saves the progress of a study, so that it can resume to the same digits.

use super::analysis::Resolved;
use super::identity::Identity;
use super::stored::{self, Envelope, MIXED_DRAWS, format1, format2};
use crate::error::{Error, ErrorKind, Result};
use crate::measure::context::{Context, lock};
use crate::measure::simulation::{Batch, Store};
use crate::model::digest;
use crate::output_file::OutputFile;
use crate::simulate::DRAWS;
use crate::stats::Accumulator;
use guardsim_lang::source::Diagnostic;
use std::path::Path;
use std::sync::Mutex;
use std::time::{Duration, Instant};

const KIND: &str = "checkpoint";
const OTHER_OPTIONS: &str =
    "the command, or its settings, indicators, dates, seed or number of histories, differ";

pub struct Checkpoint<'a> {
    file: OutputFile,
    period: Duration,
    study: &'a Resolved,
    context: &'a Context,
    /// The progress so far, and the time of the last attempt to save it.
    state: Mutex<(format2::Checkpoint, Instant)>,
}

/// The message for the first text of the study that is not among those of a checkpoint.
fn changed_text(study: &Resolved, is_saved: impl Fn(&String) -> bool) -> Option<String> {
    let mut sources = study.variants.iter().flat_map(|variant| variant.model.parsed().sources());
    sources
        .find(|source| !is_saved(&digest(source.text())))
        .map(|source| format!("`{}` has changed since", source.name()))
}

impl<'a> Checkpoint<'a> {
    /// Resumes from the file if it is there.
    pub fn open(
        path: &Path,
        period: Duration,
        study: &'a Resolved,
        identity: &Identity,
        context: &'a Context,
    ) -> Result<Self> {
        let (file, name) = (OutputFile::new(path)?, path.display());
        let (progress, format1) = Default::default();
        let mut saved = format2::Checkpoint { identity: identity.clone(), draws: DRAWS, progress, format1 };
        let mismatch = match path.exists().then(|| Envelope::read(KIND, path)).transpose()? {
            None => None,
            Some(envelope) if envelope.format == 1 => {
                let format1::Checkpoint { study: found, draws, texts, progress } = envelope.parse()?;
                (saved.draws, saved.format1) = (draws, progress);
                let changed = changed_text(study, |text| texts.contains(text) || saved.format1.is_empty());
                (found != format1::checkpoint_identity(study)).then(|| OTHER_OPTIONS.into()).or(changed)
            }
            Some(envelope) => {
                saved = envelope.parse()?;
                let texts = saved.identity.texts();
                let models =
                    saved.identity.model_difference(identity).map(|what| format!("they differ in {what}"));
                let reason = changed_text(study, |text| texts.contains(text)).or(models);
                (saved.identity.digest != identity.digest).then(|| reason.unwrap_or(OTHER_OPTIONS.into()))
            }
        };
        if let Some(reason) = mismatch {
            return Err(Error::file(format!("`{name}` is the checkpoint of another study"))
                .note(reason)
                .help("give the same command and model as before, or name another file"));
        }
        if let Some(doubt) = format1::doubt(study).filter(|_| !saved.format1.is_empty()) {
            let message = format!(
                "`{name}` was begun in format 1, which does not record {doubt}; if it was not, these results are wrong"
            );
            context
                .warn(Diagnostic::warning(message).help("to be sure, start again with another checkpoint"));
        }
        if saved.draws != DRAWS {
            context.warn(Diagnostic::warning(MIXED_DRAWS));
        }
        Ok(Self { file, period, study, context, state: Mutex::new((saved, Instant::now())) })
    }

    /// The last save. If the file cannot be written, the work is kept in another.
    pub fn close(self, failure: Option<&Error>) {
        // A new file would only stand in the way of the corrected study.
        if failure.is_some_and(|error| error.kind() != ErrorKind::Interrupted) && !self.file.path().exists() {
            return;
        }
        let saved = &lock(&self.state).0;
        let text = stored::encode(KIND, saved);
        if let Err(error) = self.file.write(&text) {
            let rescued =
                OutputFile::rescue(KIND, &text).map(|path| format!("; it is saved as `{}`", path.display()));
            self.context.warn(Diagnostic::warning(error.brief() + &rescued.unwrap_or_default()));
        }
    }
}

impl Store for Checkpoint<'_> {
    fn recall(&self, batch: &Batch) -> Option<(u64, Vec<Accumulator>)> {
        let saved = &lock(&self.state).0;
        saved.progress.get(&format2::key(batch)).cloned().or_else(|| {
            let (key, flaw) = format1::key(self.study, batch);
            let (done, mut rows) = saved.format1.get(&key)?.clone();
            if let Some(flaw) = flaw {
                let name = self.file.path().display();
                self.context.warn(Diagnostic::warning(format!(
                    "some histories of `{name}`, which is in format 1, are run again: {flaw}"
                )));
            }
            format1::reorder(&mut rows);
            flaw.is_none().then_some((done, rows))
        })
    }

    /// A failure to save stops nothing: the next period tries again.
    fn record(&self, batch: &Batch, done: u64, rows: &[Accumulator]) {
        let (saved, last_save) = &mut *lock(&self.state);
        saved.progress.insert(format2::key(batch), (done, rows.to_vec()));
        if last_save.elapsed() >= self.period {
            if let Err(error) = self.file.write_once(&stored::encode(KIND, saved)) {
                self.context.warn(Diagnostic::warning(format!(
                    "{}; the study goes on, and will try again",
                    error.brief()
                )));
            }
            *last_save = Instant::now();
        }
    }

    fn next_save(&self) -> Instant {
        (lock(&self.state).1 + self.period).max(Instant::now() + self.period / 10)
    }
}
