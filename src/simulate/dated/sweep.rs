//! Measures a value that reads a profile which is on no agenda. When its other inputs change, the steps that have
//! gone by are swept in one loop.
//!
//! Most steps change nothing: a load is far below the capacity. So for each set of inputs, interval arithmetic
//! finds up to which value of the profile, and from which value on, the result is constant. That is remembered,
//! and has no bearing on any digit.

use super::agenda::LATE;
use super::ladder::Ladder;
use super::needs::Needs;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Expr, ExprKind, Model, Profile, Type, UnaryOp, Value, Word};
use std::sync::Arc;

pub const MAX_INPUTS: usize = 7;
/// In terms, with the flows that read the profile written out.
const MAX_SIZE: u32 = 500;
/// A sweep cannot be interrupted, so a mission with more steps than this has them on an agenda.
const MAX_STEPS: f64 = 1e8;

/// A profile of fewer values is not worth a ladder.
const MANY_VALUES: usize = 32;

/// The values of the inputs, and in the last place that of the profile.
pub type Inputs = [Word; MAX_INPUTS + 1];

pub struct Sweep {
    /// Over [`Inputs`].
    value: Expr,
    types: Vec<Type>,
    profile: Arc<Profile>,
    /// The values of its steps, and the same in order and each once.
    numbers: Vec<f64>,
    sorted: Vec<(f64, Word)>,
    pub ladder: Option<Ladder>,
    /// The steps that are under way at even dates, of which there are `density` in a unit of time.
    index: Vec<u32>,
    density: f64,
}

/// The result is `below` up to one value of the profile, and `above` from another on.
#[derive(Clone, Copy)]
pub struct Quiet {
    pub up_to: f64,
    pub below: Word,
    pub from: f64,
    pub above: Word,
}

impl Quiet {
    pub const NOWHERE: Self = Self { up_to: f64::NAN, below: 0, from: f64::NAN, above: 0 };
}

/// How many steps a profile has in a mission.
pub fn steps(profile: &Profile, mission: f64) -> f64 {
    profile.dates.len() as f64 * (1.0 + mission / profile.period)
}

impl Sweep {
    /// For a value that reads the profile of this index. Also gives the inputs: the largest parts that do not.
    pub fn new(
        model: &Model,
        needs: &Needs,
        index: usize,
        value: &Expr,
        mission: f64,
    ) -> Option<(Self, Vec<Expr>)> {
        let profile = Some(needs.profiles[index].1.clone()).filter(|it| steps(it, mission) <= MAX_STEPS)?;
        let mut lifter = Lifter { model, needs, index, inputs: Vec::new(), room: MAX_SIZE };
        let value = lifter.lift(value);
        if lifter.room == 0 || lifter.inputs.len() > MAX_INPUTS {
            return None;
        }
        let numbers: Vec<_> =
            profile.values.iter().map(|&word| Value::from_word(profile.ty, word).to_f64()).collect();
        let mut sorted: Vec<_> = numbers.iter().copied().zip(profile.values.iter().copied()).collect();
        sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        sorted.dedup_by_key(|step| step.1);
        let types: Vec<_> = lifter.inputs.iter().map(Expr::ty).collect();
        let ladder = match types[..] {
            [ty] if sorted.len() > MANY_VALUES => {
                Ladder::new(&value, ty, [sorted[0], sorted[sorted.len() - 1]], (&profile, &numbers))
            }
            _ => None,
        };
        let last = profile.dates.len() - 1;
        let density = last as f64 / profile.dates[last];
        let mut step = 0;
        let under_way = |place: usize| {
            step +=
                profile.dates[step + 1..].iter().take_while(|&&date| date * density <= place as f64).count();
            step as u32
        };
        let index = (0..=last + 1).map(under_way).collect();
        Some((Self { value, types, profile, numbers, sorted, ladder, index, density }, lifter.inputs))
    }

    /// An Integer sum that overflows has no value, and leaves its history out.
    fn eval(&self, inputs: &mut Inputs, step: Word) -> Word {
        inputs[MAX_INPUTS] = step;
        self.value.eval(inputs).unwrap_or(f64::NAN.to_bits())
    }

    #[cold]
    fn find_quiet(&self, inputs: &mut Inputs) -> Quiet {
        let mut ranges = [Range::EMPTY; MAX_INPUTS + 1];
        self.types
            .iter()
            .enumerate()
            .for_each(|(it, &ty)| ranges[it] = Range::of_value(Value::from_word(ty, inputs[it])));
        let mut is_constant = |low: f64, high: f64| {
            ranges[MAX_INPUTS] = Range::new(low, high);
            range::of(&self.value, &ranges).is_point()
        };
        let (sorted, least, greatest) = (&self.sorted, self.sorted[0], self.sorted[self.sorted.len() - 1]);
        let (below, above) = (self.eval(inputs, least.1), self.eval(inputs, greatest.1));
        if is_constant(least.0, greatest.0) {
            return Quiet { up_to: f64::INFINITY, below, from: f64::INFINITY, above };
        }
        let low = sorted.partition_point(|step| is_constant(least.0, step.0));
        let high = sorted.partition_point(|step| !is_constant(step.0, greatest.0));
        Quiet {
            up_to: sorted[low.saturating_sub(1)].0,
            below,
            from: sorted[high.min(sorted.len() - 1)].0,
            above,
        }
    }

    /// The words of one entry of the memo: its state, the fields of a `Quiet`, then the inputs.
    pub fn entry_size(&self) -> usize {
        5 + self.types.len()
    }

    /// `memo` has 2^`bits` entries. Inputs that come only once are not worth the search.
    #[inline]
    pub fn quiet(&self, inputs: &mut Inputs, memo: &mut [Word], bits: u32) -> Quiet {
        const SEEN: Word = 1;
        const KNOWN: Word = 2;
        if let Some(quiet) = self.ladder.as_ref().and_then(|ladder| ladder.quiet(inputs[0])) {
            return quiet;
        }
        let key = &inputs[..self.types.len()];
        let hash = key
            .iter()
            .fold(0, |hash: u64, word| (hash ^ word ^ word >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let (head, own) =
            memo[(hash >> (64 - bits)) as usize * self.entry_size()..][..self.entry_size()].split_at_mut(5);
        if head[0] == 0 || own.iter().zip(key).any(|(a, b)| a != b) {
            own.copy_from_slice(key);
            head[0] = SEEN;
            return Quiet::NOWHERE;
        } else if head[0] == SEEN {
            let Quiet { up_to, below, from, above } = self.find_quiet(inputs);
            head.copy_from_slice(&[KNOWN, up_to.to_bits(), below, from.to_bits(), above]);
        }
        Quiet {
            up_to: f64::from_bits(head[1]),
            below: head[2],
            from: f64::from_bits(head[3]),
            above: head[4],
        }
    }

    /// The step that is under way at `date`, in the period that begins at `start`.
    #[inline]
    fn step_at(&self, start: f64, date: f64) -> usize {
        let (dates, has_come) = (&self.profile.dates, |offset: &f64| start + offset <= date);
        let place = (((date - start) * self.density) as usize).min(dates.len() - 1);
        let (low, high) = (self.index[place] as usize, self.index[place + 1] as usize + 1);
        // Rounding may have put the date just outside.
        match has_come(&dates[low]) && !dates.get(high).is_some_and(has_come) {
            true => low + dates[low + 1..high].partition_point(has_come),
            false => dates.partition_point(has_come).saturating_sub(1),
        }
    }

    /// Calls `note` with the value at `from`, and with each new value before `to`.
    #[inline]
    pub fn run(
        &self,
        inputs: &mut Inputs,
        quiet: Quiet,
        [from, to]: [f64; 2],
        mut note: impl FnMut(Word, f64),
    ) {
        if quiet.up_to == f64::INFINITY {
            return note(quiet.below, from);
        }
        let Profile { dates, values, period, .. } = &*self.profile;
        let mut count = if from * LATE < *period { 0.0 } else { (from * LATE / period).floor() };
        let mut start = if count == 0.0 { 0.0 } else { count * period };
        let mut step = self.step_at(start, from * LATE);
        let (mut date, mut last, end) = (from, None, to / LATE);
        loop {
            let value = match self.numbers[step] {
                number if number <= quiet.up_to => quiet.below,
                number if number >= quiet.from => quiet.above,
                _ => self.eval(inputs, values[step]),
            };
            if last.replace(value) != Some(value) {
                note(value, date);
            }
            step += 1;
            if self.numbers[step - 1] <= quiet.up_to {
                let later = dates[step..].iter().zip(&self.numbers[step..]);
                step +=
                    later.take_while(|&(date, &number)| number <= quiet.up_to && start + date < end).count();
            }
            if step == dates.len() {
                (step, count) = (0, count + 1.0);
                start = count * period;
            }
            date = start + dates[step];
            if date >= end {
                return;
            }
        }
    }
}

struct Lifter<'a> {
    model: &'a Model,
    needs: &'a Needs,
    index: usize,
    inputs: Vec<Expr>,
    /// In terms; 0 once the expression is given up.
    room: u32,
}

impl Lifter<'_> {
    fn lift(&mut self, expr: &Expr) -> Expr {
        let input = |place| Expr::variable(place, expr.ty(), expr.span().clone());
        self.room = self.room.saturating_sub(1);
        match *expr.kind() {
            _ if self.room == 0 => expr.clone(),
            _ if !expr.reads_state() => expr.folded(),
            // So `load - capacity` and `capacity < load` have the same input.
            ExprKind::Unary(UnaryOp::Negate, _) if expr.ty() == Type::Real => {
                expr.map_operands(|operand| self.lift(operand))
            }
            _ if !self.needs.read_by(expr).contains(&self.index) => {
                input(self.inputs.iter().position(|known| known.is_written_as(expr)).unwrap_or_else(|| {
                    self.inputs.push(expr.clone());
                    self.inputs.len() - 1
                }))
            }
            ExprKind::Variable(cell) if cell == self.needs.profiles[self.index].0 => input(MAX_INPUTS),
            ExprKind::Variable(flow) => {
                let assignment = &self.model.assertion[self.needs.assignments[&flow]];
                let (condition, value) = (self.lift(&assignment.condition), self.lift(&assignment.value));
                if condition.constant_value() == Some(Value::Boolean(true)) {
                    return value;
                }
                let reset = Expr::constant(self.model.variables[flow].initial, expr.span().clone());
                Expr::cases(vec![(condition, value)], reset, expr.span().clone())
            }
            _ => expr.map_operands(|operand| self.lift(operand)),
        }
    }
}
