//! Dynamic fault trees in the Galileo format. `parse` reads the statements, and `check` makes a tree of them.

mod check;
mod lexer;
mod parse;

use super::Tree;
use crate::assemble::{Builder, Checked, only_file};
use crate::frontend::{Instance, Options};
use crate::gts::Time;
use crate::source::Source;

pub(crate) struct Syntax {
    source: Source,
    file: parse::File,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Checked<Self> {
        let source = only_file(sources, options, "a fault tree")?;
        Ok(Self { source: source.clone(), file: parse::parse(source)? })
    }

    pub fn instantiate(&self, options: &Options) -> Checked<(Instance, Tree)> {
        let mut builder = Builder::new(&self.source, Time::Continuous, options);
        let tree = check::tree(&mut builder, &self.file)?;
        super::flatten::whole(&mut builder, &tree)?;
        Ok((builder.finish()?, tree))
    }
}
