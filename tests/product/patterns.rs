//! Each pattern, through its example, against a closed form.

use crate::support::{expect, project};

/// Long enough for the start to weigh much less than the sampling error.
const LONG_RUN: &str = "--time 500000 --runs 50";

/// The model runs in an empty folder, so its patterns come from the binary.
#[track_caller]
fn example(name: &str, options: &str, expected: &[(&str, f64)]) {
    expect(
        &std::fs::read_to_string(project(&format!("models/examples/{name}.alt"))).unwrap(),
        options,
        expected,
    );
}

/// The long-run law of a birth-death chain; `ratios[k]` is the rate from k to k + 1 over the rate back.
fn birth_death(ratios: &[f64]) -> Vec<f64> {
    let mut weights = vec![1.0];
    ratios.iter().for_each(|ratio| weights.push(weights[weights.len() - 1] * ratio));
    weights.iter().map(|weight| weight / weights.iter().sum::<f64>()).collect()
}

#[test]
fn repairable_and_ageing_units() {
    // The mean of Weibull(800, 2) is 800 Γ(3/2).
    let life = 800.0 * std::f64::consts::PI.sqrt() / 2.0;
    let (motor, belt) = (0.05 / 0.052, life / (life + 50.0));
    example(
        "units",
        LONG_RUN,
        &[("availability(motor.working)", motor), ("availability(running)", motor * belt)],
    );
}

#[test]
fn cold_and_warm_standby() {
    // The grid fails at some date before 300; the spare has survived the wait, starts, and lasts until 300.
    let working = |dormant: f64, refusal: f64| {
        let waiting = 2e-3 + dormant;
        (1.0 - refusal) * 2e-3 / (0.01 - waiting) * ((-waiting * 300.0).exp() - (-0.01f64 * 300.0).exp())
    };
    let unrepaired = "--time 300 --runs 200000 --set grid.repairRate=0 --set diesel.repairRate=0 --set turbine.repairRate=0";
    example("standby", unrepaired, &[("holds(diesel.working)", working(0.0, 0.05))]);
    example(
        "standby",
        &format!("{unrepaired} --set diesel.refusal=1"),
        &[("holds(turbine.working)", working(1e-3, 0.1))],
    );
    let perfect = format!("{LONG_RUN} --set diesel.failureRate=0 --set diesel.refusal=0");
    example(
        "standby",
        &perfect,
        &[("availability(diesel.working)", 2e-3 / 0.052), ("occurrences(not powered)", 0.0)],
    );
}

#[test]
fn periodic_test() {
    let fails_within = |time: f64| 1.0 - (-5e-4 * time).exp();
    // The second period starts at once, or after a repair of 48 hours.
    let found = fails_within(720.0);
    let up = (found + (1.0 - found) * found + found * fails_within(720.0 - 48.0)) / 5e-4;
    example(
        "periodic_test",
        "--time 1440 --runs 100000",
        &[("sojourn_time(first.working)", up), ("firings(second.test)", 2.0)],
    );
    example(
        "periodic_test",
        "--time 380 --runs 100000",
        &[("holds(second.state == REPAIR)", fails_within(360.0))],
    );
}

#[test]
fn service_by_age_and_by_calendar() {
    let survives = |age: f64| (-(age / 1000.0).powi(3)).exp();
    // Renewal-reward: the mean time up in a cycle is the integral of the survival function.
    let up: f64 = (0..600).map(|hour| survives(f64::from(hour) + 0.5)).sum();
    let down = survives(600.0) * 20.0 + (1.0 - survives(600.0)) * 200.0;
    example("preventive", LONG_RUN, &[("availability(upByAge)", up / (up + down))]);
    // By the calendar, the time of a service comes off the next period.
    let failed = 1.0 - survives(600.0) * survives(580.0).powi(2);
    example(
        "preventive",
        "--time 1800 --runs 100000",
        &[("reached(byCalendar.state == REPAIR)", failed), ("firings(byCalendar.service)", 3.0)],
    );
}

#[test]
fn condition_monitoring() {
    let availability = |detection: f64| {
        let leaves = 1e-2 + detection;
        let (up, down) = (1.0 / 1e-3 + 1.0 / leaves, (detection / 0.25 + 1e-2 / 0.02) / leaves);
        up / (up + down)
    };
    example(
        "monitoring",
        LONG_RUN,
        &[("availability(upWatched)", availability(0.05)), ("availability(upUnwatched)", availability(0.0))],
    );
}

#[test]
fn shared_crew() {
    for teams in [1.0, 2.0] {
        let law = birth_death(
            &[1.0, 2.0, 3.0].map(|failed: f64| (4.0 - failed) * 0.02 / (failed.min(teams) * 0.1)),
        );
        let options = format!("--time 50000 --runs 50 --set crew.teams={teams}");
        example("crew", &options, &[("time_average(running)", 3.0 * law[0] + 2.0 * law[1] + law[2])]);
    }
}

#[test]
fn stock_of_spares() {
    // The chain counts the parts on order, two at most, plus the pumps that wait.
    let law = birth_death(&[2.0, 2.0 / 2.0, 2.0 / 2.0, 1.0 / 2.0].map(|ratio| ratio * 4e-3 * 200.0));
    let options = format!("{LONG_RUN} --set a.replacementTime=0 --set b.replacementTime=0");
    example(
        "spares",
        &options,
        &[
            ("availability(soldOut)", law[2] + law[3] + law[4]),
            ("time_average(pumping)", 2.0 - law[3] - 2.0 * law[4]),
        ],
    );
    example(
        "spares",
        &format!("{LONG_RUN} --set stock.capacity=50"),
        &[("availability(a.working)", 250.0 / 254.0)],
    );
}

#[test]
fn common_cause() {
    let survives = |units| (-0.2f64).exp() * (1.0 - (1.0 - (-0.8f64).exp()).powi(units));
    let options = "--time 1000 --runs 100000 --set fans.repairRate=0 --set sensors.repairRate=0";
    example(
        "common_cause",
        options,
        &[
            ("holds(cooled)", survives(2)),
            ("holds(sensed)", survives(3)),
            ("holds(fans.a.working)", (-1f64).exp()),
        ],
    );
}

#[test]
fn voting() {
    let [a, b, c] = [0.01, 0.02, 0.03].map(|rate| 0.1 / (0.1 + rate));
    let terms = [(1.0, 10), (10.0, 9), (45.0, 8), (120.0, 7)];
    let cells = terms.iter().map(|&(ways, up)| ways * 0.8f64.powi(up) * 0.2f64.powi(10 - up)).sum();
    let expected = [
        ("availability(voter.working)", a * b + a * c + b * c - 2.0 * a * b * c),
        ("availability(cells.working)", cells),
    ];
    example("voting", "--time 30000 --runs 50", &expected);
}

#[test]
fn a_wind_farm_that_never_fails_follows_the_wind() {
    let wind = birth_death(&[0.08 / 0.03, 0.03 / 0.045, 0.008 / 0.1]);
    let rates =
        ["faultRate", "gearboxRate", "transformers.failureRate", "exportCable.failureRate"].map(String::from);
    let cables = (1..=5).map(|string| format!("s{string}.cable.failureRate"));
    let settings: String = rates.into_iter().chain(cables).map(|rate| format!(" --set {rate}=0")).collect();
    let production = 200.0 * (0.35 * wind[1] + 0.95 * wind[2]);
    example(
        "../wind_farm",
        &format!("--time 30000 --runs 30{settings}"),
        &[("time_average(production)", production)],
    );
}

#[test]
fn a_power_network_with_sound_lines_is_dark_when_both_substations_are() {
    let options = "--time 30000 --runs 50 --set north.failureRate=0.01 --set south.failureRate=0.0125";
    example(
        "../power_network",
        &format!("{options} --set lineFailureRate=0"),
        &[("availability(blackout)", (0.01 / 0.06) * (0.0125 / 0.0625))],
    );
}

#[test]
fn repairs_on_day_shifts() {
    // With instant repairs, a gap of length g between two shifts is down for g - 100 (1 - exp(-g / 100)).
    let gap = |length: f64| length - 100.0 * (1.0 - (-length / 100.0).exp());
    let instant = "--time 168 --runs 20000 --set press.repairTime=0";
    example("shift", instant, &[("sojourn_time(not up)", gap(8.0) + 4.0 * gap(16.0) + gap(56.0))]);
    // A press that fails at once gets 40 hours of work a week.
    example(
        "shift",
        "--time 1680 --runs 2 --set press.failureRate=1e3 --set press.repairTime=7",
        &[("firings(press.repair)", 57.0)],
    );
}

#[test]
fn a_tank_behind_a_pump() {
    // The stationary density of a fluid queue of two states is a multiple of exp(x (0.1 / 100 - 0.01 / 50)). With the
    // pump down, the tank is empty with probability 100 / 0.1 times that density at 0.
    let (growth, top) = (0.1 / 100.0 - 0.01 / 50.0, 0.8f64.exp());
    let empty = 1000.0 / (1000.0 + 3.0 * (top - 1.0) / growth + 100.0 / 0.01 * top);
    example(
        "tank",
        LONG_RUN,
        &[("availability(not met)", empty), ("time_average(tank.inflow)", 100.0 * (1.0 - empty))],
    );
}

#[test]
fn repair_from_as_bad_as_old_to_as_good_as_new() {
    let minimal = "--time 3000 --runs 4000 --set gearbox.restoration=0 --set gearbox.repairTime=0";
    example("imperfect_repair", minimal, &[("firings(gearbox.failure)", 3f64.powf(2.5))]);
    let life = 1000.0 * std::f64::consts::PI.sqrt() / 2.0;
    let perfect = format!("{LONG_RUN} --set gearbox.restoration=1 --set gearbox.shape=2");
    example("imperfect_repair", &perfect, &[("availability(up)", life / (life + 20.0))]);
}

#[test]
fn a_stock_with_a_fixed_lead_time() {
    // Palm's theorem: with a stock that is never out, the orders under way are Poisson, whatever their law.
    let ample = format!("{LONG_RUN} --set stock.capacity=16 --set 'pump[*].replacementTime=0'");
    example(
        "stock",
        &ample,
        &[("availability(stock.parts == 16)", (-1.6f64).exp()), ("time_average(stock.parts)", 14.4)],
    );
}

#[test]
fn k_out_of_n_over_an_array() {
    let (first, other): (f64, f64) = (0.1 / 0.15, 0.1 / 0.11);
    example(
        "k_out_of_n",
        LONG_RUN,
        &[("availability(cooled)", other.powi(3) + first * 3.0 * other * other * (1.0 - other))],
    );
}
