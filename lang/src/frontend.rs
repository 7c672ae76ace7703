//! What a front end is given, and what it returns.
//!
//! Each front end works in two stages. `parse` reads the files once, and needs only [`Options::top`],
//! [`Options::library`] and [`Options::files`]. `instantiate` then makes a flat model for one set of parameters. It reads each table the first time
//! that one is needed, and no other file.

use crate::gts::Model;
use crate::source::Diagnostics;

/// `NAME=VALUE`, for a parameter or an open constant. The value is text in the model's own language.
#[derive(Clone, Debug, PartialEq)]
pub struct Setting {
    pub name: String,
    pub value: String,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The main block, class or diagram.
    pub top: Option<String>,
    /// A name that the model does not have is an error; of two for one name, the later wins.
    pub settings: Vec<Setting>,
    /// Texts that `include` finds by name when there is no such file.
    pub library: &'static [(&'static str, &'static str)],
    /// The names and contents of tables that are read from here, and not from disk.
    pub files: Vec<(String, std::sync::Arc<[u8]>)>,
    /// The text of all that will be asked of the model, if that is known. A front end may then leave out
    /// what these texts do not name and cannot depend on.
    pub questions: Option<Vec<String>>,
    /// Whether to warn of errors in definitions that the model does not use.
    pub check_unused: bool,
}

/// A model at one set of parameters.
pub struct Instance {
    pub model: Model,
    pub warnings: Diagnostics,
    pub time_unit: Option<TimeUnit>,
}

/// The unit of the rates and dates of a model whose text has units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeUnit {
    /// In the singular, such as `hour`.
    pub name: &'static str,
    /// Whether the file states it. If not, it was inferred from the times in the file.
    pub is_stated: bool,
}
