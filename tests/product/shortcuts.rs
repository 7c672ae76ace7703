//! The means by which the simulator saves work, each on a model that sets it off and has a closed form.

use crate::semantics::uptime;
use crate::support::{Scratch, assert_means, expect};

#[test]
fn a_ring_of_any_size_is_fed_from_either_side() {
    // The larger ring is too large to compile, and has more configurations than its table has rows.
    for (links, runs) in [(12, 20_000), (500, 150)] {
        let failure = 1.0 / f64::from(links);
        let parts: String = (0..links)
            .map(|i| {
                let (next, previous) = ((i + 1) % links, (i + links - 1) % links);
                format!(
                    "Link l{i}; Boolean fed{i} (reset = false); assertion fed{i} :=
                    {} or (l{i}.up and fed{next}) or (l{previous}.state == 1 and fed{previous});",
                    i == 0
                )
            })
            .collect();
        let model = format!(
            "class Link Integer state (init = 1); Boolean up (reset = false);
            event fail (delay = exponential({failure})); event mend (delay = exponential(1));
            transition fail: state == 1 -> state := 0; mend: state == 0 -> state := 1;
            assertion up := state == 1; end block Ring {parts} end"
        );
        let up = (1.0 + failure * (-2.0 * (1.0 + failure)).exp()) / (1.0 + failure);
        let fed = |node: i32| up.powi(node) + up.powi(links - node) - up.powi(links);
        let [near, far] = [links / 4, links / 2].map(|node| (format!("holds(fed{node})"), fed(node)));
        expect(&model, &format!("--time 2 --runs {runs}"), &[(&near.0, near.1), (&far.0, far.1)]);
    }
}

#[test]
fn tosses_keep_chances_finer_than_their_share_of_a_random_word() {
    // A toss has 16 bits at first, and 2^-16 is 1.53e-5.
    let chances = [0.6e-5, 2.3e-5, 0.1, 0.3, 0.9];
    let modules: String = (chances.iter().enumerate())
        .map(|(i, p)| {
            format!("module m{i} n{i} : [0..1000000]; [step] true -> {p} : (n{i}' = n{i} + 1) + 1 - {p} : true; endmodule ")
        })
        .collect();
    let scratch = Scratch::with("tosses.pm", format!("dtmc {modules}"));
    let counts: String = (0..chances.len()).map(|i| format!(" --indicator 'value(n{i})'")).collect();
    let json =
        scratch.guardsim(&format!("run tosses.pm --time 1e5 --runs 1000 --format json{counts}")).json();
    assert_means(json["results"].as_array().unwrap(), &chances.map(|p| p * 1e5));
    let pair = "run tosses.pm --time 1 --runs 1e5 --indicator 'holds(n2 + n3 == 2)' --indicator 'holds(n3 + n4 == 0)'";
    assert_means(scratch.on_both_engines(pair)["results"].as_array().unwrap(), &[0.1 * 0.3, 0.7 * 0.1]);
}

#[test]
fn delays_that_are_drawn_ahead_are_used_once() {
    // Each turn takes a time of gamma(4, 1), so the turns done by time 10 are a Poisson count over 4.
    let model = "block B Integer phase (init = 0);
        event a (delay = gamma(2, 1)); event b (delay = Weibull(1, 1)); event c (delay = exponential(1));
        transition a: phase == 0 -> phase := 1; b: phase == 1 -> phase := 2; c: phase == 2 -> phase := 0; end";
    let poisson = |count: u32| (1..=count).fold((-10.0f64).exp(), |term, k| term * 10.0 / f64::from(k));
    let moment = |power| (0..80).map(|count| poisson(count) * f64::from(count / 4).powi(power)).sum();
    for streams in ["", "--paired"] {
        let truths = [("firings(c)", moment(1)), ("firings(c) * firings(c)", moment(2))];
        expect(model, &format!("--time 10 --runs 1e5 {streams}"), &truths);
    }
}

#[test]
fn every_way_to_pick_a_winner_gives_each_unit_its_own_rate() {
    // Masks, with and without branching; lists; thinned lists, few and many; a tree of sums.
    type Rate = fn(i32) -> f64;
    let banks: [(i32, Rate); 6] = [
        (7, |unit| [0.5, 0.2][unit as usize % 2]),
        (8, |unit| 0.1 * f64::from(1 + unit / 2)),
        (12, |_| 0.5),
        (30, |unit| 0.2 + 0.01 * f64::from(unit)),
        (30, |unit| 0.02 * 1.2f64.powi(unit)),
        (24, |unit| 1e-3 * 2f64.powi(unit)),
    ];
    for (count, rate) in banks {
        let units: String =
            (0..count).map(|unit| format!("Unit u{unit} (lambda = {:e}); ", rate(unit))).collect();
        let model = format!(
            "class Unit Boolean up (init = true); parameter Real lambda = 1;
            event fail (delay = exponential(lambda)); event mend (delay = exponential(2));
            transition fail: up -> up := false; mend: not up -> up := true; end block Bank {units} end"
        );
        let watched = [count / 4, count / 2, count - 2, count - 1];
        let names = watched.map(|unit| format!("firings(u{unit}.fail)"));
        let truths: Vec<_> = names
            .iter()
            .zip(watched)
            .map(|(name, unit)| (&**name, rate(unit) * uptime(rate(unit), 2.0, 8.0)))
            .collect();
        for streams in ["", "--paired"] {
            expect(&model, &format!("--time 8 --runs 4000 {streams}"), &truths);
        }
    }
}

#[test]
fn a_long_switch_or_tree_of_ifs_gives_the_value_of_each_hour() {
    const HOURS: u32 = 600;
    fn load(hour: u32) -> u32 {
        hour * hour % 97
    }
    fn tree(low: u32, high: u32) -> String {
        let middle = low.midpoint(high);
        if middle == low {
            return load(low).to_string();
        }
        format!("(if hour < {middle} then {} else {})", tree(low, middle), tree(middle, high))
    }
    let cases = |case: fn(u32) -> String| (0..HOURS).rev().map(case).collect::<String>();
    let by_hour = cases(|hour| format!("case hour == {hour}: {} ", load(hour)));
    let by_day = cases(|hour| {
        format!("case div(hour, 24) == {} and mod(hour, 24) == {}: {} ", hour / 24, hour % 24, load(hour))
    });
    let actions = cases(|hour| format!("case hour == {hour}: sum := sum + {}; ", load(hour)));
    let model = format!(
        "block B Integer hour, sum (init = 0); Real a, b, c (reset = 0); event tick (delay = Dirac(1));
        transition tick: true -> {{ hour := hour + 1; switch {{ {actions} default: skip; }} }}
        assertion a := 0.5 * (switch {{ {by_hour} default: 0 }}); b := {}; c := switch {{ {by_day} default: 0 }}; end",
        tree(0, HOURS)
    );
    let total = f64::from((0..HOURS).map(load).sum::<u32>());
    let truths =
        [("2 * integral(a)", total), ("integral(b)", total), ("integral(c)", total), ("value(sum)", total)];
    expect(&model, &format!("--time {HOURS} --runs 2"), &truths);
}

#[test]
fn a_chain_of_two_way_links_is_fed_from_either_end() {
    // The shorter chain is compiled, and the longer is solved by the runtime. Each cuts one link an hour.
    for (links, source, far) in [(60, 0, 60), (60, 60, 0), (3000, 0, 3000), (3000, 3000, 0)] {
        let parts: String = (0..links)
            .map(|i| {
                format!(
                    "Boolean f{} (reset = false); assertion if cut != {i} then f{i} :=: f{};",
                    i + 1,
                    i + 1
                )
            })
            .collect();
        let model = format!(
            "block B Integer cut (init = -2); Boolean f0 (reset = false); {parts} f{source} := true;
            event tick (delay = Dirac(1)); transition tick: true -> cut := cut + 1; end"
        );
        let fed = [far, 3].map(|node| format!("sojourn_time(f{node})"));
        expect(
            &model,
            "--time 10 --runs 1",
            &[(&fed[0], 2.0), (&fed[1], if source == 0 { 7.0 } else { 5.0 })],
        );
    }
}

#[test]
fn a_run_long_enough_for_the_step_cache_has_the_right_mean_and_the_same_digits() {
    // A failure starts the three spares one after another, and the repair stops them in a random order.
    let model = "class Spare Boolean on (init = false); Integer starts (init = 0); Boolean order, next (reset = false);
        event start, stop (delay = Dirac(0));
        transition start: order and not on -> { on := true; starts := starts + 1; } stop: on and main.up -> on := false;
        assertion next := order and on; end
        block B Spare a, b, c; Boolean up (init = true); event fail (delay = exponential(0.5)); event mend (delay = exponential(2));
        transition fail: up -> up := false; mend: not up -> up := true;
        assertion a.order := not up; b.order := a.next; c.order := b.next; end";
    let (scratch, up) = (Scratch::with("m.alt", model), uptime(0.5, 2.0, 100.0));
    for streams in ["", "--paired"] {
        let line = format!(
            "run m.alt --time 100 --runs 2e4 --format json {streams} \
            --indicator 'sojourn_time(c.on)' --indicator 'value(a.starts + c.starts)' --indicator 'firings(b.start)'"
        );
        let json = scratch.guardsim(&format!("{line} --threads 1")).json();
        assert_means(json["results"].as_array().unwrap(), &[100.0 - up, up, 0.5 * up]);
        assert_eq!(json, scratch.guardsim(&format!("{line} --threads 3")).json());
    }
}

#[test]
fn units_that_share_a_rate_follow_all_its_changes() {
    // The rate comes through a copy of a flow. In each 4 hours it is 0.02, 0, 0.1 and 0.02 for an hour.
    for (units, runs) in [(5, 40_000), (40, 5000)] {
        let model = format!(
            "class Unit Boolean up (init = true); Real stress (reset = 0);
              event failure (delay = exponential(0.02 * stress)); transition failure: up -> up := false;
              assertion stress := main.stress; end
            block Site Unit u[{units}]; Integer hour (init = 0); Real stress (reset = 0); event tick (delay = 1);
              transition tick: true -> hour := mod(hour + 1, 4);
              assertion stress := if hour == 1 then 0 else if hour == 2 then 5 else 1; end"
        );
        let survival = (-2.0 * 0.14 - 0.02 - 0.05f64).exp();
        for streams in ["", "--paired"] {
            let truths = [("value(#(u[*].up))", f64::from(units) * survival), ("holds(u[3].up)", survival)];
            expect(&model, &format!("--time 10.5 --runs {runs} {streams}"), &truths);
        }
    }
}

#[test]
fn an_observer_that_is_minus_zero_ends_its_instant() {
    let model = "block M Real x (init = 0); event e (delay = 1); transition e: true -> x := 1 - x;
      observer Real opposite = -x; end";
    assert_eq!(Scratch::with("m.alt", model).on_both_engines("trace m.alt --time 4.5")["fired"], 4);
}
