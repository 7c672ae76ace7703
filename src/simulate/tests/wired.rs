//! Random AltaRica models in the style of real ones: blocks wired by copies, orders that pass down a chain,
//! cascades of zero-delay firings, ties, counters, Real flows and tables.

use super::altarica;
use crate::simulate::Observed;
use guardsim_lang::gts::{Expr, Model, NaryOp, UnaryOp};
use guardsim_lang::source::Span;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

struct Writer(rand_pcg::Pcg64Mcg);

impl Writer {
    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        *options.choose(&mut self.0).unwrap()
    }

    fn delay(&mut self) -> &'static str {
        self.pick(&[
            "exponential(0.4)",
            "exponential(0.4)",
            "exponential(0.2 + 0.1 * main.level)",
            "Dirac(0.3)",
            "Dirac(0.6)",
            "Dirac(2)",
            "Dirac(0.1 * main.level)",
            "Dirac(0.7), policy = memory",
            "uniform(0.5, 3)",
            "uniform(0.5, 3), policy = memory",
            "uniform(0, 1e-17)",
            "0.3 + exponential(2)",
            "0.5 + lognormal(0, 0.5), policy = memory",
            "Weibull(2, 1.5)",
            "Weibull(1, 0.1), policy = memory",
            "lognormal(0.1 * main.level, 0.5)",
            "curve [0: 0.2, 0.3: 0.2, 0.3: 0.6, 2: 1.0]",
        ])
    }

    fn unit(&mut self, name: &str) -> String {
        let failure = self.pick(&[
            "exponential(0.02)",
            "exponential(0.02 * (1 + index))",
            "exponential(0.01 * (1 + index) * (1 + main.level))",
            "exponential(if powered then 0.05 else 0)",
            "Weibull(30, 2)",
            "Dirac(7), policy = memory",
        ]);
        let start = self.pick(&["Dirac(0)", "Dirac(0)", "Dirac(0)", "constant(0.9)", "Dirac(0.1)"]);
        let weight = self.pick(&["1", "1", "index", "1 + #(powered)"]);
        let passed = self.pick(&[
            "orderIn and not (s == 0 and powered)",
            "orderIn and not (s == 0 and powered)",
            "orderIn",
        ]);
        let (repair, cost) = (self.delay(), self.pick(&["cost + 0.1 * yield", "cost - 3.7", "cost + 1"]));
        format!(
            "class {name} parameter Integer index = 0; Integer s, starts (init = 0); Real cost (init = 0.3);
            Boolean powered, orderIn, orderOut (reset = false); Real yield, output (reset = 0);
            event start (delay = {start}, expectation = {weight}); event stop, take (delay = Dirac(0));
            event fail (delay = {failure}); event mend (delay = {repair});
            transition start: s == 0 and powered and orderIn -> {{ s := 1; starts := starts + 1; }}
              stop: s == 1 and (not powered or main.supply - yield >= main.demand) -> {{ s := 0; cost := {cost}; }}
              fail: s == 1 -> s := 2; take: s == 2 and main.crews > 0 -> {{ s := 3; main.crews := main.crews - 1; }}
              mend: s == 3 and powered -> {{ s := 0; main.crews := main.crews + 1; main.bill := main.bill + 2.5; }}
            assertion orderOut := {passed}; output := if s == 1 and powered then yield else 0; end\n"
        )
    }

    /// A long switch on the hour, with tests of every form that a table takes.
    fn curve(&mut self, scale: usize) -> String {
        let subject = self.pick(&["hour", "hour", "mod(hour + 5, 24)", "0.5 * hour"]);
        let case = |_| {
            let (at, value) = (self.0.random_range(0..24), 4 * self.0.random_range(0..=scale));
            match self.0.random_range(0..8) {
                0 => format!("case {subject} > {at} and not ({subject} >= {at} + 2): {value} + level "),
                1 => format!("case {subject} == {at} and on: {value} "),
                2 => format!(
                    "case {at} == {subject} or {subject} < 1: (if {subject} != 0 then {value} else 1) "
                ),
                _ => format!("case {subject} == {at}: {value} "),
            }
        };
        format!("switch {{ {} case level == 1: 3 default: 7.5 }}", (0..20).map(case).collect::<String>())
    }

    fn text(&mut self) -> String {
        let count = self.pick(&[1, 2, 3, 3, 5, 8, 12, 24, 70]);
        let each = |text: &dyn Fn(usize) -> String, between: &str| {
            (0..count).map(text).collect::<Vec<_>>().join(between)
        };
        let units = each(&|i| format!("{} u{i} (index = {i});", ["A", "A", "B"][i % 3]), " ");
        let order = |i: usize| if i == 0 { "supply < demand".into() } else { format!("u{}.orderOut", i - 1) };
        let wires = each(
            &|i| format!("u{i}.powered := powered; u{i}.yield := yield; u{i}.orderIn := {};", order(i)),
            " ",
        );
        let (supply, starts) =
            (each(&|i| format!("u{i}.output"), " + "), each(&|i| format!("u{i}.starts"), " + "));
        let (demand, setting) = (self.curve(count), self.curve(1));
        let action = match self.0.random_range(0..4) {
            0 => format!("if {setting} > 3 then level := 1;"),
            1 => format!(
                "switch {{ {} default: skip; }}",
                (0..30)
                    .map(|at| format!("case hour == {}: level := {}; ", at * 7 % 30, at % 3))
                    .collect::<String>()
            ),
            2 => "if on then level := min(level, 1);".into(),
            _ => String::new(),
        };
        let risky = self.pick(&["1", "1", "1", "1.0 / (u0.starts - 9)", "1.0 / (crews + level + #(on))"]);
        let [outage, back, rise] =
            [self.pick(&["exponential(0.05)", "Dirac(6)"]), self.delay(), self.delay()];
        let ratings = each(&|i| format!("(if u{i}.s == 1 then {} else 0.25)", 3 * i), " + ");
        let delivered = self.pick(&["supply", "supply", &ratings]);
        let tick = self.pick(&["Dirac(1)", "Dirac(0.3)", "exponential(1)"]);
        format!(
            "{}{}block M {units} Integer crews (init = 2); Integer level (init = 1); Integer hour (init = 0);
            Boolean on (init = true); Real bill (init = 0); Boolean powered (reset = false); Integer starts (reset = 0);
            Real yield, supply, demand, spent (reset = 0);
            event outage (delay = {outage}); event back (delay = {back}); event rise (delay = {rise});
            event fall (delay = exponential(0.3)); event tick (delay = {tick});
            transition outage: on -> on := false; back: not on -> on := true; rise: level < 2 -> level := level + 1;
              fall: level > 0 -> level := level - 1; tick: true -> {{ hour := mod(hour + 1, 24); {action} }}
            assertion {wires} powered := on; yield := 4.1 + level; supply := {supply}; demand := {demand};
              starts := {starts}; spent := 2 * bill + u0.cost + (if on then 0 else 5);
            observer Real delivered = min({delivered}, demand); observer Boolean met = supply >= demand;
            observer Real total = spent + starts * yield; observer Boolean worn = #({}) + u0.starts > 3;
            observer Real risky = {risky}; end",
            self.unit("A"),
            self.unit("B"),
            each(&|i| format!("u{i}.s == 2"), ", "),
        )
    }
}

/// With what the step cache takes in ways of their own: values at dates, discounts, profiles and levels.
pub fn mission(seed: u64) -> (Model, Observed) {
    let mut writer = Writer(rand_pcg::Pcg64Mcg::seed_from_u64(seed));
    let steps: Vec<_> = (0..40)
        .map(|step| format!("{}: {}", 0.25 * f64::from(step), 0.3 * f64::from(step * 7 % 41)))
        .collect();
    let is_swept = writer.pick(&[true, false]);
    let lack = if is_swept {
        format!("max(0, steps([{}], 10) - supply)", steps.join(", "))
    } else {
        "demand".into()
    };
    let powered =
        writer.pick(&["on", "on and during(0.6, 6, 6)", "on and during(0.3, 2.1, 3) or during(1, 2, 5)"]);
    let river = writer.pick(&["4.1", "steps([0: 4.1, 0.6: 3, 2: 4.1, 3: 0], 3.3)"]);
    let text = (writer
        .text()
        .replace("observer Real risky", &format!("observer Real lack = {lack}; observer Real risky")))
    .replace("powered := on; yield := 4.1", &format!("powered := {powered}; yield := {river}"));
    let text = match writer.pick(&["", "store > 1", "store > 1 and store < 6", "store == 6"]) {
        "" => text.replace("observer Real lack", "observer Real stored = 0; observer Real lack"),
        test => {
            let stored = writer.pick(&["2 * store + level", "min(store, 4)", "spilt"]);
            let rate = writer.pick(&[
                "supply - demand",
                "level - 1.2",
                "level - 1.2 + (if store > 5 then -1 else 0)",
            ]);
            text.replace("rise: level < 2", &format!("rise: level < 2 and (level == 0 or {test})")).replace(
                "observer Real lack",
                &format!(
                    "continuous Real store (init = 6, rate = {rate}, min = 0, max = 6); Real spilt (reset = 0);
                    assertion spilt := if store < 6 then 0 else supply; observer Real stored = {stored}; observer Real lack"
                ),
            )
        }
    };
    let model = altarica(&text);
    let product =
        Expr::nary(NaryOp::Product, vec![Expr::real(-0.1), Expr::date(Span::default())], Span::default());
    let discounted = Expr::unary(UnaryOp::Exp, product, Span::default());
    let tallies = vec![(0..model.events.len()).step_by(2).map(|event| (event, discounted.clone())).collect()];
    let watches = model.observers.iter().take(6).map(|observer| observer.value.clone()).collect();
    let discounts = writer.pick(&[&[][..], &[(0, 0.1)], &[(1, 0.05), (2, 0.1)]]).to_vec();
    let mission = writer.pick(&[Some(60.0), Some(60.0), None]);
    let sampled = writer.pick(&[&[][..], &[2, 3], &[2, 3]]).to_vec();
    (model, Observed { watches, tallies, discounts, sampled, mission })
}

pub fn model(seed: u64) -> (Model, Observed) {
    let mut writer = Writer(rand_pcg::Pcg64Mcg::seed_from_u64(seed));
    let model = altarica(&writer.text());
    let watched = writer.pick(&[1, 2, 5, 5]);
    let watches = model.observers.iter().take(watched).map(|observer| observer.value.clone()).collect();
    let tallies = vec![
        vec![(0, Expr::real(1.0))],
        (0..model.events.len()).map(|event| (event, Expr::real(0.1))).collect(),
    ];
    (model, Observed { watches, tallies, ..Observed::default() })
}
