//! Tokens.

use logos::{Lexer, Logos};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\n\r\x0b\x0c\x1a]+")]
#[rustfmt::skip]
pub enum Token {
    /// Not in the text: the first token tells the parser what to read.
    StartFile,
    StartFormula,
    /// What is no token. The parser stops at it, and the error says why.
    Invalid,
    /// No reserved words: the parser makes them of identifiers, by what stands around those.
    Deletes, For, In, Table, Continuous,
    /// As in `1..n`, where `1.` is no Real. It is split in two.
    #[regex(r"[0-9]+\.\.")] IntegerAndDots,
    #[token("//", line_comment)] #[token("/*", block_comment)] Comment,

    #[regex("[A-Za-z_][A-Za-z0-9_]*")] Identifier,
    #[regex(r"'([^'\\\x00-\x1f]|\\[^\x00-\x1f])+'")] Quoted,
    #[regex(r#""[^"\n]*""#)] Text,
    #[regex("[0-9]+")] Integer,
    #[regex(r"([0-9]+\.[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+")] Real,

    #[token("domain")] Domain,          #[token("operator")] Operator,  #[token("function")] Function,
    #[token("record")] Record,          #[token("class")] Class,        #[token("block")] Block,
    #[token("end")] End,                #[token("include")] Include,    #[token("extends")] Extends,
    #[token("embeds")] Embeds,          #[token("clones")] Clones,      #[token("as")] As,
    #[token("parameter")] Parameter,    #[token("observer")] Observer,  #[token("event")] Event,
    #[token("transition")] Transition,  #[token("hide")] Hide,          #[token("assertion")] Assertion,
    #[token("if")] If,                  #[token("then")] Then,          #[token("else")] Else,
    #[token("switch")] Switch,          #[token("case")] Case,          #[token("default")] Default,
    #[token("skip")] Skip,              #[token("main")] Main,          #[token("owner")] Owner,
    #[token("and")] And,                #[token("or")] Or,              #[token("not")] Not,
    #[token("true")] True,              #[token("false")] False,

    #[token(":=")] Assign,      #[token(":=:")] Connect,        #[token("->")] Arrow,
    #[token("==")] Equal,       #[token("!=")] NotEqual,        #[token("=")] Is,
    #[token("<")] Less,         #[token("<=")] LessEqual,       #[token("#")] Hash,
    #[token(">")] Greater,      #[token(">=")] GreaterEqual,    #[token("!")] Bang,
    #[token("+")] Plus,         #[token("-")] Minus,            #[token("?")] Question,
    #[token("*")] Star,         #[token("/")] Slash,            #[token("&")] Ampersand,
    #[token("|")] Bar,          #[token(":")] Colon,            #[token(";")] Semicolon,
    #[token(",")] Comma,        #[token(".")] Dot,                #[token("..")] Dots,
    #[token("(")] Open,         #[token("{")] OpenBrace,        #[token("[")] OpenSquare,
    #[token(")")] Close,        #[token("}")] CloseBrace,       #[token("]")] CloseSquare,
}

fn line_comment(lexer: &mut Lexer<Token>) {
    lexer.bump(lexer.remainder().find('\n').unwrap_or(lexer.remainder().len()));
}

fn block_comment(lexer: &mut Lexer<Token>) -> bool {
    let end = lexer.remainder().find("*/");
    lexer.bump(end.map_or(lexer.remainder().len(), |end| end + 2));
    end.is_some()
}

/// A token between two byte offsets.
pub type Lexeme = (u32, Token, u32);

pub fn tokens(text: &str) -> impl Iterator<Item = Lexeme> {
    Token::lexer(text)
        .spanned()
        .map(|(token, bytes)| (bytes.start as u32, token.unwrap_or(Token::Invalid), bytes.end as u32))
        .filter(|lexeme| lexeme.1 != Token::Comment)
        .flat_map(|(start, token, end)| match token {
            Token::IntegerAndDots => {
                [Some((start, Token::Integer, end - 2)), Some((end - 2, Token::Dots, end))]
            }
            _ => [Some((start, token, end)), None],
        })
        .flatten()
}

/// Whether `text` can be written as a name without quotes.
pub fn is_identifier(text: &str) -> bool {
    tokens(text).next() == Some((0, Token::Identifier, text.len() as u32))
}

pub fn quote(name: &str) -> String {
    format!("'{}'", name.replace('\\', r"\\").replace('\'', r"\'"))
}

/// The name that a [`Token::Quoted`] stands for. A backslash escapes only a quote or a backslash.
pub fn unquote(token: &str) -> String {
    let parts: Vec<_> = token[1..token.len() - 1].split(r"\\").map(|part| part.replace(r"\'", "'")).collect();
    parts.join(r"\")
}
