//! A Markovian flat model as a PRISM model: with its own variables and transitions if PRISM can express
//! them, and otherwise as the table of its states.

use super::moves::is_literal;
use super::print::{Identifiers, Printer, real};
use crate::gts::*;
use crate::source::Diagnostic;

/// The most updates in one command, once independent choices are multiplied out.
const MAX_UPDATES: usize = 1 << 16;

/// The reachable states of a model, and the moves between them.
pub struct Table {
    /// The values of all the variables in each state.
    pub states: Vec<Vec<Word>>,
    /// For each state, its successors with their rates or probabilities.
    pub rows: Vec<Vec<(usize, f64)>>,
    /// The first so many states are initial.
    pub initial: usize,
}

/// One combination of the branches of an action.
#[derive(Clone, Default)]
struct Outcome {
    factors: Vec<String>,
    /// A variable, the conditions under which it changes, and its new value.
    assignments: Vec<(VariableId, Vec<String>, String)>,
}

struct Writer<'a> {
    model: &'a Model,
    printer: Printer,
    lines: Vec<String>,
}

/// `None` if PRISM has no form for the model: it has a delay that is not exponential or a step, a loop of
/// flows, a Real state variable, a trigonometric function of the state, or an action with too many outcomes.
pub fn structure(model: &Model) -> Option<String> {
    let flows = Flows::new(model);
    let is_real = |variable: &Variable| variable.role == Role::State && variable.ty == Type::Real;
    let is_markovian = |transition: &Transition| matches!(transition.delay.law, Law::Exponential | Law::Step);
    let mut exprs: Vec<_> = model.assertion.iter().flat_map(|it| [&it.condition, &it.value]).collect();
    exprs.extend(model.observers.iter().chain(&model.definitions).map(|it| &it.value));
    for transition in &model.transitions {
        exprs.extend([&transition.guard, &transition.weight].into_iter().chain(&transition.delay.arguments));
        transition.action.for_each_expr(&mut |expr| exprs.push(expr));
    }
    if model.variables.iter().any(is_real)
        || !model.extensions().is_empty()
        || exprs.into_iter().any(|expr| trigonometry(expr).is_some())
        || flows.components.iter().any(|component| component.is_loop)
        || !model.transitions.iter().all(is_markovian)
    {
        return None;
    }
    let mut writer = Writer::new(model);
    flows.components.iter().for_each(|component| writer.flow(component));
    writer.definitions();
    let events = writer.module()?;
    if let Some(condition) = &model.initial_states {
        writer.lines.push(format!("\ninit {} endinit", writer.printer.bare(condition)));
    }
    Some(writer.finish(&events))
}

/// The first trigonometric function in `expr` that is no constant.
fn trigonometry(expr: &Expr) -> Option<&Expr> {
    match expr.kind() {
        ExprKind::Unary(op, _) if op.trigonometric_name().is_some() => {
            expr.constant_value().is_none().then_some(expr)
        }
        kind => kind.operands().find_map(trigonometry),
    }
}

/// Each variable of the model becomes a formula over the number of the state.
pub fn table(model: &Model, table: &Table) -> Result<String, Diagnostic> {
    if let Some(reward) = model.rewards.iter().find(|reward| !reward.impulses.is_empty()) {
        return Err(Diagnostic::error(
            "this model can be exported only as a table of states, which has no rewards on firings",
        )
        .at(&reward.span));
    }
    if let Some(call) =
        model.observers.iter().chain(&model.definitions).find_map(|it| trigonometry(&it.value))
    {
        let error = Diagnostic::error("PRISM has no trigonometric functions").at(call.span());
        return Err(error.help("compute this in a flow, whose values are then listed"));
    }
    let mut writer = Writer::new(model);
    let (state, module) =
        (writer.printer.identifiers.fresh("state"), writer.printer.identifiers.fresh("chain"));
    writer.lines.push("// Only the states in which time passes are listed.".into());
    for (id, variable) in model.variables.iter().enumerate() {
        let mut runs: Vec<_> = table.states.iter().map(|state| state[id]).enumerate().collect();
        runs.dedup_by_key(|run| run.1);
        let value = writer.lookup(&state, variable.ty, &runs);
        writer.lines.push(format!("formula {} = {value};", writer.printer.variables[id]));
    }
    writer.definitions();
    writer.lines.push(format!("\nmodule {module}\n  {state} : [0..{}];", (table.rows.len() - 1).max(1)));
    for (source, row) in table.rows.iter().enumerate().filter(|(_, row)| !row.is_empty()) {
        let updates: Vec<_> =
            row.iter().map(|&(target, rate)| format!("{} : ({state}' = {target})", real(rate))).collect();
        writer.lines.push(format!("  [] {state} = {source} -> {};", updates.join(" + ")));
    }
    writer.lines.push("endmodule".into());
    if table.initial > 1 {
        writer.lines.push(format!("\ninit {state} < {} endinit", table.initial));
    }
    Ok(writer.finish(&Events::Named(Vec::new())))
}

/// How the firings of events show in the module.
enum Events {
    /// Each has an action, of this name.
    Named(Vec<String>),
    /// One command does every step; each transition has this probability.
    Merged(Vec<String>),
}

fn product(factors: &[String]) -> String {
    if factors.is_empty() { "1".into() } else { factors.join(" * ") }
}

fn has_choice(instruction: &Instruction) -> bool {
    let mut found = false;
    instruction.walk(&mut |inner| found |= matches!(inner, Instruction::Choice { .. }));
    found
}

impl<'a> Writer<'a> {
    fn new(model: &'a Model) -> Self {
        let printer = Printer::new(model);
        let kind = if model.time == Time::Discrete { "dtmc" } else { "ctmc" };
        let mut lines = vec![format!("// {}, exported by guardsim.\n{kind}\n", model.name.escape_debug())];
        lines
            .extend(printer.symbols.iter().enumerate().map(|(id, name)| format!("const int {name} = {id};")));
        let mut written = vec![false; model.parameters.len()];
        for (id, parameter) in model.parameters.iter().enumerate() {
            let ty = match parameter.value.ty() {
                Type::Boolean => "bool",
                Type::Real => "double",
                Type::Integer | Type::Symbol => "int",
            };
            // Storm wants a constant declared before it is used.
            let value = match reads_only(&parameter.definition, &written) {
                true => printer.bare(&parameter.definition),
                false => printer.value(parameter.value),
            };
            lines.push(format!("const {ty} {} = {value};", printer.parameters[id]));
            written[id] = true;
        }
        Self { model, printer, lines }
    }

    /// A search among the runs of states that share a value, by halves.
    fn lookup(&self, state: &str, ty: Type, runs: &[(usize, Word)]) -> String {
        if let [(_, word)] = runs {
            return self.printer.value(Value::from_word(ty, *word));
        }
        let (left, right) = runs.split_at(runs.len() / 2);
        format!(
            "({state} < {} ? {} : {})",
            right[0].0,
            self.lookup(state, ty, left),
            self.lookup(state, ty, right)
        )
    }

    fn flow(&mut self, component: &Component) {
        let id = component.variables[0];
        let assignments = component.assignments.iter().map(|&index| &self.model.assertion[index]);
        let mut cases: Vec<_> = assignments.map(|one| (one.condition.clone(), one.value.clone())).collect();
        let default = match cases.iter().position(|case| is_literal(&case.0, Value::Boolean(true))) {
            Some(always) => cases.split_off(always).swap_remove(0).1,
            None => Expr::constant(self.model.variables[id].initial, Default::default()),
        };
        let value = self.printer.bare(&Expr::cases(cases, default, Default::default()));
        self.lines.push(format!("formula {} = {value};", self.printer.variables[id]));
    }

    fn definitions(&mut self) {
        let mut definitions: Vec<_> = self.model.definitions.iter().chain(&self.model.observers).collect();
        // A definition is larger than those that it uses, so this puts it after them.
        definitions.sort_by_key(|definition| definition.value.size());
        for Observer { name, value, .. } in definitions {
            if !self.printer.identifiers.has(name) {
                let name = self.printer.identifiers.fresh(name);
                self.lines.push(format!("formula {name} = {};", self.printer.bare(value)));
                if value.size() > 1 {
                    self.printer.formulas.insert(value.identity(), name);
                }
            }
        }
    }

    fn declaration(&self, id: VariableId) -> String {
        let variable = &self.model.variables[id];
        let symbols = variable
            .domain
            .map(|domain| self.model.domains[domain].symbols.iter().map(|&symbol| symbol as i64));
        let range =
            variable.range.or_else(|| symbols.and_then(|symbols| symbols.clone().min().zip(symbols.max())));
        let ty = match (variable.ty, range) {
            (Type::Boolean, _) => "bool".into(),
            (_, Some((low, high))) => format!("[{low}..{}]", high.max(low + 1)),
            _ => "int".into(),
        };
        let initial = match self.model.initial_states {
            Some(_) => String::new(),
            None => format!(" init {}", self.printer.value(variable.initial)),
        };
        format!("  {} : {ty}{initial};", self.printer.variables[id])
    }

    fn module(&mut self) -> Option<Events> {
        let model = self.model;
        let events: Vec<_> =
            model.events.iter().map(|event| self.printer.identifiers.fresh(&event.name)).collect();
        let name = self.printer.identifiers.fresh(&model.name);
        self.lines.push(format!("\nmodule {name}"));
        let stored = (0..model.variables.len()).filter(|&id| model.variables[id].role == Role::State);
        self.lines.extend(stored.map(|id| self.declaration(id)).collect::<Vec<_>>());
        let is_even =
            model.transitions.iter().all(|transition| is_literal(&transition.weight, Value::Real(1.0)));
        if model.time == Time::Discrete && !is_even {
            return self.weighted_steps();
        }
        for transition in &model.transitions {
            let (mut guard, mut rate) = (self.printer.bare(&transition.guard), Vec::new());
            if let [own] = &transition.delay.arguments[..] {
                rate.push(self.printer.operand(own));
                if own.constant_value().is_none_or(|value| value.to_f64() == 0.0) {
                    guard = format!("({guard}) & {} > 0", rate[0]);
                }
            }
            let outcomes = self.outcomes(&transition.action)?;
            let updates: Vec<_> = outcomes.iter().map(|outcome| self.update(&rate, outcome)).collect();
            self.lines.push(format!(
                "  [{}] {guard} -> {};",
                events[transition.event],
                updates.join("\n    + ")
            ));
        }
        self.lines.push("endmodule".into());
        Some(Events::Named(events))
    }

    /// PRISM picks evenly among commands, so steps with weights must share one.
    fn weighted_steps(&mut self) -> Option<Events> {
        let total = self.printer.identifiers.fresh("total_weight");
        let weight = |transition: &Transition| {
            format!(
                "({} ? {} : 0)",
                self.printer.operand(&transition.guard),
                self.printer.operand(&transition.weight)
            )
        };
        let weights: Vec<_> = self.model.transitions.iter().map(weight).collect();
        let mut updates = Vec::new();
        for (transition, weight) in self.model.transitions.iter().zip(&weights) {
            let outcomes = self.within(
                &format!("{weight} > 0"),
                Some(format!("{weight} / {total}")),
                &transition.action,
            )?;
            updates.extend(outcomes.iter().map(|outcome| self.update(&[], outcome)));
        }
        self.lines.push(format!("  [] {total} > 0 -> {};\nendmodule\n", updates.join("\n    + ")));
        self.lines.push(format!("formula {total} = {};", weights.join(" + ")));
        Some(Events::Merged(weights.iter().map(|weight| format!("{weight} / {total}")).collect()))
    }

    fn update(&self, rate: &[String], outcome: &Outcome) -> String {
        let mut values = std::collections::BTreeMap::new();
        for (target, conditions, value) in outcome.assignments.iter().rev() {
            let otherwise = values.remove(target).unwrap_or_else(|| self.printer.variables[*target].clone());
            let value = match conditions.join(" & ").as_str() {
                "" => value.clone(),
                condition => format!("({condition}) ? ({value}) : ({otherwise})"),
            };
            values.insert(*target, value);
        }
        let assign = |(target, value): (&VariableId, &String)| {
            format!("({}' = {value})", self.printer.variables[*target])
        };
        let assignments =
            values.iter().map(assign).reduce(|all, one| all + " & " + &one).unwrap_or("true".into());
        format!("{} : {assignments}", product(&[rate, &outcome.factors].concat()))
    }

    /// The outcomes of an action that is run only if a condition holds, and then with some probability.
    fn within(&self, condition: &str, chance: Option<String>, action: &Instruction) -> Option<Vec<Outcome>> {
        let mut outcomes = self.outcomes(action)?;
        for outcome in &mut outcomes {
            outcome.factors.extend(chance.clone());
            outcome.factors = vec![format!("(({condition}) ? {} : 0)", product(&outcome.factors))];
        }
        Some(outcomes)
    }

    fn outcomes(&self, instruction: &Instruction) -> Option<Vec<Outcome>> {
        let mut all = Vec::new();
        match instruction {
            Instruction::Assign { target, value, .. } => {
                all.push(Outcome {
                    factors: Vec::new(),
                    assignments: vec![(*target, Vec::new(), self.printer.bare(value))],
                });
            }
            Instruction::Block(parts) => {
                all.push(Outcome::default());
                for part in parts {
                    let own = self.outcomes(part)?;
                    let count = Some(all.len() * own.len()).filter(|&count| count <= MAX_UPDATES)?;
                    let before = all.len();
                    (before..count).for_each(|index| all.push(all[index % before].clone()));
                    for (index, outcome) in all.iter_mut().enumerate() {
                        outcome.factors.extend_from_slice(&own[index / before].factors);
                        outcome.assignments.extend_from_slice(&own[index / before].assignments);
                    }
                }
            }
            Instruction::Cases(cases, default) => {
                let (mut passed, mut merged, is_random) =
                    (Vec::new(), Outcome::default(), has_choice(instruction));
                let cases =
                    cases.iter().map(|(condition, action)| (Some(self.printer.operand(condition)), action));
                for (condition, action) in cases.chain([(None, &**default)]) {
                    let conditions: Vec<_> = passed.iter().cloned().chain(condition.clone()).collect();
                    if is_random {
                        all.extend(self.within(&conditions.join(" & "), None, action)?);
                    } else {
                        let own = self.outcomes(action)?.into_iter().flat_map(|outcome| outcome.assignments);
                        merged.assignments.extend(own.map(|(target, inner, value)| {
                            (target, [&conditions[..], &inner].concat(), value)
                        }));
                    }
                    passed.extend(condition.map(|condition| format!("(!{condition})")));
                }
                all.extend((!is_random).then_some(merged));
            }
            Instruction::Choice { branches, weights: rule, .. } => {
                let weights: Vec<_> =
                    branches.iter().map(|branch| self.printer.operand(&branch.weight)).collect();
                for (Branch { action, .. }, weight) in branches.iter().zip(&weights) {
                    let chance = match rule {
                        Weights::Probabilities => weight.clone(),
                        Weights::Relative => format!("({weight} / ({}))", weights.join(" + ")),
                    };
                    if has_choice(action) {
                        all.extend(self.within(&format!("{weight} > 0"), Some(chance), action)?);
                    } else {
                        all.push(Outcome { factors: vec![chance], ..self.outcomes(action)?.pop()? });
                    }
                }
            }
        }
        (all.len() <= MAX_UPDATES).then_some(all)
    }

    /// Adds the labels and the rewards.
    fn finish(mut self, events: &Events) -> String {
        let Self { model, printer, lines } = &mut self;
        let (mut labels, mut rewards) = (Identifiers::default(), Identifiers::default());
        lines.push(String::new());
        for Observer { name, value, .. } in
            model.observers.iter().filter(|observer| observer.value.ty() == Type::Boolean)
        {
            lines.push(format!("label \"{}\" = {};", labels.fresh(name), printer.bare(value)));
        }
        for reward in &model.rewards {
            let name = if reward.name.is_empty() {
                String::new()
            } else {
                format!(" \"{}\"", rewards.fresh(&reward.name))
            };
            lines.push(format!("\nrewards{name}\n  true : {};", printer.operand(&reward.rate)));
            for (event, value) in &reward.impulses {
                let value = printer.operand(value);
                match events {
                    Events::Named(names) => lines.push(format!("  [{}] true : {value};", names[*event])),
                    Events::Merged(chances) => {
                        let own = model
                            .transitions
                            .iter()
                            .zip(chances)
                            .filter(|(transition, _)| transition.event == *event);
                        lines.extend(own.map(|(_, chance)| {
                            format!("  [] true : {chance} > 0 ? {chance} * {value} : 0;")
                        }));
                    }
                }
            }
            lines.push("endrewards".into());
        }
        let time = Observer { name: "time".into(), value: Expr::real(1.0), span: Default::default() };
        for Observer { name, value, .. } in model.observers.iter().chain([&time]) {
            let item = match value.ty() {
                _ if rewards.has(name) => continue,
                Type::Symbol => continue,
                Type::Boolean => format!("{} : 1", printer.operand(value)),
                _ => format!("true : {}", printer.operand(value)),
            };
            lines.push(format!("rewards \"{}\" {item}; endrewards", rewards.fresh(name)));
        }
        lines.join("\n") + "\n"
    }
}

/// Whether each parameter in the expression is among those marked.
fn reads_only(expr: &Expr, marked: &[bool]) -> bool {
    match expr.kind() {
        ExprKind::Parameter(id, _) => marked[*id],
        kind => kind.operands().all(|operand| reads_only(operand, marked)),
    }
}
