//! The event loop over cached steps. It mirrors `lower::advance` and `lower::race` draw for draw, and hands
//! whatever is rare back to that code.

use super::automaton::{Automaton, Clock, Header, Link, StateId, Step, halves};
use super::effect::set_input;
use super::{Memory, Position};
use crate::simulate::code::Status;
use crate::simulate::date::{self, Precise};
use crate::simulate::dated::{Changed, Dated, LATE, OF_MODEL, OF_WATCHES};
use crate::simulate::plan::Plan;
use crate::simulate::plan::caching::Caching;
use crate::simulate::random::{self, Stream};
use crate::simulate::{laws, track};
use guardsim_lang::gts::Word;
use rand::Rng;
use std::convert::Infallible;
use std::hint::cold_path;

const FEW_CLOCKS: usize = 6;

pub enum Exit {
    Paused(Status),
    /// The edge at this place has been chosen, but has no step, or one of more firings than are allowed.
    Edge(usize),
    /// This set of the state's waiting clocks is due, which has not happened before.
    UnknownTie(u64),
    /// Time has made these changes, but their edge is unknown or cannot be replayed.
    Change(Changed),
    /// The instant is over but for the derived nodes.
    Derived,
    /// Nothing has been chosen, and the plan's code must choose.
    Unusual,
}

/// The loop's own variables, which the compiler can keep in registers. Memory gets them back when it ends.
/// With `SIMPLE`, the code for trees of sums, thinning, derived nodes, changes by time and monitors is left out. Without
/// `CLOCKS`, the model has neither clocks nor such changes.
struct Replay<'a, const SIMPLE: bool, const CLOCKS: bool> {
    automaton: &'a Automaton,
    words: &'a [Word],
    plan: &'a Plan,
    caching: &'a Caching,
    memory: &'a mut Memory,
    at: Position,
    now: Precise,
    hazard: f64,
    stream: Stream,
    /// The horizon, or an earlier date past which the steps are not valid.
    limit: f64,
    /// The set of the derived nodes that are updated at the end of each instant.
    tracked: u64,
    /// If time changes something.
    dated: Option<&'a Dated>,
    /// The addresses of the roots of its agendas.
    roots: [u16; 2],
    /// See `Dated::race_origin`.
    origin: f64,
}

impl<const SIMPLE: bool, const CLOCKS: bool> Replay<'_, SIMPLE, CLOCKS> {
    #[inline(always)]
    fn run(&mut self, chosen: Option<usize>, countdown: &mut u64) -> Result<Infallible, Exit> {
        let (steps, mut place) =
            (&self.automaton.steps[..], chosen.map_or_else(|| self.choose(*countdown), Ok)?);
        loop {
            // The marks of an edge with no step are past the end of the steps.
            let (target, step) = halves(self.words[place]);
            let Some((step, effects)) =
                steps.get(step).filter(|step: &&(Step, _)| u64::from(step.0.fired) < *countdown)
            else {
                cold_path();
                place = self.automaton.branch(place, self.memory).ok_or(Exit::Edge(place))?;
                continue;
            };
            *countdown -= u64::from(step.fired);
            (self.at.state, self.at.watches) = (target, self.at.watches | step.watches);
            if !SIMPLE {
                self.at.derived |= step.derived & self.tracked;
            }
            for effect in effects {
                effect.apply(self.plan, self.memory, &mut self.now);
            }
            place = self.choose(*countdown)?;
        }
    }

    /// Moves on to the date of the next firing, and gives the place of its edge.
    #[inline(always)]
    fn choose(&mut self, countdown: u64) -> Result<usize, Exit> {
        let words = self.words;
        loop {
            let (state, now) = (self.at.state, self.now.high);
            let &[header, total] = words[state..].first_chunk().expect("a state has a header");
            let (header, mut dates) = (Header(header), [f64::INFINITY; 2]);
            if CLOCKS {
                let &[_, _, first, _, second] = words[state..].first_chunk().expect("a state has two clocks");
                dates = [Clock(first).date(self.memory), Clock(second).date(self.memory)];
            }
            let length = if CLOCKS { header.length() } else { Header::FIRST_CLOCK };
            let (mut clock, rest) = (date::min(dates[0], dates[1]), state + length);
            if CLOCKS && header.has_more_clocks() {
                clock = clocks(words, state)
                    .skip(2)
                    .fold(clock, |least, it| date::min(least, it.date(self.memory)));
            }
            if CLOCKS && clock <= now {
                cold_path();
                self.at.state = self.automaton.join_due(self.memory, now, state)?;
                continue;
            }
            match header.due() {
                0 => {}
                1 => return Ok(rest + 1),
                due => {
                    let index;
                    (index, self.stream) =
                        break_tie(self.plan, &words[rest..][..2 * due], self.stream.clone());
                    return Ok(rest + 2 * index + 1);
                }
            }
            let dated = self.dated.filter(|_| !SIMPLE && CLOCKS);
            let (mut is_change, mut watched) = (false, f64::INFINITY);
            if let Some(dated) = dated {
                let next = |agenda: usize| f64::from_bits(self.memory[self.roots[agenda] as usize]);
                let change;
                (change, watched) = (next(OF_MODEL), next(OF_WATCHES));
                if date::min(change, watched) <= now * LATE {
                    return self.make_changes(dated, countdown);
                }
                is_change = change * LATE < clock;
                clock = if is_change { change } else { clock };
            }
            if self.at.watches != 0 || (!SIMPLE && self.at.derived != 0) {
                cold_path();
                let has_changed = self.at.watches != 0
                    && self.automaton.record_watches(self.plan, self.caching, self.memory, self.at, now);
                self.at.watches = 0;
                if !SIMPLE {
                    self.at.derived |= if has_changed { Position::WAKES } else { 0 };
                    if self.at.derived & !Position::WAKES != 0 {
                        return Err(Exit::Derived);
                    }
                    if std::mem::take(&mut self.at.derived) != 0
                        && self.memory[self.plan.layout.monitored] != 0
                    {
                        return Err(Exit::Paused(Status::Settled));
                    }
                }
            }
            let (total, origin) = (f64::from_bits(total), if dated.is_some() { self.origin } else { now });
            let spent = total * (clock - origin);
            if if CLOCKS { self.hazard < spent } else { total > 0.0 } {
                let date = date::after(origin, self.hazard / total);
                if let Some(dated) = dated.filter(|_| watched * LATE < date::min(date, clock)) {
                    return self.pass_to_watched_change(dated, watched, countdown);
                }
                if date > self.limit || (CLOCKS && date >= clock) {
                    return Err(self.stop(date.min(clock)));
                }
                let place = self.pick(rest).ok_or(Exit::Unusual)?;
                if !SIMPLE && self.plan.layout.pool.is_thinned && self.is_dropped(place) {
                    self.hazard += laws::exponential(&mut self.stream);
                    continue;
                }
                let hazard = laws::exponential(&mut self.stream);
                self.move_to(date.into(), hazard);
                return Ok(place);
            }
            if let Some(dated) = dated.filter(|_| watched * LATE < clock) {
                return self.pass_to_watched_change(dated, watched, countdown);
            }
            if !CLOCKS || clock > self.limit {
                return Err(self.stop(clock));
            }
            if let Some(dated) = dated.filter(|_| is_change) {
                self.move_to(clock.into(), self.hazard - spent);
                return self.make_changes(dated, countdown);
            }
            // Among few clocks, branches let the processor run ahead into the next state.
            let (winner, is_tied) = if !header.has_more_clocks() && dates[0] < dates[1] {
                (0, false)
            } else if !header.has_more_clocks() && dates[1] < dates[0] {
                (1, false)
            } else if header.length() <= Header::FIRST_CLOCK + 2 * FEW_CLOCKS {
                let mut dates = clocks(words, state).map(|it| it.date(self.memory).to_bits());
                (
                    dates.position(|date| date == clock.to_bits()).unwrap_or(0),
                    dates.any(|date| date == clock.to_bits()),
                )
            } else {
                let set = showing(words, self.memory, state, clock);
                (set.trailing_zeros() as usize, set & (set - 1) != 0)
            };
            if is_tied {
                cold_path();
                self.automaton.are_precise(self.plan, self.memory, state, clock).ok_or(Exit::Unusual)?;
                // The one that fires first will set the low part.
                self.move_to(clock.into(), self.hazard - spent);
                continue;
            }
            let mut place = state + Header::FIRST_CLOCK + 2 * winner;
            if Clock(words[place]).is_bound() {
                cold_path();
                let Some(slow) = self.automaton.slow_clock(self.plan, self.memory, place)? else { continue };
                place = slow;
            }
            let low = Clock(words[place]).low(self.memory);
            self.move_to(Precise { high: clock, low }, self.hazard - spent);
            return Ok(place + 1);
        }
    }

    /// `hazard` is what the pool has left at that date.
    #[inline(always)]
    fn move_to(&mut self, date: Precise, hazard: f64) {
        (self.now, self.hazard) = (date, hazard);
        if !SIMPLE {
            self.origin = date.high;
        }
    }

    /// A change that only watches read leaves the race of the pool as it is.
    #[inline(always)]
    fn pass_to_watched_change(&mut self, dated: &Dated, date: f64, countdown: u64) -> Result<usize, Exit> {
        if date > self.limit {
            return Err(self.stop(date));
        }
        self.now = date.into();
        self.make_changes(dated, countdown)
    }

    /// Makes the changes that are due now, and gives the place of their edge.
    #[inline(always)]
    fn make_changes(&mut self, dated: &Dated, countdown: u64) -> Result<usize, Exit> {
        if self.memory[dated.countdown] <= 1 {
            return Err(Exit::Unusual);
        }
        (self.memory[dated.countdown], self.memory[dated.now]) =
            (self.memory[dated.countdown] - 1, self.now.high.to_bits());
        let changed =
            self.plan.make_cached_changes(dated, self.memory).ok_or(Exit::Paused(Status::FaultInChange))?;
        let place = self.automaton.change(self.at.state, changed).flatten();
        place.filter(|&place| self.automaton.fits(place, countdown)).ok_or(Exit::Change(changed))
    }

    /// The place of the edge of the winner of a race, whose first link is at `place`. If the links cannot tell,
    /// nothing is drawn.
    #[inline(always)]
    fn pick(&mut self, mut place: usize) -> Option<usize> {
        let (words, pool) = (self.words, &self.plan.layout.pool);
        if !SIMPLE && pool.has_one_member {
            return Some(Link(words[place]).place());
        }
        let (mut levels, mut stream) = (if SIMPLE { 0 } else { pool.levels.len() }, self.stream.clone());
        loop {
            let word = stream.next_u64();
            // With branches, the processor runs ahead into the next state. Counting without them is slower.
            let link = Link(*words[place..].iter().find(|&&link| link >= Link::key(word))?);
            if link.is_too_near(word) {
                cold_path();
                return None;
            }
            if levels == 0 {
                self.stream = stream;
                return Some(link.place() + random::below_of(word.rotate_right(32), link.count()));
            }
            (place, levels) = (link.place(), levels - 1);
        }
    }

    #[inline(always)]
    fn is_dropped(&mut self, place: usize) -> bool {
        let transition = self.automaton.transition(self.automaton.edge(place));
        self.stream.next_u64() >> 11 >= self.memory[self.plan.layout.pool.chances + transition]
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

#[inline(always)]
fn clocks(words: &[Word], state: StateId) -> impl DoubleEndedIterator<Item = Clock> {
    let pairs: &[[Word; 2]] =
        words[state + Header::FIRST_CLOCK..state + Header(words[state]).length()].as_chunks().0;
    pairs.iter().map(|pair| Clock(pair[0]))
}

/// The set of a state's waiting clocks that show a date.
#[inline(always)]
fn showing(words: &[Word], memory: &Memory, state: StateId, date: f64) -> u64 {
    clocks(words, state)
        .rev()
        .fold(0, |set, clock| 2 * set + u64::from(clock.date(memory).to_bits() == date.to_bits()))
}

/// The stream goes by value, so that the loop can keep it in registers.
#[inline(never)]
fn break_tie(plan: &Plan, due: &[Word], mut stream: Stream) -> (usize, Stream) {
    let weight = |index: usize| Ok::<_, Infallible>(f64::from_bits(due[2 * index]));
    let Ok(index) = plan.tie_weights.choose(due.len() / 2, weight, &mut stream);
    (index, stream)
}

impl Automaton {
    /// Runs from `position`, starting with the edge at the place `chosen` if there is one.
    #[inline]
    pub fn replay(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut Memory,
        position: &mut Position,
        chosen: Option<usize>,
    ) -> Exit {
        let is_monitored = memory[plan.layout.monitored] != 0;
        let replay = match (caching.is_simple && !is_monitored, !caching.has_dates) {
            (true, false) => Self::replay_as::<true, true>,
            (true, true) => Self::replay_as::<true, false>,
            (false, false) => Self::replay_as::<false, true>,
            (false, true) => Self::replay_as::<false, false>,
        };
        let exit = replay(self, plan, caching, memory, position, chosen);
        if caching.defers_derived && !is_monitored {
            position.derived = caching.derived_groups.all;
        }
        exit
    }

    #[inline(never)]
    fn replay_as<const SIMPLE: bool, const CLOCKS: bool>(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut Memory,
        position: &mut Position,
        chosen: Option<usize>,
    ) -> Exit {
        let layout = &plan.layout;
        let mut countdown = memory[layout.countdown];
        let defers = SIMPLE || caching.defers_derived && memory[layout.monitored] == 0;
        let tracked = if defers { 0 } else { u64::MAX };
        let dated = plan.dated.as_ref().filter(|_| !SIMPLE && caching.has_changes);
        let mut replay = Replay::<SIMPLE, CLOCKS> {
            tracked,
            dated,
            roots: dated.map_or([0; 2], |dated| dated.agendas.each_ref().map(|it| it.root() as u16)),
            origin: dated.map_or(0.0, |dated| f64::from_bits(memory[dated.race_origin])),
            automaton: self,
            words: &self.words,
            plan,
            caching,
            at: Position { derived: position.derived & tracked, ..*position },
            now: plan.precise_now(memory),
            hazard: f64::from_bits(memory[layout.pool.hazard]),
            stream: random::load(memory, layout.schedule_stream),
            limit: date::min(f64::from_bits(memory[layout.horizon]), self.latest_date),
            memory,
        };
        let Err(exit) = replay.run(chosen, &mut countdown);
        let Replay { at, now, hazard, stream, origin, .. } = replay;
        dated.iter().for_each(|dated| memory[dated.race_origin] = origin.to_bits());
        plan.set_now(memory, now);
        random::store(memory, layout.schedule_stream, stream.state());
        (*position, memory[layout.countdown], memory[layout.pool.hazard]) = (at, countdown, hazard.to_bits());
        exit
    }

    /// When the bound at this place comes first: the place of the slow clock that shows its date, if one does.
    /// The bound moves on to the earliest of the others.
    #[inline(never)]
    fn slow_clock(&self, plan: &Plan, memory: &mut Memory, bound: usize) -> Result<Option<usize>, Exit> {
        let ((first, length), date) = (halves(self.words[bound + 1]), Clock(self.words[bound]).date(memory));
        let (mut found, mut next) = (None, f64::INFINITY);
        for place in (first..first + length).step_by(2) {
            let own = Clock(self.words[place]).date(memory);
            if own != date {
                next = date::min(next, own);
            } else if found.replace(place).is_some() {
                return Err(Exit::Unusual);
            }
        }
        memory[plan.layout.slow_bound] = next.to_bits();
        Ok(found)
    }

    /// `None` unless all the clocks that show a date are precise, so that the plan's code would see their tie.
    #[inline(never)]
    fn are_precise(&self, plan: &Plan, memory: &Memory, state: StateId, date: f64) -> Option<()> {
        let mut tied = clocks(&self.words, state).filter(|clock| clock.date(memory) == date);
        tied.all(|clock| !clock.is_bound() && plan.timings.is_precise[clock.transition()]).then_some(())
    }

    /// The state in which the clocks that show the present date have joined the due list.
    #[inline(never)]
    fn join_due(&self, memory: &Memory, now: f64, state: StateId) -> Result<StateId, Exit> {
        let (mut set, mut lows) = (0, (f64::INFINITY, f64::NEG_INFINITY));
        for (index, clock) in
            clocks(&self.words, state).enumerate().filter(|(_, clock)| clock.date(memory) <= now)
        {
            if clock.is_bound() {
                return Err(Exit::Unusual);
            }
            set |= 1 << index;
            lows = (date::min(lows.0, clock.low(memory)), date::max(lows.1, clock.low(memory)));
        }
        if date::is_after(now, lows.0, lows.1) {
            return Err(Exit::Unusual);
        }
        self.ties.get(&(state, set)).copied().ok_or(Exit::UnknownTie(set))
    }

    /// Records the watches that no effect has, and gives whether one has changed. Derived ones are only marked.
    #[inline(never)]
    pub fn record_watches(
        &self,
        plan: &Plan,
        caching: &Caching,
        memory: &mut [Word],
        mut at: Position,
        now: f64,
    ) -> bool {
        let mut has_changed = false;
        while at.watches != 0 {
            for index in caching.watch_groups.pop(&mut at.watches) {
                let (watch, value) = (&caching.watches[index], self.value(at.state, index));
                if watch.is_derived {
                    plan.layout.pending.mark(memory, plan.pending_watch(index));
                } else if watch.is_input {
                    has_changed |= set_input(plan, memory, index, value, now);
                } else {
                    memory[watch.cell] = value;
                    has_changed |=
                        track::record_if_changed(&mut memory[watch.track..], watch.is_real, value, now);
                }
            }
        }
        has_changed
    }
}
