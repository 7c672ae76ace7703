//! Commands that are printed for the user to run.

/// A command line, quoted for the shell of this system.
pub fn command_line(words: &[impl AsRef<str>]) -> String {
    let quote = if cfg!(windows) { quote_for_windows } else { quote_for_posix };
    let word = |word: &str| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=.:/".contains(c) || c == PLAIN_HERE;
        if !word.is_empty() && word.chars().all(is_plain) { word.to_owned() } else { quote(word) }
    };
    words.iter().map(|it| word(it.as_ref())).collect::<Vec<_>>().join(" ")
}

/// A POSIX shell needs no quotes around a comma, and Windows none around a backslash.
const PLAIN_HERE: char = if cfg!(windows) { '\\' } else { ',' };

fn quote_for_posix(word: &str) -> String {
    shlex::Quoter::new().allow_nul(true).quote(word).map(Into::into).unwrap_or_default()
}

/// By the rules of the C runtime, for `cmd.exe`. A quote is doubled, so that `cmd.exe` never leaves the
/// quoted text. A `%` stands outside the quotes behind a `^`, where it cannot name a variable.
fn quote_for_windows(word: &str) -> String {
    let (mut quoted, mut backslashes) = (String::from('"'), 0);
    for c in word.chars() {
        // Backslashes are special only before a quote.
        match c {
            '"' => quoted += &format!("{}\"\"", "\\".repeat(backslashes)),
            '%' => quoted += &format!("{}\"^%\"", "\\".repeat(backslashes)),
            _ => quoted.push(if c.is_control() { ' ' } else { c }),
        }
        backslashes = if c == '\\' { backslashes + 1 } else { 0 };
    }
    quoted + &"\\".repeat(backslashes) + "\""
}

#[cfg(test)]
mod tests {
    use super::quote_for_windows;

    #[test]
    fn windows_gets_double_quotes() {
        for (word, quoted) in [
            ("reached(not up)", r#""reached(not up)""#),
            (r#"R{"time"}=? [ F<=2 a&b ]"#, r#""R{""time""}=? [ F<=2 a&b ]""#),
            (r"C:\my plant\", r#""C:\my plant\\""#),
            (r#"a\"b"#, r#""a\\""b""#),
            ("%PATH%", r#"""^%"PATH"^%"""#),
        ] {
            assert_eq!(quote_for_windows(word), quoted);
        }
    }
}
