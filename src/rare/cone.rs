//! The cone of influence of a payoff: the state variables that can bear on it, and the rules that change them.

use super::expand::Expanded;
use super::payoff::{Accrual, Payoff};
use guardsim_lang::gts::{
    BinaryOp, Branch, Delay, Expr, Flows, Instruction, Law, Model, NaryOp, Role, Transition, TransitionId,
    Type, VariableId,
};
use rustc_hash::FxHashSet;

/// An immediate transition that does the first of at least this many cases is taken as one rule for each.
const MANY_CASES: usize = 3;
/// The most variables that all rules may read together, each counted for every rule that reads it.
const MAX_READS: usize = 20_000_000;

/// What some expressions read, through the assertion.
#[derive(Clone, Default)]
pub struct Reads {
    /// State variables, sorted.
    pub variables: Vec<VariableId>,
    /// Indices into `Flows::components`, sorted.
    pub flows: Vec<usize>,
}

pub struct Wiring {
    pub flows: Flows,
    /// For each flow variable, its component.
    pub components: Vec<Option<usize>>,
}

impl Wiring {
    pub fn new(model: &Model) -> Self {
        let (flows, mut components) = (Flows::new(model), vec![None; model.variables.len()]);
        for (index, component) in flows.components.iter().enumerate() {
            component.variables.iter().for_each(|&flow| components[flow] = Some(index));
        }
        Self { flows, components }
    }

    /// The expression that defines a flow, if one always does.
    pub fn definition<'a>(&self, model: &'a Model, flow: VariableId) -> Option<&'a Expr> {
        let component = &self.flows.components[self.components[flow]?];
        let ([index], false) = (&component.assignments[..], component.is_loop) else { return None };
        let assignment = &model.assertion[*index];
        (assignment.condition.constant_value()?.word() == 1).then_some(&assignment.value)
    }

    pub fn reads<'a>(&self, model: &Model, exprs: impl IntoIterator<Item = &'a Expr>) -> Reads {
        let (mut reads, mut unvisited) = (Reads::default(), Vec::new());
        let (mut seen, mut seen_flows) = (FxHashSet::default(), FxHashSet::default());
        exprs.into_iter().for_each(|expr| expr.for_each_variable(&mut |variable| unvisited.push(variable)));
        while let Some(variable) = unvisited.pop() {
            match self.components[variable] {
                None => reads.variables.extend(seen.insert(variable).then_some(variable)),
                Some(index) if seen_flows.insert(index) => {
                    reads.flows.push(index);
                    for &assignment in &self.flows.components[index].assignments {
                        model.assertion[assignment].for_each_read(&mut |read| unvisited.push(read));
                    }
                }
                Some(_) => {}
            }
        }
        reads.variables.sort_unstable();
        reads.flows.sort_unstable();
        reads
    }
}

/// A transition as the surrogate sees it, or one case of it.
#[derive(Clone)]
pub struct Rule {
    pub id: TransitionId,
    /// Its action assigns variables of the cone only.
    pub transition: Transition,
    /// What a firing earns.
    pub amount: Option<Expr>,
    pub reads: Reads,
    pub writes: Vec<VariableId>,
}

pub fn writes(action: &Instruction) -> Vec<VariableId> {
    let mut targets = Vec::new();
    action.walk(&mut |part| {
        if let Instruction::Assign { target, .. } = part {
            targets.push(*target);
        }
    });
    targets.sort_unstable();
    targets.dedup();
    targets
}

/// The action without its assignments to other variables. `None` if nothing is left.
pub fn prune(action: &Instruction, is_kept: &impl Fn(VariableId) -> bool) -> Option<Instruction> {
    let mut is_used = false;
    let mut part = |part: &Instruction| prune(part, is_kept).inspect(|_| is_used = true);
    let pruned = match action {
        Instruction::Assign { target, .. } => return is_kept(*target).then(|| action.clone()),
        Instruction::Block(parts) => Instruction::Block(parts.iter().filter_map(part).collect()),
        Instruction::Cases(cases, default) => Instruction::Cases(
            cases.iter().map(|case| (case.0.clone(), part(&case.1).unwrap_or(Instruction::SKIP))).collect(),
            Box::new(part(default).unwrap_or(Instruction::SKIP)),
        ),
        Instruction::Choice { branches, weights, span } => {
            let branch = |old: &Branch| Branch {
                weight: old.weight.clone(),
                action: part(&old.action).unwrap_or(Instruction::SKIP),
            };
            Instruction::Choice {
                branches: branches.iter().map(branch).collect(),
                weights: *weights,
                span: span.clone(),
            }
        }
    };
    is_used.then_some(pruned)
}

/// The forms that a transition has in the surrogate.
fn forms(expanded: &Expanded, id: TransitionId, is_paid: bool) -> Vec<Transition> {
    let own = &expanded.model.transitions[id];
    if let Some(stages) = expanded.stages.get(&id) {
        let (span, (stage, last)) = (own.span.clone(), stages.is_last);
        let stage = Expr::variable(stage, Type::Integer, span.clone());
        let is_last = Expr::binary(BinaryOp::Equal, stage, Expr::integer(last), span.clone());
        let delay: Delay = expanded.model.transitions[stages.tick].delay.clone();
        return vec![Transition {
            guard: Expr::nary(NaryOp::And, vec![is_last, own.guard.clone()], span),
            delay,
            ..own.clone()
        }];
    }
    match &own.action {
        // A fault tree is propagated so. Taken whole, this one transition would tie all its gates together.
        Instruction::Cases(cases, default)
            if own.delay.is_immediate()
                && !is_paid
                && cases.len() >= MANY_CASES
                && writes(default).is_empty()
                && own.guard.kind().operands().count() == cases.len()
                && own.guard.kind().operands().zip(cases).all(|(part, case)| part.is_written_as(&case.0)) =>
        {
            let form = |(guard, action): &(Expr, Instruction)| Transition {
                event: own.event,
                guard: guard.clone(),
                delay: own.delay.clone(),
                weight: own.weight.clone(),
                policy: own.policy,
                action: action.clone(),
                span: own.span.clone(),
            };
            cases.iter().map(form).collect()
        }
        _ => vec![own.clone()],
    }
}

pub struct Cone {
    pub variables: Vec<VariableId>,
    /// In the order of the model.
    pub rules: Vec<Rule>,
    /// Whether a delay reads a Real that the cone leaves out. Such an age or a load seldom has the same value twice.
    pub ignores_reals: bool,
}

impl Cone {
    /// `None` if the model is too densely wired to look into.
    pub fn new(expanded: &Expanded, wiring: &Wiring, payoff: &Payoff) -> Option<Self> {
        let model = &expanded.model;
        let mut amounts = vec![None; model.events.len()];
        for term in &payoff.terms {
            if let Accrual::Firings(paid) = &term.accrual {
                paid.iter().for_each(|(event, amount)| amounts[*event] = Some(amount.clone()));
            }
        }
        let (mut rules, mut writers) = (Vec::new(), vec![Vec::new(); model.variables.len()]);
        for (id, own) in model.transitions.iter().enumerate() {
            for transition in forms(expanded, id, amounts[own.event].is_some()) {
                writes(&transition.action).into_iter().for_each(|target| writers[target].push(rules.len()));
                let (amount, reads, writes) = (amounts[own.event].clone(), Reads::default(), Vec::new());
                rules.push(Rule { id, transition, amount, reads, writes });
            }
        }
        let (mut is_inside, mut is_used) = (vec![false; model.variables.len()], vec![false; rules.len()]);
        let mut unvisited =
            wiring.reads(model, payoff.terms.iter().flat_map(|term| term.watched())).variables;
        let (mut work, mut skipped) = (0, Vec::new());
        let mut include = |rule: &Rule, unvisited: &mut Vec<VariableId>| {
            let Transition { guard, weight, delay, .. } = &rule.transition;
            unvisited.extend(wiring.reads(model, [guard, weight].into_iter().chain(&rule.amount)).variables);
            for variable in wiring.reads(model, &delay.arguments).variables {
                if model.variables[variable].ty == Type::Real { &mut skipped } else { &mut *unvisited }
                    .push(variable);
            }
        };
        // The steps of discrete time all compete, so each bears on the pace of the others.
        for (rule, is_used) in rules.iter().zip(&mut is_used) {
            if rule.amount.is_some() || rule.transition.delay.law == Law::Step {
                *is_used = true;
                include(rule, &mut unvisited);
            }
        }
        while let Some(variable) = unvisited.pop() {
            work += 1;
            if work > MAX_READS {
                return None;
            } else if std::mem::replace(&mut is_inside[variable], true) {
                continue;
            }
            for &index in &writers[variable] {
                if !std::mem::replace(&mut is_used[index], true) {
                    include(&rules[index], &mut unvisited);
                }
                if let Some(action) = prune(&rules[index].transition.action, &|target| target == variable) {
                    let mut exprs = Vec::new();
                    action.for_each_expr(&mut |expr| exprs.push(expr));
                    unvisited.extend(wiring.reads(model, exprs).variables);
                }
            }
        }
        let finish = |(mut rule, _): (Rule, bool)| {
            let own = &mut rule.transition;
            own.action = prune(&own.action, &|target| is_inside[target]).unwrap_or(Instruction::SKIP);
            let mut exprs: Vec<_> =
                [&own.guard, &own.weight].into_iter().chain(&own.delay.arguments).collect();
            own.action.for_each_expr(&mut |expr| exprs.push(expr));
            rule.reads = wiring.reads(model, exprs.into_iter().chain(&rule.amount));
            rule.reads.variables.retain(|&variable| is_inside[variable]);
            rule.writes = writes(&own.action);
            rule
        };
        let rules = rules.into_iter().zip(is_used).filter(|it| it.1).map(finish).collect();
        let is_state = |id: &VariableId| is_inside[*id] && model.variables[*id].role == Role::State;
        let ignores_reals =
            skipped.iter().any(|&variable| !is_inside[variable] && !writers[variable].is_empty());
        Some(Self { variables: (0..is_inside.len()).filter(is_state).collect(), rules, ignores_reals })
    }
}
