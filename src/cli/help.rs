//! The list of commands in `guardsim --help`, grouped by the question that they answer.

use clap::Command;
use std::fmt::Write;

/// The last group also takes any command that is not named.
const GROUPS: [(&str, &[&str]); 5] = [
    ("How available is it?", &["run", "query"]),
    (
        "Why does it fail, and what matters most?",
        &["cutsets", "sequences", "importance", "sensitivity", "uncertainty"],
    ),
    ("Which design or policy is best?", &["sweep", "compare", "optimize"]),
    ("Is the model right?", &["check", "trace", "step"]),
    ("Files and tools", &[]),
];

pub fn grouped(command: Command) -> Command {
    let (styles, mut list) = (command.get_styles(), String::new());
    let (heading, literal) = (*styles.get_header(), *styles.get_literal());
    let is_named = |own: &&Command| GROUPS.iter().any(|group| group.1.contains(&own.get_name()));
    for (question, names) in GROUPS {
        let named = names.iter().filter_map(|name| command.find_subcommand(name));
        let others = command.get_subcommands().filter(|own| names.is_empty() && !is_named(own));
        _ = writeln!(list, "{heading}{question}{heading:#}");
        for own in named.chain(others) {
            let about = own.get_about().map(ToString::to_string).unwrap_or_default();
            _ = writeln!(list, "  {literal}{:12}{literal:#} {about}", own.get_name());
        }
        list.push('\n');
    }
    let options = format!("{heading}Options:{heading:#}\n{{options}}");
    command.help_template(format!(
        "{{about-with-newline}}\n{{usage-heading}} {{usage}}\n\n{list}{options}{{after-help}}"
    ))
}
