//! From tokens to a syntax tree. After an error the tokens are mended and parsed again, which finds the
//! next error at the cost of one more pass.

use super::ast::{Expr, Item, Name, Parsed};
use super::grammar::StartParser;
use super::lexer::{Lexeme, Token, tokens};
use super::syntax_error::Stop;
use crate::source::{Diagnostic, Diagnostics, Source, Span};
use lalrpop_util::ParseError;

const MAX_PASSES: usize = 12;

pub fn file(source: &Source) -> Result<Vec<Item>, Diagnostics> {
    let mut lexemes: Vec<_> = tokens(source.text()).collect();
    mark_words(source, &mut lexemes);
    mark_deletions(source, &mut lexemes);
    let mut errors = Diagnostics::default();
    // Where tokens were last removed. An error just there comes from the removal.
    let mut cut = None;
    for _ in 0..MAX_PASSES {
        let stop = match parse(source, Token::StartFile, &lexemes) {
            Ok(Parsed::File(items)) if errors.0.is_empty() => return Ok(items),
            Ok(_) => break,
            Err(stop) => stop,
        };
        if let Some(error) = stop.older_dialect() {
            return Err(error.into());
        }
        let index = stop.index;
        if stop.lacks_semicolon() {
            errors.push(stop.explain());
            let end = lexemes[index - 1].2;
            lexemes.insert(index, (end, Token::Semicolon, end));
            continue;
        }
        if cut != Some(index) && (index < lexemes.len() || cut.is_none()) {
            errors.push(stop.explain());
        }
        let Some(statement) = statement_around(&lexemes, index) else { break };
        cut = Some(statement.start);
        lexemes.drain(statement);
    }
    Err(errors)
}

/// Finds `for`, `in`, `table` and `continuous` where they cannot be names.
fn mark_words(source: &Source, lexemes: &mut [Lexeme]) {
    use Token::*;
    for index in 0..lexemes.len() {
        let token = |offset: isize| Some(lexemes.get(index.checked_add_signed(offset)?)?.1);
        let word = |offset: usize| match lexemes.get(index + offset) {
            Some(&(start, Identifier, end)) => &source.text()[start as usize..end as usize],
            _ => "",
        };
        let is_name =
            |offset| matches!(token(offset), Some(Identifier | Quoted | Record | Function | Include));
        lexemes[index].1 = match word(0) {
            _ if matches!(token(-1), Some(Class | Block | Record | Parameter | Observer | Dot)) => continue,
            "for" if is_name(1) && word(2) == "in" => For,
            "in" if is_name(-1) && matches!(token(-2), Some(For | OpenSquare)) => In,
            "in" if is_name(-1) && token(-2) == Some(Comma) && is_in_brackets(&lexemes[..index]) => In,
            "table" if is_name(1) && token(2) == Some(Is) => Table,
            "continuous" if is_name(1) && is_name(2) => Continuous,
            _ => continue,
        };
    }
}

/// Whether a square bracket is open at the end of these tokens, within the last few.
fn is_in_brackets(before: &[Lexeme]) -> bool {
    let mut depth = 0;
    before.iter().rev().take(200).take_while(|lexeme| lexeme.1 != Token::Semicolon).any(|lexeme| {
        depth += i32::from(lexeme.1 == Token::OpenSquare) - i32::from(lexeme.1 == Token::CloseSquare);
        depth > 0
    })
}

/// `deletes` before a path is a keyword, unless the file has a type of that name.
fn mark_deletions(source: &Source, lexemes: &mut [Lexeme]) {
    use Token::*;
    let is_word = |&(start, token, end): &Lexeme| {
        token == Identifier && &source.text()[start as usize..end as usize] == "deletes"
    };
    if lexemes
        .windows(2)
        .any(|pair| matches!(pair[0].1, Class | Record | Domain | Block) && is_word(&pair[1]))
    {
        return;
    }
    for index in 1..lexemes.len().saturating_sub(1) {
        let starts_statement =
            matches!(lexemes[index - 1].1, Semicolon | CloseBrace | End | Identifier | Quoted);
        if starts_statement
            && is_word(&lexemes[index])
            && matches!(lexemes[index + 1].1, Identifier | Quoted | Main | Owner)
        {
            lexemes[index].1 = Deletes;
        }
    }
}

/// An expression, which may be given a name.
pub fn formula(source: &Source) -> Result<(Option<Name>, Expr), Diagnostic> {
    let mut lexemes: Vec<_> = tokens(source.text()).collect();
    mark_words(source, &mut lexemes);
    match parse(source, Token::StartFormula, &lexemes).map_err(|stop| stop.explain())? {
        Parsed::Formula(name, value) => Ok((name, value)),
        Parsed::File(_) => unreachable!("the first token asks for a formula"),
    }
}

/// An expression that is a part of a text in another language.
pub fn part(span: &Span) -> Result<Expr, Diagnostic> {
    let (source, offset) = (span.source().expect("a part has a source"), span.bytes().start as u32);
    let mut lexemes: Vec<_> = tokens(span.text()).map(|it| (offset + it.0, it.1, offset + it.2)).collect();
    mark_words(source, &mut lexemes);
    match parse(source, Token::StartFormula, &lexemes).map_err(|stop| stop.explain())? {
        Parsed::Formula(None, value) => Ok(value),
        _ => Err(Diagnostic::error("expected an expression").at(span)),
    }
}

pub fn expression(source: &Source) -> Result<Expr, Diagnostic> {
    match formula(source)? {
        (None, value) => Ok(value),
        (Some(_), _) => Err(Diagnostic::error("expected an expression, found a definition")
            .at(&source.whole())
            .help("to compare, write `==`")),
    }
}

fn parse<'a>(source: &'a Source, start: Token, lexemes: &'a [Lexeme]) -> Result<Parsed, Stop<'a>> {
    let at = |start: u32, end: u32| source.span(start as usize..end as usize);
    let mut taken = 0;
    let input = [(0, start, 0)].into_iter().chain(lexemes.iter().copied().inspect(|_| taken += 1));
    let result = StartParser::new().parse(source, &at, input);
    result.map_err(|error| {
        let (index, expected) = match error {
            ParseError::UnrecognizedEof { expected, .. } => (lexemes.len(), expected),
            ParseError::UnrecognizedToken { expected, .. } => (taken - 1, expected),
            _ => (taken - 1, Vec::new()),
        };
        let expected = expected.iter().map(|token| token.trim_matches('"').to_owned()).collect();
        Stop { source, lexemes, index, expected }
    })
}

/// The declaration, transition or instruction that holds a token. `None` if the token is outside any,
/// where going on would only give errors that follow from this one.
fn statement_around(lexemes: &[Lexeme], index: usize) -> Option<std::ops::Range<usize>> {
    use Token::*;
    let token = |index: usize| lexemes.get(index).map(|lexeme| lexeme.1);
    let start = (2..=index).rev().find(|&start| {
        matches!(token(start - 1), Some(Semicolon | OpenBrace | CloseBrace | Transition | Assertion | End))
            || matches!(token(start - 2), Some(Class | Block))
    })?;
    let opens = |token| matches!(token, Class | Block | Domain | Operator | Case | Default);
    if (start..index).filter_map(token).any(opens) || (start >= 3 && token(start - 3) == Some(Domain)) {
        return None;
    }
    let mut braces = 0;
    for end in index.. {
        match token(end)? {
            OpenBrace => braces += 1,
            CloseBrace if braces > 1 => braces -= 1,
            CloseBrace if braces == 1 => return Some(start..end + 1),
            Semicolon if braces == 0 => return Some(start..end + 1),
            CloseBrace | End | Class | Block | Transition | Assertion => {
                return (end > start).then_some(start..end);
            }
            _ => {}
        }
    }
    None
}
