//! Units of a module that can be swapped without changing the model or the payoff, as the pumps of an array that share
//! a crew. A chain then needs one state for all the orders of their values, which is called lumping.
//!
//! Units are guessed from the flat names, and checked on the expressions. A swap and a rotation make up all permutations.

use super::chain::{Source, equivalent_rate};
use super::cone::Rule;
use super::modules::Module;
use super::payoff::Payoff;
use super::surrogate::is_continuous;
use crate::simulate::mix;
use guardsim_lang::gts::{Expr, ExprKind, Instruction, Model, NaryOp, TransitionId, VariableId, Word};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::collections::BTreeMap;
use std::hash::{BuildHasher, Hash};

const MIN_UNITS: usize = 3;
/// The most parts of a name that a unit's has, and the most classes that are checked.
const MAX_DEPTH: usize = 3;
const MAX_TRIED: usize = 16;

/// Its variables and its rules, in the order of the model.
#[derive(Clone, Default)]
struct Unit {
    variables: Vec<VariableId>,
    rules: Vec<usize>,
}

pub struct Class {
    /// For each unit.
    variables: Vec<Vec<VariableId>>,
    pub transitions: Vec<Vec<TransitionId>>,
    /// The initial values of any unit.
    usual: Vec<Word>,
    /// The units of the classes before it.
    first: usize,
}

/// An *order* lists, class after class, the unit that stands at each place of a sorted state.
#[derive(Default)]
pub struct Symmetry {
    pub classes: Vec<Class>,
    /// The class, the unit and the index in it of each transition of a unit.
    places: FxHashMap<TransitionId, [usize; 3]>,
}

fn hash(value: impl Hash) -> u64 {
    mix(FxBuildHasher.hash_one(value))
}

/// Hashes that are equal for expressions that differ only in the order of commuting operands.
struct Hashes(FxHashMap<VariableId, u64>);

impl Hashes {
    /// Each variable is read as the one that `moved` gives for it. `flows` are components, in order.
    fn new(source: Source, flows: &[usize], moved: impl Iterator<Item = (VariableId, VariableId)>) -> Self {
        let (mut this, model) =
            (Self(moved.map(|(from, to)| (from, hash(to))).collect()), &source.expanded.model);
        for component in flows.iter().map(|&flow| &source.wiring.flows.components[flow]) {
            let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);
            let all = assignments
                .map(|it| hash([&it.condition, &it.value].map(|it| this.of(it))))
                .fold(0, u64::wrapping_add);
            for &flow in &component.variables {
                this.0.insert(
                    flow,
                    hash((all, model.variables[flow].initial.word(), component.is_loop.then_some(flow))),
                );
            }
        }
        this
    }

    fn variable(&self, variable: VariableId) -> u64 {
        self.0.get(&variable).copied().unwrap_or_else(|| hash(variable))
    }

    /// The sum over the operands of an operator, and those of the same operator among them.
    fn operands(&self, op: NaryOp, operands: &[Expr]) -> u64 {
        let each = operands.iter().map(|operand| match operand.kind() {
            ExprKind::Nary(inner, more) if *inner == op && op != NaryOp::Count => self.operands(op, more),
            _ => self.of(operand),
        });
        each.fold(0, u64::wrapping_add)
    }

    fn of(&self, expr: &Expr) -> u64 {
        let ordered = || expr.kind().operands().fold(0, |all, operand| hash((all, self.of(operand))));
        match expr.kind() {
            _ if !expr.reads_state() => hash((0, expr.eval(&[]).ok())),
            ExprKind::Variable(variable) => self.variable(*variable),
            ExprKind::Nary(op, operands) => hash((1, *op as u8, self.operands(*op, operands))),
            ExprKind::Unary(op, _) => hash((2, *op as u8, ordered())),
            ExprKind::Binary(op, ..) => hash((3, *op as u8, ordered())),
            ExprKind::Cases(..) => hash((4, ordered())),
            _ => hash((5, expr.identity())),
        }
    }

    fn of_action(&self, action: &Instruction) -> u64 {
        let chain = |all, (condition, action)| hash((all, self.of(condition), self.of_action(action)));
        match action {
            Instruction::Assign { target, value, .. } => hash((self.variable(*target), self.of(value))),
            Instruction::Block(parts) => parts.iter().map(|it| self.of_action(it)).fold(0, u64::wrapping_add),
            Instruction::Cases(cases, default) => {
                cases.iter().map(|it| (&it.0, &it.1)).fold(self.of_action(default), chain)
            }
            Instruction::Choice { branches, .. } => {
                branches.iter().map(|it| (&it.weight, &it.action)).fold(1, chain)
            }
        }
    }

    fn of_rule(&self, rule: &Rule, horizon: f64) -> u64 {
        let own = &rule.transition;
        let read = own.delay.arguments.iter().filter(|_| own.delay.reads_state());
        let exprs = [&own.guard, &own.weight].into_iter().chain(read).chain(&rule.amount);
        exprs.fold(hash((pace(rule, horizon), self.of_action(&own.action))), |all, it| {
            hash((all, self.of(it)))
        })
    }
}

/// Equal for delays that the surrogate may take for one another: the rates of continuous ones lie within a factor of 2.
fn pace(rule: &Rule, horizon: f64) -> u64 {
    let (delay, policy) = (&rule.transition.delay, rule.transition.policy as u8);
    let arguments = delay.constant_arguments().map(|all| match is_continuous(delay.law, &all) {
        true => vec![equivalent_rate(delay.law, &all, horizon).to_bits() >> 52],
        false => all.into_iter().map(f64::to_bits).collect(),
    });
    hash((delay.law, policy, arguments))
}

/// The first parts of a flat name, and the rest.
fn split_name(model: &Model, variable: VariableId, depth: usize) -> Option<(&str, &str)> {
    let (name, mut is_quoted) = (model.variables[variable].name.trim_start_matches('('), false);
    let is_dot = |character| {
        is_quoted ^= character == '\'';
        character == '.' && !is_quoted
    };
    name.match_indices(is_dot).nth(depth).map(|(at, _)| name.split_at(at))
}

/// The units at a depth, in groups that have like names and delays. Those that are `taken` are left out.
fn guesses(source: Source, module: &Module, depth: usize, taken: &Symmetry) -> Vec<Vec<(String, Unit)>> {
    let model = &source.expanded.model;
    let owner = |variable| Some(split_name(model, variable, depth)?.0);
    let mut units = BTreeMap::<&str, Unit>::new();
    for &variable in &module.variables {
        owner(variable).into_iter().for_each(|name| units.entry(name).or_default().variables.push(variable));
    }
    for &index in &module.rules {
        let rule = &source.rules[index];
        let name = model.event_name(rule.id);
        let is_own = |unit: &&str| name.strip_prefix(unit).is_some_and(|rest| rest.starts_with('.'));
        if let Some(unit) =
            rule.writes.iter().filter_map(|&it| owner(it)).find(is_own).and_then(|it| units.get_mut(it))
        {
            unit.rules.push(index);
        }
    }
    let mut groups = BTreeMap::<u64, Vec<_>>::new();
    for (name, unit) in units {
        let parts: Vec<_> = unit
            .variables
            .iter()
            .map(|&it| (split_name(model, it, depth).map(|it| it.1), source.initial[it]))
            .collect();
        let paces: Vec<_> = unit.rules.iter().map(|&it| pace(&source.rules[it], source.horizon)).collect();
        if !paces.is_empty() && unit.rules.iter().all(|&it| !taken.places.contains_key(&source.rules[it].id))
        {
            groups
                .entry(hash((parts, paces)))
                .or_default()
                .push((name.replace(|it: char| it.is_ascii_digit(), ""), unit));
        }
    }
    groups.into_values().collect()
}

impl Symmetry {
    pub fn find(source: Source, module: &Module, payoff: &Payoff) -> Self {
        let (mut this, mut tried) = (Self::default(), 0);
        let watched: Vec<_> = payoff.terms.iter().flat_map(|term| term.watched()).collect();
        let mut flows = source.wiring.reads(&source.expanded.model, watched.iter().copied()).flows;
        flows.extend(module.rules.iter().flat_map(|&rule| &source.rules[rule].reads.flows));
        flows.sort_unstable();
        flows.dedup();
        let mut plain = None;
        let mut holds = |units: &[&Unit], next: &dyn Fn(usize) -> usize| {
            let pairs = || (0..units.len()).map(|index| (units[index], units[next(index)]));
            let variables =
                pairs().flat_map(|(a, b)| a.variables.iter().copied().zip(b.variables.iter().copied()));
            let rules: FxHashMap<_, _> = pairs().flat_map(|(a, b)| a.rules.iter().zip(&b.rules)).collect();
            let plain = &*plain.get_or_insert_with(|| Hashes::new(source, &flows, std::iter::empty()));
            let moved = Hashes::new(source, &flows, variables);
            let is_kept = |rule: &usize| {
                let image = &source.rules[*rules.get(rule).copied().unwrap_or(rule)];
                moved.of_rule(&source.rules[*rule], source.horizon) == plain.of_rule(image, source.horizon)
            };
            watched.iter().all(|it| moved.of(it) == plain.of(it)) && module.rules.iter().all(is_kept)
        };
        let mut take = |this: &mut Self, named: &[(String, Unit)]| {
            let (units, count) = (Vec::from_iter(named.iter().map(|it| &it.1)), named.len());
            tried += usize::from(count >= MIN_UNITS);
            let is_class = count >= MIN_UNITS
                && tried <= MAX_TRIED
                && holds(&units, &|index| (index + 1) % count)
                && holds(&units, &|index| if index < 2 { 1 - index } else { index });
            is_class.then(|| this.add(source, &units)).is_some()
        };
        for depth in 0..MAX_DEPTH {
            for mut group in guesses(source, module, depth, &this) {
                // Where like units play different parts, those whose names differ only by a number may play the same.
                if !take(&mut this, &group) {
                    group.sort_by_cached_key(|it| it.0.clone());
                    let stems = group.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() < group.len());
                    stems.for_each(|same| _ = take(&mut this, same));
                }
            }
        }
        this
    }

    fn add(&mut self, source: Source, units: &[&Unit]) {
        let transitions = |unit: &&Unit| Vec::from_iter(unit.rules.iter().map(|&it| source.rules[it].id));
        let class = Class {
            variables: units.iter().map(|unit| unit.variables.clone()).collect(),
            transitions: units.iter().map(transitions).collect(),
            usual: units[0].variables.iter().map(|&it| source.initial[it]).collect(),
            first: self.units(),
        };
        for (unit, own) in class.transitions.iter().enumerate() {
            self.places
                .extend(own.iter().enumerate().map(|(index, &id)| (id, [self.classes.len(), unit, index])));
        }
        self.classes.push(class);
    }

    pub fn is_empty(&self) -> bool {
        self.classes.is_empty()
    }

    /// The length of an order.
    pub fn units(&self) -> usize {
        self.classes.last().map_or(0, |class| class.first + class.variables.len())
    }

    /// Writes the state with the values of each class sorted, those of the unusual units first, and its order.
    pub fn sort(&self, state: &[Word], sorted: &mut Vec<Word>, order: &mut Vec<u32>) {
        state.clone_into(sorted);
        order.clear();
        for Class { variables, usual, first, .. } in &self.classes {
            let values = |unit: u32| variables[unit as usize].iter().map(|&variable| state[variable]);
            let is_usual = |&unit: &u32| values(unit).eq(usual.iter().copied());
            order.extend((0..variables.len() as u32).filter(|unit| !is_usual(unit)));
            order[*first..].sort_unstable_by(|&a, &b| values(b).cmp(values(a)).then(a.cmp(&b)));
            order.extend((0..variables.len() as u32).filter(is_usual));
            for (place, &unit) in variables.iter().zip(&order[*first..]) {
                place.iter().zip(values(unit)).for_each(|(&variable, value)| sorted[variable] = value);
            }
        }
    }

    /// The transition of the sorted state that stands for one of a history.
    pub fn sorted(&self, transition: TransitionId, order: &[u32]) -> TransitionId {
        self.of_unit(transition, |class, unit| {
            order[class.first..].iter().position(|&it| it as usize == unit).unwrap_or(unit)
        })
    }

    /// The reverse.
    pub fn real(&self, transition: TransitionId, order: &[u32]) -> TransitionId {
        self.of_unit(transition, |class, place| order[class.first + place] as usize)
    }

    /// The like transition of the first unit of its class.
    pub fn first(&self, transition: TransitionId) -> TransitionId {
        self.of_unit(transition, |_, _| 0)
    }

    #[inline]
    fn of_unit(&self, transition: TransitionId, unit: impl Fn(&Class, usize) -> usize) -> TransitionId {
        self.places.get(&transition).map_or(transition, |&[class, own, index]| {
            self.classes[class].transitions[unit(&self.classes[class], own)][index]
        })
    }

    /// The transition and those that are like it in the other units of its class.
    pub fn siblings(&self, transition: TransitionId) -> Vec<TransitionId> {
        self.places.get(&transition).map_or(vec![transition], |&[class, _, index]| {
            self.classes[class].transitions.iter().map(|unit| unit[index]).collect()
        })
    }
}
