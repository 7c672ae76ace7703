//! The amounts in a cost or a reward that dwarf its others, as a loss does a running cost.
//!
//! Whether each was ever paid is measured apart. So one that the histories have hardly met widens the interval,
//! however many rare steps or branches lead to it.

use super::support::{self, Limits, product};
use guardsim_lang::altarica::print_expr;
use guardsim_lang::gts::range::{self, Range};
use guardsim_lang::gts::{
    BinaryOp, EventId, Expr, ExprKind, Instruction, Measure, Model, NaryOp, Role, Term, UnaryOp,
};
use guardsim_lang::source::Span;

/// An amount is large if its effect is this many times the least.
const LARGE: f64 = 20.0;
const MAX_LARGE: usize = 8;
/// The most parts of an expression that are looked at, and the most variables that are followed.
const MAX_PARTS: usize = 256;
const MAX_VARIABLES: usize = 16;
/// In characters.
const MAX_NAME: usize = 60;

pub struct LargeAmount {
    /// A term that is 0 in a history that never pays the amount.
    pub probe: Term,
    /// How far the amount can move the total of one history.
    pub effect: Limits,
}

/// A term as an indicator would write it.
pub fn term_name(model: &Model, term: &Term) -> String {
    match term {
        Term::Firings(event) => format!("firings({})", model.events[*event].name),
        Term::Measure(measure, expr) => {
            let text =
                (expr.size() < 200).then(|| print_expr(model, expr)).filter(|text| text.len() <= MAX_NAME);
            format!("{}({})", measure.name(), text.unwrap_or_else(|| "...".into()))
        }
    }
}

/// The limits of an amount. Where a draw leaves it with none, it is taken at its mean.
fn amount_limits(amount: &Expr, ranges: &[Range]) -> Limits {
    fn at_mean(expr: &Expr) -> Expr {
        match expr.kind() {
            _ if !expr.draws() => expr.clone(),
            ExprKind::Sample(..) => expr.mean_of_sample().map_or_else(|| expr.clone(), Expr::real),
            _ => expr.map_operands(at_mean),
        }
    }
    let (low, high) = support::limits(amount, ranges);
    if (high - low).is_finite() { (low, high) } else { support::limits(&at_mean(amount), ranges) }
}

struct Search<'a> {
    model: &'a Model,
    ranges: &'a [Range],
    /// The amounts found so far. Each comes with the term that shows it was paid, unless it always is.
    found: Vec<(Option<Term>, Limits)>,
    parts: usize,
    followed: Vec<usize>,
}

impl Search<'_> {
    /// Notes the amounts of `scale` times `expr`, which counts where all of `conditions` hold.
    fn split(&mut self, expr: &Expr, scale: f64, conditions: &[Expr]) {
        self.parts += 1;
        let with = |more: &[Expr]| [conditions, more].concat();
        match expr.kind() {
            _ if self.parts > MAX_PARTS => {}
            ExprKind::Unary(UnaryOp::ToReal | UnaryOp::Fit32 | UnaryOp::NonNegative, inner) => {
                self.split(inner, scale, conditions)
            }
            ExprKind::Unary(UnaryOp::Negate, inner) => self.split(inner, -scale, conditions),
            ExprKind::Nary(NaryOp::Sum, terms) => {
                terms.iter().for_each(|term| self.split(term, scale, conditions))
            }
            ExprKind::Nary(NaryOp::Product, factors)
                if factors.iter().filter(|it| it.reads_state()).count() == 1 =>
            {
                let constant: f64 = factors
                    .iter()
                    .filter(|it| !it.reads_state())
                    .filter_map(|it| it.number(&[]).ok())
                    .product();
                factors
                    .iter()
                    .filter(|it| it.reads_state())
                    .for_each(|it| self.split(it, scale * constant, conditions));
            }
            // A long table is a profile, and no list of losses.
            ExprKind::Cases(cases, default) if cases.len() <= MAX_LARGE => {
                let others: Vec<_> = cases.iter().map(|case| case.0.negated()).collect();
                for (index, (condition, value)) in cases.iter().enumerate() {
                    self.split(
                        value,
                        scale,
                        &with(&[&others[..index], std::slice::from_ref(condition)].concat()),
                    );
                }
                self.split(default, scale, &with(&others));
            }
            ExprKind::Variable(id) if self.model.levels.iter().any(|level| level.variable == *id) => {
                self.note(conditions, product(support::limits(expr, self.ranges), (scale, scale)))
            }
            ExprKind::Variable(id) if self.followed.len() < MAX_VARIABLES && !self.followed.contains(id) => {
                self.followed.push(*id);
                self.follow(expr, *id, scale, conditions);
            }
            _ => self.note(conditions, product(support::limits(expr, self.ranges), (scale, scale))),
        }
    }

    fn note(&mut self, conditions: &[Expr], amount: Limits) {
        let all =
            (!conditions.is_empty()).then(|| Expr::nary(NaryOp::And, conditions.to_vec(), Span::default()));
        self.found.push((all.map(|all| Term::Measure(Measure::Reached, all)), amount));
    }

    /// A flow has the amounts of its assignments. A state variable has its constant values and its increments.
    fn follow(&mut self, variable: &Expr, id: usize, scale: f64, conditions: &[Expr]) {
        let (model, scaled) = (self.model, |amount: Limits| product(amount, (scale, scale)));
        if model.variables[id].role == Role::Flow {
            for assignment in model.assertion.iter().filter(|assignment| assignment.target == id) {
                let own = Some(assignment.condition.clone()).filter(Expr::reads_state);
                self.split(&assignment.value, scale, &[conditions, own.as_slice()].concat());
            }
            return;
        }
        let initial = model.variables[id].initial.to_f64();
        self.note(conditions, scaled((initial, initial)));
        for transition in &model.transitions {
            transition.action.walk(&mut |instruction| match instruction {
                Instruction::Assign { target, value, .. }
                    if *target == id && self.found.len() < MAX_PARTS =>
                {
                    if let Some(terms) = range::increment(id, value) {
                        let limits = terms.iter().map(|term| amount_limits(term, self.ranges));
                        let amount = limits.fold((0.0, 0.0), |sum, term| (sum.0 + term.0, sum.1 + term.1));
                        self.found.push((Some(Term::Firings(transition.event)), scaled(amount)));
                    } else if value.draws() {
                        let amount = scaled(amount_limits(value, self.ranges));
                        self.found.push((Some(Term::Firings(transition.event)), amount));
                    } else if !value.reads_state() {
                        let has_it =
                            Expr::binary(BinaryOp::Equal, variable.clone(), value.clone(), Span::default());
                        self.note(
                            &[conditions, &[has_it]].concat(),
                            scaled(support::limits(value, self.ranges)),
                        );
                    }
                }
                _ => {}
            });
        }
    }
}

/// The large amounts of a total: `span` times the number `value`, and the impulses times `per_impulse`.
pub fn large_amounts(
    model: &Model,
    ranges: &[Range],
    (value, span): (&Expr, f64),
    (impulses, per_impulse): (&[(EventId, Expr)], f64),
) -> Vec<LargeAmount> {
    let mut search = Search { model, ranges, found: Vec::new(), parts: 0, followed: Vec::new() };
    search.split(value, span, &[]);
    let impulse = |(event, amount): &(EventId, Expr)| {
        (Some(Term::Firings(*event)), product(support::limits(amount, ranges), (per_impulse, per_impulse)))
    };
    let size = |amount: &Limits| amount.0.abs().max(amount.1.abs());
    let mut all: Vec<_> = search.found.into_iter().chain(impulses.iter().map(impulse)).collect();
    all.retain(|(_, amount)| size(amount) > 0.0 && size(amount).is_finite());
    all.sort_by(|a, b| size(&b.1).total_cmp(&size(&a.1)));
    let least = all.last().map_or(0.0, |(_, amount)| size(amount));
    let large = all.into_iter().filter(|(_, amount)| size(amount) >= LARGE * least);
    let large = large.filter_map(|(probe, (low, high))| {
        Some(LargeAmount { probe: probe?, effect: (low.min(0.0), high.max(0.0)) })
    });
    large.take(MAX_LARGE).collect()
}
