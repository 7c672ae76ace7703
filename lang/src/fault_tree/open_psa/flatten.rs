//! The flat model: gates are flows, and each basic event is a process that is down with the probability of its law.

use super::link::Linked;
use super::syntax::{Body, Connective, Definitions, Formula};
use super::values::Values;
use crate::assemble::terms::*;
use crate::assemble::{Builder, Checked, Range, Slot};
use crate::fault_tree::unavailability::{BasicEvent, FailureLaw, PeriodicTest, Unavailability};
use crate::fault_tree::{FAILED, FAILS, REPAIRED};
use crate::gts::{BinaryOp, Delay, Expr, Instruction, Law, Type, Value};
use crate::source::Span;

/// A test comes this share of its interval after its date, so that an observation at that date is before it.
const LATENESS: f64 = 1e-9;

struct Process<'a, 'b> {
    builder: &'a mut Builder<'b>,
    name: &'a str,
    span: &'a Span,
    /// Whether the part is one that can fail at all.
    exposed: Expr,
}

impl Process<'_, '_> {
    fn flag(&mut self, word: &str) -> Slot {
        self.builder.flag(&format!("{}.{word}", self.name), self.span)
    }

    fn add(&mut self, suffix: &str, guard: Expr, law: Law, arguments: &[Expr], action: Instruction) {
        let (guard, delay) =
            (all([self.exposed.clone(), guard]), Delay::new(law, arguments, self.span.clone()));
        self.builder.transition(&format!("{}{suffix}", self.name), guard, delay, action, self.span);
    }

    /// A flag that is raised after a delay.
    fn raised(&mut self, word: &str, suffix: &str, law: Law, argument: f64) -> Expr {
        let flag = self.flag(word);
        self.add(suffix, not(&flag.value), law, &[Expr::real(argument)], flag.set(true));
        flag.value
    }

    /// Returns whether the part is down.
    fn of(mut self, Unavailability { share, law }: Unavailability) -> Expr {
        let real = Expr::real;
        if share < 1.0 && law != FailureLaw::Certain {
            self.exposed = self.raised("exposed", ".isExposed", Law::Constant, share);
        }
        if let FailureLaw::Tested(test) = law {
            let (down, name) = (self.tested(test), self.builder.fresh(self.name));
            return self.builder.flow(name, down, self.span);
        }
        let down = self.builder.flag(self.name, self.span);
        let (works, fail) = (not(&down.value), down.set(true));
        match law {
            FailureLaw::Repairable { gamma, lambda, mu } => {
                if gamma > 0.0 {
                    let once = self.flag("failedAtStart");
                    let action = Instruction::Block(vec![once.set(true), fail.clone()]);
                    self.add(".failsAtStart", not(&once.value), Law::Constant, &[real(gamma)], action);
                }
                self.add(FAILS, works, Law::Exponential, &[real(lambda)], fail);
                if mu > 0.0 {
                    self.add(REPAIRED, down.value.clone(), Law::Exponential, &[real(mu)], down.set(false));
                }
            }
            FailureLaw::Weibull { scale, shape, shift } => {
                let ages = (shift > 0.0).then(|| self.raised("ageing", ".startsAgeing", Law::Dirac, shift));
                self.add(
                    FAILS,
                    all(ages.into_iter().chain([works])),
                    Law::Weibull,
                    &[real(scale), real(shape)],
                    fail,
                );
            }
            _ if share.is_nan() => {
                let message = format!(
                    "`{0}` has no probability; define one, or use --set {0}.probability=P",
                    self.name
                );
                self.add(
                    FAILS,
                    works,
                    Law::Constant,
                    &[Expr::fail(&message, Type::Real, self.span.clone())],
                    fail,
                );
            }
            _ => self.add(FAILS, works, Law::Constant, &[real(share)], fail),
        }
        down.value
    }

    fn tested(&mut self, test: PeriodicTest) -> Expr {
        let (real, block) = (Expr::real, Instruction::Block);
        let maybe = |probability: f64, action: Instruction| match probability {
            0.0 => Instruction::SKIP,
            1.0 => action,
            _ => chance(&real(probability), action, Instruction::SKIP),
        };
        let (hidden, ever) = (self.flag("hidden"), self.flag("everTested"));
        let repair = test.mu.is_finite().then(|| self.flag("inRepair"));
        let down = any([&hidden].into_iter().chain(&repair).map(|it| it.value.clone()));
        let found = block(repair.iter().map(|it| it.set(true)).chain([hidden.set(false)]).collect());
        let (start, end) = (
            when(not(&down), maybe(test.gamma, hidden.set(true))),
            when(hidden.value.clone(), maybe(test.coverage, found)),
        );
        if let Some(repair) = &repair {
            let action = block(vec![repair.set(false), maybe(test.omega, hidden.set(true))]);
            self.add(REPAIRED, repair.value.clone(), Law::Exponential, &[real(test.mu)], action);
        }
        let wait =
            if_else(ever.value.clone(), real(test.interval), real(test.first + LATENESS * test.interval));
        if test.duration == 0.0 && test.gamma == 0.0 {
            self.add(FAILS, not(&down), Law::Exponential, &[real(test.lambda)], hidden.set(true));
            self.add(".test", Expr::boolean(true), Law::Dirac, &[wait], block(vec![ever.set(true), end]));
            return down;
        }
        let testing = self.flag("inTest");
        let rate = if_else(testing.value.clone(), real(test.lambda_in_test), real(test.lambda));
        self.add(FAILS, not(&down), Law::Exponential, &[rate], hidden.set(true));
        self.add(
            ".test",
            Expr::boolean(true),
            Law::Dirac,
            &[wait],
            block(vec![ever.set(true), testing.set(true), start]),
        );
        self.add(
            ".testEnds",
            testing.value.clone(),
            Law::Dirac,
            &[real(test.duration)],
            block(vec![testing.set(false), end]),
        );
        any([down].into_iter().chain((!test.is_available_in_test).then_some(testing.value)))
    }
}

/// `op` is associative, so a balanced tree will do.
fn chain(op: BinaryOp, inputs: &[Expr]) -> Expr {
    match inputs.split_at(inputs.len() / 2) {
        ([], [single]) => single.clone(),
        (left, right) => compare(&chain(op, left), op, &chain(op, right)),
    }
}

fn condition(formula: &Formula, of_reference: &impl Fn(usize) -> Expr) -> Expr {
    let (connective, inputs) = match formula {
        Formula::Constant(truth) => return Expr::boolean(*truth),
        Formula::Reference(reference) => return of_reference(*reference),
        Formula::Apply(connective, inputs) => (connective, inputs),
    };
    let inputs: Vec<_> = inputs.iter().map(|input| condition(input, of_reference)).collect();
    match *connective {
        Connective::And => all(inputs),
        Connective::Or => any(inputs),
        Connective::Nand => not(&all(inputs)),
        Connective::Nor => not(&any(inputs)),
        Connective::Xor => chain(BinaryOp::NotEqual, &inputs),
        Connective::Iff => chain(BinaryOp::Equal, &inputs),
        Connective::Imply => any([not(&inputs[0]), inputs[1].clone()]),
        Connective::Between(fewest, most) => {
            let at_least = |needed| {
                compare(&count(inputs.clone()), BinaryOp::GreaterEqual, &Expr::integer(needed as i64))
            };
            all([at_least(fewest)].into_iter().chain((most < inputs.len()).then(|| not(&at_least(most + 1)))))
        }
    }
}

/// Also gives each basic event its variable.
pub fn flatten(builder: &mut Builder, all: &Definitions, tree: &Linked, values: &mut Values) -> Checked<()> {
    values.basic.clamped.iter().for_each(|warning| builder.warn(warning.clone()));
    let mut events = Vec::new();
    for (BasicEvent { name, variable, unavailability }, span) in
        values.basic.events.iter_mut().zip(&values.spans)
    {
        let down = Process { builder, name, span, exposed: Expr::boolean(true) }.of(*unavailability);
        down.for_each_variable(&mut |own| *variable = own);
        events.push(down);
    }
    let mut holds = vec![Expr::boolean(false); all.elements.len()];
    for &id in &tree.order {
        let (name, span) = (&all.elements[id].flat_name, &all.elements[id].name);
        let mut flow = |value: Expr| {
            let (value, name) = (value.within_limits().map_err(|error| error.at(span))?, builder.fresh(name));
            Checked::Ok(builder.flow(name, value, span))
        };
        holds[id] = match &all.elements[id].body {
            Body::Gate(formula) => flow(condition(formula, &|it| holds[all.references[it].target].clone()))?,
            Body::Member(..) => flow(any(values.causes[&id].iter().map(|&event| events[event].clone())))?,
            &Body::HouseEvent(truth) => builder.parameter(
                &[name],
                Expr::constant(Value::Boolean(truth), span.clone()),
                Range::Truth,
            )?,
            Body::BasicEvent(_) | Body::Parameter(_) => events[values.causes[&id][0]].clone(),
        };
    }
    builder.observe(FAILED.into(), holds[tree.top].clone(), &all.elements[tree.top].name);
    Ok(())
}
