//! From the syntax of a model to the flat model.

use super::expression::{self, Checked, Scope};
use super::moves::{self, Behaviour, Move, block, is_literal};
use super::names::{Meaning, Names, Renaming, circular, declared_twice};
use super::parse::type_name;
use super::syntax::{self, Assignment, Command, Item, Module, Process, RewardItem, Tree};
use crate::frontend::Options;
use crate::gts::range::{Evaluator, Range as Values};
use crate::gts::*;
use crate::source::{Diagnostic, Diagnostics, Severity, Source, Span};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};
use std::rc::Rc;

/// The most bytes of commands, once renamed modules are copied out.
const MAX_TEXT: usize = 64 << 20;

/// The expression nodes that may be evaluated to show that an `init` block has a single state.
const MAX_INIT_WORK: u64 = 20_000_000;

/// A module as written, or a copy of one.
struct Instance<'a> {
    name: &'a Span,
    variables: &'a [syntax::Variable],
    commands: &'a [Command],
    renaming: Renaming<'a>,
}

/// The text of each command that has a warning, by its address, and the message.
type Warned = FxHashSet<(*const u8, String)>;

struct Flattener<'a> {
    names: Names<'a>,
    model: Model,
    warnings: Diagnostics,
    warned: Warned,
    /// Global variables come first.
    globals: usize,
}

pub fn flatten(
    tree: &Tree,
    items: &[Item],
    first: &Source,
    options: &Options,
) -> Checked<(Model, Diagnostics)> {
    let stem = std::path::Path::new(first.name()).file_stem().unwrap_or_default();
    let model = Model { name: stem.to_string_lossy().into(), time: time(items, first)?, ..Model::default() };
    let names = Names::new(tree, &options.settings);
    let mut flattener =
        Flattener { names, model, warnings: Diagnostics::default(), warned: Warned::default(), globals: 0 };
    let instances = instances(items)?;
    if instances.is_empty() {
        return Err(Diagnostic::error(format!("`{}` has no module", first.name())));
    }
    flattener.definitions(items, options)?;
    let owned = flattener.variables(items, &instances)?;
    flattener.observers(items)?;
    let mut modules = Vec::new();
    for (instance, owned) in instances.iter().zip(owned) {
        modules.push((instance.name, flattener.module(instance, owned)?));
    }
    let events = flattener.transitions(items, modules)?;
    flattener.rewards(items, &events)?;
    flattener.model.parameters = flattener.names.parameters;
    Ok((flattener.model, flattener.warnings))
}

fn time(items: &[Item], first: &Source) -> Checked<Time> {
    let words = items.iter().filter_map(|item| if let Item::Type(word) = item { Some(word) } else { None });
    match only(words, |word| word, "type")? {
        Some(word) if type_name(word) == "DTMC" => Ok(Time::Discrete),
        Some(_) => Ok(Time::Continuous),
        None if items.is_empty() => Err(Diagnostic::error(format!("`{}` holds no model", first.name()))),
        None => {
            Err(Diagnostic::error("a model that does not give its type is a Markov decision process (MDP)")
                .at(&first.span(0..0))
                .help("only `dtmc` and `ctmc` models can be read; if this is one, start it with that word"))
        }
    }
}

/// What a model may have once at most.
fn only<'a, T>(
    mut all: impl Iterator<Item = T>,
    span: impl Fn(&T) -> &'a Span,
    what: &str,
) -> Checked<Option<T>> {
    match (all.next(), all.next()) {
        (Some(first), Some(second)) => Err(Diagnostic::error(format!("a model has only one {what}"))
            .at(span(&second))
            .label(span(&first), "first here")),
        (first, _) => Ok(first),
    }
}

fn instances(items: &[Item]) -> Checked<Vec<Instance<'_>>> {
    let modules = || {
        items
            .iter()
            .filter_map(|item| if let Item::Module(name, body) = item { Some((name, body)) } else { None })
    };
    let mut by_name = FxHashMap::default();
    for (name, body) in modules() {
        if let Some((first, _)) = by_name.insert(name.text(), (name, body)) {
            return Err(declared_twice("the module", name, first));
        }
    }
    let (mut instances, mut text) = (Vec::new(), 0);
    for (name, mut body) in modules() {
        let mut renaming = FxHashMap::<&str, &Span>::default();
        let mut through = FxHashSet::default();
        let (variables, commands) = loop {
            let (base, pairs) = match body {
                Module::Written(variables, commands) => break (variables, commands),
                Module::Renamed(base, pairs) => (base, pairs),
            };
            if !through.insert(base.text()) {
                return Err(circular(base));
            }
            if through.len() > MAX_DEPTH as usize {
                let message = format!("this module is a copy of copies, more than {MAX_DEPTH} deep");
                return Err(Diagnostic::error(message).at(name).help("rename the first module each time"));
            }
            let mut inner = FxHashMap::default();
            for (old, new) in pairs {
                if inner.insert(old.text(), renaming.get(new.text()).copied().unwrap_or(new)).is_some() {
                    return Err(Diagnostic::error(format!("`{}` is renamed twice", old.text())).at(old));
                }
            }
            renaming.extend(inner);
            body = by_name
                .get(base.text())
                .ok_or_else(|| moves::unknown_module(base, by_name.keys().copied()))?
                .1;
        };
        text += commands.iter().map(|command| command.span.bytes().len()).sum::<usize>();
        if text > MAX_TEXT {
            let message = format!("with this module the commands pass the limit of {} MiB", MAX_TEXT >> 20);
            return Err(Diagnostic::error(message).at(name).note("a renamed module counts as a copy"));
        }
        instances.push(Instance { name, variables, commands, renaming: Rc::new(renaming) });
    }
    Ok(instances)
}

impl<'a> Flattener<'a> {
    fn definitions(&mut self, items: &'a [Item], options: &Options) -> Checked<()> {
        let mut constants = Vec::new();
        for item in items {
            match item {
                Item::Constant(constant) => {
                    constants.push(constant.name.text());
                    self.names.declare(&constant.name, Meaning::Constant(constant))?;
                }
                Item::Formula(name, value) => self.names.declare(name, Meaning::Formula(*value))?,
                Item::Label(name, value) => self.names.declare_label(name, *value)?,
                _ => {}
            }
        }
        for setting in &options.settings {
            let Some(Meaning::Constant(constant)) = self.names.meaning(&setting.name) else {
                let error = Diagnostic::error(format!("there is no constant `{}` to set", setting.name));
                return Err(error.suggest(&setting.name, constants));
            };
            expression::setting(setting, Some(constant.ty))?;
        }
        for item in items {
            if let Item::Module(_, Module::Renamed(_, pairs)) = item
                && let Some((old, _)) = pairs
                    .iter()
                    .find(|(old, _)| matches!(self.names.meaning(old.text()), Some(Meaning::Formula(_))))
            {
                return Err(Diagnostic::error(format!("the formula `{}` cannot be renamed", old.text()))
                    .at(old)
                    .help("formulas are expanded first: rename the variables in it"));
            }
        }
        Ok(())
    }

    /// Declares every variable, and returns those of each module.
    fn variables(
        &mut self,
        items: &'a [Item],
        instances: &[Instance<'a>],
    ) -> Checked<Vec<Range<VariableId>>> {
        let plain = Renaming::default();
        let mut all = Vec::new();
        for item in items {
            if let Item::Global(variable) = item {
                all.push((&variable.name, variable, &plain));
            }
        }
        self.globals = all.len();
        let mut owned = Vec::new();
        for instance in instances {
            owned.push(all.len()..all.len() + instance.variables.len());
            for variable in instance.variables {
                let name = instance.renaming.get(variable.name.text()).copied();
                if name.is_none() && !instance.renaming.is_empty() {
                    let message =
                        format!("this copy must give the variable `{}` a new name", variable.name.text());
                    return Err(Diagnostic::error(message)
                        .at(instance.name)
                        .label(&variable.name, "declared here"));
                }
                all.push((name.unwrap_or(&variable.name), variable, &instance.renaming));
            }
        }
        for (id, &(name, variable, _)) in all.iter().enumerate() {
            self.names.declare(name, Meaning::Variable(id, variable.ty))?;
        }
        for item in items {
            if let Item::Constant(constant) = item
                && self.names.has_value(constant)
            {
                self.names.name(&constant.name)?;
            }
        }
        for &(name, variable, renaming) in &all {
            let flat = self.names.renamed(renaming, |names| flat_variable(names, name, variable))?;
            self.names.context().ranges.push(Values::declared(&flat).meet(Values::INT32));
            self.model.variables.push(flat);
        }
        let tree = self.names.tree();
        let blocks = items.iter().filter_map(|item| if let Item::Init(id) = item { Some(*id) } else { None });
        if let Some(id) = only(blocks, |&id| tree.span(id), "`init` block")? {
            if let Some(own) = all.iter().find_map(|(_, variable, _)| variable.initial) {
                return Err(Diagnostic::error(
                    "a model with an `init` block cannot give a variable its own `init`",
                )
                .at(tree.span(own))
                .label(tree.span(id), "the block"));
            }
            let condition = self.names.condition(id)?;
            match self.only_state(&condition) {
                Some(state) => {
                    for (variable, word) in self.model.variables.iter_mut().zip(state) {
                        (variable.initial, variable.initial_definition) =
                            (Value::from_word(variable.ty, word), None);
                    }
                }
                None => self.model.initial_states = Some(condition),
            }
        }
        Ok(owned)
    }

    /// The state that satisfies `condition`, if a short search shows that there is just one.
    fn only_state(&self, condition: &Expr) -> Option<Vec<Word>> {
        let mut found = None;
        let search = self.model.satisfying(condition, |state, work| {
            let is_second = state.is_some_and(|state| found.replace(state.to_vec()).is_some());
            if is_second || work > MAX_INIT_WORK { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        found.filter(|_| search == Ok(ControlFlow::Continue(())))
    }

    fn observers(&mut self, items: &'a [Item]) -> Checked<()> {
        for item in items {
            let observer =
                |name: &Span, value| Observer { name: name.text().into(), value, span: name.clone() };
            match item {
                Item::Formula(name, _) => self.model.definitions.push(observer(name, self.names.name(name)?)),
                Item::Label(name, _) => self.model.observers.push(observer(name, self.names.label(name)?)),
                _ => {}
            }
        }
        Ok(())
    }

    fn module(&mut self, instance: &Instance<'a>, owned: Range<VariableId>) -> Checked<Behaviour<'a>> {
        let Self { names, model, warnings, warned, globals } = self;
        names.renamed(&instance.renaming, |names| {
            let mut commands = Commands { names, model, warnings, warned, owned, globals: *globals };
            let mut behaviour = Behaviour::default();
            let mut actions = BTreeMap::<&str, Vec<Move>>::new();
            for (index, command) in instance.commands.iter().enumerate() {
                let one = commands.command(command).map_err(|error| match instance.renaming.is_empty() {
                    true => error,
                    false => error.label(instance.name, "in this copy"),
                })?;
                match &command.action {
                    Some(action) => {
                        actions.entry(commands.names.rename(action).text()).or_default().push(one)
                    }
                    None => {
                        behaviour.silent.push((format!("{}.command{}", instance.name.text(), index + 1), one))
                    }
                }
            }
            behaviour.actions =
                actions.into_iter().map(|(action, moves)| (action, vec![Move::either(moves)])).collect();
            Ok(behaviour)
        })
    }

    /// Returns the events of each action, and under `None` those with none.
    fn transitions(
        &mut self,
        items: &'a [Item],
        modules: Vec<(&'a Span, Behaviour<'a>)>,
    ) -> Checked<Events<'a>> {
        let mut events: Events = [(None, Vec::new())].into_iter().collect();
        events.extend(
            modules
                .iter()
                .flat_map(|(_, module)| module.actions.keys())
                .map(|&action| (Some(action), Vec::new())),
        );
        let whole = match moves::main_system(items)? {
            Some((postfix, span)) => {
                for process in &postfix {
                    if let Process::Rename(pairs) = process {
                        events.extend(pairs.iter().map(|(_, new)| (Some(new.text()), Vec::new())));
                    }
                }
                moves::system(&postfix, span, modules)?
            }
            None => {
                let mut whole = Behaviour::default();
                modules.into_iter().try_for_each(|(_, module)| whole.compose(module, None))?;
                whole
            }
        };
        let mut ids = FxHashMap::default();
        for (name, action, Move { guard, weight, action: instruction, span }) in whole.finish() {
            let event = *ids.entry(name).or_insert_with_key(|name| {
                events.entry(action).or_default().push(self.model.events.len());
                self.model.events.push(Event { name: name.clone(), span: span.clone() });
                self.model.events.len() - 1
            });
            let weight = weight.unwrap_or_else(|| Expr::real(1.0)).within_limits()?;
            let (delay, weight) = match self.model.time {
                Time::Discrete => (Delay::new(Law::Step, &[], span.clone()), weight),
                Time::Continuous => (Delay::new(Law::Exponential, &[weight], span.clone()), Expr::real(1.0)),
            };
            let (guard, policy) = (guard.within_limits()?, Policy::Restart);
            self.model.transitions.push(Transition {
                event,
                guard,
                delay,
                weight,
                policy,
                action: instruction,
                span,
            });
        }
        Ok(events)
    }

    fn rewards(&mut self, items: &'a [Item], events: &Events<'a>) -> Checked<()> {
        let mut named = FxHashMap::default();
        for item in items {
            let Item::Rewards { name, items, span } = item else { continue };
            if let Some(name) = name
                && let Some(first) = named.insert(name.text(), name)
            {
                return Err(declared_twice("the reward structure", name, first));
            }
            let mut rates = Vec::new();
            let mut by_action = BTreeMap::<Option<&str>, Vec<Expr>>::new();
            for item in items {
                let earned = self.reward_item(item)?;
                match &item.action {
                    None => rates.push(earned),
                    Some(Some(action)) if !events.contains_key(&Some(action.text())) => {
                        return Err(moves::unknown_action(action, events.keys().flatten().copied()));
                    }
                    Some(action) => {
                        by_action.entry(action.as_ref().map(Span::text)).or_default().push(earned)
                    }
                }
            }
            let total = |terms| Expr::nary(NaryOp::Sum, terms, span.clone()).to_real().within_limits();
            let mut impulses = Vec::new();
            for (action, terms) in by_action {
                let earned = total(terms)?;
                impulses.extend(events[&action].iter().map(|&event| (event, earned.clone())));
            }
            let name = name.as_ref().map_or("", Span::text).into();
            self.model.rewards.push(Reward { name, rate: total(rates)?, impulses, span: span.clone() });
        }
        Ok(())
    }

    fn reward_item(&mut self, item: &RewardItem) -> Checked {
        let guard = self.names.condition(item.guard)?;
        let value = self.names.typed(item.value, Type::Real)?;
        let span = self.names.tree().span(item.value);
        let range = Evaluator::given(&guard).of(&value, &self.names.context().ranges);
        let value = if range.is_within(Values::FINITE) { value } else { finite(value, span) };
        Ok(match is_literal(&guard, Value::Boolean(true)) {
            true => value,
            false => Expr::cases(vec![(guard, value)], Expr::real(0.0), span.clone()),
        })
    }
}

type Events<'a> = FxHashMap<Option<&'a str>, Vec<EventId>>;

/// The same reward, but a fault where it is infinite or undefined.
fn finite(reward: Expr, span: &Span) -> Expr {
    let size = Expr::unary(UnaryOp::Abs, reward.clone(), span.clone());
    let is_finite = Expr::binary(BinaryOp::LessEqual, size, Expr::real(f64::MAX), span.clone());
    let fault =
        Expr::fail("this reward is infinite or undefined, but must be finite", Type::Real, span.clone());
    Expr::cases(vec![(is_finite, reward)], fault, span.clone())
}

fn flat_variable(names: &mut Names, name: &Span, variable: &syntax::Variable) -> Checked<Variable> {
    let (mut range, mut start) = (None, None);
    if let Some((low, high)) = variable.range {
        let first = names.constant(low, Type::Integer, "a bound")?;
        let (low, high) =
            (first.1.word() as i64, names.constant(high, Type::Integer, "a bound")?.1.word() as i64);
        // PRISM refuses a range of one value too, but nothing is gained by that.
        if low > high {
            return Err(
                Diagnostic::error(format!("the range {low}..{high} of `{}` is empty", name.text())).at(name)
            );
        }
        (range, start) = (Some((low, high)), Some(first));
    }
    if let Some(id) = variable.initial {
        let (expr, value) = names.constant(id, variable.ty, "an initial value")?;
        if let (Some((low, high)), Value::Integer(value)) = (range, value)
            && !(low..=high).contains(&value)
        {
            let message = format!("`{}` starts at {value}, outside its range {low}..{high}", name.text());
            return Err(Diagnostic::error(message).at(names.tree().span(id)));
        }
        start = Some((expr, value));
    }
    Ok(Variable {
        name: name.text().into(),
        role: Role::State,
        ty: variable.ty,
        domain: None,
        range,
        initial: start.as_ref().map_or(Value::from_word(variable.ty, 0), |start| start.1),
        initial_definition: start
            .map(|start| start.0)
            .filter(|expr| !matches!(expr.kind(), ExprKind::Constant(_))),
        span: name.clone(),
    })
}

/// Checks the commands of one module.
struct Commands<'a, 'b> {
    names: &'b mut Names<'a>,
    model: &'b Model,
    warnings: &'b mut Diagnostics,
    warned: &'b mut Warned,
    owned: Range<VariableId>,
    globals: usize,
}

impl<'a> Commands<'a, '_> {
    fn command(&mut self, command: &'a Command) -> Checked<Move> {
        let guard = self.names.condition(command.guard)?;
        let span = command.span.clone();
        let mut evaluator = Evaluator::given(&guard);
        let mut branches = Vec::new();
        for (weight, assignments) in &command.updates {
            let mut weight = weight
                .map(|id| self.names.typed(id, Type::Real))
                .transpose()?
                .unwrap_or_else(|| Expr::real(1.0));
            if self.model.time == Time::Continuous
                && !evaluator.of(&weight, &self.names.context().ranges).is_within(Values::new(0.0, f64::MAX))
            {
                weight = Expr::unary(UnaryOp::NonNegative, weight.clone(), weight.span().clone());
            }
            branches.push(Branch { weight, action: self.update(assignments, command)? });
        }
        let is_unit = matches!(&branches[..], [only] if is_literal(&only.weight, Value::Real(1.0)));
        if is_unit {
            return Ok(Move { guard, weight: None, action: branches.remove(0).action, span });
        }
        if self.model.time == Time::Discrete {
            let weights = Weights::Probabilities;
            if branches.iter().all(|branch| !branch.weight.reads_state()) {
                let warning = match weights.evaluate(&branches, &span, &[], &mut Vec::new()) {
                    Ok(sum) => {
                        ((sum - 1.0).abs() > PROBABILITY_ROUNDING).then(|| Weights::rescaled(sum, &span))
                    }
                    Err(fault) => Some(
                        Diagnostic { severity: Severity::Warning, ..fault.into() }
                            .note("this is an error in any state where the command can be taken"),
                    ),
                };
                // The copies of a module share their text.
                let is_new = |warning: &Diagnostic| {
                    self.warned.insert((span.text().as_ptr(), warning.message.clone()))
                };
                self.warnings.0.extend(warning.filter(is_new));
            }
            let action = Instruction::Choice { branches, weights, span: span.clone() };
            return Ok(Move { guard, weight: None, action, span });
        }
        // Where this is 0 the command never fires.
        let rate = Expr::nary(
            NaryOp::Sum,
            branches.iter().map(|branch| branch.weight.clone()).collect(),
            span.clone(),
        );
        let action = match branches.len() {
            1 => branches.remove(0).action,
            _ => Instruction::Choice { branches, weights: Weights::Relative, span: span.clone() },
        };
        Ok(Move { guard, weight: Some(rate), action, span })
    }

    fn update(&mut self, assignments: &'a [Assignment], command: &Command) -> Checked<Instruction> {
        let (mut parts, mut assigned) = (Vec::new(), FxHashMap::default());
        for Assignment { target: written, value, span } in assignments {
            let name = self.names.rename(written);
            let error = |problem: &str| Diagnostic::error(format!("`{}` {problem}", name.text())).at(written);
            let Meaning::Variable(target, ty) =
                self.names.meaning(name.text()).ok_or_else(|| self.names.unknown(name))?
            else {
                return Err(error("is not a variable"));
            };
            if target >= self.globals && !self.owned.contains(&target) {
                return Err(error("belongs to another module")
                    .help("a module changes only its own variables and global ones"));
            }
            if let (true, Some(action)) = (target < self.globals, &command.action) {
                return Err(error("is global, so a command with an action cannot change it")
                    .label(action, "the action"));
            }
            if let Some(first) = assigned.insert(target, written) {
                return Err(error("is assigned twice in one update").label(first, "first here"));
            }
            parts.push(Instruction::Assign {
                target,
                value: self.names.typed(*value, ty)?,
                span: span.clone(),
            });
        }
        Ok(block(parts))
    }
}
