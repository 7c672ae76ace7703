//! The watches that a track alone cannot measure: those that move with a level, that are discounted, or that read
//! a profile which is on no agenda.
//!
//! Each has inputs, which are ordinary watches. When one is about to change, the time since the last such change is
//! added up in closed form.

use super::ladder::Ladder;
use super::needs::Needs;
use super::sweep::{self, Inputs, Quiet, Sweep};
use super::{Dated, OF_WATCHES};
use crate::simulate::Observed;
use crate::simulate::code::Address;
use crate::simulate::plan::graph::may_fault;
use crate::simulate::plan::layout::Allocator;
use crate::simulate::track::{self, COUNT, HELD, SINCE, TIME};
use guardsim_lang::gts::range::Range;
use guardsim_lang::gts::unfold::{Linear, Moving};
use guardsim_lang::gts::{Expr, Measure, Model, Type, Word};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

#[derive(Clone, Copy)]
enum Input {
    Constant(Word),
    /// A watch, and where its track holds the value from before the present instant.
    Watch(usize, Address),
}

enum Form {
    /// Its one input.
    Plain,
    Swept(Sweep),
    /// The inputs are the offset, then the coefficient of each of these.
    Linear(Vec<Moving>),
}

pub struct Followed {
    pub watch: usize,
    ty: Type,
    /// What accrues at date t counts exp(-discount * t) times.
    discount: f64,
    form: Form,
    inputs: Vec<Input>,
    /// The date up to which all is added up, then a track. A linear form has its integral in the track, and after
    /// that the integral of each level up to the same date.
    words: Address,
    memo: Address,
    memo_bits: u32,
}

/// The integral of exp(-discount * t) from 0 to `length`.
pub fn discounted_length(length: f64, discount: f64) -> f64 {
    if discount == 0.0 { length } else { -libm::expm1(-discount * length) / discount }
}

/// The discounted integral of a line that starts from `base`.
#[inline]
pub(super) fn area(base: f64, slope: f64, [from, to]: [f64; 2], discount: f64) -> f64 {
    let (length, x) = (to - from, discount * (to - from));
    if length <= 0.0 {
        return 0.0;
    } else if discount == 0.0 {
        return (base + 0.5 * slope * length) * length;
    }
    let flat = discounted_length(length, discount);
    // The closed form cancels for a short line, where the series is exact to 1e-13.
    let ramp = match slope {
        0.0 => 0.0,
        _ if x.abs() < 1e-2 => {
            length * length * (0.5 - x * (1.0 / 3.0 - x * (0.125 - x * (1.0 / 30.0 - x / 144.0))))
        }
        _ => (flat - length * libm::exp(-x)) / discount,
    };
    libm::exp(-discount * from) * (base * flat + slope * ramp)
}

/// Takes the followed values out of the watches, and adds their inputs. They are in the order of their watches.
pub(super) fn find(
    model: &Model,
    needs: &mut Needs,
    linear: Vec<(usize, Linear)>,
    observed: &mut Observed,
) -> Vec<Followed> {
    let mut forms = BTreeMap::new();
    for (watch, linear) in linear {
        linear.parts().for_each(|part| needs.need(part, OF_WATCHES));
        let form = Form::Linear(linear.terms.iter().map(|term| term.0).collect());
        forms.insert(watch, (form, linear.parts().cloned().collect()));
    }
    let mission = observed.mission.unwrap_or(0.0);
    for (watch, value) in
        observed.watches.iter().enumerate().filter(|_| !needs.profiles.is_empty()).collect::<Vec<_>>()
    {
        // Of several profiles, that of the most steps is swept, and the others are among its inputs.
        let free = needs.read_by(value).into_iter().filter(|&profile| needs.agenda_of(profile).is_none());
        let steps = |profile: &usize| sweep::steps(&needs.profiles[*profile].1, mission);
        let densest = free.max_by(|a, b| steps(a).total_cmp(&steps(b))).filter(|_| !may_fault(value, false));
        match densest.and_then(|profile| Sweep::new(model, needs, profile, value, mission)) {
            Some((sweep, inputs)) => {
                inputs.iter().for_each(|input| needs.need(input, OF_WATCHES));
                forms.insert(watch, (Form::Swept(sweep), inputs));
            }
            None => needs.need(value, OF_WATCHES),
        }
    }
    let discounts: FxHashMap<_, _> = observed.discounts.iter().copied().collect();
    for &watch in discounts.keys() {
        forms.entry(watch).or_insert_with(|| (Form::Plain, vec![observed.watches[watch].clone()]));
    }
    let (watches, mut known) = (&mut observed.watches, FxHashMap::default());
    let followed = |(watch, (form, inputs)): (usize, (Form, Vec<Expr>))| {
        let ty = std::mem::replace(&mut watches[watch], Expr::real(0.0)).ty();
        let input = |value: Expr| match value.constant_value() {
            Some(constant) => Input::Constant(constant.word()),
            None => {
                let watch = known
                    .entry(value.structure())
                    .or_insert_with(|| (watches.push(value), watches.len() - 1).1);
                Input::Watch(*watch, 0)
            }
        };
        let (inputs, discount) =
            (inputs.into_iter().map(input).collect(), discounts.get(&watch).copied().unwrap_or(0.0));
        Followed { watch, ty, discount, form, inputs, words: 0, memo: 0, memo_bits: 0 }
    };
    forms.into_iter().map(followed).collect()
}

impl Followed {
    pub(super) fn input_watches(&self) -> impl Iterator<Item = usize> {
        self.inputs
            .iter()
            .filter_map(|input| if let Input::Watch(watch, _) = input { Some(*watch) } else { None })
    }

    fn terms(&self) -> &[Moving] {
        if let Form::Linear(terms) = &self.form { terms } else { &[] }
    }

    /// The levels whose integrals it needs, with its discount.
    pub(super) fn integrals(&self) -> impl Iterator<Item = (usize, f64)> {
        self.terms().iter().filter_map(|term| {
            if let Moving::Level(level) = term { Some((*level, self.discount)) } else { None }
        })
    }

    pub(super) fn place(&mut self, memory: &mut Allocator) {
        self.words = memory.take(1 + track::SIZE + self.terms().len());
    }

    /// `count` is that of all the followed values, which share the processor's cache.
    pub(super) fn place_scratch(
        &mut self,
        memory: &mut Allocator,
        count: usize,
        tracks: impl Fn(usize) -> Address,
    ) {
        for input in &mut self.inputs {
            if let Input::Watch(watch, held) = input {
                *held = tracks(*watch) + HELD;
            }
        }
        if let Form::Swept(sweep) = &self.form {
            self.memo_bits = if self.inputs.is_empty() { 1 } else { (4096 / count).clamp(4, 2048).ilog2() };
            self.memo = memory.take(sweep.entry_size() << self.memo_bits);
        }
    }

    pub(super) fn prepare(&self, memory: &mut [Word]) {
        memory[self.words + 1..][..track::SIZE].copy_from_slice(&track::initial(self.ty));
    }

    #[inline]
    fn input(&self, memory: &[Word], index: usize) -> Word {
        match self.inputs[index] {
            Input::Constant(word) => word,
            Input::Watch(_, held) => memory[held],
        }
    }

    #[inline]
    fn inputs(&self, memory: &[Word]) -> Inputs {
        let mut inputs = Inputs::default();
        (0..self.inputs.len()).for_each(|index| inputs[index] = self.input(memory, index));
        inputs
    }

    /// Notes the value from a date on.
    #[inline]
    fn note(&self, track: &mut [Word], value: Word, date: f64) {
        if self.discount == 0.0 {
            track::record_if_changed(track, self.ty == Type::Real, value, date);
        } else if value != track[HELD] {
            self.accrue(track, date);
            if self.ty == Type::Boolean {
                let count = &mut track[COUNT + usize::from(value != 0)];
                *count = (f64::from_bits(*count) + libm::exp(-self.discount * date)).to_bits();
            }
            track[HELD] = value;
        }
    }

    /// Adds to a discounted track the time since its last change.
    fn accrue(&self, track: &mut [Word], date: f64) {
        let (side, height) = match self.ty {
            Type::Real => (0, f64::from_bits(track[HELD])),
            _ => (track[HELD] as usize & 3, 1.0),
        };
        let more = if height == 0.0 {
            0.0
        } else {
            area(height, 0.0, [f64::from_bits(track[SINCE]), date], self.discount)
        };
        (track[TIME + side], track[SINCE]) =
            ((f64::from_bits(track[TIME + side]) + more).to_bits(), date.to_bits());
    }

    /// The integral of a linear form up to a date.
    #[inline]
    fn integral(&self, dated: &Dated, memory: &[Word], date: f64) -> f64 {
        let (real, from) =
            (|address: Address| f64::from_bits(memory[address]), f64::from_bits(memory[self.words]));
        let part = |(index, term): (usize, &Moving)| {
            f64::from_bits(self.input(memory, 1 + index))
                * match term {
                    Moving::Date => area(from, 1.0, [from, date], self.discount),
                    Moving::Level(level) => {
                        dated.levels[*level].integral(memory, self.discount, date)
                            - real(self.words + 1 + track::SIZE + index)
                    }
                }
        };
        let offset = area(f64::from_bits(self.input(memory, 0)), 0.0, [from, date], self.discount);
        real(self.words + 1 + TIME)
            + self.terms().iter().enumerate().map(part).fold(offset, |sum, part| sum + part)
    }

    /// Adds up the time before a date, during which the inputs have not changed.
    #[inline(always)]
    pub fn close(&self, dated: &Dated, memory: &mut [Word], date: f64) {
        // The usual case, quickly: no step of the profile can have changed the value.
        if let Form::Swept(Sweep { ladder: Some(ladder), .. }) = &self.form
            && memory[self.words + 1 + HELD] == ladder.calm
            && ladder.is_calm(self.input(memory, 0), [f64::from_bits(memory[self.words]), date])
        {
            // Dates are not negative, so their bits are in their order.
            memory[self.words] = memory[self.words].max(date.to_bits());
        } else {
            self.add_up(dated, memory, date);
        }
    }

    #[inline(never)]
    fn add_up(&self, dated: &Dated, memory: &mut [Word], date: f64) {
        let from = f64::from_bits(memory[self.words]);
        if date <= from {
            return;
        }
        match &self.form {
            Form::Plain => {
                let value = self.input(memory, 0);
                self.note(&mut memory[self.words + 1..], value, from);
            }
            Form::Swept(sweep) => {
                let mut inputs = self.inputs(memory);
                let quiet = sweep.quiet(&mut inputs, &mut memory[self.memo..], self.memo_bits);
                let track = &mut memory[self.words + 1..][..track::SIZE];
                sweep.run(&mut inputs, quiet, [from, date], |value, date| self.note(track, value, date));
            }
            Form::Linear(terms) => {
                memory[self.words + 1 + TIME] = self.integral(dated, memory, date).to_bits();
                for (index, term) in terms.iter().enumerate() {
                    if let Moving::Level(level) = term {
                        let integral = dated.levels[*level].integral(memory, self.discount, date);
                        memory[self.words + 1 + track::SIZE + index] = integral.to_bits();
                    }
                }
            }
        }
        memory[self.words] = date.to_bits();
    }

    /// The values of its one input for which it is the same at every step of its profile.
    pub(super) fn calm_range(&self) -> Option<Range> {
        if let Form::Swept(sweep) = &self.form { sweep.ladder.as_ref().map(Ladder::calm_range) } else { None }
    }

    /// Whether closing it at a pause saves work, and changes no digit.
    pub fn is_swept(&self) -> bool {
        matches!(self.form, Form::Swept(_))
    }

    /// As [`track::measure`].
    pub fn measure(&self, dated: &Dated, memory: &[Word], measure: Measure, truth: bool, date: f64) -> f64 {
        let (from, date) = (f64::from_bits(memory[self.words]), date.max(f64::from_bits(memory[dated.now])));
        let mut track =
            *memory[self.words + 1..].first_chunk::<{ track::SIZE }>().expect("a track was placed here");
        match &self.form {
            Form::Plain => self.note(&mut track, self.input(memory, 0), from),
            Form::Swept(sweep) => {
                for span in [[from, date], [date, date]].into_iter().skip(usize::from(date <= from)) {
                    sweep.run(&mut self.inputs(memory), Quiet::NOWHERE, span, |value, date| {
                        self.note(&mut track, value, date)
                    });
                }
            }
            Form::Linear(terms) => {
                let input = |index| f64::from_bits(self.input(memory, index));
                let position = |term: &Moving| {
                    if let Moving::Level(it) = term { dated.levels[*it].value(memory, date) } else { date }
                };
                return match measure {
                    Measure::Integral => self.integral(dated, memory, date),
                    Measure::TimeAverage if date > 0.0 => self.integral(dated, memory, date) / date,
                    _ => terms
                        .iter()
                        .zip(1..)
                        .fold(input(0), |sum, (term, index)| sum + input(index) * position(term)),
                };
            }
        }
        if self.discount == 0.0 {
            return track::measure(&track, measure, truth, date);
        }
        self.accrue(&mut track, date);
        f64::from_bits(match measure {
            Measure::Occurrences => track[COUNT + usize::from(truth)],
            Measure::SojournTime => track[TIME + usize::from(truth)],
            _ => track[TIME],
        })
    }
}
