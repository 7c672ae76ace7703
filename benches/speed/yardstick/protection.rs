//! `models/protection.alt` of this benchmark, over twenty years: the time unguarded, and the cost.

use super::Rng;
use rand::RngExt;
use rand_distr::Exp1;

const MISSION: f64 = 175_200.0;
const HIDDEN_RATES: [f64; 5] = [2e-4, 2e-4, 2e-4, 4e-4, 4e-4];
const SHOWN_RATE: f64 = 1e-4;

fn wait(rng: &mut Rng, rate: f64) -> f64 {
    rng.sample::<f64, _>(Exp1) / rate
}

pub fn run(histories: u64, rng: &mut Rng) -> u64 {
    let (mut events, mut unguarded, mut cost) = (0, 0.0, 0.0);
    for _ in 0..histories {
        // Sets of channels, one bit each. A hidden failure has no date.
        let (mut sound, mut hidden, mut tested) = (0b11111u32, 0u32, 0u32);
        let mut due = HIDDEN_RATES.map(|rate| wait(rng, rate + SHOWN_RATE));
        let mut channel_at = due.iter().fold(MISSION, |a, &b| a.min(b));
        let (mut now, mut test_at, mut demand_at) = (0.0, 728.5f64, wait(rng, 2e-3));
        loop {
            let able = sound & !tested;
            let is_guarded = (able & 7).count_ones() >= 2 && able >> 3 != 0;
            let next = channel_at.min(test_at).min(demand_at);
            unguarded += if is_guarded { 0.0 } else { next - now };
            now = next;
            if now == MISSION {
                break;
            }
            events += 1;
            if now == test_at {
                cost += if tested == 0 { 150.0 } else { 0.0 };
                tested = if tested == 0 { 1 } else { tested << 1 & 0b11111 };
                test_at += if tested == 0 { 728.5 } else { 0.3 };
                if hidden & tested == 0 {
                    continue;
                }
                (hidden, events) = (hidden ^ tested, events + 1);
                due[tested.ilog2() as usize] = now + 4.0 + 8.0 * rng.random::<f64>();
            } else if now == demand_at {
                cost += if is_guarded { 0.0 } else { 2000.0 };
                demand_at = now + wait(rng, 2e-3);
                continue;
            } else {
                let channel = due.iter().position(|&date| date == now).unwrap_or(0);
                let rate = HIDDEN_RATES[channel] + SHOWN_RATE;
                sound ^= 1 << channel;
                if sound >> channel & 1 == 1 {
                    (due[channel], cost) = (now + wait(rng, rate), cost + 800.0);
                } else if rng.random::<f64>() * rate < SHOWN_RATE {
                    due[channel] = now + 4.0 + 8.0 * rng.random::<f64>();
                } else if tested == 1 << channel {
                    (due[channel], events) = (now + 4.0 + 8.0 * rng.random::<f64>(), events + 1);
                } else {
                    (due[channel], hidden) = (f64::INFINITY, hidden | 1 << channel);
                }
            }
            channel_at = due.iter().fold(MISSION, |a, &b| a.min(b));
        }
    }
    println!("unguarded {:.3}  cost {:.1}", unguarded / histories as f64, cost / histories as f64);
    events
}
