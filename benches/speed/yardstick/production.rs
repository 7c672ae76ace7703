//! `models/studies/production.alt` over ten years: the tonnes that are not delivered.
//!
//! The start and the end of each shift are steps of the loop. As in guardsim, they do not count as events.

use super::Rng;
use rand::RngExt;
use rand_distr::{Exp1, StandardNormal};

const MISSION: f64 = 87_600.0;
const PUMPS: usize = 8;
const SIZE: f64 = 1000.0;

fn life(rng: &mut Rng) -> f64 {
    600.0 * rng.sample::<f64, _>(Exp1).powf(1.0 / 1.4)
}

pub fn run(histories: u64, rng: &mut Rng) -> u64 {
    let (mut events, mut lost) = (0, 0.0);
    for _ in 0..histories {
        // The date at which each pump fails. The pumps are alike, so those that are down are only counted.
        let mut fails: [f64; PUMPS] = std::array::from_fn(|_| life(rng));
        let mut failure_at = fails.iter().fold(MISSION, |a, &b| a.min(b));
        // The hours of work that each team has left, if it has a job.
        let (mut work, mut working, mut waiting) = ([f64::INFINITY; 2], PUMPS, 0);
        let (mut now, mut level, mut is_on, mut shift_at, mut day) = (0.0, SIZE, false, 8.0f64, 0);
        while now < MISSION {
            let least = work[0].min(work[1]);
            let repair_at = if is_on { now + least } else { f64::INFINITY };
            let next = failure_at.min(repair_at).min(shift_at);
            level += (14.0 * working as f64 - 100.0) * (next - now);
            lost += (-level).max(0.0);
            level = level.clamp(0.0, SIZE);
            let team = usize::from(work[1] < work[0]);
            work = work.map(|left| if is_on { left - (next - now) } else { left });
            now = next;
            if now == repair_at {
                let pump = fails.iter().position(|date| date.is_infinite()).unwrap_or(0);
                (fails[pump], work[team], working, events) =
                    (now + life(rng), f64::INFINITY, working + 1, events + 1);
                failure_at = failure_at.min(fails[pump]);
            } else if now == shift_at {
                is_on = !is_on;
                day = (day + usize::from(!is_on)) % 5;
                shift_at += if is_on {
                    8.0
                } else if day == 0 {
                    64.0
                } else {
                    16.0
                };
            } else if let Some(pump) = fails.iter().position(|&date| date == now) {
                (fails[pump], working, waiting, events) =
                    (f64::INFINITY, working - 1, waiting + 1, events + 1);
                failure_at = fails.iter().fold(MISSION, |a, &b| a.min(b));
            }
            while is_on
                && waiting > 0
                && let Some(team) = work.iter().position(|left| left.is_infinite())
            {
                work[team] = 1.0 + 5.0 * (0.6 * rng.sample::<f64, _>(StandardNormal)).exp();
                (waiting, events) = (waiting - 1, events + 1);
            }
        }
    }
    println!("lost {:.3}", lost / histories as f64);
    events
}
