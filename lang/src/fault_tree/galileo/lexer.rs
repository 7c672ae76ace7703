//! The tokens of a Galileo file.

use crate::assemble::{Checked, typographic};
use crate::source::{Diagnostic, Source};
use logos::{Lexer, Logos};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"\s+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
pub enum Token {
    /// A name, a type of gate or a formula. The `=` of `pand<=` is a part of it.
    #[regex(r#"([^\s;"=/<]|<=?)+|/"#)]
    Word,
    #[regex(r#""[^"\n]*""#)]
    Quoted,
    #[token("=")]
    Equals,
    #[token(";")]
    Semicolon,
    #[token("/*", block_comment)]
    Comment,
}

fn block_comment(lexer: &mut Lexer<Token>) -> bool {
    lexer.remainder().find("*/").map(|end| lexer.bump(end + 2)).is_some()
}

/// Each token with its first byte and the one after its last.
pub fn tokens(source: &Source) -> Checked<Vec<(usize, Token, usize)>> {
    let (text, mut tokens) = (source.text(), Vec::new());
    for (token, bytes) in Token::lexer(text).spanned() {
        let word = &text[bytes.clone()];
        let Ok(token) = token else {
            let what = if word.starts_with('"') { "quote" } else { "comment" };
            let opening = source.span(bytes.start..bytes.start + 1);
            return Err(Diagnostic::error(format!("this {what} is never closed")).at(&opening));
        };
        if let Some(help) = typographic(word).filter(|_| token == Token::Word) {
            return Err(Diagnostic::error(format!("cannot read `{word}`"))
                .at(&source.span(bytes))
                .help(help));
        }
        // The value of an attribute goes on over blanks where an operator joins its words.
        let is_joined = |end: usize| {
            text[..end].ends_with(['+', '-', '*', '/', '^', '(', ','])
                || word.starts_with(['+', '-', '*', '/', '^', ')'])
        };
        match (token, &mut tokens[..]) {
            (Token::Comment, _) => {}
            (Token::Word, [.., (_, Token::Word, end)]) if *end == bytes.start => *end = bytes.end,
            (Token::Word, [.., (_, Token::Equals, _), (_, Token::Word, end)]) if is_joined(*end) => {
                *end = bytes.end
            }
            _ => tokens.push((bytes.start, token, bytes.end)),
        }
    }
    Ok(tokens)
}
