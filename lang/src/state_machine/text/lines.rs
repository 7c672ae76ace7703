//! The lines of a diagram that say something of the machine: frames, comments, notes and styles are
//! taken out.

use super::directives;
use crate::assemble::Checked;
use crate::assemble::formula::Text;
use crate::source::{Diagnostic, Source};
use crate::state_machine::chart::Chart;
use crate::state_machine::label::after_word;
use rustc_hash::FxHashSet;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq)]
pub enum Dialect {
    PlantUml,
    Mermaid,
}

/// The first words of lines that are only about the drawing.
const LAYOUT: &str = "hide show scale skinparam skin title caption header footer legend mainframe sprite allowmixing \
    allow_mixing left right top center set direction classDef class style click accTitle accDescr !theme !pragma";

/// Each line, trimmed. In PlantUML, block comments are blanked, and a `\` at its end continues a line.
/// A block comment that looks like a setting gets a warning.
fn lines(source: &Source, dialect: Dialect, chart: &mut Chart) -> Checked<Vec<Text>> {
    let (mut lines, mut start, mut comment) = (Vec::new(), 0, None);
    let is_continued = |line: &str| {
        dialect == Dialect::PlantUml && line.ends_with("\\\n") && !line.trim_start().starts_with('\'')
    };
    let join = |line| if is_continued(line) { str::replace(line, "\\\n", "  ") } else { line.into() };
    let joined: String = source.text().split_inclusive('\n').map(join).collect();
    for line in joined.split('\n') {
        let (mut text, mut rest) = (String::new(), line);
        let has_blocks =
            dialect == Dialect::PlantUml && (comment.is_some() || !line.trim_start().starts_with('\''));
        while let Some(at) = rest.find(if comment.is_some() { "'/" } else { "/'" }).filter(|_| has_blocks) {
            text += &if comment.is_some() { " ".repeat(at + 2) } else { format!("{}  ", &rest[..at]) };
            if let Some(opening) = comment {
                directives::check_block(&source.span(opening + 2..start + text.len() - 2), chart);
            }
            comment = if comment.is_some() { None } else { Some(start + text.len() - 2) };
            rest = &rest[at + 2..];
        }
        text += &if comment.is_some() { " ".repeat(rest.len()) } else { rest.into() };
        lines.push(Text { text, span: source.span(start..start + line.len()) }.after(0));
        start += line.len() + 1;
    }
    match comment {
        Some(at) => Err(Diagnostic::error("this comment is never closed").at(&source.span(at..at + 2))),
        None => Ok(lines.into_iter().filter(|line| !line.text.is_empty()).collect()),
    }
}

/// Where a diagram lies among the lines of its file.
struct Frame {
    /// From 1.
    number: usize,
    body: Range<usize>,
    /// The lines outside all diagrams that come just before it, and after it if it is the last.
    around: [Range<usize>; 2],
    /// The lines above the first diagram, if this is a later one.
    preamble: Range<usize>,
}

/// The one diagram that is meant. `top` is its name or its number.
fn frame(source: &Source, lines: &[Text], dialect: Dialect, top: Option<&str>) -> Checked<Frame> {
    let (opener, closers): (_, &[&str]) = match dialect {
        Dialect::PlantUml => ("@startuml", &["@enduml"]),
        Dialect::Mermaid => ("stateDiagram", &["```", "~~~", ":::"]),
    };
    let starts: Vec<_> = (0..lines.len()).filter(|&at| after_word(&lines[at], opener).is_some()).collect();
    let name = |start: usize| lines[start].text[opener.len()..].trim();
    let start = match (&starts[..], top) {
        ([], None) if dialect == Dialect::PlantUml => {
            return Ok(Frame { number: 1, body: 0..lines.len(), around: [0..0, 0..0], preamble: 0..0 });
        }
        ([], _) => return Err(Diagnostic::error(format!("`{}` has no line `{opener}`", source.name()))),
        ([only], None) => *only,
        ([_, second, ..], None) => {
            let error = Diagnostic::error(format!("this file has {} diagrams", starts.len()))
                .at(&lines[*second].span);
            return Err(error.help("choose one with --top, by its name or its number from 1"));
        }
        (_, Some(top)) => {
            let by_number = || starts.get(top.parse::<usize>().ok()?.checked_sub(1)?);
            let found = starts.iter().find(|&&start| name(start) == top).or_else(by_number);
            *found.ok_or_else(|| Diagnostic::error(format!("`{}` has no diagram `{top}`", source.name())))?
        }
    };
    let is_closer = |line: &Text| closers.iter().any(|closer| line.text.to_lowercase().starts_with(closer));
    let end = match lines[start..].iter().position(is_closer) {
        Some(length) => start + length,
        None if dialect == Dialect::Mermaid => lines.len(),
        None => {
            let error = Diagnostic::error("this diagram has no `@enduml`").at(&lines[start].span);
            return Err(error.help("is the file cut short?"));
        }
    };
    let index = starts.partition_point(|&other| other < start);
    let previous_end =
        |&previous: &usize| (previous..start).find(|&at| is_closer(&lines[at])).unwrap_or(start);
    let before = starts[..index].last().map_or(0, previous_end)..start;
    let after = end..if index + 1 == starts.len() { lines.len() } else { end };
    let preamble = 0..if index > 0 { starts[0] } else { 0 };
    Ok(Frame { number: index + 1, body: start + 1..end, around: [before, after], preamble })
}

/// The statements, and the names of floating notes. Parameters and the unit go into `chart`.
pub fn statements(
    source: &Source,
    dialect: Dialect,
    top: Option<&str>,
    chart: &mut Chart,
) -> Checked<(Vec<Text>, FxHashSet<String>)> {
    let all = lines(source, dialect, chart)?;
    let Frame { number, body, around, preamble } = frame(source, &all, dialect, top)?;
    let (body, mark) = (&all[body], if dialect == Dialect::PlantUml { "'" } else { "%%" });
    chart.number = number.to_string();
    for line in around.into_iter().flat_map(|lines| &all[lines]).filter(|line| line.text.starts_with(mark)) {
        directives::read(&line.after(mark.len()), chart)?;
    }
    for line in all[preamble].iter().filter(|line| line.text.starts_with(mark)) {
        directives::check_preamble(&line.after(mark.len()), chart);
    }
    let (mut kept, mut notes, mut lines) = (Vec::new(), FxHashSet::default(), body.iter());
    while let Some(line) = lines.next() {
        let comment = line.text.find(mark).filter(|&at| at == 0 || dialect == Dialect::Mermaid);
        if let Some(at) = comment {
            directives::read(&line.after(at + mark.len()), chart)?;
        }
        let mut line = line.slice(0..comment.unwrap_or(line.text.len()));
        if dialect == Dialect::Mermaid {
            line = line.slice(0..line.text.trim_end_matches(';').len());
        }
        let length = line.text.find([' ', '\t', ':', '{']).unwrap_or(line.text.len());
        let (word, rest) = (&line.text[..length], line.text[length..].trim_start());
        // A state may have any of these words as its name.
        let is_state = rest.starts_with('-')
            || rest.starts_with("<-")
            || rest.starts_with(':') && !word.starts_with("acc");
        let is = |known: &str| !is_state && word.eq_ignore_ascii_case(known);
        let is_before_brace = lines.as_slice().first().is_some_and(|next| next.text == "{");
        let mut skip_to = |is_last: &mut dyn FnMut(&str) -> bool| {
            let unclosed = || Diagnostic::error("what this line opens is never closed").at(&line.span);
            lines
                .find(|line| is_last(&line.text.to_lowercase().replace(' ', "")))
                .map(drop)
                .ok_or_else(unclosed)
        };
        if is("note") {
            notes.extend(
                rest.rsplit_once("as ")
                    .filter(|_| !rest.contains(':') || rest.starts_with('"'))
                    .and_then(|(_, name)| name.split(' ').next())
                    .map(String::from),
            );
            if !rest.contains(':') && !rest.starts_with('"') {
                let closer = if rest.ends_with('{') { "}" } else { "endnote" };
                skip_to(&mut |text| text == closer)?;
            }
        } else if is("<style>") {
            if !rest.contains("</style>") {
                skip_to(&mut |text| text.contains("</style>"))?;
            }
        } else if is("legend") && rest.split(' ').all(|word| "left right top bottom center".contains(word))
            || rest.is_empty() && ["title", "header", "footer"].into_iter().any(is)
        {
            let closer = format!("end{}", word.to_lowercase());
            skip_to(&mut |text| text == closer)?;
        } else if LAYOUT.split(' ').any(is) {
            let opened = |text: &str| text.matches('{').count() as isize - text.matches('}').count() as isize;
            let mut depth = opened(rest);
            if depth > 0 || is_before_brace {
                skip_to(&mut |text| {
                    depth += opened(text);
                    depth <= 0
                })?;
            }
        } else if word.starts_with('!') {
            return Err(Diagnostic::error(format!("the preprocessor's `{word}` is not supported"))
                .at(&line.span)
                .help(
                    "expand the file with `plantuml -preproc`, or take the line out if it is only for style",
                ));
        } else if !line.text.is_empty() {
            kept.push(line);
        }
    }
    Ok((kept, notes))
}
