//! Delay laws, and which arguments they accept.

use super::{Expr, ExprKind, Fault, NaryOp, Number, UnaryOp, Word};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Law {
    /// Exactly that long; 0 is immediate and infinity is never.
    Dirac,
    /// A rate of 0 is never. When the rate changes, the clock is drawn again.
    Exponential,
    Uniform,
    Weibull,
    /// 0 with the given probability, otherwise never.
    Constant,
    /// The arguments are the mean and the standard deviation of the logarithm.
    Lognormal,
    /// Conditioned on not being negative; the arguments are those of the whole bell.
    Normal,
    Gamma,
    Erlang,
    Triangular,
    /// A piecewise-linear distribution function, as date, probability, date, probability... The first
    /// probability is an atom at the first date, and what the last one leaves means never.
    Curve,
    /// The timed transitions of a model in discrete time: at each whole date one of them fires, by weight.
    Step,
    /// A fixed time, then what is left of another law given that it has lasted for an age. The arguments are those
    /// of that law, then the age, then the fixed time. Nothing is left at an age that the law cannot reach.
    Derived(BaseLaw),
}

/// A named law or a curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BaseLaw(u8);

impl BaseLaw {
    pub fn law(self) -> Law {
        Law::NAMED.get(usize::from(self.0)).copied().unwrap_or(Law::Curve)
    }
}

impl Law {
    /// The laws that are written `name(arguments)`.
    pub const NAMED: [Self; 10] = {
        use Law::*;
        [Dirac, Exponential, Uniform, Weibull, Constant, Lognormal, Normal, Gamma, Erlang, Triangular]
    };

    /// The name as models spell it, and the names of the arguments.
    pub fn signature(self) -> (&'static str, &'static [&'static str]) {
        match self {
            Self::Dirac => ("Dirac", &["delay"]),
            Self::Exponential => ("exponential", &["rate"]),
            Self::Uniform => ("uniform", &["low", "high"]),
            Self::Weibull => ("Weibull", &["scale", "shape"]),
            Self::Constant => ("constant", &["probability"]),
            Self::Lognormal => ("lognormal", &["mu", "sigma"]),
            Self::Normal => ("normal", &["mean", "deviation"]),
            Self::Gamma => ("gamma", &["shape", "scale"]),
            Self::Erlang => ("Erlang", &["phases", "rate"]),
            Self::Triangular => ("triangular", &["low", "mode", "high"]),
            Self::Curve => ("curve", &[]),
            Self::Step => ("step", &[]),
            Self::Derived(_) => ("residual", &[]),
        }
    }

    /// The law with these arguments, as a model would write it.
    pub fn show(self, arguments: &[f64]) -> String {
        if let (Self::Derived(base), &[ref own @ .., age, shift]) = (self, arguments) {
            let own = base.law().show(own);
            let own = if age == 0.0 { own } else { format!("residual({own}, {})", Number(age)) };
            return if shift == 0.0 { own } else { format!("{} + {own}", Number(shift)) };
        }
        let shown: Vec<_> = arguments.iter().map(|&value| Number(value).to_string()).collect();
        format!("{}({})", self.signature().0, shown.join(", "))
    }

    /// As [`Self::check`], for a value that is no delay, and so may be negative.
    pub fn check_sample(self, arguments: &[f64]) -> Result<(), &'static str> {
        match (self, arguments) {
            (Self::Dirac, &[value]) if value < 0.0 => Ok(()),
            (Self::Uniform, &[low, high]) => self.check(&[0.0, high - low]),
            (Self::Triangular, &[low, mode, high]) => self.check(&[0.0, mode - low, high - low]),
            (Self::Derived(base), &[ref own @ .., age, shift]) if shift < 0.0 => {
                base.law().check(own).and(Self::check_age(age, -shift))
            }
            _ => self.check(arguments),
        }
    }

    fn check_age(age: f64, shift: f64) -> Result<(), &'static str> {
        match (age, shift) {
            (0.0..=f64::MAX, 0.0..=f64::MAX) => Ok(()),
            (0.0..=f64::MAX, _) => Err("the fixed time must be finite and not negative"),
            _ => Err("an age must be finite and not negative"),
        }
    }

    /// A value that can be drawn, for checked arguments. It avoids the middle of a range, which is often 0.
    pub fn typical(self, arguments: &[f64]) -> f64 {
        match (self, arguments) {
            (Self::Derived(base), &[ref own @ .., _, shift]) => shift + base.law().typical(own),
            (Self::Exponential, &[rate]) => rate.abs().recip(),
            (Self::Uniform | Self::Triangular, &[low, .., high]) => low + 0.4321 * (high - low),
            (Self::Lognormal, &[mu, sigma]) => libm::exp(mu + 0.4321 * sigma),
            (Self::Normal, &[mean, deviation]) => mean + 0.4321 * deviation,
            (Self::Gamma, &[shape, scale]) => shape * scale,
            (Self::Erlang, &[phases, rate]) => phases / rate.abs(),
            (Self::Dirac | Self::Weibull | Self::Curve, &[first, ..]) => first,
            _ => 0.0,
        }
    }

    /// The mean of a draw, for checked arguments, if it has a closed form and is finite.
    pub fn mean(self, arguments: &[f64]) -> Option<f64> {
        let mean = match (self, arguments) {
            (Self::Derived(base), &[ref own @ .., 0.0, shift]) => shift + base.law().mean(own)?,
            (Self::Uniform, &[low, high]) => low.midpoint(high),
            (Self::Triangular, &[low, mode, high]) => (low + mode + high) / 3.0,
            (Self::Lognormal, &[mu, sigma]) => libm::exp(mu + sigma * sigma / 2.0),
            (Self::Weibull, &[scale, shape]) => scale * libm::tgamma(1.0 + shape.recip()),
            // A negative draw is made again.
            (Self::Normal, &[mean, deviation]) if deviation > 0.0 => {
                let z = mean / deviation / std::f64::consts::SQRT_2;
                mean + deviation * std::f64::consts::FRAC_2_PI.sqrt() * libm::exp(-z * z) / libm::erfc(-z)
            }
            (Self::Exponential | Self::Gamma | Self::Erlang | Self::Normal | Self::Dirac, _) => {
                self.typical(arguments)
            }
            _ => return None,
        };
        mean.is_finite().then_some(mean)
    }

    /// What is wrong with these arguments, if anything. There must be as many as the law takes.
    #[inline]
    pub fn check(self, arguments: &[f64]) -> Result<(), &'static str> {
        let need = |holds: bool, rule| if holds { Ok(()) } else { Err(rule) };
        if let (Self::Derived(base), &[ref own @ .., age, shift]) = (self, arguments) {
            return base.law().check(own).and(Self::check_age(age, shift));
        }
        if self != Self::Dirac {
            need(arguments.iter().all(|x| x.is_finite()), "the arguments of a delay must be finite")?;
        }
        const NEGATIVE: &str = "a delay cannot be negative";
        match (self, arguments) {
            (Self::Dirac, &[delay]) => need(delay >= 0.0, NEGATIVE),
            (Self::Exponential, &[rate]) => need(rate >= 0.0, "a rate cannot be negative"),
            (Self::Uniform, &[low, high]) => need(low >= 0.0, NEGATIVE)
                .and(need(low <= high, "the low bound cannot be above the high one")),
            (Self::Weibull | Self::Gamma, &[a, b]) => {
                need(a > 0.0 && b > 0.0, "scale and shape must be positive")
            }
            (Self::Constant, &[p]) => need((0.0..=1.0).contains(&p), "a probability lies between 0 and 1"),
            (Self::Lognormal, &[_, sigma]) => need(sigma >= 0.0, "sigma cannot be negative"),
            (Self::Normal, &[mean, deviation]) => {
                need(mean >= 0.0 && deviation >= 0.0, "the mean and the deviation cannot be negative")
            }
            (Self::Erlang, &[phases, rate]) => need(rate >= 0.0, "a rate cannot be negative").and(need(
                phases >= 1.0 && phases.fract() == 0.0,
                "the phases are a whole number, at least 1",
            )),
            (Self::Triangular, &[low, mode, high]) => need(low >= 0.0, NEGATIVE)
                .and(need(low <= mode && mode <= high, "low, mode and high go in that order")),
            (Self::Curve, &[first, chance, ..]) if arguments.len().is_multiple_of(2) => {
                need(first >= 0.0, NEGATIVE)?;
                need(arguments.windows(3).all(|x| x[0] <= x[2]), "dates and probabilities cannot decrease")?;
                need(
                    chance >= 0.0 && arguments[arguments.len() - 1] <= 1.0,
                    "a probability lies between 0 and 1",
                )
            }
            (Self::Step, []) => Ok(()),
            _ => Err("the number of arguments is wrong"),
        }
    }
}

/// Whether it is written as 0.
pub fn is_zero(expr: &Expr) -> bool {
    matches!(expr.kind(), ExprKind::Constant(value) if value.to_f64() == 0.0)
}

#[derive(Clone, Debug)]
pub struct Delay {
    pub law: Law,
    /// Reals. If they read the state, they do so when the clock starts.
    pub arguments: Vec<Expr>,
    pub span: Span,
}

impl Delay {
    pub fn new(law: Law, arguments: &[Expr], span: Span) -> Self {
        Self { law, arguments: arguments.iter().map(Expr::to_real).collect(), span }
    }

    pub fn immediate() -> Self {
        Self::new(Law::Dirac, &[Expr::real(0.0)], Span::default())
    }

    /// The law and its own arguments, then the age and the fixed time if it is derived.
    pub fn parts(&self) -> (Law, &[Expr], Option<[&Expr; 2]>) {
        match (self.law, &self.arguments[..]) {
            (Law::Derived(base), [own @ .., age, shift]) => (base.law(), own, Some([age, shift])),
            (law, own) => (law, own, None),
        }
    }

    fn derived(&self, [age, shift]: [Expr; 2], span: Span) -> Self {
        let (law, own, _) = self.parts();
        let base = Law::NAMED.iter().position(|&named| named == law).unwrap_or(Law::NAMED.len());
        Self::new(Law::Derived(BaseLaw(base as u8)), &[own, &[age, shift]].concat(), span)
    }

    /// This delay, after a fixed time.
    pub fn shifted(&self, shift: Expr, span: Span) -> Self {
        let sum =
            |earlier: &Expr| Expr::nary(NaryOp::Sum, vec![shift.clone(), earlier.clone()], span.clone());
        match self.parts() {
            (Law::Dirac, [delay], None) => Self::new(Law::Dirac, &[sum(delay)], span.clone()),
            (_, _, Some([age, earlier])) if !is_zero(earlier) => {
                self.derived([age.clone(), sum(earlier)], span.clone())
            }
            (_, _, Some([age, _])) => self.derived([age.clone(), shift], span),
            _ => self.derived([Expr::real(0.0), shift], span),
        }
    }

    /// What is left of this delay, given that it has lasted for `age`.
    pub fn residual(&self, age: Expr, span: Span) -> Self {
        let of = |op, operands| Expr::nary(op, operands, span.clone());
        let excess = |a: &Expr, b: &Expr| {
            let less =
                of(NaryOp::Sum, vec![a.clone(), Expr::unary(UnaryOp::Negate, b.clone(), span.clone())]);
            of(NaryOp::Max, vec![less, Expr::real(0.0)])
        };
        match self.parts() {
            (Law::Exponential, _, None) => Self { span, ..self.clone() },
            (_, _, Some([earlier, shift])) => {
                // A negative age is passed on, so that it is refused.
                let negative = of(NaryOp::Min, vec![age.clone(), Expr::real(0.0)]);
                let sum = of(NaryOp::Sum, vec![earlier.clone(), excess(&age, shift), negative]);
                self.derived([sum, excess(shift, &age)], span.clone())
            }
            _ => self.derived([age, Expr::real(0.0)], span),
        }
    }

    pub fn reads_state(&self) -> bool {
        self.arguments.iter().any(Expr::reads_state)
    }

    /// The checked arguments in `state`.
    pub fn evaluate(&self, state: &[Word]) -> Result<Vec<f64>, Fault> {
        let values =
            self.arguments.iter().map(|argument| argument.number(state)).collect::<Result<Vec<_>, _>>()?;
        match self.law.check(&values) {
            Ok(()) => Ok(values),
            Err(rule) => {
                Err(Fault::new(&self.span, format!("the delay is {}, but {rule}", self.law.show(&values))))
            }
        }
    }

    /// The checked arguments, if they are the same in every state.
    pub fn constant_arguments(&self) -> Option<Vec<f64>> {
        if self.reads_state() { None } else { self.evaluate(&[]).ok() }
    }

    /// Whether the delay is 0, always.
    pub fn is_immediate(&self) -> bool {
        let first = || self.arguments[0].constant_value().map(|value| value.to_f64());
        (self.law == Law::Dirac && first() == Some(0.0))
            || (self.law == Law::Constant && first() == Some(1.0))
    }
}
