//! The statements of a Galileo file. A name is its span, without quotes.

use crate::assemble::formula::{Formula, Text};
use crate::assemble::{Checked, explain_typing, typographic};
use crate::source::{Diagnostic, Source, Span};

pub struct File {
    pub top: Span,
    pub parameters: Vec<Span>,
    pub elements: Vec<Statement>,
}

pub struct Statement {
    pub name: Span,
    pub body: Body,
}

/// A faulty one is reported when it is read, since a fault in the name before it says more.
pub type Value = Checked<Formula>;

pub enum Body {
    /// Its type, the probability after `pdep=`, and its inputs.
    Gate(Span, Option<Value>, Vec<Span>),
    /// Its attributes and their values.
    Event(Vec<(Span, Value)>),
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Word,
    Quoted,
    Equals,
}

type Token = (Kind, Span);

/// The tokens of each statement.
fn statements(source: &Source) -> Checked<Vec<Vec<Token>>> {
    let (text, mut at) = (source.text(), 0);
    let (mut all, mut tokens) = (Vec::new(), Vec::new());
    while let Some(first) = text[at..].chars().next() {
        let rest = &text[at..];
        let unclosed =
            |what| Diagnostic::error(format!("this {what} is never closed")).at(&source.span(at..at + 1));
        at += match first {
            _ if first.is_whitespace() => first.len_utf8(),
            _ if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            _ if rest.starts_with("/*") => rest[2..].find("*/").ok_or_else(|| unclosed("comment"))? + 4,
            ';' => {
                all.push(std::mem::take(&mut tokens));
                1
            }
            '=' => {
                tokens.push((Kind::Equals, source.span(at..at + 1)));
                1
            }
            '"' => {
                let end = rest[1..].find(['"', '\n']).filter(|&end| rest[1 + end..].starts_with('"'));
                let length = end.ok_or_else(|| unclosed("quote"))?;
                tokens.push((Kind::Quoted, source.span(at + 1..at + 1 + length)));
                length + 2
            }
            _ => {
                let span = source.span(at..at + word_length(rest));
                if let Some(help) = typographic(span.text()) {
                    return Err(Diagnostic::error(format!("cannot read `{}`", span.text()))
                        .at(&span)
                        .help(help));
                }
                tokens.push((Kind::Word, span.clone()));
                span.bytes().len()
            }
        };
    }
    all.push(tokens);
    all.retain(|tokens| !tokens.is_empty());
    Ok(all)
}

/// The `=` of `pand<=` is a part of the word.
fn word_length(text: &str) -> usize {
    let ends = |&(at, character): &(usize, char)| match character {
        '=' => !text[..at].ends_with('<'),
        '/' => text[at + 1..].starts_with(['/', '*']),
        _ => character.is_whitespace() || character == ';' || character == '"',
    };
    text.char_indices().find(ends).map_or(text.len(), |(at, _)| at)
}

pub fn parse(source: &Source) -> Checked<File> {
    let (mut top, mut parameters, mut elements) = (None::<Span>, Vec::new(), Vec::new());
    for tokens in statements(source)? {
        let (kind, name) = &tokens[0];
        let is_keyword = |word: &str| *kind == Kind::Word && name.text().eq_ignore_ascii_case(word);
        let body = match &tokens[1..] {
            _ if *kind == Kind::Equals => return Err(unexpected("a name", name)),
            [(Kind::Word | Kind::Quoted, value)] | [(Kind::Equals, _), (_, value)]
                if is_keyword("toplevel") =>
            {
                if let Some(first) = top.replace(value.clone()) {
                    return Err(Diagnostic::error("there is a second `toplevel`")
                        .at(name)
                        .label(&first, "the first"));
                }
                continue;
            }
            [(Kind::Word | Kind::Quoted, value)] if is_keyword("param") => {
                parameters.push(value.clone());
                continue;
            }
            [_, (_, extra), ..] if is_keyword("toplevel") || is_keyword("param") => {
                return Err(unexpected("`;`", extra));
            }
            [(Kind::Word, word), (Kind::Equals, _), (_, value), inputs @ ..]
                if word.text().eq_ignore_ascii_case("pdep") =>
            {
                Body::Gate(word.clone(), Some(Formula::parse(&Text::of(value))), names(inputs)?)
            }
            [(Kind::Word, _), (Kind::Equals, _), ..] => Body::Event(attributes(source, &tokens[1..])?),
            [(Kind::Word, word), inputs @ ..] => Body::Gate(word.clone(), None, names(inputs)?),
            [(_, other), ..] => {
                return Err(unexpected("a type of gate, or an attribute such as `lambda=`", other));
            }
            [] => {
                let error = Diagnostic::error(format!("nothing is said of `{}`", name.text())).at(name);
                return Err(error.help("a gate has a type and inputs, and a basic event has `lambda=`"));
            }
        };
        elements.push(Statement { name: name.clone(), body });
    }
    let top = top.ok_or_else(|| {
        Diagnostic::error(format!("`{}` has no top event", source.name())).help("name it: toplevel \"...\";")
    })?;
    Ok(File { top, parameters, elements })
}

fn unexpected(wanted: &str, found: &Span) -> Diagnostic {
    let error = Diagnostic::error(format!("expected {wanted}, found `{}`", found.text())).at(found);
    explain_typing(error, found.text())
}

fn names(tokens: &[Token]) -> Checked<Vec<Span>> {
    // Where inputs are in quotes, a type of gate among them is the start of the next statement.
    let is_type =
        |word: &Span| ["and", "or", "pand", "por", "wsp", "csp", "hsp", "fdep"].contains(&word.text());
    for run in tokens.windows(3) {
        if let [(Kind::Quoted, name), (Kind::Word, word), (Kind::Quoted, _)] = run
            && is_type(word)
        {
            return Err(unexpected("`;`", name).help("is a `;` missing before this line?"));
        }
    }
    let name = |(kind, span): &Token| match kind {
        Kind::Equals => {
            Err(unexpected("the name of an input", span).help("is a `;` missing before this line?"))
        }
        _ => Ok(span.clone()),
    };
    tokens.iter().map(name).collect()
}

/// A value goes on over blanks where an operator joins its words.
fn attributes(source: &Source, mut tokens: &[Token]) -> Checked<Vec<(Span, Value)>> {
    let mut found = Vec::new();
    while let [(kind, key), rest @ ..] = tokens {
        let (Kind::Word, [(Kind::Equals, _), (Kind::Word | Kind::Quoted, first), rest @ ..]) = (kind, rest)
        else {
            let error = unexpected("an attribute and its value", key);
            return Err(error.help("write `name=value`, and end each statement with `;`"));
        };
        let mut last = first;
        tokens = rest;
        while let [(Kind::Word, next), rest @ ..] = tokens
            && (last.text().ends_with(['+', '-', '*', '/', '^', '(', ','])
                || next.text().starts_with(['+', '-', '*', '/', '^', ')']))
        {
            (last, tokens) = (next, rest);
        }
        found.push((
            key.clone(),
            Formula::parse(&Text::of(&source.span(first.bytes().start..last.bytes().end))),
        ));
    }
    Ok(found)
}
