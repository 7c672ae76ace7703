//! The random streams of a history, which depend on the seed and its number alone.

use super::code::Address;
use guardsim_lang::gts::{Instruction, Law, Model, Transition, TransitionId, Word};
use rand::Rng;
use sha2::{Digest, Sha256};

pub type Stream = rand_pcg::Pcg64Mcg;

/// The finaliser of SplitMix64: a bijection in which each bit of the input reaches all of the output.
#[inline]
pub fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// A seed, mixed once for all its histories.
#[derive(Clone, Copy)]
pub struct Seed {
    pub value: u64,
    keys: [u64; 2],
}

impl Seed {
    /// 2^64 over the golden ratio.
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

    pub fn new(value: u64) -> Self {
        Self { value, keys: [1, 2].map(|step| mix(value.wrapping_add(Self::GOLDEN.wrapping_mul(step)))) }
    }

    /// The first state of the schedule's stream in a history: the outputs of two SplitMix64 generators at its
    /// number. The other streams start at multiples of it.
    #[inline]
    pub fn origin(self, history: u64) -> u128 {
        let [high, low] = self.keys.map(|key| mix(key.wrapping_add(history.wrapping_mul(Self::GOLDEN))));
        u128::from(high) << 64 | u128::from(low) | 1
    }
}

/// The key of the stream that all transitions share, unless they are paired: the first digits of pi, made odd.
pub const SHARED_KEY: u128 = 0x243f_6a88_85a3_08d3_1319_8a2e_0370_7345;

/// For each transition that may draw, an odd number that depends only on its event's name and its position
/// among that event's transitions. Multiplying a state by it jumps to an unrelated place in the generator's cycle.
pub fn stream_keys(model: &Model) -> Vec<(TransitionId, u128)> {
    let mut counts = vec![0u64; model.events.len()];
    let own = |(id, transition): (usize, &Transition)| {
        counts[transition.event] += 1;
        if transition.delay.law == Law::Dirac && !has_choice(&transition.action) {
            return None;
        }
        Some((id, key(counts[transition.event], &model.events[transition.event].name)))
    };
    model.transitions.iter().enumerate().filter_map(own).collect()
}

/// Transitions count from 1, and the initial value of a variable has position 0.
pub fn key(position: u64, name: &str) -> u128 {
    let digest = Sha256::new().chain_update(position.to_le_bytes()).chain_update(name);
    digest.finalize().iter().take(16).fold(0, |key, &byte| key << 8 | u128::from(byte)) | 1
}

/// Whether an action draws.
pub fn has_choice(action: &Instruction) -> bool {
    let mut found = false;
    action.walk(&mut |part| found |= matches!(part, Instruction::Choice { .. }));
    action.for_each_expr(&mut |expr| found |= expr.draws());
    found
}

#[inline(always)]
pub fn store(memory: &mut [Word], address: Address, state: u128) {
    memory[address..address + 2].copy_from_slice(&[state as Word, (state >> 64) as Word]);
}

#[inline(always)]
pub fn load(memory: &[Word], address: Address) -> Stream {
    let [low, high] = *memory[address..].first_chunk().expect("a stream has two words");
    Stream::new(u128::from(high) << 64 | u128::from(low))
}

/// Draws from the stream that is kept at `address`.
#[inline(always)]
pub fn with_stream<T>(
    memory: &mut [Word],
    address: Address,
    draw: impl FnOnce(&mut Stream, &mut [Word]) -> T,
) -> T {
    let mut stream = load(memory, address);
    let drawn = draw(&mut stream, memory);
    store(memory, address, stream.state());
    drawn
}

/// Uniform in [0, 1).
#[inline(always)]
pub fn unit(stream: &mut Stream) -> f64 {
    unit_of(stream.next_u64())
}

#[inline(always)]
pub fn unit_of(word: u64) -> f64 {
    (word >> 11) as i64 as f64 * (f64::EPSILON / 2.0)
}

/// A draw below 2^53 is below this exactly when `unit * total < weight`, where `unit` is the draw over 2^53.
pub fn limit(weight: f64, total: f64) -> u64 {
    const END: u64 = 1 << 53;
    let is_below = |draw: u64| unit_of(draw << 11) * total < weight;
    // Unless the weights are subnormal, the quotient is off by a few units at most.
    let guess = ((weight / total * END as f64) as u64).min(END);
    let mut low = Some(guess.saturating_sub(4)).filter(|&low| is_below(low)).unwrap_or(0);
    let mut high = Some(guess + 4).filter(|&high| high < END && !is_below(high)).unwrap_or(END);
    while low < high {
        let middle = u64::midpoint(low, high);
        if is_below(middle) { low = middle + 1 } else { high = middle }
    }
    low
}

/// Uniform in `0..count`, to within `count` parts in 2^64.
#[inline(always)]
pub fn below(stream: &mut Stream, count: u64) -> usize {
    below_of(stream.next_u64(), count)
}

#[inline(always)]
pub fn below_of(word: u64, count: u64) -> usize {
    ((u128::from(word) * u128::from(count)) >> 64) as usize
}
