//! The PRISM language: DTMC and CTMC models, and properties of a model in any language.

mod exclusive;
pub mod export;
mod expression;
mod lexer;
mod model;
mod moves;
mod names;
mod operators;
mod parse;
mod print;
mod properties;
mod syntax;

pub use properties::{Checker, Properties, Stated};

use crate::frontend::{Instance, Options};
use crate::source::{Diagnostic, Source};

/// The parsed files of a model.
pub(crate) struct Syntax {
    first: Source,
    tree: syntax::Tree,
    items: Vec<syntax::Item>,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Result<Self, Diagnostic> {
        let (tree, items) = parse::model(sources)?;
        if let Some(top) = &options.top {
            let message = format!("a PRISM model has no main block to choose, so no `{top}`");
            return Err(Diagnostic::error(message).help("leave out --top"));
        }
        Ok(Self { first: sources[0].clone(), tree, items })
    }

    pub fn constants(&self) -> Vec<String> {
        let name = |item: &syntax::Item| match item {
            syntax::Item::Constant(constant) => Some(constant.name.text().to_owned()),
            _ => None,
        };
        self.items.iter().filter_map(name).collect()
    }

    pub fn instantiate(&self, options: &Options) -> Result<Instance, Diagnostic> {
        let (model, warnings) = model::flatten(&self.tree, &self.items, &self.first, options)?;
        Ok(Instance { model, warnings, time_unit: None })
    }
}

/// A name of the flat model as a property must spell it.
pub fn property_name(name: &str) -> String {
    let source = Source::new("name", name);
    let is_plain = match lexer::tokens(&source, lexer::Dialect::Property)[..] {
        [only] => only.token == Some(lexer::Token::Name) && only.end - only.start == name.len(),
        _ => false,
    };
    if is_plain { name.into() } else { format!("'{name}'") }
}
