//! What the step cache needs of profiles and levels. A cached state holds the values of the profiles, the signs of
//! the comparisons and the rates of the levels. The rest, and the agendas, stay in the history's memory.

use super::Dated;
use crate::simulate::Observed;
use crate::simulate::code::Address;
use crate::simulate::plan::Plan;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Expr, ExprKind, Model, NaryOp, Type, UnaryOp, VariableId, Word};

/// The variables that the changes of one date have written, with their new values. Each profile and each
/// comparison has a [`Field`], which is 0 if it was not written. The highest bit is free.
pub type Changed = u64;

#[derive(Clone, Copy)]
pub struct Field {
    shift: u32,
    width: u32,
}

impl Field {
    /// A field for the numbers up to `most`, after those that have taken `bits`.
    pub fn take(bits: &mut u32, most: usize) -> Self {
        let width = most.ilog2() + 1;
        Self { shift: std::mem::replace(bits, bits.saturating_add(width)), width }
    }

    /// The result means nothing if the fields do not fit a word.
    #[inline(always)]
    pub fn holding(self, code: u64) -> Changed {
        code.wrapping_shl(self.shift)
    }

    fn read(self, changed: Changed) -> Option<u64> {
        Some(changed >> self.shift & ((1 << self.width) - 1)).filter(|&code| code != 0)
    }
}

pub fn reads(expr: &Expr, variable: VariableId) -> bool {
    let mut found = false;
    expr.for_each_variable(&mut |read| found |= read == variable);
    found
}

/// Whether an expression is made of products and exponentials, which are sure to have a value.
fn has_value(expr: &Expr, ranges: &[Range]) -> bool {
    match expr.kind() {
        _ if !expr.reads_state() => expr.constant_value().is_some_and(|value| value.to_f64().is_finite()),
        ExprKind::Variable(_) => true,
        ExprKind::Unary(UnaryOp::Exp, operand) => {
            has_value(operand, ranges) && range::of(operand, ranges).high <= 0.0
        }
        ExprKind::Nary(NaryOp::Product, factors) => {
            expr.ty() == Type::Real
                && factors.iter().all(|it| has_value(it, ranges))
                && !range::of(expr, ranges).may_be_nan
        }
        _ => false,
    }
}

impl Dated {
    /// Whether a step is the same at any date and at any height of the levels. A tally may depend on the date alone,
    /// as a discounted cost does. No gap may jump, since its new sign would not follow from the state.
    pub fn suits_cache(&self, model: &Model, observed: &Observed, has_initial_draws: bool) -> bool {
        let mut is_timeless = true;
        // An action that assigns a level reads its count of jumps.
        let mut look = |read| {
            is_timeless &=
                read != self.now && self.levels.binary_search_by_key(&read, |it| it.line.jumps).is_err();
        };
        model
            .transitions
            .iter()
            .for_each(|it| it.for_each_expr(&mut |expr| expr.for_each_variable(&mut look)));
        let ranges = vec![Range::new(0.0, f64::MAX); self.now + 1];
        let is_of_date_alone = |amount: &Expr| {
            let mut is_alone = true;
            amount.for_each_variable(&mut |read| is_alone &= read == self.now);
            is_alone && has_value(amount, &ranges)
        };
        is_timeless
            && self.changed_bits < Changed::BITS
            && (self.crossings.is_empty() || !has_initial_draws)
            && self.crossings.iter().all(|it| !it.comparison.gap.parts().any(Expr::reads_state))
            && observed.tallies.iter().all(|amounts| {
                amounts.iter().all(|it| !reads(&it.1, self.now))
                    || amounts.iter().all(|it| is_of_date_alone(&it.1))
            })
    }

    /// The variables that vary while a cached state lasts.
    pub fn moving_cells(&self) -> impl Iterator<Item = Address> {
        let lines = self.levels.iter().flat_map(|it| [it.line.base, it.line.since, it.line.slope]);
        lines.chain(self.shown.iter().map(|shown| shown.0)).chain([self.now])
    }
}

impl Plan {
    /// Makes the changes that are due, and marks nothing. `None` on a fault.
    #[inline(never)]
    pub fn make_cached_changes(&self, dated: &Dated, memory: &mut [Word]) -> Option<Changed> {
        let mut changed = 0;
        let is_sound = self.make_changes(dated, memory, |_, _, field| changed |= field);
        is_sound.then_some(changed)
    }

    /// Writes those changes to a memory in the state from before, and marks its readers.
    pub fn apply_changes(&self, dated: &Dated, memory: &mut [Word], changed: Changed) {
        let steps = dated.profiles.iter();
        let steps = steps.filter_map(|it| Some((it.cell, it.distinct[it.field.read(changed)? as usize - 1])));
        let signs = dated.crossings.iter();
        let signs =
            signs.filter_map(|it| Some((it.comparison.sign, it.field.read(changed)?.wrapping_sub(2))));
        for (cell, value) in steps.chain(signs) {
            memory[cell] = value;
            self.mark_all_readers(memory, cell);
        }
    }
}
