//! The value of a property or a variable, and the form that values take in JSON.

use crate::range::parse_number;
use guardsim_lang::gts::Number;
use serde::{Serialize, Serializer};
use std::fmt;

/// The value of a property, a variable or an observer.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// There is none, since the property has an error.
    Missing,
    /// True or false.
    Boolean(bool),
    /// A whole number.
    Integer(i64),
    /// NaN if it is undefined, or if the histories leave it open.
    Real(#[serde(serialize_with = "real")] f64),
    /// The least and the greatest value over several states.
    Range(#[serde(serialize_with = "real")] f64, #[serde(serialize_with = "real")] f64),
    /// A symbol of an AltaRica domain.
    Symbol(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Missing => f.write_str("error"),
            Self::Boolean(truth) => truth.fmt(f),
            Self::Integer(integer) => integer.fmt(f),
            Self::Real(real) => Number(*real).fmt(f),
            Self::Range(low, high) => write!(f, "[{}, {}]", Number(*low), Number(*high)),
            Self::Symbol(symbol) => symbol.fmt(f),
        }
    }
}

/// An infinite value is a text, and an undefined one is null.
pub fn real_json(value: f64) -> serde_json::Value {
    match value {
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        _ => value.into(),
    }
}

pub fn real<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    real_json(*value).serialize(serializer)
}

/// The value of a setting is a number or a Boolean if it reads as one.
pub fn setting_json(text: &str) -> serde_json::Value {
    let is_typed = |value: &serde_json::Value| value.is_number() || value.is_boolean();
    let typed = serde_json::from_str(text).ok().filter(is_typed);
    typed.or_else(|| parse_number(text).ok().map(Into::into)).unwrap_or_else(|| text.into())
}

pub fn settings<S: Serializer>(settings: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(settings.iter().map(|(name, value)| (name, setting_json(value))))
}
