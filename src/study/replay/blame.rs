//! Which events each outage needed: the minimal sequence that the history comes down to when it begins.

use super::record::Blame;
use crate::causes::{Marked, Minimiser, Path};
use crate::simulate::{History, Monitor, Pause, Simulator};
use guardsim_lang::gts::{self, Expr, TransitionId, Word};
use guardsim_lang::load::Language;
use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;

/// The events with the most downtime are kept.
const MAX_EVENTS: usize = 16;

struct Charger<'a> {
    minimiser: Minimiser<'a>,
    path: Path,
    /// Where the down condition is watched.
    cell: usize,
    /// The events of the outage that is under way, and its start.
    open: Option<(BTreeSet<usize>, f64)>,
    /// The downtime of each event in this history, then that of all outages.
    downtimes: Vec<f64>,
    outages: u64,
    /// The work at which the history is given up.
    limit: u64,
}

impl Charger<'_> {
    fn close(&mut self, now: f64) {
        if let Some((events, since)) = self.open.take() {
            let whole = self.downtimes.len() - 1;
            events.into_iter().chain([whole]).for_each(|event| self.downtimes[event] += now - since);
            self.outages += 1;
        }
    }

    fn observe(&mut self, now: f64, is_down: bool) {
        if !is_down {
            self.close(now);
        } else if self.open.is_none() {
            self.path.sweep();
            let events = self.minimiser.minimise(&self.path).unwrap_or_else(|lasting| lasting);
            self.open = Some((events.into_iter().collect(), now));
        }
    }
}

impl Monitor for Charger<'_> {
    fn fired(&mut self, transition: TransitionId, _: f64, state: &[Word]) -> bool {
        self.path.push(transition, state);
        self.minimiser.work += 2;
        self.minimiser.work > self.limit
    }

    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        self.observe(now, state[self.cell] != 0);
        false
    }
}

/// The first histories of a study, in a simulator whose first watch is the down condition.
pub struct BlameRequest<'a> {
    pub flat: &'a gts::Model,
    pub language: Language,
    pub down: &'a Expr,
    pub seed: u64,
    pub time: f64,
    pub runs: u64,
}

impl BlameRequest<'_> {
    /// From as many whole histories as about `budget` firings allow. `None` if that is none, if the condition depends
    /// on the date, and in discrete time, where the steps that are no events are too many to replay.
    pub fn record(&self, simulator: &Simulator, interrupt: &AtomicBool, budget: u64) -> Option<Blame> {
        let marked =
            Marked::new(self.flat, self.language).ok().filter(|_| self.flat.time == gts::Time::Continuous)?;
        let (minimiser, path) = (
            Minimiser::new(&marked, self.down),
            Path::new(self.flat, self.down).ok().filter(|path| !path.is_dated)?,
        );
        let (cell, downtimes) = (simulator.watch_cell(0), vec![0.0; marked.names.len() + 1]);
        let mut charger = Charger {
            minimiser,
            path,
            cell,
            open: None,
            downtimes: downtimes.clone(),
            outages: 0,
            limit: 4 * budget,
        };
        let (mut history, mut sums, mut runs, mut outages) =
            (History::new(simulator, interrupt), downtimes, 0, 0);
        while runs < self.runs && charger.minimiser.work < budget {
            history.start(self.seed, runs + 1);
            charger.path.clear();
            charger.minimiser.work += 4 + sums.len() as u64 / 16;
            history.advance(0.0, &mut charger).ok()?;
            charger.observe(0.0, simulator.watched(0).holds(history.state()) == Ok(true));
            if history.advance(self.time, &mut charger).ok()? == Pause::Monitor {
                break;
            }
            charger.close(self.time);
            sums.iter_mut()
                .zip(&mut charger.downtimes)
                .for_each(|(sum, own)| *sum = (*sum + std::mem::take(own)).min(f64::MAX));
            (runs, outages) = (runs + 1, charger.outages);
        }
        let downtime = sums.pop()?;
        let mut events: Vec<_> = marked.flat_names().zip(sums).filter(|event| event.1 > 0.0).collect();
        events.sort_by(|a, b| b.1.total_cmp(&a.1));
        let hidden = events.split_off(events.len().min(MAX_EVENTS)).len();
        (runs > 0).then_some(Blame { runs, outages, downtime, events, hidden })
    }
}
