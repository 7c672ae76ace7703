//! Dates: equal sums of fixed delays tie from any origin, and a positive delay lasts. Draws are portable.

use crate::support::{Scratch, expect};

/// After `origin`, `count` steps of `step` race with one `deadline`. `weight` is that of the deadline in a tie.
fn race(origin: &str, (count, step, deadline): (u32, &str, &str), weight: u32) -> String {
    format!(
        "block M Boolean begun, late (init = false); Integer steps (init = 0);
        Real tenth (init = 0.1); Real week (init = 1.0 / 52); Real year (init = 1); parameter Real odd = sqrt(2);
        event begin (delay = {origin}); event step (delay = {step});
        event deadline (delay = {deadline}, expectation = {weight});
        transition begin: not begun -> begun := true; step: begun and steps < {count} -> steps := steps + 1;
        deadline: begun and steps < {count} and not late -> late := true; end"
    )
}

#[test]
fn equal_sums_tie_after_a_random_date() {
    let sums = [
        (3, "Dirac(8)", "Dirac(24)"),
        (10, "Dirac(0.1)", "Dirac(1)"),
        (7, "Dirac(tenth)", "Dirac(0.7)"),
        (52, "Dirac(week)", "Dirac(year)"),
        (3, "Dirac(odd / 3)", "Dirac(odd)"),
        (2, "Dirac(24 - 23.9)", "Dirac(tenth + tenth)"),
        (3, "uniform(0.1, 0.1)", "curve [0.3: 1.0]"),
        (9, "Dirac(0.123456789)", "Dirac(1.111111101)"),
    ];
    for (case, sum) in sums.into_iter().enumerate() {
        let origin = ["exponential(1)", "uniform(0, 1e5)"][case % 2];
        let options = format!("--time 1e6 --runs 2000 {}", if case % 3 == 2 { "--paired" } else { "" });
        expect(&race(origin, sum, 0), &options, &[("reached(late)", 0.0)]);
        expect(&race(origin, sum, 3), &options, &[("reached(late)", 0.75)]);
    }
}

#[test]
fn sums_that_differ_by_less_than_the_spacing_of_dates_do_not_tie() {
    for origin in ["Dirac(1e6)", "uniform(1e6, 2e6)"] {
        for (deadline, late) in [("Dirac(2.5e-13)", 1.0), ("Dirac(3e-13)", 0.5), ("Dirac(3.5e-13)", 0.0)] {
            let model = race(origin, (3, "Dirac(1e-13)", deadline), 1);
            expect(&model, "--time 1e7 --runs 2000", &[("reached(late)", late)]);
        }
    }
}

#[test]
fn a_battery_that_lasts_as_long_as_the_repair_shows_no_blackout() {
    let model = "block Site Integer stage (init = 3); Boolean flat, hit (init = false);
        event loss (delay = exponential(0.1)); event work (delay = Dirac(8)); event drain (delay = Dirac(24));
        transition loss: not hit -> { hit := true; stage := 0; }
        work: stage < 3 -> stage := stage + 1; drain: stage < 3 and not flat -> flat := true; end";
    expect(model, "--time 1000", &[("reached(flat and stage < 3)", 0.0), ("reached(flat)", 0.5)]);
}

#[test]
fn a_delay_in_a_variable_adds_up_as_a_parameter_does() {
    let model = "block Plant Real interval (init = 1.0 / 52); event test (delay = Dirac(interval));
        transition test: true -> skip; end";
    expect(model, "--time 10 --runs 2", &[("firings(test)", 520.0)]);
    expect(model, "--time 10000 --runs 2", &[("firings(test)", 520_000.0)]);
}

#[test]
fn work_that_is_suspended_at_a_random_date_still_ties() {
    let model = "block M Integer pause (init = 0); Boolean done, late (init = false);
        event halt (delay = uniform(0, 0.7)); event resume (delay = Dirac(0.2));
        event work (delay = Dirac(0.7), policy = memory); event deadline (delay = Dirac(0.9));
        transition halt: pause == 0 -> pause := 1; resume: pause == 1 -> pause := 2;
        work: pause != 1 and not done -> done := true; deadline: not done and not late -> late := true; end";
    expect(model, "--time 0.9", &[("holds(late)", 0.5), ("holds(done)", 1.0)]);
}

/// From date 1000, two events of these delays race to end a stay.
fn stay(first: &str, second: &str) -> String {
    format!(
        "block M Integer s (init = 0); event enter (delay = Dirac(1000));
        event a (delay = {first}); event b (delay = {second});
        transition enter: s == 0 -> s := 1; a: s == 1 -> s := 2; b: s == 1 -> s := 3; end"
    )
}

#[test]
fn a_positive_delay_lasts() {
    for law in
        ["Weibull(1, 0.1)", "gamma(0.001, 1)", "Dirac(1e-30)", "exponential(1e18)", "uniform(0, 1e-20)"]
    {
        for streams in ["", "--paired"] {
            let options = format!("--time 2000 --runs 2000 {streams}");
            expect(&stay(law, "exponential(0)"), &options, &[("reached(s == 1)", 1.0)]);
        }
    }
}

#[test]
fn a_race_of_delays_shorter_than_the_spacing_of_dates_is_fair() {
    // With one shape, each wins in proportion to its scale to the power of minus the shape.
    let model = stay("Weibull(1e-15, 2)", "Weibull(2e-15, 2)");
    expect(&model, "--time 2000", &[("holds(s == 2)", 0.8)]);
}

/// glibc picks its `log`, `exp` and `pow` by the processor's features, which this variable hides.
#[test]
fn draws_do_not_depend_on_the_features_of_the_processor() {
    let laws = [
        "gamma(0.3, 3)",
        "Erlang(3, 2)",
        "lognormal(0, 1)",
        "normal(1, 2)",
        "Weibull(2, 0.7)",
        "exponential(1)",
    ];
    for law in laws {
        let scratch = Scratch::with(
            "m.alt",
            format!(
                "block M Boolean on (init = false); event e (delay = {law}); transition e: true -> on := not on; end"
            ),
        );
        let line = "run m.alt --time 20 --runs 20000 --indicator 'sojourn_time(on)' --format json";
        let mut hidden = scratch.command(line);
        hidden.env("GLIBC_TUNABLES", "glibc.cpu.hwcaps=-FMA,-AVX2,-FMA4");
        let hidden = crate::support::Finished::from(hidden.output().unwrap());
        assert_eq!(scratch.guardsim(line).json(), hidden.json(), "{law}");
    }
}

#[test]
fn a_fixed_duration_after_a_random_date_equals_its_threshold_in_a_formula() {
    let model =
        "block M Integer s (init = 0); event stop (delay = exponential(1e-4)); event resume (delay = 7.2);
        transition stop: s == 0 -> s := 1; resume: s == 1 -> s := 2; end";
    let (down, gap) = ("sojourn_time(s == 1)", "first_occurrence(s == 2) - first_occurrence(s == 1)");
    let cases = [
        (format!("if {down} > 7.2 or {down} < 7.2 then 1 else 0"), 0.0),
        (format!("if {down} == 7.2 and 60 * {down} >= 432 and {gap} <= 7.2 then 1 else 0"), 1.0),
        (format!("if {down} > 7.199999 then 1 else 0"), 1.0),
        (format!("ceil({down} / 0.1) + floor(5 * {down})"), 108.0),
        (
            "if integral(if s == 1 then 10 else 0) != 72 or availability(s == 1) > 7.2e-6 then 1 else 0"
                .into(),
            0.0,
        ),
    ];
    let indicators: Vec<_> = cases.iter().map(|case| case.0.as_str()).collect();
    for (result, case) in
        crate::support::simulate(model, "--time 1e6 --runs 2000", &indicators).iter().zip(&cases)
    {
        assert_eq!(result["mean"], case.1, "{result}");
    }
}
