//! TOML files, with the place of every key and value.

use super::{Checked, explain_typing};
use crate::gts::{Expr, Value};
use crate::source::{Diagnostic, Source, Span};
use toml::de::{DeTable, DeValue};

/// A value of the file. It owns its contents, so it can be kept after parsing.
pub struct Item {
    content: Content,
    /// As TOML calls it.
    type_name: &'static str,
    pub span: Span,
}

enum Content {
    /// In the order of the file.
    Table(Vec<Entry>),
    List(Vec<Item>),
    Text(String),
    /// A number or a Boolean; `None` if it is too large.
    Constant(Option<Value>),
    Date,
}

pub struct Entry {
    pub key: String,
    pub key_span: Span,
    pub item: Item,
}

/// The root table of a file.
pub fn parse(source: &Source) -> Checked<Item> {
    let text = source.text();
    let root = DeTable::parse(text).map_err(|error| {
        let span = source.span(error.span().unwrap_or(0..0));
        let start = text[..span.bytes().start].rfind('\n').map_or(0, |newline| newline + 1);
        let line = text[start..].split(['\n', '#']).next().unwrap_or_default();
        explain_typing(Diagnostic::error(format!("this is not TOML: {}", error.message())).at(&span), line)
    })?;
    Ok(Item::new(source, &DeValue::Table(root.into_inner()), 0..0))
}

impl Item {
    /// The TOML parser limits the depth of this recursion.
    fn new(source: &Source, value: &DeValue, bytes: std::ops::Range<usize>) -> Self {
        let inner = |value: &toml::Spanned<DeValue>| Self::new(source, value.get_ref(), value.span());
        let content = match value {
            DeValue::Table(table) => {
                let mut entries: Vec<_> = (table.iter())
                    .map(|(key, value)| Entry {
                        key: key.get_ref().to_string(),
                        key_span: source.span(key.span()),
                        item: inner(value),
                    })
                    .collect();
                entries.sort_by_key(|entry| entry.key_span.bytes().start);
                Content::Table(entries)
            }
            DeValue::Array(array) => Content::List(array.iter().map(inner).collect()),
            DeValue::String(text) => Content::Text(text.to_string()),
            DeValue::Boolean(truth) => Content::Constant(Some(Value::Boolean(*truth))),
            DeValue::Integer(whole) => {
                Content::Constant(i64::from_str_radix(whole.as_str(), whole.radix()).ok().map(Value::Integer))
            }
            DeValue::Float(real) => Content::Constant(real.as_str().parse().ok().map(Value::Real)),
            DeValue::Datetime(_) => Content::Date,
        };
        Self { content, type_name: value.type_str(), span: source.span(bytes) }
    }

    fn expected(&self, wanted: &str) -> Diagnostic {
        let found = self.type_name;
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        Diagnostic::error(format!("expected {wanted}, found {article} {found}")).at(&self.span)
    }

    /// The entries of a table, in the order of the file.
    pub fn entries(&self) -> Checked<&[Entry]> {
        if let Content::Table(entries) = &self.content { Ok(entries) } else { Err(self.expected("a table")) }
    }

    /// The value of each of `keys` in a table that may have no other.
    pub fn fields<const N: usize>(&self, keys: [&str; N]) -> Checked<[Option<&Self>; N]> {
        let mut values = [None; N];
        for Entry { key, key_span, item } in self.entries()? {
            let Some(index) = keys.iter().position(|known| known == key) else {
                let error = Diagnostic::error(format!("unknown key `{key}`")).at(key_span).suggest(key, keys);
                return Err(error.note(format!("the keys here are {}", keys.join(", "))));
            };
            values[index] = Some(item);
        }
        Ok(values)
    }

    pub fn list(&self, wanted: &str) -> Checked<&[Self]> {
        if let Content::List(items) = &self.content { Ok(items) } else { Err(self.expected(wanted)) }
    }

    pub fn text(&self) -> Checked<&str> {
        if let Content::Text(text) = &self.content {
            Ok(text)
        } else {
            Err(self.expected("a name in quotes"))
        }
    }

    /// A number or a Boolean.
    pub fn constant(&self) -> Checked {
        match self.content {
            Content::Constant(Some(value)) => Ok(Expr::constant(value, self.span.clone())),
            Content::Constant(None) => Err(Diagnostic::error("this number is too large").at(&self.span)),
            Content::Text(_) => Err(self.expected("a number").help("leave out the quotes")),
            _ => Err(self.expected("a number")),
        }
    }
}
