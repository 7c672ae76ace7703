//! Code for tosses, or Bernoulli trials: choices between two branches of constant weights, as in each step of a
//! discrete-time model of many parts. One random word serves four of them. A toss that seldom has an effect
//! costs one comparison.

use super::Lowering;
use crate::simulate::code::{Address, Operator, Val};
use crate::simulate::random::limit;
use guardsim_lang::gts::{BinaryOp, Instruction, NaryOp, PROBABILITY_TOLERANCE, Type};

/// A toss first gets a slice: 16 random bits, used as the highest bits of a draw below 2^53. They decide all
/// but one in 65,536 tosses, and the rest is drawn only for that one.
const SLICE: u64 = 0xffff << 37;
const REST: u64 = (1 << 37) - 1;
/// Up to this chance, a mispredicted branch now and then costs less than computing what is not needed.
const SELDOM: f64 = 0.125;

fn as_toss(instruction: &Instruction) -> Option<[(f64, &Instruction); 2]> {
    let Instruction::Choice { branches, .. } = instruction else { return None };
    let [hit, miss] = &branches[..] else { return None };
    let [first, second] =
        [hit, miss].map(|branch| Some((branch.weight.constant_value()?.to_f64(), &branch.action)));
    Some([first?, second?])
}

fn choices(instruction: &Instruction) -> (usize, usize) {
    let (mut all, mut tosses) = (0, 0);
    instruction.walk(&mut |part| {
        all += usize::from(matches!(part, Instruction::Choice { .. }));
        tosses += usize::from(as_toss(part).is_some());
    });
    (all, tosses)
}

/// Whether an action has several tosses and no other choice, so that it draws slices of words.
pub fn slices_its_draws(action: &Instruction) -> bool {
    matches!(choices(action), (all, tosses) if all == tosses && all > 1)
}

fn is_skip(instruction: &Instruction) -> bool {
    matches!(instruction, Instruction::Block(parts) if parts.is_empty())
}

/// For an instruction that uses one draw, and does nothing unless that is below a low limit: the limit.
fn seldom_acts(instruction: &Instruction) -> Option<u64> {
    if let Instruction::Cases(cases, default) = instruction {
        let parts = cases.iter().map(|case| &case.1).chain([&**default]).filter(|part| !is_skip(part));
        return parts.map(seldom_acts).reduce(|a, b| Some(a?.max(b?)))?;
    }
    let [(weight, hit), (other, miss)] = as_toss(instruction)?;
    let is_valid = weight > 0.0 && (weight + other - 1.0).abs() <= PROBABILITY_TOLERANCE;
    (is_valid && weight <= SELDOM && is_skip(miss) && choices(hit).0 == 0)
        .then(|| limit(weight, weight + other))
}

impl Lowering<'_> {
    /// As [`seldom_acts`], but for the word of a slice, and lower where the likeliest case cannot apply.
    pub(super) fn limit_to_act(&mut self, instruction: &Instruction) -> Option<Val> {
        let for_word = |limit: u64| Val::Known(limit.div_ceil(REST + 1) << 48);
        let highest = for_word(seldom_acts(instruction)?);
        let Instruction::Cases(cases, default) = instruction else { return Some(highest) };
        let parts = cases.iter().map(|(condition, part)| (Some(condition), part)).chain([(None, &**default)]);
        let mut limits: Vec<_> =
            parts.map(|(condition, part)| (seldom_acts(part).unwrap_or(0), condition)).collect();
        limits.sort_by_key(|&(limit, _)| std::cmp::Reverse(limit));
        let [(_, Some(condition)), (next, _), ..] = limits[..] else { return Some(highest) };
        let applies = self.expr(condition);
        Some(self.code.select(Type::Integer, applies, highest, for_word(next)))
    }

    pub(super) fn slices(&mut self, stream: Address) -> [Val; 4] {
        let word = self.code.random_word(stream);
        [0, 16, 32, 48].map(|shift| self.code.compute(Operator::ShiftLeft, word, Val::Known(shift)))
    }

    /// Whether a draw is below a limit. If its slice cannot tell, its other bits come from the schedule's
    /// stream, which keeps the streams of paired histories in step.
    pub(super) fn toss(&mut self, slice: Val, limit: u64) -> Val {
        let code = &mut self.code;
        let slice = code.compute(Operator::ShiftRight, slice, Val::Known(11));
        let slice = code.fold(NaryOp::And, Type::Integer, slice, Val::Known(SLICE));
        let is_open = code.binary(BinaryOp::Equal, Type::Integer, slice, Val::Known(limit & !REST));
        let draw = code.variable(Type::Integer, slice);
        self.when_rarely(is_open, |this| {
            let word = this.code.random_word(this.plan.layout.schedule_stream);
            let rest = this.code.fold(NaryOp::And, Type::Integer, word, Val::Known(REST));
            let whole = this.code.add(slice, rest);
            this.code.assign(draw, whole);
        });
        self.code.binary(BinaryOp::Less, Type::Integer, Val::In(draw), Val::Known(limit))
    }
}
