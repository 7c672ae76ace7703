//! Tables of the solutions of loops of flows. A reliable system is mostly in one of few configurations, so
//! a loop is seldom solved twice. A table outlives a history, and has no bearing on any result.

use super::graph::{Graph, Work};
use super::layout::Allocator;
use crate::simulate::code::Address;
use guardsim_lang::gts::{Model, Type};
use rustc_hash::FxHashMap;

/// In expression terms: a smaller loop is solved as fast as it is looked up.
const WORTH_A_TABLE: u32 = 64;
/// With more inputs and outputs, the code to look a loop up would be too long to compile.
const MAX_CELLS: usize = 4000;
/// The words that all tables share, unless that leaves one with fewer than the least rows.
const WORDS: usize = 1 << 17;
const ROWS: (usize, usize) = (4, 4096);

/// The cells that go in each word: many Booleans, or one cell of another type.
pub type Packing = Vec<Vec<Address>>;

/// A row is the words of the inputs, then those of the outputs. It is found by a hash of the inputs.
pub struct Memo {
    /// The first word is of Booleans, and leaves its highest bit to show that a row is in use.
    pub inputs: Packing,
    pub outputs: Packing,
    pub start: Address,

    pub rows: usize,
}

fn pack(model: &Model, cells: &[Address]) -> Packing {
    let (booleans, others): (Vec<_>, Vec<_>) =
        cells.iter().partition(|&&cell| model.variables[cell].ty == Type::Boolean);
    let mut words: Packing = booleans.chunks(63).map(<[_]>::to_vec).collect();
    words.resize(words.len().max(1), Vec::new());
    words.extend(others.into_iter().map(|cell| vec![cell]));
    words
}

/// By the first variable of each loop that has one.
pub fn tables(model: &Model, graph: &Graph, memory: &mut Allocator) -> FxHashMap<Address, Memo> {
    let loops = graph.nodes.iter().filter_map(|node| {
        let Work::Loop(component) = &node.work else { return None };
        let mut inputs = Vec::new();
        node.work.for_each_read(model, &mut |cell| inputs.push(cell));
        inputs.sort_unstable();
        inputs.dedup();
        let is_worth_it = node.cost >= WORTH_A_TABLE && inputs.len() + component.variables.len() <= MAX_CELLS;
        is_worth_it.then(|| (component.variables[0], pack(model, &inputs), pack(model, &component.variables)))
    });
    let loops: Vec<_> = loops.collect();
    let share = WORDS / loops.len().max(1);
    let table = |(first, inputs, outputs): (Address, Packing, Packing)| {
        let width = inputs.len() + outputs.len();
        let rows = (share / width).clamp(ROWS.0, ROWS.1);
        (first, Memo { inputs, outputs, start: memory.take(rows * width), rows })
    };
    loops.into_iter().map(table).collect()
}
