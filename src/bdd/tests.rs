//! Random circuits, against their truth tables.

use super::*;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use std::sync::atomic::AtomicBool;

const VARIABLES: usize = 9;

fn limits() -> Limits<'static> {
    static NEVER: AtomicBool = AtomicBool::new(false);
    Limits { work: 1 << 30, nodes: 1 << 24, cancel: &NEVER, watcher: &|_| {} }
}

struct Case {
    circuit: Circuit,
    root: Literal,
    probabilities: Vec<f64>,
    /// The minimal solutions, as masks.
    minimal: Vec<usize>,
}

impl Case {
    fn new(seed: u64) -> Self {
        let (mut random, mut circuit) = (Pcg64Mcg::seed_from_u64(seed), Circuit::default());
        let mut open: Vec<_> = (0..VARIABLES).map(|variable| circuit.variable(variable)).collect();
        let (sharing, negation) = ([0.0, 0.2, 0.5][seed as usize % 3], [0.0, 0.15][seed as usize % 2]);
        while open.len() > 1 {
            let mut inputs = Vec::new();
            for _ in 0..random.random_range(2..5).min(open.len()) {
                let place = random.random_range(0..open.len());
                let input = if random.random_bool(sharing) { open[place] } else { open.swap_remove(place) };
                inputs.push(input.negated_if(random.random_bool(negation)));
            }
            open.push(circuit.at_least(random.random_range(1..=inputs.len()), &inputs));
        }
        let probabilities = (0..VARIABLES).map(|_| random.random_range(0.02..0.85f64).powi(2)).collect();
        let mut this = Self { circuit, root: open[0], probabilities, minimal: Vec::new() };
        for mask in 0..1 << VARIABLES {
            if this.holds(mask) && this.minimal.iter().all(|set| set & mask != *set) {
                this.minimal.push(mask);
            }
        }
        this
    }

    fn holds(&self, mask: usize) -> bool {
        self.circuit.holds(self.root, |variable| mask >> variable & 1 == 1)
    }

    fn probability(&self, event: impl Fn(usize) -> bool) -> f64 {
        let factor =
            |mask: usize, it: usize| [1.0 - self.probabilities[it], self.probabilities[it]][mask >> it & 1];
        let weight = |mask| (0..VARIABLES).map(|it| factor(mask, it)).product::<f64>();
        (0..1 << VARIABLES).filter(|&mask| event(mask)).map(weight).sum()
    }

    fn product(&self, set: usize) -> f64 {
        (0..VARIABLES).filter(|it| set >> it & 1 == 1).map(|it| self.probabilities[it]).product()
    }

    fn has_set_with(&self, variable: usize, mask: usize) -> bool {
        self.minimal.iter().any(|set| set >> variable & 1 == 1 && set & mask == *set)
    }

    fn listed(&self, sets: &CutSets, limit: usize, max_order: usize) -> Vec<usize> {
        let sets = sets.likeliest(&self.probabilities, limit, max_order, limits()).unwrap();
        sets.iter().map(|set| set.iter().map(|variable| 1 << variable).sum()).collect()
    }
}

#[track_caller]
fn assert_near(value: f64, truth: f64) {
    assert!((value - truth).abs() < 1e-12, "{value} for {truth}");
}

#[test]
fn probabilities_and_cut_sets_are_those_of_the_truth_table() {
    for mut case in (0..300).map(Case::new) {
        let diagram = Diagram::new(&case.circuit, case.root, limits()).unwrap();
        assert_near(diagram.chance(&case.probabilities)[1], case.probability(|mask| case.holds(mask)));
        let sets = CutSets::new(&diagram, limits()).unwrap();
        let unions = sets.unions(&case.probabilities, limits());
        for (variable, found) in diagram.conditionals(&case.probabilities).into_iter().enumerate() {
            let given = [0, 1]
                .map(|it| case.probability(|mask| case.holds(mask & !(1 << variable) | it << variable)));
            (0..2).for_each(|it| assert_near(found.given[it], given[it]));
            assert_near(found.birnbaum, given[1] - given[0]);
            assert_near(
                unions[variable].unwrap(),
                case.probability(|mask| case.has_set_with(variable, mask)),
            );
            let holding = case.minimal.iter().filter(|set| *set >> variable & 1 == 1);
            assert_near(
                sets.sums(&case.probabilities)[variable],
                holding.map(|&set| case.product(set)).sum(),
            );
            assert_eq!(sets.variables().contains(&variable), case.has_set_with(variable, usize::MAX));
        }
        let mut minimal = std::mem::take(&mut case.minimal);
        minimal.sort_by(|&a, &b| case.product(b).total_cmp(&case.product(a)));
        for (limit, max_order) in [(1000, usize::MAX), (3, usize::MAX), (1000, 3)] {
            let small = || minimal.iter().copied().filter(|set| set.count_ones() as usize <= max_order);
            assert_eq!(case.listed(&sets, limit, max_order), Vec::from_iter(small().take(limit)));
            let counts = sets.counts(max_order, limits()).unwrap();
            let of_order = |order| small().filter(|set| set.count_ones() == order).count().into();
            let orders = small().map(|set| set.count_ones() + 1).max().unwrap_or(0);
            assert_eq!(counts, Vec::<num_bigint::BigUint>::from_iter((0..orders).map(of_order)));
        }
    }
}

#[test]
fn a_cut_off_bounds_the_probability_and_keeps_the_likely_cut_sets() {
    let mut loose = 0;
    for (case, work) in (0..300).map(Case::new).zip([100, 300, 1000].into_iter().cycle()) {
        let limits = limits().with_work(work);
        let Some(cut_off) = CutOff::new(&case.circuit, case.root, &case.probabilities, limits) else {
            continue;
        };
        let [low, high] = cut_off.bounds.each_ref().map(|bound| bound.chance(&case.probabilities)[1]);
        assert!((low - 1e-12..high + 1e-12).contains(&case.probability(|mask| case.holds(mask))));
        let found = case.listed(&cut_off.sets, 1000, usize::MAX);
        assert!(found.iter().all(|set| case.minimal.contains(set)));
        assert!(
            case.minimal.iter().all(|&set| found.contains(&set) || case.product(set) < cut_off.threshold)
        );
        loose += usize::from(low < high);
    }
    assert!(loose > 50, "{loose}");
}

#[test]
fn groups_of_independent_variables_give_the_same_probabilities() {
    let outcomes =
        vec![Vec::from_iter((0..8).map(|mask| Vec::from_iter((0..3).map(|it| mask >> it & 1 == 1)))); 3];
    for case in (0..60).map(Case::new) {
        let chance = |group: usize, outcome| case.probability(|mask| mask >> (3 * group) & 7 == outcome);
        let chances = [0, 1, 2].map(|group| Vec::from_iter((0..8).map(|outcome| chance(group, outcome))));
        let mut joint = Joint::new(&case.circuit, case.root, &outcomes, limits()).unwrap();
        let probability =
            |it: Option<Multiway>| it.unwrap().probability(|group, outcome| chances[group][outcome]);
        assert_near(probability(joint.multiway()), case.probability(|mask| case.holds(mask)));
        let sets =
            CutSets::new(&Diagram::new(&case.circuit, case.root, limits()).unwrap(), limits()).unwrap();
        for (variable, union) in
            joint.with_unions(&sets, &Vec::from_iter((0..VARIABLES).map(Some))).enumerate()
        {
            let truth = case.probability(|mask| case.holds(mask) && case.has_set_with(variable, mask));
            assert_near(probability(union), truth);
        }
    }
}

#[test]
fn a_count_beyond_64_bits_is_exact() {
    let mut circuit = Circuit::default();
    let inputs: Vec<_> = (0..100).map(|variable| circuit.variable(variable)).collect();
    let root = circuit.at_least(50, &inputs);
    let sets = CutSets::new(&Diagram::new(&circuit, root, limits()).unwrap(), limits()).unwrap();
    // 100 choose 50.
    assert_eq!(sets.counts(usize::MAX, limits()).unwrap()[50].to_string(), "100891344545564193334812497256");
}
