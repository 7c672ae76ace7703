//! A binary search among the cases of a long `switch` that compares one quantity with constants.

use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, NaryOp, Type};
use std::collections::BTreeSet;

/// With fewer cases, trying each in turn is as quick.
const MIN_CASES: usize = 12;

/// Integers from here on are not all doubles.
const MAX_INTEGER: f64 = 9e15;

/// Both ends are included.
type Interval = (f64, f64);

pub struct Search {
    /// Where each stretch of values starts, in ascending order, and the first case that can hold in it.
    starts: Vec<f64>,
    cases: Vec<usize>,
}

impl Search {
    /// The search over the leading conditions that test the same quantity, and that quantity.
    pub fn new<'a>(conditions: impl ExactSizeIterator<Item = &'a Expr>) -> Option<(Self, &'a Expr)> {
        if conditions.len() < MIN_CASES {
            return None;
        }
        let mut subject = None;
        let tests: Vec<_> = conditions.map_while(|condition| intervals(condition, &mut subject)).collect();
        let ends = tests.iter().flatten().flat_map(|&(low, high)| [low, high.next_up()]);
        let mut starts: Vec<_> = ends.chain([f64::NEG_INFINITY]).collect();
        starts.sort_by(f64::total_cmp);
        starts.dedup();
        let (mut cases, mut open) = (vec![tests.len(); starts.len()], BTreeSet::from_iter(0..starts.len()));
        for (case, intervals) in tests.iter().enumerate() {
            for &(low, high) in intervals.iter().filter(|(low, high)| low <= high) {
                let stretches =
                    starts.partition_point(|&it| it < low)..starts.partition_point(|&it| it <= high);
                open.extract_if(stretches, |_| true).for_each(|stretch| cases[stretch] = case);
            }
        }
        subject.filter(|_| tests.len() >= MIN_CASES).map(|subject| (Self { starts, cases }, subject))
    }

    /// No case before this one holds where the quantity has this value.
    #[inline]
    pub fn first_case(&self, value: f64) -> usize {
        // NaN comes before every stretch.
        self.starts.partition_point(|&start| start <= value).checked_sub(1).map_or(0, |it| self.cases[it])
    }
}

/// The values of `subject` for which `condition` holds. The first comparison says what the subject is.
fn intervals<'a>(condition: &'a Expr, subject: &mut Option<&'a Expr>) -> Option<Vec<Interval>> {
    use BinaryOp::*;
    const ALL: Interval = (f64::NEG_INFINITY, f64::INFINITY);
    match condition.kind() {
        ExprKind::Nary(NaryOp::Or, parts) => {
            Some(parts.iter().map(|part| intervals(part, subject)).collect::<Option<Vec<_>>>()?.concat())
        }
        ExprKind::Nary(NaryOp::And, parts) => {
            let common = parts.iter().try_fold(ALL, |all, part| match intervals(part, subject)?[..] {
                [(low, high)] => Some((all.0.max(low), all.1.min(high))),
                _ => None,
            });
            Some(vec![common?])
        }
        ExprKind::Binary(op, left, right) => {
            let is_flipped = !left.reads_state();
            let (tested, constant) = if is_flipped { (right, left) } else { (left, right) };
            let value = constant.constant_value()?;
            let value = if value.ty() == Type::Symbol { value.word() as f64 } else { value.to_f64() };
            if value.is_nan()
                || value.abs() > MAX_INTEGER
                || !subject.get_or_insert(tested).is_written_as(tested)
            {
                return None;
            }
            Some(vec![match (op, is_flipped) {
                (Equal, _) => (value, value),
                (Less, false) | (Greater, true) => (ALL.0, value.next_down()),
                (LessEqual, false) | (GreaterEqual, true) => (ALL.0, value),
                (Greater, false) | (Less, true) => (value.next_up(), ALL.1),
                (GreaterEqual, false) | (LessEqual, true) => (value, ALL.1),
                _ => return None,
            }])
        }
        _ => None,
    }
}
