//! Starts and stops clocks of any law and policy, and breaks ties. `lower::clocks` writes the common cases
//! as code, which must give the same bits.

use crate::simulate::date::{self, Precise};
use crate::simulate::plan::Plan;
use crate::simulate::plan::timing::{self, Timing};
use crate::simulate::schedule::{NEVER, NONE};
use crate::simulate::{laws, random};
use guardsim_lang::gts::{Law, TransitionId, Word};

impl Plan {
    /// The slot of a transition that has a clock.
    #[inline]
    pub fn slot_of(&self, transition: TransitionId) -> Option<usize> {
        if let Timing::Clock { slot } = self.timings.of[transition] { Some(slot) } else { None }
    }

    /// The present date, with its low part if a precise clock led to it.
    #[inline(always)]
    pub fn precise_now(&self, memory: &[Word]) -> Precise {
        let (now, anchor) = (memory[self.layout.now], self.layout.anchor);
        let low = if memory[anchor] == now { memory[anchor + 1] } else { 0 };
        Precise { high: f64::from_bits(now), low: f64::from_bits(low) }
    }

    #[inline(always)]
    pub fn set_now(&self, memory: &mut [Word], now: Precise) {
        memory[self.layout.now] = now.high.to_bits();
        memory[self.layout.anchor..][..2].copy_from_slice(&[now.high.to_bits(), now.low.to_bits()]);
    }

    /// The low part of the date of a transition's clock.
    #[inline]
    pub fn low_part(&self, memory: &[Word], transition: TransitionId) -> f64 {
        if self.timings.is_precise[transition] {
            f64::from_bits(memory[self.layout.lows + transition])
        } else {
            0.0
        }
    }

    /// Puts a date in the transition's slot, and leaves the refreshing to the caller. Returns false on a fault.
    #[inline]
    pub fn start_clock(&self, memory: &mut [Word], transition: TransitionId) -> bool {
        let Some(slot) = self.slot_of(transition) else { return false };
        if self.timings.slot_remembers[slot] {
            self.vacate(memory, slot);
        }
        if self.is_logging(memory) {
            memory[self.layout.clocks.slot(slot) + 1] = transition as Word;
            return self.log_start(memory, transition);
        }
        let Some(date) = self.draw_date(memory, transition) else { return false };
        memory[self.layout.clocks.slot(slot)..][..2].copy_from_slice(&[date.to_bits(), transition as Word]);
        true
    }

    /// The date of a clock that starts now, from the delay that it has kept or a new one.
    #[inline]
    pub fn draw_date(&self, memory: &mut [Word], transition: TransitionId) -> Option<f64> {
        let (layout, sampler) = (&self.layout, &self.samplers[transition]);
        let mut kept = None;
        if sampler.remembers || self.timings.draws_ahead[transition] {
            let word = std::mem::replace(&mut memory[layout.remainders + transition], NONE);
            kept = (word != NONE).then(|| f64::from_bits(word));
        }
        let (delay, is_atom) = match (kept, &sampler.arguments) {
            (Some(delay), _) => (delay, false),
            (None, Some(given)) => self.draw(memory, transition, given),
            (None, None) => self.draw_from_state(memory, transition)?,
        };
        let now = f64::from_bits(memory[layout.now]);
        if sampler.law == Law::Exponential {
            let rate =
                sampler.arguments.as_ref().map_or(f64::from_bits(memory[layout.arguments]), |given| given[0]);
            memory[layout.rates + transition] = rate.to_bits();
            let delay = if rate.is_normal() { delay * rate.recip() } else { delay / rate };
            return (!timing::is_lost_in_rounding(rate, now)).then(|| date::after(now, delay));
        }
        if !self.timings.is_precise[transition] {
            return Some(if kept == Some(0.0) && sampler.remembers { now } else { date::after(now, delay) });
        }
        let delay = match kept {
            Some(high) => Precise { high, low: self.low_part(memory, transition) },
            None if is_atom => self.fixed_delays.precise(delay),
            None => delay.max(f64::MIN_POSITIVE).into(),
        };
        let date = self.precise_now(memory).after(delay);
        memory[layout.lows + transition] = date.low.to_bits();
        Some(date.high)
    }

    /// A new delay, and whether that very value had a positive probability.
    #[inline(always)]
    fn draw(&self, memory: &mut [Word], transition: TransitionId, arguments: &[f64]) -> (f64, bool) {
        let law = self.samplers[transition].law;
        if law == Law::Dirac {
            return (arguments[0], true);
        }
        let delay = random::with_stream(memory, self.layout.stream(transition), |stream, _| {
            laws::draw(law, arguments.len(), |i| arguments[i], stream)
        });
        (delay, self.timings.is_precise[transition] && laws::is_atom(law, arguments, delay))
    }

    /// Draws the next delay of a transition that has fired; see `Timings::draws_ahead`.
    #[inline]
    pub fn draw_ahead(&self, memory: &mut [Word], transition: TransitionId) {
        if let Some(given) = &self.samplers[transition].arguments {
            memory[self.layout.remainders + transition] = self.draw(memory, transition, given).0.to_bits();
        }
    }

    fn draw_from_state(&self, memory: &mut [Word], transition: TransitionId) -> Option<(f64, bool)> {
        let delay = &self.model.transitions[transition].delay;
        let words = &memory[self.layout.arguments..][..delay.arguments.len()];
        let (mut few, many): ([f64; 4], Vec<f64>);
        let arguments = if words.len() <= 4 {
            few = [0.0; 4];
            few.iter_mut().zip(words).for_each(|(real, &word)| *real = f64::from_bits(word));
            &few[..words.len()]
        } else {
            many = words.iter().map(|&word| f64::from_bits(word)).collect();
            &many
        };
        delay.law.check(arguments).ok()?;
        Some(self.draw(memory, transition, arguments))
    }

    /// Gives the clocks that share a rate its new value, which is in `Layout::arguments`. Each keeps its hazard.
    /// Returns false on a fault.
    pub fn rescale_clocks(&self, memory: &mut [Word], index: usize) -> bool {
        let (layout, clocks) = (&self.layout, &self.layout.clocks);
        let (members, word) = (&self.timings.clock_rates[index].members, memory[layout.arguments]);
        let (rate, now) = (f64::from_bits(word), f64::from_bits(memory[layout.now]));
        let is_usual =
            rate.is_normal() && !timing::is_lost_in_rounding(rate, now) && !self.is_logging(memory);
        let (mean, rebuilds, mut has_moved) =
            (rate.recip(), clocks.is_quicker_to_rebuild(members.len()), false);
        for &id in members {
            let Some(slot) = self.slot_of(id) else { continue };
            let (cell, old) = (clocks.slot(slot), std::mem::replace(&mut memory[layout.rates + id], word));
            // One that is due now stays due.
            if memory[cell + 1] != id as Word || old == word {
                continue;
            }
            let hazard = remaining_hazard(f64::from_bits(memory[cell]) - now, f64::from_bits(old));
            if is_usual && hazard != NONE {
                memory[cell] = date::after(now, f64::from_bits(hazard) * mean).to_bits();
            } else {
                memory[layout.rates + id] = old;
                self.stop_clock(memory, id);
                if !self.start_clock(memory, id) {
                    return false;
                }
            }
            has_moved = true;
            if !rebuilds {
                clocks.refresh(memory, slot);
            }
        }
        if has_moved && rebuilds {
            clocks.rebuild(memory);
        }
        true
    }

    /// Stops the transition that holds a slot. It has just been disabled, even if its guard is yet to be read.
    pub fn vacate(&self, memory: &mut [Word], slot: usize) {
        let owner = memory[self.layout.clocks.slot(slot) + 1];
        if owner != NONE {
            self.stop_clock(memory, owner as TransitionId);
        }
    }

    /// Takes a transition out of its slot or off the due list, and leaves the refreshing to the caller.
    #[inline]
    pub fn stop_clock(&self, memory: &mut [Word], transition: TransitionId) {
        let layout = &self.layout;
        let Some(slot) = self.slot_of(transition) else { return };
        let cell = layout.clocks.slot(slot);
        let is_due = memory[layout.positions + transition] != 0;
        let date = if is_due {
            layout.due.remove(memory, transition);
            memory[layout.now]
        } else if memory[cell + 1] == transition as Word {
            memory[cell + 1] = NONE;
            std::mem::replace(&mut memory[cell], NEVER)
        } else {
            return;
        };
        match self.samplers[transition].remembers {
            true if self.is_logging(memory) => self.log_stop(memory, transition, is_due),
            true => self.keep_remainder(memory, transition, f64::from_bits(date)),
            false => {}
        }
    }

    /// Keeps what is left of a clock that was due at `date`: a time, or a hazard for an exponential one.
    #[inline]
    pub fn keep_remainder(&self, memory: &mut [Word], transition: TransitionId, date: f64) {
        let layout = &self.layout;
        let left = date - f64::from_bits(memory[layout.now]);
        memory[layout.remainders + transition] = if self.samplers[transition].law == Law::Exponential {
            remaining_hazard(left, f64::from_bits(memory[layout.rates + transition]))
        } else if self.timings.is_precise[transition] {
            let mut precise = Precise::from(left);
            if left > 0.0 && left.is_finite() {
                precise = Precise { high: date, low: self.low_part(memory, transition) }
                    + -self.precise_now(memory);
                precise = if precise.high > 0.0 { precise } else { f64::MIN_POSITIVE.into() };
            }
            memory[layout.lows + transition] = precise.low.to_bits();
            precise.high.to_bits()
        } else {
            left.to_bits()
        };
    }

    /// Moves the clocks that show the present date to the due list.
    #[inline]
    pub fn gather_due(&self, memory: &mut [Word]) {
        let layout = &self.layout;
        let waiting = memory[layout.due.count] as usize;
        while let Some((owner, slot)) = self.due_clock(memory) {
            layout.due.insert(memory, owner);
            memory[layout.clocks.slot(slot)..][..2].copy_from_slice(&[NEVER, NONE]);
            layout.clocks.refresh(memory, slot);
        }
        if memory[layout.due.count] as usize > waiting + 1 {
            self.postpone_false_ties(memory, waiting);
        }
        if memory[layout.due.count] as usize > waiting {
            layout.due.sort_if_short(memory);
        }
    }

    /// The earliest clock and its slot, if it shows the present date.
    #[inline]
    fn due_clock(&self, memory: &[Word]) -> Option<(TransitionId, usize)> {
        let [date, owner] = self.layout.clocks.earliest(memory);
        let owner = (date <= memory[self.layout.now]).then_some(owner as TransitionId)?;
        Some((owner, self.slot_of(owner)?))
    }

    /// Puts one of the transitions that are due now in `Layout::chosen`. Clocks that show this date join
    /// the due list first, so the losers of a tie wait there. `None` on a fault.
    pub fn choose_due(&self, memory: &mut [Word]) -> Option<()> {
        let layout = &self.layout;
        layout.due.sort_if_short(memory);
        if let Some((owner, slot)) = self.due_clock(memory) {
            if memory[layout.due.count] == 0 && layout.clocks.is_alone_in_tree(memory, slot) {
                memory[layout.chosen] = owner as Word;
                return Some(());
            }
            self.gather_due(memory);
        }
        let chosen = random::with_stream(memory, layout.schedule_stream, |stream, memory| {
            let due = layout.due.members(memory);
            let weight = |index: usize| self.tie_weights.of(memory, due[index] as TransitionId).ok_or(());
            self.tie_weights.choose(due.len(), weight, stream).map(|index| due[index])
        })
        .ok()?;
        // An immediate transition takes itself off the list.
        if self.slot_of(chosen as TransitionId).is_some() {
            layout.due.remove(memory, chosen as TransitionId);
        }
        memory[layout.chosen] = chosen;
        Some(())
    }

    /// Of the precise clocks in the due list from index `first` on, those that show this date only by
    /// rounding go back to their slots, for the next date.
    fn postpone_false_ties(&self, memory: &mut [Word], first: usize) {
        let (layout, now) = (&self.layout, f64::from_bits(memory[self.layout.now]));
        let joined = layout.due.members(memory)[first..].iter().map(|&id| id as TransitionId);
        let least = joined.filter(|&id| self.timings.is_precise[id]).map(|id| self.low_part(memory, id));
        let least = least.fold(f64::INFINITY, f64::min);
        for index in (first..memory[layout.due.count] as usize).rev() {
            let id = layout.due.members(memory)[index] as TransitionId;
            let low = self.low_part(memory, id);
            if self.timings.is_precise[id]
                && date::is_after(now, least, low)
                && let Some(slot) = self.slot_of(id)
            {
                let date = Precise { high: now, low }.postponed();
                layout.due.remove(memory, id);
                memory[layout.lows + id] = date.low.to_bits();
                memory[layout.clocks.slot(slot)..][..2].copy_from_slice(&[date.high.to_bits(), id as Word]);
                layout.clocks.refresh(memory, slot);
            }
        }
    }
}

/// What an exponential clock keeps. A delay that rounding has made 0 says nothing of what was left.
#[inline(always)]
pub fn remaining_hazard(left: f64, rate: f64) -> Word {
    let hazard = left * rate;
    if hazard > 0.0 { hazard.to_bits() } else { NONE }
}
