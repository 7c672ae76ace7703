//! A state machine, whichever file it came from.

use super::label::Label;
use crate::assemble::formula::Text;
use crate::assemble::{Builder, Checked};
use crate::source::{Diagnostic, Span};

pub type VertexId = usize;
pub type RegionId = usize;
pub type EdgeId = usize;

/// The machine itself: the state that has the top regions.
pub const ROOT: VertexId = 0;

/// The deepest nesting of states, the longest row of junctions, and the longest chain of parameters defined by
/// others.
pub const MAX_NESTING: usize = 100;

/// Vertices and edges, with each use of a submachine counted.
const MAX_PARTS: usize = 1_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    State,
    Final,
    Initial,
    Choice,
    Junction,
    Fork,
    Join,
    Terminate,
    /// These two lie in the state whose border they are on, until `normalise` puts them beside it.
    EntryPoint,
    ExitPoint,
}

#[derive(Clone)]
pub struct Vertex {
    /// May be empty, and need not be unique.
    pub name: String,
    pub kind: Kind,
    pub region: RegionId,
    pub regions: Vec<RegionId>,
    /// Whether it was added by `normalise`. Queries do not see such a vertex.
    pub is_implied: bool,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reach {
    External,
    /// The transition does not leave its source state.
    Local,
    /// The transition consumes its trigger and changes no state.
    Internal,
}

#[derive(Clone)]
pub struct Edge {
    pub source: VertexId,
    pub target: VertexId,
    pub label: Label,
    pub reach: Reach,
    pub span: Span,
}

#[derive(Clone)]
pub struct Declaration {
    pub name: Text,
    pub value: Option<Text>,
    /// Whether it is a parameter even if no label uses it.
    pub is_explicit: bool,
}

#[derive(Clone)]
pub struct Chart {
    pub vertices: Vec<Vertex>,
    /// The state that has each region.
    pub owners: Vec<VertexId>,
    pub edges: Vec<Edge>,
    pub declarations: Vec<Declaration>,
    /// The unit of time, if the file gives one.
    pub unit: Option<Text>,
    pub behaviours: Vec<Span>,
    /// Which of the diagrams of its files this is, from 1.
    pub number: String,
    /// The warnings of the reader.
    pub warnings: Vec<Diagnostic>,
    /// The edges whose text is a trigger only if `--set` gives it a rate, in order.
    pub tentative: Vec<EdgeId>,
}

pub fn history(span: &Span) -> Diagnostic {
    let error = Diagnostic::error("history states are not supported").at(span);
    error.help("keep what must be remembered in a concurrent region, and test it in the guards of a choice")
}

pub fn deferral(span: &Span) -> Diagnostic {
    Diagnostic::error("deferred triggers are not supported").at(span)
}

pub fn rated_state(span: &Span) -> Diagnostic {
    Diagnostic::error("a rate, a delay or a probability belongs on a transition, not on a state").at(span)
}

pub fn too_deep(what: &str, span: &Span) -> Diagnostic {
    Diagnostic::error(format!("{what} more than {MAX_NESTING} deep")).at(span)
}

impl Chart {
    /// Region 0 holds the root alone.
    pub fn new(span: Span) -> Self {
        let root = Vertex {
            name: String::new(),
            kind: Kind::State,
            region: 0,
            regions: Vec::new(),
            is_implied: true,
            span,
        };
        let (edges, declarations, behaviours, number, warnings, tentative) = Default::default();
        Self {
            vertices: vec![root],
            owners: vec![ROOT],
            edges,
            declarations,
            unit: None,
            behaviours,
            number,
            warnings,
            tentative,
        }
    }

    /// Where a tentative trigger is not set, the edge of a state's description is dropped, and any other edge
    /// takes no time.
    pub fn resolve_tentative_triggers(&mut self, builder: &mut Builder) {
        let mut is_kept = vec![true; self.edges.len()];
        for id in std::mem::take(&mut self.tentative) {
            let edge = &mut self.edges[id];
            let Some(Text { text, span }) = edge.label.trigger.take_if(|it| !builder.is_set(&it.text)) else {
                continue;
            };
            if edge.reach == Reach::Internal {
                is_kept[id] = false;
            } else {
                let warning =
                    Diagnostic::warning(format!("`{text}` has no trigger and no rate, so it takes no time"));
                builder.warn(warning.at(&span).help(format!("--set {text}=RATE gives it a rate")));
            }
        }
        let mut is_kept = is_kept.into_iter();
        self.edges.retain(|_| is_kept.next() == Some(true));
    }

    pub fn add_region(&mut self, owner: VertexId) -> RegionId {
        self.vertices[owner].regions.push(self.owners.len());
        self.owners.push(owner);
        self.owners.len() - 1
    }

    pub fn add_vertex(&mut self, name: &str, kind: Kind, region: RegionId, span: &Span) -> VertexId {
        self.vertices.push(Vertex {
            name: name.into(),
            kind,
            region,
            regions: Vec::new(),
            is_implied: false,
            span: span.clone(),
        });
        self.vertices.len() - 1
    }

    pub fn check_size(&self, span: &Span) -> Checked<()> {
        if self.vertices.len() + self.edges.len() > MAX_PARTS {
            let message = format!("this machine has more than {MAX_PARTS} states and transitions");
            return Err(Diagnostic::error(message).at(span));
        }
        Ok(())
    }

    pub fn kind(&self, vertex: VertexId) -> Kind {
        self.vertices[vertex].kind
    }

    pub fn region(&self, vertex: VertexId) -> RegionId {
        self.vertices[vertex].region
    }

    pub fn parent(&self, vertex: VertexId) -> VertexId {
        self.owners[self.region(vertex)]
    }

    /// The vertex and the states around it, from the inside out, without the root.
    pub fn outwards(&self, vertex: VertexId) -> impl Iterator<Item = VertexId> {
        std::iter::successors(Some(vertex), |&inner| Some(self.parent(inner))).take_while(|&it| it != ROOT)
    }

    /// The vertex of `region` that is or holds this one.
    pub fn lift(&self, vertex: VertexId, region: RegionId) -> Option<VertexId> {
        self.outwards(vertex).find(|&outer| self.region(outer) == region)
    }

    /// The innermost region that holds all of these, of which there is at least one.
    pub fn common_region(&self, vertices: &[VertexId]) -> Option<RegionId> {
        let regions = |vertex| {
            let mut regions: Vec<_> = self.outwards(vertex).map(|outer| self.region(outer)).collect();
            regions.reverse();
            regions
        };
        let mut common = regions(vertices[0]);
        for &other in &vertices[1..] {
            common.truncate(common.iter().zip(regions(other)).take_while(|(a, b)| *a == b).count());
        }
        common.pop()
    }

    /// Whether any two of them are concurrent: in different regions of one state.
    pub fn any_concurrent(&self, vertices: impl IntoIterator<Item = VertexId>) -> bool {
        let mut seen = rustc_hash::FxHashMap::default();
        let mut steps = vertices.into_iter().flat_map(|vertex| self.outwards(vertex));
        steps.any(|step| *seen.entry(self.parent(step)).or_insert(self.region(step)) != self.region(step))
    }

    /// Whether every two of them are concurrent.
    pub fn all_concurrent(&self, vertices: &[VertexId]) -> bool {
        // For each region: its vertex that is or contains one of `vertices`, and whether it is that vertex itself.
        let mut seen = rustc_hash::FxHashMap::default();
        vertices.iter().all(|&vertex| {
            self.outwards(vertex).all(|step| {
                let here = (step, step == vertex);
                seen.insert(self.region(step), here).is_none_or(|before| before == here && !here.1)
            })
        })
    }

    /// The edges that leave each vertex, and those that reach it.
    pub fn adjacency(&self) -> [Vec<Vec<EdgeId>>; 2] {
        let [mut outgoing, mut incoming] = [(); 2].map(|()| vec![Vec::new(); self.vertices.len()]);
        for (id, edge) in self.edges.iter().enumerate() {
            outgoing[edge.source].push(id);
            incoming[edge.target].push(id);
        }
        [outgoing, incoming]
    }

    /// The name, or for want of one what kind of thing it is.
    pub fn name(&self, vertex: VertexId) -> &str {
        match (self.vertices[vertex].name.as_str(), self.kind(vertex)) {
            ("", Kind::State) => "state",
            ("", Kind::Final) => "final",
            ("", Kind::Initial) => "initial",
            ("", Kind::Choice) => "choice",
            ("", Kind::Junction) => "junction",
            ("", Kind::Fork) => "fork",
            ("", Kind::Join) => "join",
            ("", Kind::Terminate) => "terminate",
            ("", Kind::EntryPoint) => "entry",
            ("", Kind::ExitPoint) => "exit",
            (name, _) => name,
        }
    }
}
