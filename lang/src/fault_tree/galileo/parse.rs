//! The statements of a Galileo file. A name is its span, without quotes.

use super::lexer::{self, Token};
use crate::assemble::formula::{Formula, Text};
use crate::assemble::{Checked, explain_typing};
use crate::source::{Diagnostic, Source, Span};
use lalrpop_util::{ParseError, lalrpop_mod};

lalrpop_mod!(
    #[allow(clippy::all)]
    grammar,
    "/fault_tree/galileo/grammar.rs"
);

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

/// `key`, or `key=value`.
pub struct Field {
    pub key: Word,
    pub value: Option<Span>,
}

pub struct Word {
    pub span: Span,
    pub is_quoted: bool,
}

impl Word {
    fn is(&self, keyword: &str) -> bool {
        !self.is_quoted && self.span.text().eq_ignore_ascii_case(keyword)
    }
}

const ATTRIBUTE_HELP: &str = "write `name=value`, and end each statement with `;`";
const MISSING_SEMICOLON: &str = "is a `;` missing before this line?";

/// The fields of each statement.
fn statements(source: &Source) -> Checked<Vec<Vec<Field>>> {
    let tokens = lexer::tokens(source)?;
    grammar::StatementsParser::new().parse(source, tokens.iter().copied()).map_err(|error| {
        let at = if let ParseError::UnrecognizedToken { token, .. } = error { token.0 } else { usize::MAX };
        match tokens[..tokens.partition_point(|token| token.0 < at)] {
            [.., (start, _, end), (_, Token::Equals, _)] => {
                unexpected("an attribute and its value", &source.span(start..end)).help(ATTRIBUTE_HELP)
            }
            _ => unexpected("a name", &source.span(at..at.saturating_add(1))),
        }
    })
}

pub fn parse(source: &Source) -> Checked<File> {
    let (mut top, mut parameters, mut elements) = (None::<Span>, Vec::new(), Vec::new());
    for fields in statements(source)? {
        let Some((Field { key: first, value }, rest)) = fields.split_first() else { continue };
        let name = &first.span;
        let body = match (value, rest) {
            (None, [Field { key: Word { span: value, .. }, value: None }]) | (Some(value), [])
                if first.is("toplevel") =>
            {
                if let Some(other) = top.replace(value.clone()) {
                    return Err(Diagnostic::error("there is a second `toplevel`")
                        .at(name)
                        .label(&other, "the first"));
                }
                continue;
            }
            (None, [Field { key, value: None }]) if first.is("param") => {
                parameters.push(key.span.clone());
                continue;
            }
            (None, [_, extra, ..]) | (Some(_), [extra, ..]) if first.is("toplevel") || first.is("param") => {
                return Err(unexpected("`;`", &extra.key.span));
            }
            (Some(_), _) => {
                return Err(unexpected("the name of an event or a gate", name).help(ATTRIBUTE_HELP));
            }
            (None, [Field { key, .. }, ..]) if key.is_quoted => {
                return Err(unexpected("a type of gate, or an attribute such as `lambda=`", &key.span));
            }
            (None, [Field { key, value }, inputs @ ..])
                if value.is_none() || key.is("pdep") || key.is("rdep") =>
            {
                Body::Gate(
                    key.span.clone(),
                    value.as_ref().filter(|_| key.is("pdep")).map(formula),
                    names(inputs)?,
                )
            }
            (None, []) => {
                let error = Diagnostic::error(format!("nothing is said of `{}`", name.text())).at(name);
                return Err(error.help("a gate has a type and inputs, and a basic event has `lambda=`"));
            }
            (None, attributes) => Body::Event(attributes.iter().map(attribute).collect::<Checked<_>>()?),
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

fn formula(text: &Span) -> Value {
    Formula::parse(&Text::of(text))
}

fn names(inputs: &[Field]) -> Checked<Vec<Span>> {
    // Where inputs are in quotes, a type of gate among them is the start of the next statement.
    let is_type =
        |word: &Word| ["and", "or", "pand", "por", "wsp", "csp", "hsp", "fdep"].iter().any(|it| word.is(it));
    if let Some(run) =
        inputs.windows(3).find(|run| run[0].key.is_quoted && is_type(&run[1].key) && run[2].key.is_quoted)
    {
        return Err(unexpected("`;`", &run[0].key.span).help(MISSING_SEMICOLON));
    }
    let name = |Field { key, value }: &Field| match value {
        Some(_) => Err(unexpected("the name of an input", &key.span).help(MISSING_SEMICOLON)),
        None => Ok(key.span.clone()),
    };
    inputs.iter().map(name).collect()
}

fn attribute(field: &Field) -> Checked<(Span, Value)> {
    match field {
        Field { key: Word { span, is_quoted: false }, value: Some(value) } => {
            Ok((span.clone(), formula(value)))
        }
        _ => Err(unexpected("an attribute and its value", &field.key.span).help(ATTRIBUTE_HELP)),
    }
}
