//! The assertion: how flow variables follow from state variables.

use super::{Expr, Fault, Model, Role, Type, VariableId, Word};
use crate::source::{Diagnostic, Span};
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::VecDeque;

/// In expression terms.
const LARGE: u32 = 64;

/// `if condition then target := value`, where `target` is a flow variable of the type of `value`.
#[derive(Clone, Debug)]
pub struct FlowAssignment {
    pub condition: Expr,
    pub target: VariableId,
    pub value: Expr,
    pub span: Span,
}

impl FlowAssignment {
    pub fn for_each_read(&self, visit: &mut impl FnMut(VariableId)) {
        self.condition.for_each_variable(visit);
        self.value.for_each_variable(visit);
    }
}

/// Flow variables that depend on one another, or a single one.
#[derive(Clone, Debug)]
pub struct Component {
    /// Sorted.
    pub variables: Vec<VariableId>,
    /// Indices into `Model::assertion`, sorted.
    pub assignments: Vec<usize>,
    /// Whether some assignment reads a variable of the component.
    pub is_loop: bool,
}

/// Every flow variable of a model, in components; each reads only itself and earlier ones.
#[derive(Clone, Debug)]
pub struct Flows {
    pub components: Vec<Component>,
}

impl Flows {
    pub fn new(model: &Model) -> Self {
        let count = model.variables.len();
        let mut reads = DiGraph::<(), ()>::with_capacity(count, model.assertion.len());
        (0..count).for_each(|_| _ = reads.add_node(()));
        let mut assignments = vec![Vec::new(); count];
        let mut reads_itself = vec![false; count];
        for (index, assignment) in model.assertion.iter().enumerate() {
            assignments[assignment.target].push(index);
            assignment.for_each_read(&mut |read| {
                reads_itself[read] |= read == assignment.target;
                if model.variables[read].role == Role::Flow {
                    reads.add_edge(NodeIndex::new(assignment.target), NodeIndex::new(read), ());
                }
            });
        }
        // Kosaraju's is the one that does not recurse; what is read comes out first.
        let components = petgraph::algo::kosaraju_scc(&reads)
            .into_iter()
            .filter(|nodes| model.variables[nodes[0].index()].role == Role::Flow)
            .map(|nodes| {
                let mut variables: Vec<_> = nodes.iter().map(|node| node.index()).collect();
                variables.sort_unstable();
                let mut own: Vec<_> =
                    variables.iter().flat_map(|&flow| &assignments[flow]).copied().collect();
                own.sort_unstable();
                Component {
                    is_loop: variables.len() > 1 || reads_itself[variables[0]],
                    variables,
                    assignments: own,
                }
            })
            .collect();
        Self { components }
    }

    /// Gives every flow variable of `state` its value. What they held before plays no part.
    pub fn propagate(&self, model: &Model, state: &mut [Word]) -> Result<(), Fault> {
        self.components.iter().try_for_each(|component| component.propagate(model, state))
    }
}

impl Component {
    pub fn propagate(&self, model: &Model, state: &mut [Word]) -> Result<(), Fault> {
        let assignments = || self.assignments.iter().map(|&index| &model.assertion[index]);
        if self.is_loop {
            let sources = self.solve(model, state);
            for assignment in assignments() {
                if assignment.condition.holds(state)? {
                    let source = self.index_of(assignment.target).and_then(|index| sources[index]);
                    check(model, assignment, assignment.value.eval(state)?, source, state)?;
                }
            }
            return Ok(());
        }
        let target = self.variables[0];
        state[target] = model.variables[target].initial.word();
        let mut source = None;
        for assignment in assignments() {
            if assignment.condition.holds(state)? {
                let value = assignment.value.eval(state)?;
                if source.is_none() {
                    (state[target], source) = (value, Some(assignment));
                }
                check(model, assignment, value, source, state)?;
            }
        }
        Ok(())
    }

    fn index_of(&self, variable: VariableId) -> Option<usize> {
        // The variables of a loop are often numbered without a gap.
        let guess = variable.checked_sub(self.variables[0])?;
        if self.variables.get(guess) == Some(&variable) {
            Some(guess)
        } else {
            self.variables.binary_search(&variable).ok()
        }
    }

    /// Applies what can be computed until nothing more can; the rest takes its reset value. An assignment is
    /// tried again only when a variable that it reads gets its value, so the order of the text does not matter.
    /// Returns, for each variable, the assignment that gave it its value.
    fn solve<'a>(&self, model: &'a Model, state: &mut [Word]) -> Vec<Option<&'a FlowAssignment>> {
        let mut sources = vec![None; self.variables.len()];
        self.variables.iter().for_each(|&flow| state[flow] = model.variables[flow].initial.word());
        // For each variable, a linked list of the assignments that could not be applied while it was unknown.
        let (mut first_waiting, mut waiting) =
            (vec![None; self.variables.len()], Vec::<(usize, Option<usize>)>::new());
        // Large assignments come last, or one that reads a whole chain would be tried again after each link.
        let (mut queue, mut large) = ((0..self.assignments.len()).collect::<VecDeque<_>>(), VecDeque::new());
        let (mut is_queued, mut has_waited) = (vec![true; queue.len()], vec![false; queue.len()]);
        while let Some(index) = queue.pop_front().or_else(|| large.pop_front()) {
            is_queued[index] = false;
            let assignment = &model.assertion[self.assignments[index]];
            let Some(target) = self.index_of(assignment.target).filter(|&it| Option::is_none(&sources[it]))
            else {
                continue;
            };
            let unknown = |read| self.index_of(read).filter(|&it| Option::is_none(&sources[it]));
            let known = |read| unknown(read).is_none().then(|| state[read]);
            let holds = assignment.condition.eval_partial(&known);
            if let Some(value) =
                holds.filter(|&it| it == 1).and_then(|_| assignment.value.eval_partial(&known))
            {
                (state[assignment.target], sources[target]) = (value, Some(assignment));
                for (woken, _) in
                    std::iter::successors(first_waiting[target].map(|link: usize| waiting[link]), |link| {
                        Some(waiting[link.1?])
                    })
                {
                    let FlowAssignment { condition, value, .. } = &model.assertion[self.assignments[woken]];
                    if !std::mem::replace(&mut is_queued[woken], true) {
                        if condition.size().max(value.size()) > LARGE { &mut large } else { &mut queue }
                            .push_back(woken);
                    }
                }
            } else if holds != Some(0) && !std::mem::replace(&mut has_waited[index], true) {
                assignment.for_each_read(&mut |read| {
                    if let Some(variable) = unknown(read) {
                        waiting.push((index, first_waiting[variable]));
                        first_waiting[variable] = Some(waiting.len() - 1);
                    }
                });
            }
        }
        sources
    }
}

/// An active assignment must hold: `value` is what it gives, `source` what set its target.
fn check(
    model: &Model,
    assignment: &FlowAssignment,
    value: Word,
    source: Option<&FlowAssignment>,
    state: &[Word],
) -> Result<(), Fault> {
    let (variable, held) = (&model.variables[assignment.target], state[assignment.target]);
    let name = &variable.name;
    if variable.ty.same(value, held) {
        return Ok(());
    }
    if variable.ty == Type::Real && f64::from_bits(value).is_nan() {
        return Err(Fault::new(&assignment.span, format!("the value of `{name}` is not a number")));
    }
    let gives = |word| format!("gives {}", model.show(variable.ty, word));
    let conflict = match source {
        Some(source) => Diagnostic::error(format!("the assertion gives `{name}` two different values"))
            .label(&assignment.span, gives(value))
            .label(&source.span, gives(held))
            .help("make the conditions exclusive, or combine the values in one assignment"),
        None => Diagnostic::error(format!("the loop of flows through `{name}` has no consistent value"))
            .label(&assignment.span, gives(value))
            .note(format!("nothing decides it, so it took its reset value {}", model.show(variable.ty, held)))
            .help("break the loop with a state variable, or change the reset value"),
    };
    Err(conflict.into())
}
