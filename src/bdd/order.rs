//! Variable orders. The size of a diagram turns on its order and no heuristic suits every tree, so several race.

use super::circuit::{Circuit, Gate, Literal, Visit};
use super::function::Construction;
use super::table::{Edge, Limits};
use std::cmp::Reverse;

/// The work of the first round, beyond what any circuit of that size needs. Each further round has twice as much.
const FIRST_ROUND: u64 = 10_000;
/// Past these amounts of work, only so many orders go on: those that have done the most gates.
const SURVIVORS: [(u64, usize); 2] = [(2_000_000, 2), (12_000_000, 1)];
/// The most steps for a heuristic that is quadratic.
const MAX_QUADRATIC: usize = 100_000_000;
const FORCE_ROUNDS: usize = 60;

fn variable(circuit: &Circuit, node: usize) -> Option<usize> {
    if let Gate::Variable(variable) = circuit.gates()[node] { Some(variable) } else { None }
}

/// The nodes that are variables, as a depth-first search meets them.
fn depth_first<K: Ord>(circuit: &Circuit, root: Literal, rank: impl Fn(usize) -> K) -> Vec<usize> {
    let mut order = Vec::new();
    circuit.search(root, rank, |node, visit| {
        order.extend((visit == Visit::Enter && variable(circuit, node).is_some()).then_some(node));
    });
    order
}

/// Depth first, with the inputs that have the most variables under them first.
fn largest_first(circuit: &Circuit, root: Literal) -> Option<Vec<usize>> {
    let variables = depth_first(circuit, root, |_| ());
    let (mut counts, mut bits) = (vec![0; root.node() + 1], vec![0u64; root.node() + 1]);
    if variables.len() / 64 * circuit.size() > MAX_QUADRATIC {
        return Some(variables);
    }
    for chunk in variables.chunks(64) {
        bits.fill(0);
        chunk.iter().enumerate().for_each(|(bit, &node)| bits[node] = 1 << bit);
        for node in 0..bits.len() {
            bits[node] = circuit.inputs(node).iter().fold(bits[node], |all, input| all | bits[input.node()]);
            counts[node] += bits[node].count_ones();
        }
    }
    Some(depth_first(circuit, root, |node| Reverse(counts[node])))
}

/// Depth first, with the inputs that the most gates read first.
fn shared_first(circuit: &Circuit, root: Literal) -> Option<Vec<usize>> {
    let readers = circuit.readers(root);
    Some(depth_first(circuit, root, |node| Reverse(readers[node])))
}

/// Each gate shares its weight among its inputs. The heaviest variable is taken out, and the weights are shared
/// again (Minato, Ishiura and Yajima, 1990).
fn heaviest_first(circuit: &Circuit, root: Literal) -> Option<Vec<usize>> {
    let (mut left, mut order) = (depth_first(circuit, root, |_| ()), Vec::new());
    if left.len() * circuit.size() > MAX_QUADRATIC {
        return None;
    }
    // How many inputs of each gate still have a variable under them; 1 for a variable that is left.
    let (mut live, mut weights) = (vec![0u32; root.node() + 1], vec![0.0f64; root.node() + 1]);
    left.iter().for_each(|&node| live[node] = 1);
    while !left.is_empty() {
        for node in (0..live.len()).filter(|&node| !circuit.inputs(node).is_empty()) {
            live[node] = circuit.inputs(node).iter().map(|input| live[input.node()].min(1)).sum();
        }
        weights.fill(0.0);
        weights[root.node()] = 1.0;
        for node in (0..live.len()).rev().filter(|&node| live[node] > 0) {
            let share = weights[node] / f64::from(live[node]);
            circuit.inputs(node).iter().for_each(|input| weights[input.node()] += share);
        }
        let heaviest =
            (0..left.len()).rev().max_by(|&a, &b| weights[left[a]].total_cmp(&weights[left[b]]))?;
        live[left[heaviest]] = 0;
        order.push(left.remove(heaviest));
    }
    Some(order)
}

/// Moves each node towards the middle of the gates that it belongs to (FORCE: Aloul, Markov and Sakallah, 2003).
fn close_together(circuit: &Circuit, root: Literal) -> Option<Vec<usize>> {
    let (mut nodes, mut places) = (Vec::new(), vec![0.0; root.node() + 1]);
    circuit.search(root, |_| (), |node, visit| nodes.extend((visit == Visit::Leave).then_some(node)));
    for _ in 0..FORCE_ROUNDS {
        nodes.iter().enumerate().for_each(|(place, &node)| places[node] = place as f64);
        let mut pulls = vec![[0.0f64; 2]; places.len()];
        for &gate in nodes.iter().filter(|&&node| !circuit.inputs(node).is_empty()) {
            let members = || circuit.inputs(gate).iter().map(|input| input.node()).chain([gate]);
            let middle = members().map(|node| places[node]).sum::<f64>() / members().count() as f64;
            members().for_each(|node| pulls[node] = [pulls[node][0] + middle, pulls[node][1] + 1.0]);
        }
        nodes.sort_by(|&a, &b| (pulls[a][0] / pulls[a][1]).total_cmp(&(pulls[b][0] / pulls[b][1])));
    }
    nodes.retain(|&node| variable(circuit, node).is_some());
    Some(nodes)
}

fn variables(circuit: &Circuit, nodes: Vec<usize>) -> Vec<usize> {
    nodes.into_iter().filter_map(|node| variable(circuit, node)).collect()
}

/// The variables under `root`, in the order that most often does well.
pub fn likely(circuit: &Circuit, root: Literal) -> Vec<usize> {
    variables(circuit, largest_first(circuit, root).unwrap_or_default())
}

/// The level of each of `count` variables. Those that `order` leaves out get level 0, and must not be read.
pub fn levels(order: &[usize], count: usize) -> Vec<u32> {
    let mut levels = vec![0; count];
    order.iter().zip(0..).for_each(|(&variable, level)| levels[variable] = level);
    levels
}

/// The first construction to finish, with its root. `arrange` turns an order into the level of each variable. The
/// work of all is taken from `limits`.
pub fn race<'a>(
    circuit: &'a Circuit,
    root: Literal,
    arrange: impl Fn(&[usize]) -> Vec<u32>,
    limits: &mut Limits<'a>,
) -> Option<(Construction<'a>, Edge)> {
    let given = *limits;
    let start = |nodes| Construction::new(circuit, root, arrange(&variables(circuit, nodes)), given);
    let heuristics = [largest_first, heaviest_first, shared_first, close_together];
    let mut fresh = heuristics.into_iter().filter_map(|heuristic| heuristic(circuit, root)).map(start);
    let (mut round, mut rivals) = (FIRST_ROUND + 4 * circuit.size() as u64, Vec::<Construction>::new());
    loop {
        let mut waiting = std::mem::take(&mut rivals).into_iter().chain(&mut fresh);
        for mut rival in &mut waiting {
            let before = rival.functions.0.work;
            let root = rival.advance(round.min(before.saturating_add(limits.work)));
            limits.work = limits.work.saturating_sub(rival.functions.0.work - before);
            if let Some(root) = root {
                return Some((rival, root));
            } else if limits.work == 0 || limits.is_cancelled() {
                return None;
            } else if rival.functions.0.work > round {
                rivals.push(rival);
            }
        }
        if rivals.is_empty() {
            return None;
        }
        rivals.sort_by_key(|rival| Reverse(rival.gates_done()));
        SURVIVORS.iter().filter(|it| round >= it.0).for_each(|it| rivals.truncate(it.1));
        round = if rivals.len() == 1 { u64::MAX } else { 2 * round };
    }
}
