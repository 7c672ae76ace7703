//! `models/diagram.alt` of this benchmark, over 500 hours. With no repair it needs no event loop: the life of
//! the system is a formula of the lives of its blocks.

use super::Rng;
use rand::RngExt;
use rand_distr::Exp1;

const MISSION: f64 = 500.0;

pub fn run(histories: u64, rng: &mut Rng) -> u64 {
    let (mut events, mut uptime) = (0, 0.0);
    for _ in 0..histories {
        let lives: [f64; 8] = std::array::from_fn(|_| 1000.0 * rng.sample::<f64, _>(Exp1));
        let [a, b, c, d, bridge, x, y, z] = lives;
        let across = bridge.min(a.max(b));
        let first = c.min(a.max(across)).max(d.min(b.max(across)));
        uptime += first.min(x.min(y).max(x.max(y).min(z))).min(MISSION);
        events += lives.iter().filter(|&&life| life <= MISSION).count() as u64;
    }
    println!("uptime {:.3}", uptime / histories as f64);
    events
}
