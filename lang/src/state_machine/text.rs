//! State diagrams in PlantUML and in Mermaid.

mod directives;
mod lines;

pub use lines::Dialect;

use super::chart::*;
use super::label::{self, after_word};
use crate::assemble::formula::{Text, is_name_part};
use crate::assemble::{Checked, explain_typing};
use crate::source::{Diagnostic, Source, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// How firmly a mention of a state says which region it is in.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Claim {
    /// As a branch of a fork or a join, or in the declaration of a pseudostate.
    Weak,
    Mentioned,
    /// In a `state` line, or as the target of `[*]`.
    Declared,
}

enum End {
    /// `[*]`.
    Star(Span),
    Named(Text, Option<Kind>),
}

struct Reader {
    chart: Chart,
    named: FxHashMap<String, (VertexId, Claim)>,
    /// The initial and the final vertex of regions.
    stars: FxHashMap<(RegionId, bool), VertexId>,
    /// The current region, under those around it, each with the line that opened it.
    open: Vec<(RegionId, Span)>,
    /// The state of the last `state` line, which a `{` on its own opens.
    declared: Option<VertexId>,
    notes: FxHashSet<String>,
    /// Labels wait until it is known which vertices are branches.
    arrows: Vec<(VertexId, VertexId, Text, Span)>,
    /// The lines `A : trigger / effect`.
    reactions: Vec<(VertexId, Text)>,
    /// The last region inside a state that mentions each vertex, and where.
    mentions: BTreeMap<VertexId, (RegionId, Span)>,
}

pub fn read(source: &Source, dialect: Dialect, top: Option<&str>) -> Checked<Chart> {
    let mut chart = Chart::new(source.span(0..0));
    let (lines, notes) = lines::statements(source, dialect, top, &mut chart)?;
    let open = vec![(chart.add_region(ROOT), source.span(0..0))];
    let (named, stars, arrows, reactions, mentions) = Default::default();
    let mut reader = Reader { chart, named, stars, open, declared: None, notes, arrows, reactions, mentions };
    for line in &lines {
        reader.statement(line)?;
        reader.chart.check_size(&line.span)?;
    }
    let Reader { mut chart, open, arrows, reactions, mentions, .. } = reader;
    if let [_, .., (_, line)] = &open[..] {
        return Err(Diagnostic::error("this `{` is never closed").at(line));
    }
    for (vertex, (region, span)) in mentions.into_iter().filter(|_| dialect == Dialect::Mermaid) {
        warn_if_drawn_elsewhere(&mut chart, vertex, region, &span);
    }
    for (source, target, text, span) in arrows {
        let is_branch = matches!(chart.kind(source), Kind::Choice | Kind::Junction);
        for label in label::parse(&text, is_branch, &mut chart.behaviours)? {
            chart.edges.push(Edge { source, target, label, reach: Reach::External, span: span.clone() });
        }
        chart.check_size(&span)?;
    }
    add_internal_edges(&mut chart, reactions);
    Ok(chart)
}

/// Mermaid draws a state in the last composite state that mentions it.
fn warn_if_drawn_elsewhere(chart: &mut Chart, state: VertexId, region: RegionId, span: &Span) {
    let owner = chart.owners[region];
    let is_related =
        chart.outwards(state).any(|it| it == owner) || chart.outwards(owner).any(|it| it == state);
    if chart.kind(state) == Kind::State && !is_related {
        let (name, owner) = (chart.name(state), chart.name(owner));
        let message = format!("`{name}` is taken to lie outside `{owner}`, though Mermaid draws it inside");
        let help = format!("write `state {name}` here to put it inside, or move this line out of `{owner}`");
        let warning = Diagnostic::warning(message).at(span).label(&chart.vertices[state].span, "first here");
        chart.warnings.push(warning.help(help));
    }
}

/// A trigger that a state handles by itself does not reach the states around it, and one that is set is known.
/// Any other description with a slash is a behaviour, or prose.
fn add_internal_edges(chart: &mut Chart, reactions: Vec<(VertexId, Text)>) {
    let taken: FxHashSet<_> = (chart.edges.iter())
        .filter_map(|edge| Some((edge.source, edge.label.trigger.as_ref()?.text.clone())))
        .collect();
    let triggers: FxHashSet<_> = taken.iter().map(|(_, trigger)| trigger).collect();
    for (state, text) in reactions {
        for label in label::parse(&text, false, &mut Vec::new()).unwrap_or_default() {
            let Some(Text { text: trigger, .. }) = &label.trigger else { continue };
            let is_behaviour = ["entry", "enter", "exit", "do"].contains(&trigger.to_lowercase().as_str());
            let is_taken = chart.outwards(state).skip(1).any(|it| taken.contains(&(it, trigger.clone())));
            if !is_behaviour && (is_taken || !triggers.contains(trigger)) {
                chart.tentative.extend((!is_taken).then_some(chart.edges.len()));
                let span = text.span.clone();
                chart.edges.push(Edge { source: state, target: state, label, reach: Reach::Internal, span });
            }
        }
    }
}

/// The error for a name with a hyphen in it, outside quotes and before any label.
fn split_name(line: &Text) -> Option<Diagnostic> {
    let head = line.text.split([':', '"']).next()?;
    let is_name = |word: &&str| {
        word.contains('-') && word.split('-').all(|part| !part.is_empty() && part.chars().all(is_name_part))
    };
    let word = head
        .split([' ', '\t', '>', '{'])
        .map(|it| it.trim_matches('-'))
        .filter(is_name)
        .find(|word| !head.contains(&format!("{word}->")))?;
    let (start, plain) = (head.find(word)?, word.replace('-', "_"));
    let error = Diagnostic::error(format!("the name `{word}` has a hyphen, which would start an arrow"));
    Some(
        error
            .at(&line.slice(start..start + word.len()).span)
            .help(format!("write `{plain}`; `state \"{word}\" as {plain}` keeps the hyphen in the drawing")),
    )
}

fn not_understood(line: &Text) -> Diagnostic {
    if let Some(error) = split_name(line) {
        return error;
    }
    let error = Diagnostic::error("cannot understand this line").at(&line.span);
    explain_typing(
        error.note("a line of a state diagram is `A --> B : label`, `state A`, `A : text`, `--` or `}`"),
        &line.text,
    )
}

/// What is between `open`, with which the text starts, and `close`; and the rest.
fn enclosed(text: &Text, open: &str, close: &str) -> Option<(Text, Text)> {
    let end = open.len() + text.text.strip_prefix(open)?.find(close)?;
    Some((text.slice(open.len()..end), text.after(end + close.len())))
}

/// A name, plain or in quotes, and the rest.
fn name(text: &Text) -> Option<(Text, Text)> {
    let length = text.text.find(|c| !is_name_part(c)).unwrap_or(text.text.len());
    let found = enclosed(text, "\"", "\"").unwrap_or_else(|| (text.slice(0..length), text.after(length)));
    (!found.0.text.is_empty()).then_some(found)
}

/// Skips colours, styles and links, and reads stereotypes.
fn decorations(mut rest: Text) -> Checked<(Option<Kind>, Text)> {
    let mut kind = None;
    // A real line has a few; the bound keeps a line full of them from taking quadratic time.
    for _ in 0..MAX_NESTING {
        if let Some((stereotype, after)) = enclosed(&rest, "<<", ">>").or_else(|| enclosed(&rest, "[[", "]]"))
        {
            kind = match stereotype.text.to_lowercase().as_str() {
                "choice" => Some(Kind::Choice),
                "junction" => Some(Kind::Junction),
                "fork" => Some(Kind::Fork),
                "join" => Some(Kind::Join),
                "start" => Some(Kind::Initial),
                "end" => Some(Kind::Final),
                "terminate" => Some(Kind::Terminate),
                "entrypoint" | "inputpin" | "expansioninput" => Some(Kind::EntryPoint),
                "exitpoint" | "outputpin" | "expansionoutput" => Some(Kind::ExitPoint),
                "history" | "history*" => return Err(history(&stereotype.span)),
                _ => kind,
            };
            rest = after;
        } else if let Some(style) = rest.text.strip_prefix(":::") {
            rest = rest.after(3 + style.find(|c| !is_name_part(c)).unwrap_or(style.len()));
        } else if rest.text.starts_with(['#', '$']) {
            // A colon at its end starts a description; one inside is a part of the style.
            let style = rest.text.split([' ', '\t', '{']).next().unwrap_or_default();
            rest = rest.after(style.strip_suffix(':').unwrap_or(style).len());
        } else {
            break;
        }
    }
    Ok((kind, rest))
}

fn end(text: &Text) -> Checked<Option<(End, Text)>> {
    let is_history =
        |text: &Text| ["[H]", "[H*]", "[h]", "[h*]"].iter().any(|mark| text.text.starts_with(mark));
    if text.text.starts_with("[*]") {
        return Ok(Some((End::Star(text.slice(0..3).span), decorations(text.after(3))?.1)));
    }
    if text.text.starts_with("==") {
        let inner = text.after(text.text.len() - text.text.trim_start_matches('=').len());
        let bar = name(&inner).filter(|(_, rest)| rest.text.starts_with("=="));
        let closed = |rest: Text| rest.after(rest.text.len() - rest.text.trim_start_matches('=').len());
        return Ok(bar.map(|(name, rest)| (End::Named(name, Some(Kind::Fork)), closed(rest))));
    }
    match name(text) {
        Some((_, rest)) if is_history(&rest) => Err(history(&rest.slice(0..3).span)),
        Some((name, rest)) => decorations(rest).map(|(kind, rest)| Some((End::Named(name, kind), rest))),
        None if is_history(text) => Err(history(&text.slice(0..3).span)),
        None => Ok(None),
    }
}

/// Whether the arrow that the text starts with points to the left, and the rest.
fn arrow(text: &Text) -> Option<(bool, Text)> {
    let is_reversed = text.text.starts_with('<');
    let mut rest = text.text.strip_prefix(['<', 'x']).unwrap_or(&text.text).strip_prefix('-')?;
    loop {
        let word = rest.trim_start_matches(|c: char| c.is_ascii_alphabetic());
        let is_direction = ["left", "right", "up", "down"].iter().any(|whole| {
            word.len() < rest.len() && whole.starts_with(&rest[..rest.len() - word.len()].to_lowercase())
        });
        rest = match rest.chars().next() {
            Some('-') => &rest[1..],
            Some('[') if !rest.starts_with("[*]") => &rest[rest.find(']')? + 1..],
            _ if is_direction && word.starts_with(['-', '>', '[']) => word,
            _ => break,
        };
    }
    if !is_reversed {
        rest = rest.strip_prefix('>')?;
    }
    Some((is_reversed, text.after(text.text.len() - rest.len())))
}

impl Reader {
    fn region(&self) -> RegionId {
        self.open[self.open.len() - 1].0
    }

    fn statement(&mut self, line: &Text) -> Checked<()> {
        let (text, declared) = (line.text.as_str(), self.declared.take());
        if text.len() > 1 && (text.bytes().all(|byte| byte == b'-') || text.bytes().all(|byte| byte == b'|'))
        {
            let last = self.open.len() - 1;
            self.open[last].0 = self.chart.add_region(self.chart.owners[self.region()]);
            return Ok(());
        }
        if ["}", "end state", "endstate"].iter().any(|closer| text.eq_ignore_ascii_case(closer)) {
            if self.open.len() == 1 {
                return Err(Diagnostic::error("there is no state to close here").at(&line.span));
            }
            self.open.pop();
            return Ok(());
        }
        if let ("{", Some(state)) = (text, declared) {
            return self.enter(state, line);
        }
        if let Some(rest) = after_word(line, "state").filter(|rest| name(rest).is_some()) {
            return self.declaration(&rest, line);
        }
        // These only draw a box.
        if text.ends_with('{') && ["frame", "package"].iter().any(|word| after_word(line, word).is_some()) {
            self.open.push((self.region(), line.span.clone()));
            return Ok(());
        }
        let (first, rest) = end(line)?.ok_or_else(|| not_understood(line))?;
        let is_note = |end: &End| matches!(end, End::Named(name, _) if self.notes.contains(&name.text));
        if is_note(&first)
            || rest.text.starts_with("..")
                && self.notes.contains(rest.text.trim_start_matches(['.', '>', ' ']))
        {
            return Ok(());
        }
        let Some((is_reversed, after)) = arrow(&rest) else {
            let End::Named(name, kind) = first else { return Err(not_understood(line)) };
            let state = self.mention(&name, kind, Claim::Mentioned)?;
            return self.description(state, &rest, line);
        };
        let (second, label) = end(&after)?.ok_or_else(|| not_understood(line))?;
        if !label.text.is_empty() && !label.text.starts_with(':') {
            return Err(
                split_name(line).unwrap_or_else(|| not_understood(line).help("a label follows a colon"))
            );
        }
        // A hidden arrow only places states on the page.
        if is_note(&second) || rest.text[..rest.text.len() - after.text.len()].contains("hidden") {
            return Ok(());
        }
        let (source, target) = if is_reversed { (second, first) } else { (first, second) };
        self.arrow(source, target, label.after(label.text.len().min(1)), &line.span)
    }

    fn arrow(&mut self, source: End, target: End, label: Text, span: &Span) -> Checked<()> {
        let kind = |end: &End| match end {
            End::Star(_) => Some(Kind::Initial),
            End::Named(name, kind) => kind.or_else(|| Some(self.chart.kind(self.named.get(&name.text)?.0))),
        };
        let source_claim = if kind(&target) == Some(Kind::Join) { Claim::Weak } else { Claim::Mentioned };
        let target_claim = match kind(&source) {
            Some(Kind::Initial) => Claim::Declared,
            Some(Kind::Fork) => Claim::Weak,
            _ => Claim::Mentioned,
        };
        let mut vertex = |end, claim, is_source| match end {
            End::Named(name, kind) => self.mention(&name, kind, claim),
            End::Star(span) => {
                let (region, kind) = (self.region(), if is_source { Kind::Initial } else { Kind::Final });
                let add = || self.chart.add_vertex("", kind, region, &span);
                Ok(*self.stars.entry((region, is_source)).or_insert_with(add))
            }
        };
        let ends = (vertex(source, source_claim, true)?, vertex(target, target_claim, false)?);
        self.arrows.push((ends.0, ends.1, label, span.clone()));
        Ok(())
    }

    /// What follows the name of a state: nothing, or a colon and a text.
    fn description(&mut self, state: VertexId, rest: &Text, line: &Text) -> Checked<()> {
        let Some(text) = rest.text.strip_prefix(':') else {
            return if rest.text.is_empty() { Ok(()) } else { Err(not_understood(line)) };
        };
        if ["<<rate>>", "<<delay>>", "«rate»", "«delay»"]
            .iter()
            .any(|mark| text.to_lowercase().contains(mark))
        {
            return Err(rated_state(&rest.span));
        }
        match text.split_once('/') {
            Some((_, effect)) if effect.trim() == "defer" => return Err(deferral(&rest.span)),
            Some(_) => {
                self.chart.behaviours.push(rest.after(1).span);
                self.reactions.push((state, rest.after(1)));
            }
            None => {}
        }
        Ok(())
    }

    /// What follows `state`.
    fn declaration(&mut self, text: &Text, line: &Text) -> Checked<()> {
        let (mut own, mut rest) = name(text).ok_or_else(|| not_understood(line))?;
        if let Some(alias) = after_word(&rest, "as") {
            let other;
            (other, rest) = name(&alias).ok_or_else(|| not_understood(line))?;
            if !alias.text.starts_with('"') {
                own = other;
            }
        }
        let (kind, rest) = decorations(rest)?;
        let is_loose = matches!(kind, Some(Kind::Choice | Kind::Junction | Kind::Fork | Kind::Join));
        let state = self.mention(&own, kind, if is_loose { Claim::Weak } else { Claim::Declared })?;
        self.declared = Some(state);
        match rest.text.replace(' ', "").as_str() {
            "{" | "begin" => self.enter(state, line),
            "{}" => Ok(()),
            _ => self.description(state, &rest, line),
        }
    }

    fn enter(&mut self, state: VertexId, line: &Text) -> Checked<()> {
        if self.chart.kind(state) != Kind::State {
            return Err(Diagnostic::error("only a state can hold others").at(&line.span));
        }
        let region = self.first_region(state);
        self.open.push((region, line.span.clone()));
        self.declared = None;
        Ok(())
    }

    fn first_region(&mut self, state: VertexId) -> RegionId {
        let first = self.chart.vertices[state].regions.first().copied();
        first.unwrap_or_else(|| self.chart.add_region(state))
    }

    /// A state is where it is first mentioned, unless a firmer claim puts it elsewhere. None moves it outwards.
    fn mention(&mut self, name: &Text, kind: Option<Kind>, claim: Claim) -> Checked<VertexId> {
        let (key, mut region) = (name.text.as_str(), self.region());
        // `Outer.Inner` is a state inside another.
        if let Some((outer, inner)) = key.rsplit_once('.').filter(|_| !self.named.contains_key(key))
            && let Some(&(outer, _)) =
                self.named.get(outer).filter(|known| self.chart.kind(known.0) == Kind::State)
        {
            region = self.first_region(outer);
            if self.named.get(inner).is_some_and(|&(known, _)| self.chart.parent(known) == outer) {
                return Ok(self.named[inner].0);
            }
        }
        let owner = self.chart.owners[region];
        if self.chart.outwards(owner).nth(MAX_NESTING).is_some() {
            return Err(too_deep("states are nested", &name.span));
        }
        let add = || (self.chart.add_vertex(key, Kind::State, region, &name.span), claim);
        let (vertex, held) = self.named.entry(key.into()).or_insert_with(add);
        let (chart, vertex) = (&mut self.chart, *vertex);
        if owner != ROOT {
            self.mentions.insert(vertex, (region, name.span.clone()));
        }
        if let Some(kind) = kind {
            if !chart.vertices[vertex].regions.is_empty() {
                return Err(Diagnostic::error("only a state can hold others").at(&name.span));
            }
            chart.vertices[vertex].kind = kind;
        }
        if chart.region(vertex) == region {
            *held = if claim > *held { claim } else { *held };
        } else if chart.lift(vertex, region).is_none() && chart.outwards(owner).all(|outer| outer != vertex) {
            let is_deeper = chart.lift(owner, chart.region(vertex)).is_some();
            if claim > *held || claim == Claim::Declared && is_deeper {
                (chart.vertices[vertex].region, *held) = (region, claim);
            } else if claim == Claim::Declared {
                return Err(Diagnostic::error(format!("the state `{key}` is in two regions"))
                    .at(&name.span)
                    .label(&chart.vertices[vertex].span, "first here")
                    .help("a name stands for one state in the whole diagram, so give each its own"));
            }
        }
        Ok(vertex)
    }
}
