//! Large and endless chains, of which only a part is explored.

use super::*;

const QUEUE: &str =
    "ctmc module queue n : int init 0; [] true -> 1 : (n'=n+1); [] n>0 -> 2 : (n'=n-1); endmodule";

/// Arrivals at rate 30, each of which stays for a mean time of 1/2. The number present is Poisson at each date.
const SERVERS: &str = "ctmc module servers n : int init 0; [in] true -> 30 : (n'=n+1); [] n>0 -> 2*n : (n'=n-1); endmodule
    rewards \"present\" true : n; endrewards rewards \"square\" true : n*n; endrewards rewards \"in\" [in] true : 1; endrewards";

fn poisson(mean: f64, count: u32) -> f64 {
    (1..=count).fold((-mean).exp(), |chance, k| chance * mean / f64::from(k))
}

#[test]
fn nothing_is_explored_past_the_states_that_decide_every_property() {
    // From k to k + 1 takes 2^(k+1) - 1 on average.
    let cases = [
        ("R{\"time\"}=? [ F n>=30 ]", 2f64.powi(31) - 32.0),
        ("P=? [ F n>=30 ]", 1.0),
        ("P=? [ X n=1 ]", 1.0),
    ];
    assert_eq!(assert_exact(QUEUE, "", &cases), 31);
    // By the exponential of the matrix of those 31 states.
    let json = query(QUEUE, "--format json", &["P=? [ F<=100 n>=30 ]"]).json();
    assert!((number(&json["results"][0]["value"]) / 3.445_894e-8 - 1.0).abs() < 1e-6, "{json}");
    assert_eq!(json["states"], 31);
}

#[test]
fn an_endless_chain_is_truncated_with_a_bound_on_the_loss() {
    let mean = 15.0 * (1.0 - (-2.0f64).exp());
    let cases = [
        ("P=? [ F=1 n=10 ]", poisson(mean, 10)),
        ("P=? [ F=1 n=80 ]", poisson(mean, 80)),
        ("R{\"present\"}=? [ I=1 ]", mean),
        ("R{\"square\"}=? [ I=1 ]", mean + mean * mean),
        ("R{\"present\"}=? [ C<=1 ]", 15.0 - mean / 2.0),
        ("R{\"in\"}=? [ C<=2 ]", 60.0),
        ("P>0.5 [ F=1 n>5 ]", 1.0),
    ];
    assert_exact(SERVERS, "", &cases);
    // A Yule process, whose rate has no bound.
    let births = ctmc("n:int init 1; [] true -> n : (n'=n+1);") + "rewards true : n; endrewards";
    assert_exact(&births, "", &[("R=? [ I=3 ]", 3f64.exp())]);
}

#[test]
fn a_truncation_grows_until_it_holds_what_matters() {
    let counters = ctmc("a:int; b:int; [] true -> 60 : (a'=a+1); [] true -> 40 : (b'=b+1);");
    let (both, far) = (poisson(60.0, 60) * poisson(40.0, 40), poisson(60.0, 130) * poisson(40.0, 40));
    // The first truncation ends at a + b = 90, and would give 0 for both.
    assert_exact(&counters, "", &[("P=? [ F=1 a=60 & b=40 ]", both), ("P=? [ F=1 a=130 & b=40 ]", far)]);
    assert_exact(&counters, "", &[("P=? [ F=1 a=60 & b=40 ] * P=? [ F=1 a=130 & b=40 ]", both * far)]);
    let walk = dtmc("x:int; [] true -> 0.5 : (x'=x+1) + 0.5 : (x'=x-1);") + "rewards true : x*x; endrewards";
    assert_exact(
        &walk,
        "",
        &[("R=? [ I=3000 ]", 3000.0), ("P=? [ F<=4 x=2 ]", 0.375), ("P=? [ F<=4 x=5 ]", 0.0)],
    );
}

#[test]
fn a_property_with_no_time_bound_is_truncated_if_the_frontier_is_unlikely() {
    // The counter runs on until the race ends, which it wins at step k with the probability 3^-k.
    let race = ctmc("n:int; over:bool; [] !over -> 1 : (n'=n+1); [] !over -> 2 : (over'=true);");
    assert_exact(&race, "", &[("P=? [ F over & n=5 ]", 2.0 / 3f64.powi(6))]);
}

#[test]
fn what_has_no_bound_is_refused_and_the_rest_is_answered() {
    // A Real that grows has no bound, and so neither has what the states beyond any frontier earn.
    let growth = "block B Real x (init = 1); Integer n (init = 0); event e (delay = exponential(1));
        transition e: true -> { x := x + 1; n := n + 1; } end";
    query(growth, "--method exact --memory 20MB", &["R{\"x\"}=? [ I=1 ]"]).fails(1, &["does not fit"]);
    assert_exact(growth, "--memory 20MB", &[("R{\"n\"}=? [ I=2 ]", 2.0)]);
    let json =
        query(growth, "--memory 20MB --format json", &["R{\"x\"}=? [ I=1 ]", "P=? [ F<=1 n=1 ]"]).json();
    assert_eq!(json["results"][0]["method"], "simulate");
    assert_value(&json["results"][1], 1.0 - (-1.0f64).exp());
}

#[test]
fn a_small_chain_is_explored_whole_with_its_errors() {
    let counter = |guard: &str| ctmc(&format!("n:[0..5000]; [] {guard} -> (n'=n+1);"));
    assert_eq!(assert_exact(&counter("n<5000"), "", &[("P=? [ F n=3 ]", 1.0)]), 5001);
    assert_refused(&counter("true"), "P=? [ F n=3 ]", &["outside its range"]);
}

#[test]
fn a_large_chain_is_explored_whole_on_request() {
    let (counter, case) = (ctmc("n:[0..1000100]; [] n<1000100 -> (n'=n+1);"), [("P=? [ F n=3 ]", 1.0)]);
    assert_eq!(["", "--whole-chain"].map(|option| assert_exact(&counter, option, &case)), [4, 1_000_101]);
}

#[test]
fn a_cascade_of_dependencies_is_not_followed_past_the_failure_of_the_top() {
    // Each of 14 pairs fails in order, and sets off a ring of 25 dependencies.
    let pairs: String = (0..14)
        .map(|i| {
            format!(
                "C{i} and M{i} F{i}; Q{i} seq M{i} F{i}; D{i} fdep C{i} S0; M{i} lambda=0.1; F{i} lambda=0.1;"
            )
        })
        .collect();
    let ring: String = (0..25)
        .map(|i| {
            format!("V{i} or S{i} X{i}; S{i} lambda=0; X{i} lambda=0.001; E{i} fdep V{i} S{};", (i + 1) % 25)
        })
        .collect();
    let all: String = (0..14).map(|i| format!(" C{i}")).chain((0..25).map(|i| format!(" V{i}"))).collect();
    // The top fails with the first pair or event of the ring, at once or at the end of the cascade.
    for inputs in [&all, " V24"] {
        let text = format!("toplevel T; T or{inputs}; {pairs} {ring}");
        let json =
            Scratch::with("t.dft", text).guardsim("query t.dft 'P=? [ F<=2 failed ]' --format json").json();
        assert_value(&json["results"][0], 1.0 - (1.2 * (-0.2f64).exp()).powi(14) * (-0.05f64).exp());
        assert!(number(&json["states"]) < 200.0, "{json}");
    }
    // The same holds under another gate.
    let text = format!("toplevel T; T and G Z; Z lambda=1; G or{all}; {pairs} {ring}");
    let json =
        Scratch::with("t.dft", text).guardsim("query t.dft 'P=? [ F<=2 failed ]' --format json").json();
    let cascade = 1.0 - (1.2 * (-0.2f64).exp()).powi(14) * (-0.05f64).exp();
    assert_value(&json["results"][0], cascade * (1.0 - (-2.0f64).exp()));
    assert!(number(&json["states"]) < 200.0, "{json}");
}
