//! What PRISM models mean.

use super::*;

#[test]
fn operators_bind_and_compute_as_in_prism() {
    let cases = [
        ("-3^2", 9.0),
        ("2^3^2", 512.0),
        ("2*3^2", 18.0),
        ("7/2", 3.5),
        ("1/0", INFINITY),
        ("8/2/2", 2.0),
        ("8/2*2", 8.0),
        ("10-3-2", 5.0),
        ("1 - -1", 2.0),
        ("q<-1", 0.0),
        ("!q=1", 1.0),
        ("true = !false", 1.0),
        ("true = !false & false", 0.0),
        ("true | false & false", 1.0),
        ("false => false => false", 1.0),
        ("false <=> false | true", 0.0),
        ("1<2 = true", 1.0),
        ("false ? 1 : true ? 2 : 3", 2.0),
        ("true ? (false ? 1 : 2.5) : 3", 2.5),
        ("round(-2.5)", -2.0),
        ("round(2.5)", 3.0),
        ("floor(-0.5)", -1.0),
        ("func(ceil, .5)", 1.0),
        ("mod(-1,5)", 4.0),
        ("log(8,2)", 3.0),
        ("pow(4,-1.0)", 0.25),
        ("min(3)", 3.0),
        ("max(1, 2.5, q)", 2.5),
        ("func(max, 1, 3e1)", 30.0),
        ("q=2 | pow(4,-1)>0", 1.0),
        ("q=2 ? 1 : mod(1,0)", 1.0),
    ];
    let model = dtmc("q:[2..9];");
    assert_exact(&model, "", &cases);
    assert_refused(&model, "pow(4,-1)", &["negative exponent"]);
    assert_refused(&model, "mod(q,0)", &["division by zero"]);
    assert_refused(&model, "2147483647 + q", &["overflow"]);
}

#[test]
fn old_spellings_and_any_order() {
    let model = "module m x:[0..K]; [] x<K -> r*p:(x'=x+1); endmodule
        rate r = twice*2; prob p = 0.1; const K = 3; const twice = 2; stochastic";
    assert_eq!(assert_exact(model, "", &[("R{\"time\"}=? [F x=K]", 7.5)]), 4);
    assert_exact(
        "probabilistic module m log:bool; [] true -> (log'=!log); endmodule",
        "",
        &[("P=? [X log]", 1.0)],
    );
}

#[test]
fn labels_may_be_used_in_the_model_and_are_not_renamed() {
    let model = r#"ctmc module left x:bool; [] "free" -> 1:(x'=true); endmodule module right = left [x=y] endmodule
        label "free" = !"taken"; label "taken" = x | y; module idle-2 endmodule"#;
    assert_eq!(assert_exact(model, "", &[("P=? [F x & y]", 0.0), ("R{\"time\"}=? [F !\"free\"]", 0.5)]), 3);
}

#[test]
fn constants_are_set_from_outside() {
    let model =
        ctmc("x:[0..N]; [] x<N & go -> r:(x'=x+1);") + "const N; const double r = 2*N; const bool go;";
    assert_exact(&model, "--set N=4 --set go=true", &[("R{\"time\"}=? [F x=N]", 0.5)]);
    assert_exact(&model, "--set N=1 --set go=true --set r=1/8 --set N=3", &[("R{\"time\"}=? [F x=N]", 24.0)]);
    query(&model, "", &["true"]).fails(1, &["--set N=VALUE --set go=VALUE"]);
    query(&model, "--set N=0.5 --set go=true", &["true"]).fails(1, &["`N` is an int"]);
    query(&model, "--set N=2 --set goo=true", &["true"])
        .fails(1, &["no constant `goo`", "did you mean `go`"]);
    query(&model, "--set N=2 --set go=true --set x=1", &["x"]).fails(1, &["`x` is not a constant"]);
}

#[test]
fn each_enabled_move_of_a_dtmc_is_equally_likely() {
    let model = "dtmc
        module a x:[0..3]; [] x=0 -> (x'=1); [go] x=0 -> (x'=2); [go] x<1 -> 0.5:(x'=2) + 0.5:(x'=3); endmodule
        module b y:[0..2]; [go] y=0 -> (y'=1); [go] true -> (y'=2); [go] y=2 -> true; endmodule";
    assert_exact(model, "", &[("P=? [X x=1]", 0.2), ("P=? [X x=2]", 0.6), ("P=? [X x=3 & y=2]", 0.1)]);
}

#[test]
fn rates_multiply_in_a_synchronisation_and_add_in_a_race() {
    let model = "ctmc
        module a x:[0..2]; [go] x=0 -> 4:(x'=1); [go] x=0 -> 1:(x'=2) + 1:(x'=1); [] x=0 -> 7:true; [stuck] true -> 9:(x'=2); endmodule
        module b y:bool; [go] !y -> 0.5:(y'=true); [stuck] false -> true; endmodule
        rewards [go] true : 10; [go] x=0 : 1; [] true : 100; endrewards";
    let cases = [
        ("R{\"time\"}=? [F y]", 1.0 / 3.0),
        ("P=? [F x=1]", 5.0 / 6.0),
        ("P=? [X x=0]", 0.7),
        ("R=? [F y]", 11.0 + 700.0 / 3.0),
    ];
    assert_exact(model, "", &cases);
}

#[test]
fn renaming_swaps_at_once_and_after_formulas() {
    let model = "dtmc const one = 1; const two = 2; global g:[0..9]; formula idle = u=0;
        module M u:[0..2]; [] idle & v=0 -> (u'=one) & (g'=g+one); endmodule
        module N = M [u=v, v=u, one=two] endmodule";
    assert_eq!(
        assert_exact(model, "", &[("P=? [F u=1 & v=0 & g=1]", 0.5), ("P=? [F v=2 & u=0 & g=2]", 0.5)]),
        3
    );
}

#[test]
fn system_blocks() {
    let model = |system: &str| {
        format!(
            "ctmc module A a:bool; [s] !a -> 2:(a'=true); endmodule module B b:bool; [s] !b -> 3:(b'=true); endmodule
            module K k:bool; [t] !k -> 5:(k'=true); endmodule system {system} endsystem
            rewards [] true : 1; endrewards"
        )
    };
    for (system, property, value) in [
        ("A || B || K", "P=? [X a & b]", 6.0 / 11.0),
        ("A ||| B ||| K", "P=? [X a & !b]", 0.2),
        ("(A |[s]| B) ||| K", "P=? [X a & b]", 6.0 / 11.0),
        ("(A |[t]| B) ||| K", "P=? [X a & !b]", 0.2),
        ("(A || B) |[s]| K", "P=? [F a]", 0.0),
        ("A / {s} || B || K", "P=? [X a & !b]", 0.2),
        ("(A || B) / {s} || K", "R=? [C]", 1.0),
        ("A {s<-t} || B || K", "P=? [X a & k]", 10.0 / 13.0),
        ("(A ||| B) || K {t<-s}", "P=? [X a & !b & k]", 0.4),
        ("(A ||| K) {s<-t, t<-s} || B", "P=? [X k & b]", 15.0 / 17.0),
    ] {
        assert_exact(&model(system), "", &[(property, value)]);
    }
}

#[test]
fn several_initial_states_give_a_range() {
    let model = dtmc("q:[0..5]; b:bool; n:int; [] q<5 -> (q'=q+1);") + "init q<4 & n=7 endinit";
    let json = exactly(
        &model,
        "",
        &["R{\"time\"}=? [F q=5]", "q<3", "q<4", "filter(count, \"init\")", "P=? [F q=5]"],
    );
    let values: Vec<_> =
        json["results"].as_array().unwrap().iter().map(|result| result["value"].clone()).collect();
    assert_eq!(Value::from(values), serde_json::json!([[2.0, 5.0], false, true, 8.0, 1.0]));
    assert_refused(&(dtmc("q:[0..5];") + "init q>7 endinit"), "true", &["no state satisfies"]);
    assert_refused(&(dtmc("n:int;") + "init n>7 endinit"), "true", &["`n` has no range"]);
}

#[test]
fn a_branch_of_weight_zero_is_dropped_and_an_infinite_one_is_refused() {
    assert_exact(&dtmc("x:[0..1]; [] true -> x:(x'=x-1) + 1-x:(x'=x+1);"), "", &[("S=? [x=0]", 0.5)]);
    assert_refused(&ctmc("x:bool; [] true -> 1/0:(x'=true);"), "true", &["finite"]);
    assert_refused(&(ctmc("x:[0..1];") + "rewards true : 1/x; endrewards"), "R=? [S]", &["must be finite"]);
}

#[test]
fn many_commands_are_told_apart() {
    let command = |x: u32, y: u32| {
        format!(
            "[] x={x} & y>={y} & y<={} -> (x'={}) & (y'=mod(y+{},40));",
            y + 1,
            (x + 1) % 30,
            u32::from(x == 29)
        )
    };
    let commands: String = (0..30).flat_map(|x| (0..20).map(move |y| command(x, 2 * y))).collect();
    let model = dtmc(&format!("x:[0..29]; y:[0..39]; {commands} [] x=7 & y=7 -> true; [] y=x+100 -> true;"));
    assert_eq!(assert_exact(&model, "", &[("S=? [x=7 & y=7]", 2.0 / 1201.0)]), 1200);
}
