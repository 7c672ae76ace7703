//! A checked fault tree in continuous time, static or dynamic, whichever format it came from.

use super::bottom_up;
use crate::assemble::terms::number;
use crate::assemble::{Builder, Checked};
use crate::gts::{Delay, Expr, Value};
use crate::source::{Diagnostic, Span};

/// An index into [`Tree::elements`].
pub type Id = usize;

#[derive(Clone, Debug)]
pub struct Tree {
    pub elements: Vec<Element>,
    pub top: Id,
    /// Every element, after its inputs; those under the top come first, from left to right.
    pub order: Vec<Id>,
}

#[derive(Clone, Debug)]
pub struct Element {
    pub name: String,
    pub span: Span,
    pub kind: Kind,
    /// For a dependency: the trigger, then the elements that it fails.
    pub inputs: Vec<Id>,
    /// The gates that it is an input of, and its index there. Dependencies and restrictions are no gates.
    pub parents: Vec<(Id, usize)>,
    /// Whether there is a spare gate above it.
    pub is_under_spare: bool,
    /// Whether it is the top, or the top is above it.
    pub is_under_top: bool,
}

#[derive(Clone, Debug)]
pub enum Kind {
    Event(Box<Event>),
    /// Fails with this many of its inputs.
    Vote(usize),
    Pand {
        is_exclusive: bool,
    },
    Por {
        is_exclusive: bool,
    },
    /// Holds the dormancy that the keyword implies: 0 for `csp`, 1 for `hsp`.
    Spare(Option<f64>),
    /// With its probability, unless it is certain.
    Dependency(Option<Expr>),
    Sequence,
    Mutex,
}

impl Element {
    /// Its place in the tree is filled in by [`Tree::new`].
    pub fn new(name: String, span: Span, kind: Kind, inputs: Vec<Id>) -> Self {
        Self { name, span, kind, inputs, parents: Vec::new(), is_under_spare: false, is_under_top: false }
    }
}

impl Kind {
    /// Whether it can fail.
    pub fn has_state(&self) -> bool {
        !matches!(self, Self::Dependency(_) | Self::Sequence | Self::Mutex)
    }
}

#[derive(Clone, Debug)]
pub struct Event {
    pub life: Life,
    pub dormancy: Option<Expr>,
    /// Whether it is a spare of some gate, or a part of one.
    pub is_spare: bool,
    pub repair: Option<Expr>,
    /// The probability that a failure is undone at once.
    pub restoration: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Life {
    /// The rate of each phase, and their number.
    Phases(Expr, i64),
    /// Failed from the start with this probability, and otherwise never.
    Chance(Expr),
    Other(Delay),
}

impl Tree {
    /// Links and checks the elements that a reader has made. The inputs of each can all fail, and so can `top`.
    pub(crate) fn new(builder: &mut Builder, elements: Vec<Element>, top: Id) -> Checked<Self> {
        let mut tree = Self { elements, top, order: Vec::new() };
        tree.link()?;
        tree.check_repairs()?;
        tree.check_dormancy(builder);
        tree.check_use(builder);
        Ok(tree)
    }

    /// Gives each element its parents, and orders the elements.
    fn link(&mut self) -> Checked<()> {
        for id in 0..self.elements.len() {
            if self.elements[id].kind.has_state() {
                for (index, input) in self.elements[id].inputs.clone().into_iter().enumerate() {
                    self.elements[input].parents.push((id, index));
                }
            }
        }
        let (all, count) = (&self.elements, self.elements.len());
        let roots = [self.top].into_iter().chain(0..count);
        self.order = bottom_up(count, roots, |id| &all[id].inputs, |id| (&all[id].name, &all[id].span))?;
        let mut is_under_top = false;
        for &id in self.order.iter().rev() {
            is_under_top |= id == self.top;
            self.elements[id].is_under_top = is_under_top;
            let covers = |parent: &Element| parent.is_under_spare || matches!(parent.kind, Kind::Spare(_));
            let is_under_spare =
                self.elements[id].parents.iter().any(|&(parent, _)| covers(&self.elements[parent]));
            self.elements[id].is_under_spare = is_under_spare;
        }
        Ok(())
    }

    /// For each element, whether a `seq` or a `mutex` lists it or a gate above it.
    pub(super) fn restricted(&self) -> Vec<bool> {
        let mut is_restricted = vec![false; self.elements.len()];
        for rule in self.elements.iter().filter(|it| matches!(it.kind, Kind::Sequence | Kind::Mutex)) {
            rule.inputs.iter().for_each(|&input| is_restricted[input] = true);
        }
        for &id in self.order.iter().rev() {
            is_restricted[id] |= self.elements[id].parents.iter().any(|&(parent, _)| is_restricted[parent]);
        }
        is_restricted
    }

    /// Whether any basic event is repaired.
    pub fn has_repairs(&self) -> bool {
        (0..self.elements.len()).any(|id| self.event(id).is_some_and(|event| event.repair.is_some()))
    }

    pub fn event(&self, id: Id) -> Option<&Event> {
        if let Kind::Event(event) = &self.elements[id].kind { Some(event) } else { None }
    }

    /// Tools do not agree on what a dynamic gate does when an input is repaired, so that is refused.
    fn check_repairs(&self) -> Checked<()> {
        let mut repairs: Vec<Option<&Expr>> = vec![None; self.elements.len()];
        for &id in &self.order {
            let element = &self.elements[id];
            let below = element.inputs.iter().find_map(|&input| repairs[input]);
            repairs[id] = match (&element.kind, below) {
                (Kind::Event(event), _) => event.repair.as_ref(),
                (Kind::Vote(_), _) | (_, None) => below,
                (kind, Some(repair)) => {
                    let what = match kind {
                        Kind::Pand { .. } => "`pand` gate",
                        Kind::Por { .. } => "`por` gate",
                        Kind::Spare(_) => "spare gate",
                        Kind::Dependency(_) => "dependency",
                        _ => "restriction",
                    };
                    return Err(Diagnostic::error(format!(
                        "`repair` is not supported under the {what} `{}`",
                        element.name
                    ))
                    .at(repair.span())
                    .label(&element.span, format!("the {what}"))
                    .note("repair has an agreed meaning only under `and`, `or` and voting gates")
                    .help("write the repair policy in AltaRica; `guardsim example spares` is a start"));
                }
            };
        }
        Ok(())
    }

    /// Warns of an element that has no bearing on the top, as when it was left out of a list of inputs.
    fn check_use(&self, builder: &mut Builder) {
        let mut is_listed = vec![false; self.elements.len()];
        self.elements.iter().flat_map(|element| &element.inputs).for_each(|&input| is_listed[input] = true);
        for (id, Element { name, span, kind, inputs, .. }) in self.elements.iter().enumerate() {
            // A spare gate acts by what it claims.
            let is_shared = |&input: &Id| self.elements[input].parents.len() > 1;
            let claims = matches!(kind, Kind::Spare(_)) && inputs.iter().any(is_shared);
            if id != self.top && kind.has_state() && !is_listed[id] && !claims {
                let message = format!("`{name}` is the input of no gate, and plays no part");
                builder.warn(Diagnostic::warning(message).at(span));
            }
        }
    }

    /// Gives each event of a spare that has no `dorm` the one that it is taken to have, with a warning.
    fn check_dormancy(&mut self, builder: &mut Builder) {
        // For each element that waits as a spare, the dormancy that the keyword of its gate implies.
        let mut waits: Vec<Option<Option<f64>>> = vec![None; self.elements.len()];
        for &id in self.order.iter().rev() {
            waits[id] = self.elements[id].parents.iter().find_map(|&(parent, index)| {
                match self.elements[parent].kind {
                    Kind::Spare(implied) if index > 0 => Some(implied),
                    _ => waits[parent],
                }
            });
            let Element { name, span, kind: Kind::Event(event), .. } = &mut self.elements[id] else {
                continue;
            };
            let Some(implied) = waits[id].filter(|_| !matches!(event.life, Life::Chance(_))) else {
                continue;
            };
            event.is_spare = true;
            let keyword = if implied == Some(0.0) { "csp" } else { "hsp" };
            match (&event.dormancy, implied) {
                (None, _) => {
                    let taken = implied.unwrap_or(1.0);
                    let warning = Diagnostic::warning(format!(
                        "the spare `{name}` has no `dorm`, so it is taken as {taken}"
                    ));
                    builder.warn(warning.at(span).note("Storm would take 1, and DFTCalc 0"));
                    event.dormancy = Some(Expr::constant(Value::Real(taken), span.clone()));
                }
                (Some(dormancy), Some(implied)) if number(dormancy) != implied => {
                    let message =
                        format!("`{name}` is a spare of a `{keyword}` gate, but its `dorm` is not {implied}");
                    builder
                        .warn(Diagnostic::warning(message).at(dormancy.span()).note("`dorm` is what counts"));
                }
                _ => {}
            }
        }
    }
}
