//! Plain histories. Each is first run at full speed, and run again firing by firing if it goes down.

use super::rounds::{Sampler, Source};
use super::tally::{Example, Search, Tally};
use crate::causes::{Minimiser, Path};
use crate::error::{Error, Result};
use crate::measure::simulation::history_error;
use crate::simulate::driver::Failure;
use crate::simulate::{History, Monitor, Observed, Pause, Simulator, Stop, Streams};
use guardsim_lang::gts::{self, TransitionId, Word};
use std::sync::Arc;

/// Pauses a history when the watch in this cell holds.
struct Alarm(usize);

impl Monitor for Alarm {
    const READS_STATE: bool = false;

    fn patience(&self) -> u64 {
        u64::MAX
    }

    fn settled(&mut self, _: f64, state: &[Word]) -> bool {
        state[self.0] != 0
    }
}

struct Recorder<'a>(Alarm, &'a mut Path);

impl Monitor for Recorder<'_> {
    fn fired(&mut self, transition: TransitionId, _: f64, state: &[Word]) -> bool {
        self.1.push(transition, state);
        false
    }

    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        self.0.settled(now, state)
    }
}

/// Whether a history goes down by that time. It is then paused there.
fn goes_down(
    history: &mut History,
    time: f64,
    monitor: &mut impl Monitor,
    down: &gts::Expr,
) -> Result<bool, Stop> {
    // A condition that holds from the start never changes, so no monitor hears of it.
    if history.advance(0.0, monitor)? == Pause::Monitor {
        return Ok(true);
    }
    history.refresh();
    Ok(down.holds(history.state()) == Ok(true) || history.advance(time, monitor)? == Pause::Monitor)
}

pub struct Histories<'a> {
    search: &'a Search<'a>,
    simulator: Simulator,
}

impl<'a> Histories<'a> {
    pub fn new(search: &'a Search<'a>, flat: &Arc<gts::Model>) -> Result<Self> {
        let observed = Observed { watches: vec![search.down.clone()], ..Observed::default() };
        Ok(Self { search, simulator: search.context.simulator(flat, observed, Streams::Shared)? })
    }
}

impl Source for Histories<'_> {
    fn sampler(&self) -> Sampler<'_> {
        let &Search { context, marked, down, path, time, sampling, .. } = self.search;
        let (mut history, cell) =
            (History::new(&self.simulator, &context.cancel), self.simulator.watch_cell(0));
        let (mut minimiser, mut path, down) =
            (Minimiser::new(marked, down), path.clone(), self.simulator.watched(0));
        Box::new(move |number, tally| {
            history.start(sampling.seed, number);
            if goes_down(&mut history, time, &mut Alarm(cell), down)? {
                history.start(sampling.seed, number);
                path.clear();
                goes_down(&mut history, time, &mut Recorder(Alarm(cell), &mut path), down)?;
                tally.add(vec![(
                    minimiser.minimise(&path),
                    1.0,
                    Example::History(path.fired, number, history.now()),
                )]);
            }
            Ok(())
        })
    }

    fn blank(&self) -> Tally {
        Tally::new(None)
    }

    fn failure(&self, failure: Failure) -> Error {
        history_error(self.search.model, Streams::Shared, self.search.time, failure)
    }
}
