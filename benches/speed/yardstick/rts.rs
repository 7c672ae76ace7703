//! The IEEE Reliability Test System over 8736 hours: the hours of lost load, and the energy not served.
//!
//! The hours between two events are looked at only while the capacity is below the peak load.

use super::Rng;
use rand::RngExt;
use rand_distr::Exp1;

const UNITS: usize = 32;

fn rows(table: &str) -> impl Iterator<Item = Vec<f64>> {
    table
        .lines()
        .skip(2)
        .map(|row| row.split(',').skip(1).map(|cell| cell.parse().expect("a number")).collect())
}

pub fn run(histories: u64, rng: &mut Rng) -> u64 {
    // The rating, the mean time to fail and the mean time to repair.
    let units: Vec<[f64; 3]> =
        rows(include_str!("../../../models/studies/rts_units.csv")).map(|it| [it[0], it[1], it[2]]).collect();
    let loads: Vec<f64> =
        rows(include_str!("../../../models/studies/rts_load.csv")).map(|row| row[0]).collect();
    let (peak, year) = (loads.iter().copied().fold(0.0, f64::max), loads.len() as f64);
    // The low bits of a date carry its unit, so that one integer comparison orders both.
    let key = |date: f64, unit: usize| date.to_bits() & !(UNITS as u64 - 1) | unit as u64;
    let (mut tree, mut up) = ([0; 2 * UNITS], [true; UNITS]);
    let (mut events, mut hours, mut energy) = (0, 0.0, 0.0);
    for _ in 0..histories {
        let (mut capacity, mut last) = (0.0, 0.0f64);
        for (unit, &[rating, mttf, mttr]) in units.iter().enumerate() {
            up[unit] = rng.random::<f64>() < mttf / (mttf + mttr);
            capacity += if up[unit] { rating } else { 0.0 };
            tree[UNITS + unit] = key(rng.sample::<f64, _>(Exp1) * if up[unit] { mttf } else { mttr }, unit);
        }
        (1..UNITS).rev().for_each(|node| tree[node] = tree[2 * node].min(tree[2 * node + 1]));
        loop {
            let now = f64::from_bits(tree[1]).min(year);
            if capacity < peak {
                for (hour, &load) in loads.iter().enumerate().take(now.ceil() as usize).skip(last as usize) {
                    if load > capacity {
                        let length = now.min(hour as f64 + 1.0) - last.max(hour as f64);
                        (hours, energy) = (hours + length, energy + length * (load - capacity));
                    }
                }
            }
            if now == year {
                break;
            }
            let unit = tree[1] as usize % UNITS;
            (last, up[unit], events) = (now, !up[unit], events + 1);
            capacity += if up[unit] { units[unit][0] } else { -units[unit][0] };
            let mut best =
                key(now + rng.sample::<f64, _>(Exp1) * units[unit][2 - usize::from(up[unit])], unit);
            let mut node = UNITS + unit;
            while node > 1 {
                tree[node] = best;
                (best, node) = (best.min(tree[node ^ 1]), node / 2);
            }
            tree[1] = best;
        }
    }
    println!("LOLE {:.4}  EENS {:.2}", hours / histories as f64, energy / histories as f64);
    events
}
