//! Tokens.

use crate::source::{Diagnostic, Source, Span};
use logos::Logos;

type Spelling = &'static str;

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[ \t\n]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
pub enum Token {
    /// Dots and single quotes are for the flat names of other languages.
    #[regex(r"[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*")]
    #[regex(r"'[^'\n]+'")]
    Name,
    #[regex(r"[A-Za-z_][A-Za-z0-9_]*'")]
    Primed,
    #[regex(r#""[^"\n]*""#)]
    Quoted,
    #[regex(r"[0-9]+|[0-9]*\.[0-9]+([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+")]
    Number,
    /// The name of a function, before its bracket. So `T (` in `F<=T (x=1)` is no call.
    Function,
    /// A minus with no operand before it. So the bound in `F<=T -1 x=1` is `T-1`.
    Negate,
    /// The quoted name after `rewards`.
    Title,
    /// A word that the grammar spells out.
    Word(Spelling),
    #[regex(r"<=>|=>|->|<-|<=|>=|!=|\.\.|\|\|\||\|\||[-+*/^<>=!&|?:;,()\[\]{}]", symbol)]
    Symbol(Spelling),
}

const SYMBOLS: &str = "<=> => -> <- <= >= != .. ||| || - + * / ^ < > = ! & | ? : ; , ( ) [ ] { }";

fn symbol(lexer: &logos::Lexer<Token>) -> Option<&'static str> {
    SYMBOLS.split(' ').find(|&symbol| symbol == lexer.slice())
}

const FUNCTIONS: [&str; 9] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log", "func"];

/// The word of the grammar that `text` spells, if it is reserved.
fn keyword(text: &str, dialect: Dialect) -> Option<&'static str> {
    const COMMON: &[&str] = &["true", "false", "const", "int", "double", "bool", "label", "formula"];
    const MODEL: &[&str] = &[
        "global",
        "module",
        "endmodule",
        "init",
        "endinit",
        "rewards",
        "endrewards",
        "system",
        "endsystem",
        "rate",
        "prob",
    ];
    const PROPERTY: &[&str] = &["filter", "A", "C", "E", "F", "G", "I", "P", "R", "S", "U", "W", "X"];
    let find = |words: &[&'static str]| words.iter().copied().find(|&word| word == text);
    find(COMMON).or_else(|| match (dialect, text) {
        (Dialect::Model, _) if MODEL_TYPES.iter().any(|&(word, _)| word == text) => Some("type"),
        (Dialect::Model, _) => find(MODEL),
        (Dialect::Property, "Pmin" | "Pmax") => Some("P"),
        (Dialect::Property, "Rmin" | "Rmax") => Some("R"),
        (Dialect::Property, _) => find(PROPERTY),
    })
}

/// The operator that Storm's `LRA` or `T` stands for, if `rest` goes on as after one. Elsewhere they are names.
fn storm_operator(word: &str, rest: &str) -> Option<&'static str> {
    use Token::*;
    let letter = match word {
        "LRA" | "LRAmin" | "LRAmax" => "S",
        "T" | "Tmin" | "Tmax" => "T",
        _ => return None,
    };
    let next: Vec<_> = Token::lexer(rest).take(3).flatten().collect();
    matches!(
        next[..],
        [Symbol("="), Symbol("?"), ..] | [Symbol("<" | "<=" | ">" | ">="), Name | Number, Symbol("[")]
    )
    .then_some(letter)
}

/// Types of model in other tools and in extensions of PRISM. These words are not reserved.
pub const FOREIGN_TYPES: [(&str, &str); 5] = [
    ("gsmp", "a generalised semi-Markov process (GSMP)"),
    ("fdctmc", "a CTMC with fixed delays (fdCTMC)"),
    ("ma", "a Markov automaton (MA)"),
    ("idtmc", "an interval DTMC (IDTMC)"),
    ("ipomdp", "an interval POMDP (IPOMDP)"),
];

/// Each word for a type of model, and what it is called.
pub const MODEL_TYPES: [(&str, &str); 15] = [
    ("dtmc", "DTMC"),
    ("probabilistic", "DTMC"),
    ("ctmc", "CTMC"),
    ("stochastic", "CTMC"),
    ("mdp", "a Markov decision process (MDP)"),
    ("nondeterministic", "a Markov decision process (MDP)"),
    ("pomdp", "a partially observable MDP (POMDP)"),
    ("pta", "a probabilistic timed automaton (PTA)"),
    ("popta", "a partially observable timed automaton (POPTA)"),
    ("ctmdp", "a continuous-time MDP (CTMDP)"),
    ("lts", "a labelled transition system (LTS)"),
    ("smg", "a stochastic game (SMG)"),
    ("csg", "a concurrent stochastic game (CSG)"),
    ("tptg", "a timed stochastic game (TPTG)"),
    ("imdp", "an interval MDP (IMDP)"),
];

/// Whether PRISM keeps this word for itself.
pub fn is_reserved(text: &str) -> bool {
    const OTHERS: &[&str] =
        &["clock", "invariant", "endinvariant", "observable", "observables", "endobservables", "of", "ma"];
    [Dialect::Model, Dialect::Property].into_iter().any(|dialect| keyword(text, dialect).is_some())
        || FUNCTIONS.contains(&text)
        || OTHERS.contains(&text)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Model,
    Property,
}

#[derive(Clone, Copy, Debug)]
pub struct Lexeme {
    pub start: usize,
    pub end: usize,
    /// `None` for a character that starts no token.
    pub token: Option<Token>,
    /// Whether an expression may end here.
    pub ends_operand: bool,
}

/// The length of the brackets that `text` starts with, and whether they hold a loop, a subscript or an aggregate.
fn brackets(text: &str) -> Option<(usize, bool)> {
    let (mut depth, mut is_quoted) = (0, false);
    let end = text.find(|c| {
        is_quoted ^= c == '\'';
        depth += if is_quoted { 0 } else { i32::from("([".contains(c)) - i32::from(")]".contains(c)) };
        depth == 0 || c == ';'
    })?;
    let inner = text.get(1..end).filter(|_| depth == 0)?;
    Some((end + 1, inner.contains("[*]") || inner.split_whitespace().any(|word| word == "for")))
}

/// Of a part of a property that is written in AltaRica, and stands as one name: an element of an array, an
/// aggregate or a profile.
pub fn altarica_length(text: &str, before: &str) -> Option<usize> {
    const CALLS: [&str; 8] = ["#", "sum", "any", "all", "rows", "time", "during", "steps"];
    let name = |text: &str| {
        text.find(|c: char| !c.is_ascii_alphanumeric() && !"_.#".contains(c)).unwrap_or(text.len())
    };
    let mut end = name(text);
    let word = Some(&text[..end])
        .filter(|word| word.starts_with(|c: char| c.is_ascii_alphabetic() || "_#".contains(c)))?;
    if text[end..].starts_with('(') && (CALLS.contains(&word) || ["min", "max"].contains(&word)) {
        let (length, is_aggregate) = brackets(&text[end..])?;
        // In `F<=time(x=1)`, the name is a bound.
        let is_bound = word == "time" && length > 2;
        return (is_aggregate || CALLS.contains(&word) && !is_bound).then_some(end + length);
    }
    // In `P>=p[F x]`, the brackets are those of the operator.
    let above = before.trim_end().trim_end_matches(['<', '>', '=']);
    let operator =
        above.trim_end().rsplit(|c: char| !c.is_ascii_alphanumeric() && !"_}".contains(c)).next()?;
    let is_operator = ["P", "S", "R", "T", "LRA"]
        .contains(&operator.trim_end_matches("min").trim_end_matches("max"))
        || operator.ends_with('}');
    if keyword(word, Dialect::Property).is_some() || is_operator && above.len() < before.trim_end().len() {
        return None;
    }
    let start = end;
    while text[end..].starts_with('[') {
        let length = brackets(&text[end..])?.0;
        let first = text[end + 1..].trim_start();
        // Nor is a path formula a subscript.
        if ["F", "G", "X"].contains(&&first[..name(first)]) || text[end..end + length].contains(['"', '=']) {
            return None;
        }
        end += length;
        end += if text[end..].starts_with('.') { name(&text[end..]) } else { 0 };
    }
    (end > start).then_some(end)
}

pub fn tokens(source: &Source, dialect: Dialect) -> Vec<Lexeme> {
    use Token::*;
    let text = source.text();
    let mut raw = Token::lexer(text).spanned().peekable();
    let mut lexemes: Vec<Lexeme> = Vec::new();
    // For each open square bracket, whether it is the body of an operator.
    let mut bodies = Vec::new();
    let mut in_system = false;
    while let Some((token, mut bytes)) = raw.next() {
        // The name of a module may have hyphens, as in the Quantitative Verification Benchmark Set.
        if token == Ok(Name) && lexemes.last().is_some_and(|last| last.token == Some(Word("module"))) {
            while let Some((_, part)) = raw.next_if(|(token, part)| {
                part.start == bytes.end && matches!(token, Ok(Name | Number | Symbol("-")))
            }) {
                bytes.end = part.end;
            }
        }
        let mut token = token;
        if dialect == Dialect::Property
            && let Some(length) = altarica_length(&text[bytes.start..], &text[..bytes.start])
        {
            (token, bytes.end) = (Ok(Name), bytes.start + length);
            while raw.next_if(|(_, part)| part.start < bytes.end).is_some() {}
        }
        let (word, mut start, previous) =
            (text.get(bytes.clone()).unwrap_or(""), bytes.start, lexemes.last().copied());
        let before_bracket = matches!(raw.peek(), Some((Ok(Symbol("(")), _)));
        let token = token.ok().map(|token| match token {
            Name if before_bracket && FUNCTIONS.contains(&word) => Function,
            Name if dialect == Dialect::Property
                && let Some(letter) = storm_operator(word, &text[bytes.end..]) =>
            {
                Word(letter)
            }
            Name => keyword(word, dialect).map_or(Name, Word),
            Quoted if previous.is_some_and(|previous| previous.token == Some(Word("rewards"))) => Title,
            Symbol("-") if !previous.is_some_and(|previous| previous.ends_operand) => Negate,
            Symbol("<-") if !in_system => {
                lexemes.push(Lexeme { start, end: start + 1, token: Some(Symbol("<")), ends_operand: false });
                start += 1;
                Negate
            }
            other => other,
        });
        match token {
            Some(Word(word @ ("system" | "endsystem"))) => in_system = word == "system",
            Some(Symbol("[")) => {
                let is_bound = matches!(
                    previous.and_then(|previous| previous.token),
                    Some(Word("F" | "G" | "U" | "W" | "R" | "X"))
                );
                bodies.push(dialect == Dialect::Property && !is_bound);
            }
            _ => {}
        }
        let ends_operand = match token {
            Some(Symbol("]")) => bodies.pop().unwrap_or(false),
            other => matches!(other, Some(Name | Quoted | Number | Word("true" | "false") | Symbol(")"))),
        };
        lexemes.push(Lexeme { start, end: bytes.end, token, ends_operand });
    }
    lexemes
}

/// The error for a character that starts no token.
pub fn stray(span: &Span) -> Diagnostic {
    let character = span.text().chars().next().unwrap_or(' ');
    let error = Diagnostic::error(format!("unexpected character `{}`", character.escape_debug())).at(span);
    match character {
        '“' | '”' | '„' | '«' | '»' => error.help("this is a typographic quote; type `\"`"),
        '‘' | '’' | '′' | '´' | '`' => error.help("this is a typographic quote; type `'`"),
        '−' | '–' | '—' | '‐' | '‑' => error.help("this is a typographic minus; type `-`"),
        '≤' | '≥' | '≠' | '→' | '×' | '∧' | '∨' | '¬' => {
            error.help("type operators with plain characters: `<=`, `>=`, `!=`, `->`, `*`, `&`, `|`, `!`")
        }
        '"' => error.help("the closing quote is missing"),
        '\'' => error.help("a new value is written `x'` with no space, and a quoted name needs both quotes"),
        '#' | '%' => error.help("a comment starts with `//`"),
        '.' => error.help("a decimal point needs a digit after it, as in `1.0`"),
        '\u{fb00}'..='\u{fb06}' => {
            error.help("this is a ligature, as a PDF has them; type its letters one by one")
        }
        letter if letter.is_alphabetic() => error.help("names are made of ASCII letters, digits and `_`"),
        _ => error,
    }
}
