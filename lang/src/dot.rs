//! A flat model as a Graphviz graph: a cluster for each block, and an arrow from each variable to the flows,
//! levels and observers that are computed from it.

use crate::gts::{Model, Role};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

/// Blocks deeper than this are drawn as a part of the name.
const MAX_CLUSTER_DEPTH: usize = 32;

#[derive(Default)]
struct Cluster<'a> {
    /// Number, label and style.
    nodes: Vec<(usize, &'a str, &'static str)>,
    inner: BTreeMap<&'a str, Cluster<'a>>,
}

/// State variables are boxes, flows are ellipses, and observers have a double outline.
pub fn export(model: &Model) -> String {
    let variables = model.variables.iter().map(|variable| {
        (&variable.name, if variable.role == Role::State { "shape=box" } else { "shape=ellipse" })
    });
    let observers = model.observers.iter().map(|observer| (&observer.name, "shape=ellipse, peripheries=2"));
    let mut top = Cluster::default();
    for (node, (name, style)) in variables.chain(observers).enumerate() {
        let mut steps: Vec<_> = name.splitn(MAX_CLUSTER_DEPTH, '.').collect();
        let label = steps.pop().unwrap_or_default();
        let cluster =
            steps.into_iter().fold(&mut top, |cluster, step| cluster.inner.entry(step).or_default());
        cluster.nodes.push((node, label, style));
    }
    let mut edges = BTreeSet::new();
    for assignment in &model.assertion {
        assignment.for_each_read(&mut |read| _ = edges.insert((read, assignment.target)));
    }
    for level in &model.levels {
        level.rate.for_each_variable(&mut |read| _ = edges.insert((read, level.variable)));
    }
    for (index, observer) in model.observers.iter().enumerate() {
        observer.value.for_each_variable(&mut |read| _ = edges.insert((read, model.variables.len() + index)));
    }

    let mut text = format!("digraph {} {{\n  rankdir=LR;\n", quoted(&model.name));
    top.write(&mut text, "  ", &mut 0);
    for &(from, to) in &edges {
        if from == to || !edges.contains(&(to, from)) {
            _ = writeln!(text, "  n{from} -> n{to};");
        } else if from < to {
            _ = writeln!(text, "  n{from} -> n{to} [dir=both];");
        }
    }
    text + "}\n"
}

impl Cluster<'_> {
    fn write(&self, text: &mut String, indent: &str, count: &mut usize) {
        for (node, label, style) in &self.nodes {
            _ = writeln!(text, "{indent}n{node} [label={}, {style}];", quoted(label));
        }
        for (name, cluster) in &self.inner {
            *count += 1;
            _ = writeln!(text, "{indent}subgraph cluster{count} {{\n{indent}  label={};", quoted(name));
            cluster.write(text, &format!("{indent}  "), count);
            _ = writeln!(text, "{indent}}}");
        }
    }
}

/// Graphviz reads backslash escapes and entities even inside quotes.
fn quoted(name: &str) -> String {
    let text =
        name.replace('\\', r"\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ");
    format!("\"{text}\"")
}
