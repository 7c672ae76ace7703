//! The models that are timed, as a user would write them.

use crate::peers::Bank;

pub struct Workload {
    pub name: &'static str,
    pub file: &'static str,
    pub text: String,
    /// The options of `guardsim run`, but `--runs`. The last result is the answer that is compared.
    pub options: Vec<String>,
    pub runs: u64,
    /// The arguments of the yardstick but the number of histories, and the word before its answer.
    pub yardstick: Option<(String, &'static str)>,
    /// The events of a history, where they are not its firings.
    pub events: Option<f64>,
    /// Whether it is also timed with paired streams, and on two threads.
    pub pairs: bool,
    pub scales: bool,
    /// The same model for other tools.
    pub peers: Option<Bank>,
}

fn workload(
    name: &'static str,
    file: &'static str,
    text: impl Into<String>,
    options: &str,
    runs: f64,
) -> Workload {
    let options = shlex::split(options).expect("the quotes are closed");
    Workload {
        name,
        file,
        text: text.into(),
        options,
        runs: runs as u64,
        yardstick: None,
        events: None,
        pairs: false,
        scales: false,
        peers: None,
    }
}

impl Workload {
    fn paired_too(self) -> Self {
        Self { pairs: true, ..self }
    }

    fn threaded_too(self) -> Self {
        Self { scales: true, ..self }
    }

    fn against(self, arguments: &str, answer: &'static str) -> Self {
        Self { yardstick: Some((arguments.to_owned(), answer)), ..self }
    }

    fn against_all(self, units: usize, needed: usize, time: f64) -> Self {
        let peers = Some(Bank { units, needed, time });
        Self { peers, ..self.against(&format!("bank {units} {needed} {time}"), "uptime") }
    }
}

/// `instance` gives what follows the name of each unit.
fn bank_with(units: usize, needed: usize, laws: [&str; 2], instance: impl Fn(usize) -> String) -> String {
    let declarations: String =
        (0..units).map(|unit| format!("  Unit u{unit}{};\n", instance(unit))).collect();
    let working: Vec<_> = (0..units).map(|unit| format!("u{unit}.working")).collect();
    format!(
        "class Unit
  Boolean working (init = true);
  parameter Real lambda = 1.0e-3;
  event failure (delay = {});
  event repair (delay = {});
  transition
    failure: working -> working := false;
    repair: not working -> working := true;
end
block Bank
{declarations}  observer Boolean up = #({}) >= {needed};
end
",
        laws[0],
        laws[1],
        working.join(", "),
    )
}

const EXPONENTIAL: [&str; 2] = ["exponential(lambda)", "exponential(0.1)"];

fn bank(units: usize, needed: usize) -> String {
    bank_with(units, needed, EXPONENTIAL, |_| String::new())
}

/// Three queues in a row, each with several servers.
const QUEUES: &str = "ctmc
const int size = 30;
module first
  a : [0..size];
  [] a < size -> 9 / (1 + a / size) : (a' = a + 1);
  [second] a > 0 -> 2.5 * min(a, 4) : (a' = a - 1);
endmodule
module second
  b : [0..size];
  [second] b < size -> (b' = b + 1);
  [third] b > 0 -> 3 * min(b, 3) : (b' = b - 1);
endmodule
module third
  c : [0..size];
  [third] c < size -> (c' = c + 1);
  [] c > 0 -> 5 * min(c, 2) : (c' = c - 1);
endmodule
";

/// Four stations that pass parts on by synchronised commands, with rework and breakdowns.
const STATIONS: &str = "ctmc
module first
  a : [0..3];
  up_a : bool init true;
  [] a < 3 -> 1.2 : (a' = a + 1);
  [ab] a > 0 & up_a -> 2 : (a' = a - 1);
  [] up_a & a > 0 -> 0.01 : (up_a' = false);
  [mend] !up_a -> 0.3 : (up_a' = true);
  [mend] up_a -> 1 : true;
endmodule
module second
  b : [0..3];
  [ab] b < 3 -> 0.9 : (b' = b + 1) + 0.1 : true;
  [bc] b > 0 -> 1.8 : (b' = b - 1);
endmodule
module third = second [b = c, ab = bc, bc = cd] endmodule
module fourth = second [b = d, ab = cd, bc = out] endmodule
module crew
  away : bool init false;
  [mend] !away -> 1 : (away' = true);
  [] away -> 0.5 : (away' = false);
endmodule
";

const WATERWORKS: &str = include_str!("models/waterworks.alt");

/// The waterworks with more halls, and with its demand and its crews in proportion.
fn waterworks(halls: usize) -> String {
    let each =
        |text: &dyn Fn(usize) -> String, between| (1..=halls).map(text).collect::<Vec<_>>().join(between);
    let (head, rest) = WATERWORKS.split_once("    h1.yield").expect("the halls are wired last");
    let observers = &rest[rest.find("  observer").expect("there are observers")..];
    let head = head
        .replace("h1, h2, h3, h4;", &(each(&|hall| format!("h{hall}"), ", ") + ";"))
        .replace("crews (init = 2)", &format!("crews (init = {})", halls / 2))
        .replace("demand := ", &format!("demand := {} * (", halls / 4))
        .replace("250 else 0);", "250 else 0));");
    let wires = |hall: usize| {
        let start = if hall == 1 { "supply < demand".into() } else { format!("h{}.startOut", hall - 1) };
        let stop =
            if hall == halls { "supply - yield >= demand".into() } else { format!("h{}.stopOut", hall + 1) };
        format!("h{hall}.yield := yield; h{hall}.startIn := {start}; h{hall}.stopIn := {stop};")
    };
    let supply = each(&|hall| format!("h{hall}.output"), " + ");
    format!("{head}{}\n supply := {supply};\n{observers}", each(&wires, "\n"))
}

pub fn all() -> Vec<Workload> {
    let plant = include_str!("../../models/plant.alt");
    let twelve = "--time 175200 --at 43800:43800:175200 --indicator 'occurrences(not production)' \
        --indicator 'mean_time_between(not production)' --indicator 'sojourn_time(production)'";
    let up = |time: &str| format!("--indicator 'sojourn_time(up)' --time {time}");
    let weibull =
        |units, needed| bank_with(units, needed, ["Weibull(1100, 1.5)", "uniform(5, 15)"], |_| String::new());
    let unlike =
        bank_with(1000, 985, EXPONENTIAL, |unit| format!(" (lambda = {})", 5e-4 + 1e-6 * unit as f64));
    let line = workload(
        "line of 4",
        "four.line.toml",
        include_str!("../../models/lines/four.line.toml"),
        "--time 1e5 --indicator 'availability(producing)'",
        1500.0,
    );
    let year = "--time 8760 --indicator 'time_average(delivered)' --indicator 'sojourn_time(met)'";
    let protection = "--time 175200 --indicator 'sojourn_time(not guarded)' --indicator 'value(cost)'";
    let ring = "--time 175200 --indicator 'integral(dark)'";
    let adequacy = "--time 8736 --indicator 'sojourn_time(short)' --indicator 'integral(unserved)'";
    let lost = "--time 87600 --indicator 'integral(demand - delivered)'";
    let diagram = "--time 500 --indicator 'sojourn_time(works)'";
    let discounted = "--time 8760 \
        --indicator 'present_value(900 * firings(h1.p1.failure) + integral(demand - delivered), 0.08, 8760)'";
    let curve =
        "(if period == 0 then 300 else if period == 1 then 1200 else if period == 2 then 800 else 1100)";
    let with_profile = (WATERWORKS.replace(curve, "steps([0: 300, 6: 1200, 10: 800, 19: 1100], 24)"))
        .replace("dawn: period == 0", "dawn: false");
    let reservoir = "continuous Real stored (init = 500, rate = supply - demand - 30, min = 0, max = 500);";
    let with_level =
        WATERWORKS.replace("  observer Real delivered", &format!("{reservoir} observer Real delivered"));
    let dry = "--time 8760 --indicator 'sojourn_time(stored <= 0)'";
    vec![
        workload("plant", "plant.alt", plant, twelve, 4e5)
            .against("plant", "uptime")
            .paired_too()
            .threaded_too(),
        workload("waterworks", "waterworks.alt", WATERWORKS, year, 1.5e4)
            .against("waterworks", "met")
            .paired_too()
            .threaded_too(),
        workload(
            "protection system",
            "protection.alt",
            include_str!("models/protection.alt"),
            protection,
            4e4,
        )
        .against("protection", "cost")
        .paired_too(),
        workload("ring with a tie", "ring.alt", include_str!("models/ring.alt"), ring, 4e4)
            .against("ring", "lost")
            .paired_too(),
        workload("IEEE test system", "rts.alt", include_str!("../../models/studies/rts.alt"), adequacy, 6e4)
            .against("rts", "EENS")
            .paired_too(),
        workload(
            "tank and shifts",
            "production.alt",
            include_str!("../../models/studies/production.alt"),
            lost,
            6e3,
        )
        .against("production", "lost")
        .paired_too(),
        workload("block diagram", "diagram.alt", include_str!("models/diagram.alt"), diagram, 1.5e7)
            .against("diagram", "uptime"),
        workload("bank of 10", "bank.alt", bank(10, 9), &up("1e5"), 5e4).against_all(10, 9, 1e5).paired_too(),
        workload("bank of 1000", "bank.alt", bank(1000, 985), &up("1e4"), 4e3)
            .against_all(1000, 985, 1e4)
            .paired_too(),
        workload("bank of 100,000", "bank.alt", bank(100_000, 99_000), &up("1e4"), 60.0)
            .against("bank 100000 99000 1e4", "uptime"),
        Workload { events: Some(1e5), ..line.against("line 1e5", "throughput").paired_too() },
        workload("waterworks, load curve", "waterworks.alt", with_profile, year, 5e3),
        workload("waterworks, reservoir", "waterworks.alt", with_level, dry, 3e3),
        workload("waterworks, discounted", "waterworks.alt", WATERWORKS, discounted, 5e3),
        workload("waterworks, 40 halls", "waterworks.alt", waterworks(40), year, 80.0),
        workload("waterworks, 400 halls", "waterworks.alt", waterworks(400), year, 8.0),
        workload("bank of 1000, unlike rates", "bank.alt", unlike, &up("1e4"), 2e3),
        workload("Weibull bank of 10", "bank.alt", weibull(10, 9), &up("1e5"), 2e4),
        workload("Weibull bank of 1000", "bank.alt", weibull(1000, 985), &up("1e4"), 1500.0),
        workload(
            "queues in PRISM",
            "queues.sm",
            QUEUES,
            "--time 1000 --indicator 'time_average(a + b + c)'",
            2500.0,
        ),
        workload(
            "stations in PRISM",
            "stations.sm",
            STATIONS,
            "--time 1000 --indicator 'time_average(a + b + c + d)'",
            8000.0,
        ),
        workload(
            "wind farm",
            "wind_farm.alt",
            include_str!("../../models/wind_farm.alt"),
            "--time 175200",
            500.0,
        )
        .paired_too(),
        workload(
            "power network",
            "power_network.alt",
            include_str!("../../models/power_network.alt"),
            "--time 175200",
            2e4,
        ),
        workload("bank of 10, 1000 dates", "bank.alt", bank(10, 9), &up("1e5 --at 100:100:1e5"), 3e4),
        workload("bank of 10, short histories", "bank.alt", bank(10, 9), &up("100"), 2e7)
            .against("bank 10 9 100", "uptime"),
    ]
}
