//! On random models, the two back ends agree to the bit, and every firing agrees with the flat model's
//! own evaluation, which knows nothing of plans.

mod cache;
mod generate;
mod wired;

use super::plan::timing::{Timing, rate_of, remembers};
use super::*;
use generate::Generator;
use guardsim_lang::gts::{
    BinaryOp, Delay, Event, Expr, Instruction, Law, Measure, NaryOp, Policy, Role, Transition, Type, UnaryOp,
    Value, Variable,
};
use guardsim_lang::source::{Diagnostic, Span};
use std::sync::atomic::AtomicBool;

static NO_INTERRUPT: AtomicBool = AtomicBool::new(false);

fn altarica(text: &str) -> Model {
    let sources = [guardsim_lang::source::Source::new("model.alt", text)];
    guardsim_lang::load::compile(&sources, &Default::default())
        .unwrap_or_else(|errors| panic!("{errors:?}"))
        .model
}

fn model_count() -> u64 {
    std::env::var("RANDOM_MODELS").map_or(250, |count| count.parse().unwrap())
}

/// Flat models of every form, and one in four in the style of real ones; each with its seed.
fn random_models(count: u64) -> impl Iterator<Item = (u64, Arc<Model>, Observed)> {
    (0..count).map(|seed| {
        let (model, observed) = if seed % 4 == 2 { wired::model(seed) } else { Generator::model(seed) };
        (seed, Arc::new(model), observed)
    })
}

/// Pauses after this many firings, and notes the last.
struct Firings(u64, usize);

impl Monitor for Firings {
    fn patience(&self) -> u64 {
        self.0
    }

    fn fired(&mut self, transition: usize, _: f64, _: &[Word]) -> bool {
        self.1 = transition;
        true
    }
}

/// Checks that exactly the enabled transitions wait, at their rates. Returns the date of each that has one.
fn check_schedule(simulator: &Simulator, history: &History) -> Vec<Option<f64>> {
    let (plan, state, memory) = (&simulator.plan, history.state(), history.memory());
    let mut weights = vec![0.0; plan.timings.entries.len()];
    let dates = plan.model.transitions.iter().enumerate().map(|(id, transition)| {
        let holds = transition.guard.holds(state).unwrap();
        let rate = rate_of(transition).filter(|_| holds).map(|rate| rate.number(state).unwrap());
        if let Timing::Pooled { entry } = plan.timings.of[id] {
            let pooled = &plan.timings.entries[entry];
            weights[entry] += rate.map_or(0.0, |own| pooled.rate.unwrap_or(own));
            if let Some((own, highest)) = rate.zip(pooled.rate).filter(|(own, highest)| own != highest) {
                assert!(
                    (memory[plan.layout.pool.chances + id] as f64 * f64::EPSILON / 2.0 - own / highest).abs()
                        < 1e-12
                );
            }
            let (pool, list) = (&plan.layout.pool, plan.layout.pool.lists[entry]);
            let is_listed = if pool.has_masks {
                memory[list.count] & pooled.bit(id) != 0
            } else {
                list.members(memory).contains(&(id as Word))
            };
            assert!(is_listed == holds || plan.timings.entries[entry].members.len() == 1);
        } else {
            assert_eq!(history.due_date(id).is_some(), holds && rate != Some(0.0), "transition {id}");
        }
        history.due_date(id)
    });
    let dates = dates.collect();
    let close = |a: f64, b: f64| (a - b).abs() <= 1e-12 * b;
    for (entry, &weight) in weights.iter().enumerate() {
        assert!(close(f64::from_bits(memory[plan.layout.pool.weights + entry]), weight));
    }
    assert!(close(
        plan.layout.pool.top.clone().map(|address| f64::from_bits(memory[address])).sum(),
        weights.iter().sum()
    ));
    dates
}

/// A transition, the bits of its date, and the state after it.
type Firing = (usize, u64, Vec<Word>);

/// The firings of one history, each checked, and how it ended.
fn checked_history(simulator: &Simulator, number: u64) -> (Vec<Firing>, Option<String>) {
    let (plan, mut history, mut log) = (&simulator.plan, History::new(simulator, &NO_INTERRUPT), Vec::new());
    let model = &*plan.model;
    history.start(7, number);
    let mut dates = check_schedule(simulator, &history);
    while log.len() < 80 {
        let (before, then, mut firing) = (history.state().to_vec(), history.now(), Firings(1, 0));
        let advanced = history.next_date().and_then(|next| {
            for (watch, expr) in plan.observed.watches.iter().enumerate().filter(|_| next > then) {
                let measure = if expr.ty() == Type::Real { Measure::Value } else { Measure::Holds };
                assert_eq!(
                    history.measure(watch, measure, true, then),
                    expr.number(&before).unwrap(),
                    "watch {watch}"
                );
            }
            history.advance(1e9, &mut firing)
        });
        match advanced {
            Ok(Pause::Monitor) => {}
            Ok(Pause::Horizon) => break,
            Err(Stop::Interrupted) => unreachable!(),
            Err(Stop::Fault { fault, .. }) => {
                let message = Diagnostic::from(fault).message;
                assert!(!message.contains("overflow"), "the flat model finds no fault where the code does");
                return (log, Some(message));
            }
        }
        let (fired, now) = (firing.1, history.now());
        assert!(model.transitions[fired].guard.holds(&before).unwrap());
        assert!(
            dates.iter().flatten().all(|&date| date >= now)
                && dates[fired].is_none_or(|date| date == now)
                && now >= then
        );
        let same = |next: &Vec<Word>| {
            model
                .variables
                .iter()
                .zip(next)
                .zip(history.state())
                .all(|((variable, &a), &b)| variable.ty.same(a, b))
        };
        assert!(
            model
                .successors(&plan.flows, &model.transitions[fired], &before)
                .flatten()
                .any(|next| same(&next.1)),
            "after transition {fired}"
        );
        let earlier = std::mem::replace(&mut dates, check_schedule(simulator, &history));
        for (id, transition) in model.transitions.iter().enumerate().filter(|&(id, _)| id != fired) {
            let is_redrawn = remembers(transition) && transition.delay.reads_state();
            if let (Some(old), Some(new), false) =
                (earlier[id], dates[id], is_redrawn || transition.delay.is_immediate())
            {
                // A tie by rounding alone moves a date to the next `f64`.
                assert!(
                    new == old || (old == now && new == old.next_up()),
                    "transition {id} keeps its clock"
                );
            }
        }
        log.push((fired, now.to_bits(), history.state().to_vec()));
    }
    (log, None)
}

#[test]
fn back_ends_agree_with_each_other_and_with_the_flat_model() {
    let (mut firings, mut faults) = (0, 0);
    for (seed, model, observed) in random_models(model_count()) {
        let streams = if seed % 3 == 0 { Streams::Paired } else { Streams::Shared };
        let mut optimisations = Optimisations::default();
        match seed % 7 {
            0 => optimisations.skips_copies = false,
            1 => optimisations.uses_tables = false,
            2 => optimisations.inlines = false,
            3 => optimisations.shares_rates = false,
            4 => optimisations.adds_differences = false,
            _ => {}
        }
        let build = |observed, engine| {
            Simulator::with(model.clone(), observed, streams, engine, &CodeCache::default(), optimisations)
        };
        let Ok(compiled) = build(observed.clone(), Engine::Jit) else { continue };
        assert_eq!(compiled.fallback, None);
        let [interpreted, unwatched] =
            [observed, Observed::default()].map(|observed| build(observed, Engine::Interpreter).unwrap());
        for number in 1..=3 {
            eprintln!("model {seed}, history {number}");
            let (log, fault) = checked_history(&interpreted, number);
            assert!(
                (log.clone(), fault.clone()) == checked_history(&compiled, number),
                "the back ends differ"
            );
            assert!(checked_history(&unwatched, number).0.starts_with(&log), "watching changed the history");
            let (mut unbroken, mut last) =
                (History::new(&compiled, &NO_INTERRUPT), Firings(log.len() as u64, 0));
            unbroken.start(7, number);
            if let Some(expected) = log.last() {
                unbroken.advance(1e9, &mut last).unwrap();
                let found = (last.1, unbroken.now().to_bits(), unbroken.state().to_vec());
                assert!(found == *expected, "pausing changed the history");
            }
            (firings, faults) = (firings + log.len(), faults + usize::from(fault.is_some()));
        }
    }
    assert!(
        firings > 15_000 && faults > 20,
        "the models exercise too little: {firings} firings, {faults} faults"
    );
}

/// Assigns `apply(x, y)` for each pair, with the operands in variables or as constants, and compares the
/// result or the fault with the flat model's.
fn check_operator(values: &[Value], apply: impl Fn(Expr, Expr) -> Expr) {
    let variable = |initial: Value| Variable {
        name: String::new(),
        role: Role::State,
        ty: initial.ty(),
        domain: None,
        range: None,
        initial,
        initial_definition: None,
        span: Span::default(),
    };
    let mut model = Model { variables: values.iter().copied().map(variable).collect(), ..Model::default() };
    model.events.push(Event { name: String::new(), span: Span::default() });
    let operands = |index: usize| {
        [
            Expr::variable(index, values[index].ty(), Span::default()),
            Expr::constant(values[index], Span::default()),
        ]
    };
    let all = || (0..values.len()).flat_map(operands);
    let results: Vec<_> =
        all().flat_map(|x| all().map(move |y| (x.clone(), y))).map(|(x, y)| apply(x, y)).collect();
    model.variables.push(variable(Value::from_word(results[0].ty(), 0)));
    model.transitions.extend(results.iter().map(|value| Transition {
        event: 0,
        guard: Expr::boolean(true),
        delay: Delay::new(Law::Exponential, &[Expr::real(0.0)], Span::default()),
        weight: Expr::real(1.0),
        policy: Policy::Restart,
        span: Span::default(),
        action: Instruction::Assign { target: values.len(), value: value.clone(), span: Span::default() },
    }));
    let model = Arc::new(model);
    for engine in [Engine::Jit, Engine::Interpreter] {
        let simulator = Simulator::new(
            model.clone(),
            Observed::default(),
            Streams::Shared,
            engine,
            &CodeCache::default(),
        )
        .unwrap();
        let mut history = History::new(&simulator, &NO_INTERRUPT);
        for (transition, value) in results.iter().enumerate() {
            history.start(1, 1);
            let expected =
                value.value(history.state()).ok().filter(|value| !value.to_f64().is_nan()).map(Value::word);
            let found = history.force(transition).ok().map(|()| history.state()[values.len()]);
            assert_eq!(found, expected, "{engine:?}: {value:?}");
        }
    }
}

#[test]
fn operators_agree_on_awkward_values() {
    use {BinaryOp::*, NaryOp::*, UnaryOp::*};
    let integers = [0, 1, -1, 7, -7, 64, 1 << 31, i64::MAX, i64::MIN].map(Value::Integer);
    let reals =
        [0.0, -0.0, 0.5, -2.5, 1e19, f64::MAX, f64::INFINITY, f64::NEG_INFINITY, f64::NAN].map(Value::Real);
    let trigonometric = UnaryOp::TRIGONOMETRIC.map(|named| named.0);
    for values in [&integers, &reals] {
        let own: (&[_], &[_]) = if values[0].ty() == Type::Integer {
            (&[Fit32], &[Quotient, Remainder, Modulo])
        } else {
            (&trigonometric, &[Remainder])
        };
        for &op in [Negate, Abs, ToReal, Truncate, Floor, Ceil, Round, Exp, Ln, Log10, Sqrt, NonNegative]
            .iter()
            .chain(own.0)
        {
            check_operator(values, |x, _| Expr::unary(op, x, Span::default()));
        }
        for &op in [Equal, NotEqual, Less, LessEqual, Greater, GreaterEqual, Divide, DivideIeee, Power]
            .iter()
            .chain(own.1)
        {
            check_operator(values, |x, y| Expr::binary(op, x, y, Span::default()));
        }
        for op in [Sum, Product, Min, Max] {
            check_operator(values, |x, y| Expr::nary(op, vec![x, y], Span::default()));
        }
    }
}

#[test]
fn like_components_share_their_code() {
    let shapes = |count: usize| {
        let names: Vec<_> = (0..count).map(|index| format!("u{index}")).collect();
        let text = format!(
            "class U Boolean up (init = true); event fail (delay = Weibull(9, 2)); event mend (delay = exponential(1));
             transition fail: up -> up := false; mend: not up -> up := true; end
             block B U {}; observer Boolean ok = #({}.up) > 3; end",
            names.join(", "), names.join(".up, "),
        );
        let model = altarica(&text);
        let observed = Observed { watches: vec![model.observers[0].value.clone()], ..Observed::default() };
        Plan::new(Arc::new(model), observed, Streams::Shared, Optimisations::default())
            .unwrap()
            .code
            .shapes
            .len()
    };
    assert!(shapes(20) == shapes(2000) && shapes(20) < 10);
}
