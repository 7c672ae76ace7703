//! Files that guardsim writes and reads back: shards and checkpoints.
//!
//! The first line is `guardsim KIND FORMAT SHA256`, and the rest is the JSON that it is the digest of. Each
//! format has types of its own, which never change once it is released, and a reader that stays.

pub mod format1;
pub mod format2;
mod records;

use crate::error::{Error, Result};
use crate::model::digest;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::path::Path;

const FORMAT: u32 = 2;

pub const MIXED_DRAWS: &str = "these histories come from releases that draw them differently: the result is sound, \
    but no single run gives its digits";

pub fn encode(kind: &str, value: &impl Serialize) -> String {
    let body = serde_json::to_string(value).expect("the stored types have only texts as keys");
    format!("guardsim {kind} {FORMAT} {}\n{body}\n", digest(&body))
}

/// A file whose header and checksum are right.
pub struct Envelope {
    pub format: u32,
    body: String,
    /// The start of the error message for a body that makes no sense.
    invalid: String,
}

impl Envelope {
    pub fn read(kind: &str, path: &Path) -> Result<Self> {
        let name = path.display();
        let bytes =
            std::fs::read(path).map_err(|error| Error::file(format!("cannot read `{name}`: {error}")))?;
        let open = |text: &str| {
            let (header, body) = text.split_once('\n').unwrap_or((text, ""));
            let ["guardsim", found, format, sum] = header.split_whitespace().collect::<Vec<_>>()[..] else {
                return Err(Error::file(format!("`{name}` is not a guardsim {kind}, or it is cut short")));
            };
            if found != kind {
                return Err(Error::file(format!("`{name}` is a {found}, not a {kind}")));
            }
            let Ok(format @ 1..=FORMAT) = format.parse() else {
                let message =
                    format!("`{name}` has format {format}, and this guardsim reads up to format {FORMAT}");
                return Err(Error::file(message).help("use the release that wrote it, or a later one"));
            };
            if digest(body.trim_end()) != sum {
                let message = format!("`{name}` is cut short or damaged: its checksum does not match");
                return Err(Error::file(message).help("make it again"));
            }
            Ok(Self { format, body: body.into(), invalid: format!("`{name}` is not a valid {kind}") })
        };
        // A transfer as text may change line ends and encoding, so the decoded text is tried next.
        open(&String::from_utf8_lossy(&bytes))
            .or_else(|_| open(guardsim_lang::source::Source::from_bytes("", &bytes).text()))
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_str(&self.body).map_err(|error| self.invalid(error))
    }

    pub fn invalid(&self, reason: impl std::fmt::Display) -> Error {
        Error::file(format!("{}: {reason}", self.invalid))
    }
}
