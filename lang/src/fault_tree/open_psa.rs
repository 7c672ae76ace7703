//! Static fault trees in the Open-PSA Model Exchange Format.
//!
//! `read` collects the definitions of all files, and `link` finds what their names refer to. For each set of
//! parameters, `values` works out the law of each basic event, with `common_cause` for the groups, and `flatten`
//! makes a flat model whose events are down with those very probabilities.

mod common_cause;
mod flatten;
mod link;
mod read;
mod syntax;
mod values;

use super::BasicEvents;
use crate::assemble::{Builder, Checked};
use crate::frontend::{Instance, Options};
use crate::gts::Time;
use crate::source::{Source, xml};

pub(crate) struct Syntax {
    definitions: syntax::Definitions,
    tree: link::Linked,
}

/// Whether an XML file is in this format, by its root element.
pub(crate) fn is_open_psa(source: &Source) -> bool {
    xml::root_name(source.text())
        .is_some_and(|root| read::ROOTS.contains(&root) || root.starts_with("define-"))
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Checked<Self> {
        let mut definitions = read::read(sources)?;
        Ok(Self { tree: link::link(&mut definitions, options.top.as_deref())?, definitions })
    }

    /// Included ones too.
    pub fn sources(&self) -> &[Source] {
        &self.definitions.sources
    }

    pub fn top(&self) -> &str {
        &self.definitions.elements[self.tree.top].path
    }

    fn builder<'a>(&self, options: &'a Options) -> Builder<'a> {
        let source = self.definitions.elements[self.tree.top].name.source();
        Builder::new(source.unwrap_or(&self.sources()[0]), Time::Continuous, options)
    }

    /// The same events as [`Self::instantiate`] gives, without their variables, and at less cost.
    pub fn basic_events(&self, options: &Options) -> Checked<BasicEvents> {
        Ok(values::evaluate(&mut self.builder(options), &self.definitions, &self.tree)?.basic)
    }

    pub fn instantiate(&self, options: &Options) -> Checked<(Instance, BasicEvents)> {
        let mut builder = self.builder(options);
        self.definitions.warnings.iter().for_each(|warning| builder.warn(warning.clone()));
        let mut values = values::evaluate(&mut builder, &self.definitions, &self.tree)?;
        flatten::flatten(&mut builder, &self.definitions, &self.tree, &mut values)?;
        Ok((builder.finish()?, values.basic))
    }
}
