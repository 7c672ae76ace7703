//! Random flat models, of all the sizes and forms for which the plan has a special way.

use crate::simulate::Observed;
use guardsim_lang::gts::*;
use guardsim_lang::source::Span;
use rand::{RngExt, SeedableRng};

pub struct Generator {
    random: rand_pcg::Pcg64Mcg,
    model: Model,
    /// Expressions read the variables below this.
    visible: usize,
    /// Whether faults are put in on purpose.
    is_risky: bool,
}

fn no_span() -> Span {
    Span::default()
}

impl Generator {
    fn below(&mut self, count: usize) -> usize {
        self.random.random_range(0..count)
    }

    fn pick<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    fn value(&mut self, ty: Type) -> Value {
        match ty {
            Type::Boolean => Value::Boolean(self.below(2) == 0),
            Type::Real => Value::Real(self.pick(&[0.0, 0.1, 1.0, 2.5])),
            _ => Value::Integer(self.below(4) as i64),
        }
    }

    fn read(&self, variable: VariableId) -> Expr {
        Expr::variable(variable, self.model.variables[variable].ty, no_span())
    }

    /// The first variables are read most, so that they have many readers.
    fn variable(&mut self, ty: Type, among: usize) -> Option<VariableId> {
        let among = if self.below(4) == 0 { among.min(3) } else { among };
        (0..12)
            .map(|_| self.below(among))
            .collect::<Vec<_>>()
            .into_iter()
            .find(|&id| self.model.variables[id].ty == ty)
    }

    fn expr(&mut self, ty: Type, depth: usize) -> Expr {
        if depth == 0 {
            let variable = self.variable(ty, self.visible).filter(|_| self.below(5) > 0);
            return variable
                .map(|id| self.read(id))
                .unwrap_or_else(|| Expr::constant(self.value(ty), no_span()));
        }
        let (depth, count) = (self.below(depth), self.pick(&[2, 2, 2, 3, 9, 20]));
        let several = |this: &mut Self, ty| (0..count).map(|_| this.expr(ty, depth)).collect();
        let (op, operands) = match (ty, self.below(7)) {
            (_, 0) => {
                let cases = (0..1 + self.below(3))
                    .map(|_| (self.expr(Type::Boolean, depth), self.expr(ty, depth)))
                    .collect();
                return Expr::cases(cases, self.expr(ty, depth), no_span());
            }
            (Type::Boolean, 1) => return self.expr(ty, depth).negated(),
            (Type::Boolean, 2..5) => {
                let (op, ty) = (
                    self.pick(&[BinaryOp::Equal, BinaryOp::NotEqual, BinaryOp::Less, BinaryOp::GreaterEqual]),
                    self.pick(&[Type::Integer, Type::Real]),
                );
                return Expr::binary(op, self.expr(ty, depth), self.expr(ty, 0), no_span());
            }
            (Type::Boolean, _) => (self.pick(&[NaryOp::And, NaryOp::Or, NaryOp::Or]), several(self, ty)),
            (Type::Real, 1) => {
                // A division that only its condition keeps from a fault.
                let divisor = self.expr(Type::Integer, 0);
                let quotient =
                    Expr::binary(BinaryOp::Divide, self.expr(ty, depth), divisor.clone(), no_span());
                let is_safe = Expr::binary(
                    BinaryOp::NotEqual,
                    divisor,
                    Expr::integer((self.is_risky && self.below(9) == 0).into()),
                    no_span(),
                );
                return Expr::cases(vec![(is_safe, quotient)], Expr::real(1.0), no_span());
            }
            (Type::Real, 2) => return self.expr(Type::Integer, depth).to_real(),
            (Type::Integer, 1 | 2) => (NaryOp::Count, several(self, Type::Boolean)),
            _ => (self.pick(&[NaryOp::Sum, NaryOp::Sum, NaryOp::Min, NaryOp::Max]), several(self, ty)),
        };
        Expr::nary(op, operands, no_span())
    }

    /// Keeps values small, so that nothing overflows.
    fn bounded(&mut self, ty: Type, depth: usize) -> Expr {
        match (ty, self.expr(ty, depth)) {
            (Type::Integer, value) if value.reads_state() => {
                Expr::binary(BinaryOp::Modulo, value, Expr::integer(4), no_span())
            }
            (Type::Real, value) => Expr::nary(NaryOp::Min, vec![value, Expr::real(3.0)], no_span()),
            (_, value) => value,
        }
    }

    /// Sibling instructions get different `targets`, unless a conflict is wanted.
    fn action(&mut self, targets: &[VariableId], depth: usize) -> Instruction {
        let inner = |this: &mut Self| this.action(targets, depth - 1);
        match self.below(if depth == 0 { 1 } else { 5 }) {
            0 => {
                let (target, depth) = (self.pick(targets), self.below(3));
                Instruction::Assign {
                    target,
                    value: self.bounded(self.model.variables[target].ty, depth),
                    span: no_span(),
                }
            }
            1 => Instruction::Cases(
                (0..1 + self.below(2)).map(|_| (self.expr(Type::Boolean, 1), inner(self))).collect(),
                Box::new(inner(self)),
            ),
            2 if self.below(2) == 0 => {
                let toss = |this: &mut Self, chance: f64, targets| Instruction::Choice {
                    branches: vec![
                        Branch { weight: Expr::real(chance), action: this.action(targets, 0) },
                        Branch { weight: Expr::real(1.0 - chance), action: Instruction::SKIP },
                    ],
                    weights: Weights::Probabilities,
                    span: no_span(),
                };
                let tosses = targets.chunks(targets.len().div_ceil(2)).zip([0.1, 0.6]);
                Instruction::Block(tosses.map(|(part, chance)| toss(self, chance, part)).collect())
            }
            2 => {
                let varying = self.bounded(Type::Real, 1);
                let (weights, first) = if self.below(2) == 0 {
                    (Weights::Relative, varying)
                } else {
                    (Weights::Probabilities, Expr::real(0.7))
                };
                let branches = [first, Expr::real(0.2), Expr::real(0.1)]
                    .map(|weight| Branch { weight, action: self.action(targets, 0) });
                Instruction::Choice { branches: branches.into(), weights, span: no_span() }
            }
            _ if self.is_risky && self.below(4) == 0 => Instruction::Block(vec![inner(self), inner(self)]),
            _ => Instruction::Block(
                targets.chunks(targets.len().div_ceil(2)).map(|part| self.action(part, depth - 1)).collect(),
            ),
        }
    }

    fn delay(&mut self, rates: usize) -> Delay {
        let constant = |law, arguments: &[f64]| {
            Delay::new(law, &arguments.iter().map(|&x| Expr::real(x)).collect::<Vec<_>>(), no_span())
        };
        match self.below(12) {
            _ if self.model.time == Time::Discrete => constant(Law::Step, &[]),
            0..4 => constant(Law::Exponential, &[0.25 * self.below(rates) as f64]),
            4 | 5 => Delay::new(
                self.pick(&[Law::Exponential, Law::Exponential, Law::Dirac]),
                &[self.bounded(Type::Real, 2)],
                no_span(),
            ),
            // Several transitions get this very rate.
            6 if self.model.variables[0].ty == Type::Boolean => Delay::new(
                Law::Exponential,
                &[Expr::cases(vec![(self.read(0), Expr::real(2.0))], Expr::real(0.5), no_span())],
                no_span(),
            ),
            6..9 => constant(Law::Dirac, &[self.pick(&[0.5, 1.0, 1.0, 2.0])]),
            9 => constant(self.pick(&[Law::Uniform, Law::Weibull, Law::Gamma, Law::Lognormal]), &[0.5, 2.0]),
            10 => constant(Law::Constant, &[0.3]),
            _ => constant(Law::Curve, &[0.1, 0.2, 1.0, 0.5, 1.0, 0.9]),
        }
    }

    fn transition(&mut self, states: usize, rates: usize) -> Transition {
        let mut targets: Vec<_> = (0..1 + self.below(4)).map(|_| self.below(states)).collect();
        targets.sort_unstable();
        targets.dedup();
        let depth = self.below(3);
        let (mut guard, mut action, mut delay) =
            (self.expr(Type::Boolean, depth), self.action(&targets, 2), self.delay(rates));
        // Most real transitions leave the mode that their guard tests.
        if let Some(mode) =
            self.variable(Type::Integer, states).filter(|mode| !targets.contains(mode) && self.below(4) > 0)
        {
            let from = self.below(4) as i64;
            let in_mode = Expr::binary(BinaryOp::Equal, self.read(mode), Expr::integer(from), no_span());
            guard = Expr::nary(NaryOp::And, vec![in_mode, guard], no_span());
            action = Instruction::Block(vec![
                Instruction::Assign { target: mode, value: Expr::integer((from + 1) % 4), span: no_span() },
                action,
            ]);
            delay = if self.below(5) == 0 { Delay::immediate() } else { delay };
        }
        let weight = if self.below(8) == 0 {
            self.bounded(Type::Real, 1)
        } else {
            Expr::real(self.pick(&[1.0, 1.0, 2.0, 0.0]))
        };
        let policy = self.pick(&[Policy::Restart, Policy::Restart, Policy::Restart, Policy::Memory]);
        Transition { event: 0, guard, delay, weight, policy, action, span: no_span() }
    }

    fn flow(&mut self, target: VariableId) {
        let (ty, depth) = (self.model.variables[target].ty, self.below(3));
        let is_in_loop = ty == Type::Boolean && self.below(3) == 0;
        let mut parts = vec![(Expr::boolean(true), self.bounded(ty, depth))];
        if is_in_loop {
            // Only ever true, so it has a solution whatever else it reads; unless a conflict is wanted.
            let last = self.model.variables.len().min(target + 6);
            let mut other = || {
                Some(target + self.below(last - target))
                    .filter(|&id| self.model.variables[id].ty == ty)
                    .unwrap_or(target)
            };
            let links = [other(), other()].map(|id| self.read(id));
            let value = if self.is_risky { self.expr(ty, 0) } else { Expr::boolean(true) };
            parts = vec![(
                Expr::nary(NaryOp::Or, vec![links[0].clone(), parts[0].1.clone()], no_span()),
                Expr::boolean(true),
            )];
            parts.push((Expr::nary(NaryOp::And, vec![links[1].clone(), self.expr(ty, 0)], no_span()), value));
            self.model.variables[target].initial = Value::Boolean(!self.is_risky);
        } else if self.below(3) == 0 {
            parts[0].0 = self.expr(Type::Boolean, 1);
            let otherwise = if self.is_risky { self.expr(Type::Boolean, 1) } else { parts[0].0.negated() };
            parts.push((otherwise, self.bounded(ty, 1)));
        }
        self.model.assertion.extend(parts.into_iter().map(|(condition, value)| FlowAssignment {
            condition,
            target,
            value,
            span: no_span(),
        }));
    }

    pub fn model(seed: u64) -> (Model, Observed) {
        let mut this = Self {
            random: rand_pcg::Pcg64Mcg::seed_from_u64(seed),
            model: Model::default(),
            visible: 0,
            is_risky: seed % 4 == 1,
        };
        let size = this.pick(&[3, 3, 5, 5, 8, 8, 8, 16, 16, 50]);
        let (states, flows) = (2 + this.below(size), this.below(size));
        this.model.time = if this.below(8) == 0 { Time::Discrete } else { Time::Continuous };
        for index in 0..states + flows {
            let (ty, role) = (
                this.pick(&[Type::Boolean, Type::Boolean, Type::Integer, Type::Integer, Type::Real]),
                if index < states { Role::State } else { Role::Flow },
            );
            let range = (ty == Type::Integer && role == Role::State)
                .then_some((0, if this.is_risky && this.below(9) == 0 { 2 } else { 3 }));
            let initial = this.value(ty);
            this.model.variables.push(Variable {
                name: format!("v{index}"),
                role,
                ty,
                domain: None,
                range,
                initial,
                initial_definition: None,
                span: no_span(),
            });
        }
        for target in states..states + flows {
            this.visible = target;
            this.flow(target);
        }
        this.visible = states + flows;
        let rates = this.pick(&[3, 40]);
        for event in 0..2 * size {
            this.model.events.push(Event { name: format!("e{event}"), span: no_span() });
            let transition = this.transition(states, rates);
            this.model.transitions.push(Transition { event, ..transition });
        }
        let watches = (0..1 + this.below(size))
            .map(|index| this.expr([Type::Boolean, Type::Real][index % 2], 3))
            .collect();
        (this.model, Observed { watches, ..Observed::default() })
    }
}
