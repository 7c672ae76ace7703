//! For a swept value with one numeric input, such as a capacity against a load: from which input on it is constant
//! over which values of the profile. It is found once, by interval arithmetic, and has no bearing on any digit.

use super::sweep::{Inputs, MAX_INPUTS, Quiet};
use crate::simulate::date::min;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{Expr, Profile, Type, Value, Word};

const RUNGS: usize = 32;
const HALVINGS: usize = 64;
/// Nothing is claimed of inputs beyond this size.
const FAR: f64 = 1e15;
/// A period is cut into this many spans of equal length.
const SPANS: usize = 1024;
/// In spans: more than rounding can move a date.
const MARGIN: f64 = 0.01;

pub struct Ladder {
    ty: Type,
    /// 1 if the value is constant for great inputs, and -1 if for small ones.
    sign: f64,
    /// Each holds from its height on, which is the input times `sign`. The first is for all values of the profile.
    rungs: Vec<(f64, Quiet)>,
    /// That constant.
    pub calm: Word,
    /// A sparse table: for each k and each span, the last rung that holds in all the 2^k spans from that one on.
    last_rungs: Vec<[u8; SPANS]>,
    /// The spans in a unit of time, and the last span if the profile does not repeat.
    density: f64,
    last_span: f64,
}

impl Ladder {
    /// `value` is over [`Inputs`], of which the first has type `ty`. `ends` are the least and the greatest step,
    /// and `numbers` the values of all steps.
    pub fn new(
        value: &Expr,
        ty: Type,
        ends: [(f64, Word); 2],
        (profile, numbers): (&Profile, &[f64]),
    ) -> Option<Self> {
        let [least, greatest] = ends.map(|end| end.0);
        let lowest = |sign: f64, [from, to]: [f64; 2]| {
            let is_constant = |height: f64| {
                let mut ranges = [Range::EMPTY; MAX_INPUTS + 1];
                ranges[0] = if sign > 0.0 { Range::new(height, FAR) } else { Range::new(-FAR, -height) };
                ranges[MAX_INPUTS] = Range::new(from, to);
                range::of(value, &ranges).is_point()
            };
            let (mut low, mut high) = (-FAR, Some(FAR / 2.0).filter(|&high| is_constant(high))?);
            for _ in 0..HALVINGS {
                let middle = if ty == Type::Real { low.midpoint(high) } else { low.midpoint(high).ceil() };
                *(if is_constant(middle) { &mut high } else { &mut low }) = middle;
            }
            Some(high)
        };
        let heights = [1.0, -1.0].into_iter().filter(|_| matches!(ty, Type::Real | Type::Integer));
        let (sign, top) = heights.filter_map(|sign| Some((sign, lowest(sign, [least, greatest])?))).next()?;
        let mut inputs = Inputs::default();
        inputs[0] = if ty == Type::Real { (sign * FAR).to_bits() } else { (sign * FAR) as i64 as Word };
        inputs[MAX_INPUTS] = ends[0].1;
        let (calm, middle) = (value.eval(&inputs).ok()?, least.midpoint(greatest));
        // The half of the profile that is constant for longer.
        let is_low = lowest(sign, [least, middle])? <= lowest(sign, [middle, greatest])?;
        let mut rungs = vec![(top, Quiet { up_to: f64::INFINITY, below: calm, ..Quiet::NOWHERE })];
        for rung in 1..RUNGS {
            let less = (greatest - least) * rung as f64 / RUNGS as f64;
            let (up_to, from) = (greatest - less, least + less);
            rungs.push(match is_low {
                true => (lowest(sign, [least, up_to])?, Quiet { up_to, below: calm, ..Quiet::NOWHERE }),
                false => (lowest(sign, [from, greatest])?, Quiet { from, above: calm, ..Quiet::NOWHERE }),
            });
        }
        let (density, last_span) = match profile.period {
            f64::INFINITY => {
                ((SPANS - 1) as f64 / profile.dates[profile.dates.len() - 1], (SPANS - 1) as f64)
            }
            period => (SPANS as f64 / period, f64::INFINITY),
        };
        let mut last_rungs = vec![[u8::MAX; SPANS]];
        let span = |date: f64| ((date * density) as usize).min(SPANS - 1);
        for (step, &number) in numbers.iter().enumerate() {
            let rung = rungs.partition_point(|(_, quiet)| number <= quiet.up_to || number >= quiet.from) - 1;
            let end = profile.dates.get(step + 1).map_or(SPANS - 1, |&date| span(date));
            last_rungs[0][span(profile.dates[step])..=end]
                .iter_mut()
                .for_each(|it| *it = (rung as u8).min(*it));
        }
        for level in 0..SPANS.ilog2() {
            let halves = last_rungs[level as usize];
            last_rungs
                .push(std::array::from_fn(|span| halves[span].min(halves[(span + (1 << level)) % SPANS])));
        }
        Some(Self { ty, sign, rungs, calm, last_rungs, density, last_span })
    }

    #[inline(always)]
    fn height(&self, input: Word) -> f64 {
        self.sign * Value::from_word(self.ty, input).to_f64()
    }

    /// The inputs for which the value is `calm`, whatever the profile.
    pub fn calm_range(&self) -> Range {
        let least = self.rungs[0].0;
        if self.sign > 0.0 { Range::new(least, FAR) } else { Range::new(-FAR, -least) }
    }

    /// Whether the value is sure to be `calm` between two dates. It takes the same time for any two.
    #[inline(always)]
    pub fn is_calm(&self, input: Word, [from, to]: [f64; 2]) -> bool {
        let [first, last] = [from * self.density - MARGIN, to * self.density + MARGIN]
            .map(|span| min(span, self.last_span) as i64 as usize);
        let level = (last.saturating_sub(first) + 1).min(SPANS).ilog2();
        let runs = &self.last_rungs[level as usize];
        let rung = runs[first % SPANS].min(runs[(last + 1).wrapping_sub(1 << level) % SPANS]);
        (self.rungs[rung as usize].0..=FAR).contains(&self.height(input))
    }

    #[inline]
    pub fn quiet(&self, input: Word) -> Option<Quiet> {
        let height = Some(self.height(input)).filter(|&height| height <= FAR)?;
        self.rungs.iter().find(|rung| rung.0 <= height).map(|rung| rung.1)
    }
}
