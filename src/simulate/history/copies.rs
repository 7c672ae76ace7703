//! What branching needs of a history: to run it one firing at a time, and to make copies with a future of their own.
//! None of this uses the step cache.

use super::{History, Monitor, Pause, Stop};
use crate::simulate::laws::{self, age_at_hazard, cumulative_hazard};
use crate::simulate::random;
use guardsim_lang::gts::{Time, TransitionId, Word};

/// Draws of a whole delay, before one that exceeds the age is found by inverting the hazard.
const REJECTIONS: usize = 6;

/// Pauses after one firing or change.
struct OneFiring;

impl Monitor for OneFiring {
    const HEARS_INSTANTS: bool = false;

    fn fired(&mut self, _: TransitionId, _: f64, _: &[Word]) -> bool {
        true
    }

    fn changed(&mut self, _: f64, _: &[Word]) -> bool {
        true
    }
}

/// What came next in a history.
pub enum Next {
    Fired(TransitionId),
    /// Time alone changed something.
    Changed,
    /// Nothing, by the date that was given.
    Nothing,
}

impl History<'_> {
    /// Makes the next firing or change, if it is due by `date`.
    #[inline]
    pub fn step_by(&mut self, date: f64) -> Result<Next, Stop> {
        let before = self.fired;
        Ok(match self.advance(date, &mut OneFiring)? {
            Pause::Horizon => Next::Nothing,
            Pause::Monitor if self.fired == before => Next::Changed,
            Pause::Monitor => Next::Fired(self.memory[self.simulator.plan.layout.chosen] as TransitionId),
        })
    }

    /// Becomes a copy of `other` at `date`, which is not after its next firing. Its draws are its own from
    /// here on, but the clocks that are running keep their dates.
    pub fn branch_from(&mut self, other: &Self, date: f64, origin: u128) {
        let plan = &self.simulator.plan;
        self.memory.copy_from_slice(&other.memory);
        (self.fired, self.stall, self.settled_after) = (other.fired, other.stall, other.settled_after);
        (self.is_fresh, self.origin) = (other.is_fresh, origin | 1);
        random::store(&mut self.memory, plan.layout.schedule_stream, self.origin);
        for &(address, key) in &plan.stream_keys {
            random::store(&mut self.memory, address, self.origin.wrapping_mul(key));
        }
        if date > self.now() && plan.model.time == Time::Continuous {
            plan.set_now(&mut self.memory, date.into());
        }
        plan.start_race(&mut self.memory);
    }

    /// Draws the date of a running clock again, given that it has this age.
    pub fn redraw(&mut self, transition: TransitionId, arguments: &[f64], age: f64) {
        let (plan, now) = (&self.simulator.plan, self.now());
        let Some(slot) = plan.slot_of(transition) else {
            return;
        };
        let (cell, law) = (plan.layout.clocks.slot(slot), plan.samplers[transition].law);
        if self.memory[cell + 1] != transition as Word {
            return;
        }
        let delay = random::with_stream(&mut self.memory, plan.layout.stream(transition), |stream, _| {
            let mut draws =
                (0..REJECTIONS).map(|_| laws::draw(law, arguments.len(), |i| arguments[i], stream));
            draws.find(|&delay| delay > age).or_else(|| {
                age_at_hazard(
                    law,
                    arguments,
                    cumulative_hazard(law, arguments, age)? + laws::exponential(stream),
                )
            })
        });
        if let Some(delay) = delay {
            self.memory[cell] = (now + (delay - age)).max(now.next_up()).to_bits();
            self.memory[plan.layout.lows + transition] = 0;
            plan.layout.clocks.refresh(&mut self.memory, slot);
        }
    }

    /// The transitions of which one fires at `date`, which is [`Self::next_date`], by their weights. It is empty if
    /// the winner is exponential, or is a step of discrete time.
    pub fn tie_at(&mut self, date: f64) -> &[Word] {
        let plan = &self.simulator.plan;
        if date > self.now() && plan.layout.clocks.earliest(&self.memory)[0] == date.to_bits() {
            self.move_to(date);
        }
        plan.gather_due(&mut self.memory);
        plan.layout.due.members(&self.memory)
    }

    /// Whether its initial state is its own.
    pub fn has_drawn_state(&self) -> bool {
        self.simulator.plan.draws.has_initial()
    }

    /// In discrete time, the sum of the weights of the steps that are enabled.
    pub fn weight_of_steps(&self) -> f64 {
        self.memory[self.simulator.plan.layout.pool.top.clone()]
            .iter()
            .map(|&word| f64::from_bits(word))
            .sum()
    }
}
