//! Basic events that are independent, and whose probability at any date has a closed form.

use crate::gts::VariableId;
use crate::source::Diagnostic;

/// The parameter that gives the mission time to a formula of it that is no known law.
pub const MISSION_TIME: &str = "mission_time";

/// In hours, as in SCRAM.
pub const DEFAULT_MISSION_TIME: f64 = 8760.0;

/// The basic events of a static tree.
#[derive(Clone, Debug, Default)]
pub struct BasicEvents {
    pub events: Vec<BasicEvent>,
    /// Each parameter that is uncertain and not set, with its law as `uncertainty` reads it.
    pub uncertain: Vec<(String, String)>,
    /// Whether the model has the parameter [`MISSION_TIME`].
    pub has_mission_time: bool,
    /// A warning for each value that was drawn outside its range.
    pub clamped: Vec<Diagnostic>,
}

#[derive(Clone, Debug)]
pub struct BasicEvent {
    pub name: String,
    /// The Boolean of the flat model that says whether it holds.
    pub variable: VariableId,
    pub unavailability: Unavailability,
}

/// The probability that a part is down, as a function of the date: `share` times that of `law`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unavailability {
    pub share: f64,
    pub law: FailureLaw,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FailureLaw {
    /// Down from the start. The share is NaN if the file gives no probability.
    Certain,
    /// Down from the start with the probability `gamma`; then it fails and is repaired at constant rates.
    Repairable {
        gamma: f64,
        lambda: f64,
        mu: f64,
    },
    Weibull {
        scale: f64,
        shape: f64,
        shift: f64,
    },
    Tested(PeriodicTest),
}

/// A part whose failures are hidden until a test ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PeriodicTest {
    pub lambda: f64,
    pub lambda_in_test: f64,
    /// Infinite if a repair takes no time.
    pub mu: f64,
    pub interval: f64,
    pub first: f64,
    /// The probability that the start of a test fails the part.
    pub gamma: f64,
    pub duration: f64,
    pub is_available_in_test: bool,
    /// The probability that a test finds a failure.
    pub coverage: f64,
    /// The probability that a repair leaves the part failed.
    pub omega: f64,
}

/// `1 - exp(-x)`.
fn fails(x: f64) -> f64 {
    -libm::expm1(-x)
}

/// The probabilities of going from each of working, failed and in repair to each.
type Step = [[f64; 3]; 3];

fn then(a: Step, b: Step) -> Step {
    a.map(|row| [0, 1, 2].map(|to| (0..3).map(|by| row[by] * b[by][to]).sum()))
}

impl PeriodicTest {
    /// A time with neither the start nor the end of a test in it.
    fn wait(&self, lambda: f64, time: f64) -> Step {
        let (mu, lasts) = (self.mu, libm::exp(-lambda * time));
        let (repaired, gap) = (if mu.is_finite() { fails(mu * time) } else { 1.0 }, (mu - lambda).abs());
        // Of being repaired, and working since.
        let works = match gap {
            f64::INFINITY => lasts,
            0.0 => mu * time * lasts,
            _ => mu / gap * libm::exp(-lambda.min(mu) * time) * fails(gap * time),
        };
        let failed = if mu.is_finite() { (repaired - works).max(0.0) } else { fails(lambda * time) };
        let in_repair = if mu.is_finite() { libm::exp(-mu * time) } else { 0.0 };
        let from_repair = [(1.0 - self.omega) * works, failed + self.omega * works, in_repair];
        [[lasts, fails(lambda * time), 0.0], [0.0, 1.0, 0.0], from_repair]
    }

    /// At the very date of a test, it is the value just before.
    fn at(&self, date: f64) -> f64 {
        if date <= self.first {
            return fails(self.lambda * date);
        }
        let start = [[1.0 - self.gamma, self.gamma, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        let end = [[1.0, 0.0, 0.0], [0.0, 1.0 - self.coverage, self.coverage], [0.0, 0.0, 1.0]];
        let from_test = |time: f64| {
            let test = then(start, self.wait(self.lambda_in_test, time.min(self.duration)));
            if time < self.duration {
                test
            } else {
                then(then(test, end), self.wait(self.lambda, time - self.duration))
            }
        };
        let periods = (((date - self.first) / self.interval * (1.0 - 1e-14)).ceil() - 1.0).max(0.0);
        let rest = (date - self.first - periods * self.interval).clamp(0.0, self.interval);
        if rest <= self.duration && !self.is_available_in_test {
            return 1.0;
        }
        let (mut all, mut power) = (self.wait(self.lambda, self.first), from_test(self.interval));
        for bit in (0..u64::BITS).take_while(|&bit| periods as u64 >> bit > 0) {
            if periods as u64 >> bit & 1 == 1 {
                all = then(all, power);
            }
            power = then(power, power).map(|row| row.map(|it| it / row.iter().sum::<f64>()));
        }
        let [_, failed, in_repair] = then(all, from_test(rest))[0];
        failed + in_repair
    }
}

impl Unavailability {
    pub fn constant(probability: f64) -> Self {
        Self { share: probability, law: FailureLaw::Certain }
    }

    /// The date may be infinite. NaN if there is no such value, as with periodic tests.
    pub fn at(&self, date: f64) -> f64 {
        let own = match self.law {
            FailureLaw::Certain => 1.0,
            FailureLaw::Repairable { gamma, lambda: 0.0, mu: 0.0 } => gamma,
            FailureLaw::Repairable { gamma, lambda, mu } => {
                let rate = lambda + mu;
                lambda / rate * fails(rate * date) + gamma * libm::exp(-rate * date)
            }
            FailureLaw::Weibull { scale, shape, shift } => {
                fails(libm::pow((date - shift).max(0.0) / scale, shape))
            }
            FailureLaw::Tested(test) if date.is_finite() => test.at(date),
            FailureLaw::Tested(_) => f64::NAN,
        };
        self.share * own.clamp(0.0, 1.0)
    }

    /// Whether it can end once it holds.
    pub fn is_repaired(&self) -> bool {
        matches!(self.law, FailureLaw::Tested(_))
            || matches!(self.law, FailureLaw::Repairable { mu, .. } if mu > 0.0)
    }
}
