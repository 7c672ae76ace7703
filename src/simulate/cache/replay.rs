//! The event loop over cached steps. It mirrors `lower::advance` and `lower::race` draw for draw, and hands
//! whatever is rare back to that code.

use super::Position;
use super::automaton::{Automaton, Header, StateId, Step, halves};
use crate::simulate::code::Status;
use crate::simulate::date::{self, Precise};
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::plan::graph::Work;
use crate::simulate::random::{self, Stream};
use crate::simulate::schedule::NEVER;
use crate::simulate::{laws, track};
use guardsim_lang::gts::Word;
use rand::Rng;
use std::convert::Infallible;
use std::hint::{cold_path, select_unpredictable};

pub enum Exit {
    Paused(Status),
    /// The edge at this place has been chosen, but has no step, or one of more firings than are allowed.
    Edge(usize),
    /// This set of the state's waiting clocks is due, which has not happened before.
    UnknownTie(u64),
    /// Nothing has been chosen, and the plan's code must choose.
    Unusual,
}

/// The loop's own variables, which the compiler can keep in registers. Memory gets them back when it ends.
/// With `SIMPLE`, the code for trees of sums, thinning, counters and many watches is left out.
struct Replay<'a, const SIMPLE: bool> {
    automaton: &'a Automaton,
    words: &'a [Word],
    plan: &'a Plan,
    caching: &'a Caching,
    memory: &'a mut [Word],
    at: Position,
    now: Precise,
    hazard: f64,
    stream: Stream,
    /// The horizon, or an earlier date past which the steps are not valid.
    limit: f64,
}

impl<const SIMPLE: bool> Replay<'_, SIMPLE> {
    #[inline(always)]
    fn run(&mut self, chosen: Option<usize>, countdown: &mut u64) -> Result<Infallible, Exit> {
        let mut place = match chosen {
            Some(place) => place,
            None => self.choose()?,
        };
        loop {
            // The marks of an edge with no step are past the end of the steps.
            let (target, step) = halves(self.words[place]);
            let fits = |step: &&(Step, _)| u64::from(step.0.fired) < *countdown;
            let (step, effects) = self.automaton.steps.get(step).filter(fits).ok_or(Exit::Edge(place))?;
            *countdown -= u64::from(step.fired);
            for effect in effects {
                effect.apply(self.plan, self.memory, &mut self.now);
            }
            (self.at.state, self.at.watches) = (target, self.at.watches | step.watches);
            if !SIMPLE {
                self.at.derived |= step.derived;
            }
            place = self.choose()?;
        }
    }

    /// Moves on to the date of the next firing, and gives the place of its edge.
    #[inline(always)]
    fn choose(&mut self) -> Result<usize, Exit> {
        let (words, real) = (self.words, f64::from_bits);
        loop {
            let (state, now) = (self.at.state, self.now.high);
            let header = Header(words[state]);
            let (mut rest, mut clock, mut winner, mut tied) = (state + 1, NEVER, 0, 0);
            let mut clocks: &[[Word; 2]] = &[];
            if header.clocks() > 0 {
                clocks = words[rest..rest + 2 * header.clocks()].as_chunks().0;
                clock = self.memory[halves(clocks[0][0]).0];
                for (index, &[addresses, _]) in clocks.iter().enumerate().skip(1) {
                    let date = self.memory[halves(addresses).0];
                    tied = select_unpredictable(date == clock, date, tied);
                    winner = select_unpredictable(date < clock, index, winner);
                    clock = clock.min(date);
                }
                if real(clock) <= now {
                    cold_path();
                    self.at.state = self.automaton.join_due(self.memory, now, state, clocks)?;
                    continue;
                }
                rest += 2 * header.clocks();
            }
            if header.due() > 0 {
                let index;
                (index, self.stream) =
                    break_tie(self.plan, &words[rest..][..2 * header.due()], self.stream.clone());
                return Ok(rest + 2 * index + 1);
            }
            if self.at.watches != 0 {
                self.end_instant()?;
            }
            let total = real(words[rest]);
            let spent = total * (real(clock) - now);
            if self.hazard < spent {
                let date = date::after(now, self.hazard / total);
                if date > self.limit || date >= real(clock) {
                    return Err(self.stop(date.min(real(clock))));
                }
                let place = self.pick(rest, total);
                if !SIMPLE && self.plan.layout.pool.is_thinned && self.is_dropped(place) {
                    self.hazard += self.next_delay();
                    continue;
                }
                (self.now, self.hazard) = (date.into(), self.next_delay());
                return Ok(place);
            }
            if real(clock) > self.limit
                || (tied == clock && !are_precise(self.plan, self.memory, clocks, clock))
            {
                return Err(self.stop(real(clock)));
            }
            let low = real(self.memory[halves(clocks[winner][0]).1]);
            (self.hazard, self.now) = (self.hazard - spent, Precise { high: real(clock), low });
            if tied != clock {
                return Ok(state + 2 + 2 * winner);
            }
            // The one that fires first sets the low part.
            self.now.low = 0.0;
        }
    }

    /// The place of the edge of the winner of the race at this place.
    #[inline(always)]
    fn pick(&mut self, mut race: usize, mut total: f64) -> usize {
        let (words, pool) = (self.words, &self.plan.layout.pool);
        if !SIMPLE && pool.has_one_member {
            return halves(words[race + 2]).0;
        }
        let mut levels = if SIMPLE { 0 } else { pool.levels.len() };
        loop {
            let word = self.stream.next_u64();
            let (draw, mut sum) = (random::unit_of(word) * total, race + 1);
            while draw >= f64::from_bits(words[sum]) {
                sum += 2;
            }
            let (first, count) = halves(words[sum + 1]);
            if levels == 0 {
                return first + random::below_of(word.rotate_right(32), count as u64);
            }
            (race, total, levels) = (first, f64::from_bits(words[first]), levels - 1);
        }
    }

    #[inline(always)]
    fn is_dropped(&mut self, place: usize) -> bool {
        let transition = self.automaton.transition(self.automaton.edge(place));
        self.stream.next_u64() >> 11 >= self.memory[self.plan.layout.pool.chances + transition]
    }

    /// A delay of the pool, for a rate of 1.
    #[inline(always)]
    fn next_delay(&mut self) -> f64 {
        laws::exponential(&mut self.stream)
    }

    /// Records the watches, and pauses for a monitor if one has changed.
    #[inline(always)]
    fn end_instant(&mut self) -> Result<(), Exit> {
        let (caching, at) = (self.caching, &mut self.at);
        if !SIMPLE && at.derived != 0 {
            self.automaton
                .update_derived(self.plan, caching, self.memory, at.state, at.derived)
                .ok_or(Exit::Unusual)?;
            at.derived = 0;
        }
        let mut wakes = at.watches & Position::WAKES != 0;
        at.watches &= !Position::WAKES;
        let mut record = |index: usize| {
            let watch = &caching.watches[index];
            let value = if !SIMPLE && watch.is_derived {
                self.memory[watch.cell]
            } else {
                self.words[at.state - 1 - index]
            };
            self.memory[watch.cell] = value;
            wakes |= track::record(&mut self.memory[watch.track..], watch.is_real, value, self.now.high);
        };
        while at.watches != 0 {
            if SIMPLE {
                record(at.watches.trailing_zeros() as usize);
                at.watches &= at.watches - 1;
            } else {
                caching.watch_groups.pop(&mut at.watches).for_each(&mut record);
            }
        }
        if self.memory[self.plan.layout.monitored] != 0 && wakes {
            Err(Exit::Paused(Status::Settled))
        } else {
            Ok(())
        }
    }

    /// Pauses at the horizon if the next firing is past it, and otherwise leaves that firing to the plan's code.
    #[inline(always)]
    fn stop(&self, date: f64) -> Exit {
        cold_path();
        if date > f64::from_bits(self.memory[self.plan.layout.horizon]) {
            Exit::Paused(Status::Horizon)
        } else {
            Exit::Unusual
        }
    }
}

/// The stream goes by value, so that the loop can keep it in registers.
#[inline(never)]
fn break_tie(plan: &Plan, due: &[Word], mut stream: Stream) -> (usize, Stream) {
    let weight = |index: usize| Ok::<_, Infallible>(f64::from_bits(due[2 * index]));
    let Ok(index) = plan.tie_weights.choose(due.len() / 2, weight, &mut stream);
    (index, stream)
}

/// Whether all the clocks that show a date are precise, so that the plan's code would see their tie.
#[inline(never)]
fn are_precise(plan: &Plan, memory: &[Word], clocks: &[[Word; 2]], date: Word) -> bool {
    let mut tied = clocks.iter().filter(|clock| memory[halves(clock[0]).0] == date);
    tied.all(|clock| plan.timings.is_precise[halves(clock[0]).1 - plan.layout.lows])
}

impl Automaton {
    /// Runs from `position`, starting with the edge at the place `chosen` if there is one.
    #[inline]
    pub fn replay(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut [Word],
        position: &mut Position,
        chosen: Option<usize>,
    ) -> Exit {
        if caching.is_simple {
            self.replay_as::<true>(plan, caching, memory, position, chosen)
        } else {
            self.replay_as::<false>(plan, caching, memory, position, chosen)
        }
    }

    #[inline(never)]
    fn replay_as<const SIMPLE: bool>(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut [Word],
        position: &mut Position,
        chosen: Option<usize>,
    ) -> Exit {
        let layout = &plan.layout;
        let mut countdown = memory[layout.countdown];
        let mut replay = Replay::<SIMPLE> {
            automaton: self,
            words: &self.words,
            plan,
            caching,
            at: *position,
            now: plan.precise_now(memory),
            hazard: f64::from_bits(memory[layout.pool.hazard]),
            stream: random::load(memory, layout.schedule_stream),
            limit: f64::from_bits(memory[layout.horizon]).min(self.latest_date),
            memory,
        };
        let Err(exit) = replay.run(chosen, &mut countdown);
        let Replay { at, now, hazard, stream, .. } = replay;
        plan.set_now(memory, now);
        random::store(memory, layout.schedule_stream, stream.state());
        (*position, memory[layout.countdown], memory[layout.pool.hazard]) = (at, countdown, hazard.to_bits());
        exit
    }

    /// The state in which the clocks that show the present date have joined the due list.
    #[inline(never)]
    fn join_due(
        &self,
        memory: &[Word],
        now: f64,
        state: StateId,
        clocks: &[[Word; 2]],
    ) -> Result<StateId, Exit> {
        let (mut set, mut lows) = (0, (f64::INFINITY, f64::NEG_INFINITY));
        for (index, (date, low)) in clocks.iter().map(|clock| halves(clock[0])).enumerate() {
            if memory[date] <= now.to_bits() {
                set |= 1u64.checked_shl(index as u32).ok_or(Exit::Unusual)?;
                lows = (lows.0.min(f64::from_bits(memory[low])), lows.1.max(f64::from_bits(memory[low])));
            }
        }
        if date::is_after(now, lows.0, lows.1) {
            return Err(Exit::Unusual);
        }
        self.ties.get(&(state, set)).copied().ok_or(Exit::UnknownTie(set))
    }

    /// `None` on a fault.
    #[inline(never)]
    fn update_derived(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut [Word],
        state: StateId,
        mut set: u64,
    ) -> Option<()> {
        for (index, &(cell, _)) in caching.derived_inputs.iter().enumerate() {
            memory[cell] = self.words[state - 1 - caching.watches.len() - index];
        }
        while set != 0 {
            for &node in &caching.derived_nodes[caching.derived_groups.pop(&mut set)] {
                update(&plan.graph.nodes[node as usize].work, memory)?;
            }
        }
        Some(())
    }
}

/// Computes a node that depends on a counter. `None` on a fault, which only a node of the watches can have.
pub fn update(work: &Work, memory: &mut [Word]) -> Option<()> {
    match work {
        Work::Define { cell, value } => memory[*cell] = value.eval(memory).ok()?,
        Work::Merge { cell, assignments } => memory[*cell] = assignments[0].value.eval(memory).ok()?,
        Work::Watch { cell, value, .. } => {
            memory[*cell] = value.eval(memory).ok().filter(|&word| value.ty().same(word, word))?;
        }
        Work::Term { total, cell, value } => {
            let new = value.eval(memory).ok()?;
            let rest = (memory[*total] as i64).checked_add((memory[*cell] as i64).checked_neg()?)?;
            (memory[*total], memory[*cell]) = (rest.checked_add(new as i64)? as Word, new);
        }
        Work::Loop(_) | Work::Guard { .. } | Work::Rate { .. } => unreachable!("these never read a counter"),
    }
    Some(())
}
