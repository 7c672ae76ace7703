//! `present_value`.

use crate::support::{Scratch, expect};

const UNIT: &str = "block B
  Boolean up (init = true);
  event failure (delay = exponential(0.001));
  event repair (delay = exponential(0.05));
  transition
    failure: up -> up := false;
    repair: not up -> up := true;
  end";

#[test]
fn failures_and_downtime() {
    // The integrals of the discount times the chance of being up, and of being down.
    expect(
        UNIT,
        "--time 87600 --runs 3000",
        &[
            ("present_value(5000 * firings(failure), 0.08, 8760)", 299_518.44),
            ("present_value(5000 * occurrences(not up), 0.08, 8760)", 299_518.44),
            ("present_value(100 * sojourn_time(not up), 0.08, 8760)", 119_768.17),
            (
                "present_value(integral(if up then 0 else 100) + firings(failure) * 5000, 0.08, 8760)",
                419_286.61,
            ),
            ("present_value(firings(failure), 0, 8760) - firings(failure)", 0.0),
        ],
    );
}

#[test]
fn an_annuity_a_level_and_a_profile() {
    let model = "block B
      continuous Real stock (init = 0, rate = 2, max = 8);
      event pay (delay = 1);
      transition pay: true -> skip;
      end";
    let (force, weight) = (1.08f64.ln(), |date: f64| 1.08f64.powf(-date));
    let ramp = |end: f64| (1.0 - weight(end) * (1.0 + force * end)) / (force * force);
    expect(
        model,
        "--time 10 --runs 2",
        &[
            ("present_value(1000 * firings(pay), 0.08, 1)", 1000.0 * (1.0 - weight(10.0)) / 0.08),
            (
                "present_value(integral(stock), 0.08, 1)",
                2.0 * ramp(4.0) + 8.0 * (weight(4.0) - weight(10.0)) / force,
            ),
            ("present_value(integral(time()), 0.08, 1)", ramp(10.0)),
            ("present_value(sojourn_time(stock < 4), 0.08, 1)", (1.0 - weight(2.0)) / force),
            ("present_value(occurrences(during(1, 2, 5)), 0.08, 1)", weight(1.0) + weight(6.0)),
            ("present_value(integral(1), -0.5, 10)", 10.0 / 2f64.ln()),
        ],
    );
}

#[test]
fn rewards_of_a_chain_in_discrete_time() {
    let model =
        "dtmc module m k:[0..1]; [go] true -> (k'=1-k); endmodule rewards \"r\" [go] true : 3; endrewards";
    let json = Scratch::with("m.pm", model)
        .on_both_engines("run m.pm --time 3 --runs 2 --indicator 'present_value(reward(r), 1, 1)'");
    crate::support::assert_mean(&json["results"][0], 3.0 * (0.5 + 0.25 + 0.125));
}

#[test]
fn what_has_no_date_is_refused() {
    for (indicator, words) in [
        ("present_value(availability(up), 0.08, 8760)", "does not accrue"),
        ("present_value(firings(failure) * firings(repair), 0.08, 8760)", "does not accrue"),
        ("present_value(100 + firings(failure), 0.08, 8760)", "fixed amount"),
        ("present_value(firings(failure), 8, 8760)", "8% is written 0.08"),
        ("present_value(firings(failure), 0.08, 0)", "must be positive"),
        ("present_value(present_value(firings(failure), 0.1, 1), 0.1, 1)", "twice"),
    ] {
        Scratch::with("b.alt", UNIT)
            .guardsim(&format!("run b.alt --time 9 --indicator '{indicator}'"))
            .fails(1, &[words]);
    }
}
