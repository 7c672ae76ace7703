//! A flat model made of some of the variables and transitions of another.

use guardsim_lang::gts::*;
use rustc_hash::FxHashMap;

/// Copies pieces of `whole` into a model of its own, with the variables that they mention. Parameters become
/// constants.
pub struct Slicer<'a> {
    whole: &'a Model,
    pub model: &'a mut Model,
    /// The value of each variable that never changes.
    fixed: &'a dyn Fn(VariableId) -> Option<Word>,
    variables: FxHashMap<VariableId, VariableId>,
    /// The variables of `whole` in the order that they were taken.
    pub taken: Vec<VariableId>,
}

/// A model with nothing in it yet, for pieces of this one.
pub fn blank(whole: &Model) -> Model {
    Model {
        name: whole.name.clone(),
        time: whole.time,
        symbols: whole.symbols.clone(),
        domains: whole.domains.clone(),
        ..Model::default()
    }
}

/// The variables that an action may assign.
pub fn written(action: &Instruction) -> Vec<VariableId> {
    let mut targets = Vec::new();
    action.walk(&mut |it| {
        targets.extend(if let Instruction::Assign { target, .. } = it { Some(*target) } else { None })
    });
    targets
}

/// The same action with each assignment replaced.
pub fn map_assignments(
    action: &Instruction,
    map: &mut impl FnMut(VariableId, &Expr, &Instruction) -> Instruction,
) -> Instruction {
    match action {
        Instruction::Assign { target, value, .. } => map(*target, value, action),
        Instruction::Block(parts) => {
            Instruction::Block(parts.iter().map(|it| map_assignments(it, map)).collect())
        }
        Instruction::Cases(cases, default) => Instruction::Cases(
            cases.iter().map(|case| (case.0.clone(), map_assignments(&case.1, map))).collect(),
            Box::new(map_assignments(default, map)),
        ),
        Instruction::Choice { branches, weights, span } => {
            let branch =
                |it: &Branch| Branch { weight: it.weight.clone(), action: map_assignments(&it.action, map) };
            Instruction::Choice {
                branches: branches.iter().map(branch).collect(),
                weights: *weights,
                span: span.clone(),
            }
        }
    }
}

/// Adds a state variable that starts false, or 0, and returns it.
pub fn add_variable(model: &mut Model, name: String, ty: Type) -> VariableId {
    let (role, initial, span) = (Role::State, Value::from_word(ty, 0), Default::default());
    model.variables.push(Variable {
        name,
        role,
        ty,
        domain: None,
        range: None,
        initial,
        initial_definition: None,
        span,
    });
    model.variables.len() - 1
}

impl<'a> Slicer<'a> {
    pub fn new(
        whole: &'a Model,
        model: &'a mut Model,
        fixed: &'a dyn Fn(VariableId) -> Option<Word>,
    ) -> Self {
        Self { whole, model, fixed, variables: FxHashMap::default(), taken: Vec::new() }
    }

    pub fn variable(&mut self, variable: VariableId) -> VariableId {
        *self.variables.entry(variable).or_insert_with(|| {
            self.model
                .variables
                .push(Variable { initial_definition: None, ..self.whole.variables[variable].clone() });
            self.taken.push(variable);
            self.model.variables.len() - 1
        })
    }

    pub fn expr(&mut self, expr: &Expr) -> Expr {
        let (ty, span) = (expr.ty(), expr.span().clone());
        match *expr.kind() {
            ExprKind::Parameter(_, value) => Expr::constant(value, span),
            ExprKind::Variable(variable) => match (self.fixed)(variable) {
                Some(word) => Expr::constant(Value::from_word(ty, word), span),
                None => Expr::variable(self.variable(variable), ty, span),
            },
            _ => expr.map_operands(|operand| self.expr(operand)),
        }
    }

    /// Assignments to the variables that are not wanted are dropped.
    pub fn transition(&mut self, transition: &Transition, is_wanted: impl Fn(VariableId) -> bool) {
        let kept = map_assignments(&transition.action, &mut |target, _, own| {
            if is_wanted(target) { own.clone() } else { Instruction::SKIP }
        });
        let action = map_assignments(&kept.map_exprs(&mut |it| self.expr(it)), &mut |target, value, own| {
            let Instruction::Assign { span, .. } = own else { unreachable!("only assignments are mapped") };
            Instruction::Assign { target: self.variable(target), value: value.clone(), span: span.clone() }
        });
        let arguments = transition.delay.arguments.iter().map(|it| self.expr(it)).collect();
        let (guard, weight) = (self.expr(&transition.guard), self.expr(&transition.weight));
        let (delay, event) = (Delay { arguments, ..transition.delay.clone() }, self.model.events.len());
        self.model.events.push(self.whole.events[transition.event].clone());
        self.model.transitions.push(Transition { event, guard, delay, weight, action, ..transition.clone() });
    }

    pub fn assignment(&mut self, assignment: &FlowAssignment) {
        let (condition, value) = (self.expr(&assignment.condition), self.expr(&assignment.value));
        let target = self.variable(assignment.target);
        self.model.assertion.push(FlowAssignment { condition, target, value, span: assignment.span.clone() });
    }
}
