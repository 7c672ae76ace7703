//! AltaRica 3.0. Text becomes tokens (`lexer`), a syntax tree (`parse`), a tree of objects (`layout`,
//! `objects`) and then a flat model (`flatten`, `typing`). `print` goes back from a flat model to text.

mod arrays;
mod ast;
mod definitions;
mod delays;
mod export;
mod flat_scope;
mod flatten;
mod indicator;
mod layout;
mod lexer;
mod limits;
mod lint;
mod objects;
mod parse;
mod print;
mod profiles;
mod project;
mod report;
mod study_files;
mod syntax_error;
mod tables;
mod typing;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/altarica/grammar.rs"
);

pub use export::export;
pub use flat_scope::{parse_expression, parse_part};
pub use indicator::indicator_parser;
pub use print::{print_delay, print_expr, print_name};
pub use study_files::{Mission, Statistics, read_indicators, read_mission};

use crate::frontend::{Instance, Options, Setting};
use crate::source::{Diagnostics, Source};
use crate::table::Table;
use std::sync::Arc;

/// Parsed `.alt` files and `.ar3w` projects.
pub(crate) struct Syntax {
    project: project::Project,
    main: String,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Result<Self, Diagnostics> {
        let project = project::Project::read(sources, options)?;
        // What is wrong with the definitions is reported with the other errors of an instance.
        let definitions =
            definitions::Definitions::new(&project.items, &mut Default::default(), &mut Default::default());
        let main = definitions.main(options.top.as_deref())?.name.text.to_string();
        Ok(Self { project, main })
    }

    pub fn sources(&self) -> &[Source] {
        &self.project.sources
    }

    pub fn tables(&self, settings: &[Setting]) -> Vec<Arc<Table>> {
        self.project.tables.in_use(settings)
    }

    pub fn main(&self) -> &str {
        &self.main
    }

    pub fn instantiate(&self, options: &Options) -> Result<Instance, Diagnostics> {
        let (model, warnings) = flatten::flatten(&self.project, &self.main, options)?;
        Ok(Instance { model, warnings, time_unit: None })
    }
}
