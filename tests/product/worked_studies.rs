//! The studies of `models/studies`, and what a report shows of them.

use crate::support::{Scratch, expect, project};

/// It runs in an empty folder, so its tables come from the binary.
fn study(name: &str) -> String {
    std::fs::read_to_string(project(&format!("models/studies/{name}.alt"))).unwrap()
}

#[test]
fn the_ieee_test_system_gives_the_published_indices() {
    // By convolution of the outages of the units, hour by hour.
    expect(
        &study("rts"),
        "--time 8736 --runs 3000",
        &[("sojourn_time(short)", 9.394175), ("integral(unserved)", 1176.298)],
    );
}

#[test]
fn shards_of_a_study_with_levels_and_a_table_give_the_digits_of_the_whole() {
    let scratch = Scratch::with("fleet.alt", study("fleet"));
    let run = "run fleet.alt --time 87600 --runs 60 --indicator 'present_value(integral(lossRate) + firings(machine[*].repair), 0.08, 8760)'";
    (1..=2).for_each(|part| {
        _ = scratch.guardsim(&format!("{run} --shard {part}/2 --output {part}.part")).success()
    });
    assert_eq!(
        scratch.guardsim("merge 1.part 2.part --format json").json()["results"],
        scratch.on_both_engines(run)["results"]
    );
}

#[test]
fn a_report_names_the_unit_and_shows_each_year() {
    let model =
        "block B Real paid (init = 0); event bill (delay = 730); transition bill: true -> paid := paid + 10;
      observer Real output = steps([0: 1, 8760: 2]); end";
    let scratch = Scratch::with("b.alt", model);
    let run = "run b.alt --time 21900 --runs 4 --indicator 'made = integral(output)' --indicator 'value(paid)' --indicator 'time_average(output)' --report b.html";
    scratch.guardsim(&format!("{run} --time-unit h")).success();
    let page = scratch.read("b.html");
    for words in [
        "mission of 21,900 hours",
        "time in hours",
        "in each year of 8760 hours",
        "The last year is cut short",
    ] {
        assert!(page.contains(words), "{words}");
    }
    let section = page.split_once("id=\"periods\"").unwrap().1.split_once("</section>").unwrap().0;
    let means = section.split("data-title=\"mean\">").skip(1).map(|cell| cell.split('<').next().unwrap());
    let means: Vec<f64> = means.map(|cell| cell.replace(',', "").parse().unwrap()).collect();
    assert_eq!(means, [8760.0, 17520.0, 8760.0, 120.0, 120.0, 60.0]);
    scratch.guardsim(&format!("{run} --period year")).fails(2, &["--time-unit"]);
    scratch.guardsim(&format!("{run} --period 1")).fails(2, &["more than 120"]);
}
