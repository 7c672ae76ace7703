//! The `guardsim` command. It is a crate of its own, so it can use only the library's public interface.

#![forbid(unsafe_code)]

mod cli;

fn main() -> std::process::ExitCode {
    cli::main(Vec::new(), std::env::args_os().skip(1).collect()).into()
}
