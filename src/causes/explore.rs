//! Which sets of events can lead a part to each value of its outputs, if dates are left aside (after Rauzy, 2002).
//!
//! Each state is labelled with the minimal sets of events that reach it, the smallest sets first. So if the work runs
//! out, all sets up to some order are known.
//!
//! Routine is left out of the sets. A firing that only gives variables their initial values, as a repair does, is no
//! event. One with a fixed delay, such as a test, counts only until it is over, and another such that ends it does not.

use super::events::{Marked, Move, moves};
use super::slice::written;
use crate::error::{Error, Result};
use crate::measure::context::{Context, Event};
use crate::numbers::grouped;
use guardsim_lang::gts::*;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

/// Terms evaluated and sets compared: some seconds.
const MAX_WORK: usize = 600_000_000;
/// The words of all states.
const MAX_WORDS: usize = 40_000_000;
/// The most outcomes of the firings from one state.
const MAX_MOVES: usize = 100_000;

/// Events, in increasing order.
pub type Set = Vec<usize>;

#[derive(Default)]
pub struct Exploration {
    /// Each value of the outputs in a state that lasts, with the minimal sets that lead to it.
    pub classes: BTreeMap<Vec<Word>, Vec<Set>>,
    /// Sets of a greater order may be missing. `None` if none is.
    pub complete_to: Option<usize>,
    /// For an event, or for `None` if the firing is none: each variable that it changed, from what and to what.
    pub changes: BTreeSet<(Option<usize>, VariableId, Word, Word)>,
    /// Each immediate transition that was an event, with the rivals that made it one.
    pub rivals: BTreeMap<TransitionId, BTreeSet<TransitionId>>,
}

struct State {
    words: Rc<[Word]>,
    labels: Vec<Set>,
    /// Its outputs if it lasts, and what can follow.
    expansion: Option<Rc<Expansion>>,
}

/// A state that can follow, the events that lead there, and the scheduled events that this ends.
type Follower = (usize, Set, Set);

type Expansion = (Option<Vec<Word>>, Vec<Follower>);

struct Explorer<'a> {
    marked: &'a Marked,
    outputs: &'a [Expr],
    flows: Flows,
    states: Vec<State>,
    known: FxHashMap<Rc<[Word]>, usize>,
    found: Exploration,
    work: usize,
    /// The terms of all guards, and those of the assertion.
    costs: [usize; 2],
    /// Each event that has a fixed delay, with the variables whose return to their initial values ends it.
    scheduled: BTreeMap<usize, Vec<VariableId>>,
}

/// For each variable, whether the outputs read it, through flows too.
pub fn read_by(model: &Model, outputs: &[Expr]) -> Vec<bool> {
    let mut is_read = vec![false; model.variables.len()];
    outputs.iter().for_each(|output| output.for_each_variable(&mut |variable| is_read[variable] = true));
    for component in Flows::new(model).components.iter().rev() {
        if component.variables.iter().any(|&flow| is_read[flow]) {
            let assignments = component.assignments.iter().map(|&index| &model.assertion[index]);
            assignments
                .for_each(|assignment| assignment.for_each_read(&mut |variable| is_read[variable] = true));
        }
    }
    is_read
}

fn scheduled(marked: &Marked, outputs: &[Expr]) -> BTreeMap<usize, Vec<VariableId>> {
    let (is_read, mut all) = (read_by(&marked.model, outputs), BTreeMap::<_, Vec<_>>::new());
    for (transition, event) in marked.model.transitions.iter().zip(&marked.of_transition) {
        if let Some(event) =
            event.filter(|_| transition.delay.law == Law::Dirac && !transition.delay.is_immediate())
        {
            all.entry(event)
                .or_default()
                .extend(written(&transition.action).into_iter().filter(|&it| is_read[it]));
        }
    }
    all.retain(|_, variables| !variables.is_empty());
    all
}

fn has_subset(sets: &[Set], set: &Set) -> bool {
    sets.iter().any(|other| other.iter().all(|event| set.binary_search(event).is_ok()))
}

impl Explorer<'_> {
    fn state(&mut self, words: Vec<Word>) -> usize {
        *self.known.entry(words.into()).or_insert_with_key(|words| {
            self.states.push(State { words: words.clone(), labels: Vec::new(), expansion: None });
            self.states.len() - 1
        })
    }

    fn expand(&mut self, state: usize) -> Result<Option<Rc<Expansion>>, Fault> {
        let (words, model) = (self.states[state].words.clone(), &self.marked.model);
        if self.states[state].expansion.is_none()
            && let Some((is_lasting, all)) = moves(self.marked, &self.flows, &words, |_| true, MAX_MOVES)?
        {
            self.work += self.costs[0] + all.len() * (self.costs[1] + words.len() + 50);
            let outputs =
                is_lasting.then(|| self.outputs.iter().map(|it| it.eval(&words)).collect()).transpose()?;
            let mut followers = Vec::new();
            for Move { transition, rival, events, state } in all {
                let is_changed =
                    |&it: &usize| words[it] != state[it] && model.variables[it].role == Role::State;
                for variable in (0..self.marked.first_flag).filter(is_changed) {
                    let causes = events.iter().copied().map(Some).chain(events.is_empty().then_some(None));
                    self.found
                        .changes
                        .extend(causes.map(|event| (event, variable, words[variable], state[variable])));
                }
                rival
                    .into_iter()
                    .for_each(|rival| _ = self.found.rivals.entry(transition).or_default().insert(rival));
                let is_initial = |words: &[Word], it: usize| words[it] == model.variables[it].initial.word();
                let is_over =
                    |words: &[Word], own: &[VariableId]| own.iter().all(|&it| is_initial(words, it));
                let ended =
                    self.scheduled.iter().filter(|(_, own)| is_over(&state, own) && !is_over(&words, own));
                let ended = Set::from_iter(ended.map(|it| *it.0));
                let is_routine = is_lasting
                    && (0..self.marked.first_flag).filter(is_changed).all(|it| is_initial(&state, it));
                followers.push((self.state(state), if is_routine { Set::new() } else { events }, ended));
            }
            self.states[state].expansion = Some(Rc::new((outputs, followers)));
        }
        Ok(self.states[state].expansion.clone())
    }

    /// Whether some part of this set already leads to each value that the outputs can have.
    fn is_useless(&mut self, set: &Set) -> bool {
        let set = &Set::from_iter(set.iter().copied().filter(|event| !self.scheduled.contains_key(event)));
        let classes = &self.found.classes;
        let are_all_seen = self.outputs.iter().all(|it| it.ty() == Type::Boolean)
            && 1usize.checked_shl(self.outputs.len() as u32) == Some(classes.len());
        self.work += classes.values().filter(|_| are_all_seen).map(Vec::len).sum::<usize>();
        are_all_seen && classes.values().all(|sets| has_subset(sets, set))
    }
}

pub fn explore(context: &Context, marked: &Marked, outputs: &[Expr]) -> Result<Exploration> {
    let (model, size) = (&marked.model, |expr: &Expr| expr.size() as usize);
    let costs = [
        model.transitions.iter().map(|it| size(&it.guard)).sum(),
        model.assertion.iter().map(|it| size(&it.value) + size(&it.condition)).sum(),
    ];
    let (states, known, found, work) = Default::default();
    let mut this = Explorer {
        marked,
        outputs,
        flows: Flows::new(model),
        states,
        known,
        found,
        work,
        costs,
        scheduled: scheduled(marked, outputs),
    };
    let start = this.state(model.initial_state(&this.flows)?);
    // By order.
    let mut queues = BTreeMap::from([(0, VecDeque::from([(start, Set::new())]))]);
    let (mut next_report, mut queued) = (MAX_WORK / 100, 0);
    while let Some(mut queue) = queues.first_entry() {
        let Some((state, set)) = queue.get_mut().pop_front() else {
            queue.remove();
            continue;
        };
        this.work += 20 + this.states[state].labels.len();
        if has_subset(&this.states[state].labels, &set) || this.is_useless(&set) {
            continue;
        }
        if this.work > next_report {
            next_report += MAX_WORK / 100;
            context.tell(Event::Solving(&format!(
                "sets of order {}: {} states",
                set.len(),
                grouped(this.states.len() as u64)
            )));
            if context.is_cancelled() {
                return Err(Error::interrupted());
            }
        }
        let words = this.states[state].words.clone();
        let has_room = this.work < MAX_WORK && this.states.len() * (words.len() + 20) + queued < MAX_WORDS;
        let in_state = |fault: Fault| {
            Error::from(fault).note(format!("in the state {}", model.show_state(&words[..marked.first_flag])))
        };
        let Some(expansion) = has_room.then(|| this.expand(state)).transpose().map_err(in_state)?.flatten()
        else {
            let order = set.len().checked_sub(1).ok_or_else(|| {
                Error::model("a part of the model has too many states for its cut sets to be found")
                    .help("`guardsim sequences` finds what brings it down by simulation")
            })?;
            // A set may be reached through a longer one, whose scheduled events then end.
            this.found.complete_to = Some(order.saturating_sub(this.scheduled.len()));
            break;
        };
        if let Some(outputs) = &expansion.0 {
            let sets = this.found.classes.entry(outputs.clone()).or_default();
            this.work += sets.len();
            sets.extend((!has_subset(sets, &set)).then(|| set.clone()));
        }
        for (follower, events, ended) in &expansion.1 {
            let mut longer = Set::from_iter(set.iter().copied().filter(|event| !ended.contains(event)));
            let is_end = longer.len() < set.len();
            longer.extend(events.iter().filter(|event| !(is_end && this.scheduled.contains_key(event))));
            longer.sort_unstable();
            longer.dedup();
            this.work += this.states[*follower].labels.len();
            if !has_subset(&this.states[*follower].labels, &longer) {
                queued += longer.len() + 6;
                queues.entry(longer.len()).or_default().push_back((*follower, longer));
            }
        }
        this.states[state].labels.push(set);
    }
    if this.found.classes.is_empty() {
        return Err(Error::model("time never passes in this model: its immediate transitions fire for ever"));
    }
    Ok(this.found)
}
