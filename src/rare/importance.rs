//! The importance function: what a state still has to earn by the surrogate, as a sum of parts.

use super::backward::{Earnings, can_reach};
use super::chain::{NO_TRANSITION, equivalent_rate};
use super::diagram::{Diagram, for_each_state};
use super::forecast::{Class, Forecast, Scratch};
use super::payoff::{Accrual, Payoff};
use super::pieces::{self, Kind, Piece, Scope, Scopes, number};
use super::surrogate::{Spawning, Surrogate};
use guardsim_lang::gts::{Expr, Law, TransitionId};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// The most transitions whose gain is worked out anew after every firing.
const MAX_WIDE: usize = 32;

/// An exponential transition that no one module holds, such as a common cause of many failures.
pub struct Wide {
    pub transition: TransitionId,
    /// What a firing earns, if the modules do not count that.
    pub amount: Option<Expr>,
}

pub enum Worth {
    /// Of one module: for each lag and state, and what each move earns.
    Table {
        values: Vec<Vec<f64>>,
        amounts: Vec<f64>,
    },
    Forecast(Box<Forecast>),
}

pub struct Part {
    pub classes: Vec<Class>,
    pub worth: Worth,
    /// For each lag: its worth in the initial state, and in the nominal one.
    pub initial: Vec<f64>,
    pub nominal: Vec<f64>,
}

pub struct Importance {
    pub surrogate: Surrogate,
    /// The times still to go for which worth is known, in increasing order.
    pub lags: Vec<f64>,
    pub parts: Vec<Part>,
    /// For each chain, its parts and its class in each.
    pub memberships: Vec<Vec<(usize, usize)>>,
    /// For each transition, the chains with a part that it may change.
    pub chains_of: Vec<Vec<usize>>,
    pub wide: Vec<Wide>,
    /// With no horizon, for each state of the one chain: whether the goal can no longer be reached.
    pub is_hopeless: Vec<bool>,
    /// Transitions that bear on the payoff, and that a simplified surrogate never fires.
    pub unforeseen: Vec<TransitionId>,
}

impl Part {
    fn new(surrogate: &Surrogate, classes: Vec<Class>, worth: Worth, lags: usize) -> Self {
        let at = |state: &dyn Fn(usize) -> usize| {
            let states: Vec<_> =
                classes.iter().flat_map(|class| &class.members).map(|&it| state(it) as u32).collect();
            let value = |lag| match &worth {
                Worth::Table { values, .. } => Vec::as_slice(&values[lag])[states[0] as usize],
                Worth::Forecast(forecast) => forecast.worth(&states, lag, &mut Scratch::default()),
            };
            (0..lags).map(value).collect()
        };
        let (initial, nominal) = (at(&|_| 0), at(&|chain| surrogate.chains[chain].nominal));
        Self { classes, worth, initial, nominal }
    }

    fn of_chain(
        surrogate: &Surrogate,
        chain: usize,
        earnings: &Earnings,
        amounts: Vec<f64>,
        (lags, window): (&[f64], f64),
    ) -> Self {
        let values = earnings.worth_within(&surrogate.chains[chain], lags, window);
        Self::new(
            surrogate,
            vec![Class::new(surrogate, vec![chain])],
            Worth::Table { values, amounts },
            lags.len(),
        )
    }
}

/// What these pieces and the paid rules of a chain earn, and what each of its moves does.
fn earnings(surrogate: &Surrogate, index: usize, pieces: &[Piece]) -> (Earnings, Vec<f64>) {
    let (chain, rules) = (&surrogate.chains[index], &surrogate.cone.rules);
    let own = chain
        .module
        .rules
        .iter()
        .filter(|rule| !surrogate.cuts.rules.contains(rule))
        .map(|&rule| &rules[rule]);
    let paid: FxHashMap<_, _> =
        own.filter_map(|rule| Some((rule.id as u32, rule.amount.as_ref()?))).collect();
    let mut earnings = Earnings::at_end(vec![0.0; chain.len()]);
    let (mut amounts, mut away) = (vec![0.0; chain.moves.len()], vec![0.0; chain.len()]);
    let exprs: Vec<_> = pieces.iter().map(|piece| &piece.value).chain(paid.values().copied()).collect();
    for_each_state(surrogate, index, &exprs, |state, words| {
        for piece in pieces.iter().filter(|_| !chain.is_vanishing[state]) {
            let sum = match piece.kind {
                Kind::Rate => &mut earnings.income,
                Kind::Final => &mut earnings.last,
                Kind::Occurrences => &mut away,
            };
            sum[state] += piece.amount(number(&piece.value, words));
        }
        for (amount, step) in amounts[chain.span(state)].iter_mut().zip(chain.moves_from(state)) {
            *amount = paid.get(&step.transition).map_or(0.0, |it| number(it, words).abs());
            earnings.income[state] += step.rate * *amount;
        }
    });
    // An occurrence is counted as it ends, so that the importance is still high when it is scored.
    for state in (0..chain.len()).filter(|&state| away[state] > 0.0) {
        let ended = |step: &super::chain::Move| {
            step.rate * (away[state] - away[chain.settled(step.to as usize)]).max(0.0)
        };
        earnings.income[state] += chain.moves_from(state).iter().map(ended).sum::<f64>();
        earnings.last[state] += away[state];
    }
    (earnings, amounts)
}

/// For each lasting state of a chain, whether a condition has this value in it.
fn where_it_is(surrogate: &Surrogate, chain: usize, condition: &Expr, truth: bool) -> Vec<bool> {
    let mut found = Vec::new();
    for_each_state(surrogate, chain, &[condition], |state, words| {
        found.push(!surrogate.chains[chain].is_vanishing[state] && condition.holds(words) == Ok(truth));
    });
    found
}

impl Importance {
    /// The error says why there is none.
    pub fn new(surrogate: Surrogate, payoff: &Payoff, lags: Vec<f64>) -> Result<Self, String> {
        let payoff = &surrogate.real.dated.payoff(payoff);
        let (horizon, mut scopes) = (lags[lags.len() - 1], Scopes::new(&surrogate));
        let (mut parts, mut is_hopeless, mut pieces) = (Vec::new(), Vec::new(), Vec::new());
        let times = (&lags[..], horizon - payoff.opening);
        let mut is_done = vec![false; payoff.terms.len()];
        for (term, is_done) in payoff.terms.iter().zip(&mut is_done) {
            let (Accrual::Reached { goal, hold } | Accrual::Missed { goal, hold }) = &term.accrual else {
                continue;
            };
            let Scope::One(chain) = scopes.of(goal) else {
                if number(goal, &surrogate.nominal) != 0.0 {
                    return Err("the condition to reach is the usual state".into());
                }
                continue;
            };
            let (own, is_goal) = (&surrogate.chains[chain], where_it_is(&surrogate, chain, goal, true));
            let is_barred = match scopes.of(hold) {
                Scope::One(other) if other == chain => where_it_is(&surrogate, chain, hold, false),
                _ => vec![false; own.len()],
            };
            // A state that was not explored may lead anywhere.
            let is_open =
                |state| own.moves_from(state).first().is_some_and(|it| it.transition == NO_TRANSITION);
            let is_target: Vec<_> =
                (0..own.len()).map(|state| is_goal[state] || is_open(state) && !is_barred[state]).collect();
            is_hopeless = can_reach(own, &is_target, &is_barred).into_iter().map(|can| !can).collect();
            let pays = |state: usize| match term.accrual {
                Accrual::Missed { .. } if horizon.is_finite() => !is_goal[state],
                Accrual::Missed { .. } => is_hopeless[state],
                _ => is_goal[state],
            };
            let mut earnings =
                Earnings::at_end((0..own.len()).map(|it| f64::from(pays(it)) * term.factor.abs()).collect());
            earnings.is_final =
                is_goal.iter().zip(&is_hopeless).map(|(goal, hopeless)| *goal || *hopeless).collect();
            parts.push(Part::of_chain(&surrogate, chain, &earnings, Vec::new(), times));
            *is_done = true;
        }
        pieces.extend(
            pieces::of_payoff(&surrogate, &mut scopes, payoff, horizon)
                .into_iter()
                .filter(|it| !is_done[it.0])
                .map(|it| it.1),
        );

        let (model, rules) = (surrogate.model(), &surrogate.cone.rules);
        let (mut wide, mut foreseen) = (Vec::new(), surrogate.fired.clone());
        let read: FxHashSet<_> = (payoff.terms.iter().flat_map(|term| term.watched().into_iter().take(1)))
            .flat_map(|expr| surrogate.wiring.reads(model, [expr]).variables)
            .collect();
        for (index, rule) in rules.iter().enumerate() {
            let is_cut = surrogate.cuts.rules.contains(&index);
            // A rule that waits for a wide condition, and then sets what the payoff reads, is as good as the payoff.
            let is_latch =
                !surrogate.fired.contains(&rule.id) && rule.writes.iter().any(|it| read.contains(it));
            let latched = || {
                Expr::real(payoff.terms.iter().map(|it| if let Accrual::Rate(_) = it.accrual { horizon } else { 1.0 } * it.factor_at(horizon).abs()).sum())
            };
            let amount = rule.amount.clone().or_else(|| is_latch.then(latched)).filter(|_| is_cut);
            if let Some(amount) = &amount {
                pieces.extend(pieces::of_wide_rule(&surrogate, &mut scopes, index, amount, horizon));
                foreseen.insert(rule.id);
            }
            if surrogate.spawning[rule.id] == Spawning::Wide {
                wide.push(Wide { transition: rule.id, amount });
            }
        }
        if wide.len() > MAX_WIDE {
            return Err("too many events act on a large part of the model at once".into());
        }

        let mut by_chain = BTreeMap::<usize, Vec<Piece>>::new();
        let is_paid = |&rule: &usize| rules[rule].amount.is_some() && !surrogate.cuts.rules.contains(&rule);
        let paid = surrogate.chains.iter().enumerate().filter(|it| it.1.module.rules.iter().any(is_paid));
        by_chain.extend(paid.map(|it| (it.0, Vec::new())));
        for piece in pieces {
            if let Scope::One(chain) = scopes.of(&piece.value) {
                by_chain.entry(chain).or_default().push(piece);
                continue;
            }
            let diagram = Diagram::new(&surrogate, &mut scopes, &piece);
            let forecast = diagram.and_then(|diagram| Forecast::new(&surrogate, diagram, piece.kind, times));
            let (forecast, classes) =
                forecast.ok_or("what is measured depends on too many parts in too many ways")?;
            parts.push(Part::new(&surrogate, classes, Worth::Forecast(Box::new(forecast)), lags.len()));
        }
        for (chain, pieces) in by_chain {
            let (mut earnings, amounts) = earnings(&surrogate, chain, &pieces);
            if let Some(goal) = payoff.end() {
                let own = &surrogate.chains[chain];
                let is_goal = where_it_is(&surrogate, chain, goal, true);
                let is_paying: Vec<_> =
                    earnings.income.iter().zip(&is_goal).map(|it| *it.0 > 0.0 && !it.1).collect();
                earnings.is_final =
                    can_reach(own, &is_paying, &is_goal).into_iter().map(|can| !can).collect();
                let ends = if goal.reads_state() { &is_goal } else { &earnings.is_final };
                if !surrogate.is_whole() || can_reach(own, ends, &vec![false; own.len()]).contains(&false) {
                    return Err("a history is not sure to end".into());
                }
                is_hopeless = if goal.reads_state() { Vec::new() } else { earnings.is_final.clone() };
            }
            parts.push(Part::of_chain(&surrogate, chain, &earnings, amounts, times));
        }

        let mut memberships = vec![Vec::new(); surrogate.chains.len()];
        for (index, part) in parts.iter().enumerate() {
            for (class, own) in part.classes.iter().enumerate() {
                own.members.iter().for_each(|&chain| memberships[chain].push((index, class)));
            }
        }
        let mut chains_of = vec![Vec::new(); model.transitions.len()];
        for (index, chain) in surrogate.chains.iter().enumerate().filter(|it| !memberships[it.0].is_empty()) {
            chain.module.rules.iter().for_each(|&rule| chains_of[rules[rule].id].push(index));
        }
        chains_of.iter_mut().for_each(Vec::dedup);
        let spawning = &surrogate.spawning;
        let is_unforeseen = |id: &TransitionId| {
            let delay = &model.transitions[*id].delay;
            let is_off = matches!(delay.law, Law::Exponential | Law::Dirac)
                && delay
                    .constant_arguments()
                    .is_some_and(|it| equivalent_rate(delay.law, &it, horizon) == 0.0);
            !surrogate.is_whole() && !chains_of[*id].is_empty() && !foreseen.contains(id) && !is_off
        };
        let unforeseen = (0..model.transitions.len()).filter(is_unforeseen).collect();
        // A timed transition that ties with an immediate one can take a history where the surrogate never goes.
        let has_fixed = rules.iter().any(|it| {
            spawning[it.id] == Spawning::ByTie
                && !it.transition.delay.is_immediate()
                && it.transition.delay.law != Law::Step
        });
        let has_vanishing = surrogate.chains.iter().any(|chain| chain.is_vanishing.contains(&true));
        if horizon.is_finite()
            || surrogate.cone.ignores_reals
            || !surrogate.real.model.extensions().is_empty()
            || surrogate.real.dated.is_used
            || has_fixed && has_vanishing
        {
            is_hopeless.clear();
        }
        Ok(Self { surrogate, lags, parts, memberships, chains_of, wide, is_hopeless, unforeseen })
    }

    /// What the surrogate expects from the initial state, over the lag of this index.
    pub fn expected(&self, lag: usize) -> f64 {
        self.parts.iter().map(|part| part.initial[lag]).sum()
    }
}
