//! Fault trees. Each offers the observer `failed`.
//!
//! A tree in continuous time is a [`Tree`], which `galileo` reads. `flatten` makes its flat model, `prune` keeps
//! its chain small, and `split` finds the modules that can be solved apart, once `cascade` has dropped the
//! dependencies that act too late to matter. Trees with masking and working
//! times, in discrete time, are another formalism, which `masking` reads and flattens. The static trees that `open_psa`
//! reads have negations and any law, and come with the [`BasicEvents`] that decision diagrams need.

mod cascade;
mod flatten;
pub(crate) mod galileo;
pub(crate) mod masking;
pub(crate) mod open_psa;
mod prune;
mod split;
mod tree;
mod unavailability;

pub use split::{Input, Module, Split};
pub use tree::Tree;
pub use unavailability::*;

use crate::assemble::{Checked, graph};
use crate::source::{Diagnostic, Span};
use petgraph::algo::astar;
use petgraph::graph::NodeIndex;
use petgraph::visit::DfsPostOrder;

pub const FAILED: &str = "failed";

/// The end of the name of the event that fails a basic event, and of the one that repairs it.
pub const FAILS: &str = ".fails";
pub const REPAIRED: &str = ".repaired";

/// The property that asks the probability of the top at a date, by default the usual mission time.
pub fn top_probability(date: Option<&str>) -> String {
    let date = date.map_or_else(|| DEFAULT_MISSION_TIME.to_string(), String::from);
    format!("P=? [ F[{date},{date}] {FAILED} ]")
}

/// The nodes that `roots` lead to, each after its inputs, which are taken from left to right.
/// `describe` gives the name and the place of a node, for the error that a cycle is.
fn bottom_up<'a>(
    count: usize,
    roots: impl IntoIterator<Item = usize>,
    inputs: impl Fn(usize) -> &'a [usize],
    describe: impl Fn(usize) -> (&'a str, &'a Span),
) -> Checked<Vec<usize>> {
    let graph = graph::from_edges(
        count,
        (0..count).flat_map(|node| inputs(node).iter().map(move |&input| (node, input))),
    );
    let (mut search, mut order, mut is_done) = (DfsPostOrder::empty(&graph), Vec::new(), vec![false; count]);
    for root in roots {
        search.move_to(NodeIndex::new(root));
        while let Some(node) = search.next(&graph) {
            // An input that is not yet done is one that the search came through.
            if let Some(&input) = inputs(node.index()).iter().find(|&&input| !is_done[input]) {
                let cycle =
                    astar(&graph, NodeIndex::new(input), |it| it == node, |_| 1, |_| 0).unwrap_or_default().1;
                let names: Vec<_> = cycle.iter().take(20).map(|step| describe(step.index()).0).collect();
                let (name, span) = describe(input);
                return Err(Diagnostic::error(format!("the gate `{name}` is among its own inputs"))
                    .at(span)
                    .note(format!("the cycle goes through {}", names.join(", "))));
            }
            is_done[node.index()] = true;
            order.push(node.index());
        }
    }
    Ok(order)
}

fn reserved(span: &Span) -> Diagnostic {
    Diagnostic::error(format!("the name `{FAILED}` stands for the failure of the whole tree"))
        .at(span)
        .help("choose another")
}
