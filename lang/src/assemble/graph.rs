//! Graphs over the indices of a list.

use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, EdgeFiltered, EdgeRef, Walker};

pub type Graph = DiGraph<(), ()>;

/// A depth-first search takes the edges out of a node in the order in which they are given here.
pub fn from_edges(nodes: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> Graph {
    let mut graph = Graph::with_capacity(nodes, 0);
    (0..nodes).for_each(|_| _ = graph.add_node(()));
    graph.extend_with_edges(edges.into_iter().map(|(from, to)| (from as u32, to as u32)));
    graph
}

/// `starts`, and the nodes that they lead to through nodes that are open.
pub fn reachable(
    graph: &Graph,
    starts: impl IntoIterator<Item = usize>,
    is_open: impl Fn(usize) -> bool,
) -> Vec<usize> {
    let open = EdgeFiltered::from_fn(graph, |edge| is_open(edge.target().index()));
    let mut search = Dfs::empty(graph);
    search.stack.extend(starts.into_iter().map(NodeIndex::new));
    search.iter(&open).map(NodeIndex::index).collect()
}
