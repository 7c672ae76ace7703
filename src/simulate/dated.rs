//! What changes while nothing fires: profiles, levels, and comparisons of levels.
//!
//! [`gts::unfold`](guardsim_lang::gts::unfold) gives each of those a variable. An [`Agenda`] holds the date of the
//! next change of each, and the event loop makes the changes of a date when nothing else is due at it. The changes
//! that no transition depends on have an agenda of their own, which leaves the race of the pool as it is. So what
//! is measured has no bearing on any digit of a history.

mod agenda;
mod cached;
mod changes;
mod followed;
mod ladder;
mod needs;
mod sweep;

pub use agenda::{Agenda, LATE};
pub use cached::{Changed, reads};
pub use followed::{Followed, discounted_length};

use super::Observed;
use super::code::Address;
use super::plan::layout::Allocator;
use super::schedule::NONE;
use agenda::Item;
use cached::Field;
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::unfold::{Comparison, Line, Moving, Unfolder};
use guardsim_lang::gts::{Expr, Flows, Model, Profile, Role, Type, Value, Word};
use guardsim_lang::source::Diagnostic;
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// Indices into `Dated::agendas`.
pub const OF_MODEL: usize = 0;
pub const OF_WATCHES: usize = 1;

/// An agenda, and a leaf of it.
type Leaf = (usize, usize);

/// A profile whose steps go through an agenda.
pub struct Stepping {
    pub cell: Address,
    pub profile: Arc<Profile>,
    /// Whether all its dates are whole numbers, whose sums need no care.
    is_whole: bool,
    leaf: Leaf,
    /// Its values, each once.
    distinct: Vec<Word>,
    /// For each step, 1 more than the index of its value among those.
    codes: Vec<u32>,
    field: Field,
    /// The index of the next step, then the number of its period.
    words: Address,
}

pub struct Level {
    pub line: Line,
    /// For the date at which it reaches a bound, if it has one.
    leaf: Option<Leaf>,
    comparisons: Vec<usize>,
    /// The discount rates at which its integral is kept.
    discounts: Vec<f64>,
    /// The rate, the count of the assignments that have been made, then each integral up to `Line::since`.
    pub words: Address,
}

pub struct Crossing {
    pub comparison: Comparison,
    /// The offset, the coefficients, then the counts of assignments. The gap jumps when one of these changes.
    pub inputs: Vec<Expr>,
    /// `None` if nothing reads it. Its sign is then left out of date.
    leaf: Option<Leaf>,
    /// It holds the sign plus 2.
    field: Field,
    /// The last date at which the gap was 0, the date of the last change, how many changes that date has had, then
    /// the values of the inputs.
    words: Address,
}

pub struct Dated {
    pub now: Address,
    pub profiles: Vec<Stepping>,
    pub levels: Vec<Level>,
    pub crossings: Vec<Crossing>,
    pub agendas: [Agenda; 2],
    /// See `Unfolded::shown`.
    pub shown: Vec<(Address, Expr)>,
    pub followed: Vec<Followed>,
    /// For each watch, the followed values that it is an input of.
    pub dependents: Vec<Vec<usize>>,
    /// Whether a comparison is kept up to date only when an instant is over.
    pub watches_compare: bool,
    /// The date from which the hazard of the pool counts: that of the last firing, or change of the model.
    pub race_origin: Address,
    /// The event loop pauses after this many more dates with changes.
    pub countdown: Address,
    /// The bits that a [`Changed`] would need.
    changed_bits: u32,
    /// Room to list what is due.
    scratch: Address,
}

impl Dated {
    pub fn is_needed(model: &Model, observed: &Observed) -> bool {
        let amounts = observed.tallies.iter().flatten().map(|tally| &tally.1);
        !observed.discounts.is_empty()
            || observed.watches.iter().chain(amounts).any(Expr::reads_date)
            || model.depends_on_date()
    }

    /// Rewrites a model and what is observed of it. Watches keep their numbers, and more may follow them.
    pub fn new(original: &Model, observed: &mut Observed) -> Result<(Model, Flows, Self), Diagnostic> {
        let mut unfolder = Unfolder::new(original)?;
        match observed.mission {
            Some(_) => unfolder.model.observers.clear(),
            None => unfolder.observers()?,
        }
        observed.tallies.iter_mut().flatten().for_each(|(_, amount)| *amount = unfolder.present(amount));
        let mut linear = Vec::new();
        for (watch, value) in observed.watches.iter_mut().enumerate() {
            if unfolder.is_moving(value) {
                linear.push((watch, unfolder.linear(value)?));
                *value = Expr::real(0.0);
            } else {
                *value = unfolder.stepped(value, "this measure")?;
            }
        }
        let Unfolder { model, unfolded, .. } = unfolder;
        let flows = Flows::new(&model);
        let mut needs = needs::Needs::new(&model, &flows, &unfolded, observed);
        let followed = followed::find(&model, &mut needs, linear, observed);
        let of_comparisons = needs::of_comparisons(&model, &flows, &unfolded, observed);
        let mut dependents = vec![Vec::new(); observed.watches.len()];
        for (index, own) in followed.iter().enumerate() {
            own.input_watches().for_each(|watch| dependents[watch].push(index));
        }
        let mut agendas = <[Agenda; 2]>::default();
        let mut leaf = |agenda: usize, item| (agenda, agendas[agenda].add(item));
        let (mut profiles, mut changed_bits) = (Vec::new(), 0);
        for (index, (cell, profile)) in unfolded.profiles.into_iter().enumerate() {
            if let Some(agenda) = needs.agenda_of(index).filter(|_| profile.dates.len() > 1) {
                let is_whole = profile.dates.iter().chain([&profile.period]).all(|date| date.fract() == 0.0);
                let (mut distinct, mut known) = (Vec::new(), FxHashMap::default());
                let code = |&value: &Word| {
                    *known.entry(value).or_insert_with(|| (distinct.push(value), distinct.len() as u32).1)
                };
                profiles.push(Stepping {
                    codes: profile.values.iter().map(code).collect(),
                    field: Field::take(&mut changed_bits, distinct.len()),
                    distinct,
                    is_whole,
                    cell,
                    profile,
                    leaf: leaf(agenda, Item::Step(profiles.len())),
                    words: 0,
                });
            }
        }
        let level = |(index, line): (usize, Line)| {
            let leaf =
                (line.min.is_finite() || line.max.is_finite()).then(|| leaf(OF_MODEL, Item::Bound(index)));
            Level { line, leaf, comparisons: Vec::new(), discounts: Vec::new(), words: 0 }
        };
        let mut levels: Vec<_> = unfolded.levels.into_iter().enumerate().map(level).collect();
        let crossing = |(index, comparison): (usize, Comparison)| {
            let mut inputs: Vec<_> = comparison.gap.parts().cloned().collect();
            for (moving, _) in &comparison.gap.terms {
                if let Moving::Level(level) = *moving {
                    levels[level].comparisons.extend(of_comparisons[index].map(|_| index));
                    inputs.push(Expr::variable(
                        levels[level].line.jumps,
                        Type::Real,
                        comparison.span.clone(),
                    ));
                }
            }
            let leaf = of_comparisons[index].map(|agenda| leaf(agenda, Item::Crossing(index)));
            Crossing { comparison, inputs, leaf, field: Field::take(&mut changed_bits, 3), words: 0 }
        };
        let crossings: Vec<_> = unfolded.comparisons.into_iter().enumerate().map(crossing).collect();
        for (level, discount) in followed.iter().flat_map(Followed::integrals) {
            if !levels[level].discounts.contains(&discount) {
                levels[level].discounts.push(discount);
            }
        }
        let (now, shown, [race_origin, countdown, scratch]) = (unfolded.now, unfolded.shown, [0; 3]);
        let watches_compare =
            crossings.iter().any(|it| model.variables[it.comparison.sign].role != Role::Flow);
        Ok((
            model,
            flows,
            Self {
                changed_bits,
                watches_compare,
                now,
                profiles,
                levels,
                crossings,
                agendas,
                shown,
                followed,
                dependents,
                race_origin,
                countdown,
                scratch,
            },
        ))
    }

    /// Takes the words that each history starts afresh.
    pub fn place(&mut self, memory: &mut Allocator) {
        self.race_origin = if self.agendas[OF_WATCHES].is_empty() { self.now } else { memory.take(1) };
        self.agendas.iter_mut().for_each(|agenda| agenda.place(memory));
        self.profiles.iter_mut().for_each(|profile| profile.words = memory.take(2));
        self.levels.iter_mut().for_each(|level| level.words = memory.take(2 + level.discounts.len()));
        self.crossings.iter_mut().for_each(|it| it.words = memory.take(changes::INPUTS + it.inputs.len()));
        self.followed.iter_mut().for_each(|followed| followed.place(memory));
    }

    /// Takes the others. `tracks` gives the track of a watch.
    pub fn place_scratch(&mut self, memory: &mut Allocator, tracks: impl Fn(usize) -> Address) {
        self.countdown = memory.take(1);
        self.scratch = memory.take(self.profiles.len() + self.levels.len() + self.crossings.len());
        let count = self.followed.len();
        self.followed.iter_mut().for_each(|followed| followed.place_scratch(memory, count, &tracks));
    }

    /// Fills in the memory of date 0. The nodes of the levels and of the comparisons are yet to run.
    pub fn prepare(&self, memory: &mut [Word]) {
        self.agendas.iter().for_each(|agenda| agenda.clear(memory));
        for stepping in &self.profiles {
            memory[stepping.words] = 1;
            self.schedule(memory, stepping.leaf, stepping.profile.dates[1]);
        }
        self.levels.iter().for_each(|level| memory[level.words] = NONE);
        self.crossings.iter().for_each(|it| memory[it.words..=it.words + changes::INPUTS].fill(NONE));
        self.followed.iter().for_each(|followed| followed.prepare(memory));
    }

    /// To the ranges of the original variables, adds those of the others of the unfolded model.
    pub fn add_ranges(&self, model: &Model, ranges: &mut Vec<Range>) {
        ranges.extend(model.variables[ranges.len()..].iter().map(Range::declared));
        for Stepping { cell, profile, .. } in &self.profiles {
            let values =
                profile.values.iter().map(|&word| Range::of_value(Value::from_word(profile.ty, word)));
            ranges[*cell] = values.fold(Range::EMPTY, Range::hull);
        }
    }

    #[inline]
    pub fn followed_of(&self, watch: usize) -> Option<&Followed> {
        Some(&self.followed[self.followed.binary_search_by_key(&watch, |it| it.watch).ok()?])
    }

    /// Adds up the followed values that an input bears on, before it changes.
    #[inline(always)]
    pub fn follow(&self, memory: &mut [Word], input: usize, now: f64) {
        for &index in &self.dependents[input] {
            self.followed[index].close(self, memory, now);
        }
    }

    /// The values of an input between which it may change without changing any followed value.
    pub fn calm_range(&self, input: usize) -> Option<Range> {
        let mut ranges = self.dependents[input].iter().map(|&index| self.followed[index].calm_range());
        ranges.try_fold(Range::NUMBER, |all, own| Some(all.meet(own?)))
    }

    /// The cells that the changes write.
    pub fn driven_cells(&self) -> impl Iterator<Item = Address> {
        self.profiles.iter().map(|it| it.cell).chain(self.crossings.iter().map(|it| it.comparison.sign))
    }

    pub fn is_due(&self, memory: &[Word]) -> bool {
        self.agendas
            .iter()
            .any(|it| f64::from_bits(memory[it.root()]) <= f64::from_bits(memory[self.now]) * LATE)
    }

    /// Gives the levels, and the flows that move with them, their present values.
    pub fn show(&self, memory: &mut [Word]) {
        for (cell, value) in &self.shown {
            memory[*cell] = value.eval(memory).unwrap_or(f64::NAN.to_bits());
        }
    }
}
