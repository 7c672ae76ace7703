//! The surrogate of a model for one payoff: a Markov chain for each of its independent modules.

use super::blind::check_foresight;
use super::chain::{Chain, Source};
use super::cone::{Cone, Wiring};
use super::expand::Expanded;
use super::modules::{Cuts, FEW_VARIABLES, Module};
use super::payoff::Payoff;
use super::phases::Phases;
use super::races::Race;
use super::survival;
use super::symmetry::Symmetry;
use crate::simulate::cumulative_hazard;
use guardsim_lang::gts::{Law, Model, Time, Transition, TransitionId, Word};
use rustc_hash::FxHashSet;

/// The most states of a module: of one that can be split, and of all the others together.
const MAX_STATES: [usize; 2] = [60_000, 400_000];
/// A larger module would have too many with its phases.
const MAX_STATES_FOR_PHASES: usize = 5_000;
/// Every module may have this many.
const MIN_STATES: usize = 2_000;
/// The most fixed delays that are cut into stages, the most stages of one, and the hazard against each stage.
const MAX_STAGED: usize = 8;
const MAX_STAGES: f64 = 32.0;
const HAZARD_OF_A_STAGE: f64 = 1.5;
/// The most arguments of a delay that reads the state, for its hazard to be followed.
pub const MAX_ARGUMENTS: usize = 6;

/// How the chains take the delays that are not exponential.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Each as an exponential one, or as a few in a row.
    Memoryless,
    /// Each as an exponential one, in chains and diagrams that take about this much work, in terms evaluated.
    Limited(usize),
    /// With their ages, where they [race](super::races). A race lasts this many ticks.
    Aged(usize),
    /// By their chance to outlast the horizon, for the payoff of [not reaching](super::survival) a goal. It has one chain.
    Survival,
}

impl Form {
    pub fn max_work(self) -> usize {
        if let Self::Limited(work) = self { work } else { usize::MAX }
    }
}

/// How copies are made for a transition.
#[derive(Clone, Copy, PartialEq)]
pub enum Spawning {
    /// At a rate, while it waits.
    ByRate,
    /// By its hazard at the age of its clock.
    ByHazard,
    /// By its probability, when it is due.
    ByTie,
    /// At a rate, but no one module holds all that it changes or earns.
    Wide,
}

/// Whether a delay has a hazard that accounts for all its firings. What is left of a law past its end is 0 for sure.
pub fn is_continuous(law: Law, arguments: &[f64]) -> bool {
    cumulative_hazard(law, arguments, 1e300).is_some_and(|all| all > 0.0)
}

impl Spawning {
    fn of(transition: &Transition, horizon: f64) -> Self {
        let delay = &transition.delay;
        let (law, own, _) = delay.parts();
        let may_never_end =
            law == Law::Curve && own[own.len() - 1].constant_value().is_none_or(|it| it.to_f64() < 1.0);
        match (delay.law, delay.constant_arguments()) {
            // With no horizon, a history that has nothing to wait for is over, and makes no more copies.
            _ if may_never_end && horizon.is_infinite() => Self::ByTie,
            (Law::Exponential, _) => Self::ByRate,
            (Law::Dirac | Law::Constant | Law::Step, _) => Self::ByTie,
            (law, Some(arguments)) if is_continuous(law, &arguments) => Self::ByHazard,
            (_, None) if delay.arguments.len() <= MAX_ARGUMENTS => Self::ByHazard,
            _ => Self::ByTie,
        }
    }
}

pub struct Surrogate {
    /// The model that is simulated, and the same as the chains take it.
    pub real: Expanded,
    pub expanded: Expanded,
    pub wiring: Wiring,
    pub cone: Cone,
    pub cuts: Cuts,
    pub chains: Vec<Chain>,
    /// For each state variable of the cone, its chain.
    pub homes: Vec<Option<usize>>,
    /// The state of the model in which each chain is in its nominal state.
    pub nominal: Vec<Word>,
    /// For each transition.
    pub spawning: Vec<Spawning>,
    /// The transitions that fire in some chain.
    pub fired: FxHashSet<TransitionId>,
    pub form: Form,
    /// Whether [`Form::Aged`] is worth trying.
    pub has_races: bool,
    /// The delays whose ages matter, but would make too many states.
    pub ageless: Vec<TransitionId>,
}

impl Surrogate {
    /// With no horizon, all is one module. The error says why there is no surrogate.
    pub fn new(model: &Model, payoff: &Payoff, horizon: f64, form: Form) -> Result<Self, String> {
        let mut real = Expanded::new(model, horizon);
        real.follow_dates(payoff, horizon);
        if let Form::Limited(_) = form {
            return Self::of(real, payoff, horizon, form);
        } else if form == Form::Survival {
            let this = Self::of(real, payoff, horizon, form)?;
            return survival::check(&this, horizon).map(|()| this);
        }
        let mut first = Self::of(real, payoff, horizon, Form::Memoryless)?;
        let can_age = horizon.is_finite() && model.time == Time::Continuous && first.is_whole();
        let races = if can_age { Race::all(&first, horizon) } else { Vec::new() };
        if model.time == Time::Continuous {
            first = first.with_phases(payoff, horizon, &races)?;
        }
        if let Form::Aged(ticks) = form {
            races.iter().for_each(|race| first.real.count_ages(race, ticks));
            return Ok(Self { ageless: first.ageless, ..Self::of(first.real, payoff, horizon, form)? });
        }
        first.has_races = !races.is_empty();
        let of_chain = |chain: &Chain| {
            let all = |&(id, hazard): &_| chain.symmetry.siblings(id).into_iter().map(move |id| (id, hazard));
            Vec::from_iter(chain.seldom_lasting.iter().flat_map(all))
        };
        let mut seldom: Vec<_> = first.chains.iter().flat_map(of_chain).collect();
        seldom.sort_by_key(|it| it.0);
        seldom.dedup_by_key(|it| it.0);
        seldom.retain(|it| first.real.origins[it.0].is_some());
        if seldom.is_empty() || seldom.len() > MAX_STAGED || model.time == Time::Discrete {
            return Ok(first);
        }
        let mut expanded = first.real.clone();
        for (id, hazard) in seldom {
            if let Some(&[length]) = expanded.model.transitions[id].delay.constant_arguments().as_deref() {
                expanded.add_stages(id, length, (hazard / HAZARD_OF_A_STAGE).ceil().min(MAX_STAGES) as i64);
            }
        }
        let staged = Self {
            has_races: first.has_races,
            ageless: first.ageless.clone(),
            ..Self::of(expanded, payoff, horizon, form)?
        };
        Ok(if first.is_whole() && !staged.is_whole() { first } else { staged })
    }

    fn with_phases(self, payoff: &Payoff, horizon: f64, races: &[Race]) -> Result<Self, String> {
        let all = Phases::all(&self, horizon, |id| races.iter().any(|race| race.has(id)));
        let is_small = self.chains.iter().all(|chain| chain.len() <= MAX_STATES_FOR_PHASES);
        if !all.is_empty() && is_small && self.is_whole() {
            let mut real = self.real.clone();
            all.iter().for_each(|phases| real.count_phases(phases));
            let phased = Self::of(real, payoff, horizon, self.form)?;
            if phased.is_whole() {
                return Ok(phased);
            }
        }
        Ok(Self { ageless: all.iter().map(Phases::transition).collect(), ..self })
    }

    /// Whether every state of every module is listed, and the modules are truly independent.
    pub fn is_whole(&self) -> bool {
        self.cuts.variables.is_empty()
            && self.cuts.rules.is_empty()
            && self.chains.iter().all(|chain| chain.is_complete)
    }

    pub fn model(&self) -> &Model {
        &self.expanded.model
    }

    fn of(real: Expanded, asked: &Payoff, horizon: f64, form: Form) -> Result<Self, String> {
        let (mut expanded, payoff) = (real.clone(), &real.dated.payoff(asked));
        real.races.iter().for_each(|race| race.rewrite(&mut expanded.model));
        real.dated.rewrite(&mut expanded.model);
        if form == Form::Survival {
            survival::rewrite(&mut expanded.model, payoff, horizon);
        }
        const FAULT: &str = "the model is at fault in its initial state";
        let (model, wiring) = (&expanded.model, Wiring::new(&real.model));
        let cone = Cone::new(&expanded, &wiring, payoff).ok_or("the model is too large to look into")?;
        check_foresight(&real, &wiring, &cone, asked)?;
        let initial = model.initial_state(&wiring.flows).map_err(|_| FAULT)?;
        let source =
            Source { expanded: &expanded, wiring: &wiring, rules: &cone.rules, initial: &initial, horizon };
        let whole = Module {
            variables: cone.variables.clone(),
            inputs: Vec::new(),
            rules: (0..cone.rules.len()).collect(),
        };
        let (mut cuts, mut chains) = (Cuts::default(), Vec::new());
        let is_split = horizon.is_finite() && form != Form::Survival;
        let modules = if is_split { whole.split(&cone.rules, &cuts) } else { vec![whole] };
        let mut left = MAX_STATES[1];
        let mut explore = |module: Module, symmetry: Symmetry, limit: usize| {
            let work = (form.max_work() / cone.rules.len().max(1)).saturating_mul(module.rules.len());
            let chain = Chain::explore(source, (module, symmetry), limit.min(left).max(MIN_STATES), work);
            left = left.saturating_sub(chain.len());
            chain
        };
        for module in modules {
            let is_large = module.variables.len() > FEW_VARIABLES;
            let can_split = is_large && is_split && model.time == Time::Continuous;
            let symmetry =
                if is_large { Symmetry::find(source, &module, payoff) } else { Symmetry::default() };
            let chain =
                explore(module, symmetry, MAX_STATES[usize::from(!can_split && form == Form::Memoryless)]);
            if !chain.is_complete && matches!(form, Form::Aged(_) | Form::Survival) {
                return Err("the model has too many states".into());
            } else if chain.is_complete || !can_split {
                chains.push(chain);
            } else {
                let parts = chain.module.relax(&cone.rules, &mut cuts);
                chains
                    .extend(parts.into_iter().map(|part| explore(part, Symmetry::default(), MAX_STATES[0])));
            }
        }
        let (mut homes, mut nominal, mut scratch) = (vec![None; initial.len()], initial.clone(), initial);
        let mut units = 0;
        for (index, chain) in chains.iter_mut().enumerate() {
            (chain.first_unit, units) = (units, units + chain.symmetry.units());
            chain.load(chain.nominal, &mut scratch);
            for &variable in &chain.module.variables {
                (homes[variable], nominal[variable]) = (Some(index), scratch[variable]);
            }
        }
        wiring.flows.components.iter().for_each(|component| _ = component.propagate(model, &mut nominal));
        let mut spawning: Vec<_> =
            real.model.transitions.iter().map(|it| Spawning::of(it, horizon)).collect();
        let fired_in = |chain: &Chain| {
            let own: FxHashSet<_> = chain.moves.iter().map(|it| it.transition as usize).collect();
            let firsts: FxHashSet<_> = own.into_iter().map(|id| chain.symmetry.first(id)).collect();
            Vec::from_iter(firsts.into_iter().flat_map(|id| chain.symmetry.siblings(id)))
        };
        let fired: FxHashSet<_> = chains.iter().flat_map(fired_in).collect();
        for rule in cuts.rules.iter().map(|&rule| &cone.rules[rule]) {
            let is_shared = rule.writes.iter().any(|&it| homes[it] != homes[rule.writes[0]]);
            let is_waiting = !fired.contains(&rule.id);
            if spawning[rule.id] == Spawning::ByRate && (is_shared || is_waiting || rule.amount.is_some()) {
                spawning[rule.id] = Spawning::Wide;
            }
        }
        Ok(Self {
            real,
            expanded,
            wiring,
            cone,
            cuts,
            chains,
            homes,
            nominal,
            spawning,
            fired,
            form,
            has_races: false,
            ageless: Vec::new(),
        })
    }
}
