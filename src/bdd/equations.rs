//! From the assertion of a flat model to Boolean equations.
//!
//! An expression becomes a list of values, each with the condition under which it has that value. Where no
//! condition holds the value is unknown, as in `Expr::eval_partial`: that is how a loop of flows is solved.

mod threshold;

use super::circuit::{Circuit, Literal};
use guardsim_lang::fault_tree::BasicEvent;
use guardsim_lang::gts::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The most inputs of gates, and pairs of values, that the equations may take.
const MAX_WORK: usize = 10_000_000;

/// The conditions exclude one another.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cases {
    cases: Rc<[(Word, Literal)]>,
    /// Whether one of them surely holds.
    is_total: bool,
}

impl Cases {
    /// One of the conditions always holds.
    pub fn total(cases: impl IntoIterator<Item = (Word, Literal)>) -> Self {
        Self { cases: cases.into_iter().filter(|case| case.1 != Literal::FALSE).collect(), is_total: true }
    }

    pub fn truth(holds: Literal) -> Self {
        Self::total([(0, !holds), (1, holds)])
    }

    fn when(&self, value: Word) -> Literal {
        self.cases.iter().find(|case| case.0 == value).map_or(Literal::FALSE, |case| case.1)
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Symbolic {
    Cases(Cases),
    /// Total numbers of this type. They are added up only if the sum is needed: to compare it takes far less.
    Sum(Type, Rc<[Cases]>),
}

/// A condition as a circuit.
pub struct Equations {
    pub circuit: Circuit,
    pub root: Literal,
    /// Where the condition has no value, as after a division by zero.
    pub undefined: Literal,
    /// The Boolean flows that were met.
    pub flows: Vec<(VariableId, Literal)>,
    /// The literals that say that so many of some others hold.
    pub votes: FxHashMap<Literal, (usize, Vec<Literal>)>,
}

struct Compiler<'a> {
    model: &'a Model,
    circuit: Circuit,
    variables: Vec<Option<Symbolic>>,
    votes: FxHashMap<Literal, (usize, Vec<Literal>)>,
    work: usize,
}

impl Compiler<'_> {
    fn spend(&mut self, work: usize) -> Option<()> {
        self.work = self.work.saturating_add(work);
        (self.work.saturating_add(self.circuit.size()) <= MAX_WORK).then_some(())
    }

    /// Joins the conditions of equal values.
    fn gather(&mut self, ty: Type, all: Vec<(Word, Literal)>, is_total: bool) -> Cases {
        let mut conditions = BTreeMap::<_, Vec<_>>::new();
        all.into_iter().for_each(|(value, condition)| conditions.entry(value).or_default().push(condition));
        if is_total && ty == Type::Boolean {
            return Cases::truth(self.circuit.or(conditions.remove(&1).unwrap_or_default()));
        }
        Cases {
            is_total,
            ..Cases::total(conditions.into_iter().map(|(value, all)| (value, self.circuit.or(all))))
        }
    }

    fn product(
        &mut self,
        ty: Type,
        a: &Cases,
        b: &Cases,
        op: impl Fn(Word, Word) -> Option<Word>,
    ) -> Option<Cases> {
        self.spend(a.cases.len() * b.cases.len())?;
        let (mut all, mut is_total) = (Vec::new(), a.is_total && b.is_total);
        for (left, right) in a.cases.iter().flat_map(|left| b.cases.iter().map(move |right| (left, right))) {
            match (op(left.0, right.0), self.circuit.and([left.1, right.1])) {
                (_, Literal::FALSE) => {}
                (Some(value), both) => all.push((value, both)),
                (None, _) => is_total = false,
            }
        }
        Some(self.gather(ty, all, is_total))
    }

    fn fold(&mut self, op: NaryOp, ty: Type, operands: &[Cases]) -> Option<Cases> {
        let step = |all: Cases, next| self.product(ty, &all, next, |a, b| op.apply(ty, a, b));
        operands[1..].iter().try_fold(operands[0].clone(), step)
    }

    fn listed(&mut self, value: Symbolic) -> Option<Cases> {
        match value {
            Symbolic::Cases(cases) => Some(cases),
            Symbolic::Sum(ty, terms) => self.fold(NaryOp::Sum, ty, &terms),
        }
    }

    fn cases(&mut self, expr: &Expr) -> Option<Cases> {
        let value = self.value(expr)?;
        self.listed(value)
    }

    fn value(&mut self, expr: &Expr) -> Option<Symbolic> {
        self.spend(1)?;
        let (ty, sure) = (expr.ty(), |word| Cases::total([(word, Literal::TRUE)]));
        Some(Symbolic::Cases(match expr.kind() {
            &ExprKind::Variable(variable) => {
                let initial = || Symbolic::Cases(sure(self.model.variables[variable].initial.word()));
                return Some(self.variables[variable].clone().unwrap_or_else(initial));
            }
            ExprKind::Unary(op, operand) if expr.reads_state() => match (op, self.value(operand)?) {
                (UnaryOp::ToReal, Symbolic::Sum(_, terms)) => {
                    let real = |it: &(Word, Literal)| ((it.0 as i64 as f64).to_bits(), it.1);
                    let terms = terms.iter().map(|term| Cases::total(term.cases.iter().map(real)));
                    return Some(Symbolic::Sum(Type::Real, terms.collect()));
                }
                (_, value) => {
                    let value = self.listed(value)?;
                    self.product(ty, &value, &sure(0), |word, _| op.apply(operand.ty(), word))?
                }
            },
            ExprKind::Binary(op, left, right) if expr.reads_state() => {
                let (a, b) = (self.value(left)?, self.value(right)?);
                if op.is_comparison()
                    && let Some(holds) = self.compare_sum(*op, &a, &b)
                {
                    return Some(Symbolic::Cases(Cases::truth(holds?)));
                }
                let (a, b) = (self.listed(a)?, self.listed(b)?);
                self.product(ty, &a, &b, |a, b| op.apply(left.ty(), a, b))?
            }
            ExprKind::Nary(op @ (NaryOp::And | NaryOp::Or), operands) => {
                let operands = operands.iter().map(|it| self.cases(it)).collect::<Option<Vec<_>>>()?;
                let neutral = Word::from(*op == NaryOp::And);
                let all = self.circuit.and(operands.iter().map(|it| it.when(neutral)));
                let any = self.circuit.or(operands.iter().map(|it| it.when(1 - neutral)));
                Cases { is_total: any == !all, ..Cases::total([(neutral, all), (1 - neutral, any)]) }
            }
            ExprKind::Nary(op @ (NaryOp::Count | NaryOp::Sum), operands) => {
                let operands = operands.iter().map(|it| self.value(it)).collect::<Option<_>>()?;
                return self.sum(*op, ty, operands);
            }
            ExprKind::Nary(op, operands) => {
                let operands = operands.iter().map(|it| self.cases(it)).collect::<Option<Vec<_>>>()?;
                self.fold(*op, ty, &operands)?
            }
            ExprKind::Cases(cases, default) => {
                let (mut all, mut rest, mut is_total) = (Vec::new(), Literal::TRUE, true);
                let last = (Expr::boolean(true), default.clone());
                for (condition, value) in cases.iter().chain([&last]) {
                    let condition = self.cases(condition)?;
                    let chosen = self.circuit.and([rest, condition.when(1)]);
                    is_total &= condition.is_total || rest == Literal::FALSE;
                    if chosen != Literal::FALSE {
                        let value = self.cases(value)?;
                        all.extend(value.cases.iter().map(|it| (it.0, self.circuit.and([chosen, it.1]))));
                        is_total &= value.is_total;
                    }
                    rest = self.circuit.and([rest, condition.when(0)]);
                }
                self.gather(ty, all, is_total)
            }
            _ if expr.reads_state() => return None,
            _ => expr.eval(&[]).map_or_else(|_| Cases::default(), sure),
        }))
    }

    /// What the assignments give a flow, as far as that is known. Two that hold at once must agree, so in a model
    /// with no fault it does not matter which is taken.
    fn assigned(&mut self, flow: VariableId, assignments: &[usize]) -> Option<Cases> {
        let (mut all, mut is_total) = (Vec::new(), true);
        for assignment in assignments.iter().map(|&index| &self.model.assertion[index]) {
            let (condition, value) = (self.cases(&assignment.condition)?, self.cases(&assignment.value)?);
            all.extend(value.cases.iter().map(|it| (it.0, self.circuit.and([condition.when(1), it.1]))));
            is_total &= condition.is_total && value.is_total;
        }
        Some(Cases { is_total, ..self.gather(self.model.variables[flow].ty, all, false) })
    }

    /// A flow that has no other value takes its reset value.
    fn reset(&mut self, flow: VariableId, known: &Cases) -> Cases {
        let reset = self.model.variables[flow].initial.word();
        let others = known.cases.iter().copied().filter(|case| case.0 != reset);
        Cases::total(others.clone().chain([(reset, !self.circuit.or(others.map(|case| case.1)))]))
    }

    fn single(&mut self, flow: VariableId, assignments: &[usize]) -> Option<Symbolic> {
        let assertion = &self.model.assertion;
        if let &[only] = assignments
            && assertion[only].condition.constant_value() == Some(Value::Boolean(true))
        {
            return self.value(&assertion[only].value);
        }
        let known = self.assigned(flow, assignments)?;
        if known.is_total {
            return Some(Symbolic::Cases(self.reset(flow, &known)));
        }
        let mut idle = Vec::new();
        for &index in assignments {
            idle.push(self.cases(&assertion[index].condition)?.when(0));
        }
        let idle = (self.model.variables[flow].initial.word(), self.circuit.and(idle));
        let all = known.cases.iter().copied().chain([idle]).collect();
        Some(Symbolic::Cases(self.gather(self.model.variables[flow].ty, all, false)))
    }

    /// Sweeps over the loop from all unknown. A sweep can add something only if the one before it has decided a
    /// flow that is read ahead of its turn, so the number of those bounds the sweeps.
    fn solve_loop(&mut self, component: &Component) -> Option<()> {
        let mut assignments = BTreeMap::<_, Vec<_>>::new();
        component
            .assignments
            .iter()
            .for_each(|&it| assignments.entry(self.model.assertion[it].target).or_default().push(it));
        let (mut order, mut is_done, mut early) =
            (Vec::new(), FxHashMap::default(), rustc_hash::FxHashSet::default());
        let mut pending = vec![(component.variables[0], false)];
        while let Some((flow, is_ready)) = pending.pop() {
            if is_ready {
                is_done.insert(flow, true);
                order.push(flow);
            } else if let Some(&is_done) = is_done.get(&flow) {
                early.extend((!is_done).then_some(flow));
            } else if let Some(own) = assignments.get(&flow) {
                is_done.insert(flow, false);
                pending.push((flow, true));
                own.iter().for_each(|&it| {
                    self.model.assertion[it].for_each_read(&mut |read| pending.push((read, false)))
                });
            }
        }
        order.iter().for_each(|&flow| self.variables[flow] = Some(Symbolic::Cases(Cases::default())));
        for _ in 0..=early.len() {
            for &flow in &order {
                let known = Cases { is_total: false, ..self.assigned(flow, &assignments[&flow])? };
                self.variables[flow] = Some(Symbolic::Cases(known));
            }
        }
        for &flow in &order {
            let known = self.listed(self.variables[flow].clone()?)?;
            self.variables[flow] = Some(Symbolic::Cases(self.reset(flow, &known)));
        }
        Some(())
    }
}

impl Equations {
    /// `given` has the values of some variables over `circuit`. Other flows follow the assertion, and other state
    /// variables keep their initial values. `None` if the equations are too large.
    pub fn new(
        model: &Model,
        condition: &Expr,
        circuit: Circuit,
        given: impl IntoIterator<Item = (VariableId, Cases)>,
    ) -> Option<Self> {
        let (variables, flows) = (vec![None; model.variables.len()], Flows::new(model));
        let mut compiler = Compiler { model, circuit, variables, votes: FxHashMap::default(), work: 0 };
        given
            .into_iter()
            .for_each(|(variable, cases)| compiler.variables[variable] = Some(Symbolic::Cases(cases)));
        let (mut is_read, mut needed) = (vec![false; model.variables.len()], Vec::new());
        condition.for_each_variable(&mut |variable| is_read[variable] = true);
        for component in flows.components.iter().rev() {
            if component.variables.iter().any(|&flow| is_read[flow] && compiler.variables[flow].is_none()) {
                let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);
                assignments.for_each(|assignment| {
                    assignment.for_each_read(&mut |variable| is_read[variable] = true)
                });
                needed.push(component);
            }
        }
        let mut flows = Vec::new();
        for component in needed.into_iter().rev() {
            let flow = component.variables[0];
            match component.is_loop {
                true => compiler.solve_loop(component)?,
                false => compiler.variables[flow] = Some(compiler.single(flow, &component.assignments)?),
            }
            for &flow in component.variables.iter().filter(|&&flow| model.variables[flow].ty == Type::Boolean)
            {
                flows.push((flow, compiler.listed(compiler.variables[flow].clone()?)?.when(1)));
            }
        }
        let value = compiler.cases(condition)?;
        let undefined = compiler.circuit.and([!value.when(0), !value.when(1)]);
        Some(Self { circuit: compiler.circuit, root: value.when(1), undefined, flows, votes: compiler.votes })
    }

    /// Over the events of a static tree, in their order. `None` if the condition reads any other state.
    pub fn of_basic_events(model: &Model, condition: &Expr, events: &[BasicEvent]) -> Option<Self> {
        let (mut circuit, mut is_known) = (Circuit::default(), vec![false; model.variables.len()]);
        events.iter().for_each(|event| is_known[event.variable] = true);
        let mut reads_others = condition.reads_date();
        condition.for_each_variable(&mut |it| {
            reads_others |= !is_known[it] && model.variables[it].role == Role::State
        });
        let event =
            |(index, event): (usize, &BasicEvent)| (event.variable, Cases::truth(circuit.variable(index)));
        let given: Vec<_> = events.iter().enumerate().map(event).collect();
        Self::new(model, condition, circuit, given).filter(|_| !reads_others)
    }
}
