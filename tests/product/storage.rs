//! Shards and checkpoints give the very digits of a run that was never split or stopped.

mod half_finished;

use crate::semantics::UNIT;
use crate::support::{Scratch, project};
use sha2::{Digest, Sha256};

const STUDIES: [(&str, &str); 5] = [
    ("run", "run unit.alt --time 5 --at 1 --runs 101 --quantiles 0.1,0.9 --histogram"),
    ("sweep", "sweep unit.alt --time 5 --vary mu=1,2 --runs 101 --indicator 'availability(up)'"),
    (
        "compare",
        "compare unit.alt --time 5 --variant a: --variant b:mu=3 --runs 101 --indicator 'availability(up)'",
    ),
    (
        "query",
        "query unit.alt '1 - P=? [ F<=2 !up ]' 'P>0.2 [ F<=2 !up ]' 'S=? [ up ]' --runs 101 --batch-time 2",
    ),
    ("curve", "sweep unit.alt --vary T=1,2 --property 'R{\"output\"}=? [ C<=T ]' --runs 101"),
];

/// The stored formats that have samples.
fn formats() -> Vec<u32> {
    let has_samples =
        |format: &u32| std::path::Path::new(&project(&format!("tests/stored/{format}"))).is_dir();
    let formats: Vec<_> = (1..).take_while(has_samples).collect();
    assert!(!formats.is_empty());
    formats
}

/// A valid checkpoint in which every saved value is halved. A study that uses it gives other results.
fn forge(checkpoint: &str) -> String {
    let (header, body) = checkpoint.trim_end().split_once('\n').unwrap();
    let halve = |part: &str| {
        let (exponent, rest) = part.split_once(',').unwrap();
        format!("\"first\":{},{rest}", exponent.parse::<u16>().unwrap().saturating_sub(1))
    };
    let mut parts = body.split("\"first\":");
    let body = parts.next().unwrap().to_owned() + &parts.map(halve).collect::<String>();
    format!("{} {:x}\n{body}\n", header.rsplit_once(' ').unwrap().0, Sha256::digest(&body))
}

fn shard(scratch: &Scratch, study: &str, index: u32, count: u32, name: &str) {
    assert_eq!(
        scratch
            .guardsim(&format!("{study} --shard {index}/{count} --output {name} --threads {index}"))
            .success(),
        ""
    );
}

#[test]
fn shards_merge_in_any_order_to_the_digits_of_the_whole() {
    let scratch = Scratch::with("unit.alt", UNIT);
    for (_, study) in STUDIES {
        (1..=3).for_each(|index| shard(&scratch, study, index, 3, &format!("s{index}")));
        assert_eq!(
            scratch.guardsim("merge s3 s1 s2 --format json").json(),
            scratch.guardsim(&format!("{study} --format json")).json(),
            "{study}"
        );
        assert_eq!(scratch.guardsim("merge s2 s3 s1").success(), scratch.guardsim(study).success());
    }
    // More shards than histories.
    (1..=3)
        .for_each(|index| shard(&scratch, "run unit.alt --time 5 --runs 2", index, 3, &format!("s{index}")));
    assert_eq!(
        scratch.guardsim("merge s1 s2 s3").success(),
        scratch.guardsim("run unit.alt --time 5 --runs 2").success()
    );
}

#[test]
fn a_comparison_of_properties_has_shards_too() {
    let scratch = Scratch::with("unit.alt", UNIT);
    let study = "compare unit.alt --variant a: --variant b:mu=3 --maximize 'R{\"output\"}=? [ C<=2 ]' \
        --property 'S=? [ up ]' --batch-time 2 --runs 101";
    (1..=2).for_each(|index| shard(&scratch, study, index, 2, &format!("s{index}")));
    assert_eq!(scratch.guardsim("merge s2 s1").success(), scratch.guardsim(study).success());
}

/// Their histograms have other anchors, so the order of merging could move a quantile.
#[test]
fn a_study_that_an_earlier_release_began_can_be_finished_and_merges_alike_in_any_order() {
    let scratch = Scratch::with("unit.alt", UNIT);
    for (name, study) in STUDIES {
        scratch.write("old", std::fs::read(project(&format!("tests/stored/1/{name}-2.shard"))).unwrap());
        shard(&scratch, study, 1, 2, "new");
        let merged = scratch.guardsim("merge old new --format json").json();
        assert_eq!(merged, scratch.guardsim("merge new old --format json").json());
        assert!(merged.to_string().contains("\"runs\":101"), "{merged}");
    }
}

#[test]
fn merge_refuses_what_is_not_the_whole_of_one_study() {
    let (scratch, study) = (Scratch::with("unit.alt", UNIT), "run unit.alt --time 5 --runs 100");
    (1..=4).for_each(|index| shard(&scratch, study, index, 4, &format!("s{index}")));
    scratch.guardsim("merge s1 s3").fails(1, &["missing shards: 2/4, 4/4"]);
    scratch.guardsim("merge s1 s2 s3 s4 s2").fails(1, &["shard 2/4 is repeated"]);
    let whole = scratch.read("s4");
    let refused = |words: &str| scratch.guardsim("merge s1 s2 s3 s4").fails(1, &["`s4`", words]);
    for (text, words) in [
        (&whole[..whole.len() / 2], "cut short"),
        ("", "cut short"),
        (&whole.replacen("25", "26", 9).replace("Unit", "Unix"), "checksum"),
        (&whole.replacen("shard 2", "shard 99", 1), "format 99"),
    ] {
        scratch.write("s4", text);
        refused(words);
    }
    for (option, words) in [
        ("--seed 2", "the seed"),
        ("--set mu=3", "the parameters"),
        ("--paired", "the parameters"),
        ("--quantiles 0.5", "quantiles"),
    ] {
        shard(&scratch, &format!("{study} {option}"), 4, 4, "s4");
        refused(words);
    }
    scratch.write("unit.alt", UNIT.replace("0.5", "0.6"));
    shard(&scratch, study, 4, 4, "s4");
    refused("the text of the model");
    scratch.write("s4", whole.replace('\n', "\r\n"));
    scratch.guardsim("merge s1 s2 s3 s4").success();
}

#[test]
fn a_killed_study_resumes_to_the_same_digits() {
    let studies = [
        "run unit.alt --time 50 --runs 4e5 --quantiles 0.5",
        "sweep unit.alt --time 50 --vary mu=1:9 --runs 3e4",
        "run unit.alt --time 50 --precision 3e-4 --indicator 'availability(up)'",
    ];
    for study in studies {
        let scratch = Scratch::with("unit.alt", UNIT);
        let resumable = format!("{study} --checkpoint saved --checkpoint-every 0.005 --format json");
        for pause in [0, 7, 23] {
            let mut child = scratch.command(&resumable).stdout(std::process::Stdio::null()).spawn().unwrap();
            scratch.wait_for("saved");
            std::thread::sleep(std::time::Duration::from_millis(pause));
            child.kill().and_then(|()| child.wait()).unwrap();
        }
        let saved = scratch.read("saved");
        scratch.write("saved", forge(&saved));
        let forged = scratch.guardsim(&resumable).json();
        scratch.write("saved", saved);
        assert_ne!(scratch.guardsim(&resumable).json(), forged, "the saved histories were not used");
        assert_eq!(
            scratch.guardsim(&resumable).json(),
            scratch.guardsim(&format!("{study} --format json")).json()
        );
        scratch.guardsim(&format!("{resumable} --seed 2")).fails(1, &["checkpoint of another study"]);
        scratch.write("unit.alt", UNIT.replace("0.5", "0.6"));
        scratch.guardsim(&resumable).fails(1, &["`unit.alt` has changed"]);
    }
}

/// `tests/stored/FORMAT/` keeps files as the release of that format wrote them, beside what it printed for
/// them. `NEW_STORED_FORMAT=N`, then `scripts/store_half_finished.py`, write the folder of a new format; an old one
/// never changes.
#[test]
fn files_of_every_format_still_open() {
    let scratch = Scratch::with("unit.alt", UNIT);
    let resume = "run unit.alt --time 5 --runs 101 --quantiles 0.5 --checkpoint saved --format csv";
    if let Ok(format) = std::env::var("NEW_STORED_FORMAT") {
        let folder = project(&format!("tests/stored/{format}"));
        std::fs::create_dir(&folder).unwrap();
        for (name, study) in STUDIES {
            (1..=2).for_each(|index| {
                // A shard records its command, which is to name no folder of this machine.
                let file = format!("{name}-{index}.shard");
                shard(&scratch, study, index, 2, &file);
                std::fs::copy(scratch.path(&file), format!("{folder}/{file}")).unwrap();
            });
            scratch
                .guardsim(
                    &format!("{study} --format csv --output '{folder}/{name}.csv'")
                        .replace(" --histogram", ""),
                )
                .success();
        }
        scratch.guardsim(&format!("{resume} --output '{folder}/checkpoint.csv'")).success();
        for (from, to) in [("saved", "run.checkpoint"), ("unit.alt", "unit.alt")] {
            std::fs::copy(scratch.path(from), format!("{folder}/{to}")).unwrap();
        }
    }
    for format in formats() {
        let kept =
            |name: &str| std::fs::read_to_string(project(&format!("tests/stored/{format}/{name}"))).unwrap();
        for (name, _) in STUDIES {
            (1..=2).for_each(|index| {
                scratch.write(&format!("s{index}"), kept(&format!("{name}-{index}.shard")))
            });
            assert_eq!(scratch.guardsim("merge s1 s2 --format csv").success(), kept(&format!("{name}.csv")));
        }
        scratch.write("unit.alt", kept("unit.alt"));
        scratch.write("saved", kept("run.checkpoint"));
        assert_eq!(scratch.guardsim(resume).success(), kept("checkpoint.csv"));
    }
}
