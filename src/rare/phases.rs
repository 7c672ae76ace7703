//! Delays whose age tells much of what is to come, though they race with nothing: a repair with a long tail, and the long
//! wait for a brief event such as a planned outage.
//!
//! The model gets a counter for the phase of each, with no other effect. In the surrogate the phases are exponential,
//! each with the mean length and the chance to be outlasted that it truly has. That is a Coxian law.

use super::chain::Chain;
use super::expand::{Expanded, enabled_at};
use super::races::{Clock, Counted, NARROW, look_up};
use super::surrogate::Surrogate;
use crate::simulate::age_at_hazard;
use guardsim_lang::gts::{Delay, Expr, Law, TransitionId};

/// Each phase of a tail takes this much cumulative hazard, so a fifth of the delays outlast it.
const HAZARD_OF_A_PHASE: f64 = 1.6;
const TAIL_PHASES: usize = 8;
/// A tail is long if one of its phases lasts this many times as long as the first.
const LONG: f64 = 4.0;
/// A life that takes over this share of the horizon has no tail within it.
const QUICK: f64 = 0.1;
/// An event is brief if the wait for it is this many times as long.
const BRIEF: f64 = 50.0;
/// Each phase of a wait leaves this share of the time still to go.
const SHARE_LEFT: f64 = 0.15;
const WAIT_PHASES: i32 = 5;
/// The cumulative hazards at which a narrow delay begins to end, and is half over.
const WINDOW: [f64; 2] = [1e-3, 0.7];
const POINTS: u32 = 32;

pub struct Phases {
    clock: Clock,
    /// The ages at which they end, of which the last is not counted.
    ends: Vec<f64>,
}

impl Clock {
    /// The mean time that it spends between two ages, and the chance to pass the second, given that it passed the first.
    fn phase(&self, from: f64, to: f64) -> (f64, f64) {
        let survival = |age: f64| libm::exp(self.hazard(from) - self.hazard(age));
        let step = (to - from) / f64::from(POINTS);
        // A tail may fall steeply at first, and then stay level.
        let mean: f64 =
            (0..POINTS).map(|point| step * survival(from + step * (f64::from(point) + 0.5))).sum();
        (mean, if self.law == Law::Dirac && to >= self.life { 0.0 } else { survival(to) })
    }

    fn tail(&self, horizon: f64) -> Option<Vec<f64>> {
        let age = |phase: usize| age_at_hazard(self.law, &self.arguments, HAZARD_OF_A_PHASE * phase as f64);
        let mut ends: Vec<_> =
            (1..=TAIL_PHASES).map(|phase| Some(age(phase)?.min(horizon))).collect::<Option<_>>()?;
        ends.dedup_by(|later, earlier| *later < 1.001 * *earlier || later.is_infinite());
        let longest = ends.windows(2).map(|it| self.phase(it[0], it[1]).0).fold(0.0, f64::max);
        (self.life <= QUICK * horizon && longest >= LONG * self.phase(0.0, ends[0]).0).then_some(ends)
    }

    /// Its last phase before the end is about as long as `quickest`.
    fn wait(&self, quickest: f64) -> Option<Vec<f64>> {
        let mut window = vec![self.life];
        if self.law != Law::Dirac {
            let hazards = WINDOW.into_iter().chain([4.0 * WINDOW[1]]);
            window = hazards.map(|it| age_at_hazard(self.law, &self.arguments, it)).collect::<Option<_>>()?;
        }
        let (start, width) = (window[0], window[window.len() - 1] - window[0]);
        let left = (1..=WAIT_PHASES).map(|phase| start * SHARE_LEFT.powi(phase));
        let ends = left.take_while(|&left| left > quickest.max(width)).map(|left| start - left).chain(window);
        Some(ends.collect()).filter(|_| width < NARROW * self.life)
    }
}

/// Whether nothing ever stops this transition, and its firing starts one that is over within `brief`.
fn leads_to_a_brief_state(chain: &Chain, id: TransitionId, brief: f64) -> bool {
    let has = |state: usize, id: u32| {
        let first = chain.symmetry.first(id as usize);
        chain.moves_from(state).iter().any(|it| chain.symmetry.first(it.transition as usize) == first)
    };
    let (mut is_brief, mut is_stopped) = (false, false);
    for state in (0..chain.len()).filter(|&state| !chain.is_vanishing[state] && has(state, id as u32)) {
        for step in chain.moves_from(state) {
            let after = chain.settled(step.to as usize);
            match chain.symmetry.first(step.transition as usize) == chain.symmetry.first(id) {
                true => {
                    is_brief |= chain
                        .moves_from(after)
                        .iter()
                        .any(|it| it.rate * brief > 1.0 && !has(state, it.transition))
                }
                false => is_stopped |= !has(after, id as u32),
            }
        }
    }
    is_brief && !is_stopped
}

impl Phases {
    /// Those that are worth counting, but for the delays that are in a race.
    pub fn all(surrogate: &Surrogate, horizon: f64, is_racing: impl Fn(TransitionId) -> bool) -> Vec<Self> {
        let quickest = surrogate.chains.iter().flat_map(|chain| {
            (0..chain.len()).filter(|&it| !chain.is_vanishing[it]).flat_map(|it| chain.moves_from(it))
        });
        let quickest = quickest.map(|step| step.rate.recip()).fold(f64::INFINITY, f64::min);
        let mut all = Vec::new();
        for chain in &surrogate.chains {
            let mut ids: Vec<_> =
                chain.module.rules.iter().map(|&rule| surrogate.cone.rules[rule].id).collect();
            ids.dedup();
            for id in ids.into_iter().filter(|&id| !is_racing(id) && chain.symmetry.first(id) == id) {
                let ends = |clock: &Clock| {
                    let wait = || clock.wait(quickest).filter(|ends| ends.len() > 1 && ends[0] < horizon);
                    clock
                        .tail(horizon)
                        .or_else(|| wait().filter(|_| leads_to_a_brief_state(chain, id, clock.life / BRIEF)))
                };
                if let Some(ends) = Clock::new(&surrogate.real, id).as_ref().and_then(ends) {
                    let clocks = chain
                        .symmetry
                        .siblings(id)
                        .into_iter()
                        .filter_map(|id| Clock::new(&surrogate.real, id));
                    all.extend(clocks.map(|clock| Self { clock, ends: ends.clone() }));
                }
            }
        }
        all
    }

    pub fn transition(&self) -> TransitionId {
        self.clock.id
    }
}

impl Expanded {
    /// The counter is 0 until the delay starts, and then the number of its phase.
    pub fn count_phases(&mut self, Phases { clock, ends }: &Phases) {
        let owner = self.model.transitions[clock.id].clone();
        let counter = self.add_counter(&owner);
        let when = |phase| enabled_at(&owner, &counter, phase);
        self.add_start(&owner, when(0), 1, 1.0);
        let (mut rates, mut own, mut from) = (Vec::new(), Vec::new(), 0.0);
        for (phase, &to) in (1..).zip(ends) {
            let ((mean, chance), is_last) = (clock.phase(from, to), phase == ends.len() as i64);
            own.push((1.0 - chance) / mean);
            if !is_last {
                let delay = Delay::new(Law::Dirac, &[Expr::real(to - from)], owner.span.clone());
                let tick = self.add_setter(&owner, when(phase), Expr::integer(phase + 1), delay, 1.0);
                self.model.transitions[tick].policy = owner.policy;
                rates.push((tick, Expr::real(chance / mean)));
            }
            from = to;
        }
        self.model.transitions[clock.id].action = self.add_reset(&owner, &counter);
        rates.push((clock.id, look_up(&counter, 1, &own)));
        self.races.push(Counted { guard: None, rates });
    }
}
