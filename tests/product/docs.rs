//! Runs the examples of the README and the manual.
//!
//! In a `console` block, a line `$ guardsim ...` is followed by its standard output, then its standard
//! error; a line `...` stands for any lines. Commands run in a folder that holds `models/` and each block
//! marked `file=NAME`. With `UPDATE_DOCS=1`, outputs that do not match are rewritten.

use crate::support::{BINARY, Finished, Scratch, project};
use std::path::Path;
use std::process::Command;

fn copy_models(from: &Path, name: &str, scratch: &Scratch) {
    for entry in std::fs::read_dir(from).unwrap().map(Result::unwrap) {
        let name = format!("{name}/{}", entry.file_name().to_string_lossy());
        if entry.path().is_dir() {
            copy_models(&entry.path(), &name, scratch)
        } else {
            scratch.write(&name, std::fs::read(entry.path()).unwrap())
        }
    }
}

fn matches(expected: &[&str], found: &[&str]) -> bool {
    let is_timing = |line: &str| {
        ["\"compile\":", "\"simulate\":", "\"solve\":", "\"build\":"].iter().any(|field| line.contains(field))
    };
    match (expected, found) {
        ([], _) => found.is_empty(),
        ([line, rest @ ..], _) if line.trim() == "..." => {
            (0..=found.len()).any(|skipped| matches(rest, &found[skipped..]))
        }
        ([line, rest @ ..], [other, others @ ..]) => {
            (line.trim_end() == other.trim_end() || is_timing(line) && is_timing(other))
                && matches(rest, others)
        }
        _ => false,
    }
}

/// Whether a command is more than guardsim with some words and perhaps `> FILE`.
fn needs_a_shell(command: &str) -> bool {
    let unquoted: String = command.split('\'').step_by(2).collect();
    !command.starts_with("guardsim ") || unquoted.contains(['|', ';', '&', '$', '<', '*'])
}

fn run_command(command: &str, scratch: &Scratch) -> Finished {
    if needs_a_shell(command) {
        let path =
            format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        return Command::new("sh")
            .args(["-c", command])
            .env("PATH", path)
            .current_dir(scratch.path(""))
            .output()
            .unwrap()
            .into();
    }
    let line = command["guardsim".len()..].replace("\\\n", "");
    let Some((line, file)) = line.rsplit_once(" > ").filter(|parts| !parts.1.contains(['\'', ' '])) else {
        return scratch.guardsim(&line);
    };
    let finished = scratch.guardsim(line);
    scratch.write(file, &finished.stdout);
    Finished { stdout: String::new(), ..finished }
}

/// A `console` block with the outputs that its commands give, where those differ from what it shows.
fn run_block(block: &str, scratch: &Scratch) -> String {
    let mut updated = String::new();
    for example in format!("\n{block}").split("\n$ ").skip(1) {
        let lines: Vec<_> = example.lines().collect();
        let (command, expected) =
            lines.split_at(lines.iter().position(|line| !line.ends_with('\\')).unwrap() + 1);
        let Finished { stdout, stderr, .. } = run_command(&command.join("\n"), scratch);
        let (found, expected) = (stdout + &stderr, expected.join("\n"));
        let [found, wanted] = [&found, &expected].map(|text| text.trim_end().lines().collect::<Vec<_>>());
        let shown = if matches(&wanted, &found) { &lines[command.len()..] } else { &found[..] };
        updated += &format!("$ {}\n", [command, shown].concat().join("\n"));
        if example.ends_with('\n') && !block.ends_with(example) {
            updated += "\n";
        }
    }
    updated
}

/// The page as it should be.
fn run_page(page: &str) -> String {
    let scratch = Scratch::new();
    copy_models(Path::new(&project("models")), "models", &scratch);
    let (mut updated, mut lines) = (String::new(), page.split_inclusive('\n'));
    while let Some(line) = lines.next() {
        updated += line;
        let Some(info) = line.strip_prefix("```") else { continue };
        let block: String = lines.by_ref().take_while(|line| !line.starts_with("```")).collect();
        if let Some((_, name)) = info.split_once("file=") {
            scratch.write(name.trim(), &block);
        }
        updated += &(if info.trim() == "console" { run_block(&block, &scratch) } else { block } + "```\n");
    }
    updated
}

#[test]
fn examples_print_what_the_docs_show() {
    let manual = std::fs::read_dir(project("docs")).into_iter().flatten().map(|entry| entry.unwrap().path());
    let pages = manual
        .chain([project("README.md").into()])
        .filter(|path| path.extension().is_some_and(|end| end == "md"));
    let only = std::env::var("DOCS_PAGE").unwrap_or_default();
    let mut stale = Vec::new();
    for path in pages.filter(|path| path.to_string_lossy().contains(&only)) {
        let page = std::fs::read_to_string(&path).unwrap();
        // Windows has no POSIX shell, and gets other quotes in the commands that guardsim prints.
        let is_posix =
            |line: &str| line.strip_prefix("$ ").is_some_and(needs_a_shell) || line.contains("to see it:");
        if cfg!(windows) && page.lines().any(is_posix) {
            continue;
        }
        let updated = run_page(&page);
        if updated != page && std::env::var_os("UPDATE_DOCS").is_some() {
            std::fs::write(&path, updated).unwrap();
        } else if let Some((shown, found)) =
            page.lines().zip(updated.lines()).find(|(shown, found)| shown != found)
        {
            stale.push(format!("{}:\n- {shown}\n+ {found}", path.display()));
        }
    }
    assert!(stale.is_empty(), "{}", stale.join("\n"));
}
