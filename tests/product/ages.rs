//! `residual`, shifted delays and `sample`.

use crate::support::{Scratch, expect, simulate};
use statrs::distribution::{ContinuousCDF, Gamma, LogNormal, Normal};

/// Asserts the chance that each delay lasts beyond a date. The ages are variables or constants in turn.
#[track_caller]
fn survivals(cases: &[(String, f64, f64)]) {
    let part = |(index, (delay, date, _)): (usize, &(String, f64, f64))| {
        format!(
            "block b{index} Real at (init = -1); event e (delay = {delay}); transition e: at < 0 -> at := time();
             observer Boolean lasted = at < 0 or at > {date}; end\n"
        )
    };
    let model = format!(
        "block B Real zero (init = 0);\n{} end",
        cases.iter().enumerate().map(part).collect::<String>()
    );
    let texts: Vec<_> = (0..cases.len()).map(|index| format!("holds(b{index}.lasted)")).collect();
    let truths: Vec<_> = texts.iter().zip(cases).map(|(text, case)| (&**text, case.2)).collect();
    expect(&model, "--time 1e6 --runs 12000", &truths);
}

#[test]
fn what_is_left_of_each_law() {
    let gamma = |shape, scale: f64| move |x| Gamma::new(shape, scale.recip()).unwrap().sf(x);
    let triangle = |x: f64| if x < 4.0 { 1.0 - (x - 2.0).powi(2) / 16.0 } else { (10.0 - x).powi(2) / 48.0 };
    type Survival<'a> = &'a dyn Fn(f64) -> f64;
    let laws: [(&str, Survival, &[_]); 11] = [
        (
            "Weibull(1000, 2.5)",
            &|x| (-(x / 1000.0).powf(2.5)).exp(),
            &[(800.0, 500.0), (12000.0, 10.0), (0.0, 900.0)],
        ),
        ("lognormal(3, 0.8)", &|x| LogNormal::new(3.0, 0.8).unwrap().sf(x), &[(5.0, 20.0), (9000.0, 700.0)]),
        (
            "normal(10, 4)",
            &|x| Normal::new(10.0, 4.0).unwrap().sf(x),
            &[(3.0, 6.0), (11.0, 2.0), (60.0, 0.2)],
        ),
        ("gamma(3.5, 2)", &gamma(3.5, 2.0), &[(4.0, 3.0), (8.0, 2.0), (100.0, 2.0)]),
        ("gamma(0.3, 2)", &gamma(0.3, 2.0), &[(0.01, 0.5), (1.5, 1.0), (5.0, 1.0)]),
        ("Erlang(2, 0.5)", &gamma(2.0, 2.0), &[(9.0, 2.0)]),
        ("uniform(2, 10)", &|x| ((10.0 - x) / 8.0).min(1.0), &[(1.0, 4.0), (6.0, 1.0)]),
        ("triangular(2, 4, 10)", &triangle, &[(3.0, 0.8), (3.0, 3.0), (7.0, 1.0)]),
        ("curve [0: 0.2, 10: 0.7]", &|x| 0.8 - 0.05 * x.min(10.0), &[(4.0, 3.0), (4.0, 30.0)]),
        ("exponential(0.1)", &|x| (-0.1 * x).exp(), &[(50.0, 7.0)]),
        ("4 + exponential(0.1)", &|x| (-0.1 * (x - 4.0).max(0.0)).exp(), &[(1.0, 7.0), (9.0, 7.0)]),
    ];
    let mut cases = Vec::new();
    for (law, survival, points) in laws {
        for &(age, more) in points {
            let read = if cases.len() % 2 == 0 { " + owner.zero" } else { "" };
            cases.push((format!("residual({law}, {age}{read})"), more, survival(age + more) / survival(age)));
        }
    }
    assert!((cases[0].2 - 0.2580858).abs() < 1e-7);
    cases.push(("4 + lognormal(3, 0.8)".into(), 4.0 + 3f64.exp(), 0.5));
    cases.push(("uniform(0, 8) + 2 + 1".into(), 5.0, 0.75));
    cases.extend(
        [
            ("residual(10, 4)", 5.9, 1.0),
            ("residual(Dirac(10), 4)", 6.0, 0.0),
            ("residual(uniform(0, 3), 4)", 0.0, 0.0),
        ]
        .map(|it| (it.0.into(), it.1, it.2)),
    );
    survivals(&cases);
}

#[test]
fn minimal_repair_fails_as_the_cumulative_hazard_says() {
    let model = "block B
      continuous Real age (init = 0, rate = 1);
      event failure (delay = residual(Weibull(1000, 2.5), age));
      transition failure: true -> skip;
      end";
    for options in ["--time 3000 --runs 10000", "--time 3000 --runs 10000 --paired"] {
        expect(model, options, &[("firings(failure)", 3f64.powf(2.5))]);
    }
}

#[test]
fn a_clock_reads_the_flows_of_the_state_in_which_it_starts() {
    let model = "block B
      Integer stage (init = 0); Real a, b, c (reset = 0);
      event first (delay = 1); event second (delay = c);
      transition first: stage == 0 -> stage := 1; second: stage == 1 -> stage := 2;
      assertion a := 2 * stage; b := a + 1; c := 3 * b;
      end";
    expect(model, "--time 20 --runs 2", &[("first_occurrence(stage == 2)", 10.0)]);
}

const DRAWS: &str = "block B
  Real rate (init = sample(gamma(2, 0.0005)));
  Real a, b (init = sample(uniform(-1, 1)));
  Real total (init = 0);
  Boolean up (init = true); Boolean lucky (init = sample(uniform(0, 1)) < 0.25); Boolean done (init = false);
  continuous Real stock (init = sample(uniform(0, 20)), rate = -1, min = 0, max = 10);
  event failure (delay = exponential(rate));
  event order (delay = 100);
  event once (delay = 500 * (1 + a));
  transition
    failure: up -> up := false;
    order: true -> total := total + (if lucky then sample(2 + exponential(0.5)) else sample(exponential(1)) - sample(exponential(1)));
    once: not done -> done := true;
  end";

#[test]
fn draws_in_initial_values_and_in_actions() {
    for options in ["--time 1000 --runs 30000", "--time 1000 --runs 30000 --paired"] {
        expect(
            DRAWS,
            options,
            &[
                ("holds(up)", 4.0 / 9.0),
                ("value(a * a)", 1.0 / 3.0),
                ("value(a * b)", 0.0),
                ("value(total)", 0.25 * 40.0),
                ("value(if lucky then 0 else total * total)", 0.75 * 20.0),
                ("availability(done)", 0.5),
                ("sojourn_time(stock > 0)", 7.5),
            ],
        );
    }
}

#[test]
fn draws_and_ages_read_back_and_are_no_markov_chain() {
    let aged = DRAWS.replace("delay = 100", "delay = 4 + residual(Weibull(90, 2), 10 + b)");
    let scratch = Scratch::with("b.alt", &aged);
    let measure = |model: &str| {
        simulate(model, "--time 1000 --runs 100", &["value(total)", "integral(stock)", "availability(up)"])
    };
    assert_eq!(measure(&scratch.guardsim("export b.alt --to altarica").success()), measure(&aged));
    for (declarations, reason) in [
        ("Real x (init = sample(uniform(0, 1))); event e (delay = exponential(1));", "draw"),
        ("event e (delay = residual(Weibull(9, 2), 1));", "depends on an age"),
        ("event e (delay = 1 + exponential(1));", "starts with a fixed time"),
        ("continuous Real x (init = 0, rate = 1); event e (delay = exponential(1));", "changes continuously"),
    ] {
        scratch.write(
            "c.alt",
            format!("block C Boolean up (init = true); {declarations} transition e: up -> up := false; end"),
        );
        scratch
            .guardsim("query c.alt --method exact 'P=? [ F<=1 !up ]'")
            .fails(1, &["not a Markov chain", reason]);
    }
}

#[test]
fn a_fault_of_a_drawn_state_names_its_history() {
    let model = "block B Real x (init = sample(uniform(-1, 9))); event e (delay = x); transition e: true -> skip; end";
    let run = Scratch::with("b.alt", model).guardsim("run b.alt --time 0 --runs 1000");
    run.fails(1, &["a delay cannot be negative", "at date 0", "--history"]);
}

/// Twenty-four unlike units that start in their long-run state, which get a clock each.
#[test]
fn units_that_start_in_their_long_run_state_stay_in_it() {
    let model = "class U parameter Real mttf = 1; parameter Real rating = 1; Real output (reset = 0);
          Boolean up (init = sample(uniform(0, 1)) < mttf / (mttf + 1));
          event fail (delay = exponential(1 / mttf)); event mend (delay = exponential(1));
          transition fail: up -> up := false; mend: not up -> up := true;
          assertion output := if up then rating else 0; end
        block B U u[i in 1..24] (mttf = 2 + mod(i, 6), rating = i / 4); end";
    let units = || (1..=24).map(|index| (f64::from(2 + index % 6), f64::from(index) / 4.0));
    let output = units().map(|(mttf, rating)| rating * mttf / (mttf + 1.0)).sum();
    let failures = units().map(|(mttf, _)| 10.0 / (mttf + 1.0)).sum();
    let truths = [("time_average(sum(u[*].output))", output), ("firings(u[*].fail)", failures)];
    expect(model, "--time 10 --runs 4000", &truths);
}
