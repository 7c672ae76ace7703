//! The law of an uncertain parameter. It is written as a delay is, with numbers for arguments.

use crate::error::{Error, Result};
use crate::range::parse_number;
use crate::simulate::cumulative_hazard;
use guardsim_lang::gts::Law;

pub struct ParameterLaw {
    law: Law,
    arguments: Vec<f64>,
}

impl ParameterLaw {
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let laws = Law::NAMED.into_iter().filter(|law| ![Law::Dirac, Law::Constant].contains(law));
        let form = |law: Law| format!("{}({})", law.signature().0, law.signature().1.join(", "));
        let error = |reason: &str| Error::usage(format!("the law of `{name}` is `{text}`, but {reason}"));
        let parts = text.trim().strip_suffix(')').and_then(|text| text.split_once('('));
        let known = parts.and_then(|(word, arguments)| {
            Some((laws.clone().find(|law| law.signature().0.eq_ignore_ascii_case(word.trim()))?, arguments))
        });
        let Some((law, arguments)) = known else {
            let forms: Vec<_> = laws.map(form).collect();
            return Err(
                error("no such law can be drawn from").help(format!("write one of {}", forms.join(", ")))
            );
        };
        let refuse = |reason: &str| {
            error(reason).help(format!("write it as {}, with numbers and decimal points", form(law)))
        };
        let arguments = arguments.split(',').map(|it| parse_number(it.trim()));
        let arguments = arguments.collect::<Result<Vec<_>, _>>().map_err(|reason| refuse(&reason))?;
        law.check(&arguments).map_err(|rule| refuse(&rule.replace("a delay", "a value of such a law")))?;
        let this = Self { law, arguments };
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
        let value = match (self.law, &self.arguments[..]) {
            (Law::Triangular, &[low, mode, high]) if share * (high - low) < mode - low => {
                low + (share * (high - low) * (mode - low)).sqrt()
            }
            (Law::Triangular, &[low, mode, high]) => {
                high - ((1.0 - share) * (high - low) * (high - mode)).sqrt()
            }
            // Positive numbers are in the order of their bits, so this bisects at any scale.
            _ => {
                let (hazard, mut low, mut high) = (-libm::log1p(-share), 0, f64::MAX.to_bits());
                while high - low > 1 {
                    let middle = low + (high - low) / 2;
                    match cumulative_hazard(self.law, &self.arguments, f64::from_bits(middle)) {
                        Some(reached) if reached < hazard => low = middle,
                        _ => high = middle,
                    }
                }
                f64::from_bits(high)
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
            ("triangular(0, 1, 4)", 0.0625, 0.5),
            ("triangular(0, 1, 4)", 2.0 / 3.0, 2.0),
        ];
        for (text, share, truth) in cases {
            let value = ParameterLaw::parse("x", text).unwrap().quantile(share);
            assert!((value / truth - 1.0).abs() < 1e-8, "{text}: {value}");
        }
    }
}
