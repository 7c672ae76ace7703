//! Tables, as people save them.

use crate::support::{Finished, Scratch, number};

const MODEL: &str = "
domain Kind {PUMP, FAN}
table fleet = \"fleet.csv\";
class Machine
  parameter Real life = 1; parameter Real shape = 1; parameter Boolean spare = false; parameter Kind kind = FAN;
  Boolean up (init = true);
  event failure (delay = life);
  transition failure: up -> up := false;
end
block Site
  Machine m[row in fleet] (life = row.scale, shape = row.'shape factor', spare = row.spare, kind = row.kind);
  observer Real all = sum(m[*].life * m[*].shape) + #(m[*].spare) + 10 * #(m[*].kind == PUMP) + 100 * rows(fleet);
end";

const CLEAN: &str = "name,scale,shape factor,spare,kind\nP-101,1200,2.5,true,PUMP\nP-102,450,0.125,false,FAN\nSüd 3,12500,1,true,PUMP\n";
const ALL: f64 = 3000.0 + 56.25 + 12500.0 + 2.0 + 20.0 + 300.0;
const WORKBOOK: &[u8] = include_bytes!("tables/fleet.xlsx");

fn site(table: impl AsRef<[u8]>) -> Scratch {
    let scratch = Scratch::with("site/site.alt", MODEL);
    scratch.write("site/fleet.csv", table);
    scratch
}

fn run(scratch: &Scratch, indicator: &str, options: &str) -> Finished {
    scratch.guardsim(&format!(
        "run site/site.alt --time 500 --runs 2 --format json --indicator \"{indicator}\" {options}"
    ))
}

#[track_caller]
fn mean(scratch: &Scratch, indicator: &str, options: &str) -> f64 {
    number(&run(scratch, indicator, options).json()["results"][0]["mean"])
}

#[test]
fn every_way_of_saving_gives_the_same_model() {
    let german = "Pumpen, Werk Nord;;;;\r\n;;;;\r\nname;scale;shape factor;spare;kind\r\nP-101;1.200;2,5;WAHR;PUMP\r\n;;;;\r\nP-102;450;0,125;FALSCH;FAN\r\nSüd 3;12.500;1;WAHR;PUMP\r\n;;;;\r\n";
    let quoted = "\u{feff}Site:,North\n\n\"name\", scale ,shape factor,spare,kind,\nP-101,\"1,200\",2.5,TRUE,PUMP,\nP-102, 450 ,12.5%,FALSE,FAN\nSüd 3,\"12,500.00\",1E+00,TRUE,PUMP";
    let french =
        CLEAN.replace(',', "\t").replace("12500", "12\u{202f}500").replace('.', ",").replace("true", "VRAI");
    let saved: [Vec<u8>; 7] = [
        CLEAN.into(),
        german.chars().map(|c| c as u8).collect(),
        quoted.into(),
        format!("\u{feff}{french}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("sep=|\n{}", CLEAN.replace(',', "|").replace('\n', "\r")).into(),
        CLEAN
            .lines()
            .zip(["", "0", "1", "2"])
            .map(|(line, index)| format!("{index},{line}\n"))
            .collect::<String>()
            .into(),
        WORKBOOK.into(),
    ];
    for table in saved {
        let (scratch, text) = (site(&table), String::from_utf8_lossy(&table));
        assert_eq!(mean(&scratch, "value(all + m['Süd 3'].life)", ""), ALL + 12500.0, "{text}");
    }
}

#[test]
fn rows_name_the_elements() {
    let scratch = site(CLEAN);
    assert!(
        scratch
            .guardsim("trace site/site.alt --time 500")
            .success()
            .contains("450  m['P-102'].failure  m['P-102'].up = false")
    );
    assert_eq!(mean(&scratch, "firings(m[2].failure) + firings(m['P-102'].failure)", ""), 2.0);
    assert_eq!(
        mean(&scratch, "value(fleet.scale[1] + sum(row.scale for row in fleet) - sum(fleet.scale[*]))", ""),
        1200.0
    );
    for name in ["m[1]", "m[P-101]", "m['P-101']"] {
        assert_eq!(mean(&scratch, "firings(m[*].failure)", &format!("--set \"{name}.life=9\"")), 2.0);
    }
    scratch.write("commands", "fire m[2].failure\n");
    let commands = std::fs::File::open(scratch.path("commands")).unwrap();
    let shown = scratch.command("step site/site.alt").stdin(commands).output().unwrap().stdout;
    assert!(String::from_utf8_lossy(&shown).contains("m['P-102'].up = false"));
    let flat = scratch.guardsim("export site/site.alt --to altarica").success();
    scratch.write("site/site.alt", flat);
    assert_eq!(mean(&scratch, "value(all + m['P-102'].life - m[2].life)", ""), ALL);
}

#[test]
fn a_setting_swaps_the_file_or_picks_a_sheet() {
    let scratch = site("");
    scratch.write("book.xlsx", WORKBOOK);
    assert_eq!(mean(&scratch, "value(all)", "--set fleet=book.xlsx#pumps"), ALL);
    run(&scratch, "value(all)", "--set fleet=book.xlsx#Pump").fails(1, &["no sheet `Pump`", "`Pumps`"]);
    run(&scratch, "value(all)", "--set fleet=book.xlsx#Dated")
        .fails(1, &["row 2, column `scale` of `book.xlsx#Dated`", "a date"]);
    run(&scratch, "value(all)", "--set fleet=none.csv").fails(1, &["cannot find the table `none.csv`"]);
    scratch.write("book.xlsx", &WORKBOOK[..2000]);
    run(&scratch, "value(all)", "--set fleet=book.xlsx").fails(1, &["damaged"]);

    let model = guardsim::Model::from_text("site.alt", MODEL);
    for model in
        [model.clone().file("fleet.csv", CLEAN), model.file("other.csv", CLEAN).set("fleet", "other.csv")]
    {
        assert_eq!(
            guardsim::Run::new(1.0).indicator("value(all)").runs(2).simulate(&model).unwrap().estimates[0]
                .mean,
            ALL
        );
    }
}

#[test]
fn results_do_not_overwrite_a_table() {
    let scratch = site(CLEAN);
    scratch.write("other.csv", CLEAN);
    for options in ["--output site/fleet.csv", "--set fleet=other.csv --output other.csv"] {
        run(&scratch, "value(all)", options).fails(2, &["would be overwritten"]);
    }
}

#[test]
fn a_table_with_no_row_gets_a_warning() {
    let finished = run(&site(CLEAN.lines().next().unwrap()), "value(all)", "");
    assert!(finished.stderr.contains("has no row under its header"), "{}", finished.stderr);
}

#[test]
fn an_error_names_the_file_the_row_and_the_column() {
    for (table, words) in [
        (CLEAN.replace("450", "n/a"), &["row 3, column `scale` of `site/fleet.csv`", "`n/a`"][..]),
        (CLEAN.replace("\nP-102,450", "\n\n\nP-102,"), &["row 5, column `scale`", "is empty"]),
        (CLEAN.replace("FAN", "FANN"), &["row 3, column `kind`", "not a value of `Kind`"]),
        (CLEAN.replace("0.125", "0,125"), &["row 3 of `site/fleet.csv` has 6 cells"]),
        (CLEAN.replace("scale", "scales"), &["no column `scale`", "did you mean `scales`"]),
        (CLEAN.replace("P-102", "\"P-102"), &["quote in row 3 is never closed"]),
        (format!("{CLEAN}Total,14150,1,true,PUMP"), &["row 5", "totals"]),
        (
            "name;scale;shape factor;spare;kind\na;1.250;1;true;FAN".into(),
            &["row 2, column `scale`", "1.25 or 1250"],
        ),
        ("1,2\n3,4".into(), &["has no header"]),
    ] {
        run(&site(&table), "value(all)", "").fails(1, words);
    }
}

#[test]
fn a_table_is_a_part_of_the_identity_of_a_study() {
    for (file, command) in [
        ("site/fleet.csv", "run"),
        ("other.csv", "run --set fleet=other.csv"),
        ("other.csv", "sweep --vary fleet=site/fleet.csv,other.csv"),
    ] {
        let scratch = site(CLEAN);
        let shard = |index: u32, table: &str| {
            scratch.write(file, table);
            scratch
                .guardsim(&format!(
                    "{command} site/site.alt --time 9 --runs 4 --shard {index}/2 --output {index}.part"
                ))
                .success();
        };
        shard(1, CLEAN);
        shard(2, &CLEAN.replace(',', ";").replace('.', ","));
        scratch.guardsim("merge 1.part 2.part").success();
        shard(2, &CLEAN.replace("450", "451"));
        scratch.guardsim("merge 1.part 2.part").fails(1, &["the text of the model"]);
    }
}

#[test]
fn a_row_that_depends_on_the_state_and_a_profile() {
    let model = "block B
      table price = \"price.csv\";
      Integer row (init = 1);
      event next (delay = 2);
      transition next: row < rows(price) -> row := row + 1;
      observer Real gap = price.value[row] - steps(price.hour, price.value);
      end";
    let scratch = Scratch::with("site/site.alt", model);
    let rows: String = (0..200).map(|row| format!("{},{}\n", 2 * row, row * row % 17)).collect();
    scratch.write("site/price.csv", format!("hour,value\n{rows}"));
    assert_eq!(mean(&scratch, "reached(gap != 0)", ""), 0.0);
    assert_eq!(mean(&scratch, "value(steps(price.hour, price.value, 490))", ""), 25.0 % 17.0);
    scratch.write("site/price.csv", "hour,value\n0,1\n5,2\n4,3");
    run(&scratch, "value(gap)", "").fails(1, &["row 4, column `hour`", "dates must rise"]);
}
