//! Which events bring a model down, and how likely they are: what `cutsets`, `importance` and `sequences` share.
//!
//! `structure` splits a flat model into parts that share no state, under equations that join their outputs, and
//! `events` says what counts as an event in each. If the events of every part are independent (`independent`), the
//! model is a static fault tree. Otherwise `explore` finds which sets of events lead a part to each of its outputs,
//! `tracking` makes it remember which are in effect, and `distribution` solves or simulates it by itself. In
//! `tree` or `dependent` a decision diagram then joins the parts, and gives the [`Findings`]. `path` and `minimise` take one history down to its
//! minimal sequence.

mod dependent;
mod distribution;
mod events;
mod explore;
mod findings;
mod independent;
mod minimise;
mod open_psa;
mod path;
mod slice;
mod structure;
mod tracking;
mod tree;

pub use events::Marked;
pub use findings::{Basis, Figure, Findings, Importance, Request, rank};
pub use minimise::Minimiser;
pub use open_psa::to_open_psa;
pub use path::Path;
pub use tree::StaticTree;

use crate::bdd::Limits;
use crate::error::Result;
use crate::measure::context::{Context, Event};
use crate::numbers::grouped;
use guardsim_lang::gts::Expr;
use guardsim_lang::load::Loaded;

/// Runs `work` with limits on decision diagrams, and tells of their progress.
pub fn with_limits<T>(context: &Context, memory: usize, work: impl FnOnce(Limits) -> T) -> T {
    let watcher = |nodes: usize| {
        context.tell(Event::Solving(&format!("decision diagram: {} nodes", grouped(nodes as u64))))
    };
    work(Limits::new(memory, &context.cancel, &watcher))
}

/// A model as far as it could be reduced.
pub enum Reduced {
    Static(Box<StaticTree>),
    Dependent(Box<dependent::Parts>),
}

/// Compiles a model into equations over its events. With no date, probabilities are those of the long run.
pub fn reduce(context: &Context, loaded: &Loaded, down: &Expr, date: Option<f64>) -> Result<Reduced> {
    if let Some(tree) = StaticTree::of_open_psa(loaded, down, date) {
        return Ok(Reduced::Static(Box::new(tree)));
    }
    let parts = dependent::Parts::new(context, structure::Structure::new(loaded, down)?, date)?;
    Ok(match parts.as_static()? {
        Some(tree) => Reduced::Static(Box::new(tree)),
        None => Reduced::Dependent(Box::new(parts)),
    })
}

/// The model as a static tree, if each event has a law in closed form. It explores nothing, so it is quick.
pub fn static_tree(loaded: &Loaded, down: &Expr) -> Option<StaticTree> {
    let of_parts =
        || dependent::Parts::independent(structure::Structure::new(loaded, down).ok()?)?.as_static().ok()?;
    StaticTree::of_open_psa(loaded, down, None)
        .or_else(of_parts)
        .filter(|tree| tree.laws.iter().all(Option::is_some))
}

impl Reduced {
    pub fn analyse(&self, context: &Context, request: &Request) -> Result<Findings> {
        context.start_clock();
        with_limits(context, request.memory, |limits| match self {
            Self::Static(tree) => tree.analyse(request, limits),
            Self::Dependent(parts) => parts.analyse(context, request, limits),
        })
    }
}
