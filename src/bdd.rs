//! Decision diagrams: the probability, the minimal cut sets and the importance factors of a Boolean function.
//!
//! [`Equations`] make a [`Circuit`] of a flat model's assertion. That is simplified and split into modules. Each module gets a binary decision diagram in `function`, with
//! the variable order that wins a race in `order`; together they are a [`Diagram`]. Its [`CutSets`] are
//! zero-suppressed diagrams, which are counted without being listed. `cut_off` gives bounds where all that is too
//! large. A [`Joint`] diagram is for variables that are independent only from one group to the next.

mod circuit;
mod cut_off;
mod cut_sets;
mod diagram;
mod equations;
mod function;
mod joint;
mod listing;
mod modules;
mod order;
mod sets;
mod simplify;
mod table;
#[cfg(test)]
mod tests;
mod unions;

pub use circuit::{Circuit, Gate, Literal};
pub use cut_off::CutOff;
pub use cut_sets::CutSets;
pub use diagram::{Conditional, Diagram};
pub use equations::{Cases, Equations};
pub use joint::{Joint, Multiway};
pub use table::Limits;
