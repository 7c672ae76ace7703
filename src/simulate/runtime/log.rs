//! While the step cache learns a step, the operations on clocks and levels are logged in place of being done.

use crate::simulate::plan::Plan;
use guardsim_lang::gts::{Law, TransitionId, Word};

pub enum Logged<'a> {
    Clock(TransitionId, ClockOperation<'a>),
    /// The new rate of a level.
    Rate {
        level: usize,
        rate: Word,
    },
}

pub enum ClockOperation<'a> {
    /// With the arguments of its delay, if they read the state.
    Start(&'a [Word]),
    /// With the rate at which it ran, if it is exponential.
    Stop {
        is_due: bool,
        rate: Word,
    },
    DrawAhead,
}

const START: Word = 0;
const STOP: Word = 1;
const DRAW_AHEAD: Word = 2;
const RATE: Word = 3;

impl Plan {
    #[inline(always)]
    pub fn is_logging(&self, memory: &[Word]) -> bool {
        memory[self.layout.is_logging] != 0
    }

    /// Appends the kind, the transition, the number of words, and the words. The first word of the log counts
    /// all that was to be appended, even if there was no room.
    fn log(&self, memory: &mut [Word], kind: Word, transition: TransitionId, words: &[Word]) {
        let log = &mut memory[self.layout.log.clone()];
        let end = 1 + log[0] as usize;
        log[0] += 3 + words.len() as Word;
        if let Some(room) = log.get_mut(end..end + 3 + words.len()) {
            room[..3].copy_from_slice(&[kind, transition as Word, words.len() as Word]);
            room[3..].copy_from_slice(words);
        }
    }

    /// Returns false if the arguments are at fault.
    #[cold]
    pub(super) fn log_start(&self, memory: &mut [Word], transition: TransitionId) -> bool {
        if self.samplers[transition].arguments.is_some() {
            self.log(memory, START, transition, &[]);
            return true;
        }
        let delay = &self.model.transitions[transition].delay;
        let words = memory[self.layout.arguments..][..delay.arguments.len()].to_vec();
        if delay.law == Law::Exponential {
            memory[self.layout.rates + transition] = words[0];
        }
        self.log(memory, START, transition, &words);
        delay.law.check(&words.into_iter().map(f64::from_bits).collect::<Vec<_>>()).is_ok()
    }

    #[cold]
    pub(super) fn log_stop(&self, memory: &mut [Word], transition: TransitionId, is_due: bool) {
        let rate = memory[self.layout.rates + transition];
        self.log(memory, STOP, transition, &[is_due.into(), rate]);
    }

    #[cold]
    pub(super) fn log_draw_ahead(&self, memory: &mut [Word], transition: TransitionId) {
        self.log(memory, DRAW_AHEAD, transition, &[]);
    }

    /// Returns false if the rate is at fault.
    #[cold]
    pub(super) fn log_rate(&self, memory: &mut [Word], level: usize, rate: Word) -> bool {
        self.log(memory, RATE, level, &[rate]);
        f64::from_bits(rate).is_finite()
    }

    pub fn clear_log(&self, memory: &mut [Word]) {
        memory[self.layout.log.start] = 0;
    }

    /// `None` if the log has overflowed.
    pub fn logged<'a>(&self, memory: &'a [Word]) -> Option<impl Iterator<Item = Logged<'a>> + use<'a>> {
        let (&length, log) = memory[self.layout.log.clone()].split_first()?;
        let mut rest = log.get(..length as usize)?;
        Some(std::iter::from_fn(move || {
            let (&[kind, transition, count], tail) = rest.split_first_chunk()?;
            let words;
            (words, rest) = tail.split_at(count as usize);
            let operation = match kind {
                RATE => return Some(Logged::Rate { level: transition as usize, rate: words[0] }),
                START => ClockOperation::Start(words),
                STOP => ClockOperation::Stop { is_due: words[0] != 0, rate: words[1] },
                _ => ClockOperation::DrawAhead,
            };
            Some(Logged::Clock(transition as TransitionId, operation))
        }))
    }
}
