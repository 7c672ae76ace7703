//! The random streams of a history, which depend on the seed and its number alone.

use super::code::Address;
use guardsim_lang::gts::{Model, Word};
use rand::Rng;
use sha2::{Digest, Sha256};

pub type Stream = rand_pcg::Pcg64Mcg;

/// The finaliser of SplitMix64: a bijection in which each bit of the input reaches all of the output.
#[inline]
fn mix(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// The states of the two streams of a history: the schedule's, and the transitions'.
#[inline]
pub fn origins(seed: u64, history: u64) -> [u128; 2] {
    const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;
    // A Feistel network, so that no two pairs of seed and history have the same origin.
    let a = history ^ mix(seed.wrapping_add(GOLDEN));
    let b = seed ^ mix(a.wrapping_add(GOLDEN));
    let c = a ^ mix(b.wrapping_add(GOLDEN));
    let d = b ^ mix(c.wrapping_add(GOLDEN));
    let join = |high: u64, low: u64| u128::from(high) << 64 | u128::from(low) | 1;
    [join(c, d), join(mix(d ^ GOLDEN), mix(c ^ GOLDEN))]
}

/// For each transition, an odd number that depends only on its event's name and its index among that
/// event's transitions. Multiplying a state by it jumps to an unrelated place in the generator's cycle.
pub fn stream_keys(model: &Model) -> Vec<u128> {
    let mut indices = vec![0u64; model.events.len()];
    let key = |transition: &guardsim_lang::gts::Transition| {
        indices[transition.event] += 1;
        let digest = Sha256::new()
            .chain_update(indices[transition.event].to_le_bytes())
            .chain_update(&model.events[transition.event].name);
        digest.finalize().iter().take(16).fold(0, |key, &byte| key << 8 | u128::from(byte)) | 1
    };
    model.transitions.iter().map(key).collect()
}

#[inline(always)]
pub fn store(memory: &mut [Word], address: Address, state: u128) {
    memory[address..address + 2].copy_from_slice(&[state as Word, (state >> 64) as Word]);
}

/// Draws from the stream that is kept at `address`.
#[inline(always)]
pub fn with_stream<T>(
    memory: &mut [Word],
    address: Address,
    draw: impl FnOnce(&mut Stream, &mut [Word]) -> T,
) -> T {
    let mut stream = Stream::new(u128::from(memory[address + 1]) << 64 | u128::from(memory[address]));
    let drawn = draw(&mut stream, memory);
    store(memory, address, stream.state());
    drawn
}

/// Uniform in [0, 1).
#[inline(always)]
pub fn unit(stream: &mut Stream) -> f64 {
    (stream.next_u64() >> 11) as i64 as f64 * (f64::EPSILON / 2.0)
}

/// Uniform in `0..count`, to within `count` parts in 2^64.
#[inline(always)]
pub fn below(stream: &mut Stream, count: u64) -> usize {
    ((u128::from(stream.next_u64()) * u128::from(count)) >> 64) as usize
}
