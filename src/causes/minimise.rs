//! The minimal sequence that a history comes down to.
//!
//! Some of its firings are made again from the initial state, in their order and with dates left aside. What is no
//! event happens freely in between, and a firing that is not enabled is passed over. Firings are taken out, the
//! earliest first, for as long as the rest still bring the system down, and only at their end.

use super::events::{Marked, moves};
use super::path::{Path, Step};
use guardsim_lang::gts::*;
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

/// The most states that may follow one event with no other, and the most words of the states that are remembered.
const MAX_FREE_STATES: usize = 2000;
const MAX_WORDS: usize = 8_000_000;
/// The most states that the replays of one history may visit.
const MAX_VISITS: usize = 300_000;

/// A transition, the events that it is, and the state that it leads to.
type Arc = (TransitionId, Vec<usize>, usize);

type State = (Rc<[Word]>, Option<Rc<Visited>>);

struct Visited {
    is_down: bool,
    /// What can happen, apart from the transitions that have a delay in continuous time.
    arcs: Vec<Arc>,
    is_lasting: bool,
}

pub struct Minimiser<'a> {
    marked: &'a Marked,
    down: &'a Expr,
    flows: Flows,
    has_choice: Vec<bool>,
    states: Vec<State>,
    ids: FxHashMap<Rc<[Word]>, usize>,
    timed: FxHashMap<(usize, TransitionId), Rc<[Arc]>>,
    /// As `timed`, whatever else is due.
    forced: FxHashMap<(usize, TransitionId), Rc<[usize]>>,
    known: FxHashMap<Vec<Step>, Option<Vec<usize>>>,
    visits: usize,
    /// What all its replays have cost, in firings of a simulation or so.
    pub work: u64,
}

/// The states that a replay may be in, each with the events so far.
type Frontier = Vec<(usize, Vec<usize>)>;

impl<'a> Minimiser<'a> {
    pub fn new(marked: &'a Marked, down: &'a Expr) -> Self {
        let has_choice = |transition: &Transition| {
            let mut has_choice = false;
            transition.action.walk(&mut |it| has_choice |= matches!(it, Instruction::Choice { .. }));
            has_choice
        };
        let (has_choice, flows) =
            (marked.model.transitions.iter().map(has_choice).collect(), Flows::new(&marked.model));
        let (states, ids, timed, forced, known, visits, work) = Default::default();
        Self { marked, down, flows, has_choice, states, ids, timed, forced, known, visits, work }
    }

    fn id(&mut self, words: Vec<Word>) -> usize {
        *self.ids.entry(words.into()).or_insert_with_key(|words| {
            self.states.push((words.clone(), None));
            self.states.len() - 1
        })
    }

    fn arcs(&mut self, state: usize, timed: Option<TransitionId>) -> Option<(bool, Vec<Arc>)> {
        let is_discrete = self.marked.model.time == Time::Discrete;
        self.work +=
            (self.marked.model.transitions.len() + 2 * self.marked.model.assertion.len()) as u64 / 2 + 20;
        let is_wanted = |transition| is_discrete || Some(transition) == timed;
        let (is_lasting, all) =
            moves(self.marked, &self.flows, &self.states[state].0, is_wanted, MAX_FREE_STATES).ok()??;
        Some((is_lasting, all.into_iter().map(|it| (it.transition, it.events, self.id(it.state))).collect()))
    }

    fn visit(&mut self, state: usize) -> Option<Rc<Visited>> {
        (self.visits, self.work) = (self.visits + 1, self.work + 2);
        if self.states[state].1.is_none() {
            let (is_lasting, arcs) = self.arcs(state, None)?;
            let is_down = is_lasting && self.down.holds(&self.states[state].0).ok()?;
            self.states[state].1 = Some(Rc::new(Visited { is_down, arcs, is_lasting }));
        }
        self.states[state].1.clone().filter(|_| self.visits < MAX_VISITS)
    }

    /// Adds the states that follow with no event. One that is down is not left.
    fn close(&mut self, mut frontier: Frontier) -> Option<Frontier> {
        let mut seen = FxHashSet::default();
        frontier.retain(|it| seen.insert(it.0));
        for place in (0..).take(MAX_FREE_STATES) {
            let Some((state, events)) = frontier.get(place).cloned() else { return Some(frontier) };
            let visited = self.visit(state)?;
            let free =
                visited.arcs.iter().filter(|arc| !visited.is_down && arc.1.is_empty() && seen.insert(arc.2));
            frontier.extend(free.map(|arc| (arc.2, events.clone())));
        }
        None
    }

    fn start(&mut self) -> Option<usize> {
        if self.states.is_empty() {
            self.id(self.marked.model.initial_state(&self.flows).ok()?);
        }
        Some(0)
    }

    fn force(&mut self, state: usize, id: TransitionId) -> Rc<[usize]> {
        if !self.forced.contains_key(&(state, id)) {
            let (model, words) = (&self.marked.model, self.states[state].0.clone());
            let is_enabled = model.transitions[id].guard.holds(&words) == Ok(true);
            let all = model.successors(&self.flows, &model.transitions[id], &words).take(if is_enabled {
                MAX_FREE_STATES
            } else {
                0
            });
            let mut all = Vec::from_iter(all.flatten().map(|successor| successor.1));
            all.iter_mut().for_each(|words| _ = self.marked.take_flags(words));
            let all = all.into_iter().map(|words| self.id(words)).collect();
            self.forced.insert((state, id), all);
        }
        self.forced[&(state, id)].clone()
    }

    /// Makes `path` that of a history of which only the transitions are known. Of the branches of a random choice, the
    /// first is taken that lets the rest happen and bring the system down.
    pub fn follow(&mut self, transitions: &[TransitionId], path: &mut Path) {
        path.clear();
        // After each firing, the states that the history may be in, each with its place in the layer before.
        let mut layers = vec![Vec::from_iter(self.start().map(|start| (start, 0)))];
        for &transition in transitions {
            let (mut next, mut seen) = (Vec::new(), FxHashSet::default());
            for (place, &(state, _)) in layers[layers.len() - 1].iter().enumerate().take(MAX_FREE_STATES) {
                next.extend(
                    self.force(state, transition)
                        .iter()
                        .filter(|&&it| seen.insert(it))
                        .map(|&it| (it, place)),
                );
            }
            layers.push(next);
        }
        let last = &layers[transitions.len()];
        let end = last.iter().position(|it| self.down.holds(&self.states[it.0].0) == Ok(true));
        let Some(mut place) = end.or((!last.is_empty()).then_some(0)) else { return };
        let states = Vec::from_iter(layers[1..].iter().rev().map(|layer| {
            let state;
            (state, place) = layer[place];
            state
        }));
        transitions
            .iter()
            .zip(states.iter().rev())
            .for_each(|(&transition, &state)| path.push(transition, &self.states[state].0));
    }

    /// The events that these firings make, if they bring the system down with the last of them.
    fn replay(&mut self, steps: &[Step]) -> Option<Vec<usize>> {
        let start = self.start()?;
        let mut frontier = self.close(vec![(start, Vec::new())])?;
        for step in steps {
            let mut next = Frontier::new();
            for (state, events) in &frontier {
                let visited = self.visit(*state)?;
                let is_timed = visited.is_lasting && self.marked.model.time != Time::Discrete;
                if is_timed && !self.timed.contains_key(&(*state, step.transition)) {
                    let arcs = self.arcs(*state, Some(step.transition))?.1;
                    self.timed.insert((*state, step.transition), arcs.into());
                }
                let arcs = if is_timed { &self.timed[&(*state, step.transition)] } else { &visited.arcs[..] };
                // A branch is known by the variables that it changes: a counter may have another value by now.
                let is_alike = |arc: &&Arc| {
                    let (before, after) = (&self.states[*state].0, &self.states[arc.2].0);
                    step.changes
                        .iter()
                        .all(|&(it, value)| after[it] == value || after[it] != before[it] && arcs.len() == 1)
                };
                let own = arcs.iter().filter(|arc| {
                    arc.0 == step.transition && (is_timed || !arc.1.is_empty()) && !visited.is_down
                });
                let own = own.filter(|arc| !self.has_choice[arc.0] || is_alike(arc));
                next.extend(own.map(|arc| (arc.2, [&events[..], &arc.1].concat())));
            }
            let is_stuck =
                |it: &(usize, _)| self.states[it.0].1.as_ref().is_some_and(|it| it.is_down || !it.is_lasting);
            let law = self.marked.model.transitions[step.transition].delay.law;
            // A step of discrete time may have been no event.
            if law == Law::Step && !next.is_empty() {
                next.extend(frontier.iter().filter(|it| !is_stuck(it)).cloned());
            }
            // A delay that can end on a set date may have done so in the instant in which the system went down.
            if !next.is_empty() {
                frontier = self.close(next)?;
            } else if ![Law::Dirac, Law::Constant].contains(&law) && frontier.iter().all(is_stuck) {
                return None;
            }
        }
        frontier
            .into_iter()
            .find(|it| self.states[it.0].1.as_ref().is_some_and(|it| it.is_down))
            .map(|it| it.1)
    }

    fn shorten(&mut self, mut steps: Vec<Step>) -> Option<Vec<usize>> {
        self.visits = 0;
        let (mut events, mut size) = (self.replay(&steps)?, (steps.len() / 16).max(1));
        // Runs of firings first, if there are many; then single ones, until none can go.
        loop {
            let (before, mut place) = (steps.len(), 0);
            while place < steps.len() {
                let rest = [&steps[..place], &steps[steps.len().min(place + size)..]].concat();
                match self.replay(&rest) {
                    Some(fewer) => (steps, events) = (rest, fewer),
                    None => place += size,
                }
            }
            if size == 1 && steps.len() == before {
                return (self.visits < MAX_VISITS).then_some(events);
            }
            size = size.div_ceil(2);
        }
    }

    /// The events of the minimal sequence. If no replay is possible, `Err` has those whose changes the last state needs.
    pub fn minimise(&mut self, path: &Path) -> Result<Vec<usize>, Vec<usize>> {
        if self.states.len() * (self.marked.model.variables.len() + 30) + 200 * self.known.len() > MAX_WORDS {
            *self = Self { work: self.work, ..Self::new(self.marked, self.down) };
        }
        let lasting = path.lasting_steps();
        self.work += path.len() as u64 / 4;
        if path.is_dated {
            let timed = lasting
                .iter()
                .filter(|step| !self.marked.model.transitions[step.transition].delay.is_immediate());
            return Err(timed.filter_map(|step| self.marked.of_transition[step.transition]).collect());
        }
        if !self.known.contains_key(&lasting) {
            let events = self.shorten(lasting.clone());
            self.known.insert(lasting.clone(), events);
        }
        let known = self.known[&lasting].clone();
        known
            .or_else(|| (path.len() > lasting.len()).then(|| self.shorten(path.steps()))?)
            .ok_or_else(|| self.needed(path))
    }

    fn needed(&mut self, path: &Path) -> Vec<usize> {
        let (model, mut work) = (&self.marked.model, 0);
        let needed = path.needed(model.variables.iter().map(|it| it.initial.word()).collect(), |state| {
            work += 10 + model.assertion.len() as u64;
            self.flows.propagate(model, state).is_ok() && self.down.holds(state) == Ok(true)
        });
        self.work += work;
        needed.into_iter().filter_map(|transition| self.marked.of_transition[transition]).collect()
    }
}
