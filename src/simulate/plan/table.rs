//! Expressions that the runtime evaluates, in place of compiled code. A long `switch` or tree of `if`s that
//! tests one value against constants, as a load curve does, becomes a table.

use guardsim_lang::gts::{BinaryOp, Expr, ExprKind, NaryOp, Type, UnaryOp, Word};
use std::collections::BTreeMap;

/// With fewer tests, branches are faster than a table.
const MIN_TESTS: usize = 16;

/// Keys with both ends included. A key is an Integer, a symbol, or the bits of a Real put in order.
type Interval = (i64, i64);

pub enum Evaluator {
    Constant(Word),
    Tree(Expr),
    Table(Box<Table>),
}

pub struct Table {
    subject: Expr,
    /// For a subject that is not a number, which has no key.
    whole: Expr,
    /// The first key of each segment, increasing from `i64::MIN`.
    starts: Vec<i64>,
    values: Vec<Evaluator>,
}

impl Evaluator {
    pub fn new(expr: &Expr) -> Self {
        if let Some(value) = expr.constant_value() {
            return Self::Constant(value.word());
        }
        let Some(subject) = Subject::of(expr) else { return Self::Tree(expr.clone()) };
        let mut builder = Builder { subject, segments: BTreeMap::new(), provisos: BTreeMap::new() };
        builder.fill(expr, BTreeMap::from([(i64::MIN, i64::MAX)]));
        let Builder { subject, mut segments, provisos } = builder;
        for (key, cases) in provisos {
            let Some((_, otherwise)) = segments.range(..=key).next_back() else { continue };
            let otherwise = otherwise.clone();
            segments.insert(key, Expr::cases(cases, otherwise.clone(), expr.span().clone()));
            key.checked_add(1)
                .into_iter()
                .for_each(|next| _ = segments.entry(next).or_insert(otherwise.clone()));
        }
        // One expression may serve many segments, and must not be made into as many tables.
        let mut seen = rustc_hash::FxHashSet::default();
        let value = |leaf: &Expr| {
            if !leaf.reads_state() || seen.insert(leaf.identity()) {
                Self::new(leaf)
            } else {
                Self::Tree(leaf.clone())
            }
        };
        let (starts, values) = (segments.keys().copied().collect(), segments.values().map(value).collect());
        Self::Table(Box::new(Table { subject: subject.expr, whole: expr.clone(), starts, values }))
    }

    /// `None` on a fault.
    #[inline]
    pub fn eval(&self, state: &[Word]) -> Option<Word> {
        let mut this = self;
        loop {
            this = match this {
                Self::Constant(word) => return Some(*word),
                Self::Tree(expr) => return expr.eval(state).ok(),
                Self::Table(table) => match key(table.subject.ty(), table.subject.eval(state).ok()?) {
                    Some(key) => &table.values[table.segment(key)],
                    None => return table.whole.eval(state).ok(),
                },
            };
        }
    }
}

impl Table {
    /// Constant time where the keys are consecutive, and else a binary search.
    fn segment(&self, key: i64) -> usize {
        let guess = self.starts.get(1).map_or(0, |&second| key.wrapping_sub(second).wrapping_add(1) as usize);
        if self.starts.get(guess) == Some(&key) {
            guess
        } else {
            self.starts.partition_point(|&start| start <= key) - 1
        }
    }
}

/// Whether [`Evaluator::new`] makes a table of this expression. It looks at no more than the first tests.
pub fn is_table(expr: &Expr) -> bool {
    Subject::of(expr).is_some()
}

fn key(ty: Type, word: Word) -> Option<i64> {
    if ty != Type::Real {
        return Some(word as i64);
    }
    let (real, magnitude) = (f64::from_bits(word), (word << 1 >> 1) as i64);
    (!real.is_nan()).then_some(if real < 0.0 { -magnitude } else { magnitude })
}

/// The value that the conditions of a table test.
struct Subject {
    expr: Expr,
    structure: String,
}

impl Subject {
    fn of(expr: &Expr) -> Option<Self> {
        let ExprKind::Cases(cases, _) = expr.kind() else { return None };
        let mut first =
            Some(&cases[0].0).filter(|_| expr.size() as usize > 4 * MIN_TESTS && !expr.draws())?;
        while let ExprKind::Unary(UnaryOp::Not, _) | ExprKind::Nary(NaryOp::And | NaryOp::Or, _) =
            first.kind()
        {
            first = first.kind().operands().next()?;
        }
        let ExprKind::Binary(_, left, right) = first.kind() else { return None };
        let tested =
            Some(if left.reads_state() { left } else { right }).filter(|tested| tested.size() <= 32)?;
        let (this, mut wanted) = (Self { expr: tested.clone(), structure: tested.structure() }, MIN_TESTS);
        this.count_tests(expr, &mut wanted);
        (wanted == 0).then_some(this)
    }

    fn count_tests(&self, expr: &Expr, wanted: &mut usize) {
        let ExprKind::Cases(cases, default) = expr.kind() else { return };
        for (condition, value) in cases {
            let is_plain = self.keys(condition).is_some();
            if *wanted == 0 || (!is_plain && self.key_and_proviso(condition).is_none()) {
                return;
            }
            *wanted -= 1;
            if is_plain {
                self.count_tests(value, wanted);
            }
        }
        self.count_tests(default, wanted);
    }

    fn is(&self, expr: &Expr) -> bool {
        match (self.expr.kind(), expr.kind()) {
            (ExprKind::Variable(a), ExprKind::Variable(b)) => a == b,
            _ => expr.size() == self.expr.size() && expr.structure() == self.structure,
        }
    }

    /// The keys for which a condition holds, in order, if it only tests the subject against constants.
    fn keys(&self, condition: &Expr) -> Option<Vec<Interval>> {
        use BinaryOp::*;
        match condition.kind() {
            ExprKind::Unary(UnaryOp::Not, operand) => Some(complement(&self.keys(operand)?)),
            ExprKind::Nary(op @ (NaryOp::And | NaryOp::Or), operands) => {
                let flip = |keys: Vec<Interval>| if *op == NaryOp::And { complement(&keys) } else { keys };
                let parts: Option<Vec<_>> =
                    operands.iter().map(|operand| self.keys(operand).map(flip)).collect();
                let mut all = parts?.concat();
                all.sort_unstable();
                Some(flip(complement(&complement(&all))))
            }
            ExprKind::Binary(op, left, right) if op.is_comparison() => {
                let is_flipped = !self.is(left);
                let constant = if is_flipped { Some(left).filter(|_| self.is(right))? } else { right };
                let key = key(constant.ty(), constant.constant_value()?.word())?;
                Some(match (op, is_flipped) {
                    (Equal, _) => vec![(key, key)],
                    (NotEqual, _) => complement(&[(key, key)]),
                    (LessEqual, false) | (GreaterEqual, true) => vec![(i64::MIN, key)],
                    (GreaterEqual, false) | (LessEqual, true) => vec![(key, i64::MAX)],
                    (Less, false) | (Greater, true) => complement(&[(key, i64::MAX)]),
                    _ => complement(&[(i64::MIN, key)]),
                })
            }
            _ => None,
        }
    }

    /// For `subject == constant and proviso`, as in a table of two dimensions.
    fn key_and_proviso(&self, condition: &Expr) -> Option<(i64, Expr)> {
        let ExprKind::Nary(NaryOp::And, operands) = condition.kind() else { return None };
        let [(key, last)] = self.keys(&operands[0])?[..] else { return None };
        (key == last)
            .then(|| (key, Expr::nary(NaryOp::And, operands[1..].to_vec(), condition.span().clone())))
    }
}

/// Of intervals that are sorted, and may overlap.
fn complement(intervals: &[Interval]) -> Vec<Interval> {
    let (mut gaps, mut next) = (Vec::new(), i128::from(i64::MIN));
    for &(low, high) in intervals {
        if i128::from(low) > next {
            gaps.push((next as i64, low - 1));
        }
        next = next.max(i128::from(high) + 1);
    }
    gaps.extend(i64::try_from(next).ok().map(|next| (next, i64::MAX)));
    gaps
}

struct Builder {
    subject: Subject,
    /// By its first key, the value of each segment.
    segments: BTreeMap<i64, Expr>,
    /// For single keys, cases that come before the value of their segment.
    provisos: BTreeMap<i64, Vec<(Expr, Expr)>>,
}

impl Builder {
    /// `open` has the intervals for which `expr` is evaluated, by their first keys.
    fn fill(&mut self, expr: &Expr, mut open: BTreeMap<i64, i64>) {
        let mut rest = expr.clone();
        if let ExprKind::Cases(cases, default) = expr.kind() {
            let mut done = 0;
            for (condition, value) in cases.iter().take_while(|_| expr.reads_state()) {
                if let Some(keys) = self.subject.keys(condition) {
                    let taken = keys.into_iter().flat_map(|interval| take(&mut open, interval)).collect();
                    self.fill(value, taken);
                } else if let Some((key, proviso)) = self.subject.key_and_proviso(condition) {
                    if open.range(..=key).next_back().is_some_and(|(_, &high)| key <= high) {
                        self.provisos.entry(key).or_default().push((proviso, value.clone()));
                    }
                } else {
                    break;
                }
                done += 1;
            }
            if done == cases.len() {
                return self.fill(default, open);
            }
            rest = Expr::cases(cases[done..].to_vec(), default.clone(), expr.span().clone());
        }
        self.segments.extend(open.into_keys().map(|start| (start, rest.clone())));
    }
}

/// Removes an interval from a set of them, and gives what the set had of it.
fn take(open: &mut BTreeMap<i64, i64>, (low, high): Interval) -> Vec<Interval> {
    let overlapping = open.range(..=high).rev().take_while(|&(_, &end)| end >= low);
    let overlapping: Vec<_> = overlapping.map(|(&start, &end)| (start, end)).collect();
    for &(start, end) in &overlapping {
        open.remove(&start);
        open.extend((start < low).then(|| (start, low - 1)));
        open.extend((high < end).then(|| (high + 1, end)));
    }
    overlapping.into_iter().map(|(start, end)| (start.max(low), end.min(high))).collect()
}
