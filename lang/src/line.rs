//! Production lines in discrete time: machines in a row, with a buffer between each two.
//!
//! A slot is two firings. `slot` takes the time, and breaks and mends the machines; `move` follows at
//! once and moves the parts. So the states where time passes are exactly those of the line.

mod export;
mod size;

pub use export::{Encoding, checks, export};
pub use size::rough_arcs;

use crate::assemble::terms::*;
use crate::assemble::toml_file::{self, Item};
use crate::assemble::{Builder, Checked, Range, Slot, only_file};
use crate::frontend::{Instance, Options};
use crate::gts::{BinaryOp, Delay, Expr, Instruction, Model, Time};
use crate::source::{Diagnostic, Source, Span};

const MAX_MACHINES: usize = 20_000;
const MAX_CAPACITY: i64 = 1_000_000_000;

/// The letters of the parameters of a machine and its buffer. Alone, each sets all the machines.
const SETTINGS: [(&str, Range); 5] = [
    ("p", Range::Probability),
    ("r", Range::Probability),
    ("up", Range::Truth),
    ("c", Range::Whole(1, MAX_CAPACITY)),
    ("level", Range::Whole(0, MAX_CAPACITY)),
];

/// Their keys in the file.
const KEYS: [&str; 5] = ["breaks", "mends", "up", "buffer", "level"];

struct Machine {
    breaks: Expr,
    mends: Expr,
    /// 1 or 0.
    up: Slot,
    /// The one after it.
    buffer: Option<Buffer>,
    span: Span,
}

struct Buffer {
    level: Slot,
    capacity: Expr,
}

/// The number of machines of a model that was compiled from a line.
pub fn machines(model: &Model) -> usize {
    model.variables.len() / 2
}

/// The parsed file of a production line.
pub(crate) struct Syntax {
    source: Source,
    root: Item,
}

impl Syntax {
    pub fn parse(sources: &[Source], options: &Options) -> Checked<Self> {
        let source = only_file(sources, options, "a production line")?;
        Ok(Self { source: source.clone(), root: toml_file::parse(source)? })
    }

    pub fn instantiate(&self, options: &Options) -> Checked<Instance> {
        flatten(&self.source, &self.root, options)
    }
}

fn flatten(source: &Source, root: &Item, options: &Options) -> Checked<Instance> {
    let [list] = root.fields(["machine"])?;
    let items = list.map_or(Ok(&[][..]), |list| list.list("a list of machines, each under `[[machine]]`"))?;
    if items.is_empty() {
        let error = Diagnostic::error(format!("`{}` has no machine", source.name()));
        return Err(error.help("each one is a `[[machine]]` with `breaks` and `mends`"));
    }
    if let Some(extra) = items.get(MAX_MACHINES) {
        return Err(Diagnostic::error(format!("a line has at most {MAX_MACHINES} machines")).at(&extra.span));
    }
    let mut builder = Builder::new(source, Time::Discrete, options);
    let mut common = [const { None }; SETTINGS.len()];
    for (value, (name, range)) in common.iter_mut().zip(SETTINGS) {
        *value = builder.setting(&[name])?.map(|set| builder.parameter(&[name], set, range)).transpose()?;
    }
    let machines = (items.iter().zip(1..))
        .map(|(item, ordinal)| machine(&mut builder, item, ordinal, ordinal == items.len(), &common))
        .collect::<Checked<Vec<_>>>()?;
    behave(&mut builder, &machines);
    builder.finish()
}

fn machine(
    builder: &mut Builder,
    item: &Item,
    ordinal: usize,
    is_last: bool,
    common: &[Option<Expr>],
) -> Checked<Machine> {
    let fields = item.fields(KEYS)?;
    let span = &item.span;
    let missing = |key: &str, meaning: &str| {
        Err(Diagnostic::error(format!("machine {ordinal} has no `{key}`"))
            .at(span)
            .note(format!("it is {meaning}")))
    };
    // An initial value may also be set by the name of its variable.
    let parameter = |builder: &mut Builder, index: usize, variable: Option<&str>, absent: Checked| {
        let (letter, range) = SETTINGS[index];
        let names: Vec<_> =
            [letter].into_iter().chain(variable).map(|name| format!("{name}{ordinal}")).collect();
        let own = fields[index].map_or(absent, Item::constant)?;
        let own = range.admit(own, &format!("`{}`", KEYS[index]))?;
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        builder.parameter(&names, common[index].clone().unwrap_or(own), range)
    };
    let breaks =
        parameter(builder, 0, None, missing("breaks", "the probability of breaking in a slot of work"))?;
    let mends = parameter(builder, 1, None, missing("mends", "the probability of being mended in a slot"))?;
    let starts_up = parameter(builder, 2, Some("m"), Ok(Expr::boolean(true)))?;
    let up = builder.state(format!("m{ordinal}"), &count([starts_up]), Some((0, 1)), span);
    let mut machine = Machine { breaks, mends, up, buffer: None, span: span.clone() };
    if is_last {
        return match fields[3..].iter().flatten().next() {
            Some(extra) => Err(Diagnostic::error("the last machine has no buffer after it").at(&extra.span)),
            None => Ok(machine),
        };
    }
    let capacity = parameter(builder, 3, None, missing("buffer", "the capacity of the buffer after it"))?;
    let start = parameter(builder, 4, Some("b"), Ok(Expr::integer(0)))?;
    let (held, most) = (number(&start) as i64, number(&capacity) as i64);
    if held > most {
        let message = format!("buffer {ordinal} would start with {held} parts, but holds at most {most}");
        return Err(Diagnostic::error(message).at(start.span()));
    }
    let level = builder.state(format!("b{ordinal}"), &start, Some((0, most)), span);
    machine.buffer = Some(Buffer { level, capacity });
    Ok(machine)
}

fn behave(builder: &mut Builder, machines: &[Machine]) {
    let span = &machines[0].span;
    let moving = builder.flag("moving", span);
    let (mut changes, mut works) = (Vec::new(), Vec::new());
    for (index, machine) in machines.iter().enumerate() {
        let Machine { up, breaks, mends, buffer, span } = machine;
        let before = index.checked_sub(1).and_then(|index| machines[index].buffer.as_ref());
        let supply = before.map(|it| compare(&it.level.value, BinaryOp::Greater, &Expr::integer(0)));
        let room = buffer.as_ref().map(|it| compare(&it.level.value, BinaryOp::Less, &it.capacity));
        let free = || supply.iter().chain(&room).cloned();
        changes.push(first_of(vec![
            (up.is(0), chance(mends, up.put(1), Instruction::SKIP)),
            (all(free()), chance(breaks, up.put(0), Instruction::SKIP)),
        ]));
        works.push(all([up.is(1)].into_iter().chain(free())));
        builder.define(format!("down{}", index + 1), up.is(0), span);
        for (name, met) in [("starved", &supply), ("blocked", &room)] {
            if let Some(met) = met {
                builder.define(format!("{name}{}", index + 1), all([up.is(1), not(met)]), span);
            }
        }
    }
    let levels = || machines.iter().filter_map(|machine| Some(&machine.buffer.as_ref()?.level));
    let moves = levels().zip(works.windows(2)).map(|(level, ends)| {
        level.assign(sum([level.value.clone(), count([ends[0].clone()]), minus(&count([ends[1].clone()]))]))
    });
    let moves = Instruction::Block(moves.chain([moving.set(false)]).collect());
    changes.push(moving.set(true));
    builder.transition("slot", not(&moving.value), step(), Instruction::Block(changes), span);
    builder.transition("move", moving.value, Delay::immediate(), moves, span);
    builder.observe("producing".into(), works[works.len() - 1].clone(), span);
    builder.observe("parts".into(), sum(levels().map(|level| level.value.clone())), span);
}
