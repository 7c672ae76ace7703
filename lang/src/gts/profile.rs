//! Values that depend on the date alone.

use super::{Expr, ExprKind, NaryOp, Number, Type, Value, Word};
use std::fmt;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

/// The steps of a profile that is made from others.
const MAX_JOINED: f64 = 1000.0;

/// A value that changes at given dates, as `during` and `steps` write it.
pub struct Profile {
    /// As a trace shows it.
    pub name: String,
    pub ty: Type,
    /// Rising from 0, and below the period. Each starts a step whose value differs from that of the one before.
    pub dates: Vec<f64>,
    pub values: Vec<Word>,
    /// Infinite if the last step lasts for ever.
    pub period: f64,
    pub written: Written,
    digest: u64,
}

/// The arguments of a profile, which may name parameters.
pub enum Written {
    /// From, to and period.
    During([Expr; 3]),
    /// Dates and values in turn, unless they came from a table; and the period.
    Steps(Option<Vec<Expr>>, Option<Expr>),
}

impl Profile {
    /// `steps` are dates and values. A fault comes with the index of its step, if it has one.
    pub fn new(
        name: String,
        ty: Type,
        steps: impl IntoIterator<Item = (f64, Word)>,
        period: Option<f64>,
        written: Written,
    ) -> Result<Self, (Option<usize>, String)> {
        if let Some(period) = period.filter(|period| !(*period > 0.0 && period.is_finite())) {
            return Err((None, format!("the period is {}, but must be positive and finite", Number(period))));
        }
        let (mut steps, limit): (Vec<_>, _) = (steps.into_iter().collect(), period.unwrap_or(f64::INFINITY));
        for (index, &(date, _)) in steps.iter().enumerate() {
            let before = index.checked_sub(1).map(|before| steps[before].0);
            let rule = match before {
                _ if !(0.0..f64::INFINITY).contains(&date) => "a date must be finite and not negative".into(),
                Some(before) if date <= before => {
                    format!("dates must rise, and the one before is {}", Number(before))
                }
                None if date > 0.0 && period.is_none() => "with no period, the first date must be 0".into(),
                _ if date >= limit => {
                    format!("dates count from 0, and must be below the period of {}", Number(limit))
                }
                _ => continue,
            };
            return Err((Some(index), format!("the date is {}, but {rule}", Number(date))));
        }
        let last = steps.last().ok_or((None, "this profile has no step".to_owned()))?.1;
        if steps[0].0 > 0.0 {
            steps.insert(0, (0.0, last));
        }
        steps.dedup_by_key(|step| step.1);
        let period = if steps.len() == 1 { f64::INFINITY } else { limit };
        let mut hasher = DefaultHasher::new();
        (ty, period.to_bits()).hash(&mut hasher);
        steps.iter().for_each(|step| (step.0.to_bits(), step.1).hash(&mut hasher));
        let (dates, values) = steps.into_iter().unzip();
        Ok(Self { name, ty, dates, values, period, written, digest: hasher.finish() })
    }

    /// True from `from` to `to` in each period; it wraps round if `from` is the greater.
    pub fn during([from, to, period]: [f64; 3], arguments: [Expr; 3]) -> Result<Self, String> {
        let name = format!("during({}, {}, {})", Number(from), Number(to), Number(period));
        if period > 0.0 && ![from, to].iter().all(|date| (0.0..=period).contains(date)) {
            return Err(format!("this is {name}, but both dates must lie between 0 and the period"));
        }
        let mut dates = vec![0.0, from.min(to), from.max(to)];
        dates.dedup();
        dates.retain(|&date| date < period);
        let holds =
            |date: f64| if from <= to { from <= date && date < to } else { date >= from || date < to };
        let steps = dates.into_iter().map(|date| (date, holds(date).into()));
        Self::new(name, Type::Boolean, steps, Some(period), Written::During(arguments))
            .map_err(|fault| fault.1)
    }

    /// One profile for an `and` or an `or` of profiles, such as the hours of a day and the days of a week. It changes
    /// less often than they do. Their dates must be whole, so that no sum is rounded, and the periods divide the longest.
    pub fn joined(expr: &Expr) -> Option<Self> {
        let ExprKind::Nary(op @ (NaryOp::And | NaryOp::Or), operands) = expr.kind() else { return None };
        let parts =
            operands.iter().map(|it| if let ExprKind::Profile(it) = it.kind() { Some(it) } else { None });
        let parts: Vec<_> = parts.collect::<Option<_>>()?;
        let period = parts.iter().map(|part| part.period).fold(0.0, f64::max);
        let is_whole = |date: &f64| date.fract() == 0.0 && *date < 1e12;
        let fits = |part: &&Arc<Self>| {
            part.dates.iter().chain([&part.period]).all(is_whole) && period % part.period == 0.0
        };
        let count: f64 = parts.iter().map(|part| part.dates.len() as f64 * period / part.period).sum();
        if !parts.iter().all(fits) || count > MAX_JOINED {
            return None;
        }
        let mut dates = Vec::new();
        for part in &parts {
            let starts = (0..(period / part.period) as u32).map(|turn| f64::from(turn) * part.period);
            dates.extend(starts.flat_map(|start| part.dates.iter().map(move |date| start + date)));
        }
        dates.sort_by(f64::total_cmp);
        dates.dedup();
        let is_and = *op == NaryOp::And;
        let holds = |date| parts.iter().any(|part| (part.value_at(date) != 0) != is_and) != is_and;
        let names: Vec<_> = parts.iter().map(|part| &*part.name).collect();
        let (name, steps) = (
            names.join(if is_and { " and " } else { " or " }),
            dates.iter().map(|&date| (date, holds(date).into())),
        );
        Self::new(name, Type::Boolean, steps, Some(period), Written::Steps(None, None)).ok()
    }

    fn value_at(&self, date: f64) -> Word {
        let step = self.dates.partition_point(|&start| start <= libm::fmod(date, self.period));
        self.values[step.saturating_sub(1)]
    }

    /// The same for profiles with the same steps.
    pub fn digest(&self) -> u64 {
        self.digest
    }
}

impl Expr {
    /// The same expression with `time()` and each profile replaced by its value at a date.
    pub fn at_date(&self, date: f64) -> Self {
        let value = match self.kind() {
            _ if !self.reads_date() => return self.clone(),
            ExprKind::Date => Value::Real(date),
            ExprKind::Profile(profile) => Value::from_word(profile.ty, profile.value_at(date)),
            _ => return self.map_operands(|operand| operand.at_date(date)),
        };
        Self::constant(value, self.span().clone())
    }
}

impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} steps, {:x}", self.dates.len(), self.digest)
    }
}
