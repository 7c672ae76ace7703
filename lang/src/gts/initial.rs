//! The states that satisfy the `init` block of a PRISM model.

use super::range::{self, Constraints, Range};
use super::{Expr, Fault, Model, Role, Type, Word};
use crate::source::Diagnostic;
use std::ops::ControlFlow;

impl Model {
    /// Calls `visit` with each state that satisfies `condition`, lowest first, and with the expression nodes
    /// evaluated so far. It also gets `None` for each set of states that is ruled out, so that it can end a long
    /// search. Flows are left at 0.
    pub fn satisfying<T>(
        &self,
        condition: &Expr,
        mut visit: impl FnMut(Option<&[Word]>, u64) -> ControlFlow<T>,
    ) -> Result<ControlFlow<T>, Fault> {
        let mut constraints = Constraints::of(condition);
        for (id, variable) in self.variables.iter().enumerate() {
            let (low, high) = match (variable.role, variable.ty) {
                (Role::Flow, _) => (0, 0),
                (_, Type::Boolean) => (0, 1),
                _ => variable.range.unwrap_or((i64::MIN, i64::MAX)),
            };
            constraints.add(id, low, high);
        }
        let mut bounds: Vec<_> = constraints.0.into_values().collect();
        if let Some(id) = bounds.iter().position(|&(low, high)| low == i64::MIN || high == i64::MAX) {
            let name = &self.variables[id].name;
            let message = format!("`{name}` has no range, so the `init` block must give it one or a value");
            return Err(Fault::new(condition.span(), message));
        }
        if bounds.iter().any(|(low, high)| low > high) {
            return Ok(ControlFlow::Continue(()));
        }
        let mut ranges: Vec<_> = bounds.iter().map(|&(low, high)| Range::of_integers(low, high)).collect();
        // Bisection, depth first. Each entry is a variable that was halved, its bounds before that, and whether
        // its upper half is yet to be searched.
        let (mut halved, mut work) = (Vec::<(usize, (i64, i64), bool)>::new(), 0);
        loop {
            work += u64::from(condition.size()) + 4;
            let first = halved.last().map_or(0, |entry| entry.0);
            let open = (first..bounds.len()).find(|&id| bounds[id].0 < bounds[id].1);
            let middle = |(low, high): (i64, i64)| low + (high.abs_diff(low) / 2) as i64;
            let flow = match open {
                Some(id) if range::of(condition, &ranges) != Range::FALSE => {
                    halved.push((id, bounds[id], true));
                    bounds[id].1 = middle(bounds[id]);
                    ranges[id] = Range::of_integers(bounds[id].0, bounds[id].1);
                    continue;
                }
                Some(_) => visit(None, work),
                None => {
                    let state: Vec<_> = bounds.iter().map(|bound| bound.0 as Word).collect();
                    let holds = condition.holds(&state).map_err(|fault| {
                        Diagnostic::from(fault).note(format!("in the state {}", self.show_state(&state)))
                    })?;
                    visit(holds.then_some(&state), work)
                }
            };
            if flow.is_break() {
                return Ok(flow);
            }
            loop {
                let Some((id, whole, is_pending)) = halved.pop() else { return Ok(flow) };
                bounds[id] = if is_pending { (middle(whole) + 1, whole.1) } else { whole };
                ranges[id] = Range::of_integers(bounds[id].0, bounds[id].1);
                if is_pending {
                    halved.push((id, whole, false));
                    break;
                }
            }
        }
    }
}
