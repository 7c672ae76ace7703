//! The tokens of a formula.

use super::{MAX_NESTING, Text, is_name_part, too_deep};
use crate::assemble::Checked;
use crate::gts::BinaryOp;
use crate::source::Diagnostic;
use logos::{Lexer, Logos};

/// The ways to ask whether a state is active.
const IN_STATE: [&str; 5] = ["in", "In", "inState", "isInState", "oclIsInState"];

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[ \t\n]+")]
pub enum Token<'a> {
    #[regex(r"\|\|?")]
    Or,
    #[regex("&&?")]
    And,
    #[token("!")]
    Not,
    #[regex("==?", |_| BinaryOp::Equal)]
    #[regex("!=|<>", |_| BinaryOp::NotEqual)]
    #[regex("<=|≤", |_| BinaryOp::LessEqual)]
    #[regex(">=|≥", |_| BinaryOp::GreaterEqual)]
    #[token("<", |_| BinaryOp::Less)]
    #[token(">", |_| BinaryOp::Greater)]
    Comparison(BinaryOp),
    /// True for a minus.
    #[regex("[-+]", |lexer| lexer.slice() == "-")]
    Sign(bool),
    /// True for a division.
    #[regex("[*/]", |lexer| lexer.slice() == "/")]
    Times(bool),
    #[regex(r"\^|\*\*")]
    Power,
    #[token("(")]
    Open,
    #[token(")")]
    Close,
    #[token(",")]
    Comma,
    /// NaN if it only looks like a number.
    #[regex(r"[0-9.]+([eE][+-]?[0-9.]+)?%?", |lexer| number(lexer.slice()))]
    Number(f64),
    #[regex(r"'[^']*'", |lexer| lexer.slice().trim_matches('\''))]
    Name(&'a str),
    /// Any other character. With the rest of its word, it becomes one of the tokens below or a name.
    #[regex(r"[^ \t\n]", priority = 0)]
    Other,
    Truth(bool),
    In,
}

fn number(text: &str) -> f64 {
    let (digits, divisor) = text.strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
    digits.parse().ok().filter(|value: &f64| value.is_finite()).map_or(f64::NAN, |value| value / divisor)
}

/// The word that starts with the token at hand.
fn word<'a>(lexer: &mut Lexer<'a, Token<'a>>) -> &'a str {
    let rest = lexer.remainder();
    lexer.bump(rest.find(|c| !is_name_part(c)).unwrap_or(rest.len()));
    lexer.slice()
}

/// Each token with its first byte and the one after its last. No word is reserved where only a name can stand.
pub fn tokens(text: &Text) -> Checked<Vec<(usize, Token<'_>, usize)>> {
    use Token::*;
    let (mut lexer, mut tokens, mut depth) = (Token::lexer(&text.text), Vec::new(), 0usize);
    while let Some(token) = lexer.next() {
        let is_state = matches!(tokens[..], [.., (_, In, _)] | [.., (_, In, _), (_, Open, _)]);
        let follows_operand = matches!(tokens.last(), Some((_, Name(_) | Number(_) | Truth(_) | Close, _)));
        let token = match token.unwrap_or(Other) {
            Other | Number(_) if is_state && lexer.slice().starts_with(is_name_part) => {
                Name(word(&mut lexer))
            }
            Other if lexer.slice().starts_with(is_name_part) => {
                let (name, rest) = (word(&mut lexer), lexer.remainder().trim_start());
                let has_argument = rest.strip_prefix('(').is_some_and(|it| !it.trim_start().starts_with(')'));
                match name.to_ascii_lowercase().as_str() {
                    "or" if follows_operand => Or,
                    "and" if follows_operand => And,
                    "not" => Not,
                    truth @ ("true" | "false") => Truth(truth == "true"),
                    _ if IN_STATE.contains(&name) && has_argument => In,
                    _ if name == "in" && rest.starts_with(char::is_alphabetic) => In,
                    _ => Name(name),
                }
            }
            Number(value) if value.is_nan() && !follows_operand => {
                let message = format!("`{}` is not a number", lexer.slice());
                return Err(Diagnostic::error(message).at(&text.place(lexer.span())));
            }
            Other if lexer.slice().starts_with(char::is_whitespace) => continue,
            other => other,
        };
        depth = (depth + usize::from(token == Open)).saturating_sub(usize::from(token == Close));
        if depth > MAX_NESTING {
            return Err(too_deep(&text.place(lexer.span())));
        }
        tokens.push((lexer.span().start, token, lexer.span().end));
    }
    Ok(tokens)
}
