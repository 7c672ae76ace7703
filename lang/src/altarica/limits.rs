//! How large a model may be. Sizes are worked out before anything of that size is built.

use crate::source::{Diagnostic, Span};

/// The deepest nesting of expressions, instructions, blocks, `extends`, aliases, copies, synchronisations and
/// includes.
pub const MAX_NESTING: u32 = crate::gts::MAX_DEPTH;
/// The most blocks, instances and elements of arrays.
pub const MAX_OBJECTS: u64 = 2_000_000;
/// The most elements of one array, and the most turns of one loop.
pub const MAX_ELEMENTS: u64 = 2_000_000;
/// The most dimensions of one array, and the most arrays whose sizes follow from one another.
pub const MAX_DIMENSIONS: usize = 16;
/// Declarations, operators and operands of the whole flat model.
pub const MAX_TERMS: u64 = 50_000_000;
/// Terms that one call of an operator or a function expands to.
pub const MAX_EXPANSION: u64 = 1_000_000;
/// The most arguments of one operator or function.
pub const MAX_ARGUMENTS: usize = 1000;
/// Transitions that come from synchronisations.
pub const MAX_SYNCHRONISED: u64 = 1_000_000;
/// The length of all flat names together.
pub const MAX_NAME_BYTES: u64 = 1 << 30;

pub fn too_deep(what: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("{what} nested more than {MAX_NESTING} deep")).at(span)
}

pub fn too_large(limit: u64, what: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("the flat model would have more than {limit} {what}")).at(span)
}
