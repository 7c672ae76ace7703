//! What follows from the arcs alone, whatever their rates.
//!
//! petgraph does not serve here. Its Tarjan recurses once for each state of a path, and its Kosaraju needs the
//! transposed matrix and allocates for each component, on chains of millions of states.

use super::matrix::Matrix;

/// Strongly connected components, each after all those that it leads to.
pub struct Components {
    states: Vec<u32>,
    ends: Vec<u32>,
}

impl Components {
    /// Those of the part of the graph that is `live`, by Tarjan's algorithm with a stack of its own.
    pub fn new(matrix: &Matrix, live: &[bool]) -> Self {
        const DONE: u32 = u32::MAX;
        let mut this = Self { states: Vec::new(), ends: Vec::new() };
        // The order of discovery, from 1.
        let mut index: Vec<u32> = live.iter().map(|&live| if live { 0 } else { DONE }).collect();
        let (mut open, mut count) = (Vec::new(), 0);
        // A state, how many of its arcs are followed, and the lowest index that it reaches.
        let mut path: Vec<(u32, u32, u32)> = Vec::new();
        for root in 0..live.len() as u32 {
            let mut discovered = (index[root as usize] == 0).then_some(root);
            loop {
                if let Some(state) = discovered.take() {
                    count += 1;
                    index[state as usize] = count;
                    open.push(state);
                    path.push((state, 0, count));
                }
                let Some((state, followed, low)) = path.last_mut() else { break };
                for &target in &matrix.columns(*state as usize)[*followed as usize..] {
                    *followed += 1;
                    if index[target as usize] == 0 {
                        discovered = Some(target);
                        break;
                    }
                    *low = index[target as usize].min(*low);
                }
                if discovered.is_some() {
                    continue;
                }
                let (state, low) = (*state, *low);
                path.pop();
                if low == index[state as usize] {
                    let first = open.iter().rposition(|&member| member == state).unwrap_or(0);
                    open[first..].sort_unstable();
                    open[first..].iter().for_each(|&member| index[member as usize] = DONE);
                    this.states.extend(open.drain(first..));
                    this.ends.push(this.states.len() as u32);
                } else if let Some(parent) = path.last_mut() {
                    parent.2 = parent.2.min(low);
                }
            }
        }
        this
    }

    /// The states of each ascend.
    pub fn iter(&self) -> impl Iterator<Item = &[u32]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.states[start as usize..end as usize])
    }
}

/// The live states from which a path through live states leads to one that is wanted.
pub fn leading_to(matrix: &Matrix, live: &[bool], is_wanted: impl Fn(usize) -> bool) -> Vec<bool> {
    let mut leads = vec![false; live.len()];
    for component in Components::new(matrix, live).iter() {
        let reaches = |&state: &u32| {
            is_wanted(state as usize)
                || matrix.columns(state as usize).iter().any(|&target| leads[target as usize])
        };
        if component.iter().any(reaches) {
            component.iter().for_each(|&state| leads[state as usize] = true);
        }
    }
    leads
}
