//! Rewrites what people draw into plain UML. Afterwards:
//!
//! - only edges from states and joins wait for anything, and edges into a join have no label;
//! - there are no entry or exit points, and no empty regions;
//! - the targets of a fork are concurrent, and so are the sources of a join.

use super::chart::*;
use super::label::Label;
use crate::assemble::{Builder, Checked, graph};
use crate::source::Diagnostic;
use petgraph::Direction::{Incoming, Outgoing};
use petgraph::graph::NodeIndex;
use rustc_hash::FxHashSet;

pub fn normalise(builder: &mut Builder, chart: &mut Chart) -> Checked<()> {
    check_depth(chart)?;
    replace_points(chart);
    sort_bars(chart);
    add_waiting_states(builder, chart)?;
    for fork in 0..chart.vertices.len() {
        if chart.kind(fork) == Kind::Fork {
            infer_regions(builder, chart, fork)?;
        }
    }
    check_depth(chart)?;
    let used: FxHashSet<_> = chart.vertices.iter().map(|vertex| vertex.region).collect();
    chart.vertices.iter_mut().for_each(|vertex| vertex.regions.retain(|region| used.contains(region)));
    check_ends(chart)
}

fn check_depth(chart: &Chart) -> Checked<()> {
    match (0..chart.vertices.len()).find(|&vertex| chart.outwards(vertex).nth(MAX_NESTING).is_some()) {
        Some(vertex) => Err(too_deep("states are nested", &chart.vertices[vertex].span)),
        None => Ok(()),
    }
}

fn connect(chart: &mut Chart, source: VertexId, target: VertexId) {
    let span = chart.vertices[source].span.clone();
    chart.edges.push(Edge { source, target, label: Label::default(), reach: Reach::External, span });
}

fn imply(chart: &mut Chart, name: String, kind: Kind, beside: VertexId) -> VertexId {
    let span = chart.vertices[beside].span.clone();
    let vertex = chart.add_vertex(&name, kind, chart.region(beside), &span);
    chart.vertices[vertex].is_implied = true;
    vertex
}

/// A point on the border of a state is a junction, a fork or a join beside it.
fn replace_points(chart: &mut Chart) {
    let [outgoing, incoming] = chart.adjacency();
    for point in 0..chart.vertices.len() {
        let (state, kind) = (chart.parent(point), chart.kind(point));
        let inner: Vec<_> = match kind {
            Kind::EntryPoint => outgoing[point].iter().map(|&edge| chart.edges[edge].target).collect(),
            Kind::ExitPoint => incoming[point].iter().map(|&edge| chart.edges[edge].source).collect(),
            _ => continue,
        };
        let is_bar = inner.len() > 1 && chart.all_concurrent(&inner);
        chart.vertices[point].kind = match kind {
            Kind::ExitPoint if state == ROOT && outgoing[point].is_empty() => Kind::Final,
            Kind::EntryPoint if is_bar => Kind::Fork,
            Kind::ExitPoint if is_bar => Kind::Join,
            _ => Kind::Junction,
        };
        if state != ROOT {
            chart.vertices[point].region = chart.region(state);
        } else if let Some(&edge) = incoming[point].first().or(outgoing[point].first()) {
            let Edge { source, target, .. } = chart.edges[edge];
            let top = chart.outwards(if source == point { target } else { source }).last().unwrap_or(point);
            chart.vertices[point].region = chart.region(top);
        }
        if kind == Kind::EntryPoint && inner.is_empty() && state != ROOT {
            connect(chart, point, state);
        }
    }
}

/// PlantUML draws forks and joins alike, so their edges say which is which. One that is both is split.
fn sort_bars(chart: &mut Chart) {
    let [outgoing, incoming] = chart.adjacency();
    for bar in 0..chart.vertices.len() {
        if !matches!(chart.kind(bar), Kind::Fork | Kind::Join) {
            continue;
        }
        let (ins, outs) = (incoming[bar].len(), outgoing[bar].len());
        let sources: Vec<_> = incoming[bar].iter().map(|&edge| chart.edges[edge].source).collect();
        let is_unlabelled = outgoing[bar].iter().all(|&edge| chart.edges[edge].label.is_empty());
        if ins > 1 && (outs == 1 || chart.all_concurrent(&sources)) {
            chart.vertices[bar].kind = Kind::Join;
        } else if ins == 1 && outs > 1 && is_unlabelled {
            chart.vertices[bar].kind = Kind::Fork;
        }
        if chart.kind(bar) == Kind::Join && outs > 1 && is_unlabelled {
            let fork = imply(chart, format!("{}_fork", chart.name(bar)), Kind::Fork, bar);
            outgoing[bar].iter().for_each(|&edge| chart.edges[edge].source = fork);
            connect(chart, bar, fork);
        }
    }
}

/// Where an edge waits and UML has no state to wait in, there is one.
fn add_waiting_states(builder: &mut Builder, chart: &mut Chart) -> Checked<()> {
    for id in 0..chart.edges.len() {
        let Edge { source, ref mut label, .. } = chart.edges[id];
        match chart.vertices[source].kind {
            Kind::Choice | Kind::Junction if label.waits() => chart.vertices[source].kind = Kind::State,
            Kind::Initial if label.timing.is_none() => {
                if let Some(trigger) = label.trigger.take() {
                    let message =
                        format!("the trigger `{}` is ignored: a region starts at once", trigger.text);
                    builder.warn(Diagnostic::warning(message).at(&trigger.span));
                }
            }
            Kind::Initial => {
                chart.vertices[source].kind = Kind::State;
                chart.vertices[source].name = format!("{}_state", chart.name(source));
                let initial = imply(chart, String::new(), Kind::Initial, source);
                connect(chart, initial, source);
            }
            _ => {}
        }
    }
    for id in 0..chart.edges.len() {
        let Edge { mut source, target, ref label, ref span, .. } = chart.edges[id];
        let (waits, is_empty) = (label.waits(), label.is_empty());
        if chart.kind(source) == Kind::Fork && !waits && !is_empty {
            return Err(Diagnostic::error("a branch of a fork cannot have a guard")
                .at(span)
                .help("use a choice"));
        }
        if chart.kind(source) == Kind::Fork && waits {
            let beside = if chart.kind(target) == Kind::Join { source } else { target };
            let state = imply(chart, format!("before_{}", chart.name(target)), Kind::State, beside);
            connect(chart, source, state);
            (chart.edges[id].source, source) = (state, state);
        }
        if chart.kind(target) == Kind::Join
            && (!is_empty || !matches!(chart.kind(source), Kind::State | Kind::Final))
        {
            let state = imply(chart, format!("after_{}", chart.name(source)), Kind::State, source);
            chart.edges[id].target = state;
            connect(chart, state, target);
        }
    }
    Ok(())
}

/// If a fork leads to several vertices of one region, each gets a region of its own, in a new state,
/// with all that can be reached only through it.
fn infer_regions(builder: &mut Builder, chart: &mut Chart, fork: VertexId) -> Checked<()> {
    builder.spend(chart.edges.len() / 16, &chart.vertices[fork].span)?;
    let targets: Vec<_> =
        chart.edges.iter().filter(|edge| edge.source == fork).map(|edge| edge.target).collect();
    if chart.all_concurrent(&targets) {
        return Ok(());
    }
    let refusal = |why: String| {
        Diagnostic::error(format!("the branches of `{}` are not concurrent: {why}", chart.name(fork)))
            .at(&chart.vertices[fork].span)
            .help("put each branch in a region of its own, in one composite state")
    };
    let common = chart.common_region(&targets);
    let mut heads: Vec<_> = targets.iter().filter_map(|&target| chart.lift(target, common?)).collect();
    heads.sort_unstable();
    heads.dedup();
    if heads.len() < 2 {
        return Err(refusal("two of them lead into one region".into()));
    }
    builder.spend(chart.edges.len() * heads.len() / 16, &chart.vertices[fork].span)?;
    let region = chart.region(heads[0]);
    // The edges as they are seen from that region. The root stands for all that is outside it.
    let lifted = |vertex| if vertex == fork { fork } else { chart.lift(vertex, region).unwrap_or(ROOT) };
    let ends = |edge: &Edge| (lifted(edge.source), chart.lift(edge.target, region).unwrap_or(ROOT));
    let arrows = graph::from_edges(chart.vertices.len(), chart.edges.iter().map(ends));
    let around = |direction, vertex| {
        arrows.neighbors_directed(NodeIndex::new(vertex), direction).map(NodeIndex::index)
    };
    let mut branches = Vec::new();
    for &head in &heads {
        let is_open = |it: VertexId| it != ROOT && it != fork && heads.binary_search(&it).is_err();
        let mut branch = FxHashSet::from_iter(graph::reachable(&arrows, [head], is_open));
        let is_entered =
            |&it: &VertexId| it != head && around(Incoming, it).any(|source| !branch.contains(&source));
        let shared = graph::reachable(&arrows, branch.iter().copied().filter(is_entered), |it| {
            it != head && branch.contains(&it)
        });
        shared.iter().for_each(|vertex| _ = branch.remove(vertex));
        if around(Incoming, head).any(|it| !branch.contains(&it) && chart.kind(it) != Kind::Fork) {
            return Err(refusal(format!("`{}` is also reached without it", chart.name(head))));
        }
        let exits =
            branch.iter().flat_map(|&vertex| around(Outgoing, vertex)).filter(|it| !branch.contains(it));
        if let Some(exit) = exits.filter(|&it| it != ROOT && chart.kind(it) != Kind::Join).min() {
            let (head, exit, fork) = (chart.name(head), chart.name(exit), &chart.vertices[fork].span);
            let message =
                format!("when the branch of `{head}` goes to `{exit}`, the other branches of this fork end");
            builder.warn(Diagnostic::warning(message).at(fork).help("a join would wait for them"));
        }
        branches.push(branch);
    }
    let state = imply(chart, format!("{}_branches", chart.name(fork)), Kind::State, heads[0]);
    for branch in branches {
        let region = chart.add_region(state);
        branch.into_iter().for_each(|vertex| chart.vertices[vertex].region = region);
    }
    Ok(())
}

fn check_ends(chart: &Chart) -> Checked<()> {
    let [outgoing, incoming] = chart.adjacency();
    let mut initials = FxHashSet::default();
    for (id, Vertex { kind, region, span, .. }) in chart.vertices.iter().enumerate() {
        let faulty = |what: &str| Err(Diagnostic::error(format!("`{}` {what}", chart.name(id))).at(span));
        let sources = || incoming[id].iter().map(|&edge| chart.edges[edge].source).collect::<Vec<_>>();
        let leaves = |&edge: &EdgeId| chart.kind(chart.edges[edge].target) != Kind::Join;
        match kind {
            Kind::State => {}
            Kind::Final | Kind::Terminate if outgoing[id].iter().any(leaves) => {
                return faulty("is an end, so no transition can leave it");
            }
            Kind::Final | Kind::Terminate => {}
            Kind::Initial if !initials.insert(region) => {
                return faulty("is the second initial node of its region");
            }
            _ if outgoing[id].is_empty() && (*kind == Kind::Initial || !incoming[id].is_empty()) => {
                return faulty("has no way out");
            }
            Kind::Join if !chart.all_concurrent(&sources()) => {
                let help = "a join waits for all its sources, each in a region of its own; a junction merges";
                return faulty("joins states that are never active together")
                    .map_err(|error| error.help(help));
            }
            _ => {}
        }
    }
    Ok(())
}
