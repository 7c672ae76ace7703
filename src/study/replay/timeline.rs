//! The values of the observers and the state variables along one history.

use super::record::{Lane, Timeline};
use crate::simulate::{History, Monitor, Pause, Simulator};
use crate::study::condition::Down;
use guardsim_lang::gts::{Expr, Role, TransitionId, Variable, VariableId, Word};
use rustc_hash::FxHashMap;
use std::sync::atomic::AtomicBool;

/// The most firings that a timeline shows.
const MAX_FIRINGS: u64 = 600;
const MAX_LANES: usize = 12;
const MAX_CURVES: usize = 3;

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
    /// If it changes continuously.
    corners: Option<Vec<[f64; 2]>>,
}

struct Recorder {
    tracks: Vec<Track>,
    /// Firings to go, before it pauses at the end of an instant.
    left: u64,
    /// The variable that holds the date, and the state at the end of the last instant.
    last: Option<(VariableId, Vec<Word>)>,
}

impl Recorder {
    /// Adds to each curve the value that it has come to by this date, had nothing happened since the last instant.
    fn draw_to(&mut self, now: f64) {
        let Some((date, state)) = self.last.as_mut().filter(|last| !last.1.is_empty()) else { return };
        state[*date] = now.to_bits();
        for Track { value, corners, .. } in &mut self.tracks {
            let Some((corners, value)) =
                corners.as_mut().zip(value.number(state).ok().filter(|it| it.is_finite()))
            else {
                continue;
            };
            if corners.last() != Some(&[now, value]) {
                corners.push([now, value]);
            }
        }
    }
}

impl Monitor for Recorder {
    fn fired(&mut self, _: TransitionId, _: f64, _: &[Word]) -> bool {
        self.left = self.left.saturating_sub(1);
        false
    }

    fn changed(&mut self, now: f64, state: &[Word]) -> bool {
        self.fired(0, now, state)
    }

    /// A value that is held for no time leaves no trace.
    fn settled(&mut self, now: f64, state: &[Word]) -> bool {
        self.draw_to(now);
        self.last.iter_mut().for_each(|last| state.clone_into(&mut last.1));
        self.draw_to(now);
        for Track { value, spells, .. } in self.tracks.iter_mut().filter(|track| track.corners.is_none()) {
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
            history.advance(self.time, &mut Recorder { tracks: Vec::new(), left, last: None }).ok()?;
        }
        let (date, moving) =
            (simulator.date_variable(), simulator.moving().iter().cloned().collect::<FxHashMap<_, _>>());
        let value_of = |id, it: &Variable| {
            moving.get(&id).cloned().unwrap_or_else(|| Expr::variable(id, it.ty, it.span.clone()))
        };
        let variables = model.variables.iter().enumerate().filter(|(_, it)| it.role == Role::State);
        let all = (down.iter().map(|down| (&down.text, simulator.watched(0).clone())))
            .chain(model.observers.iter().map(|it| (&it.name, it.value.clone())))
            .chain(variables.map(|(id, it)| (&it.name, value_of(id, it))));
        let track = |(name, value): (&String, Expr)| {
            let mut moves = false;
            value.for_each_variable(&mut |variable| moves |= Some(variable) == date);
            Track { name: name.clone(), value, spells: Vec::new(), corners: moves.then(Vec::new) }
        };
        let last = date.map(|date| (date, Vec::new()));
        let (mut recorder, from) =
            (Recorder { tracks: all.map(track).collect(), left: MAX_FIRINGS, last }, history.now());
        recorder.settled(from, history.state());
        let pause = history.advance(self.time, &mut recorder).ok()?;
        let to = if pause == Pause::Horizon { self.time } else { history.now() };
        recorder.draw_to(to);

        let mut tracks = recorder.tracks.into_iter();
        let outages = down.and_then(|_| tracks.next());
        let is_repeat = |track: &Track| {
            down.is_some_and(|down| down.text.strip_prefix("not ").unwrap_or(&down.text) == track.name)
        };
        let mut changing: Vec<_> = tracks
            .filter(|it| {
                (it.spells.len() > 1
                    || it.corners.as_ref().is_some_and(|all| all.iter().any(|it| it[1] != all[0][1])))
                    && !is_repeat(it)
            })
            .enumerate()
            .collect();
        // Variables that change as the system goes down or comes back explain the outage best, so they come first.
        let turns: Vec<_> = outages.iter().flat_map(|it| &it.spells).skip(1).map(|spell| spell.0).collect();
        // So do the first few curves.
        let curves: Vec<_> =
            changing.iter().filter(|it| it.1.corners.is_some()).map(|it| it.0).take(MAX_CURVES).collect();
        changing.sort_by_cached_key(|(index, track)| {
            (!curves.contains(index), !track.spells.iter().any(|spell| turns.contains(&spell.0)))
        });
        let hidden = changing.split_off(changing.len().min(MAX_LANES)).len();
        changing.sort_by_key(|(index, _)| *index);
        let lane = |Track { name, value, spells, corners }| Lane {
            corners: corners.unwrap_or_default(),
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
