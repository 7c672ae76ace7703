//! Makes the changes that are due, and works out the dates of the next ones.
//!
//! The sign of a gap goes through 0 in two changes of one date, so that `==`, `>=` and `>` each hold when they
//! should. It is state: it is computed from the levels only when the gap jumps, so rounding cannot flip it back.

use super::agenda::{Item, LATE};
use super::followed::area;
use super::{Changed, Crossing, Dated, Leaf, Level, OF_MODEL, Stepping};
use crate::simulate::code::Address;
use crate::simulate::date::{Precise, max, min};
use crate::simulate::plan::Plan;
use crate::simulate::schedule::NONE;
use guardsim_lang::gts::Word;
use guardsim_lang::gts::unfold::Moving;

/// The words of a crossing.
const ZERO_AT: usize = 0;
const CHANGED_AT: usize = 1;
const REPEATS: usize = 2;
pub(super) const INPUTS: usize = 3;

/// A comparison that changes this often at one date is taken to do so for ever.
const MAX_REPEATS: Word = 10_000;

#[inline(always)]
fn real(memory: &[Word], address: usize) -> f64 {
    f64::from_bits(memory[address])
}

/// A date that misses a multiple of 1/1024 only by rounding, as 1.1 / 0.1 does 11, is that multiple.
#[inline]
fn rounded(date: f64) -> f64 {
    // Adding this leaves no finer digit.
    const COARSE: f64 = (3u64 << 41) as f64;
    let near = (date + COARSE) - COARSE;
    if (near - date).abs() <= 4.0 * f64::EPSILON * date { near } else { date }
}

impl Level {
    #[inline]
    pub fn value(&self, memory: &[Word], date: f64) -> f64 {
        let line = &self.line;
        min(
            max(
                real(memory, line.base) + real(memory, line.slope) * (date - real(memory, line.since)),
                line.min,
            ),
            line.max,
        )
    }

    /// From date 0 to a date that is not before the start of its line.
    #[inline]
    pub(super) fn integral(&self, memory: &[Word], discount: f64, date: f64) -> f64 {
        let (line, index) = (&self.line, self.discounts.iter().position(|&it| it == discount).unwrap_or(0));
        let [base, slope, since] = [line.base, line.slope, line.since].map(|cell| real(memory, cell));
        real(memory, self.words + 2 + index) + area(base, slope, [since, date], discount)
    }

    /// Starts a new line, from this value now.
    #[inline]
    fn restart(&self, memory: &mut [Word], now: f64, value: f64) {
        for (index, &discount) in self.discounts.iter().enumerate() {
            memory[self.words + 2 + index] = self.integral(memory, discount, now).to_bits();
        }
        (memory[self.line.base], memory[self.line.since]) = ((value + 0.0).to_bits(), now.to_bits());
    }

    fn slope_at(&self, value: f64, rate: f64) -> f64 {
        if rate > 0.0 && value < self.line.max || rate < 0.0 && value > self.line.min { rate } else { 0.0 }
    }

    fn bound_ahead(&self, memory: &[Word]) -> f64 {
        if real(memory, self.line.slope) > 0.0 { self.line.max } else { self.line.min }
    }
}

impl Dated {
    #[inline]
    pub(super) fn schedule(&self, memory: &mut [Word], (agenda, leaf): Leaf, date: f64) {
        self.agendas[agenda].set(memory, leaf, date);
    }

    #[inline]
    fn has_come(&self, memory: &[Word], (agenda, leaf): Leaf) -> bool {
        self.agendas[agenda].date(memory, leaf) <= real(memory, self.now) * LATE
    }

    /// Follows a new rate, which is in the first word of the level. Returns false if that is not finite.
    pub fn change_rate(&self, memory: &mut [Word], index: usize) -> bool {
        let (level, now) = (&self.levels[index], real(memory, self.now));
        let is_at_bound = level.leaf.is_some_and(|leaf| self.has_come(memory, leaf));
        let (value, rate) = (
            if is_at_bound { level.bound_ahead(memory) } else { level.value(memory, now) },
            real(memory, level.words),
        );
        if level.slope_at(value, rate) != real(memory, level.line.slope) {
            self.turn(memory, level, value);
        }
        rate.is_finite()
    }

    /// Follows an action that may have assigned a level. Returns false if the value is not finite.
    pub fn assign(&self, memory: &mut [Word], index: usize) -> bool {
        let (level, line) = (&self.levels[index], &self.levels[index].line);
        let value = min(max(real(memory, line.assigned), line.min), line.max);
        if memory[level.words + 1] != memory[line.jumps] {
            memory[level.words + 1] = memory[line.jumps];
            self.turn(memory, level, value);
        }
        value.is_finite()
    }

    /// Sets a level off from a value, at its present rate.
    fn turn(&self, memory: &mut [Word], level: &Level, value: f64) {
        let (now, slope) = (real(memory, self.now), level.slope_at(value, real(memory, level.words)));
        level.restart(memory, now, value);
        memory[level.line.slope] = slope.to_bits();
        if let Some(leaf) = level.leaf {
            let date = if slope == 0.0 {
                f64::INFINITY
            } else {
                rounded(now + (level.bound_ahead(memory) - value) / slope)
            };
            self.schedule(memory, leaf, max(now, date));
        }
        for &index in &level.comparisons {
            let crossing = &self.crossings[index];
            // A gap that has come to 0 has done so, wherever it goes next.
            if memory[crossing.comparison.sign] == 0
                || !crossing.leaf.is_some_and(|it| self.has_come(memory, it))
            {
                self.foresee(memory, crossing);
            }
        }
    }

    /// The coefficient of each level in a gap, and the level unless it is the date.
    #[inline]
    fn terms<'a>(
        &'a self,
        memory: &'a [Word],
        crossing: &'a Crossing,
    ) -> impl Iterator<Item = (f64, Option<&'a Level>)> {
        crossing.comparison.gap.terms.iter().zip(&memory[crossing.words + INPUTS + 1..]).map(
            |((moving, _), &factor)| {
                (
                    f64::from_bits(factor),
                    if let Moving::Level(level) = moving { Some(&self.levels[*level]) } else { None },
                )
            },
        )
    }

    /// The gap at a date, and the sum of the sizes of its parts.
    #[inline]
    fn gap(&self, memory: &[Word], crossing: &Crossing, date: f64) -> (f64, f64) {
        let offset = real(memory, crossing.words + INPUTS);
        let parts = self
            .terms(memory, crossing)
            .map(|(factor, level)| factor * level.map_or(date, |it| it.value(memory, date)));
        parts.fold((offset, offset.abs()), |(gap, size), part| (gap + part, size + part.abs()))
    }

    /// The slope of a gap, and the date since which it has had it.
    #[inline]
    fn slope(&self, memory: &[Word], crossing: &Crossing) -> (f64, f64) {
        self.terms(memory, crossing).fold((0.0, 0.0), |(slope, since), (factor, level)| match level {
            Some(Level { line, .. }) => {
                (slope + factor * real(memory, line.slope), max(since, real(memory, line.since)))
            }
            None => (slope + factor, since),
        })
    }

    /// Schedules the next change of a sign.
    #[inline]
    fn foresee(&self, memory: &mut [Word], crossing: &Crossing) {
        let Some(leaf) = crossing.leaf else { return };
        let (now, sign) = (real(memory, self.now), memory[crossing.comparison.sign] as i64 as f64);
        let (slope, since) = self.slope(memory, crossing);
        let date = if sign * slope > 0.0 || sign == 0.0 && slope == 0.0 {
            f64::INFINITY
        } else if sign == 0.0 || real(memory, crossing.words + ZERO_AT) == now {
            now
        } else {
            match self.gap(memory, crossing, since).0 {
                gap if slope != 0.0 => max(now, rounded(since - gap / slope)),
                gap if sign * gap <= 0.0 => now,
                _ => f64::INFINITY,
            }
        };
        self.schedule(memory, leaf, date);
    }

    /// The sign of a gap whose inputs are at `inputs`, or `None` if it is not a number. The cell is left as it is.
    pub fn compare(&self, memory: &mut [Word], index: usize, inputs: usize) -> Option<Word> {
        let crossing = &self.crossings[index];
        let (cell, own, count) = (crossing.comparison.sign, crossing.words + INPUTS, crossing.inputs.len());
        if (0..count).all(|index| memory[own + index] == memory[inputs + index]) {
            return Some(memory[cell]);
        }
        memory.copy_within(inputs..inputs + count, own);
        let now = real(memory, self.now);
        let (gap, size) = self.gap(memory, crossing, now);
        let is_zero = gap == 0.0 || now > 0.0 && size.is_finite() && gap.abs() <= (LATE - 1.0) * size;
        let sign = if is_zero { 0 } else { gap.signum() as i64 as Word };
        let old = std::mem::replace(&mut memory[cell], sign);
        memory[crossing.words + ZERO_AT] = NONE;
        self.foresee(memory, crossing);
        memory[cell] = old;
        (!gap.is_nan() && self.slope(memory, crossing).0.is_finite()).then_some(sign)
    }

    /// Moves a sign to 0 or away from it. Returns false if it does so endlessly.
    fn cross(&self, memory: &mut [Word], crossing: &Crossing) -> bool {
        let (now, cell, words) = (real(memory, self.now), crossing.comparison.sign, crossing.words);
        if memory[cell] == 0 {
            memory[cell] = self.slope(memory, crossing).0.signum() as i64 as Word;
        } else {
            memory[cell] = 0;
            // One level is put exactly on its threshold, if the model reads the comparison.
            if let ([(Moving::Level(level), _)], Some((OF_MODEL, _))) =
                (&crossing.comparison.gap.terms[..], crossing.leaf)
            {
                let (level, value) =
                    (&self.levels[*level], -real(memory, words + INPUTS) / real(memory, words + INPUTS + 1));
                if value.is_finite() {
                    level.restart(memory, now, min(max(value, level.line.min), level.line.max));
                }
            }
        }
        let is_repeat = now <= real(memory, words + CHANGED_AT) * LATE * LATE;
        memory[words + REPEATS] = if is_repeat { memory[words + REPEATS] + 1 } else { 0 };
        (memory[words + ZERO_AT], memory[words + CHANGED_AT]) = (now.to_bits(), now.to_bits());
        self.foresee(memory, crossing);
        memory[words + REPEATS] < MAX_REPEATS
    }

    /// The comparison that has changed too often.
    pub fn chattering(&self, memory: &[Word]) -> Option<&Crossing> {
        self.crossings.iter().find(|crossing| memory[crossing.words + REPEATS] == MAX_REPEATS)
    }
}

/// Hears of each variable that a change has written, and of its part of a [`Changed`].
pub trait Written: FnMut(&mut [Word], Address, Changed) {}

impl<F: FnMut(&mut [Word], Address, Changed)> Written for F {}

impl Plan {
    #[inline(always)]
    fn step(&self, dated: &Dated, memory: &mut [Word], stepping: &Stepping) -> Changed {
        let Stepping { cell, profile, is_whole, leaf, codes, field, words, .. } = stepping;
        let (mut next, mut period) = (memory[*words] as usize, real(memory, words + 1));
        memory[*cell] = profile.values[next];
        let changed = field.holding(codes[next].into());
        next += 1;
        if next == profile.dates.len() {
            (next, period) = (usize::from(profile.values[0] == memory[*cell]), period + 1.0);
        }
        let (length, offset) = (profile.period, profile.dates[next]);
        let mut date = period * length + offset;
        if period == 0.0 {
            date = offset;
        } else if !is_whole && length.is_finite() {
            // As written, so that the tenth period of 0.1 ends at 1.
            let [length, offset] = [length, offset].map(|it| self.fixed_delays.precise(it));
            date = (Precise::from(period) * length + offset).high;
        }
        (memory[*words], memory[words + 1]) = (next as Word, period.to_bits());
        dated.schedule(memory, *leaf, date);
        changed
    }

    /// Returns false on a fault.
    #[inline(always)]
    fn make_change(
        &self,
        dated: &Dated,
        memory: &mut [Word],
        item: Item,
        written: &mut impl Written,
    ) -> bool {
        match item {
            Item::Step(index) => {
                let changed = self.step(dated, memory, &dated.profiles[index]);
                written(memory, dated.profiles[index].cell, changed);
            }
            Item::Bound(index) => {
                dated.turn(memory, &dated.levels[index], dated.levels[index].bound_ahead(memory))
            }
            Item::Crossing(index) => {
                let (crossing, cell) = (&dated.crossings[index], dated.crossings[index].comparison.sign);
                if !dated.cross(memory, crossing) {
                    return false;
                }
                written(memory, cell, crossing.field.holding(memory[cell].wrapping_add(2)));
            }
        }
        true
    }

    /// Makes the changes that are due, all at once. Returns false on a fault.
    #[inline(always)]
    pub fn make_changes(&self, dated: &Dated, memory: &mut [Word], mut written: impl Written) -> bool {
        let (limit, [own, other]) = (real(memory, dated.now) * LATE, &dated.agendas);
        memory[self.layout.chosen] = NONE;
        match own.only_due(memory, limit).filter(|_| real(memory, other.root()) > limit) {
            Some(leaf) => self.make_change(dated, memory, own.items[leaf], &mut written),
            None => self.make_several_changes(dated, memory, &mut written),
        }
    }

    #[inline(never)]
    fn make_several_changes(&self, dated: &Dated, memory: &mut [Word], written: &mut impl Written) -> bool {
        let (limit, mut end, mut only_leaves) = (real(memory, dated.now) * LATE, dated.scratch, true);
        let leaves = |memory: &[Word], item| matches!(item, Item::Crossing(it) if memory[dated.crossings[it].comparison.sign] == 0);
        for (index, agenda) in dated.agendas.iter().enumerate() {
            let mut from = 0;
            while let Some(leaf) = agenda.next_due(memory, from, limit) {
                only_leaves &= leaves(memory, agenda.items[leaf]);
                memory[end] = (2 * leaf + index) as Word;
                (end, from) = (end + 1, leaf + 1);
            }
        }
        (dated.scratch..end).all(|address| {
            let item = dated.agendas[memory[address] as usize % 2].items[memory[address] as usize / 2];
            // Which way a gap leaves 0 is known only when all else has changed.
            !only_leaves && leaves(memory, item) || self.make_change(dated, memory, item, written)
        })
    }

    #[inline(always)]
    pub fn mark_all_readers(&self, memory: &mut [Word], cell: usize) {
        self.mark_readers(memory, cell);
        if self.graph.is_watched(cell) {
            self.mark_watchers(memory, cell);
        }
    }
}
