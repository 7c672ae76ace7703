#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| guardsim_fuzz::read_and_export("tree.opsa", bytes));
