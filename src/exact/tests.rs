//! What cannot be seen from outside: limits, cancellation, and the reduction of immediate transitions.

use super::chain::{Chain, Scope, Start};
use super::control::Meter;
use super::independence::Independence;
use super::*;
use guardsim_lang::gts::{Delay, Flows, Model, Word};
use guardsim_lang::load::{self, Loaded};
use guardsim_lang::prism::Properties;
use guardsim_lang::source::Source;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

fn loaded(name: &str, text: &str) -> Loaded {
    load::compile(&[Source::new(name, text)], &Default::default()).unwrap()
}

fn ask(model: &Loaded, property: &str, options: Options, control: Control) -> Result<Answer, Refusal> {
    let properties = Properties::parse(&[Source::new("property", property)]).unwrap();
    let property = properties.against(&model.model).unwrap().property(0, &[]).unwrap();
    solve(model, &[&property], &options, &control)?.answers.remove(0)
}

/// A production line: in one step the machines break and are mended, and then the parts move in no time.
fn line(machines: usize, capacity: usize) -> Loaded {
    let mut text = String::from("dtmc module Parts moving:bool;");
    text.extend((1..machines).map(|i| format!("b{i}:[0..{capacity}];")));
    text += "[slot] !moving -> (moving'=true); [move] moving -> (moving'=false)";
    text.extend((1..machines).map(|i| format!("& (b{i}'=b{i} + (f{i}?m{i}:0) - (f{0}?m{0}:0))", i + 1)));
    text += &format!(
        "; endmodule const b0 = 1; const b{machines} = 0; label \"producing\" = f{machines} & m{machines}=1;"
    );
    text.extend((1..=machines).map(|i| {
        format!(
            "formula f{i} = b{}>0 & b{i}<{capacity}; formula p{i} = m{i}=0 ? 0.9 : f{i} ? 0.01 : 0;
            module M{i} m{i}:[0..1] init 1; [slot] true -> p{i}:(m{i}'=0) + 1-p{i}:(m{i}'=1); endmodule ",
            i - 1
        )
    }));
    let mut line = loaded("line.pm", &text);
    assert_eq!(line.model.event_name(0), "move");
    line.model.transitions[0].delay = Delay::immediate();
    line
}

#[test]
fn immediate_transitions_take_no_step_in_discrete_time() {
    let answer = ask(&line(4, 4), "S=? [ \"producing\" ]", Options::default(), Control::silent()).unwrap();
    // From a separate explicit solver.
    assert_eq!(answer.size.states, 537);
    assert!(
        matches!(answer.solution, Ok(Solution::Number { value, .. }) if (value - 0.744_225_836).abs() < 1e-9)
    );
}

#[test]
fn a_budget_refuses_at_the_same_work_on_any_number_of_threads() {
    let model = line(4, 6);
    let least_budget = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let is_refused = |&budget: &u64| {
            let options = Options { budget: Some(budget), ..Options::default() };
            matches!(
                pool.install(|| ask(&model, "b1=0", options, Control::silent())),
                Err(Refusal::TooLarge(_))
            )
        };
        Vec::from_iter((0..1000).map(|step| step * 50_000)).partition_point(is_refused)
    };
    let alone = least_budget(1);
    assert!((10..990).contains(&alone), "{alone}");
    assert_eq!(least_budget(3), alone);
}

#[test]
fn exploring_and_each_solver_stop_when_cancelled() {
    let grid = |rate: &str| {
        let side = |x: &str| {
            format!(
                "module {x} {x}:[0..130]; [] {x}<130 -> {rate}:({x}'={x}+1); [] {x}>0 -> 1:({x}'={x}-1); endmodule"
            )
        };
        loaded("grid.sm", &format!("ctmc {} {}", side("x"), side("y")))
    };
    let endless = loaded("count.sm", "ctmc module m n:int; [] true -> (n'=n+1); endmodule");
    type Stage = fn(&Progress) -> bool;
    let cases: [(&Loaded, &str, Stage); 3] = [
        (&endless, "S=? [ n=0 ]", |it| matches!(it, Progress::Exploring { .. })),
        (&grid("1"), "P=? [ F=1e5 x=130 ]", |it| matches!(it, Progress::Stepping { .. })),
        (&grid("0.999"), "S=? [ x=y ]", |it| matches!(it, Progress::Iterating { .. })),
    ];
    for (model, property, is_stage) in cases {
        let (cancel, later) = (AtomicBool::new(false), AtomicUsize::new(0));
        let watcher = |progress| {
            later.fetch_add(cancel.load(Relaxed).into(), Relaxed);
            cancel.fetch_or(is_stage(&progress), Relaxed);
        };
        let answer = ask(model, property, Options::default(), Control { watcher: &watcher, cancel: &cancel });
        assert!(matches!(answer, Err(Refusal::Cancelled)), "{property}");
        assert!(later.into_inner() <= 1, "{property}");
    }
}

type Distribution = BTreeMap<Vec<Word>, f64>;

/// Where the immediate transitions end, by the flat model's own definitions: through every order, or through
/// those that an analysis keeps.
fn in_order(model: &Model, analysis: Option<&Independence>) -> Distribution {
    let flows = Flows::new(model);
    let (mut ends, mut open) =
        (Distribution::new(), Distribution::from([(model.initial_state(&flows).unwrap(), 1.0)]));
    while !open.is_empty() {
        for (state, mass) in std::mem::take(&mut open) {
            let weight = |index: usize| model.transitions[index].weight_in(&state).unwrap();
            let mut enabled = Vec::from_iter(
                (0..model.transitions.len()).filter(|&it| model.transitions[it].guard.holds(&state).unwrap()),
            );
            let are_all_zero = enabled.iter().all(|&it| weight(it) == 0.0);
            let weight = |index: usize| if are_all_zero { 1.0 } else { weight(index) };
            enabled.retain(|&it| weight(it) > 0.0);
            let group = |index: usize| analysis.map(|analysis| analysis.group(index));
            let first = enabled.iter().map(|&it| group(it)).min();
            enabled.retain(|&it| Some(group(it)) == first);
            let total: f64 = enabled.iter().map(|&it| weight(it)).sum();
            for &index in &enabled {
                for (chance, next) in
                    model.successors(&flows, &model.transitions[index], &state).map(Result::unwrap)
                {
                    *open.entry(next).or_default() += mass * weight(index) / total * chance;
                }
            }
            if enabled.is_empty() {
                *ends.entry(state).or_default() += mass;
            }
        }
    }
    ends
}

/// Nine transitions that each fire once at most, with few and random links between them.
fn cascade(random: &mut Pcg64) -> String {
    const GUARDS: [&str; 12] = [
        "bA",
        "not bA",
        "dT",
        "not dT",
        "nA > 0",
        "nA < 2",
        "nA == 1",
        "sA == Y",
        "sA != Z",
        "any",
        "sum < 2",
        "(bA or dT)",
    ];
    const ACTIONS: [&str; 10] = [
        "bA := true;",
        "bA := false;",
        "bA := dT;",
        "nA := nA + 1;",
        "nA := nA - 1;",
        "nA := 1;",
        "nA := nA + sum;",
        "sA := Y;",
        "sA := Z;",
        "if any then sA := X;",
    ];
    const WEIGHTS: [&str; 3] = ["3", "0", "if bA then 5 else 1"];
    let density = random.random_range(0.2..0.9);
    let mut pick = |list: &[&str], chance: f64, otherwise: &str| {
        let text =
            if random.random_bool(chance) { list[random.random_range(0..list.len())] } else { otherwise };
        text.replace('A', &random.random_range(0..2).to_string())
            .replace('T', &random.random_range(0..9).to_string())
    };
    let mut text = String::from(
        "domain D {X, Y, Z} block B Boolean b0, b1 (init = false); Integer n0, n1 (init = 0); D s0, s1 (init = X);
        Boolean any (reset = false); Integer sum (reset = 0); assertion any := b0 or d0; sum := #(b1, d1) + n1;",
    );
    for index in 0..9 {
        let (guard, action, weight) =
            (pick(&GUARDS, 0.7 * density, "true"), pick(&ACTIONS, density, ""), pick(&WEIGHTS, 0.3, "1"));
        text += &format!(
            "Boolean d{index} (init = false); event e{index} (delay = Dirac(0), expectation = {weight});
            transition e{index}: not d{index} and {guard} -> {{ d{index} := true; {action} }}"
        );
    }
    text + " end"
}

#[test]
fn one_order_of_independent_transitions_ends_as_all_orders_do() {
    let (mut random, mut reduced) = (Pcg64::seed_from_u64(1), 0);
    let count = std::env::var("RANDOM_MODELS").map_or(400, |count| count.parse().unwrap());
    for _ in 0..count {
        let text = cascade(&mut random);
        let model = loaded("cascade.alt", &text).model;
        let chain =
            Chain::build(&model, DEFAULT_MEMORY.into(), Scope::WHOLE, Meter::new(Control::silent(), None))
                .unwrap();
        let (Start::Distribution(start), expected) = (&chain.start, in_order(&model, None)) else { panic!() };
        assert_eq!(start.len(), expected.len(), "{text}");
        for &(id, chance) in start {
            let mut state = vec![0; model.variables.len()];
            chain.load(id as usize, &mut state).unwrap();
            assert!((chance - expected[&state]).abs() < 1e-12, "{}: {text}", model.show_state(&state));
        }
        // The analysis from a state is otherwise kept for large graphs.
        let start = model.initial_state(&Flows::new(&model)).unwrap();
        let local = in_order(&model, Some(&chain.rules.independence_from(Some(&start))));
        assert!(
            local.len() == expected.len()
                && local.iter().all(|(state, it)| (it - expected[state]).abs() < 1e-12),
            "{text}"
        );
        let group = |index| chain.rules.independence().group(index);
        reduced += usize::from((1..9).any(|index| group(index) != group(0)));
    }
    assert!(reduced > count / 2, "{reduced}");
}
