//! What each operator computes. `apply` gives `None` where the model is at fault, and `fault` says why.
//!
//! Transcendental functions come from `libm`, so that every machine gives the same digits.

use super::{Number, Type, Value, Word};

fn real(word: Word) -> f64 {
    f64::from_bits(word)
}

fn defined(real: f64) -> Option<Word> {
    (!real.is_nan()).then_some(real.to_bits())
}

fn whole(real: f64) -> Option<Word> {
    const LIMIT: f64 = -(i64::MIN as f64);
    (-LIMIT..LIMIT).contains(&real).then_some(real as i64 as Word)
}

const OVERFLOW: &str = "integer overflow";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Not,
    Negate,
    Abs,
    /// Integer to Real.
    ToReal,
    /// Real to Integer, as are the next three. This one goes towards zero.
    Truncate,
    Floor,
    Ceil,
    /// Halves go towards positive infinity.
    Round,
    Exp,
    Ln,
    Log10,
    Sqrt,
    /// Angles are in radians.
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    /// An Integer as it is; a fault unless it fits in 32 bits.
    Fit32,
    /// A Real as it is; a fault unless it is finite and not negative, as a rate or a reward must be.
    NonNegative,
}

impl UnaryOp {
    /// The trigonometric and hyperbolic functions, with their names.
    pub const TRIGONOMETRIC: [(Self, &str); 9] = [
        (Self::Sin, "sin"),
        (Self::Cos, "cos"),
        (Self::Tan, "tan"),
        (Self::Asin, "asin"),
        (Self::Acos, "acos"),
        (Self::Atan, "atan"),
        (Self::Sinh, "sinh"),
        (Self::Cosh, "cosh"),
        (Self::Tanh, "tanh"),
    ];

    pub fn trigonometric_name(self) -> Option<&'static str> {
        Self::TRIGONOMETRIC.iter().find(|known| known.0 == self).map(|known| known.1)
    }

    /// `ty` is the type of the operand.
    #[inline]
    pub fn apply(self, ty: Type, word: Word) -> Option<Word> {
        let (integer, x) = (word as i64, real(word));
        match self {
            Self::Not => Some(word ^ 1),
            Self::Negate if ty == Type::Real => Some((-x).to_bits()),
            Self::Negate => integer.checked_neg().map(|result| result as Word),
            Self::Abs if ty == Type::Real => Some(x.abs().to_bits()),
            Self::Abs => integer.checked_abs().map(|result| result as Word),
            Self::ToReal => Some((integer as f64).to_bits()),
            Self::Truncate => whole(x.trunc()),
            Self::Floor => whole(x.floor()),
            Self::Ceil => whole(x.ceil()),
            Self::Round => whole(if x - x.floor() >= 0.5 { x.ceil() } else { x.floor() }),
            Self::Exp => defined(libm::exp(x)),
            Self::Ln => defined(libm::log(x)),
            Self::Log10 => defined(libm::log10(x)),
            Self::Sqrt => defined(x.sqrt()),
            Self::Sin => defined(libm::sin(x)),
            Self::Cos => defined(libm::cos(x)),
            Self::Tan => defined(libm::tan(x)),
            Self::Asin => defined(libm::asin(x)),
            Self::Acos => defined(libm::acos(x)),
            Self::Atan => defined(libm::atan(x)),
            Self::Sinh => defined(libm::sinh(x)),
            Self::Cosh => defined(libm::cosh(x)),
            Self::Tanh => defined(libm::tanh(x)),
            Self::Fit32 => i32::try_from(integer).is_ok().then_some(word),
            Self::NonNegative => (0.0..f64::INFINITY).contains(&x).then_some(word),
        }
    }

    pub fn fault(self, word: Word) -> String {
        let x = Number(real(word));
        match self {
            Self::Truncate | Self::Floor | Self::Ceil | Self::Round => {
                format!("{OVERFLOW}: {x} does not fit in an integer")
            }
            Self::Exp => format!("the exponential of {x} is not defined"),
            Self::Ln | Self::Log10 => format!("the logarithm of {x} is not defined"),
            Self::Sqrt => format!("the square root of {x} is not defined"),
            Self::Fit32 => format!("{OVERFLOW}: {} does not fit in 32 bits", word as i64),
            Self::NonNegative => format!("this is {x}, but must be finite and not negative"),
            Self::Not | Self::Negate | Self::Abs | Self::ToReal => OVERFLOW.into(),
            _ => format!("{}({x}) is not defined", self.trigonometric_name().unwrap_or_default()),
        }
    }
}

/// Both operands have one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    /// On Reals; a zero divisor is a fault.
    Divide,
    /// On Reals; a zero divisor gives an infinity or NaN, as in PRISM.
    DivideIeee,
    /// On Integers, towards zero.
    Quotient,
    /// On Integers or on Reals, with the sign of the dividend.
    Remainder,
    /// On Integers, in `0..divisor`; the divisor must be positive.
    Modulo,
    /// On Reals, or on Integers with an exponent that is not negative.
    Power,
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        use BinaryOp::*;
        matches!(self, Equal | NotEqual | Less | LessEqual | Greater | GreaterEqual)
    }

    /// `ty` is the type of the operands.
    #[inline]
    pub fn apply(self, ty: Type, left: Word, right: Word) -> Option<Word> {
        let (i, j, x, y) = (left as i64, right as i64, real(left), real(right));
        let compare =
            |reals: bool, others: bool| Some(Word::from(if ty == Type::Real { reals } else { others }));
        match self {
            Self::Equal => compare(x == y, i == j),
            Self::NotEqual => compare(x != y, i != j),
            Self::Less => compare(x < y, i < j),
            Self::LessEqual => compare(x <= y, i <= j),
            Self::Greater => compare(x > y, i > j),
            Self::GreaterEqual => compare(x >= y, i >= j),
            Self::Divide => (y != 0.0).then(|| (x / y).to_bits()),
            Self::DivideIeee => Some((x / y).to_bits()),
            Self::Quotient => i.checked_div(j).map(|result| result as Word),
            Self::Remainder if ty == Type::Real => defined(libm::fmod(x, y)),
            Self::Remainder => (j != 0).then(|| i.wrapping_rem(j) as Word),
            Self::Modulo => (j > 0).then(|| i.rem_euclid(j) as Word),
            Self::Power if ty == Type::Real => defined(libm::pow(x, y)),
            Self::Power if j < 0 => None,
            // Past 64, only the parity of the exponent can matter.
            Self::Power => i.checked_pow(j.min(64 + (j & 1)) as u32).map(|result| result as Word),
        }
    }

    pub fn fault(self, ty: Type, left: Word, right: Word) -> String {
        let [x, y] = [left, right].map(|word| Number(Value::from_word(ty, word).to_f64()));
        match self {
            Self::Divide | Self::Quotient | Self::Remainder | Self::Modulo if y.0 == 0.0 => {
                "division by zero".into()
            }
            Self::Remainder => format!("the remainder of {x} by {y} is not defined"),
            Self::Modulo => format!("the modulus is {y}, but must be positive"),
            Self::Power if ty == Type::Real => format!("{x} to the power {y} is not defined"),
            Self::Power if y.0 < 0.0 => format!("an integer power cannot have the negative exponent {y}"),
            _ => OVERFLOW.into(),
        }
    }
}

/// Folded from left to right. `And` and `Or` stop at the operand that decides them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NaryOp {
    And,
    Or,
    /// How many Boolean operands are true.
    Count,
    Sum,
    Product,
    Min,
    Max,
}

impl NaryOp {
    /// The value of an operand that makes the others irrelevant.
    pub fn decided_by(self) -> Option<Word> {
        match self {
            Self::And => Some(0),
            Self::Or => Some(1),
            _ => None,
        }
    }

    /// One step of the fold; `ty` is the type of the result.
    #[inline]
    pub fn apply(self, ty: Type, left: Word, right: Word) -> Option<Word> {
        let (i, j, x, y) = (left as i64, right as i64, real(left), real(right));
        match (self, ty) {
            (Self::And, _) => Some(left & right),
            (Self::Or, _) => Some(left | right),
            (Self::Sum, Type::Real) => Some((x + y).to_bits()),
            (Self::Product, Type::Real) => Some((x * y).to_bits()),
            (Self::Min, Type::Real) => Some(if y < x { right } else { left }),
            (Self::Max, Type::Real) => Some(if y > x { right } else { left }),
            (Self::Sum | Self::Count, _) => i.checked_add(j).map(|result| result as Word),
            (Self::Product, _) => i.checked_mul(j).map(|result| result as Word),
            (Self::Min, _) => Some(i.min(j) as Word),
            (Self::Max, _) => Some(i.max(j) as Word),
        }
    }

    pub fn fault(self) -> String {
        format!("{OVERFLOW}: the result does not fit in 64 bits")
    }
}
