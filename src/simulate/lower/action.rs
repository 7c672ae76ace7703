//! Code for actions. New values are gathered in registers, so every expression reads the old state.

use super::Lowering;
use super::expr::is_cheap_and_safe;
use super::toss;
use crate::simulate::code::{Address, Operator, Register, Val};
use crate::simulate::random;
use guardsim_lang::gts::{
    BinaryOp, Branch, Expr, Instruction, NaryOp, PROBABILITY_TOLERANCE, Type, VariableId, Weights,
};
use std::collections::{BTreeMap, BTreeSet};

/// Up to this many instructions, all branches are computed and the right values selected.
const FEW_INSTRUCTIONS: usize = 24;

struct Target {
    new: Val,
    /// Holds `new`, unless the one assignment to this variable always runs.
    register: Option<Register>,
    /// Whether an assignment has run, if two can in one firing.
    assigned: Option<Register>,
}

struct Action {
    targets: BTreeMap<VariableId, Target>,
    stream: Address,
    /// The draws made in the present straight line of code, and how many of them this path has used.
    /// Branches that exclude one another use the same draws.
    draws: Vec<Val>,
    used: usize,
    /// Whether all choices are tosses, and the draws are slices.
    is_sliced: bool,
}

/// The variables that an instruction may assign. Adds to `twice` those that one firing may assign twice.
fn targets(instruction: &Instruction, twice: &mut BTreeSet<VariableId>) -> BTreeSet<VariableId> {
    let parts: Vec<&Instruction> = match instruction {
        Instruction::Assign { target, .. } => return BTreeSet::from([*target]),
        Instruction::Block(parts) => parts.iter().collect(),
        Instruction::Cases(cases, default) => cases.iter().map(|case| &case.1).chain([&**default]).collect(),
        Instruction::Choice { branches, .. } => branches.iter().map(|branch| &branch.action).collect(),
    };
    let mut all = BTreeSet::new();
    for target in parts.into_iter().flat_map(|part| targets(part, twice)).collect::<Vec<_>>() {
        if !all.insert(target) && matches!(instruction, Instruction::Block(_)) {
            twice.insert(target);
        }
    }
    all
}

fn unconditional(instruction: &Instruction, found: &mut BTreeSet<VariableId>) {
    match instruction {
        Instruction::Assign { target, .. } => _ = found.insert(*target),
        Instruction::Block(parts) => parts.iter().for_each(|part| unconditional(part, found)),
        _ => {}
    }
}

fn needs_no_jump(instruction: &Instruction) -> bool {
    let (mut count, mut safe) = (0, true);
    instruction.walk(&mut |_| count += 1);
    if count <= FEW_INSTRUCTIONS {
        instruction.for_each_expr(&mut |expr| safe &= is_cheap_and_safe(expr));
    }
    safe && count <= FEW_INSTRUCTIONS
}

impl Lowering<'_> {
    /// The new value of each variable that the action may assign.
    pub(super) fn action(&mut self, instruction: &Instruction, stream: Address) -> Vec<(VariableId, Val)> {
        let (mut twice, mut always) = (BTreeSet::new(), BTreeSet::new());
        unconditional(instruction, &mut always);
        let is_sliced = toss::slices_its_draws(instruction);
        let mut action = Action { targets: BTreeMap::new(), stream, draws: Vec::new(), used: 0, is_sliced };
        for variable in targets(instruction, &mut twice) {
            let assigned = twice.contains(&variable).then(|| self.code.variable(Type::Boolean, Val::FALSE));
            let register = (assigned.is_some() || !always.contains(&variable)).then(|| {
                let ty = self.plan.model.variables[variable].ty;
                let old = self.read(variable, ty);
                self.code.variable(ty, old)
            });
            action
                .targets
                .insert(variable, Target { new: register.map_or(Val::FALSE, Val::In), register, assigned });
        }
        self.instruction(instruction, Val::TRUE, &mut action);
        action.targets.into_iter().map(|(variable, target)| (variable, target.new)).collect()
    }

    /// The instruction takes effect only where `active` holds. Unless that is always, it needs no jump.
    fn instruction(&mut self, instruction: &Instruction, active: Val, action: &mut Action) {
        let may_be_passed = action.is_sliced && active == Val::TRUE && needs_no_jump(instruction);
        match may_be_passed.then(|| self.limit_to_act(instruction)).flatten() {
            Some(limit) => {
                let slice = self.next_draw(action);
                let may_act = self.code.compute(Operator::Below, slice, limit);
                self.when_rarely(may_act, |this| this.perform(instruction, active, action));
            }
            None => self.perform(instruction, active, action),
        }
    }

    fn perform(&mut self, instruction: &Instruction, active: Val, action: &mut Action) {
        match instruction {
            _ if active == Val::FALSE => {}
            Instruction::Assign { target, value, .. } => self.assignment(*target, value, active, action),
            Instruction::Block(parts) => parts.iter().for_each(|part| self.instruction(part, active, action)),
            Instruction::Cases(cases, default) => {
                let actions: Vec<_> = cases.iter().map(|case| &case.1).chain([&**default]).collect();
                if let Some(number) = self.case_number(cases) {
                    let outer = (std::mem::take(&mut action.draws), action.used);
                    self.search(number, 0, &actions, action);
                    (action.draws, action.used) = outer;
                    return;
                }
                let condition = |this: &mut Self, index: usize| this.expr(&cases[index].0);
                self.first_of(instruction, &actions, condition, active, action);
            }
            Instruction::Choice { branches, weights, .. } => {
                let conditions = self.choice(branches, *weights, active, action);
                let actions: Vec<_> = branches.iter().map(|branch| &branch.action).collect();
                self.first_of(instruction, &actions, |_, index| conditions[index], active, action);
            }
        }
    }

    /// The number of the first case that holds, if a table can give it.
    fn case_number(&mut self, cases: &[(Expr, Instruction)]) -> Option<Val> {
        if cases.len() <= FEW_INSTRUCTIONS {
            return None;
        }
        let numbered = cases.iter().zip(0..).map(|(case, number)| (case.0.clone(), Expr::integer(number)));
        let number = Expr::cases(numbered.collect(), Expr::integer(cases.len() as i64), Default::default());
        self.is_table(&number).then(|| self.expr(&number))
    }

    /// Runs the one of `actions` that has this number, by binary search. They are numbered from `first`.
    fn search(&mut self, number: Val, first: usize, actions: &[&Instruction], action: &mut Action) {
        if let [only] = actions {
            (action.draws, action.used) = (Vec::new(), 0);
            return self.instruction(only, Val::TRUE, action);
        }
        let ((low, high), end) = (actions.split_at(actions.len() / 2), self.code.label());
        let is_low = self.code.compute(Operator::Below, number, (first + low.len()).into());
        self.when(is_low, |this| {
            this.search(number, first, low, action);
            this.code.jump(end);
        });
        self.search(number, first + low.len(), high, action);
        self.code.place(end);
    }

    /// Runs the first of `actions` whose condition holds, or else the last.
    fn first_of(
        &mut self,
        whole: &Instruction,
        actions: &[&Instruction],
        condition: impl Fn(&mut Self, usize) -> Val,
        mut active: Val,
        action: &mut Action,
    ) {
        let is_last = |index: usize| index + 1 == actions.len();
        if needs_no_jump(whole) {
            let (start, mut most) = (action.used, action.used);
            for (index, part) in actions.iter().enumerate() {
                let holds = if is_last(index) { Val::TRUE } else { condition(self, index) };
                let (taken, passed) = (self.code.and(active, holds), self.code.not(holds));
                action.used = start;
                self.instruction(part, taken, action);
                most = most.max(action.used);
                active = self.code.and(active, passed);
            }
            action.used = most;
            return;
        }
        let (end, outer) = (self.code.label(), (std::mem::take(&mut action.draws), action.used));
        for (index, part) in actions.iter().enumerate() {
            let holds = if is_last(index) { Val::TRUE } else { condition(self, index) };
            self.when(holds, |this| {
                (action.draws, action.used) = (Vec::new(), 0);
                this.instruction(part, Val::TRUE, action);
                this.code.jump(end);
            });
            if holds == Val::TRUE {
                break;
            }
        }
        self.code.place(end);
        (action.draws, action.used) = outer;
    }

    /// For each branch, whether a draw falls in it or in an earlier one.
    fn choice(&mut self, branches: &[Branch], rule: Weights, active: Val, action: &mut Action) -> Vec<Val> {
        let weights: Vec<_> = branches.iter().map(|branch| self.expr(&branch.weight)).collect();
        let code = &mut self.code;
        let (mut sum, mut sums, mut valid) = (Val::real(0.0), Vec::new(), Val::TRUE);
        let mut within = |code: &mut super::Builder, value, low: f64, high: f64| {
            let above = code.binary(BinaryOp::GreaterEqual, Type::Real, value, Val::real(low));
            let below = code.binary(BinaryOp::LessEqual, Type::Real, value, Val::real(high));
            let both = code.and(above, below);
            valid = code.and(valid, both);
        };
        for weight in weights {
            within(code, weight, 0.0, f64::MAX);
            sum = code.fold(NaryOp::Sum, Type::Real, sum, weight);
            sums.push(sum);
        }
        if rule == Weights::Probabilities {
            let excess = code.fold(NaryOp::Sum, Type::Real, sum, Val::real(-1.0));
            within(code, excess, -PROBABILITY_TOLERANCE, PROBABILITY_TOLERANCE);
        } else {
            within(code, sum, f64::from_bits(1), f64::MAX);
        }
        let invalid = code.not(valid);
        let invalid = code.and(active, invalid);
        code.fault_if(invalid);

        let draw = self.next_draw(action);
        action.used += 1;
        let code = &mut self.code;
        if let Val::Known(total) = sum {
            // Constant weights become limits on the drawn integer, which saves converting it.
            let limit = |sum: Val| match sum {
                Val::Known(sum) => random::limit(f64::from_bits(sum), f64::from_bits(total)),
                Val::In(_) => unreachable!("a part of a known sum is known"),
            };
            if action.is_sliced {
                return vec![self.toss(draw, limit(sums[0]))];
            }
            return sums
                .into_iter()
                .map(|sum| code.binary(BinaryOp::Less, Type::Integer, draw, Val::Known(limit(sum))))
                .collect();
        }
        let unit = code.unit(draw);
        let scaled = code.fold(NaryOp::Product, Type::Real, unit, sum);
        sums.into_iter().map(|sum| code.binary(BinaryOp::Less, Type::Real, scaled, sum)).collect()
    }

    /// The draw that the next choice on this path uses.
    fn next_draw(&mut self, action: &mut Action) -> Val {
        if action.used == action.draws.len() && action.is_sliced {
            action.draws.extend(self.slices(action.stream));
        } else if action.used == action.draws.len() {
            action.draws.push(self.code.random(action.stream));
        }
        action.draws[action.used]
    }

    fn assignment(&mut self, variable: VariableId, value: &Expr, active: Val, action: &mut Action) {
        let value = self.expr(value);
        let (code, declared) = (&mut self.code, &self.plan.model.variables[variable]);
        let mut wrong =
            if declared.ty == Type::Real { code.differ(Type::Real, value, value) } else { Val::FALSE };
        if let Some((low, high)) = declared.range {
            let outside = code.is_outside(value, (low, high));
            let outside = code.and(active, outside);
            code.fault_if(outside);
        }
        let Some(target) = action.targets.get_mut(&variable) else { return };
        if let Some(assigned) = target.assigned {
            let other = code.differ(declared.ty, target.new, value);
            let conflict = code.and(Val::In(assigned), other);
            wrong = code.or(wrong, conflict);
        }
        let wrong = code.and(active, wrong);
        code.fault_if(wrong);
        if let Some(assigned) = target.assigned {
            let now_assigned = code.or(Val::In(assigned), active);
            code.assign(assigned, now_assigned);
        }
        match target.register {
            Some(register) => {
                let new = code.select(declared.ty, active, value, target.new);
                code.assign(register, new);
            }
            None => target.new = value,
        }
    }
}
