//! Single-threaded simulators, each written by hand for one model and nothing else.

mod bank;
mod diagram;
mod line;
mod plant;
mod production;
mod protection;
mod ring;
mod rts;
mod waterworks;

use rand::SeedableRng;

type Rng = rand_pcg::Pcg64Mcg;

/// `bank COMPONENTS NEEDED MISSION HISTORIES`, `line SLOTS HISTORIES`, or another name and `HISTORIES`.
pub fn main(arguments: &[String]) {
    let number = |i: usize| -> f64 { arguments[i].parse().expect("a number") };
    let mut rng = Rng::seed_from_u64(1);
    let events = match arguments[0].as_str() {
        "plant" => plant::run(number(1) as u64, &mut rng),
        "diagram" => diagram::run(number(1) as u64, &mut rng),
        "protection" => protection::run(number(1) as u64, &mut rng),
        "production" => production::run(number(1) as u64, &mut rng),
        "rts" => rts::run(number(1) as u64, &mut rng),
        "ring" => ring::run(number(1) as u64, &mut rng),
        "waterworks" => waterworks::run(number(1) as u64, &mut rng),
        "bank" => bank::run(number(1) as usize, number(2) as usize, number(3), number(4) as u64, &mut rng),
        "line" => line::run(number(1) as u64, number(2) as u64, &mut rng),
        other => panic!("there is no yardstick `{other}`"),
    };
    println!("events {events}");
}
