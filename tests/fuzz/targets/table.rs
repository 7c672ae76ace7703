//! A table is refused with an error that can be shown, or all its cells can be read.
#![no_main]

use guardsim_lang::table::Table;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match Table::read("table.csv", bytes) {
    Ok(table) => {
        assert!(table.columns.iter().all(|column| column.cells.len() == table.rows()));
        (0..table.rows())
            .for_each(|row| assert!(table.label(row).is_none_or(|it| table.row_of(it) == Some(row))));
        table.contents();
    }
    Err(error) => _ = error.render(false),
});
