//! What a firing can do to an expression: raise it, lower it, or neither. A Boolean rises when it becomes true.

use super::flows::Assertion;
use guardsim_lang::gts::range::{self, Evaluator, Range};
use guardsim_lang::gts::*;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// The ways in which a firing can move a value.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Trend {
    pub rises: bool,
    pub falls: bool,
}

impl Trend {
    pub const ANY: Self = Self { rises: true, falls: true };

    pub fn moves(self) -> bool {
        self.rises || self.falls
    }

    fn reversed(self) -> Self {
        Self { rises: self.falls, falls: self.rises }
    }

    pub fn or(self, other: Self) -> Self {
        Self { rises: self.rises || other.rises, falls: self.falls || other.falls }
    }

    /// What is left of it, for a value that goes from one range to the other.
    fn between(self, before: Range, after: Range) -> Self {
        if before.may_be_nan || after.may_be_nan {
            return self;
        }
        Self { rises: self.rises && after.high > before.low, falls: self.falls && after.low < before.high }
    }
}

/// What one firing does to the variables and the flows.
pub struct Effect<'a> {
    trends: FxHashMap<VariableId, Trend>,
    /// The ranges of the variables before the firing and after it, each with an evaluator. The first also knows
    /// that the guard holds.
    before: (Evaluator, &'a [Range]),
    after: (Evaluator, Vec<Range>),
    /// In expression nodes.
    pub work: u64,
}

impl<'a> Effect<'a> {
    /// `ranges` holds wherever the transition fires, and `always` in every state.
    pub fn new(
        model: &Model,
        assertion: &Assertion,
        transition: &Transition,
        ranges: &'a [Range],
        always: &[Range],
    ) -> Self {
        let (before, after) =
            ((Evaluator::given(&transition.guard), ranges), (Evaluator::default(), always.to_vec()));
        let mut this = Self { trends: FxHashMap::default(), before, after, work: always.len() as u64 / 8 };
        let (mut values, mut stale) = (FxHashMap::<VariableId, Range>::default(), BTreeSet::<u32>::new());
        for (target, value, range) in range::assignments(model, transition, ranges) {
            let old = this.before(&Expr::variable(target, value.ty(), Default::default()));
            let trend = match range::increment(target, value) {
                Some(terms) => terms.iter().fold(Trend::default(), |trend, term| {
                    trend.or(Trend::ANY.between(Range::point(0.0), this.before(term)))
                }),
                None => Trend::ANY.between(old, range),
            };
            let known = this.trends.entry(target).or_default();
            *known = known.or(trend);
            let kept = if always_assigns(&transition.action, target) { Range::EMPTY } else { old };
            let all = values.entry(target).or_insert(kept);
            *all = all.hull(range);
            stale.extend(&assertion.readers[target]);
        }
        values.into_iter().for_each(|(target, range)| this.after.1[target] = range);
        while let Some(index) = stale.pop_first() {
            let component: &Component = &assertion.flows.components[index as usize];
            let mut trend = if component.is_loop { Trend::ANY } else { Trend::default() };
            for assignment in
                component.assignments.iter().map(|&it| &model.assertion[it]).filter(|_| !component.is_loop)
            {
                let switches = this.on(&assignment.condition).moves();
                trend = trend.or(if switches { Trend::ANY } else { this.on(&assignment.value) });
            }
            for &flow in component.variables.iter().filter(|_| trend.moves()) {
                this.trends.insert(flow, trend);
                stale.extend(&assertion.readers[flow]);
            }
        }
        this
    }

    pub fn on(&mut self, expr: &Expr) -> Trend {
        use {BinaryOp::*, NaryOp::*, UnaryOp::*};
        self.work += 1;
        let unknown = |trend: Trend| if trend.moves() { Trend::ANY } else { trend };
        let trend = match expr.kind() {
            _ if !expr.reads_state() => return Trend::default(),
            ExprKind::Variable(variable) => return self.trends.get(variable).copied().unwrap_or_default(),
            ExprKind::Unary(Not | Negate, operand) => self.on(operand).reversed(),
            ExprKind::Unary(ToReal | Fit32 | NonNegative, operand) => self.on(operand),
            ExprKind::Binary(Less | LessEqual, left, right) => self.on(left).reversed().or(self.on(right)),
            ExprKind::Binary(Greater | GreaterEqual, left, right) => {
                self.on(left).or(self.on(right).reversed())
            }
            kind => {
                let all = kind.operands().fold(Trend::default(), |all, operand| all.or(self.on(operand)));
                if matches!(kind, ExprKind::Nary(And | Or | Count | Sum | Min | Max, _)) {
                    all
                } else {
                    unknown(all)
                }
            }
        };
        if !trend.moves() {
            return trend;
        }
        trend.between(self.before(expr), self.after(expr))
    }

    pub fn before(&mut self, expr: &Expr) -> Range {
        self.before.0.of(expr, self.before.1)
    }

    pub fn after(&mut self, expr: &Expr) -> Range {
        self.after.0.of(expr, &self.after.1)
    }

    /// The variables that are assigned, and the flows that may change.
    pub fn variables(&self) -> impl Iterator<Item = &VariableId> {
        self.trends.keys()
    }

    pub fn changes(&self, variable: &VariableId) -> bool {
        self.trends.get(variable).is_some_and(|trend| trend.moves())
    }
}

fn always_assigns(action: &Instruction, variable: VariableId) -> bool {
    match action {
        Instruction::Assign { target, .. } => *target == variable,
        Instruction::Block(parts) => parts.iter().any(|part| always_assigns(part, variable)),
        _ => false,
    }
}
