//! What a history remembers of a watched value. `lower::watch` writes it.
//!
//! Some fields are indexed by the value of a Boolean, so one track serves a condition and its opposite.

use super::schedule::NEVER;
use guardsim_lang::gts::{Measure, Type, Word};

/// The value at the end of the last instant, and the date since which it has held.
pub const HELD: usize = 0;
pub const SINCE: usize = 1;
/// The time up to `SINCE` for false, true and [`UNSEEN`]. A Real keeps its integral in the first.
pub const TIME: usize = 2;
/// How often each value has come, and the dates of its first and last coming.
pub const COUNT: usize = 5;
pub const FIRST: usize = 7;
pub const LAST: usize = 9;
pub const SIZE: usize = 11;

/// A Boolean has held neither value before the first instant is over.
const UNSEEN: Word = 2;

pub fn initial(ty: Type) -> [Word; SIZE] {
    let mut track = [0; SIZE];
    (track[HELD], track[FIRST], track[FIRST + 1]) = (if ty == Type::Real { 0 } else { UNSEEN }, NEVER, NEVER);
    track
}

/// Notes the value at the end of an instant, as `lower::watch` does, and returns whether it has changed.
#[inline(always)]
pub fn record(track: &mut [Word], is_real: bool, value: Word, now: f64) -> bool {
    let (track, real) = (&mut track[..SIZE], f64::from_bits);
    let (held, since) = (track[HELD], real(track[SINCE]));
    let mut add = |field: usize, amount: f64| track[field] = (real(track[field]) + amount).to_bits();
    if is_real {
        if real(value) == real(held) {
            return false;
        }
        add(TIME, if now > since { real(held) * (now - since) } else { 0.0 });
    } else {
        if value == held {
            return false;
        }
        let side = (value & 1) as usize;
        add(TIME + (held & 3) as usize, now - since);
        add(COUNT + side, 1.0);
        (track[FIRST + side], track[LAST + side]) = (track[FIRST + side].min(now.to_bits()), now.to_bits());
    }
    (track[HELD], track[SINCE]) = (value, now.to_bits());
    true
}

/// The measure at a date that is not before `SINCE`, or NaN if it is undefined. `truth` is the value of a
/// Boolean that is measured. An average over no time is the value itself.
#[inline]
pub fn measure(track: &[Word], measure: Measure, truth: bool, date: f64) -> f64 {
    let track = &track[..SIZE];
    let real = |field: usize| f64::from_bits(track[field]);
    let own = |field: usize| real(field + usize::from(truth));
    let holds = f64::from(track[HELD] == Word::from(truth));
    let sojourn = || (own(TIME) + holds * (date - real(SINCE))).min(date);
    let integral =
        || if date > real(SINCE) { real(TIME) + real(HELD) * (date - real(SINCE)) } else { real(TIME) };
    match measure {
        Measure::Availability if date > 0.0 => sojourn() / date,
        Measure::Availability | Measure::Holds => holds,
        Measure::SojournTime => sojourn(),
        Measure::Occurrences => own(COUNT),
        Measure::MeanTimeBetween if own(COUNT) > 1.0 => (own(LAST) - own(FIRST)) / (own(COUNT) - 1.0),
        Measure::FirstOccurrence if own(COUNT) > 0.0 => own(FIRST),
        Measure::MeanTimeBetween | Measure::FirstOccurrence => f64::NAN,
        Measure::Reached => f64::from(own(COUNT) > 0.0),
        Measure::TimeAverage if real(SINCE) > 0.0 => integral() / date,
        Measure::TimeAverage | Measure::Value => real(HELD),
        Measure::Integral => integral(),
    }
}
