//! The services that routines call, the same for both back ends.

mod clocks;
mod log;

pub use clocks::remaining_hazard;
pub use log::{ClockOperation, Logged};

use super::code::{Address, Service};
use super::plan::graph::Work;
use super::plan::{Plan, draws};
use super::{laws, random};
use guardsim_lang::gts::{Time, Word};

/// Reads words as Reals, with no allocation if they are few.
#[inline]
fn with_reals<T>(words: &[Word], read: impl FnOnce(&[f64]) -> T) -> T {
    let mut few = [0.0; 5];
    if words.len() > few.len() {
        return read(&words.iter().map(|&word| f64::from_bits(word)).collect::<Vec<_>>());
    }
    few.iter_mut().zip(words).for_each(|(real, &word)| *real = f64::from_bits(word));
    read(&few[..words.len()])
}

impl Plan {
    /// Returns false on a fault.
    #[inline(always)]
    pub fn serve(&self, service: Service, memory: &mut [Word], argument: usize) -> bool {
        let layout = &self.layout;
        match service {
            Service::StartClock => return self.start_clock(memory, argument),
            Service::StopClock => self.stop_clock(memory, argument),
            Service::RescaleClocks => return self.rescale_clocks(memory, argument),
            Service::VacateSlot => self.vacate(memory, argument),
            Service::Draw(law) => {
                let draw = |stream: &mut _, memory: &mut [Word]| {
                    laws::draw(law, 0, |index| f64::from_bits(memory[layout.arguments + index]), stream)
                };
                memory[layout.result] = random::with_stream(memory, argument, draw).to_bits();
            }
            Service::RefreshSlot => layout.clocks.refresh(memory, argument),
            Service::RefreshEntry => layout.pool.refresh(memory, argument),
            Service::MarkReaders => self.mark_readers(memory, argument),
            Service::MarkWatchers => self.mark_watchers(memory, argument),
            Service::FinishExponential => {
                let (drawn, stream) =
                    laws::finish_exponential(memory[layout.result], random::load(memory, argument));
                random::store(memory, argument, stream.state());
                memory[layout.result] = drawn.to_bits();
            }
            Service::ChooseDue => return self.choose_due(memory).is_some(),
            Service::LogDrawAhead => self.log_draw_ahead(memory, argument),
            Service::Sample => {
                return self
                    .sample(memory, argument)
                    .map(|it| memory[layout.result] = it.to_bits())
                    .is_some();
            }
            Service::MakeChanges
            | Service::ChangeRate
            | Service::AssignLevel
            | Service::Compare
            | Service::Follow => {
                let Some(dated) = &self.dated else { return false };
                return match service {
                    Service::MakeChanges => self
                        .make_changes(dated, memory, |memory, cell, _| self.mark_all_readers(memory, cell)),
                    Service::ChangeRate if self.is_logging(memory) => {
                        self.log_rate(memory, argument, memory[dated.levels[argument].words])
                    }
                    Service::ChangeRate => dated.change_rate(memory, argument),
                    Service::AssignLevel => dated.assign(memory, argument),
                    Service::Compare => dated
                        .compare(memory, argument, layout.arguments)
                        .map(|sign| memory[layout.result] = sign)
                        .is_some(),
                    _ => {
                        dated.follow(memory, argument, f64::from_bits(memory[dated.now]));
                        true
                    }
                };
            }
            Service::Evaluate => {
                return self.evaluators[argument]
                    .eval(memory)
                    .map(|word| memory[layout.result] = word)
                    .is_some();
            }
            Service::SolveLoop => {
                let Work::Loop(component) = &self.graph.nodes[argument].work else { return false };
                for &cell in &component.variables {
                    self.graph
                        .readers(cell)
                        .0
                        .iter()
                        .for_each(|&index| layout.stale.mark(memory, index as usize));
                    self.mark_watchers(memory, cell);
                }
                return component.propagate(&self.model, memory).is_ok();
            }
        }
        true
    }

    #[inline(never)]
    fn sample(&self, memory: &mut [Word], stream: Address) -> Option<f64> {
        let (law, count) = self.draws.laws[memory[self.layout.result] as usize];
        random::with_stream(memory, stream, |stream, memory| {
            with_reals(&memory[self.layout.arguments..][..count], |arguments| {
                draws::sample(law, arguments, stream)
            })
        })
    }

    /// Draws the first delay of the pool.
    #[inline]
    pub fn start_race(&self, memory: &mut [Word]) {
        if let Some(dated) = &self.dated {
            memory[dated.race_origin] = memory[dated.now];
        }
        if !self.layout.pool.top.is_empty() && self.model.time == Time::Continuous {
            self.layout.pool.start(memory, self.layout.schedule_stream);
        }
    }

    /// Leaves out the guards that are asleep.
    #[inline]
    pub(super) fn mark_readers(&self, memory: &mut [Word], cell: Address) {
        for &(word, readers) in self.graph.reader_masks(cell) {
            let awake = readers & !memory[self.layout.asleep + word];
            self.layout.stale.mark_word(memory, word, awake);
        }
    }

    #[inline]
    pub(super) fn mark_watchers(&self, memory: &mut [Word], cell: Address) {
        for &index in self.graph.readers(cell).1 {
            self.layout.pending.mark(memory, index as usize - self.graph.first_watcher);
        }
    }
}
