//! Small pieces of markup. Maud escapes all text.

use maud::html;
use maud::{PreEscaped, Render};

pub type Html = maud::Markup;

/// Some parts in a row, or one that is optional.
pub fn join(parts: impl IntoIterator<Item = impl Render>) -> Html {
    let mut markup = String::new();
    parts.into_iter().for_each(|part| part.render_to(&mut markup));
    PreEscaped(markup)
}

/// Control characters, and those that would reorder the text around them, are not shown.
pub fn visible(c: char) -> char {
    let is_hidden = c.is_control() && !"\n\t".contains(c)
        || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if is_hidden { char::REPLACEMENT_CHARACTER } else { c }
}

/// A name of the user's. A long one may break after a dot or a bracket. Not for an attribute.
pub fn name(text: &str) -> Html {
    let parts = text.split_inclusive(|c| text.len() >= 28 && ".(".contains(c));
    html! { @for (index, part) in parts.enumerate() { @if index > 0 { wbr; } (part) } }
}

pub fn code(text: &str) -> Html {
    html! { code { (name(text)) } }
}

/// A message, with what it has between backquotes as code.
pub fn prose(text: &str) -> Html {
    let is_balanced = text.matches('`').count().is_multiple_of(2);
    let parts = text.split(|c| is_balanced && c == '`');
    html! { @for (index, part) in parts.enumerate() { @if index % 2 == 1 { (code(part)) } @else { (part) } } }
}
