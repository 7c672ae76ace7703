//! Which events begin outages, and how long those last.

use super::record::{Blame, Cause, Outages};
use crate::error::{Error, Result};
use crate::simulate::{History, Monitor, Pause, Simulator, Stop};
use crate::study::trace::TIME_PASSES;
use guardsim_lang::gts::{self, EventId, Expr, TransitionId, VariableId, Word};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The most frequent causes are kept, and as many of the costliest; the rest are summed.
const MAX_CAUSES: usize = 8;

/// The event that began an outage. A model with only one event also names the variable that it changed, and
/// the new value.
type Trigger = Option<(EventId, Option<(VariableId, Word)>)>;

/// The outages of the first histories.
pub struct OutageSurvey {
    pub time: f64,
    /// The histories that the budget allowed, which may be none, and the firings that were made.
    pub runs: u64,
    pub fired: u64,
    /// The history of the first outage that an event caused, and the firings up to it.
    pub first_outage: Option<(u64, u64)>,
    spent: u64,
    causes: Vec<Cause>,
}

/// Follows one history, and charges each outage to its trigger.
/// In place of an event, for an outage that begins as a level runs out or a profile steps.
const BY_TIME: EventId = EventId::MAX;

struct OutageTracker<'a> {
    model: &'a gts::Model,
    down: &'a Expr,
    is_immediate: &'a [bool],
    /// The variables that tell causes apart, with their values.
    tracked: Vec<(VariableId, Word)>,
    is_down: bool,
    is_dated: bool,
    /// The last event of this instant that had a delay.
    timed: Option<EventId>,
    trigger: Trigger,
    /// The outage that is under way, and its start.
    open: Option<(Trigger, f64)>,
    closed: BTreeMap<Trigger, (u64, f64)>,
    first: Option<u64>,
    fired: u64,
    max_firings: u64,
}

impl OutageTracker<'_> {
    fn close(&mut self, now: f64) {
        if let Some((trigger, since)) = self.open.take().filter(|open| open.0.is_some() || now > 0.0) {
            let sums = self.closed.entry(trigger).or_default();
            *sums = (sums.0 + 1, sums.1 + (now - since));
        }
    }
}

impl Monitor for OutageTracker<'_> {
    fn fired(&mut self, transition: TransitionId, _: f64, state: &[Word]) -> bool {
        let event = self.model.transitions[transition].event;
        if !self.is_immediate[transition] {
            self.timed = Some(event);
        }
        let is_down = self.down.holds(state) == Ok(true);
        if is_down && !self.is_down {
            let changed = self.tracked.iter().find(|known| state[known.0] != known.1);
            self.trigger =
                Some((self.timed.unwrap_or(event), changed.map(|known| (known.0, state[known.0]))));
        }
        self.tracked.iter_mut().for_each(|known| known.1 = state[known.0]);
        (self.is_down, self.fired) = (is_down, self.fired + 1);
        self.fired > self.max_firings
    }

    fn changed(&mut self, _: f64, _: &[Word]) -> bool {
        self.fired += 1;
        self.fired > self.max_firings
    }

    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        if self.is_dated {
            // What reads a level is up to date only now, and no event need have fired.
            let is_down = self.down.holds(state) == Ok(true);
            if is_down && !self.is_down {
                self.trigger = (now > 0.0).then(|| (self.timed.unwrap_or(BY_TIME), None));
            }
            self.is_down = is_down;
        }
        self.timed = None;
        if !self.is_down {
            self.close(now);
        } else if self.open.is_none() {
            self.open = Some((self.trigger, now));
            self.first.get_or_insert(self.fired);
        }
        false
    }
}

impl OutageSurvey {
    /// Follows histories from number 1, until `max_runs` are done or about `budget` firings are spent.
    pub fn new(
        simulator: &Simulator,
        interrupt: &AtomicBool,
        down: &Expr,
        seed: u64,
        time: f64,
        max_runs: u64,
        budget: u64,
    ) -> Result<Self> {
        let model = simulator.model();
        let is_immediate: Vec<_> = model.transitions.iter().map(|it| it.delay.is_immediate()).collect();
        let timed = model.transitions.iter().zip(&is_immediate).filter(|it| !it.1).map(|it| it.0.event);
        let mut tracked = BTreeSet::new();
        if timed.collect::<BTreeSet<_>>().len() == 1 && model.time == gts::Time::Discrete {
            down.for_each_variable(&mut |variable| _ = tracked.insert(variable));
        }
        // Costs are counted in plain firings. A firing here also evaluates the condition.
        let (start_cost, firing_cost) =
            (4 + model.variables.len() as u64 / 32, 1 + u64::from(down.size()) / 16);
        let mut this = Self { time, runs: 0, fired: 0, first_outage: None, spent: 0, causes: Vec::new() };
        let (mut history, mut sums) = (History::new(simulator, interrupt), BTreeMap::<_, (u64, f64)>::new());
        while this.runs < max_runs && this.spent < budget && !interrupt.load(Relaxed) {
            history.start(seed, this.runs + 1);
            let is_down = down.holds(history.state()) == Ok(true);
            let mut tracker = OutageTracker {
                model,
                down,
                is_immediate: &is_immediate,
                tracked: tracked.iter().map(|&variable| (variable, history.state()[variable])).collect(),
                is_down,
                is_dated: simulator.date_variable().is_some(),
                timed: None,
                trigger: None,
                open: is_down.then_some((None, 0.0)),
                closed: BTreeMap::new(),
                first: None,
                fired: 0,
                max_firings: budget / firing_cost,
            };
            let pause = history.advance(time, &mut tracker).map_err(|stop| match stop {
                Stop::Fault { fault, .. } => Error::from(fault),
                Stop::Interrupted => Error::interrupted(),
            })?;
            this.first_outage = this.first_outage.or(tracker.first.map(|fired| (this.runs + 1, fired)));
            this.fired += tracker.fired.min(tracker.max_firings);
            this.spent += start_cost + firing_cost * tracker.fired;
            if pause == Pause::Monitor {
                break;
            }
            tracker.close(time);
            for (trigger, (outages, downtime)) in tracker.closed {
                let sums = sums.entry(trigger).or_default();
                *sums = (sums.0 + outages, sums.1 + downtime);
            }
            this.runs += 1;
        }
        let name = |(event, change): (EventId, Option<(VariableId, Word)>)| {
            let change = change.map(|(id, word)| {
                format!(": {} = {}", model.variables[id].name, model.show(model.variables[id].ty, word))
            });
            model.events.get(event).map_or(TIME_PASSES, |event| &event.name).to_owned()
                + &change.unwrap_or_default()
        };
        let cause = |(trigger, (outages, downtime)): (Trigger, (u64, f64))| Cause {
            event: trigger.map(name),
            outages,
            downtime: downtime.min(f64::MAX),
        };
        this.causes = sums.into_iter().map(cause).collect();
        this.causes.sort_by_key(|cause| std::cmp::Reverse(cause.outages));
        Ok(this)
    }

    /// The mean cost of a history in firings; `u64::MAX` if not even one was within the budget.
    pub fn cost_of_history(&self) -> u64 {
        self.spent.checked_div(self.runs).unwrap_or(u64::MAX)
    }

    pub fn outages(&self, down: &str, blame: Option<Blame>) -> Outages {
        let mut downtimes: Vec<_> = (0..self.causes.len()).collect();
        downtimes.sort_by(|&a, &b| self.causes[b].downtime.total_cmp(&self.causes[a].downtime));
        downtimes.truncate(MAX_CAUSES);
        let (mut causes, mut others) = (Vec::new(), (0, Cause::default()));
        for (index, cause) in self.causes.iter().enumerate() {
            let is_blamed =
                blame.iter().flat_map(|it| &it.events).any(|it| Some(&it.0) == cause.event.as_ref());
            if index < MAX_CAUSES || downtimes.contains(&index) || is_blamed {
                causes.push(cause.clone());
            } else {
                others.0 += 1;
                others.1.outages += cause.outages;
                others.1.downtime = (others.1.downtime + cause.downtime).min(f64::MAX);
            }
        }
        Outages { down: down.to_owned(), runs: self.runs, causes, others, blame }
    }
}
