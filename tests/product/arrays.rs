//! Arrays, loops and aggregates.

use crate::case::{Case, results};
use crate::support::{Scratch, expect, number, simulate};

const UNIT: &str = "
class Unit
  Boolean working (init = true);
  parameter Real failureRate = 0.001;
  parameter Real repairRate = 0.05;
  event failure (delay = exponential(failureRate));
  event repair (delay = exponential(repairRate));
  transition
    failure: working -> working := false;
    repair: not working -> working := true;
end
";

fn bank() -> String {
    format!(
        "{UNIT} block Bank
           parameter Integer n = 60;
           Unit u[n];
           observer Integer working = #(u[*].working);
         end"
    )
}

/// The values at date 10 of some expressions of a model that draws nothing.
#[track_caller]
fn values(model: &str, truths: &[(&str, f64)]) {
    let texts: Vec<_> = truths.iter().map(|truth| format!("value({})", truth.0)).collect();
    let truths: Vec<_> = texts.iter().zip(truths).map(|(text, truth)| (&**text, truth.1)).collect();
    expect(model, "--time 10 --runs 2", &truths);
}

#[test]
fn sixty_units_of_which_three_may_be_down() {
    // Each unit is up at date t with probability (50 + exp(-0.051 t)) / 51, so the number that are is binomial.
    expect(&bank(), "--time 100 --runs 20000", &[("holds(working >= 57)", 0.9703206)]);
    let failures = 60.0 * 0.001 * (50.0 * 1000.0 + 1.0 / 0.051) / 51.0;
    expect(
        &bank(),
        "--time 1000 --runs 2000",
        &[("availability(#(u[*].working) >= 57)", 0.9708702), ("firings(u[*].failure)", failures)],
    );
}

#[test]
fn the_exact_engine_and_properties_take_arrays() {
    let up: f64 = 50.0 / 51.0;
    let case = Case::new("bank.alt", bank()).with("--set n=3 --set 'u[2].repairRate=0.001'");
    case.exactly(&[
        ("S=? [ #(u[*].working) = 3 ]", up * up * 0.5),
        ("S=? [ u[2].working & !u[3].working ]", 0.5 * (1.0 - up)),
        ("S=? [ any(not u[i].working and not u[i + 1].working for i in 1..n - 1) ]", 0.5 * (1.0 - up * up)),
        ("P=? [ F<=100 !all(u[*].working) ]", 1.0 - (-0.3f64).exp()),
    ]);
}

#[test]
fn a_study_varies_a_size_and_sets_all_elements() {
    let case = Case::new("bank.alt", bank()).with("--set 'u[*].repairRate=0.003'");
    let sweep = case.json("sweep", "--vary n=0:1:3 --property 'S=? [ all(u[*].working) ]'");
    for (n, point) in sweep["points"].as_array().unwrap().iter().enumerate() {
        assert!((number(&results(point)[0]["value"]) - 0.75f64.powi(n as i32)).abs() < 1e-6, "{point}");
    }
    // One element wins over all, in either order.
    let set = "--time 0 --runs 2 --set n=2 --set 'u[2].repairRate=5' --set 'u[*].repairRate=2'";
    expect(&bank(), set, &[("value(sum(u[*].repairRate))", 7.0)]);
}

#[test]
fn loops_in_assertions_actions_and_around_transitions() {
    let model = "
      parameter Real weight[i in 1..4] = if i == 1 then 1 else 2 * weight[i - 1];
      class Cell parameter Integer own = 0; Integer in, out (reset = 0); assertion out := in + own; end
      block Chain
        parameter Integer n = 4;
        Cell c[i in 1..n] (own = i * i);
        Integer x[i in 0..n - 1] (init = 10 * i); Integer at (init = 0);
        Integer grid[i in 1..2][j in 1..i + 1] (init = 10 * i + j);
        Boolean done[n] (init = false);
        event tick[i in 1..n] (delay = i);
        event shift (delay = 5);
        embeds c[n] as last;
        transition
          for i in 1..n { tick[i]: not done[i] and i < n and not done[i + 1] -> { done[i] := true; at := i; } }
          shift: at == 3 -> { for i in 1..n - 1 { x[i - 1] := x[i]; } x[at] := -1; at := 2; }
        assertion
          for i in 1..n { c[i].in := if i > 1 then c[i - 1].out else 0; }
        observer Integer seen[i in 1..2] = x[at] + i;
        observer Integer total = last.out;
      end";
    values(
        model,
        &[
            ("total", 30.0),
            ("sum(x[*])", 10.0 + 20.0 + 30.0 - 1.0),
            ("seen[2]", 32.0),
            ("x[min(at + 1, 3)]", -1.0),
            ("#(done[*])", 3.0),
            ("#(x[*] >= 20, true)", 3.0),
            ("sum(weight[*] * c[*].own)", 1.0 + 8.0 + 36.0 + 128.0),
            ("sum(grid[*][*])", 11.0 + 12.0 + 21.0 + 22.0 + 23.0),
            ("max(i * j for i in 1..3 for j in 1..i)", 9.0),
            ("grid[2, 3] + min(x[*])", 22.0),
        ],
    );
}

#[test]
fn sizes_follow_the_parameters_of_each_instance() {
    let model = "
      class Part parameter Real cost = 1; Real spent (reset = 0); assertion spent := cost; end
      class Line parameter Integer size = 2; Part p[k in 1..size] (cost = k); end
      block Site
        parameter Integer lines = 3;
        Line l[i in 1..lines] (size = i, p[1].cost = 100 * i);
        Line spare (p[*].cost = 0.5);
        clones l[2] as twin;
      end";
    let total = 100.0 + (200.0 + 2.0) + (300.0 + 2.0 + 3.0);
    values(
        model,
        &[("sum(l[*].p[*].spent)", total), ("sum(spare.p[*].spent)", 1.0), ("sum(twin.p[*].spent)", 202.0)],
    );
}

#[test]
fn all_elements_join_a_synchronisation() {
    let model = format!(
        "{UNIT} block Site
           Unit u[5] (failureRate = 0, repairRate = 0);
           event flood (delay = 3);
           transition flood: ?u[*].failure;
         end"
    );
    values(&model, &[("#(u[*].working)", 0.0)]);
}

#[test]
fn a_subscript_out_of_bounds_is_named() {
    for action in ["y := x[k]", "x[k] := 1"] {
        let model = format!(
            "block B Integer x[40] (init = 0); Integer k (init = 38); Integer y (init = 0); event e (delay = 1);
             transition e: true -> {{ {action}; k := k + 1; }} end"
        );
        let run = Scratch::with("b.alt", model).guardsim("run b.alt --time 9 --runs 2");
        run.fails(1, &["the subscript `k` is out of bounds: `x` goes from 1 to 40", "at date 4"]);
    }
}

#[test]
fn no_word_is_reserved() {
    let model = "
      class continuous Integer in (init = 2); end
      class table Integer for (init = 3); end
      operator Integer sum(Integer a) 7 * a end
      operator Real residual(Real a, Real b) a + b end
      block B
        continuous c; table t; Integer time (init = 1);
        event e (delay = residual(1, 2));
        transition e: true -> time := sum(time);
      end";
    values(model, &[("c.in + t.for + time", 2.0 + 3.0 + 343.0)]);
}

#[test]
fn an_export_reads_back_with_its_arrays() {
    let flat =
        Scratch::with("bank.alt", bank()).guardsim("export bank.alt --to altarica --set n=7").success();
    let measure = |model: &str, options| {
        simulate(model, options, &["time_average(#(u[*].working))", "firings(u[3].repair)"])
    };
    assert_eq!(measure(&flat, "--time 900 --runs 50"), measure(&bank(), "--time 900 --runs 50 --set n=7"));
}

#[test]
fn the_star_of_an_event_goes_in_step_with_the_others() {
    let model = "class U parameter Integer count = 1; Integer done (init = 0); event job (delay = 1);
          transition job: done < count -> done := done + 1; end
        block B U u[i in 1..3] (count = i); end";
    let cases = [
        ("sum(u[*].count * firings(u[*].job))", 14.0),
        ("sum(firings(u[*].job))", 6.0),
        ("max(firings(u[*].job))", 3.0),
        ("#(firings(u[*].job) > 1)", 2.0),
        // Beside another argument, and with no other star, it is the total.
        ("max(0, firings(u[*].job) - 2)", 4.0),
    ];
    let results = simulate(model, "--time 10 --runs 2", &cases.map(|case| case.0));
    assert_eq!(
        Vec::from_iter(results.iter().map(|it| it["mean"].as_f64().unwrap())),
        cases.map(|case| case.1)
    );
}
