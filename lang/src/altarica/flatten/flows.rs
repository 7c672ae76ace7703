//! From the instructions of the assertion to a list of conditional assignments.

use super::Flattener;
use crate::altarica::typing::{Scope, all};
use crate::gts::{
    BinaryOp, Expr, ExprKind, FlowAssignment, Instruction, NaryOp, Role, Type, Value, Variable,
};
use crate::source::Span;
use rustc_hash::FxHashMap;

/// Each assignment under a `switch` repeats the conditions before it. Past this many repeats, and
/// `REPEATS_PER_ASSIGNMENT` for each, the number of the chosen case is kept in a flow of its own.
const FREE_REPEATS: usize = 10_000;
const REPEATS_PER_ASSIGNMENT: usize = 16;

/// The assignments to one flow, each with the index of its case; no two are in one case.
type Group = Vec<(usize, FlowAssignment)>;

impl Flattener<'_> {
    pub(super) fn assertion(&mut self) {
        self.each_object(|this, object| {
            for syntax in &this.objects.list[object].layout.clone().assertion {
                let mut list = Vec::new();
                if let Some(instruction) = this.instruction(syntax, Role::Flow) {
                    this.assignments(instruction, &syntax.span, &mut list);
                }
                this.model.assertion.append(&mut list);
            }
        });
    }

    fn assignments(
        &mut self,
        instruction: Instruction,
        whole: &Span,
        list: &mut Vec<FlowAssignment>,
    ) -> Option<()> {
        match instruction {
            Instruction::Assign { target, value, span } => {
                list.push(FlowAssignment { condition: Expr::boolean(true), target, value, span })
            }
            Instruction::Block(parts) => _ = all(parts, |part| self.assignments(part, whole, list))?,
            Instruction::Cases(cases, default) => {
                let (conditions, branches): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
                let mut groups: Vec<Group> = Vec::new();
                let mut by_flow = FxHashMap::default();
                for (index, branch) in branches.into_iter().chain([*default]).enumerate() {
                    let (mut inner, mut repeats) = (Vec::new(), FxHashMap::default());
                    self.assignments(branch, whole, &mut inner)?;
                    for assignment in inner {
                        let repeat =
                            *repeats.entry(assignment.target).and_modify(|count| *count += 1).or_insert(0);
                        let group = *by_flow.entry((assignment.target, repeat)).or_insert(groups.len());
                        groups.resize_with(groups.len().max(group + 1), Vec::new);
                        groups[group].push((index, assignment));
                    }
                }
                let repeats: usize = groups.iter().map(|group| group[group.len() - 1].0).sum();
                if repeats
                    > FREE_REPEATS + REPEATS_PER_ASSIGNMENT * groups.iter().map(Vec::len).sum::<usize>()
                {
                    return self.select(conditions, groups, whole, list);
                }
                for group in groups {
                    let mut merged = merge(&conditions, &group, whole);
                    self.spend(merged.condition.size().into(), whole)?;
                    (merged.condition, merged.value) =
                        (self.bounded(merged.condition)?, self.bounded(merged.value)?);
                    list.push(merged);
                }
            }
            Instruction::Choice { .. } => unreachable!("AltaRica has no random choice"),
        }
        Some(())
    }

    fn select(
        &mut self,
        conditions: Vec<Expr>,
        groups: Vec<Group>,
        whole: &Span,
        list: &mut Vec<FlowAssignment>,
    ) -> Option<()> {
        let (target, span) = (self.model.variables.len(), whole.clone());
        self.variables.push((self.here, true));
        self.model.variables.push(Variable {
            name: self.flat_name(self.here, &format!("case#{target}")),
            role: Role::Flow,
            ty: Type::Integer,
            domain: None,
            range: None,
            initial: Value::Integer(-1),
            initial_definition: None,
            span: span.clone(),
        });
        let default = Expr::integer(conditions.len() as i64);
        let value = Expr::cases(
            conditions.into_iter().zip((0..).map(Expr::integer)).collect(),
            default,
            span.clone(),
        );
        list.push(FlowAssignment {
            condition: Expr::boolean(true),
            target,
            value: self.bounded(value)?,
            span,
        });
        let chosen = Expr::variable(target, Type::Integer, whole.clone());
        for (index, mut assignment) in groups.into_iter().flatten() {
            let is_chosen =
                Expr::binary(BinaryOp::Equal, chosen.clone(), Expr::integer(index as i64), whole.clone());
            assignment.condition = self.bounded(both(vec![is_chosen], &assignment.condition, whole))?;
            list.push(assignment);
        }
        Some(())
    }
}

/// One assignment that does what the group does.
fn merge(conditions: &[Expr], group: &Group, whole: &Span) -> FlowAssignment {
    let (last_case, last) = &group[group.len() - 1];
    if group.len() == 1 {
        let path =
            conditions[..*last_case].iter().map(Expr::negated).chain(conditions.get(*last_case).cloned());
        return FlowAssignment { condition: both(path.collect(), &last.condition, whole), ..last.clone() };
    }
    let values =
        group[..group.len() - 1].iter().map(|(index, case)| (conditions[*index].clone(), case.value.clone()));
    let value = Expr::cases(values.collect(), last.value.clone(), whole.clone());
    let mut condition = Expr::boolean(true);
    if group.len() <= conditions.len() || !group.iter().all(|(_, case)| is_true(&case.condition)) {
        let mut active = vec![Expr::boolean(false); last_case + 2];
        group.iter().for_each(|(index, case)| active[*index] = case.condition.clone());
        let default = active[conditions.len().min(last_case + 1)].clone();
        let cases = conditions.iter().cloned().zip(active).take(last_case + 1);
        condition = Expr::cases(cases.collect(), default, whole.clone());
    }
    FlowAssignment { condition, target: last.target, value, span: whole.clone() }
}

fn both(mut outer: Vec<Expr>, inner: &Expr, span: &Span) -> Expr {
    outer.extend(inner.conjuncts().into_iter().filter(|part| !is_true(part)).cloned());
    Expr::nary(NaryOp::And, outer, span.clone())
}

fn is_true(condition: &Expr) -> bool {
    matches!(condition.kind(), ExprKind::Constant(Value::Boolean(true)))
}
