//! From synchronisations to plain transitions.

use super::Flattener;
use crate::altarica::ast::{self, Extent};
use crate::altarica::limits::{MAX_EXPANSION, MAX_NESTING, MAX_SYNCHRONISED, too_deep, too_large};
use crate::altarica::objects::ObjectId;
use crate::altarica::typing::{Scope, start_of};
use crate::gts::{Expr, Instruction, NaryOp};
use crate::source::{Diagnostic, Span};

#[derive(Clone)]
pub struct Move {
    pub guard: Expr,
    pub action: Instruction,
    /// The depth and the size of the action.
    pub extent: Extent,
}

pub enum Part {
    Event(usize, Span),
    Inline(Move),
}

enum State {
    /// The flag marks an optional part.
    Written(Vec<(bool, Part)>),
    Expanding,
    Flat(Vec<Move>),
}

/// One alternative of a transition of the text.
struct Line {
    event: usize,
    object: ObjectId,
    state: State,
    span: Span,
}

pub struct Synchroniser {
    lines: Vec<Line>,
    by_event: Vec<Vec<usize>>,
    /// Transitions made so far by combination.
    made: u64,
}

impl Synchroniser {
    pub fn new(events: usize) -> Self {
        Self { lines: Vec::new(), by_event: vec![Vec::new(); events], made: 0 }
    }

    /// A hidden event, for members in brackets.
    pub fn add_event(&mut self) -> usize {
        self.by_event.push(Vec::new());
        self.by_event.len() - 1
    }

    pub fn add(&mut self, event: usize, object: ObjectId, mut parts: Vec<(bool, Part)>, span: &Span) {
        let state = match parts.pop() {
            Some((_, Part::Inline(only))) if parts.is_empty() => State::Flat(vec![only]),
            last => State::Written(parts.into_iter().chain(last).collect()),
        };
        self.by_event[event].push(self.lines.len());
        self.lines.push(Line { event, object, state, span: span.clone() });
    }

    /// The transitions of each line of a visible event, in the order of the text.
    pub(super) fn finish(
        mut self,
        flattener: &mut Flattener,
        is_visible: impl Fn(usize) -> bool,
    ) -> Vec<(usize, Vec<Move>, Span)> {
        (0..self.lines.len()).for_each(|line| self.expand(flattener, line, 0));
        let flat = |line: Line| match line.state {
            State::Flat(moves) if is_visible(line.event) => Some((line.event, moves, line.span)),
            _ => None,
        };
        self.lines.into_iter().filter_map(flat).collect()
    }

    fn expand(&mut self, flattener: &mut Flattener, line: usize, depth: u32) {
        let State::Written(parts) = &mut self.lines[line].state else { return };
        let parts = std::mem::take(parts);
        self.lines[line].state = State::Expanding;
        let moves = self.combine(flattener, line, &parts, depth);
        self.lines[line].state = State::Flat(moves.unwrap_or_default());
    }

    fn combine(
        &mut self,
        flattener: &mut Flattener,
        line: usize,
        parts: &[(bool, Part)],
        depth: u32,
    ) -> Option<Vec<Move>> {
        let (object, span) = (self.lines[line].object, self.lines[line].span.clone());
        for (_, part) in parts {
            if self.made > MAX_SYNCHRONISED {
                return None;
            }
            let Part::Event(event, mention) = part else { continue };
            for index in 0..self.by_event[*event].len() {
                let member = self.by_event[*event][index];
                flattener.here = object;
                if matches!(self.lines[member].state, State::Expanding) {
                    let message = format!("`{}` is synchronised with itself", mention.text());
                    return flattener.refuse(
                        Diagnostic::error(message)
                            .at(mention)
                            .help("give the synchronisation an event of its own"),
                    );
                } else if depth >= MAX_NESTING {
                    return flattener.refuse(too_deep("synchronisations are", mention));
                }
                self.expand(flattener, member, depth + 1);
            }
        }
        flattener.here = object;
        let mut choices: Vec<(bool, Vec<&Move>)> = Vec::new();
        for (optional, part) in parts {
            let moves = match part {
                Part::Inline(only) => vec![only],
                Part::Event(event, mention) => {
                    if self.by_event[*event].is_empty() {
                        let outcome = if *optional {
                            "adds nothing"
                        } else {
                            "keeps this synchronisation from ever firing"
                        };
                        flattener.report(
                            Diagnostic::warning(format!(
                                "`{}` has no transition, so it {outcome}",
                                mention.text()
                            ))
                            .at(mention),
                        );
                    }
                    let flat = |&member: &usize| {
                        if let State::Flat(moves) = &self.lines[member].state { &moves[..] } else { &[] }
                    };
                    self.by_event[*event].iter().flat_map(flat).collect()
                }
            };
            flattener.spend(moves.len() as u64, &span)?;
            if !(*optional && moves.is_empty()) {
                choices.push((*optional, moves));
            }
        }
        let count = choices.iter().fold(u64::from(!choices.is_empty()), |count, (_, moves)| {
            count.saturating_mul(moves.len() as u64)
        });
        self.made = self.made.saturating_add(count);
        if self.made > MAX_SYNCHRONISED {
            let error = too_large(MAX_SYNCHRONISED, "synchronised transitions", &span);
            return flattener
                .refuse(error.note("there is one for each way to pick a transition of every member"));
        }

        // Each move of a member is in an equal share of the combinations.
        let terms = |one: &&Move| u64::from(one.guard.size()) + u64::from(one.extent.size);
        let share = |moves: &[&Move]| {
            moves.iter().map(terms).sum::<u64>().saturating_mul(count / moves.len().max(1) as u64)
        };
        flattener.spend(choices.iter().map(|(_, moves)| share(moves)).fold(0, u64::saturating_add), &span)?;
        (0..count as usize).map(|number| combination(flattener, &choices, number, &span)).collect()
    }
}

/// The alternatives of a transition, with its brackets multiplied out.
pub(super) fn multiply_out<'a>(
    flattener: &mut Flattener,
    written: &'a [Vec<ast::Participant>],
    span: &Span,
) -> Option<Vec<Vec<&'a ast::Participant>>> {
    let mut alternatives = Vec::new();
    for list in written {
        let mut products = vec![Vec::new()];
        for member in list {
            let factor = match &member.what {
                ast::Move::Group(_, depth) | ast::Move::Marked(_, depth) if *depth > MAX_NESTING => {
                    return flattener.refuse(too_deep("brackets are", &start_of(span)));
                }
                ast::Move::Group(inner, _) => multiply_out(flattener, inner, span)?,
                _ => vec![vec![member]],
            };
            if products.len() > 1 || factor.len() > 1 {
                let size = |lists: &[Vec<&ast::Participant>]| {
                    lists.iter().flatten().map(|member| member.size()).sum::<u64>()
                };
                let terms = size(&products) * factor.len() as u64 + size(&factor) * products.len() as u64;
                if terms > MAX_EXPANSION {
                    let message = format!("these brackets multiply out to more than {MAX_EXPANSION} terms");
                    return flattener.refuse(Diagnostic::error(message).at(&start_of(span)));
                }
                flattener.spend(terms, span)?;
                let with_each = |left: &Vec<_>| {
                    factor.iter().map(|right| [&left[..], right].concat()).collect::<Vec<_>>()
                };
                products = products.iter().flat_map(with_each).collect();
            } else {
                products[0].extend(&factor[0]);
            }
        }
        alternatives.append(&mut products);
    }
    Some(alternatives)
}

/// The guard needs every mandatory member, or one optional member if there are only those.
/// The digits of `number` pick a move of each member.
fn combination(
    flattener: &mut Flattener,
    choices: &[(bool, Vec<&Move>)],
    mut number: usize,
    span: &Span,
) -> Option<Move> {
    let all_optional = choices.iter().all(|(optional, _)| *optional);
    let (mut guards, mut actions, mut extent) = (Vec::new(), Vec::new(), Extent::LEAF);
    for (optional, moves) in choices {
        let Move { guard, action, extent: own } = moves[number % moves.len()].clone();
        number /= moves.len();
        if *optional == all_optional {
            guards.push(guard.clone());
        }
        if *optional {
            extent = extent.above(Extent::LEAF.above(own).above(Extent {
                depth: 0,
                size: guard.size(),
                ..Extent::LEAF
            }));
            actions.push(Instruction::Cases(vec![(guard, action)], Box::new(Instruction::SKIP)));
        } else {
            extent = extent.above(own);
            actions.push(action);
        }
    }
    if extent.depth > MAX_NESTING {
        return flattener.refuse(too_deep("synchronisations are", span));
    }
    let guard = Expr::nary(if all_optional { NaryOp::Or } else { NaryOp::And }, guards, span.clone());
    Some(Move { guard: flattener.bounded(guard)?, action: Instruction::Block(actions), extent })
}
