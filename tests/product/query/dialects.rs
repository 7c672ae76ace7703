//! Models and properties as people write them for PRISM, for Storm and for other AltaRica tools.

use super::*;

const CLIMB: &str =
    "dtmc module m x : [0..3]; [] x<2 -> 0.5 : (x'=x+1) + 0.25 : (x'=0) + 0.25 : (x'=3); endmodule
    label \"won\" = x=2; rewards \"n\" true : 1; endrewards";

/// By the exact engine, and by simulation.
#[track_caller]
fn assert_both(model: &str, cases: &[(&str, f64)]) {
    assert_exact(model, "", cases);
    let properties: Vec<_> = cases.iter().map(|case| case.0).collect();
    let json =
        query(model, "--method simulate --runs 20000 --confidence 0.9999 --format json", &properties).json();
    for (result, &(_, truth)) in json["results"].as_array().unwrap().iter().zip(cases) {
        let (low, high) = (number(&result["low"]), number(&result["high"]));
        assert!(low <= truth && truth <= high && high - low <= 0.3 * truth.abs(), "{truth}: {result}");
    }
}

#[test]
fn an_init_block_with_one_state_can_be_simulated() {
    for condition in ["a=1 & b=1", "a+b=2", "!(a=0 | b<1)"] {
        let model = ctmc("a:[0..1]; b:[0..1]; [] a=1 -> 2 : (a'=0);") + &format!("init {condition} endinit");
        assert_both(&model, &[("P=? [ F<=1 a=0 ]", 1.0 - (-2.0f64).exp())]);
    }
    let wide = ctmc("a:[0..1000000]; b:[0..1000000]; [] a=0 -> 2 : (a'=1);") + "init a+b=0 endinit";
    assert_both(&wide, &[("P=? [ F<=1 a=1 ]", 1.0 - (-2.0f64).exp())]);
}

#[test]
fn probabilities_that_nearly_sum_to_one_are_rescaled_with_a_warning() {
    let die =
        |third: &str| dtmc(&format!("s:[0..3]; [] s=0 -> {third}:(s'=1) + {third}:(s'=2) + {third}:(s'=3);"));
    for third in ["0.333333", "0.33333", "0.333334", "(s+0.333333)"] {
        assert_both(&die(third), &[("P=? [ F<=1 s=1 ]", 1.0 / 3.0)]);
        assert!(query(&die(third), "", &["P=? [ F s=1 ]"]).stderr.contains("rescaled"), "{third}");
    }
    assert_refused(&die("0.3333"), "P=? [ F s=1 ]", &["sum to 0.9999, not to 1"]);
    assert_eq!(query(&die("1/3"), "", &["P=? [ F s=1 ]"]).stderr, "");
}

#[test]
fn a_command_of_rate_zero_never_fires() {
    let model = ctmc("x:[0..5] init 2; [] x<5 -> leak:(x'=x+1) + leak:(x'=5); [] true -> x:(x'=x-1);")
        + "const double leak = 0;";
    assert_both(&model, &[("R{\"time\"}=? [ F x=0 ]", 1.5), ("R{\"time\"}=? [ F \"deadlock\" ]", 1.5)]);
}

#[test]
fn a_reward_may_be_negative() {
    let shop = dtmc("open:bool init true; [day] open -> 0.75:true + 0.25:(open'=false);")
        + "rewards \"profit\" [day] true : -3; endrewards rewards \"net\" open : 2; [day] true : -3; endrewards";
    assert_both(
        &shop,
        &[
            ("R{\"profit\"}=? [ F !open ]", -12.0),
            ("R{\"net\"}=? [ F !open ]", -4.0),
            ("R{\"profit\"}=? [ C<=2 ]", -5.25),
        ],
    );
}

#[test]
fn an_endless_total_has_the_sign_of_its_long_run_rate() {
    // The unit is up for 4/5 of the time.
    let model = UNIT.replace("observer Boolean up", "observer Real loss = if F then -5 else 1; observer Real even = if F then -4 else 1; observer Boolean up");
    let json = exactly(&model, "", &["R{\"loss\"}=? [ C ]", "R{\"profit\"}=? [ C ]"]);
    assert_eq!([&json["results"][0]["value"], &json["results"][1]["value"]], ["-Infinity", "Infinity"]);
    assert!(query(&model, "", &["R{\"even\"}=? [ C ]"]).stderr.contains("balance in the long run"));
}

#[test]
fn systems_may_have_names() {
    let modules = "ctmc module a x:bool; [go] !x -> 2:(x'=true); endmodule module b y:bool; [go] !y -> 3:(y'=true); endmodule ";
    for (systems, mean) in [
        ("system \"A\" || b endsystem system \"A\" a endsystem", 1.0 / 6.0),
        ("system \"A\" a endsystem system \"A\" ||| b endsystem", 0.5),
        ("system \"Main\" \"B\" ||| a endsystem system \"B\" (b) endsystem", 0.5),
    ] {
        assert_exact(&(modules.to_owned() + systems), "", &[("R{\"time\"}=? [ F x ]", mean)]);
    }
    assert_refused(&(modules.to_owned() + "system \"A\" \"A\" || a endsystem"), "x", &["names \"A\" twice"]);
    assert_refused(&(modules.to_owned() + "system \"B\" || a endsystem"), "x", &["no system \"B\""]);
}

#[test]
fn next_may_be_repeated() {
    assert_both(
        CLIMB,
        &[("P=? [ X X x=2 ]", 0.25), ("P=? [ X !(X x=2) ]", 0.75), ("P=? [ X F<=1 x=1 ]", 0.625)],
    );
    assert_exact(CLIMB, "", &[("P=? [ X (x=1 U x=2) ]", 0.25), ("P>0.7 [ !(X X x=2) ]", 1.0)]);
    let jumps = CLIMB.replace("dtmc", "ctmc");
    assert_exact(
        &jumps,
        "",
        &[("P=? [ X X x=2 ]", 0.25), ("P=? [ X X X x=2 ]", 0.3125), ("P>0.7 [ !(X X x=2) ]", 1.0)],
    );
}

#[test]
fn the_operators_of_storm_are_read_and_reserve_no_name() {
    // From 0 the chain wins with 0.4, reaches 1 with 2/3, and ends after 2.4 steps.
    let cases = [
        ("LRA=? [ \"won\" ]", 0.4),
        ("R{\"won\"}=? [ LRA ]", 0.4),
        ("T=? [ F x>1 ]", 2.4),
        ("T<3 [ F x>1 ]", 1.0),
        ("P=? [ F x=2 || F x=1 ]", 0.6),
        ("P=? [ F x=1 || F x=3 ]", 4.0 / 9.0),
        ("P=? [ F<=2 x=2 || F<=2 x=1 ]", 0.4),
        ("P>0.5 [ F x=2 || F x=1 ]", 1.0),
        ("const T = 2; const LRA = 2; P=? [ F<=T x=LRA & T>1 ]", 0.25),
    ];
    assert_exact(CLIMB, "", &cases);
    assert!(query(CLIMB, "", &["P=? [ F x=2 || F x>3 ]"]).stderr.contains("undefined"));
    assert_refused(CLIMB, "P=? [ F x=2 || x=1 ]", &["`or` is written `|`"]);
}

#[test]
fn trigonometry_and_the_remainder_of_reals_work_in_every_engine() {
    let model = "block B Real x (init = 0.25); event e (delay = exponential(1)); transition e: x < 0.5 -> x := 0.5;
        observer Real f = sin(x) + 2 * cos(x) + 4 * tan(x) + asin(x) - acos(x) + atan(x) + sinh(x) - cosh(x) + 3 * tanh(x);
        observer Real m = mod(x + 7, 2) + mod(-x - 1, 1.25); end";
    let x = 0.5f64;
    let f = x.sin() + 2.0 * x.cos() + 4.0 * x.tan() + x.asin() - x.acos() + x.atan() + x.sinh() - x.cosh()
        + 3.0 * x.tanh();
    assert_exact(model, "", &[("R{\"f\"}=? [ S ]", f), ("R{\"m\"}=? [ S ]", 1.25)]);
    crate::support::expect(model, "--time 100 --runs 10", &[("value(f)", f), ("value(m)", 1.25)]);
    let own = "operator Real sin(Real x) 2 * x end block B observer Real f = sin(2); end";
    assert_exact(own, "", &[("R{\"f\"}=? [ I=0 ]", 4.0)]);
    assert_refused(&model.replace("asin(x)", "asin(4 * x)"), "R{\"f\"}=? [ S ]", &["asin(2) is not defined"]);
}

#[test]
fn a_constant_delay_is_drawn_each_time_its_guard_comes_to_hold() {
    let model = |policy: &str| {
        format!(
            "block B Boolean asked, stuck (init = false);
            event ask (delay = exponential(1)); event drop (delay = exponential(2));
            event stick (delay = constant(0.25), policy = {policy});
            transition ask: not asked -> asked := true; drop: asked -> asked := false;
            stick: asked and not stuck -> stuck := true; end"
        )
    };
    // Four demands and the three pauses between them.
    let cases = [("R{\"time\"}=? [ F stuck ]", 5.5), ("R{\"firings(stick)\"}=? [ F stuck ]", 1.0)];
    assert_both(&model("restart"), &cases);
    assert_both(&model("memory"), &[("P=? [ F<=100 stuck ]", 0.25)]);
    // It takes part in the tie only if it is drawn: 1/4 of 3/4.
    let tie = "block B Integer won (init = 0); event a (delay = constant(0.25), expectation = 3); event b (delay = Dirac(0));
        transition a: won == 0 -> won := 1; b: won == 0 -> won := 2; end";
    assert_both(tie, &[("P=? [ F<=1 won=1 ]", 0.1875)]);
    assert_both(
        &tie.replace("= 3", "= 0").replace("Dirac(0)", "Dirac(0), expectation = 0"),
        &[("P=? [ F<=1 won=1 ]", 0.125)],
    );
}

#[test]
fn deletes_takes_out_a_member_and_lets_it_be_declared_again() {
    let model = |body: &str| {
        format!(
            "class Unit Boolean spare, up (init = true); Boolean out (reset = false);
              event repair (delay = exponential(3)); event failure (delay = exponential(1));
              transition failure: up -> up := false; repair: not up -> up := true; assertion out := up; end
            {body}"
        )
    };
    for (body, availability) in [
        ("block B Unit u, v; deletes v.repair, v.spare; end", 0.75),
        ("block B Unit u, v; deletes u.repair; end", 0.0),
        ("block B Unit w, u (repair.delay = exponential(1)); deletes w; end", 0.5),
        (
            "class Slow extends Unit; deletes repair; event repair (delay = exponential(0.25));
            transition repair: not up -> up := true; end block B Slow u; end",
            0.2,
        ),
        (
            "class Not extends Unit; deletes out; Boolean out (reset = false); assertion out := not up; end block B Not u; end",
            0.25,
        ),
    ] {
        assert_exact(&model(body), "", &[("S=? [ u.out ]", availability)]);
    }
    assert_refused(&model("block B Unit u; deletes u.up; end"), "true", &["`up`"]);
    assert_refused(&model("block B Unit u; deletes u.repare; end"), "true", &["did you mean `repair`"]);
}

#[test]
fn brackets_in_a_synchronisation_may_be_optional() {
    let model = |members: &str, ready: bool| {
        format!(
            "class Switch Boolean on (init = false); parameter Boolean ready = true; event set (hidden = true);
              transition set: ready and not on -> on := true; end
            block B Switch a, b; Switch c (ready = {ready}); event all (delay = exponential(1)); transition all: {members}; end"
        )
    };
    for (members, ready, a, b) in [
        ("!a.set & ?(!b.set & !c.set)", true, 1.0, 1.0),
        ("!a.set & ?(!b.set & !c.set)", false, 1.0, 0.0),
        ("!a.set & !(!b.set & !c.set)", false, 0.0, 0.0),
        ("!a.set & !(?b.set & ?c.set)", false, 1.0, 1.0),
        ("!a.set & !(?c.set)", false, 0.0, 0.0),
    ] {
        assert_exact(&model(members, ready), "", &[("P=? [ F a.on ]", a), ("P=? [ F b.on ]", b)]);
    }
}

#[test]
fn immediate_transitions_that_cannot_affect_one_another_fire_in_one_order() {
    // In all their orders, 40 of them would pass through 2^40 states.
    let model = |action: &str, rest: &str| {
        let units: Vec<_> = (0..40).map(|index| format!("u{index}")).collect();
        format!(
            "class Unit Boolean on (init = false); event start, stop (delay = Dirac(0));
              transition start: main.order and not on -> {{ on := true; {action} }}
                stop: not main.order and on -> {{ on := false; {} }} end
            block B Unit {}; Boolean order, lamp (init = false); Integer count (init = 0); Boolean any (reset = false);
              event up (delay = exponential(1)); event down (delay = exponential(3)); event light, dim (delay = Dirac(0));
              transition up: not order -> order := true; down: order -> order := false; {rest}
              assertion any := {}.on; end",
            action.replace('+', "-"),
            units.join(", "),
            units.join(".on or ")
        )
    };
    let counted = "main.count := main.count + 1;";
    for (action, rest, property) in [
        ("", "", "S=? [ u0.on & u39.on ]"),
        (
            "",
            "light: any and not lamp -> lamp := true; dim: lamp and not any -> lamp := false;",
            "S=? [ lamp ]",
        ),
        (counted, "", "S=? [ count=40 ]"),
    ] {
        assert_eq!(assert_exact(&model(action, rest), "--memory 50MB", &[(property, 0.25)]), 2);
    }
}
