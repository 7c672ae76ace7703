//! The content of the HTML report. `scripts/check_report.py` looks at it in a browser.

use crate::semantics::{UNIT, uptime};
use crate::support::{Scratch, number, project};

/// Two causes of outages, with closed forms: `slip` is frequent and short, `crash` rare and long.
const PRESS: &str = "domain State {RUNNING, SLIPPED, CRASHED}
block Press
  parameter Real slipRate = 0.1;
  State state (init = RUNNING);
  Boolean tripped (init = false);
  event slip (delay = exponential(slipRate));
  event crash (delay = exponential(0.01));
  event trip (delay = Dirac(0));
  event adjust (delay = Dirac(1));
  event rebuild (delay = Dirac(30));
  transition
    slip: state == RUNNING -> state := SLIPPED;
    crash: state == RUNNING -> state := CRASHED;
    trip: state != RUNNING and not tripped -> tripped := true;
    adjust: state == SLIPPED -> { state := RUNNING; tripped := false; }
    rebuild: state == CRASHED -> { state := RUNNING; tripped := false; }
  observer Boolean pressing = not tripped;
end";

const STUDIES: [&str; 9] = [
    "run unit.alt --time 5 --runs 300",
    "run unit.alt --time 5 --precision 0.05 --indicator 'availability(up)' --quantiles 0.5",
    "sweep unit.alt --time 5 --vary mu=1:3 --vary lambda=1,2 --runs 300",
    "compare unit.alt --time 5 --variant a: --variant b:mu=3 --runs 300",
    "optimize unit.alt --time 5 --vary mu=1..9 --minimize 'cost = mu + 30 * availability(not up)' --runs 200",
    "query unit.alt 'P=? [ F<=2 !up ]' 'S=? [ up ]'",
    "query unit.alt 'P=? [ F<=2 !up ]' --runs 300",
    "compare unit.alt --variant a: --variant b:mu=3 --maximize 'R{\"output\"}=? [ C<=2 ]' --runs 300",
    "optimize unit.alt --vary mu=1..9 --minimize 'mu + 30 * S=? [ !up ]'",
];

fn unit() -> Scratch {
    Scratch::with("unit.alt", UNIT)
}

fn page(scratch: &Scratch, line: &str) -> String {
    scratch.guardsim(&format!("{line} --report page.html")).success();
    scratch.read("page.html")
}

#[track_caller]
fn between<'a>(text: &'a str, start: &str, end: &str) -> &'a str {
    let rest = text.split_once(start).unwrap_or_else(|| panic!("there is no `{start}`")).1;
    rest.split_once(end).map_or(rest, |parts| parts.0)
}

#[track_caller]
fn section<'a>(page: &'a str, id: &str) -> &'a str {
    between(page, &format!("<section id=\"{id}\""), "</section>")
}

fn sections(page: &str) -> Vec<&str> {
    page.split("<section id=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect()
}

/// What a reader sees of some markup.
fn text(markup: &str) -> String {
    let bare: String =
        format!("<{markup}").split('<').map(|part| part.split_once('>').map_or("", |it| it.1)).collect();
    let entities = [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&#39;", "'"), ("&amp;", "&")];
    entities.iter().fold(bare, |text, (entity, plain)| text.replace(entity, plain))
}

/// The points of the last line of the first plot in some markup, read off its axes as a person would.
fn curve(markup: &str) -> Vec<[f64; 2]> {
    let svg = between(markup, "<svg class=\"wide\"", "</svg>");
    let attribute =
        |element: &str, name: &str| between(element, &format!(" {name}=\""), "\"").parse::<f64>().unwrap();
    let scale = |anchor: &str, coordinate: &str| {
        let labels =
            svg.split("<text").skip(1).filter(|label| between(label, "text-anchor=\"", "\"") == anchor);
        let value = |label: &str| between(label, ">", "<").trim().replace(',', "").parse::<f64>().unwrap();
        let ticks: Vec<_> = labels.map(|label| (attribute(label, coordinate), value(label))).collect();
        let (first, last) = (ticks[0], ticks[ticks.len() - 1]);
        move |place: &str| {
            first.1 + (place.parse::<f64>().unwrap() - first.0) * (last.1 - first.1) / (last.0 - first.0)
        }
    };
    let (x, y) = (scale("middle", "x"), scale("end", "y"));
    let points = between(svg.rsplit("<polyline").next().unwrap(), "points=\"", "\"").split_whitespace();
    points.map(|point| point.split_once(',').unwrap()).map(|point| [x(point.0), y(point.1)]).collect()
}

#[test]
fn a_report_changes_no_result_and_has_the_answer_first_and_the_command_last() {
    let histories = ["time", "spread", "outages", "history"];
    let own: [&[&[&str]]; 9] = [
        &[&histories],
        &[&histories],
        &[&["sweep"], &histories],
        &[&["differences"], &histories],
        &[&["search"], &histories],
        &[&["time", "outages", "history"]],
        &[&["time", "outages", "history"]],
        &[&["differences", "time", "outages", "history"]],
        &[&["search"]],
    ];
    let scratch = unit();
    for (study, own) in STUDIES.into_iter().zip(own) {
        let line = format!("{study} --seed 7 --format json");
        let with_report = scratch.guardsim(&format!("{line} --report page.html")).json();
        assert_eq!(with_report, scratch.guardsim(&line).json(), "{study}");
        let page = scratch.read("page.html");
        assert_eq!(
            sections(&page),
            [&["answer"], &own.concat()[..], &["numbers", "repeat"]].concat(),
            "{study}"
        );
        let repeat = text(section(&page, "repeat"));
        for fact in [&format!("guardsim {}", env!("CARGO_PKG_VERSION")), "lambda", "Seed7"] {
            assert!(repeat.contains(fact), "{fact}: {repeat}");
        }
        assert_eq!(between(&repeat, "Model hash", "\n").len(), 64);
        assert!(!page.contains("http:") && !page.contains("https:") && !page.contains("<script"));
        // The command that it shows makes the very same page.
        std::fs::remove_file(scratch.path("page.html")).unwrap();
        scratch.guardsim(between(&repeat, "Commandguardsim ", "\n")).success();
        assert!(scratch.read("page.html") == page, "{study}");
    }
}

#[test]
fn the_hash_follows_the_text_and_the_parameters_follow_the_options() {
    let (scratch, line) = (unit(), "run unit.alt --time 1 --runs 10");
    let facts = |line: &str| text(section(&page(&scratch, line), "repeat"));
    let hash = |facts: &str| between(facts, "Model hash", "\n").to_owned();
    let (plain, set) = (facts(line), facts(&format!("{line} --set mu=3.5")));
    assert!(plain.contains("lambda0.5\nmu2\n") && set.contains("mu3.5\n") && hash(&plain) == hash(&set));
    assert!(
        facts("sweep unit.alt --time 1 --runs 10 --vary mu=1:9 --vary lambda=2,1")
            .contains("lambda1, 2\nmu1 to 9\n")
    );
    scratch.write("unit.alt", UNIT.replace("0.5", "0.6"));
    assert_ne!(hash(&facts(line)), hash(&plain));
}

#[test]
fn curves_over_time_show_the_closed_form_with_no_dates_given() {
    let simulated = page(&unit(), "run unit.alt --time 4 --runs 20000 --indicator 'availability(up)'");
    let points = curve(section(&simulated, "time"));
    assert!(points.len() > 50 && section(&simulated, "time").contains("<polygon"));
    // One history's deviation is below 0.3.
    for [date, mean] in points.into_iter().skip(1) {
        assert!(
            (mean - uptime(0.5, 2.0, date) / date).abs() < 4.5 * 0.3 / 20_000f64.sqrt(),
            "{date}: {mean}"
        );
    }
    for (method, tolerance) in [("exact", 0.003), ("simulate", 4.5 * 0.005)] {
        let page = page(&unit(), &format!("query unit.alt 'P=? [ F<=4 !up ]' --method {method}"));
        let points = curve(section(&page, "time"));
        assert!(points.len() > 20);
        for [date, value] in points {
            assert!((value - (1.0 - (-0.5 * date).exp())).abs() < tolerance, "{method} at {date}: {value}");
        }
    }
}

#[test]
fn outages_are_charged_to_the_timed_events_that_they_needed() {
    let scratch = Scratch::with("press.alt", PRESS);
    let page = page(&scratch, "run press.alt --time 1e5 --runs 100");
    let rows: Vec<_> = section(&page, "outages").split("<tr><td").skip(1).collect();
    // The press runs for 1 / (1 + 0.1 * 1 + 0.01 * 30) of the time.
    let truths = [("crash", 0.01, 30.0), ("slip", 0.1, 1.0)];
    assert_eq!(rows.len(), truths.len());
    for (row, (event, rate, length)) in rows.into_iter().zip(truths) {
        let cell = |title: &str| text(between(row, &format!("data-title=\"{title}\""), "</td>"));
        let value =
            |title: &str| cell(title).split(' ').next().unwrap().replace(',', "").parse::<f64>().unwrap();
        let count: f64 = 1e5 * rate / 1.4;
        let tolerance = 4.5 / (100.0 * count).sqrt() + 0.005;
        assert_eq!((cell("event"), value("mean length")), (event.into(), length));
        assert!((value("outages in a mission") / count - 1.0).abs() < tolerance, "{row}");
        assert!((value("downtime in a mission") / (count * length) - 1.0).abs() < tolerance, "{row}");
    }
    let answer = text(section(&page, "answer"));
    assert!(answer.contains("crash was needed for 75% of the downtime"), "{answer}");

    let crashes = self::page(&scratch, "run press.alt --time 1000 --runs 10 --down 'state == CRASHED'");
    assert!(
        section(&crashes, "outages").contains(">crash<") && !section(&crashes, "outages").contains(">slip<")
    );
}

#[test]
fn the_timeline_is_the_first_history_with_an_outage_as_trace_shows_it() {
    let (scratch, options) = (unit(), "unit.alt --time 10 --set lambda=0.001");
    let page = page(&scratch, &format!("run {options}"));
    let (history, timeline) = (between(&page, "History ", ","), section(&page, "history"));
    let trace =
        |history: u64| scratch.guardsim(&format!("trace {options} --history {history} --format json")).json();
    let history: u64 = history.parse().unwrap();
    assert!(history > 1 && trace(history - 1)["fired"] == 0);
    let shown: f64 = between(timeline, "title=\"true from ", " to").parse().unwrap();
    assert!((shown / number(&trace(history)["firings"][0]["date"]) - 1.0).abs() < 1e-5);
}

#[test]
fn the_printing_line_and_the_lead_time_are_plotted() {
    let scratch = Scratch::new();
    let line = format!(
        "sweep '{}' --vary R=0.01:0.01:0.99 --property 'R{{\"Maintenance\"}}=? [ C<=3600 ]'",
        project("models/diagrams/printing_line.puml")
    );
    let points = curve(section(&page(&scratch, &line), "sweep"));
    assert_eq!(points.len(), 99);
    // By matrix exponentials, and by a separate explicit solver.
    for (rank, truth) in [(0, 1065.437823), (49, 1066.295141), (98, 1066.444983)] {
        assert!((points[rank][1] - truth).abs() < 0.003, "{:?}", points[rank]);
    }
    let line = format!(
        "query '{}' --set b1=10 --set b2=10 --set b3=10 --lead-time 29:1:100",
        project("models/lines/four.line.toml")
    );
    let points = curve(section(&page(&scratch, &line), "sweep"));
    for (date, truth) in
        [(29, 0.0), (30, 0.671666170), (40, 0.861667726), (60, 0.977003484), (100, 0.999424948)]
    {
        let [x, y] = points[date - 29];
        assert!((x - date as f64).abs() < 0.1 && (y - truth).abs() < 0.003, "{x}: {y}");
    }
}

#[test]
fn a_grid_has_a_heat_map_with_each_value_in_its_cell() {
    let page = page(&unit(), "sweep unit.alt --vary mu=1,3,4 --vary lambda=1,4 --property 'S=? [ up ]'");
    let map = between(section(&page, "sweep").rsplit("<figure").next().unwrap(), "<rect", "</svg>");
    let cells: Vec<_> = text(map).split_whitespace().map(str::to_owned).collect();
    // By columns, each from the bottom.
    assert_eq!(cells, ["0.5", "0.2", "0.75", "0.429", "0.8", "0.5"]);
    assert!(text(section(&page, "answer")).contains("highest, 0.8, at mu=4, lambda=1"));
}

#[test]
fn merged_shards_give_the_page_of_the_whole() {
    let scratch = unit();
    for study in [STUDIES[0], STUDIES[2], STUDIES[3], STUDIES[6]] {
        let whole = page(&scratch, &format!("{study} --threads 3"));
        for index in 1..=2 {
            scratch.guardsim(&format!("{study} --shard {index}/2 --output s{index} --threads 1")).success();
        }
        std::fs::remove_file(scratch.path("unit.alt")).unwrap();
        let merged = page(&scratch, "merge s2 s1");
        scratch.write("unit.alt", UNIT);
        assert!(between(&merged, "<body>", "<pre>") == between(&whole, "<body>", "<pre>"), "{study}");
        assert!(merged.contains("--shard 1/2") && merged.contains("guardsim merge s2 s1"));
    }
}

#[test]
fn names_stay_text() {
    let hostile = "<img src=x onerror=\"go()\"></svg>&amp;";
    let model = format!(
        "domain D {{ A, 'B{hostile}' }} block 'M{hostile}' parameter Real 'p{hostile}' = 1; D 'v{hostile}' (init = A);
         event 'e{hostile}', back (delay = exponential('p{hostile}'));
         transition 'e{hostile}': 'v{hostile}' == A -> 'v{hostile}' := 'B{hostile}'; back: 'v{hostile}' != A -> 'v{hostile}' := A;
         observer Boolean 'o{hostile}' = 'v{hostile}' == A; end"
    );
    let scratch = Scratch::with("m.alt", model);
    let quoted = |text: String| shlex::try_quote(&text).unwrap().into_owned();
    let studies = [
        "run m.alt".to_owned(),
        format!(
            "compare m.alt --variant a: --variant {}",
            quoted("<img>\u{202e}\u{1b}' onload='go():".into())
        ),
    ];
    for study in studies {
        let page = page(&scratch, &format!("{study} --time 5 --runs 100"));
        assert!(
            !page.contains("<img") && !page.contains("' onload") && !page.contains(['\u{202e}', '\u{1b}'])
        );
        assert_eq!(page.matches("<svg").count(), page.matches("</svg>").count());
        for initial in ["M", "p", "v", "e", "o", "B"] {
            assert!(text(&page).contains(&format!("{initial}{hostile}")), "{initial}");
        }
    }
}

#[test]
fn a_bad_path_or_condition_is_refused_before_the_work_and_a_failure_leaves_the_old_page() {
    let (scratch, endless) = (unit(), "unit.alt --time 1e6 --runs 1e12");
    for command in ["run", "sweep --vary mu=1,2", "compare --variant a: --variant b:mu=3"] {
        let refused = |options: &str| scratch.guardsim(&format!("{command} {endless} {options}"));
        refused("--report none/page.html").fails(1, &["cannot write `none/page.html`"]);
        refused("--report page.html --down 'not workin'").fails(1, &["workin", "in --down"]);
    }
    let refused = |options: &str| scratch.guardsim(&format!("run {endless} {options}"));
    refused("--report .").fails(1, &["it is a folder"]);
    refused("--report unit.alt").fails(2, &["would be overwritten"]);
    refused("--report same --output ./same").fails(2, &["--report and --output both name"]);
    refused("--report page.html --shard 1/2 --output s").fails(2, &["give --report to `merge`"]);
    refused("--down up").fails(2, &["--down is for the report"]);
    scratch.write("page.html", "old");
    refused("--report page.html --set mu=-1").fails(1, &["negative"]);
    assert_eq!(scratch.read("page.html"), "old");
    assert_eq!(std::fs::read_dir(scratch.path("")).unwrap().count(), 2);
}

#[test]
fn caveats_and_what_could_not_be_drawn_are_on_the_page() {
    let rare = page(&unit(), "run unit.alt --time 1 --runs 50 --set lambda=1e-9");
    assert!(section(&rare, "answer").contains("too few informative histories"));
    assert!(text(section(&rare, "outages")).contains("not working never held in 50 histories"));
    let scratch = unit();
    let long = scratch.guardsim("query unit.alt 'R{\"output\"}=? [ C<=1e12 ]' --report page.html");
    assert!(long.stderr.contains("too long to replay") && long.status == Some(0), "{}", long.stderr);
    assert_eq!(sections(&scratch.read("page.html")), ["answer", "time", "history", "numbers", "repeat"]);
    scratch.guardsim("query unit.alt 'S=? [ up ]' 'S=? [ nope ]' --report page.html").fails(1, &["nope"]);
    assert!(section(&scratch.read("page.html"), "answer").contains("Not answered"));
}
