//! The law of an uncertain parameter. It is written as a delay is, or is a beta law or a histogram.

use crate::error::{Error, Result};
use crate::range::parse_number;
use crate::simulate::cumulative_hazard;
use guardsim_lang::altarica::parse_expression;
use guardsim_lang::gts::{Law, Model};
use guardsim_lang::source::Source;
use statrs::function::beta::beta_reg;

/// The series for the beta law is precise up to these shapes.
const MAX_SHAPE: f64 = 1e7;

#[derive(Clone, Copy)]
enum Kind {
    Delay(Law),
    Beta,
    /// The lowest bound, then the upper bound and the weight of each bin.
    Histogram,
}

pub struct ParameterLaw {
    kind: Kind,
    arguments: Vec<f64>,
}

impl Kind {
    fn all() -> impl Iterator<Item = Self> {
        let delays = Law::NAMED.into_iter().filter(|law| ![Law::Dirac, Law::Constant].contains(law));
        delays.map(Self::Delay).chain([Self::Beta, Self::Histogram])
    }

    fn signature(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Delay(law) => law.signature(),
            Self::Beta => ("beta", &["alpha", "beta"]),
            Self::Histogram => ("histogram", &["low", "bound", "weight", "..."]),
        }
    }

    fn form(self) -> String {
        format!("{}({})", self.signature().0, self.signature().1.join(", "))
    }

    fn check(self, arguments: &[f64]) -> Result<(), String> {
        match (self, arguments) {
            (Self::Delay(law), _) => {
                law.check(arguments).map_err(|rule| rule.replace("a delay", "a value of such a law"))
            }
            (Self::Beta, &[a, b])
                if a.min(b) > 0.0 && a.min(b) <= MAX_SHAPE / 1e3 && a.max(b) <= MAX_SHAPE =>
            {
                Ok(())
            }
            (Self::Beta, _) => Err("it takes two positive shapes, of at most 1e4 and 1e7".into()),
            _ if arguments.len() % 2 == 1 && bins(arguments).all(|bin| bin[0] < bin[1] && bin[2] >= 0.0) => {
                Ok(())
            }
            _ => Err("its bounds must increase, each with a weight that is not negative".into()),
        }
    }
}

/// The two bounds and the weight of each.
fn bins(arguments: &[f64]) -> impl Iterator<Item = [f64; 3]> {
    (1..arguments.len() - 1)
        .step_by(2)
        .map(|place| [arguments[place.saturating_sub(2)], arguments[place], arguments[place + 1]])
}

/// A number, or arithmetic on numbers.
fn number(text: &str) -> Result<f64, String> {
    parse_number(text.trim()).or_else(|reason| {
        let expr = parse_expression(&Model::default(), &Source::new("law", text))
            .ok()
            .filter(|it| it.ty().is_numeric());
        expr.and_then(|it| it.constant_value())
            .map(|value| value.to_f64())
            .filter(|it| it.is_finite())
            .ok_or(reason)
    })
}

impl ParameterLaw {
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let error = |reason: &str| Error::usage(format!("the law of `{name}` is `{text}`, but {reason}"));
        let parts = text.trim().strip_suffix(')').and_then(|text| text.split_once('('));
        let known = parts.and_then(|(word, arguments)| {
            Some((Kind::all().find(|kind| kind.signature().0.eq_ignore_ascii_case(word.trim()))?, arguments))
        });
        let Some((kind, arguments)) = known else {
            let forms: Vec<_> = Kind::all().map(Kind::form).collect();
            return Err(
                error("no such law can be drawn from").help(format!("write one of {}", forms.join(", ")))
            );
        };
        let refuse = |reason: String| {
            error(&reason).help(format!("write it as {}, with numbers and decimal points", kind.form()))
        };
        let mut depth = 0;
        let arguments = arguments.split(|c| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            c == ',' && depth == 0
        });
        let arguments = arguments.map(number).collect::<Result<Vec<_>, _>>().map_err(refuse)?;
        kind.check(&arguments).map_err(refuse)?;
        let this = Self { kind, arguments };
        let (low, high) = (this.quantile(0.01), this.quantile(0.99));
        match low < high && high < f64::MAX / 2.0 {
            true => Ok(this),
            false => {
                Err(error("it has no spread, or no finite values").help("give a known value with --set"))
            }
        }
    }

    /// The value that this share of the draws do not exceed, to ten digits. The share is inside (0, 1).
    pub fn quantile(&self, share: f64) -> f64 {
        // Positive numbers are in the order of their bits, so this bisects at any scale.
        let bisect = |most: f64, is_below: &dyn Fn(f64) -> bool| {
            let (mut low, mut high) = (0, most.to_bits());
            while high - low > 1 {
                let middle = low + (high - low) / 2;
                *(if is_below(f64::from_bits(middle)) { &mut low } else { &mut high }) = middle;
            }
            f64::from_bits(high)
        };
        let value = match (self.kind, &self.arguments[..]) {
            (Kind::Delay(Law::Triangular), &[low, mode, high]) if share * (high - low) < mode - low => {
                low + (share * (high - low) * (mode - low)).sqrt()
            }
            (Kind::Delay(Law::Triangular), &[low, mode, high]) => {
                high - ((1.0 - share) * (high - low) * (high - mode)).sqrt()
            }
            (Kind::Delay(law), arguments) => {
                let hazard = -libm::log1p(-share);
                bisect(f64::MAX, &|value| {
                    cumulative_hazard(law, arguments, value).is_some_and(|reached| reached < hazard)
                })
            }
            (Kind::Beta, shapes) => bisect(1.0, &|value| beta_reg(shapes[0], shapes[1], value) < share),
            (Kind::Histogram, arguments) => {
                let mut rest = share * bins(arguments).map(|bin| bin[2]).sum::<f64>();
                let own = bins(arguments).find(|bin| {
                    rest -= bin[2];
                    rest < 0.0
                });
                own.map_or(f64::NAN, |[low, high, weight]| high + (high - low) * rest / weight)
            }
        };
        format!("{value:.9e}").parse().unwrap_or(value)
    }
}

#[cfg(test)]
mod tests {
    use super::ParameterLaw;

    #[test]
    fn quantiles_are_those_of_the_closed_forms() {
        let cases = [
            ("exponential(2)", 0.5, 2f64.ln() / 2.0),
            ("uniform(1, 5)", 0.25, 2.0),
            ("Weibull(10, 2)", 1.0 - (-4f64).exp(), 20.0),
            ("lognormal(-7, 1)", 0.975, (-7.0 + 1.959_963_984_54f64).exp()),
            ("normal(0, 1)", 0.95, 1.959_963_984_54),
            ("gamma(2, 3)", 1.0 - 2.0 / 1f64.exp(), 3.0),
            ("gamma(1e12, 1e-12)", 0.975, 1.0 + 1.959_963_984_54e-6),
            ("Erlang(2, 4)", 1.0 - 2.0 / 1f64.exp(), 0.25),
            ("beta(2, 1)", 0.25, 0.5),
            ("beta(1, 1e6)", 0.5, -(0.5f64.ln() / 1e6).exp_m1()),
            ("histogram(1, 2, 3, 6, 1)", 0.875, 4.0),
            ("lognormal(log(1e-3), log(pow(3.0, 1.0)) / 1.644853627)", 0.95, 3e-3),
            ("triangular(0, 1, 4)", 0.0625, 0.5),
            ("triangular(0, 1, 4)", 2.0 / 3.0, 2.0),
        ];
        for (text, share, truth) in cases {
            let value = ParameterLaw::parse("x", text).unwrap().quantile(share);
            assert!((value / truth - 1.0).abs() < 1e-8, "{text}: {value}");
        }
    }
}
