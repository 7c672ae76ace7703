//! Intervals, and what each operator makes of them.

use crate::gts::{BinaryOp, NaryOp, Type, UnaryOp, Value, Variable};

/// From here on, a double does not hold every integer.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// The values from `low` to `high`, both included. Either may be infinite.
///
/// An Integer operation is bounded as if it could not overflow: [`Self::as_integers`] tells whether it can.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub low: f64,
    pub high: f64,
    /// Whether the value may also be NaN, as 0 / 0 and 0 times infinity are.
    pub may_be_nan: bool,
}

impl Range {
    /// Any Real.
    pub const ANY: Self = Self { may_be_nan: true, ..Self::NUMBER };
    pub const NUMBER: Self = Self::new(f64::NEG_INFINITY, f64::INFINITY);
    pub const FINITE: Self = Self::new(f64::MIN, f64::MAX);
    pub const INT32: Self = Self::new(i32::MIN as f64, i32::MAX as f64);
    pub const BOOLEAN: Self = Self::new(0.0, 1.0);
    pub const FALSE: Self = Self::point(0.0);
    pub const TRUE: Self = Self::point(1.0);
    /// Of an expression that always faults, or is never evaluated.
    pub const EMPTY: Self = Self::new(f64::INFINITY, f64::NEG_INFINITY);

    pub const fn new(low: f64, high: f64) -> Self {
        Self { low, high, may_be_nan: false }
    }

    pub const fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// The least and the greatest `i64` stand for no bound.
    pub fn of_integers(low: i64, high: i64) -> Self {
        let end = |end: i64, open: i64| if end == open { end as f64 * f64::INFINITY } else { end as f64 };
        Self::new(end(low, i64::MIN), end(high, i64::MAX)).rounded_outwards()
    }

    pub fn of_value(value: Value) -> Self {
        match value {
            Value::Real(real) if real.is_nan() => Self::ANY,
            Value::Real(real) => Self::point(real),
            _ => Self::of_integers(value.word() as i64, value.word() as i64),
        }
    }

    pub fn of_type(ty: Type) -> Self {
        match ty {
            Type::Boolean => Self::BOOLEAN,
            Type::Real => Self::ANY,
            Type::Integer | Type::Symbol => Self::NUMBER,
        }
    }

    /// What the declaration of a variable allows. No variable is ever NaN.
    pub fn declared(variable: &Variable) -> Self {
        let any = Self::of_type(variable.ty).meet(Self::NUMBER);
        variable.range.map_or(any, |(low, high)| Self::of_integers(low, high))
    }

    /// The ends of a range of Integers, if both fit in 64 bits.
    pub fn as_integers(self) -> Option<(i64, i64)> {
        let fits = !self.is_empty() && self.low > i64::MIN as f64 && self.high < i64::MAX as f64;
        fits.then_some((self.low as i64, self.high as i64))
    }

    pub fn is_empty(self) -> bool {
        self.low > self.high && !self.may_be_nan
    }

    pub fn is_point(self) -> bool {
        self.low == self.high && !self.may_be_nan
    }

    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// Whether a condition with this range can be true.
    pub fn may_hold(self) -> bool {
        self.contains(1.0)
    }

    pub fn is_within(self, other: Self) -> bool {
        self.hull(other) == other
    }

    /// The greatest absolute value.
    pub fn magnitude(self) -> f64 {
        self.high.max(-self.low).max(0.0)
    }

    pub fn hull(self, other: Self) -> Self {
        let may_be_nan = self.may_be_nan || other.may_be_nan;
        Self { low: self.low.min(other.low), high: self.high.max(other.high), may_be_nan }
    }

    pub fn meet(self, other: Self) -> Self {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        let common = if low <= high { Self::new(low, high) } else { Self::EMPTY };
        common.or_nan(self.may_be_nan && other.may_be_nan)
    }

    fn or_nan(self, may_be_nan: bool) -> Self {
        Self { may_be_nan: self.may_be_nan || may_be_nan, ..self }
    }

    fn is_unbounded(self) -> bool {
        self.magnitude() == f64::INFINITY
    }

    /// Makes up for the rounding of Integers that a double does not hold.
    fn rounded_outwards(self) -> Self {
        let is_rounded = |end: f64| end.abs() >= EXACT && end.is_finite();
        let low = if is_rounded(self.low) { self.low.next_down() } else { self.low };
        Self { low, high: if is_rounded(self.high) { self.high.next_up() } else { self.high }, ..self }
    }

    /// For a function that never decreases.
    fn map(self, function: impl Fn(f64) -> f64) -> Self {
        if self.low > self.high { Self::EMPTY } else { Self::new(function(self.low), function(self.high)) }
    }

    /// For a function that is monotone in each operand.
    fn corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let (a, b) = (self, other);
        let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
        let values = corners.map(|(x, y)| Self::of_value(Value::Real(function(x, y))));
        values.into_iter().fold(Self::EMPTY, Self::hull).or_nan(a.may_be_nan || b.may_be_nan)
    }

    pub fn unary(self, op: UnaryOp) -> Self {
        use UnaryOp::*;
        use std::f64::consts::{FRAC_PI_2, PI};
        let not_negative = self.meet(Self::new(0.0, f64::INFINITY));
        match op {
            _ if self.is_empty() => self,
            Not => Self::new(1.0 - self.high, 1.0 - self.low),
            Negate => Self { low: -self.high, high: -self.low, ..self },
            Abs => Self { low: self.low.max(-self.high).max(0.0), high: self.magnitude(), ..self },
            ToReal => self,
            Truncate => self.map(f64::trunc),
            Floor => self.map(f64::floor),
            Ceil => self.map(f64::ceil),
            Round => self.map(|x| if x - x.floor() >= 0.5 { x.ceil() } else { x.floor() }),
            Exp => self.map(libm::exp),
            Ln => not_negative.map(libm::log),
            Log10 => not_negative.map(libm::log10),
            Sqrt => not_negative.map(f64::sqrt),
            Fit32 => self.meet(Self::INT32),
            NonNegative => not_negative,
            _ if self.is_point() => op
                .apply(Type::Real, self.low.to_bits())
                .map_or(Self::EMPTY, |it| Self::point(f64::from_bits(it))),
            Sin | Cos | Tanh => Self::new(-1.0, 1.0),
            Asin | Atan => Self::new(-FRAC_PI_2, FRAC_PI_2),
            Acos => Self::new(0.0, PI),
            Cosh => Self::new(1.0, f64::INFINITY),
            Tan | Sinh => Self::NUMBER,
        }
    }

    /// `ty` is the type of the operands.
    pub fn binary(self, op: BinaryOp, ty: Type, other: Self) -> Self {
        use BinaryOp::*;
        let (a, b) = (self, other);
        let truth = |always: bool, never: bool| match (always, never) {
            (true, _) if !a.may_be_nan && !b.may_be_nan => Self::TRUE,
            (_, true) => Self::FALSE,
            _ => Self::BOOLEAN,
        };
        let result = match op {
            _ if a.is_empty() || b.is_empty() => return Self::EMPTY,
            Equal => truth(a.is_point() && a == b, a.high < b.low || b.high < a.low),
            NotEqual => a.binary(Equal, ty, b).unary(UnaryOp::Not),
            Less => truth(a.high < b.low, a.low >= b.high),
            LessEqual => truth(a.high <= b.low, a.low > b.high),
            Greater => b.binary(Less, ty, a),
            GreaterEqual => b.binary(LessEqual, ty, a),
            Divide | DivideIeee if b.contains(0.0) => Self::ANY,
            Divide | DivideIeee => a.corners(b, |x, y| x / y),
            Quotient if b.contains(0.0) || a.magnitude() >= EXACT => Self::new(-a.magnitude(), a.magnitude()),
            Quotient => a.corners(b, |x, y| (x / y).trunc()),
            Remainder => {
                let most = if ty == Type::Real { b.magnitude() } else { b.magnitude() - 1.0 };
                Self::new(a.low.min(0.0), a.high.max(0.0)).meet(Self::new(-most, most))
            }
            Modulo => Self::new(0.0, b.high - 1.0).meet(Self::NUMBER),
            Power if a.low > 0.0 || a.low == 0.0 && b.low > 0.0 => a.corners(b, libm::pow).meet(Self::NUMBER),
            Power if a.is_point() && b.is_point() => a.corners(b, libm::pow).meet(Self::NUMBER),
            Power => Self::NUMBER,
        };
        if ty == Type::Real { result } else { result.meet(Self::NUMBER).rounded_outwards() }
    }

    /// One step of the fold; `ty` is the type of the result.
    pub fn fold(self, op: NaryOp, ty: Type, other: Self) -> Self {
        let (a, b) = (self, other);
        let result = match op {
            _ if a.is_empty() || b.is_empty() => return Self::EMPTY,
            // With a NaN on the right, these give the left operand.
            NaryOp::Min | NaryOp::Max if b.may_be_nan => a.hull(b),
            NaryOp::And | NaryOp::Min => a.corners(b, f64::min),
            NaryOp::Or | NaryOp::Max => a.corners(b, f64::max),
            NaryOp::Sum | NaryOp::Count => {
                let (low, high) = (a.low + b.low, a.high + b.high);
                let cancels = (a.low + b.high).is_nan() || (a.high + b.low).is_nan();
                let sum = if low <= high { Self::new(low, high) } else { Self::ANY };
                sum.or_nan(cancels || a.may_be_nan || b.may_be_nan)
            }
            NaryOp::Product => a
                .corners(b, |x, y| if x == 0.0 || y == 0.0 { 0.0 } else { x * y })
                .or_nan(a.contains(0.0) && b.is_unbounded() || b.contains(0.0) && a.is_unbounded()),
        };
        if ty == Type::Real { result } else { result.meet(Self::NUMBER).rounded_outwards() }
    }
}
