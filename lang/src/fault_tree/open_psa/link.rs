//! Finds what each name refers to, and the top event.

use super::syntax::{Body, Connective, Definitions, Element, Formula, Reference};
use crate::assemble::{Checked, Names};
use crate::fault_tree::{FAILED, MISSION_TIME, bottom_up};
use crate::source::{Diagnostic, Relevance};
use rustc_hash::{FxHashMap, FxHashSet};

pub struct Linked {
    pub top: usize,
    /// The events under the top, each after its inputs.
    pub order: Vec<usize>,
}

/// Elements by whether they are parameters, which have names of their own, and by a name or a path.
type Index<'a> = FxHashMap<(bool, &'a str), usize>;

fn is_parameter(element: &Element) -> bool {
    matches!(element.body, Body::Parameter(_))
}

/// By their paths, and the public ones by their names.
fn index(elements: &[Element]) -> Checked<[Index<'_>; 2]> {
    let (mut paths, mut names) = (Index::default(), Index::default());
    for (id, element) in elements.iter().enumerate() {
        let by_name =
            (!element.is_private).then(|| names.insert((is_parameter(element), &element.flat_name), id));
        if let Some(first) = by_name.flatten().or(paths.insert((is_parameter(element), &element.path), id)) {
            let error =
                Diagnostic::error(format!("`{}` is defined twice", element.flat_name)).at(&element.name);
            let error = error.label(&elements[first].name, "first here");
            let is_member = [first, id].iter().any(|&it| matches!(elements[it].body, Body::Member(..)));
            return Err(if is_member {
                error.note("a common-cause group defines its members")
            } else {
                error
            });
        }
    }
    Ok([paths, names])
}

/// A name is sought in its own container, then in those around it, and then among the public ones.
fn find(elements: &[Element], [paths, names]: &[Index; 2], reference: &Reference) -> Checked<usize> {
    let Reference { name, span, tag, scope, .. } = reference;
    let wants_parameter = *tag == "parameter";
    let scopes = std::iter::successors(Some(&**scope), |scope| Some(scope.rsplit_once('.')?.0));
    let local =
        scopes.filter_map(|scope| paths.get(&(wants_parameter, &*format!("{scope}.{name}"))).copied());
    let global =
        [names, paths].into_iter().filter_map(|index| index.get(&(wants_parameter, &**name)).copied());
    let mut found = local.chain(global).peekable();
    let first = found.peek().copied();
    found.find(|&id| ["event", elements[id].body.tag()].contains(tag)).ok_or_else(|| match first {
        Some(other) => {
            Diagnostic::error(format!("`{name}` is a `<{}>`, not a `<{tag}>`", elements[other].body.tag()))
                .at(span)
                .label(&elements[other].name, "defined here")
        }
        None => {
            let known =
                elements.iter().filter(|it| is_parameter(it) == wants_parameter).map(|it| &*it.flat_name);
            let error = Diagnostic::error(format!("`{name}` is not defined")).at(span).suggest(name, known);
            match elements.iter().find(|it| it.is_private && it.name.text() == name) {
                Some(private) => {
                    error.help(format!("a private one is reached by its path, `{}`", private.path))
                }
                None => error.note("if another file defines it, give that file too"),
            }
        }
    })
}

/// Warns of an input that is listed twice where that changes the meaning.
fn check_repeats(formula: &Formula, references: &[Reference], warnings: &mut Vec<Diagnostic>) {
    let Formula::Apply(connective, inputs) = formula else { return };
    let (counts, mut seen) = (
        matches!(connective, Connective::Between(..) | Connective::Xor | Connective::Iff),
        FxHashSet::default(),
    );
    for input in inputs {
        match input {
            Formula::Reference(it) if counts && !seen.insert(references[*it].target) => {
                let message = format!("`{}` is listed twice, and counts twice", references[*it].name);
                warnings.push(Diagnostic::warning(message).at(&references[*it].span));
            }
            _ => check_repeats(input, references, warnings),
        }
    }
}

fn choose_top(all: &mut Definitions, inputs: &[Vec<usize>], wanted: Option<&str>) -> Checked<usize> {
    let (elements, used) = (&all.elements, FxHashSet::from_iter(inputs.iter().flatten()));
    let gates = || (0..elements.len()).filter(|&id| matches!(elements[id].body, Body::Gate(_)));
    let tops: Vec<_> = gates().filter(|id| !used.contains(id)).collect();
    let names: Vec<_> = tops.iter().take(12).map(|&id| &*elements[id].flat_name).collect();
    let listed = names.join(", ") + if tops.len() > names.len() { ", ..." } else { "" };
    match (wanted, &tops[..]) {
        (_, []) => {
            Err(Diagnostic::error("the model defines no gate").help("give the file of the fault tree too"))
        }
        (Some(wanted), _) => {
            // The name of a tree stands for its top, if it has only one.
            let mut inside = tops.iter().filter(|&&id| elements[id].path.starts_with(&format!("{wanted}.")));
            let named = gates().find(|&id| elements[id].flat_name == wanted || elements[id].path == wanted);
            named.or(inside.next().filter(|_| inside.next().is_none()).copied()).ok_or_else(|| {
                let error = Diagnostic::error(format!("there is no gate `{wanted}`"));
                let error = error.suggest(wanted, gates().map(|id| &*elements[id].flat_name));
                error.note(format!("the gates that no other uses are {listed}"))
            })
        }
        (None, &[top]) => Ok(top),
        (None, &[top, ..]) => {
            let message = format!("there are {} top events ({listed}), and the first is taken", tops.len());
            let warning =
                Diagnostic::warning(message).at(&elements[top].name).help("choose one with --top NAME");
            all.warnings.push(warning.relevance(Relevance::Results));
            Ok(top)
        }
    }
}

pub fn link(all: &mut Definitions, top: Option<&str>) -> Checked<Linked> {
    let index = index(&all.elements)?;
    for reference in &mut all.references {
        reference.target = find(&all.elements, &index, reference)?;
    }
    let mut inputs = vec![Vec::new(); all.elements.len()];
    for (element, inputs) in all.elements.iter().zip(&mut inputs) {
        if let Body::Gate(formula) = &element.body {
            formula.for_each_reference(&mut |reference| inputs.push(all.references[reference].target));
            check_repeats(formula, &all.references, &mut all.warnings);
        }
    }
    let under = |elements: &[Element], roots: std::ops::Range<usize>| {
        bottom_up(inputs.len(), roots, |id| &inputs[id], |id| (&elements[id].flat_name, &elements[id].name))
    };
    under(&all.elements, 0..inputs.len())?;
    let top = choose_top(all, &inputs, top)?;
    let (order, mut names) = (under(&all.elements, top..top + 1)?, Names::default());
    names.fresh(MISSION_TIME);
    if all.elements[top].flat_name != FAILED {
        names.fresh(FAILED);
    }
    for parameters in [false, true] {
        let elements = all.elements.iter_mut().filter(|it| is_parameter(it) == parameters);
        elements.for_each(|element| element.flat_name = names.fresh(&element.flat_name));
    }
    Ok(Linked { top, order })
}
