//! What a cached step does to the part of memory that no state holds.

use super::{Memory, slow};
use crate::simulate::date::{self, Precise};
use crate::simulate::plan::Plan;
use crate::simulate::runtime::{ClockOperation, remaining_hazard};
use crate::simulate::schedule::NONE;
use crate::simulate::{laws, random, track};
use guardsim_lang::gts::{Law, TransitionId, Word};
use rand::Rng;

/// Fields of type `u16` are addresses, but for `transition`, `watch`, `level` and `tally`. Reals are kept as their bits, so that equal
/// effects can be found by hashing.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Effect {
    /// Starts a clock of a positive fixed delay.
    StartFixed {
        date: u16,
        low: u16,
        delay: [Word; 2],
    },
    StartUniform {
        date: u16,
        stream: u16,
        least: Word,
        width: Word,
    },
    /// Starts an exponential clock, from what it has kept if anything. It lowers the date at `bound` to its own.
    Resume {
        date: u16,
        kept: u16,
        stream: u16,
        bound: u16,
        mean: Word,
    },
    /// Stops an exponential clock, which keeps its hazard.
    Suspend {
        date: u16,
        kept: u16,
        rate: Word,
    },
    /// Stops one that is due, of which nothing is left.
    SuspendDue {
        kept: u16,
    },
    DrawExponential {
        kept: u16,
        stream: u16,
    },
    /// The next three do through the runtime what has no effect of its own above.
    Start {
        date: u16,
        transition: u16,
    },
    Stop {
        date: u16,
        transition: u16,
    },
    DrawAhead {
        transition: u16,
    },
    /// Uses up the word that decided the choice of an action.
    Draw {
        stream: u16,
    },
    /// These two record a watch that has changed, in a step that ends its instant.
    SetBoolean {
        cell: u16,
        track: u16,
        value: bool,
    },
    SetReal {
        cell: u16,
        track: u16,
        value: Word,
    },
    /// Likewise for an input of followed values.
    SetInput {
        watch: u16,
        value: Word,
    },
    /// Notes that a precise clock fires.
    Anchor {
        low: u16,
    },
    Store {
        cell: u16,
        word: Word,
    },
    SetRate {
        level: u16,
        rate: Word,
    },
    /// Adds to a tally one of its amounts, which depends on the date alone.
    AddDated {
        tally: u16,
        amount: u32,
    },
    AddInteger {
        cell: u16,
        amount: Word,
    },
    AddReal {
        cell: u16,
        amount: Word,
    },
}

/// Commits a watch that is an input of followed values, as `lower::dated` does. Gives whether it has changed.
#[inline(never)]
pub fn set_input(plan: &Plan, memory: &mut [Word], watch: usize, value: Word, now: f64) -> bool {
    let held = plan.layout.track(watch) + track::HELD;
    let has_changed = !plan.observed.watches[watch].ty().same(memory[held], value);
    memory[plan.graph.watch_cells[watch]] = value;
    if let Some(dated) = plan.dated.as_ref().filter(|_| has_changed) {
        dated.follow(memory, watch, now);
        memory[held] = value;
    }
    has_changed
}

/// What the effects that were appended require of the rest of a step.
#[derive(Default)]
pub struct Limits {
    /// A clock may be due at once, and so tie with the next firing.
    pub may_be_due: bool,
    /// The highest rate of an exponential clock.
    pub rate: f64,
}

impl Effect {
    /// Appends the effects of a logged operation.
    pub fn of(
        plan: &Plan,
        id: TransitionId,
        operation: ClockOperation,
        slow_rate: f64,
        effects: &mut Vec<Self>,
        limits: &mut Limits,
    ) {
        let (layout, sampler, transition) = (&plan.layout, &plan.samplers[id], id as u16);
        let date = plan.slot_of(id).map_or(0, |slot| layout.clocks.slot(slot)) as u16;
        let (kept, stream) = ((layout.remainders + id) as u16, layout.stream(id) as u16);
        let is_exponential = sampler.law == Law::Exponential;
        let effect = match operation {
            ClockOperation::DrawAhead if is_exponential => Self::DrawExponential { kept, stream },
            ClockOperation::DrawAhead => Self::DrawAhead { transition },
            ClockOperation::Stop { is_due: true, .. } if is_exponential => Self::SuspendDue { kept },
            ClockOperation::Stop { is_due, rate } => {
                let date = if is_due { layout.now as u16 } else { date };
                if is_exponential {
                    Self::Suspend { date, kept, rate }
                } else {
                    Self::Stop { date, transition }
                }
            }
            ClockOperation::Start(words) => {
                let read: Vec<_> = words.iter().map(|&word| f64::from_bits(word)).collect();
                let arguments = sampler.arguments.as_deref().unwrap_or(&read);
                if is_exponential {
                    limits.rate = limits.rate.max(arguments[0]);
                }
                match (sampler.law, arguments) {
                    (Law::Exponential, &[rate]) if rate.is_normal() => {
                        let bound =
                            if slow::is_slow(plan, id, slow_rate) { layout.slow_bound as u16 } else { date };
                        Self::Resume { date, kept, stream, bound, mean: rate.recip().to_bits() }
                    }
                    (Law::Dirac, &[delay]) if !sampler.remembers && date::is_ordinary_delay(delay) => {
                        let Precise { high, low } = plan.fixed_delays.precise(delay);
                        Self::StartFixed {
                            date,
                            low: (layout.lows + id) as u16,
                            delay: [high, low].map(f64::to_bits),
                        }
                    }
                    (Law::Uniform, &[low, high]) if !sampler.remembers && !plan.timings.is_precise[id] => {
                        Self::StartUniform {
                            date,
                            stream,
                            least: low.to_bits(),
                            width: (high - low).to_bits(),
                        }
                    }
                    _ => {
                        limits.may_be_due |= sampler.remembers || plan.timings.is_precise[id];
                        let cells = layout.arguments as u16..;
                        effects.extend(cells.zip(words).map(|(cell, &word)| Self::Store { cell, word }));
                        Self::Start { date, transition }
                    }
                }
            }
        };
        effects.push(effect);
    }

    /// The date in memory may be out of date.
    #[inline(always)]
    pub fn apply(&self, plan: &Plan, memory: &mut Memory, precise_now: &mut Precise) {
        let (real, now) = (f64::from_bits, precise_now.high);
        let exponential = |memory: &mut Memory, stream: u16| {
            random::with_stream(memory, stream as usize, |stream, _| laws::exponential(stream)).to_bits()
        };
        match *self {
            Self::StartFixed { date, low, delay } => {
                let end = precise_now.after_positive(Precise { high: real(delay[0]), low: real(delay[1]) });
                (memory[date as usize], memory[low as usize]) = (end.high.to_bits(), end.low.to_bits());
            }
            Self::StartUniform { date, stream, least, width } => {
                let unit = random::with_stream(memory, stream as usize, |stream, _| random::unit(stream));
                memory[date as usize] = date::after(now, real(least) + real(width) * unit).to_bits();
            }
            Self::Resume { date, kept, stream, bound, mean } => {
                let mut hazard = std::mem::replace(&mut memory[kept as usize], NONE);
                if hazard == NONE {
                    hazard = exponential(memory, stream);
                }
                let end = date::after(now, real(hazard) * real(mean));
                memory[bound as usize] = date::min(real(memory[bound as usize]), end).to_bits();
                memory[date as usize] = end.to_bits();
            }
            Self::Suspend { date, kept, rate } => {
                memory[kept as usize] = remaining_hazard(real(memory[date as usize]) - now, real(rate));
            }
            Self::DrawExponential { kept, stream } => memory[kept as usize] = exponential(memory, stream),
            Self::SuspendDue { kept } => memory[kept as usize] = NONE,
            Self::Start { .. }
            | Self::Stop { .. }
            | Self::DrawAhead { .. }
            | Self::SetRate { .. }
            | Self::AddDated { .. } => self.call_runtime(plan, memory, *precise_now),
            Self::Draw { stream } => {
                _ = random::with_stream(memory, stream as usize, |stream, _| stream.next_u64())
            }
            Self::SetBoolean { cell, track, value } => {
                track::record_boolean(&mut memory[track as usize..], value, now);
                memory[cell as usize] = value.into();
            }
            Self::SetReal { cell, track, value } => {
                track::record_real(&mut memory[track as usize..], value, now);
                memory[cell as usize] = value;
            }
            Self::SetInput { watch, value } => _ = set_input(plan, memory, watch.into(), value, now),
            Self::Anchor { low } => precise_now.low = real(memory[low as usize]),
            Self::Store { cell, word } => memory[cell as usize] = word,
            Self::AddInteger { cell, amount } => {
                memory[cell as usize] = memory[cell as usize].wrapping_add(amount)
            }
            Self::AddReal { cell, amount } => {
                memory[cell as usize] = (real(memory[cell as usize]) + real(amount)).to_bits()
            }
        }
    }

    #[inline(never)]
    fn call_runtime(&self, plan: &Plan, memory: &mut [Word], now: Precise) {
        plan.set_now(memory, now);
        match *self {
            Self::Start { date, transition } => {
                let drawn = plan.draw_date(memory, transition as TransitionId);
                memory[date as usize] =
                    drawn.expect("the arguments were checked when the step was learnt").to_bits();
            }
            Self::Stop { date, transition } => {
                plan.keep_remainder(
                    memory,
                    transition as TransitionId,
                    f64::from_bits(memory[date as usize]),
                );
            }
            Self::DrawAhead { transition } => plan.draw_ahead(memory, transition as TransitionId),
            Self::SetRate { level, rate } => {
                let dated = plan.dated.as_ref().expect("the model has levels");
                memory[dated.levels[level as usize].words] = rate;
                dated.change_rate(memory, level.into());
            }
            Self::AddDated { tally, amount } => {
                let (cell, amounts) =
                    (plan.layout.tallies + tally as usize, &plan.observed.tallies[tally as usize]);
                let amount = amounts[amount as usize].1.number(memory).expect("it is finite at any date");
                memory[cell] = (f64::from_bits(memory[cell]) + amount).to_bits();
            }
            _ => unreachable!("the other effects need no runtime"),
        }
    }
}
