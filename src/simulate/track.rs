//! Tracks: the running statistics of a watched value, from which its indicators are read.
//!
//! Some fields are indexed by the value of a Boolean, so one track serves a condition and its opposite.

use super::schedule::NEVER;
use guardsim_lang::gts::{Measure, Type, Word};

/// The value at the end of the last instant, and the date since which it has held.
pub const HELD: usize = 0;
pub const SINCE: usize = 1;
/// The time up to `SINCE` for false, true and [`UNSEEN`]. A Real keeps its integral in the first.
pub const TIME: usize = 2;
/// For false and true: the number of occurrences, and the dates of the first and of the last.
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
pub fn record_if_changed(track: &mut [Word], is_real: bool, value: Word, now: f64) -> bool {
    let held = track[HELD];
    let has_changed = if is_real { f64::from_bits(value) != f64::from_bits(held) } else { value != held };
    if has_changed && is_real {
        record_real(track, value, now);
    } else if has_changed {
        record_boolean(track, value != 0, now);
    }
    has_changed
}

#[inline(always)]
fn add(word: &mut Word, amount: f64) {
    *word = (f64::from_bits(*word) + amount).to_bits();
}

#[inline(always)]
pub fn record_real(track: &mut [Word], value: Word, now: f64) {
    let (held, since) = (f64::from_bits(track[HELD]), f64::from_bits(track[SINCE]));
    // An infinite value that lasts no time adds nothing.
    if now > since {
        add(&mut track[TIME], held * (now - since));
    }
    (track[HELD], track[SINCE]) = (value, now.to_bits());
}

#[inline(always)]
pub fn record_boolean(track: &mut [Word], value: bool, now: f64) {
    let (track, side) = (&mut track[..SIZE], usize::from(value));
    let (held, lasted) = (track[HELD] as usize & 3, now - f64::from_bits(track[SINCE]));
    add(&mut track[TIME + held], lasted);
    add(&mut track[COUNT + side], 1.0);
    track[FIRST + side] = super::date::min(f64::from_bits(track[FIRST + side]), now).to_bits();
    (track[LAST + side], track[HELD], track[SINCE]) = (now.to_bits(), value.into(), now.to_bits());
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
