//! Rewrites a circuit into an equivalent one that has more modules, and a smaller diagram at each gate.

use super::circuit::{Circuit, Gate, Literal};
use rustc_hash::FxHashMap;

/// Each round can open the way for another, but the first few do nearly all.
const ROUNDS: usize = 12;

/// A copy of what `root` reads, in which `rewrite` makes each gate from its node and the images of older nodes.
fn rebuild(
    circuit: &Circuit,
    root: Literal,
    is_wanted: impl Fn(usize) -> bool,
    mut rewrite: impl FnMut(&mut Circuit, usize, &[Literal]) -> Literal,
) -> (Circuit, Literal) {
    let (mut new, mut images) = (Circuit::default(), vec![Literal::TRUE; root.node() + 1]);
    for node in (1..=root.node()).filter(|&node| is_wanted(node)) {
        images[node] = match circuit.gates()[node] {
            Gate::Variable(variable) => new.variable(variable),
            Gate::And(_) => rewrite(&mut new, node, &images),
        };
    }
    (new, root.mapped(&images))
}

/// Joins a gate with those of its own kind that nothing else reads.
fn coalesce(circuit: &Circuit, root: Literal) -> (Circuit, Literal) {
    let readers = circuit.readers(root);
    let mut is_joined = vec![false; readers.len()];
    for input in (0..readers.len()).filter(|&node| readers[node] > 0).flat_map(|node| circuit.inputs(node)) {
        let node = input.node();
        is_joined[node] = readers[node] == 1 && !input.is_negated() && !circuit.inputs(node).is_empty();
    }
    let rewrite = |new: &mut Circuit, node: usize, images: &[Literal]| {
        let (mut pending, mut inputs) = (vec![Literal::of(node)], Vec::new());
        while let Some(input) = pending.pop() {
            match is_joined[input.node()] || input.node() == node {
                true => pending.extend(circuit.inputs(input.node()).iter().rev()),
                false => inputs.push(input.mapped(images)),
            }
        }
        new.and(inputs)
    };
    rebuild(circuit, root, |node| readers[node] > 0 && !is_joined[node], rewrite)
}

/// Takes out what alternatives have in common: `(a or b) and (a or c)` becomes `a or (b and c)`.
fn factor(circuit: &Circuit, root: Literal) -> (Circuit, Literal) {
    let readers = circuit.readers(root);
    let rewrite = |new: &mut Circuit, node: usize, images: &[Literal]| {
        let mut inputs: Vec<_> = circuit.inputs(node).iter().map(|input| input.mapped(images)).collect();
        // For each literal, the places of the negated gates that read it.
        let mut places = FxHashMap::<Literal, Vec<usize>>::default();
        for (place, old) in circuit.inputs(node).iter().enumerate() {
            if inputs[place].is_negated() && readers[old.node()] == 1 {
                new.inputs(inputs[place].node())
                    .iter()
                    .for_each(|&it| places.entry(it).or_default().push(place));
            }
        }
        // `a and (a or b)` is `a`.
        for place in 0..inputs.len() {
            for &absorbed in places.get(&!inputs[place]).into_iter().flatten() {
                inputs[absorbed] = Literal::TRUE;
            }
        }
        let mut shared: Vec<_> = places.into_iter().filter(|it| it.1.len() > 1).collect();
        shared.sort_by_key(|(literal, places)| (std::cmp::Reverse(places.len()), *literal));
        let mut is_taken: Vec<_> = inputs.iter().map(|&input| input == Literal::TRUE).collect();
        for (common, mut places) in shared {
            places.retain(|&place| !is_taken[place]);
            if places.len() < 2 {
                continue;
            }
            let mut rests = Vec::new();
            for &place in &places {
                let rest = new.inputs(inputs[place].node()).to_vec();
                rests.push(new.and(rest.into_iter().filter(|&input| input != common)));
                (inputs[place], is_taken[place]) = (Literal::TRUE, true);
            }
            let any = new.or(rests);
            inputs[places[0]] = !new.and([common, any]);
        }
        new.and(inputs)
    };
    rebuild(circuit, root, |node| readers[node] > 0, rewrite)
}

/// Gives a gate of their own to inputs that are always read together, and that share nothing with the rest.
fn group(circuit: &Circuit, root: Literal) -> (Circuit, Literal) {
    let (readers, is_module) = (circuit.readers(root), super::modules::find(circuit, root));
    let mut uses = vec![Vec::new(); readers.len()];
    for node in (0..readers.len()).filter(|&node| readers[node] > 0) {
        circuit.inputs(node).iter().for_each(|input| uses[input.node()].push((node, input.is_negated())));
    }
    // Inputs of one class have the same readers, and each has one sign in all of them.
    let (mut classes, mut class_of) = (FxHashMap::default(), vec![None; readers.len()]);
    for (node, uses) in uses.iter().enumerate().filter(|it| is_module[it.0]) {
        if uses.iter().all(|it| it.1 == uses[0].1) {
            let count = classes.len();
            class_of[node] =
                Some(*classes.entry(Vec::from_iter(uses.iter().map(|it| it.0))).or_insert(count));
        }
    }
    let rewrite = |new: &mut Circuit, node: usize, images: &[Literal]| {
        let (mut groups, mut places) = (Vec::<Vec<Literal>>::new(), FxHashMap::default());
        for input in circuit.inputs(node) {
            let fresh = groups.len();
            let place = class_of[input.node()].map_or(fresh, |class| *places.entry(class).or_insert(fresh));
            groups.resize(fresh.max(place + 1), Vec::new());
            groups[place].push(input.mapped(images));
        }
        let inputs: Vec<_> = groups.into_iter().map(|group| new.and(group)).collect();
        new.and(inputs)
    };
    rebuild(circuit, root, |node| readers[node] > 0, rewrite)
}

pub fn simplify(circuit: &Circuit, root: Literal) -> (Circuit, Literal) {
    let (mut circuit, mut root) = coalesce(circuit, root);
    for _ in 0..ROUNDS {
        let before = circuit.size();
        for pass in [group, factor, coalesce] {
            (circuit, root) = pass(&circuit, root);
        }
        if circuit.size() == before {
            break;
        }
    }
    group(&circuit, root)
}
