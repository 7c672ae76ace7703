//! How this process was started. The command is a program of its own, or runs inside Python.

use std::ffi::OsString;
use std::sync::OnceLock;

#[derive(Default)]
pub struct Invocation {
    /// The words that start the command again; if there is none, that is this executable.
    pub program: Vec<OsString>,
    pub arguments: Vec<OsString>,
}

static INVOCATION: OnceLock<Invocation> = OnceLock::new();

impl Invocation {
    pub fn remember(self) -> &'static Self {
        INVOCATION.get_or_init(|| self)
    }

    pub fn get() -> &'static Self {
        INVOCATION.get_or_init(Self::default)
    }

    pub fn program(&self) -> std::io::Result<Vec<OsString>> {
        Ok(if self.program.is_empty() { vec![std::env::current_exe()?.into()] } else { self.program.clone() })
    }
}
