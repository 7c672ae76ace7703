//! From text to syntax trees, and the wording of syntax errors.

use super::lexer::{self, Dialect, FOREIGN_TYPES, Lexeme, MODEL_TYPES, Token};
use super::syntax::{Builder, Item, Tree};
use crate::source::{Diagnostic, Source, Span};
use lalrpop_util::{ParseError, lalrpop_mod};

lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/prism/grammar.rs"
);

pub fn model(sources: &[Source]) -> Result<(Tree, Vec<Item>), Diagnostic> {
    let (mut tree, mut items) = (Tree::default(), Vec::new());
    for source in sources {
        let lexemes = lexer::tokens(source, Dialect::Model);
        // Other types have syntax of their own, and their name is the better message.
        for lexeme in lexemes.iter().filter(|lexeme| lexeme.token == Some(Token::Word("type"))) {
            let span = source.span(lexeme.start..lexeme.end);
            if !matches!(type_name(&span), "DTMC" | "CTMC") {
                return Err(Diagnostic::error(format!("this model is {}", type_name(&span)))
                    .at(&span)
                    .help("only `dtmc` and `ctmc` models can be read"));
            }
        }
        items.extend(parse(&mut tree, source, &lexemes, Dialect::Model)?);
    }
    Ok((tree, items))
}

pub fn type_name(word: &Span) -> &'static str {
    MODEL_TYPES.iter().find(|(known, _)| *known == word.text()).map_or("", |&(_, name)| name)
}

/// One definition or property of a file.
pub struct Entry {
    /// Without its semicolon.
    pub lexemes: Vec<Lexeme>,
    pub item: Result<Item, Diagnostic>,
}

/// Parses each entry by itself, so that a fault in one leaves the others usable.
pub fn entries(tree: &mut Tree, source: &Source) -> Vec<Entry> {
    use Token::*;
    let mut groups: Vec<Vec<Lexeme>> = Vec::new();
    let (mut depth, mut open) = (0usize, false);
    for lexeme in lexer::tokens(source, Dialect::Property) {
        // Old files have no semicolons: there an entry ends where two operands meet.
        let follows_entry = groups.last().and_then(|group| group.last()).is_some_and(|previous| {
            let apart = source.text()[previous.end..lexeme.start].contains('\n')
                || previous.token == Some(Symbol("]")) && lexeme.token != Some(Name);
            depth == 0 && previous.ends_operand && apart
        });
        match lexeme.token {
            Some(Symbol(";")) => {
                (depth, open) = (0, false);
                continue;
            }
            Some(Name | Quoted | Number | Function | Word(_) | Symbol("(" | "!")) if follows_entry => {
                open = false
            }
            _ => {}
        }
        match lexeme.token {
            Some(Symbol("(" | "[" | "{")) => depth += 1,
            Some(Symbol(")" | "]" | "}")) => depth = depth.saturating_sub(1),
            _ => {}
        }
        match groups.last_mut() {
            Some(group) if open => group.push(lexeme),
            _ => groups.push(vec![lexeme]),
        }
        open = true;
    }
    let entry = |lexemes: Vec<Lexeme>| {
        let item = parse(tree, source, &lexemes, Dialect::Property).map(|mut items| items.remove(0));
        Entry { lexemes, item }
    };
    groups.into_iter().map(entry).collect()
}

fn parse(
    tree: &mut Tree,
    source: &Source,
    lexemes: &[Lexeme],
    dialect: Dialect,
) -> Result<Vec<Item>, Diagnostic> {
    let end = lexemes.last().map_or(0, |last| last.end);
    let (first, last) = match dialect {
        Dialect::Model => ("model", None),
        Dialect::Property => ("property", Some(Ok((end, Token::Symbol(";"), end)))),
    };
    let tokens = lexemes.iter().map(|lexeme| match lexeme.token {
        Some(token) => Ok((lexeme.start, token, lexeme.end)),
        None => Err(lexer::stray(&source.span(lexeme.start..lexeme.end))),
    });
    let tokens = [Ok((0, Token::Word(first), 0))].into_iter().chain(tokens).chain(last);
    let (bytes, expected) = match grammar::ItemsParser::new().parse(&mut Builder { tree, source }, tokens) {
        Ok(items) => return Ok(items),
        Err(ParseError::User { error }) => return Err(error),
        Err(ParseError::UnrecognizedToken { token: (start, _, end), expected }) => (start..end, expected),
        Err(ParseError::UnrecognizedEof { expected, .. }) => (end..end, expected),
        Err(ParseError::ExtraToken { token: (start, _, end) }) => (start..end, Vec::new()),
        Err(ParseError::InvalidToken { location }) => (location..location, Vec::new()),
    };
    let expected: Vec<_> = expected.iter().map(|token| token.trim_matches('"')).collect();
    let index = lexemes.partition_point(|lexeme| lexeme.start < bytes.start);
    // In `x’`, the parser stops at the `x` before the real cause.
    if let Some(next) = lexemes.get(index + 1).filter(|next| next.token.is_none() && next.start == bytes.end)
    {
        return Err(lexer::stray(&source.span(next.start..next.end)));
    }
    let span = source.span(bytes);
    let found = if span.text().is_empty() { "the end".into() } else { format!("`{}`", span.text()) };
    let error =
        Diagnostic::error(format!("expected {}, found {found}", describe(&expected, dialect))).at(&span);
    Err(explain(error, source, lexemes, index, dialect))
}

fn describe(expected: &[&str], dialect: Dialect) -> String {
    const OPERATORS: &str = "<=> => <= >= != - + * / ^ < > = & | ? U W R";
    const OPERANDS: &str = "negate number true false name function filter P S R T X F G ( !";
    let (operand, operator) = (expected.contains(&"number"), expected.contains(&"*"));
    let mut parts = Vec::new();
    for &token in expected {
        let among = |list: &str| list.split(' ').any(|known| known == token);
        if operand && (among(OPERANDS) || token == "quoted name") || operator && among(OPERATORS) {
            continue;
        }
        parts.push(match token {
            "name" | "number" | "quoted name" => format!("a {token}"),
            "title" => "a quoted name".into(),
            "primed name" => "`x'`".into(),
            "type" => "a type of model".into(),
            "rate" | "prob" => continue,
            "||" if dialect == Dialect::Property => continue,
            ";" if dialect == Dialect::Property => "the end".into(),
            _ => format!("`{token}`"),
        });
    }
    // After an operand the parser lists all that may follow one anywhere.
    if operator && parts.len() > 3 {
        return "an operator or the end of the expression".into();
    }
    parts.extend(operator.then(|| "an operator".into()));
    parts.extend(operand.then(|| "an expression".into()));
    match parts.split_last() {
        None => "nothing more".into(),
        Some((last, [])) => last.clone(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

const JOINED: &str = "the assignments of one update are joined by `&`; a `+` starts another update, with its own probability or rate";

fn is_term(name: &str) -> bool {
    name == "firings" || crate::gts::Measure::ALL.iter().any(|measure| measure.name() == name)
}

/// Names the cause of the usual slips. `index` is that of the lexeme at fault.
fn explain(
    error: Diagnostic,
    source: &Source,
    lexemes: &[Lexeme],
    index: usize,
    dialect: Dialect,
) -> Diagnostic {
    let at = |offset: isize| index.checked_add_signed(offset).and_then(|index| lexemes.get(index));
    let text = |offset| at(offset).map_or("", |lexeme| &source.text()[lexeme.start..lexeme.end]);
    let is = |offset, token| at(offset).is_some_and(|lexeme| lexeme.token == Some(token));
    let touches =
        |offset| at(offset - 1).zip(at(offset)).is_some_and(|(left, right)| left.end == right.start);
    let is_word = |offset| matches!(at(offset).and_then(|lexeme| lexeme.token), Some(Token::Word(_)));
    let new_line =
        at(-1).zip(at(0)).is_some_and(|(left, right)| source.text()[left.end..right.start].contains('\n'));
    let property = dialect == Dialect::Property;
    let message_asks_for_colon = error.message.starts_with("expected `:`");
    let refusal = |message: &str| Diagnostic { message: message.into(), ..error.clone() };
    match (text(-1), text(0), text(1)) {
        (_, word, _) if !property && let Some((_, name)) = FOREIGN_TYPES.iter().find(|it| it.0 == word) => {
            refusal(&format!("this model is {name}"))
                .help("only `dtmc` and `ctmc` models can be read; for other delays than exponential ones, write it in AltaRica")
        }
        (_, "+" | ",", _) if !property && text(-1) == ")" && is(2, Token::Primed) => error.help(JOINED),
        ("(", _, _) if !property && text(-2) == "+" && text(-3) == ")" && is(0, Token::Primed) => error.help(JOINED),
        (_, "A" | "E", "[") if property => refusal("the CTL operators `A` and `E` are not supported")
            .help("for eventual reachability, ask `P>0 [ F ... ]`; for an invariant, `P>=1 [ G ... ]`"),
        ("&" | "|" | "!" | "=>" | "<=>", "X" | "F" | "G", _) if property => {
            refusal(super::operators::LTL).help(super::operators::LTL_HELP)
        }
        (_, ",", _) if is(-1, Token::Number) && is(1, Token::Number) && touches(1) => {
            error.help("write decimals with a point, not a comma")
        }
        ("=", "=", _) => error.help("equality is written `=`"),
        ("&", "&", _) | (_, "||", _) => error.help("`and` is written `&`, and `or` is written `|`"),
        (_, "and" | "or", _) | ("not", _, _) => error.help("write `&` for and, `|` for or, and `!` for not"),
        (_, "/", "*") | ("/", "*", _) => error.help("a comment starts with `//`"),
        (name, "(", _) if property && is_term(name) => error.help(format!(
            "`{name}(...)` is an indicator, for `guardsim run --indicator`; a property reads like `S=? [ working ]`"
        )),
        (name, "(", _) if is(-1, Token::Name) && touches(0) => error.help(format!(
            "`{name}` is not a function; there are min, max, floor, ceil, round, pow, mod and log"
        )),
        (":", "[", _) | ("->", "[", _) | ("+", "[", _) if !property => {
            error.note("intervals of probabilities are not supported")
        }
        ("?", _, _) if property && text(-2) == "=" => {
            error.help("what is asked goes in square brackets: `P=? [ F failed ]`")
        }
        ("(", _, "=") if !property && error.message.starts_with("expected `x'`") => {
            error.help("a new value is written with a prime: `(x'=1)`")
        }
        (")", ";" | "&", _) if !property && message_asks_for_colon => {
            error.help("a new value is written with a prime: `(x'=1)`")
        }
        ("=", "?", _) if property => error.help("the operators that take `=?` are `P`, `S` and `R`"),
        _ if !property && new_line && at(-1).is_some_and(|last| last.ends_operand || text(-1) == "]") => {
            error.help("is a `;` missing at the end of the line before?")
        }
        _ if !property && is(0, Token::Primed) => {
            error.help("each assignment has its own brackets: `(x'=1) & (y'=2)`")
        }
        _ if property => match [0, -1, -2].into_iter().find(|&offset| is_word(offset) && text(offset) != "P")
        {
            Some(offset)
                if offset == 0
                    || !matches!(text(offset + 1), "[" | "{" | "<=") && !is(offset + 1, Token::Name) =>
            {
                let word = text(offset);
                error.help(format!(
                    "`{word}` is a reserved word; if you mean a name of the model, write `'{word}'`"
                ))
            }
            _ => error,
        },
        _ if is_word(0) && matches!(text(1), ":" | "=") => {
            error.note(format!("`{}` is a reserved word", text(0)))
        }
        _ => error,
    }
}
