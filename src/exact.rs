//! The exact engine: the Markov chain of a model, and the values of properties with bounds on their errors.
//!
//! [`solve`], in `strategy`, decides which chains to build. `chain` explores the state space from the compiled
//! `rules`, and `vanishing` takes out the states that last no time. `solver` answers a property through `evaluate`
//! and `measures`, which hand the numbers to `bounded` (uniformisation) and `unbounded` (elimination and
//! iteration). `trees` and `modular` answer for a fault tree from the chains of its modules. `calendar` and `phases`
//! answer for a model whose fixed delays end on set dates, and `static_tree` for an Open-PSA tree, with no chain.

mod approx;
mod bounded;
mod calendar;
mod chain;
mod code;
mod control;
mod dispatch;
mod distribution;
mod effect;
mod eliminate;
mod evaluate;
mod export;
mod flows;
mod graph;
mod independence;
mod initial;
mod iterate;
mod matrix;
mod measures;
mod modular;
mod needs;
mod phases;
mod poisson;
mod rewards;
mod rules;
mod search;
mod solver;
mod squaring;
mod states;
mod static_tree;
mod strategy;
mod trees;
mod unbounded;
mod uniformisation;
mod vanishing;

pub use chain::{Extent, Size};
pub use control::{Control, Progress};
pub use distribution::distribution;
pub use export::to_prism;
pub use solver::{DEFAULT_PRECISION, Solution};
pub use static_tree::StaticQuery;
pub use strategy::{Answer, DEFAULT_BUDGET, Options, SMALL_BUDGET, solve};

use guardsim_lang::source::Diagnostic;

/// The bytes that building and solving a chain may take, unless another limit is given.
pub const DEFAULT_MEMORY: usize = 2 << 30;

/// Why the engine gives no answer.
#[derive(Clone, Debug)]
pub enum Refusal {
    NotMarkovian(Diagnostic),
    TooLarge(Diagnostic),
    /// The model is at fault in a reachable state.
    Fault(Diagnostic),
    Cancelled,
}

fn show_bytes(bytes: usize) -> String {
    let (unit, size) = [("GB", 1 << 30), ("MB", 1 << 20)]
        .into_iter()
        .find(|unit| bytes >= unit.1)
        .unwrap_or(("kB", 1 << 10));
    format!("{} {unit}", (10.0 * bytes as f64 / size as f64).round() / 10.0)
}

#[cfg(test)]
mod tests;
