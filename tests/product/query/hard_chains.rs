//! Stiff, ill-conditioned and large chains, whose values are known in closed form.

use super::*;

/// A queue of this size, with these rates up and down.
fn queue(name: &str, size: u32, up: f64, down: f64) -> String {
    format!(
        "module M{name} {name}:[0..{size}]; [] {name}<{size} -> {up:e}:({name}'={name}+1); [] {name}>0 -> {down:e}:({name}'={name}-1); endmodule\n"
    )
}

/// The long-run share of a level of a queue whose rates have this ratio.
fn share(level: i32, size: i32, ratio: f64) -> f64 {
    ratio.powi(level) / (0..=size).map(|level| ratio.powi(level)).sum::<f64>()
}

/// The mean time to climb from level 0 to `top`, with these rates in each level.
fn climb(top: u32, up: impl Fn(f64) -> f64, down: impl Fn(f64) -> f64) -> f64 {
    let step = |before: &mut f64, level: u32| {
        *before = (1.0 + down(level.into()) * *before) / up(level.into());
        Some(*before)
    };
    (0..top).scan(0.0, step).sum()
}

fn bank(size: usize, failure: f64) -> String {
    let copies: String =
        (1..size).map(|unit| format!("module U{unit} = U0 [u0=u{unit}] endmodule\n")).collect();
    let down: Vec<_> = (0..size).map(|unit| format!("u{unit}")).collect();
    format!(
        "ctmc module U0 u0:[0..1]; [] u0=0 -> {failure:e}:(u0'=1); [] u0=1 -> 1:(u0'=0); endmodule {copies} formula down = {};",
        down.join("+")
    )
}

#[test]
fn rates_that_differ_by_a_billion() {
    let model = format!("ctmc {} {}", queue("x", 1, 1e-6, 2e-6), queue("y", 10, 1e3, 2e3));
    let settled = 1.0 - (-3.0f64).exp();
    let cases = [
        ("S=? [x=1 & y=10]", share(10, 10, 0.5) / 3.0),
        ("P=? [F<=1e6 x=1]", 1.0 - (-1.0f64).exp()),
        ("P=? [F=1e6 x=1]", settled / 3.0),
        ("filter(max, P=? [F=1e6 x=1])", 1.0 - 2.0 * settled / 3.0),
        ("R{\"x\"}=? [C<=1e6]", 1e6 / 3.0 * (1.0 - settled / 3.0)),
        ("R{\"time\"}=? [F x=1]", 1e6),
    ];
    assert_exact(&model, "", &cases);
}

#[test]
fn a_stiff_chain_that_is_too_large_to_eliminate_at_once() {
    let model = format!("ctmc {} {}", queue("x", 5, 1e-9, 2e-9), queue("y", 1500, 1e3, 1.01e3));
    let cases = [("S=? [x=5]", share(5, 5, 0.5)), ("R{\"time\"}=? [F x=5]", climb(5, |_| 1e-9, |_| 2e-9))];
    assert_exact(&model, "", &cases);
}

#[test]
fn what_cannot_be_reached_is_said() {
    // The walk is twice 1500 steps against the odds, and 2^-1500 is no double.
    let model = dtmc(
        "x:[-1500..1500] init 0; [] x=0 -> 0.7:(x'=1) + 0.3:(x'=-1); [] x!=0 & x*x<1500*1500 -> 0.5:(x'=x+(x>0?1:-1)) + 0.5:(x'=0);",
    );
    let json: Value = serde_json::from_str(
        &query(&model, "--format json", &["P=? [F x=1500]"])
            .fails(1, &["precision of 1e-6 was not reached"])
            .stdout,
    )
    .unwrap();
    assert_eq!(json["results"][0]["value"], Value::Null);
    assert_refused(UNIT, "P=? [F<=1e308 !up]", &["was not reached"]);
    assert_exact(UNIT, "", &[("R{\"up\"}=? [C<=1e80]", 0.8e80), ("P=? [F=1e80 up]", 0.8)]);
    assert_exact(&model.replace("1500", "500"), "", &[("P=? [F x=500]", 0.7)]);
}

#[test]
fn shares_beyond_the_range_of_a_double() {
    assert_exact(
        &format!("ctmc {}", queue("x", 5000, 3.0, 1.0)),
        "",
        &[("S=? [x=5000]", 2.0 / 3.0), ("S=? [x=4600]", 2.0 / 3f64.powi(401))],
    );
}

#[test]
fn two_wells_with_a_barrier_beyond_the_range_of_a_double() {
    for (left, right) in [(1100, 1102), (900, 1100), (300, 302)] {
        let model = ctmc(&format!(
            "x:[-{left}..{right}] init 0; [] x<{right} -> (x<0 ? 1 : 2):(x'=x+1); [] x>-{left} -> (x>0 ? 1 : 2):(x'=x-1);"
        ));
        assert_exact(&model, "", &[("S=? [x<0]", 1.0 / (1.0 + 2f64.powi(right - left)))]);
    }
}

#[test]
fn iteration_keeps_the_precision_of_rare_states() {
    let (model, down) = (bank(14, 1e-3), 1e-3 / 1.001);
    let cases = [
        ("S=? [down=0]", f64::powi(1.0 - down, 14)),
        ("S=? [down=14]", f64::powi(down, 14)),
        ("R{\"time\"}=? [F down=9]", climb(9, |level| (14.0 - level) * 1e-3, |level| level)),
        ("R{\"time\"}=? [F down=14]", climb(14, |level| (14.0 - level) * 1e-3, |level| level)),
        (
            "P=? [F=2 down=3]",
            364.0
                * f64::powi(down * (1.0 - (-2.002f64).exp()), 3)
                * f64::powi(1.0 - down * (1.0 - (-2.002f64).exp()), 11),
        ),
        ("R{\"down\"}=? [C<=1e7]", 14.0 * down * (1e7 - 1.0 / 1.001)),
    ];
    assert_eq!(assert_exact(&model, "", &cases), 1 << 14);
}

#[test]
fn iteration_on_a_grid_with_drift() {
    let model = format!("ctmc {} {}", queue("x", 99, 5.0, 1.0), queue("y", 99, 0.9, 1.0));
    let cases = [
        ("S=? [x=90 & y=50]", share(90, 99, 5.0) * share(50, 99, 0.9)),
        ("R{\"time\"}=? [F y=99]", climb(99, |_| 0.9, |_| 1.0)),
    ];
    assert_exact(&model, "", &cases);
}

#[test]
fn a_horizon_of_very_many_steps_is_bounded_without_taking_them() {
    // The unit x fails whatever the others do, and there are too many states to square the matrix.
    let model = bank(12, 0.5) + "module X x:bool; [] !x -> 1e-7:(x'=true); endmodule";
    assert_exact(
        &model,
        "",
        &[("P=? [F<=5e6 x]", 1.0 - (-0.5f64).exp()), ("P=? [G<=5e6 !x]", (-0.5f64).exp())],
    );
}

#[test]
fn more_different_rates_than_a_short_code_can_tell() {
    let model = ctmc("x:[0..70000]; [] x<70000 -> (x+1)*(x+2.0):(x'=x+1);");
    assert_exact(&model, "", &[("R{\"time\"}=? [F x=70000]", 70000.0 / 70001.0)]);
}

#[test]
fn a_state_space_past_the_limit_is_refused() {
    let words = ["does not fit in 10 MB", "--method simulate", "--memory"];
    query(&bank(40, 0.1), "--method exact --memory 10M", &["S=? [down=0]"]).fails(1, &words);
    query(&ctmc("n:int; [] true -> (n'=n+1);"), "--method exact --memory 10M", &["S=? [n=0]"])
        .fails(1, &words);
    let copies: String = (1..100).map(|coin| format!("module C{coin} = m [c=c{coin}] endmodule\n")).collect();
    let coins = dtmc("c:bool; [toss] true -> 0.5:(c'=true) + 0.5:(c'=false);") + &copies;
    query(&coins, "--method exact --memory 10M", &["c"]).fails(1, &words);
    query(&(coins + "init true endinit"), "--method exact --memory 10M", &["c"]).fails(1, &words);
}

#[test]
fn threads_do_not_change_the_digits() {
    let on = |threads| {
        exactly(&bank(15, 0.3), &format!("--threads {threads}"), &["S=? [down=3]", "P=? [F<=0.2 down=13]"])
    };
    assert_eq!(on(1), on(3));
}
