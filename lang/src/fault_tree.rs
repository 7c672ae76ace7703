//! Fault trees. Each offers the observer `failed`.
//!
//! A tree in continuous time is a [`Tree`], which `galileo` reads. `flatten` makes its flat model, `prune` keeps
//! its chain small, and `split` finds the modules that can be solved apart. Trees with masking and working
//! times, in discrete time, are another formalism, which `masking` reads and flattens.

mod flatten;
pub(crate) mod galileo;
pub(crate) mod masking;
mod prune;
mod split;
mod tree;

pub use split::{Input, Module, Split};
pub use tree::Tree;

use crate::assemble::Checked;
use crate::source::{Diagnostic, Span};

pub const FAILED: &str = "failed";

/// The end of the name of the event that repairs a basic event.
pub const REPAIRED: &str = ".repaired";

/// As [`Tree::split`], for the tree of a Galileo file.
pub fn split(
    source: &crate::source::Source,
    options: &crate::frontend::Options,
    only_or: bool,
) -> Option<Split> {
    galileo::Syntax::parse(std::slice::from_ref(source), options)
        .ok()?
        .instantiate(options)
        .ok()?
        .1
        .split(only_or)
}

/// The nodes that `roots` lead to, each after its inputs, which are taken from left to right.
/// `describe` gives the name and the place of a node, for the error that a cycle is.
fn bottom_up<'a>(
    count: usize,
    roots: impl IntoIterator<Item = usize>,
    inputs: impl Fn(usize) -> &'a [usize],
    describe: impl Fn(usize) -> (&'a str, &'a Span),
) -> Checked<Vec<usize>> {
    let (mut is_seen, mut is_open, mut order) = (vec![false; count], vec![false; count], Vec::new());
    for root in roots {
        let mut path = if is_seen[root] { Vec::new() } else { vec![(root, 0)] };
        while let Some((node, next)) = path.pop() {
            (is_seen[node], is_open[node]) = (true, true);
            let Some(&input) = inputs(node).get(next) else {
                is_open[node] = false;
                order.push(node);
                continue;
            };
            path.push((node, next + 1));
            if is_open[input] {
                let cycle = path.iter().map(|step| step.0).skip_while(|&step| step != input);
                let names: Vec<_> = cycle.take(20).map(|step| describe(step).0).collect();
                let (name, span) = describe(input);
                return Err(Diagnostic::error(format!("the gate `{name}` is among its own inputs"))
                    .at(span)
                    .note(format!("the cycle goes through {}", names.join(", "))));
            }
            if !is_seen[input] {
                path.push((input, 0));
            }
        }
    }
    Ok(order)
}

fn reserved(span: &Span) -> Diagnostic {
    Diagnostic::error(format!("the name `{FAILED}` stands for the failure of the whole tree"))
        .at(span)
        .help("choose another")
}
