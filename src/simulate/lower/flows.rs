//! Code for flows that have several assignments, and for loops of flows. It gives the values and the
//! faults of `gts::Component::propagate`.

use super::Lowering;
use super::expr::{OVERSIZED, folding};
use super::memo::Values;
use crate::simulate::code::{Address, Operator, Register, Service, Val};
use guardsim_lang::gts::{Component, Expr, ExprKind, FlowAssignment, Model, Type};
use petgraph::graph::DiGraph;
use petgraph::visit::{Dfs, Walker};

/// A value that counts only where `known` holds.
#[derive(Clone, Copy)]
struct Partial {
    known: Val,
    value: Val,
}

struct Unknowns<'a> {
    component: &'a Component,
    /// For each variable of the loop, whether it is known and its value.
    registers: Vec<(Register, Register)>,
}

impl Unknowns<'_> {
    fn of(&self, cell: Address) -> Option<(Register, Register)> {
        self.component.variables.binary_search(&cell).ok().map(|index| self.registers[index])
    }
}

/// An order of the assignments in which a value runs down a chain or round a ring in one sweep, either way and
/// whatever the order of the text. The variables are ordered by a depth-first search. The sweep goes up that
/// order with the assignments that read earlier variables, then down it with those that read later ones.
fn sweep_order<'a>(model: &'a Model, component: &Component) -> Vec<&'a FlowAssignment> {
    let assignments = || component.assignments.iter().map(|&index| &model.assertion[index]);
    let index = |cell: Address| component.variables.binary_search(&cell).ok();
    let sources = |assignment: &FlowAssignment| {
        let mut sources = Vec::new();
        assignment.for_each_read(&mut |read| sources.extend(index(read)));
        sources
    };
    let targeted = || assignments().filter_map(|assignment| Some((index(assignment.target)?, assignment)));
    let edges = targeted()
        .flat_map(|(target, it)| sources(it).into_iter().map(move |source| (source as u32, target as u32)));
    let (feeds, mut places) = (DiGraph::<(), ()>::from_edges(edges), vec![0; component.variables.len()]);
    Dfs::new(&feeds, 0.into()).iter(&feeds).zip(0..).for_each(|(node, place)| places[node.index()] = place);
    let mut sweep = Vec::new();
    for (target, assignment) in targeted() {
        let (place, mut reads): (isize, _) = (places[target], [false; 2]);
        sources(assignment).into_iter().for_each(|source| reads[usize::from(places[source] > place)] = true);
        sweep.extend((reads == [false; 2]).then_some(((0, 0), assignment)));
        sweep.extend(reads[0].then_some(((1, place), assignment)));
        sweep.extend(reads[1].then_some(((2, -place), assignment)));
    }
    sweep.sort_by_key(|step| step.0);
    sweep.into_iter().map(|step| step.1).collect()
}

impl Lowering<'_> {
    pub(super) fn merge(&mut self, cell: Address, assignments: &[FlowAssignment]) -> Val {
        let variable = &self.plan.model.variables[cell];
        let (mut value, mut assigned) = (Val::Known(variable.initial.word()), Val::FALSE);
        for assignment in assignments {
            let active = self.expr(&assignment.condition);
            let new = self.expr_if(active, &assignment.value, value);
            if assigned != Val::FALSE {
                let other = self.code.differ(variable.ty, new, value);
                let conflict = self.code.and(assigned, other);
                self.code.fault_if(conflict);
            }
            (value, assigned) = (new, self.code.or(assigned, active));
        }
        value
    }

    pub(super) fn update_loop(&mut self, index: u32, component: &Component) {
        let plan = self.plan;
        let solve = |this: &mut Self| {
            if plan.graph.nodes[index as usize].cost <= OVERSIZED {
                return this.solve_loop(component);
            }
            this.code.call(Service::SolveLoop, index as usize);
            let solved = |&cell: &Address| {
                (0..2).for_each(|layer| this.readers_need_routines(cell, layer));
                (cell, this.read(cell, plan.model.variables[cell].ty))
            };
            component.variables.iter().map(solved).collect()
        };
        let values = match plan.layout.memos.get(&component.variables[0]) {
            Some(memo) => self.recall(memo, solve),
            None if plan.graph.nodes[index as usize].cost <= OVERSIZED => solve(self),
            // The service has stored the values, and marked their readers.
            None => return drop(solve(self)),
        };
        values.into_iter().for_each(|(cell, value)| self.write(cell, plan.model.variables[cell].ty, value));
    }

    /// The value of each variable; none is stored.
    fn solve_loop(&mut self, component: &Component) -> Values {
        let model = &*self.plan.model;
        let registers = component.variables.iter().map(|&cell| {
            let variable = &model.variables[cell];
            (
                self.code.variable(Type::Boolean, Val::FALSE),
                self.code.variable(variable.ty, Val::Known(variable.initial.word())),
            )
        });
        let unknowns = Unknowns { component, registers: registers.collect() };
        let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);

        let again = self.code.label();
        self.code.place(again);
        let mut progress = Val::FALSE;
        for assignment in sweep_order(model, component) {
            let Some((known, held)) = unknowns.of(assignment.target) else { continue };
            let (condition, value) =
                (self.partial(&assignment.condition, &unknowns), self.partial(&assignment.value, &unknowns));
            let code = &mut self.code;
            let unknown = code.not(Val::In(known));
            let applies = [condition.known, condition.value, value.known]
                .into_iter()
                .fold(unknown, |all, part| code.and(all, part));
            let new = code.select(assignment.value.ty(), applies, value.value, Val::In(held));
            code.assign(held, new);
            let now_known = code.or(Val::In(known), applies);
            code.assign(known, now_known);
            progress = code.or(progress, applies);
        }
        let done = self.code.not(progress);
        self.code.jump_unless(done, again);

        let helds = unknowns.registers.iter().map(|&(_, held)| Val::In(held));
        let solved: Values = component.variables.iter().copied().zip(helds).collect();
        self.values.extend(&solved);
        let mut conflict = Val::FALSE;
        for assignment in assignments {
            let ty = assignment.value.ty();
            let (active, held) = (self.expr(&assignment.condition), self.read(assignment.target, ty));
            let value = self.expr_if(active, &assignment.value, held);
            let other = self.code.differ(ty, value, held);
            conflict = self.code.or(conflict, other);
        }
        self.code.fault_if(conflict);
        self.values.retain(|cell, _| !solved.contains_key(cell));
        solved
    }

    /// As `Expr::eval_partial`, without a branch.
    fn partial(&mut self, expr: &Expr, unknowns: &Unknowns) -> Partial {
        let known = |value| Partial { known: Val::TRUE, value };
        match expr.kind() {
            ExprKind::Constant(value) | ExprKind::Parameter(_, value) => known(Val::Known(value.word())),
            ExprKind::Variable(cell) => match unknowns.of(*cell) {
                Some((known, value)) => Partial { known: Val::In(known), value: Val::In(value) },
                None => known(self.read(*cell, expr.ty())),
            },
            ExprKind::Unary(op, operand) => {
                let value = self.partial(operand, unknowns);
                self.apply_partial(Operator::Unary(*op, operand.ty()), value, known(Val::FALSE))
            }
            ExprKind::Binary(op, left, right) => {
                let (a, b) = (self.partial(left, unknowns), self.partial(right, unknowns));
                self.apply_partial(Operator::Binary(*op, left.ty()), a, b)
            }
            ExprKind::Nary(op, operands) => {
                let parts: Vec<_> = operands.iter().map(|operand| self.partial(operand, unknowns)).collect();
                let all = parts[1..]
                    .iter()
                    .fold(parts[0], |all, &part| self.apply_partial(folding(*op, expr.ty()), all, part));
                let Some(decisive) = op.decided_by() else { return all };
                let code = &mut self.code;
                let decided = parts.iter().fold(Val::FALSE, |decided, part| {
                    let would = if decisive == 1 { part.value } else { code.not(part.value) };
                    let does = code.and(part.known, would);
                    code.or(decided, does)
                });
                Partial {
                    known: code.or(decided, all.known),
                    value: if decisive == 1 { decided } else { code.not(decided) },
                }
            }
            ExprKind::Cases(cases, default) => {
                let otherwise = self.partial(default, unknowns);
                cases.iter().rev().fold(otherwise, |otherwise, (condition, then)| {
                    let (condition, then) = (self.partial(condition, unknowns), self.partial(then, unknowns));
                    let chosen =
                        self.code.select(Type::Boolean, condition.value, then.known, otherwise.known);
                    let value = self.code.select(expr.ty(), condition.value, then.value, otherwise.value);
                    Partial { known: self.code.and(condition.known, chosen), value }
                })
            }
            ExprKind::Date | ExprKind::Profile(_) | ExprKind::Sample(..) => {
                unreachable!("no unfolded flow has these")
            }
            ExprKind::Fail(_) => Partial { known: Val::FALSE, value: Val::FALSE },
        }
    }

    fn apply_partial(&mut self, operator: Operator, left: Partial, right: Partial) -> Partial {
        let (value, failed) = self.code.attempt(operator, left.value, right.value);
        let (both, defined) = (self.code.and(left.known, right.known), self.code.not(failed));
        Partial { known: self.code.and(both, defined), value }
    }
}
