//! The surrogate of one module: a Markov chain in which every delay is exponential.
//!
//! It only steers the branching. An error in it costs time, and adds no bias.

use super::cone::{Rule, Wiring};
use super::expand::{Expanded, has_choice};
use super::modules::Module;
use super::symmetry::Symmetry;
use crate::simulate::{age_at_hazard, cumulative_hazard};
use guardsim_lang::gts::{
    Expr, Fault, Flows, Instruction, Law, Model, Policy, TransitionId, Type, VariableId, Word,
};
use hashbrown::HashTable;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rustc_hash::{FxHashMap, FxHashSet, FxHasher};
use std::collections::BinaryHeap;
use std::hash::Hasher;
use std::ops::Range;

/// The most words that the states of one chain may take, and the most terms of expressions evaluated for it.
const MAX_WORDS: usize = 8_000_000;
const MAX_WORK: usize = 300_000_000;
/// What solving for one state and for each of its rules costs, in the same unit.
const SOLVING: [usize; 2] = [300, 100];
/// The most outcomes of one firing that are followed.
const MAX_OUTCOMES: usize = 4096;
/// A fixed delay that lasts with a probability below exp(-3) is worth cutting into stages.
const UNLIKELY_TO_LAST: f64 = 3.0;
/// No fixed delay is taken to be less likely to last than the exponential of minus this.
const MAX_COMPETING_HAZARD: f64 = 60.0;
/// Stands for the transition of a move that leads back from a state that was not explored.
pub const NO_TRANSITION: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Move {
    pub transition: u32,
    pub to: u32,
    /// From a vanishing state, a probability.
    pub rate: f64,
}

/// All that chains are made from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub expanded: &'a Expanded,
    pub wiring: &'a Wiring,
    pub rules: &'a [Rule],
    pub initial: &'a [Word],
    /// The time that matters; it may be infinite.
    pub horizon: f64,
}

/// State 0 is the initial one.
pub struct Chain {
    pub module: Module,
    /// Its states are sorted by this, and its moves are those of sorted states.
    pub symmetry: Symmetry,
    /// Where its order starts, among those of all chains.
    pub first_unit: usize,
    /// The first `key_width` tell states apart. The others are shared with other modules, and keep the values with
    /// which a state was first met.
    variables: Vec<VariableId>,
    key_width: usize,
    words: Vec<Word>,
    index: HashTable<u32>,
    spans: Vec<Range<u32>>,
    pub moves: Vec<Move>,
    /// Whether a state is left in no time.
    pub is_vanishing: Vec<bool>,
    /// The state in which most time is spent.
    pub nominal: usize,
    pub is_complete: bool,
    /// The most work that solving it may take.
    pub max_work: usize,
    /// Fixed delays that are seldom left to last, each with the hazard that works against it.
    pub seldom_lasting: Vec<(TransitionId, f64)>,
}

fn hash(key: impl Iterator<Item = Word>) -> u64 {
    let mut hasher = FxHasher::default();
    key.for_each(|word| hasher.write_u64(word));
    hasher.finish()
}

/// The rate of the exponential delay that stands for this one: that of equal cumulative hazard, at the age when
/// that is 1 or at the horizon if it comes first. It is infinite for a delay of 0, and 0 for a fixed one
/// that ends past the horizon.
pub fn equivalent_rate(law: Law, arguments: &[f64], horizon: f64) -> f64 {
    match (law, arguments) {
        (Law::Exponential, &[rate]) => rate,
        (Law::Dirac, &[delay]) if delay > horizon => 0.0,
        (Law::Constant, &[chance]) => {
            if chance > 0.0 {
                f64::INFINITY
            } else {
                0.0
            }
        }
        _ => match (age_at_hazard(law, arguments, 1.0), law, arguments) {
            (Some(age), Law::Curve, &[.., last, _]) if age.is_infinite() => {
                cumulative_hazard(law, arguments, last).unwrap_or(0.0) / last
            }
            (Some(age), ..) if age <= horizon => age.recip(),
            (Some(_), ..) => cumulative_hazard(law, arguments, horizon).unwrap_or(0.0) / horizon,
            (None, Law::Curve, &[.., last, chance]) => chance / last,
            (None, Law::Derived(base), &[ref own @ .., age, shift]) => {
                ((equivalent_rate(base.law(), own, horizon + age).recip() - age).max(0.0) + shift).recip()
            }
            (None, Law::Lognormal, _) => libm::exp(-arguments[0]),
            (None, ..) => arguments[0].recip(),
        },
    }
}

impl Chain {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    #[inline]
    pub fn span(&self, state: usize) -> Range<usize> {
        self.spans[state].start as usize..self.spans[state].end as usize
    }

    #[inline]
    pub fn moves_from(&self, state: usize) -> &[Move] {
        &self.moves[self.span(state)]
    }

    fn values(&self, state: usize) -> &[Word] {
        &self.words[state * self.variables.len()..][..self.variables.len()]
    }

    /// Writes one of its states into a state of the model, whose flows are then out of date.
    pub fn load(&self, state: usize, into: &mut [Word]) {
        self.variables.iter().zip(self.values(state)).for_each(|(&variable, &word)| into[variable] = word);
    }

    /// Its state within a sorted state of the model, if it has met it.
    #[inline]
    pub fn find(&self, state: &[Word]) -> Option<u32> {
        let key = || self.variables[..self.key_width].iter().map(|&variable| state[variable]);
        let is_same = |&known: &u32| key().zip(self.values(known as usize)).all(|(own, &other)| own == other);
        self.index.find(hash(key()), is_same).copied()
    }

    /// The lasting state that a state most likely leads to in no time.
    pub fn settled(&self, mut state: usize) -> usize {
        for _ in 0..64 {
            let moves = if self.is_vanishing[state] { self.moves_from(state) } else { &[] };
            let Some(likeliest) = moves.iter().max_by(|a, b| a.rate.total_cmp(&b.rate)) else { break };
            state = likeliest.to as usize;
        }
        state
    }

    pub fn fastest_rate(&self) -> f64 {
        let lasting = (0..self.len()).filter(|&state| !self.is_vanishing[state]);
        lasting.map(|state| self.moves_from(state).iter().map(|it| it.rate).sum()).fold(0.0, f64::max)
    }

    fn intern(&mut self, state: &[Word]) -> u32 {
        let (mut state, mut sorted) = (state, Vec::new());
        if !self.symmetry.is_empty() {
            self.symmetry.sort(state, &mut sorted, &mut Vec::new());
            state = &sorted;
        }
        self.find(state).unwrap_or_else(|| {
            let (id, width, key_width) = (self.spans.len() as u32, self.variables.len(), self.key_width);
            self.words.extend(self.variables.iter().map(|&variable| state[variable]));
            let rehash = |&id: &u32| hash(self.words[id as usize * width..][..key_width].iter().copied());
            self.index.insert_unique(rehash(&id), id, rehash);
            self.spans.push(0..0);
            self.is_vanishing.push(false);
            id
        })
    }

    /// Explores the likeliest states first, and stops when it has met `limit` of them, or more than `max_work` would solve.
    pub fn explore(
        source: Source,
        (module, mut symmetry): (Module, Symmetry),
        limit: usize,
        max_work: usize,
    ) -> Self {
        let rules: Vec<_> = module.rules.iter().map(|&rule| &source.rules[rule]).collect();
        let mut variables = [&module.variables[..], &module.inputs].concat();
        // What is drawn at random never has the same value twice.
        let mut drawn = FxHashSet::default();
        for rule in &rules {
            rule.transition.action.walk(&mut |part| {
                if let Instruction::Assign { target, value, .. } = part {
                    drawn.extend(value.draws().then_some(*target));
                }
            });
        }
        let is_drawn = |id: &VariableId| {
            let declared = &source.expanded.model.variables[*id];
            declared.ty == Type::Real
                && (drawn.contains(id) || declared.initial_definition.as_ref().is_some_and(Expr::draws))
        };
        variables.sort_by_key(is_drawn);
        let key_width = variables.partition_point(|id| !is_drawn(id));
        if key_width < variables.len() {
            symmetry = Symmetry::default();
        }
        let mut shared: Vec<_> = rules.iter().flat_map(|rule| &rule.writes).copied().collect();
        shared.sort_unstable();
        shared.dedup();
        shared.retain(|it| module.variables.binary_search(it).is_err() && !module.inputs.contains(it));
        variables.extend(shared);
        let mut flows: Vec<_> = rules.iter().flat_map(|rule| &rule.reads.flows).copied().collect();
        flows.sort_unstable();
        flows.dedup();
        let model = &source.expanded.model;
        let assignments = flows.iter().flat_map(|&flow| &source.wiring.flows.components[flow].assignments);
        let exprs = assignments
            .map(|&it| &model.assertion[it].value)
            .chain(rules.iter().map(|it| &it.transition.guard));
        let cost = exprs.map(|expr| 4 + expr.size() as usize).sum::<usize>()
            + 1
            + symmetry.units() * rules.len() / 2;
        let limit = limit.min((max_work / (cost + SOLVING[0] + SOLVING[1] * rules.len())).max(8));
        let limit = limit.min(MAX_WORDS / (variables.len() + 1)).min(MAX_WORK / cost).max(2);
        let (words, index, spans, moves, is_vanishing, seldom_lasting) = Default::default();
        let mut chain = Self {
            module,
            symmetry,
            first_unit: 0,
            variables,
            key_width,
            words,
            index,
            spans,
            moves,
            is_vanishing,
            nominal: 0,
            is_complete: true,
            max_work,
            seldom_lasting,
        };
        let mut explorer = Explorer::new(source, rules, flows);
        chain.intern(source.initial);
        // The bits of probabilities are ordered as they are.
        let (mut queue, mut is_done) = (BinaryHeap::from([(1f64.to_bits(), 0u32)]), vec![false]);
        while let Some((chance, state)) = queue.pop().filter(|_| chain.len() < limit) {
            if std::mem::replace(&mut is_done[state as usize], true) {
                continue;
            }
            explorer.expand(&mut chain, state as usize);
            is_done.resize(chain.len(), false);
            let moves = chain.moves_from(state as usize);
            let scale = f64::from_bits(chance) / moves.iter().map(|it| it.rate).sum::<f64>();
            let fresh = moves.iter().filter(|it| !is_done[it.to as usize]);
            queue.extend(fresh.map(|it| ((scale * it.rate).to_bits(), it.to)));
        }
        let rate = chain.fastest_rate();
        for state in (0..is_done.len()).filter(|&state| !is_done[state]) {
            chain.is_complete = false;
            chain.spans[state] = chain.moves.len() as u32..chain.moves.len() as u32 + 1;
            chain.moves.push(Move { transition: NO_TRANSITION, to: 0, rate });
        }
        chain.slow_fixed_delays(source.expanded);
        chain.nominal = chain.most_occupied(source.horizon);
        chain
    }

    /// A fixed delay beats the moves that would stop it far less often than an exponential one of its mean.
    /// This gives it the rate at which it wins as often as it should.
    fn slow_fixed_delays(&mut self, expanded: &Expanded) {
        let transitions = &expanded.model.transitions;
        let is_fixed = |it: &Move| {
            transitions
                .get(it.transition as usize)
                .is_some_and(|it| it.delay.law == Law::Dirac && it.policy == Policy::Restart)
        };
        let mut seldom = FxHashMap::<TransitionId, f64>::default();
        for state in 0..self.len() {
            for index in self.span(state) {
                let own = self.moves[index];
                if self.is_vanishing[state] || !is_fixed(&own) {
                    continue;
                }
                let id = own.transition as usize;
                let stages = expanded.stages.iter().find(|it| *it.0 == id || it.1.tick == id);
                let (stages, mut rate, mut hazard) = (stages.map_or(1.0, |it| it.1.count), 0.0, 0.0);
                for other in self.moves_from(state).iter().filter(|it| !is_fixed(it)) {
                    let after = self.moves_from(self.settled(other.to as usize));
                    if !after.is_empty()
                        && after.iter().any(|it| {
                            it.transition == NO_TRANSITION
                                || self.symmetry.first(it.transition as usize) == self.symmetry.first(id)
                        })
                    {
                        continue;
                    }
                    let (delay, length) = (&transitions[other.transition as usize].delay, stages / own.rate);
                    let known =
                        delay.constant_arguments().and_then(|it| cumulative_hazard(delay.law, &it, length));
                    (rate, hazard) = (rate + other.rate, hazard + known.unwrap_or(other.rate * length));
                }
                let hazard = hazard.min(MAX_COMPETING_HAZARD);
                if hazard > 1.0 {
                    self.moves[index].rate = rate / libm::expm1(hazard / stages);
                }
                if hazard > UNLIKELY_TO_LAST && stages == 1.0 {
                    let least = seldom.entry(id).or_insert(hazard);
                    *least = least.min(hazard);
                }
            }
        }
        self.seldom_lasting = seldom.into_iter().collect();
        self.seldom_lasting.sort_by_key(|it| it.0);
    }

    /// Found by a random walk with a fixed seed.
    fn most_occupied(&self, horizon: f64) -> usize {
        let (mut stream, mut times) = (Pcg64Mcg::seed_from_u64(0), FxHashMap::<usize, f64>::default());
        let (mut state, mut now) = (0, 0.0);
        for _ in 0..(100 * self.len()).min(20_000) {
            let moves = self.moves_from(state);
            let total: f64 = moves.iter().map(|it| it.rate).sum();
            let stay = if self.is_vanishing[state] { 0.0 } else { total.recip().min(horizon - now) };
            *times.entry(state).or_default() += if stay.is_finite() { stay } else { 0.0 };
            now += stay;
            let mut left = stream.random::<f64>() * total;
            let taken = moves.iter().find(|it| {
                left -= it.rate;
                left < 0.0
            });
            (state, now) = taken.filter(|_| now < horizon).map_or((0, 0.0), |it| (it.to as usize, now));
        }
        let longest = times.into_iter().max_by(|a, b| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0)));
        self.settled(longest.map_or(0, |it| it.0))
    }
}

/// Works out the moves of a state.
struct Explorer<'a> {
    source: Source<'a>,
    model: &'a Model,
    rules: Vec<&'a Rule>,
    flows: Vec<usize>,
    /// For each rule: its rate if that is constant, and whether its action has a choice.
    known: Vec<(Option<f64>, bool)>,
    /// Those that took a search to find, by law and arguments.
    rates: FxHashMap<(Law, Vec<Word>), f64>,
    state: Vec<Word>,
    /// The rules that are enabled, each with its rate and its weight.
    enabled: Vec<(usize, f64, f64)>,
}

impl<'a> Explorer<'a> {
    fn new(source: Source<'a>, rules: Vec<&'a Rule>, flows: Vec<usize>) -> Self {
        let know = |rule: &&Rule| {
            let delay = &rule.transition.delay;
            let arguments = delay.constant_arguments().filter(|_| delay.law != Law::Step);
            (
                arguments.map(|it| equivalent_rate(delay.law, &it, source.horizon)),
                has_choice(&rule.transition.action),
            )
        };
        let (known, state) = (rules.iter().map(know).collect(), source.initial.to_vec());
        Self {
            source,
            model: &source.expanded.model,
            rules,
            flows,
            known,
            rates: FxHashMap::default(),
            state,
            enabled: Vec::new(),
        }
    }

    fn rate_and_weight(&mut self, index: usize) -> Result<Option<(f64, f64)>, Fault> {
        let rule: &Rule = self.rules[index];
        let transition = &rule.transition;
        if !transition.guard.holds(&self.state)? {
            return Ok(None);
        }
        let (law, weight) = (transition.delay.law, transition.weight_in(&self.state)?);
        let rate = match self.known[index].0 {
            Some(rate) => rate,
            None if law == Law::Step => weight,
            None if matches!(law, Law::Exponential | Law::Dirac) => {
                equivalent_rate(law, &transition.delay.evaluate(&self.state)?, self.source.horizon)
            }
            None => {
                let arguments = transition.delay.evaluate(&self.state)?;
                let key = (law, arguments.iter().map(|it| it.to_bits()).collect());
                *self
                    .rates
                    .entry(key)
                    .or_insert_with(|| equivalent_rate(law, &arguments, self.source.horizon))
            }
        };
        Ok((rate > 0.0).then_some((rate, weight)))
    }

    /// A fault leaves a move out. If a history can meet it, one will report it.
    fn expand(&mut self, chain: &mut Chain, from: usize) {
        chain.load(from, &mut self.state);
        for &flow in &self.flows {
            _ = self.source.wiring.flows.components[flow].propagate(self.model, &mut self.state);
        }
        self.enabled.clear();
        for index in 0..self.rules.len() {
            // Of the cases of one transition, the first is taken.
            if self.enabled.last().is_none_or(|last| self.rules[last.0].id != self.rules[index].id)
                && let Ok(Some((rate, weight))) = self.rate_and_weight(index)
            {
                self.enabled.push((index, rate, weight));
            }
        }
        let is_vanishing = self.enabled.iter().any(|it| it.1.is_infinite());
        self.enabled.retain(|it| it.1.is_infinite() == is_vanishing);
        let weights: f64 = self.enabled.iter().map(|it| it.2).sum();
        let (first, mut updates) = (chain.moves.len() as u32, Vec::new());
        for &(index, rate, weight) in &self.enabled {
            let Rule { id, transition, .. } = self.rules[index];
            let rate = match is_vanishing || transition.delay.law == Law::Step {
                true if weights > 0.0 => weight / weights,
                true => 1.0 / self.enabled.len() as f64,
                false => rate,
            };
            let mut add = |chance: f64, state: &[Word]| {
                if rate * chance > 0.0 {
                    let to = chain.intern(state);
                    chain.moves.push(Move { transition: *id as u32, to, rate: rate * chance });
                }
            };
            updates.clear();
            if self.known[index].1 {
                let no_flows = Flows { components: Vec::new() };
                let outcomes = self.model.successors(&no_flows, transition, &self.state).take(MAX_OUTCOMES);
                outcomes.flatten().for_each(|(chance, state)| add(chance, &state));
            } else if transition.action.execute(self.model, &self.state, &mut |_, _| 0, &mut updates).is_ok()
            {
                updates.iter_mut().for_each(|it| std::mem::swap(&mut self.state[it.target], &mut it.value));
                add(1.0, &self.state);
                updates.iter().rev().for_each(|it| self.state[it.target] = it.value);
            }
        }
        chain.spans[from] = first..chain.moves.len() as u32;
        chain.is_vanishing[from] = is_vanishing && !chain.spans[from].is_empty();
    }
}
