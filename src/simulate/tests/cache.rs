//! The step cache changes no bit of a history, whatever its size and wherever the history pauses.

use super::{NO_INTERRUPT, altarica, model_count, random_models, wired};
use crate::simulate::cache::CacheUse;
use crate::simulate::*;
use guardsim_lang::gts::{Expr, Measure, Type};
use guardsim_lang::source::Diagnostic;

/// Notes each change of the watches that it hears of, and pauses now and then.
struct Listener {
    cells: Vec<usize>,
    heard: Vec<(u64, Vec<Word>)>,
    patience: u64,
    last_settled: f64,
}

impl Monitor for Listener {
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        self.patience
    }

    fn fired(&mut self, transition: usize, now: f64, _: &[Word]) -> bool {
        self.heard.push((now.to_bits(), vec![transition as Word]));
        true
    }

    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        assert!(std::mem::replace(&mut self.last_settled, now) < now, "an instant has ended twice");
        // 0 and -0 are one value.
        let values: Vec<_> = self.cells.iter().map(|&cell| state[cell] << 1).chain([0]).collect();
        let is_new = self.heard.iter().rfind(|heard| heard.1.len() > 1).is_none_or(|last| last.1 != values);
        if is_new {
            self.heard.push((now.to_bits(), values));
        }
        is_new && self.heard.len().is_multiple_of(50)
    }
}

/// Pauses after this many firings, and hears nothing else.
struct Limit(u64);

impl Monitor for Limit {
    const HEARS_INSTANTS: bool = false;
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        self.0
    }

    fn fired(&mut self, _: usize, _: f64, _: &[Word]) -> bool {
        true
    }
}

/// All that can be seen of some histories, and the number of firings that were replayed.
fn observe(simulator: &Simulator, watches: &[Expr]) -> (Vec<String>, u64) {
    let (plan, mut history, mut seen) = (&simulator.plan, History::new(simulator, &NO_INTERRUPT), Vec::new());
    for number in 1..=12 {
        history.start(5, number);
        let mut listener = Listener {
            cells: plan.graph.watch_cells.clone(),
            heard: Vec::new(),
            patience: 211,
            last_settled: -1.0,
        };
        let is_enabled = |id: &usize| plan.model.transitions[*id].guard.holds(history.state()) == Ok(true);
        if let Some(id) = (0..plan.model.transitions.len()).find(is_enabled).filter(|_| number == 7)
            && history.force_at(id, 0.0).is_err()
        {
            continue;
        }
        for horizon in [0.0, 0.9, 3.0, 3.0, 20.0, 60.0] {
            // Without a listener the cache has a loop of its own; a limit on firings stops endless chains.
            let paused = match number % 2 {
                0 => history.advance(horizon, &mut Limit(500)),
                _ => history.advance(horizon, &mut listener),
            };
            let ended = paused.map_err(|stop| match stop {
                Stop::Fault { fault, date } => (Diagnostic::from(fault).message, date),
                Stop::Interrupted => unreachable!(),
            });
            seen.push(format!("{number}: {ended:?} at {} after {}", history.now(), history.fired()));
            if ended.is_err() {
                break;
            }
            // A mission reads its measures at horizons alone.
            let is_read = plan.dated.is_none() && plan.observed.sampled.is_empty()
                || matches!(ended, Ok(Pause::Horizon));
            for (watch, value) in watches.iter().enumerate().filter(|_| is_read) {
                let measures =
                    Measure::ALL.into_iter().filter(|it| it.is_numeric() == (value.ty() == Type::Real));
                let is_sampled = plan.observed.sampled.contains(&watch);
                let measures =
                    measures.filter(|it| !is_sampled || matches!(it, Measure::Value | Measure::Holds));
                seen.push(format!(
                    "{:?}",
                    measures.map(|it| history.measure(watch, it, true, horizon)).collect::<Vec<_>>()
                ));
            }
            seen.extend((0..plan.observed.tallies.len()).map(|tally| history.tally(tally).to_string()));
            if number % 3 == 0 {
                let copy = history.clone();
                let dates: Vec<_> = (0..plan.model.transitions.len()).map(|id| copy.due_date(id)).collect();
                seen.push(format!("{number} at {}: {:?} {dates:?}", copy.now(), copy.state()));
            } else if number % 4 == 0 {
                history.refresh();
            }
        }
        seen.push(format!("{:?} {}", listener.heard, history.has_drawn()));
    }
    (seen, history.replayed())
}

fn simulator(
    model: &Arc<Model>,
    observed: &Observed,
    streams: Streams,
    engine: Engine,
    step_cache: CacheUse,
) -> Option<Simulator> {
    let optimisations = Optimisations { step_cache, ..Optimisations::default() };
    Simulator::with(model.clone(), observed.clone(), streams, engine, &CodeCache::default(), optimisations)
        .ok()
}

#[test]
fn the_cache_changes_no_digit() {
    check_cache(random_models(model_count()), model_count());
}

#[test]
fn the_cache_changes_no_digit_of_values_at_dates_discounts_profiles_and_levels() {
    let mission = |seed| {
        let (model, observed) = wired::mission(seed);
        (seed, Arc::new(model), observed)
    };
    check_cache((0..model_count() / 5).map(mission), model_count() / 5);
}

fn check_cache(models: impl Iterator<Item = (u64, Arc<Model>, Observed)>, count: u64) {
    let mut replayed = 0;
    for (seed, model, observed) in models {
        let streams = if seed % 3 == 0 { Streams::Paired } else { Streams::Shared };
        let build = |engine, usage| simulator(&model, &observed, streams, engine, usage);
        eprintln!("model {seed}");
        let Some(plain) = build(Engine::Interpreter, CacheUse::Never) else { continue };
        let (expected, _) = observe(&plain, &observed.watches);
        let engine = if seed % 5 == 0 { Engine::Jit } else { Engine::Interpreter };
        for (engine, bytes) in [(engine, 1 << 24), (Engine::Interpreter, 20_000)] {
            let (found, count) = observe(&build(engine, CacheUse::Always(bytes)).unwrap(), &observed.watches);
            for (found, expected) in found.iter().zip(&expected) {
                assert_eq!(found, expected, "model {seed}, {engine:?}, {bytes} bytes");
            }
            replayed += count;
        }
    }
    assert!(replayed > 1000 * count, "only {replayed} firings were replayed");
}

#[test]
fn counters_stay_out_of_the_key_and_a_full_cache_is_emptied() {
    let text = |guard: &str| {
        format!(
            "block M Boolean on (init = false); Integer n (init = 0); Real cost (init = 0); Real all (reset = 0);
            event flip (delay = exponential(1));
            transition flip: {guard} -> {{ on := not on; n := n + 1; cost := cost + 0.5; }}
            assertion all := n + 2 * cost; observer Real watched = all; end"
        )
    };
    for (guard, most_bytes) in [("true", 1000), ("n >= 0", 52_000)] {
        let model = Arc::new(altarica(&text(guard)));
        let observed = Observed { watches: vec![model.observers[0].value.clone()], ..Observed::default() };
        let simulator =
            simulator(&model, &observed, Streams::Shared, Engine::Jit, CacheUse::Always(50_000)).unwrap();
        let mut history = History::new(&simulator, &NO_INTERRUPT);
        history.start(1, 1);
        history.advance(1e5, &mut ()).unwrap();
        assert_eq!(history.measure(0, Measure::Value, true, 1e5), 2.0 * history.fired() as f64);
        assert!(history.replayed() > 90_000);
        drop(history);
        assert!(simulator.idle_caches.lock().unwrap()[0].bytes() < most_bytes + most_bytes / 4);
    }
}
