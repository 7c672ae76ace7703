//! Flows that only copy another variable, as most do in a model that is wired from block to block.
//!
//! The plan reads the original in place of each copy, and leaves the cells of the copies out of date until
//! something outside it looks at the state.

use crate::simulate::code::Address;
use guardsim_lang::gts::{Expr, ExprKind, Flows, Model, Value, VariableId, Word};
use rustc_hash::FxHashMap;

pub struct Copies {
    /// For each variable, the one that it copies in the end, or itself.
    originals: Vec<VariableId>,
    /// Each copy, and its original.
    pairs: Vec<(u32, u32)>,
}

/// What [`Copies::substitute`] made of large expressions, by their identity, which the first keeps alive.
pub type Substituted = FxHashMap<usize, (Expr, Expr)>;

impl Copies {
    /// Without `flows`, no flow counts as a copy.
    pub fn new(model: &Model, flows: Option<&Flows>) -> Self {
        let components = flows.map_or(&[][..], |flows| &flows.components);
        // The runtime solves large loops with the flat model's own expressions.
        let mut is_kept = vec![false; model.variables.len()];
        for &index in components.iter().filter(|it| it.is_loop).flat_map(|it| &it.assignments) {
            model.assertion[index].for_each_read(&mut |read| is_kept[read] = true);
        }
        let (mut originals, mut pairs): (Vec<_>, _) = ((0..model.variables.len()).collect(), Vec::new());
        for component in components.iter().filter(|it| !it.is_loop && !is_kept[it.variables[0]]) {
            if let [only] = component.assignments[..]
                && let ExprKind::Variable(source) = *model.assertion[only].value.kind()
                && model.assertion[only].condition.constant_value() == Some(Value::Boolean(true))
            {
                originals[component.variables[0]] = originals[source];
                pairs.push((component.variables[0] as u32, originals[source] as u32));
            }
        }
        Self { originals, pairs }
    }

    pub fn original(&self, cell: Address) -> Address {
        self.originals.get(cell).copied().unwrap_or(cell)
    }

    /// An equal expression that reads no copy.
    pub fn substitute(&self, expr: &Expr, done: &mut Substituted) -> Expr {
        const WORTH_SHARING: u32 = 8;
        match *expr.kind() {
            _ if self.pairs.is_empty() || !expr.reads_state() => expr.clone(),
            ExprKind::Variable(cell) if self.original(cell) == cell => expr.clone(),
            ExprKind::Variable(cell) => Expr::variable(self.original(cell), expr.ty(), expr.span().clone()),
            _ if expr.size() < WORTH_SHARING => expr.map_operands(|operand| self.substitute(operand, done)),
            _ => done.get(&expr.identity()).map(|known| known.1.clone()).unwrap_or_else(|| {
                let new = expr.map_operands(|operand| self.substitute(operand, done));
                done.insert(expr.identity(), (expr.clone(), new.clone()));
                new
            }),
        }
    }

    #[inline]
    pub fn update(&self, memory: &mut [Word]) {
        self.pairs.iter().for_each(|&(copy, original)| memory[copy as usize] = memory[original as usize]);
    }
}
