//! XML documents, read within limits.

use crate::source::{Diagnostic, Source};
use roxmltree::{Document, ParsingOptions};

/// The deepest nesting of elements.
const MAX_NESTING: u32 = 1000;

/// A document type is allowed, as the official files have one; entities are not, as they can multiply.
pub fn parse(source: &Source) -> Result<Document<'_>, Diagnostic> {
    let text = source.text();
    if let Some(start) = text.find("<!ENTITY") {
        return Err(Diagnostic::error("XML entities cannot be defined in this file")
            .at(&source.span(start..start + "<!ENTITY".len()))
            .help("write the text itself where the entity is used"));
    }
    if let Some(start) = too_deep_at(text) {
        let message = format!("XML elements are nested more than {MAX_NESTING} deep");
        return Err(Diagnostic::error(message).at(&source.span(start..start + 1)));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    Document::parse_with_options(text, options).map_err(|error| {
        let (row, column) = (error.pos().row as usize - 1, error.pos().col as usize - 1);
        let line: usize = text.split_inclusive('\n').take(row).map(str::len).sum();
        let start = line + text[line..].chars().take(column).map(char::len_utf8).sum::<usize>();
        Diagnostic::error(format!("this is not well-formed XML: {error}")).at(&source.span(start..start + 1))
    })
}

/// The name of the root element, without its prefix. The text need not be well-formed.
pub fn root_name(mut text: &str) -> Option<&str> {
    loop {
        text = text.split_once('<')?.1;
        if let Some(comment) = text.strip_prefix("!--") {
            text = comment.split_once("-->")?.1;
        } else if !text.starts_with(['?', '!']) {
            return text.split(|c: char| c.is_whitespace() || "/>".contains(c)).next()?.rsplit(':').next();
        }
    }
}

/// The first element past the limit of depth. The XML parser recurses, so this is found before it runs.
fn too_deep_at(text: &str) -> Option<usize> {
    let (mut depth, mut position) = (0u32, 0);
    loop {
        let start = position + text[position..].find('<')?;
        let tag = &text[start..];
        let skipped = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>"), ("<!", ">")];
        if let Some((open, close)) = skipped.iter().find(|(open, _)| tag.starts_with(open)) {
            position = start + open.len() + tag[open.len()..].find(close)?;
            continue;
        }
        let mut quote = None;
        let length = tag.find(|c| {
            if quote == Some(c) {
                quote = None;
            } else if quote.is_none() && (c == '"' || c == '\'') {
                quote = Some(c);
            }
            quote.is_none() && c == '>'
        })?;
        if tag.starts_with("</") {
            depth = depth.saturating_sub(1);
        } else if !tag[..length].ends_with('/') {
            depth += 1;
        }
        if depth > MAX_NESTING {
            return Some(start);
        }
        position = start + length;
    }
}
