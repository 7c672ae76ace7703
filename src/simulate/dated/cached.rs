//! What the step cache needs of profiles and levels. A cached state holds the values of the profiles, the signs of
//! the comparisons and the rates of the levels. The rest, and the agendas, stay in the history's memory.

use super::agenda::Item;
use super::{Dated, needs};
use crate::simulate::Observed;
use crate::simulate::code::Address;
use crate::simulate::plan::Plan;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Expr, ExprKind, Model, NaryOp, Type, UnaryOp, VariableId, Word};

const MAX_PROFILES: usize = 4;
const MAX_CROSSINGS: usize = 24;

/// The variables that the changes of one date have written, with their new values.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Changed {
    /// A bit for each profile; then two for each comparison, which hold its sign plus 2.
    set: u64,
    values: [Word; MAX_PROFILES],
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
        needs::for_each_input(model, |expr| expr.for_each_variable(&mut look));
        let ranges = vec![Range::new(0.0, f64::MAX); self.now + 1];
        let is_of_date_alone = |amount: &Expr| {
            let mut is_alone = true;
            amount.for_each_variable(&mut |read| is_alone &= read == self.now);
            is_alone && has_value(amount, &ranges)
        };
        is_timeless
            && self.profiles.len() <= MAX_PROFILES
            && self.crossings.len() <= if has_initial_draws { 0 } else { MAX_CROSSINGS }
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

    /// The date of the next change on an agenda.
    #[inline(always)]
    pub fn next_change(&self, memory: &[Word], agenda: usize) -> f64 {
        f64::from_bits(memory[self.agendas[agenda].root()])
    }
}

impl Plan {
    /// Makes the changes that are due, and marks nothing. `None` on a fault.
    #[inline(never)]
    pub fn make_cached_changes(&self, dated: &Dated, memory: &mut [Word]) -> Option<Changed> {
        let mut changed = Changed::default();
        let is_sound = self.make_changes(dated, memory, |memory, item, cell| match item {
            Item::Step(index) => {
                (changed.set, changed.values[index]) = (changed.set | 1 << index, memory[cell])
            }
            Item::Crossing(index) => {
                changed.set |= memory[cell].wrapping_add(2) << (MAX_PROFILES + 2 * index)
            }
            Item::Bound(_) => {}
        });
        is_sound.then_some(changed)
    }

    /// Writes those changes to a memory in the state from before, and marks its readers.
    pub fn apply_changes(&self, dated: &Dated, memory: &mut [Word], changed: Changed) {
        let steps = dated.profiles.iter().zip(0..).filter(|it| changed.set >> it.1 & 1 == 1);
        let signs = dated
            .crossings
            .iter()
            .zip(0..)
            .map(|(it, index)| (it, changed.set >> (MAX_PROFILES + 2 * index) & 3));
        let signs = signs.filter(|it| it.1 != 0).map(|(it, code)| (it.comparison.sign, code.wrapping_sub(2)));
        for (cell, value) in steps.map(|(it, index)| (it.cell, changed.values[index])).chain(signs) {
            memory[cell] = value;
            self.mark_all_readers(memory, cell);
        }
    }
}
