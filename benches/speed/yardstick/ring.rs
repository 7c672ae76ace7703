//! `models/ring.alt` of this benchmark, over twenty years: the hours for which loads are cut off.

use super::Rng;
use rand::RngExt;
use rand_distr::Exp1;

const MISSION: f64 = 175_200.0;
/// Of a repair, and of a failure.
const MEAN_DELAY: [f64; 2] = [20.0, 2000.0];
const TIE: u8 = 1 << 4;

pub fn run(histories: u64, rng: &mut Rng) -> u64 {
    let (mut events, mut lost) = (0, 0.0);
    for _ in 0..histories {
        let mut due: [f64; 8] = std::array::from_fn(|_| rng.sample::<f64, _>(Exp1) * MEAN_DELAY[1]);
        let (mut up, mut tied, mut now, mut switch_at) = (u8::MAX, false, 0.0, f64::INFINITY);
        let earliest = |due: &[f64; 8]| {
            (1..8).fold((due[0], 0), |best, i| if due[i] < best.0 { (due[i], i) } else { best })
        };
        let (mut line_at, mut line) = earliest(&due);
        loop {
            let conducting = if tied { up } else { up & !TIE };
            let dark = 7u32.saturating_sub(conducting.trailing_ones() + conducting.leading_ones());
            if !(if tied { up == u8::MAX } else { dark > 0 }) {
                switch_at = f64::INFINITY;
            } else if switch_at == f64::INFINITY {
                switch_at = now + if tied { 1.0 } else { 0.5 + rng.random::<f64>() };
            }
            let next = line_at.min(switch_at).min(MISSION);
            lost += f64::from(dark) * (next - now);
            now = next;
            if now == MISSION {
                break;
            }
            events += 1;
            if now == switch_at {
                (tied, switch_at) = (!tied, f64::INFINITY);
            } else {
                up ^= 1 << line;
                due[line] = now + rng.sample::<f64, _>(Exp1) * MEAN_DELAY[usize::from(up >> line & 1)];
                (line_at, line) = earliest(&due);
            }
        }
    }
    println!("lost {:.3}", lost / histories as f64);
    events
}
