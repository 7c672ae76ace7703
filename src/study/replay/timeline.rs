//! The values of the observers and the state variables along one history.

use super::record::{Lane, Timeline};
use crate::simulate::{History, Monitor, Pause, Simulator};
use crate::study::condition::Down;
use guardsim_lang::gts::{Expr, Role, TransitionId, Word};
use std::sync::atomic::AtomicBool;

/// The most firings that a timeline shows.
const MAX_FIRINGS: u64 = 600;
const MAX_LANES: usize = 12;

pub struct TimelineRequest {
    pub seed: u64,
    pub history: u64,
    pub time: f64,
    /// The firings up to an outage that the window must show.
    pub outage: Option<u64>,
}

struct Track {
    name: String,
    value: Expr,
    spells: Vec<(f64, Word)>,
}

struct Recorder {
    tracks: Vec<Track>,
    /// Firings to go, before it pauses at the end of an instant.
    left: u64,
}

impl Monitor for Recorder {
    fn fired(&mut self, _: TransitionId, _: f64, _: &[Word]) -> bool {
        self.left = self.left.saturating_sub(1);
        false
    }

    /// A value that is held for no time leaves no trace.
    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        for Track { value, spells, .. } in &mut self.tracks {
            let Ok(word) = value.eval(state) else { continue };
            spells.pop_if(|last| last.0 == now);
            if spells.last().is_none_or(|last| last.1 != word) {
                spells.push((now, word));
            }
        }
        self.left == 0
    }
}

impl TimelineRequest {
    /// `None` if nothing changes, or if the history cannot be run.
    pub fn record(
        &self,
        simulator: &Simulator,
        interrupt: &AtomicBool,
        down: Option<&Down>,
    ) -> Option<Timeline> {
        let (model, mut history) = (simulator.model(), History::new(simulator, interrupt));
        history.start(self.seed, self.history);
        let early = self.outage.filter(|&fired| fired > MAX_FIRINGS).map(|fired| fired - MAX_FIRINGS / 2);
        if let Some(left) = early {
            history.advance(self.time, &mut Recorder { tracks: Vec::new(), left }).ok()?;
        }
        let variables = model.variables.iter().enumerate().filter(|(_, it)| it.role == Role::State);
        let all = (down.iter().map(|down| (&down.text, down.holds.clone())))
            .chain(model.observers.iter().map(|it| (&it.name, it.value.clone())))
            .chain(variables.map(|(id, it)| (&it.name, Expr::variable(id, it.ty, it.span.clone()))));
        let tracks = all.map(|(name, value)| Track { name: name.clone(), value, spells: Vec::new() });
        let (mut recorder, from) = (Recorder { tracks: tracks.collect(), left: MAX_FIRINGS }, history.now());
        recorder.settled(from, history.state());
        let pause = history.advance(self.time, &mut recorder).ok()?;
        let to = if pause == Pause::Horizon { self.time } else { history.now() };

        let mut tracks = recorder.tracks.into_iter();
        let outages = down.and_then(|_| tracks.next());
        let is_repeat = |track: &Track| {
            down.is_some_and(|down| down.text.strip_prefix("not ").unwrap_or(&down.text) == track.name)
        };
        let mut changing: Vec<_> =
            tracks.filter(|it| it.spells.len() > 1 && !is_repeat(it)).enumerate().collect();
        // Variables that change as the system goes down or comes back explain the outage best, so they come first.
        let turns: Vec<_> = outages.iter().flat_map(|it| &it.spells).skip(1).map(|spell| spell.0).collect();
        changing.sort_by_cached_key(|(_, track)| !track.spells.iter().any(|spell| turns.contains(&spell.0)));
        let hidden = changing.split_off(changing.len().min(MAX_LANES)).len();
        changing.sort_by_key(|(index, _)| *index);
        let lane = |Track { name, value, spells }| Lane {
            name,
            spells: spells.into_iter().map(|(date, word)| (date, model.show(value.ty(), word))).collect(),
        };
        (to > from && changing.len() + turns.len() > 0).then(|| Timeline {
            history: self.history,
            window: [from, to],
            is_whole: early.is_none() && to == self.time,
            down: outages.map(lane),
            lanes: changing.into_iter().map(|(_, track)| lane(track)).collect(),
            hidden,
        })
    }
}
