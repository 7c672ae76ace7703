//! `models/` is built into the program, so a new file there calls for a new build.

fn main() {
    println!("cargo::rerun-if-changed=models");
}
